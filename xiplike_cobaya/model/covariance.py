"""The covariance of a Gaussian field's points, for a likelihood that needs nothing else of their distribution.

It comes from the same probes as a `Model`'s covariance, and agrees with that within their error. But it needs no
skewness, no choice of a rank and no refined modes.
"""

import logging
from dataclasses import dataclass

from numpy.typing import ArrayLike

from ..arrays import Array
from ..cache import Location, cached
from ..density.wick import Wick
from ..threads import serial_blas
from .definiteness import require_independent
from .prediction import Prediction
from .setup.aliasing import warn_of_aliasing
from .setup.modes import find_modes
from .setup.problem import Problem, Settings, pose
from .setup.scales import divide
from .setup.traces import total_traces

logger = logging.getLogger(__name__)

DEFLATED = 96
"""The share of so many leading modes is computed exactly, and the probes estimate only the rest. A mode costs far less
than a probe does, and the leading modes would give most of the probes' scatter."""


@dataclass(frozen=True, eq=False)
class Traces:
    """``values[a, b, band, band]``, as `Wick` takes them. It is a cache entry."""

    values: Array


class FieldCovariance:
    """The covariance of the points of a `prediction`. Of the `settings`, those of the rank play no part."""

    def __init__(self, prediction: Prediction, settings: Settings, cache: Location) -> None:
        problem = pose(prediction, Settings(settings.l_exact, work_nside=settings.work_nside, seed=settings.seed))
        traces = cached(Traces, _traces, (problem,), cache)
        self._prediction, self._wick = prediction, Wick(prediction.layout, traces.values)
        require_independent(prediction.points, self(prediction.reference), "Drop it, or give the redshift bins noise.")
        warn_of_aliasing(prediction, problem)

    def __call__(self, cl: ArrayLike, ell: ArrayLike | None = None) -> Array:
        """At these spectra, which are given as to `Model.distribution`."""
        with serial_blas():
            return self._wick(self._prediction.coefficients(cl, ell))


def _traces(problem: Problem) -> Traces:
    logger.info("Computing the covariance behind this mask. This is done once.")
    with serial_blas():
        scales = divide(problem)
        return Traces(total_traces(scales, find_modes(scales, DEFLATED, problem.settings.seed, None)))

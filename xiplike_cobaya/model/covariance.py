"""The covariance of a Gaussian field's points, for a likelihood that needs nothing else of their distribution.

``XiGaussian`` and ``xiplike covariance`` need the covariance alone. They use the same probes and bands as a ``Model``
does, with 96 unrefined modes to lessen the probes' scatter. They skip the skewness and the choice of a rank. Their
matrix is the exact model's within the probes' error.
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

EXACT_MODES = 96
"""The share of this many leading modes is computed exactly, and the probes estimate only the rest. A mode costs far
less than a probe does, and the leading modes would give most of the probes' scatter."""


@dataclass(frozen=True, eq=False)
class Traces:
    """The table of the covariance, as a cache entry. ``values[a, b, band, band]`` are the traces that `Wick` takes."""

    values: Array


class FieldCovariance:
    """The covariance of the points of a `prediction`, as a function of the spectra.

    Of the `settings`, only `l_exact`, `work_nside` and `seed` play a part.
    """

    def __init__(self, prediction: Prediction, settings: Settings, cache: Location) -> None:
        settings = Settings(l_exact=settings.l_exact, work_nside=settings.work_nside, seed=settings.seed)
        problem = pose(prediction, settings)
        traces = cached(Traces, _compute_traces, (problem,), cache)
        self._prediction = prediction
        self._wick = Wick(prediction.layout, traces.values)
        require_independent(prediction.points, self(prediction.reference))
        warn_of_aliasing(prediction, problem)

    def __call__(self, cl: ArrayLike, ell: ArrayLike | None = None) -> Array:
        """The covariance at these spectra, which are given as to `Model.distribution`."""
        with serial_blas():
            return self._wick(self._prediction.coefficients(cl, ell))


def _compute_traces(problem: Problem) -> Traces:
    logger.info("Computing the covariance behind this mask. This is done once.")
    with serial_blas():
        scales = divide(problem)
        modes = find_modes(scales, EXACT_MODES, problem.settings.seed, probes=None)
        return Traces(total_traces(scales, modes))

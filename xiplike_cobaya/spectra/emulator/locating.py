"""Where a run's posterior lies among the cosmologies, as far as the training points so far can tell.

Evenly spread candidates usually find it: some of them fit the data. But the posterior of a large survey is so *sharp*
that a rough emulator cannot tell which candidates lie in it, and its nuisance parameters decide its size.
 So it is found by a fit of all
the parameters, and the candidates are drawn around that fit.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...arrays import Array
from ..lightcone import LightCone
from . import design
from .domain import MARGIN
from .emulator import Subject
from .measure import Ellipsoid, ErrorMeasure
from .process import Process
from .training_set import TrainingSet

SHARP_WIDENING = 1.6
"""In the place of the design's WIDENING. That has to allow for the nuisance parameters, which a fit has counted."""
DRAWS, FEWEST_DRAWS = 100_000, 200
"""So many draws are made around a fit, and those within the priors' box are kept if there are enough."""


class Location(NamedTuple):
    """The `candidates` for further training, and how many σ each training point is from the best fit."""

    candidates: design.Candidates
    distances: Array


@dataclass(frozen=True, eq=False)
class Locator:
    """For the data of a `measure`, with the `samples` of a `subject`. `signals` holds what each sample predicts."""

    subject: Subject
    measure: ErrorMeasure
    samples: TrainingSet
    signals: Array

    @classmethod
    def of(cls, subject: Subject, measure: ErrorMeasure, samples: TrainingSet) -> Self:
        """A sharp posterior has no use for the best biases of each sample."""
        return cls(
            subject, measure, samples, samples.at_each(measure.signal if measure.fit else measure.closest, subject)
        )

    def with_more(self, samples: TrainingSet) -> Self:
        more = self.of(self.subject, self.measure, samples)
        joined = TrainingSet.joined([self.samples, samples]), np.concatenate([self.signals, more.signals])
        return type(self)(self.subject, self.measure, *joined)

    @property
    def misfits(self) -> Array:
        """The χ² of each sample."""
        return np.sum((self.signals - self.measure.data) ** 2, axis=1)

    def locate(self, process: Process, positions: Array, seed: int) -> Location:
        """With a `process` through all the samples. The candidates are among the `positions`, unless there is a fit."""
        domain = self.subject.domain
        ellipsoid = self.measure.fit(self._cones(process)) if self.measure.fit else None
        if ellipsoid is not None:
            # The design's reach and widening are in units of these narrowed σ.
            ellipsoid = ellipsoid._replace(cov=ellipsoid.cov * (SHARP_WIDENING / design.WIDENING) ** 2)
            positions = domain.candidates_near(_draws(ellipsoid), seed)
            misfit = design.without_impossible(domain, ellipsoid.chi2(positions), positions)
            candidates = design.within_reach(domain, misfit, positions, are_drawn=True)
            return Location(candidates, np.sqrt(ellipsoid.chi2(self.samples.x)))
        misfit = design.predicted_misfit(domain, process, self.signals, self.measure.data, positions)
        return Location(design.within_reach(domain, misfit, positions), np.sqrt(self.misfits - self.misfits.min()))

    def _cones(self, process: Process) -> Callable[[Array], LightCone]:
        """A rough emulator, from positions to light cones."""
        mean = self.samples.logs.mean(axis=0, dtype=float)
        scores = process.whiten(self.samples.logs - mean)

        def cones(positions: Array) -> LightCone:
            return self.subject.at(
                positions, mean + process.responses(self.subject.domain.coordinates(positions)) @ scores
            )

        return cones


def _draws(ellipsoid: Ellipsoid) -> Array:
    """``[draw, d]`` of the widened posterior, within the priors' box."""
    rng = np.random.default_rng(0)
    draws = rng.multivariate_normal(ellipsoid.centre, design.WIDENING**2 * ellipsoid.cov, DRAWS)
    is_inside = ((draws > -MARGIN) & (draws < 1 + MARGIN)).all(axis=1)
    return (draws[is_inside] if is_inside.sum() >= FEWEST_DRAWS else draws).clip(0, 1)

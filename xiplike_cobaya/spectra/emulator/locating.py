"""Where a run's posterior lies among the cosmologies, as far as the training points so far can tell.

Evenly spread candidates usually find the posterior, since some of them fit the data. The lenses' free biases and the
parameters of a user's factors can make up for a cosmology's amplitude, so they are fitted anew at each training point.
The data are those of this package's likelihoods. A run without any takes the data of an imagined survey, which finds
the fiducial.

Data with a signal-to-noise ratio above 100 leave a *sharp* posterior. A thin cover of the priors cannot tell where a
sharp posterior lies, and the nuisance parameters decide its size. So it is found by a fit of all the run's parameters
with the emulator so far. The candidates are then drawn from a Gaussian around that fit, 1.6 times as wide as the Fisher
matrix says. A posterior that bends far from this Gaussian needs the true theory more often.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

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
"""How much a sharp posterior is widened. The design's WIDENING is larger, because it has to allow for the nuisance
parameters, which a fit has counted already."""
DRAWS = 100_000
"""The number of draws that are made around a fit."""
FEWEST_DRAWS = 200
"""The draws beyond the priors' box are dropped, unless fewer than this many would be left."""


@dataclass(frozen=True, eq=False)
class Locator:
    """Finds which cosmologies of a `subject` fit the data of a `measure`, by the `training_points` so far.

    ``signals[training point, k]`` holds what each of the training points predicts for the data.
    """

    subject: Subject
    measure: ErrorMeasure
    training_points: TrainingSet
    signals: Array

    @classmethod
    def of(cls, subject: Subject, measure: ErrorMeasure, training_points: TrainingSet) -> Self:
        """The locator with the signals worked out."""
        # A sharp posterior has a fit of its own, and so has no use for the best biases at each training point.
        signal = measure.signal if measure.is_sharp else measure.closest
        return cls(subject, measure, training_points, training_points.at_each(signal, subject))

    def with_more(self, training_points: TrainingSet) -> Self:
        """The locator that has these `training_points` too."""
        added = self.of(self.subject, self.measure, training_points)
        return replace(
            self,
            training_points=TrainingSet.joined([self.training_points, training_points]),
            signals=np.concatenate([self.signals, added.signals]),
        )

    @property
    def misfits(self) -> Array:
        """The χ² of the data at each training point."""
        return np.sum((self.signals - self.measure.data) ** 2, axis=1)

    def locate(self, process: Process, positions: Array, seed: int) -> tuple[design.Candidates, Array]:
        """The candidates for further training, and how many σ each training point lies from the best fit.

        The `process` must go through all the training points. The candidates are among the `positions`, unless a fit
        finds a sharp posterior.
        """
        if self.measure.fit is not None:
            ellipsoid = self.measure.fit(self._rough_emulator(process))
            if ellipsoid is not None:
                return self._around_fit(ellipsoid, seed)

        domain = self.subject.domain
        misfit = design.predicted_misfit(domain, process, self.signals, self.measure.data, positions)
        candidates = design.within_reach(domain, misfit, positions)
        return candidates, np.sqrt(self.misfits - self.misfits.min())

    def _around_fit(self, ellipsoid: Ellipsoid, seed: int) -> tuple[design.Candidates, Array]:
        """What `locate` gives for a sharp posterior, which a fit has found to be this `ellipsoid`."""
        domain = self.subject.domain

        # Narrow the ellipsoid, so that the design's own WIDENING makes it SHARP_WIDENING times too wide.
        narrowed = Ellipsoid(ellipsoid.centre, ellipsoid.cov * (SHARP_WIDENING / design.WIDENING) ** 2)

        positions = domain.candidates_near(_widened_draws(narrowed), seed)
        misfit = design.without_impossible(domain, narrowed.chi2(positions), positions)
        candidates = design.within_reach(domain, misfit, positions, are_drawn=True)
        return candidates, np.sqrt(narrowed.chi2(self.training_points.x))

    def _rough_emulator(self, process: Process) -> Callable[[Array], LightCone]:
        """A function from positions to light cones, which interpolates every output and knows nothing of its error."""
        mean = self.training_points.logs.mean(axis=0, dtype=float)
        scores = process.whiten(self.training_points.logs - mean)

        def light_cones(positions: Array) -> LightCone:
            responses = process.responses(self.subject.domain.coordinates(positions))
            return self.subject.at(positions, mean + responses @ scores)

        return light_cones


def _widened_draws(ellipsoid: Ellipsoid) -> Array:
    """``positions[draw, d]`` from the widened `ellipsoid`, within the priors' box."""
    rng = np.random.default_rng(0)
    draws = rng.multivariate_normal(ellipsoid.centre, design.WIDENING**2 * ellipsoid.cov, DRAWS)

    # The draws that lie just outside the box are kept, and end on its faces.
    is_inside = ((draws > -MARGIN) & (draws < 1 + MARGIN)).all(axis=1)
    if is_inside.sum() >= FEWEST_DRAWS:
        draws = draws[is_inside]
    return draws.clip(0, 1)

"""Where a run's priors and its other probes leave the cosmology, before the shear has its say.

The emulator is trained within the *box* of the priors. A prior without bounds is followed to 5 σ, and a parameter that
is a function of other parameters gets its whole range.

Distance probes and the CMB confine the cosmology to a thin sheet within that box, which evenly spread points would all
miss. So if the priors and the other probes narrow the box, the emulator chooses its training points among draws of
their posterior. That posterior is given 2.5 times its widths, as the posterior of the whole run is.

Two kinds of likelihood have no say in the region:

- A likelihood that needs the matter power, such as a measurement of σ8.
- A likelihood whose option ``speed`` is under 10. The draws take some 30,000 calls, so give such a ``speed`` to any
  likelihood that is too slow for them.
"""

import logging
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy import special
from scipy.stats import qmc

from ..arrays import Array
from ..batches import chunks
from ..cache import digest
from ..errors import ConvergenceError
from ..spectra.emulator.design import WIDENING
from ..spectra.emulator.training import Region
from .outcome import Engine
from .prior import Prior
from .smc.moves import Path
from .smc.target import Target
from .smc.tempering import MOST_STAGES, advance, begin

logger = logging.getLogger(__name__)

TRIALS = 256
"""The number of evenly spread points that show whether the box is narrowed at all."""
NARROWED = 0.5
"""The box is narrowed if, weighted by the widened posterior, under this share of those points is effective."""
PARTICLES = 500
"""The number of draws of the widened posterior."""


@dataclass(frozen=True, eq=False)
class Probes:
    """A run's `prior`, times the run's `likelihoods` that need no matter power, if it has any.

    `free` names the sampled parameters that matter to those likelihoods or to the cosmology. `cosmology` gives the
    cosmological parameters at ``points[row, parameter]``.

    A `cube` holds ``[row, free parameter]`` from 0 to 1, which is from one side of the priors' box to the other.
    """

    prior: Prior
    likelihoods: Engine | None
    free: Collection[str]
    cosmology: Callable[[Array], Any]

    def region(self, position: Callable[[Any], Array]) -> Region | None:
        """The region to train in, or None if that is the whole box.

        The function `position` gives the emulator's coordinates of a cosmology.
        """
        # If many of the evenly spread points carry weight, the box is as good as any draws.
        trials = qmc.Sobol(len(self.free), seed=0).random(TRIALS)
        log_weights = self._widened_log_posterior(trials)
        if np.isfinite(log_weights).any():
            effective_count = 1 / np.sum(special.softmax(log_weights) ** 2)
            if effective_count > NARROWED * TRIALS:
                return None

        def finite_positions(cube: Array) -> Array:
            with np.errstate(all="ignore"):
                positions = position(self.cosmology(self._points(cube)))
            return positions[np.isfinite(positions).all(axis=1)]

        # The trials tell this region from any other. The draws are slow, and are made only if they are asked for.
        key = digest(log_weights.astype(np.float32), finite_positions(trials).astype(np.float32))
        return Region(key, lambda: finite_positions(self._draws(trials)))

    def _draws(self, fallback: Array) -> Array:
        """Draws of the widened posterior, as a cube. If the tempering cannot begin, the cube `fallback` serves."""
        if self.likelihoods is not None:
            names = ", ".join(self.likelihoods.names)
            logger.info("Sampling %s, to train the emulator there. A slow one is left out if it has speed: 1.", names)

        # The sampler's tempering only hands its target on to the path's two densities, so `self` can be that target.
        target = cast(Target, self)
        path = cast(Path, (Probes._start_of_path, Probes._end_of_path))
        z = np.random.default_rng(0).standard_normal((PARTICLES, len(self.free)))
        try:
            particles = begin(target, path, z)
        except ConvergenceError:
            return fallback

        for stage in range(MOST_STAGES):
            particles = advance(target, path, particles, (stage,))
            if particles.beta == 1:
                break
        return special.ndtr(particles.z)

    def _start_of_path(self, z: Array) -> Array:
        """The log-density that fills the box evenly. Relative to the unit normal of the scores `z`, it is 0."""
        return np.zeros(len(z))

    def _end_of_path(self, z: Array) -> Array:
        """The widened log-posterior at the scores `z`."""
        return self._widened_log_posterior(special.ndtr(z))

    def _widened_log_posterior(self, cube: Array) -> Array:
        """The log-posterior, as if each of its errors were WIDENING times larger."""
        points = self._points(cube)
        log_posterior = self.prior.log(points)
        allowed = np.flatnonzero(log_posterior > -np.inf)
        if self.likelihoods is not None:
            for chunk in chunks(len(allowed)):
                rows = allowed[chunk]
                log_posterior[rows] += self.likelihoods(points[rows]).total
        return log_posterior / WIDENING**2

    def _points(self, cube: Array) -> Array:
        """``points[row, parameter]`` for a `cube`. A parameter that is not free stays in the middle of its prior."""
        places = [k for k, name in enumerate(self.prior.names) if name in self.free]
        low, high = self.prior.box[places].T
        points = np.tile(self.prior.middle, (len(cube), 1))
        points[:, places] = low + (high - low) * cube
        return points

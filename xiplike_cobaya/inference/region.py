"""Where a run's priors and its other probes leave the cosmology, before the shear has its say.

Distance probes and the CMB confine the cosmology to a thin sheet within the priors' box, which evenly spread points
would all miss. So the emulator chooses its training points among draws of that posterior, widened as its own is.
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
"""The evenly spread points that show whether the box is narrowed at all."""
NARROWED = 0.5
"""It is narrowed if under this share of those points is effective."""
PARTICLES = 500


@dataclass(frozen=True, eq=False)
class Probes:
    """A run's `prior`, times those `likelihoods` that need no matter power, if it has any.

    Only the sampled parameters `free` matter to them and to the cosmology. `cosmology` gives its parameters at points.
    """

    prior: Prior
    likelihoods: Engine | None
    free: Collection[str]
    cosmology: Callable[[Array], Any]

    def region(self, position: Callable[[Any], Array]) -> Region | None:
        """In the emulator's coordinates, which are a `position` for each cosmology. None if it is the whole box."""
        trials = qmc.Sobol(len(self.free), seed=0).random(TRIALS)
        logs = self._widened(trials)
        if np.isfinite(logs).any() and 1 / np.sum(special.softmax(logs) ** 2) > NARROWED * TRIALS:
            return None

        def positions(cube: Array) -> Array:
            with np.errstate(all="ignore"):
                found = position(self.cosmology(self._points(cube)))
            return found[np.isfinite(found).all(axis=1)]

        key = digest(logs.astype(np.float32), positions(trials).astype(np.float32))
        return Region(key, lambda: positions(self._draws(trials)))

    def _draws(self, fallback: Array) -> Array:
        """In the unit cube of the free parameters. If the tempering fails, the emulator covers the `fallback`."""
        if self.likelihoods is not None:
            names = ", ".join(self.likelihoods.names)
            logger.info("Sampling %s, to train the emulator there. A slow one is left out if it has speed: 1.", names)

        # The sampler's tempering serves, since it only hands its target on to the path's two densities.
        target, path = cast(Target, self), cast(Path, (Probes._before, Probes._after))
        try:
            particles = begin(target, path, np.random.default_rng(0).standard_normal((PARTICLES, len(self.free))))
        except ConvergenceError:
            return fallback
        for stage in range(MOST_STAGES):
            particles = advance(target, path, particles, (stage,))
            if particles.beta == 1:
                break
        return special.ndtr(particles.z)

    def _before(self, z: Array) -> Array:
        """At the scores `z`, whose unit normal fills the box evenly."""
        return np.zeros(len(z))

    def _after(self, z: Array) -> Array:
        return self._widened(special.ndtr(z))

    def _widened(self, cube: Array) -> Array:
        """The log-posterior, as if each of its errors were WIDENING times larger."""
        points = self._points(cube)
        logs = self.prior.log(points)
        allowed = np.flatnonzero(logs > -np.inf)
        if self.likelihoods is not None:
            for part in chunks(len(allowed)):
                logs[allowed[part]] += self.likelihoods(points[allowed[part]]).total
        return logs / WIDENING**2

    def _points(self, cube: Array) -> Array:
        """The free parameters fill their priors' box, and the others stay in the middle."""
        places = [k for k, name in enumerate(self.prior.names) if name in self.free]
        low, high = self.prior.box[places].T
        points = np.tile(self.prior.middle, (len(cube), 1))
        points[:, places] = low + (high - low) * cube
        return points

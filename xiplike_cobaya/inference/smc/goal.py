"""What a run of the sampler is to reach, and how long it may take."""

import logging
from dataclasses import dataclass
from numbers import Integral, Real
from time import perf_counter

import numpy as np

from ...arrays import Array
from ...errors import InputError, require_memory
from ..tasks import GROUPS
from .target import Density, Target

logger = logging.getLogger(__name__)

LEAST = {"effective_samples": 100, "seed": 0, "particles": 50, "max_evaluations": 1}
"""The lowest allowed value of each option that is a whole number."""
FEWEST_PARTICLES = 500
"""By default a group has at least so many particles."""
PARTICLES_PER_PARAMETER = 25
"""By default a group also has at least so many particles for each parameter."""
CHEAP_PARTICLES_PER_PARAMETER = 500
"""Where points are cheap, a group explores with so many particles for each parameter, to find a narrow mode."""
MOST_CHEAP_PARTICLES = 2000
"""Cheap points raise a group to at most so many particles."""
MOST_CHEAP_SCORES = 16_000
"""Cheap points raise a group to at most so many scores, which is its particles times the parameters."""
BYTES_PER_SCORE = 500
"""The memory that a run takes for each parameter of each particle."""

HOUR_S = 3600
PATIENCE_S = 600
"""A run that would take longer gets a warning. So does one whose forecast has grown by this much since its warning."""
TIMED_ROWS = (2, 2, 8, 8, 32, 32, 128, 128)
"""Batches of these sizes are timed in turn, until one of them is quick enough."""
LEAST_BATCHES = 3
"""A slow density is timed on at least so many batches."""
TIMING_S = 5
"""After those batches, the timing of a slow density ends once it has taken so many seconds."""


@dataclass(frozen=True)
class Goal:
    """The options of the sampler, which :doc:`options` describes."""

    effective_samples: int = 1000
    seed: int | None = None
    particles: int | None = None
    max_evaluations: int = 5_000_000
    max_hours: float = 3
    short_cut: bool = True

    def __post_init__(self) -> None:
        for name, least in LEAST.items():
            value = getattr(self, name)
            is_optional = getattr(Goal, name) is None
            if value is None and is_optional:
                continue
            is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
            if not (is_whole and value >= least):
                raise InputError(f"{name} is {value!r}: give a whole number of {least} or more.")
            object.__setattr__(self, name, int(value))
        if not (isinstance(self.max_hours, Real) and self.max_hours > 0):
            raise InputError(f"max_hours is {self.max_hours!r}: give a number above 0, or .inf.")
        if self.short_cut not in (True, False):
            raise InputError(f"short_cut is {self.short_cut!r}: give true or false.")

    def particles_for(self, target: Target) -> int:
        """The number of particles with which each group explores the `target`."""
        if self.particles is not None:
            needed = BYTES_PER_SCORE * GROUPS * self.particles * target.size
            require_memory(
                needed, f"particles is {self.particles}, which", "Give a few thousand at most, or leave it out."
            )
            return self.particles

        # Points are cheap if they can be computed in batches.
        chains = self.chains_for(target)
        if not target.engine.is_batched:
            return chains
        if_cheap = min(
            CHEAP_PARTICLES_PER_PARAMETER * target.size, MOST_CHEAP_PARTICLES, MOST_CHEAP_SCORES // target.size
        )
        return max(chains, if_cheap)

    def chains_for(self, target: Target) -> int:
        """The number of particles in each group that go on as chains. Any further particles serve only to explore."""
        if self.particles is not None:
            return self.particles
        return max(FEWEST_PARTICLES, PARTICLES_PER_PARAMETER * target.size)


class Clock:
    """Forecasts the time of a run on a `target` before each of its long parts. It warns of a slow run, or stops it."""

    def __init__(self, target: Target, goal: Goal, cores: int) -> None:
        self._target = target
        self._longest_s = HOUR_S * goal.max_hours
        self._cores = min(cores, GROUPS)  # a group is moved on one core
        self._start = perf_counter()
        self._warned_of_s = 0.0
        """The forecast of which the user was last warned."""

    def expect(self, work: str, evaluations: float, density: Density, z: Array) -> None:
        """Forecast the run's time before some `work`, which takes about so many `evaluations` of a `density`.

        The density is timed at some of the scores `z`.
        """
        elapsed = perf_counter() - self._start
        evaluations_per_core = evaluations / self._cores

        # The timing can end as soon as it shows that the run needs neither a warning nor a stop.
        harmless_s = min(self._warned_of_s + PATIENCE_S, self._longest_s)
        harmless_per_point = (harmless_s - elapsed) / evaluations_per_core
        seconds_per_point = self._seconds_per_point(density, z, harmless_per_point)
        seconds = elapsed + seconds_per_point * evaluations_per_core

        advice = "For a slow likelihood, use Cobaya's sampler mcmc, which needs fewer points."
        if not self._target.tolerance:  # nothing is emulated yet
            advice = f"If the cosmology varies, set emulate: true in the theory. {advice}"
        text = (
            f"A point takes {1e3 * seconds_per_point:.3g} ms and SMC needs about {evaluations:,.0f} of them {work}, so "
            f"the run would take {_in_words(seconds)}. {advice}"
        )
        if seconds > self._longest_s:
            raise InputError(f"{text} To go on with SMC, raise its max_hours.")
        if seconds > self._warned_of_s + PATIENCE_S:
            logger.warning("%s", text)
            self._warned_of_s = seconds

    def _seconds_per_point(self, density: Density, z: Array, harmless: float) -> float:
        """Time the `density` on ever larger batches of the scores `z`, and return the best time for a point.

        The first batches are slow, since they fill caches. So more are timed, unless a point already takes less than
        the `harmless` seconds.
        """
        quickest = np.inf
        first_row = 0
        start = perf_counter()
        for number, count in enumerate(TIMED_ROWS, start=1):
            batch = z.take(np.arange(first_row, first_row + count), axis=0, mode="wrap")
            first_row += count
            before = perf_counter()
            computed = float(np.isfinite(density(self._target, batch)).sum())
            spent = perf_counter() - before

            # A point outside the prior takes no time. So only the computed points count, but at least half of all.
            quickest = min(quickest, spent / max(computed, count / 2))
            if quickest < harmless:
                break
            if number >= LEAST_BATCHES and perf_counter() - start > TIMING_S:
                break
        return quickest


def _in_words(seconds: float) -> str:
    if seconds > 1.5 * HOUR_S:
        return f"{seconds / HOUR_S:.1f} hours"
    return f"{seconds / 60:.0f} minutes"

"""Particles, and the random steps that move them without changing their distribution.

Each move proposes a new place for every particle, and Metropolis's rule takes the new place or leaves it. A fitted
mixture shapes the proposals. A poor mixture makes the moves succeed less often, but never makes them wrong.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from .mixture import Mixture
from .target import Density, Target, log_normal

BEST_STEP = 2.38
"""A random step through a normal in d dimensions is best at this many σ over √d (Roberts, Gelman & Gilks 1997)."""
LOG_STEPS = (-1.5, 0.3)
"""Each step is the best length times the exponential of a number in this range, since posteriors are not normal."""
NEARBY_CHANCE = 0.5
"""The chance that a particle's second move is a step nearby, and not a move to another of the mixture's components."""
SHAPED_CHANCE = 0.5
"""The chance that a step nearby has the shape of a component, and does not follow the line between two particles."""

Path = tuple[Density, Density]
"""The two ends of a way from one density to another: the density at β = 0, and the density at β = 1."""


class Particles(NamedTuple):
    """A group of particles of equal weight, with the scores ``z[particle]``, at this `beta` along a path.

    ``logs[particle]`` holds the log of the path's first density, then the log of its second, and then any further
    columns of the second density. `cost` is the number of evaluations that the particles took in the last task.
    """

    z: Array
    logs: Array
    beta: Array
    cost: Array

    @property
    def gains(self) -> Array:
        """For each particle, the log of the path's second density over its first."""
        return self.logs[:, 1] - self.logs[:, 0]

    @property
    def log_density(self) -> Array:
        """The log of the density at the particles' β, times the unit normal of the scores.

        It is −∞ at a place that either end of the path excludes.
        """
        with np.errstate(invalid="ignore"):
            mixed = self.logs[:, 0] + self.beta * self.gains
        return np.where(np.isfinite(mixed), mixed + log_normal(self.z), -np.inf)


class Round(NamedTuple):
    """The `particles` after a round of moves, and two sets of ratios from the round's first move.

    A ratio is the log of the density over the mixture's density. `held` has the ratios at the places that the particles
    held, and `offered` has the ratios at the mixture's draws that they were offered. The evidence follows from the two.
    """

    particles: Particles
    held: Array
    offered: Array


def placed(target: Target, path: Path, z: Array, beta: Array) -> Particles:
    """Make particles at the scores `z`, by evaluating both ends of the `path` there."""
    logs = np.column_stack([density(target, z) for density in path])
    return Particles(z, logs, beta, cost=np.array(len(z)))


def one_round(target: Target, path: Path, particles: Particles, mixture: Mixture, rng: np.random.Generator) -> Round:
    """Offer each particle two moves, one after the other."""
    count = len(particles.z)

    # The first move is a jump to a new draw of the mixture, wherever that lies.
    jumped = placed(target, path, mixture.draw(count, rng), particles.beta)
    held = particles.log_density - mixture.logpdf(particles.z)
    offered = jumped.log_density - mixture.logpdf(jumped.z)
    particles = _metropolis(particles, jumped, offered - held, rng)

    # The second move is a step, which leads either nearby or to another of the mixture's components.
    is_nearby = rng.random(count) < NEARBY_CHANCE
    z = np.empty_like(particles.z)
    log_odds = np.empty(count)
    z[is_nearby], log_odds[is_nearby] = _step_nearby(particles.z[is_nearby], mixture, rng)
    z[~is_nearby], log_odds[~is_nearby] = _step_between_components(particles.z[~is_nearby], mixture, rng)
    stepped = placed(target, path, z, particles.beta)
    particles = _metropolis(particles, stepped, stepped.log_density - particles.log_density - log_odds, rng)
    return Round(particles, held, offered)


def _metropolis(old: Particles, new: Particles, log_chance: Array, rng: np.random.Generator) -> Particles:
    """Metropolis's rule: each particle takes its `new` place with a chance, and else keeps its `old` place."""
    log_uniform = -rng.exponential(size=len(log_chance))
    is_taken = log_chance > log_uniform
    z = np.where(is_taken[:, None], new.z, old.z)
    logs = np.where(is_taken[:, None], new.logs, old.logs)
    return Particles(z, logs, old.beta, old.cost + new.cost)


def _step_nearby(z: Array, mixture: Mixture, rng: np.random.Generator) -> tuple[Array, Array]:
    """Propose a random step, in the shape of a component or along the line between two particles (ter Braak 2006).

    Return the new places, and the log of the odds of proposing each step over proposing its reverse. These steps are as
    likely as their reverses.
    """
    count, size = z.shape
    centred_mixture = mixture._replace(centres=np.zeros_like(mixture.centres))
    shaped = centred_mixture.draw(count, rng)
    between_particles = (rng.permutation(z) - rng.permutation(z)) / np.sqrt(2)
    is_shaped = rng.random((count, 1)) < SHAPED_CHANCE
    directions = np.where(is_shaped, shaped, between_particles)
    lengths = BEST_STEP / np.sqrt(size) * np.exp(rng.uniform(*LOG_STEPS, (count, 1)))
    return z + lengths * directions, np.zeros(count)


def _step_between_components(z: Array, mixture: Mixture, rng: np.random.Generator) -> tuple[Array, Array]:
    """Propose a step by the map from one random component to another. Return the same as `_step_nearby`.

    Such a step leads along a ridge, down a funnel, or to another mode.
    """
    components = len(mixture.shares)
    if components == 1:
        return _step_nearby(z, mixture, rng)
    start = rng.integers(components, size=len(z))
    end = (start + rng.integers(1, components, len(z))) % components  # any component but the start
    new_z, log_determinant = mixture.carried(z, start, end)
    return new_z, -log_determinant

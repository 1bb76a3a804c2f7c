"""Tempering carries a group of particles from one density to another (Del Moral, Doucet & Jasra 2006).

The log-density on the way is (1 − β) times the first log-density plus β times the second, and β rises from 0 to 1. From
the prior to a posterior, β is the power of the likelihood, so the likelihood is switched on gradually.

β rises in *stages*. Each rise gives the particles weights, and is so large that half of the particles stay effective.
The particles are then *resampled*: the heavy ones are copied and the light ones dropped, so that all weights are equal
again. Last, all particles take random steps, until they have half forgotten where they were.

The tempered particles only start the chains of ``chains.py``, so none of this has to be exact.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.stats import rankdata

from ...arrays import Array
from ...bars import progress_bar
from ...errors import ConvergenceError
from ..tasks import Seed, Tasks
from .mixture import Mixture
from .moves import Particles, Path, one_round, placed
from .target import Target

MOST_STAGES = 300
"""The tempering gives up if β has not reached 1 after so many stages."""
KEPT = 0.5
"""The share of the particles that stay effective when β rises."""
MOST_ROUNDS = 75
"""A stage has at most so many rounds of moves, and so has a sweep of the chains."""
FITTING_ROUNDS = (0, 3, 6, 12, 24, 48)
"""The mixture is fitted anew only before these rounds of a stage, since a fit may cost more than a round."""
FITTED_PLACES = 3
"""A mixture is fitted to so many of each particle's latest places."""
MOST_FITTED = 2700
"""A mixture is fitted to at most so many places in all."""
HALF_FORGOTTEN = 0.5
"""A stage ends when no score and no density has kept more than this correlation with where the stage began."""
DRIFT = 2.5
"""A stage also goes on while a round moves the particles' mean density by more than so many of its errors."""
SMALLEST_LOG_RISE = -700
"""The log of the smallest rise of β that is tried, which is near the smallest floating-point number."""
LOG_RISE_TOLERANCE = 1e-3
"""The log of a rise of β is found to this precision."""


class Tempered(NamedTuple):
    """Each group's scores at the end of a path, and the `trail` of all the places that they had at earlier stages.

    `logs` holds the log of the path's second density at each place of the trail.
    """

    groups: list[Array]
    trail: Array
    logs: Array


def temper(tasks: Tasks, label: str, path: Path, starts: list[Array]) -> Tempered:
    """Carry each group along the `path`, from its draws `starts` of the path's first density."""
    groups = tasks.map(begin, [(path, z) for z in starts], Particles)
    earlier = list(groups)
    with progress_bar(label, unit="stages") as bar:
        for stage in range(MOST_STAGES):
            seeds = tasks.seeds(label, stage)
            items = [(path, group, seed) for group, seed in zip(groups, seeds, strict=True)]
            groups = tasks.map(advance, items, Particles)

            # Each group has its own β, and the tempering ends when the slowest group has arrived.
            beta = min(float(group.beta) for group in groups)
            if beta == 1:
                return Tempered(
                    groups=[group.z for group in groups],
                    trail=np.concatenate([group.z for group in earlier]),
                    logs=np.concatenate([group.logs[:, 1] for group in earlier]),
                )
            earlier += groups
            bar.set_postfix_str(f"β = {beta:.2g} of 1", refresh=False)
            bar.update()
    raise ConvergenceError(f"tempering has not ended after {MOST_STAGES} stages. Is the likelihood bounded?")


def begin(target: Target, path: Path, z: Array) -> Particles:
    """Make particles at β = 0, from draws `z` of the path's first density."""
    particles = placed(target, path, z, beta=np.array(0.0))
    if np.count_nonzero(particles.log_density > -np.inf) < 2:
        raise ConvergenceError(
            f"the posterior is zero at nearly all of {len(z)} draws. Narrow the priors to where the theory can be "
            "computed, or raise the sampler's `particles`."
        )
    return particles


def advance(target: Target, path: Path, particles: Particles, seed: Seed) -> Particles:
    """Take one group of `particles` through one stage, unless they have arrived at β = 1."""
    if particles.beta == 1:
        return particles._replace(cost=np.array(0))
    rng = np.random.default_rng(seed)

    # Raise β. A particle that either end of the path excludes has no say in how far.
    alive = np.flatnonzero(particles.log_density > -np.inf)
    gains = particles.logs[alive, 1] - particles.logs[alive, 0]
    gains -= gains.max()
    rise = _next_rise(gains, most=1 - float(particles.beta))
    beta = min(particles.beta + rise, 1)

    # Copy each particle as often as its weight asks for.
    log_weights = (beta - particles.beta) * gains
    rows = alive[resampled(log_weights, len(particles.z), rng)]
    start = Particles(particles.z[rows], particles.logs[rows], beta=np.array(beta), cost=np.array(0))

    # Move the copies apart.
    particles = start
    places = [start.z]
    for number in range(MOST_ROUNDS):
        if number in FITTING_ROUNDS:
            mixture = Mixture.of(places[-FITTED_PLACES:], MOST_FITTED, rng)
        before = particles
        particles = one_round(target, path, particles, mixture, rng).particles
        places.append(particles.z)
        if has_half_forgotten(start, particles) and not _is_drifting(before, particles):
            break
    return particles


def resampled(log_weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Choose `count` rows, each about as often as its weight asks for, at even steps through the total weight."""
    running_totals = np.exp(log_weights - log_weights.max()).cumsum()
    fractions = (np.arange(count) + rng.random()) / count
    return np.searchsorted(running_totals, fractions * running_totals[-1])


def has_half_forgotten(start: Particles, particles: Particles) -> bool:
    """Whether the `particles` have lost half of their rank correlation with the `start`, in each score and the gain."""
    old = _standardised_ranks(start)
    new = _standardised_ranks(particles)
    correlations = np.mean(old * new, axis=0)
    return bool(correlations.max() < HALF_FORGOTTEN)


def _is_drifting(before: Particles, after: Particles) -> bool:
    """Whether a round has changed the particles' mean gain by more than chance."""
    changes = after.gains - before.gains
    allowed = DRIFT * changes.std() / np.sqrt(len(changes))
    return bool(abs(changes.mean()) > allowed)


def _standardised_ranks(particles: Particles) -> Array:
    """``ranks[particle, column]`` in each score and in the gain, with a mean of 0 and a variance of 1 in each column.

    A column in which all particles tie is 0.
    """
    values = np.column_stack([particles.z, particles.gains])
    ranks = rankdata(values, axis=0) - (len(values) + 1) / 2
    return ranks / np.maximum(ranks.std(axis=0), 1)


def _next_rise(gains: Array, most: float) -> float:
    """The rise of β that leaves the share `KEPT` of the particles effective. The largest of their `gains` must be 0.

    If a rise by `most` leaves enough of them effective, the answer is 1, which surely takes β to the path's end.
    """

    def surplus(log_rise: float) -> float:
        """The effective particles after this rise, less the number that are to be kept."""
        weights = np.exp(np.exp(log_rise) * gains)
        effective = weights.sum() ** 2 / (weights @ weights)
        return effective - KEPT * len(gains)

    if surplus(np.log(most)) >= 0:
        return 1.0
    log_rise = brentq(surplus, SMALLEST_LOG_RISE, np.log(most), xtol=LOG_RISE_TOLERANCE)
    return float(np.exp(log_rise))

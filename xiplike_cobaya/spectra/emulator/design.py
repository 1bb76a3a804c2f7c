"""Where to compute the true theory next: where a chain may go, and the emulator is least sure.

The first training points are a thin cover of the priors. They predict the *misfit* of any other cosmology, which is the
χ² of the data there less the χ² of the best fit. The cosmologies that fit the data within 10 σ become the candidates.
Each further training point is the candidate with the largest estimated error, given the points before it.

Training points are chosen in groups, since one Boltzmann solution serves up to five values of the amplitude, the tilt
and the baryons' feedback.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice

import numpy as np

from ...arrays import Array
from ...errors import CosmologyError
from ..composition import Composition
from .domain import Domain, is_smooth
from .emulator import Emulator
from .process import TINY, Process, kernel

REACH = 10.0
"""How far the candidates may lie from the best fit, in σ. A chain's boldest proposals get about this far."""
WIDENING = 2.5
"""The emulator's coverage is that of a posterior this many times too wide."""
FEWEST_CANDIDATES = 64
"""The reach is extended until it holds more than this many positions."""
MOST_CANDIDATES = 4096
"""Only this many of the positions within reach become candidates."""
MOST_MEMBERS = 5
"""The most training points in one group."""
MOST_MEMBERS_IF_HARD = 3
"""The most in a domain with many slow parameters, where further members help less than further Boltzmann solutions."""
LEAST_FIRST_GROUPS = 4
"""The groups of the first cover, if no slow parameter varies."""
FIRST_GROUPS_PER_SLOW = 3
"""The groups that each slow parameter adds to the first cover."""
LEADING_COMPONENTS = 16
"""The number of combinations of the outputs to which a kernel is fitted."""
LOG_SIZE_MARGIN = 2
"""The predicted logarithm of the signal's size may lie this far beyond its range among the training points."""
WEIGHT_POWER = 0.1
"""A candidate's error is multiplied by this power of its weight, so likely cosmologies have a slight preference."""

Spread = Callable[[int], Array]
"""A function that gives the ``positions[group, member, d]`` among which candidates are sought, anew for each seed."""


@dataclass(frozen=True, eq=False)
class Candidates:
    """The cosmologies among which the next training points are chosen.

    ``x[candidate, d]`` holds their coordinates, `groups` the number of the group to which each belongs, and `weights`
    their shares of the widened posterior.
    """

    x: Array
    groups: Array
    weights: Array


def members_per_group(domain: Domain) -> int:
    """The number of points that share one Boltzmann solution. Each point costs about a tenth of the solution."""
    if domain.n_fast == 0:
        return 1
    most = MOST_MEMBERS_IF_HARD if domain.is_hard else MOST_MEMBERS
    return min(domain.n_fast + 2, most)


def first_groups(domain: Domain, positions: Array) -> list[Array]:
    """A thin cover of the ``positions[group, member, d]``, from which to learn where the data lie."""
    count = LEAST_FIRST_GROUPS + FIRST_GROUPS_PER_SLOW * domain.n_slow
    members = members_per_group(domain)
    possible = (group[:members] for group in positions if _is_possible(domain, group[0]))
    return list(islice(possible, count))


def leading_components(outputs: Array) -> Array:
    """A few combinations of the ``outputs[training point, k]`` that hold nearly all of their variance."""
    vectors, singular_values, _ = np.linalg.svd(outputs - outputs.mean(axis=0), full_matrices=False)
    return (vectors * singular_values)[:, :LEADING_COMPONENTS]


def predicted_misfit(domain: Domain, process: Process, signals: Array, data: Array, positions: Array) -> Array:
    """``misfit[group, member]``: the χ² of the `data` at each of the `positions`, less the least of them.

    It is interpolated from the ``signals[training point, k]`` at the points of the `process`. The signal's direction
    and the logarithm of its size are interpolated separately, since each is smooth over a whole prior.
    """
    # The χ² needs two numbers of a signal: its size, and the overlap of its direction with the data.
    known_sizes = np.linalg.norm(signals, axis=1)
    known = np.transpose([np.log(known_sizes), signals @ data / known_sizes])

    # Interpolate both numbers to the positions.
    mean = known.mean(axis=0)
    weights = process.whitener @ process.whiten(known - mean)
    x = domain.coordinates(positions)
    predicted = np.array([mean + kernel(group, process.x, process.widths) @ weights for group in x])
    log_size, overlap = np.moveaxis(predicted, 2, 0)

    # Keep the predictions near the range that the training points have.
    known_log_size, known_overlap = known.T
    log_size = np.clip(log_size, known_log_size.min() - LOG_SIZE_MARGIN, known_log_size.max() + LOG_SIZE_MARGIN)
    overlap = np.clip(overlap, known_overlap.min(), known_overlap.max())

    # This is the squared distance between the signal and the data, less the data's own squared length.
    size = np.exp(log_size)
    misfit = without_impossible(domain, size * (size - 2 * overlap), positions)
    return misfit - misfit.min()


def without_impossible(domain: Domain, misfit: Array, positions: Array) -> Array:
    """``misfit[group, member]``, made infinite for the groups of `positions` that the emulator does not take."""
    is_possible = np.array([_is_possible(domain, group[0]) for group in positions])
    return np.where(is_possible[:, None], misfit, np.inf)


def within_reach(domain: Domain, misfit: Array, positions: Array, *, are_drawn: bool = False) -> Candidates:
    """The candidates: the `positions` whose `misfit` is within REACH.

    Evenly spread positions are weighted by the widened likelihood. If the positions `are_drawn` from the widened
    posterior already, they all have the same weight.
    """
    largest_misfit = max(REACH**2, np.sort(misfit, axis=None)[FEWEST_CANDIDATES])
    is_near = misfit <= largest_misfit

    # A group offers at most twice as many members as the training can take from it.
    is_near &= np.cumsum(is_near, axis=1) <= 2 * members_per_group(domain)
    groups, members = np.nonzero(is_near & np.isfinite(misfit))
    groups, members = groups[:MOST_CANDIDATES], members[:MOST_CANDIDATES]

    likelihood = np.ones(len(groups)) if are_drawn else np.exp(-misfit[groups, members] / (2 * WIDENING**2))
    return Candidates(domain.coordinates(positions[groups, members]), groups, likelihood / likelihood.sum())


def least_sure(emulator: Emulator, candidates: Candidates, count: int, members: int) -> list[Array]:
    """The coordinates of `count` groups, each with at most `members` points, where the emulator is least sure.

    The variance of a Gaussian process depends on where its points lie, and not on their values. So each point can be
    chosen for the largest error that the points before it leave, before any of them is computed.
    """
    process = emulator.process
    x = candidates.x
    responses = process.responses(x)
    variance = process.variance(responses)
    priority = emulator.error(responses) / variance * candidates.weights**WEIGHT_POWER

    # The candidates' responses to the known points. Each chosen point adds a row, as in a Cholesky factorisation.
    n_known = len(process.x)
    rows = np.empty((n_known + count * members, len(x)))
    rows[:n_known] = responses.T

    is_unused = np.ones(len(x), dtype=bool)
    groups: list[Array] = []
    while len(groups) < count and is_unused.any():
        is_allowed = is_unused
        chosen: list[int] = []
        while len(chosen) < members and is_allowed.any():
            worst = int(np.argmax(np.where(is_allowed, variance * priority, -1)))
            chosen.append(worst)

            # Take off the variance that this point will explain at each of the others.
            cov = kernel(x, x[[worst]], process.widths)[:, 0] - rows[:n_known, worst] @ rows[:n_known]
            rows[n_known] = cov / np.sqrt(variance[worst])
            variance = np.maximum(variance - rows[n_known] ** 2, process.noise.sum())
            n_known += 1

            # The further members must come from the same group.
            is_allowed = is_allowed & (candidates.groups == candidates.groups[worst])
            is_allowed[worst] = False
        is_unused[candidates.groups == candidates.groups[chosen[0]]] = False
        groups.append(x[chosen])
    return groups


def at_random(candidates: Candidates, count: int, members: int, seed: int) -> list[Array]:
    """The coordinates of `count` groups, each with at most `members` points, drawn from the widened posterior."""
    # To sort by exponential numbers over the weights is to draw by those weights, without replacement.
    exponentials = np.random.default_rng(seed).exponential(size=len(candidates.x))
    order = np.argsort(exponentials / (candidates.weights + TINY))

    # Take the first groups that turn up, and the first members of each.
    group_in_order = candidates.groups[order]
    drawn_groups = list(dict.fromkeys(group_in_order))[:count]
    return [candidates.x[order[group_in_order == group][:members]] for group in drawn_groups]


def _is_possible(domain: Domain, position: Array) -> bool:
    """Whether the universe at this `position` can be computed, and is smooth enough to be emulated."""
    try:
        return bool(is_smooth(Composition.of(domain.parameters(position))))
    except CosmologyError:
        return False

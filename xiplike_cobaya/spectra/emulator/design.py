"""Where to compute the true theory next: where a chain may go, and the emulator is least sure."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import CosmologyError
from ..composition import Composition
from .domain import Domain, is_smooth
from .emulator import Emulator
from .process import Process, kernel

REACH = 10.0
"""In σ from the best fit. A chain's boldest proposals get about this far."""
WIDENING = 2.5
"""The emulator's coverage is that of a posterior this many times too wide."""
FEWEST_CANDIDATES, MOST_CANDIDATES = 64, 4096


@dataclass(frozen=True, eq=False)
class Candidates:
    """The process's coordinates ``x[m]``, with their `groups`, and their `weights` in the widened posterior."""

    x: Array
    groups: Array
    weights: Array


def members_per_group(domain: Domain) -> int:
    """The points that share one Boltzmann solution. Each costs about a tenth of it."""
    fast = len(domain.names) - domain.n_slow
    return min(fast + 2, 3 if domain.hard else 5) if fast else 1


def first_groups(domain: Domain, positions: Array) -> list[Array]:
    """A thin cover of the ``positions[group, member, d]``, from which to learn where the data lie."""
    possible = (group[: members_per_group(domain)] for group in positions if _possible(domain, group[0]))
    return [group for group, _ in zip(possible, range(4 + 3 * domain.n_slow), strict=False)]


def leading(outputs: Array) -> Array:
    """A few combinations of the ``outputs[sample, k]`` that hold all but the least of their variance."""
    left, values, _ = np.linalg.svd(outputs - outputs.mean(axis=0), full_matrices=False)
    return (left * values)[:, :16]


def predicted_misfit(domain: Domain, process: Process, signals: Array, data: Array, positions: Array) -> Array:
    """The χ² of the `data` at the `positions`, less the least. It goes by ``signals[n, k]`` at the process's points.

    The signal's direction and the log of its size are interpolated apart, since each is smooth over a whole prior.
    """
    sizes = np.linalg.norm(signals, axis=1)
    known = np.transpose([np.log(sizes), signals @ data / sizes])
    mean = known.mean(axis=0)
    weights = process.whitener @ process.whiten(known - mean)
    x = domain.coordinates(positions)
    predicted = np.array([mean + kernel(group, process.x, process.widths) @ weights for group in x])
    log_size, overlap = np.moveaxis(predicted, 2, 0)
    size = np.exp(np.clip(log_size, known[:, 0].min() - 2, known[:, 0].max() + 2))
    misfit = size * (size - 2 * np.clip(overlap, known[:, 1].min(), known[:, 1].max()))
    misfit = without_impossible(domain, misfit, positions)
    return misfit - misfit.min()


def without_impossible(domain: Domain, misfit: Array, positions: Array) -> Array:
    """``misfit[group, member]``, made infinite for the groups of `positions` that the emulator does not take."""
    return np.where([[_possible(domain, group[0])] for group in positions], misfit, np.inf)


def within_reach(domain: Domain, misfit: Array, positions: Array, *, are_drawn: bool = False) -> Candidates:
    """The `positions` whose `misfit` is within REACH. If they `are_drawn` from the posterior, all weigh alike."""
    near = misfit <= max(REACH**2, np.sort(misfit, axis=None)[FEWEST_CANDIDATES])
    near &= np.cumsum(near, axis=1) <= 2 * members_per_group(domain)
    groups, members = (index[:MOST_CANDIDATES] for index in np.nonzero(near & np.isfinite(misfit)))
    likelihood = np.ones(len(groups)) if are_drawn else np.exp(-misfit[groups, members] / (2 * WIDENING**2))
    return Candidates(domain.coordinates(positions[groups, members]), groups, likelihood / likelihood.sum())


def least_sure(emulator: Emulator, candidates: Candidates, count: int, members: int) -> list[Array]:
    """`count` groups, each point chosen for the largest error that the points before it leave."""
    process, x = emulator.process, candidates.x
    responses = process.responses(x)
    variance = process.variance(responses)
    priority = emulator.error(responses) / variance * candidates.weights**0.1
    rows, known = np.empty((len(process.x) + count * members, len(x))), len(process.x)
    rows[:known] = responses.T
    free = np.ones(len(x), dtype=bool)
    groups: list[Array] = []
    while len(groups) < count and free.any():
        allowed = free
        chosen: list[int] = []
        while len(chosen) < members and allowed.any():
            k = int(np.argmax(np.where(allowed, variance * priority, -1)))
            cov = kernel(x, x[[k]], process.widths)[:, 0] - rows[:known, k] @ rows[:known]
            rows[known] = cov / np.sqrt(variance[k])
            variance, known = np.maximum(variance - rows[known] ** 2, process.noise.sum()), known + 1
            chosen.append(k)
            allowed = allowed & (candidates.groups == candidates.groups[k])
            allowed[k] = False
        free[candidates.groups == candidates.groups[chosen[0]]] = False
        groups.append(x[chosen])
    return groups


def at_random(candidates: Candidates, count: int, members: int, seed: int) -> list[Array]:
    """`count` groups, drawn from the widened posterior."""
    order = np.argsort(np.random.default_rng(seed).exponential(size=len(candidates.x)) / (candidates.weights + 1e-300))
    groups = list(dict.fromkeys(candidates.groups[order]))[:count]
    return [candidates.x[order[candidates.groups[order] == group][:members]] for group in groups]


def _possible(domain: Domain, position: Array) -> bool:
    try:
        return bool(is_smooth(Composition.of(domain.parameters(position))))
    except CosmologyError:
        return False

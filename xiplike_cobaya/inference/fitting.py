"""The best fit and the Fisher matrix, from finite differences taken a batch at a time.

A log-density is written as −|r|²/2 + rest, for the whitened residuals r of the datasets. Their Jacobian J gives the
gradient and the curvature JᵀJ of the first part, even where parameters are so nearly degenerate that differences of
χ² itself would be noise. The rest, which is the prior, other likelihoods and the skewness, is differenced as it is.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..arrays import Array
from ..errors import CosmologyError, InputError
from .prior import Prior

Split = Callable[[Array], Array]
"""``parts[row]`` at ``points[row]``: the residuals, and last the rest. A rejected row is not finite."""

MOST_ROUNDS, STEPS_PER_ROUND = 12, 12
SETTLED = 1e-3
"""A round that gains less in log p ends the search."""
WORST = 1e10
"""In the place of −log p at a rejected point, so that a line search can step back from it."""


class Derivatives(NamedTuple):
    """Of a function's `value[k]` at a point: ``first[parameter, k]``, and the `second` along each parameter."""

    value: Array
    first: Array
    second: Array


def derivatives(function: Split, point: Array, steps: Array, prior: Prior) -> Derivatives:
    """By central differences. Beside a bound or a rejected point, both steps are taken to the other side."""

    def at(points: Array) -> Array:
        allowed = prior.contains(points) | ~prior.contains(point)
        found = np.full((len(points), len(value)), np.nan)
        found[allowed] = function(points[allowed]) if allowed.any() else np.nan
        return found

    value, moves = function(point[None])[0], np.diag(steps)
    if not np.isfinite(value).all():
        raise CosmologyError("the point is rejected")
    sides = at(point + np.vstack([-moves, moves])).reshape(2, len(point), -1)
    offsets = np.outer([-1, 1], np.ones(len(point)))
    side, k = np.nonzero(~np.isfinite(sides).all(axis=2))
    offsets[side, k] *= -2
    sides[side, k] = at(point + offsets[side, k, None] * moves[k])
    if len(stuck := np.flatnonzero(~np.isfinite(sides).all(axis=(0, 2)))):
        raise CosmologyError(f"the points on both sides in {prior.names[stuck[0]]} are rejected")
    a, b = (offsets * steps)[..., None]
    slope_a, slope_b = (sides[0] - value) / a, (sides[1] - value) / b
    return Derivatives(value, (b * slope_a - a * slope_b) / (b - a), 2 * (slope_b - slope_a) / (b - a))


def curvature(log_density: Callable[[Array], Array], point: Array, prior: Prior) -> Array:
    """Minus the Hessian at `point`, or a step inside the bounds. Where a density curves upwards, it counts as flat."""
    steps = prior.steps(point)
    centre = np.clip(point, prior.bounds[:, 0] + 1.001 * steps, prior.bounds[:, 1] - 1.001 * steps)
    moves, (i, j) = np.diag(steps), np.triu_indices(len(point), 1)
    offsets = np.vstack([0 * point, moves, moves[i] + moves[j]])
    both = log_density(centre + np.vstack([offsets, -offsets[1:]]))
    if not np.isfinite(both).all():
        raise CosmologyError("a prior or another likelihood excludes points beside it")
    along = both[1 : len(offsets)] + both[len(offsets) :] - 2 * both[0]
    hessian = np.diag(along[: len(point)])
    hessian[i, j] = hessian[j, i] = (along[len(point) :] - along[i] - along[j]) / 2
    values, vectors = np.linalg.eigh(-hessian)
    return (vectors * np.maximum(values, 0)) @ vectors.T / np.outer(steps, steps)


class Summit(NamedTuple):
    """The `point` at which a climb ended, the log-density's `value` there, and the `gain` of its last round."""

    point: Array
    value: float
    gain: float

    @property
    def is_reached(self) -> bool:
        return self.gain < SETTLED


def climb(split: Split, start: Array, prior: Prior, enough: float = np.inf) -> Summit:
    """To the nearest maximum of the log-density within the prior's bounds, or until the log-density is high `enough`.

    Each round measures the curvature, and runs SciPy's SLSQP in the coordinates in which that is the identity. So its
    first step is Gauss and Newton's, and its later ones learn what JᵀJ leaves out.
    """
    best = _Best(split, prior, start)
    if best.cost >= WORST:
        at = ", ".join(f"{name} = {value:.4g}" for name, value in zip(prior.names, start, strict=True))
        raise InputError(f"the fit cannot start at {at}, where the posterior is zero. Give it another `start`.")
    for _ in range(MOST_ROUNDS):
        before = best.cost
        best.improve()
        if before - best.cost < SETTLED or -best.cost > enough:
            break
    return Summit(best.point, -best.cost, before - best.cost)


def climb_within(split: Split, start: Array, prior: Prior, free: Sequence[int]) -> Summit:
    """As `climb`, along only the parameters at the places `free`. The others stay at the `start`."""

    def whole(some: Array) -> Array:
        points = np.tile(start, (len(some), 1))
        points[:, free] = some
        return points

    if not free:
        return Summit(start, -cost_of(split(start[None])[0]), 0)
    summit = climb(lambda some: split(whole(some)), start[list(free)], prior.of_only(free))
    return summit._replace(point=whole(summit.point[None])[0])


def cost_of(parts: Array) -> float:
    """−log p from one row of a `Split`. It is infinite for a rejected point."""
    return float(parts[:-1] @ parts[:-1] / 2 - parts[-1]) if np.isfinite(parts).all() else np.inf


class _Best:
    """The `point` of least `cost`, which is −log p, among all that have been tried."""

    def __init__(self, split: Split, prior: Prior, start: Array) -> None:
        self._split, self._prior, self.point, self.cost = split, prior, start, WORST
        self._longest = prior.widths  # of a finite difference, until the posterior's own widths are known
        self._try(start)

    def improve(self) -> None:
        origin, (low, high), widths = self.point, self._prior.bounds.T, self._prior.widths
        found = self._derivatives(origin)
        jacobian = widths[:, None] * found.first[:, :-1]
        precision = jacobian @ jacobian.T + np.diag(np.maximum(-found.second[:, -1] * widths**2, 0) + 1)
        root = widths[:, None] * np.linalg.cholesky(np.linalg.inv(precision))
        self._longest = 0.2 * np.linalg.norm(root, axis=1)

        def place(z: Array) -> Array:
            return np.clip(origin + root @ z, low, high)

        def gradient(z: Array) -> Array:
            value, first, _ = self._derivatives(place(z))
            return (first[:, :-1] @ value[:-1] - first[:, -1]) @ root

        room, rows = np.concatenate([origin - low, high - origin]) / np.tile(widths, 2), root / widths[:, None]
        rows, room = np.vstack([rows, -rows])[np.isfinite(room)], room[np.isfinite(room)]
        inside = [{"type": "ineq", "fun": lambda z: room + rows @ z, "jac": lambda z: rows}] * bool(len(room))
        options = {"maxiter": STEPS_PER_ROUND, "ftol": SETTLED / 10}
        try:
            minimize(
                lambda z: self._try(place(z)), 0 * origin, (), "SLSQP", gradient, constraints=inside, options=options
            )
        except CosmologyError:  # it has stepped where there is no gradient, and the next round starts from the best
            return

    def _derivatives(self, point: Array) -> Derivatives:
        return derivatives(self._split, point, np.minimum(self._prior.steps(point), self._longest), self._prior)

    def _try(self, point: Array) -> float:
        cost = cost_of(self._split(point[None])[0])
        if cost < self.cost:
            self.point, self.cost = point, cost
        return min(cost, WORST)

"""The best fit and the Fisher matrix, from finite differences that are taken a batch at a time.

A log-density is *split* into two parts, as −χ²/2 + rest. χ² is the squared length of r, the whitened residuals of the
datasets. The *rest* is all else: the prior, other likelihoods, and the skewness.

The Jacobian J of the residuals gives both the gradient of the first part and its curvature JᵀJ. That works even where
parameters are so nearly degenerate that differences of χ² itself would be noise. The rest is differenced as it is.

`derivatives` and `curvature` take the finite differences, and `climb` uses them to find a maximum.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize

from ..arrays import Array
from ..batches import mere_trials
from ..errors import CosmologyError, InputError
from .prior import Prior

Split = Callable[[Array], Array]
"""A split log-density. For ``points[row]`` it gives ``parts[row]``: the residuals, and in the last column the rest.
The parts of a rejected row are not finite."""

MOST_ROUNDS = 12
"""A climb ends after so many rounds. Each round measures the curvature anew."""
STEPS_PER_ROUND = 12
"""The most steps that the minimiser takes in one round."""
SETTLED = 1e-3
"""A round that gains less than this in log p ends the climb."""
WORST = 1e10
"""This stands in for −log p at a rejected point, so that a line search can step back from the point."""
LONGEST_STEP = 0.2
"""Once a climb knows the posterior's widths, no finite difference is longer than this share of such a width."""
CLEARANCE = 1.001
"""A curvature is measured at least so many steps inside the bounds. It is over 1, so that no step ends on a bound."""


class Derivatives(NamedTuple):
    """A function's ``value[k]`` at a point, its ``first[parameter, k]`` derivatives, and its ``second[parameter, k]``.

    The second derivatives are only along each parameter, and not across two.
    """

    value: Array
    first: Array
    second: Array


def derivatives(function: Split, point: Array, steps: Array, prior: Prior) -> Derivatives:
    """The derivatives of a `function` at a `point`, by central differences with these `steps`.

    Beside a bound of the `prior` or beside a rejected point, both steps are taken to the other side.
    """
    value = function(point[None])[0]
    if not np.isfinite(value).all():
        raise CosmologyError("the point is rejected")

    def evaluate(points: Array) -> Array:
        """The function, with NaN beyond the bounds. They do not count if the `point` itself lies beyond them."""
        is_allowed = prior.contains(points) | ~prior.contains(point)
        values = np.full((len(points), len(value)), np.nan)
        if is_allowed.any():
            values[is_allowed] = function(points[is_allowed])
        return values

    # Take one step down and one step up in each parameter. The arrays have the axes [side, parameter].
    moves = np.diag(steps)
    neighbours = evaluate(point + np.vstack([-moves, moves])).reshape(2, len(point), -1)
    offsets = np.outer([-1, 1], np.ones(len(point)))  # in steps

    # In the place of a step that fails, go two steps to the other side.
    side, parameter = np.nonzero(~np.isfinite(neighbours).all(axis=2))
    offsets[side, parameter] *= -2
    neighbours[side, parameter] = evaluate(point + offsets[side, parameter, None] * moves[parameter])
    stuck = np.flatnonzero(~np.isfinite(neighbours).all(axis=(0, 2)))
    if len(stuck):
        raise CosmologyError(f"the points on both sides in {prior.names[stuck[0]]} are rejected")

    # Differentiate the parabola through the point and its two neighbours, which lie at the distances a and b.
    a, b = (offsets * steps)[..., None]
    slope_a = (neighbours[0] - value) / a
    slope_b = (neighbours[1] - value) / b
    first = (b * slope_a - a * slope_b) / (b - a)
    second = 2 * (slope_b - slope_a) / (b - a)
    return Derivatives(value, first, second)


def curvature(log_density: Callable[[Array], Array], point: Array, prior: Prior) -> Array:
    """Minus the Hessian of a `log_density` at a `point`.

    A direction in which the density curves upwards counts as flat. If the point is within a step of the `prior`'s
    bounds, the curvature is taken a step inside them.
    """
    size = len(point)
    steps = prior.steps(point)
    low, high = prior.bounds.T
    centre = np.clip(point, low + CLEARANCE * steps, high - CLEARANCE * steps)

    # Step forwards and backwards along each parameter, and along the diagonal of each pair of parameters.
    moves = np.diag(steps)
    i, j = np.triu_indices(size, 1)
    offsets = np.vstack([moves, moves[i] + moves[j]])
    logs = log_density(centre + np.vstack([np.zeros(size), offsets, -offsets]))
    if not np.isfinite(logs).all():
        raise CosmologyError("a prior or another likelihood excludes points beside it")
    forwards, backwards = np.split(logs[1:], 2)
    second_differences = forwards + backwards - 2 * logs[0]

    # In units of the steps, the second difference along a diagonal is H_ii + H_jj + 2 H_ij.
    along_axes = second_differences[:size]
    along_diagonals = second_differences[size:]
    hessian = np.diag(along_axes)
    hessian[i, j] = hessian[j, i] = (along_diagonals - along_axes[i] - along_axes[j]) / 2

    # Flatten the directions that curve upwards, and go back to the parameters' own units.
    curvatures, directions = np.linalg.eigh(-hessian)
    return (directions * np.maximum(curvatures, 0)) @ directions.T / np.outer(steps, steps)


class Summit(NamedTuple):
    """The `point` at which a climb ended, the log-density's `value` there, and the `gain` of the climb's last round."""

    point: Array
    value: float
    gain: float

    @property
    def is_reached(self) -> bool:
        return self.gain < SETTLED


def climb(split: Split, start: Array, prior: Prior, enough: float = np.inf) -> Summit:
    """Climb from the `start` to the nearest maximum of a log-density within the `prior`'s bounds.

    The climb ends early if the log-density is high `enough`.
    """
    climber = _Climber(split, prior, start)
    if climber.cost >= WORST:
        where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(prior.names, start, strict=True))
        raise InputError(f"the fit cannot start at {where}, where the posterior is zero. Give it another `start`.")

    for _ in range(MOST_ROUNDS):
        cost_before = climber.cost
        climber.climb_one_round()
        gain = cost_before - climber.cost
        if gain < SETTLED or -climber.cost > enough:
            break
    return Summit(climber.point, -climber.cost, gain)


def climb_within(split: Split, start: Array, prior: Prior, free: Sequence[int]) -> Summit:
    """Climb along only the parameters at the places `free`. The other parameters keep their values at the `start`."""
    if not free:
        return Summit(start, -_cost_of(split(start[None])[0]), 0)

    def whole_points(free_values: Array) -> Array:
        points = np.tile(start, (len(free_values), 1))
        points[:, free] = free_values
        return points

    def split_of_free(free_values: Array) -> Array:
        return split(whole_points(free_values))

    summit = climb(split_of_free, start[list(free)], prior.of_only(free))
    return summit._replace(point=whole_points(summit.point[None])[0])


def _cost_of(parts: Array) -> float:
    """The *cost*, −log p, from one row of a split log-density. It is infinite for a rejected point."""
    if not np.isfinite(parts).all():
        return np.inf
    residuals, rest = parts[:-1], parts[-1]
    return float(residuals @ residuals / 2 - rest)


class _Climber:
    """Remembers the `point` of least `cost` among all the points that a climb has tried."""

    def __init__(self, split: Split, prior: Prior, start: Array) -> None:
        self._split = split
        self._prior = prior
        self._longest_steps = prior.widths  # until the posterior's own widths are known
        self.point = start
        self.cost = WORST
        self._try(start)

    def climb_one_round(self) -> None:
        """Measure the curvature, and run SciPy's SLSQP in the coordinates z in which that curvature is the identity.

        So the minimiser's first step is Gauss and Newton's, and its later steps learn what JᵀJ leaves out.
        """
        origin = self.point
        low, high = self._prior.bounds.T
        root = self._covariance_root(origin)
        self._longest_steps = LONGEST_STEP * np.linalg.norm(root, axis=1)

        def point_at(z: Array) -> Array:
            return np.clip(origin + root @ z, low, high)

        def cost(z: Array) -> float:
            # A line search may overshoot by hundreds of σ. A rejection so far out is nothing to warn the user of.
            with mere_trials():
                return self._try(point_at(z))

        def gradient(z: Array) -> Array:
            parts, slopes, _ = self._derivatives(point_at(z))
            by_parameter = slopes[:, :-1] @ parts[:-1] - slopes[:, -1]
            return by_parameter @ root

        constraints = self._bounds_as_constraints(origin, root)
        options = {"maxiter": STEPS_PER_ROUND, "ftol": SETTLED / 10}
        try:
            # The minimiser's result is not needed, since `_try` has kept the best point.
            minimize(
                cost, np.zeros(len(origin)), method="SLSQP", jac=gradient, constraints=constraints, options=options
            )
        except CosmologyError:  # it has stepped where there is no gradient, and the next round starts from the best
            return

    def _covariance_root(self, point: Array) -> Array:
        """The Cholesky factor of the posterior's covariance, as the curvature at a `point` estimates it."""
        widths = self._prior.widths
        _, first, second = self._derivatives(point)

        # Work in units of the priors' widths. The added 1 keeps a parameter that nothing measures within its width.
        jacobian = widths[:, None] * first[:, :-1]
        curvature_of_rest = np.maximum(-second[:, -1] * widths**2, 0)
        precision = jacobian @ jacobian.T + np.diag(curvature_of_rest + 1)
        return widths[:, None] * np.linalg.cholesky(np.linalg.inv(precision))

    def _bounds_as_constraints(self, origin: Array, root: Array) -> list[dict[str, Any]]:
        """The prior's finite bounds on the point ``origin + root @ z``, as SLSQP's inequalities in z."""
        low, high = self._prior.bounds.T
        widths = self._prior.widths

        # The room that is left to each lower and each upper bound, in the priors' widths, and its slopes in z.
        room = np.concatenate([origin - low, high - origin]) / np.tile(widths, 2)
        scaled_root = root / widths[:, None]
        slopes = np.vstack([scaled_root, -scaled_root])

        is_finite = np.isfinite(room)
        if not is_finite.any():
            return []
        room, slopes = room[is_finite], slopes[is_finite]
        return [{"type": "ineq", "fun": lambda z: room + slopes @ z, "jac": lambda z: slopes}]

    def _derivatives(self, point: Array) -> Derivatives:
        steps = np.minimum(self._prior.steps(point), self._longest_steps)
        return derivatives(self._split, point, steps, self._prior)

    def _try(self, point: Array) -> float:
        """The cost of a `point`, which is kept if it is the best so far."""
        cost = _cost_of(self._split(point[None])[0])
        if cost < self.cost:
            self.point = point
            self.cost = cost
        return min(cost, WORST)

"""Whether a covariance from a file of its own has its statistics in another order than the data.

Such a matrix has no labels, but its variances can show the order in three ways:

- The variances of w, γ_t and ξ± differ by orders of magnitude. So the wrong order leaves some values far below their
  error bars, and others far above.
- The variances change smoothly with angle. So they jump if statistics with different numbers of bins are swapped.
- ξ⁺ sees larger scales than ξ⁻, where the shear has more power. So ξ⁺ has the larger variance.

The *significance* of a value is its size in units of its σ.
"""

import logging
from collections.abc import Iterable, Mapping, Sequence
from itertools import permutations

import numpy as np

from ..arrays import Array
from ..formats.statistics import names_of
from ..sky.fields import members
from ..sky.points import XI_KINDS, Point
from .data import series_in

logger = logging.getLogger(__name__)

Order = tuple[str, ...]
"""The kinds of point, in the order in which a matrix might hold them."""

HIGH_SIGNAL = 30
"""Values of more than this many σ grow rare."""
NEAR_ZERO = 1e-3
"""Values of fewer σ than this are all alike: they are the zeros of a mock without noise."""
MOVED = 3
"""Another order *moves* a point if it changes the point's σ by more than this factor."""
CLEAR_GAIN = 8
"""The log of the odds by which another order must be more plausible, over all the points that it moves."""
CLEAR_GAIN_EACH = 0.7
"""The log of the odds that another order must gain on average, for each point that it moves."""
PLAUSIBLE = -1.3
"""The least mean `_plausibility` of the points that another order moves. Pure noise has about -0.8."""
NEARLY_BEST = 0.8
"""An order may be named in the warning if it has over this share of the best order's gain."""
ROUGH = 0.3
"""The variances count as jumping only above this `_roughness`."""
SMOOTHER = 4
"""Another order must make the variances this many times smoother."""
LARGEST_COMPARED_DEG = 2
"""Beyond this angle, the variance of ξ⁻ can exceed the variance of ξ⁺."""
MINUS_OVER_PLUS = 1.15
"""The factor by which the variance of ξ⁻ may exceed the variance of ξ⁺, beyond their scatter."""
STANDARD_ERRORS = 3
"""A covariance from a few patches or simulations scatters, so this many standard errors are allowed for."""
MOST_KINDS = 5
"""More statistics than this have too many orders to try."""
FEWEST_BINS = 12
"""Fewer variances than this show no trend with angle."""


def warn_of_order(points: Sequence[Point], values: Array, variances: Array, *, on_maps: bool) -> None:
    """Warn if the sizes of the `variances` show that they are not in the order of the `points`."""
    if not np.any(variances > 0):
        return
    variances = np.where(variances > 0, variances, np.nan)  # bins without pairs have no variance
    by_order = _under_each_order(points, variances)

    # Take the first of the three tests that finds a reason.
    reason = _by_values(points, values, variances, by_order)
    if reason is None:
        reason = _by_jumps(points, variances, by_order)
    if reason is None and not on_maps:  # the multipoles that maps lack change ξ⁺ and ξ⁻ unequally
        reason = _by_excess_of_minus(points, variances)
    if reason is None:
        return

    order_of_data = tuple(dict.fromkeys(point.kind for point in points))
    logger.warning(
        "The covariance seems to be in another order than the data: %s. One in a file of its own must have the "
        "order of the data's points, which is %s. Check the matrix, and reorder it.",
        reason,
        _listed(order_of_data),
    )


def _under_each_order(points: Sequence[Point], variances: Array) -> dict[Order, Array]:
    """For each order, the variance that each point has if the matrix holds the statistics in that order."""
    points_of_kind = members(point.kind for point in points)
    kinds = tuple(points_of_kind)
    orders: Iterable[Order] = permutations(kinds) if len(kinds) <= MOST_KINDS else [kinds]
    by_order = {}
    for order in orders:
        point_of_row = np.concatenate([points_of_kind[kind] for kind in order])
        reordered = np.empty(len(points))
        reordered[point_of_row] = variances
        by_order[order] = reordered
    return by_order


def _by_values(points: Sequence[Point], values: Array, variances: Array, by_order: Mapping[Order, Array]) -> str | None:
    """A reason to warn, if the values are clearly more plausible under the error bars of another order."""
    sizes = np.where(values != 0, np.abs(values), np.nan)
    significance = sizes / np.sqrt(variances)
    gains = {}
    for order, reordered in by_order.items():
        gain = _clear_gain(points, significance, sizes / np.sqrt(reordered))
        if gain is not None:
            gains[order] = gain
    if not gains:
        return None

    # The values hardly tell ξ⁺ from ξ⁻. Among the good orders, name the smoothest, or else the closest to the data's.
    highest_gain = max(gains.values())
    good_orders = [order for order, gain in gains.items() if gain > NEARLY_BEST * highest_gain]
    best = min(good_orders, key=lambda order: round(_roughness(points, by_order[order]), 1))

    # Quote the two points whose variances fit their values worst.
    lowest = int(np.nanargmin(significance))
    highest = int(np.nanargmax(significance))
    return (
        f"the variance taken for {points[lowest]} is {significance[lowest] ** -2:.0e} times its square, and that for "
        f"{points[highest]} {significance[highest] ** -2:.0e} times. An order such as {_listed(best)} suits the values"
    )


def _clear_gain(points: Sequence[Point], significance: Array, new_significance: Array) -> float | None:
    """The log of the odds by which the `new_significance` of the values is more plausible, or None if not clearly."""
    is_moved = (new_significance > MOVED * significance) | (significance > MOVED * new_significance)
    before = _plausibility(significance[is_moved])
    after = _plausibility(new_significance[is_moved])
    gain = after - before
    if gain.sum() < CLEAR_GAIN or gain.mean() < CLEAR_GAIN_EACH or after.mean() < PLAUSIBLE:
        return None

    # A statistic that is nearly zero gains from any smaller σ. That gain must not come at another statistic's expense.
    moved_kinds = [points[k].kind for k in np.flatnonzero(is_moved).tolist()]
    for indices in members(moved_kinds).values():
        is_unharmed = gain[indices].mean() >= 0 or after[indices].mean() > PLAUSIBLE
        if not is_unharmed:
            return None
    return float(gain.sum())


def _plausibility(significance: Array) -> Array:
    """The log of a rough probability density of log(`significance`).

    Noise seldom leaves a value far below 1 σ. From 1 σ up to `HIGH_SIGNAL`, all sizes are taken as equally likely.
    """
    too_low = np.log(np.clip(significance, NEAR_ZERO, 1))
    too_high = np.log(np.maximum(significance / HIGH_SIGNAL, 1))
    return too_low - too_high


def _by_jumps(points: Sequence[Point], variances: Array, by_order: Mapping[Order, Array]) -> str | None:
    """A reason to warn, if the variances change smoothly with angle only under another order."""
    as_given = _roughness(points, variances)
    roughness = {order: _roughness(points, reordered) for order, reordered in by_order.items()}
    best = min(roughness, key=lambda order: roughness[order])
    is_far_smoother = roughness[best] > 0 and as_given > SMOOTHER * roughness[best]
    if as_given > ROUGH and is_far_smoother:
        return f"its variances jump from one angle to the next, and are smooth in an order such as {_listed(best)}"
    return None


def _roughness(points: Sequence[Point], variances: Array) -> float:
    """The mean size of the second differences of log variance along the angles, or 0 if there are too few."""
    bends: list[float] = []
    for series in series_in(points).values():
        by_angle = sorted(series, key=lambda k: (points[k].theta_deg, points[k].filter.extent))
        differences = np.diff(np.log(variances[by_angle]), n=2)
        bends.extend(differences[np.isfinite(differences)])
    if len(bends) < FEWEST_BINS:
        return 0
    return float(np.mean(np.abs(bends)))


def _by_excess_of_minus(points: Sequence[Point], variances: Array) -> str | None:
    """A reason to warn, if the variance of ξ⁻ outgrows the variance of ξ⁺ towards larger angles."""
    # Pair each ξ⁻ with the ξ⁺ of the same angles and bins, in order of angle.
    by_kind: dict[str, dict[tuple, float]] = {kind: {} for kind in XI_KINDS}
    for point, variance in zip(points, variances, strict=True):
        if variance > 0 and point.kind in XI_KINDS and point.theta_deg[1] <= LARGEST_COMPARED_DEG:
            by_kind[point.kind][point.theta_deg, point.bins] = variance
    plus, minus = by_kind["plus"], by_kind["minus"]
    places = sorted(plus.keys() & minus.keys())
    if len(places) < FEWEST_BINS:
        return None

    # Compare the largest third of the angles with the smallest third, where both variances are just the noise.
    log_ratios = np.log([minus[place] / plus[place] for place in places])
    at_small, _, at_large = np.array_split(log_ratios, 3)
    excess = at_large.mean() - max(at_small.mean(), 0)
    scatter = STANDARD_ERRORS * at_large.std(ddof=1) / np.sqrt(len(at_large))
    if excess - scatter < np.log(MINUS_OVER_PLUS):
        return None
    return (
        f"the variance taken for ξ⁻ grows to {np.exp(at_large.mean()):.1f} times that for ξ⁺, and should be the "
        "smaller one, as if the two were swapped"
    )


def _listed(order: Order) -> str:
    """An `order` in the names of the option `statistics`."""
    return ", ".join(names_of([kind]) for kind in order)

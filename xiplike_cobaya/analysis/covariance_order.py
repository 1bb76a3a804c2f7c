"""Whether a covariance from a file of its own has its statistics in another order than the data.

Such a matrix has no labels, but its variances can show the order in three ways. Those of w, γ_t and ξ± differ by
orders of magnitude, so the wrong order leaves some values far below their error bars and others far above. They change
smoothly with angle, and so they jump if statistics with different numbers of bins are swapped. And ξ⁺ sees larger
scales than ξ⁻, where the shear has more power, so its variance is the larger one.
"""

import logging
from collections.abc import Mapping, Sequence
from itertools import permutations

import numpy as np

from ..arrays import Array
from ..formats.statistics import names_of
from ..sky.fields import members
from ..sky.points import XI_KINDS, Point

logger = logging.getLogger(__name__)

Order = tuple[str, ...]

HIGH_SIGNAL = 30
"""Values of more than this many σ grow rare."""
NEAR_ZERO = 1e-3
"""Values of fewer σ than this are all alike: they are the zeros of a mock without noise."""
MOVED = 3
"""The factor in σ from which another order counts as changing a point."""
CLEAR_GAIN, CLEAR_GAIN_EACH = 8, 0.7
"""The log of the odds by which another order must be more plausible: in all, and for each point that it changes."""
PLAUSIBLE = -1.3
"""The least mean `_plausibility` of the points that another order changes. Pure noise has about -0.8."""
SMOOTHER, ROUGH = 4, 0.3
"""Another order must be so many times smoother, and the matrix's own must have at least this `_roughness`."""
LARGEST_COMPARED_DEG = 2
"""Beyond this angle, the variance of ξ⁻ can exceed that of ξ⁺."""
MINUS_OVER_PLUS = 1.15
"""The factor by which the variance of ξ⁻ may exceed that of ξ⁺, beyond their scatter."""
MOST_KINDS = 5
"""More statistics have too many orders to try."""
FEWEST_BINS = 12
"""Fewer variances than this show no trend with angle."""


def warn_of_order(points: Sequence[Point], values: Array, variances: Array, *, on_maps: bool) -> None:
    """Of `variances` whose sizes show that they are not in the order of the `points`."""
    if not np.any(variances > 0):
        return
    variances = np.where(variances > 0, variances, np.nan)  # bins without pairs have none
    others = _under_each_order(points, variances)
    reason = _by_values(points, values, variances, others) or _by_jumps(points, variances, others)
    if reason is None and not on_maps:  # the multipoles that maps lack change ξ⁺ and ξ⁻ unequally
        reason = _by_excess_of_minus(points, variances)
    if reason:
        logger.warning(
            "The covariance seems to be in another order than the data: %s. One in a file of its own must have the "
            "order of the data's points, which is %s. Check the matrix, and reorder it.",
            *(reason, _listed(tuple(members(point.kind for point in points)))),
        )


def _under_each_order(points: Sequence[Point], variances: Array) -> dict[Order, Array]:
    """The variance that each point has if the matrix holds the statistics one after another, in some order."""
    blocks, found = members(point.kind for point in points), {}
    for order in permutations(blocks) if len(blocks) <= MOST_KINDS else [tuple(blocks)]:
        found[order] = np.empty(len(points))
        found[order][np.concatenate([blocks[kind] for kind in order])] = variances
    return found


def _by_values(points: Sequence[Point], values: Array, variances: Array, others: Mapping[Order, Array]) -> str | None:
    """A reason, if the values are clearly more plausible under the error bars of another order."""
    sizes = np.where(values != 0, np.abs(values), np.nan)
    signal, gains = sizes / np.sqrt(variances), {}
    for order, other in others.items():
        new_signal = sizes / np.sqrt(other)
        moved = (new_signal > MOVED * signal) | (signal > MOVED * new_signal)
        before, after = _plausibility(signal[moved]), _plausibility(new_signal[moved])
        gain = after - before
        if gain.sum() < CLEAR_GAIN or gain.mean() < CLEAR_GAIN_EACH or after.mean() < PLAUSIBLE:
            continue
        # A statistic that is nearly zero gains from any smaller σ. That must not come at another's expense.
        statistics = members(points[k].kind for k in np.flatnonzero(moved).tolist()).values()
        if all(gain[own].mean() >= 0 or after[own].mean() > PLAUSIBLE for own in statistics):
            gains[order] = gain.sum()
    if not gains:
        return None

    # The values hardly tell ξ⁺ from ξ⁻. Among the good orders, name the smoothest, or else the closest to the data's.
    good = [order for order, gain in gains.items() if gain > 0.8 * max(gains.values())]
    best = min(good, key=lambda order: round(_roughness(points, others[order]), 1))
    lowest, highest = int(np.nanargmin(signal)), int(np.nanargmax(signal))
    return (
        f"the variance taken for {points[lowest]} is {signal[lowest] ** -2:.0e} times its square, and that for "
        f"{points[highest]} {signal[highest] ** -2:.0e} times. An order such as {_listed(best)} suits the values"
    )


def _plausibility(signal: Array) -> Array:
    """The log of a rough density of log(`signal`), for a value's size in units of its σ.

    Noise seldom leaves a value far below 1 σ. From there up to `HIGH_SIGNAL`, all sizes are taken as equally likely.
    """
    too_low = np.log(np.clip(signal, NEAR_ZERO, 1))
    too_high = np.log(np.maximum(signal / HIGH_SIGNAL, 1))
    return too_low - too_high


def _by_jumps(points: Sequence[Point], variances: Array, others: Mapping[Order, Array]) -> str | None:
    """A reason, if the variances change smoothly with angle only under another order."""
    own = _roughness(points, variances)
    roughness = {order: _roughness(points, other) for order, other in others.items()}
    best = min(roughness, key=roughness.__getitem__)
    if own > ROUGH and own > SMOOTHER * roughness[best] > 0:
        return f"its variances jump from one angle to the next, and are smooth in an order such as {_listed(best)}"
    return None


def _roughness(points: Sequence[Point], variances: Array) -> float:
    """The mean size of the second differences of log variance along the angles, or 0 if there are too few."""
    bends = []
    for own in members((point.kind, point.bins) for point in points).values():
        by_angle = sorted(own, key=lambda k: (points[k].theta_deg, points[k].filter.extent))
        bends += [bend for bend in np.diff(np.log(variances[by_angle]), 2) if np.isfinite(bend)]
    return float(np.mean(np.abs(bends))) if len(bends) >= FEWEST_BINS else 0


def _by_excess_of_minus(points: Sequence[Point], variances: Array) -> str | None:
    """A reason, if the variance of ξ⁻ outgrows that of ξ⁺. At the smallest angles, both are just the noise."""
    known = {
        (point.kind, point.theta_deg, point.bins): variance
        for point, variance in zip(points, variances, strict=True)
        if variance > 0 and point.kind in XI_KINDS and point.theta_deg[1] <= LARGEST_COMPARED_DEG
    }
    common = sorted((theta, bins) for kind, theta, bins in known if kind == "plus" and ("minus", theta, bins) in known)
    if len(common) < FEWEST_BINS:
        return None
    logs = np.log([known["minus", theta, bins] / known["plus", theta, bins] for theta, bins in common])
    at_small, _, at_large = np.array_split(logs, 3)

    # A covariance from a few patches or simulations scatters, so take off three standard errors.
    excess = at_large.mean() - max(at_small.mean(), 0)
    if excess - 3 * at_large.std(ddof=1) / np.sqrt(len(at_large)) < np.log(MINUS_OVER_PLUS):
        return None
    return (
        f"the variance taken for ξ⁻ grows to {np.exp(at_large.mean()):.1f} times that for ξ⁺, and should be the "
        "smaller one, as if the two were swapped"
    )


def _listed(order: Order) -> str:
    return ", ".join(names_of([kind]) for kind in order)

"""Telling a footprint from a noisy map of its galaxies, such as their counts or their summed weights.

A mask's area, and the galaxies' density on it, are measured against its peak. The peak of a noisy map is a chance
excess, and its empty pixels are no holes, so the survey is taken to be smaller than it is. Noise differs from real
structure in that it changes from one pixel to the next.
"""

import logging

import healpy as hp
import numpy as np

from ..arrays import Array
from .mask import FULL_SKY_DEG2, Mask

logger = logging.getLogger(__name__)

FEWEST_PIXELS = 200
"""In a footprint of fewer pixels, noise cannot be told from the outline."""
MOST_SEARCHED = 4_000_000
"""Of a large map, only about this many evenly spaced pixels are searched for the footprint."""
MOST_JUDGED = 30_000
"""Of a large footprint, at most this many evenly spaced pixels are compared with their neighbours."""
HIGHEST_PIXELS = 20
"""How many of the highest pixels stand for the peak."""
PEAK_EXCESS = 1.2
"""How far the highest pixels may stand above their neighbours. Counts exceed this below about 200 galaxies a pixel."""
PEAK_EXCESS_OF_SHARES = 1.4
"""The same limit if the weights may be covered shares, whose highest pixels are rightly the pixels without a hole."""
HIGHEST_SHARE = 1.01
"""The weights may be covered shares if they peak at no more than this multiple of full coverage."""
WHITE_SHARE = 0.2
"""The part of the mean squared weight that may be white noise. For counts, that part is 1 / (1 + galaxies a pixel)."""

REMEDIES = {
    "pair_counts": "Give the footprint instead, as the covered share of each pixel. To make one, average the map "
    "onto pixels that hold a thousand galaxies, and divide by its usual value, up to a weight of 1.",
    "pseudo_cl": "Measure and fit with a footprint or with smooth weights instead, or on pixels that hold a thousand "
    "galaxies.",
}
"""The advice that ends the warning, for each estimator."""


def warn_if_noisy(mask: Mask, full_coverage: float | None, estimator: str) -> None:
    """If a `mask` is noisy, warn of what that does to the area and the errors."""
    pixels = _pixels_to_judge(mask.weights)
    if len(pixels) < FEWEST_PIXELS:
        return
    weights = mask.weights[pixels].astype(float)
    neighbours = hp.get_all_neighbours(mask.nside, pixels)
    neighbour_weights = _weights_at(mask, neighbours)

    # Noise shows in the peak, or else in scattered empty pixels, as in a map of where there is any galaxy.
    peak = float(mask.weights.max())
    may_be_shares = peak <= HIGHEST_SHARE * (full_coverage or 1)
    allowed_excess = PEAK_EXCESS_OF_SHARES if may_be_shares else PEAK_EXCESS
    has_smooth_peak = _peak_excess(weights, neighbour_weights) <= allowed_excess
    if has_smooth_peak and _white_share(mask, weights, neighbours) <= WHITE_SHARE:
        return

    # A pixel's neighbours do not share its noise, so they tell the map's usual value on the footprint.
    usual = np.average(neighbour_weights.mean(axis=0), weights=weights)
    integral = FULL_SKY_DEG2 * float(mask.weights.mean(dtype=np.float64))
    likely_area_deg2 = integral / max(usual, integral / FULL_SKY_DEG2)  # never more than the full sky
    logger.warning(
        "The mask is noisy from pixel to pixel, as a map of counts or of summed weights is. It is measured against its "
        "peak of %.3g, where its usual value is %.3g, so its area counts as %.0f deg² instead of about %.0f. The error "
        "bars of a covariance that is computed on it are then too large, up to several times, and the skewness is "
        "wrong. %s",
        peak,
        usual,
        mask.area_deg2,
        likely_area_deg2,
        REMEDIES[estimator],
    )


def _pixels_to_judge(weights: Array) -> Array:
    """Evenly spaced pixels among those that have a weight."""
    step = 2 * (len(weights) // (2 * MOST_SEARCHED)) + 1  # an odd step does not keep to a few meridians
    occupied = step * np.flatnonzero(weights[::step])
    thinning = len(occupied) // MOST_JUDGED + 1
    return occupied[::thinning]


def _weights_at(mask: Mask, pixels: Array) -> Array:
    """The mask's weights at some `pixels`. A few pixels lack an eighth neighbour, and healpy's −1 for it gets 0."""
    return np.where(pixels < 0, 0.0, mask.weights[pixels])


def _peak_excess(weights: Array, neighbour_weights: Array) -> float:
    """The ratio of the highest `weights` away from the edge to their ``neighbour_weights[direction, pixel]``."""
    is_inside = np.all(neighbour_weights > 0, axis=0)
    if is_inside.sum() < FEWEST_PIXELS:
        return 1.0
    threshold = np.sort(weights[is_inside])[-HIGHEST_PIXELS]
    is_highest = is_inside & (weights >= threshold)
    return float(weights[is_highest].mean() / np.median(neighbour_weights[:, is_highest]))


def _white_share(mask: Mask, weights: Array, neighbours: Array) -> float:
    """The part of the mean squared weight that a pixel does not share with its ``neighbours[direction, pixel]``.

    Edges lower the correlation of the weights in proportion to the distance, and white noise lowers it at once. So the
    correlation at one and at two pixels is followed back to a distance of 0. What it lacks there is the noise.
    """
    # Go one pixel further in each direction.
    two_away = []
    for direction, pixels in enumerate(neighbours):
        two_away.append(hp.get_all_neighbours(mask.nside, np.maximum(pixels, 0))[direction])

    at_one_pixel = np.mean(weights * _weights_at(mask, np.array(neighbours)))
    at_two_pixels = np.mean(weights * _weights_at(mask, np.array(two_away)))
    followed_back = 2 * at_one_pixel - at_two_pixels
    return float(1 - followed_back / np.mean(weights**2))

"""The one angle that a written file lists for each bin, at which other codes evaluate their theory.

Our values are means over bins, in which the pairs grow as θ dθ. For a correlation that falls as 1/θ, as all of them
roughly do, that mean is the value at the bin's arithmetic centre. At the geometric centre the value is higher: by 15%
if the edges are a factor of three apart.
"""

import logging
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..sky.filters import ANGLE
from .measurement import Measurement

logger = logging.getLogger(__name__)

NEAR_CENTRE = 0.01
"""An angle that the data list is kept if it is within this share of the arithmetic centre."""
WIDE = 2.1
"""The ratio of a bin's edges from which no single angle gives the mean to about 1%."""


class ListedAngles(NamedTuple):
    """For each point, in arcminutes. `original` are the angles that the data list, unless all of them are `listed`."""

    listed: Array
    low: Array
    high: Array
    original: Array | None


def listed_angles(data: Measurement) -> ListedAngles:
    low, high = 60 * np.transpose([point.theta_deg or (np.nan, np.nan) for point in data.points])
    centres = (low + high) / 2
    if data.nominal_deg is None:
        return ListedAngles(centres, low, high, None)
    original = 60 * data.nominal_deg
    moved = _is_angular(data) & (np.abs(original / centres - 1) > NEAR_CENTRE)
    return ListedAngles(np.where(moved, centres, original), low, high, original if moved.any() else None)


def warn_of_listed_angles(data: Measurement) -> None:
    """Of what another code will get wrong, or do otherwise than with the data's own file."""
    angles = listed_angles(data)
    wide = _is_angular(data) & (angles.high > WIDE * angles.low)
    if wide.any():
        logger.warning(
            "%d point(s) are means over wide bins, such as %s. A code that takes its theory at the listed angle will "
            "be off by a few percent, or more. Use narrower bins for Firecrown, and bin_avg = T in CosmoSIS.",
            *(wide.sum(), data.points[int(np.argmax(wide))]),
        )
    if angles.original is not None:
        k = np.argmax(np.where(_is_angular(data), np.abs(angles.original / angles.listed - 1), 0))
        logger.warning(
            "The file lists the bins' arithmetic centres, where a theory is close to its mean over the bin: %.4g′ in "
            "place of the data's %.4g′, for example. Check any scale cuts that another code makes by these angles.",
            *(angles.listed[k], angles.original[k]),
        )


def _is_angular(data: Measurement) -> Array:
    """Other points list their mode or their ℓ."""
    return np.array([point.filter.axis == ANGLE for point in data.points])

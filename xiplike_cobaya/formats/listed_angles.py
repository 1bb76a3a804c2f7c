"""The one angle that a written file lists for each bin, at which other codes evaluate their theory.

Our values are means over bins, in which the pairs grow as θ dθ. For a correlation that falls as 1/θ, as all of them
roughly do, that mean is the value at the bin's arithmetic centre. At the geometric centre the value is higher: by 15%
if the edges are a factor of three apart.

So our 2pt and SACC files list the arithmetic centre. An angle that the data list themselves is kept if it is within 1%
of that centre. Otherwise it is replaced, with a warning, and is stored apart so that this package can read it back.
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
    """For each point, the angle to be `listed` and the edges `low` and `high` of its bin, all in arcminutes.

    `original` holds the angles that the data list themselves, or is None if none of them had to be replaced.
    """

    listed: Array
    low: Array
    high: Array
    original: Array | None


def listed_angles(data: Measurement) -> ListedAngles:
    """Choose the angle to list for each point. A point without angles gets NaN for its edges."""
    edges_deg = [point.theta_deg or (np.nan, np.nan) for point in data.points]
    low, high = 60 * np.transpose(edges_deg)
    centres = (low + high) / 2
    if data.nominal_deg is None:
        return ListedAngles(centres, low, high, original=None)

    original = 60 * data.nominal_deg
    is_replaced = _is_angular(data) & (np.abs(original / centres - 1) > NEAR_CENTRE)
    listed = np.where(is_replaced, centres, original)
    return ListedAngles(listed, low, high, original if is_replaced.any() else None)


def warn_of_listed_angles(data: Measurement) -> None:
    """Warn of what another code will get wrong with our file, or will do otherwise than with the data's own file."""
    angles = listed_angles(data)
    is_angular = _is_angular(data)

    is_wide = is_angular & (angles.high > WIDE * angles.low)
    if is_wide.any():
        first_wide = int(np.argmax(is_wide))
        logger.warning(
            "%d point(s) are means over wide bins, such as %s. A code that takes its theory at the listed angle will "
            "be off by a few percent, or more. Use narrower bins for Firecrown, and bin_avg = T in CosmoSIS.",
            is_wide.sum(),
            data.points[first_wide],
        )

    if angles.original is not None:
        shifts = np.where(is_angular, np.abs(angles.original / angles.listed - 1), 0)
        largest = np.argmax(shifts)
        logger.warning(
            "The file lists the bins' arithmetic centres, where a theory is close to its mean over the bin: %.4g′ in "
            "place of the data's %.4g′, for example. Check any scale cuts that another code makes by these angles.",
            angles.listed[largest],
            angles.original[largest],
        )


def _is_angular(data: Measurement) -> Array:
    """Flag the points that list an angle. The other points list their mode or their ℓ."""
    return np.array([point.filter.axis == ANGLE for point in data.points])

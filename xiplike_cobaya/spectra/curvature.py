"""Distances across the line of sight in a curved space.

The curvature K is −Ω_k (H₀/c)² in 1/Mpc², so it is positive in a closed universe. It is a number, or one for each row.
"""

from typing import Any

import numpy as np
from scipy.optimize import brentq

from ..arrays import Array
from ..batches import column
from ..errors import CosmologyError

FLAT = 1e-4
"""Two distances from another code count as equal if they differ by less than this share."""
LARGEST_ANGLE = 20
"""The largest √|K| χ that `curvature_of` tries in an open universe."""
SMALLEST_ANGLE = 1e-10
"""√|K| χ is kept above this, so that the flat rows of a batch do not divide 0 by 0."""
FAR_SIDE = "the light cone reaches the far side of a closed universe"


def transverse_distance(radial: Array, curvature: Any) -> Array:
    """f_K(χ) of the comoving distances ``radial[..., k]``: the comoving size of what subtends one radian there."""
    if not np.count_nonzero(curvature):
        return radial
    curvature = column(curvature, radial.dtype)
    angle = np.maximum(np.sqrt(np.abs(curvature)) * radial, SMALLEST_ANGLE)
    return radial * np.where(curvature > 0, np.sin(angle), np.sinh(angle)) / angle


def transverse_slope(radial: Array, curvature: Any) -> Array | float:
    """The slope df_K/dχ at the comoving distances ``radial[..., k]``."""
    if not np.count_nonzero(curvature):
        return 1.0
    curvature = column(curvature, radial.dtype)
    angle = np.sqrt(np.abs(curvature)) * radial
    return np.where(curvature > 0, np.cos(angle), np.cosh(angle))


def curvature_of(radial: float, transverse: float) -> float:
    """The curvature K at which one place has both this `radial` and this `transverse` distance."""
    ratio = transverse / radial
    if abs(ratio - 1) < FLAT:
        return 0.0
    if ratio <= 0:
        raise CosmologyError(FAR_SIDE)

    # Solve for the angle √|K| χ. The transverse distance is the shorter one in a closed universe.
    if ratio < 1:
        closed_angle = brentq(lambda angle: np.sin(angle) / angle - ratio, FLAT, np.pi)
        return (closed_angle / radial) ** 2
    open_angle = brentq(lambda angle: np.sinh(angle) / angle - ratio, FLAT, LARGEST_ANGLE)
    return -((open_angle / radial) ** 2)

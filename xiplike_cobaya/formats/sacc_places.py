"""The angular bins, modes or bands of a SACC file's points, from their tags and windows.

The format leaves the angles' unit open.
"""

import logging
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..sky.fields import members
from ..sky.filters import ANGLE
from ..sky.points import FILTERS
from .angles import Angles, Found, unit_of
from .bands import StatedBands, window_on_integers
from .places import Places
from .sacc_types import DATA_TYPES

logger = logging.getLogger(__name__)

ORIGINAL_THETA = "theta_original"
"""The tag in which our files keep the angle that the data listed, if `theta` had to be another."""
_USUAL_LARGEST_ARCMIN = (90, 1200)
"""A survey's largest angle lies in this range if it is in arcminutes, and outside it in any other unit."""
_EVEN = 1.3
"""The steps of one grid differ by less than this factor, even if its angles are measured means."""


def chosen_points(data: Sequence[Any], series: Sequence[Hashable], angles: Angles) -> Array:
    """Whether each point of a family is read. Where the file has several sets of bins, `theta_edges` chooses one."""
    own_filter = FILTERS[DATA_TYPES[data[0].data_type]]
    if own_filter.axis != ANGLE:
        ranges = _stated_edges(data) if "theta_deg" in own_filter.takes else None
        return np.ones(len(data), dtype=bool) if ranges is None else angles.chosen_range(ranges)

    chosen, unchosen = np.ones(len(data), dtype=bool), None
    for own in members(series).values():
        points = [data[k] for k in own]
        theta = np.array([_place(point) for point in points])
        if angles.suits(theta) or not (sets := _sets_of_bins(points, theta)):
            continue
        suited = [index for index in sets.values() if angles.suits(theta[index])]
        counts = ", ".join(f"{len(index)} with {label}" for label, index in sets.items())
        held = f"holds {len(sets)} sets of angular bins for one pair ({counts})"
        if len(suited) == 1:
            chosen[np.delete(own, suited[0])] = False
        elif angles.edges is None and _stated_edges(points) is not None:
            unchosen = held
        else:
            raise InputError(
                f"it {held}. Set theta_edges to the edges of just one set. If they share their edges, save one set by "
                "itself with sacc's keep_selection."
            )
    if unchosen:
        logger.warning("The file %s, and all are read. Set theta_edges to those of one set to choose it.", unchosen)
    return chosen


def _place(point: Any) -> float:
    """Its listed angle, or else the middle of its window, or else NaN."""
    if (theta := point.get_tag("theta")) is not None:
        return float(np.ma.filled(theta, np.nan))
    return float(np.mean(_window_edges(point) or np.nan))


def _sets_of_bins(points: Sequence[Any], theta: Array) -> dict[str, list[int]]:
    """The indices of each set, if a tag divides one pair's points into even grids that cover the same angles."""
    if not np.all(theta > 0) or _is_even(theta):
        return {}
    for tag in dict.fromkeys(tag for point in points for tag in point.tags):
        values = [point.tags.get(tag) for point in points]
        if not all(isinstance(value, str | Real | np.bool_ | None) for value in values):
            continue
        sets = members(f"{tag} = {value}" for value in values)
        grids = sorted((theta[index] for index in sets.values()), key=np.min)
        overlap = any(later.min() <= earlier.max() for earlier, later in pairwise(grids))
        if overlap and all(map(_is_even, grids)):
            return {str(label): list(index) for label, index in sets.items()}
    return {}


def _is_even(theta: Array) -> bool:
    """Whether two or more angles are evenly spaced, in θ or in log θ."""
    ordered = np.sort(theta)
    spacings = np.diff(ordered), np.diff(np.log(ordered))
    return len(theta) > 1 and any(steps.max() < _EVEN * steps.min() for steps in spacings)


@dataclass(frozen=True, eq=False)
class SaccPlaces(Places):
    """Of the `data` of one family, which `series` labels by pair. Our own files state `all_edges` of their bands."""

    data: Sequence[Any]
    series: Sequence[Hashable]
    metadata: Mapping[str, Any]
    angles: Angles
    all_edges: Sequence[int] | None

    def bins(self) -> Found:
        return _angular_bins(self.data, self.metadata, self.series, self.angles)

    def whole_range(self) -> Found:
        stated, unit = _stated_edges(self.data), None
        known = self.angles.edges if stated is None else stated
        if known is not None:
            unit = unit_of(_degrees_per_unit(self.data, self.metadata, self.angles, np.max(known))[0])
        return self.angles.whole_range(len(self.data), unit, stated)

    def modes(self) -> list[Any]:
        """The format names no tag for them."""
        modes = [point.tags.get("n", point.tags.get("mode")) for point in self.data]
        if None in modes:
            raise InputError("its COSEBIs have no modes. Give each point the tag n, counted from 1.")
        return modes

    def bands(self) -> StatedBands:
        centres = np.array([point.get_tag("ell") for point in self.data], dtype=float)
        ends = np.array([_band_ends(point) for point in self.data], dtype=float)
        windows = [_band_window(point) for point in self.data]
        return StatedBands(
            None if np.isnan(centres).all() else centres,
            None if np.isnan(ends).any() else ends,
            windows if any(window is not None for window in windows) else None,
            self.all_edges,
        )


def _band_ends(point: Any) -> tuple[float | None, float | None]:
    window = point.get_tag("window")
    if hasattr(window, "min") and hasattr(window, "max"):
        return window.min, window.max
    return point.get_tag("ell_min"), point.get_tag("ell_max")


def _band_window(point: Any) -> Array | None:
    """A column of zeros stands for none."""
    window = point.get_tag("window")
    if not hasattr(window, "weight"):
        return None
    weight = np.asarray(window.weight, dtype=float)
    if weight.ndim == 2:
        column = point.get_tag("window_ind")
        if column not in range(weight.shape[1]):
            raise InputError(f"a band power has the window_ind {column}, of {weight.shape[1]} windows. Mend that tag.")
        weight = weight[:, column]
    return window_on_integers(window.values, weight) if weight.any() else None


def _angular_bins(
    data: Sequence[Any], metadata: Mapping[str, Any], series: Sequence[Hashable], angles: Angles
) -> Found:
    """``edges[k, (low, high)]`` and, if the points list one, each one's `theta`, in degrees; and their unit."""
    theta = np.array([point.get_tag("theta") for point in data], dtype=float)
    listed = bool(np.isfinite(theta).all())
    edges = _stated_edges(data) if angles.edges is None or not listed else None
    centres = theta if listed or edges is None else edges.mean(axis=1)
    scales = _degrees_per_unit(data, metadata, angles, centres.max())
    original = np.array([point.tags.get(ORIGINAL_THETA, angle) for point, angle in zip(data, theta, strict=True)])
    nominal, unit = original * scales if listed else None, unit_of(scales[0])
    if edges is None or angles.edges is not None:
        return angles.bins(centres * scales / scales[0], series, scales[0]), nominal, unit
    if np.any((centres < 0.99 * edges[:, 0]) | (centres > 1.01 * edges[:, 1])):
        logger.warning("Some theta lie outside their windows, which are used. Set theta_edges if those are wrong.")
    if any(type(point.get_tag("window")).__name__ not in ("TopHatWindow", "NoneType") for point in data):
        logger.warning("Only the edges of the windows are used. Between them, the model weights angles by their area.")
    return edges * scales[:, None], nominal, unit


def _degrees_per_unit(data: Sequence[Any], metadata: Mapping[str, Any], angles: Angles, largest: float) -> Array:
    """Degrees per unit for each point, from its tag, the option, the file's metadata, or else by convention."""
    noted = (unit for name, unit in metadata.items() if re.search(r"(theta|angle|angular|sep)_?units?$", name, re.I))
    default = angles.unit or next(noted, None)
    units = [point.get_tag("theta_unit") or default for point in data]
    if not all(units):
        usual = _USUAL_LARGEST_ARCMIN[0] <= largest <= _USUAL_LARGEST_ARCMIN[1]
        logger.log(
            logging.INFO if usual else logging.WARNING,
            "The file states no unit: taking arcmin, so that its largest angle is %.4g′. "
            "Set theta_unit to arcmin, deg, arcsec or rad to state it.",
            largest,
        )
    known = {unit: angles.scale(unit or "arcmin") for unit in set(units)}
    return np.array([known[unit] for unit in units])


def _stated_edges(data: Sequence[Any]) -> Array | None:
    """``edges[k, (low, high)]`` in the file's unit, if every point has some."""
    edges = [_window_edges(point) for point in data]
    return None if None in edges else np.array(edges, dtype=float)


def _window_edges(point: Any) -> tuple[float, float] | None:
    window = point.get_tag("window")
    if hasattr(window, "min") and hasattr(window, "max"):
        return window.min, window.max
    if hasattr(window, "weight"):
        weight = np.asarray(window.weight, dtype=float)
        column = weight if weight.ndim == 1 else weight[:, point.get_tag("window_ind") or 0]
        if np.count_nonzero(column) > 1:  # a single sample says nothing of the bin
            return _box(np.asarray(window.values, dtype=float), column)
    edges = point.get_tag("theta_min"), point.get_tag("theta_max")
    return None if None in edges else edges


def _box(theta: Array, weight: Array) -> tuple[float, float]:
    """The edges of a tabulated window that is a bin: zero outside a range, and a low power of θ inside."""
    theta, weight = theta[np.argsort(theta)], weight[np.argsort(theta)]
    first, last = np.flatnonzero(weight)[[0, -1]]
    inside, angles = weight[first : last + 1], theta[first : last + 1]
    if np.all(inside > 0) and angles[0] >= 0:
        x, y = np.log(angles[angles > 0]), np.log(inside[angles > 0])
        if any(np.ptp(y - power * x) < 0.2 for power in (-1, 0, 1, 2)):
            return float(theta[max(first - 1, 0) : first + 1].mean()), float(theta[last : last + 2].mean())
    raise InputError(
        "its windows are not bins with sharp edges, which are all that the model has. To use such bins in their "
        "place, set theta_edges."
    )

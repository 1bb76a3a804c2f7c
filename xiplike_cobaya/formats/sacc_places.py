"""The angular bins, modes or bands of a SACC file's points, from their tags and windows.

SACC has no fixed place for the angles' unit. The unit comes from each point's tag ``theta_unit``, from the option
``theta_unit``, or from metadata such as ``angle_unit``. Failing those it is arcmin, with a warning unless the largest
angle is between 90 and 1200.

A ``TopHatWindow`` gives a bin's edges, as do the tags ``theta_min`` and ``theta_max``. A ``LogTopHatWindow``, or a
tabulated window with sharp edges, gives them too, with a warning that the weights between the edges are not used. Any
other window is refused, unless ``theta_edges`` replaces it. Without any of these, the edges are inferred from the tag
``theta``.

A file may hold several sets of angular bins, which some tag tells apart. The option ``theta_edges`` then chooses one
set. Without that option the file is refused, unless it states its edges, when all the sets are read with a warning.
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
from .angles import Angles, PointAngles, any_outside, unit_of
from .bands import StatedBands, window_on_integers
from .places import Places
from .sacc_types import DATA_TYPES

logger = logging.getLogger(__name__)

ORIGINAL_THETA = "theta_original"
"""The tag in which our files keep the angle that the data listed, if `theta` had to be another."""
_UNIT_METADATA = re.compile(r"(theta|angle|angular|sep)_?units?$", re.I)
"""The names of metadata that may hold the angles' unit."""
_USUAL_LARGEST_ARCMIN = (90, 1200)
"""A survey's largest angle lies in this range if it is in arcminutes, and outside it in any other unit."""
_EVEN = 1.3
"""The steps of one grid differ by less than this factor, even if its angles are measured means."""
_BIN_POWERS = (-1, 0, 1, 2)
"""A tabulated window is a plain bin if its weights follow one of these powers of θ."""
_OFF_POWER = 0.2
"""The range within which the logarithms of those weights may scatter about the power law."""


@dataclass(frozen=True, eq=False)
class SaccPlaces(Places):
    """The places of one family's `points`, which are sacc's own objects. `series` has a label for each point.

    Our own files state `all_edges` of NaMaster's bands.
    """

    points: Sequence[Any]
    series: Sequence[Hashable]
    metadata: Mapping[str, Any]
    angles: Angles
    all_edges: Sequence[int] | None

    def bins(self) -> PointAngles:
        # If the user gives edges, the windows are needed only to place points that list no angle.
        theta = np.array([point.get_tag("theta") for point in self.points], dtype=float)
        has_theta = bool(np.isfinite(theta).all())
        edges = _stated_edges(self.points) if self.angles.edges is None or not has_theta else None
        centres = theta if has_theta or edges is None else edges.mean(axis=1)

        # Each point may have its own unit. The first point's counts as the file's.
        scales = self._scales(centres.max())
        unit = unit_of(scales[0])
        listed_deg = None
        if has_theta:
            listed = [point.tags.get(ORIGINAL_THETA, angle) for point, angle in zip(self.points, theta, strict=True)]
            listed_deg = np.array(listed) * scales

        # Take the user's edges, or infer some if the file has none.
        if edges is None or self.angles.edges is not None:
            edges_deg = self.angles.bins(centres * scales / scales[0], self.series, scales[0])
            return PointAngles(edges_deg, listed_deg, unit)

        # Take the file's edges.
        if any_outside(centres, edges[:, 0], edges[:, 1]):
            logger.warning("Some theta lie outside their windows, which are used. Set theta_edges if those are wrong.")
        windows = [point.get_tag("window") for point in self.points]
        if any(window is not None and type(window).__name__ != "TopHatWindow" for window in windows):
            logger.warning(
                "Only the edges of the windows are used. Between them, the model weights angles by their area."
            )
        return PointAngles(edges * scales[:, None], listed_deg, unit)

    def whole_range(self) -> PointAngles:
        stated = _stated_edges(self.points)
        edges = self.angles.edges if stated is None else stated
        unit = None
        if edges is not None:
            scales = self._scales(np.max(edges))
            unit = unit_of(scales[0])
        return self.angles.whole_range(len(self.points), unit, stated)

    def modes(self) -> list[Any]:
        modes = [point.tags.get("n", point.tags.get("mode")) for point in self.points]  # the format names no such tag
        if None in modes:
            raise InputError("its COSEBIs have no modes. Give each point the tag n, counted from 1.")
        return modes

    def bands(self) -> StatedBands:
        # A tag that is missing is None, which becomes NaN in these arrays.
        centres = np.array([point.get_tag("ell") for point in self.points], dtype=float)
        ends = np.array([_band_ends(point) for point in self.points], dtype=float)
        windows = [_band_window(point) for point in self.points]
        return StatedBands(
            centres=None if np.isnan(centres).all() else centres,
            ends=None if np.isnan(ends).any() else ends,
            windows=windows if any(window is not None for window in windows) else None,
            all_edges=self.all_edges,
        )

    def _scales(self, largest: float) -> Array:
        """Return the degrees per unit of each point's angles. `largest` is the largest angle, in the file's unit."""
        noted_units = (unit for name, unit in self.metadata.items() if _UNIT_METADATA.search(name))
        default = self.angles.unit or next(noted_units, None)
        units = [point.get_tag("theta_unit") or default for point in self.points]
        if not all(units):
            low, high = _USUAL_LARGEST_ARCMIN
            logger.log(
                logging.INFO if low <= largest <= high else logging.WARNING,
                "The file states no unit: taking arcmin, so that its largest angle is %.4g′. "
                "Set theta_unit to arcmin, deg, arcsec or rad to state it.",
                largest,
            )
        scale_of = {unit: self.angles.scale(unit or "arcmin") for unit in set(units)}
        return np.array([scale_of[unit] for unit in units])


def chosen_points(points: Sequence[Any], series: Sequence[Hashable], angles: Angles) -> Array:
    """Flag the points of one family that are read. Among several sets of bins, `theta_edges` chooses one."""
    is_chosen = np.ones(len(points), dtype=bool)

    # COSEBIs and KiDS's band powers may come in several ranges of angles. NaMaster's band powers have no angles.
    filter_class = FILTERS[DATA_TYPES[points[0].data_type]]
    if filter_class.axis != ANGLE:
        ranges = _stated_edges(points) if "theta_deg" in filter_class.takes else None
        return is_chosen if ranges is None else angles.chosen_range(ranges)

    # Look for several sets of bins within each series of a correlation function.
    unchosen_sets = None
    for indices in members(series).values():
        series_points = [points[k] for k in indices]
        theta = np.array([_rough_angle(point) for point in series_points])
        if angles.suits(theta):
            continue
        sets = _sets_of_bins(series_points, theta)
        if not sets:
            continue

        suited = [positions for positions in sets.values() if angles.suits(theta[positions])]
        sizes = ", ".join(f"{len(positions)} with {label}" for label, positions in sets.items())
        description = f"holds {len(sets)} sets of angular bins for one pair ({sizes})"
        if len(suited) == 1:
            of_other_sets = np.delete(indices, suited[0])
            is_chosen[of_other_sets] = False
        elif angles.edges is None and _stated_edges(series_points) is not None:
            unchosen_sets = description
        else:
            raise InputError(
                f"it {description}. Set theta_edges to the edges of just one set. If they share their edges, save one "
                "set by itself with sacc's keep_selection."
            )
    if unchosen_sets:
        logger.warning(
            "The file %s, and all are read. Set theta_edges to those of one set to choose it.", unchosen_sets
        )
    return is_chosen


def _rough_angle(point: Any) -> float:
    """Return a point's listed angle, or else the middle of its bin, or else NaN."""
    theta = point.get_tag("theta")
    if theta is not None:
        return float(np.ma.filled(theta, np.nan))
    edges = _bin_edges(point)
    return np.nan if edges is None else float(np.mean(edges))


def _sets_of_bins(points: Sequence[Any], theta: Array) -> dict[str, list[int]]:
    """Divide the points of one series into their sets of bins, and return the positions of each set's points.

    There are several sets if some tag divides the points into even grids whose angles overlap. Otherwise the result is
    empty. A set is labelled like "tag = value".
    """
    if not np.all(theta > 0) or _is_even(theta):
        return {}
    for tag in dict.fromkeys(tag for point in points for tag in point.tags):
        values = [point.tags.get(tag) for point in points]
        if not all(isinstance(value, str | Real | np.bool_ | None) for value in values):
            continue
        sets = members(f"{tag} = {value}" for value in values)
        grids = sorted((theta[positions] for positions in sets.values()), key=np.min)
        overlap = any(later.min() <= earlier.max() for earlier, later in pairwise(grids))
        if overlap and all(_is_even(grid) for grid in grids):
            return sets
    return {}


def _is_even(theta: Array) -> bool:
    """Say whether there are two or more angles, and they are evenly spaced in θ or in log θ."""
    if len(theta) < 2:
        return False
    ordered = np.sort(theta)
    linear_steps = np.diff(ordered)
    logarithmic_steps = np.diff(np.log(ordered))
    return any(steps.max() < _EVEN * steps.min() for steps in (linear_steps, logarithmic_steps))


def _is_top_hat(window: Any) -> bool:
    """Say whether a window is given by its two ends, as `TopHatWindow` and `LogTopHatWindow` are."""
    return hasattr(window, "min") and hasattr(window, "max")


def _is_tabulated(window: Any) -> bool:
    """Say whether a window is a table of weights. Several points may share one, and then each has a column of it."""
    return hasattr(window, "weight")


def _band_ends(point: Any) -> tuple[float | None, float | None]:
    """Return the two ends of a band power's band, with None for an end that the file does not state."""
    window = point.get_tag("window")
    if _is_top_hat(window):
        return window.min, window.max
    return point.get_tag("ell_min"), point.get_tag("ell_max")


def _band_window(point: Any) -> Array | None:
    """Return a band power's weight at each whole ℓ, or None. A column of zeros stands for no window."""
    window = point.get_tag("window")
    if not _is_tabulated(window):
        return None
    weights = np.asarray(window.weight, dtype=float)
    if weights.ndim == 2:
        column = point.get_tag("window_ind")
        if column not in range(weights.shape[1]):
            raise InputError(f"a band power has the window_ind {column}, of {weights.shape[1]} windows. Mend that tag.")
        weights = weights[:, column]
    return window_on_integers(window.values, weights) if weights.any() else None


def _stated_edges(points: Sequence[Any]) -> Array | None:
    """Return ``edges[k, (low, high)]`` in the file's unit, or None unless every point has edges."""
    edges = [_bin_edges(point) for point in points]
    return None if None in edges else np.array(edges, dtype=float)


def _bin_edges(point: Any) -> tuple[float, float] | None:
    """Return the edges of a point's angular bin, from its window or else from its tags."""
    window = point.get_tag("window")
    if _is_top_hat(window):
        return window.min, window.max
    if _is_tabulated(window):
        weights = np.asarray(window.weight, dtype=float)
        if weights.ndim != 1:
            weights = weights[:, point.get_tag("window_ind") or 0]
        if np.count_nonzero(weights) > 1:  # a weight at a single angle says nothing of the bin
            return _edges_of_tabulated(np.asarray(window.values, dtype=float), weights)
    edges = point.get_tag("theta_min"), point.get_tag("theta_max")
    return None if None in edges else edges


def _edges_of_tabulated(theta: Array, weights: Array) -> tuple[float, float]:
    """Return the edges of a tabulated window. It must be a bin: zero outside a range, and a low power of θ inside."""
    order = np.argsort(theta)
    theta, weights = theta[order], weights[order]
    first, last = np.flatnonzero(weights)[[0, -1]]
    if not _follows_a_power(theta[first : last + 1], weights[first : last + 1]):
        raise InputError(
            "its windows are not bins with sharp edges, which are all that the model has. To use such bins in their "
            "place, set theta_edges."
        )

    # Each edge lies halfway between the outermost angle with a weight and the next angle, if the table goes on.
    low = theta[max(first - 1, 0) : first + 1].mean()
    high = theta[last : last + 2].mean()
    return float(low), float(high)


def _follows_a_power(theta: Array, weights: Array) -> bool:
    """Say whether the weights at some rising angles are all positive, and close to a low power of θ."""
    if not (np.all(weights > 0) and theta[0] >= 0):
        return False
    log_theta = np.log(theta[theta > 0])
    log_weights = np.log(weights[theta > 0])
    return any(np.ptp(log_weights - power * log_theta) < _OFF_POWER for power in _BIN_POWERS)

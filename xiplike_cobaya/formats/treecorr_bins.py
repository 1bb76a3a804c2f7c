"""The edges of the angular bins in TreeCorr's output, from its header or else from its column ``r_nom``.

The edges are *nominal*, as TreeCorr was given them: in the file's unit, and chords where TreeCorr measured chords.
``true_degrees`` converts them as the last step. In all the functions here, ``nominal`` is the sorted column ``r_nom``,
and ``scale`` is the size of the file's unit in degrees.
"""

import logging
from collections.abc import Mapping

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .angles import GAP, Angles, bins_of_grid

logger = logging.getLogger(__name__)

Settings = Mapping[str, str]
"""The header's settings, in lower case."""

_ROUNDING = 0.01
"""Angles that differ by less than this share are the same angle, written with few digits."""
_SAME_CENTRE = 1e-3
"""The user's edges are those of the file if their bins' centres agree with r_nom to this share."""
_NEAR_ZERO = 1e-4
"""An edge at 0 cannot agree to a share of itself, so edges may also differ by this share of the second edge."""
_OFF_LINEAR = 0.1
"""The centres of linear bins lie closer than this to an even grid, in steps."""
_MOST_BINS = 1e7
"""A header that states more bins than this is not used."""
_MOST_LISTED = 30
"""An error lists all the file's edges if there are at most so many."""


def file_bins(nominal: Array, settings: Settings, scale: float) -> Array:
    """Return the file's own bins, as nominal ``edges[k, (low, high)]``."""
    stated = _stated_bins(nominal, settings)
    if stated is not None:
        return stated

    if len(nominal) > 1 and _is_linear(nominal, settings):
        steps = np.diff(nominal)
        if steps.max() > GAP * steps.min():
            raise InputError("it lacks some of its rows, and does not state its bins. Give TreeCorr's whole output.")
        return _bins_around(nominal, linear=True)

    # The bins are logarithmic, and r_nom are then their geometric centres.
    if len(nominal) == 2 and "bin_type" not in settings:
        logger.warning("Two values of r_nom fit any binning: taking it as logarithmic. Set theta_edges to state it.")
    one_series = [0] * len(nominal)
    return Angles().bins(nominal, one_series, scale, geometric=True) / scale


def merged_edges(nominal: Array, settings: Settings, wanted: Array, scale: float) -> Array:
    """Return the nominal edges that the user means by the `wanted` edges, which must be among the file's own."""
    stated = _stated_bins(nominal, settings)

    # Where the header states the bins, take its exact edges. The user may have given the arcs of TreeCorr's chords.
    if stated is not None:
        edges = _snapped(wanted, stated)
        if edges is None and _is_in_chords(settings):
            chords = np.degrees(2 * np.sin(np.radians(scale * wanted) / 2)) / scale
            edges = _snapped(chords, stated)
        if edges is None:
            raise _unsuitable_edges(stated)
        _require_covered(edges, stated)
        return edges

    # Without a header the file's edges are only estimates, so the user's are kept as long as they fit.
    low, high = wanted[:-1], wanted[1:]
    for centres in (np.sqrt(low * high), (low + high) / 2):
        if centres.shape == nominal.shape and np.allclose(centres, nominal, rtol=_SAME_CENTRE, atol=0):
            return wanted
    if len(nominal) == 1:
        raise _unsuitable_edges(nominal)
    estimated = _bins_around(nominal, linear=_is_linear(nominal, settings))
    if _snapped(wanted, estimated) is None:
        raise _unsuitable_edges(estimated)
    return wanted


def true_degrees(edges: Array, settings: Settings, scale: float) -> Array:
    """Convert nominal edges to angles in degrees."""
    edges_deg = scale * edges
    if not _is_in_chords(settings):
        return edges_deg
    half_chords = np.minimum(np.radians(edges_deg) / 2, 1)
    return np.degrees(2 * np.arcsin(half_chords))


def _is_in_chords(settings: Settings) -> bool:
    """Say whether pairs were binned by the chord between them, 2 sin(θ/2), as the Euclidean metric does on a sphere."""
    return settings.get("coords") == "spherical" and settings.get("metric", "euclidean") == "euclidean"


def _unsuitable_edges(file_edges: Array) -> InputError:
    """Return the error for `theta_edges` that do not suit the `file_edges`, or the centre of the file's only bin."""
    grid = np.unique(file_edges)
    if len(grid) <= _MOST_LISTED:
        listed = ", ".join(f"{edge:.5g}" for edge in grid)
    else:
        listed = f"{grid[0]:.5g}, ..., {grid[-1]:.5g}"
    if len(grid) == 1:
        return InputError(f"theta_edges must be the two edges of the file's one bin, whose centre is {listed}.")
    return InputError(f"theta_edges must lie within 1% of edges of the file's own bins. Choose among {listed}.")


def _stated_bins(nominal: Array, settings: Settings) -> Array | None:
    """Return ``edges[k, (low, high)]`` of the file's rows, if the header states a binning that suits them."""
    logarithmic = settings.get("bin_type", "log") == "log"
    grid = _stated_grid(settings, logarithmic=logarithmic)
    if grid is None:
        return None
    centres = np.sqrt(grid[1:] * grid[:-1]) if logarithmic else (grid[1:] + grid[:-1]) / 2

    # People delete rows to cut scales, so the rows may be only some of the header's bins.
    has_all_rows = len(centres) == len(nominal)
    index = np.arange(len(nominal)) if has_all_rows else _nearest(centres, nominal)
    if np.allclose(centres[index], nominal, rtol=_ROUNDING, atol=0) and np.all(np.diff(index) > 0):
        return np.transpose([grid[index], grid[index + 1]])
    logger.warning("The column r_nom does not match the bins in TreeCorr's header, which are therefore not used.")
    return None


def _stated_grid(settings: Settings, *, logarithmic: bool) -> Array | None:
    """Return all the edges that the header states, or None if it states no valid binning."""
    # TreeCorr records the three of its four binning options that it was given. The missing one is NaN here.
    try:
        options = [float(settings.get(name, "nan")) for name in ("min_sep", "max_sep", "bin_size", "nbins")]
    except ValueError:
        return None
    low, high, width, count = options
    if np.count_nonzero(np.isnan(options)) > 1 or width <= 0:
        return None
    if logarithmic and (low <= 0 or high <= 0):
        return None

    # Work out the missing option. Logarithmic bins are even in log θ, and their width is one in log θ.
    if np.isnan(count):
        span = np.log(high / low) if logarithmic else high - low
        count = np.ceil(span / width)
    if logarithmic:
        low, high = np.log([low, high])
    if np.isnan(high):
        high = low + count * width
    elif np.isnan(low):
        low = high - count * width

    if not 1 <= count <= _MOST_BINS:
        return None
    grid = np.linspace(low, high, int(count) + 1)
    return np.exp(grid) if logarithmic else grid


def _is_linear(nominal: Array, settings: Settings) -> bool:
    """Say whether the bins have equal widths, as the header says or else as their centres show."""
    if "bin_type" in settings or len(nominal) < 3:
        return settings.get("bin_type") == "linear"
    return _unevenness(nominal) < min(_unevenness(np.log(nominal)), _OFF_LINEAR)


def _unevenness(values: Array) -> float:
    """Return the largest distance of some rising values from an even grid, in steps of that grid."""
    grid, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    return float(np.abs(values - grid).max() / step)


def _bins_around(nominal: Array, *, linear: bool) -> Array:
    """Return ``edges[k, (low, high)]`` that lie halfway between two or more centres, in θ or else in log θ."""
    centres = nominal if linear else np.log(nominal)

    # Each outer edge lies half a step beyond its centre.
    first = 1.5 * centres[0] - 0.5 * centres[1]
    last = 1.5 * centres[-1] - 0.5 * centres[-2]
    grid = np.concatenate([[first], (centres[1:] + centres[:-1]) / 2, [last]])
    return bins_of_grid(np.maximum(grid, 0) if linear else np.exp(grid))


def _snapped(wanted: Array, file_edges: Array) -> Array | None:
    """Move each `wanted` edge to the nearest of the `file_edges`. Return None if any of them has no edge close by."""
    grid = np.unique(file_edges)
    nearest = grid[_nearest(grid, wanted)]
    are_close = np.allclose(nearest, wanted, rtol=_ROUNDING, atol=_NEAR_ZERO * grid[1])
    are_distinct = np.all(np.diff(nearest) > 0)
    return nearest if are_close and are_distinct else None


def _require_covered(merged: Array, file_edges: Array) -> None:
    """Refuse `merged` edges if rows between them have been deleted from the file."""
    lows, highs = file_edges.T
    gap_starts = highs[:-1][lows[1:] > highs[:-1]]
    for start in gap_starts:
        if merged[0] <= start < merged[-1]:
            raise InputError(f"it lacks the rows just above {start:.4g}. Give TreeCorr's whole output.")


def _nearest(grid: Array, values: Array) -> Array:
    """Return the index of the point of a rising grid that is nearest to each value."""
    midpoints = (grid[1:] + grid[:-1]) / 2
    return np.searchsorted(midpoints, values)

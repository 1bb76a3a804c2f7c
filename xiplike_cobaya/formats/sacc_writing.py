"""Writing a SACC file, within the rules of the codes that read it.

Firecrown takes a γ_t's first tracer for the source, and refuses an n(z) that no point uses. CosmoSIS takes a bin's
number from its tracer's name, and expects the points of each statistic and pair to stand together.
"""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..sky.fields import members, used_bins
from ..sky.filters import ANGLE
from ..sky.points import LENS_WITH_SOURCE, SPINS, Point
from . import fits
from .listed_angles import ListedAngles, listed_angles
from .measurement import SETTINGS_KEY, Measurement, settings_text, window_matrix
from .redshifts import tabulated
from .sacc_places import ORIGINAL_THETA
from .sacc_tracers import written_name
from .sacc_types import LONG_NAMES, QUANTITIES, UNKNOWN_TYPE

FORMAT = 2
"""From version 2 on, the bins' numbers are those in the tracers' names."""
UNUSED_KEY = "XIPLIKE_UNUSED"
"""The metadata that hold the bins without points, as JSON: by name, the columns z and n(z), or an empty list."""
PLACE_TAG = "xiplike_place"
"""The tag that holds each point's place in the measurement, if the file's order is another."""


def write(path: Path, data: Measurement, comment: str) -> None:
    from sacc import Sacc

    content = Sacc()
    unused = _add_tracers(content, data)
    content.metadata[SETTINGS_KEY] = settings_text(data, FORMAT)
    content.metadata |= {"theta_unit": "arcmin", "note": fits.printable(comment), UNUSED_KEY: json.dumps(unused)}

    angles, order = listed_angles(data), _grouped(data)
    is_reordered = order != sorted(order)
    windows = _window_tags(data)
    for k in order:
        point, tags = data.points[k], _place_tags(data.points[k], angles, k) | windows.get(k, {})
        if is_reordered:
            tags[PLACE_TAG] = k
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", UNKNOWN_TYPE)
            content.add_data_point(LONG_NAMES[point.kind], _tracers(point), data.values[k], **tags)
    if data.cov is not None:
        content.add_covariance(data.cov[np.ix_(order, order)])
    content.save_fits(str(path))


def _place_tags(point: Point, angles: ListedAngles, k: int) -> dict[str, Any]:
    """Of the `point`, which is number `k` among the `angles`."""
    tags: dict[str, Any] = {}
    if point.filter.axis == ANGLE:
        tags["theta"] = angles.listed[k]
    if point.mode:
        tags["n"] = point.mode
    if point.ell:
        tags |= {"ell": point.filter.centre, "ell_min": point.ell[0], "ell_max": point.ell[1]}
    if point.theta_deg:
        tags |= {"theta_min": angles.low[k], "theta_max": angles.high[k]}
    if angles.original is not None and point.filter.axis == ANGLE:
        tags[ORIGINAL_THETA] = angles.original[k]
    return tags


def _window_tags(data: Measurement) -> dict[int, dict[str, Any]]:
    """By the points' places. Those of one statistic and pair share a window, in which each has a column."""
    from sacc import BandpowerWindow

    tags: dict[int, dict[str, Any]] = {}
    for own in members((point.kind, point.bins) for point in data.points).values():
        windows = data.select(own).windows if data.windows is not None else None
        if windows is not None:
            matrix = window_matrix(windows)
            shared = BandpowerWindow(np.arange(matrix.shape[1]), matrix.T)
            tags |= {k: {"window": shared, "window_ind": column} for column, k in enumerate(own)}
    return tags


def _add_tracers(content: Any, data: Measurement) -> dict[str, list]:
    """Add a tracer for each bin that has points, and return the other bins."""
    unused = {}
    for spin, bins in ((2, data.nz), (0, data.lens_nz)):
        edges, n = tabulated(bins) if bins else (np.zeros(1), ())
        z, used = (edges[:-1] + edges[1:]) / 2, used_bins(data.points, spin)
        for number in range(1, max(data.spins.count(spin), len(n)) + 1):
            name = written_name(spin, number)
            columns = (z, n[number - 1]) if number <= len(n) else ()
            if number in used:
                content.add_tracer("NZ" if columns else "Misc", name, *columns, quantity=QUANTITIES[spin])
            else:
                unused[name] = [column.tolist() for column in columns]
    return unused


def _tracers(point: Point) -> list[str]:
    """In the order of the words of the data type: the source of a γ_t comes first."""
    names = [written_name(spin, number) for spin, number in zip(SPINS[point.kind], point.bins, strict=True)]
    return names[::-1] if SPINS[point.kind] == LENS_WITH_SOURCE else names


def _grouped(data: Measurement) -> list[int]:
    """The points' indices by statistic and then by pair, each in the order in which they first appear."""
    order = []
    for of_kind in members(point.kind for point in data.points).values():
        for of_pair in members(data.points[k].bins for k in of_kind).values():
            order += [int(of_kind[k]) for k in of_pair]
    return order

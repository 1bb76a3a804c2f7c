"""Writing a SACC file, within the rules of the codes that read it.

Firecrown takes a γ_t's first tracer for the source, and refuses an n(z) that no point uses. CosmoSIS takes a bin's
number from its tracer's name, and expects the points of each statistic and pair to stand together.

So the tracers are called ``src_0``, ``lens_0`` and so on, and the bins without points go to the metadata
``XIPLIKE_UNUSED``. If the points have to be regrouped, the tag ``xiplike_place`` keeps their order. The angles, the
n(z) and the metadata ``XIPLIKE`` are as in our 2pt files, and the tag ``theta_original`` keeps the data's own angles if
others had to be listed.

Files of version 1 have tracers like ``src0`` and ``lens0``, which are numbered as in any other SACC file. Cut files may
use either spelling.
"""

import json
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..sky.fields import members, used_bins
from ..sky.filters import ANGLE
from ..sky.points import SPINS, Point
from ..spectra.redshifts import RedshiftDistribution
from . import fits
from .listed_angles import ListedAngles, listed_angles
from .measurement import Measurement, window_matrix
from .redshifts import tabulated
from .sacc_places import ORIGINAL_THETA
from .sacc_tracers import written_name
from .sacc_types import LONG_NAMES, QUANTITIES, UNKNOWN_TYPE
from .settings import SETTINGS_KEY, settings_text
from .statistics import LENS_SPIN, SOURCE_SPIN, is_lens_with_source

FORMAT = 2
"""The version of our layout. From version 2 on, the bins' numbers are those in the tracers' names."""
UNUSED_KEY = "XIPLIKE_UNUSED"
"""The metadata that hold the bins without points, as JSON. Each name has the columns z and n(z), or an empty list."""
PLACE_TAG = "xiplike_place"
"""The tag that holds each point's index in the measurement, if the file's order is another."""


def write(path: Path, data: Measurement, comment: str) -> None:
    from sacc import Sacc  # slow to import, and rarely needed

    content = Sacc()
    unused_bins = _add_tracers(content, data)
    content.metadata[SETTINGS_KEY] = settings_text(data, FORMAT)
    content.metadata["theta_unit"] = "arcmin"
    content.metadata["note"] = fits.printable(comment)
    content.metadata[UNUSED_KEY] = json.dumps(unused_bins)

    # Add the points, grouped by statistic and pair.
    angles = listed_angles(data)
    order = _grouped_order(data)
    is_reordered = order != sorted(order)
    window_tags = _window_tags(data)
    for k in order:
        point = data.points[k]
        tags = _place_tags(point, angles, k) | window_tags.get(k, {})
        if is_reordered:
            tags[PLACE_TAG] = k
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", UNKNOWN_TYPE)
            content.add_data_point(LONG_NAMES[point.kind], _tracer_names(point), data.values[k], **tags)

    if data.cov is not None:
        content.add_covariance(data.cov[np.ix_(order, order)])
    content.save_fits(str(path))


def _add_tracers(content: Any, data: Measurement) -> dict[str, list]:
    """Add a tracer for each bin that has points. Return the other bins, in the form that `UNUSED_KEY` stores."""
    unused_bins = {}
    for spin, distributions in ((SOURCE_SPIN, data.nz), (LENS_SPIN, data.lens_nz)):
        columns_by_number = _nz_columns(distributions)
        used_numbers = used_bins(data.points, spin)
        n_bins = max(data.spins.count(spin), len(columns_by_number))
        for number in range(1, n_bins + 1):
            name = written_name(spin, number)
            columns = columns_by_number.get(number, [])
            if number in used_numbers:
                tracer_type = "NZ" if columns else "Misc"
                content.add_tracer(tracer_type, name, *columns, quantity=QUANTITIES[spin])
            else:
                unused_bins[name] = [column.tolist() for column in columns]
    return unused_bins


def _nz_columns(distributions: Sequence[RedshiftDistribution] | None) -> dict[int, list[Array]]:
    """Return the columns z and n(z) of each redshift bin, by its number from 1."""
    if not distributions:
        return {}
    edges, densities = tabulated(distributions)
    z = (edges[:-1] + edges[1:]) / 2
    return {number: [z, density] for number, density in enumerate(densities, start=1)}


def _grouped_order(data: Measurement) -> list[int]:
    """Return the points' indices by statistic and then by pair, each in the order in which they first appear."""
    order = []
    for of_kind in members(point.kind for point in data.points).values():
        for of_pair in members(data.points[k].bins for k in of_kind).values():
            order += [of_kind[position] for position in of_pair]
    return order


def _tracer_names(point: Point) -> list[str]:
    """Return a point's two tracers in the order of the words in its data type, so a γ_t has its source first."""
    names = [written_name(spin, number) for spin, number in zip(SPINS[point.kind], point.bins, strict=True)]
    return names[::-1] if is_lens_with_source(point.kind) else names


def _place_tags(point: Point, angles: ListedAngles, k: int) -> dict[str, Any]:
    """Return the tags for the angular bin, mode or band of a `point`, whose index among the `angles` is `k`."""
    is_angular = point.filter.axis == ANGLE
    tags: dict[str, Any] = {}
    if is_angular:
        tags["theta"] = angles.listed[k]
    if point.mode:
        tags["n"] = point.mode
    if point.ell:
        tags |= {"ell": point.filter.centre, "ell_min": point.ell[0], "ell_max": point.ell[1]}
    if point.theta_deg:
        tags |= {"theta_min": angles.low[k], "theta_max": angles.high[k]}
    if is_angular and angles.original is not None:
        tags[ORIGINAL_THETA] = angles.original[k]
    return tags


def _window_tags(data: Measurement) -> dict[int, dict[str, Any]]:
    """Return the tags for the band powers' windows, by the points' indices.

    The points of one statistic and pair share one `BandpowerWindow`, in which each point has a column.
    """
    from sacc import BandpowerWindow

    if data.windows is None:
        return {}
    tags = {}
    for indices in members((point.kind, point.bins) for point in data.points).values():
        windows = data.select(indices).windows
        if windows is None:
            continue
        matrix = window_matrix(windows)
        shared = BandpowerWindow(np.arange(matrix.shape[1]), matrix.T)
        for column, k in enumerate(indices):
            tags[k] = {"window": shared, "window_ind": column}
    return tags

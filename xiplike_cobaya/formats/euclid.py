"""Euclid's FITS files of ξ±, from its code 2PCF-WL: a table for each pair of redshift bins.

The layout is that of Euclid's Data Product Description Document, and of the reader, writer and sample files of
``euclidlib`` 2026.10. The points are pair counts: all ξ⁺ and then all ξ⁻, each in the order of the tables. These parts
of the file are used:

- A table ``SHEARSHEAR2D_i_j`` has the columns ``THETA``, ``XI_P`` and ``XI_M`` of the bins i and j. The bins count from
  1, or from 0 if any of them is 0. A first bin above 1 gets a warning.
- ``THUNIT`` gives the angles' unit. Without it, set ``theta_unit``.
- ``THMIN``, ``THMAX`` and ``BINSCALE`` give the edges, if ``THETA`` are the centres of those bins. Otherwise the edges
  are inferred, with a warning, since ``euclidlib`` writes 1′ to 400′ into every file.
- Any ``COORDSYS`` but ``SPHERICAL`` is refused.
- ``NPAIR`` and ``WEIGHT`` show the bins without pairs.

The files hold neither n(z) nor a covariance. Euclid's tables of γ_t, w, COSEBIs and band powers are not supported. Nor
is its table of the covariance, so give the covariance as a matrix.
"""

import logging
import re
from collections.abc import Mapping, Sequence

import numpy as np
from astropy.io.fits import BinTableHDU, HDUList, PrimaryHDU

from ..arrays import Array
from ..errors import InputError
from ..sky.angle_filters import Bin
from ..sky.points import XI_KINDS
from . import fits
from .angles import Angles, bins_of_grid, unit_of
from .measurement import Measurement, file_point, require_few_points
from .pair_counts import empty_bins, largest_counts
from .statistics import Wanted

logger = logging.getLogger(__name__)

_PRODUCT = r"(SHEAR|POS)(SHEAR|POS)2D_\w+"
"""The name of a table of any of Euclid's two-point statistics."""
_XI_TABLE = r"SHEARSHEAR2D_(\d+)_(\d+)"
"""The name of a table of ξ±."""
_VALUE_COLUMNS = {"plus": "XI_P", "minus": "XI_M"}
_AT_CENTRE = 1e-4
"""The relative distance within which an angle is the centre of one of the header's bins."""


def is_euclid(extensions: HDUList) -> bool:
    """Say whether a file has a table that is named as Euclid's are. A column VALUE would make it a 2pt file."""
    return any(re.fullmatch(_PRODUCT, hdu.name.upper()) and "VALUE" not in fits.columns(hdu) for hdu in extensions)


def read(extensions: HDUList, wanted: Wanted, angles: Mapping[str, Angles]) -> Measurement:
    """Read all ξ⁺ and then all ξ⁻, each in the order of the file's tables."""
    primary = extensions[0]
    tables = _xi_tables(extensions, wanted)
    kinds = wanted.among(XI_KINDS)
    require_few_points(len(kinds) * sum(len(hdu.data) for hdu in tables))
    system = fits.word(primary, "COORDSYS")
    if system not in ("", "SPHERICAL"):
        raise InputError(f"its COORDSYS is {system}, and only angles on the sphere are read. Measure with SPHERICAL.")

    # Join the tables, which gives one row for each pair and angle.
    pairs = []
    for pair, hdu in zip(_pairs(tables), tables, strict=True):
        pairs += [pair] * len(hdu.data)
    theta = _column(tables, "THETA")
    counts = np.concatenate([_pair_counts(hdu) for hdu in tables])

    # The edges are the user's, or else the header's, or else are inferred.
    xi_angles = angles["xi"]
    scale = _degrees_per_unit(primary, tables, xi_angles)
    stated_edges = _header_edges(primary, tables) if xi_angles.edges is None else None
    edges_deg = xi_angles.bins(theta, pairs, scale) if stated_edges is None else scale * stated_edges

    # Make one point for each kind and row.
    points = []
    for kind in kinds:
        points += [file_point(i, j, Bin(kind, ends)) for (i, j), ends in zip(pairs, edges_deg, strict=True)]
    values = np.concatenate([_column(tables, _VALUE_COLUMNS[kind]) for kind in kinds])
    series = [(point.kind, point.bins) for point in points]
    return Measurement(
        points,
        values,
        estimator="pair_counts",
        nominal_deg=np.tile(scale * theta, len(kinds)),
        theta_unit=unit_of(scale),
        empty=empty_bins(np.tile(counts, len(kinds)), values, series),
    )


def _xi_tables(extensions: HDUList, wanted: Wanted) -> list[BinTableHDU]:
    """Return the tables of ξ±. Euclid's other tables are refused if they are wanted, or if the file has no ξ±."""
    products = [hdu for hdu in extensions if re.fullmatch(_PRODUCT, hdu.name.upper())]
    tables = [hdu for hdu in products if re.fullmatch(_XI_TABLE, hdu.name.upper())]
    others = [hdu.name for hdu in products if hdu not in tables]
    needs_others = wanted.each and any(kind not in XI_KINDS for kind in wanted.kinds)
    if others and (needs_others or not tables):
        raise InputError(
            f"Euclid's layout is supported only for ξ±, in tables like SHEARSHEAR2D_1_1, and not for {others[0]}. "
            "Copy other statistics into a plain table."
        )
    for hdu in tables:
        if not fits.columns(hdu) or not len(hdu.data):
            raise InputError(f"{hdu.name} is empty, or is no table. Remove it.")
    return tables


def _pairs(tables: Sequence[BinTableHDU]) -> list[tuple[int, int]]:
    """Return the two redshift bins of each table, counted from 1."""
    labels: list[tuple[int, int]] = []
    for hdu in tables:
        low, high = sorted(int(label) for label in hdu.name.split("_")[1:])
        if (low, high) in labels:
            earlier = tables[labels.index((low, high))]
            raise InputError(f"{hdu.name} repeats the pair of {earlier.name}. Remove one.")
        labels.append((low, high))

    # Euclid's numbers are the labels in a catalogue, which may start at 0.
    lowest = min(low for low, _ in labels)
    if lowest == 0:
        logger.info("The file counts its redshift bins from 0, so its bin 0 is bin 1 in cuts and parameters.")
        return [(low + 1, high + 1) for low, high in labels]
    if lowest > 1:
        logger.warning(
            "The file's first redshift bin is %d, and Euclid's files count from 0 or from 1. It is taken to count from "
            "1, so it needs the n(z) in that place of the theory's list.",
            lowest,
        )
    return labels


def _column(tables: Sequence[BinTableHDU], name: str) -> Array:
    """Join one column of all the tables."""
    for hdu in tables:
        if name not in fits.columns(hdu):
            raise InputError(f"{hdu.name} lacks the column {name} of Euclid's layout. Add it, or check `statistics`.")
    return np.concatenate([fits.numbers(hdu, name) for hdu in tables])


def _pair_counts(hdu: BinTableHDU) -> Array:
    columns = [fits.numbers(hdu, name) for name in ("NPAIR", "WEIGHT") if name in fits.columns(hdu)]
    return largest_counts(columns, len(hdu.data))


def _degrees_per_unit(primary: PrimaryHDU, tables: Sequence[BinTableHDU], angles: Angles) -> float:
    """Return the size of the file's unit in degrees. The header and the columns THETA may each state that unit."""
    stated = [fits.word(primary, "THUNIT")]
    stated += [fits.columns(hdu)["THETA"].unit or "" for hdu in tables]
    units = sorted({unit.strip().lower() for unit in stated} - {""})
    if not units:
        if angles.unit is None:
            raise InputError(
                "it has Euclid's layout, which is not supported without the keyword THUNIT: its angles have no unit. "
                "Set theta_unit to arcmin or deg, and it is read."
            )
        return angles.scale(None)
    scales = {angles.scale(unit) for unit in units}
    if len(scales) > 1:
        raise InputError(f"THUNIT and the columns THETA state the units {' and '.join(units)}. Make them agree.")
    return scales.pop()


def _header_edges(primary: PrimaryHDU, tables: Sequence[BinTableHDU]) -> Array | None:
    """Return ``edges[row, (low, high)]`` in the file's unit, if the tables list the centres of the header's bins."""
    low = primary.header.get("THMIN")
    high = primary.header.get("THMAX")
    spacing = fits.word(primary, "BINSCALE")[:3]
    if not isinstance(low, int | float) or not isinstance(high, int | float) or spacing not in ("LOG", "LIN"):
        return None
    is_logarithmic = spacing == "LOG" and 0 < low < high

    edges_by_table = []
    for hdu in tables:
        # Edges and centres alternate on one grid.
        size = 2 * len(hdu.data) + 1
        grid = np.geomspace(low, high, size) if is_logarithmic else np.linspace(low, high, size)
        edges, centres = grid[::2], grid[1::2]
        if not np.allclose(fits.numbers(hdu, "THETA"), centres, rtol=_AT_CENTRE, atol=0):
            logger.warning(
                "The angles of %s are not the centres of bins from THMIN = %g to THMAX = %g, so those are not used. "
                "euclidlib writes the same range and THUNIT into every file: check the unit, and set theta_edges.",
                hdu.name,
                low,
                high,
            )
            return None
        edges_by_table.append(bins_of_grid(edges))
    return np.concatenate(edges_by_table)

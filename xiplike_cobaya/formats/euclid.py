"""Euclid's FITS files of ξ±, from its code 2PCF-WL: a table for each pair of redshift bins.

The layout is that of Euclid's Data Product Description Document, and of the reader, writer and sample files of
euclidlib. The primary header states the angular bins. The files hold neither n(z) nor a covariance.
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
from .angles import Angles, unit_of
from .measurement import Measurement, empty_bins, file_point, require_few_points
from .statistics import Wanted

logger = logging.getLogger(__name__)

_PRODUCT = r"(SHEAR|POS)(SHEAR|POS)2D_\w+"
_XI_TABLE = r"SHEARSHEAR2D_(\d+)_(\d+)"
_COLUMNS = {"plus": "XI_P", "minus": "XI_M"}
_AT_CENTRE = 1e-4
"""The relative distance within which an angle is the centre of one of the header's bins."""


def is_euclid(extensions: HDUList) -> bool:
    return any(re.fullmatch(_PRODUCT, hdu.name.upper()) and "VALUE" not in fits.columns(hdu) for hdu in extensions)


def read(extensions: HDUList, wanted: Wanted, angles: Mapping[str, Angles]) -> Measurement:
    """All ξ⁺ and then all ξ⁻, each in the order of the file's tables."""
    tables = _xi_tables(extensions, wanted)
    kinds = wanted.among(XI_KINDS)
    require_few_points(len(kinds) * sum(len(hdu.data) for hdu in tables))
    if (system := fits.word(extensions[0], "COORDSYS")) not in ("", "SPHERICAL"):
        raise InputError(f"its COORDSYS is {system}, and only angles on the sphere are read. Measure with SPHERICAL.")

    # One row for each pair and angle.
    pairs = [pair for pair, hdu in zip(_pairs(tables), tables, strict=True) for _ in hdu.data]
    theta = _column(tables, "THETA")
    scale = _degrees_per_unit(extensions[0], tables, angles["xi"])
    edges = _header_edges(extensions[0], tables) if angles["xi"].edges is None else None
    edges_deg = angles["xi"].bins(theta, pairs, scale) if edges is None else scale * edges
    counts = np.concatenate([_pair_counts(hdu) for hdu in tables])

    # One point for each kind and row.
    rows = list(zip(pairs, edges_deg, strict=True))
    points = [file_point(*pair, Bin(kind, ends)) for kind in kinds for pair, ends in rows]
    values = np.concatenate([_column(tables, _COLUMNS[kind]) for kind in kinds])
    return Measurement(
        points,
        values,
        estimator="pair_counts",
        nominal_deg=np.tile(scale * theta, len(kinds)),
        theta_unit=unit_of(scale),
        empty=empty_bins(np.tile(counts, len(kinds)), values, [(point.kind, point.bins) for point in points]),
    )


def _xi_tables(extensions: HDUList, wanted: Wanted) -> list[BinTableHDU]:
    products = [hdu for hdu in extensions if re.fullmatch(_PRODUCT, hdu.name.upper())]
    tables = [hdu for hdu in products if re.fullmatch(_XI_TABLE, hdu.name.upper())]
    others = [hdu.name for hdu in products if hdu not in tables]
    if others and (not tables or (wanted.each and not set(wanted.kinds) <= set(XI_KINDS))):
        raise InputError(
            f"Euclid's layout is supported only for ξ±, in tables like SHEARSHEAR2D_1_1, and not for {others[0]}. "
            "Copy other statistics into a plain table."
        )
    for hdu in tables:
        if not fits.columns(hdu) or not len(hdu.data):
            raise InputError(f"{hdu.name} is empty, or is no table. Remove it.")
    return tables


def _pairs(tables: Sequence[BinTableHDU]) -> list[tuple[int, int]]:
    """The bins of each table, from 1. Euclid's numbers are a catalogue's labels, which may start at 0."""
    labels = [sorted(int(label) for label in hdu.name.split("_")[1:]) for hdu in tables]
    for k, hdu in enumerate(tables):
        if labels[k] in labels[:k]:
            raise InputError(f"{hdu.name} repeats the pair of {tables[labels.index(labels[k])].name}. Remove one.")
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
    return [(low, high) for low, high in labels]


def _column(tables: Sequence[BinTableHDU], name: str) -> Array:
    for hdu in tables:
        if name not in fits.columns(hdu):
            raise InputError(f"{hdu.name} lacks the column {name} of Euclid's layout. Add it, or check `statistics`.")
    return np.concatenate([fits.numbers(hdu, name) for hdu in tables])


def _pair_counts(hdu: BinTableHDU) -> Array:
    columns = [fits.numbers(hdu, name) for name in ("NPAIR", "WEIGHT") if name in fits.columns(hdu)]
    return np.fmax.reduce([np.full(len(hdu.data), np.nan), *columns])


def _degrees_per_unit(primary: PrimaryHDU, tables: Sequence[BinTableHDU], angles: Angles) -> float:
    stated = {fits.word(primary, "THUNIT"), *(fits.columns(hdu)["THETA"].unit or "" for hdu in tables)}
    units = sorted({unit.strip().lower() for unit in stated} - {""})
    if not units and angles.unit is None:
        raise InputError(
            "it has Euclid's layout, which is not supported without the keyword THUNIT: its angles have no unit. Set "
            "theta_unit to arcmin or deg, and it is read."
        )
    scales = {angles.scale(unit) for unit in units} or {angles.scale(None)}
    if len(scales) > 1:
        raise InputError(f"THUNIT and the columns THETA state the units {' and '.join(units)}. Make them agree.")
    return scales.pop()


def _header_edges(primary: PrimaryHDU, tables: Sequence[BinTableHDU]) -> Array | None:
    """``edges[row, (low, high)]`` in the file's unit, if the header has bins and the tables list their centres."""
    low, high = primary.header.get("THMIN"), primary.header.get("THMAX")
    spacing = fits.word(primary, "BINSCALE")[:3]
    if not isinstance(low, int | float) or not isinstance(high, int | float) or spacing not in ("LOG", "LIN"):
        return None
    found = []
    for hdu in tables:
        count = len(hdu.data)
        # Edges and centres alternate on one grid.
        if spacing == "LOG" and 0 < low < high:
            grid = np.geomspace(low, high, 2 * count + 1)
        else:
            grid = np.linspace(low, high, 2 * count + 1)
        if not np.allclose(fits.numbers(hdu, "THETA"), grid[1::2], rtol=_AT_CENTRE, atol=0):
            logger.warning(
                "The angles of %s are not the centres of bins from THMIN = %g to THMAX = %g, so those are not used. "
                "euclidlib writes the same range and THUNIT into every file: check the unit, and set theta_edges.",
                *(hdu.name, low, high),
            )
            return None
        found.append(np.transpose([grid[:-1:2], grid[2::2]]))
    return np.concatenate(found)

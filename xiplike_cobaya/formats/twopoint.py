"""Reading CosmoSIS's 2pt FITS files: a table for each statistic, one for each sample's n(z), and the covariance.

Extensions are found by what they hold, and other statistics are skipped. `twopoint_tables` chooses the tables, and
`twopoint_places` finds where their points lie.
"""

import logging
import re
from collections.abc import Mapping, Sequence

import numpy as np
from astropy.io.fits import BinTableHDU, HDUList
from scipy import stats

from ..arrays import Array
from ..density.gaussian import is_definite
from ..errors import InputError
from ..sky.filters import B_MODES
from ..sky.points import FILTERS, KINDS, XI_KINDS, filter_of
from ..spectra.redshifts import RedshiftDistribution
from . import fits
from .angles import Angles
from .measurement import (
    PAIR_COUNTS,
    SETTINGS_KEY,
    Measurement,
    empty_bins,
    file_point,
    file_spins,
    require_few_points,
    stored_edges,
    with_settings,
)
from .places import placed
from .redshifts import from_columns, optional
from .statistics import FAMILIES, Wanted
from .text import key
from .twopoint_places import TablePlaces
from .twopoint_tables import (
    B_MODES_OF,
    LENS,
    SOURCE,
    Statistic,
    chosen_tables,
    is_statistic,
    kernels_of,
    require_one_sample,
    statistics_in,
)
from .twopoint_writing import FORMAT

logger = logging.getLogger(__name__)

DETECTED, UNDETECTED = 5, 3
"""In σ. The mean of E modes lies further above zero than the first, and that of B modes nearer than the second."""
POSITIVE_MODES = 3
"""Higher modes of COSEBIs hold too little signal to tell."""
CHANCE = 1e-3
"""A χ² about zero that is likelier than this shows no signal."""


def read(extensions: HDUList, wanted: Wanted, angles: Mapping[str, Angles], names: Sequence[str] | None) -> Measurement:
    tables = chosen_tables(extensions, wanted, names)
    hdus, read = [one.hdu for one in tables], Wanted(tuple(one.kind for one in tables))
    require_few_points(sum(hdu.header["NAXIS2"] for hdu in hdus))
    for windows in {fits.word(hdu, "WINDOWS") for hdu in hdus} - {"", "SAMPLE"}:
        logger.warning("The file's WINDOWS is %s, which is not used: each point is taken as a plain bin.", windows)
    for one in tables:
        if not len(one.hdu.data) and read.has(0):
            raise InputError(f"its table {one.hdu.name} is empty. Leave it out of `statistics`.")
        if one.sides == "21":
            logger.warning("%s has its sources in BIN1. In cuts, ini files included, put the lens first.", one.hdu.name)
    pairs = [(i, j, one.kind) for one in tables for i, j in one.pairs]
    settings = extensions[0].header.get(SETTINGS_KEY)

    def places_of(family: str, _: list[int]) -> TablePlaces:
        own = [one for one in tables if FAMILIES[one.kind] == family]
        return TablePlaces(own, angles[family], stored_edges(settings, FORMAT).get(family))

    places = placed([kind for _, _, kind in pairs], places_of)
    nz = optional(lambda: _redshifts(extensions, tables, 2)) if read.has(2) else None
    lens_nz = optional(lambda: _redshifts(extensions, tables, 0)) if read.has(0) else None
    spins = file_spins(pairs, len(nz or ()), len(lens_nz or ()))
    rows = zip(pairs, places.arguments, strict=True)
    values = np.concatenate([fits.numbers(hdu, "VALUE") for hdu in hdus])
    data = Measurement(
        [file_point(i, j, filter_of(**arguments), spins.count(2)) for (i, j, _), arguments in rows],
        values,
        _read_covariance(extensions, hdus),
        nz=nz,
        lens_nz=lens_nz,
        spins=spins,
        nominal_deg=places.nominal_deg,
        theta_unit=places.unit,
        empty=empty_bins(np.concatenate([_pair_counts(hdu) for hdu in hdus]), values, pairs),
        windows=places.windows,
    )
    for one in tables:
        if one.is_ambiguous:
            _warn_of_other_parity(one, data.select([point.kind == one.kind for point in data.points]))
    return with_settings(data, settings, FORMAT)


def _warn_of_other_parity(table: Statistic, data: Measurement) -> None:
    """E modes are positive and far from zero, while B modes scatter about zero."""
    if data.cov is None or not data.values.any() or not is_definite(data.cov):
        return
    lowest = np.array([point.mode <= POSITIVE_MODES for point in data.points])
    weights = lowest / np.sqrt(data.cov.diagonal())
    significance = weights @ data.values / np.sqrt(weights @ data.cov @ weights or np.inf)
    chi2 = data.values @ np.linalg.solve(data.cov, data.values)
    is_signal = stats.chi2.sf(chi2, len(data)) < CHANCE
    if KINDS[table.kind].parity == B_MODES:
        looks_other, other = is_signal and significance > DETECTED, FAMILIES[table.kind]
    else:
        looks_other, other = not is_signal and significance < UNDETECTED, B_MODES_OF[table.kind]
    if looks_other:
        logger.warning(
            "%s is read as %s, but it looks like %s modes: about zero it has χ² = %.1f for %d points. KiDS gives the "
            "tables of E and B modes one name. Check the file, or set statistics: [%s].",
            *(table.hdu.name, table.kind, "EB"[KINDS[other].parity], chi2, len(data), other),
        )


def joint_covariance(extensions: HDUList, *sets: Sequence[str]) -> tuple[Array | None, list[int]]:
    """That of several `sets` of tables by name, which no one measurement can hold, and the rows that each set has."""
    tables = [[extensions[name] for name in names] for names in sets]
    sizes = [sum(len(hdu.data) for hdu in own) for own in tables]
    return _read_covariance(extensions, [hdu for own in tables for hdu in own]), sizes


def file_redshifts(extensions: HDUList, spin: int) -> list[RedshiftDistribution] | None:
    """Of the sources (spin 2) or the lenses (spin 0) of the whole file."""
    tables = statistics_in(extensions)
    tables = [one for one in tables if "ell" not in FILTERS[one.kind].takes] or tables
    if spin and any(one.kind in XI_KINDS for one in tables):
        tables = chosen_tables(extensions, Wanted(), None)
    require_one_sample(extensions, tables, spin)
    return _redshifts(extensions, tables, spin)


def _pair_counts(hdu: BinTableHDU) -> Array:
    columns = [fits.numbers(hdu, name) for name in fits.columns(hdu) if re.fullmatch(PAIR_COUNTS, key(name))]
    return np.fmax.reduce([np.full(len(hdu.data), np.nan), *columns])


def _read_covariance(extensions: HDUList, chosen: Sequence[BinTableHDU]) -> Array | None:
    """The part that belongs to the tables `chosen`, in their order."""
    images = [hdu for hdu in extensions if not fits.columns(hdu) and hdu.header.get("NAXIS") == 2]
    images = [
        hdu for hdu in images if "NAME_0" in hdu.header or "COVDATA" in hdu.header or "COV" in hdu.name.upper()
    ] or images
    if not images:
        if tables := [hdu.name for hdu in extensions if "COV" in hdu.name.upper() or "COVDATA" in hdu.header]:
            raise InputError(f"its covariance {tables[0]} is not an image, as 2pt files need. Save it as one.")
        return None
    if len(images) > 1:
        images = [hdu for hdu in images if hdu.name.upper() == "COVMAT"]
        if len(images) != 1:
            raise InputError("it holds several covariances. Name the one to use COVMAT.")
    matrix, blocks = images[0].data, _covariance_rows(images[0], extensions)
    for hdu in chosen:
        if matrix.shape[0] != matrix.shape[1] or len(blocks.get(hdu.name.upper(), ())) != len(hdu.data):
            raise InputError(
                f"the covariance, of shape {matrix.shape}, has the wrong size or no block for the {len(hdu.data)} "
                f"points of {hdu.name}. Check its keywords NAME_n and STRT_n."
            )
    index = np.concatenate([blocks[hdu.name.upper()] for hdu in chosen])
    return np.array(matrix[np.ix_(index, index)], dtype=float)


def _covariance_rows(image: BinTableHDU, extensions: HDUList) -> dict[str, range]:
    """The rows of each statistic. Without keywords, the statistics are in the order of the file."""
    numbers = [
        name[5:] for name in image.header if re.fullmatch(r"NAME_\d+", name) and f"STRT_{name[5:]}" in image.header
    ]
    starts = sorted((int(image.header[f"STRT_{n}"]), fits.word(image, f"NAME_{n}")) for n in numbers)
    if not starts:
        tables = [hdu for hdu in extensions if is_statistic(hdu)]
        offsets = np.cumsum([0, *(len(hdu.data) for hdu in tables)])
        if offsets[-1] != len(image.data):
            return {}
        starts = [(offset, hdu.name.upper()) for offset, hdu in zip(offsets, tables, strict=False)]
    ends = [start for start, _ in starts[1:]] + [len(image.data)]
    return {name: range(start, min(end, len(image.data))) for (start, name), end in zip(starts, ends, strict=True)}


def _redshifts(extensions: HDUList, statistics: Sequence[Statistic], spin: int) -> list[RedshiftDistribution] | None:
    """The n(z) that the `statistics` name. Failing that, the only one that fits by its number of bins and its name."""
    tables = {
        hdu.name.upper(): hdu for hdu in extensions if _bins(hdu) and {"Z_MID", "Z_LOW", "Z"} & fits.columns(hdu).keys()
    }
    found = [name for name in tables if spin or re.search(LENS, name)]
    if used := [fits.numbers(one.hdu, f"BIN{side}").max() for one in statistics for side in one.sides_of(spin)]:
        named, others = next(iter(kernels_of(statistics, spin)), ""), kernels_of(statistics, 2 - spin)
        enough = [n for n in found if _bins(tables[n]) >= max(used) and n not in others and not (spin and "LENS" in n)]
        found = [named] if named in tables else [n for n in enough if _bins(tables[n]) == max(used)] or enough
    if len(found) > 1 and spin:
        found = [name for name in found if re.search(SOURCE, name)]
    if len(found) != 1:
        return None
    if spin and found[0] not in kernels_of(statistics, spin) and found[0] in kernels_of(statistics_in(extensions), 0):
        logger.warning(
            "Taking the sources' n(z) from %s, which the file names for its lenses. If that is wrong, set the theory's "
            "option nz.",
            found[0],
        )
    logger.info("Taking %s from the extension %s.", "n(z)" if spin else "the lenses' n(z)", found[0])
    hdu = tables[found[0]]
    return from_columns(
        {name: fits.numbers(hdu, name) for name in fits.columns(hdu) if re.fullmatch(r"Z\w*|BIN_?\d+", name)}
    )


def _bins(hdu: BinTableHDU) -> int:
    """The number of redshift bins in a table of n(z)."""
    return sum(bool(re.fullmatch(r"BIN_?\d+", name)) for name in fits.columns(hdu))

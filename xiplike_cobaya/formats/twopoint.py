"""Reading CosmoSIS's 2pt FITS files: a table for each statistic, a table for each sample's n(z), and the covariance.

The tables are found by what they hold, and other statistics are skipped. These keywords and columns are used:

- ``QUANT1`` and ``QUANT2`` give the statistic: ``G+R`` for ξ⁺, ``G-R`` for ξ⁻, ``GPR`` with ``G+R`` for γ_t, and
  ``GPR`` with ``GPR`` for w. Without them, a name like ``xip``, ``gammat`` or ``wtheta`` does. If the file has several
  sets of one statistic, name the tables to read in the option ``extensions``. A γ_t with its sources in ``BIN1`` is
  turned round, with a warning.
- ``KERNEL_1`` and ``KERNEL_2`` name the n(z). Without them the only table that fits is taken, which for the lenses
  needs a name like ``nz_lens``. Two different samples of sources, or of lenses, are refused, and so is a γ_t whose
  names contradict its quantities.
- ``ANGLEMIN`` and ``ANGLEMAX`` give the edges of the bins. Without them the edges are inferred from ``ANG``.
- ``TUNITn`` gives the angles' unit. Without it, set ``theta_unit``.
- ``WINDOWS`` changes nothing, since each point is the mean over its bin. Any value but ``SAMPLE`` gets a warning.
- ``NAME_n`` and ``STRT_n`` give the blocks of the covariance.

``NGAL_n`` and ``SIG_E_n`` are not used: the noise comes from the likelihood's options.
"""

import logging
import re
from collections.abc import Mapping, Sequence

import numpy as np
from astropy.io.fits import BinTableHDU, HDUList, ImageHDU
from scipy import stats

from ..arrays import Array
from ..density.gaussian import is_definite
from ..errors import InputError
from ..sky.filters import B_MODES
from ..sky.points import FILTERS, KINDS, XI_KINDS, filter_of
from ..spectra.redshifts import RedshiftDistribution
from . import fits
from .angles import Angles
from .measurement import Measurement, file_point, require_few_points
from .pair_counts import PAIR_COUNTS, empty_bins, largest_counts
from .places import place_points
from .redshifts import from_columns, optional
from .settings import SETTINGS_KEY, stored_edges, with_settings
from .spins import file_spins
from .statistics import FAMILIES, LENS_SPIN, SOURCE_SPIN, Wanted, other_spin
from .text import key
from .twopoint_places import TablePlaces
from .twopoint_tables import (
    B_MODES_OF,
    LENS_NAME,
    SOURCE_NAME,
    SWAPPED,
    StatisticTable,
    chosen_tables,
    is_statistic,
    kernels_of,
    require_one_sample,
    statistics_in,
)
from .twopoint_writing import FORMAT

logger = logging.getLogger(__name__)

DETECTED = 5
"""Values that are read as B modes look like E modes if their mean lies more than this many σ above zero."""
UNDETECTED = 3
"""Values that are read as E modes look like B modes if their mean lies less than this many σ above zero."""
POSITIVE_MODES = 3
"""The mean that tells E from B modes takes the COSEBIs up to this mode. Higher modes hold too little signal to tell."""
CHANCE = 1e-3
"""A χ² about zero that is likelier than this shows no signal."""
_DENSITY_COLUMN = r"BIN_?\d+"
"""In a table of n(z), the name of the column of one redshift bin."""


def read(extensions: HDUList, wanted: Wanted, angles: Mapping[str, Angles], names: Sequence[str] | None) -> Measurement:
    """Read the measurement in a 2pt file. `names` is the user's option `extensions`."""
    tables = chosen_tables(extensions, wanted, names)
    hdus = [table.hdu for table in tables]
    has_sources = any(table.sides_of(SOURCE_SPIN) for table in tables)
    has_lenses = any(table.sides_of(LENS_SPIN) for table in tables)
    require_few_points(sum(hdu.header["NAXIS2"] for hdu in hdus))
    _check_tables(tables)

    # Find each point's two redshift bins, and its angular bin, mode or band.
    pairs = [(bin_i, bin_j, table.kind) for table in tables for bin_i, bin_j in table.pairs]
    settings = extensions[0].header.get(SETTINGS_KEY)
    all_edges = stored_edges(settings, FORMAT)
    places_by_family = {}
    for family in {FAMILIES[table.kind] for table in tables}:
        family_tables = [table for table in tables if FAMILIES[table.kind] == family]
        places_by_family[family] = TablePlaces(family_tables, angles[family], all_edges.get(family))
    places = place_points([kind for _, _, kind in pairs], places_by_family)

    # The n(z) may have more redshift bins than the points use, and then adds fields.
    nz = optional(lambda: _redshifts(extensions, tables, SOURCE_SPIN)) if has_sources else None
    lens_nz = optional(lambda: _redshifts(extensions, tables, LENS_SPIN)) if has_lenses else None
    spins = file_spins(pairs, len(nz or ()), len(lens_nz or ()))

    values = np.concatenate([fits.numbers(hdu, "VALUE") for hdu in hdus])
    points = [
        file_point(bin_i, bin_j, filter_of(**arguments), spins.count(SOURCE_SPIN))
        for (bin_i, bin_j, _), arguments in zip(pairs, places.arguments, strict=True)
    ]
    counts = np.concatenate([_pair_counts(hdu) for hdu in hdus])
    data = Measurement(
        points,
        values,
        _read_covariance(extensions, hdus),
        nz=nz,
        lens_nz=lens_nz,
        spins=spins,
        nominal_deg=places.nominal_deg,
        theta_unit=places.unit,
        empty=empty_bins(counts, values, pairs),
        windows=places.windows,
    )
    for table in tables:
        if table.is_ambiguous:
            _warn_of_other_parity(table, data.select([point.kind == table.kind for point in data.points]))
    return with_settings(data, settings, FORMAT)


def joint_covariance(extensions: HDUList, *sets: Sequence[str]) -> tuple[Array | None, list[int]]:
    """Return the covariance of several `sets` of tables, which no one measurement can hold, and each set's size.

    A set is a list of the tables' names.
    """
    hdus = []
    sizes = []
    for names in sets:
        hdus_of_set = [extensions[name] for name in names]
        hdus += hdus_of_set
        sizes.append(sum(len(hdu.data) for hdu in hdus_of_set))
    return _read_covariance(extensions, hdus), sizes


def file_redshifts(extensions: HDUList, spin: int) -> list[RedshiftDistribution] | None:
    """Read the n(z) of the whole file's sources (spin 2) or lenses (spin 0)."""
    # Band powers name the n(z) only if nothing else does. For the sources, ξ± comes before all other statistics.
    tables = statistics_in(extensions)
    without_bands = [table for table in tables if "ell" not in FILTERS[table.kind].takes]
    if without_bands:
        tables = without_bands
    if spin == SOURCE_SPIN and any(table.kind in XI_KINDS for table in tables):
        tables = chosen_tables(extensions, Wanted(), names=None)
    require_one_sample(extensions, tables, spin)
    return _redshifts(extensions, tables, spin)


def _check_tables(tables: Sequence[StatisticTable]) -> None:
    """Refuse an empty table, and warn of whatever is read otherwise than it is written."""
    stated_windows = {fits.word(table.hdu, "WINDOWS") for table in tables}
    for windows in stated_windows - {"", "SAMPLE"}:
        logger.warning("The file's WINDOWS is %s, which is not used: each point is taken as a plain bin.", windows)
    for table in tables:
        name = table.hdu.name
        if not len(table.hdu.data):
            raise InputError(f"its table {name} is empty. Leave it out of `statistics`.")
        if table.sides == SWAPPED:
            logger.warning("%s has its sources in BIN1. In cuts, ini files included, put the lens first.", name)


def _pair_counts(hdu: BinTableHDU) -> Array:
    columns = [fits.numbers(hdu, name) for name in fits.columns(hdu) if re.fullmatch(PAIR_COUNTS, key(name))]
    return largest_counts(columns, len(hdu.data))


def _warn_of_other_parity(table: StatisticTable, data: Measurement) -> None:
    """Warn if the `data` of a table look like B modes but are read as E modes, or the reverse.

    E modes are positive and far from zero, while B modes scatter about zero.
    """
    if data.cov is None or not data.values.any() or not is_definite(data.cov):
        return

    # Find by how many σ the mean of the lowest modes lies above zero. Band powers have the mode 0, so they all count.
    is_low_mode = np.array([point.mode <= POSITIVE_MODES for point in data.points])
    weights = np.where(is_low_mode, 1 / np.sqrt(data.cov.diagonal()), 0)
    variance = weights @ data.cov @ weights
    significance = weights @ data.values / np.sqrt(variance) if variance else 0

    # Find whether the values as a whole differ from zero.
    chi2 = data.values @ np.linalg.solve(data.cov, data.values)
    has_signal = stats.chi2.sf(chi2, len(data)) < CHANCE

    if KINDS[table.kind].parity == B_MODES:
        looks_otherwise = has_signal and significance > DETECTED
        other_parity = "E"
        other_kind = FAMILIES[table.kind]  # a family is named after its E modes
    else:
        looks_otherwise = not has_signal and significance < UNDETECTED
        other_parity = "B"
        other_kind = B_MODES_OF[table.kind]
    if looks_otherwise:
        logger.warning(
            "%s is read as %s, but it looks like %s modes: about zero it has χ² = %.1f for %d points. KiDS gives the "
            "tables of E and B modes one name. Check the file, or set statistics: [%s].",
            table.hdu.name,
            table.kind,
            other_parity,
            chi2,
            len(data),
            other_kind,
        )


def _read_covariance(extensions: HDUList, chosen: Sequence[BinTableHDU]) -> Array | None:
    """Return the part of the file's covariance that belongs to the `chosen` tables, in their order."""
    image = _covariance_image(extensions)
    if image is None:
        return None
    matrix = image.data
    rows_by_table = _covariance_rows(image, extensions)
    for hdu in chosen:
        rows = rows_by_table.get(hdu.name.upper(), ())
        if matrix.shape[0] != matrix.shape[1] or len(rows) != len(hdu.data):
            raise InputError(
                f"the covariance, of shape {matrix.shape}, has the wrong size or no block for the {len(hdu.data)} "
                f"points of {hdu.name}. Check its keywords NAME_n and STRT_n."
            )
    index = np.concatenate([rows_by_table[hdu.name.upper()] for hdu in chosen])
    return np.array(matrix[np.ix_(index, index)], dtype=float)


def _covariance_image(extensions: HDUList) -> ImageHDU | None:
    """Find the image that holds the covariance. An image that is marked as a covariance comes before any other."""
    images = [hdu for hdu in extensions if not fits.columns(hdu) and hdu.header.get("NAXIS") == 2]
    if not images:
        for hdu in extensions:
            if _is_called_covariance(hdu):
                raise InputError(f"its covariance {hdu.name} is not an image, as 2pt files need. Save it as one.")
        return None

    marked = [hdu for hdu in images if "NAME_0" in hdu.header or _is_called_covariance(hdu)]
    if marked:
        images = marked
    if len(images) > 1:
        images = [hdu for hdu in images if hdu.name.upper() == "COVMAT"]
        if len(images) != 1:
            raise InputError("it holds several covariances. Name the one to use COVMAT.")
    return images[0]


def _is_called_covariance(hdu: ImageHDU | BinTableHDU) -> bool:
    return "COV" in hdu.name.upper() or "COVDATA" in hdu.header


def _covariance_rows(image: ImageHDU, extensions: HDUList) -> dict[str, range]:
    """Return the rows of the covariance that belong to each table, by the table's name."""
    size = len(image.data)

    # The keywords NAME_n and STRT_n give the table and the first row of each block.
    blocks = []
    for keyword in image.header:
        match = re.fullmatch(r"NAME_(\d+)", keyword)
        if match and f"STRT_{match[1]}" in image.header:
            start = int(image.header[f"STRT_{match[1]}"])
            blocks.append((start, fits.word(image, keyword)))
    blocks.sort()

    # Without those keywords, the blocks are in the order of the file's tables, and must fill the matrix.
    if not blocks:
        start = 0
        for hdu in extensions:
            if is_statistic(hdu):
                blocks.append((start, hdu.name.upper()))
                start += len(hdu.data)
        if start != size:
            return {}

    ends = [start for start, _ in blocks[1:]] + [size]
    return {name: range(start, min(end, size)) for (start, name), end in zip(blocks, ends, strict=True)}


def _redshifts(extensions: HDUList, tables: Sequence[StatisticTable], spin: int) -> list[RedshiftDistribution] | None:
    """Read the n(z) of the sources or the lenses of some `tables` of statistics, if it is clear which n(z) that is."""
    nz_tables = {hdu.name.upper(): hdu for hdu in extensions if _is_nz_table(hdu)}
    candidates = _candidate_nz(nz_tables, tables, spin)
    if len(candidates) > 1 and spin == SOURCE_SPIN:
        candidates = [name for name in candidates if re.search(SOURCE_NAME, name)]
    if len(candidates) != 1:
        return None
    (name,) = candidates

    is_guess_for_sources = spin == SOURCE_SPIN and name not in kernels_of(tables, spin)
    if is_guess_for_sources and name in kernels_of(statistics_in(extensions), LENS_SPIN):
        logger.warning(
            "Taking the sources' n(z) from %s, which the file names for its lenses. If that is wrong, set the theory's "
            "option nz.",
            name,
        )
    logger.info("Taking %s from the extension %s.", "n(z)" if spin == SOURCE_SPIN else "the lenses' n(z)", name)
    hdu = nz_tables[name]
    columns = [column for column in fits.columns(hdu) if re.fullmatch(rf"Z\w*|{_DENSITY_COLUMN}", column)]
    return from_columns({column: fits.numbers(hdu, column) for column in columns})


def _candidate_nz(nz_tables: Mapping[str, BinTableHDU], tables: Sequence[StatisticTable], spin: int) -> list[str]:
    """Return the names of the `nz_tables` that may describe the sources or the lenses of the `tables`."""
    # Any table may be the sources'. Only a table that is named for lenses may be the lenses'.
    candidates = [name for name in nz_tables if spin == SOURCE_SPIN or re.search(LENS_NAME, name)]
    last_bins = [fits.numbers(table.hdu, f"BIN{side}").max() for table in tables for side in table.sides_of(spin)]
    if not last_bins:
        return candidates

    # The n(z) that the statistics name settles it. If they name none, an extension without a name matches.
    kernels = kernels_of(tables, spin)
    stated_name = kernels[0] if kernels else ""
    if stated_name in nz_tables:
        return [stated_name]

    # Otherwise a table must not be of the other galaxies, and must have enough bins, or better just enough.
    kernels_of_others = kernels_of(tables, other_spin(spin))
    candidates = [name for name in candidates if name not in kernels_of_others]
    if spin == SOURCE_SPIN:
        candidates = [name for name in candidates if "LENS" not in name]
    with_enough = [name for name in candidates if _count_bins(nz_tables[name]) >= max(last_bins)]
    with_just_enough = [name for name in with_enough if _count_bins(nz_tables[name]) == max(last_bins)]
    return with_just_enough or with_enough


def _is_nz_table(hdu: BinTableHDU) -> bool:
    has_redshifts = any(name in ("Z_MID", "Z_LOW", "Z") for name in fits.columns(hdu))
    return has_redshifts and _count_bins(hdu) > 0


def _count_bins(hdu: BinTableHDU) -> int:
    """Return the number of redshift bins in a table of n(z)."""
    return len([name for name in fits.columns(hdu) if re.fullmatch(_DENSITY_COLUMN, name)])

"""Reading plain tables of two-point statistics, which are understood by the names of their columns.

- ``bin_i`` and ``bin_j`` are the redshift bins, counted from 1. They may be called ``bin1`` and ``bin2``, or ``i`` and
  ``j``, and the option ``pair`` may take their place. For γ_t they are the lens and the source, and a table of γ_t
  alone may call them ``lens`` and ``source``.
- ``xi`` holds the values, beside a column ``kind`` that holds ``plus``, ``minus``, ``gamma_t`` or ``w``.
- A *wide* table has a column for each statistic instead: ``xip`` and ``xim`` (or ``xi_p``, ``xi+`` and the like),
  ``gamma_t`` (or ``gammat``, ``gt``) and ``w`` (or ``wtheta``). Its points are taken in that order, with a warning if
  the columns stand otherwise. If it holds γ_t, or if w is read, an empty cell is no point.
- ``theta_min_deg`` and ``theta_max_deg`` are the edges of the angular bins, and an optional ``theta_deg`` beside them
  is the listed angle. The unit may also be ``arcmin``, ``arcsec`` or ``rad``, or may stand in a note such as
  ``# theta_unit: arcmin``. A table may give only centres, as in ``theta [arcmin]``.
- ``point`` is optional. It numbers the rows, which may then be in any order.
- ``cov_1``, ``cov_2`` and so on are optional. They hold each row's covariance with point 1, 2 and so on.

With ``pair``, three columns without a header are taken as θ, ξ⁺ and ξ⁻, with a warning.

Notes above the header, such as ``# lmax: 767``, may state the ``format``, ``estimator``, ``lmax``, ``ell_range`` (two
numbers) and ``pixel_window`` (the maps' nside, or 0 for none). With γ_t or w they may also state the
``integral_constraint`` (true if the density maps' mean was taken from the data), and ``source_bins`` and ``lens_bins``
(how many bins there are, in case the last ones have no points).
"""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..sky.filters import ANGLE, E_MODES
from ..sky.points import FILTERS, KINDS, SPINS, Point, filter_of
from .angles import PAIR_ADVICE, Angles
from .measurement import Measurement, file_point, require_few_points
from .pair_counts import PAIR_COUNTS, empty_bins, largest_counts
from .places import place_points
from .spins import file_spins
from .statistics import (
    LENS_SPIN,
    SOURCE_SPIN,
    SPELLINGS,
    Wanted,
    indices_by_family,
    is_clustering,
    is_lens_with_source,
    kind_spelled,
    names_of,
    refuse_unsupported,
)
from .table_places import ANGLE_NAME, RowPlaces
from .table_writing import FORMAT
from .text import Table, key, to_numbers

logger = logging.getLogger(__name__)

NAMES = rf"point|bin[ij12]|kind|{ANGLE_NAME}\w*|ell\w*|xi\S*|value"
"""Enough of the columns' names to find the header by."""
_VALUE_COLUMN = "xi|value"
"""The name of the column that holds the values of all the statistics."""
_WIDE_COLUMNS = {kind: pattern.replace("(xi)?", "xi") for kind, pattern in SPELLINGS.items()}
"""The name of each kind's column in a wide table. A bare "p" or "m" is a kind, but is too little to name a column."""
_BIN_COLUMNS = (r"(z?bin|tomo|z)?i|(z?bin|tomo|z)1", r"(z?bin|tomo|z)?j|(z?bin|tomo|z)2")
_LENS_AND_SOURCE_COLUMNS = (r"(z?bin|i)?lens(z?bin)?", r"(z?bin|j)?(source|src)(z?bin)?")
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


class _Entry(NamedTuple):
    """One value of the table, which becomes one point. A row of a wide table holds several entries."""

    row: int
    kind: str
    value: float


def read(table: Table, wanted: Wanted, angles: Mapping[str, Angles], pair: Sequence[int] | None) -> Measurement:
    """Read the measurement in a table. `pair` serves a table that has no columns for the redshift bins."""
    version = table.integer("format")
    if version is not None and version > FORMAT:
        raise table.error("it was written by a newer xiplike_cobaya. Upgrade the package.")
    with table.at():
        require_few_points(len(table.rows))

    # Find the wanted values, each with its row, its kind and its two redshift bins.
    table = _with_header(table, pair, wanted)
    table, entries = _wanted_entries(table, wanted)
    rows = [entry.row for entry in entries]
    kinds = [entry.kind for entry in entries]
    values = np.array([entry.value for entry in entries])
    bins_i, bins_j = _redshift_bins(table, pair, kinds)
    pairs = [(bins_i[row], bins_j[row], kind) for row, kind in zip(rows, kinds, strict=True)]
    series = [_series_label(*bins_and_kind) for bins_and_kind in pairs]

    # Find each point's angular bin, mode or band.
    places_by_family = {}
    for family, indices in indices_by_family(kinds).items():
        family_table = table.only([rows[k] for k in indices])
        places_by_family[family] = RowPlaces(family_table, family, [series[k] for k in indices], angles[family])
    with table.at():
        places = place_points(kinds, places_by_family)
    is_chosen = _in_chosen_range(kinds, places_by_family)

    # Make the points. With shear alone, the measurement finds its fields by itself.
    has_lenses = any(LENS_SPIN in SPINS[kind] for kind in kinds)
    spins = _spins(table, pairs) if has_lenses else ()
    points = _points(table, rows, pairs, places.arguments, n_sources=spins.count(SOURCE_SPIN))

    # Add the covariance, and what the table says of how the values were measured.
    order, cov = _order_and_covariance(table, len(entries))
    settings = _noted_settings(table, has_lenses=has_lenses)
    empty = empty_bins(_pair_counts(table)[rows], values, series)
    with table.at():
        data = Measurement(
            points,
            values,
            cov,
            spins=spins,
            nominal_deg=places.nominal_deg,
            theta_unit=places.unit,
            empty=empty,
            **settings,
        )
    return data.select(order[is_chosen[order]])  # the chosen points, in their order


def _with_header(table: Table, pair: Sequence[int] | None, wanted: Wanted) -> Table:
    """Return the table with names for its columns. Only the three columns of one pair's ξ± may lack a header."""
    if table.names:
        return table
    if pair is None or len(table.rows[0]) != 3 or wanted.has(LENS_SPIN):
        raise table.error(
            "there is no column bin_i or any other known name. Add a first line that names each column by what it "
            "holds: bin_i, bin_j, theta_arcmin or theta_deg, xip, xim, gamma_t, w, and any other word for a "
            "column to skip."
        )
    logger.warning("%s has no header: taking its columns as theta, xip, xim. Name them in a first line.", table.path)
    return replace(table, names=["theta", "xip", "xim"])


def _wanted_entries(table: Table, wanted: Wanted) -> tuple[Table, list[_Entry]]:
    """Return a table of the rows that hold wanted statistics, and its entries. The other rows are never checked."""
    if table.find(_VALUE_COLUMN) is None:
        held = [kind for kind, pattern in _WIDE_COLUMNS.items() if table.find_all(pattern)]
        if held:
            return _entries_by_column(table, wanted, held)
        with table.at():
            refuse_unsupported(table.names)
    return _entries_by_row(table, wanted)


def _entries_by_row(table: Table, wanted: Wanted) -> tuple[Table, list[_Entry]]:
    """Do the work of `_wanted_entries` for a table with one column of values and one column of kinds."""
    if wanted.has(LENS_SPIN):
        remedy = "Name each statistic's column xip, xim, gamma_t or w. If one column xi holds all, add a column kind"
    else:
        remedy = "Name the column of ξ⁺ xip and that of ξ⁻ xim. If one column xi holds both, add a column kind"
    value_column = table.required(_VALUE_COLUMN, "xi", remedy)
    kind_column = table.required("kind|type|statistic", "kind", remedy)

    kinds = []
    for row, cell in enumerate(table.cells(kind_column)):
        kind = kind_spelled(cell)
        if kind is None:
            with table.at(row):
                refuse_unsupported([cell])
            raise table.error(f"the kind {cell!r} is unknown: write {', '.join(KINDS)}.", row)
        kinds.append(kind)

    with table.at():
        kinds_to_read = wanted.among(set(kinds))
    kept_rows = [row for row, kind in enumerate(kinds) if kind in kinds_to_read]
    table = table.only(kept_rows)
    values = _values(table, value_column)
    return table, [_Entry(new_row, kinds[old_row], values[new_row]) for new_row, old_row in enumerate(kept_rows)]


def _entries_by_column(table: Table, wanted: Wanted, held: list[str]) -> tuple[Table, list[_Entry]]:
    """Do the work of `_wanted_entries` for a wide table, which has a column for each of the kinds `held`."""
    # The columns cov_n can belong to only one of the statistics.
    may_own_covariance = [kind for kind in held if kind in wanted.kinds or KINDS[kind].parity == E_MODES]
    if wanted.each and len(may_own_covariance) > 1 and table.find_all(r"cov\d+"):
        raise table.error("it does not show which statistic the columns cov_n are of. Use the columns kind and xi.")
    with table.at():
        kinds = wanted.among(set(held))
    columns = {kind: table.required(_WIDE_COLUMNS[kind], kind, "Add it") for kind in kinds}
    if list(columns.values()) != sorted(columns.values()):
        logger.warning(
            "%s: its points are taken in the order %s, unlike its columns. A covariance file must have that order.",
            table.path,
            names_of(kinds),
        )

    # The statistics of lenses have other pairs than those of sources, so a table with lenses may have empty cells.
    may_have_gaps = any(is_lens_with_source(kind) for kind in held) or any(is_clustering(kind) for kind in kinds)
    if may_have_gaps:
        filled_rows = [row for row, cells in enumerate(table.rows) if any(cells[c] for c in columns.values())]
        table = table.only(filled_rows)

    entries = []
    for kind, column in columns.items():
        rows = [row for row, cell in enumerate(table.cells(column)) if cell or not may_have_gaps]
        if not rows:
            raise table.error(f"the column of {names_of([kind])} is empty. Fill it, or leave it out of `statistics`.")
        values = _values(table.only(rows), column)
        entries += [_Entry(row, kind, value) for row, value in zip(rows, values, strict=True)]
    return table, entries


def _values(table: Table, column: int) -> Array:
    """Return the values in a column. Only a bin without pairs may hold something other than a number."""
    values = to_numbers(table.cells(column))
    is_bad = ~np.isfinite(values) & (_pair_counts(table) != 0)
    bad_rows = table.only(np.flatnonzero(is_bad).tolist())
    bad_rows.numbers(column)  # refuses the first of those rows, if there is any
    return values


def _pair_counts(table: Table) -> Array:
    """Return each row's count of pairs, or NaN."""
    columns = []
    for column in table.find_all(PAIR_COUNTS):
        # Only whether a count is 0 matters, so any marks that group its digits can go.
        cells = [re.sub(r"[\s,'_]", "", cell) for cell in table.cells(column)]
        columns.append(to_numbers(cells))
    return largest_counts(columns, len(table.rows))


def _redshift_bins(table: Table, pair: Sequence[int] | None, kinds: Sequence[str]) -> tuple[Array, Array]:
    """Return the first and the second redshift bin of each row, counted from 1."""
    only_gamma_t = all(is_lens_with_source(kind) for kind in kinds)
    names_lens_and_source = all(table.find_all(pattern) for pattern in _LENS_AND_SOURCE_COLUMNS)
    pattern_i, pattern_j = _LENS_AND_SOURCE_COLUMNS if only_gamma_t and names_lens_and_source else _BIN_COLUMNS

    if pair is None:
        remedy = f"Add bin_i and bin_j, counted from 1. Is it all one pair? {PAIR_ADVICE}"
        bins_i = table.numbers(table.required(pattern_i, "bin_i", remedy))
        bins_j = table.numbers(table.required(pattern_j, "bin_j", remedy))
        return bins_i, bins_j
    if table.find(pattern_i) is not None and table.find(pattern_j) is not None:
        raise table.error("the option pair does not apply to a table with columns for its bins. Leave it out.")
    i, j = pair
    return np.full(len(table.rows), i + 1), np.full(len(table.rows), j + 1)


def _series_label(bin_i: float, bin_j: float, kind: str) -> tuple[float, float, str]:
    """Return the label that the points of one pair and statistic share, whichever of its bins a row lists first."""
    if is_lens_with_source(kind):
        return bin_i, bin_j, kind
    return min(bin_i, bin_j), max(bin_i, bin_j), kind


def _in_chosen_range(kinds: Sequence[str], places_by_family: Mapping[str, RowPlaces]) -> Array:
    """Flag the points that are read. Among COSEBIs or band powers of several ranges, `theta_edges` chooses one."""
    is_chosen = np.ones(len(kinds), dtype=bool)
    for family, indices in indices_by_family(kinds).items():
        filter_class = FILTERS[kinds[indices[0]]]
        if filter_class.axis != ANGLE and "theta_deg" in filter_class.takes:
            is_chosen[indices] = places_by_family[family].chosen_range()
    return is_chosen


def _spins(table: Table, pairs: Sequence[tuple[float, float, str]]) -> tuple[int, ...]:
    """Return the spins of the fields of a table with lenses. Its notes may add bins that have no points."""
    n_sources = table.integer("source_bins") or 0
    n_lenses = table.integer("lens_bins") or 0
    with table.at():
        return file_spins(pairs, n_sources, n_lenses)


def _points(
    table: Table,
    rows: Sequence[int],
    pairs: Sequence[tuple[float, float, str]],
    filter_arguments: Sequence[Mapping[str, Any]],
    n_sources: int,
) -> list[Point]:
    """Make a point of each entry, from its pair and its filter's arguments. An error names the entry's row."""
    points: dict[Point, None] = {}  # a set that keeps its order
    for row, (bin_i, bin_j, _), arguments in zip(rows, pairs, filter_arguments, strict=True):
        with table.at(row):
            point = file_point(bin_i, bin_j, filter_of(**arguments), n_sources)
        if point in points:
            raise table.error(f"{point} is a duplicate: it is given twice. Remove one of the rows.", row)
        points[point] = None
    return list(points)


def _order_and_covariance(table: Table, n_points: int) -> tuple[Array, Array | None]:
    """Return the indices that put the points in order, and any covariance of the points as they stand.

    The column `point` numbers the rows, and the column cov_n holds the covariance with point n.
    """
    cov_columns = {}
    for column, name in enumerate(table.names):
        match = re.fullmatch(r"cov(\d+)", key(name))
        if match:
            cov_columns[int(match[1])] = column

    # The column `point` numbers the points only if each row holds one point.
    point_column = table.find("point") if n_points == len(table.rows) else None
    if point_column is None:
        if cov_columns:
            raise table.error("columns cov_n need one point a row, numbered in a column `point`. Add it.")
        return np.arange(n_points), None

    numbers = table.numbers(point_column)
    order = np.argsort(numbers, kind="stable")
    if not cov_columns:
        return order, None
    if len(set(numbers)) < n_points or not set(numbers) <= cov_columns.keys():
        raise table.error("the covariance has the wrong size: each point n needs its own row and a column cov_n.")
    return order, table.matrix(cov_columns[number] for number in numbers)


def _noted_settings(table: Table, *, has_lenses: bool) -> dict[str, Any]:
    """Return what the table's notes say of how it was measured, as arguments of `Measurement`."""
    settings: dict[str, Any] = {"lmax": table.integer("lmax"), "pixel_window": table.integer("pixel_window")}
    ell_range = table.integers("ell_range", count=2)
    if ell_range:
        settings["ell_range"] = tuple(ell_range)
    if has_lenses:
        settings["integral_constraint"] = _truth(table, "integral_constraint")
    estimator = table.setting("estimator")
    if estimator is not None:
        settings["estimator"] = re.sub(r"[\s-]+", "_", estimator)  # people also write "pair counts" and "pseudo-Cl"
    return settings


def _truth(table: Table, name: str) -> bool | None:
    """Return the value of a note that is true or false, or None if there is no such note."""
    text = table.setting(name)
    if text is None:
        return None
    if text not in _TRUTHS:
        raise table.error(f"'{name}: {text}' is not valid. Give true or false.")
    return _TRUTHS[text]

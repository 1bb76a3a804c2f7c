"""Reading plain tables of two-point statistics. docs/formats.md describes the columns.

The values stand in one column for each statistic, or in one for them all beside a column of kinds.
"""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..sky.fields import members
from ..sky.filters import ANGLE as ANGLE_AXIS
from ..sky.filters import E_MODES
from ..sky.points import FILTERS, KINDS, LENS_WITH_SOURCE, SPINS, Point, filter_of
from .angles import PAIR_ADVICE, Angles
from .measurement import PAIR_COUNTS, Measurement, empty_bins, file_point, file_spins, require_few_points
from .places import placed
from .statistics import FAMILIES, SPELLINGS, Wanted, kind_spelled, names_of, refuse_unsupported
from .table_places import ANGLE, RowPlaces
from .table_writing import FORMAT
from .text import Table, key, to_numbers

logger = logging.getLogger(__name__)

_VALUE_COLUMNS = {kind: pattern.replace("(xi)?", "xi") for kind, pattern in SPELLINGS.items()}
_TRUTHS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
NAMES = rf"point|bin[ij12]|kind|{ANGLE}\w*|ell\w*|xi\S*|value"
"""Enough of the column names to find the header by."""


def read(table: Table, wanted: Wanted, angles: Mapping[str, Angles], pair: Sequence[int] | None) -> Measurement:
    """`pair` is for a table without columns for the redshift bins."""
    if (table.integers("format", 1) or [FORMAT])[0] > FORMAT:
        raise table.error("it was written by a newer xiplike_cobaya. Upgrade the package.")
    with table.at():
        require_few_points(len(table.rows))
    table, entries = _wanted_values(_headed(table, pair, wanted), wanted)
    kinds = [kind for _, kind, _ in entries]
    has_lenses = any(0 in SPINS[kind] for kind in kinds)
    first, second = _redshift_bins(table, pair, all(SPINS[kind] == LENS_WITH_SOURCE for kind in kinds))
    pairs = [(first[row], second[row], kind) for row, kind, _ in entries]
    series = [(i, j, kind) if SPINS[kind] == LENS_WITH_SOURCE else (*sorted((i, j)), kind) for i, j, kind in pairs]
    families = {
        family: RowPlaces(table.only([entries[k].row for k in own]), family, [series[k] for k in own], angles[family])
        for family, own in members(FAMILIES[kind] for kind in kinds).items()
    }
    with table.at():
        places = placed(kinds, lambda family, _: families[family])
    chosen = _chosen(kinds, families)
    counts = [sum(table.integers(name, 1)) for name in ("source_bins", "lens_bins") if has_lenses]
    with table.at():
        spins = file_spins(pairs, *counts) if has_lenses else ()
    n_sources = spins.count(2)
    points: dict[Point, None] = {}  # a set that keeps its order
    for (row, _, _), arguments in zip(entries, places.arguments, strict=True):
        with table.at(row):
            point = file_point(first[row], second[row], filter_of(**arguments), n_sources)
        if point in points:
            raise table.error(f"{point} is a duplicate: it is given twice. Remove one of the rows.", row)
        points[point] = None
    order, cov = _order_and_covariance(table, len(entries))
    lmax, window, limits = (table.integers(*spec) for spec in (("lmax", 1), ("pixel_window", 1), ("ell_range", 2)))
    constraint = _truth(table, "integral_constraint") if has_lenses else None
    estimator = table.setting("estimator")
    values = np.array([value for _, _, value in entries])
    counts_of_pairs = _pair_counts(table)[[row for row, _, _ in entries]]
    with table.at():
        data = Measurement(
            list(points),
            values,
            cov,
            spins=spins,
            estimator=estimator and re.sub(r"[\s-]+", "_", estimator),
            lmax=lmax[0] if lmax else None,
            ell_range=(limits[0], limits[1]) if limits else None,
            pixel_window=window[0] if window else None,
            integral_constraint=constraint,
            nominal_deg=places.nominal_deg,
            theta_unit=places.unit,
            empty=empty_bins(counts_of_pairs, values, series),
        )
    return data.select(order[chosen[order]])


class _Entry(NamedTuple):
    row: int
    kind: str
    value: float


def _wanted_values(table: Table, wanted: Wanted) -> tuple[Table, list[_Entry]]:
    """The rows that hold wanted statistics, and their points. Nothing else of the table is looked at."""
    wide = [kind for kind, pattern in _VALUE_COLUMNS.items() if table.find_all(pattern)]
    if wide and table.find("xi|value") is None:
        candidates = [kind for kind in wide if kind in wanted.kinds or KINDS[kind].parity == E_MODES]
        if wanted.each and len(candidates) > 1 and table.find_all(r"cov\d+"):
            raise table.error("it does not show which statistic the columns cov_n are of. Use the columns kind and xi.")
        with table.at():
            kinds = wanted.among(set(wide))
        has_crosses = any(SPINS[kind] == LENS_WITH_SOURCE for kind in wide)
        return _wide_values(table, kinds, gaps=has_crosses or any(SPINS[kind] == (0, 0) for kind in kinds))
    if table.find("xi|value") is None:
        with table.at():
            refuse_unsupported(table.names)
    remedy = "Name the column of ξ⁺ xip and that of ξ⁻ xim. If one column xi holds both, add a column kind"
    if wanted.has(0):
        remedy = "Name each statistic's column xip, xim, gamma_t or w. If one column xi holds all, add a column kind"
    column = table.required("xi|value", "xi", remedy)
    kinds = []
    for row, cell in enumerate(table.cells(table.required("kind|type|statistic", "kind", remedy))):
        if (kind := kind_spelled(cell)) is None:
            with table.at(row):
                refuse_unsupported([cell])
            raise table.error(f"the kind {cell!r} is unknown: write {', '.join(KINDS)}.", row)
        kinds.append(kind)
    with table.at():
        taken = wanted.among(set(kinds))
    rows = [row for row, kind in enumerate(kinds) if kind in taken]
    table = table.only(rows)
    return table, [_Entry(k, kinds[rows[k]], value) for k, value in enumerate(_values(table, column))]


def _wide_values(table: Table, kinds: list[str], *, gaps: bool) -> tuple[Table, list[_Entry]]:
    """The statistics of lenses and sources have different pairs, so a table of both has `gaps`: empty cells."""
    columns = {kind: table.required(_VALUE_COLUMNS[kind], kind, "Add it") for kind in kinds}
    if list(columns.values()) != sorted(columns.values()):
        logger.warning(
            "%s: its points are taken in the order %s, unlike its columns. A covariance file must have that order.",
            *(table.path, names_of(kinds)),
        )
    if gaps:
        table = table.only([row for row, cells in enumerate(table.rows) if any(cells[c] for c in columns.values())])
    entries = []
    for kind, column in columns.items():
        if not (rows := [row for row, cell in enumerate(table.cells(column)) if cell or not gaps]):
            raise table.error(f"the column of {names_of([kind])} is empty. Fill it, or leave it out of `statistics`.")
        entries += [
            _Entry(row, kind, value) for row, value in zip(rows, _values(table.only(rows), column), strict=True)
        ]
    return table, entries


def _chosen(kinds: Sequence[str], families: Mapping[str, RowPlaces]) -> Array:
    """Whether each point is read. Among COSEBIs or band powers of several ranges, `theta_edges` chooses one."""
    chosen = np.ones(len(kinds), dtype=bool)
    for family, own in members(FAMILIES[kind] for kind in kinds).items():
        own_filter = FILTERS[kinds[own[0]]]
        if own_filter.axis != ANGLE_AXIS and "theta_deg" in own_filter.takes:
            chosen[own] = families[family].chosen_range()
    return chosen


def _pair_counts(table: Table) -> Array:
    """Only whether a count is 0 matters, so any marks that group its digits can go."""
    cells = ([re.sub(r"[\s,'_]", "", cell) for cell in table.cells(c)] for c in table.find_all(PAIR_COUNTS))
    columns = list(map(to_numbers, cells))
    return np.fmax.reduce([np.full(len(table.rows), np.nan), *columns])


def _values(table: Table, column: int) -> Array:
    """Only a bin without pairs may hold something other than a number."""
    values = to_numbers(table.cells(column))
    table.only(np.flatnonzero(~np.isfinite(values) & (_pair_counts(table) != 0)).tolist()).numbers(column)
    return values


def _headed(table: Table, pair: Sequence[int] | None, wanted: Wanted) -> Table:
    """The only table that needs no header is one pair's three columns."""
    if table.names:
        return table
    if pair is None or len(table.rows[0]) != 3 or wanted.has(0):
        raise table.error(
            "there is no column bin_i or any other known name. Add a first line that names each column by what it "
            "holds: bin_i, bin_j, theta_arcmin or theta_deg, xip, xim, gamma_t, w, and any other word for a "
            "column to skip."
        )
    logger.warning("%s has no header: taking its columns as theta, xip, xim. Name them in a first line.", table.path)
    return replace(table, names=["theta", "xip", "xim"])


def _redshift_bins(table: Table, pair: Sequence[int] | None, only_gamma_t: bool) -> list[Array]:
    """The two bins of each row, counted from 1."""
    patterns = {letter: rf"(z?bin|tomo|z)?{letter}|(z?bin|tomo|z){digit}" for letter, digit in ("i1", "j2")}
    roles = {"i": r"(z?bin|i)?lens(z?bin)?", "j": r"(z?bin|j)?(source|src)(z?bin)?"}
    if only_gamma_t and all(map(table.find_all, roles.values())):
        patterns = roles
    if pair is None:
        remedy = f"Add bin_i and bin_j, counted from 1. Is it all one pair? {PAIR_ADVICE}"
        return [table.numbers(table.required(pattern, f"bin_{ij}", remedy)) for ij, pattern in patterns.items()]
    if all(table.find(pattern) is not None for pattern in patterns.values()):
        raise table.error("the option pair does not apply to a table with columns for its bins. Leave it out.")
    return [np.full(len(table.rows), index + 1) for index in pair]


def _order_and_covariance(table: Table, size: int) -> tuple[Array, Array | None]:
    """Rows are numbered by the column `point`, and column cov_n is the covariance with point n."""
    named = {int(m[1]): c for c, name in enumerate(table.names) if (m := re.fullmatch(r"cov(\d+)", key(name)))}
    column = table.find("point") if size == len(table.rows) else None
    if column is None:
        if named:
            raise table.error("columns cov_n need one point a row, numbered in a column `point`. Add it.")
        return np.arange(size), None
    numbers = table.numbers(column)
    if named and (len(set(numbers)) < size or not set(numbers) <= named.keys()):
        raise table.error("the covariance has the wrong size: each point n needs its own row and a column cov_n.")
    return np.argsort(numbers, kind="stable"), table.matrix(named[n] for n in numbers) if named else None


def _truth(table: Table, name: str) -> bool | None:
    if (text := table.setting(name)) is not None and text not in _TRUTHS:
        raise table.error(f"'{name}: {text}' is not valid. Give true or false.")
    return None if text is None else _TRUTHS[text]

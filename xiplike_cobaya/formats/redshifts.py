"""Tables of n(z), in text or FITS: which columns are redshifts, and whether those are points of a curve or cells.

A table has redshifts and a column of densities for each bin. The densities are per unit redshift, and need no
normalisation. They are ordered by the numbers in their names, which must have no gaps. A *cell* is one interval in z of
a histogram, and the names of the columns of redshifts say whether the rows are cells or points:

- ``z_low`` (or ``z_min``, ``z_left``, ``binstart``), with or without ``z_mid`` and ``z_high``, gives cells. If those
  overlap, the rows are points at their centres.
- ``z_mid`` alone gives cells if it is evenly spaced, and points otherwise.
- ``z`` or ``redshift`` gives points. It gives cells if it is evenly spaced and the first cell would start at z = 0.
  The n(z) in a SACC file follows the same rule.
- Without a header, two or three columns that describe adjoining cells are ``z_low``, ``z_mid`` and ``z_high``.
- One column without a header, or with an unknown name, is ``z``, or is ``z_low`` if the name suggests so. It gets a
  warning, unless the option ``nz_grid`` says ``centres`` or ``lower_edges``.

The difference matters: KiDS's lower edges, read as centres, lower the spectra by up to a quarter.

Points are joined by a smooth curve, which is zero beyond them. So are the centres of equal cells, as long as the outer
halves of the two end cells hold at most 0.5% of the galaxies. KiDS-1000, DES and DECADE meet this limit, and their
C_ℓ at ℓ = 300 would change by up to 1.3% as histograms. Any other cells are a histogram, which is constant across each
cell. In Python, the ``edges`` of a ``RedshiftDistribution`` choose between the two.
"""

import logging
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

import numpy as np
from astropy.io.fits import BinTableHDU

from ..arrays import Array
from ..errors import InputError
from ..spectra.redshifts import RedshiftDistribution
from . import fits
from .text import SPACE_BEFORE_BRACKET, Table, key, read_table

logger = logging.getLogger(__name__)

_MIDDLES = r"(z|redshift|z?bin)(mid(dle|point)?|cent(re|er)s?|c)"
"""The names that say that the redshifts are the middles of cells."""
ROLES = {
    "centres": rf"z(true|spec|phot)?|redshift|(z|bin)mean|{_MIDDLES}",
    "lower_edges": r"(z|redshift|z?bin)(start|lo|low|lower|min|left)(edges?)?|(lowe?r?|left)edges?",
    "upper_edges": r"(z|redshift|z?bin)(end|stop|hi|high|upper|max|right)(edges?)?|(upper|right)edges?",
}
"""The three *roles* that a column of redshifts can have, each with a pattern for the `key` of the column's name."""
ROUNDING = 0.1
"""Edges that differ by less than this share of a cell are the same edge, printed with few digits."""
END_SHARE = 0.005
"""Surveys draw a curve through the centres of their histograms, which drops the outer half of each end cell.
That reading is kept, so that their results are met, unless it drops more than this share of the galaxies."""
WRITTEN_STEP = 0.005
"""The width in z of the cells in the files that we write."""
_LIKE_REDSHIFTS = 0.2
"""An unnamed column may be redshifts too if its steps agree with those of the first column to this share."""
_LAYOUTS = (
    ("z_low", "z_mid", "z_high"),
    ("z_low", "z_high", "z_mid"),
    ("z_mid", "z_low", "z_high"),
    ("z_low", "z_high"),
)
"""The orders in which the first columns of a table without a header may describe cells."""


def from_fits(hdu: BinTableHDU, grid: str | None) -> list[RedshiftDistribution] | None:
    """Read the distributions in a FITS table, or return None if it has no redshifts. `grid` is as for `read_nz`."""
    if not any(_role(name) for name in fits.columns(hdu)):
        return None
    columns = {name: fits.numbers(hdu, name) for name in fits.columns(hdu)}
    return from_columns(_renamed_for_grid(columns, grid))


def from_text(path: Path, grid: str | None) -> list[RedshiftDistribution]:
    """Read the distributions in a text file. `grid` is as for `read_nz`."""
    table = read_table(path, expected="|".join(ROLES.values()))
    if not table.names:
        if table.gaps:
            logger.warning(
                "%s: column %d is empty, and is not counted as a redshift bin. If it is one, fill it. If not, name "
                "the columns z, bin_1, bin_2, ... in a header.",
                path,
                table.gaps[0] + 1,
            )
        matrix = table.matrix()
        names = _guessed_names(table, matrix, grid)
        return from_columns(dict(zip(names, matrix.T, strict=True)))

    # A column of remarks is skipped, unless a number in its name shows that it should hold a bin's densities.
    kept = [column for column, name in enumerate(table.names) if re.search(r"\d", name) or not table.is_text(column)]
    columns = _renamed_for_grid({table.names[column]: table.numbers(column) for column in kept}, grid)
    if len(columns) < len(kept):
        raise table.error("two columns have the same name. Name them z, bin_1, bin_2, ...")
    if grid and not any(_role(name) == grid for name in columns):
        raise table.error(f"its header contradicts nz_grid: {grid}. Leave nz_grid out.")
    return from_columns(columns)


def from_columns(columns: Mapping[str, Array]) -> list[RedshiftDistribution]:
    """Make one distribution of each column of densities, in the order of the numbers in the columns' names."""
    # Tell the columns of redshifts from the columns of densities.
    redshifts: dict[str, Array] = {}
    density_names = []
    for name, values in columns.items():
        role = _role(name)
        if role is None:
            density_names.append(name)
        elif role in redshifts and not np.array_equal(redshifts[role], values, equal_nan=True):
            rivals = [other for other in columns if _role(other) == role]
            raise InputError(f"the columns {rivals} of n(z) mean the same, but hold different redshifts. Keep one.")
        else:
            redshifts[role] = values
    if not density_names or ("centres" not in redshifts and "lower_edges" not in redshifts):
        raise InputError(
            f"n(z) needs a column z (centres) or z_low (lower edges), and one of densities. It has {list(columns)}."
        )

    # Sort the rows by redshift, and the densities by their bins' numbers.
    order = np.argsort(redshifts["centres" if "centres" in redshifts else "lower_edges"])
    redshifts = {role: values[order] for role, values in redshifts.items()}
    z, low, high = _cells(redshifts.get("centres"), redshifts.get("lower_edges"), redshifts.get("upper_edges"))
    densities = {name: columns[name][order] for name in _in_order(density_names)}

    # A column that stays within about one step of the redshifts is likely to be edges under an unknown name.
    for name, n in densities.items():
        if len(z) > 2 and np.abs(n - z).max() < (1 + ROUNDING) * np.diff(z).max():
            logger.warning("The n(z) column %s looks like redshifts. If it is, name it z_low, z_mid or z_high.", name)

    # Without usable edges the rows are points, unless they turn out to be the middles of equal cells.
    if low is None or high is None or not _are_cells(z, low, high):
        of_cells = any(re.fullmatch(_MIDDLES, key(name)) for name in columns)
        return [at_centres(z, n, of_cells=of_cells) for n in densities.values()]

    widths = high - low
    if np.ptp(widths) > 2 * ROUNDING * np.max(widths):
        logger.warning("The cells of n(z) differ in width. If it holds counts, divide each by its cell's width.")
    return [_from_cells(z, low, high, n) for n in densities.values()]


def at_centres(z: Array, n: Array, *, of_cells: bool = False) -> RedshiftDistribution:
    """Make a curve through the points, or a histogram if they are the middles of equal cells whose end cells matter.

    The points are middles if the file says so (`of_cells`), or if the first cell would start at z = 0.
    """
    curve = RedshiftDistribution(z, n)
    z, n = curve.z, curve.n
    width = np.ptp(z) / (len(z) - 1)
    starts_at_zero = abs(z[0] - width / 2) < ROUNDING * width
    are_middles = (of_cells or starts_at_zero) and _is_even(z)
    if not (are_middles and _has_heavy_ends(n)):
        return curve
    first_edge = max(z[0] - width / 2, 0)
    last_edge = z[-1] + width / 2
    edges = np.concatenate([[first_edge], (z[1:] + z[:-1]) / 2, [last_edge]])
    return RedshiftDistribution(z, n, edges=edges)


def optional(read: Callable[[], list[RedshiftDistribution] | None]) -> list[RedshiftDistribution] | None:
    """Call `read` for the n(z) that comes with a measurement. An n(z) that is only a placeholder gets a warning."""
    try:
        return read()
    except InputError as error:
        logger.warning("The file's own n(z) is not used: %s", error)
        return None


def tabulated(distributions: Sequence[RedshiftDistribution]) -> tuple[Array, Array]:
    """Put distributions on equal cells from z = 0, for writing. The last cell is empty.

    Return the cells' edges, and ``densities[bin, cell]`` with an area of 1 for each bin.
    """
    z_max = max(nz.z[-1] if nz.edges is None else nz.edges[-1] for nz in distributions)
    edges = WRITTEN_STEP * np.arange(np.ceil(z_max / WRITTEN_STEP) + 2)
    counts = np.diff([nz.cumulative()(edges) for nz in distributions])
    return edges, counts / counts.sum(axis=1, keepdims=True) / WRITTEN_STEP


def _role(name: str) -> str | None:
    """Return which of the `ROLES` a column of this name has. None means that it holds densities."""
    return next((role for role, pattern in ROLES.items() if re.fullmatch(pattern, key(name))), None)


def _renamed_for_grid(columns: dict[str, Array], grid: str | None) -> dict[str, Array]:
    """Rename a column that is called just z or redshift to z_low, if the user says that it holds lower edges."""
    if grid != "lower_edges":
        return columns
    return {"z_low" if name.lower() in ("z", "redshift") else name: values for name, values in columns.items()}


def _in_order(names: list[str]) -> list[str]:
    """Sort the columns of densities by the last number in each name. The numbers must be distinct and without gaps."""
    if len(names) == 1:
        return names
    by_number = {}
    for name in names:
        numbers = re.findall(r"\d+", name)
        if numbers:
            by_number[int(numbers[-1])] = name
    if len(by_number) < len(names) or max(by_number) - min(by_number) >= len(names):
        raise InputError(
            f"the order of the columns {names} is unclear. Remove any that is not a bin's density, such as an "
            "error or a total, and name the others bin_1, bin_2, ... without gaps."
        )
    return [by_number[number] for number in sorted(by_number)]


def _cells(z: Array | None, low: Array | None, high: Array | None) -> tuple[Array, Array | None, Array | None]:
    """Return the cells' centres, lower edges and upper edges, with any that the file lacks made from the others.

    The file has centres or lower edges. If it has centres alone, both edges stay None.
    """
    # A centre and one edge give the other edge.
    if z is not None:
        if low is None and high is not None:
            low = 2 * z - high
        elif high is None and low is not None:
            high = 2 * z - low
        return z, low, high

    # Each cell ends where the next starts, and the last is as wide as the one before it.
    low = np.asarray(low)
    if high is None:
        if len(low) < 2:
            raise InputError("n(z) has one lower edge, and so no width. Add a column z_high.")
        high = np.append(low[1:], 2 * low[-1] - low[-2])
    return (low + high) / 2, low, high


def _are_cells(z: Array, low: Array, high: Array) -> bool:
    """Say whether the edges describe a histogram. Some writers fill them with zeros, or with cells that overlap."""
    if not np.all((low < z) & (z < high)):
        return False
    overlaps = high[:-1] - low[1:]
    return bool(np.all(overlaps <= ROUNDING * (high - low)[:-1]))


def _is_even(z: Array) -> bool:
    """Say whether there are three or more redshifts, and they are evenly spaced."""
    return len(z) > 2 and np.allclose(np.diff(z), np.ptp(z) / (len(z) - 1), rtol=ROUNDING, atol=0)


def _has_heavy_ends(n: Array) -> bool:
    """Say whether the outer halves of the two end cells hold more than `END_SHARE` of the galaxies."""
    return bool((n[0] + n[-1]) / 2 > END_SHARE * n.sum())


def _from_cells(z: Array, low: Array, high: Array, n: Array) -> RedshiftDistribution:
    """Make a curve through the centres of equal cells whose ends hardly matter, and a histogram of any other cells."""
    if _is_even(z) and not _has_heavy_ends(n):
        return RedshiftDistribution(z, n)

    # A gap between two cells becomes an empty cell.
    after_gap = 1 + np.flatnonzero(low[1:] - high[:-1] > ROUNDING * (high - low)[:-1])
    gap_starts = high[after_gap - 1]
    gap_ends = low[after_gap]
    edges = np.insert(np.append(low, high[-1]), after_gap, gap_starts)
    z = np.insert(z, after_gap, (gap_starts + gap_ends) / 2)
    n = np.insert(n, after_gap, 0)
    return RedshiftDistribution(z, n, edges=edges)


def _guessed_names(table: Table, matrix: Array, grid: str | None) -> list[str]:
    """Name the columns of a table without a known header.

    The redshifts come first: one column of them, or the edges of cells with or without their centres.
    """
    header = _unknown_header(table)
    redshift_names = _cell_names(matrix[np.argsort(matrix[:, 0])]) or ["z"]
    n_redshifts = len(redshift_names)

    # The first column must rise or fall steadily, and no column of densities may keep step with it.
    steps = np.diff(matrix, axis=0)
    first_steps = steps[:, 0]
    is_ordered = np.all(first_steps > 0) or np.all(first_steps < 0)
    has_more_redshifts = any(np.allclose(other, first_steps, rtol=_LIKE_REDSHIFTS) for other in steps.T[n_redshifts:])
    if not is_ordered or has_more_redshifts:
        raise table.error(
            "no column is named z, and which holds redshifts is unclear. Remove any column of row numbers or "
            "errors, and add a first line that names the rest: z_low, z_mid or z_high for each column of "
            "redshifts, and bin_1, bin_2, ... for the densities."
        )

    # A single column of redshifts may hold centres or lower edges.
    if n_redshifts == 1:
        if grid is None:
            grid = _guessed_grid(table, header)
        redshift_names = ["z_low" if grid == "lower_edges" else "z"]
    return redshift_names + _density_names(header[n_redshifts:], count=matrix.shape[1] - n_redshifts)


def _guessed_grid(table: Table, header: list[str]) -> str:
    """Guess whether a single column of redshifts holds "centres" or "lower_edges", and warn of the guess."""
    edges_in_note = r"(bin_?start|lower[ _]edge|z_?low)(?!\s*[=:<>])"
    notes_say_edges = any(re.search(edges_in_note, note, re.I) for note in table.notes)
    name_says_edges = bool(header and re.search("left|low|min|start", header[0], re.I))
    grid = "lower_edges" if notes_say_edges or name_says_edges else "centres"
    doubt = f"calls its first column {header[0]}, which is unknown" if header else "has no header"
    logger.warning(
        "%s %s: taking its redshifts as %s. Set nz_grid (in Python, grid) to centres or lower_edges to say "
        "which, or name them z_mid, z_low or z_high.",
        table.path,
        doubt,
        grid,
    )
    return grid


def _unknown_header(table: Table) -> list[str]:
    """Return the words of the last line above the numbers, if there is one word for each column."""
    if not table.notes:
        return []
    line = SPACE_BEFORE_BRACKET.sub("", table.notes[-1])
    words = re.findall(r'[^\s,;|"]+', line)
    is_setting = re.search("[:=]", line)
    return words if len(words) == len(table.rows[0]) and not is_setting else []


def _density_names(written: list[str], count: int) -> list[str]:
    """Name `count` columns of densities. The `written` names are kept if they number the bins, in whatever order."""
    by_position = [f"bin_{number}" for number in range(1, count + 1)]
    if len(written) < 2:
        return by_position
    try:
        _in_order(written)
    except InputError:
        return by_position
    return written


def _cell_names(matrix: Array) -> list[str]:
    """Name the first columns if they describe cells, each ending where the next starts. Otherwise return no names."""
    starts_with_row_numbers = np.all(matrix[:, 0] == np.round(matrix[:, 0]))
    if len(matrix) < 3 or starts_with_row_numbers:
        return []
    for names in _LAYOUTS:
        if matrix.shape[1] <= len(names):  # no column would be left for the densities
            continue
        columns = dict(zip(names, matrix.T, strict=False))
        low, high = columns["z_low"], columns["z_high"]
        middle = columns.get("z_mid", (low + high) / 2)
        are_touching = np.all(np.abs(low[1:] - high[:-1]) <= ROUNDING * (high - low)[:-1])
        if are_touching and np.all((low < middle) & (middle < high)):
            return list(names)
    return []

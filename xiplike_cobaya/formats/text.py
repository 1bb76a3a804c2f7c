"""Tables of numbers in text files, as people and spreadsheets save them.

A file is first decoded into lines. The lines are then split into cells, and the header is sought among the lines above
the first row of numbers. The header may be a comment. All of the following are understood:

- Commas, semicolons, vertical bars, tabs or spaces between the cells.
- Decimal commas and Fortran's exponents.
- UTF-8, UTF-16, byte-order marks, gzip, any line ending and any letter case.
- Title rows, blank rows, and comments that start with ``#``, ``%``, ``//``, ``!`` or Markdown's fence.

A number like ``1,234`` is refused, unless the other numbers show that the comma is a decimal mark.
"""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import PathLike, existing
from .lines import Lines, read_lines

Rows = dict[int, list[str]]
"""The cells of some lines, by each line's number in the file."""

_LINES_TO_JUDGE = 20
"""So many of a file's last lines decide its separator, and whether it is a table at all."""
_SHARE_OF_SETTINGS = 0.9
"""A file is a list of settings, and no table, if more than this share of its last lines are like "name = value"."""

# Neither pattern takes a spreadsheet's error, such as #N/A, for the start of a comment.
_COMMENT = re.compile(r"""(?!["']?#(DIV/0|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!))["']?(#|%|//|!|```)+""")
_TRAILING_COMMENT = re.compile(r"\s#(?![A-Z/0]+[!?A]).*")

_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][+-]?\d+|(?<=\d)[+-]\d{3})?|[+-]?(nan|inf\w*)", re.I | re.A)
"""A number with a decimal point or comma, and with an exponent as in 1e-5, 1d-5 or 1.0-105. NaN and infinity count."""
_LIKE_A_NUMBER = re.compile(r"[+-]?([.,]?\d|nan$|inf$)|.[.,]\d", re.I)
"""The start of a cell that is meant as a number, even if it has a slip of the keyboard."""
_MAY_GROUP_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
SPACE_BEFORE_BRACKET = re.compile(r"\s+(?=[\[(])")
"""The space in a name like "theta [deg]", which must not split the name in two."""
_SYMBOLS = {"θ": "theta", "ξ": "xi", "°": "deg", "′": "arcmin", "γ": "gamma", "ℓ": "ell"}


def key(name: str) -> str:
    """Return a name's *key*: the name in lower case, with its symbols spelled out and without its punctuation.

    "Theta min [deg]" gives "thetamindeg". The readers match their patterns against keys, so spelling matters little.
    """
    spelled = name.lower()
    for symbol, word in _SYMBOLS.items():
        spelled = spelled.replace(symbol, word)
    spelled = re.sub(r"(?<=xi)_?-$", "minus", spelled)  # or the sign of "xi-" would be dropped as punctuation
    return re.sub(r"[^a-z0-9+]|(?<=xi)\W+(?=[a-z])", "", spelled)


@dataclass(frozen=True, eq=False)
class Table:
    """A table from a text file, whose cells are still text.

    `names` are the columns' names, and are empty if the file has no header. `lines` holds the line number of each of
    the `rows`, for messages. `notes` are all the lines above the first row, without their comment marks.
    `gaps` are the places in the file of the empty columns that were left out between filled ones.
    """

    path: Path
    names: list[str]
    rows: list[list[str]]
    lines: list[int]
    notes: list[str]
    header_line: int
    gaps: Sequence[int] = ()

    def error(self, problem: str, row: int | None = None) -> InputError:
        """Return an error that names the file and the line of a `row`, or by default the line of the header."""
        line = self.header_line if row is None else self.lines[row]
        return InputError(f"{self.path}, line {line}: {problem}")

    @contextmanager
    def at(self, row: int | None = None) -> Iterator[None]:
        """Add the file's name and the line, as `error` does, to any InputError within the block that lacks them."""
        try:
            yield
        except InputError as error:
            if str(error).startswith(f"{self.path}, line"):
                raise
            raise self.error(str(error), row) from None

    def only(self, rows: Sequence[int]) -> "Table":
        """Return the table with only these rows."""
        return replace(self, rows=[self.rows[row] for row in rows], lines=[self.lines[row] for row in rows])

    def find_all(self, pattern: str) -> list[int]:
        """Return the columns whose `key` matches a pattern."""
        return [column for column, name in enumerate(self.names) if re.fullmatch(pattern, key(name))]

    def find(self, pattern: str) -> int | None:
        """Return the column whose `key` matches a pattern, or None. Several such columns are refused."""
        columns = self.find_all(pattern)
        if len(columns) > 1:
            names = [self.names[column] for column in columns]
            raise self.error(f"the columns {names} mean the same. Keep only one.")
        return columns[0] if columns else None

    def required(self, pattern: str, name: str, remedy: str) -> int:
        """Return the column whose `key` matches a pattern. If there is none, the error calls it by this `name`."""
        column = self.find(pattern)
        if column is None:
            raise self.error(f"there is no column {name}. {remedy}.")
        return column

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def numbers(self, column: int) -> Array:
        """Return the values in a column. A cell that is not a finite number is refused."""
        values = to_numbers(self.cells(column))
        bad_rows = np.flatnonzero(~np.isfinite(values))
        if len(bad_rows):
            row = int(bad_rows[0])
            name = self.names[column] if self.names else column + 1
            raise self.error(f"column {name} holds {self.rows[row][column]!r}. Give a finite number, not NaN.", row)
        return values

    def is_text(self, column: int) -> bool:
        """Say whether a column holds remarks rather than numbers."""
        return not any(_NUMBER.fullmatch(cells[column]) for cells in self.rows)

    def matrix(self, columns: Iterable[int] | None = None) -> Array:
        """Return the numbers in some columns, or by default in all, as ``matrix[row, column]``."""
        if columns is None:
            columns = range(len(self.rows[0]))
        return np.transpose([self.numbers(column) for column in columns])

    def setting(self, name: str) -> str | None:
        """Return the value, in lower case, of a note of the form "name: value" or "name = value"."""
        values = set()
        for note in self.notes:
            parts = re.split(r"[:=]", note, maxsplit=1)
            if len(parts) == 2 and key(parts[0]) == key(name):
                values.add(parts[1].strip(" \t,;\"'").lower())
        if len(values) > 1:
            raise self.error(f"{name} is stated as both {' and '.join(sorted(values))}. Keep one.")
        return values.pop() if values else None

    def integers(self, name: str, count: int | None = None) -> list[int]:
        """Return the whole numbers of a `setting`, or an empty list. If a `count` is given, there must be so many."""
        text = self.setting(name)
        if text is None:
            return []
        parts = re.split(r"[\s,;]+", text.strip("[]()"))
        has_wrong_count = count is not None and count != len(parts)
        if has_wrong_count or not all(part.isdecimal() for part in parts):
            raise self.error(f"'{name}: {text}' is not valid. Give {count or 'only'} whole number(s).")
        return [int(part) for part in parts]

    def integer(self, name: str) -> int | None:
        """Return the value of a `setting` that is one whole number, or None if no note states it."""
        numbers = self.integers(name, count=1)
        return numbers[0] if numbers else None


def read_table(path: PathLike, expected: str = "") -> Table:
    """Read the table in a text file. `expected` is as for `parse_table`."""
    path = existing(path)
    return parse_table(path, read_lines(path), expected)


def parse_table(path: Path, lines: Lines, expected: str = "") -> Table:
    """Split a file's lines into a table.

    `expected` is a pattern for the `key` of some column names. The header is the line above the data with most names
    that match it.
    """
    # Split every line that is not a comment into cells.
    content = _without_comments(lines)
    _refuse_settings(path, list(content.values()))
    separator = _find_separator(list(content.values()))
    cells = {number: _split(line, separator) for number, line in content.items()}

    # The data begin at the first row of numbers. A column that is empty in all their rows is not used.
    first_line = next((number for number, row in cells.items() if _is_data(row)), None)
    if first_line is None:
        raise InputError(f"{path}: it holds no rows of numbers. Check that it is the right file.")
    data = {number: row for number, row in cells.items() if number >= first_line}
    used = _filled_columns(data)

    # The lines above the data are notes, and one of them may be the header.
    notes = {number: _COMMENT.sub("", line).strip() for number, line in lines.items() if number < first_line}
    names, header_line = _find_header(notes, separator, used, expected)
    titles = {number: row for number, row in cells.items() if header_line < number < first_line}
    _require_plain_titles(path, titles, used, expected)
    _require_full_rows(path, data, used)

    rows = list(data.values())
    if len(used) < max(len(row) for row in rows):
        rows = [[row[column] for column in used] for row in rows]
    gaps = [column for column in range(used[0], used[-1]) if column not in used]
    table = Table(path, names, rows, list(data), list(notes.values()), header_line or first_line, gaps)
    if any("," in "".join(row) for row in rows):
        _require_clear_commas(table)
    return table


def to_numbers(cells: Sequence[str]) -> Array:
    """Return the cells' values, with NaN for any cell that is not a number."""
    # NumPy converts ordinary numbers all at once. It must not see an underscore, since it would read 1_0 as ten.
    joined = "".join(cells)
    if joined.isascii() and "_" not in joined:
        with suppress(ValueError):
            return np.array(cells, dtype=float)
    return np.array([_to_number(cell) for cell in cells])


def _to_number(cell: str) -> float:
    """Convert one cell, which may have a decimal comma, or an exponent in Fortran's manner."""
    if not _NUMBER.fullmatch(cell):
        return np.nan
    if cell.lstrip("+-")[0].isalpha():  # a spelling of NaN or infinity
        return np.nan
    with_point = cell.replace(",", ".")
    return float(re.sub(r"[dD]|(?<=\d)(?=[+-])", "e", with_point))


def _without_comments(lines: Lines) -> Lines:
    content = {}
    for number, line in lines.items():
        if not _COMMENT.match(line.lstrip()):
            content[number] = _TRAILING_COMMENT.sub("", line) if "#" in line else line
    return content


def _refuse_settings(path: Path, lines: Sequence[str]) -> None:
    last_lines = lines[-_LINES_TO_JUDGE:]
    assignments = [line for line in last_lines if re.match(r"\s*[\w\[\]]+\s*=", line)]
    if len(assignments) > _SHARE_OF_SETTINGS * len(last_lines):
        raise InputError(
            f"{path}: it is a list of settings, like a .dataset or .ini file, and those are not read. Use the "
            "survey's 2pt FITS or SACC file. Failing that, copy ξ± from the files it names into a table with the "
            "columns bin_i, bin_j, theta_arcmin, xip, xim, and give its other files as `covariance` and `nz`."
        )


def _find_separator(lines: Sequence[str]) -> str | None:
    """Return the separator of the last lines that hold numbers. None means white space."""
    with_numbers = (line.strip() for line in reversed(lines) if re.search(r"\d\D*\d", line))
    judged = list(islice(with_numbers, _LINES_TO_JUDGE))
    for mark in (";", "|"):
        if _are_most([mark in line for line in judged]):
            return mark

    # A comma separates nothing within quotes, nor where it is a decimal mark.
    unquoted = [re.sub(r'"[^"]*"', "0", line) for line in judged]
    if _are_most(["," in line and not _is_spaced(line) for line in unquoted]):
        return ","

    # Tabs are the separator, and not just white space, if each of them ends one cell.
    if _has_empty_cells(lines):
        return "\t"
    if judged and all("\t" in line and " " not in line and "\t\t" not in line for line in judged):
        return "\t"
    return None


def _are_most(flags: list[bool]) -> bool:
    """Say whether more than half of the flags are true."""
    return 2 * flags.count(True) > len(flags)


def _has_empty_cells(lines: Sequence[str]) -> bool:
    """Say whether two tabs in a row mean an empty cell, and are not padding.

    They do if the rows agree in their number of tabs, but not in their number of values.
    """
    rows = [line for line in lines if "\t" in line and " " not in line and re.match(r"\t*[+-]?[.,]?\d", line)]
    counts_of_tabs = {row.count("\t") for row in rows}
    if len(counts_of_tabs) != 1:
        return False
    counts_of_values = {len(row.split()) for row in rows}
    return len(counts_of_values) > 1


def _is_spaced(line: str) -> bool:
    """Say whether white space separates the cells of a line, so that any commas are decimal marks."""
    parts = line.split()
    if len(parts) < 2:
        return False
    with_commas = [part for part in parts if "," in part]
    return all(_NUMBER.fullmatch(part) and part == part.strip(",") for part in with_commas)


def _split(line: str, separator: str | None) -> list[str]:
    """Return the cells of a line, without their quotes."""
    has_quotes = '"' in line or "'" in line
    if separator is None:
        return [cell.strip("\"'") for cell in line.split()] if has_quotes else line.split()
    if not has_quotes:
        return [cell.strip() for cell in line.split(separator)]
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip().strip("'") for cell in cells]


def _is_data(cells: Sequence[str]) -> bool:
    """Say whether a row is mostly numbers. Titles and headers are mostly words."""
    return _are_most([bool(_LIKE_A_NUMBER.match(cell)) for cell in cells if cell])


def _filled_columns(rows: Rows) -> list[int]:
    """Return the columns that hold something in any of the rows."""
    return sorted({column for row in rows.values() for column, cell in enumerate(row) if cell})


def _find_header(notes: Lines, separator: str | None, used: list[int], expected: str) -> tuple[list[str], int]:
    """Return the names of the `used` columns and the number of their line, or no names and 0.

    The header has a name for each column, and more `expected` names than any other note. A tie goes to the later line.
    """
    best_names: list[str] = []
    best_count = 0
    best_line = 0
    for line, note in notes.items():
        text = re.sub(r"^columns?\s*:", "", note, flags=re.I)
        text = SPACE_BEFORE_BRACKET.sub("", text)
        if re.search("[:=]", text):  # a setting
            continue
        for names in _ways_to_split(text, separator, used):
            count = len([name for name in names if _is_expected(name, expected)])
            if len(names) == len(used) and count > 0 and (count, line) > (best_count, best_line):
                best_names, best_count, best_line = names, count, line
    return best_names, best_line


def _ways_to_split(header: str, separator: str | None, used: list[int]) -> Iterator[list[str]]:
    """Yield the lists of names that a header may stand for. It need not have the separator of the rows."""
    width = used[-1] + 1
    if separator:
        cells = _split(header, separator)
        if len(cells) >= width and not any(cells[width:]):
            yield [cells[column] for column in used]

    # The first pattern lets a name hold spaces, and the second does not.
    for pattern in (r"[,;\t]", r"[\s,;]+"):
        yield [name.strip("\"' ") for name in re.split(pattern, header) if name]


def _is_expected(name: str, expected: str) -> bool:
    return bool(key(name) and re.fullmatch(expected, key(name)))


def _require_plain_titles(path: Path, titles: Rows, used: list[int], expected: str) -> None:
    """Refuse a line between the header and the data that looks like a damaged row, or like a damaged header."""
    width = used[-1] + 1
    for number, row in titles.items():
        if len(row) >= width and any(_NUMBER.fullmatch(cell) for cell in row):
            raise _bad_line(path, number, "it is neither a title nor a row of numbers")
        if any(_is_expected(cell, expected) for cell in row):
            raise _bad_line(path, number, f"it has {len(row)} name(s), but the rows have {len(used)} values")


def _require_full_rows(path: Path, rows: Rows, used: list[int]) -> None:
    width = used[-1] + 1
    for number, row in rows.items():
        if len(row) < width:
            raise _bad_line(path, number, f"it has {len(row)} value(s), and other rows {width}")


def _bad_line(path: Path, number: int, problem: str) -> InputError:
    return InputError(f"{path}, line {number}: {problem}. Mend it, or start it with #.")


def _require_clear_commas(table: Table) -> None:
    """Refuse a number like 1,234, whose comma may group thousands, unless the other numbers settle it.

    They settle it if one of them clearly has a decimal comma, and none has a decimal point.
    """
    numbers = []
    for row, cells in enumerate(table.rows):
        numbers += [(row, cell) for cell in cells if _NUMBER.fullmatch(cell)]
    with_commas = [(row, cell) for row, cell in numbers if "," in cell]
    unclear = [(row, cell) for row, cell in with_commas if _MAY_GROUP_THOUSANDS.fullmatch(cell)]
    if not unclear:
        return
    if unclear == with_commas or any("." in cell for _, cell in numbers):
        row, cell = unclear[0]
        raise table.error(f"the comma of {cell} is ambiguous. Write a decimal point, and no grouping.", row)

"""Tables of numbers in text files, as people and spreadsheets save them. Every text reader starts here.

A file is decoded into lines, whatever its compression, encoding and line ending. The lines are split into cells, and
the header is sought among those above the first row of numbers.
"""

import codecs
import csv
import gzip
import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError, require_memory
from ..files import PathLike, existing

Lines = dict[int, str]
"""The lines that are not blank, by their number in the file."""
_MARKS = {
    **{codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32"},
    **{codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"},
}
_BYTES_PER_CHARACTER = 20  # once the text is split into cells
# A spreadsheet's error in a first cell, such as #N/A, does not start a comment.
_COMMENT = re.compile(r"""(?!["']?#(DIV/0|N/A|NAME\?|NULL!|NUM!|REF!|VALUE!))["']?(#|%|//|!|```)+""")
_TRAILING_COMMENT = re.compile(r"\s#(?![A-Z/0]+[!?A]).*")
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d*)?|[.,]\d+)([eEdD][+-]?\d+|(?<=\d)[+-]\d{3})?|[+-]?(nan|inf\w*)", re.I | re.A)


def key(name: str) -> str:
    """A name without its letter case and punctuation: "Theta min [deg]" gives "thetamindeg"."""
    spelled = name.lower().replace("θ", "theta").replace("ξ", "xi").replace("°", "deg").replace("′", "arcmin")
    spelled = spelled.replace("γ", "gamma").replace("ℓ", "ell")
    return re.sub(r"[^a-z0-9+]|(?<=xi)\W+(?=[a-z])", "", re.sub(r"(?<=xi)_?-$", "minus", spelled))


@dataclass(frozen=True, eq=False)
class Table:
    """The `rows` of cells with their `lines`, the header's `names` if there is one, and all other `notes`."""

    path: Path
    names: list[str]
    rows: list[list[str]]
    lines: list[int]
    notes: list[str]
    header_line: int

    def error(self, problem: str, row: int | None = None) -> InputError:
        """An error that names the file and the line of `row`, or of the header."""
        return InputError(f"{self.path}, line {self.header_line if row is None else self.lines[row]}: {problem}")

    @contextmanager
    def at(self, row: int | None = None) -> Iterator[None]:
        """Within this, an error gets the file's name and that line, unless it has them."""
        try:
            yield
        except InputError as error:
            if str(error).startswith(f"{self.path}, line"):
                raise
            raise self.error(str(error), row) from None

    def only(self, rows: Sequence[int]) -> "Table":
        return replace(self, rows=[self.rows[row] for row in rows], lines=[self.lines[row] for row in rows])

    def find_all(self, pattern: str) -> list[int]:
        """The columns whose `key` matches `pattern`."""
        return [column for column, name in enumerate(self.names) if re.fullmatch(pattern, key(name))]

    def find(self, pattern: str) -> int | None:
        """The one such column, if there is any."""
        if len(found := self.find_all(pattern)) > 1:
            raise self.error(f"the columns {[self.names[c] for c in found]} mean the same. Keep only one.")
        return found[0] if found else None

    def required(self, pattern: str, name: str, remedy: str) -> int:
        """The column that `find` must give. Users know it by this `name`."""
        if (column := self.find(pattern)) is None:
            raise self.error(f"there is no column {name}. {remedy}.")
        return column

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def numbers(self, column: int) -> Array:
        values = to_numbers(self.cells(column))
        for row in np.flatnonzero(~np.isfinite(values)).tolist():
            name = self.names[column] if self.names else column + 1
            raise self.error(f"column {name} holds {self.rows[row][column]!r}. Give a finite number, not NaN.", row)
        return values

    def is_text(self, column: int) -> bool:
        """Whether a column holds remarks rather than numbers."""
        return not any(_NUMBER.fullmatch(cells[column]) for cells in self.rows)

    def matrix(self, columns: Iterable[int] | None = None) -> Array:
        return np.transpose([self.numbers(c) for c in (range(len(self.rows[0])) if columns is None else columns)])

    def setting(self, name: str) -> str | None:
        """The value in a note of the form "name: value" or "name = value"."""
        parts = (re.split(r"[:=]", note, maxsplit=1) for note in self.notes)
        values = {part[1].strip(" \t,;\"'").lower() for part in parts if len(part) == 2 and key(part[0]) == key(name)}
        if len(values) > 1:
            raise self.error(f"{name} is stated as both {' and '.join(sorted(values))}. Keep one.")
        return values.pop() if values else None

    def integers(self, name: str, count: int | None = None) -> list[int]:
        """The whole numbers of a `setting`, which must be so many if `count` is given. It is empty if there is none."""
        if (text := self.setting(name)) is None:
            return []
        parts = re.split(r"[\s,;]+", text.strip("[]()"))
        if count not in (None, len(parts)) or not all(map(str.isdecimal, parts)):
            raise self.error(f"'{name}: {text}' is not valid. Give {count or 'only'} whole number(s).")
        return [int(part) for part in parts]


def read_table(path: PathLike, expected: str = "") -> Table:
    """The table in a text file, whatever its encoding, separator, decimal mark, comments and titles."""
    path = existing(path)
    return parse_table(path, read_lines(path), expected)


def read_lines(path: Path) -> Lines:
    text = _decode(path)
    require_memory(_BYTES_PER_CHARACTER * len(text), f"{path}: reading it", "Save it as FITS, or a matrix as .npy.")
    lines = text.replace("\r\n", "\n").replace("\r", "\n").split("\n")
    return {number: line for number, line in enumerate(lines, start=1) if line.strip(' \t,;"')}


def parse_table(path: Path, lines: Lines, expected: str = "") -> Table:
    """The header is the line above the data with the most names whose `key` matches the pattern `expected`."""
    plain = {
        n: _TRAILING_COMMENT.sub("", line) if "#" in line else line
        for n, line in lines.items()
        if not _COMMENT.match(line.lstrip())
    }
    _refuse_settings(path, list(plain.values()))
    separator = _find_separator(list(plain.values()))
    cells = {n: _split(line, separator) for n, line in plain.items()}
    if (first := next((n for n in cells if _is_data(cells[n])), None)) is None:
        raise InputError(f"{path}: it holds no rows of numbers. Check that it is the right file.")
    rows = {n: row for n, row in cells.items() if n >= first}
    width = max(map(len, rows.values()))
    used = sorted({column for row in rows.values() for column, cell in enumerate(row) if cell})
    notes = {n: _COMMENT.sub("", line).strip() for n, line in lines.items() if n < first}
    names, header_line = _header(notes, separator, used, expected)

    for n, row in cells.items():
        if n >= first and len(row) <= used[-1]:
            problem = f"it has {len(row)} value(s), and other rows {used[-1] + 1}"
        elif header_line < n < first and len(row) > used[-1] and any(map(_NUMBER.fullmatch, row)):
            problem = "it is neither a title nor a row of numbers"
        elif header_line < n < first and any(re.fullmatch(expected, key(cell)) for cell in row if key(cell)):
            problem = f"it has {len(row)} name(s), but the rows have {len(used)} values"
        else:
            continue
        raise InputError(f"{path}, line {n}: {problem}. Mend it, or start it with #.")
    kept = list(rows.values()) if len(used) == width else [[row[c] for c in used] for row in rows.values()]
    table = Table(path, names, kept, list(rows), list(notes.values()), header_line or first)
    if any("," in "".join(row) for row in kept):
        _require_clear_commas(table)
    return table


def to_numbers(cells: Sequence[str]) -> Array:
    """The cells' values, with NaN for any that is not a number."""
    joined = "".join(cells)
    if joined.isascii() and "_" not in joined:  # Python would read 1_0 as ten
        with suppress(ValueError):
            return np.array(cells, dtype=float)
    return np.array([_to_number(cell) for cell in cells])


def _decode(path: Path) -> str:
    raw = path.read_bytes()
    try:
        raw = gzip.decompress(raw) if raw.startswith(b"\x1f\x8b") else raw
        encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
        if encoding is None and raw.count(0) > len(raw) / 3:
            encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
        text = raw.decode(encoding) if encoding else _decode_bytes(raw)
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        raise InputError(f"{path}: it is cut short or damaged ({error}). Copy or save it again.") from error
    if "\0" in text:
        raise InputError(f"{path}: it is neither text nor a known format. Save it as CSV or FITS.")
    text = text.replace("′", " arcmin").replace("⁺", "plus").replace("⁻", "minus")
    return re.sub("[\ufeff\u200b\x1a]", "", unicodedata.normalize("NFKC", text)).replace("−", "-")


def _decode_bytes(raw: bytes) -> str:
    """UTF-8, or else a legacy code page. Numbers and column names are the same in all of those."""
    try:
        return raw.decode()
    except UnicodeDecodeError:
        return raw.decode("cp1252", errors="replace")


def _refuse_settings(path: Path, lines: Sequence[str]) -> None:
    assignments = sum(bool(re.match(r"\s*[\w\[\]]+\s*=", line)) for line in lines[-20:])
    if assignments > 0.9 * len(lines[-20:]):
        raise InputError(
            f"{path}: it is a list of settings, like a .dataset or .ini file, and those are not read. Use the "
            "survey's 2pt FITS or SACC file. Failing that, copy ξ± from the files it names into a table with the "
            "columns bin_i, bin_j, theta_arcmin, xip, xim, and give its other files as `covariance` and `nz`."
        )


def _header(notes: dict[int, str], separator: str | None, used: list[int], expected: str) -> tuple[list[str], int]:
    """The names of the `used` columns and their line, or no names and 0."""
    best: tuple[int, int, list[str]] = 0, 0, []
    for line, note in notes.items():
        text = re.sub(r"\s+(?=[\[(])", "", re.sub(r"^columns?\s*:", "", note, flags=re.I))
        splits = [[name.strip("\"' ") for name in re.split(p, text) if name] for p in (r"[,;\t]", r"[\s,;]+")]
        if separator and len(cells := _split(text, separator)) > used[-1] and not any(cells[used[-1] + 1 :]):
            splits.insert(0, [cells[column] for column in used])
        for names in splits:
            known = sum(bool(key(name) and re.fullmatch(expected, key(name))) for name in names)
            if len(names) == len(used) and known and (known, line) > best[:2] and not re.search("[:=]", text):
                best = known, line, names
    return best[2], best[1]


def _require_clear_commas(table: Table) -> None:
    """The comma of 1,234 may group thousands. It is a decimal mark only if other numbers show that it is."""
    numbers = [(row, cell) for row, cells in enumerate(table.rows) for cell in cells if _NUMBER.fullmatch(cell)]
    commas = [(row, cell) for row, cell in numbers if "," in cell]
    unclear = [(row, cell) for row, cell in commas if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell)]
    if unclear and (unclear == commas or any("." in cell for _, cell in numbers)):
        row, cell = unclear[0]
        raise table.error(f"the comma of {cell} is ambiguous. Write a decimal point, and no grouping.", row)


def _find_separator(lines: Sequence[str]) -> str | None:
    """The separator of the last rows that hold numbers. None means white space."""
    sample = list(islice((line.strip() for line in reversed(lines) if re.search(r"\d\D*\d", line)), 20))
    for mark in ";|":
        if 2 * sum(mark in line for line in sample) > len(sample):
            return mark
    bare = [re.sub(r'"[^"]*"', "0", line) for line in sample]
    if 2 * sum("," in line and not _is_spaced(line) for line in bare) > len(sample):
        return ","
    if _has_empty_cells(lines):
        return "\t"
    return "\t" if sample and all("\t" in line and " " not in line and "\t\t" not in line for line in sample) else None


def _has_empty_cells(lines: Sequence[str]) -> bool:
    """Whether the rows agree in their number of tabs but not of values, so that two tabs in a row are no padding."""
    rows = [line for line in lines if "\t" in line and " " not in line and re.match(r"\t*[+-]?[.,]?\d", line)]
    return len({row.count("\t") for row in rows}) == 1 and len({len(row.split()) for row in rows}) > 1


def _is_spaced(line: str) -> bool:
    """Whether white space separates the cells, so that any commas are decimal marks."""
    parts = line.split()
    return len(parts) > 1 and all("," not in p or (_NUMBER.fullmatch(p) and p == p.strip(",")) for p in parts)


def _split(line: str, separator: str | None) -> list[str]:
    if '"' not in line and "'" not in line:
        return line.split() if separator is None else [cell.strip() for cell in line.split(separator)]
    if separator is None:
        return [cell.strip("\"'") for cell in line.split()]
    return [cell.strip().strip("'") for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]


def _is_data(cells: Sequence[str]) -> bool:
    """Titles and headers are mostly words. A row with a slip of the keyboard is still mostly digits."""
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(re.match(r"[+-]?([.,]?\d|nan$|inf$)|.[.,]\d", cell, re.I)) for cell in filled) > len(filled)


def _to_number(cell: str) -> float:
    """Also with a decimal comma, or an exponent in Fortran's manner."""
    if not _NUMBER.fullmatch(cell) or cell.lstrip("+-")[0].isalpha():
        return np.nan
    return float(re.sub(r"[dD]|(?<=\d)(?=[+-])", "e", cell.replace(",", ".")))

"""The text of one file of a CosmoSIS chain, before any sampler's rules are applied to it.

The first line names the columns: the parameters as ``section--name``, and then the sampler's own columns. Lines of
``#key=value`` stand before and after the rows. Lines that start with ``##`` are comments, which repeat the run's ini
files.
"""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from glob import escape
from pathlib import Path
from typing import Self

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .lines import Lines, read_lines
from .text import to_numbers

_SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
"""A spreadsheet's error such as #DIV/0!, which would pass for a comment at the start of a row."""
_BYTES_TO_JUDGE = 1000
"""So many of a file's first bytes are read to see whether it is CosmoSIS's."""


def files_of(prefix: Path) -> list[Path]:
    """Return the one file of a CosmoSIS chain, or those of its MPI ranks. A chain of another code gives no files."""
    stem = prefix.name.removesuffix(".txt")
    single_files = [path for path in (prefix, prefix.with_name(f"{stem}.txt")) if path.is_file()]
    if single_files:
        paths = single_files[:1]
    else:
        with_suffix = prefix.parent.glob(f"{escape(stem)}_*.txt")
        paths = sorted(path for path in with_suffix if path.stem[len(stem) + 1 :].isdecimal())
    return [path for path in paths if _starts_with_names(path)]


def _starts_with_names(path: Path) -> bool:
    """Say whether a file starts with a name like section--name."""
    with path.open("rb") as stream:
        start = stream.read(_BYTES_TO_JUDGE).replace(b"\0", b"")  # UTF-16 has zeros between the letters
    return bool(re.match(rb"\W*\w+--\w", start))


@dataclass(frozen=True, eq=False)
class ChainTable:
    """The content of one file.

    `columns` are keyed by their names in lower case. `stated` holds the `#key=value` lines, also in lower case, and
    `comments` holds the `##` lines. `input_name` is the chain that CosmoSIS's sampler `importance` started from, as the
    run's ini file gave it.
    """

    path: Path
    columns: dict[str, Array]
    stated: dict[str, str]
    comments: list[str]
    input_name: str | None

    @classmethod
    def read(cls, path: Path) -> Self:
        lines = {number: line.strip(' \t"') for number, line in read_lines(path).items()}
        header = lines.pop(min(lines))
        names = _cells(header.lower().lstrip("# "))

        rows = {number: line for number, line in lines.items() if _is_row(line)}
        if not rows:
            raise InputError("it has no rows yet. Run it on.")
        row_lines = list(rows)
        values = np.array([_numbers(row, len(names), f"{path.name}, line {number}") for number, row in rows.items()])

        stated, input_name = _stated_values(lines, first_row_line=row_lines[0])
        comments = [line for line in lines.values() if line.startswith("##")]
        table = cls(path, _by_name(names, values), stated, comments, input_name)

        # Only a derived parameter can fail. Without n_varied, the first parameter alone is surely not derived.
        surely_sampled = table.sampled if "n_varied" in stated else table.parameters[:1]
        for name in surely_sampled:
            failed = np.flatnonzero(~np.isfinite(table.columns[name]))
            if len(failed):
                raise InputError(f"{path.name}, line {row_lines[failed[0]]} has no finite {name}. Mend or remove it.")
        return table

    def __len__(self) -> int:
        """Return the number of rows."""
        first_column = next(iter(self.columns.values()))
        return len(first_column)

    def last(self, count: int) -> Self:
        """Return the table with only its last `count` rows."""
        return replace(self, columns={name: column[-count:] for name, column in self.columns.items()})

    def names_like(self, pattern: str) -> list[str]:
        """Return the names of the columns that match a pattern, from left to right."""
        return [name for name in self.columns if re.fullmatch(pattern, name)]

    @property
    def sampler(self) -> str:
        """The sampler that wrote the file, or "" if the file does not say."""
        return self.stated.get("sampler", "")

    @property
    def parameters(self) -> list[str]:
        """The columns of all the parameters, sampled and derived."""
        return self.names_like(".*--.*")

    @property
    def sampled(self) -> list[str]:
        """The columns of the sampled parameters. They are the first `n_varied`, or all if that is not stated."""
        count = self.stated.get("n_varied", "")
        return self.parameters[: int(count)] if count.isdecimal() else self.parameters

    @property
    def weight_names(self) -> list[str]:
        """The columns of weights and of their logarithms, the oldest first."""
        return self.names_like("(old_)*(log_)?weight")

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """The ranges of the priors, from the copy of the values file, with lines like `name = low start high`."""
        values_file = re.search(r"START_OF_VALUES_INI(.*)END_OF_VALUES_INI", "\n".join(self.comments), re.S)
        if not values_file:
            return {}
        ranges = {}
        section = ""
        for line in values_file[1].lower().splitlines():
            header = re.fullmatch(r"##\s*\[(.*)\]", line)
            limits = re.fullmatch(r"##\s*(\w+)\s*=\s*(\S+)\s+\S+\s+(\S+)", line)
            if header:
                section = header[1]
            elif limits:
                low, high = to_numbers([limits[2], limits[3]]).tolist()
                ranges[f"{section}--{limits[1]}"] = low, high
        return ranges


def _is_row(line: str) -> bool:
    return not line.startswith("#") or bool(_SPREADSHEET_ERROR.match(line))


def _stated_values(lines: Lines, first_row_line: int) -> tuple[dict[str, str], str | None]:
    """Return the `#key=value` lines in lower case, and the value of `#input` as it is written, since it is a path."""
    stated = {}
    input_name = None
    for number, line in lines.items():
        match = re.match(r"#(\w+)\s*=\s*([^\s#,;\"]*)", line.lower())
        if not match:
            continue
        key, value = match.groups()
        if key == "nsample" and number < first_row_line:  # above the rows it is an option, and not their count
            continue
        stated[key] = value
        if key == "input":
            input_name = line.partition("=")[2].strip(' \t,;"')
    return stated, input_name


def _by_name(names: list[str], values: Array) -> dict[str, Array]:
    """Return the columns of ``values[row, column]`` by name. `importance` repeats names, since it copies its input."""
    # `importance` writes its own weight and posterior last, so an earlier column of such a name gets "old_" in front.
    renamed: list[str] = []
    for name in reversed(names):
        is_parameter = "--" in name
        renamed.insert(0, name if is_parameter else _unused_name(name, taken=renamed))

    # `importance` writes the parameters of the new pipeline first, so a later column of such a name is out of date.
    columns: dict[str, Array] = {}
    for name, column in zip(renamed, values.T, strict=True):
        columns.setdefault(name, column)
    return columns


def _unused_name(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name = f"old_{name}"
    return name


def _cells(line: str) -> list[str]:
    """Split a line at any of the usual separators, since CosmoSIS's option `delimiter` may replace the tabs."""
    return re.findall(r'[^\s,;|"]+', line)


def _numbers(line: str, count: int, place: str) -> list[float]:
    """Return the `count` numbers in a row. An error names the row by its `place`."""
    try:
        numbers = [float(cell) for cell in _cells(line)]
    except ValueError as error:
        raise InputError(f"{place} is damaged ({error}). Mend or remove it.") from None
    if len(numbers) != count:
        raise InputError(f"{place} has {len(numbers)} values for {count} columns. Mend or remove it.")
    return numbers

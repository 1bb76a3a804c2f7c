"""What the subcommands give back: tables, paragraphs, the names of their files, and an exit status."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from textwrap import fill

SUCCEEDED = 0
FAILED = 1
INCOMPLETE = 3
"""The exit status of a command that gives a result, although a chain has not converged or a variation has failed."""
INTERRUPTED = 130
"""The exit status after Ctrl-C, by the convention of the shells."""

LINE_WIDTH = 100
"""Paragraphs are wrapped at this number of characters."""


def numbered(path: Path, number: int) -> Path:
    """The output file of a YAML's likelihood of this `number`. They count from 0: check.png, check_2.png, ..."""
    if number == 0:
        return path
    return path.with_stem(f"{path.stem}_{number + 1}")


def table_of(columns: Mapping[str, Sequence[str]]) -> str:
    """The text of a table, from the cells under each heading. Only the first column is aligned to the left."""
    aligned_columns = []
    for number, (heading, cells) in enumerate(columns.items()):
        entries = [heading, *cells]
        width = max(len(entry) for entry in entries)
        align = str.ljust if number == 0 else str.rjust
        aligned_columns.append([align(entry, width) for entry in entries])
    rows = zip(*aligned_columns, strict=True)
    return "\n".join("  ".join(row) for row in rows)


def print_table(columns: Mapping[str, Sequence[str]]) -> None:
    print(table_of(columns))


def with_errors(values: Iterable[float], errors: Iterable[float], template: str) -> list[str]:
    """A table's column of `values` with their `errors`. The `template` of a cell is like "{:.2f} ± {:.2f}"."""
    return [template.format(value, error) for value, error in zip(values, errors, strict=True)]


def print_paragraph(text: str) -> None:
    """Print a blank line, and then the wrapped `text`."""
    print(f"\n{fill(text, LINE_WIDTH)}")


def print_warnings(doubts: Iterable[str]) -> None:
    """Print each reason to doubt a result as a paragraph of its own."""
    for doubt in doubts:
        print_paragraph(f"Warning: {doubt}")

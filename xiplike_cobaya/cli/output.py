"""What the subcommands print and write."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from ..errors import InputError

PLOT_TYPES = (".png", ".pdf", ".svg")


def print_table(columns: Mapping[str, Sequence[str]]) -> None:
    widths = [max(map(len, [name, *cells])) for name, cells in columns.items()]
    for row in [tuple(columns), *zip(*columns.values(), strict=True)]:
        print("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]))


def require_new(path: Path, force: bool) -> None:
    if path.exists() and not force:
        raise InputError(f"{path} exists. Choose another name, or overwrite it with --force.")


def require_plot_type(path: Path) -> None:
    if path.suffix.lower() not in PLOT_TYPES:
        raise InputError(f"{path}: the name of a plot must end in one of {', '.join(PLOT_TYPES)}.")

"""Progress bars, which become a plain line now and then where the output goes to a file."""

import logging
import sys
from collections.abc import Iterable
from typing import Any

from tqdm import tqdm

FIRST_BAR_S = 2
"""The seconds before a bar first appears, so that quick work shows no bar at all."""
BETWEEN_BARS_S = 0.5
"""The seconds between two drawings of a bar."""
BETWEEN_LINES_S = 30
"""The seconds before each plain line, where the output goes to a file."""
LINE_WITH_TOTAL = "{desc}: {n_fmt} of {total_fmt}{unit} after {elapsed}{postfix}"
LINE_WITHOUT_TOTAL = "{desc}: {n_fmt}{unit} after {elapsed}{postfix}"


def progress_bar(
    label: str | None, items: Iterable | None = None, *, total: int | None = None, unit: str = "", initial: int = 0
) -> tqdm:
    """A progress bar. Loop over the bar to get the `items`, or call its `update` after each piece of work.

    A bar without a `label` shows nothing. No bar shows anything while even warnings are silenced, as they are within
    each mock of a study.
    """
    warnings_are_silenced = logging.root.manager.disable >= logging.WARNING
    if warnings_are_silenced:
        label = None
    options: dict[str, Any] = {
        "desc": label,
        "total": total,
        "initial": initial,
        "disable": not label,
        "unit": f" {unit}".rstrip(),
        "leave": False,
        "miniters": 0,
    }
    if _is_watched():
        return tqdm(items, delay=FIRST_BAR_S, mininterval=BETWEEN_BARS_S, **options)
    return _Lines(items, delay=BETWEEN_LINES_S, mininterval=BETWEEN_LINES_S, **options)


def _is_watched() -> bool:
    """Whether the output goes to a terminal or a notebook, which can draw over a line."""
    in_notebook = "ipykernel" in sys.modules
    return in_notebook or (sys.stderr is not None and sys.stderr.isatty())


class _Lines(tqdm):
    """A bar that writes whole lines, and never goes back over a line."""

    def display(self, msg: str | None = None, pos: int | None = None) -> bool:
        is_erasing = msg == ""
        if not is_erasing:
            self.bar_format = LINE_WITH_TOTAL if self.total else LINE_WITHOUT_TOTAL
            print(self, file=sys.stderr, flush=True)
        return False

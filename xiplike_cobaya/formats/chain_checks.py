"""Checks on the files of a chain in GetDist's format, for the slips that GetDist itself passes over in silence.

GetDist skips any line of a ``.ranges`` and any key of a ``.properties.ini`` that it does not understand. It also names
the columns of Cobaya's files from the ``.updated.yaml``, without a look at their own header. And it drops a row of
negative weight, while a weight of NaN spoils every mean. Each of these would give another posterior, so each is
refused here.
"""

import math
import re
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path

from ..errors import InputError
from .lines import read_lines

_PROPERTIES = ("burn_removed", "sampler", "temperature")
"""The keys of a .properties.ini that decide which rows count, and with what weights."""
_WORDS_IN_A_RANGE = (3, 4)
"""A range is a name and two bounds. A fourth word may mark the parameter as periodic."""
_FIRST_COLUMNS = ("weight", "minuslogpost")
"""The columns that stand before the parameters in Cobaya's files."""
_PARTS_OF_POSTERIOR = ("chi2", "minuslogprior")
"""How the names of Cobaya's columns for the parts of the posterior begin. They are no parameters of the model."""


def require_plain_properties(path: Path) -> None:
    """Refuse a .properties.ini, if there is one, in which a known key is spelled otherwise than GetDist needs."""
    if not path.is_file():
        return
    for number, line in read_lines(path).items():
        key = re.split(r"[\s=:]", line.strip())[0].strip("\"'").lower()
        if key in _PROPERTIES and not re.match(rf"\s*{key}\s*=\s*([^\s\"']|$)", line):
            raise InputError(
                f"{path}, line {number}: GetDist does not understand {line.strip()!r}. Write it as {key} = value, "
                "with the key in lower case and without quotes."
            )


def require_plain_ranges(path: Path, names: Collection[str]) -> None:
    """Refuse a .ranges, if there is one, whose line for one of the parameters' `names` gives no two bounds."""
    if not path.is_file():
        return
    for number, line in read_lines(path).items():
        name = re.split(r"[\s,;|]", line.strip())[0].strip("\"'")
        words = line.split()
        is_range = words[0] == name and len(words) in _WORDS_IN_A_RANGE and "nan" not in map(str.lower, words[1:])
        if name in names and not is_range:
            raise InputError(
                f"{path}, line {number}: {line.strip()!r} is no range. Write the name and two bounds with spaces "
                f"between them, and N for no bound, as in {name} 0 N."
            )


def require_usable_weights(files: Iterable[str]) -> None:
    """Refuse any of a chain's `files` in which a row begins with a weight that is negative, infinite or NaN."""
    for file in files:
        with Path(file).open(encoding="utf-8-sig", errors="replace") as stream:
            for number, line in enumerate(stream, start=1):
                try:
                    weight = float(line.split(maxsplit=1)[0])
                except (IndexError, ValueError):  # a blank line, a remark, or damage that GetDist will report
                    continue
                if not 0 <= weight < math.inf:
                    raise InputError(
                        f"{file}, line {number}: the row's weight is {weight:g}. The first column must hold weights "
                        "of 0 or more, and not their logarithms. Mend the column, or remove that row."
                    )


def require_columns_in_order(files: Iterable[str], names: Sequence[str]) -> None:
    """Refuse any of Cobaya's `files` whose header puts a parameter elsewhere than the YAML's `names` do."""
    expected = [*_FIRST_COLUMNS, *names]
    for file in files:
        with Path(file).open(encoding="utf-8-sig", errors="replace") as stream:
            header = stream.readline().lstrip("#").split()
        if "weight" not in header:  # the first line is a row or a remark
            continue
        for written, name in zip(header, expected, strict=False):
            if written != name and written in expected and not written.startswith(_PARTS_OF_POSTERIOR):
                raise InputError(
                    f"{file}: its column {written} stands where the .updated.yaml has {name}. Put the columns and "
                    "the YAML's params in one order, as Cobaya wrote them."
                )

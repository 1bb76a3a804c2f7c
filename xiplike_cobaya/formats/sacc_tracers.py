"""Which of a SACC file's tracers are sources and which are lenses, and their numbers. The format leaves both open.

Redshift bins follow the natural order of the tracers' names in the whole file, so that they do not depend on which
statistics are read. In the package's own files, a tracer's name holds its number.
"""

import logging
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from ..errors import MAX_POINTS, InputError, require_at_most
from ..sky.points import FILTERS, LENS_WITH_SOURCE, SPINS
from .sacc_types import DATA_TYPES, LENS_FIRST

logger = logging.getLogger(__name__)

_PAIRS_OF_SPINS = (2, 2), LENS_WITH_SOURCE, (0, 0)
_LENS = r"lens(?!ing)|dens|clust|redmagic|maglim|gc(?![a-z])"
_SOURCE = r"source|src|shear|wl(?![a-z])"
_PREFIXES = {2: "src", 0: "lens"}
Pair = tuple[str, str]


def written_name(spin: int, number: int) -> str:
    """Of the bin with this `number` from 1. CosmoSIS needs a name that ends in an underscore and a number from 0."""
    return f"{_PREFIXES[spin]}_{number - 1}"


@dataclass(frozen=True)
class Tracers:
    """The names of the `sources` and the `lenses` in the order of their bins, and each γ_t's as (lens, source)."""

    sources: list[str]
    lenses: list[str]
    oriented: Mapping[Pair, Pair]

    @classmethod
    def of(cls, content: Any, kinds: Collection[str]) -> Self:
        """Those that the `kinds` need. A source that only γ_t uses follows those of ξ±."""
        # Band powers number the bins only if they are read, so that they never move those of correlation functions.
        with_bands = any(FILTERS[kind].needs_maps for kind in kinds)
        counted = [kind for kind in SPINS if with_bands or not FILTERS[kind].needs_maps]
        shears, crosses, densities = ([kind for kind in counted if SPINS[kind] == own] for own in _PAIRS_OF_SPINS)

        sheared, clustered = ({name for pair in _pairs(content, own) for name in pair} for own in (shears, densities))
        sources = [] if set(kinds) <= set(densities) else _in_order(sheared)
        if set(kinds) <= set(shears):
            return cls(sources, [], {})
        reads_crosses = not set(kinds).isdisjoint(crosses)
        stated = {pair: pair for pair in _pairs(content, crosses, LENS_FIRST)}
        crossed = [pair for pair in _pairs(content, crosses) if pair not in stated]
        if not reads_crosses:  # these can add no lens
            crossed = [pair for pair in crossed if not set(pair) <= clustered]
        oriented = _oriented(crossed, content.tracers, clustered, sheared) | stated
        if reads_crosses:
            sources += _in_order({source for _, source in oriented.values()} - sheared)
        return cls(sources, _in_order(clustered | {lens for lens, _ in oriented.values()}), oriented)

    def as_written(self, others: Collection[str]) -> Self | None:
        """With each bin at the number in its name, beside the file's `others`. None if the names are not our own."""
        lists = []
        for spin, used in ((2, self.sources), (0, self.lenses)):
            numbers = {name: _written_number(name, spin) for name in (*used, *others)}
            if not all(numbers[name] for name in used):
                return None
            count = max(numbers.values()) if used else 0
            require_at_most(count, MAX_POINTS, "The number of redshift bins", "Number the tracers 0, 1, 2, ...")
            lists.append([written_name(spin, number) for number in range(1, count + 1)])
        return replace(self, sources=lists[0], lenses=lists[1])

    def warn_of_numbers(self, others: Collection[str]) -> None:
        """Of bins whose numbers their names do not suggest. The file's `others` count as if they were absent."""
        if self.sources != _in_order(self.sources):
            listed = ", ".join(self.sources)
            logger.warning("The source bins are %s: those without ξ± come last. Order options so.", listed)
        for names in (self.sources, self.lenses):
            for other in _in_order(set(others) - set(names)):
                ordered = _in_order([other, *(name for name in names if _stem(name) == _stem(other))])
                if later := ordered[ordered.index(other) + 1 :]:
                    logger.warning(
                        "The tracer %s has no such points, so %s is bin %d. Number cuts, parameters and options so.",
                        *(other, later[0], names.index(later[0]) + 1),
                    )
                    break

    def bins(self, point: Any) -> tuple[int, int]:
        """As `Point.bins`."""
        kind, (first, second) = DATA_TYPES[point.data_type], map(str, point.tracers)
        if SPINS[kind] == LENS_WITH_SOURCE:
            lens, source = self.oriented[first, second]
            return self.lenses.index(lens) + 1, self.sources.index(source) + 1
        low, high = sorted(
            (self.sources if 2 in SPINS[kind] else self.lenses).index(name) + 1 for name in (first, second)
        )
        return low, high


def _written_number(name: str, spin: int) -> int:
    """The inverse of `written_name`, or 0 for any other name."""
    found = re.fullmatch(rf"{_PREFIXES[spin]}_(0|[1-9][0-9]*)", name)
    return int(found[1]) + 1 if found else 0


def _pairs(content: Any, kinds: Collection[str], tag: str | None = None) -> list[Any]:
    """The distinct tracers of the points of these `kinds`, or of those among them that have a `tag`."""
    points = [p for p in content.data if DATA_TYPES.get(p.data_type) in kinds and (tag is None or tag in p.tags)]
    return list(dict.fromkeys(tuple(map(str, point.tracers)) for point in points))


def _stem(name: str) -> str:
    return re.sub(r"\d+(?=\D*$)", "", name)


def _in_order(names: Iterable[str]) -> list[str]:
    return sorted(names, key=lambda name: re.sub(r"\d+", lambda digits: digits[0].zfill(9), name))


def _oriented(
    pairs: list[Pair], tracers: Mapping[str, Any], clustered: set[str], sheared: set[str]
) -> dict[Pair, Pair]:
    """Writers differ in which tracer they put first. A pair that shows nothing takes the order of all the others."""

    def signs(name: str) -> list[int]:
        """+1 for a lens and -1 for a source, by its other statistics, its quantity and its name."""
        quantity = getattr(tracers.get(name), "quantity", None)
        return [
            (name in clustered) - (name in sheared),
            (quantity == "galaxy_density") - (quantity == "galaxy_shear"),
            bool(re.search(_LENS, name, re.I)) - bool(re.search(_SOURCE, name, re.I)),
        ]

    lens_first: dict[Pair, bool] = {}
    for pair in pairs:
        if len(pair) != 2:
            raise InputError(f"a gamma_t has the tracers {pair}. Give it two: a lens and a source.")
        use, quantity, name = (first - second for first, second in zip(*map(signs, pair), strict=True))
        if use * quantity < 0:
            raise InputError(f"the quantities of {' and '.join(pair)} contradict their use in ξ± and w. Mend them.")
        if vote := use or quantity or name:
            lens_first[pair] = vote > 0
    orders = set(lens_first.values())
    for pair in pairs:
        if pair not in lens_first and pair[0] != pair[1] and len(orders) != 1:
            raise InputError(
                f"it does not show which of {' and '.join(pair)} is the lens of their gamma_t. Give lenses and sources "
                "tracers of their own, with the quantities galaxy_density and galaxy_shear."
            )
    return {(a, b): (a, b) if lens_first.get((a, b), True in orders) else (b, a) for a, b in pairs}

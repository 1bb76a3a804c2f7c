"""Which of a SACC file's tracers are sources and which are lenses, and their numbers. The format leaves both open.

The redshift bins follow the tracers' names, with ``src9`` before ``src10``. They are numbered in the whole file, so
that their numbers do not depend on which statistics are read. A source that only γ_t uses comes after the sources of
ξ±. A tracer without points gets no number, with a warning if later tracers move up. In our own files, from version 2
on, a tracer's name holds its number, so every bin keeps its number.

The two tracers of a γ_t may be in either order. The lens is told by the tracers' use in ξ± and w, then by their
``quantity``, then by names like ``lens0`` and ``src0``, and last by the order of the file's other γ_t. If none of those
shows it, the file is refused. One tracer may be both a lens and a source.
"""

import logging
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from ..errors import MAX_POINTS, InputError, require_at_most
from ..sky.points import FILTERS, SPINS
from .sacc_types import DATA_TYPES, LENS_FIRST, QUANTITIES
from .statistics import LENS_SPIN, SOURCE_SPIN, is_clustering, is_lens_with_source

logger = logging.getLogger(__name__)

_LENS_NAME = r"lens(?!ing)|dens|clust|redmagic|maglim|gc(?![a-z])"
"""The words that suggest that a tracer is a lens."""
_SOURCE_NAME = r"source|src|shear|wl(?![a-z])"
"""The words that suggest that a tracer is a source."""
_PREFIXES = {SOURCE_SPIN: "src", LENS_SPIN: "lens"}
"""How the names of the tracers begin in our own files."""
_PADDED_DIGITS = 9
"""The numbers in names are padded with zeros to this length, so that they sort as text."""
Pair = tuple[str, str]
"""The names of a point's two tracers."""


def written_name(spin: int, number: int) -> str:
    """Return our tracer's name for the bin with this `number` from 1.

    CosmoSIS needs a name that ends in an underscore and a number from 0.
    """
    return f"{_PREFIXES[spin]}_{number - 1}"


def _written_number(name: str, spin: int) -> int:
    """Return the bin's number in a `written_name`, or 0 for any other name."""
    match = re.fullmatch(rf"{_PREFIXES[spin]}_(0|[1-9][0-9]*)", name)
    return int(match[1]) + 1 if match else 0


@dataclass(frozen=True)
class Tracers:
    """The names of the `sources` and of the `lenses`, each in the order of their bins.

    `oriented` takes the two tracers of each γ_t, as the file has them, to the same two as (lens, source).
    """

    sources: list[str]
    lenses: list[str]
    oriented: Mapping[Pair, Pair]

    @classmethod
    def of(cls, content: Any, kinds: Collection[str]) -> Self:
        """Find and order the tracers that are needed to read these `kinds` from a file's `content`."""
        # Band powers number the bins only if they are read, so they never renumber the correlation functions.
        reads_bands = any(FILTERS[kind].needs_maps for kind in kinds)
        counted = [kind for kind in SPINS if reads_bands or not FILTERS[kind].needs_maps]
        shear_kinds = [kind for kind in counted if LENS_SPIN not in SPINS[kind]]
        cross_kinds = [kind for kind in counted if is_lens_with_source(kind)]
        clustering_kinds = [kind for kind in counted if is_clustering(kind)]

        # The tracers of ξ± are surely sources, and those of w are surely lenses.
        sheared = {name for pair in _pairs(content, shear_kinds) for name in pair}
        clustered = {name for pair in _pairs(content, clustering_kinds) for name in pair}
        reads_only_clustering = all(kind in clustering_kinds for kind in kinds)
        sources = [] if reads_only_clustering else _in_order(sheared)
        if all(kind in shear_kinds for kind in kinds):
            return cls(sources, lenses=[], oriented={})

        # Find the lens and the source of each γ_t. If γ_t is not read, only the pairs that may add a lens matter.
        reads_crosses = any(kind in cross_kinds for kind in kinds)
        stated = {pair: pair for pair in _pairs(content, cross_kinds, tag=LENS_FIRST)}
        unstated = [pair for pair in _pairs(content, cross_kinds) if pair not in stated]
        if not reads_crosses:
            unstated = [pair for pair in unstated if not set(pair) <= clustered]
        oriented = _oriented(unstated, content.tracers, clustered, sheared) | stated

        # A source that only γ_t uses follows the sources of ξ±.
        if reads_crosses:
            sources += _in_order({source for _, source in oriented.values()} - sheared)
        lenses = _in_order(clustered | {lens for lens, _ in oriented.values()})
        return cls(sources, lenses, oriented)

    def as_written(self, all_names: Collection[str]) -> Self | None:
        """Put each bin at the number in its name, among `all_names` of the file. Return None if a name is not ours."""
        sources = _all_written_names(self.sources, all_names, SOURCE_SPIN)
        if sources is None:
            return None
        lenses = _all_written_names(self.lenses, all_names, LENS_SPIN)
        if lenses is None:
            return None
        return replace(self, sources=sources, lenses=lenses)

    def warn_of_numbers(self, all_names: Collection[str]) -> None:
        """Warn of bins whose numbers are not what their names suggest, given `all_names` of the file's tracers."""
        if self.sources != _in_order(self.sources):
            listed = ", ".join(self.sources)
            logger.warning("The source bins are %s: those without ξ± come last. Order options so.", listed)
        _warn_of_skipped_tracer(self.sources, all_names)
        _warn_of_skipped_tracer(self.lenses, all_names)

    def bins(self, point: Any) -> tuple[int, int]:
        """Return the two redshift bins of one of sacc's points: from 1, and with a lens before a source."""
        kind = DATA_TYPES[point.data_type]
        first, second = (str(name) for name in point.tracers)
        if is_lens_with_source(kind):
            lens, source = self.oriented[first, second]
            return self.lenses.index(lens) + 1, self.sources.index(source) + 1
        names = self.lenses if is_clustering(kind) else self.sources
        low, high = sorted([names.index(first) + 1, names.index(second) + 1])
        return low, high


def _all_written_names(used: list[str], all_names: Collection[str], spin: int) -> list[str] | None:
    """Return our names of all the file's sources or lenses, or None if any `used` tracer has another kind of name."""
    if not used:
        return []
    if any(_written_number(name, spin) == 0 for name in used):
        return None
    count = max(_written_number(name, spin) for name in (*used, *all_names))
    require_at_most(count, MAX_POINTS, "The number of redshift bins", "Number the tracers 0, 1, 2, ...")
    return [written_name(spin, number) for number in range(1, count + 1)]


def _warn_of_skipped_tracer(used: list[str], all_names: Collection[str]) -> None:
    """Warn of the first tracer that is not `used` and so moves a later one up, as src1 does between src0 and src2."""
    for skipped in _in_order(set(all_names) - set(used)):
        named_alike = [name for name in used if _stem(name) == _stem(skipped)]
        ordered = _in_order([skipped, *named_alike])
        later = ordered[ordered.index(skipped) + 1 :]
        if later:
            logger.warning(
                "The tracer %s has no such points, so %s is bin %d. Number cuts, parameters and options so.",
                skipped,
                later[0],
                used.index(later[0]) + 1,
            )
            return


def _pairs(content: Any, kinds: Collection[str], tag: str | None = None) -> list[Any]:
    """Return the distinct pairs of tracers among the points of these `kinds`, or only among those with a `tag`."""
    points = [point for point in content.data if DATA_TYPES.get(point.data_type) in kinds]
    if tag is not None:
        points = [point for point in points if tag in point.tags]
    pairs = [tuple(str(name) for name in point.tracers) for point in points]
    return list(dict.fromkeys(pairs))


def _stem(name: str) -> str:
    """Return a name without its last number."""
    return re.sub(r"\d+(?=\D*$)", "", name)


def _in_order(names: Iterable[str]) -> list[str]:
    """Sort names so that src9 comes before src10."""

    def with_padded_numbers(name: str) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(_PADDED_DIGITS), name)

    return sorted(names, key=with_padded_numbers)


def _oriented(
    pairs: list[Pair], tracers: Mapping[str, Any], clustered: set[str], sheared: set[str]
) -> dict[Pair, Pair]:
    """Take each of the `pairs` of a γ_t to (lens, source). Writers differ in which tracer they put first."""

    def clues(name: str) -> tuple[int, int, int]:
        """Say which way a tracer leans by its use in other statistics, by its quantity and by its name."""
        quantity = getattr(tracers.get(name), "quantity", None)
        return (
            _leaning(name in clustered, name in sheared),
            _leaning(quantity == QUANTITIES[LENS_SPIN], quantity == QUANTITIES[SOURCE_SPIN]),
            _leaning(bool(re.search(_LENS_NAME, name, re.I)), bool(re.search(_SOURCE_NAME, name, re.I))),
        )

    # The first clue in which the two tracers differ decides. A positive difference says that the first is the lens.
    is_lens_first: dict[Pair, bool] = {}
    for pair in pairs:
        if len(pair) != 2:
            raise InputError(f"a gamma_t has the tracers {pair}. Give it two: a lens and a source.")
        first, second = pair
        by_use, by_quantity, by_name = (a - b for a, b in zip(clues(first), clues(second), strict=True))
        if by_use * by_quantity < 0:
            raise InputError(f"the quantities of {' and '.join(pair)} contradict their use in ξ± and w. Mend them.")
        difference = by_use or by_quantity or by_name
        if difference:
            is_lens_first[pair] = difference > 0

    # A pair without a clue takes the order of all the others, if they agree. A tracer with itself needs no order.
    known_orders = set(is_lens_first.values())
    oriented = {}
    for pair in pairs:
        first, second = pair
        if pair not in is_lens_first and first != second and len(known_orders) != 1:
            raise InputError(
                f"it does not show which of {' and '.join(pair)} is the lens of their gamma_t. Give lenses and sources "
                "tracers of their own, with the quantities galaxy_density and galaxy_shear."
            )
        keeps_order = is_lens_first.get(pair, known_orders == {True})
        oriented[pair] = (first, second) if keeps_order else (second, first)
    return oriented


def _leaning(like_a_lens: bool, like_a_source: bool) -> int:
    """Return +1 for a tracer that is like a lens, −1 for one that is like a source, and 0 for both or neither."""
    if like_a_lens == like_a_source:
        return 0
    return 1 if like_a_lens else -1

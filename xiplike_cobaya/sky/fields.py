"""Fields: how they are counted, and how they are grouped.

A survey numbers all its fields together, from 0. Files, YAML and messages count the *lenses* (density fields, of spin
0) and the *sources* (shear fields, of spin 2) apart, from 1. Fields that come from a file are its sources, then its
lenses.

Fields that are observed alike form a `Group`. A point's kernel depends only on its filter and the
groups of its two fields, which together are its `Channel`.
"""

from collections.abc import Hashable, Iterable, Sequence
from numbers import Integral
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from .filters import Filter
from .points import SPINS, Point, point_of

Key = TypeVar("Key", bound=Hashable)


class Group(NamedTuple):
    """Fields of one `spin` behind one of the survey's distinct masks. If `centred`, their observed mean is removed."""

    spin: int = 2
    mask: int = 0
    centred: bool = False


class Channel(NamedTuple):
    """A `filter` between two groups of fields. Many pairs of fields share it."""

    filter: Filter
    left: Group = Group()
    right: Group = Group()

    def transposed(self) -> Self:
        return self._replace(left=self.right, right=self.left)


def channels_of(points: Sequence[Point], groups: Sequence[Group]) -> tuple[list[Channel], list[int]]:
    """The distinct channels of `points`, and each point's index among them. `groups` has an entry for each field."""
    own = [Channel(point.filter, *sorted((groups[point.i], groups[point.j]))) for point in points]
    index = {channel: a for a, channel in enumerate(sorted(set(own), key=_place))}
    return list(index), [index[channel] for channel in own]


def _place(channel: Channel) -> tuple:
    """In an order that does not depend on that of the points."""
    own = channel.filter
    return own.kind, own.theta_deg or own.ell_edges, channel.left, channel.right, own.extent


def with_transposes(channels: Sequence[Channel]) -> list[Channel]:
    """The `channels`, and then the transpose of each that lies between two groups."""
    return [*channels, *(channel.transposed() for channel in channels if channel.left != channel.right)]


def originals(channels: Sequence[Channel]) -> list[int]:
    """For each entry of `with_transposes`, the index of the channel that it comes from."""
    return [*range(len(channels)), *(a for a, channel in enumerate(channels) if channel.left != channel.right)]


def members(keys: Iterable[Key]) -> dict[Key, list[int]]:
    """The positions at which each distinct key occurs."""
    found: dict[Key, list[int]] = {}
    for position, key in enumerate(keys):
        found.setdefault(key, []).append(position)
    return found


def checked_spins(spins: ArrayLike) -> tuple[int, ...]:
    values = np.ravel(spins).tolist()
    if np.ndim(spins) != 1 or not all(isinstance(spin, Integral) and spin in (0, 2) for spin in values):
        raise InputError(f"spins is {spins!r}: give a list with 0 for each density field and 2 for each shear field.")
    return tuple(values)


def sources_then_lenses(n_sources: int, n_lenses: int) -> tuple[int, ...]:
    """The spins of a file's fields, or of the theory's."""
    return (2,) * n_sources + (0,) * n_lenses


def point_of_bins(bins: Sequence[int], own: Filter, n_sources: int) -> Point:
    """The point whose `Point.bins` are given, among fields that are `n_sources` sources and then the lenses."""
    i, j = (number - 1 + (0 if spin else n_sources) for number, spin in zip(bins, own.spins, strict=True))
    return point_of(i, j, own, (bins[0], bins[1]))


def used_bins(points: Iterable[Point], spin: int) -> list[int]:
    """The numbers, rising and from 1, of the source bins (spin 2) or the lens bins (spin 0) that the `points` use."""
    return sorted({n for p in points for n, own in zip(p.bins, SPINS[p.kind], strict=True) if own == spin})


def count_bins(points: Iterable[Point], spin: int) -> int:
    """The highest of the `used_bins`."""
    return max(used_bins(points, spin), default=0)


def labelled(points: Iterable[Point], spins: Sequence[int]) -> list[Point]:
    """The same points, each knowing its `Point.bins`. A kind that does not suit its fields' `spins` is refused."""
    numbers, found = [list(spins[: i + 1]).count(spin) for i, spin in enumerate(spins)], []
    for point in points:
        fields = sorted((point.i, point.j), key=spins.__getitem__)
        if (own := tuple(spins[i] for i in fields)) != SPINS[point.kind]:
            suited = " or ".join(repr(kind) for kind in SPINS if SPINS[kind] == own)
            raise InputError(
                f"the pair ({point.i}, {point.j}) has the spins ({spins[point.i]}, {spins[point.j]}), so it has no "
                f"{point.kind!r}. Use the kind {suited}, or check `spins`."
            )
        label = numbers[fields[0]], numbers[fields[1]]
        found.append(point_of(point.i, point.j, point.filter, label))
    return found

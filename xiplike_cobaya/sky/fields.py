"""Fields: how they are counted, and how they and their points are sorted into groups, channels and pairings.

A *field* is the shear or the galaxy overdensity of one redshift bin. A survey numbers all its fields together, from 0.
Files, YAML and messages count the *lenses* (density fields, of spin 0) and the *sources* (shear fields, of spin 2)
apart, from 1. The fields that come from a file are its sources, and then its lenses.

The costly work of the model depends on a field's spin and mask, but not on its redshift. Three private words name the
things that can therefore share that work:

- A *group* is all the fields that are observed alike: they have one spin and one mask.
- A *channel* is one filter between two groups, such as "ξ⁺ from 1° to 2° between the sources and themselves". A point's
  kernel depends only on its channel, so the points of many pairs of redshift bins share one kernel.
- A *pairing* is all the channels between the same two groups, or within one group. The model's set-up works through
  one pairing at a time.

As an example, take five source bins on one mask and four lens bins on another, with each statistic in ten angular bins.
The nine fields form two groups, the sources and the lenses, and there are three pairings:

- Sources with sources have 20 channels, ten of ξ⁺ and ten of ξ⁻. Each channel serves 15 pairs of bins, which makes 300
  points.
- Lenses with sources have the 10 channels of γ_t. Each channel serves 20 pairs of bins, which makes 200 points.
- Lenses with lenses have the 10 channels of w. With the four auto-correlations, they make 40 points.

So 540 points need only 40 channels. Cosmic shear on one mask has a single group, and a single pairing.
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
    """The fields of one `spin` behind one mask. `mask` is an index among the survey's distinct masks.

    The fields are `centred` if their observed mean is removed, which is the integral constraint.
    """

    spin: int = 2
    mask: int = 0
    centred: bool = False


class Channel(NamedTuple):
    """A `filter` between two groups of fields, `left` and `right`. Many pairs of fields share a channel."""

    filter: Filter
    left: Group = Group()
    right: Group = Group()

    def transposed(self) -> Self:
        """The same channel with its two groups swapped."""
        return self._replace(left=self.right, right=self.left)


def channels_of(points: Sequence[Point], groups: Sequence[Group]) -> tuple[list[Channel], list[int]]:
    """The distinct channels of `points`, and each point's index among them. `groups` has an entry for each field."""
    channel_of_point = []
    for point in points:
        left, right = sorted((groups[point.i], groups[point.j]))
        channel_of_point.append(Channel(point.filter, left, right))
    distinct = sorted(set(channel_of_point), key=_sorting_key)
    index = {channel: a for a, channel in enumerate(distinct)}
    return distinct, [index[channel] for channel in channel_of_point]


def _sorting_key(channel: Channel) -> tuple:
    """A key that gives the channels an order of their own, whatever the order of the points."""
    angles_or_bands = channel.filter.theta_deg or channel.filter.ell_edges
    return channel.filter.kind, angles_or_bands, channel.left, channel.right, channel.filter.extent


def with_transposes(channels: Sequence[Channel]) -> list[Channel]:
    """The `channels`, followed by the transpose of each channel that lies between two different groups."""
    transposed = [channel.transposed() for channel in channels if channel.left != channel.right]
    return [*channels, *transposed]


def originals(channels: Sequence[Channel]) -> list[int]:
    """For each entry of `with_transposes`, the index of the channel that it comes from."""
    between_two_groups = [a for a, channel in enumerate(channels) if channel.left != channel.right]
    return [*range(len(channels)), *between_two_groups]


def transposes(channels: Sequence[Channel]) -> list[int]:
    """For each entry of `with_transposes`, the index of its transpose. Within one group, a channel is its own."""
    extended = with_transposes(channels)
    return [extended.index(channel.transposed()) for channel in extended]


def members(keys: Iterable[Key]) -> dict[Key, list[int]]:
    """The positions at which each distinct key occurs. So ``members("aba")`` is ``{"a": [0, 2], "b": [1]}``."""
    positions: dict[Key, list[int]] = {}
    for position, key in enumerate(keys):
        positions.setdefault(key, []).append(position)
    return positions


def checked_spins(spins: ArrayLike) -> tuple[int, ...]:
    """The `spins` of some fields as plain integers. Anything but a list of 0s and 2s is refused."""
    values = np.ravel(spins).tolist()
    if np.ndim(spins) != 1 or not all(isinstance(spin, Integral) and spin in (0, 2) for spin in values):
        raise InputError(f"spins is {spins!r}: give a list with 0 for each density field and 2 for each shear field.")
    return tuple(values)


def sources_then_lenses(n_sources: int, n_lenses: int) -> tuple[int, ...]:
    """The spins of a file's fields, or of the theory's."""
    return (2,) * n_sources + (0,) * n_lenses


def point_of_bins(bins: Sequence[int], point_filter: Filter, n_sources: int) -> Point:
    """The point with this filter and these `Point.bins`, among `n_sources` sources followed by the lenses."""
    fields = []
    for number, spin in zip(bins, point_filter.spins, strict=True):
        first_of_its_kind = 0 if spin == 2 else n_sources
        fields.append(first_of_its_kind + number - 1)
    i, j = fields
    return point_of(i, j, point_filter, label=(bins[0], bins[1]))


def spins_and_bins(point: Point) -> set[tuple[int, int]]:
    """The spin and the number of each redshift bin of a `point`. The spin tells lens bin 1 from source bin 1."""
    return set(zip(SPINS[point.kind], point.bins, strict=True))


def used_bins(points: Iterable[Point], spin: int) -> list[int]:
    """The numbers, rising and from 1, of the source bins (spin 2) or the lens bins (spin 0) that the `points` use."""
    used = set()
    for point in points:
        used |= spins_and_bins(point)
    return sorted(number for its_spin, number in used if its_spin == spin)


def labelled(points: Iterable[Point], spins: Sequence[int]) -> list[Point]:
    """The same points, each knowing its `Point.bins`. A kind that does not suit its fields' `spins` is refused."""
    # A field's number, from 1, is how many fields of its spin there are up to and including itself.
    numbers = [list(spins[: i + 1]).count(spin) for i, spin in enumerate(spins)]

    labelled_points = []
    for point in points:
        first, second = sorted((point.i, point.j), key=lambda field: spins[field])  # a lens comes first
        pair_spins = (spins[first], spins[second])
        if pair_spins != SPINS[point.kind]:
            suited = " or ".join(repr(kind) for kind in SPINS if SPINS[kind] == pair_spins)
            raise InputError(
                f"the pair ({point.i}, {point.j}) has the spins ({spins[point.i]}, {spins[point.j]}), so it has no "
                f"{point.kind!r}. Use the kind {suited}, or check `spins`."
            )
        labelled_points.append(point_of(point.i, point.j, point.filter, label=(numbers[first], numbers[second])))
    return labelled_points

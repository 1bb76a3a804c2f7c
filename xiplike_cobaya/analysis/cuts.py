"""The option ``cuts``: scale cuts, and the choice of redshift bins.

The option is a list of cuts, and a point is kept only if it passes all of them::

    cuts:
      - {kind: minus, theta_arcmin: [4, null]}
      - {kind: plus, pairs: [[1, 1], [1, 2]], theta_deg: [0.2, 4]}
      - {bins: [5], drop: true}
      - {kind: gamma_t, pairs: [[5, 1]], drop: true}
      - {lens_bins: [1], theta_arcmin: [60, null]}
      - {kind: cosebis, modes: [1, 5]}
      - {kind: cl_ee, ell: [30, 1500]}
      - {file: cuts.ini}

A cut applies to the points that match all of these four keys, each of which is optional. Bins count from 1.

- ``kind`` is ``plus``, ``minus``, ``gamma_t``, ``w``, or the kind of any other statistic. In the other keys, any
  statistic of two shears is matched as ξ± is, one of a density and a shear as γ_t is, and one of two densities as w is.
- ``pairs`` lists pairs of bins. A pair is two sources for ξ± and two lenses for w, in either order. For γ_t it is
  ``[lens, source]``. The key needs a ``kind`` if the data hold more than one of ξ±, γ_t and w.
- ``bins`` matches the ξ± and γ_t of any of these source bins.
- ``lens_bins`` matches the γ_t and w of any of these lens bins.

With ``drop: true``, the cut drops the points that it matches. Otherwise it keeps those whose centre is in a range
``[low, high]``, where ``null`` means no limit:

- ``theta_deg`` or ``theta_arcmin`` cuts an angular bin by its geometric centre.
- ``modes`` gives the first and the last mode of COSEBIs to keep.
- ``ell`` cuts band powers by the centre of their band.

A cut that matches no point is an error. A cut that seems to be in the wrong unit gets a warning.

A cut with the key ``file`` names a CosmoSIS ini, and has CosmoSIS's meaning. Its limits bound the angle that the data
file lists, which is not the geometric centre.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any

import numpy as np

from ..arrays import Array
from ..cache import digest
from ..errors import InputError
from ..files import PathLike
from ..formats.angles import degrees_per
from ..formats.ini import is_self_contained
from ..formats.measurement import Measurement
from ..formats.scale_cuts import PairRange, pair_key, read_scale_cuts, written_cuts
from ..formats.statistics import FAMILIES
from ..sky.fields import spins_and_bins
from ..sky.filters import ANGLE, MODE, MULTIPOLE
from ..sky.points import KINDS, SPINS, Point, series_of
from ..spectra.tracers import Lens, Source

logger = logging.getLogger(__name__)

INDIRECT = " with its included files and variables"
"""These words follow the name of a file in the keys of `indirect_checksums`."""
FEW = 0.1
"""A range that keeps less than this share of its points may be in the wrong unit."""
FAR = 10
"""A limit that lies beyond all the angles by more than this factor may be in the wrong unit."""

_DEGREES_PER_UNIT = {"theta_deg": 1, "theta_arcmin": 1 / 60}
"""The two keys that cut by angle, each with its unit in degrees."""
_AXES = {"theta_deg": ANGLE, "theta_arcmin": ANGLE, "modes": MODE, "ell": MULTIPOLE}
"""The keys that give a range, each with the axis along which it cuts."""
_KEYS = ("kind", "pairs", "bins", "lens_bins", *_AXES, "drop")
_WITH_LENSES = "`bins` are the sources', `lens_bins` the lenses', and a pair of gamma_t is [lens, source]."


@dataclass(frozen=True)
class Cut:
    """Of the points that match `kind`, `pairs`, `bins` and `lens_bins`, keep those whose centre is within the `limits`.

    `text` is the cut as it was written. `pairs` are `Point.bins`, `bins` are source bins and `lens_bins` are lens bins,
    all counted from 1. `unit` is the key that gave the limits. The limits themselves are in degrees, modes of COSEBIs
    or multipoles. A cut without a unit has limits that no point meets, and so drops all that it matches.
    """

    text: str
    kind: str | None = None
    pairs: tuple[tuple[int, int], ...] | None = None
    bins: tuple[int, ...] | None = None
    lens_bins: tuple[int, ...] | None = None
    unit: str | None = None
    limits: tuple[float, float] = (np.inf, np.inf)

    def passes(self, data: Measurement) -> Array:
        """Whether each point is kept."""
        matched = self._matches(data.points)
        if not matched.any():
            raise InputError(f"the cut {self.text} matches no point. Check it; bins count from 1.")
        axes = {point.filter.axis for point in compress(data.points, matched)}
        if self.unit is not None and axes != {_AXES[self.unit]}:
            raise InputError(
                f"the cut {self.text} does not suit all its points. COSEBIs are cut by modes: [first, last], since "
                "each spans all their angles, band powers by ell: [low, high], and other statistics by angle. With "
                "several of those, give each cut its kind."
            )

        low, high = self.limits
        centres = _centres(data)
        inside = (low <= centres) & (centres <= high)
        if self.unit in _DEGREES_PER_UNIT:
            self._warn_of_unit(centres[matched], inside[matched])
        return inside | ~matched

    def _matches(self, points: Sequence[Point]) -> Array:
        """Whether the cut applies to each point."""
        # Each key that lists pairs or bins gives a table hits[entry, point], of which entry names which point.
        tables = []
        if self.pairs is not None:
            tables.append(self._pair_hits(points, self.pairs))
        if self.bins is not None:
            tables.append(_bin_hits(points, self.bins, Source.spin))
        if self.lens_bins is not None:
            tables.append(_bin_hits(points, self.lens_bins, Lens.spin))

        # Every entry must name some point. A point must be named by some entry of every key.
        matched = np.array([self.kind in (None, point.kind) for point in points])
        for hits in tables:
            if len(hits) == 0 or not hits.any(axis=1).all():
                has_lenses = any(Lens.spin in SPINS[point.kind] for point in points)
                rule = f" {_WITH_LENSES}" if has_lenses else ""
                raise InputError(f"the cut {self.text} names bins that the data lack. Bins count from 1.{rule}")
            matched &= hits.any(axis=0)
        return matched

    def _pair_hits(self, points: Sequence[Point], pairs: Sequence[tuple[int, int]]) -> Array:
        """``hits[pair, point]``: whether each of the `pairs` is each point's pair of bins.

        The same two numbers mean other bins in each family of statistics, so the cut must be about a single family.
        """
        kind = self.kind or points[0].kind
        family = FAMILIES[kind]
        if not self.kind and any(FAMILIES[point.kind] != family for point in points):
            raise InputError(
                f"the cut {self.text} needs a kind, since a pair is two sources in ξ±, a lens and a source in gamma_t, "
                "and two lenses in w. Write one cut for each kind."
            )
        of_points = [pair_key(point.kind, point.bins) if FAMILIES[point.kind] == family else None for point in points]
        hits = []
        for pair in pairs:
            wanted = pair_key(kind, pair)
            hits.append([key == wanted for key in of_points])
        return np.array(hits)

    def _warn_of_unit(self, centres: Array, inside: Array) -> None:
        """Warn of a range that keeps almost nothing, or whose limit falls among the angles only in the other unit."""
        smallest, largest = centres.min(), centres.max()
        limits = np.array(self.limits)
        is_far_off = (limits > FAR * largest) | (limits < smallest / FAR)

        other_unit = "theta_arcmin" if self.unit == "theta_deg" else "theta_deg"
        in_other_unit = limits * _DEGREES_PER_UNIT[other_unit] / _DEGREES_PER_UNIT[str(self.unit)]
        would_fit = (smallest < in_other_unit) & (in_other_unit < largest)

        if inside.mean() < FEW or np.any(is_far_off & would_fit):
            logger.warning(
                "The cut %s keeps %d of its %d points, which lie from %.3g′ to %.4g′. Did you mean %s?",
                self.text,
                inside.sum(),
                len(inside),
                60 * smallest,
                60 * largest,
                other_unit,
            )


@dataclass(frozen=True)
class ListedCuts:
    """Cuts with CosmoSIS's meaning: the limits bound the angle that the data file lists, and are included.

    The limits of the `ranges` are in `unit`, or else in the data file's unit. COSEBIs list their mode, and band powers
    their ℓ. Pairs that the data lack are passed over. Messages call these cuts by their `text`.
    """

    text: str
    ranges: tuple[PairRange, ...]
    unit: str | None = None

    def passes(self, data: Measurement) -> Array:
        """Whether each point is kept."""
        # Find the unit of the limits. If no point is placed by an angle, any unit will do.
        is_angle = np.array([point.filter.axis == ANGLE for point in data.points])
        unit = (self.unit or data.theta_unit) if is_angle.any() else "arcmin"
        if data.nominal_deg is None and is_angle.any():
            logger.warning("The data list only their bins' edges, so %s cuts at their geometric centres.", self.text)
        if unit is None:
            raise InputError(f"the unit of {self.text} is not known. Give it with the key theta_unit.")
        degrees = degrees_per(unit)

        # All limits are turned into degrees below. A mode or an ℓ is multiplied by the same factor, which cancels that.
        centres = _centres(data)
        listed_deg = centres if data.nominal_deg is None else data.nominal_deg
        listed = np.where(is_angle, listed_deg, degrees * centres)

        # Apply each range to the points of its kind and its pair.
        keys = [(point.kind, pair_key(point.kind, point.bins)) for point in data.points]
        keep = np.ones(len(data), dtype=bool)
        matched = np.zeros(len(data), dtype=bool)
        for cut in self.ranges:
            applies = np.array([kind == cut.kind and cut.pair in (None, pair) for kind, pair in keys])
            keep[applies] &= (degrees * cut.low <= listed[applies]) & (listed[applies] <= degrees * cut.high)
            matched |= applies

        # Tell of anything which suggests that the cuts were written for other data.
        if not matched.any():
            raise InputError(f"{self.text} matches no point. Check that it is for these data.")
        if not matched.all() and any(np.isfinite(cut.low) for cut in self.ranges):
            uncut = dict.fromkeys(series_of(point) for point in compress(data.points, ~matched))
            logger.warning("%s has no range for %s, so all their angles are kept.", self.text, ", ".join(uncut))
        if self.unit is None and unit != "arcmin":
            logger.warning("Taking %s to be in %s, as the data are. If it is not, set its theta_unit.", self.text, unit)
        return keep


@dataclass(frozen=True)
class CutFile:
    """A CosmoSIS ini file, which is opened when the cuts are applied."""

    file: PathLike
    section: str | None = None
    theta_unit: str | None = None

    def passes(self, data: Measurement) -> Array:
        """Whether each point is kept."""
        ranges, drop_zeros = read_scale_cuts(self.file, self.section, data)
        keep = np.ones(len(data), dtype=bool)
        if drop_zeros:
            keep &= data.values != 0
        if ranges:
            keep &= ListedCuts(str(self.file), ranges, self.theta_unit).passes(data)
        return keep


AnyCut = Cut | ListedCuts | CutFile


def apply_cuts(data: Measurement, cuts: Sequence[AnyCut]) -> Measurement:
    """The points that pass every cut."""
    keep = np.ones(len(data), dtype=bool)
    for cut in cuts:
        keep &= cut.passes(data)
    if not keep.any():
        raise InputError("they leave no points. Loosen them, and check their units.")
    return data.select(keep)


def parse_cuts(written: Sequence[Mapping[str, Any] | ListedCuts]) -> tuple[AnyCut, ...]:
    """The cuts that are `written` in the option `cuts`. No file is opened yet."""
    if not isinstance(written, list | tuple) or not all(isinstance(cut, Mapping | ListedCuts) for cut in written):
        raise InputError("give a list of cuts, as in [{kind: minus, theta_arcmin: [4, null]}, {file: cuts.ini}].")
    return tuple(_parse(cut) for cut in written)


def indirect_checksums(written: Any) -> dict[str, str]:
    """A hash of the cuts of each file in the option `cuts` that takes some lines or values from elsewhere.

    A checksum of such a file would miss a change in a file that it includes, or in an environment variable.
    """
    cuts_by_file: dict[str, list] = {}
    for cut in parse_cuts(written or []):
        if isinstance(cut, CutFile) and not is_self_contained(cut.file):
            cuts_by_file.setdefault(str(cut.file), []).extend(written_cuts(cut.file, cut.section))
    return {file + INDIRECT: digest(repr(cuts)) for file, cuts in cuts_by_file.items()}


def _centres(data: Measurement) -> Array:
    """The centre of each point on its own axis: an angle in degrees, a mode or a multipole."""
    return np.array([point.filter.centre for point in data.points])


def _bin_hits(points: Sequence[Point], numbers: Sequence[int], spin: int) -> Array:
    """``hits[number, point]``: whether each point uses the bin of each number, among the fields of this `spin`."""
    of_points = [spins_and_bins(point) for point in points]
    hits = []
    for number in numbers:
        hits.append([(spin, number) in bins for bins in of_points])
    return np.array(hits)


def _parse(cut: Mapping[str, Any] | ListedCuts) -> AnyCut:
    """One entry of the option `cuts`."""
    if isinstance(cut, ListedCuts):
        return cut
    if "file" in cut:
        other_keys = cut.keys() - {"file", "section", "theta_unit"}
        if not isinstance(cut["file"], PathLike) or other_keys:
            raise InputError(
                f"the cut {dict(cut)} takes a path as its file, and beside it only section and theta_unit."
            )
        return CutFile(**cut)

    # Any other cut has keys that choose points, and one key that says what to do with those points.
    unknown = set(cut) - set(_KEYS)
    if unknown:
        raise InputError(f"{sorted(unknown)} is unknown in a cut: use {', '.join(_KEYS)}, or file.")
    if "kind" in cut and cut["kind"] not in list(KINDS):  # a list, since what was written may not be hashable
        raise InputError(f"kind {cut['kind']!r} is unknown: use {', '.join(KINDS)}.")
    actions = [name for name in (*_AXES, "drop") if name in cut]
    if len(actions) != 1 or cut.get("drop", True) is not True:
        raise InputError(
            f"the cut {dict(cut)} needs exactly one of theta_deg, theta_arcmin, modes, ell and drop: true."
        )

    # A cut without limits drops all the points that it matches.
    dropping = Cut(str(dict(cut)), cut.get("kind"), _pairs(cut), _bins(cut, "bins"), _bins(cut, "lens_bins"))
    action = actions[0]
    if action == "drop":
        return dropping
    return replace(dropping, unit=action, limits=_limits(action, cut[action]))


def _pairs(cut: Mapping[str, Any]) -> tuple[tuple[int, int], ...] | None:
    """The key `pairs` of a `cut` as integers, or None if the cut lacks that key."""
    if "pairs" not in cut:
        return None
    try:
        return tuple((int(i), int(j)) for i, j in cut["pairs"])
    except (TypeError, ValueError):
        raise InputError(f"pairs is {cut['pairs']}: write it as in [[1, 2], [2, 2]].") from None


def _bins(cut: Mapping[str, Any], name: str) -> tuple[int, ...] | None:
    """The bins under the key `name` of a `cut` as integers, or None if the cut lacks that key."""
    if name not in cut:
        return None
    try:
        return tuple(int(number) for number in cut[name])
    except (TypeError, ValueError):
        raise InputError(f"{name} is {cut[name]}: write it as in [1, 2].") from None


def _limits(unit: str, written: Any) -> tuple[float, float]:
    """The two limits that are `written` under the key `unit`. Angles are turned into degrees."""
    try:
        low, high = written
        low, high = np.array([low or 0, np.inf if high is None else high], dtype=float)
    except (TypeError, ValueError):
        low, high = 0, 0  # which is refused below

    # A range may hold a single mode or multipole, but not a single angle.
    is_single_value = unit not in _DEGREES_PER_UNIT and 0 < low == high
    if not (low < high or is_single_value):
        raise InputError(f"{unit} is {written}: give [low, high], with null for no limit.")
    if unit == "theta_arcmin":
        return low / 60, high / 60
    return low, high

"""Scale cuts and the choice of redshift bins."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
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
from ..sky.filters import ANGLE, MODE, MULTIPOLE
from ..sky.points import KINDS, SPINS, Point, series_of

logger = logging.getLogger(__name__)

_UNITS = {"theta_deg": 1, "theta_arcmin": 1 / 60}
_AXES = {**dict.fromkeys(_UNITS, ANGLE), "modes": MODE, "ell": MULTIPOLE}
"""The axis along which each key cuts."""
_KEYS = ("kind", "pairs", "bins", "lens_bins", *_AXES, "drop")
_WITH_LENSES = "`bins` are the sources', `lens_bins` the lenses', and a pair of gamma_t is [lens, source]."
INDIRECT = " with its included files and variables"
"""Follows the name of a file in the keys of `indirect_checksums`."""
FEW = 0.1
"""A range that keeps less than this share of its points may be in the wrong unit."""


@dataclass(frozen=True)
class Cut:
    """Of the points that match `kind`, `pairs`, `bins` and `lens_bins`, keep those within the `limits`.

    `pairs` are `Point.bins`, `bins` are source bins and `lens_bins` lens bins, all counted from 1. The limits are of
    the bins' centres in degrees, of the modes of COSEBIs or of the bands' centres. `unit` is the key that gave them,
    and None drops all the points. `text` is the cut as it was written.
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
        matched, (low, high) = self._matches(data.points), self.limits
        if not matched.any():
            raise InputError(f"the cut {self.text} matches no point. Check it; bins count from 1.")
        if self.unit is not None and any(
            point.filter.axis != _AXES[self.unit] for point in compress(data.points, matched)
        ):
            raise InputError(
                f"the cut {self.text} does not suit all its points. COSEBIs are cut by modes: [first, last], since "
                "each spans all their angles, band powers by ell: [low, high], and other statistics by angle. With "
                "several of those, give each cut its kind."
            )
        places = np.array([point.filter.centre for point in data.points])
        inside = (low <= places) & (places <= high)
        if self.unit in _UNITS:
            self._check_unit(places[matched], inside[matched])
        return inside | ~matched

    def _matches(self, points: Sequence[Point]) -> Array:
        matched = np.array([self.kind in (None, point.kind) for point in points])
        tests = [] if self.pairs is None else [self._pair_hits(points, self.pairs)]
        for spin, wanted in ((2, self.bins), (0, self.lens_bins)):
            if wanted is not None:
                own = [set(zip(SPINS[point.kind], point.bins, strict=True)) for point in points]
                tests.append(np.array([[(spin, one) in bins for bins in own] for one in wanted]))
        for hits in tests:
            if not len(hits) or not hits.any(axis=1).all():
                rule = "" if all(0 not in SPINS[point.kind] for point in points) else f" {_WITH_LENSES}"
                raise InputError(f"the cut {self.text} names bins that the data lack. Bins count from 1.{rule}")
            matched &= hits.any(axis=0)
        return matched

    def _pair_hits(self, points: Sequence[Point], pairs: Sequence[tuple[int, int]]) -> Array:
        """``hits[pair, point]``. A pair means other bins in each family of statistics, so it must be of one."""
        families = {FAMILIES[self.kind]} if self.kind else {FAMILIES[point.kind] for point in points}
        if len(families) > 1:
            raise InputError(
                f"the cut {self.text} needs a kind, since a pair is two sources in ξ±, a lens and a source in gamma_t, "
                "and two lenses in w. Write one cut for each kind."
            )
        own = [pair_key(point.kind, point.bins) if FAMILIES[point.kind] in families else None for point in points]
        kind = self.kind or points[0].kind
        return np.array([[key == pair_key(kind, pair) for key in own] for pair in pairs])

    def _check_unit(self, centres: Array, inside: Array) -> None:
        """Warn of a range that keeps almost nothing, or whose limit falls among the angles only in the other unit."""
        other = next(unit for unit in _UNITS if unit != self.unit)
        limits = np.array(self.limits)
        swapped = limits * _UNITS[other] / _UNITS[str(self.unit)]
        astray = (limits > 10 * centres.max()) | (limits < centres.min() / 10)
        if inside.mean() < FEW or np.any(astray & (centres.min() < swapped) & (swapped < centres.max())):
            logger.warning(
                "The cut %s keeps %d of its %d points, which lie from %.3g′ to %.4g′. Did you mean %s?",
                *(self.text, inside.sum(), len(inside), 60 * centres.min(), 60 * centres.max(), other),
            )


@dataclass(frozen=True)
class ListedCuts:
    """Cuts with CosmoSIS's meaning: the limits bound the angle that the data file lists, and are included.

    They are in `unit`, or else in the data file's. COSEBIs list their mode, and band powers their ℓ. Pairs that the
    data lack are passed over.
    """

    text: str
    ranges: tuple[PairRange, ...]
    unit: str | None = None

    def passes(self, data: Measurement) -> Array:
        is_angle = np.array([point.filter.axis == ANGLE for point in data.points])
        unit = self.unit or data.theta_unit if is_angle.any() else "arcmin"
        centres = np.array([point.filter.centre for point in data.points])
        if data.nominal_deg is None and is_angle.any():
            logger.warning("The data list only their bins' edges, so %s cuts at their geometric centres.", self.text)
        if unit is None:
            raise InputError(f"the unit of {self.text} is not known. Give it with the key theta_unit.")
        scale, keys = degrees_per(unit), [(point.kind, pair_key(point.kind, point.bins)) for point in data.points]
        keep, matched = np.ones(len(data), dtype=bool), np.zeros(len(data), dtype=bool)
        listed = np.where(is_angle, centres if data.nominal_deg is None else data.nominal_deg, scale * centres)
        for cut in self.ranges:
            own = np.array([kind == cut.kind and cut.pair in (None, pair) for kind, pair in keys])
            keep[own] &= (scale * cut.low <= listed[own]) & (listed[own] <= scale * cut.high)
            matched |= own
        if not matched.any():
            raise InputError(f"{self.text} matches no point. Check that it is for these data.")
        if not matched.all() and any(np.isfinite(cut.low) for cut in self.ranges):
            whole = dict.fromkeys(map(series_of, compress(data.points, ~matched)))
            logger.warning("%s has no range for %s, so all their angles are kept.", self.text, ", ".join(whole))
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
        ranges, drop_zeros = read_scale_cuts(self.file, self.section, data)
        keep = data.values != 0 if drop_zeros else np.ones(len(data), dtype=bool)
        return keep & ListedCuts(str(self.file), ranges, self.theta_unit).passes(data) if ranges else keep


AnyCut = Cut | ListedCuts | CutFile


def apply_cuts(data: Measurement, cuts: Sequence[AnyCut]) -> Measurement:
    """The points that pass every cut."""
    keep = np.all([np.ones(len(data), dtype=bool), *(cut.passes(data) for cut in cuts)], axis=0)
    if not keep.any():
        raise InputError("they leave no points. Loosen them, and check their units.")
    return data.select(keep)


def parse_cuts(written: Sequence[Mapping[str, Any] | ListedCuts]) -> tuple[AnyCut, ...]:
    """From the option `cuts`."""
    if not isinstance(written, list | tuple) or not all(isinstance(cut, Mapping | ListedCuts) for cut in written):
        raise InputError("give a list of cuts, as in [{kind: minus, theta_arcmin: [4, null]}, {file: cuts.ini}].")
    return tuple(map(_parse, written))


def indirect_checksums(written: Any) -> dict[str, str]:
    """From the option `cuts`, a hash of the cuts of each file that takes some lines or values from elsewhere.

    A checksum of such a file would miss a change in what it includes, or in an environment variable.
    """
    files = [cut for cut in parse_cuts(written or []) if isinstance(cut, CutFile) and not is_self_contained(cut.file)]
    found: dict[str, list] = {}
    for cut in files:
        found.setdefault(str(cut.file), []).extend(written_cuts(cut.file, cut.section))
    return {file + INDIRECT: digest(repr(cuts)) for file, cuts in found.items()}


def _parse(cut: Mapping[str, Any] | ListedCuts) -> AnyCut:
    if isinstance(cut, ListedCuts):
        return cut
    if "file" in cut:
        if not isinstance(cut["file"], PathLike) or cut.keys() - {"file", "section", "theta_unit"}:
            raise InputError(
                f"the cut {dict(cut)} takes a path as its file, and beside it only section and theta_unit."
            )
        return CutFile(**cut)
    if unknown := set(cut) - set(_KEYS):
        raise InputError(f"{sorted(unknown)} is unknown in a cut: use {', '.join(_KEYS)}, or file.")
    if cut.get("kind", "plus") not in list(KINDS):
        raise InputError(f"kind {cut['kind']!r} is unknown: use {', '.join(KINDS)}.")
    actions = [name for name in (*_AXES, "drop") if name in cut]
    if len(actions) != 1 or cut.get("drop", True) is not True:
        raise InputError(
            f"the cut {dict(cut)} needs exactly one of theta_deg, theta_arcmin, modes, ell and drop: true."
        )
    chosen = str(dict(cut)), cut.get("kind"), _pairs(cut), _bins(cut, "bins"), _bins(cut, "lens_bins")
    return Cut(*chosen) if "drop" in cut else Cut(*chosen, actions[0], _range(actions[0], cut[actions[0]]))


def _pairs(cut: Mapping[str, Any]) -> tuple[tuple[int, int], ...] | None:
    try:
        return tuple((int(i), int(j)) for i, j in cut["pairs"]) if "pairs" in cut else None
    except (TypeError, ValueError):
        raise InputError(f"pairs is {cut['pairs']}: write it as in [[1, 2], [2, 2]].") from None


def _bins(cut: Mapping[str, Any], name: str) -> tuple[int, ...] | None:
    try:
        return tuple(map(int, cut[name])) if name in cut else None
    except (TypeError, ValueError):
        raise InputError(f"{name} is {cut[name]}: write it as in [1, 2].") from None


def _range(unit: str, written: Any) -> tuple[float, float]:
    try:
        low, high = written
        limits = np.array([low or 0, np.inf if high is None else high], dtype=float)
    except (TypeError, ValueError):
        limits = np.zeros(2)
    if not (limits[0] < limits[1] or (unit not in _UNITS and 0 < limits[0] == limits[1])):
        raise InputError(f"{unit} is {written}: give [low, high], with null for no limit.")
    return tuple(limits / (60 if unit == "theta_arcmin" else 1))

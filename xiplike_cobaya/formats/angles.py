"""A file's angles: their unit, and the edges of their bins. The user supplies what the file leaves out.

Many files list one angle in each logarithmic bin. Those fix the bins' width, but not where in its bin each angle lies:
that is the writer's convention. People choose round numbers for the outer edges, which often shows the convention.
Where it does not, the user is warned.
"""

import logging
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..sky.fields import members
from ..sky.points import FILTERS
from .statistics import FAMILIES

logger = logging.getLogger(__name__)

UNITS = {r"deg": 1.0, r"arcmin": 1 / 60, r"arcsec": 1 / 3600, r"rad": float(np.degrees(1)), r"hour": 15.0, r"hr": 15.0}
UNIT_PATTERN = r"(deg(?:rees?)?|arcmin(?:utes?|s)?|arcsec(?:onds?|s)?|rad(?:ians?)?)"
PAIR_ADVICE = "Set pair: for the third bin with the fifth, that is [3, 5] in YAML and (2, 4) in Python"
Edges = Sequence[float] | Mapping[str, Sequence[float]]
Found = tuple[Array, Array | None, str | None]
"""``edges[k, (low, high)]``, each point's listed angle if it has one, both in degrees, and the file's unit."""
_GEOMETRIC, _WEIGHTED = "geometric centres", "pair-weighted means"
_NEGLIGIBLE = 0.003
"""The relative doubt in the edges below which nobody is warned."""
_TWO_SETS = "If the file holds two sets of bins for one pair, keep only one of them in it."


@dataclass(frozen=True)
class Angles:
    """What the user says of a file's angles: their `unit`, and the bins' `edges` in the unit of the file.

    Edges that were given once for several statistics are `shared`, and are checked against each one's spacing.
    Band powers also have `ell_edges`.
    """

    unit: str | None = None
    edges: Sequence[float] | None = None
    shared: bool = False
    ell_edges: Sequence[float] | None = None

    def __post_init__(self) -> None:
        for option, written in {"theta_edges": self.edges, "ell_edges": self.ell_edges}.items():
            if written is None:
                continue
            try:
                edges = np.asarray(written)
            except ValueError:  # lists of unequal lengths
                edges = np.empty(0)
            if edges.ndim != 1 or edges.dtype.kind not in "if" or len(edges) < 2 or not np.all(np.diff(edges) > 0):
                raise InputError(f"{option} is {written}: give a list of two or more rising numbers.")

    def scale(self, stated: str | None) -> float:
        """Degrees per unit, for a file that states this unit or none."""
        if stated and self.unit and not _spelled(stated):
            stated = None
        if stated and self.unit and degrees_per(stated) != degrees_per(self.unit):
            raise InputError(f"its angles are in {stated}, but theta_unit is {self.unit}. Leave theta_unit out.")
        if not (unit := stated or self.unit):
            raise InputError("its angles have no unit. Set theta_unit to arcmin or deg, or state it in the file.")
        return degrees_per(unit)

    def bins(self, centres: Array, series: Sequence[Hashable], scale: float, *, geometric: bool = False) -> Array:
        """``edges[k, (low, high)]`` in degrees, for `centres` in the file's unit.

        `series` labels the points of one pair and statistic. `geometric` says that the centres are known to be so.
        """
        if not np.all(np.isfinite(centres) & (centres > 0)):
            raise InputError("some angles are NaN, zero or negative. Mend or remove those points.")
        if self.edges is None:
            return scale * _logarithmic_bins(centres, series, scale, geometric=geometric)
        edges = np.asarray(self.edges, dtype=float)
        index = np.searchsorted(edges, centres) - 1
        if index.min() < 0 or index.max() > len(edges) - 2 or len(set(zip(series, index, strict=True))) < len(index):
            raise InputError(
                f"theta_edges must put each angle of the file ({centres.min():g} to {centres.max():g}) in a bin "
                f"of its own. Give all the edges, in the file's unit. {_TWO_SETS}"
            )
        if self.shared and _skips_bins(index, series):
            raise InputError(
                "theta_edges has narrower bins than one of the statistics. Give each its own, as in theta_edges: "
                "{xi: [...], gamma_t: [...], w: [...]}."
            )
        return scale * np.transpose([edges[index], edges[index + 1]])

    def suits(self, centres: Array) -> bool:
        """Whether there are `edges`, and the `centres` of one pair and statistic lie in neighbouring bins of them."""
        if self.edges is None:
            return False
        index = np.sort(np.searchsorted(self.edges, centres)) - 1
        return bool(index[0] >= 0 and index[-1] < len(self.edges) - 1 and np.all(np.diff(index) == 1))

    def chosen_range(self, stated: Array) -> Array:
        """Which COSEBIs, of the ranges ``stated[k, (low, high)]``, are read: those of `edges`, or else all."""
        ranges = np.unique(stated, axis=0)
        listed = " and ".join(f"from {low:g} to {high:g}" for low, high in ranges)
        if self.edges is None:
            if len(ranges) > 1:
                logger.warning(
                    "The file's COSEBIs are %s, and all are read. Set theta_edges to choose one range.", listed
                )
            return np.ones(len(stated), dtype=bool)
        self._require_one_range()
        chosen = np.array([np.allclose(ends, self.edges, rtol=_NEGLIGIBLE, atol=0) for ends in stated])
        if not chosen.any():
            remedy = "Set theta_edges to one of these ranges" if len(ranges) > 1 else "Leave theta_edges out"
            raise InputError(f"its COSEBIs are {listed}. {remedy}.")
        return chosen

    def whole_range(self, count: int, unit: str | None, stated: Array | None) -> Found:
        """The angles of `count` COSEBIs or band powers, from the file's ``stated[k, (low, high)]`` or from `edges`.

        Both are in the file's `unit`. Published files list the modes in place of angles, and leave the range out.
        """
        if self.edges is None and stated is None:
            raise InputError(
                "it does not state the angles over which its COSEBIs or band powers were measured. Give them as the "
                "survey's paper does, as in data: {file: ..., theta_edges: [2, 300]}."
            )
        self._require_one_range()
        edges = np.tile(np.asarray(self.edges, float), (count, 1)) if stated is None else stated
        if self.edges is not None:
            self.chosen_range(edges)  # refuses a range that the file lacks
        scale = self.scale(unit)
        return scale * edges, scale * np.sqrt(edges.prod(axis=1)), unit_of(scale)

    def _require_one_range(self) -> None:
        if self.edges is not None and len(self.edges) != 2:
            raise InputError(
                f"theta_edges is {list(self.edges)}, but COSEBIs and band powers have one range, as in [2, 300]. "
                "Beside other statistics, write theta_edges: {cosebis: [2, 300]}."
            )


def angles_by_family(
    unit: str | None, theta_edges: Edges | None, ell_edges: Edges | None, kinds: Sequence[str]
) -> dict[str, Angles]:
    """What the user says of the angles and bands of each family of statistics, as far as it is among the `kinds`."""
    families = list(dict.fromkeys(FAMILIES[kind] for kind in kinds))
    with_angles, with_bands = (
        list(dict.fromkeys(FAMILIES[kind] for kind in kinds if argument in FILTERS[kind].takes))
        for argument in ("theta_deg", "ell")
    )
    angles = _for_each("theta_edges", theta_edges, with_angles)
    bands = _for_each("ell_edges", ell_edges, with_bands)
    shared = len(with_angles) > 1 and not isinstance(theta_edges, Mapping)
    return {family: Angles(unit, angles.get(family), shared, bands.get(family)) for family in families}


def _for_each(option: str, edges: Edges | None, families: Sequence[str]) -> Mapping[str, Any]:
    """The `edges` of each of the `families` that has any."""
    if edges is not None and not families:
        raise InputError(f"none of the statistics has {option}. Leave it out, or check `statistics`.")
    if not isinstance(edges, Mapping):
        return dict.fromkeys(families, edges)
    if not edges or edges.keys() - set(families):
        raise InputError(f"{option} has the keys {list(edges)}: use {', '.join(families)}, or give one list.")
    return edges


def degrees_per(unit: str) -> float:
    if (name := _spelled(unit)) is None:
        raise InputError(f"the angular unit {unit!r} is unknown. Set theta_unit to arcmin, deg, arcsec or rad.")
    return UNITS[name]


def unit_of(scale: float) -> str:
    """The name of the unit that is `scale` degrees."""
    return next(name for name, degrees in UNITS.items() if degrees == scale)


def _spelled(unit: str) -> str | None:
    """The name in UNITS that `unit` spells."""
    return next((name for name in UNITS if str(unit).lower().replace(" ", "").startswith(name)), None)


def _skips_bins(index: Array, series: Sequence[Hashable]) -> bool:
    """Whether neighbouring points often leave a bin between them, which a few deleted points would not do."""
    steps = np.concatenate([np.diff(np.sort(index[own])) for own in members(series).values()])
    return bool(len(steps) > 1 and np.mean(steps > 1) > 1 / 4)


def _logarithmic_bins(centres: Array, series: Sequence[Hashable], scale: float, *, geometric: bool = False) -> Array:
    """``edges[k, (low, high)]`` in the unit of `centres`, of which one is `scale` degrees."""
    index, first, step = _fit_grid(np.log(centres), series)
    count, ratio = index.max() + 1, np.exp(step)
    over_lower_edge = {
        _GEOMETRIC: np.sqrt(ratio),
        _WEIGHTED: 2 / 3 * (ratio**3 - 1) / (ratio**2 - 1),  # the number of pairs grows as θ dθ
        "pair-weighted means of log θ": np.exp(step * ratio**2 / (ratio**2 - 1) - 0.5),
        "arithmetic centres": (ratio + 1) / 2,
    }
    grids = {name: np.exp(first + step * np.arange(count + 1)) / factor for name, factor in over_lower_edge.items()}
    doubt = 0 if geometric else over_lower_edge[_WEIGHTED] / over_lower_edge[_GEOMETRIC] - 1
    rounded = [name for name, grid in grids.items() if _has_round_ends(grid) or _has_round_ends(60 * scale * grid)]
    chosen = rounded[0] if len(rounded) == 1 and doubt > _NEGLIGIBLE else _GEOMETRIC
    edges = grids[chosen]
    inferred = (
        f"The file has no bin edges: inferred {count} logarithmic bins from {60 * scale * edges[0]:.4g}′ to "
        f"{60 * scale * edges[-1]:.4g}′, taking its angles as {chosen}."
    )
    if _GEOMETRIC in rounded or doubt <= _NEGLIGIBLE:
        logger.info("%s Set theta_edges to state them.", inferred)
    else:
        other = _WEIGHTED if chosen == _GEOMETRIC else _GEOMETRIC
        logger.warning(
            "%s Set theta_edges to state them. If the angles are %s, these edges are %.1f%% off, and the right "
            "ones are theta_edges: [%s].",
            *(inferred, other, 100 * abs(edges[0] / grids[other][0] - 1), ", ".join(f"{e:.5g}" for e in grids[other])),
        )
    return np.transpose([edges[index], edges[index + 1]])


def _fit_grid(logs: Array, series: Sequence[Hashable]) -> tuple[Array, float, float]:
    """Each point's place on the one even grid that holds all `logs`, and the grid's first value and step."""
    labels = {label: k for k, label in enumerate(dict.fromkeys(series))}
    group = np.array([labels[label] for label in series])
    order = np.lexsort((logs, group))
    steps = np.diff(logs[order])[np.diff(group[order]) == 0]
    if np.any(steps == 0):
        raise InputError(f"it lists an angle of one pair twice. Remove the duplicate. {_TWO_SETS}")
    if len(steps):
        step = np.median(steps[steps < 1.5 * steps.min()])
        index = np.round((logs - logs.min()) / step)
        step, first = np.polyfit(index, logs, 1)
        off_grid = np.abs(logs - first - step * index).max() / step  # mean separations scatter a little
        gaps = steps.max() > 1.5 * step  # with gaps, nearly any angles lie close to some grid
        if off_grid < (0.005 if gaps else 0.08) and index.max() < 100 * len(logs):
            return index.astype(int), first, step
    raise InputError(
        "it has no bin edges, and its angles are not a logarithmic grid. Set theta_edges to all the edges, "
        f"in the file's unit. {_TWO_SETS}"
    )


def _has_round_ends(edges: Array) -> bool:
    """Whether the first and last have two significant digits, as in 2.5 and 250."""
    return all(abs(float(f"{edge:.2g}") / edge - 1) < 5e-4 for edge in (edges[0], edges[-1]))

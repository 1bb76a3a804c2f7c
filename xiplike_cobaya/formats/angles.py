"""A file's angles: their unit, and the edges of their bins. The user supplies what the file leaves out.

Many files list only one angle for each point. One logarithmic grid is then fitted to those angles. The fit fixes the
bins' width, but not where in its bin each angle lies, which is the writer's convention. The difference can be large.
If pair-weighted means are taken as geometric centres, the edges come out too large by:

- 1.1% for 20 bins from 2.5′ to 250′,
- 11% for 9 bins from 0.5′ to 300′,
- 16% for 6 bins from 1′ to 200′.

People choose round numbers for the outer edges, which often shows the convention. So the angles are taken as geometric
centres, unless exactly one other convention makes both outer edges round. The others that are tried are the
pair-weighted means of θ and of log θ, and the arithmetic centre. A warning gives the doubt and the other edges, unless
geometric centres give round edges or the doubt is under 0.3%.

The option ``theta_edges`` settles the matter: it lists all the edges, in the file's unit. Linear or irregular bins need
the option. So does DES Y1's SACC file, whose angles are means of log θ and whose cuts have removed the round lower
edge. Its inferred edges are 0.8% too large, so the ready-made DES Y1 likelihoods state the true ones.

ξ±, γ_t and w may each have their own angles and unit. If their bins differ, ``theta_edges`` is a mapping such as
``{xi: [...], w: [...]}``, and a statistic that the mapping leaves out keeps the file's bins.
"""

import logging
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..sky.fields import members
from ..sky.points import FILTERS
from .statistics import FAMILIES

logger = logging.getLogger(__name__)

UNITS = {"deg": 1.0, "arcmin": 1 / 60, "arcsec": 1 / 3600, "rad": float(np.degrees(1)), "hour": 15.0, "hr": 15.0}
"""The size of each unit in degrees. The readers call this size the `scale` of a file's angles."""
UNIT_PATTERN = r"(deg(?:rees?)?|arcmin(?:utes?|s)?|arcsec(?:onds?|s)?|rad(?:ians?)?)"
"""A unit at the end of a column's name."""
PAIR_ADVICE = "Set pair: for the third bin with the fifth, that is [3, 5] in YAML and (2, 4) in Python"
_TWO_SETS = "If the file holds two sets of bins for one pair, keep only one of them in it."
_GEOMETRIC = "geometric centres"
_WEIGHTED = "pair-weighted means"

_NEGLIGIBLE = 0.003
"""A relative difference between two edges that does not matter. Nobody is warned of a smaller doubt."""
_ROUND_WITHIN = 5e-4
"""An edge counts as round if it is within this share of a number with two significant digits."""
_EDGE_MARGIN = 0.01
"""A listed angle may lie outside the stated edges of its bin by this share."""
GAP = 1.5
"""A step between two listed angles that is this many usual steps long, or longer, has skipped a bin."""
_MOST_SKIPPING = 1 / 4
"""The share of the steps that may skip a bin because points were deleted. More means that the bins are too narrow."""
_OFF_GRID = 0.08
"""How far a listed angle may lie from the fitted grid, in steps. Mean separations scatter a little."""
_OFF_GRID_WITH_GAPS = 0.005
"""`_OFF_GRID` for a file that skips bins. It is tighter, since with gaps nearly any angles lie close to some grid."""
_MOST_BINS_PER_POINT = 100
"""A fitted grid must have fewer bins than this for each point of the file."""

Edges = Sequence[float] | Mapping[str, Sequence[float]]
"""The option `theta_edges` or `ell_edges`: one list of edges, or a list for each family of statistics."""


class PointAngles(NamedTuple):
    """The angles of some points: ``edges_deg[k, (low, high)]``, any listed angles, and the unit that the file used."""

    edges_deg: Array
    listed_deg: Array | None
    unit: str | None


@dataclass(frozen=True)
class Angles:
    """What the user says of the angles of one family: their `unit`, and the bins' `edges` in the unit of the file.

    Edges that were given once for several families are `shared`, and are checked against each family's spacing.
    Band powers also have `ell_edges`.
    """

    unit: str | None = None
    edges: Sequence[float] | None = None
    shared: bool = False
    ell_edges: Sequence[float] | None = None

    def __post_init__(self) -> None:
        for option, edges in (("theta_edges", self.edges), ("ell_edges", self.ell_edges)):
            if edges is not None and not _are_rising_numbers(edges):
                raise InputError(f"{option} is {edges}: give a list of two or more rising numbers.")

    def scale(self, stated: str | None) -> float:
        """Return the degrees per unit of a file's angles, given the unit that the file has `stated`, if any."""
        if stated and self.unit:
            if _unit_spelled(stated) is None:  # the option replaces a unit that is not understood
                return degrees_per(self.unit)
            if degrees_per(stated) != degrees_per(self.unit):
                raise InputError(f"its angles are in {stated}, but theta_unit is {self.unit}. Leave theta_unit out.")
        unit = stated or self.unit
        if not unit:
            raise InputError("its angles have no unit. Set theta_unit to arcmin or deg, or state it in the file.")
        return degrees_per(unit)

    def bins(self, centres: Array, series: Sequence[Hashable], scale: float, *, geometric: bool = False) -> Array:
        """Return ``edges[k, (low, high)]`` in degrees, for listed `centres` in a unit of `scale` degrees.

        `series` holds a label for each point, which the points of one pair and statistic share. `geometric` says that
        the centres are known to be geometric centres.
        """
        if not np.all(np.isfinite(centres) & (centres > 0)):
            raise InputError("some angles are NaN, zero or negative. Mend or remove those points.")
        if self.edges is None:
            return scale * _logarithmic_bins(centres, series, scale, geometric=geometric)

        # Find each centre's bin among the user's edges. Two points of one series must not share a bin.
        edges = np.asarray(self.edges, dtype=float)
        index = np.searchsorted(edges, centres) - 1
        is_outside = index.min() < 0 or index.max() >= len(edges) - 1
        occupied = set(zip(series, index, strict=True))
        if is_outside or len(occupied) < len(index):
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
        """Say whether the user gave `edges`, and the `centres` of one series lie in neighbouring bins of them."""
        if self.edges is None:
            return False
        index = np.sort(np.searchsorted(self.edges, centres)) - 1
        is_inside = index[0] >= 0 and index[-1] < len(self.edges) - 1
        return bool(is_inside and np.all(np.diff(index) == 1))

    def chosen_range(self, stated: Array) -> Array:
        """Flag the COSEBIs that are read, given the range of angles ``stated[k, (low, high)]`` of each.

        The user's `edges` choose the COSEBIs of one range. Without edges, all are read.
        """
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

    def whole_range(self, count: int, unit: str | None, stated: Array | None) -> PointAngles:
        """Return the range of angles of each of `count` COSEBIs or band powers.

        The ranges are the file's ``stated[k, (low, high)]``, or else the user's `edges`. Both are in the file's `unit`.
        Published files list the modes in place of angles, and leave the range out.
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
        geometric_centres = np.sqrt(edges.prod(axis=1))
        return PointAngles(scale * edges, scale * geometric_centres, unit_of(scale))

    def _require_one_range(self) -> None:
        if self.edges is not None and len(self.edges) != 2:
            raise InputError(
                f"theta_edges is {list(self.edges)}, but COSEBIs and band powers have one range, as in [2, 300]. "
                "Beside other statistics, write theta_edges: {cosebis: [2, 300]}."
            )


def _are_rising_numbers(written: Sequence[float]) -> bool:
    """Say whether an option is a flat list of two or more rising numbers."""
    try:
        edges = np.asarray(written)
    except ValueError:  # lists of unequal lengths
        return False
    is_list_of_numbers = edges.ndim == 1 and edges.dtype.kind in ("i", "f")
    return bool(is_list_of_numbers and len(edges) >= 2 and np.all(np.diff(edges) > 0))


def angles_by_family(
    unit: str | None, theta_edges: Edges | None, ell_edges: Edges | None, kinds: Sequence[str]
) -> dict[str, Angles]:
    """Share out the user's options on angles and bands among the families of the `kinds` that are read."""
    with_angles = _families_of([kind for kind in kinds if "theta_deg" in FILTERS[kind].takes])
    with_bands = _families_of([kind for kind in kinds if "ell" in FILTERS[kind].takes])
    theta_by_family = _edges_of_each("theta_edges", theta_edges, with_angles)
    ell_by_family = _edges_of_each("ell_edges", ell_edges, with_bands)
    shared = len(with_angles) > 1 and not isinstance(theta_edges, Mapping)
    return {
        family: Angles(unit, theta_by_family.get(family), shared, ell_by_family.get(family))
        for family in _families_of(kinds)
    }


def _families_of(kinds: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(FAMILIES[kind] for kind in kinds))


def _edges_of_each(option: str, edges: Edges | None, families: Sequence[str]) -> Mapping[str, Any]:
    """Turn an option into a mapping from the `families` to their edges. A plain list holds for all the families."""
    if edges is not None and not families:
        raise InputError(f"none of the statistics has {option}. Leave it out, or check `statistics`.")
    if not isinstance(edges, Mapping):
        return dict.fromkeys(families, edges)
    unknown_keys = edges.keys() - set(families)
    if not edges or unknown_keys:
        raise InputError(f"{option} has the keys {list(edges)}: use {', '.join(families)}, or give one list.")
    return edges


def degrees_per(unit: str) -> float:
    """Return the size of an angular unit in degrees."""
    name = _unit_spelled(unit)
    if name is None:
        raise InputError(f"the angular unit {unit!r} is unknown. Set theta_unit to arcmin, deg, arcsec or rad.")
    return UNITS[name]


def unit_of(scale: float) -> str:
    """Return the name of the unit that is `scale` degrees."""
    return next(name for name, degrees in UNITS.items() if degrees == scale)


def _unit_spelled(unit: str) -> str | None:
    """Return the name in `UNITS` that a text such as "Arc minutes" spells, or None."""
    text = str(unit).lower().replace(" ", "")
    return next((name for name in UNITS if text.startswith(name)), None)


def any_outside(centres: Array, low: Array, high: Array) -> bool:
    """Say whether any listed angle lies clearly outside the edges that the file states for its bin."""
    return bool(np.any((centres < (1 - _EDGE_MARGIN) * low) | (centres > (1 + _EDGE_MARGIN) * high)))


def bins_of_grid(grid: Array) -> Array:
    """Turn a rising list of edges into the bins between them, as ``edges[k, (low, high)]``."""
    return np.transpose([grid[:-1], grid[1:]])


def _skips_bins(index: Array, series: Sequence[Hashable]) -> bool:
    """Say whether neighbouring points often leave a bin between them. `index` holds the bin of each point."""
    steps = np.concatenate([np.diff(np.sort(index[indices])) for indices in members(series).values()])
    return bool(len(steps) > 1 and np.mean(steps > 1) > _MOST_SKIPPING)


def _logarithmic_bins(centres: Array, series: Sequence[Hashable], scale: float, *, geometric: bool = False) -> Array:
    """Infer ``edges[k, (low, high)]`` from the listed `centres`. Both are in a unit of `scale` degrees."""
    index, first, step = _fit_grid(np.log(centres), series)
    n_bins = index.max() + 1

    # Each convention puts the listed angle at some multiple of its bin's lower edge, and so gives a grid of edges.
    ratio = np.exp(step)  # of a bin's upper edge to its lower edge
    multiples = {
        _GEOMETRIC: np.sqrt(ratio),
        _WEIGHTED: 2 / 3 * (ratio**3 - 1) / (ratio**2 - 1),  # the number of pairs grows as θ dθ
        "pair-weighted means of log θ": np.exp(step * ratio**2 / (ratio**2 - 1) - 0.5),
        "arithmetic centres": (ratio + 1) / 2,
    }
    fitted_centres = np.exp(first + step * np.arange(n_bins + 1))
    grids = {convention: fitted_centres / multiple for convention, multiple in multiples.items()}

    # If the choice matters, take the only convention whose outer edges are round, in the file's unit or in arcminutes.
    to_arcmin = 60 * scale
    doubt = 0 if geometric else multiples[_WEIGHTED] / multiples[_GEOMETRIC] - 1
    with_round_ends = [
        convention for convention, grid in grids.items() if _has_round_ends(grid) or _has_round_ends(to_arcmin * grid)
    ]
    is_settled_by_ends = len(with_round_ends) == 1 and doubt > _NEGLIGIBLE
    chosen = with_round_ends[0] if is_settled_by_ends else _GEOMETRIC
    edges = grids[chosen]

    # Tell the user, and if the choice is in doubt, give the edges of the likeliest other convention.
    inferred = (
        f"The file has no bin edges: inferred {n_bins} logarithmic bins from {to_arcmin * edges[0]:.4g}′ to "
        f"{to_arcmin * edges[-1]:.4g}′, taking its angles as {chosen}."
    )
    if _GEOMETRIC in with_round_ends or doubt <= _NEGLIGIBLE:
        logger.info("%s Set theta_edges to state them.", inferred)
    else:
        other = _WEIGHTED if chosen == _GEOMETRIC else _GEOMETRIC
        logger.warning(
            "%s Set theta_edges to state them. If the angles are %s, these edges are %.1f%% off, and the right "
            "ones are theta_edges: [%s].",
            inferred,
            other,
            100 * abs(edges[0] / grids[other][0] - 1),
            ", ".join(f"{edge:.5g}" for edge in grids[other]),
        )
    return np.transpose([edges[index], edges[index + 1]])


def _fit_grid(logs: Array, series: Sequence[Hashable]) -> tuple[Array, float, float]:
    """Fit one even grid to the logarithms of all the listed angles.

    Return each point's index on the grid, the grid's first value, and its step.
    """
    steps = np.concatenate([np.diff(np.sort(logs[indices])) for indices in members(series).values()])
    if np.any(steps == 0):
        raise InputError(f"it lists an angle of one pair twice. Remove the duplicate. {_TWO_SETS}")
    not_a_grid = (
        "it has no bin edges, and its angles are not a logarithmic grid. Set theta_edges to all the edges, "
        f"in the file's unit. {_TWO_SETS}"
    )
    if not len(steps):
        raise InputError(not_a_grid)

    # The steps between neighbouring bins give each point its index. A straight line through them all refines the step.
    rough_step = np.median(steps[steps < GAP * steps.min()])
    index = np.round((logs - logs.min()) / rough_step)
    step, first = np.polyfit(index, logs, 1)

    off_grid = np.abs(logs - first - step * index).max() / step
    has_gaps = steps.max() > GAP * step
    tolerance = _OFF_GRID_WITH_GAPS if has_gaps else _OFF_GRID
    if off_grid < tolerance and index.max() < _MOST_BINS_PER_POINT * len(logs):
        return index.astype(int), first, step
    raise InputError(not_a_grid)


def _has_round_ends(edges: Array) -> bool:
    """Say whether the first and the last edge have two significant digits, as 2.5 and 250 do."""
    return all(abs(float(f"{edge:.2g}") / edge - 1) < _ROUND_WITHIN for edge in (edges[0], edges[-1]))

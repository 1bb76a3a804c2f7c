"""Where a file's points lie: in which angular bins, modes or bands. Each format says what it states as `Places`."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..sky.fields import members
from ..sky.points import FILTERS
from .angles import Angles, Found
from .bands import StatedBands, kids_bands, map_bands
from .statistics import FAMILIES


class Places(ABC):
    """What a file states of the points of one family. `angles` is what the user adds to that."""

    angles: Angles

    @abstractmethod
    def bins(self) -> Found:
        """The angular bin of each point."""

    @abstractmethod
    def whole_range(self) -> Found:
        """The range of angles from which each point was made."""

    @abstractmethod
    def modes(self) -> Sequence[Any] | Array:
        """Of COSEBIs."""

    @abstractmethod
    def bands(self) -> StatedBands:
        """Of band powers."""


class Placed(NamedTuple):
    """For each point, the `arguments` of its filter, and its listed angle and its window if the file has those."""

    arguments: list[dict[str, Any]]
    nominal_deg: Array | None
    unit: str | None
    windows: list[Array | None] | None


def placed(kinds: Sequence[str], places_of: Callable[[str, list[int]], Places]) -> Placed:
    """Points of these `kinds`. `places_of` takes a family, and the indices of its points.

    The families may differ in their grids and units. If they differ in units, the file has none.
    """
    arguments: list[dict[str, Any]] = [{"kind": kind} for kind in kinds]
    windows: list[Array | None] = [None] * len(kinds)
    nominal, units = np.full(len(kinds), np.nan), set()
    for family, own in members(FAMILIES[kind] for kind in kinds).items():
        places, takes = places_of(family, own), FILTERS[kinds[own[0]]].takes
        columns: dict[str, Any] = {}
        if "theta_deg" in takes:
            columns["theta_deg"], listed, unit = places.bins() if takes == ("theta_deg",) else places.whole_range()
            nominal[own] = np.nan if listed is None else listed
            units.add(unit)
        if "mode" in takes:
            columns["mode"] = places.modes()
        if "ell_edges" in takes:
            stated = places.bands()
            columns["ell"], edges = map_bands(stated, places.angles.ell_edges, family)
            columns["ell_edges"] = [edges] * len(own)
            nominal[own] = 180 / np.mean(columns["ell"], axis=1)  # no cut looks at it, but other points keep theirs
            for k, window in zip(own, stated.windows or (), strict=False):
                windows[k] = window
        elif "ell" in takes:
            columns["ell"] = kids_bands(places.bands(), places.angles.ell_edges)
        for place, k in enumerate(own):
            arguments[k] |= {name: values[place] for name, values in columns.items()}

    is_listed = bool(units) and not np.isnan(nominal).any()
    has_windows = any(window is not None for window in windows)
    common_unit = units.pop() if len(units) == 1 else None
    return Placed(arguments, nominal if is_listed else None, common_unit, windows if has_windows else None)

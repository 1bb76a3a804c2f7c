"""Where a file's points lie. A point's *place* is its angular bin, its mode of COSEBIs or its band in ℓ.

Each format stores the places in its own way, and has a subclass of ``Places`` to get at them. ``place_points`` asks
that subclass only for what each statistic needs.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..sky.points import FILTERS
from .angles import Angles, PointAngles
from .bands import StatedBands, kids_bands, map_bands
from .statistics import indices_by_family


class Places(ABC):
    """What a file states of the places of one family's points. `angles` holds what the user's options add."""

    angles: Angles

    @abstractmethod
    def bins(self) -> PointAngles:
        """Return the angular bin of each point of a correlation function."""

    @abstractmethod
    def whole_range(self) -> PointAngles:
        """Return the range of angles from which each of the COSEBIs, or of KiDS's band powers, was made."""

    @abstractmethod
    def modes(self) -> Sequence[Any] | Array:
        """Return the mode of each of the COSEBIs."""

    @abstractmethod
    def bands(self) -> StatedBands:
        """Return what the file states of the band of each band power."""


class Placed(NamedTuple):
    """The places of all the points that are read.

    `arguments` holds the arguments of `filter_of` for each point. `nominal_deg` holds the points' listed angles, `unit`
    is the file's unit of angles, and `windows` are the band powers' windows. Each is None if the file lacks it.
    """

    arguments: list[dict[str, Any]]
    nominal_deg: Array | None
    unit: str | None
    windows: list[Array | None] | None


def place_points(kinds: Sequence[str], places_by_family: Mapping[str, Places]) -> Placed:
    """Find the place of each point, given its kind.

    The families may differ in their grids and units. If they differ in their units, the file counts as having no unit.
    """
    arguments: list[dict[str, Any]] = [{"kind": kind} for kind in kinds]
    windows: list[Array | None] = [None] * len(kinds)
    nominal_deg = np.full(len(kinds), np.nan)
    units = set()
    for family, indices in indices_by_family(kinds).items():
        places = places_by_family[family]
        needed = FILTERS[kinds[indices[0]]].takes
        columns: dict[str, Any] = {}  # for each needed argument, its value at each of the family's points

        # A correlation function has an angular bin. COSEBIs and KiDS's band powers have a whole range of angles.
        if "theta_deg" in needed:
            angles = places.bins() if needed == ("theta_deg",) else places.whole_range()
            columns["theta_deg"] = angles.edges_deg
            units.add(angles.unit)
            if angles.listed_deg is not None:
                nominal_deg[indices] = angles.listed_deg

        if "mode" in needed:
            columns["mode"] = places.modes()

        # NaMaster's band powers need the edges of all the bands. KiDS's need only each point's own band.
        if "ell_edges" in needed:
            stated = places.bands()
            bands, all_edges = map_bands(stated, places.angles.ell_edges, family)
            columns["ell"] = bands
            columns["ell_edges"] = [all_edges] * len(indices)
            # No cut looks at a band's angle. But without it, the other points would lose their listed angles too.
            nominal_deg[indices] = 180 / np.mean(bands, axis=1)
            for k, window in zip(indices, stated.windows or (), strict=False):
                windows[k] = window
        elif "ell" in needed:
            columns["ell"] = kids_bands(places.bands(), places.angles.ell_edges)

        for position, k in enumerate(indices):
            arguments[k] |= {name: values[position] for name, values in columns.items()}

    lists_angles = bool(units) and not np.isnan(nominal_deg).any()
    has_windows = any(window is not None for window in windows)
    return Placed(
        arguments,
        nominal_deg=nominal_deg if lists_angles else None,
        unit=units.pop() if len(units) == 1 else None,
        windows=windows if has_windows else None,
    )

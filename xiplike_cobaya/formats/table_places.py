"""The angular bins, modes or bands of the points in a plain table."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .angles import UNIT_PATTERN, Angles, Found, degrees_per, unit_of
from .bands import StatedBands
from .places import Places
from .text import Table, key, to_numbers

ANGLE = r"(theta|angle|ang)"
_CENTRE = rf"{ANGLE}(mid|mean|nom|centre|center)?{UNIT_PATTERN}?"
_ENDS = "min|lo|low", "max|hi|high"
_ELL = "(ell|l)"


@dataclass(frozen=True, eq=False)
class RowPlaces(Places):
    """Of one `family`. The `table` has a row for each of its points, which `series` labels by pair."""

    table: Table
    family: str
    series: Sequence[Hashable]
    angles: Angles

    def bins(self) -> Found:
        table = self.table
        if self._edge_columns:
            if self.angles.edges is not None:
                raise table.error("it has bin edges of its own. Leave theta_edges out.")
            return self._stated()
        remedy = "Name the angles theta_deg or theta_arcmin, or their edges theta_min_deg and theta_max_deg"
        column = table.required(_CENTRE, "of angles", remedy)
        centres, degrees = table.numbers(column), self._scale(column)
        with table.at():
            return self.angles.bins(centres, self.series, degrees), centres * degrees, unit_of(degrees)

    def whole_range(self) -> Found:
        if self._edge_columns:
            return self._stated()
        with self.table.at():
            return self.angles.whole_range(len(self.series), self._noted_unit, None)

    def chosen_range(self) -> Array:
        """Whether each point is read. Among several ranges of angles, `theta_edges` chooses one."""
        if not self._edge_columns:
            return np.ones(len(self.series), dtype=bool)
        ranges = self.table.matrix(self._edge_columns)
        with self.table.at():
            return self.angles.chosen_range(ranges)

    def modes(self) -> Array:
        return self.table.numbers(self.table.required("mode|n", "mode", "Number the COSEBIs in it, from 1"))

    def bands(self) -> StatedBands:
        table = self.table
        centre = table.find(f"{_ELL}(eff|mid|mean|centre|center)?")
        ends = [column for ends in _ENDS if (column := table.find(f"{_ELL}({ends})")) is not None]
        noted = table.integers(f"{self.family}_edges") or table.integers("ell_edges")
        return StatedBands(
            centres=None if centre is None else table.numbers(centre),
            ends=table.matrix(ends) if len(ends) == 2 else None,
            all_edges=noted or None,
        )

    @property
    def _edge_columns(self) -> list[int]:
        """Both, or none."""
        found = [self.table.find(f"{ANGLE}({ends}){UNIT_PATTERN}?") for ends in _ENDS]
        return [column for column in found if column is not None] if None not in found else []

    @property
    def _noted_unit(self) -> str | None:
        return self.table.setting("theta_unit") or self.table.setting("unit")

    def _stated(self) -> Found:
        """From the columns of the edges. A column of centres is an extra here, and is passed over unless it fits."""
        table, scale = self.table, self._scale(self._edge_columns[0])
        edges = np.transpose([table.numbers(column) * self._scale(column) for column in self._edge_columns])
        for column in table.find_all(_CENTRE):
            unit = self._unit_in_name(column)
            centres = to_numbers(table.cells(column)) * (degrees_per(unit) if unit else scale)
            if np.all((edges[:, 0] <= centres) & (centres <= edges[:, 1])):
                return edges, centres, unit_of(scale)
        return edges, None, unit_of(scale)

    def _unit_in_name(self, column: int) -> str | None:
        found = re.search(f"{UNIT_PATTERN}$", key(self.table.names[column]))
        return found[0] if found else None

    def _scale(self, column: int) -> float:
        noted = self._noted_unit
        with self.table.at():
            return self.angles.scale(self._unit_in_name(column) or noted)

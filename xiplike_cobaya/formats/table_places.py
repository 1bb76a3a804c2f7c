"""The angular bins, modes or bands of the points in a plain table."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .angles import UNIT_PATTERN, Angles, PointAngles, degrees_per, unit_of
from .bands import StatedBands
from .places import Places
from .text import Table, key, to_numbers

# These patterns match the keys of the columns' names.
ANGLE_NAME = r"(theta|angle|ang)"
_ANGLE_CENTRE = rf"{ANGLE_NAME}(mid|mean|nom|centre|center)?{UNIT_PATTERN}?"
_ANGLE_LOW = rf"{ANGLE_NAME}(min|lo|low){UNIT_PATTERN}?"
_ANGLE_HIGH = rf"{ANGLE_NAME}(max|hi|high){UNIT_PATTERN}?"
_ELL_CENTRE = r"(ell|l)(eff|mid|mean|centre|center)?"
_ELL_LOW = r"(ell|l)(min|lo|low)"
_ELL_HIGH = r"(ell|l)(max|hi|high)"


@dataclass(frozen=True, eq=False)
class RowPlaces(Places):
    """The places of one `family`'s points. The `table` has a row for each point, and `series` has a label for each."""

    table: Table
    family: str
    series: Sequence[Hashable]
    angles: Angles

    def bins(self) -> PointAngles:
        table = self.table
        edge_columns = self._both_columns(_ANGLE_LOW, _ANGLE_HIGH)
        if edge_columns:
            if self.angles.edges is not None:
                raise table.error("it has bin edges of its own. Leave theta_edges out.")
            return self._stated_angles(edge_columns)

        # The table lists only centres, so the edges are the user's or are inferred.
        remedy = "Name the angles theta_deg or theta_arcmin, or their edges theta_min_deg and theta_max_deg"
        column = table.required(_ANGLE_CENTRE, "of angles", remedy)
        centres = table.numbers(column)
        scale = self._scale(column)
        with table.at():
            edges_deg = self.angles.bins(centres, self.series, scale)
        return PointAngles(edges_deg, centres * scale, unit_of(scale))

    def whole_range(self) -> PointAngles:
        edge_columns = self._both_columns(_ANGLE_LOW, _ANGLE_HIGH)
        if edge_columns:
            return self._stated_angles(edge_columns)
        with self.table.at():
            return self.angles.whole_range(len(self.series), self._noted_unit(), stated=None)

    def chosen_range(self) -> Array:
        """Flag the points that are read. Among several ranges of angles, `theta_edges` chooses one."""
        edge_columns = self._both_columns(_ANGLE_LOW, _ANGLE_HIGH)
        if not edge_columns:
            return np.ones(len(self.series), dtype=bool)
        ranges = self.table.matrix(edge_columns)
        with self.table.at():
            return self.angles.chosen_range(ranges)

    def modes(self) -> Array:
        column = self.table.required("mode|n", "mode", "Number the COSEBIs in it, from 1")
        return self.table.numbers(column)

    def bands(self) -> StatedBands:
        table = self.table
        centre_column = table.find(_ELL_CENTRE)
        end_columns = self._both_columns(_ELL_LOW, _ELL_HIGH)
        noted_edges = table.integers(f"{self.family}_edges") or table.integers("ell_edges")
        return StatedBands(
            centres=None if centre_column is None else table.numbers(centre_column),
            ends=table.matrix(end_columns) if end_columns else None,
            all_edges=noted_edges or None,
        )

    def _both_columns(self, low_pattern: str, high_pattern: str) -> list[int]:
        """Return the columns of the lower and the upper edges, or an empty list if either is missing."""
        low = self.table.find(low_pattern)
        high = self.table.find(high_pattern)
        return [] if low is None or high is None else [low, high]

    def _stated_angles(self, edge_columns: list[int]) -> PointAngles:
        """Read the angles from the columns of the edges."""
        table = self.table
        scale = self._scale(edge_columns[0])
        edges_deg = np.transpose([table.numbers(column) * self._scale(column) for column in edge_columns])

        # A column of centres is an extra here. It is passed over unless all its angles lie within their bins.
        for column in table.find_all(_ANGLE_CENTRE):
            unit = self._unit_in_name(column)
            centres_deg = to_numbers(table.cells(column)) * (degrees_per(unit) if unit else scale)
            if np.all((edges_deg[:, 0] <= centres_deg) & (centres_deg <= edges_deg[:, 1])):
                return PointAngles(edges_deg, centres_deg, unit_of(scale))
        return PointAngles(edges_deg, None, unit_of(scale))

    def _scale(self, column: int) -> float:
        """Return the degrees per unit of a column. A unit in the column's name comes before a unit in the notes."""
        noted_unit = self._noted_unit()
        with self.table.at():
            return self.angles.scale(self._unit_in_name(column) or noted_unit)

    def _noted_unit(self) -> str | None:
        return self.table.setting("theta_unit") or self.table.setting("unit")

    def _unit_in_name(self, column: int) -> str | None:
        match = re.search(f"{UNIT_PATTERN}$", key(self.table.names[column]))
        return match[0] if match else None

"""The angular bins, modes or bands of the points in a 2pt FITS file.

The column ``ANG`` holds whichever a point has: its angle, its mode or its ℓ.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from astropy.io.fits import BinTableHDU

from ..arrays import Array
from ..errors import InputError
from . import fits
from .angles import Angles, PointAngles, any_outside, unit_of
from .bands import StatedBands, window_on_integers
from .places import Places
from .twopoint_tables import StatisticTable

EDGES = ("ANGLEMIN", "ANGLEMAX")
"""The columns of the two edges around ANG."""
RANGE = ("THETAMIN", "THETAMAX")
"""The columns in which our files keep the range of angles that KiDS's band powers were made from."""
ORIGINAL_ANGLE = "ANG_ORIGINAL"
"""The column in which our files keep the angle that the data listed, if ANG had to be another."""
WINDOW = "WINDOW"
"""The column in which our files keep a band power's window, or zeros if it has none."""


@dataclass(frozen=True, eq=False)
class TablePlaces(Places):
    """The places of the points in the `tables` of one family. Our own files state `all_edges` of NaMaster's bands."""

    tables: Sequence[StatisticTable]
    angles: Angles
    all_edges: Sequence[int] | None

    def bins(self) -> PointAngles:
        first = self.tables[0].hdu
        if not self._has("ANG") and not self._has(*EDGES):
            raise InputError(
                f"the points of {first.name} have no angles. Add the column ANG, or ANGLEMIN and ANGLEMAX."
            )
        stated = self._stated_bins()
        if stated is not None:
            return stated

        # The edges are the user's, or are inferred from ANG.
        series = [(table.hdu.name, *pair) for table in self.tables for pair in table.pairs]
        scale = self._scale(first, "ANG")
        edges_deg = self.angles.bins(self._degrees("ANG") / scale, series, scale)
        return PointAngles(edges_deg, self._nominal_deg(), unit_of(scale))

    def whole_range(self) -> PointAngles:
        if self._has("ANG"):
            for table in self.tables:
                _require_one_range(table)
        first = self.tables[0]
        names = EDGES if first.kind.startswith("cosebis") else RANGE
        stated = self._ends(names)

        # Edges that differ from row to row are no range. They lie around each mode's number, or each band's ℓ.
        if stated is not None:
            is_one_range = np.all(stated == stated[:1]) and stated[0, 0] < stated[0, 1]
            if not is_one_range:
                stated = None
        unit = _unit_of_column(first.hdu, "ANG" if stated is None else names[0])
        return self.angles.whole_range(len(self._column("VALUE")), unit.strip(), stated)

    def modes(self) -> Array:
        if not self._has("ANG"):
            name = self.tables[0].hdu.name
            raise InputError(f"the points of {name} have no modes. Add the column ANG, counted from 1.")
        return self._column("ANG")

    def bands(self) -> StatedBands:
        ends = self._ends(EDGES)
        if ends is not None and not _has_widths(ends):
            ends = None
        windows = [window for table in self.tables for window in _windows(table.hdu)]
        has_windows = any(window is not None for window in windows)
        centres = self._column("ANG") if self._has("ANG") else None  # an ℓ, whatever unit the header gives it
        return StatedBands(centres, ends, windows if has_windows else None, self.all_edges)

    def _stated_bins(self) -> PointAngles | None:
        """Return the file's own angular bins, or None if they are missing, unusable or replaced by the user's."""
        has_centres = self._has("ANG")
        is_replaced = has_centres and self.angles.edges is not None
        if not self._has(*EDGES) or is_replaced:
            return None
        edges_deg = np.transpose([self._degrees(name) for name in EDGES])
        if has_centres and not _has_widths(edges_deg):
            return None

        centres_deg = self._degrees("ANG") if has_centres else edges_deg.mean(axis=1)
        if any_outside(centres_deg, edges_deg.min(axis=1), edges_deg.max(axis=1)):
            raise InputError("ANG is not between ANGLEMIN and ANGLEMAX. Check their units, or set theta_edges.")
        listed_deg = self._nominal_deg() if has_centres else None
        return PointAngles(edges_deg, listed_deg, unit_of(self._scale(self.tables[0].hdu, "ANGLEMIN")))

    def _nominal_deg(self) -> Array:
        """Return the angles that the data listed, which our own files may keep apart from ANG."""
        listed = []
        for table in self.tables:
            name = ORIGINAL_ANGLE if ORIGINAL_ANGLE in fits.columns(table.hdu) else "ANG"
            listed.append(fits.numbers(table.hdu, name) * self._scale(table.hdu, name))
        return np.concatenate(listed)

    def _has(self, *names: str) -> bool:
        """Say whether every table has all of these columns."""
        return all(name in fits.columns(table.hdu) for table in self.tables for name in names)

    def _column(self, name: str) -> Array:
        """Join one column of all the tables."""
        return np.concatenate([fits.numbers(table.hdu, name) for table in self.tables])

    def _ends(self, names: tuple[str, str]) -> Array | None:
        """Return two columns as ``ends[k, (low, high)]``, or None if a table lacks either."""
        if not self._has(*names):
            return None
        return np.transpose([self._column(name) for name in names])

    def _degrees(self, name: str) -> Array:
        """Join one column of angles of all the tables, in degrees."""
        return np.concatenate([fits.numbers(table.hdu, name) * self._scale(table.hdu, name) for table in self.tables])

    def _scale(self, hdu: BinTableHDU, name: str) -> float:
        """Return the degrees per unit of a column. The file may state the unit only for another column of angles."""
        for column in (name, "ANG", "ANGLEMIN"):
            unit = _unit_of_column(hdu, column)
            if unit.strip():
                return self.angles.scale(unit)
        return self.angles.scale(None)


def _unit_of_column(hdu: BinTableHDU, name: str) -> str:
    """Return the unit that the header states for a column, or "" if there is no such unit or no such column."""
    column = fits.columns(hdu).get(name)
    if column is None:
        return ""
    return column.unit or ""


def _has_widths(edges: Array) -> bool:
    """Say whether any of ``edges[k, (low, high)]`` is a real bin. Some writers fill those columns with zeros."""
    return bool(np.any(edges[:, 0] < edges[:, 1]))


def _require_one_range(table: StatisticTable) -> None:
    rows = np.column_stack([table.pairs, fits.numbers(table.hdu, "ANG")])
    if len(np.unique(rows, axis=0)) < len(rows):
        raise InputError(
            f"{table.hdu.name} lists a mode or band of one pair twice, as if for two ranges of angles. Give each "
            "range a table of its own, and name one with the option extensions."
        )


def _windows(hdu: BinTableHDU) -> list[Array | None]:
    """Return the window of each row of a table, or None for a row without one."""
    if WINDOW not in fits.columns(hdu):
        return [None] * len(hdu.data)
    windows: list[Array | None] = []
    for weights in fits.numbers(hdu, WINDOW):
        ell = np.arange(np.size(weights))
        windows.append(window_on_integers(ell, weights) if weights.any() else None)
    return windows

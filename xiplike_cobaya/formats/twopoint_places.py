"""The angular bins, modes or bands of the points in a 2pt FITS file. All of them stand in the column ANG."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from astropy.io.fits import BinTableHDU

from ..arrays import Array
from ..errors import InputError
from . import fits
from .angles import Angles, Found, unit_of
from .bands import StatedBands, window_on_integers
from .places import Places
from .twopoint_tables import Statistic

ORIGINAL_ANGLE = "ANG_ORIGINAL"
"""The column in which our files keep the angle that the data listed, if ANG had to be another."""
WINDOW = "WINDOW"
"""The column in which our files keep a band power's window, or zeros if it has none."""
EDGES, RANGE = ("ANGLEMIN", "ANGLEMAX"), ("THETAMIN", "THETAMAX")
"""The columns around ANG, and those in which our files keep the angles that KiDS's band powers were made from."""


@dataclass(frozen=True, eq=False)
class TablePlaces(Places):
    """Of the `tables` of one family. Our own files state `all_edges` of NaMaster's bands."""

    tables: Sequence[Statistic]
    angles: Angles
    all_edges: Sequence[int] | None

    def bins(self) -> Found:
        """The file's own edges where it has usable ones, else those of its centres, and ANG."""
        first = self.tables[0].hdu
        if self._has(*EDGES) and not (self.angles.edges is not None and self._has("ANG")):
            edges = np.transpose([self._degrees(name) for name in EDGES])
            if not self._has("ANG") or np.any(edges[:, 0] < edges[:, 1]):  # some writers fill them with zeros
                centres = self._degrees("ANG") if self._has("ANG") else edges.mean(axis=1)
                if np.any((centres < 0.99 * edges.min(axis=1)) | (centres > 1.01 * edges.max(axis=1))):
                    raise InputError("ANG is not between ANGLEMIN and ANGLEMAX. Check their units, or set theta_edges.")
                return edges, self._nominal() if self._has("ANG") else None, unit_of(self._scale(first, "ANGLEMIN"))
        if not self._has("ANG"):
            raise InputError(
                f"the points of {first.name} have no angles. Add the column ANG, or ANGLEMIN and ANGLEMAX."
            )
        series = [(one.hdu.name, *pair) for one in self.tables for pair in one.pairs]
        unit = self._scale(first, "ANG")
        return self.angles.bins(self._degrees("ANG") / unit, series, unit), self._nominal(), unit_of(unit)

    def whole_range(self) -> Found:
        """Edges that differ from row to row are no range. They lie around each mode's number, or each band's ℓ."""
        for one in self.tables if self._has("ANG") else ():
            rows = np.column_stack([one.pairs, fits.numbers(one.hdu, "ANG")])
            if len(np.unique(rows, axis=0)) < len(rows):
                raise InputError(
                    f"{one.hdu.name} lists a mode or band of one pair twice, as if for two ranges of angles. Give each "
                    "range a table of its own, and name one with the option extensions."
                )
        names = EDGES if self.tables[0].kind.startswith("cosebis") else RANGE
        stated = self._ends(names)
        if stated is not None and not (np.all(stated == stated[:1]) and stated[0, 0] < stated[0, 1]):
            stated = None
        with_unit = fits.columns(self.tables[0].hdu).get("ANG" if stated is None else names[0])
        unit = with_unit and with_unit.unit and with_unit.unit.strip()
        return self.angles.whole_range(len(self._column("VALUE")), unit, stated)

    def modes(self) -> Array:
        if not self._has("ANG"):
            name = self.tables[0].hdu.name
            raise InputError(f"the points of {name} have no modes. Add the column ANG, counted from 1.")
        return self._column("ANG")

    def bands(self) -> StatedBands:
        """ANG is an ℓ, whatever unit the header gives it."""
        ends = self._ends(EDGES)
        ends = ends if ends is not None and np.any(ends[:, 0] < ends[:, 1]) else None
        windows: list[Array | None] = []
        for one in self.tables:
            rows = fits.numbers(one.hdu, WINDOW) if WINDOW in fits.columns(one.hdu) else np.zeros((len(one.pairs), 1))
            windows += [window_on_integers(np.arange(np.size(row)), row) if row.any() else None for row in rows]
        has_windows = any(window is not None for window in windows)
        centres = self._column("ANG") if self._has("ANG") else None
        return StatedBands(centres, ends, windows if has_windows else None, self.all_edges)

    def _has(self, *names: str) -> bool:
        return all(name in fits.columns(one.hdu) for one in self.tables for name in names)

    def _column(self, name: str) -> Array:
        return np.concatenate([fits.numbers(one.hdu, name) for one in self.tables])

    def _ends(self, names: tuple[str, str]) -> Array | None:
        return np.transpose([self._column(name) for name in names]) if self._has(*names) else None

    def _degrees(self, name: str) -> Array:
        return np.concatenate([fits.numbers(one.hdu, name) * self._scale(one.hdu, name) for one in self.tables])

    def _scale(self, hdu: BinTableHDU, name: str) -> float:
        """Degrees per unit of a column, which may be stated only for a neighbour."""
        columns = fits.columns(hdu)
        units = (columns[own].unit for own in (name, "ANG", "ANGLEMIN") if own in columns)
        return self.angles.scale(next((unit for unit in units if unit and unit.strip()), None))

    def _nominal(self) -> Array:
        listed = []
        for one in self.tables:
            name = ORIGINAL_ANGLE if ORIGINAL_ANGLE in fits.columns(one.hdu) else "ANG"
            listed.append(fits.numbers(one.hdu, name) * self._scale(one.hdu, name))
        return np.concatenate(listed)

"""HEALPix FITS maps: RING or NESTED, whole or partial, of any type, and in any coordinate frame.

These keywords are used:

- ``ORDERING`` is RING or NESTED. Without it, set the option ``ordering``.
- ``INDXSCHM``, ``FIRSTPIX`` and ``LASTPIX`` describe a partial map. The pixels that it leaves out are UNSEEN, which is
  healpy's mark for a pixel without a value.
- ``BAD_DATA`` and ``TNULLn`` mark further pixels as UNSEEN. In a mask, UNSEEN counts as 0. In a map of shear or density
  it is refused, unless the mask is 0 there.
- ``COORDSYS`` is the frame. The model does not depend on the frame, but maps and their mask must share one. So
  ``xiplike measure`` refuses files in different frames. It rotates nothing.
- ``PIXTYPE`` must be HEALPix's, if it is stated.
"""

import logging
import re
from collections.abc import Mapping

import healpy as hp
import numpy as np
from astropy.io.fits import BinTableHDU, HDUList

from ..arrays import Array
from ..errors import InputError
from ..sky.mask import require_nside
from . import fits

logger = logging.getLogger(__name__)

_FRAMES = {
    "equatorial": r"C|Q|CEL\w*|EQ\w*|ICRS|FK5|J2000|RA_?DEC",
    "galactic": r"G|GAL\w*",
    "ecliptic": r"E|ECL\w*",
}
"""How COORDSYS may spell each frame."""
_PIXEL_COLUMN = r"PIXEL|PIX|IPIX|HPIX\w*|HEALPIX\w*"
"""The names of a column that lists the pixels' numbers."""
_LARGEST_DOUBLE_NSIDE = 1024
"""Finer maps are held in single precision, which halves their memory."""
_BAD_VALUE_ROUNDING = 1e-6
"""A pixel is bad if it agrees with BAD_DATA to this share. A header may print fewer digits than a column holds, or
more."""


def precision_for(nside: int) -> type:
    """Return the type of float in which a map of this `nside` is held."""
    return np.float64 if nside <= _LARGEST_DOUBLE_NSIDE else np.float32


class HealpixTable:
    """The first table of a file that holds values. `names` are the columns of those values, each of which is a map."""

    def __init__(self, extensions: HDUList) -> None:
        hdu = next((hdu for hdu in extensions if _value_columns(hdu)), None)
        if hdu is None:
            raise InputError("it holds no HEALPix table. Write the map with healpy.write_map.")
        self._hdu = hdu
        self._primary = extensions[0]
        self._columns = fits.columns(hdu)

        pixel_type = self.keyword("PIXTYPE") or "HEALPIX"
        if not pixel_type.startswith(("HEALPIX", "HPX")):
            raise InputError(f"its PIXTYPE is {pixel_type}, not HEALPIX. Resample it onto HEALPix pixels.")
        self._pixel_column = self._find_pixel_column()
        self.names = [name for name in _value_columns(hdu) if name != self._pixel_column]

    def keyword(self, name: str) -> str:
        """Return a keyword's value from the table's header, or else from the primary header, or else ""."""
        return fits.word(self._hdu, name) or fits.word(self._primary, name)

    def ring_map(self, name: str, ordering: str | None) -> Array:
        """Return one column as a map of the whole sky in RING order. Missing and bad pixels are UNSEEN."""
        # One row of a table may hold many pixels. Without a list of pixels, their count shows a whole map's nside.
        count = self._hdu.header["NAXIS2"] * self._columns[name].format.repeat
        implied_nside = 0 if self._pixel_column else np.sqrt(count / 12)
        nside = int(self._number("NSIDE", default=implied_nside))
        n_pixels = 12 * nside**2

        # The table holds the whole sky, or lists its pixels, or holds one stretch of consecutive pixels.
        first = self._number("FIRSTPIX", default=0)
        is_whole = self._pixel_column is None and count == n_pixels
        is_stretch = self._is_stretch(first, count, n_pixels)
        if nside < 1 or not (is_whole or self._pixel_column or is_stretch):
            raise InputError(f"its {count} rows are not a HEALPix map of a known nside. Check the keyword NSIDE.")
        require_nside(nside)
        is_nested = _is_nested(self.keyword("ORDERING"), ordering)
        is_power_of_two = nside.bit_count() == 1
        if is_nested and not is_power_of_two:
            raise InputError(f"nside {nside} is not a power of 2, which NESTED needs. Check the keyword ORDERING.")

        values = self._values(name, precision_for(nside))
        if is_whole:
            return hp.reorder(values, n2r=True) if is_nested else values

        # Put the values of a partial map into a whole sky.
        pixels = self._partial_pixels(int(first), count)
        if len(pixels) != count or np.any((pixels < 0) | (pixels >= n_pixels)):
            raise InputError(f"it lists pixels that nside {nside} does not have. Check the keyword NSIDE.")
        if is_nested:
            pixels = hp.nest2ring(nside, pixels)
        sky = np.full(n_pixels, hp.UNSEEN, dtype=values.dtype)
        sky[pixels] = values
        if not np.array_equal(sky[pixels], values, equal_nan=True):
            raise InputError("it gives some pixels two values. List each pixel once.")
        return sky

    def _find_pixel_column(self) -> str | None:
        """Return the column that lists the pixels' numbers, if the table has one."""
        for name in self._columns:
            if re.fullmatch(_PIXEL_COLUMN, name):
                return name

        # If the header says that the pixels are listed, a first column of integers is the list, whatever it is called.
        first = next(iter(self._columns))
        lists_pixels = self.keyword("INDXSCHM") == "EXPLICIT" and len(self._columns) > 1
        if lists_pixels and self._columns[first].dtype.base.kind in ("i", "u"):
            return first
        return None

    def _partial_pixels(self, first: int, count: int) -> Array:
        """Return the pixels of a partial map: the listed pixels, or else `count` consecutive ones from the `first`."""
        if self._pixel_column:
            return self._raw(self._pixel_column).astype(np.int64)
        return first + np.arange(count)

    def _is_stretch(self, first: float, count: int, n_pixels: int) -> bool:
        """Say whether the table holds `count` consecutive pixels from the `first`, out of `n_pixels`."""
        if not 0 <= first <= n_pixels - count or self._number("LASTPIX", default=-1) != first + count - 1:
            return False
        # Too few rows from pixel 0 more likely mean a wrong NSIDE, unless the header calls the map partial.
        return first > 0 or self.keyword("OBJECT") == "PARTIAL"

    def _raw(self, name: str) -> Array:
        """Return a column as one flat array, in the file's own type."""
        return np.ravel(self._hdu.data[self._columns[name].name])

    def _values(self, name: str, dtype: type) -> Array:
        """Return a column as floats, with UNSEEN for the pixels that the header marks as bad."""
        column = self._columns[name]
        raw = self._raw(name)
        values: Array = raw.astype(dtype)

        # TNULLn is the stored integer, before the column's scale and offset were applied to it.
        if column.null is not None:
            null_value = column.null * (column.bscale or 1) + (column.bzero or 0)
            values[raw == null_value] = hp.UNSEEN

        if self.keyword("BAD_DATA"):
            bad = self._number("BAD_DATA", default=hp.UNSEEN)
            if np.isnan(bad):
                values[np.isnan(values)] = hp.UNSEEN
            else:
                margin = _BAD_VALUE_ROUNDING * abs(bad) if raw.dtype.kind == "f" and np.isfinite(bad) else 0
                low, high = np.float64(bad - margin), np.float64(bad + margin)
                values[(low <= raw) & (raw <= high)] = hp.UNSEEN
        return values

    def _number(self, name: str, default: float) -> float:
        """Return a keyword's value as a number."""
        try:
            return float(self.keyword(name) or default)
        except ValueError:
            raise InputError(f"its keyword {name} is {self.keyword(name)}. Give a number, or remove it.") from None


def _value_columns(hdu: BinTableHDU) -> list[str]:
    """Return the columns that are not named like a list of pixels."""
    return [name for name in fits.columns(hdu) if not re.fullmatch(_PIXEL_COLUMN, name)]


def _is_nested(stated: str, given: str | None) -> bool:
    """Say whether a map is NESTED. The header's `stated` order and the user's `given` order must not disagree."""
    orders = {str(order).strip().upper()[:4] for order in (stated, given) if order}
    if orders not in ({"RING"}, {"NEST"}):
        raise InputError(
            f"the order of its pixels is unclear (ORDERING is {stated or 'missing'}, the option is {given}). "
            "State ring or nested, by that keyword or by the option ordering."
        )
    return orders == {"NEST"}


def read_frame(extensions: HDUList) -> str | None:
    """Return the frame that COORDSYS names, in the first table or else in the primary header."""
    table = next((hdu for hdu in extensions if fits.columns(hdu)), extensions[-1])
    stated = fits.word(table, "COORDSYS") or fits.word(extensions[0], "COORDSYS")
    for frame, pattern in _FRAMES.items():
        if re.fullmatch(pattern, stated):
            return frame
    if stated not in ("", "UNKNOWN"):
        logger.warning("COORDSYS is %s, which is not understood. Set it to C, G or E.", stated)
    return None


def require_one_frame(frames: Mapping[str, str | None]) -> None:
    """Refuse files in different frames. `frames` holds each file's frame, or None where the file states none."""
    example_of = {frame: path for path, frame in frames.items()}
    statements = [f"{path} is {frame}" for frame, path in example_of.items() if frame]
    if len(statements) > 1:
        raise InputError(
            f"the files are in different frames (COORDSYS): {' and '.join(statements)}. Rotate the mask to the maps' "
            "frame with healpy.Rotator, and set its COORDSYS to match. All the maps need the same frame."
        )

    # A file that states no frame passes quietly beside equatorial files, and gets a warning beside any others.
    has_other_frame = any(frame not in (None, "equatorial") for frame in example_of)
    if None in example_of and has_other_frame:
        logger.warning(
            "%s, and %s states no frame: taking it as the same. Set its COORDSYS.", statements[0], example_of[None]
        )

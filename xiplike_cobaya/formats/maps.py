"""Maps of the shear and of the galaxies' overdensity in HEALPix FITS files, as ``xiplike measure`` takes them.

Shear maps are in columns like ``G1`` and ``G2``, or ``Q`` and ``U``. Failing those names, a file must have just two
columns, or three of which the first is ``T``, ``I`` or ``KAPPA``. The keyword ``POLCCONV = IAU`` changes the sign of
g2. The flag ``--flip-g2`` does the same for every file, and both together change the sign once.

A density map holds δ = n / mean(n) − 1, in its only column or in a column named like ``DELTA``. A map that is nowhere
negative inside its mask, or is named like ``NGAL`` or ``COUNTS``, is refused, since it would be counts or weights. So
is a map with a fill value such as −99 inside the mask.

The pixel window of a map comes from ``$HEALPIX/data`` or from Debian's ``healpy-data``. If neither is there, healpy
downloads it.
"""

import logging
import re
from pathlib import Path
from typing import NamedTuple

import healpy as hp
import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import PathLike, existing, named
from . import fits
from .healpix import HealpixTable, read_frame

logger = logging.getLogger(__name__)

# These patterns match the names of columns.
_G1 = r"((G|GAMMA|E|SHEAR)_?1|Q)(_\w+)?"
_G2 = r"((G|GAMMA|E|SHEAR)_?2|U)(_\w+)?"
_SCALAR = r"(T|I|TEMPERATURE|KAPPA)(_\w+)?"
_DENSITY = r"(DELTA|(OVER_?)?DENSITY)(_?G|_\w+)?"
_COUNTS = r"(N_?GAL|COUNTS?)(_\w+)?"

_DENSITY_REMEDY = "Give n / mean(n) - 1, in a column DELTA."
_UNSEEN_SIZE = 1e29
"""A value of this size or more is healpy's UNSEEN, which is about −1.6e30."""
_FILL_SIGMAS = 10
"""An overdensity is a fill value if it lies more than this many of the map's standard deviations below −1."""
_SINGLE_ROUNDING = 1e-6
"""A mean counts as zero if it is at most this share of the mean size of the values, as single precision leaves it."""


class FieldMaps(NamedTuple):
    """The maps of one field in RING order, and their frame if the file states it.

    A density is ``values[pixel]``. A shear is ``values[(g1, g2), pixel]``, with healpy's signs.
    """

    values: Array
    frame: str | None


def read_shear(path: PathLike, *, ordering: str | None = None, flip_g2: bool = False) -> FieldMaps:
    """Read the two maps of a shear.

    g2 changes sign, once, if `flip_g2` or the header says that the file follows the IAU's convention.
    """
    file = existing(path)
    with named(file), fits.open_fits(file) as extensions:
        table = HealpixTable(extensions)
        names = _shear_columns(table.names)
        logger.info("%s: taking g1 and g2 from the columns %s and %s.", path, *names)
        values = np.array([table.ring_map(name, ordering) for name in names])

        convention = table.keyword("POLCCONV") or table.keyword("POLCONV")
        _log_convention(file, convention, flip_g2=flip_g2)
        if flip_g2 or convention == "IAU":
            values[1, ~hp.mask_bad(values[1])] *= -1  # an UNSEEN pixel must keep its value
        return FieldMaps(values, read_frame(extensions))


def read_density(path: PathLike, *, ordering: str | None = None) -> FieldMaps:
    """Read the map of δ = n / mean(n) − 1 in the file's only column, or in the column that is named like DELTA."""
    file = existing(path)
    with named(file), fits.open_fits(file) as extensions:
        table = HealpixTable(extensions)
        candidates = table.names
        if len(candidates) > 1:
            candidates = [name for name in candidates if re.fullmatch(_DENSITY, name)]
        if len(candidates) != 1:
            raise InputError(f"its columns {table.names} do not show which is the overdensity. Name that one DELTA.")
        (name,) = candidates

        logger.info("%s: taking the overdensity from the column %s.", path, name)
        if re.fullmatch(_COUNTS, name):
            raise InputError(f"its column {name} looks like counts, not an overdensity. {_DENSITY_REMEDY}")
        return FieldMaps(table.ring_map(name, ordering), read_frame(extensions))


def require_overdensity(values: Array, weights: Array) -> None:
    """Refuse a map that holds counts or fill values where the mask's `weights` are not zero."""
    seen = values[(weights > 0) & (np.abs(values) < _UNSEEN_SIZE)]  # `measure` names the pixels that are UNSEEN or NaN
    if seen.any() and seen.min() >= 0:
        raise InputError(f"it is nowhere negative inside the mask, like counts or weights. {_DENSITY_REMEDY}")

    # A real overdensity is at least −1, but a Gaussian field may go somewhat below that.
    possible = seen[seen >= -1]
    scatter = possible.std() if possible.size else 0
    is_filled = seen < -1 - _FILL_SIGMAS * scatter
    if is_filled.any():
        raise InputError(
            f"{is_filled.sum()} pixel(s) inside the mask are as low as {seen.min():g}, which looks like a fill value. "
            "Set the mask to 0 there."
        )


def is_centred(values: Array, weights: Array) -> bool:
    """Say whether a map's weighted mean is zero, but for the rounding of single precision."""
    inside = weights > 0
    weighted_sum = values[inside] @ weights[inside]
    rounding = _SINGLE_ROUNDING * np.abs(values[inside]) @ weights[inside]
    return bool(abs(weighted_sum) <= rounding)


def _shear_columns(names: list[str]) -> list[str]:
    """Choose the columns of g1 and g2, by their names or else by their positions."""
    like_g1 = [name for name in names if re.fullmatch(_G1, name)]
    like_g2 = [name for name in names if re.fullmatch(_G2, name)]
    by_name = like_g1 + like_g2
    if len(by_name) == 2:
        return by_name
    if len(names) == 2:
        return names
    if len(names) == 3 and re.fullmatch(_SCALAR, names[0]):
        return names[1:]
    raise InputError(f"its columns {names} do not show which two are the shear. Name them G1 and G2.")


def _log_convention(path: Path, convention: str, *, flip_g2: bool) -> None:
    """Tell the user what the header's `convention` means for the sign of g2, and warn if it is in doubt."""
    if convention == "IAU":
        logger.info("%s follows the IAU's convention: changing the sign of g2.", path)
    elif convention == "COSMO" and flip_g2:
        logger.warning("%s has healpy's signs already, by its POLCCONV. If that is true, leave out --flip-g2.", path)
    elif convention not in ("", "COSMO"):
        logger.warning("%s: POLCCONV is %s, which is not understood. Set it to COSMO or IAU.", path, convention)

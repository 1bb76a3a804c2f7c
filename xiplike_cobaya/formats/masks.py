"""Reading a mask: a HEALPix map, a multi-order coverage map (MOC) or a healsparse map.

The format is told from the file's content, not from its name. A mask keeps the file's own resolution unless ``nside``
is set, but only up to nside 1024 for a MOC and 2048 for healsparse.

- A HEALPix FITS map may be of any type. Its first column is read, unless ``column`` is set.
- A MOC becomes the covered share of each pixel. MOCs of time, and multi-order maps of values, are refused.
- A healsparse map may hold weights or booleans, but not bit flags.

NaN is refused, and so are negative weights beyond 10⁻⁴ of the peak. The model averages a mask that is finer than nside
1024 down to that resolution, and averages the mask's square with it, so that the noise stays right.
"""

import io
import logging
from pathlib import Path

import healpy as hp
import numpy as np
from astropy.io.fits import HDUList

from ..arrays import Array
from ..errors import InputError
from ..files import PathLike, existing, named
from ..sky.mask import Mask, require_nside
from . import fits
from .healpix import HealpixTable, precision_for, read_frame

logger = logging.getLogger(__name__)

HEALSPARSE_NSIDE = 2048
"""The finest resolution at which a healsparse map is read, unless the user sets `nside`."""
MOC_NSIDE = 1024
"""The finest resolution at which a MOC is read, unless the user sets `nside`."""
_MOC_ORDER = 29
"""mocpy gives a MOC as ranges of NESTED pixels at this order, which is at nside 2²⁹."""


def read_mask(kind: type[Mask], path: PathLike, nside: int | None, ordering: str | None, column: str | None) -> Mask:
    """Do the work of `Mask.read`. `kind` is the class on which it was called."""
    path = existing(path)
    with named(path), fits.open_fits(path) as extensions:
        if _is_healsparse(extensions):
            weights = _read_healsparse(path, nside)
        elif _is_moc(extensions):
            weights = _read_moc(extensions, nside)
        else:
            weights = _read_healpix(extensions, ordering, column)
        return kind(weights, frame=read_frame(extensions))


# The sky's layer knows no file format, so importing this module lends `Mask` its reader.
Mask.reader = read_mask


def _read_healpix(extensions: HDUList, ordering: str | None, column: str | None) -> Array:
    """Read the named `column`, or else the first column, as a RING map."""
    table = HealpixTable(extensions)
    listed = ", ".join(table.names)
    if column is None:
        if len(table.names) > 1:
            logger.warning("The mask has the columns %s: taking the first. Set column to choose.", listed)
        return table.ring_map(table.names[0], ordering)
    name = str(column).upper()
    if name not in table.names:
        raise InputError(f"it has no column {column}. Choose one of {listed}.")
    return table.ring_map(name, ordering)


def _order_for(nside: int) -> int:
    """Return the lowest HEALPix *order* whose resolution, 2 to the power of the order, is at least `nside`."""
    return (nside - 1).bit_length()


def _is_healsparse(extensions: HDUList) -> bool:
    return fits.word(extensions[0], "PIXTYPE") == "HEALSPARSE"


def _read_healsparse(path: Path, nside: int | None) -> Array:
    """Return the mean value in each RING pixel, by default at the map's own resolution up to `HEALSPARSE_NSIDE`."""
    from healsparse import HealSparseMap  # rarely needed

    sparse = HealSparseMap.read(str(path))
    if sparse.is_rec_array or sparse.is_wide_mask_map:
        raise InputError("it holds records or bit flags, not weights. Save a map of weights or of booleans.")

    # The result needs a power of 2 as its nside, so that each of its pixels is the parent of whole pixels of the map.
    sparse_nside = int(sparse.nside_sparse)
    nside = min(2 ** _order_for(nside or HEALSPARSE_NSIDE), sparse_nside)
    require_nside(nside)
    n_children = (sparse_nside // nside) ** 2

    # Add the map's pixels to their parents, one patch of the sky at a time.
    weights: Array = np.zeros(12 * nside**2, dtype=precision_for(nside))
    for pixels in sparse.iter_valid_pixels_by_covpix():
        values = np.asarray(sparse.get_values_pix(pixels), dtype=float)
        if np.any(values < 0):
            raise InputError(f"it has negative weights, down to {values.min():.3g}. Set unobserved pixels to 0.")
        parents, parent_of_pixel = np.unique(pixels // n_children, return_inverse=True)
        weights[hp.nest2ring(nside, parents)] += np.bincount(parent_of_pixel, values) / n_children
    return weights


def _is_moc(extensions: HDUList) -> bool:
    return any(
        fits.word(hdu, "ORDERING") in ("NUNIQ", "RANGE") or list(fits.columns(hdu)) == ["UNIQ"] for hdu in extensions
    )


def _read_moc(extensions: HDUList, nside: int | None) -> Array:
    """Return the covered share of each RING pixel, by default at the MOC's own resolution up to `MOC_NSIDE`."""
    from mocpy import MOC  # slow to import, and rarely needed

    # mocpy reads a copy in memory, which is plain FITS even if the file is gzipped.
    _require_plain_coverage(extensions)
    copy = io.BytesIO()
    extensions.writeto(copy, output_verify="ignore")
    try:
        moc = MOC.from_fits(io.BytesIO(copy.getvalue()))
    except (OSError, ValueError) as error:
        raise InputError(f"mocpy cannot read it ({error}). Save it again with mocpy.") from error

    nside = nside or min(2 ** int(moc.max_order), MOC_NSIDE)
    require_nside(nside)
    order = _order_for(nside)
    n_children = 4 ** (_MOC_ORDER - order)
    starts, stops = np.array(moc.to_depth29_ranges, dtype=np.int64).reshape(-1, 2).T

    # Each range adds 1 to every pixel from the pixel of its start up to, but not including, the pixel of its stop.
    coverage = np.zeros(12 * 4**order + 1)
    np.add.at(coverage, starts // n_children, 1)
    np.add.at(coverage, stops // n_children, -1)
    np.cumsum(coverage, out=coverage)

    # Take off the part of the first pixel that lies before the start, and add the part of the last before the stop.
    np.add.at(coverage, starts // n_children, -(starts % n_children / n_children))
    np.add.at(coverage, stops // n_children, stops % n_children / n_children)
    return hp.reorder(coverage[:-1], n2r=True)


def _require_plain_coverage(extensions: HDUList) -> None:
    """Refuse the other things that a MOC's layout can store: times, and maps with a value in each cell."""
    for hdu in extensions:
        dimension = fits.word(hdu, "MOCDIM") or fits.word(hdu, "MOC")
        if dimension not in ("", "SPACE"):
            raise InputError(f"it is a MOC of {dimension}, not of SPACE alone. Save its sky coverage with mocpy.")
        further_columns = list(fits.columns(hdu).items())[1:]
        for name, column in further_columns:
            if len(np.unique(hdu.data[column.name])) > 1:
                raise InputError(
                    f"it is a multi-order map, with the values {name}, and not a plain MOC. "
                    "Save the weights as a HEALPix map of one nside."
                )

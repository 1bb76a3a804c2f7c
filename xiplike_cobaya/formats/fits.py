"""Opening FITS files and reading their headers leniently.

HDF5 files are opened here too, since SACC and TreeCorr offer that format in the place of FITS. As in astropy, an *HDU*
is one part of a FITS file: a header with its table or image.
"""

import gzip
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.utils.exceptions import AstropyUserWarning

from ..arrays import Array
from ..errors import InputError
from .lines import GZIP_SIGNATURE

_SIGNATURE_BYTES = 8
"""So many of a file's first bytes are enough to tell FITS, HDF5 and NumPy's format apart."""


def signature(path: Path) -> bytes:
    """Return the first bytes of a file, which show its format. A gzipped file gives the first bytes of its content."""
    with path.open("rb") as stream:
        start = stream.read(_SIGNATURE_BYTES)
    if not start.startswith(GZIP_SIGNATURE):
        return start
    try:
        with gzip.open(path) as unpacked:
            return unpacked.read(_SIGNATURE_BYTES)
    except (OSError, EOFError, zlib.error) as error:
        raise _damaged(path, error) from error


def is_fits(path: Path) -> bool:
    return signature(path).startswith(b"SIMPLE")


def is_hdf5(path: Path) -> bool:
    return signature(path).startswith(b"\x89HDF")


@contextmanager
def open_fits(path: Path) -> Iterator[fits.HDUList]:
    """Open a FITS file. A file that is cut short is refused, since it would lose its last extensions unseen."""
    if not is_fits(path):
        raise InputError(f"{path}: it is not a FITS file. Check that it is the right file.")
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("error", "(?s).*(truncated|Error validating header)", AstropyUserWarning)
            with fits.open(path) as extensions:
                yield extensions
    except (OSError, EOFError, zlib.error, AstropyUserWarning, fits.VerifyError) as error:
        raise _damaged(path, error) from error


@contextmanager
def open_hdf5(path: Path) -> Iterator[Any]:
    """Open an HDF5 file, and yield its root group."""
    try:
        import h5py
    except ImportError as error:
        raise InputError(f"{path}: it is an HDF5 file, which needs h5py. Run `pip install h5py`.") from error
    open_bytes = gzip.open if path.suffix == ".gz" else open
    try:
        with open_bytes(path, "rb") as stream, h5py.File(stream, "r") as root:
            yield root
    except (OSError, EOFError) as error:
        raise _damaged(path, error) from error


def _damaged(path: Path, cause: Exception) -> InputError:
    return InputError(f"{path}: it is cut short or damaged ({cause}). Copy it again.")


def word(hdu: fits.BinTableHDU, keyword: str) -> str:
    """Return a header's value in upper case and without blanks around it, or "" if the keyword is absent."""
    value = hdu.header.get(keyword)
    return "" if value is None else str(value).strip().upper()


def printable(text: str) -> str:
    """Make a text fit for a header, which holds only printable ASCII. Other characters are escaped as Python does."""
    characters = []
    for character in text:
        is_printable = " " <= character <= "~"
        characters.append(character if is_printable else character.encode("unicode_escape").decode())
    return "".join(characters)


def columns(hdu: fits.BinTableHDU) -> dict[str, fits.Column]:
    """Return a table's columns by their names in upper case. An image has no columns."""
    if not isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
        return {}
    return {column.name.strip().upper(): column for column in hdu.columns}


def numbers(hdu: fits.BinTableHDU, name: str) -> Array:
    """Return the values in the column that has this name in upper case."""
    column = columns(hdu)[name]
    return np.array(hdu.data[column.name], dtype=float)

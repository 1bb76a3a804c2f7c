"""Matrices in files of their own, such as a covariance.

The file is text, ``.npy`` or a FITS image, in one of three layouts:

- The matrix itself, square or in one column. If one triangle is all zeros, the other is mirrored, with a warning.
- A *list* of the elements, as rows of i, j and value. The indices count from 0 or from 1, and one triangle is enough. A
  header may name ``i``, ``j`` and ``cov`` among other columns. A list needs every variance. Any other element that it
  leaves out is 0, with a warning.
- CosmoLike's list of ten columns. The value is the sum of the last two, the Gaussian and the non-Gaussian part.

Any covariance must be finite, and positive definite for the points that the cuts keep. The whole matrix may be
singular, as a covariance from few patches is. In Python, therefore, cut a measurement with ``select`` before you use
its ``cov``. Triangles that differ by up to 0.1 in correlation are averaged.

A covariance in a file of its own must cover exactly the points that ``statistics`` reads, in their order, before any
cuts. Some codes have another order: OneCovariance puts w first. A likelihood warns if the variances show another order
of the statistics, by one of three signs:

- Values lie far below and far above their σ, and would not in another order. This finds w, γ_t and ξ± out of order.
- The variances jump from one angle to the next, and would not in another order. This finds swapped statistics that have
  different numbers of angular bins.
- Below 2°, the variance of ξ⁻ outgrows that of ξ⁺. This finds those two swapped, in pair counts with at least 12 such
  bins.

These signs find every other order of the statistics in the matrices of KiDS-1000, DES Y1 3×2pt, DES Y3, DECADE and
HSC Y3. Another order of the pairs of redshift bins goes unnoticed.
"""

import logging
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..density.gaussian import correlations, is_definite, symmetric_covariance
from ..errors import InputError
from ..files import PathLike, existing, named
from . import fits
from .text import read_table

logger = logging.getLogger(__name__)

PRINTED_ZERO = 1e-4
"""An eigenvalue of a correlation matrix below this may be the rounding of five digits, as TreeCorr prints."""
_CLEARLY_NEGATIVE = -100 * PRINTED_ZERO
"""An eigenvalue of a correlation matrix below this is not put down to rounding, and gets a warning."""
_ROUNDING_MARGIN = 10
"""An eigenvalue is surely not a rounded zero if it is this many times the size of the most negative eigenvalue."""
_SAME_ELEMENT = 1e-6
"""A list may give an element twice, if the two values agree to this share."""
_LIST_NAMES = ("i|row", "j|col(umn)?", "cov(ariance)?(ij)?|value|cij")
"""The patterns for the names of a list's columns i, j and value."""
_VALUE_COLUMNS = {3: [2], 10: [8, 9]}
"""For each width of list, the columns that add up to an element. CosmoLike's are its Gaussian part and the rest."""


def read_matrix(path: PathLike) -> Array:
    """Read the numbers in a .npy file, a FITS image or a text table.

    If a text table names its columns i, j and value, those three are returned, in that order.
    """
    path = existing(path)
    with named(path):
        if fits.signature(path).startswith(b"\x93NUMPY"):
            return _load_npy(path)
        if fits.is_fits(path):
            return _load_image(path)
        return _load_text(path)


def read_covariance(path: PathLike, size: int) -> Array:
    """Read the symmetric covariance of `size` points, in any of the layouts. It may be singular."""
    numbers = np.atleast_2d(read_matrix(path))
    with named(path):
        if _is_list(numbers, size):
            matrix = _from_list(numbers, size, path)
        elif numbers.shape in ((size, size), (size**2, 1), (1, size**2)):
            matrix = _with_both_triangles(numbers.reshape(size, size), path)
        else:
            raise InputError(
                f"it has shape {numbers.shape}, but there are {size} points before any cuts. Give the matching "
                f"{size} × {size} matrix, rows of (i, j, value), or CosmoLike's ten columns."
            )
        return symmetric_covariance(matrix, size, "the matrix")


def require_definite_block(whole: Array, kept: Array) -> None:
    """Refuse the block of a file's covariance that the cuts have `kept`, if it is singular. The `whole` may be so.

    A singular matrix that was stored with few digits has eigenvalues of either sign in place of its zeros. The most
    negative eigenvalue shows how large an eigenvalue of the block must be to count.
    """
    lowest = 0.0 if is_definite(whole) else float(np.linalg.eigvalsh(correlations(whole))[0])
    rounding = min(-_ROUNDING_MARGIN * lowest, PRINTED_ZERO)
    if not is_definite(kept, rounding):
        raise InputError(
            f"it is not positive definite for the {len(kept)} points that are fitted. One from patches or simulations "
            "needs more of them than points: cut more points, or set covariance: model. Otherwise check its order and "
            "that it is written in full."
        )
    if lowest < _CLEARLY_NEGATIVE:
        logger.warning(
            "The covariance is positive definite only within the cuts: its correlations have an eigenvalue of %.2g. "
            "Check its order and that it is written in full.",
            lowest,
        )


def _load_npy(path: Path) -> Array:
    try:
        return np.load(path, allow_pickle=False).astype(float, casting="same_kind")
    except (ValueError, TypeError, EOFError) as error:
        raise InputError(f"it is damaged or not an array of numbers ({error}). Save it again.") from error


def _load_image(path: Path) -> Array:
    with fits.open_fits(path) as extensions:
        images = [hdu.data for hdu in extensions if hdu.is_image and hdu.data is not None]
        if len(images) != 1:
            raise InputError(f"it holds {len(images)} images. Give a file with the matrix alone.")
        return np.array(images[0], dtype=float)


def _load_text(path: Path) -> Array:
    table = read_table(path, expected="|".join(_LIST_NAMES))
    matches = [table.find_all(pattern) for pattern in _LIST_NAMES]
    if all(len(columns) == 1 for columns in matches):
        return table.matrix([columns[0] for columns in matches])
    return table.matrix()


def _is_list(numbers: Array, size: int) -> bool:
    """Say whether a file's `numbers` are a list of elements, and not the covariance of `size` points itself."""
    # A list has one of the known widths, and starts with two columns of indices.
    if numbers.ndim != 2 or numbers.shape[1] not in _VALUE_COLUMNS:
        return False
    indices = numbers[:, :2]
    if not np.all(np.isfinite(indices) & (indices >= 0) & (indices == np.round(indices))):
        return False

    # A matrix of whole numbers could look the same. But such a matrix is symmetric, and a list never is.
    if np.array_equal(numbers, numbers.T):
        return False
    if numbers.shape == (size, size):  # with so few rows, a list can hold only the diagonal
        return np.array_equal(indices[:, 0], indices[:, 1])
    return True


def _from_list(rows: Array, size: int, path: PathLike) -> Array:
    """Fill a matrix from a list of its elements."""
    indices = rows[:, :2]
    first, last = int(indices.min()), int(indices.max())
    if first > 1 or last - first + 1 != size:
        raise InputError(
            f"its indices run from {first} to {last}, but there are {size} points before any cuts. "
            "List the elements of just those points, counted from 0 or from 1."
        )
    i, j = indices.T.astype(int) - first
    values = rows[:, _VALUE_COLUMNS[rows.shape[1]]].sum(axis=1)
    matrix = np.zeros((size, size))
    matrix[i, j] = values
    is_listed = np.zeros((size, size), dtype=bool)
    is_listed[i, j] = True

    # If two rows give one element, the later has overwritten the earlier, which then shows any conflict.
    conflicts = np.flatnonzero(~np.isclose(matrix[i, j], values, rtol=_SAME_ELEMENT, atol=0, equal_nan=True))
    if len(conflicts):
        k = conflicts[0]
        raise InputError(f"it gives the element ({i[k] + first}, {j[k] + first}) two values. Keep one of the rows.")

    # Every variance must be there. Any other element may come from its mirror image, or else is 0.
    without_variance = np.flatnonzero(~is_listed.diagonal())
    if len(without_variance):
        number = without_variance[0] + first
        raise InputError(f"it lacks the variance ({number}, {number}). Check that the list is complete.")
    missing = np.count_nonzero(~(is_listed | is_listed.T)) // 2
    if missing:
        logger.warning("%s lists nothing for %d pair(s) of points: taking 0. Check that it is complete.", path, missing)
    return np.where(is_listed, matrix, matrix.T)


def _with_both_triangles(matrix: Array, path: PathLike) -> Array:
    """Mirror a triangle if the other is empty. Averaging the two, as is done later, would halve every correlation."""
    upper = np.triu(matrix, 1)
    lower = np.tril(matrix, -1)
    if upper.any() == lower.any():
        return matrix
    logger.warning("%s fills one triangle only: mirroring it. If it is a Cholesky factor L, give L Lᵀ instead.", path)
    return matrix + (upper + lower).T

"""Factorisations of symmetric matrices that may be singular or slightly indefinite.

For speed, several functions call BLAS and LAPACK directly. Their routines are:

- ``potrf``, the Cholesky factorisation, and ``syev``, the eigenvalues of a symmetric matrix
- ``trmm``, a product with a triangular matrix, and ``trsm``, a solution with one
- ``lauum``, the product Lᵀ L of a triangular matrix with itself

They read a matrix column by column. A symmetric matrix is passed as its transpose, which they can read without
reordering it.
"""

from collections.abc import Callable
from types import ModuleType

import numpy as np
from scipy.linalg import blas, eigh, lapack

from ..arrays import Array

LAPACK_BLOCK = 8
"""The columns that LAPACK takes at a time, on its way to the eigenvalues. Its own 32 are slower at these sizes."""
LARGEST_DIRECT_INVERSE = 128
"""A triangular matrix with more rows than this is inverted by halves."""
LEAST_EIGENVALUE = 1e-8
"""In a direction where the points' correlations have a smaller eigenvalue, the points all but determine each other."""


def cholesky(matrix: Array) -> Array | None:
    """The lower Cholesky factor, in the precision of `matrix`. It is None if the matrix is not positive definite."""
    factor, failed = _routine(lapack, "potrf", matrix)(matrix.T, lower=True)
    return None if failed else factor


def inverse(factor: Array) -> Array:
    """The inverse of the matrix whose lower Cholesky `factor` is given."""
    lower, _ = _routine(lapack, "lauum", factor)(_triangular_inverse(factor), lower=True, overwrite_c=True)

    # Only the lower triangle has been computed. Mirror it, which counts the diagonal twice.
    result = lower.T + lower
    np.fill_diagonal(result, lower.diagonal())
    return result


def _triangular_inverse(lower: Array) -> Array:
    """The inverse of a lower triangular matrix.

    A large matrix is inverted by halves, which turns the work into matrix products. At these sizes that is four times
    as fast as LAPACK's trtri.
    """
    if len(lower) <= LARGEST_DIRECT_INVERSE:
        identity = np.eye(len(lower), dtype=lower.dtype, order="F")
        return _routine(blas, "trsm", lower)(1, lower, identity, lower=True, overwrite_b=True)

    # The inverse of [[A, 0], [B, C]] is [[A⁻¹, 0], [−C⁻¹ B A⁻¹, C⁻¹]].
    half = len(lower) // 2
    a_inverse = _triangular_inverse(lower[:half, :half])
    c_inverse = _triangular_inverse(lower[half:, half:])
    multiply = _routine(blas, "trmm", lower)
    corner = multiply(1, a_inverse, lower[half:, :half], side=1, lower=True)

    result = np.zeros_like(lower, order="F")
    result[:half, :half] = a_inverse
    result[half:, half:] = c_inverse
    result[half:, :half] = multiply(-1, c_inverse, corner, lower=True, overwrite_b=True)
    return result


def product_eigenvalues(symmetric: Array, factor: Array) -> Array:
    """The eigenvalues of a `symmetric` matrix T times the matrix whose Cholesky `factor` L is given.

    T is overwritten.
    """
    # T L Lᵀ has the same eigenvalues as Lᵀ T L, which is symmetric.
    multiply = _routine(blas, "trmm", factor)
    half = multiply(1, factor, symmetric.T, side=1, lower=True, overwrite_b=True)
    whole = multiply(1, factor, half, lower=True, trans_a=True, overwrite_b=True)

    workspace = (2 + LAPACK_BLOCK) * len(whole)  # LAPACK takes as many columns at a time as it has room for
    eigenvalues_of = _routine(lapack, "syev", factor)
    values, _, failed = eigenvalues_of(whole, compute_v=False, lower=False, lwork=workspace, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return np.asarray(values, dtype=float)


def _routine(library: ModuleType, name: str, matrix: Array) -> Callable:
    """The BLAS or LAPACK routine for the precision of `matrix`."""
    prefix = "s" if matrix.dtype == np.float32 else "d"
    return getattr(library, prefix + name)


def half_logdet(factor: Array) -> float:
    """½ log det of the matrix whose Cholesky factor is given."""
    return float(np.log(factor.diagonal(), dtype=float).sum())


def root(cov: Array) -> Array:
    """A matrix L with L Lᵀ = `cov`, for one covariance or a stack of them. Negative eigenvalues count as zero."""
    try:
        return np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(cov)
        return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def whitener(cov: Array) -> Array:
    """A matrix W with W `cov` Wᵀ = I. It leaves out the directions in which the points all but determine each other."""
    sigma = np.sqrt(safe_divisor(cov.diagonal()))
    values, vectors = np.linalg.eigh(cov / np.outer(sigma, sigma))
    kept = values > LEAST_EIGENVALUE
    return (vectors[:, kept] / np.sqrt(values[kept])).T / sigma


def raised(matrix: Array, variance: Array) -> Array:
    """The positive semi-definite matrix that is nearest to `matrix`: its negative eigenvalues are raised to zero.

    Each row and column is measured in units of the root of its `variance`.
    """
    sigma = sigma_or_one(variance)
    values, vectors = eigh(matrix / np.outer(sigma, sigma), subset_by_value=(-np.inf, 0), check_finite=False)
    lacking_root = vectors * np.sqrt(-values) * sigma[:, None]
    return matrix + lacking_root @ lacking_root.T


def compress(rows: Array, errors: Array) -> tuple[Array, Array]:
    """A matrix `mix` and a few rows `base`, with ``mix @ base ≈ rows``. Each row may be off by about its `errors`."""
    # In units of the allowed errors, a singular value of 1 or less can be dropped.
    units = np.where(errors > 0, errors, 1)[:, None]
    left, values, right = np.linalg.svd(rows / units, full_matrices=False)
    n_kept = max(int(np.count_nonzero(values > 1)), 1)
    return units * left[:, :n_kept] * values[:n_kept], right[:n_kept]


def safe_divisor(values: Array) -> Array:
    """The `values`, with infinity in the place of any that is not positive. A division by such an entry gives zero."""
    return np.where(values > 0, values, np.inf)


def sigma_or_one(variance: Array) -> Array:
    """The root of each `variance`, to serve as a unit. It is 1 where the variance is not positive."""
    return np.sqrt(np.where(variance > 0, variance, 1))

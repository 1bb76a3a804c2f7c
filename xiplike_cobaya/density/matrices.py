"""Factorisations of symmetric matrices that may be singular or slightly indefinite."""

from collections.abc import Callable
from types import ModuleType

import numpy as np
from scipy.linalg import blas, eigh, lapack

from ..arrays import Array

LAPACK_BLOCK = 8
"""The columns that LAPACK takes at a time, on its way to the eigenvalues. Its own 32 are slower at these sizes."""


def cholesky(matrix: Array) -> Array | None:
    """The lower Cholesky factor, in the precision of `matrix`, or None if that is not positive definite."""
    factor, failed = _routine(lapack, "potrf", matrix)(matrix.T, lower=True)
    return None if failed else factor


def inverse(factor: Array) -> Array:
    """The inverse of the matrix whose lower Cholesky factor is given."""
    lower = _routine(lapack, "lauum", factor)(_triangular_inverse(factor), lower=True, overwrite_c=True)[0]
    result = lower.T + lower
    np.fill_diagonal(result, lower.diagonal())
    return result


def _triangular_inverse(lower: Array) -> Array:
    """By halves, which turns the work into matrix products. At these sizes that is four times as fast as trtri."""
    if len(lower) <= 128:
        identity = np.eye(len(lower), dtype=lower.dtype, order="F")
        return _routine(blas, "trsm", lower)(1, lower, identity, lower=True, overwrite_b=True)
    half, times = len(lower) // 2, _routine(blas, "trmm", lower)
    result = np.zeros_like(lower, order="F")
    result[:half, :half] = first = _triangular_inverse(lower[:half, :half])
    result[half:, half:] = second = _triangular_inverse(lower[half:, half:])
    corner = times(1, first, lower[half:, :half], side=1, lower=True)
    result[half:, :half] = times(-1, second, corner, lower=True, overwrite_b=True)
    return result


def product_eigenvalues(symmetric: Array, factor: Array) -> Array:
    """Those of a `symmetric` matrix, which is overwritten, times the matrix whose Cholesky `factor` is given."""
    times = _routine(blas, "trmm", factor)
    half = times(1, factor, symmetric.T, side=1, lower=True, overwrite_b=True)
    whole = times(1, factor, half, lower=True, trans_a=True, overwrite_b=True)
    options = {"compute_v": False, "lower": False, "lwork": (2 + LAPACK_BLOCK) * len(whole), "overwrite_a": True}
    values, _, failed = _routine(lapack, "syev", factor)(whole, **options)
    if failed:
        raise np.linalg.LinAlgError("the eigenvalues did not converge")
    return np.asarray(values, dtype=float)


def _routine(library: ModuleType, name: str, matrix: Array) -> Callable:
    """The BLAS or LAPACK routine for the precision of `matrix`."""
    return getattr(library, ("s" if matrix.dtype == np.float32 else "d") + name)


def half_logdet(factor: Array) -> float:
    """½ log det of the matrix whose Cholesky factor is given."""
    return float(np.log(factor.diagonal(), dtype=float).sum())


def root(cov: Array) -> Array:
    """L with L Lᵀ = `cov`, for one matrix or a stack. Negative eigenvalues count as zero."""
    try:
        return np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(cov)
        return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def whitener(cov: Array) -> Array:
    """W with W `cov` Wᵀ = I, less the directions in which the points all but determine each other."""
    sigma = np.sqrt(np.where(cov.diagonal() > 0, cov.diagonal(), np.inf))
    values, vectors = np.linalg.eigh(cov / np.outer(sigma, sigma))
    kept = values > 1e-8
    return (vectors[:, kept] / np.sqrt(values[kept])).T / sigma


def raised(matrix: Array, variance: Array) -> Array:
    """The nearest positive semi-definite `matrix`, with each row in units of the root of its `variance`."""
    sigma = np.sqrt(np.where(variance > 0, variance, 1))
    values, vectors = eigh(matrix / np.outer(sigma, sigma), subset_by_value=(-np.inf, 0), check_finite=False)
    half = vectors * np.sqrt(-values) * sigma[:, None]
    return matrix + half @ half.T


def compress(rows: Array, errors: Array) -> tuple[Array, Array]:
    """`mix` and the few rows `base` with ``mix @ base ≈ rows``, each row to about its own of `errors`."""
    norms = np.where(errors > 0, errors, 1)[:, None]
    left, values, right = np.linalg.svd(rows / norms, full_matrices=False)
    keep = max(int((values > 1).sum()), 1)
    return norms * left[:, :keep] * values[:keep], right[:keep]

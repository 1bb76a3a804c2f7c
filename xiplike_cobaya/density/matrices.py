"""Factorisations of symmetric matrices that may be singular or slightly indefinite."""

import numpy as np
from scipy.linalg import eigh, lapack

from ..arrays import Array


def cholesky(matrix: Array) -> Array | None:
    """The lower Cholesky factor, or None if `matrix` is not positive definite."""
    factor, failed = lapack.dpotrf(matrix.T, lower=True)
    return None if failed else factor


def inverse(factor: Array) -> Array:
    """The inverse of the matrix whose lower Cholesky factor is given."""
    lower = _triangular_inverse(factor)
    return lower.T @ lower


def _triangular_inverse(factor: Array) -> Array:
    """By halves, which turns the work into matrix products. At these sizes that beats LAPACK's dpotri."""
    if len(factor) <= 48:
        return lapack.dtrtri(factor, lower=True)[0]
    half, result = len(factor) // 2, np.zeros(factor.shape)
    result[:half, :half] = first = _triangular_inverse(factor[:half, :half])
    result[half:, half:] = second = _triangular_inverse(factor[half:, half:])
    result[half:, :half] = -second @ (factor[half:, :half] @ first)
    return result


def half_logdet(factor: Array) -> float:
    """½ log det of the matrix whose Cholesky factor is given."""
    return float(np.log(factor.diagonal()).sum())


def root(cov: Array) -> Array:
    """L with L Lᵀ = `cov`, for one matrix or a stack. Negative eigenvalues count as zero."""
    try:
        return np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(cov)
        return vectors * np.sqrt(np.maximum(values, 0))[..., None, :]


def floored(matrix: Array, metric: Array, floor: float) -> tuple[Array, Array]:
    """`matrix` with its eigenvalues relative to `metric` raised to `floor`, and those before the change."""
    values, vectors = eigh(matrix, metric)
    directions = metric @ vectors
    return matrix + (directions * np.maximum(floor - values, 0)) @ directions.T, values


def compress(rows: Array, errors: Array) -> tuple[Array, Array]:
    """`mix` and the few rows `base` with ``mix @ base ≈ rows``, each row to about its own of `errors`."""
    norms = np.where(errors > 0, errors, 1)[:, None]
    left, values, right = np.linalg.svd(rows / norms, full_matrices=False)
    keep = max(int((values > 1).sum()), 1)
    return norms * left[:, :keep] * values[:keep], right[:keep]

"""The Gaussian log-density, and the Gaussian copula that joins exact marginals."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import ndtri_exp

from ..arrays import Array
from .marginal import Marginal
from .matrices import half_logdet


def chi_squared(residual: Array, factor: Array) -> Array:
    """rᵀ C⁻¹ r for ``residual[..., k]``, from the Cholesky factor of C."""
    return np.sum(solve_triangular(factor, residual.T, lower=True, check_finite=False) ** 2, axis=0)


def gaussian_logpdf(residual: Array, factor: Array) -> Array:
    """The normalised Gaussian log-density."""
    return -chi_squared(residual, factor) / 2 - half_logdet(factor) - len(factor) / 2 * np.log(2 * np.pi)


def copula_logpdf(marginals: Sequence[Marginal], factor: Array, x: Array) -> Array:
    """The `marginals` joined by the correlations of a covariance, given by its Cholesky factor.

    This is the approximation of Oehl & Tröster, arXiv:2604.07336.
    """
    columns = list(zip(marginals, x.T, strict=True))
    separate = sum(marginal.logpdf(values) for marginal, values in columns)
    scores = np.transpose([np.where(values > m.mean, -1, 1) * ndtri_exp(m.log_tail(values)) for m, values in columns])
    possible = np.isfinite(scores).all(axis=1)
    scores[~possible] = 0
    correlation = factor / np.linalg.norm(factor, axis=1, keepdims=True)
    coupling = gaussian_logpdf(scores, correlation) - gaussian_logpdf(scores, np.eye(len(factor)))
    return np.where(possible, separate + coupling, -np.inf)

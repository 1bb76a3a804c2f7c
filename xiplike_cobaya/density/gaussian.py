"""Gaussian likelihoods: the log-density, the copula that joins exact marginals, and covariances from outside."""

import logging
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.special import ndtri_exp

from ..arrays import Array
from ..errors import InputError
from .marginal import Marginal
from .matrices import cholesky, half_logdet, safe_divisor

logger = logging.getLogger(__name__)

LARGEST_ASYMMETRY = 0.1
"""A covariance is refused if its two triangles differ by more than this in correlation."""
NOTICEABLE_ASYMMETRY = 1e-6
"""The log says so if the two triangles differ by more than this in correlation."""
LARGEST_CORRELATION = 1.01
"""No correlation can exceed 1, but the rounding of a printed matrix may take it up to this."""
ROUNDING_PER_POINT = 10 * np.finfo(float).eps
"""The arithmetic is taken to blur an eigenvalue of the correlations by this, times the number of points."""


def gaussian_logpdf(residual: Array, factor: Array) -> Array:
    """The normalised Gaussian log-density of ``residual[..., point]``, from the Cholesky `factor` of the covariance."""
    chi_squared = np.sum(solve_triangular(factor, residual.T, lower=True, check_finite=False) ** 2, axis=0)
    return -chi_squared / 2 - half_logdet(factor) - len(factor) / 2 * np.log(2 * np.pi)


def copula_logpdf(marginals: Sequence[Marginal], factor: Array, x: Array) -> Array:
    """The log-density of each row of `x`, if the points have these `marginals` and are joined as by a Gaussian.

    The Gaussian has the correlations of the covariance whose Cholesky `factor` is given. This is the approximation of
    Oehl & Tröster, arXiv:2604.07336.
    """
    columns = list(zip(marginals, x.T, strict=True))
    if_independent = sum(marginal.logpdf(values) for marginal, values in columns)

    # A row with a value that cannot occur has an infinite score. Keep such rows out of the sums.
    scores = np.transpose([_normal_scores(marginal, values) for marginal, values in columns])
    is_possible = np.isfinite(scores).all(axis=1)
    scores[~is_possible] = 0

    # The correlations change the density by as much as they change the Gaussian density of the scores.
    correlation_factor = factor / np.linalg.norm(factor, axis=1, keepdims=True)
    coupling = gaussian_logpdf(scores, correlation_factor) - gaussian_logpdf(scores, np.eye(len(factor)))
    return np.where(is_possible, if_independent + coupling, -np.inf)


def _normal_scores(marginal: Marginal, values: Array) -> Array:
    """The values of a unit Gaussian that lie as far into its tails as the `values` lie into the `marginal`'s."""
    in_lower_tail = ndtri_exp(marginal.log_tail(values))
    return np.where(values > marginal.mean, -in_lower_tail, in_lower_tail)


def checked_covariance(cov: ArrayLike, size: int, name: str = "covariance") -> Array:
    """`cov` as a symmetric positive definite matrix for `size` points. An error calls it by its `name`."""
    cov = symmetric_covariance(cov, size, name)
    if not is_definite(cov):
        raise InputError(
            f"{name} is not positive definite. Check its order and that it is written in full. One from patches or "
            f"simulations needs more of them than its {size} points."
        )
    return cov


def symmetric_covariance(cov: ArrayLike, size: int, name: str = "covariance") -> Array:
    """`cov` as a symmetric matrix for `size` points, which may be singular. An error calls it by its `name`.

    Its variances and correlations must be possible ones. If its two triangles differ a little, they are averaged.
    """
    cov = np.array(cov, dtype=float, ndmin=2)
    if cov.shape != (size, size):
        raise InputError(f"{name} has shape {cov.shape}, but there are {size} points. Give the matching matrix.")
    if not np.isfinite(cov).all():
        raise InputError(f"{name} holds NaN or infinite values. Replace them, or drop those points.")

    # No variance may be negative, and no correlation above 1.
    symmetric = (cov + cov.T) / 2
    sigma = np.sqrt(np.abs(cov.diagonal()))
    if np.any(cov.diagonal() < 0) or np.any(np.abs(symmetric) > LARGEST_CORRELATION * np.outer(sigma, sigma)):
        raise InputError(f"{name} is not positive definite. Check its order and that it is written in full.")

    # The two triangles must nearly agree.
    correlation = correlations(cov)
    asymmetry = np.abs(correlation - correlation.T).max()
    if asymmetry > LARGEST_ASYMMETRY:
        raise InputError(f"{name} is not symmetric (by {asymmetry:.2g} in correlation). Give both triangles.")
    if asymmetry > NOTICEABLE_ASYMMETRY:
        logger.info("%s is not symmetric (by up to %.2g in correlation): averaging its triangles.", name, asymmetry)
    return symmetric


def correlations(cov: Array) -> Array:
    """The correlation matrix of `cov`. A point without variance has no correlation, even with itself."""
    sigma = np.sqrt(safe_divisor(cov.diagonal()))
    return cov / np.outer(sigma, sigma)


def is_definite(cov: Array, rounding: float = 0) -> bool:
    """Whether each eigenvalue of the correlations is above `rounding`, and above the rounding of the arithmetic.

    A bare Cholesky factorisation passes a singular matrix about as often as not.
    """
    least = max(rounding, len(cov) * ROUNDING_PER_POINT)
    return cholesky(correlations(cov) - least * np.eye(len(cov))) is not None


def sample_covariance(simulations: Array) -> Array:
    """The covariance of ``simulations[n, k]``, scaled so that its inverse is unbiased (Hartlap et al. 2007)."""
    n, k = simulations.shape
    cov = hartlap_factor(n, k) * np.cov(simulations.T)
    return checked_covariance(cov, k, "The simulations' covariance")


def hartlap_factor(n: int, k: int) -> float:
    """The factor by which a covariance of `k` points from `n` simulations must grow, for its inverse to be unbiased."""
    if n <= k + 4:  # the inverse would have an infinite variance
        raise InputError(f"{n} simulations cannot give the covariance of {k} points. Make at least {10 * k}.")
    return (n - 1) / (n - k - 2)

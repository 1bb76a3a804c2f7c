"""Gaussian-process regression of many outputs with one kernel (Rasmussen & Williams 2006, chapters 2 and 5).

A prediction is a weighted sum of the outputs at the training points, with weights that fall with distance. It comes
with a variance that grows where the training points are sparse. The general libraries take longer to check their
arguments than a chain has for a whole step, which is why the method is written out here.

A point's *responses* are its correlations with the training points, in a basis in which the training points are
uncorrelated. The prediction is the product of the responses with the outputs in the same basis, and its variance is 1
less the responses' squared length, plus the noise.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from ...arrays import Array
from ...density.matrices import inverse

MOST_TUNED = 600
"""The kernel's widths are fitted to at most this many training points, the latest."""
FIRST_LOG_WIDTH = 0.7
"""Where the fit starts the logarithm of each width. The coordinates run from about 0 to 1."""
LOG_WIDTH_BOUNDS = -2.5, 4
"""The range in which the fit keeps the logarithm of each width."""
FIRST_LOG_NOISE = -16
"""Where the fit starts the logarithm of each of the two noises."""
LOG_NOISE_BOUNDS = -23, -4
"""The range in which the fit keeps the logarithm of each noise."""
TUNING = {"maxfun": 30, "ftol": 1e-4}
"""The fit ends after about this many evaluations, or when a step gains less than this share."""
DROPPED = 0.002
"""The share of the noise that compacting may add to the variance, on average."""
TINY = 1e-300
"""This is added to a number that may be 0, before dividing by that number or taking its logarithm."""


@dataclass(frozen=True, eq=False)
class Process:
    """A Gaussian process through the training points ``x[n, d]``, whose kernel has these ``widths[d]``.

    `noise` holds the two shares of the variance that are the theory's own numerical scatter. The points of a group have
    the first in common, and each point has the second by itself.

    The ``whitener[n, r]`` W turns the training points' covariance K into the identity, Wᵀ K W. It has r = n columns,
    until the process is `compacted`.
    """

    x: Array
    widths: Array
    noise: Array
    whitener: Array

    @classmethod
    def fit(cls, x: Array, y: Array, groups: Array) -> Self:
        """The process under which the outputs ``y[n, output]`` are most likely. `groups` numbers each point's group."""
        n_widths = x.shape[1]
        start = [FIRST_LOG_WIDTH] * n_widths + [FIRST_LOG_NOISE] * 2
        bounds = [LOG_WIDTH_BOUNDS] * n_widths + [LOG_NOISE_BOUNDS] * 2
        latest = slice(-MOST_TUNED, None)
        data = x[latest], y[latest] - y[latest].mean(axis=0), groups[latest]
        best = minimize(_misfit, start, args=data, method="L-BFGS-B", jac=True, bounds=bounds, options=TUNING)
        widths, noise = _widths_and_noise(best.x)
        return cls.with_kernel(x, widths, noise, groups)

    @classmethod
    def with_kernel(cls, x: Array, widths: Array, noise: Array, groups: Array) -> Self:
        """The process through the points `x`, for `widths` and a `noise` that are known."""
        cov = kernel(x, x, widths) + _noise_cov(noise, groups)
        whitener = solve_triangular(cholesky(cov), np.eye(len(x)))
        return cls(x, widths, noise, whitener)

    def whiten(self, y: Array) -> Array:
        """The outputs ``y[n, ...]`` in the form whose product with the `responses` is the prediction."""
        return self.whitener.T @ y

    def responses(self, x: Array) -> Array:
        """``responses[..., r]`` of one point ``x[d]``, or of many points ``x[..., d]``."""
        scaled = x / self.widths
        squared_length = (scaled**2).sum(axis=-1, keepdims=True)
        ones = np.ones(squared_length.shape)
        exponents = np.concatenate([scaled, squared_length, ones], axis=-1) @ self._exponent_matrix
        correlations = np.exp(exponents, out=exponents)
        return correlations @ self.whitener

    @cached_property
    def _exponent_matrix(self) -> Array:
        """The matrix that turns (a, a², 1) into the `kernel`'s exponent a·b − a²/2 − b²/2 for each training point b.

        As one product of matrices, the exponent takes a third of the time.
        """
        scaled = self.x / self.widths
        return np.vstack([scaled.T, np.full(len(scaled), -0.5), -(scaled**2).sum(axis=1) / 2])

    def compacted(self, x: Array) -> tuple[Self, Array]:
        """The process with only the responses that matter at the points `x`, and the matrix from the old to the new.

        A smooth kernel needs a few hundred responses, however many training points it has. What is dropped adds to the
        `variance`.
        """
        responses = self.responses(x)
        mean_squares, directions = np.linalg.eigh(responses.T @ responses / len(x))  # from the least
        kept = directions[:, np.cumsum(mean_squares) > DROPPED * self.noise.sum()]
        return replace(self, whitener=self.whitener @ kept), kept

    def variance(self, responses: Array) -> Array:
        """The variance of a prediction's error, in units of the kernel's own variance."""
        explained = np.einsum("...n,...n->...", responses, responses)
        return np.maximum(1 - explained, 0) + self.noise.sum()

    def error_ratios(self, y: Array, groups: Array) -> Array:
        """The squared error of each of ``y[n, output]`` over its `variance`, when its whole group is left out.

        No new fit is needed. A group's block of the inverse covariance gives both its errors and their covariance.
        """
        precision = self.whitener @ self.whitener.T
        weights = precision @ y
        ratios = np.empty_like(y)
        for group in np.unique(groups):
            members = groups == group
            cov = np.linalg.inv(precision[np.ix_(members, members)])
            errors = cov @ weights[members]
            ratios[members] = errors**2 / cov.diagonal()[:, None]
        return ratios


def kernel(a: Array, b: Array, widths: Array) -> Array:
    """The Gaussian correlation of each of the points `a` with each of the points `b`."""
    return np.exp(-cdist(a / widths, b / widths, "sqeuclidean") / 2)


def _noise_cov(noise: Array, groups: Array) -> Array:
    """The covariance of the theory's numerical scatter among points that belong to these `groups`."""
    shared, separate = noise
    in_same_group = groups[:, None] == groups
    return np.where(in_same_group, shared, 0.0) + separate * np.eye(len(groups))


def _widths_and_noise(logs: Array) -> tuple[Array, Array]:
    """The fit varies the logarithms of the widths, followed by those of the two noises."""
    return np.exp(logs[:-2]), np.exp(logs[-2:])


def _misfit(logs: Array, x: Array, y: Array, groups: Array) -> tuple[float, Array]:
    """Minus the logarithm of the marginal likelihood at the best overall scale, and its gradient by the `logs`."""
    widths, noise = _widths_and_noise(logs)
    n = len(x)

    # The best scale of the covariance is in proportion to the outputs' χ² at a scale of 1.
    correlations = kernel(x, x, widths)
    factor = cholesky(correlations + _noise_cov(noise, groups), lower=True)
    weights = cho_solve((factor, True), y)
    scale = np.sum(weights * y) + TINY
    misfit = n / 2 * np.log(scale) + np.log(factor.diagonal()).sum()

    # The gradient follows by the chain rule from the derivatives by the covariance's elements.
    by_element = (inverse(factor) - n * weights @ weights.T / scale) / 2
    by_width = [np.vdot(by_element * correlations, (axis[:, None] - axis) ** 2) for axis in (x / widths).T]
    by_noise = [np.vdot(by_element, _noise_cov(alone, groups)) for alone in np.diag(noise)]
    return misfit, np.array([*by_width, *by_noise])

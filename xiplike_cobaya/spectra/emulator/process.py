"""Gaussian-process regression of many outputs with one kernel (Rasmussen & Williams 2006, chapters 2 and 5).

A prediction is a weighted sum of the training outputs, and comes with a variance that grows away from them. The
general libraries take longer to check their arguments than a chain has for a whole step, hence these few lines.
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
"""The kernel's widths are fitted to at most this many points, the latest."""
DROPPED = 0.002
"""The share of the noise that compacting may add to the variance, on average."""


@dataclass(frozen=True, eq=False)
class Process:
    """The points ``x[n, d]``, the kernel's `widths[d]`, and a ``whitener[n, r]`` of the points' covariance K.

    Wᵀ K W is the identity. It has r = n columns, until the process is `compacted`.

    `noise` is the share of the variance that is the theory's own numerical scatter.
    """

    x: Array
    widths: Array
    noise: Array
    whitener: Array

    @classmethod
    def fit(cls, x: Array, y: Array, groups: Array) -> Self:
        """The process under which ``y[n, output]`` is most likely. Points of one group share a part of their noise."""
        last = slice(-MOST_TUNED, None)
        start, bounds = [0.7] * x.shape[1] + [-16, -16], [(-2.5, 4)] * x.shape[1] + [(-23, -4)] * 2
        data = x[last], y[last] - y[last].mean(axis=0), groups[last]
        logs = minimize(_misfit, start, data, "L-BFGS-B", True, bounds=bounds, options={"maxfun": 30, "ftol": 1e-4}).x
        return cls.with_kernel(x, np.exp(logs[:-2]), np.exp(logs[-2:]), groups)

    @classmethod
    def with_kernel(cls, x: Array, widths: Array, noise: Array, groups: Array) -> Self:
        cov = kernel(x, x, widths) + _noise_cov(noise, groups)
        return cls(x, widths, noise, solve_triangular(cholesky(cov), np.eye(len(x))))

    def whiten(self, y: Array) -> Array:
        """Outputs ``y[n, ...]`` in the form whose product with the `responses` is the prediction."""
        return self.whitener.T @ y

    def responses(self, x: Array) -> Array:
        """``responses[..., r]`` of one point ``x[d]``, or of many."""
        scaled = x / self.widths
        exponents = np.concatenate([scaled, (scaled**2).sum(-1, keepdims=True), scaled[..., :1] ** 0], -1) @ self._terms
        return np.exp(exponents, out=exponents) @ self.whitener

    @cached_property
    def _terms(self) -> Array:
        """The `kernel`'s exponent is a·b − a²/2 − b²/2. As one product of matrices, it takes a third of the time."""
        scaled = self.x / self.widths
        return np.vstack([scaled.T, np.full(len(scaled), -0.5), -(scaled**2).sum(axis=1) / 2])

    def compacted(self, x: Array) -> tuple[Self, Array]:
        """The process with only the responses that matter at the points `x`, and the matrix from the old to the new.

        A smooth kernel needs a few hundred, however many points it has. What is dropped adds to the `variance`.
        """
        responses = self.responses(x)
        power, directions = np.linalg.eigh(responses.T @ responses / len(x))
        kept = directions[:, np.cumsum(power) > DROPPED * self.noise.sum()]
        return replace(self, whitener=self.whitener @ kept), kept

    def variance(self, responses: Array) -> Array:
        """Of a prediction's error, in units of the kernel's."""
        return np.maximum(1 - np.einsum("...n,...n->...", responses, responses), 0) + self.noise.sum()

    def error_ratios(self, y: Array, groups: Array) -> Array:
        """The squared error in each of ``y[n, output]`` over the `variance`, when its whole group is left out."""
        precision, ratios = self.whitener @ self.whitener.T, np.empty_like(y)
        weights = precision @ y
        for members in groups == np.unique(groups)[:, None]:
            cov = np.linalg.inv(precision[np.ix_(members, members)])
            ratios[members] = (cov @ weights[members]) ** 2 / cov.diagonal()[:, None]
        return ratios


def kernel(a: Array, b: Array, widths: Array) -> Array:
    """The Gaussian correlation of each of the points `a` with each of `b`."""
    return np.exp(-cdist(a / widths, b / widths, "sqeuclidean") / 2)


def _noise_cov(noise: Array, groups: Array) -> Array:
    return noise[0] * (groups[:, None] == groups) + noise[1] * np.eye(len(groups))


def _misfit(logs: Array, x: Array, y: Array, groups: Array) -> tuple[float, Array]:
    """−log of the marginal likelihood at the best overall scale, and its gradient."""
    widths, noise, n = np.exp(logs[:-2]), np.exp(logs[-2:]), len(x)
    smooth = kernel(x, x, widths)
    factor = cholesky(smooth + _noise_cov(noise, groups), lower=True)
    weights = cho_solve((factor, True), y)
    scale = np.sum(weights * y) + 1e-300
    slope = (inverse(factor) - n * weights @ weights.T / scale) / 2  # by the covariance's elements
    by_width = [np.vdot(slope * smooth, (column[:, None] - column) ** 2) for column in (x / widths).T]
    by_noise = [np.vdot(slope, _noise_cov(part, groups)) for part in np.diag(noise)]
    return n / 2 * np.log(scale) + np.log(factor.diagonal()).sum(), np.array([*by_width, *by_noise])

"""Log-likelihoods of one measurement as functions of the spectra and the mean, for any sampler."""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import blas

from ..arrays import Array
from ..density.gaussian import gaussian_logpdf
from ..density.saddlepoint import covariance_factor
from .model import Model

REVISION = 2
"""Of the exact likelihood's values. Chains record it, and those of versions 1.0 and 1.1 have revision 1."""
CORRECTED = (
    "The likelihood has changed since %s was begun: version 1.2 corrects the exact one on small scales and under a "
    "survey's covariance. The run goes on, but its earlier samples are of the old posterior. %s"
)
"""The warning for a run of revision 1, with its name and the remedy."""


class Signal(NamedTuple):
    """A likelihood's arguments: the E-mode spectra that give the shape, their multipoles, and the whole mean.

    The spectra are ``cl[node, i, j]`` on `ell`, or on all multipoles from 0 if that is None.
    """

    cl: Array
    ell: Array | None
    mean: Array


class Residuals:
    """The measured `values` less a mean, whitened by a fixed covariance: the squared length is χ².

    That is the survey's covariance if one is given, and else the model's at the reference spectra.
    """

    def __init__(self, values: Array, cov: Array) -> None:
        self.values, self.cov, self.factor = values, cov, np.asfortranarray(covariance_factor(cov))

    def __call__(self, mean: Array) -> Array:
        """For ``mean[k]``, or a batch ``mean[row, k]``."""
        if mean.ndim == 1:
            return blas.dtrsv(self.factor, self.values - mean, lower=True)
        return blas.dtrsm(1.0, self.factor, (self.values - mean).T, lower=True, overwrite_b=True).T

    def chi2(self, mean: Array) -> Array:
        whitened = self(mean)
        return np.einsum("...k,...k->...", whitened, whitened)

    def with_values(self, values: Array) -> Self:
        other = copy(self)
        other.values = values
        return other


@dataclass(frozen=True, eq=False)
class Exact:
    """The density of `model`, by `method`."""

    residuals: Residuals
    model: Model
    method: str

    def __call__(self, cl: Array, ell: Array | None, mean: Array) -> float:
        distribution = self.model.distribution(cl, ell=ell, mean=mean)
        return float(distribution.logpdf(self.residuals.values, method=self.method))

    def mocks(self, signal: Signal, count: int, rng: np.random.Generator) -> Array:
        """``values[mock, point]``, drawn from this likelihood."""
        distribution = self.model.distribution(signal.cl, ell=signal.ell, mean=signal.mean)
        if self.method == "gaussian":
            return _normal(signal.mean, covariance_factor(distribution.cov), count, rng)
        return distribution.sample(count, seed=int(rng.integers(2**62)))


@dataclass(frozen=True, eq=False)
class FixedGaussian:
    """−χ²/2 plus a `constant`. It needs the mean alone."""

    residuals: Residuals
    constant: float

    def __call__(self, cl: Array, ell: Array | None, mean: Array) -> float:
        return float(self.of_chi2(self.residuals.chi2(mean)))

    def of_chi2(self, chi2: Array) -> Array:
        return self.constant - chi2 / 2

    def mocks(self, signal: Signal, count: int, rng: np.random.Generator) -> Array:
        return _normal(signal.mean, self.residuals.factor, count, rng)


@dataclass(frozen=True, eq=False)
class VaryingGaussian:
    """A Gaussian whose covariance follows the spectra. It is over-confident (Carron 2013)."""

    residuals: Residuals
    cov: Callable[[Array, Array | None], Array]

    def __call__(self, cl: Array, ell: Array | None, mean: Array) -> float:
        return float(gaussian_logpdf(self.residuals.values - mean, covariance_factor(self.cov(cl, ell))))

    def mocks(self, signal: Signal, count: int, rng: np.random.Generator) -> Array:
        return _normal(signal.mean, covariance_factor(self.cov(signal.cl, signal.ell)), count, rng)


def _normal(mean: Array, factor: Array, count: int, rng: np.random.Generator) -> Array:
    return mean + rng.standard_normal((count, len(mean))) @ np.tril(factor).T


LogLikelihood = Exact | FixedGaussian | VaryingGaussian

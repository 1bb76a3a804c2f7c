"""Log-likelihoods of one measurement as functions of the spectra and the mean, for any sampler.

There are three: ``Exact``, ``FixedGaussian`` and ``VaryingGaussian``. Each is called with the three parts of a
``Signal``, can draw mock data, and has the ``Residuals`` that give a plain χ².
"""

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
"""The revision of the exact likelihood's values. Chains record it. Versions 1.0 and 1.1 have revision 1."""
CORRECTED = (
    "The likelihood has changed since %s was begun: version 1.2 corrects the exact one on small scales and under a "
    "survey's covariance. The run goes on, but its earlier samples are of the old posterior. %s"
)
"""The warning for a run of revision 1. Its two blanks are for the run's name and for the remedy."""
SEED_LIMIT = 2**62
"""The seed of a distribution's draws is itself drawn from the integers below this."""


class Signal(NamedTuple):
    """A likelihood's arguments: the E-mode spectra that give the shape, their multipoles, and the whole mean.

    The spectra are ``cl[node, i, j]`` at the multipoles `ell`, or at all multipoles from 0 if `ell` is None.
    """

    cl: Array
    ell: Array | None
    mean: Array


class Residuals:
    """The measured `values` less a mean, whitened by a fixed covariance `cov`, so that their squared length is χ².

    The covariance is the survey's if one is given, and else the model's at the reference spectra. `factor` is its
    lower Cholesky factor.
    """

    def __init__(self, values: Array, cov: Array) -> None:
        self.values = values
        self.cov = cov
        self.factor = np.asfortranarray(covariance_factor(cov))

    def __call__(self, mean: Array) -> Array:
        """The whitened residuals from one ``mean[point]``, or from each row of a batch ``mean[row, point]``."""
        if mean.ndim == 1:
            return blas.dtrsv(self.factor, self.values - mean, lower=True)
        return blas.dtrsm(1.0, self.factor, (self.values - mean).T, lower=True, overwrite_b=True).T

    def chi2(self, mean: Array) -> Array:
        """χ² of one mean, or of each row of a batch."""
        whitened = self(mean)
        return np.einsum("...k,...k->...", whitened, whitened)

    def with_values(self, values: Array) -> Self:
        """The residuals of other measured `values`, which share this covariance and its factor."""
        other = copy(self)
        other.values = values
        return other


@dataclass(frozen=True, eq=False)
class Exact:
    """The log-density that the `model` gives to the measured values, by one `method` of `Distribution.logpdf`."""

    residuals: Residuals
    model: Model
    method: str

    def __call__(self, cl: Array, ell: Array | None, mean: Array) -> float:
        distribution = self.model.distribution(cl, ell=ell, mean=mean)
        return float(distribution.logpdf(self.residuals.values, method=self.method))

    def mocks(self, signal: Signal, count: int, rng: np.random.Generator) -> Array:
        """``values[mock, point]`` of `count` mock measurements, drawn from this likelihood at the `signal`."""
        distribution = self.model.distribution(signal.cl, ell=signal.ell, mean=signal.mean)
        if self.method == "gaussian":
            return _gaussian_mocks(signal.mean, covariance_factor(distribution.cov), count, rng)
        return distribution.sample(count, seed=int(rng.integers(SEED_LIMIT)))


@dataclass(frozen=True, eq=False)
class FixedGaussian:
    """The usual Gaussian log-likelihood, −χ²/2 plus a `constant`. It needs the mean alone, and ignores the spectra."""

    residuals: Residuals
    constant: float

    def __call__(self, cl: Array, ell: Array | None, mean: Array) -> float:
        return float(self.of_chi2(self.residuals.chi2(mean)))

    def of_chi2(self, chi2: Array) -> Array:
        """The log-likelihood that goes with each `chi2`."""
        return self.constant - chi2 / 2

    def mocks(self, signal: Signal, count: int, rng: np.random.Generator) -> Array:
        """``values[mock, point]`` of `count` mock measurements, drawn from this likelihood at the `signal`."""
        return _gaussian_mocks(signal.mean, self.residuals.factor, count, rng)


@dataclass(frozen=True, eq=False)
class VaryingGaussian:
    """A Gaussian whose covariance ``cov(cl, ell)`` follows the spectra. It is over-confident (Carron 2013)."""

    residuals: Residuals
    cov: Callable[[Array, Array | None], Array]

    def __call__(self, cl: Array, ell: Array | None, mean: Array) -> float:
        factor = covariance_factor(self.cov(cl, ell))
        return float(gaussian_logpdf(self.residuals.values - mean, factor))

    def mocks(self, signal: Signal, count: int, rng: np.random.Generator) -> Array:
        """``values[mock, point]`` of `count` mock measurements, drawn from this likelihood at the `signal`."""
        factor = covariance_factor(self.cov(signal.cl, signal.ell))
        return _gaussian_mocks(signal.mean, factor, count, rng)


def _gaussian_mocks(mean: Array, factor: Array, count: int, rng: np.random.Generator) -> Array:
    """`count` draws from the Gaussian with this `mean`, whose covariance has the lower Cholesky `factor`."""
    return mean + rng.standard_normal((count, len(mean))) @ np.tril(factor).T


LogLikelihood = Exact | FixedGaussian | VaryingGaussian

"""Log-likelihoods of one measurement as functions of the spectra, for any sampler."""

from collections.abc import Callable
from typing import Protocol

from ..arrays import Array
from ..density.distribution import choose_method
from ..density.gaussian import chi_squared, gaussian_logpdf
from ..density.saddlepoint import covariance_factor
from .model import Model
from .prediction import Prediction


class LogLikelihood(Protocol):
    def __call__(self, cl: Array, ell: Array | None, /) -> float:
        """At spectra ``cl[node, i, j]`` on the multipoles `ell`, or on all from 0."""


def exact(model: Model, values: Array, method: str) -> LogLikelihood:
    choose_method(method, len(values))
    return lambda cl, ell: float(model.distribution(cl, ell=ell).logpdf(values, method=method))


def fixed_gaussian(prediction: Prediction, values: Array, cov: Array, normalized: bool) -> LogLikelihood:
    """−χ²/2, with the constant −½ log det(2π cov) if `normalized`."""
    factor = covariance_factor(cov)
    constant = float(gaussian_logpdf(0 * values, factor)) if normalized else 0
    return lambda cl, ell: constant - float(chi_squared(values - prediction.mean(cl, ell), factor)) / 2


def varying_gaussian(
    prediction: Prediction, values: Array, cov: Callable[[Array, Array | None], Array]
) -> LogLikelihood:
    """A Gaussian whose covariance follows the spectra. It is over-confident (Carron 2013)."""
    return lambda cl, ell: float(gaussian_logpdf(values - prediction.mean(cl, ell), covariance_factor(cov(cl, ell))))

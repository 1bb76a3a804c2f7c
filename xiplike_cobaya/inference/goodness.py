"""Goodness of fit: is the data's χ² larger than those of mocks that are fitted in the same way?

A fit lowers χ² by about 1 for each parameter that the data constrain. With priors and bounds nobody knows that number
beforehand, and with skewed data χ² has no χ² distribution at all. Mocks know both.

1. Many mocks are drawn at the best fit, from the likelihoods in use. Gaussian priors and other probes are measurements
   too, so each mock also has their centres drawn anew.
2. Every mock is fitted with the theory made linear, which takes one product of matrices.
3. A few are *refitted* with the whole theory and its bounds. What that changes in their χ² corrects all the others.

All these fits minimise χ² with the priors, also under the exact likelihood. The data's χ² is minimised in the same way
before it is compared, so the p-value is as valid, and needs no slow density.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from ..arrays import Array
from ..bars import progress_bar
from ..batches import chunks
from ..errors import CosmologyError
from ..threads import serial_blas
from .data_parts import Parts
from .fitting import SETTLED, climb_within, curvature, derivatives
from .smc.target import Target
from .workers import Workers

logger = logging.getLogger(__name__)

REFITS, FEWEST_REFITS, MOCKS_A_REFIT = 200, 10, 50
REFITS_A_TASK = 5
FLAT = 1e-3
"""In units of the priors' widths, a curvature under this is no measurement."""
ABSORBED = 0.01
"""A pattern in a part is not tested if the fit leaves under this share of it: the rest cannot predict it."""


@dataclass(frozen=True)
class PartFit:
    """How well the best fit to all the data describes some of the points.

    Attributes
    ----------
    points : int
        Their number.
    chi2 : float
        Their own χ², from their block of the covariance.
    effective_parameters : float
        By how much the fit lowers that χ², in the mean over the mocks.
    p_value : float
        The share of the mocks whose χ² in these points is at least as large.
    p_value_given_rest : float
        The same for the misfit to what the other points predict, through the parameters and through the covariance.
    """

    points: int
    chi2: float
    effective_parameters: float
    p_value: float
    p_value_given_rest: float


@dataclass(frozen=True)
class GoodnessOfFit:
    """How well the best fit describes the data.

    Attributes
    ----------
    params : dict
        The best fit.
    points : int
        The number of points.
    chi2 : float
        Their usual χ² there, without the priors.
    effective_parameters : float
        By how much a fit lowers χ², in the mean over the mocks.
    p_value : float
        The share of the mocks that are fitted no better than the data.
    mocks : int
        Their number. No p-value is less than 1 over this.
    parts : dict of str to PartFit
        Of each likelihood, kind, redshift bin and pair of bins, with labels such as "plus 1-2".
    """

    params: Mapping[str, float]
    points: int
    chi2: float
    effective_parameters: float
    p_value: float
    mocks: int
    parts: Mapping[str, PartFit]


def judge(workers: Workers, name: str, best: Array, parts: Parts, refits: int, seed: int) -> GoodnessOfFit:
    """The posterior that the `workers` hold under a `name`, with mocks of the point `best`."""
    target, rng, count = workers.targets[name], np.random.default_rng(seed), refits * MOCKS_A_REFIT
    with serial_blas():
        # Draw the mocks, and fit each with the linear theory. All residuals are whitened.
        linear = _LinearFit(target, best)
        noise, pulls = _mock_noise(target, best, count, rng), linear.random_pulls(count, rng)
        quick = linear.residuals(noise, pulls)

        # Fit the data and the first mocks with the whole theory.
        (measured,) = _refit(target, best, 0 * noise[:1], 0 * pulls[:1])
        offsets, tilts = noise[:refits] - linear.data, linear.tilts(pulls[:refits])
        fits = _Fits(linear.data, measured, noise, quick, _refit_all(workers, name, best, offsets, tilts))

        # Test all the points, and then each part.
        factor = block_diag(*(np.tril(one.log_likelihood.residuals.factor) for one in target.engine.datasets.values()))
        inverse = solve_triangular(factor, np.eye(len(factor)), lower=True)
        found = {}
        for label, chosen in parts.items():
            alone, given_rest = np.linalg.qr(factor[chosen].T).Q, linear.unabsorbed(inverse[:, chosen])
            found[label] = PartFit(int(chosen.sum()), *fits.test(alone), fits.test(given_rest)[-1])
        whole = fits.test(np.eye(len(factor)))
    params = dict(zip(target.prior.names, best.tolist(), strict=True))
    return GoodnessOfFit(params, len(factor), *whole, count, found)


class _LinearFit:
    """The posterior around a `point`, with each parameter in units of its prior's width.

    `data` are the data's residuals there. The *outside* is all but the datasets: the priors and the other likelihoods.
    """

    def __init__(self, target: Target, point: Array) -> None:
        prior, split, size = target.prior, partial(_split, target), len(point)
        self.data, self._widths = split(point[None])[0, :-1], prior.widths
        slopes, outside = np.zeros((size, len(self.data) + 1)), np.zeros((size, size))
        if size:
            slopes = prior.widths[:, None] * derivatives(split, point, prior.steps(point), prior).first
            outside = _curvature_outside(target, point) * np.outer(prior.widths, prior.widths)
        self._response = -slopes[:, :-1]

        # Find the directions that the outside measures, and its slope along them.
        precisions, directions = np.linalg.eigh(outside)
        precisions, directions = precisions[precisions > FLAT], directions[:, precisions > FLAT]
        self._root = directions * np.sqrt(precisions)
        self._slope = directions @ directions.T @ slopes[:, -1]

        # A Gaussian of the same width stands in for the bounds of a flat prior.
        bounds = np.diag([float(pdf.dist.name != "norm") for pdf in prior.pdfs]).reshape(size, size)
        self._cov = np.linalg.inv(self._response @ self._response.T + outside + bounds + FLAT**2 * np.eye(size))

    def random_pulls(self, count: int, rng: np.random.Generator) -> Array:
        """``[mock, parameter]``: the slope of the outside's logarithm at the point, if it is measured anew there."""
        return rng.standard_normal((count, self._root.shape[1])) @ self._root.T

    def tilts(self, pulls: Array) -> Array:
        """What gives the outside these slopes, if it is added to its own. They are in the parameters' own units."""
        return (pulls - self._slope) / self._widths

    def residuals(self, noise: Array, pulls: Array) -> Array:
        """What a fit leaves of each mock's `noise`."""
        return noise - (noise @ self._response.T + pulls) @ self._cov @ self._response

    def unabsorbed(self, patterns: Array) -> Array:
        """Columns along which the residuals have unit variance, from ``patterns[point, k]``.

        Their χ² is what the fit would gain if the amplitude of each pattern were free too.
        """
        basis = np.linalg.qr(patterns).Q
        seen = self._response @ basis
        shares, mixtures = np.linalg.eigh(np.eye(basis.shape[1]) - seen.T @ self._cov @ seen)
        kept = shares > ABSORBED
        return basis @ mixtures[:, kept] / np.sqrt(shares[kept])


@dataclass(frozen=True, eq=False)
class _Fits:
    """The data's residuals at the `best` fit and at that of `least` χ², and each mock's at its `truth`.

    The mocks' residuals after the fit are `quick` from the linear theory, and `refitted` for the first few.
    """

    best: Array
    least: Array
    truth: Array
    quick: Array
    refitted: Array

    def test(self, columns: Array) -> tuple[float, float, float]:
        """The data's χ² along some `columns`, what a fit takes from that χ², and its p-value."""
        best, least, truth, quick, refitted = (np.sum((own @ columns) ** 2, axis=-1) for own in vars(self).values())

        # Each mock gets the correction of the refitted one that has the same rank in the linear χ².
        first = quick[: len(refitted)]
        corrections = (refitted - first)[np.argsort(first)]
        fitted = np.sort(quick) + np.repeat(corrections, MOCKS_A_REFIT)

        # A fit finds its χ² only to so much. That matters where it can match the data, and so tests nothing.
        as_large = np.count_nonzero(np.maximum(fitted, 0) >= least - 2 * SETTLED)
        return float(best), float(truth.mean() - fitted.mean()), (1 + as_large) / (1 + len(fitted))


def _split(target: Target, points: Array) -> Array:
    """The log-posterior under χ², as `fitting` takes it."""
    outcome = target.engine(points, gaussian=True, rough=True)
    return outcome.parts(target.engine.datasets, target.prior.log(points))


def _curvature_outside(target: Target, point: Array) -> Array:
    try:
        return curvature(lambda points: _split(target, points)[:, -1], point, target.prior)
    except CosmologyError as error:
        logger.warning(
            "The mocks keep the centres of the priors, since the best fit is at an edge: %s. The p-values may be "
            "somewhat too low.",
            error,
        )
        return np.zeros((len(point), len(point)))


def _mock_noise(target: Target, truth: Array, count: int, rng: np.random.Generator) -> Array:
    """``[mock, point]``: each mock less its mean, whitened."""
    signals, parts = target.engine.signals(truth), []
    for name, dataset in target.engine.datasets.items():
        own, signal = dataset.log_likelihood, signals[name]
        differences = own.mocks(signal, count, rng) - signal.mean
        parts.append(solve_triangular(own.residuals.factor, differences.T, lower=True).T)
    return np.hstack(parts)


def _refit_all(workers: Workers, name: str, start: Array, offsets: Array, tilts: Array) -> Array:
    items = [(start, offsets[rows], tilts[rows]) for rows in chunks(len(offsets), REFITS_A_TASK)]
    found: list[Array] = []
    with progress_bar("Refitting", total=len(offsets), unit="mocks") as bar:
        for some in chunks(len(items), 4 * workers.count):
            results = workers.map(_refit, name, items[some])
            found += results
            bar.update(sum(map(len, results)))
    return np.concatenate(found)


def _refit(target: Target, start: Array, offsets: Array, tilts: Array) -> Array:
    """``residuals[mock, point]`` at each mock's best fit. Its residuals are the data's plus its `offsets`."""
    found = []
    for offset, tilt in zip(offsets, tilts, strict=True):

        def split(points: Array, offset: Array = offset, tilt: Array = tilt) -> Array:
            parts = _split(target, points)
            parts[:, :-1] += offset
            parts[:, -1] += (points - start) @ tilt
            return parts

        summit = climb_within(split, start, target.prior, range(len(start)))
        found.append(split(summit.point[None])[0, :-1])
    return np.array(found)

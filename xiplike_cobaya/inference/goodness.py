"""Goodness of fit: is the data's χ² larger than the χ² of mocks that are fitted in the same way?

A fit lowers χ² by about 1 for each parameter that the data measure, and by 0 for a parameter that its prior holds. The
mean of that gain is the number of *effective parameters*. With priors and bounds nobody knows that number beforehand,
and with skewed data χ² has no χ² distribution at all. Mocks know both. The test has three steps:

- Mocks are drawn at the best fit, from the likelihoods in use. Gaussian priors and other probes are measurements too,
  so each mock also has their centres drawn anew.
- Every mock, of 10,000 by default, is fitted with the theory made linear. That takes one product of matrices.
- One mock in 50 is *refitted* with the whole theory and its bounds. What the refits change in χ² corrects all the other
  mocks. ``refits`` raises the numbers of both.

All these fits minimise χ² with the priors, even under the exact likelihood. The data's χ² is minimised in the same way
before it is compared. So the test stays calibrated, and needs no slow density.

The χ² that is reported is the usual one, at the best fit to all the data and without the priors. The p-value is the
share of the mocks that are fitted no better than the data. Under 0.01 the fit is bad. With as many parameters as data
points the p-value is 1, and tests nothing.

The same mocks test *parts* of the data: each likelihood, each kind of point, each redshift bin and each pair of bins. A
part also has a p-value *given the rest*. It says whether the part agrees with what the other points predict, through
the parameters and through the covariance between the two. That prediction uses the linear theory. One low p-value among
many parts is no surprise.
"""

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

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

REFITS = 200
"""By default, so many mocks are fitted with the whole theory."""
FEWEST_REFITS = 10
"""A user may not ask for fewer refits than this."""
MOCKS_A_REFIT = 50
"""For each mock that is refitted, so many mocks are fitted with the linear theory."""
REFITS_A_TASK = 5
"""A core is handed so many refits at once."""
TASKS_A_CORE = 4
"""The progress bar moves on after so many tasks for each core."""
FLAT = 1e-3
"""In units of the priors' widths, a curvature under this is no measurement."""
ABSORBED = 0.01
"""A pattern in a part is not tested if the fit leaves under this share of it, since the rest cannot predict it."""


@dataclass(frozen=True)
class PartFit:
    """How well the best fit to all the data describes some of the points.

    Attributes
    ----------
    points : int
        The number of points in the part.
    chi2 : float
        Those points' own χ², from their block of the covariance.
    effective_parameters : float
        By how much the fit lowers that χ², in the mean over the mocks.
    p_value : float
        The share of the mocks whose χ² in these points is at least as large.
    p_value_given_rest : float
        The p-value of the misfit to what the other points predict, through the parameters and through the covariance.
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
        The usual χ² of all the points at the best fit, without the priors.
    effective_parameters : float
        By how much a fit lowers χ², in the mean over the mocks.
    p_value : float
        The share of the mocks that are fitted no better than the data.
    mocks : int
        The number of mocks. No p-value is less than about 1 over this number.
    parts : dict of str to PartFit
        The fit of each likelihood, kind, redshift bin and pair of bins, with labels such as "plus 1-2".
    """

    params: Mapping[str, float]
    points: int
    chi2: float
    effective_parameters: float
    p_value: float
    mocks: int
    parts: Mapping[str, PartFit]


def judge(workers: Workers, name: str, best: Array, parts: Parts, refits: int, seed: int) -> GoodnessOfFit:
    """Judge the fit of the posterior that the `workers` hold under a `name`, by mocks of its best fit `best`."""
    target = workers.targets[name]
    rng = np.random.default_rng(seed)
    mock_count = refits * MOCKS_A_REFIT
    with serial_blas():
        # Draw the mocks, and fit each with the linear theory. All residuals are whitened.
        linear = _LinearFit(target, best)
        noise = _mock_noise(target, best, mock_count, rng)
        pulls = linear.random_pulls(mock_count, rng)
        linearly_fitted = linear.fitted_residuals(noise, pulls)

        # Fit the data with the whole theory, as a mock that has no offset and no tilt. Then refit the first mocks.
        (data_refitted,) = _refit(target, best, np.zeros_like(noise[:1]), np.zeros_like(pulls[:1]))
        offsets = noise[:refits] - linear.data_residuals
        tilts = linear.tilts(pulls[:refits])
        mocks_refitted = _refit_on_all_cores(workers, name, best, offsets, tilts)
        fits = _Fits(linear.data_residuals, data_refitted, noise, linearly_fitted, mocks_refitted)

        # The Cholesky factor of the covariance turns whitened residuals back into the residuals of the data points.
        datasets = target.engine.datasets.values()
        factor = block_diag(*(np.tril(dataset.log_likelihood.residuals.factor) for dataset in datasets))
        size = len(factor)
        whitener = solve_triangular(factor, np.eye(size), lower=True)

        # Test each part, and then all the points. A part's own χ² lies in the directions that its rows of the factor
        # span. Given the rest, a part is tested for a shift in any of its points, which is a column of the whitener.
        part_fits = {}
        for label, belongs in parts.items():
            alone = fits.test(np.linalg.qr(factor[belongs].T).Q)
            given_rest = fits.test(linear.unabsorbed(whitener[:, belongs]))
            part_size = int(belongs.sum())
            part_fits[label] = PartFit(
                part_size, alone.chi2, alone.effective_parameters, alone.p_value, given_rest.p_value
            )
        whole = fits.test(np.eye(size))

    params = dict(zip(target.prior.names, best.tolist(), strict=True))
    return GoodnessOfFit(params, size, whole.chi2, whole.effective_parameters, whole.p_value, mock_count, part_fits)


class _LinearFit:
    """Fits with the theory made linear around a `point`. Each parameter is in units of its prior's width.

    `data_residuals` are the data's residuals at the point.

    The *outside* is all of the posterior but the datasets: the priors and the other likelihoods. It is taken for a
    Gaussian. To draw that Gaussian's centre anew is to give its logarithm another slope at the point, called a *pull*.
    """

    def __init__(self, target: Target, point: Array) -> None:
        prior = target.prior
        size = len(point)
        split = partial(_split, target)
        self.data_residuals = split(point[None])[0, :-1]
        self._widths = prior.widths

        # Differentiate the residuals and the outside. A run without any sampled parameter has nothing to differentiate.
        slopes = np.zeros((size, len(self.data_residuals) + 1))
        outside_precision = np.zeros((size, size))
        if size:
            slopes = prior.widths[:, None] * derivatives(split, point, prior.steps(point), prior).first
            outside_precision = _curvature_of_outside(target, point) * np.outer(prior.widths, prior.widths)
        self._response = -slopes[:, :-1]
        """``response[parameter, data point]``: the slopes of the whitened mean."""

        # Find the directions that the outside measures, and its real pull along them.
        precisions, directions = np.linalg.eigh(outside_precision)
        is_measured = precisions > FLAT
        directions = directions[:, is_measured]
        self._outside_root = directions * np.sqrt(precisions[is_measured])
        self._real_pull = directions @ directions.T @ slopes[:, -1]

        # Find the parameters' covariance. A Gaussian of the same width stands in for the bounds of a flat prior.
        fisher = self._response @ self._response.T
        bounds_precision = np.diag([0.0 if pdf.dist.name == "norm" else 1.0 for pdf in prior.pdfs])
        self._cov = np.linalg.inv(fisher + outside_precision + bounds_precision + FLAT**2 * np.eye(size))

    def random_pulls(self, count: int, rng: np.random.Generator) -> Array:
        """``pulls[mock, parameter]`` of the outside, if it is measured anew with the point as the truth."""
        return rng.standard_normal((count, self._outside_root.shape[1])) @ self._outside_root.T

    def tilts(self, pulls: Array) -> Array:
        """The slopes that give the real outside these `pulls` if they are added to it, in the parameters' own units."""
        return (pulls - self._real_pull) / self._widths

    def fitted_residuals(self, noise: Array, pulls: Array) -> Array:
        """What a linear fit leaves of each mock's `noise`."""
        gradients = noise @ self._response.T + pulls
        parameter_shifts = gradients @ self._cov
        return noise - parameter_shifts @ self._response

    def unabsorbed(self, patterns: Array) -> Array:
        """Mixtures of the ``patterns[data point, k]``, as columns along which the fitted residuals have unit variance.

        The χ² along these columns is what the fit would gain if the amplitude of each pattern were free too.
        """
        basis = np.linalg.qr(patterns).Q
        response = self._response @ basis
        cov_after_fit = np.eye(basis.shape[1]) - response.T @ self._cov @ response
        shares_left, mixtures = np.linalg.eigh(cov_after_fit)
        kept = shares_left > ABSORBED
        return basis @ mixtures[:, kept] / np.sqrt(shares_left[kept])


class _TestResult(NamedTuple):
    """The data's χ² at the best fit, by how much a fit lowers the mocks' χ² on average, and the data's p-value."""

    chi2: float
    effective_parameters: float
    p_value: float


@dataclass(frozen=True, eq=False)
class _Fits:
    """The whitened residuals of the data and of the mocks.

    - `data_at_best` are at the best fit that is reported, which may be of the exact likelihood.
    - `data_refitted` are after a fit under χ², such as the mocks get.
    - `mocks_at_truth` are before any fit, and `mocks_linear` are after a fit with the linear theory.
    - `mocks_refitted` are after a fit with the whole theory, for the first few mocks only.
    """

    data_at_best: Array
    data_refitted: Array
    mocks_at_truth: Array
    mocks_linear: Array
    mocks_refitted: Array

    def test(self, columns: Array) -> _TestResult:
        """Compare the data with the mocks, by their χ² along some ``columns[data point, k]``."""

        def chi2_of(residuals: Array) -> Array:
            return np.sum((residuals @ columns) ** 2, axis=-1)

        # Each mock gets the correction of the refitted mock that has the same rank in the linear χ².
        linear = chi2_of(self.mocks_linear)
        refitted = chi2_of(self.mocks_refitted)
        before_refit = linear[: len(refitted)]
        corrections = (refitted - before_refit)[np.argsort(before_refit)]
        fitted = np.sort(linear) + np.repeat(corrections, MOCKS_A_REFIT)
        effective_parameters = chi2_of(self.mocks_at_truth).mean() - fitted.mean()

        # A fit finds its χ² only to within 2 SETTLED. That matters where it can match the data, and so tests nothing.
        least_as_large = chi2_of(self.data_refitted) - 2 * SETTLED
        count_as_large = np.count_nonzero(np.maximum(fitted, 0) >= least_as_large)
        p_value = (1 + count_as_large) / (1 + len(fitted))
        return _TestResult(float(chi2_of(self.data_at_best)), float(effective_parameters), p_value)


def _split(target: Target, points: Array) -> Array:
    """The log-posterior under χ², as `fitting` takes it: the residuals, and in the last column the outside."""
    outcome = target.engine(points, gaussian=True, rough=True)
    return outcome.parts(target.engine.datasets, target.prior.log(points))


def _curvature_of_outside(target: Target, point: Array) -> Array:
    """The curvature of the priors and the other likelihoods. It is 0, with a warning, if it cannot be measured."""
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
    """``noise[mock, data point]``: each mock of the `truth` less its mean, whitened."""
    signals = target.engine.signals(truth)
    blocks = []
    for name, dataset in target.engine.datasets.items():
        likelihood = dataset.log_likelihood
        differences = likelihood.mocks(signals[name], count, rng) - signals[name].mean
        blocks.append(solve_triangular(likelihood.residuals.factor, differences.T, lower=True).T)
    return np.hstack(blocks)


def _refit_on_all_cores(workers: Workers, name: str, start: Array, offsets: Array, tilts: Array) -> Array:
    """Share `_refit` among the `workers`, with a progress bar."""
    tasks = [(start, offsets[rows], tilts[rows]) for rows in chunks(len(offsets), REFITS_A_TASK)]
    blocks: list[Array] = []
    with progress_bar("Refitting", total=len(offsets), unit="mocks") as bar:
        for chunk in chunks(len(tasks), TASKS_A_CORE * workers.count):
            new_blocks = workers.map(_refit, name, tasks[chunk])
            blocks += new_blocks
            bar.update(sum(len(block) for block in new_blocks))
    return np.concatenate(blocks)


def _refit(target: Target, start: Array, offsets: Array, tilts: Array) -> Array:
    """``residuals[mock, data point]`` at each mock's best fit under the whole theory."""
    residuals = []
    for offset, tilt in zip(offsets, tilts, strict=True):
        split = partial(_split_of_mock, target, start, offset, tilt)
        summit = climb_within(split, start, target.prior, range(len(start)))
        residuals.append(split(summit.point[None])[0, :-1])
    return np.array(residuals)


def _split_of_mock(target: Target, truth: Array, offset: Array, tilt: Array, points: Array) -> Array:
    """A mock's log-posterior. Its residuals are the data's plus an `offset`, and its outside has a further `tilt`."""
    parts = _split(target, points)
    parts[:, :-1] += offset
    parts[:, -1] += (points - truth) @ tilt
    return parts

"""Laplace's approximation of a run's posterior, with an emulator that is still in training.

A sharp posterior fills so little of its priors that the training has to be told where it lies. The approximation is a
Gaussian around the best fit, with the inverse of the Fisher matrix as its covariance. Every sampled parameter takes
part, so the cosmology's share of the Gaussian is marginalised over the nuisance parameters.
"""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..analysis.theory import Theory
from ..arrays import Array
from ..errors import CosmologyError, InputError
from ..spectra.emulator.domain import Domain
from ..spectra.emulator.measure import Ellipsoid
from ..spectra.lightcone import LightCone
from .dataset import Dataset
from .fitting import climb, curvature, derivatives
from .region import Probes

SETTLED = 1.0
"""Once the best fit has moved by less than this χ² from one call to the next, the fit is not repeated."""
LEAST_WIDTH = 1e-3
"""The least width of the Gaussian in any direction, as a share of the priors' box."""


class Laplace:
    """Fits the `datasets` of a run with this `theory`, under its priors and other `probes`, whenever it is called.

    The result is a Gaussian in the *positions*, which are the coordinates of a cosmology in the emulator's `domain`.
    """

    def __init__(self, theory: Theory, datasets: Sequence[Dataset], probes: Probes, domain: Domain) -> None:
        self._theory = theory
        self._datasets = datasets
        self._probes = probes
        self._domain = domain
        self._best = probes.prior.middle
        """Each fit starts where the last fit ended."""
        self._settled: Ellipsoid | None = None

    def __call__(self, cones: Callable[[Array], LightCone]) -> Ellipsoid | None:
        """The Gaussian, or None if the fit fails. `cones` gives the emulator's present light cones at any positions."""
        if self._settled is not None:
            return self._settled
        prior = self._probes.prior
        residuals = partial(self._residuals, cones)

        def split(points: Array) -> Array:
            return np.column_stack([residuals(points), self._rest(points)])

        # Find the best fit, and the Fisher matrix of all the sampled parameters there.
        try:
            best = climb(split, self._best, prior).point
            steps = prior.steps(best)
            jacobian = derivatives(residuals, best, steps, prior).first
            position_slopes = derivatives(self._positions, best, steps, prior).first
            fisher = jacobian @ jacobian.T + curvature(self._rest, best, prior)
        except (CosmologyError, InputError, np.linalg.LinAlgError):
            return None
        move = best - self._best
        self._best = best

        # A flat prior has no curvature, but it too keeps its parameter within its width.
        has_bounds = np.isfinite(prior.bounds).any(axis=1)
        bounds_precision = np.diag(np.where(has_bounds, 1 / prior.widths**2, 0))
        parameter_cov = np.linalg.pinv(fisher + bounds_precision)

        # Carry the Gaussian from the parameters over to the positions.
        centre = self._positions(best[None])[0]
        cov = position_slopes.T @ parameter_cov @ position_slopes
        ellipsoid = Ellipsoid(centre, cov + LEAST_WIDTH**2 * np.eye(len(cov)))
        if move @ fisher @ move < SETTLED:
            self._settled = ellipsoid
        return ellipsoid

    def _positions(self, points: Array) -> Array:
        """``positions[row, coordinate]`` of ``points[row, parameter]``."""
        positions = self._domain.position(self._probes.cosmology(points))
        return np.broadcast_to(positions, (len(points), len(self._domain.names)))

    def _residuals(self, cones: Callable[[Array], LightCone], points: Array) -> Array:
        """The whitened ``residuals[row, data point]`` of all the datasets. If any row is rejected, every row is NaN."""
        values = self._probes.prior.inputs(points)
        blocks = []
        try:
            cone = cones(self._positions(points))
            for dataset in self._datasets:
                spectra = self._theory.spectra(cone, dataset.sample, dataset.spins, values)
                mean = dataset.mean(spectra, values, batch=True)
                blocks.append(dataset.log_likelihood.residuals(mean))
        except CosmologyError:
            data_size = sum(len(dataset.data) for dataset in self._datasets)
            return np.full((len(points), data_size), np.nan)
        return np.hstack(blocks)

    def _rest(self, points: Array) -> Array:
        """The part of the log-posterior that is not the datasets': the priors, and the other probes' likelihoods."""
        log_prior = self._probes.prior.log(points)
        if self._probes.likelihoods is None:
            return log_prior
        return log_prior + self._probes.likelihoods(points).total

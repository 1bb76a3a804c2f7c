"""Laplace's approximation of a run's posterior, with an emulator that is still in training.

It is a Gaussian around the best fit, with the inverse of the Fisher matrix as its covariance. Every sampled parameter
takes part, so the cosmology's share of the Gaussian is marginalised over the nuisance parameters.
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
"""A fit that has moved by less than this χ² since the last one is not repeated."""
LEAST_WIDTH = 1e-3
"""Of the Gaussian in any direction, as a share of the priors' box."""


class Laplace:
    """For the `datasets` of a run with this `theory`, its priors and other `probes`, and the emulator's `domain`."""

    def __init__(self, theory: Theory, datasets: Sequence[Dataset], probes: Probes, domain: Domain) -> None:
        self._theory, self._datasets, self._probes, self._domain = theory, datasets, probes, domain
        self._best = probes.prior.middle
        """Each fit starts where the last one ended."""
        self._settled: Ellipsoid | None = None

    def __call__(self, cones: Callable[[Array], LightCone]) -> Ellipsoid | None:
        """With these `cones` at the domain's positions. It is None if the fit fails."""
        if self._settled is not None:
            return self._settled
        prior, residuals = self._probes.prior, partial(self._residuals, cones)
        try:
            best = climb(
                lambda points: np.column_stack([residuals(points), self._rest(points)]), self._best, prior
            ).point
            steps = prior.steps(best)
            jacobian = derivatives(residuals, best, steps, prior).first
            of_positions = derivatives(self._positions, best, steps, prior).first
            fisher = jacobian @ jacobian.T + curvature(self._rest, best, prior)
        except (CosmologyError, InputError, np.linalg.LinAlgError):
            return None
        moved, self._best = best - self._best, best

        # A flat prior has no curvature, but it too keeps its parameter within its width.
        has_bounds = np.isfinite(prior.bounds).any(axis=1)
        cov = of_positions.T @ np.linalg.pinv(fisher + np.diag(has_bounds / prior.widths**2)) @ of_positions
        ellipsoid = Ellipsoid(self._positions(best[None])[0], cov + LEAST_WIDTH**2 * np.eye(len(cov)))
        if moved @ fisher @ moved < SETTLED:
            self._settled = ellipsoid
        return ellipsoid

    def _positions(self, points: Array) -> Array:
        return np.broadcast_to(
            self._domain.position(self._probes.cosmology(points)), (len(points), len(self._domain.names))
        )

    def _residuals(self, cones: Callable[[Array], LightCone], points: Array) -> Array:
        """``[row, point]`` of all the datasets, whitened. If a row is rejected, all are NaN."""
        values, parts = self._probes.prior.inputs(points), []
        try:
            cone = cones(self._positions(points))
            for dataset in self._datasets:
                spectra = self._theory.spectra(cone, dataset.sample, dataset.spins, values)
                parts.append(dataset.log_likelihood.residuals(dataset.mean(spectra, values, batch=True)))
        except CosmologyError:
            return np.full((len(points), sum(len(dataset.data) for dataset in self._datasets)), np.nan)
        return np.hstack(parts)

    def _rest(self, points: Array) -> Array:
        """The log of the priors and of the other probes' likelihoods."""
        logs, likelihoods = self._probes.prior.log(points), self._probes.likelihoods
        return logs if likelihoods is None else logs + likelihoods(points).total

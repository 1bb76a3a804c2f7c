"""A posterior that takes batches of parameters."""

import logging
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import CosmologyError, InputError
from ..files import PathLike
from ..formats.chains import independent_chain
from ..formats.measurement import Measurement
from ..model.likelihood import Exact, Signal
from ..model.model import Model
from ..threads import serial_blas
from .fitting import climb, curvature, derivatives
from .outcome import Engine, Outcome
from .prior import Prior
from .progress import Progress
from .record import Record
from .rows import Params, Rows
from .smc.goal import Goal
from .smc.sampler import Sampler
from .smc.target import Target
from .workers import working

logger = logging.getLogger(__name__)

PRIOR_CHUNK = 8192
"""The prior has so few numbers for each row that it takes more rows at once."""


class Evaluation(NamedTuple):
    """``logposterior[row]`` and ``derived[row, parameter]``. A point of zero probability has −∞ and NaN."""

    logposterior: Array
    derived: Array


class BatchPosterior:
    """The `prior` times the likelihoods of an `engine`. `Posterior` makes one from a YAML file."""

    labels: dict[str, str]
    tolerance = 0.0
    record = Record()

    def __init__(
        self, prior: Prior, engine: Engine, derived_names: Sequence[str], prior_terms: Sequence[str] = ()
    ) -> None:
        self.prior, self.datasets, self._engine = prior, engine.datasets, engine
        self.names, self.derived_names = list(prior.names), list(derived_names)
        self.data: Mapping[str, Measurement] = MappingProxyType({name: one.data for name, one in self.datasets.items()})
        self.target = Target(prior, engine, self.derived_names, self.tolerance, prior_terms)
        self._rows, self._has_warned = Rows(self.names), False

    def predict(self, params: Params) -> dict[str, Array]:
        """The mean of each likelihood's data vector, with its calibration, B modes and additive term.

        Parameters
        ----------
        params : mapping or array_like
            The sampled parameters by name, as numbers or arrays of one shape, or an array ``[..., len(names)]``.

        Returns
        -------
        dict of str to ndarray
            ``mean[..., point]`` for each name in `data`, in the order of its points. It is NaN for a rejected row.
        """
        sizes = {name: len(data) for name, data in self.data.items()}

        def means(points: Array) -> Array:
            return np.hstack([points[:, :0], *self._run(points, gaussian=True).means.values()])

        whole = self._rows.map(means, params, (sum(sizes.values()),))
        return dict(zip(sizes, np.split(whole, np.cumsum(list(sizes.values()), dtype=int), axis=-1), strict=False))

    def loglike(self, params: Params, *, rough: bool = False) -> Any:
        """The log-likelihood, summed over the YAML's `likelihood` block, as Cobaya's `loglike` gives it.

        Parameters
        ----------
        params : mapping or array_like
            As for `predict`. They need not lie within the prior.
        rough : bool, default False
            Take −χ²/2 for this package's likelihoods, and the emulator's answer even where it is not sure. That is
            quick all over the prior, and serves to explore it. Reweight the result to the true value.

        Returns
        -------
        float or ndarray
            One number for each row. A row that cannot be computed has −∞, and spoils no other.
        """
        return self._rows.map(lambda points: self._run(points, gaussian=rough, rough=rough).total, params)

    def logprior(self, params: Params) -> Any:
        """The log-prior, as Cobaya's `logprior` gives it.

        Parameters
        ----------
        params : mapping or array_like
            As for `predict`.

        Returns
        -------
        float or ndarray
            The priors of `params`, each normalised, and the terms of the `prior` block as they are written.
        """
        return self._rows.map(self.prior.log, params, size=PRIOR_CHUNK)

    def logposterior(self, params: Params) -> Any:
        """The sum of `logprior` and `loglike`. The likelihood is not computed where the prior is zero.

        Parameters
        ----------
        params : mapping or array_like
            As for `predict`.

        Returns
        -------
        float or ndarray
            One number for each row.
        """
        return self._rows.map(lambda points: self._evaluate(points, derive=False)[:, 0], params)

    def derived(self, params: Params) -> dict[str, Any]:
        """The derived parameters that the YAML lists.

        Parameters
        ----------
        params : mapping or array_like
            As for `predict`.

        Returns
        -------
        dict of str to float or ndarray
            By their names, `derived_names`. They are NaN where the posterior is zero.
        """
        return dict(zip(self.derived_names, np.moveaxis(self.evaluate(params).derived, -1, 0), strict=True))

    def evaluate(self, params: Params) -> Evaluation:
        """`logposterior` and `derived` from one calculation, as a sampler needs them.

        Parameters
        ----------
        params : mapping or array_like
            As for `predict`.

        Returns
        -------
        logposterior : ndarray
            One number for each row.
        derived : ndarray
            ``derived[..., k]`` in the order of `derived_names`.
        """
        table = self._rows.map(self._evaluate, params, (1 + len(self.derived_names),))
        return Evaluation(table[..., 0], table[..., 1:])

    def prior_transform(self, unit_cube: ArrayLike) -> Array:
        """Parameters that follow the prior, from numbers that are uniform between 0 and 1, as nested samplers need.

        The map holds the prior of each parameter, and each term of the `prior` block that is a Gaussian in sampled
        parameters, however it is written. No such map can hold an arbitrary function, so any other term is left to
        `prior_remainder`, with a warning.

        Parameters
        ----------
        unit_cube : array_like, shape (..., len(names))
            Numbers from 0 to 1.

        Returns
        -------
        ndarray, shape (..., len(names))
            The parameters, in the order of `names`.
        """
        cube = self._rows.as_array(unit_cube, "unit_cube")
        if cube.size and not (cube.min() >= 0 and cube.max() <= 1):
            raise InputError(
                "unit_cube holds numbers that are not between 0 and 1. Give uniform draws, not parameters."
            )
        if not self._has_warned:
            self._has_warned = True
            left = [*self.prior.untransformed, *["the bounds of a correlated Gaussian"] * self.prior.cuts_a_normal]
            if left:
                logger.warning(
                    "prior_transform cannot hold all of the prior: it leaves out %s. Add prior_remainder to the "
                    "log-likelihood, or weight the points by it.",
                    ", ".join(left),
                )
        return self._rows.map(self.prior.transform, cube, (len(self.names),), PRIOR_CHUNK)

    def prior_remainder(self, params: Params) -> Any:
        """The part of the log-prior that `prior_transform` leaves out, to be added to `loglike` for a nested sampler.

        Parameters
        ----------
        params : mapping or array_like
            As for `predict`.

        Returns
        -------
        float or ndarray
            The terms of the `prior` block that are no Gaussians, and the correction for bounds that cut into one that
            is. It is 0 if the map holds the whole prior.
        """
        return self._rows.map(self.prior.remainder, params, size=PRIOR_CHUNK)

    def best_fit(self, start: Params | None = None) -> dict[str, float]:
        """The parameters at which the posterior is highest.

        The search is local. It climbs under the Gaussian likelihood, and then under the exact one if the run has that.

        Parameters
        ----------
        start : mapping or array_like, optional
            One point to start from. By default it is the middle of each parameter's `ref`, or else of its prior.

        Returns
        -------
        dict of str to float
            The sampled parameters.
        """
        point = self.prior.middle if start is None else self._rows.one(start)
        if not self.names:
            return {}
        summit = climb(partial(self._split, gaussian=True), point, self.prior)
        if not all(dataset.is_batched for dataset in self.datasets.values()):
            summit = climb(partial(self._split, gaussian=False), summit.point, self.prior)
        if not summit.is_reached:
            logger.warning(
                "The fit still gained %.2g in log p in its last round. Start it again from there.", summit.gain
            )
        return dict(zip(self.names, summit.point.tolist(), strict=True))

    def fisher(self, params: Params, *, prior: bool = False) -> Array:
        """The Fisher matrix, whose inverse estimates the covariance of the parameters.

        Each of this package's likelihoods gives JᵀC⁻¹J, for the derivatives J of its mean and the fixed covariance of
        its `data`. Any other likelihood gives the curvature of its logarithm, where that curves downwards.

        Parameters
        ----------
        params : mapping or array_like
            One point.
        prior : bool, default False
            Add the curvature of the prior. A flat prior has none, so a parameter that only its bounds hold stays free.

        Returns
        -------
        ndarray, shape (len(names), len(names))
            In the order of `names`.
        """
        if not len(point := self._rows.one(params)):
            return np.empty((0, 0))

        def others(points: Array) -> Array:
            return self._run(points, gaussian=True).parts(self.datasets, 0)[:, -1]

        def residuals(points: Array) -> Array:
            return self._split(points, gaussian=True)[:, :-1]

        try:
            jacobian = derivatives(residuals, point, self.prior.steps(point), self.prior).first
            fisher = jacobian @ jacobian.T
            if self._engine.has_other_terms:
                fisher += curvature(partial(self._rows.map, others), point, self.prior)
            return fisher + curvature(self.prior.log, point, self.prior) if prior else fisher
        except CosmologyError as error:
            raise InputError(f"there is no Fisher matrix at these parameters, since {error}. Choose others.") from None

    def sample(
        self, effective_samples: int = 1000, *, seed: int | None = None, folder: PathLike | None = None, **options: Any
    ) -> Any:
        """Weighted samples of the posterior, and its evidence. It is the sampler `SMC`, on all cores.

        Parameters
        ----------
        effective_samples : int, optional
            It ends when each parameter has so many.
        seed : int, optional
            The same seed gives the same samples.
        folder : path, optional
            Where its steps are saved, so that a second call goes on from the first.
        **options
            The further options of :doc:`sampling`: `particles`, `short_cut`, `max_evaluations` and `max_hours`.

        Returns
        -------
        getdist.MCSamples
            Of the sampled and the derived parameters, with the further attributes ``logZ``, its error ``logZstd``, and
            ``effective_samples``.

        Raises
        ------
        ConvergenceError
            If its independent groups of particles disagree.
        """
        goal = Goal(effective_samples, seed, **options)
        steps = None if folder is None else Path(folder).expanduser()
        progress = Progress(steps, self.record, "Restore it, or give another folder.")
        with working({"": self}) as workers:
            found = Sampler(goal, workers, progress).run()
        chain = self.as_chain(np.hstack([found.points, found.derived]), found.weights, found.logposterior)
        chain.logZ, chain.logZstd = found.log_evidence, found.log_evidence_error
        chain.effective_samples = found.effective_samples
        return chain

    def as_chain(self, values: Array, weights: Array, logposterior: Array) -> Any:
        """Independent draws, for GetDist.

        Parameters
        ----------
        values : ndarray
            ``values[draw, k]`` of the `names`, and then of the `derived_names`.
        weights, logposterior : ndarray
            One number for each draw.

        Returns
        -------
        getdist.MCSamples
            With the labels, and the bounds of the priors.
        """
        labels = {name: self.labels[name] for name in (*self.names, *self.derived_names)}
        return independent_chain(values, weights, logposterior, labels, self.prior.bounds)

    def signals(self, params: Params) -> dict[str, Signal]:
        """What each likelihood of this package takes at one point: the spectra of its fields, and its mean.

        Parameters
        ----------
        params : mapping or array_like
            One point.

        Returns
        -------
        dict of str to named tuple
            ``cl[node, i, j]`` after calibration, its multipoles ``ell``, and the ``mean``: the arguments of
            `Model.distribution`.

        Raises
        ------
        CosmologyError
            If the point is rejected.
        """
        with serial_blas():
            return self._engine.signals(self._rows.one(params))

    @cached_property
    def fiducial(self) -> dict[str, float]:
        """The point that stands for the truth where there are no data."""
        return dict(zip(self.names, self.prior.middle.tolist(), strict=True))

    @cached_property
    def models(self) -> dict[str, Model]:
        """The exact `Model` of each likelihood in `data`, even of a Gaussian one. It takes their `signals`."""
        return {
            name: one.log_likelihood.model if isinstance(one.log_likelihood, Exact) else one.analysis.build_model()
            for name, one in self.datasets.items()
        }

    @property
    def _size(self) -> int:
        return sum(map(len, self.data.values()))

    def _run(self, points: Array, **wanted: bool) -> Outcome:
        with serial_blas():
            return self._engine(points, **wanted)

    def _evaluate(self, points: Array, *, derive: bool = True) -> Array:
        """The log-posterior, and then the derived parameters."""
        table = np.full((len(points), 1 + len(self.derived_names)), np.nan)
        table[:, 0] = self.prior.log(points)
        if len(rows := np.flatnonzero(table[:, 0] > -np.inf)):
            outcome = self._run(points[rows], derive=derive and bool(self.derived_names))
            table[rows, 0] += outcome.total
            for k, name in enumerate(self.derived_names if derive else (), 1):
                table[rows, k] = np.where(table[rows, 0] > -np.inf, outcome.outputs.get(name, np.nan), np.nan)
        return table

    def _split(self, points: Array, *, gaussian: bool) -> Array:
        """The log-posterior as `fitting` takes it."""

        def parts(rows: Array) -> Array:
            return self._run(rows, gaussian=gaussian).parts(self.datasets, self.prior.log(rows))

        return self._rows.map(parts, points, (self._size + 1,))

"""A posterior that takes batches of parameters, with all that a user can ask of it.

`BatchPosterior` is the front door of this folder. Its methods check a user's arguments, and hand the work on:

- `rows` turns the user's parameters into ``points[row, parameter]``.
- `prior` gives the log-prior, and an engine such as a `Pipeline` gives the likelihoods.
- `fitting` finds the best fit, and the derivatives for the Fisher matrix.
- `goodness` tests the fit, and `smc` draws from the posterior.
"""

import logging
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import CosmologyError, InputError, require_whole
from ..files import PathLike
from ..formats.chains import independent_chain
from ..formats.measurement import Measurement
from ..model.likelihood import Exact, Signal
from ..model.model import Model
from ..threads import serial_blas
from .data_parts import given_parts, usual_parts
from .fitting import Summit, climb_within, curvature, derivatives
from .goodness import FEWEST_REFITS, REFITS, GoodnessOfFit, judge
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
"""The rows that the prior takes at once. It has so few numbers for each row that it can take more than the theory."""


class Evaluation(NamedTuple):
    """``logposterior[row]`` and ``derived[row, parameter]``. A point of zero probability has −∞ and NaN."""

    logposterior: Array
    derived: Array


class BatchPosterior:
    """The `prior` times the likelihoods of an `engine`. `Posterior` makes such a posterior from a YAML file.

    `prior_terms` names the likelihoods that are really parts of the prior, such as a prior on a derived A_s.
    """

    labels: dict[str, str]
    tolerance = 0.0
    record = Record()

    def __init__(
        self, prior: Prior, engine: Engine, derived_names: Sequence[str], prior_terms: Sequence[str] = ()
    ) -> None:
        self.prior = prior
        self.datasets = engine.datasets
        self.names = list(prior.names)
        self.derived_names = list(derived_names)
        measurements = {name: dataset.data for name, dataset in self.datasets.items()}
        self.data: Mapping[str, Measurement] = MappingProxyType(measurements)
        self.target = Target(prior, engine, self.derived_names, self.tolerance, prior_terms)
        self._engine = engine
        self._rows = Rows(self.names)
        self._has_checked_transform = False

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

        def joined_means(points: Array) -> Array:
            no_columns = np.empty((len(points), 0))  # which gives a run without data the right number of rows
            return np.hstack([no_columns, *self._run(points, gaussian=True).means.values()])

        # The means of all the likelihoods are computed side by side, and are then cut apart.
        joined = self._rows.map(joined_means, params, (self._data_size,))
        means = {}
        start = 0
        for name, data in self.data.items():
            means[name] = joined[..., start : start + len(data)]
            start += len(data)
        return means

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
            Each parameter in `derived_names`, by its name. The values are NaN where the posterior is zero.
        """
        by_parameter = np.moveaxis(self.evaluate(params).derived, -1, 0)
        return dict(zip(self.derived_names, by_parameter, strict=True))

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
        if not self._has_checked_transform:
            self._has_checked_transform = True
            _warn_of_remainder(self.prior)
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
            The terms of the `prior` block that are no Gaussians, and the correction for bounds that cut into a Gaussian
            term. It is 0 if `prior_transform` holds the whole prior.
        """
        return self._rows.map(self.prior.remainder, params, size=PRIOR_CHUNK)

    def best_fit(self, start: Params | None = None, *, fixed: Mapping[str, float] | None = None) -> dict[str, float]:
        """The parameters at which the posterior is highest.

        The search is local. It climbs under the Gaussian likelihood, and then under any exact likelihood of the run.

        Parameters
        ----------
        start : mapping or array_like, optional
            One point to start from. By default it is the middle of each parameter's `ref`, or else of its prior.
        fixed : mapping, optional
            Sampled parameters that are held at these values.

        Returns
        -------
        dict of str to float
            All the sampled parameters, including the `fixed` ones.
        """
        fixed = dict(fixed or {})
        if start is None:
            start = self.prior.middle.clip(*self.prior.bounds.T)
        start_by_name: Any = start if hasattr(start, "keys") else self._named(self._rows.one(start))
        point = self._rows.one({**start_by_name, **fixed})

        for name, value, (low, high) in zip(self.names, point, self.prior.bounds, strict=True):
            if name in fixed and not low <= value <= high:
                raise InputError(f"{name} is fixed at {value:g}. Keep within its prior, from {low:g} to {high:g}.")
        return self._named(self._highest_summit([point], fixed).point)

    def profile(self, name: str, values: ArrayLike) -> Any:
        """The highest log-posterior at each value of one parameter.

        A chain's histogram sums over the other parameters, and so favours values that leave them much room. A profile
        does not. Where the two differ, the chain shows a *projection effect*.

        Parameters
        ----------
        name : str
            A sampled parameter.
        values : array_like
            The values of that parameter.

        Returns
        -------
        float or ndarray
            The log-posterior, in the shape of `values`. It is −∞ outside the prior.
        """
        # Completing the values to whole points checks both the name and the values.
        points = self._rows.all({**self._named(self.prior.middle), name: values})
        place = self.names.index(name)
        wanted = points[..., place]
        best = self._rows.one(self.best_fit())

        # Walk outwards from the best fit. Each search starts from the nearest result so far, and from the best fit too.
        profile = np.full(wanted.shape, -np.inf)
        solved = [best]
        for index in np.argsort(np.abs(wanted - best[place]), axis=None):
            value = wanted.flat[index]
            nearest = min(solved, key=lambda point: abs(point[place] - value))
            starts = np.unique([best, nearest], axis=0)
            starts[:, place] = value
            possible_starts = starts[np.isfinite(self.logposterior(starts))]
            if len(possible_starts):
                summit = self._highest_summit(possible_starts, [name])
                profile.flat[index] = summit.value
                solved.append(summit.point)
        return profile[()]  # the empty index turns an array without axes into a number

    def mock(
        self, params: Params, seed: int | None = None, *, n: int | None = None, exact: bool = False
    ) -> dict[str, Array]:
        """Random data, drawn from each likelihood's own distribution. `with_data` takes them.

        Parameters
        ----------
        params : mapping or array_like
            The truth, as for `predict`. Each row of a batch gets a mock of its own.
        seed : int, optional
            The same seed gives the same mocks.
        n : int, optional
            Draw so many mocks for each row, along a further first axis.
        exact : bool, default False
            Draw from the exact distribution, even for a Gaussian likelihood.

        Returns
        -------
        dict of str to ndarray
            ``values[..., point]`` for each name in `data`. Other packages' likelihoods get no mocks.
        """
        count = 1 if n is None else n
        require_whole("n", count, 1)
        require_whole("seed", seed or 0, 0)
        truths = self._rows.all(params)
        rng = np.random.default_rng(seed)

        # Choose the distributions to draw from.
        likelihoods = {name: dataset.log_likelihood for name, dataset in self.datasets.items()}
        if exact:
            for name, likelihood in likelihoods.items():
                likelihoods[name] = Exact(likelihood.residuals, self.models[name], "auto")

        # Draw ``mocks[name][mock, ..., data point]``, for one truth at a time.
        batch_shape = truths.shape[:-1]
        mocks = {name: np.empty((count, *batch_shape, len(data))) for name, data in self.data.items()}
        for row in np.ndindex(batch_shape):
            try:
                signals = self.signals(truths[row])
            except CosmologyError:
                raise InputError(f"the theory rejects {self._named(truths[row])}. Choose another truth.") from None
            for name, likelihood in likelihoods.items():
                mocks[name][:, *row] = likelihood.mocks(signals[name], count, rng)

        if n is None:
            return {name: values[0] for name, values in mocks.items()}
        return mocks

    def goodness_of_fit(
        self, seed: int = 0, *, refits: int = REFITS, parts: Mapping[str, Mapping[str, ArrayLike]] | None = None
    ) -> GoodnessOfFit:
        """How well the best fit describes the data, judged by mocks that are fitted as the data are.

        :doc:`checks` explains the numbers. It uses all cores.

        Parameters
        ----------
        seed : int, optional
            The seed of the mocks.
        refits : int, optional
            So many mocks are fitted with the whole theory, and 50 times as many with the theory made linear.
        parts : mapping, optional
            Further parts of the data to test. ``parts[label][likelihood]`` says whether each data point belongs.

        Returns
        -------
        GoodnessOfFit
            The fit of all the points in `data`, and of each of their `parts`.
        """
        if not self.data:
            raise InputError("there are no data to judge. The YAML needs a likelihood of this package.")
        require_whole("refits", refits, FEWEST_REFITS)
        require_whole("seed", seed, 0)
        all_parts = usual_parts(self.data) | given_parts(self.data, parts or {})
        best = self._rows.one(self.best_fit())
        with working({"": self}) as workers:
            return judge(workers, "", best, all_parts, refits, seed)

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
            The matrix, in the order of `names`.
        """
        point = self._rows.one(params)
        if not len(point):
            return np.empty((0, 0))

        def residuals(points: Array) -> Array:
            return self._split(points, gaussian=True)[:, :-1]

        def other_likelihoods(points: Array) -> Array:
            """All of log L but the datasets' −χ²/2."""
            return self._run(points, gaussian=True).parts(self.datasets, log_prior=0)[:, -1]

        try:
            jacobian = derivatives(residuals, point, self.prior.steps(point), self.prior).first
            fisher = jacobian @ jacobian.T
            if self._engine.has_other_terms:
                fisher += curvature(partial(self._rows.map, other_likelihoods), point, self.prior)
            if prior:
                fisher += curvature(self.prior.log, point, self.prior)
        except CosmologyError as error:
            raise InputError(f"there is no Fisher matrix at these parameters, since {error}. Choose others.") from None
        return fisher

    def sample(
        self, effective_samples: int = 1000, *, seed: int | None = None, folder: PathLike | None = None, **options: Any
    ) -> Any:
        """Weighted draws of the posterior, and its evidence. This runs the sampler `SMC` on all cores.

        Parameters
        ----------
        effective_samples : int, optional
            The run ends when each parameter has so many effective draws.
        seed : int, optional
            The same seed gives the same draws.
        folder : path, optional
            Where the sampler's steps are saved, so that a second call goes on from the first.
        **options
            The further options of :doc:`sampling`: `particles`, `short_cut`, `max_evaluations` and `max_hours`.

        Returns
        -------
        getdist.MCSamples
            Draws of the sampled and the derived parameters. The further attributes are the log-evidence ``logZ``, its
            error ``logZstd``, and ``effective_samples``.

        Raises
        ------
        ConvergenceError
            If the sampler's independent groups of particles disagree.
        """
        goal = Goal(effective_samples, seed, **options)
        steps_folder = None if folder is None else Path(folder).expanduser()
        return self.run_sampler(goal, Progress(steps_folder, self.record, "Restore it, or give another folder."))

    def run_sampler(self, goal: Goal, progress: Progress) -> Any:
        with working({"": self}) as workers:
            result = Sampler(goal, workers, progress).run()
        chain = self.as_chain(np.hstack([result.points, result.derived]), result.weights, result.logposterior)
        chain.logZ = result.log_evidence
        chain.logZstd = result.log_evidence_error
        chain.effective_samples = result.effective_samples
        return chain

    def as_chain(self, values: Array, weights: Array, logposterior: Array) -> Any:
        """Make a chain for GetDist from independent draws.

        Parameters
        ----------
        values : ndarray
            ``values[draw, k]`` of the `names`, and then of the `derived_names`.
        weights, logposterior : ndarray
            One number for each draw.

        Returns
        -------
        getdist.MCSamples
            The draws, with the parameters' labels and the bounds of the priors.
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
        return self._named(self.prior.middle)

    @cached_property
    def models(self) -> dict[str, Model]:
        """The exact `Model` of each likelihood in `data`, even of a Gaussian one. It takes their `signals`."""
        models = {}
        for name, dataset in self.datasets.items():
            if isinstance(dataset.log_likelihood, Exact):
                models[name] = dataset.log_likelihood.model
            else:
                models[name] = dataset.analysis.build_model()
        return models

    @property
    def _data_size(self) -> int:
        """The number of data points in all this package's likelihoods."""
        return sum(len(data) for data in self.data.values())

    def _named(self, point: Array) -> dict[str, float]:
        return dict(zip(self.names, point.tolist(), strict=True))

    def _highest_summit(self, starts: Iterable[Array], fixed: Collection[str]) -> Summit:
        """The highest summit that a climb reaches from any of the `starts`. The `fixed` parameters do not move."""
        free = [k for k, name in enumerate(self.names) if name not in fixed]

        # Climb from each start under the quick Gaussian likelihood.
        gaussian_split = partial(self._split, gaussian=True)
        summits = [climb_within(gaussian_split, start, self.prior, free) for start in starts]
        highest = max(summits, key=lambda summit: summit.value)

        # If the run has a slower density, go on under that density from the highest summit alone.
        if not all(dataset.is_batched for dataset in self.datasets.values()):
            highest = climb_within(partial(self._split, gaussian=False), highest.point, self.prior, free)
        if not highest.is_reached:
            logger.warning(
                "The fit still gained %.2g in log p in its last round. Start it again from there.", highest.gain
            )
        return highest

    def _run(self, points: Array, **options: bool) -> Outcome:
        """Evaluate the likelihoods, with the `options` of an `Engine`."""
        with serial_blas():
            return self._engine(points, **options)

    def _evaluate(self, points: Array, *, derive: bool = True) -> Array:
        """``table[row, column]``: the log-posterior, and then the derived parameters, or NaN without `derive`."""
        table = np.full((len(points), 1 + len(self.derived_names)), np.nan)
        table[:, 0] = self.prior.log(points)

        # The likelihoods are computed only where the prior allows the point.
        allowed = np.flatnonzero(table[:, 0] > -np.inf)
        if not len(allowed):
            return table
        outcome = self._run(points[allowed], derive=derive and bool(self.derived_names))
        table[allowed, 0] += outcome.total

        if derive:
            is_possible = table[allowed, 0] > -np.inf
            for column, name in enumerate(self.derived_names, start=1):
                table[allowed, column] = np.where(is_possible, outcome.outputs.get(name, np.nan), np.nan)
        return table

    def _split(self, points: Array, *, gaussian: bool) -> Array:
        """The log-posterior as `fitting` takes it: the whitened residuals, and in a last column all the rest."""

        def parts(rows: Array) -> Array:
            return self._run(rows, gaussian=gaussian).parts(self.datasets, self.prior.log(rows))

        return self._rows.map(parts, points, (self._data_size + 1,))


def _warn_of_remainder(prior: Prior) -> None:
    """Warn if the map from the unit cube does not hold the whole `prior`."""
    left_out = list(prior.untransformed)
    if prior.cuts_a_normal:
        left_out.append("the bounds of a correlated Gaussian")
    if left_out:
        logger.warning(
            "prior_transform cannot hold all of the prior: it leaves out %s. Add prior_remainder to the "
            "log-likelihood, or weight the points by it.",
            ", ".join(left_out),
        )

"""A posterior that takes batches of parameters."""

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

    def best_fit(self, start: Params | None = None, *, fixed: Mapping[str, float] | None = None) -> dict[str, float]:
        """The parameters at which the posterior is highest.

        The search is local. It climbs under the Gaussian likelihood, and then under the exact one if the run has that.

        Parameters
        ----------
        start : mapping or array_like, optional
            One point to start from. By default it is the middle of each parameter's `ref`, or else of its prior.
        fixed : mapping, optional
            Sampled parameters that are held at these values.

        Returns
        -------
        dict of str to float
            The sampled parameters, with the fixed ones.
        """
        fixed = dict(fixed or {})
        if start is None:
            start = self.prior.middle.clip(*self.prior.bounds.T)
        named = start if hasattr(start, "keys") else self._named(self._rows.one(start))
        point = self._rows.one({**named, **fixed})  # type: ignore[dict-item]
        for name, value, (low, high) in zip(self.names, point, self.prior.bounds, strict=True):
            if name in fixed and not low <= value <= high:
                raise InputError(f"{name} is fixed at {value:g}. Keep within its prior, from {low:g} to {high:g}.")
        return self._named(self._summit([point], fixed).point)

    def profile(self, name: str, values: ArrayLike) -> Any:
        """The highest log-posterior at each value of one parameter.

        A chain's histogram sums over the other parameters, and so favours values that leave them much room. A profile
        does not. Where the two differ, the chain shows a *projection effect*.

        Parameters
        ----------
        name : str
            A sampled parameter.
        values : array_like
            Its values.

        Returns
        -------
        float or ndarray
            Of the shape of `values`. It is −∞ outside the prior.
        """
        points = self._rows.all({**self._named(self.prior.middle), name: values})
        place = self.names.index(name)
        wanted, best = points[..., place], self._rows.one(self.best_fit())

        # Walk outwards from the best fit. Each search starts from the last result, and from the best fit too.
        found, solved = np.full(wanted.shape, -np.inf), [best]
        for index in np.argsort(np.abs(wanted - best[place]), axis=None):
            value = wanted.flat[index]
            nearest = min(solved, key=lambda point: abs(point[place] - value))
            starts = np.unique([best, nearest], axis=0)
            starts[:, place] = value
            starts = starts[np.isfinite(self.logposterior(starts))]
            if len(starts):
                summit = self._summit(starts, [name])
                found.flat[index] = summit.value
                solved.append(summit.point)
        return found[()]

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
            Draw so many for each row, along a further first axis.
        exact : bool, default False
            Draw from the exact distribution, even for a Gaussian likelihood.

        Returns
        -------
        dict of str to ndarray
            ``values[..., point]`` for each name in `data`. Other packages' likelihoods get no mocks.
        """
        require_whole("n", 1 if n is None else n, 1)
        require_whole("seed", seed or 0, 0)
        points, rng = self._rows.all(params), np.random.default_rng(seed)
        drawers = {name: one.log_likelihood for name, one in self.datasets.items()}
        if exact:
            drawers = {name: Exact(own.residuals, self.models[name], "auto") for name, own in drawers.items()}

        batch = points.shape[:-1]
        mocks = {name: np.empty((n or 1, *batch, len(data))) for name, data in self.data.items()}
        for row in np.ndindex(batch):
            try:
                signals = self.signals(points[row])
            except CosmologyError:
                raise InputError(f"the theory rejects {self._named(points[row])}. Choose another truth.") from None
            for name, own in drawers.items():
                mocks[name][:, *row] = own.mocks(signals[name], n or 1, rng)
        return {name: own[0] if n is None else own for name, own in mocks.items()}

    def goodness_of_fit(
        self, seed: int = 0, *, refits: int = REFITS, parts: Mapping[str, Mapping[str, ArrayLike]] | None = None
    ) -> GoodnessOfFit:
        """How well the best fit describes the data, judged by mocks that are fitted as the data are.

        :doc:`checks` explains the numbers. It uses all cores.

        Parameters
        ----------
        seed : int, optional
            Of the mocks.
        refits : int, optional
            So many mocks are fitted with the whole theory, and 50 times as many with a linear one.
        parts : mapping, optional
            Further parts of the data to test. ``parts[label][likelihood]`` says whether each point belongs.

        Returns
        -------
        GoodnessOfFit
            Of all the points in `data`, with their `parts`.
        """
        if not self.data:
            raise InputError("there are no data to judge. The YAML needs a likelihood of this package.")
        require_whole("refits", refits, FEWEST_REFITS)
        require_whole("seed", seed, 0)
        chosen = usual_parts(self.data) | given_parts(self.data, parts or {})
        best = self._rows.one(self.best_fit())
        with working({"": self}) as workers:
            return judge(workers, "", best, chosen, refits, seed)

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
        return self.run_sampler(goal, Progress(steps, self.record, "Restore it, or give another folder."))

    def run_sampler(self, goal: Goal, progress: Progress) -> Any:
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
        return self._named(self.prior.middle)

    @cached_property
    def models(self) -> dict[str, Model]:
        """The exact `Model` of each likelihood in `data`, even of a Gaussian one. It takes their `signals`."""
        return {
            name: one.log_likelihood.model if isinstance(one.log_likelihood, Exact) else one.analysis.build_model()
            for name, one in self.datasets.items()
        }

    def _named(self, point: Array) -> dict[str, float]:
        return dict(zip(self.names, point.tolist(), strict=True))

    def _summit(self, starts: Iterable[Array], fixed: Collection[str]) -> Summit:
        """The highest that is reached from any of the `starts`, which hold the values of the `fixed` parameters."""
        free = [k for k, name in enumerate(self.names) if name not in fixed]
        summits = (climb_within(partial(self._split, gaussian=True), start, self.prior, free) for start in starts)
        summit = max(summits, key=lambda one: one.value)
        if not all(dataset.is_batched for dataset in self.datasets.values()):
            summit = climb_within(partial(self._split, gaussian=False), summit.point, self.prior, free)
        if not summit.is_reached:
            logger.warning(
                "The fit still gained %.2g in log p in its last round. Start it again from there.", summit.gain
            )
        return summit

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

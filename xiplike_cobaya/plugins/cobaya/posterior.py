"""The posterior of a `cobaya-run` YAML, for a notebook, a script or another sampler.

Cobaya reads the file and sets up its components. A `Pipeline` then takes whole batches through them.
"""

import logging
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self, TypeVar

from cobaya.model import Model, get_model
from cobaya.tools import deepcopy_where_possible
from numpy.typing import ArrayLike

from ...batches import Rejections
from ...cache import digest
from ...errors import InputError
from ...files import PathLike
from ...formats.evidence import PRIOR_TYPE
from ...inference.data_parts import checked_values
from ...inference.pipeline import Pipeline
from ...inference.posterior import BatchPosterior
from ...inference.prior import Prior
from ...spectra.emulator.emulator import Emulation
from .assembly import whole_pipeline
from .changes import merged, with_other_data
from .configuration import Config, input_of
from .inheritance import Inheritance, inheriting
from .pickling import Origin
from .priors import RunParameters, fixed_parameters
from .record import record_of
from .theory import CCLShear

logger = logging.getLogger(__name__)

Kind = TypeVar("Kind", bound="Posterior")

RUN_OPTIONS = ("sampler", "output", "post", "force", "resume", "test", "minimize", "version")
"""The entries of a YAML file that say how to run it. They have no bearing on its posterior, and are left out."""


class Posterior(BatchPosterior):
    """The data, the prediction, the likelihood and the prior of a `cobaya-run` YAML, for one point or many.

    Setting it up does what ``cobaya-run`` does before it samples, and a mistake in the YAML raises the same error. Its
    methods then give Cobaya's numbers. With ``emulate: true``, a batch of a Gaussian likelihood is over ten times
    faster for each point. Another package's likelihood gets one row at a time of what the batch has computed,
    unless that likelihood is `batched`. Another theory is computed point by point.

    A posterior can be pickled, as for a pool of processes. Each process then sets it up once, from its files and the
    cache.

    Parameters
    ----------
    config : path, mapping or cobaya.Model
        The YAML file, the same as a dictionary, or a model that Cobaya has set up. Its `sampler` block is not needed.
    packages_path : path, optional
        Where ``cobaya-install`` has put the surveys' files, if the YAML does not say.

    Attributes
    ----------
    names : list of str
        The sampled parameters.
    derived_names : list of str
        The derived parameters.
    labels : dict of str to str
        The LaTeX label of each sampled and derived parameter.
    data : dict of str to Measurement
        The data of each of this package's likelihoods, after the cuts. Their `cov` is the covariance in use, at the
        fiducial. They are read-only: to fit other values, use `with_data`.
    tolerance : float
        The error δᵀC⁻¹δ that the emulator is allowed, or 0 without one.

    Examples
    --------
    >>> import logging; logging.disable(logging.INFO)
    >>> survey = {"data": "data/xi.csv", "mask": {"cap_deg2": 9218, "nside": 256}, "covariance": "f_sky"}
    >>> posterior = xl.Posterior({
    ...     "theory": {"xiplike_cobaya.CCLShear": {"nz": "data/nz.txt", "transfer": "eisenstein_hu"}},
    ...     "likelihood": {"mine": {"class": "xiplike_cobaya.XiGaussian", "sigma_e": 0, **survey}},
    ...     "params": {"S8": {"prior": {"min": 0.5, "max": 1.2}}},
    ... })
    >>> posterior.predict({"S8": [0.7, 0.8, 0.9]})["mine"].shape
    (3, 1)
    >>> posterior.logprior({"S8": 2.0})
    np.float64(-inf)
    >>> logging.disable(logging.NOTSET)
    """

    def __init__(self, config: Config | Model, *, packages_path: PathLike | None = None) -> None:
        # Keep the input as it was given, to make variations and copies from it.
        info = _input_of_model(config) if isinstance(config, Model) else _input_of_file(config, packages_path)
        self._info = deepcopy_where_possible(info)
        self._origin = Origin(self._info)
        self._with_given_data: set[str] = set()  # the likelihoods whose values come from `with_data`

        # Let Cobaya set the components up. `with_data` shares them, but not the public `model`.
        model = config if isinstance(config, Model) else get_model(info)
        self._shared_model = model
        self.model = model
        self.record = record_of(model.info())
        self.labels: dict[str, str] = model.parameterization.labels()

        # Find our theory. The pipeline calls its core directly, unless the matter power is another theory's.
        self._ccl_shear = next((theory for theory in model.theory.values() if isinstance(theory, CCLShear)), None)
        self._theory = self._ccl_shear.core if self._ccl_shear else None
        served_theory = self._theory if self._theory and not self._theory.options.external else None

        # Put the prior and the pipeline together. A likelihood can declare by its `type` that it is part of the prior.
        parameters = RunParameters(model)
        self._rejections = Rejections(logger)
        prior_terms = [name for name, likelihood in model.likelihood.items() if PRIOR_TYPE in likelihood.type_list]
        prior = parameters.prior()
        pipeline = whole_pipeline(model, parameters, served_theory, self._rejections)
        self._start(prior, pipeline, prior_terms)

        # Any attribute that appears from now on is a user's or a subclass's, and `__reduce__` sends it along.
        self._own_attributes = {*vars(self), "_own_attributes"}

    def with_data(self, values: Mapping[str, ArrayLike]) -> Self:
        """The posterior of other measured values, such as a `mock`. This posterior stays as it is.

        The two share the set-up and the emulator. If the new posterior lies beyond the emulator's reach, the emulator
        is trained further there.

        Parameters
        ----------
        values : mapping of str to array_like
            For any of the names in `data`, one number for each of its points.

        Returns
        -------
        Posterior
            With the same covariance, priors and theory.
        """
        values = checked_values(values, self.data)
        pipeline = self._pipeline.with_values(values)

        # Make a shallow copy by hand. `copy` would go through `__reduce__`, and set everything up again.
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        vars(other).pop("model", None)  # it would have the old data

        # The copy gets a theory of its own, since its emulator may have to be trained further.
        if self._ccl_shear is not None and self._emulation is not None:
            emulation = self._ccl_shear.emulation_for(list(pipeline.datasets.values()), self._emulation)
            theory = copy(self._theory or self._ccl_shear.core)
            theory.emulate(emulation)
            other._theory = theory
            pipeline = replace(pipeline, theory=theory)

        other._start(self.prior, pipeline, self.target.prior_terms)
        other._note_origin(self._origin.after("with_data", values), {*self._with_given_data, *values})
        return other

    def varied(self, changes: Mapping[str, Any]) -> Self:
        """The posterior of the same YAML with some `changes`. This posterior stays as it is.

        The two share the emulator, unless the changes widen a prior of the cosmology, free one of its parameters or
        alter the matter power. Values from `with_data` are kept.

        Parameters
        ----------
        changes : mapping
            Blocks of a YAML, which are merged in as Cobaya merges them. The block "remove" first drops entries, as
            in ``{"remove": {"likelihood": ["bao.desi_dr2"]}}``.

        Returns
        -------
        Posterior
            It has the values that the changed YAML has by itself, within the emulator's tolerance.
        """
        info = merged(self._info, changes)

        # Hand on the emulator, and the values from `with_data` of each likelihood that still reads the same file.
        with_given_data = self._with_given_data - with_other_data(changes)
        lmax = self._theory.lmax if self._theory else 0
        inheritance = Inheritance(self._emulation, lmax, {name: self.data[name] for name in with_given_data})
        with self._origin.in_its_folder(), inheriting(inheritance):
            other = _rebuilt(type(self), info)

        origin = self._origin.after("varied", deepcopy_where_possible(changes))
        other._note_origin(origin, with_given_data & other.data.keys())
        return other

    @cached_property
    def model(self) -> Model:
        """Cobaya's own view of the run. After `with_data`, it is set up when first asked for."""
        return self.varied({}).model

    @cached_property
    def fiducial(self) -> dict[str, float]:
        """Each sampled parameter's value in the theory's fiducial or its defaults, or else the middle of its `ref`."""
        of_theory: dict[str, float] = {}
        theory = self._theory
        if theory is not None:
            fixed = fixed_parameters(self._shared_model.parameterization, theory.samples)
            for sample in theory.samples:
                of_theory |= theory.universe(fixed, sample, theory.samples.spins(sample)).parameters
        middles = zip(self.names, self.prior.middle.tolist(), strict=True)
        return {name: of_theory.get(name, middle) for name, middle in middles}

    def __reduce__(self) -> tuple:
        """Pickle the way to set the posterior up again, and any attributes that a user or a subclass has added."""
        restore, arguments = self._origin.reduced(partial(_rebuilt, type(self)), self.record)
        added = {}
        for name, value in vars(self).items():
            is_cached_property = hasattr(Posterior, name)
            if name not in self._own_attributes and not is_cached_property:
                added[name] = value
        return restore, arguments, added

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        """Close the components, and report the points that were rejected."""
        self._rejections.report()
        self._shared_model.__exit__(*error)

    @property
    def _emulation(self) -> Emulation | None:
        return self._theory.cosmologies.emulation if self._theory else None

    def _start(self, prior: Prior, pipeline: Pipeline, prior_terms: Sequence[str]) -> None:
        """Initialise the base class, which has all the methods that evaluate and sample."""
        self._pipeline = pipeline
        if self._emulation is not None:
            self.tolerance = float(self._emulation.emulator.tolerance)
        super().__init__(prior, pipeline, self._shared_model.derived_params, prior_terms)

    def _note_origin(self, origin: Origin, with_given_data: set[str]) -> None:
        """Take note of how this posterior was made from another, and add the values from `with_data` to its record."""
        self._origin = origin
        self._with_given_data = with_given_data
        hashes = {f"data of {name}": digest(self.data[name].values) for name in sorted(with_given_data)}
        self.record = self.record.plus(hashes)


def _rebuilt(kind: type[Kind], info: Mapping[str, Any]) -> Kind:
    """Set up a posterior of the class `kind`. A subclass's ``__init__`` may take other arguments, and is skipped."""
    posterior = kind.__new__(kind)
    Posterior.__init__(posterior, info)
    return posterior


def _input_of_model(model: Model) -> Any:
    """The input from which Cobaya would set up the same `model` again."""
    stop_at_error = all(likelihood.stop_at_error for likelihood in model.likelihood.values())
    return {**model.info(), "stop_at_error": stop_at_error}


def _input_of_file(config: Config, packages_path: PathLike | None) -> Any:
    """The input in a YAML file or a dictionary, without the RUN_OPTIONS."""
    info = input_of(config, packages_path)
    if not info.get("likelihood"):
        raise InputError("the configuration has no `likelihood` block. See yaml/paper_exact.yaml.")
    return {block: content for block, content in info.items() if block not in RUN_OPTIONS}

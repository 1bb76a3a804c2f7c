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
"""What a YAML file says of a run, and not of its posterior."""


class Posterior(BatchPosterior):
    """The data, the prediction, the likelihood and the prior of a `cobaya-run` YAML, for one point or many.

    Setting it up does what ``cobaya-run`` does before it samples, and a mistake in the YAML raises the same error. Its
    methods then give Cobaya's numbers. With ``emulate: true``, a batch of a Gaussian likelihood is over ten times
    faster for each point. Another package's likelihood gets one row at a time of what the batch has computed,
    unless it is `batched`. Another theory is computed point by point.

    It can be pickled, as for a pool of processes. Each process then sets it up once, from its files and the cache.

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
        The derived ones.
    labels : dict of str to str
        Of both, in LaTeX.
    data : dict of str to Measurement
        Of each of this package's likelihoods, after the cuts. Its `cov` is the covariance in use, at the fiducial.
        It is read-only: to fit other values, use `with_data`.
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
        info = _input_of_model(config) if isinstance(config, Model) else _input_of_file(config, packages_path)
        self._info = deepcopy_where_possible(info)
        self._origin, self._given = Origin(self._info), set[str]()
        self.model = self._components = model = config if isinstance(config, Model) else get_model(info)
        self.record = record_of(model.info())
        self.labels: dict[str, str] = model.parameterization.labels()
        parameters, self._rejections = RunParameters(model), Rejections(logger)
        self._component = next((one for one in model.theory.values() if isinstance(one, CCLShear)), None)
        self._theory = theory = self._component.core if self._component else None
        served = theory if theory and not theory.options.external else None
        prior_terms = [name for name, like in model.likelihood.items() if PRIOR_TYPE in like.type_list]
        self._start(parameters.prior(), whole_pipeline(model, parameters, served, self._rejections), prior_terms)
        self._own_attributes = {*vars(self), "_own_attributes"}

    def with_data(self, values: Mapping[str, ArrayLike]) -> Self:
        """The posterior of other measured values, such as a `mock`. This one stays as it is.

        The two share the set-up and the emulator. If the new posterior lies beyond the emulator, that is trained
        further there.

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
        other = object.__new__(type(self))
        vars(other).update(vars(self))
        vars(other).pop("model", None)  # it would have the old data
        if self._component is not None and self._emulation is not None:
            emulation = self._component.emulation_for(list(pipeline.datasets.values()), self._emulation)
            other._theory = theory = copy(self._theory or self._component.core)
            theory.emulate(emulation)
            pipeline = replace(pipeline, theory=theory)
        other._start(self.prior, pipeline, self.target.prior_terms)
        other._descend(self._origin.after("with_data", values), {*self._given, *values})
        return other

    def varied(self, changes: Mapping[str, Any]) -> Self:
        """The posterior of the same YAML with some `changes`. This one stays as it is.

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
        info, given = merged(self._info, changes), self._given - with_other_data(changes)
        lmax = self._theory.lmax if self._theory else 0
        inheritance = Inheritance(self._emulation, lmax, {name: self.data[name] for name in given})
        with self._origin.in_its_folder(), inheriting(inheritance):
            other = _rebuilt(type(self), info)
        other._descend(self._origin.after("varied", deepcopy_where_possible(changes)), given & other.data.keys())
        return other

    @cached_property
    def model(self) -> Model:
        """Cobaya's own view of the run. After `with_data`, it is set up when first asked for."""
        return self.varied({}).model

    @cached_property
    def fiducial(self) -> dict[str, float]:
        """The sampled parameters of the theory's fiducial, with its defaults. Others have the middle of their `ref`."""
        known: dict[str, float] = {}
        if (theory := self._theory) is not None:
            fixed = fixed_parameters(self._components.parameterization, theory.samples)
            for sample in theory.samples:
                known |= theory.universe(fixed, sample, theory.samples.spins(sample)).parameters
        return {name: known.get(name, own) for name, own in zip(self.names, self.prior.middle.tolist(), strict=True)}

    def __reduce__(self) -> tuple:
        """Attributes that a user or a subclass has added travel as they are."""
        added = {name: value for name, value in vars(self).items() if name not in self._own_attributes}
        state = {name: value for name, value in added.items() if not hasattr(Posterior, name)}
        return *self._origin.reduced(partial(_rebuilt, type(self)), self.record), state

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: Any) -> None:
        """Let the components say what they have counted."""
        self._rejections.report()
        self._components.__exit__(*error)

    @property
    def _emulation(self) -> Emulation | None:
        return self._theory.cosmologies.emulation if self._theory else None

    def _start(self, prior: Prior, pipeline: Pipeline, prior_terms: Sequence[str]) -> None:
        self._pipeline = pipeline
        if self._emulation is not None:
            self.tolerance = float(self._emulation.emulator.tolerance)
        super().__init__(prior, pipeline, self._components.derived_params, prior_terms)

    def _descend(self, origin: Origin, given: set[str]) -> None:
        """Take note that it was made from another posterior. The likelihoods `given` have a user's values."""
        self._origin, self._given = origin, given
        self.record = self.record.plus({f"data of {name}": digest(self.data[name].values) for name in sorted(given)})


def _rebuilt(kind: type[Kind], info: Mapping[str, Any]) -> Kind:
    """A subclass may take other arguments, so its own ``__init__`` is passed over."""
    posterior = kind.__new__(kind)
    Posterior.__init__(posterior, info)
    return posterior


def _input_of_model(model: Model) -> Any:
    stops = all(like.stop_at_error for like in model.likelihood.values())
    return {**model.info(), "stop_at_error": stops}


def _input_of_file(config: Config, packages_path: PathLike | None) -> Any:
    info = input_of(config, packages_path)
    if not info.get("likelihood"):
        raise InputError("the configuration has no `likelihood` block. See yaml/paper_exact.yaml.")
    return {block: content for block, content in info.items() if block not in RUN_OPTIONS}

"""The Cobaya likelihoods."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import partial
from typing import Any, ClassVar

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.model import Model
from cobaya.theory import Provider
from cobaya.tools import get_external_function

from ...analysis import non_gaussianity
from ...analysis.analysis import Analysis
from ...analysis.cuts import indirect_checksums
from ...analysis.galaxy_samples import used_bins
from ...analysis.inputs import Inputs
from ...analysis.options import Options
from ...analysis.overlap import warn_of_overlaps
from ...analysis.request import Request
from ...cache import digest
from ...errors import InputError
from ...inference.additive import Additive
from ...inference.dataset import Dataset
from ...model.likelihood import CORRECTED, REVISION, LogLikelihood, Signal
from ...spectra.parameters import Limits
from ...spectra.tracers import calibrations, prefixed
from .agreement import warn_of_idle_bins
from .client import Client
from .component import Rejecting, Resumable, advising_post, changed, overrides, stopping
from .inheritance import inherited
from .invocation import Post, current_input, warn_if_post_is_unreadable, warn_of_auto_params
from .priors import fixed_parameters, input_bounds, inputs_at
from .record import record_of, source_checksums
from .reweighting import Reweighting
from .steps import current_batch

SHORT_HASH = 12


class XiLikelihood(Resumable, Rejecting, Likelihood):
    """A likelihood of correlation functions that asks the theory for C_ℓ. Its options are in xi.yaml."""

    file_base_name = "xi"
    _file_options = ("data", "mask", "lens_mask", "covariance", "cuts")
    _later_options: ClassVar[tuple[str, ...]] = (
        "sample",
        "realisations",
        "additive",
        "statistics",
        "n_lens_arcmin2",
        "lens_mask",
        "integral_constraint",
        "extra_covariance",
    )
    _at_resume_prefer_new = [*Likelihood._at_resume_prefer_new, "cache", "speed"]  # noqa: RUF012
    _revision = REVISION
    _watched: tuple[str, ...] = ()
    _takes_shared_values = True
    sample: str | None
    additive: Any
    cuts: Any

    @classmethod
    def get_modified_defaults(cls, defaults: dict, input_options: Mapping | None = None) -> dict:
        """Without a default `version`, there is one only when Cobaya hands back that of a chain that it resumes."""
        recorded = super().get_modified_defaults(defaults, input_options)
        return {name: value for name, value in recorded.items() if name != "version" or name in (input_options or {})}

    def initialize(self) -> None:
        warn_of_auto_params(current_input())
        with stopping(self.log):
            self._require_unchanged_files()
            self.inputs = self.read_inputs()
        options, data = self.inputs.options, self.inputs.data
        stated = data.nz, data.lens_nz, self._published_model(), used_bins(data.points)
        self.request = Request(self.inputs.lmax, tuple(data.spins), self.sample, *stated)
        self._additive = None if options.additive is None else Additive(options.additive, data.points)
        self._client = self._new_client()

    def _new_client(self) -> Client:
        """An `additive` term that takes f_NL is the user's own model of it."""
        additive = self._additive.parameters if self._additive else ()
        return Client(self.request, reserved=non_gaussianity.names_in(self.sample, additive))

    def read_inputs(self) -> Inputs:
        return Inputs.read(Options.parse(self._written_options()))

    def get_can_support_params(self) -> list[str]:
        additive = self._additive.parameters if self._additive else ()
        return [*calibrations(self.sample), *self._client.parameters, *additive]

    def get_can_provide_params(self) -> list[str]:
        return [prefixed(self.sample, "xi_chi2")]

    def get_requirements(self) -> dict[str, Any]:
        with stopping(self.log):
            return self._client.requirements

    def initialize_with_provider(self, provider: Provider) -> None:
        super().initialize_with_provider(provider)
        model = provider.model
        self._warn_of_name(model)
        self._warn_of_correction(model)
        with stopping(self.log), advising_post(model):
            self._watch(model)
            self._check_run(model)
            if self._additive:
                points = inputs_at(model, np.outer([0.5, 0.1, 0.9], np.ones(model.prior.d())))
                self._additive.require({name: point[name] for name in self.input_params} for point in points)
            fixed = fixed_parameters(model.parameterization, [self.sample])
            own = non_gaussianity.names_in(self.sample, self._client.parameters.keys() & self.input_params)
            bounds = input_bounds(model, own) if own else {}
            dataset = self.dataset_of(self.analysis_with(self._client.theory_of(provider), fixed, bounds))
            self._dataset = inherited().with_given_values(self.get_name(), dataset)

    def analysis_with(
        self, theory: Any, fixed: Mapping[str, float], bounds: Mapping[str, Limits] | None = None
    ) -> Analysis:
        """Connect to a `theory`, in a run with these `fixed` parameters and these `bounds` on f_NL and each p."""
        fiducial, spins = self._client.connect(theory, fixed)
        for name, (kind, number) in calibrations(self.sample).items():
            count = spins.count(kind.spin)
            if number > count and name in self.input_params:
                raise InputError(f"{name} is set, but n(z) has {count} bin(s). Remove it.")
        return Analysis(self.inputs, fiducial, spins, self._client.universe(fixed), bounds)

    def dataset_of(self, analysis: Analysis) -> Dataset:
        return Dataset(analysis, self.build(analysis), self._additive)

    def logp(self, _derived: dict | None = None, **values: Any) -> Any:
        spectra, batch = self._client.spectra(values), current_batch(self.provider)
        if batch is None:
            found = self._dataset.compare(spectra, values)
        else:
            found = batch.compare(self.get_name(), self.dataset, spectra, values)
        result: Any = float if batch is None or batch.is_single else partial(np.full, len(batch.rows))
        if _derived is not None:
            _derived[prefixed(self.sample, "xi_chi2")] = result(found.chi2)
        return result(found.loglike)

    def calculate(self, state: dict, want_derived: bool = True, **values: Any) -> Any:
        """A pipeline counts the rejected rows itself, and lets the package's errors pass as they are."""
        if current_batch(self.provider) is None:
            return super().calculate(state, want_derived, **values)
        return self._compute(state, values)

    @property
    def batched(self) -> bool:
        """A subclass with a `logp` of its own gets one point at a time, unless it sets this itself."""
        return not self.adds_terms

    @property
    def adds_terms(self) -> bool:
        """Whether log L may be other than the dataset's."""
        return overrides(self, XiLikelihood, ("logp", "calculate"))

    @property
    def corrected(self) -> bool:
        """Whether revision 1 gave other values with these options."""
        return self.inputs.options.covariance == "repaired"

    @property
    def dataset(self) -> Dataset:
        """Within a `Posterior`'s call it is that posterior's, whose data may be other than the file's."""
        batch = current_batch(self.provider)
        return self._dataset if batch is None else batch.call.datasets[self.get_name()]

    @property
    def analysis(self) -> Analysis:
        return self.dataset.analysis

    @property
    def log_likelihood(self) -> LogLikelihood:
        return self.dataset.log_likelihood

    @property
    def signal(self) -> Signal:
        """From the spectra that the run's theory now has. `Posterior.signals` gives it for any point."""
        values = {name: self.provider.get_param(name) for name in self.input_params}
        return self.dataset.signal(self._client.spectra(values), values)

    def _compute(self, state: dict, values: Mapping[str, float]) -> None:
        Likelihood.calculate(self, state, state["derived"] is not None, **values)

    def get_version(self) -> str:
        """The revision with which the chain began, and the checksums of the run's files."""
        return f"{self._revision}+{'.'.join(self._watched)}".rstrip("+")

    @abstractmethod
    def build(self, analysis: Analysis) -> LogLikelihood:
        """This likelihood, free of Cobaya."""

    def _written_options(self) -> dict[str, Any]:
        written = {name: getattr(self, name) for name in Options.names()}
        return (
            written | {"additive": get_external_function(self.additive)} if isinstance(self.additive, str) else written
        )

    def _published_model(self) -> dict[str, Any]:
        """The theory's options with which these data were analysed, if they are a known release."""
        return {}

    def _check_run(self, model: Model) -> None:
        """What concerns all of this package's likelihoods together is left to the first."""
        ours = {name: like for name, like in model.likelihood.items() if isinstance(like, XiLikelihood)}
        if self is not next(iter(ours.values())):
            return
        inputs = {name: like.inputs for name, like in ours.items()}
        warn_if_post_is_unreadable()
        if post := Post.current():
            reweighting = Reweighting(post, model, XiLikelihood)
            reweighting.check()
            inputs = reweighting.kept | inputs
        warn_of_overlaps(inputs)
        additive = [name for like in ours.values() if like._additive for name in like._additive.parameters]
        warn_of_idle_bins(model, inputs, additive)

    def _warn_of_name(self, model: Model) -> None:
        if sum(self.get_name() in like.type_list for like in model.likelihood.values()) > 1:
            self.log.warning(
                "Rename this likelihood. Cobaya writes the sum over all of the type %s into its column of χ², and then "
                "cannot resume or load the chain.",
                self.get_name(),
            )

    def _warn_of_correction(self, model: Model) -> None:
        """A `post`, whose model has the likelihood `one`, computes all its values anew."""
        older = "version" in vars(self) and str(self.version or 1).partition("+")[0] == "1"
        if older and "one" not in model.likelihood:
            self._revision = 1
            if self.corrected:
                remedy = "Start again with --force, or remove and add this likelihood in a `post`."
                self.log.warning(CORRECTED, "this chain", remedy)

    def _watch(self, model: Model) -> None:
        """Refuse to resume if a file of the run's record has changed. Cobaya compares only the YAML itself.

        A short hash of each path and of its content travels in this component's version, which is the one thing that
        Cobaya hands back on resuming. A chain of an older release gets the hashes now.
        """
        recorded, info, watched = str(self.version), model.info(), []
        for path, checksum in record_of(info).files.items():
            name = digest(path)[:SHORT_HASH]
            watched.append(f"{name}.{checksum[-SHORT_HASH:]}")
            if name in recorded and watched[-1] not in recorded:
                raise changed(path)
        self._watched = tuple(watched)

        # Versions 1.1 and 1.2 kept the hashes of fewer files, after a label and without their paths.
        older = {
            "priors.": source_checksums([info.get("prior"), self.additive]),
            "cuts.": indirect_checksums(self.cuts),
        }
        for label, files in older.items():
            for path, checksum in files.items():
                if label in recorded and checksum[-SHORT_HASH:] not in recorded:
                    raise changed(path)


class XiExact(XiLikelihood):
    """The exact, skewed likelihood of cosmic-shear and 3×2pt correlation functions (Oehl & Tröster, arXiv:2407.08718).

    Name it in the `likelihood` block of a YAML file, beside the theory `CCLShear`. At each point it gives the
    normalised log-density of the measured ξ±, and of γ_t and w if `statistics` lists them. It takes the shear
    calibrations ``m_1``, ``m_2``, ... as parameters, and with lenses their ``b_1``, ``dz_lens_1``, ``mag_1``, ...
    ``cobaya-doc xiplike_cobaya.XiExact`` lists its options.

    Examples
    --------
    >>> xl.XiExact.get_defaults()["covariance"]
    'auto'
    """

    file_base_name = "xi"

    @property
    def corrected(self) -> bool:
        return self.inputs.options.split.l_exact is None or self.inputs.covariance != "model"

    def build(self, analysis: Analysis) -> LogLikelihood:
        return analysis.exact()


class XiGaussian(XiLikelihood):
    """The usual Gaussian likelihood of cosmic-shear and 3×2pt correlation functions.

    It has the options, the parameters and the mean of `XiExact`. At each point it gives −χ²/2, so Cobaya's `chi2`
    is the usual one, unless `normalized` is set.

    Examples
    --------
    >>> xl.XiGaussian.get_defaults()["normalized"]
    False
    """

    file_base_name = "xi"

    def build(self, analysis: Analysis) -> LogLikelihood:
        return analysis.gaussian()

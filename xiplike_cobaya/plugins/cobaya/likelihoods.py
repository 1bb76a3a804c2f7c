"""The Cobaya likelihoods `XiExact` and `XiGaussian`.

They are thin. At start-up a likelihood reads its files, asks the theory for the fiducial spectra, and builds a
`Dataset`, which knows nothing of Cobaya. At each point it fetches the spectra through its `Client` and hands them to
that dataset. Most of the code here checks the run, or keeps a resumed chain from going on with other data.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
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
from ...inference.batch import Batch
from ...inference.dataset import Dataset
from ...model.likelihood import CORRECTED, REVISION, LogLikelihood, Signal
from ...spectra.parameters import Limits
from ...spectra.tracers import calibrations, prefixed
from .agreement import warn_of_idle_bins
from .client import Client
from .component import UNIT_LIKELIHOOD, Rejecting, Resumable, advising_post, changed_file_error, overrides, stopping
from .inheritance import inherited
from .invocation import Post, current_input, warn_if_post_is_unreadable, warn_of_auto_params
from .priors import fixed_parameters, input_bounds, inputs_at
from .record import record_of, source_checksums
from .reweighting import Reweighting
from .steps import current_batch

SHORT_HASH = 12
"""So many characters of each hash are kept in a likelihood's version. Recorded chains hold hashes of this length."""
ADDITIVE_QUANTILES = (0.5, 0.1, 0.9)
"""An additive term is tried at start-up with all sampled parameters at each of these quantiles of their priors."""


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
    """The revision of the exact likelihood's values with which the chain began."""
    _file_hashes: tuple[str, ...] = ()
    """For each file of the run's record, short hashes of its path and of its content."""
    _takes_shared_values = True  # see steps.py
    sample: str | None
    additive: Any
    cuts: Any

    # The set-up. Cobaya calls the public methods of this part, in about this order.

    @classmethod
    def get_modified_defaults(cls, defaults: dict, input_options: Mapping | None = None) -> dict:
        """Leave out the default `version`. The option is then set only if Cobaya hands back a resumed chain's."""
        recorded = super().get_modified_defaults(defaults, input_options)
        if "version" not in (input_options or {}):
            recorded.pop("version", None)
        return recorded

    def initialize(self) -> None:
        """Read the files, and work out what to ask of the theory."""
        warn_of_auto_params(current_input())
        with stopping(self.log):
            self._require_unchanged_files()
            self.inputs = self.read_inputs()

        data = self.inputs.data
        self.request = Request(
            lmax=self.inputs.lmax,
            spins=tuple(data.spins),
            sample=self.sample,
            nz=data.nz,
            lens_nz=data.lens_nz,
            published=self._published_model(),
            used=used_bins(data.points),
        )
        additive = self.inputs.options.additive
        self._additive = None if additive is None else Additive(additive, data.points)
        self._client = self._new_client()

    def read_inputs(self) -> Inputs:
        """Check the options, and open the files that they name."""
        return Inputs.read(Options.parse(self._written_options()))

    def _written_options(self) -> dict[str, Any]:
        """The options as the YAML gives them, with the text of an `additive` term turned into a function."""
        written = {name: getattr(self, name) for name in Options.names()}
        if isinstance(self.additive, str):
            written["additive"] = get_external_function(self.additive)
        return written

    def _published_model(self) -> dict[str, Any]:
        """The theory's options with which these data were analysed, if they are a known release."""
        return {}

    def _new_client(self) -> Client:
        """An `additive` term that takes f_NL is the user's own model of it, so the theory does not get f_NL then."""
        reserved = non_gaussianity.names_in(self.sample, self._additive_parameters)
        return Client(self.request, reserved)

    @property
    def _additive_parameters(self) -> Sequence[str]:
        return self._additive.parameters if self._additive else ()

    def get_can_support_params(self) -> list[str]:
        return [*calibrations(self.sample), *self._client.parameters, *self._additive_parameters]

    def get_can_provide_params(self) -> list[str]:
        return [prefixed(self.sample, "xi_chi2")]

    def get_requirements(self) -> dict[str, Any]:
        with stopping(self.log):
            return self._client.requirements

    def initialize_with_provider(self, provider: Provider) -> None:
        """Cobaya has now linked the components. Check the run, and build the dataset from the fiducial spectra."""
        super().initialize_with_provider(provider)
        model = provider.model
        self._warn_of_name(model)
        self._note_older_revision(model)
        with stopping(self.log), advising_post(model):
            self._watch_files(model)
            self._check_run(model)
            self._check_additive(model)

            fixed = fixed_parameters(model.parameterization, [self.sample])
            bounds = self._f_nl_bounds(model)
            analysis = self.analysis_with(self._client.theory_of(provider), fixed, bounds)
            self._dataset = inherited().with_given_values(self.get_name(), self.dataset_of(analysis))

    def _f_nl_bounds(self, model: Model) -> dict[str, Limits]:
        """The bounds of f_NL and of each lens bin's p, as far as this likelihood hands those on to the theory."""
        handed_on = self._client.parameters.keys() & self.input_params
        names = non_gaussianity.names_in(self.sample, handed_on)
        return input_bounds(model, names) if names else {}

    def analysis_with(
        self, theory: Any, fixed: Mapping[str, float], bounds: Mapping[str, Limits] | None = None
    ) -> Analysis:
        """Connect to a `theory`, in a run with these `fixed` parameters and these `bounds` on f_NL and each p."""
        fiducial, spins = self._client.connect(theory, fixed)

        # Only now is the number of redshift bins known, so a calibration of a bin that does not exist is refused here.
        for name, (tracer, number) in calibrations(self.sample).items():
            n_bins = spins.count(tracer.spin)
            if number > n_bins and name in self.input_params:
                raise InputError(f"{name} is set, but n(z) has {n_bins} bin(s). Remove it.")
        return Analysis(self.inputs, fiducial, spins, self._client.universe(fixed), bounds)

    def dataset_of(self, analysis: Analysis) -> Dataset:
        return Dataset(analysis, self.build(analysis), self._additive)

    @abstractmethod
    def build(self, analysis: Analysis) -> LogLikelihood:
        """Make the log-likelihood, exact or Gaussian, as an object that knows nothing of Cobaya."""

    # The evaluation, at Cobaya's current point or at a `Posterior`'s current batch.

    def calculate(self, state: dict, want_derived: bool = True, **values: Any) -> Any:
        """Under Cobaya, errors reject the point or stop the run. A pipeline gets them as they are, and counts them."""
        if current_batch(self.provider) is None:
            return super().calculate(state, want_derived, **values)
        return self._compute(state, values)

    def _compute(self, state: dict, values: Mapping[str, float]) -> None:
        """Let Cobaya's own `calculate` call `logp`, and put the results into the `state`."""
        want_derived = state["derived"] is not None
        Likelihood.calculate(self, state, want_derived, **values)

    def logp(self, _derived: dict | None = None, **values: Any) -> Any:
        """log L where this likelihood's parameters have these `values`. The usual χ² goes into `_derived`."""
        spectra = self._client.spectra(values)
        batch = current_batch(self.provider)
        if batch is None:
            comparison = self._dataset.compare(spectra, values)
        else:
            comparison = batch.compare(self.get_name(), self.dataset, spectra, values)

        if _derived is not None:
            _derived[prefixed(self.sample, "xi_chi2")] = _for_each_row(comparison.chi2, batch)
        return _for_each_row(comparison.loglike, batch)

    # What a `Posterior`, the commands and a subclass may ask.

    @property
    def batched(self) -> bool:
        """Whether `logp` takes many rows at once. A subclass's own `logp` does not, unless it sets `batched`."""
        return not self.adds_terms

    @property
    def adds_terms(self) -> bool:
        """Whether a subclass may have made log L differ from the dataset's."""
        return overrides(self, XiLikelihood, ("logp", "calculate"))

    @property
    def corrected(self) -> bool:
        """Whether revision 1, that of versions 1.0 and 1.1, gave other values with these options."""
        return self.inputs.options.covariance == "repaired"

    @property
    def dataset(self) -> Dataset:
        """The data under their likelihood. Within a `Posterior`'s call they are that posterior's, not the file's."""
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
        """The calibrated spectra and the mean at the run's current point. `Posterior.signals` takes any point."""
        values = {name: self.provider.get_param(name) for name in self.input_params}
        return self.dataset.signal(self._client.spectra(values), values)

    # The checks of a run.

    def _check_run(self, model: Model) -> None:
        """Check what concerns all of our likelihoods together. The first of them does so for the others."""
        ours = our_likelihoods(model)
        first = next(iter(ours.values()))
        if self is not first:
            return

        # In a `post`, the likelihoods that stay in the chain count too, though they are not in the model.
        inputs = {name: likelihood.inputs for name, likelihood in ours.items()}
        warn_if_post_is_unreadable()
        post = Post.current()
        if post is not None:
            reweighting = Reweighting(post, model, XiLikelihood)
            reweighting.check()
            inputs = reweighting.kept | inputs

        warn_of_overlaps(inputs)
        additive_parameters = [name for likelihood in ours.values() for name in likelihood._additive_parameters]
        warn_of_idle_bins(model, inputs, additive_parameters)

    def _check_additive(self, model: Model) -> None:
        """Refuse an additive term that lacks a parameter, or that is not finite at any of a few points of the prior."""
        if self._additive is None:
            return
        quantiles = np.outer(ADDITIVE_QUANTILES, np.ones(model.prior.d()))
        points = inputs_at(model, quantiles)
        self._additive.require({name: point[name] for name in self.input_params} for point in points)

    def _warn_of_name(self, model: Model) -> None:
        """Warn if this likelihood's name is also the `type` of several likelihoods, as the name xi would be."""
        of_that_type = [like for like in model.likelihood.values() if self.get_name() in like.type_list]
        if len(of_that_type) > 1:
            self.log.warning(
                "Rename this likelihood. Cobaya writes the sum over all of the type %s into its column of χ², and then "
                "cannot resume or load the chain.",
                self.get_name(),
            )

    # The checks of a resumed chain. The version is the one thing that Cobaya records and hands back on resuming, so it
    # carries all that these checks need.

    def get_version(self) -> str:
        """The revision with which the chain began, and after a + the hashes of the run's files."""
        if not self._file_hashes:
            return str(self._revision)
        return f"{self._revision}+{'.'.join(self._file_hashes)}"

    def _note_older_revision(self, model: Model) -> None:
        """If a resumed chain began with revision 1, keep that on record, and warn if its values have changed since."""
        is_resumed = "version" in vars(self)
        is_post = UNIT_LIKELIHOOD in model.likelihood  # a `post` computes all its values anew
        if not is_resumed or is_post:
            return

        # A chain that has no version on record is of revision 1 too.
        recorded_revision = str(self.version or 1).partition("+")[0]
        if recorded_revision == "1":
            self._revision = 1
            if self.corrected:
                remedy = "Start again with --force, or remove and add this likelihood in a `post`."
                self.log.warning(CORRECTED, "this chain", remedy)

    def _watch_files(self, model: Model) -> None:
        """Refuse to resume if a file of the run's record has changed. Cobaya compares only the YAML itself.

        A new chain, or a chain of an older release, gets the hashes of its files now.
        """
        recorded = str(self.version)
        info = model.info()

        # A file has changed if the recorded version has the hash of its path, but not followed by that of its content.
        file_hashes = []
        for path, checksum in record_of(info).files.items():
            path_hash = digest(path)[:SHORT_HASH]
            file_hash = f"{path_hash}.{checksum[-SHORT_HASH:]}"
            if path_hash in recorded and file_hash not in recorded:
                raise changed_file_error(path)
            file_hashes.append(file_hash)
        self._file_hashes = tuple(file_hashes)

        # Versions 1.1 and 1.2 kept the hashes of fewer files, after a label and without their paths.
        older_files = {
            "priors.": source_checksums([info.get("prior"), self.additive]),
            "cuts.": indirect_checksums(self.cuts),
        }
        for label, files in older_files.items():
            for path, checksum in files.items():
                if label in recorded and checksum[-SHORT_HASH:] not in recorded:
                    raise changed_file_error(path)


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
        """Only the paper's split under the model's own covariance has the values that it had in revision 1."""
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


def our_likelihoods(model: Model) -> dict[str, XiLikelihood]:
    """The `model`'s likelihoods of correlation functions, by their names."""
    return {name: likelihood for name, likelihood in model.likelihood.items() if isinstance(likelihood, XiLikelihood)}


def _for_each_row(value: Any, batch: Batch | None) -> Any:
    """A result as a float for one point, or as an array for a `batch`, even if all its rows share the value."""
    if batch is None or batch.is_single:
        return float(value)
    return np.full(len(batch.rows), value)

"""One likelihood's inputs and fiducial spectra, made ready for any sampler.

A covariance from a file spares the user some of the survey's description:

- ``XiGaussian`` of pair counts needs neither a mask nor the noise, unless it has the integral constraint. Its mean is
  then the plain average over each angular bin.
- ``XiGaussian`` of NaMaster's band powers needs no mask either, if the file has the bands' windows.
- ``XiExact`` always needs a mask, since the shape of the distribution depends on the footprint. It can infer the
  sources' noise from the covariance.
"""

import logging
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..cache import digest
from ..density.gaussian import gaussian_logpdf, sample_covariance
from ..errors import InputError
from ..files import named
from ..formats.measurement import Measurement
from ..model import likelihood
from ..model.covariance import FieldCovariance
from ..model.model import Model
from ..model.prediction import Prediction
from ..model.windows import band_windows
from ..sky.estimators import PseudoCl
from ..sky.fields import Group
from ..sky.survey import Survey
from ..spectra.parameters import Limits
from ..spectra.universe import Universe
from .covariance import UNKNOWN_WIDENING, terms_of, warning_of_widening, widening
from .data import among_fields
from .footprint import MASK_REQUIRED
from .inputs import Inputs
from .noise import noise_is_in_mean, noise_required, with_noise
from .non_gaussianity import extreme_spectra, require_suited
from .options import HALO_TERMS, fields_by_kind
from .summary import log_summary, warn_of_pull

logger = logging.getLogger(__name__)


def survey_fingerprint(survey: Survey) -> str:
    """A hash that is equal for surveys whose simulations can stand in for each other.

    Files of simulations store this hash, so what enters it must never change.
    """
    estimator = survey.statistic
    of_estimator: list[Any] = [type(estimator).__name__]
    for weighting in estimator.weightings:
        of_estimator += [weighting.weights, weighting.noise_weights]
    if isinstance(estimator, PseudoCl):
        of_estimator += [estimator.lmax, estimator.resolved, estimator.ell_range]

    contents = [of_estimator, survey.noise, survey.pixel_window]
    is_shear_on_one_mask = set(survey.groups) == {Group()}
    if not is_shear_on_one_mask:
        contents.append(survey.groups)
    return digest(*contents)


class Analysis:
    """A likelihood's `Inputs` with the `fiducial` spectra ``cl[ell, i, j]``. It builds the log-likelihoods.

    `spins` describe the theory's fields: its sources, and then its lenses. The theory may have one of those two kinds
    only for the sake of another likelihood. A kind of field that the data lack is therefore left out. The attribute
    `fields` selects the fields that remain, and `data` numbers its points by those fields.

    The `universe` is the cosmology and the galaxies behind the fiducial spectra. A user's own theory gives none.
    `bounds` are the ends of the run's priors on f_NL and on each lens bin's p.
    """

    def __init__(
        self,
        inputs: Inputs,
        fiducial: Array,
        spins: Sequence[int],
        universe: Universe | None = None,
        bounds: Mapping[str, Limits] | None = None,
    ) -> None:
        self.inputs = inputs
        self.options = inputs.options
        self.universe = universe
        self._bounds = bounds or {}
        self._theory_fiducial = fiducial
        self._theory_spins = spins

        # Keep the theory's sources, its lenses or both. Either way, those fields stand together.
        used = [field for field, spin in enumerate(spins) if spin in inputs.data.spins]
        self.fields = slice(used[0], used[-1] + 1) if used else slice(0)
        self.fiducial = fiducial[:, self.fields, self.fields]
        self.data = among_fields(inputs.data, spins[self.fields])

        # Give each of those fields its mask and its noise.
        noiseless = inputs.survey(self.data.spins)
        self.survey, self._kinds_without_noise = with_noise(inputs, noiseless, self.fiducial)

        self.survey.require_points(self.data.points)
        if universe is not None:
            require_suited(self.survey, universe, self._bounds)
        self._require_survey_of_mean()
        log_summary(inputs, self.survey)

    def select(self, keep: Array) -> Self:
        """The same analysis of only the points that `keep` selects."""
        inputs = replace(self.inputs, data=self.inputs.data.select(keep))
        return type(self)(inputs, self._theory_fiducial, self._theory_spins, self.universe, self._bounds)

    def with_values(self, values: Array) -> Self:
        """The same analysis of other measured `values`. All that has been computed so far is shared."""
        other = copy(self)
        other.inputs = replace(self.inputs, data=replace(self.inputs.data, values=values))
        other.data = replace(self.data, values=values)
        return other

    @property
    def measurement(self) -> Measurement:
        """The `data` with all that the options and the theory add to its file, so that it can be written out whole."""
        # How the data were measured.
        survey = self.survey
        added: dict[str, Any] = {
            "estimator": survey.estimator,
            "integral_constraint": survey.integral_constraint if self.data.n_lenses else None,
        }
        if survey.estimator == "pseudo_cl":
            added["lmax"] = survey.lmax
            added["ell_range"] = survey.ell_range
            added["pixel_window"] = survey.nside if survey.pixel_window else 0

        # The n(z) that the theory uses.
        if self.universe is not None:
            tracers = self.universe.galaxies.tracers[self.fields]
            for kind, fields in fields_by_kind([tracer.spin for tracer in tracers]).items():
                added[kind.nz] = [tracers[field].nz for field in fields]

        if self.data.windows is None:
            added["windows"] = band_windows(survey, self.data.points)
        return replace(self.data, **added)

    @cached_property
    def prediction(self) -> Prediction:
        """The object that gives the data's mean for any spectra."""
        return Prediction(
            self.survey, self.data.points, self.fiducial, windows=self.data.windows, cache=self.options.cache
        )

    @cached_property
    def extra_terms(self) -> dict[str, Array]:
        """The covariance from each term of the option `extra_covariance`."""
        names = self.options.extra_covariance
        if not names:
            return {}
        logger.info("Adding to the covariance: %s.", ", ".join(names))
        with named("extra_covariance"):
            return self._terms(names)

    def extra(self, *, point_mass: bool = True) -> Array | None:
        """The sum of the `extra_terms`, or None if there are none.

        The term `point_mass` dwarfs any one point's own error bar, so it can be left out.
        """
        terms = [term for name, term in self.extra_terms.items() if point_mass or name != "point_mass"]
        return np.sum(terms, axis=0) if terms else None

    def underestimate(self, cov: Array) -> str | None:
        """A warning that `cov` is too narrow for a real sky, or None.

        The warning is for a covariance that lacks the halo model's terms only because the options do not mention them.
        """
        if self.options.extra_covariance is not None or self.inputs.has_file_covariance:
            return None
        if self.universe is None:
            return UNKNOWN_WIDENING
        halo_terms = np.sum(list(self._terms(HALO_TERMS).values()), axis=0)
        signal = self.prediction.signal(self.fiducial)
        return warning_of_widening(widening(signal, cov, cov + halo_terms))

    def build_model(self, **changes: Any) -> Model:
        """The model that the options describe, with any `changes` to the arguments of `Model`."""
        self._require_whole_survey()
        arguments = {
            **asdict(self.options.split),
            "cache": self.options.cache,
            "covariance": self._given_covariance,
            "extra_covariance": self.extra(),
            "windows": self.data.windows,
            "extreme_cl": self._extreme_cl,
            **changes,
        }
        return Model(self.survey, self.data.points, self.fiducial, **arguments)

    def exact(self) -> likelihood.LogLikelihood:
        """The log-likelihood of `XiExact`."""
        if self.inputs.covariance == "f_sky" or self.options.vary_covariance:
            raise InputError("vary_covariance and covariance: f_sky are for XiGaussian. Leave them out.")
        model = self.build_model()

        # The residuals give the usual χ², under the given covariance or else the model's at the fiducial spectra.
        given = self._given_covariance
        cov = model.distribution(self.fiducial).cov if given is None else self._with_extra(given)
        residuals = likelihood.Residuals(self.data.values, cov)
        log_likelihood = likelihood.Exact(residuals, model, self.options.method)

        # The first evaluation also normalises the saddlepoint, which belongs to the start-up.
        at_fiducial = log_likelihood(self.fiducial, None, self.prediction.mean(self.fiducial))
        logger.info("The log-likelihood at the fiducial spectra is %.2f.", at_fiducial)
        l_exact = self.options.split.l_exact
        if l_exact is not None and self.options.method != "gaussian":
            warn_of_pull(model, self.fiducial, l_exact)
        return log_likelihood

    def gaussian(self) -> likelihood.LogLikelihood:
        """The log-likelihood of `XiGaussian`."""
        choice = self.inputs.covariance
        if self.options.vary_covariance and choice not in ("model", "f_sky"):
            raise InputError("vary_covariance needs a covariance that is computed: set covariance to model or f_sky.")
        given = self._given_covariance
        if given is None:
            self._require_whole_survey()
        model_covariance = None
        if choice == "model":
            model_covariance = FieldCovariance(self.prediction, self.options.split, self.options.cache)

        def covariance_at(cl: Array, ell: Array | None) -> Array:
            if given is not None:
                return self._with_extra(given)
            if model_covariance is not None:
                return self._with_extra(model_covariance(cl, ell))
            return self._with_extra(self.prediction.f_sky_cov(cl, ell))

        residuals = likelihood.Residuals(self.data.values, covariance_at(self.fiducial, None))
        if self.options.vary_covariance:
            return likelihood.VaryingGaussian(residuals, covariance_at)

        # A normalised Gaussian adds its log-density at a residual of 0 to −χ²/2.
        peak = float(gaussian_logpdf(np.zeros(len(self.data)), residuals.factor))
        return likelihood.FixedGaussian(residuals, peak if self.options.normalized else 0)

    def _with_extra(self, cov: Array) -> Array:
        """`cov` plus all the `extra_terms`."""
        return sum(self.extra_terms.values(), start=cov)

    def _terms(self, names: Sequence[str]) -> dict[str, Array]:
        """The covariance from each of the real sky's terms with these `names`."""
        if self.universe is None:
            raise InputError(
                "it needs the cosmology and the n(z) of the theory CCLShear. With another theory, write the matrix "
                "with `xiplike covariance` from a YAML that has CCLShear, and give its file as `data`."
            )
        fields = range(len(self.universe.galaxies))[self.fields]
        return terms_of(self.prediction, self.universe, fields, names, self.options.cache)

    @cached_property
    def _extreme_cl(self) -> list[Array]:
        """The spectra at the ends of the prior on f_NL, which the model's set-up must cover too."""
        if self.universe is None or not self.data.n_lenses:
            return []
        lmax = len(self.fiducial) - 1
        return [cl[:, self.fields, self.fields] for cl in extreme_spectra(self.universe, self._bounds, lmax)]

    def _require_survey_of_mean(self) -> None:
        """Require the masks and the noise, unless a file gives the covariance and the mean can do without them."""
        on_known_maps = self.survey.estimator == "pseudo_cl" and self.inputs.has_masks
        needs_survey = (
            not self.inputs.has_file_covariance
            or noise_is_in_mean(self.survey, self.data.points)
            or (self.survey.integral_constraint and not on_known_maps)
        )
        if needs_survey:
            self._require_whole_survey()

    def _require_whole_survey(self) -> None:
        """Refuse to go on if any mask or any noise is unknown."""
        if not self.inputs.has_masks:
            raise InputError(f"{MASK_REQUIRED} The shape of the distribution depends on the footprint.")
        if self._kinds_without_noise:
            raise noise_required(self.inputs, self._kinds_without_noise[0])

    @cached_property
    def _given_covariance(self) -> Array | None:
        """The covariance from a file or from simulations, or None if the covariance is to be computed."""
        simulations = self.inputs.simulations
        if simulations is None:
            return self.data.cov if self.inputs.covariance == "data" else None
        with named("covariance"):
            if simulations.survey != survey_fingerprint(self.survey):
                raise InputError("the simulations are of another mask, noise or lmax. Make them again.")
            if not simulations.matches(simulations.survey, self.fiducial):
                logger.warning("The simulations are not of the fiducial spectra, which their covariance should be.")
            return sample_covariance(simulations.at(self.data.points))

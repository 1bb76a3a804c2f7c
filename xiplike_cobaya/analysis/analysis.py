"""One likelihood's inputs and fiducial spectra, made ready for any sampler."""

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
from .inputs import MASK_REQUIRED, Inputs
from .noise import noise_required, with_noise
from .non_gaussianity import extreme_spectra, require_suited
from .options import HALO_TERMS, fields_by_kind
from .summary import log_summary, warn_of_pull

logger = logging.getLogger(__name__)


def survey_fingerprint(survey: Survey) -> str:
    """Equal for surveys whose simulations can stand in for each other. Files store it, so it must never change."""
    statistic = survey.statistic
    maps = [values for one in statistic.weightings for values in (one.weights, one.noise_weights)]
    limits = [statistic.lmax, statistic.resolved, statistic.ell_range] if isinstance(statistic, PseudoCl) else []
    groups = [] if set(survey.groups) == {Group()} else [survey.groups]
    return digest([type(statistic).__name__, *maps, *limits], survey.noise, survey.pixel_window, *groups)


class Analysis:
    """`Inputs` with the fiducial spectra ``cl[ell, i, j]``, from which the likelihoods are built.

    `spins` are those of the theory's fields: its sources, and then its lenses. A kind of field that the data lack is
    left out, since the theory has it only for another likelihood. `data` numbers its points by the fields that remain.
    The `universe` is the one that has these spectra, which a user's own theory does not give. `bounds` are those
    of the run's priors on f_NL and each p.
    """

    def __init__(
        self,
        inputs: Inputs,
        fiducial: Array,
        spins: Sequence[int],
        universe: Universe | None = None,
        bounds: Mapping[str, Limits] | None = None,
    ) -> None:
        self._theory, self.universe, self._bounds = (fiducial, spins), universe, bounds or {}
        used = [i for i, spin in enumerate(spins) if spin in inputs.data.spins]
        self.fields = slice(used[0], used[-1] + 1) if used else slice(0)
        self.inputs, self.options, self.fiducial = inputs, inputs.options, fiducial[:, self.fields, self.fields]
        self.data = among_fields(inputs.data, spins[self.fields])
        self.survey, self._unknown_noise = with_noise(inputs, inputs.survey(self.data.spins), self.fiducial)
        self.survey.require_points(self.data.points)
        if universe is not None:
            require_suited(self.survey, universe, self._bounds)
        self._require_survey_of_mean()
        log_summary(inputs, self.survey)

    def select(self, keep: Array) -> Self:
        """The same for some of the points."""
        return type(self)(
            replace(self.inputs, data=self.inputs.data.select(keep)), *self._theory, self.universe, self._bounds
        )

    def with_values(self, values: Array) -> Self:
        """The same for other measured `values`. All that has been computed is shared."""
        other = copy(self)
        other.inputs = replace(self.inputs, data=replace(self.inputs.data, values=values))
        other.data = replace(self.data, values=values)
        return other

    @property
    def measurement(self) -> Measurement:
        """`data` with all that the options and the theory add to its file: the estimator, and the n(z) in use."""
        survey = self.survey
        stated: dict[str, Any] = {}
        if survey.estimator == "pseudo_cl":
            window = survey.nside if survey.pixel_window else 0
            stated = {"lmax": survey.lmax, "ell_range": survey.ell_range, "pixel_window": window}
        tracers = self.universe.galaxies.tracers[self.fields] if self.universe else ()
        for kind, own in fields_by_kind([tracer.spin for tracer in tracers]).items():
            stated[kind.nz] = [tracers[i].nz for i in own]
        centred = survey.integral_constraint if self.data.n_lenses else None
        if self.data.windows is None:
            stated["windows"] = band_windows(survey, self.data.points)
        return replace(self.data, estimator=survey.estimator, integral_constraint=centred, **stated)

    @cached_property
    def prediction(self) -> Prediction:
        """The mean, for any spectra."""
        return Prediction(
            self.survey, self.data.points, self.fiducial, windows=self.data.windows, cache=self.options.cache
        )

    @cached_property
    def extra_terms(self) -> dict[str, Array]:
        """The covariance from each term of the option `extra_covariance`."""
        if not (names := self.options.extra_covariance):
            return {}
        logger.info("Adding to the covariance: %s.", ", ".join(names))
        with named("extra_covariance"):
            return self._terms(names)

    def extra(self, *, point_mass: bool = True) -> Array | None:
        """Their sum, if there are any. A `point_mass` dwarfs any one point's own error bar, so it can be left out."""
        terms = [term for name, term in self.extra_terms.items() if point_mass or name != "point_mass"]
        return np.sum(terms, axis=0) if terms else None

    def underestimate(self, cov: Array) -> str | None:
        """A warning, if `cov` is a Gaussian field's only because the options are silent, and that matters."""
        if self.options.extra_covariance is not None or self.inputs.has_file_covariance:
            return None
        if self.universe is None:
            return UNKNOWN_WIDENING
        extra = np.sum(list(self._terms(HALO_TERMS).values()), axis=0)
        return warning_of_widening(widening(self.prediction.signal(self.fiducial), cov, cov + extra))

    def build_model(self, **changes: Any) -> Model:
        """The model of the options, with `changes` to the arguments of `Model`."""
        self._require_whole_survey()
        arguments = {**asdict(self.options.split), "cache": self.options.cache, "covariance": self._given_covariance}
        arguments |= {"extra_covariance": self.extra(), "windows": self.data.windows, "extreme_cl": self._extreme_cl}
        return Model(self.survey, self.data.points, self.fiducial, **(arguments | changes))

    def exact(self) -> likelihood.LogLikelihood:
        if self.inputs.covariance == "f_sky" or self.options.vary_covariance:
            raise InputError("vary_covariance and covariance: f_sky are for XiGaussian. Leave them out.")
        model, given = self.build_model(), self._given_covariance
        cov = model.distribution(self.fiducial).cov if given is None else self._with_extra(given)
        log_likelihood = likelihood.Exact(likelihood.Residuals(self.data.values, cov), model, self.options.method)
        # The first evaluation also normalises the saddlepoint, which belongs to the start-up.
        at_fiducial = log_likelihood(self.fiducial, None, self.prediction.mean(self.fiducial))
        logger.info("The log-likelihood at the fiducial spectra is %.2f.", at_fiducial)
        if (l_exact := self.options.split.l_exact) is not None and self.options.method != "gaussian":
            warn_of_pull(model, self.fiducial, l_exact)
        return log_likelihood

    def gaussian(self) -> likelihood.LogLikelihood:
        kind = self.inputs.covariance
        if self.options.vary_covariance and kind not in ("model", "f_sky"):
            raise InputError("vary_covariance needs a covariance that is computed: set covariance to model or f_sky.")
        given = self._given_covariance
        if given is None:
            self._require_whole_survey()
        field = FieldCovariance(self.prediction, self.options.split, self.options.cache) if kind == "model" else None

        def cov(cl: Array, ell: Array | None) -> Array:
            return self._with_extra((field or self.prediction.f_sky_cov)(cl, ell) if given is None else given)

        residuals = likelihood.Residuals(self.data.values, cov(self.fiducial, None))
        if self.options.vary_covariance:
            return likelihood.VaryingGaussian(residuals, cov)
        peak = float(gaussian_logpdf(0 * self.data.values, residuals.factor))
        return likelihood.FixedGaussian(residuals, peak if self.options.normalized else 0)

    def _with_extra(self, cov: Array) -> Array:
        return sum(self.extra_terms.values(), cov)

    def _terms(self, names: Sequence[str]) -> dict[str, Array]:
        if self.universe is None:
            raise InputError(
                "it needs the cosmology and the n(z) of the theory CCLShear. With another theory, write the matrix "
                "with `xiplike covariance` from a YAML that has CCLShear, and give its file as `data`."
            )
        fields = range(len(self.universe.galaxies))[self.fields]
        return terms_of(self.prediction, self.universe, fields, names, self.options.cache)

    @cached_property
    def _extreme_cl(self) -> list[Array]:
        if self.universe is None or not self.data.n_lenses:
            return []
        found = extreme_spectra(self.universe, self._bounds, len(self.fiducial) - 1)
        return [cl[:, self.fields, self.fields] for cl in found]

    def _require_survey_of_mean(self) -> None:
        """With a file's covariance, a Gaussian likelihood may need neither the noise nor the footprint."""
        on_maps = self.survey.estimator == "pseudo_cl"
        is_noisy = on_maps and not all(point.filter.is_noise_subtracted for point in self.data.points)
        is_centred = self.survey.integral_constraint and not (on_maps and self.inputs.has_masks)
        if is_noisy or is_centred or not self.inputs.has_file_covariance:
            self._require_whole_survey()

    def _require_whole_survey(self) -> None:
        if not self.inputs.has_masks:
            raise InputError(f"{MASK_REQUIRED} The shape of the distribution depends on the footprint.")
        if self._unknown_noise:
            raise noise_required(self.inputs, self._unknown_noise[0])

    @cached_property
    def _given_covariance(self) -> Array | None:
        if (simulations := self.inputs.simulations) is None:
            return self.data.cov if self.inputs.covariance == "data" else None
        with named("covariance"):
            if simulations.survey != survey_fingerprint(self.survey):
                raise InputError("the simulations are of another mask, noise or lmax. Make them again.")
            if not simulations.matches(simulations.survey, self.fiducial):
                logger.warning("The simulations are not of the fiducial spectra, which their covariance should be.")
            return sample_covariance(simulations.at(self.data.points))

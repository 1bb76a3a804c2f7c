"""One measurement under its likelihood: from the spectra and its own parameters to the mean and log L.

Cobaya, emcee, CosmoSIS and a `Posterior` all come here, and share one rule for rejecting a point. It is rejected if its
theory cannot be computed, if its mean is not finite, or if it has no density and is absurdly far from the data. Any
other failure is a fault of the set-up, and stops the run.
"""

import logging
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from ..analysis.analysis import Analysis
from ..arrays import Array
from ..batches import Values, reject, stacked
from ..errors import ConvergenceError, CosmologyError, InputError
from ..formats.measurement import Measurement
from ..model.likelihood import FixedGaussian, LogLikelihood, Signal
from ..sky.filters import B_MODES
from ..spectra.galaxies import Spectra
from ..spectra.tracers import TRACERS, calibrations
from .additive import Additive

logger = logging.getLogger(__name__)

ABSURD = 1e3
"""The χ² per point beyond which a density that fails rejects the point, as in the corners of TATT's priors."""


class Comparison(NamedTuple):
    """The `mean` of the points, its usual χ² and log L, for one point or a batch."""

    mean: Array
    chi2: Any
    loglike: Any


class Dataset:
    """An `analysis` under its `log_likelihood`, with an `additive` term if its options have one.

    Spectra are those of the theory's fields, for one point or a batch. Their first rows are at the multipoles `ell`,
    unless others are given. Of a run's parameters `values`, it takes the calibrations and those of the additive term.
    """

    def __init__(self, analysis: Analysis, log_likelihood: LogLikelihood, additive: Additive | None = None) -> None:
        self.analysis, self.log_likelihood, self._additive = analysis, log_likelihood, additive
        self.sample, self.ell, self.spins = analysis.options.sample, analysis.inputs.ell, tuple(analysis.data.spins)
        names, points = {place: name for name, place in calibrations(self.sample).items()}, analysis.data.points
        self._calibrations = [
            names.get((TRACERS[s], self.spins[: i + 1].count(s)), "") for i, s in enumerate(self.spins)
        ]
        self._i, self._j = np.transpose([(point.i, point.j) for point in points])
        self.underestimate = analysis.underestimate(log_likelihood.residuals.cov)
        """The warning that the error bars are too small, if they are, for a study to repeat beside its result."""
        if self.underestimate:
            logger.warning("%s", self.underestimate)

    @cached_property
    def data(self) -> Measurement:
        """After the cuts, with the covariance of χ². It is read-only, since a change would not reach the likelihood."""
        data = replace(self.analysis.data, cov=self.log_likelihood.residuals.cov.copy())
        for array in (data.values, data.cov):
            assert array is not None
            array.flags.writeable = False
        return data

    def with_values(self, values: Array) -> Self:
        """The same likelihood of other measured `values`."""
        other, own = copy(self), self.log_likelihood
        other.analysis = self.analysis.with_values(values)
        other.log_likelihood = replace(own, residuals=own.residuals.with_values(other.analysis.data.values))
        vars(other).pop("data", None)
        return other

    @property
    def error_bars(self) -> Array:
        """Each point's σ, without that of a point mass."""
        return np.sqrt((self.log_likelihood.residuals.cov - self.analysis.extra_terms.get("point_mass", 0)).diagonal())

    @property
    def is_batched(self) -> bool:
        """Whether log L follows from χ² alone. A density takes one point at a time."""
        return isinstance(self.log_likelihood, FixedGaussian)

    def from_spectra(self, spectra: Spectra, values: Values, ell: Array | None = None) -> Array:
        """``mean[..., k]`` of the E and the B modes, without the additive term."""
        ell = self.ell if ell is None else ell
        prediction, (e_modes, b_modes) = self.analysis.prediction, self._own(spectra, ell)
        signal = prediction.at_nodes(e_modes, ell)
        if b_modes is not None:
            signal = signal + prediction.at_nodes(b_modes, ell, B_MODES)
        if (factors := self._factors(values)) is not None:
            signal = signal * (factors.take(self._i, axis=-1) * factors.take(self._j, axis=-1))
        return signal + prediction.noise_bias

    def mean(self, spectra: Spectra, values: Values, ell: Array | None = None, *, batch: bool = False) -> Array:
        """``mean[..., k]``. The rows in which it is not finite are rejected."""
        with np.errstate(all="ignore"):
            mean = self.from_spectra(spectra, values, ell)
            mean = mean if self._additive is None else mean + self._additive(values, batch=batch)
        reject(~np.isfinite(mean).all(axis=-1), "the prediction is NaN or infinite")
        return mean

    def signal(
        self, spectra: Spectra, values: Values, ell: Array | None = None, *, mean: Array | None = None
    ) -> Signal:
        """The likelihood's arguments at one point, whose `mean` may be known. The shape takes the E modes alone."""
        ell = self.ell if ell is None else ell
        mean = self.mean(spectra, values, ell) if mean is None else mean
        own, factors = self._own(spectra, ell), self._factors(values)
        scale = 1.0 if factors is None else np.outer(factors, factors)
        calibrated = Spectra(np.multiply(scale, own.e_modes, dtype=float, order="C"), own.b_modes)
        return Signal(calibrated.possible(self.spins), ell, mean)

    def compare(self, spectra: Spectra, values: Values) -> Comparison:
        """For one point."""
        found = self.compare_quickly(spectra, values)
        if self.is_batched:
            return found
        return found._replace(loglike=self.density(self.signal(spectra, values, mean=found.mean)))

    def compare_quickly(self, spectra: Spectra, values: Values, *, batch: bool = False) -> Comparison:
        """For one point or a `batch`, with −χ²/2 in the place of a log L that is slower."""
        own, mean = self.log_likelihood, self.mean(spectra, values, batch=batch)
        chi2 = own.residuals.chi2(mean)
        return Comparison(mean, chi2, own.of_chi2(chi2) if isinstance(own, FixedGaussian) else -chi2 / 2)

    def density(self, signal: Signal, absurd: float = ABSURD) -> float:
        """log L at one point. A failure rejects it if its χ² per point is `absurd` or more."""
        try:
            return self.log_likelihood(*signal)
        except (InputError, ConvergenceError) as error:
            if (chi2 := self.log_likelihood.residuals.chi2(signal.mean)) < absurd * len(signal.mean):
                raise
            raise CosmologyError(f"it has χ² = {chi2:.3g}, and no density ({error})") from error

    def _own(self, spectra: Spectra, ell: Array) -> Spectra:
        return spectra.at(np.s_[..., : len(ell), self.analysis.fields, self.analysis.fields])

    def _factors(self, values: Values) -> Array | None:
        """``1 + m[..., field]``, or None if the run has no calibration."""
        if not any(name in values for name in self._calibrations):
            return None
        return 1 + stacked([np.asarray(values.get(name, 0), float) for name in self._calibrations], -1)

"""One measurement under its likelihood: from the spectra and the likelihood's own parameters to the mean and log L.

Cobaya, emcee, CosmoSIS and a ``Posterior`` all come here, so they share one rule for *rejecting* a point in parameter
space. A rejected point gets a log-likelihood of −∞ and is counted in the log, and the run goes on. A point is rejected
in three cases:

- Its theory cannot be computed: a parameter is out of range, a shift leaves a redshift bin without galaxies, or CCL or
  CAMB fails.
- Its prediction is NaN or infinite.
- Its exact density cannot be computed, and its χ² is over 1000 for each data point. That happens in the corners of
  TATT's priors.

Any other failure is a fault of the set-up, and stops the run. The run also stops if a fixed value or a whole prior is
out of range, or if an ``additive`` term is finite neither in the middle of the prior nor towards either end.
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
"""From this χ² for each data point, a density that fails rejects the point. Nearer to the data it stops the run."""


class Comparison(NamedTuple):
    """The `mean` of the data points, with its usual χ² and its log L, for one point in parameter space or a batch."""

    mean: Array
    chi2: Any
    loglike: Any


class Dataset:
    """An `analysis` under its `log_likelihood`, with an `additive` term if the options give one.

    The methods share three arguments, each for one point or a batch:

    - `spectra` are of all the theory's fields. The dataset picks its own fields out.
    - `values` are the run's parameters. The dataset takes the calibrations, and the parameters of the additive term.
    - `ell` holds the multipoles of the spectra's first nodes. By default it is the attribute `ell`.
    """

    def __init__(self, analysis: Analysis, log_likelihood: LogLikelihood, additive: Additive | None = None) -> None:
        self.analysis = analysis
        self.log_likelihood = log_likelihood
        self.sample = analysis.options.sample
        self.ell = analysis.inputs.ell
        self.spins = tuple(analysis.data.spins)
        self._additive = additive
        self._calibration_names = _calibration_names(self.sample, self.spins)
        self._first_fields, self._second_fields = np.transpose([(point.i, point.j) for point in analysis.data.points])

        self.underestimate = analysis.underestimate(log_likelihood.residuals.cov)
        """The warning that the error bars are too small, if they are, for a study to repeat beside its result."""
        if self.underestimate:
            logger.warning("%s", self.underestimate)

    @cached_property
    def data(self) -> Measurement:
        """The measurement after the cuts, with the covariance that χ² uses.

        It is read-only, since a change to it would not reach the likelihood.
        """
        data = replace(self.analysis.data, cov=self.log_likelihood.residuals.cov.copy())
        for array in (data.values, data.cov):
            assert array is not None
            array.flags.writeable = False
        return data

    def with_values(self, values: Array) -> Self:
        """A dataset with the same likelihood, but with other measured `values`."""
        other = copy(self)
        other.analysis = self.analysis.with_values(values)
        residuals = self.log_likelihood.residuals.with_values(other.analysis.data.values)
        other.log_likelihood = replace(self.log_likelihood, residuals=residuals)
        vars(other).pop("data", None)  # the cached property has the old values
        return other

    @property
    def error_bars(self) -> Array:
        """Each data point's σ. The variance that marginalises over a point mass is left out."""
        cov = self.log_likelihood.residuals.cov - self.analysis.extra_terms.get("point_mass", 0)
        return np.sqrt(cov.diagonal())

    @property
    def is_batched(self) -> bool:
        """Whether log L follows from χ² alone, and so comes for a whole batch. A density takes one point at a time."""
        return isinstance(self.log_likelihood, FixedGaussian)

    def from_spectra(self, spectra: Spectra, values: Values, ell: Array | None = None) -> Array:
        """``mean[..., k]`` from the E modes, the B modes and the noise, without the additive term."""
        ell = self.ell if ell is None else ell
        prediction = self.analysis.prediction
        e_modes, b_modes = self._of_own_fields(spectra, ell)
        signal = prediction.at_nodes(e_modes, ell)
        if b_modes is not None:
            signal = signal + prediction.at_nodes(b_modes, ell, B_MODES)

        # A data point is a product of two fields, so it takes the calibration of both.
        factors = self._calibration_factors(values)
        if factors is not None:
            signal = signal * (factors.take(self._first_fields, axis=-1) * factors.take(self._second_fields, axis=-1))
        return signal + prediction.noise_bias

    def mean(self, spectra: Spectra, values: Values, ell: Array | None = None, *, batch: bool = False) -> Array:
        """The whole ``mean[..., k]``, with the additive term. The rows in which it is not finite are rejected."""
        with np.errstate(all="ignore"):
            mean = self.from_spectra(spectra, values, ell)
            if self._additive is not None:
                mean = mean + self._additive(values, batch=batch)
        reject(~np.isfinite(mean).all(axis=-1), "the prediction is NaN or infinite")
        return mean

    def signal(
        self, spectra: Spectra, values: Values, ell: Array | None = None, *, mean: Array | None = None
    ) -> Signal:
        """The arguments of the likelihood at one point. Give the `mean` if it is known already.

        The shape of the distribution takes the calibrated E modes alone.
        """
        ell = self.ell if ell is None else ell
        if mean is None:
            mean = self.mean(spectra, values, ell)
        e_modes, b_modes = self._of_own_fields(spectra, ell)
        factors = self._calibration_factors(values)
        scale = 1.0 if factors is None else np.outer(factors, factors)
        calibrated = Spectra(np.multiply(scale, e_modes, dtype=float, order="C"), b_modes)
        return Signal(calibrated.possible(self.spins), ell, mean)

    def compare(self, spectra: Spectra, values: Values) -> Comparison:
        """Compare the data with the prediction at one point, under the likelihood itself."""
        comparison = self.compare_quickly(spectra, values)
        if self.is_batched:
            return comparison
        loglike = self.density(self.signal(spectra, values, mean=comparison.mean))
        return comparison._replace(loglike=loglike)

    def compare_quickly(self, spectra: Spectra, values: Values, *, batch: bool = False) -> Comparison:
        """Compare the data with the prediction at one point or a `batch`. −χ²/2 stands in for a slower log L."""
        mean = self.mean(spectra, values, batch=batch)
        chi2 = self.log_likelihood.residuals.chi2(mean)
        if isinstance(self.log_likelihood, FixedGaussian):
            return Comparison(mean, chi2, self.log_likelihood.of_chi2(chi2))
        return Comparison(mean, chi2, -chi2 / 2)

    def density(self, signal: Signal, absurd: float = ABSURD) -> float:
        """log L at one point. If the density fails and χ² is `absurd` or more per data point, the point is rejected."""
        try:
            return self.log_likelihood(*signal)
        except (InputError, ConvergenceError) as error:
            chi2 = self.log_likelihood.residuals.chi2(signal.mean)
            if chi2 < absurd * len(signal.mean):
                raise
            raise CosmologyError(f"it has χ² = {chi2:.3g}, and no density ({error})") from error

    def _of_own_fields(self, spectra: Spectra, ell: Array) -> Spectra:
        """The part of the theory's `spectra` that is of this dataset's fields, at the multipoles `ell`."""
        return spectra.at(np.s_[..., : len(ell), self.analysis.fields, self.analysis.fields])

    def _calibration_factors(self, values: Values) -> Array | None:
        """``1 + m[..., field]``, or None if the run has no calibration."""
        if not any(name in values for name in self._calibration_names):
            return None
        return 1 + stacked([np.asarray(values.get(name, 0), float) for name in self._calibration_names], -1)


def _calibration_names(sample: str | None, spins: tuple[int, ...]) -> list[str]:
    """The name of each field's calibration m, for fields of these `spins`. It is empty for a field without one."""
    name_of_bin = {kind_and_number: name for name, kind_and_number in calibrations(sample).items()}
    names = []
    for field, spin in enumerate(spins):
        bin_number = spins[: field + 1].count(spin)
        names.append(name_of_bin.get((TRACERS[spin], bin_number), ""))
    return names

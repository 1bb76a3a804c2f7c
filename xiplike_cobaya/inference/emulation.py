"""Training the emulator over a run's priors, and judging it by all that the run takes from it.

The emulator's error is measured as a χ². Let δ be the emulated less the true mean of the data vector, and C the
likelihood's covariance. The error is then δᵀC⁻¹δ, whose square root bounds the bias of any parameter, in σ. Whatever
else the run takes from the emulator gets such a χ² too, and each χ² must meet ``emulator_tolerance`` by itself:

- The means of this package's likelihoods have δᵀC⁻¹δ of them all together. The default tolerance of 0.002 allows a bias
  of 0.045 σ in any parameter.
- The shape of ``XiExact``, or a covariance that varies, has a bound on ½ tr(C⁻¹ΔC)² for the error ΔC in the covariance,
  taken as if there were 50 more data points. The default allows at most 0.45% rms in the spectra of signal and noise.
- Spectra that another package's component asks for have the χ² of an imagined survey. That survey has a signal-to-noise
  ratio of 50, and measures all the spectra equally well up to the component's ``lmax``. The default allows 0.09% rms.
- The shear ratios have their own δᵀC⁻¹δ. The default allows 0.045 σ.
- A derived ``S8`` or ``sigma8`` that another component takes has the χ² of a measurement to 1%. The default allows an
  error of 0.045%.
- A derived ``A_s`` that another component takes has the χ² of a measurement to 10%, since it mostly serves a prior. The
  default allows an error of 0.45%.

For a real survey the means are the most demanding. If another component is more precise than this list assumes, lower
the tolerance.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
from scipy.optimize import least_squares

from ..analysis.request import Request
from ..analysis.theory import Theory
from ..arrays import Array
from ..batches import column
from ..model.likelihood import FixedGaussian
from ..spectra.emulator.domain import Domain
from ..spectra.emulator.emulator import Emulation, Subject
from ..spectra.emulator.measure import ErrorMeasure
from ..spectra.emulator.reuse import can_serve, reused
from ..spectra.emulator.training import trained
from ..spectra.galaxies import Spectra
from ..spectra.lightcone import LightCone
from ..spectra.parameters import COSMOLOGY, Limits
from ..spectra.tracers import Lens
from ..spectra.universe import Universe
from .dataset import Dataset
from .laplace import Laplace
from .region import Probes
from .sensitivity import SIGNAL_TO_NOISE, Sensitivity, natural_scale, of_shape, of_spectra

TOLERANCES = (0.002, 0.02)
"""The default tolerance, and then the tolerance that a run with lenses may settle for. Their clustering w sees the
baryons' wiggles, which are hard to emulate."""
SHARP_TOLERANCES = (0.02, 0.05, 0.1, 0.2)
"""The tolerances that are tried in turn for lenses with a sharp posterior. The error in χ² grows as the square of the
signal-to-noise ratio."""
SHARP_SIGNAL_TO_NOISE = 100
"""The posterior of data with a higher signal-to-noise ratio than this is taken for *sharp*. DES Y1 has about 80."""
PRECISIONS = {"S8": 0.01, "sigma8": 0.01, "A_s": 0.1}
"""The relative σ that is assumed of a component that takes a derived amplitude. A_s is mostly wanted for a prior."""
MOST_BIAS = 30
"""A galaxy bias is fitted between 0 and this value."""
START_INSIDE = 0.5 / MOST_BIAS
"""A fit starts at least this share of a parameter's range above its lower bound, where it may have no effect."""
FIT_TOLERANCE = 1e-3
"""A fit of biases and factors ends when a step lowers χ² by less than this share."""
FACTOR_TRIALS = (0.2, 0.8)
"""How far through its range a free parameter of a user's factor lies in each of the two trials."""


@dataclass(frozen=True, eq=False)
class WhitenedSignal:
    """What one survey would see on a light cone, in units of its errors.

    - The survey's galaxies are the galaxies of the fiducial `universe`. `observe` turns their spectra into the signal.
    - `data` is what the survey has measured, less the noise's mean.
    - `free` holds the bounds of the run's parameters that vary.
    - `sensitivity` measures what else depends on the spectra, such as a likelihood's shape. It is None if nothing does.
    - `sees_all` says whether the survey may use any spectrum, and not only what `observe` gives.
    """

    universe: Universe
    observe: Callable[[Spectra], Array]
    data: Array
    free: Mapping[str, Limits]
    sensitivity: Sensitivity | None
    sees_all: bool = True

    @classmethod
    def measured(cls, dataset: Dataset, universe: Universe, emulated: Array, free: Mapping[str, Limits]) -> Self:
        """The survey of one of our likelihoods, whose nodes are among the `emulated` multipoles."""
        residuals = dataset.log_likelihood.residuals
        prediction = dataset.analysis.prediction
        at_own_nodes = np.s_[..., np.isin(emulated, dataset.ell), :, :]
        data = residuals(prediction.noise_bias)

        def observe(spectra: Spectra) -> Array:
            # The residuals are the data less the mean. So this difference is the mean less the noise's mean.
            return data - residuals(dataset.from_spectra(spectra.at(at_own_nodes), {}))

        # A fixed Gaussian has no shape. With noise it is judged by a shape all the same, so that it can share the
        # exact likelihood's emulator.
        has_shape = not isinstance(dataset.log_likelihood, FixedGaussian) or prediction.noise.all()
        sensitivity = of_shape(dataset, universe.spectra(emulated), emulated) if has_shape else None
        return cls(universe, observe, data, free, sensitivity)

    @classmethod
    def imagined(cls, request: Request, universe: Universe, emulated: Array, free: Mapping[str, Limits]) -> Self:
        """A survey that stands for another component, which makes this `request`. Its data equal the fiducial."""
        fiducial = universe.spectra(emulated)
        rows = np.isin(emulated, request.ell)

        # The request may say what the component makes of the spectra.
        requested_observe = request.observe
        if requested_observe is not None:

            def as_requested(spectra: Spectra) -> Array:
                return requested_observe(spectra.at(np.s_[..., rows, :, :]))

            return cls(universe, as_requested, as_requested(fiducial), free, as_requested, sees_all=False)

        # Otherwise the survey measures all the spectra equally well, with SIGNAL_TO_NOISE in all.
        sigma = natural_scale(fiducial.e_modes[rows])
        sigma *= np.linalg.norm(fiducial.e_modes[rows] / sigma) / SIGNAL_TO_NOISE

        def observe(spectra: Spectra) -> Array:
            batch_shape = spectra.e_modes.shape[:-3]
            return (spectra.e_modes[..., rows, :, :] / sigma).reshape(*batch_shape, -1)

        return cls(universe, observe, observe(fiducial), free, of_spectra(fiducial, rows))

    def __call__(self, cone: LightCone, changes: Mapping[str, float]) -> Array:
        """The signal on a light `cone`, after these `changes` to the fiducial parameters of the galaxies."""
        return self.observe(self.spectra(cone, changes))

    def spectra(self, cone: LightCone, changes: Mapping[str, float]) -> Spectra:
        """The spectra on a light `cone`, after these `changes` to the fiducial parameters of the galaxies."""
        return self.universe.galaxies.spectra(cone, {**self.universe.parameters, **changes})

    def trial(self, number: int) -> dict[str, float]:
        """The changes of the *trial* of this `number`, 0 or 1. The emulator must also be good after each trial.

        A trial moves each free parameter that declares `trials`, and each free parameter of a user's factor.
        """
        fiducial = self.universe.parameters
        changes = {}
        for name, parameter in self.universe.galaxies.parameters.items():
            if parameter.trials and name in self.free:
                changes[name] = fiducial[name] + parameter.trials[number]
        for name, (low, high) in self._factor_bounds.items():
            changes[name] = low + FACTOR_TRIALS[number] * (high - low)
        return changes

    def best_fit(self, cone: LightCone, bounds: Mapping[str, Limits]) -> dict[str, float]:
        """The values that fit the data best on a light `cone`, of the parameters that have these `bounds`."""
        if not bounds:
            return {}

        def misfit(values: Array) -> Array:
            return self(cone, dict(zip(bounds, values, strict=True))) - self.data

        low, high = np.transpose(list(bounds.values()))
        fiducial = [self.universe.values[name] for name in bounds]
        start = np.clip(fiducial, low + START_INSIDE * (high - low), high)
        best = least_squares(misfit, start, bounds=(low, high), ftol=FIT_TOLERANCE).x
        return dict(zip(bounds, best.tolist(), strict=True))

    def closest(self, cones: LightCone) -> Array:
        """The signal on each of a batch of light `cones`, with the biases and factors that fit the data best there.

        Biases and factors can make up for a cosmology's amplitude, which widens the posterior a lot.
        """
        bounds = self.bias_bounds | self._factor_bounds
        if not bounds:
            return self(cones, {})
        signals = []
        for row in range(len(cones.power)):
            cone = cones[row]
            signals.append(self(cone, self.best_fit(cone, bounds)))
        return np.array(signals)

    @property
    def bias_bounds(self) -> dict[str, Limits]:
        """The bounds of each free galaxy bias. The biases are the galaxies' parameters that have no default."""
        return {
            name: (0, MOST_BIAS)
            for name, parameter in self.universe.galaxies.parameters.items()
            if parameter.default is None and name in self.free
        }

    @property
    def _factor_bounds(self) -> dict[str, Limits]:
        """The bounds of each free parameter that enters a user's factor, and is not a part of the cosmology."""
        names = self.universe.galaxies.physics.of_factors
        return {name: self.free[name] for name in names if name in self.free and name not in COSMOLOGY}


Setting = Sequence[tuple[WhitenedSignal, Mapping[str, float]]]
"""One setting of the nuisance parameters: each survey, with the changes to the fiducial parameters of its galaxies."""


def emulation_for(
    theory: Theory,
    datasets: Sequence[Dataset],
    others: Sequence[Request],
    derived: Collection[str],
    fixed: Mapping[str, float],
    bounds: Mapping[str, Limits],
    probes: Probes,
    earlier: Emulation | None = None,
) -> Emulation | None:
    """The emulation for a run whose parameters lie within `bounds`, or None if the run's cosmology does not vary.

    Beside its `datasets`, the run may have components that make the requests `others`, or take `derived` parameters.
    The training keeps to where the `probes` leave the cosmology. The emulator of an `earlier` run is used if it can be.
    """
    # Find what is to be emulated: the theory, over the box of the cosmological parameters that vary.
    low = theory.cosmology({name: ends[0] for name, ends in bounds.items()})
    high = theory.cosmology({name: ends[1] for name, ends in bounds.items()})
    domain = Domain.of({name: (low[name], high[name]) for name in low})
    if not domain.names:
        return None
    subject = Subject.of(theory.recipe, domain, theory.ell, theory.physics.power)

    # Make a survey of each component that takes spectra. If no component takes any, all the spectra are judged.
    free = {name: ends for name, ends in bounds.items() if ends[0] < ends[1]}
    measured = [
        WhitenedSignal.measured(dataset, theory.universe(fixed, dataset.sample, dataset.spins), theory.ell, free)
        for dataset in datasets
    ]
    requests = others if others or datasets else theory.whole_requests()
    imagined = [
        WhitenedSignal.imagined(request, theory.universe(fixed, request.sample, request.spins), theory.ell, free)
        for request in requests
    ]

    # Imagined data must not draw the training away from where real data lie, so they count only if there are no others.
    data_count = len(measured) if measured else len(imagined)
    amplitudes = sorted(PRECISIONS.keys() & derived)
    measure = _error_measure([*measured, *imagined], data_count, amplitudes, theory.ell)
    measure = replace(measure, n_shapes=sum(survey.sensitivity is not None for survey in measured))

    # A sharp posterior is too small to be found by chance, so a fit finds it.
    is_sharp = bool(measured and np.linalg.norm(measure.data) > SHARP_SIGNAL_TO_NOISE)
    if is_sharp:
        fit = Laplace(theory, datasets, probes, domain)
        measure = replace(measure, fit=fit, priors=(probes.prior.names, probes.prior.box))

    # Go on from the earlier emulator, or train a new one.
    tolerances = _tolerances(theory, is_sharp)
    cache = datasets[0].analysis.options.cache if datasets else True
    region = probes.region(domain.position)
    if earlier is not None and can_serve(earlier, subject, tolerances):
        return reused(earlier, domain, measure, region, tolerances, cache)
    return trained(subject, measure, region, tolerances, cache)


def _tolerances(theory: Theory, is_sharp: bool) -> Sequence[float]:
    """The tolerance that the training aims at, followed by any that it may settle for."""
    if theory.options.emulator_tolerance is not None:
        return (theory.options.emulator_tolerance,)
    if Lens.spin not in theory.spins:
        return TOLERANCES[:1]
    return SHARP_TOLERANCES if is_sharp else TOLERANCES


def _error_measure(
    surveys: Sequence[WhitenedSignal], data_count: int, amplitudes: Sequence[str], ell: Array
) -> ErrorMeasure:
    """The measure of an emulator's error, for light cones at the multipoles `ell`.

    Its parts are the joint signal of the first `data_count` surveys, each survey's sensitivity, and each of the derived
    `amplitudes`.
    """
    with_data = surveys[:data_count]
    fiducial = surveys[0].universe.light_cone(ell)
    settings = _settings(surveys, fiducial)

    def view(setting: Setting, cone: LightCone) -> list[Array]:
        observed = [(survey, survey.spectra(cone, changes)) for survey, changes in setting]
        signal = np.concatenate([survey.observe(cl) for survey, cl in observed[:data_count]], axis=-1)
        parts = [signal]
        for survey, cl in observed:
            if survey.sensitivity is not None:
                parts.append(survey.sensitivity(cl))
        for name in amplitudes:
            whitened = np.log(cone.amplitudes[name]) / PRECISIONS[name]
            parts.append(column(np.broadcast_to(whitened, signal.shape[:-1])))
        return parts

    def closest(cones: LightCone) -> Array:
        return np.concatenate([survey.closest(cones) for survey in with_data], axis=-1)

    def spectra(cone: LightCone) -> list[Array]:
        e_modes = []
        for setting in settings:
            e_modes += [survey.spectra(cone, changes).e_modes for survey, changes in setting if survey.sees_all]
        return e_modes

    views = [partial(view, setting) for setting in settings]
    data = np.concatenate([survey.data for survey in with_data])
    return ErrorMeasure(views, data, closest, fiducial, spectra)


def _settings(surveys: Sequence[WhitenedSignal], fiducial: LightCone) -> list[Setting]:
    """The settings of the nuisance parameters under which an emulator is judged.

    The first setting has the biases that fit the data on the `fiducial` light cone. If the run varies a parameter that
    the trials change, each trial adds a further setting.
    """
    fitted = []
    for survey in surveys:
        biases = survey.best_fit(fiducial, survey.bias_bounds)
        fitted.append((survey, {name: round(bias, 2) for name, bias in biases.items()}))

    settings: list[Setting] = [fitted]
    if any(survey.trial(0) for survey in surveys):
        for number in (0, 1):
            settings.append([(survey, biases | survey.trial(number)) for survey, biases in fitted])
    return settings

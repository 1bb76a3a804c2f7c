"""Training the emulator over a run's priors, and judging it by all that the run takes from it."""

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
from .sensitivity import SIGNAL_TO_NOISE, Sensitivity, of_shape, of_spectra

TOLERANCES = (0.002, 0.02)
"""The default, and what lenses may settle for: w sees the baryons' wiggles, which are hard to emulate."""
SHARP_TOLERANCES = (0.02, 0.05, 0.1, 0.2)
"""The same for lenses with a sharp posterior. The error in χ² grows as the square of the signal-to-noise ratio."""
PRECISIONS = {"S8": 0.01, "sigma8": 0.01, "A_s": 0.1}
"""The relative σ that is assumed of a component that takes a derived amplitude. A_s is mostly wanted for a prior."""
SHARP_SIGNAL_TO_NOISE = 100
"""The posterior of data with more is taken for sharp. DES Y1 has about 80."""
MOST_BIAS = 30
INSIDE = 0.5 / MOST_BIAS
"""A fit starts at least this share of a parameter's range above its lower bound, where it may have no effect."""
FACTOR_TRIALS = (0.2, 0.8)
"""How far through its range a free parameter of a user's factor is also tried."""


@dataclass(frozen=True, eq=False)
class WhitenedSignal:
    """What one survey would see on a light cone, in units of its errors.

    Its galaxies are those of the fiducial `universe`, and `observe` turns their spectra into its signal. `data` is what
    it has measured less the noise's mean, and `free` holds the bounds of the run's parameters that vary.
    `sensitivity` is what else depends on the spectra, if anything does. A survey that `sees_all` may use any spectrum.
    """

    universe: Universe
    observe: Callable[[Spectra], Array]
    data: Array
    free: Mapping[str, Limits]
    sensitivity: Sensitivity | None
    sees_all: bool = True

    @classmethod
    def measured(cls, dataset: Dataset, universe: Universe, emulated: Array, free: Mapping[str, Limits]) -> Self:
        """For a likelihood, whose nodes are among the `emulated` multipoles.

        A fixed Gaussian has no shape. With noise it is judged by one all the same, to share the exact one's emulator.
        """
        ell, residuals = dataset.ell, dataset.log_likelihood.residuals
        rows, data = np.s_[..., np.isin(emulated, ell), :, :], residuals(dataset.analysis.prediction.noise_bias)
        has_shape = not isinstance(dataset.log_likelihood, FixedGaussian) or dataset.analysis.prediction.noise.all()
        shape = of_shape(dataset, universe.spectra(emulated), emulated) if has_shape else None
        return cls(universe, lambda cl: data - residuals(dataset.from_spectra(cl.at(rows), {})), data, free, shape)

    @classmethod
    def imagined(cls, request: Request, universe: Universe, emulated: Array, free: Mapping[str, Limits]) -> Self:
        """For a survey that finds the fiducial. Unless its `request` says otherwise, it measures all spectra alike."""
        fiducial, rows = universe.spectra(emulated), np.isin(emulated, request.ell)
        if (told := request.observe) is not None:

            def as_told(spectra: Spectra) -> Array:
                return told(spectra.at(np.s_[..., rows, :, :]))

            return cls(universe, as_told, as_told(fiducial), free, as_told, sees_all=False)
        size = np.sqrt(fiducial.e_modes[rows].diagonal(0, 1, 2))
        sigma = size[:, :, None] * size[:, None, :]
        sigma[sigma == 0] = np.inf  # shear has no ℓ below 2
        sigma *= np.linalg.norm(fiducial.e_modes[rows] / sigma) / SIGNAL_TO_NOISE

        def observe(spectra: Spectra) -> Array:
            return (spectra.e_modes[..., rows, :, :] / sigma).reshape(*spectra.e_modes.shape[:-3], -1)

        return cls(universe, observe, observe(fiducial), free, of_spectra(fiducial, rows))

    def __call__(self, cone: LightCone, changes: Mapping[str, float]) -> Array:
        return self.observe(self.spectra(cone, changes))

    def spectra(self, cone: LightCone, changes: Mapping[str, float]) -> Spectra:
        """After these `changes` to the fiducial parameters of its galaxies."""
        return self.universe.galaxies.spectra(cone, {**self.universe.parameters, **changes})

    def trial(self, number: int) -> dict[str, float]:
        """The free parameters that declare `trials` or enter a factor, after one of those changes."""
        declared, fiducial = self.universe.galaxies.parameters, self.universe.parameters
        found = {n: fiducial[n] + one.trials[number] for n, one in declared.items() if one.trials and n in self.free}
        for name, (low, high) in self._factor_bounds.items():
            found[name] = low + FACTOR_TRIALS[number] * (high - low)
        return found

    def best(self, cone: LightCone, bounds: Mapping[str, Limits]) -> dict[str, float]:
        """The values within these parameters' `bounds` that fit the data best."""
        if not bounds:
            return {}

        def misfit(values: Array) -> Array:
            return self(cone, dict(zip(bounds, values, strict=True))) - self.data

        low, high = np.transpose(list(bounds.values()))
        start = np.clip([self.universe.values[name] for name in bounds], low + INSIDE * (high - low), high)
        return dict(zip(bounds, least_squares(misfit, start, bounds=(low, high), ftol=1e-3).x.tolist(), strict=True))

    def closest(self, cones: LightCone) -> Array:
        """The signals of a batch, each with its best biases and factors.

        These make up for the amplitude, which widens the posterior a lot.
        """
        if not (bounds := self.bias_bounds | self._factor_bounds):
            return self(cones, {})
        each = (cones[k] for k in range(len(cones.power)))
        return np.array([self(cone, self.best(cone, bounds)) for cone in each])

    @property
    def bias_bounds(self) -> dict[str, Limits]:
        declared = self.universe.galaxies.parameters
        return {name: (0, MOST_BIAS) for name, one in declared.items() if one.default is None and name in self.free}

    @property
    def _factor_bounds(self) -> dict[str, Limits]:
        names = self.universe.galaxies.physics.of_factors
        return {name: self.free[name] for name in names if name in self.free and name not in COSMOLOGY}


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
    """For a run whose parameters lie within `bounds`, or None if its cosmology does not vary.

    Beside its `datasets`, it may have components that make the requests `others`, or take `derived` parameters.
    The training keeps to where the `probes` leave the cosmology. The emulator of an `earlier` run is used if it can be.
    """
    low, high = (theory.cosmology({name: ends[k] for name, ends in bounds.items()}) for k in (0, 1))
    domain = Domain.of({name: (low[name], high[name]) for name in low})
    if not domain.names:
        return None
    subject = Subject.of(theory.recipe, domain, theory.ell, theory.physics.power)
    free = {name: ends for name, ends in bounds.items() if ends[0] < ends[1]}
    measured = [
        WhitenedSignal.measured(one, theory.universe(fixed, one.sample, one.spins), theory.ell, free)
        for one in datasets
    ]
    imagined = [
        WhitenedSignal.imagined(one, theory.universe(fixed, one.sample, one.spins), theory.ell, free)
        for one in (others if others or datasets else theory.whole_requests())
    ]
    # Imagined data must not draw the training away from where real ones lie.
    with_data = measured or imagined
    measure = _measure([*measured, *imagined], len(with_data), sorted(PRECISIONS.keys() & derived), theory.ell)
    defaults: Sequence[float] = TOLERANCES if Lens.spin in theory.spins else TOLERANCES[:1]
    if measured and np.linalg.norm(measure.data) > SHARP_SIGNAL_TO_NOISE:
        fit, priors = Laplace(theory, datasets, probes, domain), (probes.prior.names, probes.prior.box)
        measure = replace(measure, fit=fit, priors=priors)
        defaults = SHARP_TOLERANCES if Lens.spin in theory.spins else defaults
    given = theory.options.emulator_tolerance
    cache = datasets[0].analysis.options.cache if datasets else True
    region, tolerances = probes.region(domain.position), defaults if given is None else (given,)
    if earlier is not None and can_serve(earlier, subject, tolerances):
        return reused(earlier, domain, measure, region, tolerances, cache)
    return trained(subject, measure, region, tolerances, cache)


def _measure(surveys: Sequence[WhitenedSignal], with_data: int, amplitudes: Sequence[str], ell: Array) -> ErrorMeasure:
    """Its parts are the joint signal of the first `with_data` surveys, each sensitivity, and each derived amplitude."""
    fiducial = surveys[0].universe.light_cone(ell)
    biases = [{name: round(bias, 2) for name, bias in one.best(fiducial, one.bias_bounds).items()} for one in surveys]
    settings = [list(zip(surveys, biases, strict=True))]
    if any(survey.trial(0) for survey in surveys):
        settings += [[(survey, own | survey.trial(number)) for survey, own in settings[0]] for number in (0, 1)]

    def view(setting: Sequence[tuple[WhitenedSignal, Mapping[str, float]]], cone: LightCone) -> list[Array]:
        found = [(survey, survey.spectra(cone, changes)) for survey, changes in setting]
        signal = np.concatenate([survey.observe(cl) for survey, cl in found[:with_data]], axis=-1)
        logs = [np.broadcast_to(np.log(cone.amplitudes[n]) / PRECISIONS[n], signal.shape[:-1]) for n in amplitudes]
        sensed = [survey.sensitivity(cl) for survey, cl in found if survey.sensitivity]
        return [signal, *sensed, *map(column, logs)]

    def closest(cones: LightCone) -> Array:
        return np.concatenate([survey.closest(cones) for survey in surveys[:with_data]], axis=-1)

    def spectra(cone: LightCone) -> list[Array]:
        seeing = [(survey, changes) for setting in settings for survey, changes in setting if survey.sees_all]
        return [survey.spectra(cone, changes).e_modes for survey, changes in seeing]

    data = np.concatenate([survey.data for survey in surveys[:with_data]])
    return ErrorMeasure([partial(view, setting) for setting in settings], data, closest, fiducial, spectra)

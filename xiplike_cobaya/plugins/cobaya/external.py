"""`transfer: cobaya`: the light cone from Cobaya's `camb` or `classy`, or from a user's own matter power."""

from collections.abc import Mapping
from typing import Any

import camb
import numpy as np
import pyccl as ccl
from cobaya.theories.classy import classy
from cobaya.theories.cosmo import BoltzmannBase
from cobaya.theory import Provider
from scipy.interpolate import CubicSpline

from ...arrays import Array
from ...batches import Rejections
from ...errors import CosmologyError, InputError
from ...spectra import tatt
from ...spectra.curvature import curvature_of
from ...spectra.lightcone import LINEAR_WAVENUMBERS, REDSHIFTS, SCALE_FACTORS, Background, LightCone
from ...spectra.matter import MatterPower, Recipe
from .stages import LightConeStage

NODES = np.sort(1 / SCALE_FACTORS - 1)
"""The redshifts at which the power may be asked for."""
FEWEST_NODES = 6
MARGIN = 0.1
"""In redshift, for the shifts of n(z)."""


class ExternalPowerStage(LightConeStage):
    """The same as `PowerStage`, from other theories.

    It asks for the power only as far as most galaxies reach, since CLASS has no non-linear power at high redshifts.
    The few beyond get a continuation of it.
    """

    provides = ("Omega_m",)  # classy offers it too, and Cobaya would not choose
    _z = NODES[:FEWEST_NODES]

    def get_can_provide_params(self) -> list[str]:
        return ["S8", "Omega_m"]

    def get_can_support_params(self) -> list[str]:
        return self._owner.core.physics.of_power

    def must_provide(self, **requirements: Any) -> dict[str, Any]:
        """What it needs in turn. Ω_m is taken whole, since classy cannot give Ω_b as a function of redshift."""
        super().must_provide(**requirements)
        deepest = (requirements.get("shear_power") or {}).get("deepest", 0)
        self._z = NODES[: max(np.searchsorted(NODES, deepest + MARGIN) + 1, len(self._z))]
        return {
            "Pk_grid": {"z": self._z, "k_max": 20, "nonlinear": [False, True]},
            "sigma8_z": {"z": self._z},
            "comoving_radial_distance": {"z": REDSHIFTS},
            "angular_diameter_distance": {"z": REDSHIFTS[-1:]},
            "Hubble": {"z": [0.0]},
            "omegam": None,
        }

    def initialize_with_provider(self, provider: Provider) -> None:
        super().initialize_with_provider(provider)
        if isinstance(source := provider.requirement_providers["Pk_grid"], BoltzmannBase):
            self._announce_model(source)
        for theory in provider.model.theory.values():
            if isinstance(theory, BoltzmannBase):
                self._warn_of_feedback(theory)
            if isinstance(theory, classy):
                _report_linear_epochs(theory, self._rejections)

    def _result(self, cosmology: Mapping[str, float]) -> LightCone:
        provider, ell = self.provider, self._owner.core.ell
        distance = provider.get_comoving_radial_distance(REDSHIFTS)
        transverse = provider.get_angular_diameter_distance(REDSHIFTS[-1])[0] * (1 + REDSHIFTS[-1])
        curvature = curvature_of(distance[-1], transverse)
        self._owner.core.recipe.require_flat_enough(bool(curvature))
        z, sigma8 = _continued(self._z, provider.get_sigma8_z(self._z))
        growth = CubicSpline(np.log1p(z), sigma8 / sigma8[0])(np.log1p(REDSHIFTS))
        omega_m = float(provider.get_param("omegam"))
        hubble = 1e3 * provider.get_Hubble(0)[0] / ccl.physical_constants.CLIGHT
        background = Background.at_redshifts(distance, growth, omega_m, hubble, curvature)
        amplitude = {"S8": sigma8[0] * np.sqrt(omega_m / 0.3), "sigma8": sigma8[0]}
        nonlinear = MatterPower.from_grid(background, *self._grid(nonlinear=True))
        if (own := self._owner.core.physics.power) is None:
            power = np.exp(nonlinear.on_light_cone(ell))
        else:
            linear = MatterPower.from_grid(background, *self._grid(nonlinear=False))
            values = {**cosmology, **amplitude, "Omega_m": omega_m}
            power = nonlinear.replaced(own, linear, values, ell)
        return LightCone(background, ell, power, amplitude, *self._from_linear(background, ell))

    def _grid(self, nonlinear: bool) -> tuple[Array, Array, Array]:
        """Rising redshifts across the whole light cone, the wavenumbers, and ``power[z, k]``."""
        k, z, power = map(np.asarray, self.provider.get_Pk_grid(nonlinear=nonlinear))
        if power.shape != (len(z), len(k)) or z.min() > 1e-3 or z.max() < self._z[-1] - 1e-3:
            raise InputError(
                f"Pk_grid has a power of shape {power.shape}, for {len(z)} redshifts from {z.min():.3g} to "
                f"{z.max():.3g}. It must be k, z and power[z, k], and reach from z = 0 to {self._z[-1]:.3g}."
            )
        order = np.argsort(z)  # classy's fall
        z, power = _continued(z[order], power[order])
        return z, k, power

    def _from_linear(self, background: Background, ell: Array) -> tuple[Array | None, Array | None]:
        """The light cone's `loops` and `linear`."""
        has_loops, non_limber = self._owner.core.recipe.alignments == "tatt", self._owner.core.recipe.non_limber
        if not (has_loops or non_limber):
            return None, None
        z, k, power = self._grid(nonlinear=False)
        today = ccl.Pk2D(a_arr=1 / (1 + z[::-1]), lk_arr=np.log(k), pk_arr=np.log(power[::-1]))
        loops = tatt.on_light_cone(tatt.one_loop(lambda k: today(k, 1.0)), ell, background) if has_loops else None
        return loops, today(LINEAR_WAVENUMBERS, 1.0) if non_limber else None

    def _announce_model(self, theory: BoltzmannBase) -> None:
        """The option `nonlinear` has a default, so only another value shows that the user relies on it."""
        option = "non_linear" if isinstance(theory, classy) else "halofit_version"
        used, own = (
            str(theory.extra_args.get(option, camb.nonlinear.halofit_default)),
            self._owner.core.recipe.nonlinear,
        )
        if own != Recipe.nonlinear and not (own.startswith("hmcode") and used.lower().startswith(("hmcode", "mead"))):
            self.log.warning(
                "With transfer: cobaya, nonlinear: %s is for the fiducial alone. The run has %s, from %s in the "
                "extra_args of %s. Make the two agree.",
                *(own, used, option, theory.get_name()),
            )
        else:
            self.log.info("The non-linear power is that of %s, with %s: %s.", theory.get_name(), option, used)

    def _warn_of_feedback(self, theory: BoltzmannBase) -> None:
        options, k_max = theory.extra_args, "P_k_max_1/Mpc" if isinstance(theory, classy) else "kmax"
        feedback = "feedback" in str(options.get("halofit_version") or options.get("hmcode_version"))
        if feedback and options.get(k_max, 0) < 100 and self._owner.core.ell[-1] > 10_000:
            self.log.warning(
                "Beyond the Boltzmann theory's kmax the power is a power law, which misses HMcode's feedback: "
                "ξ- below a few arcmin is some per cent low. Set %s: 100 in its extra_args, or cut those angles.",
                k_max,
            )


def _continued(z: Array, values: Array) -> tuple[Array, Array]:
    """Positive ``values[z, ...]`` at rising redshifts, and at the NODES beyond them as a power of 1 + z."""
    if not np.all(np.isfinite(values) & (values > 0)):
        raise CosmologyError("the matter power is not finite and positive")
    beyond, log_z = NODES[z[-1] + 0.01 < NODES], np.log1p(z)
    earlier = np.searchsorted(log_z, log_z[-1] - 0.1) - 1  # the last two redshifts may be too close for a slope
    slope = np.log(values[-1] / values[earlier]) / (log_z[-1] - log_z[earlier])
    added = values[-1] * np.exp(np.multiply.outer(np.log1p(beyond) - log_z[-1], slope))
    return np.append(z, beyond), np.concatenate([values, added])


def _report_linear_epochs(theory: classy, rejections: Rejections) -> None:
    """CLASS fails if all its wavenumbers are still linear at its highest redshift, as for a low σ8.

    Cobaya would reject those points without a word, and so cut the posterior. They are counted as `rejections`.
    """

    def calculate(state: dict, want_derived: bool = True, **values: float) -> Any:
        try:
            return type(theory).calculate(theory, state, want_derived, **values)
        except theory.classy_module.CosmoSevereError as error:
            if "nonlinear_min_k_max" in str(error):
                reason = "CLASS has no non-linear power at high redshifts. If the data allow this point, set"
                rejections.add(values, CosmologyError(f"{reason} nonlinear_min_k_max: 100 in its extra_args"))
            raise

    theory.calculate = calculate

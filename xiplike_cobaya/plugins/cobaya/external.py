"""The option ``transfer: cobaya``: the light cone from Cobaya's ``camb`` or ``classy``, or from a user's own theory.

**The redshifts.** The matter power is asked for up to a little beyond the redshift below which 95% of each bin's
galaxies lie, and is continued from there as a power of 1 + z. For KiDS-1000 and DES Y3 that redshift is 1.6, and the
continuation changes χ² by under 10⁻⁵.

The reason is that CLASS has no non-linear power at high redshifts if σ8 is low. For those two surveys it still fails
below a σ8 of about 0.6 with HMcode. Such points are rejected with a warning. If the data allow them, raise
``nonlinear_min_k_max`` in the ``extra_args`` of ``classy``.

**A matter power from another theory.** To change the power by a formula, use the option ``power`` of `CCLShear`. To
replace all of it, add any Cobaya theory that provides ``Pk_grid``. Such a theory takes the Boltzmann code's power as
``Pk_interpolator``. It sets ``provides = "Pk_grid"``, since each name has only one provider in a run.

- Its ``get_Pk_grid`` gives k in 1/Mpc, the redshifts, and ``power[z, k]`` in Mpc³. The redshifts must cover at least
  those that were asked for.
- Beyond the theory's range of k, the power is continued as a power law.
- TATT alignments and ``non_limber`` take the theory's linear power too.
- The distances, Ω_m, S8 and the growth of the alignments stay those of the Boltzmann code.
"""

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
"""The power is asked for at so many of the NODES at least."""
MARGIN = 0.1
"""The power is asked for this far in redshift beyond the galaxies, to allow for the shifts of n(z)."""
K_MAX = 20
"""The power is asked for up to this wavenumber, in 1/Mpc."""
SAME_REDSHIFT = 1e-3
"""The redshifts that a theory gives may fall short of those that were asked for by this much."""

SLOPE_BASELINE = 0.1
"""The slope of the continuation is measured over at least this range of log(1 + z), since nodes may lie very close."""
NEAREST_ADDED = 0.01
"""The continuation adds no node that is closer than this to the last redshift of the theory."""

FEEDBACK_K_MAX = 100
"""A Boltzmann code must reach this wavenumber, in 1/Mpc, to give HMcode's feedback at angles of a few arcmin."""
FEEDBACK_LMAX = 10_000
"""A code that stops short of FEEDBACK_K_MAX gets a warning if the spectra are needed beyond this multipole."""


class ExternalPowerStage(LightConeStage):
    """Makes the light cone from the results of other theories, in the place of both of the usual stages."""

    provides = ("Omega_m",)  # classy offers it too, and Cobaya would not choose
    _speed_guess = 100
    _z = NODES[:FEWEST_NODES]
    """The redshifts at which the power is asked for."""

    def get_can_provide_params(self) -> list[str]:
        return ["S8", "Omega_m"]

    def get_can_support_params(self) -> list[str]:
        return self._core.physics.of_power

    def must_provide(self, **requirements: Any) -> dict[str, Any]:
        """Take note of how far the galaxies reach, and say what this stage needs of the other theories in turn."""
        super().must_provide(**requirements)
        wanted = requirements.get("shear_power") or {}
        deepest = wanted.get("deepest", 0)
        n_nodes = np.searchsorted(NODES, deepest + MARGIN) + 1
        if n_nodes > len(self._z):
            self._z = NODES[:n_nodes]

        # Ω_m is taken whole, since classy cannot give Ω_b as a function of redshift.
        return {
            "Pk_grid": {"z": self._z, "k_max": K_MAX, "nonlinear": [False, True]},
            "sigma8_z": {"z": self._z},
            "comoving_radial_distance": {"z": REDSHIFTS},
            "angular_diameter_distance": {"z": REDSHIFTS[-1:]},
            "Hubble": {"z": [0.0]},
            "omegam": None,
        }

    def initialize_with_provider(self, provider: Provider) -> None:
        """Check the settings of the run's Boltzmann code."""
        super().initialize_with_provider(provider)
        power_theory = provider.requirement_providers["Pk_grid"]
        if isinstance(power_theory, BoltzmannBase):
            self._announce_nonlinear_model(power_theory)
        for theory in provider.model.theory.values():
            if isinstance(theory, BoltzmannBase):
                self._warn_of_feedback(theory)
            if isinstance(theory, classy):
                _count_nonlinear_failures(theory, self._rejections)

    def _result(self, cosmology: Mapping[str, float]) -> LightCone:
        provider = self.provider
        ell = self._core.ell

        # The curvature follows from the radial and the transverse distance to the end of the light cone.
        distance = provider.get_comoving_radial_distance(REDSHIFTS)
        transverse = provider.get_angular_diameter_distance(REDSHIFTS[-1])[0] * (1 + REDSHIFTS[-1])
        curvature = curvature_of(distance[-1], transverse)
        self._core.recipe.require_flat_enough(bool(curvature))

        # The growth factor is σ8 as a function of redshift, over today's σ8.
        z, sigma8 = _continued(self._z, provider.get_sigma8_z(self._z))
        growth = CubicSpline(np.log1p(z), sigma8 / sigma8[0])(np.log1p(REDSHIFTS))

        # Put the background together. H0 goes from km/s/Mpc to 1/Mpc, and CCL has the speed of light in m/s.
        omega_m = float(provider.get_param("omegam"))
        hubble = 1e3 * provider.get_Hubble(0)[0] / ccl.physical_constants.CLIGHT
        background = Background.at_redshifts(distance, growth, omega_m, hubble, curvature)
        amplitudes = {"S8": sigma8[0] * np.sqrt(omega_m / 0.3), "sigma8": sigma8[0]}

        # Take the power along the light cone, through the user's function `power` if there is one.
        nonlinear = MatterPower.from_grid(background, *self._grid(nonlinear=True))
        power_function = self._core.physics.power
        if power_function is None:
            power = np.exp(nonlinear.on_light_cone(ell))
        else:
            linear = MatterPower.from_grid(background, *self._grid(nonlinear=False))
            values = {**cosmology, **amplitudes, "Omega_m": omega_m}
            power = nonlinear.replaced(power_function, linear, values, ell)

        loops, linear_today = self._from_linear_power(background, ell)
        return LightCone(background, ell, power, amplitudes, loops, linear_today)

    def _grid(self, nonlinear: bool) -> tuple[Array, Array, Array]:
        """The other theory's power: rising redshifts across the whole light cone, wavenumbers, and ``power[z, k]``."""
        k, z, power = map(np.asarray, self.provider.get_Pk_grid(nonlinear=nonlinear))
        if power.shape != (len(z), len(k)) or z.min() > SAME_REDSHIFT or z.max() < self._z[-1] - SAME_REDSHIFT:
            raise InputError(
                f"Pk_grid has a power of shape {power.shape}, for {len(z)} redshifts from {z.min():.3g} to "
                f"{z.max():.3g}. It must be k, z and power[z, k], and reach from z = 0 to {self._z[-1]:.3g}."
            )
        order = np.argsort(z)  # classy gives falling redshifts
        z, power = _continued(z[order], power[order])
        return z, k, power

    def _from_linear_power(self, background: Background, ell: Array) -> tuple[Array | None, Array | None]:
        """The one-loop spectra that TATT needs, and today's linear power that `non_limber` needs, or None for each."""
        recipe = self._core.recipe
        has_tatt = recipe.alignments == "tatt"
        if not (has_tatt or recipe.non_limber):
            return None, None

        # CCL interpolates the grid. It takes rising scale factors, and so falling redshifts.
        z, k, power = self._grid(nonlinear=False)
        linear = ccl.Pk2D(a_arr=1 / (1 + z[::-1]), lk_arr=np.log(k), pk_arr=np.log(power[::-1]))

        def today(wavenumbers: Array) -> Array:
            return linear(wavenumbers, 1.0)

        loops = tatt.on_light_cone(tatt.one_loop(today), ell, background) if has_tatt else None
        linear_today = today(LINEAR_WAVENUMBERS) if recipe.non_limber else None
        return loops, linear_today

    def _announce_nonlinear_model(self, theory: BoltzmannBase) -> None:
        """Log which non-linear model the Boltzmann `theory` uses, and warn if our option `nonlinear` names another."""
        option = "non_linear" if isinstance(theory, classy) else "halofit_version"
        theirs = str(theory.extra_args.get(option, camb.nonlinear.halofit_default))
        ours = self._core.recipe.nonlinear

        # Our option has a default, so only another value shows that the user relies on it.
        is_set = ours != Recipe.nonlinear
        both_are_hmcode = ours.startswith("hmcode") and theirs.lower().startswith(("hmcode", "mead"))
        if is_set and not both_are_hmcode:
            self.log.warning(
                "With transfer: cobaya, nonlinear: %s is for the fiducial alone. The run has %s, from %s in the "
                "extra_args of %s. Make the two agree.",
                ours,
                theirs,
                option,
                theory.get_name(),
            )
        else:
            self.log.info("The non-linear power is that of %s, with %s: %s.", theory.get_name(), option, theirs)

    def _warn_of_feedback(self, theory: BoltzmannBase) -> None:
        """Warn if the Boltzmann `theory` has HMcode's feedback, but stops short of the wavenumbers where that acts."""
        options = theory.extra_args
        k_max_option = "P_k_max_1/Mpc" if isinstance(theory, classy) else "kmax"
        has_feedback = "feedback" in str(options.get("halofit_version") or options.get("hmcode_version"))
        if has_feedback and options.get(k_max_option, 0) < FEEDBACK_K_MAX and self._core.ell[-1] > FEEDBACK_LMAX:
            self.log.warning(
                "Beyond the Boltzmann theory's kmax the power is a power law, which misses HMcode's feedback: "
                "ξ- below a few arcmin is some per cent low. Set %s: 100 in its extra_args, or cut those angles.",
                k_max_option,
            )


def _continued(z: Array, values: Array) -> tuple[Array, Array]:
    """Extend positive ``values[z, ...]`` at rising redshifts to the NODES beyond them, as a power of 1 + z."""
    if not np.all(np.isfinite(values) & (values > 0)):
        raise CosmologyError("the matter power is not finite and positive")

    # Measure the logarithmic slope between the last redshift and an earlier one.
    log_z = np.log1p(z)
    earlier = np.searchsorted(log_z, log_z[-1] - SLOPE_BASELINE) - 1
    slope = np.log(values[-1] / values[earlier]) / (log_z[-1] - log_z[earlier])

    added_z = NODES[z[-1] + NEAREST_ADDED < NODES]
    added_values = values[-1] * np.exp(np.multiply.outer(np.log1p(added_z) - log_z[-1], slope))
    return np.append(z, added_z), np.concatenate([values, added_values])


def _count_nonlinear_failures(theory: classy, rejections: Rejections) -> None:
    """Make Cobaya's `classy` report to the `rejections` each point at which it has no non-linear power.

    CLASS fails if all its wavenumbers are still linear at its highest redshift, as for a low σ8. Cobaya would reject
    those points without a word, and so cut the posterior.
    """

    def calculate(state: dict, want_derived: bool = True, **values: float) -> Any:
        try:
            return type(theory).calculate(theory, state, want_derived, **values)
        except theory.classy_module.CosmoSevereError as error:
            if "nonlinear_min_k_max" in str(error):
                reason = (
                    "CLASS has no non-linear power at high redshifts. If the data allow this point, set "
                    "nonlinear_min_k_max: 100 in its extra_args"
                )
                rejections.add(values, CosmologyError(reason))
            raise

    theory.calculate = calculate

"""The matter power spectrum, in two steps: the slow transfer function, then amplitude, tilt and collapse.

CCL supplies the growth, Eisenstein–Hu and halofit. CAMB supplies the Boltzmann solution and HMcode.
"""

import warnings
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import lru_cache
from numbers import Real
from typing import Any, Self

import numpy as np
import pyccl as ccl
from scipy.interpolate import RectBivariateSpline

from ..arrays import Array
from ..batches import Values, column
from ..errors import CosmologyError, InputError
from . import tatt
from .boltzmann import UNIT_A_S, Boltzmann
from .composition import Composition, computing
from .expansion import Expansion
from .haloes import HaloModel
from .lightcone import LINEAR_WAVENUMBERS, REDSHIFTS, SCALE_FACTORS, Z_MAX, Background, LightCone
from .parameters import require_in_range
from .physics import OwnFunction, own_power
from .potential import PIVOT, primordial_amplitude

TRANSFERS = ("camb", "eisenstein_hu")
NONLINEAR = {"halofit": None, "linear": None, "hmcode2016": "A_bary", "hmcode2020": "log10_T_AGN"}
"""The models of collapse, and the parameter of each for baryons."""
ALIGNMENTS = ("nla", "tatt")
WAVENUMBERS = np.geomspace(5e-5, 1e3, 256)
"""In 1/Mpc."""


@dataclass(frozen=True)
class Recipe:
    """How the matter power is computed. `accuracy` is CAMB's AccuracyBoost, and also raises its k_max."""

    transfer: str = "camb"
    nonlinear: str = "halofit"
    accuracy: float = 1.0
    alignments: str = "nla"
    massive_neutrinos: int = 1
    non_limber: bool = False
    alignment_pivot: float = tatt.PIVOT

    def __post_init__(self) -> None:
        for name, choices in (("transfer", TRANSFERS), ("nonlinear", tuple(NONLINEAR)), ("alignments", ALIGNMENTS)):
            if getattr(self, name) not in choices:
                raise InputError(f"{name} {getattr(self, name)!r} is unknown: use one of {', '.join(choices)}.")
        if self.nonlinear.startswith("hmcode") and self.transfer != "camb":
            raise InputError(f"nonlinear: {self.nonlinear} is part of CAMB. Set transfer: camb, or use halofit.")
        if not (isinstance(self.accuracy, int | float) and 0.5 <= self.accuracy <= 4):
            raise InputError(f"accuracy is {self.accuracy!r}: give a number from 0.5 to 4.")
        if type(self.massive_neutrinos) is not int or not 1 <= self.massive_neutrinos <= 3:
            raise InputError(
                f"massive_neutrinos is {self.massive_neutrinos!r}: give 1, 2 or 3. For none, set m_nu to 0."
            )
        if self.non_limber not in (True, False):
            raise InputError(f"non_limber is {self.non_limber!r}: give true or false.")
        pivot = self.alignment_pivot
        if isinstance(pivot, bool) or not (isinstance(pivot, Real) and 0 <= pivot <= Z_MAX):
            raise InputError(f"alignment_pivot is {pivot!r}: give a redshift from 0 to {Z_MAX:g}.")

    @property
    def collapses_in_camb(self) -> bool:
        """Whether CAMB gives the non-linear power.

        CCL's halofit scales the haloes' power by 1 + f_ν (0.977 − 18 (Ω_m − 0.3)), and CAMB's has no term in Ω_m. The
        surveys that vary the mass of several neutrinos used CAMB's.
        """
        several = self.nonlinear == "halofit" and self.massive_neutrinos > 1
        return self.transfer == "camb" and (several or self.nonlinear.startswith("hmcode"))

    def warn_of_evolving_dark_energy(self) -> None:
        """For a wa other than 0, which the two halofits treat differently.

        Both ways are in use, and neither library offers the other's: CAMB's "casarini" prints a line at each redshift.
        """
        if self.collapses_in_camb and self.nonlinear == "halofit":
            warnings.warn(
                f"With massive_neutrinos: {self.massive_neutrinos} halofit is CAMB's, which takes w at each redshift. "
                "With 1 it is CCL's, which maps w0 and wa to a constant w (Casarini et al. 2016). Since wa is not 0, "
                "their spectra differ by up to several per cent on small scales. HMcode is the same for both.",
                stacklevel=1,
            )

    def composition(self, parameters: Values) -> Composition:
        return Composition.of(parameters, self.massive_neutrinos)

    def require_supported(self, names: Collection[str], used: Collection[str] = ()) -> None:
        """Refuse parameters that this recipe would ignore, unless they are `used` by a user's function."""
        if "A_s" in (*names, *used) and self.transfer != "camb":
            raise InputError("Eisenstein–Hu has no A_s. Use S8 or sigma8, or set transfer: camb.")
        for model, name in NONLINEAR.items():
            if name in names and name not in used and model != self.nonlinear:
                raise InputError(f"{name} has no effect with nonlinear: {self.nonlinear}. Set nonlinear: {model}.")

    def require_distortions(self, rsd: bool) -> None:
        """Refuse the option `rsd` in Limber's approximation, which has none."""
        if rsd not in (True, False):
            raise InputError(f"rsd is {rsd!r}: give true or false.")
        if rsd and not self.non_limber:
            raise InputError("rsd acts on the scales where Limber's approximation fails. Set non_limber too.")

    def require_flat_enough(self, is_curved: bool) -> None:
        if is_curved and self.non_limber:
            raise InputError(
                "non_limber works with the Bessel functions of a flat universe. Fix the curvature at 0, or leave "
                "non_limber out and cut the largest angles of gamma_t and w."
            )

    def require_tatt(self, names: Iterable[str]) -> None:
        """Refuse these parameters of TATT under a model without them."""
        if self.alignments != "tatt" and (name := min(names, default=None)):
            raise InputError(f"{name} has no effect with alignments: nla. Set alignments: tatt, or fix it at 0.")


@dataclass(frozen=True, eq=False)
class MatterPower:
    """log P(k, z) as a spline in log(1 + z) and log k. Beyond its range of k, P is a power law."""

    background: Background
    spline: RectBivariateSpline

    @classmethod
    def from_grid(cls, background: Background, z: Array, k: Array, power: Array) -> Self:
        """From ``power[z, k]`` in Mpc³, with k in 1/Mpc."""
        if not np.all(np.isfinite(power) & (power > 0)):
            raise CosmologyError("the matter power is not finite and positive")
        order = np.argsort(z)
        return cls(background, RectBivariateSpline(np.log1p(z[order]), np.log(k), np.log(power[order])))

    def wavenumbers(self, ell: Array) -> Array:
        """``k[cell, node]``."""
        return ((ell[:, None] + 0.5) / self.background.transverse).T

    def on_light_cone(self, ell: Array) -> Array:
        """log P at `wavenumbers`."""
        log_k = np.log(self.wavenumbers(ell).T)
        inside = np.clip(log_k, *self.spline.get_knots()[1][[0, -1]])
        log_z = np.broadcast_to(np.log1p(self.background.grid.z), log_k.shape)
        values, outside = self.spline.ev(log_z, inside), inside != log_k
        step = 0.3 * np.sign(log_k - inside)[outside]
        slope = (values[outside] - self.spline.ev(log_z[outside], inside[outside] - step)) / step
        values[outside] += slope * (log_k - inside)[outside]
        return np.ascontiguousarray(values.T)

    def replaced(self, function: OwnFunction, linear: "MatterPower", values: Values, ell: Array) -> Array:
        """``P[cell, node]`` at `wavenumbers`, as a user's `function` makes it of this power and the `linear` one."""
        k = self.wavenumbers(ell)
        z = np.broadcast_to(self.background.grid.z[:, None], k.shape)
        return own_power(function, values, k, z, np.exp(linear.on_light_cone(ell)), np.exp(self.on_light_cone(ell)))


class Transfer:
    """The background and the linear power of a cosmology, before its amplitude and tilt are chosen."""

    def __init__(self, recipe: Recipe, parameters: Values) -> None:
        self._recipe = recipe
        self._composition = composition = recipe.composition(parameters)
        recipe.require_flat_enough(bool(composition.omega_k))
        with computing():
            self._cosmology = cosmology = composition.ccl_cosmology()
            distance = Expansion(composition).comoving_radial_distance(REDSHIFTS)
            growth = cosmology.growth_factor(1 / (1 + REDSHIFTS))
            numbers = composition.omega_m, composition.hubble, composition.curvature
            self.background = Background.at_redshifts(distance, growth, *numbers)
            if recipe.transfer == "camb":
                self._boltzmann = Boltzmann(composition, recipe.accuracy)
                linear, self._unit_a_s = self._boltzmann.linear(WAVENUMBERS, SCALE_FACTORS), UNIT_A_S
            else:
                if parameters["m_nu"]:
                    warnings.warn(
                        "Eisenstein–Hu has no free streaming: m_nu changes only the background.", stacklevel=1
                    )
                linear = cosmology.linear_matter_power(WAVENUMBERS, SCALE_FACTORS)
                self._unit_a_s = primordial_amplitude(self.background, linear[-1, 0] / WAVENUMBERS[0])
        self._log_linear = np.log(linear)
        self._unit_sigma8, self._unit_loops = lru_cache(1)(self._sigma8), lru_cache(1)(self._loops)

    def amplitudes(self, parameters: Values) -> Values:
        """S8, sigma8 and A_s, from whichever of them `parameters` holds. Without CAMB, A_s is good only to 1%."""
        require_in_range(parameters)
        return self._composition.amplitudes(parameters, self._unit_sigma8(parameters["n_s"]) ** 2 / self._unit_a_s)

    def power(self, sigma8: float, parameters: Values) -> MatterPower:
        """The power at this `sigma8`, with the tilt and baryons of `parameters`."""
        n_s, model = parameters["n_s"], self._recipe.nonlinear
        scale = (sigma8 / self._unit_sigma8(n_s)) ** 2
        with computing():
            if self._recipe.collapses_in_camb:
                power = self._boltzmann.nonlinear(model, UNIT_A_S * scale, parameters)
            else:
                power = self._linear(n_s, scale)
                power = power.apply_halofit(self._cosmology) if model == "halofit" else power
        return self._matter_power(power)

    def light_cone(self, parameters: Values, ell: Array, own: OwnFunction | None = None) -> LightCone:
        """Both steps that follow the transfer function, for the multipoles `ell`. `own` is the option `power`."""
        amplitudes = self.amplitudes(parameters)
        power = self.on_light_cone(self.power(amplitudes["sigma8"], parameters), parameters, ell, own)
        return self.completed(ell, power, amplitudes, parameters["n_s"])

    def on_light_cone(self, power: MatterPower, parameters: Values, ell: Array, own: OwnFunction | None) -> Array:
        """``P[cell, node]`` of the `power` at these `parameters`, or of what a user's `own` function makes of it."""
        if own is None:
            return np.exp(power.on_light_cone(ell))
        values, n_s = self.in_all_forms(parameters), parameters["n_s"]
        linear = self._matter_power(self._linear(n_s, (values["sigma8"] / self._unit_sigma8(n_s)) ** 2))
        return power.replaced(own, linear, values, ell)

    def in_all_forms(self, parameters: Values) -> dict[str, Any]:
        """The `parameters`, with the amplitude and the densities under their other names too."""
        return {**self.amplitudes(parameters), **self._composition.densities, **parameters}

    def completed(self, ell: Array, power: Array, amplitudes: Values, n_s: float, k_min: float = 0) -> LightCone:
        """The light cone with this `power`, and whichever other spectra the recipe needs, above `k_min` in 1/Mpc.

        Those go as powers of σ8, which may be a batch.
        """
        variance, loops, linear = column(amplitudes["sigma8"]) ** 2, None, None
        if self._recipe.alignments == "tatt":
            unit = tatt.on_light_cone(self._unit_loops(n_s) * (k_min < tatt.WAVENUMBERS), ell, self.background)
            loops = variance[..., None, None] ** 2 * unit
        if self._recipe.non_limber:
            linear = variance * self._unit_linear(n_s)(LINEAR_WAVENUMBERS, 1.0) * (k_min < LINEAR_WAVENUMBERS)
        return LightCone(self.background, ell, power, amplitudes, loops, linear, n_s)

    def nonlinear_wavenumber(self, sigma8: float, n_s: float, z: float) -> float:
        """CCL's k_NL in 1/Mpc: the inverse of the typical displacement at redshift `z`."""
        linear = self._linear(n_s, (sigma8 / self._unit_sigma8(n_s)) ** 2)
        return float(ccl.kNL(self._cosmology, 1 / (1 + z), p_of_k_a=linear))

    def halo_model(self, sigma8: float, n_s: float) -> HaloModel:
        linear = self._linear(n_s, (sigma8 / self._unit_sigma8(n_s)) ** 2)
        return HaloModel(self._composition, WAVENUMBERS, linear.get_spline_arrays()[-1])

    def _matter_power(self, power: ccl.Pk2D) -> MatterPower:
        a, log_k, values = power.get_spline_arrays()
        return MatterPower.from_grid(self.background, 1 / a - 1, np.exp(log_k), values)

    def _linear(self, n_s: float, scale: float) -> ccl.Pk2D:
        log_power = self._log_linear + (n_s - 1) * np.log(WAVENUMBERS / PIVOT) + np.log(scale)
        return ccl.Pk2D(a_arr=SCALE_FACTORS, lk_arr=np.log(WAVENUMBERS), pk_arr=log_power)

    def _sigma8(self, n_s: float) -> float:
        """Before the power is scaled."""
        with computing():
            return float(ccl.sigma8(self._cosmology, p_of_k_a=self._linear(n_s, 1)))

    def _unit_linear(self, n_s: float) -> ccl.Pk2D:
        """At σ8 = 1."""
        return self._linear(n_s, self._unit_sigma8(n_s) ** -2)

    def _loops(self, n_s: float) -> Array:
        linear = self._unit_linear(n_s)
        return tatt.one_loop(lambda k: linear(k, 1.0))

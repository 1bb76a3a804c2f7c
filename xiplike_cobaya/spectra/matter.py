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
from .potential import PIVOT_WAVENUMBER, primordial_amplitude

TRANSFERS = ("camb", "eisenstein_hu")
NONLINEAR = {"halofit": None, "linear": None, "hmcode2016": "A_bary", "hmcode2020": "log10_T_AGN"}
"""The models of collapse, each with its parameter for the baryons' feedback, if it has one."""
ALIGNMENTS = ("nla", "tatt")
WAVENUMBERS = np.geomspace(5e-5, 1e3, 256)
"""The wavenumbers in 1/Mpc at which the linear power is tabulated."""
SLOPE_STEP = 0.3
"""The power law beyond a table's end has the slope that the table has over this last stretch of log k."""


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
        _require_choice("transfer", self.transfer, TRANSFERS)
        _require_choice("nonlinear", self.nonlinear, tuple(NONLINEAR))
        _require_choice("alignments", self.alignments, ALIGNMENTS)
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
        surveys that vary the mass of several neutrinos used CAMB's halofit, and so does a recipe with several.
        """
        if self.transfer != "camb":
            return False
        if self.nonlinear == "halofit":
            return self.massive_neutrinos > 1
        return self.nonlinear.startswith("hmcode")

    def warn_of_evolving_dark_energy(self) -> None:
        """Warn that the two halofits differ, if this recipe takes CAMB's. It is called when wa is not 0.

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
        """What the universe of these resolved `parameters` is made of, with this recipe's neutrinos."""
        return Composition.of(parameters, self.massive_neutrinos)

    def require_supported(self, names: Collection[str], used: Collection[str] = ()) -> None:
        """Refuse the parameters among the `names` that this recipe would ignore, unless a user's function has them.

        `used` are the parameters of the user's functions.
        """
        wants_a_s = "A_s" in names or "A_s" in used
        if wants_a_s and self.transfer != "camb":
            raise InputError("Eisenstein–Hu has no A_s. Use S8 or sigma8, or set transfer: camb.")
        for model, name in NONLINEAR.items():
            if name in names and name not in used and model != self.nonlinear:
                raise InputError(f"{name} has no effect with nonlinear: {self.nonlinear}. Set nonlinear: {model}.")

    def require_distortions(self, rsd: bool) -> None:
        """Refuse the option `rsd` in Limber's approximation, which has no redshift-space distortions."""
        if rsd not in (True, False):
            raise InputError(f"rsd is {rsd!r}: give true or false.")
        if rsd and not self.non_limber:
            raise InputError("rsd acts on the scales where Limber's approximation fails. Set non_limber too.")

    def require_flat_enough(self, is_curved: bool) -> None:
        """Refuse a curved universe under `non_limber`."""
        if is_curved and self.non_limber:
            raise InputError(
                "non_limber works with the Bessel functions of a flat universe. Fix the curvature at 0, or leave "
                "non_limber out and cut the largest angles of gamma_t and w."
            )

    def require_tatt(self, names: Iterable[str]) -> None:
        """Refuse the parameters of TATT that have these `names`, unless the recipe has that model."""
        if self.alignments == "tatt":
            return
        name = min(names, default=None)
        if name is not None:
            raise InputError(f"{name} has no effect with alignments: nla. Set alignments: tatt, or fix it at 0.")


def _require_choice(option: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{option} {value!r} is unknown: use one of {', '.join(choices)}.")


@dataclass(frozen=True, eq=False)
class MatterPower:
    """log P(k, z) as a spline in log(1 + z) and log k. Beyond its range of k, P is a power law."""

    background: Background
    spline: RectBivariateSpline

    @classmethod
    def from_grid(cls, background: Background, z: Array, k: Array, power: Array) -> Self:
        """The spline through a table ``power[z, k]`` in Mpc³, with k in 1/Mpc."""
        if not np.all(np.isfinite(power) & (power > 0)):
            raise CosmologyError("the matter power is not finite and positive")
        order = np.argsort(z)
        return cls(background, RectBivariateSpline(np.log1p(z[order]), np.log(k), np.log(power[order])))

    def wavenumbers(self, ell: Array) -> Array:
        """``k[cell, node]``: the wavenumber (ℓ + ½)/χ that each of the multipoles `ell` sees in each cell."""
        return ((ell[:, None] + 0.5) / self.background.transverse).T

    def on_light_cone(self, ell: Array) -> Array:
        """``log_power[cell, node]``, at the `wavenumbers` of the multipoles `ell`."""
        log_k = np.log(self.wavenumbers(ell).T)
        log_z = np.broadcast_to(np.log1p(self.background.grid.z), log_k.shape)

        # Look up each wavenumber, or the end of the table that is nearest to it.
        _, knots_in_k = self.spline.get_knots()
        nearest = np.clip(log_k, knots_in_k[0], knots_in_k[-1])
        log_power = self.spline.ev(log_z, nearest)

        # Beyond the table, go on with the slope that it has at that end.
        is_outside = nearest != log_k
        beyond = (log_k - nearest)[is_outside]
        step = SLOPE_STEP * np.sign(beyond)
        further_in = self.spline.ev(log_z[is_outside], nearest[is_outside] - step)
        slope = (log_power[is_outside] - further_in) / step
        log_power[is_outside] += slope * beyond
        return np.ascontiguousarray(log_power.T)

    def replaced(self, function: OwnFunction, linear: "MatterPower", values: Values, ell: Array) -> Array:
        """``power[cell, node]``, as a user's `function` makes it from this power and the `linear` power."""
        k = self.wavenumbers(ell)
        z = np.broadcast_to(self.background.grid.z[:, None], k.shape)
        return own_power(function, values, k, z, np.exp(linear.on_light_cone(ell)), np.exp(self.on_light_cone(ell)))


class Transfer:
    """The background and the linear power of a cosmology, before its amplitude and tilt are chosen.

    It holds an *unscaled* linear power, with n_s = 1 and whatever amplitude the library gave. Any other linear power is
    this one, tilted and scaled.
    """

    def __init__(self, recipe: Recipe, parameters: Values) -> None:
        self._recipe = recipe
        self._composition = composition = recipe.composition(parameters)
        recipe.require_flat_enough(is_curved=bool(composition.omega_k))

        with computing():
            # The distances are this package's own, and the growth is CCL's.
            self._cosmology = composition.ccl_cosmology()
            distance = Expansion(composition).comoving_radial_distance(REDSHIFTS)
            growth = self._cosmology.growth_factor(1 / (1 + REDSHIFTS))
            self.background = Background.at_redshifts(
                distance, growth, composition.omega_m, composition.hubble, composition.curvature
            )

            # The unscaled power, as linear[scale factor, k], and the A_s that it has.
            if recipe.transfer == "camb":
                self._boltzmann = Boltzmann(composition, recipe.accuracy)
                linear = self._boltzmann.linear(WAVENUMBERS, SCALE_FACTORS)
                self._unscaled_a_s = UNIT_A_S
            else:
                if parameters["m_nu"]:
                    warnings.warn(
                        "Eisenstein–Hu has no free streaming: m_nu changes only the background.", stacklevel=1
                    )
                linear = self._cosmology.linear_matter_power(WAVENUMBERS, SCALE_FACTORS)
                today_on_largest_scale = linear[-1, 0]
                self._unscaled_a_s = primordial_amplitude(self.background, today_on_largest_scale / WAVENUMBERS[0])
        self._log_unscaled = np.log(linear)

        # These depend on the tilt alone, so each is kept for the last tilt.
        self._unscaled_sigma8 = lru_cache(1)(self._compute_unscaled_sigma8)
        self._unit_loops = lru_cache(1)(self._compute_unit_loops)

    def amplitudes(self, parameters: Values) -> Values:
        """S8, sigma8 and A_s, from whichever of them `parameters` holds. Without CAMB, A_s is good only to 1%."""
        require_in_range(parameters)
        sigma8_squared_per_a_s = self._unscaled_sigma8(parameters["n_s"]) ** 2 / self._unscaled_a_s
        return self._composition.amplitudes(parameters, sigma8_squared_per_a_s)

    def power(self, sigma8: float, parameters: Values) -> MatterPower:
        """The recipe's power at this `sigma8`, with the tilt and the baryons' feedback of the `parameters`."""
        n_s = parameters["n_s"]
        model = self._recipe.nonlinear
        scale = self._scale(sigma8, n_s)
        with computing():
            if self._recipe.collapses_in_camb:
                power = self._boltzmann.nonlinear(model, UNIT_A_S * scale, parameters)
            elif model == "halofit":
                power = self._linear(n_s, scale).apply_halofit(self._cosmology)
            else:
                power = self._linear(n_s, scale)
        return self._matter_power(power)

    def light_cone(self, parameters: Values, ell: Array, function: OwnFunction | None = None) -> LightCone:
        """The light cone at the multipoles `ell`. `function` is the user's option `power`, if there is one."""
        amplitudes = self.amplitudes(parameters)
        spline = self.power(amplitudes["sigma8"], parameters)
        power = self.on_light_cone(spline, parameters, ell, function)
        return self.completed(ell, power, amplitudes, parameters["n_s"])

    def on_light_cone(self, power: MatterPower, parameters: Values, ell: Array, function: OwnFunction | None) -> Array:
        """The `power` as an array ``[cell, node]``. A user's `function` changes it first, at these `parameters`."""
        if function is None:
            return np.exp(power.on_light_cone(ell))
        values = self.in_all_forms(parameters)
        linear = self._matter_power(self._linear_at(values["sigma8"], parameters["n_s"]))
        return power.replaced(function, linear, values, ell)

    def in_all_forms(self, parameters: Values) -> dict[str, Any]:
        """The `parameters`, with the amplitude and the densities under their other names too."""
        return {**self.amplitudes(parameters), **self._composition.densities, **parameters}

    def completed(self, ell: Array, power: Array, amplitudes: Values, n_s: float, k_min: float = 0) -> LightCone:
        """The light cone that has this `power`, and whichever further spectra the recipe needs.

        The further spectra are TATT's one-loop spectra, and the linear power for `non_limber`. They go as powers of σ8,
        which may be a batch, and they are zero up to `k_min` in 1/Mpc.
        """
        sigma8_squared = column(amplitudes["sigma8"]) ** 2

        loops = None
        if self._recipe.alignments == "tatt":
            unit_loops = np.where(k_min < tatt.WAVENUMBERS, self._unit_loops(n_s), 0.0)
            loops = sigma8_squared[..., None, None] ** 2 * tatt.on_light_cone(unit_loops, ell, self.background)

        linear = None
        if self._recipe.non_limber:
            unit_linear_today = self._unit_linear(n_s)(LINEAR_WAVENUMBERS, 1.0)
            linear = sigma8_squared * np.where(k_min < LINEAR_WAVENUMBERS, unit_linear_today, 0.0)
        return LightCone(self.background, ell, power, amplitudes, loops, linear, n_s)

    def nonlinear_wavenumber(self, sigma8: float, n_s: float, z: float) -> float:
        """CCL's k_NL in 1/Mpc: the inverse of the typical displacement at the redshift `z`."""
        return float(ccl.kNL(self._cosmology, 1 / (1 + z), p_of_k_a=self._linear_at(sigma8, n_s)))

    def halo_model(self, sigma8: float, n_s: float) -> HaloModel:
        """The halo model of this cosmology, at this amplitude and tilt."""
        _, _, linear = self._linear_at(sigma8, n_s).get_spline_arrays()
        return HaloModel(self._composition, WAVENUMBERS, linear)

    def _matter_power(self, power: ccl.Pk2D) -> MatterPower:
        """CCL's form of a power, turned into this module's."""
        a, log_k, values = power.get_spline_arrays()
        return MatterPower.from_grid(self.background, 1 / a - 1, np.exp(log_k), values)

    def _linear(self, n_s: float, scale: float) -> ccl.Pk2D:
        """The unscaled power, tilted to `n_s` and multiplied by `scale`."""
        log_power = self._log_unscaled + (n_s - 1) * np.log(WAVENUMBERS / PIVOT_WAVENUMBER) + np.log(scale)
        return ccl.Pk2D(a_arr=SCALE_FACTORS, lk_arr=np.log(WAVENUMBERS), pk_arr=log_power)

    def _scale(self, sigma8: float, n_s: float) -> float:
        """The factor that takes the tilted, unscaled power to this `sigma8`."""
        return (sigma8 / self._unscaled_sigma8(n_s)) ** 2

    def _linear_at(self, sigma8: float, n_s: float) -> ccl.Pk2D:
        """The linear power at this amplitude and tilt."""
        return self._linear(n_s, self._scale(sigma8, n_s))

    def _unit_linear(self, n_s: float) -> ccl.Pk2D:
        """The linear power at σ8 = 1."""
        return self._linear(n_s, self._unscaled_sigma8(n_s) ** -2)

    def _compute_unscaled_sigma8(self, n_s: float) -> float:
        """The σ8 of the power that is tilted, but not yet scaled."""
        with computing():
            return float(ccl.sigma8(self._cosmology, p_of_k_a=self._linear(n_s, 1)))

    def _compute_unit_loops(self, n_s: float) -> Array:
        """Today's one-loop spectra of TATT at σ8 = 1."""
        linear = self._unit_linear(n_s)
        return tatt.one_loop(lambda k: linear(k, 1.0))

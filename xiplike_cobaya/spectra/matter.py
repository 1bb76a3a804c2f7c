"""The matter power spectrum, in two steps: the slow transfer function, then amplitude, tilt and collapse.

CCL supplies the background, the growth, Eisenstein–Hu and halofit. CAMB is called directly, because CCL would
solve the Boltzmann equations again for each new amplitude under HMcode.
"""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import camb
import numpy as np
import pyccl as ccl

from ..errors import CosmologyError, InputError
from .limber import REDSHIFTS, Z_MAX, Background, MatterPower

TRANSFERS = ("camb", "eisenstein_hu")
NONLINEAR = {"halofit": None, "linear": None, "hmcode2016": "A_bary", "hmcode2020": "log10_T_AGN"}
"""The models of collapse, and the parameter of each for baryons."""
SCALE_FACTORS = np.geomspace(1 / (1 + Z_MAX), 1, 16)
WAVENUMBERS = np.geomspace(5e-5, 1e3, 256)
"""In 1/Mpc."""
_PIVOT, _UNIT_A_S = 0.05, 2e-9


@dataclass(frozen=True)
class Recipe:
    """How the matter power is computed. `accuracy` is CAMB's AccuracyBoost, and its k_max over 20/Mpc."""

    transfer: str = "camb"
    nonlinear: str = "halofit"
    accuracy: float = 1.0

    def __post_init__(self) -> None:
        for name, choices in (("transfer", TRANSFERS), ("nonlinear", tuple(NONLINEAR))):
            if getattr(self, name) not in choices:
                raise InputError(f"{name} {getattr(self, name)!r} is unknown: use one of {', '.join(choices)}.")
        if self.nonlinear.startswith("hmcode") and self.transfer != "camb":
            raise InputError(f"nonlinear: {self.nonlinear} is part of CAMB. Set transfer: camb, or use halofit.")
        if not (isinstance(self.accuracy, int | float) and 0.5 <= self.accuracy <= 4):
            raise InputError(f"accuracy is {self.accuracy!r}: give a number from 0.5 to 4.")

    def require_supported(self, names: set[str]) -> None:
        """Refuse parameters that this recipe would ignore."""
        if "A_s" in names and self.transfer != "camb":
            raise InputError("Eisenstein–Hu has no A_s. Use S8 or sigma8, or set transfer: camb.")
        for model, name in NONLINEAR.items():
            if name in names and model != self.nonlinear:
                raise InputError(f"{name} has no effect with nonlinear: {self.nonlinear}. Set nonlinear: {model}.")


@contextmanager
def _computing() -> Iterator[None]:
    try:
        yield
    except (ccl.CCLError, camb.CAMBError, camb.CAMBValueError, camb.CAMBFortranError) as error:
        raise CosmologyError(" ".join(str(error).split())) from error


class Transfer:
    """The background and the linear power of a flat cosmology, before its amplitude and tilt are chosen."""

    def __init__(self, recipe: Recipe, parameters: Mapping[str, float]) -> None:
        self._recipe = recipe
        with _computing():
            self._cosmology = cosmology = _cosmology(parameters)
            a = 1 / (1 + REDSHIFTS)
            hubble = cosmology["h"] * 1e5 / ccl.physical_constants.CLIGHT
            self.background = Background(
                cosmology.comoving_radial_distance(a),
                cosmology.growth_factor(a),
                cosmology["Omega_m"],
                hubble,
            )
            if recipe.transfer == "camb":
                self._camb = _solve(cosmology, recipe.accuracy)
                linear = self._from_camb(nonlinear=False)(WAVENUMBERS, SCALE_FACTORS)
            else:
                if parameters["m_nu"]:
                    warnings.warn(
                        "Eisenstein–Hu has no free streaming: m_nu changes only the background.", stacklevel=1
                    )
                linear = cosmology.linear_matter_power(WAVENUMBERS, SCALE_FACTORS)
        self._log_linear = np.log(linear)

    def amplitudes(self, parameters: Mapping[str, float]) -> dict[str, float]:
        """S8, sigma8 and, with CAMB, A_s, from whichever of them `parameters` holds."""
        unit = self._unit_sigma8(parameters["n_s"])
        per_sigma8 = np.sqrt(self.background.omega_m / 0.3)
        if "A_s" in parameters:
            sigma8 = unit * np.sqrt(max(parameters["A_s"], 0) / _UNIT_A_S)
        else:
            sigma8 = parameters["sigma8"] if "sigma8" in parameters else parameters["S8"] / per_sigma8
        if not sigma8 > 0:
            raise CosmologyError("the amplitude is not positive")
        a_s = {"A_s": _UNIT_A_S * (sigma8 / unit) ** 2} if self._recipe.transfer == "camb" else {}
        return {"S8": sigma8 * per_sigma8, "sigma8": sigma8, **a_s}

    def power(self, sigma8: float, parameters: Mapping[str, float]) -> MatterPower:
        """The power at this `sigma8`, with the tilt and baryons of `parameters`."""
        n_s, model = parameters["n_s"], self._recipe.nonlinear
        scale = (sigma8 / self._unit_sigma8(n_s)) ** 2
        with _computing():
            if model.startswith("hmcode"):
                self._camb.Params.InitPower.set_params(As=_UNIT_A_S * scale, ns=n_s)
                self._camb.Params.NonLinear = camb.model.NonLinear_pk
                self._camb.Params.NonLinearModel.set_params(**_hmcode_options(model, parameters))
                self._camb.calc_power_spectra()
                power = self._from_camb(nonlinear=True)
            else:
                power = self._linear(n_s, scale)
                power = power.apply_halofit(self._cosmology) if model == "halofit" else power
            a, log_k, values = power.get_spline_arrays()
        return MatterPower.from_grid(self.background, 1 / a - 1, np.exp(log_k), values)

    def nonlinear_wavenumber(self, sigma8: float, n_s: float, z: float) -> float:
        """CCL's k_NL in 1/Mpc: the inverse of the typical displacement at redshift `z`."""
        linear = self._linear(n_s, (sigma8 / self._unit_sigma8(n_s)) ** 2)
        return float(ccl.kNL(self._cosmology, 1 / (1 + z), p_of_k_a=linear))

    def _linear(self, n_s: float, scale: float) -> ccl.Pk2D:
        log_power = self._log_linear + (n_s - 1) * np.log(WAVENUMBERS / _PIVOT) + np.log(scale)
        return ccl.Pk2D(a_arr=SCALE_FACTORS, lk_arr=np.log(WAVENUMBERS), pk_arr=log_power)

    def _unit_sigma8(self, n_s: float) -> float:
        with _computing():
            return float(ccl.sigma8(self._cosmology, p_of_k_a=self._linear(n_s, 1)))

    def _from_camb(self, nonlinear: bool) -> ccl.Pk2D:
        k, z, power = self._camb.get_linear_matter_power_spectrum(
            hubble_units=False, k_hunit=False, nonlinear=nonlinear
        )
        if not np.all(power > 0):
            raise CosmologyError("CAMB's matter power is not positive")
        return ccl.Pk2D(a_arr=SCALE_FACTORS, lk_arr=np.log(k), pk_arr=np.log(power[np.argsort(-z)]))


def _cosmology(parameters: Mapping[str, float]) -> ccl.Cosmology:
    """CCL's cosmology with n_s = 1. Its neutrino mass is that of one species."""
    h, m_nu = parameters["h"], parameters["m_nu"]
    if not (h > 0 and m_nu >= 0):
        raise CosmologyError(f"h = {h:g} or m_nu = {m_nu:g} is unphysical")
    fixed = {"h": h, "m_nu": m_nu, "mass_split": "single", "w0": parameters["w0"], "wa": parameters["wa"]}
    fixed |= {"n_s": 1, "sigma8": 1, "transfer_function": "eisenstein_hu"}
    baryons = parameters["Omega_b"] if "Omega_b" in parameters else parameters["omega_b"] / h**2
    if "Omega_m" in parameters:
        neutrinos = ccl.Cosmology(Omega_c=0.25, Omega_b=0.05, **fixed)["Omega_nu_mass"] if m_nu else 0
        cold = parameters["Omega_m"] - baryons - neutrinos
    else:
        cold = parameters["Omega_c"] if "Omega_c" in parameters else parameters["omega_c"] / h**2
    if not (cold > 0 and baryons > 0):
        raise CosmologyError(f"Omega_c = {cold:g} or Omega_b = {baryons:g} is not positive")
    return ccl.Cosmology(Omega_c=cold, Omega_b=baryons, **fixed)


def _solve(cosmology: ccl.Cosmology, accuracy: float) -> camb.CAMBdata:
    h2 = cosmology["h"] ** 2
    options = camb.CAMBparams(WantCls=False, Want_CMB=False, Want_CMB_lensing=False, DoLensing=False)
    options.set_cosmology(
        H0=100 * cosmology["h"],
        ombh2=cosmology["Omega_b"] * h2,
        omch2=cosmology["Omega_c"] * h2,
        mnu=float(np.sum(cosmology["m_nu"])),
    )
    options.set_dark_energy(w=cosmology["w0"], wa=cosmology["wa"], dark_energy_model="ppf")
    options.InitPower.set_params(As=_UNIT_A_S, ns=1)
    options.set_matter_power(1 / SCALE_FACTORS - 1, kmax=20 * accuracy, nonlinear=False, silent=True)
    options.Transfer.high_precision = accuracy > 1
    options.Accuracy.AccuracyBoost = accuracy
    results = camb.get_transfer_functions(options)
    results.calc_power_spectra()
    return results


def _hmcode_options(model: str, parameters: Mapping[str, float]) -> dict:
    if model == "hmcode2016":
        amplitude = parameters.get("A_bary", 3.13)  # dark matter only; η follows Joudaki et al. (2018)
        return {
            "halofit_version": "mead2016",
            "HMCode_A_baryon": amplitude,
            "HMCode_eta_baryon": 0.98 - 0.12 * amplitude,
        }
    if "log10_T_AGN" in parameters:
        return {"halofit_version": "mead2020_feedback", "HMCode_logT_AGN": parameters["log10_T_AGN"]}
    return {"halofit_version": "mead2020"}

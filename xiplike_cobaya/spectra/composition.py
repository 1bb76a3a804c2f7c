"""What a universe is made of: its densities, however they are named, for one point or a batch."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any, Self

import camb
import numpy as np
import pyccl as ccl
from scipy.interpolate import CubicSpline

from ..arrays import Array
from ..batches import Values, column, reject
from ..errors import CosmologyError
from .lightcone import SCALE_FACTORS
from .parameters import RANGES, require_in_range

S8_OMEGA_M = 0.3
"""The Ω_m at which S8 equals σ8."""
HUBBLE_UNIT = 1e5
"""The H₀ of h = 1, in m/s/Mpc."""
HIGHEST_EARLY_W = 0.3
"""At early times the dark energy's w tends to w0 + wa. Above this value, the dark energy rules the early universe."""
LIGHTEST = 0.002
"""The neutrinos' mass in eV down to which their density is tabulated."""
TABULATED_MASSES = 48
"""The number of masses in that table."""
STALLED = 0.1
"""A universe has all but stopped expanding where H² is under this share of what its matter alone would give."""
_PAST = np.geomspace(1e-3, 1, 32)
"""The scale factors at which the expansion is checked for such a stall."""
_FIXED = {"mass_split": "list", "n_s": 1, "sigma8": 1, "transfer_function": "eisenstein_hu"}
"""The options that every cosmology of CCL's gets here. The true tilt and amplitude are applied later."""


@contextmanager
def computing() -> Iterator[None]:
    """A context in which the failures of CCL and CAMB become a `CosmologyError`."""
    try:
        yield
    except (ccl.CCLError, camb.CAMBError, camb.CAMBValueError, camb.CAMBFortranError) as error:
        on_one_line = " ".join(str(error).split())
        raise CosmologyError(on_one_line) from error


@dataclass(frozen=True)
class Composition:
    """What a universe holds. Each field but `species` is a number, or an array over the rows of a batch.

    `cold`, `baryons` and `neutrinos` are today's densities over the critical density. `m_nu` is the neutrinos' summed
    mass in eV, which a number of `species` share equally. `w0` and `wa` describe the dark energy, and `omega_k` is
    positive in an open universe.
    """

    cold: Any
    baryons: Any
    neutrinos: Any
    h: Any
    m_nu: Any
    w0: Any
    wa: Any
    species: int
    omega_k: Any = 0.0

    @classmethod
    def of(cls, parameters: Values, species: int = 1) -> Self:
        """The composition that resolved `parameters` describe.

        This is quick, and rejects what cannot be computed before anything slow is tried.
        """
        require_in_range(parameters)
        h, m_nu, w0, wa = parameters["h"], parameters["m_nu"], parameters["w0"], parameters["wa"]

        # The densities, from whichever forms the parameters have.
        baryons = parameters["Omega_b"] if "Omega_b" in parameters else parameters["omega_b"] / h**2
        neutrinos = species * _physical_neutrino_density(m_nu / species) / h**2
        if "Omega_m" in parameters:
            cold = parameters["Omega_m"] - baryons - neutrinos
        elif "Omega_c" in parameters:
            cold = parameters["Omega_c"]
        else:
            cold = parameters["omega_c"] / h**2

        # Parameters that are each in range can still make an impossible universe together.
        require_in_range({"Omega_c": cold, "Omega_b": baryons, "omega_b": baryons * h**2})
        require_in_range({"Omega_m": cold + baryons + neutrinos})
        reject(w0 + wa > HIGHEST_EARLY_W, f"with w0 + wa above {HIGHEST_EARLY_W}, dark energy rules the early universe")
        composition = cls(cold, baryons, neutrinos, h, m_nu, w0, wa, species, parameters["Omega_k"])
        if np.count_nonzero(composition.omega_k):
            composition._require_big_bang()
        return composition

    @property
    def omega_m(self) -> Any:
        """Ω_m, with the massive neutrinos."""
        return self.cold + self.baryons + self.neutrinos

    @property
    def densities(self) -> dict[str, Any]:
        """Each density, under all the names that it has as a parameter."""
        return {
            "Omega_m": self.omega_m,
            "Omega_c": self.cold,
            "Omega_b": self.baryons,
            "omega_c": self.cold * self.h**2,
            "omega_b": self.baryons * self.h**2,
        }

    @property
    def hubble(self) -> Any:
        """H₀/c in 1/Mpc."""
        return self.h * HUBBLE_UNIT / ccl.physical_constants.CLIGHT

    @property
    def curvature(self) -> Any:
        """The curvature K in 1/Mpc²."""
        return -self.omega_k * self.hubble**2

    def amplitudes(self, parameters: Values, sigma8_squared_per_a_s: Any) -> dict[str, Any]:
        """S8, sigma8 and A_s, from whichever of them `parameters` holds."""
        s8_per_sigma8 = np.sqrt(self.omega_m / S8_OMEGA_M)
        if "A_s" in parameters:
            sigma8 = np.sqrt(parameters["A_s"] * sigma8_squared_per_a_s)
        elif "sigma8" in parameters:
            sigma8 = parameters["sigma8"]
        else:
            sigma8 = parameters["S8"] / s8_per_sigma8
        require_in_range({"sigma8": sigma8})
        return {"S8": sigma8 * s8_per_sigma8, "sigma8": sigma8, "A_s": sigma8**2 / sigma8_squared_per_a_s}

    def ccl_cosmology(self, linear: tuple[Array, Array] | None = None) -> ccl.Cosmology:
        """This universe for CCL, with n_s = 1, σ8 = 1 and Eisenstein and Hu's transfer function.

        It may have a `linear` power of its own instead. That power is given as a pair: the wavenumbers, and
        ``power[scale factor, k]`` at SCALE_FACTORS.
        """
        options = {
            "h": self.h,
            "w0": self.w0,
            "wa": self.wa,
            "Omega_k": self.omega_k,
            "Omega_c": self.cold,
            "Omega_b": self.baryons,
            "m_nu": [self.m_nu / self.species] * self.species,
            **_FIXED,
        }
        if linear is None:
            return ccl.Cosmology(**options)
        del options["transfer_function"]
        k, power = linear
        table = {"a": SCALE_FACTORS, "k": k, "delta_matter:delta_matter": power}
        return ccl.CosmologyCalculator(**options, pk_linear=table)

    def _require_big_bang(self) -> None:
        """Reject the rows whose curvature stalls the expansion at some time. There the libraries fail or never end."""
        matter, curvature = column(self.omega_m), column(self.omega_k)
        dark_energy = dark_energy_density(_PAST, matter, curvature, column(self.w0), column(self.wa))
        is_stalled = matter + curvature * _PAST + dark_energy < STALLED * matter
        reject(is_stalled.any(axis=-1), "with this Omega_k the universe has not always expanded")


def dark_energy_density(a: Array, omega_m: Array, omega_k: Array, w0: Array, wa: Array) -> Array:
    """a³ times the dark energy's density at the scale factors `a`, over today's critical density.

    In these units the matter's density is always Ω_m. Radiation is left out.
    """
    today = 1 - omega_m - omega_k
    return today * a ** (-3 * (w0 + wa)) * np.exp(-3 * wa * (1 - a))


def _physical_neutrino_density(m_nu: Any) -> Any:
    """Ω_ν h² of one species of this mass, as CCL has it.

    CCL's integral takes a millisecond, which an emulated step cannot spare. So it is interpolated from a table.
    """
    if not isinstance(m_nu, np.ndarray):
        return _density_at_one_mass(m_nu)
    density = np.exp(_neutrino_spline()(np.log(np.maximum(m_nu, LIGHTEST))))
    is_below_table = m_nu <= LIGHTEST
    density[is_below_table] = [_density_at_one_mass(mass) for mass in m_nu[is_below_table]]
    return density


@lru_cache(1)
def _density_at_one_mass(m_nu: float) -> float:
    if m_nu > LIGHTEST:
        return float(np.exp(_neutrino_spline()(np.log(m_nu))))
    return _neutrino_integral(m_nu)


@cache
def _neutrino_spline() -> CubicSpline:
    """The logarithm of Ω_ν h², as a function of the logarithm of the mass."""
    _, heaviest = RANGES["m_nu"]
    masses = np.geomspace(LIGHTEST, heaviest, TABULATED_MASSES)
    densities = [_neutrino_integral(mass) for mass in masses]
    return CubicSpline(np.log(masses), np.log(densities))


def _neutrino_integral(m_nu: float) -> float:
    """Ω_ν h² from CCL itself, which gives it as Ω_ν of any universe with h = 1."""
    if m_nu == 0:
        return 0.0
    return ccl.Cosmology(Omega_c=0.25, Omega_b=0.05, h=1, m_nu=[m_nu], **_FIXED)["Omega_nu_mass"]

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

LIGHTEST = 0.002
"""The neutrinos' mass in eV down to which their density is tabulated."""
STALLED = 0.1
"""A universe has all but stopped expanding where H² is under this share of what its matter alone would give."""
_PAST = np.geomspace(1e-3, 1, 32)
"""The scale factors at which that is checked."""


@contextmanager
def computing() -> Iterator[None]:
    """A context in which the failures of CCL and CAMB become a `CosmologyError`."""
    try:
        yield
    except (ccl.CCLError, camb.CAMBError, camb.CAMBValueError, camb.CAMBFortranError) as error:
        raise CosmologyError(" ".join(str(error).split())) from error


@dataclass(frozen=True)
class Composition:
    """The densities today over the critical one, h, the neutrinos' summed mass in eV, and the dark energy.

    The mass is shared equally by a number of `species`. `omega_k` is positive in an open universe.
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
        """From resolved parameters. It is quick, and rejects what cannot be computed before anything slow is tried."""
        require_in_range(parameters)
        h, m_nu, w0, wa = (parameters[name] for name in ("h", "m_nu", "w0", "wa"))
        baryons = parameters["Omega_b"] if "Omega_b" in parameters else parameters["omega_b"] / h**2
        neutrinos = species * _physical_neutrino_density(m_nu / species) / h**2
        if "Omega_m" in parameters:
            cold = parameters["Omega_m"] - baryons - neutrinos
        else:
            cold = parameters["Omega_c"] if "Omega_c" in parameters else parameters["omega_c"] / h**2
        require_in_range({"Omega_c": cold, "Omega_b": baryons, "omega_b": baryons * h**2})
        require_in_range({"Omega_m": cold + baryons + neutrinos})
        reject(w0 + wa > 0.3, "with w0 + wa above 0.3, dark energy rules the early universe")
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
        """Each by all the names that it has as a parameter."""
        physical = {"omega_c": self.cold * self.h**2, "omega_b": self.baryons * self.h**2}
        return {"Omega_m": self.omega_m, "Omega_c": self.cold, "Omega_b": self.baryons, **physical}

    @property
    def hubble(self) -> Any:
        """H₀/c in 1/Mpc."""
        return self.h * 1e5 / ccl.physical_constants.CLIGHT

    @property
    def curvature(self) -> Any:
        """K in 1/Mpc²."""
        return -self.omega_k * self.hubble**2

    def amplitudes(self, parameters: Values, sigma8_squared_per_a_s: Any) -> dict[str, Any]:
        """S8, sigma8 and A_s, from whichever of them `parameters` holds."""
        per_sigma8 = np.sqrt(self.omega_m / 0.3)
        if "A_s" in parameters:
            sigma8 = np.sqrt(parameters["A_s"] * sigma8_squared_per_a_s)
        else:
            sigma8 = parameters["sigma8"] if "sigma8" in parameters else parameters["S8"] / per_sigma8
        require_in_range({"sigma8": sigma8})
        return {"S8": sigma8 * per_sigma8, "sigma8": sigma8, "A_s": sigma8**2 / sigma8_squared_per_a_s}

    def ccl_cosmology(self, linear: tuple[Array, Array] | None = None) -> ccl.Cosmology:
        """With n_s = 1, σ8 = 1 and Eisenstein and Hu's transfer function, or with a `linear` power of its own.

        That is given as wavenumbers, and ``power[scale factor, k]`` at SCALE_FACTORS.
        """
        densities = {"Omega_c": self.cold, "Omega_b": self.baryons, "m_nu": [self.m_nu / self.species] * self.species}
        options = {"h": self.h, "w0": self.w0, "wa": self.wa, "Omega_k": self.omega_k, **densities, **_FIXED}
        if linear is None:
            return ccl.Cosmology(**options)
        del options["transfer_function"]
        power = {"a": SCALE_FACTORS, "k": linear[0], "delta_matter:delta_matter": linear[1]}
        return ccl.CosmologyCalculator(**options, pk_linear=power)

    def _require_big_bang(self) -> None:
        """Curvature can stall the expansion at some time, and the libraries then fail or do not return."""
        matter, curvature, w0, wa = map(column, (self.omega_m, self.omega_k, self.w0, self.wa))
        dark_energy = (1 - matter - curvature) * _PAST ** (-3 * (w0 + wa)) * np.exp(-3 * wa * (1 - _PAST))
        is_stalled = matter + curvature * _PAST + dark_energy < STALLED * matter
        reject(is_stalled.any(axis=-1), "with this Omega_k the universe has not always expanded")


_FIXED = {"mass_split": "list", "n_s": 1, "sigma8": 1, "transfer_function": "eisenstein_hu"}


def _physical_neutrino_density(m_nu: Any) -> Any:
    """Ω_ν h² of one species, as CCL has it. Its integral takes a millisecond, which an emulated step cannot spare."""
    if not isinstance(m_nu, np.ndarray):
        return _neutrino_density(m_nu)
    density = np.exp(_neutrino_spline()(np.log(np.maximum(m_nu, LIGHTEST))))
    density[m_nu <= LIGHTEST] = list(map(_neutrino_density, m_nu[m_nu <= LIGHTEST]))
    return density


@lru_cache(1)
def _neutrino_density(m_nu: float) -> float:
    return float(np.exp(_neutrino_spline()(np.log(m_nu)))) if m_nu > LIGHTEST else _neutrino_integral(m_nu)


@cache
def _neutrino_spline() -> CubicSpline:
    masses = np.geomspace(LIGHTEST, RANGES["m_nu"][1], 48)
    return CubicSpline(np.log(masses), np.log([_neutrino_integral(mass) for mass in masses]))


def _neutrino_integral(m_nu: float) -> float:
    return ccl.Cosmology(Omega_c=0.25, Omega_b=0.05, h=1, m_nu=[m_nu], **_FIXED)["Omega_nu_mass"] if m_nu else 0.0

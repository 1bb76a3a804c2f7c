"""The universe's expansion, for one point or a batch: what distance probes and the CMB's acoustic scale measure.

It follows CAMB's conventions: photons at 2.7255 K, three equally warm neutrinos with N_eff = 3.044, and w₀–w_a dark
energy. H(z) is computed at fixed redshifts. Its value and its integral anywhere else are those of a spline through
them, and so are products with a matrix that all rows share.
"""

from collections.abc import Collection
from functools import cache, cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import constants, special
from scipy.interpolate import CubicSpline, make_interp_spline

from ..arrays import Array
from ..batches import column, reject
from ..errors import InputError
from . import recombination
from .composition import Composition
from .curvature import transverse_distance

FUNCTIONS = ("angular_diameter_distance", "comoving_radial_distance", "Hubble")
DERIVED = ("H0", "rdrag", "thetastar", "omega_b", "omega_c")
"""What it offers to other likelihoods, by Cobaya's names."""

LIGHT_KM_S = constants.c / 1000
HUBBLE_DISTANCE = LIGHT_KM_S / 100
"""c/H₀ in Mpc, for h = 1."""
T_CMB, N_EFF, N_NEUTRINOS = 2.7255, 3.044, 3
_CRITICAL_ENERGY = 3 * (1e5 / (1e6 * constants.parsec) * constants.c) ** 2 / (8 * np.pi * constants.G)
PHOTONS = 4 * constants.sigma / constants.c * T_CMB**4 / _CRITICAL_ENERGY
"""ω_γ = Ω_γ h²."""
_COOLING = (4 / 11) ** (1 / 3) * (N_EFF / N_NEUTRINOS) ** (1 / 4)
NEUTRINO_EV = _COOLING * T_CMB * constants.k / constants.eV
"""The neutrinos' temperature today."""
MASSLESS_NEUTRINO = 7 / 8 * _COOLING**4 * PHOTONS
"""ω of one species without a mass."""

HIGHEST_REDSHIFT = 1500
_LOG_NODES = np.log1p(HIGHEST_REDSHIFT) * np.linspace(0, 1, 56) ** 1.7
"""The log(1 + z) at which H is computed. They crowd where the dark energy takes over."""
_SPLINE = make_interp_spline(_LOG_NODES, np.eye(len(_LOG_NODES)), k=5)
_INTEGRAL = _SPLINE.antiderivative()
_SOUND_NODES, _SOUND_WEIGHTS = special.roots_sh_legendre(16)


class Expansion:
    """That of a universe of this `composition`.

    Its functions take redshifts, and give an array ``[..., z]`` with the batch's axis in front, if there is one.
    """

    def __init__(self, composition: Composition) -> None:
        self._composition = composition

    def Hubble(self, z: ArrayLike) -> Array:
        """H(z)/c in 1/Mpc."""
        return np.exp(self._log_hubble @ _matrices(_as_key(z))[0])

    def comoving_radial_distance(self, z: ArrayLike) -> Array:
        """χ(z) in Mpc."""
        return self._distance_per_step @ _matrices(_as_key(z))[1]

    def angular_diameter_distance(self, z: ArrayLike) -> Array:
        """D_A(z) in Mpc."""
        return transverse_distance(self.comoving_radial_distance(z), self._composition.curvature) / (1 + np.ravel(z))

    def derived(self, names: Collection[str]) -> dict[str, Any]:
        """Those of DERIVED that are among the `names`, and Ω_m. It rejects rows in which H(z) has no value."""
        reject(~np.isfinite(self._log_hubble).all(axis=-1), "the universe has not always expanded")
        found = {"H0": 100 * self._composition.h, **self._composition.densities}
        found |= {name: getattr(self, name) for name in ("rdrag", "thetastar") if name in names}
        return {name: value for name, value in found.items() if name in names or name == "Omega_m"}

    @property
    def omega_m(self) -> Any:
        return self._composition.omega_m

    @property
    def rdrag(self) -> Any:
        """The comoving sound horizon in Mpc, at the end of the baryons' drag."""
        return self._sound_horizon(self._epochs.drag)

    @property
    def thetastar(self) -> Any:
        """100 times the angle of the sound horizon at the last scattering."""
        z = self._epochs.last_scattering
        radial = np.sum(self._distance_per_step * _INTEGRAL(np.log1p(z)), axis=-1, keepdims=True)
        return 100 * self._sound_horizon(z) / transverse_distance(radial, self._composition.curvature)[..., 0]

    @cached_property
    def _log_hubble(self) -> Array:
        a = np.exp(-_LOG_NODES)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.log(self._scaled_density(a) / a**4) / 2 - np.log(HUBBLE_DISTANCE)

    @cached_property
    def _distance_per_step(self) -> Array:
        """dχ/dlog(1 + z) at the nodes."""
        return np.exp(_LOG_NODES - self._log_hubble)

    @cached_property
    def _epochs(self) -> recombination.Epochs:
        a, omega_b = 1 / (1 + recombination.REDSHIFT), self._composition.baryons * self._composition.h**2
        beyond_radiation = self._scaled_density(np.array([a]))[..., 0] - PHOTONS - N_NEUTRINOS * MASSLESS_NEUTRINO
        return recombination.epochs(omega_b, beyond_radiation / a - omega_b)

    def _sound_horizon(self, z: Any) -> Any:
        """∫ c_s da / (a² H), from the beginning to the redshift `z`. The variable of the integral is √a."""
        end = column(1 / (1 + z))
        a, steps = end * _SOUND_NODES**2, 2 * end * _SOUND_NODES * _SOUND_WEIGHTS
        baryon_loading = 3 / 4 * column(self._composition.baryons * self._composition.h**2) * a / PHOTONS
        sound_speed = 1 / np.sqrt(3 * (1 + baryon_loading))
        return HUBBLE_DISTANCE * np.sum(steps * sound_speed / np.sqrt(self._scaled_density(a)), axis=-1)

    def _scaled_density(self, a: Array) -> Array:
        """a⁴ (H / 100 km/s/Mpc)² at the scale factors ``a[..., k]``."""
        made_of = self._composition
        h2, w0, wa = column(made_of.h) ** 2, column(made_of.w0), column(made_of.wa)
        matter, curvature = column(made_of.cold + made_of.baryons) * h2, column(made_of.omega_k) * h2
        dark_energy_today = h2 - matter - curvature - self._photons_and_neutrinos(1.0)
        dark_energy = dark_energy_today * np.exp((1 - 3 * (w0 + wa)) * np.log(a) - 3 * wa * (1 - a))
        return self._photons_and_neutrinos(a) + matter * a + curvature * a**2 + dark_energy

    def _photons_and_neutrinos(self, a: Array | float) -> Array:
        """Their part of `_scaled_density`. A massive neutrino's rises as it slows down."""
        species = self._composition.species
        mass_over_temperature = column(self._composition.m_nu) / species * a / NEUTRINO_EV
        gain = np.exp(_log_energy()(np.log1p(mass_over_temperature)))
        return PHOTONS + MASSLESS_NEUTRINO * (N_NEUTRINOS - species + species * gain)


def _as_key(z: ArrayLike) -> bytes:
    return np.asarray(z, dtype=float).tobytes()


@lru_cache(256)
def _matrices(redshifts: bytes) -> tuple[Array, Array]:
    """``[node, z]``: what turns values at the nodes into the spline's values at the `redshifts`, and its integrals."""
    z = np.frombuffer(redshifts)
    if not np.all((z >= 0) & (z <= HIGHEST_REDSHIFT)):
        raise InputError(
            f"a likelihood asks for the background at redshifts from {z.min():g} to {z.max():g}, and CCLShear has it "
            f"from 0 to {HIGHEST_REDSHIFT}. Add Cobaya's camb to the theories, with transfer: cobaya."
        )
    return _SPLINE(np.log1p(z)).T, _INTEGRAL(np.log1p(z)).T


@cache
def _log_energy() -> CubicSpline:
    """A neutrino's mean energy over a massless one's, as a function of log(1 + mass/temperature)."""
    place = 12 * np.linspace(0, 1, 200) ** 2
    momentum = np.linspace(0, 40, 801)
    occupation = momentum**2 * special.expit(-momentum)
    energy = np.hypot(momentum, np.expm1(place)[:, None]) @ occupation
    return CubicSpline(place, np.log(energy / energy[0]))

"""The universe's expansion, for one point or a batch: what distance probes and the CMB's acoustic scale measure.

It follows CAMB's conventions: photons at 2.7255 K, three equally warm neutrinos with N_eff = 3.044, and w₀–w_a dark
energy. The redshifts of recombination come from a table of CAMB's, which ``recombination`` keeps.

H(z) is computed at a fixed set of redshifts, the *knots*. Its value and its integral anywhere else are those of a
spline through the knots. Each is therefore a product with one matrix, which all the rows of a batch share.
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
from .composition import HUBBLE_UNIT, Composition
from .curvature import transverse_distance

FUNCTIONS = ("angular_diameter_distance", "comoving_radial_distance", "Hubble")
"""The functions of redshift that other likelihoods may ask for, by Cobaya's names."""
DERIVED = ("H0", "rdrag", "thetastar", "omega_b", "omega_c")
"""The derived parameters that other likelihoods may ask for."""

LIGHT_KM_S = constants.c / 1000
HUBBLE_DISTANCE = LIGHT_KM_S / 100
"""c/H₀ in Mpc, for h = 1."""
T_CMB = 2.7255
"""The photons' temperature today, in K."""
N_NEUTRINOS = 3
N_EFF = 3.044
"""The effective number of neutrinos. It is above 3 because they are slightly warmer than in the simplest theory."""
_MEGAPARSEC = 1e6 * constants.parsec
_CRITICAL_ENERGY = 3 * (HUBBLE_UNIT / _MEGAPARSEC * constants.c) ** 2 / (8 * np.pi * constants.G)
"""The critical density times c² in J/m³, for h = 1."""
PHOTONS = 4 * constants.sigma / constants.c * T_CMB**4 / _CRITICAL_ENERGY
"""The photons' density ω_γ = Ω_γ h²."""
_COOLING = (4 / 11) ** (1 / 3) * (N_EFF / N_NEUTRINOS) ** (1 / 4)
"""The neutrinos' temperature over the photons'."""
NEUTRINO_EV = _COOLING * T_CMB * constants.k / constants.eV
"""The neutrinos' temperature today, in eV."""
MASSLESS_NEUTRINO = 7 / 8 * _COOLING**4 * PHOTONS
"""The density ω of one species of neutrinos without a mass."""

HIGHEST_REDSHIFT = 1500
"""The functions of redshift reach this far."""
_KNOTS = np.log1p(HIGHEST_REDSHIFT) * np.linspace(0, 1, 56) ** 1.7
"""The values of log(1 + z) at which H is computed. They crowd where the dark energy takes over."""
_SPLINE = make_interp_spline(_KNOTS, np.eye(len(_KNOTS)), k=5)
"""A function that gives the weight of each knot in the spline's value at any log(1 + z)."""
_INTEGRAL = _SPLINE.antiderivative()
"""A function that gives the weight of each knot in the spline's integral from z = 0."""
_SOUND_NODES, _SOUND_WEIGHTS = special.roots_sh_legendre(16)
"""The Gauss–Legendre rule from 0 to 1 by which the sound horizon is integrated."""


class Expansion:
    """The expansion of a universe of this `composition`.

    Its functions take redshifts, and give an array ``[..., z]`` with the batch's axis in front, if there is one.
    """

    def __init__(self, composition: Composition) -> None:
        self._composition = composition

    def Hubble(self, z: ArrayLike) -> Array:
        """H(z)/c in 1/Mpc."""
        to_values, _ = _spline_matrices(_as_key(z))
        return np.exp(self._log_hubble @ to_values)

    def comoving_radial_distance(self, z: ArrayLike) -> Array:
        """χ(z) in Mpc."""
        _, to_integrals = _spline_matrices(_as_key(z))
        return self._distance_per_step @ to_integrals

    def angular_diameter_distance(self, z: ArrayLike) -> Array:
        """D_A(z) in Mpc."""
        transverse = transverse_distance(self.comoving_radial_distance(z), self._composition.curvature)
        return transverse / (1 + np.ravel(z))

    def derived(self, names: Collection[str]) -> dict[str, Any]:
        """The derived parameters that are among the `names`, and always Ω_m. Rows without an H(z) are rejected."""
        reject(~np.isfinite(self._log_hubble).all(axis=-1), "the universe has not always expanded")
        values = {"H0": 100 * self._composition.h, **self._composition.densities}

        # These two need the table of recombination, so they are computed only on request.
        if "rdrag" in names:
            values["rdrag"] = self.rdrag
        if "thetastar" in names:
            values["thetastar"] = self.thetastar
        return {name: value for name, value in values.items() if name in names or name == "Omega_m"}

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
        transverse = transverse_distance(radial, self._composition.curvature)[..., 0]
        return 100 * self._sound_horizon(z) / transverse

    @cached_property
    def _log_hubble(self) -> Array:
        """log(H/c) at the knots. It is not finite where H² is not positive."""
        a = np.exp(-_KNOTS)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.log(self._scaled_density(a) / a**4) / 2 - np.log(HUBBLE_DISTANCE)

    @cached_property
    def _distance_per_step(self) -> Array:
        """dχ/dlog(1 + z) at the knots."""
        return np.exp(_KNOTS - self._log_hubble)

    @cached_property
    def _epochs(self) -> recombination.Epochs:
        """The redshifts of recombination. All that is neither baryons nor massless counts as cold matter for them."""
        a = 1 / (1 + recombination.REDSHIFT)
        omega_b = self._composition.baryons * self._composition.h**2
        beyond_radiation = self._scaled_density(np.array([a]))[..., 0] - PHOTONS - N_NEUTRINOS * MASSLESS_NEUTRINO
        equivalent_omega_c = beyond_radiation / a - omega_b
        return recombination.epochs(omega_b, equivalent_omega_c)

    def _sound_horizon(self, z: Any) -> Any:
        """∫ c_s da / (a² H) in Mpc, from the beginning to the redshift `z`."""
        # The variable of the integration is √(a / last_a), which runs from 0 to 1.
        last_a = column(1 / (1 + z))
        a = last_a * _SOUND_NODES**2
        steps = 2 * last_a * _SOUND_NODES * _SOUND_WEIGHTS

        omega_b = column(self._composition.baryons * self._composition.h**2)
        baryon_loading = 3 / 4 * omega_b * a / PHOTONS
        sound_speed = 1 / np.sqrt(3 * (1 + baryon_loading))
        return HUBBLE_DISTANCE * np.sum(steps * sound_speed / np.sqrt(self._scaled_density(a)), axis=-1)

    def _scaled_density(self, a: Array) -> Array:
        """a⁴ (H / 100 km/s/Mpc)² at the scale factors ``a[..., k]``. In these units, radiation is constant."""
        composition = self._composition
        h_squared = column(composition.h) ** 2
        matter = column(composition.cold + composition.baryons) * h_squared
        curvature = column(composition.omega_k) * h_squared

        # The dark energy makes up what the others leave of today's critical density.
        w0, wa = column(composition.w0), column(composition.wa)
        dark_energy_today = h_squared - matter - curvature - self._photons_and_neutrinos(1.0)
        dark_energy = dark_energy_today * np.exp((1 - 3 * (w0 + wa)) * np.log(a) - 3 * wa * (1 - a))
        return self._photons_and_neutrinos(a) + matter * a + curvature * a**2 + dark_energy

    def _photons_and_neutrinos(self, a: Array | float) -> Array:
        """The photons' and the neutrinos' part of `_scaled_density`. A massive neutrino's rises as it slows down."""
        n_massive = self._composition.species
        n_massless = N_NEUTRINOS - n_massive
        mass_over_temperature = column(self._composition.m_nu) / n_massive * a / NEUTRINO_EV
        energy_gain = np.exp(_log_energy_gain()(np.log1p(mass_over_temperature)))
        return PHOTONS + MASSLESS_NEUTRINO * (n_massless + n_massive * energy_gain)


def _as_key(z: ArrayLike) -> bytes:
    """Redshifts as bytes, which unlike an array can be the argument of a cached function."""
    return np.asarray(z, dtype=float).tobytes()


@lru_cache(256)
def _spline_matrices(redshifts: bytes) -> tuple[Array, Array]:
    """Two matrices ``[knot, z]``. They turn values at the knots into the spline's values, and into its integrals."""
    z = np.frombuffer(redshifts)
    if not np.all((z >= 0) & (z <= HIGHEST_REDSHIFT)):
        raise InputError(
            f"a likelihood asks for the background at redshifts from {z.min():g} to {z.max():g}, and CCLShear has it "
            f"from 0 to {HIGHEST_REDSHIFT}. Add Cobaya's camb to the theories, with transfer: cobaya."
        )
    return _SPLINE(np.log1p(z)).T, _INTEGRAL(np.log1p(z)).T


@cache
def _log_energy_gain() -> CubicSpline:
    """The logarithm of a neutrino's mean energy over a massless one's, as a function of log(1 + mass/temperature)."""
    log_mass = 12 * np.linspace(0, 1, 200) ** 2

    # Average the energy over the momenta of Fermi and Dirac's distribution, in units of the temperature.
    momentum = np.linspace(0, 40, 801)
    occupation = momentum**2 * special.expit(-momentum)
    energy = np.hypot(momentum, np.expm1(log_mass)[:, None]) @ occupation
    return CubicSpline(log_mass, np.log(energy / energy[0]))

"""The redshifts of the last scattering and of the end of the baryons' drag, from a table of CAMB's.

Recombination knows only the baryons' density and how fast the universe expands at the time. So the table has two axes:
ω_b, and the ω_c that gives that rate of expansion in a universe without anything unusual. Massive neutrinos, curvature
and dark energy all enter through the second.
"""

from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import camb
import numpy as np
from scipy.interpolate import RectBivariateSpline

from ..arrays import Array
from ..cache import cached
from ..threads import single_threaded
from .parameters import require_in_range

REDSHIFT = 1080.0
"""Where the rate of expansion is compared."""
BARYONS = np.array([0.003, 0.005, 0.008, 0.012, 0.016, 0.02, 0.024, 0.03, 0.04, 0.06, 0.1, 0.2])
COLD = np.array([0.001, 0.03, 0.07, 0.12, 0.2, 0.4, 0.9, 2.2])
"""The table's ω_b and ω_c."""
OTHER_DENSITY = 0.07
"""About what radiation and baryons add to ω_c then. The redshifts are smooth in the logarithm of the sum."""


class Epochs(NamedTuple):
    """The redshifts at which the photons and the baryons each reach an optical depth of 1."""

    last_scattering: Any
    drag: Any


@dataclass(frozen=True, eq=False)
class Recombination:
    """``redshifts[baryons, cold, epoch]``. It is a cache entry."""

    redshifts: Array


def epochs(omega_b: Any, omega_c: Any) -> Epochs:
    """For one point or a batch, where `omega_c` stands for the rate of expansion at REDSHIFT."""
    densities = {"omega_b": omega_b, "the density at recombination": omega_c}
    require_in_range(densities, dict(zip(densities, [(BARYONS[0], BARYONS[-1]), (0, COLD[-1])], strict=True)))
    place = np.broadcast_arrays(np.log(omega_b), np.log(omega_c + OTHER_DENSITY))
    return Epochs(*(np.exp(spline.ev(*place)) for spline in _splines()))


@cache
def _splines() -> list[RectBivariateSpline]:
    table = cached(Recombination, _tabulate, (BARYONS, COLD, camb.__version__), True, quiet=True)
    axes = np.log(BARYONS), np.log(COLD + OTHER_DENSITY)
    return [RectBivariateSpline(*axes, np.log(z)) for z in np.moveaxis(table.redshifts, -1, 0)]


def _tabulate(baryons: Array, cold: Array, version: str) -> Recombination:
    with single_threaded():
        return Recombination(np.array([[_from_camb(omega_b, omega_c) for omega_c in cold] for omega_b in baryons]))


def _from_camb(omega_b: float, omega_c: float) -> Epochs:
    options = camb.CAMBparams(WantCls=False)
    options.Reion.Reionization = False
    options.set_cosmology(H0=100 * np.sqrt(0.3 + omega_b + omega_c), ombh2=omega_b, omch2=omega_c, mnu=0)
    options.Accuracy.AccuracyBoost = 2
    derived = camb.get_background(options).get_derived_params()
    return Epochs(derived["zstar"], derived["zdrag"])

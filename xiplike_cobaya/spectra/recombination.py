"""The redshifts of the last scattering and of the end of the baryons' drag, from a table of CAMB's.

Recombination knows only the baryons' density and how fast the universe expands at the time. So the table has two axes:
ω_b, and the ω_c that gives that rate of expansion in a universe without anything unusual. Massive neutrinos, curvature
and dark energy all enter through the second axis.

The table takes a second to make, and is cached. It covers ω_b from 0.003 to 0.2, and a point beyond it is rejected.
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
"""The redshift at which a universe's rate of expansion is compared with the table's."""
BARYONS = np.array([0.003, 0.005, 0.008, 0.012, 0.016, 0.02, 0.024, 0.03, 0.04, 0.06, 0.1, 0.2])
"""The table's values of ω_b."""
COLD = np.array([0.001, 0.03, 0.07, 0.12, 0.2, 0.4, 0.9, 2.2])
"""The table's values of ω_c."""
OTHER_DENSITY = 0.07
"""About what radiation and baryons add to ω_c at REDSHIFT. The epochs are smooth in the logarithm of the sum."""


class Epochs(NamedTuple):
    """The redshifts at which the photons and the baryons each reach an optical depth of 1."""

    last_scattering: Any
    drag: Any


@dataclass(frozen=True, eq=False)
class Recombination:
    """The table ``redshifts[baryons, cold, epoch]``. An entry of the cache must be a dataclass, and this is one."""

    redshifts: Array


def epochs(omega_b: Any, omega_c: Any) -> Epochs:
    """The epochs of one point or of a batch. `omega_c` stands for the rate of expansion at REDSHIFT."""
    require_in_range(
        {"omega_b": omega_b, "the density at recombination": omega_c},
        {"omega_b": (BARYONS[0], BARYONS[-1]), "the density at recombination": (0, COLD[-1])},
    )
    place = np.broadcast_arrays(*_table_axes(omega_b, omega_c))
    last_scattering, drag = (np.exp(spline.ev(*place)) for spline in _splines())
    return Epochs(last_scattering, drag)


def _table_axes(omega_b: Any, omega_c: Any) -> tuple[Any, Any]:
    """The two variables in which the table is interpolated."""
    return np.log(omega_b), np.log(omega_c + OTHER_DENSITY)


@cache
def _splines() -> list[RectBivariateSpline]:
    """For each of the two epochs, a spline through the logarithm of its redshift."""
    table = cached(Recombination, _tabulate, (BARYONS, COLD, camb.__version__), location=True, quiet=True)
    axes = _table_axes(BARYONS, COLD)
    return [RectBivariateSpline(*axes, np.log(z)) for z in np.moveaxis(table.redshifts, -1, 0)]


def _tabulate(baryons: Array, cold: Array, version: str) -> Recombination:
    """Ask CAMB at each pair of densities. Its `version` is an argument only so as to enter the cache's key."""
    redshifts = []
    with single_threaded():
        for omega_b in baryons:
            redshifts.append([_from_camb(omega_b, omega_c) for omega_c in cold])
    return Recombination(np.array(redshifts))


def _from_camb(omega_b: float, omega_c: float) -> Epochs:
    """The epochs of a flat universe with massless neutrinos, whose dark energy has Ω h² of about 0.3."""
    options = camb.CAMBparams(WantCls=False)
    options.Reion.Reionization = False
    h = np.sqrt(0.3 + omega_b + omega_c)
    options.set_cosmology(H0=100 * h, ombh2=omega_b, omch2=omega_c, mnu=0)
    options.Accuracy.AccuracyBoost = 2
    derived = camb.get_background(options).get_derived_params()
    return Epochs(derived["zstar"], derived["zdrag"])

"""The halo model: what matter that has collapsed into haloes adds to the scatter of its own power.

CCL computes it, with the mass function and the bias of Tinker et al. (2010), NFW profiles with the concentration of
Duffy et al. (2008), and masses within 200 times the mean density. It gives two tables, which depend on the cosmology
alone:

- The *response* says how the power grows in a region that is denser than the universe, and enters the super-sample
  covariance. Per unit of density contrast it is (47/21 − ⅓ dlnP/dlnk) P_lin + I¹₂, where I¹₂ is the power within single
  haloes, weighted by their bias (Takada & Hu 2013; Li, Hu & Takada 2014, arXiv:1401.0385).
- The *trispectrum* of one to four haloes says how the power at two wavenumbers scatters together, and enters the
  connected covariance.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyccl as ccl

from ..arrays import Array
from .composition import Composition, computing
from .lightcone import SCALE_FACTORS

TRISPECTRUM_WAVENUMBERS = np.geomspace(1e-3, 1e2, 64)
"""The wavenumbers of the trispectrum's table, in 1/Mpc. Outside them the trispectrum counts for nothing. Fewer of them
would alias the baryons' wiggles, which w sees."""


@dataclass(frozen=True, eq=False)
class Response:
    """The halo model's `power`, and its `growth` per unit of a density contrast that is much wider than 1/k.

    Both are tables ``[scale factor, k]`` in Mpc³. The `growth` is the response, and not the linear growth factor.
    """

    power: Array
    growth: Array


@dataclass(frozen=True, eq=False)
class Trispectrum:
    """``values[scale factor, k, k']`` in Mpc⁹, from one to four haloes, averaged over the angle between k and k'.

    The table has a class of its own because an entry of the cache must be a dataclass.
    """

    values: Array


@dataclass(frozen=True, eq=False)
class HaloModel:
    """The halo model of a universe whose `linear` power in Mpc³ is given at SCALE_FACTORS and the wavenumbers `k`."""

    composition: Composition
    k: Array
    linear: Array

    def response(self) -> Response:
        """The power and its response, at the wavenumbers of the linear power."""
        with computing():
            responses = ccl.halos.halomod_Tk3D_SSC_linear_bias(**self._arguments(self.k), is_number_counts3=True)

        # CCL gives the responses of two pairs of fields. The second pair has a field that counts galaxies, and so its
        # response is lower by the power itself.
        growth, growth_less_power = responses.get_spline_arrays()[-1]
        return Response(growth - growth_less_power, growth)

    def trispectrum(self, k: Array) -> Trispectrum:
        """The trispectrum at each pair of the wavenumbers `k`."""
        with computing():
            spline = ccl.halos.halomod_Tk3D_cNG(**self._arguments(k), separable_growth=True)
        return Trispectrum(spline.get_spline_arrays()[-1][0])

    def _arguments(self, k: Array) -> dict[str, Any]:
        """The arguments that both of CCL's functions take, for a table at the wavenumbers `k`."""
        cosmology = self.composition.ccl_cosmology(linear=(self.k, self.linear))
        mass = ccl.halos.MassDef200m
        return {
            "cosmo": cosmology,
            "hmc": ccl.halos.HMCalculator(mass_function="Tinker10", halo_bias="Tinker10", mass_def=mass),
            "prof": ccl.halos.HaloProfileNFW(mass_def=mass, concentration="Duffy08"),
            "p_of_k_a": cosmology.get_linear_power(),
            "lk_arr": np.log(k),
            "a_arr": SCALE_FACTORS,
        }

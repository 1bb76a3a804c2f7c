"""Spectra in Limber's approximation, as a plain sum over redshifts. It shares nothing with the package."""

import camb
import numpy as np
import pyccl as ccl

Z = np.arange(0.001, 3, 0.002)
ALIGNMENT = 0.0138768
"""C₁ ρ_crit."""


def one(*_):
    return 1.0


class OfCCL:
    """The distances and the power of a cosmology of pyccl's."""

    def __init__(self, **parameters):
        self.cosmology = own = ccl.Cosmology(**parameters, transfer_function="eisenstein_hu")
        self.omega_m, self.omega_k, self.hubble = own["Omega_m"], own["Omega_k"], own["h"] / 2997.92458
        self.chi, self.growth = own.comoving_radial_distance(1 / (1 + Z)), own.growth_factor(1 / (1 + Z))

    def power(self, k, nonlinear):
        power = self.cosmology.get_nonlin_power() if nonlinear else self.cosmology.get_linear_power()
        return np.transpose([power(k[:, n], 1 / (1 + z)) for n, z in enumerate(Z)])


class OfCAMB:
    """The same of CAMB's, with HMcode-2020."""

    def __init__(self, **parameters):
        options = camb.set_params(**parameters, dark_energy_model="ppf", halofit_version="mead2020", WantCls=False)
        options.set_matter_power(np.linspace(3, 0, 25), kmax=50, nonlinear=True, silent=True)
        self.results = camb.get_results(options)
        self.omega_m, self.omega_k, self.hubble = options.omegam, options.omk, options.H0 / 299792.458
        self.chi, self.growth = self.results.comoving_radial_distance(Z), np.ones(len(Z))

    def power(self, k, nonlinear):
        units = {"hubble_units": False, "k_hunit": False, "extrap_kmax": 1e4, "silent": True}
        return self.results.get_matter_power_interpolator(nonlinear, **units).P(Z, k, grid=False)


def spectra(universe, ell, sources, lenses=(), a_ia=0, power=None, lensing=one, alignment=one, bias=one):
    """``cl[ell, i, j]``. `sources` are n(z) at Z, and each of the `lenses` is its n(z), its bias and its `mag`."""
    chi, root = universe.chi, np.sqrt(complex(universe.omega_k)) * universe.hubble
    step, ell = np.gradient(chi), np.array(ell, float)[:, None]

    def across(radial):
        return (np.sinh(root * radial) / root).real if root else radial

    def convergence(n):
        efficiency = across(np.maximum(chi - chi[:, None], 0)) / across(chi) @ (n / n.sum())
        return 1.5 * universe.omega_m * universe.hubble**2 * (1 + Z) * across(chi) * efficiency * lensing(Z)

    kernels = []
    for number, n in enumerate(sources, 1):
        aligned = -a_ia * ALIGNMENT * universe.omega_m / universe.growth * n / n.sum() / step * alignment(Z, number)
        kernels.append(np.sqrt((ell + 2) * (ell + 1) * ell * (ell - 1)) / (ell + 0.5) ** 2 * (convergence(n) + aligned))
    for number, (n, b, mag) in enumerate(lenses, 1):
        magnified = mag * ell * (ell + 1) / (ell + 0.5) ** 2 * convergence(n)
        kernels.append(b * bias(Z, number) * n / n.sum() / step + magnified)
    k = (ell + 0.5) / across(chi)
    matter = universe.power(k, True)
    if power is not None:
        matter = power(k, Z, universe.power(k, False), matter)
    return np.einsum("ilz,jlz,lz->lij", kernels, kernels, matter * step / across(chi) ** 2)


def worst_error(found, expected):
    """In units of the two fields' own amplitudes."""
    size = np.sqrt(expected.diagonal(0, 1, 2))
    return np.abs((found - expected) / size[:, :, None] / size[:, None, :]).max()

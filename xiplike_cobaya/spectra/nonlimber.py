"""What Limber's approximation misses, by the method of Fang, Krause, Eifler & MacCrann (2020, arXiv:1911.11947).

The approximation fails on large scales, where the power is linear and grows as D²(z). There, with ν = ℓ + ½,

    C_ℓ^ij = ∫ dlog k P(k) U_i(k) U_j(k),        U(k) = ∫ dlog χ u(χ) kχ J_ν(kχ),        u = W D / √χ,

and Limber's is the same with u(ν/k) for U(k). The difference of the two is added to the non-linear spectra. U is a
convolution in log χ, so it takes one Fourier transform (FFTLog; Hamilton 2000).

This is the method "FKEM" of ``pyccl.angular_cl``, and is tested against it. Here all pairs share their transforms and
the grid is the same for all cosmologies, which makes it quick enough for a chain.
"""

from collections.abc import Sequence
from enum import Enum
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.interpolate import CubicSpline
from scipy.special import loggamma

from ..arrays import Array
from .lightcone import LINEAR_WAVENUMBERS, Background, LightCone
from .potential import potential_per_density

FADING = 600, 1200
"""Between these multipoles, the correction goes smoothly to zero."""
LOG_DISTANCES, STEP = np.linspace(np.log(0.05), np.log(40_000), 1440, retstep=True)
"""Of χ in Mpc. They reach far beyond the galaxies at both ends, since the transform is periodic."""
NEAREST = 0.3, 2
"""Between these distances in Mpc, the kernels rise smoothly from zero. What is nearer stays in Limber's approximation.

If n(z) is above zero at z = 0, u grows without bound there. Cut off sharply, it would ring beyond the last wavenumber,
and come back in at the first, where the power is far greater.
"""


class Kind(Enum):
    """Of a tracer's term. For the density's j_ℓ(x), lensing has ν² j_ℓ(x)/x², and a distortion −f j_ℓ″(x).

    The last two follow the primordial potential, as the density follows the matter. One of them goes with the bias.
    """

    DENSITY, SHEAR, CONVERGENCE, DISTORTION, POTENTIAL, BIASED_POTENTIAL = range(6)


POTENTIALS = Kind.POTENTIAL, Kind.BIASED_POTENTIAL
BEYOND_LIMBER = Kind.DISTORTION, *POTENTIALS
"""The terms that Limber's sum over the non-linear power leaves to the `correction`."""


def correction(cone: LightCone, kernels: Array, kinds: Sequence[Kind]) -> Array:
    """``change[..., t, u, node]`` for the ``kernels[..., term, cell]`` of these `kinds`.

    Two shears get no change, so they are the same beside lenses as alone.
    One row's transforms fill the processor's cache, so a batch gains nothing and is taken in turn.
    """
    assert cone.linear is not None
    if batch := max(kernels.shape[:-2], cone.linear.shape[:-1]):
        rows = np.broadcast_to(kernels, (*batch, *kernels.shape[-2:]))
        return np.array([correction(cone[k], row, kinds) for k, row in enumerate(rows)])
    ell = cone.ell[cone.ell < FADING[1]]
    shear, potential = _among(kinds, Kind.SHEAR), _among(kinds, *POTENTIALS)
    on_grid = _on_grid(cone.background, kernels, kinds)
    fading = np.sin(np.pi / 2 * np.interp(cone.ell, FADING, (1, 0))) ** 2
    log_k = np.log(cone.ell + 0.5)[:, None] - LOG_DISTANCES
    power = STEP * fading[: len(ell), None] * _at(log_k[: len(ell)], cone.linear)

    # The exact integrals, by one Fourier transform and back.
    modes = _responses(tuple(ell))[:, [kind.value for kind in kinds]]
    modes *= fft.rfft(on_grid)
    exact = fft.irfft(modes, overwrite_x=True)
    if potential.any():
        per_density = _at(log_k, potential_per_density(cone))
        per_density[cone.ell == 0] = 0  # the monopole diverges, and the integral constraint removes it
        exact[:, potential] *= per_density[: len(ell), None]
    change = np.zeros((len(cone.ell), len(kinds), len(kinds)))
    change[: len(ell)] = (exact * power[:, None]) @ exact.swapaxes(1, 2)

    # Take off what Limber's approximation makes of the same linear power.
    change[: len(ell)] -= _limber_sum(power, on_grid * ~_among(kinds, *BEYOND_LIMBER)[:, None])

    # On small scales the potential's terms go on in Limber's approximation, as the others do.
    if potential.any():
        small_scales = STEP * (1 - fading[:, None]) * _at(log_k, cone.linear)
        terms = on_grid * ~_among(kinds, Kind.DISTORTION)[:, None]
        potentials_in_pair = np.add.outer(potential, potential, dtype=int)
        for count in (1, 2):
            change += _limber_sum(small_scales * per_density**count, terms) * (potentials_in_pair == count)
    return (change * ~np.outer(shear, shear)).T


def _among(kinds: Sequence[Kind], *chosen: Kind) -> Array:
    return np.array([kind in chosen for kind in kinds])


def _at(log_k: Array, table: Array) -> Array:
    """The values of a `table` on LINEAR_WAVENUMBERS."""
    return np.interp(log_k, np.log(LINEAR_WAVENUMBERS), table, right=0)


def _limber_sum(power: Array, terms: Array) -> Array:
    """``cl[node, t, u]``, from ``power[node, χ]`` and ``terms[t, χ]``."""
    products = (terms[:, None] * terms).reshape(-1, len(LOG_DISTANCES))
    return (power @ products.T).reshape(len(power), len(terms), -1)


def _on_grid(background: Background, kernels: Array, kinds: Sequence[Kind]) -> Array:
    """``u[term, χ]``. It is the slope of a spline through the kernel's integral, so a narrow one keeps its area."""
    growth = np.where(_among(kinds, *POTENTIALS)[:, None], 1, background.growth)
    cells = np.nan_to_num(kernels * growth * background.depth, posinf=0, neginf=0).astype(float)
    rate = -np.gradient(np.log(background.growth, dtype=float), np.log1p(background.grid.z, dtype=float))
    cells[_among(kinds, Kind.DISTORTION)] *= rate
    cells, depth = background.grid.refined(cells), background.grid.refined(background.depth)
    chi, edges = np.exp(LOG_DISTANCES), np.append(0, np.cumsum(depth))
    integral = np.pad(np.cumsum(cells, axis=1), ((0, 0), (1, 0)))
    slope = CubicSpline(edges, integral, axis=1)(chi, 1)
    rise = np.sin(np.pi / 2 * np.interp(LOG_DISTANCES, np.log(NEAREST), (0, 1))) ** 2
    return np.where(chi < edges[-1], slope * (rise / np.sqrt(chi)), 0)


@lru_cache(4)
def _responses(ell: tuple[float, ...]) -> Array:
    """``response[node, kind, frequency]``: what turns u ∝ χ^s into U at k = ν/χ, for imaginary s."""
    nu, s = np.array(ell)[:, None] + 0.5, 2j * np.pi * fft.rfftfreq(len(LOG_DISTANCES), STEP)
    density = np.exp(s * np.log(2 / nu) + 2j * loggamma((nu + 1 + s) / 2).imag)
    over_square = density / ((nu - 1 + s) * (nu + 1 - s))
    lensing, distortion = nu**2 * over_square, (0.25 - s**2) * over_square
    return np.stack([density, lensing, lensing, distortion, density, density], axis=1)

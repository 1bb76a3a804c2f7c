"""Spin-2 transforms on the rings of a HEALPix grid that a mask touches.

A field's harmonics are a real array ``y[(E, B), ℓ² + n]``. Each ℓ holds Re a_ℓ0, then √2 Re a_ℓm and
√2 Im a_ℓm for m = 1 to ℓ, so that Σ_m |a_ℓm|² is a plain sum of squares and a lower band limit is a prefix.
An array with one row is a pure E field. Analysis is plain quadrature, the transpose of synthesis.
"""

from functools import cache
from math import isqrt

import ducc0
import healpy as hp
import numpy as np

from ..arrays import Array


@cache
def multipoles(lmax: int) -> Array:
    """The ℓ of each harmonic."""
    return np.repeat(np.arange(lmax + 1), 2 * np.arange(lmax + 1) + 1)


def per_multipole(values: Array) -> Array:
    """The sum over each ℓ of ``values[..., harmonic]``."""
    return np.add.reduceat(values, np.arange(isqrt(values.shape[-1])) ** 2, axis=-1)


@cache
def _packing(lmax: int) -> tuple[Array, Array]:
    """Where each harmonic lies among the real numbers of healpy's a_ℓm, and its factor of 1 or √2."""
    ell = multipoles(lmax)
    n = np.arange(len(ell)) - ell**2
    m = (n + 1) // 2
    return 2 * hp.Alm.getidx(lmax, ell, m) + ((n > 0) & (n % 2 == 0)), np.where(m > 0, np.sqrt(2), 1)


class Rings:
    """The pixels in the rings where `weights` is not all zero. Maps are ``[(g1, g2), these pixels]``."""

    def __init__(self, weights: Array) -> None:
        self._pixel_area = 4 * np.pi / len(weights)
        rings = ducc0.healpix.Healpix_Base(hp.npix2nside(len(weights)), "RING").sht_info()
        used = np.maximum.reduceat(weights, rings["ringstart"].astype(int)) > 0
        self._inside = np.repeat(used, rings["nphi"].astype(int))
        self._rings = {name: values[used] for name, values in rings.items()}
        self._rings["ringstart"] = np.cumsum(self._rings["nphi"]) - self._rings["nphi"]

    def restrict(self, maps: Array) -> Array:
        """The part of full-sky `maps` on these rings."""
        return np.ascontiguousarray(maps[..., self._inside], dtype=float)

    def synthesise(self, y: Array) -> Array:
        lmax = isqrt(y.shape[1]) - 1
        index, factor = _packing(lmax)
        alm = np.zeros((len(y), hp.Alm.getsize(lmax)), complex)
        for packed, row in zip(alm.view(float), y, strict=True):
            packed[index] = row / factor
        mode = "STANDARD" if len(y) == 2 else "GRAD_ONLY"
        return ducc0.sht.synthesis(alm=alm, lmax=lmax, spin=2, mode=mode, **self._rings)

    def analyse(self, maps: Array, lmax: int, *, only_e: bool = False) -> Array:
        mode = "GRAD_ONLY" if only_e else "STANDARD"
        alm = ducc0.sht.adjoint_synthesis(map=maps, lmax=lmax, spin=2, mode=mode, **self._rings)
        index, factor = _packing(lmax)
        y = alm.view(float).take(index, axis=1)
        y *= factor * self._pixel_area
        y[:, :4] = 0
        return y

    def scalar_spectrum(self, values: Array, lmax: int, *, threads: int = 1) -> Array:
        """The power spectrum of a scalar map on these rings."""
        alm = ducc0.sht.adjoint_synthesis(map=values[None], lmax=lmax, spin=0, nthreads=threads, **self._rings)
        return hp.alm2cl(alm[0]) * self._pixel_area**2

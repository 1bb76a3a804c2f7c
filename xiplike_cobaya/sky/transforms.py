"""Between HEALPix maps and harmonics: transforms of spin 0 and 2 on the rings that a mask touches, and pixel windows.

A field's harmonics are a real array ``y[(E, B), ℓ² + n]``. For each ℓ, the index n runs over Re a_ℓ0, and then over
√2 Re a_ℓm and √2 Im a_ℓm for m = 1 to ℓ. So the power in a multipole is a plain sum of squares, and the harmonics up to
a lower ℓ are the start of the array. An array with one row is a field of pure E modes. A field of spin 0 has its
harmonics in the place of the E modes, and its B modes are 0.

*Synthesis* goes from harmonics to maps. *Analysis* goes back by plain quadrature, and is the transpose of synthesis.
"""

import os
from functools import cache
from math import isqrt
from pathlib import Path

import ducc0
import healpy as hp
import numpy as np
from astropy.io import fits

from ..arrays import Array
from ..errors import InputError


class Rings:
    """Transforms on those HEALPix rings on which the map `weights` is not all zero.

    A map here holds only the pixels of these rings. Shear is an array ``[(g1, g2), pixel]``, and a density an array
    ``[(δ,), pixel]``.
    """

    def __init__(self, weights: Array, spin: int = 2) -> None:
        self.spin = spin
        self.n_components = 2 if spin else 1
        self._pixel_area = 4 * np.pi / len(weights)

        # ducc0 describes each ring by its first pixel, "ringstart", its number of pixels, "nphi", and its angles.
        all_rings = ducc0.healpix.Healpix_Base(hp.npix2nside(len(weights)), "RING").sht_info()
        ring_is_used = np.maximum.reduceat(weights, all_rings["ringstart"].astype(int)) > 0
        self._pixel_is_used = np.repeat(ring_is_used, all_rings["nphi"].astype(int))

        # Keep the rings that are used, and number their pixels without gaps.
        self._rings = {name: values[ring_is_used] for name, values in all_rings.items()}
        lengths = self._rings["nphi"]
        self._rings["ringstart"] = np.cumsum(lengths) - lengths

    def restrict(self, maps: Array) -> Array:
        """The part of full-sky `maps` that lies on these rings."""
        return np.ascontiguousarray(maps[..., self._pixel_is_used], dtype=float)

    def synthesise(self, y: Array) -> Array:
        """The maps of a field with the harmonics `y`."""
        y = y[: self.n_components]
        lmax = isqrt(y.shape[1]) - 1

        # Write the real harmonics into healpy's layout of complex a_ℓm.
        index, factor = _packing(lmax)
        alm = np.zeros((len(y), hp.Alm.getsize(lmax)), complex)
        for real_numbers, row in zip(alm.view(float), y, strict=True):
            real_numbers[index] = row / factor

        mode = "STANDARD" if len(y) == self.n_components else "GRAD_ONLY"  # ducc0's name for E modes alone
        return ducc0.sht.synthesis(alm=alm, lmax=lmax, spin=self.spin, mode=mode, **self._rings)

    def analyse(self, maps: Array, lmax: int, *, only_e: bool = False) -> Array:
        """The harmonics ``y[(E, B), ℓ² + n]`` of a field's `maps`. With `only_e`, the row of B modes is left out."""
        is_shear = self.spin != 0
        mode = "GRAD_ONLY" if only_e and is_shear else "STANDARD"
        alm = ducc0.sht.adjoint_synthesis(map=maps, lmax=lmax, spin=self.spin, mode=mode, **self._rings)

        # Read the real harmonics out of healpy's layout. A field has no multipoles below its spin.
        index, factor = _packing(lmax)
        y = alm.view(float).take(index, axis=1)
        y *= factor * self._pixel_area
        y[:, : self.spin**2] = 0
        if only_e or is_shear:
            return y
        return np.vstack([y, np.zeros_like(y)])  # a density's B modes are 0

    def complex_harmonics(self, values: Array, lmax: int, *, threads: int = 1) -> Array:
        """healpy's a_ℓm of a scalar map on these rings."""
        alm = ducc0.sht.adjoint_synthesis(map=values[None], lmax=lmax, spin=0, nthreads=threads, **self._rings)
        return alm[0] * self._pixel_area


@cache
def multipoles(lmax: int) -> Array:
    """The ℓ of each harmonic up to `lmax`: 0, 1, 1, 1, 2 and so on."""
    ell = np.arange(lmax + 1)
    return np.repeat(ell, 2 * ell + 1)


def per_multipole(values: Array) -> Array:
    """Sum ``values[..., harmonic]`` over the 2ℓ + 1 harmonics of each ℓ."""
    n_multipoles = isqrt(values.shape[-1])
    first_harmonics = np.arange(n_multipoles) ** 2
    return np.add.reduceat(values, first_harmonics, axis=-1)


@cache
def _packing(lmax: int) -> tuple[Array, Array]:
    """Where each harmonic lies among the real numbers of healpy's a_ℓm, and its factor of 1 or √2."""
    ell = multipoles(lmax)
    n = np.arange(len(ell)) - ell**2
    m = (n + 1) // 2

    # Each complex a_ℓm is two real numbers, of which the imaginary part is the second.
    index = 2 * hp.Alm.getidx(lmax, ell, m)
    is_imaginary = (n > 0) & (n % 2 == 0)
    index[is_imaginary] += 1
    return index, np.where(m > 0, np.sqrt(2), 1)


def pixel_window(nside: int, lmax: int, spin: int) -> Array:
    """The factor by which averaging over pixels lowers a field's harmonics, for ℓ from 0 to `lmax`.

    The factor comes from HEALPix's tables. Without a local table, healpy fetches one.
    """
    column = spin // 2  # a table lists spin 0, and then spin 2
    path = local_table(nside)
    if path is not None:
        return np.array(fits.getdata(path).field(column)[: lmax + 1], dtype=float)
    try:
        return np.array(hp.pixwin(nside, pol=True, lmax=lmax)[column], dtype=float)
    except (OSError, ValueError) as error:
        raise InputError(
            f"pixel_window: healpy could not get the table for nside {nside} ({error}). Install Debian's "
            "healpy-data, or set HEALPIX to a folder whose data/ holds HEALPix's pixel_window files."
        ) from error


def local_table(nside: int) -> Path | None:
    """The table of the pixel window in $HEALPIX/data or else in Debian's healpy-data, if either is installed."""
    folders = [Path("/usr/share/healpy/data")]
    if "HEALPIX" in os.environ:
        folders.insert(0, Path(os.environ["HEALPIX"]) / "data")
    for folder in folders:
        path = folder / f"pixel_window_n{nside:04d}.fits"
        if path.is_file():
            return path
    return None

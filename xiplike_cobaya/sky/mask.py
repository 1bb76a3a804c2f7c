"""The survey's footprint, as weights on HEALPix pixels.

Rescaling a mask changes no result. The one exception is the observed fraction of the sky, ``f_sky``, which only the
options ``l_exact`` and ``covariance: f_sky`` use. As in the paper, that fraction is the mean of the mask, after weights
above 1 are scaled to a peak of 1. With several masks, two points then have the covariance of the sky that they share.

``Mask.cap`` takes the true area. The paper's caps have the flat sky's radius √(A/π), so the paper's "10000 deg²" is
``cap_deg2: 9218``.
"""

from collections.abc import Callable
from numbers import Integral
from typing import Any, ClassVar, Self

import ducc0
import healpy as hp
import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import MAX_NSIDE, InputError, require_at_most, require_memory
from ..files import PathLike

FULL_SKY_DEG2 = 4 * np.pi * np.degrees(1) ** 2
ROUNDING = 1e-4
"""Negative weights down to this share of the peak are rounding from a smoothing, and become zero."""
FRAMES = ("equatorial", "galactic", "ecliptic")
FINEST_IN_DOUBLE_PRECISION = 1024
"""A mask at a higher nside is stored in single precision, which takes half the memory."""
BYTES_PER_PIXEL = 6
"""The free memory that making a mask asks for."""
_PIXELS_AT_A_TIME = 2**20
"""A map is averaged down in pieces of this many pixels, so that the pixels' indices take little memory."""


class Mask:
    """The survey's footprint: a weight for each HEALPix pixel, which is 0 where nothing was observed.

    Parameters
    ----------
    weights : (12 nside²,) array_like
        Non-negative weights of the whole sky in RING order, in any normalisation. UNSEEN counts as 0.
    frame : {"equatorial", "galactic", "ecliptic"}, optional
        The coordinates of the pixels. No result depends on it, but the maps and any other masks must have the same.

    Attributes
    ----------
    weights : (12 nside²,) ndarray
        A read-only copy of the weights.
    nside : int
        The HEALPix resolution.
    frame : str or None
        As given, or as the file states it.

    Examples
    --------
    >>> weights = np.zeros(12 * 8**2)
    >>> weights[:192] = 1
    >>> xl.Mask(weights)
    Mask(nside=8, area_deg2=10313.2)
    """

    reader: ClassVar[Callable[..., Any]]
    """The function behind `read`. The sky knows no file format, so `formats.masks` supplies the function."""

    def __init__(self, weights: ArrayLike, *, frame: str | None = None) -> None:
        if frame not in (None, *FRAMES):
            raise InputError(f"mask: the frame {frame!r} is unknown. Use one of {', '.join(FRAMES)}.")
        self.frame = frame

        # The array must be a whole HEALPix map.
        given = np.ma.filled(weights, 0)
        is_real = given.dtype.kind in "biuf"  # truth values, integers or floats
        if given.ndim != 1 or not is_real or not hp.isnpixok(max(given.size, 1)):
            raise InputError(
                f"mask: an array of shape {given.shape} and type {given.dtype} is not a HEALPix map. "
                "Give 12 nside² real weights in RING order."
            )
        self.nside = int(hp.npix2nside(given.size))
        require_nside(self.nside)

        # Check the weights on a copy, and change that copy in place.
        values = given.astype(np.float64 if self.nside <= FINEST_IN_DOUBLE_PRECISION else np.float32)
        if not np.isfinite(values).all():
            raise InputError("mask: some weights are NaN or infinite. Set unobserved pixels to 0 or UNSEEN.")
        values[values < 0.99 * hp.UNSEEN] = 0  # UNSEEN is a huge negative number, which a file may have rounded
        if values.min() < -ROUNDING * values.max():
            raise InputError(f"mask: it has negative weights, down to {values.min():.3g}. Set unobserved pixels to 0.")
        if values.max() == 0:
            raise InputError("mask: it is empty, every weight is 0. Check that it is the footprint's map.")
        self.weights: Array = np.maximum(values, 0, out=values)
        self.weights.flags.writeable = False

    @classmethod
    def cap(cls, area_deg2: float, nside: int) -> Self:
        """A round footprint about the north pole, with weight 1 inside.

        Parameters
        ----------
        area_deg2 : float
            The area in square degrees, which is met to the nearest pixel.
        nside : int
            The HEALPix resolution.

        Returns
        -------
        Mask

        Examples
        --------
        >>> xl.Mask.cap(1000, nside=64)
        Mask(nside=64, area_deg2=999.6)
        """
        require_nside(nside)
        if not 0 < area_deg2 <= np.ceil(FULL_SKY_DEG2):
            raise InputError(f"mask: a cap of {area_deg2} deg² is empty or too large. Give 0 < area <= 41253.")
        weights = np.zeros(hp.nside2npix(nside), dtype=bool)
        n_inside = round(len(weights) * area_deg2 / FULL_SKY_DEG2)
        weights[:n_inside] = True  # RING order starts at the north pole
        return cls(weights)

    @classmethod
    def read(
        cls,
        path: PathLike,
        *,
        nside: int | None = None,
        ordering: str | None = None,
        column: str | None = None,
    ) -> Self:
        """Read a mask from a HEALPix FITS, MOC or healsparse file.

        Parameters
        ----------
        path : path-like
            The file. Its format is told from its content.
        nside : int, optional
            Average onto this resolution. The default is the file's own, up to 1024 for a MOC and 2048 for
            healsparse.
        ordering : {"ring", "nested"}, optional
            The order of a HEALPix file's pixels, if its header does not say.
        column : str, optional
            The column of a HEALPix file that holds the weights. The default is the first.

        Returns
        -------
        Mask
            Pixels that the file leaves out or marks as bad have weight 0.

        Examples
        --------
        >>> import healpy
        >>> healpy.write_map("footprint.fits", xl.Mask.cap(5000, 16).weights, dtype=float, overwrite=True)
        >>> xl.Mask.read("footprint.fits", nside=8)
        Mask(nside=8, area_deg2=4995.5)
        """
        if nside is not None:
            require_nside(nside)
        mask = cls.reader(cls, path, nside, ordering, column)
        if nside is None or nside == mask.nside:
            return mask
        return mask.resampled(nside)

    @property
    def f_sky(self) -> float:
        """The share of the sky that is covered: the mean weight. Weights above 1 are first scaled to a peak of 1.

        Examples
        --------
        >>> xl.Mask([1, 1, 0.5, 0.5] + 8 * [0]).f_sky
        0.25
        """
        mean = float(self.weights.mean(dtype=np.float64))
        peak = float(self.weights.max())
        return mean / max(peak, 1)

    @property
    def area_deg2(self) -> float:
        """The area in square degrees, with each pixel counted by its weight as in `f_sky`.

        Examples
        --------
        >>> round(xl.Mask(np.ones(12)).area_deg2)
        41253
        """
        return float(self.f_sky * FULL_SKY_DEG2)

    def smoothed(self, sigma_deg: float) -> Self:
        """The mask convolved with a Gaussian, which softens its edge and keeps its area.

        Parameters
        ----------
        sigma_deg : float
            The Gaussian's standard deviation (not its FWHM) in degrees, at least half a pixel. The paper uses 10.

        Returns
        -------
        Mask
            A new mask, at the same nside.

        Examples
        --------
        >>> soft = xl.Mask.cap(1000, nside=32).smoothed(10)
        >>> print(f"{soft.weights.max():.1f}")
        0.8
        """
        pixel_deg = np.degrees(hp.nside2resol(self.nside))
        if not pixel_deg / 2 <= sigma_deg < np.inf:
            raise InputError(
                f"mask: pixels of {pixel_deg:.2g}° do not resolve a smoothing of {sigma_deg}°. "
                f"Smooth by at least {pixel_deg / 2:.2g}°, raise nside, or leave the smoothing out."
            )

        # Multiply the mask's harmonics by the Gaussian's, exp(−ℓ²σ²/2), which has died away by ℓ = 8/σ.
        sigma = np.radians(sigma_deg)
        fwhm = sigma * np.sqrt(8 * np.log(2))
        lmax = min(3 * self.nside - 1, int(8 / sigma) + 8)
        alm = hp.map2alm(self.weights.astype(np.float64), lmax=lmax, iter=0)
        alm = hp.almxfl(alm, hp.gauss_beam(fwhm, lmax))

        # Go back to the pixels. Where the result rings below zero, the weight is 0.
        rings = ducc0.healpix.Healpix_Base(self.nside, "RING").sht_info()
        smooth = ducc0.sht.synthesis(alm=alm[None], lmax=lmax, spin=0, **rings)[0]
        return type(self)(np.maximum(smooth, 0), frame=self.frame)

    def resampled(self, nside: int) -> Self:
        """The mask on other pixels. A larger pixel takes the mean weight within it, and a smaller pixel takes a copy.

        Parameters
        ----------
        nside : int
            The new HEALPix resolution.

        Returns
        -------
        Mask
            A new mask.

        Examples
        --------
        >>> xl.Mask.cap(1000, nside=64).resampled(16)
        Mask(nside=16, area_deg2=999.6)
        """
        return type(self)(resample(self.weights, nside), frame=self.frame)

    def __repr__(self) -> str:
        return f"Mask(nside={self.nside}, area_deg2={self.area_deg2:.1f})"


def require_nside(nside: int) -> None:
    """Refuse a resolution that is invalid, above the limit or too large for the machine."""
    if not isinstance(nside, Integral) or nside < 1:
        raise InputError(f"mask: nside {nside!r} is not valid. Give a positive integer, such as 256.")
    require_at_most(nside, MAX_NSIDE, "The mask's nside", "Use a coarser mask.")
    n_pixels = 12 * int(nside) ** 2
    require_memory(BYTES_PER_PIXEL * n_pixels, f"A mask at nside {nside}", "Use a coarser mask.")


def resample(values: Array, nside: int, *, power: int = 1) -> Array:
    """Raise the `values` of a RING map to a `power`, and put them on the pixels of `nside` with their mean kept."""
    require_nside(nside)
    old_nside = hp.npix2nside(values.size)
    n_pixels = hp.nside2npix(nside)
    if nside == old_nside:
        return values.astype(np.float64) ** power

    # A smaller pixel copies the old pixel in which its centre lies.
    if nside > old_nside:
        return values[_pixels_at_centres(old_nside, nside)].astype(np.float64) ** power

    # Larger pixels must each hold the same number of smaller pixels. If they do not, go up to a multiple first.
    if old_nside % nside != 0:
        multiple = nside * (old_nside // nside + 1)
        return resample(resample(values, multiple, power=power), nside)

    # Add each occupied pixel to the larger pixel that holds it, and turn the sums into means.
    ratio = old_nside // nside
    total = np.zeros(n_pixels)
    for start in range(0, values.size, _PIXELS_AT_A_TIME):
        pixels = start + np.flatnonzero(values[start : start + _PIXELS_AT_A_TIME])
        x, y, face = hp.pix2xyf(old_nside, pixels)
        parents = hp.xyf2pix(nside, x // ratio, y // ratio, face)
        np.add.at(total, parents, values[pixels].astype(np.float64) ** power)
    return total * (n_pixels / values.size)


def _pixels_at_centres(coarse_nside: int, fine_nside: int) -> Array:
    """For each fine pixel, the coarse pixel in which its centre lies."""
    theta, phi = hp.pix2ang(fine_nside, np.arange(hp.nside2npix(fine_nside)))
    return hp.ang2pix(coarse_nside, theta, phi)

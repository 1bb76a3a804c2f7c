"""The white noise of a field that is traced by a finite number of galaxies.

The galaxies' own shapes add the power N = σ_e²/n_gal to a shear field, in its E modes and its B modes alike. σ_e is the
dispersion of one ellipticity component, so a survey's figure for both components together must be divided by √2.
Counting lenses adds the power N = 1/n_lens to their density.

In both formulas the density is per steradian. The functions and the options take it per square arcminute.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError

ARCMIN2 = np.radians(1 / 60) ** 2
"""One square arcminute, in steradians."""


def shape_noise(sigma_e: ArrayLike, n_gal_arcmin2: ArrayLike) -> Array:
    """The noise power that the galaxies' own shapes add to a shear map.

    Galaxies are randomly oriented, so this noise is white: it adds N = σ_e²/n_gal at every multipole, to the E and the
    B modes alike.

    Parameters
    ----------
    sigma_e : float or (n_bins,) array_like
        The dispersion of **one** ellipticity component. Divide a dispersion of both together by √2.
    n_gal_arcmin2 : float or (n_bins,) array_like
        The effective number of galaxies per square arcminute.

    Returns
    -------
    float or (n_bins,) ndarray
        N, with n_gal per steradian, so that it adds to the spectra C_ℓ as it is.

    Examples
    --------
    >>> print(f"{xl.shape_noise(0.28, 1.21):.2e}")
    5.48e-09
    >>> xl.shape_noise(0.28, [0.6, 1.2, 1.8]).shape
    (3,)
    """
    sigma = np.asarray(sigma_e, dtype=float)
    density = np.asarray(n_gal_arcmin2, dtype=float)
    if not np.all(np.isfinite(sigma) & (sigma >= 0)):
        raise InputError(f"sigma_e is {sigma}: give a dispersion of 0 or more, such as 0.28.")
    if not np.all(density > 0):
        raise InputError(f"n_gal_arcmin2 is {density}: give a density above 0, such as 1.21.")
    return sigma**2 / density * ARCMIN2


def shot_noise(n_lens_arcmin2: ArrayLike) -> Array:
    """The noise power that counting galaxies adds to a map of their overdensity.

    The counts are Poisson draws, so this noise is white: it adds N = 1/n at every multipole.

    Parameters
    ----------
    n_lens_arcmin2 : float or (n_bins,) array_like
        The number of galaxies per square arcminute.

    Returns
    -------
    float or (n_bins,) ndarray
        N, with n per steradian, so that it adds to the spectra C_ℓ as it is.

    Examples
    --------
    >>> print(f"{xl.shot_noise(0.05):.2e}")
    1.69e-06
    """
    density = np.asarray(n_lens_arcmin2, dtype=float)
    if not np.all(density > 0):
        raise InputError(f"n_lens_arcmin2 is {density}: give a density above 0, such as 0.05.")
    return ARCMIN2 / density

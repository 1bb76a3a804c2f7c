"""Pixel aliasing, which the default split leaves out. It is estimated so that the user can be warned.

The split does not see the pixels of fine maps. Pixel centres are locally a lattice. On it, two waves whose wave vectors
differ by a vector g of the reciprocal lattice take the same values. If both are within the band limit they are one
mode, with the sum of their spectra and of their kernels, which adds variance. On HEALPix the shortest g is 5 nside long
in the polar caps and 6 nside at the equator, so this begins at ℓ = 2.5 to 3 nside.
"""

import logging

import healpy as hp
import numpy as np

from ...arrays import Array
from ...sky.survey import FINEST_NSIDE, Survey
from ..prediction import Prediction
from .problem import Problem
from .scales import on_own_pixels

logger = logging.getLogger(__name__)

LARGEST_SHORTFALL = 0.01
"""σ may be too small by this share without a warning."""
SAFE_LMAX = 2.5
"""In units of nside, the band limit below which no two waves are confused."""
PIXELS, DIRECTIONS, LENGTHS = 512, 32, 16
"""The numbers of pixels, directions of a wave and lengths of g that are averaged over."""


def warn_of_aliasing(linear: Prediction, problem: Problem) -> None:
    """Say so if the covariance is the default split's, and aliasing makes it too small."""
    survey, nside = linear.survey, linear.survey.nside
    paper = problem.settings.l_exact is not None
    if paper or survey.estimator != "pseudo_cl" or (nside <= FINEST_NSIDE and on_own_pixels(problem)):
        return
    shortfall = sigma_shortfall(linear)
    if shortfall.max() > LARGEST_SHORTFALL:
        in_full = max(nside, 1 << (survey.lmax // 3).bit_length())
        logger.warning(
            "Pixel aliasing makes σ roughly %.0f%% too small for %s, and over %.0f%% too small for %d point(s) in all. "
            "Up to lmax = %d, pixels at nside %d confuse some waves with others, and the model leaves that out. "
            "Measure and model with lmax = %d or less%s.",
            *(100 * shortfall.max(), linear.points[shortfall.argmax()]),
            *(100 * LARGEST_SHORTFALL, np.sum(shortfall > LARGEST_SHORTFALL), survey.lmax, nside, SAFE_LMAX * nside),
            f", or set work_nside = {in_full} for a slower set-up" if nside <= FINEST_NSIDE else "",
        )


def sigma_shortfall(linear: Prediction) -> Array:
    """For each point at the reference spectra, the share of σ that comes from aliasing of the signal.

    The sky is taken to be flat and whole, and a wave's twin to be a pure E mode. That is good to a factor of two.
    """
    survey, layout = linear.survey, linear.layout
    if survey.lmax <= SAFE_LMAX * survey.nside:
        return np.zeros(len(linear.points))
    ell = np.arange(survey.lmax + 1)
    low, high = survey.ell_range or (2, survey.lmax)
    both = np.array([channel.filter.full_sky_kernels(survey.lmax) for channel in linear.channels])
    both *= (low <= ell) & (ell <= high)
    kernels, cl, noise = both[:, 0], linear.observed(linear.reference), np.diag(linear.noise)

    def wick(cov: Array) -> Array:
        return cov[..., layout.i, layout.i] * cov[..., layout.j, layout.j] + cov[..., layout.i, layout.j] ** 2

    def variance(kernels: Array, signal: Array) -> Array:
        """What the signal adds to the variance from one E mode. The model has that of pure noise in full."""
        return kernels[layout.a].T ** 2 * (wick(signal + noise) - wick(noise))

    alone = variance(kernels, cl)
    modelled = (2 * ell + 1) @ (alone + np.sum(both**2, axis=1).T[:, layout.a] * wick(noise))
    missed = np.zeros(len(modelled))
    for first, twin, count in _twins(survey):
        merged = variance(kernels[:, first] + kernels[:, twin], cl[first] + cl[twin])
        missed += count @ (merged - alone[first] - alone[twin])
    return 1 - 1 / np.sqrt(1 + missed / np.where(modelled > 0, modelled, np.inf))


def _twins(survey: Survey) -> list[tuple[Array, Array, Array]]:
    """Multipoles of waves that the pixels confuse, and the number of such pairs on a whole sky."""
    step = max(survey.lmax // 256, 1)
    ell = np.arange(survey.lmax - step // 2, 1, -step)[:, None]
    cosine = np.cos((np.arange(DIRECTIONS) + 0.5) * np.pi / 2 / DIRECTIONS)  # a twin needs a wave that runs along g
    twins = []
    for g in _reciprocal_lengths(survey).ravel():
        twin = np.rint(np.sqrt(ell**2 + g**2 - 2 * ell * g * cosine)).astype(int)
        first = np.broadcast_to(ell, twin.shape)[seen := twin <= survey.lmax]
        twins.append((first, twin[seen], (2 * first + 1) * step / (2 * DIRECTIONS * LENGTHS)))
    return twins


def _reciprocal_lengths(survey: Survey) -> Array:
    """Quantiles over the footprint of |g|, for the four shortest pairs ±g. A pixel's edges span the lattice."""
    nside, coarse = survey.nside, survey.statistic
    share = np.cumsum(sum(one.weights**4 for one in coarse.weightings))
    chosen = np.searchsorted(share, (np.arange(PIXELS) + 0.5) / PIXELS * share[-1])
    corners = hp.boundaries(nside, hp.ang2pix(nside, *hp.pix2ang(coarse.nside, chosen)))
    north, west, south, east = np.moveaxis(corners, 2, 0)
    diagonals = north - south, east - west
    spans = np.linalg.norm([(diagonals[0] + diagonals[1]) / 2, (diagonals[0] - diagonals[1]) / 2, *diagonals], axis=2)
    return np.quantile(2 * np.pi * spans / hp.nside2pixarea(nside), (np.arange(LENGTHS) + 0.5) / LENGTHS, axis=1)

"""Pixel aliasing, which the default split leaves out. It is estimated so that the user can be warned.

The split does not see the pixels of fine maps. Pixel centres are locally a lattice. Two waves take the same values on
the lattice if their wave vectors differ by a vector g of the reciprocal lattice. Each wave is then the other's *twin*.
If both twins are within the band limit they are one mode, with the sum of their spectra and of their kernels, which
adds variance. On HEALPix the shortest g is 5 nside long in the polar caps and 6 nside at the equator, so aliasing
begins at ℓ = 2.5 to 3 nside.
"""

import logging

import healpy as hp
import numpy as np

from ...arrays import Array
from ...density.matrices import safe_divisor
from ...sky.filters import E_MODES
from ...sky.survey import FINEST_NSIDE, Survey
from ..prediction import Prediction
from .field import power_of_two_above
from .problem import Problem
from .scales import on_own_pixels

logger = logging.getLogger(__name__)

LARGEST_SHORTFALL = 0.01
"""σ may be too small by this share without a warning."""
SAFE_LMAX = 2.5
"""In units of nside, the band limit below which no two waves are confused."""
PIXELS = 512
"""The number of the footprint's pixels at which the lattice is measured."""
LENGTHS = 16
"""The number of quantiles of the length of g that stand for those pixels."""
DIRECTIONS = 32
"""The number of a wave's directions that are averaged over."""
MULTIPOLES = 256
"""The sum over ℓ is taken in equal steps, which leave at least this many multipoles if there are so many."""


def warn_of_aliasing(prediction: Prediction, problem: Problem) -> None:
    """Warn if the covariance is the default split's, and aliasing makes it too small."""
    survey = prediction.survey
    nside = survey.nside
    if problem.settings.is_paper_split or survey.estimator != "pseudo_cl":
        return
    pixels_are_kept = nside <= FINEST_NSIDE
    if pixels_are_kept and on_own_pixels(problem):
        return

    shortfall = sigma_shortfall(prediction)
    if shortfall.max() > LARGEST_SHORTFALL:
        other_remedy = ""
        if pixels_are_kept:
            nside_in_full = max(nside, power_of_two_above(survey.lmax // 3))
            other_remedy = f", or set work_nside = {nside_in_full} for a slower set-up"
        logger.warning(
            "Pixel aliasing makes σ roughly %.0f%% too small for %s, and over %.0f%% too small for %d point(s) in all. "
            "Up to lmax = %d, pixels at nside %d confuse some waves with others, and the model leaves that out. "
            "Measure and model with lmax = %d or less%s.",
            100 * shortfall.max(),
            prediction.points[shortfall.argmax()],
            100 * LARGEST_SHORTFALL,
            np.sum(shortfall > LARGEST_SHORTFALL),
            survey.lmax,
            nside,
            SAFE_LMAX * nside,
            other_remedy,
        )


def sigma_shortfall(prediction: Prediction) -> Array:
    """For each point at the reference spectra, the share of σ that comes from aliasing of the signal.

    The sky is taken to be flat and whole, and a wave's twin to be a pure E mode. The estimate is good to a factor of
    two.
    """
    survey = prediction.survey
    layout = prediction.layout
    if survey.lmax <= SAFE_LMAX * survey.nside:
        return np.zeros(len(prediction.points))

    # The full sky's kernels are cut to the multipoles that the estimator sums.
    ell = np.arange(survey.lmax + 1)
    low, high = survey.ell_range or (2, survey.lmax)
    kernels = np.array([channel.filter.full_sky_kernels(survey.lmax) for channel in prediction.channels])
    kernels *= (low <= ell) & (ell <= high)
    e_kernels = kernels[:, E_MODES]
    cl = prediction.observed(prediction.reference)
    noise = np.diag(prediction.noise)

    def product_variance(cov: Array) -> Array:
        """For each point, the variance of the product of its two fields, if the fields have the covariance `cov`."""
        return cov[..., layout.i, layout.i] * cov[..., layout.j, layout.j] + cov[..., layout.i, layout.j] ** 2

    def signal_variance(mode_kernels: Array, signal: Array) -> Array:
        """What the signal adds to the variance from one E mode. The model has the variance of pure noise in full."""
        return mode_kernels[layout.a].T ** 2 * (product_variance(signal + noise) - product_variance(noise))

    # The model takes each wave to be a mode of its own.
    alone = signal_variance(e_kernels, cl)
    of_noise = np.sum(kernels**2, axis=1).T[:, layout.a] * product_variance(noise)
    modelled = (2 * ell + 1) @ (alone + of_noise)

    # The model misses what two twins gain by being one mode.
    missed = np.zeros(len(modelled))
    for wave, twin, count in _twins(survey):
        merged = signal_variance(e_kernels[:, wave] + e_kernels[:, twin], cl[wave] + cl[twin])
        missed += count @ (merged - alone[wave] - alone[twin])
    return 1 - 1 / np.sqrt(1 + missed / safe_divisor(modelled))


def _twins(survey: Survey) -> list[tuple[Array, Array, Array]]:
    """For each length of g: the multipoles of waves, those of their twins, and the number of such pairs on the sky."""
    step = max(survey.lmax // MULTIPOLES, 1)
    ell = np.arange(survey.lmax - step // 2, 1, -step)[:, None]
    cosine = np.cos((np.arange(DIRECTIONS) + 0.5) * np.pi / 2 / DIRECTIONS)  # a twin needs a wave that runs along g
    twins = []
    for g in _reciprocal_lengths(survey).ravel():
        twin = np.rint(np.sqrt(ell**2 + g**2 - 2 * ell * g * cosine)).astype(int)
        is_within_limit = twin <= survey.lmax
        wave = np.broadcast_to(ell, twin.shape)[is_within_limit]
        count = (2 * wave + 1) * step / (2 * DIRECTIONS * LENGTHS)
        twins.append((wave, twin[is_within_limit], count))
    return twins


def _reciprocal_lengths(survey: Survey) -> Array:
    """Quantiles over the footprint of the length of g, for the four shortest pairs ±g."""
    nside = survey.nside
    estimator = survey.statistic

    # Choose pixels as they count in a variance, which is by the fourth power of their weights.
    cumulative = np.cumsum(sum(weighting.weights**4 for weighting in estimator.weightings))
    chosen = np.searchsorted(cumulative, (np.arange(PIXELS) + 0.5) / PIXELS * cumulative[-1])
    pixels = hp.ang2pix(nside, *hp.pix2ang(estimator.nside, chosen))

    # A pixel's edges span the lattice. Its two edges and its two diagonals each give one pair ±g.
    north, west, south, east = np.moveaxis(hp.boundaries(nside, pixels), 2, 0)
    upright = north - south
    across = east - west
    spans = np.linalg.norm([(upright + across) / 2, (upright - across) / 2, upright, across], axis=2)
    lengths = 2 * np.pi * spans / hp.nside2pixarea(nside)
    return np.quantile(lengths, (np.arange(LENGTHS) + 0.5) / LENGTHS, axis=1)

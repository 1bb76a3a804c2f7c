"""Reconciling the model with a survey's own covariance and with further terms, once, at the reference spectra.

The two covariances have common principal directions, in which both are diagonal. Where the survey has more variance,
an independent Gaussian adds the difference, as non-linear growth or an uncertain calibration would. Where the survey
has less variance, a linear map shrinks the model's residuals. So the total is the survey's matrix, and the whole model
is kept.

In the code, the columns of ``directions`` are those principal directions, each as long as the survey's σ along it. The
columns of ``duals`` measure how much of each direction a vector holds, so that dualsᵀ directions is the identity.
"""

import logging
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import eigh

from ..arrays import Array
from ..density.forms import Rescaling
from ..errors import InputError
from ..sky.points import Point

logger = logging.getLogger(__name__)

ROUNDING = 1e-9
"""Two variances that differ by less than this share are taken to be the same."""
EIGENVALUE_ROUNDING = 1e-14
"""Each eigenvalue is also taken to be uncertain by this share of the largest."""
LARGEST_ASYMMETRY = 1e-6
"""The two triangles of a further term may differ by this much in correlation."""
WIDEST = 1e4
"""For a further term, the Gaussian adds at most this many times a direction's variance. A linear map does the rest."""
MOST_TAKEN = 0.4
"""The share of a variance that a further term may take away. The halo model takes a few per cent."""
TOO_WIDE, TYPICALLY_TOO_WIDE = 1.35, 1.15
"""The model disagrees with the survey, rather than merely differs, if its σ is over this many times the survey's: in
any point, or in the median point."""
TYPICALLY_TOO_NARROW = 0.65
"""The model also disagrees if its σ is under this many times the survey's in the median point. Single points have no
such limit, since non-Gaussian fields can leave the model much narrower in a few points."""


def checked_extra(extra: ArrayLike, size: int) -> Array:
    """A further term of the covariance of `size` points, as a symmetric matrix. The matrix may be singular."""
    extra = np.array(extra, dtype=float, ndmin=2)
    if extra.shape != (size, size) or not np.isfinite(extra).all():
        raise InputError(f"extra_covariance must be {size} × {size} finite numbers. Give a row for each point.")
    variance = extra.diagonal()
    if np.any(np.abs(extra - extra.T) > LARGEST_ASYMMETRY * np.sqrt(np.abs(np.outer(variance, variance)))):
        raise InputError("extra_covariance is not symmetric. Give both triangles.")
    return (extra + extra.T) / 2


def reconcile(model_cov: Array, survey_cov: Array, extra: Array | None = None) -> tuple[Array, Rescaling | None]:
    """The two steps that turn `model_cov` into `survey_cov` plus `extra`.

    They are the covariance of a Gaussian that is added, and the rescaling that follows, or None if none is needed.
    """
    if extra is None:
        return _matched(model_cov, survey_cov)

    # Find by how many times the survey's variance the further term makes each principal direction grow.
    growth, duals = eigh(extra, survey_cov)
    if growth[0] < -MOST_TAKEN:
        raise InputError(
            f"extra_covariance is not positive: it takes {-growth[0]:.0%} of the variance from a combination of the "
            "points. Check its order and its sign."
        )
    directions = survey_cov @ duals

    # A trispectrum takes a little variance from some directions, which no added Gaussian can do. So that variance is
    # taken from the survey's matrix, before the model is matched to the matrix.
    is_negative = growth < -ROUNDING - EIGENVALUE_ROUNDING * growth[-1]
    loss = np.where(is_negative, growth, 0)
    added, shrink = _matched(model_cov, survey_cov + (directions * loss) @ directions.T)

    # A nearly flat prior adds so much to some directions that rounding would spoil the density. The Gaussian gives
    # those directions only WIDEST times their variance, and a linear map stretches them the rest of the way.
    stretch = _rescaling(directions, duals, np.sqrt((1 + np.maximum(growth, WIDEST)) / (1 + WIDEST)))
    gain = np.clip(growth, 0, WIDEST)

    # The Gaussian is added before the model is shrunk, so the gain must be widened to make up for the shrinking.
    if shrink is not None:
        directions = shrink.inverse @ directions
    added = added + (directions * gain) @ directions.T

    if shrink is None:
        return added, stretch
    if stretch is None:
        return added, shrink
    return added, shrink.then(stretch)


def _matched(model_cov: Array, survey_cov: Array) -> tuple[Array, Rescaling | None]:
    """The covariance to add and the rescaling to follow, which together turn `model_cov` into `survey_cov`."""
    ratios, duals = eigh(model_cov, survey_cov)  # the model's variance over the survey's, in each principal direction
    directions = survey_cov @ duals
    added = (directions * np.maximum(1 - ratios, 0)) @ directions.T
    factors = np.where(ratios > 1 + ROUNDING, ratios, 1) ** -0.5
    return added, _rescaling(directions, duals, factors)


def _rescaling(directions: Array, duals: Array, factors: Array) -> Rescaling | None:
    """The map that scales each of the `directions` by its factor, or None if all the `factors` are 1."""
    is_scaled = factors != 1
    if not is_scaled.any():
        return None

    def scaling_by(by: Array) -> Array:
        return np.eye(len(by)) + (directions * (by - 1))[:, is_scaled] @ duals[:, is_scaled].T

    return Rescaling(scaling_by(factors), scaling_by(1 / factors), log_determinant=float(np.log(factors).sum()))


def report_agreement(points: Sequence[Point], model_cov: Array, survey_cov: Array) -> None:
    """Say how the two covariances compare, and warn if they can hardly describe one survey."""
    ratio = np.sqrt(model_cov.diagonal() / survey_cov.diagonal())
    logger.info(
        "The model's σ is %.2f to %.2f times that of the given covariance, to which it is matched at the reference.",
        ratio.min(),
        ratio.max(),
    )
    if ratio.max() > TOO_WIDE or np.median(ratio) > TYPICALLY_TOO_WIDE:
        logger.warning(
            "The model's σ of %s is %.2f times that of the given covariance, so the shape may be wrong too. The likely "
            "causes are a fiducial with more power, or a larger bias, than the spectra at which the covariance was "
            "computed, a mask that is too small, and a sigma_e that is too large by √2: it is the dispersion of one "
            "component.",
            points[int(ratio.argmax())],
            ratio.max(),
        )
    elif np.median(ratio) < TYPICALLY_TOO_NARROW:
        logger.warning(
            "The model's σ is typically %.2f times that of the given covariance, and the rest is taken as Gaussian. "
            "The likely causes are a fiducial with too little power, a mask that is too large, and too little noise: "
            "the galaxy densities are those of one redshift bin each.",
            np.median(ratio),
        )

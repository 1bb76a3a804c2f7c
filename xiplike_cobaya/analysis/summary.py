"""Saying what an analysis uses, so that a slip in a unit or a file shows at start-up."""

import logging
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..model.model import Model
from ..sky.fields import members
from ..sky.points import KINDS, Point
from ..sky.survey import Survey
from .inputs import Inputs
from .noise import listed_in_arcmin2
from .options import FieldKind, fields_by_kind

logger = logging.getLogger(__name__)

GREEK = {"plus": "ξ+", "minus": "ξ-", "gamma_t": "γ_t"}
"""How the summary writes these kinds of point. Any other kind has its usual symbol."""
SMALLEST_ARCMIN = 0.05
"""An angular bin that ends below this angle gets a warning."""
LEAST_REACH_ARCMIN = 5
"""Data whose angular bins all end below this angle get a warning."""
LARGEST_DEG = 60
"""An angular bin that ends above this angle gets a warning."""
SMALLEST_DEG2 = 1
"""A mask with less than this area gets a warning."""
NOTICEABLE_PULL = 0.3
"""A *pull* is a shift of the spectra's best amplitude, in units of its σ. A pull above this size gets a warning. The
true distribution has a pull too, of up to about 0.15."""
AMPLITUDE_STEP = 0.02
"""The relative change in the spectra, up and down, by which the pull is measured."""


def log_summary(inputs: Inputs, survey: Survey) -> None:
    """Log the points kept, their angles, the area and the noise. Warn of angles or an area that no survey has."""
    points = inputs.data.points
    ranges = []
    for indices in members(point.kind for point in points).values():
        ranges.append(_range_of([points[k] for k in indices]))
    logger.info(
        "Using %d of %d points (%s), as %s up to ℓ = %d, %s.",
        len(points),
        len(inputs.whole),
        ", ".join(ranges),
        survey.estimator,
        survey.lmax,
        _footprints(survey) if inputs.has_masks else "without a mask",
    )

    _warn_of_angles(points)
    area = min(mask.area_deg2 for mask in inputs.footprint.masks)
    if area < SMALLEST_DEG2:
        logger.warning(
            "The mask covers only %.2g deg². Check that it holds weights, and that cap_deg2 is no f_sky.", area
        )


def _warn_of_angles(points: Sequence[Point]) -> None:
    """Warn if the upper edges of the angular bins look as if they were in the wrong unit."""
    ends_deg = [point.theta_deg[1] for point in points if point.theta_deg]
    if not ends_deg:
        return
    first_arcmin = 60 * min(ends_deg)
    last_arcmin = 60 * max(ends_deg)
    if first_arcmin < SMALLEST_ARCMIN or last_arcmin < LEAST_REACH_ARCMIN or max(ends_deg) > LARGEST_DEG:
        logger.warning(
            "The angular bins end between %.3g′ and %.4g′, which is unusual for cosmic shear. Check the file's "
            "theta_unit, and the units of the cuts.",
            first_arcmin,
            last_arcmin,
        )


def _range_of(points: Sequence[Point]) -> str:
    """Words for how many `points` there are, and which multipoles or angles they span. They are all of one kind."""
    kind = points[0].kind
    counted = f"{len(points)} of {GREEK.get(kind, KINDS[kind].symbol)}"
    if points[0].ell:
        lowest = min(point.ell[0] for point in points)
        highest = max(point.ell[1] for point in points)
        return f"{counted} from ℓ = {lowest:.4g} to {highest:.4g}"
    edges_arcmin = 60 * np.array([point.theta_deg for point in points])
    return f"{counted} from {edges_arcmin.min():.3g}′ to {edges_arcmin.max():.4g}′"


def _footprints(survey: Survey) -> str:
    """Words for the area and the noise of each kind of field. They go on from the summary's first sentence."""
    text = ""
    for kind, fields in fields_by_kind(survey.spins or ()).items():
        if text:
            text += f". The {kind.galaxies} are "
        text += _footprint_of(survey, kind, fields)
    return text


def _footprint_of(survey: Survey, kind: FieldKind, fields: list[int]) -> str:
    """Words for the area and the noise of the `fields` of one `kind`."""
    masks_differ = len({survey.groups[field] for field in fields}) > 1
    if masks_differ:
        areas = ", ".join(f"{survey.masks[field].area_deg2:.0f}" for field in fields)
        text = f"on {areas} deg², bin by bin"
    else:
        text = f"on {survey.masks[fields[0]].area_deg2:.0f} deg²"
    text += f". The noise {kind.noise_symbol} is {listed_in_arcmin2(survey.noise[fields])} arcmin²"
    if survey.groups[fields[0]].centred:
        text += ", and the mean density is taken from the data"
    return text


def warn_of_pull(model: Model, fiducial: Array, l_exact: int) -> None:
    """Warn if the paper's split at `l_exact` would move the best fit of data that equal the fiducial mean.

    That split treats the multipoles above `l_exact` as a Gaussian. The Gaussian's variance grows with the spectra, so
    it prefers low spectra. In the true distribution, the skewness of the same modes cancels that preference.
    """
    lower = model.distribution((1 - AMPLITUDE_STEP) * fiducial)
    central = model.distribution(fiducial)
    higher = model.distribution((1 + AMPLITUDE_STEP) * fiducial)
    change_of_mean = higher.mean - lower.mean
    if not change_of_mean.any():
        return

    # The pull is the slope of log p along the amplitude, with the amplitude in units of its σ.
    change_of_log_p = higher.logpdf(central.mean) - lower.logpdf(central.mean)
    step_in_sigma = np.sqrt(change_of_mean @ np.linalg.solve(central.cov, change_of_mean))
    pull = change_of_log_p / step_in_sigma
    if abs(pull) > NOTICEABLE_PULL:
        logger.warning(
            "l_exact = %d can bias the posterior: for data that equal the fiducial mean, the best amplitude is about "
            "%.1f σ too %s, since the multipoles above it lack their skewness. Leave l_exact out, or raise it.",
            l_exact,
            abs(pull),
            "low" if pull < 0 else "high",
        )

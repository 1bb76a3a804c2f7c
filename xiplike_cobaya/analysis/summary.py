"""Saying what an analysis uses, so that a slip in a unit or a file shows at start-up."""

import logging
from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..model.model import Model
from ..sky.fields import members
from ..sky.noise import ARCMIN2
from ..sky.points import KINDS, Point
from ..sky.survey import Survey
from .inputs import Inputs
from .options import fields_by_kind

logger = logging.getLogger(__name__)

GREEK = {"plus": "ξ+", "minus": "ξ-", "gamma_t": "γ_t"}
SMALLEST_ARCMIN, LARGEST_DEG, SMALLEST_DEG2 = 0.05, 60, 1
NOTICEABLE_PULL = 0.3
"""In σ of the spectra's amplitude. The true distribution has a pull too, of up to about 0.15."""


def log_summary(inputs: Inputs, survey: Survey) -> None:
    """The points kept, their angles, the area and the noise, with a warning for each that no survey would have."""
    points, area = inputs.data.points, min(mask.area_deg2 for mask in inputs.footprint.masks)
    kinds = [_range_of([points[k] for k in own]) for own in members(point.kind for point in points).values()]
    logger.info(
        "Using %d of %d points (%s), as %s up to ℓ = %d, %s.",
        *(len(points), len(inputs.whole), ", ".join(kinds), survey.estimator, survey.lmax),
        _footprints(survey) if inputs.has_masks else "without a mask",
    )
    ends = np.array([point.theta_deg[1] for point in points if point.theta_deg])
    if len(ends) and (60 * ends.min() < SMALLEST_ARCMIN or 60 * ends.max() < 5 or ends.max() > LARGEST_DEG):
        logger.warning(
            "The angular bins end between %.3g′ and %.4g′, which is unusual for cosmic shear. Check the file's "
            "theta_unit, and the units of the cuts.",
            *(60 * ends.min(), 60 * ends.max()),
        )
    if area < SMALLEST_DEG2:
        logger.warning(
            "The mask covers only %.2g deg². Check that it holds weights, and that cap_deg2 is no f_sky.", area
        )


def _range_of(points: Sequence[Point]) -> str:
    """Of one kind."""
    kind = points[0].kind
    counted = f"{len(points)} of {GREEK.get(kind, KINDS[kind].symbol)}"
    if points[0].ell:
        return f"{counted} from ℓ = {min(p.ell[0] for p in points):.4g} to {max(p.ell[1] for p in points):.4g}"
    edges = 60 * np.array([point.theta_deg for point in points])
    return f"{counted} from {edges.min():.3g}′ to {edges.max():.4g}′"


def _footprints(survey: Survey) -> str:
    """The area of each kind of field, or of each of its bins if their masks differ, and their noise."""
    text = ""
    for kind, own in fields_by_kind(survey.spins or ()).items():
        shown = own if len({survey.groups[i] for i in own}) > 1 else own[:1]
        areas = ", ".join(f"{survey.masks[i].area_deg2:.0f}" for i in shown)
        noise = ", ".join(f"{value / ARCMIN2:.3g}" for value in survey.noise[own])
        text += f". The {kind.galaxies} are " if text else ""
        text += f"on {areas} deg²{', bin by bin' * (len(shown) > 1)}. The noise {kind.noise_symbol} is {noise} arcmin²"
        text += ", and the mean density is taken from the data" * survey.groups[own[0]].centred
    return text


def warn_of_pull(model: Model, fiducial: Array, l_exact: int) -> None:
    """Warn if the paper's split would move the best fit of data that equal the fiducial mean.

    Its remainder is a Gaussian whose variance grows with the spectra, and so prefers low ones. In the true
    distribution the skewness of the same modes cancels that.
    """
    step = 0.02
    low, centre, high = (model.distribution(factor * fiducial) for factor in (1 - step, 1, 1 + step))
    change = high.mean - low.mean
    if not change.any():
        return
    pull = (high.logpdf(centre.mean) - low.logpdf(centre.mean)) / np.sqrt(change @ np.linalg.solve(centre.cov, change))
    if abs(pull) > NOTICEABLE_PULL:
        logger.warning(
            "l_exact = %d can bias the posterior: for data that equal the fiducial mean, the best amplitude is about "
            "%.1f σ too %s, since the multipoles above it lack their skewness. Leave l_exact out, or raise it.",
            *(l_exact, abs(pull), "low" if pull < 0 else "high"),
        )

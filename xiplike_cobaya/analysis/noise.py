"""The noise of each field: as the options give it, or for the sources as a survey's covariance implies it."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..model.uncoupled import f_sky_formula
from ..sky.fields import Group, channels_of, used_bins
from ..sky.noise import ARCMIN2, shape_noise, shot_noise
from ..sky.points import SPINS, Point
from ..sky.survey import Survey, with_fields
from .inputs import Inputs
from .options import LENSES, SOURCES, FieldKind, Options, fields_by_kind

logger = logging.getLogger(__name__)

DISAGREEMENT = 1.3
"""The ratio of the given and the implied noise beyond which one of them is wrong. A slip by √2 in σ_e makes it 2."""
SMALLEST_ARCMIN = 4
"""Below this angle a survey has more pairs than its outline suggests, since galaxies cluster and masks have holes."""
LEAST_SHARE = 0.25
"""Of a point's variance that must be pure noise, for the point to measure it."""
PLAUSIBLE = {
    "sigma_e": (0.1, 0.34, "It is the dispersion of one component: divide that of both by √2."),
    "n_gal_arcmin2": (0.05, 100, "It counts the galaxies of one bin per square arcminute, not per square degree."),
    "n_lens_arcmin2": (0.002, 15, "It counts the lenses of one bin per square arcminute, not per square degree."),
}


def with_noise(inputs: Inputs, survey: Survey, fiducial: Array) -> tuple[Survey, list[FieldKind]]:
    """The `survey` with each field's noise, and the kinds of field whose noise is needed but unknown, and left at 0."""
    noise, unknown = np.zeros(survey.n_bins), []
    for kind, own in fields_by_kind(survey.spins or ()).items():
        if (found := _FINDERS[kind](inputs, survey, fiducial)) is None:
            unknown.append(kind)
        else:
            noise[own] = found
    return with_fields(survey, range(survey.n_bins), noise), unknown


def noise_required(inputs: Inputs, kind: FieldKind) -> InputError:
    """The error for a kind of field whose noise is unknown."""
    tried = " The covariance has no auto-correlation of each bin that is ruled by noise, to infer them from."
    return InputError(
        f"{' and '.join(kind.noise)} {'are' if len(kind.noise) > 1 else 'is'} required for the {kind.galaxies}."
        f"{tried if inputs.has_file_covariance and kind is SOURCES else ''} Give one number, or one for each "
        f"{kind.bin}."
    )


def _shot_noise(inputs: Inputs, survey: Survey, _: Array) -> Array | None:
    """It is never inferred: signal rules w, which cannot tell it."""
    n_bins = _count(survey, LENSES)
    if inputs.options.n_lens_arcmin2 is not None:
        return shot_noise(_per_bin("n_lens_arcmin2", inputs.options.n_lens_arcmin2, n_bins))
    return None if used_bins(inputs.data.points, LENSES.spin) else np.zeros(n_bins)


def _shape_noise(inputs: Inputs, survey: Survey, fiducial: Array) -> Array | None:
    options, n_bins = inputs.options, _count(survey, SOURCES)
    if not (used := [number - 1 for number in used_bins(inputs.data.points, SOURCES.spin)]):
        return np.zeros(n_bins)
    comparable = inputs.has_file_covariance and inputs.has_masks
    implied = implied_noise(inputs, survey, fiducial) if comparable else np.full(n_bins, np.nan)
    if options.sigma_e is None and options.n_gal_arcmin2 is None:
        if np.isnan(implied[used]).any():
            return None
        logger.info("The noise is inferred from the covariance, since sigma_e and n_gal_arcmin2 are left out.")
        if survey.estimator == "pseudo_cl" and not all(p.filter.is_noise_subtracted for p in inputs.data.points):
            logger.warning(
                "On maps the noise enters the mean of ξ+, and the inferred value may be 10% off. Give sigma_e and "
                "n_gal_arcmin2."
            )
        return np.nan_to_num(implied)
    given = _given_noise(options, n_bins)
    if np.any(((given > DISAGREEMENT * implied) | (implied > DISAGREEMENT * given))[used]):
        logger.warning(
            "The noise disagrees with the covariance: σ_e²/n_gal is %s arcmin², where the covariance implies %s. "
            "sigma_e is that of one component, and n_gal_arcmin2 the density over the mask's whole area. Correct "
            "them, or leave both out to take the covariance's.",
            *(", ".join(f"{value / ARCMIN2:.3g}" for value in noise[used]) for noise in (given, implied)),
        )
    return given


_FINDERS = {SOURCES: _shape_noise, LENSES: _shot_noise}


def implied_noise(inputs: Inputs, survey: Survey, fiducial: Array) -> Array:
    """The noise N of each source bin that gives its auto-correlations their variance, or NaN where none tells.

    A variance is a + b N + c N². The bin's mask gives c, and the fiducial spectra give a and b roughly, so the points
    that are nearest to pure noise are taken, from before the cuts. Those are mostly ξ⁻, which calibration errors and
    non-Gaussian fields also touch least.
    """
    whole, found = inputs.whole, np.full(_count(survey, SOURCES), np.nan)
    assert whole.cov is not None
    widest = [_widest_deg(inputs.data.points, survey.groups, i) for i in range(len(found))]
    autos = [k for k, p in enumerate(whole.points) if SPINS[p.kind] == (2, 2) and p.i == p.j < len(found)]
    autos = [k for k in autos if whole.cov[k, k] > 0]
    autos = [k for k in autos if whole.points[k].filter.scale_deg[1] <= widest[whole.points[k].i]]
    autos = [k for k in autos if 60 * whole.points[k].filter.scale_deg[0] >= SMALLEST_ARCMIN] or autos
    if not autos:
        return found
    channels, own = channels_of([whole.points[k] for k in autos], survey.groups)
    lmax, fields = min(len(fiducial) - 1, survey.lmax, 20_000), np.array([whole.points[k].i for k in autos])
    spectra = fiducial[: lmax + 1].diagonal(0, 1, 2) * survey.signal_window(lmax)[:, None]
    formula = f_sky_formula(survey.statistic, channels, lmax)
    pure = 2 * survey.statistic.noise_traces(channels).diagonal()
    edge_effect = pure / formula.noise_traces.diagonal()
    weights = (
        (edge_effect * formula.shared.both.diagonal())[:, None] * formula.kernels**2 * (2 * np.arange(lmax + 1) + 1)
    )
    a, half_b, pure = (weights @ spectra**2)[own, fields], (weights @ spectra)[own, fields], pure[own]
    variance = whole.cov.diagonal()[autos]
    noise = (np.sqrt(half_b**2 + pure * np.maximum(variance - a, 0)) - half_b) / pure
    share = pure * noise**2 / variance
    for field in np.unique(fields[share > LEAST_SHARE]):
        mine = fields == field
        found[field] = np.median(noise[mine & (share >= 0.8 * share[mine].max())])
    return found


def _widest_deg(kept: Sequence[Point], groups: Sequence[Group], source: int) -> float:
    """The widest angle that the cuts keep on the mask of this `source`. Wider ones may be beyond that mask's reach."""
    ends = [
        point.filter.scale_deg[1]
        for point in kept
        if all(groups[number - 1] == groups[source] for number in used_bins([point], SOURCES.spin))
    ]
    return max(ends, default=min(point.filter.scale_deg[1] for point in kept))


def _count(survey: Survey, kind: FieldKind) -> int:
    return sum(group.spin == kind.spin for group in survey.groups)


def _given_noise(options: Options, n_bins: int) -> Array:
    sigma = _per_bin("sigma_e", options.sigma_e, n_bins)
    density = options.n_gal_arcmin2
    return shape_noise(sigma, _per_bin("n_gal_arcmin2", 1 if density is None and not sigma.any() else density, n_bins))


def _per_bin(name: str, value: Any, n_bins: int) -> Array:
    given = np.asarray(value)
    if given.dtype.kind not in "if" or given.shape not in ((), (1,), (n_bins,)):
        raise InputError(f"{name} is {value}: give one number, or one for each of the {n_bins} bin(s) of n(z).")
    low, high, advice = PLAUSIBLE[name]
    if np.any((given > 0) & (given < low) | (given > high)):
        logger.warning("%s is %s, where surveys have %g to %g. %s", name, value, low, high, advice)
    return np.broadcast_to(given, n_bins)

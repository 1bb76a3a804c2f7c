"""The noise of each field: as the options give it, or for the sources as a survey's covariance implies it.

If a likelihood has a mask and a file's covariance, ``sigma_e`` and ``n_gal_arcmin2`` may both be left out. The noise
σ_e²/n_gal of each source bin is then inferred from the variances of those auto-correlations that are nearest to pure
noise, and the log states the result. If the two options are given, and their noise differs from the inferred noise by
over 30%, there is a warning.

For KiDS-1000, DES Y3 and DECADE, the inferred noise is within 10% of the published noise. That is good enough for the
shape of the distribution. On maps the noise enters the mean too, so give the two options there.

The lenses' noise is never inferred, since signal rules the variance of w.
"""

import logging
from collections.abc import Iterable, Sequence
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
"""A point measures the noise only if pure noise makes up more than this share of the point's variance."""
NEARLY_PUREST = 0.8
"""A bin's noise is the median over its points whose share of pure noise is at least this part of the highest share."""
SIGNAL_LMAX = 20_000
"""The signal's part of a variance is summed no further than this multipole."""
PLAUSIBLE = {
    "sigma_e": (0.1, 0.34, "It is the dispersion of one component: divide that of both by √2."),
    "n_gal_arcmin2": (0.05, 100, "It counts the galaxies of one bin per square arcminute, not per square degree."),
    "n_lens_arcmin2": (0.002, 15, "It counts the lenses of one bin per square arcminute, not per square degree."),
}
"""For each option, the lowest and the highest value that surveys have, and the advice for a value outside them."""


def with_noise(inputs: Inputs, survey: Survey, fiducial: Array) -> tuple[Survey, list[FieldKind]]:
    """The `survey` with each field's noise, and the kinds of field whose noise is unknown though points use them.

    Unknown noise is left at 0, since a Gaussian likelihood may never need it.
    """
    noise = np.zeros(survey.n_bins)
    kinds_without_noise = []
    for kind, fields in fields_by_kind(survey.spins or ()).items():
        of_kind = _source_noise(inputs, survey, fiducial) if kind is SOURCES else _lens_noise(inputs, survey)
        if of_kind is None:
            kinds_without_noise.append(kind)
        else:
            noise[fields] = of_kind
    return with_fields(survey, range(survey.n_bins), noise), kinds_without_noise


def noise_required(inputs: Inputs, kind: FieldKind) -> InputError:
    """The error for a `kind` of field whose noise is needed but unknown."""
    verb = "are" if len(kind.noise) > 1 else "is"
    sentences = [f"{' and '.join(kind.noise)} {verb} required for the {kind.galaxies}."]
    if inputs.has_file_covariance and kind is SOURCES:
        sentences.append(
            "The covariance has no auto-correlation of each bin that is ruled by noise, to infer them from."
        )
    sentences.append(f"Give one number, or one for each {kind.bin}.")
    return InputError(" ".join(sentences))


def noise_is_in_mean(survey: Survey, points: Iterable[Point]) -> bool:
    """Whether the points are measured on maps, and some of them keep the noise's mean in their value."""
    return survey.estimator == "pseudo_cl" and not all(point.filter.is_noise_subtracted for point in points)


def _lens_noise(inputs: Inputs, survey: Survey) -> Array | None:
    """The noise of each lens bin, or None if it is unknown. It is 0 if it is not given and no point has lenses."""
    n_bins = _count_fields(survey, LENSES)
    density = inputs.options.n_lens_arcmin2
    if density is not None:
        return shot_noise(_per_bin("n_lens_arcmin2", density, n_bins))
    if used_bins(inputs.data.points, LENSES.spin):
        return None
    return np.zeros(n_bins)


def _source_noise(inputs: Inputs, survey: Survey, fiducial: Array) -> Array | None:
    """The noise of each source bin, or None if it is unknown. It is 0 if no point has sources."""
    options = inputs.options
    n_bins = _count_fields(survey, SOURCES)
    used = [number - 1 for number in used_bins(inputs.data.points, SOURCES.spin)]
    if not used:
        return np.zeros(n_bins)
    can_infer = inputs.has_file_covariance and inputs.has_masks
    implied = implied_noise(inputs, survey, fiducial) if can_infer else np.full(n_bins, np.nan)

    # Without the options, the covariance must tell the noise of every bin in use.
    if options.sigma_e is None and options.n_gal_arcmin2 is None:
        if np.isnan(implied[used]).any():
            return None
        logger.info("The noise is inferred from the covariance, since sigma_e and n_gal_arcmin2 are left out.")
        if noise_is_in_mean(survey, inputs.data.points):
            logger.warning(
                "On maps the noise enters the mean of ξ+, and the inferred value may be 10% off. Give sigma_e and "
                "n_gal_arcmin2."
            )
        return np.nan_to_num(implied)

    # With the options, the covariance is a check on them. An implied noise of NaN disagrees with nothing.
    given = _given_noise(options, n_bins)
    disagrees = (given > DISAGREEMENT * implied) | (implied > DISAGREEMENT * given)
    if disagrees[used].any():
        logger.warning(
            "The noise disagrees with the covariance: σ_e²/n_gal is %s arcmin², where the covariance implies %s. "
            "sigma_e is that of one component, and n_gal_arcmin2 the density over the mask's whole area. Correct "
            "them, or leave both out to take the covariance's.",
            listed_in_arcmin2(given[used]),
            listed_in_arcmin2(implied[used]),
        )
    return given


def listed_in_arcmin2(noise: Array) -> str:
    """The `noise` of some bins for a message, in square arcminutes."""
    return ", ".join(f"{value / ARCMIN2:.3g}" for value in noise)


def implied_noise(inputs: Inputs, survey: Survey, fiducial: Array) -> Array:
    """The noise N of each source bin that gives its auto-correlations their variance, or NaN where no point tells N.

    A variance is a + b N + c N². The bin's mask gives c, but the fiducial spectra give a and b only roughly. So N is
    taken from the points that are nearest to pure noise, from before the cuts. Those points are mostly of ξ⁻, which
    calibration errors and non-Gaussian fields also touch least.
    """
    whole = inputs.whole
    assert whole.cov is not None
    implied = np.full(_count_fields(survey, SOURCES), np.nan)
    usable = _usable_autocorrelations(inputs, survey)
    if not usable:
        return implied
    points = [whole.points[k] for k in usable]

    # Solve each point's quadratic equation for N.
    a, half_b, c = _variance_coefficients(points, survey, fiducial)
    variance = whole.cov.diagonal()[usable]
    noise = (np.sqrt(half_b**2 + c * np.maximum(variance - a, 0)) - half_b) / c

    # For each bin, trust the points in which pure noise has the largest share of the variance.
    share = c * noise**2 / variance
    fields = np.array([point.i for point in points])
    for field in np.unique(fields[share > LEAST_SHARE]):
        in_bin = fields == field
        is_nearly_purest = share >= NEARLY_PUREST * share[in_bin].max()
        implied[field] = np.median(noise[in_bin & is_nearly_purest])
    return implied


def _usable_autocorrelations(inputs: Inputs, survey: Survey) -> list[int]:
    """The indices, before the cuts, of the points of a source bin with itself whose variance can tell the noise."""
    whole = inputs.whole
    assert whole.cov is not None
    n_sources = _count_fields(survey, SOURCES)
    widest_deg = [_widest_deg(inputs.data.points, survey.groups, source) for source in range(n_sources)]

    usable = []
    for k, point in enumerate(whole.points):
        is_autocorrelation = SPINS[point.kind] == (SOURCES.spin, SOURCES.spin) and point.i == point.j
        if not is_autocorrelation or point.i >= n_sources:
            continue
        if whole.cov[k, k] > 0 and point.filter.scale_deg[1] <= widest_deg[point.i]:
            usable.append(k)

    # Leave out the smallest angles, unless there are no others.
    not_too_small = [k for k in usable if 60 * whole.points[k].filter.scale_deg[0] >= SMALLEST_ARCMIN]
    return not_too_small or usable


def _variance_coefficients(points: Sequence[Point], survey: Survey, fiducial: Array) -> tuple[Array, Array, Array]:
    """a, b/2 and c of the variance a + b N + c N², for each of these auto-correlations."""
    channels, channel_of_point = channels_of(points, survey.groups)
    field_of_point = np.array([point.i for point in points])
    lmax = min(len(fiducial) - 1, survey.lmax, SIGNAL_LMAX)
    auto_spectra = fiducial[: lmax + 1].diagonal(axis1=1, axis2=2) * survey.signal_window(lmax)[:, None]
    formula = f_sky_formula(survey.statistic, channels, lmax)

    # The variance of pure noise is known exactly, on the true mask.
    c = 2 * survey.statistic.noise_traces(channels).diagonal()

    # The signal's terms come from the f_sky formula, scaled by the factor that makes this formula right for pure noise.
    correction = c / formula.noise_traces.diagonal()
    scale = correction * formula.shared.both.diagonal()
    weights = scale[:, None] * formula.kernels**2 * (2 * np.arange(lmax + 1) + 1)
    a = (weights @ auto_spectra**2)[channel_of_point, field_of_point]
    half_b = (weights @ auto_spectra)[channel_of_point, field_of_point]
    return a, half_b, c[channel_of_point]


def _widest_deg(kept: Sequence[Point], groups: Sequence[Group], source: int) -> float:
    """The widest angle that the cuts keep on the mask of this `source`. Wider angles may be beyond the mask's reach."""
    on_same_mask = []
    for point in kept:
        sources = [number - 1 for number in used_bins([point], SOURCES.spin)]
        if all(groups[other] == groups[source] for other in sources):
            on_same_mask.append(point)
    if not on_same_mask:
        return min(point.filter.scale_deg[1] for point in kept)
    return max(point.filter.scale_deg[1] for point in on_same_mask)


def _count_fields(survey: Survey, kind: FieldKind) -> int:
    return [group.spin for group in survey.groups].count(kind.spin)


def _given_noise(options: Options, n_bins: int) -> Array:
    """The noise of each source bin, from the options `sigma_e` and `n_gal_arcmin2`."""
    sigma = _per_bin("sigma_e", options.sigma_e, n_bins)
    density = options.n_gal_arcmin2
    if density is None and not sigma.any():
        density = 1  # with sigma_e = 0, any density gives no noise
    return shape_noise(sigma, _per_bin("n_gal_arcmin2", density, n_bins))


def _per_bin(name: str, value: Any, n_bins: int) -> Array:
    """The `value` of the option `name` for each bin. A value that no survey would have gets a warning."""
    given = np.asarray(value)
    is_numeric = given.dtype.kind in "if"  # integers or floats
    if not is_numeric or given.shape not in ((), (1,), (n_bins,)):
        raise InputError(f"{name} is {value}: give one number, or one for each of the {n_bins} bin(s) of n(z).")
    low, high, advice = PLAUSIBLE[name]
    is_too_low = (given > 0) & (given < low)
    if np.any(is_too_low | (given > high)):
        logger.warning("%s is %s, where surveys have %g to %g. %s", name, value, low, high, advice)
    return np.broadcast_to(given, n_bins)

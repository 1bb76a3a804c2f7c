"""Dividing the multipoles between large scales, where the masks are treated in full, and small scales.

The default split hands over smoothly, at a resolution that keeps the set-up short. The large scales are worked on at
nside 128, up to ℓ = 255, and on finer pixels only if a footprint is very small. The small scales take the Gaussian
formula, scaled by the mask's number of pairs. The term of pure noise is exact at every scale. Maps at nside 128 or
coarser are treated in full, on their own pixels, and have no small scales.

The paper's split hands over sharply at ``l_exact``, to the f_sky formula.

Arrays here have a row for each *channel* a, which is one filter between two groups of fields.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np

from ...arrays import Array
from ...density.matrices import compress
from ...sky.estimators import Estimator, PseudoCl
from ...sky.fields import Channel, members, with_transposes
from ...sky.filters import E_MODES
from ...sky.mask import resample
from ...sky.weighting import mask_spectra
from ...threads import parallel_map
from ..bands import Basis
from ..uncoupled import Shares, Uncoupled, f_sky_formula
from .field import MaskedField, View, effective_f_sky, power_of_two_above
from .parities import ambiguous_parts
from .problem import Pairing, Problem, RepresentativeFields, last_large_multipole

WORK_NSIDE = 128
"""The usual resolution of the set-up."""
FEWEST_PIXELS = 2000
"""A footprint with fewer pixels than this at WORK_NSIDE is worked on at a finer resolution."""
MOST_REFINEMENT = 4
"""A small footprint's resolution is at most this many times WORK_NSIDE."""
HAND_OVER_START, HAND_OVER_WIDTH = 0.6, 0.35
"""Where the small scales begin to take over, and how long they take, as shares of the large scales' last multipole."""
FAINTEST_WEIGHT = 1e-8
"""Pixels with less than this share of the largest noise weight are dropped. They are the skirt of a smoothed mask,
whose rings then need no transform."""
KERNEL_TOLERANCE, STRICT_KERNEL_TOLERANCE = 1e-4, 1e-12
"""The share of a kernel that may be lost when the kernels are reduced to a few independent ones. The strict share holds
if some channel has no variance from small scales."""
NEGLIGIBLE_MASK_POWER, COUPLING_MARGIN = 1e-5, 8
"""A mask is taken to couple multipoles as far as all but this share of its power reaches, plus this margin."""
SMOOTH_MASK_REACH, SMOOTH_MASK_NSIDE = 32, 64
"""If the masks couple multipoles less than SMOOTH_MASK_REACH apart, the paper's split may work at SMOOTH_MASK_NSIDE."""


@dataclass(frozen=True, eq=False)
class Scales:
    """A `problem` that is divided into its large scales and its `small` scales.

    On large scales the signal has the bands `basis`, the group g sees the signal through ``views[g]``, and
    ``kernels[a, (E, B), ℓ]`` act on what the groups see. ``noise_traces[a, b]`` are the traces of pure noise on all
    scales, without the integral constraint.
    """

    problem: Problem
    views: Sequence[View]
    kernels: Array
    basis: Basis
    small: Uncoupled
    noise_traces: Array

    @property
    def lmax(self) -> int:
        """The band limit of the kernels."""
        return self.kernels.shape[2] - 1

    def field(self, sides: Sequence[int], representative: RepresentativeFields) -> MaskedField:
        """The large scales of the fields that are `representative` of the groups `sides`."""
        views = [self.views[g] for g in sides]
        return MaskedField(views, representative.spectra[:, :, : self.basis.lmax + 1], representative.noise)

    @cached_property
    def references(self) -> list[MaskedField]:
        """For each group, the field for which the group's modes are chosen."""
        return [self.field([g], representative) for g, representative in enumerate(self.problem.references)]

    @cached_property
    def small_variance(self) -> Array:
        """What the small scales add to the variance in each channel, for the reference of the channel's pairing."""
        variance = np.empty(len(self.kernels))
        for pairing in self.problem.pairings:
            reference = pairing.reference
            variance[pairing.channels] = self.small.variance(pairing.channels, reference.spectra, reference.noise)
        return variance

    @cached_property
    def f_sky_and_unevenness(self) -> tuple[Array, Array]:
        """The effective ``f_sky[pairing, ℓ]``, and each pairing's *unevenness*.

        The unevenness is ⟨w⁶⟩⟨w²⟩/⟨w⁴⟩², by which uneven weights w raise the skewness. Large scales see the masks at
        the working resolution, and small scales see every hole.
        """
        large_share = large_amplitude(self.problem) ** 2
        f_sky = []
        unevenness = []
        for pairing in self.problem.pairings:
            coarse_f_sky = effective_f_sky([self.views[pairing.left], self.views[pairing.right]])
            second, fourth, sixth = self._weight_moments(pairing)
            masks_overlap = fourth != 0
            fine_f_sky = second**2 / fourth if masks_overlap else 0
            f_sky.append(large_share * coarse_f_sky + (1 - large_share) * fine_f_sky)
            unevenness.append(sixth * second / fourth**2 if masks_overlap else 1)
        return np.array(f_sky), np.array(unevenness)

    def _weight_moments(self, pairing: Pairing) -> list[float]:
        """⟨w²⟩, ⟨w⁴⟩ and ⟨w⁶⟩ over the whole sky, where w² is the product of the pairing's two masks."""
        estimator = self.problem.estimator
        left = estimator.signal_weights(self.basis.groups[pairing.left].mask)
        right = estimator.signal_weights(self.basis.groups[pairing.right].mask)
        shared = np.flatnonzero((left > 0) & (right > 0))
        squares = left[shared] * right[shared]
        return [np.sum(squares**n) / len(left) for n in (1, 2, 3)]

    @cached_property
    def noise_factors(self) -> Array:
        """``factor[(large, small scales), g]`` by which holes and thin coverage raise the noise beside the signal."""
        estimator = self.problem.estimator
        large = [_noise_factor(view.weights, view.noise_weights) for view in self.views]
        small = [
            _noise_factor(estimator.signal_weights(group.mask), estimator.weightings[group.mask].noise_weights)
            for group in self.basis.groups
        ]
        return np.array([large, small])

    def spread(self, kernel: Array) -> Array:
        """``kernel[..., ℓ]``, repeated for each of the 2ℓ + 1 harmonics of a multipole."""
        return np.repeat(kernel, 2 * np.arange(self.lmax + 1) + 1, axis=-1)

    @cached_property
    def independent_kernels(self) -> dict[Pairing, tuple[Array, Array]]:
        """For each pairing, `mix` and a few kernels `base`, with ``kernels ≈ mix @ base``.

        A few suffice, because narrow angular bins look alike on large scales.
        """
        tolerance = KERNEL_TOLERANCE if self.small_variance.all() else STRICT_KERNEL_TOLERANCE
        independent = {}
        for pairing in self.problem.pairings:
            rows = self.kernels[pairing.channels].reshape(len(pairing.channels), -1)
            mix, base = compress(rows, tolerance * np.linalg.norm(rows, axis=1))
            independent[pairing] = mix, base.reshape(len(base), 2, -1)
        return independent


def divide(problem: Problem) -> Scales:
    """The scales of the split that the problem's settings choose."""
    l_exact = problem.settings.l_exact
    if l_exact is None:
        return _divide_smoothly(problem)
    return _divide_at(l_exact, problem)


def on_own_pixels(problem: Problem) -> bool:
    """Whether the default split treats every scale in full, on the pixels of the maps."""
    estimator = problem.estimator
    nside = _work_nside(problem)
    return isinstance(estimator, PseudoCl) and estimator.nside <= nside and estimator.lmax < 3 * nside


def large_amplitude(problem: Problem) -> Array:
    """At each multipole, the factor on the kernels with which the default split's large scales take them."""
    _, turn = _hand_over(problem)
    return np.cos(turn)


def _hand_over(problem: Problem) -> tuple[int, Array]:
    """The last multipole of the large scales, and the angle ``turn[ℓ]``, which rises from 0 to π/2.

    The large scales take the kernels times the cosine of the angle, and the small scales take them times the sine. So
    the two variances add up to the whole.
    """
    lmax = problem.basis.lmax
    limit = lmax if on_own_pixels(problem) else min(lmax, last_large_multipole(_work_nside(problem)))
    if limit == lmax:  # there are no smaller scales to hand over to
        return limit, np.zeros(lmax + 1)
    progress = (np.arange(lmax + 1) / limit - HAND_OVER_START) / HAND_OVER_WIDTH
    return limit, np.pi / 2 * np.clip(progress, 0, 1)


def _divide_smoothly(problem: Problem) -> Scales:
    """The scales of the default split."""
    estimator = problem.estimator
    channels = problem.channels
    is_on_own_pixels = on_own_pixels(problem)
    limit, turn = _hand_over(problem)
    views = _views(problem, _work_nside(problem))

    # Make the kernels of the large scales.
    if is_on_own_pixels:
        large_kernels = np.array([estimator.kernels(channel, limit) for channel in channels])
    else:
        taper = np.cos(turn[: limit + 1])
        left, right = problem.basis.sides(channels)
        coarse_spectra = mask_spectra((view.weights for view in views), limit)[left, right] * taper
        with_spectra = zip(channels, coarse_spectra, strict=True)
        large_kernels = np.array([_large_kernels(estimator, channel, coarse) for channel, coarse in with_spectra])
        large_kernels *= taper

    # Pure noise is known on all scales together. The small scales have what the large scales leave of it.
    noise = estimator.noise_traces(channels)
    if is_on_own_pixels:
        small_noise = np.zeros_like(noise)
    else:
        small_noise = np.maximum(noise - estimator.band_limited_noise_traces(channels, large_kernels), 0)

    # The small scales see the masks only through their numbers of pairs.
    shared = Shares(
        both=_shared_pairs(estimator, channels, noisy=(False, False)),
        left=_shared_pairs(estimator, channels, noisy=(False, True)),
        right=_shared_pairs(estimator, channels, noisy=(True, False)),
    )
    lmax = problem.basis.lmax
    small_kernels = np.array(list(parallel_map(lambda channel: _small_kernels(estimator, channel, lmax), channels)))
    small_kernels *= np.sin(turn)
    corrections = ambiguous_parts(problem, small_kernels)
    small = Uncoupled(channels, small_kernels[:, E_MODES], shared, small_noise, corrections)
    return Scales(problem, views, large_kernels, problem.basis.up_to(limit), small, noise)


def _large_kernels(estimator: Estimator, channel: Channel, coarse: Array) -> Array:
    """A channel's kernels for the coarsened masks, whose spectrum is `coarse`.

    Coarsened masks have fewer close pairs than the true masks. The filter is divided by the coarsened masks' pairs
    instead of the true pairs, so that the large scales keep their weight.
    """

    def factor(theta: Array) -> Array | float:
        fine = estimator.spectrum(channel.left, channel.right)
        return channel.filter.divisor(fine, theta) / channel.filter.divisor(coarse, theta)

    return estimator.kernels(channel, len(coarse) - 1, factor)


def _small_kernels(estimator: Estimator, channel: Channel, lmax: int) -> Array:
    """A channel's kernels on small scales.

    `_shared_pairs` has only one number of pairs for a whole filter. So the kernels hold how the number of pairs changes
    across a wide filter.
    """
    footprint = _footprint(estimator, channel, channel, noisy=(False, True))
    mean_overlap = channel.filter.mean_overlap(footprint)
    if mean_overlap == 0:
        return estimator.kernels(channel, lmax)

    def factor(theta: Array) -> Array:
        return np.sqrt(np.maximum(channel.filter.overlap(footprint, theta) / mean_overlap, 0))

    return estimator.kernels(channel, lmax, factor)


def _divide_at(l_exact: int, problem: Problem) -> Scales:
    """The scales of the paper's split."""
    estimator = problem.estimator
    channels = problem.channels
    lmax = problem.basis.lmax

    # Follow the signal as far as the masks couple it to l_exact, but at most to twice l_exact or to the usual limit.
    reach = max(_coupling_reach(estimator.spectrum(group, group)) for group in problem.basis.groups)
    furthest = max(2 * l_exact, last_large_multipole(WORK_NSIDE))
    limit = min(lmax, l_exact + reach, furthest)

    # The pixels must resolve both the masks and that signal.
    nside_for_masks = SMOOTH_MASK_NSIDE if reach < SMOOTH_MASK_REACH else _default_nside(problem)
    nside_for_signal = power_of_two_above(limit // 2)
    views = _views(problem, problem.settings.work_nside or max(nside_for_masks, nside_for_signal))

    large_kernels = np.array([estimator.kernels(channel, l_exact) for channel in channels])
    small = f_sky_formula(estimator, channels, lmax, above=l_exact)
    noise = small.noise_traces + estimator.band_limited_noise_traces(channels, large_kernels)
    return Scales(problem, views, large_kernels, problem.basis.up_to(limit), small, noise)


def _noise_factor(weights: Array, noise_weights: Array) -> float:
    """⟨w² w₂⟩/⟨w⁴⟩ for the signal's `weights` w and the `noise_weights` w₂. It is 1 if the noise is weighted alike."""
    is_observed = weights > 0
    squares = weights[is_observed] ** 2
    return float(squares @ noise_weights[is_observed] / (squares @ squares))


def _coupling_reach(spectrum: Array) -> int:
    """How many multipoles apart two multipoles can be, and still be coupled by a mask with this `spectrum`."""
    power = (2 * np.arange(len(spectrum)) + 1) * spectrum
    last = np.searchsorted(np.cumsum(power), (1 - NEGLIGIBLE_MASK_POWER) * power.sum())
    return int(last) + COUPLING_MARGIN


def _shared_pairs(estimator: Estimator, channels: Sequence[Channel], noisy: tuple[bool, bool]) -> Array:
    """``share[a, b]`` of the full sky's pairs that two channels both count: the geometric mean over their two angles.

    The columns go on with the channels' transposes. `noisy` says, for the left and for the right fields, whether their
    covariance is the noise's rather than the signal's.
    """
    extended = with_transposes(channels)
    channels_by_masks = members((channel.left.mask, channel.right.mask) for channel in extended)
    at_row_angle = np.empty((len(extended), len(extended)))
    for rows, columns in product(channels_by_masks.values(), repeat=2):
        footprint = _footprint(estimator, extended[rows[0]], extended[columns[0]], noisy)
        for a in rows:
            at_row_angle[a, columns] = max(extended[a].filter.mean_overlap(footprint), 0)
    return np.sqrt(at_row_angle * at_row_angle.T)[: len(channels)]


def _footprint(estimator: Estimator, first: Channel, second: Channel, noisy: tuple[bool, bool]) -> Array:
    """The spectrum of the footprint that two channels share.

    The spectrum is cut at ℓ = 4 nside. Higher multipoles would describe the grid of pixels, and not the footprint.
    """
    return estimator.shared_spectrum(first, second, noisy)[: 4 * estimator.nside + 1]


def _work_nside(problem: Problem) -> int:
    """The resolution of the default split."""
    return problem.settings.work_nside or _default_nside(problem)


def _default_nside(problem: Problem) -> int:
    """A resolution that is fine enough for the smallest footprint, and for the smallest overlap of correlated masks."""
    weights = [weighting.weights for weighting in problem.estimator.weightings]
    sky_shares = [weights[group.mask].mean() for group in problem.basis.groups]
    mask_pairs = {(channel.left.mask, channel.right.mask) for channel in problem.channels}
    for first, second in mask_pairs:
        if first != second:
            sky_shares.append(np.minimum(weights[first], weights[second]).mean())
    smallest = min(share for share in sky_shares if share > 0)

    nside = WORK_NSIDE
    while smallest * 12 * nside**2 < FEWEST_PIXELS and nside < MOST_REFINEMENT * WORK_NSIDE:
        nside *= 2
    return nside


def _views(problem: Problem, nside: int) -> list[View]:
    """The view of each group at `nside`, or on the masks' own pixels if those are coarser."""
    nside = min(nside, problem.estimator.nside)
    views = []
    for group in problem.basis.groups:
        weighting = problem.estimator.weightings[group.mask]
        weights = resample(weighting.weights, nside)
        noise_weights = resample(weighting.noise_weights, nside)
        is_faint = noise_weights < FAINTEST_WEIGHT * noise_weights.max()
        weights[is_faint] = 0
        noise_weights[is_faint] = 0
        views.append(View(weights, noise_weights, group))
    return views

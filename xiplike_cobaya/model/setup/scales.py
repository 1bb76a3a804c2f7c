"""Dividing the multipoles between large scales, where the masks are treated in full, and small scales.

The default split hands over smoothly, at a resolution that keeps set-up short. Above it a mask enters by its
number of pairs, and pure noise is exact at every scale. The paper's split hands over sharply at `l_exact`,
to the f_sky formula.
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
from .field import MaskedField, View, effective_f_sky
from .parities import ambiguous_parts
from .problem import Pairing, Problem, RepresentativeFields

WORK_NSIDE = 128
FEWEST_PIXELS = 2000
"""A footprint with fewer pixels than this at WORK_NSIDE is worked on at a finer resolution."""


@dataclass(frozen=True, eq=False)
class Scales:
    """The large-scale part of a `problem`, and its `small` scales.

    ``kernels[a, (E, B), ℓ]`` act on what each group's entry of `views` shows of a signal with the bands `basis`.
    ``noise_traces[a, b]`` are those of pure noise at all scales, without the integral constraint.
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
        """The large scales of the fields that are `representative` of these groups."""
        return MaskedField(
            [self.views[g] for g in sides], representative.spectra[:, :, : self.basis.lmax + 1], representative.noise
        )

    @cached_property
    def references(self) -> list[MaskedField]:
        """The field that chooses each group's modes."""
        return [self.field([g], representative) for g, representative in enumerate(self.problem.references)]

    @cached_property
    def small_variance(self) -> Array:
        """What small scales add to the variance in each channel, for its reference."""
        variance = np.empty(len(self.kernels))
        for pairing in self.problem.pairings:
            reference = pairing.reference
            variance[pairing.channels] = self.small.variance(pairing.channels, reference.spectra, reference.noise)
        return variance

    @cached_property
    def mode_counts(self) -> tuple[Array, Array]:
        """The effective ``f_sky[pairing, ℓ]``, and ⟨w⁶⟩⟨w²⟩/⟨w⁴⟩², by which uneven weights raise a pairing's skewness.

        Large scales see the masks at the working resolution, and small ones see every hole.
        """
        problem, large, found = self.problem, np.cos(hand_over(self.problem)[1]) ** 2, []
        for pairing in problem.pairings:
            sides = pairing.sides[0], pairing.sides[-1]
            left, right = (problem.statistic.signal_weights(self.basis.groups[g].mask) for g in sides)
            shared = np.flatnonzero((left > 0) & (right > 0))
            both = left[shared] * right[shared]
            second, fourth, sixth = (np.sum(both**n) / len(left) for n in (1, 2, 3))
            coarse, fine = effective_f_sky([self.views[g] for g in sides]), second**2 / (fourth or 1)
            found.append((large * coarse + (1 - large) * fine, sixth * second / fourth**2 if fourth else 1))
        f_sky, unevenness = zip(*found, strict=True)
        return np.array(f_sky), np.array(unevenness)

    @cached_property
    def noise_factors(self) -> Array:
        """``factor[(large, small scales), g]`` by which holes and thin coverage raise the noise beside the signal."""
        statistic, masks = self.problem.statistic, [group.mask for group in self.basis.groups]
        large = [(view.weights, view.noise_weights) for view in self.views]
        small = [(statistic.signal_weights(mask), statistic.weightings[mask].noise_weights) for mask in masks]
        return np.array([[_noise_factor(*maps) for maps in own] for own in (large, small)])

    def spread(self, kernel: Array) -> Array:
        """``kernel[..., ℓ]`` for each harmonic."""
        return np.repeat(kernel, 2 * np.arange(self.lmax + 1) + 1, axis=-1)

    @cached_property
    def independent_kernels(self) -> dict[Pairing, tuple[Array, Array]]:
        """`mix` and `base` with ``kernels = mix @ base`` in each pairing. Narrow bins look alike on large scales."""
        tolerance, found = 1e-4 if self.small_variance.all() else 1e-12, {}
        for pairing in self.problem.pairings:
            rows = self.kernels[pairing.channels].reshape(len(pairing.channels), -1)
            mix, base = compress(rows, tolerance * np.linalg.norm(rows, axis=1))
            found[pairing] = mix, base.reshape(len(base), 2, -1)
        return found


def work_nside(problem: Problem) -> int:
    """The resolution of the default split."""
    return problem.settings.work_nside or _default_nside(problem)


def on_own_pixels(problem: Problem) -> bool:
    """Whether the default split treats every scale in full, on the pixels of the maps."""
    statistic, nside = problem.statistic, work_nside(problem)
    return isinstance(statistic, PseudoCl) and statistic.nside <= nside and statistic.lmax < 3 * nside


def hand_over(problem: Problem) -> tuple[int, Array]:
    """The last multipole of the large scales, and ``turn[ℓ]``: they take the cosine of it, and small ones the sine."""
    lmax = problem.basis.lmax
    limit = lmax if on_own_pixels(problem) else min(lmax, 2 * work_nside(problem) - 1)
    return limit, np.pi / 2 * np.clip((np.arange(lmax + 1) / limit - 0.6) / 0.35, 0, 1) * (limit < lmax)


def divide(problem: Problem) -> Scales:
    """The scales of the split that the problem's settings choose."""
    l_exact = problem.settings.l_exact
    return divide_smoothly(problem) if l_exact is None else divide_at(l_exact, problem)


def divide_smoothly(problem: Problem) -> Scales:
    """The scales of the default split."""
    statistic, channels = problem.statistic, problem.channels
    own_pixels, (limit, turn) = on_own_pixels(problem), hand_over(problem)
    views = _views(problem, work_nside(problem))
    if own_pixels:
        large = np.array([statistic.kernels(channel, limit) for channel in channels])
    else:
        taper = np.cos(turn[: limit + 1])
        coarse = mask_spectra((view.weights for view in views), limit)[tuple(problem.basis.sides(channels))] * taper
        large = np.array([_large_kernels(statistic, *own) for own in zip(channels, coarse, strict=True)]) * taper
    noise = statistic.noise_traces(channels)
    small_noise = np.maximum(noise - statistic.band_limited_noise_traces(channels, large), 0) * (not own_pixels)
    shared = Shares(
        *(_shared_pairs(statistic, channels, noisy) for noisy in ((False, False), (False, True), (True, False)))
    )
    kernels = np.array(list(parallel_map(lambda one: _small_kernels(statistic, one, problem.basis.lmax), channels)))
    kernels *= np.sin(turn)
    small = Uncoupled(channels, kernels[:, E_MODES], shared, small_noise, ambiguous_parts(problem, kernels))
    return Scales(problem, views, large, problem.basis.up_to(limit), small, noise)


def _large_kernels(statistic: Estimator, channel: Channel, coarse: Array) -> Array:
    """Masks with the spectrum `coarse` have fewer close pairs. Divided by those, large scales keep their weight."""

    def factor(theta: Array) -> Array | float:
        fine = statistic.spectrum(channel.left, channel.right)
        return channel.filter.divisor(fine, theta) / channel.filter.divisor(coarse, theta)

    return statistic.kernels(channel, len(coarse) - 1, factor)


def _small_kernels(statistic: Estimator, channel: Channel, lmax: int) -> Array:
    """`_shared_pairs` has one number for a channel. How the pairs change across a wide filter goes in here."""
    own, footprint = channel.filter, _footprint(statistic, channel, channel, (False, True))
    mean = own.mean_overlap(footprint)

    def factor(theta: Array) -> Array:
        return np.sqrt(np.maximum(own.overlap(footprint, theta) / mean, 0))

    return statistic.kernels(channel, lmax, factor if mean else None)


def divide_at(l_exact: int, problem: Problem) -> Scales:
    """The scales of the paper's split. The signal is followed as far as the masks couple it to `l_exact`."""
    statistic, channels, lmax = problem.statistic, problem.channels, problem.basis.lmax
    coupled = max(_reach(statistic.spectrum(g, g)) for g in problem.basis.groups)
    limit = min(lmax, l_exact + min(coupled, max(l_exact, 2 * WORK_NSIDE - 1 - l_exact)))
    needed = max(64 if coupled < 32 else _default_nside(problem), 1 << (limit // 2).bit_length())
    views = _views(problem, problem.settings.work_nside or needed)
    large = np.array([statistic.kernels(channel, l_exact) for channel in channels])
    small = f_sky_formula(statistic, channels, lmax, above=l_exact)
    noise = small.noise_traces + statistic.band_limited_noise_traces(channels, large)
    return Scales(problem, views, large, problem.basis.up_to(limit), small, noise)


def _noise_factor(weights: Array, noise_weights: Array) -> float:
    squares = weights[weights > 0] ** 2
    return float(squares @ noise_weights[weights > 0] / (squares @ squares))


def _reach(spectrum: Array) -> int:
    """How many multipoles apart a mask with this spectrum couples."""
    power = (2 * np.arange(len(spectrum)) + 1) * spectrum
    return int(np.searchsorted(np.cumsum(power), (1 - 1e-5) * power.sum())) + 8


def _shared_pairs(statistic: Estimator, channels: Sequence[Channel], noisy: tuple[bool, bool]) -> Array:
    """The share of the full sky's pairs that two channels both count: the geometric mean over their two angles."""
    both = with_transposes(channels)
    shared = np.empty((len(both), len(both)))
    for rows, columns in product(members((one.left.mask, one.right.mask) for one in both).values(), repeat=2):
        footprint = _footprint(statistic, both[rows[0]], both[columns[0]], noisy)
        shared[np.ix_(rows, columns)] = [[max(both[a].filter.mean_overlap(footprint), 0)] for a in rows]
    return np.sqrt(shared * shared.T)[: len(channels)]


def _footprint(statistic: Estimator, first: Channel, second: Channel, noisy: tuple[bool, bool]) -> Array:
    """Their `shared_spectrum`. Beyond ℓ = 4 nside, it is that of the grid of pixels."""
    return statistic.shared_spectrum(first, second, noisy)[: 4 * statistic.nside + 1]


def _default_nside(problem: Problem) -> int:
    """Fine enough for the smallest footprint, and for the smallest overlap of two that are correlated."""
    weights = [weighting.weights for weighting in problem.statistic.weightings]
    pairs = {(one.left.mask, one.right.mask) for one in problem.channels}
    shares = [weights[g.mask].mean() for g in problem.basis.groups]
    shares += [np.minimum(weights[first], weights[second]).mean() for first, second in pairs if first != second]
    nside, least = WORK_NSIDE, min(filter(None, shares))
    while least * 12 * nside**2 < FEWEST_PIXELS and nside < 4 * WORK_NSIDE:
        nside *= 2
    return nside


def _views(problem: Problem, nside: int) -> list[View]:
    nside, views = min(nside, problem.statistic.nside), []
    for group in problem.basis.groups:
        full = problem.statistic.weightings[group.mask]
        weights, noise_weights = resample(full.weights, nside), resample(full.noise_weights, nside)
        faint = noise_weights < 1e-8 * noise_weights.max()  # a smoothed mask's skirt, whose rings need no transform
        weights[faint] = noise_weights[faint] = 0
        views.append(View(weights, noise_weights, group))
    return views

"""The rank: how many modes are exact, and what the other modes do to a posterior.

The default rank is the smallest that passes two tests:

- ``posterior_error`` is under 0.025.
- The skewness of single points is right to 0.015, at the reference spectra and at all their variants.

A ``tolerance`` that the user sets decides alone, in the place of both tests. So does the tolerance of the paper's
split, which has no variants.

``posterior_error`` is estimated as follows. The mean and covariance are right at any rank, so the leading error is in
the third cumulant, Δκ₃. Take whitened data z, and move the mean by 1 σ along a unit vector s. By Edgeworth's expansion
the error in log p then changes by

    ½ Σ_bc E_bc (z_b z_c − δ_bc),    with E_bc = Σ_a Δκ₃_abc s_a.

Over random skies this change has the variance ½ tr E², and for data that equal the mean it is −½ tr E. The changes are
added in quadrature over the directions s that a posterior spans, which gives the scatter of the error across the
posterior. No parameter's mean can be off by more of its own σ than this scatter. The directions are the four
best-measured changes of the spectra's amplitudes, slope and curvature.

The true κ₃ is too costly, so Δκ₃ is extrapolated from what the second half of the modes changes.

With several groups of fields, some groups use fewer modes than the rank. A density and a shear are strongly correlated,
but their modes do not span quite the same patterns. In a difference such as that of w and γ_t, the exact modes can then
fail to cancel as the whole fields do, and leave the remainder a negative variance. Shear has two components, so its
modes reach less far in ℓ than as many modes of a density. Beside ξ±, w therefore uses only the first two thirds of its
modes. If the data have band powers or B modes, all groups instead keep as many modes as reach equally far in ℓ.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...density.matrices import compress, whitener
from ...density.terms import Modes, Wisharts, covariance
from ...density.wick import Wick
from ...sky.filters import E_MODES
from .modes import find_modes
from .problem import Problem
from .scales import Scales
from .skewness import SkewnessProbes, probes_of
from .subspace import TINY, Eigenmodes
from .traces import mode_traces, total_traces
from .wisharts import Shape, fitted, matched, plain_terms

LARGEST_ERROR = 0.025
"""The scatter of the error in log p that the default rank aims at."""
RANK_STEP = 8
"""The ranks that are tried lie this far apart."""
FIRST_SEARCH, SEARCH_GROWTH = 4 / 3, 5 / 2
"""The first search is for FIRST_SEARCH times the lowest rank. Each later search is SEARCH_GROWTH times as large."""
EXTRAPOLATION = 1.5
"""The error that a rank leaves, over the change from half that rank. It holds for an error that falls as the
rank to the power −3/4."""
DIRECTIONS = 4
"""This many directions of a posterior are counted, the best measured first."""
PRIOR_WIDTH = 0.3
"""Changes of the spectra stand in for the parameters. This is the width of the prior on the logarithm of each."""
TILT_STEP = 0.01
"""The tilt, in σ, of the finite difference that gives the third cumulant."""
FORM_TOLERANCE = 1e-3
"""The part of the exact forms, in σ, that may be left to the remainder for the sake of fewer matrices."""
DENSITY_SHARE = 2 / 3
"""The share of its modes that w uses, if the data also have ξ±. Were w exact further in ℓ than the shear that it is
correlated with, the modes would give a difference of the two more variance than the difference has."""


def choose_rank(scales: Scales) -> "Candidate":
    """The split with the fewest modes that are good enough, or else with the most modes that are allowed."""
    problem = scales.problem
    probes = [probes_of(scales, pairing) for pairing in problem.pairings]
    lowest, highest = problem.settings.rank_range(
        problem.layout.n_fields,
        has_separate_points=problem.has_separate_points,
        has_extremes=len(problem.extreme_coefficients) > 0,
    )

    # A range of ranks within a factor of two takes one search. In a wider range, search for a few modes first.
    count = highest if highest <= 2 * lowest else int(lowest * FIRST_SEARCH)
    while True:
        search = Search(scales, probes, count)
        lower_ranks = [] if search.exhausted else list(range(lowest, count, RANK_STEP))
        for rank in [*lower_ranks, len(search.modes)]:
            candidate = Candidate(search, rank)
            if candidate.suffices():
                return candidate
        if search.exhausted or count == highest:
            return candidate

        # None of those ranks was enough, so search for more modes.
        lowest = count + RANK_STEP
        count = min(int(count * SEARCH_GROWTH), highest)


class Search:
    """The leading `count` modes, and the true cumulants, whose estimates scatter less once the modes are known.

    `probes` has a list for each pairing, with the reference first and then its variants. `targets` holds the cumulants
    in the same order. A search is `exhausted` if the fields have fewer modes in all than it looked for.
    """

    def __init__(self, scales: Scales, probes: Sequence[Sequence[SkewnessProbes]], count: int) -> None:
        problem = scales.problem
        refines_modes = not problem.settings.is_paper_split
        probes_by_pairing = dict(zip(problem.pairings, probes, strict=True)) if refines_modes else None
        self.scales = scales
        self.modes = find_modes(scales, count, problem.settings.seed, probes_by_pairing)
        self.exhausted = len(self.modes) < count
        self.targets = [[probe.cumulants(self.modes) for probe in of_pairing] for of_pairing in probes]

    @cached_property
    def total(self) -> Array:
        """The traces of the whole covariance."""
        return total_traces(self.scales, self.modes)

    @cached_property
    def directions(self) -> tuple[Array, Array]:
        """The matrix that whitens the data, and the whitened steps of the mean that span a posterior."""
        problem = self.scales.problem
        whiten = whitener(Wick(problem.layout, self.total)(problem.coefficients))
        axes, sizes, _ = np.linalg.svd(_prior_changes(problem, whiten), full_matrices=False)

        # Along an axis that the data measure well, a posterior spans 1 σ. Along any other axis it spans the prior.
        steps = axes * sizes / np.hypot(sizes, 1)
        return whiten, steps.T[:DIRECTIONS]


def _prior_changes(problem: Problem, whiten: Array) -> Array:
    """Columns that each say how the whitened mean changes across the prior of one made-up parameter.

    The parameters are each field's amplitude, a slope and a curvature in log ℓ that all fields share, and the way to
    each of the extreme spectra.
    """
    layout = problem.layout
    basis = problem.basis
    c = problem.coefficients
    shapes = basis.amplitudes[basis.sides(problem.channels)].prod(axis=0)
    response = (problem.windows[:, E_MODES] * shapes) @ basis.hats.T

    def signal_by_band(coefficients: Array) -> Array:
        """``signal[point, band]``: what each band adds to the mean. The last band, which is the noise, is left out."""
        return response[layout.a] * coefficients[:-1, layout.i, layout.j].T

    # A field's amplitude enters its auto-correlations in full, and its cross-correlations by half.
    by_band = signal_by_band(c)
    signal = by_band.sum(axis=1)
    amplitudes = []
    for field in range(layout.n_fields):
        exponent = np.mean([layout.i == field, layout.j == field], axis=0)
        amplitudes.append(whiten @ (signal * exponent))

    # The slope and the curvature pivot on the multipole that the data measure best.
    whitened = whiten @ by_band
    log_ell = np.log(np.maximum(basis.hats.argmax(axis=1), 1))
    importance = np.sum(whitened**2, axis=0)
    pivot = importance @ log_ell / importance.sum() if importance.any() else 0
    offset = log_ell - pivot
    slope = whitened @ offset
    curvature = whitened @ offset**2 / 2

    changes = PRIOR_WIDTH * np.column_stack([*amplitudes, slope, curvature])
    for extreme in problem.extreme_coefficients:
        to_extreme = signal_by_band(extreme - c).sum(axis=1)
        changes = np.column_stack([changes, whiten @ to_extreme])
    return changes


@dataclass(frozen=True, eq=False)
class Candidate:
    """The split that the first `rank` modes of a `search` give. Each part is computed when it is first needed."""

    search: Search
    rank: int

    def suffices(self) -> bool:
        """Whether single points meet the tolerance, and the posterior its aim. The cheapest check comes first."""
        settings = self._problem.settings
        _, roughly_missing = fitted(self._plain_terms, self.modes, self.search.targets)
        return bool(
            roughly_missing.max() <= settings.allowed_skewness
            and self.missing_skewness.max() <= settings.allowed_skewness
            and (settings.by_tolerance or self.posterior_error <= LARGEST_ERROR)
        )

    @cached_property
    def modes(self) -> Eigenmodes:
        """The exact modes, with the forms that are left after they have been `compressed`."""
        mix, base = self.compressed
        return replace(self._leading, forms=np.tensordot(mix, base, 1))

    @cached_property
    def compressed(self) -> tuple[Array, Array]:
        """`mix` and a few matrices `base`, with ``forms ≈ mix @ base``. Each pairing has matrices of its own."""
        forms = self._leading.forms
        mixes = []
        bases = []
        for reference, *_ in self.search.targets:
            channels = reference.pairing.channels
            allowed_errors = FORM_TOLERANCE * np.sqrt(reference.variance)
            mix, base = compress(forms[channels].reshape(len(channels), -1), allowed_errors)
            mix_of_all = np.zeros((len(forms), len(base)))
            mix_of_all[channels] = mix
            mixes.append(mix_of_all)
            bases.append(base)
        return np.hstack(mixes), np.vstack(bases).reshape(-1, *forms.shape[1:])

    @cached_property
    def remainder(self) -> Array:
        """The traces of the covariance that the exact modes leave."""
        return self.search.total - mode_traces(self.search.scales, self.modes)

    @property
    def shape(self) -> Shape:
        """The Wishart terms of the remainder."""
        return self._fit[0]

    @property
    def missing_skewness(self) -> Array:
        """The largest error in the skewness of each channel, among the reference and its variants.

        A channel is one filter between two groups of fields.
        """
        return self._fit[1]

    @cached_property
    def posterior_error(self) -> float:
        """The scatter of the error in log p across a posterior: for random skies or for the mean, whichever is more."""
        has_every_mode = self.search.exhausted and self.rank == len(self.search.modes)
        if has_every_mode:
            return 0.0

        # Find the matrix E of each direction, for the change from half the rank to the whole.
        whiten, steps = self.search.directions
        tilts = steps @ whiten
        half = Candidate(self.search, self.rank // 2)
        errors = whiten @ (self._third_cumulant(tilts) - half._third_cumulant(tilts)) @ whiten.T

        for_random_skies = np.linalg.norm(errors) / np.sqrt(2)
        for_the_mean = np.linalg.norm(np.trace(errors, axis1=1, axis2=2)) / 2
        return EXTRAPOLATION * float(max(for_random_skies, for_the_mean))

    @property
    def _problem(self) -> Problem:
        return self.search.scales.problem

    @cached_property
    def _leading(self) -> Eigenmodes:
        """The first `rank` modes, less the modes with which one group would reach further in ℓ than another."""
        problem = self._problem
        modes = self.search.modes.leading(max(self.rank, 1))
        sides = problem.basis.sides(problem.channels)
        ranks = np.full(sides.shape, self.rank)
        if problem.settings.is_paper_split or self.search.exhausted:
            return modes.trimmed(ranks)
        if problem.has_separate_points:
            return modes.trimmed(_ranks_of_equal_reach(modes)[sides])
        has_two_shears = any(channel.left.spin == 2 for channel in problem.channels)  # a density would be on the left
        if has_two_shears:
            is_of_densities = [channel.filter.spins == (0, 0) for channel in problem.channels]
            ranks[:, is_of_densities] = np.ceil(DENSITY_SHARE * self.rank)
        return modes.trimmed(ranks)

    @cached_property
    def _plain_terms(self) -> Shape:
        """The Wishart terms before they are matched and fitted."""
        if self._problem.settings.has_wishart_terms:
            return plain_terms(self.search.scales, self._leading)
        return Shape.gaussian(self.search.scales)

    @cached_property
    def _fit(self) -> tuple[Shape, Array]:
        """The finished Wishart terms, and the skewness that each channel still lacks."""
        shape = self._plain_terms
        if len(shape.dof) > 0:
            shape = matched(shape, self._problem, self.remainder, self.search.total)
        return fitted(shape, self.modes, self.search.targets)

    def _third_cumulant(self, tilts: Array) -> Array:
        """Σ_a κ₃_abc t_a for each of the `tilts` t, at the reference spectra.

        The sum is the rate at which the covariance changes as the distribution is tilted along t.
        """
        layout = self._problem.layout
        c = self._problem.coefficients
        mix, base = self.compressed
        mode_table = self.modes.cov.reshape(*self.modes.cov.shape[:3], -1)
        modes = Modes.of_blocks(layout, mix, base, layout.summed(mode_table, c))
        wisharts = Wisharts.of_blocks(layout, self.shape.weight, self.shape.dof, layout.summed(self.shape.bands, c))

        tilted_covs = []
        for t in tilts:
            results = modes.tilted(TILT_STEP * t), wisharts.tilted(TILT_STEP * t)
            tilted_terms = [result[1] for result in results if result is not None]
            tilted_covs.append(covariance(*tilted_terms))
        return (np.array(tilted_covs) - covariance(modes, wisharts)) / TILT_STEP


def _ranks_of_equal_reach(modes: Eigenmodes) -> Array:
    """How many of its `modes` each group keeps, so that all groups reach equally far in ℓ. Each keeps at least half.

    A smaller footprint has fewer modes in each band, so as many modes reach further. Its last modes would be correlated
    with another group's remainder, which the split takes to be independent of them.
    """
    # A group's reach is the mean multipole of the E part of the modes that it keeps.
    kept_power = modes.location[:, :, E_MODES].cumsum(axis=1)  # [group, number of modes kept, ℓ]
    ell = np.arange(kept_power.shape[2])
    reach = kept_power @ ell / np.maximum(kept_power.sum(axis=2), TINY)

    # Each group keeps the most modes with which it stays within the shortest reach of any group.
    shortest_reach = reach[:, -1].min()
    is_within = reach <= shortest_reach
    n_beyond_last = is_within[:, ::-1].argmax(axis=1)  # the modes after the last one that is within reach
    most_within = len(modes) - n_beyond_last
    ranks = np.where(is_within.any(axis=1), most_within, 0)
    return np.maximum(ranks, max(len(modes) // 2, 1))

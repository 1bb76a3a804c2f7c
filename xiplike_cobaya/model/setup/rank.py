"""The rank: how many modes are exact, and what the others do to a posterior.

The mean and covariance are right at any rank, so the leading error is in the third cumulant, Δκ₃. Take whitened data z,
and move the mean by 1 σ along a unit vector s. By Edgeworth's expansion the error in log p then changes by

    ½ Σ_bc E_bc (z_b z_c − δ_bc),    with E_bc = Σ_a Δκ₃_abc s_a.

Over random skies that has the variance ½ tr E², and for data that equal the mean it is −½ tr E. Added in quadrature
over the directions that a posterior spans, it is the scatter of the error across that posterior. No parameter's mean
can be off by more of its own σ than this scatter.

The true κ₃ is too costly, so Δκ₃ is extrapolated from what the second half of the modes changes.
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
from .modes import Coupling, find_modes
from .scales import Scales
from .skewness import SkewnessProbes, probes_of
from .subspace import Eigenmodes
from .traces import mode_traces, total_traces
from .wisharts import Shape, fitted, matched, plain_terms

LARGEST_ERROR = 0.025
"""The scatter of the error in log p that the default rank aims at."""
EXTRAPOLATION = 1.5
"""The error that is left, over the change from half the rank. That is so for one that falls as the rank to the −3/4."""
DIRECTIONS = 4
"""So many directions of a posterior are counted, the best measured first."""
PRIOR_WIDTH = 0.3
"""Of the logarithm of each change of the spectra that stands in for a parameter."""
FORM_TOLERANCE = 1e-3
"""The part of the exact forms, in σ, that may be left to the remainder for the sake of fewer matrices."""
DENSITY_SHARE = 2 / 3
"""Of the modes that w uses, if the data also have ξ±. Shear has two components, so its modes reach less far in ℓ than
as many modes of a density. Were w exact further than the shear that it is correlated with, the modes would give a
difference of the two more variance than it has."""


def choose_rank(scales: Scales) -> "Candidate":
    """The fewest modes that are good enough, or else the most that are allowed. More are searched for as needed."""
    problem, settings = scales.problem, scales.problem.settings
    probes = [probes_of(scales, pairing) for pairing in problem.pairings]
    least, most = settings.rank_range(
        problem.layout.n_fields,
        has_separate_points=problem.has_separate_points,
        has_extremes=len(problem.extreme_coefficients) > 0,
    )
    count = most if most <= 2 * least else least * 4 // 3
    while True:
        search = Search(scales, probes, count)
        for rank in [*([] if search.exhausted else range(least, count, 8)), len(search.modes)]:
            if (candidate := Candidate(search, rank)).suffices():
                return candidate
        if search.exhausted or count == most:
            return candidate
        least, count = count + 8, min(count * 5 // 2, most)


class Search:
    """The leading `count` modes, and the true cumulants, whose estimates are the better for knowing those."""

    def __init__(self, scales: Scales, probes: Sequence[Sequence[SkewnessProbes]], count: int) -> None:
        settings = scales.problem.settings
        coupling = Coupling({own[0].pairing: own for own in probes}) if settings.l_exact is None else None
        self.scales, self.modes = scales, find_modes(scales, count, settings.seed, coupling)
        self.exhausted = len(self.modes) < count
        self.targets = [[probe.cumulants(self.modes) for probe in own] for own in probes]

    @cached_property
    def total(self) -> Array:
        """The traces of the whole covariance."""
        return total_traces(self.scales, self.modes)

    @cached_property
    def directions(self) -> tuple[Array, Array]:
        """The whitening of the data, and the whitened steps of the mean that span a posterior.

        The parameters are stood in for by each field's amplitude, and by a common slope and curvature in log ℓ, and
        by the way to any extreme spectra.
        """
        problem = self.scales.problem
        layout, basis, c = problem.layout, problem.basis, problem.coefficients
        whiten = whitener(Wick(layout, self.total)(c))
        shapes = basis.amplitudes[basis.sides(problem.channels)].prod(axis=0)
        response = (problem.windows[:, E_MODES] * shapes) @ basis.hats.T
        by_band = response[layout.a] * c[:-1, layout.i, layout.j].T
        signal, by_band = by_band.sum(axis=1), whiten @ by_band
        amplitudes = [whiten @ (signal * np.mean([layout.i == n, layout.j == n], axis=0)) for n in range(c.shape[1])]
        log_ell = np.log(np.maximum(basis.hats.argmax(axis=1), 1))
        importance = np.sum(by_band**2, axis=0)
        offset = log_ell - importance @ log_ell / (importance.sum() or 1)
        changes = PRIOR_WIDTH * np.column_stack([*amplitudes, by_band @ offset, by_band @ offset**2 / 2])
        for extreme in problem.extreme_coefficients:
            change = np.sum(response[layout.a] * (extreme - c)[:-1, layout.i, layout.j].T, axis=1)
            changes = np.column_stack([changes, whiten @ change])
        steps, sizes, _ = np.linalg.svd(changes, full_matrices=False)
        return whiten, (steps * sizes / np.hypot(sizes, 1)).T[:DIRECTIONS]


@dataclass(frozen=True, eq=False)
class Candidate:
    """The split that the first `rank` modes of a `search` give. Each part is computed when it is first needed."""

    search: Search
    rank: int

    def suffices(self) -> bool:
        """Whether single points meet the tolerance, and the posterior its aim. The cheapest check comes first."""
        settings = self.search.scales.problem.settings
        return bool(
            fitted(self._plain_terms, self.modes, self.search.targets)[1].max() <= settings.allowed_skewness
            and self.missing_skewness.max() <= settings.allowed_skewness
            and (settings.by_tolerance or self.posterior_error <= LARGEST_ERROR)
        )

    @cached_property
    def modes(self) -> Eigenmodes:
        return replace(self._leading, forms=np.tensordot(*self.compressed, 1))

    @cached_property
    def compressed(self) -> tuple[Array, Array]:
        """`mix` and `base` with ``forms = mix @ base``. Each pairing has matrices of its own."""
        forms, columns, bases = self._leading.forms, [], []
        for reference, *_ in self.search.targets:
            own = reference.pairing.channels
            mix, base = compress(forms[own].reshape(len(own), -1), FORM_TOLERANCE * np.sqrt(reference.variance))
            columns.append(np.zeros((len(forms), len(base))))
            columns[-1][own] = mix
            bases.append(base)
        return np.hstack(columns), np.vstack(bases).reshape(-1, *forms.shape[1:])

    @cached_property
    def remainder(self) -> Array:
        """The traces of the covariance that the modes leave."""
        return self.search.total - mode_traces(self.search.scales, self.modes)

    @property
    def shape(self) -> Shape:
        return self._fit[0]

    @property
    def missing_skewness(self) -> Array:
        """The largest error in each channel, among the reference and its variants."""
        return self._fit[1]

    @cached_property
    def posterior_error(self) -> float:
        """The scatter of the error in log p across a posterior: for random skies or for the mean, whichever is more."""
        if self.search.exhausted and self.rank == len(self.search.modes):
            return 0.0
        whiten, steps = self.search.directions
        coarser = Candidate(self.search, self.rank // 2)
        errors = whiten @ (self._third_cumulant(steps @ whiten) - coarser._third_cumulant(steps @ whiten)) @ whiten.T
        return EXTRAPOLATION * float(
            max(np.linalg.norm(errors) / np.sqrt(2), np.linalg.norm(np.trace(errors, 0, 1, 2)) / 2)
        )

    @cached_property
    def _leading(self) -> Eigenmodes:
        """The first `rank` modes, less those with which one group would reach further in ℓ than another."""
        problem, modes = self.search.scales.problem, self.search.modes.leading(max(self.rank, 1))
        sides = problem.basis.sides(problem.channels)
        ranks = np.full(sides.shape, self.rank)
        if problem.settings.l_exact is not None or self.search.exhausted:
            return modes.trimmed(ranks)
        if problem.has_separate_points:
            return modes.trimmed(_ranks_of_equal_reach(modes)[sides])
        if any(channel.left.spin for channel in problem.channels):
            of_densities = [channel.filter.spins == (0, 0) for channel in problem.channels]
            ranks[:, of_densities] = np.ceil(DENSITY_SHARE * self.rank)
        return modes.trimmed(ranks)

    @cached_property
    def _plain_terms(self) -> Shape:
        scales = self.search.scales
        skewed = scales.problem.settings.has_wishart_terms
        return plain_terms(scales, self._leading) if skewed else Shape.gaussian(scales)

    @cached_property
    def _fit(self) -> tuple[Shape, Array]:
        shape, search = self._plain_terms, self.search
        if len(shape.dof):
            shape = matched(shape, search.scales.problem, self.remainder, search.total)
        return fitted(shape, self.modes, search.targets)

    def _third_cumulant(self, tilts: Array) -> Array:
        """Σ_a κ₃_abc t_a for each of the `tilts` t, at the reference spectra: the slope of a tilted covariance."""
        problem, step = self.search.scales.problem, 0.01
        layout, c, cov = problem.layout, problem.coefficients, self.modes.cov
        modes = Modes.of_blocks(layout, *self.compressed, layout.summed(cov.reshape(*cov.shape[:3], -1), c))
        wisharts = Wisharts.of_blocks(layout, self.shape.weight, self.shape.dof, layout.summed(self.shape.bands, c))
        terms: list[Modes | Wisharts] = [modes, wisharts]
        tilted = [covariance(*(found[1] for term in terms if (found := term.tilted(step * t)))) for t in tilts]
        return (np.array(tilted) - covariance(*terms)) / step


def _ranks_of_equal_reach(modes: Eigenmodes) -> Array:
    """How many of its `modes` each group keeps, so that they reach equally far in ℓ. That is at least half of them.

    A smaller footprint has fewer modes in each band, so as many modes reach further. The last ones would be correlated
    with another group's remainder, which the split takes to be independent of them.
    """
    of_e_modes = modes.location[:, :, E_MODES].cumsum(axis=1)  # [group, number of modes kept, ℓ]
    mean_ell = of_e_modes @ np.arange(of_e_modes.shape[2]) / np.maximum(of_e_modes.sum(axis=2), 1e-300)
    within = mean_ell <= mean_ell[:, -1].min()
    last_within = len(modes) - within[:, ::-1].argmax(axis=1)
    return np.where(within.any(axis=1), last_within, 0).clip(len(modes) // 2 or 1)

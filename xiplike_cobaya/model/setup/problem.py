"""The input of a split, which is also its key in the cache.

A `Pairing` makes one case of the correlations within a group of fields and between two. A correlation y₁ᵀ K y₂ of two
fields is a symmetric form in both together, with the matrix [[0, K/2], [Kᵀ/2, 0]]. So what the set-up does for one
field with itself, it can do for two.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...density.layout import Layout
from ...errors import MAX_NSIDE, InputError, require_at_most, require_memory
from ...sky.estimators import Estimator
from ...sky.fields import Channel, members
from ...sky.filters import B_MODES, MULTIPOLE
from ..bands import Basis
from ..prediction import Prediction

DEFAULT_TOLERANCE, PAPER_TOLERANCE = 0.015, 0.001
USUAL_MODES, MORE_MODES = 320, 512
"""The most exact modes of all fields together. The paper's split needs more, and so do band powers of FEW_FIELDS."""
FEW_FIELDS = 3
PRECISION, MATCHED_PRECISION = 0.003, 0.01
"""The standard error that the probes aim at, as a share of each point's variance. The second is for a model that will
be matched to a survey's covariance. The probes then give only the small change of the covariance across a posterior."""
BYTES_PER_HARMONIC = 40
"""Of each mode, while the set-up looks for them."""


@dataclass(frozen=True)
class Settings:
    """How to split. The arguments of `Model` describe each one."""

    l_exact: int | None = None
    rank: int | None = None
    tolerance: float | None = None
    max_rank: int | None = None
    skewed_remainder: bool = True
    work_nside: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        if self.seed is None:
            object.__setattr__(self, "seed", 0)
        for name, least in {"l_exact": 2, "rank": 1, "max_rank": 1, "work_nside": 8, "seed": 0}.items():
            value = getattr(self, name)
            if value is not None and (isinstance(value, bool) or not isinstance(value, Integral) or value < least):
                raise InputError(f"{name} is {value!r}: give an integer of {least} or more, or leave it out.")
        require_at_most(self.work_nside or 0, MAX_NSIDE, "work_nside", "Leave it out, or give one such as 256.")
        if self.tolerance is not None and not (isinstance(self.tolerance, Real) and self.tolerance > 0):
            raise InputError(f"tolerance is {self.tolerance!r}: give a skewness above 0, such as 0.01.")

    def rank_range(
        self, n_fields: int, *, has_separate_points: bool = False, has_extremes: bool = False
    ) -> tuple[int, int]:
        """The lowest and highest rank to consider. An evaluation costs (n_fields × rank)³."""
        if self.rank is not None:
            return self.rank, self.rank
        needs_more = self.l_exact is not None or (has_separate_points and n_fields <= FEW_FIELDS)
        most = self.max_rank or max((MORE_MODES if needs_more else USUAL_MODES) // n_fields, 24)
        if self.l_exact is not None and (harmonics := 2 * (self.l_exact + 1) ** 2 - 8) <= most:
            return harmonics, harmonics
        least = max(96 // n_fields, 48)
        return min(2 * least if has_extremes else least, most), most

    def require_room(self, lmax: int, n_fields: int) -> None:
        """Refuse a resolution at which the fewest modes would not fit, for spectra up to `lmax`."""
        if name := "l_exact" if self.l_exact else "work_nside" if self.work_nside else None:
            limit, rank = min(lmax, self.l_exact or 2 * getattr(self, name) - 1), self.rank_range(n_fields)[0]
            what = f"{name} = {getattr(self, name)} at a rank of {rank}"
            require_memory(BYTES_PER_HARMONIC * rank * (limit + 1) ** 2, what, f"Lower {name}, or the rank.")

    @property
    def has_wishart_terms(self) -> bool:
        return self.skewed_remainder and self.l_exact is None

    @property
    def by_tolerance(self) -> bool:
        """Whether the skewness of single points decides the rank alone."""
        return self.tolerance is not None or not self.has_wishart_terms

    @property
    def allowed_skewness(self) -> float:
        return self.tolerance or (DEFAULT_TOLERANCE if self.l_exact is None else PAPER_TOLERANCE)


@dataclass(frozen=True, eq=False)
class RepresentativeFields:
    """One field or two that stand for their groups, with ``spectra[m, n, ℓ]`` and ``noise[m]``."""

    spectra: Array
    noise: Array


@dataclass(frozen=True, eq=False)
class Pairing:
    """The `channels` within one group or between two, its `sides`.

    The modes are made for its `reference`. They must also serve its `representatives` under other slopes, and its
    `extremes` as they are. Those are the same fields under the other spectra that a fit can reach.
    """

    sides: tuple[int, ...]
    channels: Array
    reference: RepresentativeFields
    representatives: Sequence[RepresentativeFields]
    extremes: Sequence[RepresentativeFields]

    def joint_forms(self, forms: Array) -> Array:
        """The symmetric matrices of these channels on the modes of all sides, from ``forms[a]`` of all channels."""
        own = forms[self.channels]
        return own if len(self.sides) == 1 else np.block([[0 * own, own / 2], [own.swapaxes(1, 2) / 2, 0 * own]])

    def joint_cov(self, cov: Array, c: Array) -> Array:
        """The covariance of the modes of all sides, from ``cov[g, h, band]`` and coefficients ``c[band, m, n]``."""
        sides = list(enumerate(self.sides))
        return np.block([[np.tensordot(c[:, m, n], cov[g, h], 1) for n, h in sides] for m, g in sides])


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that a `Split` depends on.

    ``references[g]`` is the redshift bin with most signal in each group. Its modes serve the whole group.
    ``windows[a, (E, B), ℓ]`` give each channel's mean. `coefficients` are the bands of all
    the fields at the reference spectra, and `extreme_coefficients` at the ends of what a fit can reach.
    """

    statistic: Estimator
    channels: Sequence[Channel]
    windows: Array
    basis: Basis
    references: Sequence[RepresentativeFields]
    pairings: Sequence[Pairing]
    layout: Layout
    coefficients: Array
    settings: Settings
    extreme_coefficients: Sequence[Array] = ()
    precision: float = PRECISION

    @property
    def has_separate_points(self) -> bool:
        """Whether some points see other modes than the rest, as bands of multipoles do, and B modes beside E modes.

        The exact modes then hold nearly all of some points, and little of others.
        """
        return any(one.filter.axis == MULTIPOLE or one.filter.parity == B_MODES for one in self.channels)


def pose(
    linear: Prediction, settings: Settings, extreme_cl: Sequence[ArrayLike] = (), *, is_matched: bool = False
) -> Problem:
    """The problem for the fields that are hardest to model.

    Within a group those have most and least signal. Between two groups they are the most correlated pair.
    A model that `is_matched` takes its covariance at the reference from a survey.
    """
    if settings.l_exact is not None and settings.l_exact > linear.lmax:
        raise InputError(f"l_exact = {settings.l_exact} is above lmax = {linear.lmax}. Lower l_exact, or leave it out.")
    settings.require_room(linear.lmax, linear.layout.n_fields)
    cl, noise, layout = linear.observed(linear.reference), linear.noise, linear.layout
    autos = np.maximum(cl.diagonal(0, 1, 2), 0)
    extremes = [linear.observed(linear.checked_extreme(own)) for own in extreme_cl]

    def representative(fields: Sequence[int], spectra: Array = cl) -> RepresentativeFields:
        own = spectra[:, fields][:, :, fields].transpose(1, 2, 0)
        return RepresentativeFields(np.maximum(own, 0) if len(fields) == 1 else own, noise[list(fields)])

    def most_correlated(points: Array) -> list[int]:
        pairs = np.unique([layout.i[points], layout.j[points]], axis=1).T.tolist()
        return max(pairs, key=lambda pair: _correlation(cl[:, pair[0], pair[1]], (autos[:, pair] + noise[pair]).T))

    def each_case(fields: Sequence[int]) -> list[RepresentativeFields]:
        """The strongest comes first. Modes that hold its large waves also hold those waves when they are weaker."""
        cases = [representative(fields, spectra) for spectra in (cl, *extremes)]
        return sorted(cases, key=lambda case: -np.trace(case.spectra).sum())

    # The field with most signal in each group, and the one with least if that is another.
    ends = []
    for fields in layout.groups:
        order = fields.start + np.lexsort((noise[fields], autos[:, fields].sum(axis=0)))
        ends.append([[order[-1]], [order[0]]][: len(order)])
        if not (autos[:, order[-1]].any() or noise[order[-1]]):
            raise InputError("reference_cl is zero and there is no noise, so nothing varies. Give signal or noise.")

    pairings = []
    for (g, h), own in members(zip(*linear.basis.sides(linear.channels).tolist(), strict=True)).items():
        chosen = ends[g] if g == h else [most_correlated(np.isin(layout.a, own))]
        reference, *others = (case for fields in chosen for case in each_case(fields))
        sides = (g,) if g == h else (g, h)
        pairings.append(
            Pairing(sides, np.array(own), reference, list(map(representative, chosen)), others if extremes else [])
        )
    references = [each_case(strongest)[0] for strongest, *_ in ends]
    given = linear.survey.statistic, linear.channels, linear.windows.of_masks.signal, linear.basis
    return Problem(
        *given,
        references,
        pairings,
        layout,
        linear.coefficients(linear.reference),
        settings,
        list(map(linear.coefficients, extreme_cl)),
        MATCHED_PRECISION if is_matched and settings.l_exact is None else PRECISION,
    )


def _correlation(cross: Array, totals: Array) -> float:
    """The size of two fields' correlation coefficient, noise included, summed over log ℓ."""
    power = np.sqrt(totals[0] * totals[1])
    return float(np.sum(np.abs(cross) / np.where(power > 0, power, np.inf) / np.arange(1, len(cross) + 1)))

"""The input of a split, which is also the split's key in the cache.

Fields of one spin and one mask form a *group*, and share their exact modes. Shear on one mask is the case of one group.
A *channel* is one filter, such as ξ⁺ in an angular bin, between two groups. A *pairing* holds all the channels between
two groups, or within one group. The set-up treats each pairing in turn, so its time grows as the square of the number
of groups.

The set-up does not look at every redshift bin, but at the *representatives* that are hardest to model. Within a group,
these are the fields with most and with least signal. Between two groups, the skewness is checked on the most correlated
pair of fields.

One piece of code serves both kinds of pairing. A correlation y₁ᵀ K y₂ of two fields is a symmetric form in both fields
together, with the matrix [[0, K/2], [Kᵀ/2, 0]]. So what the set-up does for one field with itself, it can do for two.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from numbers import Integral, Real

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...density.layout import Layout
from ...density.matrices import safe_divisor
from ...errors import MAX_NSIDE, InputError, require_at_most, require_memory
from ...sky.estimators import Estimator
from ...sky.fields import Channel, members, with_transposes
from ...sky.filters import B_MODES, MULTIPOLE
from ..bands import Basis
from ..prediction import Prediction

DEFAULT_TOLERANCE, PAPER_TOLERANCE = 0.015, 0.001
"""The error allowed in a point's skewness, unless the user sets one: in the default split, and in the paper's."""
USUAL_MODES, MORE_MODES = 320, 512
"""The most exact modes of all fields together. The paper's split needs more, and so do band powers of FEW_FIELDS."""
FEW_FIELDS = 3
"""The band powers of up to this many fields may have MORE_MODES."""
LOWEST_CAP = 24
"""However many fields share the modes, the rank may rise to this."""
FEWEST_MODES, LOWEST_RANK = 96, 48
"""The first rank that is tried gives all fields together FEWEST_MODES, and is at least LOWEST_RANK. The highest
allowed rank overrides both."""
PRECISION = 0.003
"""The standard error that the probes of the covariance aim at, as a share of each point's variance."""
MATCHED_PRECISION = 0.01
"""The precision for a model that will be matched to a survey's covariance. The probes then give only the small change
of the covariance across a posterior."""
BYTES_PER_HARMONIC = 40
"""The memory that each harmonic of each mode takes, while the set-up looks for the modes."""
LEAST_SETTINGS = {"l_exact": 2, "rank": 1, "max_rank": 1, "work_nside": 8, "seed": 0}
"""The settings that are integers, each with its least allowed value."""


@dataclass(frozen=True)
class Settings:
    """How to split. The arguments of `Model` describe each setting."""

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
        for name, least in LEAST_SETTINGS.items():
            value = getattr(self, name)
            if value is None:
                continue
            if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
                raise InputError(f"{name} is {value!r}: give an integer of {least} or more, or leave it out.")
        if self.work_nside is not None:
            require_at_most(self.work_nside, MAX_NSIDE, "work_nside", "Leave it out, or give one such as 256.")
        if self.tolerance is not None and not (isinstance(self.tolerance, Real) and self.tolerance > 0):
            raise InputError(f"tolerance is {self.tolerance!r}: give a skewness above 0, such as 0.01.")

    def rank_range(
        self, n_fields: int, *, has_separate_points: bool = False, has_extremes: bool = False
    ) -> tuple[int, int]:
        """The lowest and the highest rank to consider. An evaluation costs (n_fields × rank)³."""
        if self.rank is not None:
            return self.rank, self.rank

        if self.max_rank is not None:
            highest = self.max_rank
        else:
            needs_more = self.is_paper_split or (has_separate_points and n_fields <= FEW_FIELDS)
            modes = MORE_MODES if needs_more else USUAL_MODES
            highest = max(modes // n_fields, LOWEST_CAP)

        # If it can, the paper's split keeps every harmonic: those of E and of B, from ℓ = 2 to l_exact.
        if self.l_exact is not None:
            harmonics = 2 * ((self.l_exact + 1) ** 2 - 4)
            if harmonics <= highest:
                return harmonics, harmonics

        lowest = max(FEWEST_MODES // n_fields, LOWEST_RANK)
        if has_extremes:
            lowest *= 2
        return min(lowest, highest), highest

    def require_room(self, lmax: int, n_fields: int) -> None:
        """Refuse a chosen resolution at which even the fewest modes would not fit in memory.

        The spectra run up to `lmax`.
        """
        if self.l_exact is not None:
            name = "l_exact"
            limit = min(lmax, self.l_exact)
        elif self.work_nside is not None:
            name = "work_nside"
            limit = min(lmax, last_large_multipole(self.work_nside))
        else:
            return
        rank, _ = self.rank_range(n_fields)
        what = f"{name} = {getattr(self, name)} at a rank of {rank}"
        require_memory(BYTES_PER_HARMONIC * rank * (limit + 1) ** 2, what, f"Lower {name}, or the rank.")

    @property
    def is_paper_split(self) -> bool:
        """Whether the split is that of Oehl & Tröster, which is exact up to `l_exact` and Gaussian above."""
        return self.l_exact is not None

    @property
    def has_wishart_terms(self) -> bool:
        return self.skewed_remainder and not self.is_paper_split

    @property
    def by_tolerance(self) -> bool:
        """Whether the skewness of single points alone decides the rank."""
        return self.tolerance is not None or not self.has_wishart_terms

    @property
    def allowed_skewness(self) -> float:
        """The error that is allowed in the skewness of a point."""
        if self.tolerance is not None:
            return self.tolerance
        return PAPER_TOLERANCE if self.is_paper_split else DEFAULT_TOLERANCE


@dataclass(frozen=True, eq=False)
class RepresentativeFields:
    """One field or two that stand for their groups. The fields m and n have ``spectra[m, n, ℓ]`` and ``noise[m]``."""

    spectra: Array
    noise: Array


@dataclass(frozen=True, eq=False)
class Pairing:
    """The channels within one group or between two. `sides` are the groups' indices, and `channels` the channels'.

    The modes are made for the pairing's `reference`. The modes must also serve the `representatives` under other
    slopes, and the `extremes` as they are. The extremes are the representatives under the other spectra that a fit can
    reach.
    """

    sides: tuple[int, ...]
    channels: Array
    reference: RepresentativeFields
    representatives: Sequence[RepresentativeFields]
    extremes: Sequence[RepresentativeFields]

    @property
    def left(self) -> int:
        """The group on the left of the kernels."""
        return self.sides[0]

    @property
    def right(self) -> int:
        """The group on the right of the kernels. Within one group, it is also the `left` group."""
        return self.sides[-1]

    def joint_forms(self, forms: Array) -> Array:
        """The symmetric matrices of these channels on the modes of all sides, from ``forms[a]`` of all channels."""
        chosen = forms[self.channels]
        if len(self.sides) == 1:
            return chosen
        zeros = 0 * chosen
        return np.block([[zeros, chosen / 2], [chosen.swapaxes(1, 2) / 2, zeros]])

    def joint_cov(self, cov: Array, c: Array) -> Array:
        """The covariance of the modes of all sides, from ``cov[g, h, band]`` and coefficients ``c[band, m, n]``."""
        rows = []
        for m, g in enumerate(self.sides):
            rows.append([np.tensordot(c[:, m, n], cov[g, h], 1) for n, h in enumerate(self.sides)])
        return np.block(rows)


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that a `Split` depends on.

    ``references[g]`` is the redshift bin with most signal in the group g, and its modes serve the whole group.
    ``windows[a, (E, B), ℓ]`` give the mean of each channel a. `coefficients` are the band coefficients of all the
    fields at the reference spectra, and `extreme_coefficients` are the same at the ends of what a fit can reach.
    """

    estimator: Estimator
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
        """Whether some points see other modes than the rest, as band powers do, and B modes beside E modes.

        The exact modes then hold nearly all of some points, and little of others.
        """
        return any(channel.filter.axis == MULTIPOLE or channel.filter.parity == B_MODES for channel in self.channels)

    def trace_blocks(self) -> Iterator[tuple[tuple[int, int], list[int], tuple[int, int], list[int]]]:
        """The blocks of a table ``traces[a, b]``, within each of which the rows and the columns keep their groups.

        Each block is given as the left and right group of its rows, those rows, and the same for its columns. The rows
        are channels, and the columns go on with the channels' transposes.
        """
        left, right = self.basis.sides(with_transposes(self.channels)).tolist()
        sides = list(zip(left, right, strict=True))
        rows_by_groups = members(sides[: len(self.channels)])
        columns_by_groups = members(sides)
        for row_groups, column_groups in product(rows_by_groups, columns_by_groups):
            yield row_groups, rows_by_groups[row_groups], column_groups, columns_by_groups[column_groups]


def last_large_multipole(nside: int) -> int:
    """The highest multipole that a set-up at `nside` treats in full, if the maps have finer pixels."""
    return 2 * nside - 1


def pose(
    prediction: Prediction, settings: Settings, extreme_cl: Sequence[ArrayLike] = (), *, is_matched: bool = False
) -> Problem:
    """The problem that the set-up has to solve for the points of a `prediction`.

    A model that `is_matched` takes its covariance at the reference spectra from a survey.
    """
    layout = prediction.layout
    noise = prediction.noise
    if settings.l_exact is not None and settings.l_exact > prediction.lmax:
        raise InputError(
            f"l_exact = {settings.l_exact} is above lmax = {prediction.lmax}. Lower l_exact, or leave it out."
        )
    settings.require_room(prediction.lmax, layout.n_fields)
    cl = prediction.observed(prediction.reference)
    extremes = [prediction.observed(prediction.checked_extreme(spectra)) for spectra in extreme_cl]
    autos = np.maximum(cl.diagonal(axis1=1, axis2=2), 0)
    strongest_and_weakest = [_strongest_and_weakest(fields, autos, noise) for fields in layout.groups]

    # Gather the channels into pairings, and choose each pairing's representatives.
    left, right = prediction.basis.sides(prediction.channels).tolist()
    pairings = []
    for (g, h), channels in members(zip(left, right, strict=True)).items():
        if g == h:
            sides: tuple[int, ...] = (g,)
            chosen = [[field] for field in strongest_and_weakest[g]]
        else:
            sides = (g, h)
            chosen = [_most_correlated(layout, channels, cl, autos, noise)]

        # Take the chosen fields under every set of spectra. The strongest case of the first fields is the reference.
        cases = []
        for fields in chosen:
            cases += _strongest_first(fields, [cl, *extremes], noise)
        pairing = Pairing(
            sides=sides,
            channels=np.array(channels),
            reference=cases[0],
            representatives=[_representative(fields, cl, noise) for fields in chosen],
            extremes=cases[1:] if extremes else [],
        )
        pairings.append(pairing)

    references = [_strongest_first([strongest], [cl, *extremes], noise)[0] for strongest, *_ in strongest_and_weakest]
    return Problem(
        estimator=prediction.survey.statistic,
        channels=prediction.channels,
        windows=prediction.windows.of_masks.signal,
        basis=prediction.basis,
        references=references,
        pairings=pairings,
        layout=layout,
        coefficients=prediction.coefficients(prediction.reference),
        settings=settings,
        extreme_coefficients=[prediction.coefficients(spectra) for spectra in extreme_cl],
        precision=MATCHED_PRECISION if is_matched and not settings.is_paper_split else PRECISION,
    )


def _strongest_and_weakest(fields: slice, autos: Array, noise: Array) -> list[int]:
    """The field with most signal among a group's `fields`, and the field with least if there is more than one.

    The signal is the sum of ``autos[ℓ, field]``. Of two fields with the same signal, the noisier counts as stronger.
    """
    rising = fields.start + np.lexsort((noise[fields], autos[:, fields].sum(axis=0)))
    weakest, strongest = rising[0], rising[-1]
    if not autos[:, strongest].any() and noise[strongest] == 0:
        raise InputError("reference_cl is zero and there is no noise, so nothing varies. Give signal or noise.")
    return [strongest] if len(rising) == 1 else [strongest, weakest]


def _most_correlated(layout: Layout, channels: list[int], cl: Array, autos: Array, noise: Array) -> list[int]:
    """The most correlated pair of fields that any point in these `channels` measures."""
    is_measured = np.isin(layout.a, channels)
    pairs = np.unique([layout.i[is_measured], layout.j[is_measured]], axis=1).T.tolist()

    def correlation(pair: list[int]) -> float:
        """The size of two fields' correlation coefficient, noise included, summed over log ℓ."""
        i, j = pair
        power = np.sqrt((autos[:, i] + noise[i]) * (autos[:, j] + noise[j]))
        return float(np.sum(np.abs(cl[:, i, j]) / safe_divisor(power) / np.arange(1, len(cl) + 1)))

    return max(pairs, key=correlation)


def _representative(fields: list[int], cl: Array, noise: Array) -> RepresentativeFields:
    """One or two `fields`, cut out of the spectra ``cl[ℓ, i, j]`` and the `noise` of all fields."""
    spectra = cl[:, fields][:, :, fields].transpose(1, 2, 0)
    if len(fields) == 1:
        spectra = np.maximum(spectra, 0)
    return RepresentativeFields(spectra, noise[fields])


def _strongest_first(fields: list[int], all_spectra: Sequence[Array], noise: Array) -> list[RepresentativeFields]:
    """The `fields` under each of `all_spectra`, with the strongest signal first.

    The modes are made for the first. Modes that hold its large waves also hold those waves when they are weaker.
    """
    cases = [_representative(fields, cl, noise) for cl in all_spectra]
    return sorted(cases, key=lambda case: -np.trace(case.spectra).sum())

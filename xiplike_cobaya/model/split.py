"""The slow step: splitting ξ± into exact modes and a remainder, for all spectra at once."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real

import numpy as np

from ..arrays import Array
from ..density.matrices import compress
from ..errors import InputError
from ..sky.estimators import Estimator
from ..sky.kernels import b_mode_signs
from ..sky.points import AngularBin
from ..threads import serial_blas
from .modes import Eigenmodes, find_modes
from .remainder import remainder_traces
from .scales import Scales, divide_at, divide_smoothly
from .skewness import Shape, SkewnessBudget, shape_remainder

logger = logging.getLogger(__name__)

DEFAULT_TOLERANCE, PAPER_TOLERANCE = 0.015, 0.001
FORM_TOLERANCE = 1e-3
"""The part of the exact forms, in σ, that may be left to the remainder for the sake of fewer matrices."""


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
        if self.tolerance is not None and not (isinstance(self.tolerance, Real) and self.tolerance > 0):
            raise InputError(f"tolerance is {self.tolerance!r}: give a skewness above 0, such as 0.01.")

    def rank_range(self, n_fields: int) -> tuple[int, int]:
        """The lowest and highest rank to consider. An evaluation costs (n_fields × rank)³."""
        if self.rank is not None:
            return self.rank, self.rank
        most = self.max_rank or max((320 if self.l_exact is None else 512) // n_fields, 24)
        if self.l_exact is not None and (harmonics := 2 * (self.l_exact + 1) ** 2 - 8) <= most:
            return harmonics, harmonics
        return min(max(96 // n_fields, 48), most), most

    @property
    def allowed_skewness(self) -> float:
        return self.tolerance or (DEFAULT_TOLERANCE if self.l_exact is None else PAPER_TOLERANCE)


@dataclass(frozen=True, eq=False)
class Split:
    """All that an evaluation needs. Each band index ends with white noise.

    The exact forms are ``mix @ base``, and ``mode_cov[band]`` is the modes' covariance per unit of a band.
    ``rest[a, b, band, band]`` are the remainder's traces, if it is modelled, and the `shape_` arrays are its `Shape`.
    The last two describe an auto-correlation of the reference bin, in each angular bin.
    """

    mix: Array
    base: Array
    mode_cov: Array
    rest: Array
    shape_weight: Array
    shape_dof: Array
    shape_bands: Array
    exact_share: Array
    missing_skewness: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """Everything that a `Split` depends on. `signal` and `noise` are those of the reference bin."""

    statistic: Estimator
    f_sky: float
    bins: Sequence[AngularBin]
    windows: Array
    basis: Array
    signal: Array
    noise: float
    n_fields: int
    modelled_remainder: bool
    settings: Settings


def compute_split(problem: Problem) -> Split:
    logger.info("Finding the exact modes of this mask. This is done once.")
    settings = problem.settings
    common = (
        problem.statistic,
        problem.bins,
        problem.basis,
        problem.signal,
        problem.noise,
        settings.work_nside,
    )
    with serial_blas():
        if settings.l_exact is None:
            scales = divide_smoothly(*common)
        else:
            scales = divide_at(settings.l_exact, problem.f_sky, *common)
        modes, shape, missing, variance = _choose_modes(problem, scales)
        mix, base = compress(modes.forms.reshape(len(variance), -1), FORM_TOLERANCE * np.sqrt(variance))
        modes = replace(modes, forms=(mix @ base).reshape(modes.forms.shape))
        rest = remainder_traces(scales, modes, settings.seed) if problem.modelled_remainder else np.empty(0)
    share = 2 * np.sum(modes.forms**2, axis=(1, 2)) / np.where(variance > 0, variance, np.inf)
    base, cov = base.reshape(-1, len(modes), len(modes)), np.ascontiguousarray(modes.cov)
    return Split(mix, base, cov, rest, shape.weight, shape.dof, shape.bands, np.minimum(share, 1), missing)


def _choose_modes(problem: Problem, scales: Scales) -> tuple[Eigenmodes, Shape, Array, Array]:
    """The fewest modes that meet the tolerance, their `Shape`, the missing skewness and the variance."""
    settings = problem.settings
    response = None
    if settings.skewed_remainder and settings.l_exact is None:
        ell = np.arange(scales.lmax + 1)
        e_modes = problem.windows[:, ell] / (2 * ell + 1)
        response = np.stack([e_modes, e_modes * b_mode_signs(problem.bins)[:, None]], axis=1)
    budget = SkewnessBudget(scales, settings.seed)
    least, most = settings.rank_range(problem.n_fields)
    searched = most if most <= 2 * least else least * 4 // 3
    while True:
        modes = find_modes(scales, searched, settings.seed)
        variance, third = budget.cumulants(modes)
        exhausted = len(modes) < searched
        for rank in [*([] if exhausted else range(least, searched, 8)), len(modes)]:
            shape, missing = shape_remainder(scales, modes.leading(rank), response, variance, third)
            if met := np.abs(missing).max() <= settings.allowed_skewness:
                break
        if met or exhausted or searched == most:
            return modes.leading(rank), shape, np.abs(missing), variance
        least, searched = searched, min(searched * 5 // 2, most)

"""Which points of a data vector need the exact likelihood, and does the model hold all their skewness?

Nothing is fitted. Each point's distribution at the fiducial spectra is set against the Gaussian of the same mean and
width, against the measured value, and against simulations if there are any.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special, stats

from ..analysis.analysis import Analysis
from ..analysis.cuts import AnyCut, Cut
from ..arrays import Array
from ..density.marginal import Marginal
from ..density.matrices import root
from ..formats.angles import degrees_per
from ..formats.measurement import Measurement
from ..model.model import Model
from ..sky.filters import E_MODES
from ..sky.points import Point, name_of
from ..spectra.universe import Universe

NOTICEABLE = 0.02
"""The error of the Gaussian, as a share of the peak, above which a point needs the exact likelihood."""
FALSE_ALARM = 0.01
"""The chance that simulations of a correct model fail on any of the points."""
GRID = np.linspace(-4, 5, 91)
"""The values of (ξ − mean)/σ at which the distributions are tabulated."""


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The `marginals` of the `data`, each point's share of signal from `nonlinear` scales, and ``simulated[sky, k]``.

    Angles are given in `unit`. `underestimate` is the warning that the error bars are too small, if they are.
    """

    data: Measurement
    marginals: Sequence[Marginal]
    nonlinear: Array
    simulated: Array | None
    unit: str
    underestimate: str | None = None

    @property
    def points(self) -> Sequence[Point]:
        return self.data.points

    def name(self, k: int) -> str:
        """As a `Point` prints itself, but in `unit`."""
        return name_of(self.points[k], self.unit, degrees_per(self.unit))

    def of_kind(self, kind: str) -> Array:
        return np.array([point.kind == kind for point in self.points])

    @cached_property
    def densities(self) -> Array:
        """``densities[k, z]`` on the GRID, per σ."""
        return np.array([m.std * m.pdf(m.mean + GRID * m.std) for m in self.marginals])

    @cached_property
    def differences(self) -> Array:
        """Those less the Gaussian of the same mean and σ, as shares of their peaks."""
        return (self.densities - stats.norm.pdf(GRID)) / self.densities.max(axis=1, keepdims=True)

    @cached_property
    def gaussian_error(self) -> Array:
        return np.abs(self.differences).max(axis=1)

    @property
    def needs_exact(self) -> Array:
        return self.gaussian_error > NOTICEABLE

    @cached_property
    def residuals(self) -> Array:
        """(ξ − mean)/σ of the data."""
        return np.array([(x - m.mean) / m.std for m, x in zip(self.marginals, self.data.values, strict=True)])

    @cached_property
    def significance(self) -> Array:
        """The data's distance from the median, as the number of σ at which a Gaussian has the same tail."""
        tails = [m.log_tail(x) for m, x in zip(self.marginals, self.data.values, strict=True)]
        return np.where(self.residuals > 0, -1, 1) * special.ndtri_exp(tails)

    def intervals(self, sigmas: float) -> Array:
        """``ends[k, (low, high)]`` in (ξ − mean)/σ, of the central interval as likely as a Gaussian's ± `sigmas`."""
        return np.array([np.interp(stats.norm.cdf([-sigmas, sigmas]), cdf, GRID) for cdf in self._cumulative])

    @cached_property
    def kolmogorov(self) -> Array:
        """√n times the largest gap between the cumulative distributions of the model and of the n simulations."""
        assert self.simulated is not None
        gaps = [
            stats.ks_1samp(xi, m.cdf, method="asymp") for xi, m in zip(self.simulated.T, self.marginals, strict=True)
        ]
        return np.sqrt(len(self.simulated)) * np.array([gap.statistic for gap in gaps])

    @cached_property
    def kolmogorov_limit(self) -> float:
        """The value above which simulations disagree."""
        assert self.simulated is not None
        n = len(self.simulated)
        return float(np.sqrt(n) * stats.kstwo.isf(FALSE_ALARM / len(self.points), n))

    def least_gaussian(self, count: int) -> list[int]:
        """The points at which the Gaussian is worst, of different filters as far as there are enough."""
        order = np.argsort(-self.gaussian_error, kind="stable").tolist()
        leaders = set({self.points[k].filter: k for k in reversed(order)}.values())
        return sorted(order, key=lambda k: k not in leaders)[:count]

    @cached_property
    def _cumulative(self) -> Array:
        return np.array([m.cdf(m.mean + GRID * m.std) for m in self.marginals])


@dataclass(frozen=True, eq=False)
class SkewnessBudget:
    """Each point's skewness from the `rank` exact modes and from the Wishart terms, and a bound on what is missing."""

    rank: int
    modes: Array
    wisharts: Array
    missing: Array
    tolerance: float

    @property
    def converged(self) -> bool:
        return bool(self.missing.max() <= self.tolerance)


@dataclass(frozen=True, eq=False)
class SkewnessByMultipole:
    """``skewness[step, k]`` of the paper's split, which has no Wishart terms, as `l_exact` rises to that in use."""

    l_exact: list[int]
    skewness: Array


Convergence = SkewnessBudget | SkewnessByMultipole


def diagnose(analysis: Analysis, universe: Universe, simulated: Array | None) -> tuple[Diagnosis, Convergence]:
    """Of an analysis whose fiducial spectra are those of `universe`, and of its ``simulated[sky, k]``.

    Simulated skies are Gaussian, so they get the scatter of any further terms added.
    """
    model, unit = _model(analysis), _users_unit(analysis.data, analysis.options.cuts)
    if simulated is not None and (extra := analysis.extra(point_mass=False)) is not None:
        simulated = simulated + np.random.default_rng(0).standard_normal(simulated.shape) @ root(extra).T
    nonlinear = _share(analysis, universe.cl(len(analysis.fiducial) - 1, k_min=universe.nonlinear_wavenumber()))
    underestimate = analysis.underestimate(model.distribution(analysis.fiducial).cov)
    diagnosis = Diagnosis(analysis.data, _marginals(analysis, model), nonlinear, simulated, unit, underestimate)
    return diagnosis, _convergence(analysis, model)


def _model(analysis: Analysis, **changes: int) -> Model:
    return analysis.build_model(extra_covariance=analysis.extra(point_mass=False), **changes)


def _convergence(analysis: Analysis, model: Model) -> Convergence:
    def skewness(own: Model) -> Array:
        return np.array([marginal.skewness for marginal in _marginals(analysis, own)])

    split = analysis.options.split
    if split.l_exact is None:
        (modes,) = model.skewness_by_rank([model.rank])
        return SkewnessBudget(
            model.rank, modes, skewness(model) - modes, model.missing_skewness, split.allowed_skewness
        )
    steps = sorted({max(split.l_exact * quarters // 4, 2) for quarters in (1, 2, 3, 4)})
    return SkewnessByMultipole(steps, np.array([skewness(_model(analysis, l_exact=step)) for step in steps]))


def _marginals(analysis: Analysis, model: Model) -> list[Marginal]:
    distribution = model.distribution(analysis.fiducial)
    return [distribution.marginal(k) for k in range(len(distribution))]


def _share(analysis: Analysis, part: Array) -> Array:
    """The share of each point's signal that comes from this `part` of the fiducial spectra. B modes have none."""
    whole = analysis.prediction.signal(analysis.fiducial)
    has_signal = (whole != 0) & [point.filter.parity == E_MODES for point in analysis.data.points]
    return np.divide(analysis.prediction.signal(part), whole, out=np.zeros_like(whole), where=has_signal)


def _users_unit(data: Measurement, cuts: Sequence[AnyCut]) -> str:
    """The angular unit of the last cut that is written with one, or else that of the data file."""
    keys = [str(cut.unit) for cut in cuts if isinstance(cut, Cut)]
    units = [key.removeprefix("theta_") for key in keys if key.startswith("theta_")]
    return units[-1] if units else data.theta_unit or "deg"

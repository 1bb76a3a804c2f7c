"""Which points of a data vector need the exact likelihood, and does the model hold all their skewness?

Nothing is fitted. Each point's distribution at the fiducial spectra is set against the Gaussian of the same mean and
σ, against the measured value, and against simulations if there are any. Angles are given in the unit of the cuts, or
else in the unit of the data file.

``xiplike check`` first sums up the whole data vector, under four headings:

- *Shape* says which points need the exact likelihood. A point needs it if its density differs from the Gaussian of the
  same mean and σ by over 2% of the density's peak.
- *Data* says how many points lie in their exact 68% and 95% intervals. Since nothing is fitted, a poor fiducial shows
  here too.
- *Non-linear* says which points owe over 10% of their signal to scales on which structure has grown non-linear. On
  those scales the field is not Gaussian.
- *Convergence* says how much skewness the model may miss, beside the ``tolerance``.

Up to 20 points are then listed, and ``--table`` lists any number. Beside each point's mean, σ and skewness, the list
has these columns:

- *Gaussian off* is the largest difference between the density and the Gaussian, as a share of the peak. *Needs exact*
  says whether that difference is above 2%.
- *Non-linear* is the share of the signal that comes from non-linear scales. It can be negative or above 100%, since a
  point weights the scales with alternating signs.
- *Residual* is how far out the measured value lies in the exact distribution. It is given as the number of σ that is as
  rare for a Gaussian.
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
    """What the check has found for each point k of the `data`.

    - `marginals` holds each point's own distribution at the fiducial spectra.
    - `nonlinear` holds the share of each point's signal that comes from non-linear scales.
    - ``simulated[sky, k]`` holds the points' values on simulated skies, if there are any.
    - `unit` is the unit in which angles are given.
    - `underestimate` is the warning that the error bars are too small, if they are.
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
        """The name of the point k, as a `Point` prints itself, but with its angles in `unit`."""
        return name_of(self.points[k], self.unit, degrees_per(self.unit))

    def of_kind(self, kind: str) -> Array:
        """Whether each point is of this `kind`."""
        return np.array([point.kind == kind for point in self.points])

    @cached_property
    def densities(self) -> Array:
        """``densities[k, z]``: each point's exact density on the GRID, per σ."""
        return np.array([marginal.std * marginal.pdf(_grid_of(marginal)) for marginal in self.marginals])

    @cached_property
    def differences(self) -> Array:
        """The `densities` less the Gaussian of the same mean and σ, each as a share of its own peak."""
        return (self.densities - stats.norm.pdf(GRID)) / self.densities.max(axis=1, keepdims=True)

    @cached_property
    def gaussian_error(self) -> Array:
        """The largest size of each point's `differences`."""
        return np.abs(self.differences).max(axis=1)

    @property
    def needs_exact(self) -> Array:
        return self.gaussian_error > NOTICEABLE

    @cached_property
    def residuals(self) -> Array:
        """(ξ − mean)/σ of each measured value."""
        pairs = zip(self.marginals, self.data.values, strict=True)
        return np.array([(value - marginal.mean) / marginal.std for marginal, value in pairs])

    @cached_property
    def significance(self) -> Array:
        """Each measured value's distance from the median, as the number of σ at which a Gaussian has the same tail."""
        pairs = zip(self.marginals, self.data.values, strict=True)
        log_tails = [marginal.log_tail(value) for marginal, value in pairs]
        as_lower_tail = special.ndtri_exp(log_tails)
        return np.where(self.residuals > 0, -as_lower_tail, as_lower_tail)

    def intervals(self, sigmas: float) -> Array:
        """``ends[k, (low, high)]`` of the central interval that is as likely as a Gaussian's ± `sigmas`.

        The ends are values of (ξ − mean)/σ.
        """
        probabilities = stats.norm.cdf([-sigmas, sigmas])
        return np.array([np.interp(probabilities, cdf, GRID) for cdf in self._cumulative])

    @cached_property
    def kolmogorov(self) -> Array:
        """√n times the largest gap between the cumulative distributions of the model and of the n simulations."""
        assert self.simulated is not None
        gaps = [
            stats.ks_1samp(values, marginal.cdf, method="asymp").statistic
            for values, marginal in zip(self.simulated.T, self.marginals, strict=True)
        ]
        return np.sqrt(len(self.simulated)) * np.array(gaps)

    @cached_property
    def kolmogorov_limit(self) -> float:
        """The value of `kolmogorov` above which the simulations disagree with the model."""
        assert self.simulated is not None
        sky_count = len(self.simulated)
        chance_for_each_point = FALSE_ALARM / len(self.points)
        return float(np.sqrt(sky_count) * stats.kstwo.isf(chance_for_each_point, sky_count))

    def least_gaussian(self, count: int) -> list[int]:
        """The `count` points at which the Gaussian is worst. They are of different filters, if there are enough."""
        worst_first = np.argsort(-self.gaussian_error, kind="stable").tolist()

        # The worst point of each filter leads, and all the other points follow.
        leaders, followers = [], []
        seen_filters = set()
        for k in worst_first:
            if self.points[k].filter in seen_filters:
                followers.append(k)
            else:
                leaders.append(k)
                seen_filters.add(self.points[k].filter)
        return (leaders + followers)[:count]

    @cached_property
    def _cumulative(self) -> Array:
        """``cdf[k, z]``: each point's cumulative distribution on the GRID."""
        return np.array([marginal.cdf(_grid_of(marginal)) for marginal in self.marginals])


@dataclass(frozen=True, eq=False)
class SkewnessBudget:
    """Where each point's skewness comes from.

    `modes` is the skewness from the `rank` exact modes, and `wisharts` the skewness from the Wishart terms, which stand
    for all the other modes. `missing` is a bound on what the model misses, and should be within the `tolerance`.
    """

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
    """``skewness[step, k]`` under the paper's split, as `l_exact` rises step by step to the value that is in use.

    That split has no Wishart terms, so its skewness has converged only where it levels off.
    """

    l_exact: list[int]
    skewness: Array


Convergence = SkewnessBudget | SkewnessByMultipole


def diagnose(analysis: Analysis, universe: Universe, simulated: Array | None) -> tuple[Diagnosis, Convergence]:
    """Check an `analysis` whose fiducial spectra are the `universe`'s, and any ``simulated[sky, k]`` of its points."""
    model = _model(analysis)
    unit = _users_unit(analysis.data, analysis.options.cuts)

    # Simulated skies are Gaussian, so the scatter of any further terms of the covariance is added to them.
    if simulated is not None:
        extra_cov = analysis.extra(point_mass=False)
        if extra_cov is not None:
            simulated = simulated + np.random.default_rng(0).standard_normal(simulated.shape) @ root(extra_cov).T

    # Find what the non-linear scales give to each point.
    lmax = len(analysis.fiducial) - 1
    nonlinear = _share(analysis, universe.cl(lmax, k_min=universe.nonlinear_wavenumber()))

    underestimate = analysis.underestimate(model.distribution(analysis.fiducial).cov)
    diagnosis = Diagnosis(analysis.data, _marginals(analysis, model), nonlinear, simulated, unit, underestimate)
    return diagnosis, _convergence(analysis, model)


def _grid_of(marginal: Marginal) -> Array:
    """The values of one point that the GRID stands for."""
    return marginal.mean + GRID * marginal.std


def _model(analysis: Analysis, **changes: int) -> Model:
    """The exact model of an `analysis`, without a point mass, and with any `changes` to its options."""
    return analysis.build_model(extra_covariance=analysis.extra(point_mass=False), **changes)


def _convergence(analysis: Analysis, model: Model) -> Convergence:
    """How much of the points' skewness the `model` holds."""
    split = analysis.options.split
    if split.l_exact is None:
        (of_modes,) = model.skewness_by_rank([model.rank])
        of_wisharts = _skewness(analysis, model) - of_modes
        return SkewnessBudget(model.rank, of_modes, of_wisharts, model.missing_skewness, split.allowed_skewness)

    # The paper's split is built anew at each quarter of its l_exact. Shear has no multipole below 2.
    steps = sorted({max(split.l_exact * quarters // 4, 2) for quarters in (1, 2, 3, 4)})
    skewness = [_skewness(analysis, _model(analysis, l_exact=step)) for step in steps]
    return SkewnessByMultipole(steps, np.array(skewness))


def _marginals(analysis: Analysis, model: Model) -> list[Marginal]:
    """Each point's own distribution at the fiducial spectra."""
    distribution = model.distribution(analysis.fiducial)
    return [distribution.marginal(k) for k in range(len(distribution))]


def _skewness(analysis: Analysis, model: Model) -> Array:
    return np.array([marginal.skewness for marginal in _marginals(analysis, model)])


def _share(analysis: Analysis, part: Array) -> Array:
    """The share of each point's signal that comes from this `part` of the fiducial spectra. It is 0 for B modes."""
    whole = analysis.prediction.signal(analysis.fiducial)
    is_e_mode = [point.filter.parity == E_MODES for point in analysis.data.points]
    has_signal = (whole != 0) & is_e_mode
    return np.divide(analysis.prediction.signal(part), whole, out=np.zeros_like(whole), where=has_signal)


def _users_unit(data: Measurement, cuts: Sequence[AnyCut]) -> str:
    """The unit of the last cut that is written in an angle, or else the angular unit of the data file."""
    for cut in reversed(cuts):
        if isinstance(cut, Cut) and str(cut.unit).startswith("theta_"):
            return str(cut.unit).removeprefix("theta_")
    return data.theta_unit or "deg"

"""The prior: a distribution for each sampled parameter, times any further *terms* of a YAML's `prior` block.

The prior is used in two ways. A fit or a chain asks for its logarithm at a point, which `Prior.log` gives. The
package's sampler and nested samplers want a *map* that turns plain random numbers into draws of the prior. The map
takes a point of the unit cube (`Prior.transform`), or *scores*, which are unit normal numbers (`Prior.from_scores`).

The map holds each parameter's own distribution, and every term that proves to be a Gaussian. What the map cannot hold
is left to `Prior.remainder`, which a sampler adds to the log-likelihood.
"""

import logging
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats

from ..arrays import Array
from ..batches import FAILURES, Rejections, Values
from .bounded_normal import BoundedNormal

logger = logging.getLogger(__name__)

WIDTH_MASS = 0.68
"""A distribution's *width* is half of the central interval that holds this share of it. For a normal, that is σ."""
STEP = 0.05
"""A finite difference is this share of the prior's width, since a much smaller step would measure CAMB's rounding."""
LONGEST_STEP = 0.03
"""Under a very wide prior, a finite difference is held to this share of the parameter's value, or of 1."""
LEAST_LOCAL_WIDTH = 1e-12
"""Near a point, a prior keeps at least this share of its whole width, since a density may be infinite at its edge."""
TAIL = stats.norm.sf(5)
"""A prior without bounds is followed into each tail until this probability is left, which for a normal is at 5 σ."""
INSIDE_THE_CUBE = (1e-300, 1 - 1e-16)
"""The unit cube is cut to this range, since 0 and 1 have infinite scores."""
CUT_TRIALS = 256
"""The number of evenly spread points that show whether the bounds cut into a correlated Gaussian."""
NOTICEABLE_CUT = 0.01
"""Such a cut counts if it makes the remainder differ by more than this among those points."""
LEAST_PRECISION = 1e-6
"""A quadratic term is a Gaussian only if it leaves every direction a precision above this, in the priors' widths."""
QUADRATIC_TRIALS = 1000
"""A term is tested for being quadratic at so many random points, and at four more for each quadratic coefficient."""
QUADRATIC_ERROR = 1e-6
QUADRATIC_ROUNDING = 1e-11
"""A term is quadratic if a fit misses no point by more than QUADRATIC_ERROR plus this share of the term's range."""


@dataclass(frozen=True)
class Function:
    """A user's logarithm of a density. `call` computes it, and takes the parameters `arguments` by name.

    Users write for one point, and on arrays their function may silently mean something else. So the function is called
    for each row, unless it `takes_arrays`. A row has −∞ if the function gives NaN, or raises one of the FAILURES.
    """

    call: Callable[..., Any]
    arguments: Sequence[str]
    takes_arrays: bool = False
    rejections: Rejections = field(default_factory=lambda: Rejections(logger))

    def __call__(self, values: Values, count: int) -> Array:
        """``log_density[row]`` for the `count` rows of a run's parameters `values`."""
        columns = {name: np.broadcast_to(values[name], count) for name in self.arguments}
        with np.errstate(all="ignore"):
            if self.takes_arrays:
                logs = np.broadcast_to(self.call(**columns), count)
            else:
                rows = zip(*columns.values(), strict=True) if columns else [()] * count
                logs = np.reshape([self._at(row) for row in rows], count)
        return np.where(np.isnan(logs), -np.inf, logs)

    def _at(self, row: Sequence[float]) -> float:
        point = dict(zip(self.arguments, row, strict=True))
        try:
            return self.call(**point)
        except FAILURES as error:
            self.rejections.add(point, error)
            return -np.inf


class GaussianPart(NamedTuple):
    """The prior's `terms` that are Gaussians, as one `normal` distribution of the parameters at some `places`."""

    places: Array
    normal: BoundedNormal
    terms: Sequence[str]


class _Quadratic(NamedTuple):
    """The log-density pull·u − uᵀ precision u / 2, but for a constant.

    Here u is the offset from the priors' medians, in units of their widths.
    """

    precision: Array
    pull: Array


class Prior:
    """The prior of the sampled parameters `names`.

    - `pdfs` holds each parameter's own distribution, as a frozen distribution of `scipy.stats`.
    - `middle` is the point at which a search is best begun.
    - Each of the `terms` multiplies the product of the `pdfs`. A term may take any of a run's parameters, sampled or
      not, and `inputs` gives all those parameters at ``points[row, parameter]``.
    - `depends` names the sampled parameters that each term depends on.
    """

    def __init__(
        self,
        names: Sequence[str],
        pdfs: Sequence[Any],
        middle: Array,
        terms: Mapping[str, Function],
        depends: Mapping[str, Sequence[str]],
        inputs: Callable[[Array], Values],
    ) -> None:
        self.names = list(names)
        self.pdfs = pdfs
        self.middle = middle
        self.inputs = inputs
        self._terms = terms
        self._places_of_term = {term: [self.names.index(name) for name in depends[term]] for term in depends}

        self.bounds = np.reshape([pdf.support() for pdf in pdfs], (-1, 2))
        """``bounds[parameter, (low, high)]``, which may be infinite."""
        intervals = np.reshape([pdf.interval(WIDTH_MASS) for pdf in pdfs], (-1, 2))
        self.widths = np.ptp(intervals, axis=1) / 2
        """Half of the central 68% of each distribution."""

        # SciPy takes 60 µs for each logpdf. So `log` sums the flat and the normal distributions itself, as one
        # Gaussian in which a flat one has a precision of 0. It leaves only the other shapes to SciPy.
        self._other_shapes = [k for k, pdf in enumerate(pdfs) if pdf.dist.name not in ("uniform", "norm")]
        self._medians = np.array([pdf.median() for pdf in pdfs])
        self._precisions = np.array([1 / pdf.var() if pdf.dist.name == "norm" else 0 for pdf in pdfs])
        self._log_peak = sum(pdf.logpdf(pdf.median()) for k, pdf in enumerate(pdfs) if k not in self._other_shapes)

    @cached_property
    def box(self) -> Array:
        """The `bounds`, with a far quantile in the place of each bound that is infinite."""
        far = np.reshape([pdf.ppf([TAIL, 1 - TAIL]) for pdf in self.pdfs], (-1, 2))
        return np.where(np.isfinite(self.bounds), self.bounds, far)

    @property
    def has_terms(self) -> bool:
        return bool(self._terms)

    def of_only(self, places: Sequence[int]) -> "Prior":
        """A prior of only the parameters at these `places`. It has their own distributions, and none of the terms."""
        names = [self.names[k] for k in places]
        pdfs = [self.pdfs[k] for k in places]
        return Prior(names, pdfs, self.middle[list(places)], terms={}, depends={}, inputs=lambda points: {})

    def tied_to(self, names: Collection[str]) -> set[str]:
        """The sampled parameters `names`, and every parameter that a term or a chain of terms ties to them."""
        tied = {self.names.index(name) for name in names}
        while True:
            count_before = len(tied)
            for places in self._places_of_term.values():
                if not tied.isdisjoint(places):
                    tied.update(places)
            if len(tied) == count_before:
                return {self.names[k] for k in tied}

    def contains(self, points: Array) -> Any:
        """Whether each of ``points[..., parameter]`` is finite and within the bounds."""
        low, high = self.bounds[:, 0], self.bounds[:, 1]
        return (np.isfinite(points) & (low <= points) & (points <= high)).all(axis=-1)

    def log(self, points: Array) -> Array:
        """The whole log-prior. As in Cobaya, the distributions are normalised and the terms are taken as they are."""
        is_inside = self.contains(points)
        inside = points[is_inside]
        of_flat_and_normal = self._log_peak - (inside - self._medians) ** 2 @ self._precisions / 2
        of_other_shapes = sum(self.pdfs[k].logpdf(inside[:, k]) for k in self._other_shapes)

        logs = np.full(points.shape[:-1], -np.inf)
        logs[is_inside] = of_flat_and_normal + of_other_shapes + self.log_joint(inside)
        return logs

    def log_joint(self, points: Array, terms: Sequence[str] | None = None) -> Array:
        """The sum of some `terms` at ``points[..., parameter]``. By default it is the sum of all the terms."""
        if terms is None:
            terms = list(self._terms)
        shape = points.shape[:-1]
        rows = points.reshape(math.prod(shape), len(self.names))
        total = np.zeros(len(rows))
        if terms:
            values = self.inputs(rows)
            for term in terms:
                total = total + self._terms[term](values, len(rows))
        return total.reshape(shape)

    def steps(self, point: Array) -> Array:
        """The step of a finite difference in each parameter, at a `point`."""
        # Where a prior such as a log-uniform one is dense, it is narrow. A width holds half of WIDTH_MASS.
        widths = self.widths.copy()
        for k in self._other_shapes:
            inverse_local_width = self.pdfs[k].pdf(point[k]) / (WIDTH_MASS / 2)
            widths[k] = 1 / max(inverse_local_width, 1 / widths[k])
        widths = np.maximum(widths, LEAST_LOCAL_WIDTH * self.widths)

        # A parameter's size is its value. Near 0 it is the prior's width, up to 1.
        sizes = np.maximum(np.abs(point), np.minimum(widths, 1))
        return np.minimum(STEP * widths, LONGEST_STEP * sizes)

    def transform(self, cube: Array) -> Array:
        """The map from rows of the unit `cube` to ``points[row, parameter]``."""
        return self.from_scores(special.ndtri(cube.clip(*INSIDE_THE_CUBE)))

    def from_scores(self, z: Array) -> Array:
        """The map from rows of scores `z` to ``points[row, parameter]``. Unit normal scores give draws of the prior."""
        # Each parameter first follows its own distribution.
        points = np.empty(z.shape)
        for k in range(len(self.names)):
            points[:, k] = self._quantiles(k, z[:, k])

        # The parameters of the Gaussian terms are then drawn anew, together.
        places, normal, _ = self.gaussian_part
        points[:, places] = normal.from_scores(z[:, places])
        return points

    def remainder(self, points: Array) -> Array:
        """The log of the prior over the density of the map's draws, but for a constant.

        It holds the terms that are no Gaussians, and the share of each conditional normal that its bounds keep. It is 0
        if the map holds the whole prior.
        """
        is_inside = self.contains(points)
        inside = points[is_inside]
        places, normal, _ = self.gaussian_part
        total = self.log_joint(inside, self.untransformed)
        for log_share in normal.log_kept_shares(inside[:, places]):
            total += log_share

        logs = np.full(len(points), -np.inf)
        logs[is_inside] = total
        return logs

    @cached_property
    def untransformed(self) -> list[str]:
        """The terms that the map leaves to the `remainder`."""
        return [term for term in self._terms if term not in self.gaussian_part.terms]

    @cached_property
    def cuts_a_normal(self) -> bool:
        """Whether the bounds cut so much off the correlated Gaussian that the `remainder` counts."""
        if not len(self.gaussian_part.places):
            return False

        # Without the untransformed terms, the remainder holds only what the bounds do.
        points = self.transform(stats.qmc.Sobol(len(self.names), seed=0).random(CUT_TRIALS))
        of_bounds = self.remainder(points) - np.nan_to_num(self.log_joint(points, self.untransformed), neginf=0)
        finite = of_bounds[np.isfinite(of_bounds)]
        return len(finite) > 0 and bool(np.ptp(finite) > NOTICEABLE_CUT)

    def _quantiles(self, k: int, z: Array) -> Array:
        """The values of the parameter k that have the scores `z` in its own distribution."""
        pdf = self.pdfs[k]
        if pdf.dist.name == "norm":
            return self._medians[k] + z / np.sqrt(self._precisions[k])

        # Each tail is counted from its own end, since a probability next to 1 has no digits left.
        tail = np.maximum(special.ndtr(-np.abs(z)), np.finfo(float).tiny)
        if pdf.dist.name == "uniform":
            low, high = self.bounds[k]
            return np.where(z > 0, high - (high - low) * tail, low + (high - low) * tail)
        return np.where(z > 0, pdf.isf(tail), pdf.ppf(tail))

    @cached_property
    def gaussian_part(self) -> GaussianPart:
        """The product of the terms that are Gaussians, and of the normal distributions of their parameters."""
        # Begin with the parameters' own distributions, in units of their widths from their medians.
        precision = np.diag(self._precisions * self.widths**2)
        pull = np.zeros(len(self.names))

        # Take in each quadratic term of flat and normal parameters, if the product then has a peak.
        gaussian_terms = []
        gaussian_places: set[int] = set()
        for term, term_places in self._places_of_term.items():
            if any(place in self._other_shapes for place in term_places):
                continue
            quadratic = self._as_quadratic(term)
            if quadratic is None:
                continue
            block = np.ix_(term_places, term_places)
            if np.linalg.eigvalsh(precision[block] + quadratic.precision).min(initial=1) > LEAST_PRECISION:
                precision[block] += quadratic.precision
                pull[term_places] += quadratic.pull
                gaussian_terms.append(term)
                gaussian_places.update(term_places)

        # Find the mean and the covariance, and go back to the parameters' own units.
        places = np.array(sorted(gaussian_places), dtype=int)
        widths = self.widths[places]
        cov = np.linalg.inv(precision[np.ix_(places, places)])
        mean = self._medians[places] + widths * (cov @ pull[places])
        normal = BoundedNormal(mean, widths[:, None] * np.linalg.cholesky(cov), self.bounds[places])
        return GaussianPart(places, normal, gaussian_terms)

    def _as_quadratic(self, term: str) -> _Quadratic | None:
        """The quadratic that equals a `term` at every point that is tried, or None if there is no such quadratic."""
        places = self._places_of_term[term]
        size = len(places)
        i, j = np.triu_indices(size)

        # Evaluate the term at random points of its parameters' distributions. The range is a little too wide and is
        # then cut, so that some of the points lie at the very edges.
        count = QUADRATIC_TRIALS + 4 * len(i)
        cube = np.random.default_rng(0).uniform(-0.02, 1.02, (count, size)).clip(1e-6, 1 - 1e-6)
        points = np.tile(self._medians, (count, 1))
        for place, column in zip(places, cube.T, strict=True):
            points[:, place] = self.pdfs[place].ppf(column)
        values = self.log_joint(points, [term])
        if not np.isfinite(values).all():
            return None

        # Fit a constant, a slope in each parameter, and a coefficient for each product of two parameters.
        u = ((points - self._medians) / self.widths)[:, places]
        design = np.column_stack([np.ones(count), u, u[:, i] * u[:, j]])
        coefficients = np.linalg.lstsq(design, values)[0]
        worst_miss = np.abs(design @ coefficients - values).max()
        if worst_miss > QUADRATIC_ERROR + QUADRATIC_ROUNDING * np.ptp(values):
            return None
        triangle = np.zeros((size, size))
        triangle[i, j] = -coefficients[1 + size :]
        return _Quadratic(precision=triangle + triangle.T, pull=coefficients[1 : 1 + size])

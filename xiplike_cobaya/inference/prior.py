"""The prior: a distribution for each sampled parameter, times any further terms, and its map from the unit cube."""

import logging
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from inspect import Parameter, Signature
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from ..arrays import Array
from ..batches import FAILURES, Rejections, Values
from ..density.gaussian import checked_covariance, gaussian_logpdf
from ..errors import InputError
from ..files import PathLike
from ..formats.matrices import read_matrix

logger = logging.getLogger(__name__)

STEP, LONGEST_STEP = 0.05, 0.03
"""A finite difference is this share of the prior's width, since a much smaller one would measure CAMB's rounding. Under
a very wide prior it is held to the second share of the parameter's value, or of 1."""
TAIL = stats.norm.sf(5)
"""A prior without bounds is followed this far into each tail."""
INSIDE_THE_CUBE = (1e-300, 1 - 1e-16)


@dataclass(frozen=True)
class Function:
    """A user's logarithm of a density: `call`, with the parameters `arguments` by name.

    Users write for one point, and on arrays their function may silently mean something else. So it is called for each
    row, unless it `takes_arrays`. A row has −∞ if it gives NaN, or raises one of the FAILURES.
    """

    call: Callable[..., Any]
    arguments: Sequence[str]
    takes_arrays: bool = False
    rejections: Rejections = field(default_factory=lambda: Rejections(logger))

    def __call__(self, values: Values, count: int) -> Array:
        columns = {name: np.broadcast_to(values[name], count) for name in self.arguments}
        with np.errstate(all="ignore"):
            if self.takes_arrays:
                found = np.broadcast_to(self.call(**columns), count)
            else:
                rows = zip(*columns.values(), strict=True) if columns else [()] * count
                found = np.reshape([self._at(row) for row in rows], count)
        return np.where(np.isnan(found), -np.inf, found)

    def _at(self, row: Sequence[float]) -> float:
        point = dict(zip(self.arguments, row, strict=True))
        try:
            return self.call(**point)
        except FAILURES as error:
            self.rejections.add(point, error)
            return -np.inf


class _Normal(NamedTuple):
    """A Gaussian in the parameters at `places`, whose covariance has the Cholesky `factor`. It holds the `terms`."""

    places: Array
    mean: Array
    factor: Array
    terms: Sequence[str]


class Prior:
    """The parameters `names` have the frozen distributions `pdfs` of `scipy.stats`, and are best begun at `middle`.

    Each of `terms` multiplies that. They are functions of all a run's parameters, which `inputs` gives for points.
    `depends` holds the sampled parameters that each term depends on.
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
        self.names, self.pdfs, self.middle, self._terms, self.inputs = list(names), pdfs, middle, terms, inputs
        self._depends = {term: [self.names.index(name) for name in own] for term, own in depends.items()}
        self.bounds = np.reshape([pdf.support() for pdf in pdfs], (-1, 2))
        """``[parameter, (low, high)]``."""
        self.widths = np.ptp(np.reshape([pdf.interval(0.68) for pdf in pdfs], (-1, 2)), axis=1) / 2
        """Half of the central 68% of each distribution."""
        # SciPy takes 60 µs for each logpdf, so the flat and the normal ones are summed here.
        self._others = [k for k, pdf in enumerate(pdfs) if pdf.dist.name not in ("uniform", "norm")]
        self._medians = np.array([pdf.median() for pdf in pdfs])
        self._precisions = np.array([1 / pdf.var() if pdf.dist.name == "norm" else 0 for pdf in pdfs])
        self._peak = sum(pdf.logpdf(pdf.median()) for k, pdf in enumerate(pdfs) if k not in self._others)

    @cached_property
    def box(self) -> Array:
        """The `bounds`, with a far quantile in the place of each that is infinite."""
        far = np.reshape([pdf.ppf([TAIL, 1 - TAIL]) for pdf in self.pdfs], (-1, 2))
        return np.where(np.isfinite(self.bounds), self.bounds, far)

    def of_only(self, places: Sequence[int]) -> "Prior":
        """The distributions of some of the parameters, without the terms."""
        names, pdfs = [self.names[k] for k in places], [self.pdfs[k] for k in places]
        return Prior(names, pdfs, self.middle[list(places)], {}, {}, lambda points: {})

    def tied_to(self, names: Collection[str]) -> set[str]:
        """These sampled parameters, and all that the terms tie to them."""
        tied = {self.names.index(name) for name in names}
        while more := {k for own in self._depends.values() if tied.intersection(own) for k in own} - tied:
            tied |= more
        return {self.names[k] for k in tied}

    def contains(self, points: Array) -> Any:
        """Whether each of ``points[..., parameter]`` is finite and within the bounds."""
        return (np.isfinite(points) & (self.bounds[:, 0] <= points) & (points <= self.bounds[:, 1])).all(axis=-1)

    def log(self, points: Array) -> Array:
        """The whole log-prior. As in Cobaya, the distributions are normalised and the terms are taken as they are."""
        found, inside = np.full(points.shape[:-1], -np.inf), self.contains(points)
        kept = points[inside]
        others = sum(self.pdfs[k].logpdf(kept[:, k]) for k in self._others)
        found[inside] = self._peak - (kept - self._medians) ** 2 @ self._precisions / 2 + others + self.log_joint(kept)
        return found

    def log_joint(self, points: Array, terms: Sequence[str] | None = None) -> Array:
        """The sum of the `terms`, which by default are all."""
        rows, terms = (
            points.reshape(math.prod(points.shape[:-1]), len(self.names)),
            list(self._terms) if terms is None else terms,
        )
        values = self.inputs(rows) if terms else {}
        return sum((self._terms[term](values, len(rows)) for term in terms), np.zeros(len(rows))).reshape(
            points.shape[:-1]
        )

    def steps(self, point: Array) -> Array:
        """For a finite difference in each parameter. Where a prior such as a log-uniform one is dense, it is narrow."""
        widths = self.widths.copy()
        for k in self._others:
            widths[k] = 1 / max(self.pdfs[k].pdf(point[k]) / 0.34, 1 / widths[k])
        widths = np.maximum(widths, 1e-12 * self.widths)  # a density may be infinite at its edge
        return np.minimum(STEP * widths, LONGEST_STEP * np.maximum(np.abs(point), np.minimum(widths, 1)))

    @property
    def has_terms(self) -> bool:
        return bool(self._terms)

    @cached_property
    def untransformed(self) -> list[str]:
        """The terms that `transform` leaves to the `remainder`."""
        return [term for term in self._terms if term not in self._normal.terms]

    def transform(self, cube: Array) -> Array:
        """``points[row, parameter]`` for rows of the unit cube."""
        return self.from_scores(special.ndtri(cube.clip(*INSIDE_THE_CUBE)))

    def from_scores(self, z: Array) -> Array:
        """``points[row, parameter]`` for rows of *scores*, which are unit normal numbers where the points are draws.

        A term that is a Gaussian is part of the map. Each of its parameters is drawn in turn, from the normal
        distribution that the parameters before it leave, cut to its bounds (Genz 1992).
        """
        points = np.empty(z.shape)
        for k in range(len(self.names)):
            points[:, k] = self._quantiles(k, z[:, k])
        normal, scores = self._normal, np.zeros((len(z), len(self._normal.places)))
        for k, place in enumerate(normal.places):
            centre, low, high = self._conditional(k, scores)
            scores[:, k] = _within(z[:, place], low, high)
            points[:, place] = np.clip(centre + normal.factor[k, k] * scores[:, k], *self.bounds[place])
        return points

    def _quantiles(self, k: int, z: Array) -> Array:
        """Of the parameter k. Each tail is counted from its own end, since a probability next to 1 has no digits."""
        pdf, (low, high) = self.pdfs[k], self.bounds[k]
        if pdf.dist.name == "norm":
            return self._medians[k] + z / np.sqrt(self._precisions[k])
        tail = np.maximum(special.ndtr(-np.abs(z)), np.finfo(float).tiny)
        if pdf.dist.name == "uniform":
            return np.where(z > 0, high - (high - low) * tail, low + (high - low) * tail)
        return np.where(z > 0, pdf.isf(tail), pdf.ppf(tail))

    def remainder(self, points: Array) -> Array:
        """The log of the prior over the density of `transform`, but for a constant. It is 0 if the two are the same.

        It holds the terms that are no Gaussians, and the share of each conditional normal that its bounds keep.
        """
        found, inside, normal = np.full(len(points), -np.inf), self.contains(points), self._normal
        kept = points[inside]
        scores = np.linalg.solve(normal.factor, (kept[:, normal.places] - normal.mean).T).T
        total = self.log_joint(kept, self.untransformed)
        for k in range(len(normal.places)):
            _, low, high = self._conditional(k, scores)
            low, high = np.where(low > 0, (-high, -low), (low, high))  # the lower tail keeps its digits
            total += special.log_ndtr(high) + np.log1p(-np.exp(special.log_ndtr(low) - special.log_ndtr(high)))
        found[inside] = total
        return found

    @cached_property
    def cuts_a_normal(self) -> bool:
        """Whether the bounds cut so much off a correlated Gaussian that the `remainder` counts."""
        if not len(self._normal.places):
            return False
        points = self.transform(stats.qmc.Sobol(len(self.names), seed=0).random(256))
        kept = self.remainder(points) - np.nan_to_num(self.log_joint(points, self.untransformed), neginf=0)
        return bool(np.ptp(kept[np.isfinite(kept)]) > 0.01) if np.isfinite(kept).any() else False

    def _conditional(self, k: int, scores: Array) -> tuple[Array, Array, Array]:
        """The mean of the normal's parameter k at the `scores` of those before it, and its bounds in σ from there."""
        normal = self._normal
        centre = normal.mean[k] + scores[:, :k] @ normal.factor[k, :k]
        low, high = ((end - centre) / normal.factor[k, k] for end in self.bounds[normal.places[k]])
        return centre, low, high

    @cached_property
    def _normal(self) -> _Normal:
        """The product of the terms that are Gaussians, and of the normal distributions of their parameters."""
        precision, pull, terms = np.diag(self._precisions * self.widths**2), np.zeros(len(self.names)), []
        for term, sampled in self._depends.items():
            own = np.ix_(sampled, sampled)
            quadratic = None if set(sampled) & set(self._others) else self._quadratic(term)
            if quadratic is not None and np.linalg.eigvalsh(precision[own] + quadratic[0]).min(initial=1) > 1e-6:
                precision[own] += quadratic[0]
                pull[sampled] += quadratic[1]
                terms.append(term)
        places = np.array(sorted({place for term in terms for place in self._depends[term]}), dtype=int)
        cov, unit = np.linalg.inv(precision[np.ix_(places, places)]), self.widths[places]
        mean = self._medians[places] + unit * (cov @ pull[places])
        return _Normal(places, mean, unit[:, None] * np.linalg.cholesky(cov), terms)

    def _quadratic(self, term: str) -> tuple[Array, Array] | None:
        """A and b if the term is c + b·u − uᵀAu/2 at every point tried, for u in widths from the medians."""
        places = self._depends[term]
        i, j = np.triu_indices(len(places))
        cube = np.random.default_rng(0).uniform(-0.02, 1.02, (1000 + 4 * len(i), len(places))).clip(1e-6, 1 - 1e-6)
        points = np.tile(self._medians, (len(cube), 1))
        for place, column in zip(places, cube.T, strict=True):
            points[:, place] = self.pdfs[place].ppf(column)
        values, u = self.log_joint(points, [term]), ((points - self._medians) / self.widths)[:, places]
        if not np.isfinite(values).all():
            return None
        design = np.column_stack([np.ones(len(u)), u, u[:, i] * u[:, j]])
        fit = np.linalg.lstsq(design, values)[0]
        if np.abs(design @ fit - values).max() > 1e-6 + 1e-11 * np.ptp(values):
            return None
        half = np.zeros((len(places), len(places)))
        half[i, j] = -fit[1 + len(places) :]
        return half + half.T, fit[1 : 1 + len(places)]


def _within(z: Array, low: Array, high: Array) -> Array:
    """The value of a unit normal that is cut to the range from `low` to `high`, at the quantile of the score `z`."""
    below, above = special.log_ndtr(z), special.log_ndtr(-z)
    lower_tail = np.logaddexp(above + special.log_ndtr(low), below + special.log_ndtr(high))
    upper_tail = np.logaddexp(above + special.log_ndtr(-low), below + special.log_ndtr(-high))
    distance = special.ndtri_exp(np.minimum(lower_tail, upper_tail))
    return np.where(lower_tail < upper_tail, distance, -distance)


def gaussian_prior(
    prefix: str | Sequence[str], cov: ArrayLike | PathLike, mean: ArrayLike | PathLike = 0
) -> Callable[..., float]:
    """A correlated Gaussian prior on a parameter of each redshift bin, for the `prior` block of a YAML file.

    Parameters
    ----------
    prefix : str or sequence of str
        The parameters are ``prefix_1``, ``prefix_2``, ...: "dz" or "dz_lens" for the redshift shifts, or "m" for the
        calibration. A list gives the names of any parameters instead.
    cov : (n, n) array_like or path
        Their covariance, or a file that holds it.
    mean : float, (n,) array_like or path
        Their mean.

    Returns
    -------
    callable
        The normalised log-prior, which takes the `n` parameters by name.

    Examples
    --------
    >>> prior = xl.gaussian_prior("dz", cov=[[1e-4, 2e-5], [2e-5, 1e-4]])
    >>> round(prior(dz_1=0.01, dz_2=0.01) - prior(dz_1=0, dz_2=0), 3)
    -0.833
    """
    matrix, centre = (np.array(read_matrix(x) if isinstance(x, PathLike) else x, float, ndmin=2) for x in (cov, mean))
    factor = np.linalg.cholesky(checked_covariance(matrix, len(matrix), f"the covariance of {prefix}"))
    if centre.size not in (1, len(matrix)) or not np.isfinite(centre).all():
        raise InputError(f"the mean of {prefix} must be one finite number, or {len(matrix)} to match its covariance.")
    names = [f"{prefix}_{number + 1}" for number in range(len(matrix))] if isinstance(prefix, str) else list(prefix)
    if not len(set(names)) == len(names) == len(matrix):
        raise InputError(f"the covariance of {prefix} has {len(matrix)} rows. Give as many different names.")
    whiten, peak = np.linalg.inv(factor), float(gaussian_logpdf(np.zeros(len(factor)), factor))

    def log_prior(**values: Any) -> Any:
        scores = (np.array([values[name] for name in names]).T - centre.ravel()) @ whiten.T
        found = peak - (scores**2).sum(axis=-1) / 2
        return found if found.ndim else float(found)

    arguments = [Parameter(name, Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    log_prior.__signature__ = Signature(arguments)  # type: ignore[attr-defined]  # Cobaya reads the names here
    log_prior.takes_arrays = True  # type: ignore[attr-defined]
    return log_prior

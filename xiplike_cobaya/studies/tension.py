"""The tension between two independent posteriors, in several parameters at once.

A draw of one posterior less a draw of the other is a draw of the parameters' *difference*. If both measure the same
universe, a difference of zero is a typical one. The p-value is the share of the differences that are less probable than
zero (Raveri & Doux 2021, arXiv:2105.03324). A mixture of Gaussians is fitted to the differences and gives their
density. So no posterior is taken for one Gaussian, and the result holds for curved and skewed posteriors too.

The method has three limits:

- The two data sets must be independent.
- A parameter that both runs take from one prior must be left out.
- Beyond about 3.5 σ, the chains hold too few differences that are less probable than zero. The result then rests on the
  tails of the fitted mixture, and is rough.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import logsumexp, ndtri_exp, softmax

from ..arrays import Array
from ..errors import InputError
from ..files import PathLike
from ..formats.chains import read_chain
from ..threads import serial_blas

PAIRS = 200_000
"""The number of differences that are drawn and counted."""
FITTED = 8000
"""The mixture is fitted to so many of the differences."""
FEWEST_COUNTED = 100
"""If fewer differences than this are less probable than zero, the mixture's own tail gives the p-value."""
TAIL_DRAWS = PAIRS // 100
"""The mixture's tail is measured with so many draws from each of its components."""
DRAWS_A_PARAMETER = 10
"""A chain needs at least so many effective draws for each parameter."""
LEAST_VARIANCE = 1e-10
"""A combination of the parameters is constant if its variance is under this, in units of the parameters' own."""
COMPONENTS = (1, 2, 3, 5, 8, 12)
"""The sizes of mixture that are tried, in turn."""
PATIENCE = 2
"""So many larger sizes are tried beyond the best size."""
FITS = 4
"""So many fits of the best size are averaged."""
ITERATIONS = 40
"""The rounds of expectation–maximisation in one fit."""
LEAST_MEMBERSHIP = 1e-9
"""Every point belongs at least this much to each component, so that no component is empty."""
SMALLEST_WIDTH = 1e-3
"""The least width of a component in any direction, in units of the differences' own width."""


@dataclass(frozen=True)
class Tension:
    """What `tension` found.

    Attributes
    ----------
    names : list of str
        The parameters.
    p_value : float
        The chance of a difference that is less probable than a difference of zero.
    sigma : float
        The number of σ that is as rare, on both sides of a Gaussian.
    gaussian_sigma : float
        The number of σ if both posteriors are taken for Gaussians.
    is_extrapolated : bool
        Whether zero lies beyond nearly all the differences, so that the result rests on fitted tails and is rough.
    """

    names: Sequence[str]
    p_value: float
    sigma: float
    gaussian_sigma: float
    is_extrapolated: bool


def tension(a: Any, b: Any, params: Sequence[str] | None = None, *, seed: int = 0) -> Tension:
    """How far two posteriors of independent data disagree, in several parameters at once.

    Parameters
    ----------
    a, b : getdist.MCSamples or path
        The chains, or their prefixes for `read_chain`.
    params : sequence of str, optional
        Sampled or derived parameters that both chains have. By default, all the parameters that both have sampled.
    seed : int, optional
        The seed with which the draws are paired.

    Returns
    -------
    Tension
        The result, with its `sigma` and `p_value`.

    Examples
    --------
    >>> import contextlib
    >>> from getdist import MCSamples
    >>> draws = np.random.default_rng(1).normal([[0.76], [0.83]], 0.02, (2, 5000))
    >>> with contextlib.redirect_stdout(None):
    ...     a, b = (MCSamples(samples=values, names=["S8"]) for values in draws)
    >>> print(f"{xl.tension(a, b, ['S8']).sigma:.1f}")
    2.5
    """
    chains = [read_chain(chain) if isinstance(chain, PathLike) else chain for chain in (a, b)]
    names = _checked_names(chains, params)
    rng = np.random.default_rng(seed)
    first = _equal_draws(chains[0], names, rng)
    second = _equal_draws(chains[1], names, rng)
    effective_count = min(chain.weights.sum() ** 2 / np.sum(chain.weights**2) for chain in chains)
    if effective_count < DRAWS_A_PARAMETER * len(names):
        raise InputError(f"a chain has {effective_count:.0f} effective rows, too few for a tension. Run it on.")

    with serial_blas():
        # Work in units in which the differences have no mean and unit covariance.
        differences, zero = _whitened(first - second, names)
        gaussian_log_p = stats.chi2.logsf(np.sum(zero**2), len(names))

        # Count the differences that are less probable than zero.
        mixture = _Gaussians.best_for(differences[:FITTED], effective_count, rng)
        level_of_zero = mixture.logpdf(zero)[0]
        count_beyond = int(np.count_nonzero(mixture.logpdf(differences) < level_of_zero))

        # Far out there are too few to count. The mixture's tail then gives p, up to what the count allows.
        is_extrapolated = count_beyond < FEWEST_COUNTED
        if is_extrapolated:
            log_p = min(np.log(FEWEST_COUNTED / PAIRS), mixture.log_share_below(level_of_zero, rng))
        else:
            log_p = np.log(count_beyond / PAIRS)
    return Tension(names, float(np.exp(log_p)), _sigma(log_p), _sigma(gaussian_log_p), is_extrapolated)


def _checked_names(chains: Sequence[Any], params: Sequence[str] | None) -> list[str]:
    """The parameters to compare, each once. They are the user's `params`, or else all that both chains have sampled."""
    if not all(hasattr(chain, "paramNames") for chain in chains):
        raise InputError("give two chains, as GetDist's samples or by their prefixes.")
    first, second = (chain.paramNames for chain in chains)
    if params is None:
        params = [name for name in first.getRunningNames() if name in second.getRunningNames()]
    elif isinstance(params, str):
        params = [params]
    names = list(dict.fromkeys(params))

    shared = [name for name in first.list() if name in second.list()]
    if not names or not set(names) <= set(shared):
        raise InputError(f"the parameters of a tension must be in both chains: {', '.join(shared) or 'none is'}.")
    return names


def _equal_draws(chain: Any, names: Sequence[str], rng: np.random.Generator) -> Array:
    """``draws[pair, parameter]`` of equal weight, picked at random from a weighted `chain`."""
    columns = [chain.paramNames.numberOfName(name) for name in names]
    values = chain.samples[:, columns]
    if not np.isfinite(values).all():
        raise InputError(f"a chain holds NaN or infinities in {', '.join(names)}. Leave that parameter out.")
    rows = rng.choice(len(values), PAIRS, p=chain.weights / chain.weights.sum())
    return values[rows]


def _whitened(differences: Array, names: Sequence[str]) -> tuple[Array, Array]:
    """The `differences` with no mean and unit covariance, and a row with the difference of zero in those units."""
    mean = differences.mean(axis=0)
    widths = differences.std(axis=0)
    scaled = (differences - mean) / np.where(widths > 0, widths, 1)

    correlation = scaled.T @ scaled / len(scaled)
    variances, directions = np.linalg.eigh(correlation)
    if variances.min() < LEAST_VARIANCE:
        raise InputError(f"one of {', '.join(names)} is constant, or follows from the others. Leave it out.")
    whitener = directions / np.sqrt(variances)
    scaled_zero = (-mean / widths)[None]
    return scaled @ whitener, scaled_zero @ whitener


def _sigma(log_p: float) -> float:
    """The number of σ beyond which a Gaussian's two tails together hold the probability p."""
    return abs(float(ndtri_exp(log_p - np.log(2))))


class _Gaussians(NamedTuple):
    """A mixture of Gaussians k with ``shares[k]``, ``means[k, d]``, and the Cholesky ``factors[k, d, d]``.

    The factors are of the covariances. All log-densities here lack the same constant, which no comparison needs.
    """

    shares: Array
    means: Array
    factors: Array

    @classmethod
    def best_for(cls, points: Array, effective_count: float, rng: np.random.Generator) -> Self:
        """A mixture of the size that the Bayesian information criterion picks for these `points`.

        The points are drawn from chains, so they count as no more than the chains' `effective_count` of draws.
        """
        dimensions = points.shape[1]
        effective_count = min(effective_count, len(points))
        numbers_a_component = (dimensions + 1) * (dimensions + 2) / 2  # a share, a mean and a covariance
        cost_of_component = numbers_a_component / 2 * np.log(effective_count)

        # Try ever larger mixtures, until they no longer pay.
        mixtures, scores = [], []
        for count in COMPONENTS:
            mixture = cls.fit(points, count, rng)
            mixtures.append(mixture)
            scores.append(effective_count * mixture.logpdf(points).mean() - count * cost_of_component)
            tries_since_best = len(scores) - 1 - np.argmax(scores)
            if tries_since_best >= PATIENCE:
                break
        best = mixtures[np.argmax(scores)]

        # Each fit cuts a curved ridge at other places. The mean of several fits is smoother.
        fits = [best]
        if len(best.shares) > 1:
            fits += [cls.fit(points, len(best.shares), rng) for _ in range(FITS - 1)]
        shares = np.concatenate([fit.shares for fit in fits]) / len(fits)
        means = np.concatenate([fit.means for fit in fits])
        factors = np.concatenate([fit.factors for fit in fits])
        return cls(shares, means, factors)

    @classmethod
    def fit(cls, points: Array, count: int, rng: np.random.Generator) -> Self:
        """Fit `count` Gaussians to the `points` by expectation–maximisation."""
        # At first each point belongs to the nearest of some random centres. The array is ``membership[k, point]``.
        centres = rng.choice(points, count, replace=False)
        nearest = cdist(centres, points).argmin(axis=0)
        membership = np.where(nearest == np.arange(count)[:, None], 1.0, 0.0) + LEAST_MEMBERSHIP

        for _ in range(ITERATIONS if count > 1 else 1):
            # Give each component the mean and the covariance of its members.
            sizes = membership.sum(axis=1)
            means = membership @ points / sizes[:, None]
            offsets = points - means[:, None]
            covs = np.swapaxes(membership[..., None] * offsets, 1, 2) @ offsets / sizes[:, None, None]
            factors = np.linalg.cholesky(covs + SMALLEST_WIDTH**2 * np.eye(points.shape[1]))
            mixture = cls(sizes / sizes.sum(), means, factors)

            # Share each point out anew, by the components' densities there.
            membership = softmax(mixture._log_components(points), axis=0) + LEAST_MEMBERSHIP
        return mixture

    def logpdf(self, points: Array) -> Array:
        return logsumexp(self._log_components(points), axis=0)

    def log_share_below(self, level: float, rng: np.random.Generator) -> float:
        """The logarithm of the mixture's mass where `logpdf` is under the `level`.

        The sum of the components can be under the level only where each component is. So each component is drawn only
        from beyond the radius at which it falls to the level.
        """
        dimensions = self.means.shape[1]
        log_masses = []
        for share, mean, factor, log_peak in zip(self.shares, self.means, self.factors, self._log_peaks, strict=True):
            least_squared_radius = max(2 * (log_peak - level), 0)

            # The squared radius is drawn from a slowly falling exponential, and weighted to its χ² distribution.
            proposal = stats.expon(loc=least_squared_radius, scale=2 + dimensions)
            squared_radii = proposal.rvs(TAIL_DRAWS, random_state=rng)
            log_weights = stats.chi2.logpdf(squared_radii, dimensions) - proposal.logpdf(squared_radii)

            # Each draw goes that far in a random direction, and counts if the whole mixture is under the level there.
            offsets = rng.standard_normal((TAIL_DRAWS, dimensions))
            offsets *= (np.sqrt(squared_radii) / np.linalg.norm(offsets, axis=1))[:, None]
            is_below = self.logpdf(mean + offsets @ factor.T) <= level
            log_masses.append(np.log(share / TAIL_DRAWS) + np.where(is_below, log_weights, -np.inf))
        return float(logsumexp(log_masses))

    @property
    def _log_peaks(self) -> Array:
        """The logarithm of each component's part of the density, at the component's own mean."""
        return np.log(self.shares) - np.log(self.factors.diagonal(0, 1, 2)).sum(axis=1)

    def _log_components(self, points: Array) -> Array:
        """``logs[k, point]``: the logarithm of each component's part of the density, at the `points`."""

        def chi2(mean: Array, whitener: Array) -> Array:
            whitened = (points - mean) @ whitener.T
            return np.einsum("nd,nd->n", whitened, whitened)

        components = zip(self.means, np.linalg.inv(self.factors), strict=True)
        return self._log_peaks[:, None] - np.array([chi2(mean, whitener) for mean, whitener in components]) / 2

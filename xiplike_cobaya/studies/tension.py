"""The tension between two independent posteriors, in several parameters at once.

A draw of one posterior less a draw of the other is a draw of the parameters' *difference*. If both measure the same
universe, a difference of zero is a typical one. The p-value is the share of the differences that are less probable than
zero (Raveri & Doux 2021, arXiv:2105.03324). A mixture of Gaussians gives their density, so no posterior is taken for
one Gaussian.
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

PAIRS, FITTED = 200_000, 8000
"""The differences that are counted, and those to which the mixture is fitted."""
FEWEST_COUNTED = 100
"""If fewer differences lie beyond zero, the mixture's own tail gives the p-value."""
COMPONENTS, ITERATIONS = (1, 2, 3, 5, 8, 12), 40
FITS, PATIENCE = 4, 2
"""So many fits of the best size are averaged, and so many larger sizes are tried beyond it."""
DRAWS_A_PARAMETER = 10
SMALLEST_WIDTH = 1e-3
"""Of a component in any direction, in units of the differences' own width."""


@dataclass(frozen=True)
class Tension:
    """What `tension` found.

    Attributes
    ----------
    names : list of str
        The parameters.
    p_value : float
        The chance of a difference that is less probable than none.
    sigma : float
        The number of σ that is as rare, on both sides of a Gaussian.
    gaussian_sigma : float
        The same if both posteriors are taken for Gaussians.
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
        Sampled or derived parameters that both have. By default, all that both have sampled.
    seed : int, optional
        Of the pairs of draws.

    Returns
    -------
    Tension
        With its `sigma` and `p_value`.

    Examples
    --------
    >>> import contextlib
    >>> from getdist import MCSamples
    >>> draws = np.random.default_rng(1).normal([[0.76], [0.83]], 0.02, (2, 5000))
    >>> with contextlib.redirect_stdout(None):
    ...     a, b = (MCSamples(samples=own, names=["S8"]) for own in draws)
    >>> print(f"{xl.tension(a, b, ['S8']).sigma:.1f}")
    2.5
    """
    chains = [read_chain(chain) if isinstance(chain, PathLike) else chain for chain in (a, b)]
    names, rng = _names(chains, params), np.random.default_rng(seed)
    first, second = (_draws(chain, names, rng) for chain in chains)
    effective = min(chain.weights.sum() ** 2 / np.sum(chain.weights**2) for chain in chains)
    if effective < DRAWS_A_PARAMETER * len(names):
        raise InputError(f"a chain has {effective:.0f} effective rows, too few for a tension. Run it on.")

    with serial_blas():
        # Work in units in which the differences have no mean and unit covariance.
        differences, zero = _whitened(first - second, names)
        gaussian_log_p = stats.chi2.logsf(np.sum(zero**2), len(names))

        # Count the differences that are less probable than zero. Far out there are too few of those.
        mixture = _Gaussians.best_for(differences[:FITTED], effective, rng)
        level = mixture.logpdf(zero)[0]
        beyond = np.count_nonzero(mixture.logpdf(differences) < level)
        is_extrapolated = bool(beyond < FEWEST_COUNTED)
        log_p = np.log(max(int(beyond), FEWEST_COUNTED) / PAIRS)
        if is_extrapolated:
            log_p = min(log_p, mixture.log_share_below(level, rng))
    return Tension(names, float(np.exp(log_p)), _sigma(log_p), _sigma(gaussian_log_p), is_extrapolated)


def _names(chains: Sequence[Any], params: Sequence[str] | None) -> list[str]:
    if not all(hasattr(chain, "paramNames") for chain in chains):
        raise InputError("give two chains, as GetDist's samples or by their prefixes.")
    first, second = (chain.paramNames for chain in chains)
    shared = [name for name in first.list() if name in second.list()]
    sampled = [name for name in first.getRunningNames() if name in second.getRunningNames()]
    names = list(dict.fromkeys([params] if isinstance(params, str) else sampled if params is None else params))
    if not names or not set(names) <= set(shared):
        raise InputError(f"the parameters of a tension must be in both chains: {', '.join(shared) or 'none is'}.")
    return names


def _draws(chain: Any, names: Sequence[str], rng: np.random.Generator) -> Array:
    """PAIRS draws of equal weight, in a random order."""
    values = chain.samples[:, [chain.paramNames.numberOfName(name) for name in names]]
    if not np.isfinite(values).all():
        raise InputError(f"a chain holds NaN or infinities in {', '.join(names)}. Leave that parameter out.")
    return values[rng.choice(len(values), PAIRS, p=chain.weights / chain.weights.sum())]


def _whitened(differences: Array, names: Sequence[str]) -> tuple[Array, Array]:
    """The `differences`, and a row for the difference of zero."""
    mean, widths = differences.mean(axis=0), differences.std(axis=0)
    scaled = (differences - mean) / np.where(widths > 0, widths, 1)
    variances, directions = np.linalg.eigh(scaled.T @ scaled / len(scaled))
    if variances.min() < 1e-10:
        raise InputError(f"one of {', '.join(names)} is constant, or follows from the others. Leave it out.")
    whitener = directions / np.sqrt(variances)
    return scaled @ whitener, (-mean / widths)[None] @ whitener


def _sigma(log_p: float) -> float:
    return abs(float(ndtri_exp(log_p - np.log(2))))


class _Gaussians(NamedTuple):
    """A mixture with ``shares[k]``, ``means[k, d]``, and the Cholesky ``factors[k, d, d]`` of its covariances."""

    shares: Array
    means: Array
    factors: Array

    @classmethod
    def best_for(cls, points: Array, effective: float, rng: np.random.Generator) -> Self:
        """Of the size that the Bayesian information criterion picks, if the `points` count as `effective` ones."""
        size, effective = points.shape[1], min(effective, len(points))
        cost_of_component = (size + 1) * (size + 2) / 4 * np.log(effective)
        mixtures, scores = [], []
        for count in COMPONENTS:
            mixtures.append(cls.fit(points, count, rng))
            scores.append(effective * mixtures[-1].logpdf(points).mean() - count * cost_of_component)
            if len(scores) - 1 - np.argmax(scores) >= PATIENCE:
                break

        # Each fit cuts a curved ridge at other places. The mean of several fits is smoother.
        best = mixtures[np.argmax(scores)]
        fits = [best, *(cls.fit(points, len(best.shares), rng) for _ in range(FITS - 1) if len(best.shares) > 1)]
        shares, means, factors = map(np.concatenate, zip(*fits, strict=True))
        return cls(shares / len(fits), means, factors)

    @classmethod
    def fit(cls, points: Array, count: int, rng: np.random.Generator) -> Self:
        """By expectation–maximisation, from the clusters around some random points."""
        labels = cdist(rng.choice(points, count, replace=False), points).argmin(axis=0)
        belongs = (labels == np.arange(count)[:, None]) + 1e-9
        for _ in range(ITERATIONS if count > 1 else 1):
            sizes = belongs.sum(axis=1)
            means = belongs @ points / sizes[:, None]
            offsets = points - means[:, None]
            covs = np.swapaxes(belongs[..., None] * offsets, 1, 2) @ offsets / sizes[:, None, None]
            factors = np.linalg.cholesky(covs + SMALLEST_WIDTH**2 * np.eye(points.shape[1]))
            mixture = cls(sizes / sizes.sum(), means, factors)
            belongs = softmax(mixture._each(points), axis=0) + 1e-9
        return mixture

    def logpdf(self, points: Array) -> Array:
        return logsumexp(self._each(points), axis=0)

    def log_share_below(self, level: float, rng: np.random.Generator) -> float:
        """The logarithm of the mixture's mass where `logpdf` is under the `level`.

        Only where every component is under the level can their sum be. So each is drawn from beyond that radius.
        """
        size, count, logs = self.means.shape[1], PAIRS // 100, []
        for share, mean, factor, peak in zip(*self, self._peaks, strict=True):
            least = max(2 * (peak - level), 0)

            # The squared radius is drawn from a slowly falling exponential, and weighted to its χ² distribution.
            proposal = stats.expon(least, 2 + size)
            squares = proposal.rvs(count, random_state=rng)
            log_weights = stats.chi2.logpdf(squares, size) - proposal.logpdf(squares)
            directions = rng.standard_normal((count, size))
            directions *= (np.sqrt(squares) / np.linalg.norm(directions, axis=1))[:, None]
            is_below = self.logpdf(mean + directions @ factor.T) <= level
            logs.append(np.log(share / count) + np.where(is_below, log_weights, -np.inf))
        return float(logsumexp(logs))

    @property
    def _peaks(self) -> Array:
        """The logarithm of each component's part of the density at its mean, but for a constant."""
        return np.log(self.shares) - np.log(self.factors.diagonal(0, 1, 2)).sum(axis=1)

    def _each(self, points: Array) -> Array:
        """``[k, point]``: the same at the `points`."""
        whiteners = np.linalg.inv(self.factors)
        scores = ((points - mean) @ own.T for mean, own in zip(self.means, whiteners, strict=True))
        return self._peaks[:, None] - np.array([np.einsum("nd,nd->n", own, own) for own in scores]) / 2

"""The exact distribution of one point: a weighted sum of χ² variables, plus a Gaussian.

The density is the Fourier transform of the characteristic function. On a plain grid that ends in rounding
noise a few σ out, so the distribution is first tilted by exp(s x) until its mean is the wanted value. There
the transform is at its peak and keeps its relative accuracy, however far out that value lies.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError

VARIANCE_FLOOR = 1e-14
"""The least share of the variance that is Gaussian. It gives every real value a tilt."""
NEGLIGIBLE = -30.0
"""The logarithm below which the characteristic function and aliased tails are dropped."""
MAX_NODES = 4096
REACH = 0.5
"""One tilt serves values up to this many σ above its mean. A χ²₁ ends 0.71 σ from its mean."""


def log_characteristic(tau: Array, weights: Array, dof: Array, variance: float) -> Array:
    """log E exp(iτ(x − mean)) for x = Σ weights χ²_dof plus a Gaussian, on the continuous branch."""
    scaled = np.multiply.outer(2 * tau, weights)
    return log_modulus(tau, weights, dof, variance) + 0.5j * ((np.arctan(scaled) - scaled) @ dof)


def log_modulus(tau: Array, weights: Array, dof: Array, variance: float) -> Array:
    """The real part of `log_characteristic`."""
    return -np.log1p(np.multiply.outer(4 * tau**2, weights**2)) @ dof / 4 - variance * tau**2 / 2


def taper(fraction: Array) -> Array:
    """A smooth end for an integrand that has not decayed, at `fraction` of the range."""
    return np.exp(NEGLIGIBLE * fraction**8)


class Marginal:
    """The exact distribution of one point, with the methods of a frozen distribution of ``scipy.stats``.

    `Distribution.marginal` makes it. The point is a weighted sum of independent χ² variables, plus a Gaussian. Its
    density is the Fourier transform of the characteristic function, as in Oehl & Tröster (arXiv:2407.08718), and keeps
    its relative accuracy far into the tails.

    Parameters
    ----------
    weights, dof : (n_terms,) ndarray
        The factor on each χ² variable, and its degrees of freedom.
    offset, variance : float
        The mean and the variance of the Gaussian.

    Attributes
    ----------
    mean, var, std : float
        The mean, the variance and the standard deviation of the whole.

    Examples
    --------
    Most skies give less than the mean:

    >>> survey = xl.Survey(xl.Mask.cap(3000, nside=8), noise=[0], lmax=16)
    >>> cl = np.full((17, 1, 1), 1e-8)
    >>> model = xl.Model(survey, xl.points([(0, 0)], [(2, 6)]), cl)
    >>> marginal = model.distribution(cl).marginal(0)
    >>> print(f"{marginal.skewness:.1f} {marginal.cdf(marginal.mean):.2f}")
    0.6 0.54
    """

    def __init__(self, weights: Array, dof: Array, offset: float, variance: float) -> None:
        self.weights, self.dof, self.offset = weights, dof, offset
        exact_variance = 2 * float(dof @ weights**2)
        self.gaussian_variance = max(variance, VARIANCE_FLOOR * exact_variance)
        self.mean = offset + float(dof @ weights)
        self.var = exact_variance + self.gaussian_variance
        if not self.var > 0:
            raise InputError("a data point has no variance. Give spectra with signal, or noise above zero.")
        self.std = float(np.sqrt(self.var))

    @property
    def skewness(self) -> float:
        """The third central moment over σ³. It is 0 for a Gaussian, and positive for a long upper tail."""
        return 8 * float(self.dof @ (self.weights / self.std) ** 3)

    def logpdf(self, x: ArrayLike) -> Array:
        """The natural logarithm of `pdf`, which stays finite where that underflows.

        Parameters
        ----------
        x : float or array_like
            Values of ξ.

        Returns
        -------
        float or ndarray
            log p(x), in the shape of `x`.
        """
        return self._each_tilt(x, self._log_density)

    def pdf(self, x: ArrayLike) -> Array:
        """The probability density, per unit of ξ.

        Parameters
        ----------
        x : float or array_like
            Values of ξ.

        Returns
        -------
        float or ndarray
            p(x), in the shape of `x`.
        """
        return np.exp(self.logpdf(x))

    def logcdf(self, x: ArrayLike) -> Array:
        """The natural logarithm of `cdf`.

        Parameters
        ----------
        x : float or array_like
            Values of ξ.

        Returns
        -------
        float or ndarray
            log P(ξ ≤ x), in the shape of `x`.
        """
        return self._log_side(x, upper=False)

    def cdf(self, x: ArrayLike) -> Array:
        """The cumulative distribution function: the chance of a value up to `x`.

        Parameters
        ----------
        x : float or array_like
            Values of ξ.

        Returns
        -------
        float or ndarray
            P(ξ ≤ x), in the shape of `x`.
        """
        return np.exp(self.logcdf(x))

    def logsf(self, x: ArrayLike) -> Array:
        """The natural logarithm of `sf`.

        Parameters
        ----------
        x : float or array_like
            Values of ξ.

        Returns
        -------
        float or ndarray
            log P(ξ > x), in the shape of `x`.
        """
        return self._log_side(x, upper=True)

    def sf(self, x: ArrayLike) -> Array:
        """The survival function, 1 − `cdf`, accurate far into the upper tail.

        Parameters
        ----------
        x : float or array_like
            Values of ξ.

        Returns
        -------
        float or ndarray
            P(ξ > x), in the shape of `x`.
        """
        return np.exp(self.logsf(x))

    def log_tail(self, x: ArrayLike) -> Array:
        """The log-probability of a value beyond `x`, on the side away from the mean.

        Parameters
        ----------
        x : float or array_like
            Values of ξ.

        Returns
        -------
        float or ndarray
            `logsf` above the mean and `logcdf` below it, in the shape of `x`.
        """
        return self._each_tilt(x, self._log_tail)

    def _log_side(self, x: ArrayLike, upper: bool) -> Array:
        tail = self.log_tail(x)
        return np.where((np.asarray(x) > self.mean) == upper, tail, np.log1p(-np.exp(tail)))[()]

    def _each_tilt(self, x: ArrayLike, evaluate: Callable[[float, Array], Array]) -> Array:
        """`evaluate` on runs of neighbouring values that share a tilt and a side of the mean."""
        x = np.asarray(x, dtype=float)
        if np.isnan(x).any():
            raise InputError("the values of ξ hold NaN. Remove those points, or replace them with numbers.")
        order = np.flatnonzero(np.abs(x - self.mean).ravel() < 1e12 * self.std)
        order = order[np.argsort(x.flat[order])]
        values, result = x.flat[order], np.full(x.size, -np.inf)
        start = 0
        while start < len(values):
            s, width = self._saddlepoint(values[start])
            end = values[start] + REACH * width
            end = min(end, self.mean) if values[start] <= self.mean else end
            stop = min(int(np.searchsorted(values, end, side="right")), start + 2048)
            result[order[start:stop]] = evaluate(s, values[start:stop])
            start = stop
        return result.reshape(x.shape)[()]

    def _tilted(self, s: float) -> tuple[Array, float, float]:
        """The weights, mean and width of the distribution tilted by exp(s x)."""
        weights = self.weights / (1 - 2 * s * self.weights)
        mean = self.offset + s * self.gaussian_variance + self.dof @ weights
        return weights, float(mean), np.sqrt(2 * self.dof @ weights**2 + self.gaussian_variance)

    def _saddlepoint(self, x: float) -> tuple[float, float]:
        """A tilt whose mean is near `x`, and its width, by Newton steps inside a shrinking bracket."""
        least, most = self.weights.min(initial=0), self.weights.max(initial=0)
        low, high = 0.5 / least if least else -np.inf, 0.5 / most if most else np.inf
        s = 0.0
        for _ in range(300):
            _, mean, width = self._tilted(s)
            if abs(x - mean) < 0.02 * width:
                break
            low, high = (s, high) if mean < x else (low, s)
            s += (x - mean) / width**2
            if not low < s < high:
                s = (low + high) / 2
        return s, width

    def _log_density(self, s: float, x: Array) -> Array:
        return self._invert(s, x, tail=False)

    def _log_tail(self, s: float, x: Array) -> Array:
        side = 1 if x[0] > self.mean else -1  # the contour must pass on this side of the pole at s = 0
        return self._invert(side * max(side * s, 0.35 / self.std), x, tail=True)

    def _invert(self, s: float, x: Array, tail: bool) -> Array:
        """log of (1/2π) ∫ exp(κ(z) − z x) dτ on z = s + iτ; with a factor ±1/z for a tail probability."""
        weights, mean, width = self._tilted(s)
        period = 12 * width - 2 * NEGLIGIBLE * np.abs(weights).max(initial=0)
        step = 2 * np.pi / max(period, -NEGLIGIBLE / abs(s) if tail else 0)
        ends = 2 ** np.arange(4, np.log2(MAX_NODES) + 0.1, 0.5)
        decayed = log_modulus(step * ends, weights, self.dof, self.gaussian_variance) < NEGLIGIBLE
        tau = step * (np.arange(int(ends[decayed][0]) if decayed.any() else MAX_NODES) + 0.5)
        terms = np.exp(log_characteristic(tau, weights, self.dof, self.gaussian_variance))
        if not decayed.any():
            terms *= taper(tau / tau[-1])
        if tail:
            terms *= np.sign(s) / (s + 1j * tau)
        integral = (np.exp(-1j * np.multiply.outer(x - mean, tau)) @ terms).real * step / np.pi
        exponent = s * (self.offset - x + s * self.gaussian_variance / 2)
        exponent -= self.dof @ np.log1p(-2 * s * self.weights) / 2
        with np.errstate(divide="ignore"):
            return exponent + np.log(np.maximum(integral, 0))

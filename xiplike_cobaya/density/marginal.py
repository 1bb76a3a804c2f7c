"""The exact distribution of one point: a weighted sum of χ² variables, plus a Gaussian.

The density is the Fourier transform of the characteristic function. On a plain grid, the transform ends in rounding
noise a few σ out. So the distribution is first *tilted*: its density is multiplied by exp(s x), with the s that moves
its mean to the wanted value. There the transform is at its peak and keeps its relative accuracy, however far out the
value lies.
"""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError

VARIANCE_FLOOR = 1e-14
"""The least share of the variance that is Gaussian. It gives every real value a tilt."""
NEGLIGIBLE = -30.0
"""The logarithm below which the characteristic function and aliased tails are dropped."""
MAX_NODES = 4096
"""The most nodes of one Fourier integral."""
NODE_COUNTS = 2 ** np.arange(4, np.log2(MAX_NODES) + 0.1, 0.5)
"""An integral takes the first of these numbers of nodes after which the characteristic function is negligible."""
PERIOD = 12
"""A sum over equal steps repeats the density. The copies lie this many σ apart, and further for the tails of the χ²."""
REACH = 0.5
"""One tilt serves values up to this many σ above its mean. A χ²₁ ends 0.71 σ from its mean."""
MOST_VALUES = 2048
"""One tilt serves at most this many values."""
FURTHEST = 1e12
"""Values that lie this many σ from the mean are taken to be impossible."""
TILT_TOLERANCE, MOST_TILT_STEPS = 0.02, 300
"""The search for a tilt ends when the tilted mean is within this many σ of the value, or after this many steps."""
LEAST_TAIL_TILT = 0.35
"""The integrand of a tail probability has a pole at s = 0. The tilt keeps at least this over σ away from the pole."""


def log_characteristic(tau: Array, weights: Array, dof: Array, variance: float) -> Array:
    """log E exp(iτ(x − mean)) at each `tau`, for x = Σ weights χ²_dof plus a Gaussian of this `variance`.

    The imaginary part is continuous in τ, and does not jump by 2π.
    """
    scaled = np.multiply.outer(2 * tau, weights)
    return log_modulus(tau, weights, dof, variance) + 0.5j * ((np.arctan(scaled) - scaled) @ dof)


def log_modulus(tau: Array, weights: Array, dof: Array, variance: float) -> Array:
    """The real part of `log_characteristic`."""
    of_chi_squared = -np.log1p(np.multiply.outer(4 * tau**2, weights**2)) @ dof / 4
    return of_chi_squared - variance * tau**2 / 2


def taper(fraction: Array) -> Array:
    """A factor that gives a smooth end to an integrand that has not decayed, at each `fraction` of the range."""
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
        self.weights = weights
        self.dof = dof
        self.offset = offset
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
        """The natural logarithm of `pdf`, which stays finite where `pdf` underflows.

        Parameters
        ----------
        x : float or array_like
            Values of ξ.

        Returns
        -------
        float or ndarray
            log p(x), in the shape of `x`.
        """
        return self._evaluate(x, tail=False)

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
        return self._evaluate(x, tail=True)

    def _log_side(self, x: ArrayLike, upper: bool) -> Array:
        """The log-probability of a value above `x` if `upper`, and else of a value below `x`."""
        log_tail = self.log_tail(x)
        tail_is_upper = np.asarray(x) > self.mean
        return np.where(tail_is_upper == upper, log_tail, np.log1p(-np.exp(log_tail)))[()]

    def _evaluate(self, x: ArrayLike, tail: bool) -> Array:
        """The log-density at each `x`, or with `tail` the log-probability beyond it, on the side away from the mean."""
        x = np.asarray(x, dtype=float)
        if np.isnan(x).any():
            raise InputError("the values of ξ hold NaN. Remove those points, or replace them with numbers.")

        # Sort the values that are possible at all.
        possible = np.flatnonzero(np.abs(x - self.mean).ravel() < FURTHEST * self.std)
        order = possible[np.argsort(x.flat[possible])]
        values = x.flat[order]

        # Work through runs of neighbouring values, which share one tilt and lie on one side of the mean.
        result = np.full(x.size, -np.inf)
        start = 0
        while start < len(values):
            s, width = self._saddlepoint(values[start])
            is_above_mean = values[start] > self.mean
            last_value = values[start] + REACH * width
            if not is_above_mean:
                last_value = min(last_value, self.mean)
            stop = min(int(np.searchsorted(values, last_value, side="right")), start + MOST_VALUES)
            if tail:  # the path of the integral must pass the pole on the tail's side
                least_tilt = LEAST_TAIL_TILT / self.std
                s = max(s, least_tilt) if is_above_mean else min(s, -least_tilt)
            result[order[start:stop]] = self._invert(s, values[start:stop], tail)
            start = stop
        return result.reshape(x.shape)[()]  # a number for a number, and else an array

    def _tilted(self, s: float) -> tuple[Array, float, float]:
        """The weights, the mean and the standard deviation of the distribution that is tilted by exp(s x)."""
        weights = self.weights / (1 - 2 * s * self.weights)
        mean = self.offset + s * self.gaussian_variance + self.dof @ weights
        width = np.sqrt(2 * self.dof @ weights**2 + self.gaussian_variance)
        return weights, float(mean), width

    def _saddlepoint(self, x: float) -> tuple[float, float]:
        """A tilt s whose mean is near `x`, and the standard deviation under that tilt."""
        # A tilt exists only while 2 s times every weight is under 1.
        least_weight = self.weights.min(initial=0)
        largest_weight = self.weights.max(initial=0)
        low = 0.5 / least_weight if least_weight < 0 else -np.inf
        high = 0.5 / largest_weight if largest_weight > 0 else np.inf

        # Take Newton steps, and narrow the bracket as they go. Where a step would leave the bracket, bisect instead.
        s = 0.0
        for _ in range(MOST_TILT_STEPS):
            _, mean, width = self._tilted(s)
            if abs(x - mean) < TILT_TOLERANCE * width:
                break
            if mean < x:
                low = s
            else:
                high = s
            s += (x - mean) / width**2
            if not low < s < high:
                s = (low + high) / 2
        return s, width

    def _invert(self, s: float, x: Array, tail: bool) -> Array:
        """The logarithm of (1/2π) ∫ exp(κ(z) − z x) dτ along z = s + iτ, which is the density at each `x`.

        For a `tail` probability, the integrand has the further factor ±1/z.
        """
        weights, mean, width = self._tilted(s)

        # Choose the step in τ, so that the copies of the density lie far enough apart. A tilted tail probability
        # falls only as exp(−|s x|).
        period = PERIOD * width - 2 * NEGLIGIBLE * np.abs(weights).max(initial=0)
        if tail:
            period = max(period, -NEGLIGIBLE / abs(s))
        step = 2 * np.pi / period

        # Choose the number of steps, so that the characteristic function decays. If it does not, give it a smooth end.
        has_decayed = log_modulus(step * NODE_COUNTS, weights, self.dof, self.gaussian_variance) < NEGLIGIBLE
        n_nodes = int(NODE_COUNTS[has_decayed][0]) if has_decayed.any() else MAX_NODES
        tau = step * (np.arange(n_nodes) + 0.5)
        terms = np.exp(log_characteristic(tau, weights, self.dof, self.gaussian_variance))
        if not has_decayed.any():
            terms *= taper(tau / tau[-1])
        if tail:
            terms *= np.sign(s) / (s + 1j * tau)

        # Sum over τ > 0. The other half of the integral is the complex conjugate.
        integral = (np.exp(-1j * np.multiply.outer(x - mean, tau)) @ terms).real * step / np.pi

        # Undo the tilt, by the factor exp(κ(s) − s x).
        exponent = s * (self.offset - x + s * self.gaussian_variance / 2)
        exponent -= self.dof @ np.log1p(-2 * s * self.weights) / 2
        with np.errstate(divide="ignore"):
            return exponent + np.log(np.maximum(integral, 0))

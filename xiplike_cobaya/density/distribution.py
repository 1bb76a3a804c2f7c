"""The distribution of a data vector at one set of spectra, as a user sees it.

A ``Distribution`` checks its arguments, and chooses among the other modules: ``marginal.py`` and ``bivariate.py`` for
the exact density, ``anchor.py`` and ``saddlepoint.py`` for the saddlepoint, and ``gaussian.py`` for the comparisons.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..threads import serial_blas
from . import bivariate
from .anchor import Anchors
from .forms import AnyForms, Forms, Mapped, Rescaling
from .gaussian import copula_logpdf, gaussian_logpdf
from .marginal import Marginal
from .normalisation import normalising_constant
from .saddlepoint import Solver, covariance_factor

METHODS = ("auto", "exact", "saddlepoint", "copula", "gaussian")
"""The ways to a density. `Distribution.logpdf` describes them."""
MOST_EXACT_POINTS = 2
"""The Fourier inversion is too costly for more points than this."""
DRAWS_AT_ONCE = 512
"""Random data vectors are drawn this many at a time."""


def choose_method(method: str, n_points: int) -> str:
    """The method to use for this many points. "auto" is resolved, and a `method` that cannot serve is refused."""
    if method not in METHODS:
        raise InputError(f"method {method!r} is unknown: use one of {', '.join(METHODS)}.")
    if method == "exact" and n_points > MOST_EXACT_POINTS:
        raise InputError(f"method 'exact' takes one or two points, not {n_points}: use 'saddlepoint'.")
    if method == "auto":
        return "exact" if n_points <= MOST_EXACT_POINTS else "saddlepoint"
    return method


class Distribution:
    """The distribution of a data vector at one set of spectra, in the manner of `scipy.stats`.

    `Model.distribution` makes it. ``len(dist)`` is the number of points, d, and they are in the model's order.
    Correlation functions are pure numbers, so a density has no unit.

    Examples
    --------
    >>> survey, cl = xl.Survey(xl.Mask.cap(8000, 8), noise=[1e-9], lmax=16), np.full(17, 1e-8)
    >>> dist = xl.Model(survey, xl.points([(0, 0)], [(5, 10), (10, 20)]), cl).distribution(cl)
    >>> len(dist)
    2
    """

    def __init__(
        self,
        forms: AnyForms,
        constant: Callable[[], float] | None = None,
        anchors: Anchors | None = None,
        rescaling: Rescaling | None = None,
        is_unchecked: bool = False,
    ) -> None:
        # The points are the `forms`, times the matrix of any `rescaling`.
        self._given = forms
        self._rescaling = rescaling

        # Forms are *unchecked* if their Gaussian may have a slightly negative variance. An anchor can use such forms as
        # they are, and every other way to a density needs the variance raised first.
        self._is_unchecked = is_unchecked

        # A model shares its normalising constant and its anchors among all its distributions.
        self._given_constant = constant
        self._anchors = anchors

    def __len__(self) -> int:
        return len(self._given)

    @property
    def mean(self) -> Array:
        """The expected value of each point, of shape (d,). On maps it includes the noise's share.

        Examples
        --------
        >>> survey, cl = xl.Survey(xl.Mask.cap(8000, 8), noise=[1e-9], lmax=16), np.full(17, 1e-8)
        >>> dist = xl.Model(survey, xl.points([(0, 0)], [(5, 10), (10, 20)]), cl).distribution(cl)
        >>> dist.mean.shape
        (2,)
        """
        return self._rescaled(self._given).mean.copy()

    @property
    def cov(self) -> Array:
        """The covariance of the points at these spectra, of shape (d, d).

        Examples
        --------
        >>> survey, cl = xl.Survey(xl.Mask.cap(8000, 8), noise=[1e-9], lmax=16), np.full(17, 1e-8)
        >>> dist = xl.Model(survey, xl.points([(0, 0)], [(5, 10), (10, 20)]), cl).distribution(cl)
        >>> dist.cov.shape
        (2, 2)
        """
        with serial_blas():
            return self._forms.cov.copy()

    def marginal(self, k: int) -> Marginal:
        """The exact distribution of one point, whatever the others are.

        Parameters
        ----------
        k : int
            The point's index.

        Returns
        -------
        Marginal
            The point's distribution, with `pdf`, `cdf`, `skewness` and the like.

        Examples
        --------
        >>> survey, cl = xl.Survey(xl.Mask.cap(8000, 8), noise=[1e-9], lmax=16), np.full(17, 1e-8)
        >>> dist = xl.Model(survey, xl.points([(0, 0)], [(5, 10), (10, 20)]), cl).distribution(cl)
        >>> dist.marginal(0).skewness > 0
        True
        """
        with serial_blas():
            return self.select([k])._forms.projected(np.ones(1))

    def select(self, indices: ArrayLike) -> "Distribution":
        """The joint distribution of some of the points.

        Parameters
        ----------
        indices : (m,) array_like of int
            The points to keep, in the order wanted.

        Returns
        -------
        Distribution
            The distribution of those m points.

        Examples
        --------
        >>> survey, cl = xl.Survey(xl.Mask.cap(8000, 8), noise=[1e-9], lmax=16), np.full(17, 1e-8)
        >>> dist = xl.Model(survey, xl.points([(0, 0)], [(5, 10), (10, 20)]), cl).distribution(cl)
        >>> len(dist.select([1]))
        1
        """
        chosen = np.atleast_1d(indices)
        if chosen.dtype.kind not in "iu" or np.any((chosen < -len(self)) | (chosen >= len(self))):
            raise InputError(f"there is no point {chosen}: give integers from 0 to {len(self) - 1}.")
        return Distribution(self._forms.select(chosen.tolist()))

    def logpdf(self, xi: ArrayLike, *, method: str = "auto") -> Array:
        """The logarithm of the probability density. At the measured data, this is the log-likelihood.

        Parameters
        ----------
        xi : (d,) or (n, d) array_like
            One data vector, or one in each row.
        method : str, optional
            "exact" is the Fourier inversion, for one or two points. "saddlepoint" is a close approximation for any
            number (Daniels 1954). "copula" joins the exact distributions of the single points, and "gaussian" has
            the same mean and covariance. The default, "auto", is exact where possible and else the saddlepoint.

        Returns
        -------
        float or (n,) ndarray
            The natural logarithm of the normalised density.

        Notes
        -----
        A large model remembers each data vector's saddlepoint at the reference spectra. The first call with new data
        therefore takes nearly twice as long as later calls. The result is the same.

        Examples
        --------
        >>> survey, cl = xl.Survey(xl.Mask.cap(8000, 8), noise=[1e-9], lmax=16), np.full(17, 1e-8)
        >>> dist = xl.Model(survey, xl.points([(0, 0)], [(5, 10), (10, 20)]), cl).distribution(cl)
        >>> bool(dist.logpdf(dist.mean) > dist.logpdf(10 * dist.mean))
        True
        """
        method = choose_method(method, len(self))
        values = self._checked(xi)
        x = np.atleast_2d(values)
        with serial_blas():
            if method == "exact" and len(self) == 1:
                result = self._rescaled(self._working).projected(np.ones(1)).logpdf(x[:, 0])
            elif method == "exact":
                result = bivariate.logpdf(self._forms, x)
            elif method == "saddlepoint":
                result = np.array([self._saddlepoint(row) for row in x]) + self._constant
            elif method == "copula":
                result = copula_logpdf(self._marginals, covariance_factor(self._forms.cov), x)
            else:
                result = gaussian_logpdf(x - self._forms.mean, covariance_factor(self._forms.cov))
        return result if values.ndim == 2 else result[0]

    def pdf(self, xi: ArrayLike, *, method: str = "auto") -> Array:
        """The probability density. With many points it overflows, so prefer `logpdf`.

        Parameters
        ----------
        xi : (d,) or (n, d) array_like
            One data vector, or one in each row.
        method : str, optional
            As for `logpdf`.

        Returns
        -------
        float or (n,) ndarray
            The density of each data vector.

        Examples
        --------
        >>> survey, cl = xl.Survey(xl.Mask.cap(8000, 8), noise=[1e-9], lmax=16), np.full(17, 1e-8)
        >>> dist = xl.Model(survey, xl.points([(0, 0)], [(5, 10), (10, 20)]), cl).distribution(cl)
        >>> dist.pdf([dist.mean, 2 * dist.mean]).shape
        (2,)
        """
        return np.exp(self.logpdf(xi, method=method))

    def pdf_grid(self, x: ArrayLike, y: ArrayLike, *, method: str = "auto") -> Array:
        """The joint density of two points on a grid, for a plot. Choose the two with `select`.

        Parameters
        ----------
        x : (m,) array_like
            Values of the first point.
        y : (n,) array_like
            Values of the second point.
        method : str, optional
            As for `logpdf`.

        Returns
        -------
        (m, n) ndarray
            The density at each ``x[m]`` with each ``y[n]``.

        Examples
        --------
        >>> survey, cl = xl.Survey(xl.Mask.cap(8000, 8), noise=[1e-9], lmax=16), np.full(17, 1e-8)
        >>> dist = xl.Model(survey, xl.points([(0, 0)], [(5, 10), (10, 20)]), cl).distribution(cl)
        >>> dist.pdf_grid([0, 1e-8, 2e-8], [0, 1e-8]).shape
        (3, 2)
        """
        grid = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1)
        return self.pdf(grid.reshape(-1, 2), method=method).reshape(grid.shape[:2])

    def sample(self, n: int, *, seed: int | None = None) -> Array:
        """Random data vectors. They are far quicker than simulated maps, and do not use the saddlepoint.

        Parameters
        ----------
        n : int
            How many to draw.
        seed : int, optional
            Makes the draws repeatable.

        Returns
        -------
        (n, d) ndarray
            One data vector in each row.

        Examples
        --------
        >>> survey, cl = xl.Survey(xl.Mask.cap(8000, 8), noise=[1e-9], lmax=16), np.full(17, 1e-8)
        >>> dist = xl.Model(survey, xl.points([(0, 0)], [(5, 10), (10, 20)]), cl).distribution(cl)
        >>> dist.sample(100, seed=1).shape
        (100, 2)
        """
        if n < 1:
            raise InputError(f"n = {n} draws were asked for: ask for at least 1.")
        rng = np.random.default_rng(seed)
        counts = [min(DRAWS_AT_ONCE, n - done) for done in range(0, n, DRAWS_AT_ONCE)]
        with serial_blas():
            return np.concatenate([self._forms.sample(count, rng) for count in counts])

    def p_value(self, xi: ArrayLike, *, n: int = 1000, seed: int = 0, method: str = "auto") -> Array:
        """Goodness of fit: the chance of a data vector with a lower density than the one measured.

        For a Gaussian this is the χ² test. It does not allow for fitted parameters, so it is too high at a best fit.

        Parameters
        ----------
        xi : (d,) or (m, d) array_like
            One data vector, or one in each row.
        n : int, optional
            The number of random draws to compare with.
        seed : int, optional
            The seed of those draws.
        method : str, optional
            As for `logpdf`.

        Returns
        -------
        float or (m,) ndarray
            The chance for each data vector. The vector counts as one more draw, so the least chance is 1/(n + 1).

        Examples
        --------
        >>> survey, cl = xl.Survey(xl.Mask.cap(8000, 8), noise=[1e-9], lmax=16), np.full(17, 1e-8)
        >>> dist = xl.Model(survey, xl.points([(0, 0)], [(5, 10), (10, 20)]), cl).distribution(cl)
        >>> float(dist.p_value(100 * dist.mean, n=9))
        0.1
        """
        observed = self.logpdf(xi, method=method)
        drawn = np.sort(self.logpdf(self.sample(n, seed=seed), method=method))
        n_lower = np.searchsorted(drawn, observed, side="right")
        return (n_lower + 1) / (n + 1)

    def tail_probabilities(self, xi: ArrayLike) -> Array:
        """How unusual each point is by itself: the two-sided chance of a value as extreme, 2 min(cdf, 1 − cdf).

        Parameters
        ----------
        xi : (d,) or (n, d) array_like
            One data vector, or one in each row.

        Returns
        -------
        ndarray
            The chances, in the shape of `xi`. They fall from 1 at a point's median to 0 far in either tail.

        Examples
        --------
        >>> survey, cl = xl.Survey(xl.Mask.cap(8000, 8), noise=[1e-9], lmax=16), np.full(17, 1e-8)
        >>> dist = xl.Model(survey, xl.points([(0, 0)], [(5, 10), (10, 20)]), cl).distribution(cl)
        >>> (dist.tail_probabilities(dist.mean) > 0.5).tolist()
        [True, True]
        """
        columns = zip(self._marginals, self._checked(xi).T, strict=True)
        tails = np.exp(np.transpose([marginal.log_tail(values) for marginal, values in columns]))
        return 2 * np.minimum(tails, 1 - tails)

    @cached_property
    def _unscaled(self) -> AnyForms:
        """The forms before any rescaling, with no negative variance in their Gaussian."""
        if self._is_unchecked and isinstance(self._given, Forms):
            return self._given.made_positive()
        return self._given

    @cached_property
    def _forms(self) -> AnyForms:
        """The forms of the points themselves."""
        return self._rescaled(self._unscaled)

    @property
    def _working(self) -> AnyForms:
        """The unscaled forms, in the precision that the anchors have chosen."""
        forms = self._unscaled
        if self._anchors is not None and isinstance(forms, Forms):
            return self._anchors.working(forms)
        return forms

    def _rescaled(self, forms: AnyForms) -> AnyForms:
        return forms if self._rescaling is None else Mapped(forms, self._rescaling.matrix)

    @cached_property
    def _constant(self) -> float:
        """The constant that normalises the saddlepoint density."""
        if self._given_constant is None:
            return normalising_constant(self._unscaled)
        return self._given_constant()

    def _saddlepoint(self, x: Array) -> float:
        """The saddlepoint log-density of one data vector, without the constant."""
        # A rescaling is undone on the data, which is cheaper than to apply it to every Hessian.
        log_determinant = 0.0
        if self._rescaling is not None:
            x = self._rescaling.inverse @ x
            log_determinant = self._rescaling.log_determinant

        # Try the quick way from an anchor first.
        log_density = None if self._anchors is None else self._anchors.logpdf(self._given, x)
        if log_density is None:
            log_density = float(self._solver.solve(x).logpdf(x))
        return log_density - log_determinant

    def _checked(self, xi: ArrayLike) -> Array:
        """`xi` as an array of finite numbers, which is one data vector or has one in each row."""
        values = np.atleast_1d(np.asarray(xi, dtype=float))
        if values.ndim > 2 or values.shape[-1] != len(self):
            raise InputError(
                f"xi has shape {values.shape}, but there are {len(self)} point(s). "
                f"Give shape ({len(self)},), or (n, {len(self)}) for n data vectors."
            )
        if not np.isfinite(values).all():
            raise InputError("xi holds NaN or infinite values. Drop those points, or replace the values.")
        return values

    @cached_property
    def _marginals(self) -> list[Marginal]:
        return [self.marginal(k) for k in range(len(self))]

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self._unscaled)

"""Redshift distributions of sources and of lenses."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import Akima1DInterpolator, PPoly

from ..arrays import Array
from ..errors import InputError

FAR_FROM_ZERO = 0.6
"""A table starts well above z = 0 if its first redshift is at least this share of its first step."""
NEARLY_EMPTY = 0.01
"""A table starts empty if its first density is at most this share of its second."""
SAME_SHARES = 1e-3
"""Two distributions hold the same galaxies if their shares below each redshift agree this well."""
COMPARED_REDSHIFTS = np.linspace(0, 7, 1401)
"""The redshifts at which those shares are compared."""


@dataclass(frozen=True, eq=False)
class RedshiftDistribution:
    """How the galaxies of one redshift bin are spread in redshift.

    Without `edges`, n(z) is a smooth curve through the points, and is zero beyond the first and the last.
    With `edges` it is a histogram, constant across each cell.

    Parameters
    ----------
    z : (k,) array_like
        Rising redshifts, none below 0. For a histogram, the centres of its cells.
    n : (k,) array_like
        Galaxies per unit redshift at `z`, in any normalisation.
    edges : (k + 1,) array_like, optional
        The edges of a histogram's cells.

    Examples
    --------
    >>> curve = xl.RedshiftDistribution([0.0, 0.5, 1.0], [0, 1, 0])
    >>> curve.mean
    0.5
    >>> histogram = xl.RedshiftDistribution([0.25, 0.75], [3, 1], edges=[0, 0.5, 1])
    >>> histogram.mean
    0.375
    """

    z: Array
    n: Array
    edges: Array | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        z = np.array(self.z, dtype=float)
        n = np.array(self.n, dtype=float)
        fewest = 3 if self.edges is None else 1
        if z.ndim != 1 or z.shape != n.shape or len(z) < fewest:
            raise InputError("n(z) needs at least three redshifts, and one density for each.")
        if not (np.isfinite(z).all() and np.isfinite(n).all()):
            raise InputError("n(z) holds NaN or infinite values. Replace them with numbers.")
        if z[0] < 0 or not np.all(np.diff(z) > 0):
            raise InputError("n(z) needs redshifts that are at least 0 and increase, each given once.")

        # The class is frozen, so the checked arrays are stored in this roundabout way.
        object.__setattr__(self, "z", z)
        object.__setattr__(self, "n", n)
        if self.edges is not None:
            object.__setattr__(self, "edges", _checked_edges(self.edges, z))
        if not self._integral(n) > 0:
            raise InputError("n(z) is empty: it has no positive area. Check the file and its columns.")

    @property
    def mean(self) -> float:
        """The mean redshift of the galaxies."""
        z = self.z if self.edges is None else (self.edges[1:] + self.edges[:-1]) / 2
        return self._integral(z * self.n) / self._integral(self.n)

    def cumulative(self) -> Callable[[ArrayLike], Array]:
        """The integral of n(z), as a function.

        Returns
        -------
        callable
            Takes redshifts of any shape and value, and gives the galaxies below each, in the normalisation of
            `n`. It is 0 below the distribution and the total above it.

        Examples
        --------
        >>> below = xl.RedshiftDistribution([0.25, 0.75], [3, 1], edges=[0, 0.5, 1]).cumulative()
        >>> below([-1, 0.25, 0.5, np.inf]).tolist()
        [0.0, 0.75, 1.5, 2.0]
        """
        if self.edges is None:
            curve = Akima1DInterpolator(*self._knots())
            return partial(_held_at_the_ends, curve.antiderivative())
        counts = np.cumsum(self.n * np.diff(self.edges))
        return partial(_linear_between, self.edges, np.append(0, counts))

    def _knots(self) -> tuple[Array, Array]:
        """The redshifts and densities through which the smooth curve goes.

        A table that starts empty, well above z = 0, gets the empty row that it leaves out. Without that row the curve
        would set off at the slope of its later rise, and put galaxies where there are none.
        """
        step = self.z[1] - self.z[0]
        starts_near_zero = self.z[0] < FAR_FROM_ZERO * step
        starts_with_galaxies = abs(self.n[0]) > NEARLY_EMPTY * self.n[1]
        if starts_near_zero or starts_with_galaxies:
            return self.z, self.n
        return np.append(max(self.z[0] - step, 0), self.z), np.append(0, self.n)

    def _integral(self, values: Array) -> float:
        """The integral over redshift of `values`, which are given at the same redshifts as n(z)."""
        if self.edges is None:
            return float(np.trapezoid(values, self.z))
        return float(values @ np.diff(self.edges))


def same_galaxies(first: RedshiftDistribution, second: RedshiftDistribution) -> bool:
    """Whether the shares of the galaxies below each redshift agree to 0.1%."""
    difference = _shares_below(first) - _shares_below(second)
    return bool(np.abs(difference).max() <= SAME_SHARES)


def _shares_below(nz: RedshiftDistribution) -> Array:
    """The share of the galaxies that lies below each of the COMPARED_REDSHIFTS."""
    counts = nz.cumulative()(COMPARED_REDSHIFTS)
    return counts / counts[-1]


def _checked_edges(given: ArrayLike, z: Array) -> Array:
    """The `given` edges of a histogram as an array, if there is a finite edge on both sides of each centre `z`."""
    edges = np.array(given, dtype=float)
    if edges.shape != (len(z) + 1,) or not np.all(np.isfinite(edges)) or np.any((z < edges[:-1]) | (z > edges[1:])):
        raise InputError(f"n(z) has {len(z)} cells. Give {len(z) + 1} rising edges, with each z between its two.")
    return edges


def _held_at_the_ends(curve: PPoly, z: ArrayLike) -> Array:
    """The `curve` at the redshifts `z`. Beyond its ends it keeps the values that it has there."""
    return curve(np.clip(z, curve.x[0], curve.x[-1]))


def _linear_between(edges: Array, counts: Array, z: ArrayLike) -> Array:
    """The galaxies below the redshifts `z`, for a histogram that has these `counts` below its `edges`."""
    return np.interp(np.asarray(z), edges, counts)

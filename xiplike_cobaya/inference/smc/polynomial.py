"""A polynomial in the place of a sharp posterior's theory.

Across a sharp posterior, the predicted data change little. So a polynomial in the parameters follows them closely, and
takes a hundredth of the time that the rough posterior does. It is quadratic in all parameters, and also cubic along the
posterior's longest axes. Chains then run through the polynomial's posterior, and weights correct what it misses.
"""

from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve

from ...arrays import Array
from ...batches import chunks
from ..tasks import Seed
from .target import Target, log_normal

CUBIC_AXES = 8
DRAWS_A_TERM = 3
WIDENING = 1.3
"""The polynomial is fitted to draws that are so many times wider than the posterior."""
NEGLIGIBLE = 0.01
"""Combinations of the whitened data that change by less than this are left out."""
RIDGE = 1e-8
"""It keeps the fit defined if the theory rejects many draws."""


class Polynomial(NamedTuple):
    """It stands in for `Target.rough`. ``(z - centre) @ to_axes`` counts the σ along each axis, the longest first.

    The terms times the `coefficients` give some combinations of the whitened residuals, and last all else in log L.
    """

    centre: Array
    to_axes: Array
    coefficients: Array
    cost: Array

    def density(self, target: Target, z: Array) -> Array:
        values = np.concatenate([self._terms(z[rows]) @ self.coefficients for rows in chunks(len(z))])
        return target.prior.remainder(target.points(z)) + values[:, -1] - np.sum(values[:, :-1] ** 2, axis=1) / 2

    def _terms(self, z: Array) -> Array:
        """``[row, term]``. Each is a product of three factors, which are 1 or the place along an axis."""
        factors = np.vstack([np.ones(len(z)), ((z - self.centre) @ self.to_axes).T])
        first, second, third = _factors_of_terms(len(self.centre))
        terms = factors[first] * factors[second]
        terms[-len(third) :] *= factors[third]
        return terms.T


def fitted_polynomial(target: Target, centre: Array, cov: Array, seed: Seed) -> Polynomial:
    """For a rough posterior whose scores have about this `centre` and `cov`."""
    variances, axes = np.linalg.eigh(cov)
    widths, axes = np.sqrt(variances[::-1]), axes[:, ::-1]
    count = DRAWS_A_TERM * len(_factors_of_terms(len(centre))[0])
    unfitted = Polynomial(centre, axes / widths, np.empty(0), np.array(count))

    # Compute the rough posterior at draws that the prior allows.
    steps = np.random.default_rng(seed).standard_normal((20 * count, len(centre)))
    z = centre + (WIDENING * steps * widths) @ axes.T
    z = z[target.prior.remainder(target.points(z)) > -np.inf][:count]
    parts = np.concatenate([target.parts(z[rows]) for rows in chunks(len(z))])
    parts[:, -1] -= target.prior.remainder(target.points(z)) + log_normal(z)
    is_computed = np.isfinite(parts).all(axis=1)

    # Fit the terms by least squares, and keep the combinations of the residuals that change.
    terms = unfitted._terms(z[is_computed])
    normal_matrix = terms.T @ terms + RIDGE * count * np.eye(terms.shape[1])
    coefficients = solve(normal_matrix, terms.T @ parts[is_computed], assume_a="pos")
    squares, combinations = np.linalg.eigh(coefficients[:, :-1] @ coefficients[:, :-1].T)
    is_kept = squares > NEGLIGIBLE**2
    of_residuals = combinations[:, is_kept] * np.sqrt(squares[is_kept])
    return unfitted._replace(coefficients=np.column_stack([of_residuals, coefficients[:, -1]]))


@cache
def _factors_of_terms(size: int) -> tuple[Array, Array, Array]:
    """The first two factors of every term, and the third factor of the cubic terms, which come last. 0 stands for 1."""
    quadratic = np.array(list(combinations_with_replacement(range(size + 1), 2)))
    cubic = np.array(list(combinations_with_replacement(range(1, min(size, CUBIC_AXES) + 1), 3)))
    first, second = np.vstack([quadratic, cubic[:, :2]]).T
    return first, second, cubic[:, 2]

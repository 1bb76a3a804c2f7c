"""A polynomial in the place of a sharp posterior's theory.

A *sharp* posterior, such as a large survey's, fills only a tiny part of its prior (``shortcut.py``). Across it, the
predicted data change little. So a polynomial in the parameters follows the predicted data closely, and takes a
hundredth of the time that the rough posterior does. The polynomial is quadratic in all parameters, and also cubic along
the posterior's longest axes.

The chains then run through the polynomial's posterior, and weights correct what the polynomial misses. The polynomial
must pass the tests of ``weights.py`` against the rough posterior, with 80% of its draws effective. If two polynomials
in turn fail those tests, the chains use the theory itself.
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
"""The polynomial is cubic along so many of the posterior's longest axes."""
DRAWS_PER_TERM = 3
"""The polynomial is fitted to so many draws for each of its terms."""
CANDIDATES_PER_DRAW = 20
"""So many candidates are made for each of those draws, since the prior may exclude many of them."""
WIDENING = 1.3
"""The polynomial is fitted to draws that are so many times wider than the posterior."""
NEGLIGIBLE = 0.01
"""Combinations of the whitened data that change by less than this are left out."""
RIDGE = 1e-8
"""This much for each draw is added to the fit's diagonal. It keeps the fit defined if the theory rejects many draws."""


class Polynomial(NamedTuple):
    """A polynomial in the scores, whose `density` stands in for `Target.rough`.

    ``(z - centre) @ to_axes`` is the position along each of the posterior's axes in σ, with the longest axis first.

    The terms times ``coefficients[term, column]`` give several columns. All but the last are combinations of the
    whitened residuals, whose squares add up to χ². The last column is what log L holds besides −χ²/2.
    """

    centre: Array
    to_axes: Array
    coefficients: Array
    cost: Array

    def density(self, target: Target, z: Array) -> Array:
        values = np.concatenate([self._terms(z[rows]) @ self.coefficients for rows in chunks(len(z))])
        chi2 = np.sum(values[:, :-1] ** 2, axis=1)
        rest = values[:, -1]
        return target.prior.remainder(target.points(z)) + rest - chi2 / 2

    def _terms(self, z: Array) -> Array:
        """``terms[row, term]``. A term is a product of two or three factors, each 1 or the position along an axis."""
        positions = (z - self.centre) @ self.to_axes
        factors = np.vstack([np.ones(len(z)), positions.T])
        first, second, third = _factors_of_terms(len(self.centre))
        terms = factors[first] * factors[second]
        terms[-len(third) :] *= factors[third]
        return terms.T


def fitted_polynomial(target: Target, centre: Array, cov: Array, seed: Seed) -> Polynomial:
    """Fit a polynomial to a rough posterior whose scores have about this `centre` and this covariance `cov`."""
    size = len(centre)
    first_factors, _, _ = _factors_of_terms(size)
    count = DRAWS_PER_TERM * len(first_factors)

    # Find the posterior's axes, and put the longest first.
    variances, axes = np.linalg.eigh(cov)
    widths = np.sqrt(variances[::-1])
    axes = axes[:, ::-1]
    unfitted = Polynomial(centre, to_axes=axes / widths, coefficients=np.empty(0), cost=np.array(count))

    # Draw from a widened posterior, where the prior allows it.
    steps = np.random.default_rng(seed).standard_normal((CANDIDATES_PER_DRAW * count, size))
    z = centre + (WIDENING * steps * widths) @ axes.T
    is_allowed = target.prior.remainder(target.points(z)) > -np.inf
    z = z[is_allowed][:count]

    # Compute the residuals there, and the rest of log L. The prior is taken out of that rest, since it needs no fit.
    parts = np.concatenate([target.parts(z[rows]) for rows in chunks(len(z))])
    parts[:, -1] -= target.prior.remainder(target.points(z)) + log_normal(z)
    is_computed = np.isfinite(parts).all(axis=1)

    # Fit the terms by least squares.
    terms = unfitted._terms(z[is_computed])
    normal_matrix = terms.T @ terms + RIDGE * count * np.eye(terms.shape[1])
    coefficients = solve(normal_matrix, terms.T @ parts[is_computed], assume_a="pos")
    of_residuals = coefficients[:, :-1]
    of_rest = coefficients[:, -1]

    # Only the sum of the residuals' squares matters, and a few combinations of the residuals give nearly all of it.
    squares, combinations = np.linalg.eigh(of_residuals @ of_residuals.T)
    is_kept = squares > NEGLIGIBLE**2
    of_combinations = combinations[:, is_kept] * np.sqrt(squares[is_kept])
    return unfitted._replace(coefficients=np.column_stack([of_combinations, of_rest]))


@cache
def _factors_of_terms(size: int) -> tuple[Array, Array, Array]:
    """The numbers of every term's first and second factor, and of the third factor of the cubic terms, which come last.

    Factor 0 is the constant 1, and factor k is the position along the k-th longest axis.
    """
    all_factors = range(size + 1)
    cubic_factors = range(1, min(size, CUBIC_AXES) + 1)
    quadratic = np.array(list(combinations_with_replacement(all_factors, 2)))
    cubic = np.array(list(combinations_with_replacement(cubic_factors, 3)))
    first, second = np.vstack([quadratic, cubic[:, :2]]).T
    return first, second, cubic[:, 2]

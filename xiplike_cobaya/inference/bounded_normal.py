"""A correlated Gaussian in parameters that have bounds, as a map from unit normal *scores* (Genz 1992).

The parameters are drawn in turn. Each follows the normal distribution that the parameters before it leave, cut to its
own bounds. So every draw lies within the bounds. But the draws do not quite follow the cut Gaussian, since the cuts
keep more of some conditional normals than of others. The share that they keep is the weight that corrects this.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..arrays import Array


@dataclass(frozen=True, eq=False)
class BoundedNormal:
    """A Gaussian with a `mean`, the Cholesky `factor` of its covariance, and ``bounds[parameter, (low, high)]``."""

    mean: Array
    factor: Array
    bounds: Array

    def from_scores(self, z: Array) -> Array:
        """The map from ``z[row, parameter]`` to ``points[row, parameter]``."""
        points = np.empty(z.shape)
        whitened = np.zeros(z.shape)
        for k in range(len(self.mean)):
            centre, low, high = self._conditional(k, whitened)
            whitened[:, k] = _truncated_normal(z[:, k], low, high)
            points[:, k] = np.clip(centre + self.factor[k, k] * whitened[:, k], *self.bounds[k])
        return points

    def log_kept_shares(self, points: Array) -> list[Array]:
        """For each parameter, the log of the share of its conditional normal that its bounds keep at the `points`."""
        whitened = np.linalg.solve(self.factor, (points - self.mean).T).T
        logs = []
        for k in range(len(self.mean)):
            _, low, high = self._conditional(k, whitened)
            logs.append(_log_normal_mass(low, high))
        return logs

    def _conditional(self, k: int, whitened: Array) -> tuple[Array, Array, Array]:
        """The centre of the parameter k, and its lower and upper bound in σ from that centre.

        They depend on the parameters before it, whose offsets from their own centres are ``whitened[row]``, in σ.
        """
        centre = self.mean[k] + whitened[:, :k] @ self.factor[k, :k]
        sigma = self.factor[k, k]
        low, high = self.bounds[k]
        return centre, (low - centre) / sigma, (high - centre) / sigma


def _truncated_normal(z: Array, low: Array, high: Array) -> Array:
    """The value of a unit normal that is cut to the range from `low` to `high`, at the quantile of the score `z`."""
    log_below = special.log_ndtr(z)
    log_above = special.log_ndtr(-z)

    # Find the log of the uncut normal's probability on either side of the value. The smaller one keeps its digits.
    lower_tail = np.logaddexp(log_above + special.log_ndtr(low), log_below + special.log_ndtr(high))
    upper_tail = np.logaddexp(log_above + special.log_ndtr(-low), log_below + special.log_ndtr(-high))
    below_zero = special.ndtri_exp(np.minimum(lower_tail, upper_tail))
    return np.where(lower_tail < upper_tail, below_zero, -below_zero)


def _log_normal_mass(low: Array, high: Array) -> Array:
    """The log of a unit normal's probability between `low` and `high`."""
    # A range in the upper tail is mirrored into the lower tail, which keeps its digits.
    low, high = np.where(low > 0, (-high, -low), (low, high))
    log_below_high = special.log_ndtr(high)
    return log_below_high + np.log1p(-np.exp(special.log_ndtr(low) - log_below_high))

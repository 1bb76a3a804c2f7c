"""A prior whose flat parameters are straight lines in the scores.

The usual scores stretch a flat prior's edges to infinity. That suits a posterior which fills much of its prior. But
precise data leave a thin sheet, which is nearly flat in the parameters, and which those scores would bend.
"""

import numpy as np
from scipy import special

from ..arrays import Array
from .prior import Prior

EDGE = np.sqrt(3)
"""The score at the upper end of a flat prior. The prior then has a variance of 1, as the other scores have."""


class StraightPrior(Prior):
    """The same distribution as a `prior`, with another map from the scores. It is `straight` in these parameters."""

    def __init__(self, prior: Prior) -> None:
        vars(self).update(vars(prior))
        is_flat = np.array([pdf.dist.name == "uniform" for pdf in self.pdfs])
        is_flat[self._normal.places] = False
        self.straight = np.flatnonzero(is_flat)
        low, high = self.bounds[self.straight].T
        self._centres, self._scales = (low + high) / 2, (high - low) / (2 * EDGE)

    def from_scores(self, z: Array) -> Array:
        points = super().from_scores(z)
        points[:, self.straight] = self._centres + self._scales * z[:, self.straight]
        return points

    def remainder(self, points: Array) -> Array:
        """It also holds each flat density over the normal density of its score."""
        z = (points[:, self.straight] - self._centres) / self._scales
        return super().remainder(points) + np.sum(z**2 / 2 + np.log(np.sqrt(2 * np.pi) / (2 * EDGE)), axis=1)

    def from_usual(self, z: Array) -> Array:
        """Its scores of the points that have the usual scores ``z[..., parameter]``."""
        own = z.copy()
        own[..., self.straight] = EDGE * special.erf(z[..., self.straight] / np.sqrt(2))
        return own

    def to_usual(self, z: Array) -> Array:
        usual = z.copy()
        usual[..., self.straight] = np.sqrt(2) * special.erfinv(z[..., self.straight] / EDGE)
        return usual

"""A prior whose flat parameters are straight lines in the scores.

The *scores* are the coordinates in which the sampler moves (``smc/target.py``). The *usual* scores stretch a flat
prior's edges to infinity. That suits a posterior which fills much of its prior. But precise data leave a thin sheet,
which is nearly flat in the parameters, and which the usual scores would bend. A *straight* score is the parameter
itself, only shifted and scaled.
"""

import numpy as np
from scipy import special

from ..arrays import Array
from .prior import Prior

EDGE = np.sqrt(3)
"""The straight score at the upper end of a flat prior. The score then has a variance of 1, as the usual scores have."""


class StraightPrior(Prior):
    """The same distribution as a `prior`, but with straight scores for the parameters whose prior is flat.

    `straight` holds the places of those parameters. All other parameters keep their usual scores.
    """

    def __init__(self, prior: Prior) -> None:
        vars(self).update(vars(prior))

        # A parameter in a Gaussian term of the prior does not count as flat.
        is_flat = np.array([pdf.dist.name == "uniform" for pdf in self.pdfs])
        is_flat[self.gaussian_part.places] = False
        self.straight = np.flatnonzero(is_flat)

        low, high = self.bounds[self.straight].T
        self._centres = (low + high) / 2
        self._scales = (high - low) / (2 * EDGE)

    def from_scores(self, z: Array) -> Array:
        points = super().from_scores(z)
        points[:, self.straight] = self._centres + self._scales * z[:, self.straight]
        return points

    def remainder(self, points: Array) -> Array:
        """The usual remainder, plus the log of each straight score's flat density over a unit normal's density.

        The sampler multiplies every density by a unit normal of the scores, which this ratio undoes.
        """
        z = (points[:, self.straight] - self._centres) / self._scales
        log_flat_over_normal = z**2 / 2 + np.log(np.sqrt(2 * np.pi) / (2 * EDGE))
        return super().remainder(points) + np.sum(log_flat_over_normal, axis=1)

    def from_usual(self, z: Array) -> Array:
        """Convert the usual scores ``z[..., parameter]`` to this prior's scores of the same points."""
        converted = z.copy()
        converted[..., self.straight] = EDGE * special.erf(z[..., self.straight] / np.sqrt(2))
        return converted

    def to_usual(self, z: Array) -> Array:
        """Convert this prior's scores ``z[..., parameter]`` to the usual scores of the same points."""
        converted = z.copy()
        converted[..., self.straight] = np.sqrt(2) * special.erfinv(z[..., self.straight] / EDGE)
        return converted

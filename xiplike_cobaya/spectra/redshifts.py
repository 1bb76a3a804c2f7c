"""Redshift distributions of the source galaxies."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError


@dataclass(frozen=True, eq=False)
class RedshiftDistribution:
    """The density `n` of one redshift bin, in any normalisation, at the centres `z`."""

    z: Array
    n: Array

    def __post_init__(self) -> None:
        z, n = np.array(self.z, dtype=float), np.array(self.n, dtype=float)
        if z.ndim != 1 or z.shape != n.shape or len(z) < 3:
            raise InputError("n(z) needs at least three redshifts, and one density for each.")
        if not (np.isfinite(z).all() and np.isfinite(n).all()):
            raise InputError("n(z) holds NaN or infinite values. Replace them with numbers.")
        if z[0] < 0 or not np.all(np.diff(z) > 0):
            raise InputError("n(z) needs redshifts that are at least 0 and increase, each given once.")
        if not np.trapezoid(n, z) > 0:
            raise InputError("n(z) is empty: it has no positive area. Check the file and its columns.")
        object.__setattr__(self, "z", z)
        object.__setattr__(self, "n", n)

    @property
    def mean(self) -> float:
        """The mean redshift."""
        return float(np.trapezoid(self.z * self.n, self.z) / np.trapezoid(self.n, self.z))

"""Interpolation in σ8, for chains in which nothing else changes the matter power.

The non-linear power is not proportional to σ8², but its logarithm is very smooth in log σ8.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.interpolate import make_interp_spline

from ..arrays import Array
from ..errors import CosmologyError

SPACING = 0.15
"""Between nodes, in log σ8."""


class AmplitudeSpline:
    """`log_power` of σ8, from the seven nearest nodes of a fixed lattice.

    Nodes are computed when first needed. So no range has to be stated, and the values do not depend on the
    order of the calls, on the rank of a chain, or on whether it was resumed.
    """

    def __init__(self, log_power: Callable[[float], Array]) -> None:
        self._exact = log_power
        self._node = cache(lambda n: log_power(np.exp(n * SPACING)))

    def __call__(self, sigma8: float) -> Array:
        position = np.log(sigma8) / SPACING
        nodes = np.floor(position) + np.arange(-3, 4)
        try:
            values = [self._node(n) for n in nodes]
        except CosmologyError:  # a neighbour may fail where this point does not
            return self._exact(sigma8)
        return np.tensordot(make_interp_spline(nodes, np.eye(len(nodes)), k=5)(position), values, 1)

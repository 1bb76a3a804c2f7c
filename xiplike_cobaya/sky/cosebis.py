"""The logarithmic filters of COSEBIs (Schneider, Eifler & Krause 2010, arXiv:1002.2136).

Mode n is E_n = ½ ∫ θ [T₊ₙ ξ⁺ + T₋ₙ ξ⁻] dθ over one range of angles. T₊ₙ is a polynomial of degree n + 1 in log θ, with
∫ θ T₊ dθ = ∫ θ³ T₊ dθ = 0. Those two conditions let a T₋ on the same range cancel all B modes. The T₊ₙ are orthonormal
under the mean over θ, and positive at the largest angle. B_n has the other sign on ξ⁻, and cancels all E modes.

As powers of log θ they need dozens of digits. As Legendre series they need no more than double precision.
"""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from numpy.polynomial import Legendre
from numpy.polynomial.legendre import leggauss, legvander

from ..arrays import Array
from ..errors import InputError
from .angle_filters import AngleFilter, checked_angles
from .filters import B_MODES, E_MODES, MODE, Kind, Weights

MOST_MODES = 20
NODES = 64
"""Of the quadratures in log θ."""


class Cosebi(AngleFilter):
    """One `mode` on the range `theta_deg`."""

    kinds: ClassVar[Mapping[str, Kind]] = {
        "cosebis": Kind("cosebis", (2, 2), "cosebis", "COSEBIs", "E_n"),
        "cosebis_b": Kind("cosebis_b", (2, 2), "cosebis", "COSEBIs_B", "B_n", B_MODES),
    }
    takes, axis, levelling = ("theta_deg", "mode"), MODE, 0

    def _checked(self) -> dict[str, Any]:
        low, high = checked_angles(self.theta_deg)
        if self.mode not in range(1, MOST_MODES + 1):
            raise InputError(
                f"the mode is {self.mode}, but COSEBIs have the modes 1 to {MOST_MODES}. Give or keep only those."
            )
        if not 1.1 * low <= high <= 1e5 * low:
            raise InputError(
                f"COSEBIs from {low:g}° to {high:g}° have no filters. Give a range whose ends have a ratio of 1.1 to "
                "10⁵."
            )
        return {"theta_deg": (low, high), "mode": int(self.mode)}

    @property
    def symbol(self) -> str:
        return f"{'EB'[self.parity]}_{self.mode}"

    @property
    def extent(self) -> tuple[float, float]:
        return self.mode - 0.5, self.mode + 0.5

    @property
    def centre(self) -> float:
        return self.mode

    @property
    def grid(self) -> Any:
        return self.theta_deg

    @property
    def functions(self) -> tuple[str, ...]:
        return "plus", "minus"

    def weights(self, theta: Array) -> Weights:
        plus, minus = filters(self.mode, self.theta_deg, theta)
        sign = -1 if self.parity == B_MODES else 1
        return {"plus": theta * plus / 2, "minus": sign * theta * minus / 2}

    def windows(self, theta: Array, weights: Weights, lmax: int) -> Array:
        """The theory's few B modes are taken to cancel in E_n. What is left of the many E modes in B_n is kept."""
        windows = super().windows(theta, weights, lmax)
        if self.parity == E_MODES:
            windows[B_MODES] = 0
        return windows


def filters(mode: int, theta_deg: tuple[float, float], theta: Array) -> tuple[Array, Array]:
    """T₊ and T₋ of a `mode` on the range `theta_deg`, at the angles `theta` within it, in radians."""
    plus, z = _plus_filters(theta_deg[1] / theta_deg[0])[mode - 1], np.log(theta / np.radians(theta_deg[0]))
    nodes, weights = leggauss(NODES)
    below = np.multiply.outer(z, (nodes + 1) / 2)
    squared_ratio = np.exp(2 * (below - z[:, None]))
    return plus(z), plus(z) + 2 * z * ((plus(below) * squared_ratio * (1 - 3 * squared_ratio)) @ weights)


@lru_cache
def _plus_filters(ratio: float) -> list[Legendre]:
    """As functions of z = log(θ/θ_min), on a range whose ends have this `ratio`."""
    nodes, weights = leggauss(NODES)
    theta, basis = ratio ** ((nodes - 1) / 2), legvander(nodes, MOST_MODES + 1)
    weights = weights * theta / (weights @ theta)  # of the mean over θ
    conditions = np.array([theta, theta**3]) * weights @ basis
    # Each higher polynomial, with as much of the lowest two as meets the conditions
    allowed = np.vstack([-np.linalg.solve(conditions[:, :2], conditions[:, 2:]), np.eye(MOST_MODES)])
    triangle = np.linalg.qr(np.sqrt(weights)[:, None] * basis @ allowed).R
    coefficients = allowed @ np.linalg.inv(triangle) * np.sign(triangle.diagonal())
    return [Legendre(column[: n + 3], domain=(0, np.log(ratio))) for n, column in enumerate(coefficients.T)]

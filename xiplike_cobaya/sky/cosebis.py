"""The logarithmic filters of COSEBIs (Schneider, Eifler & Krause 2010, arXiv:1002.2136), which KiDS uses.

COSEBIs sum ξ⁺ and ξ⁻ over one range of angles into a few *modes*, in a way that cancels all B modes. Mode n is

    E_n = ½ ∫ θ [T₊ₙ(θ) ξ⁺(θ) + T₋ₙ(θ) ξ⁻(θ)] dθ,

in square radians. B_n has the other sign on ξ⁻, and cancels all E modes.

T₊ₙ is a polynomial of degree n + 1 in log θ, with ∫ θ T₊ dθ = ∫ θ³ T₊ dθ = 0. Those two conditions let a T₋ on the same
range cancel all B modes. The T₊ₙ are orthonormal under the mean over θ, and positive at the largest angle. Written as
powers of log θ, the filters would need dozens of digits. As Legendre series they need no more than double precision.

The model takes ξ± to be measured in bins so narrow that the sum is the integral, with each bin divided by its own
number of pairs. So the mask leaves the mean of pair counts alone, and enters only their scatter. The B modes of the
intrinsic alignments (TATT) are taken to cancel in E_n.

There are up to 20 modes, on any range whose ends have a ratio of 1.1 to 10⁵. Each mode spans the whole range, so
COSEBIs are cut by their mode, and a cut by angle is refused.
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
"""The highest mode that has a filter."""
LEAST_RATIO, MOST_RATIO = 1.1, 1e5
"""The limits on the ratio of a range's largest angle to its smallest."""
NODES = 64
"""The number of nodes in each quadrature over log θ."""


class Cosebi(AngleFilter):
    """One `mode` of COSEBIs on the range `theta_deg`."""

    kinds: ClassVar[Mapping[str, Kind]] = {
        "cosebis": Kind("cosebis", spins=(2, 2), family="cosebis", symbol="COSEBIs", latex="E_n"),
        "cosebis_b": Kind("cosebis_b", spins=(2, 2), family="cosebis", symbol="COSEBIs_B", latex="B_n", parity=B_MODES),
    }
    takes = ("theta_deg", "mode")
    axis = MODE
    levelling = 0

    def _checked(self) -> dict[str, Any]:
        low, high = checked_angles(self.theta_deg)
        if self.mode not in range(1, MOST_MODES + 1):
            raise InputError(
                f"the mode is {self.mode}, but COSEBIs have the modes 1 to {MOST_MODES}. Give or keep only those."
            )
        if not LEAST_RATIO * low <= high <= MOST_RATIO * low:
            raise InputError(
                f"COSEBIs from {low:g}° to {high:g}° have no filters. Give a range whose ends have a ratio of 1.1 to "
                "10⁵."
            )
        return {"theta_deg": (low, high), "mode": int(self.mode)}

    @property
    def symbol(self) -> str:
        letter = "B" if self.parity == B_MODES else "E"
        return f"{letter}_{self.mode}"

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
        t_plus, t_minus = filters(self.mode, self.theta_deg, theta)
        sign = -1 if self.parity == B_MODES else 1
        return {"plus": theta * t_plus / 2, "minus": sign * theta * t_minus / 2}

    def windows(self, theta: Array, weights: Weights, lmax: int) -> Array:
        """The theory's few B modes are taken to cancel in E_n. What is left of the many E modes in B_n is kept."""
        windows = super().windows(theta, weights, lmax)
        if self.parity == E_MODES:
            windows[B_MODES] = 0
        return windows


def filters(mode: int, theta_deg: tuple[float, float], theta: Array) -> tuple[Array, Array]:
    """T₊ and T₋ of a `mode` on the range `theta_deg`. The angles `theta` are in radians, and lie within that range."""
    smallest, largest = theta_deg
    plus_filter = _plus_filters(largest / smallest)[mode - 1]
    z = np.log(theta / np.radians(smallest))
    t_plus = plus_filter(z)

    # T₋(z) = T₊(z) + 4 ∫ T₊(y) (r² − 3 r⁴) dy, from y = 0 to z. Here r = exp(y − z) is the ratio of the two angles.
    nodes, steps = leggauss(NODES)
    y = np.multiply.outer(z, (nodes + 1) / 2)
    r_squared = np.exp(2 * (y - z[:, None]))
    integrand = plus_filter(y) * r_squared * (1 - 3 * r_squared)
    t_minus = t_plus + 2 * z * (integrand @ steps)  # dy is z/2 times a step
    return t_plus, t_minus


@lru_cache
def _plus_filters(ratio: float) -> list[Legendre]:
    """T₊ of every mode as a function of z = log(θ/θ_min), on a range whose ends have this `ratio`."""
    # The nodes run from −1 to 1 in log θ. With `weights`, a sum over the nodes is the mean over θ.
    nodes, steps = leggauss(NODES)
    theta = ratio ** ((nodes - 1) / 2)  # in units of the largest angle
    weights = steps * theta / (steps @ theta)
    polynomials = legvander(nodes, MOST_MODES + 1)

    # Add to each Legendre polynomial of degree 2 or more as much of the lowest two as meets the two conditions.
    conditions = np.array([theta, theta**3]) * weights @ polynomials
    lowest_two = -np.linalg.solve(conditions[:, :2], conditions[:, 2:])
    allowed = np.vstack([lowest_two, np.eye(MOST_MODES)])

    # Make those sums orthonormal in order of their degree, each with a positive last coefficient.
    triangle = np.linalg.qr(np.sqrt(weights)[:, None] * polynomials @ allowed).R
    coefficients = allowed @ np.linalg.inv(triangle) * np.sign(triangle.diagonal())

    # Mode n has the degree n + 1, and so n + 2 coefficients.
    domain = (0, np.log(ratio))
    return [Legendre(column[: n + 2], domain=domain) for n, column in enumerate(coefficients.T, start=1)]

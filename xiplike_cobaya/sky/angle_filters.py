"""Filters that give a weight f(θ) to each angle, so that the point is ∫ f(θ) ξ(θ) dθ. The simplest is a plain bin."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .filters import ANGLE, Factor, Filter, Kind, MapLimits, MaskPair, Weights, scaled, solid, to_kernels
from .kernels import bin_quadrature, correlation


class AngleFilter(Filter):
    """It can be measured on maps and by counting pairs."""

    @abstractmethod
    def weights(self, theta: Array) -> Weights:
        """f(θ) on the full sky, at these angles of its `support_deg`, in radians."""

    @property
    def finest_deg(self) -> float:
        """The smallest angle that the spectra must resolve for its mean."""
        return self.theta_deg[0]

    @property
    def bandwidth(self) -> int:
        """The multipole at which its `weights` oscillate, if they do so evenly in θ."""
        return 0

    def quadrature(self, lmax: int) -> tuple[Array, Array]:
        """Angles and weights for the integral of f(θ) times a function that holds multipoles up to `lmax`."""
        return bin_quadrature(self.support_deg, lmax + self.bandwidth)

    def full_sky_kernels(self, lmax: int) -> Array:
        theta, steps = self.quadrature(lmax)
        return to_kernels(theta, scaled(self.weights(theta), steps), lmax)

    def map_kernels(self, masks: MaskPair, limits: MapLimits, lmax: int, factor: Factor | None) -> Array:
        """The estimator of Chon et al. (2004), which divides by the masks' ζ at each angle."""
        theta, steps = self.quadrature(4 * limits.lmax)
        pairs = correlation("scalar", masks.spectrum[: limits.lmax + 1], theta)
        masks.require_reach(self, pairs)
        if factor is not None:
            steps = steps * factor(theta)
        kernels = to_kernels(theta, scaled(self.weights(theta), steps / pairs), lmax)
        first, last = limits.ell_range
        kernels[:, :first] = kernels[:, last + 1 :] = 0
        return kernels

    def counted_weights(self, spectrum: Array, theta: Array) -> Weights:
        """Of pair counts, on the correlation of the masked fields. The masks have this `spectrum`."""
        return scaled(self.weights(theta), 1 / self.divisor(spectrum, theta))


class Bin(AngleFilter):
    """The mean of one correlation function between two angles. Pairs grow as θ dθ, so that is its weight."""

    kinds: ClassVar[Mapping[str, Kind]] = {
        "plus": Kind("xi_plus", (2, 2), "xi", "xi+", r"\xi^+"),
        "minus": Kind("xi_minus", (2, 2), "xi", "xi-", r"\xi^-"),
        "gamma_t": Kind("gamma_t", (0, 2), "gamma_t", "gamma_t", r"\gamma_t"),
        "w": Kind("w", (0, 0), "w", "w", "w"),
    }
    takes, axis, levelling = ("theta_deg",), ANGLE, 1

    def _checked(self) -> dict[str, Any]:
        return {"theta_deg": checked_angles(self.theta_deg)}

    @property
    def extent(self) -> tuple[float, float]:
        return self.theta_deg

    @property
    def finest_deg(self) -> float:
        return self.theta_deg[1]

    @property
    def functions(self) -> tuple[str, ...]:
        return (self.kind,)

    def weights(self, theta: Array) -> Weights:
        low, high = np.radians(self.theta_deg)
        return {self.kind: 2 * theta / (high**2 - low**2)}

    def counted_weights(self, spectrum: Array, theta: Array) -> Weights:
        return scaled({self.kind: np.sin(theta) / solid(self.theta_deg)}, 1 / self.divisor(spectrum, theta))

    def overlap(self, spectrum: Array, theta: Array) -> float:
        """All the pairs of a bin are counted together."""
        return self.mean_overlap(spectrum)


def checked_angles(theta_deg: Any) -> tuple[float, float]:
    try:
        low, high = (float(edge) for edge in theta_deg)
    except (TypeError, ValueError):
        raise InputError(f"theta_deg {theta_deg!r}: give each angular bin as two edges, as in [(2, 3)].") from None
    if not 0 <= low < high <= 180:
        raise InputError(
            f"the θ bin from {low:g}° to {high:g}° is reversed, empty or out of range: "
            "give theta_deg as (low, high) with 0 <= low < high <= 180."
        )
    return low, high

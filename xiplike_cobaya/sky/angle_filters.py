"""Filters that give a weight f(θ) to each angle, so that the point is ∫ f(θ) ξ(θ) dθ.

The simplest such filter is a plain angular bin of ξ⁺, ξ⁻, γ_t or w. COSEBIs and KiDS's band powers are others.

A mask removes pairs, and keeps the share ζ(θ) of them at each angle. An estimator undoes that loss by dividing the
filter by ζ. On maps it divides at each angle. In pair counts, a plain bin is divided once, by all the pairs in the bin.
For any other filter, ξ± are taken to be measured in bins so narrow that their sum is the integral, with each narrow bin
divided by its own number of pairs.
"""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .filters import ANGLE, Factor, Filter, Kind, MapLimits, MaskPair, Weights, scaled, sine_integral, to_kernels
from .kernels import bin_quadrature, correlation


class AngleFilter(Filter):
    """A filter with a weight at each angle. Its points can be measured both on maps and by counting pairs."""

    @abstractmethod
    def weights(self, theta: Array) -> Weights:
        """f(θ) on the full sky. The angles `theta` are in radians, and lie within the filter's `support_deg`."""

    @property
    def finest_deg(self) -> float:
        """The smallest angle that the spectra must resolve to give the point's mean."""
        return self.theta_deg[0]

    @property
    def bandwidth(self) -> int:
        """The multipole at which the `weights` oscillate, if they do so evenly in θ, and else 0."""
        return 0

    def quadrature(self, lmax: int) -> tuple[Array, Array]:
        """Angles and steps for the integral of f(θ) times a function that holds multipoles up to `lmax`."""
        return bin_quadrature(self.support_deg, lmax + self.bandwidth)

    def full_sky_kernels(self, lmax: int) -> Array:
        theta, steps = self.quadrature(lmax)
        return to_kernels(theta, scaled(self.weights(theta), steps), lmax)

    def map_kernels(self, masks: MaskPair, limits: MapLimits, lmax: int, factor: Factor | None) -> Array:
        """The kernels of the estimator of Chon et al. (2004), which divides by the masks' ζ at each angle."""
        theta, steps = self.quadrature(4 * limits.lmax)
        zeta = correlation("scalar", masks.spectrum[: limits.lmax + 1], theta)
        masks.require_reach(self, zeta)
        if factor is not None:
            steps = steps * factor(theta)
        kernels = to_kernels(theta, scaled(self.weights(theta), steps / zeta), lmax)

        # The estimator sums only the multipoles of its range.
        first, last = limits.ell_range
        kernels[:, :first] = 0
        kernels[:, last + 1 :] = 0
        return kernels

    def counted_weights(self, spectrum: Array, theta: Array) -> Weights:
        """The weights that pair counts put on the correlation of the masked fields. The masks have this `spectrum`."""
        return scaled(self.weights(theta), 1 / self.divisor(spectrum, theta))


class Bin(AngleFilter):
    """The mean of one correlation function between two angles. Pairs grow as θ dθ, so each angle has the weight θ."""

    kinds: ClassVar[Mapping[str, Kind]] = {
        "plus": Kind("xi_plus", spins=(2, 2), family="xi", symbol="xi+", latex=r"\xi^+"),
        "minus": Kind("xi_minus", spins=(2, 2), family="xi", symbol="xi-", latex=r"\xi^-"),
        "gamma_t": Kind("gamma_t", spins=(0, 2), family="gamma_t", symbol="gamma_t", latex=r"\gamma_t"),
        "w": Kind("w", spins=(0, 0), family="w", symbol="w", latex="w"),
    }
    takes = ("theta_deg",)
    axis = ANGLE
    levelling = 1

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
        """Every pair counts the same, and on the sphere the pairs grow as sin θ dθ."""
        full_sky = {self.kind: np.sin(theta) / sine_integral(self.theta_deg)}
        return scaled(full_sky, 1 / self.divisor(spectrum, theta))

    def overlap(self, spectrum: Array, theta: Array) -> float:
        """All the pairs of a bin are counted together, so a bin sees only the mean of ζ."""
        return self.mean_overlap(spectrum)


def checked_angles(theta_deg: Any) -> tuple[float, float]:
    """The two ends of a range of angles, as plain numbers. A range that is not valid is refused."""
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

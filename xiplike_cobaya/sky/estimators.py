"""The two estimators of ξ±, as quadratic forms in the harmonics y of mask × shear.

Both are ξ_ij = Σ_ℓm K_ℓ (E_i E_j ± B_i B_j), with the upper sign for ξ⁺. A product with the mask is local in
real space, so the mean and the pure-noise covariance are integrals over θ of the mask's own correlation
function ζ(θ), which is 1 on the full sky. No coupling matrix is needed.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import healpy as hp
import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..threads import available_cores
from .kernels import bin_mean, solid_overlap
from .points import AngularBin
from .transforms import Rings
from .wigner import bin_quadrature, correlation, project, sphere_quadrature

LEAST_OVERLAP = 1e-3
"""A bin is beyond the mask's reach where ζ(θ) has fallen to this share of ζ(0)."""


def mask_spectrum(weights: Array, lmax: int) -> Array:
    """The spectrum of a mask, by plain quadrature on its own pixels."""
    rings = Rings(weights)
    return rings.scalar_spectrum(rings.restrict(weights), lmax, threads=available_cores())


@dataclass(frozen=True, eq=False)
class Estimator(ABC):
    """The shear is multiplied by `weights`, and the variance of its noise by `noise_weights`."""

    weights: Array
    noise_weights: Array

    @property
    def nside(self) -> int:
        return hp.npix2nside(len(self.weights))

    @property
    @abstractmethod
    def spectrum(self) -> Array:
        """The spectrum of `weights`, as far as it enters the normalisation."""

    @property
    @abstractmethod
    def noise_spectrum(self) -> Array:
        """The spectrum of `noise_weights`."""

    @abstractmethod
    def kernel(self, angular_bin: AngularBin, lmax: int) -> Array:
        """K_ℓ for ℓ from 0 to `lmax`."""

    @abstractmethod
    def window(self, angular_bin: AngularBin, lmax: int) -> Array:
        """The vector whose product with C_ℓ is the signal's part of the mean."""

    @abstractmethod
    def noise_bias(self, angular_bin: AngularBin) -> float:
        """The mean of an auto-correlation of unit noise."""

    @abstractmethod
    def noise_traces(self, bins: Sequence[AngularBin]) -> Array:
        """tr(K_a Σ K_b Σ) for unit noise."""

    def band_limited_noise_traces(self, bins: Sequence[AngularBin], kernels: Array) -> Array:
        """`noise_traces` for any ``kernels[a, ℓ]``. ξ⁺ and ξ⁻ of pure noise are uncorrelated."""
        lmax = kernels.shape[1] - 1
        theta, weights = sphere_quadrature(4 * lmax)
        weights = 16 * np.pi**2 * weights * correlation("scalar", self.noise_spectrum[: 2 * lmax + 1], theta)
        profiles = np.array([correlation(b.kind, row, theta) for b, row in zip(bins, kernels, strict=True)])
        return (profiles * weights) @ profiles.T * [[a.kind == b.kind for b in bins] for a in bins]

    def _require_reach(self, angular_bin: AngularBin, overlap: float) -> None:
        if overlap < LEAST_OVERLAP * correlation("scalar", self.spectrum, np.zeros(1))[0]:
            low, high = angular_bin.theta_deg
            raise InputError(
                f"the θ bin from {low:g}° to {high:g}° is beyond the mask's reach: it has almost no pairs of "
                "pixels that far apart. Drop the bin from the data with a scale cut, or check its unit."
            )


@dataclass(frozen=True, eq=False)
class PseudoCl(Estimator):
    """The map estimator of Chon et al. (2004), as in Oehl & Tröster: K_ℓ = ⟨d^ℓ(θ)/ζ(θ)⟩/4π, weighted by θ.

    ζ is summed to `lmax`, and K is zero outside `ell_range`. The mask is known up to ℓ = `resolved`.
    """

    lmax: int
    resolved: int
    ell_range: tuple[int, int]

    @cached_property
    def _whole_spectrum(self) -> Array:
        return mask_spectrum(self.weights, min(2 * self.lmax, self.resolved))

    @property
    def spectrum(self) -> Array:
        return self._whole_spectrum[: self.lmax + 1]

    @cached_property
    def noise_spectrum(self) -> Array:
        return mask_spectrum(self.noise_weights, min(2 * self.lmax, self.resolved))

    def kernel(self, angular_bin: AngularBin, lmax: int) -> Array:
        theta, weights = bin_quadrature(angular_bin.theta_deg, 4 * self.lmax)
        overlap = correlation("scalar", self.spectrum, theta)
        self._require_reach(angular_bin, overlap.min())
        kernel = project(angular_bin.kind, theta, theta * weights / (theta @ weights) / overlap, lmax)
        kernel[: self.ell_range[0]] = kernel[self.ell_range[1] + 1 :] = 0
        return kernel / (4 * np.pi)

    def window(self, angular_bin: AngularBin, lmax: int) -> Array:
        theta, weights = sphere_quadrature(4 * self.lmax)
        weights = weights * correlation("scalar", self._whole_spectrum, theta)
        weights *= correlation(angular_bin.kind, self.kernel(angular_bin, self.lmax), theta)
        return 2 * np.pi * (2 * np.arange(lmax + 1) + 1) * project(angular_bin.kind, theta, weights, lmax)

    def noise_bias(self, angular_bin: AngularBin) -> float:
        if angular_bin.kind == "minus":
            return 0.0
        modes = 2 * np.arange(self.lmax + 1) + 1
        return float(2 * self.noise_weights.mean() * modes @ self.kernel(angular_bin, self.lmax))

    def noise_traces(self, bins: Sequence[AngularBin]) -> Array:
        return self.band_limited_noise_traces(bins, np.array([self.kernel(b, self.lmax) for b in bins]))


@dataclass(frozen=True, eq=False)
class PairCounts(Estimator):
    """The mean over galaxy pairs: K_ℓ = ∫ d^ℓ(θ) sin θ dθ / (4π ∫ ζ(θ) sin θ dθ), for every ℓ."""

    @cached_property
    def spectrum(self) -> Array:
        return mask_spectrum(self.weights, min(3 * self.nside, 2048))

    @property
    def noise_spectrum(self) -> Array:
        return self.spectrum

    def kernel(self, angular_bin: AngularBin, lmax: int) -> Array:
        theta, weights = bin_quadrature(angular_bin.theta_deg, lmax)
        weights = weights * np.sin(theta) / (4 * np.pi * self._pairs(angular_bin))
        return project(angular_bin.kind, theta, weights, lmax)

    def window(self, angular_bin: AngularBin, lmax: int) -> Array:
        theta, weights = bin_quadrature(angular_bin.theta_deg, lmax + len(self.spectrum))
        weights = weights * np.sin(theta) * correlation("scalar", self.spectrum, theta) / self._pairs(angular_bin)
        return (2 * np.arange(lmax + 1) + 1) / (4 * np.pi) * project(angular_bin.kind, theta, weights, lmax)

    def noise_bias(self, angular_bin: AngularBin) -> float:
        return 0.0  # no galaxy is paired with itself

    def noise_traces(self, bins: Sequence[AngularBin]) -> Array:
        pairs = np.array([self._pairs(b) for b in bins])
        return solid_overlap(bins, self.spectrum) / (4 * np.pi**2 * np.outer(pairs, pairs))

    def _pairs(self, angular_bin: AngularBin) -> float:
        """∫ ζ(θ) sin θ dθ, in proportion to the number of pairs."""
        self._require_reach(angular_bin, bin_mean(self.spectrum, angular_bin))
        return float(solid_overlap([angular_bin], self.spectrum)[0, 0])

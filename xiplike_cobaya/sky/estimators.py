"""The two estimators: `PseudoCl` for maps, and `PairCounts` for catalogues.

Both are quadratic forms in the harmonics y of mask × field: Σ_ℓm (K_ℓ E_i E_j + K′_ℓ B_i B_j), with a filter's kernels.
A density field has no B, and its harmonics stand in for E. A product with the mask is local in real space, so the mean
and the pure-noise covariance are integrals over θ of the correlation function ζ(θ) of the two fields' masks, which is
1 on the full sky. No coupling matrix is needed.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, combinations_with_replacement
from typing import ClassVar, cast

import healpy as hp
import numpy as np

from ..arrays import Array
from .angle_filters import AngleFilter
from .fields import Channel, Group
from .filters import E_MODES, Factor, MapLimits, MaskPair, Weights, kernel_of, scaled, to_kernels
from .kernels import correlation, sphere_quadrature
from .mask import FULL_SKY_DEG2
from .noise_traces import counted_noise_traces, pure_noise_traces
from .points import AngularBin, filter_of
from .weighting import Centring, Weighting, mask_spectra

LEAST_OVERLAP = 1e-3
"""A bin is beyond the masks' reach where ζ(θ) has fallen to this share of their own ζ(0)."""


@dataclass(frozen=True, eq=False)
class Estimator(ABC):
    """On the distinct masks `weightings`, which are on the same pixels."""

    weightings: Sequence[Weighting]
    _noise_goes_as_signal: ClassVar[bool]
    """Whether a mask scales the noise as it does the signal. Coverage does not, since it thins the galaxies."""

    @property
    def nside(self) -> int:
        return hp.npix2nside(len(self.weightings[0].weights))

    def spectrum(self, left: Group, right: Group) -> Array:
        """The spectrum between the masks of two groups, as far as it enters the normalisation."""
        return self._spectra[left.mask, right.mask]

    def signal_weights(self, mask: int) -> Array:
        """The factor on the signal's small scales, on which holes within a pixel count too."""
        own = self.weightings[mask]
        return np.sqrt(own.noise_weights) if self._noise_goes_as_signal else own.weights

    def shared_spectrum(self, first: Channel, second: Channel, noisy: tuple[bool, bool] = (True, True)) -> Array:
        """The spectrum whose ζ counts the pairs that two channels share, each weighted by its fields' covariance.

        On the left and on the right, that covariance is the signal's or, where `noisy`, the noise's.
        """
        masks = sorted((first.left.mask, second.left.mask)), sorted((first.right.mask, second.right.mask))
        count = len(self.weightings)
        products = list(combinations_with_replacement(range(count), 2))
        left, right = (
            m if noise or (m == n and self._noise_goes_as_signal) else count + products.index((m, n))
            for (m, n), noise in zip(masks, noisy, strict=True)
        )
        return (self._noise_spectra if max(left, right) < count else self._product_spectra)[left, right]

    @abstractmethod
    def kernels(self, channel: Channel, lmax: int, factor: Factor | None = None) -> Array:
        """``kernels[(E, B), ℓ]`` for ℓ from 0 to `lmax`, with the filter times a `factor` at each angle."""

    def kernel(self, angular_bin: AngularBin, lmax: int) -> Array:
        """That of E modes in a `Point.angular_bin`, on the first mask."""
        return self.kernels(Channel(filter_of(*angular_bin)), lmax)[E_MODES]

    @abstractmethod
    def windows(self, channel: Channel, lmax: int) -> Array:
        """``[(E, B), ℓ]``, whose product with C_ℓ is the signal's part of the mean, without the integral constraint."""

    def centring_window(self, channel: Channel, lmax: int) -> Array:
        """What the integral constraint adds to the window of the E modes."""
        window, left, right = np.zeros(lmax + 1), channel.left, channel.right
        if not (left.centred or right.centred):
            return window
        kernel = self.kernels(channel, self._centred_lmax)[E_MODES]
        change = np.zeros(len(kernel))
        for own, other in ((left, right), (right, left)):
            if own.centred:
                change += self._centring(own.mask).window(kernel, self.weightings[other.mask], other.spin)
        if left.centred and right.centred:
            change += self._centring(left.mask).joint_window(kernel, self._centring(right.mask))
        window[: len(change)] = change[: lmax + 1]
        return window

    def noise_bias(self, channel: Channel) -> float:
        """The mean of an auto-correlation of unit noise, before anything is subtracted."""
        if channel.left != channel.right:
            return 0.0
        bias = self._self_pairs(channel)
        if channel.left.centred:
            kernel = self.kernels(channel, self._centred_lmax)[E_MODES]
            bias += self._centring(channel.left.mask).noise_bias(kernel)
        return bias

    @abstractmethod
    def noise_traces(self, channels: Sequence[Channel]) -> Array:
        """tr(K_aᵀ Σ K_b Σ) for unit noise, without the integral constraint."""

    def band_limited_noise_traces(self, channels: Sequence[Channel], kernels: Array) -> Array:
        """`noise_traces` for any ``kernels[a, (E, B), ℓ]``."""
        lmax = kernels.shape[2] - 1
        theta, weights = sphere_quadrature(4 * lmax)

        def traces(function: str, own: list[int]) -> Array:
            one = channels[own[0]]
            pairs = correlation("scalar", self.shared_spectrum(one, one)[: 2 * lmax + 1], theta)
            profiles = np.array([correlation(function, kernel_of(function, both), theta) for both in kernels[own]])
            return 8 * np.pi**2 * (profiles * weights * pairs) @ profiles.T

        return pure_noise_traces(channels, traces)

    @abstractmethod
    def _self_pairs(self, channel: Channel) -> float:
        """`noise_bias` without the integral constraint."""

    @property
    @abstractmethod
    def _mask_lmax(self) -> int:
        """How far the masks' spectra are computed."""

    @cached_property
    def _spectra(self) -> Array:
        return mask_spectra((one.weights for one in self.weightings), self._mask_lmax)

    @cached_property
    def _noise_spectra(self) -> Array:
        if all(one.noise_weights is one.weights for one in self.weightings):
            return self._spectra
        return mask_spectra((one.noise_weights for one in self.weightings), self._mask_lmax)

    @cached_property
    def _product_spectra(self) -> Array:
        """Among the masks' `noise_weights`, and then the factors on the signal's covariance for each two masks."""
        noise = [one.noise_weights for one in self.weightings]
        scales = map(self.signal_weights, range(len(noise)))
        return mask_spectra(chain(noise, (a * b for a, b in combinations_with_replacement(scales, 2))), self._mask_lmax)

    @property
    def _centred_lmax(self) -> int:
        return self._mask_lmax

    @cached_property
    def _centrings(self) -> dict[int, Centring]:
        return {}

    def _centring(self, mask: int) -> Centring:
        if mask not in self._centrings:
            own = self.weightings[mask]
            self._centrings[mask] = Centring(own.weights, own.noise_weights, self._centred_lmax)
        return self._centrings[mask]

    def _mask_pair(self, channel: Channel) -> MaskPair:
        left, right = channel.left, channel.right
        at_zero = [correlation("scalar", self.spectrum(side, side), np.zeros(1))[0] for side in (left, right)]
        description = " with ".join(dict.fromkeys(map(self._described, (left, right))))
        spectrum = self._spectra[left.mask, right.mask]
        return MaskPair(spectrum, LEAST_OVERLAP * min(at_zero), description, left.mask != right.mask)

    def _described(self, group: Group) -> str:
        whose = "the mask" if len(self.weightings) == 1 else "the sources' mask" if group.spin else "the lens_mask"
        return f"{whose} of {self.weightings[group.mask].f_sky * FULL_SKY_DEG2:.4g} deg²"


@dataclass(frozen=True, eq=False)
class PseudoCl(Estimator):
    """Sums over the spectra of masked maps. For an angular bin, K_ℓ = ⟨d^ℓ(θ)/ζ(θ)⟩/4π, as in Oehl & Tröster.

    There ζ is summed to `lmax`, and K is zero outside `ell_range`. The masks are known up to ℓ = `resolved`.
    """

    lmax: int
    resolved: int
    ell_range: tuple[int, int]
    _noise_goes_as_signal = True

    def spectrum(self, left: Group, right: Group) -> Array:
        return super().spectrum(left, right)[: self.lmax + 1]

    def kernels(self, channel: Channel, lmax: int, factor: Factor | None = None) -> Array:
        limits = MapLimits(self.nside, self.lmax, self.ell_range)
        return channel.filter.map_kernels(self._mask_pair(channel), limits, lmax, factor)

    def noise_traces(self, channels: Sequence[Channel]) -> Array:
        return self.band_limited_noise_traces(channels, np.array([self.kernels(one, self.lmax) for one in channels]))

    def windows(self, channel: Channel, lmax: int) -> Array:
        theta, steps = sphere_quadrature(4 * self.lmax)
        steps *= 8 * np.pi**2 * correlation("scalar", super().spectrum(channel.left, channel.right), theta)
        kernels, functions = self.kernels(channel, self.lmax), channel.filter.functions
        band_limited = {function: correlation(function, kernel_of(function, kernels), theta) for function in functions}
        return channel.filter.windows(theta, scaled(band_limited, steps), lmax)

    def _self_pairs(self, channel: Channel) -> float:
        power = self.kernels(channel, self.lmax).sum(axis=0) @ (2 * np.arange(self.lmax + 1) + 1)
        return float(self.weightings[channel.left.mask].noise_weights.mean() * power)

    @property
    def _mask_lmax(self) -> int:
        return min(2 * self.lmax, self.resolved)

    @property
    def _centred_lmax(self) -> int:
        return min(self.lmax, self.resolved)


@dataclass(frozen=True, eq=False)
class PairCounts(Estimator):
    """The mean over galaxy pairs: K_ℓ = ∫ d^ℓ(θ) sin θ dθ / (4π ∫ ζ(θ) sin θ dθ), for every ℓ.

    For w this is Landy & Szalay's (1993) estimator, and for γ_t the one that subtracts the shear around random points.
    """

    _noise_goes_as_signal = False

    def kernels(self, channel: Channel, lmax: int, factor: Factor | None = None) -> Array:
        theta, weights = self._weights(channel, lmax)
        return to_kernels(theta, weights if factor is None else scaled(weights, factor(theta)), lmax)

    def noise_traces(self, channels: Sequence[Channel]) -> Array:
        for channel in channels:
            self._weights(channel, 0)  # which refuses one that is out of reach
        return counted_noise_traces(channels, lambda channel: self.spectrum(channel.left, channel.right))

    def windows(self, channel: Channel, lmax: int) -> Array:
        theta, weights = self._weights(channel, lmax)
        pairs = correlation("scalar", self.spectrum(channel.left, channel.right), theta)
        return channel.filter.windows(theta, scaled(weights, pairs), lmax)

    def _self_pairs(self, channel: Channel) -> float:
        return 0.0  # no galaxy is paired with itself

    @property
    def _mask_lmax(self) -> int:
        return min(3 * self.nside, 2048)

    def _weights(self, channel: Channel, lmax: int) -> tuple[Array, Weights]:
        """Angles and weights for the correlation of the masked fields, if those have multipoles up to `lmax`."""
        own, masks = cast(AngleFilter, channel.filter), self._mask_pair(channel)  # a survey refuses other filters
        theta, steps = own.quadrature(lmax + len(masks.spectrum))
        masks.require_reach(own, own.divisor(masks.spectrum, theta))
        return theta, scaled(own.counted_weights(masks.spectrum, theta), steps)

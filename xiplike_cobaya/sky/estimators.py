"""The two estimators of a correlation function: pseudo-spectra on maps, and pair counts on catalogues.

The two have different distributions, so the model must know which of them measured the data.

*Pair counts* (``pair_counts``) average the product of two galaxies' shears over all the pairs at some separation. For w
they are Landy & Szalay's (1993) estimator, and for γ_t they subtract the shear around random points.

- Their sum over ℓ runs as far as the spectra go.
- Inside a bin, each angle is weighted by its number of pairs.
- No galaxy is paired with itself, so the mean holds no noise, except through the integral constraint.
- A fractional mask is *coverage*, the observed share of each pixel. The noise's variance goes as the mask.

The *pseudo-spectrum* estimator (``pseudo_cl``) takes the spectra of the masked maps, sums them into a correlation
function, and corrects for the mask (Chon et al. 2004).

- Its sum over ℓ runs from 2 to ``lmax``, where the signal is taken to end. The sum of w starts at 2 too, unless
  ``ell_range`` starts lower.
- It divides by the mask's correlation function at each angle, and then weights the angles inside a bin by θ.
- It includes each pixel's product with itself. So the mean of ξ⁺ or w of a bin with itself holds some of the noise.
- A fractional mask is a *weight* on the maps. The noise's variance goes as the square of the mask.

Between two masks, either estimator corrects by their cross-correlation. Rescaling a mask changes neither estimator. For
pair counts, the galaxies' density is therefore taken to hold where the mask peaks. If the density holds at another
weight, as for a coarse coverage map that never reaches 1, set ``full_coverage``.

Both estimators are quadratic forms in the harmonics of mask × field, Σ_ℓm (K_ℓ E_i E_j + K′_ℓ B_i B_j), with a filter's
kernels K and K′. A density field has no B modes, and its harmonics stand in for the E modes. A product with the mask is
local in real space. So the mean and the covariance of pure noise are integrals over θ of the correlation function ζ(θ)
of the two fields' masks, which is 1 on the full sky. No coupling matrix is needed.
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
"""A bin is beyond the masks' reach where their ζ(θ) has fallen to this share of the smaller of their own ζ(0)."""
COUNTED_MASK_LMAX = 2048
"""For pair counts, the masks' spectra are computed no further than this multipole."""


@dataclass(frozen=True, eq=False)
class Estimator(ABC):
    """What the two estimators share. `weightings` are the survey's distinct masks, all on the same pixels.

    The module `fields` explains the groups and channels that the methods take. *Unit noise* is white noise of power 1.
    """

    weightings: Sequence[Weighting]
    _noise_goes_as_signal: ClassVar[bool]
    """Whether a mask scales the noise as it does the signal. Coverage does not, since it thins the galaxies."""

    @property
    def nside(self) -> int:
        return hp.npix2nside(len(self.weightings[0].weights))

    def spectrum(self, left: Group, right: Group) -> Array:
        """The spectrum between the masks of two groups, up to the last multipole that the estimator corrects for."""
        return self._spectra[left.mask, right.mask]

    def signal_weights(self, mask: int) -> Array:
        """The map by which a `mask` multiplies the signal on small scales, where holes within a pixel count too."""
        weighting = self.weightings[mask]
        if self._noise_goes_as_signal:
            return np.sqrt(weighting.noise_weights)
        return weighting.weights

    def shared_spectrum(self, first: Channel, second: Channel, noisy: tuple[bool, bool] = (True, True)) -> Array:
        """The spectrum whose ζ counts the pairs that two channels share, each weighted by its fields' covariance.

        One covariance links the two channels' left fields, and another their right fields. `noisy` says for each side
        whether that covariance is the noise's, or else the signal's.
        """
        left_is_noisy, right_is_noisy = noisy
        left = self._covariance_map(first.left.mask, second.left.mask, left_is_noisy)
        right = self._covariance_map(first.right.mask, second.right.mask, right_is_noisy)
        needs_products = max(left, right) >= len(self.weightings)
        spectra = self._product_spectra if needs_products else self._noise_spectra
        return spectra[left, right]

    @abstractmethod
    def kernels(self, channel: Channel, lmax: int, factor: Factor | None = None) -> Array:
        """A channel's ``kernels[(E, B), ℓ]`` up to `lmax`. Any `factor` first multiplies the filter at each angle."""

    def kernel(self, angular_bin: AngularBin, lmax: int) -> Array:
        """The kernel of the E modes in a `Point.angular_bin`, for two fields on the first mask."""
        channel = Channel(filter_of(*angular_bin))
        return self.kernels(channel, lmax)[E_MODES]

    @abstractmethod
    def windows(self, channel: Channel, lmax: int) -> Array:
        """A channel's ``windows[(E, B), ℓ]``, without the integral constraint.

        Their product with the spectra is the signal's part of the mean.
        """

    def centring_window(self, channel: Channel, lmax: int) -> Array:
        """What the integral constraint adds to a channel's window of the E modes."""
        left, right = channel.left, channel.right
        window = np.zeros(lmax + 1)
        if not (left.centred or right.centred):
            return window

        # Each field that loses its mean adds a term. If both fields do, the product of their means adds a third.
        kernel = self.kernels(channel, self._centred_lmax)[E_MODES]
        change = np.zeros(len(kernel))
        for group, partner in ((left, right), (right, left)):
            if group.centred:
                change += self._centring(group.mask).window(kernel, self.weightings[partner.mask], partner.spin)
        if left.centred and right.centred:
            change += self._centring(left.mask).joint_window(kernel, self._centring(right.mask))
        window[: len(change)] = change[: lmax + 1]
        return window

    def noise_bias(self, channel: Channel) -> float:
        """The mean of an auto-correlation of unit noise in this `channel`, before anything is subtracted."""
        if channel.left != channel.right:
            return 0.0
        bias = self._self_pairs(channel)
        if channel.left.centred:
            kernel = self.kernels(channel, self._centred_lmax)[E_MODES]
            bias += self._centring(channel.left.mask).noise_bias(kernel)
        return bias

    @abstractmethod
    def noise_traces(self, channels: Sequence[Channel]) -> Array:
        """tr(K_aᵀ Σ K_b Σ) for each two channels, where Σ is the covariance of masked unit noise.

        The integral constraint is left out.
        """

    def band_limited_noise_traces(self, channels: Sequence[Channel], kernels: Array) -> Array:
        """The `noise_traces` that the `channels` would have with any ``kernels[channel, (E, B), ℓ]``."""
        lmax = kernels.shape[2] - 1
        theta, steps = sphere_quadrature(4 * lmax)

        def block(function: str, indices: list[int]) -> Array:
            channel = channels[indices[0]]  # all these channels have the same masks
            zeta = correlation("scalar", self.shared_spectrum(channel, channel)[: 2 * lmax + 1], theta)
            profiles = np.array([_profile(function, kernels[a], theta) for a in indices])
            return 8 * np.pi**2 * (profiles * steps * zeta) @ profiles.T

        return pure_noise_traces(channels, block)

    @abstractmethod
    def _self_pairs(self, channel: Channel) -> float:
        """The part of the `noise_bias` that comes from pairing each pixel or galaxy with itself."""

    @property
    @abstractmethod
    def _mask_lmax(self) -> int:
        """The last multipole of the masks' spectra."""

    @cached_property
    def _spectra(self) -> Array:
        """The ``spectra[m, n, ℓ]`` between the `weights` of each two masks."""
        return mask_spectra([weighting.weights for weighting in self.weightings], self._mask_lmax)

    @cached_property
    def _noise_spectra(self) -> Array:
        """The ``spectra[m, n, ℓ]`` between the `noise_weights` of each two masks."""
        if all(weighting.noise_weights is weighting.weights for weighting in self.weightings):
            return self._spectra
        return mask_spectra([weighting.noise_weights for weighting in self.weightings], self._mask_lmax)

    @cached_property
    def _product_spectra(self) -> Array:
        """The spectra between each two of the maps by which masks can scale a covariance.

        The first maps are each mask's `noise_weights`, which scale the noise's covariance. Then come the products of
        each two masks' `signal_weights`, which scale the signal's covariance.
        """
        noise_maps = [weighting.noise_weights for weighting in self.weightings]
        signal_maps = (self.signal_weights(mask) for mask in range(len(self.weightings)))
        products = (first * second for first, second in combinations_with_replacement(signal_maps, 2))  # one at a time
        return mask_spectra(chain(noise_maps, products), self._mask_lmax)

    def _covariance_map(self, first_mask: int, second_mask: int, is_noise: bool) -> int:
        """Which map of `_product_spectra` scales the covariance between fields on two masks."""
        lower, higher = sorted((first_mask, second_mask))
        if is_noise or (lower == higher and self._noise_goes_as_signal):
            return lower
        n_masks = len(self.weightings)
        pairs_of_masks = list(combinations_with_replacement(range(n_masks), 2))
        return n_masks + pairs_of_masks.index((lower, higher))

    @property
    def _centred_lmax(self) -> int:
        """The last multipole at which the integral constraint is computed."""
        return self._mask_lmax

    @cached_property
    def _centrings(self) -> dict[int, Centring]:
        """The results of `_centring` so far, by mask."""
        return {}

    def _centring(self, mask: int) -> Centring:
        if mask not in self._centrings:
            weighting = self.weightings[mask]
            self._centrings[mask] = Centring(weighting.weights, weighting.noise_weights, self._centred_lmax)
        return self._centrings[mask]

    def _mask_pair(self, channel: Channel) -> MaskPair:
        left, right = channel.left, channel.right
        zeta_at_zero = [correlation("scalar", self.spectrum(group, group), np.zeros(1))[0] for group in (left, right)]
        description = self._described(left)
        if self._described(right) != description:
            description += f" with {self._described(right)}"
        return MaskPair(
            spectrum=self._spectra[left.mask, right.mask],
            least=LEAST_OVERLAP * min(zeta_at_zero),
            description=description,
            are_different=left.mask != right.mask,
        )

    def _described(self, group: Group) -> str:
        """What a message calls the mask of this `group`."""
        if len(self.weightings) == 1:
            name = "the mask"
        elif group.spin == 2:
            name = "the sources' mask"
        else:
            name = "the lens_mask"
        area_deg2 = self.weightings[group.mask].f_sky * FULL_SKY_DEG2
        return f"{name} of {area_deg2:.4g} deg²"


@dataclass(frozen=True, eq=False)
class PseudoCl(Estimator):
    """Sums over the spectra of masked maps. For an angular bin, K_ℓ = ⟨d^ℓ(θ)/ζ(θ)⟩/4π, as in Oehl & Tröster.

    In that formula ζ is summed up to `lmax`, and K is zero outside `ell_range`. The masks are known up to
    ℓ = `resolved`.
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
        kernels = np.array([self.kernels(channel, self.lmax) for channel in channels])
        return self.band_limited_noise_traces(channels, kernels)

    def windows(self, channel: Channel, lmax: int) -> Array:
        # The masks multiply the true correlation by their whole ζ, also beyond the multipoles that are corrected for.
        theta, steps = sphere_quadrature(4 * self.lmax)
        zeta = correlation("scalar", self._spectra[channel.left.mask, channel.right.mask], theta)
        steps *= 8 * np.pi**2 * zeta

        # The kernels end at lmax, so their weights spread over all angles.
        kernels = self.kernels(channel, self.lmax)
        profiles = {function: _profile(function, kernels, theta) for function in channel.filter.functions}
        return channel.filter.windows(theta, scaled(profiles, steps), lmax)

    def _self_pairs(self, channel: Channel) -> float:
        # Masked unit noise has the same variance in each of a multipole's 2ℓ + 1 harmonics, of E and of B.
        variance = self.weightings[channel.left.mask].noise_weights.mean()
        both_parities = self.kernels(channel, self.lmax).sum(axis=0)
        total_weight = both_parities @ (2 * np.arange(self.lmax + 1) + 1)
        return float(variance * total_weight)

    @property
    def _mask_lmax(self) -> int:
        return min(2 * self.lmax, self.resolved)

    @property
    def _centred_lmax(self) -> int:
        return min(self.lmax, self.resolved)


@dataclass(frozen=True, eq=False)
class PairCounts(Estimator):
    """The mean over galaxy pairs. For an angular bin, K_ℓ = ∫ d^ℓ(θ) sin θ dθ / (4π ∫ ζ(θ) sin θ dθ), at every ℓ."""

    _noise_goes_as_signal = False

    def kernels(self, channel: Channel, lmax: int, factor: Factor | None = None) -> Array:
        theta, weights = self._weights(channel, lmax)
        if factor is not None:
            weights = scaled(weights, factor(theta))
        return to_kernels(theta, weights, lmax)

    def noise_traces(self, channels: Sequence[Channel]) -> Array:
        for channel in channels:
            self._weights(channel, 0)  # only to refuse a channel that is beyond the masks' reach
        return counted_noise_traces(channels, lambda channel: self.spectrum(channel.left, channel.right))

    def windows(self, channel: Channel, lmax: int) -> Array:
        theta, weights = self._weights(channel, lmax)
        zeta = correlation("scalar", self.spectrum(channel.left, channel.right), theta)
        return channel.filter.windows(theta, scaled(weights, zeta), lmax)

    def _self_pairs(self, channel: Channel) -> float:
        return 0.0  # no galaxy is paired with itself

    @property
    def _mask_lmax(self) -> int:
        return min(3 * self.nside, COUNTED_MASK_LMAX)

    def _weights(self, channel: Channel, lmax: int) -> tuple[Array, Weights]:
        """Angles and weights that sum the masked fields' correlation, if the fields have multipoles up to `lmax`."""
        angle_filter = cast(AngleFilter, channel.filter)  # a survey of pair counts refuses other filters
        masks = self._mask_pair(channel)
        theta, steps = angle_filter.quadrature(lmax + len(masks.spectrum))
        masks.require_reach(angle_filter, angle_filter.divisor(masks.spectrum, theta))
        return theta, scaled(angle_filter.counted_weights(masks.spectrum, theta), steps)


def _profile(function: str, kernels: Array, theta: Array) -> Array:
    """The weight that ``kernels[(E, B), ℓ]`` give to one correlation `function` at each angle, up to a constant."""
    return correlation(function, kernel_of(function, kernels), theta)

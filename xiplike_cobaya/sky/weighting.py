"""A mask as an estimator uses it: to weight a field, and to take a density field's mean from the data themselves.

Taking the mean from the data is the *integral constraint*, and a field that loses its mean is *centred*. Let the mask
have the harmonics ω and the integral A. The observed mean m is the masked field's integral over A, and the masked
field's harmonics y become y − ω m. That change is linear in the field, so every statistic stays a quadratic form.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from math import isqrt

import healpy as hp
import numpy as np

from ..arrays import Array
from ..threads import available_cores
from .transforms import Rings, multipoles, per_multipole


@dataclass(frozen=True, eq=False)
class Weighting:
    """One mask, as two maps. A field is multiplied by `weights`, and the variance of its noise by `noise_weights`.

    `f_sky` is the share of the sky that the mask covers.
    """

    weights: Array
    noise_weights: Array
    f_sky: float


def mask_spectra(maps: Iterable[Array], lmax: int) -> Array:
    """The ``spectra[m, n, ℓ]`` between each two of the `maps`, by plain quadrature on their own pixels."""
    alms = []
    for values in maps:
        # An empty map, such as the product of two masks that do not overlap, still needs rings to be transformed on.
        rings = Rings(values if values.any() else np.ones_like(values), spin=0)
        alms.append(rings.complex_harmonics(rings.restrict(values), lmax, threads=available_cores()))
    return np.array([[hp.alm2cl(first, second) for second in alms] for first in alms])


def shared_f_sky(weightings: Iterable[Weighting]) -> float:
    """The share of the sky that all these masks cover. Each pixel counts with the least of its weights."""
    distinct = list(set(weightings))
    if len(distinct) == 1:
        return distinct[0].f_sky

    # Scale each mask so that its mean is its own f_sky.
    scaled_masks = [weighting.weights * (weighting.f_sky / weighting.weights.mean()) for weighting in distinct]
    return float(np.min(scaled_masks, axis=0).mean())


class Centring:
    """The removal of a field's mean behind one mask, for harmonics up to `lmax`."""

    def __init__(self, weights: Array, noise_weights: Array, lmax: int) -> None:
        rings = Rings(weights, spin=0)
        area = 4 * np.pi * weights.mean()

        def harmonics(values: Array) -> Array:
            return rings.analyse(rings.restrict(values)[None], lmax)[0]

        self.mask = harmonics(weights)
        """The mask's harmonics ω."""
        self.mean = self.mask / area
        """The product of this vector with the signal's harmonics is the observed mean m."""

        # For unit noise: the covariance of the masked harmonics with the observed mean, and the variance of that mean.
        self._noise_with_mean = harmonics(noise_weights) / area
        self._variance_of_mean = 4 * np.pi * noise_weights.mean() / area**2

    @cached_property
    def noise_partner(self) -> Array:
        """The vector v for which centring changes the covariance of unit noise by −(ω vᵀ + v ωᵀ)."""
        return self._noise_with_mean - self._variance_of_mean * self.mask / 2

    def weighted(self, kernel: Array, vector: Array | None = None) -> Array:
        """Multiply each harmonic of a `vector` by the ``kernel[ℓ]`` of its multipole. The default vector is ω."""
        if vector is None:
            vector = self.mask
        lmax = isqrt(len(self.mask)) - 1
        return kernel[multipoles(lmax)] * vector

    def noise_bias(self, kernel: Array) -> float:
        """The change that centring makes to the mean of an auto-correlation of unit noise."""
        return -2 * float(self.weighted(kernel) @ self.noise_partner)

    def window(self, kernel: Array, other: Weighting, spin: int) -> Array:
        """The change that centring makes to a point's mean, per unit C_ℓ.

        The point's second field has the mask `other` and this `spin`, and is taken to keep its own mean.
        """
        # The point loses m (Kω)·y, where y is the second field behind its mask. Multiplying the map of Kω by that mask
        # turns Kω into weights on the second field's true harmonics.
        rings = Rings(other.weights, spin)
        masked = rings.restrict(other.weights) * rings.synthesise(self.weighted(kernel)[None])
        on_true_harmonics = rings.analyse(masked, len(kernel) - 1, only_e=True)[0]
        return -per_multipole(on_true_harmonics * self.mean)

    def joint_window(self, kernel: Array, other: "Centring") -> Array:
        """What must be added to the `window` of each field if the `other` field is centred too."""
        point_of_masks = self.weighted(kernel) @ other.mask
        covariance_of_means = per_multipole(self.mean * other.mean)
        return point_of_masks * covariance_of_means

"""The covariance Σ of masked fields, which is applied to vectors without ever being formed.

A field is the shear of one bin of sources, which has *spin* 2, or the overdensity of one bin of lenses, which has
spin 0 and no B modes. Each field has its own mask. So the harmonics y of two masked fields have the covariance

    Cov(y_i, y_j) = W_i C_ij W_j + δ_ij N_i W₂_i.

C holds the spectra, and N is the noise power. W is what the mask does to harmonics: it *synthesises* a map from them,
multiplies the map by the mask's weights, and *analyses* the product into harmonics again. W₂ does the same with the
noise's weights. The integral constraint removes a map's weighted mean. The removal is linear, so it is one more step of
W, and is exact.

A ``View`` says how one group of fields is observed: through a mask, with a spin, and perhaps less its mean.
A ``MaskedField`` adds the spectra and the noise.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import isqrt

import healpy as hp
import numpy as np

from ...arrays import Array
from ...density.matrices import root
from ...sky.fields import Group
from ...sky.mask import resample
from ...sky.transforms import Rings, multipoles

MULTIPOLES_PER_NSIDE = 2.2
"""The pixels of a coarsened view are taken to resolve the multipoles below this many times their nside."""
COARSEST_NSIDE = 16
"""No view is coarsened beyond this resolution."""
MODE_STREAM, TRACE_STREAM, SKEWNESS_STREAM = 0, 1, 2
"""Three steps of the set-up draw random numbers. Each puts its *stream* after the seed, so their draws differ."""


class View:
    """One group's mask, and the steps that make up W and W₂ for it.

    The signal is multiplied by `weights`, and the variance of the noise by `noise_weights`. Harmonics are laid out as
    in `sky.transforms`. The integral constraint is part of `analyse`, and `synthesise` is the transpose of `analyse`.
    """

    def __init__(self, weights: Array, noise_weights: Array, group: Group) -> None:
        self.weights = weights
        self.noise_weights = noise_weights
        self.group = group

        # Maps are kept only on the rings of pixels that the mask touches.
        self._rings = Rings(weights, group.spin)
        self._weights = self._rings.restrict(weights)
        self._noise_weights = self._rings.restrict(noise_weights)
        self._observed = np.flatnonzero(self._noise_weights)

        # The noise's σ in each observed pixel, times the pixel's area. The noise has unit power.
        self._noise_root = np.sqrt(self._noise_weights[self._observed] * 4 * np.pi / len(weights))

    def coarsened(self, lmax: int) -> "View":
        """The same view on the largest pixels that resolve `lmax`."""
        needed = max(COARSEST_NSIDE, power_of_two_above(int(lmax / MULTIPOLES_PER_NSIDE)))
        nside = min(hp.npix2nside(len(self.weights)), needed)
        return View(resample(self.weights, nside), resample(self.noise_weights, nside), self.group)

    def analyse(self, maps: Array, lmax: int) -> Array:
        """The harmonics of `maps` that are already masked."""
        if self.group.centred:
            maps = maps - self._weights * (maps.sum() / self._weights.sum())
        return self._rings.analyse(maps, lmax)

    def synthesise(self, y: Array) -> Array:
        """The maps of the harmonics `y`. The maps are not yet masked."""
        maps = self._rings.synthesise(y)
        if self.group.centred:
            return maps - np.average(maps[0], weights=self._weights)
        return maps

    def signal_maps(self, harmonics: Array) -> Array:
        """The masked maps of a pure E field with these `harmonics`."""
        return self._weights * self._rings.synthesise(harmonics[None])

    def signal_source(self, maps: Array, lmax: int) -> Array:
        """How the product of a vector y with the masked field responds to each harmonic of the signal.

        The response is the E part of W y. The `maps` are those that `synthesise` makes of y.
        """
        return self._rings.analyse(self._weights * maps, lmax, only_e=True)[0]

    def noise_source(self, maps: Array) -> Array:
        """How the product of a vector y with the masked field responds to unit noise in each observed pixel.

        The `maps` are those that `synthesise` makes of y. The product of the responses of y and of y′ is yᵀ W₂ y′.
        """
        return (maps[:, self._observed] * self._noise_root).ravel()

    def noise_response(self, maps: Array) -> Array:
        """The maps whose harmonics are W₂ y, from the `maps` that `synthesise` makes of y."""
        return maps * self._noise_weights

    def noise_maps(self, rng: np.random.Generator) -> Array:
        """Random masked maps of unit noise."""
        maps = np.zeros((self._rings.n_components, len(self._weights)))
        maps[:, self._observed] = signs(rng, len(maps), len(self._observed)) * self._noise_root
        return maps * (len(self.weights) / (4 * np.pi))


@dataclass(frozen=True, eq=False)
class MaskedField:
    """One field or two, each with one of the `views`, with the E-mode ``spectra[m, n, ℓ]`` and the ``noise[m]``.

    The indices m and n count the fields. The fields' harmonics are ``y[m, (E, B), harmonic]``.
    """

    views: Sequence[View]
    spectra: Array
    noise: Array

    @property
    def lmax(self) -> int:
        """The band limit of the signal."""
        return self.spectra.shape[2] - 1

    def coarsened(self, lmax: int) -> "MaskedField":
        """The same fields up to a lower `lmax`, on the largest pixels that resolve `lmax`."""
        views = [view.coarsened(lmax) for view in self.views]
        return MaskedField(views, self.spectra[:, :, : lmax + 1], self.noise)

    def draw(self, rng: np.random.Generator, lmax: int) -> Array:
        """A random vector y with the covariance Σ, up to `lmax`."""
        signal = self._mixed(self._spectra_root, signs(rng, len(self.views), (self.lmax + 1) ** 2))
        y = []
        for view, harmonics, sigma in zip(self.views, signal, np.sqrt(self.noise), strict=True):
            y.append(view.analyse(view.signal_maps(harmonics) + sigma * view.noise_maps(rng), lmax))
        return np.array(y)

    def apply(self, y: Array) -> Array:
        """Σ y, up to the band limit of `y`."""
        lmax = isqrt(y.shape[2]) - 1
        return self.apply_in_parts(y, lmax)[0]

    def apply_in_parts(self, y: Array, lmax: int) -> tuple[Array, Array, list[Array]]:
        """Σ y up to `lmax`, and two results on the way there: the E part of W y, and the maps of W₂ y."""
        signal_sources = []
        noise_responses = []
        for view, harmonics in zip(self.views, y, strict=True):
            maps = view.synthesise(harmonics)
            signal_sources.append(view.signal_source(maps, self.lmax))
            noise_responses.append(view.noise_response(maps))
        sources = np.array(signal_sources)

        # Multiply by the spectra, which mix the fields. Then mask each field again, and add its noise.
        signal = self._mixed(self.spectra, sources)
        product = []
        for view, harmonics, noise, response in zip(self.views, signal, self.noise, noise_responses, strict=True):
            product.append(view.analyse(view.signal_maps(harmonics) + noise * response, lmax))
        return np.array(product), sources, noise_responses

    def _mixed(self, matrices: Array, harmonics: Array) -> Array:
        """``matrices[m, n, ℓ]`` times ``harmonics[n, harmonic]``. Each harmonic takes the matrix of its multipole."""
        return np.sum(matrices.take(multipoles(self.lmax), axis=2) * harmonics, axis=1)

    @cached_property
    def _spectra_root(self) -> Array:
        """``L[m, n, ℓ]``, for which L Lᵀ is the matrix of the spectra at each multipole."""
        return root(self.spectra.transpose(2, 0, 1)).transpose(1, 2, 0)


def coupling_factor(views: Sequence[View]) -> float:
    """⟨w₁² w₂²⟩ for one view or two: the factor by which masks lower the variance of a sum over many multipoles."""
    return float(np.mean((views[0].weights * views[-1].weights) ** 2))


def effective_f_sky(views: Sequence[View]) -> float:
    """The share of the full sky's modes that stay independent in the correlation of one view or two."""
    coupling = coupling_factor(views)
    if coupling == 0:  # the masks do not overlap
        return 0.0
    return float(np.mean(views[0].weights * views[-1].weights)) ** 2 / coupling


def signs(rng: np.random.Generator, *shape: int) -> Array:
    """An array of random ±1. Signs give traces with less scatter than normal numbers do."""
    return 2.0 * rng.integers(2, size=shape, dtype=np.int8) - 1


def power_of_two_above(number: int) -> int:
    """The least power of two that is greater than `number`."""
    return 1 << int(number).bit_length()  # NumPy's integers have no bit_length

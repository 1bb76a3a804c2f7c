"""The traces of `Wick` if the masks couple no multipoles, and only lower the number of modes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..sky.estimators import Estimator, PseudoCl
from ..sky.fields import Channel, originals, with_transposes
from ..sky.noise_traces import full_sky_noise_traces
from ..sky.weighting import shared_f_sky
from .bands import Basis


class Shares(NamedTuple):
    """``factor[a, b]`` by which masks scale a covariance: of signal on `both` sides, or on one with noise on the other.

    The columns go on with the channels' transposes.
    """

    both: Array
    left: Array
    right: Array


class Part(NamedTuple):
    """One sum over multipoles of ``kernels[a, ℓ] kernels[b, ℓ]``.

    It has the weight ``of_signal[ℓ]`` where both fields' covariance is the signal's, and ``with_noise[ℓ]`` where only
    one is.
    """

    kernels: Array
    of_signal: Array
    with_noise: Array


@dataclass(frozen=True, eq=False)
class Uncoupled:
    """Multipoles with the ``kernels[a, ℓ]`` of some `channels`. Pure noise has the ``noise_traces[a, b]``.

    `corrections` are added to the sum over those kernels.
    """

    channels: Sequence[Channel]
    kernels: Array
    shared: Shares
    noise_traces: Array
    corrections: Sequence[Part] = ()

    def traces(self, basis: Basis) -> Array:
        """``traces[a, b, band, band]`` = shared Σ_ℓ (2ℓ + 1) K_aℓ K_bℓ C_ℓ C′_ℓ. The signal is E modes alone."""
        n, own, hats = len(self.channels), originals(self.channels), basis.hats
        sides = basis.sides(with_transposes(self.channels))
        traces = np.zeros((n, len(own), len(hats) + 1, len(hats) + 1))

        def gram(rows: Array, weight: Array) -> Array:
            return (rows[:n] * weight) @ rows.T

        for part, (first, hat) in product(self._parts, enumerate(hats)):
            ell = np.flatnonzero(hat)
            kernels, (left, right) = part.kernels[:, ell][own], basis.amplitudes[:, ell][sides]
            of_signal, with_noise = ((2 * ell + 1) * hat[ell] * weight[ell] for weight in part[1:])
            for second in range(first, min(first + 2, len(hats))):  # other hats do not overlap
                both = self.shared.both * gram(kernels * left * right, of_signal * hats[second, ell])
                traces[:, :, first, second] += both
                traces[:, :, second, first] = traces[:, :, first, second]
            traces[:, :, first, -1] += self.shared.left * gram(kernels * left, with_noise)
            traces[:, :, -1, first] += self.shared.right * gram(kernels * right, with_noise)
        traces[:, :n, -1, -1] = self.noise_traces
        return traces

    def variance(self, channels: Array, spectra: Array, noise: Array) -> Array:
        """In some `channels` of one field with itself, or of two, that have ``spectra[m, n, ℓ]`` and ``noise[m]``."""
        first, second, cross = spectra[0, 0], spectra[-1, -1], spectra[0, -1]
        squares = [part.kernels[channels] ** 2 * (2 * np.arange(len(first)) + 1) for part in self._parts]
        of_signal = np.sum([own * part.of_signal for own, part in zip(squares, self._parts, strict=True)], axis=0)
        with_noise = np.sum([own * part.with_noise for own, part in zip(squares, self._parts, strict=True)], axis=0)
        sums = of_signal @ (first * second), with_noise @ (first * noise[-1]), with_noise @ (noise[0] * second)
        direct = np.sum([shared[channels, channels] * own for shared, own in zip(self.shared, sums, strict=True)], 0)
        direct += noise[0] * noise[-1] * self.noise_traces[channels, channels]
        if len(noise) == 1:
            return 2 * direct
        transposes = [with_transposes(self.channels).index(self.channels[a].transposed()) for a in channels]
        return direct + self.shared.both[channels, transposes] * (of_signal @ cross**2)

    @property
    def _parts(self) -> list[Part]:
        every = np.ones(self.kernels.shape[1])
        return [Part(self.kernels, every, every), *self.corrections]


def f_sky_formula(statistic: Estimator, channels: Sequence[Channel], lmax: int, above: int = -1) -> Uncoupled:
    """The paper's Gaussian covariance, from the multipoles over `above`."""
    kernels, ell = np.array([channel.filter.full_sky_kernels(lmax) for channel in channels]), np.arange(lmax + 1)

    def noise_traces(chosen: Array) -> Array:
        return np.tensordot(kernels * (chosen * (2 * ell + 1)), kernels, ((1, 2), (1, 2)))

    if isinstance(statistic, PseudoCl):
        kernels *= (statistic.ell_range[0] <= ell) & (ell <= statistic.ell_range[1])
        noise = noise_traces(ell > above)
    else:  # the noise goes on beyond the spectra
        noise = full_sky_noise_traces(channels) - noise_traces(ell <= above)
    shared = _inverse_f_sky(statistic, channels)
    return Uncoupled(
        channels, kernels[:, 0] * (ell > above), Shares(shared, shared, shared), noise * shared[:, : len(channels)]
    )


def _inverse_f_sky(statistic: Estimator, channels: Sequence[Channel]) -> Array:
    """The sky that two channels share, over that of each. Behind one mask, this is 1/f_sky."""
    f_sky = cache(lambda masks: shared_f_sky(statistic.weightings[mask] for mask in masks))
    masks = [frozenset((one.left.mask, one.right.mask)) for one in with_transposes(channels)]
    if not all(map(f_sky, masks)):
        raise InputError(
            "two correlated fields have masks that do not overlap, so the f_sky formula has no value for them. "
            "Use the model's own covariance, and leave l_exact out."
        )
    return np.array([[f_sky(a | b) / (f_sky(a) * f_sky(b)) for b in masks] for a in masks[: len(channels)]])

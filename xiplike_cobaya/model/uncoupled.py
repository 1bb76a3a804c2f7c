"""The points' covariance in closed form, for masks that couple no multipoles and only lower the number of modes.

The default split uses this form on small scales. The paper's f_sky formula is the same sum with other factors. The
result is a table of the traces that ``Wick`` takes. Its indices a and b count *channels*, each of which is one filter
between two groups of fields. The *transpose* of a channel between two groups has the groups swapped.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..sky.estimators import Estimator, PseudoCl
from ..sky.fields import Channel, originals, transposes, with_transposes
from ..sky.filters import E_MODES
from ..sky.noise_traces import full_sky_noise_traces
from ..sky.weighting import shared_f_sky
from .bands import Basis


class Shares(NamedTuple):
    """``factor[a, b]`` by which the masks scale the full sky's covariance of two channels.

    One factor is for signal on `both` sides. The others are for signal on the `left` or on the `right`, with noise on
    the other side. The columns go on with the channels' transposes.
    """

    both: Array
    left: Array
    right: Array


class Part(NamedTuple):
    """One sum over the multipoles of ``kernels[a, ℓ] * kernels[b, ℓ]``.

    The sum has the weight ``of_signal[ℓ]`` where both sides hold signal, and ``with_noise[ℓ]`` where one side holds
    signal and the other noise.
    """

    kernels: Array
    of_signal: Array
    with_noise: Array


@dataclass(frozen=True, eq=False)
class Uncoupled:
    """Independent multipoles, which some `channels` weigh with the ``kernels[a, ℓ]``.

    The masks scale the covariance by the factors `shared`. Pure noise has the ``noise_traces[a, b]``. Any `corrections`
    are added to the sum over the kernels.
    """

    channels: Sequence[Channel]
    kernels: Array
    shared: Shares
    noise_traces: Array
    corrections: Sequence[Part] = ()

    def traces(self, basis: Basis) -> Array:
        """``traces[a, b, band, band]`` = shared Σ_ℓ (2ℓ + 1) K_aℓ K_bℓ C_ℓ C′_ℓ, for the spectra C, C′ of two bands.

        The signal is E modes alone. The last band is the noise.
        """
        n_channels = len(self.channels)
        original_of = originals(self.channels)
        sides = basis.sides(with_transposes(self.channels))
        hats = basis.hats
        traces = np.zeros((n_channels, len(original_of), len(hats) + 1, len(hats) + 1))

        def gram(rows: Array, weight: Array) -> Array:
            """The weighted sum over ℓ of each channel's row times the row of each channel or transpose."""
            return (rows[:n_channels] * weight) @ rows.T

        for part, (band, hat) in product(self._parts, enumerate(hats)):
            # Keep to the multipoles of this band.
            ell = np.flatnonzero(hat)
            kernels = part.kernels[:, ell][original_of]
            left, right = basis.amplitudes[:, ell][sides]
            of_signal = (2 * ell + 1) * hat[ell] * part.of_signal[ell]
            with_noise = (2 * ell + 1) * hat[ell] * part.with_noise[ell]

            # Take the band with itself and with the next band. Later bands do not overlap with it.
            for other in range(band, min(band + 2, len(hats))):
                of_both_bands = of_signal * hats[other, ell]
                traces[:, :, band, other] += self.shared.both * gram(kernels * left * right, of_both_bands)
                traces[:, :, other, band] = traces[:, :, band, other]

            # Take the band with the noise, on either side.
            traces[:, :, band, -1] += self.shared.left * gram(kernels * left, with_noise)
            traces[:, :, -1, band] += self.shared.right * gram(kernels * right, with_noise)
        traces[:, :n_channels, -1, -1] = self.noise_traces
        return traces

    def variance(self, channels: Array, spectra: Array, noise: Array) -> Array:
        """The variance in some `channels`, for the correlation of one field with itself, or of two fields.

        The fields m and n have ``spectra[m, n, ℓ]`` and ``noise[m]``.
        """
        left, right, cross = spectra[0, 0], spectra[-1, -1], spectra[0, -1]
        left_noise, right_noise = noise[0], noise[-1]

        # Add up the weights ``[channel, ℓ]`` of all the parts.
        harmonics = 2 * np.arange(len(left)) + 1
        of_signal = np.zeros((len(channels), len(left)))
        with_noise = np.zeros((len(channels), len(left)))
        for part in self._parts:
            squares = part.kernels[channels] ** 2 * harmonics
            of_signal += squares * part.of_signal
            with_noise += squares * part.with_noise

        # The first term of Isserlis's theorem pairs each field with itself, as signal or as noise.
        direct = self.shared.both[channels, channels] * (of_signal @ (left * right))
        direct += self.shared.left[channels, channels] * (with_noise @ (left * right_noise))
        direct += self.shared.right[channels, channels] * (with_noise @ (left_noise * right))
        direct += left_noise * right_noise * self.noise_traces[channels, channels]

        # The second term pairs each field with the other. For one field with itself, it is the same as the first term.
        if len(noise) == 1:
            return 2 * direct
        transposed = np.take(transposes(self.channels), channels)
        return direct + self.shared.both[channels, transposed] * (of_signal @ cross**2)

    @property
    def _parts(self) -> list[Part]:
        """The plain sum over the kernels, and then the corrections."""
        ones = np.ones(self.kernels.shape[1])
        return [Part(self.kernels, of_signal=ones, with_noise=ones), *self.corrections]


def f_sky_formula(estimator: Estimator, channels: Sequence[Channel], lmax: int, above: int = -1) -> Uncoupled:
    """The paper's Gaussian covariance, from the multipoles that are higher than `above`."""
    ell = np.arange(lmax + 1)
    is_counted = ell > above
    kernels = np.array([channel.filter.full_sky_kernels(lmax) for channel in channels])

    def noise_traces(is_chosen: Array) -> Array:
        """The full sky's traces of unit noise, from the chosen multipoles of both parities."""
        harmonics = np.where(is_chosen, 2 * ell + 1, 0)
        return np.tensordot(kernels * harmonics, kernels, ((1, 2), (1, 2)))

    # Maps are summed over a range of multipoles. In a catalogue, the noise goes on beyond the spectra.
    if isinstance(estimator, PseudoCl):
        low, high = estimator.ell_range
        kernels *= (low <= ell) & (ell <= high)
        full_sky_noise = noise_traces(is_counted)
    else:
        full_sky_noise = full_sky_noise_traces(channels) - noise_traces(~is_counted)

    factor = _inverse_f_sky(estimator, channels)
    return Uncoupled(
        channels,
        kernels=np.where(is_counted, kernels[:, E_MODES], 0),
        shared=Shares(both=factor, left=factor, right=factor),
        noise_traces=full_sky_noise * factor[:, : len(channels)],
    )


def _inverse_f_sky(estimator: Estimator, channels: Sequence[Channel]) -> Array:
    """``[a, b]``: the sky that two channels share, over the product of their own skies. For one mask it is 1/f_sky."""

    @cache
    def f_sky(masks: frozenset[int]) -> float:
        return shared_f_sky(estimator.weightings[mask] for mask in masks)

    masks_of = [frozenset((channel.left.mask, channel.right.mask)) for channel in with_transposes(channels)]
    if any(f_sky(masks) == 0 for masks in masks_of):
        raise InputError(
            "two correlated fields have masks that do not overlap, so the f_sky formula has no value for them. "
            "Use the model's own covariance, and leave l_exact out."
        )
    rows = []
    for first in masks_of[: len(channels)]:
        rows.append([f_sky(first | second) / (f_sky(first) * f_sky(second)) for second in masks_of])
    return np.array(rows)

"""The points' *windows*, which give their mean: the sum over ℓ of window × C_ℓ, for E modes and for B modes.

They follow from the filters and the masks. But a file of band powers may bring its own, which hold all that the survey
did to its own mask. Those then give the mean, and our masks give only the scatter around it.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..cache import Location, cached
from ..errors import InputError
from ..sky.estimators import Estimator
from ..sky.fields import Channel, channels_of
from ..sky.filters import E_MODES
from ..sky.map_bands import checked_window
from ..sky.points import Point
from ..sky.survey import Survey
from ..threads import parallel_map

logger = logging.getLogger(__name__)

GivenWindows = Sequence[ArrayLike | None]
"""For each point, a file's window from ℓ = 0, or None."""
NEGLIGIBLE = 1e-3
"""The share of a given window that may lie beyond the last multipole."""
OTHER_WEIGHT = 0.1
"""The sum of a given window may differ from 1 by this much without a warning."""


@dataclass(frozen=True, eq=False)
class MaskWindows:
    """The mean in channel a is ``signal[a, parity] @ C_ℓ + noise[a] * N``.

    ``centring[a]`` is the part of the signal's window that is due to the integral constraint.
    """

    signal: Array
    centring: Array
    noise: Array


def _mask_windows(statistic: Estimator, channels: Sequence[Channel], lmax: int) -> MaskWindows:
    # This comes first, so that the masks' spectra and the bands' decoupling are ready before the threads need them.
    noise = np.array([0 if one.filter.is_noise_subtracted else statistic.noise_bias(one) for one in channels], float)
    for channel in {(one.filter.kind, one.left, one.right): one for one in channels}.values():
        statistic.kernels(channel, 2)
    signal = np.array(list(parallel_map(lambda one: statistic.windows(one, lmax), channels, label="Windows")))
    centring = np.array([statistic.centring_window(channel, lmax) for channel in channels])
    signal[:, E_MODES] += centring
    return MaskWindows(signal, centring, noise)


class Windows:
    """Of points in the channels ``channels[channel_of[point]]``. Those of the masks are computed only if needed.

    ``smoothing[channel, ℓ]`` is the factor by which the maps' pixels lower the spectra, if they do.
    """

    def __init__(
        self,
        statistic: Estimator,
        channels: Sequence[Channel],
        channel_of: Array,
        lmax: int,
        smoothing: Array | None,
        given: GivenWindows | None,
        cache: Location,
    ) -> None:
        self._statistic, self._channels, self._channel_of, self._lmax = statistic, channels, channel_of, lmax
        self._smoothing, self._cache = smoothing, cache
        self._parities = np.array([channel.filter.parity for channel in channels])[channel_of]
        self.given = {} if given is None else _checked(given, [channels[a] for a in channel_of], lmax)
        """By the points' places."""
        self._seen: dict[int, tuple[Array, Array]] = {}

    @cached_property
    def of_masks(self) -> MaskWindows:
        return cached(MaskWindows, _mask_windows, (self._statistic, self._channels, self._lmax), self._cache)

    @property
    def noise(self) -> Array:
        """The mean of unit noise in each channel."""
        if all(channel.filter.is_noise_subtracted for channel in self._channels):
            return np.zeros(len(self._channels))
        return self.of_masks.noise

    def seen(self, parity: int) -> tuple[Array, Array]:
        """``windows[row, ℓ]`` on the sky's spectra of one `parity`, and the row of each point."""
        if parity not in self._seen:
            self._seen[parity] = self._of_parity(parity)
        return self._seen[parity]

    def of_own_parity(self) -> Array:
        """``[point, ℓ]``: each point's window on the modes that it is made to measure."""
        found = np.empty((len(self._parities), self._lmax + 1))
        for parity in np.unique(self._parities).tolist():
            (windows, row), own = self.seen(parity), self._parities == parity
            found[own] = windows[row[own]]
        return found

    def _of_parity(self, parity: int) -> tuple[Array, Array]:
        channel_of = self._channel_of
        given = {k: window for k, window in self.given.items() if self._parities[k] == parity}
        if not given:
            windows = self.of_masks.signal[:, parity]
            return np.ascontiguousarray(windows if self._smoothing is None else windows * self._smoothing), channel_of

        # Each point gets a row of its own. A file's windows know nothing of the integral constraint.
        rows = [given[k] if k in given else self.of_masks.signal[a, parity] for k, a in enumerate(channel_of)]
        windows = np.array(rows)
        if parity == E_MODES and any(channel.left.centred for channel in self._channels):
            windows[list(given)] += self.of_masks.centring[channel_of[list(given)]]
        if self._smoothing is not None:
            windows *= self._smoothing[channel_of]
        return windows, np.arange(len(windows))


def _checked(given: GivenWindows, channels: Sequence[Channel], lmax: int) -> dict[int, Array]:
    """The windows that there are, up to `lmax`. `channels` has an entry for each point."""
    if len(given) != len(channels):
        raise InputError(f"there are {len(given)} windows for {len(channels)} points. Give one for each, or None.")
    found = {}
    for k, (written, channel) in enumerate(zip(given, channels, strict=True)):
        if written is None:
            continue
        window = checked_window(written, channel.filter)
        if np.abs(window[lmax + 1 :]).sum() > NEGLIGIBLE * np.abs(window).sum():
            raise InputError(
                f"a window reaches ℓ = {len(window) - 1}, but lmax is {lmax}. Raise lmax, or leave it out."
            )
        found[k] = np.pad(window[: lmax + 1], (0, max(lmax + 1 - len(window), 0)))
    return found


def warn_of_other_windows(points: Sequence[Point], windows: Windows) -> None:
    """Of given windows that weigh the spectra otherwise than decoupled band powers do, whose scatter the model has."""
    # A band that begins below ℓ = 2, or a mask that lets in what lies outside all bands, changes the ends' sums.
    inner = [k for k in windows.given if not {*points[k].ell} & {points[k].ell_edges[0], points[k].ell_edges[-1]}]
    sums = {k: windows.given[k].sum() for k in inner}
    worst = max(sums, key=lambda k: abs(sums[k] - 1), default=None)
    if worst is not None and abs(sums[worst] - 1) > OTHER_WEIGHT:
        logger.warning(
            "The file's window of %s adds up to %.2f, where a decoupled band power's adds up to 1. The mean is the "
            "file's, but the model's scatter may be off by that factor. Use the file's covariance.",
            *(points[worst], sums[worst]),
        )


def band_windows(survey: Survey, points: Sequence[Point]) -> list[Array | None] | None:
    """The windows that a file of these `points` has if it is measured on this `survey`, or None if it has none."""
    channels, channel_of = channels_of(points, survey.groups)
    of_bands = [one for one in channels if one.filter.needs_maps]
    found = {one: survey.statistic.windows(one, survey.lmax)[one.filter.parity] for one in of_bands}
    return [found.get(channels[a]) for a in channel_of] if found else None

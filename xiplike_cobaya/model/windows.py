"""The points' *windows*, which give their mean: the sum over ℓ of window × C_ℓ, for E modes and for B modes.

A window follows from the point's filter and from the masks. It is an integral over θ of the masks' correlation
function, and takes every multipole as it is. NaMaster's coupling matrices are integrals over θ too. So their cost grows
with the number of bands and as ℓ_max², and no 3j symbol is needed.

The points of one *channel*, which is one filter between two groups of fields, share their windows.

A file of band powers may bring its own windows, which hold all that the survey did to its own mask. The file's windows
then give the mean, and our masks give only the scatter around the mean.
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
    """The windows that follow from the masks, as a cache entry.

    The mean in the channel a is ``signal[a, parity] @ C_ℓ + noise[a] * N``. ``centring[a]`` is the part of the signal's
    window that is due to the integral constraint.
    """

    signal: Array
    centring: Array
    noise: Array


def _mask_windows(estimator: Estimator, channels: Sequence[Channel], lmax: int) -> MaskWindows:
    noise = np.zeros(len(channels))
    for a, channel in enumerate(channels):
        if not channel.filter.is_noise_subtracted:
            noise[a] = estimator.noise_bias(channel)

    # The estimator keeps the masks' spectra and the bands' decoupling once it has computed them. Ask for a short kernel
    # of each kind, so that they are ready before the threads need them.
    one_of_each_kind = {(channel.filter.kind, channel.left, channel.right): channel for channel in channels}
    for channel in one_of_each_kind.values():
        estimator.kernels(channel, 2)

    signal = np.array(list(parallel_map(lambda channel: estimator.windows(channel, lmax), channels, label="Windows")))
    centring = np.array([estimator.centring_window(channel, lmax) for channel in channels])
    signal[:, E_MODES] += centring
    return MaskWindows(signal, centring, noise)


class Windows:
    """The windows of some points, from the masks or `given` by a file. The masks' windows are computed only if needed.

    The point k is in the channel ``channels[channel_of[k]]``. ``smoothing[channel, ℓ]`` is the factor by which the
    maps' pixels lower the spectra, or None if they do not.
    """

    def __init__(
        self,
        estimator: Estimator,
        channels: Sequence[Channel],
        channel_of: Array,
        lmax: int,
        smoothing: Array | None,
        given: GivenWindows | None,
        cache: Location,
    ) -> None:
        self._estimator = estimator
        self._channels = channels
        self._channel_of = channel_of
        self._lmax = lmax
        self._smoothing = smoothing
        self._cache = cache
        self._parity_of = np.array([channel.filter.parity for channel in channels])[channel_of]
        self.given = {} if given is None else _checked(given, [channels[a] for a in channel_of], lmax)
        """The file's windows, each under the index of its point."""
        self._seen: dict[int, tuple[Array, Array]] = {}

    @cached_property
    def of_masks(self) -> MaskWindows:
        return cached(MaskWindows, _mask_windows, (self._estimator, self._channels, self._lmax), self._cache)

    @property
    def noise(self) -> Array:
        """The mean of unit noise in each channel."""
        if all(channel.filter.is_noise_subtracted for channel in self._channels):
            return np.zeros(len(self._channels))
        return self.of_masks.noise

    def seen(self, parity: int) -> tuple[Array, Array]:
        """``windows[row, ℓ]`` through which the points see the sky's spectra of one `parity`, and each point's row."""
        if parity not in self._seen:
            self._seen[parity] = self._of_parity(parity)
        return self._seen[parity]

    def of_own_parity(self) -> Array:
        """``[point, ℓ]``: each point's window on the modes, E or B, that the point is made to measure."""
        by_point = np.empty((len(self._parity_of), self._lmax + 1))
        for parity in np.unique(self._parity_of).tolist():
            windows, row_of = self.seen(parity)
            has_parity = self._parity_of == parity
            by_point[has_parity] = windows[row_of[has_parity]]
        return by_point

    def _of_parity(self, parity: int) -> tuple[Array, Array]:
        """What `seen` returns and keeps."""
        channel_of = self._channel_of
        given = {k: window for k, window in self.given.items() if self._parity_of[k] == parity}

        # Without a file's windows, the points of a channel share one row.
        if not given:
            windows = self.of_masks.signal[:, parity]
            if self._smoothing is not None:
                windows = windows * self._smoothing
            return np.ascontiguousarray(windows), channel_of

        # Else each point gets a row of its own. A file's windows know nothing of the integral constraint, so add it.
        rows = [given[k] if k in given else self.of_masks.signal[a, parity] for k, a in enumerate(channel_of)]
        windows = np.array(rows)
        if parity == E_MODES and any(channel.left.centred for channel in self._channels):
            from_file = list(given)
            windows[from_file] += self.of_masks.centring[channel_of[from_file]]
        if self._smoothing is not None:
            windows *= self._smoothing[channel_of]
        return windows, np.arange(len(windows))


def _checked(given: GivenWindows, channels: Sequence[Channel], lmax: int) -> dict[int, Array]:
    """The `given` windows by their points' indices, cut or padded to `lmax`. `channels` has one for each point."""
    if len(given) != len(channels):
        raise InputError(f"there are {len(given)} windows for {len(channels)} points. Give one for each, or None.")
    windows = {}
    for k, (written, channel) in enumerate(zip(given, channels, strict=True)):
        if written is None:
            continue
        window = checked_window(written, channel.filter)
        if np.abs(window[lmax + 1 :]).sum() > NEGLIGIBLE * np.abs(window).sum():
            raise InputError(
                f"a window reaches ℓ = {len(window) - 1}, but lmax is {lmax}. Raise lmax, or leave it out."
            )
        kept = window[: lmax + 1]
        windows[k] = np.pad(kept, (0, lmax + 1 - len(kept)))
    return windows


def warn_of_other_windows(points: Sequence[Point], windows: Windows) -> None:
    """Warn if a file's windows weigh the spectra otherwise than decoupled band powers do.

    The model has the scatter of decoupled band powers, whose windows add up to 1.
    """
    # The first and the last band are left out. Their sums change if a band begins below ℓ = 2, or if a mask lets in
    # what lies outside all the bands.
    sums = {k: window.sum() for k, window in windows.given.items() if not _is_outer_band(points[k])}
    if not sums:
        return
    worst = max(sums, key=lambda k: abs(sums[k] - 1))
    if abs(sums[worst] - 1) > OTHER_WEIGHT:
        logger.warning(
            "The file's window of %s adds up to %.2f, where a decoupled band power's adds up to 1. The mean is the "
            "file's, but the model's scatter may be off by that factor. Use the file's covariance.",
            points[worst],
            sums[worst],
        )


def _is_outer_band(point: Point) -> bool:
    """Whether a band power is the first or the last of the bands that were measured together."""
    return point.ell_edges[0] in point.ell or point.ell_edges[-1] in point.ell


def band_windows(survey: Survey, points: Sequence[Point]) -> list[Array | None] | None:
    """The windows that a file of these `points` has if it is measured on this `survey`, or None if it has none.

    Only NaMaster's band powers have windows in a file. Any other point has None in the list.
    """
    channels, channel_of = channels_of(points, survey.groups)
    window_of = {}
    for channel in channels:
        if channel.filter.needs_maps:
            window_of[channel] = survey.statistic.windows(channel, survey.lmax)[channel.filter.parity]
    if not window_of:
        return None
    return [window_of.get(channels[a]) for a in channel_of]

"""The covariance of pure noise between each two channels. The module `fields` says what a channel is.

A point is a quadratic form with a kernel K. The covariance of two such forms a and b is built from the *trace*
tr(K_aᵀ Σ K_b Σ), where Σ is the covariance of the masked fields. Here the fields are white noise of power 1.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import cast

import numpy as np

from ..arrays import Array
from .angle_filters import AngleFilter
from .fields import Channel
from .filters import B_MODE_SIGNS
from .kernels import FULL_SKY, bin_quadrature, correlation


def pure_noise_traces(channels: Sequence[Channel], block: Callable[[str, list[int]], Array]) -> Array:
    """The matrix of traces, put together from its blocks.

    Pure noise links only the channels that filter the same correlation function between the same two groups.
    ``block(function, indices)`` gives the traces of the E modes among one such set of channels.
    """
    linked: dict[tuple, list[int]] = {}
    for a, channel in enumerate(channels):
        for function in channel.filter.functions:
            linked.setdefault((function, channel.left, channel.right), []).append(a)

    # Where B modes enter, they add as much again as the E modes.
    traces = np.zeros((len(channels), len(channels)))
    for (function, _, _), indices in linked.items():
        n_parities = 2 if function in B_MODE_SIGNS else 1
        traces[np.ix_(indices, indices)] += n_parities * block(function, indices)
    return traces


def counted_noise_traces(channels: Sequence[Channel], spectrum: Callable[[Channel], Array]) -> Array:
    """The traces of pair counts. `spectrum` gives the spectrum between a channel's two masks.

    The noise of each pair of galaxies is independent, so two filters are linked only at the angles that both cover.
    """

    def block(function: str, indices: list[int]) -> Array:
        filters = [cast(AngleFilter, channels[a].filter) for a in indices]
        mask_spectrum = spectrum(channels[indices[0]])  # all these channels have the same masks
        traces = np.zeros((len(indices), len(indices)))
        for theta_deg, covering in _segments(filters):
            bandwidth = max(filters[k].bandwidth for k in covering)
            theta, steps = bin_quadrature(theta_deg, len(mask_spectrum) + 2 * bandwidth)
            weights = np.array([filters[k].counted_weights(mask_spectrum, theta)[function] for k in covering])
            zeta = correlation("scalar", mask_spectrum, theta)
            variances = steps * zeta / np.sin(theta)
            traces[np.ix_(covering, covering)] += (weights * variances) @ weights.T
        return traces / (8 * np.pi**2)

    return pure_noise_traces(channels, block)


def full_sky_noise_traces(channels: Sequence[Channel]) -> Array:
    """The traces without a mask, summed over all multipoles without end."""
    return counted_noise_traces(channels, lambda _: FULL_SKY)


def _segments(filters: Sequence[AngleFilter]) -> Iterator[tuple[tuple[float, float], list[int]]]:
    """Cut the angles at every edge of the `filters`. Yield each range, with the indices of the filters covering it."""
    edges = np.array([angle_filter.support_deg for angle_filter in filters])
    starts, ends = edges.T
    for low, high in pairwise(np.unique(edges)):
        covering = np.flatnonzero((starts <= low) & (high <= ends)).tolist()
        if covering:
            yield (low, high), covering

"""The covariance of pure noise, as the traces tr(K_aᵀ Σ K_b Σ) between each two channels, for unit noise."""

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
    """A matrix with a ``block(function, indices)`` for the channels that share a function and their groups.

    Pure noise links no others. Where B modes enter, they double it.
    """
    sharing: dict[tuple, list[int]] = {}
    for a, channel in enumerate(channels):
        for function in channel.filter.functions:
            sharing.setdefault((function, channel.left, channel.right), []).append(a)
    matrix = np.zeros((len(channels), len(channels)))
    for (function, *_), own in sharing.items():
        parities = 2 if function in B_MODE_SIGNS else 1
        matrix[np.ix_(own, own)] += parities * block(function, own)
    return matrix


def counted_noise_traces(channels: Sequence[Channel], spectrum: Callable[[Channel], Array]) -> Array:
    """`pure_noise_traces` of pair counts, on masks with each channel's `spectrum`. Each pair is independent."""

    def block(function: str, own: list[int]) -> Array:
        filters = [cast(AngleFilter, channels[a].filter) for a in own]
        masks, traces = spectrum(channels[own[0]]), np.zeros((len(own), len(own)))
        for angles, inside in _segments(filters):
            bandwidth = max(filters[a].bandwidth for a in inside)
            theta, steps = bin_quadrature(angles, len(masks) + 2 * bandwidth)
            weights = np.array([filters[a].counted_weights(masks, theta)[function] for a in inside])
            steps = steps * correlation("scalar", masks, theta) / np.sin(theta)
            traces[np.ix_(inside, inside)] += (weights * steps) @ weights.T
        return traces / (8 * np.pi**2)

    return pure_noise_traces(channels, block)


def full_sky_noise_traces(channels: Sequence[Channel]) -> Array:
    """Of all multipoles, without end."""
    return counted_noise_traces(channels, lambda _: FULL_SKY)


def _segments(filters: Sequence[AngleFilter]) -> Iterator[tuple[tuple[float, float], list[int]]]:
    """The ranges between neighbouring edges, each with the filters that cover it."""
    edges = np.array([one.support_deg for one in filters])
    for low, high in pairwise(np.unique(edges)):
        if inside := np.flatnonzero((edges[:, 0] <= low) & (high <= edges[:, 1])).tolist():
            yield (low, high), inside

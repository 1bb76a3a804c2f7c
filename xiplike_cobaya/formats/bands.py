"""The bands in ℓ of a file's band powers. The user's `ell_edges` supply what the file leaves out.

A file may state each band's ends, or only its centre. NaMaster's files mostly hold windows, and those show the edges:
a decoupled band's window adds up to 1 within its own band, and to 0 within every other.
"""

import logging
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import MAX_LMAX, InputError
from ..sky.fields import members
from ..sky.map_bands import whole_edges

logger = logging.getLogger(__name__)

OFF_CENTRE = 0.2
"""The share of a band's width by which its listed ℓ may lie off its middle."""
ROUNDING = 1e-3
"""Relative differences below this come from a file's few digits."""
WINDOW_SUMS = 0.2, 5
"""A window that adds up to less or more is not that of a mean of C_ℓ."""
ASK = "Set ell_edges to the edges of all the bands, as in ell_edges: [2, 12, 22, 64]."


class StatedBands(NamedTuple):
    """What a file has of each point's centre, ``ends[k, (low, high)]`` and window, and of `all_edges` of the bands."""

    centres: Array | None = None
    ends: Array | None = None
    windows: Sequence[Array | None] | None = None
    all_edges: Sequence[int] | None = None


def map_bands(stated: StatedBands, given: Any, family: str) -> tuple[list[tuple[int, int]], tuple[int, ...]]:
    """Each point's band, and the edges of all the bands that were decoupled together."""
    centres = _centres(stated)
    if given is not None:
        edges = whole_edges(given)
        if stated.all_edges is not None and edges != whole_edges(stated.all_edges):
            raise InputError(f"its {family} has the edges {list(stated.all_edges)}. Leave ell_edges out.")
    elif stated.all_edges is not None:
        edges = whole_edges(stated.all_edges)
    elif stated.ends is not None:
        edges = whole_edges(np.unique(_half_open(stated.ends)))
        logger.info("Taking the bands of %s to have been decoupled with the edges %s.", family, list(edges))
    elif stated.windows is not None:
        edges = _edges_of_windows(centres, stated.windows, family)
        logger.info("The windows of %s show the edges %s. Set ell_edges to state them.", family, list(edges))
    else:
        raise InputError(f"its {family} has neither windows nor the edges of its bands. {ASK}")

    bands = _bands_at(centres, edges)
    if stated.ends is not None and any(map(tuple.__ne__, bands, map(whole_edges, _half_open(stated.ends)))):
        remedy = "Give each set of bands a file of its own" if given is None else "Leave ell_edges out"
        raise InputError(f"the bands of its {family} are not those of the edges {list(edges)}. {remedy}.")
    return bands, edges


def kids_bands(stated: StatedBands, given: Any) -> list[tuple[float, float]]:
    """Each point's band. KiDS's own files list only the geometric centres of even steps in log ℓ."""
    if given is None and stated.ends is not None:
        return list(map(tuple, stated.ends.tolist()))
    centres = _centres(stated)
    bands = _bands_at(centres, _logarithmic_edges(centres) if given is None else given)
    if stated.ends is not None and not np.allclose(bands, stated.ends, rtol=ROUNDING):
        raise InputError("its band powers have other edges than ell_edges. Leave that option out.")
    return bands


def window_on_integers(ell: Array, weights: Array) -> Array:
    """The window from ℓ = 0 of the sum of `weights` times C at `ell`. A weight between two integers goes to both."""
    ell, weights = np.asarray(ell, dtype=float), np.asarray(weights, dtype=float)
    if ell.shape != weights.shape or not (np.isfinite(weights).all() and np.all((ell >= 0) & (ell <= MAX_LMAX))):
        raise InputError(f"a window must have one finite weight for each of its ℓ, from 0 to {MAX_LMAX}. Mend it.")
    if not WINDOW_SUMS[0] < weights.sum() < WINDOW_SUMS[1]:
        raise InputError(
            f"a window adds up to {weights.sum():.3g}, where that of a decoupled band power of C_ℓ adds up to 1. "
            "Powers of ℓ(ℓ + 1) C_ℓ and coupled spectra are not supported: convert them."
        )
    below, above = np.floor(ell).astype(int), np.ceil(ell).astype(int)
    upper_share, size = ell - below, above.max() + 1
    return np.bincount(below, weights * (1 - upper_share), size) + np.bincount(above, weights * upper_share, size)


def _centres(stated: StatedBands) -> Array:
    if stated.centres is not None:
        centres = stated.centres
    elif stated.ends is not None:
        centres = (stated.ends.sum(axis=1) - 0.5) / 2  # within the band, whether or not its upper end belongs to it
    else:
        raise InputError("its band powers list no ℓ. Give each point its ℓ, or the two ends of its band.")
    if not np.all(np.isfinite(centres) & (centres >= 0)):
        raise InputError("some ℓ are NaN or negative. Mend or remove those points.")
    return centres


def _half_open(ends: Array) -> Array:
    """Some writers state each band's last multipole, and not the first of the next band."""
    low, high = (set(column.tolist()) for column in ends.T)
    are_last = low & {last + 1 for last in high} and not low & high
    return np.add(ends, [0, 1]) if are_last else ends


def _bands_at(centres: Array, edges: Sequence[float]) -> list[Any]:
    """The band of each listed ℓ."""
    numbers = np.searchsorted(edges, centres, side="right") - 1
    if numbers.min() < 0 or numbers.max() > len(edges) - 2:
        raise InputError(
            f"its ℓ run from {centres.min():g} to {centres.max():g}, and the edges from {edges[0]:g} to "
            f"{edges[-1]:g}. {ASK}"
        )
    every = list(pairwise(edges))
    bands = [every[number] for number in numbers]
    for centre, (low, high) in zip(centres, bands, strict=True):
        geometric, arithmetic, margin = np.sqrt(low * high), (low + high) / 2, OFF_CENTRE * (high - low)
        if not geometric - 0.5 - margin <= centre <= arithmetic + margin:
            raise InputError(f"its ℓ = {centre:g} is far from the middle of the band from {low:g} to {high:g}. {ASK}")
    for (low, high), own in members(bands).items():
        if np.ptp(centres[own]) > OFF_CENTRE * (high - low):
            raise InputError(f"it lists several ℓ within the band from {low:g} to {high:g}. {ASK}")
    return bands


def _logarithmic_edges(centres: Array) -> list[float]:
    logs = np.unique(np.log(np.maximum(centres, 1)).round(9))
    steps = np.diff(logs)
    if len(logs) < 3 or np.ptp(steps) > 10 * ROUNDING * steps.mean():
        raise InputError(f"its band powers have no edges, and their ℓ are not even steps in log ℓ. {ASK}")
    edges = np.exp(logs[0] + steps.mean() * (np.arange(len(logs) + 1) - 0.5))
    first, last = (float(f"{end:.5g}") for end in edges[[0, -1]])
    edges = np.geomspace(first, last, len(edges))
    logger.info(
        "The file has no edges in ℓ: inferred %d logarithmic bands from %g to %g. Set ell_edges to state them.",
        *(len(logs), edges[0], edges[-1]),
    )
    return edges.tolist()


def _edges_of_windows(centres: Array, windows: Sequence[Array | None], family: str) -> tuple[int, ...]:
    """From one window for each distinct centre."""
    listed = centres.round(3).tolist()
    known = {centre: window for centre, window in zip(listed, windows, strict=True) if window is not None}
    if known.keys() != set(listed):
        raise InputError(f"some bands of its {family} have neither a window nor edges. {ASK}")
    middles = sorted(known)
    size = max(map(len, known.values())) + 1
    padded = np.array([np.pad(known[middle], (1, size - 1 - len(known[middle]))) for middle in middles])
    below = padded.cumsum(axis=1) / padded.sum(axis=1, keepdims=True)  # [band, edge]: the share below that edge

    # At the edge between two bands, the first window is complete and the second has not begun.
    edges = []
    for band, (first, second) in enumerate(pairwise(middles)):
        tried = np.arange(int(first) + 1, min(int(second), size - 1) + 1)
        if not len(tried):
            raise InputError(f"the pairs of its {family} have different bands. Save each set of bands by itself.")
        misfit = (1 - below[band, tried]) ** 2 + below[band + 1, tried] ** 2
        edges.append(int(tried[misfit.argmin()]))
    if not edges:
        raise InputError(f"its {family} has one band, whose edges a window alone does not show. {ASK}")

    # The listed ℓ is the mean of a band's multipoles, which gives the outer edges.
    lowest = max(round(2 * middles[0]) + 1 - edges[0], 0)
    highest = min(round(2 * middles[-1]) + 1 - edges[-1], size - 1)
    edges = [lowest, *edges, highest]
    within = below[range(len(middles)), edges[1:]] - below[range(len(middles)), edges[:-1]]
    if within.min() < 0.5:
        raise InputError(f"the windows of its {family} overlap, so they do not show one set of bands. {ASK}")
    return whole_edges(edges)

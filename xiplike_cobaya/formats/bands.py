"""The bands in ℓ of a file's band powers. The user's ``ell_edges`` supply what the file leaves out.

A file may state each band's two ends, or only its centre. NaMaster's files mostly hold *windows*, which give the weight
of each multipole in a band power. The windows show the edges: a decoupled band's window adds up to 1 within its own
band, and to 0 within every other.

An upper end may be the band's last multipole, or the next band's first. If bands were cut from the file, ``ell_edges``
must give all the edges, and a mapping such as ``{cl_ee: [...], cl_nn: [...]}`` gives each statistic its own.

NaMaster's band powers stand in these places:

- In SACC they are ``galaxy_shear_cl_ee`` and ``galaxy_shear_cl_bb``, ``galaxy_shearDensity_cl_e`` and
  ``galaxy_density_cl``, or ``cl_ee``, ``cl_bb``, ``cl_0e`` and ``cl_00``. They have windows, or the tags ``ell_min``
  and ``ell_max``.
- In 2pt FITS they are tables with the quantities ``GEF``, ``GBF`` and ``GPF``. ``ANGLEMIN`` and ``ANGLEMAX`` are the
  ends, and our own files have a column ``WINDOW``.
- A plain table has a column or a kind such as ``cl_ee``, with ``ell_min`` and ``ell_max``. A note such as
  ``# cl_ee_edges: 2 12 22`` gives all the edges.

KiDS's band powers are the 2pt table ``PeeE``, whose ``ANG`` is ℓ whatever its header says. Even steps in log ℓ give the
edges, and other steps need ``ell_edges``. Our own files also have the table ``PeeB`` and the columns ``THETAMIN`` and
``THETAMAX``, or SACC's types ``galaxy_shear_bandpower_ee`` and ``galaxy_shear_bandpower_bb``. The band powers of
lenses, ``PneE``, are not supported.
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
EVEN_STEPS = 10 * ROUNDING
"""Steps in log ℓ count as even if they differ by no more than this share."""
LEAST_WINDOW_SUM, MOST_WINDOW_SUM = 0.2, 5
"""A window that adds up to less or to more does not describe a mean of C_ℓ."""
LEAST_SHARE_WITHIN = 0.5
"""At least this share of each window must lie within the edges that are inferred for its band."""
_ELL_DECIMALS = 3
"""Points whose listed ℓ agree to so many decimals share one window's band."""
_LOG_DECIMALS = 9
"""Points whose log ℓ agree to so many decimals share one of KiDS's bands."""
ASK_FOR_EDGES = "Set ell_edges to the edges of all the bands, as in ell_edges: [2, 12, 22, 64]."


class StatedBands(NamedTuple):
    """What a file states of its bands. Whatever it leaves out is None.

    `centres`, ``ends[k, (low, high)]`` and `windows` have an entry for each point. `all_edges` are the edges of all
    the bands that were decoupled together.
    """

    centres: Array | None = None
    ends: Array | None = None
    windows: Sequence[Array | None] | None = None
    all_edges: Sequence[int] | None = None


def map_bands(stated: StatedBands, given: Any, family: str) -> tuple[list[tuple[int, int]], tuple[int, ...]]:
    """Return the band of each of NaMaster's band powers, and the edges of all the bands that were decoupled together.

    `given` is the user's `ell_edges`, or None.
    """
    centres = _centres(stated)

    # Take the edges from the surest source that there is.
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
        raise InputError(f"its {family} has neither windows nor the edges of its bands. {ASK_FOR_EDGES}")

    # Each point's band among those edges must agree with any ends that the file states.
    bands = _bands_at(centres, edges)
    if stated.ends is not None:
        for band, ends in zip(bands, _half_open(stated.ends), strict=True):
            if band != whole_edges(ends):
                remedy = "Give each set of bands a file of its own" if given is None else "Leave ell_edges out"
                raise InputError(f"the bands of its {family} are not those of the edges {list(edges)}. {remedy}.")
    return bands, edges


def kids_bands(stated: StatedBands, given: Any) -> list[tuple[float, float]]:
    """Return the band of each of KiDS's band powers. `given` is the user's `ell_edges`, or None.

    KiDS's own files list only the geometric centres of even steps in log ℓ.
    """
    if given is None and stated.ends is not None:
        return [(low, high) for low, high in stated.ends.tolist()]
    centres = _centres(stated)
    edges = _logarithmic_edges(centres) if given is None else given
    bands = _bands_at(centres, edges)
    if stated.ends is not None and not np.allclose(bands, stated.ends, rtol=ROUNDING):
        raise InputError("its band powers have other edges than ell_edges. Leave that option out.")
    return bands


def window_on_integers(ell: Array, weights: Array) -> Array:
    """Turn `weights` at any multipoles `ell` into a window with a weight for each whole ℓ from 0."""
    ell = np.asarray(ell, dtype=float)
    weights = np.asarray(weights, dtype=float)
    is_in_range = np.all((ell >= 0) & (ell <= MAX_LMAX))
    if ell.shape != weights.shape or not np.isfinite(weights).all() or not is_in_range:
        raise InputError(f"a window must have one finite weight for each of its ℓ, from 0 to {MAX_LMAX}. Mend it.")
    if not LEAST_WINDOW_SUM < weights.sum() < MOST_WINDOW_SUM:
        raise InputError(
            f"a window adds up to {weights.sum():.3g}, where that of a decoupled band power of C_ℓ adds up to 1. "
            "Powers of ℓ(ℓ + 1) C_ℓ and coupled spectra are not supported: convert them."
        )

    # A weight between two integers is shared between them, as linear interpolation would share it.
    below = np.floor(ell).astype(int)
    above = np.ceil(ell).astype(int)
    upper_share = ell - below
    size = above.max() + 1
    return np.bincount(below, weights * (1 - upper_share), size) + np.bincount(above, weights * upper_share, size)


def _centres(stated: StatedBands) -> Array:
    """Return each point's listed ℓ, or else the middle of its band."""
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
    """Return the bands' ends such that low ≤ ℓ < high.

    Some writers state each band's last multipole as its upper end. Then no band starts at another's upper end, and
    some band starts just after it.
    """
    lows = set(ends[:, 0].tolist())
    highs = set(ends[:, 1].tolist())
    after_highs = {high + 1 for high in highs}
    if lows & after_highs and not lows & highs:
        return np.add(ends, [0, 1])
    return ends


def _bands_at(centres: Array, edges: Sequence[float]) -> list[Any]:
    """Return the band (low, high) in which each listed ℓ lies, and refuse edges that do not suit the listed ℓ."""
    all_bands = list(pairwise(edges))
    numbers = np.searchsorted(edges, centres, side="right") - 1
    if numbers.min() < 0 or numbers.max() >= len(all_bands):
        raise InputError(
            f"its ℓ run from {centres.min():g} to {centres.max():g}, and the edges from {edges[0]:g} to "
            f"{edges[-1]:g}. {ASK_FOR_EDGES}"
        )
    bands = [all_bands[number] for number in numbers]

    # A listed ℓ may be its band's geometric centre, its arithmetic centre, or anything near or between them.
    for centre, (low, high) in zip(centres, bands, strict=True):
        margin = OFF_CENTRE * (high - low)
        lowest = np.sqrt(low * high) - 0.5 - margin
        highest = (low + high) / 2 + margin
        if not lowest <= centre <= highest:
            raise InputError(
                f"its ℓ = {centre:g} is far from the middle of the band from {low:g} to {high:g}. {ASK_FOR_EDGES}"
            )

    # The points of one band must list about the same ℓ.
    for (low, high), indices in members(bands).items():
        if np.ptp(centres[indices]) > OFF_CENTRE * (high - low):
            raise InputError(f"it lists several ℓ within the band from {low:g} to {high:g}. {ASK_FOR_EDGES}")
    return bands


def _logarithmic_edges(centres: Array) -> list[float]:
    """Infer the edges of bands that are even in log ℓ, from their geometric centres."""
    all_logs = np.log(np.maximum(centres, 1))
    logs = np.unique(all_logs.round(_LOG_DECIMALS))
    steps = np.diff(logs)
    if len(logs) < 3 or np.ptp(steps) > EVEN_STEPS * steps.mean():
        raise InputError(f"its band powers have no edges, and their ℓ are not even steps in log ℓ. {ASK_FOR_EDGES}")

    # The edges lie half a step from the centres. The two outer edges are rounded to five digits.
    unrounded = np.exp(logs[0] + steps.mean() * (np.arange(len(logs) + 1) - 0.5))
    first = float(f"{unrounded[0]:.5g}")
    last = float(f"{unrounded[-1]:.5g}")
    edges = np.geomspace(first, last, len(unrounded))
    logger.info(
        "The file has no edges in ℓ: inferred %d logarithmic bands from %g to %g. Set ell_edges to state them.",
        len(logs),
        edges[0],
        edges[-1],
    )
    return edges.tolist()


def _edges_of_windows(centres: Array, windows: Sequence[Array | None], family: str) -> tuple[int, ...]:
    """Infer the edges of all the bands from the points' windows."""
    # One window for each distinct listed ℓ is enough.
    listed = centres.round(_ELL_DECIMALS).tolist()
    window_at = {centre: window for centre, window in zip(listed, windows, strict=True) if window is not None}
    if window_at.keys() != set(listed):
        raise InputError(f"some bands of its {family} have neither a window nor edges. {ASK_FOR_EDGES}")
    middles = sorted(window_at)

    # share_below[band, edge] is the share of the band's window at multipoles below the edge.
    last_edge = max(len(window) for window in window_at.values())
    padded = np.array([np.pad(window_at[middle], (1, last_edge - len(window_at[middle]))) for middle in middles])
    share_below = padded.cumsum(axis=1) / padded.sum(axis=1, keepdims=True)

    # At the edge between two bands, the first window is complete and the second has not begun.
    inner_edges = []
    for band, (middle, next_middle) in enumerate(pairwise(middles)):
        candidates = np.arange(int(middle) + 1, min(int(next_middle), last_edge) + 1)
        if not len(candidates):
            raise InputError(f"the pairs of its {family} have different bands. Save each set of bands by itself.")
        misfit = (1 - share_below[band, candidates]) ** 2 + share_below[band + 1, candidates] ** 2
        inner_edges.append(int(candidates[misfit.argmin()]))
    if not inner_edges:
        raise InputError(f"its {family} has one band, whose edges a window alone does not show. {ASK_FOR_EDGES}")

    # The listed ℓ is the mean of a band's multipoles, (low + high − 1) / 2, which gives the two outer edges.
    lowest = max(round(2 * middles[0]) + 1 - inner_edges[0], 0)
    highest = min(round(2 * middles[-1]) + 1 - inner_edges[-1], last_edge)
    edges = [lowest, *inner_edges, highest]

    bands = range(len(middles))
    share_within = share_below[bands, edges[1:]] - share_below[bands, edges[:-1]]
    if share_within.min() < LEAST_SHARE_WITHIN:
        raise InputError(f"the windows of its {family} overlap, so they do not show one set of bands. {ASK_FOR_EDGES}")
    return whole_edges(edges)

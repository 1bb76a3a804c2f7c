"""Refusing points that others determine, since those have no joint density."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array
from ..errors import InputError
from ..sky.fields import members
from ..sky.points import Point


def require_distinct_bins(points: Sequence[Point], windows: Array | None) -> None:
    """Refuse duplicates and bins that others add up to. With `windows`, also bins that ℓ_max cannot separate."""
    for own in members((point.i, point.j, point.kind, point.filter.grid) for point in points).values():
        named = [points[k] for k in own]
        edges = np.array([point.filter.extent for point in named])
        cuts = np.unique(edges.round(9))
        middles = (cuts[1:] + cuts[:-1]) / 2
        covers = ((edges[:, :1] < middles) & (middles < edges[:, 1:])).astype(float)
        require_independent(named, covers @ covers.T, "Drop one of them.")
    if windows is None:
        return
    for own in members((point.i, point.j, point.kind) for point in points).values():
        named, gram = [points[k] for k in own], windows[own] @ windows[own].T
        require_independent(named, gram, "lmax is too low to tell these angles apart: merge or drop bins or modes.")


def require_independent(points: Sequence[Point], cov: Array, remedy: str) -> None:
    """Name the first point whose variance in `cov` the points before it explain, to rounding."""
    for point, variance in zip(points, cov.diagonal(), strict=True):
        if not variance > 0:
            raise InputError(f"{point} has no variance. Give it signal or noise, or drop it.")
    sigma = np.sqrt(cov.diagonal())
    correlation = cov / np.outer(sigma, sigma)
    factor, failed = lapack.dpotrf(correlation, lower=True)
    left = factor.diagonal()[: failed - 1 if failed else None] ** 2
    if failed or left.min() < 1e-13:
        k = int(np.argmax(np.append(left, 0) < 1e-13))
        shares = np.abs(np.linalg.lstsq(correlation[:k, :k], correlation[:k, k])[0])
        others = [points[m] for m in np.argsort(-shares)[:4] if shares[m] > 0.01 * shares.max()]
        if points[k] in others:
            raise InputError(f"{points[k]} is a duplicate: it is given twice. Drop one of them.")
        raise InputError(f"{points[k]} is linearly dependent on {', '.join(map(str, others))}. {remedy}")

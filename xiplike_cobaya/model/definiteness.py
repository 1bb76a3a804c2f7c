"""Refusing data in which some points determine others, since such data have no joint density."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array
from ..density.gaussian import correlations
from ..errors import InputError
from ..sky.fields import members
from ..sky.points import Point

EDGE_DECIMALS = 9
"""Two edges of bins are the same edge if they agree to this many decimals."""
LEAST_UNEXPLAINED = 1e-13
"""A point is determined by the points before it if they leave less than this share of its variance unexplained."""
MOST_NAMED, LEAST_NAMED = 4, 0.01
"""The error names up to MOST_NAMED of the points that determine another. Each has more than LEAST_NAMED of the largest
weight."""


def require_distinct_bins(points: Sequence[Point], windows: Array | None) -> None:
    """Refuse duplicates, and bins that other bins add up to.

    With the points' `windows`, also refuse bins that ℓ_max is too low to tell apart.
    """
    # Cut the axis at every edge. Bins are dependent if the pieces that they cover are.
    for indices in members((point.i, point.j, point.kind, point.filter.grid) for point in points).values():
        comparable = [points[k] for k in indices]
        extents = np.array([point.filter.extent for point in comparable])
        cuts = np.unique(extents.round(EDGE_DECIMALS))
        middles = (cuts[1:] + cuts[:-1]) / 2
        covers = ((extents[:, :1] < middles) & (middles < extents[:, 1:])).astype(float)
        require_independent(comparable, covers @ covers.T, "Drop one of them.")

    # Bins are also dependent if their windows are.
    if windows is not None:
        remedy = "lmax is too low to tell these angles apart: merge or drop bins or modes."
        for indices in members((point.i, point.j, point.kind) for point in points).values():
            comparable = [points[k] for k in indices]
            require_independent(comparable, windows[indices] @ windows[indices].T, remedy)


def require_independent(
    points: Sequence[Point], cov: Array, remedy: str = "Drop it, or give the redshift bins noise."
) -> None:
    """Refuse the first point whose variance in `cov` is explained, to rounding, by the points before it."""
    for point, variance in zip(points, cov.diagonal(), strict=True):
        if not variance > 0:
            raise InputError(f"{point} has no variance. Give it signal or noise, or drop it.")
    correlation = correlations(cov)
    k = _first_dependent(correlation)
    if k is None:
        return

    # Write the point as a sum of the points before it, and name the points that weigh most.
    weights = np.abs(np.linalg.lstsq(correlation[:k, :k], correlation[:k, k])[0])
    heaviest = np.argsort(-weights)[:MOST_NAMED]
    others = [points[m] for m in heaviest if weights[m] > LEAST_NAMED * weights.max()]
    if points[k] in others:
        raise InputError(f"{points[k]} is a duplicate: it is given twice. Drop one of them.")
    raise InputError(f"{points[k]} is linearly dependent on {', '.join(map(str, others))}. {remedy}")


def _first_dependent(correlation: Array) -> int | None:
    """The index of the first point that the points before it determine, or None if there is no such point.

    The squared diagonal of the Cholesky factor is the share of each variance that the earlier points leave unexplained.
    """
    factor, failed_row = lapack.dpotrf(correlation, lower=True)  # LAPACK counts rows from 1, and gives 0 for success
    n_factored = failed_row - 1 if failed_row else len(correlation)
    unexplained = factor.diagonal()[:n_factored] ** 2
    dependent = np.flatnonzero(unexplained < LEAST_UNEXPLAINED)
    if len(dependent) > 0:
        return int(dependent[0])
    return n_factored if failed_row else None

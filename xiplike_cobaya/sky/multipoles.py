"""Spectra as arrays ``cl[ell, i, j]``: checking them, and interpolating them from a few multipoles, the *nodes*.

Such an array starts at ℓ = 0, and is symmetric in the fields i and j. It holds the signal alone, which for shear is E
modes. It has no noise, and no *pixel window*: the smoothing that comes from averaging over a map's pixels. The
multipoles 0 and 1 count between two densities, and are ignored for shear.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from ..arrays import Array
from ..errors import MAX_SPECTRUM_LMAX, InputError, require_at_most, require_memory
from .points import Point

NODE_RATIO = 1.25
"""The ratio of each node to the node before it. The nodes start at ℓ = 2."""
FEWEST_STEPS = 6
"""The nodes take at least this many steps of `NODE_RATIO`, however low the last multipole."""
LENS_NODES_PER_STEP = 3
"""Lenses have this many nodes to each step, since a narrow bin can show the baryons' wiggles."""
END_OF_WIGGLES = 2000
"""The lenses' further nodes end below this multipole."""
ELL_TIMES_SMALLEST_ANGLE = 30
"""By default, the spectra of pair counts run until ℓ times the smallest angle, in radians, has this value."""
LOWEST_DEFAULT_LMAX, HIGHEST_DEFAULT_LMAX = 5000, 100_000
"""The limits of that default for the last multipole."""
ELL_ROUNDING = 1e-9
"""The nodes may fall short of either end of the multipoles by this share."""
BYTES_PER_VALUE = 16
"""The memory that interpolation takes for each value of the spectra, which it holds twice for a moment."""
INDEFINITE = 1e-2
"""A correlation matrix of the redshift bins may have an eigenvalue this far below zero, from quadrature
and interpolation."""
ASYMMETRY = 1e-6
"""The most by which such a correlation matrix may differ from its transpose."""
LEAST_POWER = 1e-6
"""In the correlation matrix, an auto-spectrum counts as at least this share of the largest, so that none is zero."""


def ell_nodes(lmax: int, lenses: bool = False) -> Array:
    """Integer multipoles, nearly logarithmic, from which `interpolate` recovers shear spectra up to `lmax`.

    The nodes for a smaller `lmax` are the first of the nodes for a larger `lmax`. With `lenses` there are more nodes:
    ℓ = 0 and 1, and finer steps as far as a narrow bin can show the baryons' wiggles.
    """
    require_at_most(lmax, MAX_SPECTRUM_LMAX, "lmax", "Lower it.")
    steps_to_lmax = int(np.ceil(np.log(lmax / 2) / np.log(NODE_RATIO)))
    n_steps = max(steps_to_lmax, FEWEST_STEPS)
    nodes = np.unique(np.round(2 * NODE_RATIO ** np.arange(n_steps + 1)))
    if not lenses:
        return nodes
    fine_steps = np.arange(LENS_NODES_PER_STEP * n_steps) / LENS_NODES_PER_STEP
    fine_nodes = np.round(2 * NODE_RATIO**fine_steps)
    return np.unique([0, 1, *nodes, *fine_nodes[fine_nodes < END_OF_WIGGLES]])


def lmax_of_pair_counts(points: Iterable[Point]) -> int:
    """The multipole up to which spectra must run, for the smallest angle of these `points`."""
    ranges_deg = [point.theta_deg or point.filter.scale_deg for point in points]
    smallest = np.radians(min(low for low, _ in ranges_deg))
    lmax = ELL_TIMES_SMALLEST_ANGLE / max(smallest, 1e-9)  # a bin may start at 0
    return int(np.clip(lmax, LOWEST_DEFAULT_LMAX, HIGHEST_DEFAULT_LMAX))


def interpolate(ell: ArrayLike, cl: ArrayLike, lmax: int) -> Array:
    """Spectra at every multipole from 0 to `lmax`, from their values ``cl[node, ...]`` at ``ell[node]``.

    The interpolation is a cubic spline of ℓ C_ℓ in log ℓ. It is linear in `cl`, so spectra may change sign.
    Multipoles 0 and 1 are zero, unless they are among the nodes.
    """
    ell = np.asarray(ell, dtype=float)
    cl = np.asarray(cl, dtype=float)
    if ell.ndim != 1 or len(ell) != len(cl) or len(ell) < 4 or not np.all(np.diff(ell) > 0):
        raise InputError("ell: give at least four increasing multipoles, one for each row of cl.")
    if ell[0] > 2 * (1 + ELL_ROUNDING) or ell[-1] < lmax * (1 - ELL_ROUNDING):
        raise InputError(
            f"the spectra cover ℓ = {ell[0]:g} to {ell[-1]:g}, but 2 to {lmax} is needed. Widen their range."
        )
    if lmax > HIGHEST_DEFAULT_LMAX:  # asking for the free memory is too slow to do at every step of a usual run
        require_memory(BYTES_PER_VALUE * lmax * cl[0].size, f"A set of spectra up to ℓ = {lmax}", "Lower lmax.")

    # Copy any nodes at ℓ = 0 and 1.
    spectra = np.zeros((lmax + 1, *cl.shape[1:]))
    is_lowest = np.isin(ell, (0, 1))
    spectra[ell[is_lowest].astype(int)] = cl[is_lowest]

    # Spline ℓ C_ℓ through all the nodes that have a logarithm, and divide by ℓ again.
    has_logarithm = ell > 0
    ell, cl = ell[has_logarithm], cl[has_logarithm]
    spline = CubicSpline(np.log(ell), _along_first_axis(ell, cl.ndim) * cl)
    wanted = np.arange(2.0, lmax + 1)
    spectra[2:] = spline(np.log(wanted))
    spectra[2:] /= _along_first_axis(wanted, cl.ndim)
    return spectra


def _along_first_axis(values: Array, ndim: int) -> Array:
    """The `values`, shaped to multiply an array with `ndim` axes along its first axis."""
    return values.reshape((-1,) + (1,) * (ndim - 1))


def as_spectra(cl: ArrayLike, n_bins: int, name: str = "cl") -> Array:
    """`cl` as an array ``[ell, i, j]`` for `n_bins` fields. Any other shape is refused, under this `name`."""
    cl = np.asarray(cl, dtype=float)
    if cl.ndim == 1 and n_bins == 1:
        cl = cl[:, None, None]
    if cl.ndim != 3 or cl.shape[1:] != (n_bins, n_bins):
        raise InputError(
            f"{name} has shape {cl.shape}, but the survey has noise for {n_bins} redshift bin(s). "
            f"Give {name}[ell, i, j] with shape (n_ell, {n_bins}, {n_bins})."
        )
    return cl


def up_to(cl: Array, lmax: int, name: str = "cl") -> Array:
    """The spectra at the multipoles from 0 to `lmax`. Spectra that end sooner are refused."""
    if len(cl) <= lmax:
        raise InputError(f"{name} ends at ℓ = {len(cl) - 1}, but 0 to {lmax} is needed. Extend it, or lower lmax.")
    return cl[: lmax + 1]


def lowest_multipoles(cl: Array, spins: ArrayLike) -> Array:
    """The spectra at ℓ = 0 and 1. Only density fields have these multipoles, so any value for shear becomes 0."""
    is_density = np.asarray(spins) == 0
    return np.where(np.outer(is_density, is_density), cl[:2], 0)


def require_finite(values: Array, name: str = "cl") -> None:
    """Refuse spectra, or numbers made from them, that are not finite."""
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds NaN or infinite values. Set multipoles without signal to 0.")


def require_positive(cl: Array, name: str = "cl") -> None:
    """Refuse spectra that no field can have: each ``cl[ell]`` must be a covariance matrix."""
    require_finite(cl, name)

    # Divide by the auto-spectra, so that one tolerance serves every multipole and every field.
    power = np.abs(cl.diagonal(axis1=1, axis2=2))
    floor = LEAST_POWER * power.max()
    if floor == 0:
        floor = 1
    scale = np.sqrt(np.maximum(power, floor))
    correlation = cl / scale[:, :, None] / scale[:, None, :]

    if np.abs(correlation - correlation.swapaxes(1, 2)).max() > ASYMMETRY:
        raise InputError(f"{name} is not symmetric in the redshift bins. Fill both [ell, i, j] and [ell, j, i].")
    try:
        np.linalg.cholesky(correlation + INDEFINITE * np.eye(cl.shape[1]))
    except np.linalg.LinAlgError:
        raise InputError(
            f"{name} is not positive semi-definite: an auto-spectrum is negative, or a cross-spectrum "
            "is larger than its auto-spectra allow. Check the order of the redshift bins."
        ) from None


def nearest_positive(cl: Array) -> Array:
    """The spectra with the negative eigenvalues of each ``cl[ell]`` set to zero. `cl` must be finite and symmetric."""
    try:
        np.linalg.cholesky(cl)  # this test for negative eigenvalues takes a tenth of the time of finding them
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(cl)
        return (vectors * np.maximum(values, 0)[:, None, :]) @ vectors.swapaxes(1, 2)
    return cl

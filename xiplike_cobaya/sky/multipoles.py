"""Spectra as arrays ``cl[ell, i, j]``: checking them, and interpolating them from a few nodes."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline

from ..arrays import Array
from ..errors import MAX_SPECTRUM_LMAX, InputError, require_at_most, require_memory
from .points import Point

NODE_RATIO = 1.25
INDEFINITE = 1e-2
"""A correlation matrix of the redshift bins may have an eigenvalue this far below zero, from quadrature
and interpolation."""


def ell_nodes(lmax: int, lenses: bool = False) -> Array:
    """Integer multipoles, nearly logarithmic, from which `interpolate` recovers shear spectra to `lmax`.

    The nodes for a smaller `lmax` are the first of those for a larger. With `lenses` there are more: ℓ = 0 and 1,
    and three to a step as far as a narrow bin can show the baryons' wiggles.
    """
    require_at_most(lmax, MAX_SPECTRUM_LMAX, "lmax", "Lower it.")
    count = max(int(np.ceil(np.log(lmax / 2) / np.log(NODE_RATIO))), 6)
    nodes = np.unique(np.round(2 * NODE_RATIO ** np.arange(count + 1)))
    if not lenses:
        return nodes
    between = np.round(2 * NODE_RATIO ** (np.arange(3 * count) / 3))
    return np.unique([0, 1, *nodes, *between[between < 2000]])


def lmax_of_pair_counts(points: Iterable[Point]) -> int:
    """How far spectra must run for the smallest angle of these `points`."""
    smallest = np.radians(min((point.theta_deg or point.filter.scale_deg)[0] for point in points))
    return int(np.clip(30 / max(smallest, 1e-9), 5000, 100_000))


def interpolate(ell: ArrayLike, cl: ArrayLike, lmax: int) -> Array:
    """Spectra at every multipole from 0 to `lmax`, from their values `cl[node, ...]` at `ell[node]`.

    This is a cubic spline of ℓ C_ℓ in log ℓ. It is linear in `cl`, so spectra may change sign.
    Multipoles 0 and 1 are zero, unless they are among the nodes.
    """
    ell, cl = np.asarray(ell, dtype=float), np.asarray(cl, dtype=float)
    if ell.ndim != 1 or len(ell) != len(cl) or len(ell) < 4 or not np.all(np.diff(ell) > 0):
        raise InputError("ell: give at least four increasing multipoles, one for each row of cl.")
    if ell[0] > 2 * (1 + 1e-9) or ell[-1] < lmax * (1 - 1e-9):
        raise InputError(
            f"the spectra cover ℓ = {ell[0]:g} to {ell[-1]:g}, but 2 to {lmax} is needed. Widen their range."
        )
    if lmax > 100_000:  # beyond any default. Asking for the free memory is too slow for every step
        require_memory(16 * lmax * cl[0].size, f"A set of spectra up to ℓ = {lmax}", "Lower lmax.")
    full, lowest = np.zeros((lmax + 1, *cl.shape[1:])), np.isin(ell, (0, 1))
    full[ell[lowest].astype(int)] = cl[lowest]
    ell, cl = ell[ell > 0], cl[ell > 0]
    wanted = np.arange(2.0, lmax + 1)
    full[2:] = CubicSpline(np.log(ell), (cl.T * ell).T)(np.log(wanted))
    full[2:] /= wanted.reshape(-1, *[1] * (cl.ndim - 1))
    return full


def as_spectra(cl: ArrayLike, n_bins: int, name: str = "cl") -> Array:
    """`cl` as an array ``[ell, i, j]`` for `n_bins` redshift bins."""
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
    """The multipoles from 0 to `lmax`."""
    if len(cl) <= lmax:
        raise InputError(f"{name} ends at ℓ = {len(cl) - 1}, but 0 to {lmax} is needed. Extend it, or lower lmax.")
    return cl[: lmax + 1]


def lowest_multipoles(cl: Array, spins: ArrayLike) -> Array:
    """The spectra at ℓ = 0 and 1. Only density fields have those, so whatever stands there for shear is dropped."""
    scalar = np.asarray(spins) == 0
    return np.where(np.outer(scalar, scalar), cl[:2], 0)


def require_finite(values: Array, name: str = "cl") -> None:
    """Refuse spectra, or numbers made from them, that are not finite."""
    if not np.isfinite(values).all():
        raise InputError(f"{name} holds NaN or infinite values. Set multipoles without signal to 0.")


def require_positive(cl: Array, name: str = "cl") -> None:
    """Refuse spectra that no field can have: each ``cl[ell]`` must be a covariance matrix."""
    require_finite(cl, name)
    power = np.abs(cl.diagonal(0, 1, 2))
    scale = np.sqrt(np.maximum(power, 1e-6 * power.max() or 1))
    correlation = cl / scale[:, :, None] / scale[:, None, :]
    if np.abs(correlation - correlation.swapaxes(1, 2)).max() > 1e-6:
        raise InputError(f"{name} is not symmetric in the redshift bins. Fill both [ell, i, j] and [ell, j, i].")
    try:
        np.linalg.cholesky(correlation + INDEFINITE * np.eye(cl.shape[1]))
    except np.linalg.LinAlgError:
        raise InputError(
            f"{name} is not positive semi-definite: an auto-spectrum is negative, or a cross-spectrum "
            "is larger than its auto-spectra allow. Check the order of the redshift bins."
        ) from None


def nearest_positive(cl: Array) -> Array:
    """Finite, symmetric spectra, with the negative eigenvalues of each ``cl[ell]`` set to zero."""
    try:
        np.linalg.cholesky(cl)  # a tenth of the cost of the eigenvalues
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(cl)
        return (vectors * np.maximum(values, 0)[:, None, :]) @ vectors.swapaxes(1, 2)
    return cl

"""NaMaster's decoupling as its paper writes it, with Wigner's 3j symbols and none of the package's code."""

from functools import cache

import numpy as np
from ducc0.misc import wigner3j_int


@cache
def _symbols(lmax, spin):
    """``[ℓ, ℓ′, L]`` = (L ℓ ℓ′; 0 s −s)."""
    symbols = np.zeros((lmax + 1, lmax + 1, 2 * lmax + 1))
    for ell in range(spin, lmax + 1):
        for other in range(spin, lmax + 1):
            first, values = wigner3j_int(ell, other, spin, -spin)
            symbols[ell, other, first : first + len(values)] = values
    return symbols


def coupling(kind, mask_cl, lmax):
    """``[(EE, BB), ℓ, (EE, BB), ℓ′]``, from true to pseudo-spectra. A density has only the first of each."""
    ell, big = np.arange(lmax + 1), np.arange(2 * lmax + 1)
    power = (2 * big + 1) / (4 * np.pi) * np.pad(mask_cl, (0, len(big)))[: len(big)]
    is_odd = np.add.outer(np.add.outer(ell, ell), big) % 2
    spins = {"cl_nn": (0, 0), "cl_ne": (0, 2)}.get(kind, (2, 2))
    products = _symbols(lmax, spins[0]) * _symbols(lmax, spins[1])
    even, odd = ((products * chosen) @ power * (2 * ell + 1) for chosen in (1 - is_odd, is_odd))
    return np.array([[even, odd], [odd, even]] if spins[0] else [[even]]).swapaxes(1, 2)


def kernels(point, mask_cl, lmax):
    """``[(E, B), ℓ]``: the weight of each |a_ℓm|² of the masked fields in a decoupled band power."""
    ell, edges = np.arange(lmax + 1), np.c_[list(point.ell_edges)]
    inside = (edges[:-1] <= ell) & (ell < edges[1:])
    mean = inside / inside.sum(axis=1, keepdims=True)
    binned = np.einsum("bl,plqk,ck->pbqc", mean, coupling(point.kind, mask_cl, lmax), inside, optimize=True)
    size = len(binned) * len(inside)
    decoupling = np.linalg.inv(binned.reshape(size, size)).reshape(binned.shape)
    rows = decoupling[int(point.kind == "cl_bb"), point.ell_edges.index(point.ell[0])] @ mean / (2 * ell + 1)
    return np.pad(rows, ((0, 2 - len(rows)), (0, 0)))

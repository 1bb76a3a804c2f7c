"""The masked fields y as seen through a few vectors G, on which all further algebra is with small matrices.

A `Subspace` is any such span, and the `Eigenmodes` are the leading modes u = Gᵀ y, which are treated exactly. Each
group of fields has its own G. With Σ₀ the covariance at the group's reference spectrum, Gᵀ Σ₀ G = I. Then Σ₀ G u is
the part of y that u predicts, and its share of a point is u_iᵀ B_a u_j with B_a = Gᵀ Σ₀ K_a Σ₀ G. The left G Σ₀ is of
the group of i, and the right of j.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from math import isqrt

import numpy as np

from ...arrays import Array
from ...threads import parallel_map
from ..bands import Basis
from .field import MaskedField
from .problem import Pairing


@dataclass(frozen=True, eq=False)
class Eigenmodes:
    """Modes in falling order of importance. A group with fewer than the others ends with modes that are zero.

    ``vectors[g, mode, (E, B), harmonic]`` is G and ``forms[a]`` is B_a. ``cov[g, h, band]`` is Cov(u) for a unit of
    each band. ``location[g, mode, (E, B), ℓ]`` says how each mode is spread over the multipoles, and sums to 1.
    """

    vectors: Array
    forms: Array
    cov: Array
    location: Array

    def __len__(self) -> int:
        return self.vectors.shape[1]

    def leading(self, rank: int) -> "Eigenmodes":
        vectors, location = self.vectors[:, :rank], self.location[:, :rank]
        return Eigenmodes(vectors, self.forms[:, :rank, :rank], self.cov[..., :rank, :rank], location)

    def trimmed(self, ranks: Array) -> "Eigenmodes":
        """The same, with each channel using only the first ``ranks[(left, right), a]`` modes of its two groups."""
        left, right = np.arange(len(self)) < ranks[:, :, None]
        return replace(self, forms=self.forms * left[:, :, None] * right[:, None, :])

    def taken(self, g: int, channels: Array, side: int) -> Array:
        """``count[(E, B), ℓ]`` of the modes that the `channels` treat exactly, of the group on their `side`, 0 or 1."""
        return np.tensordot(self.forms[channels].any(axis=(0, 2 - side)), self.location[g], 1)

    def amplitudes(self, g: int, y: Array) -> Array:
        """u = Gᵀ y, for a field of group `g`."""
        return self.vectors[g].reshape(len(self), -1) @ y[:, : self.vectors.shape[3]].ravel()


class Subspace:
    """The span of ``vectors[g][m, (E, B), harmonic]`` in each group g, whose entry of `fields` has the covariance Σ₀.

    ``responses[g]`` is Σ₀ G up to `lmax`. The rows of ``whiten[g]`` are combinations of the vectors whose amplitudes
    have unit covariance, and rows of zeros bring all groups to one `size`. ``cov[g, h, band]`` is the covariance of
    those amplitudes for a unit of each band of `basis`, and of noise.
    """

    def __init__(
        self, fields: Sequence[MaskedField], basis: Basis, vectors: Sequence[Array], lmax: int, label: str
    ) -> None:
        self.vectors, basis = vectors, basis.up_to(fields[0].lmax)
        each = (_respond(field, own, lmax, label) for field, own in zip(fields, vectors, strict=True))
        self.responses, sources, noise, whiten = zip(*each, strict=True)
        self.size = max(map(len, whiten))
        self.whiten = [np.pad(rows, ((0, self.size - len(rows)), (0, 0))) for rows in whiten]
        self.cov = np.zeros((len(fields), len(fields), len(basis.hats) + 1, self.size, self.size))
        for g, h in combinations_with_replacement(range(len(fields)), 2):
            signal = _sandwich(sources[g], basis.between(g, h)[:, None], sources[h])
            self.cov[g, h, :-1] = self.whiten[g] @ signal @ self.whiten[h].T
            if g == h:
                self.cov[g, g, -1] = self.whiten[g] @ noise[g] @ self.whiten[g].T
            self.cov[h, g] = self.cov[g, h].swapaxes(1, 2)

    def between(self, g: int, kernels: Array, h: int) -> Array:
        """Gᵀ Σ₀ K Σ₀ G between the whitened vectors of two groups, for each of ``kernels[a, (E, B), ℓ]``."""
        return self.whiten[g] @ _sandwich(self.responses[g], kernels, self.responses[h]) @ self.whiten[h].T

    def forms(self, kernels: Array, pairings: Sequence[Pairing]) -> Array:
        """B_a of every channel."""
        forms = np.empty((len(kernels), self.size, self.size))
        for pairing in pairings:
            forms[pairing.channels] = self.between(pairing.sides[0], kernels[pairing.channels], pairing.sides[-1])
        return forms

    def responses_by_multipole(self, g: int) -> list[Array]:
        """A group's `responses`, cut into one block for each ℓ."""
        return np.split(self.responses[g], np.arange(1, isqrt(self.responses[g].shape[2])) ** 2, axis=2)


def whitening(gram: Array, cut: float) -> Array:
    """T with T gram Tᵀ = I, less the directions whose eigenvalue is under `cut` of the largest."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > cut * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T


def _respond(field: MaskedField, vectors: Array, lmax: int, label: str) -> tuple[Array, Array, Array, Array]:
    """Σ₀ G, the E part of W G, Gᵀ W₂ G, and the whitening of Gᵀ Σ₀ G."""
    flat = vectors.reshape(len(vectors), -1)
    responses = np.empty((len(flat), 2, (lmax + 1) ** 2), np.float32)  # the largest arrays of the set-up
    sources = np.empty((len(flat), 1, (field.lmax + 1) ** 2), np.float32)
    noise = np.empty((len(flat), len(flat)))

    def respond(m: int) -> None:
        (responses[m],), sources[m], (maps,) = field.apply_in_parts(vectors[m, None], lmax)
        noise[m] = flat @ field.views[0].analyse(maps, isqrt(vectors.shape[2]) - 1).ravel()

    list(parallel_map(respond, range(len(flat)), label=label))
    total = _sandwich(sources, field.spectra, sources)[0] + field.noise * noise
    return responses, sources, noise, whitening(total, 1e-9)


def _sandwich(rows: Array, kernels: Array, columns: Array) -> Array:
    """rows K_a columnsᵀ for each of ``kernels[a, (E, B), ℓ]``, from one Gram matrix per multipole."""
    total = np.zeros((len(kernels), len(rows), len(columns)))
    for parity, ell in zip(*np.nonzero(kernels.any(axis=0)), strict=True):
        part = rows[:, parity, ell**2 : (ell + 1) ** 2].astype(float)
        gram = part @ (part if columns is rows else columns[:, parity, ell**2 : (ell + 1) ** 2]).T
        for a in np.flatnonzero(kernels[:, parity, ell]):
            total[a] += kernels[a, parity, ell] * gram
    return total

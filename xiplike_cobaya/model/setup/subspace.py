"""The masked fields y as seen through a few vectors G, on which all further algebra is with small matrices.

A ``Subspace`` is the span of any such vectors. The ``Eigenmodes`` are the leading modes u = Gᵀ y, which are treated
exactly. The fields of one group share their G, and each group has its own.

Let Σ₀ be the covariance at a group's reference spectrum. G is *whitened*, so that Gᵀ Σ₀ G = I. Then Σ₀ G u is the part
of y that u predicts, and Σ₀ G is called the *response*. The predicted parts of the fields i and j give a point the
share u_iᵀ B_a u_j, with the *form* B_a = Gᵀ Σ₀ K_a Σ₀ G. Here K_a is the kernel of the point's *channel* a, which is
its filter between the groups of its two fields. Between two groups, B_a has the modes of i's group on its left, and the
modes of j's group on its right.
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

LEAST_VARIANCE = 1e-9
"""A subspace drops the directions that have less than this share of the largest variance."""
TINY = 1e-300
"""The least power by which anything is divided, since some modes are zero."""


@dataclass(frozen=True, eq=False)
class Eigenmodes:
    """Modes in falling order of importance. A group with fewer modes than the others ends with modes that are zero.

    ``vectors[g, mode, (E, B), harmonic]`` is G of the group g, and ``forms[a]`` is B_a. ``cov[g, h, band]`` is Cov(u)
    between two groups, for a unit of each band. ``location[g, mode, (E, B), ℓ]`` says how each mode is spread over the
    multipoles, and sums to 1.
    """

    vectors: Array
    forms: Array
    cov: Array
    location: Array

    def __len__(self) -> int:
        return self.vectors.shape[1]

    def leading(self, rank: int) -> "Eigenmodes":
        """The first `rank` modes of each group."""
        return Eigenmodes(
            vectors=self.vectors[:, :rank],
            forms=self.forms[:, :rank, :rank],
            cov=self.cov[..., :rank, :rank],
            location=self.location[:, :rank],
        )

    def trimmed(self, ranks: Array) -> "Eigenmodes":
        """The same modes, of which the channel a uses only the first ``ranks[(left, right), a]`` of its two groups."""
        is_kept = np.arange(len(self)) < ranks[:, :, None]  # [(left, right), a, mode]
        row_factors, column_factors = np.where(is_kept, 1.0, 0.0)
        return replace(self, forms=self.forms * row_factors[:, :, None] * column_factors[:, None, :])

    def taken(self, g: int, channels: Array, side: int) -> Array:
        """``count[(E, B), ℓ]`` of the modes of the group `g` that any of the `channels` treats exactly.

        The group is on the channels' left if `side` is 0, and on their right if `side` is 1.
        """
        other_axis = 2 if side == 0 else 1
        is_used = self.forms[channels].any(axis=(0, other_axis))
        return np.tensordot(is_used, self.location[g], 1)

    def amplitudes(self, g: int, y: Array) -> Array:
        """u = Gᵀ y, for a field of the group `g`. The field may have a higher band limit than the modes."""
        n_harmonics = self.vectors.shape[3]
        return self.vectors[g].reshape(len(self), -1) @ y[:, :n_harmonics].ravel()


class Subspace:
    """The span of ``vectors[g][m, (E, B), harmonic]`` in each group g, where ``fields[g]`` has the covariance Σ₀.

    ``responses[g]`` is Σ₀ G up to `lmax`. The rows of ``whiten[g]`` are combinations of the vectors whose amplitudes
    have unit covariance, and rows of zeros bring all groups to one `size`. ``cov[g, h, band]`` is the covariance of
    those amplitudes for a unit of each band of `basis`, and last for unit noise. `label` names the progress bar.
    """

    def __init__(
        self, fields: Sequence[MaskedField], basis: Basis, vectors: Sequence[Array], lmax: int, label: str
    ) -> None:
        self.vectors = vectors
        basis = basis.up_to(fields[0].lmax)
        n_groups = len(fields)

        # Apply each group's covariance to the group's vectors. This takes all the transforms.
        of_groups = [_respond(fields[g], vectors[g], lmax, label) for g in range(n_groups)]
        self.responses, sources, noise, whiten = zip(*of_groups, strict=True)
        self.size = max(len(rows) for rows in whiten)
        self.whiten = [np.pad(rows, ((0, self.size - len(rows)), (0, 0))) for rows in whiten]

        # Tabulate the covariance of the amplitudes. The noise of two different groups is independent.
        self.cov = np.zeros((n_groups, n_groups, len(basis.hats) + 1, self.size, self.size))
        for g, h in combinations_with_replacement(range(n_groups), 2):
            signal = _sandwich(sources[g], basis.between(g, h)[:, None], sources[h])
            self.cov[g, h, :-1] = self.whiten[g] @ signal @ self.whiten[h].T
            if g == h:
                self.cov[g, g, -1] = self.whiten[g] @ noise[g] @ self.whiten[g].T
            self.cov[h, g] = self.cov[g, h].swapaxes(1, 2)

    def between(self, g: int, kernels: Array, h: int) -> Array:
        """Gᵀ Σ₀ K Σ₀ G between the whitened vectors of the groups g and h, for each of ``kernels[a, (E, B), ℓ]``."""
        return self.whiten[g] @ _sandwich(self.responses[g], kernels, self.responses[h]) @ self.whiten[h].T

    def forms(self, kernels: Array, pairings: Sequence[Pairing]) -> Array:
        """The form B_a of every channel a, on the whitened vectors."""
        forms = np.empty((len(kernels), self.size, self.size))
        for pairing in pairings:
            forms[pairing.channels] = self.between(pairing.left, kernels[pairing.channels], pairing.right)
        return forms

    def responses_by_multipole(self, g: int) -> list[Array]:
        """The `responses` of the group `g`, cut into one block for each ℓ."""
        responses = self.responses[g]
        n_multipoles = isqrt(responses.shape[2])
        return [responses[:, :, harmonics_of(ell)] for ell in range(n_multipoles)]


def harmonics_of(ell: int) -> slice:
    """Where the 2ℓ + 1 harmonics of one multipole lie among all the harmonics."""
    return slice(ell**2, (ell + 1) ** 2)


def whitening(gram: Array, cut: float) -> Array:
    """A matrix T with T gram Tᵀ = I. It leaves out the directions whose eigenvalue is under `cut` of the largest."""
    values, vectors = np.linalg.eigh(gram)
    kept = values > cut * values[-1]
    return (vectors[:, kept] / np.sqrt(values[kept])).T


def _respond(field: MaskedField, vectors: Array, lmax: int, label: str) -> tuple[Array, Array, Array, Array]:
    """For the `vectors` G of one group: Σ₀ G, the E part of W G, Gᵀ W₂ G, and the whitening of Gᵀ Σ₀ G."""
    count = len(vectors)
    vector_lmax = isqrt(vectors.shape[2]) - 1
    flat = vectors.reshape(count, -1)
    responses = np.empty((count, 2, (lmax + 1) ** 2), np.float32)  # the largest arrays of the set-up
    sources = np.empty((count, 1, (field.lmax + 1) ** 2), np.float32)
    noise = np.empty((count, count))

    def respond(m: int) -> None:
        responses[m : m + 1], sources[m], noise_maps = field.apply_in_parts(vectors[m, None], lmax)
        noise[m] = flat @ field.views[0].analyse(noise_maps[0], vector_lmax).ravel()

    list(parallel_map(respond, range(count), label=label))
    cov = _sandwich(sources, field.spectra, sources)[0] + field.noise * noise
    return responses, sources, noise, whitening(cov, LEAST_VARIANCE)


def _sandwich(rows: Array, kernels: Array, columns: Array) -> Array:
    """rows K_a columnsᵀ for each of ``kernels[a, (E, B), ℓ]``.

    A kernel is the same for all harmonics of a multipole, so one Gram matrix for each multipole serves all the kernels.
    """
    total = np.zeros((len(kernels), len(rows), len(columns)))
    for parity, ell in np.argwhere(kernels.any(axis=0)):
        left = rows[:, parity, harmonics_of(ell)].astype(float)
        right = left if columns is rows else columns[:, parity, harmonics_of(ell)]
        gram = left @ right.T
        for a in np.flatnonzero(kernels[:, parity, ell]):
            total[a] += kernels[a, parity, ell] * gram
    return total

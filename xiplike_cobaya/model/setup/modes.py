"""The search for the exact modes G.

The exact modes start as the patterns on the footprint that add most variance to the points. These patterns are the
leading eigenvectors of K̄ Σ₀, where Σ₀ is the field's covariance at the reference spectra and K̄ is one *envelope* of all
the kernels. They are found by randomised subspace iteration (Halko et al. 2011).

A point then has three kinds of term: products of two exact modes, of two other modes, and of one of each. In
coordinates where the field is white, these are three blocks of the kernel: B among the exact modes, D among the rest,
and R between the two. The split holds the skewness of B, and independent terms can stand in for D. But nothing can
stand in for the mixed products R, which hide a third cumulant 3 tr(B R Rᵀ). Worse, a change δ in the shape of the
spectrum correlates the exact modes with the rest, and adds 6 tr(B² R δ) at first order.

On a wide footprint the kernels nearly commute, and the eigenmodes of their envelope leave R small. On a thin footprint
each mode spans many multipoles, over which a kernel changes sign, and R is large. So the modes are *refined*. Each
kernel is applied to the modes, and the patterns that come out most strongly join the set, in place of the weakest.

In formulae, the modes are moved towards the leading eigenvectors of H Σ₀, where H = Σ K Σ K Σ K Σ K. H holds the
directions into which each kernel sends the modes that matter most. It is summed over the *channels*, each of which is
one filter between two groups of fields. A chain visits other spectra than the reference, so H is also summed over the
*variants* of the reference, which ``skewness.py`` describes.

The *importance* of some vectors G is the small matrix Gᵀ Σ₀ H Σ₀ G, with K̄ in the place of H if the modes are not
refined. Its eigenvectors are the modes, and its eigenvalues put the modes in order.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from ...arrays import Array
from ...density.matrices import safe_divisor
from ...errors import require_memory
from ...sky.filters import B_MODES, E_MODES
from ...sky.transforms import multipoles
from ...threads import parallel_map
from .field import MODE_STREAM, MaskedField, coupling_factor, effective_f_sky, signs
from .problem import BYTES_PER_HARMONIC, Pairing
from .scales import Scales
from .skewness import SkewnessProbes
from .subspace import TINY, Eigenmodes, Subspace, harmonics_of, whitening

ROUNDS = 3
"""The steps of subspace iteration with the envelope."""
REFINEMENTS = 2
"""The further steps of subspace iteration with H."""
OVERSAMPLING = 8
"""The search carries this many vectors more than are wanted. The weakest are dropped at the end."""
SHIFT = 1e-8
"""A refinement leaves a mode as it is if the mode has less than this share of the first mode's importance."""
LEAST_EIGENVALUE = 1e-13
"""Each round drops the directions in which the vectors' Gram matrix has less than this share of its top eigenvalue."""
REACH_FACTOR, REACH_MARGIN = 1.3, 32
"""The search runs up to this factor times the highest multipole that the modes should reach, plus this margin."""
SIGNAL_MARGIN = 16
"""The search follows the signal for this many multipoles beyond the band limit of its vectors."""
BYTES_PER_SIGNAL_HARMONIC = 4
"""Beside BYTES_PER_HARMONIC, each mode keeps one number of single precision for each harmonic of the signal."""

ProbesByPairing = Mapping[Pairing, Sequence[SkewnessProbes]]
"""For each pairing, the probes of its reference and then of its variants. H is summed over the spectra of all these."""


def find_modes(scales: Scales, rank: int, seed: int, probes: ProbesByPairing | None) -> Eigenmodes:
    """The leading `rank` modes of each group, or all the modes if no group has that many.

    Without the `probes` that give H, the modes are not refined, and are those of the envelope.
    """
    bytes_per_vector = BYTES_PER_HARMONIC * (scales.lmax + 1) ** 2
    bytes_per_vector += BYTES_PER_SIGNAL_HARMONIC * (scales.basis.lmax + 1) ** 2
    require_memory(rank * len(scales.views) * bytes_per_vector, f"A rank of {rank}", "Lower rank or max_rank.")

    # Search at a low resolution. Then see what the vectors give at the full resolution of the set-up.
    envelopes = _envelopes(scales)
    vectors = _search(scales, envelopes, rank + OVERSAMPLING, seed, probes)
    space = Subspace(scales.references, scales.basis, vectors, scales.lmax, "Exact modes")
    forms = space.forms(scales.kernels, scales.problem.pairings)

    # The modes are the eigenvectors of the importance, with the most important first: ``rotation[g, mode, vector]``.
    importance = _envelope_importance(space, envelopes) if probes is None else _importance(space, forms, probes)
    rising = np.linalg.eigh(importance)[1].swapaxes(1, 2)
    rotation = rising[:, ::-1][:, :rank]

    # Turn the forms and the covariance to those modes, and undo the rounding that spoils their symmetry.
    left, right = scales.basis.sides(scales.problem.channels)
    forms = rotation[left] @ forms @ rotation[right].swapaxes(1, 2)
    is_symmetric = left == right
    forms[is_symmetric] = (forms + forms.swapaxes(1, 2))[is_symmetric] / 2
    cov = rotation[:, None, None] @ space.cov @ rotation[:, None].swapaxes(2, 3)
    cov = (cov + cov.transpose(1, 0, 2, 4, 3)) / 2

    # Turn the vectors themselves, which have not been whitened yet.
    turns = [rotation[g] @ whiten for g, whiten in enumerate(space.whiten)]
    modes = np.array([np.tensordot(turn, vectors[g], 1) for g, turn in enumerate(turns)])
    location = np.array(
        [_location(turn, space.responses_by_multipole(g), envelopes[g]) for g, turn in enumerate(turns)]
    )
    return Eigenmodes(modes, forms, cov, location)


def _envelope_importance(space: Subspace, envelopes: Array) -> Array:
    """Gᵀ Σ₀ K̄ Σ₀ G in each group, for the whitened vectors of `space`."""
    importance = []
    for g, envelope in enumerate(envelopes):
        on_both_parities = np.array([[envelope, envelope]])
        importance.append(space.between(g, on_both_parities, g))
    return np.concatenate(importance)


def _location(turn: Array, responses: list[Array], envelope: Array) -> Array:
    """``share[mode, (E, B), ℓ]`` of each mode's power, weighted by the `envelope`.

    The modes are `turn` times a group's vectors, whose `responses` are given for each multipole.
    """
    by_multipole = [np.sum(np.tensordot(turn, block, 1) ** 2, axis=2) for block in responses]
    power = np.stack(by_multipole, axis=2) * envelope
    return power / np.maximum(power.sum(axis=(1, 2), keepdims=True), TINY)


def _envelopes(scales: Scales) -> Array:
    """``K̄[g, ℓ]`` = √(Σ_a K_a²/variance_a). So a channel a counts by how much of its variance is on large scales.

    A kernel between two groups acts on the group g as half of K would, times the ratio of the other group's σ to g's.
    """
    noise = np.concatenate([field.noise for field in scales.references])
    power = np.array([field.spectra[0, 0, : scales.lmax + 1] for field in scales.references]) + noise[:, None]
    harmonics = 2 * np.arange(scales.lmax + 1) + 1
    total = np.zeros_like(power)
    for pairing in scales.problem.pairings:
        g, h = pairing.left, pairing.right
        squares = scales.kernels[pairing.channels].swapaxes(0, 1) ** 2

        # Estimate each channel's variance as if the masks coupled no multipoles. B modes hold noise alone.
        of_e_modes = squares[E_MODES] @ (harmonics * power[g] * power[h])
        of_b_modes = noise[g] * noise[h] * (squares[B_MODES] @ harmonics)
        variance = of_e_modes + of_b_modes
        n_wick_terms = 2 / len(pairing.sides)  # the cross-spectrum of two groups is left out
        variance *= n_wick_terms * coupling_factor([scales.views[g], scales.views[h]])
        variance += scales.small_variance[pairing.channels]

        weighted = 1 / np.where(variance > 0, variance, 1) @ squares[E_MODES]
        if g == h:
            total[g] += weighted
        else:
            total[g] += weighted * power[h] / (4 * safe_divisor(power[g]))
            total[h] += weighted * power[g] / (4 * safe_divisor(power[h]))

    # If a group's kernels lie on small scales alone, any modes will do.
    has_large_scales = total.any(axis=1, keepdims=True)
    return np.where(has_large_scales, np.sqrt(total), 1)


def _search(scales: Scales, envelopes: Array, count: int, seed: int, probes: ProbesByPairing | None) -> list[Array]:
    """In each group, `count` vectors that span the leading modes, found at the lowest resolution that holds them."""
    reach = max(_reach(field, envelope, count) for field, envelope in zip(scales.references, envelopes, strict=True))
    lmax = min(int(REACH_FACTOR * reach) + REACH_MARGIN, scales.lmax)
    coarse_fields = [field.coarsened(min(lmax + SIGNAL_MARGIN, field.lmax)) for field in scales.references]

    roots = np.sqrt(envelopes[:, multipoles(lmax)])
    vectors = [_iterate(field, root, count, seed) for field, root in zip(coarse_fields, roots, strict=True)]
    if probes is not None:
        for _ in range(REFINEMENTS):
            space = Subspace(coarse_fields, scales.basis, vectors, lmax, "Refining the modes")
            vectors = _refined(space, scales.kernels[:, :, : lmax + 1], probes)
    return vectors


def _reach(field: MaskedField, envelope: Array, count: int) -> int:
    """An estimate of the highest multipole among the `count` leading modes."""
    ell = np.arange(2, len(envelope))
    strength = envelope[ell] * (field.spectra[0, 0, ell] + field.noise)
    n_useful = max(np.count_nonzero(strength), 1)
    strongest_first = ell[np.argsort(-strength, kind="stable")][:n_useful]

    # Take multipoles in that order, until the footprint has enough modes in them.
    modes_so_far = np.cumsum(2 * strongest_first + 1) * effective_f_sky(field.views)
    n_needed = np.searchsorted(modes_so_far, count) + 1
    return int(strongest_first[:n_needed].max())


def _iterate(field: MaskedField, root: Array, count: int, seed: int) -> Array:
    """Nearly the `count` leading eigenvectors of K̄ Σ₀, where `root` is √K̄ for each harmonic.

    The iteration applies the symmetric matrix √K̄ Σ₀ √K̄ to random vectors, and makes them orthonormal after each round.
    """
    vectors = signs(np.random.default_rng([seed, MODE_STREAM]), count, 2 * len(root))

    def step(m: int) -> None:
        vectors[m] = (root * field.apply(root * vectors[m].reshape(1, 2, -1))).ravel()

    for _ in range(ROUNDS):
        list(parallel_map(step, range(len(vectors)), label="Searching for modes"))
        vectors = whitening(vectors @ vectors.T, LEAST_EIGENVALUE) @ vectors
    return vectors.reshape(len(vectors), 2, -1) * root


def _refined(space: Subspace, kernels: Array, probes: ProbesByPairing) -> list[Array]:
    """Each group's vectors after one step of subspace iteration with H Σ₀.

    The step needs no transforms beyond those that made `space`.
    """
    forms = space.forms(kernels, list(probes))
    eigenvalues, eigenvectors = np.linalg.eigh(_importance(space, forms, probes))

    # The new vectors are (H Σ₀ + shift) G, turned to the eigenvectors of the importance, and each divided by its
    # shifted eigenvalue. Begin with the term of the shift. A group without any importance keeps its vectors.
    vectors = list(space.vectors)
    rotations = {}
    for g, values in enumerate(eigenvalues):
        shift = SHIFT * values[-1]
        if shift > 0:
            rotations[g] = eigenvectors[g] / (values + shift)
            vectors[g] = np.tensordot(shift * rotations[g].T @ space.whiten[g], space.vectors[g], 1)

    # Add H Σ₀ G: each kernel, times a mixture of the responses Σ₀ G of the group on the kernel's other side.
    for pairing, g, h, _, right in _importance_factors(space, forms, probes):
        if g not in rotations:
            continue
        mix = (space.whiten[h].T @ right @ rotations[g]).swapaxes(1, 2) / len(pairing.sides)
        for ell, responses in enumerate(space.responses_by_multipole(h)):
            for parity, kernel in enumerate(kernels[pairing.channels, :, ell].T):
                vectors[g][:, parity, harmonics_of(ell)] += np.tensordot(kernel, mix, 1) @ responses[:, parity]
    return vectors


def _importance(space: Subspace, forms: Array, probes: ProbesByPairing) -> Array:
    """Gᵀ Σ₀ H Σ₀ G in each group, for the whitened vectors of `space` and their `forms` B_a.

    Each group keeps its own modes, so only a group's own block of H counts. Within a subspace, H is written as
    Σ_a K_a Σ₀ G M_a Gᵀ Σ₀ K_a, with a small *inner* matrix M_a for each channel a. So the result is Σ_a B_a M_a B_a.
    """
    total = np.zeros((len(space.whiten), space.size, space.size))
    for _, g, _, left, right in _importance_factors(space, forms, probes):
        total[g] += np.sum(left @ right, axis=0)
    return total


def _importance_factors(
    space: Subspace, forms: Array, probes: ProbesByPairing
) -> Iterator[tuple[Pairing, int, int, Array, Array]]:
    """The two factors of B M B, for each side of each pairing.

    Each entry holds the pairing, the group g on that side, the group h on the opposite side, and the blocks B_gh and
    (M B)_hg of the pairing's channels. Within one group, h is g.
    """
    for pairing, of_pairing in probes.items():
        joint = pairing.joint_forms(forms)
        weighted = _inner_matrices(pairing, space, joint, of_pairing) @ joint
        places = [slice(side * space.size, (side + 1) * space.size) for side in range(len(pairing.sides))]
        sides = list(zip(pairing.sides, places, strict=True))
        for (g, of_g), (h, of_h) in zip(sides, reversed(sides), strict=True):
            yield pairing, g, h, joint[:, of_g, of_h], weighted[:, of_h, of_g]


def _inner_matrices(pairing: Pairing, space: Subspace, forms: Array, probes: Sequence[SkewnessProbes]) -> Array:
    """M_a = Σ K_a Σ K_a Σ for each of a pairing's channels, with each Σ taken within the subspace."""
    # H has four kernels. Three are taken in units of the variant's σ, and one in units of the reference's σ.
    sigma = np.sqrt(safe_divisor(np.array([probe.rough_variance for probe in probes])))
    weights = 1 / (sigma**3 * sigma[0])
    inner = np.zeros_like(forms)
    for probe, weight in zip(probes, weights, strict=True):
        cov = pairing.joint_cov(space.cov, probe.variant.coefficients)
        products = cov @ forms
        inner += weight[:, None, None] * (products @ products @ cov)
    return inner

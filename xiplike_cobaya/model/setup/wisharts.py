"""Wishart terms, which give the remainder its third cumulant, on every scale.

The modes beyond the exact ones act like the harmonics of a smaller full sky, whose power in a range of ℓ is Wishart
distributed. Such a term costs a matrix of the size of the number of redshift bins, however many modes it stands for.

A posterior needs more than the skewness of single points. As the spectra rise, so does the covariance, and a wider
distribution is a lower one. The third cumulant along the direction in which the mean moves cancels most of that pull.
So the terms are made in three steps:

1. `plain_terms` have the weights with which each range of ℓ enters the mean.
2. `matched` changes those as little as will give each band its true covariance, which holds the masks' edges and holes.
3. `fitted` scales each term a little, for the skewness of single points that the probes have measured.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from scipy.optimize import lsq_linear

from ...arrays import Array
from ...density.matrices import whitener
from ...sky.fields import members, originals, with_transposes
from ...sky.filters import B_MODES, E_MODES
from .field import effective_f_sky
from .parities import mode_classes
from .problem import Pairing, Problem
from .scales import Scales, hand_over
from .skewness import Cumulants, band_coefficients
from .subspace import Eigenmodes

SHARE = 0.8
"""The Wishart terms take this share of the variance of the modes they stand for, which leaves the Gaussian room to
make the covariance exact. With SHARE³ of those modes' number, they keep their third cumulant. Their fourth is too
large by 1/SHARE, which shows on skies far from the mean."""
SPAN = 0.12
"""The width of a term's range of ℓ, as a share of its first multipole, unless that holds too few modes."""
MATCHING_ROUNDS = 3
"""A term lies in two bands, and takes the mean of what they ask for. Three rounds settle that."""
TYPICAL_CORRELATION = 0.7
"""Between the signals of two groups, in the covariance by which `matched` measures a change."""
LARGEST_FACTOR = 1.3
"""The fit may raise a term's third cumulant by this factor at most, which takes up most of the room."""
STIFFNESS = 0.02
"""A term's factor changes by 1 only for a gain of this much skewness. Less would let it follow the probes' scatter."""
LEAST_SHARE = 0.05
"""A region with less than this share of a pairing's variance is left to the pairing's other regions."""


@dataclass(frozen=True, eq=False)
class Shape:
    """Wishart terms t, with ``weight[a, t]``, ``dof[t]`` and scale matrices ``coefficients @ bands[g, h, :, t]``.

    ``probed[t]`` is the share of a term's third cumulant that lies on the large scales, which the probes see.
    """

    weight: Array
    dof: Array
    bands: Array
    probed: Array

    @classmethod
    def gaussian(cls, scales: Scales) -> Self:
        """No terms."""
        groups, bands, none = len(scales.views), len(scales.basis.hats) + 1, np.empty(0)
        return cls(np.empty((len(scales.kernels), 0)), none, np.empty((groups, groups, bands, 0)), none)

    def traces(self, problem: Problem) -> Array:
        """The terms' covariance, as the ``traces[a, b, band, band]`` that `Wick` takes."""
        left, right = problem.basis.sides(with_transposes(problem.channels)).tolist()
        weight, n = self.weight[originals(problem.channels)], len(problem.channels)
        traces = np.empty((n, len(weight), *2 * self.bands.shape[2:3]))
        rows_of, columns_of = members(zip(left[:n], right[:n], strict=True)), members(zip(left, right, strict=True))
        for ((g, h), rows), ((k, m), columns) in product(rows_of.items(), columns_of.items()):
            of_bands = self.bands[g, k][:, None] * self.bands[h, m] * self.dof
            traces[np.ix_(rows, columns)] = np.tensordot(weight[rows, None] * weight[columns], of_bands, (2, 2))
        return traces

    def probed_skewness(self, target: Cumulants) -> Array:
        """``skewness[a, t]`` that each term gives on large scales to the correlation that `target` describes."""
        sides = target.pairing.sides
        scale = np.einsum("xmn,mnxt->mnt", target.variant.coefficients, self.bands[np.ix_(sides, sides)])
        third = self.probed * self.dof * scale[0, -1] * (2 * scale[0, -1] ** 2 + 6 * scale[0, 0] * scale[-1, -1])
        return third * self.weight[target.pairing.channels] ** 3 / target.cubed_sigma[:, None]


def plain_terms(scales: Scales, modes: Eigenmodes) -> Shape:
    """One term for each region and each narrow range of ℓ in E and in B, for the modes there that are not exact."""
    terms = list(_terms(scales, modes))
    return Shape(*(np.stack(parts, axis=-1) for parts in zip(*terms, strict=True))) if terms else Shape.gaussian(scales)


def matched(shape: Shape, problem: Problem, remainder: Array, total: Array) -> Shape:
    """`shape` with the nearest weights that give each band SHARE of its covariance in the traces of the `remainder`.

    That is the problem of Procrustes. A band with fewer terms than there are channels gets its leading directions, in
    units of the `total` covariance. The fields that are matched are one for each group, perfectly correlated, and with
    their noise counted as signal, so that only the geometry is left.
    """
    basis, (left, right) = problem.basis, problem.basis.sides(problem.channels)
    c = np.transpose([band_coefficients(basis, [g], one).ravel() for g, one in enumerate(problem.references)])
    correlation = TYPICAL_CORRELATION + (1 - TYPICAL_CORRELATION) * np.eye(c.shape[1])
    typical = np.concatenate([_outer_roots(c[:-1]) * correlation, [np.diag(c[-1])]])
    cov = _covariance_by_band(problem, total, typical).sum(axis=0)
    whiten = whitener(cov)
    colour = cov @ whiten.T

    level = basis.hats @ basis.amplitudes.T**2 / basis.hats.sum(axis=1, keepdims=True)
    power = np.vstack([c[:-1] + c[-1] / np.where(level > 0, level, np.inf), 0 * c[-1]])
    targets = whiten @ _covariance_by_band(problem, remainder, _outer_roots(power)) @ whiten.T
    parts = np.einsum("ggxt,xg->gxt", shape.bands, power)
    scale = parts.sum(axis=1)
    terms = np.flatnonzero((scale > 0).all(axis=0))  # B modes have no band, and keep their weights
    parts, scale, weight = parts[:, :, terms], scale[:, terms], shape.weight.copy()
    roots = np.sqrt(np.mean(parts / scale[:, None], axis=0))  # of each band's share in each term
    size = np.sqrt(2 * shape.dof[terms] * scale[left] * scale[right] / SHARE)

    bands = [(np.flatnonzero(row), row[row > 0], target) for row, target in zip(roots, targets, strict=True)]
    bands = [(own, root, _leading_factor(target, len(own))) for own, root, target in bands if len(own)]
    columns = whiten @ (weight[:, terms] * size)
    for _ in range(MATCHING_ROUNDS):
        before, columns = columns, np.zeros_like(columns)
        for own, root, factor in bands:
            u, _, v = np.linalg.svd(factor.T @ (before[:, own] * root), full_matrices=False)
            columns[:, own] += factor @ u @ v * root
    weight[:, terms] = colour @ columns / size
    return replace(shape, weight=weight)


def fitted(shape: Shape, modes: Eigenmodes, targets: Sequence[Sequence[Cumulants]]) -> tuple[Shape, Array]:
    """`shape` fitted to the skewness that `modes` miss in the `targets`, and what each channel still lacks."""
    weight, missing = shape.weight.copy(), np.empty(len(shape.weight))
    for own in targets:
        channels, factors = own[0].pairing.channels, np.ones(len(shape.dof))
        missed = np.concatenate([target.missed_by(modes) for target in own])
        carried = np.concatenate([shape.probed_skewness(target) for target in own])
        if len(free := np.flatnonzero(carried.any(axis=0))):
            design = np.vstack([carried[:, free], STIFFNESS * np.eye(len(free))])
            wanted = np.append(missed, STIFFNESS * factors[free])
            factors[free] = lsq_linear(design, wanted, (0, LARGEST_FACTOR), method="bvls").x
        weight[channels] *= np.cbrt(1 + shape.probed * (factors - 1))
        missing[channels] = np.abs(missed - carried @ factors).reshape(len(own), -1).max(axis=0)
    return replace(shape, weight=weight), missing


def _terms(scales: Scales, modes: Eigenmodes) -> Iterator[tuple[Array, Array, Array, Array]]:
    """A term has the degrees of freedom of the pairing with fewest modes, and the others make up for that in weight."""
    problem, basis = scales.problem, scales.problem.basis
    harmonics, large = 2 * np.arange(basis.lmax + 1) + 1, np.cos(hand_over(problem)[1])
    f_sky, unevenness = scales.mode_counts
    free = np.array([_spare(scales, modes, pairing) for pairing in problem.pairings])
    free *= (harmonics * f_sky / unevenness[:, None] ** 2)[:, None]
    breaks = sorted({ell for channel in problem.channels for ell in channel.filter.ell_breaks})
    is_shear = np.array([group.spin == 2 for group in basis.groups])
    is_noisy = np.array([one.noise[0] > 0 for one in problem.references])
    for shares, kind in product(_region_shares(scales), mode_classes(problem)):
        # Only shear has B modes, and pure ones hold nothing but noise.
        has_modes = is_shear & (is_noisy | (kind.e_share > 0)) | (kind.parity == E_MODES)
        present = shares * [has_modes[list(pairing.sides)].all() for pairing in problem.pairings]
        chosen = np.flatnonzero(present).tolist()
        spare = kind.e_share * free[chosen, E_MODES] + (1 - kind.e_share) * free[chosen, B_MODES]
        dofs = spare * kind.share * present[chosen, None] * SHARE**3
        strength = np.where(is_shear, np.sqrt(kind.e_share), kind.e_share > 0)[:, None]
        for span in _spans(dofs, breaks):
            own_dofs, share = dofs[:, span].sum(axis=1), dofs[:, span].sum(axis=0) / dofs[:, span].sum()
            dof, weight = np.round(own_dofs.min()), np.zeros(len(problem.channels))
            for p, own_dof in zip(chosen, own_dofs, strict=True):
                factor = unevenness[p] / (f_sky[p, span] @ share * SHARE) * np.cbrt(own_dof / dof)
                weight[problem.pairings[p].channels] = factor
            weight *= kind.weight[:, span] @ share
            amplitudes = basis.amplitudes[:, span] * strength
            signal = (amplitudes[:, None] * amplitudes * share) @ basis.hats[:, span].T
            noise = np.array([large[span] ** 2 @ share, 1 - large[span] ** 2 @ share]) @ scales.noise_factors
            yield weight, dof, np.dstack([signal, np.diag(noise)]), large[span] ** 3 @ share


def _spare(scales: Scales, modes: Eigenmodes, pairing: Pairing) -> Array:
    """``share[(E, B), ℓ]`` of the masked sky's modes that are not exact."""
    harmonics = 2 * np.arange(scales.lmax + 1) + 1
    sides = enumerate(pairing.sides)
    taken = [modes.taken(g, pairing.channels, side) / effective_f_sky([scales.views[g]]) for side, g in sides]
    large = np.maximum(1 - taken / harmonics, 0).mean(axis=0)
    return np.pad(large, ((0, 0), (0, scales.problem.basis.lmax - scales.lmax)), constant_values=1)


def _spans(dofs: Array, breaks: Sequence[int]) -> Iterator[slice]:
    """Narrow ranges of ℓ, in which each row of ``dofs[:, ℓ]`` adds up to one degree of freedom or more.

    As far as they can, they end at the `breaks`.
    """
    below, start, end = np.pad(dofs.cumsum(axis=1), ((0, 0), (1, 0))), 2, dofs.shape[1]
    while len(dofs) and (enough := max(int(np.searchsorted(row, row[start] + 1)) for row in below)) <= end:
        next_break = next((ell for ell in breaks if ell > start), end)
        wanted = min(int(np.ceil(start * (1 + SPAN))), next_break)
        stop = min(max(enough, wanted), end)
        yield slice(start, stop)
        start = stop


def _region_shares(scales: Scales) -> Array:
    """``shares[region, pairing]`` of each pairing's variance. With one mask there is one region.

    The sky is divided by which masks cover it, since two correlations share their small modes only where both are
    measured.
    """
    weights = np.array([view.weights for view in scales.views])
    weights = weights[:, weights.any(axis=0)]
    region = np.unique(weights > 0, axis=1, return_inverse=True)[1].ravel()
    sides = [(pairing.sides[0], pairing.sides[-1]) for pairing in scales.problem.pairings]
    shares = np.transpose([np.bincount(region, (weights[g] * weights[h]) ** 2) for g, h in sides])
    shares[shares < np.minimum(LEAST_SHARE * shares.sum(axis=0), shares.max(axis=0))] = 0
    shares = shares[shares.any(axis=1)]
    return shares / np.where(shares.any(axis=0), shares.sum(axis=0), 1)


def _covariance_by_band(problem: Problem, traces: Array, c: Array) -> Array:
    """``cov[band, a, b]`` of one field in each group, with ``c[band, g, h]``. Two bands share their term equally."""
    n, both = len(traces), with_transposes(problem.channels)
    left, right = (c[:, own[:n, None], own] for own in problem.basis.sides(both))
    cov = (left * np.einsum("abxy,yab->xab", traces, right) + right * np.einsum("abyx,yab->xab", traces, left)) / 2
    cov = cov[:, :, :n] + cov[:, :, [both.index(channel.transposed()) for channel in problem.channels]]
    return (cov + cov.swapaxes(1, 2)) / 2


def _outer_roots(power: Array) -> Array:
    """``c[band, g, h]`` of perfectly correlated fields with ``power[band, g]``."""
    return np.sqrt(power[:, :, None] * power[:, None, :])


def _leading_factor(cov: Array, count: int) -> Array:
    """F of at most `count` columns, for which F Fᵀ is nearest to `cov`."""
    values, vectors = np.linalg.eigh(cov)
    return (vectors * np.sqrt(np.maximum(values, 0)))[:, -count:]

"""Wishart terms, which give the remainder its third cumulant, on every scale.

The modes beyond the exact ones act like the harmonics of a smaller full sky, whose power in a range of ℓ is Wishart
distributed. Such a term costs a matrix of the size of the number of redshift bins, however many modes it stands for.

There is one term for E modes and one for B modes in each 12% of ℓ, up to the last multipole. If the data are band
powers, a term ends where one of the data's bands ends. With several masks, the sky is divided into *regions* by which
masks cover it. Each region has its own terms, which only the correlations that are measured there share.

A posterior needs more than the skewness of single points. As the spectra rise, so does the covariance, and a wider
density has a lower peak. The third cumulant along the direction in which the mean moves must cancel most of this pull
towards low spectra. So the terms must see the same edges and holes of the masks as the covariance does. The terms are
made in three steps:

1. ``plain_terms`` have the weights with which each range of ℓ enters the mean.
2. ``matched`` changes the weights as little as will give each band of the spectra its tabulated covariance, which holds
   the masks' edges and holes.
3. ``fitted`` scales each term a little, to fit the skewness of single points that the probes have found in the
   reference and in its variants.

A term has one weight for each *channel*, which is one filter between two groups of fields. The channels between the
same two groups form a *pairing*.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Self

import numpy as np
from scipy.optimize import lsq_linear

from ...arrays import Array
from ...density.matrices import safe_divisor, whitener
from ...sky.fields import originals, transposes, with_transposes
from ...sky.filters import B_MODES, E_MODES
from .field import effective_f_sky
from .parities import ModeClass, mode_classes
from .problem import Pairing, Problem
from .scales import Scales, large_amplitude
from .skewness import Cumulants, reference_coefficients
from .subspace import Eigenmodes

SHARE = 0.8
"""The Wishart terms take this share of the variance of the modes they stand for, which leaves the Gaussian room to
make the covariance exact. The terms have SHARE³ of those modes' number as degrees of freedom, and so keep the modes'
third cumulant. Their fourth cumulant is too large by 1/SHARE, which shows on skies far from the mean."""
SPAN = 0.12
"""The width of a term's range of ℓ, as a share of its first multipole, unless that range holds too few modes."""
MATCHING_ROUNDS = 3
"""A term lies in two bands, and takes the mean of the weights that the two bands ask for. This many rounds suffice."""
TYPICAL_CORRELATION = 0.7
"""The correlation between the signals of two groups, in the covariance by which `matched` measures a change."""
LARGEST_FACTOR = 1.3
"""The fit may raise a term's third cumulant by this factor at most, which takes up most of the Gaussian's room."""
STIFFNESS = 0.02
"""A term's factor changes by 1 only for a gain of this much skewness. Less would let it follow the probes' scatter."""
LEAST_SHARE = 0.05
"""A region with less than this share of a pairing's variance is left to the pairing's other regions."""


@dataclass(frozen=True, eq=False)
class Shape:
    """The Wishart terms, which give the remainder its shape.

    The term t has the ``weight[a, t]`` in the channel a, and ``dof[t]`` degrees of freedom. Between fields of the
    groups g and h, its scale matrix is ``coefficients @ bands[g, h, :, t]``. ``probed[t]`` is the share of the term's
    third cumulant that lies on the large scales, which the probes see.
    """

    weight: Array
    dof: Array
    bands: Array
    probed: Array

    @classmethod
    def gaussian(cls, scales: Scales) -> Self:
        """The shape without any terms, which leaves the remainder Gaussian."""
        n_groups = len(scales.views)
        n_bands = len(scales.basis.hats) + 1
        return cls(
            weight=np.empty((len(scales.kernels), 0)),
            dof=np.empty(0),
            bands=np.empty((n_groups, n_groups, n_bands, 0)),
            probed=np.empty(0),
        )

    def traces(self, problem: Problem) -> Array:
        """The terms' covariance, as the ``traces[a, b, band, band]`` that `Wick` takes."""
        weight = self.weight[originals(problem.channels)]  # a channel's transpose has the channel's weights
        n_bands = self.bands.shape[2]
        traces = np.empty((len(problem.channels), len(weight), n_bands, n_bands))
        for (g, h), rows, (k, m), columns in problem.trace_blocks():
            of_bands = self.bands[g, k][:, None] * self.bands[h, m] * self.dof
            traces[np.ix_(rows, columns)] = np.tensordot(weight[rows, None] * weight[columns], of_bands, (2, 2))
        return traces

    def probed_skewness(self, target: Cumulants) -> Array:
        """``skewness[a, t]`` that each term gives on large scales to the correlation that `target` describes."""
        sides = target.pairing.sides
        scale = np.einsum("xmn,mnxt->mnt", target.variant.coefficients, self.bands[np.ix_(sides, sides)])
        left, right, cross = scale[0, 0], scale[-1, -1], scale[0, -1]

        # Each degree of freedom adds the third cumulant of a product of two Gaussians, 2 cross³ + 6 cross left right.
        third = self.probed * self.dof * cross * (2 * cross**2 + 6 * left * right)
        return third * self.weight[target.pairing.channels] ** 3 / target.cubed_sigma[:, None]


def plain_terms(scales: Scales, modes: Eigenmodes) -> Shape:
    """One term for each region, each class of modes and each narrow range of ℓ, for the modes that are not exact."""
    terms = list(_terms(scales, modes))
    if not terms:
        return Shape.gaussian(scales)
    weight, dof, bands, probed = (np.stack(of_each_term, axis=-1) for of_each_term in zip(*terms, strict=True))
    return Shape(weight, dof, bands, probed)


def matched(shape: Shape, problem: Problem, remainder: Array, total: Array) -> Shape:
    """`shape` with the nearest weights that give each band SHARE of its covariance in the traces of the `remainder`.

    To find the nearest weights is the problem of Procrustes. A change of the weights is measured in units of the
    covariance that the `total` traces give. A band with fewer terms than there are channels gets only the leading
    directions of its covariance.

    The fields that are matched are one for each group. They are perfectly correlated, and their noise is counted as
    signal, so that only the geometry is left.
    """
    basis = problem.basis
    left, right = basis.sides(problem.channels)
    c = np.transpose(reference_coefficients(problem, basis))  # [band, group]
    signal, noise = c[:-1], c[-1]

    # Whiten the channels by their whole covariance, for fields with a typical correlation.
    correlation = TYPICAL_CORRELATION + (1 - TYPICAL_CORRELATION) * np.eye(len(noise))
    typical = np.concatenate([_perfectly_correlated(signal) * correlation, [np.diag(noise)]])
    cov = _covariance_by_band(problem, total, typical).sum(axis=0)
    whiten = whitener(cov)
    unwhiten = cov @ whiten.T

    # Move the noise into the bands of the signal, and find the covariance that each band's terms are to have.
    band_level = basis.hats @ basis.amplitudes.T**2 / basis.hats.sum(axis=1, keepdims=True)
    power = np.vstack([signal + noise / safe_divisor(band_level), np.zeros_like(noise)])
    targets = whiten @ _covariance_by_band(problem, remainder, _perfectly_correlated(power)) @ whiten.T

    # Find each term's scale, and the part of the scale that is due to each band. B modes have no band, and so their
    # terms keep their weights.
    scale_by_band = np.einsum("ggxt,xg->gxt", shape.bands, power)
    scale = scale_by_band.sum(axis=1)
    terms = np.flatnonzero((scale > 0).all(axis=0))
    scale_by_band = scale_by_band[:, :, terms]
    scale = scale[:, terms]
    share_roots = np.sqrt(np.mean(scale_by_band / scale[:, None], axis=0))

    # Write the terms as whitened columns, whose outer products add up to the covariance that they stand for.
    weight = shape.weight.copy()
    sigma_per_weight = np.sqrt(2 * shape.dof[terms] * scale[left] * scale[right] / SHARE)
    columns = whiten @ (weight[:, terms] * sigma_per_weight)
    weight[:, terms] = unwhiten @ _nearest_columns(columns, share_roots, targets) / sigma_per_weight
    return replace(shape, weight=weight)


def _nearest_columns(columns: Array, share_roots: Array, targets: Array) -> Array:
    """The columns near to ``columns[:, term]`` whose outer products give each band its covariance ``targets[band]``.

    A term enters a band with the factor ``share_roots[band, term]``, which is the root of the band's share in the term.
    """
    bands = []
    for roots, target in zip(share_roots, targets, strict=True):
        terms = np.flatnonzero(roots)
        if len(terms) > 0:
            bands.append((terms, roots[terms], _leading_factor(target, len(terms))))

    # Any rotation of a band's factor gives the band's covariance. The SVD finds the rotation nearest to the columns.
    for _ in range(MATCHING_ROUNDS):
        previous = columns
        columns = np.zeros_like(previous)
        for terms, roots, factor in bands:
            u, _, v = np.linalg.svd(factor.T @ (previous[:, terms] * roots), full_matrices=False)
            columns[:, terms] += factor @ u @ v * roots
    return columns


def fitted(shape: Shape, modes: Eigenmodes, targets: Sequence[Sequence[Cumulants]]) -> tuple[Shape, Array]:
    """`shape` fitted to the skewness that the `modes` miss, and the skewness that each channel then still lacks.

    `targets` has a list for each pairing, with the true cumulants of the pairing's reference and of its variants.
    """
    weight = shape.weight.copy()
    still_missing = np.empty(len(weight))
    for of_pairing in targets:
        channels = of_pairing[0].pairing.channels
        missed = np.concatenate([target.missed_by(modes) for target in of_pairing])
        carried = np.concatenate([shape.probed_skewness(target) for target in of_pairing])

        # Fit a factor on the third cumulant of each term that carries skewness. Further rows hold the factors near 1.
        factors = np.ones(len(shape.dof))
        free = np.flatnonzero(carried.any(axis=0))
        if len(free) > 0:
            design = np.vstack([carried[:, free], STIFFNESS * np.eye(len(free))])
            wanted = np.append(missed, np.full(len(free), STIFFNESS))
            factors[free] = lsq_linear(design, wanted, bounds=(0, LARGEST_FACTOR), method="bvls").x

        # The third cumulant goes as the cube of the weight, and a factor applies only to the share that was probed.
        weight[channels] *= np.cbrt(1 + shape.probed * (factors - 1))
        errors = np.abs(missed - carried @ factors).reshape(len(of_pairing), -1)
        still_missing[channels] = errors.max(axis=0)
    return replace(shape, weight=weight), still_missing


def _terms(scales: Scales, modes: Eigenmodes) -> Iterator[tuple[Array, Array, Array, Array]]:
    """The `weight`, `dof`, `bands` and `probed` share of each plain term, as a `Shape` holds them."""
    problem = scales.problem
    harmonics = 2 * np.arange(problem.basis.lmax + 1) + 1
    large = large_amplitude(problem)
    breaks = sorted({ell for channel in problem.channels for ell in channel.filter.ell_breaks})

    # Count the modes of the masked sky that are not exact: ``spare[pairing, (E, B), ℓ]``. An uneven mask acts like
    # fewer modes with a larger weight each, which have the same variance and more skewness.
    f_sky, unevenness = scales.f_sky_and_unevenness
    spare = np.array([_spare_share(scales, modes, pairing) for pairing in problem.pairings])
    spare *= (harmonics * f_sky / unevenness[:, None] ** 2)[:, None]

    for region_shares, mode_class in product(_region_shares(scales), mode_classes(problem)):
        # Find the pairings that have modes of this class in this region, and their degrees of freedom at each ℓ.
        shares = np.where(_has_modes(problem, mode_class), region_shares, 0)
        pairings = np.flatnonzero(shares).tolist()
        e_share = mode_class.e_share
        count = e_share * spare[pairings, E_MODES] + (1 - e_share) * spare[pairings, B_MODES]
        dofs = count * mode_class.share * shares[pairings, None] * SHARE**3

        for span in _spans(dofs, breaks):
            # A product with `average` is a mean over the span, in which each multipole counts by its number of modes.
            average = dofs[:, span].sum(axis=0) / dofs[:, span].sum()

            # The term has the degrees of freedom of the pairing with fewest modes. The others make up in weight.
            pairing_dofs = dofs[:, span].sum(axis=1)
            dof = np.round(pairing_dofs.min())
            weight = np.zeros(len(problem.channels))
            for p, pairing_dof in zip(pairings, pairing_dofs, strict=True):
                mean_f_sky = f_sky[p, span] @ average
                for_fewer_dof = np.cbrt(pairing_dof / dof)  # keeps the third cumulant, which goes as dof × weight³
                weight[problem.pairings[p].channels] = unevenness[p] / (mean_f_sky * SHARE) * for_fewer_dof
            weight *= mode_class.weight[:, span] @ average

            bands = _scale_per_band(scales, e_share, span, average, large_share=large[span] ** 2 @ average)
            probed = large[span] ** 3 @ average
            yield weight, dof, bands, probed


def _has_modes(problem: Problem, mode_class: ModeClass) -> list[bool]:
    """For each pairing, whether both its groups have modes of this class that vary."""

    def has_modes(g: int) -> bool:
        if mode_class.parity == E_MODES:
            return True
        # Only shear has B modes, and pure B modes hold nothing but noise.
        is_shear = problem.basis.groups[g].spin == 2
        is_noisy = problem.references[g].noise[0] > 0
        return is_shear and (is_noisy or mode_class.e_share > 0)

    return [has_modes(pairing.left) and has_modes(pairing.right) for pairing in problem.pairings]


def _scale_per_band(scales: Scales, e_share: float, span: slice, average: Array, large_share: Array) -> Array:
    """``scale[g, h, band]`` of a term, per unit of each band. The last band is the noise.

    The term's modes have this `e_share`, and lie in the `span` of multipoles with the weights `average`. Their
    `large_share` is on the large scales.
    """
    basis = scales.problem.basis

    # A mode of the shear holds only its E share of the signal's power. A density has no B modes to be mixed with.
    is_shear = np.array([group.spin == 2 for group in basis.groups])
    of_density = 1.0 if e_share > 0 else 0.0
    amplitudes = basis.amplitudes[:, span] * np.where(is_shear, np.sqrt(e_share), of_density)[:, None]
    signal = (amplitudes[:, None] * amplitudes * average) @ basis.hats[:, span].T
    noise = np.array([large_share, 1 - large_share]) @ scales.noise_factors
    return np.dstack([signal, np.diag(noise)])


def _spare_share(scales: Scales, modes: Eigenmodes, pairing: Pairing) -> Array:
    """``share[(E, B), ℓ]`` of the masked sky's modes that are not exact, as a mean over the pairing's sides."""
    harmonics = 2 * np.arange(scales.lmax + 1) + 1
    taken = []
    for side, g in enumerate(pairing.sides):
        taken.append(modes.taken(g, pairing.channels, side) / effective_f_sky([scales.views[g]]))
    on_large_scales = np.maximum(1 - np.array(taken) / harmonics, 0).mean(axis=0)

    # No mode of the small scales is exact.
    n_small = scales.problem.basis.lmax - scales.lmax
    return np.pad(on_large_scales, ((0, 0), (0, n_small)), constant_values=1)


def _spans(dofs: Array, breaks: Sequence[int]) -> Iterator[slice]:
    """Narrow ranges of ℓ from 2 up, in which each row of ``dofs[:, ℓ]`` adds up to one degree of freedom or more.

    As far as they can, the ranges end at the `breaks`.
    """
    if len(dofs) == 0:
        return
    dofs_below = np.pad(dofs.cumsum(axis=1), ((0, 0), (1, 0)))
    end = dofs.shape[1]
    start = 2
    while True:
        earliest_stop = max(int(np.searchsorted(row, row[start] + 1)) for row in dofs_below)
        if earliest_stop > end:  # less than one degree of freedom is left
            return
        next_break = next((ell for ell in breaks if ell > start), end)
        wanted_stop = min(int(np.ceil(start * (1 + SPAN))), next_break)
        stop = min(max(earliest_stop, wanted_stop), end)
        yield slice(start, stop)
        start = stop


def _region_shares(scales: Scales) -> Array:
    """``shares[region, pairing]`` of each pairing's variance. With one mask there is one region.

    The sky is divided by which masks cover it, since two correlations share their small modes only where both are
    measured.
    """
    weights = np.array([view.weights for view in scales.views])
    weights = weights[:, weights.any(axis=0)]
    _, region_of_pixel = np.unique(weights > 0, axis=1, return_inverse=True)

    # A pixel adds to a pairing's variance as the square of the product of its two weights.
    by_pairing = []
    for pairing in scales.problem.pairings:
        by_pairing.append(np.bincount(region_of_pixel.ravel(), (weights[pairing.left] * weights[pairing.right]) ** 2))
    variance = np.transpose(by_pairing)

    # A pairing gives up its minor regions, but never its largest. Then drop the regions that no pairing keeps.
    least = np.minimum(LEAST_SHARE * variance.sum(axis=0), variance.max(axis=0))
    variance[variance < least] = 0
    variance = variance[variance.any(axis=1)]
    return variance / safe_divisor(variance.sum(axis=0))


def _covariance_by_band(problem: Problem, traces: Array, c: Array) -> Array:
    """``cov[band, a, b]``: each band's part in the channels' covariance, for one field in each group.

    The fields have the coefficients ``c[band, g, h]``. Two bands share the term of their product equally.
    """
    n_channels = len(traces)
    extended = with_transposes(problem.channels)

    # Take the coefficients between the left fields of each two channels, and between their right fields.
    left_groups, right_groups = problem.basis.sides(extended)
    left = c[:, left_groups[:n_channels, None], left_groups]
    right = c[:, right_groups[:n_channels, None], right_groups]

    # A band is either the first of a trace's two bands, or the second.
    as_first = left * np.einsum("abxy,yab->xab", traces, right)
    as_second = right * np.einsum("abyx,yab->xab", traces, left)
    cov = (as_first + as_second) / 2

    # Isserlis's theorem has a second term, which is the first term with the channel b transposed.
    transposed = transposes(problem.channels)[:n_channels]
    cov = cov[:, :, :n_channels] + cov[:, :, transposed]
    return (cov + cov.swapaxes(1, 2)) / 2


def _perfectly_correlated(power: Array) -> Array:
    """The coefficients ``c[band, g, h]`` of perfectly correlated fields with ``power[band, g]``."""
    return np.sqrt(power[:, :, None] * power[:, None, :])


def _leading_factor(cov: Array, count: int) -> Array:
    """The matrix F of at most `count` columns for which F Fᵀ is nearest to `cov`."""
    values, vectors = np.linalg.eigh(cov)
    return (vectors * np.sqrt(np.maximum(values, 0)))[:, -count:]

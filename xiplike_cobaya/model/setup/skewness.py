"""The third cumulant of a correlation on the masked sky, and how much of it a set of modes misses.

The default split must hold not only at the reference. A chain visits spectra of other slopes, and every redshift bin
has its own ratio of signal to noise. The *variants* are the corners of that range: each representative of a pairing,
tilted both ways, and under any further spectra that a run says it can reach.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...arrays import Array
from ...sky.multipoles import nearest_positive
from ...threads import parallel_map
from ..bands import Basis
from .field import MaskedField
from .problem import Pairing, RepresentativeFields
from .scales import Scales
from .subspace import Eigenmodes

SLOPES = (-1.0, 0.35)
TILTED_RANGE = (4, 50)
"""`SLOPES` are added to that of log C_ℓ against log ℓ between these multipoles. The quadrupole then has 11 or 0.43
times the power. At fixed S8, that is about what Ω_m does in going from 0.5 to 0.15, or from 0.3 to 0.5."""
PROBES, VARIANT_PROBES = 32, 8


@dataclass(frozen=True, eq=False)
class Variant:
    """Fields with band ``coefficients[band, m, n]``: their large-scale `field`, and the variance from small scales.

    The modes of a field that is `white` have unit covariance, since they were made for it.
    """

    coefficients: Array
    field: MaskedField
    small_variance: Array
    white: bool = False


@dataclass(frozen=True, eq=False)
class Cumulants:
    """The `variance` and `third` cumulant in each channel of a `pairing`, for the fields of one `variant`."""

    pairing: Pairing
    variant: Variant
    variance: Array
    third: Array

    @property
    def cubed_sigma(self) -> Array:
        """The unit of skewness. It is infinite where nothing varies."""
        return np.where(self.variance > 0, self.variance, np.inf) ** 1.5

    def missed_by(self, modes: Eigenmodes) -> Array:
        """The skewness that `modes` leave out."""
        products = _products(self.pairing, self.variant, modes)
        return (self.third - 8 * np.einsum("ars,asr->a", products @ products, products)) / self.cubed_sigma

    def share_of(self, modes: Eigenmodes) -> Array:
        """The part of the variance that `modes` give."""
        products = _products(self.pairing, self.variant, modes)
        return 2 * np.einsum("ars,asr->a", products, products) / np.where(self.variance > 0, self.variance, np.inf)


class SkewnessProbes:
    """Estimates of the cumulants in the channels of a `pairing`, from `count` draws of the fields of a `variant`.

    For y drawn with covariance Σ and h = Σ K y, the means of (K y)·h and h·K h are tr (K Σ)² and tr (K Σ)³.
    The same draws estimate the modes' part of each, which cancels most of the scatter.
    """

    def __init__(self, scales: Scales, pairing: Pairing, variant: Variant, count: int, seed: int) -> None:
        self._scales, self._seed, self.pairing, self.variant = scales, seed, pairing, variant
        self._draws, traces = zip(*parallel_map(self._probe, range(count), label="Skewness"), strict=True)
        self._second, self._third = np.mean(traces, axis=0)

    def _probe(self, k: int) -> tuple[Array, list[list[float]]]:
        scales, field = self._scales, self.variant.field

        def times(kernel: Array, y: Array) -> Array:
            return scales.spread(kernel / len(y)) * y[::-1]

        y = field.draw(np.random.default_rng([self._seed, 2, k]), scales.lmax)
        mix, base = scales.independent_kernels[self.pairing]
        responses = np.array([field.apply(times(kernel, y)) for kernel in base])
        second, third = [], []
        for row, kernel in zip(mix, scales.kernels[self.pairing.channels], strict=True):
            h = np.tensordot(row, responses, 1)
            weighted = times(kernel, h)
            second.append(float(np.vdot(weighted, y)))
            third.append(float(np.vdot(weighted, h)))
        return y.astype(np.float32), [second, third]

    @property
    def rough_variance(self) -> Array:
        """The variance in each channel, before any modes are known to cancel its scatter."""
        return 2 * self._second + self.variant.small_variance

    def cumulants(self, modes: Eigenmodes) -> Cumulants:
        """The estimates, with the part of `modes` taken exactly."""
        sides = self.pairing.sides
        u = np.transpose([np.concatenate(list(map(modes.amplitudes, sides, y))) for y in self._draws])
        products = _products(self.pairing, self.variant, modes)
        h = products @ u
        weighted = self.pairing.joint_forms(modes.forms) @ h
        second = self._second - np.einsum("arn,rn->a", weighted, u) / len(self._draws)
        second += np.einsum("ars,asr->a", products, products)
        third = self._third - np.einsum("arn,arn->a", weighted, h) / len(self._draws)
        third += np.einsum("ars,asr->a", products @ products, products)
        return Cumulants(self.pairing, self.variant, 2 * second + self.variant.small_variance, 8 * third)


def probes_of(scales: Scales, pairing: Pairing) -> Sequence[SkewnessProbes]:
    """Of a pairing's reference, and then of its variants. The paper's split has none of those."""
    settings = scales.problem.settings
    probes = [SkewnessProbes(scales, pairing, _reference(pairing, scales), PROBES, settings.seed)]
    if settings.l_exact is not None:
        return probes
    for representative, slope in [*product(pairing.representatives, SLOPES), *product(pairing.extremes, [0.0])]:
        variant = _tilted(pairing, scales, representative, slope)
        probes.append(SkewnessProbes(scales, pairing, variant, VARIANT_PROBES, settings.seed))
    return probes


def _reference(pairing: Pairing, scales: Scales) -> Variant:
    """The pairing's reference as it is."""
    sides, representative = pairing.sides, pairing.reference
    if len(sides) == 2:
        return _tilted(pairing, scales, representative, 0)
    c, field = band_coefficients(scales.basis, sides, representative), scales.references[sides[0]]
    return Variant(c, field, scales.small_variance[pairing.channels], white=True)


def band_coefficients(basis: Basis, sides: Sequence[int], representative: RepresentativeFields) -> Array:
    """``c[band, m, n]`` as plain weighted means, which is close enough for budgets of error."""
    c = np.empty((len(basis.hats), len(sides), len(sides)))
    for (m, g), (n, h) in product(enumerate(sides), repeat=2):
        bands = basis.between(g, h)
        size = bands @ bands.sum(axis=0)
        c[:, m, n] = bands @ representative.spectra[m, n, : basis.lmax + 1] / np.where(size > 0, size, np.inf)
    return np.concatenate([nearest_positive(c), [np.diag(representative.noise)]])


def _tilted(pairing: Pairing, scales: Scales, representative: RepresentativeFields, slope: float) -> Variant:
    basis, sides = scales.problem.basis, list(enumerate(pairing.sides))
    ell = np.arange(basis.lmax + 1)
    tilt = np.hypot(ell, TILTED_RANGE[0]) / np.hypot(ell, TILTED_RANGE[1])
    c = band_coefficients(
        basis, pairing.sides, RepresentativeFields(representative.spectra * tilt**slope, representative.noise)
    )
    spectra = np.array([[c[:-1, m, n] @ basis.between(g, h) for n, h in sides] for m, g in sides])
    field = scales.field(pairing.sides, RepresentativeFields(spectra, representative.noise))
    return Variant(c, field, scales.small.variance(pairing.channels, spectra, representative.noise))


def _products(pairing: Pairing, variant: Variant, modes: Eigenmodes) -> Array:
    """Cov(u) B_a, whose eigenvalues are the weights of the modes' χ² variables."""
    forms = pairing.joint_forms(modes.forms)
    return forms if variant.white else pairing.joint_cov(modes.cov, variant.coefficients) @ forms

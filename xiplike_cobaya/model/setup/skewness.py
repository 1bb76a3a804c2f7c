"""The third cumulant of a correlation on the masked sky, and how much of that cumulant a set of modes misses.

The default split must hold not only at the reference spectra. A chain visits spectra of other slopes, and every
redshift bin has its own ratio of signal to noise. The *variants* are the corners of that range. They are the redshift
bins with most and with least signal, each made steeper and flatter. Their power at ℓ = 2 is 11 and 0.43 times as large
as before, and hardly changes above ℓ = 50. Around a reference of Ω_m = 0.3, they span about 0.1 to 0.5. Any further
spectra that a run says it can reach are variants too.

The cumulants are estimated from random draws of the fields, for each *channel*: one filter between two groups of
fields. The channels between the same two groups form a *pairing*, and share their draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from ...arrays import Array
from ...density.matrices import safe_divisor
from ...sky.multipoles import nearest_positive
from ...threads import parallel_map
from ..bands import Basis
from .field import SKEWNESS_STREAM, MaskedField
from .problem import Pairing, Problem, RepresentativeFields
from .scales import Scales
from .subspace import Eigenmodes

SLOPES = (-1.0, 0.35)
"""What the variants add to the slope of log C_ℓ against log ℓ. The quadrupole then has 11 or 0.43 times the power. At
fixed S8, this change is about what Ω_m does in going from 0.5 to 0.15, or from 0.3 to 0.5."""
SLOPED_RANGE = (4, 50)
"""The variants' slope is changed between these multipoles."""
PROBES, VARIANT_PROBES = 32, 8
"""The number of random draws for a pairing's reference, and for each of its variants."""


@dataclass(frozen=True, eq=False)
class Variant:
    """One field or two under some spectra, which have the band ``coefficients[band, m, n]``.

    `field` holds their large scales, and `small_variance` is what their small scales add to the variance in each
    channel. If the variant `is_white`, the modes were made for it, and so have unit covariance in it.
    """

    coefficients: Array
    field: MaskedField
    small_variance: Array
    is_white: bool = False


@dataclass(frozen=True, eq=False)
class Cumulants:
    """The `variance` and the `third` cumulant in each channel of a `pairing`, for the fields of one `variant`."""

    pairing: Pairing
    variant: Variant
    variance: Array
    third: Array

    @property
    def cubed_sigma(self) -> Array:
        """σ³, which turns a third cumulant into a skewness. It is infinite where nothing varies."""
        return safe_divisor(self.variance) ** 1.5

    def missed_by(self, modes: Eigenmodes) -> Array:
        """The skewness that the `modes` leave out, in each channel."""
        products = _products(self.pairing, self.variant, modes)
        return (self.third - 8 * _trace_of_cube(products)) / self.cubed_sigma

    def share_of(self, modes: Eigenmodes) -> Array:
        """The share of the variance that the `modes` give, in each channel."""
        products = _products(self.pairing, self.variant, modes)
        return 2 * _trace_of_square(products) / safe_divisor(self.variance)


class SkewnessProbes:
    """Estimates of the cumulants in the channels of a `pairing`, from `count` draws of the fields of a `variant`.

    A form yᵀ K y has the variance 2 tr (K Σ)² and the third cumulant 8 tr (K Σ)³. For y drawn with covariance Σ, and
    h = Σ K y, those two traces are the means of (K h)·y and of (K h)·h. The same draws also estimate the modes' part of
    each trace, which is known exactly. To replace this estimate by the exact part cancels most of the scatter.
    """

    def __init__(self, scales: Scales, pairing: Pairing, variant: Variant, count: int, seed: int) -> None:
        self.pairing = pairing
        self.variant = variant
        self._scales = scales
        self._seed = seed
        self._draws, traces = zip(*parallel_map(self._probe, range(count), label="Skewness"), strict=True)
        self._square_trace, self._cube_trace = np.mean(traces, axis=0)

    def _probe(self, number: int) -> tuple[Array, list[list[float]]]:
        """The draw y with this `number`, and its estimates of tr (K Σ)² and of tr (K Σ)³ in each channel."""
        scales = self._scales
        field = self.variant.field

        def times(kernel: Array, y: Array) -> Array:
            """K y. Between two fields, the symmetric form swaps the fields and halves the kernel."""
            return scales.spread(kernel / len(y)) * y[::-1]

        # Σ is costly to apply, so it is applied for the independent kernels alone.
        y = field.draw(np.random.default_rng([self._seed, SKEWNESS_STREAM, number]), scales.lmax)
        mix, base = scales.independent_kernels[self.pairing]
        responses = np.array([field.apply(times(kernel, y)) for kernel in base])

        square_traces = []
        cube_traces = []
        for row, kernel in zip(mix, scales.kernels[self.pairing.channels], strict=True):
            h = np.tensordot(row, responses, 1)
            kernel_h = times(kernel, h)
            square_traces.append(float(np.vdot(kernel_h, y)))
            cube_traces.append(float(np.vdot(kernel_h, h)))
        return y.astype(np.float32), [square_traces, cube_traces]

    @property
    def rough_variance(self) -> Array:
        """The variance in each channel, before any modes are known that could cancel the draws' scatter."""
        return 2 * self._square_trace + self.variant.small_variance

    def cumulants(self, modes: Eigenmodes) -> Cumulants:
        """The estimated cumulants, with the part of the `modes` taken exactly."""
        count = len(self._draws)

        # Repeat the estimates within the modes, for the amplitudes ``u[mode, draw]`` that the draws have.
        u = np.transpose([self._amplitudes(modes, y) for y in self._draws])
        products = _products(self.pairing, self.variant, modes)
        h = products @ u
        kernel_h = self.pairing.joint_forms(modes.forms) @ h

        # Take those estimates of the modes' part away, and put the exact part in their place.
        square_trace = self._square_trace - np.einsum("arn,rn->a", kernel_h, u) / count
        square_trace += _trace_of_square(products)
        cube_trace = self._cube_trace - np.einsum("arn,arn->a", kernel_h, h) / count
        cube_trace += _trace_of_cube(products)
        return Cumulants(self.pairing, self.variant, 2 * square_trace + self.variant.small_variance, 8 * cube_trace)

    def _amplitudes(self, modes: Eigenmodes, y: Array) -> Array:
        """The amplitudes of the `modes` in the draw `y`, for one side of the pairing after the other."""
        return np.concatenate([modes.amplitudes(g, y[side]) for side, g in enumerate(self.pairing.sides)])


def probes_of(scales: Scales, pairing: Pairing) -> Sequence[SkewnessProbes]:
    """The probes of a pairing's reference, and then the probes of each variant. The paper's split has no variants."""
    settings = scales.problem.settings
    probes = [SkewnessProbes(scales, pairing, _reference(pairing, scales), PROBES, settings.seed)]
    if settings.is_paper_split:
        return probes

    fields_and_slopes = list(product(pairing.representatives, SLOPES))
    fields_and_slopes += [(extreme, 0.0) for extreme in pairing.extremes]
    for representative, slope in fields_and_slopes:
        variant = _sloped(pairing, scales, representative, slope)
        probes.append(SkewnessProbes(scales, pairing, variant, VARIANT_PROBES, settings.seed))
    return probes


def reference_coefficients(problem: Problem, basis: Basis) -> list[Array]:
    """For each group, the coefficients ``c[band]`` of its reference field. The last band is the noise."""
    return [_band_coefficients(basis, [g], reference).ravel() for g, reference in enumerate(problem.references)]


def _band_coefficients(basis: Basis, sides: Sequence[int], representative: RepresentativeFields) -> Array:
    """``c[band, m, n]`` of the fields that represent the groups `sides`. The last band is the noise.

    The coefficients are plain weighted means and not a fit, which is close enough for budgets of error.
    """
    c = np.empty((len(basis.hats), len(sides), len(sides)))
    for (m, g), (n, h) in product(enumerate(sides), repeat=2):
        bands = basis.between(g, h)
        size = bands @ bands.sum(axis=0)
        c[:, m, n] = bands @ representative.spectra[m, n, : basis.lmax + 1] / safe_divisor(size)
    return np.concatenate([nearest_positive(c), [np.diag(representative.noise)]])


def _reference(pairing: Pairing, scales: Scales) -> Variant:
    """The pairing's reference, with its slope unchanged."""
    if len(pairing.sides) == 2:
        return _sloped(pairing, scales, pairing.reference, slope=0)
    c = _band_coefficients(scales.basis, pairing.sides, pairing.reference)
    return Variant(c, scales.references[pairing.left], scales.small_variance[pairing.channels], is_white=True)


def _sloped(pairing: Pairing, scales: Scales, representative: RepresentativeFields, slope: float) -> Variant:
    """The variant that a `representative` becomes when this `slope` is added to the slope of its spectra."""
    basis = scales.problem.basis
    noise = representative.noise
    ell = np.arange(basis.lmax + 1)
    low, high = SLOPED_RANGE
    ramp = np.hypot(ell, low) / np.hypot(ell, high)  # level below the range, as ℓ within it, and 1 above it
    c = _band_coefficients(basis, pairing.sides, RepresentativeFields(representative.spectra * ramp**slope, noise))

    # The modes' covariance is known only for sums of bands. So the draws take their spectra from the bands too.
    spectra = np.empty((len(pairing.sides), len(pairing.sides), len(ell)))
    for (m, g), (n, h) in product(enumerate(pairing.sides), repeat=2):
        spectra[m, n] = c[:-1, m, n] @ basis.between(g, h)
    field = scales.field(pairing.sides, RepresentativeFields(spectra, noise))
    return Variant(c, field, scales.small.variance(pairing.channels, spectra, noise))


def _products(pairing: Pairing, variant: Variant, modes: Eigenmodes) -> Array:
    """Cov(u) B_a for each channel a. Its eigenvalues are the weights of the modes' χ² variables."""
    forms = pairing.joint_forms(modes.forms)
    if variant.is_white:
        return forms
    return pairing.joint_cov(modes.cov, variant.coefficients) @ forms


def _trace_of_square(matrices: Array) -> Array:
    return np.einsum("ars,asr->a", matrices, matrices)


def _trace_of_cube(matrices: Array) -> Array:
    return np.einsum("ars,asr->a", matrices @ matrices, matrices)

"""What Limber's approximation misses, by the method of Fang, Krause, Eifler & MacCrann (2020, arXiv:1911.11947).

The approximation fails on large scales, where the power is linear and grows as D²(z). There, with ν = ℓ + ½,

    C_ℓ^ij = ∫ dlog k P(k) U_i(k) U_j(k),        U(k) = ∫ dlog χ u(χ) kχ J_ν(kχ),        u = W D / √χ,

and Limber's is the same with u(ν/k) for U(k). The difference of the two is added to the non-linear spectra. U is a
convolution in log χ, so it takes one Fourier transform (FFTLog; Hamilton 2000).

This is the method "FKEM" of ``pyccl.angular_cl``, and is tested against it. Here all pairs share their transforms and
the distances are the same for all cosmologies, which makes it quick enough for a chain.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import ducc0
import numpy as np
from scipy import fft, sparse
from scipy.interpolate import BSpline, make_interp_spline
from scipy.special import loggamma

from ..arrays import Array
from .lightcone import CROWDING, FINE, LINEAR_WAVENUMBERS, Background, CoarseGrid, Grid, LightCone
from .potential import potential_per_density
from .terms import BEYOND_LIMBER, POTENTIALS, TermKind, multipole_factors

FADING = 600, 1200
"""Between these multipoles, the correction goes smoothly to zero."""


class Span(NamedTuple):
    """So many distances between two `ends` in Mpc. They reach far beyond the galaxies, as the transform is periodic.

    Between the two `nearest` distances, the kernels rise smoothly from zero. What is nearer stays in Limber's
    approximation. If n(z) is above zero at z = 0, u grows without bound there. Cut off sharply, it would ring beyond
    the last wavenumber, and come back in at the first, where the power is far greater.
    """

    n_distances: int
    ends: tuple[float, float] = 0.05, 40_000
    nearest: tuple[float, float] = 0.3, 2


FINEST = Span(1440)
COARSE = {80: Span(240, (2, 25_000), (5, 25)), 200: Span(360, (1, 30_000), (3, 15)), 400: Span(720)}
"""For an emulator's grid of so many cells. The emulator chooses a grid that is good enough, with its span."""


@dataclass(frozen=True, eq=False)
class Lattice:
    """The distances χ of a `span`, evenly spaced in log χ, and the wavenumbers ν/χ of each of the multipoles `ell`."""

    span: Span
    ell: Array
    dtype: np.dtype

    @property
    def count(self) -> int:
        return self.span.n_distances

    @cached_property
    def log_distances(self) -> Array:
        first, last = np.log(self.span.ends)
        return np.linspace(first, last, self.count)

    @property
    def step(self) -> float:
        return float(self.log_distances[1] - self.log_distances[0])

    @cached_property
    def fading(self) -> Array:
        """The share of the correction that is applied at each multipole."""
        return np.sin(np.pi / 2 * np.interp(self.ell, FADING, (1, 0))) ** 2

    @cached_property
    def n_corrected(self) -> int:
        """So many of the first multipoles have a correction."""
        return int(np.count_nonzero(self.ell < FADING[1]))

    def at_wavenumbers(self, table: Array, n_nodes: int) -> Array:
        """``[..., node, χ]`` for the first multipoles, from a ``table[..., k]`` on LINEAR_WAVENUMBERS."""
        below, of_below, of_above = (own[:n_nodes] for own in self._interpolation)
        table = table.astype(self.dtype, copy=False)
        values = table.take(below, axis=-1)
        values *= of_below
        above = table.take(below + 1, axis=-1)
        values += np.multiply(above, of_above, out=above)
        return values

    @cached_property
    def responses(self) -> Array:
        """``[kind, node, frequency]``: what turns u ∝ χ^s into U at k = ν/χ, for imaginary s.

        It includes the kind's `multipole_factors`, and the 1/count of the transform back.
        """
        nu = self.ell[: self.n_corrected, None] + 0.5
        s = 2j * np.pi * fft.rfftfreq(self.count, self.step)
        density = np.exp(s * np.log(2 / nu) + 2j * loggamma((nu + 1 + s) / 2).imag)
        over_square = density / ((nu - 1 + s) * (nu + 1 - s))
        special = {TermKind.DISTORTION: (0.25 - s**2) * over_square}
        special |= dict.fromkeys((TermKind.SHEAR, TermKind.CONVERGENCE), nu**2 * over_square)
        plain = np.array([special.get(kind, density) for kind in TermKind])
        factors = multipole_factors(self.ell, tuple(TermKind))[:, : self.n_corrected, None]
        return (plain * factors / self.count).astype(np.result_type(self.dtype, np.complex64))

    @cached_property
    def _interpolation(self) -> tuple[Array, Array, Array]:
        """For each ``[node, χ]``: the entry of a table just below its wavenumber, and the shares of that and the next.

        The table is constant below its first wavenumber, and zero beyond its last.
        """
        log_k, known = np.log(self.ell + 0.5)[:, None] - self.log_distances, np.log(LINEAR_WAVENUMBERS)
        place = np.interp(log_k, known, np.arange(len(known)))
        below, is_known = np.minimum(place.astype(int), len(known) - 2), log_k <= known[-1]
        shares = is_known * np.array([1 + below - place, place - below])
        return below, *shares.astype(self.dtype)


@lru_cache(8)
def _lattice(grid: Grid, ell: bytes, dtype: np.dtype) -> Lattice:
    span = COARSE.get(grid.cells, FINEST) if isinstance(grid, CoarseGrid) else FINEST
    return Lattice(span, np.frombuffer(ell), dtype)


class Integrals:
    """Both forms of the integral over the linear power, for the ``kernels[..., term, cell]`` of these `kinds`.

    Two shears get nothing from either form, so they are the same beside lenses as alone.
    """

    def __init__(self, cone: LightCone, kernels: Array, kinds: Sequence[TermKind]) -> None:
        assert cone.linear is not None
        self._cone, self._linear, self._kinds = cone, cone.linear, kinds
        self._lattice = lattice = _lattice(cone.background.grid, cone.ell.astype(float).tobytes(), cone.power.dtype)

        # The mean over a step damps the short waves of u, by a factor that is known.
        means = _step_means(cone.background, kernels, kinds, lattice)
        self._waves = fft.rfft(means) / np.sinc(fft.rfftfreq(lattice.count)).astype(lattice.dtype)

        measure = (lattice.step * lattice.fading[: lattice.n_corrected, None]).astype(lattice.dtype)
        self._power = measure * lattice.at_wavenumbers(cone.linear, lattice.n_corrected)
        self.batch = np.broadcast_shapes(means.shape[:-2], cone.linear.shape[:-1])

    def in_limber(self, terms: Sequence[int]) -> Array:
        """``cl[..., pair, node]`` that is to be added to Limber's spectra of each pair t ≤ u of these `terms`."""
        lattice, kinds = self._lattice, [self._kinds[t] for t in terms]
        first, second = np.triu_indices(len(terms))
        u = fft.irfft(self._waves[..., terms, :], lattice.count)
        change = np.zeros((*self.batch, len(first), len(lattice.ell)), lattice.dtype)

        def products(pairs: Array) -> Array:
            return u.take(first[pairs], axis=-2) * u.take(second[pairs], axis=-2)

        # Take off what Limber's approximation makes of the linear power.
        is_shear, is_left_out = _among(kinds, TermKind.SHEAR), _among(kinds, *BEYOND_LIMBER)
        is_replaced = ~(is_shear[first] & is_shear[second] | is_left_out[first] | is_left_out[second])
        change[..., is_replaced, : lattice.n_corrected] = -(products(is_replaced) @ self._power.mT)

        # On small scales the potential's terms go on in Limber's approximation, as the others do.
        if (is_potential := _among(kinds, *POTENTIALS)).any():
            power = lattice.at_wavenumbers(self._linear, len(lattice.ell))
            small_scales = lattice.step * (1 - lattice.fading[:, None]) * power
            potentials_in_pair = is_potential[first].astype(int) + is_potential[second]
            for count in (1, 2):
                pairs = potentials_in_pair == count
                change[..., pairs, :] += products(pairs) @ (small_scales * self._per_density**count).mT
        return change

    def exact(self, weights: Array, field_of: Array) -> Array:
        """``cl[..., node, i, j]`` of fields that are sums of terms. Term t adds to the field ``field_of[t]``.

        Each term has its ``weight[..., t]``. One row's transforms fill the processor's cache, so rows take turns.
        """
        lattice, n_fields = self._lattice, field_of.max() + 1
        batch = np.broadcast_shapes(self.batch, weights.shape[:-1])
        waves = _rows(self._waves * weights[..., None].astype(lattice.dtype), batch)
        power = _rows(self._power, batch)
        is_potential = _among(self._kinds, *POTENTIALS)
        of_matter = _Transform(lattice, self._kinds, field_of, ~is_potential)
        of_potential = _Transform(lattice, self._kinds, field_of, is_potential) if is_potential.any() else None

        # The sources come first. Only the columns of the lenses are computed.
        sources = self._kinds.count(TermKind.SHEAR)
        columns = np.empty((len(waves), lattice.n_corrected, n_fields, n_fields - sources), lattice.dtype)
        weighted = np.empty((n_fields - sources, lattice.n_corrected, lattice.count), lattice.dtype)
        for row in range(len(waves)):
            transforms = of_matter(waves[row])
            if of_potential is not None:
                transforms += of_potential(waves[row]) * _rows(self._per_density, batch)[row, : lattice.n_corrected]
            np.multiply(transforms[sources:], power[row], out=weighted)
            np.matmul(transforms.swapaxes(0, 1), weighted.transpose(1, 2, 0), out=columns[row])

        cl = np.zeros((len(waves), len(lattice.ell), n_fields, n_fields), lattice.dtype)
        corrected, of_lenses = cl[:, : lattice.n_corrected], columns[..., sources:, :]
        corrected[..., sources:], corrected[..., sources:, :] = columns, columns.mT
        corrected[..., sources:, sources:] = (of_lenses + of_lenses.mT) / 2
        return cl.reshape(*batch, *cl.shape[1:])

    @cached_property
    def of_terms(self) -> Array:
        """`exact` with each term as a field of its own."""
        return self.exact(np.ones(len(self._kinds)), np.arange(len(self._kinds)))

    @cached_property
    def _per_density(self) -> Array:
        """``[..., node, χ]``: the primordial potential over the density."""
        ratio = self._lattice.at_wavenumbers(potential_per_density(self._cone), len(self._lattice.ell))
        ratio[..., self._lattice.ell == 0, :] = 0  # the monopole diverges, and the integral constraint removes it
        return ratio


class _Transform:
    """Turns one row's ``waves[term, frequency]`` of u into the ``U[field, node, χ]`` of the `chosen` terms.

    Each call writes into the same arrays, since to get new memory would take longer than the transforms do.
    """

    def __init__(self, lattice: Lattice, kinds: Sequence[TermKind], field_of: Array, chosen: Array) -> None:
        self._terms = [(t, field_of[t], lattice.responses[kinds[t].value]) for t in np.flatnonzero(chosen).tolist()]
        self._term = np.empty_like(lattice.responses[0])
        self._waves = np.zeros((field_of.max() + 1, *self._term.shape), self._term.dtype)
        self._values = np.empty((*self._waves.shape[:2], lattice.count), lattice.dtype)

    def __call__(self, waves: Array) -> Array:
        begun = set()
        for t, field, response in self._terms:
            if field in begun:
                self._waves[field] += np.multiply(response, waves[t], out=self._term)
            else:
                np.multiply(response, waves[t], out=self._waves[field])
                begun.add(field)
        return ducc0.fft.c2r(self._waves, axes=(2,), lastsize=self._values.shape[2], forward=False, out=self._values)


def _among(kinds: Sequence[TermKind], *chosen: TermKind) -> Array:
    return np.array([kind in chosen for kind in kinds])


def _rows(matrices: Array, batch: tuple[int, ...]) -> Array:
    """One of the `matrices` for each row of a `batch`, or for the one point."""
    return np.broadcast_to(matrices, (*(batch or (1,)), *matrices.shape[-2:]))


def _step_means(background: Background, kernels: Array, kinds: Sequence[TermKind], lattice: Lattice) -> Array:
    """``u[..., term, χ]``, as its mean over each step of the lattice. So a narrow kernel keeps its area."""
    # What each cell holds of W D. A distortion goes with the rate of growth, and a potential does not grow.
    growth = background.growth[..., None, :]
    rate = -np.gradient(np.log(growth, dtype=float), np.log1p(background.grid.z, dtype=float), axis=-1)
    amounts = kernels * background.depth[..., None, :].astype(float)
    amounts *= np.where(_among(kinds, *POTENTIALS)[:, None], 1, growth)
    amounts[..., _among(kinds, TermKind.DISTORTION), :] *= rate
    amounts[~np.isfinite(amounts)] = 0

    # The differences of the kernel's integral are what each step holds.
    log_edges = np.append(lattice.log_distances - lattice.step / 2, lattice.log_distances[-1] + lattice.step / 2)
    held = np.diff(_integral_at(np.exp(log_edges), amounts, background))
    rise = np.sin(np.pi / 2 * np.interp(lattice.log_distances, np.log(lattice.span.nearest), (0, 1))) ** 2
    return (held * (rise * np.exp(-1.5 * lattice.log_distances) / lattice.step)).astype(lattice.dtype)


def _integral_at(distances: Array, amounts: Array, background: Background) -> Array:
    """The sum of ``amounts[..., term, cell]`` up to each of the `distances`, by a spline in the number of cells."""
    knots, to_coefficients = _integrating_spline(background.grid)
    batch, n_terms = amounts.shape[:-2], amounts.shape[-2]
    coefficients = (amounts.reshape(-1, amounts.shape[-1]) @ to_coefficients).reshape(-1, n_terms, FINE.cells + 1)

    # How many of the finest cells lie within each distance. Near the observer, χ goes as a power of that number.
    ends = np.cumsum(background.grid.refined(background.depth), axis=-1, dtype=float)
    ends = np.broadcast_to(ends, (*batch, FINE.cells)).reshape(-1, FINE.cells) ** (1 / CROWDING)
    wanted, numbers = distances ** (1 / CROWDING), np.arange(FINE.cells + 1)
    cells_within = np.array([np.interp(wanted, np.append(0, row), numbers) for row in ends])

    # One sparse matrix evaluates the splines of all rows.
    design = BSpline.design_matrix(cells_within.ravel(), knots, 3)
    columns = design.indices.reshape(len(ends), -1) + len(numbers) * np.arange(len(ends))[:, None]
    shape = cells_within.size, len(ends) * len(numbers)
    of_all_rows = sparse.csr_array((design.data, columns.ravel(), design.indptr), shape)
    values = of_all_rows @ coefficients.mT.reshape(-1, n_terms)
    return values.reshape(*batch, len(distances), n_terms).mT


@cache
def _integrating_spline(grid: Grid) -> tuple[Array, Array]:
    """The knots of a spline through the running sum over the finest cells, and ``[cell, coefficient]``."""
    running_sums = np.pad(np.cumsum(grid.refined(np.eye(grid.cells)), axis=1), ((0, 0), (1, 0)))
    spline = make_interp_spline(np.arange(FINE.cells + 1), running_sums.T)
    return spline.t, spline.c.T

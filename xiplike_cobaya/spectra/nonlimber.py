"""What Limber's approximation misses, by the method of Fang, Krause, Eifler & MacCrann (2020, arXiv:1911.11947).

Limber's approximation neglects the modes along the line of sight, and so fails for a narrow bin at large angles. On
those scales the power is linear, and is taken to grow at one rate for all wavenumbers, as D²(z). For fields with the
kernels W, and with ν = ℓ + ½, the exact spectrum is then::

    C_ℓ^ij = ∫ dlog k P(k) U_i(k) U_j(k),        U(k) = ∫ dlog χ u(χ) kχ J_ν(kχ),        u = W D / √χ

Limber's spectrum is the same with u(ν/k) in the place of U(k). The difference of the two is added to each non-linear
spectrum that involves a lens, and the spectra among the sources stay as they are. This correction fades between ℓ = 600
and 1200. U is a convolution in log χ, so it takes one Fourier transform (FFTLog; Hamilton 2000).

Lenses within 2 Mpc of the observer stay in Limber's approximation. If n(z) peaks at z = 0, that lowers the monopole by
up to 5%.

This is the method "FKEM" of ``pyccl.angular_cl``, and is tested against it. The power and the growth are CCL's and
CAMB's, but the integrals are this package's. ``pyccl.angular_cl`` takes 0.03 s or more for each pair of fields, and a
chain needs all pairs at every step. Here all pairs share their transforms, and the distances are the same for all
cosmologies.
"""

from collections.abc import Callable, Sequence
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
    """The distances at which the kernels are transformed: `n_distances` of them, between two `ends` in Mpc.

    The ends lie far beyond the galaxies, since the transform is periodic.

    Between the two `nearest` distances, the kernels rise smoothly from zero, and what is nearer stays in Limber's
    approximation. The reason is that u grows without bound towards z = 0 if n(z) is above zero there. If u were cut off
    sharply, it would ring beyond the last wavenumber and come back in at the first, where the power is far greater.
    """

    n_distances: int
    ends: tuple[float, float] = 0.05, 40_000
    nearest: tuple[float, float] = 0.3, 2


FINEST = Span(1440)
"""The span of the true theory."""
COARSE = {80: Span(240, (2, 25_000), (5, 25)), 200: Span(360, (1, 30_000), (3, 15)), 400: Span(720)}
"""The span for an emulator's grid of so many cells. The emulator judges each grid together with its span."""


@dataclass(frozen=True, eq=False)
class Lattice:
    """The distances χ of a `span`, evenly spaced in log χ, and the wavenumbers ν/χ of each of the multipoles `ell`.

    It holds all that does not depend on the cosmology, in the precision `dtype`.
    """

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
        """The step in log χ."""
        return float(self.log_distances[1] - self.log_distances[0])

    @cached_property
    def fading(self) -> Array:
        """The share of the correction that is applied at each multipole."""
        return _smooth_step(np.interp(self.ell, FADING, (1, 0)))

    @cached_property
    def n_corrected(self) -> int:
        """The number of multipoles that have a correction. They are the first ones."""
        return int(np.count_nonzero(self.ell < FADING[1]))

    def at_wavenumbers(self, table: Array, n_nodes: int) -> Array:
        """A ``table[..., k]`` on LINEAR_WAVENUMBERS as ``values[..., node, χ]``, for the first `n_nodes` multipoles."""
        below, share_of_below, share_of_above = (array[:n_nodes] for array in self._interpolation)
        table = table.astype(self.dtype, copy=False)
        values = table.take(below, axis=-1)
        values *= share_of_below
        from_above = table.take(below + 1, axis=-1)
        from_above *= share_of_above
        values += from_above
        return values

    @cached_property
    def responses(self) -> Array:
        """``responses[kind, node, frequency]``: the factor that turns a wave u ∝ χ^s into U at k = ν/χ.

        The exponent s is imaginary, so that u is a wave in log χ. The factor includes the kind's `multipole_factors`,
        and the 1/count of the transform back.
        """
        nu = self.ell[: self.n_corrected, None] + 0.5
        s = 2j * np.pi * fft.rfftfreq(self.count, self.step)

        # The integral of a power law times the Bessel function, and times the Bessel function over (kχ)².
        of_bessel = np.exp(s * np.log(2 / nu) + 2j * loggamma((nu + 1 + s) / 2).imag)
        over_square = of_bessel / ((nu - 1 + s) * (nu + 1 - s))

        # Each kind of term has a function of its own, as `TermKind` says.
        of_lensing = nu**2 * over_square
        of_kind = {
            TermKind.DENSITY: of_bessel,
            TermKind.SHEAR: of_lensing,
            TermKind.CONVERGENCE: of_lensing,
            TermKind.DISTORTION: (0.25 - s**2) * over_square,
            TermKind.POTENTIAL: of_bessel,
            TermKind.BIASED_POTENTIAL: of_bessel,
        }
        responses = np.array([of_kind[kind] for kind in TermKind])
        factors = multipole_factors(self.ell, tuple(TermKind))[:, : self.n_corrected, None]
        return (responses * factors / self.count).astype(np.result_type(self.dtype, np.complex64))

    @cached_property
    def _interpolation(self) -> tuple[Array, Array, Array]:
        """Three arrays ``[node, χ]``: a table's entry just below the wavenumber, its share, and the next one's share.

        The table is taken to be constant below its first wavenumber, and zero beyond its last.
        """
        log_k = np.log(self.ell + 0.5)[:, None] - self.log_distances
        tabulated = np.log(LINEAR_WAVENUMBERS)
        place = np.interp(log_k, tabulated, np.arange(len(tabulated)))
        below = np.minimum(place.astype(int), len(tabulated) - 2)

        is_within = log_k <= tabulated[-1]
        share_of_below = np.where(is_within, 1 + below - place, 0.0)
        share_of_above = np.where(is_within, place - below, 0.0)
        return below, share_of_below.astype(self.dtype), share_of_above.astype(self.dtype)


@lru_cache(8)
def _lattice(grid: Grid, ell: bytes, dtype: np.dtype) -> Lattice:
    """The lattice for a `grid`. The multipoles come as bytes, since a cached function cannot take an array."""
    span = COARSE.get(grid.cells, FINEST) if isinstance(grid, CoarseGrid) else FINEST
    return Lattice(span, np.frombuffer(ell), dtype)


class Integrals:
    """The exact integral over the linear power and Limber's form of it, for the ``kernels[..., term, cell]``.

    The terms are of these `kinds`. A pair of two shears gets nothing from either form, so the spectra of shear are the
    same beside lenses as alone. The attribute `batch` is the shape of the batch, which is empty for one point.
    """

    def __init__(self, cone: LightCone, kernels: Array, kinds: Sequence[TermKind]) -> None:
        assert cone.linear is not None
        self._cone = cone
        self._linear = cone.linear
        self._kinds = kinds
        self._lattice = lattice = _lattice(cone.background.grid, cone.ell.astype(float).tobytes(), cone.power.dtype)

        # Write each term's u as a sum of waves in log χ. The mean over a step damps the short waves, so undo that.
        means = _step_means(cone.background, kernels, kinds, lattice)
        damping = np.sinc(fft.rfftfreq(lattice.count)).astype(lattice.dtype)
        self._waves = fft.rfft(means) / damping

        # The linear power at each node and distance, times the step in log k and the fading of the correction.
        measure = (lattice.step * lattice.fading[: lattice.n_corrected, None]).astype(lattice.dtype)
        self._power = measure * lattice.at_wavenumbers(cone.linear, lattice.n_corrected)
        self.batch = np.broadcast_shapes(means.shape[:-2], cone.linear.shape[:-1])

    def in_limber(self, terms: Sequence[int]) -> Array:
        """The change ``cl[..., pair, node]`` to Limber's sum, for each pair i ≤ j of the `terms` with these numbers."""
        lattice = self._lattice
        kinds = [self._kinds[term] for term in terms]
        i, j = np.triu_indices(len(terms))
        u = fft.irfft(self._waves[..., terms, :], lattice.count)
        change = np.zeros((*self.batch, len(i), len(lattice.ell)), lattice.dtype)

        def products(pairs: Array) -> Array:
            return u.take(i[pairs], axis=-2) * u.take(j[pairs], axis=-2)

        # Take off what Limber's approximation makes of the linear power, in the pairs that have it and have a lens.
        is_shear = _among(kinds, TermKind.SHEAR)
        is_in_limber = ~_among(kinds, *BEYOND_LIMBER)
        is_replaced = is_in_limber[i] & is_in_limber[j] & ~(is_shear[i] & is_shear[j])
        change[..., is_replaced, : lattice.n_corrected] = -(products(is_replaced) @ self._power.mT)

        # On small scales the potential's terms go on in Limber's approximation, as the others do.
        is_potential = _among(kinds, *POTENTIALS)
        if is_potential.any():
            power = lattice.at_wavenumbers(self._linear, len(lattice.ell))
            small_scales = lattice.step * (1 - lattice.fading[:, None]) * power
            has_one = is_potential[i] != is_potential[j]
            has_two = is_potential[i] & is_potential[j]
            change[..., has_one, :] += products(has_one) @ (small_scales * self._potential_per_density).mT
            change[..., has_two, :] += products(has_two) @ (small_scales * self._potential_per_density**2).mT
        return change

    def exact(self, weights: Array, field_of_term: Array) -> Array:
        """The exact integrals ``cl[..., node, i, j]`` of fields that are sums of terms.

        Each term adds to the field ``field_of_term[term]``, with its ``weights[..., term]``.
        """
        lattice = self._lattice
        n_corrected = lattice.n_corrected
        batch = np.broadcast_shapes(self.batch, weights.shape[:-1])
        waves = _each_row(self._waves * weights[..., None].astype(lattice.dtype), batch)
        power = _each_row(self._power, batch)

        # The terms that follow the potential are transformed apart from those that follow the matter.
        is_potential = _among(self._kinds, *POTENTIALS)
        of_matter = _transformer(lattice, self._kinds, field_of_term, ~is_potential)
        of_potential = _transformer(lattice, self._kinds, field_of_term, is_potential) if is_potential.any() else None

        # The sources come first, and only the lenses' columns of each matrix are needed.
        n_fields = field_of_term.max() + 1
        n_sources = self._kinds.count(TermKind.SHEAR)
        n_lenses = n_fields - n_sources
        lenses = slice(n_sources, None)
        columns = np.empty((len(waves), n_corrected, n_fields, n_lenses), lattice.dtype)
        lenses_times_power = np.empty((n_lenses, n_corrected, lattice.count), lattice.dtype)

        # Integrate U_i P U_j over log k. One row's transforms fill the processor's cache, so the rows take turns.
        for row in range(len(waves)):
            transforms = of_matter(waves[row])
            if of_potential is not None:
                per_density = _each_row(self._potential_per_density, batch)[row, :n_corrected]
                transforms += of_potential(waves[row]) * per_density
            np.multiply(transforms[lenses], power[row], out=lenses_times_power)
            np.matmul(transforms.swapaxes(0, 1), lenses_times_power.transpose(1, 2, 0), out=columns[row])

        # Fill the symmetric matrices from those columns.
        cl = np.zeros((len(waves), len(lattice.ell), n_fields, n_fields), lattice.dtype)
        corrected = cl[:, :n_corrected]
        corrected[..., :, lenses] = columns
        corrected[..., lenses, :] = columns.mT
        among_lenses = columns[..., lenses, :]
        corrected[..., lenses, lenses] = (among_lenses + among_lenses.mT) / 2
        return cl.reshape(*batch, *cl.shape[1:])

    @cached_property
    def of_terms(self) -> Array:
        """What `exact` gives if each term is a field of its own, with a weight of 1."""
        n_terms = len(self._kinds)
        return self.exact(np.ones(n_terms), np.arange(n_terms))

    @cached_property
    def _potential_per_density(self) -> Array:
        """``ratio[..., node, χ]``: the primordial potential over the density."""
        ratio = self._lattice.at_wavenumbers(potential_per_density(self._cone), len(self._lattice.ell))
        ratio[..., self._lattice.ell == 0, :] = 0  # the monopole diverges, and the integral constraint removes it
        return ratio


def _transformer(
    lattice: Lattice, kinds: Sequence[TermKind], field_of_term: Array, is_chosen: Array
) -> Callable[[Array], Array]:
    """A function that turns one row's ``waves[term, frequency]`` of u into ``U[field, node, χ]`` of the chosen terms.

    Each call writes into the same arrays, since to get new memory would take longer than the transforms do.
    """
    chosen = np.flatnonzero(is_chosen).tolist()
    terms = [(term, field_of_term[term], lattice.responses[kinds[term].value]) for term in chosen]

    n_fields = field_of_term.max() + 1
    n_distances = lattice.count
    term_waves = np.empty_like(lattice.responses[0])
    field_waves = np.zeros((n_fields, *term_waves.shape), term_waves.dtype)
    values = np.empty((n_fields, lattice.n_corrected, n_distances), lattice.dtype)

    def transform(waves: Array) -> Array:
        # Add up the waves of U for each field. A field's first term overwrites what the last call left.
        begun = set()
        for term, field, response in terms:
            if field in begun:
                field_waves[field] += np.multiply(response, waves[term], out=term_waves)
            else:
                np.multiply(response, waves[term], out=field_waves[field])
                begun.add(field)
        return ducc0.fft.c2r(field_waves, axes=(2,), lastsize=n_distances, forward=False, out=values)

    return transform


def _among(kinds: Sequence[TermKind], *chosen: TermKind) -> Array:
    """Whether each of the `kinds` is one of the `chosen` kinds."""
    return np.array([kind in chosen for kind in kinds])


def _each_row(matrices: Array, batch: tuple[int, ...]) -> Array:
    """The `matrices` as ``[row, :, :]``, with one for each row of a `batch`. A single point counts as one row."""
    rows = batch or (1,)
    return np.broadcast_to(matrices, (*rows, *matrices.shape[-2:]))


def _smooth_step(share: Array) -> Array:
    """A curve that goes from 0 to 1 as the `share` does, and is flat at both ends."""
    return np.sin(np.pi / 2 * share) ** 2


def _step_means(background: Background, kernels: Array, kinds: Sequence[TermKind], lattice: Lattice) -> Array:
    """``u[..., term, χ]``, as its mean over each step of the lattice. So even a narrow kernel keeps its area."""
    # What each cell holds of W D. A potential does not grow, and a distortion also goes with the rate of growth.
    growth = background.growth[..., None, :]
    growth_rate = -np.gradient(np.log(growth, dtype=float), np.log1p(background.grid.z, dtype=float), axis=-1)
    amounts = kernels * background.depth[..., None, :].astype(float)
    amounts *= np.where(_among(kinds, *POTENTIALS)[:, None], 1, growth)
    amounts[..., _among(kinds, TermKind.DISTORTION), :] *= growth_rate
    amounts[~np.isfinite(amounts)] = 0

    # What each step holds is the difference of the kernel's integral between the step's two edges.
    log_distances = lattice.log_distances
    log_edges = np.append(log_distances - lattice.step / 2, log_distances[-1] + lattice.step / 2)
    in_steps = np.diff(_integral_at(np.exp(log_edges), amounts, background))

    # Divide by the step's depth, χ times its width in log χ, and by the √χ of u. Leave out what is nearest.
    rise = _smooth_step(np.interp(log_distances, np.log(lattice.span.nearest), (0, 1)))
    to_mean = rise * np.exp(-1.5 * log_distances) / lattice.step
    return (in_steps * to_mean).astype(lattice.dtype)


def _integral_at(distances: Array, amounts: Array, background: Background) -> Array:
    """``integral[..., term, distance]``: the sum of ``amounts[..., term, cell]`` up to each of the `distances`.

    The running sum is interpolated by a cubic spline, whose variable is the number of the finest cells so far.
    """
    batch = amounts.shape[:-2]
    n_terms, n_cells = amounts.shape[-2:]
    n_coefficients = FINE.cells + 1
    knots, to_coefficients = _integrating_spline(background.grid)
    coefficients = (amounts.reshape(-1, n_cells) @ to_coefficients).reshape(-1, n_terms, n_coefficients)

    # The distance to the far edge of each of the finest cells, for each row.
    far_edges = np.cumsum(background.grid.refined(background.depth), axis=-1, dtype=float)
    far_edges = np.broadcast_to(far_edges, (*batch, FINE.cells)).reshape(-1, FINE.cells)
    n_rows = len(far_edges)

    # How many of those cells lie within each distance. Near the observer, χ goes as a power of that number. So it is
    # a root of χ that is interpolated linearly.
    edge_roots = far_edges ** (1 / CROWDING)
    wanted_roots = distances ** (1 / CROWDING)
    cell_counts = np.arange(FINE.cells + 1)
    cells_within = np.array([np.interp(wanted_roots, np.append(0, roots), cell_counts) for roots in edge_roots])

    # One sparse matrix evaluates the splines of all the rows. Each row has a block of its columns.
    design = BSpline.design_matrix(cells_within.ravel(), knots, 3)
    columns = design.indices.reshape(n_rows, -1) + n_coefficients * np.arange(n_rows)[:, None]
    shape = cells_within.size, n_rows * n_coefficients
    of_all_rows = sparse.csr_array((design.data, columns.ravel(), design.indptr), shape)
    values = of_all_rows @ coefficients.mT.reshape(-1, n_terms)
    return values.reshape(*batch, len(distances), n_terms).mT


@cache
def _integrating_spline(grid: Grid) -> tuple[Array, Array]:
    """The knots of a spline through the running sum over the finest cells, and a matrix ``[cell, coefficient]``.

    The matrix turns the amounts in the cells of the `grid` into the spline's coefficients.
    """
    running_sums = np.cumsum(grid.refined(np.eye(grid.cells)), axis=1)
    from_zero = np.pad(running_sums, ((0, 0), (1, 0)))
    spline = make_interp_spline(np.arange(FINE.cells + 1), from_zero.T)
    return spline.t, spline.c.T

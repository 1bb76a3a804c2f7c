"""The light cone: all that the galaxies' spectra need of a cosmology, on a grid in redshift.

In Limber's approximation the spectrum of two fields with the kernels W is a sum over the grid's *cells*::

    C_ℓ^ij = Σ_cell (Δχ W_i W_j / χ²) P((ℓ + ½)/χ, z) = Σ_cell weight^ij power_ℓ

In a curved space, the distance across the line of sight f_K(χ) takes the place of χ in both denominators.

The true theory has the power in each of 400 cells. An emulator has a ``CoarseGrid``, with far fewer numbers. It holds
the power only for a few *slabs*, each of which spans many cells.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, ClassVar, Self

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline

from ..arrays import Array
from ..batches import column, select
from ..errors import CosmologyError
from .curvature import FAR_SIDE, transverse_distance, transverse_slope

Z_MAX = 7.0
"""The redshift at which the light cone ends."""
FINEST_CELLS = 400
"""The number of cells in the grid of the true theory."""
CROWDING = 1.6
"""log(1 + z) goes as this power of a cell's number. So the cells crowd at low z, where the low ℓ come from."""
REDSHIFTS = np.expm1(np.log1p(Z_MAX) * np.linspace(0, 1, 2 * FINEST_CELLS + 1) ** CROWDING)
"""The edges and centres of the finest cells, in turn."""
SCALE_FACTORS = np.geomspace(1 / (1 + Z_MAX), 1, 16)
"""The scale factors at which the matter power is computed."""
LINEAR_WAVENUMBERS = np.geomspace(1e-5, 10, 768)
"""The wavenumbers in 1/Mpc at which a light cone holds today's linear power."""
CELLS_PER_SLAB = 4
"""The one-loop spectra of `tatt` are smooth, so the finest grid looks them up once for each slab of this many cells."""
FARTHEST_ANGLE = 0.9 * np.pi
"""The largest √K χ that the light cone may reach in a closed universe. At π all the lines of sight meet again."""


@dataclass(frozen=True)
class Grid:
    """The finest grid of `cells`. A grid holds the power for each of its `slabs`, which here are simply the cells."""

    cells: int = FINEST_CELLS
    slabs: int = FINEST_CELLS
    dtype: ClassVar[type] = np.float64

    @cached_property
    def redshifts(self) -> Array:
        """The cells' edges and centres, in turn."""
        return REDSHIFTS[:: FINEST_CELLS // self.cells]

    @cached_property
    def edges(self) -> Array:
        return self.redshifts[::2]

    @cached_property
    def z(self) -> Array:
        """The cells' centres."""
        return self.redshifts[1::2].astype(self.dtype)

    @property
    def loop_slabs(self) -> int:
        """The number of slabs for which the one-loop spectra are held."""
        return self.cells // CELLS_PER_SLAB

    def fold(self, weights: Array) -> Array:
        """Turn ``weights[..., cell]`` into the ``weights[..., slab]`` that multiply the power."""
        return weights

    def fold_loops(self, weights: Array) -> Array:
        """Turn ``weights[..., cell]`` into the ``weights[..., slab]`` that multiply the one-loop spectra."""
        sums = weights.reshape(-1, CELLS_PER_SLAB) @ np.ones(CELLS_PER_SLAB)
        return sums.reshape(*weights.shape[:-1], -1)

    def refined(self, amounts: Array) -> Array:
        """``amounts[..., cell]``, such as depths, shared out among the finest cells."""
        return amounts


FINE = Grid()


@dataclass(frozen=True)
class CoarseGrid(Grid):
    """A grid with fewer cells, with the power summed over a few overlapping slabs, and in single precision.

    The slabs are cubic B-splines. Writing the weights as the sum of slabs that fits them best turns the sum over cells
    into a sum over slabs. Its error is the *product* of what the slabs miss of the weights and what they miss of the
    power, so it is small even where one of the two has wiggles.
    """

    dtype: ClassVar[type] = np.float32

    @property
    def loop_slabs(self) -> int:
        return self.slabs

    def fold(self, weights: Array) -> Array:
        folded = weights.reshape(-1, self.cells) @ self._cells_to_slabs
        return folded.reshape(*weights.shape[:-1], self.slabs)

    def fold_loops(self, weights: Array) -> Array:
        return self.fold(weights)

    def refined(self, amounts: Array) -> Array:
        return (amounts @ interpolation(self.cells, FINE.cells)) * (self.cells / FINE.cells)

    def coarsened(self, cone: "LightCone") -> "LightCone":
        """A light cone of the finest grid, moved to this grid."""
        # The background is interpolated to the coarse cells' centres. Each of them is as deep as several fine cells.
        fine = cone.background
        to_centres = interpolation(FINE.cells, self.cells)
        fine_per_coarse = FINE.cells // self.cells
        background = replace(
            fine,
            grid=self,
            distance=fine.distance @ to_centres,
            depth=(fine_per_coarse * fine.depth) @ to_centres,
            growth=fine.growth @ to_centres,
        )

        # The spectra are summed over each slab.
        power = self._slab_shapes.T @ cone.power
        loops = None if cone.loops is None else FINE.fold_loops(self._slab_shapes.T) @ cone.loops
        return replace(cone, background=background, power=power, loops=loops)

    @cached_property
    def _slab_shapes(self) -> Array:
        """``shapes[finest cell, slab]``: the height of each slab's B-spline in each of the finest cells."""
        degree = 3
        knots = np.pad(np.linspace(0, 1, self.slabs - degree + 1), degree, mode="edge")
        return BSpline.design_matrix(_centres(FINE.cells), knots, degree).toarray()

    @cached_property
    def _cells_to_slabs(self) -> Array:
        """``[cell, slab]``: it interpolates weights to the finest cells, and fits the slabs to them there."""
        slabs_from_cells = np.linalg.pinv(self._slab_shapes) @ interpolation(FINE.cells, self.cells)
        return slabs_from_cells.T.astype(self.dtype, order="C")


@cache
def interpolation(given: int, wanted: int) -> Array:
    """``[given, wanted]``: the weights of a cubic spline, from the centres of one number of cells to another's."""
    spline = make_interp_spline(_centres(given), np.eye(given))
    return spline(_centres(wanted)).T


def _centres(cells: int) -> Array:
    """The centres of the `cells`, if they are equal steps from 0 to 1."""
    return (np.arange(cells) + 0.5) / cells


@dataclass(frozen=True, eq=False)
class Background:
    """The geometry and the growth along the light cone.

    The comoving `distance` to each cell, the cell's `depth` Δχ and the `growth` factor there are arrays
    ``[..., cell]``, with lengths in Mpc. `hubble` is H₀/c in 1/Mpc, and `curvature` is K in 1/Mpc².
    """

    grid: Grid
    distance: Array
    depth: Array
    growth: Array
    omega_m: Any
    hubble: Any
    curvature: Any

    @classmethod
    def at_redshifts(cls, distance: Array, growth: Array, omega_m: float, hubble: float, curvature: float) -> Self:
        """The background on the finest grid, from the `distance` and the `growth` at REDSHIFTS."""
        if curvature * distance[-1] ** 2 > FARTHEST_ANGLE**2:
            raise CosmologyError(FAR_SIDE)
        edges, centres = slice(0, None, 2), slice(1, None, 2)
        return cls(FINE, distance[centres], np.diff(distance[edges]), growth[centres], omega_m, hubble, curvature)

    @cached_property
    def transverse(self) -> Array:
        """The distance across the line of sight f_K(χ), which is the `distance` in a flat universe."""
        return transverse_distance(self.distance, self.curvature)

    @cached_property
    def measure(self) -> Array:
        """Δχ/f_K², the weight of each cell in Limber's sum."""
        return self.depth / self.transverse**2

    def column(self, value: Any) -> Array:
        """A parameter, ready to multiply an array ``[..., cell]`` in that array's precision."""
        return column(value, self.distance.dtype)

    def lensing(self, shares: Array) -> Array:
        """The kernel ``W[..., cell]`` of the convergence of galaxies that have these ``shares[..., cell]``.

        Matter at χ lenses a source at χ_s with the efficiency f(χ_s − χ)/f(χ_s) = f′(χ) − f(χ) f′(χ_s)/f(χ_s). In the
        second form, the mean over the sources needs only two running sums.
        """
        slope = self._transverse_slope
        efficiency = slope * _from_behind(shares) - self.transverse * _from_behind(shares * slope / self.transverse)
        return self._lensing_strength * (efficiency + self._within_cell * shares)

    @cached_property
    def _transverse_slope(self) -> Array | float:
        return transverse_slope(self.distance, self.curvature)

    @cached_property
    def _within_cell(self) -> Array:
        """The efficiency that a coarse cell must add for the sources within itself.

        The efficiency has a kink where lens and source meet. This is what a sum over coarse cells lacks there, when it
        is compared with a sum over the finest.
        """
        return (1 - (self.grid.cells / FINE.cells) ** 2) / 12 * self.depth / self.transverse

    @cached_property
    def _lensing_strength(self) -> Array:
        """3/2 Ω_m (H₀/c)² (1 + z) f_K(χ), which turns the efficiency into the kernel."""
        return self.column(1.5 * self.omega_m * self.hubble**2) * (1 + self.grid.z) * self.transverse


def _from_behind(values: Array) -> Array:
    """The sum of ``values[..., cell]`` over each cell and the cells beyond it."""
    return values[..., ::-1].cumsum(-1)[..., ::-1]


@dataclass(frozen=True, eq=False)
class LightCone:
    """The matter's ``power[..., slab, node]`` in Mpc³ at the multipoles `ell`, for one cosmology or a batch."""

    background: Background
    ell: Array
    power: Array
    amplitudes: Mapping[str, Any]
    """S8, sigma8 and A_s."""
    loops: Array | None = None
    """The one-loop spectra ``loops[..., term, slab, node]`` of `tatt`, if that model is used."""
    linear: Array | None = None
    """Today's linear power at LINEAR_WAVENUMBERS, if the lenses go beyond Limber's approximation."""
    n_s: Any = None
    """The primordial slope, unless another theory has made the power."""

    @property
    def is_batch(self) -> bool:
        return self.power.ndim > 2

    @property
    def derived(self) -> dict[str, Any]:
        """The derived parameters that a run may ask for."""
        return {**self.amplitudes, "Omega_m": self.background.omega_m}

    def __getitem__(self, rows: Any) -> Self:
        """Some rows of a batch. What all the rows share stays as it is."""
        if not self.is_batch:
            return self

        def of_rows(array: Any, axes_of_one_point: int) -> Any:
            return array[rows] if np.ndim(array) > axes_of_one_point else array

        whole = self.background
        background = Background(
            whole.grid,
            distance=of_rows(whole.distance, 1),
            depth=of_rows(whole.depth, 1),
            growth=of_rows(whole.growth, 1),
            omega_m=of_rows(whole.omega_m, 0),
            hubble=of_rows(whole.hubble, 0),
            curvature=of_rows(whole.curvature, 0),
        )
        return type(self)(
            background,
            self.ell,
            power=of_rows(self.power, 2),
            amplitudes=select(self.amplitudes, rows),
            loops=of_rows(self.loops, 3),
            linear=of_rows(self.linear, 1),
            n_s=of_rows(self.n_s, 0),
        )

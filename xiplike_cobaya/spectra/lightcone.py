"""The light cone: all that the galaxies' spectra need of a cosmology, on a grid in redshift.

In Limber's approximation the spectrum of two fields with the kernels W is a sum over the grid's *cells*,

    C_ℓ^ij = Σ_cell (Δχ W_i W_j / χ²) P((ℓ + ½)/χ, z) = Σ_cell weight^ij power_ℓ.

In a curved space, the distance across the line of sight f_K(χ) takes the place of χ in both denominators.

The true theory has the power in each of 400 cells. An emulator has a `CoarseGrid`, with far fewer numbers.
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
from .curvature import transverse_distance, transverse_slope

Z_MAX = 7.0
CROWDING = 1.6
REDSHIFTS = np.expm1(np.log1p(Z_MAX) * np.linspace(0, 1, 801) ** CROWDING)
"""The edges and centres of the finest cells, in turn. They crowd at low z, where low ℓ come from."""
SCALE_FACTORS = np.geomspace(1 / (1 + Z_MAX), 1, 16)
"""At which the matter power is computed."""
LINEAR_WAVENUMBERS = np.geomspace(1e-5, 10, 768)
"""In 1/Mpc."""
CELLS_PER_SLAB = 4
"""The one-loop spectra of `tatt` are smooth, so the finest grid looks them up once for each slab of so many cells."""
FARTHEST_ANGLE = 0.9 * np.pi
"""Of √K χ in a closed universe. At π all the lines of sight meet again."""


@dataclass(frozen=True)
class Grid:
    """The cells of the sums. The power is held for each of `slabs`, which on this, the finest, grid are the cells."""

    cells: int = len(REDSHIFTS) // 2
    slabs: int = len(REDSHIFTS) // 2
    dtype: ClassVar[type] = np.float64

    @cached_property
    def redshifts(self) -> Array:
        """The edges and centres in turn."""
        return REDSHIFTS[:: len(REDSHIFTS) // 2 // self.cells]

    @cached_property
    def edges(self) -> Array:
        return self.redshifts[::2]

    @cached_property
    def z(self) -> Array:
        """The centres."""
        return self.redshifts[1::2].astype(self.dtype)

    @property
    def loop_slabs(self) -> int:
        return self.cells // CELLS_PER_SLAB

    def fold(self, weights: Array) -> Array:
        """``weights[..., cell]`` as those of the power's slabs."""
        return weights

    def fold_loops(self, weights: Array) -> Array:
        """The same for the slabs of the one-loop spectra."""
        return (weights.reshape(-1, CELLS_PER_SLAB) @ np.ones(CELLS_PER_SLAB)).reshape(*weights.shape[:-1], -1)

    def refined(self, amounts: Array) -> Array:
        """``amounts[..., cell]``, such as depths, shared out among the finest cells."""
        return amounts


FINE = Grid()


@dataclass(frozen=True)
class CoarseGrid(Grid):
    """Fewer cells, the power summed over a few overlapping slabs, and single precision.

    The slabs are cubic B-splines. Writing the weights as the sum of slabs that fits them best turns the sum over cells
    into one over slabs. Its error is the *product* of what the slabs miss of the weights and what they miss of the
    power, so it is small even where one of the two has wiggles.
    """

    dtype: ClassVar[type] = np.float32

    @property
    def loop_slabs(self) -> int:
        return self.slabs

    def fold(self, weights: Array) -> Array:
        return (weights.reshape(-1, self.cells) @ self._fit).reshape(*weights.shape[:-1], self.slabs)

    def fold_loops(self, weights: Array) -> Array:
        return self.fold(weights)

    def refined(self, amounts: Array) -> Array:
        return amounts @ interpolation(self.cells, FINE.cells) * (self.cells / FINE.cells)

    def coarsened(self, cone: "LightCone") -> "LightCone":
        """A light cone of the finest grid, on this one."""
        fine, merged = cone.background, FINE.cells // self.cells
        centres = interpolation(FINE.cells, self.cells)
        depth = merged * fine.depth @ centres
        background = replace(
            fine, grid=self, distance=fine.distance @ centres, depth=depth, growth=fine.growth @ centres
        )
        by_loop_slab = FINE.fold_loops(self._splines.T)
        loops = None if cone.loops is None else by_loop_slab @ cone.loops
        return replace(cone, background=background, power=self._splines.T @ cone.power, loops=loops)

    @cached_property
    def _splines(self) -> Array:
        """``[finest cell, slab]``."""
        knots = np.pad(np.linspace(0, 1, self.slabs - 2), 3, mode="edge")
        return BSpline.design_matrix((np.arange(FINE.cells) + 0.5) / FINE.cells, knots, 3).toarray()

    @cached_property
    def _fit(self) -> Array:
        """``[cell, slab]``."""
        return (np.linalg.pinv(self._splines) @ interpolation(FINE.cells, self.cells)).T.astype(self.dtype, order="C")


@cache
def interpolation(given: int, wanted: int) -> Array:
    """``[given, wanted]``: a cubic spline from the centres of so many equal steps along the grid to others."""
    centres = [(np.arange(count) + 0.5) / count for count in (given, wanted)]
    return make_interp_spline(centres[0], np.eye(given))(centres[1]).T


@dataclass(frozen=True, eq=False)
class Background:
    """The comoving `distance` and `depth` in Mpc and the `growth` of ``[..., cell]``.

    `hubble` is H₀/c in 1/Mpc, and `curvature` is K in 1/Mpc².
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
        """On the finest grid, from the values at REDSHIFTS."""
        if curvature * distance[-1] ** 2 > FARTHEST_ANGLE**2:
            raise CosmologyError("the light cone reaches the far side of a closed universe")
        return cls(FINE, distance[1::2], np.diff(distance[::2]), growth[1::2], omega_m, hubble, curvature)

    @cached_property
    def transverse(self) -> Array:
        """f_K(χ), which is the `distance` in a flat universe."""
        return transverse_distance(self.distance, self.curvature)

    @cached_property
    def measure(self) -> Array:
        """Δχ/f_K²."""
        return self.depth / self.transverse**2

    def column(self, value: Any) -> Array:
        """A parameter, ready to multiply the cells in their precision."""
        return column(value, self.distance.dtype)

    def lensing(self, shares: Array) -> Array:
        """``W[..., cell]`` of the convergence of galaxies with these ``shares[..., cell]``.

        Matter at χ lenses a source at χ_s with the efficiency f(χ_s − χ)/f(χ_s) = f′(χ) − f(χ) f′(χ_s)/f(χ_s).
        """
        slope = self._transverse_slope
        efficiency = slope * _from_behind(shares) - self.transverse * _from_behind(shares * slope / self.transverse)
        return self._strength * (efficiency + self._own_cell * shares)

    @cached_property
    def _transverse_slope(self) -> Array | float:
        return transverse_slope(self.distance, self.curvature)

    @cached_property
    def _own_cell(self) -> Array:
        """What a sum over coarse cells lacks of one over the finest, from the kink where lens and source meet."""
        return (1 - (self.grid.cells / FINE.cells) ** 2) / 12 * self.depth / self.transverse

    @cached_property
    def _strength(self) -> Array:
        return self.column(1.5 * self.omega_m * self.hubble**2) * (1 + self.grid.z) * self.transverse


def _from_behind(values: Array) -> Array:
    """The sum of ``values[..., cell]`` over each cell and those beyond it."""
    return values[..., ::-1].cumsum(-1)[..., ::-1]


@dataclass(frozen=True, eq=False)
class LightCone:
    """The matter's ``power[..., slab, node]`` in Mpc³ at the multipoles `ell`, for one cosmology or a batch.

    `amplitudes` holds S8, sigma8 and A_s. ``loops[..., term, slab, node]`` are the one-loop spectra of `tatt`, if that
    model is used, and `linear` is today's linear power at LINEAR_WAVENUMBERS, if the lenses go beyond Limber.
    `n_s` is the primordial slope, unless another theory has made the power.
    """

    background: Background
    ell: Array
    power: Array
    amplitudes: Mapping[str, Any]
    loops: Array | None = None
    linear: Array | None = None
    n_s: Any = None

    @property
    def derived(self) -> dict[str, Any]:
        """The parameters that a run may ask for."""
        return {**self.amplitudes, "Omega_m": self.background.omega_m}

    def __getitem__(self, rows: Any) -> Self:
        """Some rows of a batch. What all of them share stays as it is."""
        if self.power.ndim == 2:
            return self

        def part(array: Any, ndim: int) -> Any:
            return array[rows] if np.ndim(array) > ndim else array

        whole = self.background
        cells = part(whole.distance, 1), part(whole.depth, 1), part(whole.growth, 1)
        numbers = part(whole.omega_m, 0), part(whole.hubble, 0), part(whole.curvature, 0)
        background = Background(whole.grid, *cells, *numbers)
        others = select(self.amplitudes, rows), part(self.loops, 3), part(self.linear, 1), part(self.n_s, 0)
        return type(self)(background, self.ell, part(self.power, 2), *others)

"""Where the galaxies of one bin lie among the cells of a grid, once their n(z) is stretched and shifted.

Clustering and alignments go as the product of two densities. The mean of that product over a cell is not the product of
the two means, so a *profile* also says how uneven a density is within each cell.

For lenses, sharp edges of n(z) therefore count, and each cell is divided into several *parts*, which are steps of about
0.001 in z. ``non_limber`` sees only whole cells, which are steps of about 0.01. You get a warning if over 1%
of a bin's clustering comes from finer structure.
"""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..batches import column, reject
from .lightcone import FINE, CoarseGrid, Grid, interpolation
from .redshifts import RedshiftDistribution

STEP = 5e-4
"""A coarse grid has a table of profiles, whose shifts are this far apart. A blend of two neighbours in the table widens
n(z) by under half of this step."""
MOST_STEPS = 1000
"""The table reaches this many steps either way. Each row is computed when it is first needed."""
RECENT = 4
"""The finished profiles of this many single points are kept."""
SHARE_DECIMALS, EXCESS_DECIMALS = 9, 14
"""A coarse profile is rounded to these decimals. Rounding empties its far tails, whose products would be subnormal
numbers in single precision, and slow."""
EMPTY = "a redshift shift leaves a bin without galaxies"
_THIS_AND_NEXT = np.arange(2)
"""Added to the number of a row of the table, this gives that row and the next."""


class Profile(NamedTuple):
    """The ``shares[..., cell]`` of a bin's galaxies, and what else enters the product of two densities in a cell.

    On the finest grid that product is ``shares * shares + Σ_part uneven[..., part, cell] * uneven``. A coarse grid
    keeps only the sum over parts for a bin with itself, which is the ``excess[..., cell]``.
    """

    shares: Array
    uneven: Array | None = None
    excess: Array | None = None

    def times(self, scale: Array | None) -> "Profile":
        """The profile of this density times ``scale[..., cell]``, where None stands for 1."""
        if scale is None:
            return self
        uneven = None if self.uneven is None else scale[..., None, :] * self.uneven
        excess = None if self.excess is None else scale**2 * self.excess
        return Profile(scale * self.shares, uneven, excess)


class Profiles:
    """The profiles of one n(z), stretched about its mean and then shifted. Galaxies below z = 0 are dropped.

    Each of the finest cells is divided into a number of `parts`, and the galaxies are counted in each part.
    """

    def __init__(self, nz: RedshiftDistribution, parts: int) -> None:
        self._galaxies_below = nz.cumulative()
        self._mean = nz.mean
        self._parts = parts

        # The redshifts of the parts' edges, which divide each cell evenly.
        edges_in_cells = np.arange(FINE.cells * parts + 1) / parts
        self._part_edges = np.interp(edges_in_cells, np.arange(FINE.cells + 1), FINE.edges)

        # A single point's arguments are numbers, so its results can be remembered.
        self._single_profile = lru_cache(RECENT)(self._profile)
        self._single_segment = lru_cache(MOST_STEPS)(self._segment)

        # For each number of coarse cells: the table of shifted profiles, and which of its rows are known.
        self._tables: dict[int, tuple[Array, Array]] = {}

    def __call__(self, shift: Any, grid: Grid, stretch: Any = 1.0) -> Profile:
        """The profile on a `grid`, for one point or a batch. Rows that have no galaxy left are rejected."""
        if isinstance(shift, np.ndarray) or isinstance(stretch, np.ndarray):
            return self._profile(shift, stretch, grid)
        return self._single_profile(shift, stretch, grid)

    def clustering(self) -> float:
        """The mean density that a galaxy sees around itself, per unit redshift, as far as the parts resolve it."""
        return float(np.sum(self._part_shares(0) ** 2 / np.diff(self._part_edges)))

    def _profile(self, shift: Any, stretch: Any, grid: Grid) -> Profile:
        if not isinstance(grid, CoarseGrid):
            return self._fine_profile(shift, stretch)
        coarse = self._tabulated(shift, grid) if is_one(stretch) else self._coarse(shift, grid, stretch)
        shares, excess = coarse[..., 0, :], coarse[..., 1, :]
        reject(np.isnan(shares[..., 0]), EMPTY)
        return Profile(shares, excess=excess)

    def _fine_profile(self, shift: Any, stretch: Any) -> Profile:
        """The profile on the finest grid."""
        in_parts = self._part_shares(shift, stretch)
        in_parts = in_parts.reshape(*in_parts.shape[:-1], -1, self._parts).swapaxes(-1, -2)  # [..., part, cell]
        reject(np.isnan(in_parts[..., 0, 0]), EMPTY)
        shares = in_parts.sum(axis=-2)
        if self._parts == 1:
            return Profile(shares)

        # How far each part is from an even share of its cell, scaled so that the sum of products is their mean.
        uneven = (self._parts * in_parts - shares[..., None, :]) / np.sqrt(self._parts)
        return Profile(shares, uneven)

    def _tabulated(self, shift: Any, grid: Grid) -> Array:
        """What `_coarse` gives without a stretch, as a blend of the two nearest shifts in the table."""
        steps_below, fraction = divmod(shift / STEP, 1)
        if isinstance(steps_below, np.ndarray):
            start, rise = self._segment(steps_below, grid)
        else:
            start, rise = self._single_segment(steps_below, grid)
        blend = rise * column(fraction, grid.dtype)[..., None]
        blend += start
        return blend

    def _segment(self, steps: Any, grid: Grid) -> tuple[Array, Array]:
        """The table's row at a shift of `steps` times STEP, and the change from that row to the next."""
        rows = self._table_rows(column(steps, np.intp) + _THIS_AND_NEXT, grid)
        start, end = rows[..., 0, :, :], rows[..., 1, :, :]
        return start, end - start

    def _table_rows(self, steps: Array, grid: Grid) -> Array:
        """What `_coarse` gives at shifts of these numbers of STEPs."""
        if np.abs(steps).max() > MOST_STEPS:
            return self._coarse(steps * STEP, grid)

        # A negative number of steps counts from the end of the table, as any negative index does.
        if grid.cells not in self._tables:
            n_rows = 2 * MOST_STEPS + 1
            self._tables[grid.cells] = np.empty((n_rows, 2, grid.cells), grid.dtype), np.zeros(n_rows, bool)
        table, is_known = self._tables[grid.cells]
        if not is_known[steps].all():
            for step in np.unique(steps[~is_known[steps]]):
                table[step] = self._coarse(step * STEP, grid)
                is_known[step] = True
        return table.take(steps, axis=0)

    def _coarse(self, shift: Any, grid: Grid, stretch: Any = 1.0) -> Array:
        """The shares and the excess on a coarse `grid`, stacked as ``[..., 2, cell]``.

        Each of the finest cells is dealt out to the coarse cells with the weights of a spline through their centres.
        A smooth function then has nearly the same mean over both grids' shares, which plain sums would not give.
        """
        # The integrals of n(z) and of its square over each of the finest cells.
        z = self._unmoved(FINE.edges, shift, stretch)
        counts = np.diff(self._galaxies_below(z))
        if self._parts == 1:
            squares = counts**2 / np.diff(FINE.edges)
        else:
            squares = np.diff(np.interp(z, self._part_edges, self._squares_below)) / column(stretch)

        # Deal both out. The excess is what the mean square has beyond the square of the mean.
        dealing = interpolation(grid.cells, FINE.cells).T
        total = _total(counts)
        widths = np.diff(FINE.edges) @ dealing
        shares = (counts @ dealing) / total
        excess = (squares @ dealing) * widths / total**2 - shares**2
        return np.stack([shares.round(SHARE_DECIMALS), excess.round(EXCESS_DECIMALS)], axis=-2).astype(grid.dtype)

    def _part_shares(self, shift: Any, stretch: Any = 1.0) -> Array:
        """``shares[..., part]`` for all the parts along the light cone, or NaN if it holds no galaxy."""
        counts = np.diff(self._galaxies_below(self._unmoved(self._part_edges, shift, stretch)))
        return counts / _total(counts)

    def _unmoved(self, z: Array, shift: Any, stretch: Any) -> Array:
        """Where the galaxies that end up at the redshifts `z` lie in the n(z) as it was given."""
        unshifted = z - column(shift)
        if is_one(stretch):
            return unshifted
        return self._mean + (unshifted - self._mean) / column(stretch)

    @cached_property
    def _squares_below(self) -> Array:
        """The integral of n(z)² up to the edge of each part, as far as the parts resolve it."""
        counts = np.diff(self._galaxies_below(self._part_edges))
        return np.append(0, np.cumsum(counts**2 / np.diff(self._part_edges)))


def _total(counts: Array) -> Array:
    """The sum of ``counts[..., k]``, in a shape that can divide them. It is NaN if there are no galaxies."""
    total = counts.sum(axis=-1, keepdims=True)
    return np.where(total > 0, total, np.nan)


def is_one(factor: Any) -> bool:
    """Whether a `factor` is the single number 1, and so can be skipped."""
    return not isinstance(factor, np.ndarray) and factor == 1

"""Where the galaxies of one bin lie among the cells of a grid, once their n(z) is stretched and shifted.

Clustering and alignments go as the product of two densities. Its mean over a cell is not the product of their means,
so a `Profile` also says how uneven a density is within each cell.
"""

from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..batches import column, reject
from .lightcone import FINE, CoarseGrid, Grid, interpolation
from .redshifts import RedshiftDistribution

STEP = 5e-4
"""Between the shifts in the table of a coarse grid's profiles. A blend of two widens n(z) by under half of it."""
KEPT = 1000
"""So many steps either way are kept, each once it has been needed."""
_NEIGHBOURS = np.arange(2)
EMPTY = "a redshift shift leaves a bin without galaxies"


class Profile(NamedTuple):
    """``shares[..., cell]`` of the galaxies, and what else enters the product of two densities in a cell.

    That product is ``shares * shares + Σ_k uneven[..., k, cell] * uneven`` on the finest grid. A
    coarse one keeps only the `excess` of a bin with itself.
    """

    shares: Array
    uneven: Array | None = None
    excess: Array | None = None

    def times(self, scale: Array | None) -> "Profile":
        """The profile of this density times ``scale[..., cell]``, where None stands for 1."""
        if scale is None:
            return self
        uneven = None if self.uneven is None else scale[..., None, :] * self.uneven
        return Profile(scale * self.shares, uneven, None if self.excess is None else scale**2 * self.excess)


class Profiles:
    """Those of an n(z) that is stretched about its mean and then shifted. Galaxies below z = 0 are dropped.

    It is followed in so many `parts` of each finest cell.
    """

    def __init__(self, nz: RedshiftDistribution, parts: int) -> None:
        self._below, self._mean, self._parts = nz.cumulative(), nz.mean, parts
        self._edges = np.interp(np.arange(FINE.cells * parts + 1) / parts, np.arange(FINE.cells + 1), FINE.edges)
        self._single, self._single_segment = lru_cache(4)(self._profile), lru_cache(KEPT)(self._segment)
        self._tables: dict[int, tuple[Array, Array]] = {}

    def __call__(self, shift: Any, grid: Grid, stretch: Any = 1.0) -> Profile:
        batch = isinstance(shift, np.ndarray) or isinstance(stretch, np.ndarray)
        return (self._profile if batch else self._single)(shift, stretch, grid)

    def clustering(self) -> float:
        """The mean density that a galaxy sees around itself, per unit redshift, as far as the parts resolve it."""
        return float(np.sum(self._shares(0) ** 2 / np.diff(self._edges)))

    def _profile(self, shift: Any, stretch: Any, grid: Grid) -> Profile:
        if not isinstance(grid, CoarseGrid):
            parts = self._shares(shift, stretch)
            parts = parts.reshape(*parts.shape[:-1], -1, self._parts).swapaxes(-1, -2)
            reject(np.isnan(parts[..., 0, 0]), EMPTY)
            shares = parts.sum(axis=-2)
            uneven = (self._parts * parts - shares[..., None, :]) / np.sqrt(self._parts) if self._parts > 1 else None
            return Profile(shares, uneven)
        both = self._tabulated(shift, grid) if is_one(stretch) else self._coarse(shift, grid, stretch)
        reject(np.isnan(both[..., 0, 0]), EMPTY)
        return Profile(both[..., 0, :], excess=both[..., 1, :])

    def _tabulated(self, shift: Any, grid: Grid) -> Array:
        """`_coarse` without a stretch, as a blend of the two nearest shifts in the table."""
        below, fraction = divmod(shift / STEP, 1)
        start, rise = (self._segment if isinstance(below, np.ndarray) else self._single_segment)(below, grid)
        blend = rise * column(fraction, grid.dtype)[..., None]
        blend += start
        return blend

    def _segment(self, steps: Any, grid: Grid) -> tuple[Array, Array]:
        """The table's row at so many STEPs, and the change from it to the next."""
        rows = self._rows(column(steps, np.intp) + _NEIGHBOURS, grid)
        return rows[..., 0, :, :], rows[..., 1, :, :] - rows[..., 0, :, :]

    def _shares(self, shift: Any, stretch: Any = 1.0) -> Array:
        """``[..., part]`` along the whole light cone, or NaN if it holds no galaxy."""
        counts = np.diff(self._below(self._unmoved(self._edges, shift, stretch)))
        return counts / _total(counts)

    def _unmoved(self, z: Array, shift: Any, stretch: Any) -> Array:
        """Where the galaxies at these redshifts lie in the n(z) as it was given."""
        z = z - column(shift)
        return z if is_one(stretch) else self._mean + (z - self._mean) / column(stretch)

    def _rows(self, steps: Array, grid: Grid) -> Array:
        """`_coarse` at these numbers of STEPs."""
        if np.abs(steps).max() > KEPT:
            return self._coarse(steps * STEP, grid)
        if grid.cells not in self._tables:
            shape = 2 * KEPT + 1, 2, grid.cells
            self._tables[grid.cells] = np.empty(shape, grid.dtype), np.zeros(shape[0], bool)
        table, known = self._tables[grid.cells]
        if not known[steps].all():
            for step in np.unique(steps[~known[steps]]):
                table[step], known[step] = self._coarse(step * STEP, grid), True
        return table.take(steps, axis=0)

    def _coarse(self, shift: Any, grid: Grid, stretch: Any = 1.0) -> Array:
        """``[..., (shares, excess), cell]``.

        Each of the finest cells is dealt out to the coarse ones with the weights of a spline through their centres.
        A smooth function then has nearly the same mean over both grids' shares, which plain sums would not give.
        """
        z = self._unmoved(FINE.edges, shift, stretch)
        counts = np.diff(self._below(z))
        total = _total(counts)
        if self._parts == 1:
            squares = counts**2 / np.diff(FINE.edges)
        else:
            squares = np.diff(np.interp(z, self._edges, self._squares_below)) / column(stretch)
        dealt = interpolation(grid.cells, FINE.cells).T
        shares = counts @ dealt / total
        squares = squares @ dealt * (np.diff(FINE.edges) @ dealt) / total**2
        # Rounding empties the far tails, whose products would be slow, subnormal numbers in single precision.
        return np.stack([shares.round(9), (squares - shares**2).round(14)], axis=-2).astype(grid.dtype)

    @cached_property
    def _squares_below(self) -> Array:
        """The integral of n(z)² up to the edge of each part, as far as the parts resolve it."""
        return np.append(0, np.cumsum(np.diff(self._below(self._edges)) ** 2 / np.diff(self._edges)))


def _total(counts: Array) -> Array:
    """Of ``counts[..., k]``, ready to divide them. It is NaN if there are no galaxies."""
    total = counts.sum(axis=-1, keepdims=True)
    return np.where(total > 0, total, np.nan)


def is_one(factor: Any) -> bool:
    return not isinstance(factor, np.ndarray) and factor == 1

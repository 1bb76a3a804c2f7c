"""The points' covariance as a function of the fields' spectra, by Wick's theorem, which is also Isserlis's.

The covariance of the fields i and j is a sum over *bands* x of a coefficient ``c[x, i, j]`` times a fixed matrix Σ_x.
So each trace in the theorem is a double sum over bands, of two coefficients times an entry of a table that never
changes. ``layout.py`` states the theorem, and says what its *blocks* and *sectors* are.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array
from .layout import Block, Layout


@dataclass(frozen=True, eq=False)
class _TraceSum:
    """The double sum over one table of traces, which is kept as ``table[y, x, kernel × kernel]``.

    The band x is summed with the coefficients of the distinct pairs of fields `first`, and the band y with those of the
    pairs `second`. That gives a product for each first pair with each second pair. ``places[term, pair × pair]`` says
    which product each term of the theorem takes, for the one or two terms that use this table.
    """

    table: Array
    first: Array
    second: Array
    places: Array

    @classmethod
    def of(cls, traces: Array, factors: Array) -> Self:
        """The sum over ``traces[a, b, x, y]``, for the terms whose part of `Block.factors` is given."""
        first, place_in_first = np.unique(factors[:, 0], return_inverse=True)
        second, place_in_second = np.unique(factors[:, 1], return_inverse=True)
        places = (place_in_second * len(first) + place_in_first).reshape(len(factors), -1)
        table = np.ascontiguousarray(traces.transpose(3, 2, 0, 1)).reshape(*traces.shape[2:], -1)
        return cls(table, first, second, places)

    def __call__(self, c: Array) -> Array:
        """These terms' part of the covariance ``[pair × pair, kernel × kernel]``, for ``c[band, field × field]``."""
        with_second = c[:, self.second].T @ self.table.reshape(len(c), -1)
        with_both = c[:, self.first].T @ with_second.reshape(len(self.second), len(c), -1)
        products = with_both.reshape(-1, self.table.shape[-1])
        total = products[self.places[0]]
        for places in self.places[1:]:
            total += products[places]
        return total


class Wick:
    """The covariance of the points of a `layout`, as a function of the band coefficients.

    ``traces[a, b, x, y]`` is tr(K_aᵀ Σ_x K_b Σ_y). After the kernels, its columns b go on with the transposes of the
    kernels that lie between two groups.
    """

    def __init__(self, layout: Layout, traces: Array) -> None:
        self._layout = layout
        self._sums_by_block = [self._sums_of(block, traces) for block in layout.blocks]

    def __call__(self, c: Array) -> Array:
        """The covariance for the coefficients ``c[band, i, j]``."""
        c = c.reshape(len(c), -1)
        parts = []
        for first_sum, *other_sums in self._sums_by_block:
            part = first_sum(c)
            for other_sum in other_sums:
                part += other_sum(c)
            parts.append(part)
        return self._layout.assemble(parts)

    def _sums_of(self, block: Block, traces: Array) -> list[_TraceSum]:
        """The sums of one block. If the kernels K_b are symmetric, both terms of the theorem share one table."""
        rows = block.rows.kernels
        columns = block.columns.kernels
        direct = traces[np.ix_(rows, columns)]
        if block.columns.symmetric:
            return [_TraceSum.of(direct, block.factors)]
        crossed = traces[np.ix_(rows, self._layout.transposes[columns])]
        return [_TraceSum.of(direct, block.factors[:1]), _TraceSum.of(crossed, block.factors[1:])]

"""The points' covariance as a function of the fields' spectra, by Wick's (or Isserlis's) theorem. See `layout`."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array
from .layout import Block, Layout


@dataclass(frozen=True, eq=False)
class _Product:
    """One table of traces, as ``table[y, x, kernel × kernel]``, and the entries of c that it is summed with.

    Those are the distinct `first` and `second` pairs of fields. ``places[term, pair × pair]`` says which of their
    products each term of Isserlis's sum takes, for the terms that use this table.
    """

    table: Array
    first: Array
    second: Array
    places: Array

    @classmethod
    def of(cls, traces: Array, factors: Array) -> Self:
        """From ``traces[a, b, x, y]``, and the pairs of fields ``factors[term, (first, second), pair × pair]``."""
        (first, in_first), (second, in_second) = (np.unique(own, return_inverse=True) for own in factors.swapaxes(0, 1))
        table = np.ascontiguousarray(traces.transpose(3, 2, 0, 1)).reshape(*traces.shape[2:], -1)
        return cls(table, first, second, (in_second * len(first) + in_first).reshape(len(factors), -1))

    def __call__(self, c: Array) -> Array:
        """``[pair × pair, kernel × kernel]``, for ``c[band, field × field]``."""
        with_second = c[:, self.second].T @ self.table.reshape(len(c), -1)
        with_both = c[:, self.first].T @ with_second.reshape(len(self.second), len(c), -1)
        products = with_both.reshape(-1, self.table.shape[-1])
        total = products[self.places[0]]
        for places in self.places[1:]:
            total += products[places]
        return total


class Wick:
    """The covariance of the points of a `layout`, if that of the fields i and j is Σ_x ``c[x, i, j]`` Σ_x.

    ``traces[a, b, x, y]`` is tr(K_aᵀ Σ_x K_b Σ_y). Its columns b go on with the transposes of the kernels that lie
    between two groups.
    """

    def __init__(self, layout: Layout, traces: Array) -> None:
        self._layout = layout
        self._products = [self._of_block(block, traces) for block in layout.blocks]

    def __call__(self, c: Array) -> Array:
        c = c.reshape(len(c), -1)
        return self._layout.assemble(sum((own(c) for own in others), first(c)) for first, *others in self._products)

    def _of_block(self, block: Block, traces: Array) -> list[_Product]:
        rows, columns, factors = block.rows.kernels, block.columns.kernels, block.factors
        direct = traces[np.ix_(rows, columns)]
        if block.columns.symmetric:
            return [_Product.of(direct, factors)]
        crossed = traces[np.ix_(rows, self._layout.transposes[columns])]
        return [_Product.of(direct, factors[:1]), _Product.of(crossed, factors[1:])]

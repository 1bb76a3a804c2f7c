"""Which product of which two fields each data point is, and the points' covariance that follows from that.

A point is x_ij,a = u_iᵀ K_a u_j, for a *pair* of Gaussian fields i, j and a *kernel* K_a. Fields come in *groups* whose
members share their modes. A *sector* holds the points between two groups, or within one, and has kernels of its own.
The kernels are symmetric within a group, and not between two groups. By Isserlis's theorem, with Σ the covariance of
the fields,

    Cov(x_ij,a, x_km,b) = tr(K_aᵀ Σ_ik K_b Σ_mj) + tr(K_aᵀ Σ_im K_bᵀ Σ_kj).

The first trace is the *direct* term, and the second is the *crossed* term. The crossed term is the direct term with
K_b transposed, and with k and m swapped. So the *block* of the covariance between two sectors needs one table of
traces, or two tables if neither sector is symmetric.

In the shapes of arrays, ``pair × pair`` is one axis that runs over each pair of one sector with each pair of the other.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, pairwise, product
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array


@dataclass(frozen=True, eq=False)
class Sector:
    """The `points` between the groups of fields `left` and `right`, and the distinct `kernels` and `pairs` they use.

    The sector's point n has the kernel ``kernels[a[n]]`` and the fields ``pairs[:, pair[n]]``. The two fields are
    counted from the start of `left` and of `right`.
    """

    points: Array
    left: slice
    right: slice
    kernels: Array
    a: Array
    pairs: Array
    pair: Array

    @classmethod
    def of(cls, points: Array, left: slice, right: slice, i: Array, j: Array, a: Array) -> Self:
        """The sector of some `points`, given the fields `i`, `j` and the kernel `a` of all the layout's points."""
        kernels, kernel_of = np.unique(a[points], return_inverse=True)
        pairs, pair_of = np.unique([i[points] - left.start, j[points] - right.start], axis=1, return_inverse=True)
        return cls(points, left, right, kernels, kernel_of, pairs, pair_of.ravel())

    @property
    def fields(self) -> Array:
        """The `pairs`, with their fields counted among all the layout's fields."""
        return self.pairs + np.array([[self.left.start], [self.right.start]])

    @property
    def symmetric(self) -> bool:
        """Whether the sector lies within one group, which makes its kernels symmetric."""
        return self.left == self.right


class Trace(NamedTuple):
    """One term of the theorem: the groups that its `first` and `second` Σ join, and whether K_b is transposed."""

    first: tuple[slice, slice]
    second: tuple[slice, slice]
    transposed: bool

    def places(self, fields: tuple[Array, Array, Array, Array]) -> Array:
        """The rows of this term's table for these `fields`: the two of the first Σ, and the two of the second Σ."""
        sizes = [group.stop - group.start for group in (*self.first, *self.second)]
        return np.ravel(np.ravel_multi_index(fields, sizes))


@dataclass(frozen=True, eq=False)
class Block:
    """The part of the covariance between the points of the sector `rows` and the points of the sector `columns`.

    Here i and j are the fields of a row, and k and m are the fields of a column. The layout has `n_fields` in all.
    """

    rows: Sector
    columns: Sector
    n_fields: int

    @cached_property
    def traces(self) -> list[Trace]:
        """The terms of the theorem that need a table. With symmetric K_b, the direct term's table serves both."""
        i, j = self.rows.left, self.rows.right
        k, m = self.columns.left, self.columns.right
        direct = Trace((i, k), (m, j), transposed=False)
        if self.columns.symmetric:
            return [direct]
        return [direct, Trace((i, m), (k, j), transposed=True)]

    def moments(self, tables: Sequence[Array]) -> Array:
        """The sum of the direct and the crossed term, as ``[pair × pair, n]``.

        There is one ``table[first Σ × second Σ, n]`` for each of the `traces`. Its last axis is carried along.
        """
        direct, crossed = self._table_rows
        return tables[0][direct] + tables[-1][crossed]

    @cached_property
    def factors(self) -> Array:
        """``[(direct, crossed), (first Σ, second Σ), pair × pair]``: which two fields each Σ of each term joins.

        Two fields are given as their place in the upper triangle of a flattened matrix ``[field, field]``.
        """
        i, j = self.rows.fields[:, :, None]
        k, m = self.columns.fields

        def place(first: Array, second: Array) -> Array:
            return np.minimum(first, second) * self.n_fields + np.maximum(first, second)

        direct = [place(i, k), place(j, m)]
        crossed = [place(i, m), place(j, k)]
        return np.reshape([direct, crossed], (2, 2, -1))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the block's array ``[row's pair, column's pair, row's kernel, column's kernel]``."""
        return self.rows.pairs.shape[1], self.columns.pairs.shape[1], len(self.rows.kernels), len(self.columns.kernels)

    def places(self) -> Array:
        """``[row's point, column's point]``: where the covariance of each two points lies in the flattened array."""
        indices = self.rows.pair[:, None], self.columns.pair, self.rows.a[:, None], self.columns.a
        return np.asarray(np.ravel_multi_index(indices, self.shape))

    @cached_property
    def _table_rows(self) -> tuple[Array, Array]:
        """For each pair × pair, the row that the direct term takes from its table, and the crossed term's row."""
        i, j = self.rows.pairs[:, :, None]
        k, m = self.columns.pairs
        return self.traces[0].places((i, k, m, j)), self.traces[-1].places((i, m, k, j))


@dataclass(frozen=True, eq=False)
class Layout:
    """The point k is ``u[i[k]]ᵀ (kernel a[k]) u[j[k]]``, for `n_fields` fields and `n_kernels` kernels.

    The fields are in the order of their groups, and a new group begins at each of the `breaks`. A kernel serves only
    one sector, and its left field is in the earlier group.
    """

    i: Array
    j: Array
    a: Array
    n_fields: int
    n_kernels: int
    breaks: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.a)

    @cached_property
    def has_several_groups(self) -> bool:
        return len(self.breaks) > 0

    @cached_property
    def groups(self) -> list[slice]:
        """The fields of each group."""
        return [slice(start, stop) for start, stop in pairwise((0, *self.breaks, self.n_fields))]

    @cached_property
    def group_of(self) -> Array:
        """The group of each field."""
        return np.searchsorted(self.breaks, np.arange(self.n_fields), side="right")

    @cached_property
    def reversed_pairs(self) -> Array:
        """``[i, j]``: whether the field i is in a later group than j, so that the pair takes transposed kernels."""
        return np.greater.outer(self.group_of, self.group_of)

    @cached_property
    def blocks(self) -> list[Block]:
        """The block of each two sectors, once. A symmetric sector is taken as the columns, which saves a table."""
        sectors = []
        for g, h in combinations_with_replacement(range(len(self.groups)), 2):
            points = np.flatnonzero((self.group_of[self.i] == g) & (self.group_of[self.j] == h))
            if len(points) > 0:
                sectors.append(Sector.of(points, self.groups[g], self.groups[h], self.i, self.j, self.a))
        sectors.sort(key=lambda sector: sector.symmetric)  # the symmetric sectors come last
        return [Block(rows, columns, self.n_fields) for rows, columns in combinations_with_replacement(sectors, 2)]

    def select(self, indices: Sequence[int]) -> tuple["Layout", Array, Array]:
        """The layout of some of the points, and the fields and the kernels that those points use."""
        chosen = np.asarray(indices)
        fields, new_fields = np.unique(np.concatenate([self.i[chosen], self.j[chosen]]), return_inverse=True)
        i, j = new_fields[: len(chosen)], new_fields[len(chosen) :]
        kernels, a = np.unique(self.a[chosen], return_inverse=True)
        breaks: tuple[int, ...] = ()
        if self.has_several_groups:
            group_changes = np.flatnonzero(np.diff(self.group_of[fields])) + 1
            breaks = tuple(group_changes.tolist())
        return Layout(i, j, a, len(fields), len(kernels), breaks), fields, kernels

    def scatter(self, t: Array) -> Array:
        """The weights ``[a, i, j]`` that the sum Σ t_k x_k gives to each product. They are symmetric in the fields."""
        n = self.n_fields
        half = np.bincount(self._flat, weights=t / 2, minlength=self.n_kernels * n * n).reshape(-1, n, n)
        return half + half.transpose(0, 2, 1)

    def gather(self, products: Array) -> Array:
        """The points, picked out from among all the ``products[..., a, i, j]``."""
        return products[..., self.a, self.i, self.j]

    def summed(self, table: Array, c: Array) -> Array:
        """``total[i, j, m]``: the sum over the bands x of ``c[x, i, j] * table[group of i, group of j, x, m]``."""
        shape = (*c.shape[1:], table.shape[-1])
        if not self.has_several_groups:
            return (c.reshape(len(c), self.n_fields**2).T @ table[0, 0]).reshape(shape)
        total = np.empty(shape)
        for (g, rows), (h, columns) in product(enumerate(self.groups), repeat=2):
            np.matmul(c[:, rows, columns].transpose(1, 2, 0), table[g, h], out=total[rows, columns])
        return total

    def assemble(self, parts: Sequence[Array]) -> Array:
        """The points' covariance, from one ``part[pair × pair, kernel × kernel]`` for each of the `blocks`."""
        if len(parts) == 1:  # a single block needs no copy
            return parts[0].ravel().take(self._places)
        return np.concatenate([part.ravel() for part in parts]).take(self._places)

    @cached_property
    def transposes(self) -> Array:
        """For each kernel, the column of its transpose in the traces that `Wick` takes.

        A symmetric kernel is its own transpose. The transposes of the other kernels follow after all the kernels.
        """
        is_between_groups = self.reversed_pairs[self.j, self.i]
        asymmetric = np.unique(self.a[is_between_groups])
        columns = np.arange(self.n_kernels)
        columns[asymmetric] = self.n_kernels + np.arange(len(asymmetric))
        return columns

    @cached_property
    def _places(self) -> Array:
        """``[point, point]``: where each entry of the covariance lies among the blocks' arrays, laid end to end."""
        unset = np.iinfo(np.intp).max
        places = np.full((len(self), len(self)), unset)
        start = 0
        for block in self.blocks:
            places[np.ix_(block.rows.points, block.columns.points)] = start + block.places()
            start += int(np.prod(block.shape))

        # An entry and its mirror image take the same place, so that the covariance is symmetric to the last digit.
        return np.minimum(places, places.T)

    @cached_property
    def _flat(self) -> Array:
        """Each point's place in a flattened array ``[a, i, j]``."""
        return (self.a * self.n_fields + self.i) * self.n_fields + self.j

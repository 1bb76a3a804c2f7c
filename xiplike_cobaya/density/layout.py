"""Which product of which two fields each data point is, and the points' covariance that follows from that.

Fields come in *groups* whose members share their modes. A *sector* holds the points between two groups, and has
kernels of its own. Those are symmetric within a group, and not between two. By Isserlis's theorem, with Σ the
covariance of the fields,

    Cov(x_ij,a, x_kl,b) = tr(K_aᵀ Σ_ik K_b Σ_lj) + tr(K_aᵀ Σ_il K_bᵀ Σ_kj).

The second term is the first with K_b transposed. So the *block* of the covariance between two sectors needs one table
of traces, or two if neither is symmetric.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, pairwise, product
from typing import NamedTuple, Self

import numpy as np

from ..arrays import Array


@dataclass(frozen=True, eq=False)
class Sector:
    """Some `points`, between the fields `left` and `right`, and the distinct `kernels` and `pairs` that they use.

    Point n has the kernel ``kernels[a[n]]`` and the fields ``pairs[:, pair[n]]``, counted within `left` and `right`.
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
        """From the fields and the kernel of every point."""
        pairs, pair = np.unique([i[points] - left.start, j[points] - right.start], axis=1, return_inverse=True)
        return cls(points, left, right, *np.unique(a[points], return_inverse=True), pairs, pair.ravel())

    @property
    def fields(self) -> Array:
        """The `pairs`, counted among all the fields."""
        return self.pairs + np.array([[self.left.start], [self.right.start]])

    @property
    def symmetric(self) -> bool:
        return self.left == self.right


class Trace(NamedTuple):
    """Where the two Σ of a trace lie among the fields, and whether K_b is `transposed`."""

    first: tuple[slice, slice]
    second: tuple[slice, slice]
    transposed: bool


@dataclass(frozen=True, eq=False)
class Block:
    """The covariance of the points of one sector with those of another."""

    rows: Sector
    columns: Sector
    n_fields: int

    @cached_property
    def traces(self) -> list[Trace]:
        """The terms of Isserlis's sum that need a table."""
        (i, j), (k, m) = ((sector.left, sector.right) for sector in (self.rows, self.columns))
        return [Trace((i, k), (m, j), False), Trace((i, m), (k, j), True)][: 1 if self.columns.symmetric else 2]

    def moments(self, tables: Sequence[Array]) -> Array:
        """Isserlis's sum ``[pair × pair, g]``, from a ``table[first Σ × second Σ, g]`` for each of `traces`."""
        direct, crossed = self._pairings
        return tables[0][direct] + tables[-1][crossed]

    @cached_property
    def factors(self) -> Array:
        """``[(direct, crossed), (first Σ, second Σ), pair × pair]``: where each Σ lies in a symmetric matrix."""
        (i, j), (k, m) = self.rows.fields[:, :, None], self.columns.fields
        places = [np.minimum(*two) * self.n_fields + np.maximum(*two) for two in ((i, k), (j, m), (i, m), (j, k))]
        return np.reshape(places, (2, 2, -1))

    @property
    def shape(self) -> tuple[int, ...]:
        """Of the covariance ``[pair, pair, kernel, kernel]``."""
        return self.rows.pairs.shape[1], self.columns.pairs.shape[1], len(self.rows.kernels), len(self.columns.kernels)

    def places(self) -> Array:
        """Where in that array each two points are."""
        rows, columns = self.rows, self.columns
        return np.asarray(
            np.ravel_multi_index((rows.pair[:, None], columns.pair, rows.a[:, None], columns.a), self.shape)
        )

    @cached_property
    def _pairings(self) -> tuple[Array, ...]:
        (i, j), (k, m) = self.rows.pairs[:, :, None], self.columns.pairs
        found = []
        for order, trace in (((i, k, m, j), self.traces[0]), ((i, m, k, j), self.traces[-1])):
            sizes = [fields.stop - fields.start for fields in (*trace.first, *trace.second)]
            found.append(np.ravel(np.ravel_multi_index(order, sizes)))
        return tuple(found)


@dataclass(frozen=True, eq=False)
class Layout:
    """Point k is ``u[i[k]]ᵀ (kernel a[k]) u[j[k]]``, for `n_fields` fields and `n_kernels` kernels.

    The fields are in order of their groups, and a new group begins at each of `breaks`. A kernel serves one sector,
    and its left field is in the earlier group.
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
    def groups(self) -> list[slice]:
        """The fields of each group."""
        return [slice(*ends) for ends in pairwise((0, *self.breaks, self.n_fields))]

    @cached_property
    def group_of(self) -> Array:
        """The group of each field."""
        return np.searchsorted(self.breaks, np.arange(self.n_fields), side="right")

    @cached_property
    def reversed_pairs(self) -> Array:
        """Whether field i is in a later group than field j, and so takes the transposed kernels."""
        return np.greater.outer(self.group_of, self.group_of)

    @cached_property
    def blocks(self) -> list[Block]:
        """Each two sectors once. A symmetric one comes second, which saves a table."""
        sectors = []
        for g, h in combinations_with_replacement(range(len(self.groups)), 2):
            if len(points := np.flatnonzero((self.group_of[self.i] == g) & (self.group_of[self.j] == h))):
                sectors.append(Sector.of(points, self.groups[g], self.groups[h], self.i, self.j, self.a))
        sectors.sort(key=lambda sector: sector.symmetric)
        return [Block(*two, self.n_fields) for two in combinations_with_replacement(sectors, 2)]

    def select(self, indices: Sequence[int]) -> tuple["Layout", Array, Array]:
        """The layout of some of the points, and the fields and kernels that those use."""
        k = np.asarray(indices)
        fields, ij = np.unique(np.concatenate([self.i[k], self.j[k]]), return_inverse=True)
        kernels, a = np.unique(self.a[k], return_inverse=True)
        breaks = tuple((np.flatnonzero(np.diff(self.group_of[fields])) + 1).tolist()) if self.breaks else ()
        return Layout(ij[: len(k)], ij[len(k) :], a, len(fields), len(kernels), breaks), fields, kernels

    def scatter(self, t: Array) -> Array:
        """The weights ``[a, i, j]``, symmetric in the fields, that the sum Σ t_k x_k gives each product."""
        n = self.n_fields
        half = np.bincount(self._flat, t / 2, self.n_kernels * n * n).reshape(-1, n, n)
        return half + half.transpose(0, 2, 1)

    def gather(self, products: Array) -> Array:
        """The points among ``products[..., a, i, j]``."""
        return products[..., self.a, self.i, self.j]

    def summed(self, table: Array, c: Array) -> Array:
        """``total[i, j, m]`` = Σ_x c[x, i, j] table[group of i, group of j, x, m]."""
        if not self.breaks:
            return (c.reshape(len(c), self.n_fields**2).T @ table[0, 0]).reshape(*c.shape[1:], table.shape[-1])
        total = np.empty((*c.shape[1:], table.shape[-1]))
        for (g, rows), (h, columns) in product(enumerate(self.groups), repeat=2):
            np.matmul(c[:, rows, columns].transpose(1, 2, 0), table[g, h], out=total[rows, columns])
        return total

    def assemble(self, parts: Iterable[Array]) -> Array:
        """The points' covariance, from ``part[pair × pair, kernel × kernel]`` for each of `blocks`."""
        flat = [part.ravel() for part in parts]
        return (np.concatenate(flat) if len(flat) > 1 else flat[0]).take(self._places)

    @cached_property
    def transposes(self) -> Array:
        """The column of each kernel's transpose, in the traces that `Wick` takes."""
        between = np.unique(self.a[self.reversed_pairs[self.j, self.i]])
        columns = np.arange(self.n_kernels)
        columns[between] = self.n_kernels + np.arange(len(between))
        return columns

    @cached_property
    def _places(self) -> Array:
        """Both triangles are taken from one, so that the covariance is symmetric to the last digit."""
        places, start = np.full((len(self), len(self)), np.iinfo(np.intp).max), 0
        for block in self.blocks:
            places[np.ix_(block.rows.points, block.columns.points)] = start + block.places()
            start += int(np.prod(block.shape))
        return np.minimum(places, places.T)

    @cached_property
    def _flat(self) -> Array:
        return (self.a * self.n_fields + self.i) * self.n_fields + self.j

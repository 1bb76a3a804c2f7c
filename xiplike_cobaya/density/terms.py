"""The three kinds of independent terms that add up to a data vector.

Each knows its mean, its covariance, how to draw itself, and its exponential tilt: the distribution with
density ∝ exp(t·x) p(x), which is again a term of the same kind. Its cumulant generating function
κ(t) = log E exp(t·x) comes with the tilt, and the tilted mean and covariance are κ′(t) and κ″(t).
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Self

import numpy as np

from ..arrays import Array
from .layout import Block, Layout, Sector
from .matrices import cholesky, half_logdet, inverse, product_eigenvalues, root

RIDGE = 1e-10
"""The share of the mean variance that is added to the modes' covariance when that is singular."""


@dataclass(frozen=True, eq=False)
class Modes:
    """x_k = u_iᵀ B_a u_j, for r Gaussian modes per field with covariance ``cov[(i, r), (j, r)]``.

    Kernels of neighbouring angles are nearly dependent, so they are kept as B_a = Σ_q mix[a, q] base[q].
    """

    layout: Layout
    mix: Array
    base: Array
    cov: Array

    @classmethod
    def of_blocks(cls, layout: Layout, mix: Array, base: Array, blocks: Array) -> Self:
        """With the covariance ``blocks[i, j, r × r]``."""
        n, r = layout.n_fields, base.shape[-1]
        return cls(layout, mix, base, blocks.reshape(n, n, r, r).swapaxes(1, 2).reshape(n * r, n * r))

    @property
    def rank(self) -> int:
        return self.base.shape[-1]

    @cached_property
    def mean(self) -> Array:
        n = self.layout.n_fields
        traces = self.base.reshape(len(self.base), -1) @ self._blocks.reshape(n * n, -1).T
        return self.layout.gather((self.mix @ traces).reshape(-1, n, n))

    def moments(self, block: Block) -> tuple[Array, Array]:
        """``moments[pair × pair, g]`` and ``weights[g, a × b]``, whose product is the covariance."""
        (row_mix, rows), (column_mix, columns) = self._kernels(block.rows), self._kernels(block.columns)
        tables = []
        for trace in block.traces:
            first = self._products(rows if block.rows.symmetric else rows.swapaxes(1, 2), trace.first)
            same = block.rows is block.columns and block.rows.symmetric
            second = (
                first if same else self._products(columns.swapaxes(1, 2) if trace.transposed else columns, trace.second)
            )
            tables.append(_traces(first, second))
        weights = row_mix.T[:, None, :, None] * column_mix.T[:, None, :]
        return block.moments(tables), weights.reshape(len(rows) * len(columns), -1)

    def in_single_precision(self) -> "Modes":
        """The same, with products and factorisations that run twice as fast and keep seven digits."""
        return replace(self, base=self.base.astype(np.float32), cov=self.cov.astype(np.float32))

    def form(self, t: Array) -> Array:
        """The symmetric matrix T with Σ t_k x_k = uᵀ T u."""
        n, r = self.layout.n_fields, self.rank
        weights = self.layout.scatter(t).reshape(-1, n * n).T @ self.mix
        blocks = (weights.astype(self.base.dtype) @ self.base.reshape(len(self.base), -1)).reshape(n, n, r, r)
        if self.layout.breaks:
            blocks[self.layout.reversed_pairs] = blocks[self.layout.reversed_pairs].swapaxes(1, 2)
        return blocks.swapaxes(1, 2).reshape(n * r, n * r)

    def eigenvalues(self, t: Array) -> Array:
        """The λ with Σ t_k x_k = Σ λ χ²₁."""
        if (factor := cholesky(self.cov)) is None:
            return np.linalg.eigvalsh(self._root.T @ self.form(t) @ self._root)
        return product_eigenvalues(self.form(t), factor)

    def tilted(self, t: Array) -> tuple[float, Self] | None:
        """κ(t) = −½ log det(I − 2 S T) and the tilt, S → (S⁻¹ − 2T)⁻¹. None where κ is infinite."""
        precision, logdet = self._precision
        tilted = self.form(-2 * t)
        tilted += precision
        factor = cholesky(tilted)
        if factor is None:
            return None
        return -half_logdet(factor) - logdet, replace(self, cov=inverse(factor))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        u = (rng.standard_normal((n, len(self.cov))) @ self._root.T).reshape(n, -1, self.rank)
        products = np.stack([(u @ base) @ u.swapaxes(1, 2) for base in self.base], axis=1)
        return self.layout.gather(np.einsum("aq,nqij->naij", self.mix, products))

    def select(self, indices: Sequence[int]) -> "Modes":
        layout, fields, kernels = self.layout.select(indices)
        base = np.tensordot(self.mix[kernels], self.base, 1)
        return Modes(layout, np.eye(len(kernels)), base, self._part(fields, self.rank))

    def leading(self, rank: int) -> "Modes":
        """The forms of the first `rank` modes of each field."""
        return replace(self, base=self.base[:, :rank, :rank], cov=self._part(np.arange(self.layout.n_fields), rank))

    def _part(self, fields: Array, rank: int) -> Array:
        rows = (fields[:, None] * self.rank + np.arange(rank)).ravel()
        return self.cov if len(rows) == len(self.cov) else self.cov[np.ix_(rows, rows)]

    def _kernels(self, sector: Sector) -> tuple[Array, Array]:
        """The parts of `mix` and `base` that a sector uses."""
        if not self.layout.breaks:
            return self.mix, self.base
        mix = self.mix[sector.kernels]
        used = np.flatnonzero(mix.any(axis=0)) if mix.any() else [0]
        return mix[:, used], self.base[used]

    def _products(self, base: Array, fields: tuple[slice, slice]) -> Array:
        """``[q, pair, r, r]``: each of `base` times each block of the covariance between these fields."""
        return base[:, None] @ self._blocks[fields].reshape(-1, self.rank, self.rank)

    @cached_property
    def _blocks(self) -> Array:
        n, r = self.layout.n_fields, self.rank
        return np.ascontiguousarray(self.cov.reshape(n, r, n, r).swapaxes(1, 2))

    @cached_property
    def _root(self) -> Array:
        return root(self.cov)

    @cached_property
    def _precision(self) -> tuple[Array, float]:
        """S⁻¹ and ½ log det S."""
        variance = self.cov.diagonal().reshape(self.layout.n_fields, -1).mean(axis=1)
        ridge = RIDGE * np.repeat(np.where(variance > 0, variance, RIDGE), self.rank)
        factor = cholesky(self.cov)
        if factor is None or np.any(factor.diagonal() ** 2 < ridge):
            factor = np.linalg.cholesky(self._root @ self._root.T + np.diag(ridge))
        return inverse(factor), half_logdet(factor)


def _traces(first: Array, second: Array) -> Array:
    """``traces[m × n, q × p]`` = tr(first[q, m] second[p, n]). If the two are one array, a triangle is computed."""
    (q, m), (p, n) = first.shape[:2], second.shape[:2]
    rows, traces = first.reshape(q * m, -1), np.empty((q, p, m, n))
    for column, group in enumerate(second):  # a group at a time stays in the processor's cache
        start = column if first is second else 0
        part = (rows[start * m :] @ group.swapaxes(1, 2).reshape(n, -1).T).reshape(-1, m, n)
        traces[start:, column] = part
        if first is second:
            traces[column, start:] = part.swapaxes(1, 2)
    return traces.reshape(q * p, m * n).T


@dataclass(frozen=True, eq=False)
class Wisharts:
    """x_k = Σ_g weight[a, g] W_g[i, j], for independent Wishart matrices W_g.

    W_g has the whole number ``dof[g]`` of degrees of freedom and the scale matrix ``scale[g]``.
    """

    layout: Layout
    weight: Array
    dof: Array
    scale: Array

    @classmethod
    def of_blocks(cls, layout: Layout, weight: Array, dof: Array, blocks: Array) -> Self:
        """With the scale matrices ``blocks[i, j, g]``."""
        return cls(layout, weight, dof, np.ascontiguousarray(blocks.transpose(2, 0, 1)))

    @cached_property
    def mean(self) -> Array:
        n = self.layout.n_fields
        return self.layout.gather(((self.weight * self.dof) @ self.scale.reshape(-1, n * n)).reshape(-1, n, n))

    def moments(self, block: Block) -> tuple[Array, Array]:
        """The counterpart of `Modes.moments`."""
        weight = self.weight.T * np.sqrt(self.dof)[:, None]
        scale = np.ascontiguousarray(self.scale.reshape(len(self.dof), self.layout.n_fields**2).T)
        (direct_first, direct_second), (crossed_first, crossed_second) = block.factors
        moments = scale[direct_first] * scale[direct_second] + scale[crossed_first] * scale[crossed_second]
        return moments, _outer(weight[:, block.rows.kernels], weight[:, block.columns.kernels])

    def eigenvalues(self, t: Array) -> tuple[Array, Array]:
        """The λ and ν with Σ t_k x_k = Σ λ χ²_ν."""
        return np.linalg.eigvalsh(self._whitened(t)).ravel(), np.repeat(self.dof, self.layout.n_fields)

    def tilted(self, t: Array) -> tuple[float, Self] | None:
        """The counterpart of `Modes.tilted`."""
        if not len(self.dof):
            return 0.0, self
        try:
            factor = np.linalg.cholesky(np.eye(self.layout.n_fields) - 2 * self._whitened(t))
        except np.linalg.LinAlgError:
            return None
        half = np.linalg.solve(factor, self._root.swapaxes(1, 2))
        kappa = -float(self.dof @ np.log(factor.diagonal(0, 1, 2)).sum(axis=1))
        return kappa, replace(self, scale=half.swapaxes(1, 2) @ half)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """Draws by Bartlett's decomposition, which keeps only `dof` columns if there are more fields."""
        fields = np.arange(self.layout.n_fields)
        left = self.dof[:, None] - fields
        bartlett = np.tril(rng.standard_normal((n, *self.scale.shape)), -1)
        bartlett[..., fields, fields] = np.sqrt(rng.chisquare(np.maximum(left, 1), (n, *left.shape)))
        half = self._root @ (bartlett * (left > 0)[:, None, :])
        return self.layout.gather(np.einsum("ag,ngij->naij", self.weight, half @ half.swapaxes(2, 3)))

    def select(self, indices: Sequence[int]) -> "Wisharts":
        layout, fields, kernels = self.layout.select(indices)
        return Wisharts(layout, self.weight[kernels], self.dof, self.scale[:, fields][:, :, fields])

    def _whitened(self, t: Array) -> Array:
        weights = self.weight.T @ self.layout.scatter(t).reshape(len(self.weight), -1)
        return self._root.swapaxes(1, 2) @ weights.reshape(self.scale.shape) @ self._root

    @cached_property
    def _root(self) -> Array:
        return root(self.scale)


def _outer(first: Array, second: Array) -> Array:
    """The flattened outer product of ``first[g]`` and ``second[g]``, for any number of g."""
    count, m, n = len(first), prod(first.shape[1:]), prod(second.shape[1:])
    return (first.reshape(count, m, 1) * second.reshape(count, 1, n)).reshape(count, m * n)


@dataclass(frozen=True, eq=False)
class Normal:
    """A Gaussian vector. Its covariance may be singular."""

    mean: Array
    cov: Array

    def tilted(self, t: Array) -> tuple[float, Self]:
        shift = self.cov @ t
        return float(t @ (self.mean + shift / 2)), replace(self, mean=self.mean + shift)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.mean + rng.standard_normal((n, len(self.mean))) @ root(self.cov).T

    def select(self, indices: Sequence[int]) -> "Normal":
        return Normal(self.mean[list(indices)], self.cov[np.ix_(indices, indices)])


def covariance(*terms: Modes | Wisharts) -> Array:
    """The covariance of the points that the sum of these `terms` has."""
    layout, parts = terms[0].layout, []
    for block in layout.blocks:
        moments, weights = zip(*(term.moments(block) for term in terms), strict=True)
        parts.append(np.hstack(moments) @ np.vstack(weights))
    return layout.assemble(parts)

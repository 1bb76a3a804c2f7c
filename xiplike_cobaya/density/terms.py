"""The three kinds of independent terms that add up to a data vector.

``Modes`` are quadratic forms in a few Gaussian variables, ``Wisharts`` are χ² variables generalised to several fields,
and ``Normal`` is a Gaussian. Each term knows its mean and its covariance, and can make random draws.

Each term also knows its *tilt* by a vector t: the distribution whose density is in proportion to exp(t·x) p(x). A
tilted term is again a term of the same kind. The cumulant generating function κ(t) = log E exp(t·x) comes with the
tilt, and the tilted mean and covariance are κ′(t) and κ″(t).

``layout.py`` says which fields i, j and which kernel a each point k has, and what a *sector* and a *block* are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..arrays import Array
from .layout import Block, Layout, Sector
from .matrices import cholesky, half_logdet, inverse, product_eigenvalues, root

RIDGE = 1e-10
"""If the modes' covariance is singular, this share of each field's mean variance is added to its diagonal."""


@dataclass(frozen=True, eq=False)
class Modes:
    """The points x_k = u_iᵀ B_a u_j, where each field i has a vector u_i of Gaussian modes.

    All the modes together have the covariance S, which is ``cov[field × mode, field × mode]``. The kernels of
    neighbouring angles are nearly dependent, so they are kept as B_a = Σ_q ``mix[a, q] * base[q]``.
    """

    layout: Layout
    mix: Array
    base: Array
    cov: Array

    @classmethod
    def of_blocks(cls, layout: Layout, mix: Array, base: Array, blocks: Array) -> Self:
        """The modes whose covariance between the fields i and j is ``blocks[i, j, mode × mode]``."""
        n = layout.n_fields
        rank = base.shape[-1]
        cov = blocks.reshape(n, n, rank, rank).swapaxes(1, 2).reshape(n * rank, n * rank)
        return cls(layout, mix, base, cov)

    @property
    def rank(self) -> int:
        """The number of modes in each field."""
        return self.base.shape[-1]

    @cached_property
    def mean(self) -> Array:
        """Each point's mean, which is tr(B_aᵀ S_ij)."""
        n = self.layout.n_fields
        traces = self.base.reshape(len(self.base), -1) @ self._blocks.reshape(n * n, -1).T
        return self.layout.gather((self.mix @ traces).reshape(-1, n, n))

    def moments(self, block: Block) -> tuple[Array, Array]:
        """Two matrices whose product is this term's part of one `block` of the covariance.

        ``moments[pair × pair, q × q]`` is the covariance for the kernels `base`, and ``weights[q × q, a × b]`` mixes
        those kernels into the points' kernels.
        """
        row_mix, row_base = self._kernels(block.rows)
        column_mix, column_base = self._kernels(block.columns)
        row_transposes = row_base if block.rows.symmetric else row_base.swapaxes(1, 2)

        # Each term of Isserlis's theorem is the trace of (B_aᵀ S) (B_b S). Within one symmetric sector, the two factors
        # are the same products.
        tables = []
        for trace in block.traces:
            first = self._products(row_transposes, trace.first)
            if block.rows is block.columns and block.rows.symmetric:
                second = first
            else:
                second = self._products(column_base.swapaxes(1, 2) if trace.transposed else column_base, trace.second)
            tables.append(_traces(first, second))

        weights = row_mix.T[:, None, :, None] * column_mix.T[:, None, :]  # [row's q, column's q, a, b]
        return block.moments(tables), weights.reshape(len(row_base) * len(column_base), -1)

    def in_single_precision(self) -> "Modes":
        """The same modes, with products and factorisations that run twice as fast and keep seven digits."""
        return replace(self, base=self.base.astype(np.float32), cov=self.cov.astype(np.float32))

    def form(self, t: Array) -> Array:
        """The symmetric matrix T with Σ t_k x_k = uᵀ T u, where u holds the modes of all the fields."""
        layout = self.layout
        n = layout.n_fields
        rank = self.rank

        # The block of T between two fields is a weighted sum of the kernels.
        weights = layout.scatter(t).reshape(-1, n * n).T @ self.mix
        blocks = (weights.astype(self.base.dtype) @ self.base.reshape(len(self.base), -1)).reshape(n, n, rank, rank)
        if layout.has_several_groups:
            blocks[layout.reversed_pairs] = blocks[layout.reversed_pairs].swapaxes(1, 2)
        return blocks.swapaxes(1, 2).reshape(n * rank, n * rank)

    def eigenvalues(self, t: Array) -> Array:
        """The weights λ with which Σ t_k x_k is a sum Σ λ χ²₁ of independent squares: the eigenvalues of S T."""
        factor = cholesky(self.cov)
        if factor is None:
            return np.linalg.eigvalsh(self._root.T @ self.form(t) @ self._root)
        return product_eigenvalues(self.form(t), factor)

    def tilted(self, t: Array) -> tuple[float, Self] | None:
        """κ(t) = −½ log det(I − 2 S T), and the tilted modes, whose covariance is (S⁻¹ − 2T)⁻¹.

        The result is None if κ is infinite.
        """
        precision, half_logdet_cov = self._precision
        tilted_precision = self.form(-2 * t)
        tilted_precision += precision
        factor = cholesky(tilted_precision)
        if factor is None:
            return None
        kappa = -half_logdet(factor) - half_logdet_cov
        return kappa, replace(self, cov=inverse(factor))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """`n` random draws, as ``x[draw, point]``."""
        u = (rng.standard_normal((n, len(self.cov))) @ self._root.T).reshape(n, -1, self.rank)
        products = np.stack([(u @ kernel) @ u.swapaxes(1, 2) for kernel in self.base], axis=1)
        return self.layout.gather(np.einsum("aq,nqij->naij", self.mix, products))

    def select(self, indices: Sequence[int]) -> "Modes":
        """The term of some of the points, with only the fields and the kernels that those points use."""
        layout, fields, kernels = self.layout.select(indices)
        base = np.tensordot(self.mix[kernels], self.base, 1)
        return Modes(layout, np.eye(len(kernels)), base, self._cov_of(fields, self.rank))

    def leading(self, rank: int) -> "Modes":
        """The term that the first `rank` modes of each field give."""
        every_field = np.arange(self.layout.n_fields)
        return replace(self, base=self.base[:, :rank, :rank], cov=self._cov_of(every_field, rank))

    def _cov_of(self, fields: Array, rank: int) -> Array:
        """The covariance of the first `rank` modes of some `fields`."""
        rows = (fields[:, None] * self.rank + np.arange(rank)).ravel()
        if len(rows) == len(self.cov):
            return self.cov
        return self.cov[np.ix_(rows, rows)]

    def _kernels(self, sector: Sector) -> tuple[Array, Array]:
        """The parts of `mix` and of `base` that a sector uses. One kernel is always kept, so that neither is empty."""
        if not self.layout.has_several_groups:
            return self.mix, self.base
        mix = self.mix[sector.kernels]
        used = np.flatnonzero(mix.any(axis=0)) if mix.any() else [0]
        return mix[:, used], self.base[used]

    def _products(self, base: Array, groups: tuple[slice, slice]) -> Array:
        """``[q, pair, mode, mode]``: each kernel of `base` times each block of S between these two `groups`."""
        return base[:, None] @ self._blocks[groups].reshape(-1, self.rank, self.rank)

    @cached_property
    def _blocks(self) -> Array:
        """S, laid out as ``[field, field, mode, mode]``."""
        n = self.layout.n_fields
        return np.ascontiguousarray(self.cov.reshape(n, self.rank, n, self.rank).swapaxes(1, 2))

    @cached_property
    def _root(self) -> Array:
        return root(self.cov)

    @cached_property
    def _precision(self) -> tuple[Array, float]:
        """S⁻¹ and ½ log det S. If S is singular or nearly so, a small ridge is first added to its diagonal."""
        field_variance = self.cov.diagonal().reshape(self.layout.n_fields, -1).mean(axis=1)
        unit = np.where(field_variance > 0, field_variance, RIDGE)  # a field without variance needs a ridge too
        ridge = RIDGE * np.repeat(unit, self.rank)
        factor = cholesky(self.cov)
        if factor is None or np.any(factor.diagonal() ** 2 < ridge):
            factor = np.linalg.cholesky(self._root @ self._root.T + np.diag(ridge))
        return inverse(factor), half_logdet(factor)


def _traces(first: Array, second: Array) -> Array:
    """``traces[m × n, q × p]`` = tr(first[q, m] second[p, n]), for the kernels q, p and the pairs of fields m, n.

    If `first` and `second` are one array, only a triangle of the kernels is computed, and is mirrored.
    """
    first_kernels, first_pairs = first.shape[:2]
    second_kernels, second_pairs = second.shape[:2]
    is_symmetric = first is second

    # The trace of a product is the dot product of one flattened matrix with the other's flattened transpose.
    rows = first.reshape(first_kernels * first_pairs, -1)
    traces = np.empty((first_kernels, second_kernels, first_pairs, second_pairs))
    for p, matrices in enumerate(second):  # one kernel's matrices at a time stay in the processor's cache
        start = p if is_symmetric else 0
        part = rows[start * first_pairs :] @ matrices.swapaxes(1, 2).reshape(second_pairs, -1).T
        part = part.reshape(-1, first_pairs, second_pairs)
        traces[start:, p] = part
        if is_symmetric:
            traces[p, start:] = part.swapaxes(1, 2)
    return traces.reshape(first_kernels * second_kernels, first_pairs * second_pairs).T


@dataclass(frozen=True, eq=False)
class Wisharts:
    """The points x_k = Σ_g ``weight[a, g] * W_g[i, j]``, for independent Wishart matrices W_g.

    W_g is a sum of products z zᵀ of Gaussian vectors z, which have an entry for each field. The number of products is
    the whole number ``dof[g]`` of *degrees of freedom*, and the covariance of z is the *scale matrix* ``scale[g]``.
    """

    layout: Layout
    weight: Array
    dof: Array
    scale: Array

    @classmethod
    def of_blocks(cls, layout: Layout, weight: Array, dof: Array, blocks: Array) -> Self:
        """The terms whose scale matrices are ``blocks[i, j, g]``."""
        return cls(layout, weight, dof, np.ascontiguousarray(blocks.transpose(2, 0, 1)))

    @cached_property
    def mean(self) -> Array:
        """Each point's mean. The mean of a Wishart matrix is its degrees of freedom times its scale matrix."""
        n = self.layout.n_fields
        products = (self.weight * self.dof) @ self.scale.reshape(-1, n * n)
        return self.layout.gather(products.reshape(-1, n, n))

    def moments(self, block: Block) -> tuple[Array, Array]:
        """Two matrices whose product is these terms' part of one `block` of the covariance.

        ``moments[pair × pair, g]`` is the covariance of W_g for one degree of freedom, and ``weights[g, a × b]`` holds
        the degrees of freedom and the weights of the two kernels.
        """
        scale = np.ascontiguousarray(self.scale.reshape(len(self.dof), self.layout.n_fields**2).T)
        (direct_first, direct_second), (crossed_first, crossed_second) = block.factors
        moments = scale[direct_first] * scale[direct_second] + scale[crossed_first] * scale[crossed_second]
        weight = self.weight.T * np.sqrt(self.dof)[:, None]
        return moments, _outer(weight[:, block.rows.kernels], weight[:, block.columns.kernels])

    def eigenvalues(self, t: Array) -> tuple[Array, Array]:
        """The weights λ and the degrees of freedom ν with which Σ t_k x_k is a sum Σ λ χ²_ν of independent terms."""
        weights = np.linalg.eigvalsh(self._whitened_forms(t)).ravel()
        return weights, np.repeat(self.dof, self.layout.n_fields)

    def tilted(self, t: Array) -> tuple[float, Self] | None:
        """κ(t), and the tilted terms. The result is None if κ is infinite.

        Each degree of freedom is tilted as `Modes` are, with the scale matrix in the place of their covariance.
        """
        if len(self.dof) == 0:
            return 0.0, self
        try:
            factor = np.linalg.cholesky(np.eye(self.layout.n_fields) - 2 * self._whitened_forms(t))
        except np.linalg.LinAlgError:
            return None
        half_logdets = np.log(factor.diagonal(axis1=1, axis2=2)).sum(axis=1)
        kappa = -float(self.dof @ half_logdets)
        tilted_root = np.linalg.solve(factor, self._root.swapaxes(1, 2))
        return kappa, replace(self, scale=tilted_root.swapaxes(1, 2) @ tilted_root)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """`n` random draws, as ``x[draw, point]``.

        By Bartlett's decomposition, a Wishart matrix of unit scale is A Aᵀ for a lower triangular A. Below the
        diagonal, A holds unit Gaussians. On the diagonal it holds roots of χ² variables, each of which has one degree
        of freedom less than the one before.
        """
        fields = np.arange(self.layout.n_fields)
        column_dof = self.dof[:, None] - fields
        bartlett = np.tril(rng.standard_normal((n, *self.scale.shape)), -1)
        bartlett[..., fields, fields] = np.sqrt(rng.chisquare(np.maximum(column_dof, 1), (n, *column_dof.shape)))

        # A term with fewer degrees of freedom than there are fields keeps only that many columns.
        has_column = column_dof > 0
        bartlett *= has_column[:, None, :]
        roots = self._root @ bartlett
        return self.layout.gather(np.einsum("ag,ngij->naij", self.weight, roots @ roots.swapaxes(2, 3)))

    def select(self, indices: Sequence[int]) -> "Wisharts":
        """The terms of some of the points, with only the fields and the kernels that those points use."""
        layout, fields, kernels = self.layout.select(indices)
        return Wisharts(layout, self.weight[kernels], self.dof, self.scale[:, fields][:, :, fields])

    def _whitened_forms(self, t: Array) -> Array:
        """Lᵀ T_g L for each term g, where Σ t_k x_k = Σ_g tr(T_g W_g), and L Lᵀ is the term's scale matrix."""
        forms = self.weight.T @ self.layout.scatter(t).reshape(len(self.weight), -1)
        return self._root.swapaxes(1, 2) @ forms.reshape(self.scale.shape) @ self._root

    @cached_property
    def _root(self) -> Array:
        return root(self.scale)


def _outer(first: Array, second: Array) -> Array:
    """The flattened outer product of the rows ``first[g]`` and ``second[g]``, for each g. There may be no rows."""
    products = first[:, :, None] * second[:, None, :]
    return products.reshape(len(first), first.shape[1] * second.shape[1])


@dataclass(frozen=True, eq=False)
class Normal:
    """A Gaussian vector. Its covariance may be singular."""

    mean: Array
    cov: Array

    def tilted(self, t: Array) -> tuple[float, Self]:
        """κ(t), which is always finite, and the tilted Gaussian. A tilt only moves the mean."""
        shift = self.cov @ t
        kappa = float(t @ (self.mean + shift / 2))
        return kappa, replace(self, mean=self.mean + shift)

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """`n` random draws, as ``x[draw, point]``."""
        return self.mean + rng.standard_normal((n, len(self.mean))) @ root(self.cov).T

    def select(self, indices: Sequence[int]) -> "Normal":
        """The Gaussian of some of the points."""
        return Normal(self.mean[list(indices)], self.cov[np.ix_(indices, indices)])


def covariance(*terms: Modes | Wisharts) -> Array:
    """The covariance of the points that the sum of these `terms` gives."""
    layout = terms[0].layout
    parts = []
    for block in layout.blocks:
        # With the terms' matrices side by side, one product adds up all the terms.
        moments, weights = zip(*(term.moments(block) for term in terms), strict=True)
        parts.append(np.hstack(moments) @ np.vstack(weights))
    return layout.assemble(parts)

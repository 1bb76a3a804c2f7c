"""A vector of quadratic forms in Gaussian variables, plus a Gaussian."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eigvalsh

from ..arrays import Array
from .marginal import Marginal
from .matrices import cholesky, floored
from .terms import Modes, Normal, Wisharts


@dataclass(frozen=True, eq=False)
class Forms:
    """The sum of independent `Modes`, `Wisharts` and `Normal` terms."""

    modes: Modes
    wisharts: Wisharts
    normal: Normal

    @classmethod
    def matching(cls, modes: Modes, wisharts: Wisharts, mean: Array, rest_cov: Array) -> "Forms":
        """The forms with this total `mean`, in which the terms beside `modes` have covariance `rest_cov`.

        Where `rest_cov` has no room for the Wishart terms they shrink to fit, and where it is negative it is
        raised to zero. Both changes are continuous in the arguments.
        """
        layout = modes.layout
        shaped = layout.wick(wisharts.traces()) if len(wisharts.dof) else np.zeros_like(rest_cov)
        if cholesky(rest_cov - shaped) is None:
            share = 0.0
            if cholesky(rest_cov) is not None:
                share = min(1 / eigvalsh(shaped, rest_cov)[-1], 1) if shaped.any() else 1
            else:
                size = layout.wick(modes.traces()).diagonal() + np.abs(rest_cov.diagonal())
                rest_cov = floored(rest_cov, np.diag(np.where(size > 0, size, 1)), 0)[0]
            wisharts, shaped = replace(wisharts, weight=wisharts.weight * np.sqrt(share)), shaped * share
        return cls(modes, wisharts, Normal(mean - modes.mean() - wisharts.mean(), rest_cov - shaped))

    def __len__(self) -> int:
        return len(self.modes.layout)

    @cached_property
    def mean(self) -> Array:
        return self.modes.mean() + self.wisharts.mean() + self.normal.mean

    @cached_property
    def cov(self) -> Array:
        traces = self.modes.traces()
        if len(self.wisharts.dof):
            traces += self.wisharts.traces()
        return self.modes.layout.wick(traces) + self.normal.cov

    def tilted(self, t: Array) -> tuple[float, "Forms"] | None:
        """The cumulant generating function at `t` and the tilted forms, or None where it is infinite."""
        if (wisharts := self.wisharts.tilted(t)) is None or (modes := self.modes.tilted(t)) is None:
            return None
        normal = self.normal.tilted(t)
        return modes[0] + wisharts[0] + normal[0], Forms(modes[1], wisharts[1], normal[1])

    def projected(self, t: Array) -> Marginal:
        """The distribution of the number Σ t_k x_k."""
        exact = self.modes.eigenvalues(t)
        shaped, dof = self.wisharts.eigenvalues(t)
        return Marginal(
            np.concatenate([exact, shaped]),
            np.concatenate([np.ones(len(exact)), dof]),
            float(t @ self.normal.mean),
            float(t @ self.normal.cov @ t),
        )

    def select(self, indices: Sequence[int]) -> "Forms":
        """The forms of some of the points, with only the fields and kernels that those use."""
        return Forms(self.modes.select(indices), self.wisharts.select(indices), self.normal.select(indices))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.modes.sample(n, rng) + self.wisharts.sample(n, rng) + self.normal.sample(n, rng)

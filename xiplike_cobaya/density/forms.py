"""A vector of quadratic forms in Gaussian variables, plus a Gaussian."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import eigvalsh

from ..arrays import Array
from .marginal import Marginal
from .matrices import cholesky, raised
from .terms import Modes, Normal, Wisharts, covariance


@dataclass(frozen=True, eq=False)
class Forms:
    """The sum of independent `Modes`, `Wisharts` and `Normal` terms."""

    modes: Modes
    wisharts: Wisharts
    normal: Normal

    def __len__(self) -> int:
        return len(self.modes.layout)

    @cached_property
    def mean(self) -> Array:
        return self.modes.mean + self.wisharts.mean + self.normal.mean

    @cached_property
    def cov(self) -> Array:
        cov = covariance(self.modes, self.wisharts)
        cov += self.normal.cov
        return cov

    def tilted(self, t: Array) -> tuple[float, "Forms"] | None:
        """The cumulant generating function at `t` and the tilted forms, or None where it is infinite."""
        if (wisharts := self.wisharts.tilted(t)) is None or (modes := self.modes.tilted(t)) is None:
            return None
        normal = self.normal.tilted(t)
        return modes[0] + wisharts[0] + normal[0], Forms(modes[1], wisharts[1], normal[1])

    def widened(self, share: float) -> "Forms":
        """With an independent Gaussian added, which has this `share` of the covariance."""
        return replace(self, normal=Normal(self.normal.mean, self.normal.cov + share * self.cov))

    def made_positive(self) -> "Forms":
        """With the Gaussian's covariance raised where it is negative."""
        if cholesky(self.normal.cov) is not None:
            return self
        return replace(self, normal=Normal(self.normal.mean, raised(self.normal.cov, self.cov.diagonal())))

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


@dataclass(frozen=True, eq=False)
class Mapped:
    """`matrix` times some `forms`. It can do all that those can."""

    forms: "AnyForms"
    matrix: Array

    def __len__(self) -> int:
        return len(self.matrix)

    @cached_property
    def mean(self) -> Array:
        return self.matrix @ self.forms.mean

    @cached_property
    def cov(self) -> Array:
        cov = self.matrix @ self.forms.cov @ self.matrix.T
        return (cov + cov.T) / 2

    def tilted(self, t: Array) -> tuple[float, "Mapped"] | None:
        found = self.forms.tilted(t @ self.matrix)
        return None if found is None else (found[0], Mapped(found[1], self.matrix))

    def widened(self, share: float) -> "Mapped":
        return Mapped(self.forms.widened(share), self.matrix)

    def projected(self, t: Array) -> Marginal:
        return self.forms.projected(t @ self.matrix)

    def select(self, indices: Sequence[int]) -> "Mapped":
        return Mapped(self.forms, self.matrix[list(indices)])

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        return self.forms.sample(n, rng) @ self.matrix.T


AnyForms = Forms | Mapped


@dataclass(frozen=True, eq=False)
class Rescaling:
    """A square `matrix` for `Mapped`, with what a change of variables needs."""

    matrix: Array
    inverse: Array
    log_determinant: float

    def then(self, later: "Rescaling") -> "Rescaling":
        determinant = self.log_determinant + later.log_determinant
        return Rescaling(later.matrix @ self.matrix, self.inverse @ later.inverse, determinant)


def share_remainder(
    wisharts: Wisharts, gaussian: Array, variance: Array, *, keep_terms: bool = False
) -> tuple[Wisharts, Array]:
    """Wishart terms and a Gaussian's covariance, which together have that of the `wisharts` plus `gaussian`.

    Where the sum has no room for the terms they shrink to fit, and where it is negative it is raised to zero, in units
    of the points' whole `variance`. Some splits leave too little room in a few directions, however small the terms are.
    Those `keep_terms`, and the variance that is lacking is added. All is continuous.
    """
    if cholesky(gaussian) is not None:
        return wisharts, gaussian
    if keep_terms:
        return wisharts, raised(gaussian, variance)
    shaped = covariance(wisharts)
    cov = gaussian + shaped
    if cholesky(cov) is None:
        return replace(wisharts, weight=0 * wisharts.weight), raised(cov, variance)
    share = 1 / max(eigvalsh(shaped, cov)[-1], 1)
    return replace(wisharts, weight=wisharts.weight * np.sqrt(share)), cov - share * shaped

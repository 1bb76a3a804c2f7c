"""A vector of quadratic forms in Gaussian variables, plus a Gaussian.

``Forms`` adds up the three kinds of terms of ``terms.py``, which also says what a *tilt* is. ``Mapped`` is a matrix
times such forms. Every way to a density takes either.
"""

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
        """The cumulant generating function κ at `t`, and the tilted forms. The result is None if κ is infinite."""
        of_wisharts = self.wisharts.tilted(t)
        if of_wisharts is None:
            return None
        of_modes = self.modes.tilted(t)
        if of_modes is None:
            return None

        # The terms are independent, so their κ add up.
        modes_kappa, modes = of_modes
        wisharts_kappa, wisharts = of_wisharts
        normal_kappa, normal = self.normal.tilted(t)
        return modes_kappa + wisharts_kappa + normal_kappa, Forms(modes, wisharts, normal)

    def widened(self, share: float) -> "Forms":
        """These forms plus an independent Gaussian, which has this `share` of their covariance."""
        return replace(self, normal=Normal(self.normal.mean, self.normal.cov + share * self.cov))

    def made_positive(self) -> "Forms":
        """These forms, with the Gaussian's variance raised to zero in any direction where it is negative."""
        if cholesky(self.normal.cov) is not None:
            return self
        cov = raised(self.normal.cov, self.cov.diagonal())
        return replace(self, normal=Normal(self.normal.mean, cov))

    def projected(self, t: Array) -> Marginal:
        """The distribution of the number Σ t_k x_k, which is a weighted sum of χ² variables plus a Gaussian."""
        mode_weights = self.modes.eigenvalues(t)
        wishart_weights, wishart_dof = self.wisharts.eigenvalues(t)
        return Marginal(
            weights=np.concatenate([mode_weights, wishart_weights]),
            dof=np.concatenate([np.ones(len(mode_weights)), wishart_dof]),
            offset=float(t @ self.normal.mean),
            variance=float(t @ self.normal.cov @ t),
        )

    def select(self, indices: Sequence[int]) -> "Forms":
        """The forms of some of the points, with only the fields and the kernels that those points use."""
        return Forms(self.modes.select(indices), self.wisharts.select(indices), self.normal.select(indices))

    def sample(self, n: int, rng: np.random.Generator) -> Array:
        """`n` random draws, as ``x[draw, point]``."""
        return self.modes.sample(n, rng) + self.wisharts.sample(n, rng) + self.normal.sample(n, rng)


@dataclass(frozen=True, eq=False)
class Mapped:
    """The points that a `matrix` times some `forms` gives. Its methods mean the same as those of `Forms`."""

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
        result = self.forms.tilted(t @ self.matrix)
        if result is None:
            return None
        kappa, tilted = result
        return kappa, Mapped(tilted, self.matrix)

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
    """A square `matrix` for `Mapped`, with the `inverse` and the `log_determinant` that a change of variables needs."""

    matrix: Array
    inverse: Array
    log_determinant: float

    def then(self, later: "Rescaling") -> "Rescaling":
        """The rescaling that applies this matrix first, and the `later` matrix after it."""
        return Rescaling(
            matrix=later.matrix @ self.matrix,
            inverse=self.inverse @ later.inverse,
            log_determinant=self.log_determinant + later.log_determinant,
        )


def share_remainder(
    wisharts: Wisharts, gaussian: Array, variance: Array, *, keep_terms: bool = False
) -> tuple[Wisharts, Array]:
    """Divide the remainder's covariance between the Wishart terms and the Gaussian, so that neither is negative.

    `gaussian` is the covariance that the `wisharts` leave of the remainder's, and may be negative in some directions.
    The result is new Wishart terms and a new covariance for the Gaussian, and changes continuously with the input.
    Where a variance has to be raised, the change is the least in units of the points' whole `variance`.

    Some splits leave too little room in a few directions, however small the terms are. Such splits set `keep_terms`,
    and the variance that is lacking is then added.
    """
    if cholesky(gaussian) is not None:
        return wisharts, gaussian
    if keep_terms:
        return wisharts, raised(gaussian, variance)

    # If the whole remainder is negative in some direction, drop the terms, and raise that direction to zero.
    wishart_cov = covariance(wisharts)
    remainder_cov = gaussian + wishart_cov
    if cholesky(remainder_cov) is None:
        return replace(wisharts, weight=0 * wisharts.weight), raised(remainder_cov, variance)

    # Else shrink the terms until they just fit into the remainder.
    largest_ratio = eigvalsh(wishart_cov, remainder_cov)[-1]
    share = 1 / max(largest_ratio, 1)
    return replace(wisharts, weight=wisharts.weight * np.sqrt(share)), remainder_cov - share * wishart_cov

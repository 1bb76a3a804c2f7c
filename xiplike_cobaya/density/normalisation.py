"""The constant that normalises the saddlepoint density.

The plain saddlepoint log-density is too low by nearly a constant: about 0.04 for two points, and 0.4 for sixty. So the
next order of the expansion is added. A model computes that constant once, at the reference spectra. The constant
matters for evidences, and not for posteriors.

The next order is ρ₄/8 − ρ₁₃²/8 − ρ₂₃²/12 (McCullagh 1987). The ρ are contractions of the cumulants κ₃ and κ₄ of the
whitened points:

    ρ₄ = Σ_ab κ_aabb,        ρ₁₃² = Σ_a (Σ_b κ_abb)²,        ρ₂₃² = Σ_abc κ_abc².

The Hessian of the cumulant generating function is the covariance of the tilted points. A tilt along the direction a
changes the Hessian by κ_abc at first order, and by κ_aabc at second. So each direction a takes two Hessians.

Beyond 256 points, the sum over a is estimated from a subset of the directions. One direction lies along the vector
Σ_b κ_abb, and holds nearly all of ρ₁₃². Random directions stand for the others. The log then gives the constant's
error, which an evidence's own error does not include.
"""

import logging

import numpy as np
from scipy.linalg import solve_triangular

from ..arrays import Array
from ..threads import parallel_map, serial_blas
from .forms import AnyForms
from .saddlepoint import covariance_factor

logger = logging.getLogger(__name__)

MOST_DIRECTIONS = 256
"""The sum over a takes at most this many directions. With MANY_POINTS, so do the sums over b and c in ρ₂₃²."""
MANY_POINTS, FEWER_DIRECTIONS = 1000, 64
"""With more than MANY_POINTS, the sum over a takes only FEWER_DIRECTIONS."""
RANDOM_TILTS = 200
"""The number of random tilts with which the direction of Σ_b κ_abb is found."""
STEP, RANDOM_STEP = 0.05, 0.01
"""The steps of the finite differences, in σ: for a tilt along one direction, and for a tilt along all at once."""


def normalising_constant(forms: AnyForms) -> float:
    """The number to add to the saddlepoint log-density of the `forms`."""
    n_points = len(forms)
    has_many_points = n_points > MANY_POINTS
    n_directions = min(n_points, FEWER_DIRECTIONS if has_many_points else MOST_DIRECTIONS)
    rng = np.random.default_rng(0)
    with serial_blas():
        whiten = solve_triangular(covariance_factor(forms.cov), np.eye(n_points), lower=True)
        precision = whiten.T @ whiten

        # Choose the directions of a. Each is kept as the tilt that moves the mean by 1 σ along it.
        vectors = rng.standard_normal((n_points, n_directions))
        if n_directions < n_points:
            vectors[:, 0] = _traced_third_cumulant(forms, whiten, rng)
        a_directions = _orthonormal(vectors) @ whiten

        # The sums over b and c take all directions, unless there are very many.
        b_directions = c_directions = whiten
        if has_many_points:
            b_directions = _orthonormal(rng.standard_normal((n_points, MOST_DIRECTIONS))) @ whiten
            c_directions = _orthonormal(rng.standard_normal((n_points, MOST_DIRECTIONS))) @ whiten
        for_omitted_directions = (n_points / len(b_directions)) ** 2

        def part_of(direction: Array) -> float:
            """What one direction a adds to the constant."""
            up = _tilted(forms, STEP * direction).cov
            down = _tilted(forms, -STEP * direction).cov
            third = (up - down) / (2 * STEP)
            rho_4 = (np.vdot(precision, up) + np.vdot(precision, down) - 2 * n_points) / STEP**2
            rho_13_squared = np.vdot(precision, third) ** 2
            rho_23_squared = np.sum((b_directions @ third @ c_directions.T) ** 2) * for_omitted_directions
            return float(rho_4 / 8 - rho_13_squared / 8 - rho_23_squared / 12)

        first, *others = parallel_map(part_of, a_directions, label="Normalising")
    if n_directions == n_points:
        return first + sum(others)

    # The random directions stand for all but the first. They are drawn without replacement, which lessens their error.
    constant = first + (n_points - 1) * float(np.mean(others))
    error = (n_points - 1) * np.std(others, ddof=1) * np.sqrt(1 / (n_directions - 1) - 1 / (n_points - 1))
    logger.info("The constant that normalises the density of %d points is %.2f ± %.2f.", n_points, constant, error)
    return constant


def _traced_third_cumulant(forms: AnyForms, whiten: Array, rng: np.random.Generator) -> Array:
    """The vector Σ_b κ_abb, roughly and up to a factor. It is how the mean bends under the average random tilt."""

    def both_ways(t: Array) -> Array:
        """The sum of the means under the tilts t and −t, from which the first order in t cancels."""
        return _tilted(forms, t).mean + _tilted(forms, -t).mean

    tilts = RANDOM_STEP * rng.choice([-1, 1], (RANDOM_TILTS, len(whiten))) @ whiten
    with_tilts = np.mean(list(parallel_map(both_ways, tilts)), axis=0)
    without_tilt = both_ways(np.zeros(len(whiten)))
    return whiten @ (with_tilts - without_tilt)


def _tilted(forms: AnyForms, t: Array) -> AnyForms:
    """The `forms` under a small tilt `t`."""
    result = forms.tilted(t)
    assert result is not None, "κ is finite for such small tilts"
    _, tilted = result
    return tilted


def _orthonormal(columns: Array) -> Array:
    """Orthonormal rows, of which the first few always span the same space as the first few `columns`."""
    return np.linalg.qr(columns)[0].T

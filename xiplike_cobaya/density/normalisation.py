"""The constant that normalises the saddlepoint density.

To next order, the saddlepoint's log-density lacks ρ₄/8 − ρ₁₃²/8 − ρ₂₃²/12 (McCullagh 1987). The ρ are contractions of
the cumulants κ₃ and κ₄ of the whitened points:

    ρ₄ = Σ_ab κ_aabb,        ρ₁₃² = Σ_a (Σ_b κ_abb)²,        ρ₂₃² = Σ_abc κ_abc².

A tilt along the direction a changes the Hessian by κ_abc at first order, and by κ_aabc at second. So each direction
takes two Hessians. With many points, a random subset of the directions stands for all.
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
MANY_POINTS, FEWER_DIRECTIONS = 1000, 64
"""With more points than the first number, the second is that of the directions."""
STEP = 0.05
"""Of the differences, in σ."""


def normalising_constant(forms: AnyForms) -> float:
    size, rng = len(forms), np.random.default_rng(0)
    count = min(size, MOST_DIRECTIONS if size <= MANY_POINTS else FEWER_DIRECTIONS)
    with serial_blas():
        whiten = solve_triangular(covariance_factor(forms.cov), np.eye(size), lower=True)
        precision = whiten.T @ whiten
        of_a, of_b, of_c = (_directions(rng, size, own) @ whiten for own in (count, *2 * [min(size, MOST_DIRECTIONS)]))

        def along(direction: Array) -> float:
            up, down = (found[1].cov for found in map(forms.tilted, (STEP * direction, -STEP * direction)) if found)
            fourth = (np.vdot(precision, up) + np.vdot(precision, down) - 2 * size) / STEP**2
            third = (up - down) / (2 * STEP)
            squares = np.sum((of_b @ third @ of_c.T) ** 2) * (size / len(of_b)) ** 2
            return size * (fourth / 8 - np.vdot(precision, third) ** 2 / 8 - squares / 12)

        estimates = np.array(list(parallel_map(along, of_a, label="Normalising")))
    if count < size:
        error = estimates.std(ddof=1) * np.sqrt(1 / count - 1 / size)
        logger.info(
            "The constant that normalises the density of %d points is %.2f ± %.2f.", size, estimates.mean(), error
        )
    return float(estimates.mean())


def _directions(rng: np.random.Generator, size: int, count: int) -> Array:
    """``[count, size]``: orthogonal unit vectors at random."""
    return np.linalg.qr(rng.standard_normal((size, count)))[0].T

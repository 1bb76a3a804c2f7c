"""The constant that normalises the saddlepoint density.

To next order, the saddlepoint's log-density lacks ρ₄/8 − ρ₁₃²/8 − ρ₂₃²/12 (McCullagh 1987). The ρ are contractions of
the cumulants κ₃ and κ₄ of the whitened points:

    ρ₄ = Σ_ab κ_aabb,        ρ₁₃² = Σ_a (Σ_b κ_abb)²,        ρ₂₃² = Σ_abc κ_abc².

A tilt along the direction a changes the Hessian by κ_abc at first order, and by κ_aabc at second. So each direction
takes two Hessians. With many points, one direction is that of the vector Σ_b κ_abb, which holds nearly all of ρ₁₃², and
a random subset stands for the others.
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
RANDOM_TILTS = 200
"""They find the direction of Σ_b κ_abb."""
STEP, RANDOM_STEP = 0.05, 0.01
"""Of the differences, in σ: along one direction, and along all at once."""


def normalising_constant(forms: AnyForms) -> float:
    size, rng = len(forms), np.random.default_rng(0)
    count = min(size, MOST_DIRECTIONS if size <= MANY_POINTS else FEWER_DIRECTIONS)
    with serial_blas():
        whiten = solve_triangular(covariance_factor(forms.cov), np.eye(size), lower=True)
        precision = whiten.T @ whiten

        # Choose the directions of a, and for very many points also some of b and of c.
        vectors = rng.standard_normal((size, count))
        if count < size:
            vectors[:, 0] = _traced_third_cumulant(forms, whiten, rng)
        of_a, of_b, of_c = _orthonormal(vectors) @ whiten, whiten, whiten
        if size > MANY_POINTS:
            of_b, of_c = (_orthonormal(own) @ whiten for own in rng.standard_normal((2, size, MOST_DIRECTIONS)))

        def along(direction: Array) -> float:
            up, down = (_tilted(forms, step * direction).cov for step in (STEP, -STEP))
            fourth = (np.vdot(precision, up) + np.vdot(precision, down) - 2 * size) / STEP**2
            third = (up - down) / (2 * STEP)
            squares = np.sum((of_b @ third @ of_c.T) ** 2) * (size / len(of_b)) ** 2
            return float(fourth / 8 - np.vdot(precision, third) ** 2 / 8 - squares / 12)

        first, *others = parallel_map(along, of_a, label="Normalising")
    if count == size:
        return first + sum(others)
    constant = first + (size - 1) * float(np.mean(others))
    error = (size - 1) * np.std(others, ddof=1) * np.sqrt(1 / (count - 1) - 1 / (size - 1))
    logger.info("The constant that normalises the density of %d points is %.2f ± %.2f.", size, constant, error)
    return constant


def _traced_third_cumulant(forms: AnyForms, whiten: Array, rng: np.random.Generator) -> Array:
    """Σ_b κ_abb, roughly and up to a factor. It is the mean over random tilts of how the tilted mean bends."""

    def bend(t: Array) -> Array:
        return _tilted(forms, t).mean + _tilted(forms, -t).mean

    tilts = RANDOM_STEP * rng.choice([-1, 1], (RANDOM_TILTS, len(whiten))) @ whiten
    return whiten @ (np.mean(list(parallel_map(bend, tilts)), axis=0) - bend(np.zeros(len(whiten))))


def _tilted(forms: AnyForms, t: Array) -> AnyForms:
    found = forms.tilted(t)
    assert found is not None, "κ is finite for such small tilts"
    return found[1]


def _orthonormal(columns: Array) -> Array:
    """Rows of unit length, of which the first few span the same as the first few `columns`."""
    return np.linalg.qr(columns)[0].T

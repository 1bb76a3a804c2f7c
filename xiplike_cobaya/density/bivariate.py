"""The exact density of two points, by Fourier inversion along rays.

In polar coordinates for the Fourier variable, the eigenvalues of the form grow in proportion to the radius. So one
decomposition serves a whole ray. The distribution is first *tilted*, which multiplies its density by exp(t·x), until
its mean is the wanted value. It is also whitened. Those two steps make the integrand nearly round, and keep the
integral's relative accuracy in the tails.
"""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import roots_legendre

from ..arrays import Array
from .forms import AnyForms
from .marginal import log_characteristic, taper
from .saddlepoint import Saddle, Solver

REACH = 3.0
"""One tilt serves values within this many σ of its mean, where the tilted density is still large."""
LEAST_DENSITY = 1e-3
"""A value within reach still needs a tilt of its own if its tilted density is under this share of a Gaussian's peak."""
FIRST_RAYS, MAX_RAYS = 8, 256
"""The number of rays begins at the first of these numbers, and doubles as needed up to the second."""
TOLERANCE = 1e-7
"""The rays suffice once a doubling changes the tilted density by less than this share of a Gaussian's peak."""
RADII = (8, 12, 16, 24, 32, 48, 64)
"""A ray ends at the first of these radii at which the characteristic function has decayed, or else at the last."""
NEGLIGIBLE = -25
"""The characteristic function has decayed where its logarithm is below this."""
NODES_PER_UNIT = 4
"""The quadrature along a ray has this many nodes for each unit of the ray's length."""


def logpdf(forms: AnyForms, x: Array) -> Array:
    """The log-density at each row of ``x[n, 2]``."""
    solver = Solver(forms)
    log_density = np.empty(len(x))
    distances = np.sum((x - forms.mean) ** 2 / forms.cov.diagonal(), axis=1)
    pending = np.argsort(distances)
    while len(pending) > 0:
        # Tilt to the most central row that is left, and whiten the offsets of all the rows from it.
        saddle = solver.solve(x[pending[0]])
        offsets = solve_triangular(saddle.factor, (x[pending] - saddle.tilted.mean).T, lower=True).T
        offsets[0] = np.clip(offsets[0], -REACH / 2, REACH / 2)  # only rounding can move the centre

        # The tilt serves the central row, and the rows near it at which the tilted density is large enough.
        near = np.flatnonzero(np.hypot(*offsets.T) < REACH)
        ratio = _relative_density(saddle, offsets[near])
        is_served = (ratio > LEAST_DENSITY) | (near == 0)
        served = pending[near[is_served]]
        with np.errstate(divide="ignore"):
            log_density[served] = saddle.logpdf(x[served]) + np.log(np.maximum(ratio[is_served], 0))
        pending = np.delete(pending, near[is_served])
    return log_density


def _relative_density(saddle: Saddle, offsets: Array) -> Array:
    """The tilted density at the whitened `offsets`, over the peak of a unit Gaussian."""

    def mean_over(angles: Array) -> Array:
        return np.mean([_ray(saddle, angle, offsets) for angle in angles], axis=0)

    count = FIRST_RAYS
    ratio = mean_over(np.pi * np.arange(count) / count)
    while count < MAX_RAYS:
        # Add a ray half-way between each two.
        change = (mean_over(np.pi * (np.arange(count) + 0.5) / count) - ratio) / 2
        ratio = ratio + change
        count *= 2
        if np.abs(change).max() < TOLERANCE:
            break
    return ratio


def _ray(saddle: Saddle, angle: float, offsets: Array) -> Array:
    """Re ∫ ρ φ(ρ e) exp(−iρ e·offset) dρ for each of the `offsets`, along the unit vector e at this `angle`.

    φ is the characteristic function of the tilted and whitened points, less their mean.
    """
    # Along the ray, φ is the characteristic function of one number: the projection of the points on e.
    unit = np.array([np.cos(angle), np.sin(angle)])
    line = saddle.tilted.projected(solve_triangular(saddle.factor, unit, lower=True, trans="T"))

    def log_phi(rho: Array) -> Array:
        return log_characteristic(rho, line.weights, line.dof, line.gaussian_variance)

    # Find where the ray can end.
    has_decayed = log_phi(np.array(RADII)).real < NEGLIGIBLE
    radius = RADII[np.argmax(has_decayed)] if has_decayed.any() else RADII[-1]

    # Integrate by Gauss's rule. If φ has not decayed, give it a smooth end.
    nodes, weights = roots_legendre(NODES_PER_UNIT * radius)
    rho = radius * (nodes + 1) / 2
    terms = rho * weights * radius / 2 * np.exp(log_phi(rho))
    if not has_decayed.any():
        terms *= taper(rho / radius)
    phase = np.multiply.outer(offsets @ unit, rho)
    return np.cos(phase) @ terms.real + np.sin(phase) @ terms.imag

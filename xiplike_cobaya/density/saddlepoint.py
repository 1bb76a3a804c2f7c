"""The saddlepoint density (Daniels 1954), for any number of points.

With κ the cumulant generating function, log p(x) ≈ κ(t) − t·x − ½ log det(2π κ″(t)) at the t where κ′(t) = x.
That t minimises the convex function κ(t) − t·x, which is infinite outside a convex region around t = 0.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array
from ..errors import ConvergenceError, InputError
from .forms import Forms
from .matrices import cholesky, half_logdet
from .terms import Normal

TOLERANCE = 1e-12
"""On the squared Newton decrement, which is the squared distance of κ′(t) from x in σ."""
NEAR = 1e-2
"""Below this squared decrement the Hessian hardly changes, and is reused until the last step."""
COVARIANCE_FLOOR = 1e-10
"""This share of the covariance is added as a Gaussian, so that every x has a saddlepoint."""
MAX_STEPS = 1000
MOST_DIRECTIONS = 256


@dataclass(frozen=True, eq=False)
class Saddle:
    """The tilt `t` that moves the mean to x, with κ(t) − t·x, the tilted forms, and the factor of κ″(t)."""

    t: Array
    exponent: float
    tilted: Forms
    factor: Array

    @property
    def logpdf(self) -> float:
        return self.exponent - half_logdet(self.factor) - len(self.t) / 2 * np.log(2 * np.pi)


class Solver:
    """Finds the saddlepoints of `forms` by damped Newton steps."""

    def __init__(self, forms: Forms) -> None:
        self._origin = forms, covariance_factor(forms.cov)
        floor = COVARIANCE_FLOOR * forms.cov
        self._forms = replace(forms, normal=Normal(forms.normal.mean, forms.normal.cov + floor))

    def solve(self, x: Array, start: Array | None = None) -> Saddle:
        """The saddlepoint for `x`, from t = 0 or from `start` if κ is finite there."""
        t, exponent, (tilted, factor) = np.zeros(len(x)), 0.0, self._origin
        current = True  # whether `factor` belongs to `t`
        if start is not None and (first := self._forms.tilted(start)) is not None:
            t, exponent, tilted = start, first[0] - start @ x, first[1]
            factor = covariance_factor(tilted.cov)
        previous = np.inf
        for _ in range(MAX_STEPS):
            step = lapack.dpotrs(factor, x - tilted.mean, lower=True)[0]
            decrement = step @ (x - tilted.mean)
            at_rounding = previous / 2 < decrement < 1e-6 * max(1, -exponent)
            if decrement < TOLERANCE or at_rounding:
                if current:
                    return Saddle(t, exponent, tilted, factor)
                factor, current, previous = covariance_factor(tilted.cov), True, np.inf
                continue
            t, exponent, tilted = self._descend(x, t, exponent, step, decrement)
            current = decrement > min(NEAR, previous / 100)
            if current:
                factor = covariance_factor(tilted.cov)
            previous = decrement
        raise ConvergenceError(
            f"no saddlepoint was found in {MAX_STEPS} Newton steps: the data lie absurdly far from the "
            "prediction. Check their units and the order of the points."
        )

    def _descend(
        self, x: Array, t: Array, exponent: float, step: Array, decrement: float
    ) -> tuple[Array, float, Forms]:
        """The longest of step, step/2, ... that stays in the region and lowers the exponent enough."""
        for length in 0.5 ** np.arange(100):
            trial = t + length * step
            if (result := self._forms.tilted(trial)) is None:
                continue
            value = result[0] - trial @ x
            # Close to the minimum a full step is safe, and the gain is lost in rounding.
            if value <= exponent - length * decrement / 4 or decrement < 1e-6 * max(1e3, -exponent):
                return trial, value, result[1]
        raise ConvergenceError("a Newton step found no descent. Check the units of the data and spectra.")


def offset(forms: Forms) -> float:
    """What the saddlepoint's log-density lacks, to next order: ρ₄/8 − ρ₁₃²/8 − ρ₂₃²/12 (McCullagh 1987).

    The ρ are the invariant contractions of the third and fourth cumulants. They are found from differences of
    κ″ along orthogonal directions, of which a random subset serves when there are very many.
    """
    size, step = len(forms), 0.05
    whiten = np.linalg.inv(covariance_factor(forms.cov))
    directions = np.linalg.qr(np.random.default_rng(0).standard_normal((size, min(size, MOST_DIRECTIONS))))[
        0
    ].T
    total = 0.0
    for t in step * directions @ whiten:
        up, down = (whiten @ result[1].cov @ whiten.T for result in map(forms.tilted, (t, -t)) if result)
        third = (up - down) / (2 * step)
        total += (
            (np.trace(up + down) - 2 * size) / step**2 / 8 - np.trace(third) ** 2 / 8 - np.sum(third**2) / 12
        )
    return total * size / len(directions)


def covariance_factor(cov: Array) -> Array:
    """The Cholesky factor of the points' covariance."""
    for jitter in (0, 1e-14, 1e-12):
        if (factor := cholesky(cov + jitter * np.diag(cov.diagonal()) if jitter else cov)) is not None:
            return factor
    raise InputError(
        "the covariance of the data points is singular at these spectra. Give every redshift bin signal "
        "or noise, and drop points that others determine."
    )

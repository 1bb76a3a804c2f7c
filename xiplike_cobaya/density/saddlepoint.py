"""The saddlepoint density (Daniels 1954), for any number of points.

With κ the cumulant generating function, log p(x) ≈ κ(t) − t·x − ½ log det(2π κ″(t)) at the t where κ′(t) = x. That t is
the *saddlepoint*. It minimises the convex function κ(t) − t·x, which is infinite outside a convex region around t = 0.

A vector t is also called a *tilt*, since κ′(t) and the Hessian κ″(t) are the mean and the covariance of the density
times exp(t·x). So the saddlepoint is the tilt that moves the mean to x.

This module finds the saddlepoint by Newton's method, which approaches distant data in stages. The method needs about
five Hessians, and they are most of its cost. So a large model first tries the quicker way of ``anchor.py``.

Progress is measured by the *decrement*, which is the squared distance of the tilted mean from x, in σ. Textbooks call
it the squared Newton decrement.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array
from ..errors import ConvergenceError, InputError
from .forms import AnyForms
from .matrices import cholesky, half_logdet

TOLERANCE = 1e-12
"""The saddlepoint is found once the decrement is below this."""
NEAR = 1e-2
"""Below this decrement the Hessian hardly changes, and is reused until the last step."""
FAST_FALL = 100
"""The Hessian is reused only while each step divides the decrement by this or more."""
SAFE = 1e-3
"""Below this decrement any step is safe, and its gain is lost in rounding. So no gain is asked of the step."""
ROUNDING = 1e-6
"""A decrement that no longer falls is put down to rounding, if it is under this share of the exponent κ(t) − t·x."""
STEP_LENGTHS = 0.5 ** np.arange(20)
"""The shares of a Newton step that are tried in turn."""
LEAST_GAIN = 0.25
"""A step must achieve this share of the gain that the slope promises for it (Armijo's rule)."""
PATIENCE = 12
"""The Newton steps that may be spent on getting near one target."""
MOST_STEPS = 3 * PATIENCE
"""The Newton steps that may be spent on one target in all."""
MAX_STAGES = 1000
"""The most targets that are tried on the way to distant data."""
STRIDE_GROWTH, STRIDE_CUT = 3, 4
"""The stride to the next target grows by the first factor after a success, and is cut by the second after a failure."""
HOPELESS = -1e6
"""κ(t) − t·x bounds the exponent from above at any t. If the stages run out, a bound below this is the result."""
COVARIANCE_FLOOR = 1e-10
"""This share of the covariance is added as a Gaussian, so that every x has a saddlepoint."""
JITTERS = (1e-14, 1e-12)
"""The shares of each variance that are added in turn to a covariance that has no Cholesky factor."""


@dataclass(frozen=True, eq=False)
class Saddle:
    """A tilt `t`, with `kappa` = κ(t), the `tilted` forms, and the Cholesky `factor` of the Hessian κ″(t)."""

    t: Array
    kappa: float
    tilted: AnyForms
    factor: Array

    def logpdf(self, x: Array) -> Array:
        """The saddlepoint log-density, if `x` is the tilted mean. At other `x` it follows the tilt's exponential."""
        return self.kappa - x @ self.t - half_logdet(self.factor) - len(self.t) / 2 * np.log(2 * np.pi)


class Solver:
    """Finds the saddlepoints of `forms` by damped Newton steps. The start at t = 0 is prepared once, for all data."""

    def __init__(self, forms: AnyForms) -> None:
        self._origin = Saddle(np.zeros(len(forms)), 0, forms, covariance_factor(forms.cov))
        self._forms = forms.widened(COVARIANCE_FLOOR)

    def solve(self, x: Array) -> Saddle:
        """The saddlepoint for `x`, which is sought from t = 0.

        Newton steps towards a distant x jam against the curved edge of the region where κ is finite. If a few steps do
        not get there, the target is moved towards x in stages, as an interior-point method follows its central path.
        """
        saddle = self._origin
        way = x - saddle.tilted.mean

        # Both the stride and what remains are shares of the whole way. The first stage tries to go all of it.
        remaining = 1.0
        stride = 1.0
        for _ in range(MAX_STAGES):
            stride = min(stride, remaining)
            is_last = stride == remaining
            target = x - (remaining - stride) * way
            reached = newton(self._forms, target, saddle, TOLERANCE if is_last else NEAR)
            if reached is None:
                stride /= STRIDE_CUT
            elif is_last:
                return reached
            else:
                saddle = reached
                remaining -= stride
                stride *= STRIDE_GROWTH

        if saddle.kappa - saddle.t @ x < HOPELESS:
            return saddle
        raise ConvergenceError(
            "no saddlepoint was found: the data lie absurdly far from the prediction. Check their units and order."
        )


def newton(forms: AnyForms, x: Array, start: Saddle, tolerance: float) -> Saddle | None:
    """The saddlepoint for `x`, or None if a few steps from `start` do not get near it."""
    t, kappa, tilted, factor = start.t, start.kappa, start.tilted, start.factor
    factor_is_current = True  # whether `factor` belongs to the Hessian at `t`, and not to an earlier one
    previous_decrement = np.inf
    for count in range(MOST_STEPS):
        residual = x - tilted.mean
        step = lapack.dpotrs(factor, residual, lower=True)[0]
        decrement = step @ residual

        # Stop if the decrement is small enough, or if rounding keeps it from halving. But the density needs the
        # Hessian at the last tilt, so an older Hessian is first renewed, and the test repeated.
        rounding = min(ROUNDING * max(1, abs(t @ x - kappa)), NEAR)
        has_stalled = previous_decrement / 2 < decrement < rounding
        if decrement < tolerance or has_stalled:
            if factor_is_current:
                return Saddle(t, kappa, tilted, factor)
            factor = covariance_factor(tilted.cov)
            factor_is_current = True
            previous_decrement = np.inf
            continue
        if count >= PATIENCE and decrement > NEAR:
            return None

        # Take as much of the step as helps. If none of it helps, accept the tilt only if rounding is to blame.
        moved = _line_search(forms, x, t, kappa, step, gain=0 if decrement < SAFE else decrement)
        if moved is None:
            if decrement < rounding:
                return Saddle(t, kappa, tilted, covariance_factor(tilted.cov))
            return None
        t, kappa, tilted = moved

        # Renew the Hessian, unless the saddlepoint is near and the decrement is falling fast.
        factor_is_current = decrement > min(NEAR, previous_decrement / FAST_FALL)
        if factor_is_current:
            factor = covariance_factor(tilted.cov)
        previous_decrement = decrement
    return None


def _line_search(
    forms: AnyForms, x: Array, t: Array, kappa: float, step: Array, gain: float
) -> tuple[Array, float, AnyForms] | None:
    """The new tilt, its κ and its tilted forms, after the longest of step, step/2, ... that is acceptable.

    A step must stay where κ is finite. It must also lower κ(t) − t·x by LEAST_GAIN of the `gain` that the slope
    promises for it, unless `gain` is 0. The result is None if no step is acceptable.
    """
    for length in STEP_LENGTHS:
        new_t = t + length * step
        result = forms.tilted(new_t)
        if result is None:
            continue
        new_kappa, tilted = result
        if gain == 0:
            return new_t, new_kappa, tilted
        fall = kappa - new_kappa + length * (step @ x)
        if fall >= LEAST_GAIN * length * gain:
            return new_t, new_kappa, tilted
    return None


def covariance_factor(cov: Array) -> Array:
    """The lower Cholesky factor of the points' covariance. A covariance that is singular beyond rounding is refused."""
    factor = cholesky(cov)
    if factor is not None:
        return factor
    for jitter in JITTERS:
        factor = cholesky(cov + jitter * np.diag(cov.diagonal()))
        if factor is not None:
            return factor
    raise InputError(
        "the covariance of the data points is singular at these spectra. Give every redshift bin signal "
        "or noise, and drop points that others determine."
    )

"""The saddlepoint density (Daniels 1954), for any number of points.

With κ the cumulant generating function, log p(x) ≈ κ(t) − t·x − ½ log det(2π κ″(t)) at the t where κ′(t) = x.
That t minimises the convex function κ(t) − t·x, which is infinite outside a convex region around t = 0.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from ..arrays import Array
from ..errors import ConvergenceError, InputError
from .forms import AnyForms
from .matrices import cholesky, half_logdet

TOLERANCE = 1e-12
"""On the squared Newton decrement, which is the squared distance of κ′(t) from x in σ."""
NEAR = 1e-2
"""Below this squared decrement the Hessian hardly changes, and is reused until the last step."""
COVARIANCE_FLOOR = 1e-10
"""This share of the covariance is added as a Gaussian, so that every x has a saddlepoint."""
PATIENCE = 12
"""Newton steps that may be spent on getting near one target."""
MAX_STAGES = 1000
HOPELESS = -1e6
"""κ(t) − t·x bounds the exponent from above at any t. Below this, the bound serves if the stages run out."""


@dataclass(frozen=True, eq=False)
class Saddle:
    """A tilt `t` with κ(t), the tilted forms, and the Cholesky factor of κ″(t)."""

    t: Array
    kappa: float
    tilted: AnyForms
    factor: Array

    def logpdf(self, x: Array) -> Array:
        """The saddlepoint density where the tilted mean is `x`. Elsewhere, it follows the tilt's exponential."""
        return self.kappa - x @ self.t - half_logdet(self.factor) - len(self.t) / 2 * np.log(2 * np.pi)


class Solver:
    """Finds the saddlepoints of `forms` by damped Newton steps."""

    def __init__(self, forms: AnyForms) -> None:
        self._origin = Saddle(np.zeros(len(forms)), 0, forms, covariance_factor(forms.cov))
        self._forms = forms.widened(COVARIANCE_FLOOR)

    def solve(self, x: Array, start: Array | None = None) -> Saddle:
        """The saddlepoint for `x`, from `start` if a few steps from there suffice, and else from t = 0.

        Newton steps towards a distant x jam against the region's curved edge. If a few do not get there, the
        target is moved towards x in stages, as an interior-point method follows its central path.
        """
        if start is not None and (first := self._forms.tilted(start)) is not None:
            found = self._newton(x, Saddle(start, first[0], first[1], covariance_factor(first[1].cov)), TOLERANCE)
            if found is not None:
                return found
        saddle = self._origin
        way, left, stride = x - saddle.tilted.mean, 1.0, 1.0
        for _ in range(MAX_STAGES):
            stride = min(stride, left)
            found = self._newton(x - (left - stride) * way, saddle, TOLERANCE if stride == left else NEAR)
            if found is None:
                stride /= 4
            elif stride == left:
                return found
            else:
                saddle, left, stride = found, left - stride, 3 * stride
        if saddle.kappa - saddle.t @ x < HOPELESS:
            return saddle
        raise ConvergenceError(
            "no saddlepoint was found: the data lie absurdly far from the prediction. Check their units and order."
        )

    def _newton(self, x: Array, start: Saddle, tolerance: float) -> Saddle | None:
        """The saddlepoint for `x`, or None if it is not near after a few steps."""
        t, kappa, tilted, factor = start.t, start.kappa, start.tilted, start.factor
        current, previous = True, np.inf  # whether `factor` belongs to `t`, and the last decrement
        for count in range(3 * PATIENCE):
            step = lapack.dpotrs(factor, x - tilted.mean, lower=True)[0]
            decrement = step @ (x - tilted.mean)
            rounding = min(1e-6 * max(1, abs(t @ x - kappa)), NEAR)
            if decrement < tolerance or previous / 2 < decrement < rounding:
                if current:
                    return Saddle(t, kappa, tilted, factor)
                factor, current, previous = covariance_factor(tilted.cov), True, np.inf
                continue
            if count >= PATIENCE and decrement > NEAR:
                break
            if (moved := self._descend(x, t, kappa, step, 0 if decrement < 1e-3 else decrement)) is None:
                return Saddle(t, kappa, tilted, covariance_factor(tilted.cov)) if decrement < rounding else None
            t, kappa, tilted = moved
            if current := decrement > min(NEAR, previous / 100):
                factor = covariance_factor(tilted.cov)
            previous = decrement
        return None

    def _descend(
        self, x: Array, t: Array, kappa: float, step: Array, gain: float
    ) -> tuple[Array, float, AnyForms] | None:
        """The longest of step, step/2, ... that stays in the region and realises a part of the expected `gain`.

        Close to the minimum any step is safe and its gain is lost in rounding, so none is expected.
        """
        for length in 0.5 ** np.arange(20):
            result = self._forms.tilted(t + length * step)
            if result is not None and (not gain or kappa - result[0] + length * (step @ x) >= length * gain / 4):
                return t + length * step, *result
        return None


def covariance_factor(cov: Array) -> Array:
    """The Cholesky factor of the points' covariance."""
    for jitter in (0, 1e-14, 1e-12):
        if (factor := cholesky(cov + jitter * np.diag(cov.diagonal()) if jitter else cov)) is not None:
            return factor
    raise InputError(
        "the covariance of the data points is singular at these spectra. Give every redshift bin signal "
        "or noise, and drop points that others determine."
    )

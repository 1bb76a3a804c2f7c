"""A quick saddlepoint, for data that are met again and again at spectra near a reference.

Newton's method spends most of its time on Hessians. But in a chain the data never change, so their saddlepoint at the
reference spectra is a good start for all others, and its Hessian a good guess. From that *anchor*, quasi-Newton steps
(BFGS; Nocedal & Wright 2006, section 7.2) need gradients alone. One true Hessian is formed at the end, for the
determinant. An anchor depends on the reference and the data alone, so no result depends on an earlier call.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import blas

from ..arrays import Array
from .forms import AnyForms, Forms
from .matrices import cholesky
from .saddlepoint import Saddle, covariance_factor

TOLERANCE = 1e-5
"""On the squared Newton decrement. The error in log p is about its square root."""
ROUGH_TOLERANCE = 0.003
"""The same for an anchor, which is only a start."""
MOST_STEPS = 24
WORTHWHILE = 1e7
"""Operations in one Hessian. Below this, Python's overhead rules, and the few steps of Newton's method are quicker."""
SINGLE_CONDITION = 1e3
"""Single precision serves while the modes' covariance is conditioned better than this."""
MEMORY = 32e6
"""Bytes of anchors that are kept."""


@dataclass(frozen=True, eq=False)
class Anchor:
    """A tilt `t`, and the Cholesky factor of the Hessian there."""

    t: Array
    factor: Array


class Anchors:
    """Saddlepoint densities of forms that resemble `reference`."""

    def __init__(self, reference: Forms) -> None:
        self._reference, modes = reference, reference.modes
        blocks = len(modes.base) * modes.layout.n_fields**2
        self._worthwhile = blocks * modes.rank**2 * (2 * modes.rank + blocks) + len(reference) ** 3 > WORTHWHILE
        self._anchor = lru_cache(max(int(MEMORY / 8 / len(reference) ** 2), 1))(self._find_anchor)

    def __reduce__(self) -> tuple:
        return Anchors, (self._reference,)  # the anchors are found again

    def logpdf(self, forms: AnyForms, x: Array) -> float | None:
        """The saddlepoint's log-density, or None where a few steps do not reach it and `Solver` has to."""
        if not (self._worthwhile and isinstance(forms, Forms)) or (anchor := self._anchor(x.tobytes())) is None:
            return None
        start = anchor.t + _solve(self._origin, self._reference.mean - forms.mean)
        saddle = _descend(self.working(forms), x, start, anchor.factor, TOLERANCE)
        return None if saddle is None else float(saddle.logpdf(x))

    def working(self, forms: Forms) -> Forms:
        """The `forms` in single precision, where that is quicker and precise enough."""
        return replace(forms, modes=forms.modes.in_single_precision()) if self._single else forms

    def _find_anchor(self, data: bytes) -> Anchor | None:
        x, factor = np.frombuffer(data), self._origin
        start = _solve(factor, x - self._reference.mean) / 2
        saddle = _descend(self._working_reference, x, start, factor, ROUGH_TOLERANCE)
        return None if saddle is None else Anchor(saddle.t, saddle.factor)

    @cached_property
    def _single(self) -> bool:
        if not self._worthwhile:
            return False
        values = np.linalg.eigvalsh(self._reference.modes.cov)
        return bool(values[-1] < SINGLE_CONDITION * values[0])

    @cached_property
    def _working_reference(self) -> Forms:
        return self.working(self._reference)

    @cached_property
    def _origin(self) -> Array:
        return covariance_factor(self._reference.cov)


def _descend(forms: Forms, x: Array, t: Array, factor: Array, tolerance: float) -> Saddle | None:
    """The minimum of κ(t) − t·x, from near `t` and with `factor` as a first guess of the Hessian's."""
    for _ in range(8):
        if (result := forms.tilted(t)) is not None:
            break
        t = t / 2  # the region where κ is finite is convex, and holds t = 0
    else:
        return None
    kappa, tilted = result
    history: list[tuple[Array, Array]] = []
    for _ in range(MOST_STEPS):
        residual = x - tilted.mean
        step = _quasi_newton_step(factor, history, residual)
        if step @ residual < tolerance:
            if (true := cholesky(tilted.cov)) is None:
                return None
            factor, history, step = true, [], _solve(true, residual)
            if step @ residual < 4 * tolerance:
                return Saddle(t, kappa, tilted, factor)
        for length in 0.5 ** np.arange(6):
            result = forms.tilted(t + length * step)
            # Rounding hides a small gain in κ, but not in its slope. By convexity, this slope means no great overshoot.
            if result is not None and step @ (result[1].mean - x) < 0.8 * step @ residual:
                break
        else:
            return None
        change = result[1].mean - tilted.mean
        if not step @ change > 0:
            return None
        history.append((length * step, change))
        t, (kappa, tilted) = t + length * step, result
    return None


def _quasi_newton_step(factor: Array, history: list[tuple[Array, Array]], residual: Array) -> Array:
    """H⁻¹ `residual`, for the Hessian of `factor` updated to match each step in t and the change that it made."""
    if not history:
        return _solve(factor, residual)
    step, change = history[-1]
    curvature = step @ change
    share = step @ residual / curvature
    earlier = _quasi_newton_step(factor, history[:-1], residual - share * change)
    return earlier + (share - change @ earlier / curvature) * step


def _solve(factor: Array, vector: Array) -> Array:
    return blas.dtrsv(factor, blas.dtrsv(factor, vector, lower=True), lower=True, trans=1)

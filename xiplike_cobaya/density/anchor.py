"""A quick saddlepoint, for data that are met again and again at spectra near a reference.

Newton's method spends most of its time on Hessians. But in a chain the data never change, so their saddlepoint at the
reference spectra is a good start for all other spectra, and its Hessian is a good guess. A large model solves there
once, and keeps that saddlepoint and Hessian as an *anchor*.

From the anchor, about three quasi-Newton steps (BFGS; Nocedal & Wright 2006, section 7.2) reach the saddlepoint, and
they need gradients alone. One true Hessian is formed at the end, for the determinant. Where the modes' covariance is
well conditioned, all this runs in single precision. The log-density is within about 0.003 of what Newton's method
gives. Far from the anchor, Newton's method takes over.

An anchor depends on the reference and the data alone, so no result depends on an earlier call. ``saddlepoint.py`` says
what a *tilt* and the *decrement* are.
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
"""The saddlepoint is found once the decrement is below this. The error in log p is about the decrement's root."""
ROUGH_TOLERANCE = 0.003
"""The tolerance for an anchor itself, which is only a start."""
LENIENCY = 4
"""With the true Hessian in the place of the guess, the decrement may be this many times the tolerance."""
MOST_STEPS = 24
"""After this many steps, the search is left to Newton's method."""
MOST_STARTS = 8
"""A first tilt at which κ is infinite is halved, until this many tilts have been tried."""
STEP_LENGTHS = 0.5 ** np.arange(6)
"""The shares of a quasi-Newton step that are tried in turn."""
LARGEST_OVERSHOOT = 0.8
"""A step may pass the minimum, if the slope at its end rises less steeply than this share of the fall at its start."""
WORTHWHILE = 1e7
"""Anchors are used if a Hessian takes more operations than this. With fewer, Python's overhead rules, and the few steps
of Newton's method are quicker."""
SINGLE_CONDITION = 1e3
"""Single precision serves if the condition number of the modes' covariance is below this."""
MEMORY = 32e6
"""The bytes of anchors that are kept. Each data vector has an anchor of its own."""


@dataclass(frozen=True, eq=False)
class Anchor:
    """A tilt `t`, and the Cholesky `factor` of the Hessian there."""

    t: Array
    factor: Array


class Anchors:
    """Gives the saddlepoint densities of forms that resemble the `reference`, and keeps the anchors of recent data."""

    def __init__(self, reference: Forms) -> None:
        self._reference = reference
        self._is_worthwhile = _hessian_operations(reference) > WORTHWHILE
        anchor_bytes = 8 * len(reference) ** 2
        self._anchor = lru_cache(max(int(MEMORY / anchor_bytes), 1))(self._find_anchor)

    def __reduce__(self) -> tuple:
        return Anchors, (self._reference,)  # a pickled copy finds the anchors again

    def logpdf(self, forms: AnyForms, x: Array) -> float | None:
        """The saddlepoint log-density at `x`. It is None if `Solver` is quicker, or if a few steps do not get there."""
        if not (self._is_worthwhile and isinstance(forms, Forms)):
            return None
        anchor = self._anchor(x.tobytes())
        if anchor is None:
            return None

        # The mean has moved since the reference. Add the tilt that would undo the move for a Gaussian.
        start = anchor.t + _solve(self._reference_factor, self._reference.mean - forms.mean)
        saddle = _descend(self.working(forms), x, start, anchor.factor, TOLERANCE)
        return None if saddle is None else float(saddle.logpdf(x))

    def working(self, forms: Forms) -> Forms:
        """The `forms` in single precision if that is quicker and precise enough, and else as they are."""
        if self._uses_single_precision:
            return replace(forms, modes=forms.modes.in_single_precision())
        return forms

    def _find_anchor(self, data: bytes) -> Anchor | None:
        """The anchor of a data vector, or None if a few steps do not reach it. The cache needs the data as bytes."""
        x = np.frombuffer(data)
        factor = self._reference_factor
        start = _solve(factor, x - self._reference.mean) / 2  # half-way to a Gaussian's saddlepoint
        saddle = _descend(self._working_reference, x, start, factor, ROUGH_TOLERANCE)
        return None if saddle is None else Anchor(saddle.t, saddle.factor)

    @cached_property
    def _uses_single_precision(self) -> bool:
        if not self._is_worthwhile:
            return False
        eigenvalues = np.linalg.eigvalsh(self._reference.modes.cov)
        return bool(eigenvalues[-1] < SINGLE_CONDITION * eigenvalues[0])

    @cached_property
    def _working_reference(self) -> Forms:
        return self.working(self._reference)

    @cached_property
    def _reference_factor(self) -> Array:
        """The Cholesky factor of the reference's covariance, which is the Hessian at t = 0."""
        return covariance_factor(self._reference.cov)


def _hessian_operations(forms: Forms) -> int:
    """Roughly how many operations it takes to form one Hessian and to factorise it."""
    modes = forms.modes
    n_products = len(modes.base) * modes.layout.n_fields**2  # of a kernel and a block of the modes' covariance
    return n_products * modes.rank**2 * (2 * modes.rank + n_products) + len(forms) ** 3


def _descend(forms: Forms, x: Array, t: Array, factor: Array, tolerance: float) -> Saddle | None:
    """The minimum of κ(t) − t·x, or None if a few steps do not reach it.

    The search starts at or near `t`. `factor` is the Cholesky factor of a first guess at the Hessian.
    """
    reached = _finite_start(forms, t)
    if reached is None:
        return None
    t, kappa, tilted = reached

    history: list[tuple[Array, Array]] = []
    for _ in range(MOST_STEPS):
        residual = x - tilted.mean
        step = _quasi_newton_step(factor, history, residual)

        # If the guessed Hessian says that this is the minimum, check with the true Hessian, which replaces the guess.
        if step @ residual < tolerance:
            true_factor = cholesky(tilted.cov)
            if true_factor is None:
                return None
            factor = true_factor
            history = []
            step = _solve(factor, residual)
            if step @ residual < LENIENCY * tolerance:
                return Saddle(t, kappa, tilted, factor)

        reached = _line_search(forms, x, t, step, residual)
        if reached is None:
            return None
        taken_step, kappa, new_tilted = reached

        # Learn of the Hessian from how the mean changed. κ is convex, so the mean follows the step, but for rounding.
        change = new_tilted.mean - tilted.mean
        if not step @ change > 0:
            return None
        history.append((taken_step, change))
        t = t + taken_step
        tilted = new_tilted
    return None


def _finite_start(forms: Forms, t: Array) -> tuple[Array, float, Forms] | None:
    """The first of t, t/2, ... at which κ is finite, with its κ and its tilted forms. It is None if none is found."""
    for _ in range(MOST_STARTS):
        result = forms.tilted(t)
        if result is not None:
            kappa, tilted = result
            return t, kappa, tilted
        t = t / 2  # the region where κ is finite is convex, and holds t = 0
    return None


def _line_search(forms: Forms, x: Array, t: Array, step: Array, residual: Array) -> tuple[Array, float, Forms] | None:
    """The longest of step, step/2, ... that does not overshoot much, with κ and the tilted forms at its end.

    The overshoot is judged by the slope of κ(t) − t·x, since rounding hides a small gain in κ but not in its slope. The
    result is None if every step overshoots.
    """
    for length in STEP_LENGTHS:
        shortened = length * step
        result = forms.tilted(t + shortened)
        if result is None:
            continue
        kappa, tilted = result
        if step @ (tilted.mean - x) < LARGEST_OVERSHOOT * step @ residual:
            return shortened, kappa, tilted
    return None


def _quasi_newton_step(factor: Array, history: list[tuple[Array, Array]], residual: Array) -> Array:
    """H⁻¹ times the `residual`, where H is the guess at the Hessian that the BFGS updates give.

    H begins as the matrix with the Cholesky `factor`. It is updated to match each entry of the `history`: a step in t,
    and the change of the mean that the step made.
    """
    if not history:
        return _solve(factor, residual)
    step, change = history[-1]
    curvature = step @ change
    share = step @ residual / curvature
    earlier = _quasi_newton_step(factor, history[:-1], residual - share * change)
    return earlier + (share - change @ earlier / curvature) * step


def _solve(factor: Array, vector: Array) -> Array:
    """H⁻¹ times the `vector`, where H has the lower Cholesky `factor`."""
    return blas.dtrsv(factor, blas.dtrsv(factor, vector, lower=True), lower=True, trans=1)

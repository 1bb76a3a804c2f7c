"""The modes of a masked shear field, sorted by how much of each is E and how much B.

Far from the mask's edges a mode is pure E or pure B. Near them it is *ambiguous*: a share λ of it is E. It then has the
variance λ C + N, and counts with λ towards the masked field's E modes and with 1 − λ towards its B modes. Statistics of
E modes hardly notice the mixing. But a statistic of B modes has little else to scatter it, and gets much of its
skewness there.

The number of modes per unit λ goes as 1/(λ(1 − λ)), as it does for any window (Landau & Widom 1980). So the leak, which
is the sum of λ(1 − λ), is spread evenly in λ, and two values of λ can stand for all.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...sky.filters import B_MODES, E_MODES
from ..uncoupled import Part
from .problem import Problem

MOSTLY_E = 0.5 + 12**-0.5
"""The upper node of Gauss's rule on 0 < λ < 1."""
AMBIGUOUS_PER_LEAK = 3
"""½ / (λ(1 − λ)) at those nodes."""
LARGEST_LEAK = 0.3


class ModeClass(NamedTuple):
    """A ``share[ℓ]`` of the modes of one `parity`, whose E part is `e_share`. Each has the ``weight[channel, ℓ]``."""

    parity: int
    e_share: float
    share: Array
    weight: Array


def mode_classes(problem: Problem) -> list[ModeClass]:
    """The pure E and B modes, and the ambiguous ones too if any point is of B modes."""
    harmonics = 2 * np.arange(problem.basis.lmax + 1) + 1
    of_e, of_b = (problem.windows / harmonics).swapaxes(0, 1)  # the mean per unit variance of one harmonic
    if all(one.filter.parity == E_MODES for one in problem.channels):
        every = np.ones(len(harmonics))
        return [ModeClass(E_MODES, 1, every, of_e), ModeClass(B_MODES, 0, every, of_b)]

    # The windows hold the leak. Take it out, for the weights of the pure modes.
    leak, is_shear = _leak(problem), _is_shear(problem)
    excess = is_shear * (of_e - of_b) * leak / (1 - 2 * leak)
    pure_e, pure_b, ambiguous = of_e + excess, of_b - excess, AMBIGUOUS_PER_LEAK * leak

    def weight(e_share: float) -> Array:
        return np.where(is_shear, e_share * pure_e + (1 - e_share) * pure_b, of_e)

    return [
        ModeClass(E_MODES, 1, 1 - ambiguous, pure_e),
        ModeClass(B_MODES, 0, 1 - ambiguous, pure_b),
        ModeClass(E_MODES, MOSTLY_E, ambiguous, weight(MOSTLY_E)),
        ModeClass(B_MODES, 1 - MOSTLY_E, ambiguous, weight(1 - MOSTLY_E)),
    ]


def ambiguous_parts(problem: Problem, kernels: Array) -> list[Part]:
    """What the ambiguous modes change in the small scales' covariance, to first order in the leak ε.

    The ``kernels[a, (E, B), ℓ]``, e and b, hold half of the leak already. Summing weight² × λ² over the modes leaves
    ε ((e − b)²/6 − e²) to add for the signal alone, and weight² × λ leaves ε (b² − e²)/2 for its product with the
    noise.
    """
    if not (problem.has_separate_points and _is_shear(problem).any()):
        return []
    (e, b), leak = kernels.swapaxes(0, 1) * _is_shear(problem), _leak(problem)
    return [Part(e, -leak, -leak / 2), Part(e - b, leak / 6, 0 * leak), Part(b, 0 * leak, leak / 2)]


def _is_shear(problem: Problem) -> Array:
    """A column, which says of each channel whether it is of two shears."""
    return np.array([[one.filter.spins == (2, 2)] for one in problem.channels])


def _leak(problem: Problem) -> Array:
    """The share of the E modes at each multipole that the sources' masks turn into B modes.

    The mask's multipole L turns a wave by an angle Δφ, and so moves sin² 2Δφ of it. With x = L/ℓ, the mean of that is
    2x² − 3x⁴/2 up to x = 1, and then ½. Far smaller holes send the power to other multipoles, and do not count.
    """
    sources = [group for group in problem.basis.groups if group.spin]
    spectrum = np.mean([problem.statistic.spectrum(group, group) for group in sources], axis=0)
    multipole, ell = np.arange(len(spectrum), dtype=float), np.maximum(np.arange(problem.basis.lmax + 1.0), 1)
    power = (2 * multipole + 1) * spectrum

    def summed(order: int, last: Array) -> Array:
        return np.interp(last, multipole, np.cumsum(power * multipole**order))

    near = 2 * summed(2, ell) / ell**2 - 1.5 * summed(4, ell) / ell**4
    far = (summed(0, 2 * ell) - summed(0, ell)) / 2
    return np.clip((near + far) / summed(0, 2 * ell), 0, LARGEST_LEAK)

"""The modes of a masked shear field, sorted by how much of each is E and how much B.

Far from the mask's edges a mode is pure E or pure B. Near the edges a mode is *ambiguous*: a share λ of it is E, and
the rest is B. The mode then has the variance λ C + N. It counts with λ towards the masked field's E modes, and with
1 − λ towards its B modes. Statistics of E modes hardly notice the mixing. But a statistic of B modes has little else to
scatter it, and gets much of its skewness from the ambiguous modes.

The *leak* is the share of the E modes' power that the mask turns into B modes, which is the mean of λ(1 − λ). The
number of modes per unit λ goes as 1/(λ(1 − λ)), as it does for any window (Landau & Widom 1980). So the leak is spread
evenly in λ, and two values of λ can stand for all.

Where the data have B modes, two further Wishart terms in each range of ℓ therefore stand for the ambiguous modes. On
small scales the ambiguous modes also enter the covariance, to first order in the leak.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...sky.filters import B_MODES, E_MODES
from ..uncoupled import Part
from .problem import Problem

MOSTLY_E = 0.5 + 12**-0.5
"""The upper of the two values of λ that stand for all. They are the nodes of Gauss's rule on 0 < λ < 1."""
AMBIGUOUS_PER_LEAK = 3
"""The share of the modes that each of those nodes stands for, per unit of leak. It is ½ / (λ(1 − λ)) at the nodes."""
LARGEST_LEAK = 0.3
"""The leak is taken to be at most this, which leaves a tenth of the modes pure."""


class ModeClass(NamedTuple):
    """A ``share[ℓ]`` of the modes of one `parity`, in each of which the E part is `e_share`.

    A mode of unit variance adds ``weight[channel, ℓ]`` to the mean of a channel, which is one filter between two groups
    of fields.
    """

    parity: int
    e_share: float
    share: Array
    weight: Array


def mode_classes(problem: Problem) -> list[ModeClass]:
    """The pure E and B modes, and the ambiguous modes too if any point is of B modes."""
    harmonics = 2 * np.arange(problem.basis.lmax + 1) + 1
    of_e, of_b = (problem.windows / harmonics).swapaxes(0, 1)  # the mean per unit variance of one harmonic
    if all(channel.filter.parity == E_MODES for channel in problem.channels):
        every_mode = np.ones(len(harmonics))
        return [
            ModeClass(E_MODES, e_share=1, share=every_mode, weight=of_e),
            ModeClass(B_MODES, e_share=0, share=every_mode, weight=of_b),
        ]

    # The windows of two shears hold the leak. Take the leak out, for the weights of the pure modes.
    leak = _leak(problem)
    is_shear = _is_shear(problem)
    excess = np.where(is_shear, of_e - of_b, 0) * leak / (1 - 2 * leak)
    pure_e = of_e + excess
    pure_b = of_b - excess

    def mixed_weight(e_share: float) -> Array:
        return np.where(is_shear, e_share * pure_e + (1 - e_share) * pure_b, of_e)

    ambiguous = AMBIGUOUS_PER_LEAK * leak
    return [
        ModeClass(E_MODES, e_share=1, share=1 - ambiguous, weight=pure_e),
        ModeClass(B_MODES, e_share=0, share=1 - ambiguous, weight=pure_b),
        ModeClass(E_MODES, e_share=MOSTLY_E, share=ambiguous, weight=mixed_weight(MOSTLY_E)),
        ModeClass(B_MODES, e_share=1 - MOSTLY_E, share=ambiguous, weight=mixed_weight(1 - MOSTLY_E)),
    ]


def ambiguous_parts(problem: Problem, kernels: Array) -> list[Part]:
    """What the ambiguous modes change in the small scales' covariance, to first order in the leak ε.

    Let e and b be the two parities of ``kernels[a, (E, B), ℓ]``, which hold half of the leak already. The sum of
    weight² × λ² over the modes leaves ε ((e − b)²/6 − e²) to add for the signal alone. The sum of weight² × λ leaves
    ε (b² − e²)/2 to add for the product of the signal with the noise.
    """
    is_shear = _is_shear(problem)
    if not (problem.has_separate_points and is_shear.any()):
        return []
    e, b = np.where(is_shear, kernels.swapaxes(0, 1), 0)
    leak = _leak(problem)
    nothing = np.zeros_like(leak)
    return [
        Part(e, of_signal=-leak, with_noise=-leak / 2),
        Part(e - b, of_signal=leak / 6, with_noise=nothing),
        Part(b, of_signal=nothing, with_noise=leak / 2),
    ]


def _is_shear(problem: Problem) -> Array:
    """A column that says of each channel whether both its fields are shears."""
    return np.array([[channel.filter.spins == (2, 2)] for channel in problem.channels])


def _leak(problem: Problem) -> Array:
    """The share of the E modes at each multipole ℓ that the sources' masks turn into B modes.

    The mask's multipole L turns a wave by an angle Δφ, and so moves a share sin² 2Δφ of the wave. With x = L/ℓ, the
    mean of that share is 2x² − 3x⁴/2 up to x = 1, and then ½. Far smaller holes, with x over 2, send the power to other
    multipoles, and do not count.
    """
    sources = [group for group in problem.basis.groups if group.spin == 2]
    mask_spectrum = np.mean([problem.estimator.spectrum(group, group) for group in sources], axis=0)
    mask_ell = np.arange(len(mask_spectrum), dtype=float)
    mask_power = (2 * mask_ell + 1) * mask_spectrum

    def moment(order: int, last: Array) -> Array:
        """The sum of the mask's power times L to this `order`, up to each of the multipoles `last`."""
        return np.interp(last, mask_ell, np.cumsum(mask_power * mask_ell**order))

    ell = np.maximum(np.arange(problem.basis.lmax + 1.0), 1)
    below_ell = 2 * moment(2, ell) / ell**2 - 1.5 * moment(4, ell) / ell**4
    above_ell = (moment(0, 2 * ell) - moment(0, ell)) / 2
    return np.clip((below_ell + above_ell) / moment(0, 2 * ell), 0, LARGEST_LEAK)

"""Weighted draws from a posterior, and how each parameter differs between two sets of draws.

Draws of one posterior become draws of another when each is weighted by the ratio of the two posteriors. That is far
cheaper than a second chain. Both means then come from the same draws, so most of the noise cancels from their
difference.

A parameter's *shift* is its new mean less its old mean, over its old standard deviation. Its *ratio* of widths is its
new standard deviation over the old. Each has a *Monte Carlo error*, which comes from the finite number of draws, so
four times the effective samples halve it.

The errors come from a jackknife. The draws are divided into 20 stretches, and the shift and the ratio are computed
again without each stretch in turn. The same stretch is left out of both sets, so the errors allow for the noise that
cancels. The sampler's own errors (``inference/smc/draws.py``) cannot serve here, since they are those of a single
posterior's means, and not of a difference or of a width.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import softmax

from ..arrays import Array
from ..errors import InputError

STRETCHES = 20
"""The jackknife leaves out each of so many stretches of the draws in turn."""


@dataclass(frozen=True, eq=False)
class NamedDraws:
    """Weighted draws ``values[draw, k]`` of the parameters `names`. The `weights` have a mean of 1.

    The draws are in an order in which only neighbours may be correlated.
    """

    names: Sequence[str]
    values: Array
    log_posterior: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.weights)

    def columns(self, names: Sequence[str]) -> Array:
        """``values[draw, k]`` of only the parameters with these `names`."""
        return self.values[:, [self.names.index(name) for name in names]]

    def reweighted(self, log_ratios: Array) -> Self:
        """Turn these into draws of the posterior whose logarithm is greater by the `log_ratios`."""
        if np.isfinite(log_ratios.max()):
            weights = len(self) * softmax(np.log(self.weights) + log_ratios)
        else:  # as when the new posterior rejects every draw
            weights = np.zeros(len(self))
        return replace(self, log_posterior=self.log_posterior + log_ratios, weights=weights)


@dataclass(frozen=True)
class Change:
    """What becomes of one parameter, from the Gaussian posterior to the exact one.

    Attributes
    ----------
    old, new : (float, float)
        The parameter's mean and standard deviation, under the Gaussian posterior and under the exact one.
    shift, shift_error : float
        The change of the mean in old standard deviations, and its Monte Carlo error.
    ratio, ratio_error : float
        The new standard deviation over the old, and its Monte Carlo error.
    """

    old: tuple[float, float]
    new: tuple[float, float]
    shift: float
    shift_error: float
    ratio: float
    ratio_error: float


def changes(old: NamedDraws, new: NamedDraws, names: Sequence[str]) -> Mapping[str, Change]:
    """The `Change` of each of the parameters `names`, from the `old` draws to the `new` draws.

    The two may be independent chains, or the same draws with other weights.
    """
    # Row 0 of each of these arrays is from all the draws, and each further row lacks one stretch.
    old_means, old_widths = _jackknife_moments(old, names)
    new_means, new_widths = _jackknife_moments(new, names)
    shifts = (new_means - old_means) / old_widths
    ratios = new_widths / old_widths

    shift_errors, ratio_errors = np.sqrt(STRETCHES - 1) * np.std([shifts[1:], ratios[1:]], axis=1)
    return {
        name: Change(
            old=(old_means[0, k], old_widths[0, k]),
            new=(new_means[0, k], new_widths[0, k]),
            shift=shifts[0, k],
            shift_error=shift_errors[k],
            ratio=ratios[0, k],
            ratio_error=ratio_errors[k],
        )
        for k, name in enumerate(names)
    }


def is_a_chi2(name: str) -> bool:
    """Whether a derived parameter is a likelihood's χ², which no study reports on."""
    return name.startswith("chi2__") or name.endswith("xi_chi2")


def require_known(wanted: Sequence[str], known: Sequence[str]) -> None:
    """Refuse any parameter that is `wanted` through --params, but is not among the run's `known` parameters."""
    for name in wanted:
        if name not in known:
            raise InputError(f"--params: {name} is not sampled or derived. Choose among {', '.join(known)}.")


def _jackknife_moments(draws: NamedDraws, names: Sequence[str]) -> tuple[Array, Array]:
    """The means and the standard deviations of the parameters `names`, as arrays ``[row, parameter]``.

    Row 0 is from all the draws, and row s is from all but the stretch s, where the stretches are counted from 1.
    """
    # Give each row its own weights, which are 0 in the stretch that it leaves out.
    stretch_of_draw = 1 + np.arange(len(draws)) * STRETCHES // len(draws)
    is_left_out = stretch_of_draw == np.arange(STRETCHES + 1)[:, None]
    weights = np.where(is_left_out, 0.0, draws.weights)
    weights /= weights.sum(axis=1, keepdims=True)

    # Take the moments about the mean of all draws, so that the variance loses no digits.
    values = draws.columns(names)
    centre = weights[0] @ values
    offsets = values - centre
    mean_offsets = weights @ offsets
    mean_squares = weights @ offsets**2
    return centre + mean_offsets, np.sqrt(mean_squares - mean_offsets**2)

"""Weighted draws from a posterior, and how two such sets differ.

Draws of one posterior become draws of another when each is weighted by the ratio of the two. That is far cheaper than
a second chain, and most of the noise cancels from the difference.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import softmax

from ..arrays import Array

STRETCHES = 20
"""Errors come from leaving out each of this many stretches of the draws in turn: the jackknife."""


@dataclass(frozen=True, eq=False)
class NamedDraws:
    """``values[n, k]`` of the parameters `names`, in an order in which only neighbours may be correlated."""

    names: Sequence[str]
    values: Array
    log_posterior: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.weights)

    def columns(self, names: Sequence[str]) -> Array:
        return self.values[:, [self.names.index(name) for name in names]]

    def reweighted(self, log_ratios: Array) -> Self:
        """Draws from the posterior whose logarithm is greater by `log_ratios`."""
        weights = np.zeros(len(self))
        if np.isfinite(log_ratios.max()):
            weights = len(self) * softmax(np.log(self.weights) + log_ratios)
        return replace(self, log_posterior=self.log_posterior + log_ratios, weights=weights)


@dataclass(frozen=True)
class Change:
    """What becomes of one parameter, from the Gaussian posterior to the exact one.

    Attributes
    ----------
    old, new : (float, float)
        Its mean and standard deviation under each.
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
    """From `old` to `new`, which may be two chains, or the same draws with other weights."""
    (old_mean, old_width), (new_mean, new_width) = _moments(old, names), _moments(new, names)
    shift, ratio = (new_mean - old_mean) / old_width, new_width / old_width
    shift_error, ratio_error = np.sqrt(STRETCHES - 1) * np.std([shift[1:], ratio[1:]], axis=1)
    return {
        name: Change(
            (old_mean[0, k], old_width[0, k]),
            (new_mean[0, k], new_width[0, k]),
            *(shift[0, k], shift_error[k], ratio[0, k], ratio_error[k]),
        )
        for k, name in enumerate(names)
    }


def is_a_chi2(name: str) -> bool:
    """Whether a derived parameter is a likelihood's χ², which no study reports on."""
    return name.startswith("chi2__") or name.endswith("xi_chi2")


def _moments(draws: NamedDraws, names: Sequence[str]) -> tuple[Array, Array]:
    """``mean[s, k]`` and the standard deviation: of all the draws for s = 0, and then without each stretch."""
    stretch = 1 + np.arange(len(draws)) * STRETCHES // len(draws)
    weights = draws.weights * (stretch != np.arange(STRETCHES + 1)[:, None])
    weights /= weights.sum(axis=1, keepdims=True)
    values = draws.columns(names)
    centre = weights[0] @ values
    mean, square = weights @ (values - centre), weights @ (values - centre) ** 2
    return centre + mean, np.sqrt(square - mean**2)

"""Weighted draws from many independent chains, and how precise their averages are.

Each particle is one chain. The error of an average is a sum of one small *pull* from each chain. The pulls are
independent, so the variance of the average is the sum of their squares. That holds however slowly a chain moves, and
however uneven the weights are.

The groups of chains give a second opinion. If the groups' averages scatter by significantly more than the chains' pulls
explain, the error is raised to match the groups' scatter.

A parameter has n *effective samples* if its mean is as precise as the mean of n independent draws of equal weight.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import stats
from scipy.special import logsumexp, softmax

from ...arrays import Array
from ...errors import ConvergenceError
from ..tasks import GROUPS

FALSE_ALARM = 1e-3
"""The chance that groups which sample one posterior are taken to scatter too much."""
MATERIAL_OFFSET = 0.3
"""Groups that scatter too much are said to disagree only if a group's mean is also off by this many σ."""


@dataclass(frozen=True, eq=False)
class Draws:
    """Weighted draws of one density, with that density's evidence.

    Each draw has its scores `z`, its parameters `points`, the density's `columns` there, its log-weight, and the number
    of its `chain`. The first of the `columns` is the log-density. Chain c belongs to the group c modulo `GROUPS`.
    `evidence_pulls` holds each chain's pull on the `log_evidence`.
    """

    z: Array
    points: Array
    columns: Array
    log_weights: Array
    chain: Array
    log_evidence: float
    evidence_pulls: Array

    def __len__(self) -> int:
        return len(self.z)

    @cached_property
    def weights(self) -> Array:
        """The draws' weights, which sum to 1."""
        return softmax(self.log_weights)

    def reweighted(self, columns: Array) -> "Draws":
        """Turn these into draws of another density, which has the given `columns` at the same places.

        Each weight is multiplied by the ratio of the two densities, and the evidence by the mean of that ratio.
        """
        log_weights = self.log_weights + columns[:, 0] - self.columns[:, 0]
        log_evidence = self.log_evidence + logsumexp(log_weights) - logsumexp(self.log_weights)
        pulls = self.evidence_pulls + self._sum_by_chain(softmax(log_weights) - self.weights)
        return replace(self, columns=columns, log_weights=log_weights, log_evidence=log_evidence, evidence_pulls=pulls)

    def thinned(self, lots: Array, count: int) -> tuple[Array, "Draws"]:
        """Choose `count` of the draws, the heavy ones more often. Return their rows, and the chosen draws.

        This is priority sampling (Duffield, Lund & Thorup 2007). The `lots` are a uniform number from 0 to 1 for each
        draw. A draw whose weight is below a threshold is kept with a chance in proportion to its weight, and then has
        the threshold's weight. With the same `lots`, a larger `count` keeps the same rows and more.
        """
        priorities = self.log_weights - np.log(lots)
        order = np.argsort(-priorities, kind="stable")
        rows = order[:count]

        # The threshold is the highest priority that is left out.
        threshold = priorities[order[count]] if count < len(self) else -np.inf
        chosen = replace(
            self,
            z=self.z[rows],
            points=self.points[rows],
            columns=self.columns[rows],
            log_weights=np.maximum(self.log_weights[rows], threshold),
            chain=self.chain[rows],
        )
        return rows, chosen

    def effective(self) -> float:
        """The effective samples of the parameter whose mean is least precise, and no more than the weights allow."""
        variances_of_means = _variances(self._pulls_on_means())
        variance_if_independent = self.weights @ self.weights
        worst = max(variances_of_means.max(), variance_if_independent)
        return float(np.round(1 / worst, 6))  # so that n equal draws count as n, and not as a hair less

    def evidence_error(self, *, by_groups: bool = False) -> float:
        """The error of log Z. With `by_groups`, the groups' scatter counts even where it is not significant."""
        variance = _variances(self.evidence_pulls[:, None], by_groups)[0]
        return float(np.sqrt(variance))

    def require_agreement(self, names: Sequence[str]) -> None:
        """Stop if the groups' means of a parameter lie far apart, and further than their errors explain."""
        pulls = self._pulls_on_means()
        offsets = GROUPS * _sum_by_group(pulls)  # [group, parameter], in σ
        gaps = np.where(_scatter_too_much(pulls), np.abs(offsets).max(axis=0), 0)
        if gaps.max() > MATERIAL_OFFSET:
            worst = int(gaps.argmax())
            listed = ", ".join(f"{offset:+.2f}" for offset in offsets[:, worst])
            raise disagreement(f"the mean of {names[worst]} is off by {listed} σ")

    @cached_property
    def _standardised(self) -> Array:
        """The points, shifted and scaled to a mean of 0 and a variance of 1 in each parameter."""
        offsets = self.points - self.weights @ self.points
        widths = np.sqrt(self.weights @ offsets**2)
        return offsets / np.maximum(widths, np.finfo(float).tiny)

    def _pulls_on_means(self) -> Array:
        """``pulls[chain, parameter]`` on each parameter's mean, in units of that parameter's standard deviation."""
        return self._sum_by_chain(self.weights[:, None] * self._standardised)

    def _sum_by_chain(self, values: Array) -> Array:
        """Add up ``values[draw, ...]`` over the draws of each chain."""
        chains = len(self.evidence_pulls)
        sums = np.zeros((chains, *values.shape[1:]))
        np.add.at(sums, self.chain, values)
        return sums


def disagreement(how: str) -> ConvergenceError:
    """The error to raise if the groups have found different posteriors."""
    return ConvergenceError(
        f"the independent groups of particles disagree: {how}. Some have missed a part of the posterior, such as a "
        "second mode. Raise the sampler's `particles`, or narrow the priors."
    )


def effective_share(log_weights: Array) -> float:
    """The share of the draws that would do as well with equal weights. This is Kish's formula, (Σw)² / (n Σw²)."""
    if log_weights.max() == -np.inf:
        return 0.0
    return float(1 / np.sum(softmax(log_weights) ** 2) / len(log_weights))


def mean_weight(log_weights: Array) -> tuple[float, float]:
    """The logarithm of the mean of independent weights, and the error of that logarithm."""
    share = effective_share(log_weights)
    if share == 0:
        return -np.inf, np.inf
    count = len(log_weights)
    log_mean = logsumexp(log_weights) - np.log(count)
    relative_variance = max(1 / share - 1, 0)
    return float(log_mean), float(np.sqrt(relative_variance / count))


def interleaved(groups: Sequence[Array]) -> Array:
    """Join the `groups` of rows: the first row of each group, then the second row of each, and so on."""
    return np.stack(groups, axis=1).reshape(-1, *groups[0].shape[1:])


def _sum_by_group(pulls: Array) -> Array:
    """Add up ``pulls[chain, column]`` over the chains of each group."""
    return pulls.reshape(-1, GROUPS, pulls.shape[1]).sum(axis=0)


def _variances(pulls: Array, by_groups: bool = False) -> Array:
    """The variance of each column's average, from ``pulls[chain, column]``.

    The groups' scatter raises a variance where the groups scatter too much, or everywhere with `by_groups`.
    """
    from_chains = np.sum(pulls**2, axis=0)
    from_groups = np.sum(_sum_by_group(pulls) ** 2, axis=0) * GROUPS / (GROUPS - 1)
    heed_groups = by_groups | _scatter_too_much(pulls)
    return np.where(heed_groups, np.maximum(from_groups, from_chains), from_chains)


def _scatter_too_much(pulls: Array) -> Array:
    """For each column, whether the groups' averages scatter by more than their chains' pulls can explain."""
    # This is a χ² test, whose chance of a false alarm is shared among the columns.
    most_chi2 = stats.chi2.isf(FALSE_ALARM / pulls.shape[1], GROUPS - 1)
    squares_of_groups = np.sum(_sum_by_group(pulls) ** 2, axis=0)
    squares_of_chains = np.sum(pulls**2, axis=0)
    return GROUPS * squares_of_groups > most_chi2 * squares_of_chains

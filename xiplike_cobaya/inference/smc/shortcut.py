"""The short cut past the tempering, for a posterior that is nearly Gaussian.

A climb finds the best fit, and the Fisher matrix there gives a distribution to draw from. The short cut is taken only
if those draws have even weights, and if further climbs from draws of the prior find no second summit. It only starts
the chains of `chains.py`, as the tempering does, so the samples and the evidence do not rest on its being exact.

The *sharp* posterior of a large survey would take the tempering very long. It gets a second try in straight
scores (`straight.py`), in which less even weights will do, and its chains then run in those scores.
"""

import logging
from typing import NamedTuple, cast

import numpy as np

from ...arrays import Array
from ..straight import StraightPrior
from ..tasks import Tasks
from .draws import share_of
from .summits import Peak, PeakShape, Weighted, climbed, drawn, shape_at, surprising
from .target import Target
from .tempering import resampled

logger = logging.getLogger(__name__)

LEAST_PARAMETERS = 5
"""With fewer, the tempering is quick too, and it searches more thoroughly for a second mode."""
LEAST_SHARE = 0.5
"""Of the draws around the best fit that must be effective."""
SHARP = 25
"""A posterior is sharp if the log of its share of the prior's volume is under minus this number."""
CAPPED = 0.02
"""This share of a sharp posterior's weights, the largest, are lowered to the next one. Else a few draws in a curved
tail would decide, by the luck of the seed, whether the short cut is taken."""
LEAST_SHARE_IF_SHARP = 0.07
"""Of the capped weights. Weights whose logarithms scatter by 4 come to about this share."""
CLIMBS, CLIMBS_IF_SHARP = 8, 4
"""So many climbs start from draws of the prior at random, and as many from the draws that are surprisingly probable."""
NEGLIGIBLE, NEGLIGIBLE_A_PARAMETER = 20, 2
"""A second summit does not count if it is lower by the first number, and by the second for each parameter, in log p."""


class Start(NamedTuple):
    """Each group's particles in the rough posterior, in the scores of the `tasks`."""

    tasks: Tasks
    groups: list[Array]
    is_gaussian: bool = False
    is_sharp: bool = False


def short_cut(tasks: Tasks, from_prior: list[Array]) -> Start | None:
    """With as many particles in each group as it has draws `from_prior`, or None if the short cut is not safe."""
    if tasks.target.size < LEAST_PARAMETERS:
        return None
    count, z = len(from_prior[0]), np.concatenate(from_prior)

    # Find the best fit and the Fisher matrix there, and test whether draws of that shape have even weights.
    if (fit := _fit(tasks, np.zeros(tasks.target.size), count)) is None:
        return None
    log_volume = float(np.log(fit.shape.factor.diagonal()).sum())
    is_sharp = fit.share < LEAST_SHARE and log_volume < -SHARP and bool(tasks.target.engine.datasets)
    least_share, climbs = (LEAST_SHARE_IF_SHARP, CLIMBS_IF_SHARP) if is_sharp else (LEAST_SHARE, CLIMBS)
    if is_sharp:
        tasks = tasks.straightened()
        prior = cast(StraightPrior, tasks.target.prior)
        fit, z = _fit(tasks, prior.from_usual(fit.peak.z), count, CAPPED), prior.from_usual(z)
    if fit is None or fit.share < least_share:
        return None
    (peak, shape, groups, share), target = fit, tasks.target
    rngs = map(np.random.default_rng, tasks.seeds("Short cut", 1))
    starts = [group.z[resampled(group.log_weights, count, rng)] for group, rng in zip(groups, rngs, strict=True)]

    # Test whether every other climb comes to the same summit.
    suspects = surprising(target, np.concatenate(starts), z, tasks.evaluate(Target.rough, z), float(peak.value))
    others = tasks.map(climbed, [(start,) for start in (*suspects[:climbs], *z[:climbs])], Peak)
    if any(_is_a_rival(other, peak, shape) for other in others):
        return None
    logger.info(
        "The posterior is nearly Gaussian (%.0f%% of its draws are effective), so it is not tempered.", 100 * share
    )
    return Start(tasks, starts, share >= LEAST_SHARE, is_sharp)


class _Trial(NamedTuple):
    """A `peak` with its `shape`, each group's weighted draws of that shape, and their effective `share`."""

    peak: Peak
    shape: PeakShape
    groups: list[Weighted]
    share: float


def _fit(tasks: Tasks, start: Array, count: int, capped: float = 0) -> _Trial | None:
    """Climb from the `start`, and draw around the peak. `capped` is the share of the weights that are lowered."""
    (peak,) = tasks.map(climbed, [(start,)], Peak)
    if not peak.is_reached:
        return None
    (shape,) = tasks.map(shape_at, [(peak.z,)], PeakShape)
    if not np.isfinite(shape.factor).all():
        return None
    groups = tasks.map(drawn, [(peak.z, shape.factor, count, seed) for seed in tasks.seeds("Short cut")], Weighted)
    cap = np.quantile([group.log_weights for group in groups], 1 - capped, method="higher")
    groups = [group._replace(log_weights=np.minimum(group.log_weights, cap)) for group in groups]
    return _Trial(peak, shape, groups, share_of(np.concatenate([group.log_weights for group in groups])))


def _is_a_rival(other: Peak, peak: Peak, shape: PeakShape) -> bool:
    """Whether the `other` climb has found a second summit that counts, or may have been on its way to one."""
    size = len(peak.z)
    distance = np.linalg.norm(np.linalg.solve(shape.factor, other.z - peak.z))
    if other.value == -np.inf or distance < np.sqrt(size):  # a typical draw lies so far from the peak
        return False
    return not other.is_reached or other.value > peak.value - NEGLIGIBLE - NEGLIGIBLE_A_PARAMETER * size

"""The short cut past the tempering, for a posterior that is nearly Gaussian.

With five parameters or more, the sampler first climbs to the best fit, and draws from a Student distribution with the
Fisher matrix there. Those draws take the tempering's place if half of them are effective, and if up to 16 further
climbs find no second summit. Half of these climbs start from draws of the prior at random, and half from the draws of
the prior that are most surprisingly probable.

The short cut only starts the chains, as the tempering does. The later steps are the same, so neither the final draws
nor the evidence rest on the short cut being exact. ``short_cut: false`` always tempers, which searches longer for a
narrow mode.

A large survey's posterior is *sharp*: it fills under exp(−25) of the prior, and tempering would take very long. It is
also a thin sheet, which is nearly flat in the parameters, but bent in the sampler's usual scores. So if its draws are
too uneven, it gets a second try in *straight* scores, which are linear in each parameter that has a flat prior
(``inference/straight.py``). In the second try, the largest 2% of the weights are lowered to the next largest. It is
then enough if 7% of the draws are effective, and if up to eight further climbs find no second summit. The chains run in
the straight scores too, through a polynomial that stands in for the theory (``polynomial.py``).
"""

import logging
from typing import NamedTuple, cast

import numpy as np

from ...arrays import Array
from ..straight import StraightPrior
from ..tasks import Tasks
from .draws import effective_share
from .summits import Peak, PeakShape, WeightedDraws, climbed, drawn, shape_at, surprising
from .target import Target
from .tempering import resampled

logger = logging.getLogger(__name__)

LEAST_PARAMETERS = 5
"""With fewer parameters the tempering is quick too, and it searches more thoroughly for a second mode."""
LEAST_SHARE = 0.5
"""This share of the draws around the best fit must be effective."""
SHARP = 25
"""A posterior is sharp if the log of its share of the prior's volume is under minus this number."""
CAPPED = 0.02
"""This share of a sharp posterior's weights, the largest, are lowered to the next largest. Else a few draws in a curved
tail would decide, by the luck of the seed, whether the short cut is taken."""
LEAST_SHARE_IF_SHARP = 0.07
"""This share of a sharp posterior's draws must be effective, once their weights are capped. Weights whose logarithms
scatter by 4 come to about this share."""
CLIMBS = 8
"""So many climbs start from draws of the prior at random, and up to as many from surprisingly probable draws."""
CLIMBS_IF_SHARP = 4
"""The number of climbs of each of the two kinds, for a sharp posterior."""
NEGLIGIBLE = 20
"""A second summit does not count if its log p is lower by this much, and by a further amount for each parameter."""
NEGLIGIBLE_PER_PARAMETER = 2
"""The further amount by which a negligible summit is lower, for each parameter."""


class Start(NamedTuple):
    """Where the chains start: each group's particles in the rough posterior, in the scores of the `tasks`."""

    tasks: Tasks
    groups: list[Array]
    is_gaussian: bool = False
    is_sharp: bool = False


class _Trial(NamedTuple):
    """A `peak` with its `shape`, each group's weighted draws of that shape, and the effective `share` of the draws."""

    peak: Peak
    shape: PeakShape
    groups: list[WeightedDraws]
    share: float


def short_cut(tasks: Tasks, from_prior: list[Array]) -> Start | None:
    """Find a start for the chains without tempering, or return None if that is not safe.

    Each group gets as many particles as it has draws `from_prior`.
    """
    if tasks.target.size < LEAST_PARAMETERS:
        return None
    count = len(from_prior[0])
    prior_draws = np.concatenate(from_prior)

    # Climb from the middle of the prior to the best fit, and draw from the Fisher matrix there.
    trial = _try_peak(tasks, np.zeros(tasks.target.size), count)
    if trial is None:
        return None

    # A sharp posterior of this package's datasets gets a second try in straight scores, if its weights are uneven.
    log_volume = float(np.log(trial.shape.factor.diagonal()).sum())
    has_datasets = bool(tasks.target.engine.datasets)
    is_sharp = trial.share < LEAST_SHARE and log_volume < -SHARP and has_datasets
    if is_sharp:
        tasks = tasks.straightened()
        prior = cast(StraightPrior, tasks.target.prior)
        prior_draws = prior.from_usual(prior_draws)
        trial = _try_peak(tasks, prior.from_usual(trial.peak.z), count, CAPPED)
    least_share = LEAST_SHARE_IF_SHARP if is_sharp else LEAST_SHARE
    if trial is None or trial.share < least_share:
        return None

    # Turn each group's weighted draws into particles of equal weight.
    groups = []
    for draws, seed in zip(trial.groups, tasks.seeds("Short cut", 1), strict=True):
        rows = resampled(draws.log_weights, count, np.random.default_rng(seed))
        groups.append(draws.z[rows])

    climbs = CLIMBS_IF_SHARP if is_sharp else CLIMBS
    if _has_a_rival(tasks, trial, np.concatenate(groups), prior_draws, climbs):
        return None
    logger.info(
        "The posterior is nearly Gaussian (%.0f%% of its draws are effective), so it is not tempered.",
        100 * trial.share,
    )
    return Start(tasks, groups, is_gaussian=trial.share >= LEAST_SHARE, is_sharp=is_sharp)


def _try_peak(tasks: Tasks, start: Array, count: int, capped: float = 0) -> _Trial | None:
    """Climb from the `start`, and make `count` draws around the peak for each group. Return None if the climb fails.

    `capped` is the share of the weights, the largest, that are lowered to the next largest.
    """
    peak = tasks.run(climbed, (start,), Peak)
    if not peak.is_reached:
        return None
    shape = tasks.run(shape_at, (peak.z,), PeakShape)
    if not shape.is_known:
        return None

    items = [(peak.z, shape.factor, count, seed) for seed in tasks.seeds("Short cut")]
    groups = tasks.map(drawn, items, WeightedDraws)
    cap = np.quantile([group.log_weights for group in groups], 1 - capped, method="higher")
    groups = [group._replace(log_weights=np.minimum(group.log_weights, cap)) for group in groups]
    share = effective_share(np.concatenate([group.log_weights for group in groups]))
    return _Trial(peak, shape, groups, share)


def _has_a_rival(tasks: Tasks, trial: _Trial, bulk: Array, prior_draws: Array, climbs: int) -> bool:
    """Whether further climbs find another summit than the peak of the `trial`, whose particles are the `bulk`.

    Up to so many `climbs` start from the most surprising of the `prior_draws`, and as many from the first of them.
    """
    logs = tasks.evaluate(Target.rough, prior_draws)
    suspects = surprising(tasks.target, bulk, prior_draws, logs, float(trial.peak.value))
    starts = [*suspects[:climbs], *prior_draws[:climbs]]
    ends = tasks.map(climbed, [(start,) for start in starts], Peak)
    return any(_is_a_rival(end, trial.peak, trial.shape) for end in ends)


def _is_a_rival(other: Peak, peak: Peak, shape: PeakShape) -> bool:
    """Whether the `other` climb has found a second summit that counts, or may have been on its way to one."""
    if other.value == -np.inf:  # the climb could not start
        return False

    # A climb has come to the same summit if it ends nearer to the peak than a typical draw lies.
    size = len(peak.z)
    distance = np.linalg.norm(np.linalg.solve(shape.factor, other.z - peak.z))
    if distance < np.sqrt(size):
        return False

    lowest_that_counts = peak.value - NEGLIGIBLE - NEGLIGIBLE_PER_PARAMETER * size
    return not other.is_reached or other.value > lowest_that_counts

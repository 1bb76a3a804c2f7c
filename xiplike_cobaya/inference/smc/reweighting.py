"""From many cheap draws of the rough posterior to a few that are weighted to the exact one.

A *pilot* of the draws gets the exact likelihood first, and shows whether weights suffice. The pilot also shows the
linear *trend* of the ratio of the two posteriors. Further draws are chosen more often where the trend is high, which
evens out the weights. Each weight allows for the chance of being chosen, so a poor trend costs time and not accuracy.
"""

import logging
from collections.abc import Callable
from functools import partial

import numpy as np

from ...arrays import Array
from ..tasks import BLOCK, Tasks
from .chains import Chains
from .draws import Draws
from .target import Target
from .weights import LEAST_SHARE, Evenness, tails

logger = logging.getLogger(__name__)

PILOT = 400
CHOICE = 2.5
"""The rough draws for each one that is chosen. Uneven weights need more, by the square of their effective share, since
the draws that deserve a high weight are rare."""
EAGERNESS = 1.3
"""The choice overdoes the trend by this factor. Heavy draws also lie far from the mean, and so count doubly."""
MARGIN, MOST_GROWTH = 1.02, 1.15
"""The chosen draws grow by the first factor more than seems needed, but at most by the second."""


def reweighted(tasks: Tasks, chains: Chains, wanted: int) -> Draws | None:
    """Draws of the rough `chains` with the `wanted` effective samples of the exact posterior, if weights suffice."""
    rough = chains.draws(wanted)
    exact = _Exact(tasks)

    # Test the weights on the pilot, and along the rays.
    rows, pilot = rough.thinned(_lots(tasks, rough), min(PILOT, wanted))
    log_ratios = exact.columns(rough, rows)[:, 0] - pilot.columns[:, 0]
    old, new = (partial(tasks.evaluate, density) for density in (chains.density, Target.unchecked))
    evenness = Evenness.of(log_ratios, pilot.points, tails(rough.z, old, new, tasks.target.points))
    if not evenness.is_enough:
        logger.info("The exact posterior differs much from the rough one: the weights are %s.", evenness)
        return None
    logger.info("The rough posterior can be reweighted: the weights are %s.", evenness)
    trend = _trend(pilot, log_ratios)

    # Choose more and more draws, until enough of them are effective.
    count = len(pilot) if tasks.is_spent else wanted
    while count < wanted / LEAST_SHARE:
        rough = chains.draws(wanted, CHOICE * count / evenness.share**2)
        steered = rough.reweighted(rough.columns + EAGERNESS * trend(rough)[:, None])
        rows, chosen = steered.thinned(_lots(tasks, rough), count)
        draws = chosen.reweighted(exact.columns(rough, rows))
        effective = draws.effective()
        if effective >= wanted or tasks.is_spent:
            return draws
        growth = min(MARGIN * wanted / effective, MOST_GROWTH)
        count = BLOCK * int(np.ceil(growth * count / BLOCK))
    logger.info("The exact posterior differs much from the rough one: heavy weights have turned up after the pilot.")
    return None


def evenness_to_rough(tasks: Tasks, chains: Chains, draws: Draws) -> Evenness:
    """Of the weights that would take the `draws` of some `chains` to the rough posterior."""
    pilot = draws.thinned(_lots(tasks, draws), PILOT)[1]
    old, new = (partial(tasks.evaluate, density) for density in (chains.density, Target.rough))
    return Evenness.of(new(pilot.z) - pilot.columns[:, 0], pilot.points, tails(draws.z, old, new, tasks.target.points))


class _Exact:
    """The exact posterior at rows of the rough draws. Each row is computed once."""

    def __init__(self, tasks: Tasks) -> None:
        self._tasks = tasks
        self._known: dict[int, Array] = {}

    def columns(self, rough: Draws, rows: Array) -> Array:
        if new := [row for row in rows if row not in self._known]:
            self._known.update(zip(new, self._tasks.evaluate(Target.columns, rough.z[new], "Reweighting"), strict=True))
        return np.array([self._known[row] for row in rows])


def _lots(tasks: Tasks, rough: Draws) -> Array:
    """A uniform number for each draw, which stays the same when the chains add more draws."""
    return np.random.default_rng(tasks.seeds("Lots")[0]).random(len(rough))


def _trend(pilot: Draws, log_ratios: Array) -> Callable[[Draws], Array]:
    """A ridge regression of the pilot's `log_ratios` on the scores and the rough density, within the range it saw."""

    def features(draws: Draws) -> Array:
        return np.column_stack([draws.z, draws.columns[:, 0]])

    finite = np.isfinite(log_ratios)
    seen, targets = features(pilot)[finite], log_ratios[finite] - log_ratios[finite].mean()
    centre, scale = seen.mean(axis=0), seen.std(axis=0) + np.finfo(float).eps
    design = (seen - centre) / scale
    slopes = np.linalg.solve(design.T @ design + np.eye(len(centre)), design.T @ targets)
    return lambda draws: ((features(draws) - centre) / scale @ slopes).clip(targets.min(), targets.max())

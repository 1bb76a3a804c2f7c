"""From many cheap draws of the rough posterior to a few draws that are weighted to the exact posterior.

A few of the rough draws, the *pilot*, get the exact likelihood first. They show whether weights suffice. They also show
the *trend*: a linear fit to the log of the ratio of the two posteriors. Further draws are chosen more often where the
trend is high, which evens out the weights. Each weight allows for its draw's chance of being chosen, so a poor trend
costs time and not accuracy.

With many parameters, a small shift of each adds up to weights that are too uneven to pass their tests. The choice by
the trend makes up for such a shift. So if the exact posterior has no longer tail than the rough one, the weights get a
second test, on what the trend leaves of them.
"""

import logging
from collections.abc import Callable
from functools import partial

import numpy as np

from ...arrays import Array
from ..tasks import BLOCK, Tasks
from .chains import Chains
from .draws import Draws
from .target import Density, Target
from .weights import HARMLESS_TAIL, LEAST_SHARE, Evenness, Tails, tails

logger = logging.getLogger(__name__)

PILOT = 400
"""The pilot has at most so many draws."""
CHOICE = 2.5
"""So many rough draws are made for each draw that is chosen. Uneven weights need more, by the square of their effective
share, since the draws that deserve a high weight are rare."""
EAGERNESS = 1.3
"""The choice overdoes the trend by this factor. Heavy draws also lie far from the mean, and so count doubly."""
LEAST_SHARE_IF_SHIFTED = 0.05
"""Even a mere shift must leave this share of the pilot effective, or too many rough draws would be needed."""
LEAST_SHARE_BEYOND_TREND = 0.6
"""The posterior is merely shifted if this share of the pilot is effective once the weights lose their trend."""
MARGIN = 1.02
"""If the chosen draws are too few, their number grows by this factor more than seems needed."""
MOST_GROWTH = 1.15
"""Their number grows by at most this factor at a time."""


def reweighted(tasks: Tasks, chains: Chains, wanted: int) -> Draws | None:
    """Reweight draws of the rough `chains`, until the exact posterior has the `wanted` effective samples.

    Return None if weights do not suffice.
    """
    rough = chains.draws(wanted)
    known_columns: dict[int, Array] = {}

    # Test the weights on the pilot.
    rows, pilot = rough.thinned(_lots(tasks, rough), min(PILOT, wanted))
    log_ratios = _exact_columns(tasks, rough, rows, known_columns)[:, 0] - pilot.columns[:, 0]
    evenness = _evenness(tasks, chains.density, Target.unchecked, rough, pilot, log_ratios)
    if evenness.is_enough:
        logger.info("The rough posterior can be reweighted: the weights are %s.", evenness)
    elif _is_merely_shifted(evenness, pilot, log_ratios):
        logger.info("The exact posterior is the rough one with a shift: the weights are %s.", evenness)
    else:
        logger.info("The exact posterior differs much from the rough one: the weights are %s.", evenness)
        return None
    trend = _fit_trend(pilot, log_ratios)

    # Choose more and more draws, until enough of them are effective or the effective share has proved too low.
    count = len(pilot) if tasks.is_spent else wanted
    while count < wanted / LEAST_SHARE:
        rough = chains.draws(wanted, CHOICE * count / evenness.share**2)
        steered = rough.reweighted(rough.columns + EAGERNESS * trend(rough)[:, None])
        rows, chosen = steered.thinned(_lots(tasks, rough), count)
        draws = chosen.reweighted(_exact_columns(tasks, rough, rows, known_columns))
        effective = draws.effective()
        if effective >= wanted or tasks.is_spent:
            return draws

        # The next count fills a whole number of tasks.
        growth = min(MARGIN * wanted / effective, MOST_GROWTH)
        count = BLOCK * int(np.ceil(growth * count / BLOCK))
    logger.info("The exact posterior differs much from the rough one: heavy weights have turned up after the pilot.")
    return None


def evenness_to_rough(tasks: Tasks, chains: Chains, draws: Draws) -> Evenness:
    """Test the weights that would take the `draws` of a polynomial's `chains` to the rough posterior."""
    _, pilot = draws.thinned(_lots(tasks, draws), PILOT)
    log_ratios = tasks.evaluate(Target.rough, pilot.z) - pilot.columns[:, 0]
    return _evenness(tasks, chains.density, Target.rough, draws, pilot, log_ratios)


def _evenness(tasks: Tasks, old: Density, new: Density, draws: Draws, pilot: Draws, log_ratios: Array) -> Evenness:
    """Test the weights that take `draws` of the `old` density to the `new` one. The `pilot` has these `log_ratios`."""
    tail_indices = tails(draws.z, partial(tasks.evaluate, old), partial(tasks.evaluate, new), tasks.target.points)
    return Evenness.of(log_ratios, pilot.points, tail_indices)


def _is_merely_shifted(evenness: Evenness, pilot: Draws, log_ratios: Array) -> bool:
    """Whether the `pilot`'s weights, which have this `evenness`, are uneven only by what their trend explains."""
    if evenness.tail > HARMLESS_TAIL or evenness.share < LEAST_SHARE_IF_SHIFTED:
        return False
    beyond_trend = log_ratios - _fit_trend(pilot, log_ratios)(pilot)
    rest = Evenness.of(beyond_trend, pilot.points, Tails(evenness.tail, evenness.parameter_tail))
    return rest.is_enough and rest.share >= LEAST_SHARE_BEYOND_TREND


def _exact_columns(tasks: Tasks, rough: Draws, rows: Array, known: dict[int, Array]) -> Array:
    """The exact posterior's columns at some `rows` of the `rough` draws.

    `known` holds the columns of each row that was computed before, and gains those of the new rows.
    """
    new_rows = [row for row in rows if row not in known]
    if new_rows:
        columns = tasks.evaluate(Target.columns, rough.z[new_rows], "Reweighting")
        known.update(zip(new_rows, columns, strict=True))
    return np.array([known[row] for row in rows])


def _lots(tasks: Tasks, draws: Draws) -> Array:
    """A uniform number for each of the `draws`, which stays the same when the chains add more draws."""
    seed = tasks.seeds("Lots")[0]
    return np.random.default_rng(seed).random(len(draws))


def _fit_trend(pilot: Draws, log_ratios: Array) -> Callable[[Draws], Array]:
    """Fit the `log_ratios` of the `pilot` as a linear function of the scores and of the rough log-density.

    Return a function that predicts the log-ratios of other draws, less the pilot's mean. A prediction never leaves the
    range that the pilot has seen.
    """

    def features(draws: Draws) -> Array:
        return np.column_stack([draws.z, draws.columns[:, 0]])

    # Leave out the draws that the exact posterior rejects.
    is_finite = np.isfinite(log_ratios)
    pilot_features = features(pilot)[is_finite]
    centred_ratios = log_ratios[is_finite] - log_ratios[is_finite].mean()

    # Do a ridge regression, on features that have a mean of 0 and a variance of 1.
    centre = pilot_features.mean(axis=0)
    scale = pilot_features.std(axis=0) + np.finfo(float).eps
    design = (pilot_features - centre) / scale
    slopes = np.linalg.solve(design.T @ design + np.eye(len(centre)), design.T @ centred_ratios)

    def trend(draws: Draws) -> Array:
        predicted = (features(draws) - centre) / scale @ slopes
        return predicted.clip(centred_ratios.min(), centred_ratios.max())

    return trend

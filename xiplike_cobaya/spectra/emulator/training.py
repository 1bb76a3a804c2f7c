"""Training an emulator for one run: its recipe, its priors and its data.

1. A thin cover of the region that the priors and the other probes allow shows roughly where the data lie.
2. Training points are added there in rounds, wherever the estimated error is largest. The estimate is the variance of
   the Gaussian process, scaled to be twice what nine in ten training points need when they are left out in turn.
3. Once the tolerance holds for 99.9% of a posterior that is 2.5 times too wide, the emulator is checked on cosmologies
   that it has not seen, and its error there is logged. If one of them fails, the estimate is raised and the training
   goes on.

Otherwise the training ends at 2400 points, after 20 rounds, or when four rounds bring no gain. The best emulator so far
is then taken, and the log warns if it covers under 99% of the widened posterior.

Every choice is seeded and all training precedes the chain, so the value at a point depends on the configuration alone.
MPI ranks share the work through the cache. With ``cache: false``, each rank trains alone.

Not every tolerance can be met:

- CAMB's own numerical scatter is a χ² of about 10⁻⁴ for KiDS-1000 at ``accuracy: 0.5``, and grows as the square of the
  signal-to-noise ratio. A much larger survey needs a higher ``accuracy`` or tolerance. For DES the scatter is near the
  tolerance, so the number of training points is a matter of chance, and can differ by a factor of two.
- Clustering sees the baryons' wiggles, which are harder to interpolate than anything in shear. For DES Y1 the bound on
  the error levels off near 0.01. So with lenses the default tolerance becomes 0.02 if 300 training points meet it for
  under 1% of the posterior. That allows a bias of at most 0.14 σ.
- Clustering data with a signal-to-noise ratio above 100 see even the finest wiggles. Their default tolerance starts at
  0.02. After 200 training points it rises in steps, up to 0.2, until it covers the posterior, and the log says so. This
  tolerance is a bound at the edge of the widened posterior: the errors that the check finds are about a tenth of it.
- A tolerance that you set is kept, and the log warns at the end of the training if it was not reached.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...cache import Location, claimed
from ...errors import InputError
from ...threads import serial_blas
from . import design
from .domain import Domain
from .emulator import Emulation, Emulator, Subject
from .fitting import checked, fitted, with_coverage
from .locating import Locator
from .measure import ErrorMeasure
from .training_set import TrainingSet, evaluate

logger = logging.getLogger(__name__)

UNCOVERED = 1e-3
"""The share of the widened posterior that may be left to the true theory."""
NEARLY_COVERED = 1 - 10 * UNCOVERED
"""Above this coverage only a few corners are left. An emulator that ends below it gets a warning."""
FEWEST_TRAINING_POINTS = 4
"""The run is refused if fewer points of the first cover than this can be computed."""
MOST_TRAINING_POINTS = 2400
"""No further round of training starts once there are this many points."""
MOST_ROUNDS = 20
"""The training ends with this round at the latest."""
PATIENCE = 4
"""After this many rounds without a gain, the best emulator so far is taken."""
SLOW_START = 300, 0.01
"""A number of training points, and a coverage. A tolerance that can be met usually has this coverage by then."""
SHARP_SLOW_START = 200, 0.95
"""The same for a sharp posterior, which is so small that the error is nearly the same all over it."""
FEWEST_NEW_GROUPS = 8
"""A round adds at least this many groups."""
CHECKED_GROUPS = 8
"""The number of unseen groups on which an emulator is checked."""
KEY_STEPS = 50
"""In the cache's key, the data and the signals are rounded to the root of the tolerance over this number."""


class Region(NamedTuple):
    """A part of the domain. `draw` gives ``positions[n, d]`` in it, and the `key` tells it from any other region."""

    key: str
    draw: Callable[[], Array]


def spread_over(domain: Domain, region: Region | None) -> design.Spread:
    """The spread over a `region` of the `domain`, or over the whole domain."""
    if region is None:
        return domain.candidates
    return partial(domain.candidates_near, region.draw())


def trained(
    subject: Subject, measure: ErrorMeasure, region: Region | None, tolerances: Sequence[float], cache: Location
) -> Emulation:
    """The emulator whose error is under a tolerance wherever it answers, for a `region` or the whole domain.

    It aims at the first of the `tolerances`, and settles for a later one if the first seems out of reach.
    """
    make_spread = partial(spread_over, subject.domain, region)
    spread_key = None if region is None else region.key
    return trained_on([], subject, measure, make_spread, spread_key, tolerances, cache)


def trained_on(
    known_groups: Sequence[Array],
    subject: Subject,
    measure: ErrorMeasure,
    make_spread: Callable[[], design.Spread],
    spread_key: object,
    tolerances: Sequence[float],
    cache: Location,
) -> Emulation:
    """An emulator as `trained` gives it, whose training starts from the `known_groups` of positions.

    `make_spread` is called only if the emulator is not in the cache. `spread_key` stands for it in the cache's key.
    """
    # The last digits depend on the number of threads, and must not choose the entry. Adding 0 turns −0 into 0.
    grain = np.sqrt(tolerances[0]) / KEY_STEPS
    rounded = [np.round(values / grain) + 0 for values in measure.fingerprint()]
    n_seen = measure.parts[-1].stop
    key = subject, *rounded, n_seen, tolerances, spread_key, known_groups, measure.priors

    def train(*_key: object) -> Emulator:
        with serial_blas():
            coarse_subject = replace(subject, grid=measure.coarsest_grid(tolerances[0]))
            return _train(coarse_subject, measure, make_spread(), tolerances, cache, known_groups)

    # A rank that finds the entry claimed trains too, and so takes its share of the true theory.
    emulator = claimed(Emulator, train, key, cache)
    if emulator is None:
        emulator = train()
    _report(emulator)
    return Emulation(replace(subject, grid=emulator.grid), emulator)


def _train(
    subject: Subject,
    measure: ErrorMeasure,
    spread: design.Spread,
    tolerances: Sequence[float],
    cache: Location,
    known_groups: Sequence[Array],
) -> Emulator:
    """The rounds of training that the module's docstring describes."""
    domain = subject.domain
    members = design.members_per_group(domain)
    work = "Training the emulator further" if known_groups else "Training an emulator"
    logger.info("%s in %s. This is done once.", work, ", ".join(domain.names))

    # Begin with the known points, or else with a thin cover.
    asked = list(known_groups) if known_groups else design.first_groups(domain, spread(0))
    training_points = evaluate(subject, asked, cache, "Emulator, first cover").on_grid_of(subject)
    if len(training_points) < FEWEST_TRAINING_POINTS:
        raise InputError("emulate: the theory cannot be computed over most of the prior. Check the priors' ranges.")
    locator = Locator.of(subject, measure, training_points)

    tolerance = tolerances[0]
    caution = 1.0  # the factor by which failed checks have raised the bound on the error
    coverages: list[float] = []  # of the rounds since the tolerance or the caution last changed
    for round_number in range(1, MOST_ROUNDS + 1):
        # Fit the points so far. The seed must be a new one, or a check could pick a known point.
        seed = len(known_groups) + round_number
        training_points = locator.training_points
        emulator, candidates, complete = fitted(locator, tolerance, caution, spread, seed)

        # Settle for a looser tolerance if there is one, and this one cannot be met.
        while tolerance < tolerances[-1] and _is_out_of_reach(emulator, locator):
            looser = tolerances[tolerances.index(tolerance) + 1]
            logger.info("The tolerance of %g seems out of reach, so it becomes %g.", tolerance, looser)
            tolerance = looser
            coverages = []
            emulator = with_coverage(replace(emulator, tolerance=np.array(tolerance)), subject, candidates)
        logger.info("With %d points, it covers %.1f%% of the posterior.", len(training_points), 100 * emulator.coverage)

        # When further rounds gain nothing, or none is left, go back to the best emulator.
        coverages.append(float(emulator.coverage))
        if emulator.coverage == max(coverages):
            best = emulator, complete
        has_stalled = max(coverages[-PATIENCE:]) < max(coverages)
        must_end = has_stalled or len(training_points) >= MOST_TRAINING_POINTS or round_number == MOST_ROUNDS
        if must_end:
            emulator, complete = best

        if emulator.coverage < 1 - UNCOVERED and not must_end:
            # Add points where the emulator is least sure.
            count = _new_group_count(emulator, training_points)
            new_groups = design.least_sure(emulator, candidates, count, members)
            asked += new_groups
            new_points = evaluate(subject, new_groups, cache, f"Emulator, round {round_number}")
        else:
            # Check the emulator on unseen points. If it fails, they become training points too.
            new_groups = design.at_random(candidates, CHECKED_GROUPS, members, seed)
            asked += new_groups
            new_points = evaluate(subject, new_groups, cache, "Checking")
            emulator = complete(emulator).compacted(candidates.x)
            emulator, excess = checked(emulator, subject, measure, new_points, candidates)
            if excess <= 1 or must_end:
                break
            caution *= excess
            coverages = []
        if len(new_points):
            locator = locator.with_more(new_points.on_grid_of(subject))

    # Note where the true theory was asked for, so that a later run can go on from there.
    return replace(
        emulator,
        asked=np.concatenate([domain.without_hints(group) for group in asked]),
        group_sizes=np.array([len(group) for group in asked]),
        unseen_groups=np.array(len(new_groups)),
    )


def _new_group_count(emulator: Emulator, training_points: TrainingSet) -> int:
    """How many groups a round adds: an even number near a third of those so far, or few if only corners are left."""
    if emulator.coverage > NEARLY_COVERED:
        return FEWEST_NEW_GROUPS
    n_groups = len(set(training_points.groups))
    return max(2 * (n_groups // 6), FEWEST_NEW_GROUPS)


def _is_out_of_reach(emulator: Emulator, locator: Locator) -> bool:
    """Whether the tolerance lies below the theory's own roughness, so that further points would not meet it."""
    enough_points, usual_coverage = SHARP_SLOW_START if locator.measure.is_sharp else SLOW_START
    return len(locator.training_points) > enough_points and bool(emulator.coverage < usual_coverage)


def _report(emulator: Emulator) -> None:
    """Log the errors that the check found, and warn if much of the posterior is left to the true theory."""
    errors = emulator.checked
    if len(errors):
        logger.info(
            "The emulator has %d training points. At %d unseen ones, its error δᵀC⁻¹δ has a median of %.1g and is at "
            "most %.1g, and σ8 at fixed A_s is within %.1g. Where its error may pass %g, the true theory is used.",
            len(emulator.x),
            len(errors),
            np.median(errors),
            errors.max(),
            emulator.checked_sigma8.max(),
            emulator.tolerance,
        )
    if emulator.coverage < NEARLY_COVERED:
        logger.warning(
            "The emulator is good enough for only %.0f%% of the posterior, so the chain will be right but slow. "
            "Narrow the priors, raise emulator_tolerance, or raise accuracy to lower the theory's own scatter.",
            100 * emulator.coverage,
        )

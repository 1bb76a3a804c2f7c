"""One run's emulator in a run that is made from it: with other data, other cuts, or narrower priors.

None of these differences changes the matter power. So the emulator is only checked against the new covariance, and is
trained further if the new posterior lies beyond it. The result depends on the two runs, and not on what the cache
holds.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace

from ...arrays import Array
from ...cache import Location, digest
from ...threads import serial_blas
from ..lightcone import FINE
from .domain import Domain
from .emulator import Emulation, Emulator, Subject
from .fitting import checked, with_coverage
from .locating import Locator
from .measure import ErrorMeasure
from .process import Process
from .training import Region, spread_over, trained_on
from .training_set import TrainingSet, evaluate

logger = logging.getLogger(__name__)

LOST = 0.01
"""The emulator's coverage may fall by this share of the widened posterior before it is trained further."""
ROUNDING = 1.01
"""Errors that have grown by less than this factor count as the same errors."""

_last: dict[str, tuple[TrainingSet, TrainingSet]] = {}
"""What `_known_points` gave last, since many runs in a row are made from the same run."""


def can_serve(earlier: Emulation, subject: Subject, tolerances: Sequence[float]) -> bool:
    """Whether the `earlier` emulator imitates the same light cones as the `subject` has, over all of its domain.

    The emulator's tolerance must also be one of the `tolerances`.
    """
    old_subject = replace(earlier.subject, grid=FINE)
    new_subject_on_old_domain = Subject.of(subject.recipe, old_subject.domain, subject.ell, subject.power)
    return (
        old_subject.domain.holds(subject.domain)
        and digest(old_subject) == digest(new_subject_on_old_domain)
        and earlier.emulator.tolerance in tolerances
    )


def reused(
    earlier: Emulation,
    domain: Domain,
    measure: ErrorMeasure,
    region: Region | None,
    tolerances: Sequence[float],
    cache: Location,
) -> Emulation:
    """The emulator for a new run within a `region` of the `domain`, which the `earlier` emulator `can_serve`."""
    subject, emulator = earlier
    new_spread = spread_over(domain, region)
    training_points, unseen = _known_points(emulator, subject, cache)

    def spread(seed: int) -> Array:
        """The new run's candidates, as positions in the earlier run's domain."""
        return subject.domain.position(domain.parameters(new_spread(seed))).clip(0, 1)

    with serial_blas():
        # Find where the new data lie.
        x = subject.domain.coordinates(training_points.x)
        process = Process.with_kernel(x, emulator.widths, emulator.noise, training_points.groups)
        candidates, _ = Locator.of(subject, measure, training_points).locate(process, spread(0), seed=0)

        # Check the emulator by the new measure. A tighter covariance makes every error larger, and so the bound too.
        judged, _ = checked(emulator, subject, measure, unseen, candidates)
        growth = judged.checked.mean() / emulator.checked.mean() if len(emulator.checked) else 1
        if growth > ROUNDING:
            bound = max(judged.bound, growth * emulator.bound)
            judged = with_coverage(replace(judged, bound=bound), subject, candidates)

    if judged.coverage >= emulator.coverage - LOST:
        logger.info("The emulator serves as it is, and covers %.1f%% of this posterior.", 100 * judged.coverage)
        return Emulation(subject, replace(emulator, bound=judged.bound, checked=judged.checked))

    # The new posterior lies beyond the emulator, so the training goes on from the points that it has.
    spread_key = domain, None if region is None else region.key
    fine_subject = replace(subject, grid=FINE)
    return trained_on(emulator.groups, fine_subject, measure, lambda: spread, spread_key, tolerances, cache)


def _known_points(emulator: Emulator, subject: Subject, cache: Location) -> tuple[TrainingSet, TrainingSet]:
    """The true theory at all the emulator's points on its own grid, and at its unseen points on the finest grid."""
    key = digest(subject, emulator.asked)
    if key not in _last:
        groups = emulator.groups
        first_unseen = len(groups) - int(emulator.unseen_groups)
        all_points = evaluate(subject, groups, cache, "Emulator, known points").on_grid_of(subject)
        unseen = evaluate(subject, groups[first_unseen:], cache, "Checking")
        _last.clear()
        _last[key] = all_points, unseen
    return _last[key]

"""One run's emulator in a run that is made from it: with other data, other cuts, or narrower priors.

None of those changes the matter power. So the emulator is only checked against the new covariance, and is trained
further if the new posterior lies beyond it. The result depends on the two runs, and not on what the cache holds.
"""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from ...arrays import Array
from ...cache import Location, digest
from ...threads import serial_blas
from ..lightcone import FINE
from .domain import Domain
from .emulator import Emulation, Emulator, Subject
from .locating import Locator
from .measure import ErrorMeasure
from .process import Process
from .training import Region, Spread, checked, spread_over, trained_on, with_coverage
from .training_set import TrainingSet, evaluate

logger = logging.getLogger(__name__)

LOST = 0.01
"""The share of the widened posterior that the emulator may cover less than it did, without more training."""
ROUNDING = 1.01
"""Errors that have grown by less than this factor are the same errors."""


def can_serve(earlier: Emulation, subject: Subject, tolerances: Sequence[float]) -> bool:
    """Whether the `earlier` emulator is of the same light cones as the `subject`, over all of its domain."""
    old = replace(earlier.subject, grid=FINE)
    new = Subject.of(subject.recipe, old.domain, subject.ell, subject.power)
    return old.domain.holds(subject.domain) and digest(old) == digest(new) and earlier.emulator.tolerance in tolerances


def reused(
    earlier: Emulation,
    domain: Domain,
    measure: ErrorMeasure,
    region: Region | None,
    tolerances: Sequence[float],
    cache: Location,
) -> Emulation:
    """For a run within a `region` of the `domain`, which the `earlier` emulator `can_serve`."""
    subject, emulator = earlier
    groups = emulator.groups
    spread = partial(_in_coordinates_of, subject.domain, domain, spread_over(domain, region))
    samples, unseen = _stored(emulator, subject, cache)

    with serial_blas():
        # Find where the new data lie.
        x = subject.domain.coordinates(samples.x)
        process = Process.with_kernel(x, emulator.widths, emulator.noise, samples.groups)
        candidates = Locator.of(subject, measure, samples).locate(process, spread(0), 0).candidates

        # A covariance that is tighter makes every error larger, and so the bound on it too.
        judged, _ = checked(emulator, subject, measure, unseen, candidates)
        growth = judged.checked.mean() / emulator.checked.mean() if len(emulator.checked) else 1
        if growth > ROUNDING:
            judged = with_coverage(
                replace(judged, bound=max(judged.bound, growth * emulator.bound)), subject, candidates
            )

    if judged.coverage >= emulator.coverage - LOST:
        logger.info("The emulator serves as it is, and covers %.1f%% of this posterior.", 100 * judged.coverage)
        return Emulation(subject, replace(emulator, bound=judged.bound, checked=judged.checked))
    place = domain, region and region.key
    return trained_on(groups, replace(subject, grid=FINE), measure, lambda: spread, place, tolerances, cache)


def _in_coordinates_of(old: Domain, new: Domain, spread: Spread, seed: int) -> Array:
    """The positions that `spread` gives in the `new` domain, as positions in the `old` one."""
    return old.position(new.parameters(spread(seed))).clip(0, 1)


def _stored(emulator: Emulator, subject: Subject, cache: Location) -> tuple[TrainingSet, TrainingSet]:
    """The true theory at all its points on its own grid, and at its unseen points on the finest grid."""
    key = digest(subject, emulator.asked)
    if key not in _last:
        groups = emulator.groups
        samples = evaluate(subject, groups, cache, "Emulator, known points").on_grid_of(subject)
        unseen = evaluate(subject, groups[len(groups) - int(emulator.unseen_groups) :], cache, "Checking")
        _last.clear()
        _last[key] = samples, unseen
    return _last[key]


_last: dict[str, tuple[TrainingSet, TrainingSet]] = {}
"""What `_stored` gave last, since many runs in a row are made from the same one."""

"""Training an emulator for one run: its recipe, its priors and its data.

A thin cover of the `Region` that the priors and the other probes allow shows roughly where the data lie. Points are
then added there, round by round, wherever the estimated error is largest, until it is within the tolerance for all
that a chain is likely to propose. Last, the emulator is checked on cosmologies that it has not seen. Every choice is
seeded and all training precedes the chain, so the value at a point depends on the configuration alone.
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
from ..lightcone import FINE
from . import design
from .domain import Domain
from .emulator import Emulation, Emulator, Subject
from .locating import Locator
from .measure import ErrorMeasure
from .process import Process
from .training_set import TrainingSet, evaluate

logger = logging.getLogger(__name__)

UNCOVERED = 1e-3
"""The share of the widened posterior that may be left to the true theory."""
MOST_SAMPLES = 2400
MOST_ROUNDS = 20
SLOW_START, SHARP_SLOW_START = (300, 0.01), (200, 0.95)
"""By so many points, a tolerance that can be met is usually met for this share of the posterior. A sharp posterior is
so small that the error is nearly the same all over it."""
PATIENCE = 4
"""Rounds without a gain, after which the best emulator so far is taken."""
CHECKED_GROUPS = 8
SAFETY = 2.0
"""The bound on the error is this many times what nine in ten left-out points need."""
LEAST_WEIGHT = 0.01
"""Those count as the widened posterior weights them, plus this. Training puts many in corners where CAMB itself is
noisy, and counting those in full would ask for hundreds of further points that mend nothing."""
TRUNCATION = 1e-3
"""The share of the tolerance that dropping components may take, on average."""


class Region(NamedTuple):
    """A part of the domain. `draw` gives positions ``x[n, d]`` in it, and the `key` tells it from any other."""

    key: str
    draw: Callable[[], Array]


class Draft(NamedTuple):
    """An `emulator` that knows only its errors until it is `completed`, and the `candidates` for more training."""

    emulator: Emulator
    candidates: design.Candidates
    completed: Callable[[Emulator], Emulator]


Spread = Callable[[int], Array]
"""Gives the ``positions[group, member, d]`` among which training points are chosen, and other ones for each seed."""


def spread_over(domain: Domain, region: Region | None) -> Spread:
    return partial(domain.candidates_near, region.draw()) if region else domain.candidates


def trained(
    subject: Subject, measure: ErrorMeasure, region: Region | None, tolerances: Sequence[float], cache: Location
) -> Emulation:
    """The emulator whose error is under a tolerance wherever it answers, for a `region` or the whole domain.

    It aims at the first of `tolerances`, and settles for a later one if that seems out of reach.
    """
    spread = partial(spread_over, subject.domain, region)
    return trained_on([], subject, measure, spread, region and region.key, tolerances, cache)


def trained_on(
    known: Sequence[Array],
    subject: Subject,
    measure: ErrorMeasure,
    spread: Callable[[], Spread],
    place: object,
    tolerances: Sequence[float],
    cache: Location,
) -> Emulation:
    """The same from the `known` groups of points onwards. `place` stands for the `spread` in the cache's key."""
    # The last digits depend on the number of threads, and must not choose the entry.
    grain = np.sqrt(tolerances[0]) / 50
    rounded = (np.round(values / grain) + 0 for values in measure.fingerprint())

    def train(*_: object) -> Emulator:
        with serial_blas():
            coarse = replace(subject, grid=measure.coarsest_grid(tolerances[0]))
            return _train(coarse, measure, spread(), tolerances, cache, known)

    # A rank that finds the entry claimed trains too, and so takes its share of the true theory.
    key = subject, *rounded, measure.parts[-1].stop, tolerances, place, known, measure.priors
    emulator = claimed(Emulator, train, key, cache) or train()
    _report(emulator)
    return Emulation(replace(subject, grid=emulator.grid), emulator)


def _train(
    subject: Subject,
    measure: ErrorMeasure,
    spread: Spread,
    tolerances: Sequence[float],
    cache: Location,
    known: Sequence[Array],
) -> Emulator:
    # Begin with the known points, or else with a thin cover.
    domain, members = subject.domain, design.members_per_group(subject.domain)
    work = "Training the emulator further" if known else "Training an emulator"
    logger.info("%s in %s. This is done once.", work, ", ".join(domain.names))
    asked = list(known) or design.first_groups(domain, spread(0))
    samples = evaluate(subject, asked, cache, "Emulator, first cover").on_grid_of(subject)
    if len(samples) < 4:
        raise InputError("emulate: the theory cannot be computed over most of the prior. Check the priors' ranges.")
    locator = Locator.of(subject, measure, samples)
    tolerance, caution = tolerances[0], 1.0
    coverages: list[float] = []

    for number in range(1, MOST_ROUNDS + 1):
        # Fit the points so far. The seeds are new ones, or a check could pick a known point.
        seed, samples = len(known) + number, locator.samples
        emulator, candidates, completed = _fit(locator, tolerance, caution, spread, seed)
        while tolerance < tolerances[-1] and _is_out_of_reach(emulator, locator):
            looser = tolerances[tolerances.index(tolerance) + 1]
            logger.info("The tolerance of %g seems out of reach, so it becomes %g.", tolerance, looser)
            tolerance, coverages = looser, []
            emulator = with_coverage(replace(emulator, tolerance=np.array(tolerance)), subject, candidates)
        logger.info("With %d points, it covers %.1f%% of the posterior.", len(samples), 100 * emulator.coverage)

        # When further rounds gain nothing, go back to the best emulator.
        coverages.append(float(emulator.coverage))
        if emulator.coverage == max(coverages):
            best = emulator, completed
        stalled = max(coverages[-PATIENCE:]) < max(coverages)
        is_spent = stalled or len(samples) >= MOST_SAMPLES or number == MOST_ROUNDS
        if is_spent:
            emulator, completed = best

        # Add points where it is least sure. Once it covers the posterior, check it on unseen points instead.
        if emulator.coverage < 1 - UNCOVERED and not is_spent:
            nearly = emulator.coverage > 1 - 10 * UNCOVERED  # only a few corners are left
            solutions = len(set(samples.groups))
            groups = design.least_sure(emulator, candidates, 8 if nearly else 2 * max(solutions // 6, 4), members)
            asked += groups
            more = evaluate(subject, groups, cache, f"Emulator, round {number}")
        else:
            groups = design.at_random(candidates, CHECKED_GROUPS, members, seed)
            asked += groups
            more = evaluate(subject, groups, cache, "Checking")
            emulator, excess = checked(completed(emulator).compacted(candidates.x), subject, measure, more, candidates)
            if excess <= 1 or is_spent:
                break
            caution, coverages = caution * excess, []
        if len(more):
            locator = locator.with_more(more.on_grid_of(subject))

    positions = np.concatenate([group[:, : len(domain.names)] for group in asked])
    sizes = np.array([len(group) for group in asked])
    return replace(emulator, asked=positions, group_sizes=sizes, unseen_groups=np.array(len(groups)))


def _is_out_of_reach(emulator: Emulator, locator: Locator) -> bool:
    """Whether the tolerance lies below the theory's own roughness, so that further points would not meet it."""
    points, coverage = SHARP_SLOW_START if locator.measure.fit else SLOW_START
    return len(locator.samples) > points and bool(emulator.coverage < coverage)


def _fit(locator: Locator, tolerance: float, caution: float, spread: Spread, seed: int) -> Draft:
    """The emulator of the samples near the data."""
    # A rough process through all the samples shows where the data lie.
    subject, measure, samples, signals = locator.subject, locator.measure, locator.samples, locator.signals
    slopes = measure.slopes(subject, samples, int(locator.misfits.argmin()))
    x, part = subject.domain.coordinates(samples.x), measure.most_sensitive(slopes)
    rough = Process.fit(x, design.leading(slopes[:, part]), samples.groups)
    candidates, distance = locator.locate(rough, spread(seed), seed)

    # Fit the samples near the data, and bound the error by how well each is predicted when it is left out.
    near = distance <= max(1.5 * design.REACH, np.median(distance))
    samples, slopes, log_size = samples[near], slopes[near], np.log(np.linalg.norm(signals[near], axis=1))
    slopes -= slopes.mean(axis=0)
    process = rough if near.all() else Process.fit(x[near], design.leading(slopes[:, part]), samples.groups)
    ratios = measure.totals(process.error_ratios(slopes, samples.groups))
    weights = np.exp(-((distance[near] / design.WIDENING) ** 2) / 2) + LEAST_WEIGHT
    bounds = caution * SAFETY * np.quantile(ratios, 0.9, axis=0, weights=weights, method="inverted_cdf")

    # Keep the components of the light cone that matter. They take long to choose, and only the last emulator uses them.
    mean = samples.logs.mean(axis=0, dtype=float).astype(np.float32)
    sizes = process.whiten(log_size - log_size.mean())[:, None]
    fitted = {"scores": sizes, "mean": mean, "basis": np.empty((0, len(mean))), "tolerance": np.array(tolerance)}
    fitted |= {"bound": bounds.max(), "headroom": np.log(bounds.max() / bounds[0]) / 2}
    fitted |= {"cells_and_slabs": np.array([subject.grid.cells, subject.grid.slabs])}
    emulator = Emulator(process.x, process.widths, process.noise, process.whitener, **fitted)

    def completed(judged: Emulator) -> Emulator:
        components = _components(subject, measure, samples, slopes, tolerance)
        basis = components.T.astype(np.float32) @ (samples.logs - mean)
        return replace(judged, basis=basis, scores=np.column_stack([process.whiten(components), sizes]))

    return Draft(with_coverage(emulator, subject, candidates), candidates, completed)


def _components(
    subject: Subject, measure: ErrorMeasure, samples: TrainingSet, slopes: Array, tolerance: float
) -> Array:
    """``components[sample, c]``: the principal ones of what the light cones do to the run, and to σ8 at fixed A_s.

    The slopes at several cosmologies and views enter, since each is blind to something.
    """
    others = [measure.slopes(subject, samples, len(samples) * k // 4, k % len(measure.views)) for k in (1, 2, 3)]
    features = np.hstack([slopes, *others, 100 * samples.logs[:, :1].astype(float)])
    features -= features.mean(axis=0)
    variances, vectors = np.linalg.eigh(features @ features.T / len(samples))  # from the least
    count = int(np.count_nonzero(np.cumsum(variances) > TRUNCATION * tolerance))
    return vectors[:, -max(count, 1) :]


def with_coverage(emulator: Emulator, subject: Subject, candidates: design.Candidates) -> Emulator:
    trusted = emulator.trusts(candidates.x[:, : len(subject.domain.names)], emulator.process.responses(candidates.x))
    return replace(emulator, coverage=np.array(candidates.weights @ trusted))


def checked(
    emulator: Emulator, subject: Subject, measure: ErrorMeasure, unseen: TrainingSet, candidates: design.Candidates
) -> tuple[Emulator, float]:
    """The emulator with its errors at the `unseen` samples, and the factor by which those made it raise its bound.

    Those are on the finest grid, so the errors include the coarse one's.
    """
    positions = unseen.x.reshape(-1, len(subject.domain.names))
    responses = emulator.process.responses(subject.domain.coordinates(positions))
    if not (trusted := emulator.trusts(positions, responses)).any():
        return replace(emulator, bound=np.array(np.inf), coverage=np.array(0.0)), SAFETY
    unseen, responses = unseen[trusted], responses[trusted]
    emulated = replace(unseen, logs=emulator.logs(responses))
    true = unseen.at_each(measure.seen, replace(subject, grid=FINE))
    errors = measure.error(emulated.at_each(measure.seen, subject), true)
    failed = errors > emulator.tolerance
    excess = SAFETY * np.max(errors[failed] / emulator.error(responses[failed])) if failed.any() else 1.0
    in_sigma8 = np.abs(emulated.logs[:, 0] - unseen.logs[:, 0]) / 2
    emulator = replace(emulator, bound=emulator.bound * excess, checked=errors, checked_sigma8=in_sigma8)
    return with_coverage(emulator, subject, candidates), excess


def _report(emulator: Emulator) -> None:
    if len(errors := emulator.checked):
        logger.info(
            "The emulator has %d training points. At %d unseen ones, its error δᵀC⁻¹δ has a median of %.1g and is at "
            "most %.1g, and σ8 at fixed A_s is within %.1g. Where its error may pass %g, the true theory is used.",
            *(len(emulator.x), len(errors), np.median(errors), errors.max(), emulator.checked_sigma8.max()),
            emulator.tolerance,
        )
    if emulator.coverage < 1 - 10 * UNCOVERED:
        logger.warning(
            "The emulator is good enough for only %.0f%% of the posterior, so the chain will be right but slow. "
            "Narrow the priors, raise emulator_tolerance, or raise accuracy to lower the theory's own scatter.",
            100 * emulator.coverage,
        )

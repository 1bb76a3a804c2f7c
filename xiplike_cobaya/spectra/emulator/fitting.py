"""One emulator from the training points so far: fitting it, bounding its error, and checking it at unseen points.

``training`` does this in each of its rounds.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ..lightcone import FINE
from . import design
from .emulator import Emulator, Subject
from .locating import Locator
from .measure import ErrorMeasure
from .process import Process
from .training_set import TrainingSet

NEAR = 1.5 * design.REACH
"""The process is fitted to the training points within this many σ of the best fit, or else to the nearer half."""
LEFT_OUT_SHARE = 0.9
"""The share of the training points whose errors, when they are left out in turn, set the bound on the error."""
SAFETY = 2.0
"""The bound on the error is this many times what those left-out points need."""
LEAST_WEIGHT = 0.01
"""A left-out point counts with its weight in the widened posterior, plus this. Training puts many points in corners
where CAMB itself is noisy, and at full weight they would ask for hundreds of further points that mend nothing."""
TRUNCATION = 1e-3
"""The share of the tolerance that may be lost, on average, by dropping the least of the principal components."""
AMPLITUDE_WEIGHT = 100
"""The weight of the logarithm of σ8²/A_s beside the slopes, when the components are chosen."""


def fitted(
    locator: Locator, tolerance: float, caution: float, spread: design.Spread, seed: int
) -> tuple[Emulator, design.Candidates, Callable[[Emulator], Emulator]]:
    """The emulator of the training points near the data, the candidates for more training, and a function `complete`.

    The emulator knows its errors, whose bound is raised by the factor `caution`, but it cannot yet give light cones.
    `complete` adds the components that it needs for them. The components take long to choose, and only an emulator
    that is checked has any use for them.
    """
    subject = locator.subject
    measure = locator.measure
    training_points = locator.training_points

    # A rough process through all the training points shows where the data lie.
    slopes = measure.slopes(subject, training_points, centre=int(locator.misfits.argmin()))
    part = measure.most_sensitive(slopes)
    x = subject.domain.coordinates(training_points.x)
    process = Process.fit(x, design.leading_components(slopes[:, part]), training_points.groups)
    candidates, distances = locator.locate(process, spread(seed), seed)

    # Fit the process again, to the points near the data alone.
    is_near = distances <= max(NEAR, np.median(distances))
    training_points = training_points[is_near]
    slopes = slopes[is_near]
    slopes -= slopes.mean(axis=0)
    if not is_near.all():
        process = Process.fit(x[is_near], design.leading_components(slopes[:, part]), training_points.groups)

    # Bound the error of each part by how well the points are predicted when they are left out.
    ratios = measure.totals(process.error_ratios(slopes, training_points.groups))
    weights = np.exp(-((distances[is_near] / design.WIDENING) ** 2) / 2) + LEAST_WEIGHT
    needed = np.quantile(ratios, LEFT_OUT_SHARE, axis=0, weights=weights, method="inverted_cdf")
    bounds = caution * SAFETY * needed

    # So far the emulator predicts only the size of the signal, which its estimate of the error needs.
    log_size = np.log(np.linalg.norm(locator.signals[is_near], axis=1))
    size_scores = process.whiten(log_size - log_size.mean())[:, None]
    mean = training_points.logs.mean(axis=0, dtype=float).astype(np.float32)
    emulator = Emulator(
        x=process.x,
        widths=process.widths,
        noise=process.noise,
        whitener=process.whitener,
        cells_and_slabs=np.array([subject.grid.cells, subject.grid.slabs]),
        scores=size_scores,
        mean=mean,
        basis=np.empty((0, len(mean))),
        bound=bounds.max(),
        headroom=np.log(bounds.max() / bounds[0]) / 2,
        tolerance=np.array(tolerance),
    )

    def complete(incomplete: Emulator) -> Emulator:
        components = _components(subject, measure, training_points, slopes, tolerance)
        basis = components.T.astype(np.float32) @ (training_points.logs - mean)
        scores = np.column_stack([process.whiten(components), size_scores])
        return replace(incomplete, basis=basis, scores=scores)

    return with_coverage(emulator, subject, candidates), candidates, complete


def _components(
    subject: Subject, measure: ErrorMeasure, training_points: TrainingSet, slopes: Array, tolerance: float
) -> Array:
    """``components[training point, c]``: the principal components of what the light cones do to the run.

    What the light cones do to σ8 at fixed A_s counts too.
    """
    # The slopes at any one cosmology and in any one view are blind to something, so three more sets are added.
    further_slopes = []
    for quarter in (1, 2, 3):
        centre = len(training_points) * quarter // 4
        view = quarter % len(measure.views)
        further_slopes.append(measure.slopes(subject, training_points, centre, view))
    amplitude = AMPLITUDE_WEIGHT * training_points.logs[:, :1].astype(float)
    features = np.hstack([slopes, *further_slopes, amplitude])
    features -= features.mean(axis=0)

    # Drop the least components, as long as their variances add up to little. One is always kept.
    variances, vectors = np.linalg.eigh(features @ features.T / len(training_points))  # from the least
    count = int(np.count_nonzero(np.cumsum(variances) > TRUNCATION * tolerance))
    return vectors[:, -max(count, 1) :]


def with_coverage(emulator: Emulator, subject: Subject, candidates: design.Candidates) -> Emulator:
    """The emulator with its `coverage` worked out: the sum of the weights of the `candidates` that it trusts."""
    positions = subject.domain.without_hints(candidates.x)
    is_trusted = emulator.trusts(positions, emulator.process.responses(candidates.x))
    return replace(emulator, coverage=np.array(candidates.weights @ is_trusted.astype(float)))


def checked(
    emulator: Emulator, subject: Subject, measure: ErrorMeasure, unseen: TrainingSet, candidates: design.Candidates
) -> tuple[Emulator, float]:
    """The emulator with its errors at the `unseen` points, and the factor by which those errors have raised its bound.

    The unseen points are on the finest grid, so the errors include those of the emulator's coarse grid.
    """
    # Only the points at which the emulator would answer can test it. If there is none, it must never answer.
    positions = unseen.x.reshape(-1, len(subject.domain.names))
    responses = emulator.process.responses(subject.domain.coordinates(positions))
    is_trusted = emulator.trusts(positions, responses)
    if not is_trusted.any():
        return replace(emulator, bound=np.array(np.inf), coverage=np.array(0.0)), SAFETY
    unseen = unseen[is_trusted]
    responses = responses[is_trusted]

    # Compare the emulator with the true theory there. The first output is the logarithm of σ8²/A_s.
    emulated = replace(unseen, logs=emulator.logs(responses))
    true_seen = unseen.at_each(measure.seen, replace(subject, grid=FINE))
    errors = measure.error(emulated.at_each(measure.seen, subject), true_seen)
    sigma8_errors = np.abs(emulated.logs[:, 0] - unseen.logs[:, 0]) / 2

    # If an error is above the tolerance, raise the bound until it would have foreseen that error with room to spare.
    has_failed = errors > emulator.tolerance
    excess = 1.0
    if has_failed.any():
        excess = SAFETY * np.max(errors[has_failed] / emulator.error(responses[has_failed]))
    emulator = replace(emulator, bound=emulator.bound * excess, checked=errors, checked_sigma8=sigma8_errors)
    return with_coverage(emulator, subject, candidates), excess

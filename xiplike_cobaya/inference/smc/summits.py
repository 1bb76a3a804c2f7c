"""The summits of the rough posterior, as climbs find them.

Tempering can lose a mode that is narrower than the others, since such a mode has little weight until β is near 1. A
*climb*, which is a search for the nearest maximum, does not mind how narrow a mode is. So the tempering is followed by
up to eight climbs, which start from the most surprisingly probable places on the particles' way. If a climb finds a
summit that has no particles, some particles are *planted* there. The chains of ``chains.py`` then share the particles
out among the modes.
"""

import logging
from typing import NamedTuple

import numpy as np
from scipy import stats

from ...arrays import Array
from ...batches import chunks
from ...errors import CosmologyError
from ..fitting import climb, curvature, derivatives
from ..prior import Prior
from ..straight import EDGE, StraightPrior
from ..tasks import Seed, Tasks
from .draws import mean_weight
from .mixture import Mixture
from .target import Target, log_normal
from .tempering import Tempered, resampled

logger = logging.getLogger(__name__)

CLIMBS = 8
"""At most so many climbs look for a mode that the tempering has lost."""
NEGLIGIBLE = 10
"""A mode does not count if its log Z seems lower than the particles' by this much."""
MEASURED = 10
"""The particles' mean log-density is measured at one particle in so many."""
PLANTED = 10
"""One particle in so many is moved to the missed modes."""
NEAR = 10
"""A place is near a summit if its χ² from the summit is under this number, plus an amount for each parameter."""
NEAR_PER_PARAMETER = 2
"""The amount that each parameter adds to the χ² of a place that still counts as near."""


class Peak(NamedTuple):
    """The scores `z` at which a climb ended, the `value` of log p there, and whether a maximum `is_reached`.

    The `value` is −∞ if the climb could not start.
    """

    z: Array
    value: Array
    is_reached: Array
    cost: Array


class PeakShape(NamedTuple):
    """The Cholesky `factor` of the inverse Fisher matrix at a peak. The factor is NaN if there is no such matrix."""

    factor: Array
    cost: Array

    @property
    def is_known(self) -> bool:
        return bool(np.isfinite(self.factor).all())


class WeightedDraws(NamedTuple):
    """Draws `z` around a peak, with the `log_weights` that make them draws of the rough posterior."""

    z: Array
    log_weights: Array
    cost: Array


def missed_modes(tasks: Tasks, tempered: Tempered) -> list[Array]:
    """Find each mode that matters and that has none of the `tempered` particles. Return draws of each such mode."""
    z = np.concatenate(tempered.groups)
    size = tasks.target.size

    # log Z is the mean log-density plus the entropy. For a given covariance, a normal distribution has the most
    # entropy. So the particles' evidence is at most what such a normal would give.
    measured = z[::MEASURED]
    mean_log_density = np.mean(tasks.evaluate(Target.rough, measured) + log_normal(measured))
    cov = np.atleast_2d(np.cov(z.T))
    entropy = np.linalg.slogdet(2 * np.pi * np.e * cov).logabsdet / 2
    log_evidence = mean_log_density + entropy

    # Climb only as high as the particles are. Most climbs have then arrived among the particles, and need not go on.
    peak_log_density = mean_log_density + size / 2  # as for a normal distribution
    starts = surprising(tasks.target, z, tempered.trail, tempered.logs, peak_log_density)[:CLIMBS]
    ends = tasks.map(climbed, [(start, mean_log_density) for start in starts], Peak)

    # The climbs that have ended beyond the furthest particle go on to their summits.
    furthest_chi2 = _chi2(z, z).max()
    elsewhere = [end for end in ends if _chi2(end.z[None], z)[0] > furthest_chi2]
    peaks = tasks.map(climbed, [(end.z,) for end in elsewhere], Peak)

    modes: list[Array] = []
    for peak in peaks:
        # Pass over a summit that has particles, or that an earlier climb has found.
        shape = tasks.run(shape_at, (peak.z,), PeakShape)
        if not shape.is_known:
            continue
        offsets = np.concatenate([z, *modes]) - peak.z
        chi2 = np.sum(np.linalg.solve(shape.factor, offsets.T) ** 2, axis=0)
        if chi2.min() < _near_chi2(size):
            continue

        # Weigh the summit by draws around it, and keep the draws if it matters.
        seed = tasks.seeds("Missed modes", len(modes))[0]
        draws = tasks.run(drawn, (peak.z, shape.factor, len(z), seed), WeightedDraws)
        log_evidence_of_mode, _ = mean_weight(draws.log_weights)
        if log_evidence_of_mode > log_evidence - NEGLIGIBLE:
            logger.info("A climb has found a mode that the tempering had lost. It is given particles.")
            rows = resampled(draws.log_weights, len(z), np.random.default_rng(seed))
            modes.append(draws.z[rows])
    return modes


def planted(groups: list[Array], modes: list[Array]) -> list[Array]:
    """Replace some particles in each of the `groups` by draws of the `modes`."""
    if not modes:
        return groups
    z = np.concatenate(groups)
    draws = np.random.default_rng(0).permutation(np.concatenate(modes))
    z[::PLANTED] = np.resize(draws, z[::PLANTED].shape)  # which repeats the draws if they are too few
    return np.split(z, len(groups))


def surprising(target: Target, bulk: Array, z: Array, logs: Array, highest: float) -> Array:
    """Choose places among the scores `z` that may be near another mode, and put the most promising first.

    The rough posterior has the `logs` at `z`, and the `bulk` are draws of its known part. A place is *surprising* if
    its log p has fallen from the `highest` value by far less than a Gaussian in the shape of the bulk would fall.
    """
    # Copies of a particle count once, and a place that the posterior rejects does not count.
    falls = highest - logs - log_normal(z)
    _, rows = np.unique(falls, return_index=True)
    rows = rows[np.isfinite(falls[rows])]
    z = z[rows]
    falls = falls[rows]

    # A likelihood is more nearly Gaussian in the parameters than in the scores.
    points = target.points(z)
    bulk_points = target.points(bulk)
    expected_falls = _chi2(points, bulk_points) / 2

    # Sort by the ratio of the two falls. Near the bulk both are too small to be compared, so each gets a margin.
    margin = _near_chi2(bulk.shape[1])
    order = np.argsort((falls + margin) / (expected_falls + margin))

    # A curved ridge has many surprising places. So each place is given a direction, which is the parameter and the side
    # in which it lies furthest out, and only the most surprising place of each direction is kept.
    offsets = (points - bulk_points.mean(axis=0)) / bulk_points.std(axis=0)
    directions = np.argmax(np.hstack([offsets, -offsets]), axis=1)
    _, first_of_each_direction = np.unique(directions[order], return_index=True)
    return z[order[np.sort(first_of_each_direction)]]


def _near_chi2(size: int) -> int:
    """The χ² within which a place is near a summit, for `size` parameters."""
    return NEAR + NEAR_PER_PARAMETER * size


def _chi2(places: Array, bulk: Array) -> Array:
    """The χ² of each of the `places`, under a Gaussian with the mean and the covariance of the `bulk`."""
    offsets = (places - bulk.mean(axis=0)) / bulk.std(axis=0)
    correlations = np.atleast_2d(np.corrcoef(bulk.T))
    precision = np.linalg.pinv(correlations, hermitian=True)
    return np.sum(offsets @ precision * offsets, axis=1)


class _PosteriorInScores:
    """The rough posterior in the form that `fitting` takes, with the scores as its parameters.

    Its `prior` is the distribution of the scores, and its `cost` counts the evaluations so far.
    """

    def __init__(self, target: Target) -> None:
        self._target = target
        self.cost = 0

        # A usual score has a unit normal prior, and a straight score has a flat one.
        self.is_flat = np.zeros(target.size, dtype=bool)
        if isinstance(target.prior, StraightPrior):
            self.is_flat[target.prior.straight] = True
        pdfs = [stats.uniform(-EDGE, 2 * EDGE) if is_flat else stats.norm() for is_flat in self.is_flat]
        self.prior = Prior(target.prior.names, pdfs, np.zeros(target.size), {}, {}, lambda _: {})

    def __call__(self, z: Array) -> Array:
        self.cost += len(z)
        return np.concatenate([self._target.parts(z[rows]) for rows in chunks(len(z))])


def climbed(target: Target, z: Array, enough: float = np.inf) -> Peak:
    """Climb the rough posterior from the scores `z`, to the nearest maximum or until log p is high `enough`."""
    posterior = _PosteriorInScores(target)
    if not np.isfinite(posterior(z[None])).all():
        return Peak(z, value=np.array(-np.inf), is_reached=np.array(False), cost=np.array(posterior.cost))
    try:
        summit = climb(posterior, z, posterior.prior, enough)
    except (CosmologyError, np.linalg.LinAlgError):  # the climb stands where there is no gradient
        value = target.rough(z[None])[0] + log_normal(z[None])[0]
        return Peak(z, value, is_reached=np.array(False), cost=np.array(posterior.cost))
    return Peak(summit.point, np.array(summit.value), np.array(summit.is_reached), np.array(posterior.cost))


def shape_at(target: Target, z: Array) -> PeakShape:
    """Measure the Fisher matrix of the rough posterior at the scores `z`."""
    posterior = _PosteriorInScores(target)
    prior = posterior.prior

    def rest(places: Array) -> Array:
        """What log p holds besides the residuals' −χ²/2."""
        return posterior(places)[:, -1]

    try:
        jacobian = derivatives(posterior, z, prior.steps(z), prior).first[:, :-1]  # of the residuals
        fisher = jacobian @ jacobian.T + curvature(rest, z, prior)
        fisher += np.diag(posterior.is_flat.astype(float))  # a flat prior has no curvature, but it confines its score
        factor = np.linalg.cholesky(np.linalg.inv(fisher))
    except (CosmologyError, np.linalg.LinAlgError):
        factor = np.full((len(z), len(z)), np.nan)
    return PeakShape(factor, np.array(posterior.cost))


def drawn(target: Target, centre: Array, factor: Array, count: int, seed: Seed) -> WeightedDraws:
    """Make `count` draws of a Student distribution with this `centre` and `factor`, weighted to the rough posterior."""
    student = Mixture(np.ones(1), centre[None], factor[None])
    z = student.draw(count, np.random.default_rng(seed))
    log_weights = target.rough(z) + log_normal(z) - student.logpdf(z)
    return WeightedDraws(z, log_weights, np.array(count))

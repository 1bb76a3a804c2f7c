"""The summits of the rough posterior, as climbs find them.

Tempering can lose a mode that is narrower than the others, since such a mode has little weight until β is near 1. A
climb does not mind that. So the tempering is followed by a few climbs from its trail, and particles are planted on any
summit that has none. The chains of `chains.py` then share the particles out among the modes.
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
NEGLIGIBLE = 10
"""A mode does not count if its evidence seems lower than the particles' by this much, in the log."""
PLANTED = 10
"""One particle in so many is moved to the missed modes."""
NEAR, NEAR_A_PARAMETER = 10, 2
"""A summit has particles if one lies within a χ² of the first number, and of the second more for each parameter."""


class Peak(NamedTuple):
    """The scores `z` at which a climb ended, and the `value` of log p there, or −∞ if the climb could not start."""

    z: Array
    value: Array
    is_reached: Array
    cost: Array


class PeakShape(NamedTuple):
    """The Cholesky `factor` of the inverse Fisher matrix. It is NaN if there is no such matrix."""

    factor: Array
    cost: Array


class Weighted(NamedTuple):
    z: Array
    log_weights: Array
    cost: Array


def missed_modes(tasks: Tasks, tempered: Tempered) -> list[Array]:
    """Draws of each mode that matters, and in which the `tempered` particles have none."""
    z, size = np.concatenate(tempered.groups), tasks.target.size

    # The particles' evidence is at most what a normal distribution of their covariance would give.
    log_density = np.mean(tasks.evaluate(Target.rough, z[::PLANTED]) + log_normal(z[::PLANTED]))
    log_evidence = log_density + np.linalg.slogdet(2 * np.pi * np.e * np.atleast_2d(np.cov(z.T))).logabsdet / 2

    # Climb as high as the particles are. Most climbs have then arrived among them, and need not go on.
    trailheads = surprising(tasks.target, z, tempered.trail, tempered.logs, log_density + size / 2)[:CLIMBS]
    ends = tasks.map(climbed, [(start, log_density) for start in trailheads], Peak)
    reach = _chi2(z, z).max()
    elsewhere = [(end.z,) for end in ends if _chi2(end.z[None], z)[0] > reach]

    # Weigh each further summit that has no particles.
    found: list[Array] = []
    for peak in tasks.map(climbed, elsewhere, Peak):
        (shape,) = tasks.map(shape_at, [(peak.z,)], PeakShape)
        if not np.isfinite(shape.factor).all():
            continue
        chi2 = np.sum(np.linalg.solve(shape.factor, (np.concatenate([z, *found]) - peak.z).T) ** 2, axis=0)
        if chi2.min() < NEAR + NEAR_A_PARAMETER * size:
            continue
        seed = tasks.seeds("Missed modes", len(found))[0]
        (draws,) = tasks.map(drawn, [(peak.z, shape.factor, len(z), seed)], Weighted)
        if mean_weight(draws.log_weights)[0] > log_evidence - NEGLIGIBLE:
            logger.info("A climb has found a mode that the tempering had lost. It is given particles.")
            found.append(draws.z[resampled(draws.log_weights, len(z), np.random.default_rng(seed))])
    return found


def planted(groups: list[Array], modes: list[Array]) -> list[Array]:
    """The `groups` of particles, of which some are replaced by draws of the `modes`."""
    if not modes:
        return groups
    z = np.concatenate(groups)
    draws = np.random.default_rng(0).permutation(np.concatenate(modes))
    z[::PLANTED] = np.resize(draws, z[::PLANTED].shape)
    return np.split(z, len(groups))


def surprising(target: Target, bulk: Array, z: Array, logs: Array, highest: float) -> Array:
    """Some of the places `z`, at which the rough posterior has the `logs`: first those that may be near another mode.

    Such a place has fallen from the `highest` log p by far less than a Gaussian in the shape of the `bulk` would.
    """
    falls = highest - logs - log_normal(z)
    rows = np.unique(falls, return_index=True)[1]  # copies of a particle count once
    rows = rows[np.isfinite(falls[rows])]
    z, falls = z[rows], falls[rows]

    # A likelihood is more nearly Gaussian in the parameters than in the scores.
    points, of_bulk = target.points(z), target.points(bulk)
    expected_falls = _chi2(points, of_bulk) / 2

    # Near the bulk, both falls are too small to be compared.
    margin = NEAR + NEAR_A_PARAMETER * bulk.shape[1]
    order = np.argsort((falls + margin) / (expected_falls + margin))

    # A curved ridge has many such places. So only the first is kept of those that are furthest out in one parameter.
    offsets = (points - of_bulk.mean(axis=0)) / of_bulk.std(axis=0)
    furthest = np.argmax(np.hstack([offsets, -offsets]), axis=1)
    firsts = np.unique(furthest[order], return_index=True)[1]
    return z[order[np.sort(firsts)]]


def _chi2(places: Array, bulk: Array) -> Array:
    """Of the `places`, under a Gaussian with the mean and the covariance of the `bulk`."""
    offsets = (places - bulk.mean(axis=0)) / bulk.std(axis=0)
    precision = np.linalg.pinv(np.atleast_2d(np.corrcoef(bulk.T)), hermitian=True)
    return np.sum(offsets @ precision * offsets, axis=1)


class _InScores:
    """The rough posterior as `fitting` takes it, with the scores as its parameters. It counts its `cost`."""

    def __init__(self, target: Target) -> None:
        self._target, self.cost = target, 0
        names = target.prior.names
        straight = target.prior.straight if isinstance(target.prior, StraightPrior) else ()
        self.is_flat = np.isin(np.arange(len(names)), straight)
        pdfs = [stats.uniform(-EDGE, 2 * EDGE) if is_flat else stats.norm() for is_flat in self.is_flat]
        self.prior = Prior(names, pdfs, np.zeros(len(names)), {}, {}, lambda _: {})

    def __call__(self, z: Array) -> Array:
        self.cost += len(z)
        return np.concatenate([self._target.parts(z[rows]) for rows in chunks(len(z))])


def climbed(target: Target, z: Array, enough: float = np.inf) -> Peak:
    split = _InScores(target)
    if not np.isfinite(split(z[None])).all():
        return Peak(z, np.array(-np.inf), np.array(False), np.array(split.cost))
    try:
        summit = climb(split, z, split.prior, enough)
    except (CosmologyError, np.linalg.LinAlgError):  # it stands where there is no gradient
        return Peak(z, target.rough(z[None])[0] + log_normal(z[None])[0], np.array(False), np.array(split.cost))
    return Peak(summit.point, np.array(summit.value), np.array(summit.is_reached), np.array(split.cost))


def shape_at(target: Target, z: Array) -> PeakShape:
    split = _InScores(target)
    try:
        jacobian = derivatives(split, z, split.prior.steps(z), split.prior).first[:, :-1]
        fisher = jacobian @ jacobian.T + curvature(lambda some: split(some)[:, -1], z, split.prior)
        fisher += np.diag(split.is_flat)  # a flat prior has no curvature, but it too confines its score
        factor = np.linalg.cholesky(np.linalg.inv(fisher))
    except (CosmologyError, np.linalg.LinAlgError):
        factor = np.full((len(z), len(z)), np.nan)
    return PeakShape(factor, np.array(split.cost))


def drawn(target: Target, centre: Array, factor: Array, count: int, seed: Seed) -> Weighted:
    student = Mixture(np.ones(1), centre[None], factor[None])
    z = student.draw(count, np.random.default_rng(seed))
    return Weighted(z, target.rough(z) + log_normal(z) - student.logpdf(z), np.array(count))

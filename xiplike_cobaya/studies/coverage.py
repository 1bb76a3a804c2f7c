"""Does a run find a truth that is known? The posteriors of many mocks tell each parameter's bias and coverage."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..analysis.overlap import quietly
from ..arrays import Array
from ..bars import progress_bar
from ..batches import chunks
from ..errors import ConvergenceError, InputError
from ..inference.posterior import BatchPosterior
from ..inference.progress import Progress
from ..inference.record import Record
from ..inference.smc.goal import Goal
from ..inference.smc.sampler import Sampler
from ..inference.smc.target import Target
from ..inference.tasks import Tasks
from ..inference.workers import Workers, working
from .draws import is_a_chi2

LEVELS = (0.6827, 0.9545)
FEWEST_PARTICLES, PARTICLES_A_PARAMETER = 200, 25
"""In each group. Every mock has much the same posterior, so the sampler explores with fewer than usual."""


class Moments(NamedTuple):
    """Of each parameter in one posterior: its `mean`, its `width`, and the share of it that lies `below` the truth."""

    mean: Array
    width: Array
    below: Array


@dataclass(frozen=True, eq=False)
class Coverage:
    """The posteriors of the parameters `names`, whose `truth` is known.

    `mocks` has their moments ``[mock, parameter]``, and `noiseless` those of data that equal the prediction. `failed`
    mocks are left out, since their sampler did not converge. Each statistic comes with its standard error.
    """

    names: Sequence[str]
    truth: Array
    mocks: Moments
    noiseless: Moments
    failed: int

    @property
    def width(self) -> Array:
        """A posterior's standard deviation, in the mean over the mocks. It is the unit σ of the other numbers."""
        return self.mocks.width.mean(axis=0)

    @property
    def projection(self) -> Array:
        """The offset of the posterior's mean from the truth without any noise, in σ."""
        return (self.noiseless.mean - self.truth) / self.width

    @property
    def bias(self) -> tuple[Array, Array]:
        """The same offset in the mean over the mocks."""
        offsets = (self.mocks.mean - self.truth) / self.width
        return offsets.mean(axis=0), offsets.std(axis=0, ddof=1) / np.sqrt(len(offsets))

    def covered(self, level: float) -> tuple[Array, float]:
        """The share of the mocks whose central interval holds the truth. The error is that of a right interval."""
        is_inside = np.abs(2 * self.mocks.below - 1) < level
        return is_inside.mean(axis=0), float(np.sqrt(level * (1 - level) / len(is_inside)))


def cover(
    posterior: BatchPosterior, truth: Mapping[str, float], count: int, goal: Goal, progress: Progress, *, exact: bool
) -> Coverage:
    """Fit `count` mocks of the `truth`, and a noiseless one. With `exact`, they are draws of the exact distribution.

    Each mock is one saved task on one core, so more mocks begin with the same ones.
    """
    names = [*posterior.names, *posterior.derived_names]
    values = np.array([*(truth[name] for name in posterior.names), *posterior.derived(truth).values()])
    seeds = np.random.SeedSequence(goal.seed).generate_state(2 * count + 2).reshape(-1, 2).tolist()
    mocks = [posterior.predict(truth), *(posterior.mock(truth, seed, exact=exact) for seed, _ in seeds[1:])]
    particles = goal.particles or max(FEWEST_PARTICLES, PARTICLES_A_PARAMETER * len(posterior.names))
    goals = [replace(goal, seed=seed, particles=particles) for _, seed in seeds]
    items = [(list(mock.values()), values, own) for mock, own in zip(mocks, goals, strict=True)]

    found: list[Moments] = []
    with working({"": posterior}) as workers, progress_bar("Sampling", total=len(items), unit="mocks") as bar:
        tasks = Tasks(workers, "", progress, 0, goal.max_evaluations)
        tasks.require_same_start()
        for some in chunks(len(items), 2 * workers.count):
            found += tasks.map(_moments_of_mock, items[some], Moments)
            bar.update(len(found) - bar.n)

    # Keep the mocks that have converged, and the parameters that vary.
    table: Array = np.array(found)  # [mock, moment, parameter]
    noiseless, table = table[0], table[1:][np.isfinite(table[1:, 0, 0])]
    if len(table) < 2:
        raise InputError("the sampler converged for hardly any mock. Raise --particles.")
    varies = np.isfinite(table).all(axis=(0, 1)) & (table[:, 1].mean(axis=0) > 1e-9 * np.abs(values))
    kept = [k for k, name in enumerate(names) if varies[k] and not is_a_chi2(name)]
    of_mocks = Moments(*np.swapaxes(table[..., kept], 0, 1))
    return Coverage([names[k] for k in kept], values[kept], of_mocks, Moments(*noiseless[:, kept]), count - len(table))


@dataclass
class _Mocked:
    target: Target


def _moments_of_mock(target: Target, values: Sequence[Array], truth: Array, goal: Goal) -> Moments:
    """They are NaN if the sampler does not converge."""
    engine = target.engine.with_values(dict(zip(target.engine.datasets, values, strict=True)))
    workers, unknown = Workers({"": _Mocked(replace(target, engine=engine))}), np.full(len(truth), np.nan)
    try:
        with quietly():
            sample = Sampler(goal, workers, Progress(None, Record())).run()
    except ConvergenceError:
        return Moments(unknown, unknown, unknown)
    if sample.effective_samples < goal.effective_samples:
        return Moments(unknown, unknown, unknown)

    draws, shares = np.hstack([sample.points, sample.derived]), sample.weights / sample.weights.sum()
    mean = shares @ draws
    return Moments(mean, np.sqrt(shares @ (draws - mean) ** 2), shares @ (draws < truth))

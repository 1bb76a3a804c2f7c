"""Does a run find a truth that is known? The posteriors of many mocks tell each parameter's bias and coverage.

Mocks are drawn at the truth, and the posterior of each mock is sampled. One further posterior is of data that equal the
prediction. Offsets from the truth are given in σ, which is a posterior's standard deviation in the mean over the mocks.
``xiplike coverage`` prints three results for each parameter:

- *Without noise* is the posterior's mean less the truth, for the data that equal the prediction. That offset is a
  *projection effect*: the mean favours values that leave the other parameters much room. It is good to about 0.06 σ.
- The *bias* is the same offset in the mean over the mocks.
- The *coverage* is the share of the mocks whose central 68% or 95% interval holds the truth. Its error is what chance
  alone gives.

Every mock has the same truth and the same priors. So a parameter that only its prior holds is covered always or never.
Only a parameter that the data measure need be covered as often as the interval's level says.

The mocks are drawn from the run's own likelihood. With ``--exact-mocks`` a Gaussian likelihood is given skewed mocks,
as a real sky would give it. Other probes keep their real data, with a warning.

Each mock's result is saved, so a run that was killed goes on, and a larger number of mocks adds to the earlier ones.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import SimpleNamespace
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
"""The levels of the central intervals that are reported. They are those of a Gaussian's 1 σ and 2 σ."""
PARTICLES_A_PARAMETER = 25
"""Each of the sampler's groups has so many particles for each parameter. Every mock has much the same posterior, so the
sampler explores with fewer particles than usual."""
FEWEST_PARTICLES = 200
"""A group has at least so many particles, however few the parameters are."""
LEAST_WIDTH = 1e-9
"""A parameter whose width is under this share of its value does not vary, and is not reported."""


class Moments(NamedTuple):
    """Each parameter's `mean` and `width` in one posterior, and the share of the posterior `below` the true value."""

    mean: Array
    width: Array
    below: Array


@dataclass(frozen=True, eq=False)
class Coverage:
    """The posteriors of the parameters `names`, whose `truth` is known.

    `mocks` holds the moments of the mocks' posteriors, each as an array ``[mock, parameter]``. `noiseless` holds the
    moments for data that equal the prediction. `failed` counts the mocks that are left out, since their sampler did not
    converge.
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
        """The offset of the posterior's mean from the truth, averaged over the mocks, and its standard error, in σ."""
        offsets = (self.mocks.mean - self.truth) / self.width
        error = offsets.std(axis=0, ddof=1) / np.sqrt(len(offsets))
        return offsets.mean(axis=0), error

    def covered(self, level: float) -> tuple[Array, float]:
        """The share of the mocks whose central interval of this `level` holds the truth, and that share's error.

        The error is the scatter that chance gives if the intervals are right.
        """
        is_inside = np.abs(2 * self.mocks.below - 1) < level
        error = np.sqrt(level * (1 - level) / len(is_inside))
        return is_inside.mean(axis=0), float(error)


def cover(
    posterior: BatchPosterior, truth: Mapping[str, float], count: int, goal: Goal, progress: Progress, *, exact: bool
) -> Coverage:
    """Sample the posteriors of `count` mocks of the `truth`, and the posterior of data without noise.

    With `exact`, the mocks are draws of the exact distribution, whatever the likelihood is.
    """
    names = [*posterior.names, *posterior.derived_names]
    true_values = np.array([*(truth[name] for name in posterior.names), *posterior.derived(truth).values()])

    # Each set of data has a seed for its noise and a seed for its sampler. A larger count begins with the same seeds.
    seeds = np.random.SeedSequence(goal.seed).generate_state(2 * (1 + count))
    noise_seeds = seeds[0::2].tolist()
    sampler_seeds = seeds[1::2].tolist()

    # The first set of data has no noise.
    mocks = [posterior.predict(truth)]
    mocks += [posterior.mock(truth, seed, exact=exact) for seed in noise_seeds[1:]]
    particles = goal.particles or max(FEWEST_PARTICLES, PARTICLES_A_PARAMETER * len(posterior.names))
    items = [
        (list(mock.values()), true_values, replace(goal, seed=seed, particles=particles))
        for mock, seed in zip(mocks, sampler_seeds, strict=True)
    ]

    # Each posterior is one saved task, on one core. The bar moves on after about two tasks for each worker.
    moments: list[Moments] = []
    with working({"": posterior}) as workers, progress_bar("Sampling", total=len(items), unit="mocks") as bar:
        tasks = Tasks(workers, "", progress, 0, goal.max_evaluations)
        tasks.require_same_start()
        for chunk in chunks(len(items), 2 * workers.count):
            moments += tasks.map(_moments_of_mock, items[chunk], Moments)
            bar.update(len(moments) - bar.n)
    return _collected(names, true_values, noiseless=moments[0], mocks=moments[1:])


def _collected(names: Sequence[str], truth: Array, noiseless: Moments, mocks: Sequence[Moments]) -> Coverage:
    """Put together the `mocks` whose sampler has converged, for the parameters that vary."""
    converged = [moments for moments in mocks if np.isfinite(moments.mean[0])]
    if len(converged) < 2:
        raise InputError("the sampler converged for hardly any mock. Raise --particles.")
    table: Array = np.array(converged)  # [mock, moment, parameter]

    # Leave out a parameter that is constant or not finite, and each likelihood's χ².
    is_finite = np.isfinite(table).all(axis=(0, 1))
    by_moment = Moments(*np.swapaxes(table, 0, 1))
    mean_width = by_moment.width.mean(axis=0)
    varies = is_finite & (mean_width > LEAST_WIDTH * np.abs(truth))
    kept = [k for k, name in enumerate(names) if varies[k] and not is_a_chi2(name)]

    return Coverage(
        names=[names[k] for k in kept],
        truth=truth[kept],
        mocks=Moments(*np.swapaxes(table[..., kept], 0, 1)),
        noiseless=Moments(*np.array(noiseless)[:, kept]),
        failed=len(mocks) - len(converged),
    )


def _moments_of_mock(target: Target, values: Sequence[Array], truth: Array, goal: Goal) -> Moments:
    """Sample the posterior of a mock with these `values`. Its moments are NaN if the sampler does not converge.

    A saved task is found by this function's name and arguments, so they must stay as they are.
    """
    unknown = np.full(len(truth), np.nan)
    failure = Moments(unknown, unknown, unknown)

    # The sampler runs on this core alone, and saves nothing. All that it asks of a posterior is the target.
    engine = target.engine.with_values(dict(zip(target.engine.datasets, values, strict=True)))
    posterior = SimpleNamespace(target=replace(target, engine=engine))
    try:
        with quietly():
            result = Sampler(goal, Workers({"": posterior}), Progress(None, Record())).run()
    except ConvergenceError:
        return failure
    if result.effective_samples < goal.effective_samples:
        return failure

    draws = np.hstack([result.points, result.derived])
    shares = result.weights / result.weights.sum()
    mean = shares @ draws
    width = np.sqrt(shares @ (draws - mean) ** 2)
    below = shares @ (draws < truth)
    return Moments(mean, width, below)

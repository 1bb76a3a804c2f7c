"""Does the exact likelihood change the result of a run?

The run is given twice, as posteriors that differ only in their likelihood of the correlation functions. The Gaussian
one is sampled. Its draws are then reweighted to the exact one, which is sampled itself only if the weights cannot be
trusted.
"""

import logging
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..formats.chains import write_chain
from ..inference.data_parts import likelihood_parts
from ..inference.goodness import judge
from ..inference.posterior import BatchPosterior
from ..inference.progress import Progress
from ..inference.record import Record
from ..inference.smc.goal import Goal
from ..inference.smc.sampler import Sampler, SamplerResult
from ..inference.smc.target import Target
from ..inference.smc.weights import Evenness, tails
from ..inference.tasks import Tasks
from ..inference.workers import Workers, working
from ..model.likelihood import Exact
from .draws import Change, NamedDraws, changes, is_a_chi2
from .folder import REMEDY, STEPS

logger = logging.getLogger(__name__)

GAUSSIAN, EXACT = "Gaussian", "Exact"
REFITS = 50
"""The mocks that are refitted for a p-value, which is then good to about 0.01."""
SHIFTS, WIDTHS = (0.1, 0.3), (0.05, 0.15)
"""Where a shift in σ, and a relative change of the width, begin to be noticeable and to matter."""
ANSWERS = ("No", "A little", "Yes")
ADVICE = ("The Gaussian likelihood is good enough", "Either likelihood tells the same story", "Use the exact one")
ERRORS = 2
"""An answer is firm if it holds for this many Monte Carlo errors either way."""


@dataclass(frozen=True)
class Fit:
    """The usual `chi2` of one likelihood's `points` at the most probable draw, and the `p` of `goodness_of_fit`."""

    points: int
    chi2: float
    p: float


@dataclass(frozen=True)
class Impact:
    """What `impact` found. The two posteriors are known as "Gaussian" and "Exact".

    Attributes
    ----------
    changes : dict
        The `Change` of each sampled or derived parameter that varies.
    fits : dict
        ``fits[posterior][likelihood]`` has the number of `points`, the `chi2` at the most probable draw, and the
        p-value `p` from mocks.
    effective : dict
        The effective samples of the worst parameter, for each posterior that was sampled.
    converged : bool
        Whether those are as many as were asked for.
    weights : object or None
        The `share` of effective draws after reweighting, the `tail` index and the `widening`, and whether that
        `is_enough`. None if reweighting was not tried.
    chains : dict
        The prefix of each posterior's chain, for `read_chain`.
    ranks : list of int
        The number of exact modes for each redshift bin, in each likelihood.
    doubts : list of str
        Each reason to distrust both posteriors, such as a covariance that is too small for a real sky.
    """

    changes: Mapping[str, Change]
    fits: Mapping[str, Mapping[str, Fit]]
    effective: Mapping[str, float]
    converged: bool
    weights: Evenness | None
    chains: Mapping[str, Path]
    ranks: Sequence[int]
    doubts: Sequence[str] = ()

    @property
    def verdict(self) -> str:
        """The answer in words. It begins with "No", "A little", "Yes" or "Not known yet"."""
        unknown = "Not known yet: the sampler has not converged. Go on with more --max-steps."
        return verdict(self.changes) if self.converged else unknown


def study(
    posteriors: Mapping[str, BatchPosterior],
    folder: Path,
    record: Record,
    goal: Goal,
    *,
    wanted: Sequence[str] = (),
    direct: bool = False,
) -> Impact:
    """Of the `posteriors` GAUSSIAN and EXACT, which have the `record`, and must have the parameters `wanted`.

    What is in the `folder` already is not done again. With `direct`, reweighting is not tried.
    """
    gaussian, exact = posteriors[GAUSSIAN], posteriors[EXACT]
    names = [name for name in (*gaussian.names, *gaussian.derived_names) if not is_a_chi2(name)]
    if unknown := [name for name in wanted if name not in names]:
        raise InputError(f"--params: {unknown[0]} is not sampled or derived. Choose among {', '.join(names)}.")
    progress = Progress(folder / STEPS, record, REMEDY)

    with working(posteriors) as workers:
        # The two samplers have different seeds, since the errors of the changes take their chains as independent.
        old = Sampler(goal, workers, progress, GAUSSIAN)
        new = Sampler(replace(goal, seed=progress.seed(goal.seed) + 1), workers, progress, EXACT)

        logger.info("Sampling the Gaussian posterior.")
        samples = {GAUSSIAN: old.run()}
        draws = {GAUSSIAN: _draws(samples[GAUSSIAN], gaussian)}
        weights = None
        if not direct:
            draws[EXACT], weights = reweight(samples[GAUSSIAN], draws[GAUSSIAN], old.tasks, new.tasks)
        if weights is None or not weights.is_enough:
            logger.info("Sampling the exact posterior.")
            samples[EXACT] = new.run()
            draws[EXACT] = _draws(samples[EXACT], exact)

        logger.info("Testing the goodness of fit.")
        fits = {
            kind: _fits(workers, kind, posteriors[kind], own, progress.seed(goal.seed)) for kind, own in draws.items()
        }

    effective = {kind: sample.effective_samples for kind, sample in samples.items()}
    likelihoods = [dataset.log_likelihood for dataset in exact.datasets.values()]
    return Impact(
        changes(draws[GAUSSIAN], draws[EXACT], [name for name in names if _varies(draws[GAUSSIAN], name)]),
        fits,
        effective,
        min(effective.values()) >= goal.effective_samples,
        weights,
        {kind: _write(own, posteriors[kind], folder / kind.lower()) for kind, own in draws.items()},
        [own.model.rank for own in likelihoods if isinstance(own, Exact)],
        [dataset.underestimate for dataset in exact.datasets.values() if dataset.underestimate],
    )


def _draws(sample: SamplerResult, posterior: BatchPosterior) -> NamedDraws:
    names, values = [*posterior.names, *posterior.derived_names], np.hstack([sample.points, sample.derived])
    return NamedDraws(names, values, sample.logposterior, sample.weights)


def reweight(sample: SamplerResult, draws: NamedDraws, old: Tasks, new: Tasks) -> tuple[NamedDraws, Evenness]:
    """A `sample` of the `old` posterior, which gave the `draws`, reweighted to the `new` posterior."""
    new.require_same_bulk(sample.z)
    loglikes, derived = new.target.split(new.evaluate(Target.columns, sample.z, "Reweighting"))
    log_ratios = np.nan_to_num(loglikes.sum(axis=1), nan=-np.inf, neginf=-np.inf) - sample.loglikes.sum(axis=1)
    derived[log_ratios == -np.inf] = 0  # a rejected point has no weight, but NaN would spoil a weighted mean
    reweighted = replace(draws.reweighted(log_ratios), values=np.hstack([sample.points, derived]))

    of_old, of_new = (partial(tasks.evaluate, Target.unchecked) for tasks in (old, new))
    indices = tails(sample.z, of_old, of_new, old.target.points)
    return reweighted, Evenness.of(log_ratios, sample.points, indices)


def _fits(workers: Workers, name: str, posterior: BatchPosterior, draws: NamedDraws, seed: int) -> dict[str, Fit]:
    """Of each data set of the `posterior` with this `name`, with mocks of the most probable of its `draws`."""
    best = draws.columns(posterior.names)[draws.log_posterior.argmax()]
    found = judge(workers, name, best, likelihood_parts(posterior.data), REFITS, seed)
    return {label: Fit(part.points, part.chi2, part.p_value) for label, part in found.parts.items()}


def verdict(changes: Mapping[str, Change]) -> str:
    """Whether the exact likelihood changes the result, and how firm that answer is."""
    least, found, most = (_level(changes, errors) for errors in (-ERRORS, 0, ERRORS))
    moved = max(changes, key=lambda name: abs(changes[name].shift))
    scaled = max(changes, key=lambda name: abs(changes[name].ratio - 1))
    text = (
        f"{ANSWERS[found]}. The largest shift is {changes[moved].shift:+.2f} σ, in {moved}, and the largest change of "
        f"a width is {changes[scaled].ratio - 1:+.0%}, in {scaled}. {ADVICE[found]}."
    )
    if others := [f'"{ANSWERS[level].lower()}"' for level in range(least, most + 1) if level != found]:
        text += f" The Monte Carlo errors also allow {' and '.join(others)}: more --samples would tell."
    return text


def _level(changes: Mapping[str, Change], errors: float) -> int:
    shift = max(abs(change.shift) + errors * change.shift_error for change in changes.values())
    width = max(abs(change.ratio - 1) + errors * change.ratio_error for change in changes.values())
    return max(bisect_right(SHIFTS, shift), bisect_right(WIDTHS, width))


def _varies(draws: NamedDraws, name: str) -> bool:
    """A derived parameter may be a constant, but for rounding."""
    values = draws.columns([name])
    return bool(np.isfinite(values).all() and np.ptp(values) > 1e-9 * np.abs(values).max())


def _write(draws: NamedDraws, posterior: BatchPosterior, prefix: Path) -> Path:
    kept = draws.weights > 0
    write_chain(posterior.as_chain(draws.values[kept], draws.weights[kept], draws.log_posterior[kept]), prefix)
    return prefix

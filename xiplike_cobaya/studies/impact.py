"""Does the exact likelihood change the result of a run?

The run is given twice, as two posteriors that differ only in their likelihood of the correlation functions
(``plugins/cobaya/impact.py``). The Gaussian posterior is sampled with SMC, whatever the run's ``sampler`` block says.
Its draws are then reweighted by the ratio of the two posteriors. Both means then come from the same draws, so their
difference is precise. If the weights fail the sampler's own tests (``inference/smc/weights.py``), the exact posterior
is sampled directly, which is slower and less precise.

Each sampled or derived parameter gets a shift and a ratio of widths, with their Monte Carlo errors
(``studies/draws.py``). The verdict follows the parameter that changes most:

- "No", if every shift is under 0.1 σ, and every width changes by under 5%.
- "A little", if every shift is under 0.3 σ, and every width changes by under 15%.
- "Yes", otherwise.

The verdict says so if two Monte Carlo errors would give another answer. There is no verdict if the sampler has reached
its limit of evaluations first. If the run sets a low ``rank`` or ``l_exact``, part of a shift may be due to that
setting.

Each posterior also gets the usual χ² at its most probable draw, and the p-value of ``xiplike fit``, from mocks of that
posterior's likelihood at that draw. The p-value is good to about 0.01, and below 0.01 the fit is bad.
"""

import logging
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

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
from .draws import Change, NamedDraws, changes, is_a_chi2, require_known
from .folder import REMEDY, STEPS

logger = logging.getLogger(__name__)

GAUSSIAN = "Gaussian"
EXACT = "Exact"
REFITS = 50
"""So many mocks are refitted for a p-value, which is then good to about 0.01."""
SHIFTS = (0.1, 0.3)
"""The shifts in σ at which the answer becomes "A little" and "Yes"."""
WIDTHS = (0.05, 0.15)
"""The relative changes of a width at which the answer becomes "A little" and "Yes"."""
ANSWERS = ("No", "A little", "Yes")
ADVICE = ("The Gaussian likelihood is good enough", "Either likelihood tells the same story", "Use the exact one")
"""The advice that goes with each of the ANSWERS."""
ERRORS = 2
"""An answer is firm if it holds for this many Monte Carlo errors either way."""
ROUNDING = 1e-9
"""A parameter whose range is under this share of its value counts as a constant."""


@dataclass(frozen=True)
class Fit:
    """One likelihood's number of data `points`, their usual `chi2` at the most probable draw, and its p-value `p`."""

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
        Whether each sampled posterior has the effective samples that were asked for.
    weights : object or None
        The tests of the weights: the `share` of effective draws after reweighting, the `tail` index and the
        `widening`. Its `is_enough` says whether the weights have passed. None if reweighting was not tried.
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
        if not self.converged:
            return "Not known yet: the sampler has not converged. Go on with more --max-steps."
        return verdict(self.changes)


def study(
    posteriors: Mapping[str, BatchPosterior],
    folder: Path,
    record: Record,
    goal: Goal,
    *,
    wanted: Sequence[str] = (),
    direct: bool = False,
) -> Impact:
    """Compare the two `posteriors` of a run with this `record`, which are named `GAUSSIAN` and `EXACT`.

    The run must have the parameters that are `wanted`. Work that is in the `folder` already is not done again. With
    `direct`, the exact posterior is sampled without a try at reweighting.
    """
    gaussian = posteriors[GAUSSIAN]
    exact = posteriors[EXACT]
    names = [name for name in (*gaussian.names, *gaussian.derived_names) if not is_a_chi2(name)]
    require_known(wanted, names)
    progress = Progress(folder / STEPS, record, REMEDY)

    with working(posteriors) as workers:
        # The two samplers have different seeds, since the errors of the changes take their chains as independent.
        gaussian_sampler = Sampler(goal, workers, progress, GAUSSIAN)
        seed = progress.seed(goal.seed)
        exact_sampler = Sampler(replace(goal, seed=seed + 1), workers, progress, EXACT)

        logger.info("Sampling the Gaussian posterior.")
        result = gaussian_sampler.run()
        draws = {GAUSSIAN: _named_draws(result, gaussian)}
        effective = {GAUSSIAN: result.effective_samples}

        # Reweight those draws to the exact posterior. If the weights cannot be trusted, sample it after all.
        evenness = None
        if not direct:
            draws[EXACT], evenness = reweight(result, draws[GAUSSIAN], gaussian_sampler.tasks, exact_sampler.tasks)
        if evenness is None or not evenness.is_enough:
            logger.info("Sampling the exact posterior.")
            result = exact_sampler.run()
            draws[EXACT] = _named_draws(result, exact)
            effective[EXACT] = result.effective_samples

        logger.info("Testing the goodness of fit.")
        fits = {kind: _fits(workers, kind, posteriors[kind], draws[kind], seed) for kind in draws}

    # Compare the parameters that vary, and write both chains.
    varying = [name for name in names if _varies(draws[GAUSSIAN], name)]
    parameter_changes = changes(draws[GAUSSIAN], draws[EXACT], varying)
    prefixes = {kind: folder / kind.lower() for kind in draws}
    for kind, prefix in prefixes.items():
        _write_draws(draws[kind], posteriors[kind], prefix)

    likelihoods = [dataset.log_likelihood for dataset in exact.datasets.values()]
    return Impact(
        changes=parameter_changes,
        fits=fits,
        effective=effective,
        converged=min(effective.values()) >= goal.effective_samples,
        weights=evenness,
        chains=prefixes,
        ranks=[likelihood.model.rank for likelihood in likelihoods if isinstance(likelihood, Exact)],
        doubts=[dataset.underestimate for dataset in exact.datasets.values() if dataset.underestimate],
    )


def _named_draws(result: SamplerResult, posterior: BatchPosterior) -> NamedDraws:
    """The draws of the sampler's `result`, with a column for each sampled and each derived parameter."""
    names = [*posterior.names, *posterior.derived_names]
    values = np.hstack([result.points, result.derived])
    return NamedDraws(names, values, result.logposterior, result.weights)


def reweight(result: SamplerResult, draws: NamedDraws, old: Tasks, new: Tasks) -> tuple[NamedDraws, Evenness]:
    """Reweight the `draws` of the `old` posterior to the `new` posterior, and test the weights.

    `result` is the sampler's result that the `draws` were made from. Unlike the sampler's own reweighting, this keeps
    every draw, so that the two posteriors can be compared on the same draws.
    """
    new.require_same_bulk(result.z)

    # The two posteriors have the same prior, so their ratio is that of their likelihoods.
    loglikes, derived = new.target.split(new.evaluate(Target.columns, result.z, "Reweighting"))
    new_loglike = np.nan_to_num(loglikes.sum(axis=1), nan=-np.inf, neginf=-np.inf)
    log_ratios = new_loglike - result.loglikes.sum(axis=1)

    # The derived parameters are the new posterior's. A rejected point has no weight, but its NaN would spoil a mean.
    derived[log_ratios == -np.inf] = 0
    reweighted = replace(draws.reweighted(log_ratios), values=np.hstack([result.points, derived]))

    old_density = partial(old.evaluate, Target.unchecked)
    new_density = partial(new.evaluate, Target.unchecked)
    tail_indices = tails(result.z, old_density, new_density, old.target.points)
    return reweighted, Evenness.of(log_ratios, result.points, tail_indices)


def _fits(workers: Workers, name: str, posterior: BatchPosterior, draws: NamedDraws, seed: int) -> dict[str, Fit]:
    """Test how well each dataset is fitted by the most probable of the `draws` of the `posterior` with this `name`."""
    best = draws.columns(posterior.names)[draws.log_posterior.argmax()]
    goodness = judge(workers, name, best, likelihood_parts(posterior.data), REFITS, seed)
    return {label: Fit(part.points, part.chi2, part.p_value) for label, part in goodness.parts.items()}


def verdict(changes: Mapping[str, Change]) -> str:
    """Say whether the exact likelihood changes the result, and how firm that answer is."""
    level = _level(changes, errors=0)
    most_shifted = max(changes, key=lambda name: abs(changes[name].shift))
    most_rescaled = max(changes, key=lambda name: abs(changes[name].ratio - 1))
    text = (
        f"{ANSWERS[level]}. The largest shift is {changes[most_shifted].shift:+.2f} σ, in {most_shifted}, and the "
        f"largest change of a width is {changes[most_rescaled].ratio - 1:+.0%}, in {most_rescaled}. {ADVICE[level]}."
    )

    # Name any other answer that lies within the Monte Carlo errors.
    lowest = _level(changes, errors=-ERRORS)
    highest = _level(changes, errors=ERRORS)
    other_answers = [f'"{ANSWERS[other].lower()}"' for other in range(lowest, highest + 1) if other != level]
    if other_answers:
        text += f" The Monte Carlo errors also allow {' and '.join(other_answers)}: more --samples would tell."
    return text


def _level(changes: Mapping[str, Change], errors: float) -> int:
    """The place of the answer among the `ANSWERS`, if every change were larger by so many of its `errors`."""
    largest_shift = max(abs(change.shift) + errors * change.shift_error for change in changes.values())
    largest_rescaling = max(abs(change.ratio - 1) + errors * change.ratio_error for change in changes.values())
    return max(bisect_right(SHIFTS, largest_shift), bisect_right(WIDTHS, largest_rescaling))


def _varies(draws: NamedDraws, name: str) -> bool:
    """Whether a parameter is finite and not constant. A derived parameter may be a constant, but for rounding."""
    values = draws.columns([name])
    if not np.isfinite(values).all():
        return False
    return bool(np.ptp(values) > ROUNDING * np.abs(values).max())


def _write_draws(draws: NamedDraws, posterior: BatchPosterior, prefix: Path) -> None:
    """Write the `draws` that have any weight, as a chain for GetDist."""
    has_weight = draws.weights > 0
    chain = posterior.as_chain(draws.values[has_weight], draws.weights[has_weight], draws.log_posterior[has_weight])
    write_chain(chain, prefix)

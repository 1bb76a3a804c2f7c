"""From a posterior to its weighted draws and its evidence Z, by sequential Monte Carlo.

The exact likelihood is slow. The Gaussian likelihood takes batches of points, and a point in a batch costs a few
hundredths of the exact density's time. So the *rough* posterior, which has the Gaussian likelihood, does the searching,
and the exact posterior has the last word. In the rough posterior the emulator answers everywhere, if only roughly, so
an emulated theory never calls CAMB there.

The sampler works with four independent *groups* of *particles*. A particle is a point that moves at random, and it
starts as a draw of the prior. A run has these steps:

- Explore. The particles find the rough posterior. They take a short cut if the posterior is nearly Gaussian
  (``shortcut.py``). Otherwise the likelihood is switched on in stages, which is called *tempering* (``tempering.py``),
  and a few climbs then look for modes that the tempering has lost (``summits.py``).
- Sample. The particles go on moving, each as a Markov chain, and their places are draws of the rough posterior
  (``chains.py``). If the posterior is very narrow, a polynomial stands in for the theory here (``polynomial.py``).
- Reweight, if weights suffice (``weights.py``). Some of the draws get the exact likelihood and the checked theory, and
  the ratio of the two posteriors is their weight (``reweighting.py``).
- Bridge, if weights do not suffice, as in the paper's example. Particles are then tempered to the exact posterior, from
  a rough posterior of twice the width that holds the exact tails, and the chains run through the exact posterior
  itself. That takes some 6000 exact evaluations for one parameter, and is forecast at over 100,000 for 26.

The run ends when every parameter has its *effective samples*: when its mean is as precise as the mean of so many
independent draws of equal weight (``draws.py``).

All the work is done as tasks, which are seeded and saved (``inference/tasks.py``). So one seed gives the same draws on
any number of cores, and a run that was killed goes on where it stopped.
"""

import logging
import math
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...model.likelihood import FixedGaussian
from ..progress import Progress
from ..straight import StraightPrior
from ..tasks import GROUPS, Tasks
from ..workers import Workers
from .chains import Chains
from .draws import Draws, mean_weight
from .goal import Clock, Goal
from .mixture import MOST_COMPONENTS
from .polynomial import Polynomial, fitted_polynomial
from .reweighting import evenness_to_rough, reweighted
from .shortcut import Start, short_cut
from .summits import missed_modes, planted
from .target import Target
from .tempering import temper

logger = logging.getLogger(__name__)

BRIDGING_PARTICLES = 100
"""A group takes only so many particles over the bridge, since each of their moves needs the exact likelihood."""
BRIDGING_PER_PARAMETER = 10
"""With many parameters, a group takes so many particles for each parameter over the bridge instead."""
POLYNOMIAL_ATTEMPTS = 2
"""After so many poor polynomials, the chains use the theory itself."""
POLYNOMIAL_SHARE = 0.8
"""A polynomial is good if this share of its draws is effective, once they are reweighted to the rough posterior."""
POLYNOMIAL_PRICE = 0.1
"""A polynomial's point counts as this share of an evaluation. It is cheap, and a shifted posterior needs millions."""
PRIOR_DRAWS = 20_000
"""The prior's integral is first estimated as a plain mean over so many draws."""
PRIOR_ERROR = 0.015
"""The plain mean will do if it gives the logarithm of the prior's integral to this error."""
MOVES = 10
"""The forecast of a run's time expects so many moves of each particle, even without tempering."""
MOVES_PER_PARAMETER = 4
"""The forecast expects tempering to add so many moves of each particle, for each parameter."""
EXACT_PER_EFFECTIVE_SAMPLE = 2
"""The forecast expects so many exact evaluations for each effective sample."""


@dataclass(frozen=True, eq=False)
class SamplerResult:
    """The weighted draws of the exact posterior, and its evidence.

    Each array has a row for each draw: its scores `z`, its parameters `points`, its weight, each likelihood's log L,
    the `derived` parameters and the log-posterior. The `weights` have a mean of 1. The draws of one particle follow
    each other, and the draws of different particles are independent.
    """

    z: Array
    points: Array
    weights: Array
    loglikes: Array
    derived: Array
    logposterior: Array
    log_evidence: float
    log_evidence_error: float
    effective_samples: float


class Sampler:
    """One run on the posterior that the `workers` hold under a `name`.

    The `name` also tells this run's saved steps from those of another posterior in the same `progress`.
    """

    def __init__(self, goal: Goal, workers: Workers, progress: Progress, name: str = "") -> None:
        self._target = workers.targets[name]
        if not self._target.size:
            raise InputError("no parameter is sampled. Give one a prior in the `params` block.")
        self._goal = goal
        self._particles_per_group = goal.particles_for(self._target)
        self._clock = Clock(self._target, goal, workers.count)
        self.tasks = Tasks(workers, name, progress, progress.seed(goal.seed), goal.max_evaluations)

    def run(self) -> SamplerResult:
        wanted = self._goal.effective_samples
        from_prior = self._from_prior("Exploring")
        self._clock.expect("to explore", GROUPS * self._particles_per_group * MOVES, Target.rough, from_prior[0])

        # Find the rough posterior. Saved steps count only if the posterior still has the values that it had.
        self.tasks.require_same_start()
        start = short_cut(self.tasks, from_prior) if self._goal.short_cut else None
        lost_modes: list[Array] = []
        if start is None:
            groups, lost_modes = self._explore(from_prior)
            start = Start(self.tasks, groups)
        bulk = _in_usual_scores(np.concatenate(start.groups), start.tasks)
        self._target.require_within_reach(bulk)
        self.tasks.require_same_bulk(bulk)

        # Draw from the rough posterior, and try to reweight the draws.
        chains = self._rough_chains(start)
        self._clock.expect("with the exact likelihood", EXACT_PER_EFFECTIVE_SAMPLE * wanted, Target.unchecked, bulk)
        draws = reweighted(start.tasks, chains, wanted)

        # If weights do not suffice, draw from the exact posterior itself.
        if draws is None:
            chains = Chains(self.tasks, "Sampling the exact posterior", Target.columns, self._bridge(lost_modes))
            draws = chains.draws(wanted)
        else:
            draws = replace(draws, z=_in_usual_scores(draws.z, start.tasks))

        result = self._result(draws, chains)
        self._report(result)
        return result

    def _explore(self, from_prior: list[Array]) -> tuple[list[Array], list[Array]]:
        """Temper each group to the rough posterior. Return the groups, and draws of any modes that they had lost."""
        evaluations = self._tempering_cost(self._particles_per_group)
        self._clock.expect("to explore", evaluations, Target.rough, from_prior[0])
        tempered = temper(self.tasks, "Exploring", (Target.nothing, Target.rough), from_prior)
        self._target.require_within_reach(np.concatenate(tempered.groups))
        lost_modes = missed_modes(self.tasks, tempered)
        groups = _fewer(tempered.groups, self._goal.chains_for(self._target))
        return planted(groups, lost_modes), lost_modes

    def _rough_chains(self, start: Start) -> Chains:
        """Start the chains through the rough posterior, or through a polynomial that follows it closely enough."""
        tasks = start.tasks
        groups = start.groups
        components = 1 if start.is_gaussian else MOST_COMPONENTS
        if start.is_sharp:
            for attempt in range(1, POLYNOMIAL_ATTEMPTS + 1):
                # Fit a polynomial around the particles, and run the chains through its posterior.
                label = f"Sampling a polynomial ({attempt})"
                z = np.concatenate(groups)
                seed = tasks.seeds(label)[0]
                polynomial = tasks.run(fitted_polynomial, (z.mean(axis=0), np.cov(z.T), seed), Polynomial)
                chains = Chains(tasks, label, polynomial.density, groups, components, POLYNOMIAL_PRICE)
                draws = chains.draws(self._goal.effective_samples)

                # Keep these chains if even weights would take their draws to the rough posterior.
                evenness = evenness_to_rough(tasks, chains, draws)
                logger.info("A polynomial stands in for the theory: the weights are %s.", evenness)
                if evenness.is_enough and evenness.share >= POLYNOMIAL_SHARE:
                    return chains

                # Their last draws are still a better start than the short cut's, where the rough posterior allows them.
                latest = draws.z[-len(z) :]
                is_allowed = np.isfinite(tasks.evaluate(Target.rough, latest))
                groups = np.split(np.where(is_allowed[:, None], latest, z), GROUPS)
        return Chains(tasks, "Sampling", Target.rough, groups, components)

    def _bridge(self, lost_modes: list[Array]) -> list[Array]:
        """Temper each group to the exact posterior, and plant some particles in the `lost_modes`.

        The particles come from the hot posterior, which is a widened rough one. Particles leave a tail readily when the
        density there falls, but take long to find a tail in which none of them lies.
        """
        hot = temper(self.tasks, "Widening", (Target.nothing, Target.hot), self._from_prior("Widening")).groups

        # Only a few of the particles cross.
        count = max(BRIDGING_PARTICLES, BRIDGING_PER_PARAMETER * self._target.size)
        count = min(count, self._particles_per_group)
        crossing = _fewer(hot, count)
        evaluations = self._tempering_cost(count) + EXACT_PER_EFFECTIVE_SAMPLE * self._goal.effective_samples
        self._clock.expect("for the bridge to the exact posterior", evaluations, Target.exact, crossing[0])
        groups = temper(self.tasks, "Bridging", (Target.hot, Target.columns), crossing).groups

        # A planted particle must lie where the exact posterior allows it.
        allowed_modes = []
        for mode in lost_modes:
            candidates = mode[:: len(mode) // count]
            is_allowed = np.isfinite(self.tasks.evaluate(Target.exact, candidates))
            if is_allowed.any():
                allowed_modes.append(candidates[is_allowed])
        return planted(groups, allowed_modes)

    def _result(self, draws: Draws, chains: Chains) -> SamplerResult:
        """Check the final `draws`, which came from the `chains`, and put them in order."""
        # If the chains have not burnt in, only their groups count as independent.
        effective = draws.effective() if chains.has_burnt_in else float(GROUPS)
        if effective < self._goal.effective_samples:
            draws.require_agreement(self._target.prior.names)
        self._target.require_within_reach(draws.z)

        # The evidence is that of the normalised prior.
        log_integral, integral_error = self._prior_integral()
        sampling_error = draws.evidence_error(by_groups=not chains.has_burnt_in)
        log_evidence_error = math.hypot(sampling_error, chains.lag, integral_error)

        # Put each chain's draws together, so that any stretch of rows is independent of the others.
        rows = np.argsort(draws.chain, kind="stable")
        rows = rows[draws.weights[rows] > 0]
        points = draws.points[rows]
        loglikes, derived = self._target.split(draws.columns[rows])
        return SamplerResult(
            z=draws.z[rows],
            points=points,
            weights=len(rows) * draws.weights[rows],
            loglikes=loglikes,
            derived=derived,
            logposterior=self._target.prior.log(points) + loglikes.sum(axis=1),
            log_evidence=float(draws.log_evidence - log_integral),
            log_evidence_error=log_evidence_error,
            effective_samples=effective,
        )

    def _prior_integral(self) -> tuple[float, float]:
        """The logarithm of the integral of `Target.remainder`, which divides the evidence, and its error."""
        if not (self._target.prior.has_terms or self._target.prior_terms):
            return 0.0, 0.0

        # Try a plain mean over draws of the scores.
        z = np.concatenate(self._from_prior("The prior's integral", PRIOR_DRAWS // GROUPS))
        log_integral, error = mean_weight(self.tasks.evaluate(Target.remainder, z))
        if error < PRIOR_ERROR:
            return log_integral, error

        # Too few of those draws have met so narrow a prior. Sample it as if it were a posterior.
        label = "Normalising the prior"
        groups = temper(self.tasks, label, (Target.nothing, Target.remainder), self._from_prior(label)).groups
        draws = Chains(self.tasks, "Sampling the prior", Target.remainder, groups).draws(self._goal.effective_samples)
        return draws.log_evidence, draws.evidence_error()

    def _from_prior(self, label: str, count: int | None = None) -> list[Array]:
        """Draw the prior's scores for each group: a row for each of its particles, or else `count` rows."""
        shape = (count or self._particles_per_group, self._target.size)
        return [np.random.default_rng(seed).standard_normal(shape) for seed in self.tasks.seeds(f"Before {label}")]

    def _tempering_cost(self, particles: int) -> int:
        """The evaluations to expect of a run that tempers so many `particles` in each group."""
        return GROUPS * particles * (MOVES + MOVES_PER_PARAMETER * self._target.size)

    def _report(self, result: SamplerResult) -> None:
        logger.info(
            "%d draws give each parameter %.0f effective samples or more, after %d evaluations. log Z = %.3f ± %.3f.",
            len(result.points),
            result.effective_samples,
            self.tasks.cost,
            result.log_evidence,
            result.log_evidence_error,
        )
        normalisations = [f"{name} {_normalisation(self._target, name)}" for name in self._target.engine.names]
        logger.info("In log Z the prior is normalised. Of the likelihoods, %s.", "; ".join(normalisations))
        if result.effective_samples < self._goal.effective_samples:
            logger.warning(
                "The sampler stopped at its max_evaluations, short of the %d effective samples that were asked for. "
                "Raise that limit and resume, or if it is far short, start again with more particles.",
                self._goal.effective_samples,
            )


def _in_usual_scores(z: Array, tasks: Tasks) -> Array:
    """Convert the scores `z` of these `tasks` to the usual scores, if the short cut has chosen straight ones."""
    prior = tasks.target.prior
    return prior.to_usual(z) if isinstance(prior, StraightPrior) else z


def _fewer(groups: list[Array], count: int) -> list[Array]:
    """Keep `count` particles of each group. Copies of a particle lie side by side, so rows are taken at even steps."""
    return [z[np.arange(count) * len(z) // count] for z in groups]


def _normalisation(target: Target, name: str) -> str:
    """Say how the likelihood of this `name` enters log Z."""
    if name in target.prior_terms:
        return "is a part of the prior"
    if name not in target.engine.datasets:
        return "is taken as it is written"
    likelihood = target.engine.datasets[name].log_likelihood
    if isinstance(likelihood, FixedGaussian) and not likelihood.constant:
        return "is not, as it is −χ²/2 (set normalized: true)"
    return "is normalised"

"""From a posterior to its samples and its evidence. docs/sampling.md explains the steps.

The exact likelihood is slow, and its Gaussian stand-in is quick. So a *rough* posterior with the stand-in does the
searching, and the exact posterior has the last word.

1. Independent groups of particles find the rough posterior: by `shortcut.py` if that is safe, or by `tempering.py`
   and a search for lost modes (`summits.py`).
2. The particles go on moving, and their places are draws of the rough posterior (`chains.py`). If the posterior is
   sharp, a polynomial speeds that up (`polynomial.py`).
3. If weights suffice (`weights.py`), some of the draws are reweighted to the exact posterior (`reweighting.py`).
4. If not, the particles cross a *bridge* to the exact posterior, and step 2 is done there.

All the work is done as `Tasks`, which are seeded and saved. So the samples are the same on any number of cores, and a
run that was killed goes on.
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

BRIDGING_PARTICLES, BRIDGING_A_PARAMETER = 100, 10
"""A group takes only so many particles over the bridge, since each of their moves is slow."""
POLYNOMIAL_ATTEMPTS, POLYNOMIAL_SHARE = 2, 0.8
"""A polynomial is fitted up to so many times, until this share of its draws is effective for the rough posterior."""
PRIOR_DRAWS, PRIOR_ERROR = 20_000, 0.015
"""The prior's integral is its mean over so many draws, if that gives its logarithm to this error."""
MOVES, MOVES_A_PARAMETER = 10, 4
"""For the forecast: a particle takes about so many moves, and the tempering adds so many for each parameter."""
EXACT_A_SAMPLE = 2
"""For the forecast: the exact evaluations that an effective sample takes."""


@dataclass(frozen=True, eq=False)
class SamplerResult:
    """``points[draw]`` at the scores `z`, with `weights` of mean 1, each likelihood's `loglikes`, and the `derived`.

    The draws of one particle follow each other, and those of different particles are independent.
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
    """One run on the posterior that the `workers` hold under a `name`, which also tells its steps in the `progress`."""

    def __init__(self, goal: Goal, workers: Workers, progress: Progress, name: str = "") -> None:
        self._target = workers.targets[name]
        if not self._target.size:
            raise InputError("no parameter is sampled. Give one a prior in the `params` block.")
        self._wanted, self._may_cut_short = goal.effective_samples, goal.short_cut
        self._particles, self._chains = goal.particles_for(self._target), goal.chains_for(self._target)
        self._clock = Clock(self._target, goal, workers.count)
        self.tasks = Tasks(workers, name, progress, progress.seed(goal.seed), goal.max_evaluations)

    def run(self) -> SamplerResult:
        from_prior = self._from_prior("Exploring")
        self._clock.expect("to explore", GROUPS * self._particles * MOVES, Target.rough, from_prior[0])

        # Find the rough posterior. Saved steps count only if the posterior still has the values that it had.
        self.tasks.require_same_start()
        start = short_cut(self.tasks, from_prior) if self._may_cut_short else None
        modes: list[Array] = []
        if start is None:
            groups, modes = self._explore(from_prior)
            start = Start(self.tasks, groups)
        usual = _in_usual_scores(np.concatenate(start.groups), start.tasks)
        self._target.require_within_reach(usual)
        self.tasks.require_same_bulk(usual)

        # Draw from the rough posterior, and try to reweight the draws.
        chains = self._rough_chains(start)
        self._clock.expect("with the exact likelihood", EXACT_A_SAMPLE * self._wanted, Target.unchecked, usual)
        draws = reweighted(start.tasks, chains, self._wanted)

        # If weights do not suffice, draw from the exact posterior itself.
        if draws is None:
            chains = Chains(self.tasks, "Sampling the exact posterior", Target.columns, self._bridge(modes))
            draws = chains.draws(self._wanted)
        else:
            draws = replace(draws, z=_in_usual_scores(draws.z, start.tasks))

        sample = self._sample(draws, chains)
        self._report(sample)
        return sample

    def _explore(self, from_prior: list[Array]) -> tuple[list[Array], list[Array]]:
        """Each group's particles in the rough posterior, and draws of any modes that the tempering had lost."""
        self._clock.expect("to explore", self._moves(self._particles), Target.rough, from_prior[0])
        tempered = temper(self.tasks, "Exploring", (Target.nothing, Target.rough), from_prior)
        self._target.require_within_reach(np.concatenate(tempered.groups))
        modes = missed_modes(self.tasks, tempered)
        return planted(_fewer(tempered.groups, self._chains), modes), modes

    def _rough_chains(self, start: Start) -> Chains:
        """Through the rough posterior, or through a polynomial's posterior if that is close enough to it."""
        tasks, groups, components = start.tasks, start.groups, 1 if start.is_gaussian else MOST_COMPONENTS
        for attempt in range(POLYNOMIAL_ATTEMPTS if start.is_sharp else 0):
            z, label = np.concatenate(groups), f"Sampling a polynomial ({attempt + 1})"
            (polynomial,) = tasks.map(fitted_polynomial, [(z.mean(0), np.cov(z.T), tasks.seeds(label)[0])], Polynomial)
            chains = Chains(tasks, label, polynomial.density, groups, components)
            draws = chains.draws(self._wanted)
            evenness = evenness_to_rough(tasks, chains, draws)
            logger.info("A polynomial stands in for the theory: the weights are %s.", evenness)
            if evenness.is_enough and evenness.share >= POLYNOMIAL_SHARE:
                return chains

            # Its last draws are a better start than the short cut's, where the rough posterior allows them.
            latest = draws.z[-len(z) :]
            is_allowed = np.isfinite(tasks.evaluate(Target.rough, latest))
            groups = np.split(np.where(is_allowed[:, None], latest, z), GROUPS)
        return Chains(tasks, "Sampling", Target.rough, groups, components)

    def _bridge(self, modes: list[Array]) -> list[Array]:
        """Each group's particles in the exact posterior, with some in the `modes` that tempering loses.

        They come from the hot posterior, and not from the rough one. Particles leave a tail readily when the density
        there falls, but take long to find a tail in which none of them lies.
        """
        hot = temper(self.tasks, "Widening", (Target.nothing, Target.hot), self._from_prior("Widening")).groups
        count = min(max(BRIDGING_PARTICLES, BRIDGING_A_PARAMETER * self._target.size), self._particles)
        few = _fewer(hot, count)
        evaluations = self._moves(count) + EXACT_A_SAMPLE * self._wanted
        self._clock.expect("for the bridge to the exact posterior", evaluations, Target.exact, few[0])
        groups = temper(self.tasks, "Bridging", (Target.hot, Target.columns), few).groups

        # A planted particle must lie where the exact posterior allows it.
        candidates = [z[:: len(z) // count] for z in modes]
        allowed = [z[np.isfinite(self.tasks.evaluate(Target.exact, z))] for z in candidates]
        return planted(groups, [z for z in allowed if len(z)])

    def _sample(self, draws: Draws, chains: Chains) -> SamplerResult:
        """From `draws` of the `chains`. If the chains have not burnt in, only their groups count as independent."""
        # Judge the draws, and normalise the prior in the evidence.
        effective = draws.effective() if chains.has_burnt_in else float(GROUPS)
        if effective < self._wanted:
            draws.require_agreement(self._target.prior.names)
        self._target.require_within_reach(draws.z)
        log_mass, mass_error = self._prior_mass()
        error = math.hypot(draws.evidence_error(by_groups=not chains.has_burnt_in), chains.lag, mass_error)

        # Put each chain's draws together, so that any stretch of rows is independent of the others.
        rows = np.argsort(draws.chain, kind="stable")
        rows = rows[draws.weights[rows] > 0]
        points, weights = draws.points[rows], len(rows) * draws.weights[rows]
        loglikes, derived = self._target.split(draws.columns[rows])
        logposterior = self._target.prior.log(points) + loglikes.sum(axis=1)
        evidence = float(draws.log_evidence - log_mass), float(error)
        return SamplerResult(draws.z[rows], points, weights, loglikes, derived, logposterior, *evidence, effective)

    def _prior_mass(self) -> tuple[float, float]:
        """The logarithm of the integral of the prior's remainder, which divides the evidence, and its error."""
        if not (self._target.prior.has_terms or self._target.prior_terms):
            return 0, 0
        z = np.concatenate(self._from_prior("The prior's integral", PRIOR_DRAWS // GROUPS))
        log_mass, error = mean_weight(self.tasks.evaluate(Target.remainder, z))
        if error < PRIOR_ERROR:
            return log_mass, error

        # So narrow a prior is sampled as a posterior is.
        label = "Normalising the prior"
        starts = temper(self.tasks, label, (Target.nothing, Target.remainder), self._from_prior(label)).groups
        draws = Chains(self.tasks, "Sampling the prior", Target.remainder, starts).draws(self._wanted)
        return draws.log_evidence, draws.evidence_error()

    def _from_prior(self, label: str, count: int | None = None) -> list[Array]:
        """Each group's draws of the prior's scores: as many as it has particles, or a `count`."""
        shape = count or self._particles, self._target.size
        return [np.random.default_rng(seed).standard_normal(shape) for seed in self.tasks.seeds(f"Before {label}")]

    def _moves(self, particles: int) -> int:
        """The evaluations to expect, with so many `particles` in each group."""
        return GROUPS * particles * (MOVES + MOVES_A_PARAMETER * self._target.size)

    def _report(self, sample: SamplerResult) -> None:
        logger.info(
            "%d draws give each parameter %.0f effective samples or more, after %d evaluations. log Z = %.3f ± %.3f.",
            *(len(sample.points), sample.effective_samples, self.tasks.cost),
            *(sample.log_evidence, sample.log_evidence_error),
        )
        states = (f"{name} {_normalisation(self._target, name)}" for name in self._target.engine.names)
        logger.info("In log Z the prior is normalised. Of the likelihoods, %s.", "; ".join(states))
        if sample.effective_samples < self._wanted:
            logger.warning(
                "The sampler stopped at its max_evaluations, short of the %d effective samples that were asked for. "
                "Raise that limit and resume, or if it is far short, start again with more particles.",
                self._wanted,
            )


def _in_usual_scores(z: Array, tasks: Tasks) -> Array:
    """The scores `z` of these `tasks`, which the short cut may have straightened."""
    prior = tasks.target.prior
    return prior.to_usual(z) if isinstance(prior, StraightPrior) else z


def _fewer(groups: list[Array], count: int) -> list[Array]:
    """`count` particles of each group. Copies of a particle lie side by side, so the rows are taken at even steps."""
    return [z[np.arange(count) * len(z) // count] for z in groups]


def _normalisation(target: Target, name: str) -> str:
    """How the likelihood of this `name` enters log Z."""
    if name in target.prior_terms:
        return "is a part of the prior"
    if name not in target.engine.datasets:
        return "is taken as it is written"
    own = target.engine.datasets[name].log_likelihood
    is_bare = isinstance(own, FixedGaussian) and not own.constant
    return "is not, as it is −χ²/2 (set normalized: true)" if is_bare else "is normalised"

"""The particles go on moving through a posterior, and their places are its draws.

Each particle is now a Markov chain. The chains advance in *sweeps*, each of several rounds of moves. The early sweeps
are the *burn-in*, which gives no draws. The first half of the sweeps is a sufficient burn-in once the particles have
forgotten their start within that half, and in the second half neither drift nor lack a tail that the proposals meet.
Each sweep after the burn-in gives one draw of each particle.

A mixture of Student distributions proposes the moves. The draws are right whether the mixture fits well or poorly, and
with a poor mixture they only take longer. Each group's mixture is fitted to the *other* groups. So the mixture knows
nothing of the particles that it moves, and a mode that some groups have lost is handed back to them by the others.

If one group alone has found a large part of the posterior, the run stops, since all groups may have missed another
part. The remedy is to raise ``particles``. No sampler can tell of a narrow mode that all its particles and climbs miss.

The evidence Z comes from how the particles' places and the mixture's own draws overlap (Bennett 1976). The far tails of
a strongly curved posterior fill slowly, which leaves log Z a few hundredths low. If log Z was still rising late in the
burn-in, what may still be missing is added to its error.
"""

from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit

from ...arrays import Array
from ...bars import progress_bar
from ..tasks import GROUPS, Seed, Tasks
from .draws import Draws, disagreement, interleaved, mean_weight
from .mixture import MOST_COMPONENTS, Mixture
from .moves import Particles, one_round, placed
from .target import Density, Target
from .tempering import MOST_ROUNDS, has_half_forgotten

FORGOTTEN = 0.2
"""After the burn-in, no score and no density has kept more than this correlation with where the chains began."""
FALSE_DRIFT = 0.05
"""The chance that chains which have settled are taken to drift. Such a mistake costs only another sweep."""
SIGNIFICANT_RISE = 3
"""A rise of log Z counts as real if it is so many times its error."""
MOST_MISSING = 0.01
"""After the burn-in, the particles may seem to lack at most this share of the posterior."""
ROUNDING = 1e-9
"""A score or a density that varies by less than this counts as constant."""
FITTING_SWEEPS = (1, 3, 6, 12, 24, 48)
"""The mixtures are fitted anew after these sweeps, as long as the burn-in has not ended."""
FITTED_SWEEPS = 4
"""A mixture is fitted to the particles' places after so many of the latest sweeps."""
MOST_FITTED = 8000
"""A mixture is fitted to at most so many places."""
STRANGE = 15
"""A place is *strange* if the log of the other groups' mixture there is lower by this much than its own group's."""
MOST_STRANGERS = 0.25
"""A group with a larger share of strange places has found a part of the posterior that all others have missed."""
NO_OVERLAP = 1e-6
"""If fewer places than this could be either a particle's or the mixture's, log Z is unknown and gets a huge error."""
EVIDENCE_REACH = 50
"""log Z is sought within this distance of the ratios that were seen."""
MOST_ITERATIONS = 2000
"""The search for log Z may take so many steps."""


class Sweep(NamedTuple):
    """One group after a sweep: its scores `z`, the density's `columns` there, and the sweep's `cost` in evaluations.

    ``held[round, particle]`` and ``offered[round, particle]`` are the ratios that each `Round` of the sweep showed.
    """

    z: Array
    columns: Array
    held: Array
    offered: Array
    cost: Array


class Chains:
    """The Markov chains through a `density`, which begin at each group's scores `starts`.

    The `label` names the chains to the user. Their mixtures have at most so many `components`, and a single component
    is best if the density is nearly Gaussian. An evaluation of the density counts towards the run's limit by its
    `price`.
    """

    def __init__(
        self,
        tasks: Tasks,
        label: str,
        density: Density,
        starts: list[Array],
        components: int = MOST_COMPONENTS,
        price: float = 1,
    ) -> None:
        self.density = density
        self._tasks = tasks
        self._label = label
        self._components = components
        self._price = price
        self._sweeps = [tasks.map(_start, [(density, z) for z in starts], Sweep, price)]
        """``[sweep][group]``. Sweep 0 is the start."""
        self._burn_in: int | None = None
        """The number of sweeps in the burn-in, or None until the burn-in has ended."""
        self._mixtures = self._fit_mixtures()
        """The mixture that moves each group."""
        self._require_overlap()

    @property
    def has_burnt_in(self) -> bool:
        return self._burn_in is not None

    @property
    def lag(self) -> float:
        """A further error of log Z, if log Z was still rising late in the burn-in.

        log Z rises while a curved tail fills. The mixture's draws tell how much of the posterior may still be missing,
        and the error is that much, but no more than the last rise.
        """
        if self._burn_in is None:
            return 0.0

        # Compare the second half of the burn-in with the sweeps after it.
        earlier, earlier_pulls = evidence(*self._ratios_after(self._burn_in // 2, self._burn_in))
        later, later_pulls = evidence(*self._ratios_after(self._burn_in))
        rise = later - earlier
        if rise < SIGNIFICANT_RISE * np.linalg.norm(later_pulls - earlier_pulls):
            return 0.0

        missing, error = _missing_share(*self._ratios_after(self._burn_in))
        may_be_missing = float(np.hypot(max(missing, 0), error))
        return min(may_be_missing, rise)

    def draws(self, effective: float = 0, count: float = 0) -> Draws:
        """Sweep until there are `count` draws with so many `effective` samples, or until the evaluations run out.

        The chains also go on until the error of log Z is at most 1/√effective.
        """
        with progress_bar(self._label, unit="sweeps") as bar:
            while True:
                if self._burn_in is not None:
                    draws = self._draws_after(self._burn_in)
                    reached = min(draws.effective(), draws.evidence_error() ** -2)
                    is_enough = reached >= effective and len(draws) >= count
                    if is_enough or self._tasks.is_spent:
                        return draws
                    bar.set_postfix_str(f"{reached:.0f} effective samples", refresh=False)
                elif self._tasks.is_spent and self._last_sweep > 0:
                    # The burn-in will never end, so the last sweep is the best that there is.
                    return self._draws_after(self._last_sweep - 1)
                self._sweep()
                bar.update()

    @property
    def _last_sweep(self) -> int:
        """The number of the latest sweep."""
        return len(self._sweeps) - 1

    def _sweep(self) -> None:
        """Advance every group by one sweep."""
        if self._burn_in is None and self._last_sweep in FITTING_SWEEPS:
            self._mixtures = self._fit_mixtures()

        seeds = self._tasks.seeds(self._label, len(self._sweeps))
        items = [
            (self.density, group, mixture, seed)
            for group, mixture, seed in zip(self._sweeps[-1], self._mixtures, seeds, strict=True)
        ]
        self._sweeps.append(self._tasks.map(_swept, items, Sweep, self._price))

        half = self._last_sweep // 2
        if self._burn_in is None and half > 0 and self._is_a_burn_in(half):
            self._burn_in = half

    def _is_a_burn_in(self, sweeps: int) -> bool:
        """Whether so many of the first `sweeps` will do as the burn-in."""
        start = self._state(0)
        middle = self._state(sweeps)
        end = self._state(self._last_sweep)
        has_settled = _memory(start, middle) < FORGOTTEN and not _is_drifting(middle, end)
        missing, error = _missing_share(*self._ratios_after(sweeps))
        return has_settled and missing - error < MOST_MISSING

    def _fit_mixtures(self) -> list[Mixture]:
        """For each group, fit a mixture to the other groups' places after the latest sweeps."""
        latest = self._sweeps[-FITTED_SWEEPS:]
        seeds = self._tasks.seeds(f"{self._label}: the others", len(self._sweeps))
        items = []
        for group, seed in enumerate(seeds):
            places = [_places_of_others(sweep, group) for sweep in latest]
            items.append((places, self._components, seed))
        return self._tasks.map(_fitted, items, Mixture)

    def _state(self, sweep: int) -> Array:
        """``state[particle, column]`` of all groups after a `sweep`: the scores, and last the log-density."""
        return np.vstack([np.column_stack([group.z, group.columns[:, 0]]) for group in self._sweeps[sweep]])

    def _draws_after(self, burn_in: int) -> Draws:
        """The particles' places after each sweep that follows the `burn_in`, as draws of equal weight."""
        counted = self._sweeps[burn_in + 1 :]
        z = np.concatenate([interleaved([group.z for group in sweep]) for sweep in counted])
        columns = np.concatenate([interleaved([group.columns for group in sweep]) for sweep in counted])
        log_evidence, pulls = evidence(*self._ratios_after(burn_in))
        return Draws(
            z=z,
            points=self._tasks.target.points(z),
            columns=columns,
            log_weights=np.zeros(len(z)),
            chain=np.arange(len(z)) % len(pulls),
            log_evidence=log_evidence,
            evidence_pulls=pulls,
        )

    def _ratios_after(self, first: int, last: int | None = None) -> tuple[list[Array], list[Array]]:
        """Each group's `held` and `offered` ratios, in the sweeps after the `first` and up to the `last`."""
        if last is None:
            last = self._last_sweep
        counted = self._sweeps[first + 1 : last + 1]
        held = []
        offered = []
        for group in range(GROUPS):
            held.append(np.concatenate([sweep[group].held for sweep in counted]))
            offered.append(np.concatenate([sweep[group].offered for sweep in counted]))
        return held, offered

    def _require_overlap(self) -> None:
        """Stop if one group alone has found a large part of the posterior. All may then have missed another part."""
        starts = [group.z for group in self._sweeps[0]]
        seeds = self._tasks.seeds(f"{self._label}: each group")
        items = [([z], self._components, seed) for z, seed in zip(starts, seeds, strict=True)]
        own_mixtures = self._tasks.map(_fitted, items, Mixture)
        for z, own_mixture, others_mixture in zip(starts, own_mixtures, self._mixtures, strict=True):
            is_strange = own_mixture.logpdf(z) - others_mixture.logpdf(z) > STRANGE
            share = np.mean(is_strange)
            if share > MOST_STRANGERS:
                raise disagreement(f"{share:.0%} of one group lie where the others have none")


def evidence(held: list[Array], offered: list[Array]) -> tuple[float, Array]:
    """Estimate log Z, and each chain's pull on it, from each group's ratios ``[round, particle]`` (Bennett 1976).

    A ratio is the log of the density over the mixture's: at a place that a particle `held`, or at a draw of the mixture
    that a particle was `offered`.

    The density divided by Z is a normalised distribution, as the mixture is. Take a place from either distribution, and
    ask for the chance that it came from the other. The mean of that chance is the same for both, which fixes Z. Each
    chance lies between 0 and 1, so no rare draw can outweigh the rest, as one does in the mean of a poor mixture's
    weights.
    """
    all_held = np.concatenate(held).ravel()
    all_offered = np.concatenate(offered).ravel()

    def imbalance(log_evidence: float) -> float:
        return np.sum(expit(all_offered - log_evidence)) - np.sum(expit(log_evidence - all_held))

    # Find the log Z at which the two sums of chances are equal.
    seen = np.concatenate([all_held, all_offered[np.isfinite(all_offered)]])
    log_evidence = brentq(imbalance, seen.min() - EVIDENCE_REACH, seen.max() + EVIDENCE_REACH, maxiter=MOST_ITERATIONS)

    # A chain pulls by its part of the imbalance, over the slope with which log Z changes the imbalance.
    chances = expit(np.concatenate([all_offered - log_evidence, log_evidence - all_held]))
    slope = np.sum(chances * (1 - chances))
    imbalances_of_chains = []
    for group_held, group_offered in zip(held, offered, strict=True):
        differences = expit(group_offered - log_evidence) - expit(log_evidence - group_held)
        imbalances_of_chains.append(differences.sum(axis=0))
    pulls = interleaved(imbalances_of_chains)
    if slope < NO_OVERLAP:
        return log_evidence, np.ones(len(pulls))
    pulls /= slope

    # Where the two distributions hardly overlap, the few pulls that were seen are no guide. The variance is then raised
    # to what Bennett's formula gives for independent places.
    least_variance = 1 / slope - 2 / len(all_held)
    variance = pulls @ pulls
    if least_variance > variance:
        pulls *= np.sqrt(least_variance / variance)
    return log_evidence, pulls


def _places_of_others(sweep: list[Sweep], left_out: int) -> Array:
    """The scores of all groups after a `sweep`, but for the group that is `left_out`."""
    return np.concatenate([group.z for number, group in enumerate(sweep) if number != left_out])


def _memory(old: Array, new: Array) -> float:
    """The largest correlation between a column's `old` values and its `new` values."""
    old = old - old.mean(axis=0)
    new = new - new.mean(axis=0)
    correlations = np.mean(old * new, axis=0) / (old.std(axis=0) * new.std(axis=0) + ROUNDING**2)
    return float(np.max(correlations))


def _is_drifting(old: Array, new: Array) -> bool:
    """Whether a column's mean or width has changed by more than chance, as it does while a tail is still filling."""
    # Each particle's change of value tests the mean, and its change of distance from the centre tests the width.
    centre = old.mean(axis=0)
    changes = np.hstack([new - old, np.abs(new - centre) - np.abs(old - centre)])
    errors = changes.std(axis=0) / np.sqrt(len(changes)) + ROUNDING

    # The chance of a false drift is shared among both signs of all the tests.
    allowed_errors = stats.norm.isf(FALSE_DRIFT / 2 / len(errors))
    return bool(np.any(np.abs(changes.mean(axis=0)) > allowed_errors * errors))


def _missing_share(held: list[Array], offered: list[Array]) -> tuple[float, float]:
    """The share of the posterior that the mixture's draws have met and the particles lack, and its error.

    The mean weight of the mixture's draws is a noisy estimate of the evidence, but it owes nothing to the particles. A
    curved tail fills too slowly to show as a drift, and until it has filled, the particles' evidence is the lower one.
    """
    log_evidence_of_mixture, error = mean_weight(np.concatenate(offered).ravel())
    log_evidence_of_particles, _ = evidence(held, offered)
    return log_evidence_of_mixture - log_evidence_of_particles, error


# The functions below are tasks. Chains stay at β = 1, the end of a path from `Target.nothing` to their density. So the
# first column of the particles' `logs` is of no interest, and the others are the density's columns.


def _start(target: Target, density: Density, z: Array) -> Sweep:
    """Evaluate the `density` at one group's starting scores `z`, which makes sweep 0."""
    particles = placed(target, (Target.nothing, density), z, beta=np.array(1.0))
    no_rounds = np.empty((0, len(z)))
    return Sweep(z, particles.logs[:, 1:], no_rounds, no_rounds, particles.cost)


def _swept(target: Target, density: Density, last: Sweep, mixture: Mixture, seed: Seed) -> Sweep:
    """Do one group's next sweep, which ends when its particles have half forgotten the `last` sweep."""
    rng = np.random.default_rng(seed)
    logs = np.column_stack([target.nothing(last.z), last.columns])
    start = Particles(last.z, logs, beta=np.array(1.0), cost=np.array(0))

    particles = start
    held = []
    offered = []
    for _ in range(MOST_ROUNDS):
        result = one_round(target, (Target.nothing, density), particles, mixture, rng)
        particles = result.particles
        held.append(result.held)
        offered.append(result.offered)
        if has_half_forgotten(start, particles):
            break
    return Sweep(particles.z, particles.logs[:, 1:], np.array(held), np.array(offered), particles.cost)


def _fitted(_: Target, places: list[Array], components: int, seed: Seed) -> Mixture:
    """Fit a mixture to the particles' ``places[sweep][particle]``, and let it reach a little beyond them."""
    return Mixture.of(places, MOST_FITTED, np.random.default_rng(seed), components).continued()

"""The ending: the particles go on moving through the posterior, and their places are the draws.

Each particle is now a Markov chain, which advances in *sweeps* of several rounds of moves. The first half of the
sweeps is a sufficient *burn-in* once the particles forget their start within it, and in the second half
neither drift nor miss a tail. Each sweep after the burn-in gives one draw of each particle.

A group's moves are shaped by a mixture that is fitted to the *other* groups. So the mixture knows nothing of the
particles that it moves, and a mode that one group has lost is handed back to it. The draws are right whether the
mixture is good or poor. With a poor mixture they only take longer.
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
"""The chance that chains which have settled are taken to drift. That costs only another sweep."""
SIGNIFICANT = 3
"""So many errors make a rise of log Z real."""
MISSING = 0.01
"""The share of the posterior that the particles may seem to lack."""
ROUNDING = 1e-9
"""A density that varies by less is constant."""
FITTING_SWEEPS = (1, 3, 6, 12, 24, 48)
"""The mixtures are fitted anew after these sweeps of the burn-in."""
FITTED_SWEEPS, MOST_FITTED = 4, 8000
"""A mixture is fitted to the places after so many of the latest sweeps, and to at most so many points."""
STRANGE, STRANGERS = 15, 0.25
"""A place is strange to the other groups if their mixture is lower there than its own group's by the first number, in
the log. A group with a larger share of such places than the second number has found what all others have missed."""
NO_OVERLAP = 1e-6
"""With fewer places that could be of either kind, log Z is unknown, and gets a huge error."""
EVIDENCE_REACH, MOST_ITERATIONS = 50, 2000
"""log Z is sought within this distance of the ratios that were seen."""


class Sweep(NamedTuple):
    """One group after a sweep: its `z` and their `columns`, and `Round`'s ratios as ``[round, particle]``."""

    z: Array
    columns: Array
    held: Array
    offered: Array
    cost: Array


class Chains:
    """The chains through a `density`, from each group's places `starts`. Their `label` names them to the user.

    Their mixtures have at most so many `components`. One is best if the density is nearly Gaussian.
    """

    def __init__(
        self, tasks: Tasks, label: str, density: Density, starts: list[Array], components: int = MOST_COMPONENTS
    ) -> None:
        self._tasks, self._label, self.density, self._components = tasks, label, density, components
        self._sweeps = [tasks.map(_start, [(density, z) for z in starts], Sweep)]
        """``[sweep][group]``, from the start on."""
        self._burn_in: int | None = None
        """The number of sweeps that it took, once it has ended."""
        self._mixtures = self._fit()
        """They are fitted anew now and then, until the burn-in is known."""
        self._require_overlap()

    @property
    def has_burnt_in(self) -> bool:
        return self._burn_in is not None

    @property
    def lag(self) -> float:
        """A further error of log Z, if that was still rising late in the burn-in.

        It does so while a curved tail fills. The mixture's draws tell how much may still be missing, and that is taken
        to be no more than the last rise.
        """
        if self._burn_in is None:
            return 0.0
        earlier, earlier_pulls = evidence(*self._ratios_after(self._burn_in // 2, self._burn_in))
        later, later_pulls = evidence(*self._ratios_after(self._burn_in))
        if later - earlier < SIGNIFICANT * np.linalg.norm(later_pulls - earlier_pulls):
            return 0.0
        missing, error = _missing(*self._ratios_after(self._burn_in))
        return min(float(np.hypot(max(missing, 0), error)), later - earlier)

    def draws(self, effective: float = 0, count: float = 0) -> Draws:
        """At least `count` draws, with so many `effective` samples, unless the evaluations run out first.

        The error of log Z is then at most 1/√effective too.
        """
        with progress_bar(self._label, unit="sweeps") as bar:
            while True:
                if self._burn_in is not None:
                    draws = self._draws_after(self._burn_in)
                    reached = min(draws.effective(), draws.evidence_error() ** -2)
                    if self._tasks.is_spent or (reached >= effective and len(draws) >= count):
                        return draws
                    bar.set_postfix_str(f"{reached:.0f} effective samples", refresh=False)
                elif self._tasks.is_spent and len(self._sweeps) > 1:
                    return self._draws_after(len(self._sweeps) - 2)
                self._sweep()
                bar.update()

    def _sweep(self) -> None:
        if self._burn_in is None and len(self._sweeps) - 1 in FITTING_SWEEPS:
            self._mixtures = self._fit()
        seeds = self._tasks.seeds(self._label, len(self._sweeps))
        items = [(self.density, *own) for own in zip(self._sweeps[-1], self._mixtures, seeds, strict=True)]
        self._sweeps.append(self._tasks.map(_swept, items, Sweep))

        # See whether the first half of the sweeps will do as the burn-in.
        half = (len(self._sweeps) - 1) // 2
        if self._burn_in is None and half > 0:
            start, middle, end = (self._state(sweep) for sweep in (0, half, -1))
            has_settled = _memory(start, middle) < FORGOTTEN and not _is_drifting(middle, end)
            missing, error = _missing(*self._ratios_after(half))
            if has_settled and missing - error < MISSING:
                self._burn_in = half

    def _fit(self) -> list[Mixture]:
        """For each group, a mixture that is fitted to the other groups' places after the latest sweeps."""
        latest, items = self._sweeps[-FITTED_SWEEPS:], []
        for group, seed in enumerate(self._tasks.seeds(f"{self._label}: the others", len(self._sweeps))):
            others = [np.concatenate([own.z for k, own in enumerate(sweep) if k != group]) for sweep in latest]
            items.append((others, self._components, seed))
        return self._tasks.map(_fitted, items, Mixture)

    def _state(self, sweep: int) -> Array:
        """``[particle, column]``: the scores and the density after a sweep."""
        return np.vstack([np.column_stack([own.z, own.columns[:, 0]]) for own in self._sweeps[sweep]])

    def _draws_after(self, burn_in: int) -> Draws:
        counted = self._sweeps[burn_in + 1 :]
        z = np.concatenate([interleaved([own.z for own in sweep]) for sweep in counted])
        columns = np.concatenate([interleaved([own.columns for own in sweep]) for sweep in counted])
        log_evidence, pulls = evidence(*self._ratios_after(burn_in))
        chain = np.arange(len(z)) % len(pulls)
        return Draws(z, self._tasks.target.points(z), columns, np.zeros(len(z)), chain, log_evidence, pulls)

    def _ratios_after(self, first: int, last: int | None = None) -> tuple[list[Array], list[Array]]:
        """Each group's `held` and `offered` ratios, in the sweeps after the `first` and up to the `last`."""
        counted = self._sweeps[first + 1 : None if last is None else last + 1]
        held = [np.concatenate([sweep[k].held for sweep in counted]) for k in range(GROUPS)]
        offered = [np.concatenate([sweep[k].offered for sweep in counted]) for k in range(GROUPS)]
        return held, offered

    def _require_overlap(self) -> None:
        """Stop if one group alone has found a large part of the posterior. All may then have missed another part."""
        starts, seeds = [own.z for own in self._sweeps[0]], self._tasks.seeds(f"{self._label}: each group")
        items = [([z], self._components, seed) for z, seed in zip(starts, seeds, strict=True)]
        own_mixtures = self._tasks.map(_fitted, items, Mixture)
        for z, own, theirs in zip(starts, own_mixtures, self._mixtures, strict=True):
            share = np.mean(own.logpdf(z) - theirs.logpdf(z) > STRANGE)
            if share > STRANGERS:
                raise disagreement(f"{share:.0%} of one group lie where the others have none")


def evidence(held: list[Array], offered: list[Array]) -> tuple[float, Array]:
    """log Z and each chain's pull on it, from each group's ratios ``[round, particle]`` (Bennett 1976).

    Over Z, the density is a normalised distribution, as the mixture is. Take a place from either, and the chance that
    it came from the other. The mean of that chance is the same for both, which fixes Z. Each term lies between 0 and
    1, so no rare draw can outweigh the rest, as it does in the mean of a poor mixture's weights.
    """
    all_held, all_offered = (np.concatenate(ratios).ravel() for ratios in (held, offered))

    def imbalance(log_evidence: float) -> float:
        return np.sum(expit(all_offered - log_evidence)) - np.sum(expit(log_evidence - all_held))

    seen = np.concatenate([all_held, all_offered[np.isfinite(all_offered)]])
    log_evidence = brentq(imbalance, seen.min() - EVIDENCE_REACH, seen.max() + EVIDENCE_REACH, maxiter=MOST_ITERATIONS)

    # A chain pulls by its part of the imbalance, over the slope with which log Z changes the imbalance.
    chances = expit(np.concatenate([all_offered - log_evidence, log_evidence - all_held]))
    slope = np.sum(chances * (1 - chances))
    parts = [expit(new - log_evidence) - expit(log_evidence - old) for old, new in zip(held, offered, strict=True)]
    pulls = interleaved([part.sum(axis=0) for part in parts])
    if slope < NO_OVERLAP:
        return log_evidence, np.ones(len(pulls))
    pulls /= slope

    # Where the two hardly overlap, the few pulls that were seen are no guide. The error is then at least Bennett's.
    least_variance = 1 / slope - 2 / len(all_held)
    if least_variance > pulls @ pulls:
        pulls *= np.sqrt(least_variance / (pulls @ pulls))
    return log_evidence, pulls


def _memory(old: Array, new: Array) -> float:
    """The largest correlation between a column's `old` values and its `new` values."""
    old, new = old - old.mean(axis=0), new - new.mean(axis=0)
    return float(np.max(np.mean(old * new, axis=0) / (old.std(axis=0) * new.std(axis=0) + ROUNDING**2)))


def _is_drifting(old: Array, new: Array) -> bool:
    """Whether a column's mean or width has changed by more than chance, as it does while a tail is still filling."""
    centre = old.mean(axis=0)
    changes = np.hstack([new - old, np.abs(new - centre) - np.abs(old - centre)])
    errors = changes.std(axis=0) / np.sqrt(len(changes)) + ROUNDING
    return bool(np.any(np.abs(changes.mean(axis=0)) > stats.norm.isf(FALSE_DRIFT / 2 / len(errors)) * errors))


def _missing(held: list[Array], offered: list[Array]) -> tuple[float, float]:
    """The share of the posterior that the mixture's draws have met and the particles lack, and its error.

    The mean weight of those draws is a noisy evidence, but one that owes nothing to the particles. A curved tail fills
    too slowly to show as a drift, and until it has filled, the particles' evidence is the lower one.
    """
    of_draws, error = mean_weight(np.concatenate(offered).ravel())
    of_particles, _ = evidence(held, offered)
    return of_draws - of_particles, error


def _start(target: Target, density: Density, z: Array) -> Sweep:
    particles = placed(target, (Target.nothing, density), z, np.array(1.0))
    no_rounds = np.empty((0, len(z)))
    return Sweep(z, particles.logs[:, 1:], no_rounds, no_rounds, particles.cost)


def _swept(target: Target, density: Density, last: Sweep, mixture: Mixture, seed: Seed) -> Sweep:
    """One group's next sweep, which ends when its particles have half forgotten the `last` one."""
    rng = np.random.default_rng(seed)
    logs = np.column_stack([target.nothing(last.z), last.columns])
    start = particles = Particles(last.z, logs, np.array(1.0), np.array(0))
    held, offered = [], []
    for _ in range(MOST_ROUNDS):
        result = one_round(target, (Target.nothing, density), particles, mixture, rng)
        particles = result.particles
        held.append(result.held)
        offered.append(result.offered)
        if has_half_forgotten(start, particles):
            break
    return Sweep(particles.z, particles.logs[:, 1:], np.array(held), np.array(offered), particles.cost)


def _fitted(_: Target, places: list[Array], components: int, seed: Seed) -> Mixture:
    return Mixture.of(places, MOST_FITTED, np.random.default_rng(seed), components).continued()

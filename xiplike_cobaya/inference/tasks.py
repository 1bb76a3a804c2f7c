"""The tasks of one run on one posterior: shared among the cores, saved, and counted.

A task is a function of the posterior and of its own arguments, among which is its seed. So its result is the same on
any core, and a run that was killed replays its saved tasks and goes on.
"""

import zlib
from collections.abc import Callable, Sequence
from copy import copy
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from ..arrays import Array
from ..bars import progress_bar
from ..batches import chunks
from ..cache import digest
from ..model.likelihood import REVISION
from .progress import Progress
from .record import changed_values
from .smc.target import Density, Target
from .workers import Workers

Result = TypeVar("Result", bound=tuple)
Seed = tuple[int, ...]

GROUPS = 4
"""The independent groups of particles."""
BLOCK, QUICK_BLOCK = 25, 500
"""The rows that one task evaluates: of a density that may be slow, and of one that takes batches."""
QUICK = (Target.rough, Target.remainder)
BLOCKS_A_SAVE = 16
WITNESSES, EXACT_WITNESSES = 200, 4
"""The draws at which the rough and the exact posterior are compared with their saved values."""


class Values(NamedTuple):
    values: Array
    cost: Array


class Tasks:
    """Those on the posterior that the `workers` hold under a `name`. They may take `most` evaluations in all."""

    def __init__(self, workers: Workers, name: str, progress: Progress, seed: int, most: int) -> None:
        self.target, self.cores = workers.targets[name], workers.count
        self._workers, self._name, self._progress, self._seed, self._most = workers, name, progress, seed, most
        self._is_straight = False
        self._derived, self._costs = list[str](), list[int]()  # which the straightened tasks share

    def straightened(self) -> Self:
        """Further tasks of the same run, on the `Target.straightened`."""
        other = copy(self)
        other.target, other._is_straight = self.target.straightened, True
        return other

    @property
    def cost(self) -> int:
        """The evaluations so far."""
        return sum(self._costs)

    @property
    def is_spent(self) -> bool:
        return self.cost >= self._most

    def seeds(self, label: str, number: int = 0) -> list[Seed]:
        """One for each group, in the step of this `number` of the work with this `label`."""
        return [(self._seed, zlib.crc32(label.encode()), number, group) for group in range(GROUPS)]

    def map(self, task: Callable[..., Result], items: Sequence[tuple], kind: type[Result]) -> list[Result]:
        """``task(target, *item)`` for each item, unless it was saved. A result is a `kind` of arrays.

        If it has a `cost`, that counts towards the evaluations.
        """
        if self._is_straight:
            task, items = _on_straightened, [(task, *item) for item in items]
        keys = [digest(self._name, REVISION, self._derived, _named([task, item])) for item in items]
        results = [self._progress.load(key) for key in keys]
        missing = [k for k, result in enumerate(results) if result is None]
        computed = self._workers.map(task, self._name, [items[k] for k in missing]) if missing else []
        for k, result in zip(missing, computed, strict=True):
            results[k] = [np.asarray(part) for part in result]  # as when it is read, since later keys hash it
            self._progress.save(keys[k], result)
        found: list[Any] = [kind(*arrays) for arrays in results if arrays is not None]
        self._costs.append(sum(int(getattr(result, "cost", 0)) for result in found))
        return found

    def evaluate(self, density: Density, z: Array, label: str | None = None) -> Array:
        """A `density` at the scores `z`. With a `label`, it shows a progress bar."""
        size = QUICK_BLOCK if any(density is quick for quick in QUICK) else BLOCK
        blocks, parts = [(density, z[rows]) for rows in chunks(len(z), size)], []
        with progress_bar(label, total=len(z), unit="draws") as bar:
            for some in chunks(len(blocks), max(BLOCKS_A_SAVE, 2 * self.cores)):
                results = self.map(_evaluated, blocks[some], Values)
                parts += [result.values for result in results]
                bar.update(sum(len(result.values) for result in results))
        return np.concatenate(parts)

    def require_same_start(self) -> None:
        """Refuse the saved tasks of another posterior, as far as draws of the prior tell.

        This and `require_same_bulk` catch the changes that a `Record` cannot see, such as those to an imported module.
        """
        z = np.random.default_rng(0).standard_normal((WITNESSES, self.target.size))
        self._require_as_saved("start", z, lambda: self.target.rough(z))

    def require_same_bulk(self, z: Array) -> None:
        """The same at the posterior's draws `z`. Later tasks also depend on the derived parameters found there."""
        if self._progress.folder is None:
            return
        z, few = z[:WITNESSES], z[:EXACT_WITNESSES]
        table = self.target.table(self.target.points(z), gaussian=True, rough=True, derive=True)
        self._require_as_saved("rough", z, lambda: table[:, 0])
        self._require_as_saved("exact", few, lambda: self.target.exact(few))
        derived = self.target.split(table)[1].astype(np.float32)
        self._derived.append(digest(self.target.derived, self._progress.record.derived, derived))

    def _require_as_saved(self, label: str, z: Array, compute: Callable[[], Array]) -> None:
        if self._progress.folder is None:
            return
        key, now = digest(self._name, REVISION, label, z), compute()
        saved = self._progress.load(key)
        if saved is None:
            self._progress.save(key, [now])
        elif changes := changed_values(now, saved[0], self.target.tolerance):
            raise self._progress.refusal(changes)


def _on_straightened(target: Target, task: Callable[..., Any], *item: Any) -> Any:
    return task(target.straightened, *item)


def _evaluated(target: Target, density: Density, z: Array) -> Values:
    return Values(density(target, z), np.array(len(z)))


def _named(argument: Any) -> Any:
    """With each function's name in its place."""
    if isinstance(argument, list | tuple):
        return [_named(part) for part in argument]
    return argument.__name__ if callable(argument) else argument

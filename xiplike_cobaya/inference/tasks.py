"""The tasks of one run on one posterior, which are shared among the cores, saved, and counted.

A *task* is a function of the posterior and of its own arguments, among which is its seed. So its result is the same on
any core, and a run that was killed reads the results of its saved tasks and goes on.

A result is saved under a hash of the task's name and its arguments. So a run that was begun before a task or a density
was renamed has to do that work again.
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
"""The number of independent groups of particles."""
BLOCK = 25
"""One task evaluates so many rows of a density that may be slow."""
QUICK_BLOCK = 500
"""One task evaluates so many rows of a quick density."""
QUICK_DENSITIES = (Target.rough, Target.remainder)
"""The densities that are quick, since they take batches."""
BLOCKS_PER_SAVE = 16
"""A long evaluation is saved after so many blocks, or after two blocks for each core if that is more."""
WITNESSES = 200
"""The rough posterior is compared with its saved values at so many draws."""
EXACT_WITNESSES = 4
"""The exact posterior is compared with its saved values at so many draws."""


class Values(NamedTuple):
    """A density's `values` at one block of rows."""

    values: Array
    cost: Array


class Tasks:
    """The tasks on the posterior that the `workers` hold under a `name`. They may take `most` evaluations in all."""

    def __init__(self, workers: Workers, name: str, progress: Progress, seed: int, most: int) -> None:
        self.target = workers.targets[name]
        self._workers = workers
        self._name = name
        self._progress = progress
        self._seed = seed
        self._most_evaluations = most
        self._is_straight = False

        # These two are lists so that a `straightened` copy shares them.
        self._derived_fingerprints: list[str] = []
        self._costs: list[float] = []

    def straightened(self) -> Self:
        """Further tasks of the same run, which work on the `Target.straightened`."""
        straight = copy(self)
        straight.target = self.target.straightened
        straight._is_straight = True
        return straight

    @property
    def cost(self) -> int:
        """The number of evaluations so far, each at its price."""
        return round(sum(self._costs))

    @property
    def is_spent(self) -> bool:
        """Whether the run has used all the evaluations that it may take."""
        return self.cost >= self._most_evaluations

    def seeds(self, label: str, number: int = 0) -> list[Seed]:
        """A seed for each group, in the step of this `number` of the work with this `label`."""
        label_number = zlib.crc32(label.encode())
        return [(self._seed, label_number, number, group) for group in range(GROUPS)]

    def map(
        self, task: Callable[..., Result], items: Sequence[tuple], kind: type[Result], price: float = 1
    ) -> list[Result]:
        """Compute ``task(target, *item)`` for each item, or read the result if it was saved.

        A result is a named tuple of arrays, of the class `kind`. Its `cost`, if it has one, is a number of
        evaluations. Each evaluation counts towards the run's limit by the `price`.
        """
        if self._is_straight:
            # The workers hold only the usual target, so the task is wrapped in one that straightens it.
            items = [(task, *item) for item in items]
            task = _on_straightened

        # Read the results that were saved.
        keys = [digest(self._name, REVISION, self._derived_fingerprints, _named([task, item])) for item in items]
        arrays_of_results = [self._progress.load(key) for key in keys]

        # Compute and save the others. They are made into plain arrays, as if read, since later keys may hash them.
        missing = [k for k, arrays in enumerate(arrays_of_results) if arrays is None]
        if missing:
            computed = self._workers.map(task, self._name, [items[k] for k in missing])
            for k, result in zip(missing, computed, strict=True):
                arrays_of_results[k] = [np.asarray(part) for part in result]
                self._progress.save(keys[k], result)

        results: list[Any] = [kind(*arrays) for arrays in arrays_of_results if arrays is not None]
        self._costs.append(price * sum(int(getattr(result, "cost", 0)) for result in results))
        return results

    def run(self, task: Callable[..., Result], item: tuple, kind: type[Result]) -> Result:
        """Do as `map` does, for a single `item`."""
        return self.map(task, [item], kind)[0]

    def evaluate(self, density: Density, z: Array, label: str | None = None) -> Array:
        """Evaluate a `density` at the scores `z`, with a task for each block of rows. A `label` gets a progress bar."""
        block_size = QUICK_BLOCK if density in QUICK_DENSITIES else BLOCK
        blocks = [(density, z[rows]) for rows in chunks(len(z), block_size)]
        blocks_per_save = max(BLOCKS_PER_SAVE, 2 * self._workers.count)

        values = []
        with progress_bar(label, total=len(z), unit="draws") as bar:
            for chunk in chunks(len(blocks), blocks_per_save):
                results = self.map(_evaluated, blocks[chunk], Values)
                values += [result.values for result in results]
                bar.update(sum(len(result.values) for result in results))
        return np.concatenate(values)

    def require_same_start(self) -> None:
        """Refuse the saved tasks if the posterior's values at some draws of the prior have changed since.

        This and `require_same_bulk` catch the changes that a `Record` cannot see, such as those to an imported module.
        """
        if self._progress.folder is None:
            return
        z = np.random.default_rng(0).standard_normal((WITNESSES, self.target.size))
        self._require_as_saved("start", z, self.target.rough(z))

    def require_same_bulk(self, z: Array) -> None:
        """Refuse the saved tasks if the posterior's values at some of its own draws `z` have changed since.

        The derived parameters may change. Their values at the draws enter the keys of all later tasks, so that those
        tasks are then done again.
        """
        if self._progress.folder is None:
            return
        witnesses = z[:WITNESSES]
        table = self.target.table(self.target.points(witnesses), gaussian=True, rough=True, derive=True)
        self._require_as_saved("rough", witnesses, table[:, 0])
        exact_witnesses = z[:EXACT_WITNESSES]
        self._require_as_saved("exact", exact_witnesses, self.target.exact(exact_witnesses))

        _, derived = self.target.split(table)
        fingerprint = digest(self.target.derived, self._progress.record.derived, derived.astype(np.float32))
        self._derived_fingerprints.append(fingerprint)

    def _require_as_saved(self, label: str, z: Array, values: Array) -> None:
        """Compare the posterior's `values` at the scores `z` with the saved ones, or save them if there are none."""
        key = digest(self._name, REVISION, label, z)
        saved = self._progress.load(key)
        if saved is None:
            self._progress.save(key, [values])
            return
        changes = changed_values(values, saved[0], self.target.tolerance)
        if changes:
            raise self._progress.refusal(changes)


def _on_straightened(target: Target, task: Callable[..., Any], *item: Any) -> Any:
    return task(target.straightened, *item)


def _evaluated(target: Target, density: Density, z: Array) -> Values:
    return Values(density(target, z), cost=np.array(len(z)))


def _named(argument: Any) -> Any:
    """Put each function's name in its place, however deep in the `argument`, so that the argument can be hashed."""
    if isinstance(argument, list | tuple):
        return [_named(part) for part in argument]
    return argument.__name__ if callable(argument) else argument

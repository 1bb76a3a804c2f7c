"""The true theory at the training points: on all cores or MPI ranks, and saved as it comes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Self

import numpy as np
from joblib import Parallel, delayed

from ...arrays import Array
from ...bars import progress_bar
from ...batches import chunks
from ...cache import Location, cached, claimed
from ...errors import CosmologyError
from ...threads import own_cores, single_threaded
from ..lightcone import FINE, CoarseGrid, LightCone
from ..matter import Recipe, Transfer
from ..parameters import TRANSFER
from .emulator import Subject


@dataclass(frozen=True, eq=False)
class TrainingSet:
    """Training points: the flattened light cones ``logs[n, output]`` at the positions ``x[n, d]``.

    ``groups[n]`` is the number of each point's group. The points of one group share a Boltzmann solution.
    """

    x: Array
    logs: Array
    groups: Array

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, kept: Array) -> Self:
        return type(self)(self.x[kept], self.logs[kept], self.groups[kept])

    def at_each(self, function: Callable[[LightCone], Array], subject: Subject) -> Array:
        """What a `function` of light cones gives for each training point. The points are on the `subject`'s grid."""
        return np.concatenate([function(self._light_cones(rows, subject)) for rows in chunks(len(self))])

    def on_grid_of(self, subject: Subject) -> Self:
        """These training points, which are on the finest grid, moved to the grid of the `subject`."""
        grid = subject.grid
        if not isinstance(grid, CoarseGrid) or len(self) == 0:
            return self
        fine_subject = replace(subject, grid=FINE)
        pieces = [subject.flatten(grid.coarsened(self._light_cones(rows, fine_subject))) for rows in chunks(len(self))]
        return replace(self, logs=np.concatenate(pieces, dtype=np.float32))

    @classmethod
    def joined(cls, sets: Sequence[Self]) -> Self:
        """All the points of several `sets`. Their groups get new numbers, and so stay apart."""
        sets = [points for points in sets if len(points)]
        if not sets:
            return cls(np.empty(0), np.empty(0), np.empty(0))

        groups = []
        n_groups = 0
        for points in sets:
            groups.append(points.groups + n_groups)
            n_groups += points.groups.max() + 1
        x = np.concatenate([points.x for points in sets])
        logs = np.concatenate([points.logs for points in sets])
        return cls(x, logs, np.concatenate(groups))

    def _light_cones(self, rows: slice, subject: Subject) -> LightCone:
        return subject.at(self.x[rows], self.logs[rows])


def evaluate(subject: Subject, groups: Sequence[Array], cache: Location, label: str) -> TrainingSet:
    """The true theory on the finest grid, at each of the `groups` of coordinates ``x[member, d]``.

    Points that cannot be computed are left out. The `label` is shown beside the progress bar. Each group is a cache
    entry, through which MPI ranks share the work.
    """
    subject = replace(subject, grid=FINE)
    groups = [subject.domain.without_hints(group) for group in groups]

    # Compute the groups that no other rank has claimed.
    results = []
    with progress_bar(label, total=len(groups), unit="cosmologies") as progress:
        for result in _claim_each(subject, groups, cache):
            results.append(result)
            progress.update()

    # Read the other groups, once their ranks have finished them.
    sets = []
    for positions, result in zip(groups, results, strict=True):
        if result is None:
            result = cached(TrainingSet, _compute, (subject, positions), cache, quiet=True)
        sets.append(result)
    return TrainingSet.joined(sets)


def _claim_each(subject: Subject, groups: Sequence[Array], cache: Location) -> Iterator[TrainingSet | None]:
    """The training points of each group in turn, or None for a group that another rank is computing.

    The work is done in other processes, since CAMB is not thread-safe. Without CAMB they are not worth starting.
    """
    workers = min(own_cores(), len(groups)) if subject.recipe.transfer == "camb" else 1
    tasks = (delayed(claimed)(TrainingSet, _compute, (subject, positions), cache, quiet=True) for positions in groups)
    return Parallel(workers, return_as="generator", batch_size=1)(tasks)


def _compute(subject: Subject, positions: Array) -> TrainingSet:
    """The true theory at the ``positions[member, d]`` of one group.

    A member that fails is left out, and the emulator then leaves its place to the true theory.
    """
    members, logs = [], []
    with single_threaded(), suppress(CosmologyError):
        shared = subject.domain.parameters(positions[0])
        slow = tuple((name, value) for name, value in shared.items() if name in TRANSFER)
        transfer = _transfer(subject.recipe, slow)
        for member, position in enumerate(positions):
            with suppress(CosmologyError):
                cone = transfer.light_cone(subject.domain.parameters(position), subject.ell, subject.power)
                logs.append(subject.flatten(cone))
                members.append(member)
    return TrainingSet(positions[members], np.array(logs, dtype=np.float32), np.zeros(len(members), dtype=int))


@lru_cache(1)
def _transfer(recipe: Recipe, slow: tuple[tuple[str, float], ...]) -> Transfer:
    """The Boltzmann solution of a group. The last is kept, since it serves all groups if no slow parameter varies."""
    return Transfer(recipe, dict(slow))

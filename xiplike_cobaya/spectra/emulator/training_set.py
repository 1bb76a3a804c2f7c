"""The true theory at the training points: on all cores or MPI ranks, and saved as it comes."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, fields, replace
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
    """The flattened light cones ``logs[n]`` at the positions ``x[n]``. Those of one of `groups` share a solution."""

    x: Array
    logs: Array
    groups: Array

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, kept: Array) -> Self:
        return type(self)(self.x[kept], self.logs[kept], self.groups[kept])

    def at_each(self, function: Callable[[LightCone], Array], subject: Subject) -> Array:
        """`function` of the light cones."""
        return np.concatenate([function(subject.at(self.x[rows], self.logs[rows])) for rows in chunks(len(self))])

    def on_grid_of(self, subject: Subject) -> Self:
        """These light cones of the finest grid, on that of `subject`."""
        if not (isinstance(grid := subject.grid, CoarseGrid) and len(self)):
            return self
        fine = replace(subject, grid=FINE)
        parts = [subject.flatten(grid.coarsened(fine.at(self.x[rows], self.logs[rows]))) for rows in chunks(len(self))]
        return replace(self, logs=np.concatenate(parts, dtype=np.float32))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """All the `parts`, whose groups stay apart."""
        parts = [part for part in parts if len(part)]
        starts = np.cumsum([0, *(part.groups.max() + 1 for part in parts)])
        shifted = [cls(part.x, part.logs, part.groups + start) for part, start in zip(parts, starts, strict=False)]
        return cls(*(np.concatenate([getattr(part, f.name) for part in shifted] or [[]]) for f in fields(cls)))


def evaluate(subject: Subject, groups: Sequence[Array], cache: Location, label: str) -> TrainingSet:
    """The theory on the finest grid at each group of positions ``x[member, d]``, less those that it cannot compute.

    Each group is a cache entry. MPI ranks take the ones that no other has claimed, and then read the rest.
    """
    subject = replace(subject, grid=FINE)
    groups = [x[:, : len(subject.domain.names)] for x in groups]  # without the hints that may follow a position
    with progress_bar(label, total=len(groups), unit="cosmologies") as progress:
        parts = []
        for part in _claim_each(subject, groups, cache):
            parts.append(part)
            progress.update()
    for k in (k for k, part in enumerate(parts) if part is None):
        parts[k] = cached(TrainingSet, _compute, (subject, groups[k]), cache, quiet=True)
    return TrainingSet.joined([part for part in parts if part is not None])


def _claim_each(subject: Subject, groups: Sequence[Array], cache: Location) -> Iterator[TrainingSet | None]:
    """In worker processes, since CAMB is not thread-safe. Without CAMB they are not worth starting."""
    workers = min(own_cores(), len(groups)) if subject.recipe.transfer == "camb" else 1
    tasks = (delayed(claimed)(TrainingSet, _compute, (subject, x), cache, quiet=True) for x in groups)
    return Parallel(workers, return_as="generator", batch_size=1)(tasks)


def _compute(subject: Subject, x: Array) -> TrainingSet:
    found = {}
    with single_threaded(), suppress(CosmologyError):  # the emulator then leaves that place to the true theory
        transfer = _transfer(
            subject.recipe, tuple((n, v) for n, v in subject.domain.parameters(x[0]).items() if n in TRANSFER)
        )
        for member, position in enumerate(x):
            with suppress(CosmologyError):
                cone = transfer.light_cone(subject.domain.parameters(position), subject.ell, subject.power)
                found[member] = subject.flatten(cone)
    return TrainingSet(
        x[list(found)], np.array(list(found.values()), dtype=np.float32), np.zeros(len(found), dtype=int)
    )


@lru_cache(1)
def _transfer(recipe: Recipe, slow: tuple[tuple[str, float], ...]) -> Transfer:
    """If no slow parameter varies, one solution serves all groups."""
    return Transfer(recipe, dict(slow))

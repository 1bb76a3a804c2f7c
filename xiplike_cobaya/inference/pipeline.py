"""The one way from the sampled parameters to each likelihood's log L:

    parameters → background → matter power → tracers → spectra → likelihoods

The theory gives the background and the matter power for many rows at once. The run's other components are `Step`s, in
an order in which each comes after those that it needs. Steps that take batches come first, and then each row goes
through the rest.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import numpy as np

from ..analysis.theory import Theory
from ..arrays import Array
from ..batches import Rejections, Values, select
from ..errors import CosmologyError
from ..model.likelihood import Signal
from .batch import Batch, Call
from .dataset import Dataset
from .outcome import Outcome


class Step(Protocol):
    """A likelihood, or a theory that the pipeline's own does not replace."""

    @property
    def is_batched(self) -> bool:
        """Whether it takes many rows at once. If not, it gets one `Row` at a time."""

    @property
    def is_cheap(self) -> bool:
        """Whether a row takes microseconds, as in a batch or in a plain function of the parameters."""

    @property
    def is_theory(self) -> bool: ...

    def __call__(self, batch: Batch) -> None:
        """Put its results into the `batch` and into its call's outcome. A `CosmologyError` rejects rows."""


@dataclass(frozen=True, eq=False)
class Pipeline:
    """The `Engine` of a run with the likelihoods `names`, of which some are `datasets`.

    `inputs` turns points into all the run's parameters, and `derived` gives its derived ones. The `theory` gives light
    cones only if the steps `need_power`. Each of the `readers` gives one dataset's signal, once the theories have run.
    Without `rejections` its calls are mere trials.
    """

    names: Sequence[str]
    inputs: Callable[[Array], Values]
    derived: Callable[[Array, Outcome], Mapping[str, Array]]
    theory: Theory | None
    need_power: bool
    steps: Sequence[Step]
    datasets: Mapping[str, Dataset] = field(default_factory=dict)
    readers: Mapping[str, Callable[[Batch], Signal]] = field(default_factory=dict)
    has_other_terms: bool = True
    rejections: Rejections | None = None

    @property
    def is_batched(self) -> bool:
        return all(step.is_cheap for step in self.steps)

    def __call__(self, points: Array, *, gaussian: bool = False, rough: bool = False, derive: bool = False) -> Outcome:
        call = self._call(points, gaussian, rough)
        together = [step for step in self.steps if step.is_batched]
        one_by_one = [step for step in self.steps if not step.is_batched]
        with np.errstate(all="ignore"):  # an absurd point overflows, and is rejected for its result
            for batch in self.batches(call):
                for step in together:
                    batch = _survivors(step, batch)
                for row in batch.each_row() if one_by_one else ():
                    _take_through(one_by_one, row)
        for loglike in call.outcome.loglikes.values():
            loglike[np.isnan(loglike)] = -np.inf
        if derive:
            call.outcome.outputs.update(self.derived(points, call.outcome))
        return call.outcome

    def signals(self, point: Array) -> dict[str, Signal]:
        for batch in self.batches(self._call(point[None], False, False)):
            for row in batch.each_row():
                for step in self.steps:
                    if step.is_theory:
                        step(row)
                return {name: read(row) for name, read in self.readers.items()}
        raise CosmologyError("the point is rejected")

    def with_values(self, values: Mapping[str, Array]) -> Self:
        changed = {name: self.datasets[name].with_values(own) for name, own in values.items()}
        return replace(self, datasets={**self.datasets, **changed})

    def batches(self, call: Call) -> Iterator[Batch]:
        """The rows that the theory can compute, in groups that share a way to their light cone."""
        rows = _finite_rows(call)
        if self.theory is not None and self.need_power:
            groups = self.theory.light_cones(call.inputs, rows, call.reject, rough=call.rough)
        else:
            groups = iter([(rows, None)] if len(rows) else [])
        for group, cone in groups:
            batch = Batch(select(call.inputs, group), call, group, cone)
            if cone is not None:
                batch.derive(cone.derived)
            if self.theory is not None and (self.theory.needs_background or cone is None):
                batch = _survivors(_derive_from_background, batch)
            yield batch

    def _call(self, points: Array, gaussian: bool, rough: bool) -> Call:
        outcome = Outcome.rejected(len(points), self.names, self.datasets)
        return Call(self.inputs(points), self.theory, self.datasets, gaussian, rough, outcome, self.rejections)


def _finite_rows(call: Call) -> Array:
    """The others are rejected."""
    is_finite = np.ones(call.outcome.size, bool)
    for value in call.inputs.values():
        if np.ndim(value) and value.dtype == float:
            is_finite &= np.isfinite(value)
    if not is_finite.all():
        call.report(np.flatnonzero(~is_finite), CosmologyError("a parameter is NaN or infinite"))
    return np.flatnonzero(is_finite)


def _derive_from_background(batch: Batch) -> None:
    assert batch.call.theory is not None
    batch.derive(batch.expansion.derived(batch.call.theory.asked_for))


def _survivors(step: Callable[[Batch], None], batch: Batch) -> Batch:
    """Take a `batch` through a `step`, and try again without any rows that the step rejects."""
    while len(batch.rows):
        try:
            step(batch)
            break
        except CosmologyError as error:
            failed = np.broadcast_to(error.rows, batch.rows.shape)
            batch.call.reject(batch.rows[failed], error)
            batch = batch.part(np.flatnonzero(~failed))
    return batch


def _take_through(steps: Sequence[Step], row: Batch) -> None:
    try:
        for step in steps:
            step(row)
    except CosmologyError as error:
        row.call.reject(row.rows, error)

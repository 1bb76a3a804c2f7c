"""The one way from the sampled parameters to each likelihood's log L:

    parameters → background → matter power → tracers → spectra → likelihoods

The theory gives the background and the matter power for many rows at once. The run's other components are `Step`s, in
an order in which each step comes after the steps that it needs. The steps that take batches come first. Then each row
goes alone through the remaining steps.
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
    """A likelihood, or a theory whose work the pipeline's own theory does not do."""

    @property
    def is_batched(self) -> bool:
        """Whether the step takes many rows at once. If not, it gets one `Row` at a time."""

    @property
    def is_cheap(self) -> bool:
        """Whether a row takes microseconds, as in a batch or in a plain function of the parameters."""

    @property
    def is_theory(self) -> bool:
        """Whether the step is a theory, and not a likelihood."""

    def __call__(self, batch: Batch) -> None:
        """Put the step's results into the `batch` and into its call's outcome. A `CosmologyError` rejects rows."""


@dataclass(frozen=True, eq=False)
class Pipeline:
    """The `Engine` of a run with the likelihoods `names`, of which some are `datasets`.

    - `inputs` turns points into all the run's input parameters, and `derived` gives the run's derived parameters.
    - The `theory` computes light cones only if the `steps` `need_power`, which means the matter power.
    - Each of the `readers` gives one dataset's signal, once the theories have run.
    - `rejections` counts the rows that fail. Without it, the pipeline's calls are mere trials.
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
        call = self._new_call(points, gaussian=gaussian, rough=rough)
        batch_steps = [step for step in self.steps if step.is_batched]
        row_steps = [step for step in self.steps if not step.is_batched]

        # Each step writes its results into the call's outcome.
        with np.errstate(all="ignore"):  # an absurd point overflows, and is rejected for its result
            for batch in self.batches(call):
                for step in batch_steps:
                    batch = _survivors(step, batch)
                if row_steps:
                    for row in batch.each_row():
                        _take_through(row_steps, row)

        # A likelihood that gives NaN excludes the point.
        for loglike in call.outcome.loglikes.values():
            loglike[np.isnan(loglike)] = -np.inf
        if derive:
            call.outcome.outputs.update(self.derived(points, call.outcome))
        return call.outcome

    def signals(self, point: Array) -> dict[str, Signal]:
        call = self._new_call(point[None], gaussian=False, rough=False)

        # These loops find one row, or no row if the point is rejected.
        for batch in self.batches(call):
            for row in batch.each_row():
                for step in self.steps:
                    if step.is_theory:
                        step(row)
                return {name: read(row) for name, read in self.readers.items()}
        raise CosmologyError("the point is rejected")

    def with_values(self, values: Mapping[str, Array]) -> Self:
        changed = {name: self.datasets[name].with_values(measured) for name, measured in values.items()}
        return replace(self, datasets={**self.datasets, **changed})

    def batches(self, call: Call) -> Iterator[Batch]:
        """The rows of a `call` that the theory can compute, with the parameters that the theory derives.

        The rows of one batch get their light cones in the same way, such as from the emulator.
        """
        rows = _finite_rows(call)
        if self.theory is not None and self.need_power:
            groups = self.theory.light_cones(call.inputs, rows, call.reject, rough=call.rough)
        elif len(rows):
            groups = iter([(rows, None)])
        else:
            return

        for group_rows, cone in groups:
            batch = Batch(select(call.inputs, group_rows), call, group_rows, cone)
            if cone is not None:
                batch.derive(cone.derived)
            if self.theory is not None and (self.theory.needs_background or cone is None):
                batch = _survivors(_derive_from_background, batch)
            yield batch

    def _new_call(self, points: Array, *, gaussian: bool, rough: bool) -> Call:
        outcome = Outcome.rejected(len(points), self.names, self.datasets)
        return Call(self.inputs(points), self.theory, self.datasets, gaussian, rough, outcome, self.rejections)


def _finite_rows(call: Call) -> Array:
    """The rows of a `call` whose parameters are all finite. The other rows are rejected."""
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
    """Take a `batch` through a `step`, and return the rows that survive.

    If the step rejects some rows, it is tried again without them.
    """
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
    """Take one `row` through the `steps`, until a step rejects it."""
    try:
        for step in steps:
            step(row)
    except CosmologyError as error:
        row.call.reject(row.rows, error)

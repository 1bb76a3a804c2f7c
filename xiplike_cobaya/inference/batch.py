"""Rows on their way through a `Pipeline`: their parameters, and what the theory has predicted for them.

A *row* is one point in parameter space. Three classes hold rows, from the most to the fewest:

- A `Call` holds all the rows that the pipeline was given at once, and the place for their results.
- A `Batch` holds the rows of a call that are computed together.
- A `Row` is one row of a batch, for a step that cannot take many.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..analysis.theory import Theory
from ..arrays import Array
from ..batches import Rejections, Values, select
from ..errors import CosmologyError
from ..spectra.expansion import Expansion
from ..spectra.galaxies import Spectra
from ..spectra.lightcone import LightCone
from .dataset import Comparison, Dataset
from .outcome import Outcome


@dataclass(frozen=True, eq=False)
class Call:
    """One call of a pipeline: the run's `inputs` at all the rows, how to evaluate them, and the `outcome` to fill in.

    With `gaussian`, −χ²/2 stands in for a slower density. With `rough`, an emulator answers even where it is not sure.
    The `rejections` count the rows that fail.

    Our likelihoods find their `datasets` here, so posteriors of different data can share the same components.
    """

    inputs: Values
    theory: Theory | None
    datasets: Mapping[str, Dataset]
    gaussian: bool
    rough: bool
    outcome: Outcome
    rejections: Rejections | None

    @property
    def is_trial(self) -> bool:
        """Whether the rows are mere trials, and not points of the run. A trial's failure is not counted or fatal."""
        return self.rejections is None

    def reject(self, rows: Any, error: Exception) -> None:
        """Count the `rows` that failed with this `error`, and drop any results that they already have."""
        self.report(rows, error)
        self.outcome.forget(rows)

    def report(self, rows: Any, error: Exception) -> None:
        """Count the `rows` that failed with this `error`. The first of them is the example that the log may show."""
        if self.rejections is not None:
            varying = {name: value for name, value in self.inputs.items() if np.ndim(value)}
            first_row = np.ravel(rows)[0]
            self.rejections.add(select(varying, first_row), error, np.size(rows))


class Batch(dict[str, Any]):
    """The parameters of some `rows` of a `call`, by name. Each step adds the parameters that it derives.

    A value is an array over the rows, or one number that all the rows share. `cone` is the rows' light cone, or None if
    the run needs no matter power.
    """

    is_single = False

    def __init__(self, values: Values | Iterable[tuple], call: Call, rows: Any, cone: LightCone | None) -> None:
        super().__init__(values)
        self.call = call
        self.rows = rows
        self._cone = cone
        self.kept: dict[Any, Any] = {}
        """Results that are kept because several steps may ask for them."""

    @property
    def cone(self) -> LightCone | None:
        return self._cone

    @cached_property
    def expansion(self) -> Expansion:
        assert self.call.theory is not None
        return self.call.theory.expansion(self)

    def background(self, function: str, z: ArrayLike) -> Array:
        """``values[row, z]`` of the `expansion`'s method with the name `function`, at the redshifts `z`."""
        key = function, np.asarray(z, dtype=float).tobytes()
        if key not in self.kept:
            values = getattr(self.expansion, function)(z)
            self.kept[key] = self.for_each_row(values, 1)
        return self.kept[key]

    def compare(self, name: str, dataset: Dataset, spectra: Spectra, values: Values) -> Comparison:
        """Compare the `dataset` of the likelihood `name` with the `spectra` of these rows.

        A row at which the density fails is rejected, and has a log L of −∞.
        """
        # The mean and χ² come for all the rows at once, and are often all that is needed.
        comparison = dataset.compare_quickly(spectra, values, batch=not self.is_single)
        self.call.outcome.means[name][self.rows] = comparison.mean
        if self.call.gaussian or dataset.is_batched:
            return comparison

        # A density takes one point at a time.
        if self.is_single:
            loglike = dataset.density(dataset.signal(spectra, values, mean=comparison.mean))
            return comparison._replace(loglike=loglike)
        loglikes = np.full(len(self.rows), -np.inf)
        rows_share_spectra = spectra.e_modes.ndim <= 3  # the axes of one point are [node, i, j]
        for k, mean in enumerate(self.for_each_row(comparison.mean, 1)):
            row_spectra = spectra if rows_share_spectra else spectra.at(k)
            try:
                loglikes[k] = dataset.density(dataset.signal(row_spectra, select(values, k), mean=mean))
            except CosmologyError as error:
                self.call.reject(self.rows[k], error)
        return comparison._replace(loglike=loglikes)

    def for_each_row(self, result: Array, ndim: int) -> Array:
        """Give a `result` the rows' axis in front, even if all the rows share it. For one point it has `ndim` axes."""
        if self.is_single:
            return result
        return np.broadcast_to(result, (len(self.rows), *result.shape[-ndim:]))

    def derive(self, outputs: Values) -> None:
        """Take note of parameters that a step has computed. Later steps still see any input of the same name."""
        self.call.outcome.keep_outputs(self.rows, outputs)
        for name, value in outputs.items():
            self.setdefault(name, value)

    def part(self, index: Array) -> "Batch":
        """A batch of only the rows whose places in this batch are `index`."""
        cone = None if self.cone is None else self.cone[index]
        return Batch(select(self, index), self.call, self.rows[index], cone)

    def spread(self) -> "Batch":
        """The same batch with an array for every parameter, even for a parameter that all the rows share."""
        columns = {name: np.broadcast_to(value, self.rows.shape) for name, value in self.items()}
        spread = Batch(columns, self.call, self.rows, self.cone)
        spread.kept = self.kept
        return spread

    def each_row(self) -> Iterator["Row"]:
        shared = {name: value for name, value in self.items() if getattr(value, "ndim", 0) == 0}
        varying = {name: value for name, value in self.items() if name not in shared}
        for k, *row_values in zip(range(len(self.rows)), *varying.values(), strict=True):
            row = Row(shared, self, k)
            row.update(zip(varying, row_values, strict=True))
            yield row


class Row(Batch):
    """The row at the place `index` of a `whole` batch. Its results are cut from the whole batch's when asked for."""

    is_single = True

    def __init__(self, values: Values, whole: Batch, index: int) -> None:
        super().__init__(values, whole.call, whole.rows[index], None)
        self._whole = whole
        self._index = index

    @property
    def cone(self) -> LightCone | None:
        if self._cone is None and self._whole.cone is not None:
            self._cone = self._whole.cone[self._index]
        return self._cone

    def background(self, function: str, z: ArrayLike) -> Array:
        return self._whole.background(function, z)[self._index]

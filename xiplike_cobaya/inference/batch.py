"""Some rows on their way through a `Pipeline`: their parameters, and what the theory has predicted for them."""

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
    """One call of a pipeline: the run's `inputs` at all the rows, how to evaluate them, and where the results go.

    With `gaussian`, −χ²/2 stands in for a slower density. With `rough`, an emulator answers where it is not sure.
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
        """Whether the rows are no points of the run. Their failures are then not counted, and stop nothing."""
        return self.rejections is None

    def reject(self, rows: Any, error: Exception) -> None:
        """These `rows` cannot be computed."""
        self.report(rows, error)
        self.outcome.forget(rows)

    def report(self, rows: Any, error: Exception) -> None:
        if self.rejections is not None:
            varying = {name: value for name, value in self.inputs.items() if np.ndim(value)}
            self.rejections.add(select(varying, np.ravel(rows)[0]), error, np.size(rows))


class Batch(dict[str, Any]):
    """The parameters of some `rows` of a `call`, by name. Each step adds those that it derives.

    A value is an array over the rows, or one number that they share. `cone` is their light cone, if the run needs one.
    """

    is_single = False

    def __init__(self, values: Values | Iterable[tuple], call: Call, rows: Any, cone: LightCone | None) -> None:
        super().__init__(values)
        self.call, self.rows, self._cone = call, rows, cone
        self.kept: dict[Any, Any] = {}
        """Results that several steps may ask for."""

    @property
    def cone(self) -> LightCone | None:
        return self._cone

    @cached_property
    def expansion(self) -> Expansion:
        assert self.call.theory is not None
        return self.call.theory.expansion(self)

    def background(self, function: str, z: ArrayLike) -> Array:
        """``[row, z]``: one of the `expansion`'s functions of the redshift."""
        key = function, np.asarray(z, dtype=float).tobytes()
        if key not in self.kept:
            self.kept[key] = self.for_each_row(getattr(self.expansion, function)(z), 1)
        return self.kept[key]

    def compare(self, name: str, dataset: Dataset, spectra: Spectra, values: Values) -> Comparison:
        """The likelihood `name` at these rows. A row at which its density fails is rejected, and has −∞."""
        found = dataset.compare_quickly(spectra, values, batch=not self.is_single)
        self.call.outcome.means[name][self.rows] = found.mean
        if self.call.gaussian or dataset.is_batched:
            return found
        if self.is_single:
            return found._replace(loglike=dataset.density(dataset.signal(spectra, values, mean=found.mean)))

        # A density takes one point at a time.
        loglikes, means = np.full(len(self.rows), -np.inf), self.for_each_row(found.mean, 1)
        for k, mean in enumerate(means):
            own = spectra.at(k) if spectra.e_modes.ndim > 3 else spectra
            try:
                loglikes[k] = dataset.density(dataset.signal(own, select(values, k), mean=mean))
            except CosmologyError as error:
                self.call.reject(self.rows[k], error)
        return found._replace(loglike=loglikes)

    def for_each_row(self, result: Array, ndim: int) -> Array:
        """A `result` that has `ndim` axes for one point, with the rows' axis in front even if they share it."""
        return result if self.is_single else np.broadcast_to(result, (len(self.rows), *result.shape[-ndim:]))

    def derive(self, outputs: Values) -> None:
        """Take note of computed parameters. Later steps still see an input of the same name."""
        self.call.outcome.keep_outputs(self.rows, outputs)
        for name, value in outputs.items():
            self.setdefault(name, value)

    def part(self, index: Array) -> "Batch":
        """Some of the rows, by their places in this batch."""
        cone = None if self.cone is None else self.cone[index]
        return Batch(select(self, index), self.call, self.rows[index], cone)

    def spread(self) -> "Batch":
        """The same rows, with an array for every parameter, even for one that they share."""
        columns = {name: np.broadcast_to(value, self.rows.shape) for name, value in self.items()}
        spread = Batch(columns, self.call, self.rows, self.cone)
        spread.kept = self.kept
        return spread

    def each_row(self) -> Iterator["Row"]:
        shared = {name: value for name, value in self.items() if not getattr(value, "ndim", 0)}
        varying = {name: value for name, value in self.items() if name not in shared}
        for k, *numbers in zip(range(len(self.rows)), *varying.values(), strict=True):
            row = Row(shared, self, k)
            row.update(zip(varying, numbers, strict=True))
            yield row


class Row(Batch):
    """The row at the place `index` of a `whole` batch. Its results are cut from the whole batch's when asked for."""

    is_single = True

    def __init__(self, values: Values, whole: Batch, index: int) -> None:
        super().__init__(values, whole.call, whole.rows[index], None)
        self._whole, self._index = whole, index

    @property
    def cone(self) -> LightCone | None:
        if self._cone is None and self._whole.cone is not None:
            self._cone = self._whole.cone[self._index]
        return self._cone

    def background(self, function: str, z: ArrayLike) -> Array:
        return self._whole.background(function, z)[self._index]

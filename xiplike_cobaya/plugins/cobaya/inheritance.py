"""What a posterior hands on to one that is `varied` from it.

Cobaya sets up the new components, and passes them nothing but their options. So they look here.
"""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

import numpy as np

from ...errors import InputError
from ...formats.measurement import Measurement
from ...inference.dataset import Dataset
from ...spectra.emulator.emulator import Emulation


@dataclass(frozen=True)
class Inheritance:
    """The `emulation`, which reaches to `lmax`, and the `data` of each likelihood that was given other values."""

    emulation: Emulation | None = None
    lmax: int = 0
    data: Mapping[str, Measurement] = field(default_factory=dict)

    def with_given_values(self, name: str, dataset: Dataset) -> Dataset:
        """The `dataset` of the likelihood `name`, whose cuts may have changed."""
        if name not in self.data:
            return dataset
        given, points = self.data[name], dataset.analysis.data.points
        values = {(point.bins, point.filter): value for point, value in zip(given.points, given.values, strict=True)}
        if lacking := [point for point in points if (point.bins, point.filter) not in values]:
            raise InputError(f"with_data gave no value to {lacking[0]}. Call varied first, and then with_data.")
        return dataset.with_values(np.array([values[point.bins, point.filter] for point in points]))


_current = ContextVar[Inheritance | None]("inheritance", default=None)


def inherited() -> Inheritance:
    """It is empty unless a posterior is being varied."""
    return _current.get() or Inheritance()


@contextmanager
def inheriting(inheritance: Inheritance) -> Iterator[None]:
    token = _current.set(inheritance)
    try:
        yield
    finally:
        _current.reset(token)

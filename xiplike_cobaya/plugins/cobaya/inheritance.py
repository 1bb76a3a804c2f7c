"""What a posterior hands on to a new posterior that is `varied` from it.

Cobaya sets up the new components, and passes them nothing but their options. So the old posterior leaves its emulator
and its data here for the time of the set-up, and the new components look for them.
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
    """The old posterior's `emulation`, whose multipoles reach to `lmax`, and its `data`.

    The data are those of each likelihood to which `with_data` has given other values, by the likelihood's name.
    """

    emulation: Emulation | None = None
    lmax: int = 0
    data: Mapping[str, Measurement] = field(default_factory=dict)

    def with_given_values(self, name: str, dataset: Dataset) -> Dataset:
        """The new `dataset` of the likelihood `name`, with the inherited values in the place of its file's, if any."""
        if name not in self.data:
            return dataset

        # The cuts may have changed, so each point is looked up by its redshift bins and its filter.
        given = self.data[name]
        value_of = {(point.bins, point.filter): value for point, value in zip(given.points, given.values, strict=True)}
        values = []
        for point in dataset.analysis.data.points:
            if (point.bins, point.filter) not in value_of:
                raise InputError(f"with_data gave no value to {point}. Call varied first, and then with_data.")
            values.append(value_of[point.bins, point.filter])
        return dataset.with_values(np.array(values))


_current = ContextVar[Inheritance | None]("inheritance", default=None)


def inherited() -> Inheritance:
    """What a component that is being set up inherits. That is nothing unless a posterior is being varied."""
    return _current.get() or Inheritance()


@contextmanager
def inheriting(inheritance: Inheritance) -> Iterator[None]:
    """Offer the `inheritance` to the components that are set up within this context."""
    token = _current.set(inheritance)
    try:
        yield
    finally:
        _current.reset(token)

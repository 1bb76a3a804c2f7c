"""Batches of points in parameter space, and the rejection of the rows that fail.

A parameter's value is a number, or an array with one number for each *row* of a batch. Every array made from it then
has the batch's axis in front, or lacks it if all rows share it. So one function serves a single point and a batch.

A function that cannot compute some rows calls `reject`. For a single point that is an ordinary `CosmologyError`. For a
batch, `surviving` drops the rows that the error names and tries the others again.
"""

import logging
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .arrays import Array
from .errors import CosmologyError

Values = Mapping[str, Any]
"""Parameters by name. Each is a number, or an array over the rows of a batch."""
Result = TypeVar("Result")

CHUNK = 128
"""How many rows are computed together: enough to hide Python's overhead, and few enough to stay in the processor's
cache."""
FAILURES = (ArithmeticError, ValueError, CosmologyError)
"""What a user's function raises at a point where it has no value, as for the root of a negative number."""
_ARE_MERE_TRIALS = ContextVar("are_mere_trials", default=False)


def chunks(count: int, size: int = CHUNK) -> Iterator[slice]:
    """Slices that go through `count` rows, at most `size` rows at a time."""
    for start in range(0, count, size):
        yield slice(start, min(start + size, count))


def column(value: Any, dtype: DTypeLike = float) -> Array:
    """A parameter's `value` with a last axis of length 1, so that it can multiply an array ``[..., k]``."""
    return np.asarray(value, dtype)[..., None]


def select(values: Values, rows: Any) -> dict[str, Any]:
    """The `values` in some `rows` of a batch. An integer selects a single point. Plain numbers stay as they are."""
    return {name: value[rows] if getattr(value, "ndim", 0) else value for name, value in values.items()}


def stacked(parts: list[Array], axis: int = -2) -> Array:
    """Join the `parts` along a new `axis`, as `numpy.stack` does, though only some parts have the batch's axis.

    `axis` is negative, and so counts from the end.
    """
    shape = max([part.shape for part in parts], key=len)
    new_axis = len(shape) + 1 + axis
    whole = np.empty((*shape[:new_axis], len(parts), *shape[new_axis:]), parts[0].dtype)
    earlier_axes: tuple[Any, ...] = (slice(None),) * new_axis
    for k, part in enumerate(parts):
        whole[(*earlier_axes, k)] = part  # a part without the batch's axis is copied to every row
    return whole


def reject(rows: Any, reason: str) -> None:
    """Raise a `CosmologyError` if any row fails. `rows` holds a flag for each row of a batch, or one flag for all."""
    any_fails = rows.any() if isinstance(rows, np.ndarray) else rows
    if any_fails:
        error = CosmologyError(reason)
        error.rows = rows
        raise error


def surviving(
    compute: Callable[[Array], Result], rows: Array, rejected: Callable[[Array, CosmologyError], None]
) -> Iterator[tuple[Array, Result]]:
    """Call `compute` on the `rows`, and again without the rows that it rejects, until a call succeeds.

    `rejected` is told of each set of dropped rows, with the error. The iterator gives one pair, of the surviving rows
    and their result. It gives nothing if every row is rejected.
    """
    while len(rows):
        try:
            result = compute(rows)
        except CosmologyError as error:
            failed = np.broadcast_to(error.rows, rows.shape)
            rejected(rows[failed], error)
            rows = rows[~failed]
        else:
            yield rows, result
            return


@contextmanager
def mere_trials() -> Iterator[None]:
    """Leave the points that are rejected meanwhile out of all `Rejections`, since no result depends on them."""
    token = _ARE_MERE_TRIALS.set(True)
    try:
        yield
    finally:
        _ARE_MERE_TRIALS.reset(token)


class Rejections:
    """Counts rejected points, and tells the `log` of the first, the tenth, the hundredth and so on."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self.count = 0

    def add(self, point: Values, error: Exception, count: int = 1) -> None:
        """Take note that `count` points failed with the same `error`. The log quotes `point` as an example."""
        if _ARE_MERE_TRIALS.get():
            return
        earlier_count = self.count
        self.count += count
        has_gained_a_digit = len(str(self.count)) > len(str(earlier_count))
        if earlier_count == 0 or has_gained_a_digit:
            settings = [f"{name} = {value:.4g}" for name, value in point.items() if isinstance(value, Real)]
            where = ", ".join(settings) if settings else "the fixed parameters"
            self._log.warning(
                "Rejected a point with %s: %s. Such points are rejected without a stop: %d so far.",
                where,
                error,
                self.count,
            )

    def report(self) -> None:
        """Log the total, if any point was rejected."""
        if self.count:
            self._log.warning("Rejected %d point(s) in all that could not be computed.", self.count)

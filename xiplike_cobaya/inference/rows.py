"""The parameters that a user gives, turned into the rows of a batch.

A user may give the sampled parameters by name, each as a number or an array, or all together in one array
``[..., parameter]``. The batch may have any shape. The rest of the package takes only ``points[row, parameter]``.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..batches import CHUNK, chunks
from ..errors import InputError

Params = Mapping[str, ArrayLike] | ArrayLike
"""The sampled parameters as a user gives them."""


@dataclass(frozen=True)
class Rows:
    """Makes ``points[row, parameter]`` from a user's values of the sampled parameters `names`.

    It refuses values that lack one of these parameters, or that hold any other parameter.
    """

    names: Sequence[str]

    def map(self, function: Callable[[Array], Array], params: Params, tail: tuple = (), size: int = CHUNK) -> Any:
        """Apply a `function` of ``points[row, parameter]`` to a user's `params`.

        The function gets `size` rows at a time, which bounds the memory. For each row it gives an array of the shape
        `tail`. The result has the shape of the user's batch, followed by the `tail`.
        """
        shape, columns = self._columns(params)
        results = np.empty((int(np.prod(shape)), *tail))
        for rows in chunks(len(results), size):
            points = np.empty((rows.stop - rows.start, len(columns)))
            for k, column in enumerate(columns):
                points[:, k] = column.flat[rows]
            results[rows] = function(points)
        return results.reshape((*shape, *tail))[()]  # the empty index turns an array without axes into a number

    def all(self, params: Params) -> Array:
        """``points[..., parameter]``, in the shape of the user's batch."""
        return self.map(lambda points: points, params, (len(self.names),))

    def one(self, params: Params) -> Array:
        """``point[parameter]``. A batch is refused."""
        shape, columns = self._columns(params)
        if shape:
            raise InputError(f"the parameters have the shape {shape}. Give one point, with a number for each.")
        return np.array(columns, dtype=float)

    def as_array(self, given: Any, what: str) -> Array:
        """Check that a user has `given` an array ``[..., parameter]``. `what` names it in the message."""
        array = _numbers(given, what)
        if array.shape[-1:] != (len(self.names),):
            raise InputError(
                f"{what} has the shape {array.shape}. Give an array whose last axis holds the {len(self.names)} "
                f"sampled parameter(s): {', '.join(self.names)}."
            )
        return array

    def _columns(self, params: Any) -> tuple[tuple[int, ...], Sequence[Array]]:
        """The shape of the batch, and each sampled parameter as an array of that shape. Nothing is copied."""
        if not hasattr(params, "keys"):
            array = self.as_array(params, "params")
            return array.shape[:-1], [array[..., k] for k in range(len(self.names))]

        self._require_all_names(list(params.keys()))
        columns = [_numbers(params[name], name) for name in self.names]
        try:
            shape = np.broadcast_shapes(*(column.shape for column in columns))
        except ValueError:
            shapes = ", ".join(f"{name} {column.shape}" for name, column in zip(self.names, columns, strict=True))
            raise InputError(
                f"the parameters differ in shape: {shapes}. Give numbers, or arrays of one shape."
            ) from None
        return shape, [np.broadcast_to(column, shape) for column in columns]

    def _require_all_names(self, given: Sequence[str]) -> None:
        """Refuse the names that a user has `given`, unless they are exactly the sampled parameters."""
        listed = ", ".join(self.names)
        for name in given:
            if name not in self.names:
                raise InputError(f"{name!r} is not a sampled parameter, so it has no effect. Give only {listed}.")
        missing = [name for name in self.names if name not in given]
        if missing:
            raise InputError(
                f"the parameters lack {', '.join(missing)}. Give a value to each of {listed}, or take the rest from "
                "the posterior's `fiducial`, as in {**posterior.fiducial, **params}."
            )


def _numbers(given: Any, what: str) -> Array:
    """Check that a user has `given` real numbers. `what` names them in the message."""
    try:
        array = np.asarray(given)
    except ValueError:  # the rows differ in length
        array = None
    if array is None or array.dtype.kind not in "iuf":
        raise InputError(f"{what} is not a number or an array of numbers. Give real values, in rows of equal length.")
    return array

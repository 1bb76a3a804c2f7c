"""The parameters that a user gives, by name or as an array of any shape, as the rows of a batch."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..batches import CHUNK, chunks
from ..errors import InputError

Params = Mapping[str, ArrayLike] | ArrayLike


@dataclass(frozen=True)
class Rows:
    """Makes ``points[row, parameter]`` of the sampled parameters `names`, and refuses any others."""

    names: Sequence[str]

    def map(self, function: Callable[[Array], Array], params: Params, tail: tuple = (), size: int = CHUNK) -> Any:
        """`function` of the rows, `size` at a time to bound the memory. Each gives an array of shape `tail`."""
        shape, columns = self._columns(params)
        found = np.empty((int(np.prod(shape)), *tail))
        for rows in chunks(len(found), size):
            points = np.empty((rows.stop - rows.start, len(columns)))
            for k, column in enumerate(columns):
                points[:, k] = column.flat[rows]
            found[rows] = function(points)
        return found.reshape((*shape, *tail))[()]

    def all(self, params: Params) -> Array:
        """``points[..., parameter]``, in the shape of the batch."""
        return self.map(lambda points: points, params, (len(self.names),))

    def one(self, params: Params) -> Array:
        shape, columns = self._columns(params)
        if shape:
            raise InputError(f"the parameters have the shape {shape}. Give one point, with a number for each.")
        return np.array(columns, dtype=float)

    def _columns(self, params: Any) -> tuple[tuple[int, ...], Sequence[Array]]:
        """The shape of the batch, and each sampled parameter as an array of that shape. Nothing is copied."""
        if not hasattr(params, "keys"):
            array = self.as_array(params, "params")
            return array.shape[:-1], [array[..., k] for k in range(len(self.names))]
        given, listed = list(params.keys()), ", ".join(self.names)
        if unknown := [name for name in given if name not in self.names]:
            raise InputError(f"{unknown[0]!r} is not a sampled parameter, so it has no effect. Give only {listed}.")
        if missing := [name for name in self.names if name not in given]:
            raise InputError(
                f"the parameters lack {', '.join(missing)}. Give a value to each of {listed}, or take the rest from "
                "the posterior's `fiducial`, as in {**posterior.fiducial, **params}."
            )
        columns = [_numbers(params[name], name) for name in self.names]
        try:
            shape = np.broadcast_shapes(*(column.shape for column in columns))
        except ValueError:
            shapes = ", ".join(f"{name} {column.shape}" for name, column in zip(self.names, columns, strict=True))
            raise InputError(
                f"the parameters differ in shape: {shapes}. Give numbers, or arrays of one shape."
            ) from None
        return shape, [np.broadcast_to(column, shape) for column in columns]

    def as_array(self, given: Any, what: str) -> Array:
        if (array := _numbers(given, what)).shape[-1:] != (len(self.names),):
            raise InputError(
                f"{what} has the shape {array.shape}. Give an array whose last axis holds the {len(self.names)} "
                f"sampled parameter(s): {', '.join(self.names)}."
            )
        return array


def _numbers(given: Any, what: str) -> Array:
    try:
        array = np.asarray(given)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "iuf":
        raise InputError(f"{what} is not a number or an array of numbers. Give real values, in rows of equal length.")
    return array

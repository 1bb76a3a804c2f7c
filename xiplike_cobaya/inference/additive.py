"""The option `additive`."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..batches import FAILURES, Values, select
from ..errors import InputError
from ..sky.filters import MODE, MULTIPOLE
from ..sky.points import Point, centres_deg


class Additive:
    """A user's own term in the mean, such as a model of errors in the point-spread function: `function` at `points`.

    Arguments named after the points' columns get those, and the others are `parameters`.
    """

    def __init__(self, function: Callable[..., Any], points: Sequence[Point]) -> None:
        arguments = [
            argument
            for argument in inspect.signature(function).parameters.values()
            if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
        ]
        columns = _columns(points)
        for column in columns.values():
            column.flags.writeable = False
        self._function, self._size, self._offered = function, len(points), list(columns)
        self._columns = {argument.name: columns[argument.name] for argument in arguments if argument.name in columns}
        self.parameters = [argument.name for argument in arguments if argument.name not in columns]
        self._required = {argument.name for argument in arguments if argument.default is argument.empty} - set(columns)

    def require(self, points: Iterable[Values]) -> None:
        """Refuse a run that lacks a parameter of the function, or has no finite term at any of these `points`."""
        for values in points:
            if missing := sorted(self._required - values.keys()):
                raise InputError(
                    f"additive: its argument {missing[0]} is not among the run's params. Add it there, or use one of "
                    f"{', '.join(self._offered)}."
                )
            with np.errstate(all="ignore"):
                term, result = self._at(own := self._own(values))
            if np.isfinite(term).all():
                return
        raise self._refusal(own, result)

    def __call__(self, values: Values, *, batch: bool = False) -> Array:
        """``term[..., k]``, or NaN where it fails. The function is written for one point, so it gets a row at a time.

        Outside a `batch`, an array is the one value of a parameter that Cobaya makes a vector.
        """
        own = self._own(values)
        if batch and (shape := max(map(np.shape, own.values()), default=())):
            return np.array([self._at(select(own, k))[0] for k in range(*shape)])
        return self._at(own)[0]

    def _own(self, values: Values) -> Values:
        return {name: values[name] for name in self.parameters if name in values}

    def _at(self, own: Values) -> tuple[Array, str]:
        """The term at one point, and what the function did, in words."""
        try:
            term = np.asarray(self._function(**self._columns, **own))
        except FAILURES as error:
            return np.full(self._size, np.nan), f"raises {error!r}"
        if term.shape not in ((), (self._size,)) or term.dtype.kind not in "if":
            raise self._refusal(own, f"gives {term.dtype} of shape {term.shape}")
        return term if term.ndim else np.full(self._size, term), "gives NaN or an infinite value"

    def _refusal(self, own: Values, result: str) -> InputError:
        point = ", ".join(f"{name} = {value}" for name, value in own.items()) or "any point"
        return InputError(
            f"additive: at {point} it {result}. It must give {self._size} finite numbers, one for each point that the "
            "cuts keep."
        )


def _columns(points: Sequence[Point]) -> dict[str, Array]:
    """Without COSEBIs or band powers, the names `mode` and `ell` are free for parameters."""
    centres = centres_deg(points)
    columns = {
        "kind": np.array([point.kind for point in points]),
        "bin_i": np.array([point.bins[0] for point in points]),
        "bin_j": np.array([point.bins[1] for point in points]),
        "theta_deg": centres,
        "theta_arcmin": 60 * centres,
        "edges_deg": np.array([point.filter.scale_deg for point in points]),
    }
    for name, axis in {"mode": MODE, "ell": MULTIPOLE}.items():
        if any(point.filter.axis == axis for point in points):
            columns[name] = np.array([point.filter.centre if point.filter.axis == axis else 0 for point in points])
    return columns

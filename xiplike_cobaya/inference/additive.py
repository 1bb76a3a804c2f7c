"""The option ``additive``: a user's own term in the mean, such as a model of errors in the point-spread function.

The term is a function, written as Cobaya's priors are: either as a ``lambda``, such as
``"lambda kind, c: (kind == 'plus') * c**2"``, or as an import, such as ``import_module('my_psf').bias``. Its value is
added to the mean after the calibration. It does not change the shape of the distribution.

Some names of arguments are *columns*. A column is an array with one entry for each data point that the cuts keep:

- ``kind`` is the kind of point, such as "plus", "minus", "gamma_t" or "w".
- ``bin_i`` and ``bin_j`` are its two redshift bins, counted from 1. A lens bin comes first.
- ``theta_deg`` and ``theta_arcmin`` are the geometric centre of its angular bin, and ``edges_deg`` holds the two edges.
  The angles of a band of multipoles are 180°/ℓ.
- ``mode`` is a column only if the data have COSEBIs, and ``ell`` only if they have band powers.

Any other argument is a parameter of the run. The function gives one number for each data point, or one for them all.

A point in parameter space at which the term is not finite is rejected. The run does not start if the term is finite
neither in the middle of the prior nor towards either end.

As an example, ``yaml/tomographic_psf.yaml`` adds a quadratic form in two parameters of the point-spread function, as
HSC's analyses do.
"""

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
    """A user's `function`, ready to be evaluated at the data `points`.

    The attribute `parameters` lists the function's arguments that are parameters of the run, and not columns.
    """

    def __init__(self, function: Callable[..., Any], points: Sequence[Point]) -> None:
        self._function = function
        self._size = len(points)
        arguments = [
            argument
            for argument in inspect.signature(function).parameters.values()
            if argument.kind in (argument.POSITIONAL_OR_KEYWORD, argument.KEYWORD_ONLY)
        ]

        # Every call gets the same columns, so the function must not change them.
        columns = _columns(points)
        for column in columns.values():
            column.flags.writeable = False
        self._offered_columns = list(columns)
        self._columns = {argument.name: columns[argument.name] for argument in arguments if argument.name in columns}

        # The other arguments are parameters. A run must have each one that has no default.
        parameters = [argument for argument in arguments if argument.name not in columns]
        self.parameters = [parameter.name for parameter in parameters]
        self._required = {parameter.name for parameter in parameters if parameter.default is parameter.empty}

    def require(self, points: Iterable[Values]) -> None:
        """Refuse a run that lacks a parameter of the function, or whose term is finite at none of these `points`."""
        for values in points:
            missing = sorted(self._required - values.keys())
            if missing:
                raise InputError(
                    f"additive: its argument {missing[0]} is not among the run's params. Add it there, or use one of "
                    f"{', '.join(self._offered_columns)}."
                )
            parameters = self._parameters_among(values)
            with np.errstate(all="ignore"):
                term, complaint = self._at(parameters)
            if np.isfinite(term).all():
                return
        raise self._refusal(parameters, complaint)

    def __call__(self, values: Values, *, batch: bool = False) -> Array:
        """``term[..., k]`` at a run's parameters `values`. It is NaN where the function fails.

        The function is written for one point, so it gets a `batch` one row at a time. Outside a batch, an array is not
        a set of rows, but the one value of a parameter that Cobaya makes a vector.
        """
        parameters = self._parameters_among(values)
        if batch:
            shape = max(map(np.shape, parameters.values()), default=())
            if shape:  # else all the rows share the function's parameters, and one call serves
                return np.array([self._at(select(parameters, row))[0] for row in range(shape[0])])
        return self._at(parameters)[0]

    def _parameters_among(self, values: Values) -> Values:
        return {name: values[name] for name in self.parameters if name in values}

    def _at(self, parameters: Values) -> tuple[Array, str]:
        """The term at one point, and the complaint to make of the function if the term is not finite."""
        try:
            term = np.asarray(self._function(**self._columns, **parameters))
        except FAILURES as error:
            return np.full(self._size, np.nan), f"raises {error!r}"
        if term.shape not in ((), (self._size,)) or term.dtype.kind not in "if":
            raise self._refusal(parameters, f"gives {term.dtype} of shape {term.shape}")
        if term.ndim == 0:
            term = np.full(self._size, term)
        return term, "gives NaN or an infinite value"

    def _refusal(self, parameters: Values, complaint: str) -> InputError:
        point = ", ".join(f"{name} = {value}" for name, value in parameters.items()) or "any point"
        return InputError(
            f"additive: at {point} it {complaint}. It must give {self._size} finite numbers, one for each point that "
            "the cuts keep."
        )


def _columns(points: Sequence[Point]) -> dict[str, Array]:
    """All the columns that a function may ask for at these data `points`, by name."""
    centres = centres_deg(points)
    columns = {
        "kind": np.array([point.kind for point in points]),
        "bin_i": np.array([point.bins[0] for point in points]),
        "bin_j": np.array([point.bins[1] for point in points]),
        "theta_deg": centres,
        "theta_arcmin": 60 * centres,
        "edges_deg": np.array([point.filter.scale_deg for point in points]),
    }

    # Without COSEBIs or band powers, the names `mode` and `ell` stay free for parameters.
    for name, axis in {"mode": MODE, "ell": MULTIPOLE}.items():
        if any(point.filter.axis == axis for point in points):
            columns[name] = np.array([point.filter.centre if point.filter.axis == axis else 0 for point in points])
    return columns

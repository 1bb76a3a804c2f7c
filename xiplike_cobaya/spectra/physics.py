"""A user's own physics: the functions ``power``, ``lensing_factor``, ``alignment_factor`` and ``bias_factor``.

Each option *offers* its function some arguments, such as ``k`` and ``z``. The function names those that it wants, and
any other argument that it names is a parameter of the run.

- **Write the function for one point.** Each parameter is a number, so ``if`` is allowed on it. ``z``, ``k`` and the
  powers are arrays of one shape. The function must give an array of that shape, or one number.
- **It is called across the whole light cone**, up to z = 7 and, nearby, to k of about 10⁶/Mpc. Clip ``k`` before you
  look it up in a table.
- **It may take the cosmology too**: any parameter of the run, and ``S8``, ``sigma8``, ``A_s`` and ``Omega_m`` even if
  they are derived. Under ``transfer: cobaya`` there is no ``A_s``.
- **The fiducial** takes a function's parameter at the middle of its ``ref`` or its prior, unless the option
  ``fiducial`` sets it.
- **A fault stops the run**, and the error names the point. A fault is an exception, a wrong shape, NaN, or a negative
  power. To reject a point for its parameters instead, raise ``xl.CosmologyError``.
- **The emulator** learns ``power`` with its parameters, and a function that gives other values gets a new emulator. The
  three factors are applied afterwards, and need no training.
- **Nothing else changes with the user's power.** S8, the growth, TATT's further spectra, ``non_limber`` and the halo
  model all come from the linear power.
"""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..batches import Values, reject, select
from ..errors import CosmologyError, InputError

OFFERED = {
    "power": ("k", "z", "linear", "nonlinear"),
    "lensing_factor": ("z",),
    "alignment_factor": ("z", "bin"),
    "bias_factor": ("z", "bin"),
}
"""The arguments that each option's function may take, beside parameters."""
DERIVED = ("S8", "sigma8", "A_s", "Omega_m")
"""The parameters that a function may take even if the run has them in another form."""
LEAST_POWER = 1e-10
"""A user's power is raised to at least this share of the non-linear power, since zero has no logarithm."""
REMEDY = "Correct it, narrow the priors, or raise xiplike_cobaya.CosmologyError in it to reject such a point."


class OwnFunction:
    """The `function` that a user gives as an `option`.

    Its arguments are sorted into those that the option has `offered`, and the run's `parameters`. `defaults` holds the
    default values that it gives to any of them.
    """

    def __init__(self, option: str, function: Callable[..., Any]) -> None:
        if not callable(function):
            example = ", ".join(OFFERED[option])
            raise InputError(f"{option} is {function!r}: give a function, as in 'lambda {example}, A: ...'.")
        self.option = option
        self._function = function

        arguments = _named_arguments(function)
        self.offered = [name for name in arguments if name in OFFERED[option]]
        self.parameters = [name for name in arguments if name not in OFFERED[option]]
        self.defaults = {name: default for name, default in arguments.items() if default is not inspect.Parameter.empty}

    def __repr__(self) -> str:
        """The option and the arguments. The text is the same in every process, since it enters the cache's keys."""
        return f"{self.option}({', '.join([*self.offered, *self.parameters])})"

    def require_parameters(self, given: Collection[str], fixed: Collection[str], others: Collection[str]) -> None:
        """Refuse the function if one of its parameters would get no value, or not the value that the run has.

        A parameter should be among those that are `given` to the theory. Otherwise it may be `fixed` or keep its
        default, unless it is among the `others`, which the run has but does not hand to the theory.
        """
        for name in self.parameters:
            if name in given:
                continue
            if name in others:
                raise InputError(
                    f"{self.option}: its argument {name} is dropped or derived, so the theory does not get its value. "
                    "Make it a parameter with a prior, a value or a function of others, and without drop."
                )
            if name not in fixed and name not in self.defaults:
                raise InputError(
                    f"{self.option}: its argument {name} is not among the run's params. Add it there, or use one of "
                    f"{', '.join(OFFERED[self.option])}."
                )

    def unchecked(self, values: Values, **offered: Any) -> Any:
        """Whatever the function gives at one point."""
        return self._function(**self._wanted(offered), **self._parameter_values(values))

    def require_accepted(self, values: Values, **offered: Any) -> None:
        """Reject the rows that the function rejects, whatever else it does with the `offered` arrays."""
        parameters = self._parameter_values(values)
        varying, rows = _rows_of(parameters)
        arguments = self._wanted(offered) | parameters

        reasons = []
        with np.errstate(all="ignore"):
            for row in rows:
                arguments.update(zip(varying, row, strict=True))
                reasons.append(self._reason_to_reject(arguments))
        if any(reasons):
            is_rejected = np.array([reason != "" for reason in reasons])
            reject(is_rejected if varying else True, max(reasons))

    def __call__(self, values: Values, **offered: Any) -> Array:
        """The function's checked result: finite numbers in the shape of the `offered` z.

        The result has the batch's axis in front if one of the function's parameters has it. On arrays of parameters a
        user's function may silently mean something else, so it gets one row at a time.
        """
        parameters = self._parameter_values(values)
        varying, rows = _rows_of(parameters)
        arguments = self._wanted(offered) | parameters
        shape = offered["z"].shape

        # Call the function for each row. It may reject some rows.
        results = np.ones((len(rows), *shape))
        is_rejected = np.zeros(len(rows), bool)
        reason = ""
        with np.errstate(all="ignore"):
            for number, row in enumerate(rows):
                arguments.update(zip(varying, row, strict=True))
                try:
                    results[number] = self._at(arguments, shape)
                except CosmologyError as error:
                    is_rejected[number] = True
                    reason = self._says(error)
        reject(is_rejected if varying else is_rejected[0], reason)

        # A value that is not finite is a fault, and the error names the first place that has one.
        if not np.isfinite(results).all():
            first_row = np.argwhere(~np.isfinite(results))[0, 0]
            place = _first_place(offered, ~np.isfinite(results[first_row]))
            raise self.refusal(select(parameters, first_row), "gives NaN or an infinite value", **place)
        return results if varying else results[0]

    def refusal(self, values: Values, result: str, **place: float) -> InputError:
        """The error for a function that has this faulty `result` at one point, and at some `place` in k and z."""
        where = self._parameter_values(values) | place
        point = ", ".join(f"{name} = {value:.4g}" for name, value in where.items())
        return InputError(f"{self.option}: at {point or 'any point'} it {result}. {REMEDY}")

    def _says(self, error: CosmologyError) -> str:
        """The reason for a rejection by the function, as the log gives it."""
        return f"{self.option} says: {error}"

    def _reason_to_reject(self, arguments: Values) -> str:
        """Why the function rejects one point, or an empty text if it does not."""
        try:
            self._function(**arguments)
        except CosmologyError as error:
            return self._says(error)
        except Exception:  # noqa: BLE001  (a fault is reported where the function gets the true power)
            pass
        return ""

    def _at(self, arguments: Values, shape: tuple[int, ...]) -> Array:
        """The function's result at one point. It must be one real number, or an array of them in this `shape`."""
        try:
            result = np.asarray(self._function(**arguments))
        except CosmologyError:
            raise
        except Exception as error:
            raise self.refusal(arguments, f"raises {error!r}") from error
        has_right_shape = result.ndim == 0 or result.shape == shape
        is_real = result.dtype.kind in "biuf"  # truth values, integers with or without a sign, and floats
        if not (has_right_shape and is_real):
            raise InputError(
                f"{self.option}: it gives {result.dtype} of shape {result.shape}. It must give one real number, or an "
                f"array of them in the shape of z, which is {shape}."
            )
        return result

    def _parameter_values(self, values: Values) -> dict[str, Any]:
        """Those of a run's `values` that the function takes."""
        return {name: values[name] for name in self.parameters if name in values}

    def _wanted(self, offered: Mapping[str, Any]) -> dict[str, Any]:
        """The `offered` arguments that the function takes. Arrays are read-only, since the next row needs them too."""
        return {name: _read_only(offered[name]) for name in self.offered}


@dataclass(frozen=True)
class Physics:
    """The user's functions in a run. Each is None unless the user gives it."""

    power: OwnFunction | None = None
    lensing_factor: OwnFunction | None = None
    alignment_factor: OwnFunction | None = None
    bias_factor: OwnFunction | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """The functions among a theory's `options`."""
        return cls(**{name: OwnFunction(name, options[name]) for name in OFFERED if options.get(name) is not None})

    @property
    def factors(self) -> list[OwnFunction]:
        """The factors that are given. They enter the tracers' kernels, and not the matter power."""
        factors = self.lensing_factor, self.alignment_factor, self.bias_factor
        return [function for function in factors if function is not None]

    @property
    def functions(self) -> list[OwnFunction]:
        """All the functions that are given."""
        return self.factors if self.power is None else [self.power, *self.factors]

    @property
    def parameters(self) -> list[str]:
        """The parameters of all the functions."""
        return _parameters(self.functions)

    @property
    def of_power(self) -> list[str]:
        """The parameters that enter the matter power."""
        return [] if self.power is None else _parameters([self.power])

    @property
    def of_factors(self) -> list[str]:
        """The parameters that enter the tracers' kernels."""
        return _parameters(self.factors)


def made_up_power(k: Array, z: Array) -> dict[str, Array]:
    """Arguments ``[z, k]`` for the option `power`, with about the right shape, for calls that need no cosmology."""
    z, k = np.meshgrid(z, k, indexing="ij")

    # A power that rises as k, turns over near 0.02/Mpc, and grows as the square of the scale factor.
    linear = 4e6 * k / (1 + (k / 0.02) ** 1.6) ** 2.2 / (1 + z) ** 2
    return {"k": k, "z": z, "linear": linear, "nonlinear": linear * (1 + k / (1 + z))}


def own_power(function: OwnFunction, values: Values, k: Array, z: Array, linear: Array, nonlinear: Array) -> Array:
    """The power that a user's `function` makes from the theory's two powers, at one point. The arrays share a shape."""
    offered = {"k": k, "z": z, "linear": linear, "nonlinear": nonlinear}
    power = function(values, **offered)
    is_negative = power < 0
    if is_negative.any():
        raise function.refusal(values, "gives a negative power", **_first_place(offered, is_negative))
    return np.maximum(power, LEAST_POWER * nonlinear)


def _rows_of(parameters: Values) -> tuple[list[str], list[tuple]]:
    """The names of the `parameters` that vary in a batch, and their values in each row.

    If none of them varies, there is one row, which is empty.
    """
    varying = [name for name, value in parameters.items() if np.ndim(value)]
    if not varying:
        return [], [()]
    columns = [parameters[name] for name in varying]
    return varying, list(zip(*columns, strict=True))


def _first_place(offered: Values, is_wrong: Array) -> dict[str, float]:
    """The k, if it is `offered`, and the z at which a result first `is_wrong`."""
    return {name: offered[name][is_wrong][0] for name in ("k", "z") if name in offered}


def _parameters(functions: list[OwnFunction]) -> list[str]:
    """The parameters of all these `functions`, each named once."""
    names = [name for function in functions for name in function.parameters]
    return list(dict.fromkeys(names))


def _named_arguments(function: Callable[..., Any]) -> dict[str, Any]:
    """The default of each of a function's arguments by its name, leaving out ``*args`` and ``**kwargs``."""
    starred = inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD
    arguments = inspect.signature(function).parameters
    return {name: argument.default for name, argument in arguments.items() if argument.kind not in starred}


def _read_only(value: Any) -> Any:
    """A view of an array that cannot be written to, or any other value as it is."""
    return np.broadcast_to(value, value.shape) if isinstance(value, np.ndarray) else value

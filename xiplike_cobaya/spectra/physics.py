"""A user's own physics: the functions `power`, `lensing_factor`, `alignment_factor` and `bias_factor`.

Each is written for one point of parameter space. It names the arguments that it wants among those that its option
offers, such as k and z, and any other argument is a parameter of the run.
"""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, fields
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
"""In units of the non-linear power. It stands for a power of zero, which has no logarithm."""
REMEDY = "Correct it, narrow the priors, or raise xiplike_cobaya.CosmologyError in it to reject such a point."


class OwnFunction:
    """The `function` that a user gives as an `option`."""

    def __init__(self, option: str, function: Callable[..., Any]) -> None:
        if not callable(function):
            arguments = ", ".join(OFFERED[option])
            raise InputError(f"{option} is {function!r}: give a function, as in 'lambda {arguments}, A: ...'.")
        self.option, self._function = option, function
        named = [one for one in inspect.signature(function).parameters.values() if not _is_starred(one)]
        self.offered = [one.name for one in named if one.name in OFFERED[option]]
        self.parameters = [one.name for one in named if one.name not in OFFERED[option]]
        self.defaults = {one.name: one.default for one in named if one.default is not one.empty}

    def __repr__(self) -> str:
        """The same in every process, since it enters the keys of the cache."""
        return f"{self.option}({', '.join([*self.offered, *self.parameters])})"

    def require_parameters(self, given: Collection[str], fixed: Collection[str], others: Collection[str]) -> None:
        """Each must be `given` to the theory. It may stay `fixed` or at its default, unless it is one of `others`."""
        for name in (name for name in self.parameters if name not in given):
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
        return self._function(**self._wanted(offered), **self._own(values))

    def require_accepted(self, values: Values, **offered: Any) -> None:
        """Reject the rows that the function rejects, whatever else it does with the `offered` arrays."""
        own = self._own(values)
        varying = {name: value for name, value in own.items() if np.ndim(value)}
        arguments, reasons = self._wanted(offered) | own, []
        with np.errstate(all="ignore"):
            for row in zip(*varying.values(), strict=True) if varying else [()]:
                arguments.update(zip(varying, row, strict=False))
                reasons.append(self._reason_to_reject(arguments))
        if any(reasons):
            reject(np.array(reasons, dtype=bool) if varying else True, max(reasons))

    def __call__(self, values: Values, **offered: Any) -> Array:
        """Finite numbers in the shape of the `offered` z, after the batch's axis if one of its parameters has that.

        On arrays of parameters a user's function may silently mean something else, so it gets one row at a time.
        """
        own, shape = self._own(values), offered["z"].shape
        varying = {name: value for name, value in own.items() if np.ndim(value)}
        rows = list(zip(*varying.values(), strict=True)) if varying else [()]
        arguments = self._wanted(offered) | own

        # Call it for each row. It may reject some.
        found, rejected, reason = np.ones((len(rows), *shape)), np.zeros(len(rows), bool), ""
        with np.errstate(all="ignore"):
            for k, row in enumerate(rows):
                arguments.update(zip(varying, row, strict=False))
                try:
                    found[k] = self._at(arguments, shape)
                except CosmologyError as error:
                    rejected[k], reason = True, f"{self.option} says: {error}"
        reject(rejected if varying else rejected[0], reason)

        if not np.isfinite(found).all():
            first = np.argwhere(~np.isfinite(found))[0, 0]
            place = _first_place(offered, ~np.isfinite(found[first]))
            raise self.refusal(select(own, first), "gives NaN or an infinite value", **place)
        return found if varying else found[0]

    def refusal(self, values: Values, result: str, **place: float) -> InputError:
        """For a function that has this `result` at one point, and at some `place` in k and z."""
        point = ", ".join(f"{name} = {value:.4g}" for name, value in (self._own(values) | place).items())
        return InputError(f"{self.option}: at {point or 'any point'} it {result}. {REMEDY}")

    def _reason_to_reject(self, arguments: Values) -> str:
        try:
            self._function(**arguments)
        except CosmologyError as error:
            return f"{self.option} says: {error}"
        except Exception:  # noqa: BLE001  (a fault is reported where the function gets the true power)
            pass
        return ""

    def _at(self, arguments: Values, shape: tuple[int, ...]) -> Array:
        try:
            result = np.asarray(self._function(**arguments))
        except CosmologyError:
            raise
        except Exception as error:
            raise self.refusal(arguments, f"raises {error!r}") from error
        if (result.shape != shape and result.ndim) or result.dtype.kind not in "biuf":
            raise InputError(
                f"{self.option}: it gives {result.dtype} of shape {result.shape}. It must give one real number, or an "
                f"array of them in the shape of z, which is {shape}."
            )
        return result

    def _own(self, values: Values) -> dict[str, Any]:
        return {name: values[name] for name in self.parameters if name in values}

    def _wanted(self, offered: Mapping[str, Any]) -> dict[str, Any]:
        """Arrays are handed out read-only, since the next row needs them as they are."""
        return {name: _read_only(offered[name]) for name in self.offered}


@dataclass(frozen=True)
class Physics:
    """The functions of a run, each None unless the user gives it."""

    power: OwnFunction | None = None
    lensing_factor: OwnFunction | None = None
    alignment_factor: OwnFunction | None = None
    bias_factor: OwnFunction | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        return cls(**{name: OwnFunction(name, options[name]) for name in OFFERED if options.get(name) is not None})

    @property
    def functions(self) -> list[OwnFunction]:
        return [function for option in fields(self) if (function := getattr(self, option.name))]

    @property
    def parameters(self) -> list[str]:
        """Of all the functions."""
        return _parameters(self.functions)

    @property
    def of_power(self) -> list[str]:
        """The parameters that enter the matter power."""
        return _parameters([self.power] if self.power else [])

    @property
    def of_factors(self) -> list[str]:
        """The parameters that enter the tracers' kernels."""
        return _parameters([function for function in self.functions if function is not self.power])


def made_up_power(k: Array, z: Array) -> dict[str, Array]:
    """The arguments of `power` with about the right shape, for calls that need no cosmology."""
    z, k = np.meshgrid(z, k, indexing="ij")
    linear = 4e6 * k / (1 + (k / 0.02) ** 1.6) ** 2.2 / (1 + z) ** 2
    return {"k": k, "z": z, "linear": linear, "nonlinear": linear * (1 + k / (1 + z))}


def own_power(function: OwnFunction, values: Values, k: Array, z: Array, linear: Array, nonlinear: Array) -> Array:
    """The power that the option `power` makes of the theory's two, at one point. All the arrays have one shape."""
    offered = {"k": k, "z": z, "linear": linear, "nonlinear": nonlinear}
    power = function(values, **offered)
    if (power < 0).any():
        raise function.refusal(values, "gives a negative power", **_first_place(offered, power < 0))
    return np.maximum(power, LEAST_POWER * nonlinear)


def _first_place(offered: Values, is_wrong: Array) -> dict[str, float]:
    return {name: offered[name][is_wrong][0] for name in ("k", "z") if name in offered}


def _parameters(functions: list[OwnFunction]) -> list[str]:
    return list(dict.fromkeys(name for function in functions for name in function.parameters))


def _is_starred(argument: inspect.Parameter) -> bool:
    return argument.kind in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)


def _read_only(value: Any) -> Any:
    return np.broadcast_to(value, value.shape) if isinstance(value, np.ndarray) else value

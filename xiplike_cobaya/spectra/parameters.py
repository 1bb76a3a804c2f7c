"""The cosmological parameters: their names, defaults and ranges, and the step of the calculation that each enters.

Those of the galaxies are declared by their `tracers`.
"""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..batches import Values, reject
from ..errors import CosmologyError, InputError

DEFAULTS = {
    **{"S8": 0.8, "Omega_m": 0.31, "Omega_b": 0.046, "h": 0.67, "n_s": 0.96},  # the paper's S8 example
    **{"m_nu": 0.0, "w0": -1.0, "wa": 0.0, "Omega_k": 0.0},
}
AMPLITUDES = ("S8", "sigma8", "A_s")
ALTERNATIVES = (AMPLITUDES, ("Omega_m", "Omega_c", "omega_c"), ("Omega_b", "omega_b"))
"""Each group names one quantity in several ways."""

TRANSFER = (*ALTERNATIVES[1], *ALTERNATIVES[2], "h", "m_nu", "w0", "wa", "Omega_k")
POWER = (*AMPLITUDES, "n_s", "A_bary", "log10_T_AGN")
COSMOLOGY = (*TRANSFER, *POWER)
WITH_DEFAULTS = {*DEFAULTS, *(name for group in ALTERNATIVES for name in group)}
"""The parameters that always have a value, in one of their forms."""

Limits = tuple[float, float]

RANGES: dict[str, Limits] = {
    **dict.fromkeys(("S8", "sigma8"), (0.01, 5)),
    **{"A_s": (1e-12, 1e-7), "n_s": (0.3, 2), "A_bary": (0.5, 8), "log10_T_AGN": (5, 10)},
    **{"Omega_m": (0.01, 2), "Omega_c": (0.001, 2), "omega_c": (0.001, 2)},
    **{"Omega_b": (0.001, 0.5), "omega_b": (0.001, 0.2)},
    **{"h": (0.2, 2), "m_nu": (0, 10), "w0": (-10, 0.3), "wa": (-10, 10), "Omega_k": (-0.5, 0.5)},
}
"""Beyond these, CCL and CAMB fail, or worse, do not return."""


def resolve(*sources: Mapping[str, float]) -> dict[str, float]:
    """All parameters, each from the first of `sources` that sets it in any of its forms, else its default."""
    resolved: dict[str, float] = {}
    for source in (*sources, DEFAULTS):
        _check(source)
        taken = {name for group in ALTERNATIVES if resolved.keys() & group for name in group}
        resolved = {name: float(value) for name, value in source.items() if name not in taken} | resolved
    return resolved


def require_in_range(values: Values, ranges: Mapping[str, Limits] = RANGES) -> None:
    """Reject the values that no library should be asked for. Names without a range are passed over."""
    for name, value in values.items():
        if name in ranges:
            low, high = ranges[name]
            inside: Any = (low <= value) & (value <= high)
            if not (inside.all() if isinstance(inside, np.ndarray) else inside):
                first = np.extract(outside := np.logical_not(inside), value)[0]
                hint = ": it is H0 / 100" if name == "h" and first > 20 else ""
                reject(outside, f"{name} = {first:g} is outside the range {low:g} to {high:g}{hint}")


def require_reachable(bounds: Mapping[str, Limits], ranges: Mapping[str, Limits]) -> None:
    """Refuse a fixed value, or a whole prior, at which every point would be rejected."""
    nearest = {name: min(max(low, ranges[name][0]), high) for name, (low, high) in bounds.items() if name in ranges}
    try:
        require_in_range(nearest, ranges)
    except CosmologyError as error:
        raise InputError(f"{error}. Check its value or its prior.") from None


def _check(parameters: Mapping[str, float]) -> None:
    for name, value in parameters.items():
        if not isinstance(value, Real):
            raise InputError(f"parameter {name} is {value!r}: give a number.")
    for group in ALTERNATIVES:
        if len(given := [name for name in group if name in parameters]) > 1:
            raise InputError(f"{' and '.join(given)} set the same quantity: give only one of them.")

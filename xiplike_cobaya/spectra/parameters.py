"""The cosmological parameters: their names, defaults and ranges, and the step of the calculation that each enters.

The parameters of the galaxies are declared in `tracers`.
"""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..batches import Values, reject
from ..errors import CosmologyError, InputError

DEFAULTS = {
    "S8": 0.8,
    "Omega_m": 0.31,
    "Omega_b": 0.046,
    "h": 0.67,
    "n_s": 0.96,
    "m_nu": 0.0,
    "w0": -1.0,
    "wa": 0.0,
    "Omega_k": 0.0,
}
"""The first five are those of the paper's S8 example."""
AMPLITUDES = ("S8", "sigma8", "A_s")
MATTER_DENSITIES = ("Omega_m", "Omega_c", "omega_c")
BARYON_DENSITIES = ("Omega_b", "omega_b")
ALTERNATIVES = (AMPLITUDES, MATTER_DENSITIES, BARYON_DENSITIES)
"""Each of these groups holds the *forms* of one quantity. A run gives the quantity in one form only."""

TRANSFER = (*MATTER_DENSITIES, *BARYON_DENSITIES, "h", "m_nu", "w0", "wa", "Omega_k")
"""The parameters of the first, slow step, which gives the background and the transfer function."""
POWER = (*AMPLITUDES, "n_s", "A_bary", "log10_T_AGN")
"""The parameters of the second step, which makes the non-linear power from the transfer function."""
COSMOLOGY = (*TRANSFER, *POWER)
WITH_DEFAULTS = {*DEFAULTS, *AMPLITUDES, *MATTER_DENSITIES, *BARYON_DENSITIES}
"""The parameters that always have a value, in one of their forms."""

Limits = tuple[float, float]
"""The lowest and the highest value of a parameter."""

RANGES: dict[str, Limits] = {
    "S8": (0.01, 5),
    "sigma8": (0.01, 5),
    "A_s": (1e-12, 1e-7),
    "n_s": (0.3, 2),
    "A_bary": (0.5, 8),
    "log10_T_AGN": (5, 10),
    "Omega_m": (0.01, 2),
    "Omega_c": (0.001, 2),
    "omega_c": (0.001, 2),
    "Omega_b": (0.001, 0.5),
    "omega_b": (0.001, 0.2),
    "h": (0.2, 2),
    "m_nu": (0, 10),
    "w0": (-10, 0.3),
    "wa": (-10, 10),
    "Omega_k": (-0.5, 0.5),
}
"""Beyond these ranges, CCL and CAMB fail, or worse, do not return."""
LEAST_H0 = 20
"""An h above this is taken for an H₀ in km/s/Mpc, and the error says so."""


def resolve(*sources: Mapping[str, float]) -> dict[str, float]:
    """All parameters, each from the first of the `sources` that sets it in any of its forms, or else its default."""
    resolved: dict[str, float] = {}
    for source in (*sources, DEFAULTS):
        _require_well_formed(source)

        # A quantity that an earlier source has set is not taken again in another form.
        settled: set[str] = set()
        for forms in ALTERNATIVES:
            if resolved.keys() & forms:
                settled.update(forms)

        added = {name: float(value) for name, value in source.items() if name not in settled}
        resolved = added | resolved
    return resolved


def require_in_range(values: Values, ranges: Mapping[str, Limits] = RANGES) -> None:
    """Reject the values that no library should be asked for. Names without a range are passed over."""
    for name, value in values.items():
        if name not in ranges:
            continue
        low, high = ranges[name]
        is_inside: Any = (low <= value) & (value <= high)
        are_all_inside = is_inside.all() if isinstance(is_inside, np.ndarray) else is_inside
        if are_all_inside:
            continue

        is_outside = np.logical_not(is_inside)
        first_outside = np.extract(is_outside, value)[0]
        hint = ": it is H0 / 100" if name == "h" and first_outside > LEAST_H0 else ""
        reject(is_outside, f"{name} = {first_outside:g} is outside the range {low:g} to {high:g}{hint}")


def require_reachable(bounds: Mapping[str, Limits], ranges: Mapping[str, Limits]) -> None:
    """Refuse a fixed value, or a whole prior, at which every point would be rejected."""
    # If any value within a parameter's bounds is in range, then so is the value nearest to the start of the range.
    nearest = {}
    for name, (low, high) in bounds.items():
        if name in ranges:
            start_of_range, _ = ranges[name]
            nearest[name] = min(max(low, start_of_range), high)
    try:
        require_in_range(nearest, ranges)
    except CosmologyError as error:
        raise InputError(f"{error}. Check its value or its prior.") from None


def _require_well_formed(parameters: Mapping[str, float]) -> None:
    """Refuse a value that is not a number, and a quantity that is given in two forms."""
    for name, value in parameters.items():
        if not isinstance(value, Real):
            raise InputError(f"parameter {name} is {value!r}: give a number.")
    for forms in ALTERNATIVES:
        given = [name for name in forms if name in parameters]
        if len(given) > 1:
            raise InputError(f"{' and '.join(given)} set the same quantity: give only one of them.")

"""The names of the parameters, their defaults, and the step of the calculation that each one enters."""

import re
from collections.abc import Mapping
from numbers import Real

from ..errors import InputError

DEFAULTS = {
    **{"S8": 0.8, "Omega_m": 0.31, "Omega_b": 0.046, "h": 0.67, "n_s": 0.96},  # the paper's S8 example
    **{"m_nu": 0.0, "w0": -1.0, "wa": 0.0, "A_IA": 0.0, "eta_IA": 0.0},
}
AMPLITUDES = ("S8", "sigma8", "A_s")
ALTERNATIVES = (AMPLITUDES, ("Omega_m", "Omega_c", "omega_c"), ("Omega_b", "omega_b"))
"""Each group names one quantity in several ways."""

TRANSFER = (*ALTERNATIVES[1], *ALTERNATIVES[2], "h", "m_nu", "w0", "wa")
POWER = (*AMPLITUDES, "n_s", "A_bary", "log10_T_AGN")
ALIGNMENTS = ("A_IA", "eta_IA")
MOST_BINS = 100


def per_bin(prefix: str, n_bins: int = MOST_BINS) -> list[str]:
    """The names of a parameter of each redshift bin, such as dz_1, dz_2, ..."""
    return [f"{prefix}_{i + 1}" for i in range(n_bins)]


def resolve(*sources: Mapping[str, float]) -> dict[str, float]:
    """All parameters, each from the first of `sources` that sets it in any of its forms, else its default."""
    resolved: dict[str, float] = {}
    for source in (*sources, DEFAULTS):
        _check(source)
        taken = {name for group in ALTERNATIVES if resolved.keys() & group for name in group}
        resolved = {name: float(value) for name, value in source.items() if name not in taken} | resolved
    return resolved


def _check(parameters: Mapping[str, float]) -> None:
    known = (*TRANSFER, *POWER, *ALIGNMENTS)
    for name, value in parameters.items():
        if name not in known and not re.fullmatch(r"dz_[1-9]\d*", str(name)):
            raise InputError(f"parameter {name!r} is unknown: use {', '.join(known)} or dz_1, dz_2, ...")
        if not isinstance(value, Real):
            raise InputError(f"parameter {name} is {value!r}: give a number.")
    for group in ALTERNATIVES:
        if len(given := [name for name in group if name in parameters]) > 1:
            raise InputError(f"{' and '.join(given)} set the same quantity: give only one of them.")

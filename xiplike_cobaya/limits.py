"""Sizes past which input is refused, before anything is allocated for it."""

import psutil

from .errors import InputError

MAX_NSIDE = 8192
MAX_LMAX = 3 * MAX_NSIDE
"""Of maps and their transforms."""
MAX_SPECTRUM_LMAX = 1_000_000
"""Of the spectra that enter the mean of pair counts."""
MAX_POINTS = 10_000


def require_at_most(value: float, limit: float, what: str, remedy: str) -> None:
    """Refuse a size above its limit."""
    if value > limit:
        raise InputError(f"{what} is {value}, above the limit of {limit}. {remedy}")


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse work that needs more memory than the machine has free."""
    free = psutil.virtual_memory().available
    if n_bytes > free:
        raise InputError(f"{what} needs {n_bytes / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free. {remedy}")

"""The package's exceptions, and the sizes past which input is refused before anything is allocated for it.

Each message names the cause and the remedy.
"""

from numbers import Integral
from typing import Any

import psutil

MAX_NSIDE = 8192
"""The finest HEALPix resolution of a mask or a map."""
MAX_LMAX = 3 * MAX_NSIDE
"""The highest multipole of maps and their transforms."""
MAX_SPECTRUM_LMAX = 1_000_000
"""The highest multipole of the spectra that enter the mean of pair counts."""
MAX_POINTS = 10_000
"""The most points that a data vector may have."""


class InputError(ValueError):
    """An argument, an option or a file cannot be used as given. The message names the cause and the remedy.

    Examples
    --------
    >>> try:
    ...     xl.shape_noise(0.28, n_gal_arcmin2=0)
    ... except xl.InputError as error:
    ...     print(error)
    n_gal_arcmin2 is 0.0: give a density above 0, such as 1.21.
    """


class MissingFileError(InputError, FileNotFoundError):
    """An input file does not exist."""


class ConvergenceError(RuntimeError):
    """An iteration ended without reaching its tolerance.

    `Distribution.logpdf` raises it when it finds no saddlepoint. The data then lie absurdly far from the prediction, so
    check their units and their order.
    """


class CosmologyError(RuntimeError):
    """CCL or CAMB cannot compute this cosmology.

    Under Cobaya the point is rejected and the chain goes on, and a `Posterior` gives it −∞. In a sampler of your own,
    catch it around `shear_cl` or `field_cl`, and return a log-likelihood of −∞.
    """

    rows: Any = True  # a flag for each row of a batch that says whether it fails, or True for all rows


def require_at_most(value: float, limit: float, what: str, remedy: str) -> None:
    """Refuse a size above its `limit`. The message begins with `what` the size is, and ends with the `remedy`."""
    if value > limit:
        raise InputError(f"{what} is {value}, above the limit of {limit}. {remedy}")


def require_memory(n_bytes: float, what: str, remedy: str) -> None:
    """Refuse work that needs more memory than the machine has free."""
    free = psutil.virtual_memory().available
    if n_bytes > free:
        raise InputError(f"{what} needs {n_bytes / 1e9:.1f} GB of memory, and {free / 1e9:.1f} GB is free. {remedy}")


def require_whole(name: str, value: object, least: int) -> None:
    """Refuse the `value` of the argument or option `name`, unless it is a whole number of `least` or more."""
    if not (isinstance(value, Integral) and int(value) >= least):
        raise InputError(f"{name} is {value!r}: give a whole number of {least} or more.")

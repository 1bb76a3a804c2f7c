"""The sections of a CosmoSIS data block: arrays for pairs of redshift bins, and the description of a data vector.

A section of spectra or of correlation functions has one array ``bin_i_j`` for each pair of redshift bins. The bins are
counted from 1, and may be in either order.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy.linalg import cho_solve

from ...arrays import Array
from ...errors import InputError
from ...formats.measurement import Measurement
from ...formats.twopoint_writing import WRITTEN
from ...sky.filters import ANGLE
from ...sky.points import centres_deg


def read_array(block: Any, section: str, name: str, length: int | None = None) -> Array:
    """Read an array that an earlier module must have written, and that must have this `length` if one is given."""
    if not block.has_value(section, name):
        raise InputError(f"{section} has no {name}. Put a module that writes it before this one.")
    values = np.array(block[section, name], dtype=float, ndmin=1)
    if length is not None and values.shape != (length,):
        raise InputError(
            f"{name} of {section} has {values.size} values for {length} scales. "
            "A module that changes the scales must change every pair with them."
        )
    return values


def pair_names(block: Any, section: str, i: int, j: int) -> list[str]:
    """The one or two names that `section` has for the redshift bins i ≤ j, which are counted from 0 here.

    The usual name, which has the higher bin first, comes first.
    """
    usual = f"bin_{j + 1}_{i + 1}"
    swapped = f"bin_{i + 1}_{j + 1}"
    candidates = [usual] if i == j else [usual, swapped]
    names = [name for name in candidates if block.has_value(section, name)]
    if not names:
        raise InputError(f"{section} has no {usual}. Compute every pair of the data's bins upstream.")
    return names


def read_spectra(block: Any, section: str, n_ell: int, n_bins: int, used: Sequence[int]) -> Array:
    """Read ``cl[node, i, j]`` from a `section`. Only the redshift bins `used` are read, and the others are zero."""
    cl = np.zeros((n_ell, n_bins, n_bins))
    for i, j in combinations_with_replacement(sorted(used), 2):
        name = pair_names(block, section, i, j)[0]
        cl[:, i, j] = cl[:, j, i] = read_array(block, section, name, n_ell)
    return cl


def write_spectra(block: Any, section: str, ell: Array, cl: Array) -> None:
    """Write ``cl[node, i, j]`` at the multipoles `ell` to a `section`, with the higher bin first in each name."""
    n_bins = cl.shape[1]
    block[section, "ell"] = ell
    block[section, "nbin"] = n_bins
    for i in range(n_bins):
        for j in range(i + 1):
            block[section, f"bin_{i + 1}_{j + 1}"] = cl[:, i, j].copy()


def description(data: Measurement, factor: Array) -> dict[str, Any]:
    """What CosmoSIS's own likelihoods leave in the section `data_vector`, as far as no parameter changes it.

    Samplers, plots and `extra_output` read these values. `factor` is the lower Cholesky factor of the covariance.
    """
    factor = np.tril(factor)
    inverse_covariance = cho_solve((factor, True), np.eye(len(data)))

    # A point's "angle" is the one that its file lists, or else its bin's centre. Other statistics give their mode or ℓ.
    angles_deg = centres_deg(data.points) if data.nominal_deg is None else data.nominal_deg
    is_angular = [point.filter.axis == ANGLE for point in data.points]
    centres = [point.filter.centre for point in data.points]

    return {
        "n": len(data),
        "data": data.values,
        "covariance": factor @ factor.T,
        "inverse_covariance": np.ascontiguousarray(inverse_covariance),
        "name": np.array([WRITTEN[point.kind][0] for point in data.points]),
        "bin1": np.array([point.i + 1 for point in data.points]),
        "bin2": np.array([point.j + 1 for point in data.points]),
        "angle": np.where(is_angular, np.radians(angles_deg), centres),
    }

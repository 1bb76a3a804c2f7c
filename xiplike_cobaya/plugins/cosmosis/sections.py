"""The sections of a CosmoSIS data block: arrays for pairs of redshift bins, and the description of a data vector."""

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


def array(block: Any, section: str, name: str, length: int | None = None) -> Array:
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
    """The one or two names that `section` has for the redshift bins i ≤ j, counted from 0. The usual one is first."""
    names = list(dict.fromkeys([f"bin_{j + 1}_{i + 1}", f"bin_{i + 1}_{j + 1}"]))
    if found := [name for name in names if block.has_value(section, name)]:
        return found
    raise InputError(f"{section} has no {names[0]}. Compute every pair of the data's bins upstream.")


def read_spectra(block: Any, section: str, n_ell: int, n_bins: int, used: Sequence[int]) -> Array:
    """``cl[node, i, j]``. It is zero outside the redshift bins `used`."""
    cl = np.zeros((n_ell, n_bins, n_bins))
    for i, j in combinations_with_replacement(sorted(used), 2):
        cl[:, i, j] = cl[:, j, i] = array(block, section, pair_names(block, section, i, j)[0], n_ell)
    return cl


def write_spectra(block: Any, section: str, ell: Array, cl: Array) -> None:
    block[section, "ell"], block[section, "nbin"] = ell, cl.shape[1]
    for i, j in zip(*np.tril_indices(cl.shape[1]), strict=True):
        block[section, f"bin_{i + 1}_{j + 1}"] = cl[:, i, j].copy()


def description(data: Measurement, factor: Array) -> dict[str, Any]:
    """What CosmoSIS's own likelihoods leave in the section `data_vector`, as far as no parameter changes it.

    Samplers, plots and `extra_output` read it. `factor` is the lower Cholesky factor of the covariance.
    """
    factor = np.tril(factor)
    angles = np.radians(centres_deg(data.points) if data.nominal_deg is None else data.nominal_deg)
    filters = [point.filter for point in data.points]
    return {
        "n": len(data),
        "data": data.values,
        "covariance": factor @ factor.T,
        "inverse_covariance": np.ascontiguousarray(cho_solve((factor, True), np.eye(len(data)))),
        "name": np.array([WRITTEN[point.kind][0] for point in data.points]),
        "bin1": np.array([point.i + 1 for point in data.points]),
        "bin2": np.array([point.j + 1 for point in data.points]),
        "angle": np.where([one.axis == ANGLE for one in filters], angles, [one.centre for one in filters]),
    }

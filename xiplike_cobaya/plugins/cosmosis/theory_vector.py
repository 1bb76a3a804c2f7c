"""The mean of a data vector from a pipeline's own ξ±, by the conventions of the standard library's ``2pt_like``.

The sections ``shear_xi_plus`` and ``shear_xi_minus`` hold one array ``bin_i_j`` for each pair of redshift bins. If
``bin_avg`` is set in a section, its values are averages between the ``theta_edges``. Otherwise they are values at the
angles ``theta``. All angles are in radians.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...formats.measurement import Measurement
from .sections import pair_names, read_array

SAME_ANGLE = 1e-3
"""Angles are the same if they differ by less than this share, since files round them."""
SAME_VALUE = 1e-6
"""If a pair's ξ± is written in both orders of the bins, the two must agree to this share of the largest value."""

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)
"""The Gauss-Legendre rule on (−1, 1) by which ξ± is averaged over an angular bin."""


class TheoryVector:
    """Finds each point of `data` in a data block by its kind, pair and angle. The sections' names end in `suffix`."""

    def __init__(self, data: Measurement, suffix: str = "") -> None:
        self._points = data.points
        self._edges = np.radians([point.theta_deg for point in data.points])
        self._theta, self._weights = _angles_and_weights(self._edges, data.nominal_deg)

        # The points of one kind and one pair of redshift bins come from one array. Their places are called `rows`.
        self._rows: dict[tuple[str, int, int], list[int]] = defaultdict(list)
        for row, point in enumerate(data.points):
            section = f"shear_xi_{point.kind}{suffix}"
            self._rows[section, point.i, point.j].append(row)

    def read(self, block: Any) -> Array:
        """The pipeline's prediction for each point."""
        mean = np.empty(len(self._points))
        for (section, i, j), rows in self._rows.items():
            if not block.has_section(section):
                raise InputError(
                    f"the pipeline has no section {section}. Put a module that computes ξ± before this one, "
                    "check the option suffix, or set mean = shear_cl."
                )
            if block.has_value(section, "bin_avg") and block[section, "bin_avg"]:
                mean[rows] = self._picked(block, section, i, j, rows)
            else:
                mean[rows] = self._interpolated(block, section, i, j, rows)
        return mean

    def _picked(self, block: Any, section: str, i: int, j: int, rows: list[int]) -> Array:
        """For a section of averages: each point takes the value of the angular bin that has the point's edges."""
        edges = read_array(block, section, "theta_edges")
        bins = np.transpose([edges[:-1], edges[1:]])

        # matches[row, bin] is true where both edges agree.
        matches = np.isclose(self._edges[rows, None], bins, rtol=SAME_ANGLE, atol=0).all(axis=2)
        is_unmatched = ~matches.any(axis=1)
        if is_unmatched.any():
            row = rows[is_unmatched.argmax()]
            low, high = _arcmin(self._edges[row])
            listed_edges = ", ".join(f"{edge:.5g}′" for edge in _arcmin(edges))
            raise InputError(
                f"{section} has no bin from {low:.5g}′ to {high:.5g}′, for {self._points[row]}. Its theta_edges, taken "
                f"as radians, are {listed_edges}. Average the theory over the data's bins, or drop the point with cuts."
            )
        return _read_pair(block, section, i, j, len(bins))[matches.argmax(axis=1)]

    def _interpolated(self, block: Any, section: str, i: int, j: int, rows: list[int]) -> Array:
        """For a section of values at single angles: each point takes a weighted mean of interpolated values."""
        # The interpolation is in log θ, so θ = 0 is left out.
        theta = read_array(block, section, "theta")
        values = _read_pair(block, section, i, j, len(theta))
        is_positive = theta > 0
        theta = theta[is_positive]
        values = values[is_positive]
        if len(theta) == 0 or not np.all(np.diff(theta) > 0):
            raise InputError(f"the theta of {section} do not increase. Sort them, and their ξ± with them.")

        # Nothing is extrapolated.
        wanted = self._theta[rows]
        is_beyond = (wanted < theta[0] * (1 - SAME_ANGLE)) | (wanted > theta[-1] * (1 + SAME_ANGLE))
        is_unreached = is_beyond.any(axis=1)
        if is_unreached.any():
            row = rows[is_unreached.argmax()]
            low, high = _arcmin(theta[[0, -1]])
            raise InputError(
                f"{section} does not reach {self._points[row]}. Its theta, taken as radians, run from {low:.5g}′ to "
                f"{high:.5g}′. Widen their range, or drop the point with cuts."
            )
        return np.sum(self._weights[rows] * _interpolate(wanted, theta, values), axis=1)


def _angles_and_weights(edges: Array, nominal_deg: Array | None) -> tuple[Array, Array]:
    """The angles ``theta[row, node]`` at which each point needs ξ±, and the weight of each angle.

    If the data file lists an angle for each point, in `nominal_deg`, that is the only one. Otherwise the point is the
    mean over the galaxy pairs between its `edges`, and the number of pairs goes as sin θ.
    """
    if nominal_deg is not None:
        return np.radians(nominal_deg)[:, None], np.ones((len(edges), 1))
    middles = edges.mean(axis=1, keepdims=True)
    theta = middles + np.diff(edges) * _NODES / 2
    weights = _WEIGHTS * np.sin(theta)
    return theta, weights / weights.sum(axis=1, keepdims=True)


def _interpolate(wanted: Array, theta: Array, values: Array) -> Array:
    """Interpolate the `values` at `theta` by power laws, or by straight lines in log θ unless all have one sign."""
    if np.all(values > 0) or np.all(values < 0):
        log_size = np.interp(np.log(wanted), np.log(theta), np.log(np.abs(values)))
        return np.sign(values[0]) * np.exp(log_size)
    return np.interp(np.log(wanted), np.log(theta), values)


def _read_pair(block: Any, section: str, i: int, j: int, length: int) -> Array:
    """Read ξ± of the redshift bins `i` and `j`. If the section has the pair in both orders, the two must agree."""
    names = pair_names(block, section, i, j)
    values = read_array(block, section, names[0], length)
    if len(names) == 2:
        swapped = read_array(block, section, names[1], length)
        if np.abs(values - swapped).max() > SAME_VALUE * np.abs(values).max():
            raise InputError(
                f"{' and '.join(names)} of {section} differ, but ξ± of one sample is the same in both orders. "
                "Make every module treat both alike, or write only one."
            )
    return values


def _arcmin(radians: Array) -> Array:
    return 60 * np.degrees(radians)

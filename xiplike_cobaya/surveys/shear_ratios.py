"""Shear ratios: γ_t of two source bins around the same lenses, divided by each other (Sánchez et al. 2022).

The lenses' mass cancels in a ratio, even on small scales. What is left measures the sources' redshifts and alignments.
"""

import pickle
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..model.likelihood import Residuals
from ..sky.multipoles import ell_nodes, interpolate, lmax_of_pair_counts
from ..sky.points import Point, multipole_weights

Ranges = Sequence[Sequence[tuple[float, float]]]


class ShearRatios:
    """Those of a file of DES's, for γ_t in the bins of `edges_deg`. Each source bin is divided by the last one.

    ``ranges_arcmin[lens bin][source bin]`` holds the angles over which each ratio is averaged.
    """

    def __init__(self, path: Path, edges_deg: Array, ranges_arcmin: Ranges) -> None:
        with path.open("rb") as stream:
            content = _ArraysOnly(stream).load()
        self.sources, self.lenses = int(content["nbin_source"]), int(content["nbin_lens"])
        self.residuals = Residuals(content["measured_ratios"], content["ratio_cov"])

        # A ratio is the mean over its angles that has the least variance.
        theta, ranges = content["theta_data"], np.reshape(ranges_arcmin, (-1, 2))
        weights = np.zeros((len(ranges), len(theta)))
        for own, precision, (low, high) in zip(weights, content["inv_cov_individual_ratios"], ranges, strict=True):
            inside = (low < theta) & (theta <= high)
            own[inside] = precision[np.ix_(inside, inside)].sum(axis=0)
        used = np.flatnonzero(weights.any(axis=0))
        self._weights = (weights / weights.sum(axis=1, keepdims=True))[:, used].reshape(self.lenses, -1, len(used))

        # γ_t in each of those bins is a sum over the spectrum at the nodes.
        points = [Point(0, 1, "gamma_t", (edges_deg[k], edges_deg[k + 1])) for k in used]
        self.lmax = lmax_of_pair_counts(points)
        ell = ell_nodes(self.lmax, lenses=True)
        windows = np.array([multipole_weights(point, self.lmax) for point in points])
        self._windows = (windows @ interpolate(ell, np.eye(len(ell)), self.lmax)).T

    def predict(self, cl: Array, calibration: Array | float = 1.0) -> Array:
        """``ratio[..., k]``, from ``cl[..., node, i, j]`` of the sources and then the lenses.

        ``calibration[..., source bin]`` is 1 + m.
        """
        sources, lenses = slice(self.sources), slice(self.sources, self.sources + self.lenses)
        gamma_t = cl[..., : len(self._windows), sources, lenses].swapaxes(-1, -3) @ self._windows
        gamma_t = gamma_t * np.atleast_1d(calibration)[..., None, :, None]  # [..., lens bin, source bin, angle]
        ratios = np.sum(self._weights * gamma_t[..., :-1, :] / gamma_t[..., -1:, :], axis=-1)
        return ratios.reshape(*ratios.shape[:-2], -1)


class _ArraysOnly(pickle.Unpickler):
    """A pickle may run any code. This one may make NumPy's arrays, and nothing else."""

    def find_class(self, module: str, name: str) -> Any:
        allowed = {"_reconstruct": np.empty(0).__reduce__()[0], "ndarray": np.ndarray, "dtype": np.dtype}
        if module.partition(".")[0] != "numpy" or name not in allowed:
            raise InputError(f"the file of shear ratios asks for {module}.{name}. Get the published one again.")
        return allowed[name]

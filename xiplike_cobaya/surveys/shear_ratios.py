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
"""``ranges[lens bin][source bin]``: the least and the greatest angle over which each ratio is averaged."""


class ShearRatios:
    """The shear ratios in a file of DES's, and their prediction.

    For each lens bin, γ_t of each source bin is divided by γ_t of the last source bin. That is done in the angular bins
    of `edges_deg`, and each ratio is then averaged over its range of angles in `ranges_arcmin`.
    """

    def __init__(self, path: Path, edges_deg: Array, ranges_arcmin: Ranges) -> None:
        with path.open("rb") as stream:
            content = _ArraysOnly(stream).load()
        self.sources = int(content["nbin_source"])
        self.lenses = int(content["nbin_lens"])
        self.residuals = Residuals(content["measured_ratios"], content["ratio_cov"])

        # Keep only the angular bins that some ratio uses, with weights[lens bin, source bin, angle].
        weights = _weights_of_angles(content["theta_data"], content["inv_cov_individual_ratios"], ranges_arcmin)
        used = np.flatnonzero(weights.any(axis=0))
        self._weights = weights[:, used].reshape(self.lenses, -1, len(used))

        # γ_t in each of those bins is a sum over the spectrum at its nodes in ℓ, with windows[node, angle].
        points = [Point(0, 1, "gamma_t", (edges_deg[k], edges_deg[k + 1])) for k in used]
        self.lmax = lmax_of_pair_counts(points)
        nodes = ell_nodes(self.lmax, lenses=True)
        at_each_multipole = np.array([multipole_weights(point, self.lmax) for point in points])
        interpolation = interpolate(nodes, np.eye(len(nodes)), self.lmax)
        self._windows = (at_each_multipole @ interpolation).T

    def predict(self, cl: Array, calibration: Array | float = 1.0) -> Array:
        """Predict ``ratio[..., k]`` from the spectra ``cl[..., node, i, j]``, of the sources and then the lenses.

        ``calibration[..., source bin]`` is the factor 1 + m on the shear.
        """
        nodes = slice(len(self._windows))
        sources = slice(self.sources)
        lenses = slice(self.sources, self.sources + self.lenses)

        # Sum over the nodes, for gamma_t[..., lens bin, source bin, angle].
        gamma_t = cl[..., nodes, sources, lenses].swapaxes(-1, -3) @ self._windows
        gamma_t = gamma_t * np.atleast_1d(calibration)[..., None, :, None]

        # Divide by the last source bin, and average over the angles.
        numerators = gamma_t[..., :-1, :]
        denominator = gamma_t[..., -1:, :]
        ratios = np.sum(self._weights * numerators / denominator, axis=-1)
        return ratios.reshape(*ratios.shape[:-2], -1)


def _weights_of_angles(theta_arcmin: Array, precisions: Array, ranges_arcmin: Ranges) -> Array:
    """``weights[ratio, angle]`` of the average that has the least variance over each ratio's range of angles.

    ``precisions[ratio]`` is the inverse of that ratio's covariance between the angles `theta_arcmin`.
    """
    ranges = np.reshape(ranges_arcmin, (-1, 2))
    weights = np.zeros((len(ranges), len(theta_arcmin)))
    for ratio, (precision, (low, high)) in enumerate(zip(precisions, ranges, strict=True)):
        inside = (low < theta_arcmin) & (theta_arcmin <= high)
        weights[ratio, inside] = precision[np.ix_(inside, inside)].sum(axis=0)
    return weights / weights.sum(axis=1, keepdims=True)


class _ArraysOnly(pickle.Unpickler):
    """Loading a pickle may run any code. This loader may make NumPy's arrays, and nothing else."""

    def find_class(self, module: str, name: str) -> Any:
        # NumPy rebuilds an array with a private function, whose module differs between versions. An array knows it.
        reconstruct = np.empty(0).__reduce__()[0]
        allowed = {"_reconstruct": reconstruct, "ndarray": np.ndarray, "dtype": np.dtype}
        package = module.partition(".")[0]
        if package != "numpy" or name not in allowed:
            raise InputError(f"the file of shear ratios asks for {module}.{name}. Get the published one again.")
        return allowed[name]

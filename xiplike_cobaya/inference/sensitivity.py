"""How much an error in the spectra matters beyond a likelihood's mean: to its shape, and to other packages.

Each function here gives one that turns spectra into numbers ``[..., k]``. The squared length of their error is a χ².
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..sky.multipoles import ell_nodes
from ..spectra.galaxies import Spectra
from .dataset import Dataset

Sensitivity = Callable[[Spectra], Array]

SIGNAL_TO_NOISE = 50
"""Of the survey that is imagined for spectra that no likelihood of ours takes."""
ADDED_POINTS = 50
"""A shape is judged as if it had so many more points. In the tails of a few skewed ones, log L is far more sensitive
than it is on average."""
LEAST_VARIANCE = 1e-3
"""Of any combination of fields, in units of their own. Without noise, neighbouring bins are nearly the same field."""
LEAST_POWER = 0.01
"""Spectra under this share of the fiducial ones are judged by their absolute error."""


def of_shape(dataset: Dataset, fiducial: Spectra, emulated: Array) -> Sensitivity:
    """For the shape of a likelihood's density. Its spectra and the `fiducial` are at the `emulated` multipoles.

    An error ΔC in the points' covariance scatters log L by the root of ½ tr(C⁻¹ΔC)², as one in the mean does by that
    of δᵀC⁻¹δ. C goes as the square of the spectra of signal and noise. If those of b fields err by a relative matrix R
    at every multipole, that trace is at most (2n/b) tr R² for n points. Here each multipole counts by its share of
    the points' variance.
    """
    analysis, prediction = dataset.analysis, dataset.analysis.prediction
    rows, fields = np.isin(emulated, ell_nodes(prediction.lmax)), analysis.fields.start + np.array(prediction.fields)
    noise, ell, layout = np.diag(prediction.noise), emulated[rows], prediction.layout

    def total(spectra: Spectra, nodes: Array) -> Array:
        return spectra.e_modes[..., nodes[:, None, None], fields[:, None], fields] + noise

    reference = total(fiducial, nodes := np.flatnonzero(rows))
    power = np.abs(reference.diagonal(0, 1, 2)).T
    variance = _variance_by_node(prediction.windows.of_own_parity(), ell) * power[layout.i] * power[layout.j]
    share = np.mean(variance / variance.sum(axis=1, keepdims=True), axis=0)
    kept = share > 1e-3 * share.max()
    whitener, weight = _whitener(reference[kept]), 2 * (len(variance) + ADDED_POINTS) / len(fields) * share[kept]

    def observe(spectra: Spectra) -> Array:
        whitened = whitener @ total(spectra, nodes[kept]) @ whitener.swapaxes(1, 2)
        return _flat(np.sqrt(weight)[:, None] * _relative(whitened))

    return observe


def of_spectra(fiducial: Spectra, rows: Array) -> Sensitivity:
    """For an unknown use of some `rows`: a survey of SIGNAL_TO_NOISE that measures all spectra equally well.

    It measures B modes with the errors of the E modes.
    """
    size = np.sqrt(np.abs(fiducial.e_modes[rows].diagonal(0, 1, 2)))
    scale = size[:, :, None] * size[:, None, :]
    scale[scale == 0] = np.inf  # shear has no ℓ below 2
    weight = SIGNAL_TO_NOISE / np.linalg.norm(fiducial.e_modes[rows] / scale)

    def observe(spectra: Spectra) -> Array:
        e_modes, b_modes = spectra.at(np.s_[..., rows, :, :])
        b_modes = np.zeros_like(e_modes) if b_modes is None else b_modes
        return weight * _flat(np.concatenate([_relative(e_modes / scale), _packed(b_modes / scale)], axis=-1))

    return observe


def _variance_by_node(windows: Array, ell: Array) -> Array:
    """``[point, node]``: the variance from the multipoles nearest to each node, per squared power."""
    edges = np.ceil(np.sqrt(ell[1:] * ell[:-1])).astype(int)
    variance = windows**2 / (2 * np.arange(windows.shape[1]) + 1)
    return np.transpose([part.sum(axis=1) for part in np.split(variance, edges, axis=1)])


def _whitener(cl: Array) -> Array:
    """The ``W[node]`` that make W cl Wᵀ the identity."""
    size = np.sqrt(np.abs(cl.diagonal(0, 1, 2)))[:, None, :]
    values, vectors = np.linalg.eigh(cl / size / size.swapaxes(1, 2))
    return vectors.swapaxes(1, 2) / np.sqrt(np.maximum(values, LEAST_VARIANCE))[:, :, None] / size


def _relative(cl: Array) -> Array:
    """Numbers whose errors are the relative ones of ``cl[..., i, j]``, however far its diagonal is from 1.

    They are the logarithms of the auto-spectra, and the correlation coefficients.
    """
    power = np.hypot(cl.diagonal(0, -2, -1), LEAST_POWER)
    i, j = np.triu_indices(cl.shape[-1], 1)
    return np.concatenate([np.log(power), cl[..., i, j] * np.sqrt(2 / (power[..., i] * power[..., j]))], axis=-1)


def _packed(cl: Array) -> Array:
    return cl[..., *np.triu_indices(cl.shape[-1])]


def _flat(values: Array) -> Array:
    return values.reshape(*values.shape[:-2], -1)

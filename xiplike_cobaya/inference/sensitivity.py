"""How much an error in the spectra matters beyond a likelihood's mean: to its shape, and to other packages.

A *sensitivity* is a function that turns spectra into numbers ``[..., k]``. The numbers are scaled so that, between
emulated and true spectra, the squared length of their difference is a χ². The emulator must keep that χ² within its
tolerance. `of_shape` and `of_spectra` each make a sensitivity.
"""

from collections.abc import Callable

import numpy as np

from ..arrays import Array
from ..sky.multipoles import ell_nodes
from ..spectra.galaxies import Spectra
from .dataset import Dataset

Sensitivity = Callable[[Spectra], Array]

SIGNAL_TO_NOISE = 50
"""The signal-to-noise ratio of the survey that is imagined for spectra that no likelihood of ours takes."""
ADDED_POINTS = 50
"""A shape is judged as if it had so many more data points. In the tails of a few skewed points, log L is far more
sensitive than it is on average."""
LEAST_VARIANCE = 1e-3
"""Any combination of fields is given at least this variance, in units of the fields' own variances. Without noise,
neighbouring bins are nearly the same field, and their difference has hardly any."""
LEAST_POWER = 0.01
"""Spectra under this share of the fiducial are judged by their absolute error, and not their relative error."""
LEAST_SHARE = 1e-3
"""A node has no say in a shape if it gives the data points under this share of what the foremost node gives them."""


def of_shape(dataset: Dataset, fiducial: Spectra, emulated: Array) -> Sensitivity:
    """The sensitivity of the shape of a `dataset`'s density. All spectra are at the `emulated` multipoles.

    An error δ in the mean scatters log L by the root of δᵀC⁻¹δ. In the same way, an error ΔC in the covariance scatters
    log L by the root of ½ tr(C⁻¹ΔC)². The covariance C goes as the square of the spectra of signal and noise. So if the
    spectra of b fields err by a relative matrix R at every multipole, that trace is at most (2n/b) tr R² for n data
    points. Here each multipole counts by its share of the data points' variance at the `fiducial` spectra.
    """
    prediction = dataset.analysis.prediction
    nodes = np.flatnonzero(np.isin(emulated, ell_nodes(prediction.lmax)))
    fields = dataset.analysis.fields.start + np.array(prediction.fields)
    noise = np.diag(prediction.noise)

    def with_noise(spectra: Spectra, chosen_nodes: Array) -> Array:
        """``cl[..., node, i, j]`` of signal and noise, for the dataset's own fields."""
        return spectra.e_modes[..., chosen_nodes[:, None, None], fields[:, None], fields] + noise

    # Find each node's share of a data point's variance, in the mean over the data points.
    reference = with_noise(fiducial, nodes)
    power = np.abs(reference.diagonal(0, 1, 2)).T
    unit_variance = _variance_by_node(prediction.windows.of_own_parity(), emulated[nodes])
    variance = unit_variance * power[prediction.layout.i] * power[prediction.layout.j]
    share = np.mean(variance / variance.sum(axis=1, keepdims=True), axis=0)

    # Keep the nodes that matter, and divide the factor 2n/b among them.
    kept = share > LEAST_SHARE * share.max()
    point_count = len(variance) + ADDED_POINTS
    weight = 2 * point_count / len(fields) * share[kept]
    whitener = _whitener(reference[kept])

    def observe(spectra: Spectra) -> Array:
        whitened = whitener @ with_noise(spectra, nodes[kept]) @ whitener.swapaxes(1, 2)
        return _flattened(np.sqrt(weight)[:, None] * _relative(whitened))

    return observe


def of_spectra(fiducial: Spectra, rows: Array) -> Sensitivity:
    """The sensitivity of an unknown use of the spectra at the nodes `rows`.

    It imagines a survey of SIGNAL_TO_NOISE that measures all the `fiducial` spectra equally well. The survey measures
    the B modes with the errors of the E modes.
    """
    scale = natural_scale(fiducial.e_modes[rows])
    weight = SIGNAL_TO_NOISE / np.linalg.norm(fiducial.e_modes[rows] / scale)

    def observe(spectra: Spectra) -> Array:
        e_modes, b_modes = spectra.at(np.s_[..., rows, :, :])
        if b_modes is None:
            b_modes = np.zeros_like(e_modes)
        both = np.concatenate([_relative(e_modes / scale), _upper_triangle(b_modes / scale)], axis=-1)
        return weight * _flattened(both)

    return observe


def natural_scale(cl: Array) -> Array:
    """The size against which each ``cl[node, i, j]`` is measured: the geometric mean of the two fields' auto-spectra.

    It is infinite where a field has no power, as shear has none below ℓ = 2. Such a spectrum then counts for nothing.
    """
    amplitude = np.sqrt(np.abs(cl.diagonal(0, 1, 2)))
    scale = amplitude[:, :, None] * amplitude[:, None, :]
    scale[scale == 0] = np.inf
    return scale


def _variance_by_node(windows: Array, ell: Array) -> Array:
    """``variance[data point, node]`` from the multipoles nearest to each of the nodes `ell`, for a power of 1."""
    edges = np.ceil(np.sqrt(ell[1:] * ell[:-1])).astype(int)
    mode_counts = 2 * np.arange(windows.shape[1]) + 1
    variance_by_multipole = windows**2 / mode_counts
    return np.transpose([block.sum(axis=1) for block in np.split(variance_by_multipole, edges, axis=1)])


def _whitener(cl: Array) -> Array:
    """The matrices ``W[node]`` that make W cl Wᵀ the identity."""
    amplitude = np.sqrt(np.abs(cl.diagonal(0, 1, 2)))[:, None, :]
    correlation = cl / amplitude / amplitude.swapaxes(1, 2)
    variances, combinations = np.linalg.eigh(correlation)
    widths = np.sqrt(np.maximum(variances, LEAST_VARIANCE))
    return combinations.swapaxes(1, 2) / widths[:, :, None] / amplitude


def _relative(cl: Array) -> Array:
    """Numbers whose errors are the relative errors of ``cl[..., i, j]``, however far its diagonal is from 1.

    They are the logarithms of the auto-spectra, and the correlation coefficients. Each coefficient has a factor √2,
    since it stands twice in the matrix.
    """
    power = np.hypot(cl.diagonal(0, -2, -1), LEAST_POWER)
    i, j = np.triu_indices(cl.shape[-1], 1)
    correlations = cl[..., i, j] * np.sqrt(2 / (power[..., i] * power[..., j]))
    return np.concatenate([np.log(power), correlations], axis=-1)


def _upper_triangle(cl: Array) -> Array:
    return cl[..., *np.triu_indices(cl.shape[-1])]


def _flattened(values: Array) -> Array:
    """``values[..., node, k]``, with the last two axes made into one."""
    return values.reshape(*values.shape[:-2], -1)

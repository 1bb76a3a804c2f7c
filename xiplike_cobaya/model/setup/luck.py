"""How much of a probe's scatter is the luck of having more power on the footprint than the average probe has.

Away from the edges, a mask commutes with the kernels. A probe's traces are then sums over multipoles of its masked
power, and the mean of that power is known exactly. So the probe's excess of power says by how much its traces are too
high, and takes only one transform for all the channels. That excess is a *control variate*: its mean is zero, so to
subtract it is right on any footprint, and on a wide one it removes most of the scatter.
"""

from itertools import product

import numpy as np

from ...arrays import Array
from ...sky.fields import members, originals, with_transposes
from ...sky.filters import E_MODES
from ...sky.kernels import correlation, project, sphere_quadrature
from ...sky.transforms import Rings, per_multipole
from ...sky.weighting import mask_spectra
from .scales import Scales


class Luck:
    """Of the probes of some `scales`. A channel sees a probe through the *overlap*, the product of its two masks."""

    def __init__(self, scales: Scales) -> None:
        self._scales, channels = scales, with_transposes(scales.problem.channels)
        mask_of = {view.group.mask: view.weights for view in scales.views}
        self._channels_of = members(tuple(sorted((one.left.mask, one.right.mask))) for one in channels)
        overlaps = [mask_of[first] * mask_of[second] for first, second in self._channels_of]
        self._rings = Rings(np.sum(list(mask_of.values()), axis=0), spin=0)
        self._overlaps = self._rings.restrict(np.array(overlaps))
        self._mean_power = _mean_power(overlaps, scales.basis.hats, scales.lmax)

        # What each channel makes of a masked multipole, where its second field is noise and where it is signal.
        left, right = scales.basis.sides(channels)
        basis = scales.basis.up_to(scales.lmax)
        kernels = scales.kernels[originals(scales.problem.channels), E_MODES] * basis.amplitudes[left]
        self._with_signal, self._hats = kernels * basis.amplitudes[right], basis.hats
        self._with_noise = kernels * np.sqrt(scales.noise_factors[0, right, None])
        self._shares_noise = right[:, None] == right

    def __call__(self, band: int, white: Array) -> Array:
        """``excess[other band, a, b]`` in the traces of the probe of one `band` that has the harmonics `white`."""
        values = self._rings.synthesise(white[None])
        masked = [self._rings.analyse(overlap * values, self._scales.lmax)[0] for overlap in self._overlaps]
        excess = np.empty((len(self._hats) + 1, *self._shares_noise.shape))
        for (r, rows), (s, columns) in product(enumerate(self._channels_of.values()), repeat=2):
            power = per_multipole(masked[r] * masked[s]) - self._mean_power[r, s, band]
            of_signal = (self._with_signal[rows] * (self._hats * power)[:, None]) @ self._with_signal[columns].T
            of_noise = (self._with_noise[rows] * power) @ self._with_noise[columns].T
            excess[:, np.c_[rows], columns] = np.concatenate([of_signal, [of_noise]])
        excess[-1] *= self._shares_noise
        return excess


def _mean_power(overlaps: list[Array], hats: Array, lmax: int) -> Array:
    """``power[r, s, band, ℓ]``: the mean of Σ_m y_r y_s, for a field with each band's spectrum behind two overlaps.

    Masking multiplies the correlation functions. With the masks' spectra by plain quadrature, that is exact on pixels.
    """
    reach = lmax + hats.shape[1] - 1
    theta, steps = sphere_quadrature(2 * reach)
    of_bands = [2 * np.pi * steps * correlation("scalar", hat, theta) for hat in hats]
    spectra, power = mask_spectra(overlaps, reach), np.empty((len(overlaps), len(overlaps), len(hats), lmax + 1))
    for r, s in np.ndindex(power.shape[:2]):
        of_masks = correlation("scalar", spectra[r, s], theta)
        power[r, s] = [project("scalar", theta, of_masks * of_band, lmax) for of_band in of_bands]
    return power * (2 * np.arange(lmax + 1) + 1)

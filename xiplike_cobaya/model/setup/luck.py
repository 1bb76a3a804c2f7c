"""A probe's *luck*: the excess of its power that happens to fall on the footprint.

A *probe* is one of the random vectors with which ``traces.py`` estimates the covariance. On scales much smaller than
the footprint, most of a probe's scatter is its luck.

Away from the edges, a mask commutes with the kernels. A probe's traces are then sums over multipoles of its masked
power, and the mean of the masked power is known exactly. So the probe's excess of power says by how much its traces are
too high, and one transform measures the excess for all the points. The excess is a *control variate*: its mean is zero,
so to subtract it is right on any footprint. On a wide footprint the subtraction removes most of the scatter. For
12,000 deg² it leaves a third to a twentieth.
"""

from collections.abc import Callable
from itertools import product

import numpy as np

from ...arrays import Array
from ...sky.fields import members, originals, with_transposes
from ...sky.filters import E_MODES
from ...sky.kernels import correlation, project, sphere_quadrature
from ...sky.transforms import Rings, per_multipole
from ...sky.weighting import mask_spectra
from .scales import Scales


def luck_meter(scales: Scales) -> Callable[[int, Array], Array]:
    """A function that measures the luck of probes on the large `scales`.

    A *channel* is one filter between two groups of fields. A channel sees a probe through its *overlap*, which is the
    product of the two groups' masks.
    """
    channels = with_transposes(scales.problem.channels)

    # Find the distinct overlaps, and the power that the average probe has behind them.
    mask_of = {view.group.mask: view.weights for view in scales.views}
    channels_of_overlap = members(tuple(sorted((channel.left.mask, channel.right.mask))) for channel in channels)
    overlaps = [mask_of[first] * mask_of[second] for first, second in channels_of_overlap]
    rings = Rings(np.sum(list(mask_of.values()), axis=0), spin=0)
    overlaps_on_rings = rings.restrict(np.array(overlaps))
    mean_power = _mean_power(overlaps, scales.basis.hats, scales.lmax)

    # Find what each channel makes of a masked multipole, where its right field is signal and where it is noise.
    left, right = scales.basis.sides(channels)
    basis = scales.basis.up_to(scales.lmax)
    kernels = scales.kernels[originals(scales.problem.channels), E_MODES] * basis.amplitudes[left]
    large_noise_factors = scales.noise_factors[0]
    with_signal = kernels * basis.amplitudes[right]
    with_noise = kernels * np.sqrt(large_noise_factors[right, None])
    shares_noise = right[:, None] == right

    def luck(band: int, white: Array) -> Array:
        """``excess[other band, a, b]``: by how much a probe's luck raises its traces between the channels a and b.

        The probe is drawn for one `band`, and has the harmonics `white`. The last of the other bands is the noise.
        """
        unmasked = rings.synthesise(white[None])
        masked = [rings.analyse(overlap * unmasked, scales.lmax)[0] for overlap in overlaps_on_rings]
        excess = np.empty((len(basis.hats) + 1, len(channels), len(channels)))

        # The channels of the overlap r are the rows of a block, and the channels of the overlap s are its columns.
        for (r, rows), (s, columns) in product(enumerate(channels_of_overlap.values()), repeat=2):
            excess_power = per_multipole(masked[r] * masked[s]) - mean_power[r, s, band]
            in_each_band = (basis.hats * excess_power)[:, None]
            of_signal = (with_signal[rows] * in_each_band) @ with_signal[columns].T
            of_noise = (with_noise[rows] * excess_power) @ with_noise[columns].T
            excess[:, np.array(rows)[:, None], columns] = np.concatenate([of_signal, [of_noise]])

        # The noise of two different groups is independent.
        excess[-1] *= shares_noise
        return excess

    return luck


def _mean_power(overlaps: list[Array], hats: Array, lmax: int) -> Array:
    """``power[r, s, band, ℓ]``: the mean of Σ_m y_r y_s, for a field with a band's spectrum behind two overlaps r, s.

    Masking multiplies the field's correlation function by that of the masks. The masks' spectra are taken by plain
    quadrature, which makes the product exact on the pixels.
    """
    reach = lmax + hats.shape[1] - 1
    theta, steps = sphere_quadrature(2 * reach)
    band_correlations = [2 * np.pi * steps * correlation("scalar", hat, theta) for hat in hats]
    spectra = mask_spectra(overlaps, reach)
    power = np.empty((len(overlaps), len(overlaps), len(hats), lmax + 1))
    for r, s in np.ndindex(power.shape[:2]):
        of_masks = correlation("scalar", spectra[r, s], theta)
        power[r, s] = [project("scalar", theta, of_masks * of_band, lmax) for of_band in band_correlations]
    return power * (2 * np.arange(lmax + 1) + 1)

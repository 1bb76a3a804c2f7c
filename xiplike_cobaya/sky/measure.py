"""The pseudo-C_ℓ estimate of two-point statistics from maps.

The signs are these:

- The two components (g1, g2) of a shear map are healpy's (Q, U). The wrong sign of g2 turns pure E modes into equal E
  and B modes, and ``flip_g2`` undoes it.
- TreeCorr needs ``flip_g1=True`` on such maps.
- The E modes are the convergence κ, so mass at the lenses gives a positive γ_t.
"""

from collections.abc import Sequence
from typing import Any

import healpy as hp
import numpy as np

from ..arrays import Array
from ..errors import InputError
from .fields import Group, channels_of, members
from .mask import Mask
from .points import Point
from .survey import Survey
from .transforms import Rings, per_multipole

LARGEST_VALUE = 1e29
"""A pixel of this size or more holds no measurement. HEALPix marks such pixels with UNSEEN, which is about −1.6e30."""


class Aperture:
    """The part of the sky through which the fields of one group are seen.

    `rings` are the HEALPix rings that the group's mask touches. `weights` is the mask on those rings, scaled to a peak
    of 1, and `observed` lists the pixels among them that have any weight.
    """

    def __init__(self, mask: Mask, group: Group, nside: int) -> None:
        if mask.nside != nside:
            mask = mask.resampled(nside)
        self.rings = Rings(mask.weights, group.spin)
        self.weights = self.rings.restrict(mask.weights) / mask.weights.max()
        self.observed = np.flatnonzero(self.weights)
        self._centred = group.centred

    def harmonics(self, maps: Array, lmax: int) -> Array:
        """The harmonics of a masked field, from its unmasked `maps` on the rings."""
        if self._centred:
            maps = maps - np.average(maps[0], weights=self.weights)
        return self.rings.analyse(maps * self.weights, lmax)


class Instrument:
    """Measures `points` on any number of sets of maps, with the kernels computed once."""

    def __init__(self, survey: Survey, points: Sequence[Point]) -> None:
        if survey.estimator != "pseudo_cl":
            raise InputError(
                "measuring and simulating work on maps: use estimator 'pseudo_cl'. "
                "Pair counts are measured on catalogues, with TreeCorr."
            )
        survey.require_points(points)
        self._lmax = survey.lmax
        self._pairs = [(point.i, point.j) for point in points]

        # Each field that a point uses gets the aperture of its group.
        of_group = {}
        for group, fields in members(survey.groups).items():
            of_group[group] = Aperture(survey.masks[fields[0]], group, survey.nside)
        used_fields = sorted({field for pair in self._pairs for field in pair})
        self.apertures = {field: of_group[survey.groups[field]] for field in used_fields}

        # The points of one channel share their kernels.
        estimator = survey.statistic
        channels, self._channel_of_point = channels_of(points, survey.groups)
        self._kernels = np.array([estimator.kernels(channel, survey.lmax) for channel in channels])

        # Some statistics subtract the noise's mean, which only a field's correlation with itself has.
        unit_bias = [estimator.noise_bias(channel) if channel.filter.is_noise_subtracted else 0 for channel in channels]
        noise = [survey.noise[i] if i == j else 0 for i, j in self._pairs]
        self._subtracted = np.take(unit_bias, self._channel_of_point) * noise

    def __call__(self, maps: dict[int, Array]) -> Array:
        """The value of each point. `maps` holds the unmasked maps of each field in `apertures`, on its rings."""
        harmonics = {field: aperture.harmonics(maps[field], self._lmax) for field, aperture in self.apertures.items()}

        # For each pair of fields, sum its spectra over the parity p and over ℓ with the kernels of every channel a.
        by_channel = {}
        for i, j in set(self._pairs):
            spectra = per_multipole(harmonics[i] * harmonics[j])
            by_channel[i, j] = np.einsum("apl,pl->a", self._kernels, spectra)

        values = [by_channel[pair][a] for pair, a in zip(self._pairs, self._channel_of_point, strict=True)]
        return np.array(values) - self._subtracted


def measure(survey: Survey, points: Sequence[Point], maps: Any, *, flip_g2: bool = False) -> Array:
    """Measure any kind of point on maps, with the pseudo-C_ℓ estimator.

    The maps are multiplied by the mask, and their spectra are summed into correlation functions. Dividing by
    the mask's own correlation function then undoes the loss of pairs (Chon et al. 2004). The noise is not subtracted:
    the mean of a `Model` holds the noise too. NaMaster's band powers are decoupled instead, and the mean of the
    survey's noise is subtracted from them.

    Parameters
    ----------
    survey : Survey
        The mask, the multipoles to use and the noise. Its estimator must be ``"pseudo_cl"``.
    points : sequence of Point
        What to measure.
    maps : sequence of array_like
        For each field in turn, the shear (g1, g2) of shape (2, n_pixels), with the signs of healpy's (Q, U), or the
        overdensity of shape (n_pixels,). The maps are in RING order at the mask's nside, and not yet multiplied by
        the mask. Pixels outside the mask may hold anything.
    flip_g2 : bool
        Whether the maps follow the other convention, in which g2 has the opposite sign.

    Returns
    -------
    (n_points,) ndarray
        The dimensionless value of each point.

    Examples
    --------
    Twice the shear gives four times the correlation:

    >>> survey = xl.Survey(xl.Mask.cap(5000, nside=16), noise=[0])
    >>> points = xl.points([(0, 0)], [(5, 10), (10, 20)])
    >>> maps = np.random.default_rng(1).normal(0, 0.001, (1, 2, 12 * 16**2))
    >>> xl.measure(survey, points, 2 * maps) / xl.measure(survey, points, maps)
    array([4., 4.])
    """
    instrument = Instrument(survey, points)
    count = len(maps) if hasattr(maps, "__len__") else 0
    if count != survey.n_bins:
        raise InputError(
            f"maps has {count} entries, but the survey has {survey.n_bins} field(s). Give maps[bin, (g1, g2), pixel] "
            f"of shape {(survey.n_bins, 2, hp.nside2npix(survey.nside))}, or a list in which a density is one map."
        )
    on_rings = {}
    for field, aperture in instrument.apertures.items():
        on_rings[field] = _on_rings(maps[field], aperture, field, survey)
        if flip_g2 and aperture.rings.spin == 2:
            on_rings[field][1] *= -1
    return instrument(on_rings)


def _on_rings(given: Any, aperture: Aperture, field: int, survey: Survey) -> Array:
    """A copy of the maps `given` for one `field`, on its rings and with 0 outside its mask. Bad maps are refused."""
    maps = np.atleast_2d(np.ma.filled(np.ma.asarray(given), hp.UNSEEN))

    # A density that comes in one array with shears has a second map of zeros.
    is_density = aperture.rings.spin == 0
    if is_density and len(maps) == 2 and not maps[1].any():
        maps = maps[:1]

    shape = (aperture.rings.n_components, 12 * survey.nside**2)
    is_real = maps.dtype.kind in "fiu"  # floats or integers
    if maps.shape != shape or not is_real:
        raise InputError(
            f"the maps of {_name_of(field, survey)} have shape {maps.shape} and type {maps.dtype}, but real maps of "
            f"shape {shape} are needed. Give two maps for each shear and one for each density, at the mask's nside."
        )

    # Every pixel inside the mask must hold a measurement. NaN fails the comparison too.
    values = np.where(aperture.weights > 0, aperture.rings.restrict(maps), 0)
    is_missing = ~(np.abs(values) < LARGEST_VALUE).all(axis=0)
    if is_missing.any():
        raise InputError(
            f"the maps of {_name_of(field, survey)} are NaN or UNSEEN in {is_missing.sum()} pixel(s) inside the "
            "mask. Set the mask to 0 there."
        )
    return values


def _name_of(field: int, survey: Survey) -> str:
    """What a message calls a `field`, such as "lens bin 2". Sources and lenses are counted apart, from 1."""
    spin = survey.groups[field].spin
    spins_so_far = [group.spin for group in survey.groups[: field + 1]]
    noun = "redshift bin" if spin == 2 else "lens bin"
    return f"{noun} {spins_so_far.count(spin)}"

"""The pseudo-C_ℓ estimate of two-point statistics from maps."""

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


class Aperture:
    """The `rings` that a field's mask touches, and its `weights` on them."""

    def __init__(self, mask: Mask, group: Group, nside: int) -> None:
        mask = mask if mask.nside == nside else mask.resampled(nside)
        self.rings, self._centred = Rings(mask.weights, group.spin), group.centred
        self.weights = self.rings.restrict(mask.weights) / mask.weights.max()
        self.observed = np.flatnonzero(self.weights)

    def harmonics(self, maps: Array, lmax: int) -> Array:
        """Of the masked field, from its unmasked maps."""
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
        fields = sorted({index for point in points for index in (point.i, point.j)})
        groups = members(survey.groups).items()
        shared = {group: Aperture(survey.masks[own[0]], group, survey.nside) for group, own in groups}
        self.apertures = {i: shared[survey.groups[i]] for i in fields}
        channels, self._a = channels_of(points, survey.groups)
        self._pairs = [(point.i, point.j) for point in points]
        self._lmax = survey.lmax
        self._kernels = np.array([survey.statistic.kernels(channel, survey.lmax) for channel in channels])
        unit_bias = [survey.statistic.noise_bias(one) if one.filter.is_noise_subtracted else 0 for one in channels]
        noise = [survey.noise[i] if i == j else 0 for i, j in self._pairs]
        self._subtracted = np.take(unit_bias, self._a) * noise

    def __call__(self, maps: dict[int, Array]) -> Array:
        """The points, from the unmasked maps of each field in `apertures`, given on its rings."""
        y = {i: aperture.harmonics(maps[i], self._lmax) for i, aperture in self.apertures.items()}
        xi = {}
        for i, j in set(self._pairs):
            xi[i, j] = np.einsum("apl,pl->a", self._kernels, per_multipole(y[i] * y[j]))
        return np.array([xi[pair][a] for pair, a in zip(self._pairs, self._a, strict=True)]) - self._subtracted


def measure(survey: Survey, points: Sequence[Point], maps: Any, *, flip_g2: bool = False) -> Array:
    """Measure any kind of point on maps, with the pseudo-C_ℓ estimator.

    The maps are multiplied by the mask, and their spectra are summed into correlation functions. Dividing by
    the mask's own correlation function then undoes the loss of pairs (Chon et al. 2004). The noise is not subtracted:
    the mean of a `Model` holds it too. NaMaster's band powers are decoupled instead, and are less the mean of the
    survey's noise.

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
    if (count := len(maps) if hasattr(maps, "__len__") else 0) != survey.n_bins:
        raise InputError(
            f"maps has {count} entries, but the survey has {survey.n_bins} field(s). Give maps[bin, (g1, g2), pixel] "
            f"of shape {(survey.n_bins, 2, hp.nside2npix(survey.nside))}, or a list in which a density is one map."
        )
    checked = {i: _on_rings(maps[i], aperture, i, survey) for i, aperture in instrument.apertures.items()}
    return instrument(
        {i: values * [[1], [-1]] if flip_g2 and len(values) == 2 else values for i, values in checked.items()}
    )


def _on_rings(given: Any, aperture: Aperture, field: int, survey: Survey) -> Array:
    spins = [group.spin for group in survey.groups[: field + 1]]
    name = f"{'redshift' if spins[-1] else 'lens'} bin {spins.count(spins[-1])}"
    maps, shape = (
        np.atleast_2d(np.ma.filled(np.ma.asarray(given), hp.UNSEEN)),
        (aperture.rings.n_components, 12 * survey.nside**2),
    )
    if len(maps) == 2 > shape[0] and not maps[1].any():  # a density in one array with shears
        maps = maps[:1]
    if maps.shape != shape or maps.dtype.kind not in "fiu":
        raise InputError(
            f"the maps of {name} have shape {maps.shape} and type {maps.dtype}, but real maps of "
            f"shape {shape} are needed. Give two maps for each shear and one for each density, at the mask's nside."
        )
    values = np.where(aperture.weights > 0, aperture.rings.restrict(maps), 0)
    if (missing := ~(np.abs(values) < 1e29).all(axis=0)).any():
        raise InputError(
            f"the maps of {name} are NaN or UNSEEN in {missing.sum()} pixel(s) inside the "
            "mask. Set the mask to 0 there."
        )
    return values

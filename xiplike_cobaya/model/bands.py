"""Spectra as a few numbers: the reference spectrum times a sum of triangular bands in log ℓ.

Each triangle is a *hat*, which rises from the peak of the hat before it and falls to the peak of the next. A *band* is
the reference spectrum times one hat, and any smooth multiple of the reference is a sum of bands. The factors in that
sum are the band *coefficients*. White noise is one more band, which is always the last. These bands are the model's
own, and have nothing to do with the bands of measured band powers.

The points' covariance is quadratic in the spectra, so it is tabulated once for each pair of bands. The mean does not
use bands: it takes the spectra as they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from ..arrays import Array
from ..density.matrices import safe_divisor
from ..errors import InputError
from ..sky.fields import Channel, Group
from ..sky.multipoles import nearest_positive

BAND_RATIO = 1.4
"""The peaks of two neighbouring hats are about this factor apart in ℓ."""
LARGEST_MISFIT = 0.05
"""Spectra are refused if the sum of bands misses more than this share of them."""
DENSE_LMAX, MULTIPOLES_PER_BAND = 128, 12
"""Spectra are fitted at every multipole up to DENSE_LMAX, and above it at about MULTIPOLES_PER_BAND for each band."""
LEAST_SINGULAR_VALUE = 1e-8
"""The fit ignores the combinations of bands whose singular value is under this share of the largest."""


@dataclass(frozen=True, eq=False)
class Basis:
    """The bands of some `groups` of fields.

    Between the groups g and h, the band x is the spectrum ``hats[x] * amplitudes[g] * amplitudes[h]``. So a group's
    amplitude is the root of its reference spectrum.
    """

    groups: Sequence[Group]
    hats: Array
    amplitudes: Array

    @property
    def lmax(self) -> int:
        return self.hats.shape[1] - 1

    def up_to(self, lmax: int) -> Self:
        """The same bands, cut off above `lmax`. A band that lies wholly above `lmax` stays, as zeros."""
        return replace(self, hats=self.hats[:, : lmax + 1], amplitudes=self.amplitudes[:, : lmax + 1])

    def between(self, g: int, h: int) -> Array:
        """``spectrum[band, ℓ]`` of each band between the groups `g` and `h`."""
        return self.hats * (self.amplitudes[g] * self.amplitudes[h])

    def sides(self, channels: Sequence[Channel]) -> Array:
        """``g[(left, right), a]``: where the two groups of each channel a stand among the `groups`.

        A channel is one filter between two groups of fields.
        """
        places = [[self.groups.index(channel.left), self.groups.index(channel.right)] for channel in channels]
        return np.transpose(places)


class Bands:
    """Makes the `basis` for some `groups` of fields, and fits spectra with the basis.

    The group g holds the fields ``fields[g]``, and has the reference spectrum ``shapes[g, ℓ]``.
    """

    def __init__(self, groups: Sequence[Group], fields: Sequence[slice], shapes: Array) -> None:
        lmax = shapes.shape[1] - 1
        n_peaks = int(np.ceil(np.log(lmax / 2) / np.log(BAND_RATIO))) + 1
        self._fields = fields
        self.basis = Basis(groups, _hats(shapes, n_peaks), np.sqrt(np.maximum(shapes, 0)))
        self.ell = _fitted_multipoles(self.basis, n_peaks)
        """The multipoles at which spectra are fitted."""
        self._width = np.gradient(self.ell) if len(self.ell) > 1 else np.ones(1)
        """How many multipoles each of `ell` stands for."""
        self._fits = {(g, h): self._fit(g, h) for g, h in combinations_with_replacement(range(len(groups)), 2)}

    def coefficients(self, cl: Array, noise: Array) -> Array:
        """``c[band, i, j]`` of the spectra `cl`, which are given at the multipoles `ell`, and last of the `noise`.

        The matrix of each band is positive semi-definite.
        """
        c = np.empty((len(self.basis.hats), *cl.shape[1:]))
        sizes = [self._size(cl[:, fields, fields]) for fields in self._fields]
        for (g, h), (bands, fit) in self._fits.items():
            # Fit all the spectra between the groups g and h at once.
            rows = self._fields[g]
            columns = self._fields[h]
            block = cl[:, rows, columns]
            spectra = block.reshape(len(cl), -1)
            fitted = fit @ spectra

            # Refuse spectra that the bands cannot follow.
            misfit = self._size(bands @ fitted - spectra)
            size = np.sqrt(sizes[g] * sizes[h])
            if misfit > LARGEST_MISFIT * size:
                raise InputError(
                    f"cl is not a smooth multiple of reference_cl (it is off by {misfit / size:.0%}), so its "
                    "covariance would be wrong. Build the model with a reference_cl of the same kind."
                )

            fitted = fitted.reshape(-1, *block.shape[1:])
            c[:, rows, columns] = fitted
            if g != h:
                c[:, columns, rows] = fitted.swapaxes(1, 2)
        return np.concatenate([nearest_positive(c), np.diag(noise)[None]])

    def _fit(self, g: int, h: int) -> tuple[Array, Array]:
        """``bands[ell, band]`` between two groups, and the matrix that turns a spectrum at `ell` into coefficients.

        The coefficients give the least relative error, summed over log ℓ.
        """
        bands = self.basis.between(g, h)[:, self.ell].T
        reference = bands.sum(axis=1)
        weight = np.sqrt(self._width / np.maximum(self.ell, 1)) / safe_divisor(reference)
        return bands, np.linalg.pinv(bands * weight[:, None], rcond=LEAST_SINGULAR_VALUE) * weight

    def _size(self, spectra: Array) -> float:
        """The absolute values of ``spectra[ell, ...]``, summed over all multipoles and all the spectra."""
        return float((self._width @ np.abs(spectra).reshape(len(spectra), -1)).sum())


def _hats(shapes: Array, n_peaks: int) -> Array:
    """``hats[band, ℓ]``, with up to `n_peaks` peaks from ℓ = 2, on the multipoles where the `shapes` have power."""
    lmax = shapes.shape[1] - 1
    log_peaks = np.log(np.unique(np.round(np.geomspace(2, lmax, n_peaks))))
    log_ell = np.log(np.maximum(np.arange(lmax + 1), 1))
    triangles = [np.interp(log_ell, log_peaks, heights, left=0) for heights in np.eye(len(log_peaks))]

    # The monopole and the dipole each have a hat of their own. Hats without any power are dropped.
    hats = np.vstack([np.eye(2, lmax + 1), *triangles])
    has_power = (shapes > 0).any(axis=0)
    hats[:, ~has_power] = 0
    return hats[hats.any(axis=1)]


def _fitted_multipoles(basis: Basis, n_peaks: int) -> Array:
    """The multipoles at which spectra are fitted: all the low ones, some higher ones, and the top of each band."""
    lowest = min(group.spin for group in basis.groups)
    dense = range(lowest, min(basis.lmax, DENSE_LMAX) + 1)
    sparse = np.round(np.geomspace(2, basis.lmax, MULTIPOLES_PER_BAND * n_peaks)).astype(int)
    highest_points = np.concatenate([basis.between(g, g).argmax(axis=1) for g in range(len(basis.groups))])
    return np.unique([*dense, *sparse, *np.maximum(highest_points, lowest)])

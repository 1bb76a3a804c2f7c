"""Spectra as a few numbers: a reference shape times hat functions in log ℓ.

Covariances are bilinear in the spectra, so they are tabulated once for each pair of bands. White noise is one
more band, always the last. The mean does not use bands: it takes the spectra as they are.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..sky.fields import Channel, Group
from ..sky.multipoles import nearest_positive

BAND_RATIO = 1.4
LARGEST_MISFIT = 0.05


@dataclass(frozen=True, eq=False)
class Basis:
    """Between two of the `groups`, band x is the spectrum ``hats[x] * amplitudes[g] * amplitudes[h]``."""

    groups: Sequence[Group]
    hats: Array
    amplitudes: Array

    @property
    def lmax(self) -> int:
        return self.hats.shape[1] - 1

    def up_to(self, lmax: int) -> Self:
        return replace(self, hats=self.hats[:, : lmax + 1], amplitudes=self.amplitudes[:, : lmax + 1])

    def between(self, g: int, h: int) -> Array:
        """``spectrum[band, ℓ]``."""
        return self.hats * (self.amplitudes[g] * self.amplitudes[h])

    def sides(self, channels: Sequence[Channel]) -> Array:
        """``g[(left, right), a]``: where each channel's groups stand among `groups`."""
        return np.transpose([[self.groups.index(one.left), self.groups.index(one.right)] for one in channels])


class Bands:
    """The `basis` for the reference spectra ``shapes[g, ℓ]`` of some `groups`, and the fit of spectra to it."""

    def __init__(self, groups: Sequence[Group], fields: Sequence[slice], shapes: Array) -> None:
        lmax, self._fields = shapes.shape[1] - 1, fields
        count = int(np.ceil(np.log(lmax / 2) / np.log(BAND_RATIO))) + 1
        nodes = np.log(np.unique(np.round(np.geomspace(2, lmax, count))))
        log_ell = np.log(np.maximum(np.arange(lmax + 1), 1))
        smooth = [np.interp(log_ell, nodes, row, left=0) for row in np.eye(len(nodes))]
        hats = np.vstack([np.eye(2, lmax + 1), *smooth]) * (shapes > 0).any(axis=0)  # ℓ = 0 and 1 stand alone
        self.basis = Basis(groups, hats[hats.any(axis=1)], np.sqrt(np.maximum(shapes, 0)))

        sparse = np.round(np.geomspace(2, lmax, 12 * count)).astype(int)
        peaks = [peak for g in range(len(groups)) for peak in self.basis.between(g, g).argmax(axis=1)]
        lowest = min(group.spin for group in groups)
        self.ell: Array = np.unique([*range(lowest, min(lmax, 128) + 1), *sparse, *(max(p, lowest) for p in peaks)])
        """The multipoles at which spectra are fitted."""
        self._width = np.gradient(self.ell) if len(self.ell) > 1 else np.ones(1)
        self._fits = {pair: self._fit(*pair) for pair in combinations_with_replacement(range(len(groups)), 2)}

    def coefficients(self, cl: Array, noise: Array) -> Array:
        """``c[band, i, j]``, each positive semi-definite, from spectra at the multipoles `ell`."""
        c = np.empty((len(self.basis.hats), *cl.shape[1:]))
        sizes = [self._size(cl[:, fields, fields]) for fields in self._fields]
        for (g, h), (sampled, fit) in self._fits.items():
            rows, columns = self._fields[g], self._fields[h]
            block = cl[:, rows, columns]
            flat = block.reshape(len(cl), -1)
            fitted = fit @ flat
            if (misfit := self._size(sampled @ fitted - flat)) > LARGEST_MISFIT * (
                size := np.sqrt(sizes[g] * sizes[h])
            ):
                raise InputError(
                    f"cl is not a smooth multiple of reference_cl (it is off by {misfit / size:.0%}), so its "
                    "covariance would be wrong. Build the model with a reference_cl of the same kind."
                )
            c[:, rows, columns] = fitted = fitted.reshape(-1, *block.shape[1:])
            if g != h:
                c[:, columns, rows] = fitted.swapaxes(1, 2)
        return np.concatenate([nearest_positive(c), np.diag(noise)[None]])

    def _fit(self, g: int, h: int) -> tuple[Array, Array]:
        """The bands at `ell`, and the matrix that fits them to a spectrum, for the least relative error."""
        sampled = self.basis.between(g, h)[:, self.ell].T
        shape = sampled.sum(axis=1)
        weight = np.sqrt(self._width / np.maximum(self.ell, 1)) / np.where(shape > 0, shape, np.inf)
        return sampled, np.linalg.pinv(sampled * weight[:, None], rcond=1e-8) * weight

    def _size(self, values: Array) -> float:
        return float((self._width @ np.abs(values).reshape(len(values), -1)).sum())

"""Every mode exact on round caps around the pole, with none of the package's code.

A cap couples no two orders m, so each is an independent block of a few dozen modes for each field. The fields are
taken at Gauss-Legendre nodes in cos θ, so there are no pixels.
"""

from collections import namedtuple

import band_oracle
import numpy as np
from field_oracle import ORDERS
from full_rank import FullRank
from oracle import wigner_d

Place = namedtuple("Place", "kind theta_deg ell ell_edges")
NEGLIGIBLE = 1e-5
"""A pattern with less than this share of its power on the cap is left out."""


def wigner_rows(lmax, m, n, theta):
    """``d[ℓ, angle]`` for all ℓ, by the three-term recurrence."""
    d, first, cosine = np.zeros((lmax + 2, len(theta))), max(abs(m), abs(n)), np.cos(theta)
    d[first], d[first + 1] = wigner_d(first, m, n, theta), wigner_d(first + 1, m, n, theta)
    roots = np.sqrt(np.abs((np.arange(lmax + 2.0) ** 2 - m**2) * (np.arange(lmax + 2.0) ** 2 - n**2)))
    for ell in range(first + 1, lmax):
        middle = (2 * ell + 1) * (ell * (ell + 1) * cosine - m * n)
        d[ell + 1] = (middle * d[ell] - (ell + 1) * roots[ell] * d[ell - 1]) / (ell * roots[ell + 1])
    return d[:-1]


def whole_rings(count, nside):
    """The area in deg² of so many of HEALPix's polar rings."""
    return 2 * count * (count + 1) * np.pi / (3 * nside**2) * np.degrees(1) ** 2


def _centred(maps):
    """The same harmonics of m = 0, less their means on the cap. The monopole is the constant."""
    constant = maps[0, :, 0] / np.linalg.norm(maps[0, :, 0])
    return maps - constant[:, None] * (constant @ maps)[:, None, :]


class CapOracle(FullRank):
    """Fields with these `spins`, each on a cap of its own area. The points are means over `copies` of the survey.

    Pair counts end at `lmax` here, noise and all. With an `nside`, the nodes are HEALPix's rings, and each area must be
    one that `whole_rings` gives. B modes feel the difference, since they come from the cap's edge. If `centred`, each
    density's mean on its cap is removed.
    """

    def __init__(
        self, areas_deg2, spins, lmax, points, noise, *, estimator="pseudo_cl", copies=1, nside=None, centred=False
    ):
        self.lmax, self.estimator, self.nside, blocks = lmax, estimator, nside, []
        fields = list(zip(np.broadcast_to(areas_deg2, len(spins)).tolist(), spins, strict=True))
        channels = [(fields[p.i], fields[p.j], Place(p.kind, p.theta_deg, p.ell, p.ell_edges)) for p in points]
        kernels = {channel: self._kernels(*channel) for channel in set(channels)}
        for m in range(lmax + 1):
            maps, forms = {field: self._harmonics(*field, m) for field in set(fields)}, {}
            if not any(one.shape[1] for one in maps.values()):
                break
            seen = {field: _centred(own) if centred and m == field[1] == 0 else own for field, own in maps.items()}
            for (left, right, place), both in kernels.items():
                e, b = (seen[left] * both[:, None]) @ seen[right].swapaxes(1, 2)
                forms[left, right, place] = (e + b) / copies
            blocks.append(
                (copies * (2 if m else 1), [maps[one][0] for one in fields], [forms[one] for one in channels])
            )
        super().__init__(blocks, np.arange(lmax + 1), points, noise)

    def _harmonics(self, area_deg2, spin, m):
        """``maps[(E, B), pattern, ℓ]``: each harmonic on the cap, in a basis where white noise is white."""
        (theta, weights), ell = self._nodes(area_deg2), np.arange(self.lmax + 1)
        scale = np.sqrt(np.outer(weights, 2 * ell + 1) / 2)
        up, down = (scale * wigner_rows(self.lmax, m, n, theta).T for n in (spin, -spin))
        maps = np.array([np.vstack([up, down]), np.vstack([up, -down]) * (spin != 0)]) / np.sqrt(2)
        power, patterns = np.linalg.eigh(maps[0] @ maps[0].T + maps[1] @ maps[1].T)
        return patterns[:, power > NEGLIGIBLE].T @ maps

    def _nodes(self, area_deg2):
        """Angles and weights for the integral over cos θ."""
        height = area_deg2 * np.radians(1) ** 2 / (2 * np.pi)
        if self.nside:
            rings = np.arange(1, int(np.sqrt(3 * height) * self.nside) + 1)
            return np.arccos(1 - rings**2 / (3 * self.nside**2)), 2 * rings / (3 * self.nside**2)
        nodes, weights = np.polynomial.legendre.leggauss(int(0.55 * self.lmax * np.arccos(1 - height)) + 12)
        return np.arccos(1 - height * (nodes + 1) / 2), weights * height / 2

    def _kernels(self, left, right, place):
        """``[(E, B), ℓ]``."""
        if place.ell_edges:
            harmonics = self._mask(left[0], 2 * self.lmax) * self._mask(right[0], 2 * self.lmax)
            return band_oracle.kernels(place, harmonics / (2 * np.arange(len(harmonics)) + 1), self.lmax)
        return np.outer([1, -1 if place.kind == "minus" else 1], self._kernel(left, right, place.kind, place.theta_deg))

    def _kernel(self, left, right, kind, theta_deg):
        nodes, weights = np.polynomial.legendre.leggauss(int(self.lmax * np.radians(np.ptp(theta_deg))) + 30)
        theta = np.radians(np.mean(theta_deg) + np.ptp(theta_deg) * nodes / 2)
        overlap = np.polynomial.legendre.legval(
            np.cos(theta), self._mask(left[0], self.lmax) * self._mask(right[0], self.lmax)
        )
        if self.estimator == "pseudo_cl":
            weights *= theta / overlap / (weights @ theta)
        else:
            weights *= np.sin(theta) / (weights * np.sin(theta) @ overlap)
        return (wigner_rows(self.lmax, *ORDERS[kind], theta) @ weights) * (np.arange(self.lmax + 1) >= 2)

    def _mask(self, area_deg2, lmax):
        """A cap's harmonics a_ℓ0."""
        ell = np.arange(lmax + 1)
        if self.nside:
            theta, weights = self._nodes(area_deg2)
            return (ell < 3 * self.nside) * np.sqrt(np.pi * (2 * ell + 1)) * (wigner_rows(lmax, 0, 0, theta) @ weights)
        edge = np.arccos([1 - area_deg2 * np.radians(1) ** 2 / (2 * np.pi)])
        legendre = np.append(1, wigner_rows(lmax + 1, 0, 0, edge))
        return np.sqrt(np.pi / (2 * ell + 1)) * (legendre[:-2] - legendre[2:])

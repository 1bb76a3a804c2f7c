"""Fields of spin 0 and 2 behind their own masks, written out with dense matrices and none of the package's code."""

from functools import cache

import band_oracle
import healpy as hp
import numpy as np
from full_rank import FullRank
from oracle import bin_average, wigner_d

ORDERS = {"plus": (2, 2), "minus": (2, -2), "gamma_t": (2, 0), "w": (0, 0)}


def harmonic_maps(nside, pixels, lmax, spin):
    """``maps[(E, B), harmonic, value]`` of the real harmonics from ℓ = 0. A shear's values are all g1, then all g2."""
    theta, phi = hp.pix2ang(nside, pixels)

    def harmonic(ell, m):
        return np.sqrt((2 * ell + 1) / (4 * np.pi)) * wigner_d(ell, m, -spin, theta) * np.exp(1j * m * phi)

    maps = []
    for ell in range(lmax + 1):
        maps.append(harmonic(ell, 0))
        for m in range(1, ell + 1):
            up, down = harmonic(ell, m), (-1) ** m * harmonic(ell, -m)
            maps += [(up + down) / np.sqrt(2), 1j * (up - down) / np.sqrt(2)]
    e = np.array(maps)
    return np.array([np.hstack([f.real, f.imag]) for f in (e, 1j * e)] if spin else [e.real, 0 * e.real])


class FieldOracle:
    """The pseudo-C_ℓ estimates as quadratic forms in the observed pixels, before the masks multiply those.

    Band powers keep their noise here.
    """

    def __init__(self, masks, spins, lmax, points, *, centred=False, first=2):
        self.points, self.area = points, 4 * np.pi / len(masks[0])
        self.ell = np.repeat(np.arange(lmax + 1), 2 * np.arange(lmax + 1) + 1)
        self.synthesis, analysis = [], []
        for mask, spin in zip(masks, spins, strict=True):
            maps = harmonic_maps(hp.npix2nside(len(mask)), np.flatnonzero(mask), lmax, spin)
            weights = np.tile(mask[mask > 0], 2 if spin else 1)
            masked = self.area * maps * weights
            if centred and not spin:
                masked -= masked.sum(axis=2, keepdims=True) * weights / weights.sum()
            self.synthesis.append(maps[0])
            analysis.append(masked)

        @cache
        def kernel(i, j, kind, theta_deg):
            w = (2 * np.arange(lmax + 1) + 1) * hp.anafast(masks[i], masks[j], lmax=lmax, iter=0)

            def integrand(t):
                d = [wigner_d(ell, *ORDERS[kind], t) * (ell >= first) for ell in range(lmax + 1)]
                return np.array(d) / np.polynomial.legendre.legval(np.cos(t), w)

            k = bin_average(integrand, theta_deg)[self.ell]
            e, b = ((analysis[i][parity].T * k) @ analysis[j][parity] for parity in (0, 1))
            return e - b if kind == "minus" else e + b

        def band(point):
            i, j = point.i, point.j
            mask_cl = hp.anafast(masks[i], masks[j], iter=0)
            both = band_oracle.kernels(point, mask_cl, lmax)[:, self.ell]
            return sum((analysis[i][parity].T * both[parity]) @ analysis[j][parity] for parity in (0, 1))

        self.kernels = [band(p) if p.ell_edges else kernel(p.i, p.j, p.kind, p.theta_deg) for p in points]

    def full_rank(self, noise):
        """The joint density of the points."""
        block = 1, [maps.T for maps in self.synthesis], self.kernels
        return FullRank([block], self.ell, self.points, np.divide(noise, self.area))

    def moments(self, cl, noise):
        """The mean, the covariance and the skewness of the points."""

        @cache
        def sigma(i, j):
            signal = (self.synthesis[i].T * cl[self.ell, i, j]) @ self.synthesis[j]
            return signal + noise[i] / self.area * np.eye(len(signal)) if i == j else signal

        mean, cov, third = [], np.zeros((len(self.points),) * 2), []
        for m, (p, a) in enumerate(zip(self.points, self.kernels, strict=True)):
            cross = a @ sigma(p.j, p.i)
            mean.append(np.trace(cross))
            loop = a @ sigma(p.j, p.j) @ a.T @ sigma(p.i, p.i)
            third.append(np.sum((2 * cross @ cross + 6 * loop) * cross.T))
            between = cache(lambda k, n, a=a, p=p: sigma(k, p.i) @ a @ sigma(p.j, n))
            for n, (q, b) in enumerate(zip(self.points, self.kernels, strict=True)):
                cov[m, n] = np.sum(b * (between(q.i, q.j) + between(q.j, q.i).T))
        return np.array(mean), cov, np.array(third) / cov.diagonal() ** 1.5

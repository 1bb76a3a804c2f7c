"""Small surveys and spectra that several test modules use."""

import os
from itertools import combinations_with_replacement

import healpy as hp
import numpy as np
import pytest
from scipy import stats

import xiplike_cobaya as xl

NOISE = xl.shape_noise(0.28, 1.21)


def spectra(lmax, n_bins=1, *, knee=25.0, correlation=0.9):
    """Spectra with the size and shape of cosmic shear's. Each redshift bin has its own."""
    ell = np.arange(lmax + 1)[:, None]
    depth = np.linspace(1, 0.5, n_bins)[::-1]
    root = np.sqrt(4e-8 * depth**2 / (1 + (ell / (knee * depth)) ** 2) ** 0.6) * (ell >= 2)
    distance = np.abs(np.subtract.outer(range(n_bins), range(n_bins)))
    return root[:, :, None] * root[:, None, :] * correlation**distance


def pairs(n_bins):
    return list(combinations_with_replacement(range(n_bins), 2))


def ragged_mask(nside, half_width_deg=25.0):
    """A tilted strip with holes and uneven weights."""
    x, y, z = hp.pix2vec(nside, np.arange(hp.nside2npix(nside)))
    strip = (np.abs(0.6 * y + 0.8 * z) < np.sin(np.radians(half_width_deg))) & (x > 0.1)
    holes = np.sin(23 * x) * np.sin(29 * y) > 0.7
    return xl.Mask(strip * ~holes * (0.7 + 0.3 * np.sin(5 * y)))


def distances(dist, xi):
    """How simulated `xi` differs from `dist`: means in σ, relative σ, and √n × Kolmogorov's distance."""
    sigma = np.sqrt(dist.cov.diagonal())
    kolmogorov = [stats.kstest(values, dist.marginal(k).cdf).statistic for k, values in enumerate(xi.T)]
    offsets = (xi.mean(axis=0) - dist.mean) / sigma, xi.std(axis=0) / sigma - 1
    return *(np.abs(values).max() for values in offsets), np.sqrt(len(xi)) * max(kolmogorov)


def assert_follows(dist, xi):
    """Agreement within four standard errors, in every mean, width and correlation."""
    mean, width, kolmogorov = distances(dist, xi)
    error = 1 / np.sqrt(len(xi))
    assert mean < 4 * error
    assert width < 4 * 0.8 * error
    assert kolmogorov < 1.95
    sigma = np.sqrt(dist.cov.diagonal())
    assert np.abs(np.corrcoef(xi.T) - dist.cov / np.outer(sigma, sigma)).max() < 4.5 * error


def needs(available, what):
    """Skip a test that lacks an optional tool. In CI, fail it."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is absent")

"""Small surveys and spectra that several test modules use."""

import os
from itertools import combinations_with_replacement

import healpy as hp
import numpy as np
import pytest
from astropy.table import Table
from bare import bare_machine
from scipy import stats

import xiplike_cobaya as xl
from xiplike_cobaya.sky.transforms import local_table

NOISE = xl.shape_noise(0.28, 1.21)


def spectra(lmax, n_bins=1, *, knee=25.0, correlation=0.9):
    """Spectra with the size and shape of cosmic shear's. Each redshift bin has its own."""
    ell = np.arange(lmax + 1)[:, None]
    depth = np.linspace(1, 0.5, n_bins)[::-1]
    root = np.sqrt(4e-8 * depth**2 / (1 + (ell / (knee * depth)) ** 2) ** 0.6) * (ell >= 2)
    distance = np.abs(np.subtract.outer(range(n_bins), range(n_bins)))
    return root[:, :, None] * root[:, None, :] * correlation**distance


def field_spectra(lmax, spins, *, knee=25.0, correlation=0.6, first=2):
    """The same for any fields. A density has a thousand times the power, in another shape, from ℓ = `first`."""
    ell, depth = np.arange(lmax + 1)[:, None], np.linspace(0.7, 1, len(spins))
    falling = 1 + (ell / (knee * depth)) ** 2
    power = np.where(np.equal(spins, 0), 6e-5 / falling**0.8 * (ell >= first), 4e-8 / falling**0.6 * (ell >= 2))
    root = np.sqrt(power) * depth
    return root[:, :, None] * root[:, None, :] * (correlation + (1 - correlation) * np.eye(len(spins)))


def every_kind(spins, angles, shear=("plus",)):
    """All the correlations of fields with these spins."""
    kinds = {0: ["w"], 2: ["gamma_t"], 4: shear}
    each = [(pair, kind) for pair in pairs(len(spins)) for kind in kinds[spins[pair[0]] + spins[pair[1]]]]
    return [point for pair, kind in each for point in xl.points([pair], angles, kind)]


def every_band(spins, ell_edges):
    """All of NaMaster's band powers of fields with these spins."""
    kinds = {0: ["cl_nn"], 2: ["cl_ne"], 4: ["cl_ee", "cl_bb"]}
    each = [(pair, kind) for pair in pairs(len(spins)) for kind in kinds[spins[pair[0]] + spins[pair[1]]]]
    return [point for pair, kind in each for point in xl.points([pair], kind=kind, ell_edges=ell_edges)]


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


def posterior_spectra(oracle, cl, skies):
    """``cl[sky, draw]`` at 1 σ from each sky's best fit, along the axes of its amplitude and slope.

    Both have a prior of ±0.2.
    """
    _, mean, cov = oracle.cumulants(cl)
    logs = np.array([np.ones(len(cl)), np.log(np.maximum(np.arange(len(cl)), 2) / 20)])[:, :, None, None]
    whiten = np.linalg.inv(np.linalg.cholesky(cov))
    design = whiten @ np.transpose([oracle.cumulants(cl * (1 + 0.01 * log))[1] - mean for log in logs]) / 0.01
    spread = np.linalg.inv(design.T @ design + np.eye(2) / 0.2**2)
    axes = np.sqrt(2) * np.linalg.cholesky(spread).T
    draws = ((skies - mean) @ whiten.T @ design @ spread)[:, None] + [*axes, *-axes]
    return cl * np.exp(np.tensordot(draws, logs, 1))


def write_pixel_window(folder, nside):
    """A made-up table where HEALPIX=`folder` has it. The windows are exp(−ℓ/100) for spin 0, and exp(−ℓ/50) for 2."""
    path, ell = folder / f"data/pixel_window_n{nside:04d}.fits", np.arange(4 * nside + 1)
    path.parent.mkdir()
    Table({"TEMPERATURE": np.exp(-ell / 100), "POLARIZATION": np.exp(-ell / 50)}).write(path)
    return path


def skip_without(available, what):
    """Skip a test that lacks something. In CI, fail it."""
    if not available:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{what} is absent")


def needs(available, what):
    """The same for an optional tool or a system package, which only a slow test may need."""
    if bare_machine.is_on():
        raise bare_machine.NotOnABareMachine(what)
    skip_without(available, what)


def needs_pixel_window(nside):
    needs(local_table(nside), "Debian's healpy-data")

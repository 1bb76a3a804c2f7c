"""The model against skies from GLASS, and the tools of docs/analyses/lognormal.py."""

from types import SimpleNamespace

import ducc0
import healpy as hp
import numpy as np
import pytest
import toys
from scipy import stats
from scipy.interpolate import CubicSpline

import xiplike_cobaya as xl

SURVEY = xl.Survey(xl.Mask.cap(1000, 32), [toys.NOISE / 20] * 2, 64)
POINTS = xl.points(toys.pairs(2), [(2, 4), (6, 12)]) + xl.points(toys.pairs(2), [(4, 8)], "minus")
CL = toys.spectra(64, 2, correlation=0.7)


@pytest.fixture(scope="module")
def study(root):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(root)
        from docs.analyses import lognormal_posteriors, lognormal_skies
    return SimpleNamespace(**vars(lognormal_posteriors) | vars(lognormal_skies))


@pytest.fixture(scope="module")
def model():
    return xl.Model(SURVEY, POINTS, CL, rank=24)


@pytest.fixture(scope="module")
def patches(study):
    """Gaussian and log-normal. The first redshift bin is far from Gaussian, and the second has a realistic shift."""
    return study.simulate([SURVEY], POINTS, CL, [0.003, 0.03], 30).reshape(2, -1, len(POINTS))


def test_a_patch_is_measured_as_if_the_sky_were_turned_to_the_pole(study):
    real, imaginary = np.random.default_rng(1).standard_normal((2, 2, hp.Alm.getsize(64)))
    alms = real + 1j * imaginary * (hp.Alm.getlm(64)[1] > 0)
    caps, centres = study.Caps(SURVEY, POINTS), study.centres()
    shear = np.stack([caps.shear(alm) for alm in alms], axis=1)
    for k in (0, 7, 20):
        (theta,), (phi,) = hp.vec2ang(centres[k])
        turned = [ducc0.sht.rotate_alm(alm, 64, -phi, -theta, 0) for alm in alms]
        expected = xl.measure(SURVEY, POINTS, [hp.alm2map_spin([alm, 0 * alm], 32, 2, 64) for alm in turned])
        np.testing.assert_allclose(caps.xi(caps.harmonics(shear[k])), expected, atol=1e-4 * np.abs(expected).max())
    radius = np.arccos(1 - 2 * SURVEY.mask.f_sky)
    assert np.max(centres @ centres.T - np.eye(32)) < np.cos(2 * radius)


@pytest.mark.slow
def test_gaussian_skies_from_glass_follow_the_model(model, patches):
    toys.assert_follows(model.distribution(CL), patches[0])


@pytest.mark.slow
def test_lognormal_skies_keep_the_mean_but_not_the_width(model, patches):
    gaussian, lognormal = patches
    error = lognormal.std(axis=0) / np.sqrt(len(lognormal))
    assert np.all(np.abs(lognormal.mean(axis=0) - model.distribution(CL).mean) < 4 * error)
    extra = (lognormal - lognormal.mean(axis=0)) ** 2 - (gaussian - gaussian.mean(axis=0)) ** 2
    in_errors = dict(zip(POINTS, extra.mean(axis=0) / stats.sem(extra), strict=True))
    assert in_errors[xl.Point(0, 0, "minus", (4, 8))] > 4
    assert abs(in_errors[xl.Point(1, 1, "plus", (6, 12))]) < 3
    assert np.corrcoef(gaussian[:, -1], lognormal[:, -1])[0, 1] > 0.9  # twins share their phases


@pytest.mark.slow
def test_the_splined_posteriors_are_those_of_a_fine_grid(study, model, patches):
    grid, xi, keep = np.linspace(0.4, 1.2, 81), patches[1, :4], list(range(len(POINTS)))
    cl = CubicSpline(grid[::10], [(s8 / 0.8) ** 2 * CL for s8 in grid[::10]])
    found = study.posteriors(model, cl, keep, xi)
    dists = [model.distribution(cl(s8)) for s8 in grid]
    inner = found.mean[1] < found.mean[1].max()  # the highest posterior loses the end of its upper tail
    precision = np.linalg.inv(model.distribution(CL).cov)
    chi2 = np.array([np.sum((xi - dist.mean) @ precision * (xi - dist.mean), axis=1) for dist in dists])
    for k, logs in enumerate([np.array([dist.logpdf(xi) for dist in dists]), -chi2 / 2]):
        p = np.exp(logs - logs.max(axis=0))
        p[[0, -1]] /= 2  # the trapezoid rule
        p /= p.sum(axis=0)
        assert found.mean[k, inner] == pytest.approx(grid @ p[:, inner], abs=0.002)
        assert found.below[k] == pytest.approx(p[:40].sum(axis=0) + p[40] / 2, abs=0.01)

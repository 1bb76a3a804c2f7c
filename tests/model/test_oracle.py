"""Both splits against dense matrices and analytic cases."""

from functools import cache

import numpy as np
import oracle
import pytest
import toys
from scipy import stats

import xiplike_cobaya as xl

LMAX = 20
MASK = toys.ragged_mask(8, 35)
NOISE = np.array([2, 1]) * toys.NOISE
SURVEY = xl.Survey(MASK, NOISE, LMAX)
POINTS = xl.points(toys.pairs(2), [(5, 12), (20, 30)]) + xl.points([(0, 1), (1, 1)], [(20, 30)], "minus")
CL = toys.spectra(LMAX, 2, knee=6)
OTHER = 1.7 * toys.spectra(LMAX, 2, knee=11, correlation=0.7)
SPECTRA = {"reference": CL, "other spectra": OTHER}
EACH_SPECTRA = pytest.mark.parametrize("spectra", ["other spectra", pytest.param("reference", marks=pytest.mark.slow)])


@cache
def dense_moments(spectra):
    return oracle.Oracle(MASK.weights, LMAX, POINTS).moments(SPECTRA[spectra], NOISE)


def assert_close(dist, mean, cov, tolerance):
    sigma = np.sqrt(cov.diagonal())
    np.testing.assert_allclose(dist.mean / sigma, mean / sigma, atol=1e-8)
    assert np.abs((dist.cov - cov) / np.outer(sigma, sigma)).max() < tolerance


@EACH_SPECTRA
def test_the_papers_split(spectra):
    cl, low = SPECTRA[spectra], oracle.Oracle(MASK.weights, LMAX, POINTS, 8)
    low_mean, low_cov, _ = low.moments(cl, NOISE)
    mean, high_cov = dense_moments(spectra)[0], low.gaussian_cov(cl, NOISE, 9)
    dist = xl.Model(SURVEY, POINTS, CL, l_exact=8).distribution(cl)
    assert_close(dist, mean, low_cov + high_cov, 2e-3)
    for k, product in enumerate(low.products(cl, NOISE)):
        x = mean[k] + np.sqrt(dist.cov[k, k]) * np.linspace(-4, 6, 21)
        expected = oracle.density(product, x, mean[k] - low_mean[k], high_cov[k, k])
        np.testing.assert_allclose(dist.marginal(k).pdf(x), expected, atol=1e-3 * expected.max())


@EACH_SPECTRA
@pytest.mark.parametrize(
    ("rank", "cov_error", "skewness_error"),
    [(None, 0.01, 0.015), pytest.param(900, 2e-3, 2e-3, marks=pytest.mark.slow)],
)
def test_the_default_split(spectra, rank, cov_error, skewness_error):
    mean, cov, third = dense_moments(spectra)
    dist = xl.Model(SURVEY, POINTS, CL, rank=rank).distribution(SPECTRA[spectra])
    assert_close(dist, mean, cov, cov_error)
    skewness = [dist.marginal(k).skewness for k in range(len(POINTS))]
    np.testing.assert_allclose(skewness, third / cov.diagonal() ** 1.5, atol=skewness_error)


@pytest.mark.slow
def test_the_oracle_in_pixels_is_the_oracle_in_harmonics():
    mean, cov, third = dense_moments("reference")
    in_pixels = oracle.PixelOracle(MASK.weights, LMAX, POINTS).cumulants(CL, NOISE)
    np.testing.assert_allclose(in_pixels, [mean, cov.diagonal(), third], rtol=1e-4)


def test_few_modes_still_give_the_exact_mean_and_covariance():
    mean, cov, _ = dense_moments("other spectra")
    assert_close(xl.Model(SURVEY, POINTS, CL, rank=10).distribution(OTHER), mean, cov, 0.04)


def test_the_f_sky_formula():
    from xiplike_cobaya.model.prediction import Prediction

    expected = oracle.Oracle(MASK.weights, LMAX, POINTS, 2).gaussian_cov(OTHER, NOISE, 2)
    np.testing.assert_allclose(Prediction(SURVEY, POINTS, CL).f_sky_cov(OTHER), expected, atol=1e-3 * expected.max())


def one_multipole(ell, scale):
    cl = np.zeros((17, *np.shape(scale)))
    cl[ell] = scale
    return cl


FULL_SKY = xl.Mask(np.ones(12 * 64**2))


def unit(ell):
    return oracle.bin_average(lambda theta: oracle.wigner_d(ell, 2, 2, theta), (2, 3)) / (4 * np.pi)


@pytest.mark.parametrize("l_exact", [None, 12])
@pytest.mark.parametrize("ell", [2, 10])
def test_one_multipole_on_the_full_sky_is_a_scaled_chi_squared(ell, l_exact):
    cl = one_multipole(ell, [[1e-8]])
    dist = xl.Model(xl.Survey(FULL_SKY, [0], 16), xl.points([(0, 0)], [(2, 3)]), cl, l_exact=l_exact).distribution(
        3 * cl
    )
    exact = stats.chi2(2 * ell + 1, scale=3e-8 * unit(ell))
    x = np.concatenate([exact.ppf([1e-4, 0.1]), exact.mean() + exact.std() * np.arange(31)])
    np.testing.assert_allclose(dist.logpdf(x[:, None]), exact.logpdf(x), atol=0.05)
    assert np.all(dist.logpdf([[-exact.mean()], [1e3]]) < -1e3)


def test_one_multipole_in_two_bins_is_a_wishart():
    scale = np.array([[1, 0.8], [0.8, 2]]) * 1e-8
    cl = one_multipole(10, scale)
    dist = xl.Model(xl.Survey(FULL_SKY, [0, 0], 16), xl.points(toys.pairs(2), [(2, 3)]), cl).distribution(cl)
    exact = stats.wishart(21, scale * unit(10))
    draws = exact.rvs(30, random_state=1)
    difference = dist.logpdf(draws[:, [0, 0, 1], [0, 1, 1]]) - exact.logpdf(draws.T)
    assert difference.std() < 2e-3
    assert abs(difference.mean()) < 0.01


def test_l_exact_may_be_one_of_numpys_integers():
    survey, points, cl = xl.Survey(FULL_SKY, [0], 16), xl.points([(0, 0)], [(2, 3)]), toys.spectra(16)
    plain, of_numpy = (xl.Model(survey, points, cl, l_exact=l_exact, cache=False) for l_exact in (3, np.int64(3)))
    np.testing.assert_allclose(of_numpy.distribution(cl).cov, plain.distribution(cl).cov)

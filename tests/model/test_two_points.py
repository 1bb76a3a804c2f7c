"""The paper's two points, S5×S5 and S3×S5 at 4°–6°, on its small smoothed cap."""

import numpy as np
import pytest
import toys
from scipy import integrate, stats

import xiplike_cobaya as xl

pytestmark = pytest.mark.slow
POINTS = xl.points([(1, 1), (0, 1)], [(4, 6)])


@pytest.fixture(scope="module")
def sky(root):
    cl = xl.shear_cl(xl.read_nz(root / "data/nz.txt")[2::2], {}, 95)
    survey = xl.Survey(xl.Mask.cap(992, 32).smoothed(10), [toys.NOISE] * 2, 95)
    return xl.Model(survey, POINTS, cl).distribution(cl), xl.simulate(survey, POINTS, cl, 5000, seed=1)


@pytest.fixture(scope="module")
def grid(sky):
    axes = sky[0].mean[:, None] + np.sqrt(sky[0].cov.diagonal())[:, None] * np.linspace(-8, 12, 81)
    return axes, sky[0].pdf_grid(*axes)


def test_it_is_normalised_and_has_the_one_point_marginals(sky, grid):
    axes, density = grid
    for k in range(2):
        summed, expected = integrate.trapezoid(density, axes[1 - k], axis=1 - k), sky[0].marginal(k).pdf(axes[k])
        print(integrate.trapezoid(summed, axes[k]) - 1, np.abs(summed - expected).max() / expected.max())
        assert integrate.trapezoid(summed, axes[k]) == pytest.approx(1, abs=1e-6)
        np.testing.assert_allclose(summed, expected, atol=1e-6 * expected.max())


def test_simulated_maps_fill_its_contours_evenly(sky):
    dist, xi = sky
    toys.assert_follows(dist, xi)
    assert stats.ks_2samp(dist.logpdf(xi), dist.logpdf(dist.sample(5000, seed=1))).pvalue > 0.01


def test_the_saddlepoint_is_the_exact_density(sky):
    dist, xi = sky[0], sky[1][:1000]
    errors = {name: dist.logpdf(xi, method=name) - dist.logpdf(xi) for name in ("saddlepoint", "copula", "gaussian")}
    print({name: (error.mean(), error.std()) for name, error in errors.items()})
    assert errors["saddlepoint"].std() < 0.01
    assert abs(errors["saddlepoint"].mean()) < 0.01

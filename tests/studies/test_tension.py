"""`tension`, against posteriors whose difference has a known density."""

import numpy as np
import pytest
from scipy import stats

import xiplike_cobaya as xl
from xiplike_cobaya.formats.chains import independent_chain


def chain(values, weights=None):
    values = np.reshape(values, (len(values), -1))
    names, bounds = "xyzuv"[: values.shape[1]], np.tile([-np.inf, np.inf], (values.shape[1], 1))
    weights = np.ones(len(values)) if weights is None else weights
    return independent_chain(values, weights, 0 * weights, dict(zip(names, names, strict=True)), bounds)


def sigma_of(p):
    return stats.norm.isf(p / 2)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("size", "distance"), [(1, 0.5), (2, 2.5), (4, 3.5), (2, 6), (3, 20)])
def test_gaussians_have_the_analytic_tension(size, distance, seed):
    """The first chain is weighted, from draws of a wider Gaussian."""
    rng = np.random.default_rng(seed)
    roots = rng.normal(size=(2, size, size)) + 2 * np.eye(size)
    shift = distance * np.linalg.cholesky(roots[0].T @ roots[0] + roots[1].T @ roots[1])[:, 0]
    wide = 1.2 * rng.standard_normal((20_000, size))
    a = chain(wide @ roots[0], np.exp(np.sum(wide**2, axis=1) * (1.2**-2 - 1) / 2))
    found = xl.tension(a, chain(shift + rng.standard_normal((20_000, size)) @ roots[1]))
    expected = sigma_of(stats.chi2.sf(distance**2, size))
    assert [found.sigma, found.gaussian_sigma] == pytest.approx([expected] * 2, abs=0.06, rel=0.02)
    assert found.is_extrapolated == (expected > 3.5)


@pytest.mark.parametrize("seed", range(3))
def test_a_curved_posterior_excludes_a_point_at_its_own_mean(seed):
    """y = x² + 0.3 z has the density of the unit normals x and z, so χ² is x² + z²."""
    x, z, *small = np.random.default_rng(seed).standard_normal((4, 10_000))
    found = xl.tension(chain(np.transpose([x, x**2 + 0.3 * z])), chain([0, 0.8] + 0.01 * np.transpose(small)))
    assert found.sigma == pytest.approx(sigma_of(stats.chi2.sf((0.8 / 0.3) ** 2, 2)), abs=0.25)
    assert found.gaussian_sigma < 0.1


def test_a_long_tail_lowers_the_tension():
    """The density of an exponential falls all the way, so the p-value is its tail."""
    rng = np.random.default_rng(0)
    found = xl.tension(chain(rng.exponential(size=20_000)), chain(rng.normal(5, 0.01, 5000)), "x")
    assert found.sigma == pytest.approx(sigma_of(np.exp(-5)), abs=0.15)
    assert found.gaussian_sigma == pytest.approx(4, abs=0.15)


DRAWS = np.random.default_rng(0).standard_normal((100, 2))


@pytest.mark.parametrize(
    ("a", "b", "names", "message"),
    [
        (DRAWS, DRAWS[:, 0], ["x", "y"], "in both chains: x"),
        (DRAWS[:5], DRAWS, None, "too few"),
        (DRAWS[:, [0, 0]], DRAWS[:, [1, 1]], None, "follows from the others"),
    ],
)
def test_bad_chains(a, b, names, message):
    with pytest.raises(xl.InputError, match=message):
        xl.tension(chain(a), chain(b), names)

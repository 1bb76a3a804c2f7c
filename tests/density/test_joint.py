"""The joint densities, on forms that are made up here and owe nothing to the sky."""

import numpy as np
import pytest
from scipy import integrate, stats

from xiplike_cobaya import Distribution, InputError
from xiplike_cobaya.density.forms import Forms, share_remainder
from xiplike_cobaya.density.layout import Layout
from xiplike_cobaya.density.saddlepoint import COVARIANCE_FLOOR, TOLERANCE, Saddle, Solver, covariance_factor, newton
from xiplike_cobaya.density.terms import Modes, Normal, Wisharts, covariance

SCALE = np.array([[1.0, 0.6], [0.6, 2.0]])
TRIANGLE = Layout(np.array([0, 0, 1]), np.array([0, 1, 1]), np.zeros(3, int), 2, 1)


def wishart(dof, exact):
    """A Wishart matrix, of which `exact` degrees of freedom are modes and the rest a Wishart term."""
    modes = Modes(TRIANGLE, np.ones((1, 1)), np.eye(exact)[None], np.kron(SCALE, np.eye(exact)))
    count = int(dof > exact)
    terms = Wisharts(TRIANGLE, np.ones((1, count)), np.full(count, dof - exact, float), np.array([SCALE])[:count])
    return Forms(modes, terms, Normal(np.zeros(3), np.zeros((3, 3))))


def mixed(seed=0, rank=12):
    """Six points with all three kinds of terms."""
    rng = np.random.default_rng(seed)
    layout = Layout(np.array([0, 0, 1] * 2), np.array([0, 1, 1] * 2), np.repeat([0, 1], 3), 2, 2)
    base, root, spread = (rng.standard_normal(shape) for shape in ((2, rank, rank), (2 * rank, 8 * rank), (6, 12)))
    base = np.eye(rank) + 0.15 * (base + base.swapaxes(1, 2))
    modes = Modes(layout, np.array([[1, 0.2], [-0.3, 0.8]]), base, root @ root.T / (8 * rank))
    terms = Wisharts(
        layout, np.array([[0.5, -0.2], [0.3, 0.4]]), np.array([1.0, 7]), np.array([SCALE, SCALE.T @ SCALE / 2])
    )
    return Forms(modes, terms, Normal(np.arange(6.0), spread @ spread.T))


def as_matrices(x):
    return np.array([[x[:, 0], x[:, 1]], [x[:, 1], x[:, 2]]])


@pytest.mark.parametrize(("dof", "exact"), [(21, 21), (21, 9), (61, 1)])
def test_saddlepoint_is_the_wishart_density(dof, exact):
    dist = Distribution(wishart(dof, exact))
    x = dist.sample(20, seed=1) * np.geomspace(0.1, 10, 20)[:, None]
    difference = dist.logpdf(x) - stats.wishart(dof, SCALE).logpdf(as_matrices(x))
    assert np.ptp(difference) < 1e-5
    assert abs(difference.mean()) < 0.01


def test_outside_the_support_the_density_vanishes():
    assert Distribution(wishart(21, 21)).logpdf([10, 30, 10]) < -1e6


def test_two_points_of_a_wishart_matrix():
    """W₁₁ is χ², and given W₁₁ the element W₁₂ is Gaussian."""
    dist = Distribution(wishart(21, 12)).select([0, 1])
    x = np.vstack([dist.sample(10, seed=2), [[150, 20], [2, -9]]])
    exact = stats.chi2(21).logpdf(x[:, 0]) + stats.norm(0.6 * x[:, 0], np.sqrt(1.64 * x[:, 0])).logpdf(x[:, 1])
    np.testing.assert_allclose(dist.logpdf(x), exact, atol=1e-5)


@pytest.mark.slow
def test_two_point_density_is_normalised_and_has_the_one_point_marginals():
    dist = Distribution(mixed()).select([0, 4])
    x, y = dist.mean[:, None] + np.sqrt(dist.cov.diagonal())[:, None] * np.linspace(-12, 14, 66)
    density = dist.pdf_grid(x, y)
    assert integrate.trapezoid(integrate.trapezoid(density, y), x) == pytest.approx(1, abs=1e-6)
    for k, (own, other) in enumerate([(x, y), (y, x)]):
        expected = dist.marginal(k).pdf(own)
        np.testing.assert_allclose(
            integrate.trapezoid(density, other, axis=1 - k), expected, atol=1e-6 * expected.max()
        )


def test_samples_have_the_moments_and_marginals():
    dist = Distribution(mixed())
    x = dist.sample(40_000, seed=3)
    sigma = np.sqrt(dist.cov.diagonal())
    assert np.abs((x.mean(axis=0) - dist.mean) / sigma).max() < 0.02
    assert np.abs((np.cov(x.T) - dist.cov) / np.outer(sigma, sigma)).max() < 0.035
    assert min(stats.kstest(x[:, k], dist.marginal(k).cdf).pvalue for k in range(6)) > 1e-3
    np.testing.assert_array_equal(dist.sample(7, seed=3), dist.sample(7, seed=3))


def test_tilted_moments_are_the_derivatives_of_kappa():
    forms, t, h = mixed(), np.linspace(-0.02, 0.02, 6), 1e-6
    tilted = forms.tilted(t)[1]
    for k, step in enumerate(h * np.eye(6)):
        up, down = forms.tilted(t + step), forms.tilted(t - step)
        assert (up[0] - down[0]) / (2 * h) == pytest.approx(tilted.mean[k], rel=1e-6)
        np.testing.assert_allclose((up[1].mean - down[1].mean) / (2 * h), tilted.cov[k], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("sigmas", [1, 30, pytest.param(1000, marks=pytest.mark.slow)])
def test_newton_converges_to_one_answer_from_any_start(sigmas):
    forms, rng = mixed(), np.random.default_rng(4)
    solver, widened = Solver(forms), forms.widened(COVARIANCE_FLOOR)

    def solved_from(t, x):
        """A few steps from the tilt t, or the solver's own way if they do not get there."""
        kappa, tilted = widened.tilted(t)
        return newton(widened, x, Saddle(t, kappa, tilted, covariance_factor(tilted.cov)), TOLERANCE) or solver.solve(x)

    targets = forms.mean + sigmas * rng.multivariate_normal(np.zeros(6), forms.cov, 6)
    saddles = [solver.solve(x) for x in targets]
    for x, saddle, other in zip(targets, saddles, saddles[::-1], strict=True):
        for start in (other.t, solver.solve(1.001 * x).t):
            assert solved_from(start, x).logpdf(x) == pytest.approx(saddle.logpdf(x), abs=1e-5, rel=1e-8)


@pytest.mark.slow
def test_absurd_data_get_a_vanishing_density():
    dist = Distribution(mixed())
    x = dist.mean + 1e5 * np.random.default_rng(4).multivariate_normal(np.zeros(6), dist.cov, 3)
    assert np.all((-np.inf < (found := dist.logpdf(x))) & (found < -1e5))


def test_copula_and_gaussian_against_scipy():
    dist = Distribution(mixed())
    x, sigma = dist.sample(5, seed=5), np.sqrt(dist.cov.diagonal())
    np.testing.assert_allclose(
        dist.logpdf(x, method="gaussian"), stats.multivariate_normal(dist.mean, dist.cov).logpdf(x)
    )
    z = np.transpose([stats.norm.ppf(dist.marginal(k).cdf(x[:, k])) for k in range(6)])
    expected = stats.multivariate_normal(cov=dist.cov / np.outer(sigma, sigma)).logpdf(z) - stats.norm.logpdf(z).sum(1)
    expected += sum(dist.marginal(k).logpdf(x[:, k]) for k in range(6))
    np.testing.assert_allclose(dist.logpdf(x, method="copula"), expected, atol=1e-8)
    assert np.isfinite(dist.logpdf(dist.mean + 60 * sigma, method="copula"))


def test_p_value_of_a_nearly_gaussian_vector_is_the_chi_squared_test():
    forms = mixed()
    dist = Distribution(Forms(forms.modes, forms.wisharts, Normal(forms.normal.mean, 1e4 * forms.normal.cov)))
    x = dist.sample(4, seed=6)
    chi2 = np.einsum("nk,kl,nl->n", x - dist.mean, np.linalg.inv(dist.cov), x - dist.mean)
    np.testing.assert_allclose(dist.p_value(x, n=600), stats.chi2(6).sf(chi2), atol=0.06)
    assert dist.p_value(100 * x[0], n=9) == 0.1


def test_tail_probabilities_are_two_sided():
    chi2 = stats.chi2(21)
    tails = Distribution(wishart(21, 21)).tail_probabilities([chi2.ppf(0.01), 12, 2 * chi2.isf(1e-9)])
    np.testing.assert_allclose(tails[[0, 2]], [0.02, 2e-9], rtol=1e-5)


@pytest.mark.parametrize("room", [3, 0.25, -1])
def test_remainder_keeps_its_covariance_and_stays_positive(room):
    forms = mixed()
    cov = room * covariance(forms.wisharts)
    terms, gaussian = share_remainder(forms.wisharts, cov - covariance(forms.wisharts), forms.cov.diagonal())
    assert np.linalg.eigvalsh(gaussian).min() > -1e-9
    np.testing.assert_allclose(covariance(terms) + gaussian, cov * (room > 0), atol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: d.logpdf(np.zeros(5)), "6 point"),
        (lambda d: d.logpdf(np.full(6, np.nan)), "NaN"),
        (lambda d: d.logpdf(d.mean, method="exact"), "saddlepoint"),
        (lambda d: d.logpdf(d.mean, method="fft"), "unknown"),
        (lambda d: d.marginal(6), "0 to 5"),
        (lambda d: d.sample(0), "at least 1"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(InputError, match=message):
        call(Distribution(mixed()))


def test_between_groups_the_terms_stay_and_only_the_missing_variance_is_added():
    layout = Layout(np.array([0, 0, 1]), np.array([0, 1, 1]), np.arange(3), 2, 3, (1,))
    wisharts = Wisharts(layout, np.ones((3, 1)), np.ones(1), np.eye(2)[None])
    terms, gaussian = share_remainder(wisharts, np.diag([1, -0.5, 3]), np.full(3, 8), keep_terms=True)
    np.testing.assert_allclose(covariance(terms), np.diag([2, 1, 2]))
    np.testing.assert_allclose(gaussian, np.diag([1, 0, 3]), atol=1e-12)

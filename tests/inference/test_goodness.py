"""Fits at fixed values, profiles and the goodness of fit, against a linear model's closed forms."""

import linear_run
import numpy as np
import pytest
import runs
from linear_run import COV, POINTS, SLOPES, least_squares, offsets
from runs import EXACT, GAUSSIAN
from scipy import stats

import xiplike_cobaya as xl

pytestmark = pytest.mark.usefixtures("project")
SIZE = len(POINTS)


@pytest.fixture(autouse=True)
def _one_core(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")


def close_to(p, mocks):
    return pytest.approx(p, abs=4 * np.sqrt(p * (1 - p) / mocks) + 1 / mocks)


def test_a_fixed_parameter_and_a_profile():
    posterior = xl.Posterior(linear_run.info())
    best, cov, chi2 = least_squares(offsets(posterior))
    found = posterior.best_fit(fixed={"a": 3})
    assert found == pytest.approx({"a": 3, "b": best[1] + cov[0, 1] / cov[0, 0] * (3 - best[0])}, abs=1e-3)
    assert posterior.best_fit(fixed={"a": 3, "b": 4}) == {"a": 3, "b": 4}

    values = np.array([[5, -3], [1, 101]])
    expected = -(chi2 + (values - best[0]) ** 2 / cov[0, 0]) / 2 - 2 * np.log(200)
    np.testing.assert_allclose(posterior.profile("a", values), np.where(values < 100, expected, -np.inf), atol=1e-3)
    assert posterior.profile("a", 5) == pytest.approx(expected[0, 0], abs=1e-3)


def test_an_exact_profile_is_the_highest_on_a_grid():
    posterior = xl.Posterior(runs.info(params={"m_1": {"prior": {"min": -0.9, "max": 0.9}}}, rank=8))
    grid = posterior.logposterior({"S8": [[0.6], [0.9]], "m_1": np.linspace(-0.9, 0.9, 121)})
    np.testing.assert_allclose(posterior.profile("S8", [0.6, 0.9]), grid.max(axis=1), atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_linear_model_has_the_analytic_numbers(seed):
    posterior = xl.Posterior(linear_run.info())
    wide = np.array([point.theta_deg[0] >= 8 for point in POINTS])
    fit = posterior.goodness_of_fit(seed, refits=40, parts={"wide": {GAUSSIAN: wide}})
    best, _, chi2 = least_squares(values := offsets(posterior))
    assert 0.1 < stats.chi2.sf(chi2, SIZE - 2) < 0.9  # or a wrong count of the parameters could pass
    assert (fit.points, fit.chi2) == (SIZE, pytest.approx(chi2, abs=1e-3))
    assert fit.effective_parameters == pytest.approx(2, abs=4 * np.sqrt(4 / fit.mocks))
    assert fit.p_value == close_to(stats.chi2.sf(chi2, SIZE - 2), fit.mocks)

    # Given the rest, a part's test is that of the χ² that it adds to the fit of the rest.
    assert list(fit.parts) == ["source bin 1", "source bin 2", "plus 1-1", "plus 1-2", "plus 2-2", "wide"]
    for label, chosen in {"wide": wide, "plus 1-2": np.array([point.bins == (1, 2) for point in POINTS])}.items():
        part, own = fit.parts[label], (values - SLOPES @ best)[chosen]
        added = chi2 - least_squares(values, ~chosen)[2]
        assert part.p_value_given_rest == close_to(stats.chi2.sf(added, chosen.sum()), fit.mocks)

        # By itself, its residuals have the covariance of the data less that of the fit.
        precision = np.linalg.inv(COV[chosen][:, chosen])
        left = (COV - SLOPES @ least_squares(values)[1] @ SLOPES.T)[chosen][:, chosen]
        weights = np.linalg.eigvals(precision @ left).real
        assert part.chi2 == pytest.approx(own @ precision @ own, abs=1e-2)
        assert part.effective_parameters == pytest.approx(chosen.sum() - weights.sum(), abs=0.2)
        drawn = np.random.default_rng(0).chisquare(1, (100_000, len(weights))) @ weights
        assert part.p_value == close_to(np.mean(drawn > part.chi2), fit.mocks)


@pytest.mark.parametrize("form", ["params", "prior", "likelihood"])
def test_a_gaussian_constraint_leaves_a_share_of_its_parameter(form):
    """It is tr(F (F + P)⁻¹), wherever the constraint is written, and however far the data pull from its centre."""
    content, term = linear_run.info(), "lambda b: -((b + 1) / 0.3) ** 2 / 2"
    if form == "params":
        content["params"]["b"] = {"prior": {"dist": "norm", "loc": -1, "scale": 0.3}}
    else:
        content[form] = {**content.get(form, {}), "outside": term}
    fisher = SLOPES.T @ np.linalg.solve(COV, SLOPES)
    expected = np.trace(np.linalg.solve(fisher + np.diag([0, 0.3**-2]), fisher))
    assert 1.2 < expected < 1.8
    assert xl.Posterior(content).goodness_of_fit(refits=60).effective_parameters == pytest.approx(expected, abs=0.15)


def test_bounds_that_hold_a_parameter_and_a_run_without_any():
    held = xl.Posterior(linear_run.info(b={"prior": {"min": -2.001, "max": -2}})).goodness_of_fit(refits=40)
    assert held.effective_parameters == pytest.approx(1, abs=0.15)
    fixed = xl.Posterior(linear_run.info(a=1, b=-2)).goodness_of_fit(refits=40)
    assert fixed.effective_parameters == pytest.approx(0, abs=1e-9)
    assert fixed.p_value == close_to(stats.chi2.sf(fixed.chi2, SIZE), fixed.mocks)


def test_a_fit_that_matches_the_data_tests_nothing():
    runs.write_inputs(runs.POINTS[2:])
    fit = xl.Posterior(runs.info(rank=8)).goodness_of_fit(refits=10)
    assert (fit.points, fit.p_value, dict(fit.parts)) == (1, 1, {})


@pytest.mark.slow
def test_the_exact_p_values_of_skewed_mocks_are_uniform():
    """The truth scatters more than the fiducial, which the χ² test does not know."""
    runs.write_inputs(POINTS)
    posterior = xl.Posterior(runs.info(rank=8))
    mocks = posterior.mock({"S8": 0.9}, seed=1, n=60)[EXACT]
    fits = [posterior.with_data({EXACT: mock}).goodness_of_fit(k, refits=10) for k, mock in enumerate(mocks)]
    assert stats.kstest([fit.p_value for fit in fits], "uniform").pvalue > 0.01
    assert stats.kstest([stats.chi2.sf(fit.chi2, SIZE - 1) for fit in fits], "uniform").pvalue < 0.01


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda own: own.best_fit(fixed={"a": 101}), "within its prior"),
        (lambda own: own.best_fit(fixed={"S8": 0.8}), "not a sampled parameter"),
        (lambda own: own.profile("c", [1]), "not a sampled parameter"),
        (lambda own: own.mock({"a": 1}), r"lack b.*\*\*posterior.fiducial"),
        (lambda own: own.mock(own.fiducial, n=0), "whole number"),
        (lambda own: own.goodness_of_fit(refits=1), "10 or more"),
        (lambda own: own.goodness_of_fit(parts={"x": {GAUSSIAN: [0, 1]}}), "True or False"),
        (lambda own: own.goodness_of_fit(parts={"x": {GAUSSIAN: [False] * SIZE}}), "has no points"),
    ],
)
def test_bad_calls(call, message):
    with pytest.raises(xl.InputError, match=message):
        call(xl.Posterior(linear_run.info()))

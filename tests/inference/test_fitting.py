"""The best fit and the Fisher matrix, against least squares in closed form and searches on a grid."""

import numpy as np
import pytest
import runs
from runs import EXACT, GAUSSIAN, POINTS, SURVEY, info
from scipy.optimize import minimize_scalar

import xiplike_cobaya as xl

pytestmark = pytest.mark.usefixtures("project")
SIGMA = 1e-7
DESIGN = SIGMA * np.array([[1, 1], [1, 1.05], [2, 2.3]])
"""Two nearly degenerate parameters, a and b, of a linear term in the mean."""


def linear(**params):
    """Data at a = 1 and b = −0.5, with residuals of about 1 σ."""
    mean = xl.Model(SURVEY, POINTS, runs.spectra()).distribution(runs.spectra()).mean
    xl.write_measurement(
        "xi.csv", xl.Measurement(POINTS, mean + (offset := DESIGN @ [1, -0.5] + SIGMA * np.array([1, -1, 0.5])))
    )
    np.savetxt("cov.txt", SIGMA**2 * np.eye(3))
    params = {"S8": 0.8, "a": {"prior": [-100, 100]}, "b": {"prior": [-100, 100]}, **params}
    return info(GAUSSIAN, params=params, covariance="cov.txt", additive=lambda a, b: DESIGN @ [a, b]), offset


def test_a_linear_model_with_a_prior_and_another_likelihood():
    content, offset = linear(a={"prior": {"dist": "norm", "loc": 2, "scale": 3}})
    content["likelihood"]["other"] = "lambda a, b: -((a - b - 1) ** 2) / 8"
    content["prior"] = {"both": "lambda a, b: -((a + 2 * b) ** 2) / 50"}
    posterior = xl.Posterior(content)
    likelihoods = DESIGN.T @ DESIGN / SIGMA**2 + np.outer([1, -1], [1, -1]) / 4
    whole = likelihoods + np.diag([1 / 9, 0]) + np.outer([1, 2], [1, 2]) / 25
    expected = np.linalg.solve(whole, DESIGN.T @ offset / SIGMA**2 + np.array([1, -1]) / 4 + [2 / 9, 0])
    best = posterior.best_fit()
    np.testing.assert_allclose([best["a"], best["b"]], expected, atol=0.01)
    np.testing.assert_allclose(posterior.fisher(best), likelihoods, rtol=1e-6)
    np.testing.assert_allclose(posterior.fisher(best, prior=True), whole, rtol=1e-6)


def test_a_best_fit_at_a_bound():
    content, offset = linear(b={"prior": [5, 100]})
    posterior = xl.Posterior(content)
    assert np.linalg.lstsq(DESIGN, offset)[0][1] < 4
    a = DESIGN[:, 0] @ (offset - 5 * DESIGN[:, 1]) / np.sum(DESIGN[:, 0] ** 2)
    best = posterior.best_fit()
    assert best == pytest.approx({"a": a, "b": 5}, abs=0.01)
    np.testing.assert_allclose(posterior.fisher(best, prior=True), DESIGN.T @ DESIGN / SIGMA**2, rtol=1e-6)


def test_a_start_that_the_prior_excludes_is_refused_and_another_serves():
    content, _ = linear()
    posterior = xl.Posterior(content | {"prior": {"cut": "lambda a: 0 if abs(a) > 0.1 else -np.inf"}})
    with pytest.raises(xl.InputError, match=r"cannot start at a = 0.*another `start`"):
        posterior.best_fit()
    starts = {"a": 30, "b": -30}, {"a": 1, "b": 0}
    first, second = (posterior.logposterior(posterior.best_fit(start)) for start in starts)
    assert first == pytest.approx(second, abs=2e-3)


def test_a_log_uniform_prior_over_many_decades():
    params = {"a": {"prior": {"dist": "loguniform", "a": 1e-6, "b": 1}}, "x": {"prior": [0, 3]}}
    normal = "lambda a, x: -np.log(a / 1e-4) ** 2 / 0.18 - (x - 1) ** 2 / 0.02"
    posterior = xl.Posterior({"likelihood": {"normal": normal}, "params": params})
    assert posterior.best_fit() == pytest.approx({"a": 1e-4 * np.exp(-0.09), "x": 1}, rel=0.02)
    np.testing.assert_allclose(posterior.fisher([1e-4, 1]).diagonal(), [1e8 / 0.09, 100], rtol=0.03)


def test_what_a_subclass_adds_to_its_likelihood_counts():
    class Pulled(xl.XiGaussian):
        def logp(self, _derived=None, **values):
            return super().logp(_derived, **values) - (self.provider.get_param("S8") - 0.6) ** 2 / 2e-4

    content = info(GAUSSIAN, covariance="f_sky")
    pulled = xl.Posterior(content | {"likelihood": {"mine": {"external": Pulled, **content["likelihood"][GAUSSIAN]}}})
    best = pulled.best_fit()
    assert best["S8"] == pytest.approx(minimize_scalar(lambda s8: -pulled.loglike([s8]), bounds=(0.4, 1.1)).x, abs=5e-4)
    assert pulled.fisher(best).item() == pytest.approx(xl.Posterior(content).fisher(best).item() + 1e4)


def test_each_likelihood_has_its_own_peak():
    found = {}
    for name in (GAUSSIAN, EXACT):
        posterior = xl.Posterior(info(name))
        peak = minimize_scalar(lambda s8, own=posterior: -own.model.logpost([s8]), bounds=(0.4, 1.1)).x
        found[name] = posterior.best_fit()["S8"]
        assert found[name] == pytest.approx(peak, abs=1e-3)
    assert abs(found[EXACT] - found[GAUSSIAN]) > 3e-3


@pytest.mark.parametrize("s8", [0.8, 1.1], ids=["inside", "at a bound"])
def test_the_fisher_matrix_is_that_of_the_python_interface(s8):
    point = {"S8": s8, "Omega_m": 0.3, "A_IA": 0.5, "dz_2": 0.0}
    priors = {"Omega_m": [0.1, 0.5], "A_IA": [-5, 5], "dz_2": [-0.1, 0.1]}
    posterior = xl.Posterior(info(GAUSSIAN, params={name: {"prior": ends} for name, ends in priors.items()}))
    model = xl.Model(SURVEY, POINTS, runs.spectra())

    def mean(name, step):
        return model.distribution(runs.spectra(**point | {name: point[name] + step})).mean

    jacobian = np.array([(mean(name, 2e-3) - mean(name, -2e-3)) / 4e-3 for name in posterior.names])
    expected = jacobian @ np.linalg.solve(posterior.data[GAUSSIAN].cov, jacobian.T)
    scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
    np.testing.assert_allclose(posterior.fisher(point) / scale, expected / scale, atol=3e-3)
    with pytest.raises(xl.InputError, match="no Fisher matrix at these parameters"):
        posterior.fisher(point | {"Omega_m": 0.01})


def test_an_overshoot_of_the_search_is_no_rejection_to_warn_of(caplog):
    tried = []

    def nearly_straight(a):
        tried.append(a)
        if a > 20:
            raise ValueError("too far")
        return -np.hypot(1, a - 5)

    posterior = xl.Posterior({"likelihood": {"other": nearly_straight}, "params": {"a": {"prior": [-500, 500]}}})
    assert posterior.best_fit()["a"] == pytest.approx(5, abs=0.1)
    assert max(tried) > 20
    assert "Rejected" not in caplog.text
    assert posterior.loglike({"a": 30}) == -np.inf
    assert "Rejected a point with a = 30" in caplog.text

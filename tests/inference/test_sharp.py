"""The sharp posterior of a large survey: straight scores, a polynomial for its theory, and an emulator around a fit."""

import logging
import re

import linear_run
import numpy as np
import pytest
import runs
from runs import GAUSSIAN, THEORY
from scipy import stats

import xiplike_cobaya as xl
from xiplike_cobaya.inference.smc import sampler
from xiplike_cobaya.inference.smc.polynomial import fitted_polynomial

pytestmark = pytest.mark.usefixtures("project")
NAMES, WIDE, NARROW, BEND = "abcdef", 20, 0.02, 5e-5
POLYNOMIAL = "A polynomial stands in"


def thin_sheet():
    """a is measured to WIDE. Each of the others, less 0.8 a and BEND a², is measured to NARROW. The Jacobian is 1."""
    content = linear_run.info(**dict.fromkeys(NAMES, linear_run.FLAT))
    tight = ", ".join(f"({name} - 0.8 * a - {BEND} * a**2) / {NARROW}" for name in NAMES[1:])
    additive = f"lambda {', '.join(NAMES)}: {linear_run.UNIT} * np.array([a / {WIDE}, {tight}, *6 * [0 * a]]).T"
    content["likelihood"][GAUSSIAN]["additive"] = additive
    np.savetxt("cov.txt", linear_run.UNIT**2 * np.eye(12))
    mean = xl.Posterior(content).predict(dict.fromkeys(NAMES, 0))[GAUSSIAN]
    xl.write_measurement("xi.csv", xl.Measurement(linear_run.POINTS, mean))
    return xl.Posterior(content)


def assert_is_the_sheet(result):
    a, b = result["a"], result["b"]
    log_evidence = np.log(WIDE * NARROW**5 * (2 * np.pi) ** 3 / 200**6)
    assert result.logZ == pytest.approx(log_evidence, abs=4 * result.logZstd)
    assert result.logZstd < 0.05
    for scores in (a / WIDE, (b - 0.8 * a - BEND * a**2) / NARROW):
        assert result.mean(scores) == pytest.approx(0, abs=4 / 1000**0.5)
        assert result.std(scores) == pytest.approx(1, abs=4 / 1000**0.5)


def test_straight_scores_are_the_same_prior():
    usual = xl.Posterior(linear_run.info(A_IA={"prior": {"dist": "norm", "loc": 1, "scale": 2}})).target
    straight, z = usual.straightened, np.random.default_rng(0).standard_normal((50, usual.size))
    own = straight.prior.from_usual(z)
    np.testing.assert_allclose(straight.points(own), usual.points(z))
    np.testing.assert_allclose(straight.prior.to_usual(own), z)
    slopes = np.diag(straight.points(np.eye(usual.size)) - straight.points(np.zeros((1, usual.size))))
    density = straight.remainder(own) + stats.norm.logpdf(own).sum(axis=1) - np.log(slopes).sum()
    np.testing.assert_allclose(density, usual.prior.log(usual.points(z)))
    assert straight.remainder(np.full((1, usual.size), 1.8)) == -np.inf


def test_a_polynomial_follows_a_quadratic_theory():
    target = thin_sheet().target.straightened
    along = np.array([1, *[0.8] * 5]) * WIDE / 58
    cov = np.outer(along, along) + (NARROW / 58) ** 2 * np.eye(6)
    polynomial = fitted_polynomial(target, np.zeros(6), cov, (1,))
    z = np.random.default_rng(1).multivariate_normal(np.zeros(6), cov, 200)
    assert target.rough(z).std() > 2
    np.testing.assert_allclose(polynomial.density(target, z), target.rough(z), atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_thin_curved_sheet_has_its_evidence_and_moments(caplog, seed):
    posterior = thin_sheet()
    caplog.set_level(logging.INFO)
    assert_is_the_sheet(posterior.sample(seed=seed))
    assert caplog.text.count(POLYNOMIAL) == 1


@pytest.mark.slow
def test_a_polynomials_points_count_little_towards_the_limit(caplog, monkeypatch):
    posterior = thin_sheet()
    caplog.set_level(logging.INFO)
    with monkeypatch.context() as patch:
        patch.setattr(sampler, "POLYNOMIAL_PRICE", 1)
        posterior.sample(seed=0)
    all_points = int(re.search(r"after (\d+) evaluations", caplog.text)[1])
    assert_is_the_sheet(posterior.sample(seed=0, max_evaluations=all_points // 2))
    assert "stopped at its max_evaluations" not in caplog.text


@pytest.mark.slow
def test_a_poor_polynomial_is_given_up(caplog, monkeypatch):
    def spoilt(target, *arguments):
        polynomial = fitted_polynomial(target, *arguments)
        return polynomial._replace(coefficients=1.6 * polynomial.coefficients)

    posterior = thin_sheet()
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(sampler, "fitted_polynomial", spoilt)
    caplog.set_level(logging.INFO)
    assert_is_the_sheet(posterior.sample(seed=1))
    assert caplog.text.count(POLYNOMIAL) == sampler.POLYNOMIAL_ATTEMPTS


@pytest.mark.slow
def test_the_emulator_follows_a_posterior_that_the_nuisance_parameters_move():
    """With m_1 at its fiducial 0, the data would seem to lie over 100 σ from where they do."""
    params = {"Omega_m": {"prior": [0.15, 0.5]}, "n_s": {"prior": [0.85, 1.1]}}
    params |= {f"m_{i}": {"prior": {"dist": "norm", "loc": 0.15, "scale": 0.01}} for i in (1, 2)}
    mean = xl.Model(runs.SURVEY, linear_run.POINTS, cl := 1.15**2 * runs.spectra(), rank=4).distribution(cl).mean
    xl.write_measurement("xi.csv", xl.Measurement(linear_run.POINTS, mean))
    np.savetxt("cov.txt", np.diag((0.004 * np.abs(mean).max() + 0 * mean) ** 2))
    emulated, true = (
        xl.Posterior(runs.info(GAUSSIAN, {"emulate": emulate}, params, covariance="cov.txt"))
        for emulate in (True, False)
    )
    points = emulated.sample(300, seed=1).samples[:, : len(emulated.names)]
    assert emulated.model.theory[THEORY].cosmologies.emulation.emulator.coverage > 0.99
    before = emulated.model.theory[THEORY].cosmologies.computed
    errors = emulated.predict(points)[GAUSSIAN][::30] - true.predict(points[::30])[GAUSSIAN]
    assert emulated.model.theory[THEORY].cosmologies.computed - before < 0.02 * len(points)
    assert np.sum(errors**2 / np.loadtxt("cov.txt").diagonal(), axis=1).max() < 0.002

"""`mock`, `with_data` and `varied`, against the same YAML run by itself."""

import logging
import pickle
from pathlib import Path

import numpy as np
import pytest
import runs
from cobaya import LoggedError, get_model
from runs import EXACT, GAUSSIAN, POINTS, THEORY, info
from scipy import stats

import xiplike_cobaya as xl
from xiplike_cobaya.spectra.emulator import reuse

pytestmark = pytest.mark.usefixtures("project")
S8 = {"S8": [0.6, 0.8, 1.0]}
WIDE = {"S8": {"prior": {"min": 0.1, "max": 1.3}}, "Omega_m": {"prior": {"min": 0.15, "max": 0.5}}}
DROP = [{"pairs": [[1, 1]], "drop": True}]


def write(values, path="other.csv"):
    xl.write_measurement(path, xl.Measurement(POINTS, values))
    return path


@pytest.mark.parametrize(
    ("name", "options", "exact", "is_skewed", "follows"),
    [
        (EXACT, {}, False, True, True),
        (EXACT, {"method": "gaussian"}, False, False, True),
        (GAUSSIAN, {}, False, False, False),
        (GAUSSIAN, {}, True, True, True),
        (GAUSSIAN, {"vary_covariance": True}, False, False, True),
    ],
)
def test_mocks_are_draws_of_the_likelihood(name, options, exact, is_skewed, follows):
    posterior, count = xl.Posterior(info(name, rank=8, **options)), 5000
    mocks = posterior.mock({"S8": 1.0}, seed=1, n=count, exact=exact)[name]
    model = xl.Model(runs.SURVEY, POINTS, runs.spectra(), rank=8)
    true = model.distribution(runs.spectra(S8=1.0))
    sigma = np.sqrt((true if follows else model.distribution(runs.spectra())).cov.diagonal())
    np.testing.assert_allclose((mocks.mean(axis=0) - true.mean) / sigma, 0, atol=4 / np.sqrt(count))
    np.testing.assert_allclose(mocks.std(axis=0), sigma, rtol=0.05)
    assert stats.skew(mocks[:, -1]) == pytest.approx(is_skewed * true.marginal(2).skewness, abs=0.15)


def test_each_row_gets_a_mock_and_a_seed_repeats_them():
    posterior = xl.Posterior(info(GAUSSIAN, rank=8))
    first, again, other = (posterior.mock({"S8": [0.8, 0.8]}, seed)[GAUSSIAN] for seed in (1, 1, 2))
    assert (first.shape, posterior.mock([0.8])[GAUSSIAN].shape) == ((2, 3), (3,))
    np.testing.assert_array_equal(first, again)
    assert len({*first.flat, *other.flat}) == 12


class Doubled(xl.XiGaussian):
    def logp(self, _derived=None, **values):
        return -self.log_likelihood.residuals.chi2(self.signal.mean)


@pytest.mark.parametrize("kind", [xl.XiExact, xl.XiGaussian, Doubled])
def test_other_data_give_what_their_file_gives(kind):
    def content(**options):
        return info("mine", external=kind, rank=8, **options)

    posterior = xl.Posterior(content())
    before, values = posterior.loglike(S8), posterior.mock([0.7], seed=1)["mine"]
    other, expected = posterior.with_data({"mine": values}), xl.Posterior(content(data=write(values))).loglike(S8)
    for same in (other, pickle.loads(pickle.dumps(other))):
        np.testing.assert_allclose(same.loglike(S8), expected, atol=1e-6)
    assert other.model.loglike([0.6], return_derived=False) == pytest.approx(expected[0], abs=1e-4)
    np.testing.assert_array_equal(other.data["mine"].values, values)
    np.testing.assert_array_equal(posterior.loglike(S8), before)
    assert other.record.changes_since(posterior.record) == ["data of mine"]


def test_a_variation_is_the_changed_yaml():
    shift = {"prior": {"min": -0.1, "max": 0.1}}
    content = info(params={"A_IA": {"prior": {"min": -2, "max": 2}}, "m_1": 0.1, "dz_1": shift}, rank=8)
    content["likelihood"]["cmb"] = "lambda S8: -S8**2"
    changes = {"params": {"dz_2": shift, "A_IA": 0.5}, "likelihood": {EXACT: {"cuts": DROP}}}
    changes |= {"prior": {"tilt": "lambda S8: S8"}, "remove": {"likelihood": "cmb", "params": ["m_1"]}}
    alone = info(params={"A_IA": 0.5, "dz_1": shift, "dz_2": shift}, rank=8, cuts=DROP) | {"prior": changes["prior"]}
    points = {**S8, "dz_1": 0.02, "dz_2": -0.03}
    for posterior in (xl.Posterior(content), xl.Posterior(get_model(content))):
        varied = posterior.varied(changes)
        for same in (varied, pickle.loads(pickle.dumps(varied))):
            assert same.names == ["S8", "dz_1", "dz_2"]
            np.testing.assert_allclose(same.logposterior(points), xl.Posterior(alone).logposterior(points), atol=1e-9)
        assert posterior.varied({}).names == ["S8", "A_IA", "dz_1"]


def test_given_values_follow_a_cut_and_give_way_to_another_file():
    posterior = xl.Posterior(info(GAUSSIAN, rank=8))
    values = posterior.mock([0.7], seed=1)[GAUSSIAN]
    mocked = posterior.with_data({GAUSSIAN: values})
    cut = mocked.varied({"likelihood": {GAUSSIAN: {"cuts": DROP}}})
    np.testing.assert_array_equal(cut.data[GAUSSIAN].values, values[1:])
    with pytest.raises(LoggedError, match=r"no value to xi\+ 1-1"):
        cut.varied({"likelihood": {GAUSSIAN: {"cuts": []}}})
    moved = mocked.varied({"likelihood": {GAUSSIAN: {"data": write(2 * values)}}})
    np.testing.assert_allclose(moved.data[GAUSSIAN].values, 2 * values)


@pytest.fixture
def emulated():
    """Its data have a signal-to-noise ratio of 60, so the emulator covers only a part of the prior."""
    mean = xl.Model(runs.SURVEY, POINTS, runs.spectra(), rank=8).distribution(runs.spectra()).mean
    np.savetxt("cov.txt", np.diag((0.03 * mean) ** 2))
    return xl.Posterior(info(GAUSSIAN, {"emulate": True}, WIDE, data=write(mean), covariance="cov.txt"))


def true_calls(posterior, points):
    """The points that it cannot emulate. Its error at all must be within the tolerance."""
    cosmologies, true = posterior._theory.cosmologies, posterior.varied({"theory": {THEORY: {"emulate": False}}})
    before, data = cosmologies.computed, posterior.data[GAUSSIAN]
    errors = posterior.predict(points)[GAUSSIAN] - true.predict(points)[GAUSSIAN]
    assert np.sum(errors**2 / data.cov.diagonal(), axis=-1).max() < posterior.tolerance
    return cosmologies.computed - before


@pytest.mark.slow
def test_the_emulator_is_shared_where_it_serves(emulated, caplog):
    caplog.set_level(logging.INFO)
    near = {"S8": [0.78, 0.8, 0.82], "Omega_m": [0.27, 0.31, 0.35]}
    others = [
        (emulated.with_data(emulated.mock({"S8": 0.8, "Omega_m": 0.31}, seed=1)), near),
        (emulated.varied({"likelihood": {GAUSSIAN: {"cuts": DROP, "lmax": 20, "covariance": "f_sky"}}}), None),
        (emulated.varied({"params": {"Omega_m": 0.3}}), {"S8": near["S8"]}),
        (emulated.varied({"params": {"Omega_m": {"prior": {"min": 0.25, "max": 0.4}}, "A_IA": 0}}), near),
    ]
    assert "Training an emulator" not in caplog.text
    assert caplog.text.count("serves as it is") >= 3
    assert [true_calls(other, points) for other, points in others if points] == [0, 0, 0]

    # A parameter that is set free needs a new one.
    freed = emulated.varied({"params": {"n_s": {"prior": {"min": 0.9, "max": 1}}}})
    assert true_calls(freed, near | {"n_s": 0.92}) == 0


@pytest.mark.slow
def test_the_emulator_is_trained_on_where_it_does_not_serve_whatever_the_cache_holds(emulated, caplog, monkeypatch):
    caplog.set_level(logging.INFO)
    far = {"S8": [0.24, 0.25, 0.26], "Omega_m": [0.27, 0.31, 0.35]}
    assert true_calls(emulated, far) == 3
    values = {GAUSSIAN: emulated.predict(far)[GAUSSIAN][1]}
    moved = emulated.with_data(values)
    assert "Training the emulator further" in caplog.text
    assert (true_calls(moved, far), true_calls(emulated, far)) == (0, 3)

    monkeypatch.setenv("XIPLIKE_CACHE", str(Path("empty").absolute()))
    reuse._last.clear()
    np.testing.assert_array_equal(emulated.with_data(values).loglike(far), moved.loglike(far))

    # Under a tighter covariance, the same errors count for more.
    np.savetxt("tight.txt", np.loadtxt("cov.txt") / 30)
    tight = emulated.varied({"likelihood": {GAUSSIAN: {"covariance": "tight.txt"}}})
    true_calls(tight, {"S8": np.linspace(0.79, 0.81, 8), "Omega_m": np.linspace(0.2, 0.45, 8)})


@pytest.mark.parametrize(
    ("method", "argument", "message"),
    [
        ("with_data", [1, 2, 3], "dictionary"),
        ("with_data", {"XiGaussian": [1, 2, 3]}, "Use one of its names"),
        ("with_data", {GAUSSIAN: [[1, 2, 3]]}, "each of its 3 point"),
        ("with_data", {GAUSSIAN: [1, np.nan, 3]}, r"xi\+ 1-2 .* NaN"),
        ("varied", ["params"], "mapping"),
        ("varied", {"A_IA": 0}, "cannot change 'A_IA'"),
        ("varied", {"params": ["A_IA"]}, "must be a mapping"),
        ("varied", {"remove": {"S8": None}}, "is no block"),
        ("varied", {"remove": {"params": ["A_IA"]}}, "has no A_IA"),
    ],
)
def test_bad_arguments(method, argument, message):
    with pytest.raises(xl.InputError, match=message):
        getattr(xl.Posterior(info(GAUSSIAN, rank=8)), method)(argument)

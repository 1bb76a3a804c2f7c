"""`Posterior`: batches against Cobaya's points and the Python interface, rows that fail, and bad input."""

import logging
import math

import numpy as np
import pytest
import runs
import toys
from cobaya import Likelihood, LoggedError
from runs import EXACT, GAUSSIAN, POINTS, SURVEY, THEORY, info

import xiplike_cobaya as xl
from xiplike_cobaya.batches import CHUNK
from xiplike_cobaya.inference.pipeline import Pipeline

pytestmark = pytest.mark.usefixtures("project")


def flat(low, high):
    return {"prior": {"min": low, "max": high}}


def draws(posterior, count):
    """Well inside the prior."""
    return posterior.prior_transform(np.random.default_rng(0).uniform(0.3, 0.7, (count, len(posterior.names))))


def plain(params=None, **theory):
    return info(GAUSSIAN, theory, params, covariance="f_sky")


def tatt_samples(**theory):
    np.savetxt("deep.txt", np.loadtxt("nz.txt") * [2, 1, 1], header="z n1 n2")
    names = ("A_IA", "A2_IA", "eta2_IA", "deep_A_IA", "deep_eta_IA", "deep_bias_ta")
    params = dict.fromkeys(names, flat(-3, 5)) | dict.fromkeys(("dz_1", "deep_dz_2", "deep_m_1"), flat(-0.1, 0.2))
    content = plain(
        params | {"deep_xi_chi2": None}, nz={None: "nz.txt", "deep": "deep.txt"}, alignments="tatt", **theory
    )
    content["likelihood"]["deep"] = {"class": GAUSSIAN, "sample": "deep", **content["likelihood"][GAUSSIAN]}
    return content


def lenses(**theory):
    z, points = np.linspace(0, 1, 101), toys.every_kind([2, 2, 0, 0], [(8, 20)])
    np.savetxt("lenses.txt", np.transpose([z, *(np.exp(-((z - c) ** 2) / 0.01) for c in (0.3, 0.5))]), header="z n1 n2")
    xl.write_measurement("all.csv", xl.Measurement(points, np.full(len(points), 1e-6), integral_constraint=False))
    params = {"b_1": flat(1, 2), "b_2": 1.7, "mag_2": flat(-1, 2), "dz_lens_1": flat(-0.05, 0.05), "A_IA": flat(0, 2)}
    own = {"data": "all.csv", "statistics": ["xi_plus", "gamma_t", "w"], "n_lens_arcmin2": 0.1, "covariance": "f_sky"}
    return info(GAUSSIAN, {"lens_nz": "lenses.txt", **theory}, params, **own)


def functions():
    """Of every kind that Cobaya has: as a parameter, derived, in the prior, as a likelihood, and `additive`."""
    params = {"H0": {**flat(60, 80), "drop": True}, "h": "lambda H0: H0 / 100", "c": flat(-1, 1), "sigma8": None}
    params |= {"Omega_c": {"value": 0.1, "drop": True}, "twice": {"derived": "lambda sigma8, c: 2 * sigma8 * c"}}
    content = info(GAUSSIAN, params=params, covariance="f_sky", additive="lambda c, bin_i: 1e-7 * max(c, 0) * bin_i")
    content["likelihood"]["cut"] = {"external": "lambda sigma8: -sigma8 if sigma8 < 2 else -np.inf", "type": "xi"}
    return content | {"prior": {"step": "lambda h, c: -h if c > 0 else 0"}}


class Elsewhere(Likelihood):
    """Another package's likelihood, which takes our theory's spectra."""

    params = {"offset": None}  # noqa: RUF012

    def get_requirements(self):
        return {"shear_cl": {"lmax": 40}}

    def logp(self, offset, _derived=None):
        return -((1e8 * self.provider.get_shear_cl()[5, 1, 1] - offset) ** 2)


def foreign():
    content = plain({"offset": flat(0, 5), "sigma8": None})
    return content | {"likelihood": content["likelihood"] | {"other": Elsewhere}}


MODELS = {
    "amplitude": (plain, 1e-10),
    "fixed cosmology": (lambda: plain({"S8": 0.8, "m_2": flat(-0.2, 0.2)}), 1e-10),
    "exact": (lambda: info(EXACT, params={"m_1": flat(-0.2, 0.2), "xi_chi2": None}), 1e-10),
    "varying covariance": (lambda: info(GAUSSIAN, covariance="f_sky", vary_covariance=True), 1e-10),
    "tatt and samples": (tatt_samples, 1e-10),
    "lenses beyond Limber": (lambda: lenses(non_limber=True, rsd=True), 1e-10),
    "functions": (functions, 1e-10),
    "foreign": (foreign, 1e-10),
    # The emulator has single precision.
    "emulated tatt": (lambda: tatt_samples(emulate=True), 1e-4),
    "emulated lenses": (lambda: lenses(emulate=True, non_limber=True, rsd=True), 1e-4),
}


@pytest.mark.parametrize("name", [pytest.param(n, marks=[pytest.mark.slow] * n.startswith("emu")) for n in MODELS])
def test_a_batch_gives_what_cobaya_gives_for_each_point(name):
    content, tolerance = MODELS[name][0](), MODELS[name][1]
    posterior = xl.Posterior(content)
    points = draws(posterior, 4)
    expected = [posterior.model.logposterior(point) for point in points]
    assert len({one.loglike for one in expected}) == len(points)
    for method, attribute in (("loglike", "loglike"), ("logprior", "logprior"), ("logposterior", "logpost")):
        found = getattr(posterior, method)(points)
        np.testing.assert_allclose(found, [getattr(one, attribute) for one in expected], rtol=tolerance, atol=tolerance)
    derived = np.transpose(list(posterior.derived(points).values()))
    np.testing.assert_allclose(derived, [one.derived for one in expected], rtol=tolerance, atol=tolerance)
    assert posterior.target.engine.is_batched == (name != "foreign")


def test_the_prediction_and_the_data_are_those_of_the_python_interface():
    names = {"Omega_m": flat(0.2, 0.4), "A_IA": flat(-2, 2), "dz_2": flat(-0.1, 0.1), "m_1": flat(-0.1, 0.1)}
    content = info(GAUSSIAN, params=names, cuts=[{"pairs": [[1, 2]], "drop": True}])
    posterior, kept = xl.Posterior(runs.write_config(content, sampler={"mcmc": None}, output="unused")), [0, 2]
    model, points = xl.Model(SURVEY, POINTS[::2], runs.spectra()), draws(posterior, 3)
    assert set(posterior.names) == {"S8", *names}
    for point, mean in zip(points, posterior.predict(points)[GAUSSIAN], strict=True):
        values = dict(zip(posterior.names, point, strict=True))
        factors = [1 + values.pop("m_1"), 1]
        np.testing.assert_allclose(mean, model.distribution(runs.spectra(**values) * np.outer(factors, factors)).mean)
    data = posterior.data[GAUSSIAN]
    np.testing.assert_array_equal(data.values, xl.read_measurement("xi.csv").values[kept])
    np.testing.assert_allclose(data.cov, model.distribution(runs.spectra()).cov, rtol=0.01)  # the probes' error
    cl, ell, mean = posterior.signals(points[0])[GAUSSIAN]
    np.testing.assert_allclose(model.distribution(cl, ell=ell).mean, mean)


def test_parameters_come_by_name_or_as_an_array_of_any_shape():
    posterior = xl.Posterior(plain({"A_IA": flat(-2, 2)}))
    s8, alignments = np.array([[0.7], [0.9]]), np.array([-1, 0, 1])
    grid = posterior.loglike({"A_IA": alignments, "S8": s8})
    np.testing.assert_array_equal(grid, posterior.loglike(np.stack(np.broadcast_arrays(s8, alignments), axis=-1)))
    one = posterior.loglike({"S8": 0.9, "A_IA": -1})
    assert isinstance(one, float)
    assert one == pytest.approx(grid[1, 0], rel=1e-12)
    assert posterior.predict({"S8": s8, "A_IA": alignments})[GAUSSIAN].shape == (2, 3, 3)
    assert posterior.predict([0.8, 0])[GAUSSIAN].shape == (3,)
    assert posterior.loglike(np.empty((0, 2))).shape == (0,)


def test_a_long_batch_is_taken_in_pieces(monkeypatch):
    posterior, sizes, call = xl.Posterior(plain({"S8": 0.8, "m_1": flat(-1, 1)})), [], Pipeline.__call__
    monkeypatch.setattr(Pipeline, "__call__", lambda self, rows, **k: sizes.append(len(rows)) or call(self, rows, **k))
    m = np.linspace(-0.5, 0.5, 3 * CHUNK + 1)
    mean = posterior.predict({"m_1": m})[GAUSSIAN][:, 1]
    assert sizes == [CHUNK] * 3 + [1]
    np.testing.assert_allclose(mean, (1 + m) / (1 + m[0]) * mean[0])


BAD = {"S8": 9, "Omega_m": 0.02, "dz_1": -5, "eta_IA": 500, "m_1": np.nan, "c": -1, "root": -1, "h": np.inf}


@pytest.mark.parametrize(
    ("name", "theory", "extra"),
    [
        (GAUSSIAN, {}, {}),
        (EXACT, {}, {}),
        (GAUSSIAN, {}, {"other": {"external": lambda _self, S8: 0.0}}),
        pytest.param(GAUSSIAN, {"emulate": True}, {}, marks=pytest.mark.slow),
    ],
    ids=["gaussian", "exact", "point by point", "emulated"],
)
def test_a_row_that_fails_is_minus_infinity_and_spoils_no_other(name, theory, extra):
    params = {"Omega_m": flat(0.25, 0.35), "h": flat(0.66, 0.68), "dz_1": flat(-0.1, 0.1), "eta_IA": flat(-1, 1)}
    params |= {"m_1": flat(-0.1, 0.1), "c": flat(0, 1), "root": {**flat(0, 1), "drop": True}}
    content = info(
        name, theory, params | {"A_IA": "lambda root: np.sqrt(root)"}, additive="lambda c: 1e-8 * np.sqrt(c)"
    )
    content["likelihood"] |= extra
    posterior = xl.Posterior(content)
    points = np.tile(good := draws(posterior, 2), (len(BAD), 1))
    for k, (parameter, value) in enumerate(BAD.items()):
        points[2 * k + 1, posterior.names.index(parameter)] = value
    found, means = posterior.loglike(points), posterior.predict(points)[name]
    np.testing.assert_array_equal(found[1::2], -np.inf)
    np.testing.assert_allclose(found[::2], posterior.loglike(good[0]), rtol=1e-4)
    assert np.isnan(means[1::2]).all()
    assert np.isfinite(means[::2]).all()
    with pytest.raises(xl.CosmologyError):
        posterior.signals(points[1])


def test_rows_of_an_amplitude_alone_fail_by_themselves_and_are_counted(caplog):
    with xl.Posterior(plain()) as posterior:
        found = posterior.loglike({"S8": [0.8, -1, 0.6, 40]})
        assert posterior.loglike({"S8": np.nan}) == -np.inf
    assert np.isfinite(found).tolist() == [True, False, True, False]
    assert "S8 = -1 is outside the range" in caplog.text
    assert "Rejected 3 point(s) in all" in caplog.text


def test_a_function_that_raises_rejects_its_row_as_under_cobaya():
    content = plain({"x": flat(-1, 1)})
    content["likelihood"]["root"] = {"external": lambda x: math.sqrt(x)}
    found = xl.Posterior(content).loglike({"S8": 0.8, "x": [-1, 0, 1]})
    assert (found[0], found[2] - found[1]) == (-np.inf, pytest.approx(1))
    with pytest.raises(ValueError, match="math domain"):
        xl.Posterior(content | {"stop_at_error": True}).loglike({"S8": 0.8, "x": -1})
    content["likelihood"]["root"] = "lambda x: sqrt(x)"
    with pytest.raises(NameError, match="sqrt"):
        xl.Posterior(content).loglike({"S8": 0.8, "x": 1})


@pytest.mark.parametrize("error", [xl.CosmologyError, ValueError, ZeroDivisionError])
def test_an_additive_term_or_a_prior_that_raises_rejects_its_row(error):
    def term(c):
        if c < -0.5:
            raise error("c is too low")
        return 0.0

    content = info(GAUSSIAN, params={"c": flat(-1, 1)}, covariance="f_sky", additive=term)
    posterior = xl.Posterior(content | {"prior": {"mine": term}})
    for method in (posterior.loglike, posterior.logprior):
        assert np.isfinite(method({"S8": 0.8, "c": [0, -0.9, 0.5]})).tolist() == [True, False, True]
    content["params"]["c"] = -1
    with pytest.raises(LoggedError, match=r"additive: at c = -1.0 it raises .*c is too low"):
        xl.Posterior(content)


def test_a_derived_parameter_without_a_value_does_not_stop_the_likelihood():
    content = foreign()
    content["params"]["root"] = {"derived": "lambda offset: import_module('math').sqrt(offset)"}
    assert np.isfinite(xl.Posterior(content).loglike({"S8": 0.8, "offset": -1}))


def test_a_parameter_may_be_a_vector():
    params = {"a": {**flat(0, 1), "drop": True}, "v": {"value": "lambda a: [0, a, 2 * a]", "derived": False}}
    content = info(GAUSSIAN, params=params, covariance="f_sky", additive="lambda v: 1e-7 * np.array(v)")
    posterior = xl.Posterior(content | {"prior": {"last": "lambda v: -v[2]"}})
    low, high = posterior.predict({"S8": 0.8, "a": [0, 0.5]})[GAUSSIAN]
    np.testing.assert_allclose(high - low, [0, 0.5e-7, 1e-7], atol=1e-15)
    assert np.diff(posterior.logprior({"S8": 0.8, "a": [0, 0.5]})).item() == pytest.approx(-1)


def test_nothing_need_be_sampled():
    posterior = xl.Posterior(plain({"S8": 0.7, "sigma8": None}))
    assert posterior.logposterior({}) == pytest.approx(xl.Posterior(plain()).loglike([0.7]), abs=1e-3)
    assert posterior.derived({})["sigma8"] == pytest.approx(0.7 / np.sqrt(0.31 / 0.3))
    assert (posterior.best_fit(), posterior.fisher({}).shape, posterior.prior_transform([]).shape) == ({}, (0, 0), (0,))


@pytest.mark.slow
def test_an_emulated_row_out_of_range_beside_one_that_is_not_emulated():
    content = plain({"S8": flat(0.01, 0.3), "Omega_m": flat(0.25, 0.5)}, emulate=True)
    found = xl.Posterior(content).loglike([[0.2, 0.3], [0.9, 0.3], [0.0105, 0.45], [0.25, 0.4]])
    assert np.isfinite(found).tolist() == [True, True, False, True]


def test_outside_the_prior_nothing_is_computed(monkeypatch):
    posterior = xl.Posterior(plain({"sigma8": None}))
    monkeypatch.setattr(Pipeline, "__call__", None)
    logposterior, derived = posterior.evaluate({"S8": [0.2, 1.3]})
    assert (logposterior == -np.inf).all()
    assert np.isnan(derived).all()


class Rescaled(xl.CCLShear):
    def get_shear_cl(self):
        return np.full((len(self.ell), 1, 1), 2) * super().get_shear_cl()


class RescaledSample(xl.CCLShear):
    def get_sample_cl(self, sample, values):
        return [2 * super().get_sample_cl(sample, values)[0], None]


@pytest.mark.parametrize(("theory", "sample"), [(Rescaled, None), (RescaledSample, None), (RescaledSample, "des")])
def test_a_subclass_that_changes_a_getter_is_asked_for_each_row(theory, sample, caplog):
    content = info(GAUSSIAN, covariance="f_sky", sample=sample)
    with caplog.at_level(logging.INFO):
        doubled = xl.Posterior(content | {"theory": {"mine": {"external": theory, **content["theory"][THEORY]}}})
    assert "point by point" in caplog.text
    means = [one.predict({"S8": 0.8})[GAUSSIAN][1] for one in (doubled, xl.Posterior(content))]
    assert means[0] == pytest.approx(2 * means[1])


def test_the_dictionary_is_not_changed_and_the_fiducial_is_the_theorys():
    content = plain({"m_1": {**flat(-1, 1), "ref": 0.1}, "A_IA": flat(0, 4)}, fiducial={"S8": 0.75, "A_IA": 1})
    before = repr(content)
    assert xl.Posterior(content).fiducial == {"S8": 0.75, "m_1": 0.1, "A_IA": 1}
    assert repr(content) == before


def test_bad_parameters_are_refused():
    posterior = xl.Posterior(plain({"A_IA": flat(-2, 2), "h": 0.7}))
    for params, message in [
        ({"S8": 0.8}, "lack A_IA"),
        ({"S8": 0.8, "A_IA": 0, "h": 0.6}, "'h' is not a sampled parameter"),
        ({"S8": [0.7, 0.8], "A_IA": [0, 1, 2]}, r"differ in shape: S8 \(2,\), A_IA \(3,\)"),
        ({"S8": "0.8", "A_IA": 0}, "S8 is not a number"),
        ({"S8": None, "A_IA": 0}, "S8 is not a number"),
        (np.zeros((2, 5)), "last axis holds the 2 sampled"),
        ([[0.8, 0], [0.8]], "rows of equal length"),
    ]:
        with pytest.raises(xl.InputError, match=message):
            posterior.loglike(params)
    with pytest.raises(xl.InputError, match="Give one point"):
        posterior.fisher({"S8": [0.7, 0.8], "A_IA": 0})
    with pytest.raises(xl.InputError, match="not between 0 and 1"):
        posterior.prior_transform([0.8, -1.0])


def test_a_bad_configuration_is_refused():
    with pytest.raises(xl.InputError, match="no such file"):
        xl.Posterior("absent.yaml")
    with pytest.raises(xl.InputError, match="no `likelihood` block"):
        xl.Posterior({"params": {"S8": 0.8}})
    with pytest.raises(LoggedError, match="dz_3 is set"):
        xl.Posterior(plain({"dz_3": 0.1}))


def test_the_data_cannot_be_changed_in_silence():
    posterior = xl.Posterior(plain())
    data = posterior.data[GAUSSIAN]
    for array in (data.values, data.cov):
        with pytest.raises(ValueError, match="read-only"):
            array[:] = 1
    with pytest.raises(TypeError):
        posterior.data[GAUSSIAN] = data


class AsksItsProvider(Likelihood):
    """For its own parameter, and for one that it has not declared."""

    params = {"offset": None}  # noqa: RUF012

    def logp(self, **_):
        return -self.provider.get_param("offset") * self.provider.get_param("S8")


class AsksForSpectra(AsksItsProvider):
    def logp(self, **_):
        return self.provider.get_shear_cl()[5, 0, 0]


def test_a_class_that_asks_its_provider_gets_each_rows_parameters_and_no_stale_result():
    content = plain({"offset": flat(0, 5)})
    posterior = xl.Posterior(content | {"likelihood": content["likelihood"] | {"mine": AsksItsProvider}})
    points = draws(posterior, 3)
    before = posterior.loglike(points)
    expected = [posterior.model.loglike(point, return_derived=False) for point in points]
    np.testing.assert_allclose([before, posterior.loglike(points)], [expected] * 2)
    posterior = xl.Posterior(content | {"likelihood": content["likelihood"] | {"mine": AsksForSpectra}})
    expected = xl.Posterior(plain()).signals({"S8": 0.7})[GAUSSIAN].cl[5, 0, 0]
    found = posterior.target.engine(np.array([[0.7, 1]])).loglikes["mine"]
    np.testing.assert_allclose(found, expected)


def test_the_gaussian_likelihood_gets_the_models_covariance_without_a_model(monkeypatch):
    expected = xl.Model(SURVEY, POINTS, runs.spectra()).distribution(runs.spectra()).cov
    monkeypatch.setattr(xl.Model, "__init__", lambda *_, **__: pytest.fail("it built the exact model"))
    np.testing.assert_allclose(xl.Posterior(info(GAUSSIAN)).data[GAUSSIAN].cov, expected, rtol=0.01)

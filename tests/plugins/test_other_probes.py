"""Cobaya's likelihoods of distances beside `CCLShear`, and likelihoods of a user's own on the fast path."""

import logging
import math

import cobaya
import numpy as np
import pytest
from cobaya import Likelihood, LoggedError, Theory, get_model
from cobaya.yaml import yaml_load_file
from runs import EXACT, GAUSSIAN, THEORY, info

import xiplike_cobaya as xl
from xiplike_cobaya.plugins.cobaya.assembly import probes_of
from xiplike_cobaya.spectra import matter

BAO = {
    "class": "bao.generic",
    "path": ".",
    "rs_fid": 1,
    "measurements_file": "bao.txt",
    "cov_file": None,
    "invcov_file": None,
}
CMB = "lambda thetastar, omega_b: -(((thetastar - 1.0410) / 3e-4) ** 2 + ((omega_b - 0.0222) / 1.5e-4) ** 2) / 2"
POINT = {"omega_b": 0.0222, "omega_c": 0.12, "h": 0.68, "m_nu": 0.2, "w0": -0.8, "wa": -0.7, "Omega_k": 0.01}
IN_CAMB = {"ombh2": 0.0222, "omch2": 0.12, "H0": 68, "mnu": 0.2, "w": -0.8, "wa": -0.7, "omk": 0.01}
CAMB = {"camb": {"path": "global", "extra_args": {"dark_energy_model": "ppf"}}}


@pytest.fixture(autouse=True)
def _bao_files(project, monkeypatch):
    """Cobaya's BAO likelihoods look for their installation, whatever files they read."""
    (project / "data/bao_data").mkdir(parents=True)
    (project / "data/bao_data/version.dat").write_text("v99")
    monkeypatch.setenv("COBAYA_PACKAGES_PATH", str(project))
    (project / "bao.txt").write_text("0.5 13.5 0.2 DM_over_rs\n0.5 22.5 0.4 DH_over_rs\n1.5 26 0.5 DV_over_rs\n")
    (project / "growth.txt").write_text("0.5 0.45 0.05 f_sigma8\n")


def flat(low, high):
    return {"prior": {"min": low, "max": high}}


def distances_alone(likelihoods=None, **params):
    likelihoods = likelihoods or {"bao": BAO, "H0.riess2020": None, "cmb": CMB}
    return {"theory": {THEORY: {"emulate": True}}, "likelihood": likelihoods, "params": POINT | params}


def beside_shear(likelihoods, params=None, name=GAUSSIAN, **theory):
    content = info(name, theory, {"h": flat(0.6, 0.75), **(params or {})})
    return content | {"likelihood": content["likelihood"] | likelihoods}


def assert_batch_is_cobayas(posterior, count=4):
    points = posterior.prior_transform(np.random.default_rng(0).uniform(0.3, 0.7, (count, len(posterior.names))))
    expected = [posterior.model.logposterior(point) for point in points]
    found = posterior.evaluate(points)
    assert np.isfinite(found.logposterior).all()
    np.testing.assert_allclose(found.logposterior, [one.logpost for one in expected], rtol=1e-9)
    np.testing.assert_allclose(found.derived, np.reshape([one.derived for one in expected], (count, -1)), rtol=1e-9)


def test_without_shear_it_needs_no_matter_power_and_is_cobayas_camb(monkeypatch, caplog):
    monkeypatch.setattr(matter.Transfer, "__init__", None)
    likelihoods, derived = {"bao": BAO, "H0.riess2020": None}, dict.fromkeys(("rdrag", "thetastar"))
    ours = get_model(distances_alone(likelihoods, **derived, Omega_m=None)).logposterior({}, as_dict=True)
    assert not [record.message for record in caplog.records if record.levelno >= logging.WARNING]
    params = IN_CAMB | derived | {"omegam": None}
    theirs = get_model({"theory": CAMB, "likelihood": likelihoods, "params": params}).logposterior({}, as_dict=True)
    assert ours["loglikes"] == pytest.approx(theirs["loglikes"], abs=2e-3)
    assert list(ours["derived"].values())[:3] == pytest.approx(list(theirs["derived"].values())[:3], rel=3e-5)


def test_the_recorded_chi2_of_desi_and_union3_and_cambs_near_the_data(surveys):
    likelihoods, where = dict.fromkeys(("bao.desi_dr2", "sn.union3")), {"packages_path": str(surveys / "probes")}
    ours = get_model(distances_alone(likelihoods, **dict.fromkeys(POINT, flat(-9, 9))) | where)
    recorded = {"omega_b": 0.02225203, "omega_c": 0.1198657, "h": 0.6725, "m_nu": 0.06, "w0": -1, "wa": 0, "Omega_k": 0}
    params = dict.fromkeys(IN_CAMB, flat(-99, 99))
    theirs = get_model({"theory": CAMB, "likelihood": likelihoods, "params": params} | where)

    # CAMB's own χ² moves from version to version, and ours takes its recombination from the installed one.
    point = np.array(list(recorded.values()))
    found, of_camb = -2 * ours.loglikes(point)[0], -2 * theirs.loglikes(point * [1, 1, 100, 1, 1, 1, 1])[0]
    print(found, of_camb)
    assert found == pytest.approx(of_camb, abs=0.02)
    assert found == pytest.approx([30.48, 26.31], abs=0.02 + np.abs(of_camb - [30.48, 26.31]).max())

    spread = np.array([2e-4, 1e-3, 5e-3, 0.05, 0.05, 0.2, 0.005])
    near = np.array([0.0222, 0.12, 0.66, 0.2, -0.7, -1, 0]) + spread * np.random.default_rng(0).normal(size=(10, 7))
    errors = [ours.loglikes(p)[0] - theirs.loglikes(p * [1, 1, 100, 1, 1, 1, 1])[0] for p in near]
    print(2 * np.abs(errors).max(axis=0))
    assert 2 * np.abs(errors).max() < 0.1


def test_a_batch_of_distances_alone():
    posterior = xl.Posterior(distances_alone(h=flat(0.6, 0.7), Omega_k=flat(-0.1, 0.1), rdrag=None, Omega_m=None))
    assert_batch_is_cobayas(posterior)
    assert np.isfinite(posterior.loglike([[0.65, 0], [0.1, 0], [0.65, 0.7]])).tolist() == [True, False, False]


@pytest.mark.parametrize("name", [GAUSSIAN, EXACT])
def test_a_batch_beside_the_shear(name):
    likelihoods = {"bao": BAO, "cmb": CMB, "fit": "lambda xi_chi2, sigma8, H0: -xi_chi2 * sigma8 / H0"}
    posterior = xl.Posterior(beside_shear(likelihoods, {"rdrag": None, "sigma8": None}, name))
    assert not any(step.is_theory for step in posterior.target.engine.steps)
    assert_batch_is_cobayas(posterior)


class Ruler(Likelihood):
    """A distance, a spectrum and a derived parameter, written for any leading axes."""

    params = {"scale": None, "offset": None, "ratio": {"derived": True}}  # noqa: RUF012
    batched = True

    def initialize(self):
        self.shapes = []

    def get_requirements(self):
        return {"Hubble": {"z": [0.5, 1]}, "shear_cl": {"lmax": 40}, "rdrag": None}

    def logp(self, scale, offset, _derived, **_):
        hubble, cl = self.provider.get_Hubble([0.5, 1]), self.provider.get_shear_cl()
        numbers = np.stack([scale, offset, hubble[..., 1], self.provider.get_param("rdrag"), 1e8 * cl[..., 3, 1, 1]])
        self.shapes.append(numbers.shape)
        _derived["ratio"] = hubble[..., 1] / hubble[..., 0]
        return -np.sum(np.log(numbers), axis=0)


@pytest.mark.parametrize("cosmology", [{}, {"h": 0.7, "S8": 0.8}], ids=["free", "fixed"])
def test_a_batched_likelihood_gets_a_leading_axis_on_everything(cosmology):
    params = {"scale": flat(1, 2), "offset": 3, "ratio": None, **cosmology}
    posterior = xl.Posterior(beside_shear({"ruler": Ruler, "later": "lambda ratio: -ratio"}, params))
    assert_batch_is_cobayas(posterior)
    points = np.tile(posterior.prior.middle, (7, 1))
    posterior.loglike(points)
    assert posterior.model.likelihood["ruler"].shapes[-1] == (5, 7)


class Picky(Likelihood):
    params = {"x": None}  # noqa: RUF012
    batched = True

    def logp(self, x, _derived):
        if np.any(x < 0):
            raise ValueError("negative")
        return -x


def test_a_row_that_fails_in_a_batched_likelihood_spoils_no_other():
    posterior = xl.Posterior({"likelihood": {"picky": Picky}, "params": {"x": flat(-1, 1)}})
    assert posterior.loglike({"x": [0.5, -1, 0.25]}).tolist() == [-0.5, -np.inf, -0.25]


def test_a_likelihood_that_only_says_it_is_batched(caplog):
    def posterior(logp):
        kind = type("Mine", (Picky,), {"logp": logp, "__module__": __name__})
        return xl.Posterior({"likelihood": {"mine": kind}, "params": {"x": flat(-1, 1)}})

    with pytest.raises(xl.InputError, match=r"mine gives float64 of shape \(\) for 2 point"):
        posterior(lambda self, x, _derived: -np.sum(x**2)).loglike({"x": [0.1, 0.2]})
    branching = posterior(lambda self, x, _derived: x if x > 0 else 0.0)
    assert branching.loglike({"x": [0.5, -1]}).tolist() == [0.5, 0]
    assert "mine is `batched`, but raises ValueError" in caplog.text


class Doubling(Picky):
    def get_can_provide_params(self):
        return ["y"]

    def logp(self, x, _derived):
        _derived["y"] = 2 * x
        return 0 * x


class WithGetter(Doubling):
    def calculate(self, state, want_derived=True, *, x):
        state["kept"], state["logp"] = 2 * x, 0 * x

    def get_doubled(self):
        return self.current_state["kept"]


def test_each_row_gets_its_own_result_of_a_batched_likelihood():
    by_getter = {"external": lambda _self: -np.sum(_self.provider.get_doubled() ** 2), "requires": {"doubled": {}}}
    for first, second in ((Doubling, "lambda y: -np.sum(y**2)"), (WithGetter, by_getter)):
        posterior = xl.Posterior({"likelihood": {"first": first, "second": second}, "params": {"x": flat(0, 4)}})
        assert posterior.loglike({"x": [1, 2, 3]}).tolist() == [-4, -16, -36]


class FreeRuler(Theory):
    params = {"length": None, "rdrag": {"derived": True}}  # noqa: RUF012

    def calculate(self, state, want_derived=True, *, length):
        state["derived"] = {"rdrag": length}


def test_what_another_theory_provides_is_left_to_it():
    content = beside_shear({"bao": BAO}, {"length": flat(140, 150), "H0": None})
    posterior = xl.Posterior(content | {"theory": content["theory"] | {"ruler": FreeRuler}})
    assert_batch_is_cobayas(posterior)
    derived = posterior.derived({"S8": 0.8, "h": 0.7, "length": 141})
    assert (derived["rdrag"], derived["H0"]) == (141, 70)


def test_a_requirement_that_nobody_has_gets_a_remedy():
    growth = BAO | {"measurements_file": "growth.txt"}
    for likelihood, need in ((growth, "fsigma8"), ("lambda zstar: 0", "zstar")):
        with pytest.raises(LoggedError, match=f"mine needs {need}, .* add Cobaya's camb .* transfer: cobaya"):
            get_model(beside_shear({"mine": likelihood}))


class Boosted(xl.CCLShear):
    params = {"boost": None}  # noqa: RUF012

    def spectra(self, request, params):
        return params["boost"] * super().spectra(request, params).e_modes


@pytest.mark.parametrize("sample", [None, "des"])
def test_a_subclass_of_the_theory_with_a_parameter_of_its_own(sample):
    content = info(GAUSSIAN, covariance="f_sky", sample=sample)
    own = {"theory": {"mine": {"external": Boosted, **content["theory"][THEORY]}}}
    boosted = xl.Posterior(content | own | {"params": content["params"] | {"boost": flat(1, 3)}})
    assert_batch_is_cobayas(boosted)
    means = boosted.predict({"S8": 0.8, "boost": [1, 2.5]})[GAUSSIAN][:, 1]
    np.testing.assert_allclose(means, np.array([1, 2.5]) * xl.Posterior(content).predict([0.8])[GAUSSIAN][1])


class Penalised(xl.XiExact):
    params = {"x": None}  # noqa: RUF012

    def logp(self, _derived=None, *, x, **values):
        return super().logp(_derived, **values) - (x**2 if x > 0 else 2 * x**2)


def test_a_subclass_of_a_likelihood_adds_its_term_to_the_exact_and_to_the_rough_value():
    content = info(EXACT)
    own = {"likelihood": {"mine": {"external": Penalised, **content["likelihood"][EXACT]}}}
    penalised, usual = (
        xl.Posterior(content | own | {"params": content["params"] | {"x": flat(-1, 1)}}),
        xl.Posterior(content),
    )
    for rough in (False, True):
        found = penalised.loglike({"S8": 0.7, "x": [0.5, -0.5]}, rough=rough)
        np.testing.assert_allclose(found - usual.loglike([0.7], rough=rough), [-0.25, -0.5], atol=1e-9)
    assert penalised.fisher({"S8": 0.7, "x": 0.5})[1, 1] == pytest.approx(2)


class HeavyTailed(xl.XiGaussian):
    def logp(self, **values):
        return -np.log1p(self.log_likelihood.residuals.chi2(self.signal.mean))


def test_a_subclass_with_a_logp_all_of_its_own_still_predicts():
    content = info(GAUSSIAN, covariance="f_sky")
    own = xl.Posterior(content | {"likelihood": {"mine": {"external": HeavyTailed, **content["likelihood"][GAUSSIAN]}}})
    usual = xl.Posterior(content)
    np.testing.assert_allclose(own.predict({"S8": [0.6, 0.9]})["mine"], usual.predict({"S8": [0.6, 0.9]})[GAUSSIAN])
    assert own.best_fit() == pytest.approx(usual.best_fit(), abs=5e-3)


def test_a_chain_with_distances_resumes_and_a_post_adds_them():
    sampler = {"mcmc": {"max_samples": 5, "measure_speeds": False, "seed": 1}}
    cobaya.run(beside_shear({"cmb": "lambda H0: -H0 / 100"}, {"rdrag": None}) | {"output": "chain", "sampler": sampler})
    cobaya.run("chain.updated.yaml", resume=True, test=True)
    _, result = cobaya.post({"output": "chain", "post": {"suffix": "bao", "add": {"likelihood": {"bao": BAO}}}})
    rows = result.samples()[0].data
    alone = xl.Posterior({"theory": {THEORY: None}, "likelihood": {"bao": BAO}, "params": {"h": flat(0.6, 0.75)}})
    np.testing.assert_allclose(rows["chi2__bao"], -2 * alone.loglike({"h": rows["h"].to_numpy()}), rtol=1e-4)


def test_which_likelihoods_have_a_say_in_where_the_emulator_trains():
    likelihoods = {
        "density": "lambda Omega_m: -((Omega_m - 0.3) / 0.002) ** 2 / 2",
        "fragile": {"external": lambda h, y: math.log(h - 0.61) - y, "stop_at_error": True},
        "slow": {"external": "lambda h: -h", "speed": 1},
        "unrelated": "lambda x: -x",
        "amplitude": "lambda sigma8: -sigma8",
    }
    model = get_model(beside_shear(likelihoods, {"omega_c": flat(0.05, 0.2), "x": flat(0, 1), "y": flat(0, 1)}))
    probes = probes_of(model, model.theory[THEORY].core, ())
    assert (probes.likelihoods.names, probes.free) == (["density", "fragile"], {"S8", "h", "omega_c", "y"})
    draws = probes.region(lambda values: np.transpose([values["omega_c"] / values["h"] ** 2 + 0.046])).draw()
    assert (draws.mean(), draws.std()) == pytest.approx((0.3, 2.5 * 0.002), abs=1e-3)


def test_mcmc_measures_the_speeds_of_a_run_without_shear():
    content = distances_alone({"bao": BAO}, h=flat(0.6, 0.75), Omega_m=None)
    _, sampler = cobaya.run(content | {"sampler": {"mcmc": {"max_samples": 20, "seed": 1}}})
    rows = sampler.samples().data
    np.testing.assert_allclose(rows["Omega_m"] * rows["h"] ** 2, 0.1422 + 0.2 / 93.14, rtol=1e-4)


@pytest.mark.slow
def test_the_emulator_trains_on_the_thin_sheet_that_the_probes_leave():
    params = {"Omega_m": flat(0.15, 0.6), "omega_b": flat(0.02, 0.025), "h": flat(0.5, 0.9), "w0": flat(-2, -0.4)}
    posterior = xl.Posterior(beside_shear({"bao": BAO, "cmb": CMB}, params, emulate=True))
    cosmologies = posterior.model.theory[THEORY].cosmologies
    subject, emulator = cosmologies.emulation
    trained = subject.domain.parameters(emulator.x[:, : len(subject.domain.names)])
    angles = posterior.model.theory[THEORY].core.expansion(trained).thetastar
    assert np.median(np.abs(angles - 1.041)) < 0.01  # across the box it is 0.05
    chain = posterior.sample(300, seed=1)
    posterior.loglike(chain.samples[:300, : len(posterior.names)])
    assert cosmologies.computed <= 1


@pytest.mark.slow
def test_the_examples_probes_give_the_recorded_dark_energy(root, surveys):
    """emcee and Cobaya's camb gave w₀ = −0.679 ± 0.091 and w_a = −1.04 ± 0.35."""
    content = yaml_load_file(str(root / "yaml/kids1000_desi_union3_cmb.yaml"))
    del content["likelihood"]["xiplike_cobaya.KiDS1000Exact"], content["prior"]["redshift_calibration"]
    content["params"] = {name: content["params"][name] for name in ("omega_c", "omega_b", "h", "w0", "wa", "m_nu")}
    chain = xl.Posterior(content, packages_path=surveys / "probes").sample(2000, seed=1)
    print(chain.getMeans(), np.sqrt(chain.getVars()))
    for name, mean, width in (("w0", -0.679, 0.091), ("wa", -1.04, 0.35)):
        assert chain.mean(name) == pytest.approx(mean, abs=0.1 * width)
        assert chain.std(name) == pytest.approx(width, rel=0.1)

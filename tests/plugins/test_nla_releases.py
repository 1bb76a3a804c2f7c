"""A release that was published with TATT, under `alignments: nla`."""

from dataclasses import replace
from pathlib import Path

import cobaya
import pytest
import runs
from cobaya import LoggedError, get_model
from cobaya.input import update_info
from runs import THEORY, write_config

import xiplike_cobaya as xl
from xiplike_cobaya.cli import main
from xiplike_cobaya.plugins.cobaya import releases
from xiplike_cobaya.plugins.cobaya.impact import twins
from xiplike_cobaya.studies.impact import EXACT
from xiplike_cobaya.surveys.des_y3 import DES_Y3
from xiplike_cobaya.surveys.nuisance import nla_priors, tatt_priors

DES = "xiplike_cobaya.DESY3Gaussian"
TATT = ("A2_IA", "eta2_IA", "bias_ta")
POINT = {"S8": 0.8, "A_IA": 1.0, "eta_IA": 0.5}
MCMC = {"max_samples": 3, "seed": 1, "measure_speeds": False}


@pytest.fixture
def info(project, monkeypatch):
    """Makes a run of DES Y3's class on the tests' own small survey."""
    small = replace(DES_Y3, files={}, cuts=[], params=tatt_priors(5))
    for made in (xl.DESY3Gaussian, xl.DESY3Exact):
        monkeypatch.setattr(made, "_release", small)
    return lambda **params: runs.info(DES, {"alignments": "nla"}, params, covariance="f_sky")


@pytest.mark.parametrize("sample", [None, "mine"])
@pytest.mark.parametrize("name", ["DESY3Gaussian", "DECADENGCExact", "DECADESGCGaussian", "HSCY3Exact"])
def test_only_tatts_parameters_are_left_out(name, sample):
    def params(alignments):
        likelihood = {f"xiplike_cobaya.{name}": {"sample": sample}}
        return set(update_info({"theory": {THEORY: {"alignments": alignments}}, "likelihood": likelihood})["params"])

    assert params(None) == params("tatt") > params("nla")
    assert params("tatt") - params("nla") == {f"{sample}_{one}" if sample else one for one in TATT}


def test_the_run_is_that_of_a_plain_likelihood(info):
    plain = runs.info(runs.GAUSSIAN, params=nla_priors(5), covariance="f_sky")
    posterior = xl.Posterior(info())
    assert set(posterior.names) == set(POINT)
    assert posterior.loglike(POINT) == pytest.approx(get_model(plain).loglike(POINT)[0], rel=1e-6)


@pytest.mark.parametrize("written", [0.5, {"prior": {"min": -1, "max": 1}}])
def test_a_parameter_that_the_user_wrote_is_refused(info, written):
    with pytest.raises(LoggedError, match="A2_IA has no effect with alignments: nla"):
        get_model(info(A2_IA=written))


@pytest.mark.slow
def test_impact_and_check(info):
    for twin in twins(info()).values():
        assert set(xl.Posterior(twin).names) == set(POINT)
    assert main(["check", write_config(twins(info())[EXACT])]) == 0


def run(content, samples, **flags):
    cobaya.run({**content, "sampler": {"mcmc": MCMC | {"max_samples": samples}}, "output": "chain"}, **flags)
    return len(Path("chain.1.txt").read_text().splitlines()) - 1


def test_a_chain_resumes_and_is_reweighted(info):
    run(info(), 3)
    assert run(info(), 5, resume=True) == 5
    cobaya.run("chain.updated.yaml", resume=True)
    change = {"remove": {"likelihood": [DES]}, "add": {"likelihood": info()["likelihood"]}}
    cobaya.run({"output": "chain", "post": {"suffix": "again", **change}})
    old, new = (cobaya.load_samples(prefix, combined=True) for prefix in ("chain", "chain.post.again"))
    assert list(new["chi2"]) == pytest.approx(list(old["chi2"]), rel=1e-4)


def test_an_older_chain_that_fixed_them_at_zero_resumes(info, monkeypatch):
    content = info(**dict.fromkeys(TATT, 0))
    with monkeypatch.context() as older:
        older.setattr(releases, "without_idle_tatt", lambda params, _: params)
        run(content, 3)
    assert run(content, 5, resume=True) == 5

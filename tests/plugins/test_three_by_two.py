"""γ_t and w through YAML and the commands, from a data file to a posterior."""

from pathlib import Path

import numpy as np
import pytest
import runs
import toys
from cobaya import LoggedError, get_model
from cobaya.yaml import yaml_load_file
from runs import EXACT, GAUSSIAN
from scipy import stats
from scipy.linalg import eigvalsh

import xiplike_cobaya as xl
from xiplike_cobaya.cli import main
from xiplike_cobaya.plugins.cobaya.configuration import Configuration

pytestmark = pytest.mark.usefixtures("lenses")

ALL = ["xi_plus", "gamma_t", "w"]
SPINS, LMAX = [2, 2, 0, 0], 20
MASKS = [xl.Mask.cap(9000, 8)] * 2 + [xl.Mask.cap(7000, 8)] * 2
NOISE = [*xl.shape_noise(0.28, [30, 30]), *xl.shot_noise([0.05, 0.1])]
SURVEY = xl.Survey(MASKS, NOISE, LMAX, spins=SPINS, integral_constraint=True)
POINTS = toys.every_kind(SPINS, [(8, 20)])
BIASES = {"b_1": 1.4, "b_2": 1.8}


def spectra(**parameters):
    return xl.field_cl(
        xl.read_nz("nz.txt"), xl.read_nz("lenses.txt"), BIASES | parameters, LMAX, transfer="eisenstein_hu"
    )


@pytest.fixture
def lenses(project):
    z = np.linspace(0, 1, 101)
    np.savetxt(
        "lenses.txt", np.transpose([z, *(stats.norm.pdf(z, mean, 0.06) for mean in (0.3, 0.45))]), header="z n1 n2"
    )
    values = xl.simulate(SURVEY, POINTS, spectra(), 1, seed=1)[0]
    xl.write_measurement("all.csv", xl.Measurement(POINTS, values, integral_constraint=True))


def info(name=EXACT, params=None, **options):
    own = {"data": "all.csv", "statistics": ALL, "lmax": LMAX, "n_lens_arcmin2": [0.05, 0.1], "rank": 8}
    own |= {"mask": {"cap_deg2": 9000, "nside": 8}, "lens_mask": {"cap_deg2": 7000, "nside": 8}}
    return runs.info(name, {"lens_nz": "lenses.txt"}, BIASES | (params or {}), **own | options)


def likelihood_at(content, **point):
    model = get_model(content)
    return model.loglike({"S8": 0.8} | point)[0], next(iter(model.likelihood.values()))


def test_the_likelihood_is_the_model_of_the_theorys_spectra():
    free = {name: {"prior": {"min": -1, "max": 3}, "ref": ref} for name, ref in {"b_2": 1.8, "dz_lens_1": 0}.items()}
    found, _ = likelihood_at(info(params=free | {"m_2": 0.05}), S8=0.7, b_2=2.2, dz_lens_1=0.02)
    cl = spectra(S8=0.7, b_2=2.2, dz_lens_1=0.02) * np.outer(*[[1, 1.05, 1, 1]] * 2)
    data = xl.read_measurement("all.csv", statistics=ALL)
    assert found == pytest.approx(
        xl.Model(SURVEY, POINTS, spectra(), rank=8).distribution(cl).logpdf(data.values), abs=0.02
    )


def test_w_alone_needs_nothing_of_the_sources():
    content = info(GAUSSIAN, statistics=["w"], mask=None, sigma_e=None, n_gal_arcmin2=None, covariance="f_sky")
    del content["theory"][runs.THEORY]["nz"]
    _, whole = likelihood_at(info(GAUSSIAN, covariance="f_sky"))
    np.testing.assert_allclose(likelihood_at(content)[1].signal.mean, whole.signal.mean[-3:], rtol=1e-3)


@pytest.mark.parametrize(("name", "other"), [(EXACT, "xi_plus"), (GAUSSIAN, "gamma_t")])
def test_w_alone_is_the_same_beside_a_likelihood_with_sources(name, other):
    options = {"covariance": "f_sky"} if name == GAUSSIAN else {}
    w, sheared = info(name, statistics=["w"], **options), info(GAUSSIAN, statistics=[other], covariance="f_sky")
    sheared["params"] |= {"dz_1": 0.02, "m_1": 0.1}
    if other == "xi_plus":
        del sheared["params"]["b_1"], sheared["params"]["b_2"]
    apart = [likelihood_at(content)[0] for content in (w, sheared)]
    sheared["params"] |= BIASES
    sheared["likelihood"] = {"w": {"class": name, **w["likelihood"][name]}, **sheared["likelihood"]}
    assert get_model(sheared).loglikes({"S8": 0.8})[0] == pytest.approx(apart, abs=1e-6)
    runs.write_config(sheared)
    np.testing.assert_allclose(Configuration("run.yaml").analysis.fiducial, spectra()[:, 2:, 2:], rtol=1e-6)


def test_a_run_of_biases_alone_is_told_to_fix_a_cosmological_parameter():
    content = info(GAUSSIAN, covariance="f_sky")
    del content["params"]["S8"]
    with pytest.raises(LoggedError, match=r"Fix one here, as in S8: 0\.8"):
        get_model(content)


def test_a_forecast_takes_each_samples_lenses_from_the_fiducial(caplog):
    free = {"prior": {"min": -1, "max": 3}}
    params = {"b_1": free, "q_b_1": free, "q_b_2": 1.8, "q_mag_1": free}
    content = info(GAUSSIAN, params, statistics=["w"], covariance="f_sky")
    content["likelihood"]["q"] = {"class": GAUSSIAN, **content["likelihood"][GAUSSIAN], "sample": "q"}
    content["theory"][runs.THEORY]["fiducial"] = {"b_1": 1.2, "q_b_1": 2.4, "q_mag_1": 0.5}
    made = xl.forecast(content, skies=2, threshold=np.inf)
    assert made.truth == {"S8": 0.8, "b_1": 1.2, "q_b_1": 2.4, "q_mag_1": 0.5}
    assert "counted twice" not in caplog.text


def test_files_of_single_statistics_are_joined_by_their_bins():
    data = xl.read_measurement("all.csv", statistics=ALL)
    keep = {"w.csv": "w 2-2", "xi.csv": "xi+ 1-1", "gt.csv": "gamma_t 2-1"}
    for path, name in keep.items():
        xl.write_measurement(path, data.select([str(point).startswith(name) for point in data.points]))
    _, joined = likelihood_at(info(GAUSSIAN, data=list(keep), covariance="f_sky"))
    _, whole = likelihood_at(info(GAUSSIAN, covariance="f_sky"))
    assert [(p.i, p.j, p.kind) for p in joined.analysis.data.points] == [(0, 0, "plus"), (0, 3, "gamma_t"), (3, 3, "w")]
    np.testing.assert_allclose(
        joined.signal.mean, whole.signal.mean[[POINTS.index(p) for p in joined.analysis.data.points]]
    )


def test_by_default_the_lenses_are_left_in_the_file(caplog):
    content = runs.info(GAUSSIAN, data="all.csv", covariance="f_sky", n_lens_arcmin2=0.05)
    assert {point.kind for point in likelihood_at(content)[1].analysis.data.points} == {"plus"}
    assert "No use is made of n_lens_arcmin2" in caplog.text


def test_an_unstated_integral_constraint_is_pointed_out(caplog):
    xl.write_measurement("all.csv", xl.Measurement(POINTS, np.zeros(len(POINTS))))
    assert not likelihood_at(info(GAUSSIAN, covariance="f_sky"))[1].analysis.survey.integral_constraint
    assert "set integral_constraint to true" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_lens_arcmin2": None}, "n_lens_arcmin2 is required"),
        ({"n_lens_arcmin2": [1, 1, 1]}, "each of the 2 bin"),
        ({"integral_constraint": False}, "the data file states True"),
        ({"lens_mask": {"cap_deg2": 7000, "nside": 16}}, "nsides"),
        ({"lens_mask": "absent.fits"}, "lens_mask: "),
        ({"statistics": ["wtheta"]}, "Did you mean w"),
        ({"statistics": ["xi_minus", "w"]}, "holds no xi_minus"),
        ({"params": {"m_3": 0.1}}, "m_3 is set"),
    ],
)
def test_what_does_not_fit_is_refused(options, message):
    with pytest.raises(LoggedError, match=message):
        get_model(info(GAUSSIAN, covariance="f_sky", **options))


def first_lenses(name=GAUSSIAN, params=None, **options):
    """A run that keeps no point of the second lens bin, and gives it no bias."""
    content = info(name, cuts=[{"lens_bins": [2], "drop": True}], **options)
    del content["params"]["b_2"]
    content["params"] |= params or {}
    return content


@pytest.mark.parametrize("name", [GAUSSIAN, EXACT])
def test_a_lens_bin_that_is_cut_needs_no_bias_and_may_have_one(name, caplog):
    without, like = likelihood_at(first_lenses(name))
    assert {point.bins[0] for point in like.analysis.data.points if point.kind != "plus"} == {1}
    assert without == pytest.approx(likelihood_at(first_lenses(name, {"b_2": 2.5}))[0], abs=1e-8)
    assert without == pytest.approx(xl.Posterior(first_lenses(name)).loglike({"S8": [0.8]})[0], abs=1e-8)
    assert "has no effect" not in caplog.text


def test_a_bin_that_any_likelihood_keeps_needs_its_bias():
    content = first_lenses(covariance="f_sky")
    content["likelihood"]["w"] = {"class": GAUSSIAN, **info(GAUSSIAN, statistics=["w"])["likelihood"][GAUSSIAN]}
    with pytest.raises(LoggedError, match=r"a prior to b_2\."):
        get_model(content)


def test_sampling_the_parameters_of_a_bin_that_is_cut_is_pointed_out(caplog):
    free = {"prior": {"min": -1, "max": 3}}
    params = dict.fromkeys(["b_1", "dz_lens_2", "mag_2", "m_2"], free) | {"x": free | {"drop": True}}
    content = first_lenses(params=params | {"b_2": "lambda x: 1 + x"}, covariance="f_sky")
    content["likelihood"]["counts"] = "lambda mag_2: -mag_2**2"
    get_model(content)
    assert "Sampling dz_lens_2, x has no effect" in caplog.text
    get_model(
        runs.info(GAUSSIAN, params=dict.fromkeys(["dz_1", "dz_2", "m_2"], free), cuts=[{"bins": [2], "drop": True}])
    )
    assert "Sampling dz_2, m_2 has no effect" in caplog.text


def test_a_lens_bin_that_the_theory_lacks_is_named():
    np.savetxt("lenses.txt", np.loadtxt("lenses.txt")[:, :2], header="z n1")
    content = info(GAUSSIAN, n_lens_arcmin2=0.05)
    del content["params"]["b_2"]
    with pytest.raises(LoggedError, match="needs lens bin 2, but the theory's lens_nz has 1"):
        get_model(content)


@pytest.mark.slow
def test_simulate_and_check(capsys):
    runs.write_config(info(rank=None))
    assert not main(["simulate", "run.yaml", "-n", "2000", "-o", "skies.npz"])
    assert not main(["check", "run.yaml", "--simulations", "skies.npz"])
    printed = capsys.readouterr().out
    assert all(part in printed for part in ("Every point agrees", "gamma_t 2-1 at", "w 1-2 at", "xi+ 1-2 at"))
    assert Path("check.png").stat().st_size
    runs.write_config(info(lens_mask=None))
    assert main(["check", "run.yaml", "--simulations", "skies.npz"])
    assert "another survey" in capsys.readouterr().err


@pytest.mark.slow
def test_impact_and_forecast(capsys, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    runs.write_config(info(params={"b_1": {"prior": {"min": 0.5, "max": 3}, "ref": 1.4, "proposal": 0.2}}))
    for command in (["impact", "run.yaml", "--samples", "100"], ["forecast", "run.yaml", "-n", "10"]):
        assert not main(command)
        assert "b_1" in capsys.readouterr().out


@pytest.mark.slow
def test_des_y1_has_the_chi2_that_cobaya_records(surveys):
    params = {"omega_b": 0.02225203, "omega_c": 0.1198657, "h": 0.6725, "n_s": 0.9647522, "m_nu": 0.06}
    params |= {"A_s": 1e-10 * np.exp(3.0929), "A_IA": 1, "eta_IA": 1}
    each = {"m": [0.012] * 4, "dz": [0.002, -0.015, 0.007, -0.018], "dz_lens": [0.002, 0.001, 0.003, 0, 0]}
    for name, values in (each | {"b": [1.45, 1.55, 1.65, 1.8, 2]}).items():
        params |= {f"{name}_{i}": value for i, value in enumerate(values, 1)}
    likelihood = {"xiplike_cobaya.DESY1Gaussian": {"path": str(surveys / "des")}}
    model = get_model(
        {"likelihood": likelihood, "theory": {runs.THEORY: {"nonlinear": "hmcode2016"}}, "params": params}
    )
    chi2, like = -2 * model.loglike({})[0], next(iter(model.likelihood.values()))
    data, parts = like.analysis.data, []
    for kinds in (("plus", "minus"), ("gamma_t",), ("w",)):
        own = np.array([point.kind in kinds for point in data.points])
        residual = (data.values - like.signal.mean)[own]
        parts.append(residual @ np.linalg.solve(data.cov[np.ix_(own, own)], residual))
    assert len(data) == 457
    np.testing.assert_allclose([*parts, chi2], [242.8, 208.0, 100.8, 570.4], atol=5)


@pytest.mark.slow
def test_des_y1_at_its_fiducial_has_the_published_covariance_and_no_warning(root, surveys, caplog):
    fiducial = yaml_load_file(str(root / "yaml/des_y1_exact.yaml"))["theory"][runs.THEORY]["fiducial"]
    theory = {runs.THEORY: {"massive_neutrinos": 3, "fiducial": fiducial}}
    likelihood = {"xiplike_cobaya.DESY1Gaussian": {"path": str(surveys / "des")}}
    model = get_model({"likelihood": likelihood, "theory": theory, "params": {"S8": fiducial["S8"]}})
    analysis = next(iter(model.likelihood.values())).analysis
    caplog.clear()
    total = analysis.build_model().distribution(analysis.fiducial).cov
    assert eigvalsh(total, analysis.data.cov) == pytest.approx(1, abs=1e-6)
    assert not [record.message for record in caplog.records if record.levelname == "WARNING"]

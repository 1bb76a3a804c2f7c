"""Several samples of galaxies in one run, TATT under Cobaya, and a theory of the user's own."""

import numpy as np
import pytest
import runs
from cobaya import LoggedError, Theory, get_model, run
from runs import EXACT, GAUSSIAN, POINTS, SURVEY, THEORY, info

import xiplike_cobaya as xl
from xiplike_cobaya.plugins.cobaya.configuration import Configuration
from xiplike_cobaya.spectra import tatt
from xiplike_cobaya.spectra.galaxies import Galaxies
from xiplike_cobaya.spectra.matter import Transfer

pytestmark = pytest.mark.usefixtures("project")
WIDE = {"prior": {"min": -5, "max": 5}, "ref": 0.01}
OWN = {"A_IA": 1.5, "A2_IA": -2.0, "bias_ta": 1.0, "dz_2": 0.03, "m_1": 0.04}


def two_samples(params=None, name=EXACT, **theory):
    """The sample `deep` is twice as far away as the one without a name."""
    np.savetxt("deep.txt", np.loadtxt("nz.txt") * [2, 1, 1], header="z n1 n2")
    both = info(name, {"nz": {None: "nz.txt", "deep": "deep.txt"}, "alignments": "tatt", **theory}, params)
    both["likelihood"]["deep"] = {"class": name, "sample": "deep", **both["likelihood"][name]}
    return both


def test_each_sample_is_what_it_is_alone():
    point = {"S8": 0.7, "A_IA": -1, "m_1": -0.1, **{f"deep_{name}": value for name, value in OWN.items()}}
    params = {**dict.fromkeys(point, WIDE), "xi_chi2": None, "deep_xi_chi2": None}
    together = get_model(two_samples(params, fiducial={"deep_A_IA": 0.5, "deep_eta_IA": 1})).logposterior(point)
    cases = ({}, {"A_IA": -1, "m_1": -0.1}), ({"nz": "deep.txt", "fiducial": {"A_IA": 0.5, "eta_IA": 1}}, OWN)
    for k, (theory, values) in enumerate(cases):
        alone = info(EXACT, {"alignments": "tatt", **theory}, {**dict.fromkeys(values, WIDE), "xi_chi2": None})
        expected = get_model(alone).logposterior({"S8": 0.7, **values})
        assert together.loglikes[k] == pytest.approx(expected.loglike, abs=1e-8)
        assert together.derived[k] == pytest.approx(expected.derived[0], abs=1e-8)


@pytest.mark.slow
def test_the_cosmology_is_computed_once_and_a_samples_step_repeats_only_its_projection(monkeypatch, caplog):
    calls = []
    for owner, name in ((Transfer, "__init__"), (Transfer, "power"), (Galaxies, "spectra"), (tatt, "one_loop")):
        method = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, method=method, name=name: calls.append(name) or method(*a))
    point = {"S8": 0.8, "Omega_m": 0.3, "A2_IA": 1, "deep_A2_IA": 1}
    model = get_model(two_samples(dict.fromkeys(point, WIDE), GAUSSIAN))
    assert calls.count("__init__") == 1
    assert "footprints are taken as independent" in caplog.text
    model.loglike(point)
    for name, slow in {"deep_A2_IA": [], "S8": ["power"], "Omega_m": ["__init__", "power", "one_loop"]}.items():
        calls.clear()
        point[name] += 0.01
        model.loglike(point)
        assert calls == [*slow, *["spectra"] * (2 if slow else 1)]


def test_b_modes_add_to_xi_plus_and_take_from_xi_minus():
    points = [*POINTS, *xl.points([(0, 0)], [(3, 8)], "minus")]
    runs.write_inputs(points)
    values = {"A_IA": 3, "A2_IA": 30, "bias_ta": 1}
    model = get_model(info(EXACT, {"alignments": "tatt", "fiducial": dict.fromkeys(values, 0)}, values))
    found = model.loglike({"S8": 0.8})[0]
    options = {"transfer": "eisenstein_hu", "alignments": "tatt"}
    e_modes, b_modes = (xl.shear_cl(xl.read_nz("nz.txt"), values, 40, **options, b_modes=b) for b in (False, True))
    plain = xl.Model(SURVEY, points, runs.spectra())
    added = [1, 1, 1, -1] * (plain.distribution(e_modes + b_modes).mean - plain.distribution(e_modes).mean)
    data = xl.read_measurement("xi.csv").values
    assert found == pytest.approx(plain.distribution(e_modes).logpdf(data - added), abs=1e-6)
    assert abs(found - plain.distribution(e_modes).logpdf(data)) > 0.01


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"params": {"deep_dz_3": 0.01}}, "deep_dz_3 is set, but n.z. has 2"),
        ({"params": {"deep_m_3": 0.01}}, "deep_m_3 is set, but n.z. has 2"),
        ({"params": {"deep_A2_IA": WIDE}, "alignments": "nla"}, "deep_A2_IA has no effect"),
        ({"fiducial": {"depe_A_IA": 1}}, "no likelihood has the sample depe"),
        ({"nz": {None: "nz.txt", "depe": "nz.txt"}}, "no likelihood has the sample depe"),
        ({"nz": {"deep": "nz.txt"}}, "nz is required"),
    ],
)
def test_what_would_be_ignored_is_refused(change, message):
    with pytest.raises(LoggedError, match=message):
        get_model(two_samples(name=GAUSSIAN, **change))


def test_a_parameter_without_its_samples_name_is_refused():
    with pytest.raises(LoggedError, match="Write deep_A_IA"):
        get_model(info(GAUSSIAN, params={"A_IA": WIDE}, sample="deep"))
    with pytest.raises(LoggedError, match="give a name of letters"):
        get_model(info(GAUSSIAN, sample="deep field"))


def test_a_shift_that_empties_a_samples_bin_is_rejected():
    model = get_model(info(GAUSSIAN, params={"deep_dz_1": WIDE}, sample="deep"))
    assert model.loglike({"S8": 0.8, "deep_dz_1": -4})[0] == -np.inf < model.loglike({"S8": 0.8, "deep_dz_1": 0})[0]


def test_only_an_absurd_point_may_lack_a_density(monkeypatch):
    model = get_model(info(theory={"alignments": "tatt"}, params={"A2_IA": {"prior": [-1e3, 1e3]}}))

    def fail(*arguments, **options):
        raise xl.ConvergenceError("no saddlepoint")

    monkeypatch.setattr(xl.Distribution, "logpdf", fail)
    assert model.loglike({"S8": 0.8, "A2_IA": 900})[0] == -np.inf
    with pytest.raises(LoggedError, match="no saddlepoint"):
        model.loglike({"S8": 0.8, "A2_IA": 1})


@pytest.mark.slow
def test_the_emulator_serves_both_samples_under_tatt():
    params = {"Omega_m": {"prior": {"min": 0.2, "max": 0.4}}, "deep_A2_IA": WIDE, "A_IA": WIDE, "bias_ta": 1}
    emulated, true = (get_model(two_samples(params, GAUSSIAN, emulate=emulate)) for emulate in (True, False))
    point = {"S8": 0.77, "Omega_m": 0.27, "deep_A2_IA": 4.5, "A_IA": -2}
    assert emulated.loglike(point)[0] != true.loglike(point)[0]
    for name, likelihood in true.likelihood.items():
        residuals = likelihood.log_likelihood.residuals
        assert (
            np.sum((residuals(likelihood.signal.mean) - residuals(emulated.likelihood[name].signal.mean)) ** 2) < 1e-3
        )


@pytest.mark.slow
def test_tatt_on_the_power_of_cobayas_camb():
    values = {"A_IA": 1, "A2_IA": -2, "bias_ta": 1}
    theirs = {"As": 2e-9, "ombh2": 0.022, "omch2": 0.12, "H0": 67, "ns": 0.96, "mnu": 0}
    configuration = {**info(GAUSSIAN, {"transfer": "cobaya", "alignments": "tatt"}), "params": theirs | values}
    configuration["theory"]["camb"] = {"path": "global", "extra_args": {"halofit_version": "takahashi"}}
    (model := get_model(configuration)).loglike({})
    ours = {"A_s": 2e-9, "omega_b": 0.022, "omega_c": 0.12, "h": 0.67, "n_s": 0.96, **values}
    expected = xl.shear_cl(xl.read_nz("nz.txt"), ours, 40, alignments="tatt", b_modes=True)
    np.testing.assert_allclose(model.theory[THEORY].get_shear_b_modes()[0], expected[2], rtol=0.01)


@pytest.mark.slow
def test_a_chain_resumes_and_the_commands_see_each_sample():
    configuration = two_samples({"deep_A_IA": WIDE}, GAUSSIAN, nz={"deep": "deep.txt", "near": "nz.txt"})
    configuration["likelihood"][GAUSSIAN]["sample"] = "near"
    mcmc = {"max_samples": 5, "measure_speeds": False, "seed": 1}
    runs.write_config(configuration, output="chain", sampler={"mcmc": mcmc})
    run("run.yaml")
    assert len(run("run.yaml", resume=True, override={"sampler": {"mcmc": {"max_samples": 9}}})[1].collection) == 9
    for one, path in zip(Configuration.each("run.yaml"), ("deep.txt", "nz.txt"), strict=True):
        np.testing.assert_allclose(
            one.analysis.fiducial, xl.shear_cl(xl.read_nz(path), {}, 40, transfer="eisenstein_hu")
        )


class PowerLaw(Theory):
    """The getters that plugins/cobaya/released_names.py lists, with two redshift bins."""

    params = {"amplitude": None}  # noqa: RUF012

    def must_provide(self, shear_cl=None, **others):
        if shear_cl:
            self.ell = max(getattr(self, "ell", []), shear_cl["ell"], key=len)

    def calculate(self, state, want_derived=True, *, amplitude):
        state["shear_cl"] = amplitude * self.shape(self.ell)

    def get_shear_cl(self):
        return self.current_state["shear_cl"]

    def get_fiducial_shear_cl(self, lmax, fixed):
        return self.shape(np.arange(lmax + 1))

    def shape(self, ell):
        return np.multiply.outer(1e-7 / (10 + np.array(ell)), [[1, 0.6], [0.6, 2]])


def test_a_users_own_theory_stands_in():
    configuration = {**info(), "theory": {"mine": PowerLaw}, "params": {"amplitude": WIDE}}
    assert THEORY not in configuration["theory"]
    cl = PowerLaw().shape(np.arange(41))
    expected = xl.Model(SURVEY, POINTS, cl).distribution(1.3 * cl).logpdf(xl.read_measurement("xi.csv").values)
    assert get_model(configuration).loglike({"amplitude": 1.3})[0] == pytest.approx(expected, abs=1e-3)

"""The Cobaya components, against the Python interface and on bad configurations."""

import logging
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import runs
import sacc
from cobaya import LoggedError, get_model
from runs import EXACT, GAUSSIAN, POINTS, SURVEY, THEORY, info
from scipy import stats

import xiplike_cobaya as xl
from xiplike_cobaya.model.covariance import FieldCovariance
from xiplike_cobaya.model.prediction import Prediction
from xiplike_cobaya.model.setup.problem import Settings
from xiplike_cobaya.spectra.galaxies import Galaxies
from xiplike_cobaya.spectra.matter import Transfer

pytestmark = pytest.mark.usefixtures("project")
WIDE = {"prior": {"min": -5, "max": 5}}


def loglike(configuration, **point):
    return get_model(configuration).loglike({"S8": 0.7, **point}, return_derived=False)


def data():
    return xl.read_measurement("xi.csv").values


@pytest.mark.parametrize("options", [{}, {"l_exact": 8}, {"method": "copula"}], ids=str)
def test_exact_is_the_python_interface(options):
    values = {"Omega_m": 0.27, "A_IA": 0.8, "dz_2": 0.02}
    found = loglike(info(params=dict.fromkeys([*values, "m_1"], WIDE), **options), m_1=0.05, **values)
    model = xl.Model(SURVEY, POINTS, runs.spectra(), l_exact=options.get("l_exact"))
    dist = model.distribution(runs.spectra(S8=0.7, **values) * np.outer([1.05, 1], [1.05, 1]))
    assert found == pytest.approx(dist.logpdf(data(), method=options.get("method", "auto")), abs=1e-8)


@pytest.mark.parametrize("vary", [False, True])
@pytest.mark.parametrize("kind", ["model", "f_sky"])
def test_gaussian_is_scipys(kind, vary):
    fiducial, cl = runs.spectra(), runs.spectra(S8=0.7)
    prediction, at = Prediction(SURVEY, POINTS, fiducial), cl if vary else fiducial
    cov = FieldCovariance(prediction, Settings(), cache=True)(at) if kind == "model" else prediction.f_sky_cov(at)
    expected = stats.multivariate_normal(prediction.mean(cl), cov).logpdf(data())
    assert loglike(info(GAUSSIAN, covariance=kind, vary_covariance=vary, normalized=True)) == pytest.approx(
        expected, abs=1e-3
    )


def test_a_given_covariance_is_cut_with_the_data_and_gives_the_usual_chi_squared():
    np.savetxt("cov.txt", np.diag([1, 2, 3]) * 1e-14)
    cl = runs.spectra(S8=0.7)
    terms = (data() - Prediction(SURVEY, POINTS, cl).mean(cl)) ** 2 / [1e-14, 2e-14, 3e-14]
    found = loglike(info(GAUSSIAN, covariance="cov.txt", cuts=[{"pairs": [[1, 2]], "drop": True}]))
    assert -2 * found == pytest.approx(terms[[0, 2]].sum(), rel=1e-3)


def test_several_files_and_both_likelihoods_in_one_model():
    whole = xl.read_measurement("xi.csv")
    xl.write_measurement("a.csv", whole.select([0]))
    xl.write_measurement("b.csv", whole.select([1, 2]))
    both = info(data=["a.csv", {"file": "b.csv"}])
    both["likelihood"] |= info(GAUSSIAN)["likelihood"]
    found = get_model(both).loglikes({"S8": 0.7}, return_derived=False)
    assert found.tolist() == pytest.approx([loglike(info()), loglike(info(GAUSSIAN))], abs=1e-10)


def test_derived_amplitudes_and_the_fiducial_from_fixed_parameters():
    model = get_model(info(GAUSSIAN, params={"Omega_m": 0.27, "sigma8": None}))
    derived = model.logposterior({"S8": 0.9}, as_dict=True)["derived"]
    assert derived["sigma8"] == pytest.approx(0.9 / np.sqrt(0.9))
    np.testing.assert_allclose(model.likelihood[GAUSSIAN].analysis.fiducial, runs.spectra(Omega_m=0.27))


@pytest.fixture
def calls(monkeypatch):
    counts = Counter()
    for owner, name in ((Transfer, "__init__"), (Transfer, "power"), (Galaxies, "spectra")):
        method = getattr(owner, name)

        def counted(*arguments, original=method, name=name):
            counts[name] += 1
            return original(*arguments)

        monkeypatch.setattr(owner, name, counted)
    return counts


def test_a_step_repeats_only_what_depends_on_it(calls):
    point = {"S8": 0.8, "Omega_m": 0.3, "A_IA": 0, "dz_1": 0, "m_1": 0}
    model = get_model(info(GAUSSIAN, params=dict.fromkeys(point, WIDE)))
    last = model.loglike(point)[0]
    steps = {"m_1": [], "dz_1": ["spectra"], "A_IA": ["spectra"], "S8": ["power", "spectra"]}
    for name, repeated in (steps | {"Omega_m": ["__init__", "power", "spectra"]}).items():
        calls.clear()
        point[name] += 0.01
        assert last != (last := model.loglike(point)[0])
        assert calls == Counter(repeated)


def test_a_chain_in_the_amplitude_alone_uses_the_spline(calls):
    model = get_model(info(GAUSSIAN))
    for s8 in np.linspace(0.6, 1, 50):
        model.loglike({"S8": s8})
    assert calls["power"] < 15


def test_an_impossible_cosmology_is_rejected_and_counted(caplog):
    with get_model(info(GAUSSIAN, params={"Omega_m": WIDE})) as model:
        assert [model.loglike({"S8": 0.8, "Omega_m": value})[0] for value in (0.01, 0.02)] == [-np.inf] * 2
        assert np.isfinite(model.loglike({"S8": 0.8, "Omega_m": 0.3})[0])
    assert "Rejected 2 point(s) in all" in caplog.text


@pytest.mark.parametrize(("owner", "name"), [(Transfer, "power"), (Galaxies, "spectra"), (Prediction, "at_nodes")])
def test_any_other_error_stops_the_run(monkeypatch, owner, name):
    model = get_model(info(GAUSSIAN))
    monkeypatch.setattr(owner, name, lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        model.loglike({"S8": 0.8})


@pytest.mark.slow
def test_matter_power_from_cobayas_camb():
    own = info(GAUSSIAN, {"transfer": "camb"})
    own["params"] = {"omega_c": 0.12, "omega_b": 0.022, "h": 0.68, "n_s": 0.96, "m_nu": 0.06, "A_s": WIDE, "S8": None}
    shared = info(GAUSSIAN, {"transfer": "cobaya"})
    shared["theory"]["camb"] = {"path": "global", "extra_args": {"halofit_version": "takahashi"}}
    shared["params"] = {"omch2": 0.12, "ombh2": 0.022, "H0": 68, "ns": 0.96, "mnu": 0.06, "As": WIDE, "S8": None}
    models = get_model(own), get_model(shared)
    s8 = [model.logposterior([2.2e-9], as_dict=True)["derived"]["S8"] for model in models]
    assert s8[0] == pytest.approx(s8[1], rel=1e-3)
    np.testing.assert_allclose(*(model.provider.get_shear_cl() for model in models), rtol=0.01)


def test_a_boltzmann_theory_that_the_shear_would_ignore_is_refused():
    configuration = info(GAUSSIAN)
    configuration["theory"]["camb"] = {"path": "global"}
    configuration["likelihood"]["other"] = {"external": lambda _self: 0, "requires": {"Hubble": {"z": [0]}}}
    configuration["params"] = {"omch2": WIDE, "H0": 67, "A_IA": WIDE}
    with pytest.raises(LoggedError, match="Set transfer: cobaya"):
        get_model(configuration)


def test_redshifts_come_from_the_data_file_and_must_be_the_same_in_all():
    for name, power in (("near.fits", 1), ("far.fits", 2)):
        content = sacc.Sacc()
        content.add_tracer("NZ", "source", z := np.linspace(0, 1, 30), z**power * (1 - z))
        content.add_data_point(
            "galaxy_shear_xi_plus", ("source",) * 2, 0, theta=300, window=sacc.TopHatWindow(180, 480)
        )
        content.save_fits(name)
    near = info(GAUSSIAN, {"nz": None}, data="near.fits")
    assert loglike(near) == loglike(info(GAUSSIAN, {"nz": "near.fits"}, data="far.fits"))
    near["likelihood"] |= info(data="far.fits")["likelihood"]
    with pytest.raises(LoggedError, match="hold different n"):
        get_model(near)


def test_a_correlated_prior():
    configuration = info(GAUSSIAN, params={"dz_1": WIDE, "dz_2": WIDE})
    configuration["prior"] = {"dz": "import_module('xiplike_cobaya').gaussian_prior('dz', [[2, 1], [1, 3]], [0, 1])"}
    found = get_model(configuration).logpriors({"S8": 0.8, "dz_1": 0.1, "dz_2": 0.3})[1]
    assert found == pytest.approx(stats.multivariate_normal([0, 1], [[2, 1], [1, 3]]).logpdf([0.1, 0.3]))


HEAD = "bin_i,bin_j,kind,theta_min_deg,theta_max_deg,xi\n"
FILES = {
    "reversed.csv": HEAD + "1,1,plus,3,2,0",
    "far.csv": HEAD + "1,1,plus,150,170,0",
    "third.csv": HEAD + "3,3,plus,2,3,0",
    "stated.csv": "# estimator: pair_counts\n" + HEAD + "1,1,plus,2,3,0",
    "empty.txt": "z n\n0 0\n1 0\n2 0",
    "small.txt": "1 0\n0 1",
}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": "absent.csv"}, "data: absent.csv: there is no such file"),
        ({"data": None}, "data: it is required"),
        ({"data": {"file": "xi.csv", "unit": "deg"}}, "data: the key 'unit' is unknown"),
        ({"data": "reversed.csv"}, "line 2.*reversed"),
        ({"data": "far.csv"}, "beyond the mask's reach"),
        ({"data": "third.csv"}, "needs redshift bin 3, but the theory's nz has 2"),
        ({"data": "stated.csv"}, "estimator is pseudo_cl, but the data file states pair_counts"),
        ({"estimator": None}, "estimator is required"),
        ({"lexact": 30}, "lexact"),
        ({"l_exact": 41}, "l_exact = 41 is above lmax = 40"),
        ({"l_exact": "many"}, "l_exact is 'many'"),
        ({"mask": "absent.fits"}, "mask: absent.fits: there is no such file"),
        ({"mask": {"cap_deg2": 1, "nside": 16}}, "mask: it is empty"),
        ({"mask": {"cap_deg2": 1000}}, "mask: give either a file, or cap_deg2 with nside"),
        ({"mask": {"area": 1000}}, "mask: the key 'area' is unknown"),
        ({"sigma_e": [0.2, 0.3, 0.4]}, "sigma_e is .* each of the 2 bin"),
        ({"n_gal_arcmin2": None}, "n_gal_arcmin2 is None"),
        ({"covariance": "data"}, "covariance: the data file holds none"),
        ({"covariance": "fsky"}, "covariance: 'fsky' is unknown"),
        ({"covariance": "small.txt"}, "covariance: .* 3 points"),
        ({"covariance": "f_sky"}, "for XiGaussian"),
        ({"method": "exact"}, "use 'saddlepoint'"),
        ({"cuts": [{"theta_deg": [50, 60]}]}, "cuts: they leave no points"),
        ({"theory": {"nz": "empty.txt"}}, "nz: empty.txt: n.z. is empty"),
        ({"theory": {"nz": {"file": "nz.txt"}}}, "nz: .* Give the path"),
        ({"theory": {"nz": None}}, "nz is required"),
        ({"theory": {"fiducial": {"S_8": 0.8}}}, "fiducial: parameter 'S_8' is unknown"),
        ({"theory": {"fiducial": {"Omega_m": 0.01}}}, "fiducial: it cannot be computed"),
        ({"theory": {"transfer": "class"}}, "transfer 'class' is unknown"),
        ({"params": {"sigma8": 0.8}}, "params: S8 and sigma8 set the same quantity"),
        ({"params": {"dz_3": WIDE}}, "dz_3 is set, but n.z. has 2"),
        ({"params": {"m_3": WIDE}}, "m_3 is set, but n.z. has 2"),
    ],
    ids=str,
)
def test_a_bad_configuration_stops_at_start_up_with_one_message(options, message, caplog):
    for name, text in FILES.items():
        Path(name).write_text(text)
    with pytest.raises(LoggedError, match=message):
        get_model(info(**options))
    assert [record.levelno for record in caplog.records].count(logging.ERROR) == 1


@pytest.mark.slow
@pytest.mark.parametrize(("name", "words"), [(EXACT, "# Use the paper's split"), (THEORY, "# halofit, hmcode2016")])
def test_cobaya_doc(name, words):
    assert words in runs.shell(f"cobaya-doc {name}")


@pytest.mark.slow
def test_cobaya_bib():
    entries = runs.shell(f"cobaya-bib {runs.write_config(info())}")
    assert "2407.08718" in entries
    assert "1812.05995" in entries

"""What all releases share, and DES Y3 and DECADE against their CosmoSIS files and values."""

import pickle
import shutil
import sys
from pathlib import Path

import cobaya
import numpy as np
import pytest
import runs
from cobaya.input import update_info
from cobaya.yaml import yaml_load_file
from runs import THEORY
from scipy import stats

import xiplike_cobaya as xl
from xiplike_cobaya.analysis.cuts import apply_cuts, parse_cuts
from xiplike_cobaya.analysis.request import Request
from xiplike_cobaya.surveys import READY_MADE
from xiplike_cobaya.surveys.decade import DECADE_NGC, DECADE_SGC
from xiplike_cobaya.surveys.des_y3 import DES_Y3

RELEASES = {"des": ("DESY3", "des"), "ngc": ("DECADENGC", "decade"), "sgc": ("DECADESGC", "decade")}
COSMOLOGY = {"Omega_m": 0.27, "h": 0.69, "Omega_b": 0.048, "n_s": 0.97, "A_s": 2e-9, "m_nu": 0.00083 * 93.14}
NUISANCE = {"A_IA": 0.7, "eta_IA": -1.7, "A2_IA": -1.36, "eta2_IA": -2.5, "bias_ta": 1}
NUISANCE |= {f"{name}_{i}": 0 for name in ("dz", "m") for i in range(1, 5)}


@pytest.mark.parametrize(
    ("release", "ini", "count"),
    [
        (DES_Y3, "des/y3_cuts.ini", 227),
        (DECADE_NGC, "decade/ngc_cuts.ini", 220),
        (DECADE_SGC, "decade/sgc_cuts.ini", 234),
    ],
    ids=RELEASES,
)
def test_the_published_cuts_are_those_of_the_ini_file(surveys, release, ini, count):
    data = xl.read_measurement(release.files["data"].find((surveys / ini).parent))
    from_file = apply_cuts(data, parse_cuts([{"file": surveys / ini}]))
    assert len(from_file) == count
    assert apply_cuts(data, release.cuts).points == from_file.points


@pytest.mark.slow
def test_three_surveys_on_one_cosmology_have_cosmosiss_chi_squared(surveys):
    likelihoods = {
        sample: {"class": f"xiplike_cobaya.{name}Gaussian", "path": str(surveys / folder), "sample": sample}
        for sample, (name, folder) in RELEASES.items()
    }
    params = COSMOLOGY | {f"{sample}_{name}": value for sample in RELEASES for name, value in NUISANCE.items()}
    theory = {THEORY: {"nonlinear": "hmcode2020"}}
    chi2 = -2 * cobaya.get_model({"theory": theory, "likelihood": likelihoods, "params": params}).loglikes({})[0]
    print(chi2)
    np.testing.assert_allclose(chi2, [388.32, 395.43, 343.67], atol=1.5)


def test_naming_a_release_brings_its_priors_and_its_citation():
    likelihoods = {"xiplike_cobaya.DESY3Exact": None, "xiplike_cobaya.DECADENGCGaussian": {"sample": "north"}}
    params = update_info({"likelihood": likelihoods, "params": {"bias_ta": 0}})["params"]
    assert params["m_4"]["prior"] == {"dist": "norm", "loc": -0.0369, "scale": 0.0076}
    assert params["north_eta2_IA"]["prior"] == {"min": -4, "max": 4}
    assert "prior" not in params["bias_ta"]
    assert "2502.17677" in xl.DECADESGCExact.get_bibtex()
    assert all(paper in xl.DESY3Gaussian.get_bibtex() for paper in ("2305.17173", "2105.13544"))


def departures(caplog, level, releases, **options):
    """The options of which a theory with these `options` says that they are not the `releases`' own."""
    caplog.clear()
    theory = xl.CCLShear({"nz": "nz.txt", **options}).core
    with caplog.at_level("INFO"):
        for release in releases:
            theory.add(Request(10, published=READY_MADE[f"{release}Exact"][0].model))
        theory.complete()
    return {r.args[0] for r in caplog.records if r.levelname == level and "published analysis" in r.msg}


@pytest.mark.parametrize(
    ("release", "forgotten"),
    [
        *((name, "nonlinear") for name in ("KiDS1000", "KiDSLegacy", "HSCY3", "DECADENGC", "DECADESGC")),
        *((name, "massive_neutrinos") for name in ("DESY1", "DESY3")),
    ],
)
def test_a_forgotten_part_of_the_published_model_is_a_warning(project, caplog, release, forgotten):
    assert departures(caplog, "WARNING", [release]) == {forgotten}


def test_a_chosen_departure_is_only_noted(project, caplog):
    options = {"nonlinear": "hmcode2020", "massive_neutrinos": 3, "alignments": "tatt"}
    assert not departures(caplog, "WARNING", ["KiDS1000"], **options)
    assert departures(caplog, "INFO", ["KiDS1000"], **options) == set(options)


def test_the_examples_have_their_releases_models(root, project, caplog):
    """The one that joins two releases can follow only one."""
    covered = set()
    for path in (root / "yaml").glob("*.yaml"):
        example = yaml_load_file(str(path))
        classes = [name.removeprefix("xiplike_cobaya.") for name in example.get("likelihood", ())]
        if releases := [READY_MADE[name][0].name for name in classes if name in READY_MADE]:
            options = {**example["theory"][THEORY], "fiducial": {}}
            assert not departures(caplog, "WARNING", releases, **options), path
            assert len(releases) > 1 or not departures(caplog, "INFO", releases, **options), path
            covered |= set(releases)
    assert covered >= {"KiDS1000", "KiDSLegacy", "HSCY3", "DESY1", "DESY3", "DECADENGC"}


@pytest.mark.parametrize(("name", "folder"), [("HSCY3", "hsc_y3"), ("KiDSLegacy", "kids_legacy")])
def test_every_file_is_needed_for_an_installation(surveys, workdir, name, folder):
    made, downloads = getattr(xl, f"{name}Exact"), READY_MADE[f"{name}Exact"][0].downloads
    for file in downloads:
        assert not made.is_installed(str(workdir))
        found = file.find(surveys / folder)
        (workdir / found.name).symlink_to(found)
    assert made.is_installed(str(workdir))
    assert len(downloads) == {"HSCY3": 8, "KiDSLegacy": 2}[name]


@pytest.mark.parametrize("name", READY_MADE)
def test_a_ready_made_class_is_like_one_written_by_hand(name):
    made = getattr(xl, name)
    assert made.get_qualified_class_name() == f"xiplike_cobaya.plugins.cobaya.releases.{name}"
    assert pickle.loads(pickle.dumps(made)) is made
    assert issubclass(made, xl.XiExact) == name.endswith("Exact") != issubclass(made, xl.XiGaussian)


@pytest.mark.slow
def test_a_new_description_is_all_that_a_release_needs(workdir):
    """In a copy of the package, whose import must load neither Cobaya nor CCL."""
    shutil.copytree(Path(xl.__file__).parent, copy := workdir / "xiplike_cobaya")
    (copy / "surveys/toy.py").write_text(
        "from .release import Release\nTOY = Release('Toy', 'A toy survey', 'toy', {}, {'sigma_e': 0.25}, [])"
    )
    Path("use.py").write_text(
        "import sys, xiplike_cobaya as xl\n"
        "print('ToyExact' in xl.__all__, {'cobaya', 'pyccl'} & set(sys.modules))\n"
        "print(xl.ToyGaussian.get_defaults()['sigma_e'], xl.ToyGaussian.get_desc())"
    )
    printed = runs.shell(f"{sys.executable} use.py")
    assert "True set()\n0.25 A toy survey under the published Gaussian likelihood." in printed


def test_two_surveys_without_samples_are_told_to_name_them(surveys):
    likelihoods = {"xiplike_cobaya.DESY3Gaussian": "des", "xiplike_cobaya.KiDS1000Gaussian": "kids1000"}
    likelihoods = {name: {"path": str(surveys / folder)} for name, folder in likelihoods.items()}
    with pytest.raises(cobaya.LoggedError, match="as in sample: des"):
        cobaya.get_model({"theory": {THEORY: None}, "likelihood": likelihoods, "params": {"S8": 0.8}})


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize(("example", "folder"), [("des_y3", "des"), ("decade_ngc", "decade")])
def test_the_exact_likelihood_has_a_value_across_the_nuisance_prior(root, surveys, example, folder, caplog):
    configuration = yaml_load_file(str(root / f"yaml/{example}_exact.yaml"))
    next(iter(configuration["likelihood"].values()))["path"] = str(surveys / folder)
    configuration["theory"][THEORY]["emulate"] = False
    configuration["params"] |= {"Omega_m": 0.3, "Omega_b": 0.05, "h": 0.7, "n_s": 0.96, "m_nu": 0.1, "S8": 0.78}
    model = cobaya.get_model({block: configuration[block] for block in ("theory", "likelihood", "params")})
    own, log_l, chi2 = next(iter(model.likelihood.values())), [], []
    for point in model.prior.sample(60, random_state=np.random.default_rng(1)):
        log_l.append(model.loglikes(point, return_derived=False)[0])
        chi2.append(own.log_likelihood.residuals.chi2(own.signal.mean))
    assert np.isfinite(log_l).all()
    assert not [r.message for r in caplog.records if r.levelname == "WARNING"]

    # The values fall as the fit worsens, far into the tails. Near the data they are close to a Gaussian's.
    assert max(chi2) > 100 * len(own.dataset.data)
    assert stats.spearmanr(log_l, chi2).statistic < -0.95
    log_det, best = np.linalg.slogdet(2 * np.pi * own.dataset.data.cov).logabsdet, np.argmin(chi2)
    assert -2 * log_l[best] - log_det == pytest.approx(chi2[best], rel=0.1)


def test_an_empty_first_row_of_n_z_may_be_left_out(surveys):
    whole = xl.read_nz(Path(surveys, "decade", DECADE_NGC.files["data"].name))[0]
    z = np.linspace(0, 5, 2001)
    means = [
        np.trapezoid(1 - n.cumulative()(z) / n.cumulative()(5), z)
        for n in (whole, type(whole)(whole.z[1:], whole.n[1:]))
    ]
    assert means[0] == pytest.approx(means[1], abs=2e-4)

"""`mask` and `lens_mask` as lists, against the Python interface, in which a `Survey` takes a mask for each field."""

import logging
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
import runs
import toys
from cobaya import LoggedError, get_model, run
from runs import EXACT, GAUSSIAN, THEORY
from scipy import stats

import xiplike_cobaya as xl
from xiplike_cobaya.analysis.inputs import Inputs
from xiplike_cobaya.analysis.options import Options
from xiplike_cobaya.cli import main
from xiplike_cobaya.model.covariance import FieldCovariance
from xiplike_cobaya.model.prediction import Prediction
from xiplike_cobaya.model.setup.problem import Settings

pytestmark = pytest.mark.usefixtures("files")

NSIDE, LMAX = 8, 20
WIDE, STRIP = xl.Mask.cap(9000, NSIDE), toys.ragged_mask(NSIDE, 40)
CAP = {"cap_deg2": 9000, "nside": NSIDE}
NOISE = xl.shape_noise(0.28, [30, 30])
POINTS = xl.points(toys.pairs(2), [(8, 20)])


@pytest.fixture
def files(project):
    hp.write_map("strip.fits", STRIP.weights, coord="C", dtype=float)
    hp.write_map("galactic.fits", STRIP.weights, coord="G", dtype=float)
    xl.write_measurement("xi.csv", xl.Measurement(POINTS, [2e-7, 3e-7, 9e-7]))


def info(name=EXACT, **options):
    return runs.info(name, **{"mask": [CAP, "strip.fits"], "lmax": LMAX, "rank": 8} | options)


def analysis_of(content):
    return next(iter(get_model(content).likelihood.values())).analysis


def with_lenses(**options):
    z = np.linspace(0, 1, 51)
    np.savetxt(
        "lenses.txt", np.transpose([z, *(np.exp(-((z - c) ** 2) / 0.01) for c in (0.3, 0.45))]), header="z n1 n2"
    )
    points = toys.every_kind([2, 2, 0, 0], [(8, 20)])
    xl.write_measurement("all.csv", xl.Measurement(points, np.zeros(len(points)), integral_constraint=True))
    own = {"data": "all.csv", "statistics": ["xi_plus", "gamma_t", "w"], "n_lens_arcmin2": 0.05, "covariance": "f_sky"}
    return info(GAUSSIAN, theory={"lens_nz": "lenses.txt"}, params={"b_1": 1.4, "b_2": 1.8}, **own | options)


def test_the_exact_likelihood_is_that_of_the_python_interface():
    def expected(masks):
        model = xl.Model(xl.Survey(masks, NOISE, LMAX), POINTS, runs.spectra(LMAX), rank=8)
        return model.distribution(runs.spectra(LMAX, S8=0.7)).logpdf(xl.read_measurement("xi.csv").values)

    found = get_model(info()).loglike({"S8": 0.7})[0]
    assert found == pytest.approx(expected([WIDE, STRIP]), abs=0.005)
    assert abs(found - expected([STRIP, WIDE])) > 0.05


@pytest.mark.slow
def test_the_gaussian_likelihood_of_pair_counts_is_that_of_the_python_interface():
    masks = [CAP | {"full_coverage": 2}, {"file": "strip.fits", "full_coverage": 1}]
    content = info(GAUSSIAN, mask=masks, estimator="pair_counts", lmax=100, normalized=True, work_nside=16)
    survey = xl.Survey([WIDE, STRIP], NOISE, estimator="pair_counts", full_coverage=[2, 1])
    prediction = Prediction(survey, POINTS, cl := runs.spectra(100))
    cov = FieldCovariance(prediction, Settings(work_nside=16), cache=True)(cl)
    expected = stats.multivariate_normal.logpdf(xl.read_measurement("xi.csv").values, prediction.mean(cl), cov)
    assert get_model(content).loglike({"S8": 0.8})[0] == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    ("options", "masks"),
    [
        ({"lens_mask": ["strip.fits", CAP]}, [WIDE, STRIP, STRIP, WIDE]),
        ({"lens_mask": CAP}, [WIDE, STRIP, WIDE, WIDE]),
        ({"mask": CAP, "lens_mask": [CAP, "strip.fits"]}, [WIDE, WIDE, WIDE, STRIP]),
        ({"mask": [CAP, CAP]}, [WIDE] * 4),
        ({"statistics": ["w"], "mask": None, "lens_mask": ["strip.fits", CAP]}, [STRIP, WIDE]),
    ],
)
def test_each_field_gets_its_mask(options, masks):
    found = analysis_of(with_lenses(**options)).survey.masks
    np.testing.assert_array_equal([mask.weights for mask in found], [mask.weights for mask in masks])


def test_equal_entries_are_read_once_and_form_one_group():
    written = {"data": "xi.csv", "estimator": "pseudo_cl", "mask": ["strip.fits", CAP, {"file": "strip.fits"}]}
    survey = Inputs.read(Options.parse(written)).survey([2, 2, 2])
    assert survey.masks[0] is survey.masks[2]
    assert [group.mask for group in survey.groups] == [0, 1, 0]


def test_a_list_of_equal_masks_takes_the_simulations_of_that_mask():
    assert not main(["simulate", runs.write_config(info(mask=CAP)), "-n", "20", "-o", "skies.npz"])
    single, listed = (get_model(info(GAUSSIAN, mask=mask, covariance="skies.npz")) for mask in (CAP, [CAP, CAP]))
    assert listed.loglike({"S8": 0.7})[0] == single.loglike({"S8": 0.7})[0]
    with pytest.raises(LoggedError, match="simulations are of another mask"):
        get_model(info(GAUSSIAN, covariance="skies.npz"))


def test_the_noise_is_inferred_with_each_bins_own_mask(caplog):
    """The second cap has a ninth of the area, and is too small for the widest bin, which is cut for it."""
    caplog.set_level(logging.INFO)
    caps = [{"cap_deg2": area, "nside": 32} for area in (9000, 1000)]
    noise = xl.shape_noise(0.28, [0.3, 0.6])
    survey = xl.Survey([xl.Mask.cap(cap["cap_deg2"], 32) for cap in caps], noise, 300, "pair_counts")
    kept = xl.points([(0, 0), (1, 1)], [(2, 4)], "minus") + xl.points([(0, 0)], [(40, 50)], "minus")
    cov = np.eye(4)
    cov[:3, :3] = xl.Model(survey, kept, runs.spectra(300), rank=4, work_nside=16).distribution(runs.spectra(300)).cov
    xl.write_measurement("xi.csv", xl.Measurement([*kept, xl.Point(1, 1, "minus", (40, 50))], np.zeros(4), cov))
    options = {"estimator": "pair_counts", "lmax": 300, "sigma_e": None, "n_gal_arcmin2": None}
    analysis = analysis_of(info(GAUSSIAN, mask=caps, cuts=[{"bins": [2], "theta_deg": [1, 10]}], **options))
    np.testing.assert_allclose(analysis.survey.noise, noise, rtol=0.02)
    assert "on {:.0f}, {:.0f} deg², bin by bin".format(*(mask.area_deg2 for mask in survey.masks)) in caplog.text


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        ([CAP], r"mask lists 1 mask\(s\), but the theory's nz has 2"),
        ([CAP] * 3, r"mask lists 3 mask\(s\), but the theory's nz has 2"),
        ([CAP, CAP | {"nside": 16}], r"nsides \[8, 16\]"),
        (["strip.fits", "galactic.fits"], "frames are equatorial and galactic"),
        ([CAP, "absent.fits"], "mask: entry 2: absent.fits: there is no such file"),
        ([None, CAP], "mask: entry 1: it is required"),
        ({"file": ["strip.fits", "strip.fits"]}, "list whole masks"),
    ],
)
def test_a_bad_list_is_refused(mask, message):
    with pytest.raises(LoggedError, match=message):
        get_model(info(mask=mask))


@pytest.mark.parametrize(
    ("options", "message"),
    [({}, "lens_mask is required, since mask lists"), ({"lens_mask": [CAP]}, "the theory's lens_nz has 2")],
)
def test_the_lenses_need_masks_of_their_own(options, message):
    with pytest.raises(LoggedError, match=message):
        get_model(with_lenses(**options))


def test_a_chain_resumes_only_on_the_same_masks():
    content = info(GAUSSIAN, covariance="f_sky") | {
        "output": "chain",
        "sampler": {"mcmc": {"max_samples": 5, "seed": 1}},
    }
    run(content)
    run(content, resume=True)
    hp.write_map("strip.fits", WIDE.weights, dtype=float, overwrite=True)
    with pytest.raises(LoggedError, match=r"strip\.fits has changed|not compatible"):
        run(content, resume=True)


def test_a_ready_made_likelihood_takes_a_list_in_place_of_its_own_mask(surveys):
    caps = [{"cap_deg2": area, "nside": 32} for area in (1000, 1300, 1300, 1300)]
    options = {"path": str(surveys / "des"), "statistics": ["xi_plus"], "mask": caps, "cuts": [{"theta_deg": [2, 5]}]}
    content = {"likelihood": {"xiplike_cobaya.DESY1Gaussian": options}, "params": {"S8": 0.8}}
    survey = analysis_of(content | {"theory": {THEORY: {"transfer": "eisenstein_hu"}}}).survey
    np.testing.assert_allclose([mask.area_deg2 for mask in survey.masks], [1000, 1300, 1300, 1300], rtol=0.05)


@pytest.mark.slow
def test_the_model_follows_simulated_maps(capsys):
    """Maps from healpy, which knows nothing of the groups, and then `simulate` and `check`."""
    analysis, rng = analysis_of(info(rank=None)), np.random.default_rng(1)
    cl, survey = analysis.fiducial, xl.Survey([WIDE, STRIP], NOISE, LMAX)
    ell, m = hp.Alm.getlm(LMAX)
    roots = np.linalg.cholesky(cl[np.maximum(ell, 2)]) * (ell >= 2)[:, None, None]

    def sky():
        real, imaginary = rng.normal(size=(2, 2, len(ell)))
        alms = np.einsum("lij,jl->il", roots, np.where(m > 0, (real + 1j * imaginary) / np.sqrt(2), real))
        shear = np.array([hp.alm2map_spin([alm, 0 * alm], NSIDE, 2, LMAX) for alm in np.ascontiguousarray(alms)])
        return shear + rng.normal(size=shear.shape) * np.sqrt(NOISE / hp.nside2pixarea(NSIDE))[:, None, None]

    xi = np.array([xl.measure(survey, POINTS, sky()) for _ in range(2000)])
    toys.assert_follows(analysis.build_model().distribution(cl), xi)

    runs.write_config(info(rank=None))
    assert not main(["simulate", "run.yaml", "-n", "2000", "-o", "skies.npz"])
    assert not main(["check", "run.yaml", "--simulations", "skies.npz"])
    assert "Every point agrees" in capsys.readouterr().out
    assert Path("check.png").stat().st_size

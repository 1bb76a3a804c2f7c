"""What a file's covariance spares the user, Hartlap's factor, and the additive term."""

from pathlib import Path

import numpy as np
import pytest
import runs
import toys
from cobaya import LoggedError, get_model, run
from runs import EXACT, GAUSSIAN, POINTS, SURVEY, info
from scipy import special

import xiplike_cobaya as xl

pytestmark = pytest.mark.usefixtures("project")
EDGES = [(0.5, 0.7), (1.4, 2), (3, 4)]
COUNTED = [point for kind in ("plus", "minus") for point in xl.points(toys.pairs(2), EDGES, kind)]
NOISE = xl.shape_noise([0.25, 0.3], [1, 3])
CATALOGUE = {"estimator": "pair_counts", "lmax": 3000, "sigma_e": None, "n_gal_arcmin2": None, "rank": 4}


def loglike(configuration, **point):
    return get_model(configuration).loglike({"S8": 0.7, **point})[0]


@pytest.fixture
def counted():
    """xi.csv holds pair counts, and cov.npy the model's covariance at the fiducial."""
    cl = runs.spectra(3000)
    survey = xl.Survey(xl.Mask.cap(6000, 16), NOISE, estimator="pair_counts")
    dist = xl.Model(survey, COUNTED, cl, rank=4, work_nside=16).distribution(cl)
    xl.write_measurement("xi.csv", xl.Measurement(COUNTED, dist.sample(1, seed=1)[0]))
    np.save("cov.npy", dist.cov)
    return {**CATALOGUE, "covariance": "cov.npy", "work_nside": 16}


def test_the_noise_is_inferred(counted, caplog):
    found = get_model(info(**counted)).likelihood[EXACT].analysis.survey.noise
    np.testing.assert_allclose(found, NOISE, rtol=0.03)
    assert "inferred from the covariance" in caplog.text


def test_inferred_noise_in_the_mean_of_maps_is_warned_of(caplog):
    np.save("cov.npy", 1e-11 * np.eye(3))
    get_model(info(GAUSSIAN, covariance="cov.npy", sigma_e=None, n_gal_arcmin2=None))
    assert "On maps the noise enters the mean" in caplog.text


@pytest.mark.parametrize("slip", [1, 2**0.5, 2**-0.5])
def test_noise_that_disagrees_is_warned_of(counted, caplog, slip):
    get_model(info(GAUSSIAN, **counted | {"sigma_e": [0.25 * slip, 0.3 * slip], "n_gal_arcmin2": [1, 3]}))
    assert ("disagrees with the covariance" in caplog.text) == (slip != 1)


def test_a_gaussian_needs_no_mask_and_has_the_flat_skys_bin_average(counted):
    model = get_model(info(GAUSSIAN, **counted | {"mask": None, "estimator": None}))
    model.loglike({"S8": 0.8})
    ell, (low, high) = np.arange(2, 3001) + 0.5, np.radians(EDGES[1])
    averaged = 2 * (high * special.j1(ell * high) - low * special.j1(ell * low)) / (high**2 - low**2)
    expected = averaged @ runs.spectra(3000)[2:, 0, 0] / (2 * np.pi)
    assert model.likelihood[GAUSSIAN].signal.mean[1] == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        (EXACT, {"mask": None}, "mask: it is required"),
        (GAUSSIAN, {"mask": None, "covariance": "model"}, "mask: it is required"),
        (GAUSSIAN, {"mask": None, "estimator": "pseudo_cl"}, "mask: it is required"),
        (EXACT, {"covariance": "model"}, "sigma_e and n_gal_arcmin2 are required"),
        (GAUSSIAN, {"realisations": 20}, "20 simulations cannot give the covariance of 18"),
        (GAUSSIAN, {"realisations": "many"}, "give the number of simulations"),
        (GAUSSIAN, {"realisations": 100, "covariance": "model"}, "it is for a file's covariance"),
    ],
)
def test_what_is_needed_is_asked_for(name, change, message):
    xl.write_measurement("xi.csv", xl.Measurement(COUNTED, np.zeros(18)))
    np.save("cov.npy", 1e-13 * np.eye(18))
    with pytest.raises(LoggedError, match=message):
        get_model(info(name, **CATALOGUE | {"covariance": "cov.npy"} | change))


def test_hartlaps_factor_counts_the_points_after_the_cuts():
    np.savetxt("cov.txt", np.diag([1, 2, 3]) * 1e-14)
    options = {"covariance": "cov.txt", "cuts": [{"pairs": [[1, 2]], "drop": True}]}
    ratio = loglike(info(GAUSSIAN, **options, realisations=20)) / loglike(info(GAUSSIAN, **options))
    assert ratio == pytest.approx((20 - 2 - 2) / 19)


def leakage(bin_i, bin_j, theta_deg, alpha, scale=1e-6):
    return scale * alpha**2 * bin_i * bin_j**2 / theta_deg


@pytest.mark.parametrize("term", [leakage, "lambda alpha, bin_i, bin_j: 1e-6 * alpha**2 * bin_i * bin_j**2 / 24**0.5"])
def test_the_additive_term_follows_the_calibration(term):
    found = loglike(info(params={"alpha": 0.5, "m_1": 0.1, "n_s": {"prior": [0.9, 1]}}, additive=term), n_s=0.96)
    dist = xl.Model(SURVEY, POINTS, runs.spectra()).distribution(runs.spectra(S8=0.7) * np.outer([1.1, 1], [1.1, 1]))
    added = 0.25e-6 * np.array([1, 4, 8]) / np.sqrt(24)
    assert found == pytest.approx(dist.logpdf(xl.read_measurement("xi.csv").values - added), abs=1e-8)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("lambda theta, c: c / theta", "argument theta is not among"),
        ("lambda c: [c, c]", "must give 3 finite"),
        ("lambda c: c * np.nan", "must give 3 finite"),
        (3, "give a function"),
    ],
)
def test_a_bad_additive_term_is_refused(term, message):
    with pytest.raises(LoggedError, match=message):
        loglike(info(GAUSSIAN, params={"c": 1}, additive=term))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cuts.ini", "template.txt"])
def test_a_chain_does_not_resume_on_changed_cuts_or_templates(name):
    Path("cuts.ini").write_text("[2pt_like]\ncut_xip = 1,2\n")
    np.savetxt("template.txt", [1e-8, 2e-8])
    options = {"cuts": [{"file": "cuts.ini"}], "additive": "lambda: np.loadtxt('template.txt')"}
    runs.write_config(info(GAUSSIAN, **options), output="chain", sampler={"mcmc": {"max_samples": 3, "seed": 1}})
    run("run.yaml")
    run("run.yaml", resume=True)
    Path(name).write_text(Path(name).read_text().replace("2", "1"))
    with pytest.raises(LoggedError):
        run("run.yaml", resume=True)

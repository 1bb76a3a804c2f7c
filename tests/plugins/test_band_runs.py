"""Band powers and f_NL from a YAML file: both likelihoods, whose windows they take, their cuts, and the commands."""

from dataclasses import replace
from pathlib import Path

import healpy as hp
import numpy as np
import pytest
import runs
import toys
from cobaya.log import LoggedError
from runs import EXACT, GAUSSIAN, SURVEY, write_config

import xiplike_cobaya as xl
from xiplike_cobaya.cli import main
from xiplike_cobaya.model.prediction import Prediction
from xiplike_cobaya.model.windows import band_windows

EDGES = [2, 12, 24, 41]
POINTS = toys.every_band([2, 2], EDGES)
E_MODES = [point for point in POINTS if point.kind == "cl_ee"]
TRUTH = {"S8": 0.8}


@pytest.fixture
def measured(project):
    """The mean at the truth, as the file xi.csv."""
    cl = runs.spectra(**TRUTH)
    data = xl.Measurement(POINTS, Prediction(SURVEY, POINTS, cl).mean(cl))
    xl.write_measurement("xi.csv", data)
    return data


def info(name=EXACT, **options):
    return runs.info(name, **{"statistics": ["cl_ee", "cl_bb"], "estimator": None, "rank": 8, **options})


def without_survey(**options):
    unset = dict.fromkeys(("mask", "lmax", "sigma_e", "n_gal_arcmin2"))
    return info(GAUSSIAN, statistics=["cl_ee"], **unset | options)


def with_windows(scale=1.0):
    """A file whose windows are `scale` times those of a narrower mask than the survey's."""
    windows = scale * np.array(band_windows(xl.Survey(xl.Mask.cap(4000, 16), [0, 0], 40), E_MODES))
    cl = runs.spectra(**TRUTH)
    values = np.array([window @ cl[:, point.i, point.j] for window, point in zip(windows, E_MODES, strict=True)])
    data = xl.Measurement(E_MODES, values, np.diag((0.3 * values) ** 2), windows=windows)
    xl.write_measurement("bands.sacc", data, format="sacc")
    return data


def test_the_likelihoods_are_those_of_the_model(measured, caplog):
    model = xl.Model(SURVEY, POINTS, runs.spectra(**TRUTH), rank=8)
    centre, lower = (model.distribution(runs.spectra(S8=s8)) for s8 in (0.8, 0.7))
    assert xl.Posterior(info()).loglike({"S8": 0.7}) == pytest.approx(lower.logpdf(centre.mean), abs=0.02)
    residual = centre.mean - lower.mean
    chi2 = residual @ np.linalg.solve(centre.cov, residual)
    assert -2 * xl.Posterior(info(GAUSSIAN)).loglike({"S8": 0.7}) == pytest.approx(chi2, rel=0.01)
    assert "no windows of cl_ee, cl_bb, so the mean takes those of the mask" in caplog.text


@pytest.mark.parametrize("mask", [None, {"cap_deg2": 6000, "nside": 4}])
def test_a_files_windows_give_the_mean_and_need_neither_noise_nor_the_maps_mask(project, mask):
    data = with_windows(0.9)
    (mean,) = xl.Posterior(without_survey(data="bands.sacc", mask=mask)).predict(TRUTH).values()
    assert mean == pytest.approx(data.values, rel=1e-3)


def test_windows_that_the_model_cannot_match_are_warned_of(project, caplog):
    with_windows(0.7)
    xl.Posterior(info(data="bands.sacc", statistics=["cl_ee"], covariance="model"))
    assert "adds up to 0.70" in caplog.text


def test_what_the_windows_cannot_do_without_is_asked_for(project):
    xl.write_measurement("plain.csv", replace(with_windows(), windows=None))
    for options, message in [
        ({"data": "plain.csv"}, "mask: it is required, since the file has no windows"),
        ({"data": "bands.sacc", "pixel_window": True}, "pixel_window needs the maps' nside"),
        ({"data": "bands.sacc", "estimator": "pair_counts"}, "measured on maps"),
    ]:
        with pytest.raises(LoggedError, match=message):
            xl.Posterior(without_survey(**options))


@pytest.mark.parametrize(
    ("cut", "kept"),
    [
        ({"ell": [10, None]}, lambda point: point.ell[0] > 2),
        ({"kind": "cl_bb", "ell": [None, 17.5]}, lambda point: point.kind == "cl_ee" or point.ell[0] < 24),
        ({"file": "cuts.ini"}, lambda point: (point.kind, point.bins) != ("cl_ee", (1, 2)) or point.ell[0] == 12),
    ],
)
def test_cuts_by_multipole(measured, cut, kept):
    Path("cuts.ini").write_text("[2pt_like]\nangle_range_shear_cl_1_2 = 10 20\n")
    (data,) = xl.Posterior(info(GAUSSIAN, cuts=[cut], covariance="f_sky")).data.values()
    assert data.points == list(filter(kept, POINTS))


def test_a_cut_by_angle_is_refused(measured):
    with pytest.raises(LoggedError, match=r"band powers by ell: \[low, high\]"):
        xl.Posterior(info(cuts=[{"theta_deg": [5, None]}]))


def test_an_additive_term_gets_the_bands_centres(measured):
    options = {"covariance": "f_sky", "additive": "lambda ell, c: c * ell"}
    means = xl.Posterior(info(GAUSSIAN, params={"c": {"prior": [0, 1]}}, **options)).predict(TRUTH | {"c": [0, 1]})
    assert np.diff(*means.values(), axis=0)[0] == pytest.approx([6.5, 17.5, 32] * 6)


def test_the_theorys_b_modes_enter_the_mean_of_b_modes(measured):
    tatt = {"A_IA": 1, "A2_IA": 4}
    config = info(GAUSSIAN, covariance="f_sky", theory={"alignments": "tatt"}, params=tatt)
    (mean,) = xl.Posterior(config).predict(TRUTH).values()
    settings = {"lmax": 40, "transfer": "eisenstein_hu", "alignments": "tatt"}
    e_modes, b_modes = (xl.shear_cl(xl.read_nz("nz.txt"), TRUTH | tatt, **settings, b_modes=b) for b in (False, True))
    prediction = Prediction(SURVEY, POINTS, e_modes)
    swapped = prediction.mean(b_modes).reshape(3, 2, 3)[:, ::-1].ravel()
    assert mean - prediction.mean(e_modes) == pytest.approx(swapped, abs=0.02 * swapped.max())


def test_measure_takes_off_the_noise_and_writes_the_windows(workdir, capsys):
    mask, maps = xl.Mask.cap(6000, 16), np.random.default_rng(0).normal(0, 0.01, (2, 3072))
    hp.write_map("mask.fits", mask.weights, dtype=float)
    hp.write_map("shear.fits", maps, column_names=["g1", "g2"], dtype=float)
    command = [
        "measure",
        "shear.fits",
        "--mask",
        "mask.fits",
        "--ell-edges",
        "2",
        "12",
        "24",
        "41",
        "-o",
        "e.sacc",
        "--format",
        "sacc",
    ]
    assert main(command) == 1
    assert "Give --noise" in capsys.readouterr().err
    assert main([*command, "--noise", "2"]) == 0
    data = xl.read_measurement("e.sacc", statistics=["cl_ee"])
    assert data.points == POINTS[:3]
    np.testing.assert_allclose(data.values, xl.measure(xl.Survey(mask, [xl.shot_noise(1 / 2)]), POINTS[:3], [maps]))
    assert np.array(data.windows)[:, 2:12].sum(axis=1) == pytest.approx([1, 0, 0], abs=1e-3)


@pytest.mark.slow
def test_the_commands_and_the_plot(measured, capsys):
    kids = xl.points([(1, 1)], [(2, 30)], "band_powers", ell_edges=[8, 16, 32])
    cl = runs.spectra(**TRUTH)
    xl.write_measurement("xi.csv", xl.Measurement(kids, Prediction(SURVEY, kids, cl).mean(cl)))
    of_kids = xl.Posterior(info(statistics=["band_powers"], estimator="pseudo_cl"))
    assert xl.plot_fit(of_kids, TRUTH, path="fit.png").axes[0].get_label() == "XiExact: BP_E 2-2"

    xl.write_measurement("xi.csv", measured)
    config = write_config(info(rank=48))
    assert main(f"simulate {config} -n 500 -o skies.npz".split()) == 0
    assert xl.read_simulations("skies.npz").points == POINTS
    assert main(f"check {config} --simulations skies.npz".split()) == 0
    printed = capsys.readouterr().out
    assert "Every point agrees with the 500 simulated skies" in printed
    assert "cl_bb 2-2 at l = 24-40" in printed
    assert xl.plot_fit(xl.Posterior(config), TRUTH, path="fit.png").axes[0].get_label() == "XiExact: cl_ee 1-1"
    assert "bands from ℓ = " in xl.forecast(info(), skies=10, threshold=5).verdict

    variances = []
    for terms in ([], ["super_sample", "connected"]):
        assert main(["covariance", write_config(info(extra_covariance=terms)), "-o", "whole.sacc"]) == 0
        whole = xl.read_measurement("whole.sacc", statistics=["cl_ee"])
        variances.append(whole.cov.diagonal())
    assert np.all((variances[0] < variances[1]) & (variances[1] < 1.1 * variances[0]))  # on nearly linear scales
    np.testing.assert_allclose(whole.windows, band_windows(SURVEY, E_MODES))


@pytest.mark.slow
def test_impact_gives_the_shift_of_a_grid(measured):
    grid, moments = np.linspace(0.4, 1.1, 141), []
    for name in (EXACT, GAUSSIAN):
        weights = np.exp((logs := xl.Posterior(info(name)).loglike({"S8": grid})) - logs.max())
        moments.append((np.average(grid, weights=weights), np.cov(grid, aweights=weights, ddof=0) ** 0.5))
    assert main(f"impact {write_config(info())} --chains impact".split()) == 0
    found = [xl.read_chain(f"impact/{name}").mean("S8") for name in ("exact", "gaussian")]
    assert found == pytest.approx([mean for mean, _ in moments], abs=0.13 * moments[0][1])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "statistic", "size", "chi2"),
    [("BandPowers", "band_powers_b", 120, 124.60), ("COSEBIs", "cosebis_b", 75, 102.96)],
)
def test_kids_releases_take_the_file_of_b_modes_for_those(surveys, name, statistic, size, chi2):
    config = {
        "likelihood": {
            f"xiplike_cobaya.KiDS1000{name}Gaussian": {"path": str(surveys / "kids1000"), "statistics": [statistic]}
        },
        "theory": {runs.THEORY: {"transfer": "eisenstein_hu"}},
        "params": {"S8": {"prior": [0.6, 0.9]}},
    }
    posterior = xl.Posterior(config)
    assert [len(data) for data in posterior.data.values()] == [size]
    assert -2 * posterior.loglike({"S8": 0.76}) == pytest.approx(chi2, abs=0.3)


LENS_POINTS = xl.points(toys.pairs(2), kind="cl_nn", ell_edges=EDGES)


def lens_info(name=GAUSSIAN, theory=None, params=None, **options):
    xl.write_measurement("lenses.csv", xl.Measurement(LENS_POINTS, np.full(9, 1e-5)))
    theory = {"lens_nz": "nz.txt", "non_limber": True, "nonlinear": "linear", **(theory or {})}
    params = {"S8": 0.8, "b_1": 2, "b_2": 2.2, "f_NL": {"prior": [-100, 200]}, **(params or {})}
    own = {"data": "lenses.csv", "statistics": ["cl_nn"], "n_lens_arcmin2": 0.05, "integral_constraint": True}
    unused = dict.fromkeys(("sigma_e", "n_gal_arcmin2"))
    return info(name, theory=theory, params=params, **own | unused | options)


def test_a_batch_of_f_nl_and_p_is_that_of_field_cl(project):
    rows = {"f_NL": np.array([0, -50, 120]), "p_2": np.array([1, 1.6, 0.5])}
    (means,) = xl.Posterior(lens_info(params={"p_2": {"prior": [0, 2]}}, covariance="f_sky")).predict(rows).values()
    survey = xl.Survey(SURVEY.mask, [0, 0], 40, spins=[0, 0], integral_constraint=True)
    for mean, f_nl, p in zip(means, *rows.values(), strict=True):
        parameters = {"S8": 0.8, "b_1": 2, "b_2": 2.2, "f_NL": f_nl, "p_2": p}
        cl = xl.field_cl(
            [], xl.read_nz("nz.txt"), parameters, 40, transfer="eisenstein_hu", nonlinear="linear", non_limber=True
        )
        assert mean == pytest.approx(Prediction(survey, LENS_POINTS, cl).mean(cl), rel=1e-4)


def test_a_factor_on_the_bias_acts_on_b_but_not_on_p(project):
    halved = lens_info(
        covariance="f_sky", theory={"bias_factor": "lambda z: 0.5 + 0 * z"}, params={"b_1": 4, "b_2": 4.4}
    )
    means = [xl.Posterior(config).predict({"f_NL": 80}) for config in (halved, lens_info(covariance="f_sky"))]
    np.testing.assert_allclose(*(list(own.values()) for own in means), rtol=1e-6)


def test_every_sample_has_the_same_f_nl(project):
    config = lens_info(covariance="f_sky", sample="lrg", params={"lrg_b_1": 2, "lrg_b_2": 2.2})
    del config["params"]["b_1"], config["params"]["b_2"]
    (means,) = xl.Posterior(config).predict({"f_NL": [0, 200]}).values()
    assert means[1, 0] > 1.5 * means[0, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"theory": {"non_limber": False}}, "Set non_limber to true"),
        ({"integral_constraint": False}, "mean density is infinite.*Set integral_constraint"),
    ],
)
def test_f_nl_is_refused_without_what_it_needs(project, options, message):
    with pytest.raises(LoggedError, match=message):
        xl.Posterior(lens_info(covariance="f_sky", **options))


def test_an_additive_term_may_have_an_f_nl_of_its_own(project):
    config = lens_info(covariance="f_sky", theory={"non_limber": False}, additive="lambda f_NL: 1e-6 * f_NL")
    (means,) = xl.Posterior(config).predict({"f_NL": [0, 3]}).values()
    assert means[1] - means[0] == pytest.approx(3e-6)


def test_a_set_up_that_does_not_cover_the_prior_says_so(project, caplog):
    xl.Posterior(lens_info(EXACT, rank=2))
    assert "does not cover all the spectra that the priors reach" in caplog.text

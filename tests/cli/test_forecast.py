"""`xiplike forecast`, and its estimate against posteriors on a grid."""

import re
from pathlib import Path

import numpy as np
import pytest
import runs
import toys
from runs import EXACT, GAUSSIAN, THEORY, info, write_config

import xiplike_cobaya as xl
from xiplike_cobaya.cli import main
from xiplike_cobaya.studies import forecaster

POINTS = xl.points(toys.pairs(2), [(3, 8), (8, 15)])


@pytest.fixture(autouse=True)
def _inputs(workdir):
    runs.write_inputs(POINTS)


def config(name=EXACT, **options):
    return info(name, **{"rank": 16, **options})


def forecast(capsys, content, *flags, **blocks):
    """What the command prints after the log."""
    assert main(["forecast", write_config(content, **blocks), "-n", "10", *flags]) == 0
    return " ".join(capsys.readouterr().out.partition("The exact less")[2].split())


def uncut(content, skies=3, edges_deg=None):
    return xl.forecast(content, edges_deg, skies=skies, threshold=np.inf)


def shifts(content, count=10):
    return uncut(content, count).shifts


@pytest.mark.slow
def test_the_estimate_follows_real_posteriors():
    """One point without noise, as in the paper: the posteriors have one peak, and yet their means differ."""
    survey, point = xl.Survey(xl.Mask.cap(30000, 16), [0, 0], 40), xl.points([(1, 1)], [(1, 3)])
    xl.write_measurement("xi.csv", xl.Measurement(point, [0.0]))
    made = uncut(config(mask={"cap_deg2": 30000, "nside": 16}, sigma_e=0), 20)
    estimate, data = made.shifts, made.skies[EXACT]
    grid, model = np.linspace(0.5, 1.1, 25), xl.Model(survey, point, runs.spectra(), rank=16)
    fixed, dists = model.distribution(runs.spectra()).cov, [model.distribution(runs.spectra(S8=s8)) for s8 in grid]
    exact = np.array([dist.pdf(data) for dist in dists])
    gaussian = np.exp([-((data - dist.mean) ** 2 / fixed)[:, 0] / 2 for dist in dists])
    means = [grid @ density / density.sum(axis=0) for density in (exact, gaussian)]
    sigma = np.sqrt(grid**2 @ gaussian / gaussian.sum(axis=0) - means[1] ** 2)
    real = (means[0] - means[1]) / sigma
    print(real, estimate.values[:, 0], sigma.mean(), estimate.sigma)
    assert real.mean() > 0.05
    assert estimate.mean[0][0] == pytest.approx(real.mean(), rel=0.05)
    assert np.sqrt(np.mean((estimate.values[:, 0] - real) ** 2)) < 0.01
    assert estimate.sigma[0] == pytest.approx(sigma.mean(), rel=0.02)
    assert made.doubts == []


@pytest.mark.slow
def test_flags_a_file_and_either_likelihood_give_one_forecast(capsys):
    from_file = forecast(capsys, config(), "--threshold", "2")
    assert "good enough for all your points, up to 900′" in from_file
    assert Path("forecast.png").read_bytes().startswith(b"\x89PNG")
    assert (
        forecast(capsys, config(GAUSSIAN, data=None), "--threshold", "2", "--theta-arcmin", "180", "480", "900")
        == from_file
    )
    xl.write_measurement("xi.csv", xl.Measurement(POINTS, np.full(len(POINTS), -1.0)))
    assert forecast(capsys, config(), "--threshold", "2") == from_file


@pytest.mark.slow
def test_a_cut_of_the_search_is_that_of_the_option():
    made = xl.forecast(config(), skies=3, threshold=0.001)
    kept = {EXACT: made.skies[EXACT][:, [point.theta_deg[1] == 8 for point in POINTS]]}
    assert made.cuts[0].n_points == 3
    cut = uncut(config(cuts=[{"theta_deg": [None, 8]}]), kept)
    np.testing.assert_allclose(made.cuts[0].values, cut.shifts.values, rtol=1e-6)


@pytest.mark.slow
def test_the_verdict_names_the_largest_angle_that_is_good_enough(capsys):
    """A narrow first bin says little by itself, so the whole vector has the larger shift."""
    runs.write_inputs(xl.points(toys.pairs(2), [(6, 8), (8, 15)]))
    printed = forecast(capsys, config(), "--threshold", "0.001")
    assert "No cut that was tried" in printed
    cut, whole = (float(re.search(rf"{angle}′ \d+ (\S+)", printed)[1]) for angle in (480, 900))
    assert cut < whole
    printed = forecast(capsys, config(), "--threshold", str((cut + whole) / 2))
    assert "Use the exact likelihood: S8 moves most" in printed
    assert "good enough if you cut at 480′. That is a close call" in printed


def test_a_prior_block_acts_as_the_same_prior_in_params():
    single = shifts(config(params={"S8": {"prior": {"dist": "norm", "loc": 0.82, "scale": 0.03}}}))
    block = shifts({**config(), "prior": {"own": "lambda S8: -((S8 - 0.82) / 0.03) ** 2 / 2"}})
    assert single.sigma[0] < 0.03
    np.testing.assert_allclose(block.sigma, single.sigma, rtol=0.01)
    np.testing.assert_allclose(block.values, single.values, atol=0.005)


def test_derived_parameters_follow_and_constant_ones_are_left_out():
    found = shifts(config(params={"down": {"derived": "lambda S8: 1 - 2 * S8"}, "Omega_m": None, "xi_chi2": None}), 3)
    assert found.names == ["S8", "down"]
    np.testing.assert_allclose(found.values[:, 1], -found.values[:, 0])
    assert found.sigma[1] == pytest.approx(2 * found.sigma[0])


@pytest.mark.slow
def test_two_likelihoods_are_independent_surveys():
    """The priors are too wide to matter. Each survey has its own alignments, which their priors all but fix."""
    wide, tight = {"S8": {"prior": {"min": 0.05, "max": 2}}}, {"prior": {"dist": "norm", "loc": 0, "scale": 1e-3}}
    theory = {"nz": {"north": "nz.txt", "south": "nz.txt"}, "fiducial": {"S8": 0.8, "south_A_IA": 1e-4}}
    both = config(theory=theory, params={**wide, "north_A_IA": tight, "south_A_IA": tight}, data=None)
    both["likelihood"] = {name: {"class": EXACT, "sample": name, **both["likelihood"][EXACT]} for name in theory["nz"]}
    made = uncut(both, edges_deg={"plus": [3, 8, 15]})
    assert made.truth == pytest.approx({"S8": 0.8, "north_A_IA": 0, "south_A_IA": 1e-4})
    assert not np.isin(*made.skies.values()).any()
    assert made.shifts.sigma[0] == pytest.approx(shifts(config(params=wide), 3).sigma[0] / np.sqrt(2), rel=0.01)


def test_the_truth_is_the_fiducial_then_the_ref_then_the_priors_middle():
    wide = {"prior": {"min": -0.1, "max": 0.3}}
    params = {"A_IA": {**wide, "ref": 0.2}, "m_1": {**wide, "ref": {"min": 0, "max": 0.1}}, "m_2": wide}
    content = config(theory={"fiducial": {"S8": 0.7}}, params=params)
    np.testing.assert_allclose(list(uncut(content).truth.values()), [0.7, 0, 0.05, 0.1])


NARROW = {"S8": {"prior": {"min": 0.7, "max": 0.9}}}


@pytest.mark.parametrize(
    ("changes", "blocks", "doubt"),
    [
        ({"params": NARROW}, {}, None),
        ({"n_gal_arcmin2": 0.1}, {}, "posterior is wide"),
        ({"params": NARROW}, {"prior": {"edge": "lambda S8: 0 if S8 < 0.83 else -np.inf"}}, "`prior` block"),
        ({"params": {**NARROW, "m_2": 0.15}}, {}, "differ from the theory's `fiducial`"),
    ],
)
def test_doubts(changes, blocks, doubt):
    found = uncut({**config(**changes), **blocks}).doubts
    assert [doubt in text for text in found].count(True) == 1 if doubt else found == []


def test_a_curved_theory_and_a_large_shift_are_doubted(monkeypatch):
    curved = {"x": {"prior": {"min": -1, "max": 1}, "drop": True}, "m_2": {"value": "lambda x: x**2", "derived": False}}
    monkeypatch.setattr(forecaster, "mean_shift", lambda _, size, rng: np.full(size, 2.0))
    first, second = uncut(config(params={**NARROW, **curved})).doubts
    assert "not linear" in first
    assert "shifts above 1 σ" in second


@pytest.mark.parametrize(
    ("changes", "blocks", "flags", "message"),
    [
        ({"data": None}, {}, "", "has no `data`"),
        ({}, {}, "--theta-deg 3 8", "data file gives the points"),
        ({"data": None}, {}, "--theta-deg 3", "two edges"),
        ({"data": None}, {}, "--kind cosebis --theta-deg 3 8", "--modes go together"),
        ({"data": None}, {}, "--kind band_powers --theta-deg 3 8", "--ell-edges go together"),
        ({"data": None}, {}, "--kind cl_ee --theta-deg 3 8 --ell-edges 2 12", "have no angles"),
        ({"data": None}, {}, "--kind w --theta-deg 3 8", "lens_nz is required"),
        ({"data": None, "statistics": ["xi_plus", "w"]}, {}, "--kind plus --theta-deg 3 8", "Add w to --kind"),
        ({"data": None}, {}, "--theta-deg 8 3", "reversed"),
        ({"data": None, "estimator": None}, {}, "--theta-deg 3 8", "estimator is required"),
        ({"data": None, "theory": {"nz": None}}, {}, "--theta-deg 3 8", "nz is required"),
        ({"name": GAUSSIAN, "vary_covariance": True}, {}, "", "vary_covariance"),
        ({"theory": {"fiducial": {"S8": 1.2}}}, {}, "", "S8 = 1.2, which is outside its prior"),
        ({}, {"likelihood": {"cmb": "lambda S8: -S8**2"}}, "", "cannot simulate the likelihood 'cmb'"),
        ({}, {"likelihood": {}}, "", "likelihood block"),
        ({}, {"theory": {}}, "", THEORY),
        ({}, {"params": {"S8": 0.8}}, "", "no parameter is sampled"),
        ({}, {}, "--params h", "Choose among S8"),
        ({}, {}, "-n 1", "--skies"),
        ({}, {}, "--threshold nan", "--threshold"),
        ({}, {}, "-o forecast.txt", "must end in"),
    ],
)
def test_bad_input(capsys, changes, blocks, flags, message):
    assert main(["forecast", write_config(config(**changes), **blocks), *flags.split()]) == 1
    assert message in capsys.readouterr().err
    assert not Path("forecast.png").exists()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"edges_deg": [3, 8]}, "edges_deg takes"),
        ({"edges_deg": {"cl_ee": [3, 8]}}, "edges_deg takes"),
        ({"edges_deg": {"plus": [(3, 8), (8, 15)]}}, "edges_deg takes"),
        ({"skies": 2.5}, "2 skies or more"),
        ({"skies": {EXACT: np.zeros((3, 5))}}, r"\(3, 6\)"),
        ({"skies": {EXACT: np.full((3, 6), np.nan)}}, "finite"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(xl.InputError, match=message):
        xl.forecast(config(), **arguments)

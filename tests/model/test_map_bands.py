"""NaMaster's band powers, against its paper's formulas, dense matrices, simulated maps and NaMaster's own values."""

from functools import cache

import band_oracle
import healpy as hp
import numpy as np
import pytest
import toys
from cap_oracle import CapOracle, whole_rings
from field_oracle import FieldOracle

import xiplike_cobaya as xl
from xiplike_cobaya.model.prediction import Prediction
from xiplike_cobaya.sky.filters import B_MODES

EDGES, LMAX, SPINS = [2, 7, 12, 17], 16, [0, 2]
POINTS = toys.every_band(SPINS, EDGES)


@cache
def small(centred=False):
    """A survey of two ragged masks, and its spectra."""
    cl = toys.field_spectra(LMAX, SPINS, knee=8, first=0)
    masks = [toys.ragged_mask(8, 20), toys.ragged_mask(8, 25)]
    return xl.Survey(masks, 0.3 * cl[LMAX].diagonal(), LMAX, spins=SPINS, integral_constraint=centred), cl


def test_maps_give_the_decoupled_spectra_of_the_paper():
    survey, _ = small()
    density, *shear = np.random.default_rng(0).normal(size=(3, 768))
    first, second = (mask.weights / mask.weights.max() for mask in survey.masks)
    nn, ee, bb, ne, *_ = hp.anafast([density * first, *(shear * second)], lmax=LMAX, iter=0)
    pseudo = {"cl_nn": [nn, 0 * nn], "cl_ne": [ne, 0 * ne], "cl_ee": [ee, bb], "cl_bb": [ee, bb]}
    expected = []
    for point in POINTS:
        mask_cl = hp.anafast((first, second)[point.i], (first, second)[point.j], iter=0)
        kernels = band_oracle.kernels(point, mask_cl, LMAX)
        expected.append(np.sum(kernels * pseudo[point.kind] * (2 * np.arange(LMAX + 1) + 1)))
    noiseless = xl.Survey(survey.masks, [0, 0], LMAX, spins=SPINS)
    assert xl.measure(noiseless, POINTS, [density, shear]) == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize("centred", [False, True])
def test_the_moments_are_those_of_dense_matrices_less_the_noise(centred):
    survey, cl = small(centred)
    oracle = FieldOracle([mask.weights for mask in survey.masks], SPINS, LMAX, POINTS, centred=centred)
    mean, cov, skewness = oracle.moments(cl, survey.noise)
    mean -= oracle.moments(0 * cl + 1e-30, survey.noise)[0]
    dist, sigma = xl.Model(survey, POINTS, cl, rank=400).distribution(cl), np.sqrt(cov.diagonal())
    assert dist.mean / sigma == pytest.approx(mean / sigma, abs=0.01)
    assert dist.cov / np.outer(sigma, sigma) == pytest.approx(cov / np.outer(sigma, sigma), abs=0.01)
    assert [dist.marginal(k).skewness for k in range(len(POINTS))] == pytest.approx(skewness, abs=0.02)


def test_a_spectrum_that_is_constant_in_each_band_comes_back_in_its_own_parity():
    survey = xl.Survey(toys.ragged_mask(16), [1e-8], LMAX)
    points, steps = toys.every_band([2], EDGES), np.repeat([0, 3.0, 2, 1], [2, 5, 5, 5])
    windows = Prediction(survey, points, toys.spectra(LMAX)).windows
    means = [(found := windows.seen(parity))[0][found[1]] @ steps for parity in (0, B_MODES)]
    np.testing.assert_allclose(means, [[3, 2, 1, 0, 0, 0], [0, 0, 0, 3, 2, 1]], atol=1e-9)


def test_a_cut_band_is_still_decoupled_with_all_the_others():
    survey, cl = small()
    assert Prediction(survey, POINTS[1:2], cl).mean(cl) == pytest.approx(Prediction(survey, POINTS, cl).mean(cl)[1])


def test_given_windows_give_the_mean_and_leave_the_shape():
    survey, cl = small()
    windows = [np.eye(LMAX + 1)[point.ell[0]] if point.kind == "cl_ee" else None for point in POINTS]
    plain, given = (xl.Model(survey, POINTS, cl, rank=8, windows=own).distribution(cl) for own in (None, windows))
    expected = [mean if w is None else w @ cl[:, 1, 1] for mean, w in zip(plain.mean, windows, strict=True)]
    assert given.mean == pytest.approx(expected, rel=1e-9, abs=0)
    np.testing.assert_array_equal(given.cov, plain.cov)


def test_the_integral_constraint_also_lowers_a_mean_from_given_windows():
    (plain, cl), (centred, _) = small(), small(centred=True)
    windows = list(Prediction(plain, POINTS, cl).windows.of_own_parity())
    expected = Prediction(centred, POINTS, cl).mean(cl)
    assert Prediction(centred, POINTS, cl, windows=windows).mean(cl) == pytest.approx(expected, rel=1e-9, abs=0)
    assert expected[0] < 0.98 * Prediction(plain, POINTS, cl).mean(cl)[0]


def test_an_outline_on_coarse_pixels_is_the_same_mask_on_the_maps():
    outline, points, cl = toys.ragged_mask(4), toys.every_band([2], [2, 20, 40]), toys.spectra(39)
    surveys = xl.Survey(outline, [1e-9], 39, map_nside=16), xl.Survey(outline.resampled(16), [1e-9], 39)
    np.testing.assert_array_equal(*(xl.simulate(survey, points, cl, 2) for survey in surveys))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: xl.points([(0, 0)], kind="cl_ee"), "cl_ee needs its bands"),
        (lambda: xl.points([(0, 0)], [(1, 2)], "cl_ee", ell_edges=EDGES), "'cl_ee' has no theta_deg"),
        (lambda: xl.points([(0, 0)], [(1, 2)], ell_edges=EDGES), "'plus' has no ell"),
        (lambda: xl.points([(0, 0)], kind="cl_ee", ell_edges=[10, 5]), "rising multipoles"),
        (lambda: xl.points([(0, 0)], kind="cl_ee", ell_edges=[2.1, 2.9, 5]), "a whole number in each band"),
        (lambda: xl.points([(0, 0)], kind="cl_ee", ell_edges=[0, 2, 5]), "first band of cl_ee is empty"),
        (lambda: xl.Point(0, 0, "cl_ee", ell=(2, 12), ell_edges=EDGES), "two neighbours"),
    ],
)
def test_bands_that_mean_nothing_are_refused(make, message):
    with pytest.raises(xl.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("options", "edges", "message"),
    [
        ({"estimator": "pair_counts"}, EDGES, "measured on maps"),
        ({"lmax": 12}, EDGES, "reach ℓ = 16, but lmax is 12"),
        ({"lmax": 23, "ell_range": (2, 20)}, EDGES, "ell_range is not for cl_ee"),
        ({"lmax": 23}, range(2, 24), "too narrow for the mask of 1987"),
    ],
)
def test_a_survey_that_cannot_measure_them_says_why(options, edges, message):
    survey = xl.Survey(xl.Mask.cap(2000, 8), [0], **options)
    with pytest.raises(xl.InputError, match=message):
        Prediction(survey, xl.points([(0, 0)], kind="cl_ee", ell_edges=edges), toys.spectra(23))


@pytest.mark.slow
def test_namasters_own_simulations(reference):
    ref = np.load(reference / "sims_bands_24.npz")
    survey = xl.Survey([xl.Mask(mask) for mask in ref["masks"]], ref["noise"], 63, spins=ref["spins"].tolist())
    blocks = zip(ref["pairs"], ref["kind"], strict=True)
    points = [point for pair, kind in blocks for point in xl.points([pair], kind=kind, ell_edges=ref["ell_edges"])]
    windows, row = Prediction(survey, points, ref["cl"]).windows.seen(0)
    np.testing.assert_allclose(windows[row], ref["windows"].reshape(24, -1), atol=1e-4)
    tilted = 0.7 * ref["cl"] * (np.maximum(np.arange(64), 2)[:, None, None] / 20) ** 0.4
    mean, width, kolmogorov = toys.distances(xl.Model(survey, points, tilted).distribution(ref["cl"]), ref["values"])
    print(mean, width, kolmogorov)
    assert mean < 0.04
    assert width < 0.025
    assert kolmogorov < 1.9


@pytest.mark.slow
def test_bands_beyond_the_working_resolution_follow_simulated_maps():
    """They begin at ℓ = 38. A band there is as narrow as the strip lets it be."""
    spins, lmax = [0, 2], 127
    cl, points = toys.field_spectra(lmax, spins), toys.every_band(spins, [2, 20, 40, 55, 70, 95, 128])
    survey = xl.Survey(toys.ragged_mask(64), cl[80].diagonal(), lmax, spins=spins)
    dist = xl.Model(survey, points, 0.7 * cl, work_nside=32, rank=48).distribution(cl)
    values = xl.simulate(survey, points, cl, 3000, seed=1)
    print(toys.distances(dist, values), values.std(axis=0) / np.sqrt(dist.cov.diagonal()))
    toys.assert_follows(dist, values)


def errors_across_posteriors(spins, kinds, noise_share):
    """The scatter of the error in log p, for the model and for a Gaussian, as the rms of eight skies on caps."""
    lmax, areas = 63, [whole_rings(21 if spin else 18, 32) for spin in spins]
    cl = toys.field_spectra(lmax, spins, knee=12)
    points = [point for point in toys.every_band(spins, [2, 12, 22, 32, 42, 52, 64]) if point.kind in kinds]
    noise = noise_share * cl[lmax].diagonal()
    survey = xl.Survey([xl.Mask.cap(area, 32) for area in areas], noise, lmax, spins=spins)
    oracle, model = CapOracle(areas, spins, lmax, points, noise, nside=32), xl.Model(survey, points, cl)
    (_, mean, cov), of_noise = oracle.cumulants(cl), oracle.cumulants(0 * cl)[1]
    skies = np.vstack([mean, xl.simulate(survey, points, cl, 7) + of_noise])
    errors = []
    for sky, spectra in zip(skies, toys.posterior_spectra(oracle, cl, skies), strict=True):
        for own in spectra:
            centre, true = oracle.cumulants(own)[1], oracle.logpdf(own, sky)
            gaussian = -(sky - centre) @ np.linalg.solve(cov, sky - centre) / 2
            errors.append(np.subtract([model.distribution(own, mean=centre).logpdf(sky), gaussian], true))
    ours, gaussian = np.sqrt(np.var(np.reshape(errors, (len(skies), -1, 2)), axis=1, ddof=1).mean(axis=0))
    print(model.rank, ours, gaussian, model.posterior_error)
    return ours, gaussian, model.posterior_error


@pytest.mark.slow
@pytest.mark.parametrize(("spins", "noise_share"), [([2, 2], 0.5), pytest.param([0, 2], 0.15, marks=pytest.mark.long)])
def test_the_error_across_a_posterior_is_small(spins, noise_share):
    ours, gaussian, _ = errors_across_posteriors(spins, ["cl_nn", "cl_ne", "cl_ee"], noise_share)
    assert ours < 0.03 < 0.1 < gaussian


@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize(("spins", "noise_share"), [([2, 2], 0.5), ([0, 2], 0.15)])
def test_with_b_modes_it_is_a_fraction_of_the_gaussians_and_is_estimated(spins, noise_share):
    """Their scatter comes from products of an exact mode with another, whose skewness no split holds."""
    ours, gaussian, estimate = errors_across_posteriors(spins, ["cl_nn", "cl_ne", "cl_ee", "cl_bb"], noise_share)
    assert ours < gaussian / 3
    assert ours < 2 * estimate

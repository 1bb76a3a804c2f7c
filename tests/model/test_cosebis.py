"""COSEBIs: their filters against the public tables, and their model against narrow bins of ξ± and simulated maps."""

from itertools import pairwise

import numpy as np
import pytest
import toys
from scipy.integrate import simpson

import xiplike_cobaya as xl
from xiplike_cobaya.model.prediction import Prediction
from xiplike_cobaya.sky.cosebis import filters
from xiplike_cobaya.sky.fields import Channel

KIDS = (2 / 60, 5)


@pytest.mark.parametrize(
    ("low_arcmin", "mode", "expected"),
    [
        (2, 1, [6.9268518, 1.0015448, -0.091853557]),
        (2, 6, [6.444119, 0.97180549, -0.37361093]),
        (2, 20, [0.4785007, 0.75344348, 0.80186663]),
        (0.5, 5, [1.3737141, -1.325658, -0.68480415]),
    ],
)
def test_the_filters_are_those_of_the_public_tables(low_arcmin, mode, expected):
    """T₊ at 3′, 30′ and 200′ on ranges to 300′, from the roots and norms in the CosmoSIS standard library.

    Those of 0.5′ have eight digits.
    """
    plus, _ = filters(mode, (low_arcmin / 60, 5), np.radians([3, 30, 200]) / 60)
    assert plus == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("mode", "expected"), [(1, [1.43626e-4, 2.63320e-5, 8.07639e-7]), (5, [-4.27893e-4, 9.74036e-5, -1.81021e-5])]
)
def test_the_windows_are_those_of_the_public_tables(mode, expected):
    """W_n of that library at ℓ + ½. They are for a flat sky, which is off by about θ²/8 at the widest angle."""
    ell = np.array([100, 300, 1000])
    weights = xl.multipole_weights(xl.Point(0, 0, "cosebis", KIDS, mode=mode), 1000)[ell]
    assert weights * 4 * np.pi / (2 * ell + 1) == pytest.approx(expected, abs=1e-3 * abs(expected[0]))


@pytest.mark.parametrize("theta_deg", [(1, 1.1), KIDS, (1e-4, 10)])
def test_twenty_filters_are_orthonormal_and_meet_their_conditions(theta_deg):
    """T₋ has conditions of its own, which it is not made to meet."""
    z = np.linspace(*np.log(np.radians(theta_deg)), 3001)
    theta, ratio = np.exp(z), np.exp(z - z[-1])
    plus, minus = np.swapaxes([filters(mode, theta_deg, theta) for mode in range(1, 21)], 0, 1)
    gram = simpson(plus[:, None] * plus * theta, x=z) / np.ptp(theta)
    np.testing.assert_allclose(gram, np.eye(20), atol=1e-5)
    for values in (plus * ratio**2, plus * ratio**4, minus, minus / ratio**2):
        assert np.abs(simpson(values, x=z) / simpson(np.abs(values), x=z)).max() < 1e-5
    assert np.all(plus[:, -1] > 0)


@pytest.mark.parametrize("mode", [1, 7, 20])
def test_b_modes_cancel(mode):
    e_modes, b_modes = xl.Point(0, 0, "cosebis", (0.05, 1), mode=mode).filter.full_sky_kernels(3000)
    assert np.abs(b_modes).max() < 2e-4 * np.abs(e_modes).max()


def test_the_mean_of_pair_counts_does_not_depend_on_the_mask():
    points, cl = xl.points([(0, 0)], [(0.5, 10)], "cosebis", modes=2), toys.spectra(3000)
    survey = xl.Survey(toys.ragged_mask(16), [toys.NOISE], estimator="pair_counts")
    expected = [xl.multipole_weights(point, 3000) @ cl[:, 0, 0] for point in points]
    assert Prediction(survey, points, cl).mean(cl) == pytest.approx(expected, rel=1e-9, abs=0)


def narrow_bins(theta_deg, modes, count):
    """Points of ξ±, and the matrix that sums them into COSEBIs as a survey's pipeline does."""
    edges = np.geomspace(*theta_deg, count + 1)
    theta = np.radians(np.linspace(edges[:-1], edges[1:], 9).T)
    both = [np.reshape(filters(mode, theta_deg, theta.ravel()), (2, count, 9)) for mode in range(1, modes + 1)]
    points = [point for kind in ("plus", "minus") for point in xl.points([(0, 0)], pairwise(edges), kind)]
    return points, np.array([simpson(theta * own / 2, x=np.broadcast_to(theta, own.shape)).ravel() for own in both])


def test_maps_give_the_sum_over_narrow_bins():
    survey, maps = xl.Survey(toys.ragged_mask(16), [0], 40), np.random.default_rng(0).normal(size=(1, 2, 3072))
    bins, matrix = narrow_bins((4, 40), 3, 150)
    found = xl.measure(survey, xl.points([(0, 0)], [(4, 40)], "cosebis", modes=3), maps)
    np.testing.assert_allclose(found, matrix @ xl.measure(survey, bins, maps), atol=5e-3 * np.abs(found).max())


def test_pure_noise_is_that_of_narrow_bins_and_of_their_mixture_with_those():
    statistic = xl.Survey(toys.ragged_mask(16), [1], estimator="pair_counts").statistic
    bins, matrix = narrow_bins((0.5, 20), 3, 60)
    channels = [Channel(point.filter) for point in xl.points([(0, 0)], [(0.5, 20)], "cosebis", modes=3) + bins]
    traces = statistic.noise_traces(channels)
    np.testing.assert_allclose(traces[:3, :3], matrix @ traces[3:, 3:] @ matrix.T, atol=0.02 * traces[:3, :3].max())
    np.testing.assert_allclose(traces[:3, 3:], matrix @ traces[3:, 3:], atol=0.01 * np.abs(traces[:3, 3:]).max())


def compare(survey, points, n, **options):
    cl, reference = toys.spectra(survey.lmax, survey.n_bins), 0.4 * toys.spectra(survey.lmax, survey.n_bins, knee=45)
    dist = xl.Model(survey, points, reference, **options).distribution(cl)
    xi = xl.simulate(survey, points, cl, n, seed=1)
    print(toys.distances(dist, xi), [dist.marginal(k).skewness for k in range(len(points))])
    toys.assert_follows(dist, xi)
    return dist, xi


@pytest.mark.slow
def test_they_follow_simulated_maps_of_a_patchy_mask_where_a_gaussian_does_not():
    points = xl.points(toys.pairs(2), [(4, 40)], "cosebis", modes=3) + xl.points([(1, 1)], [(10, 20)])
    dist, xi = compare(xl.Survey(toys.ragged_mask(16), [toys.NOISE] * 2, 40), points, 8000)
    scores = (xi - dist.mean) / np.sqrt(dist.cov.diagonal())
    skewness = [dist.marginal(k).skewness for k in range(len(points))]
    assert max(skewness[:-1]) > 0.3
    assert np.mean((scores - scores.mean(axis=0)) ** 3, axis=0) == pytest.approx(skewness, abs=0.13)  # four errors


@pytest.mark.slow
def test_scales_beyond_the_working_resolution():
    survey = xl.Survey(toys.ragged_mask(64), [toys.NOISE], 127)
    compare(survey, xl.points([(0, 0)], [(1, 25)], "cosebis", modes=4), 2000, work_nside=32)


@pytest.mark.parametrize(
    ("arguments", "mode", "message"),
    [
        (("cosebis", KIDS), 0, "the modes 1 to 20"),
        (("cosebis", KIDS), 21, "the modes 1 to 20"),
        (("cosebis", KIDS), 1.5, "the modes 1 to 20"),
        (("cosebis", (0, 5)), 1, "have no filters"),
        (("plus", KIDS), 1, "only COSEBIs have modes"),
    ],
)
def test_a_point_that_has_no_filter_is_refused(arguments, mode, message):
    with pytest.raises(xl.InputError, match=message):
        xl.Point(0, 0, *arguments, mode=mode)


def test_a_mode_that_is_given_twice_is_refused():
    points = xl.points([(0, 0)], [(4, 40)], "cosebis", modes=[1, 2, 1])
    with pytest.raises(xl.InputError, match="E_1 1-1 at 4-40 deg is a duplicate"):
        Prediction(xl.Survey(toys.ragged_mask(16), [0], 40), points, toys.spectra(40))


@pytest.mark.parametrize("estimator", ["pseudo_cl", "pair_counts"])
def test_a_range_beyond_a_masks_reach_is_refused_by_name(estimator):
    masks, cl = [xl.Mask.cap(8000, 16), xl.Mask.cap(300, 16)], toys.field_spectra(47, [2, 0])
    survey = xl.Survey(masks, [0, 0], estimator=estimator, spins=[2, 0])
    with pytest.raises(xl.InputError, match=r"COSEBIs from 4° to 150° .* the sources' mask of 800. deg²"):
        Prediction(survey, xl.points([(0, 0)], [(4, 150)], "cosebis", modes=1), cl)
    with pytest.raises(xl.InputError, match=r"w from 40° to 50° .* the lens_mask of 295.* deg²"):
        Prediction(survey, xl.points([(1, 1)], [(40, 50)], "w"), cl)

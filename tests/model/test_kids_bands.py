"""KiDS's band powers and the B modes of COSEBIs, against their definitions, simulated maps and the collaboration."""

import json
from itertools import pairwise

import numpy as np
import pytest
import toys
from scipy import integrate, special

import xiplike_cobaya as xl
from xiplike_cobaya.model.prediction import Prediction
from xiplike_cobaya.sky.fields import Channel

KIDS = [(0.5 / 60, 5)]


@pytest.mark.parametrize(("kind", "sign"), [("band_powers", 1), ("band_powers_b", -1)])
def test_the_filter_is_the_integral_over_the_band(kind, sign):
    """At half an arcminute and at 5°, the fading is half done."""
    theta, fading = np.radians([0.5 / 60, 0.1, 1, 5]), np.array([0.5, 1, 1, 0.5])
    ell = np.linspace(100, 200, 2001)
    plus, minus = (integrate.simpson(ell * special.jv(n, np.outer(theta, ell)), x=ell) for n in (0, 4))
    weights = xl.Point(0, 0, kind, KIDS[0], ell=(100, 200)).filter.weights(theta)
    common = np.pi / np.log(2) * theta * fading
    np.testing.assert_allclose([weights["plus"], weights["minus"]], [common * plus, sign * common * minus], atol=1e-7)


def test_a_wide_range_of_angles_gives_the_mean_of_ell_squared_c_and_no_b_modes():
    spectrum = 1 / np.maximum(np.arange(6001), 2) ** 2
    e_modes, b_modes = (
        xl.multipole_weights(xl.Point(0, 0, kind, (1e-4, 10), ell=(300, 600)), 6000) @ spectrum
        for kind in ("band_powers", "band_powers_b")
    )
    assert (e_modes, b_modes) == pytest.approx((1, 0), abs=5e-3)


def test_the_b_modes_of_cosebis_are_their_e_modes_with_the_parities_swapped():
    e_n, b_n = (xl.Point(0, 0, kind, (0.05, 1), mode=3).filter for kind in ("cosebis", "cosebis_b"))
    np.testing.assert_allclose(b_n.full_sky_kernels(500), e_n.full_sky_kernels(500)[::-1], rtol=1e-12)


def test_pure_noise_is_that_of_narrow_bins():
    statistic, edges = (
        xl.Survey(toys.ragged_mask(16), [1], estimator="pair_counts").statistic,
        np.geomspace(0.7, 13, 90),
    )
    kinds = "band_powers", "band_powers_b"
    bands = [point for kind in kinds for point in xl.points([(0, 0)], [(1, 10)], kind, ell_edges=[20, 60, 120])]
    bins = [point for kind in ("plus", "minus") for point in xl.points([(0, 0)], pairwise(edges), kind)]
    middles, widths = np.radians(edges[1:] + edges[:-1]) / 2, np.radians(np.diff(edges))
    matrix = np.array([np.ravel(widths * list(band.filter.weights(middles).values())) for band in bands])
    traces = statistic.noise_traces([Channel(point.filter) for point in bands + bins])
    np.testing.assert_allclose(traces[:4, :4], matrix @ traces[4:, 4:] @ matrix.T, atol=0.01 * traces[:4, :4].max())


@pytest.mark.parametrize(
    ("angles", "edges", "message"),
    [
        (None, [100, 200], "Give their range of angles"),
        (KIDS, None, "need their bands"),
        ([(0, 5)], [100, 200], "no room to fade"),
        (KIDS, [0, 200], "0 < low < high"),
    ],
)
def test_a_band_that_has_no_filter_is_refused(angles, edges, message):
    with pytest.raises(xl.InputError, match=message):
        xl.points([(0, 0)], angles, "band_powers", ell_edges=edges)


@pytest.mark.slow
def test_the_collaborations_prediction(reference, surveys):
    ref = np.load(reference / "kids_band_powers.npz")
    data = xl.read_measurement(
        surveys / "kids1000/bp_with_m_bias.fits", statistics=["band_powers"], theta_edges=[0.5, 300]
    )
    cl = xl.shear_cl(data.nz, json.loads(str(ref["parameters"])), 100_000, nonlinear="hmcode2016")
    survey = xl.Survey(xl.Mask.read(surveys / "kids1000/mask_nside256.fits.gz"), [0] * 5, estimator="pair_counts")
    error = Prediction(survey, data.points, cl).mean(cl) - ref["values"]
    print(error @ np.linalg.solve(data.cov, error))
    assert error @ np.linalg.solve(data.cov, error) < 0.05


@pytest.mark.slow
@pytest.mark.parametrize("work_nside", [None, 16])
def test_e_and_b_modes_follow_simulated_maps(work_nside):
    """At a `work_nside` of 16, the small scales begin at ℓ = 19."""
    points = xl.points([(0, 0)], [(3, 30)], "cosebis_b", modes=3)
    for kind in ("band_powers", "band_powers_b"):
        points += xl.points([(0, 0)], [(2, 30)], kind, ell_edges=[8, 18, 32, 55])
    survey, cl = xl.Survey(toys.ragged_mask(32), [4 * toys.NOISE], 63), toys.spectra(63)
    dist = xl.Model(survey, points, 0.6 * toys.spectra(63, knee=45), work_nside=work_nside, rank=96).distribution(cl)
    values = xl.simulate(survey, points, cl, 5000, seed=1)
    print(toys.distances(dist, values), values.std(axis=0) / np.sqrt(dist.cov.diagonal()))
    toys.assert_follows(dist, values)

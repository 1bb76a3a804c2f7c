"""The default split against simulated maps, on masks that are hard in different ways."""

import healpy as hp
import numpy as np
import pytest
import toys

import xiplike_cobaya as xl
from xiplike_cobaya.sky.fields import members


def both_kinds(n_bins, plus, minus):
    return xl.points(toys.pairs(n_bins), plus) + xl.points(toys.pairs(n_bins), minus, "minus")


def compare(survey, points, n, **options):
    cl = toys.spectra(survey.lmax, survey.n_bins)
    reference = 0.4 * toys.spectra(survey.lmax, survey.n_bins, knee=45)
    dist = xl.Model(survey, points, reference, **options).distribution(cl)
    xi = xl.simulate(survey, points, cl, n, seed=1)
    toys.assert_follows(dist, xi)
    for of_cosebis, own in members(point.kind == "cosebis" for point in points).items():
        print("COSEBIs" if of_cosebis else "ξ±", toys.distances(dist.select(own), xi[:, own]))


@pytest.mark.slow
def test_both_kinds_on_a_ragged_mask():
    compare(xl.Survey(toys.ragged_mask(16), [toys.NOISE] * 2, 40), both_kinds(2, [(4, 8), (10, 20)], [(10, 20)]), 4000)


@pytest.mark.slow
def test_pixel_window_and_range_of_multipoles():
    toys.needs_pixel_window(16)
    survey = xl.Survey(toys.ragged_mask(16), [toys.NOISE], 47, pixel_window=True, ell_range=(6, 40))
    compare(survey, both_kinds(1, [(1, 3), (4, 8)], [(10, 20)]), 3000)


@pytest.mark.slow
def test_the_pixel_window_is_what_averaging_over_pixels_does():
    toys.needs_pixel_window(16)
    ell, m = hp.Alm.getlm(20)
    alm = (ell == 20) * np.exp(1j * m**2)
    averaged = hp.ud_grade(hp.alm2map(alm, 256), 16)
    window = xl.Survey(xl.Mask.cap(1000, 16), [0], pixel_window=True).signal_window(47)
    assert window[20] == pytest.approx(hp.anafast(averaged, lmax=20)[20], rel=0.01)


@pytest.mark.slow
def test_scales_beyond_the_working_resolution():
    survey = xl.Survey(xl.Mask.cap(4000, 64), [toys.NOISE], 95)
    compare(survey, both_kinds(1, [(1, 2), (3, 6), (8, 12)], [(3, 6)]), 2000, work_nside=16)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mask", "noise", "lmax", "n"),
    [
        pytest.param(lambda: toys.ragged_mask(64, 3), [toys.NOISE, 4 * toys.NOISE], 160, 10_000, id="thin strip"),
        pytest.param(lambda: xl.Mask.cap(12_000, 64), [0, 0], 128, 10_000, id="12000 square degrees without noise"),
    ],
)
def test_hard_masks(mask, noise, lmax, n):
    compare(xl.Survey(mask(), noise, lmax), both_kinds(2, [(1, 2), (2, 3), (4, 6)], [(4, 6)]), n)


@pytest.mark.slow
@pytest.mark.long
def test_kids_footprint_at_full_resolution(surveys):
    survey = xl.Survey(xl.Mask.read(surveys / "kids1000/mask_nside256.fits.gz"), [toys.NOISE], 767)
    cosebis = xl.points([(0, 0)], [(0.25, 5)], "cosebis", modes=4)
    compare(survey, both_kinds(1, [(0.2, 0.5), (0.5, 1), (2, 3)], [(0.5, 1), (2, 5)]) + cosebis, 4000)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("area", "theta_deg", "noise"),
    [
        (5000, (2, 3), 1),
        *(
            pytest.param(*case, marks=pytest.mark.long)
            for case in [(1000, (1, 1.5), 1), (1000, (4, 6), 0), (18_000, (1, 1.5), 0), (18_000, (4, 6), 1)]
        ),
    ],
)
def test_skewness_of_one_point_is_converged(area, theta_deg, noise):
    """Against the third cumulant of all modes, from a model with far more of them and other probes."""
    survey, points = xl.Survey(xl.Mask.cap(area, 64), [noise * toys.NOISE], 160), xl.points([(0, 0)], [theta_deg])
    cl, reference = toys.spectra(160), 0.4 * toys.spectra(160, knee=45)
    converged = xl.Model(survey, points, cl, rank=600, seed=1).distribution(cl).marginal(0).skewness
    found = xl.Model(survey, points, reference).distribution(cl).marginal(0).skewness
    print(found, converged)
    assert found == pytest.approx(converged, abs=0.02)

"""The pair-count estimator against pyccl, against TreeCorr, and against the KiDS collaboration."""

import healpy as hp
import numpy as np
import pyccl
import pytest
import toys
import treecorr
from astropy.io import fits

import xiplike_cobaya as xl
from xiplike_cobaya.model.prediction import Prediction
from xiplike_cobaya.sky.multipoles import interpolate


@pytest.mark.parametrize(("kind", "name"), [("plus", "GG+"), ("minus", "GG-")])
def test_mean_is_pyccls_correlation(kind, name):
    ell, centres = np.arange(60_001), np.array([0.1, 0.3, 1, 2])
    cl = toys.spectra(ell[-1]) * (np.exp(-((ell / 12_000) ** 2)) * ell**2 / (ell**2 + 50))[:, None, None]
    survey = xl.Survey(xl.Mask.cap(5000, 32), [toys.NOISE], estimator="pair_counts")
    mean = Prediction(survey, xl.points([(0, 0)], np.outer(centres, [0.99, 1.01]), kind), cl).mean(cl)
    cosmology = pyccl.CosmologyVanillaLCDM()
    # On pyccl's flat sky, the multipole ℓ has the wavenumber ℓ + ½.
    expected = pyccl.correlation(cosmology, ell=ell[2:] + 0.5, C_ell=cl[2:, 0, 0], theta=centres, type=name)
    np.testing.assert_allclose(mean, expected, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("l_exact", [None, 10])
def test_pure_noise_below_the_masks_resolution_is_one_over_the_pairs(l_exact):
    """Var ξ± = 2 σ_e⁴ / (number of distinct pairs) (Schneider et al. 2002)."""
    survey = xl.Survey(xl.Mask.cap(20_000, 16), [toys.NOISE], estimator="pair_counts")
    points = [p for kind in ("plus", "minus") for p in xl.points([(0, 0)], [(1 / 60, 2 / 60)], kind)]
    cl = 1e-9 * toys.spectra(3000)
    dist = xl.Model(survey, points, cl, l_exact=l_exact, work_nside=16).distribution(cl)
    n_pairs = 1.21**2 * 20_000 * 3600 * np.pi * (2**2 - 1**2) / 2
    np.testing.assert_allclose(dist.cov * n_pairs / (2 * 0.28**4), np.eye(2), atol=0.01)
    assert np.abs(dist.mean).max() < 1e-5 * np.sqrt(dist.cov[0, 0])


@pytest.mark.slow
@pytest.mark.parametrize(("spin", "kind", "noise"), [(2, "plus", toys.NOISE), (0, "w", 1e-6)])
def test_half_the_coverage_is_half_the_galaxies(spin, kind, noise):
    """Also at angles whose variance comes from scales below the set-up's resolution."""
    mask, cl = xl.Mask.cap(8000, 16), toys.field_spectra(1500, [spin])
    thinned = xl.Survey(xl.Mask(mask.weights / 2), [noise], estimator="pair_counts", full_coverage=1, spins=[spin])
    noisier = xl.Survey(mask, [2 * noise], estimator="pair_counts", spins=[spin])
    points = xl.points([(0, 0)], [(0.2, 0.5), (2, 5)], kind)
    a, b = (xl.Model(survey, points, cl, work_nside=16, rank=8).distribution(cl).cov for survey in (thinned, noisier))
    assert a == pytest.approx(b, rel=0.01, abs=0)


def test_the_kids_collaborations_binned_theory(surveys):
    folder = surveys / "kids1000"
    data = xl.read_measurement(folder / "xipm_with_m_bias.fits")
    ell, nodes = np.loadtxt(folder / "theory/shear_cl/ell.txt"), np.zeros((50, 5, 5))
    for i, j in toys.pairs(5):
        nodes[:, i, j] = nodes[:, j, i] = np.loadtxt(folder / f"theory/shear_cl/bin_{j + 1}_{i + 1}.txt")
    cl = interpolate(ell, nodes, 10_000)
    survey = xl.Survey(xl.Mask.read(folder / "mask_nside256.fits.gz"), [0] * 5, estimator="pair_counts")
    mean = Prediction(survey, data.points, cl).mean(cl)
    names = [f"shear_xi_{kind}_binned/bin_{j + 1}_{i + 1}.txt" for kind in ("plus", "minus") for i, j in toys.pairs(5)]
    theirs = np.concatenate([np.loadtxt(folder / "theory" / name) for name in names])
    wide = np.array([point.theta_deg[0] > 2 / 60 for point in data.points])
    offsets = np.abs(mean - theirs) / np.sqrt(fits.getdata(folder / "xipm_with_m_bias.fits", "COVMAT").diagonal())
    print(offsets[wide].max(), mean[134])
    assert offsets[wide].max() < 0.1
    assert mean[134] == pytest.approx(6.830e-7, rel=0.03)


def catalogue(rng, coverage, cl, count, sigma_e):
    """Galaxies scattered by `coverage`, with the shear of a Gaussian sky at their own positions."""
    import ducc0

    pixels = rng.choice(len(coverage), count, p=coverage / coverage.sum())
    nside = hp.npix2nside(len(coverage))
    theta, phi = hp.pix2ang(
        nside * 256, hp.ring2nest(nside, pixels) * 256**2 + rng.integers(256**2, size=count), nest=True
    )
    ell, m = hp.Alm.getlm(len(cl) - 1)
    alm = np.sqrt(cl[ell] / np.where(m, 2, 1)) * (
        rng.standard_normal(len(m)) + 1j * (m > 0) * rng.standard_normal(len(m))
    )
    q, u = ducc0.sht.synthesis_general(
        alm=np.array([alm, 0 * alm]), spin=2, lmax=len(cl) - 1, loc=np.column_stack([theta, phi]), epsilon=1e-5
    ) + rng.normal(0, sigma_e, (2, count))
    return treecorr.Catalog(ra=phi, dec=np.pi / 2 - theta, ra_units="rad", dec_units="rad", g1=-q, g2=u)


@pytest.mark.slow
@pytest.mark.long
def test_treecorr_on_noisy_catalogues_follows_the_distribution():
    coverage = toys.ragged_mask(64, 6).weights
    mask = xl.Mask(coverage / coverage.max())
    count, sigma_e, cl = 6000, 0.01, toys.spectra(400)
    noise = xl.shape_noise(sigma_e, count / mask.area_deg2 / 3600)
    cl *= np.exp(-((np.arange(401) / 150) ** 2))[:, None, None]
    edges = np.geomspace(0.5, 8, 5)
    points = [p for kind in ("plus", "minus") for p in xl.points([(0, 0)], np.transpose([edges[:-1], edges[1:]]), kind)]
    dist = xl.Model(xl.Survey(mask, [noise], estimator="pair_counts"), points, cl).distribution(cl)
    rng, xi = np.random.default_rng(1), []
    for _ in range(1000):
        gg = treecorr.GGCorrelation(min_sep=0.5, max_sep=8, nbins=4, sep_units="deg", bin_slop=0.1, angle_slop=0.1)
        gg.process(catalogue(rng, mask.weights, cl[:, 0, 0], count, sigma_e), metric="Arc")
        xi.append([*gg.xip, *gg.xim])
    print(toys.distances(dist, np.array(xi)))
    toys.assert_follows(dist, np.array(xi))


@pytest.mark.slow
def test_treecorr_on_a_map_agrees_with_measure(root, monkeypatch):
    monkeypatch.syspath_prepend(root)
    from docs.paper.estimators import treecorr_against_measure

    theta_deg, pseudo_cl, pairs, sigma = treecorr_against_measure()
    assert np.sqrt(np.mean(((pseudo_cl - pairs) / sigma)[theta_deg > 1] ** 2)) < 0.1


@pytest.mark.slow
def test_the_modelled_covariance_is_close_to_that_of_kids(surveys):
    """Above 4′. Below, the survey's own TreeCorr output has up to a fifth more pairs than uniform galaxies give."""
    data = xl.read_measurement(surveys / "kids1000/xipm_with_m_bias.fits")
    data = data.select([point.j == 0 and point.theta_deg[0] > 4 / 60 for point in data.points])
    mask = xl.Mask.read(surveys / "kids1000/footprint_moc.fits.gz")
    survey = xl.Survey(mask, [xl.shape_noise(0.2696, 0.538)], estimator="pair_counts")
    cl = xl.shear_cl(data.nz[:1], {"S8": 0.77}, 100_000)
    ratio = np.sqrt(xl.Model(survey, data.points, cl).distribution(cl).cov.diagonal() / data.cov.diagonal())
    print(ratio)
    np.testing.assert_allclose(ratio, 1, atol=0.05)

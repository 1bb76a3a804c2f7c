"""Invariances, options and refusals of the model."""

import logging
import pickle

import healpy as hp
import numpy as np
import oracle
import pytest
import toys
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import eigvalsh
from scipy.spatial.transform import Rotation

import xiplike_cobaya as xl
from xiplike_cobaya.density.gaussian import sample_covariance
from xiplike_cobaya.sky.multipoles import ell_nodes

MASK = toys.ragged_mask(16)
SURVEY = xl.Survey(MASK, [toys.NOISE] * 2, 32)
POINTS = xl.points(toys.pairs(2), [(4, 8), (10, 20)])
CL = toys.spectra(32, 2, knee=8)


@pytest.fixture(scope="module")
def model():
    return xl.Model(SURVEY, POINTS, CL)


def summary(mask, estimator="pseudo_cl", **options):
    cl = toys.spectra(32 if estimator == "pseudo_cl" else 300, knee=8)
    survey = xl.Survey(mask, [toys.NOISE], 32, estimator)
    marginal = xl.Model(survey, POINTS[:1], cl, **options).distribution(cl).marginal(0)
    return marginal.mean, marginal.std, marginal.skewness


@pytest.mark.slow
@settings(max_examples=4)
@given(st.floats(1e-6, 1e6), st.sampled_from(["pseudo_cl", "pair_counts"]))
def test_rescaling_the_weights_changes_nothing(factor, estimator):
    scaled, plain = (summary(xl.Mask(f * MASK.weights), estimator, work_nside=16) for f in (factor, 1))
    np.testing.assert_allclose(scaled, plain, rtol=1e-5)


@pytest.mark.slow
@settings(max_examples=4)
@given(st.integers(0, 2**31))
def test_rotating_the_mask_changes_only_pixel_effects(seed):
    def patch(rotation):
        x, y, z = rotation.apply(np.transpose(hp.pix2vec(32, np.arange(12 * 32**2)))).T
        return xl.Mask((x > 0.5) * (np.abs(z) < 0.4) * (1 + y / 2))

    rng = np.random.default_rng(seed)
    turned, plain = (summary(patch(r)) for r in (Rotation.random(None, rng), Rotation.identity()))
    assert turned[0] == pytest.approx(plain[0], abs=0.02 * plain[1])
    assert turned[1] == pytest.approx(plain[1], rel=0.015)
    assert turned[2] == pytest.approx(plain[2], abs=0.02)


@pytest.mark.slow
def test_a_very_fine_mask_is_reduced_with_its_noise(monkeypatch):
    holes = np.random.default_rng(0).random(12 * 64**2) > 0.3
    mask = xl.Mask(xl.Mask.cap(9000, 64).weights * holes)
    whole = summary(mask)
    monkeypatch.setattr("xiplike_cobaya.sky.survey.FINEST_NSIDE", 32)
    reduced = summary(mask)
    assert reduced[0] == pytest.approx(whole[0], abs=0.02 * whole[1])
    assert reduced[1] == pytest.approx(whole[1], rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("correlation", [0.99, 0.99999])
def test_nearly_degenerate_bins_without_noise(correlation):
    """The eigenvalues of a sample covariance of p points spread to (1 + √(p/n))² − 1 = 0.16 (Marchenko and Pastur).

    The points' heavy tails add to that. Among resamplings of 6000 skies, one in a thousand went beyond 0.26.
    """
    survey, cl = xl.Survey(MASK, [0, 0], 32), CL[:, 1:, 1:] * [[1, correlation], [correlation, 1]]
    dist = xl.Model(survey, POINTS, cl).distribution(1.3 * cl)
    xi = xl.simulate(survey, POINTS, 1.3 * cl, 1000, seed=1)
    assert np.all(np.abs(eigvalsh(np.cov(xi.T), dist.cov) - 1) < 0.26)
    assert np.mean(dist.logpdf(xi[:300]) - dist.logpdf(xi[:300], method="gaussian")) > 0


def test_the_density_is_finite_across_a_wide_prior(model):
    xi = model.distribution(CL).sample(3, seed=1)
    for amplitude in (0, 1e-3, 0.1, 10, 1e3):
        for knee in (3, 60):
            assert np.isfinite(model.distribution(amplitude * toys.spectra(32, 2, knee=knee)).logpdf(xi)).all()


def test_the_same_input_gives_the_same_bits_on_any_number_of_cores(monkeypatch):
    results = []
    for cores in "13":
        monkeypatch.setenv("OMP_NUM_THREADS", cores)
        dist = xl.Model(SURVEY, POINTS, CL, cache=False).distribution(1.1 * CL)
        results.append(dist.logpdf(1.2 * dist.mean))
    assert results[0] == results[1]


def test_any_subset_in_any_order_has_the_same_moments(model):
    chosen = [5, 0, 3]
    part = xl.Model(SURVEY, [POINTS[k] for k in chosen], CL).distribution(CL)
    whole = model.distribution(CL).select(chosen)
    np.testing.assert_allclose(part.mean, whole.mean, rtol=1e-10)
    np.testing.assert_allclose(part.cov.diagonal(), whole.cov.diagonal(), rtol=0.015)


def test_the_first_two_multipoles_are_ignored(model):
    cl = CL.copy()
    cl[:2] = np.inf
    np.testing.assert_array_equal(xl.Model(SURVEY, POINTS, cl).distribution(cl).cov, model.distribution(CL).cov)


def test_the_papers_small_scales_are_gaussian():
    survey = xl.Survey(MASK, SURVEY.noise, 32, ell_range=(20, 32))
    dist = xl.Model(survey, POINTS, CL, l_exact=10).distribution(CL)
    assert dist.logpdf(1.1 * dist.mean) == pytest.approx(dist.logpdf(1.1 * dist.mean, method="gaussian"), abs=1e-3)


def test_spectra_at_nodes(model):
    ell = ell_nodes(32).astype(int)
    at_nodes, full = model.distribution(toys.spectra(60, 2, knee=8)[ell], ell=ell), model.distribution(CL)
    assert at_nodes.logpdf(full.mean) == pytest.approx(full.logpdf(full.mean), abs=1e-3)


@pytest.mark.slow
def test_the_skewed_remainder_does_the_work_of_many_modes():
    wide = xl.Mask.cap(20_000, 16)
    dense = oracle.Oracle(wide.weights, 32, POINTS[:1])
    _, variance, third = dense.moments(toys.spectra(32, knee=8), [toys.NOISE])
    converged = (third / variance**1.5).item()
    assert summary(wide, rank=16)[2] == pytest.approx(converged, abs=0.01)
    assert summary(wide, rank=64, skewed_remainder=False)[2] < converged - 0.03


@pytest.mark.slow
def test_the_log_states_the_rank_and_warns_at_the_cap(caplog):
    with caplog.at_level(logging.INFO):
        capped = xl.Model(SURVEY, POINTS, CL, tolerance=1e-4, max_rank=12)
    assert "Rank 12" in caplog.text
    assert "Raise max_rank" in caplog.text
    assert capped.missing_skewness.max() > 1e-4
    assert np.all((capped.exact_share > 0.2) & (capped.exact_share < 1))


def test_the_inverse_of_a_simulated_covariance_is_unbiased():
    rng = np.random.default_rng(0)
    inverses = [np.linalg.inv(sample_covariance(rng.standard_normal((16, 5)))) for _ in range(2000)]
    np.testing.assert_allclose(np.mean(inverses, axis=0), np.eye(5), atol=0.05)


def build(points=POINTS, cl=CL, survey=SURVEY, **options):
    return xl.Model(survey, points, cl, **options)


SPIKE = CL * (np.arange(33) == 9)[:, None, None]
TWINS = CL[:, :1, :1] * np.ones((2, 2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: build(POINTS + xl.points([(1, 0)], [(4, 8)])), r"xi\+ 1-2 at 4-8 deg is a duplicate"),
        (lambda: build(xl.points([(0, 0)], [(4, 8), (8, 12), (4, 12)])), "4-12 deg is linearly dependent on .*8-12"),
        (lambda: build(xl.points([(0, 0)], [(0.01, 0.02), (0.02, 0.03), (0.03, 0.04)])), "lmax is too low"),
        (lambda: build(cl=TWINS, survey=xl.Survey(MASK, [0, 0], 32)), "1-2 at 4-8 deg is linearly dependent"),
        (lambda: build(xl.points([(0, 2)], [(4, 8)])), "needs 3 redshift bins"),
        (lambda: build(xl.points([(0, 0)], [(170, 178)])), "beyond the mask's reach"),
        (lambda: build([]), "at least one"),
        (lambda: build(l_exact=33), "l_exact = 33 is above lmax"),
        (lambda: build(rank=0), "rank is 0"),
        (lambda: build(tolerance=-1), "tolerance"),
        (lambda: build(cl=CL[:20]), "ends at ℓ = 19"),
        (lambda: build(cl=CL[:, :1, :1]), "noise for 2 redshift bin"),
        (lambda: build(cl=0 * CL, survey=xl.Survey(MASK, [0, 0], 32)), "nothing varies"),
        (lambda: build(covariance=np.eye(5)), "6 points"),
        (lambda: build(covariance=np.ones((6, 6))), "not positive definite"),
        (lambda: build().distribution(np.nan * CL), "NaN"),
        (lambda: build().distribution(np.triu(CL)), "not symmetric"),
        (lambda: build().distribution(CL * [[1, 2], [2, 1]]), "not positive semi-definite"),
        (lambda: build().distribution(SPIKE), "not a smooth multiple"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(xl.InputError, match=message):
        call()


def test_the_skewness_of_more_modes_than_the_model_has_is_refused():
    model = xl.Model(SURVEY, POINTS, CL, rank=4, cache=False)
    assert model.skewness_by_rank([4]).shape == (1, len(POINTS))
    with pytest.raises(xl.InputError, match="up to 5, but the model has 4 modes"):
        model.skewness_by_rank([2, 5])


@pytest.mark.parametrize("spins", [[2, 2], [2, 0]])
def test_a_model_in_use_and_its_distributions_can_go_to_another_process(spins):
    survey = xl.Survey(xl.Mask.cap(8000, 8), [toys.NOISE] * 2, 16, spins=spins, integral_constraint=0 in spins)
    cl = toys.field_spectra(16, spins)
    model = xl.Model(survey, toys.every_kind(spins, [(10, 20)]), cl, rank=8, cache=False)
    dist = model.distribution(1.1 * cl)
    expected = dist.logpdf(0.9 * dist.mean)
    for copied in (pickle.loads(pickle.dumps(model)).distribution(1.1 * cl), pickle.loads(pickle.dumps(dist))):
        assert copied.logpdf(0.9 * dist.mean) == pytest.approx(expected, rel=1e-12)

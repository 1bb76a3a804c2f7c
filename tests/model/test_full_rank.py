"""The joint density across a posterior, against the one in which every mode is exact."""

import logging
from functools import cache

import numpy as np
import pytest
import toys
from cap_oracle import CapOracle
from field_oracle import FieldOracle
from scipy.linalg import eigh

import xiplike_cobaya as xl
from xiplike_cobaya.density.wick import Wick
from xiplike_cobaya.model import assembly

LARGEST_SCATTER, LARGEST_PULL = 0.02, 0.02
"""Of the error in log p across a posterior, and of the error in the best amplitude of the mean data, in its σ.

That is the README's figure, which is for the default options.
"""
COARSE_PULL = 0.03
"""With a low `work_nside` and `max_rank`."""
LMAX = 60
ANGLES = [(3, 6), (6, 12)]
CAPS = {"shear": ([3000, 3000], [2, 2]), "lenses": ([3000, 2400], [2, 0])}


def pull(logpdf, dist, cl):
    """How far the best amplitude of data that equal the mean lies from the true one, in its σ."""
    change = dist(1.02 * cl).mean - dist(0.98 * cl).mean
    slope = logpdf(1.02 * cl, dist(cl).mean) - logpdf(0.98 * cl, dist(cl).mean)
    return slope / np.sqrt(change @ np.linalg.solve(dist(cl).cov, change))


def pulls(model, oracle, cl):
    """The model's and the true one."""
    ours = pull(lambda cl, xi: model.distribution(cl).logpdf(xi), model.distribution, cl)
    return ours, pull(lambda cl, xi: oracle.logpdf(cl, xi, model.distribution(cl).mean), model.distribution, cl)


def scatter(errors):
    """The rms over the skies of the standard deviation of ``errors[sky, draw]``."""
    return np.sqrt(np.var(errors, axis=1, ddof=1).mean())


@cache
def cap(name):
    """The survey, its points, its reference spectra and its oracle."""
    areas, spins = CAPS[name]
    cl, points = toys.field_spectra(LMAX, spins, knee=12), toys.every_kind(spins, ANGLES)
    noise = 0.5 * cl[LMAX].diagonal()
    survey = xl.Survey([xl.Mask.cap(area, 32) for area in areas], noise, LMAX, spins=spins)
    return survey, points, cl, CapOracle(areas, spins, LMAX, points, noise)


@cache
def posteriors(name):
    """Four skies, and spectra across each one's posterior."""
    survey, points, cl, oracle = cap(name)
    skies = np.vstack([oracle.cumulants(cl)[1], xl.simulate(survey, points, cl, 3, seed=0)])
    return skies, toys.posterior_spectra(oracle, cl, skies)


@cache
def truth(name, extra):
    """``log p[sky, draw]``, the means, and a Gaussian term that is added: an uncertain calibration, if `extra`."""
    _, _, cl, oracle = cap(name)
    extra_cov = extra * np.outer(*[0.1 * oracle.cumulants(cl)[1]] * 2)
    skies, spectra = posteriors(name)
    log_p = [
        [oracle.logpdf(one, xi, extra_cov=extra_cov) for one in own] for xi, own in zip(skies, spectra, strict=True)
    ]
    return np.array(log_p), [[oracle.cumulants(one)[1] for one in own] for own in spectra], extra_cov


def log_p_of(model, skies, spectra, means):
    each = zip(skies, spectra, means, strict=True)
    return np.array(
        [[model.distribution(cl, mean=m).logpdf(xi) for cl, m in zip(*own, strict=True)] for xi, *own in each]
    )


def test_the_oracle_on_a_cap_is_the_oracle_on_its_pixels():
    """The pixels give a cap a ragged edge, and a slightly different area."""
    spins, lmax = [2, 0], 14
    masks = [xl.Mask.cap(area, 16) for area in (4000, 3000)]
    cl, points = toys.field_spectra(lmax, spins), toys.every_kind(spins, [(10, 20)], ("plus", "minus"))
    noise = cl[lmax].diagonal()
    mean, cov, _ = FieldOracle([mask.weights for mask in masks], spins, lmax, points).moments(cl, noise)
    _, own_mean, own_cov = CapOracle([mask.area_deg2 for mask in masks], spins, lmax, points, noise).cumulants(cl)
    sigma = np.sqrt(cov.diagonal())
    assert own_mean / sigma == pytest.approx(mean / sigma, abs=0.01)
    assert own_cov / np.outer(sigma, sigma) == pytest.approx(cov / np.outer(sigma, sigma), abs=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("name", CAPS)
def test_the_error_across_a_posterior_is_small_under_any_covariance(name):
    survey, points, cl, oracle = cap(name)
    cov = oracle.cumulants(cl)[2]
    for given, extra in ((False, False), (True, False), (True, True)):
        expected, means, extra_cov = truth(name, extra)
        model = xl.Model(survey, points, cl, covariance=cov + extra_cov if given else None)
        error = scatter(log_p_of(model, *posteriors(name), means) - expected)
        print(model.rank, error, model.posterior_error)
        assert error < LARGEST_SCATTER
    residuals = posteriors(name)[0][:, None] - means
    gaussian = -np.einsum("sdk,kl,sdl->sd", residuals, np.linalg.inv(cov + extra_cov), residuals) / 2
    assert scatter(gaussian - expected) > 4.5 * LARGEST_SCATTER


@pytest.mark.slow
@pytest.mark.parametrize("is_matched", [False, True])
def test_the_probes_error_does_not_cost_the_skewness(is_matched, monkeypatch):
    """The Gaussian is made to lack 1% of one direction's variance, as the probes' error can make it."""
    name = next(iter(CAPS))
    survey, points, cl, oracle = cap(name)
    cov, whole = oracle.cumulants(cl)[2], Wick.__call__

    def lacking(wick, c):
        gaussian = whole(wick, c)
        shares, duals = eigh(gaussian, cov)
        weakest = cov @ duals[:, 0]
        return gaussian - (shares[0] + 0.01) * np.outer(weakest, weakest)

    monkeypatch.setattr(assembly, "Wick", type("Lacking", (Wick,), {"__call__": lacking}))
    forms_at = xl.Model(survey, points, cl, covariance=cov if is_matched else None)._assembly
    intact = forms_at._split.wisharts(forms_at._prediction.layout, forms_at._prediction.coefficients(cl))
    assert intact.weight.any()
    np.testing.assert_array_equal(forms_at(cl).wisharts.weight, intact.weight)


@pytest.mark.slow
@pytest.mark.parametrize("name", CAPS)
def test_small_scales_do_not_pull_the_amplitude(name):
    """At work_nside 16 they begin at ℓ = 19, and hold most of the information."""
    survey, points, cl, oracle = cap(name)
    ours, true = pulls(xl.Model(survey, points, cl, work_nside=16, max_rank=24), oracle, cl)
    without, _ = pulls(xl.Model(survey, points, cl, work_nside=16, max_rank=24, skewed_remainder=False), oracle, cl)
    print(ours, true, without)
    assert ours == pytest.approx(true, abs=COARSE_PULL)
    assert without < true - 2 * COARSE_PULL


@pytest.mark.slow
def test_a_rank_that_could_move_a_parameter_is_warned_of(caplog):
    survey, points = xl.Survey(toys.ragged_mask(16, 5), [0.1 * toys.NOISE] * 2, 32), xl.points(toys.pairs(2), ANGLES)
    cl = toys.spectra(32, 2, knee=8)
    with caplog.at_level(logging.INFO):
        model = xl.Model(survey, points, cl)
    assert f"makes log p err by about {model.posterior_error:.3f}" in caplog.text
    assert "WARNING" not in caplog.text
    few = xl.Model(survey, points, cl, rank=6)
    assert "At rank 6 a parameter could move by" in caplog.text
    assert xl.Model(survey, points, cl, rank=1).posterior_error > 0.05
    oracle = FieldOracle([survey.mask.weights] * 2, [2, 2], 32, points).full_rank(survey.noise)
    ours, true = pulls(model, oracle, cl)
    error = abs(pull(lambda cl, xi: few.distribution(cl).logpdf(xi), few.distribution, cl) - true)
    print(ours, true, error, model.rank, model.posterior_error, few.posterior_error)
    assert ours == pytest.approx(true, abs=LARGEST_PULL)
    assert error < few.posterior_error


@pytest.mark.slow
@pytest.mark.parametrize("name", ["wide", "deep"])
def test_the_reference_posteriors(reference, name):
    ref = dict(np.load(reference / f"full_rank_{name}.npz"))
    survey = xl.Survey(xl.Mask.cap(ref["area_deg2"].item(), ref["nside"].item()), ref["noise"], ref["lmax"].item())
    bins = list(zip(ref["kind"].tolist(), ref["theta_deg"], strict=True))
    points = [point for pair in ref["pairs"] for kind, angles in bins for point in xl.points([pair], [angles], kind)]
    oracle = CapOracle(ref["area_deg2"], [2] * survey.n_bins, survey.lmax, points, ref["noise"])
    ours, true = pulls(xl.Model(survey, points, ref["reference_cl"]), oracle, ref["reference_cl"])
    print(ours, true)
    assert ours == pytest.approx(true, abs=LARGEST_PULL)
    cov, extra = ref["reference_cov"], ref["extra_cov"]
    for given, expected in ((None, "logpdf"), (cov, "logpdf"), (cov + extra, "logpdf_with_extra")):
        model = xl.Model(survey, points, ref["reference_cl"], covariance=given)
        error = scatter(log_p_of(model, ref["xi"], ref["cl"], ref["mean"]) - ref[expected])
        print(model.rank, error, model.posterior_error)
        assert error < LARGEST_SCATTER

"""`tolerance` holds for every pair of redshift bins and across the spectra of a chain, against dense matrices."""

from functools import cache

import numpy as np
import oracle
import pytest
import toys

import xiplike_cobaya as xl

LMAX = 64
TOLERANCE = 0.015
SCATTER = 0.005  # of the set-up's own estimate of the skewness
POINTS = xl.points(toys.pairs(2), [(4, 6), (8, 12)]) + xl.points(toys.pairs(2), [(8, 12)], "minus")
SURVEYS = {
    "thin strip": xl.Survey(toys.ragged_mask(32, 3.5), [0.1 * toys.NOISE] * 2, LMAX),
    "cap": xl.Survey(xl.Mask.cap(1200, 32), [toys.NOISE, 0.3 * toys.NOISE], LMAX),
}


@cache
def spectra(omega_m):
    z = np.linspace(0, 3, 151)
    nz = [xl.RedshiftDistribution(z, z * np.exp(-(((z - mean) / 0.2) ** 2))) for mean in (0.4, 1)]
    return xl.shear_cl(nz, {"S8": 0.8, "Omega_m": omega_m}, LMAX, transfer="eisenstein_hu")


@cache
def true_skewness(name):
    """For each Ω_m."""
    dense = oracle.PixelOracle(SURVEYS[name].mask.weights, LMAX, POINTS)
    cumulants = {omega_m: dense.cumulants(spectra(omega_m), SURVEYS[name].noise) for omega_m in (0.15, 0.31, 0.5)}
    return {omega_m: third / variance**1.5 for omega_m, (_, variance, third) in cumulants.items()}


def worst_errors(model, name):
    """The error in each point's skewness, at the Ω_m where it is largest."""
    errors = []
    for omega_m, expected in true_skewness(name).items():
        dist = model.distribution(spectra(omega_m))
        errors.append([dist.marginal(k).skewness for k in range(len(POINTS))] - expected)
    return np.abs(errors).max(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "omega_m", "rank"), [("thin strip", 0.31, 80), ("thin strip", 0.5, 80), ("cap", 0.31, 120)]
)
def test_the_tolerance_holds_for_all_bins_and_spectra(name, omega_m, rank):
    """With no more modes than this `rank`, give or take a step of the search."""
    model = xl.Model(SURVEYS[name], POINTS, spectra(omega_m), tolerance=TOLERANCE)
    errors = worst_errors(model, name)
    print(model.rank, errors.max(), model.missing_skewness.max())
    assert model.missing_skewness.max() <= TOLERANCE
    assert np.all(errors < model.missing_skewness + SCATTER)
    assert model.rank < 1.2 * rank  # at 96, the envelope's modes still miss 0.05 on such a strip


@pytest.mark.slow
def test_too_few_modes_are_owned_up_to():
    model = xl.Model(SURVEYS["thin strip"], POINTS, spectra(0.5), rank=24)
    error = worst_errors(model, "thin strip").max()
    print(error, model.missing_skewness.max())
    assert 2 * TOLERANCE < error < model.missing_skewness.max() < 2 * error

"""f_NL: the lenses' spectra against direct integrals, and the density across its range against every mode exact."""

import json

import numpy as np
import pyccl as ccl
import pytest
from cap_oracle import CapOracle, whole_rings
from scipy.special import spherical_jn

import xiplike_cobaya as xl

Z = np.linspace(0.2, 2, 181)
LENSES = [xl.RedshiftDistribution(Z, np.exp(-((Z - centre) ** 2) / (2 * 0.12**2))) for centre in (0.7, 0.95)]
QUICK = {"transfer": "eisenstein_hu", "nonlinear": "linear", "non_limber": True}


def spectra(lmax, nz=(), **parameters):
    return xl.field_cl(nz, LENSES, {"b_1": 2, "b_2": 2.2, **parameters}, lmax, **QUICK)


@pytest.mark.parametrize("ell", [1, 2, 8])
def test_the_spectra_are_those_of_dalals_scale_dependent_bias(ell):
    """Δb = 3 (b − p) f_NL δ_c Ω_m H₀² / (k² T D), with a growth D that is the scale factor at early times."""
    cosmology = ccl.Cosmology(
        Omega_c=0.264, Omega_b=0.046, h=0.67, n_s=0.96, sigma8=0.8, transfer_function="eisenstein_hu"
    )
    k, a = np.geomspace(1e-5, 0.05, 1500), 1 / (1 + Z)
    power, growth = cosmology.linear_matter_power(k, 1), cosmology.growth_factor(a)
    transfer = np.sqrt(power / k**0.96 / (power[0] / k[0] ** 0.96))
    early = 0.1 / cosmology.growth_factor(0.1)
    change = 3 * (2 - 1.6) * 80 * 1.686 * 0.31 * (0.67 / 2997.92458) ** 2 / np.outer(k**2 * transfer, early * growth)
    shares = np.exp(-((Z - 0.7) ** 2) / (2 * 0.12**2))
    waves = spherical_jn(ell, np.outer(k, cosmology.comoving_radial_distance(a))) * growth * shares / shares.sum()
    expected = np.trapezoid(2 / np.pi * k**2 * power * np.sum((2 + change) * waves, axis=1) ** 2, k)
    assert spectra(10, sigma8=0.8, f_NL=80, p_1=1.6)[ell, 0, 0] == pytest.approx(expected, rel=0.01)


def test_it_has_no_effect_where_b_is_p_nor_on_shear_nor_on_the_monopole():
    source = [xl.RedshiftDistribution(Z, np.exp(-((Z - 1.3) ** 2) / 0.1))]
    plain, changed = (spectra(30, source, f_NL=f_nl, p_1=2) for f_nl in (0, 100))
    np.testing.assert_allclose(changed[:, :2, :2], plain[:, :2, :2], rtol=1e-9)
    np.testing.assert_allclose(changed[0], plain[0], rtol=1e-9)
    assert changed[2, 0, 2] > 1.3 * plain[2, 0, 2]


def test_it_goes_on_smoothly_where_limbers_approximation_takes_over():
    change = (spectra(2000, f_NL=100) / spectra(2000))[[500, 900, 2000], 0, 0] - 1
    assert change[0] > change[1] > change[2] > change[0] / 3


def test_it_is_refused_in_limbers_approximation():
    with pytest.raises(xl.InputError, match="Set non_limber"):
        xl.field_cl([], LENSES, {"b_1": 2, "b_2": 2, "f_NL": 5}, 20, transfer="eisenstein_hu")


@pytest.mark.slow
def test_the_reference_spectra(reference):
    ref = np.load(reference / "f_nl.npz")
    lenses = [xl.RedshiftDistribution(ref["z"], n) for n in ref["nz"]]
    for parameters, expected in zip(json.loads(str(ref["parameters"])), ref["cl"], strict=True):
        found = xl.field_cl([], lenses, parameters, 40, nonlinear="linear", non_limber=True)[ref["ell"]]
        size = np.sqrt(expected.diagonal(0, 1, 2))
        error = np.abs(found - expected) / size[:, :, None] / size[:, None, :]
        print(error.max())
        assert error.max() < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["w", "cl_nn"])
def test_the_error_in_log_p_is_small_from_0_to_100(kind):
    """The skies are of f_NL = 0, 50 and 100, and each is judged where its own posterior lies."""
    lmax, area, grid = 63, whole_rings(24, 32), np.linspace(0, 100, 9)
    pairs, noise = [(0, 0), (0, 1), (1, 1)], [xl.shot_noise(0.02)] * 2
    place = {"theta_deg": [(3, 5), (5, 8), (8, 13), (13, 20)]} if kind == "w" else {"ell_edges": [2, 9, 18, 30, 46, 64]}
    points = xl.points(pairs, kind=kind, **place)
    survey = xl.Survey(xl.Mask.cap(area, 32), noise, lmax, spins=[0, 0], integral_constraint=True)
    oracle = CapOracle(area, [0, 0], lmax, points, noise, nside=32, centred=True)
    each = [spectra(lmax, f_NL=f_nl) for f_nl in grid]
    model = xl.Model(survey, points, each[0], extreme_cl=[each[-1]])
    distributions, scatters = [model.distribution(cl) for cl in each], []
    for seed, truth in enumerate((0, 0, 4, 4, 8, 8)):
        sky = xl.simulate(survey, points, each[truth], 1, seed=seed)[0]
        true = np.array([oracle.logpdf(cl, sky, one.mean) for cl, one in zip(each, distributions, strict=True)])
        errors = np.array([one.logpdf(sky) for one in distributions]) - true
        scatters.append(np.sqrt(np.cov(errors, aweights=np.exp(true - true.max()), ddof=0)))
        print(truth, (errors - errors[truth]).round(3), (true - true.max()).round(1))
    print(model.rank, scatters)
    assert max(scatters) < 0.05

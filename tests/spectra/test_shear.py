"""The spectra against pyccl's own high-level calculation."""

import camb
import numpy as np
import pyccl as ccl
import pytest

import xiplike_cobaya as xl
from xiplike_cobaya.model.prediction import Prediction
from xiplike_cobaya.sky.multipoles import ell_nodes, interpolate
from xiplike_cobaya.spectra.cosmologies import amplitude_spline
from xiplike_cobaya.spectra.galaxies import Galaxies
from xiplike_cobaya.spectra.lightcone import SCALE_FACTORS, LightCone
from xiplike_cobaya.spectra.matter import MatterPower, Recipe, Transfer
from xiplike_cobaya.spectra.parameters import resolve
from xiplike_cobaya.spectra.tracers import Source

Z = np.linspace(0, 3, 301)
NZ = [xl.RedshiftDistribution(Z, Z**2 * np.exp(-(((Z - centre) / 0.25) ** 2))) for centre in (0.2, 0.9)]
ELL = np.array([2, 3, 7, 30, 101, 700, 3000])
PAPER = {"Omega_c": 0.264, "Omega_b": 0.046, "h": 0.67, "n_s": 0.96, "sigma8": 0.8 / np.sqrt(0.31 / 0.3)}
QUICK = {"transfer": "eisenstein_hu"}


def assert_is_pyccls(cl, cosmology, tolerance, shifts=(0, 0), alignment=None):
    tracers = [
        ccl.WeakLensingTracer(cosmology, dndz=(Z, np.interp(Z - dz, Z, n.n)), ia_bias=alignment)
        for n, dz in zip(NZ, shifts, strict=True)
    ]
    assert_is_of_tracers(cl, cosmology, tracers, tolerance)


def assert_is_of_tracers(cl, cosmology, tracers, tolerance):
    expected = [
        [ccl.angular_cl(cosmology, a, b, ELL, limber_integration_method="spline") for a in tracers] for b in tracers
    ]
    expected = np.transpose(expected)
    scale = np.sqrt(expected.diagonal(0, 1, 2))
    assert np.abs((cl[ELL] - expected) / scale[:, :, None] / scale[:, None, :]).max() < tolerance


def test_the_defaults_are_the_papers_cosmology_with_camb():
    cl = xl.shear_cl(NZ, {}, 3000)
    assert_is_pyccls(cl, ccl.Cosmology(**PAPER), 4e-3)
    assert not cl[:2].any()


def test_alignments_shifts_and_dark_energy():
    values = {"A_IA": 1.5, "eta_IA": -1, "dz_1": -0.04, "dz_2": 0.03, "w0": -0.8, "wa": -0.4}
    cosmology = ccl.Cosmology(**PAPER, w0=-0.8, wa=-0.4, transfer_function="eisenstein_hu")
    alignment = Z, 1.5 * ((1 + Z) / 1.62) ** -1
    assert_is_pyccls(xl.shear_cl(NZ, values, 3000, **QUICK), cosmology, 4e-3, (-0.04, 0.03), alignment)


def test_stretches_each_bins_alignments_and_their_pivot():
    cosmology, tracers = ccl.Cosmology(**PAPER, transfer_function="eisenstein_hu"), []
    for n, (stretch, shift, factor) in zip(NZ, [(1.3, 0.04, 0.4), (0.7, -0.03, -2)], strict=True):
        mean = np.average(Z, weights=n.n)
        widened = np.interp(Z, mean + stretch * (Z - mean) + shift, n.n)
        alignment = Z, factor * 1.5 * ((1 + Z) / 1.3) ** 2
        tracers.append(ccl.WeakLensingTracer(cosmology, dndz=(Z, widened), ia_bias=alignment))
    values = {"stretch_1": 1.3, "stretch_2": 0.7, "dz_1": 0.04, "dz_2": -0.03, "f_IA_1": 0.4, "f_IA_2": -2}
    cl = xl.shear_cl(NZ, {**values, "A_IA": 1.5, "eta_IA": 2}, 3000, **QUICK, alignment_pivot=0.3)
    assert_is_of_tracers(cl, cosmology, tracers, 4e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nonlinear", "ours", "theirs"),
    [
        (
            "hmcode2016",
            {"A_bary": 2.5},
            {"halofit_version": "mead2016", "HMCode_A_baryon": 2.5, "HMCode_eta_baryon": 0.68},
        ),
        ("hmcode2020", {"log10_T_AGN": 8.0}, {"halofit_version": "mead2020_feedback", "HMCode_logT_AGN": 8.0}),
    ],
)
def test_hmcode_with_neutrinos_and_physical_densities(nonlinear, ours, theirs):
    values = {"omega_c": 0.11, "omega_b": 0.022, "h": 0.7, "A_s": 2.4e-9, "m_nu": 0.1, **ours}
    cosmology = ccl.Cosmology(
        **{"Omega_c": 0.11 / 0.49, "Omega_b": 0.022 / 0.49, "h": 0.7, "n_s": 0.96, "A_s": 2.4e-9},
        **{"m_nu": 0.1, "mass_split": "single", "matter_power_spectrum": "camb"},
        extra_parameters={"camb": {"kmax": 20, **theirs}},
    )
    assert_is_pyccls(xl.shear_cl(NZ, values, 3000, nonlinear=nonlinear), cosmology, 6e-3)


def test_the_amplitudes_name_one_cosmology():
    transfer = Transfer(Recipe(accuracy=0.7), resolve({}))
    amplitudes = transfer.amplitudes(resolve({"A_s": 2.1e-9}))
    assert amplitudes["sigma8"] == pytest.approx(
        ccl.Cosmology(**PAPER | {"sigma8": None, "A_s": 2.1e-9}).sigma8(), rel=3e-3
    )
    for name in ("S8", "sigma8"):
        assert transfer.amplitudes(resolve({name: amplitudes[name]})) == pytest.approx(amplitudes, rel=1e-12, abs=0)


def test_omega_m_includes_the_neutrinos():
    with pytest.warns(UserWarning, match="no free streaming"):
        transfer = Transfer(Recipe(**QUICK), resolve({"Omega_m": 0.3, "m_nu": 0.3}))
    assert transfer.background.omega_m == pytest.approx(0.3)


def test_the_spline_in_sigma8():
    values = resolve({})
    transfer = Transfer(Recipe(**QUICK), values)

    def log_power(sigma8):
        return transfer.power(sigma8, values).on_light_cone(ELL)[30:300]

    spline = amplitude_spline(log_power)
    for sigma8 in (0.43, 0.8, 1.17):
        np.testing.assert_allclose(spline(sigma8), log_power(sigma8), atol=3e-4)


def test_each_parameter_comes_from_the_first_source_that_has_it_in_any_form():
    values = resolve({"sigma8": 0.7}, {"S8": 0.9, "omega_c": 0.1})
    assert {"S8", "Omega_m"}.isdisjoint(values)
    assert (values["sigma8"], values["omega_c"], values["h"]) == (0.7, 0.1, 0.67)


@pytest.mark.parametrize("values", [{"Omega_m": 0.03}, {"S8": -0.1}, {"S8": 1e-7}, {"dz_1": -9}, {"stretch_2": 0}])
def test_cosmologies_that_cannot_be_computed(values):
    with pytest.raises(xl.CosmologyError):
        xl.shear_cl(NZ, values, 100, **QUICK)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ({"S8": 0.8, "A_s": 2e-9}, {}, "only one"),
        ({"s8": 0.8}, {}, "unknown"),
        ({"A_s": 2e-9}, QUICK, "no A_s"),
        ({"A_bary": 3}, {}, "no effect"),
        ({"dz_3": 0}, {}, "2 bin"),
        ({}, {**QUICK, "nonlinear": "hmcode2020"}, "part of CAMB"),
    ],
)
def test_bad_input(values, options, message):
    with pytest.raises(xl.InputError, match=message):
        xl.shear_cl(NZ, values, 100, **options)


@pytest.mark.parametrize("name", ["h", "S8", "n_s", "Omega_m", "Omega_b", "m_nu", "w0", "wa", "A_IA", "dz_1"])
@pytest.mark.parametrize("value", [1e30, -1e30, np.nan])
def test_absurd_values_never_reach_a_library(name, value, monkeypatch):
    monkeypatch.setattr(ccl, "Cosmology", None)
    with pytest.raises(xl.CosmologyError, match="outside the range"):
        xl.shear_cl(NZ, {name: value}, 100)


@pytest.mark.slow
def test_feedback_on_the_smallest_scales_against_camb_solved_to_300_per_mpc():
    values = resolve({"omega_c": 0.15, "omega_b": 0.02, "A_s": 2.1e-9, "log10_T_AGN": 8.0})
    options = camb.set_params(H0=67, omch2=0.15, ombh2=0.02, mnu=0, As=2.1e-9, ns=0.96, WantCls=False)
    options.NonLinearModel.set_params(halofit_version="mead2020_feedback", HMCode_logT_AGN=8.0)
    options.set_matter_power(1 / SCALE_FACTORS - 1, kmax=300, nonlinear=True, silent=True)
    k, z, power = camb.get_results(options).get_nonlinear_matter_power_spectrum(hubble_units=False, k_hunit=False)
    ell, survey = ell_nodes(60_000), xl.Survey(xl.Mask.cap(1000, 64), [0, 0], estimator="pair_counts")
    points, small = xl.points([(0, 0), (0, 1), (1, 1)], [(0.5 / 60, 1 / 60)], "minus"), (ell > 1000) & (ell < 35_000)
    for accuracy in (0.5, 1):
        ours = Transfer(Recipe("camb", "hmcode2020", accuracy), values).light_cone(values, ell)
        logs = MatterPower.from_grid(ours.background, z, k, power).on_light_cone(ell)
        found, expected = (
            Galaxies([Source(n, i) for i, n in enumerate(NZ, 1)]).spectra(c, values).e_modes
            for c in (ours, LightCone(ours.background, ell, np.exp(logs), {}))
        )
        mean = Prediction(survey, points, interpolate(ell, expected, 60_000)).mean
        errors = [
            np.abs(ratio - 1).max()
            for ratio in (found[small] / expected[small], mean(found, ell) / mean(expected, ell))
        ]
        print(accuracy, errors)
        assert max(errors) < 0.01

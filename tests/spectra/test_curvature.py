"""Spectra in a curved universe, against a plain sum. `pyccl.angular_cl` projects as if space were flat."""

import limber_oracle as oracle
import numpy as np
import pytest
from limber_oracle import Z

import xiplike_cobaya as xl
from xiplike_cobaya.spectra.curvature import curvature_of, transverse_distance

SOURCES = [Z**2 * np.exp(-(((Z - centre) / 0.3) ** 2)) for centre in (0.3, 1.5)]
LENS = np.exp(-(((Z - 0.6) / 0.1) ** 2))
NZ, LENS_NZ = [xl.RedshiftDistribution(Z, n) for n in SOURCES], [xl.RedshiftDistribution(Z, LENS)]
ELL = [10, 30, 101, 700, 2000]
COSMOLOGY = {"Omega_c": 0.26, "Omega_b": 0.046, "h": 0.67, "n_s": 0.96, "sigma8": 0.8}
GALAXIES = {"A_IA": 1, "b_1": 1.5, "mag_1": 2}


@pytest.mark.parametrize("omega_k", [-0.3, 0.3])
def test_shear_alignments_lenses_and_magnification(omega_k):
    values = COSMOLOGY | {"Omega_k": omega_k}
    found = xl.field_cl(NZ, LENS_NZ, values | GALAXIES, 2000, transfer="eisenstein_hu")[ELL]
    universe = oracle.OfCCL(**values)
    assert oracle.worst_error(found, oracle.spectra(universe, ELL, SOURCES, [(LENS, 1.5, 2)], a_ia=1)) < 2e-3
    universe.omega_k = 0
    assert oracle.worst_error(found, oracle.spectra(universe, ELL, SOURCES, [(LENS, 1.5, 2)], a_ia=1)) > 0.02


@pytest.mark.slow
@pytest.mark.parametrize("omega_k", [-0.1, 0.1])
def test_with_camb_hmcode_dark_energy_and_neutrinos(omega_k):
    ours = {"omega_b": 0.022, "omega_c": 0.12, "h": 0.68, "A_s": 2e-9, "m_nu": 0.2, "w0": -0.8, "Omega_k": omega_k}
    theirs = {"ombh2": 0.022, "omch2": 0.12, "H0": 68, "As": 2e-9, "ns": 0.96, "mnu": 0.2, "w": -0.8, "omk": omega_k}
    found = xl.field_cl(NZ, LENS_NZ, ours | {"wa": -0.5, "b_1": 1.5}, 2000, nonlinear="hmcode2020")[ELL]
    expected = oracle.spectra(oracle.OfCAMB(**theirs, wa=-0.5), ELL, SOURCES, [(LENS, 1.5, 0)])
    print(oracle.worst_error(found, expected))
    assert oracle.worst_error(found, expected) < 5e-3


@pytest.mark.parametrize("curvature", [-3e-8, 0, 1e-9, 5e-8])
def test_two_distances_give_the_curvature_back(curvature):
    across = transverse_distance(np.array([9000.0]), curvature).item()
    assert curvature_of(9000, across) == pytest.approx(curvature, rel=1e-6, abs=0)


def test_the_halo_models_covariance_follows_the_curvature():
    """A cell's volume and its wavenumbers enter, so it changes smoothly, and in opposite ways."""
    survey = xl.Survey(xl.Mask.cap(500, 32), xl.shape_noise(0.28, [5]), estimator="pair_counts")
    options = {"terms": ["super_sample"], "transfer": "eisenstein_hu"}
    points = xl.points([(0, 0)], [(0.5, 1)])
    closed, flat, opened = (
        xl.extra_covariance(survey, points, NZ[1:], {"Omega_k": value}, **options).item() for value in (-0.02, 0, 0.02)
    )
    assert abs(opened / closed - 1) > 0.005
    assert flat == pytest.approx((closed + opened) / 2, rel=5e-4)


def test_beyond_limber_it_is_refused():
    with pytest.raises(xl.InputError, match=r"non_limber .* flat universe"):
        xl.field_cl(NZ, LENS_NZ, {"Omega_k": 0.01, "b_1": 1}, 100, transfer="eisenstein_hu", non_limber=True)

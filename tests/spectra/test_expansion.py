"""The background for other probes, against CAMB's and against closed forms."""

import camb
import numpy as np
import pytest

import xiplike_cobaya as xl
from xiplike_cobaya.spectra.composition import Composition
from xiplike_cobaya.spectra.expansion import FUNCTIONS, Expansion
from xiplike_cobaya.spectra.parameters import resolve

Z = np.array([0.01, 0.3, 1, 2.33, 10, 1000])
RANGES = {"omega_b": (0.01, 0.05), "omega_c": (0.05, 0.25), "h": (0.55, 0.9), "m_nu": (0, 1), "Omega_k": (-0.1, 0.1)}
RANGES |= {"w0": (-2, -0.4), "wa": (-3, 0.4)}


def expansion(species=1, **values):
    return Expansion(Composition.of(resolve(dict.fromkeys(values, 0.0)) | values, species))


def of_camb(species, omega_b, omega_c, h, m_nu, Omega_k, w0, wa):
    densities = {"ombh2": omega_b, "omch2": omega_c, "mnu": m_nu, "num_massive_neutrinos": species, "omk": Omega_k}
    return camb.get_background(camb.set_params(H0=100 * h, w=w0, wa=wa, dark_energy_model="ppf", **densities))


@pytest.mark.parametrize("species", [1, 3])
def test_a_batch_across_a_wide_prior_is_cambs(species):
    rng = np.random.default_rng(species)
    values = {name: rng.uniform(*ends, 12) for name, ends in RANGES.items()}
    values["m_nu"][0] = values["Omega_k"][1] = 0
    ours = expansion(species, **values)
    theirs = [of_camb(species, *row) for row in zip(*values.values(), strict=True)]
    for name, their_name in zip(FUNCTIONS, (*FUNCTIONS[:2], "h_of_z"), strict=True):
        np.testing.assert_allclose(getattr(ours, name)(Z), [getattr(one, their_name)(Z) for one in theirs], rtol=1e-5)
    for name, found in ours.derived(["rdrag", "thetastar"]).items():
        if name != "Omega_m":
            errors = np.abs(found / [one.get_derived_params()[name] for one in theirs] - 1)
            assert np.median(errors) < 2e-5
            assert errors.max() < 1e-4


def test_a_point_is_a_row_of_its_batch():
    h = np.array([0.6, 0.7])
    batch, point = expansion(h=h, m_nu=0.3, Omega_k=-0.05), expansion(h=0.7, m_nu=0.3, Omega_k=-0.05)
    np.testing.assert_allclose(batch.angular_diameter_distance(Z)[1], point.angular_diameter_distance(Z), rtol=1e-12)
    assert [batch.rdrag[1], batch.thetastar[1]] == pytest.approx([point.rdrag, point.thetastar], rel=1e-12)
    assert point.Hubble(0.5).shape == (1,)


@pytest.mark.parametrize("omega_m", [0.6, 1.4])
def test_matter_and_curvature_alone_follow_mattigs_formula(omega_m):
    """Radiation is a part in 10⁴ of the matter."""
    z, found = Z[:4], expansion(Omega_m=omega_m, Omega_k=1 - omega_m, h=1.0).angular_diameter_distance(Z[:4])
    transverse = 2 * (omega_m * z + (omega_m - 2) * (np.sqrt(1 + omega_m * z) - 1)) / (omega_m**2 * (1 + z))
    np.testing.assert_allclose(found, 2997.92458 * transverse / (1 + z), rtol=3e-4)


def test_what_it_cannot_give_is_named():
    with pytest.raises(xl.InputError, match="from 0 to 1500"):
        expansion().Hubble([1, 3000])
    with pytest.raises(xl.CosmologyError, match="not always expanded") as caught:
        expansion(Omega_m=np.array([0.3, 0.011]), Omega_b=0.005, Omega_k=-0.5)
    assert caught.value.rows.tolist() == [False, True]
    with pytest.raises(xl.CosmologyError, match=r"omega_b = 0\.002 is outside"):
        expansion(omega_b=0.002).derived(["rdrag"])

"""Spectra of a batch against single points, and on a coarse grid against the finest."""

from dataclasses import replace

import numpy as np
import pytest

import xiplike_cobaya as xl
from xiplike_cobaya.batches import select, surviving
from xiplike_cobaya.spectra.emulator.emulator import Subject
from xiplike_cobaya.spectra.emulator.measure import GRID_ERROR
from xiplike_cobaya.spectra.galaxies import Galaxies
from xiplike_cobaya.spectra.lightcone import FINE, CoarseGrid
from xiplike_cobaya.spectra.matter import Recipe
from xiplike_cobaya.spectra.profiles import MOST_STEPS, STEP, Profiles
from xiplike_cobaya.spectra.tracers import Lens, Source
from xiplike_cobaya.spectra.universe import Universe

Z = np.linspace(0, 2, 201)
NZ = [xl.RedshiftDistribution(Z, Z**2 * np.exp(-(((Z - centre) / 0.25) ** 2))) for centre in (0.3, 0.8)]
LENS_NZ = [xl.RedshiftDistribution(Z, np.exp(-0.5 * ((Z - centre) / 0.05) ** 2)) for centre in (0.35, 0.5)]
RECIPE = Recipe("eisenstein_hu", alignments="tatt", non_limber=True)
BATCH = {
    **{"A_IA": np.array([1.0, -2, 0]), "eta_IA": 1.0, "A2_IA": np.array([0, 2.0, -1]), "bias_ta": 0.7},
    **{"dz_1": np.array([-0.0213, 0, 0.04]), "dz_lens_2": np.array([0.01, -0.0071, 0])},
    **{"stretch_2": np.array([0.8, 1, 1.3]), "stretch_lens_1": np.array([1.2, 0.9, 1]), "stretch_lens_2": 1.1},
    **{"f_IA_1": 0.5, "f_IA_2": np.array([1, -0.5, 2])},
    **{"b_1": np.array([1.2, 1.5, 2]), "b_2": 1.8, "mag_1": np.array([0, 2.0, -1])},
}


@pytest.fixture(scope="module")
def galaxies():
    lenses = [Lens(n, i, distorted=True) for i, n in enumerate(LENS_NZ, 1)]
    return Galaxies([*(Source(n, i) for i, n in enumerate(NZ, 1)), *lenses])


@pytest.fixture(scope="module")
def cone(galaxies):
    return Universe(galaxies, {"b_1": 1, "b_2": 1}, RECIPE).light_cone(galaxies.nodes(2000))


def error(spectra, true):
    """The worst, in units of the two fields' own spectra."""
    size = np.sqrt(np.abs(true.e_modes[..., 2:, :, :].diagonal(0, -2, -1)))
    return np.abs(np.subtract(spectra, true)[..., 2:, :, :] / size[..., :, None] / size[..., None, :]).max()


def test_each_row_is_its_own_point(galaxies, cone):
    batch = galaxies.spectra(cone, BATCH)
    for k in range(3):
        assert error(batch.at(k), galaxies.spectra(cone, select(BATCH, k))) < 1e-12


@pytest.mark.parametrize("name", ["stretch_2", "stretch_lens_1", "f_IA_2"])
def test_one_parameter_alone_can_make_a_batch(galaxies, cone, name):
    values = {**select(BATCH, 1), name: BATCH[name]}
    for own in (cone, CoarseGrid(80, 16).coarsened(cone)):
        batch, point = galaxies.spectra(own, values), galaxies.spectra(own, select(values, 0))
        assert error(point._replace(e_modes=batch.e_modes[0]), point) < 1e-5


def test_a_coarse_grid_converges_to_the_finest(galaxies, cone):
    true, grids = galaxies.spectra(cone, BATCH), (CoarseGrid(80, 12), CoarseGrid(80, 32), CoarseGrid(80, 64))
    few, more, most = (error(galaxies.spectra(grid.coarsened(cone), BATCH), true) for grid in grids)
    assert few > 3 * more > 9 * most
    assert most < GRID_ERROR / 3


@pytest.mark.parametrize("grid", [FINE, CoarseGrid(80, 16)], ids=["fine", "coarse"])
def test_flattening_loses_nothing(galaxies, cone, grid):
    cone, subject = cone if grid is FINE else grid.coarsened(cone), Subject(RECIPE, None, cone.ell, grid=grid)
    values = {"S8": 0.8, "Omega_m": 0.31, "Omega_b": 0.046, "h": 0.67, "m_nu": 0, "w0": -1, "wa": 0, "Omega_k": 0}
    again = subject.unflatten(np.tile(subject.flatten(cone), (3, 1)), RECIPE.composition(values), values)
    assert error(galaxies.spectra(again, BATCH), galaxies.spectra(cone, BATCH)) < 1e-9
    assert again[1].amplitudes == pytest.approx(cone.amplitudes, rel=1e-9, abs=0)


def test_a_tabulated_shift_moves_the_mean_redshift_by_itself():
    """Within the table, at its ends and beyond them."""
    grid, profiles = CoarseGrid(80, 16), Profiles(LENS_NZ[1], 1)
    for shift in (-0.0123, 0.0, MOST_STEPS * STEP - 1e-4, MOST_STEPS * STEP + 0.1234):
        shares = profiles(np.array([shift, 0.01]), grid).shares
        np.testing.assert_allclose(shares @ grid.z, [0.5 + shift, 0.51], atol=1e-5)
        np.testing.assert_allclose(profiles(shift, grid).shares, shares[0], atol=1e-7)


@pytest.mark.parametrize("coarse", [False, True])
def test_the_rows_that_fail_are_named_with_their_reasons(galaxies, cone, coarse):
    cone, reasons = replace(CoarseGrid(80, 16).coarsened(cone) if coarse else cone, linear=None), []
    values = {"b_1": 1, "b_2": 1, "dz_2": np.array([0, -3, 0, 0.0]), "eta_IA": np.array([0, 0, 0, 101.0])}
    ((kept, spectra),) = surviving(
        lambda rows: galaxies.spectra(cone, select(values, rows)),
        np.arange(4),
        lambda rows, reason: reasons.append((rows.tolist(), str(reason))),
    )
    assert (kept.tolist(), len(spectra.e_modes)) == ([0, 2], 2)
    assert reasons == [
        ([3], "eta_IA = 101 is outside the range -100 to 100"),
        ([1], "a redshift shift leaves a bin without galaxies"),
    ]


@pytest.mark.parametrize("grid", [FINE, CoarseGrid(80, 32)], ids=["fine", "coarse"])
def test_a_batch_of_cosmologies_beyond_limber_is_each_of_them(grid):
    """With distortions, magnification and f_NL, whose terms a batch adds up before their transforms."""
    lenses = [Lens(n, i, non_limber=True, distorted=True) for i, n in enumerate(LENS_NZ, 1)]
    galaxies, recipe = Galaxies([Source(NZ[1], 1), *lenses]), Recipe("eisenstein_hu", non_limber=True)
    values = {"b_1": np.array([1.2, 2.0]), "b_2": 1.8, "mag_1": 1.0, "f_NL": np.array([50.0, -20]), "A_IA": 1.0}
    cosmology = {"S8": 0.8, "Omega_m": np.array([0.2, 0.4]), "h": np.array([0.6, 0.75]), "n_s": np.array([0.9, 1])}
    cosmology |= {"Omega_b": 0.046, "m_nu": 0, "w0": -1, "wa": 0, "Omega_k": 0}
    ell = galaxies.nodes(2000)
    cones = [Universe(galaxies, select(values | cosmology, k), recipe).light_cone(ell) for k in range(2)]
    cones, subject = (
        [cone if grid is FINE else grid.coarsened(cone) for cone in cones],
        Subject(recipe, None, ell, grid=grid),
    )
    both = subject.unflatten(np.array(list(map(subject.flatten, cones))), recipe.composition(cosmology), cosmology)
    batch = galaxies.spectra(both, values).e_modes
    for k, cone in enumerate(cones):
        point = galaxies.spectra(cone, select(values, k)).e_modes
        size = np.sqrt(point[2:].diagonal(0, 1, 2))
        assert np.abs((batch[k] - point)[2:] / size[:, :, None] / size[:, None, :]).max() < 1e-7

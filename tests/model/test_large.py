"""What only large models do, on small ones that dense matrices can check."""

import numpy as np
import pytest
import toys
from field_oracle import FieldOracle

import xiplike_cobaya as xl
from xiplike_cobaya.density import normalisation
from xiplike_cobaya.density.forms import Forms
from xiplike_cobaya.density.layout import Layout
from xiplike_cobaya.density.terms import Modes, Normal, Wisharts
from xiplike_cobaya.model import assembly
from xiplike_cobaya.model.covariance import FieldCovariance
from xiplike_cobaya.model.prediction import Prediction
from xiplike_cobaya.model.setup import traces
from xiplike_cobaya.model.setup.luck import luck_meter
from xiplike_cobaya.model.setup.modes import find_modes
from xiplike_cobaya.model.setup.problem import Settings, pose
from xiplike_cobaya.model.setup.scales import divide
from xiplike_cobaya.sky.transforms import multipoles

LMAX, SPINS, NOISE = 14, [2, 0], [toys.NOISE, 1e-5]
MASKS = [toys.ragged_mask(8, 45), toys.ragged_mask(8, 35)]
SURVEY = xl.Survey(MASKS, NOISE, LMAX, spins=SPINS)
POINTS = toys.every_kind(SPINS, [(8, 16), (25, 35)])
CL = toys.field_spectra(LMAX, SPINS, knee=6)


def largest_error(cov, true):
    return np.abs((cov - true) / np.sqrt(np.outer(true.diagonal(), true.diagonal()))).max()


@pytest.fixture(scope="module")
def dense():
    return FieldOracle([mask.weights for mask in MASKS], SPINS, LMAX, POINTS)


@pytest.fixture(scope="module")
def wide():
    """The large scales of half the sky, and a band well above the footprint's own scale."""
    survey = xl.Survey(xl.Mask.cap(20_000, 32), NOISE, 64, spins=SPINS)
    points, cl = toys.every_kind(SPINS, [(1, 2), (3, 5)]), toys.field_spectra(64, SPINS)
    scales = divide(pose(Prediction(survey, points, cl), Settings()))
    return scales, int(scales.basis.hats[:, 30].argmax())


def test_the_covariance_alone_is_the_dense_one_at_any_spectra(dense):
    covariance = FieldCovariance(Prediction(SURVEY, POINTS, CL), Settings(), cache=False)
    for cl in (CL, 1.7 * toys.field_spectra(LMAX, SPINS, knee=11, correlation=0.4)):
        assert largest_error(covariance(cl), dense.moments(cl, NOISE)[1]) < 0.01


def test_a_probes_luck_has_a_mean_of_zero(wide):
    scales, band = wide
    luck, rng, root = luck_meter(scales), np.random.default_rng(0), np.sqrt(scales.basis.hats[band])[multipoles(64)]
    found = np.array([luck(band, root * rng.choice([-1, 1], len(root)))[[band, -1]] for _ in range(400)])
    varies = found.std(axis=0) > 0
    assert np.abs(found.mean(axis=0)[varies] / found.std(axis=0)[varies]).max() < 4 / 400**0.5


def test_on_a_wide_footprint_luck_is_most_of_the_scatter(wide, monkeypatch):
    monkeypatch.setattr(traces, "COSTLY", 0)
    scales, band = wide
    prober = traces.Prober(scales, find_modes(scales, 1, 0, None))
    less_modes, less_luck = np.std([prober((band, k))[..., band].diagonal(0, 1, 2) for k in range(16)], axis=0)
    assert np.all(less_luck < less_modes / 2)


@pytest.mark.slow
def test_costly_probes_are_right_on_average(dense, monkeypatch):
    monkeypatch.setattr(traces, "COSTLY", 0)
    found = [xl.Model(SURVEY, POINTS, CL, rank=24, seed=seed, cache=False) for seed in range(6)]
    covs = [FieldCovariance(Prediction(SURVEY, POINTS, CL), Settings(seed=seed), False)(CL) for seed in range(6)]
    true = dense.moments(CL, NOISE)[1]
    assert largest_error(np.mean(covs, axis=0), true) < 0.005
    assert largest_error(np.mean([model.distribution(CL).cov for model in found], axis=0), true) < 0.015


def test_a_negative_variance_that_is_made_up_once_leaves_the_density(monkeypatch):
    """The two masks' modes match so poorly at this rank that the Gaussian would be negative."""
    survey = xl.Survey(MASKS, [1e-3 * own for own in NOISE], LMAX, spins=SPINS)
    cl = toys.field_spectra(LMAX, SPINS, knee=6, correlation=0.99)
    true = FieldOracle([mask.weights for mask in MASKS], SPINS, LMAX, POINTS).moments(cl, survey.noise)[1]
    checked = xl.Model(survey, POINTS, cl, rank=64, covariance=true)
    monkeypatch.setattr(assembly, "MANY_POINTS", 0)
    unchecked, alone = (xl.Model(survey, POINTS, cl, rank=64, covariance=own) for own in (true, None))
    assert largest_error(alone.distribution(cl).cov, true) < 0.01
    skies = checked.distribution(cl).sample(5, seed=1)
    for factor in (0.9, 1, 1.1):
        expected, found = (model.distribution(factor * cl) for model in (checked, unchecked))
        assert np.linalg.eigvalsh(found._forms.forms.normal.cov / np.outer(*[true.diagonal() ** 0.5] * 2))[0] > -1e-9
        np.testing.assert_allclose(found.logpdf(skies), expected.logpdf(skies), atol=0.05)


@pytest.mark.parametrize("many_points", [1000, 10], ids=["all of b and c", "some of b and c"])
def test_some_directions_give_the_normalising_constant_of_all(many_points, monkeypatch):
    """For Wishart matrices, Stirling's series gives it: −p(2p² + 3p − 1)/(24 ν), to first order."""
    size, dof = 9, 400
    i, j = np.triu_indices(size)
    layout = Layout(i, j, np.zeros(len(i), int), size, 1)
    modes = Modes(layout, np.zeros((1, 1)), np.ones((1, 1, 1)), np.eye(size))
    wisharts = Wisharts(layout, np.ones((1, 1)), np.array([dof], float), np.eye(size)[None])
    forms = Forms(modes, wisharts, Normal(np.zeros(len(i)), np.zeros((len(i), len(i)))))
    expected = -size * (2 * size**2 + 3 * size - 1) / (24 * dof)
    assert normalisation.normalising_constant(forms) == pytest.approx(expected, rel=0.01)
    for name, value in {"MOST_DIRECTIONS": 30, "FEWER_DIRECTIONS": 30, "MANY_POINTS": many_points}.items():
        monkeypatch.setattr(normalisation, name, value)
    assert normalisation.normalising_constant(forms) == pytest.approx(expected, rel=0.1)


def test_long_spectra_that_are_read_in_steps_give_the_mean_of_every_multipole():
    survey = xl.Survey(xl.Mask.cap(1000, 32), [toys.NOISE], estimator="pair_counts")
    points = xl.points([(0, 0)], [(0.01, 0.02), (1, 2)]) + xl.points([(0, 0)], [(0.05, 0.1)], "minus")
    cl = toys.spectra(60_000, knee=300)
    prediction = Prediction(survey, points, cl)
    np.testing.assert_allclose(prediction.mean(cl), prediction.windows.of_own_parity() @ cl[:, 0, 0], rtol=1e-6)

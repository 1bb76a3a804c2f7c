"""What `CCLShear` gives a likelihood that asks for lenses."""

from copy import deepcopy

import numpy as np
import pytest
from cobaya import LoggedError, get_model
from cobaya.likelihood import Likelihood
from runs import GAUSSIAN, THEORY, info

import xiplike_cobaya as xl
from xiplike_cobaya.inference import emulation
from xiplike_cobaya.plugins.cobaya.priors import fixed_parameters
from xiplike_cobaya.sky.multipoles import ell_nodes
from xiplike_cobaya.spectra.emulator import training
from xiplike_cobaya.spectra.galaxies import Galaxies
from xiplike_cobaya.spectra.tracers import possible

pytestmark = pytest.mark.usefixtures("lens_file")
LMAX = 300
ELL = ell_nodes(LMAX, lenses=True)[:-3].astype(int)
Z = np.linspace(0, 1, 101)
LENS_NZ = [xl.RedshiftDistribution(Z, np.exp(-((Z - centre) ** 2) / 0.005)) for centre in (0.3, 0.5)]
FREE = {"prior": {"min": -1, "max": 4}}
BEYOND = {"non_limber": True, "rsd": True}


@pytest.fixture
def lens_file(project):
    np.savetxt("lenses.txt", np.transpose([Z, *(n.n for n in LENS_NZ)]), header="z n1 n2")


class Asker(Likelihood):
    """Keeps the spectra that it is given."""

    sample = None
    sources = True
    stated = False

    def initialize(self):
        self.names = (
            dict(zip(possible(self.sample), possible(), strict=True))
            if self.sample
            else {n: n for n in possible(None, [0])}
        )

    def get_can_support_params(self):
        return list(self.names)

    def get_requirements(self):
        wanted = {"lmax": LMAX, "sample": self.sample, "sources": self.sources, "lenses": True}
        return {"field_spectra": wanted | {"lens_nz": LENS_NZ if self.stated else None}, "fiducial_field_spectra": {}}

    def fiducial(self):
        fixed = fixed_parameters(self.provider.model.parameterization, [self.sample])
        return self.provider.get_fiducial_field_spectra(LMAX, fixed, self.sample)

    def logp(self, _derived=None, **values):
        self.spectra = self.provider.get_field_spectra(self.sample, {self.names[n]: v for n, v in values.items()})
        return 0.0


def model_of(params, theory=None, *, shear=False, **options):
    content = info(GAUSSIAN, {"lens_nz": "lenses.txt", **(theory or {})}, params)
    content["likelihood"] = {"asker": {"external": Asker, **options}, **(content["likelihood"] if shear else {})}
    return get_model(content)


def spectra_at(model, point):
    model.loglike(point)
    return model.likelihood["asker"].spectra


def expected(values, sources=True, **options):
    nz = xl.read_nz("nz.txt") if sources else []
    return xl.field_cl(nz, LENS_NZ, values, LMAX, transfer="eisenstein_hu", **options)[ELL]


def assert_close(cl, other, tolerance=1e-4):
    size = np.sqrt(other.diagonal(0, 1, 2))
    assert np.all(np.abs(cl - other) <= tolerance * size[:, :, None] * size[:, None, :])


@pytest.mark.parametrize(("sample", "options"), [(None, BEYOND), ("des", {})])
def test_each_parameter_reaches_the_spectra(sample, options):
    values = {"b_1": 1.2, "b_2": 2.1, "dz_lens_1": 0.02, "mag_2": 1, "dz_1": 0.03, "A_IA": 1}
    point = {f"{sample}_{name}" if sample else name: value for name, value in values.items()}
    spectra = spectra_at(model_of(dict.fromkeys(point, FREE), options, sample=sample), {"S8": 0.7, **point})
    e_modes, b_modes = deepcopy(spectra)  # a likelihood of one's own may keep them
    assert (e_modes.shape[1:], b_modes) == ((4, 4), None)
    assert_close(e_modes[: len(ELL)], expected({"S8": 0.7, **values}, **options))


@pytest.mark.slow
def test_clustering_alone_needs_no_sources_and_takes_the_data_files_lenses():
    model = model_of({"b_1": 1, "b_2": 2}, {"nz": None, "lens_nz": None}, sources=False, stated=True)
    cl, *counts = model.likelihood["asker"].fiducial()
    assert counts == [0, 2]
    for found in (cl[ELL], spectra_at(model, {"S8": 0.8}).e_modes[: len(ELL)]):
        assert_close(found, expected({"b_1": 1, "b_2": 2}, sources=False))


@pytest.mark.parametrize(
    ("params", "fiducial", "biases"),
    [
        ({"b_1": FREE, "b_2": {**FREE, "ref": {"min": 2, "max": 3}}}, {}, (1.5, 2.5)),
        ({"b_1": {**FREE, "ref": 1.1}, "b_2": "lambda b_1: 2 * b_1"}, {}, (1.1, 2.2)),
        ({"b_1": FREE}, {"b_1": 1.3, "b_2": 1.7}, (1.3, 1.7)),
    ],
)
def test_the_fiducial_bias(params, fiducial, biases):
    cl, *_ = model_of(params, {"fiducial": fiducial}).likelihood["asker"].fiducial()
    assert_close(cl[ELL], expected({"b_1": biases[0], "b_2": biases[1]}), 1e-9)


def test_a_step_in_bias_or_magnification_projects_nothing(monkeypatch):
    calls, project = [], Galaxies._project
    monkeypatch.setattr(Galaxies, "_project", lambda *arguments: calls.append(1) or project(*arguments))
    point = {"b_1": 1, "b_2": 2, "mag_1": 1, "dz_lens_1": 0, "A_IA": 0}
    model, point = model_of(dict.fromkeys(point, FREE)), {**point, "S8": 0.8}
    last = spectra_at(model, point).e_modes
    for name, count in {"b_2": 0, "mag_1": 0, "dz_lens_1": 1, "A_IA": 1, "S8": 1}.items():
        calls.clear()
        point[name] += 0.01
        assert np.any(last != (last := spectra_at(model, point).e_modes))
        assert len(calls) == count


@pytest.mark.slow
def test_a_shear_likelihood_is_the_same_beside_lenses():
    together, alone = model_of({"b_1": 1, "b_2": 2}, BEYOND, shear=True), get_model(info(GAUSSIAN))
    assert together.loglike({"S8": 0.7})[0] == pytest.approx(alone.loglike({"S8": 0.7})[0], rel=1e-9)


@pytest.mark.parametrize(
    ("params", "theory", "options", "message"),
    [
        ({"des_b_1": 1}, {}, {"sample": "des"}, "needs its linear bias.* des_b_2"),
        ({"b_1": 1, "b_2": 1, "b_3": 1}, {}, {}, "b_3 is set, but the lenses have 2"),
        ({"b_1": 1, "b_2": 1, "A_IA": 1}, {}, {"sources": False}, "A_IA has no effect"),
        ({}, {"lens_nz": None}, {}, "lens_nz is required"),
        ({}, {"rsd": True}, {}, "Set non_limber too"),
    ],
)
def test_mistakes_stop_the_run(params, theory, options, message):
    with pytest.raises(LoggedError, match=message):
        model_of(params, theory, **options)


@pytest.mark.slow
def test_a_run_of_shear_alone_claims_no_bias_and_warns_of_idle_options(caplog):
    with pytest.raises(LoggedError, match="b_1"):
        get_model(info(GAUSSIAN, params={"b_1": FREE}))
    get_model(info(GAUSSIAN, {"lens_nz": "lenses.txt", "non_limber": True, "fiducial": {"b_1": 1}}))
    for warning in ("lens_nz is not used", "non_limber has no effect", "fiducial b_1 has no effect"):
        assert warning in caplog.text


def test_a_run_of_lenses_alone_warns_of_a_fiducial_shift(caplog):
    model_of({"b_1": 1, "b_2": 2}, {"nz": None, "fiducial": {"dz_1": 0.1}}, sources=False)
    assert "fiducial dz_1 has no effect without sources" in caplog.text


@pytest.mark.slow
def test_lenses_warn_of_a_rough_boltzmann_solution(caplog):
    model_of({"b_1": 1, "b_2": 2}, {"transfer": "camb", "accuracy": 0.5})
    assert "Lenses see them, so set accuracy: 1" in caplog.text


@pytest.mark.slow
def test_training_advises_a_looser_tolerance_only_once_it_has_failed(monkeypatch, caplog):
    monkeypatch.setattr(training, "SLOW_START", (0, 0.01))
    model_of({"b_1": 1, "b_2": 2}, {"emulate": True, "emulator_tolerance": 0.002})
    assert "emulator_tolerance" not in caplog.text
    monkeypatch.setattr(training, "MOST_ROUNDS", 1)
    model_of({"b_1": 1, "b_2": 2}, {"emulate": True, "emulator_tolerance": 1e-15})
    assert "raise emulator_tolerance" in caplog.text


@pytest.mark.slow
def test_lenses_settle_for_a_looser_default_tolerance(monkeypatch):
    monkeypatch.setattr(training, "SLOW_START", (0, 0.01))
    monkeypatch.setattr(emulation, "TOLERANCES", (1e-15, 0.02))
    emulator = model_of({"b_1": 1, "b_2": 2}, {"emulate": True}).theory[THEORY].cosmologies.emulation.emulator
    assert (emulator.tolerance, emulator.coverage > 0.99) == (0.02, True)


@pytest.mark.slow
def test_the_emulator_serves_wherever_the_biases_make_up_for_the_amplitude():
    """Without sources nothing fixes the amplitude, so the emulator must reach far from the fiducial's S8 of 0.8."""
    params = {"b_1": FREE, "b_2": FREE, "Omega_m": {"prior": {"min": 0.2, "max": 0.4}}}
    theory = {**BEYOND, "alignments": "tatt", "nz": None}
    both = [model_of(params, {**theory, "emulate": on}, sources=False) for on in (True, False)]
    for s8, omega_m in ((0.55, 0.3), (0.8, 0.32), (1.0, 0.31)):
        point = {"S8": s8, "Omega_m": omega_m, "b_1": 1.2 / s8, "b_2": 1.2 / s8}
        assert_close(*(spectra_at(model, point).e_modes for model in both), 2e-3)
    assert both[0].theory[THEORY].cosmologies.computed == 0


@pytest.mark.slow
def test_the_linear_power_of_cobayas_camb():
    biases = {"b_1": 1, "b_2": 2}
    content = info(GAUSSIAN, {"transfer": "cobaya", "lens_nz": "lenses.txt", **BEYOND})
    content["likelihood"] = {"asker": Asker}
    content["theory"]["camb"] = {"path": "global", "extra_args": {"halofit_version": "takahashi"}}
    content["params"] = {"omch2": 0.12, "ombh2": 0.022, "H0": 68, "ns": 0.96, "mnu": 0.06, "As": FREE, **biases}
    values = {"omega_c": 0.12, "omega_b": 0.022, "h": 0.68, "m_nu": 0.06, "A_s": 2.2e-9, **biases}
    own = xl.field_cl(xl.read_nz("nz.txt"), LENS_NZ, values, LMAX, **BEYOND)
    assert_close(spectra_at(get_model(content), {"As": 2.2e-9}).e_modes[: len(ELL)], own[ELL], 0.01)

"""HSC Y3, against the collaboration's own prediction."""

import cobaya
import numpy as np
import pytest
from runs import THEORY

import xiplike_cobaya as xl
from xiplike_cobaya.inference.additive import Additive
from xiplike_cobaya.spectra.galaxies import Spectra
from xiplike_cobaya.surveys.hsc_y3 import HSC_Y3, psf_term

COSMOLOGY = {"A_s": 1.974617e-9, "h": 0.6757, "n_s": 0.93822, "omega_b": 0.021156, "Omega_m": 0.304223}
COSMOLOGY |= {"m_nu": 0.06, "A_bary": 2.2345}
NUISANCE = {"A_IA": 0.7477, "A2_IA": -1.0688, "eta_IA": -5.6046, "eta2_IA": -3.5784, "bias_ta": 0.4008}
PER_BIN = {
    "dz": (-0.0014, 0.0153, 0.1196, 0.1902),
    "psf": (0.188, -0.383, -0.316, 0.204),
    "m": (-0.0024, 0.0048, -0.0057, -0.0003),
}
NUISANCE |= {f"{name}_{i}": value for name, values in PER_BIN.items() for i, value in enumerate(values, 1)}


@pytest.mark.slow
def test_chi_squared_at_the_recorded_point(surveys, caplog):
    """The collaboration's prediction has no B modes, and is taken at the listed angles. We average over each bin."""
    likelihood = {"class": "xiplike_cobaya.HSCY3Gaussian", "path": str(surveys / "hsc_y3")}
    theory = {THEORY: {"nonlinear": "hmcode2016", "accuracy": 0.5}}
    model = cobaya.get_model({"theory": theory, "likelihood": {"hsc": likelihood}, "params": COSMOLOGY | NUISANCE})
    chi2, own = -2 * model.loglike({})[0], model.likelihood["hsc"]
    assert chi2 == pytest.approx(150.13, abs=1.2)
    without_b_modes = own.dataset.mean(Spectra(model.provider.get_shear_cl()), NUISANCE)
    difference = without_b_modes - np.loadtxt(surveys / "hsc_y3/best_fit_theory.txt")
    assert difference @ np.linalg.solve(own.analysis.data.cov, difference) < 0.1
    assert own.analysis.survey.mask.area_deg2 == pytest.approx(452, abs=1)
    assert not [r for r in caplog.records if r.levelname == "WARNING"]


def test_the_psf_term_in_a_named_sample(surveys):
    folder = surveys / "hsc_y3"
    written = {"data": None, "mask": None, "additive": None, "cuts": [], "sample": "hsc"}
    table, prior = dict(np.load(folder / "systematics.npz")), dict(np.load(folder / "coorT_cat0.npz"))
    ends = table["r"][9] / 60 * np.array([1 / 1.1, 1.1])
    points = [xl.Point(0, 2, kind, tuple(ends)) for kind in ("plus", "minus")]
    additive = Additive(HSC_Y3.complete(written, folder, True)["additive"], points)
    values = {f"hsc_psf_{i}": value for i, value in enumerate(PER_BIN["psf"], 1)}
    assert additive.parameters == list(values)
    assert values.keys() < HSC_Y3.params_of("hsc").keys()
    p = prior["jacobian"] @ PER_BIN["psf"] + prior["center"]
    np.testing.assert_allclose(additive(values), [p @ (table["sys1"] + table["sys2"])[:4, :4, 9] @ p, 0], rtol=1e-9)


@pytest.mark.parametrize(
    ("kind", "arcmin", "named"),
    [("plus", 0.5, "0.5′"), ("plus", 300, "300′"), ("plus", 1.1, None), ("plus", 99, None), ("minus", 300, None)],
)
def test_the_psf_term_warns_once_beyond_its_table(workdir, caplog, kind, arcmin, named):
    np.savez("table.npz", r=[1, 10, 100], sys1=np.ones((4, 4, 3)), sys2=np.zeros((4, 4, 3)))
    np.savez("prior.npz", jacobian=np.eye(4), center=np.zeros(4))
    points = [xl.Point(0, 0, kind, (centre / 66, centre * 1.1 / 60)) for centre in (10, arcmin)]
    additive = Additive(psf_term("table.npz", "prior.npz"), points)
    for value in (1, 2):
        additive({f"psf_{i}": value for i in range(1, 5)})
    expected = f"from 1′ to 100′. It is held constant for 1 point(s) of ξ+ beyond, at {named},"
    assert [expected in message for message in caplog.messages] == ([True] if named else [])

"""DES Y3 as published, against what the collaboration's pipeline recorded."""

import pickle
import shutil

import numpy as np
import pytest
from cobaya import LoggedError, get_model
from runs import THEORY

import xiplike_cobaya as xl
from xiplike_cobaya.sky.multipoles import ell_nodes
from xiplike_cobaya.surveys import des_y3_published as des
from xiplike_cobaya.surveys.shear_ratios import ShearRatios

SHEAR, RATIOS = "xiplike_cobaya.DESY3PublishedGaussian", "xiplike_cobaya.DESY3ShearRatios"
COSMOLOGY = {"Omega_m": 0.314096, "h": 0.638133, "Omega_b": 0.0441573, "n_s": 0.97348, "A_s": 2.49301e-9}
COSMOLOGY["m_nu"] = 0.00631145 * 93.14
EACH_BIN = {
    "dz": [-0.0061157, -0.0167116, -0.0086322, 0.0105923],
    "m": [-0.0019055, -0.0204538, -0.0238977, -0.0291421],
    "b": [1.88732, 1.88566, 1.88258],
    "dz_lens": [-0.009241, -0.0203238, -0.0042033],
    "stretch_lens": [0.954003, 1.24901, 0.935168],
    "mag": [0, 0, 0],
}
NUISANCE = {"A_IA": -0.580227, "eta_IA": 4.69553, "A2_IA": 2.47729, "eta2_IA": 3.77543, "bias_ta": 1.97657}
NUISANCE |= {f"{name}_{i}": value for name, values in EACH_BIN.items() for i, value in enumerate(values, 1)}


@pytest.fixture
def folder(surveys):
    return surveys / "des/y3_published"


def both(folder, theory, params, **options):
    likelihoods = {name: {"path": str(folder), **options} for name in (SHEAR, RATIOS)}
    return {"theory": {THEORY: theory}, "likelihood": likelihoods, "params": params}


@pytest.mark.slow
def test_the_recorded_chi2_of_the_shear_and_of_the_ratios(folder):
    model = get_model(both(folder, {"massive_neutrinos": 3}, COSMOLOGY | NUISANCE))
    shear, ratios = -2 * model.loglikes({}, return_derived=False)
    print(shear, ratios)
    assert shear == pytest.approx(239.86, abs=1)
    assert ratios == pytest.approx(20.75, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize(("sample", "alignments"), [(None, "tatt"), ("des", "nla")])
def test_a_batch_gives_what_cobaya_gives(folder, sample, alignments):
    theory = {"transfer": "eisenstein_hu", "alignments": alignments}
    posterior = xl.Posterior(both(folder, theory, {"S8": 0.76}, sample=sample))
    assert len(posterior.names) == 8 + 9 + (5 if alignments == "tatt" else 2)
    points = posterior.prior_transform(np.random.default_rng(0).uniform(0.4, 0.6, (3, len(posterior.names))))
    found = posterior.target.engine(points).loglikes
    expected = [posterior.model.loglikes(point, return_derived=False) for point in points]
    np.testing.assert_allclose(np.transpose([found[SHEAR], found[RATIOS]]), expected, rtol=1e-9)


def test_the_points_are_those_that_the_cuts_keep_of_the_reanalysis(folder):
    published = xl.DESY3PublishedGaussian({"path": str(folder)}).inputs.data
    reanalysis = xl.DESY3Gaussian({"path": str(folder.parent)}).inputs.data
    assert [(one.kind, one.bins) for one in published.points] == [(one.kind, one.bins) for one in reanalysis.points]
    np.testing.assert_allclose(*([one.theta_deg for one in data.points] for data in (published, reanalysis)), rtol=1e-5)
    assert len(xl.DESY3PublishedGaussian({"path": str(folder), "statistics": ["xi_plus"]}).inputs.data) == 166


def test_a_folder_without_the_outline_gets_a_cap_and_one_without_the_ratios_a_remedy(folder, workdir, caplog):
    shutil.copytree(folder, workdir / "own", ignore=shutil.ignore_patterns("*.pkl"))
    assert xl.DESY3PublishedExact({"path": "own"}).inputs.options.mask.cap_deg2 == 5155
    assert "In the place of footprint_moc.fits" in caplog.text
    with pytest.raises(LoggedError, match=r"_sr\.pkl is not in own\. Run cobaya-install"):
        xl.DESY3ShearRatios({"path": "own"})


def written(path, **changes):
    theta = 60 * np.sqrt(des.EDGES_DEG[1:] * des.EDGES_DEG[:-1])
    content = {"nbin_source": 4, "nbin_lens": 3, "measured_ratios": np.zeros(9), "ratio_cov": np.eye(9)}
    content |= {"theta_data": theta, "inv_cov_individual_ratios": np.tile(np.diag(theta) + 0.1, (9, 1, 1))}
    path.write_bytes(pickle.dumps(content | changes, protocol=4))
    return path


def test_spectra_of_one_shape_give_the_ratios_of_their_amplitudes(workdir):
    ratios = ShearRatios(written(workdir / "ratios.pkl"), des.EDGES_DEG, des.RATIO_RANGES_ARCMIN)
    amplitudes, calibration = np.random.default_rng(0).uniform(1, 2, (7, 7)), np.array([1.1, 1, 0.9, 0.8])
    cl = np.multiply.outer(1 / (30 + ell_nodes(ratios.lmax, True)), amplitudes + amplitudes.T)
    observed = calibration * cl[0, 4:, :4]
    np.testing.assert_allclose(ratios.predict(cl, calibration), (observed[:, :3] / observed[:, 3:]).ravel())


def test_the_pickle_may_load_nothing_but_arrays(workdir):
    with pytest.raises(xl.InputError, match=r"asks for shutil\.which"):
        ShearRatios(written(workdir / "ratios.pkl", more=shutil.which), des.EDGES_DEG, des.RATIO_RANGES_ARCMIN)

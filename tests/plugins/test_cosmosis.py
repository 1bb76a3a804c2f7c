"""The CosmoSIS modules: on a stand-in for the data block, and under CosmoSIS itself."""

import importlib.util
from dataclasses import replace
from pathlib import Path

import cobaya
import numpy as np
import pytest
import runs
import toys
from runs import EXACT, GAUSSIAN, THEORY, info, shell, write_config

import xiplike_cobaya as xl
from xiplike_cobaya.plugins.cosmosis import ccl_shear, xi_likelihood
from xiplike_cobaya.plugins.cosmosis.sections import write_spectra
from xiplike_cobaya.plugins.cosmosis.signals import shape_multipoles, shape_spectra
from xiplike_cobaya.plugins.cosmosis.theory_vector import TheoryVector

EDGES = np.array([2.0, 4, 8, 16])
POINTS = [
    xl.Point(1, 1, "minus", (4, 8)),
    xl.Point(0, 1, "plus", (8, 16)),
    xl.Point(0, 0, "plus", (4, 8)),
    xl.Point(0, 1, "plus", (4, 8)),
]
DATA = xl.Measurement(POINTS, np.zeros(4))
CATALOGUE = {"estimator": "pair_counts", "lmax": 150, "work_nside": 16, "rank": 8}


class Block(dict):
    """What the modules use of CosmoSIS's DataBlock, keyed by (section, name)."""

    def has_value(self, section, name):
        return (section, name) in self

    def has_section(self, section):
        return bool(self.keys(section))

    def keys(self, section):
        return [key for key in self if key[0] == section]

    def get_string(self, section, name, default=None):
        return self.get((section, name), default)

    get_bool = get_string


def setup(module=xi_likelihood, **options):
    return module.setup(Block({("module_options", k): v for k, v in {"config": "run.yaml", **options}.items()}))


def ccl_block(**values):
    block = Block({("xiplike", name.lower()): value for name, value in values.items()})
    assert ccl_shear.execute(block, setup(ccl_shear)) == 0
    return block


def test_the_spectra_have_a_users_functions(project):
    write_config(info(params={"Boost": 1}, theory={"lensing_factor": "lambda Boost: Boost"}))
    plain, boosted = (ccl_block(S8=0.8, Boost=boost)["shear_cl", "bin_2_1"] for boost in (1, 3))
    np.testing.assert_allclose(boosted, 9 * plain)


def log_likelihood(block, module):
    assert xi_likelihood.execute(block, module) == 0
    return block["likelihoods", "xi_like"]


def averaged(values, points=POINTS, edges=EDGES, suffix=""):
    """Sections of bin-averaged ξ± with `values` at the points, and NaN in all other bins."""
    block = Block()
    for point, value in zip(points, values, strict=True):
        section = f"shear_xi_{point.kind}{suffix}"
        block[section, "bin_avg"], block[section, "theta_edges"] = True, np.radians(edges)
        series = block.setdefault((section, f"bin_{point.j + 1}_{point.i + 1}"), np.full(len(edges) - 1, np.nan))
        series[np.abs(edges - point.theta_deg[0]).argmin()] = value
    return block


def sampled(function, theta_deg):
    """Sections in which ξ± is a `function` of θ in degrees, times a number that tells the kind and the pair."""
    block = Block()
    for section, sign in (("shear_xi_plus", 1), ("shear_xi_minus", -1)):
        block[section, "theta"] = np.radians(theta_deg)
        for i, j in toys.pairs(2):
            block[section, f"bin_{j + 1}_{i + 1}"] = sign * (1 + i + j) * function(np.asarray(theta_deg))
    return block


FACTORS = np.array([-3, 2, 1, 2])


def test_averaged_bins_are_found_by_kind_pair_and_edges():
    block = averaged([1, 2, 3, 4], edges=1.0002 * EDGES, suffix="_des")
    block["shear_xi_plus_des", "bin_1_2"] = block.pop(("shear_xi_plus_des", "bin_2_1"))
    assert TheoryVector(DATA, "_des").read(block).tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize("function", [lambda theta: theta**-1.3, lambda theta: np.log(theta / 6)])
def test_samples_are_interpolated_to_the_angles_that_the_file_lists(function):
    listed = np.array([5.0, 13, 6.5, 7])
    mean = TheoryVector(replace(DATA, nominal_deg=listed)).read(sampled(function, [1.0, 4, 13]))
    np.testing.assert_allclose(mean, FACTORS * function(listed), rtol=1e-12)


def test_samples_are_averaged_over_the_bins_of_a_file_that_lists_no_angles():
    low, high = np.radians([point.theta_deg for point in POINTS]).T
    block = sampled(lambda theta: 1 / np.sin(np.radians(theta)), np.geomspace(1, 20, 400))
    expected = FACTORS * (high - low) / (np.cos(low) - np.cos(high))
    np.testing.assert_allclose(TheoryVector(DATA).read(block), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (averaged([1], POINTS[:1]), "no section shear_xi_plus. Put a module"),
        (averaged([1, 2], POINTS[:2]), "shear_xi_plus has no bin_1_1"),
        (averaged(range(4), edges=1.01 * EDGES), "no bin from 240′ to 480′, for xi- 2-2 .* are 121.2′, 242.4′"),
        (averaged(range(4), edges=np.array([4, 6, 8, 16])), "no bin from 240′ to 480′"),
        (averaged(range(4)) | {("shear_xi_minus", "bin_2_2"): np.ones(2)}, "2 values for 3 scales"),
        (sampled(np.sqrt, [1.0, 15]), r"shear_xi_plus does not reach xi\+ 1-2 at 8-16 deg.* 60′ to 900′"),
        (sampled(np.sqrt, np.degrees([60.0, 1200])), "does not reach .* taken as radians"),
        (sampled(np.sqrt, [20.0, 1]), "do not increase"),
        (sampled(np.sqrt, [1.0, 20]) | {("shear_xi_plus", "bin_1_2"): np.ones(2)}, "bin_2_1 and bin_1_2 .* differ"),
    ],
)
def test_what_cannot_be_matched_is_refused(block, message):
    with pytest.raises(xl.InputError, match=message):
        TheoryVector(DATA).read(Block(block))


def test_the_shapes_spectra_follow_the_fiducial_beyond_their_own_multipoles():
    def power(ell):
        root = np.power.outer(30.0 + ell, [-0.6, -0.4])
        return root[:, :, None] * root[:, None, :] * [[1, 0.5], [0.5, 2]]

    def tilt(ell):
        return np.multiply.outer(ell**0.2, [[1, 2], [2, 3]])

    fiducial, nodes, ell = power(np.arange(5001)), shape_multipoles(5000), np.geomspace(9.5, 700, 40)
    expected = power(nodes) * tilt(np.clip(nodes, 9.5, 700))
    assert nodes[[0, -1]].tolist() == [2, 5000]
    np.testing.assert_allclose(shape_spectra(power(ell) * tilt(ell), ell, fiducial, nodes), expected, rtol=3e-4)


@pytest.fixture
def catalogue(workdir):
    """Writes run.yaml for a likelihood of `POINTS`, and gives Cobaya's model of it."""
    runs.write_inputs(POINTS)

    def model(name=EXACT, theory=None, params=None, **options):
        write_config(content := info(name, theory, params, **CATALOGUE | options))
        return cobaya.get_model(content)

    return model


def pipeline(model, extra=0, **values):
    """A block with spectra, and with Cobaya's mean plus `extra` as its ξ±."""
    model.loglike(values)
    (likelihood,) = model.likelihood.values()
    return Block(ccl_block(**values) | averaged(likelihood.signal.mean + extra))


@pytest.mark.parametrize("name", [EXACT, GAUSSIAN])
def test_by_default_the_spectra_give_the_mean(catalogue, name):
    model = catalogue(name)
    block = pipeline(model, extra=1e-6, S8=0.7)
    assert log_likelihood(block, setup()) == pytest.approx(model.loglike({"S8": 0.7})[0], abs=2e-3)


@pytest.mark.parametrize("name", [EXACT, GAUSSIAN])
def test_a_systematic_in_the_pipelines_xi_acts_as_if_taken_off_the_data(catalogue, name):
    model, extra = catalogue(name), np.array([2e-8, -3e-8, 5e-8, 4e-8])
    found = log_likelihood(pipeline(model, extra, S8=0.7), setup(mean="shear_xi"))
    assert abs(found - model.loglike({"S8": 0.7})[0]) > 0.3
    xl.write_measurement("less.csv", xl.Measurement(POINTS, xl.read_measurement("xi.csv").values - extra))
    assert found == pytest.approx(catalogue(name, data="less.csv").loglike({"S8": 0.7})[0], abs=2e-3)


def test_the_block_gets_what_cosmosis_users_expect(catalogue):
    cov, theory = 1e-14 * (np.eye(4) + 0.3), 1e-7 * np.arange(4)
    np.savetxt("cov.txt", cov)
    catalogue(GAUSSIAN, covariance="cov.txt")
    block = Block({(f"{section}_a", name): value for (section, name), value in ccl_block(S8=0.7).items()})
    block.update(averaged(theory, suffix="_a"))
    assert xi_likelihood.execute(block, setup(mean="shear_xi", suffix="a", like_name="2pt")) == 0
    data = xl.read_measurement("xi.csv").values
    chi2 = (data - theory) @ np.linalg.solve(cov, data - theory)
    assert block["likelihoods", "2pt_like"] == pytest.approx(-chi2 / 2)
    expected = {"chi2": chi2, "theory": theory, "data": data, "n": 4, "bin1": [2, 1, 1, 1], "bin2": [2, 2, 1, 2]}
    expected |= {"covariance": cov, "inverse_covariance": np.linalg.inv(cov)}
    for key, value in (expected | {"angle": np.radians(np.sqrt([32, 128, 32, 32]))}).items():
        np.testing.assert_allclose(block["data_vector", f"2pt_{key}"], value, rtol=1e-9)
    assert block["data_vector", "2pt_name"].tolist() == ["xim", "xip", "xip", "xip"]


def test_short_spectra_still_give_the_shape_and_one_warning(catalogue, caplog):
    block, module = pipeline(catalogue(), S8=0.7), setup(mean="shear_xi")
    whole = log_likelihood(block, module)
    of_shape = abs(log_likelihood(Block(block | ccl_block(S8=0.8)), module) - whole)  # with the fiducial's instead
    assert "covers only" not in caplog.text
    for key in block.keys("shear_cl"):
        block[key] = block[key][5:-8] if np.ndim(block[key]) else block[key]
    assert [log_likelihood(block, module) for _ in range(2)] == pytest.approx([whole] * 2, abs=0.05 * of_shape)
    assert caplog.text.count("shear_cl covers only ℓ = 2.884 to 83.53") == 1
    with pytest.raises(xl.InputError, match="2 to 150 is needed"):
        log_likelihood(block, setup())


def test_multipoles_that_shear_does_not_have_are_passed_over(catalogue):
    block, module = pipeline(catalogue(), S8=0.7), setup(mean="shear_xi")
    expected = log_likelihood(block, module)
    for key in block.keys("shear_cl"):
        if np.ndim(block[key]):
            block[key] = np.r_[[0, 1] if key[1] == "ell" else [np.nan, 0], block[key]]
    assert log_likelihood(block, module) == expected


def test_indefinite_spectra_give_the_shape_of_the_nearest_that_a_sky_can_have(catalogue):
    block, module = pipeline(catalogue(), S8=0.7), setup(mean="shear_xi")
    power = block["shear_cl", "bin_2_2"]

    def with_spectra(auto, cross):
        spectra = {"bin_1_1": auto * power, "bin_2_2": auto * power, "bin_2_1": cross * power}
        return Block(block | {("shear_cl", name): cl for name, cl in spectra.items()})

    found = log_likelihood(with_spectra(1, 1.1), module)
    assert found == pytest.approx(log_likelihood(with_spectra(1.05, 1.05), module), abs=1e-6)


@pytest.mark.parametrize("section", ["shear_cl", "shear_xi_minus"])
def test_a_theory_that_is_not_finite_rejects_the_point(catalogue, section, caplog):
    block = pipeline(catalogue(GAUSSIAN), S8=0.7)
    block[section, "bin_2_2"][1] = np.nan
    assert xi_likelihood.execute(block, setup(mean="shear_xi")) == 1
    assert not block.has_section("likelihoods")
    assert "Such points are rejected" in caplog.text


def test_spectra_that_give_no_density_reject_the_point(catalogue, caplog):
    block = pipeline(catalogue(), S8=0.7)
    block["shear_cl", "bin_2_2"] *= 1 + 30 * (np.sin(12 * np.log(block["shear_cl", "ell"])) > 0)
    assert xi_likelihood.execute(block, setup(mean="shear_xi")) == 1
    assert "Rejected a point with χ² = " in caplog.text
    assert "not a smooth multiple" in caplog.text


def test_the_pipelines_xi_is_doubted_for_maps(project, caplog):
    write_config(info(GAUSSIAN))
    setup()
    assert "measured on maps" not in caplog.text
    setup(mean="shear_xi")
    assert "measured on maps" in caplog.text


TATT = {"A_IA": 1.0, "A2_IA": 4.0, "bias_ta": 1.0}


def test_tatts_b_modes_pass_from_one_module_to_the_other(catalogue):
    model = catalogue(GAUSSIAN, {"alignments": "tatt"}, TATT)
    block, expected = ccl_block(S8=0.7, **TATT), model.loglike({"S8": 0.7})[0]
    assert log_likelihood(block, setup()) == pytest.approx(expected, abs=2e-3)
    assert abs(log_likelihood(block, setup(b_modes=False)) - expected) > 0.05


def test_b_modes_that_the_theory_does_not_foresee_are_pointed_out_or_asked_for(catalogue, caplog):
    catalogue(GAUSSIAN)
    block, default, wanting = ccl_block(S8=0.7), setup(), setup(b_modes=True)

    def theory(module):
        log_likelihood(block, module)
        return block["data_vector", "xi_theory"]

    e_modes = theory(default)
    with pytest.raises(xl.InputError, match="shear_cl_bb has no bin_1_1"):
        theory(wanting)
    block.update({("shear_cl_bb", name): block["shear_cl", name] / 10 for name in ("bin_1_1", "bin_2_1", "bin_2_2")})
    np.testing.assert_allclose(theory(wanting), e_modes * [0.9, 1.1, 1.1, 1.1])
    np.testing.assert_array_equal(theory(setup(b_modes=False)), e_modes)
    assert "B modes" not in caplog.text
    np.testing.assert_array_equal([theory(default), theory(default)], [e_modes] * 2)
    assert caplog.text.count("B modes in shear_cl_bb are left out") == 1
    block["shear_cl_bb", "ell"] = 2 * block["shear_cl", "ell"]
    with pytest.raises(xl.InputError, match="differ in their ell"):
        theory(wanting)


def test_a_named_sample_keeps_the_plain_names_of_its_parameters(catalogue):
    model = catalogue(GAUSSIAN, params={"ngc_dz_2": 0.05}, sample="ngc")
    expected = model.loglike({"S8": 0.7})[0]
    assert log_likelihood(ccl_block(S8=0.7, dz_2=0.05), setup()) == pytest.approx(expected, abs=2e-3)


def test_an_additive_term_of_cobayas_is_not_dropped_in_silence(project):
    write_config(info(GAUSSIAN, params={"c": 1e-7}, additive="lambda c: c"))
    with pytest.raises(xl.InputError, match="additive takes its parameters from Cobaya"):
        setup()


@pytest.mark.parametrize("name", ["nla", "tatt_1", "tatt_2"])
def test_the_des_pipelines_recorded_theory_gives_its_recorded_chi2(workdir, reference, surveys, name):
    recorded, path = np.load(reference / f"des_y3_{name}.npz"), surveys / "des/y3_xipm_with_kids_cosebis.fits"
    block = averaged(recorded["xi"], xl.read_measurement(path).points, np.geomspace(2.5, 250, 21) / 60)
    write_spectra(block, "shear_cl", recorded["ell"], recorded["cl_ee"])
    options = {"data": str(path), "estimator": "pair_counts", "cuts": [{"file": str(surveys / "des/y3_cuts.ini")}]}
    write_config({"theory": {THEORY: {"transfer": "eisenstein_hu"}}, "likelihood": {GAUSSIAN: options}})
    assert log_likelihood(block, setup(mean="shear_xi")) == pytest.approx(-recorded["chi2"] / 2, rel=1e-9)
    assert block["data_vector", "xi_n"] == 227


def test_an_unknown_mean_is_refused():
    with pytest.raises(xl.InputError, match="mean is 'xi': give shear_xi"):
        setup(mean="xi")


def cosmosis(root, changes):
    """The columns of a grid in S8, from the example's ini file."""
    toys.needs(importlib.util.find_spec("cosmosis"), "CosmoSIS")
    Path("values.ini").write_text("[xiplike]\nS8 = 0.6 0.8 1.0\n")
    changes += " ccl_shear.config=run.yaml xi_likelihood.config=run.yaml pipeline.values=values.ini"
    changes += " grid.nsample_dimension=3"
    shell(f"export XIPLIKE_COSMOSIS=$(xiplike cosmosis); cosmosis {root}/yaml/cosmosis.ini -p {changes}")
    return np.loadtxt("chains/paper_cosmosis.txt").T


@pytest.mark.slow
@pytest.mark.parametrize("name", [EXACT, GAUSSIAN])
def test_cosmosis_gives_cobayas_log_likelihood(root, project, name):
    write_config(info(name))
    s8, *_, prior, posterior = cosmosis(root, "")
    model = cobaya.get_model(info(name))
    np.testing.assert_allclose(posterior - prior, [model.loglike({"S8": value})[0] for value in s8], atol=2e-3)


OWN_XI = """
import numpy as np

def setup(options):
    return np.geomspace(2, 20, 5)

def execute(block, theta):
    for section in ("shear_xi_plus", "shear_xi_minus"):
        block[section, "theta"] = np.radians(theta)
        for i, j in ((1, 1), (1, 2), (2, 2)):
            block[section, f"bin_{i}_{j}"] = 5e-7 * i * j * block["xiplike", "S8"] ** 2 / theta
    return 0
"""


@pytest.mark.slow
def test_cosmosis_takes_the_mean_from_a_module_of_the_users(root, catalogue):
    listed = np.array([6.0, 12, 6, 6])
    xl.write_measurement("xi.csv", replace(xl.read_measurement("xi.csv"), nominal_deg=listed))
    model = catalogue()
    Path("own_xi.py").write_text(OWN_XI)
    changes = "'pipeline.modules=ccl_shear own_xi xi_likelihood' own_xi.file=own_xi.py xi_likelihood.mean=shear_xi"
    rows = cosmosis(root, f"{changes} pipeline.extra_output=data_vector/xi_chi2").T
    assert len(rows) == 3
    for s8, chi2, prior, posterior in rows:
        model.loglike({"S8": s8})
        likelihood = model.likelihood[EXACT]
        signal = likelihood.signal._replace(mean=5e-7 * np.array([4, 2, 1, 2]) * s8**2 / listed)
        assert posterior - prior == pytest.approx(likelihood.log_likelihood(*signal), abs=2e-3)
        assert chi2 == pytest.approx(likelihood.log_likelihood.residuals.chi2(signal.mean))

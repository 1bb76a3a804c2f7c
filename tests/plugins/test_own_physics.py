"""`power` and the three factors: against a plain sum, in batches, under the emulator, and when they are wrong."""

import cobaya
import limber_oracle as oracle
import numpy as np
import pytest
import runs
import toys
from cobaya import LoggedError, get_model
from limber_oracle import Z
from runs import EXACT, GAUSSIAN, THEORY, info

import xiplike_cobaya as xl
from xiplike_cobaya.plugins.cobaya.configuration import Configuration
from xiplike_cobaya.sky.multipoles import ell_nodes

pytestmark = pytest.mark.usefixtures("project")

SOURCES = [Z**2 * np.exp(-(((Z - centre) / 0.3) ** 2)) for centre in (0.3, 1.0)]
LENSES = [np.exp(-(((Z - centre) / 0.1) ** 2)) for centre in (0.3, 0.6)]
COSMOLOGY = {"Omega_c": 0.26, "Omega_b": 0.046, "h": 0.67, "n_s": 0.96, "sigma8": 0.8}
SUPPRESSED = "lambda linear, nonlinear, A: linear + A * (nonlinear - linear)"
MODIFIED = "lambda z, S: 1 + S / (1 + z)"
FUNCTIONS = {
    "power": (
        "lambda k, z, linear, nonlinear, A: linear + (nonlinear - linear) / (1 + A * k / (1 + z))",
        {"power": lambda k, z, linear, nonlinear: linear + (nonlinear - linear) / (1 + 0.7 * k / (1 + z))},
    ),
    "lensing_factor": ("lambda z, A: 1 + A / (1 + z)", {"lensing": lambda z: 1 + 0.7 / (1 + z)}),
    "alignment_factor": ("lambda z, bin, A: 3 * bin - A * z", {"alignment": lambda z, number: 3 * number - 0.7 * z}),
    "bias_factor": ("lambda bin, z, A: (1 + z) ** (A * bin)", {"bias": lambda z, number: (1 + z) ** (0.7 * number)}),
}


def flat(low, high):
    return {"prior": {"min": low, "max": high}}


def plain(params=None, name=GAUSSIAN, **theory):
    return info(name, theory, params, **({"covariance": "f_sky"} if name == GAUSSIAN else {}))


def with_lenses(params, **theory):
    np.savetxt("sources.txt", np.transpose([Z, *SOURCES]), header="z n1 n2")
    np.savetxt("lenses.txt", np.transpose([Z, *LENSES]), header="z n1 n2")
    points = toys.every_kind([2, 2, 0, 0], [(8, 20)])
    xl.write_measurement("all.csv", xl.Measurement(points, np.full(len(points), 1e-6), integral_constraint=False))
    own = {"data": "all.csv", "statistics": ["xi_plus", "gamma_t", "w"], "n_lens_arcmin2": 0.1, "covariance": "f_sky"}
    content = info(GAUSSIAN, {"nz": "sources.txt", "lens_nz": "lenses.txt", "fiducial": {}, **theory}, **own)
    return content | {"params": {"A_IA": 1, "b_1": 1.2, "b_2": 1.7, "mag_2": 2, **COSMOLOGY, **params}}


@pytest.mark.parametrize("option", FUNCTIONS)
def test_the_spectra_are_those_of_a_plain_sum(option):
    written, own = FUNCTIONS[option]
    model = get_model(with_lenses({"A": flat(0, 1)}, **{option: written}))
    model.add_requirements({"field_spectra": {"lmax": 3000, "lenses": True}})
    model.loglike({"A": 0.7})
    ell = ell_nodes(3000, True)
    rows = np.searchsorted(ell, [10, 30, 100, 700, 2500])
    found = model.provider.get_field_spectra(None, {"b_1": 1.2, "b_2": 1.7, "mag_2": 2}).e_modes[rows]
    fields = oracle.OfCCL(**COSMOLOGY), ell[rows], SOURCES, [(LENSES[0], 1.2, 0), (LENSES[1], 1.7, 2)], 1
    print(oracle.worst_error(found, oracle.spectra(*fields, **own)))
    assert oracle.worst_error(found, oracle.spectra(*fields, **own)) < 2e-3
    assert oracle.worst_error(found, oracle.spectra(*fields)) > 0.1


def test_a_batch_gives_what_cobaya_gives_even_for_functions_that_refuse_arrays():
    functions = {name: written for name, (written, _) in FUNCTIONS.items()}
    functions["lensing_factor"] = "lambda z, S, Omega_m: 1 + Omega_m * (S if S > 0 else max(S, -0.2)) * z"
    posterior = xl.Posterior(with_lenses({"A": flat(0, 1), "S": flat(-1, 1), "dz_1": flat(-0.1, 0.1)}, **functions))
    points = np.array([[0.5, -0.5, 0], [0.5, 0.3, 0.01], [0.5, -0.1, 0], [0.2, 0.3, 0.01]])
    expected = [posterior.model.loglike(point, return_derived=False) for point in points]
    assert len(set(expected)) == len(points)
    np.testing.assert_allclose(posterior.loglike(points), expected, rtol=1e-10)


@pytest.mark.parametrize("name", [GAUSSIAN, EXACT])
def test_a_constant_factor_is_a_calibration_and_the_linear_power_is_the_option(name):
    def loglike(params=None, **theory):
        content = plain(params, name, **theory)
        content["likelihood"][name] |= {"covariance": "cov.txt"}
        return xl.Posterior(content).loglike({"S8": 0.9})

    np.savetxt("cov.txt", xl.Posterior(plain()).data[GAUSSIAN].cov)
    assert loglike(power="lambda linear: linear") == pytest.approx(loglike(nonlinear="linear"), abs=1e-4)
    scaled = loglike({"F": 1.2}, lensing_factor="lambda F: F", fiducial={"F": 1})
    assert scaled == pytest.approx(loglike({"m_1": 0.2, "m_2": 0.2}), abs=1e-4)


def test_a_factor_on_the_alignments_is_f_ia_under_tatt():
    tatt = {"A_IA": 1, "A2_IA": -2, "bias_ta": 1}
    own = xl.Posterior(plain(tatt, alignments="tatt", alignment_factor="lambda bin: [0.5, -2][bin - 1]"))
    usual = xl.Posterior(plain(tatt | {"f_IA_1": 0.5, "f_IA_2": -2}, alignments="tatt"))
    np.testing.assert_allclose(*(one.predict([0.8])[GAUSSIAN] for one in (own, usual)), rtol=1e-12)


def test_the_fiducial_of_a_functions_parameter():
    functions = {"power": SUPPRESSED, "lensing_factor": "lambda z, S, T, U=3: 1 + S + T + 0 * U"}
    params = {"A": flat(0.4, 1), "S": {**flat(-1, 1), "ref": 0.25}, "T": flat(0, 1)}
    content = plain(params, **functions, fiducial={"T": 0.1, "S8": 0.7})
    posterior = xl.Posterior(content)
    assert posterior.fiducial == pytest.approx({"S8": 0.7, "A": 0.7, "S": 0.25, "T": 0.1})
    cl, ell, _ = posterior.signals(posterior.fiducial)[GAUSSIAN]
    for analysis in (posterior.datasets[GAUSSIAN].analysis, Configuration(content).analysis):
        np.testing.assert_allclose(analysis.fiducial[int(ell[5])], cl[5], rtol=1e-9)


@pytest.mark.parametrize(
    ("option", "function", "message"),
    [
        ("power", "lambda nonlinear, k: nonlinear * (1 - k)", r"power: at k = \S+, z = \S+ it gives a negative power"),
        ("power", "lambda nonlinear: nonlinear[0]", r"power: it gives float64 of shape \(\d+,\)"),
        ("power", "lambda nonlinear, B: B * nonlinear", "power: its argument B is not among the run's params"),
        ("power", "lambda nonlinear: nonlinear.__imul__(2)", "power: at any point it raises .*read-only"),
        ("lensing_factor", "lambda z: np.log(1 - z)", r"lensing_factor: at z = 1\.0\d+ it gives NaN"),
        ("lensing_factor", "lambda z: 1 if z > 1 else 2", "lensing_factor: at any point it raises ValueError"),
        ("lensing_factor", "lambda z, bin: 1", "its argument bin is not among the run's params"),
        ("alignment_factor", "lambda z: None", "alignment_factor: it gives object"),
        ("alignment_factor", 1.5, "alignment_factor is 1.5: give a function"),
        ("bias_factor", "lambda z: z", "bias_factor has no effect, since no likelihood has lenses"),
    ],
)
def test_a_wrong_function_is_named_at_the_start(option, function, message):
    with pytest.raises(LoggedError, match=message):
        get_model(plain(**{option: function}))


def test_a_function_that_fails_later_stops_the_run_unless_it_rejects_the_point():
    def factor(S):
        if S < -0.5:
            raise xl.CosmologyError("no such universe")
        return np.sqrt(1 - 2 * S)

    posterior = xl.Posterior(plain({"S": flat(-1, 1)}, lensing_factor=factor))
    assert np.isfinite(posterior.loglike({"S8": 0.8, "S": [0, -0.7, 0.2]})).tolist() == [True, False, True]
    assert posterior.model.loglike({"S8": 0.8, "S": -0.7})[0] == -np.inf
    with pytest.raises(xl.InputError, match=r"at S = 0\.9, z = .* gives NaN .* narrow the priors"):
        posterior.loglike({"S8": 0.8, "S": [0, 0.9]})
    with pytest.raises(LoggedError, match=r"at S = 0\.9"):
        posterior.model.loglike({"S8": 0.8, "S": 0.9})


def test_an_argument_that_would_not_follow_the_run_is_refused():
    functions = {"lensing_factor": "lambda A: A", "fiducial": {"A": 1}}
    for params in ({"A": {**flat(0, 2), "drop": True}, "m_1": "lambda A: A"}, {"A": {"derived": "lambda S8: S8"}}):
        with pytest.raises(LoggedError, match="its argument A is dropped or derived"):
            get_model(plain(params, **functions))


def test_a_function_may_take_a_name_of_hmcodes():
    posterior = xl.Posterior(plain({"A_bary": flat(2, 4)}, power="lambda nonlinear, A_bary: nonlinear * A_bary"))
    low, high = posterior.predict({"S8": 0.8, "A_bary": [2, 3]})[GAUSSIAN][:, 1]
    assert (posterior.fiducial["A_bary"], high / low) == pytest.approx((3, 1.5))


def test_a_chain_resumes_with_functions_that_share_a_parameter_with_the_cosmology():
    functions = {"power": "lambda nonlinear, A, h: nonlinear * A * h / 0.7", "lensing_factor": "lambda A, h: A / h"}
    content = plain({"A": flat(0.5, 1), "h": flat(0.6, 0.7)}, **functions) | {"output": "chain"}
    cobaya.run(content | {"sampler": {"mcmc": {"max_samples": 3, "measure_speeds": False, "seed": 1}}})
    _, sampler = cobaya.run("chain.updated.yaml", resume=True, test=True)
    point = {"S8": 0.8, "A": 0.6, "h": 0.62}
    expected = (0.6 * 0.62 / 0.7) * (0.6 / 0.62) ** 2 * runs.spectra(S8=0.8, h=0.62)[2]
    sampler.model.loglike(point)
    np.testing.assert_allclose(sampler.model.provider.get_shear_cl()[0], expected, rtol=1e-9)


@pytest.mark.slow
def test_the_emulator_is_right_with_both_kinds_of_function_and_with_curvature():
    params = {"A": flat(0.3, 1.3), "S": flat(-0.5, 0.5), "Omega_k": flat(-0.1, 0.1), "A_IA": flat(0, 2)}
    functions = {"power": SUPPRESSED, "lensing_factor": MODIFIED, "alignment_factor": "lambda z, S: 1 + S * (z > 0.7)"}
    emulated, true = (xl.Posterior(plain(params, **functions, emulate=on)) for on in (True, False))
    points = true.prior_transform(np.random.default_rng(0).uniform(0.1, 0.9, (20, 5)))
    errors = emulated.predict(points)[GAUSSIAN] - true.predict(points)[GAUSSIAN]
    assert emulated.model.theory[THEORY].cosmologies.computed <= 1
    assert np.sum(errors * np.linalg.solve(true.data[GAUSSIAN].cov, errors.T).T, axis=1).max() < emulated.tolerance


@pytest.mark.slow
def test_the_emulator_does_not_answer_across_a_gap_that_the_function_rejects():
    def power(nonlinear, A):
        if 0.6 < A < 0.62:
            raise xl.CosmologyError("no such universe")
        return A * nonlinear

    posterior = xl.Posterior(plain({"A": flat(0.5, 1)}, power=power, emulate=True))
    assert np.isfinite(posterior.loglike({"S8": 0.8, "A": [0.55, 0.61, 0.7]})).tolist() == [True, False, True]
    assert posterior.model.loglike({"S8": 0.8, "A": 0.61})[0] == -np.inf
    assert posterior.model.theory[THEORY].cosmologies.computed == 0


@pytest.mark.slow
def test_a_function_that_changes_behind_the_same_text_gets_a_new_emulator():
    hidden = {"scale": 1}

    def power(nonlinear, A):
        return nonlinear * (1 + hidden["scale"] * (A - 0.5))  # the fiducial stays as it is

    means = []
    for hidden["scale"] in (1, 0.5):
        posterior = xl.Posterior(plain({"A": flat(0, 1)}, power=power, emulate=True))
        means.append(posterior.predict({"S8": 0.8, "A": 0.9})[GAUSSIAN][1])
    assert means[0] / means[1] == pytest.approx(1.4 / 1.2, rel=2e-3)

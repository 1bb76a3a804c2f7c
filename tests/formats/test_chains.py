"""Which rows of a chain count, and with what weights, for CosmoSIS's layouts and for chains of unknown samplers."""

import logging
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import xiplike_cobaya as xl
from xiplike_cobaya.cli import main

pytestmark = pytest.mark.usefixtures("workdir")

RANDOM = np.random.default_rng(0)
S8, OTHER = RANDOM.normal(0.8, 0.03, 200), RANDOM.uniform(0, 1, 200)
WEIGHTS = RANDOM.uniform(0.01, 1, 200)
POST = -(((S8 - 0.8) / 0.03) ** 2) / 2
VALUES = "## START_OF_VALUES_INI\n## [my_model]\n## x_a_b = 0 0.5 1\n## \n## END_OF_VALUES_INI"


def cosmosis(sampler, trailer="", path="chain.txt", **columns):
    columns = {"my_model--x_a_b": OTHER, "COSMOLOGICAL_PARAMETERS--S_8": S8, "post": POST, **columns}
    rows = ["\t".join(map(str, row)) for row in np.transpose(list(columns.values()))]
    header = ["#" + "\t".join(columns), f"#sampler={sampler}", "#n_varied=1", "#nsample=7", VALUES]
    Path(path).write_text("\n".join([*header, *rows, trailer]))
    return path


@pytest.mark.parametrize(
    ("sampler", "columns", "trailer", "weights"),
    [
        ("emcee", {}, "", np.arange(200) >= 60),
        ("metropolis", {"post": np.where(OTHER < 0.1, -np.inf, POST)}, "", (np.arange(200) >= 60) * (OTHER >= 0.1)),
        ("nautilus", {"log_weight": np.log(WEIGHTS) - 900}, "", WEIGHTS),
        ("multinest", {"weight": WEIGHTS * (OTHER > 0.1)}, "#nsample=200", WEIGHTS * (OTHER > 0.1)),
        ("polychord", {"weight": WEIGHTS}, "#nsample=150\n#complete=1", WEIGHTS * (np.arange(200) >= 50)),
        ("importance", {"old_weight": WEIGHTS, "old_post": POST, "log_weight": OTHER}, "", WEIGHTS * np.exp(OTHER)),
        ("importance", {"old_post": POST, "log_weight": OTHER}, "", (np.arange(200) >= 60) * np.exp(OTHER)),
        ("grid", {}, "", np.exp(POST)),
    ],
)
def test_each_samplers_rows_and_weights(sampler, columns, trailer, weights, caplog):
    chain = xl.read_chain(cosmosis(sampler, trailer, **columns))
    assert chain.mean("S8") == pytest.approx(np.average(S8, weights=weights), rel=1e-12)
    assert not caplog.messages


def test_the_files_of_mpi_ranks_each_lose_their_burn_in(caplog):
    for rank in (1, 2):
        cosmosis("metropolis", path=f"chain_{rank}.txt")
    caplog.set_level(logging.INFO)
    chain = xl.read_chain("chain", 0.25)
    assert (chain.numrows, chain.mean("S8")) == (300, pytest.approx(S8[50:].mean()))
    assert "the first 25% of each file is dropped" in caplog.text


def test_names_ranges_and_evidence(capsys):
    more = {"cosmological_parameters--omega_b": OTHER / 10, "wl_photoz_errors--bias_2": WEIGHTS, "a--b": np.nan * S8}
    chain = xl.read_chain(cosmosis("dynesty", "#log_z=-12.5\n#log_z_error=0.25", log_weight=POST, **more))
    assert chain.paramNames.list() == ["my_model--x_a_b", "S8", "Omega_b", "dz_2"]
    assert chain.paramNames.getRunningNames() == ["my_model--x_a_b"]
    assert (chain.getLower("my_model--x_a_b"), chain.getUpper("my_model--x_a_b")) == (0, 1)
    assert main(["compare", "chain", "--params", "s_8", "x_a_b"]) == 0
    assert "log Z of A: -12.50 ± 0.25" in capsys.readouterr().out


def test_what_is_no_whole_posterior_is_named(caplog):
    xl.read_chain(cosmosis("multinest", weight=WEIGHTS))
    assert "seems unfinished" in caplog.text
    with pytest.raises(xl.InputError, match="maxlike does not sample the posterior"):
        xl.read_chain(cosmosis("maxlike"))
    with pytest.raises(xl.InputError, match="line 210 has 2 values for 3 columns"):
        xl.read_chain(cosmosis("emcee", "0.5\t0.8"))
    np.savetxt("bare.txt", np.transpose([WEIGHTS, POST, S8]))
    with pytest.raises(xl.InputError, match=r"nothing names its columns.* \.paramnames"):
        xl.read_chain("bare")


@pytest.mark.parametrize(
    ("weights", "minus_log_p", "values", "rows"),
    [
        (WEIGHTS, -POST, S8, 200),
        (np.ones(200), np.sort(-POST)[::-1], S8[np.argsort(POST)], 200),
        (np.ceil(5 * WEIGHTS), -POST, S8, 140),
        (np.ceil(5 * WEIGHTS) / 700, -POST, S8, 140),
        (WEIGHTS, -POST, lfilter([1], [1, -0.9], S8 - 0.8), 140),
    ],
    ids=["importance sample", "nested, with equal weights", "MCMC", "normalised MCMC", "reweighted MCMC"],
)
def test_the_rows_of_an_unknown_sampler_show_whether_it_has_a_burn_in(weights, minus_log_p, values, rows):
    np.savetxt("run.txt", np.transpose([weights, minus_log_p, values]))
    Path("run.paramnames").write_text("S8\n")
    assert xl.read_chain("run").numrows == rows
    Path("run.properties.ini").write_text("sampler = mcmc\n")
    assert xl.read_chain("run").numrows == 140


@pytest.mark.parametrize("name", ["shells", "weights_last"])
def test_the_known_cases(cases, name):
    chain = xl.read_chain(cases / "second" / name)
    assert chain.std("S8") == pytest.approx({"shells": 0.0291, "weights_last": 0.0293}[name], abs=5e-5)


COBAYA_FILES = {
    "1.txt": "# weight minuslogpost a b minuslogprior minuslogprior__0 chi2 chi2__one\n"
    + "1 0 0.2 5 0 0 0 0\n3 0 0.6 7 0 0 0 0\n",
    "updated.yaml": "params: {a: {prior: {min: 0, max: 1}}, b: {derived: true}}\nlikelihood: {one: null}\n"
    + "sampler: {mcmc: {}}\n",
    "ranges": "# name, lower bound, upper bound\na 0 1\nb\t4\tN\n",
    "properties.ini": "burn_removed = T\n",
}


def test_the_files_beside_a_chain_are_read_with_windows_line_ends():
    for ending, text in COBAYA_FILES.items():
        Path(f"run.{ending}").write_text(text, newline="\r\n")
    chain = xl.read_chain("run")
    assert (chain.mean("a"), chain.mean("b")) == pytest.approx((0.5, 6.5))
    assert (chain.getLower("b"), chain.getUpper("b")) == (4, None)


@pytest.mark.parametrize(
    ("ending", "old", "new", "message"),
    [
        ("1.txt", "a b", "b a", "column b stands where the .updated.yaml has a"),
        ("1.txt", "weight minuslogpost", "minuslogpost weight", "column minuslogpost stands where"),
        ("1.txt", "\n3 0", "\n-3 0", "line 3: the row's weight is -3"),
        ("updated.yaml", "likelihood", "\tlikelihood", "not valid YAML"),
        ("updated.yaml", "likelihood", "# likelihood", "lacks the block likelihood"),
        ("updated.yaml", COBAYA_FILES["updated.yaml"], "", "none of Cobaya's options"),
        ("ranges", "a 0 1", "a,0,1", "line 2: 'a,0,1' is no range"),
        ("ranges", "a 0 1", "a, 0 1", "is no range"),
        ("ranges", "a 0 1", "a 1", "is no range"),
        ("ranges", "a 0 1", "a NaN 1", "is no range"),
        ("properties.ini", "burn_removed", "BURN_REMOVED", "line 1: .* Write it as burn_removed = value"),
        ("properties.ini", "burn_removed = T", "temperature: 2", "Write it as temperature = value"),
        ("properties.ini", "burn_removed = T", 'sampler = "mcmc"', "without quotes"),
        ("properties.ini", "T", "yes", "cannot read it .*burn_removed"),
    ],
)
def test_what_getdist_would_misread_is_refused_by_its_file(ending, old, new, message):
    for name, text in COBAYA_FILES.items():
        Path(f"run.{name}").write_text(text.replace(old, new) if name == ending else text)
    with pytest.raises(xl.InputError, match=f"run.{ending}.*{message}"):
        xl.read_chain("run")


@pytest.mark.parametrize("file", ["run.txt", "run_1.txt", "run.1.txt"])
@pytest.mark.parametrize("weight", ["-50", "nan", "inf"])
def test_a_weight_that_is_negative_or_no_number_is_refused_and_zero_is_not(file, weight):
    rows = "# weight minuslogpost a\n1 0 0.2\n\n3 0 0.6\n{} 0 0.9\n"
    Path("run.paramnames").write_text("a\n")
    Path(file).write_text(rows.format(weight))
    with pytest.raises(xl.InputError, match=f"{file}, line 5: the row's weight is {weight}"):
        xl.read_chain("run")
    Path(file).write_text(rows.format(0))
    assert xl.read_chain("run", 0).mean("a") == pytest.approx(0.5)


def test_a_prefix_without_files_gets_a_remedy():
    with pytest.raises(xl.InputError, match=r"absent: no chain could be read.* `output` prefix"):
        xl.read_chain("absent")


def test_logarithms_in_a_cosmosis_column_of_weights_are_refused():
    logs = np.log(2 * WEIGHTS)  # half of them are positive, and would pass for the whole chain
    with pytest.raises(xl.InputError, match=r"column weight has negative values.* log_weight"):
        xl.read_chain(cosmosis("dynesty", weight=logs))
    chain = xl.read_chain(cosmosis("dynesty", log_weight=logs))
    assert chain.mean("S8") == pytest.approx(np.average(S8, weights=WEIGHTS))


def test_reading_a_chain_leaves_no_log_handler_that_would_double_cobayas_lines():
    uneven_weights = np.where(np.arange(200) < 2, 1e4, 1)  # on which GetDist remarks
    np.savetxt("mine.txt", np.column_stack([uneven_weights, -POST, S8]))
    Path("mine.paramnames").write_text("S8\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(logging.root, "handlers", [])
        xl.read_chain("mine", burn_in=0)
        assert not logging.root.handlers

"""`xiplike fit`, `vary` and `coverage` on a linear model, and the flags of a survey without data."""

import re
from pathlib import Path
from unittest.mock import Mock

import linear_run
import numpy as np
import pytest
import runs
import yaml
from linear_run import POINTS, SLOPES, least_squares, offsets
from runs import GAUSSIAN, write_config
from scipy import stats

import xiplike_cobaya as xl
from xiplike_cobaya.cli import main
from xiplike_cobaya.inference.progress import Progress
from xiplike_cobaya.inference.workers import Workers

pytestmark = pytest.mark.usefixtures("project")
VARY = ["vary", "run.yaml", "variations.yaml", "--samples", "300"]
ODD_LABEL = "../No $b^ = 0$"
VARIATIONS = {
    "broken": {"params": {"c": 1}},
    ODD_LABEL: {"params": {"b": -2}},
    "cut": {"likelihood": {GAUSSIAN: {"cuts": [{"pairs": [[1, 1]], "drop": True}]}}},
}


@pytest.fixture(autouse=True)
def _one_core(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")


def row(text, label):
    """The numbers that follow a label in a table."""
    (line,) = re.findall(rf"^{re.escape(label)}  (.*)$", text, re.M)
    return [float(word) for word in re.findall(r"(?<!\S)[+-]?\d+\.?\d*(?=%| |$)", line)]


def test_fit(capsys):
    assert main(["fit", write_config(linear_run.info()), "--refits", "40"]) == 0
    text, (best, _, chi2) = capsys.readouterr().out, least_squares(offsets(xl.Posterior("run.yaml")))
    assert row(text, "a") + row(text, "b") == pytest.approx(best, abs=1e-3)
    assert f"χ² = {chi2:.1f} for 12 point(s), with 2.0 effective" in text
    p = float(re.search(r"p\sis\s(0\.\d+)", text)[1])
    assert p == pytest.approx(stats.chi2.sf(chi2, 10), abs=0.04)
    assert row(text, "plus 1-2")[0] == 4
    assert Path("fit.png").exists()


@pytest.mark.slow
def test_vary_survives_a_failure_and_a_kill(capsys, monkeypatch):
    write_config(linear_run.info())
    Path("variations.yaml").write_text(yaml.safe_dump(VARIATIONS, sort_keys=False))
    assert main([*VARY, "--params", "a", "b"]) == 3
    text, values = capsys.readouterr().out, offsets(xl.Posterior("run.yaml"))
    assert re.search("^broken has failed: .*'c'", text, re.M)

    # Each has its analytic mean, width and evidence.
    fits = {
        "baseline": least_squares(values),
        ODD_LABEL: least_squares(values + 2 * SLOPES[:, 1], slopes=SLOPES[:, :1]),
        "cut": least_squares(values, np.array([point.bins != (1, 1) for point in POINTS])),
    }
    evidences = {}
    for label, (best, cov, chi2) in fits.items():
        name = re.search(rf"^{re.escape(label)}  .* (\S+)$", text, re.M)[1]
        chain, width = xl.read_chain(Path("run_vary", name)), np.sqrt(cov[0, 0])
        evidences[label] = -chi2 / 2 + np.linalg.slogdet(2 * np.pi * cov / 200**2).logabsdet / 2
        assert row(text, label)[:2] == pytest.approx([best[0], width], abs=0.2 * width)
        assert chain.logZ == pytest.approx(evidences[label], abs=0.1)
    assert row(text, ODD_LABEL)[-1] == pytest.approx(evidences[ODD_LABEL] - evidences["baseline"], abs=0.1)
    assert row(text, "cut")[-1] < 0.1  # the error of log Z, since other data give no Bayes factor
    assert main(["compare", "run_vary/cut", "run_vary/baseline", "--whiskers"]) == 0
    assert re.search("The tension in a, b is .* σ.*no Bayes factor", capsys.readouterr().out, re.S)

    # A run that is stopped at every fifteenth saved step ends with the same table.
    table, save, saves = Path("run_vary/table.txt").read_text(), Progress.save, iter(range(1, 10_000))

    def interrupted(*arguments):
        save(*arguments)
        if next(saves) % 15 == 0:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Progress, "save", interrupted)
        statuses = [main([*VARY, "--params", "a", "b", "--chains", "killed"])]
        while statuses[-1] == 130:
            statuses.append(main([*VARY, "--params", "a", "b", "--chains", "killed"]))
    assert len(statuses) > 2
    assert Path("killed/table.txt").read_text() == table

    # A variation that has changed keeps its chain, unless it is forced.
    Path("variations.yaml").write_text(yaml.safe_dump({"cut": {"params": {"a": 0}}}))
    chain = Path("run_vary/cut.txt").read_text()
    assert (main(VARY), Path("run_vary/cut.txt").read_text()) == (3, chain)
    assert "begun with another params block" in capsys.readouterr().out
    assert main([*VARY, "--force", "cut"]) == 0
    assert xl.read_chain("run_vary/cut").paramNames.getRunningNames() == ["b"]


@pytest.mark.slow
def test_a_variation_that_frees_the_cosmology_is_emulated():
    write_config(runs.info(GAUSSIAN, covariance="f_sky"))
    Path("variations.yaml").write_text("free: {params: {n_s: {prior: {min: 0.9, max: 1}}}}")
    assert main(VARY) == 0
    assert yaml.safe_load(Path("run_vary/free.input.yaml").read_text())["theory"][runs.THEORY]["emulate"] is True


@pytest.mark.slow
def test_coverage_finds_the_bias_that_a_prior_gives_and_resumes(capsys, monkeypatch):
    """The prior of b is 3 of its σ from the truth."""
    write_config(linear_run.info(b={"prior": {"dist": "norm", "loc": -0.5, "scale": 0.5}}))
    command = ["coverage", "run.yaml", "-n", "50", "--samples", "100", "--truth", "a=1", "b=-2"]
    assert main(command) == 0
    text = capsys.readouterr().out

    fisher, precision = np.linalg.inv(least_squares(np.zeros(len(POINTS)))[1]), np.diag([0, 4])
    cov = np.linalg.inv(fisher + precision)
    widths = np.sqrt(cov.diagonal())
    biases, scatters = cov @ precision @ [0, 1.5] / widths, np.sqrt(np.diag(cov @ fisher @ cov)) / widths
    for name, width, bias, scatter in zip("ab", widths, biases, scatters, strict=True):
        _, sigma, projection, found, error, *covered = row(text, name)
        assert (sigma, projection) == (pytest.approx(width, rel=0.05), pytest.approx(bias, abs=0.3))
        assert (found, error) == (pytest.approx(bias, abs=3.5 * error), pytest.approx(scatter / 50**0.5, rel=0.3))
        for reach, share in zip((1, 2), covered[::2], strict=True):
            expected = np.diff(stats.norm.cdf([-reach, reach], bias, scatter))[0]
            assert stats.binomtest(round(share / 2), 50, expected).pvalue > 0.001

    monkeypatch.setattr(Workers, "map", Mock(side_effect=AssertionError))
    assert main(command) == 0
    assert row(capsys.readouterr().out, "b") == row(text, "b")


@pytest.mark.parametrize(
    ("command", "variations", "message"),
    [
        (VARY, "- a", "map each label"),
        (VARY, "no: {params: {a: 0}}", "in quotes"),
        (VARY, "baseline: {params: {a: 0}}", "Choose another"),
        ([*VARY, "--force", "y"], "x:", "no variation 'y'"),
        ([*VARY, "--chains", "."], "x:", "not from this command"),
        (["coverage", "run.yaml", "--truth", "a"], "", "as in S8=0.8"),
        (["coverage", "run.yaml", "--truth", "a=101"], "", "zero at the truth"),
        (["coverage", "run.yaml", "--truth", "c=1"], "", "not a sampled parameter"),
        (["coverage", "run.yaml", "-n", "1"], "", "2 or more"),
        (["fit", "run.yaml", "-o", "fit.txt"], "", "must end in"),
    ],
)
def test_bad_input(capsys, command, variations, message):
    write_config(linear_run.info())
    Path("variations.yaml").write_text(variations)
    assert main(command) == 1
    assert message in capsys.readouterr().err


PAIRS, BINS = [(0, 0), (0, 1), (1, 1)], [(8, 12), (12, 20)]


@pytest.mark.parametrize(
    ("flags", "listed", "statistics", "points"),
    [
        (
            "--theta-deg 8 12 20",
            True,
            ["gamma_t", "w"],
            xl.points([(0, 2), (1, 2), (0, 3), (1, 3)], BINS, "gamma_t") + xl.points([(2, 2), (3, 3)], BINS, "w"),
        ),
        (
            "--kind cosebis --modes 2 --theta-deg 4 40",
            False,
            ["cosebis"],
            xl.points(PAIRS, [(4, 40)], "cosebis", modes=2),
        ),
        ("--ell-edges 2 12 21", False, ["cl_ee"], xl.points(PAIRS, kind="cl_ee", ell_edges=[2, 12, 21])),
        (
            "--kind band_powers --theta-deg 2 30 --ell-edges 8 16",
            False,
            ["band_powers"],
            xl.points(PAIRS, [(2, 30)], "band_powers", ell_edges=[8, 16]),
        ),
    ],
    ids=["lenses", "cosebis", "cl_ee", "band_powers"],
)
def test_flags_give_what_a_file_of_those_points_gives(flags, listed, statistics, points):
    options, theory, params = {"covariance": "f_sky", "rank": 8, "lmax": 20}, {}, {}
    if "w" in statistics:
        options |= {"n_lens_arcmin2": 0.1, "integral_constraint": False}
        theory, params = {"lens_nz": "nz.txt"}, {"b_1": 1.5, "b_2": 1.5}
    xl.write_measurement("xi.csv", xl.Measurement(points, np.ones(len(points))))
    write_config(runs.info(GAUSSIAN, theory, params, statistics=statistics, **options), "file.yaml")
    write_config(runs.info(GAUSSIAN, theory, params, data=None, statistics=statistics if listed else None, **options))
    assert main(["covariance", "file.yaml", "-o", "file.sacc"]) == 0
    assert main(["covariance", "run.yaml", "-o", "flags.sacc", *flags.split()]) == 0
    of_file, of_flags = (xl.read_measurement(f"{name}.sacc", statistics=statistics) for name in ("file", "flags"))
    assert of_flags.points == of_file.points
    np.testing.assert_allclose(of_flags.cov, of_file.cov, rtol=1e-9)
    if "cl_ee" in statistics:
        assert main(["forecast", "run.yaml", "-n", "10", "--threshold", "9", *flags.split()]) == 0

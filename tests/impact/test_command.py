"""`xiplike impact` from end to end, against posteriors on a grid."""

import os
import re
import subprocess
import time
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import psutil
import pytest
import runs
from getdist import loadMCSamples
from runs import EXACT, GAUSSIAN, shell
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.special import softmax

import xiplike_cobaya as xl
from xiplike_cobaya.cli import main
from xiplike_cobaya.inference.progress import Progress
from xiplike_cobaya.inference.smc import weights
from xiplike_cobaya.plugins.cobaya.impact import record_of_twins, twins
from xiplike_cobaya.studies import impact as study
from xiplike_cobaya.studies.folder import using

FOLDER = Path("run_impact")
QUICK = ["impact", "run.yaml", "--samples", "100"]
GRID = np.linspace(0.4, 1.1, 71)


@pytest.fixture(autouse=True)
def _one_core(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    monkeypatch.setattr(study, "REFITS", 10)


def small(name=EXACT, **options):
    return runs.info(name, rank=8, **options)


def held(info, centre, width):
    """With another likelihood, which must be kept. It picks the part of the skewed one that matters."""
    return {**info, "likelihood": {**info["likelihood"], "other": f"lambda S8: -((S8 - {centre}) / {width}) ** 2 / 2"}}


class Grid:
    """Both posteriors of S8 from the core alone, without Cobaya, a `Posterior` or a chain."""

    def __init__(self, centre=0.8, width=np.inf, f_sky=False):
        spectra = CubicSpline(GRID[::10], [runs.spectra(S8=s8) for s8 in GRID[::10]])(GRID)
        model, data = xl.Model(runs.SURVEY, runs.POINTS, runs.spectra(), rank=8), xl.read_measurement("xi.csv").values
        self.dists, self.cov = [model.distribution(cl) for cl in spectra], model.distribution(runs.spectra()).cov
        cov = xl.f_sky_covariance(runs.SURVEY, runs.POINTS, runs.spectra()) if f_sky else self.cov
        logs = {
            "Gaussian": [stats.multivariate_normal.logpdf(data, dist.mean, cov) for dist in self.dists],
            "Exact": [dist.logpdf(data) for dist in self.dists],
        }
        other = np.log(np.r_[0.5, np.ones(len(GRID) - 2), 0.5]) - ((GRID - centre) / width) ** 2 / 2  # trapezoids
        self.densities = {kind: softmax(own + other) for kind, own in logs.items()}
        (old, old_width), (new, new_width) = (
            (GRID @ p, np.sqrt(GRID**2 @ p - (GRID @ p) ** 2)) for p in self.densities.values()
        )
        self.shift, self.ratio = (new - old) / old_width, new_width / old_width
        self.centre, self.width = centre, width
        self.chi2 = self.chi2_of(data - [dist.mean for dist in self.dists])

    def chi2_of(self, differences):
        return np.sum(differences @ np.linalg.inv(self.cov) * differences, axis=-1)

    def p_value(self, kind, count=2000):
        """Mocks of the best fit are fitted on the grid, each with a new measurement by the other likelihood."""
        best, rng = self.densities[kind].argmax(), np.random.default_rng(1)
        dist, means = self.dists[best], np.array([dist.mean for dist in self.dists])
        mocks = dist.sample(count, seed=1) if kind == "Exact" else rng.multivariate_normal(dist.mean, self.cov, count)
        centres = np.append(self.centre, rng.normal(GRID[best], self.width, count))
        chi2 = np.vstack([self.chi2, self.chi2_of(mocks[:, None] - means)])
        fitted = np.argmin(chi2 + ((GRID - centres[:, None]) / self.width) ** 2, axis=1)
        measured, *of_mocks = chi2[np.arange(count + 1), fitted]
        return np.mean(np.greater(of_mocks, measured))

    @property
    def verdict(self):
        """By the limits that the docstring of studies/impact.py lists."""
        shift, width = abs(self.shift), abs(self.ratio - 1)
        return "No" if shift < 0.1 and width < 0.05 else "A little" if shift < 0.3 and width < 0.15 else "Yes"

    def assert_agrees(self, change):
        assert change.shift == pytest.approx(self.shift, abs=3.5 * change.shift_error)
        assert change.ratio == pytest.approx(self.ratio, abs=3.5 * change.ratio_error)


@pytest.mark.slow
@pytest.mark.parametrize(("centre", "width", "answer"), [(0.8, 0.02, "No"), (0.8, 0.06, "A little"), (1, 0.05, "Yes")])
def test_each_verdict_is_given_where_a_grid_gives_it(project, centre, width, answer):
    grid, found = Grid(centre, width), xl.impact(held(small(), centre, width), FOLDER, samples=300)
    assert grid.verdict == answer
    assert found.verdict.startswith(f"{answer}. ")
    grid.assert_agrees(found.changes["S8"])


@pytest.mark.slow
def test_reweighting_and_the_fit_agree_with_a_grid(project, monkeypatch):
    monkeypatch.setattr(study, "REFITS", 50)  # p then has a Monte Carlo error of about 0.01
    grid, impact = Grid(0.85, 0.1), xl.impact(held(small(GAUSSIAN), 0.85, 0.1), FOLDER, samples=900)
    assert list(impact.effective) == ["Gaussian"]
    assert impact.changes["S8"].ratio > 1 + 3.5 * impact.changes["S8"].ratio_error  # so equal weights would fail
    grid.assert_agrees(impact.changes["S8"])
    for kind, density in grid.densities.items():
        found = impact.fits[kind][GAUSSIAN]
        assert (found.points, found.p) == (3, pytest.approx(grid.p_value(kind), abs=0.04))
        assert grid.chi2[density.argmax() + np.array([-1, 0, 1])].min() - 0.02 < found.chi2
        assert found.chi2 < grid.chi2[density.argmax() + np.array([-1, 1])].max()


@pytest.mark.slow
def test_uneven_weights_lead_to_a_direct_chain(project, monkeypatch):
    monkeypatch.setattr(weights, "MOST_WIDENING", 0)
    impact = xl.impact(small(), FOLDER, samples=150)
    assert list(impact.effective) == ["Gaussian", "Exact"]
    Grid().assert_agrees(impact.changes["S8"])
    assert not {*xl.read_chain(impact.chains["Exact"])["S8"]} & {*xl.read_chain(impact.chains["Gaussian"])["S8"]}


@pytest.mark.slow
def test_the_report_the_plot_and_the_chains(project, capsys):
    info = held(small(GAUSSIAN, covariance="f_sky", normalized=True), 0.8, 0.05)
    info["params"] |= {"sigma8": {"latex": r"\sigma_8"}, "Omega_m": None, "xi_chi2": None}
    runs.write_config(info, output="chains/run", sampler={"polychord": None})
    Path("chains").mkdir()
    Path("chains/run.1.txt").write_text("mine")
    assert main([*QUICK, "-o", "plots/impact.png"]) == 0
    text = capsys.readouterr().out
    rows = dict(re.findall(r"^(\w+) .* ([+-]\d\.\d+) ± \S+ +\S+ ± \S+$", text, re.M))
    assert list(rows) == ["S8", "sigma8"]  # neither the constant nor the χ²
    grid = Grid(0.8, 0.05, f_sky=True)
    shift, error = map(float, re.search(r"^S8 .* ([+-]\S+) ± (\S+) +\S+ ± \S+$", text, re.M).groups())
    assert shift == pytest.approx(grid.shift, abs=3.5 * error)
    assert f"change the result?\n{grid.verdict}. " in text
    assert Path("plots/impact.png").read_bytes().startswith(b"\x89PNG")
    assert Path("chains/run.1.txt").read_text() == "mine"
    assert sorted(path.name for path in Path("chains").iterdir()) == ["run.1.txt", "run_impact"]

    folder = Path("chains/run_impact")
    exact, gaussian = (loadMCSamples(str(folder.absolute() / name), no_cache=True) for name in ("exact", "gaussian"))
    assert (exact.mean("S8") - gaussian.mean("S8")) / gaussian.std("S8") == pytest.approx(float(rows["S8"]), abs=1e-3)
    assert exact.paramNames.getRunningNames() == ["S8"]
    assert (exact.ranges.getLower("S8"), exact.paramNames.parWithName("sigma8").label) == (0.4, r"\sigma_8")
    assert xl.read_chain(folder / "gaussian", 0.3).numrows == gaussian.numrows >= 100
    assert main(["compare", str(folder / "exact"), str(folder / "gaussian")]) == 0


@pytest.mark.slow
def test_a_run_that_is_interrupted_again_and_again_ends_as_an_unbroken_one(project, monkeypatch):
    unbroken = xl.impact(small(), "unbroken", samples=100)
    save, saved = Progress.save, []

    def save_and_stop(self, name, arrays):
        save(self, name, arrays)
        saved.append(name)
        if len(saved) % 15 == 0:
            raise KeyboardInterrupt

    monkeypatch.setattr(Progress, "save", save_and_stop)
    runs.write_config(small())
    while main(QUICK) == 130:
        assert len(saved) < 400
    assert len(saved) > 30
    for name, prefix in unbroken.chains.items():
        assert (FOLDER / f"{name.lower()}.txt").read_text() == Path(f"{prefix}.txt").read_text()


def test_a_changed_configuration_is_refused_by_name_until_it_is_forced(project):
    def begin(info, seed=0, **options):
        with using(FOLDER, record := record_of_twins(twins(info), seed), {}, **options) as folder:
            earlier = next((folder / "steps").glob("*.npz"), None)
            Progress(folder / "steps", record).seed(None)
        return earlier

    assert begin(small()) is None
    assert begin(small(cache="elsewhere")) is not None
    changes = {
        "likelihood block": small(sigma_e=0.27),
        "params block": small(params={"A_IA": 1}),
        "theory block": small(theory={"nonlinear": "linear"}),
        "prior block": {**small(), "prior": {"tilt": "lambda S8: S8"}},
    }
    for part, info in changes.items():
        with pytest.raises(ValueError, match=f"another {part}. Restore"):
            begin(info)
    with pytest.raises(ValueError, match="another --seed"):
        begin(small(), seed=1)
    Path("xi.csv").write_text(Path("xi.csv").read_text() + "\n")
    with pytest.raises(ValueError, match=r"another content of xi\.csv"):
        begin(small())
    mine = [FOLDER / name for name in ("notes.txt", "exact.png", "gaussian.txt.bak", "steps/notes.txt")]
    for path in (*mine, FOLDER / "exact.txt"):
        path.write_text("mine")
    assert begin(small(), force=True) is None
    assert all(path.exists() for path in mine)
    assert not (FOLDER / "exact.txt").exists()


@pytest.mark.slow
def test_a_change_that_the_yaml_does_not_show_is_refused(project, capsys, monkeypatch):
    info = small()
    info["likelihood"]["other"] = "lambda S8: -S8 * np.loadtxt('slope' + '.txt')"
    runs.write_config(info)
    np.savetxt("slope.txt", [1])
    with monkeypatch.context() as patch:
        patch.setattr(study, "reweight", Mock(side_effect=KeyboardInterrupt))
        assert main(QUICK) == 130
    np.savetxt("slope.txt", [2])
    assert main(QUICK) == 1
    assert "another posterior" in capsys.readouterr().err


@pytest.mark.slow
def test_an_unconverged_run_of_two_samples_gives_each_a_fit_but_no_verdict(project, capsys):
    info = small(theory={"nz": {None: "nz.txt", "deep": "nz.txt"}})
    info["likelihood"]["deep"] = {**info["likelihood"][EXACT], "class": GAUSSIAN, "sample": "deep"}
    info["likelihood"]["deep"] |= {"covariance": "f_sky", "vary_covariance": True}
    info["likelihood"]["deep"]["cuts"] = [{"pairs": [[1, 1]], "drop": True}]
    runs.write_config(info)
    assert main([*QUICK, "--max-steps", "1"]) == 3
    text = capsys.readouterr().out
    assert dict(re.findall(r"^(XiExact|deep) +(\d) ", text, re.M)) == {"XiExact": "3", "deep": "2"}
    assert "Not known yet" in text


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--chains", "."], "not from `xiplike impact`"),
        (["--chains", ".", "--force"], "not from `xiplike impact`"),
        (["--params", "S9"], "S9 is not sampled or derived"),
        (["--samples", "5"], "give 100 or more"),
        (["-o", "impact.txt"], "name of a plot"),
    ],
)
def test_mistakes_are_named_before_any_sampling(project, capsys, arguments, message):
    runs.write_config(small())
    assert main([*QUICK, *arguments]) == 1
    assert message in capsys.readouterr().err
    assert not list(Path().rglob("steps"))


def test_a_folder_in_use_is_refused(project, capsys):
    runs.write_config(small())
    with using(FOLDER, record_of_twins(twins(small()), 0), {}):
        assert main(QUICK) == 1
    assert "another run is using" in capsys.readouterr().err


@pytest.mark.slow
def test_a_killed_run_on_two_cores_leaves_no_worker_and_ends_as_one_on_a_single_core(project):
    runs.write_config(small())
    command = [*QUICK[:2], "--samples", "150", "--direct"]
    environment = {**os.environ, **runs.ENVIRONMENT, "OMP_NUM_THREADS": "2"}
    with subprocess.Popen(["xiplike", *command], env=environment, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and len(list(FOLDER.glob("steps/*.npz"))) < 8:
            time.sleep(0.02)
        workers = psutil.Process(process.pid).children()
        process.kill()
    assert len(workers) >= 2 or os.cpu_count() == 1
    psutil.wait_procs(workers, timeout=30)
    assert not [worker for worker in workers if worker.is_running() and worker.status() != psutil.STATUS_ZOMBIE]
    assert not (FOLDER / "exact.txt").exists()
    assert main(command) == main([*command, "--chains", "single"]) == 0
    np.testing.assert_allclose(np.loadtxt(FOLDER / "exact.txt"), np.loadtxt("single/exact.txt"), rtol=1e-5)


@pytest.mark.slow
def test_mpirun_is_refused(project):
    pytest.importorskip("mpi4py")
    runs.write_config(small())
    assert "without mpirun" in shell("mpirun -n 2 xiplike impact run.yaml", check=False)
    assert not FOLDER.exists()


def test_a_dictionary_needs_a_folder(project):
    with pytest.raises(xl.InputError, match="Give a folder"):
        xl.impact(small())

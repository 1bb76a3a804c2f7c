"""Whole runs, against the posterior on a grid."""

import os
import subprocess
import time
from pathlib import Path

import cobaya
import numpy as np
import pytest
import runs
from runs import EXACT, GAUSSIAN, POINTS, info, shell, write_config

from xiplike_cobaya.cli import main
from xiplike_cobaya.formats.chains import read_chain

MCMC = {"mcmc": {"Rminus1_stop": 0, "max_samples": 2000, "seed": 1}}
GRID = np.linspace(0.4, 1.1, 201)


@pytest.fixture(autouse=True)
def one_point(workdir):
    runs.write_inputs(POINTS[2:])


def on_grid(name=EXACT):
    model = cobaya.get_model(info(name))
    logs = np.array([model.loglike({"S8": s8}, return_derived=False) for s8 in GRID])
    return np.exp(logs - logs.max())


def assert_is_the_posterior(prefix, name=EXACT):
    chain, weights = read_chain(prefix, 0.2), on_grid(name)
    width = np.sqrt(np.cov(GRID, aweights=weights))
    assert chain.mean("S8") == pytest.approx(np.average(GRID, weights=weights), abs=0.12 * width)
    assert chain.std("S8") == pytest.approx(width, rel=0.12)


@pytest.mark.slow
def test_direct_and_reweighted_chains_agree_and_compare(capsys):
    cobaya.run({**info(), "sampler": MCMC, "output": "exact"})
    cobaya.run({**info(GAUSSIAN), "sampler": MCMC, "output": "_gauss$ian$"})
    change = {"remove": {"likelihood": {GAUSSIAN: None}}, "add": {"likelihood": info()["likelihood"]}}
    cobaya.run({"output": "_gauss$ian$", "post": {"suffix": "exact", "output": "weighted", **change}})
    assert_is_the_posterior("exact")
    assert_is_the_posterior("weighted.post.exact")
    assert_is_the_posterior("_gauss$ian$", GAUSSIAN)
    capsys.readouterr()
    assert main(["compare", "exact", "weighted.post.exact", "--labels", r"_$\oops$", "b", "-o", "plots/a.png"]) == 0
    a, b = (read_chain(prefix, 0.3) for prefix in ("exact", "weighted.post.exact"))
    row = next(line.split() for line in capsys.readouterr().out.splitlines() if line.startswith("S8"))
    assert float(row[-1]) == pytest.approx((a.mean("S8") - b.mean("S8")) / b.std("S8"), abs=0.006)
    assert main(["compare", "exact", "exact", "--params", "S8", "chi2", "-o", "plots/b.pdf"]) == 0
    assert all(Path("plots", name).stat().st_size > 5000 for name in ("a.png", "b.pdf"))
    assert main(["compare", "exact", "absent"]) == main(["compare", "exact", "exact", "--params", "h"]) == 1


@pytest.mark.slow
def test_minimize_and_evaluate():
    best = cobaya.run({**info(), "sampler": {"minimize": {"seed": 1}}})[1].products()["minimum"]["S8"]
    assert best == pytest.approx(GRID[on_grid().argmax()], abs=0.01)
    sample = cobaya.run({**info(), "sampler": {"evaluate": None}})[1].products()["sample"]
    assert sample["chi2__xi"][0] == pytest.approx(-2 * cobaya.get_model(info()).loglike({"S8": 0.8})[0])


@pytest.mark.slow
def test_resume_after_a_kill_and_not_on_changed_data():
    write_config(info(), output="chain", sampler={"mcmc": {**MCMC["mcmc"], "max_samples": 500, "output_every": 20}})
    chain, environment = Path("chain.1.txt"), {**os.environ, **runs.ENVIRONMENT}
    with subprocess.Popen(["cobaya-run", "run.yaml"], env=environment, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None and not (chain.exists() and chain.read_text().count("\n") > 100):
            time.sleep(0.02)
        process.kill()
    saved, original = chain.read_text(), Path("xi.csv").read_text()
    assert 100 < saved.count("\n") < 500

    Path("xi.csv").write_text(original.replace("e-0", "1e-0"))
    assert "Resuming not possible" in shell("cobaya-run run.yaml --resume", check=False)
    assert "xi.csv has changed" in shell("cobaya-run chain.updated.yaml --resume", check=False)
    assert chain.read_text() == saved

    Path("xi.csv").write_text(original)
    shell("cobaya-run run.yaml --resume")
    assert chain.read_text().startswith(saved)
    assert len(np.loadtxt(chain)) == 500


@pytest.mark.slow
def test_two_mpi_ranks_share_one_set_up():
    # Cobaya 3.6.2 hangs if one rank stops at max_samples just as the other starts their joint test of convergence.
    # So the first such test is put beyond the end. Each chain then depends on the seed alone, and not on timing.
    mcmc = {**MCMC["mcmc"], "max_samples": 1000, "learn_every": 2000}
    write_config(info(cache="cache"), output="chain", sampler={"mcmc": mcmc})
    assert shell("mpirun -n 2 cobaya-run run.yaml").count("Finding the exact modes") == 1
    assert Path("chain.2.txt").exists()
    assert_is_the_posterior("chain")


@pytest.mark.slow
def test_emcee_converges_on_the_posterior():
    assert main(["emcee", write_config(info(), output="chain"), "--walkers", "8"]) == 0
    assert_is_the_posterior("chain_emcee")
    assert main(["compare", "chain_emcee", "chain_emcee"]) == 0


def test_a_resumed_emcee_chain_equals_an_unbroken_one(capsys):
    command = ["emcee", write_config(info(GAUSSIAN, params={"sigma8": None})), "--walkers", "4", "--max-steps"]
    assert main([*command, "60", "-o", "whole"]) == main([*command, "20", "-o", "parts"]) == 3
    assert main([*command, "60", "-o", "parts"]) == 1
    assert main([*command, "60", "-o", "parts", "--resume"]) == 3
    assert Path("parts.txt").read_text() == Path("whole.txt").read_text()
    chain = read_chain("parts", 0)
    np.testing.assert_allclose(chain["sigma8"], chain["S8"] / np.sqrt(0.31 / 0.3), rtol=1e-7)
    Path("xi.csv").write_text(Path("xi.csv").read_text().replace("e-0", "1e-0"))
    assert main([*command, "90", "-o", "parts", "--resume"]) == 1
    assert "begun with other options, files" in capsys.readouterr().err

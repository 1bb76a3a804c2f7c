"""The package as it is shipped: its names, its examples, its manual and its headline results."""

import re
import shutil
import sys
from pathlib import Path

import cobaya
import numpy as np
import pytest
from cobaya.yaml import yaml_load_file
from runs import shell
from scipy import stats
from scipy.special import softmax

import xiplike_cobaya as xl
from xiplike_cobaya.cli import main
from xiplike_cobaya.formats.chains import read_chain
from xiplike_cobaya.surveys import READY_MADE

ROOT = Path(__file__).parents[1]
PAGES = sorted([ROOT / "README.md", *(ROOT / "docs").glob("*.md")])


def test_the_core_loads_no_sampler_and_no_cosmology():
    program = (
        "import sys, xiplike_cobaya as xl; xl.Model, xl.Mask, xl.simulate, xl.read_measurement; print(*sys.modules)"
    )
    assert {"cobaya", "pyccl", "camb"}.isdisjoint(shell(f"python -c '{program}'").split())


def test_every_public_name_is_in_the_reference():
    referenced = re.findall(r"^\.\. auto\w+:: (\w+)", (ROOT / "docs/reference.rst").read_text(), re.M)
    assert set(xl.__all__) <= {*referenced, *READY_MADE}  # docs/conf.py lists those


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)[)#]", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if re.search("```(python|bash)", page.read_text())], ids=lambda page: page.name
)
def test_the_manuals_examples_run(page, workdir, surveys):
    """Blocks marked python or bash run in turn, and a yaml block that starts with "# name.yaml" is saved."""
    main(["example", "."])
    Path("packages/data").mkdir(parents=True)
    Path("packages/data/kids1000").symlink_to(surveys / "kids1000")
    blocks, variables = re.findall(r"```(python|bash|yaml)\n(.*?)```", page.read_text(), re.S), {}
    for language, text in blocks:
        if language == "python":
            exec(text, variables)
        elif language == "bash":
            shell(text)
        elif name := re.match(r"# (\S+\.yaml)\n", text):
            Path(name[1]).write_text(text)
    assert blocks
    if page.name == "checks.md":
        assert_recipes_work(**variables)


def assert_recipes_work(posterior, blind, hidden, biases, **_):
    (name,), fits = posterior.data, [one.best_fit() for one in (posterior, blind)]
    assert abs(hidden) > 0.03
    assert fits[1]["S8"] - fits[0]["S8"] == pytest.approx(hidden, abs=0.01)
    assert blind.loglike(fits[1]) == pytest.approx(posterior.loglike(fits[0]), abs=0.5)
    np.testing.assert_allclose(np.sort(xl.read_measurement("blind.fits").values), np.sort(blind.data[name].values))

    # Feedback lowers the power, on small scales most.
    assert biases[0.5] < biases[4] < biases[10] < 0
    assert abs(biases[0.5]) > 3 * abs(biases[10])


@pytest.mark.slow
def test_the_data_folder_is_what_its_script_makes(workdir):
    main(["example", "."])
    shell("python data/make.py")
    for name in ("data/nz.txt", "data/lens_nz.txt"):
        assert Path(name).read_text() == (ROOT / name).read_text()
    made, kept = (xl.read_measurement(top / "data/cl_f_nl.csv", statistics=["cl_nn"]) for top in (Path(), ROOT))
    np.testing.assert_allclose(made.values, kept.values, atol=1e-7)
    for name in ("data/xi.csv", "data/xi_tomographic.csv"):
        np.testing.assert_allclose(xl.read_measurement(name).values, xl.read_measurement(ROOT / name).values, atol=1e-9)


@pytest.mark.slow
def test_the_demo_shows_the_papers_shift(workdir):
    """A higher S8 scatters more, which only the exact likelihood knows. The paper finds a mean about 2.5% higher.

    Nine skies in ten have 2.0% to 2.9%. The posteriors are on a grid, with a set-up just fine enough for ℓ = 30.
    """
    main(["example", "."])
    s8, means = np.linspace(0.4, 1.2, 21), {}
    for name in ("exact", "gaussian"):
        info = yaml_load_file(f"yaml/paper_{name}.yaml")
        info["theory"]["xiplike_cobaya.CCLShear"]["transfer"] = "eisenstein_hu"
        next(iter(info["likelihood"].values()))["work_nside"] = 32
        with cobaya.get_model(info) as model:
            means[name] = s8 @ softmax([model.logpost([own]) for own in s8])
    assert 1.020 < means["exact"] / means["gaussian"] < 1.029


@pytest.mark.slow
@pytest.mark.parametrize("name", ["exact", "gaussian"])
def test_the_tomographic_mock(workdir, name):
    """The Gaussian's column is a χ² of 60 points. The exact one's is −2 log of a density: near χ² + log det 2πC."""
    main(["example", "."])
    shell(f"cobaya-run yaml/tomographic_{name}.yaml")
    chain = read_chain(f"chains/tomographic_{name}", 0.3)
    print(chain.mean("S8"), chain.std("S8"))
    assert abs(chain.mean("S8") - 0.8) < 3 * chain.std("S8") < 0.25
    least = chain["chi2"].min()
    if name == "exact":
        (data,) = xl.Posterior("yaml/tomographic_exact.yaml").data.values()
        least -= np.linalg.slogdet(2 * np.pi * data.cov).logabsdet
    low, high = stats.chi2(58).interval(0.99)
    print(least)
    assert low < least < high


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_installed_use_outside_the_checkout(workdir, source):
    """The package goes into a new environment, which borrows only its dependencies from this one."""
    shell(f"git clone -q {ROOT} clone && python -m venv env")
    borrowed = "\n".join(path for path in sys.path if path.endswith("site-packages"))
    (next(Path("env").glob("lib/*/site-packages")) / "borrowed.pth").write_text(borrowed)
    if source == "wheel":
        shell("python -m build -o dist clone")
    shell(f"env/bin/pip install -I --no-deps {'dist/*.whl' if source == 'wheel' else f'git+file://{workdir}/clone'}")
    shutil.rmtree("clone")
    assert str(workdir) in shell("env/bin/python -c 'import xiplike_cobaya as xl; print(xl.__file__)'")
    flag, end = ("", "The run has converged") if source == "wheel" else ("--test", "Test initialization successful")
    run = f"../env/bin/python -m cobaya run --no-mpi yaml/paper_exact.yaml {flag}"
    assert end in shell(f"env/bin/xiplike example mine; cd mine; {run}")


@pytest.fixture
def posteriors(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from docs.paper import posteriors

    return posteriors


@pytest.mark.slow
def test_the_papers_shift_in_s8(posteriors, surveys):
    both = posteriors.paper_posteriors(xl.read_nz(surveys / "kids1000/nz_bin5.asc"), 1000)
    exact, gaussian = map(posteriors.mean_and_width, both)
    print(np.mean(exact[0] / gaussian[0]), exact[1].mean(), gaussian[1].mean())
    assert np.mean(exact[0] / gaussian[0]) == pytest.approx(1.024, abs=0.0015)
    assert [exact[1].mean(), gaussian[1].mean()] == pytest.approx([0.062] * 2, abs=0.003)


@pytest.mark.slow
def test_intervals_of_s8_cover_the_truth_at_their_rates(posteriors):
    """The Gaussian's intervals do so too. But its mean is low, by what the exact one gains on the same skies."""
    found = posteriors.tomographic_posteriors(1000, copula=False)
    exact, gaussian = (posteriors.mean_and_width(found[name])[0] for name in ("Exact", "Gaussian"))
    assert exact.mean() == pytest.approx(0.8, abs=3 * stats.sem(exact))
    assert np.mean(exact - gaussian) > 5 * stats.sem(exact - gaussian)
    needed = np.abs(2 * posteriors.rank_of_truth(found["Exact"]) - 1)
    for level in (0.68, 0.95):
        assert np.mean(needed < level) == pytest.approx(level, abs=3 * np.sqrt(level * (1 - level) / 1000))

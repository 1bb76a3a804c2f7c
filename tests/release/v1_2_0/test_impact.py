"""`impact` goes on in the release's folders, and comes to the release's verdict."""

from pathlib import Path

import numpy as np
import pytest
from release.running import xiplike
from release.v1_1_0.components import GAUSSIAN
from release.v1_1_0.test_impact import released_report, shift_in, verdict_of
from release.v1_2_0.toy import ERRORS
from release.v1_2_0.usage import IMPACT, IMPACT_SAMPLES, KILLED
from scipy import stats

import xiplike_cobaya as xl

pytestmark = pytest.mark.usefixtures("stored")


def assert_released_shift(shift, error):
    """The draws may be new. Two independent chains have the largest error that a right sampler may quote."""
    released, released_error = shift_in(released_report())
    assert error < 1.5 * np.sqrt(2 / IMPACT_SAMPLES)
    assert shift == pytest.approx(released, abs=ERRORS * np.hypot(error, released_error))


@pytest.mark.slow
@pytest.mark.parametrize("folder", KILLED)
def test_a_killed_run_ends_in_the_same_verdict(folder):
    """One parameter needs far fewer steps than these, and a sampler that stalls fails sooner."""
    report = xiplike(f"{IMPACT} {KILLED[folder][0]} --chains {folder} --max-steps 300000")
    assert_released_shift(*shift_in(report))
    assert verdict_of(report) == verdict_of(released_report())


@pytest.mark.slow
def test_python_finds_the_finished_run_and_its_verdict():
    found = xl.impact("impact.yaml", "finished", samples=IMPACT_SAMPLES, max_steps=10**6, seed=0, params=["S8"])
    change, fit = found.changes["S8"], found.fits["Gaussian"][GAUSSIAN]
    assert found.verdict.startswith(verdict_of(released_report()))
    assert_released_shift(change.shift, change.shift_error)
    assert (found.converged, list(found.ranks), list(found.doubts)) == (True, [8], [])
    assert found.effective["Gaussian"] >= IMPACT_SAMPLES

    # The numbers are those of the two chains.
    for kind, moments in {"Gaussian": change.old, "Exact": change.new}.items():
        chain = xl.read_chain(found.chains[kind])
        assert (chain.mean("S8"), chain.std("S8")) == pytest.approx(moments, rel=1e-2)
    assert change.ratio == pytest.approx(change.new[1] / change.old[1])
    assert change.ratio_error > 0
    assert found.weights.is_enough in (True, False)
    assert np.isfinite([found.weights.share, found.weights.tail, found.weights.widening]).all()

    # The p-value now allows for the one parameter that is fitted, and is good to about 0.01.
    _, points, chi2, *_ = next(words for words in released_report() if words[0] == "XiGaussian")
    assert (fit.points, fit.chi2) == (int(points), pytest.approx(float(chi2), abs=0.1))
    assert fit.p == pytest.approx(stats.chi2.sf(fit.chi2, fit.points - 1), abs=ERRORS * 0.01)


@pytest.mark.parametrize("folder", ["finished", *KILLED])
@pytest.mark.parametrize(
    ("file", "old", "new", "name"),
    [
        ("impact.yaml", "sigma_e: 0.28", "sigma_e: 0.3", "likelihood"),
        ("impact.yaml", "max: 1.1", "max: 1.2", "params"),
        ("nz.txt", "bin_2\n", "bin_2\n\n", "nz.txt"),
    ],
)
def test_a_folder_is_refused_for_another_run(capsys, folder, file, old, new, name):
    before = {path: path.read_bytes() for path in Path(folder).rglob("*.*") if path.suffix != ".lock"}
    Path(file).write_text(Path(file).read_text().replace(old, new))
    xiplike(f"{IMPACT} --chains {folder}", status=1)
    assert name in capsys.readouterr().err
    assert {path: path.read_bytes() for path in before} == before


@pytest.mark.slow
def test_force_starts_another_run_in_the_folder():
    config = Path("impact.yaml")
    config.write_text(config.read_text().replace("max: 1.1", "max: 0.85"))
    xiplike("impact impact.yaml --samples 100 --chains finished --force")
    for name in ("exact", "gaussian"):
        assert xl.read_chain(f"finished/{name}")["S8"].max() <= 0.85

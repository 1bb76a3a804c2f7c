"""The manual's notebooks run, and find what their text says that they find."""

import os
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "docs" / "notebooks"

# Each is run as a further cell of its notebook.
CLAIMS = {
    "paper": """
assert stats.kstest(skies[:, 0], xi_plus.cdf).pvalue > 0.01
assert stats.kstest(skies[:, 0], stats.norm(truth.mean[0], sigma).cdf).pvalue < 0.01
assert np.mean(exact_means / gaussian_means - 1) > 0.025
""",
    "own_survey": """
assert abs(area_deg2 / 796 - 1) < 0.02
noise = 0.28**2 * np.sum(weight**2) / weight.sum() ** 2 * area_deg2 * np.radians(1) ** 2
assert abs(xl.shape_noise(sigma_e, n_gal_arcmin2) / noise - 1) < 0.01
assert abs(chain.mean("S8") - 0.8) < 3 * chain.std("S8") < 0.4
assert fit.p_value > 0.01
""",
    "several_probes": """
assert chains[1].std("Omega_m") < chains[0].std("Omega_m") / 2
assert chains[1].std("h") < chains[0].std("h") / 2
assert abs(log_bayes_factor) < 1
""",
    "large_scales": """
assert abs(coverage["Exact"] - 0.68) < 3 * np.sqrt(0.68 * 0.32 / len(skies))
assert coverage["Gaussian"] < 0.4
""",
}


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_holds_its_plots_and_no_error(path):
    outputs = [output for cell in nbformat.read(path, as_version=4).cells for output in cell.get("outputs", ())]
    assert path.stem in CLAIMS
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert "error" not in {output.output_type for output in outputs}


@pytest.mark.slow
@pytest.mark.parametrize("name", CLAIMS)
def test_a_notebook_runs(name, workdir, monkeypatch):
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[name]))
    NotebookClient(notebook, timeout=900).execute()
    assert notebook.cells[-1].execution_count == sum(cell.cell_type == "code" for cell in notebook.cells)

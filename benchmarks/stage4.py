"""The larger Stage IV case: the example yaml/stage4_*.yaml with ten bins of sources, ten of lenses and twenty angles.

That is 4400 points and 49 parameters. Its mock is too large to ship, so it is drawn once into chains/, which takes
a few minutes.
"""

import subprocess
import sys
from pathlib import Path

import yaml

from data import stage4

from .processes import ROOT

NAMES = "stage4_large_gaussian", "stage4_large_exact"
BINS, ANGLES = 10, 20
FOLDER = ROOT / "chains" / "stage4_large"


def written(name: str) -> Path:
    """The YAML of the case with one of the NAMES."""
    if not (FOLDER / "stage4_3x2pt.csv").exists():
        subprocess.run([sys.executable, "-m", __name__], cwd=ROOT, check=True)  # which frees its memory at its end
    info = yaml.safe_load((ROOT / "yaml" / f"{name.replace('_large', '')}.yaml").read_text())
    (likelihood,), (theory,) = info["likelihood"].values(), info["theory"].values()
    likelihood["data"] = str(FOLDER / "stage4_3x2pt.csv")
    likelihood |= {"n_gal_arcmin2": stage4.SOURCES_ARCMIN2 / BINS, "n_lens_arcmin2": stage4.LENSES_ARCMIN2 / BINS}
    theory |= {option: str(FOLDER / f"stage4_{option}.txt") for option in ("nz", "lens_nz")}
    theory["fiducial"] |= stage4.biases(BINS)
    for kind in ("dz", "m", "b", "dz_lens"):
        info["params"] |= {f"{kind}_{i + 1}": dict(info["params"][f"{kind}_1"]) for i in range(BINS)}
    path = FOLDER / f"{name}.yaml"
    path.write_text(yaml.safe_dump(info | {"output": f"chains/{name}"}, sort_keys=False))
    return path


if __name__ == "__main__":
    FOLDER.mkdir(parents=True, exist_ok=True)
    stage4.write_mock(FOLDER, BINS, BINS, ANGLES)

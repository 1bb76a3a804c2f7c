"""The examples under `cobaya-run`, from an empty cache and then a warm one: python -m benchmarks.sampling

The chains are left in chains/, as those of the examples, beside their logs.
"""

import argparse
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path
from time import perf_counter

from . import stage4
from .processes import ROOT, report

SURVEYS = tuple(f"{name}_exact" for name in ("kids1000", "kids_legacy", "des_y3", "decade_ngc", "hsc_y3", "des_y1"))
STAGE_IV = "stage4_gaussian", "stage4_exact", *stage4.NAMES
RESULT = r"(?P<effective>\d+) effective samples or more, after (?P<evaluations>\d+) .* log Z = (?P<log_z>\S+) "


def timed(name: str, packages: Path, cache: str, tree: Path = ROOT) -> dict:
    """The seconds from the command to its end in a source `tree`, and the most memory that a process held."""
    path = stage4.written(name) if name in stage4.NAMES else f"yaml/{name}.yaml"
    command = [sys.executable, "-m", "cobaya", "run", "--force", "--no-mpi", path, "-p", packages]
    options = {"cwd": tree, "env": {**os.environ, "XIPLIKE_CACHE": cache, "PYTHONPATH": str(tree)}, "text": True}
    start = perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, **options) as process:
        log = "".join(f"{perf_counter() - start:6.1f} {line}" for line in process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    if (result := re.search(RESULT, log)) is None:
        raise SystemExit(log)
    with (tree / "chains" / f"{name}.log").open("a") as kept:
        kept.write(log)
    found = {key: float(value) for key, value in result.groupdict().items()}
    return {"s": perf_counter() - start, "GB": usage.ru_maxrss / 1e6, **found, "warnings": log.count("*WARNING*")}


def tree_of(commit: str, folder: Path) -> Path:
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, capture_output=True, check=True)
    folder.mkdir()
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = f"files of yaml/, or {' '.join(stage4.NAMES)} (default: the six surveys and the four of Stage IV)"
    parser.add_argument("names", nargs="*", default=(*SURVEYS, *STAGE_IV), help=names)
    parser.add_argument("--packages", type=Path, default=Path("packages"), help="the folder that cobaya-install filled")
    parser.add_argument("--cache", help="a new folder in which to leave each one's cache")
    parser.add_argument("--once", action="store_true", help="leave out the second run, on the warm cache")
    parser.add_argument("--beside", metavar="COMMIT", help="also run each survey from an empty cache at this commit")
    options = parser.parse_args()
    packages = options.packages.resolve()
    with tempfile.TemporaryDirectory() as folder:
        earlier = options.beside and tree_of(options.beside, Path(folder, "tree"))
        for name in options.names:
            if earlier and name in SURVEYS:
                report(f"{name}: empty, at {options.beside}", timed(name, packages, f"{folder}/then/{name}", earlier))
            for state in ("empty", "warm")[: 2 - options.once]:
                report(f"{name}: {state}", timed(name, packages, f"{options.cache or folder}/{name}"))


if __name__ == "__main__":
    main()

"""A point in a batch of DES Y1 with `non_limber` and `rsd`, on one core: python -m benchmarks.non_limber

The points are draws of that posterior, so every parameter changes from row to row. The emulators are kept in the usual
cache, and the first run trains them.
"""

import argparse
import json
import sys
import tempfile
from pathlib import Path
from time import process_time

import numpy as np

import xiplike_cobaya as xl

from .posteriors import configuration
from .processes import checked_out, child, report

POINTS, PASSES = 256, 3
TIMES_THE_MEDIAN = 30
"""A point that takes so much longer than the median has needed CAMB, and is left out."""


def posterior(packages: Path) -> xl.Posterior:
    info = configuration("des_y1_gaussian", str(packages))
    info["theory"]["xiplike_cobaya.CCLShear"] |= {"non_limber": True, "rsd": True}
    return xl.Posterior(info)


def seconds(function: object, rows: np.ndarray) -> float:
    start = process_time()
    function(rows)
    return process_time() - start


def timed(packages: Path, points: np.ndarray) -> dict:
    des = posterior(packages)
    alone = np.array([seconds(des.logposterior, point) for point in points])
    rows = points[alone < TIMES_THE_MEDIAN * np.median(alone)]
    best = min(seconds(des.logposterior, rows) for _ in range(PASSES))
    return {"ms": 1e3 * best / len(rows), "rows": len(rows), "mean_log_l": float(des.loglike(rows).mean())}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packages", type=Path, default=Path("packages"), help="the folder that cobaya-install filled")
    parser.add_argument("--beside", metavar="COMMIT", help="also time the same points at this commit")
    parser.add_argument("--points", help=argparse.SUPPRESS)
    options = parser.parse_args()
    packages = options.packages.resolve()
    if options.points:
        print(json.dumps(timed(packages, np.load(options.points))))
        return

    des = posterior(packages)
    draws = des.sample(POINTS, seed=1).samples[:POINTS, : len(des.names)]
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder, "points.npy"), draws)
        command = [sys.executable, "-m", "benchmarks.non_limber", "--packages", packages, "--points", path]
        report("now", child(command, threads=1))
        if options.beside:
            report(f"at {options.beside}", child(command, threads=1, **checked_out(options.beside, folder)))


if __name__ == "__main__":
    main()

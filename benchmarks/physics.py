"""What a user's function adds to a point in a batch, for KiDS-1000's Gaussian example: python -m benchmarks.physics

Each function has a sampled parameter. The posteriors take turns, and the best of their passes counts.
"""

import argparse
from pathlib import Path
from time import process_time

import numpy as np

import xiplike_cobaya as xl

from .posteriors import configuration
from .processes import report

FUNCTIONS = {
    "power": "lambda linear, nonlinear, A: linear + A * (nonlinear - linear)",
    "lensing_factor": "lambda z, A: 1 + (A - 1) / (1 + z)",
    "alignment_factor": "lambda z, bin, A: (1 + z) ** ((A - 1) * bin)",
}
ROWS, PASSES = 2048, 20
SCATTER = 0.01
"""Of the rows around the fiducial, in units of each prior's width. The emulator answers them all."""


def posterior(packages: Path, **function: str) -> xl.Posterior:
    info = configuration("kids1000_gaussian", str(packages))
    info["theory"]["xiplike_cobaya.CCLShear"] |= function
    info["params"] |= {"A": {"prior": {"min": 0.8, "max": 1.2}}} if function else {}
    return xl.Posterior(info)


def seconds(own: xl.Posterior) -> float:
    centre = np.array([*(own.fiducial | {"A_bary": 2.6}).values()])
    rows = centre + SCATTER * own.prior.widths * np.random.default_rng(0).normal(size=(ROWS, len(centre)))
    start = process_time()
    own.logposterior(rows)
    return process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--packages", type=Path, default=Path("packages"), help="the folder that cobaya-install filled")
    packages = parser.parse_args().packages
    posteriors = {"none": posterior(packages)}
    posteriors |= {name: posterior(packages, **{name: text}) for name, text in FUNCTIONS.items()}
    best = np.min([[seconds(own) for own in posteriors.values()] for _ in range(PASSES)], axis=0)
    for name, own in zip(posteriors, best, strict=True):
        report(name, {"ms": 1e3 * own / ROWS, "times": own / best[0]})


if __name__ == "__main__":
    main()

"""Whether the p-values of skewed mocks are uniform: python -m docs.analyses.p_values

The survey has 12 points of ξ⁺ from 2° to 12° on 1500 deg², with little noise. The truth is the fiducial.
"""

import logging
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy import stats

import xiplike_cobaya as xl

ROOT = Path(__file__).parents[2]
MOCKS, REFITS, TRUTH = 200, 20, {"S8": 0.8}
POINTS = xl.points([(3, 3), (3, 4), (4, 4)], pairwise([2, 3, 5, 8, 12]))


def run_of(data: Path) -> dict:
    survey = {"mask": {"cap_deg2": 1500, "nside": 32}, "estimator": "pseudo_cl", "lmax": 64, "extra_covariance": []}
    survey |= {"sigma_e": 0.28, "n_gal_arcmin2": 30, "data": str(data)}
    theory = {"nz": str(ROOT / "data/nz.txt"), "transfer": "eisenstein_hu", "fiducial": TRUTH}
    return {
        "theory": {"xiplike_cobaya.CCLShear": theory},
        "likelihood": {"survey": {"class": "xiplike_cobaya.XiExact", **survey}},
        "params": {"S8": {"prior": {"min": 0.3, "max": 1.5}, "ref": TRUTH["S8"]}},
    }


def main() -> None:
    logging.disable(logging.INFO)
    with TemporaryDirectory() as folder:
        xl.write_measurement(data := Path(folder, "xi.csv"), xl.Measurement(POINTS, np.full(len(POINTS), 1e-7)))
        posterior = xl.Posterior(run_of(data))
        mocks = posterior.mock(TRUTH, seed=1, n=MOCKS)["survey"]
        fits = [posterior.with_data({"survey": one}).goodness_of_fit(k, refits=REFITS) for k, one in enumerate(mocks)]
    print(f"The skewness of the points is up to {stats.skew(mocks).max():.1f}.")

    tests = {
        "From mocks": np.array([fit.p_value for fit in fits]),
        "The χ² test": stats.chi2.sf([fit.chi2 for fit in fits], len(POINTS) - len(TRUTH)),
    }
    for name, p in tests.items():
        uniform = stats.kstest(p, "uniform")
        print(
            f"{name}: Kolmogorov distance {uniform.statistic:.3f} (p = {uniform.pvalue:.2g}); {np.mean(p < 0.05):.1%} "
            f"under 0.05, {np.mean(p < 0.01):.1%} under 0.01, and {np.mean(p > 0.95):.1%} over 0.95"
        )


if __name__ == "__main__":
    main()

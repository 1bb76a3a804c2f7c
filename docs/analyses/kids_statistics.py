"""KiDS-1000's three statistics side by side, and its B modes: python -m docs.analyses.kids_statistics FOLDER

The chains are those of the examples, and FOLDER has the survey's files.
"""

import sys
from pathlib import Path

import numpy as np
import yaml
from scipy import stats

import xiplike_cobaya as xl

ROOT = Path(__file__).parents[2]
B_MODES = {"cosebis_b": "cosebis_bmodes.fits", "band_powers_b": "bp_bmodes.fits"}
MOST_MODES, DRAWS = 5, 100_000


def b_mode_test(statistic: str, folder: Path) -> None:
    """The chance of a larger χ² about zero: if it has the χ² distribution, and among draws of the exact one."""
    data = xl.read_measurement(folder / B_MODES[statistic], statistics=[statistic], theta_edges=[0.5, 300])
    data = data.select([point.mode <= MOST_MODES for point in data.points])
    (theory,) = yaml.safe_load((ROOT / "yaml/kids1000_exact.yaml").read_text())["theory"].values()
    cl = xl.shear_cl(data.nz, theory["fiducial"] | {"m_nu": 0.06}, 100_000, nonlinear=theory["nonlinear"])
    defaults, outline = xl.KiDS1000Exact.get_defaults(), next(folder.glob("footprint_moc.fits*"))
    noise = xl.shape_noise(defaults["sigma_e"], defaults["n_gal_arcmin2"])
    survey = xl.Survey(xl.Mask.read(outline), noise, estimator="pair_counts")
    distribution = xl.Model(survey, data.points, cl, covariance=data.cov).distribution(cl)

    values = np.vstack([data.values, distribution.sample(DRAWS, seed=1)])
    observed, *drawn = np.sum(values * np.linalg.solve(data.cov, values.T).T, axis=1)
    gaussian, exact = stats.chi2.sf(observed, len(data)), np.mean(np.greater(drawn, observed))
    print(f"{statistic}: χ² = {observed:.2f} for {len(data)} points, p = {gaussian:.4f} or, exactly, {exact:.4f}")


def main() -> None:
    for name in ("kids1000", "kids1000_cosebis", "kids1000_band_powers"):
        chains = [xl.read_chain(f"chains/{name}_{form}") for form in ("gaussian", "exact")]
        print(name, *(f"S8 = {chain.mean('S8'):.4f} ± {chain.std('S8'):.4f}" for chain in chains))
    for statistic in B_MODES:
        b_mode_test(statistic, Path(sys.argv[1]))


if __name__ == "__main__":
    main()

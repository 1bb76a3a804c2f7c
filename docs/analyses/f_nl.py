"""How often the intervals of f_NL cover the truth, on simulated skies: python -m docs.analyses.f_nl

The survey is that of yaml/f_nl_exact.yaml. Each posterior is a spline through a grid, under a flat prior.
"""

from itertools import pairwise
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from joblib import Parallel, delayed
from scipy import stats
from scipy.interpolate import CubicSpline

import xiplike_cobaya as xl

ROOT = Path(__file__).parents[2]
SKIES, TRUTHS, LMAX = 500, (0, 100), 127
GRID, FINE = np.linspace(-100, 300, 21), np.linspace(-100, 300, 801)
LEVELS = 0.6827, 0.9545
ITERATIONS = 3
PAIRS = [(0, 0), (0, 1), (1, 1)]
STATISTICS = {
    "w": xl.points(PAIRS, pairwise(np.geomspace(1.5, 20, 7)), "w"),
    "Band powers": xl.points(PAIRS, kind="cl_nn", ell_edges=[2, 10, 20, 32, 48, 68, 94, 128]),
}


def spectra() -> CubicSpline:
    """As a function of f_NL. They are quadratic in it, so three values give all."""
    lenses, nodes = xl.read_nz(ROOT / "data/lens_nz.txt"), [-100, 0, 300]
    each = [{"S8": 0.8, "b_1": 2.0, "b_2": 2.2, "f_NL": f_nl} for f_nl in nodes]
    return CubicSpline(nodes, [xl.field_cl([], lenses, own, LMAX, non_limber=True) for own in each])


def posteriors(points: list[xl.Point], cl: CubicSpline) -> dict[tuple[int, str], np.ndarray]:
    """``log L[sky, FINE]``, for each truth and likelihood."""
    survey = xl.Survey(xl.Mask.cap(4100, 64), [xl.shot_noise(0.05)] * 2, LMAX, spins=[0, 0], integral_constraint=True)
    model = xl.Model(survey, points, cl(0), extreme_cl=cl(GRID[[0, -1]]))
    exact = [model.distribution(own) for own in cl(GRID)]
    means, cov = CubicSpline(GRID, [one.mean for one in exact])(FINE), CubicSpline(GRID, [one.cov for one in exact])

    def gaussian(sky: np.ndarray, f_nl: float) -> np.ndarray:
        """With the covariance of one `f_nl`."""
        return -np.sum(np.linalg.solve(np.linalg.cholesky(cov(f_nl)), (sky - means).T) ** 2, axis=0) / 2

    def iterated(sky: np.ndarray) -> np.ndarray:
        """With the covariance of its own best fit."""
        logs = gaussian(sky, 0)
        for _ in range(ITERATIONS):
            logs = gaussian(sky, FINE[logs.argmax()])
        return logs

    found = {}
    for truth in TRUTHS:
        skies = xl.simulate(survey, points, cl(truth), SKIES, seed=truth + 1, progress=False)
        found[truth, "Exact"] = CubicSpline(GRID, [one.logpdf(skies) for one in exact])(FINE).T
        found[truth, "Gaussian, covariance of 0"] = np.array([gaussian(sky, 0) for sky in skies])
        found[truth, "Gaussian, iterated"] = np.array([iterated(sky) for sky in skies])
    return found


def ranks_of_truth(name: str, truth: float, logs: np.ndarray) -> np.ndarray:
    """The share of each posterior that lies below the truth. It also prints a row of the table."""
    density = np.exp(logs - logs.max(axis=1, keepdims=True))
    density /= density.sum(axis=1, keepdims=True)
    ranks, means = density @ np.heaviside(truth - FINE, 0.5), density @ FINE
    widths = np.sqrt(density @ FINE**2 - means**2)
    covered = " ".join(f"{np.mean(np.abs(2 * ranks - 1) < level):6.1%}" for level in LEVELS)
    print(f"{name:45} {covered}   {means.mean():6.1f} ± {widths.mean():.1f}")
    return ranks


def main() -> None:
    cl = spectra()
    results = Parallel(n_jobs=len(STATISTICS))(delayed(posteriors)(points, cl) for points in STATISTICS.values())
    errors = " and ".join(f"{np.sqrt(level * (1 - level) / SKIES):.1%}" for level in LEVELS)
    print(f"The coverage of the central 68% and 95% intervals (± {errors}), and the mean posterior:")
    figure, panels = plt.subplots(1, len(TRUTHS), figsize=(8, 3.8), sharey=True, layout="constrained")
    levels = np.linspace(0, 1, 101)
    for statistic, style, found in zip(STATISTICS, ("--", "-"), results, strict=True):
        for number, ((truth, likelihood), logs) in enumerate(found.items()):
            ranks = ranks_of_truth(f"{statistic}, {truth}, {likelihood}", truth, logs)
            covered = stats.ecdf(np.abs(2 * ranks - 1)).cdf.evaluate(levels)
            label = likelihood if style == "-" and not truth else None
            panels[TRUTHS.index(truth)].plot(levels, covered, style, color=f"C{number % 3}", label=label)
    for axes, truth in zip(panels, TRUTHS, strict=True):
        axes.plot([0, 1], [0, 1], color="0.6", linewidth=0.8, zorder=0)
        axes.set(
            xlabel="Level of the interval", title=rf"True $f_\mathrm{{NL}}$ = {truth}", xlim=(0, 0.99), ylim=(0, 1)
        )
    panels[0].set_ylabel("Share of the skies covered")
    panels[0].legend(frameon=False, title="Band powers, and w dashed")
    figure.savefig(ROOT / "docs/figures/f_nl.png", dpi=110)


if __name__ == "__main__":
    main()

"""The Stage IV forecasts of docs/when.md: python -m docs.analyses.stage4 FOLDER_OF_OUTLINES

Each survey has five equally populated redshift bins. The angles, the parameters and the priors below are our choices.
The other numbers come from GitHub:

- The outlines are a third party's, from RuslanBrilenkov/skymap.github.io. The deep field is a cap with the galaxies of
  LSST's year 10.
- LSST's n(z) and densities are those of its science requirements (arXiv:1809.01669), as LSSTDESC/forecasting lists
  them. σ_e = 0.26 is from LSSTDESC/augur.
- Euclid's median redshift, density and ellipticity are the full mission's, from santiagocasas/cosmicfishpie.

Two surveys are repeated at a higher rank, which changes no parameter's rms shift by more than 0.02 σ.
"""

import sys
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import norm

import xiplike_cobaya as xl

FIGURE = Path(__file__).parents[1] / "figures" / "stage4.png"
THRESHOLD = 0.3
RANK, SKIES = 32, 40
HIGHER_RANK, REPEATED_SKIES = 96, 8
REPEATED = ("Euclid DR1", "Deep field")
"""The surveys with fewest modes, where the rank matters most."""
EDGES_ARCMIN = np.geomspace(2.5, 900, 10)
FIRST_MINUS = 3
"""ξ⁻ starts at this edge, 18′, since it reaches to much smaller scales than ξ⁺."""
N_BINS, PHOTO_Z = 5, 0.05
FIDUCIAL = {"S8": 0.8, "Omega_m": 0.31, "omega_b": 0.0224, "h": 0.68, "n_s": 0.96, "log10_T_AGN": 7.8, "A_IA": 0.5}
FLAT = {
    **{"S8": (0.5, 1.1), "Omega_m": (0.1, 0.6), "w0": (-2, -0.33), "h": (0.6, 0.8), "n_s": (0.87, 1.07)},
    **{"log10_T_AGN": (7.3, 8.3), "A_IA": (-3, 3), "eta_IA": (-5, 5)},
}


@dataclass(frozen=True)
class Survey:
    """`mask` is an outline's file or a cap's area, and n(z) ∝ z² exp(−(z/`z0`)^`alpha`).

    `dz` and `m` are the widths of the priors on each bin's redshift shift, per 1 + z, and on its shear calibration.
    """

    mask: str | float
    z0: float
    alpha: float
    n_gal_arcmin2: float
    sigma_e: float
    dz: float
    m: float
    angles: int = len(EDGES_ARCMIN) - 1
    work_nside: int = 64

    @property
    def edges_deg(self) -> dict[str, np.ndarray]:
        edges = EDGES_ARCMIN[: self.angles + 1] / 60
        return {"plus": edges, "minus": edges[FIRST_MINUS:]}

    def redshifts(self) -> tuple[np.ndarray, np.ndarray]:
        """z and ``n[bin, z]``: equal shares of the galaxies, cut in a photometric redshift with Gaussian errors."""
        z = np.linspace(0, 4, 401)
        whole = z**2 * np.exp(-((z / self.z0) ** self.alpha))
        cuts = np.interp(np.arange(1, N_BINS) / N_BINS, whole.cumsum() / whole.sum(), z)
        below = norm.cdf(np.array([-np.inf, *cuts, np.inf])[:, None], z, PHOTO_Z * (1 + z))
        return z, whole * np.diff(below, axis=0)

    def info(self, outlines: Path, nz_file: Path, rank: int) -> dict:
        """Cobaya's input, whose n(z) is written to `nz_file`."""
        z, n = self.redshifts()
        np.savetxt(nz_file, np.transpose([z, *n]), header=" ".join(["z", *(f"bin_{i + 1}" for i in range(N_BINS))]))
        mask = {"file": str(outlines / self.mask)} if isinstance(self.mask, str) else {"cap_deg2": self.mask}
        params = {name: {"prior": {"min": low, "max": high}} for name, (low, high) in FLAT.items()}
        for prefix, widths in {"dz": self.dz * (1 + n @ z / n.sum(axis=1)), "m": [self.m] * N_BINS}.items():
            for i, width in enumerate(widths):
                params[f"{prefix}_{i + 1}"] = {"prior": {"dist": "norm", "loc": 0, "scale": float(width)}}
        theory = {"nz": str(nz_file), "nonlinear": "hmcode2020", "fiducial": FIDUCIAL}
        likelihood = {
            **{"estimator": "pair_counts", "mask": {**mask, "nside": 256}, "rank": rank, "work_nside": self.work_nside},
            **{"sigma_e": self.sigma_e, "n_gal_arcmin2": self.n_gal_arcmin2 / N_BINS},
            "extra_covariance": ["super_sample", "connected"],
        }
        return {
            "theory": {"xiplike_cobaya.CCLShear": theory},
            "likelihood": {"xiplike_cobaya.XiGaussian": likelihood},
            "params": params,
        }


SURVEYS = {
    "Euclid DR1": Survey("euclid_dr1_coverage_moc.fits.gz", 0.9 / np.sqrt(2), 1.5, 30, 0.21, 0.002, 0.01, angles=8),
    "LSST year 1": Survey("lsst_wfd_footprint_moc.fits.gz", 0.13, 0.78, 10, 0.26, 0.002, 0.013),
    "LSST year 10": Survey("lsst_wfd_footprint_moc.fits.gz", 0.11, 0.68, 27, 0.26, 0.001, 0.003),
    "Deep field": Survey(100, 0.11, 0.68, 27, 0.26, 0.001, 0.003, angles=6, work_nside=128),
}


def forecast(name: str, outlines: Path, rank: int, **options: Any) -> Any:
    """For the parameters with flat priors. The calibrations are marginalised over."""
    with TemporaryDirectory() as folder:
        info = SURVEYS[name].info(outlines, Path(folder, "nz.txt"), rank)
        return xl.forecast(info, SURVEYS[name].edges_deg, params=list(FLAT), **options)


def report(name: str, result: Any) -> None:
    shifts, line = result.shifts, "  {}: σ = {:.3g}, mean shift {:+.3f} ± {:.3f}, scatter {:.3f} ± {:.3f}"
    print(name, *map(line.format, shifts.names, shifts.sigma, *shifts.mean, *shifts.scatter), sep="\n")
    for cut in result.cuts:
        worst = "{1:.3f} ± {2:.3f} in {0}".format(*cut.worst)
        print(f"  {cut.n_points} points up to {60 * cut.theta_max_deg:.0f}′: the largest rms is {worst}")
    for doubt in result.doubts:
        print(f"  Warning: {doubt}")


def report_change(name: str, low: Any, high: Any) -> None:
    before = low.values[: len(high.values)]
    change, old = np.sqrt(np.mean([(high.values - before) ** 2, before**2], axis=1))
    print(f"{name}, from rank {RANK} to {HIGHER_RANK} on the same {len(before)} skies")
    line = "  {}: the rms shift goes from {:.3f} to {:.3f}; a sky's changes by {:.3f} rms"
    print(*map(line.format, low.names, old, high.rms[0], change), sep="\n")


def draw(results: dict[str, Any]) -> None:
    figure = Figure(figsize=(11, 3.8), layout="constrained")
    panels = figure.subplots(1, len(results), sharex=True, sharey=True)
    for axes, (name, result) in zip(panels, results.items(), strict=True):
        shifts, rows = result.shifts, np.arange(len(FLAT))
        heights = rows + np.linspace(-0.25, 0.25, len(shifts.values))[:, None]
        axes.axvspan(-THRESHOLD, THRESHOLD, color="0.92", label=f"Within {THRESHOLD:g} σ")
        axes.axvline(0, color="0.5", linewidth=0.8)
        axes.scatter(shifts.values, heights, s=7, color="C0", alpha=0.45, linewidths=0, zorder=2, label="One sky")
        axes.errorbar(shifts.mean[0], rows, xerr=shifts.scatter[0], fmt="o", color="C1", label="Mean and scatter")
        axes.set(title=name, yticks=rows, yticklabels=shifts.names, ylim=(len(rows) - 0.4, -0.6))
    figure.supxlabel("Exact − Gaussian posterior mean [σ]", fontsize="medium")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(FIGURE, dpi=100)


def main(outlines: Path) -> None:
    results = {}
    for name in SURVEYS:
        results[name] = forecast(name, outlines, RANK, skies=SKIES, threshold=THRESHOLD)
        report(name, results[name])
    draw(results)
    for name in REPEATED:
        skies = {likelihood: own[:REPEATED_SKIES] for likelihood, own in results[name].skies.items()}
        higher = forecast(name, outlines, HIGHER_RANK, skies=skies, threshold=np.inf)
        report_change(name, results[name].shifts, higher.shifts)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

"""The joint density of S5-S5 and S3-S5 at 4°–6°."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import xiplike_cobaya as xl

from .setups import POINTS, SMALL_CAP, Setups, panels

CELLS, FINER = 24, 3


def joint_density(setups: Setups) -> Figure:
    xi = setups.simulated(SMALL_CAP)[:, 1:]
    edges = xi.mean(axis=0)[:, None] + xi.std(axis=0)[:, None] * np.linspace(-3.5, 4.5, CELLS + 1)
    fine = [np.convolve(np.linspace(row[0], row[-1], FINER * CELLS + 1), [0.5, 0.5], "valid") for row in edges]
    counts = np.histogram2d(*xi.T, bins=edges)[0]
    gaussian = stats.multivariate_normal(xi.mean(axis=0), np.cov(xi.T)).pdf(
        np.dstack(np.meshgrid(*fine, indexing="ij"))
    )
    figure, axes = panels(2, 3, sharex=True, sharey=True)
    for row, (name, options) in zip(axes, {"l_exact = 30": {"l_exact": 30}, "Default split": {}}.items(), strict=True):
        dist = xl.Model(setups.surveys[SMALL_CAP], POINTS[1:], setups.cl, **options).distribution(setups.cl)
        density = dist.pdf_grid(*fine)
        expected = density.reshape(CELLS, FINER, CELLS, FINER).mean(axis=(1, 3)) * np.diff(edges)[:, 0].prod() * len(xi)
        residual = np.where(expected > 5, (counts - expected) / np.sqrt(expected), np.nan)
        difference = (density - gaussian) / density.max()
        print(
            f"{name}: χ² = {np.nansum(residual**2):.0f} for {np.isfinite(residual).sum()} cells; "
            f"exact − Gaussian from {difference.min():.1%} to {difference.max():.1%} of the peak"
        )
        images = [
            (edges, counts, "Simulated skies per cell", {"cmap": "Greys"}),
            (edges, residual, "(simulated − exact)/error", {"cmap": "RdBu_r", "vmin": -4, "vmax": 4}),
            (fine, difference, "(exact − Gaussian)/peak", {"cmap": "RdBu_r", "vmin": -0.15, "vmax": 0.15}),
        ]
        for panel, (grid, values, text, style) in zip(row, images, strict=True):
            figure.colorbar(panel.pcolormesh(1e6 * grid[0], 1e6 * grid[1], values.T, **style), label=text)
        levels = density.max() * np.exp(-np.array([9, 4, 1]) / 2)
        row[0].contour(1e6 * fine[0], 1e6 * fine[1], density.T, levels, colors="C1")
        row[0].contour(1e6 * fine[0], 1e6 * fine[1], gaussian.T, levels, colors="C0", linestyles="--", linewidths=1)
        row[0].set(title=f"{name}: exact (solid), Gaussian", ylabel=r"$\xi^+_{35} \times 10^6$")
    for panel in axes[1]:
        panel.set_xlabel(r"$\xi^+_{55} \times 10^6$")
    return figure

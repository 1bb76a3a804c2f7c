"""The numbers and the figure of log-normal skies in docs/validation.md: python -m docs.analyses.lognormal

Skies and posteriors are kept in chains/lognormal, so an interrupted run goes on where it stopped.

A log-normal field is itself a model. This one lacks the scales beyond ℓ = 511, the lenses and haloes. The patches' own
covariance comes from the very patches that it is tested on. For speed the model has a low rank, and the exact
likelihood is interpolated between five values of S8, which moves a posterior by up to about 0.05 σ.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement, pairwise, product
from pathlib import Path

import glass
import numpy as np
from matplotlib.figure import Figure
from scipy import stats
from scipy.interpolate import CubicSpline

import xiplike_cobaya as xl

from .lognormal_posteriors import LIKELIHOODS, TRUTH, Posteriors, posteriors, with_own_covariance
from .lognormal_skies import FIELDS, simulate

DOCS, FOLDER = Path(__file__).parents[1], Path("chains/lognormal")
SKIES, LMAX = 40, 511
SPLIT = {"rank": 24, "work_nside": 64}
"""Coarser than the default, for speed. The Gaussian twins show that it is enough."""
NZ = xl.read_nz(DOCS.parent / "data/nz.txt")[::2]
DENSITIES = {"No noise": np.inf, "30 galaxies/arcmin²": 30, "6 galaxies/arcmin²": 6}
ANGLES, PAIRS = list(pairwise([0.25, 0.5, 1, 2, 4, 8])), list(combinations_with_replacement(range(len(NZ)), 2))
POINTS = xl.points(PAIRS, ANGLES) + xl.points(PAIRS, ANGLES[1:], "minus")
CUTS = {"xi+ above 1°": ("plus",), "xi+ and xi- above 1°": ("plus", "minus")}


def jackknife(statistic: Callable[[np.ndarray], np.ndarray], values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A statistic of ``values[field, patch, ...]`` and its error. Skies are independent, so each is left out."""
    sky = np.arange(values.shape[1]) * SKIES // values.shape[1]
    partials = [statistic(values[:, sky != left_out]) for left_out in range(SKIES)]
    return statistic(values), np.sqrt(SKIES - 1) * np.std(partials, axis=0)


def moments(xi: np.ndarray) -> np.ndarray:
    """The log-normal field's extra width, in per cent, and its extra skewness, beside the twin's."""
    gaussian, lognormal = xi
    return np.array(
        [100 * (lognormal.std(axis=0) / gaussian.std(axis=0) - 1), stats.skew(lognormal) - stats.skew(gaussian)]
    )


def print_moments(dist: xl.Distribution, xi: np.ndarray) -> None:
    sigma = np.sqrt(dist.cov.diagonal())
    offsets, widths = np.abs(xi.mean(axis=1) - dist.mean) / sigma, np.abs(xi[0].std(axis=0) / sigma - 1)
    print(f"The model is off by up to {offsets.max():.3f} sigma in a mean, and {widths.max():.1%} in a twin's width")
    values, errors = jackknife(moments, xi)
    for k, point in enumerate(POINTS):
        if point.i == point.j:
            print(
                f"  {point}: width {values[0, k]:+.1f}% ± {errors[0, k]:.1f}%;",
                f"skewness {dist.marginal(k).skewness:.2f} {values[1, k]:+.2f} ± {errors[1, k]:.2f}",
            )


def print_coverage(label: str, found: Posteriors, k: int) -> None:
    columns = np.transpose([100 * found.covers(0.68)[k], 100 * found.covers(0.95)[k], found.mean[k]])
    values, errors = jackknife(lambda x: x[0].mean(axis=0), columns[None])
    print(
        f"    {label}: 68% covers {values[0]:.1f} ± {errors[0]:.1f}, 95% covers {values[1]:.1f} ± {errors[1]:.1f};",
        f"S8 {values[2]:.4f} ± {errors[2]:.4f}, scatter {found.mean[k].std():.4f}, width {found.width[k].mean():.4f}",
    )


def print_posteriors(model: xl.Model, cl: CubicSpline, keep: list[int], xi: np.ndarray) -> None:
    found = [posteriors(model, cl, keep, own, FOLDER) for own in xi]
    for (field, own), (k, likelihood) in product(zip(FIELDS, found, strict=True), enumerate(LIKELIHOODS)):
        print_coverage(f"{field} field, {likelihood} likelihood", own, k)
    print_coverage("log-normal field and covariance", with_own_covariance(model, cl, keep, xi[1]), 0)
    loss = jackknife(lambda x: 100 * np.mean(x[0] - x[1]), np.array([own.covers(0.68)[0] for own in found], float))
    shift = jackknife(lambda x: x.mean(axis=1), np.array([own.mean[0] - own.mean[1] for own in found]))
    print("    The exact 68% interval loses {:.1f} ± {:.1f} on the log-normal field.".format(*loss))
    print("    Exact less Gaussian S8: {:+.4f} ± {:.4f} and {:+.4f} ± {:.4f}".format(*np.transpose(shift).flat))


def draw(xi: np.ndarray) -> Figure:
    figure = Figure(figsize=(9, 6.4), layout="constrained")
    grid = figure.subplots(2, 2, sharex="col", sharey="row")
    for s, label in enumerate(DENSITIES):
        values, errors = jackknife(moments, xi[:, s])
        for (c, kind), (i, style) in product(enumerate(("plus", "minus")), ((len(NZ) - 1, "o-"), (0, "s:"))):
            own = [k for k, point in enumerate(POINTS) if (point.i, point.j, point.kind) == (i, i, kind)]
            theta = np.sqrt([np.prod(POINTS[k].theta_deg) for k in own]) * 1.06 ** (s - 1 + (i == 0) / 2)
            look = {"color": f"C{s}", "markersize": 4, "linewidth": 1.2, "label": f"{label}, z = {NZ[i].mean:.1f}"}
            for axes, value, error in zip(grid[:, c], values, errors, strict=True):
                axes.errorbar(theta, value[own], error[own], fmt=style, **look)
    for (top, bottom), title, first in zip(grid.T, (r"$\xi^+$", r"$\xi^-$"), (0, 1), strict=True):
        top.set_yscale("symlog", linthresh=10, linscale=1.3)
        top.set_yticks(ticks := [0, 5, 10, 20, 50, 100, 200], map(str, ticks))
        top.set(title=title, ylabel="Extra width, in %")
        bottom.set(xscale="log", xlabel="θ in degrees", ylabel="Extra skewness")
        bottom.set_xticks(edges := np.unique(ANGLES[first:]), [f"{edge:g}" for edge in edges])
        for axes in (top, bottom):
            axes.axhline(0, color="0.5", linewidth=0.7)
            axes.minorticks_off()
            axes.label_outer()
    figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure


def main() -> None:
    mask, shifts = xl.Mask.cap(1000, 256), [glass.lognormal_shift_hilbert2011(nz.mean) for nz in NZ]
    surveys = [xl.Survey(mask, [xl.shape_noise(0.28, n / len(NZ))] * len(NZ), LMAX) for n in DENSITIES.values()]
    truth, nodes = xl.shear_cl(NZ, {"S8": TRUTH}, LMAX), np.linspace(0.4, 1.2, 9)
    cl = CubicSpline(nodes, [xl.shear_cl(NZ, {"S8": s8}, LMAX) for s8 in nodes])
    xi = simulate(surveys, POINTS, truth, shifts, SKIES, FOLDER).reshape(len(FIELDS), len(surveys), -1, len(POINTS))
    draw(xi).savefig(DOCS / "figures/lognormal.png", dpi=100)
    for s, (label, survey) in enumerate(zip(DENSITIES, surveys, strict=True)):
        print(f"\n{label}, on {xi.shape[2]} patches")
        model = xl.Model(survey, POINTS, truth, **SPLIT)
        print_moments(model.distribution(truth), xi[:, s])
        for name, kinds in CUTS.items():
            keep = [k for k, point in enumerate(POINTS) if point.kind in kinds and point.theta_deg[0] >= 1]
            print(f"  {len(keep)} points: {name}")
            print_posteriors(model, cl, keep, xi[:, s])


if __name__ == "__main__":
    main()

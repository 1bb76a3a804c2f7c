"""Skewness and width as more of the field is treated exactly."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

import xiplike_cobaya as xl

from .setups import NOISE, POINTS, Setups, label, panels

L_EXACT = (10, 20, 30, 50, 70, 100)
RANKS = (12, 25, 50, 100, 200)


def moments(setups: Setups, survey: xl.Survey, **options: object) -> list[tuple[float, float]]:
    dist = xl.Model(survey, POINTS[:2], setups.cl, **options).distribution(setups.cl)
    return [(marginal.skewness, marginal.std) for marginal in map(dist.marginal, range(2))]


def draw(
    column: Sequence, steps: Sequence[int], found: list, simulated: np.ndarray, name: str, style: str = "o-"
) -> None:
    """Curves for both angles. With the solid ones come the simulations, as bands of one standard error."""
    for k, values in enumerate(simulated.T[:2]):
        skewness, sigma = np.array(found)[:, k].T / [[1], [values.std()]]
        text = f"{label(POINTS[k].theta_deg)}{name}"
        column[0].plot(steps, skewness, style, color=f"C{k}", markersize=4, label=text)
        column[1].plot(steps, sigma, style, color=f"C{k}", markersize=4)
        print(f"{text} at {steps}: skewness {skewness.round(3)}, σ over simulated {sigma.round(3)}")
        if style == "o-":
            resampled = values[np.random.default_rng(0).integers(len(values), size=(200, len(values)))]
            errors = stats.skew(resampled, axis=1).std(), resampled.std(axis=1).std() / values.std()
            print(f"    simulated skewness {stats.skew(values):.3f} ± {errors[0]:.3f}, σ ± {errors[1]:.3f}")
            for axes, centre, error in zip(column, (stats.skew(values), 1), errors, strict=True):
                axes.axhspan(centre - error, centre + error, color=f"C{k}", alpha=0.18, lw=0)
    column[0].set_ylabel("Skewness (bands: simulated)")
    column[1].set_ylabel("σ over simulated σ")


def smoothed_masks(setups: Setups) -> Figure:
    figure, axes = panels(2, len(setups.surveys), sharex=True)
    for column, (name, survey) in zip(axes.T, setups.surveys.items(), strict=True):
        print(name)
        draw(column, L_EXACT, [moments(setups, survey, l_exact=ell) for ell in L_EXACT], setups.simulated(name), "")
        print("    default split, skewness:", np.round(moments(setups, survey), 3)[:, 0])
        column[0].set_title(f"{name}, smoothed")
        column[1].set_xlabel("l_exact")
    axes[0, 0].legend(frameon=False)
    return figure


def real_footprint(setups: Setups) -> Figure | None:
    if setups.kids is None:
        print("Left out: it needs the KiDS footprint.")
        return None
    survey = xl.Survey(setups.kids, [NOISE] * 2, 255)
    simulated = xl.simulate(survey, POINTS[:2], setups.cl, 4 * setups.n, seed=1)
    figure, axes = panels(2, 2, sharex="col", sharey="row")
    draw(axes[:, 0], L_EXACT, [moments(setups, survey, l_exact=ell) for ell in L_EXACT], simulated, "")
    for skewed, name, style in ((True, "", "o-"), (False, ", Gaussian remainder", "s:")):
        found = [moments(setups, survey, rank=rank, skewed_remainder=skewed) for rank in RANKS]
        draw(axes[:, 1], RANKS, found, simulated, name, style)
    axes[0, 0].set_title("Unsmoothed KiDS-1000: the paper's split")
    axes[0, 1].set_title("The default split")
    axes[1, 0].set_xlabel("l_exact")
    axes[1, 1].set_xlabel("Rank")
    axes[0, 1].legend(frameon=False, fontsize=9)
    return figure

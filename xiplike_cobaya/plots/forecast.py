"""A forecast's shifts, and how they grow with the largest angle."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from ..files import PathLike
from ..studies.forecast import Shifts
from . import COLOURS, save

SHIFT = "Exact − Gaussian posterior mean [σ]"


def plot_forecast(cuts: Sequence[Shifts], threshold: float, path: PathLike) -> None:
    """Draw the shifts under the last of the `cuts`. If there are several cuts, a second panel compares them."""
    uncut = cuts[-1]
    panel_count = 2 if len(cuts) > 1 else 1
    width = 2 + 4.2 * panel_count
    height = max(1.5 + 0.3 * len(uncut.names), 3.4)
    figure = Figure(figsize=(width, height), layout="constrained")

    _draw_shifts(figure.add_subplot(1, panel_count, 1), uncut, threshold)
    if len(cuts) > 1:
        _draw_cuts(figure.add_subplot(1, panel_count, 2), cuts, threshold)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    save(figure, path)


def _draw_shifts(axes: Axes, shifts: Shifts, threshold: float) -> None:
    """A row for each parameter, with a dot for each sky."""
    axes.axvspan(-threshold, threshold, color="0.92", label=f"Within {threshold:g} σ")
    axes.axvline(0, color="0.5", linewidth=0.8)

    # The skies' dots are spread over the height of their row, so that they do not hide each other.
    rows = np.arange(len(shifts.names))
    heights = rows + np.linspace(-0.25, 0.25, len(shifts.values))[:, None]
    axes.scatter(shifts.values, heights, s=7, color=COLOURS[0], alpha=0.45, linewidths=0, zorder=2, label="One sky")

    mean, _ = shifts.mean
    scatter, _ = shifts.scatter
    axes.errorbar(mean, rows, xerr=scatter, fmt="o", color=COLOURS[1], label="Mean and scatter")
    axes.set_yticks(rows, shifts.names, parse_math=False)
    axes.set(xlabel=SHIFT, ylim=(len(rows) - 0.4, -0.6))


def _draw_cuts(axes: Axes, cuts: Sequence[Shifts], threshold: float) -> None:
    """The largest rms shift under each of the `cuts`, marked with the name of the parameter that has it."""
    angles = [60 * cut.theta_max_deg for cut in cuts]
    names, rms, errors = zip(*(cut.worst for cut in cuts), strict=True)
    axes.axhspan(0, threshold, color="0.92")
    axes.errorbar(angles, rms, errors, fmt="o-", color=COLOURS[1])
    for name, angle, value in zip(names, angles, rms, strict=True):
        axes.annotate(name, (angle, value), (6, -12), textcoords="offset points", fontsize=9, parse_math=False)

    axes.set(xscale="log", xlabel="Largest angle kept [arcmin]", ylabel="Largest rms shift [σ]", ylim=(0, None))
    axes.set_xticks(angles, [f"{angle:.4g}" for angle in angles])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.margins(x=0.15)

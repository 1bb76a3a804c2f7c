"""The figure of ``xiplike check``: all the data points along their axes, above a closer look at the least Gaussian.

The upper rows hold every point, with a column for each kind of point. The first row sets the measured values against
their exact 68% and 95% intervals, and the second row shows how far the Gaussian is off. If there are simulations, a
third row shows how well they agree with the model.

The bottom row follows the least Gaussian points, each in its own colour. Its first panel shows the density of the worst
point, and its second panel shows how the densities differ from the Gaussian. Its last panel adds up the points'
skewness from the exact modes and from the Wishart terms, which stand for all the other modes. The error bars in that
panel hold for much steeper or flatter spectra too.
"""

from collections import defaultdict
from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import MaxNLocator
from scipy.stats import norm

from ..arrays import Array
from ..files import PathLike
from ..sky.points import FILTERS
from ..studies.check import GRID, NOTICEABLE, Convergence, Diagnosis, SkewnessBudget, SkewnessByMultipole
from . import COLOURS, LATEX, mark_logarithmic_axis, save, spans

SHOWN = 4
"""The bottom row follows so many of the least Gaussian points."""
MOST_LABELS = 20
"""Up to this many points are drawn apart, and marked with their pair of redshift bins."""
SCORE = r"$(\xi - \mathrm{mean})/\sigma$"
"""The label of an axis on which a point's values are measured in σ from its mean."""
ROW_HEIGHTS = (3.2, 1.8, 1.5)
"""The heights in inches of the rows for the data, for the Gaussian's error, and for the simulations."""
LEGEND_HEIGHT = 0.6
"""The room above those rows, in inches."""
BOTTOM_HEIGHT = 3.3
"""The height of the bottom row, in inches."""


def plot_overview(diagnosis: Diagnosis, convergence: Convergence, path: PathLike) -> None:
    """Draw the whole figure, and write it to a `path`."""
    heights = ROW_HEIGHTS[:2] if diagnosis.simulated is None else ROW_HEIGHTS
    with mpl.rc_context({"axes.titlesize": 10, "legend.fontsize": 8, "legend.frameon": False}):
        figure = Figure(figsize=(13, sum(heights) + (LEGEND_HEIGHT + BOTTOM_HEIGHT)), layout="constrained")
        ratios = [sum(heights) + LEGEND_HEIGHT, BOTTOM_HEIGHT]
        top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=ratios).flat
        _draw_all_points(top, diagnosis, heights)
        _draw_least_gaussian(bottom, diagnosis, convergence)
        save(figure, path)


def _draw_all_points(top: SubFigure, diagnosis: Diagnosis, heights: Sequence[float]) -> None:
    """The upper rows, which have these `heights`."""
    row_drawers = [_draw_residuals, _draw_errors]
    if diagnosis.simulated is not None:
        row_drawers.append(_draw_simulations)

    # Each kind of point has a column, whose width follows the range of its axis.
    slots = _slots(diagnosis)
    kinds = [kind for kind in LATEX if diagnosis.of_kind(kind).any()]
    widths = [_decades(slots[diagnosis.of_kind(kind)]) + 0.5 for kind in kinds]
    grid = top.subplots(
        len(heights), len(kinds), sharex="col", sharey="row", squeeze=False, height_ratios=heights, width_ratios=widths
    )

    for column, kind in zip(grid.T, kinds, strict=True):
        for axes, draw in zip(column, row_drawers, strict=True):
            draw(axes, diagnosis, slots, diagnosis.of_kind(kind))
            axes.label_outer()
        column[0].set_title(f"${LATEX[kind]}$ at the fiducial spectra")
        _label_axis(column[-1], kind, diagnosis.unit)
    top.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, fontsize=9)


def _draw_least_gaussian(bottom: SubFigure, diagnosis: Diagnosis, convergence: Convergence) -> None:
    """The bottom row. A point has the same colour in each of its panels."""
    shown = diagnosis.least_gaussian(SHOWN)
    density_axes, differences_axes, skewness_axes = bottom.subplots(1, 3)
    _draw_density(density_axes, diagnosis, shown[0])
    _draw_differences(differences_axes, diagnosis, shown)
    if isinstance(convergence, SkewnessBudget):
        _draw_budget(skewness_axes, convergence, shown)
    else:
        _draw_by_multipole(skewness_axes, convergence, shown)


def _slots(diagnosis: Diagnosis) -> Array:
    """``slots[k, (left, middle, right)]``: where each point k is drawn along its axis.

    All the pairs of redshift bins share the same angular bins. So each angular bin is divided into *slots*, one for
    each pair.
    """
    points = diagnosis.points
    points_of_filter = defaultdict(list)
    for k in sorted(range(len(points)), key=lambda k: points[k].bins):
        points_of_filter[points[k].filter].append(k)

    # A few points leave gaps between their slots, and many points fill them.
    within_slot = [0.2, 0.5, 0.8] if len(points) <= MOST_LABELS else [0, 0.5, 1]

    # The slots are even in the logarithm, and leave 4% of the bin free at each end.
    edges = spans(points, diagnosis.unit)
    slots = np.empty((len(points), 3))
    for neighbours in points_of_filter.values():
        low, high = edges[neighbours[0]]
        within_bin = 0.04 + 0.92 * np.add.outer(np.arange(len(neighbours)), within_slot) / len(neighbours)
        slots[neighbours] = low * (high / low) ** within_bin
    return slots


def _decades(positions: Array) -> float:
    """The number of powers of ten that some `positions` span."""
    return float(np.log10(positions.max() / positions.min()))


def _bars(axes: Axes, slots: Array, low: Array | float, high: Array, colour: str, label: str | None = None) -> None:
    """Fill each of the `slots` from `low` to `high`."""
    left, _, right = slots.T
    axes.bar(left, height=high - low, width=right - left, bottom=low, align="edge", color=colour, label=label)


def _draw_residuals(axes: Axes, diagnosis: Diagnosis, slots: Array, is_drawn: Array) -> None:
    """The measured values, in front of their exact and their Gaussian intervals."""
    axes.use_sticky_edges = False
    for sigmas, share, colour in ((2, "95%", "#dbe6f3"), (1, "68%", "#a9c4e4")):
        low, high = diagnosis.intervals(sigmas)[is_drawn].T
        _bars(axes, slots[is_drawn], low, high, colour, f"Exact {share} interval")
    for end in (-2, -1, 1, 2):
        axes.axhline(end, color="0.3", linestyle="--", linewidth=0.7, label="Gaussian intervals" if end == 2 else None)

    middles = slots[:, 1]
    label = "Data: pairs 1-1, 1-2, … from left to right in each bin"
    axes.plot(middles[is_drawn], diagnosis.residuals[is_drawn], "ko", markersize=3, label=label)
    axes.set_ylabel(SCORE)
    if len(diagnosis.points) <= MOST_LABELS:
        for k in np.flatnonzero(is_drawn).tolist():
            pair = "-".join(map(str, diagnosis.points[k].bins))
            axes.annotate(pair, (middles[k], diagnosis.residuals[k]), (3, 3), textcoords="offset points", fontsize=8)


def _draw_errors(axes: Axes, diagnosis: Diagnosis, slots: Array, is_drawn: Array) -> None:
    """How far the Gaussian is off at each point."""
    percentages = 100 * diagnosis.gaussian_error[is_drawn]
    _bars_against_limit(axes, slots[is_drawn], percentages, 100 * NOTICEABLE, "needs exact")
    axes.set_ylabel("Gaussian off,\n% of the peak")


def _draw_simulations(axes: Axes, diagnosis: Diagnosis, slots: Array, is_drawn: Array) -> None:
    """How far the simulations are from the model at each point."""
    _bars_against_limit(axes, slots[is_drawn], diagnosis.kolmogorov[is_drawn], diagnosis.kolmogorov_limit, "disagree")
    axes.set_ylabel("Simulations,\n" + r"$\sqrt{n}$ KS")


def _bars_against_limit(axes: Axes, slots: Array, values: Array, limit: float, meaning: str) -> None:
    """Bars that are grey within a `limit` and coloured above it. The limit's line says the `meaning` of passing it."""
    for chosen, colour in ((values <= limit, "0.65"), (values > limit, COLOURS[1])):
        _bars(axes, slots[chosen], 0, values[chosen], colour)
    axes.axhline(limit, color="k", linewidth=0.7)
    axes.annotate(
        f"↑ {meaning}",
        xy=(0.005, limit),
        xycoords=axes.get_yaxis_transform(),
        xytext=(0, 2),
        textcoords="offset points",
        fontsize=8,
    )
    axes.update_datalim([(slots[0, 1], 1.25 * limit)])  # room for that text, even if no bar is so high


def _label_axis(axes: Axes, kind: str, unit: str) -> None:
    """Give the x axis the label, the scale and the ticks of a `kind` of point."""
    axis = FILTERS[kind].axis
    axes.set_xlabel(axis.label.format(unit=unit))
    if not axis.is_logarithmic:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        return
    axes.set_xscale("log")
    is_long = _decades(np.array(axes.get_xlim())) > 1
    mark_logarithmic_axis(axes, (1, 2, 5) if is_long else range(1, 10))


def _draw_density(axes: Axes, diagnosis: Diagnosis, k: int) -> None:
    """The exact and the Gaussian density of the point k, in front of a histogram of any simulations."""
    if diagnosis.simulated is not None:
        marginal = diagnosis.marginals[k]
        scores = (diagnosis.simulated[:, k] - marginal.mean) / marginal.std
        edges = GRID[::3]
        counts, _ = np.histogram(scores, edges)
        axes.stairs(counts / np.diff(edges) / len(scores), edges, fill=True, color="0.85", label="Simulated")
    axes.plot(GRID, diagnosis.densities[k], color=COLOURS[0], label="Exact")
    axes.plot(GRID, norm.pdf(GRID), "k--", linewidth=1, label="Gaussian")
    axes.set(xlabel=SCORE, ylabel="Density", title=f"Least Gaussian: {diagnosis.name(k)}")
    axes.legend()


def _draw_differences(axes: Axes, diagnosis: Diagnosis, shown: Sequence[int]) -> None:
    """The exact less the Gaussian density of the points `shown`, in front of the band that is not noticeable."""
    axes.axhspan(-100 * NOTICEABLE, 100 * NOTICEABLE, color="0.92")
    for k, colour in zip(shown, COLOURS, strict=False):
        axes.plot(GRID, 100 * diagnosis.differences[k], color=colour, label=diagnosis.name(k))
    axes.set(xlabel=SCORE, ylabel="% of the peak", title="Exact less Gaussian density")

    # Make room for each line of the legend.
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.1 * len(shown) * (high - low))
    axes.legend(loc="upper right")


def _draw_budget(axes: Axes, budget: SkewnessBudget, shown: list[int]) -> None:
    """A bar for each of the points `shown`, which adds up its skewness."""
    rows = np.arange(len(shown))
    colours = COLOURS[: len(shown)]
    modes = budget.modes[shown]
    wisharts = budget.wisharts[shown]
    axes.barh(rows, modes, height=0.6, color=colours, label=f"{budget.rank} exact modes")
    axes.barh(rows, wisharts, height=0.6, left=modes, color=colours, alpha=0.35, label="Wishart terms")
    axes.errorbar(
        modes + wisharts, rows, xerr=budget.missing[shown], fmt="k|", capsize=4, label="Worst error, over many spectra"
    )

    verdict = "Converged to" if budget.converged else f"Rank {budget.rank} is short of"
    axes.set(xlabel="Skewness", title=f"{verdict} the tolerance of {budget.tolerance:g}", yticks=[])
    axes.set_ylim(len(shown) - 0.4, -0.5 - 0.45 * len(shown))  # the first bar is on top, below room for the legend
    axes.use_sticky_edges = False
    axes.legend(loc="upper right")


def _draw_by_multipole(axes: Axes, steps: SkewnessByMultipole, shown: Sequence[int]) -> None:
    """A line for each of the points `shown`, which follows its skewness as l_exact rises."""
    for k, colour in zip(shown, COLOURS, strict=False):
        axes.plot(steps.l_exact, steps.skewness[:, k], "o-", color=colour, markersize=3)
    axes.set(xlabel="l_exact", ylabel="Skewness", title="Converged where it levels off")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))

"""The figure of `xiplike check`: all the points along their axes, above a closer look at the least Gaussian."""

from collections import defaultdict
from collections.abc import Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from scipy.stats import norm

from ..arrays import Array
from ..files import PathLike
from ..sky.points import FILTERS
from ..studies.check import GRID, NOTICEABLE, Convergence, Diagnosis, SkewnessBudget, SkewnessByMultipole
from . import COLOURS, LATEX, save, spans

SHOWN = 4
MOST_LABELS = 20
"""Up to this many points are drawn apart, and marked with their pair of redshift bins."""
SCORE = r"$(\xi - \mathrm{mean})/\sigma$"


def plot_overview(diagnosis: Diagnosis, convergence: Convergence, path: PathLike) -> None:
    """A column for each kind of point, with a row for the data, the Gaussian's error and any simulations."""
    rows = [_draw_residuals, _draw_errors, *([] if diagnosis.simulated is None else [_draw_simulations])]
    kinds = [kind for kind in LATEX if diagnosis.of_kind(kind).any()]
    heights, slots, shown = [3.2, 1.8, 1.5][: len(rows)], _slots(diagnosis), diagnosis.least_gaussian(SHOWN)
    with mpl.rc_context({"axes.titlesize": 10, "legend.fontsize": 8, "legend.frameon": False}):
        figure = Figure(figsize=(13, sum(heights) + 3.9), layout="constrained")
        top, bottom = figure.subfigures(2, 1, squeeze=False, height_ratios=[sum(heights) + 0.6, 3.3]).flat
        widths = [_decades(slots[diagnosis.of_kind(kind)]) + 0.5 for kind in kinds]
        grid = top.subplots(
            len(rows), len(kinds), sharex="col", sharey="row", squeeze=False, height_ratios=heights, width_ratios=widths
        )
        for column, kind in zip(grid.T, kinds, strict=True):
            for axes, draw in zip(column, rows, strict=True):
                draw(axes, diagnosis, slots, diagnosis.of_kind(kind))
                axes.label_outer()
            column[0].set_title(f"${LATEX[kind]}$ at the fiducial spectra")
            _label_axis(column[-1], kind, diagnosis.unit)
        top.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=4, fontsize=9)
        density, differences, skewness = bottom.subplots(1, 3)
        _draw_density(density, diagnosis, shown[0])
        _draw_differences(differences, diagnosis, shown)
        _draw_convergence(skewness, convergence, shown)
        save(figure, path)


def _slots(diagnosis: Diagnosis) -> Array:
    """``slots[k, (left, middle, right)]``: each angular bin is shared out among its pairs of redshift bins."""
    members = defaultdict(list)
    for k, point in sorted(enumerate(diagnosis.points), key=lambda entry: entry[1].bins):
        members[point.filter].append(k)
    slots, edges = np.empty((len(diagnosis.points), 3)), spans(diagnosis.points, diagnosis.unit)
    within = [0.2, 0.5, 0.8] if len(slots) <= MOST_LABELS else [0, 0.5, 1]
    for own in members.values():
        low, high = edges[own[0]]
        shares = 0.04 + 0.92 * np.add.outer(np.arange(len(own)), within) / len(own)
        slots[own] = low * (high / low) ** shares
    return slots


def _decades(slots: Array) -> float:
    return float(np.log10(slots.max() / slots.min()))


def _bars(axes: Axes, slots: Array, low: Array | float, high: Array, colour: str, label: str | None = None) -> None:
    axes.bar(slots[:, 0], high - low, slots[:, 2] - slots[:, 0], low, align="edge", color=colour, label=label)


def _draw_residuals(axes: Axes, diagnosis: Diagnosis, slots: Array, own: Array) -> None:
    axes.use_sticky_edges = False
    for sigmas, share, colour in ((2, "95%", "#dbe6f3"), (1, "68%", "#a9c4e4")):
        low, high = diagnosis.intervals(sigmas)[own].T
        _bars(axes, slots[own], low, high, colour, f"Exact {share} interval")
    for end in (-2, -1, 1, 2):
        axes.axhline(end, color="0.3", linestyle="--", linewidth=0.7, label="Gaussian intervals" if end == 2 else None)
    label = "Data: pairs 1-1, 1-2, … from left to right in each bin"
    axes.plot(slots[own, 1], diagnosis.residuals[own], "ko", markersize=3, label=label)
    axes.set_ylabel(SCORE)
    if len(own) <= MOST_LABELS:
        for k in np.flatnonzero(own).tolist():
            point, place = diagnosis.points[k], (slots[k, 1], diagnosis.residuals[k])
            axes.annotate("-".join(map(str, point.bins)), place, (3, 3), textcoords="offset points", fontsize=8)


def _draw_errors(axes: Axes, diagnosis: Diagnosis, slots: Array, own: Array) -> None:
    _against_limit(axes, slots[own], 100 * diagnosis.gaussian_error[own], 100 * NOTICEABLE, "needs exact")
    axes.set_ylabel("Gaussian off,\n% of the peak")


def _draw_simulations(axes: Axes, diagnosis: Diagnosis, slots: Array, own: Array) -> None:
    _against_limit(axes, slots[own], diagnosis.kolmogorov[own], diagnosis.kolmogorov_limit, "disagree")
    axes.set_ylabel("Simulations,\n" + r"$\sqrt{n}$ KS")


def _against_limit(axes: Axes, slots: Array, values: Array, limit: float, above: str) -> None:
    for chosen, colour in ((values <= limit, "0.65"), (values > limit, COLOURS[1])):
        _bars(axes, slots[chosen], 0, values[chosen], colour)
    axes.axhline(limit, color="k", linewidth=0.7)
    axes.annotate(f"↑ {above}", (0.005, limit), (0, 2), axes.get_yaxis_transform(), "offset points", fontsize=8)
    axes.update_datalim([(slots[0, 1], 1.25 * limit)])


def _label_axis(axes: Axes, kind: str, unit: str) -> None:
    axis = FILTERS[kind].axis
    axes.set_xlabel(axis.label.format(unit=unit))
    if not axis.is_logarithmic:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        return
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if _decades(np.array(axes.get_xlim())) > 1 else range(1, 10))
    )
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _draw_density(axes: Axes, diagnosis: Diagnosis, k: int) -> None:
    if diagnosis.simulated is not None:
        marginal, edges = diagnosis.marginals[k], GRID[::3]
        counts = np.histogram((diagnosis.simulated[:, k] - marginal.mean) / marginal.std, edges)[0]
        axes.stairs(
            counts / np.diff(edges) / len(diagnosis.simulated), edges, fill=True, color="0.85", label="Simulated"
        )
    axes.plot(GRID, diagnosis.densities[k], color=COLOURS[0], label="Exact")
    axes.plot(GRID, norm.pdf(GRID), "k--", linewidth=1, label="Gaussian")
    axes.set(xlabel=SCORE, ylabel="Density", title=f"Least Gaussian: {diagnosis.name(k)}")
    axes.legend()


def _draw_differences(axes: Axes, diagnosis: Diagnosis, shown: Sequence[int]) -> None:
    axes.axhspan(-100 * NOTICEABLE, 100 * NOTICEABLE, color="0.92")
    for k, colour in zip(shown, COLOURS, strict=False):
        axes.plot(GRID, 100 * diagnosis.differences[k], color=colour, label=diagnosis.name(k))
    axes.set(xlabel=SCORE, ylabel="% of the peak", title="Exact less Gaussian density")
    low, high = axes.get_ylim()
    axes.set_ylim(low, high + 0.1 * len(shown) * (high - low))
    axes.legend(loc="upper right")


def _draw_convergence(axes: Axes, convergence: Convergence, shown: Sequence[int]) -> None:
    """In the colours of `_draw_differences`."""
    if isinstance(convergence, SkewnessBudget):
        _draw_budget(axes, convergence, list(shown))
    else:
        _draw_by_multipole(axes, convergence, shown)


def _draw_budget(axes: Axes, budget: SkewnessBudget, shown: list[int]) -> None:
    rows, colours = np.arange(len(shown)), COLOURS[: len(shown)]
    modes, wisharts = budget.modes[shown], budget.wisharts[shown]
    axes.barh(rows, modes, 0.6, color=colours, label=f"{budget.rank} exact modes")
    axes.barh(rows, wisharts, 0.6, left=modes, color=colours, alpha=0.35, label="Wishart terms")
    axes.errorbar(
        modes + wisharts, rows, xerr=budget.missing[shown], fmt="k|", capsize=4, label="Worst error, over many spectra"
    )
    verdict = "Converged to" if budget.converged else f"Rank {budget.rank} is short of"
    axes.set(xlabel="Skewness", title=f"{verdict} the tolerance of {budget.tolerance:g}", yticks=[])
    axes.set_ylim(len(shown) - 0.4, -0.5 - 0.45 * len(shown))
    axes.use_sticky_edges = False
    axes.legend(loc="upper right")


def _draw_by_multipole(axes: Axes, steps: SkewnessByMultipole, shown: Sequence[int]) -> None:
    for k, colour in zip(shown, COLOURS, strict=False):
        axes.plot(steps.l_exact, steps.skewness[:, k], "o-", color=colour, markersize=3)
    axes.set(xlabel="l_exact", ylabel="Skewness", title="Converged where it levels off")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))

"""Pictures of a posterior: its prediction through the data, and the contours of its chains."""

import logging
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from io import BytesIO
from itertools import cycle, islice, product
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..files import PathLike
from ..formats.chains import plain_label, quiet_getdist
from ..formats.measurement import Measurement
from ..inference.data_parts import short_name
from ..inference.posterior import BatchPosterior
from ..sky.fields import members
from ..sky.filters import ANGLE, MODE
from ..sky.points import FILTERS, KINDS, LENS_WITH_SOURCE, SPINS, series_of
from . import COLOURS, LATEX, require_plot_type, save, spans

logger = logging.getLogger(__name__)

STYLES = ("-", "--", "-.", ":")
"""With the colours, these tell 28 chains apart."""
PANEL, LARGEST_PANEL, ASPECT = 1.3, 4.2, 0.75
"""A panel's width in inches, which grows if there are few, and its height over its width."""
LEFT, RIGHT, BELOW, HEADING, LEGEND = 0.75, 0.15, 0.6, 0.35, 0.35
"""In inches: the room around a block of panels, for a likelihood's name, and for the legend."""
TICKS = {1.6: (1,), 0.9: (1, 3), 0.5: (1, 2, 5), 0: tuple(range(1, 10))}
"""The angles that are marked in each decade, on an axis of more than so many decades."""
LEVELLED = {1: r"{axis}\,{symbol}", 0: "{symbol}", -1: "{symbol}/{axis}"}
"""What is drawn, for each `Filter.levelling`."""
UNITS = {ANGLE: "{unit}", MODE: "rad²"}
"""Of what is drawn along each axis."""


class NotebookFigure(Figure):
    """A notebook shows it once, whether or not pyplot is in use."""

    def _repr_png_(self) -> bytes:
        self.savefig(stream := BytesIO(), format="png")
        return stream.getvalue()


def plot_fit(
    posterior: BatchPosterior,
    params: Mapping[str, float] | ArrayLike | None = None,
    *,
    path: PathLike | None = None,
    label: str | None = None,
) -> Figure:
    """Draw the prediction through the data, with a panel for each pair of redshift bins.

    Each statistic of two shears makes a triangle, one of lenses and sources a grid, and one of lenses a row.
    Correlation functions are multiplied by θ and spectra by ℓ, which keeps all scales in view.
    Only the points that pass the cuts are drawn. The
    error bars are the square roots of the covariance's diagonal, less any point mass. Neighbouring points are
    correlated, so judge a fit by the χ² above it.

    Parameters
    ----------
    posterior : Posterior
        Each of its likelihoods that has `data` is drawn, one below the other.
    params : mapping or (d,) array_like, optional
        One value for each sampled parameter. By default the best fit is found.
    path : path, optional
        A file to write, whose name ends in .png, .pdf or .svg.
    label : str, optional
        Of the prediction, in the legend.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it when it ends a cell. Each of its `axes` has a label such as "XiExact: xi+ 1-2".

    Examples
    --------
    >>> import logging; logging.disable(logging.INFO)
    >>> figure = xl.plot_fit(xl.Posterior("yaml/paper_gaussian.yaml"), {"S8": 0.8}, path="fit.png")
    >>> [axes.get_label() for axes in figure.axes]
    ['XiGaussian: xi+ 5-5']
    >>> logging.disable(logging.NOTSET)
    """
    if path is not None:
        require_plot_type(path)
    if not isinstance(posterior, BatchPosterior) or not posterior.data:
        raise InputError("plot_fit needs a Posterior with a likelihood of this package, as in xl.Posterior(YAML).")
    means = posterior.predict(posterior.best_fit() if params is None else params)
    if any(mean.ndim != 1 for mean in means.values()):
        raise InputError("plot_fit draws one prediction, but params is a batch. Give one value for each parameter.")
    if not all(np.isfinite(mean).all() for mean in means.values()):
        raise InputError("the theory cannot be computed at these params. Choose a point within the priors.")
    fits = [_Fit(short_name(name), one.data, means[name], one.error_bars) for name, one in posterior.datasets.items()]
    with mpl.rc_context({"font.size": 9, "xtick.direction": "in", "ytick.direction": "in"}):
        figure = _page(fits, label or ("Best fit" if params is None else "Prediction"))
    if path is not None:
        save(figure, path)
    return figure


@dataclass(frozen=True, eq=False)
class _Fit:
    """One likelihood's `data`, the `mean` that is predicted for them, and their `error_bars`."""

    name: str
    data: Measurement
    mean: Array
    error_bars: Array

    @property
    def heading(self) -> str:
        assert self.data.cov is not None
        difference, count = self.data.values - self.mean, len(self.data)
        chi2 = difference @ np.linalg.solve(self.data.cov, difference)
        return f"{self.name}: χ² = {chi2:.1f} for {count} point{'s' * (count > 1)}"

    @property
    def bands(self) -> list[list["_Block"]]:
        """The kinds of one family stand side by side."""
        present = [kind for kind in KINDS if any(point.kind == kind for point in self.data.points)]
        families = members(KINDS[kind].family for kind in present)
        return [[_Block(self, present[k]) for k in own] for own in families.values()]


class _Block:
    """The panels of one kind of point. `cells` holds the points of each (row, column), by rising angle.

    A pair's first bin picks the column and its second the row. Rows and columns without points are left out.
    """

    def __init__(self, fit: _Fit, kind: str) -> None:
        self.fit, self.kind, self.unit = fit, kind, fit.data.theta_unit or "deg"
        edges, pairs, self.axis = spans(fit.data.points, self.unit), defaultdict(list), FILTERS[kind].axis
        self.x = np.sqrt(edges.prod(axis=1)) if self.axis.is_logarithmic else edges.mean(axis=1)
        self.factor = self.x ** FILTERS[kind].levelling
        self.own = [k for k in np.argsort(self.x).tolist() if fit.data.points[k].kind == kind]
        for k in self.own:
            pairs[fit.data.points[k].bins].append(k)
        self.limits = edges[self.own].min(), edges[self.own].max()
        one_row = SPINS[kind] == (0, 0) and all(i == j for i, j in pairs)
        columns, rows = (sorted(set(bins)) for bins in zip(*pairs, strict=True))
        self.cells = {(0 if one_row else rows.index(j), columns.index(i)): own for (i, j), own in sorted(pairs.items())}
        self.rows, self.columns = 1 if one_row else len(rows), len(columns)

    def draw(self, figure: Figure, left: float, top: float, panel: float) -> None:
        """With its corner so many inches from the left and from the top. The panels of a row share their scale."""
        width, height = figure.get_size_inches()
        x = np.array([left, left + self.columns * panel]) / width
        y = 1 - np.array([top + self.rows * panel * ASPECT, top]) / height
        box = {"left": x[0], "right": x[1], "bottom": y[0], "top": y[1]}
        grid = figure.add_gridspec(self.rows, self.columns, wspace=0, hspace=0, **box)
        power = -int(np.floor(np.log10(np.abs(self.factor * [self.fit.mean, self.fit.error_bars])[:, self.own].max())))
        first_in_row: dict[int, Axes] = {}
        for (row, column), own in self.cells.items():
            axes = figure.add_subplot(grid[row, column], sharey=first_in_row.get(row))
            self._draw_panel(axes, own, 10.0**power * self.factor[own])
            lowest = not any(r > row and c == column for r, c in self.cells)
            axes.tick_params(labelleft=first_in_row.setdefault(row, axes) is axes, labelbottom=lowest)
        for axes in first_in_row.values():  # room for the pair's name, which also keeps the rows' ticks apart
            low, high = axes.get_ylim()
            ticks = MaxNLocator(round(3.5 * panel**0.5), steps=[1, 2, 5, 10]).tick_values(low, high)
            axes.set(
                yticks=[tick for tick in ticks if low <= tick <= high], ylim=(low, high + 0.2 * (high - low) / panel)
            )
        drawn = LEVELLED[FILTERS[self.kind].levelling].format(axis=self.axis.latex, symbol=LATEX[self.kind])
        unit = f"$10^{{{-power}}}$ " * bool(power) + UNITS.get(self.axis, "").format(unit=self.unit)
        symbol, along = f"${drawn}$ [{unit.strip() or 1}]", self.axis.label.format(unit=self.unit)
        figure.text(x[0] - 0.55 / width, y.mean(), symbol, ha="center", va="center", rotation=90, size=11)
        figure.text(x.mean(), y[0] - 0.35 / height, along, ha="center", va="center", size=11)

    def _draw_panel(self, axes: Axes, own: list[int], scale: Array) -> None:
        data, x = self.fit.data, self.x[own]
        axes.axhline(0, color="0.8", linewidth=0.6, zorder=0)
        bars = scale * data.values[own], scale * self.fit.error_bars[own]
        axes.errorbar(x, *bars, fmt="o", color="0.15", markersize=2.5, elinewidth=0.8, label="Data")
        alone: dict[str, Any] = {"marker": "_", "markersize": 24, "markeredgewidth": 1.5} if len(own) == 1 else {}
        axes.plot(x, scale * self.fit.mean[own], color=COLOURS[1], linewidth=1.5, zorder=1, label="Prediction", **alone)
        point = data.points[own[0]]
        tag = ("lens {}, source {}" if SPINS[self.kind] == LENS_WITH_SOURCE else "{}-{}").format(*point.bins)
        axes.text(0.05, 0.94, tag, transform=axes.transAxes, va="top", size=8)
        axes.set(label=f"{self.fit.name}: {series_of(point)}", ymargin=0.08)
        if not self.axis.is_logarithmic:
            axes.set_xlim(self.limits)
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
            return
        axes.set_xscale("log")
        axes.set_xlim(self.limits[0] / 1.15, self.limits[1] * 1.15)
        decades = np.log10(self.limits[1] / self.limits[0])
        marked = next(subs for least, subs in TICKS.items() if decades > least)
        axes.xaxis.set_major_locator(LogLocator(subs=marked))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())


def _page(fits: Sequence[_Fit], label: str) -> Figure:
    """The blocks are placed in inches, so that all panels have one size."""
    bands = [(fit, k, band) for fit in fits for k, band in enumerate(fit.bands)]
    most = max(max(sum(block.columns for block in band), band[0].rows) for *_, band in bands)
    panel = float(np.clip(8 / most, PANEL, LARGEST_PANEL))
    headings, corners, top, width = [], [], LEGEND, 0.0
    for fit, k, band in bands:
        if k == 0:
            top += HEADING
            headings.append((fit.heading, top))
        left = 0.0
        for block in band:
            corners.append((block, left + LEFT, top))
            left += LEFT + block.columns * panel + RIGHT
        top, width = top + max(block.rows for block in band) * panel * ASPECT + BELOW, max(width, left)
    figure = NotebookFigure(figsize=(width, top))
    for text, below in headings:
        figure.text(LEFT / width, 1 - (below - 0.1) / top, text, size=11, parse_math=False)
    for block, *corner in corners:
        block.draw(figure, corner[0], corner[1], panel)
    handles, names = figure.axes[0].get_legend_handles_labels()
    names = [label if name == "Prediction" else name for name in names]
    figure.legend(handles, names, loc="upper right", ncols=2, frameon=False, fontsize=10)
    return figure


def plot_posteriors(chains: Sequence[Any], labels: Sequence[str], names: Sequence[str], path: PathLike) -> None:
    """One panel for a single parameter, and a triangle for several, in which the first chain is filled."""
    mpl.use("Agg")
    from getdist import plots
    from matplotlib import pyplot

    _replace_bad_labels(chains, names)
    plain = [f" {label}".replace("$", r"\$") for label in labels]  # neither mathematics nor a hidden "_" label
    colours, styles = (list(islice(cycle(choices), len(chains))) for choices in (COLOURS, STYLES))
    with quiet_getdist():
        if len(names) == 1:
            plotter = plots.get_single_plotter(width_inch=6, ratio=0.62)
            plotter.plot_1d(chains, names[0], normalized=True, colors=colours, ls=styles, lws=[2] * len(chains))
            for chain, colour in zip(chains, colours, strict=True):
                plotter.add_x_marker(chain.mean(names[0]), color=colour, ls=":")
            place = {"legend_loc": "upper left", "bbox_to_anchor": (1, 1)} if len(chains) > 3 else {}
            plotter.add_legend(plain, **{"legend_loc": "upper right", **place})
            plotter.get_axes().set_ylabel("Posterior density")
        else:
            plotter = plots.get_subplot_plotter(subplot_size=2)
            filled = [k == 0 for k in range(len(chains))]
            lines = {"contour_colors": colours, "contour_ls": styles, "contour_lws": [1.5] * len(chains)}
            plotter.triangle_plot(chains, names, filled=filled, legend_labels=plain, **lines)
    save(plotter.fig, path, trim=True)
    pyplot.close(plotter.fig)


def can_draw(label: str) -> bool:
    """Matplotlib knows only a part of LaTeX."""
    try:
        MathTextParser("path").parse(label)
    except ValueError:
        return False
    return True


def _replace_bad_labels(chains: Sequence[Any], names: Sequence[str]) -> None:
    """A parameter whose label it cannot draw is labelled by its name."""
    bad = {}
    for chain, name in product(chains, names):
        parameter = chain.paramNames.parWithName(name)
        if not can_draw(parameter.latexLabel()):
            bad[name] = parameter.label
            parameter.label = plain_label(name)
    for name, label in bad.items():
        logger.warning("The latex label of %s, %s, cannot be drawn, so the plot has its name. Mend it.", name, label)

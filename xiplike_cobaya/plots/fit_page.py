"""The page that `plot_fit` draws: the prediction through the data, in many small panels.

The page has four levels, from the largest to the smallest:

- Each likelihood is a `PlottedFit`, under a heading of its own.
- A *band* runs across the page, and holds the kinds of point of one family, such as ξ⁺ and ξ⁻.
- A *block* is the grid of one kind of point.
- A *panel* holds the points of one pair of redshift bins.

Everything is placed in inches, so that all the panels have one size.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..arrays import Array
from ..formats.measurement import Measurement
from ..sky.fields import members
from ..sky.filters import ANGLE, MODE
from ..sky.points import FILTERS, KINDS, LENS_WITH_SOURCE, SPINS, series_of
from . import COLOURS, LATEX, mark_logarithmic_axis, spans

BAND_WIDTH = 8
"""The panels of the largest band share so many inches, as far as the two limits below allow."""
SMALLEST_PANEL, LARGEST_PANEL = 1.3, 4.2
"""The limits of a panel's width, in inches."""
ASPECT = 0.75
"""A panel's height over its width."""
LEFT, RIGHT, BELOW = 0.75, 0.15, 0.6
"""The room on three sides of a block, in inches."""
HEADING, LEGEND = 0.35, 0.35
"""The heights of a likelihood's heading and of the legend, in inches."""
TICKS = {1.6: (1,), 0.9: (1, 3), 0.5: (1, 2, 5), 0: tuple(range(1, 10))}
"""On a logarithmic axis of more than so many decades, these multiples of each power of ten are marked."""
LEVELLED = {1: r"{axis}\,{symbol}", 0: "{symbol}", -1: "{symbol}/{axis}"}
"""The label of the y axis for each `Filter.levelling`, which is the power of x that makes a statistic nearly level."""
UNITS = {ANGLE: "{unit}", MODE: "rad²"}
"""The unit of the quantity that is drawn, for each kind of x axis. Along any other axis the quantity has no unit."""


class NotebookFigure(Figure):
    """A figure that a notebook shows once, whether or not pyplot is in use."""

    def _repr_png_(self) -> bytes:
        stream = BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


@dataclass(frozen=True, eq=False)
class PlottedFit:
    """One likelihood's `data`, the `mean` that is predicted for them, and their `error_bars`."""

    name: str
    data: Measurement
    mean: Array
    error_bars: Array

    @property
    def heading(self) -> str:
        assert self.data.cov is not None
        difference = self.data.values - self.mean
        chi2 = difference @ np.linalg.solve(self.data.cov, difference)
        noun = "points" if len(self.data) > 1 else "point"
        return f"{self.name}: χ² = {chi2:.1f} for {len(self.data)} {noun}"


def draw_page(fits: Sequence[PlottedFit], label: str) -> Figure:
    """Draw the `fits` one below the other. The legend calls the prediction by this `label`."""
    bands_of_fits = [_bands(fit) for fit in fits]
    panel_width = _panel_width([band for bands in bands_of_fits for band in bands])

    # Walk down the page, and note how far each heading and each block lies from the left and from the top.
    headings, corners = [], []
    top = LEGEND
    width = 0.0
    for fit, bands in zip(fits, bands_of_fits, strict=True):
        top += HEADING
        headings.append((fit.heading, top))
        for band in bands:
            left = 0.0
            for block in band:
                corners.append((block, left + LEFT, top))
                left += LEFT + block.columns * panel_width + RIGHT
            width = max(width, left)
            band_height = max(block.rows for block in band) * panel_width * ASPECT
            top = top + band_height + BELOW
    height = top

    # Now that the page's size is known, draw on it.
    figure = NotebookFigure(figsize=(width, height))
    for text, from_top in headings:
        figure.text(LEFT / width, 1 - (from_top - 0.1) / height, text, size=11, parse_math=False)
    for block, from_left, from_top in corners:
        block.draw(figure, from_left, from_top, panel_width)

    handles, names = figure.axes[0].get_legend_handles_labels()
    names = [label if name == "Prediction" else name for name in names]
    figure.legend(handles, names, loc="upper right", ncols=2, frameon=False, fontsize=10)
    return figure


def _bands(fit: PlottedFit) -> list[list["_Block"]]:
    """The blocks of one likelihood, band by band."""
    kinds = [kind for kind in KINDS if any(point.kind == kind for point in fit.data.points)]
    bands = []
    for places in members(KINDS[kind].family for kind in kinds).values():
        bands.append([_Block(fit, kinds[place]) for place in places])
    return bands


def _panel_width(bands: Sequence[Sequence["_Block"]]) -> float:
    """The width of every panel, in inches. It grows if no band has many panels across or down."""
    most_across = max(sum(block.columns for block in band) for band in bands)
    most_down = max(band[0].rows for band in bands)
    return float(np.clip(BAND_WIDTH / max(most_across, most_down), SMALLEST_PANEL, LARGEST_PANEL))


class _Block:
    """The panels of one `kind` of point in a `fit`, in a grid of so many `rows` and `columns`.

    A pair's first bin picks the column and its second bin the row. Rows and columns without points are left out.
    ``cells[row, column]`` holds the places of a panel's points in the data vector, by rising x.
    """

    def __init__(self, fit: PlottedFit, kind: str) -> None:
        self.fit = fit
        self.kind = kind
        self.unit = fit.data.theta_unit or "deg"
        self.axis = FILTERS[kind].axis
        points = fit.data.points

        # Find each point's x, and the factor that levels its value. These arrays run over the whole data vector.
        edges = spans(points, self.unit)
        self.x = np.sqrt(edges.prod(axis=1)) if self.axis.is_logarithmic else edges.mean(axis=1)
        self.levelling = self.x ** FILTERS[kind].levelling

        # Pick the points of this kind, and sort them into their pairs of bins.
        self.places = [k for k in np.argsort(self.x).tolist() if points[k].kind == kind]
        self.x_limits = edges[self.places].min(), edges[self.places].max()
        places_of_pair = defaultdict(list)
        for k in self.places:
            places_of_pair[points[k].bins].append(k)

        # Clustering that is taken only within each bin would fill just the diagonal, and is drawn as one row.
        first_bins = sorted({first for first, _ in places_of_pair})
        second_bins = sorted({second for _, second in places_of_pair})
        is_one_row = SPINS[kind] == (0, 0) and all(first == second for first, second in places_of_pair)
        self.rows = 1 if is_one_row else len(second_bins)
        self.columns = len(first_bins)
        self.cells = {}
        for (first, second), places in sorted(places_of_pair.items()):
            row = 0 if is_one_row else second_bins.index(second)
            self.cells[row, first_bins.index(first)] = places

    def draw(self, figure: Figure, from_left: float, from_top: float, panel_width: float) -> None:
        """Draw the block, with its upper left corner so many inches `from_left` and `from_top` of the page."""
        # Matplotlib takes places as shares of the page, from its lower left corner.
        width, height = figure.get_size_inches()
        left = from_left / width
        right = (from_left + self.columns * panel_width) / width
        top = 1 - from_top / height
        bottom = 1 - (from_top + self.rows * panel_width * ASPECT) / height
        grid = figure.add_gridspec(
            self.rows, self.columns, wspace=0, hspace=0, left=left, right=right, bottom=bottom, top=top
        )

        # The panels of a row share their y axis. Only the first of a row and the lowest of a column have numbers.
        exponent = self._exponent()
        first_in_row: dict[int, Axes] = {}
        for (row, column), places in self.cells.items():
            axes = figure.add_subplot(grid[row, column], sharey=first_in_row.get(row))
            first_in_row.setdefault(row, axes)
            self._draw_panel(axes, places, 10.0**-exponent * self.levelling[places])
            is_lowest = not any(other_row > row and other_column == column for other_row, other_column in self.cells)
            axes.tick_params(labelleft=first_in_row[row] is axes, labelbottom=is_lowest)
        for axes in first_in_row.values():
            _make_headroom(axes, panel_width)

        # The whole block has one label on each axis.
        style: dict[str, Any] = {"ha": "center", "va": "center", "size": 11}
        figure.text(left - 0.55 / width, (bottom + top) / 2, self._y_label(exponent), rotation=90, **style)
        figure.text((left + right) / 2, bottom - 0.35 / height, self.axis.label.format(unit=self.unit), **style)

    def _exponent(self) -> int:
        """The power of ten in whose units the largest levelled prediction or error bar lies between 1 and 10."""
        sizes = np.abs(self.levelling * [self.fit.mean, self.fit.error_bars])
        return int(np.floor(np.log10(sizes[:, self.places].max())))

    def _y_label(self, exponent: int) -> str:
        """The quantity that is drawn, with its unit."""
        quantity = LEVELLED[FILTERS[self.kind].levelling].format(axis=self.axis.latex, symbol=LATEX[self.kind])
        unit = UNITS.get(self.axis, "").format(unit=self.unit)
        if exponent != 0:
            unit = f"$10^{{{exponent}}}$ {unit}"
        return f"${quantity}$ [{unit.strip() or 1}]"

    def _draw_panel(self, axes: Axes, places: list[int], scale: Array) -> None:
        """Draw the points at these `places` of the data vector, each multiplied by its `scale`."""
        x = self.x[places]
        values = scale * self.fit.data.values[places]
        errors = scale * self.fit.error_bars[places]
        mean = scale * self.fit.mean[places]
        axes.axhline(0, color="0.8", linewidth=0.6, zorder=0)
        axes.errorbar(x, values, errors, fmt="o", color="0.15", markersize=2.5, elinewidth=0.8, label="Data")

        # A line through a single point would not show, so such a prediction is a dash.
        dash: dict[str, Any] = {"marker": "_", "markersize": 24, "markeredgewidth": 1.5} if len(places) == 1 else {}
        axes.plot(x, mean, color=COLOURS[1], linewidth=1.5, zorder=1, label="Prediction", **dash)

        # Name the pair of bins, both for the reader and for a script that looks for the panel.
        point = self.fit.data.points[places[0]]
        template = "lens {}, source {}" if SPINS[self.kind] == LENS_WITH_SOURCE else "{}-{}"
        axes.text(0.05, 0.94, template.format(*point.bins), transform=axes.transAxes, va="top", size=8)
        axes.set(label=f"{self.fit.name}: {series_of(point)}", ymargin=0.08)
        self._set_x_axis(axes)

    def _set_x_axis(self, axes: Axes) -> None:
        low, high = self.x_limits
        if not self.axis.is_logarithmic:
            axes.set_xlim(low, high)
            axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
            return
        axes.set_xscale("log")
        axes.set_xlim(low / 1.15, high * 1.15)
        decades = np.log10(high / low)
        multiples = next(multiples for least_decades, multiples in TICKS.items() if decades > least_decades)
        mark_logarithmic_axis(axes, multiples)


def _make_headroom(axes: Axes, panel_width: float) -> None:
    """Add room without ticks at the top of a row. It holds the pairs' names, and keeps the ticks of two rows apart."""
    low, high = axes.get_ylim()
    most_intervals = round(3.5 * panel_width**0.5)
    ticks = MaxNLocator(most_intervals, steps=[1, 2, 5, 10]).tick_values(low, high)
    headroom = 0.2 * (high - low) / panel_width
    axes.set(yticks=[tick for tick in ticks if low <= tick <= high], ylim=(low, high + headroom))

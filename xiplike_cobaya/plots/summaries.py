"""Many posteriors in one picture: the whiskers of several chains, and the coverage of many mocks."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import stats

from ..files import PathLike
from ..formats.chains import plain_label
from ..studies.coverage import Coverage
from . import COLOURS, save
from .posterior import can_draw

ROW = 0.3
"""The height of a chain's row, in inches."""
PANEL = 2.4
"""The width of a parameter's panel, in inches."""
LETTER = 0.085
"""The width of one letter of a label, in inches."""
MOST_COLUMNS = 5
"""The panels of a coverage are drawn in rows of at most so many."""
QUANTILES = (0.02275, 0.15865, 0.84135, 0.97725)
"""The ends of the central 95% and 68% intervals, in rising order."""


def plot_whiskers(
    chains: Sequence[Any], labels: Sequence[str], names: Sequence[str], path: PathLike, reference: int = 0
) -> None:
    """Draw a row for each chain and a panel for each parameter, with the mean and the central 68% and 95% intervals.

    A band shows the 68% interval of the chain at the place `reference`. A chain that is None has failed.
    """
    width = LETTER * max(map(len, labels)) + PANEL * len(names) + 0.4
    height = ROW * len(chains) + 0.9
    figure = Figure(figsize=(width, height), layout="constrained")
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]

    for axes, name in zip(panels, names, strict=True):
        latex = plain_label(name)
        for row, chain in enumerate(chains):
            if chain is None:
                _write_in_row(axes, row, "failed")
            elif name not in chain.paramNames.list():
                _write_in_row(axes, row, "not varied")
            else:
                latex = chain.paramNames.parWithName(name).label or latex
                is_reference = row == reference % len(chains)  # a negative place counts from the end
                _draw_whisker(axes, row, chain, name, is_reference)
        axes.set_xlabel(_symbol(name, latex), size=12)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.tick_params(left=False)

    # The panels share their rows, of which the first is on top.
    panels[0].set_yticks(range(len(labels)), labels, parse_math=False)
    panels[0].set_ylim(len(labels) - 0.4, -0.6)
    save(figure, path)


def _write_in_row(axes: Axes, row: int, note: str) -> None:
    axes.text(0.5, row, note, color="0.5", ha="center", va="center", transform=axes.get_yaxis_transform())


def _draw_whisker(axes: Axes, row: int, chain: Any, name: str, is_reference: bool) -> None:
    """One parameter of one `chain`: a dot at its mean, on a thick line for 68% and a thin line for 95%."""
    values = chain.samples[:, chain.paramNames.numberOfName(name)]
    lowest, low, high, highest = np.quantile(values, QUANTILES, weights=chain.weights, method="inverted_cdf")
    colour = COLOURS[1] if is_reference else COLOURS[0]
    axes.hlines([row, row], [lowest, low], [highest, high], colour, linewidths=[0.8, 2.5])
    axes.plot(chain.mean(name), row, "o", color=colour, markersize=5.5)
    if is_reference:
        axes.axvspan(low, high, color=colour, alpha=0.12, linewidth=0, zorder=0)


def plot_coverage(coverage: Coverage, names: Sequence[str], labels: Mapping[str, str], path: PathLike) -> None:
    """For each parameter, draw the share of the mocks whose interval covers the truth, against the interval's level."""
    columns = min(len(names), MOST_COLUMNS)
    rows = math.ceil(len(names) / columns)
    width = max(PANEL * columns + 0.6, 4.2)
    height = max(PANEL * rows + 0.7, 4)
    figure = Figure(figsize=(width, height), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()

    # Right intervals follow the diagonal, within the band that chance leaves a binomial count.
    mock_count = len(coverage.mocks.mean)
    levels = np.linspace(0, 1, 201)
    fewest, most = stats.binom.interval(0.95, mock_count, levels.clip(1e-9, 1 - 1e-9))
    covered = np.array([coverage.covered(level)[0] for level in levels])
    biases, _ = coverage.bias

    for axes, name in zip(panels, names, strict=False):
        k = coverage.names.index(name)
        axes.fill_between(levels, fewest / mock_count, most / mock_count, color="0.88", linewidth=0)
        axes.plot([0, 1], [0, 1], color="0.55", linewidth=0.8)
        axes.plot(levels, covered[:, k], color=COLOURS[0])
        axes.text(0.05, 0.95, _symbol(name, labels[name]), size=12, va="top")
        axes.text(0.96, 0.04, f"bias {biases[k]:+.2f} σ", ha="right", size=9)
        axes.set(xlim=(0, 1), ylim=(0, 1), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
    for unused_axes in panels[len(names) :]:
        unused_axes.remove()

    figure.supxlabel("Level of the central interval. Grey: 95% of chance", size=10)
    figure.supylabel(f"Share of {mock_count} mocks covered", size=10)
    save(figure, path)


def _symbol(name: str, latex: str) -> str:
    """A parameter's label: its `latex` if Matplotlib can draw that, and else its `name`."""
    return f"${latex}$" if can_draw(f"${latex}$") else f"${plain_label(name)}$"

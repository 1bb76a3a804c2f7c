"""Many posteriors in one picture: the whiskers of several chains, and the coverage of many mocks."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy import stats

from ..files import PathLike
from ..formats.chains import plain_label
from ..studies.coverage import Coverage
from . import COLOURS, save
from .posterior import can_draw

ROW, PANEL = 0.3, 2.4
"""In inches: the height of a chain's row, and the width of a parameter's panel."""
LETTER = 0.085
"""The width of a letter of a label, in inches."""
MOST_COLUMNS = 5
TAILS = (0.02275, 0.15865, 0.84135, 0.97725)
"""The ends of the central 95% and 68% intervals."""


def plot_whiskers(
    chains: Sequence[Any], labels: Sequence[str], names: Sequence[str], path: PathLike, reference: int = 0
) -> None:
    """A row for each chain and a panel for each parameter, with the mean and the central 68% and 95% intervals.

    A band shows the 68% of the chain with the number `reference`. A chain that is None has failed.
    """
    size = LETTER * max(map(len, labels)) + PANEL * len(names) + 0.4, ROW * len(chains) + 0.9
    figure = Figure(figsize=size, layout="constrained")
    panels = figure.subplots(1, len(names), sharey=True, squeeze=False)[0]
    for axes, name in zip(panels, names, strict=True):
        latex = plain_label(name)
        for row, chain in enumerate(chains):
            if chain is None or name not in chain.paramNames.list():
                note = "failed" if chain is None else "not varied"
                axes.text(0.5, row, note, color="0.5", ha="center", va="center", transform=axes.get_yaxis_transform())
                continue
            latex = chain.paramNames.parWithName(name).label or latex
            values, is_reference = chain.samples[:, chain.paramNames.numberOfName(name)], row == reference % len(chains)
            lowest, low, high, highest = np.quantile(values, TAILS, weights=chain.weights, method="inverted_cdf")
            colour = COLOURS[1 if is_reference else 0]
            axes.hlines([row, row], [lowest, low], [highest, high], colour, linewidths=[0.8, 2.5])
            axes.plot(chain.mean(name), row, "o", color=colour, markersize=5.5)
            if is_reference:
                axes.axvspan(low, high, color=colour, alpha=0.12, linewidth=0, zorder=0)
        axes.set_xlabel(_symbol(name, latex), size=12)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        axes.tick_params(left=False)
    panels[0].set_yticks(range(len(labels)), labels, parse_math=False)
    panels[0].set_ylim(len(labels) - 0.4, -0.6)
    save(figure, path)


def plot_coverage(found: Coverage, names: Sequence[str], labels: Mapping[str, str], path: PathLike) -> None:
    """For each parameter, the share of the mocks that an interval covers, against the interval's level."""
    columns = min(len(names), MOST_COLUMNS)
    rows, count = math.ceil(len(names) / columns), len(found.mocks.mean)
    figure = Figure(figsize=(max(PANEL * columns + 0.6, 4.2), max(PANEL * rows + 0.7, 4)), layout="constrained")
    panels = figure.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).ravel()
    levels = np.linspace(0, 1, 201)
    chance = np.array(stats.binom.interval(0.95, count, levels.clip(1e-9, 1 - 1e-9))) / count
    covered = np.array([found.covered(level)[0] for level in levels])
    for axes, name in zip(panels, names, strict=False):
        k = found.names.index(name)
        axes.fill_between(levels, *chance, color="0.88", linewidth=0)
        axes.plot([0, 1], [0, 1], color="0.55", linewidth=0.8)
        axes.plot(levels, covered[:, k], color=COLOURS[0])
        axes.text(0.05, 0.95, _symbol(name, labels[name]), size=12, va="top")
        axes.text(0.96, 0.04, f"bias {found.bias[0][k]:+.2f} σ", ha="right", size=9)
        axes.set(xlim=(0, 1), ylim=(0, 1), xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
    for axes in panels[len(names) :]:
        axes.remove()
    figure.supxlabel("Level of the central interval. Grey: 95% of chance", size=10)
    figure.supylabel(f"Share of {count} mocks covered", size=10)
    save(figure, path)


def _symbol(name: str, latex: str) -> str:
    return f"${latex}$" if can_draw(f"${latex}$") else f"${plain_label(name)}$"

"""The densities of single points, and how their skewness converges."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import norm

from ..arrays import Array
from ..density.marginal import Marginal
from ..files import PathLike, replacing
from ..sky.points import Point
from .posteriors import COLOURS

MOST_PANELS = 8


@dataclass(frozen=True, eq=False)
class Convergence:
    """``skewness[step, k]`` as the quantity `name` takes the values `steps`."""

    name: str
    steps: Sequence[int]
    skewness: Array


def plot_densities(
    points: Sequence[Point],
    marginals: Sequence[Marginal],
    convergence: Convergence,
    simulated: Array | None,
    path: PathLike,
) -> None:
    """A panel for each of the most skewed points, and one for their convergence."""
    shown = np.argsort([-abs(marginal.skewness) for marginal in marginals], kind="stable")[:MOST_PANELS]
    columns = min(len(shown) + 1, 3)
    rows = len(shown) // columns + 1
    figure = Figure(figsize=(4.2 * columns, 3.1 * rows), layout="constrained")
    last = figure.add_subplot(rows, columns, len(shown) + 1)
    for panel, k in enumerate(shown):
        axes = figure.add_subplot(rows, columns, panel + 1)
        _density(axes, marginals[k], None if simulated is None else simulated[:, k])
        axes.set_title(f"{points[k]}: skewness {marginals[k].skewness:.2f}", color=f"C{panel}", fontsize=10)
        if panel == 0:
            axes.legend(frameon=False, fontsize=9)
        last.plot(convergence.steps, convergence.skewness[:, k], "o-", color=f"C{panel}", markersize=3)
        last.axhline(marginals[k].skewness, color=f"C{panel}", linestyle=":", linewidth=1)
    last.set(xlabel=convergence.name, ylabel="Skewness")
    last.set_title("Convergence (dotted: the model in use)", fontsize=10)
    with replacing(path) as partial:
        figure.savefig(partial, dpi=100)


def _density(axes: Axes, marginal: Marginal, simulated: Array | None) -> None:
    z = np.linspace(-4, 5, 181)
    if simulated is not None:
        scores = (simulated - marginal.mean) / marginal.std
        axes.hist(scores, np.linspace(-4, 5, 37).tolist(), density=True, color="0.82", label="Simulated")
    axes.plot(z, marginal.std * marginal.pdf(marginal.mean + z * marginal.std), color=COLOURS[0], label="Exact")
    axes.plot(z, norm.pdf(z), "--", color=COLOURS[1], label="Gaussian")
    axes.set(xlabel=r"$(\xi - \mathrm{mean})/\sigma$", ylabel="Density")

"""The figure of `xiplike covariance`: the terms of a covariance, side by side."""

from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..arrays import Array
from ..files import PathLike
from ..sky.points import Point
from . import COLOURS, LATEX, save

POINT_MASS = "point_mass"
"""The name of the term that marginalises over a point mass. It is no part of a point's error bar."""
STRONGEST = 0.3
"""The colours run from minus this correlation to plus this correlation."""


def plot_terms(points: Sequence[Point], terms: Mapping[str, Array], path: PathLike) -> None:
    """Draw each term's part of the correlation matrix, above each term's variance over the first term's variance."""
    figure = Figure(figsize=(1 + 3.2 * max(len(terms), 2), 6.4), layout="constrained")
    grid = figure.add_gridspec(2, len(terms), height_ratios=(1.3, 1))
    ratio_axes = figure.add_subplot(grid[1, :], yscale="log", xlabel="Point", ylabel="Variance over the first term's")
    first_term = next(iter(terms.values()))
    sigma = np.sqrt(np.sum([term.diagonal() for name, term in terms.items() if name != POINT_MASS], axis=0))

    matrix_panels = []
    for k, (name, term) in enumerate(terms.items()):
        # Each matrix is in units of the error bars. Only the point mass's own matrix counts its variance in them.
        title = name.replace("_", " ").capitalize()
        scale = np.sqrt(sigma**2 + term.diagonal()) if name == POINT_MASS else sigma
        correlation = term / np.outer(scale, scale)
        axes = figure.add_subplot(grid[0, k], title=title)
        image = axes.imshow(correlation, cmap="RdBu_r", vmin=-STRONGEST, vmax=STRONGEST, interpolation="nearest")
        _mark_kinds(axes, points)
        matrix_panels.append(axes)

        if k > 0 and name != POINT_MASS:
            ratio_axes.plot(np.abs(term.diagonal() / first_term.diagonal()), ".", color=COLOURS[k - 1], label=title)
    figure.colorbar(image, ax=matrix_panels, label="Part of the correlation", extend="both", shrink=0.8)

    # The first term is the line at a ratio of 1.
    ratio_axes.axhline(1, color="0.3", linewidth=0.8, label=matrix_panels[0].get_title())
    ratio_axes.set_xlim(-0.5, len(points) - 0.5)
    ratio_axes.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    save(figure, path)


def _mark_kinds(axes: Axes, points: Sequence[Point]) -> None:
    """Name each stretch of points of one kind on both axes of a matrix, unless the kinds take turns."""
    kinds, counts = [], []
    for kind, stretch in groupby(point.kind for point in points):
        kinds.append(kind)
        counts.append(len(list(stretch)))
    if len(set(kinds)) < len(kinds):
        return
    middles = np.cumsum(counts) - np.divide(counts, 2) - 0.5
    labels = [f"${LATEX[kind]}$" for kind in kinds]
    axes.set(xticks=middles, xticklabels=labels, yticks=middles, yticklabels=labels)
    axes.tick_params(length=0)

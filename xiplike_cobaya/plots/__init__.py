"""Figures, which are drawn without a screen. This module holds what they share."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from ..arrays import Array
from ..errors import InputError
from ..files import PathLike, replacing
from ..formats.angles import degrees_per
from ..sky.filters import ANGLE
from ..sky.points import KINDS, Point

COLOURS = ("#1f5fa8", "#d1600f", "#3a8c3f", "#8e4a9e", "#222222", "#c2185b", "#17a2b8")
"""Blue, orange, green, purple, black, crimson and cyan."""
LATEX = {name: kind.latex for name, kind in KINDS.items()}
"""The symbol of each kind of point."""
PLOT_TYPES = (".png", ".pdf", ".svg")
DOTS_PER_INCH = 110


def spans(points: Sequence[Point], unit: str) -> Array:
    """``edges[k, (left, right)]`` of each of the data `points` on its own axis, with angles in `unit`.

    A logarithmic axis has no 0, so a span that begins there is drawn from a quarter of its right edge.
    """
    scales = [degrees_per(unit) if point.filter.axis == ANGLE else 1 for point in points]
    edges = np.array([point.filter.extent for point in points]) / np.array(scales)[:, None]
    edges[:, 0] = np.where(edges[:, 0] > 0, edges[:, 0], edges[:, 1] / 4)
    return edges


def mark_logarithmic_axis(axes: Axes, multiples: Sequence[int]) -> None:
    """Label a logarithmic x axis with plain numbers, at these `multiples` of each power of ten."""
    axes.xaxis.set_major_locator(LogLocator(subs=multiples))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def require_plot_type(path: PathLike) -> None:
    """Refuse a `path` to which no figure can be written. Call this before the work whose result is to be drawn."""
    if Path(path).suffix.lower() not in PLOT_TYPES:
        raise InputError(f"{path}: the name of a plot must end in one of {', '.join(PLOT_TYPES)}.")


def save(figure: Figure, path: PathLike, *, trim: bool = False) -> None:
    """Write a `figure`, which replaces any earlier file only once it is whole. `trim` cuts it to its content."""
    with replacing(path) as partial_path:
        figure.savefig(partial_path, dpi=DOTS_PER_INCH, bbox_inches="tight" if trim else None)

"""Figures, which are drawn without a screen, and what they share."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..arrays import Array
from ..errors import InputError
from ..files import PathLike, replacing
from ..formats.angles import degrees_per
from ..sky.filters import ANGLE
from ..sky.points import KINDS, Point

COLOURS = ("#1f5fa8", "#d1600f", "#3a8c3f", "#8e4a9e", "#222222", "#c2185b", "#17a2b8")
LATEX = {name: kind.latex for name, kind in KINDS.items()}
"""The symbol of each kind of point."""
PLOT_TYPES = (".png", ".pdf", ".svg")


def spans(points: Sequence[Point], unit: str) -> Array:
    """``[k, (left, right)]`` on each point's own axis, with angles in `unit`. None begins at 0."""
    scales = [[degrees_per(unit) if point.filter.axis == ANGLE else 1] for point in points]
    edges = np.array([point.filter.extent for point in points]) / scales
    edges[:, 0] = np.where(edges[:, 0] > 0, edges[:, 0], edges[:, 1] / 4)
    return edges


def require_plot_type(path: PathLike) -> None:
    """To be called before the work whose result is drawn."""
    if Path(path).suffix.lower() not in PLOT_TYPES:
        raise InputError(f"{path}: the name of a plot must end in one of {', '.join(PLOT_TYPES)}.")


def save(figure: Figure, path: PathLike, *, trim: bool = False) -> None:
    with replacing(path) as partial:
        figure.savefig(partial, dpi=110, bbox_inches="tight" if trim else None)

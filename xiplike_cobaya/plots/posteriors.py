"""Posteriors of several chains, through GetDist."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl

from ..files import PathLike, replacing

COLOURS = ("#1f5fa8", "#d1600f", "#3a8c3f")


def plot_posteriors(chains: Sequence[Any], labels: Sequence[str], names: Sequence[str], path: PathLike) -> None:
    """One panel for a single parameter, and a triangle for several."""
    mpl.use("Agg")
    from getdist import plots

    plain = [f" {label}".replace("$", r"\$") for label in labels]  # neither mathematics nor a hidden "_" label
    colours = list(COLOURS[: len(chains)])
    if len(names) == 1:
        plotter = plots.get_single_plotter(width_inch=6, ratio=0.62)
        plotter.plot_1d(chains, names[0], normalized=True, colors=colours, ls=["-", "--", ":"], lws=[2, 2, 2])
        for chain, colour in zip(chains, colours, strict=True):
            plotter.add_x_marker(chain.mean(names[0]), color=colour, ls=":")
        plotter.add_legend(plain, legend_loc="upper right")
        plotter.get_axes().set_ylabel("Posterior density")
    else:
        plotter = plots.get_subplot_plotter(subplot_size=2)
        plotter.triangle_plot(chains, names, filled=[True, False, False], contour_colors=colours, legend_labels=plain)
    with replacing(path) as partial:
        plotter.fig.savefig(partial, dpi=110, bbox_inches="tight")

"""Pictures of a posterior: its prediction through the data, and the contours of its chains.

`fit_page` lays out the first picture, and GetDist draws the second.
"""

import logging
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from numpy.typing import ArrayLike

from ..errors import InputError
from ..files import PathLike
from ..formats.chains import plain_label, quiet_getdist
from ..inference.data_parts import short_name
from ..inference.posterior import BatchPosterior
from . import COLOURS, require_plot_type, save
from .fit_page import PlottedFit, draw_page

logger = logging.getLogger(__name__)

STYLES = ("-", "--", "-.", ":")
"""The styles of the chains' lines. Together with the colours, they tell 28 chains apart."""
MOST_IN_LEGEND = 3
"""With more chains than this, the legend of a single parameter's plot stands beside the panel."""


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

    Only the points that pass the cuts are drawn. The error bars are the square roots of the covariance's diagonal, less
    any point mass. Neighbouring points are correlated, so judge a fit by the χ² in its heading.

    Parameters
    ----------
    posterior : Posterior
        Each of its likelihoods that has `data` is drawn, one below the other.
    params : mapping or (d,) array_like, optional
        One value for each sampled parameter. By default the best fit is found.
    path : path, optional
        A file to write, whose name ends in .png, .pdf or .svg.
    label : str, optional
        The name of the prediction in the legend.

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

    fits = [
        PlottedFit(short_name(name), dataset.data, means[name], dataset.error_bars)
        for name, dataset in posterior.datasets.items()
    ]
    default_label = "Best fit" if params is None else "Prediction"
    with mpl.rc_context({"font.size": 9, "xtick.direction": "in", "ytick.direction": "in"}):
        figure = draw_page(fits, label or default_label)
    if path is not None:
        save(figure, path)
    return figure


def plot_posteriors(chains: Sequence[Any], labels: Sequence[str], names: Sequence[str], path: PathLike) -> None:
    """Draw the parameters `names` of some `chains`, each chain with one of the `labels`.

    A single parameter has one panel. Several have a triangle of contours, in which the first chain is filled.
    """
    # GetDist draws through pyplot, which must first be told that there is no screen.
    mpl.use("Agg")
    from getdist import plots
    from matplotlib import pyplot

    # In a legend, Matplotlib would take a "$" for mathematics, and would hide a label that begins with "_".
    legend = [f" {label}".replace("$", r"\$") for label in labels]
    _replace_bad_labels(chains, names)
    count = len(chains)
    colours = [COLOURS[k % len(COLOURS)] for k in range(count)]
    styles = [STYLES[k % len(STYLES)] for k in range(count)]

    with quiet_getdist():
        if len(names) == 1:
            plotter = plots.get_single_plotter(width_inch=6, ratio=0.62)
            plotter.plot_1d(chains, names[0], normalized=True, colors=colours, ls=styles, lws=[2] * count)
            for chain, colour in zip(chains, colours, strict=True):
                plotter.add_x_marker(chain.mean(names[0]), color=colour, ls=":")
            if count > MOST_IN_LEGEND:
                plotter.add_legend(legend, legend_loc="upper left", bbox_to_anchor=(1, 1))
            else:
                plotter.add_legend(legend, legend_loc="upper right")
            plotter.get_axes().set_ylabel("Posterior density")
        else:
            plotter = plots.get_subplot_plotter(subplot_size=2)
            plotter.triangle_plot(
                chains,
                names,
                filled=[k == 0 for k in range(count)],
                legend_labels=legend,
                contour_colors=colours,
                contour_ls=styles,
                contour_lws=[1.5] * count,
            )
    save(plotter.fig, path, trim=True)
    pyplot.close(plotter.fig)


def can_draw(label: str) -> bool:
    """Whether Matplotlib can draw a `label`. It knows only a part of LaTeX."""
    try:
        MathTextParser("path").parse(label)
    except ValueError:
        return False
    return True


def _replace_bad_labels(chains: Sequence[Any], names: Sequence[str]) -> None:
    """Label a parameter by its name if Matplotlib cannot draw its label, and warn once of each such parameter."""
    bad_labels = {}
    for chain, name in product(chains, names):
        parameter = chain.paramNames.parWithName(name)
        if not can_draw(parameter.latexLabel()):
            bad_labels[name] = parameter.label
            parameter.label = plain_label(name)
    for name, label in bad_labels.items():
        logger.warning("The latex label of %s, %s, cannot be drawn, so the plot has its name. Mend it.", name, label)

"""``xiplike coverage``: sample the posteriors of many mocks, and see how well they find the truth.

The *truth* is the point in the parameters at which all the mocks are drawn. ``studies/coverage.py`` does the work.
"""

import logging
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..errors import InputError, require_whole
from ..inference.progress import Progress, forget
from ..inference.smc.goal import Goal
from ..plots import require_plot_type
from ..plots.summaries import plot_coverage
from ..plugins.cobaya.component import UNIT_LIKELIHOOD
from ..plugins.cobaya.configuration import input_of
from ..plugins.cobaya.posterior import Posterior
from ..plugins.cobaya.study_input import claiming, folder_for, quick_model
from ..studies.coverage import LEVELS, Coverage, cover
from ..studies.draws import require_known
from .flags import add_run_arguments
from .output import print_table, with_errors

logger = logging.getLogger(__name__)

STEPS = "steps"
"""The subfolder in which the finished work is saved, so that a killed run can go on."""
FEWEST_MOCKS = 2
"""The error of the bias comes from the scatter between the mocks, and one mock has no scatter."""
EDGE = 0.025
"""A truth is at the edge of its prior if under this share of the prior lies beyond it."""


def add_arguments(parser: ArgumentParser) -> None:
    add_run_arguments(parser, "coverage.png")
    parser.add_argument("-n", "--mocks", type=int, default=100, help="the number of mocks (default: %(default)s)")
    parser.add_argument(
        "--truth",
        nargs="+",
        default=[],
        metavar="NAME=VALUE",
        help="the parameters at which the mocks are drawn (default: the theory's fiducial)",
    )
    parser.add_argument("--exact-mocks", action="store_true", help="draw skewed mocks even for a Gaussian likelihood")
    parser.add_argument("--params", nargs="+", help="the parameters to show (default: all)")
    parser.add_argument(
        "--samples", type=int, default=300, help="the effective samples of each mock's posterior (default: %(default)s)"
    )
    parser.add_argument(
        "--particles", type=int, help="the particles in each of the sampler's groups (default: 25 for each parameter)"
    )
    parser.add_argument("--chains", type=Path, help="a folder for the work (default: the YAML's output + _coverage)")
    parser.add_argument("-f", "--force", action="store_true", help="drop an earlier run of this command")


def run(options: Namespace) -> None:
    require_plot_type(options.output)
    require_whole("--mocks", options.mocks, FEWEST_MOCKS)
    info = input_of(options.config, options.packages_path)
    goal = Goal(options.samples, options.seed, options.particles)
    folder = folder_for("coverage", options.config, info, options.chains)
    model = quick_model(info)
    wanted = options.params or []

    with claiming(folder), Posterior(model) as posterior:
        # Check all the input before an earlier run is dropped.
        require_known(wanted, [*posterior.names, *posterior.derived_names])
        truth = _truth(posterior, options.truth)
        _warn_of_edges(posterior, truth)
        _warn_of_real_data(posterior)
        if options.force:
            forget(folder / STEPS)

        # The emulator must cover the mocks, which lie around the prediction at the truth.
        centred = posterior.with_data(posterior.predict(truth))
        progress = Progress(folder / STEPS, posterior.record)
        coverage = cover(centred, truth, options.mocks, goal, progress, exact=options.exact_mocks)

    names = [name for name in wanted if name in coverage.names] or coverage.names
    print(f"\nThe posteriors of {len(coverage.mocks.mean)} mocks. Offsets from the truth are in σ.\n")
    _print_statistics(coverage, names)
    if coverage.failed:
        print(f"Warning: {coverage.failed} more are left out, since their sampler did not converge. Raise --particles.")
    plot_coverage(coverage, names, posterior.labels, options.output)
    print(f"\nWrote {options.output}")


def _truth(posterior: Posterior, assignments: Sequence[str]) -> dict[str, float]:
    """The fiducial parameters, changed by the `assignments` of --truth, such as "S8=0.8"."""
    truth = dict(posterior.fiducial)
    for text in assignments:
        name, _, value = text.partition("=")
        try:
            truth[name] = float(value)
        except ValueError:
            raise InputError(f"--truth {text}: write a sampled parameter and its value, as in S8=0.8.") from None

    if not np.isfinite(posterior.logposterior(truth)):
        listed = " ".join(f"{name}={value:.4g}" for name, value in truth.items())
        raise InputError(f"the posterior is zero at the truth, {listed}. Move it within the priors with --truth.")
    return truth


def _warn_of_edges(posterior: Posterior, truth: dict[str, float]) -> None:
    for name, pdf in zip(posterior.names, posterior.prior.pdfs, strict=True):
        share_below = pdf.cdf(truth[name])
        if not EDGE < share_below < 1 - EDGE:
            logger.warning("The true %s is at its prior's edge, so central intervals miss it. Set it in --truth.", name)


def _warn_of_real_data(posterior: Posterior) -> None:
    """Mocks replace only the data of this package's likelihoods. Any other probe keeps its real data."""
    target = posterior.target
    harmless = {*posterior.data, *target.prior_terms, UNIT_LIKELIHOOD}
    other_probes = [name for name in target.engine.names if name not in harmless]
    if other_probes:
        logger.warning(
            "No mocks can be drawn for %s, whose real data enter every posterior. Choose a --truth that fits those, "
            "and expect intervals that cover too often.",
            ", ".join(other_probes),
        )


def _print_statistics(coverage: Coverage, names: Sequence[str]) -> None:
    """Print a table with a row for each of the parameters `names`."""
    columns = {
        "parameter": list(coverage.names),
        "truth": [f"{value:.4g}" for value in coverage.truth],
        "σ": [f"{width:.2g}" for width in coverage.width],
        "without noise": [f"{offset:+.2f}" for offset in coverage.projection],
        "bias": with_errors(*coverage.bias, "{:+.2f} ± {:.2f}"),
    }
    for level in LEVELS:
        shares, error = coverage.covered(level)
        columns[f"{level:.0%} covers"] = [f"{share:.0%} ± {error:.0%}" for share in shares]

    # The columns hold every parameter, so keep only the rows that are asked for.
    rows = [coverage.names.index(name) for name in names]
    for heading, cells in columns.items():
        columns[heading] = [cells[row] for row in rows]
    print_table(columns)

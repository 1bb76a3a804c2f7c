"""`xiplike coverage`: the posteriors of many mocks, and how well they find the truth."""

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
from ..plugins.cobaya.configuration import input_of
from ..plugins.cobaya.posterior import Posterior
from ..plugins.cobaya.study_input import claiming, folder_for, quick_model
from ..studies.coverage import LEVELS, Coverage, cover
from . import add_run_arguments, print_table

logger = logging.getLogger(__name__)

STEPS = "steps"
EDGE = 0.025
"""A truth is at the edge of its prior if under this share of the prior lies beyond it."""


def add_arguments(parser: ArgumentParser) -> None:
    add_run_arguments(parser, Path("coverage.png"))
    parser.add_argument("-n", "--mocks", type=int, default=100, help="how many (default: %(default)s)")
    parser.add_argument("--truth", nargs="+", default=[], metavar="NAME=VALUE", help="default: the theory's fiducial")
    parser.add_argument("--exact-mocks", action="store_true", help="draw skewed mocks even for a Gaussian likelihood")
    parser.add_argument("--params", nargs="+", help="parameters to show (default: all)")
    parser.add_argument("--samples", type=int, default=300, help="effective samples of a mock (default: %(default)s)")
    parser.add_argument("--particles", type=int, help="in each of the sampler's groups (default: 25 a parameter)")
    parser.add_argument("--chains", type=Path, help="a folder for the work (default: the YAML's output + _coverage)")
    parser.add_argument("-f", "--force", action="store_true", help="drop an earlier run of this command")


def run(options: Namespace) -> None:
    require_plot_type(options.output)
    require_whole("--mocks", options.mocks, 2)
    info, goal = input_of(options.config, options.packages_path), Goal(options.samples, options.seed, options.particles)
    folder, model = folder_for("coverage", options.config, info, options.chains), quick_model(info)
    with claiming(folder), Posterior(model) as posterior:
        known = [*posterior.names, *posterior.derived_names]
        if unknown := [name for name in options.params or () if name not in known]:
            raise InputError(f"--params: {unknown[0]} is not sampled or derived. Choose among {', '.join(known)}.")
        truth = _truth(posterior, options.truth)
        _warn_of_real_data(posterior)
        if options.force:
            forget(folder / STEPS)

        # The emulator must cover the mocks, which lie around the prediction at the truth.
        centred = posterior.with_data(posterior.predict(truth))
        progress = Progress(folder / STEPS, posterior.record)
        found = cover(centred, truth, options.mocks, goal, progress, exact=options.exact_mocks)

    names = [name for name in options.params or () if name in found.names] or found.names
    print(f"\nThe posteriors of {len(found.mocks.mean)} mocks. Offsets from the truth are in σ.\n")
    _print_statistics(found, names)
    if found.failed:
        print(f"Warning: {found.failed} more are left out, since their sampler did not converge. Raise --particles.")
    plot_coverage(found, names, posterior.labels, options.output)
    print(f"\nWrote {options.output}")


def _truth(posterior: Posterior, written: Sequence[str]) -> dict[str, float]:
    truth = dict(posterior.fiducial)
    for text in written:
        name, _, value = text.partition("=")
        try:
            truth[name] = float(value)
        except ValueError:
            raise InputError(f"--truth {text}: write a sampled parameter and its value, as in S8=0.8.") from None
    if not np.isfinite(posterior.logposterior(truth)):
        listed = " ".join(f"{name}={value:.4g}" for name, value in truth.items())
        raise InputError(f"the posterior is zero at the truth, {listed}. Move it within the priors with --truth.")
    for name, pdf in zip(posterior.names, posterior.prior.pdfs, strict=True):
        if not EDGE < pdf.cdf(truth[name]) < 1 - EDGE:
            logger.warning("The true %s is at its prior's edge, so central intervals miss it. Set it in --truth.", name)
    return truth


def _warn_of_real_data(posterior: Posterior) -> None:
    target = posterior.target
    if others := [name for name in target.engine.names if name not in {*posterior.data, *target.prior_terms, "one"}]:
        logger.warning(
            "No mocks can be drawn for %s, whose real data enter every posterior. Choose a --truth that fits those, "
            "and expect intervals that cover too often.",
            ", ".join(others),
        )


def _print_statistics(found: Coverage, names: Sequence[str]) -> None:
    columns = {
        "parameter": list(found.names),
        "truth": [f"{value:.4g}" for value in found.truth],
        "σ": [f"{width:.2g}" for width in found.width],
        "without noise": [f"{offset:+.2f}" for offset in found.projection],
        "bias": list(map("{:+.2f} ± {:.2f}".format, *found.bias)),
    }
    for level in LEVELS:
        shares, error = found.covered(level)
        columns[f"{level:.0%} covers"] = [f"{share:.0%} ± {error:.0%}" for share in shares]
    rows = [found.names.index(name) for name in names]
    print_table({heading: [cells[k] for k in rows] for heading, cells in columns.items()})

"""``xiplike vary``: how does a result change under each of a file's variations?

A *variation* is a label with changes to the run's YAML. The first variation is the *baseline*, which changes nothing.
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..files import replacing
from ..formats.chains import cobaya_info
from ..formats.evidence import obstacle
from ..inference.smc.goal import Goal
from ..plots import require_plot_type
from ..plots.summaries import plot_whiskers
from ..plugins.cobaya.configuration import input_of
from ..plugins.cobaya.study_input import claiming, folder_for, quick_model
from ..plugins.cobaya.variations import Variation, read_variations, sample_variations
from .flags import add_run_arguments
from .output import INCOMPLETE, SUCCEEDED, table_of

USUAL_PARAMETERS = ("S8", "Omega_m", "A_IA")
"""Without --params, these parameters are shown, as far as the chains have them."""
MOST_SHOWN = 3
"""If the chains have none of the usual parameters, this many of the sampled parameters are shown."""
TABLE = "table.txt"
"""The file, beside the chains, that keeps the printed table."""


def add_arguments(parser: ArgumentParser) -> None:
    add_run_arguments(parser, "whiskers.png")
    parser.add_argument("variations", help="a YAML file that maps each label to its changes")
    parser.add_argument("--params", nargs="+", help="the parameters to show (default: S8, Omega_m and A_IA)")
    parser.add_argument("--chains", type=Path, help="a folder for the chains (default: the YAML's output + _vary)")
    parser.add_argument(
        "--samples", type=int, default=1000, help="the effective samples of each variation (default: %(default)s)"
    )
    parser.add_argument(
        "-f", "--force", nargs="*", metavar="LABEL", help="start these variations again, or all if none is named"
    )


def run(options: Namespace) -> int:
    require_plot_type(options.output)
    info = input_of(options.config, options.packages_path)
    changes = read_variations(options.variations)
    goal = Goal(options.samples, options.seed)
    forced = _forced_labels(options, changes)

    # Sample each variation. One that fails has no chain, and does not stop the others.
    folder = folder_for("vary", options.config, info, options.chains)
    model = quick_model(info)
    with claiming(folder):
        variations = list(sample_variations(model, changes, folder, goal, forced))
    failures = [
        f"{variation.label} has failed: {variation.failure}" for variation in variations if variation.chain is None
    ]
    if len(failures) == len(variations):
        raise InputError("\n".join(failures))

    # Save the table and the figure, and then print the table.
    chains = [variation.chain for variation in variations]
    names = _parameters([chain for chain in chains if chain is not None], options.params, folder)
    report = "\n".join([table_of(_columns(variations, names)), *failures])
    with replacing(folder / TABLE) as partial:
        partial.write_text(f"{report}\n", encoding="utf-8")
    plot_whiskers(chains, list(changes), names, options.output)
    print(f"\n{report}\n\nA shift is in σ of the baseline. Δ log Z is given where the data are the baseline's.")
    print(f"Wrote {options.output}, and this table and the chains in {folder}")
    return INCOMPLETE if failures else SUCCEEDED


def _forced_labels(options: Namespace, labels: Collection[str]) -> list[str]:
    """The `labels` of the variations that --force starts again. The bare flag stands for all of them."""
    if options.force is None:
        return []
    for label in options.force:
        if label not in labels:
            raise InputError(f"--force: there is no variation {label!r}. Give labels of {options.variations}.")
    return options.force or list(labels)


def _parameters(chains: Sequence[Any], wanted: Sequence[str] | None, folder: Path) -> list[str]:
    """The names of the parameters to show. Each must be in at least one of the `chains`."""
    all_names = [name for chain in chains for name in chain.paramNames.list()]
    known = list(dict.fromkeys(all_names))
    if wanted:
        for name in wanted:
            if name not in known:
                raise InputError(f"--params: no chain has {name}. They are kept in {folder}, with {', '.join(known)}.")
        return list(wanted)

    usual = [name for name in USUAL_PARAMETERS if name in known]
    return usual or chains[0].paramNames.getRunningNames()[:MOST_SHOWN]


def _columns(variations: Sequence[Variation], names: Sequence[str]) -> dict[str, list[str]]:
    """The table, with a row for each of the `variations`. A cell is empty where its number does not exist."""
    baseline = variations[0]
    columns = {"variation": [variation.label for variation in variations]}
    for name in names:
        columns[name] = [_mean_and_width(variation, name) for variation in variations]
        columns[f"shift of {name}"] = [_shift(variation, baseline, name) for variation in variations]
    columns["log Z"] = [_log_evidence(variation) for variation in variations]
    columns["Δ log Z"] = [_log_bayes_factor(variation, baseline) for variation in variations]
    columns["chain"] = ["failed" if variation.chain is None else variation.prefix.name for variation in variations]
    return columns


def _has(variation: Variation, name: str) -> bool:
    """Whether the `variation` has a chain, with the parameter `name` in it."""
    return variation.chain is not None and name in variation.chain.paramNames.list()


def _mean_and_width(variation: Variation, name: str) -> str:
    if not _has(variation, name):
        return ""
    return f"{variation.chain.mean(name):#.4g} ± {variation.chain.std(name):#.2g}"


def _shift(variation: Variation, baseline: Variation, name: str) -> str:
    """How far the mean of the parameter `name` lies from the baseline's mean, in σ of the `baseline`."""
    if variation is baseline or not (_has(variation, name) and _has(baseline, name)):
        return ""
    difference = variation.chain.mean(name) - baseline.chain.mean(name)
    width = baseline.chain.std(name)
    return f"{difference / width:+.2f}" if width > 0 else ""


def _log_evidence(variation: Variation) -> str:
    if variation.chain is None:
        return ""
    return f"{variation.chain.logZ:.2f} ± {variation.chain.logZstd:.2f}"


def _log_bayes_factor(variation: Variation, baseline: Variation) -> str:
    """The `variation`'s log Z less the `baseline`'s, where the rules of ``compare.py`` allow a Bayes factor."""
    if variation is baseline or variation.chain is None or baseline.chain is None:
        return ""
    if obstacle(cobaya_info(str(variation.prefix)), cobaya_info(str(baseline.prefix))):
        return ""
    return f"{variation.chain.logZ - baseline.chain.logZ:+.2f}"

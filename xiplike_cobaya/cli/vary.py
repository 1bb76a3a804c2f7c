"""`xiplike vary`: how a result changes under each of a file's variations."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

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
from . import add_run_arguments, table_of

SOME_FAILED = 3
USUAL, MOST_SHOWN = ("S8", "Omega_m", "A_IA"), 3
TABLE = "table.txt"


def add_arguments(parser: ArgumentParser) -> None:
    add_run_arguments(parser, Path("whiskers.png"))
    parser.add_argument("variations", help="a YAML file that maps each label to its changes")
    parser.add_argument("--params", nargs="+", help="parameters to show (default: S8, Omega_m and A_IA)")
    parser.add_argument("--chains", type=Path, help="a folder for the chains (default: the YAML's output + _vary)")
    parser.add_argument("--samples", type=int, default=1000, help="effective samples (default: %(default)s)")
    parser.add_argument("-f", "--force", nargs="*", metavar="LABEL", help="start these variations again (default: all)")


def run(options: Namespace) -> int:
    require_plot_type(options.output)
    info, variations = input_of(options.config, options.packages_path), read_variations(options.variations)
    goal, forced = Goal(options.samples, options.seed), list(variations) if options.force == [] else options.force or []
    if unknown := [label for label in forced if label not in variations]:
        raise InputError(f"--force: there is no variation {unknown[0]!r}. Give labels of {options.variations}.")

    folder, model = folder_for("vary", options.config, info, options.chains), quick_model(info)
    with claiming(folder):
        found = list(sample_variations(model, variations, folder, goal, forced))

    chains = [one.chain for one in found]
    failures = [f"{one.label} has failed: {one.failure}" for one in found if one.chain is None]
    if len(failures) == len(found):
        raise InputError("\n".join(failures))
    names = _parameters([chain for chain in chains if chain is not None], options.params, folder)
    report = "\n".join([table_of(_columns(found, names)), *failures])
    with replacing(folder / TABLE) as partial:
        partial.write_text(f"{report}\n", encoding="utf-8")
    plot_whiskers(chains, list(variations), names, options.output)
    print(f"\n{report}\n\nA shift is in σ of the baseline. Δ log Z is given where the data are the baseline's.")
    print(f"Wrote {options.output}, and this table and the chains in {folder}")
    return SOME_FAILED if failures else 0


def _parameters(chains: Sequence, wanted: Sequence[str] | None, folder: Path) -> list[str]:
    known = list(dict.fromkeys(name for chain in chains for name in chain.paramNames.list()))
    if unknown := [name for name in wanted or () if name not in known]:
        raise InputError(f"--params: no chain has {unknown[0]}. They are kept in {folder}, with {', '.join(known)}.")
    usual = [name for name in USUAL if name in known]
    return list(wanted or usual or chains[0].paramNames.getRunningNames()[:MOST_SHOWN])


def _columns(found: Sequence[Variation], names: Sequence[str]) -> dict[str, list[str]]:
    """The first variation is the baseline."""
    columns = {"variation": [one.label for one in found]}
    for name in names:
        columns[name] = [_mean(one, name) for one in found]
        columns[f"shift of {name}"] = [_shift(one, found[0], name) for one in found]
    columns["log Z"] = [f"{one.chain.logZ:.2f} ± {one.chain.logZstd:.2f}" if one.chain else "" for one in found]
    columns["Δ log Z"] = [_gain(one, found[0]) for one in found]
    columns["chain"] = [one.prefix.name if one.chain else "failed" for one in found]
    return columns


def _has(one: Variation, name: str) -> bool:
    return one.chain is not None and name in one.chain.paramNames.list()


def _mean(one: Variation, name: str) -> str:
    return f"{one.chain.mean(name):#.4g} ± {one.chain.std(name):#.2g}" if _has(one, name) else ""


def _shift(one: Variation, baseline: Variation, name: str) -> str:
    if one is baseline or not (_has(one, name) and _has(baseline, name) and baseline.chain.std(name) > 0):
        return ""
    return f"{(one.chain.mean(name) - baseline.chain.mean(name)) / baseline.chain.std(name):+.2f}"


def _gain(one: Variation, baseline: Variation) -> str:
    if one is baseline or one.chain is None or baseline.chain is None:
        return ""
    if obstacle(cobaya_info(str(one.prefix)), cobaya_info(str(baseline.prefix))):
        return ""
    return f"{one.chain.logZ - baseline.chain.logZ:+.2f}"

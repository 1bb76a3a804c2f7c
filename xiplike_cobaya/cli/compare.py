"""`xiplike compare`: any number of posteriors, side by side."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from functools import partial
from math import exp, hypot, isnan
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..formats.chains import cobaya_info, not_finite, read_with_treatment, root_of
from ..formats.evidence import obstacle
from ..plots import require_plot_type
from ..plots.posterior import plot_posteriors
from ..plots.summaries import plot_whiskers
from ..studies.tension import tension
from . import print_table

FEW_ROWS = 30
"""GetDist's smoothing may fail on a shorter chain."""
LARGEST_LOG_ODDS = 100


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s CHAIN [CHAIN ...] [options]"
    first = parser.add_argument("first", metavar="CHAIN", help="an output prefix such as chains/paper_exact, or a file")
    others = parser.add_argument(
        "others", metavar="CHAIN ...", nargs="+", default=[], help="more chains; shifts are measured from the last"
    )
    first.required = others.required = False  # unlike nargs="*", this lets options stand between two chains
    parser.add_argument("--params", nargs="+", help="parameters to show (default: the sampled ones that all have)")
    parser.add_argument("--labels", nargs="+", help="a name for each chain (default: the prefixes)")
    parser.add_argument(
        "--burn-in", type=float, default=0.3, help="share to drop of each chain that still has a burn-in (default: 0.3)"
    )
    parser.add_argument("--whiskers", action="store_true", help="draw each chain's intervals, and no contours")
    parser.add_argument("-o", "--output", type=Path, default=Path("compare.png"), help="default: compare.png")


def run(options: Namespace) -> None:
    require_plot_type(options.output)
    prefixes, labels = _prefixes_and_labels(options)
    chains, treatments = zip(*(read_with_treatment(prefix, options.burn_in) for prefix in prefixes), strict=True)
    names = _parameters(chains, options.params)
    if len(chains) == 1:
        print(f"A: {labels[0]}")
        print_table({"parameter": names, **_moments(chains[0], names, "A")})
        _print_evidence(A=chains[0])
    b = chains[-1]
    for a, label, prefix in zip(chains[:-1], labels, prefixes, strict=False):
        print(f"A: {label}\nB: {labels[-1]}")
        print_table({"parameter": names, **_moments(a, names, "A"), **_moments(b, names, "B"), **_shifts(a, b, names)})
        _print_tensions(a, b, names)
        _print_evidence(A=a, B=b)
        _print_bayes_factor(a, b, [prefix, prefixes[-1]])
        print()
    for label, treatment in zip(labels, treatments, strict=True) if options.burn_in else ():
        print(f"{label}: {treatment}.")
    if len(chains) > 1:
        print(
            "For two analyses of the same data, read the shift. For the tension of independent data, take both widths."
        )
    try:
        draw = partial(plot_whiskers, reference=-1) if options.whiskers else plot_posteriors
        draw(chains, labels, names, options.output)
    except IndexError as error:
        rows, prefix = min(zip((chain.numrows for chain in chains), prefixes, strict=True))
        if rows >= FEW_ROWS:
            raise
        raise InputError(f"{prefix} has {rows} rows after its burn-in, too few to draw. Run it on.") from error
    print(f"Wrote {options.output}")


def _prefixes_and_labels(options: Namespace) -> tuple[list[str], list[str]]:
    prefixes, labels = [] if options.first is None else [options.first, *options.others], options.labels or []
    surplus = len(labels) - len(prefixes)
    if len(prefixes) < 2 and surplus > 0 and surplus % 2 == 0:  # --labels has taken the chains that follow it
        prefixes, labels = prefixes + labels[-surplus // 2 :], labels[: -surplus // 2]
    if not prefixes:
        raise InputError("give the output prefix of at least one chain, before the options.")
    if labels and len(labels) != len(prefixes):
        raise InputError(f"there are {len(labels)} --labels for {len(prefixes)} chain(s). Give one for each.")
    short = [Path(prefix).name for prefix in prefixes]
    return prefixes, labels or (short if len(set(short)) == len(set(prefixes)) else prefixes)


def _parameters(chains: Sequence[Any], wanted: list[str] | None) -> list[str]:
    first = chains[0].paramNames
    shared = [name for name in first.list() if all(name in chain.paramNames.list() for chain in chains)]
    names = [_own_name(first, name) for name in wanted or ()] or [n for n in first.getRunningNames() if n in shared]
    if not names or not set(names) <= set(shared):
        raise InputError(f"--params must be among the parameters of all the chains: {', '.join(shared) or 'none'}.")
    if failed := [name for name in names if any(name in not_finite(chain) for chain in chains)]:
        raise InputError(
            f"{failed[0]} holds NaN or infinities in some rows, so it has no mean. Leave it out of --params, or mend "
            "its formula."
        )
    return names


def _own_name(known: Any, name: str) -> str:
    """A CosmoSIS chain also answers to the names in its file."""
    return name if name in known.list() or not (found := known.parWithName(name)) else found.name


def _moments(chain: Any, names: Sequence[str], letter: str) -> dict[str, list[str]]:
    return {
        f"mean {letter}": [f"{chain.mean(name):.5g}" for name in names],
        f"width {letter}": [f"{chain.std(name):.3g}" for name in names],
    }


def _shifts(a: Any, b: Any, names: Sequence[str]) -> dict[str, list[str]]:
    return {"shift (A-B)/width B": [f"{(a.mean(name) - b.mean(name)) / b.std(name):+.2f}" for name in names]}


def _print_tensions(a: Any, b: Any, names: Sequence[str]) -> None:
    """The widths add in quadrature. This is no column of the table, which scripts read."""
    each = (f"{(a.mean(name) - b.mean(name)) / hypot(a.std(name), b.std(name)):+.2f} in {name}" for name in names)
    print(f"Over both widths, A-B is {', '.join(each)}.")
    try:
        found = tension(a, b, names)
    except InputError as error:
        print(f"There is no joint tension, since {error}")
        return
    rough = " That is beyond the chains' reach, and so is rough." if found.is_extrapolated else ""
    print(f"The tension in {', '.join(names)} is {found.sigma:.2f} σ, or p = {found.p_value:.2g}.{rough}")


def _print_evidence(**chains: Any) -> None:
    for letter, chain in chains.items():
        if chain.logZ is not None:
            print(f"log Z of {letter}: {chain.logZ:.2f}{_plus_minus(chain.logZstd)}")


def _print_bayes_factor(a: Any, b: Any, prefixes: Sequence[str]) -> None:
    if a.logZ is None or b.logZ is None:
        return
    if reason := obstacle(*(cobaya_info(root_of(prefix)) for prefix in prefixes)):
        print(f"These give no Bayes factor: {reason}.")
        return
    gain, error = a.logZ - b.logZ, hypot(a.logZstd, b.logZstd)
    odds = f", or {exp(abs(gain)):.3g} to 1 for {'A' if gain > 0 else 'B'}" if abs(gain) < LARGEST_LOG_ODDS else ""
    print(f"log of the Bayes factor A/B: {gain:+.2f}{_plus_minus(error)}{odds}.")
    print("That needs the same data in both, and likelihoods that are normalised alike.")


def _plus_minus(error: float) -> str:
    return " (its error is not stated)" if isnan(error) else f" ± {error:.2f}"

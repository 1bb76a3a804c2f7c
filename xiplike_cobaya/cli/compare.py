"""``xiplike compare``: any number of posteriors, side by side.

The last chain is the reference, and is called B. Each of the other chains is in turn called A, and is compared with B.

If both chains have an evidence Z, the command prints their *Bayes factor*, which is the ratio of the two evidences.
That ratio compares two models only if the chains fit the same data and are normalised alike. ``XiExact`` is a
normalised density. ``XiGaussian`` is −χ²/2 unless it has ``normalized: true``, and the constant that it leaves out
cancels between two models of the same data and the same covariance.

So the command reads the YAML that lies beside each chain, and prints a reason in the place of the factor if:

- the chains differ in their data files, their ``statistics`` or their cuts;
- one chain has a likelihood that the other chain lacks;
- only one of the two likelihoods is normalised;
- neither likelihood is normalised, and the options of their covariances differ;
- one sampler has normalised the terms of the prior, and the other sampler has not. ``SMC`` normalises them, and
  Cobaya's ``polychord`` does not.

The YAML does not show everything. The command cannot tell which data a likelihood has that is written as a function,
nor which data a chain of CosmoSIS has. Nor can it tell that another fiducial has changed the model's covariance.
``formats/evidence.py`` makes these tests.
"""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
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
from .flags import add_figure_flag
from .output import print_table

FEW_ROWS = 30
"""GetDist's smoothing may fail on a chain with fewer rows than this."""
LARGEST_LOG_ODDS = 100
"""A Bayes factor is also given as odds, if the size of its logarithm is under this."""


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s CHAIN [CHAIN ...] [options]"

    # Unlike one argument with nargs="*", these two optional ones let a flag stand between two chains.
    first = parser.add_argument("first", metavar="CHAIN", help="an output prefix such as chains/paper_exact, or a file")
    others = parser.add_argument(
        "others", metavar="CHAIN ...", nargs="+", default=[], help="more chains; shifts are measured from the last"
    )
    first.required = False
    others.required = False

    parser.add_argument("--params", nargs="+", help="the parameters to show (default: the sampled ones that all have)")
    parser.add_argument("--labels", nargs="+", help="a name for each chain (default: the prefixes)")
    parser.add_argument(
        "--burn-in",
        type=float,
        default=0.3,
        help="the share to drop of each chain that still has a burn-in (default: %(default)s)",
    )
    parser.add_argument("--whiskers", action="store_true", help="draw each chain's intervals, and no contours")
    add_figure_flag(parser, "compare.png")


def run(options: Namespace) -> None:
    require_plot_type(options.output)
    prefixes, labels = _prefixes_and_labels(options)

    # A chain's treatment is a sentence that says what was done about its burn-in.
    readings = [read_with_treatment(prefix, options.burn_in) for prefix in prefixes]
    chains, treatments = zip(*readings, strict=True)
    names = _parameters(chains, options.params)

    # Describe a single chain by itself, and else compare each chain with the last.
    if len(chains) == 1:
        print(f"A: {labels[0]}")
        print_table({"parameter": names, **_moments(chains[0], names, "A")})
        _print_evidence(chains[0], "A")
    for k in range(len(chains) - 1):
        print(f"A: {labels[k]}\nB: {labels[-1]}")
        _print_comparison(chains[k], chains[-1], names)
        _print_bayes_factor(chains[k], chains[-1], prefixes[k], prefixes[-1])
        print()

    if options.burn_in:
        for label, treatment in zip(labels, treatments, strict=True):
            print(f"{label}: {treatment}.")
    if len(chains) > 1:
        print(
            "For two analyses of the same data, read the shift. For the tension of independent data, take both widths."
        )

    try:
        if options.whiskers:
            plot_whiskers(chains, labels, names, options.output, reference=-1)
        else:
            plot_posteriors(chains, labels, names, options.output)
    except IndexError as error:  # this is how GetDist fails on a short chain
        rows, prefix = min((chain.numrows, prefix) for chain, prefix in zip(chains, prefixes, strict=True))
        if rows >= FEW_ROWS:
            raise
        raise InputError(f"{prefix} has {rows} rows after its burn-in, too few to draw. Run it on.") from error
    print(f"Wrote {options.output}")


def _prefixes_and_labels(options: Namespace) -> tuple[list[str], list[str]]:
    """The output prefix of each chain, and the name under which the chain is shown."""
    prefixes = [] if options.first is None else [options.first, *options.others]
    labels = options.labels or []

    # In `--labels P Q a b`, the flag has also taken the chains that follow it. Hand those chains back.
    surplus = len(labels) - len(prefixes)
    if len(prefixes) < 2 and surplus > 0 and surplus % 2 == 0:
        taken = surplus // 2
        prefixes = prefixes + labels[-taken:]
        labels = labels[:-taken]

    if not prefixes:
        raise InputError("give the output prefix of at least one chain, before the options.")
    if not labels:
        return prefixes, _default_labels(prefixes)
    if len(labels) != len(prefixes):
        raise InputError(f"there are {len(labels)} --labels for {len(prefixes)} chain(s). Give one for each.")
    return prefixes, labels


def _default_labels(prefixes: list[str]) -> list[str]:
    """The `prefixes` without their folders, unless only the folders tell two chains apart."""
    short_names = [Path(prefix).name for prefix in prefixes]
    are_distinct = len(set(short_names)) == len(set(prefixes))
    return short_names if are_distinct else prefixes


def _parameters(chains: Sequence[Any], wanted: list[str] | None) -> list[str]:
    """The names of the parameters to show: the `wanted` ones, or else the sampled ones that all the `chains` have."""
    of_first_chain = chains[0].paramNames
    shared = [name for name in of_first_chain.list() if _is_in_all(name, chains)]
    if wanted:
        names = [_name_in_chain(of_first_chain, name) for name in wanted]
    else:
        names = [name for name in of_first_chain.getRunningNames() if name in shared]

    if not names or not set(names) <= set(shared):
        raise InputError(f"--params must be among the parameters of all the chains: {', '.join(shared) or 'none'}.")
    for name in names:
        if any(name in not_finite(chain) for chain in chains):
            raise InputError(
                f"{name} holds NaN or infinities in some rows, so it has no mean. Leave it out of --params, or mend "
                "its formula."
            )
    return names


def _is_in_all(name: str, chains: Sequence[Any]) -> bool:
    return all(name in chain.paramNames.list() for chain in chains)


def _name_in_chain(parameters: Any, name: str) -> str:
    """What a chain's `parameters` call the parameter `name`. A CosmoSIS chain also answers to the names in its file."""
    if name in parameters.list():
        return name
    renamed = parameters.parWithName(name)
    return renamed.name if renamed else name


def _moments(chain: Any, names: Sequence[str], letter: str) -> dict[str, list[str]]:
    """The table's two columns for the `chain` that is called by this `letter`."""
    return {
        f"mean {letter}": [f"{chain.mean(name):.5g}" for name in names],
        f"width {letter}": [f"{chain.std(name):.3g}" for name in names],
    }


def _print_comparison(a: Any, b: Any, names: Sequence[str]) -> None:
    """Print the moments of the chains `a` and `b`, the shifts and the tensions between them, and their evidences."""
    shifts = [(a.mean(name) - b.mean(name)) / b.std(name) for name in names]
    print_table(
        {
            "parameter": names,
            **_moments(a, names, "A"),
            **_moments(b, names, "B"),
            "shift (A-B)/width B": [f"{shift:+.2f}" for shift in shifts],
        }
    )
    _print_tensions(a, b, names)
    _print_evidence(a, "A")
    _print_evidence(b, "B")


def _print_tensions(a: Any, b: Any, names: Sequence[str]) -> None:
    """Print the tension in each parameter, and then in all of them together.

    The tensions are sentences and no column of the table, because scripts read that table.
    """
    clauses = []
    for name in names:
        both_widths = hypot(a.std(name), b.std(name))
        clauses.append(f"{(a.mean(name) - b.mean(name)) / both_widths:+.2f} in {name}")
    print(f"Over both widths, A-B is {', '.join(clauses)}.")

    try:
        joint = tension(a, b, names)
    except InputError as error:
        print(f"There is no joint tension, since {error}")
        return
    caveat = " That is beyond the chains' reach, and so is rough." if joint.is_extrapolated else ""
    print(f"The tension in {', '.join(names)} is {joint.sigma:.2f} σ, or p = {joint.p_value:.2g}.{caveat}")


def _print_evidence(chain: Any, letter: str) -> None:
    if chain.logZ is not None:
        print(f"log Z of {letter}: {chain.logZ:.2f}{_plus_minus(chain.logZstd)}")


def _print_bayes_factor(a: Any, b: Any, prefix_a: str, prefix_b: str) -> None:
    """Print the Bayes factor of the chains `a` and `b`, or the reason why their evidences give none."""
    if a.logZ is None or b.logZ is None:
        return
    reason = obstacle(cobaya_info(root_of(prefix_a)), cobaya_info(root_of(prefix_b)))
    if reason:
        print(f"These give no Bayes factor: {reason}.")
        return

    log_factor = a.logZ - b.logZ
    error = hypot(a.logZstd, b.logZstd)
    odds = ""
    if abs(log_factor) < LARGEST_LOG_ODDS:
        favoured = "A" if log_factor > 0 else "B"
        odds = f", or {exp(abs(log_factor)):.3g} to 1 for {favoured}"
    print(f"log of the Bayes factor A/B: {log_factor:+.2f}{_plus_minus(error)}{odds}.")
    print("That needs the same data in both, and likelihoods that are normalised alike.")


def _plus_minus(error: float) -> str:
    return " (its error is not stated)" if isnan(error) else f" ± {error:.2f}"

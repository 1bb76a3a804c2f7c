"""The `xiplike` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import sys
from collections.abc import Mapping, Sequence
from importlib import import_module
from importlib.metadata import version
from pathlib import Path

from cobaya.log import LoggedError, logger_setup
from cobaya.yaml import InputSyntaxError

from ..errors import InputError
from ..sky.points import XI_KINDS

COMMANDS = {
    "example": "write the example YAML files and their data into a folder",
    "check": "show which points of a configuration need the exact likelihood",
    "impact": "find out whether the exact likelihood changes the result of a configuration",
    "compare": "plot the posteriors of any number of chains, and tabulate their shifts",
    "forecast": "forecast how far the exact likelihood will move a posterior, without data",
    "covariance": "write the data with their whole covariance, as 2pt FITS, SACC or text",
    "measure": "measure correlation functions, COSEBIs or band powers on HEALPix maps of shear and density",
    "simulate": "simulate the data vector of a configuration",
    "emcee": "sample a configuration with emcee",
    "cosmosis": "print the folder of the CosmoSIS modules",
}


def main(arguments: Sequence[str] | None = None) -> int:
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    parser = argparse.ArgumentParser(prog="xiplike", description="Tools of the exact shear and 3x2pt likelihood.")
    parser.add_argument("--version", action="version", version=version("xiplike_cobaya"))
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=f"{summary[0].upper() + summary[1:]}.")
        if arguments[:1] == [name]:  # the others' libraries are slow to import
            command = import_module(f".{name}", __name__)
            command.add_arguments(subparser)
            subparser.set_defaults(run=command.run)
    options = parser.parse_args(arguments)
    logger_setup()
    try:
        return options.run(options) or 0
    except (InputError, InputSyntaxError, OSError) as error:
        print(f"xiplike: {error}", file=sys.stderr)
    except LoggedError:
        pass  # Cobaya has printed it
    except KeyboardInterrupt:
        return 130
    return 1


def add_angle_flags(parser: argparse.ArgumentParser) -> None:
    """Those that stand in for the `data` of a survey that has none yet."""
    edges = parser.add_mutually_exclusive_group()
    for unit in ("arcmin", "deg"):
        edges.add_argument(
            f"--theta-{unit}", nargs="+", type=float, metavar="EDGE", help="the bins' edges, if no `data`"
        )
    parser.add_argument("--kind", nargs="+", choices=XI_KINDS, help="of those bins (default: plus)")


def edges_deg(options: argparse.Namespace) -> dict[str, list[float]]:
    """Of each kind, from those flags."""
    edges = options.theta_deg or [edge / 60 for edge in options.theta_arcmin or ()]
    if len(edges) < 2 and (edges or options.kind):
        raise InputError("give at least two edges, as in --theta-arcmin 10 30 100. With `data`, leave --kind out too.")
    return dict.fromkeys(options.kind or ["plus"], edges) if edges else {}


def numbered(path: Path, number: int) -> Path:
    """The output for each of a YAML's likelihoods, counted from 0: check.png, check_2.png, ..."""
    return path.with_stem(f"{path.stem}_{number + 1}") if number else path


def print_table(columns: Mapping[str, Sequence[str]]) -> None:
    widths = [max(map(len, [name, *cells])) for name, cells in columns.items()]
    for row in [tuple(columns), *zip(*columns.values(), strict=True)]:
        print("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]))

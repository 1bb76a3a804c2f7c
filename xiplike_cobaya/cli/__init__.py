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

COMMANDS = {
    "example": "write the example YAML files and their data into a folder",
    "check": "show which points of a configuration need the exact likelihood",
    "impact": "find out whether the exact likelihood changes the result of a configuration",
    "fit": "draw the best fit through the data, and test the goodness of fit on mocks",
    "vary": "sample each of a file's variations of a configuration, for one table and one whisker plot",
    "coverage": "find each parameter's bias and coverage from the posteriors of many mocks",
    "compare": "plot the posteriors of any number of chains, and tabulate their shifts and tensions",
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


def add_run_arguments(parser: argparse.ArgumentParser, plot: Path) -> None:
    """Those of a command that studies a run with random numbers, and draws a `plot`."""
    parser.add_argument("config", help="the YAML that cobaya-run takes, with either likelihood")
    parser.add_argument("-o", "--output", type=Path, default=plot, help="default: %(default)s")
    parser.add_argument("-p", "--packages-path", help="where cobaya-install has put the surveys' files")
    parser.add_argument("--seed", type=int, default=0, help="default: %(default)s")


def numbered(path: Path, number: int) -> Path:
    """The output for each of a YAML's likelihoods, counted from 0: check.png, check_2.png, ..."""
    return path.with_stem(f"{path.stem}_{number + 1}") if number else path


def table_of(columns: Mapping[str, Sequence[str]]) -> str:
    widths = [max(map(len, [name, *cells])) for name, cells in columns.items()]
    rows = [tuple(columns), *zip(*columns.values(), strict=True)]
    return "\n".join("  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows)


def print_table(columns: Mapping[str, Sequence[str]]) -> None:
    print(table_of(columns))

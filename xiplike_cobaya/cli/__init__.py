"""The ``xiplike`` command.

Each subcommand is the module of the same name in this folder, and has two functions. ``add_arguments`` declares its
flags. ``run`` does its work, and may return an exit status. What several subcommands share is in ``flags.py``,
``planning.py`` and ``output.py``.
"""

import sys
from argparse import ArgumentParser
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from cobaya.log import LoggedError, logger_setup
from cobaya.yaml import InputSyntaxError

from ..errors import InputError
from .output import FAILED, INTERRUPTED, SUCCEEDED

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
"""What each subcommand does, by its name."""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the subcommand that the `arguments` name, by default those of the command line, and give its exit status."""
    if arguments is None:
        arguments = sys.argv[1:]
    chosen = arguments[0] if arguments else None
    options = _parser(chosen).parse_args(list(arguments))

    # A mistake in the input ends with one message, and without a traceback.
    logger_setup()
    try:
        status = options.run(options)
    except (InputError, InputSyntaxError, OSError) as error:
        print(f"xiplike: {error}", file=sys.stderr)
        return FAILED
    except LoggedError:  # Cobaya has printed the message
        return FAILED
    except KeyboardInterrupt:
        return INTERRUPTED
    return SUCCEEDED if status is None else status


def load_command(name: str, parser: ArgumentParser) -> None:
    """Import the module of the subcommand `name`, and give the `parser` its flags and its function `run`."""
    command = import_module(f".{name}", __name__)
    command.add_arguments(parser)
    parser.set_defaults(run=command.run)


def description_of(name: str) -> str:
    """What the subcommand `name` does, as a sentence."""
    summary = COMMANDS[name]
    return f"{summary[0].upper()}{summary[1:]}."


def _parser(chosen: str | None) -> ArgumentParser:
    """The parser lists every subcommand, but loads only the `chosen` one, since their libraries are slow to import."""
    parser = ArgumentParser(prog="xiplike", description="Tools of the exact shear and 3x2pt likelihood.")
    parser.add_argument("--version", action="version", version=version("xiplike_cobaya"))
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=description_of(name))
        if name == chosen:
            load_command(name, subparser)
    return parser

"""The flags that several subcommands share."""

from argparse import ArgumentParser
from pathlib import Path

BANDS_NEED_EDGES = "band powers and --ell-edges go together, as in --kind cl_ee --ell-edges 2 12 22 64."
COSEBIS_NEED_MODES = "--kind cosebis and --modes go together, as in --kind cosebis --modes 5 --theta-deg 0.5 5."


def add_run_arguments(parser: ArgumentParser, plot: str) -> None:
    """Add the arguments of a command that studies a run with random numbers. Its figure is by default `plot`."""
    parser.add_argument("config", help="the YAML that cobaya-run takes, with either likelihood")
    add_figure_flag(parser, plot)
    add_packages_flag(parser)
    add_seed_flag(parser, "the random numbers")


def add_figure_flag(parser: ArgumentParser, default: str) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, default=Path(default), help="the figure to write (default: %(default)s)"
    )


def add_packages_flag(parser: ArgumentParser) -> None:
    parser.add_argument("-p", "--packages-path", help="where cobaya-install has put the surveys' files")


def add_seed_flag(parser: ArgumentParser, seeded: str) -> None:
    """`seeded` says, for the help, what the seed decides."""
    parser.add_argument("--seed", type=int, default=0, help=f"the seed of {seeded} (default: %(default)s)")


def add_band_edges_flag(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--ell-edges", nargs="+", type=float, metavar="EDGE", help="the edges of band powers, as multipoles"
    )

"""``xiplike emcee``: sample the posterior of a Cobaya YAML with emcee."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..errors import InputError
from ..formats.walkers import state_path
from ..plugins.cobaya.configuration import input_of
from ..plugins.ensemble import sample
from .flags import add_packages_flag, add_seed_flag
from .output import INCOMPLETE, SUCCEEDED


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("config", help="the YAML that cobaya-run takes; its sampler block is not used")
    parser.add_argument("-o", "--output", help="the chain's prefix (default: the YAML's output, with _emcee)")
    parser.add_argument("--walkers", type=int, help="the number of walkers (default: 4 per parameter, and at least 16)")
    parser.add_argument(
        "--max-steps",
        type=int,
        default=20_000,
        help="stop after this many steps, even if the chain has not converged (default: %(default)s)",
    )
    add_packages_flag(parser)
    add_seed_flag(parser, "the walkers' random numbers")
    existing = parser.add_mutually_exclusive_group()
    existing.add_argument("-r", "--resume", action="store_true", help="go on with an existing chain")
    existing.add_argument("-f", "--force", action="store_true", help="overwrite an existing chain")


def run(options: Namespace) -> int:
    info = input_of(options.config, options.packages_path)
    if not (options.output or info.get("output")):
        raise InputError(f"{options.config} has no output prefix. Give one with --output.")
    prefix = Path(options.output or f"{info['output']}_emcee")
    _protect_existing_chain(prefix, resume=options.resume, force=options.force)

    converged = sample(
        info, prefix, walkers=options.walkers, max_steps=options.max_steps, seed=options.seed, resume=options.resume
    )
    return SUCCEEDED if converged else INCOMPLETE


def _protect_existing_chain(prefix: Path, *, resume: bool, force: bool) -> None:
    """Never overwrite a chain of Cobaya's, and overwrite a chain of emcee's only by `force`."""
    if Path(f"{prefix}.updated.yaml").exists():
        raise InputError(f"{prefix} is a chain of Cobaya's. Choose another --output.")

    # A chain can go on only if the state of its walkers was saved.
    has_state = state_path(prefix).exists()
    if force or (resume and has_state):
        return
    if has_state or Path(f"{prefix}.txt").exists():
        raise InputError(f"the chain {prefix} exists. Go on with --resume, or overwrite it with --force.")

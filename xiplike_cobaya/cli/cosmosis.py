"""``xiplike cosmosis``: print the folder of the CosmoSIS modules, which an ini file must name."""

from argparse import ArgumentParser, Namespace
from importlib import resources


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = "Use it as: export XIPLIKE_COSMOSIS=$(xiplike cosmosis)"


def run(options: Namespace) -> None:
    print(resources.files("xiplike_cobaya.plugins.cosmosis"))

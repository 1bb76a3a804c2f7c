"""`xiplike cosmosis`: where the CosmoSIS modules are, for an ini file."""

from argparse import ArgumentParser, Namespace
from importlib import resources


def add_arguments(parser: ArgumentParser) -> None:
    parser.epilog = "Use it as: export XIPLIKE_COSMOSIS=$(xiplike cosmosis)"


def run(options: Namespace) -> None:
    print(resources.files("xiplike_cobaya.plugins.cosmosis"))

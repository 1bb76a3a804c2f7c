"""The manual's page of options is made from the files of defaults and from the parser, so those must say it all."""

import re
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from xiplike_cobaya.cli import COMMANDS

ROOT = Path(__file__).parents[1]
DEFAULTS = sorted((ROOT / "xiplike_cobaya/plugins/cobaya").glob("*.yaml"))
page = SimpleNamespace(**runpy.run_path(str(ROOT / "docs/options_page.py")))


@pytest.mark.parametrize("path", DEFAULTS, ids=lambda path: path.name)
def test_every_option_has_its_default_and_a_meaning(path):
    introduction, options = page.read_defaults(path.name)
    assert introduction.startswith("Options of ")
    shown = [(option.name, yaml.safe_load(option.default)) for option in options]
    assert shown == list(yaml.safe_load(path.read_text()).items())
    assert [option.name for option in options if not option.meaning.endswith(".")] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_every_flag_has_a_help_text_that_gives_more_than_its_default(command):
    bare = [flag.dest for flag in page.arguments_of(command) if not flag.help or flag.help.startswith("default")]
    assert bare == []


def test_the_page_holds_every_option_and_every_flag():
    text = page.filled((ROOT / "docs/options.rst").read_text())
    for path in DEFAULTS:
        for name in yaml.safe_load(path.read_text()):
            assert f"* - ``{name}``\n" in text

    parts = re.split(r"^xiplike (\w+)\n~+\n", text, flags=re.M)
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    assert list(sections) == list(COMMANDS)
    for command, section in sections.items():
        for argument in page.arguments_of(command):
            assert all(f"``{flag}" in section for flag in argument.option_strings)
    assert "%(" not in text


def test_plain_text_is_not_taken_for_markup():
    text = "the cl_ kinds of `a * b_`, with --ell-edges (docs/your-survey.md)"
    assert page.as_rst(text) == r"the cl\_ kinds of ``a * b_``, with ``--ell-edges`` (:doc:`your-survey`)"

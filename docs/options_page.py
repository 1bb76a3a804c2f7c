"""A Sphinx extension that fills in options.rst, so that each option and each flag is described in one place only.

An option's meaning is the comment right above it, in its component's YAML file of defaults. The comment at the top of
that file introduces the table. A flag's meaning is its help text, in the parser of the `xiplike` command.

Both are plain text with code in backticks. A comment may have paragraphs, and lists whose items begin with "- ". A page
of the manual that it names, such as docs/formats.md, becomes a link.
"""

import re
from argparse import Action, ArgumentParser
from collections.abc import Iterable, Sequence
from importlib import resources
from textwrap import indent
from typing import NamedTuple

from xiplike_cobaya.cli import COMMANDS, description_of, load_command

DEFAULTS = resources.files("xiplike_cobaya") / "plugins" / "cobaya"
"""The folder of the files of defaults."""
MARKED = re.compile(r"(`[^`]+`|(?<![\w-])--[a-z][\w-]*|docs/[\w-]+\.md)")
"""What is no plain text: code in backticks, a flag, and a page of the manual."""


class Option(NamedTuple):
    """The `default` is written as in the YAML file, and is empty if the option is not set."""

    name: str
    default: str
    meaning: str


def read_defaults(file_name: str) -> tuple[str, list[Option]]:
    """The introduction and the options of one file of defaults."""
    top, _, rest = (DEFAULTS / file_name).read_text(encoding="utf-8").partition("\n\n")
    options = []
    comment: list[str] = []
    for line in rest.splitlines():
        if line.startswith("#"):
            comment.append(line)
        elif line:
            name, _, default = line.partition(":")
            options.append(Option(name, default.strip(), _text_of(comment)))
            comment = []
    return _text_of(top.splitlines()), options


def _text_of(comment: Iterable[str]) -> str:
    return "\n".join(line.removeprefix("#").removeprefix(" ") for line in comment)


def arguments_of(command: str) -> list[Action]:
    """The positional arguments of a subcommand, and then its flags."""
    parser = ArgumentParser(add_help=False)
    load_command(command, parser)
    arguments = parser._actions  # argparse has no public list of them
    return sorted(arguments, key=lambda argument: bool(argument.option_strings))


def options_section(file_name: str) -> str:
    introduction, options = read_defaults(file_name)
    rows = []
    for option in options:
        default = f"``{option.default}``" if option.default else "not set"
        rows.append([f"``{option.name}``", default, as_rst(option.meaning)])
    return f"{as_rst(introduction)}\n\n{_table({'Option': 22, 'Default': 16, 'Meaning': 62}, rows)}"


def command_section(command: str) -> str:
    title = f"xiplike {command}"
    parts = [f"{title}\n{'~' * len(title)}", as_rst(description_of(command))]
    rows = [[_usage(argument), as_rst(_meaning(argument))] for argument in arguments_of(command)]
    if rows:
        parts.append(_table({"Argument": 35, "Meaning": 65}, rows))
    return "\n\n".join(parts)


def _usage(argument: Action) -> str:
    """How an `argument` is typed, as in ``-o``, ``--output OUTPUT``."""
    values = argument.metavar or argument.dest.upper()
    if isinstance(values, tuple):
        values = " ".join(values)
    if argument.nargs in ("+", "*") and not values.endswith("..."):
        values += " ..."
    if not argument.option_strings:
        return f"``{values}``"

    spellings = list(argument.option_strings)
    if argument.nargs != 0:
        spellings[-1] += f" {values}"
    return ", ".join(f"``{spelling}``" for spelling in spellings)


def _meaning(argument: Action) -> str:
    """The help text with its default filled in, and what the parser demands of the `argument`."""
    text = argument.help % vars(argument)
    if argument.choices:
        text += f"; the choices are {', '.join(f'`{choice}`' for choice in argument.choices)}"
    if argument.required and argument.option_strings:
        text += " (required)"
    return text


def as_rst(text: str) -> str:
    """A comment or a help `text` in reStructuredText."""
    pieces = []
    for piece in MARKED.split(text):
        if not MARKED.fullmatch(piece):
            pieces.append(re.sub(r"[\\*_|]", r"\\\g<0>", piece))  # these characters would be read as markup
        elif piece.startswith("docs/"):
            pieces.append(f":doc:`{piece.removeprefix('docs/').removesuffix('.md')}`")
        else:
            pieces.append(f"``{piece.strip('`')}``")
    return "".join(pieces)


def _table(widths: dict[str, int], rows: Sequence[Sequence[str]]) -> str:
    """A table with these `rows`. `widths` gives each heading's share of the page, in per cent."""
    lines = [".. list-table::", "   :header-rows: 1", f"   :widths: {' '.join(map(str, widths.values()))}", ""]
    for row in (list(widths), *rows):
        for column, cell in enumerate(row):
            bullet = "   * - " if column == 0 else "     - "
            lines.append(bullet + indent(cell, " " * len(bullet)).lstrip())
    return "\n".join(lines)


def filled(page: str) -> str:
    """The text of options.rst, with the tables in the place of its comments."""
    page = re.sub(r"^\.\. the options in (\S+)$", lambda match: options_section(match[1]), page, flags=re.M)
    return page.replace(".. each command", "\n\n".join(command_section(command) for command in COMMANDS))


def setup(app):
    def fill_in(_app, name, source):
        if name == "options":
            source[0] = filled(source[0])

    app.connect("source-read", fill_in)
    return {"parallel_read_safe": True}

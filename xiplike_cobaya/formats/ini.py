"""CosmoSIS's ini files, read by the rules of its own parser, which is in ``cosmosis.runtime.config``.

Environment variables are expanded on every line, also after ``%include``, which brings in another file. A variable that
a cut needs must be set. The case of a section matters, and the case of a key does not. A value may be quoted, and an
empty value is no value. Booleans are ``T``, ``yes``, ``on``, ``1`` and the like.

This reader is more lenient than CosmoSIS in two ways. Keys need no section. And an included file that is not in the
working directory is sought beside the including file, and then one folder up.
"""

import configparser
import os
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from ..errors import InputError
from ..files import PathLike, existing
from .lines import read_lines

NO_HEADER = "(before any section)"
"""Our section for the keys above the first header. CosmoSIS refuses them, but people copy cuts without the header."""
_DEEPEST_INCLUDE = 20
"""If includes are nested this deeply, a file is taken to include itself."""
_INCLUDE = re.compile(r"\s*%include\s+[\"']?([^\s\"']+)", re.IGNORECASE)
_VARIABLE = re.compile(r"\$(\w+|\{[^}]*\})")
_TRUTHS = {**configparser.ConfigParser.BOOLEAN_STATES, "t": True, "y": True, "f": False, "n": False}


@dataclass(frozen=True)
class Section:
    """One section of an ini file, which also has the keys of [DEFAULT].

    A value is checked only when it is used, since most values are meant for other modules of CosmoSIS.
    """

    values: configparser.SectionProxy

    def __iter__(self) -> Iterator[str]:
        """Go through the keys that have a value."""
        return (key for key in self.values if self.values.get(key, raw=True))

    @property
    def has_own_keys(self) -> bool:
        """Whether the section holds anything but what it takes from [DEFAULT]."""
        parser = self.values.parser
        return dict(parser.items(self.values.name, raw=True)) != parser.defaults()

    def further_lines(self, key: str) -> list[str]:
        """Return the lines of a key's value after the first. Any indented line continues the value above it."""
        return self.values.get(key, "", raw=True).split("\n")[1:]

    def text(self, key: str) -> str:
        """Return a key's value without its quotes, or "" if it has no value."""
        try:
            value = self.values.get(key, "").strip()
        except configparser.Error as error:
            raise InputError(f"{error.message} Write the value out.") from None
        _require_expanded(f"{key} = {value}")
        quoted = re.fullmatch(r"(['\"])(.*)\1", value)
        return quoted[2] if quoted else value

    def is_true(self, key: str) -> bool:
        """Return a key's value as a boolean. A key without a value is false."""
        value = self.text(key)
        if not value:
            return False
        if value.lower() not in _TRUTHS:
            raise InputError(f"{key} is {value!r}. Give T or F.")
        return _TRUTHS[value.lower()]


def read_ini(path: PathLike) -> Mapping[str, Section]:
    """Read a file's sections, by their names. The first section is always `NO_HEADER`."""
    parser = _parse(existing(path), default_section=configparser.DEFAULTSECT, depth=0)
    return {name: Section(parser[name]) for name in parser.sections()}


def is_self_contained(path: PathLike) -> bool:
    """Say whether an ini file takes nothing from other files or from the environment."""
    lines = read_lines(existing(path)).values()
    return not any(_INCLUDE.match(line) or _VARIABLE.search(line) for line in lines)


def _parse(path: Path, default_section: str, depth: int) -> configparser.ConfigParser:
    """Parse a file, which lies `depth` includes below the file that the user named."""
    # Fill in the environment variables and the included files.
    lines = [f"[{NO_HEADER}]"]
    for written in read_lines(path).values():
        line = os.path.expandvars(written)
        include = _INCLUDE.match(line)
        if include:
            lines += _included_lines(include[1], path, depth)
        else:
            lines.append(line)
    text = "\n".join(lines)

    parser = configparser.ConfigParser(
        strict=False, inline_comment_prefixes=(";", "#"), default_section=default_section
    )
    try:
        parser.read_string(text, str(path))
    except configparser.ParsingError as error:
        number, _ = error.errors[0]
        line = text.split("\n")[number - 1].strip()
        _require_expanded(line)
        raise InputError(f"the line {line!r} is neither a [section] nor a key = value. Mend or remove it.") from None
    return parser


def _included_lines(name: str, including: Path, depth: int) -> Iterator[str]:
    """Yield the lines of an included file as CosmoSIS inserts them.

    CosmoSIS parses that file by itself, and writes it out with [DEFAULT] first. The order matters, since any keys after
    the `%include` fall into the section that is written last.
    """
    _require_expanded(f"%include {name}")
    folders = (Path(), including.parent, including.parent.parent)  # CosmoSIS looks only in the first
    path = next((folder / name for folder in folders if (folder / name).is_file()), None)
    if path is None or depth == _DEEPEST_INCLUDE:
        raise InputError(f"{name} is missing, or includes itself. Name the file that holds the cuts.")

    # Without a default section, [DEFAULT] is parsed like any other, and its keys are not copied into the rest.
    parser = _parse(path, default_section="", depth=depth + 1)
    leading = [section for section in parser.sections() if section in (NO_HEADER, configparser.DEFAULTSECT)]
    others = [section for section in parser.sections() if section not in leading]
    for section in leading + others:
        if section != NO_HEADER:
            yield f"[{section}]"
        for key, value in parser.items(section, raw=True):
            yield f"{key} = {value}".replace("\n", "\n\t")  # a value's further lines must be indented


def _require_expanded(line: str) -> None:
    """Refuse a line that still holds an environment variable, which can only be one that is not set."""
    variable = _VARIABLE.search(line)
    if variable:
        raise InputError(
            f"the environment variable {variable[0]} of {line!r} is not set. Set it, or write its value out."
        )

"""The ``Record`` of a run, made from its YAML: a hash of each block, and a checksum of each file that the blocks name.

A run that is resumed must go on with the same posterior. SMC, ``impact`` and emcee keep the whole record, and compare
it with today's. A Cobaya chain, which ``cobaya-run --resume`` continues after a kill, is guarded in two ways:

- Cobaya compares the options itself, and those of this package's components include the checksums of their data, mask,
  covariance, cuts and n(z) files. If the content of such a file has changed, Cobaya refuses with "different content of
  [likelihood:…]", and ``--debug`` shows which checksum differs.
- The likelihood stops the run if any other file of the record has changed, such as a file whose path is written in a
  function. It also stops if the cuts have changed through an included file or an environment variable.

A chain that version 1.0 or 1.1 began goes on as well, but with a warning. The exact likelihood of those versions lacked
the skewness of small scales, and lost much of the remaining skewness under a survey's covariance. Start such a chain
again with ``--force``, or remove and add the likelihood in a ``post``. emcee gives the same warning, and so does
``impact``, which redoes its weights by itself.

Users' files hold the hashes that are made here, so a change to what is hashed would stop their runs from resuming.
"""

import ast
import hashlib
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import partial
from numbers import Real
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np
from cobaya.parameterization import is_derived_param, is_fixed_or_function_param, is_sampled_param

from ...analysis.cuts import indirect_checksums
from ...cache import digest
from ...files import PathLike
from ...inference.record import Record

HARMLESS = {
    "latex",
    "proposal",
    "renames",
    "speed",
    "stop_at_error",
    "input_params",
    "output_params",
    "params",
    "version",
}
"""The options that a record leaves out: those that cannot change a posterior, and Cobaya's own book-keeping."""
OUR_HARMLESS = {"cache", "path", "checksums"}
"""Further such options of this package's components. A release's files are held to their checksums in any `path`."""


def record_of(info: Mapping[str, Any]) -> Record:
    """Make the record of Cobaya's input, which must have its defaults filled in. An unset option counts as absent."""
    # Sort the parameters. One that is a function of others is an input, and may be a derived column as well.
    params = _entries(info, "params")
    sampled = [name for name, options in params.items() if is_sampled_param(options)]
    derived = {name: options for name, options in params.items() if is_derived_param(options)}
    inputs = {}
    for name, options in params.items():
        if name in sampled or is_fixed_or_function_param(options):
            inputs[name] = _without(options, {"derived"})

    # Hash each block. A chain's columns follow the order of the parameters and likelihoods, so hash that order too.
    blocks: dict[str, Any] = {
        "params": inputs,
        "prior": info.get("prior") or {},
        "theory": _entries(info, "theory"),
        "likelihood": _entries(info, "likelihood"),
    }
    hashes = {f"{name} block": digest(_plain(block)) for name, block in blocks.items()}
    hashes["order of the sampled parameters and likelihoods"] = digest(sampled, list(blocks["likelihood"]))

    # Take the checksum of each file that an option names, that a function reads, or that a file of cuts includes.
    files = dict(checksums(blocks)) | source_checksums(blocks)
    for name, options in blocks["likelihood"].items():
        if is_ours(info["likelihood"][name]):
            files |= indirect_checksums(options.get("cuts"))

    derived_hash = digest(list(derived), _plain(derived), source_checksums(derived))
    return Record(hashes, dict(sorted(files.items())), derived_hash)


def is_ours(options: Any) -> bool:
    """Whether these `options`, with their defaults, are of a component of this package. Only ours have checksums."""
    return isinstance(options, Mapping) and "checksums" in options


def files_in(option: Any) -> Iterator[PathLike]:
    """Each file that an option names, however deeply its lists and mappings are nested."""
    if isinstance(option, Mapping) and "file" in option:
        yield from files_in(option["file"])
    elif isinstance(option, Mapping):
        yield from files_in(list(option.values()))
    elif isinstance(option, list | tuple):
        for item in option:
            yield from files_in(item)
    elif isinstance(option, PathLike) and _is_file(option):
        yield option


def _is_file(text: PathLike) -> bool:
    """An option may hold any text, and `os.path` takes any text without an error, where `pathlib` does not."""
    return os.path.isfile(os.path.expanduser(text))  # noqa: PTH111, PTH113


def checksums(option: Any) -> Iterator[tuple[str, str]]:
    """Each file that an option names, with the hash of its content."""
    for file in files_in(option):
        with Path(file).expanduser().open("rb") as stream:
            checksum = hashlib.file_digest(stream, "sha256").hexdigest()
        yield str(file), f"sha256-{checksum}"


def source_checksums(option: Any) -> dict[str, str]:
    """The checksum of each file whose path is written in the source of a function, such as a prior, in an option."""
    quoted = list(_quoted_texts(option))
    return dict(sorted(checksums(quoted)))


def _quoted_texts(option: Any) -> Iterator[str]:
    """Each text that stands in quotes in the source of a function, anywhere in an option."""
    if isinstance(option, Mapping):
        yield from _quoted_texts(list(option.values()))
    elif isinstance(option, list | tuple):
        for item in option:
            yield from _quoted_texts(item)
    elif isinstance(option, str) and "(" in option:
        # A text that does not parse is either no function, or a faulty one that Cobaya will report.
        with suppress(SyntaxError, ValueError):
            for node in ast.walk(ast.parse(option.strip())):
                if isinstance(node, ast.Constant) and isinstance(node.value, str):
                    yield node.value


def _entries(info: Mapping[str, Any], block: str) -> dict[str, dict[str, Any]]:
    """Each component or parameter of a `block`, with those of its options that could change the posterior."""
    entries = {}
    for name, written in (info.get(block) or {}).items():
        options = written if isinstance(written, Mapping) else {"value": written}
        harmless = (HARMLESS | OUR_HARMLESS) if is_ours(options) else HARMLESS
        entries[name] = _without(options, harmless)
    return entries


def _without(options: Mapping[str, Any], names: set[str]) -> dict[str, Any]:
    """The `options` that are set, apart from those with these `names`."""
    return {name: value for name, value in options.items() if name not in names and not is_unset(value)}


def is_unset(value: Any) -> bool:
    """Whether an option is None or an empty mapping, which Cobaya turns into None when it reads its own record."""
    return value is None or (isinstance(value, Mapping) and not value)


def _plain(value: Any) -> Any:
    """Put a value into a form that `digest` takes, and that is the same in every process.

    If an object has no such form, only the name of its type counts.
    """
    # Containers. The order of a mapping or a set does not count.
    if isinstance(value, Mapping):
        pairs = [[str(key), _plain(item)] for key, item in value.items()]
        return sorted(pairs, key=lambda pair: pair[0])
    if isinstance(value, np.ndarray) and value.dtype == object:
        return [_plain(item) for item in value.tolist()]
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(map(str, value))

    # Numbers and texts. 1 and 1.0 are the same number, and a path is the same as its text.
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, PathLike):
        return os.fspath(value)
    if value is None or isinstance(value, np.ndarray):
        return value

    # Classes, objects and functions.
    if isinstance(value, type):
        return value.__name__
    if is_dataclass(value):
        return [_plain(getattr(value, field.name)) for field in fields(value)]
    if isinstance(value, CodeType):
        return [value.co_code, value.co_names, value.co_varnames, _plain(value.co_consts)]
    if callable(value):
        return _plain_function(value)
    return type(value).__name__


def _plain_function(function: Callable) -> Any:
    """Only a function's code counts, and not the variables that it reads, since one of those may be a mere counter.

    To notice a change in such a variable, the sampler also tests the posterior's values when it resumes.
    """
    if isinstance(function, partial):
        return _plain_function(function.func)
    return _plain(getattr(function, "__code__", type(function)))

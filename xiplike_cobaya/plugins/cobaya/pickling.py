"""Sending a `Posterior` to another process.

The parts of a posterior hold CAMB's and CCL's memory, which cannot be pickled. So what travels is the YAML, and the
other process sets the posterior up again, from the cache. A pool of processes sends the posterior anew with every task,
so each process keeps the few posteriors that it was sent last.
"""

import os
import pickle
import sys
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import AbstractContextManager, chdir
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import cloudpickle

from ...analysis.overlap import quietly
from ...errors import InputError
from ...inference.record import Record

POSTERIORS_KEPT = 4
"""A process keeps so many of the posteriors that it was sent, ready for use."""


@dataclass(frozen=True)
class Origin:
    """How to make a posterior again: Cobaya's input `info`, and the `folder` that its relative paths start from.

    If the posterior was made from another one, by `with_data` or `varied`, then `steps` holds the name of each such
    method, with its argument.
    """

    info: Mapping[str, Any]
    folder: Path = field(default_factory=Path.cwd)
    steps: tuple[tuple[str, Any], ...] = ()
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)
    """A random name. Two posteriors with the same input may still differ in the variables that their functions read."""

    def after(self, method: str, argument: Any) -> "Origin":
        """The origin of the posterior that one more call of a `method` makes."""
        return Origin(self.info, self.folder, (*self.steps, (method, argument)))

    def in_its_folder(self) -> AbstractContextManager:
        return _within(self.folder)

    def reduced(self, build: Callable, record: Record) -> tuple:
        """The function and the arguments that restore the posterior, as ``__reduce__`` gives them to pickle.

        `build` makes a posterior from the `info`. The restored posterior must have the files of this `record`.
        """
        # Unlike pickle, cloudpickle takes lambdas and a notebook's classes.
        content = cloudpickle.dumps((build, self.info, self.steps))
        parcel = _Parcel(self.identity, content, self.folder, str(record))
        return _restored, (parcel, os.getpid())


@dataclass(frozen=True)
class _Parcel:
    """What travels to the other process. Two parcels of one posterior are equal, even if their bytes are not."""

    identity: str
    content: bytes = field(compare=False)
    folder: Path
    record: str


def _restored(parcel: _Parcel, sender_pid: int) -> Any:
    """The posterior in a `parcel`. Another process sets it up only once, but a copy in the sender is always new."""
    if sender_pid == os.getpid():
        return _set_up(parcel)
    return _set_up_once(parcel)


def _set_up(parcel: _Parcel) -> Any:
    build, info, steps = pickle.loads(parcel.content)

    # Repeat what the sender did. It has given all the messages and warnings already.
    _adopt_classes(info)
    with _within(parcel.folder), quietly():
        posterior = build(info)
        for method, argument in steps:
            if method == "varied":
                _adopt_classes(argument)
            posterior = getattr(posterior, method)(argument)

    # The files were read again, and must still be the sender's.
    for path, checksum in Record.parse(parcel.record).files.items():
        if posterior.record.files.get(path) != checksum:
            raise InputError(f"{path} has changed since this Posterior was made. Restore it, or make a new one.")
    return posterior


_set_up_once = lru_cache(POSTERIORS_KEPT)(_set_up)


def _within(folder: Path) -> AbstractContextManager:
    """Work in this `folder`, or in the present one if it does not exist here."""
    return chdir(folder if folder.is_dir() else Path.cwd())


def _adopt_classes(info: Mapping[str, Any]) -> None:
    """Give a module to each class in the input whose own module this process has not loaded.

    Cobaya needs the module of a component's class, but cloudpickle may have sent the class without it.
    """
    for component_class in _classes_in(info):
        for base in component_class.__mro__:
            if base.__module__ not in sys.modules:
                base.__module__ = "__main__"


def _classes_in(info: Mapping[str, Any]) -> Iterator[type]:
    """Each class that the input gives as a component, or as an option of one."""
    for block in ("likelihood", "theory"):
        for entry in (info.get(block) or {}).values():
            values = entry.values() if isinstance(entry, Mapping) else [entry]
            yield from (value for value in values if isinstance(value, type))

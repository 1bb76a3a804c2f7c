"""Sending a `Posterior` to another process.

Its parts hold CAMB's and CCL's memory, which cannot be pickled. So what travels is the YAML, and the other process
sets the posterior up again, from the cache. A pool sends the posterior anew with every task, so a process keeps the
few posteriors that it was sent last.
"""

import os
import pickle
import sys
import uuid
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, chdir
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import cloudpickle

from ...analysis.overlap import quietly
from ...errors import InputError
from ...inference.record import Record

KEPT = 4


@dataclass(frozen=True)
class Origin:
    """Cobaya's input `info` for a posterior, and the `folder` that its paths start from.

    A posterior that was made from another also has its `steps`: the name of each method, with its argument.
    """

    info: Mapping[str, Any]
    folder: Path = field(default_factory=Path.cwd)
    steps: tuple[tuple[str, Any], ...] = ()
    identity: str = field(default_factory=lambda: uuid.uuid4().hex)
    """Two posteriors may differ in what their functions read, though their inputs are alike."""

    def after(self, method: str, argument: Any) -> "Origin":
        return Origin(self.info, self.folder, (*self.steps, (method, argument)))

    def in_its_folder(self) -> AbstractContextManager:
        return _within(self.folder)

    def reduced(self, build: Callable, record: Record) -> tuple:
        """For ``__reduce__``. `build` makes the posterior from the `info`, and it must have this `record`."""
        # Unlike pickle, cloudpickle takes lambdas and a notebook's classes.
        content = cloudpickle.dumps((build, self.info, self.steps))
        return _restored, (_Parcel(self.identity, content, self.folder, str(record)), os.getpid())


@dataclass(frozen=True)
class _Parcel:
    """Parcels of one posterior are equal, even if their bytes are not."""

    identity: str
    content: bytes = field(compare=False)
    folder: Path
    record: str


def _restored(parcel: _Parcel, sender: int) -> Any:
    """A copy within the sender's own process is always a new one."""
    return _set_up(parcel) if sender == os.getpid() else _set_up_once(parcel)


def _set_up(parcel: _Parcel) -> Any:
    build, info, steps = pickle.loads(parcel.content)
    _adopt_classes(info)
    with _within(parcel.folder), quietly():  # the sender has said it all
        posterior = build(info)
        for method, argument in steps:
            if method == "varied":
                _adopt_classes(argument)
            posterior = getattr(posterior, method)(argument)
    files = Record.parse(parcel.record).files
    if changed := [path for path in files if posterior.record.files.get(path) != files[path]]:
        raise InputError(f"{changed[0]} has changed since this Posterior was made. Restore it, or make a new one.")
    return posterior


def _within(folder: Path) -> AbstractContextManager:
    return chdir(folder if folder.is_dir() else Path.cwd())


def _adopt_classes(info: Mapping[str, Any]) -> None:
    """Cobaya needs the module of a component's class. A class that was sent whole may have none in this process."""
    for block in ("likelihood", "theory"):
        for entry in (info.get(block) or {}).values():
            options = entry.values() if isinstance(entry, Mapping) else [entry]
            classes = [base for option in options if isinstance(option, type) for base in option.__mro__]
            for orphan in (one for one in classes if one.__module__ not in sys.modules):
                orphan.__module__ = "__main__"


_set_up_once = lru_cache(KEPT)(_set_up)

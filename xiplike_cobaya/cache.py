"""A disk cache of named arrays, keyed on the content of everything that went into them.

An entry is a NumPy .npz archive, read without pickle. It holds its own key, and the archive's checksums cover
the rest. Whatever is wrong with the cache costs a recomputation and a log line.

Past the size limit, the entries that were used longest ago are evicted. An entry's modification time is its last use.
The folder may be a user's own, so a file is deleted only if it has an entry's name and holds the key that this name
was made from.
"""

import hashlib
import logging
import math
import os
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from filelock import Timeout
from platformdirs import user_cache_path

from .errors import InputError
from .files import PathLike, locked, read_archive, replacing

logger = logging.getLogger(__name__)

FORMAT = 10
"""Raise this with any change to what an entry holds or to how it is computed."""
PATIENCE_S = 3600
"""How long to wait for another process that is computing the same entry."""
DEFAULT_LIMIT_GB = 4
SLACK = 0.01
"""The share of the limit that a process may write before it lists the folder again."""
UNREADABLE = OSError, ValueError, KeyError, TypeError
"""What loading an entry raises if it is absent or damaged."""

Location = bool | PathLike
Entry = TypeVar("Entry")

_ENTRY_NAME = re.compile(r"\w+-[0-9a-f]{32}\.npz")
_unlisted_bytes: dict[Path, float] = {}
"""What this process has written to each folder since it last listed it."""


def folder(location: Location) -> Path | None:
    """True means $XIPLIKE_CACHE or else the user's cache folder, and False means no cache."""
    if isinstance(location, bool):
        return Path(os.environ.get("XIPLIKE_CACHE") or user_cache_path("xiplike_cobaya")) if location else None
    return Path(location).expanduser()


def digest(*contents: Any) -> str:
    """A hash of arrays, dataclasses, sequences and plain values, by content."""
    total = hashlib.sha256()
    for part in _parts(contents):
        total.update(part)
    return total.hexdigest()


def _parts(content: Any) -> Iterable[Any]:
    if isinstance(content, np.ndarray):
        yield f"{content.dtype.str}{content.shape}".encode()
        yield np.ascontiguousarray(content).reshape(-1).data
    elif is_dataclass(content):
        yield from _parts([type(content).__name__, *(getattr(content, f.name) for f in fields(content))])
    elif isinstance(content, list | tuple):
        yield f"[{len(content)}]".encode()
        for item in content:
            yield from _parts(item)
    else:
        yield f"{content.item() if isinstance(content, np.generic) else content!r};".encode()


def cached(
    kind: type[Entry], compute: Callable[..., Entry], inputs: tuple, location: Location, *, quiet: bool = False
) -> Entry:
    """``compute(*inputs)``, a dataclass `kind` of arrays, from the cache if it is there.

    If another process is computing the same entry, this waits for it. A hit is logged at INFO, or at DEBUG if `quiet`.
    """
    if (directory := folder(location)) is None:
        return compute(*inputs)
    if (entry := claimed(kind, compute, inputs, directory, quiet=quiet)) is not None:
        return entry
    path, key = _address(kind, inputs, directory)
    logger.log(logging.DEBUG if quiet else logging.INFO, "Waiting for another process to compute %s.", path.name)
    with _locked(path, PATIENCE_S) as busy:
        if busy:
            logger.info("Waited %g s for the lock of %s; going on without it.", PATIENCE_S, path)
        return _load_or_compute(kind, compute, inputs, path, key, quiet)


def claimed(
    kind: type[Entry], compute: Callable[..., Entry], inputs: tuple, location: Location, *, quiet: bool = False
) -> Entry | None:
    """Like `cached`, but None at once if another process is computing the entry.

    Processes share out tasks by each claiming all of them, then calling `cached` for those that gave None.
    """
    if (directory := folder(location)) is None:
        return compute(*inputs)
    path, key = _address(kind, inputs, directory)
    with suppress(*UNREADABLE):  # writes are atomic, so an entry that exists needs no lock
        return _load(kind, path, key, quiet)
    with _locked(path, 0) as busy:
        return None if busy else _load_or_compute(kind, compute, inputs, path, key, quiet)


def _address(kind: type, inputs: tuple, directory: Path) -> tuple[Path, str]:
    key = digest(FORMAT, kind.__name__, inputs)
    return directory / f"{kind.__name__.lower()}-{key[:32]}.npz", key


@contextmanager
def _locked(path: Path, patience_s: float) -> Iterator[bool]:
    """Hold the entry's lock if the folder allows one, and say whether another process kept it instead.

    Writes are atomic without the lock too.
    """
    busy = False
    with ExitStack() as stack:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(path.with_suffix(".lock"), patience_s))
        except Timeout:
            busy = True
        except OSError as error:
            logger.info("Could not lock the cache in %s (%s); going on without a lock.", path.parent, error)
        yield busy


def _load_or_compute(
    kind: type[Entry], compute: Callable[..., Entry], inputs: tuple, path: Path, key: str, quiet: bool
) -> Entry:
    try:
        return _load(kind, path, key, quiet)
    except (FileNotFoundError, NotADirectoryError):
        pass
    except UNREADABLE as error:
        logger.warning("The cache file %s is unusable (%s); computing it again.", path, error)
    limit = _size_limit()  # a bad setting is refused before the work, not after it
    _store(entry := compute(*inputs), path, key, limit)
    return entry


def _load(kind: type[Entry], path: Path, key: str, quiet: bool) -> Entry:
    arrays = read_archive(path)
    if arrays.pop("key") != key:
        raise ValueError("it was made from other input")
    entry = kind(**arrays)
    _mark_used(path)
    logger.log(logging.DEBUG if quiet else logging.INFO, "Read %s from the cache.", path.name)
    return entry


def _store(entry: Any, path: Path, key: str, limit: float) -> None:
    try:
        with replacing(path) as partial:
            np.savez(partial, key=key, **{f.name: getattr(entry, f.name) for f in fields(entry)})
        _make_room(path, limit)
    except OSError as error:
        logger.warning("Could not write the cache in %s (%s); set `cache` to another folder.", path.parent, error)


def _size_limit() -> float:
    """The limit in bytes, from $XIPLIKE_CACHE_GB."""
    text = os.environ.get("XIPLIKE_CACHE_GB") or DEFAULT_LIMIT_GB
    with suppress(ValueError):
        if (gigabytes := float(text)) > 0:
            return 1e9 * gigabytes
    raise InputError(f"XIPLIKE_CACHE_GB is {text!r}: set it to a number of gigabytes above 0, or to inf for no limit.")


def _mark_used(entry: Path) -> None:
    """Put `entry` last in line for eviction. A read-only cache stays as it is."""
    with suppress(OSError):
        os.utime(entry)


def _make_room(newest: Path, limit: float) -> None:
    """Bring the folder of the entry just written back to `limit` bytes. That entry stays, whatever its size."""
    directory = newest.parent
    _unlisted_bytes[directory] = _unlisted_bytes.get(directory, math.inf) + newest.stat().st_size
    if _unlisted_bytes[directory] < SLACK * limit:
        return
    _unlisted_bytes[directory] = 0
    entries = _oldest_first(directory)
    excess = sum(size for _, size in entries) - limit
    for name, size in entries:
        if excess <= 0:
            break
        if name != newest.name and (not _is_ours(path := directory / name) or _evict(path)):
            excess -= size


def _oldest_first(directory: Path) -> list[tuple[str, int]]:
    """The names and sizes of the files that are named like entries."""
    found = []
    with os.scandir(directory) as files:
        for file in files:
            if _ENTRY_NAME.fullmatch(file.name) and file.is_file(follow_symlinks=False):
                with suppress(FileNotFoundError):  # another process has just evicted it
                    status = file.stat()
                    found.append((status.st_mtime_ns, file.name, status.st_size))
    return [(name, size) for _, name, size in sorted(found)]


def _is_ours(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive, archive.open("key.npy") as member:
            key = str(np.lib.format.read_array(member))
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
        return False
    return path.stem.endswith(f"-{key[:32]}")


def _evict(entry: Path) -> bool:
    """Delete an entry and its lock file, unless it is in use or may not be deleted.

    A process that was just then waiting for the lock may compute the entry alongside another. That is only wasteful,
    since writes are atomic.
    """
    lock = entry.with_suffix(".lock")
    try:
        with locked(lock, 0):
            entry.unlink(missing_ok=True)
            lock.unlink(missing_ok=True)
    except Timeout:
        return False
    except OSError as error:
        logger.info("Could not evict %s from the cache (%s).", entry, error)
        return False
    logger.debug("Evicted %s from the cache.", entry.name)
    return True

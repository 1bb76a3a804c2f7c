"""A disk cache of named arrays, keyed on the content of everything that went into them.

The model's set-up and the emulator are kept here. The folder is ``$XIPLIKE_CACHE`` if that variable is set, and else
the user's cache folder (``~/.cache/xiplike_cobaya`` on Linux). The option ``cache`` names another folder, or turns the
cache off. You may delete the cache at any time.

An *entry* is one stored result: a NumPy .npz archive, which is read without pickle. An entry holds its own key, and the
archive's checksums cover the rest. A damaged or unwritable cache costs only a recomputation and a log line.

When several processes need the same entry, as MPI ranks do, one of them computes it while the others wait. On a file
system without locks, a killed job holds up each entry that it was computing for 15 s.

The cache holds 4 GB, or as many as ``$XIPLIKE_CACHE_GB`` says (``inf`` for no limit). Past that limit, the entries that
were used longest ago are evicted. An entry's modification time is the time of its last use. The folder may be a user's
own, so the cache touches no other file: a file is deleted only if it has an entry's name and holds the key from which
this name was made.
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

FORMAT = 11
"""A part of every key. Raise this number with any change to what an entry holds or to how it is computed."""
PATIENCE_S = 3600
"""How long to wait for another process that is computing the same entry."""
DEFAULT_LIMIT_GB = 4
"""The size of the cache, unless $XIPLIKE_CACHE_GB sets another."""
SLACK = 0.01
"""The share of the limit that a process may write before it lists the folder again."""
UNREADABLE = OSError, ValueError, KeyError, TypeError
"""What loading an entry raises if it is absent or damaged."""

Location = bool | PathLike
"""Where the cache is: a folder, True for the default folder, or False for no cache."""
Entry = TypeVar("Entry")

_DIGITS_IN_NAME = 32
"""An entry's file is named by its class and this many digits of its key."""
_ENTRY_NAME = re.compile(rf"\w+-[0-9a-f]{{{_DIGITS_IN_NAME}}}\.npz")
_unlisted_bytes: dict[Path, float] = {}
"""For each folder, the bytes that this process has written there since it last listed the folder."""


def folder(location: Location) -> Path | None:
    """The cache's folder, or None if there is no cache. The default is $XIPLIKE_CACHE, or else the user's folder."""
    if location is False:
        return None
    if location is True:
        return Path(os.environ.get("XIPLIKE_CACHE") or user_cache_path("xiplike_cobaya"))
    return Path(location).expanduser()


def digest(*contents: Any) -> str:
    """A hash of arrays, dataclasses, sequences and plain values, by content."""
    total = hashlib.sha256()
    for part in _parts(contents):
        total.update(part)
    return total.hexdigest()


def _parts(content: Any) -> Iterable[Any]:
    """The bytes that stand for `content` in a hash, piece by piece.

    Stored files hold such hashes. A dataclass enters with its name and the order of its fields, so neither may change.
    """
    if isinstance(content, np.ndarray):
        yield f"{content.dtype.str}{content.shape}".encode()
        yield np.ascontiguousarray(content).reshape(-1).data
    elif is_dataclass(content):
        values = [getattr(content, field.name) for field in fields(content)]
        yield from _parts([type(content).__name__, *values])
    elif isinstance(content, list | tuple):
        yield f"[{len(content)}]".encode()
        for item in content:
            yield from _parts(item)
    else:
        plain = content.item() if isinstance(content, np.generic) else content
        yield f"{plain!r};".encode()


def cached(
    kind: type[Entry], compute: Callable[..., Entry], inputs: tuple, location: Location, *, quiet: bool = False
) -> Entry:
    """The result of ``compute(*inputs)``, from the cache if it is there. `kind` is its class, a dataclass of arrays.

    If another process is computing the same entry, this function waits for that process. Finding an entry is logged at
    the level INFO, or at DEBUG if `quiet`.
    """
    directory = folder(location)
    if directory is None:
        return compute(*inputs)
    entry = claimed(kind, compute, inputs, directory, quiet=quiet)
    if entry is not None:
        return entry

    # Another process holds the lock. Once it lets go, its entry can be read.
    path, key = _address(kind, inputs, directory)
    logger.log(logging.DEBUG if quiet else logging.INFO, "Waiting for another process to compute %s.", path.name)
    with _locked(path, PATIENCE_S) as busy:
        if busy:
            logger.info("Waited %g s for the lock of %s; going on without it.", PATIENCE_S, path)
        return _load_or_compute(kind, compute, inputs, path, key, quiet)


def claimed(
    kind: type[Entry], compute: Callable[..., Entry], inputs: tuple, location: Location, *, quiet: bool = False
) -> Entry | None:
    """Do as `cached` does, but return None at once if another process is computing the entry.

    Processes can share out tasks in this way. Each process claims every task, and then calls `cached` for the tasks
    that gave None.
    """
    directory = folder(location)
    if directory is None:
        return compute(*inputs)
    path, key = _address(kind, inputs, directory)
    with suppress(*UNREADABLE):  # writes are atomic, so an entry that exists needs no lock
        return _load(kind, path, key, quiet)
    with _locked(path, patience_s=0) as busy:
        if busy:
            return None
        return _load_or_compute(kind, compute, inputs, path, key, quiet)


def _address(kind: type, inputs: tuple, directory: Path) -> tuple[Path, str]:
    """The path of the entry for these `inputs`, and its key."""
    key = digest(FORMAT, kind.__name__, inputs)
    return directory / f"{kind.__name__.lower()}-{key[:_DIGITS_IN_NAME]}.npz", key


@contextmanager
def _locked(path: Path, patience_s: float) -> Iterator[bool]:
    """Hold the lock of the entry at `path`, if the folder allows locks. Yield True if another process kept the lock.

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
        pass  # there is no such entry yet
    except UNREADABLE as error:
        logger.warning("The cache file %s is unusable (%s); computing it again.", path, error)
    limit = _size_limit()  # a bad setting is refused before the work, not after it
    entry = compute(*inputs)
    _store(entry, path, key, limit)
    return entry


def _load(kind: type[Entry], path: Path, key: str, quiet: bool) -> Entry:
    """Read the entry at `path`. If it is absent or damaged, one of the `UNREADABLE` errors is raised."""
    arrays = read_archive(path)
    if arrays.pop("key") != key:
        raise ValueError("it was made from other input")
    entry = kind(**arrays)
    _mark_used(path)
    logger.log(logging.DEBUG if quiet else logging.INFO, "Read %s from the cache.", path.name)
    return entry


def _store(entry: Any, path: Path, key: str, limit: float) -> None:
    """Write an `entry`, and keep its folder within `limit` bytes. A failure is only a warning."""
    arrays = {field.name: getattr(entry, field.name) for field in fields(entry)}
    try:
        with replacing(path) as partial:
            np.savez(partial, key=key, **arrays)
        _make_room(path, limit)
    except OSError as error:
        logger.warning("Could not write the cache in %s (%s); set `cache` to another folder.", path.parent, error)


def _size_limit() -> float:
    """The most bytes that the cache may hold, from $XIPLIKE_CACHE_GB."""
    text = os.environ.get("XIPLIKE_CACHE_GB") or DEFAULT_LIMIT_GB
    with suppress(ValueError):
        gigabytes = float(text)
        if gigabytes > 0:
            return 1e9 * gigabytes
    raise InputError(f"XIPLIKE_CACHE_GB is {text!r}: set it to a number of gigabytes above 0, or to inf for no limit.")


def _mark_used(entry: Path) -> None:
    """Put `entry` last in line for eviction. A read-only cache stays as it is."""
    with suppress(OSError):
        os.utime(entry)


def _make_room(newest: Path, limit: float) -> None:
    """Bring the folder of the `newest` entry back to `limit` bytes. The newest entry stays, whatever its size."""
    # List the folder at this process's first write, and then only once enough more has been written.
    directory = newest.parent
    _unlisted_bytes[directory] = _unlisted_bytes.get(directory, math.inf) + newest.stat().st_size
    if _unlisted_bytes[directory] < SLACK * limit:
        return
    _unlisted_bytes[directory] = 0
    entries = _oldest_first(directory)

    # Evict the oldest entries. A user's file that is merely named like an entry stays, and does not count.
    excess = sum(size for _, size in entries) - limit
    for name, size in entries:
        if excess <= 0:
            break
        if name == newest.name:
            continue
        path = directory / name
        if _is_ours(path):
            was_evicted = _evict(path)
            if not was_evicted:
                continue
        excess -= size


def _oldest_first(directory: Path) -> list[tuple[str, int]]:
    """The names and sizes of the files that are named like entries, beginning with the file used longest ago."""
    dated = []
    with os.scandir(directory) as files:
        for file in files:
            if _ENTRY_NAME.fullmatch(file.name) and file.is_file(follow_symlinks=False):
                with suppress(FileNotFoundError):  # another process has just evicted it
                    status = file.stat()
                    dated.append((status.st_mtime_ns, file.name, status.st_size))
    return [(name, size) for _, name, size in sorted(dated)]


def _is_ours(path: Path) -> bool:
    """Whether a file is truly an entry: it holds the key from which its name was made."""
    try:
        with zipfile.ZipFile(path) as archive, archive.open("key.npy") as member:
            key = str(np.lib.format.read_array(member))
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile):
        return False
    return path.stem.endswith(f"-{key[:_DIGITS_IN_NAME]}")


def _evict(entry: Path) -> bool:
    """Delete an entry and its lock file, unless the entry is in use or may not be deleted. Return whether it went.

    A process that was just then waiting for the lock may compute the entry alongside another process. The second
    computation is only wasteful, since writes are atomic.
    """
    lock = entry.with_suffix(".lock")
    try:
        with locked(lock, patience_s=0):
            entry.unlink(missing_ok=True)
            lock.unlink(missing_ok=True)
    except Timeout:
        return False
    except OSError as error:
        logger.info("Could not evict %s from the cache (%s).", entry, error)
        return False
    logger.debug("Evicted %s from the cache.", entry.name)
    return True

"""Finding, opening, locking and replacing files without losing any."""

import os
import time
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import numpy as np
from filelock import FileLock, SoftFileLease, Timeout

from .arrays import Array
from .errors import InputError, MissingFileError

PathLike = str | os.PathLike
LEASE_S = 15
"""Where there are no locks, a process that has given no sign of life for this long is taken to be dead."""


def existing(path: PathLike) -> Path:
    """The `path` with any ~ expanded. A path that leads to no file is refused."""
    file = Path(path).expanduser()
    if not file.is_file():
        hint = "" if file.is_absolute() else f" A relative path starts from the working directory, {Path.cwd()}."
        raise MissingFileError(f"{path}: there is no such file. Check the path.{hint}")
    return file


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path to write to. That file replaces `path` in one step, and only if all went well."""
    target = Path(path).expanduser()
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f".{uuid.uuid4().hex[:12]}.{target.name}")
    try:
        yield partial
        partial.replace(target)
    finally:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def locked(path: Path, patience_s: float) -> Iterator[None]:
    """Hold the lock file `path`, or raise `Timeout` if another process keeps it for longer than `patience_s`.

    The system frees a killed process's lock, but some clusters' file systems have no locks. A mere marker file would
    outlive its holder there, so the marker is a *lease*: a file that its holder must keep renewing.
    """
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(path, timeout=patience_s, fallback_to_soft=False))
        except Timeout:  # this is an OSError too, but it shows that locks do work here
            raise
        except (OSError, NotImplementedError):
            lease = path.with_name(f".{path.name}.lease")
            _remove_if_abandoned(lease)
            stack.enter_context(SoftFileLease(lease, lease_duration=LEASE_S, timeout=patience_s))
        yield


def _remove_if_abandoned(lease: Path) -> None:
    """Delete a `lease` that has long gone unrenewed. By itself, a lease expires only while someone waits for it."""
    with suppress(FileNotFoundError):
        age_s = time.time() - lease.stat().st_mtime
        if age_s > 2 * LEASE_S:
            lease.unlink()


@contextmanager
def named(source: object) -> Iterator[None]:
    """Put the name of `source`, a file or an option, in front of any InputError that does not yet start with it."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(str(source)):
            raise
        raise type(error)(f"{source}: {error}") from error.__cause__


def read_archive(path: Path) -> dict[str, Array]:
    """The arrays of a NumPy .npz archive, once its checksums hold. Nothing is unpickled."""
    with path.open("rb") as stream:
        try:
            with zipfile.ZipFile(stream) as archive:
                damaged_member = archive.testzip()
                if damaged_member is not None:
                    raise ValueError(f"{damaged_member} fails its checksum")
            stream.seek(0)
            with np.load(stream, allow_pickle=False) as arrays:
                return dict(arrays)
        except (ValueError, EOFError, OSError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
            raise InputError(f"{path}: it is damaged or not an .npz archive ({error}). Make it again.") from error

"""Finding, opening and replacing files without losing any."""

import os
import uuid
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from .arrays import Array
from .errors import InputError, MissingFileError

PathLike = str | os.PathLike


def existing(path: PathLike) -> Path:
    """`path`, if it is a file."""
    found = Path(path).expanduser()
    if not found.is_file():
        where = "" if found.is_absolute() else f" A relative path starts from the working directory, {Path.cwd()}."
        raise MissingFileError(f"{path}: there is no such file. Check the path.{where}")
    return found


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary path to write to. It takes the place of `path` in one step, and only if all went well."""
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
def named(source: object) -> Iterator[None]:
    """Put `source`, a file or an option, in front of any InputError that does not start with it yet."""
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
                if (member := archive.testzip()) is not None:
                    raise ValueError(f"{member} fails its checksum")
            stream.seek(0)
            with np.load(stream, allow_pickle=False) as arrays:
                return dict(arrays)
        except (ValueError, EOFError, OSError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
            raise InputError(f"{path}: it is damaged or not an .npz archive ({error}). Make it again.") from error

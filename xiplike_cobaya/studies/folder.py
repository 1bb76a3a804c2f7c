"""The folder in which ``xiplike impact`` keeps its record, its chains and its saved steps.

The user's own chains are neither read nor changed. All goes into one folder, which by default is named by the YAML's
``output`` followed by ``_impact``. Its chains ``exact`` and ``gaussian`` are in GetDist's format, and have no burn-in.
A folder that holds only other files is refused, and so is a folder that another run is using.

After a kill, the same command goes on, and ends with the chains of an unbroken run. A higher ``--samples`` continues
the chains. The command refuses to go on if the model, a file or the seed has changed, and says which. ``--force`` drops
the earlier run's own files in the folder, and no others.

A folder of release 1.1 keeps its chains, and gets new chains in its subfolder ``smc``, since the exact likelihood has
been corrected after that release.
"""

import json
import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from filelock import Timeout

from ..analysis.cuts import INDIRECT
from ..errors import InputError
from ..files import locked, replacing
from ..inference.progress import forget, has_steps
from ..inference.record import Record, begun_otherwise, differing

logger = logging.getLogger(__name__)

FORMAT = 3
"""The version of the folder's layout. Release 1.1 wrote version 1, and release 1.2 wrote version 2."""
VERSION = "version of this command"
"""The name under which the configuration states that version."""
CONFIGURATION = "impact.json"
"""The file that holds the run's record. It also marks a folder as this command's."""
LOCK = "impact.lock"
"""The file that the command locks while it works in the folder."""
STEPS = "steps"
"""The subfolder of the sampler's saved steps."""
GETDIST_ENDINGS = (".txt", ".paramnames", ".ranges", ".properties.ini")
"""The endings of the files of one chain in GetDist's format."""
CHAINS = [f"{name}{ending}" for name in ("exact", "gaussian") for ending in GETDIST_ENDINGS]
"""The files of the two chains."""
STEPS_OF_VERSION_1 = "*.progress.npz"
"""The files by which a folder of version 1 is known. They hold its Metropolis chains."""
BESIDE = "smc"
"""The subfolder that a new run gets within a folder of version 1."""
REMEDY = "Restore it, choose another folder with --chains, or start again with --force."
"""The advice for a run that has changed since it began."""


@contextmanager
def using(folder: Path, record: Record, older: Mapping[str, Any], *, force: bool = False) -> Iterator[Path]:
    """Claim a `folder` for the run with this `record`, for this process alone, and yield the folder to work in.

    `older` holds the fingerprints that a folder of version 1 or 2 would have for the same run. With `force`, an earlier
    run is dropped.
    """
    if _is_foreign(folder):
        raise InputError(f"{folder} holds files that are not from `xiplike impact`. Choose another with --chains.")
    folder.mkdir(parents=True, exist_ok=True)
    with locking(folder, LOCK):
        if force:
            _drop_earlier_run(folder)

        # A run of version 1 is left as it is, and the new run goes into a subfolder.
        if any(folder.glob(STEPS_OF_VERSION_1)):
            _require_same_run(folder, record, older)
            logger.warning(
                "The exact likelihood has changed since %s was begun. Its chains are kept as they are, and new ones "
                "go to %s.",
                folder,
                folder / BESIDE,
            )
            folder = folder / BESIDE

        # An earlier run must be the same run, unless it has left nothing to protect, as after a mistake in the YAML.
        if has_steps(folder / STEPS) or any((folder / name).exists() for name in CHAINS):
            _require_same_run(folder, record, older)
        with replacing(folder / CONFIGURATION) as partial:
            partial.write_text(json.dumps({VERSION: FORMAT, **asdict(record)}, indent=1), encoding="utf-8")
        yield folder


@contextmanager
def locking(folder: Path, lock_name: str) -> Iterator[None]:
    """Hold the lock file of this name in a command's `folder`, or refuse at once if another run holds it."""
    # Only a failure to get the lock is reported as another run, and not a timeout within the caller's own work.
    with ExitStack() as stack:
        try:
            stack.enter_context(locked(folder / lock_name, 0))
        except Timeout:
            raise InputError(f"another run is using {folder}. Wait for it, or choose another with --chains.") from None
        yield


def _is_foreign(folder: Path) -> bool:
    """Whether the `folder` holds files, but no run of this command. Hidden files and the lock do not count."""
    if (folder / CONFIGURATION).exists():
        return False
    return any(path.name != LOCK for path in folder.glob("[!.]*"))


def _drop_earlier_run(folder: Path) -> None:
    """Delete the steps and the chains that the command wrote, and none of the user's own files."""
    for run_folder in (folder, folder / BESIDE):
        if not (run_folder / CONFIGURATION).exists():
            continue
        forget(run_folder / STEPS)
        older_steps = list(run_folder.glob(STEPS_OF_VERSION_1))
        chains = [run_folder / name for name in CHAINS]
        for path in older_steps + chains:
            path.unlink(missing_ok=True)


def _require_same_run(folder: Path, record: Record, older: Mapping[str, Any]) -> None:
    """Refuse a `folder` that another run has begun."""
    try:
        text = (folder / CONFIGURATION).read_text(encoding="utf-8")
        changes = _changes_since(text, record, older)
    except (ValueError, TypeError) as error:
        raise InputError(f"{folder / CONFIGURATION} is damaged ({error}). {REMEDY}") from None
    if changes:
        raise begun_otherwise(folder, changes, REMEDY)


def _changes_since(text: str, record: Record, older: Mapping[str, Any]) -> list[str]:
    """Name what has changed since the run whose configuration has this `text`, in any version of the folder."""
    earlier = dict(json.loads(text))
    version = earlier.pop(VERSION, None)
    if version == FORMAT:
        return record.changes_since(Record.parse(text))
    if version == 2:
        return differing(older, earlier)
    if version == 1:
        # Version 1 did not watch the files that a file of cuts includes.
        watched = {part: fingerprint for part, fingerprint in older.items() if not part.endswith(INDIRECT)}
        return differing(watched, earlier)
    return [VERSION]

"""The saved steps of a run, with which the run can be killed at any moment and go on.

A *step* is a list of arrays, such as the result of one task. It is saved in a file of its own, which is named by a hash
of what went into the step: its *key*. A further file holds the run's record, which says what posterior the steps belong
to. ``record.py`` gives the rules for resuming.
"""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..cache import digest
from ..errors import InputError
from ..files import read_archive, replacing
from .record import Record, begun_otherwise

RECORD = "xiplike_run.json"
"""The name of the file that holds the run's record."""
KEY_LENGTH = 24
"""A step's file is named by so many of the first digits of its key."""
STEP_FILE = re.compile(rf"[0-9a-f]{{{KEY_LENGTH}}}\.npz")
OLDER_FILE = re.compile(r"(seed|mark|markGaussian|markExact)\.npz")
"""The names of the further files that earlier releases saved."""
HALF_WRITTEN = re.compile(r"\.[0-9a-f]{12}\.")
"""What stands before a file's name while the file is being written. A kill may leave such a file behind."""
OWN_FILE = re.compile(rf"({HALF_WRITTEN.pattern})?({STEP_FILE.pattern}|{RECORD}|{OLDER_FILE.pattern})")
"""The names of all files that any release has saved in a folder of steps. No other file is ever deleted."""
SEED = digest("seed")
"""The key under which a run saves the seed that it has chosen itself."""


class Progress:
    """Saves a run's steps in a `folder`, and reads them again. Without a folder it saves nothing.

    The steps belong to the run with this `record`. A folder of any other run is refused, and the user is told the
    `remedy`. Each file is written in one go, so none is ever half there. The files are private, as the cache is: a run
    that cannot use one of them does that step again.
    """

    def __init__(
        self, folder: Path | None, record: Record, remedy: str = "Restore it, or start again with --force."
    ) -> None:
        self.folder = folder
        self.record = record
        self._remedy = remedy
        self._has_written_record = False
        if folder is not None and has_steps(folder):
            self._require_same_record(folder)

    def load(self, key: str) -> list[Array] | None:
        """The arrays that were saved under this `key`, or None if their file is absent or damaged."""
        if self.folder is None:
            return None
        try:
            arrays = read_archive(_step_path(self.folder, key))
        except (FileNotFoundError, InputError):
            return None
        return [arrays[f"arr_{k}"] for k in range(len(arrays))]

    def save(self, key: str, arrays: Sequence[Array]) -> None:
        if self.folder is None:
            return

        # The record waits for the first step, since a run that stops at a mistake in the YAML has nothing to protect.
        if not self._has_written_record:
            with replacing(self.folder / RECORD) as partial:
                partial.write_text(str(self.record), encoding="utf-8")
            self._has_written_record = True

        with replacing(_step_path(self.folder, key)) as partial:
            np.savez(partial, *arrays)

    def seed(self, given: int | None) -> int:
        """The run's seed: the `given` seed, or else the seed with which the run began, or else a new one."""
        if given is not None:
            return given
        saved = self.load(SEED)
        if saved is None:
            saved = [np.random.default_rng().integers(2**62, size=())]
            self.save(SEED, saved)
        return int(saved[0])

    def refusal(self, changes: list[str]) -> InputError:
        """The error that refuses this folder, because of these `changes` to the run."""
        return begun_otherwise(self.folder, changes, self._remedy)

    def _require_same_record(self, folder: Path) -> None:
        try:
            earlier = Record.parse((folder / RECORD).read_text(encoding="utf-8"))
        except (FileNotFoundError, UnicodeDecodeError, InputError):
            forget(folder)  # nothing vouches for these steps, which may be those of version 1.2
            return
        changes = self.record.changes_since(earlier)
        if changes:
            raise self.refusal(changes)


def has_steps(folder: Path) -> bool:
    return any(STEP_FILE.fullmatch(path.name) for path in folder.glob("*"))


def forget(folder: Path) -> None:
    """Delete the saved steps, and their `folder` too unless it holds anything else."""
    own_files = [path for path in folder.glob("*") if OWN_FILE.fullmatch(path.name) and path.is_file()]
    steps = [path for path in own_files if path.name != RECORD]
    records = [path for path in own_files if path.name == RECORD]

    # The record goes last, so that a kill leaves no steps without it.
    for path in steps + records:
        path.unlink(missing_ok=True)
    with suppress(OSError):
        folder.rmdir()


def _step_path(folder: Path, key: str) -> Path:
    return folder / f"{key[:KEY_LENGTH]}.npz"

"""The record of a run: a fingerprint of each part that its posterior depends on.

A run that is stopped and resumed must go on with the same posterior. SMC, ``impact`` and emcee all keep the same
record, and compare it with today's before they go on. Cobaya's own chains are held to the record's files. The record
covers the run's four blocks (``params``, ``prior``, ``theory`` and ``likelihood``), the code of its functions, and the
content of every file that they name. ``plugins/cobaya/record.py`` makes it from a YAML.

What becomes of a resumed run depends on what has changed:

- After a change to a block or a file, the run is refused, and the change is named. Cobaya's ``--allow-changes`` does
  not lift that refusal.
- After any other change that moves the posterior at the saved draws, such as one to an imported module, the run is
  refused too.
- After a change to a derived parameter, the run goes on, and computes the draws' columns again. Only emcee refuses.
- After a change to a label, to a ``proposal`` or to the place of the cache, the run goes on.

SMC saves each step in the folder ``OUTPUT.smc``, or in the ``folder`` of ``Posterior.sample``. So ``--resume`` goes on
after a kill, or to more ``effective_samples``. ``--force`` deletes the chain, its evidence and the saved steps, and no
other file. Steps that version 1.2 saved have no record, and are done again.
"""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Self

import numpy as np

from ..arrays import Array
from ..errors import InputError

SAME_VALUE = 0.01
"""A log-posterior that is off its saved value by less than this is unchanged. Under an emulator more is allowed."""
SAME_RELATIVE = 1e-6
"""A log-posterior may also be off by this share of its saved value."""
RESIDUAL_SIGMAS = 3
"""An emulator that was trained anew may move log L by its own error in σ, times a residual of so many σ."""
EXTRAPOLATION = 0.1
"""Such an emulator may also change a value's distance from the highest value by this share."""


@dataclass(frozen=True)
class Record:
    """The fingerprints of the run's `blocks` and of its `files`, by their names, and of its `derived` parameters.

    The derived parameters stand apart, since they change a chain's columns and not its posterior.
    """

    blocks: Mapping[str, str] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)
    derived: str = ""

    def __str__(self) -> str:
        return json.dumps(asdict(self), indent=1)

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a record from the JSON `text` that ``str(record)`` gives."""
        try:
            stated = json.loads(text)
            return cls(dict(stated["blocks"]), dict(stated["files"]), str(stated["derived"]))
        except (ValueError, TypeError, KeyError) as error:
            raise InputError(f"its record of the run is damaged ({error!r}).") from None

    def plus(self, blocks: Mapping[str, object]) -> "Record":
        """A copy of this record with further `blocks`, such as a command's seed."""
        further = {name: str(value) for name, value in blocks.items()}
        return Record({**self.blocks, **further}, self.files, self.derived)

    def changes_since(self, earlier: "Record") -> list[str]:
        """Name each block and each file that differs from the `earlier` record, as `begun_otherwise` takes them."""
        changed_blocks = differing(self.blocks, earlier.blocks)
        changed_files = [f"content of {path}" for path in differing(self.files, earlier.files)]
        return changed_blocks + changed_files


def differing(now: Mapping[str, object], earlier: Mapping[str, object]) -> list[str]:
    """The names that have another value `now` than they had `earlier`, or that only one of the two has."""
    all_names = {**now, **earlier}
    return [name for name in all_names if now.get(name) != earlier.get(name)]


def changed_values(now: Array, earlier: Array, tolerance: float) -> list[str]:
    """Compare the log-posterior's values `now` at some saved points with its `earlier` values there.

    Return the first change, as `begun_otherwise` takes it, or an empty list. This catches what no record can see, such
    as a change to an imported module. `tolerance` is the χ² that the emulator's error may reach, or 0 without one.
    """
    allowed = np.full(len(now), SAME_VALUE)
    with np.errstate(invalid="ignore"):  # a rejected point has the value −∞
        if tolerance:
            below_highest = np.nan_to_num(earlier.max() - earlier, posinf=0)
            allowed += RESIDUAL_SIGMAS * np.sqrt(tolerance) + EXTRAPOLATION * below_highest
        is_same = np.isclose(now, earlier, rtol=SAME_RELATIVE, atol=allowed)
    if is_same.all():
        return []
    first = np.flatnonzero(~is_same)[0]
    return [f"posterior: its logarithm at a saved point was {earlier[first]:.2f}, and is now {now[first]:.2f}"]


def begun_otherwise(run: object, changes: list[str], remedy: str) -> InputError:
    """The error that refuses to resume a `run`. Each of the `changes` completes "it was begun with another ..."."""
    listed = ", and another ".join(changes)
    return InputError(f"{run} was begun with another {listed}. {remedy}")

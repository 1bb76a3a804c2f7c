"""emcee's walkers: their state for resuming, and their chain in GetDist's format.

The state is the archive ``PREFIX.walkers.npz``, which holds ``rows[step, walker]`` and the run's record. GetDist's
``.txt``, ``.paramnames`` and ``.ranges`` stand beside it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import read_archive, replacing

WALKERS_FORMAT = 1
"""The version of the archive's layout."""


@dataclass(frozen=True, eq=False)
class Walkers:
    """The steps of all the walkers so far. ``rows[step, walker]`` holds −log posterior and then the parameters.

    The parameters have `names` and `labels`. The sampled parameters come first, and only they have `bounds`. `record`
    says which run the chain belongs to, as text. A chain that a release up to 1.2 began has a `fingerprint`, which is
    one hash of the options and files.
    """

    rows: Array
    names: Sequence[str]
    labels: Sequence[str]
    bounds: Array
    fingerprint: str = ""
    record: str = ""

    def extended(self, steps: Sequence[Array]) -> "Walkers":
        """Return the chain with further steps at its end."""
        return replace(self, rows=np.concatenate([self.rows, steps]))


def state_path(prefix: Path) -> Path:
    return Path(f"{prefix}.walkers.npz")


def write_walkers(prefix: Path, chain: Walkers) -> None:
    """Save the state for resuming, and the chain in GetDist's text format."""
    with replacing(state_path(prefix)) as partial:
        np.savez(partial, format=WALKERS_FORMAT, **vars(chain))

    # GetDist marks a derived parameter with a star.
    names = []
    for k, (name, label) in enumerate(zip(chain.names, chain.labels, strict=True)):
        mark = "" if k < len(chain.bounds) else "*"
        names.append(f"{name}{mark}\t{label}")
    _write_lines(f"{prefix}.paramnames", names)

    ranges = [
        f"{name}\t{_bound_text(low)}\t{_bound_text(high)}"
        for name, (low, high) in zip(chain.names, chain.bounds.tolist(), strict=False)
    ]
    _write_lines(f"{prefix}.ranges", ranges)

    # GetDist's first column is each row's weight, which is 1 here.
    weighted_rows = np.insert(np.concatenate(chain.rows), 0, values=1, axis=1)
    with replacing(f"{prefix}.txt") as partial:
        np.savetxt(partial, weighted_rows, fmt="%.9g")


def _bound_text(bound: float) -> str:
    """Spell a bound for GetDist, where N means that there is none."""
    return "N" if np.isinf(bound) else repr(bound)


def _write_lines(path: str, lines: Sequence[str]) -> None:
    with replacing(path) as partial:
        partial.write_text("\n".join(lines) + "\n", encoding="utf-8")


def read_walkers(prefix: Path) -> Walkers:
    """Read the state that `write_walkers` saved."""
    stored = read_archive(state_path(prefix))
    if stored.get("format") != WALKERS_FORMAT:
        raise InputError(f"{prefix}: it is not from this version of `xiplike emcee`. Upgrade, or use --force.")
    return Walkers(
        rows=stored["rows"],
        names=stored["names"].tolist(),
        labels=stored["labels"].tolist(),
        bounds=stored["bounds"],
        fingerprint=str(stored["fingerprint"]),
        record=str(stored.get("record", "")),
    )

"""Chains: reading any that GetDist reads, and writing emcee's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, MissingFileError
from ..files import PathLike, read_archive, replacing

FORMAT = 1


def read_chain(prefix: PathLike, burn_in: float) -> Any:
    """GetDist's samples of the chain with this output prefix, less the first `burn_in` share of each file."""
    from getdist import chains, loadMCSamples  # slow to import

    if not 0 <= burn_in < 1:
        raise InputError(f"the burn-in is {burn_in}: give a share of the chain from 0 to 1, such as 0.3.")
    chains.print_load_details = False
    try:
        return loadMCSamples(
            str(Path(prefix).expanduser().absolute()), no_cache=True, settings={"ignore_rows": burn_in}
        )
    except (OSError, chains.WeightedSampleError) as error:
        raise MissingFileError(
            f"{prefix}: no chain could be read ({error}). Give the YAML's `output` prefix, without .1.txt."
        ) from error


@dataclass(frozen=True, eq=False)
class Walkers:
    """``rows[step, walker]`` hold −log posterior, then the parameters `names`.

    The sampled ones come first, and have `bounds`. `fingerprint` is a hash of the options and files.
    """

    rows: Array
    names: Sequence[str]
    labels: Sequence[str]
    bounds: Array
    fingerprint: str

    def extended(self, steps: Sequence[Array]) -> "Walkers":
        return replace(self, rows=np.concatenate([self.rows, steps]))


def state_path(prefix: Path) -> Path:
    return Path(f"{prefix}.walkers.npz")


def write_walkers(prefix: Path, chain: Walkers) -> None:
    """Save the state for resuming, and the chain in GetDist's text format."""
    with replacing(state_path(prefix)) as partial:
        np.savez(partial, format=FORMAT, **vars(chain))
    marks = ["" if k < len(chain.bounds) else "*" for k in range(len(chain.names))]
    names = [f"{name}{mark}\t{label}" for name, mark, label in zip(chain.names, marks, chain.labels, strict=True)]
    limits = [["N" if np.isinf(bound) else repr(bound) for bound in pair] for pair in chain.bounds.tolist()]
    ranges = [f"{name}\t{low}\t{high}" for name, (low, high) in zip(chain.names, limits, strict=False)]
    for suffix, lines in ((".paramnames", names), (".ranges", ranges)):
        with replacing(f"{prefix}{suffix}") as partial:
            partial.write_text("\n".join(lines) + "\n", encoding="utf-8")
    with replacing(f"{prefix}.txt") as partial:
        np.savetxt(partial, np.insert(np.concatenate(chain.rows), 0, 1, axis=1), fmt="%.9g")


def read_walkers(prefix: Path) -> Walkers:
    stored = read_archive(state_path(prefix))
    if stored.get("format") != FORMAT:
        raise InputError(f"{prefix}: it is not from this version of `xiplike emcee`. Upgrade, or use --force.")
    names, labels = stored["names"].tolist(), stored["labels"].tolist()
    return Walkers(stored["rows"], names, labels, stored["bounds"], str(stored["fingerprint"]))

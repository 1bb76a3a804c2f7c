"""A run's data as a user names them: new values for a likelihood, or a part of the points to be tested."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formats.measurement import Measurement
from ..sky.fields import members, used_bins
from ..sky.points import SPINS

Data = Mapping[str, Measurement]
Parts = dict[str, Array]
"""For each label, whether each point belongs. The points of all the likelihoods follow each other."""

BIN_NAMES = {2: "source bin", 0: "lens bin"}


def checked_values(values: Any, data: Data) -> dict[str, Array]:
    """One finite number for each point, of any of the likelihoods."""
    checked = _one_for_each_point(values, data, "iuf", "number")
    for name, own in checked.items():
        for k in np.flatnonzero(~np.isfinite(own)).tolist():
            raise InputError(f"{name}: the value of {data[name].points[k]} is NaN or infinite. Give finite values.")
    return {name: own.astype(float) for name, own in checked.items()}


def given_parts(data: Data, parts: Mapping[str, Any]) -> Parts:
    """From ``parts[label][likelihood][point]``."""
    found = {label: _joined(data, _one_for_each_point(own, data, "b", "True or False")) for label, own in parts.items()}
    if empty := [label for label, chosen in found.items() if not chosen.any()]:
        raise InputError(f"the part {empty[0]!r} has no points. Set some of them to True.")
    return found


def likelihood_parts(data: Data) -> Parts:
    return {name: _joined(data, {name: np.ones(len(own), bool)}) for name, own in data.items()}


def usual_parts(data: Data) -> Parts:
    """Each likelihood, kind, redshift bin and pair of bins. A part with the points of an earlier one is left out."""
    has_several = len(data) > 1
    parts = {short_name(name): chosen for name, chosen in likelihood_parts(data).items()}
    for name, own in data.items():
        prefix = f"{short_name(name)}: " if has_several else ""
        for label, places in _subsets(own):
            parts[prefix + label] = _joined(data, {name: np.isin(np.arange(len(own)), places)})

    distinct: dict[bytes, str] = {}
    for label, chosen in parts.items():
        distinct.setdefault(chosen.tobytes(), label)
    return {label: parts[label] for label in distinct.values() if not parts[label].all()}


def short_name(likelihood: str) -> str:
    return likelihood.removeprefix("xiplike_cobaya.")


def _subsets(data: Measurement) -> Iterator[tuple[str, list[int]]]:
    """The label and the points of each kind, of each redshift bin, and of each pair of bins within a kind."""
    yield from members(point.kind for point in data.points).items()
    fields = [set(zip(SPINS[point.kind], point.bins, strict=True)) for point in data.points]
    for spin, noun in BIN_NAMES.items():
        for number in used_bins(data.points, spin):
            yield f"{noun} {number}", [k for k, own in enumerate(fields) if (spin, number) in own]
    for (kind, bins), places in members((point.kind, point.bins) for point in data.points).items():
        yield f"{kind} {bins[0]}-{bins[1]}", places


def _joined(data: Data, chosen: Mapping[str, Array]) -> Array:
    return np.concatenate([chosen.get(name, np.zeros(len(own), bool)) for name, own in data.items()])


def _one_for_each_point(given: Any, data: Data, dtypes: str, noun: str) -> dict[str, Array]:
    """Arrays whose type is one of NumPy's kinds `dtypes`, by the likelihoods' names."""
    names = ", ".join(map(repr, data)) or "none"
    if not isinstance(given, Mapping):
        raise InputError(f"give a dictionary of arrays by the names in the posterior's `data`: {names}.")
    found = {}
    for name, own in given.items():
        if name not in data:
            raise InputError(f"{name!r} is not in the posterior's `data`. Use one of its names: {names}.")
        array = found[name] = np.array(own)
        if array.shape != (len(data[name]),) or array.dtype.kind not in dtypes:
            raise InputError(
                f"{name} is given {array.dtype} of shape {array.shape}. Give one {noun} for each of its "
                f"{len(data[name])} point(s) after the cuts."
            )
    return found

"""A run's data as a user names them: new values for a likelihood, or a *part* of the data points to be tested.

A user gives one array for each likelihood, under the likelihood's name. This module checks those arrays. It also lists
the parts that the goodness of fit tests by default.
"""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..formats.measurement import Measurement
from ..sky.fields import members, used_bins
from ..sky.points import SPINS

Data = Mapping[str, Measurement]
"""The measurement of each likelihood, by the likelihood's name."""
Parts = dict[str, Array]
"""By each part's label, whether each data point belongs to it. The points of all the likelihoods follow each other."""

BIN_NAMES = {2: "source bin", 0: "lens bin"}
"""What a label calls a redshift bin, by the spin of the bin's field."""


def checked_values(values: Any, data: Data) -> dict[str, Array]:
    """New `values` for some of the likelihoods, as floats. Each data point must have one finite number."""
    arrays = _one_for_each_point(values, data, "iuf", "number")
    for name, array in arrays.items():
        bad_places = np.flatnonzero(~np.isfinite(array)).tolist()
        if bad_places:
            point = data[name].points[bad_places[0]]
            raise InputError(f"{name}: the value of {point} is NaN or infinite. Give finite values.")
    return {name: array.astype(float) for name, array in arrays.items()}


def given_parts(data: Data, parts: Mapping[str, Any]) -> Parts:
    """The parts that a user has chosen. ``parts[label][likelihood][point]`` says whether a data point belongs."""
    joined = {}
    for label, by_likelihood in parts.items():
        joined[label] = _joined(data, _one_for_each_point(by_likelihood, data, "b", "True or False"))
    for label, belongs in joined.items():
        if not belongs.any():
            raise InputError(f"the part {label!r} has no points. Set some of them to True.")
    return joined


def likelihood_parts(data: Data) -> Parts:
    """One part for each likelihood, which holds all its data points."""
    return {name: _joined(data, {name: np.ones(len(measurement), bool)}) for name, measurement in data.items()}


def usual_parts(data: Data) -> Parts:
    """A part for each likelihood, each kind of point, each redshift bin and each pair of bins."""
    parts = {short_name(name): belongs for name, belongs in likelihood_parts(data).items()}
    for name, measurement in data.items():
        prefix = f"{short_name(name)}: " if len(data) > 1 else ""
        for label, places in _subsets(measurement):
            belongs = np.isin(np.arange(len(measurement)), places)
            parts[prefix + label] = _joined(data, {name: belongs})

    # Leave out a part that holds all the points, or the same points as an earlier part.
    first_labels: dict[bytes, str] = {}
    for label, belongs in parts.items():
        first_labels.setdefault(belongs.tobytes(), label)
    return {label: parts[label] for label in first_labels.values() if not parts[label].all()}


def short_name(likelihood: str) -> str:
    """A likelihood's name without the name of this package."""
    return likelihood.removeprefix("xiplike_cobaya.")


def _subsets(measurement: Measurement) -> Iterator[tuple[str, list[int]]]:
    """The label and the places of each usual part within one likelihood's data points."""
    points = measurement.points

    # Each kind of point.
    yield from members(point.kind for point in points).items()

    # Each redshift bin, with every point of which it is one of the two fields.
    fields_of_points = [set(zip(SPINS[point.kind], point.bins, strict=True)) for point in points]
    for spin, noun in BIN_NAMES.items():
        for number in used_bins(points, spin):
            yield f"{noun} {number}", [k for k, fields in enumerate(fields_of_points) if (spin, number) in fields]

    # Each pair of bins within a kind.
    for (kind, bins), places in members((point.kind, point.bins) for point in points).items():
        yield f"{kind} {bins[0]}-{bins[1]}", places


def _joined(data: Data, belongs: Mapping[str, Array]) -> Array:
    """One array over the points of all the likelihoods. It is False for a likelihood that `belongs` does not name."""
    return np.concatenate([belongs.get(name, np.zeros(len(measurement), bool)) for name, measurement in data.items()])


def _one_for_each_point(given: Any, data: Data, dtype_kinds: str, noun: str) -> dict[str, Array]:
    """Check that a user has `given` arrays by the likelihoods' names, each with one entry for each data point.

    `dtype_kinds` holds NumPy's letters for the types that are allowed, and `noun` names one entry in the message.
    """
    names = ", ".join(map(repr, data)) or "none"
    if not isinstance(given, Mapping):
        raise InputError(f"give a dictionary of arrays by the names in the posterior's `data`: {names}.")
    arrays = {}
    for name, entries in given.items():
        if name not in data:
            raise InputError(f"{name!r} is not in the posterior's `data`. Use one of its names: {names}.")
        array = np.array(entries)
        if array.shape != (len(data[name]),) or array.dtype.kind not in dtype_kinds:
            raise InputError(
                f"{name} is given {array.dtype} of shape {array.shape}. Give one {noun} for each of its "
                f"{len(data[name])} point(s) after the cuts."
            )
        arrays[name] = array
    return arrays

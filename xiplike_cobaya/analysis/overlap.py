"""One measurement in two likelihoods, whose product then counts points twice or loses the covariance between them.

Points are known by their values, since a file may have been copied, converted or cut, and its bins numbered anew.
"""

import filecmp
import logging
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from itertools import combinations

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import existing
from ..formats import fits, twopoint
from ..formats.measurement import Measurement
from ..formats.statistics import names_of
from ..sky.fields import members
from ..sky.mask import resample
from ..sky.points import SPINS, Point
from .data import read_data
from .inputs import Inputs

logger = logging.getLogger(__name__)

SAME_VALUE = 1e-4
"""The relative difference that a text file's rounding may make."""
NEGLIGIBLE = 0.01
"""A correlation between two points, or a share of two footprints, that may be left out."""
REMEDY = "Use one likelihood for all the points, and choose them with its `statistics` and `cuts`."

_placeholders = ContextVar("placeholders", default=False)


def warn_of_overlaps(likelihoods: Mapping[str, Inputs]) -> None:
    """For each two of a run's `likelihoods`, by name, that are not independent."""
    for (name, one), (other_name, other) in combinations(likelihoods.items(), 2):
        if _placeholders.get() and one.options.sample != other.options.sample:
            continue
        if twice := repeated_points(one.data, other.data):
            logger.warning(
                "The likelihoods %s and %s hold the same data in %d point(s), such as %s. Those are counted twice, "
                "which makes the posterior too narrow. %s",
                *(name, other_name, len(twice), other.data.points[min(twice)], REMEDY),
            )
        elif evidence := _dependence(one, other) or _dependence(other, one):
            logger.warning(
                "The likelihoods %s and %s are parts of one measurement, and the cross-covariance between them is "
                "lost: %s. %s",
                *(name, other_name, evidence, REMEDY),
            )
        elif (largest := _correlation_of_tables(one, other)) > NEGLIGIBLE:
            logger.warning(
                "The likelihoods %s and %s take different tables of one file, and the cross-covariance between them is "
                "lost: the correlations reach %.2f. Join the tables, with the bins numbered on, for one likelihood.",
                *(name, other_name, largest),
            )


@contextmanager
def placeholders() -> Iterator[None]:
    """Within this, data files give only the points, as in a forecast. One file may then serve several samples."""
    token = _placeholders.set(True)
    try:
        yield
    finally:
        _placeholders.reset(token)


@contextmanager
def quietly() -> Iterator[None]:
    """For a second look at files, whose likelihood says all that concerns it."""
    level = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(level)


def repeated_points(data: Measurement, other: Measurement) -> dict[int, int]:
    """For each point of the `other` that is also in `data`, its place there.

    Two correlation functions are the same if they agree at all the angles that both have. One angle alone could agree
    by chance among many pairs of bins, so it counts only within the same pair. Zeros stand for no data.
    """
    found: dict[int, int] = {}
    kinds, middles = np.array([point.kind for point in other.points]), _edges(other).mean(axis=0)
    functions = members((point.kind, point.bins) for point in other.points)
    for (kind, bins), own in members((point.kind, point.bins) for point in data.points).items():
        (low, high), values = _edges(data)[:, own, None], data.values[own, None]
        alike = (kinds == kind) & (low <= middles) & (middles < high)
        equal = np.abs(other.values - values) <= SAME_VALUE * np.abs(values)
        agreeing = alike & equal & (values != 0)
        for other_bins in {other.points[k].bins for k in np.flatnonzero(agreeing.any(axis=0)).tolist()}:
            theirs = functions[kind, other_bins]
            rows, columns = np.nonzero(agreeing[:, theirs])
            all_agree = np.array_equal(alike[:, theirs].any(axis=0), (alike & equal)[:, theirs].any(axis=0))
            if all_agree and (len(rows) > 1 or other_bins == bins):
                found |= {theirs[column]: own[row] for row, column in zip(rows, columns, strict=True)}
    return found


def _edges(data: Measurement) -> Array:
    return np.transpose([point.filter.extent for point in data.points])


def _dependence(one: Inputs, other: Inputs) -> str | None:
    """What shows the two to be correlated, if the file of `one` also holds points of the `other`."""
    whole = _with_statistics_of(other, one)
    ours, theirs = (list(repeated_points(whole, part.data).values()) for part in (one, other))
    if not (ours and theirs):
        return None
    if whole.cov is not None:
        largest = _largest_correlation(whole.cov, ours, theirs)
        return f"the file's correlations reach {largest:.2f}" if largest > NEGLIGIBLE else None
    # Without a matrix: two surveys in one file have no bin in common, and the file has no point between their bins.
    first, second = (set().union(*(_fields(whole.points[k]) for k in own)) for own in (ours, theirs))
    linked = any(fields & first and fields & second for fields in map(_fields, whole.points))
    return "their footprints overlap" if linked and _shared_sky(one, other) > NEGLIGIBLE else None


def _correlation_of_tables(one: Inputs, other: Inputs) -> float:
    """The largest between two sets of tables that `extensions` names in one 2pt file, such as two surveys' ξ±."""
    ours, theirs = one.options.data[0], other.options.data[0]
    first, second = ([str(name).upper() for name in file.extensions or ()] for file in (ours, theirs))
    if not (first and second) or {*first} & {*second} or not filecmp.cmp(existing(ours.file), existing(theirs.file)):
        return 0
    with quietly(), fits.open_fits(existing(ours.file)) as extensions:
        if not {*first, *second} <= {hdu.name.upper() for hdu in extensions}:
            return 0
        cov, (size, _) = twopoint.joint_covariance(extensions, first, second)
    return 0 if cov is None else _largest_correlation(cov, range(size), range(size, len(cov)))


def _largest_correlation(cov: Array, rows: Sequence[int], columns: Sequence[int]) -> float:
    sigma = np.sqrt(np.where(cov.diagonal() > 0, cov.diagonal(), np.inf))
    return float(np.max(np.abs(cov / np.outer(sigma, sigma))[np.ix_(rows, columns)]))


def _with_statistics_of(other: Inputs, one: Inputs) -> Measurement:
    """The measurement of `one` before the cuts, with the `other`'s statistics too if its file has them."""
    kinds = {point.kind for point in one.whole.points}
    wanted = kinds | {point.kind for point in other.data.points}
    if wanted == kinds or len(one.options.data) > 1:
        return one.whole
    ours, theirs = one.options.data[0], other.options.data[0]
    edges = ours.theta_edges
    if isinstance(edges, Mapping) and isinstance(theirs.theta_edges, Mapping):
        edges = {**theirs.theta_edges, **edges}
    tables = list(dict.fromkeys([*(ours.extensions or ()), *(theirs.extensions or ())])) or None
    try:
        with quietly():
            return read_data([replace(ours, theta_edges=edges, extensions=tables)], names_of(wanted).split(", "))
    except InputError:
        return one.whole


def _fields(point: Point) -> set[tuple[int, int]]:
    """The spin and the number of each of its bins."""
    return set(zip(SPINS[point.kind], point.bins, strict=True))


def _shared_sky(one: Inputs, other: Inputs) -> float:
    """The share of the smaller footprint that lies in the larger."""
    nside = min(mask.nside for inputs in (one, other) for mask in inputs.footprint.masks)
    first, second = (
        np.max([resample(mask.weights, nside) / mask.weights.max() for mask in set(inputs.footprint.masks)], axis=0)
        for inputs in (one, other)
    )
    return float(np.minimum(first, second).sum() / min(first.sum(), second.sum()))

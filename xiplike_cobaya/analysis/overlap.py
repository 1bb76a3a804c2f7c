"""Warnings of one measurement that is spread over two likelihoods.

A run multiplies its likelihoods, and so takes them as independent. If two likelihoods share a measurement, their
product counts points twice, or loses the covariance between the points. So keep one measurement in one likelihood.

The log warns if two likelihoods hold the same values, or hold parts of one file that are correlated. The parts count as
correlated if the file's covariance has a correlation of over 0.01 between them. Without a covariance, their bins and
their footprints decide.

Points are recognised by their values, since a file may have been copied, converted or cut, and its bins numbered anew.
So a copy or another format makes no difference.
"""

import filecmp
import logging
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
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
from ..sky.fields import spins_and_bins
from ..sky.mask import resample
from .data import read_data, series_in
from .inputs import Inputs
from .options import DataFile

logger = logging.getLogger(__name__)

SAME_VALUE = 1e-4
"""The relative difference that a text file's rounding may make."""
NEGLIGIBLE = 0.01
"""A correlation between two points, or a share of two footprints, that may be left out."""
REMEDY = "Use one likelihood for all the points, and choose them with its `statistics` and `cuts`."

_placeholders = ContextVar("placeholders", default=False)
"""True within the context `placeholders`."""


def warn_of_overlaps(likelihoods: Mapping[str, Inputs]) -> None:
    """Warn of each two of a run's `likelihoods` that are not independent. The keys are the likelihoods' names."""
    for first_name, second_name in combinations(likelihoods, 2):
        first, second = likelihoods[first_name], likelihoods[second_name]
        if _placeholders.get() and first.options.sample != second.options.sample:
            continue

        # The two may hold the same points.
        repeated = repeated_points(first.data, second.data)
        if repeated:
            logger.warning(
                "The likelihoods %s and %s hold the same data in %d point(s), such as %s. Those are counted twice, "
                "which makes the posterior too narrow. %s",
                first_name,
                second_name,
                len(repeated),
                second.data.points[min(repeated)],
                REMEDY,
            )
            continue

        # The file of either likelihood may hold the points of both.
        evidence = _dependence(first, second) or _dependence(second, first)
        if evidence:
            logger.warning(
                "The likelihoods %s and %s are parts of one measurement, and the cross-covariance between them is "
                "lost: %s. %s",
                first_name,
                second_name,
                evidence,
                REMEDY,
            )
            continue

        # The two may read different tables of one file.
        largest = _correlation_of_tables(first.options.data[0], second.options.data[0])
        if largest > NEGLIGIBLE:
            logger.warning(
                "The likelihoods %s and %s take different tables of one file, and the cross-covariance between them is "
                "lost: the correlations reach %.2f. Join the tables, with the bins numbered on, for one likelihood.",
                first_name,
                second_name,
                largest,
            )


@contextmanager
def placeholders() -> Iterator[None]:
    """A context in which data files give only the points, as in a forecast. One file may then serve several samples."""
    token = _placeholders.set(True)
    try:
        yield
    finally:
        _placeholders.reset(token)


@contextmanager
def quietly() -> Iterator[None]:
    """A context without warnings. It is for a second look at a file, whose own likelihood has already given them."""
    level = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(level)


def repeated_points(data: Measurement, other: Measurement) -> dict[int, int]:
    """Map the index of each point of the `other` measurement that is also in `data` to its index in `data`.

    A *series* is all the points of one kind and one pair of bins. Two series are the same if they agree at all the
    angles that both have. One angle alone could agree by chance among many pairs of bins, so a single angle counts only
    if the two series have the same pair. Zeros stand for no data.
    """
    extents = _extents(data)
    other_kinds = np.array([point.kind for point in other.points])
    other_middles = _extents(other).mean(axis=0)
    other_series = series_in(other.points)

    repeated: dict[int, int] = {}
    for (kind, bins), series in series_in(data.points).items():
        # Compare this series with all the other measurement's points, in tables [point of the series, other point].
        low, high = extents[:, series, None]
        values = data.values[series, None]
        same_place = (other_kinds == kind) & (low <= other_middles) & (other_middles < high)
        same_value = np.abs(other.values - values) <= SAME_VALUE * np.abs(values)
        agrees = same_place & same_value
        is_repeat = agrees & (values != 0)

        # Look more closely at each other series that repeats any point.
        candidates = np.flatnonzero(is_repeat.any(axis=0)).tolist()
        for other_bins in {other.points[k].bins for k in candidates}:
            candidate = other_series[kind, other_bins]
            rows, columns = np.nonzero(is_repeat[:, candidate])
            agrees_throughout = np.array_equal(same_place[:, candidate].any(axis=0), agrees[:, candidate].any(axis=0))
            is_beyond_chance = len(rows) > 1 or other_bins == bins
            if agrees_throughout and is_beyond_chance:
                for row, column in zip(rows, columns, strict=True):
                    repeated[candidate[column]] = series[row]
    return repeated


def _extents(data: Measurement) -> Array:
    """The two ends of each point on its axis, as an array ``[(low, high), point]``."""
    return np.transpose([point.filter.extent for point in data.points])


def _dependence(host: Inputs, guest: Inputs) -> str | None:
    """Words for what shows two likelihoods to be correlated, if the `host`'s file also holds points of the `guest`."""
    whole = _with_statistics_of(guest, host)
    host_points = list(repeated_points(whole, host.data).values())
    guest_points = list(repeated_points(whole, guest.data).values())
    if not (host_points and guest_points):
        return None
    if whole.cov is not None:
        largest = _largest_correlation(whole.cov, host_points, guest_points)
        return f"the file's correlations reach {largest:.2f}" if largest > NEGLIGIBLE else None

    # Without a matrix, go by the bins. If one file holds two separate surveys, no point has a bin of each survey.
    host_bins = _bins_of(whole, host_points)
    guest_bins = _bins_of(whole, guest_points)
    bins_of_points = (spins_and_bins(point) for point in whole.points)
    are_linked = any(bins & host_bins and bins & guest_bins for bins in bins_of_points)
    if are_linked and _shared_sky(host, guest) > NEGLIGIBLE:
        return "their footprints overlap"
    return None


def _bins_of(data: Measurement, indices: Iterable[int]) -> set[tuple[int, int]]:
    """The spin and the number of every bin that the points with these `indices` use."""
    bins: set[tuple[int, int]] = set()
    for k in indices:
        bins |= spins_and_bins(data.points[k])
    return bins


def _correlation_of_tables(first: DataFile, second: DataFile) -> float:
    """The largest correlation between two sets of tables in one 2pt file, such as two surveys' ξ±.

    Each set is named by the key `extensions`. The result is 0 unless the two name different tables of identical files.
    """
    first_tables = [str(name).upper() for name in first.extensions or ()]
    second_tables = [str(name).upper() for name in second.extensions or ()]
    if not first_tables or not second_tables or set(first_tables) & set(second_tables):
        return 0
    if not filecmp.cmp(existing(first.file), existing(second.file)):
        return 0

    with quietly(), fits.open_fits(existing(first.file)) as extensions:
        in_file = {hdu.name.upper() for hdu in extensions}
        if not in_file.issuperset(first_tables + second_tables):
            return 0
        cov, (first_size, _) = twopoint.joint_covariance(extensions, first_tables, second_tables)
    if cov is None:
        return 0
    return _largest_correlation(cov, range(first_size), range(first_size, len(cov)))


def _largest_correlation(cov: Array, rows: Sequence[int], columns: Sequence[int]) -> float:
    """The largest size of a correlation between the points `rows` and `columns`. A point without variance has none."""
    variances = cov.diagonal()
    sigma = np.sqrt(np.where(variances > 0, variances, np.inf))
    correlation = cov / np.outer(sigma, sigma)
    return float(np.max(np.abs(correlation[np.ix_(rows, columns)])))


def _with_statistics_of(guest: Inputs, host: Inputs) -> Measurement:
    """The `host`'s measurement before the cuts, with the `guest`'s statistics too if the host's file has them."""
    host_kinds = {point.kind for point in host.whole.points}
    all_kinds = host_kinds | {point.kind for point in guest.data.points}
    if all_kinds == host_kinds or len(host.options.data) > 1:
        return host.whole

    # Read the host's file again, with the edges and the tables that either likelihood names.
    host_file, guest_file = host.options.data[0], guest.options.data[0]
    edges = host_file.theta_edges
    if isinstance(edges, Mapping) and isinstance(guest_file.theta_edges, Mapping):
        edges = {**guest_file.theta_edges, **edges}
    named_tables = [*(host_file.extensions or ()), *(guest_file.extensions or ())]
    tables = list(dict.fromkeys(named_tables)) if named_tables else None
    statistics = names_of(all_kinds).split(", ")
    try:
        with quietly():
            return read_data([replace(host_file, theta_edges=edges, extensions=tables)], statistics)
    except InputError:
        return host.whole


def _shared_sky(first: Inputs, second: Inputs) -> float:
    """The share of the smaller footprint that lies in the larger."""
    nside = min(mask.nside for mask in first.footprint.masks + second.footprint.masks)
    first_sky = _covered_sky(first, nside)
    second_sky = _covered_sky(second, nside)
    shared = np.minimum(first_sky, second_sky).sum()
    return float(shared / min(first_sky.sum(), second_sky.sum()))


def _covered_sky(inputs: Inputs, nside: int) -> Array:
    """The union of a likelihood's masks on the pixels of `nside`, with each mask scaled to a peak of 1."""
    masks = [resample(mask.weights, nside) / mask.weights.max() for mask in set(inputs.footprint.masks)]
    return np.max(masks, axis=0)

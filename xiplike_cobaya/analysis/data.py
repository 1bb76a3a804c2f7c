"""The option `data`: one file or several as one measurement, and its points among the theory's fields."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from ..errors import InputError
from ..formats.measurement import Measurement, file_point
from ..formats.read import read_wanted
from ..formats.statistics import Wanted
from ..sky.angle_filters import Bin
from ..sky.fields import members, point_of_bins, sources_then_lenses
from ..sky.points import KINDS, SPINS, Point
from ..spectra.redshifts import RedshiftDistribution, same_galaxies
from .options import FIELD_KINDS, LENSES, SOURCES, AssembledData, DataFile, FieldKind

logger = logging.getLogger(__name__)

STATED = ("estimator", "lmax", "ell_range", "pixel_window")
"""What a file may say of how it was measured. A file with lenses may also state `integral_constraint`."""


def read_data(files: Sequence[DataFile], statistics: Sequence[str] | None) -> Measurement:
    """Read these `statistics` from the `files`, as one measurement.

    A single file keeps its order. Several files are joined in their order, with all ξ⁺ first, and then ξ⁻, γ_t and w.
    """
    wanted = Wanted.of(statistics)
    if len(files) == 1:
        return _read(files[0], wanted)

    # One file need not have each of the statistics, but the files together must.
    any_of_wanted = replace(wanted, each=False)
    joined = _joined(files, [_read(file, any_of_wanted) for file in files])
    wanted.among({point.kind for point in joined.points})  # only to refuse a statistic that no file has

    kinds = list(KINDS)
    by_kind = np.argsort([kinds.index(point.kind) for point in joined.points], kind="stable")
    return joined.select(by_kind)


def among_fields(data: Measurement, spins: Sequence[int]) -> Measurement:
    """The same measurement, with its points numbered among fields with these `spins`: sources, and then lenses."""
    # Every bin that a point uses must be among the fields. A point's second bin is checked first.
    for point in data.points:
        for number, spin in zip(reversed(point.bins), reversed(SPINS[point.kind]), strict=True):
            n_bins = spins.count(spin)
            if number > n_bins:
                kind = FIELD_KINDS[spin]
                raise InputError(
                    f"data: {point} needs {kind.bin} {number}, but the theory's {kind.nz} has {n_bins}. "
                    f"Add the bin to {kind.nz}, or drop it with cuts."
                )

    n_sources = spins.count(SOURCES.spin)
    points = [point_of_bins(point.bins, point.filter, n_sources) for point in data.points]
    return replace(data, points=points, spins=spins)


def series_in(points: Sequence[Point]) -> dict[tuple[str, tuple[int, int]], list[int]]:
    """The indices of the `points` in each *series*, which is all the points of one kind and one pair of bins."""
    return members((point.kind, point.bins) for point in points)


def _read(entry: DataFile, wanted: Wanted) -> Measurement:
    """The `wanted` statistics of one `entry` of the option `data`."""
    if isinstance(entry, AssembledData):
        kinds = [point.kind for point in entry.measurement.points]
        is_wanted = np.isin(kinds, wanted.among(set(kinds)))
        return entry.measurement.select(is_wanted)

    # The readers count a pair's bins from 0. Making any point of γ_t checks the two numbers, and keeps their order.
    pair = None
    if entry.pair is not None:
        checked = file_point(entry.pair[0], entry.pair[1], Bin("gamma_t", (0, 1)))
        pair = [number - 1 for number in checked.bins]
    return read_wanted(entry.file, wanted, entry.theta_unit, entry.theta_edges, pair, entry.extensions, entry.ell_edges)


def _joined(files: Sequence[DataFile], parts: Sequence[Measurement]) -> Measurement:
    """One measurement from the `parts` that were read from these `files`. It has no covariance."""
    # The parts must have been measured alike.
    with_lenses = [part for part in parts if LENSES.spin in part.spins]
    for name in STATED:
        _require_same(name, parts)
    _require_same("integral_constraint", with_lenses)
    if any(part.cov is not None for part in parts):
        if parts[0].estimator != "pair_counts":
            raise InputError("separate files lack the covariance between them. Join them into one file.")
        logger.warning("The files' own covariances are not used, since those between the files are missing.")

    # The whole has as many sources, and as many lenses, as the part that has most.
    n_sources = max(part.spins.count(SOURCES.spin) for part in parts)
    n_lenses = max(part.spins.count(LENSES.spin) for part in parts)
    spins = list(sources_then_lenses(n_sources, n_lenses))

    # Gather what the parts hold for each of their points.
    points: list[Point] = []
    empty = []
    windows: list = []
    for part in parts:
        points.extend(among_fields(part, spins).points)
        empty.append(np.zeros(len(part)) if part.empty is None else part.empty)
        windows.extend(part.windows or [None] * len(part))

    # The listed angles are kept only if every part has them, and their unit only if all parts agree on it.
    listed_angles = [part.nominal_deg for part in parts if part.nominal_deg is not None]
    units = {part.theta_unit for part in parts}
    return replace(
        parts[0],
        points=points,
        spins=spins,
        values=np.concatenate([part.values for part in parts]),
        cov=None,
        empty=np.concatenate(empty),
        windows=windows,
        source_names=_joined_names([part.source_names for part in parts if part.n_sources]),
        lens_names=_joined_names([part.lens_names for part in with_lenses]),
        nz=_joined_redshifts(SOURCES, files, parts),
        lens_nz=_joined_redshifts(LENSES, files, parts),
        integral_constraint=with_lenses[0].integral_constraint if with_lenses else None,
        nominal_deg=np.concatenate(listed_angles) if len(listed_angles) == len(parts) else None,
        theta_unit=parts[0].theta_unit if len(units) == 1 else None,
    )


def _require_same(name: str, parts: Sequence[Measurement]) -> None:
    """Refuse `parts` that differ in their attribute `name`."""
    if len({getattr(part, name) for part in parts}) > 1:
        raise InputError(f"the files differ in their {name}. Give each its own likelihood.")


def _joined_names(lists: Sequence[Sequence[str] | None]) -> Sequence[str] | None:
    """The longest of the files' `lists` of tracers' names, or None unless every other list is the start of it."""
    given = [names for names in lists if names]
    if not given:
        return None
    longest = max(given, key=len)
    if all(list(names) == list(longest[: len(names)]) for names in given):
        return longest
    return None


def _joined_redshifts(
    kind: FieldKind, files: Sequence[DataFile], parts: Sequence[Measurement]
) -> Sequence[RedshiftDistribution] | None:
    """The n(z) of one `kind` of field, from the file that has most bins of that kind.

    A SACC file numbers only the tracers that it uses, so the files may disagree about which bin is which.
    """
    stated = []
    for file, part in zip(files, parts, strict=True):
        bins = getattr(part, kind.nz)
        if bins:
            stated.append((file.file, bins))
    if not stated:
        return None
    fullest_path, fullest = max(stated, key=lambda path_and_bins: len(path_and_bins[1]))

    for path, bins in stated:
        differing = [k for k, nz in enumerate(bins) if not same_galaxies(nz, fullest[k])]
        if not differing:
            continue

        # The same galaxies under another number are an error. Galaxies that the fullest file lacks get a warning.
        for k, other in product(differing, range(len(fullest))):
            if same_galaxies(bins[k], fullest[other]):
                raise InputError(
                    f"{kind.bin} {k + 1} of {path} is bin {other + 1} of {fullest_path}, by its n(z). Join them into "
                    "one file."
                )
        logger.warning(
            "%s and %s hold different n(z) for %s %d. The former's is taken, unless the theory has the option %s. If "
            "they are of other galaxies, give each file its own likelihood and sample.",
            fullest_path,
            path,
            kind.bin,
            differing[0] + 1,
            kind.nz,
        )
    return fullest

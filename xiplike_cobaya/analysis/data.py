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
from ..sky.fields import point_of_bins
from ..sky.points import KINDS, SPINS
from ..spectra.redshifts import RedshiftDistribution, same_galaxies
from .options import FIELD_KINDS, LENSES, SOURCES, AssembledData, DataFile, FieldKind

logger = logging.getLogger(__name__)

STATED = ("estimator", "lmax", "ell_range", "pixel_window")
"""What a file may say of how it was measured. One with lenses may also state `integral_constraint`."""


def read_data(files: Sequence[DataFile], statistics: Sequence[str] | None) -> Measurement:
    """Several files are joined in their order, with all ξ⁺ first, and then ξ⁻, γ_t and w."""
    wanted = Wanted.of(statistics)
    if len(files) == 1:
        return _read(files[0], wanted)
    joined = _joined(files, [_read(file, replace(wanted, each=False)) for file in files])
    wanted.among({point.kind for point in joined.points})
    return joined.select(np.argsort([list(KINDS).index(point.kind) for point in joined.points], kind="stable"))


def among_fields(data: Measurement, spins: Sequence[int]) -> Measurement:
    """The same measurement, with its points numbered among fields with these `spins`: sources, and then lenses."""
    for point in data.points:
        for number, spin in zip(point.bins[::-1], SPINS[point.kind][::-1], strict=True):
            if number > (count := spins.count(spin)):
                kind = FIELD_KINDS[spin]
                raise InputError(
                    f"data: {point} needs {kind.bin} {number}, but the theory's {kind.nz} has {count}. "
                    f"Add the bin to {kind.nz}, or drop it with cuts."
                )
    points = [point_of_bins(p.bins, p.filter, spins.count(2)) for p in data.points]
    return replace(data, points=points, spins=spins)


def _read(source: DataFile, wanted: Wanted) -> Measurement:
    if isinstance(source, AssembledData):
        kinds = [point.kind for point in source.measurement.points]
        return source.measurement.select(np.isin(kinds, wanted.among(set(kinds))))
    pair = None
    if source.pair is not None:
        pair = [number - 1 for number in file_point(source.pair[0], source.pair[1], Bin("gamma_t", (0, 1))).bins]
    return read_wanted(
        source.file, wanted, source.theta_unit, source.theta_edges, pair, source.extensions, source.ell_edges
    )


def _redshifts(
    kind: FieldKind, files: Sequence[DataFile], parts: Sequence[Measurement]
) -> Sequence[RedshiftDistribution] | None:
    """The `nz` or the `lens_nz` with most bins. SACC files number only the tracers they use, so they may disagree."""
    held = [(file.file, bins) for file, part in zip(files, parts, strict=True) if (bins := getattr(part, kind.nz))]
    if not held:
        return None
    source, taken = max(held, key=lambda one: len(one[1]))
    for path, bins in held:
        if not (unlike := [k for k, one in enumerate(bins) if not same_galaxies(one, taken[k])]):
            continue
        for k, other in product(unlike, range(len(taken))):
            if same_galaxies(bins[k], taken[other]):
                raise InputError(
                    f"{kind.bin} {k + 1} of {path} is bin {other + 1} of {source}, by its n(z). Join them into one "
                    "file."
                )
        logger.warning(
            "%s and %s hold different n(z) for %s %d. The former's is taken, unless the theory has the option %s. If "
            "they are of other galaxies, give each file its own likelihood and sample.",
            *(source, path, kind.bin, unlike[0] + 1, kind.nz),
        )
    return taken


def _names(lists: Sequence[Sequence[str] | None]) -> Sequence[str] | None:
    """The longest of the files' lists of tracers, if the others agree with it."""
    longest = max(filter(None, lists), key=len, default=None)
    return longest if longest and all(list(own) == list(longest[: len(own)]) for own in lists if own) else None


def _joined(files: Sequence[DataFile], parts: Sequence[Measurement]) -> Measurement:
    with_lenses = [part for part in parts if LENSES.spin in part.spins]
    for name, own in {**dict.fromkeys(STATED, parts), "integral_constraint": with_lenses}.items():
        if len({getattr(part, name) for part in own}) > 1:
            raise InputError(f"the files differ in their {name}. Give each its own likelihood.")
    if any(part.cov is not None for part in parts):
        if parts[0].estimator != "pair_counts":
            raise InputError("separate files lack the covariance between them. Join them into one file.")
        logger.warning("The files' own covariances are not used, since those between the files are missing.")
    spins = [spin for spin in FIELD_KINDS for _ in range(max(part.spins.count(spin) for part in parts))]
    angles = [part.nominal_deg for part in parts if part.nominal_deg is not None]
    return replace(
        parts[0],
        points=[point for part in parts for point in among_fields(part, spins).points],
        spins=spins,
        values=np.concatenate([part.values for part in parts]),
        cov=None,
        empty=np.concatenate([np.zeros(len(part)) if part.empty is None else part.empty for part in parts]),
        windows=[window for part in parts for window in part.windows or [None] * len(part)],
        source_names=_names([part.source_names for part in parts if part.n_sources]),
        lens_names=_names([part.lens_names for part in with_lenses]),
        nz=_redshifts(SOURCES, files, parts),
        lens_nz=_redshifts(LENSES, files, parts),
        integral_constraint=with_lenses[0].integral_constraint if with_lenses else None,
        nominal_deg=np.concatenate(angles) if len(angles) == len(parts) else None,
        theta_unit=parts[0].theta_unit if len({part.theta_unit for part in parts}) == 1 else None,
    )

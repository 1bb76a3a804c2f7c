"""Reading SACC files, in FITS or HDF5, through the sacc library.

A SACC file holds *tracers*, which are its redshift bins, and data points. Each point has a *data type*, two tracers,
and *tags* such as its angle. The file may also hold the covariance, and each tracer may hold its n(z). The format
leaves much open, and ``sacc_types``, ``sacc_tracers`` and ``sacc_places`` each settle one part.
"""

import json
import logging
import re
import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..sky.fields import point_of_bins, sources_then_lenses
from ..sky.points import FILTERS, SPINS, filter_of
from ..spectra.redshifts import RedshiftDistribution
from . import fits
from .angles import Angles
from .measurement import Measurement, require_few_points
from .pair_counts import PAIR_COUNTS, empty_bins
from .places import place_points
from .redshifts import at_centres, optional
from .sacc_places import SaccPlaces, chosen_points
from .sacc_tracers import Tracers
from .sacc_types import DATA_TYPES, SHORT_TYPES, UNKNOWN_TYPE, lengthen_types
from .sacc_writing import FORMAT, PLACE_TAG, UNUSED_KEY
from .settings import SETTINGS_KEY, parse_settings, stored_edges, with_settings
from .statistics import LENS_SPIN, SOURCE_SPIN, Wanted, indices_by_family, names_of, refuse_unsupported
from .text import key

logger = logging.getLogger(__name__)

_FIRST_NUMBERED_VERSION = 2
"""From this version on, our files keep each bin's number in its tracer's name."""


def is_sacc(path: Path) -> bool:
    if fits.is_hdf5(path):
        with fits.open_hdf5(path) as root:
            return "r_nom" not in root.get("main", root)  # TreeCorr's is the only other HDF5 that is read
    if not fits.is_fits(path):
        return False
    with fits.open_fits(path) as extensions:
        return any("SACCTYPE" in hdu.header for hdu in extensions)


def read(path: Path, wanted: Wanted, angles: Mapping[str, Angles]) -> Measurement:
    """Read the measurement in a SACC file."""
    require_few_points(_count_points(path, wanted))
    content = _load(path)
    settings = content.metadata.get(SETTINGS_KEY)

    # Choose the points, and find the redshift bins of each.
    kinds_to_read = _kinds_to_read(content, wanted)
    tracers = _numbered_tracers(path, content, kinds_to_read)
    rows = _rows_to_read(content, kinds_to_read, tracers, angles)
    sacc_points = [content.data[row] for row in rows]
    kinds = [DATA_TYPES[point.data_type] for point in sacc_points]
    pairs = [tracers.bins(point) for point in sacc_points]
    series = list(zip(pairs, kinds, strict=True))

    # Find each point's angular bin, mode or band.
    all_edges = stored_edges(settings, FORMAT)
    places_by_family = {}
    for family, indices in indices_by_family(kinds).items():
        places_by_family[family] = SaccPlaces(
            points=[sacc_points[k] for k in indices],
            series=[series[k] for k in indices],
            metadata=content.metadata,
            angles=angles[family],
            all_edges=all_edges.get(family),
        )
    places = place_points(kinds, places_by_family)

    n_sources = len(tracers.sources)
    values = np.array([np.ma.filled(point.value, np.nan) for point in sacc_points], dtype=float)  # astropy masks a NaN
    points = [
        point_of_bins(pair, filter_of(**arguments), n_sources)
        for pair, arguments in zip(pairs, places.arguments, strict=True)
    ]
    counts = np.array([_pair_count(point) for point in sacc_points])
    data = Measurement(
        points,
        values,
        content.covariance.dense[np.ix_(rows, rows)] if content.has_covariance() else None,
        nz=optional(lambda: _redshifts(content, tracers.sources)),
        lens_nz=optional(lambda: _redshifts(content, tracers.lenses)),
        spins=sources_then_lenses(n_sources, len(tracers.lenses)),
        nominal_deg=places.nominal_deg,
        theta_unit=places.unit,
        windows=places.windows,
        source_names=tracers.sources,
        lens_names=tracers.lenses,
        empty=empty_bins(counts, values, series),
    )
    return with_settings(data, settings, FORMAT)


def file_redshifts(path: Path, spin: int) -> list[RedshiftDistribution] | None:
    """Read the n(z) of the file's sources (spin 2) or lenses (spin 0)."""
    content = _load(path)
    held = _held_kinds(content)
    kinds = [kind for kind in SPINS if kind in held and spin in SPINS[kind]]
    if not kinds:
        return _redshifts(content, names=[])

    # The bins are those of the correlation functions, unless the file has only band powers of these galaxies.
    without_bands = [kind for kind in kinds if not FILTERS[kind].needs_maps]
    if without_bands:
        kinds = without_bands

    # Statistics of one sample with itself come before statistics between lenses and sources.
    of_one_sample = [kind for kind in kinds if SPINS[kind] == (spin, spin)]
    if of_one_sample:
        kinds = of_one_sample

    tracers = _numbered_tracers(path, content, kinds)
    return _redshifts(content, tracers.sources if spin == SOURCE_SPIN else tracers.lenses)


def _count_points(path: Path, wanted: Wanted) -> int:
    """Count the wanted points from the tables' sizes alone, since sacc is slow to load many points."""
    types = tuple(name for name, kind in (DATA_TYPES | SHORT_TYPES).items() if kind in wanted.kinds)
    if fits.is_hdf5(path):
        with fits.open_hdf5(path) as root:
            return sum(len(table) for name, table in root.get("data", {}).items() if name.endswith(types))
    with fits.open_fits(path) as extensions:
        return sum(hdu.header["NAXIS2"] for hdu in extensions if hdu.header.get("SACCNAME") in types)


def _load(path: Path) -> Any:
    """Return the file's `content`, as the functions here call it: a `Sacc` object, with long names for its types."""
    from sacc import Sacc  # slow to import, and rarely needed

    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*older SACC", DeprecationWarning)  # published files stay as they are
            warnings.filterwarnings("ignore", UNKNOWN_TYPE)
            content = Sacc.load_fits(str(path)) if fits.is_fits(path) else Sacc.load_hdf5(str(path))
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(f"sacc cannot read it ({error}). Check that it is a SACC file, or upgrade sacc.") from error
    lengthen_types(content)
    return content


def _held_kinds(content: Any) -> set[str]:
    return {DATA_TYPES[name] for name in content.get_data_types() if name in DATA_TYPES}


def _kinds_to_read(content: Any, wanted: Wanted) -> list[str]:
    kinds = wanted.among(_held_kinds(content))
    if not kinds:
        refuse_unsupported(content.get_data_types())
        what = names_of(wanted.kinds) if wanted.has(LENS_SPIN) else "ξ±"
        raise InputError(f"it holds no {what}, only {content.get_data_types()}. Check that it is the right file.")
    return kinds


def _numbered_tracers(path: Path, content: Any, kinds: Sequence[str]) -> Tracers:
    """Number the sources and the lenses that these `kinds` need, and log which tracer each bin is."""
    tracers = Tracers.of(content, kinds)

    # Our own files state the numbers. In any other file they may not be what the user expects.
    version, _ = parse_settings(content.metadata.get(SETTINGS_KEY), FORMAT)
    as_written = None
    if version >= _FIRST_NUMBERED_VERSION:
        as_written = tracers.as_written([*content.tracers, *_unused_bins(content)])
    if as_written is None:
        tracers.warn_of_numbers(content.tracers)
    else:
        tracers = as_written

    word_for_sources = "source" if tracers.lenses else "redshift"
    for word, names in ((word_for_sources, tracers.sources), ("lens", tracers.lenses)):
        if names:
            logger.info("%s: the %s bins 1 to %d are the tracers %s.", path, word, len(names), ", ".join(names))
    return tracers


def _rows_to_read(content: Any, kinds: Sequence[str], tracers: Tracers, angles: Mapping[str, Angles]) -> list[int]:
    """Return the indices in the file of the points to read. The points of our own files get back their first order."""
    candidates = [row for row, point in enumerate(content.data) if DATA_TYPES.get(point.data_type) in kinds]
    candidate_kinds = [DATA_TYPES[content.data[row].data_type] for row in candidates]

    # A family may come in several sets of bins, of which the user chooses one.
    rows = []
    for family, indices in indices_by_family(candidate_kinds).items():
        family_rows = np.array(candidates)[indices]
        points = [content.data[row] for row in family_rows]
        series = [(tracers.bins(point), point.data_type) for point in points]
        is_chosen = chosen_points(points, series, angles[family])
        rows += family_rows[is_chosen].tolist()
    return sorted(rows, key=lambda row: content.data[row].tags.get(PLACE_TAG, row))


def _unused_bins(content: Any) -> dict[str, list]:
    """Return the columns z and n(z) of each bin without points. Our own files keep such bins out of the tracers."""
    try:
        return dict(json.loads(content.metadata.get(UNUSED_KEY, "{}")))
    except (ValueError, TypeError) as error:
        raise InputError(f"its keyword {UNUSED_KEY} is damaged ({error!r}). Write the file again.") from None


def _redshifts(content: Any, names: list[str]) -> list[RedshiftDistribution] | None:
    """Return the n(z) of the tracers with these `names`, or None unless they all have one."""
    columns = _unused_bins(content)
    for name, tracer in content.tracers.items():
        if hasattr(tracer, "nz"):
            columns[name] = [tracer.z, tracer.nz]
    if not names or not all(columns.get(name) for name in names):
        return None
    return [at_centres(*columns[name]) for name in names]


def _pair_count(point: Any) -> float:
    """Return the largest of a point's tags that count pairs or sum their weights, or NaN. The format names no tag."""
    tags = [value for name, value in point.tags.items() if re.fullmatch(PAIR_COUNTS, key(name))]
    counts = [float(value) for value in tags if isinstance(value, Real)]
    return np.fmax.reduce([np.nan, *counts])

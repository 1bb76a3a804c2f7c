"""Reading SACC files, through the sacc library.

The format leaves much open. `sacc_types`, `sacc_tracers` and `sacc_places` each settle one part.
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
from ..sky.fields import members, point_of_bins, sources_then_lenses
from ..sky.points import FILTERS, SPINS, filter_of
from ..spectra.redshifts import RedshiftDistribution
from . import fits
from .angles import Angles
from .measurement import (
    PAIR_COUNTS,
    SETTINGS_KEY,
    Measurement,
    empty_bins,
    parse_settings,
    require_few_points,
    stored_edges,
    with_settings,
)
from .places import placed
from .redshifts import at_centres, optional
from .sacc_places import SaccPlaces, chosen_points
from .sacc_tracers import Tracers
from .sacc_types import DATA_TYPES, SHORT_TYPES, UNKNOWN_TYPE, lengthen_types
from .sacc_writing import FORMAT, PLACE_TAG, UNUSED_KEY
from .statistics import FAMILIES, Wanted, names_of, refuse_unsupported
from .text import key

logger = logging.getLogger(__name__)


def is_sacc(path: Path) -> bool:
    if fits.is_hdf5(path):
        with fits.open_hdf5(path) as root:
            return "r_nom" not in root.get("main", root)  # TreeCorr's is the only other HDF5 that is read
    if not fits.is_fits(path):
        return False
    with fits.open_fits(path) as extensions:
        return any("SACCTYPE" in hdu.header for hdu in extensions)


def read(path: Path, wanted: Wanted, angles: Mapping[str, Angles]) -> Measurement:
    types = tuple(name for name, kind in (DATA_TYPES | SHORT_TYPES).items() if kind in wanted.kinds)
    require_few_points(_count_points(path, types))
    content = _load(path)
    kinds = _kinds(content, wanted)
    tracers = _tracers(path, content, kinds)
    index = _rows(content, kinds, tracers, angles)
    data = [content.data[k] for k in index]
    series = [(tracers.bins(point), DATA_TYPES[point.data_type]) for point in data]
    all_edges = stored_edges(content.metadata.get(SETTINGS_KEY), FORMAT)

    def places_of(family: str, own: list[int]) -> SaccPlaces:
        points, labels = [data[k] for k in own], [series[k] for k in own]
        return SaccPlaces(points, labels, content.metadata, angles[family], all_edges.get(family))

    places = placed([kind for _, kind in series], places_of)
    rows = zip(series, places.arguments, strict=True)
    n_sources = len(tracers.sources)
    values = np.array([np.ma.filled(point.value, np.nan) for point in data], dtype=float)  # astropy masks a NaN
    measured = Measurement(
        [point_of_bins(bins, filter_of(**arguments), n_sources) for (bins, _), arguments in rows],
        values,
        content.covariance.dense[np.ix_(index, index)] if content.has_covariance() else None,
        nz=optional(lambda: _redshifts(content, tracers.sources)),
        lens_nz=optional(lambda: _redshifts(content, tracers.lenses)),
        spins=sources_then_lenses(n_sources, len(tracers.lenses)),
        nominal_deg=places.nominal_deg,
        theta_unit=places.unit,
        windows=places.windows,
        source_names=tracers.sources,
        lens_names=tracers.lenses,
        empty=empty_bins(np.array([_pair_count(point) for point in data]), values, series),
    )
    return with_settings(measured, content.metadata.get(SETTINGS_KEY), FORMAT)


def file_redshifts(path: Path, spin: int) -> list[RedshiftDistribution] | None:
    """Of the sources (spin 2) or the lenses (spin 0)."""
    content = _load(path)

    # The bins are those of the correlation functions, unless the file has only band powers of these galaxies.
    held = [kind for kind in SPINS if kind in _held(content) and spin in SPINS[kind]]
    held = [kind for kind in held if not FILTERS[kind].needs_maps] or held
    alone = [kind for kind in held if SPINS[kind] == (spin, spin)]
    tracers = _tracers(path, content, alone or held) if held else Tracers([], [], {})
    return _redshifts(content, tracers.sources if spin else tracers.lenses)


def _count_points(path: Path, types: tuple[str, ...]) -> int:
    """The number of points of these types, from the tables' sizes alone: sacc is slow to load many points."""
    if fits.is_hdf5(path):
        with fits.open_hdf5(path) as root:
            return sum(len(table) for name, table in root.get("data", {}).items() if name.endswith(types))
    with fits.open_fits(path) as extensions:
        return sum(hdu.header["NAXIS2"] for hdu in extensions if hdu.header.get("SACCNAME") in types)


def _load(path: Path) -> Any:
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


def _held(content: Any) -> set[str]:
    return {DATA_TYPES[name] for name in content.get_data_types() if name in DATA_TYPES}


def _kinds(content: Any, wanted: Wanted) -> list[str]:
    if not (kinds := wanted.among(_held(content))):
        refuse_unsupported(content.get_data_types())
        what = names_of(wanted.kinds) if wanted.has(0) else "ξ±"
        raise InputError(f"it holds no {what}, only {content.get_data_types()}. Check that it is the right file.")
    return kinds


def _tracers(path: Path, content: Any, kinds: Sequence[str]) -> Tracers:
    tracers = Tracers.of(content, kinds)
    version, _ = parse_settings(content.metadata.get(SETTINGS_KEY), FORMAT)
    written = tracers.as_written([*content.tracers, *_unused_bins(content)]) if version >= 2 else None
    if written is None:
        tracers.warn_of_numbers(content.tracers)
    else:
        tracers = written
    for word, names in (("source" if tracers.lenses else "redshift", tracers.sources), ("lens", tracers.lenses)):
        if names:
            logger.info("%s: the %s bins 1 to %d are the tracers %s.", path, word, len(names), ", ".join(names))
    return tracers


def _rows(content: Any, kinds: Sequence[str], tracers: Tracers, angles: Mapping[str, Angles]) -> list[int]:
    """The indices of the points to read. Those of our own files get back the order that they had."""
    held = [k for k, point in enumerate(content.data) if DATA_TYPES.get(point.data_type) in kinds]
    rows = []
    for family, own in members(FAMILIES[DATA_TYPES[content.data[k].data_type]] for k in held).items():
        index = np.array(held)[own]
        points = [content.data[k] for k in index]
        series = [(tracers.bins(point), point.data_type) for point in points]
        rows += index[chosen_points(points, series, angles[family])].tolist()
    return sorted(rows, key=lambda k: content.data[k].tags.get(PLACE_TAG, k))


def _unused_bins(content: Any) -> dict[str, list]:
    """The columns z and n(z) of the bins without points, which our own files keep apart from their tracers."""
    try:
        return dict(json.loads(content.metadata.get(UNUSED_KEY, "{}")))
    except (ValueError, TypeError) as error:
        raise InputError(f"its keyword {UNUSED_KEY} is damaged ({error!r}). Write the file again.") from None


def _redshifts(content: Any, names: list[str]) -> list[RedshiftDistribution] | None:
    columns = _unused_bins(content)
    columns |= {name: [tracer.z, tracer.nz] for name, tracer in content.tracers.items() if hasattr(tracer, "nz")}
    if not names or not all(columns.get(name) for name in names):
        return None
    return [at_centres(*columns[name]) for name in names]


def _pair_count(point: Any) -> float:
    """The largest of its tags that count pairs or sum their weights. The format itself names none."""
    tags = [value for name, value in point.tags.items() if re.fullmatch(PAIR_COUNTS, key(name))]
    return np.fmax.reduce([np.nan, *(float(value) for value in tags if isinstance(value, Real))])

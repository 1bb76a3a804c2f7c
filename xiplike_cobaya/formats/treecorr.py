"""The output of TreeCorr's GGCorrelation, NGCorrelation or NNCorrelation, which holds one pair of redshift bins.

Text, FITS and HDF5 files are first brought to one `Output`. A file may go on after its result, with the raw sums of
each pair of patches and of the randoms. Those are never read.

The edges of bins are nominal until the last step: in the file's unit, and chords where TreeCorr measured chords.
"""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io.fits import HDUList
from scipy import sparse

from ..arrays import Array
from ..errors import InputError
from ..sky.angle_filters import Bin
from ..sky.fields import point_of_bins
from . import fits
from .angles import PAIR_ADVICE, Angles, unit_of
from .measurement import Measurement, file_spins, require_few_points
from .statistics import FAMILIES, Wanted
from .text import Lines, Table, key, parse_table

logger = logging.getLogger(__name__)

_COLUMNS = ("rnom", "xip", "xim", "npairsweighted", "weight")
_LENS_COLUMNS = ("gamt", "xi", "dd", "rr", "dr")
"""Those of an NGCorrelation and an NNCorrelation."""
NAMES = "|".join([*_COLUMNS, "meanr"])
_BLOCK = re.compile(r"""["'\s]*##\s*(cov|(?:main|_rr|_dr|_rd)(?:_pp_\d+)?)[\s,;|"']*""", re.I)
_SETTING = re.compile(r"""\b(\w+)["']*\s*[:=]\s*["']*(?:np\.\w+\(["']*)?([\w.+-]*)""")
_VALUES = {"gg": {"plus": "xip", "minus": "xim"}, "ng": {"gamma_t": "gamt"}, "nn": {"w": "xi"}}
"""The column of each kind, by the header's `corr`."""
_ROUNDING = 0.01
"""Angles that differ by less than this share are the same angle, written with few digits."""


@dataclass(frozen=True, eq=False)
class Output:
    """The `columns` that matter, the header's `settings` in lower case, and the covariance of its values."""

    columns: dict[str, Array]
    settings: dict[str, str]
    cov: Array | None

    @property
    def var_method(self) -> str | None:
        return None if self.cov is None else self.settings.get("var_method", "shot")


def read(
    path: Path, output: Output, wanted: Wanted, angles: Mapping[str, Angles], pair: Sequence[int] | None
) -> Measurement:
    held = _value_columns(output)
    kinds = wanted.among(held)
    if "w" in held and "rr" in output.columns and "dr" not in output.columns:
        logger.warning(
            "%s has no column DR, so its w is DD/RR − 1, which scatters more than the model's estimator of Landy & "
            "Szalay. Write it with both rr and dr.",
            path,
        )
    data = _whole(path, output, held, angles[FAMILIES[kinds[0]]], pair)
    return data if len(kinds) == len(held) else data.select([point.kind in kinds for point in data.points])


def split_blocks(lines: Lines) -> tuple[Lines, Lines]:
    """The lines of the result and of the covariance. Any other text file is all result."""
    blocks: dict[str, Lines] = {"main": {}, "cov": {}}
    current, in_blocks = blocks["main"], False
    for number, line in lines.items():
        name = found[1].lower() if "##" in line and (found := _BLOCK.fullmatch(line)) else None
        if name == "main":
            current, in_blocks = blocks["main"], True
        elif name and in_blocks:
            current = blocks.get(name, {})
        else:
            current[number] = line
    return blocks["main"], blocks["cov"]


def from_text(path: Path, table: Table, cov: Lines) -> Output | None:
    """The output in a text file, or None if it is not TreeCorr's."""
    if table.find("rnom") is None:
        return None
    names = _COLUMNS if table.find_all("xip") else _COLUMNS + _LENS_COLUMNS
    columns = {name: table.numbers(column) for name in names if (column := table.find(name)) is not None}
    notes = " ".join(table.notes)
    settings = dict(_SETTING.findall(notes))
    if unit := re.search(r"sep_units[ \t]+([a-z]+)", notes, re.I):  # noted by hand
        settings["sep_units"] = unit[1]
    return Output(columns, _lowered(settings), parse_table(path, cov).matrix() if cov else None)


def from_fits(extensions: HDUList) -> Output | None:
    """Likewise for a FITS file."""
    for hdu in extensions:
        if "R_NOM" in (names := fits.columns(hdu)):
            columns = {key(name): fits.numbers(hdu, name) for name in names if key(name) in _COLUMNS + _LENS_COLUMNS}
            cov = np.array(extensions["cov"].data, dtype=float) if "cov" in extensions else None
            return Output(columns, _lowered(hdu.header), cov)
    return None


def from_hdf5(root: Any) -> Output:
    """The output in an HDF5 file that is TreeCorr's."""
    main = root.get("main", root)
    columns = {key(name): np.array(main[name], dtype=float) for name in main if key(name) in _COLUMNS + _LENS_COLUMNS}
    return Output(columns, _lowered(main.attrs), np.array(root["cov/data"], dtype=float) if "cov" in root else None)


def _lowered(settings: Mapping[str, Any]) -> dict[str, str]:
    words = {name.lower(): str(value).strip().lower() for name, value in settings.items()}
    return {name: value for name, value in words.items() if value not in ("", "none")}


def _whole(
    path: Path, output: Output, held: Mapping[str, str], angles: Angles, pair: Sequence[int] | None
) -> Measurement:
    """Each kind in turn, merged into the wider bins of ``angles.edges`` if those are given."""
    _require_angles(output)
    columns, settings, nominal = output.columns, output.settings, output.columns["rnom"]
    scale = angles.scale(_unit(settings, angles))
    i, j = (index + 1 for index in (_pair_in_name(path) if pair is None else pair))
    weights = _random_pairs(columns) if "w" in held else columns.get("npairsweighted", columns.get("weight"))
    require_few_points(
        len(held) * (len(nominal) if angles.edges is None else len(angles.edges) - 1),
        "Widen the bins with theta_edges.",
    )
    if angles.edges is None:
        edges = _own_bins(np.sort(nominal), settings, scale)
        member = np.argsort(np.argsort(nominal))
    else:
        if weights is None and len(nominal) > len(angles.edges) - 1:
            raise InputError("it has no column weight, which rebinning needs. Give TreeCorr's whole output.")
        grid = _wide_edges(np.sort(nominal), settings, np.asarray(angles.edges, dtype=float), scale)
        edges, member = np.transpose([grid[:-1], grid[1:]]), np.searchsorted(grid, nominal) - 1
    edges = scale * edges
    if _in_chords(settings):
        edges = np.degrees(2 * np.arcsin(np.minimum(np.radians(edges) / 2, 1)))
    average = _averaging(member, np.ones(len(nominal)) if weights is None else weights, edges, len(held))
    spins = file_spins((i, j, kind) for kind in held)
    return Measurement(
        [point_of_bins((i, j), Bin(kind, ends), spins.count(2)) for kind in held for ends in edges],
        average @ np.concatenate([columns[name] for name in held.values()]),
        _covariance(path, output, average),
        spins=spins,
        estimator="pair_counts",
        nominal_deg=np.tile(scale * np.sort(nominal), len(held)) if angles.edges is None else None,
        theta_unit=unit_of(scale),
        var_method=output.var_method,
    )


def _value_columns(output: Output) -> dict[str, str]:
    """The kinds that it holds. A KKCorrelation has a column xi too, but no counts DD or RR."""
    for corr, held in _VALUES.items():
        counted = corr != "nn" or output.columns.keys() & {"dd", "rr"}
        if counted and set(held.values()) <= output.columns.keys() and output.settings.get("corr", corr) == corr:
            return held
    raise InputError(
        "it does not hold the xip and xim of two shears, a gamT, or the xi of galaxy counts. Give the output "
        "of a GGCorrelation, of an NGCorrelation, or of an NNCorrelation that was written with its rr and dr."
    )


def _random_pairs(columns: Mapping[str, Array]) -> Array:
    """RR, which weights w. A file written after `calculateXi` lacks it, but DD / (1 + w) is close to it.

    That is exact for DD/RR − 1. For Landy & Szalay's estimator it is off by twice the share by which DR and RR differ.
    """
    if "rr" in columns:
        return columns["rr"]
    return np.divide(columns["dd"], 1 + columns["xi"], out=np.zeros(len(columns["dd"])), where=columns["xi"] > -1)


def _require_angles(output: Output) -> None:
    settings, nominal = output.settings, output.columns["rnom"]
    if settings.get("bin_type", "log") not in ("log", "linear"):
        raise InputError(f"its bin_type is {settings['bin_type']}. Measure again, with bin_type Log or Linear.")
    if settings.get("coords") == "3d" and settings.get("metric") != "arc":
        raise InputError("its separations are distances in space, not angles. Measure again, with metric Arc.")
    if settings.keys() & {"min_rpar", "max_rpar"}:
        raise InputError("its pairs were chosen by min_rpar or max_rpar, which is not modelled. Measure without them.")
    if not (len(nominal) and np.all(nominal > 0)) or len(np.unique(nominal)) < len(nominal):
        raise InputError("its r_nom are not distinct and positive. Give each of TreeCorr's outputs its own file.")


def _unit(settings: Mapping[str, str], angles: Angles) -> str | None:
    """On the sphere TreeCorr's default is radians. Only a header that lists the binning would also list the unit."""
    complete = settings.keys() & {"min_sep", "max_sep"}
    default = "rad" if complete and settings.get("coords") in ("spherical", "3d") and not angles.unit else None
    return settings.get("sep_units", default)


def _in_chords(settings: Mapping[str, str]) -> bool:
    """On the sphere, the Euclidean metric bins pairs by the chord between them, 2 sin(θ/2)."""
    return settings.get("coords") == "spherical" and settings.get("metric", "euclidean") == "euclidean"


def _own_bins(nominal: Array, settings: Mapping[str, str], scale: float) -> Array:
    if (stated := _stated_bins(nominal, settings)) is not None:
        return stated
    if len(nominal) > 1 and _is_linear(nominal, settings):
        if np.diff(nominal).max() > 1.5 * np.diff(nominal).min():
            raise InputError("it lacks some of its rows, and does not state its bins. Give TreeCorr's whole output.")
        return _bins_between(nominal, linear=True)
    if len(nominal) == 2 and "bin_type" not in settings:
        logger.warning("Two values of r_nom fit any binning: taking it as logarithmic. Set theta_edges to state it.")
    return Angles().bins(nominal, [0] * len(nominal), scale, geometric=True) / scale


def _wide_edges(nominal: Array, settings: Mapping[str, str], wanted: Array, scale: float) -> Array:
    """The nominal edges that the user means. They may have given the arcs of TreeCorr's chords."""
    if (own := _stated_bins(nominal, settings)) is not None:
        if (edges := _snapped(wanted, own)) is None and _in_chords(settings):
            edges = _snapped(np.degrees(2 * np.sin(np.radians(scale * wanted) / 2)) / scale, own)
        if edges is not None:
            _require_covered(edges, own)
            return edges
    else:
        # Without a header the file's edges are estimates, and the user's are the better ones.
        low, high = wanted[:-1], wanted[1:]
        for centres in (np.sqrt(low * high), (low + high) / 2):
            if centres.shape == nominal.shape and np.allclose(centres, nominal, rtol=1e-3, atol=0):
                return wanted
        own = _bins_between(nominal, _is_linear(nominal, settings)) if len(nominal) > 1 else nominal[:, None]
        if own.size > 1 and _snapped(wanted, own) is not None:
            return wanted
    grid = np.unique(own)
    listed = ", ".join(f"{edge:.5g}" for edge in grid) if len(grid) <= 30 else f"{grid[0]:.5g}, ..., {grid[-1]:.5g}"
    raise InputError(
        f"theta_edges must lie within 1% of edges of the file's own bins. Choose among {listed}."
        if len(grid) > 1
        else f"theta_edges must be the two edges of the file's one bin, whose centre is {listed}."
    )


def _averaging(member: Array, weights: Array, edges: Array, n_kinds: int) -> sparse.csr_array:
    """The matrix that takes each kind of the file's rows to their weighted means. Row k is in bin ``member[k]``."""
    rows = np.flatnonzero((member >= 0) & (member < len(edges)))
    totals = np.bincount(member[rows], weights[rows], len(edges))
    for low, high in edges[~(totals > 0)]:
        raise InputError(
            f"the bin from {60 * low:.4g}′ to {60 * high:.4g}′ has no pairs. Widen it or leave it out with "
            "theta_edges, in the file's unit."
        )
    shares = weights[rows] / totals[member[rows]]
    block = sparse.csr_array((shares, (member[rows], rows)), shape=(len(edges), len(member)))
    return sparse.block_diag([block] * n_kinds, format="csr")


def _covariance(path: Path, output: Output, average: sparse.csr_array) -> Array | None:
    if output.cov is None:
        return None
    full = np.diag(output.cov.ravel()) if output.cov.size == average.shape[1] else output.cov
    if full.shape != (average.shape[1],) * 2:
        logger.warning("%s: its covariance does not match its rows, and is not used. Give the whole file.", path)
        return None
    cov = average @ (average @ full).T
    if not np.isfinite(cov).all() or not cov.diagonal().any():
        logger.warning("%s: its covariance is zero or not finite, and is not used. Measure with more patches.", path)
        return None
    if output.var_method == "shot":
        noise = "shot" if "w" in _value_columns(output) else "shape"
        logger.warning(
            "%s: its covariance is %s noise alone. Set `covariance: model` to add cosmic variance.", path, noise
        )
    return cov


def _pair_in_name(path: Path) -> tuple[int, int]:
    if not (found := re.search(r"[_-]([1-9]\d?)[_-]([1-9]\d?)(\.[a-z][a-z0-9]*)+$", path.name, re.I)):
        raise InputError(f"TreeCorr does not record the redshift bins. {PAIR_ADVICE}, or name the file xi_3_5.txt.")
    logger.info("%s: taking the redshift bins %s and %s from the file's name.", path, found[1], found[2])
    return int(found[1]) - 1, int(found[2]) - 1


def _stated_bins(nominal: Array, settings: Mapping[str, str]) -> Array | None:
    """``edges[k, (low, high)]`` of the rows with these centres, if the header gives the binning."""
    logarithmic = settings.get("bin_type", "log") == "log"
    if (grid := _stated_grid(settings, logarithmic)) is None:
        return None
    centres = np.sqrt(grid[1:] * grid[:-1]) if logarithmic else (grid[1:] + grid[:-1]) / 2
    whole = len(centres) == len(nominal)  # people delete rows, to cut scales
    index = np.arange(len(nominal)) if whole else _nearest(centres, nominal)
    if np.allclose(centres[index], nominal, rtol=_ROUNDING, atol=0) and np.all(np.diff(index) > 0):
        return np.transpose([grid[index], grid[index + 1]])
    logger.warning("The column r_nom does not match the bins in TreeCorr's header, which are therefore not used.")
    return None


def _stated_grid(settings: Mapping[str, str], logarithmic: bool) -> Array | None:
    """All the edges. TreeCorr records the three of its four binning options that it was given."""
    try:
        low, high, size, count = (float(settings.get(n, "nan")) for n in ("min_sep", "max_sep", "bin_size", "nbins"))
    except ValueError:
        return None
    if np.isnan([low, high, size, count]).sum() > 1 or size <= 0 or (logarithmic and (low <= 0 or high <= 0)):
        return None
    if np.isnan(count):
        count = np.ceil((np.log(high / low) if logarithmic else high - low) / size)
    if logarithmic:
        low, high = np.log([low, high])
    if np.isnan(high):
        high = low + count * size
    elif np.isnan(low):
        low = high - count * size
    if not 1 <= count <= 1e7:
        return None
    grid = np.linspace(low, high, int(count) + 1)
    return np.exp(grid) if logarithmic else grid


def _is_linear(nominal: Array, settings: Mapping[str, str]) -> bool:
    """Whether the bins have equal widths, as the header says or else as their centres show."""
    if "bin_type" in settings or len(nominal) < 3:
        return settings.get("bin_type") == "linear"
    return _unevenness(nominal) < min(_unevenness(np.log(nominal)), 0.1)


def _unevenness(values: Array) -> float:
    """The largest distance from an even grid, in steps."""
    grid, step = np.linspace(values[0], values[-1], len(values), retstep=True)
    return float(np.abs(values - grid).max() / step)


def _bins_between(nominal: Array, linear: bool) -> Array:
    """``edges[k, (low, high)]`` halfway between two or more centres."""
    x = nominal if linear else np.log(nominal)
    grid = np.concatenate([[1.5 * x[0] - 0.5 * x[1]], (x[1:] + x[:-1]) / 2, [1.5 * x[-1] - 0.5 * x[-2]]])
    grid = np.maximum(grid, 0) if linear else np.exp(grid)
    return np.transpose([grid[:-1], grid[1:]])


def _snapped(wanted: Array, own: Array) -> Array | None:
    """The edges among those of the bins `own` that `wanted` names, or None if it names some that are not there."""
    grid = np.unique(own)
    found = grid[_nearest(grid, wanted)]
    close = np.allclose(found, wanted, rtol=_ROUNDING, atol=1e-4 * grid[1])
    return found if close and np.all(np.diff(found) > 0) else None


def _require_covered(edges: Array, own: Array) -> None:
    """Refuse a wide bin of which some rows have been deleted."""
    for high in own[:-1, 1][own[1:, 0] > own[:-1, 1]]:
        if edges[0] <= high < edges[-1]:
            raise InputError(f"it lacks the rows just above {high:.4g}. Give TreeCorr's whole output.")


def _nearest(grid: Array, values: Array) -> Array:
    """The index of the nearest point of a rising grid."""
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, values)

"""The output of TreeCorr's GGCorrelation, NGCorrelation or NNCorrelation, in text, FITS or HDF5.

A file holds one pair of redshift bins. Set the option ``pair``, or end the file's name like ``_3_5.txt``. For γ_t that
means lens 3 and source 5. These parts of the file are used:

- ``xip`` and ``xim`` are ξ±. ``gamT`` is γ_t, from an NGCorrelation that was written with its ``rg``. ``xi`` is w, from
  an NNCorrelation that was written with its ``rr`` and ``dr``, or after ``calculateXi``. A w with ``RR`` but no ``DR``
  gets a warning. Any ``corr`` but ``GG``, ``NG`` and ``NN`` is refused.
- ``min_sep``, ``max_sep``, ``nbins``, ``bin_size`` and ``bin_type`` give the edges, for ``Log`` and ``Linear`` bins.
  Without them the edges are inferred from ``r_nom``. ``TwoD`` is refused.
- ``sep_units`` gives the unit. If a header states the binning but no unit, angles on the sphere are in radians.
  Otherwise set ``theta_unit``.
- With ``coords: spherical`` and ``metric: Euclidean``, the separations r are chords, and θ = 2 arcsin(r/2). So 40°
  becomes 40.86°.
- ``coords: 3d`` is refused, unless the metric is ``Arc``. Pairs that were chosen by ``min_rpar`` or ``max_rpar`` are
  refused too.
- The block ``cov``, which ``write_cov`` adds, is the covariance. If it is singular within the cuts,
  ``covariance: auto`` takes the model's, with a warning. ``var_method: shot`` gets a warning.

The blocks of patches and of random pairs are skipped.

The option ``theta_edges`` merges the bins and their covariance. The weights are ``npairs_weighted`` or else ``weight``,
and for w they are ``RR`` or else DD / (1 + w). Each edge must be within 1% of one of the file's own edges, as TreeCorr
was given them. Where the header states the binning, the file's edge replaces the user's.
"""

import logging
import re
from collections.abc import Collection, Mapping, Sequence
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
from .angles import PAIR_ADVICE, Angles, bins_of_grid, unit_of
from .lines import Lines
from .measurement import Measurement, require_few_points
from .spins import file_spins
from .statistics import FAMILIES, SOURCE_SPIN, Wanted
from .text import Table, key, parse_table
from .treecorr_bins import file_bins, merged_edges, true_degrees

logger = logging.getLogger(__name__)

_COLUMNS = ("rnom", "xip", "xim", "npairsweighted", "weight")
"""The columns of a GGCorrelation that matter, by their `key`."""
_ALL_COLUMNS = (*_COLUMNS, "gamt", "xi", "dd", "rr", "dr")
"""The columns of a GGCorrelation, and the further columns of an NGCorrelation and an NNCorrelation."""
NAMES = "|".join([*_COLUMNS, "meanr"])
"""Enough of the columns' names to find the header of a text file by."""
_VALUE_COLUMNS = {"gg": {"plus": "xip", "minus": "xim"}, "ng": {"gamma_t": "gamt"}, "nn": {"w": "xi"}}
"""The column of each kind, by the header's `corr`."""
_BLOCK = re.compile(r"""["'\s]*##\s*(cov|(?:main|_rr|_dr|_rd)(?:_pp_\d+)?)[\s,;|"']*""", re.I)
"""The line that starts a block of a text file, such as "## main" or "## cov"."""
_SETTING = re.compile(r"""\b(\w+)["']*\s*[:=]\s*["']*(?:np\.\w+\(["']*)?([\w.+-]*)""")
"""A name and its value in the header of a text file, such as 'nbins': 9 or 'min_sep': np.float64(0.5)."""


@dataclass(frozen=True, eq=False)
class Output:
    """What any of the three types of file holds: the `columns` that matter, the header's `settings`, and any `cov`.

    The names and the values of the settings are in lower case.
    """

    columns: dict[str, Array]
    settings: dict[str, str]
    cov: Array | None

    @property
    def var_method(self) -> str | None:
        """How the covariance was estimated, or None if there is no covariance."""
        return None if self.cov is None else self.settings.get("var_method", "shot")


def split_blocks(lines: Lines) -> tuple[Lines, Lines]:
    """Return the lines of the result and the lines of the covariance. A text file without blocks is all result."""
    blocks: dict[str, Lines] = {"main": {}, "cov": {}}
    current = blocks["main"]
    has_blocks = False  # a title counts only once the main block has begun
    for number, line in lines.items():
        title = _BLOCK.fullmatch(line) if "##" in line else None
        name = title[1].lower() if title else None
        if name == "main":
            has_blocks = True
        if name and has_blocks:
            current = blocks.get(name, {})  # the lines of any other block are thrown away
        else:
            current[number] = line
    return blocks["main"], blocks["cov"]


def from_text(path: Path, table: Table, cov_lines: Lines) -> Output | None:
    """Return the output in a text file, or None if the file is not TreeCorr's."""
    if table.find("rnom") is None:
        return None
    is_shear = bool(table.find_all("xip"))
    names = _COLUMNS if is_shear else _ALL_COLUMNS
    columns = {}
    for name in names:
        column = table.find(name)
        if column is not None:
            columns[name] = table.numbers(column)

    notes = " ".join(table.notes)
    settings = dict(_SETTING.findall(notes))
    unit_noted_by_hand = re.search(r"sep_units[ \t]+([a-z]+)", notes, re.I)
    if unit_noted_by_hand:
        settings["sep_units"] = unit_noted_by_hand[1]

    cov = parse_table(path, cov_lines).matrix() if cov_lines else None
    return Output(columns, _lowered(settings), cov)


def from_fits(extensions: HDUList) -> Output | None:
    """Return the output in a FITS file, or None if the file is not TreeCorr's."""
    for hdu in extensions:
        names = fits.columns(hdu)
        if "R_NOM" in names:
            columns = {key(name): fits.numbers(hdu, name) for name in names if key(name) in _ALL_COLUMNS}
            cov = np.array(extensions["cov"].data, dtype=float) if "cov" in extensions else None
            return Output(columns, _lowered(hdu.header), cov)
    return None


def from_hdf5(root: Any) -> Output:
    """Return the output in an HDF5 file that is known to be TreeCorr's."""
    main = root.get("main", root)
    columns = {key(name): np.array(main[name], dtype=float) for name in main if key(name) in _ALL_COLUMNS}
    cov = np.array(root["cov/data"], dtype=float) if "cov" in root else None
    return Output(columns, _lowered(main.attrs), cov)


def _lowered(settings: Mapping[str, Any]) -> dict[str, str]:
    """Turn settings into text in lower case, and leave out those that have no value."""
    words = {name.lower(): str(value).strip().lower() for name, value in settings.items()}
    return {name: value for name, value in words.items() if value not in ("", "none")}


def read(
    path: Path, output: Output, wanted: Wanted, angles: Mapping[str, Angles], pair: Sequence[int] | None
) -> Measurement:
    """Turn TreeCorr's `output` into a measurement of the wanted kinds."""
    value_columns = _value_columns(output)
    kinds = wanted.among(value_columns)
    if "w" in value_columns and "rr" in output.columns and "dr" not in output.columns:
        logger.warning(
            "%s has no column DR, so its w is DD/RR − 1, which scatters more than the model's estimator of Landy & "
            "Szalay. Write it with both rr and dr.",
            path,
        )
    data = _whole_measurement(path, output, value_columns, angles[FAMILIES[kinds[0]]], pair)
    if len(kinds) == len(value_columns):
        return data
    return data.select([point.kind in kinds for point in data.points])


def _whole_measurement(
    path: Path, output: Output, value_columns: Mapping[str, str], angles: Angles, pair: Sequence[int] | None
) -> Measurement:
    """Read each kind that the file holds in turn, merged into the wider bins of ``angles.edges`` if those are given."""
    _require_angles(output)
    columns = output.columns
    settings = output.settings
    nominal = columns["rnom"]
    n_kinds = len(value_columns)
    scale = angles.scale(_stated_unit(settings, angles))
    i, j = _pair_in_name(path) if pair is None else pair
    bins = (i + 1, j + 1)
    weights = _row_weights(columns, value_columns)
    n_bins = len(nominal) if angles.edges is None else len(angles.edges) - 1
    require_few_points(n_kinds * n_bins, "Widen the bins with theta_edges.")

    # Find the angular bins of the result, and the bin into which each row of the file falls.
    if angles.edges is None:
        edges = file_bins(np.sort(nominal), settings, scale)
        bin_of_row = np.argsort(np.argsort(nominal))  # each row's rank
    else:
        if weights is None and len(nominal) > n_bins:
            raise InputError("it has no column weight, which rebinning needs. Give TreeCorr's whole output.")
        grid = merged_edges(np.sort(nominal), settings, np.asarray(angles.edges, dtype=float), scale)
        edges = bins_of_grid(grid)
        bin_of_row = np.searchsorted(grid, nominal) - 1
    edges_deg = true_degrees(edges, settings, scale)

    # Average the rows within each bin. Without merging, that only sorts them.
    if weights is None:
        weights = np.ones(len(nominal))
    averaging = _averaging_matrix(bin_of_row, weights, edges_deg, n_kinds)
    spins = file_spins((*bins, kind) for kind in value_columns)
    n_sources = spins.count(SOURCE_SPIN)
    points = [point_of_bins(bins, Bin(kind, ends), n_sources) for kind in value_columns for ends in edges_deg]
    values = averaging @ np.concatenate([columns[name] for name in value_columns.values()])
    return Measurement(
        points,
        values,
        _covariance(path, output, averaging),
        spins=spins,
        estimator="pair_counts",
        nominal_deg=np.tile(scale * np.sort(nominal), n_kinds) if angles.edges is None else None,
        theta_unit=unit_of(scale),
        var_method=output.var_method,
    )


def _value_columns(output: Output) -> dict[str, str]:
    """Return the kinds that the output holds, each with the column of its values."""
    has_counts = "dd" in output.columns or "rr" in output.columns
    for corr, value_columns in _VALUE_COLUMNS.items():
        if corr == "nn" and not has_counts:  # a KKCorrelation has a column xi too, but no counts
            continue
        has_columns = all(name in output.columns for name in value_columns.values())
        if has_columns and output.settings.get("corr", corr) == corr:
            return value_columns
    raise InputError(
        "it does not hold the xip and xim of two shears, a gamT, or the xi of galaxy counts. Give the output "
        "of a GGCorrelation, of an NGCorrelation, or of an NNCorrelation that was written with its rr and dr."
    )


def _require_angles(output: Output) -> None:
    """Refuse an output whose rows are not plain bins of angle."""
    settings = output.settings
    if settings.get("bin_type", "log") not in ("log", "linear"):
        raise InputError(f"its bin_type is {settings['bin_type']}. Measure again, with bin_type Log or Linear.")
    if settings.get("coords") == "3d" and settings.get("metric") != "arc":
        raise InputError("its separations are distances in space, not angles. Measure again, with metric Arc.")
    if "min_rpar" in settings or "max_rpar" in settings:
        raise InputError("its pairs were chosen by min_rpar or max_rpar, which is not modelled. Measure without them.")
    nominal = output.columns["rnom"]
    if not len(nominal) or not np.all(nominal > 0) or len(np.unique(nominal)) < len(nominal):
        raise InputError("its r_nom are not distinct and positive. Give each of TreeCorr's outputs its own file.")


def _stated_unit(settings: Mapping[str, str], angles: Angles) -> str | None:
    """Return the unit that the header states or implies, or None."""
    if "sep_units" in settings:
        return settings["sep_units"]

    # On the sphere TreeCorr's default is radians. But only a header that lists the binning would have listed a unit.
    lists_binning = "min_sep" in settings or "max_sep" in settings
    is_on_sphere = settings.get("coords") in ("spherical", "3d")
    return "rad" if lists_binning and is_on_sphere and not angles.unit else None


def _pair_in_name(path: Path) -> tuple[int, int]:
    """Return the two redshift bins, counted from 0, of a file with a name like xi_3_5.txt."""
    match = re.search(r"[_-]([1-9]\d?)[_-]([1-9]\d?)(\.[a-z][a-z0-9]*)+$", path.name, re.I)
    if not match:
        raise InputError(f"TreeCorr does not record the redshift bins. {PAIR_ADVICE}, or name the file xi_3_5.txt.")
    logger.info("%s: taking the redshift bins %s and %s from the file's name.", path, match[1], match[2])
    return int(match[1]) - 1, int(match[2]) - 1


def _row_weights(columns: Mapping[str, Array], kinds: Collection[str]) -> Array | None:
    """Return the weights with which the rows of these `kinds` are merged, or None if the file has no weights."""
    if "w" in kinds:
        return _random_pairs(columns)
    return columns.get("npairsweighted", columns.get("weight"))


def _random_pairs(columns: Mapping[str, Array]) -> Array:
    """Return the random pairs RR, which weight w. A file written after `calculateXi` lacks them.

    DD / (1 + w) then stands in for RR. It is exact for the estimator DD/RR − 1. For Landy & Szalay's estimator it is
    off by twice the share by which DR and RR differ.
    """
    if "rr" in columns:
        return columns["rr"]
    data_pairs = columns["dd"]
    w = columns["xi"]
    return np.divide(data_pairs, 1 + w, out=np.zeros(len(data_pairs)), where=w > -1)


def _averaging_matrix(bin_of_row: Array, weights: Array, edges_deg: Array, n_kinds: int) -> sparse.csr_array:
    """Return the matrix that takes the file's rows, for each kind in turn, to their weighted means in each bin."""
    n_bins = len(edges_deg)
    rows = np.flatnonzero((bin_of_row >= 0) & (bin_of_row < n_bins))  # the other rows lie outside all the bins
    bins = bin_of_row[rows]
    totals = np.bincount(bins, weights[rows], n_bins)
    without_pairs = edges_deg[~(totals > 0)]
    if len(without_pairs):
        low, high = without_pairs[0]
        raise InputError(
            f"the bin from {60 * low:.4g}′ to {60 * high:.4g}′ has no pairs. Widen it or leave it out with "
            "theta_edges, in the file's unit."
        )
    shares = weights[rows] / totals[bins]
    block = sparse.csr_array((shares, (bins, rows)), shape=(n_bins, len(bin_of_row)))
    return sparse.block_diag([block] * n_kinds, format="csr")


def _covariance(path: Path, output: Output, averaging: sparse.csr_array) -> Array | None:
    """Return the covariance of the averaged values, or None if the file has no usable covariance."""
    if output.cov is None:
        return None

    # The file holds a whole matrix, or only the variances.
    n_values = averaging.shape[1]
    file_cov = np.diag(output.cov.ravel()) if output.cov.size == n_values else output.cov
    if file_cov.shape != (n_values, n_values):
        logger.warning("%s: its covariance does not match its rows, and is not used. Give the whole file.", path)
        return None

    cov = averaging @ (averaging @ file_cov).T
    if not np.isfinite(cov).all() or not cov.diagonal().any():
        logger.warning("%s: its covariance is zero or not finite, and is not used. Measure with more patches.", path)
        return None
    if output.var_method == "shot":
        noise = "shot" if "w" in _value_columns(output) else "shape"
        logger.warning(
            "%s: its covariance is %s noise alone. Set `covariance: model` to add cosmic variance.", path, noise
        )
    return cov

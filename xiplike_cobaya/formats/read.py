"""Reading a measurement or n(z) in any format.

The format is told from the file's content, not from its name. Text and FITS files may be gzipped, and HDF5 needs
``pip install h5py``. Whatever is ambiguous is refused, with the file, the line and the remedy. Whatever is inferred is
logged, as a warning if it is in doubt.

A measurement has at most 10,000 points, which keep the file's order. If a likelihood's ``data`` lists several files,
they are joined in turn, with all ξ⁺ first, and then ξ⁻, γ_t and w. Their redshift bins must be numbered alike, and
files whose n(z) show otherwise are refused. The n(z) with most bins is taken, with a warning if another differs.
"""

import logging
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path

import numpy as np

from ..density.gaussian import is_definite
from ..errors import InputError
from ..files import PathLike, existing, named
from ..spectra.redshifts import RedshiftDistribution
from . import euclid, fits, redshifts, sacc, table, treecorr, twopoint
from .angles import Angles, Edges, angles_by_family
from .lines import read_lines
from .matrices import PRINTED_ZERO
from .measurement import Measurement, without_empty_bins
from .statistics import LENS_SPIN, SOURCE_SPIN, Wanted
from .text import parse_table

logger = logging.getLogger(__name__)


def read_measurement(
    path: PathLike,
    *,
    theta_unit: str | None = None,
    theta_edges: Edges | None = None,
    pair: Sequence[int] | None = None,
    extensions: Sequence[str] | None = None,
    statistics: Sequence[str] | None = None,
    ell_edges: Edges | None = None,
) -> Measurement:
    """Read two-point statistics from a 2pt FITS or SACC file, TreeCorr's output or a plain table, or Euclid's ξ±.

    The options supply what a file leaves out. If an option is needed, an error or a logged warning names it.

    Parameters
    ----------
    path : path-like
        The file. Its format is told from its content.
    theta_unit : {"arcmin", "deg", "arcsec", "rad"}, optional
        The unit of the file's angles.
    theta_edges : sequence of float, or a mapping of them, optional
        All the edges of the angular bins, in the file's unit. TreeCorr's bins are merged into these. Statistics
        whose bins differ take a mapping, with any of the keys "xi", "gamma_t", "w", "cosebis" and "band_powers". For
        COSEBIs and KiDS's band powers they are the two ends of the range. Among a SACC file's sets of bins, or several
        ranges of COSEBIs, they choose one.
    pair : (int, int), optional
        The two redshift bins, counted from 0, of a TreeCorr file or of a table that has no columns for them.
        For γ_t they are (lens, source).
    extensions : sequence of str, optional
        The names of the tables to read, for a 2pt file that holds several sets of a statistic.
    statistics : list of str, optional
        What to read, by the names of :doc:`statistics`. The file must hold each. By default, and for
        ``["xi_plus", "xi_minus"]``, it is whichever of ξ⁺ and ξ⁻ the file holds.
    ell_edges : sequence of float, or a mapping of them, optional
        All the edges of the band powers' bands, also of any that the file leaves out. A mapping has any of the keys
        "band_powers", "cl_ee", "cl_ne" and "cl_nn", and B modes go with their E modes.

    Returns
    -------
    Measurement
        The points and values, with angles in degrees, and any covariance, n(z) and windows of the file.
        The points are in the file's order, and the fields are its sources, then its lenses. Bins without pairs
        are left out, with a logged warning. A singular covariance is kept, for `Measurement.select` to cut.

    Raises
    ------
    InputError
        If the file is missing, damaged or ambiguous. The message says what to do.

    Examples
    --------
    >>> data = xl.read_measurement("data/xi.csv")
    >>> print(data.points[0])
    xi+ 5-5 at 2-3 deg
    >>> data.values.shape, data.estimator
    ((1,), 'pseudo_cl')
    """
    wanted = Wanted.of(statistics)
    data = read_wanted(path, wanted, theta_unit, theta_edges, pair, extensions, ell_edges)
    data = without_empty_bins(data)

    # Only TreeCorr's files have a var_method. They print few digits, so a tiny eigenvalue may be a rounded zero.
    least_eigenvalue = PRINTED_ZERO if data.var_method else 0
    if data.cov is not None and not is_definite(data.cov, least_eigenvalue):
        logger.warning(
            "%s: the covariance of all its %d points is singular or not positive definite. Select fewer to use it.",
            path,
            len(data),
        )
    return data


def read_wanted(
    path: PathLike,
    wanted: Wanted,
    theta_unit: str | None = None,
    theta_edges: Edges | None = None,
    pair: Sequence[int] | None = None,
    extensions: Sequence[str] | None = None,
    ell_edges: Edges | None = None,
) -> Measurement:
    """Read a file as `read_measurement` does, but keep the bins without pairs, marked as `empty`.

    By way of `wanted`, a file among several need hold only some of the statistics.
    """
    path = existing(path)
    angles = angles_by_family(theta_unit, theta_edges, ell_edges, wanted.kinds)
    if pair is not None and not _is_pair_of_bins(pair):
        raise InputError(f"pair is {pair}: give two redshift bins counted from 0, as in (2, 4).")
    with named(path):
        return _read_by_format(path, wanted, angles, pair, extensions)


def _is_pair_of_bins(pair: Sequence[int]) -> bool:
    return np.shape(pair) == (2,) and all(isinstance(index, Integral) and index >= 0 for index in pair)


def _read_by_format(
    path: Path,
    wanted: Wanted,
    angles: Mapping[str, Angles],
    pair: Sequence[int] | None,
    extensions: Sequence[str] | None,
) -> Measurement:
    """Tell the file's format, and hand the file to the reader of that format."""
    if sacc.is_sacc(path):
        _refuse_options("SACC", pair=pair, extensions=extensions)
        return sacc.read(path, wanted, angles)

    # TreeCorr writes HDF5, FITS and text. Each branch finds its output, or else reads the file as another format.
    output: treecorr.Output | None
    if fits.is_hdf5(path):
        with fits.open_hdf5(path) as root:
            output = treecorr.from_hdf5(root)
    elif fits.is_fits(path):
        with fits.open_fits(path) as content:
            if euclid.is_euclid(content):
                _refuse_options("Euclid", pair=pair, extensions=extensions)
                return euclid.read(content, wanted, angles)
            output = treecorr.from_fits(content)
            if output is None:
                _refuse_options("2pt", pair=pair)
                return twopoint.read(content, wanted, angles, extensions)
    else:
        main_lines, cov_lines = treecorr.split_blocks(read_lines(path))
        text_table = parse_table(path, main_lines, f"{table.NAMES}|{treecorr.NAMES}")
        output = treecorr.from_text(path, text_table, cov_lines)
        if output is None:
            _refuse_options("plain", extensions=extensions)
            return table.read(text_table, wanted, angles, pair)

    _refuse_options("TreeCorr", extensions=extensions)
    return treecorr.read(path, output, wanted, angles, pair)


def _refuse_options(format_name: str, **options: object) -> None:
    """Refuse any of these options that is set, since it does not apply to the file's format."""
    for name, value in options.items():
        if value is not None:
            raise InputError(f"the option {name} does not apply to a {format_name} file. Leave it out.")


def read_nz(
    paths: PathLike | Sequence[PathLike], *, grid: str | None = None, lenses: bool = False
) -> list[RedshiftDistribution]:
    """Read the redshift distributions of the source galaxies, or of the lenses.

    Parameters
    ----------
    paths : path-like, or a list of them
        A text or FITS table with redshifts and a column of densities for each bin, or a 2pt or SACC file.
        The bins of several files are taken in turn.
    grid : {"centres", "lower_edges"}, optional
        What the redshifts of a table are, if it has no header or calls them just ``z``. In YAML, `nz_grid`.
    lenses : bool, optional
        Whether to take the lenses' n(z) from a 2pt or SACC file. A table is read the same either way.

    Returns
    -------
    list of RedshiftDistribution
        One for each redshift bin. Cells that are unequal, or whose first or last matters, are read as a histogram.

    Examples
    --------
    >>> nz = xl.read_nz("data/nz.txt")
    >>> [round(distribution.mean, 2) for distribution in nz]
    [0.26, 0.4, 0.56, 0.79, 0.98]
    """
    if grid not in (None, "centres", "lower_edges"):
        raise InputError(f"nz_grid is {grid!r}: use 'centres' or 'lower_edges'.")
    files: list = list(paths) if isinstance(paths, list | tuple) else [paths]
    if not files or not all(isinstance(path, PathLike) for path in files):
        raise InputError(f"{paths!r} is not valid. Give the path of an n(z) file, or a list of paths.")

    spin = LENS_SPIN if lenses else SOURCE_SPIN
    distributions = []
    for file in files:
        path = existing(file)
        with named(path):
            in_file = _nz_in_file(path, grid, spin)
            if not in_file:
                whose = "lenses" if lenses else "sources"
                raise InputError(f"it holds no n(z) that clearly belongs to the {whose}. Give n(z) in its own file.")
        distributions += in_file
    return distributions


def _nz_in_file(path: Path, grid: str | None, spin: int) -> list[RedshiftDistribution] | None:
    """Read the n(z) of the sources or of the lenses from one file, in any format."""
    if sacc.is_sacc(path):
        return sacc.file_redshifts(path, spin)
    if not fits.is_fits(path):
        return redshifts.from_text(path, grid)

    # A FITS file with a single table is a plain table of n(z), unless it has the column VALUE of a 2pt file.
    with fits.open_fits(path) as extensions:
        tables = [hdu for hdu in extensions if fits.columns(hdu)]
        if len(tables) == 1:
            distributions = redshifts.from_fits(tables[0], grid)
            if distributions:
                return distributions
            names = fits.columns(tables[0])
            if "VALUE" not in names:
                raise InputError(f"its columns {', '.join(names)} name no redshifts. Name one z, z_mid or z_low.")
        return twopoint.file_redshifts(extensions, spin)

"""Writing a 2pt FITS file, with the names that the CosmoSIS standard library expects by default.

The file has its angles in arcminutes, with the edges of their bins, and its n(z) in steps of 0.005. The keyword
``XIPLIKE`` holds the version, the estimator and its settings, as JSON. If ``ANG`` had to differ from the angles that
the data list themselves, the column ``ANG_ORIGINAL`` keeps those angles.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from astropy.io.fits import BinTableHDU, Column, HDUList, Header, ImageHDU, PrimaryHDU
from numpy.typing import ArrayLike

from ..errors import InputError
from ..sky.fields import members
from ..sky.filters import ANGLE, MULTIPOLE
from ..sky.points import FILTERS, KINDS, SPINS
from ..spectra.redshifts import RedshiftDistribution
from . import fits
from .listed_angles import listed_angles
from .measurement import Measurement, window_matrix
from .redshifts import tabulated
from .settings import SETTINGS_KEY, settings_text
from .statistics import LENS_SPIN, SOURCE_SPIN
from .twopoint_places import EDGES, ORIGINAL_ANGLE, RANGE, WINDOW

FORMAT = 1
"""The version of our layout."""
WRITTEN = {
    "plus": ("xip", "G+R", "G+R"),
    "minus": ("xim", "G-R", "G-R"),
    "gamma_t": ("gammat", "GPR", "G+R"),
    "w": ("wtheta", "GPR", "GPR"),
    "cosebis": ("En", "GEF", "GBF"),
    "cosebis_b": ("Bn", "GEF", "GBF"),
    "band_powers": ("PeeE", "GEF", "GEF"),
    "band_powers_b": ("PeeB", "GBF", "GBF"),
    "cl_ee": ("shear_cl", "GEF", "GEF"),
    "cl_bb": ("shear_cl_bb", "GBF", "GBF"),
    "cl_ne": ("galaxy_shear_cl", "GPF", "GEF"),
    "cl_nn": ("galaxy_cl", "GPF", "GPF"),
}
"""The name of each kind's table, and its two quantities."""
_NZ_NAMES = {SOURCE_SPIN: "nz_source", LENS_SPIN: "nz_lens"}
"""The names of the two tables of n(z)."""


def write(path: Path, data: Measurement, comment: str) -> None:
    # Each kind has a table of its own, so the points of one kind must stand together.
    kind_numbers = [list(KINDS).index(point.kind) for point in data.points]
    data = data.select(np.argsort(kind_numbers, kind="stable"))
    indices_by_kind = members(point.kind for point in data.points)

    primary = PrimaryHDU()
    extensions = HDUList([primary])
    primary.header[SETTINGS_KEY] = settings_text(data, FORMAT)
    for line in comment.splitlines():
        primary.header.add_comment(fits.printable(line))

    # The covariance's header gives the first row and the table of each block.
    if data.cov is not None:
        image = ImageHDU(data.cov, Header({"COVDATA": True}), "COVMAT")
        extensions.append(image)
        for block, (kind, indices) in enumerate(indices_by_kind.items()):
            image.header[f"STRT_{block}"] = indices[0]
            image.header[f"NAME_{block}"] = WRITTEN[kind][0]

    extensions += [_statistic_table(kind, data.select(indices)) for kind, indices in indices_by_kind.items()]
    if data.nz:
        extensions += [_redshift_table(SOURCE_SPIN, data.nz)]
    if data.lens_nz:
        extensions += [_redshift_table(LENS_SPIN, data.lens_nz)]
    extensions.writeto(path)


def _statistic_table(kind: str, data: Measurement) -> BinTableHDU:
    """Make the table of `data` that are all of one `kind`."""
    name, *quantities = WRITTEN[kind]
    bins = np.array([point.bins for point in data.points])
    extents = [point.filter.extent for point in data.points]
    distinct_extents, extent_numbers = np.unique(extents, axis=0, return_inverse=True)

    header = Header({"2PTDATA": True, "EXTNAME": name, "WINDOWS": "SAMPLE", "N_ANG": len(distinct_extents)})
    for side, quantity, spin in zip((1, 2), quantities, SPINS[kind], strict=True):
        header[f"QUANT{side}"] = quantity
        header[f"KERNEL_{side}"] = _NZ_NAMES[spin]
        header[f"N_ZBIN_{side}"] = data.spins.count(spin)

    columns = [
        Column("BIN1", "K", array=bins[:, 0]),  # K is FITS's code for integers of 64 bits
        Column("BIN2", "K", array=bins[:, 1]),
        Column("ANGBIN", "K", array=extent_numbers.ravel()),
        _float_column("VALUE", data.values),
        *_place_columns(kind, data),
    ]
    return BinTableHDU.from_columns(columns, header)


def _place_columns(kind: str, data: Measurement) -> list[Column]:
    """Make the column ANG, and the columns that go with it."""
    angles = listed_angles(data)
    axis = FILTERS[kind].axis
    centres = [point.filter.centre for point in data.points]
    if axis != ANGLE and len({point.theta_deg for point in data.points}) > 1:
        raise InputError(f"a 2pt file holds {KINDS[kind].symbol} of one range only. Use another format.")

    # A correlation function lists its angle, and COSEBIs list their mode. The edges of both are angles.
    if axis != MULTIPOLE:
        columns = [
            _float_column("ANG", angles.listed if axis == ANGLE else centres, "arcmin"),
            _float_column(EDGES[0], angles.low, "arcmin"),
            _float_column(EDGES[1], angles.high, "arcmin"),
        ]
        if angles.original is not None:
            columns.append(_float_column(ORIGINAL_ANGLE, angles.original, "arcmin"))
        return columns

    # A band power lists its ℓ and the edges of its band. KiDS's also have a range of angles, and NaMaster's a window.
    ell_low, ell_high = np.transpose([point.ell for point in data.points])
    columns = [_float_column("ANG", centres), _float_column(EDGES[0], ell_low), _float_column(EDGES[1], ell_high)]
    if "theta_deg" in FILTERS[kind].takes:
        columns.append(_float_column(RANGE[0], angles.low, "arcmin"))
        columns.append(_float_column(RANGE[1], angles.high, "arcmin"))
    if data.windows is not None:
        windows = window_matrix(data.windows)
        columns.append(Column(WINDOW, f"{windows.shape[1]}D", array=windows))
    return columns


def _redshift_table(spin: int, distributions: Sequence[RedshiftDistribution]) -> BinTableHDU:
    """Make the table of the sources' or the lenses' n(z)."""
    edges, densities = tabulated(distributions)
    columns = [
        _float_column("Z_LOW", edges[:-1]),
        _float_column("Z_MID", (edges[:-1] + edges[1:]) / 2),
        _float_column("Z_HIGH", edges[1:]),
    ]
    for number, density in enumerate(densities, start=1):
        columns.append(_float_column(f"BIN{number}", density))
    n_bins, n_cells = densities.shape
    header = Header({"NZDATA": True, "EXTNAME": _NZ_NAMES[spin], "NBIN": n_bins, "NZ": n_cells})
    return BinTableHDU.from_columns(columns, header)


def _float_column(name: str, values: ArrayLike, unit: str | None = None) -> Column:
    """Make a column in double precision, for which FITS's code is D."""
    return Column(name, "D", unit, array=values)

"""Writing a 2pt FITS file, with the names that the CosmoSIS standard library expects by default."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from astropy.io.fits import BinTableHDU, Column, HDUList, Header, ImageHDU, PrimaryHDU

from ..errors import InputError
from ..sky.fields import members
from ..sky.filters import ANGLE, MULTIPOLE
from ..sky.points import FILTERS, KINDS, SPINS
from ..spectra.redshifts import RedshiftDistribution
from . import fits
from .listed_angles import listed_angles
from .measurement import SETTINGS_KEY, Measurement, settings_text, window_matrix
from .redshifts import tabulated
from .twopoint_places import EDGES, ORIGINAL_ANGLE, RANGE, WINDOW

FORMAT = 1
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
_SAMPLES = {2: "nz_source", 0: "nz_lens"}


def write(path: Path, data: Measurement, comment: str) -> None:
    data = data.select(np.argsort([list(KINDS).index(point.kind) for point in data.points], kind="stable"))
    extensions, kinds = HDUList([PrimaryHDU()]), members(point.kind for point in data.points)
    extensions[0].header[SETTINGS_KEY] = settings_text(data, FORMAT)
    for line in comment.splitlines():
        extensions[0].header.add_comment(fits.printable(line))
    if data.cov is not None:
        extensions.append(image := ImageHDU(data.cov, Header({"COVDATA": True}), "COVMAT"))
        for k, (kind, own) in enumerate(kinds.items()):
            image.header.update({f"STRT_{k}": own[0], f"NAME_{k}": WRITTEN[kind][0]})
    extensions += [_statistic_table(kind, data.select(own)) for kind, own in kinds.items()]
    extensions += [_redshift_table(spin, bins) for spin, bins in ((2, data.nz), (0, data.lens_nz)) if bins]
    extensions.writeto(path)


def _statistic_table(kind: str, data: Measurement) -> BinTableHDU:
    name, *quantities = WRITTEN[kind]
    bins = np.array([point.bins for point in data.points])
    distinct, number = np.unique([point.filter.extent for point in data.points], axis=0, return_inverse=True)
    header = Header({"2PTDATA": True, "EXTNAME": name, "WINDOWS": "SAMPLE", "N_ANG": len(distinct)})
    for side, quantity, spin in zip("12", quantities, SPINS[kind], strict=True):
        header[f"QUANT{side}"], header[f"KERNEL_{side}"] = quantity, _SAMPLES[spin]
        header[f"N_ZBIN_{side}"] = data.spins.count(spin)
    numbers = {"BIN1": bins[:, 0], "BIN2": bins[:, 1], "ANGBIN": number.ravel()}
    columns = [Column(label, "K", array=values) for label, values in numbers.items()]
    columns += [Column("VALUE", "D", array=data.values), *_place_columns(kind, data)]
    return BinTableHDU.from_columns(columns, header)


def _place_columns(kind: str, data: Measurement) -> list[Column]:
    """ANG, and the columns that go with it."""
    listed, low, high, original = listed_angles(data)
    axis, centres = FILTERS[kind].axis, [point.filter.centre for point in data.points]
    if axis != ANGLE and len({point.theta_deg for point in data.points}) > 1:
        raise InputError(f"a 2pt file holds {KINDS[kind].symbol} of one range only. Use another format.")
    if axis != MULTIPOLE:
        angles = {"ANG": listed if axis == ANGLE else centres, EDGES[0]: low, EDGES[1]: high}
        angles |= {} if original is None else {ORIGINAL_ANGLE: original}
        return [Column(name, "D", "arcmin", array=values) for name, values in angles.items()]

    first, last = np.transpose([point.ell for point in data.points])
    multipoles = {"ANG": centres, EDGES[0]: first, EDGES[1]: last}
    columns = [Column(name, "D", array=values) for name, values in multipoles.items()]
    if "theta_deg" in FILTERS[kind].takes:
        columns += [Column(name, "D", "arcmin", array=values) for name, values in zip(RANGE, (low, high), strict=True)]
    if data.windows is not None:
        windows = window_matrix(data.windows)
        columns.append(Column(WINDOW, f"{windows.shape[1]}D", array=windows))
    return columns


def _redshift_table(spin: int, bins: Sequence[RedshiftDistribution]) -> BinTableHDU:
    edges, n = tabulated(bins)
    columns = {"Z_LOW": edges[:-1], "Z_MID": (edges[:-1] + edges[1:]) / 2, "Z_HIGH": edges[1:]}
    columns |= {f"BIN{number}": own for number, own in enumerate(n, 1)}
    header = Header({"NZDATA": True, "EXTNAME": _SAMPLES[spin], "NBIN": len(n), "NZ": n.shape[1]})
    return BinTableHDU.from_columns([Column(name, "D", array=values) for name, values in columns.items()], header)

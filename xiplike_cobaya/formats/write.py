"""Writing a measurement in any of the formats that hold a covariance."""

import logging
from pathlib import Path

from ..errors import InputError
from ..files import PathLike, replacing
from . import sacc_writing, table_writing, twopoint_writing
from .listed_angles import warn_of_listed_angles
from .measurement import Measurement, without_empty_bins

logger = logging.getLogger(__name__)

WRITERS = {"text": table_writing.write, "2pt": twopoint_writing.write, "sacc": sacc_writing.write}
"""The function that writes each format."""
ENDINGS = {".sacc": "sacc", ".fits": "2pt", ".csv": "text", ".txt": "text", ".dat": "text"}
"""The format that each ending of a file's name suggests."""
_OTHER_BINARIES = (".fit", ".fts", ".h5", ".hdf", ".hdf5", ".npy", ".npz")
"""Further endings of binary files. A name with one of them gets a warning, whatever the format."""


def write_measurement(path: PathLike, data: Measurement, *, comment: str = "", format: str = "text") -> None:
    """Write a measurement to a file, which `read_measurement` and the likelihoods read.

    The points, the values, the covariance and how they were measured read back as they were, with the fields as the
    sources and then the lenses. Other statistics than ξ± are read back only if `statistics` asks for them.

    Parameters
    ----------
    path : path-like
        The file to write. An existing file is replaced, and missing folders are made.
    data : Measurement
        What to write.
    comment : str, optional
        Free text for the top of the file.
    format : {"text", "2pt", "sacc"}, optional
        A CSV table with angles in degrees and without n(z) or windows, CosmoSIS's 2pt FITS, or SACC's FITS. The last
        two have angles in arcminutes and n(z) in steps of 0.005. A 2pt file has all ξ⁺ first, and then ξ⁻, γ_t
        and w. Both list each bin's arithmetic centre as its angle, since other codes take their theory there.
        The file's name does not choose the format, and a name that suggests another gets a logged warning.

    Examples
    --------
    >>> data = xl.Measurement(xl.points([(0, 0)], [(1, 2), (2, 4)]), [3e-6, 1e-6], estimator="pair_counts")
    >>> xl.write_measurement("my_xi.csv", data, comment="Two made-up points")
    >>> xl.read_measurement("my_xi.csv").values.tolist()
    [3e-06, 1e-06]
    """
    if format not in WRITERS:
        raise InputError(f"format {format!r} is unknown. Use {', '.join(WRITERS)}.")
    data = without_empty_bins(data)
    with replacing(path) as partial:
        WRITERS[format](partial, data, comment)
    _warn_of_name(Path(path), format)
    if format != "text":
        warn_of_listed_angles(data)


def format_of_name(path: Path) -> str | None:
    """Return the format that a file's name suggests, if any. A FITS file with "sacc" in its name suggests SACC."""
    suggested = ENDINGS.get(path.suffix.lower())
    if suggested == "2pt" and "sacc" in path.name.lower():
        return "sacc"
    return suggested


def _warn_of_name(path: Path, written: str) -> None:
    """Warn if a file's name suggests another format than was `written`, since other codes and people go by the name."""
    name = Path(path.name.lower().removesuffix(".gz"))
    suggested = format_of_name(name)
    # A SACC file is a FITS file, so it may be named as one.
    if suggested in ("2pt", "sacc") and written not in (suggested, "sacc"):
        remedy = f'For the format that its name suggests, give format="{suggested}", or --format {suggested}'
    elif name.suffix in _OTHER_BINARIES or (name.suffix == ".csv" and written != "text"):
        remedy = "Its name suggests another format: change the name, or choose the format"
    else:
        return
    what = "a CSV table, without n(z)" if written == "text" else f"a {written} file"
    logger.warning("%s was written as %s. %s.", path, what, remedy)

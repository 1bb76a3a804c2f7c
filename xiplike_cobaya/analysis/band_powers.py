"""What NaMaster's band powers ask of a likelihood's survey: their windows, a last multipole and a resolution."""

import logging
from collections.abc import Sequence
from typing import Any

from ..errors import InputError
from ..formats.measurement import Measurement
from ..formats.statistics import names_of
from ..sky.filters import B_MODES
from ..sky.mask import Mask
from ..sky.points import Point

logger = logging.getLogger(__name__)


def has_map_bands(data: Measurement) -> bool:
    """Whether any point is one of NaMaster's band powers."""
    return any(point.filter.needs_maps for point in data.points)


def has_all_windows(data: Measurement) -> bool:
    """Whether the data file has a window for every point, and so gives the mean without any mask."""
    return data.windows is not None and all(window is not None for window in data.windows)


def report_windows(data: Measurement, masked: bool) -> None:
    """Log whether the file's windows or the mask's give the mean. `masked` says whether the options name a mask.

    The mask's windows are a guess, and get a warning, unless the file states its estimator or lacks only the windows
    of B modes.
    """
    if data.windows is not None:
        logger.info("The band powers' mean is from the file's windows, and their shape from the mask.")
    lacking = _without_windows(data)
    if not lacking:
        return
    kinds = names_of(point.kind for point in lacking)
    if not masked:
        raise InputError(f"mask: it is required, since the file has no windows of {kinds}. Give the maps' own mask.")
    is_safe = data.estimator is not None or all(point.filter.parity == B_MODES for point in lacking)
    logger.log(
        logging.INFO if is_safe else logging.WARNING,
        "The file has no windows of %s, so the mean takes those of the mask. They are right only if that is the mask "
        "with which the maps were measured.",
        kinds,
    )


def resolution(data: Measurement, masks: Sequence[Mask], lmax: int | None, pixel_window: bool) -> dict[str, Any]:
    """The arguments `lmax` and `map_nside` of a `Survey` of band powers.

    A mask may be a mere outline, far coarser than the maps. `map_nside` is set only for such masks.
    """
    nsides = {mask.nside for mask in masks}
    if lmax is None:
        lmax = _last_multipole(data, max(nsides))
    if not isinstance(lmax, int):
        return {"lmax": lmax}  # the survey checks it

    # Masks of one nside that resolves lmax are taken to be on the maps' own pixels.
    if len(nsides) == 1 and lmax <= 4 * min(nsides):
        return {"lmax": lmax}

    # The masks are outlines. Take the maps to have the lowest power of 2 for which 3 nside is above lmax.
    if pixel_window:
        raise InputError(
            f"pixel_window needs the maps' nside, which the mask cannot have if the bands reach ℓ = {lmax}. Give every "
            "mask at that nside, or leave pixel_window out if the band powers or their windows allow for it."
        )
    fine_enough = 2 ** (lmax // 3).bit_length()
    return {"lmax": lmax, "map_nside": max(fine_enough, *nsides)}


def _last_multipole(data: Measurement, nside: int) -> int:
    """The default `lmax` of data with band powers, on masks of this `nside`."""
    # It reaches the end of the last band. Any other statistic on the same maps keeps its own default.
    last_of_pixels = 3 * nside - 1
    last = max(point.ell_edges[-1] for point in data.points if point.filter.needs_maps) - 1
    if not all(point.filter.needs_maps for point in data.points):
        last = max(last, last_of_pixels)

    # A mask's windows are followed an octave beyond the last band. A file's windows end where its writer stopped.
    if data.windows is None:
        return max(last, min(last_of_pixels, 2 * last))
    ends_of_windows = [len(window) - 1 for window in data.windows if window is not None]
    return max(last, *ends_of_windows)


def _without_windows(data: Measurement) -> list[Point]:
    """The band powers for which the file has no window."""
    windows = data.windows or [None] * len(data)
    return [
        point for point, window in zip(data.points, windows, strict=True) if point.filter.needs_maps and window is None
    ]

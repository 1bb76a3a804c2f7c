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


def has_all_windows(data: Measurement) -> bool:
    """Whether the file alone gives the mean."""
    return data.windows is not None and all(window is not None for window in data.windows)


def report_windows(data: Measurement, masked: bool) -> None:
    """Say whose windows give the mean. The mask's are a guess, unless the file is known to be measured as we do."""
    lacking = _without_windows(data)
    if data.windows is not None:
        logger.info("The band powers' mean is from the file's windows, and their shape from the mask.")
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
    """The arguments `lmax` and `map_nside` of a `Survey`. A mask may be a mere outline, far coarser than the maps."""
    nsides = {mask.nside for mask in masks}
    if lmax is None:
        lmax = _last_multipole(data, max(nsides))
    if not isinstance(lmax, int) or (len(nsides) == 1 and lmax <= 4 * min(nsides)):
        return {"lmax": lmax}
    if pixel_window:
        raise InputError(
            f"pixel_window needs the maps' nside, which the mask cannot have if the bands reach ℓ = {lmax}. Give every "
            "mask at that nside, or leave pixel_window out if the band powers or their windows allow for it."
        )
    enough = 1 << (lmax // 3).bit_length()
    return {"lmax": lmax, "map_nside": max(enough, *nsides)}


def _last_multipole(data: Measurement, nside: int) -> int:
    """A file's windows end where its writer stopped. A mask's are followed an octave beyond the last band."""
    last = max(point.ell_edges[-1] for point in data.points if point.filter.needs_maps) - 1
    if not all(point.filter.needs_maps for point in data.points):
        last = max(last, 3 * nside - 1)
    if data.windows is None:
        return max(last, min(3 * nside - 1, 2 * last))
    return max(last, *(len(window) - 1 for window in data.windows if window is not None))


def _without_windows(data: Measurement) -> list[Point]:
    each = zip(data.points, data.windows or [None] * len(data), strict=True)
    return [point for point, window in each if point.filter.needs_maps and window is None]

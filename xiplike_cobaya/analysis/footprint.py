"""A likelihood's masks and estimator, as its options and its data file describe them.

What the data file states of how it was measured must agree with the options.

The option ``mask`` may list one footprint for each bin of the sources' n(z), and ``lens_mask`` one for each lens bin.
The bins that the cuts drop count too::

    mask: [shallow.fits, shallow.fits, {file: deep.fits, smooth_deg: 1}]
    lens_mask: lenses.fits

- Equal entries are read once and share their modes, so only distinct masks cost time.
- Each bin's density of galaxies is the density over that bin's own mask.
- All the masks need one coordinate frame. For ``pseudo_cl`` they also need one nside.
- Without ``lens_mask``, the lenses take the sources' mask. So they need ``lens_mask`` if the sources' masks differ.
"""

import logging
from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from ..errors import InputError
from ..files import named
from ..formats.measurement import Measurement
from ..sky.mask import Mask
from ..sky.multipoles import lmax_of_pair_counts
from ..sky.survey import Survey
from .band_powers import has_all_windows, has_map_bands, report_windows, resolution
from .data import STATED
from .options import LENSES, FieldKind, Footprint, Options, fields_by_kind

logger = logging.getLogger(__name__)

MASK_REQUIRED = "mask: it is required. Give a path, or {cap_deg2: ..., nside: 256} for a stand-in of the right area."


def has_masks(options: Options, data: Measurement) -> bool:
    """Whether the `options` give a footprint to each kind of field that the `data` have."""
    return all(options.mask_option(kind) is not None for kind in fields_by_kind(data.spins))


def read_footprint(options: Options, data: Measurement, has_file_covariance: bool) -> Survey:
    """The survey without noise, with one field for each mask that is written for the sources or the lenses."""
    masked = has_masks(options, data)
    if has_map_bands(data):
        report_windows(data, masked)
    if not masked:
        _require_no_need_of_mask(options, data, has_file_covariance)
    _warn_of_unused(options, data)

    # Read each distinct entry once. Without masks, the one entry None stands for the whole sky.
    mask_of_entry: dict[Footprint | None, Mask] = {}
    masks = []
    coverages = []
    spins = []
    for kind in fields_by_kind(data.spins):
        entries: Mapping[str, Footprint | None] = _written_masks(options, kind) if masked else {"mask": None}
        for label, entry in entries.items():
            if entry not in mask_of_entry:
                with named(label):
                    mask_of_entry[entry] = _read_mask(entry, data)
            masks.append(mask_of_entry[entry])
            coverages.append(None if entry is None else entry.full_coverage)
            spins.append(kind.spin)

    # Find out how the data were measured.
    arguments = _estimator_arguments(options, data, masked)
    if has_map_bands(data) and arguments["estimator"] == "pseudo_cl":
        arguments |= resolution(data, masks, arguments["lmax"], arguments["pixel_window"])
    is_centred = LENSES.spin in spins and _is_centred(options, data)

    # A mask or a coverage that all the fields share is given once.
    return Survey(
        mask=masks if len(mask_of_entry) > 1 else masks[0],
        noise=np.zeros(len(spins)),
        full_coverage=coverages if len(set(coverages)) > 1 else coverages[0],
        spins=spins,
        integral_constraint=is_centred,
        **arguments,
    )


def _require_no_need_of_mask(options: Options, data: Measurement, has_file_covariance: bool) -> None:
    """Refuse options without a mask, unless neither the mean nor the covariance needs a mask."""
    on_maps = has_map_bands(data) or "pseudo_cl" in (options.estimator, data.estimator)
    mean_needs_mask = on_maps and not has_all_windows(data)
    if mean_needs_mask or not has_file_covariance:
        raise InputError(
            f"{MASK_REQUIRED} Only a Gaussian likelihood with a file's covariance needs none, for pair counts or for "
            "band powers with their windows."
        )


def _warn_of_unused(options: Options, data: Measurement) -> None:
    """Warn of options for lenses if the data have none. The slip is easy, since `statistics` omits them by default."""
    if LENSES.spin in data.spins:
        return
    unused = [name for name in LENSES.own if np.any(getattr(options, name))]
    if unused:
        logger.warning(
            "No use is made of %s, since `statistics` lists nothing of the lenses, such as gamma_t or w.",
            " and ".join(unused),
        )


def _written_masks(options: Options, kind: FieldKind) -> dict[str, Footprint]:
    """The one footprint of this `kind` of field, or the footprint of each of its bins. The keys name them in errors."""
    name = str(options.mask_option(kind))
    written = getattr(options, name)
    if not isinstance(written, tuple):
        return {name: written}
    if name == kind.own_mask:
        return {f"{name}: entry {number}": entry for number, entry in enumerate(written, start=1)}

    # The lenses borrow the sources' list, which tells their footprint only if all its entries are the same.
    if len(set(written)) > 1:
        raise InputError(
            f"{kind.own_mask} is required, since {name} lists different masks, and those are the sources'. Give one "
            f"mask for the {kind.galaxies}, or one for each {kind.bin}."
        )
    return {name: written[0]}


def _read_mask(entry: Footprint | None, data: Measurement) -> Mask:
    """The mask that one `entry` describes. None is the whole sky."""
    if entry is None:
        mask = Mask(np.ones(12))  # the twelve pixels of nside 1
    elif entry.files:
        parts = (
            Mask.read(path, nside=entry.nside, ordering=entry.ordering, column=entry.column) for path in entry.files
        )
        mask = reduce(_union, parts)
    else:
        mask = Mask.cap(entry.cap_deg2 or 0, entry.nside or 0)

    # A data file states a pixel window by the nside of its maps, and no window by 0.
    if data.pixel_window not in (None, 0, mask.nside):
        raise InputError(f"the maps had nside {data.pixel_window}, and it has {mask.nside}. Give the maps' mask.")
    if entry is not None and entry.smooth_deg:
        return mask.smoothed(entry.smooth_deg)
    return mask


def _union(first: Mask, second: Mask) -> Mask:
    """The mask in which each pixel has the larger of its two weights."""
    if first.nside != second.nside:
        raise InputError(
            f"the files have nside {first.nside} and {second.nside}. Give them one, by the key nside for a MOC."
        )
    known_frames = {first.frame, second.frame} - {None}
    if len(known_frames) > 1:
        raise InputError(f"the files are in {first.frame} and {second.frame} coordinates. Rotate them to one frame.")
    return Mask(np.maximum(first.weights, second.weights), frame=first.frame or second.frame)


def _estimator_arguments(options: Options, data: Measurement, masked: bool) -> dict[str, Any]:
    """The arguments of `Survey` that say how the data were measured."""
    arguments = {name: _agreed(name, options, data) for name in STATED}
    if arguments["estimator"] is None:
        arguments["estimator"] = _implied_estimator(data, masked)
    if arguments["estimator"] == "pair_counts" and arguments["lmax"] is None:
        arguments["lmax"] = lmax_of_pair_counts(data.points)
    return arguments


def _implied_estimator(data: Measurement, masked: bool) -> str:
    """The estimator, where neither the options nor the data file name one."""
    if has_map_bands(data):
        return "pseudo_cl"
    if not masked:
        logger.warning("Taking the data to be pair counts, as surveys publish. If so, set estimator: pair_counts.")
        return "pair_counts"
    raise InputError(
        "estimator is required, since the data file does not state it. Use pair_counts for a catalogue "
        "measured with TreeCorr, as surveys publish, or pseudo_cl for maps."
    )


def _is_centred(options: Options, data: Measurement) -> bool:
    """Whether the lenses have the integral constraint. If nothing says so, they are taken not to have it."""
    centred = _agreed("integral_constraint", options, data)
    has_clustering = any(point.filter.spins == (LENSES.spin, LENSES.spin) for point in data.points)
    if centred is None and has_clustering:
        logger.warning(
            "The lenses' mean density is taken to be known, as most published models take it. If it came from the "
            "data, that lowers w: set integral_constraint to true. Set it to false to go on as now."
        )
    return bool(centred)


def _agreed(name: str, options: Options, data: Measurement) -> Any:
    """The value of the option `name`, or else what the data file states. If both are given, they must agree."""
    option = getattr(options, name)
    stated = getattr(data, name)
    stated_as_option = bool(stated) if name == "pixel_window" else stated  # the file has an nside, the option a flag
    if option is None:
        return stated_as_option
    if stated is not None and not np.array_equal(option, stated_as_option):
        raise InputError(f"{name} is {option}, but the data file states {stated}. Leave the option out.")
    return option

"""The data, covariance, masks and estimator that the options name, read and checked before any spectra are known.

What the data file states of how it was measured must agree with the options.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..density.distribution import choose_method
from ..density.gaussian import hartlap_factor, is_definite
from ..errors import InputError
from ..files import existing, named
from ..formats.fits import signature
from ..formats.matrices import PRINTED_ZERO, read_covariance, require_definite_block
from ..formats.measurement import Measurement, without_empty_bins
from ..formats.simulations import Simulations, read_simulations
from ..sky.fields import members
from ..sky.mask import Mask
from ..sky.multipoles import ell_nodes, lmax_of_pair_counts
from ..sky.points import LENS_WITH_SOURCE
from ..sky.survey import Survey, with_fields
from .band_powers import has_all_windows, report_windows, resolution
from .covariance_order import warn_of_order
from .cuts import apply_cuts
from .data import STATED, read_data
from .options import COVARIANCES, HALO_TERMS, LENSES, FieldKind, Footprint, Options, fields_by_kind

logger = logging.getLogger(__name__)

MASK_REQUIRED = "mask: it is required. Give a path, or {cap_deg2: ..., nside: 256} for a stand-in of the right area."


@dataclass(frozen=True, eq=False)
class Inputs:
    """`whole` is the measurement before the cuts and `data` after.

    `footprint` is the survey without noise, and before the theory has said how many bins there are: each kind of field
    has one field for each mask that is written for it. It is the whole sky if the options name no mask. `covariance` is
    the option, with "auto" decided and "data" for a file's.
    """

    options: Options
    whole: Measurement
    data: Measurement
    footprint: Survey
    covariance: str
    simulations: Simulations | None
    has_file_covariance: bool

    @classmethod
    def read(cls, options: Options) -> Self:
        with named("data"):
            whole = read_data(options.data, options.statistics)
        with named("covariance"):
            whole, covariance, simulations = _with_covariance(whole, options)
        with named("cuts"):
            data = without_empty_bins(apply_cuts(whole, options.cuts))
        _warn_of_zeros(data)
        if covariance == "data" and simulations is None:
            with named("covariance"):
                covariance = _checked_choice(whole, data, options)
        if options.covariance == "auto":
            logger.info("Using the %s's covariance.", covariance)
        choose_method(options.method, len(data))
        from_file = covariance == "data" and simulations is None
        if options.realisations is not None:
            with named("realisations"):
                data = _with_hartlap_factor(data, options.realisations, from_file)
        with named("extra_covariance"):
            _check_terms(options.extra_covariance or (), data, from_file)
        return cls(options, whole, data, _footprint(options, data, from_file), covariance, simulations, from_file)

    @property
    def lmax(self) -> int:
        """The last multipole that the data need of the theory."""
        return self.footprint.lmax

    @property
    def ell(self) -> Array:
        """The multipoles at which the theory is asked for spectra."""
        return ell_nodes(self.lmax, 0 in self.data.spins)

    @property
    def has_masks(self) -> bool:
        """Whether the options give a footprint to each kind of field that the data have."""
        return _has_masks(self.options, self.data)

    def survey(self, spins: Sequence[int]) -> Survey:
        """The `footprint` with a field for each of the theory's `spins`, still without noise."""
        written, fields = fields_by_kind(self.footprint.spins or ()), []
        for kind, own in fields_by_kind(spins).items():
            listed = getattr(self.options, kind.masks[0])
            if isinstance(listed, tuple) and len(listed) != len(own):
                raise InputError(
                    f"{kind.masks[0]} lists {len(listed)} mask(s), but the theory's {kind.nz} has {len(own)} bin(s). "
                    "List one for each bin, also for those that are cut, or give one mask without a list."
                )
            fields += written[kind] * (len(own) // len(written[kind]))
        return with_fields(self.footprint, fields, np.zeros(len(fields)))


def _warn_of_zeros(data: Measurement) -> None:
    """A file without counts of pairs shows an empty bin only by its value. A pair that is 0 throughout is a mock's."""
    series = members((point.kind, point.bins) for point in data.points).values()
    if zeros := [k for own in series if data.values[own].any() for k in own if data.values[k] == 0]:
        logger.warning(
            "%d fitted point(s) are exactly 0, such as %s. If those are bins without pairs, drop them with cuts.",
            *(len(zeros), data.points[zeros[0]]),
        )


def _with_covariance(data: Measurement, options: Options) -> tuple[Measurement, str, Simulations | None]:
    choice = "data" if options.covariance == "repaired" else options.covariance
    if choice == "auto":
        choice = "model" if data.cov is None else "data"
    if choice == "data" and data.cov is None:
        raise InputError("the data file holds none. Use model, or give the path of a matrix.")
    if choice in COVARIANCES:
        return data, str(choice), None
    if signature(existing(choice)).startswith(b"PK"):
        return data, "data", read_simulations(choice)
    cov = read_covariance(choice, len(data))
    data = replace(data, cov=cov, var_method=None)
    order = ", ".join(map(str, data.points[:3]))
    logger.info("The matrix's rows are taken in the data's order: %s ... %s.", order, data.points[-1])
    on_maps = "pseudo_cl" in (options.estimator, data.estimator)
    warn_of_order(data.points, data.values, cov.diagonal(), on_maps=on_maps)
    return data, "data", None


def _checked_choice(whole: Measurement, data: Measurement, options: Options) -> str:
    """It is "data" if the cuts keep a block that can be inverted. Under "auto", TreeCorr's gives way to the model's."""
    assert whole.cov is not None
    assert data.cov is not None
    if data.var_method is None or options.covariance != "auto" or is_definite(whole.cov, PRINTED_ZERO):
        require_definite_block(whole.cov, data.cov)
        return "data"
    if is_definite(data.cov, PRINTED_ZERO):
        logger.warning(
            "The %s covariance is singular, but not within the cuts, so it is used. Set covariance to data to go on "
            "as now, or to model.",
            data.var_method,
        )
        return "data"
    logger.warning(
        "The %s covariance is singular, and is not used. It needs more patches than the %d points: measure with more, "
        "cut more points, or widen the bins with theta_edges.",
        *(data.var_method, len(data)),
    )
    return "model"


def _with_hartlap_factor(data: Measurement, realisations: int, from_file: bool) -> Measurement:
    if data.cov is None or not from_file:
        raise InputError("it is for a file's covariance. The model's needs none, and simulations bring their own.")
    factor = hartlap_factor(realisations, len(data))
    logger.info("Scaling the covariance by Hartlap's factor of %.4f, for %d points.", factor, len(data))
    return replace(data, cov=factor * data.cov)


def _check_terms(terms: Sequence[str], data: Measurement, from_file: bool) -> None:
    if from_file and (twice := [term for term in terms if term in HALO_TERMS]):
        raise InputError(
            f"a file's covariance is taken to have the term {twice[0]} already. Leave it out, or set covariance: model "
            "to compute the whole matrix."
        )
    if "point_mass" in terms and not any(point.filter.spins == LENS_WITH_SOURCE for point in data.points):
        logger.warning("extra_covariance: point_mass has no effect, since no point is of gamma_t.")


def _has_masks(options: Options, data: Measurement) -> bool:
    return all(map(options.mask_option, fields_by_kind(data.spins)))


def _footprint(options: Options, data: Measurement, has_file_covariance: bool) -> Survey:
    masked = _has_masks(options, data)
    has_bands = any(point.filter.needs_maps for point in data.points)
    on_maps = has_bands or "pseudo_cl" in (options.estimator, data.estimator)
    if has_bands:
        report_windows(data, masked)
    if not masked and ((on_maps and not has_all_windows(data)) or not has_file_covariance):
        raise InputError(
            f"{MASK_REQUIRED} Only a Gaussian likelihood with a file's covariance needs none, for pair counts or for "
            "band powers with their windows."
        )
    _warn_of_unused(options, data)
    known: dict[Footprint | None, Mask] = {}
    masks, coverages, spins = [], [], []
    for kind in fields_by_kind(data.spins):
        for label, entry in _written_masks(options, kind).items() if masked else [("mask", None)]:
            if entry not in known:
                with named(label):
                    known[entry] = _read_mask(entry, data)
            masks.append(known[entry])
            coverages.append(entry and entry.full_coverage)
            spins.append(kind.spin)
    estimator = _estimator(options, data, masked)
    if has_bands and estimator["estimator"] == "pseudo_cl":
        estimator |= resolution(data, masks, estimator["lmax"], estimator["pixel_window"])
    return Survey(
        masks if len(known) > 1 else masks[0],
        np.zeros(len(spins)),
        full_coverage=coverages if len(set(coverages)) > 1 else coverages[0],
        spins=spins,
        integral_constraint=0 in spins and _is_centred(options, data),
        **estimator,
    )


def _written_masks(options: Options, kind: FieldKind) -> Mapping[str, Any]:
    """The one `Footprint` of these galaxies, or that of each of their bins, by what errors call it."""
    name = str(options.mask_option(kind))
    if not isinstance(written := getattr(options, name), tuple):
        return {name: written}
    if name == kind.masks[0]:
        return {f"{name}: entry {number}": entry for number, entry in enumerate(written, 1)}
    if len(set(written)) > 1:
        raise InputError(
            f"{kind.masks[0]} is required, since {name} lists different masks, and those are the sources'. Give one "
            f"mask for the {kind.galaxies}, or one for each {kind.bin}."
        )
    return {name: written[0]}


def _read_mask(source: Footprint | None, data: Measurement) -> Mask:
    if source is None:
        mask = Mask(np.ones(12))
    elif source.files:
        parts = (
            Mask.read(path, nside=source.nside, ordering=source.ordering, column=source.column) for path in source.files
        )
        mask = reduce(_union, parts)
    else:
        mask = Mask.cap(source.cap_deg2 or 0, source.nside or 0)
    if data.pixel_window not in (None, 0, mask.nside):
        raise InputError(f"the maps had nside {data.pixel_window}, and it has {mask.nside}. Give the maps' mask.")
    return mask.smoothed(source.smooth_deg) if source and source.smooth_deg else mask


def _union(first: Mask, second: Mask) -> Mask:
    """Each pixel has the larger of its two weights."""
    if first.nside != second.nside:
        raise InputError(
            f"the files have nside {first.nside} and {second.nside}. Give them one, by the key nside for a MOC."
        )
    if len({first.frame, second.frame} - {None}) > 1:
        raise InputError(f"the files are in {first.frame} and {second.frame} coordinates. Rotate them to one frame.")
    return Mask(np.maximum(first.weights, second.weights), frame=first.frame or second.frame)


def _agreed(name: str, options: Options, data: Measurement) -> Any:
    option, stated = getattr(options, name), getattr(data, name)
    meant = bool(stated) if name == "pixel_window" else stated
    if option is not None and stated is not None and not np.array_equal(option, meant):
        raise InputError(f"{name} is {option}, but the data file states {stated}. Leave the option out.")
    return meant if option is None else option


def _estimator(options: Options, data: Measurement, masked: bool) -> dict[str, Any]:
    chosen = {name: _agreed(name, options, data) for name in STATED}
    if chosen["estimator"] is None and any(point.filter.needs_maps for point in data.points):
        chosen["estimator"] = "pseudo_cl"
    if chosen["estimator"] is None and not masked:
        logger.warning("Taking the data to be pair counts, as surveys publish. If so, set estimator: pair_counts.")
        chosen["estimator"] = "pair_counts"
    if chosen["estimator"] is None:
        raise InputError(
            "estimator is required, since the data file does not state it. Use pair_counts for a catalogue "
            "measured with TreeCorr, as surveys publish, or pseudo_cl for maps."
        )
    if chosen["estimator"] == "pair_counts" and chosen["lmax"] is None:
        chosen["lmax"] = lmax_of_pair_counts(data.points)
    return chosen


def _is_centred(options: Options, data: Measurement) -> bool:
    centred = _agreed("integral_constraint", options, data)
    if centred is None and any(point.filter.spins == (0, 0) for point in data.points):
        logger.warning(
            "The lenses' mean density is taken to be known, as most published models take it. If it came from the "
            "data, that lowers w: set integral_constraint to true. Set it to false to go on as now."
        )
    return bool(centred)


def _warn_of_unused(options: Options, data: Measurement) -> None:
    """Only of the lenses' options, since `statistics` leaves the lenses out by default."""
    unused = () if LENSES.spin in data.spins else LENSES.own
    if names := [name for name in unused if np.any(getattr(options, name))]:
        logger.warning(
            "No use is made of %s, since `statistics` lists nothing of the lenses, such as gamma_t or w.",
            " and ".join(names),
        )

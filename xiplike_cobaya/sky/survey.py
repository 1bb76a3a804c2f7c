"""A survey: its fields with their masks and noise, and the estimator that correlated them."""

import logging
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import MAX_LMAX, MAX_NSIDE, MAX_POINTS, InputError, require_at_most
from .estimators import Estimator, PairCounts, PseudoCl
from .fields import Group, checked_spins, labelled
from .graininess import warn_if_noisy
from .mask import Mask, resample
from .points import Point
from .transforms import pixel_window
from .weighting import Weighting

logger = logging.getLogger(__name__)

ESTIMATORS = ("pseudo_cl", "pair_counts")
FINEST_NSIDE = 1024
"""Finer masks are averaged down to this resolution for the model."""
OUTLINE_NSIDE = 256
"""A coarser mask is copied onto the pixels of this resolution, so that the edges of its own pixels are resolved. A mask
of maps is never made finer than the maps."""
PEAK_TOLERANCE = 0.01
"""A coverage map whose peak differs from 1 by more than this gets a warning, unless `full_coverage` is set."""


@dataclass(frozen=True, eq=False)
class Survey:
    """What fixes the distribution of correlation functions, apart from the spectra: fields, masks, noise, estimator.

    A *field* is the shear or the galaxy overdensity of one redshift bin.

    Parameters
    ----------
    mask : Mask, or one for each field
        The footprint. It is the maps' weight for ``"pseudo_cl"``, and the covered share of each pixel for
        ``"pair_counts"``.
    noise : (n_bins,) array_like
        The `shape_noise` or the `shot_noise` of each field. Its length sets the number of fields.
    lmax : int, optional
        For ``"pseudo_cl"``, the multipole at which the signal and the estimator's sum end; by default 3 nside − 1.
        Pair counts run as far as the spectra do, whatever this is.
    estimator : {"pseudo_cl", "pair_counts"}
        Whether the points were measured on maps, through their spectra (Chon et al. 2004), or on a catalogue, as
        TreeCorr does.
    ell_range : (int, int), optional
        For ``"pseudo_cl"``, the first and the last multipole of the estimator's sum, if not 2 and `lmax`.
    pixel_window : bool
        For ``"pseudo_cl"``, whether each pixel holds the mean of its galaxies, which smooths the signal.
    full_coverage : float, or one for each field, optional
        For ``"pair_counts"``, the value of the mask at which `noise` holds; by default its peak.
    spins : sequence of int, optional
        0 for each density field and 2 for each shear field. By default all are shear.
    integral_constraint : bool
        Whether the mean density is taken from the data, so that each density field averages to zero under its mask.
        Real galaxies have this constraint. The default suits simulated fields, whose true mean is known.
    map_nside : int, optional
        For ``"pseudo_cl"``, the resolution of the maps, if the mask is only an outline on coarser pixels.

    Examples
    --------
    >>> survey = xl.Survey(xl.Mask.cap(1000, nside=64), noise=xl.shape_noise(0.28, [1.0, 1.5]))
    >>> survey.n_bins, survey.lmax
    (2, 191)

    Lenses on a smaller footprint than the sources:

    >>> masks = [xl.Mask.cap(700, nside=64), xl.Mask.cap(1000, nside=64)]
    >>> xl.Survey(masks, noise=[xl.shot_noise(0.05), xl.shape_noise(0.28, 1.5)], spins=[0, 2]).spins
    (0, 2)
    """

    mask: Any
    noise: Array
    lmax: int = None  # type: ignore[assignment]  # set from the mask
    estimator: str = "pseudo_cl"
    _: KW_ONLY
    ell_range: tuple[int, int] | None = None
    pixel_window: bool = False
    full_coverage: float | Sequence[float | None] | None = None
    spins: Sequence[int] | None = None
    integral_constraint: bool = False
    map_nside: int | None = None

    def __post_init__(self) -> None:
        if self.estimator not in ESTIMATORS:
            raise InputError(
                f"estimator {self.estimator!r} is unknown: use 'pair_counts' for catalogues (TreeCorr) "
                "or 'pseudo_cl' for maps."
            )

        # The noise sets the number of fields, which the other checks need.
        self._check_noise()
        self._check_masks()
        self._check_spins()

        # The maps' resolution sets the default of the last multipole.
        if self.map_nside is not None:
            self._check_map_nside()
        if self.lmax is None:
            object.__setattr__(self, "lmax", 3 * self.nside - 1)
        if not isinstance(self.lmax, Integral) or self.lmax < 2:
            raise InputError(f"lmax is {self.lmax!r}: give an integer of 2 or more.")

        if self.estimator == "pseudo_cl":
            self._check_map_options()
        else:
            self._check_catalogue_options()

    def _check_noise(self) -> None:
        """Refuse bad noise, and store a read-only copy of good noise."""
        noise = np.array(self.noise, dtype=float, ndmin=1)
        if noise.ndim != 1 or len(noise) == 0 or not np.all(np.isfinite(noise) & (noise >= 0)):
            raise InputError(f"noise is {self.noise}: give one value of 0 or more for each redshift bin.")
        noise.flags.writeable = False
        object.__setattr__(self, "noise", noise)

    def _check_masks(self) -> None:
        if isinstance(self.mask, list):
            object.__setattr__(self, "mask", tuple(self.mask))
        given = self.mask if isinstance(self.mask, tuple) else [self.mask]
        if not all(isinstance(mask, Mask) for mask in given):
            raise InputError("mask must be a Mask: wrap an array with Mask(...), or use Mask.read(path).")
        frames = sorted({mask.frame for mask in self.masks if mask.frame is not None})
        if len(frames) > 1:
            raise InputError(f"the masks' frames are {' and '.join(frames)}. Rotate them into one.")

    def _check_spins(self) -> None:
        """Check the spins, and the integral constraint, which needs a field of spin 0."""
        if self.spins is not None:
            object.__setattr__(self, "spins", checked_spins(self.spins))
            if len(self.spins) != self.n_bins:
                raise InputError(
                    f"there are {len(self.spins)} spins, and noise for {self.n_bins} field(s). Match them."
                )
        if self.integral_constraint not in (True, False):
            raise InputError(f"integral_constraint is {self.integral_constraint!r}: give True or False.")
        has_density = self.spins is not None and 0 in self.spins
        if self.integral_constraint and not has_density:
            raise InputError("integral_constraint is for density fields, and there is none. Set `spins`, or drop it.")

    def _check_map_nside(self) -> None:
        finest = max(mask.nside for mask in self.masks)
        if self.estimator != "pseudo_cl":
            raise InputError("map_nside describes maps: leave it out for pair_counts.")
        if not (isinstance(self.map_nside, Integral) and finest <= self.map_nside <= MAX_NSIDE):
            raise InputError(
                f"map_nside is {self.map_nside!r}: give an integer from the mask's {finest} to {MAX_NSIDE}."
            )

    def _check_map_options(self) -> None:
        require_at_most(self.lmax, MAX_LMAX, "lmax", "Lower it.")
        nsides = sorted({mask.nside for mask in self.masks})
        if len(nsides) > 1 and self.map_nside is None:
            raise InputError(f"the masks have the nsides {nsides}. Give all of them at the one nside of the maps.")
        if self.lmax > 4 * self.nside:
            raise InputError(
                f"lmax = {self.lmax} is more than pixels at nside {self.nside} resolve. "
                f"Lower lmax to {3 * self.nside - 1}, or give the mask at the maps' nside."
            )
        if self.full_coverage is not None:
            raise InputError("full_coverage describes catalogues: leave it out for pseudo_cl.")
        limits = np.asarray(self._summed_multipoles)
        is_two_integers = limits.shape == (2,) and limits.dtype.kind == "i"
        if not (is_two_integers and 0 <= limits[0] <= limits[1] and 2 <= limits[1] <= self.lmax):
            raise InputError(f"ell_range is {self.ell_range}: give two rising integers up to {self.lmax}.")

    def _check_catalogue_options(self) -> None:
        if self.ell_range is not None or self.pixel_window:
            raise InputError("ell_range and pixel_window describe maps: leave them out for pair_counts.")
        if not all(value is None or value > 0 for value in self._for_each_field("full_coverage")):
            raise InputError(f"full_coverage is {self.full_coverage}: give a weight above 0, such as 1.")

    @property
    def _summed_multipoles(self) -> tuple[int, int]:
        """The `ell_range`, or its default."""
        return (2, self.lmax) if self.ell_range is None else self.ell_range

    @property
    def n_bins(self) -> int:
        """The number of fields, which counts the redshift bins of both the sources and the lenses."""
        return len(self.noise)

    @property
    def masks(self) -> list[Mask]:
        """The mask of each field."""
        return self._for_each_field("mask")

    @property
    def nside(self) -> int:
        """The HEALPix resolution of the maps. By default, the finest mask sets it."""
        return self.map_nside or max(mask.nside for mask in self.masks)

    @cached_property
    def groups(self) -> list[Group]:
        """The group of each field: its spin, and which of the distinct masks it has.

        The fields of one group share their exact modes.
        """
        spins = self.spins or [2] * self.n_bins
        _, mask_of_field = self._distinct_masks
        groups = []
        for spin, mask in zip(spins, mask_of_field, strict=True):
            centred = bool(self.integral_constraint) and spin == 0
            groups.append(Group(spin, mask, centred))
        return groups

    @cached_property
    def statistic(self) -> Estimator:
        """The estimator on these masks, at the resolution that the model uses."""
        first_fields, _ = self._distinct_masks
        coverages = self._for_each_field("full_coverage")
        distinct = [(self.masks[field], coverages[field]) for field in first_fields]
        for mask, full_coverage in distinct:
            warn_if_noisy(mask, full_coverage, self.estimator)

        # Choose one resolution for all the masks.
        given_nside = max(mask.nside for mask in self.masks)
        nside = min(max(given_nside, OUTLINE_NSIDE), FINEST_NSIDE)
        if nside < given_nside:
            logger.info("Reducing the mask from nside %d to %d.", given_nside, nside)
        if self.estimator == "pair_counts":
            return PairCounts([_as_coverage(mask, full_coverage, nside) for mask, full_coverage in distinct])

        # On the maps' own pixels, a mask is known at every multipole that matters. On coarser pixels it is not.
        nside = min(nside, self.nside)
        resolved = 3 * nside - 1 if nside < self.nside else 2 * self.lmax
        first, last = self._summed_multipoles
        weightings = [_as_map_weights(mask, nside) for mask, _ in distinct]
        return PseudoCl(weightings, int(self.lmax), resolved, (int(first), int(last)))

    def signal_window(self, lmax: int, *, spin: int = 2) -> Array:
        """The factor by which the maps' pixels lower the signal's spectra.

        Parameters
        ----------
        lmax : int
            The last multipole wanted.
        spin : {2, 0}
            The field's spin: 2 for shear, and 0 for a density.

        Returns
        -------
        (lmax + 1,) ndarray
            The square of HEALPix's pixel window from ℓ = 0, or ones without `pixel_window`.
        """
        if not self.pixel_window:
            return np.ones(lmax + 1)
        return pixel_window(self.nside, lmax, spin) ** 2

    def require_points(self, points: Sequence[Point]) -> None:
        """Refuse points that this survey cannot measure.

        Parameters
        ----------
        points : sequence of Point
            The data vector's points.

        Raises
        ------
        InputError
            If there are no points or too many, if a point needs a field that the survey lacks or a field of another
            spin, or if a point is a band power of maps that the estimator or `lmax` does not allow.
        """
        if len(points) == 0 or not all(isinstance(point, Point) for point in points):
            raise InputError("points: give at least one, as made by points(pairs, theta_deg).")
        require_at_most(len(points), MAX_POINTS, "The number of points", "Use wider bins or scale cuts.")
        for point in points:
            if point.j >= self.n_bins:
                raise InputError(
                    f"{point} needs {point.j + 1} redshift bins, but the survey has noise for {self.n_bins}. "
                    "Give one noise value for each bin."
                )
            if point.filter.needs_maps:
                self._require_maps(point)
        labelled(points, [group.spin for group in self.groups])  # only to refuse a kind that does not suit its fields

    def _require_maps(self, point: Point) -> None:
        """Refuse a band power of maps, unless this survey has maps that reach all of the point's bands."""
        if self.estimator != "pseudo_cl":
            raise InputError(f"{point.kind} is measured on maps. Set the estimator to pseudo_cl.")
        if self.ell_range is not None:
            raise InputError(f"ell_range is not for {point.kind}, whose ell_edges give its multipoles. Leave it out.")
        last = point.ell_edges[-1] - 1
        if last > self.lmax:
            raise InputError(f"the bands of {point.kind} reach ℓ = {last}, but lmax is {self.lmax}. Raise lmax.")

    def _for_each_field(self, name: str) -> list:
        """The argument `name` as a list with a value for each field. The user may have given one value for all."""
        given = getattr(self, name)
        is_listed = isinstance(given, list | tuple) or np.ndim(given) > 0
        values = list(given) if is_listed else [given]
        if len(values) == 1:
            return values * self.n_bins
        if len(values) != self.n_bins:
            raise InputError(
                f"{name} has {len(values)} entries, and noise {self.n_bins}. Give one, or one for each field."
            )
        return values

    @cached_property
    def _distinct_masks(self) -> tuple[list[int], list[int]]:
        """The first field of each distinct mask, and each field's index among the distinct masks.

        Two fields share a mask if they have the same weights and the same `full_coverage`.
        """
        masks = self.masks
        coverages = self._for_each_field("full_coverage")

        def share_mask(i: int, j: int) -> bool:
            if coverages[i] != coverages[j]:
                return False
            return masks[i] is masks[j] or np.array_equal(masks[i].weights, masks[j].weights)

        first_fields: list[int] = []
        mask_of_field = []
        for field in range(self.n_bins):
            first = next((earlier for earlier in first_fields if share_mask(earlier, field)), field)
            if first == field:
                first_fields.append(field)
            mask_of_field.append(first_fields.index(first))
        return first_fields, mask_of_field


def _as_map_weights(mask: Mask, nside: int) -> Weighting:
    """A `mask` that multiplies maps, scaled to a peak of 1. The noise's variance goes as the square of the mask."""
    peak = float(mask.weights.max())
    weights = resample(mask.weights, nside) / peak
    squares = resample(mask.weights, nside, power=2) / peak**2
    return Weighting(weights, squares, mask.f_sky)


def _as_coverage(mask: Mask, full_coverage: float | None, nside: int) -> Weighting:
    """A `mask` that is the covered share of each pixel. The noise's variance goes as the mask itself."""
    peak = float(mask.weights.max())
    if full_coverage is None and abs(peak - 1) > PEAK_TOLERANCE:
        logger.warning(
            "The mask peaks at %.4g. The galaxy density is taken to hold there; if it holds at another "
            "weight, set full_coverage.",
            peak,
        )
    coverage = resample(mask.weights, nside) / (full_coverage or peak)
    return Weighting(coverage, coverage, mask.f_sky)


def with_fields(survey: Survey, fields: Sequence[int], noise: ArrayLike) -> Survey:
    """A new survey that has these `fields` of a `survey`, with this `noise`. A field may be taken more than once."""
    # An argument that is one value for all fields stays as it is.
    selected: dict[str, Any] = {}
    for name in ("mask", "full_coverage", "spins"):
        values = getattr(survey, name)
        if isinstance(values, list | tuple):
            selected[name] = [values[field] for field in fields]
    new_survey = replace(survey, noise=np.asarray(noise), **selected)

    # If all the fields occur, and in their old order, the distinct masks are the same. Share their costly spectra.
    in_order_of_first_use = list(dict.fromkeys(fields))
    if in_order_of_first_use == list(range(survey.n_bins)):
        vars(new_survey)["statistic"] = survey.statistic  # this fills the cached property
    return new_survey

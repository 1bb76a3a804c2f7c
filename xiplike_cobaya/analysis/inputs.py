"""The data, covariance, masks and estimator that the options name, read and checked before any spectra are known.

This module reads the data, applies the cuts and chooses the covariance. The module `footprint` does the masks and the
estimator.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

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
from ..sky.multipoles import ell_nodes
from ..sky.points import LENS_WITH_SOURCE
from ..sky.survey import Survey, with_fields
from .covariance_order import warn_of_order
from .cuts import apply_cuts
from .data import read_data, series_in
from .footprint import has_masks, read_footprint
from .options import COVARIANCES, HALO_TERMS, LENSES, Options, fields_by_kind

logger = logging.getLogger(__name__)

ZIP_SIGNATURE = b"PK"
"""The first bytes of a zip archive, such as the .npz file that `xiplike simulate` writes."""


@dataclass(frozen=True, eq=False)
class Inputs:
    """All that a likelihood's `options` name, once it is read.

    `whole` is the measurement before the cuts, and `data` is the measurement after them.

    `footprint` is the survey without noise. The theory has not yet said how many bins there are, so the footprint has
    one field for each mask that is written for the sources, and likewise for the lenses. If the options name no mask,
    the footprint is the whole sky.

    `covariance` is "data", "model" or "f_sky". "data" stands for any covariance that is given and not computed. A given
    covariance comes from `simulations`, or else from a matrix in a file. For a matrix, `has_file_covariance` is true.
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
        """Open and check all the files of the `options`."""
        # A covariance in a file of its own has a row for every point, so it is read before the cuts.
        with named("data"):
            whole = read_data(options.data, options.statistics)
        with named("covariance"):
            whole, covariance, simulations = _with_covariance(whole, options)
        with named("cuts"):
            data = without_empty_bins(apply_cuts(whole, options.cuts))
        _warn_of_zeros(data)

        # Only after the cuts is it known whether a file's covariance can be used.
        if covariance == "data" and simulations is None:
            with named("covariance"):
                covariance = _checked_choice(whole, data, options)
        if options.covariance == "auto":
            logger.info("Using the %s's covariance.", covariance)
        from_file = covariance == "data" and simulations is None

        # Some options depend on the number of points, or on where the covariance comes from.
        choose_method(options.method, len(data))  # only to refuse a method that does not suit so many points
        if options.realisations is not None:
            with named("realisations"):
                data = _with_hartlap_factor(data, options.realisations, from_file)
        with named("extra_covariance"):
            _check_terms(options.extra_covariance or (), data, from_file)

        footprint = read_footprint(options, data, from_file)
        return cls(options, whole, data, footprint, covariance, simulations, from_file)

    @property
    def lmax(self) -> int:
        """The last multipole that the data need of the theory."""
        return self.footprint.lmax

    @property
    def ell(self) -> Array:
        """The multipoles at which the theory is asked for spectra."""
        return ell_nodes(self.lmax, lenses=LENSES.spin in self.data.spins)

    @property
    def has_masks(self) -> bool:
        """Whether the options give a footprint to each kind of field that the data have."""
        return has_masks(self.options, self.data)

    def survey(self, spins: Sequence[int]) -> Survey:
        """The `footprint` with a field for each of the theory's `spins`, still without noise."""
        footprint_fields = fields_by_kind(self.footprint.spins or ())
        chosen = []
        for kind, theory_fields in fields_by_kind(spins).items():
            n_bins = len(theory_fields)
            written = getattr(self.options, kind.own_mask)
            if isinstance(written, tuple) and len(written) != n_bins:
                raise InputError(
                    f"{kind.own_mask} lists {len(written)} mask(s), but the theory's {kind.nz} has {n_bins} bin(s). "
                    "List one for each bin, also for those that are cut, or give one mask without a list."
                )

            # A single mask is repeated for every bin. A list has a mask for each bin already.
            repeats = n_bins // len(footprint_fields[kind])
            chosen += footprint_fields[kind] * repeats
        return with_fields(self.footprint, chosen, noise=np.zeros(len(chosen)))


def _warn_of_zeros(data: Measurement) -> None:
    """Warn of points that are exactly 0, since a file without counts of pairs shows an empty bin only by that value."""
    zeros = []
    for series in series_in(data.points).values():
        if data.values[series].any():  # a correlation function that is 0 throughout is a mock's
            zeros += [k for k in series if data.values[k] == 0]
    if zeros:
        logger.warning(
            "%d fitted point(s) are exactly 0, such as %s. If those are bins without pairs, drop them with cuts.",
            len(zeros),
            data.points[zeros[0]],
        )


def _with_covariance(data: Measurement, options: Options) -> tuple[Measurement, str, Simulations | None]:
    """Follow the option `covariance`. Return the data with any new matrix, the choice, and any simulations."""
    choice = options.covariance
    if choice == "repaired":  # this is another name for "data"
        choice = "data"
    if choice == "auto":
        choice = "model" if data.cov is None else "data"
    if choice == "data" and data.cov is None:
        raise InputError("the data file holds none. Use model, or give the path of a matrix.")
    if choice in COVARIANCES:
        return data, str(choice), None

    # Any other choice is a path, to simulations or to a matrix.
    if signature(existing(choice)).startswith(ZIP_SIGNATURE):
        return data, "data", read_simulations(choice)
    cov = read_covariance(choice, len(data))
    data = replace(data, cov=cov, var_method=None)

    # The matrix has no labels, so say which order is assumed, and look for signs of another.
    first_points = ", ".join(str(point) for point in data.points[:3])
    logger.info("The matrix's rows are taken in the data's order: %s ... %s.", first_points, data.points[-1])
    on_maps = "pseudo_cl" in (options.estimator, data.estimator)
    warn_of_order(data.points, data.values, cov.diagonal(), on_maps=on_maps)
    return data, "data", None


def _checked_choice(whole: Measurement, data: Measurement, options: Options) -> str:
    """Decide between "data" and "model", given a file's covariance before and after the cuts.

    The block that the cuts keep must be invertible. If it is not, that is an error, with one exception: under
    ``covariance: auto``, a covariance that TreeCorr estimated from too few patches gives way to the model's.
    """
    assert whole.cov is not None
    assert data.cov is not None
    may_give_way = data.var_method is not None and options.covariance == "auto"
    if not may_give_way or is_definite(whole.cov, PRINTED_ZERO):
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
        data.var_method,
        len(data),
    )
    return "model"


def _with_hartlap_factor(data: Measurement, realisations: int, from_file: bool) -> Measurement:
    """Widen a covariance that was estimated from so many `realisations`, so that its inverse is unbiased."""
    if data.cov is None or not from_file:
        raise InputError("it is for a file's covariance. The model's needs none, and simulations bring their own.")
    factor = hartlap_factor(realisations, len(data))
    logger.info("Scaling the covariance by Hartlap's factor of %.4f, for %d points.", factor, len(data))
    return replace(data, cov=factor * data.cov)


def _check_terms(terms: Sequence[str], data: Measurement, from_file: bool) -> None:
    """Refuse `terms` of the option `extra_covariance` that would be counted twice, and warn of an idle term."""
    halo_terms = [term for term in terms if term in HALO_TERMS]
    if from_file and halo_terms:
        raise InputError(
            f"a file's covariance is taken to have the term {halo_terms[0]} already. Leave it out, or set covariance: "
            "model to compute the whole matrix."
        )
    if "point_mass" in terms and not any(point.filter.spins == LENS_WITH_SOURCE for point in data.points):
        logger.warning("extra_covariance: point_mass has no effect, since no point is of gamma_t.")

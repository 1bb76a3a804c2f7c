"""A measured data vector, with what its file says about it. Every reader of two-point statistics returns one."""

import logging
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..density.gaussian import symmetric_covariance
from ..errors import MAX_POINTS, InputError, require_at_most
from ..sky.fields import labelled, point_of_bins
from ..sky.filters import Filter
from ..sky.map_bands import checked_window
from ..sky.points import Point
from ..sky.survey import ESTIMATORS
from ..spectra.redshifts import RedshiftDistribution
from .angles import degrees_per, unit_of
from .spins import spins_of_points
from .statistics import LENS_SPIN, SOURCE_SPIN

logger = logging.getLogger(__name__)

_MOST_NAMED = 10
"""A message names at most so many bins without pairs."""


@dataclass(frozen=True, eq=False)
class Measurement:
    """Measured values of two-point statistics, and what is known of how they were measured.

    Each parameter is also an attribute. Whatever a file does not state is None.

    Parameters
    ----------
    points : sequence of Point
        The fields and the filter of each of the k values.
    values : (k,) array_like
        The statistic at each point.
    cov : (k, k) array_like, optional
        The values' covariance. It may be singular, as long as its block of the fitted points is not.
    nz : sequence of RedshiftDistribution, optional
        The n(z) of each redshift bin of the sources.
    lens_nz : sequence of RedshiftDistribution, optional
        The n(z) of each redshift bin of the lenses.
    spins : sequence of int, optional
        For each field, 2 if it is a shear and 0 if it is a density. By default they are inferred from the points'
        kinds, so the attribute is never None. A file's fields are its sources, then its lenses.
    estimator : {"pseudo_cl", "pair_counts"}, optional
        Whether the values were measured on maps, or by counting pairs in a catalogue.
    lmax : int, optional
        The band limit of the maps.
    ell_range : (int, int), optional
        The first and last multipole that the pseudo-C_ℓ estimator summed.
    pixel_window : int, optional
        The nside of the pixel window that the maps hold, or 0 if they hold none.
    integral_constraint : bool, optional
        Whether the mean of each density map was taken from the data.
    nominal_deg : (k,) array_like, optional
        The one angle that the file lists for each point, in degrees. Published scale cuts refer to it.
    theta_unit : str, optional
        The unit in which the file gave its angles, such as "arcmin". It serves only to print them: the angles of
        `points` are always in degrees.
    source_names, lens_names : sequence of str, optional
        What the file calls each redshift bin, as SACC's tracers do. Cut files may use these names.
    var_method : str, optional
        How TreeCorr estimated `cov`, such as "jackknife".
    empty : (k,) array_like of bool, optional
        Whether each point's bin holds no pairs, so that its value and covariance mean nothing and become 0.
        `read_measurement` and the likelihoods leave such points out.
    windows : sequence of array_like, optional
        For each of NaMaster's band powers, the weight of each multipole from 0 in its mean. For "cl_bb" the weights are
        on the B modes. A point without a window has None.

    Examples
    --------
    >>> data = xl.Measurement(xl.points([(0, 0)], [(1, 2), (2, 4)]), [3e-6, 1e-6])
    >>> len(data), data.cov
    (2, None)
    >>> print(data.points[1])
    xi+ 1-1 at 2-4 deg
    """

    points: Sequence[Point]
    values: Array
    cov: Array | None = None
    _: KW_ONLY
    nz: Sequence[RedshiftDistribution] | None = None
    lens_nz: Sequence[RedshiftDistribution] | None = None
    spins: Sequence[int] = ()
    estimator: str | None = None
    lmax: int | None = None
    ell_range: tuple[int, int] | None = None
    pixel_window: int | None = None
    integral_constraint: bool | None = None
    nominal_deg: Array | None = None
    theta_unit: str | None = None
    source_names: Sequence[str] | None = None
    lens_names: Sequence[str] | None = None
    var_method: str | None = None
    empty: Array | None = None
    windows: Sequence[Array | None] | None = None

    def __post_init__(self) -> None:
        # There must be one value for each point.
        points = list(self.points)
        values = np.array(self.values, dtype=float, ndmin=1)
        require_few_points(len(points))
        if values.shape != (len(points),) or not points:
            raise InputError(f"there are {values.size} values for {len(points)} points. Give one for each.")
        self._set("values", values)
        if self.empty is not None:
            self._blank_empty_bins()
        self._set_fields_and_points(points)

        # Check the values, and what is said of how they were measured.
        if self.integral_constraint not in (None, True, False):
            raise InputError(f"integral_constraint is {self.integral_constraint!r}: use True, False or None.")
        not_finite = np.flatnonzero(~np.isfinite(values))
        if len(not_finite):
            point = self.points[not_finite[0]]
            raise InputError(f"the value of {point} is NaN or infinite. Mend or remove that point.")
        if self.estimator not in (None, *ESTIMATORS):
            raise InputError(f"estimator {self.estimator!r} is unknown: use {' or '.join(ESTIMATORS)}.")

        # Bring the optional attributes to their standard forms.
        if self.theta_unit is not None:
            self._set("theta_unit", unit_of(degrees_per(self.theta_unit)))
        if self.cov is not None:
            self._set("cov", symmetric_covariance(self.cov, len(points), "the covariance"))
        if self.nominal_deg is not None:
            nominal = np.array(self.nominal_deg, dtype=float, ndmin=1)
            if nominal.shape != values.shape or not np.isfinite(nominal).all():
                raise InputError(f"nominal_deg must be {len(points)} finite angles. Give one for each point, or None.")
            self._set("nominal_deg", nominal)
        if self.windows is not None:
            self._set_windows(self.windows)

    def _set(self, name: str, value: Any) -> None:
        """Set an attribute while the measurement is being made. The class is frozen, so plain assignment fails."""
        object.__setattr__(self, name, value)

    def _blank_empty_bins(self) -> None:
        """Set the values and the covariance of bins without pairs to 0. Files hold zeros, NaN or infinities there."""
        size = len(self.values)
        empty = np.array(self.empty, dtype=bool, ndmin=1)
        if empty.shape != (size,):
            raise InputError(f"empty must be {size} flags. Give one for each point, or None.")
        self._set("empty", empty if empty.any() else None)
        self.values[empty] = 0
        if self.cov is not None and np.shape(self.cov) == (size, size):  # any other shape is refused later
            self._set("cov", np.where(empty | empty[:, None], 0, self.cov))

    def _set_fields_and_points(self, points: list[Point]) -> None:
        """Settle the fields' spins, and label each point with its redshift bins among those fields."""
        has_spins = self.spins is not None and np.size(self.spins) > 0
        n_nz = 0 if self.nz is None else len(self.nz)
        self._set("spins", spins_of_points(points, self.spins if has_spins else None, n_nz))
        self._set("points", labelled(points, self.spins))
        if has_spins:
            return

        # Points from another measurement have labels already, which the inferred spins must not change.
        for old, new in zip(points, self.points, strict=True):
            has_label = old.bins != (old.i + 1, old.j + 1)
            if has_label and old.bins != new.bins:
                raise InputError(f"{old} is from among other fields, and would become {new}. Give their spins.")

    def _set_windows(self, windows: Sequence[Array | None]) -> None:
        if len(windows) != len(self):
            raise InputError(f"there are {len(windows)} windows for {len(self)} points. Give one for each, or None.")
        checked = [
            None if window is None else checked_window(window, point.filter)
            for window, point in zip(windows, self.points, strict=True)
        ]
        has_windows = any(window is not None for window in checked)
        self._set("windows", checked if has_windows else None)

    def __len__(self) -> int:
        return len(self.points)

    @property
    def n_sources(self) -> int:
        """The number of shear fields."""
        return self.spins.count(SOURCE_SPIN)

    @property
    def n_lenses(self) -> int:
        """The number of density fields."""
        return self.spins.count(LENS_SPIN)

    def select(self, keep: ArrayLike) -> "Measurement":
        """Keep some points, with their values, covariance, nominal angles and windows. The fields stay as they are.

        Parameters
        ----------
        keep : array_like of int or bool
            The indices of the points in the order wanted, or a flag for each point.

        Returns
        -------
        Measurement
            A new measurement. This one is unchanged.

        Examples
        --------
        >>> data = xl.Measurement(xl.points([(0, 0)], [(1, 2), (2, 4)]), [3e-6, 1e-6])
        >>> data.select([point.theta_deg[0] >= 2 for point in data.points]).values.tolist()
        [1e-06]
        """
        index = np.arange(len(self))[np.asarray(keep)]
        return replace(
            self,
            points=[self.points[k] for k in index],
            values=self.values[index],
            cov=None if self.cov is None else self.cov[np.ix_(index, index)],
            nominal_deg=None if self.nominal_deg is None else self.nominal_deg[index],
            empty=None if self.empty is None else self.empty[index],
            windows=None if self.windows is None else [self.windows[k] for k in index],
        )


def window_matrix(windows: Sequence[Array | None]) -> Array:
    """Stack windows as ``matrix[point, ℓ]``, with zeros where a window has ended and for a point without a window."""
    longest = max(len(window) for window in windows if window is not None)
    matrix = np.zeros((len(windows), longest))
    for row, window in zip(matrix, windows, strict=True):
        if window is not None:
            row[: len(window)] = window
    return matrix


def without_empty_bins(data: Measurement) -> Measurement:
    """Leave out the points whose bins hold no pairs, with a warning that names them."""
    if data.empty is None:
        return data
    names = [str(point) for point in compress(data.points, data.empty)]
    listed = ", ".join(names[:_MOST_NAMED])
    if len(names) > _MOST_NAMED:
        listed += ", ..."
    if data.empty.all():
        raise InputError(f"its bins have no pairs: {listed}. Choose other points.")
    logger.warning("Leaving out %d bin(s) with no pairs, whose values are placeholders: %s.", len(names), listed)
    return data.select(~data.empty)


def require_few_points(count: int, remedy: str = "Measure in wider bins, or keep only the points to be used.") -> None:
    """Refuse too many points. Readers call this as soon as they know the count, before any work on the points."""
    require_at_most(count, MAX_POINTS, "The number of points", remedy)


def file_point(bin_i: float, bin_j: float, own: Filter, n_sources: int = 0) -> Point:
    """Make a point from two redshift bins that are counted from 1, as in files, and from its `own` filter.

    Among the fields, the lenses follow `n_sources` sources.
    """
    if not all(number >= 1 and float(number).is_integer() for number in (bin_i, bin_j)):
        raise InputError(f"the pair ({bin_i:g}, {bin_j:g}) is not valid: in files, bins count 1, 2, 3, ...")
    return point_of_bins((int(bin_i), int(bin_j)), own, n_sources)

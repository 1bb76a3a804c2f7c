"""A measured data vector, with what its file says about it."""

import json
import logging
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..density.gaussian import symmetric_covariance
from ..errors import MAX_POINTS, InputError, require_at_most
from ..sky.fields import checked_spins, labelled, members, point_of_bins, sources_then_lenses
from ..sky.filters import Filter
from ..sky.map_bands import checked_window
from ..sky.points import LENS_WITH_SOURCE, SPINS, Point
from ..sky.survey import ESTIMATORS
from ..spectra.redshifts import RedshiftDistribution
from .angles import degrees_per, unit_of
from .statistics import FAMILIES

logger = logging.getLogger(__name__)

SETTINGS_KEY = "XIPLIKE"
PAIR_COUNTS = r"(n|num|number)(of)?pairs?(weighted)?|pairs|paircounts?|weights?"
"""What files call a bin's number of pairs, or the sum of their weights, as a `key`."""
_SETTINGS = ("estimator", "lmax", "ell_range", "pixel_window", "integral_constraint")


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
        Their covariance. It may be singular, as long as that of the points which are fitted is not.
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
        The unit in which the file gave its angles, such as "arcmin". It serves only to print them: those of `points`
        are always in degrees.
    source_names, lens_names : sequence of str, optional
        What the file calls each redshift bin, as SACC's tracers do. Cut files may use these names.
    var_method : str, optional
        How TreeCorr estimated `cov`, such as "jackknife".
    empty : (k,) array_like of bool, optional
        Whether each point's bin holds no pairs, so that its value and covariance mean nothing and become 0.
        `read_measurement` and the likelihoods leave such points out.
    windows : sequence of array_like, optional
        For each of NaMaster's band powers, the weight of each multipole from 0 in its mean. That is on the B modes for
        "cl_bb". A point without a window has None.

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
        points, values = list(self.points), np.array(self.values, dtype=float, ndmin=1)
        require_few_points(len(points))
        if values.shape != (len(points),) or not points:
            raise InputError(f"there are {values.size} values for {len(points)} points. Give one for each.")
        if self.empty is not None:
            self._blank_empty_bins(values)
        given = self.spins if self.spins is not None and np.size(self.spins) else None
        object.__setattr__(self, "spins", _spins_of(points, given, 0 if self.nz is None else len(self.nz)))
        unlabelled, points = points, labelled(points, self.spins)
        for old, new in zip(unlabelled, points, strict=True) if given is None else ():
            if old.bins not in (new.bins, (old.i + 1, old.j + 1)):
                raise InputError(f"{old} is from among other fields, and would become {new}. Give their spins.")
        if self.integral_constraint not in (None, True, False):
            raise InputError(f"integral_constraint is {self.integral_constraint!r}: use True, False or None.")
        for k in np.flatnonzero(~np.isfinite(values)):
            raise InputError(f"the value of {points[k]} is NaN or infinite. Mend or remove that point.")
        if self.estimator not in (None, *ESTIMATORS):
            raise InputError(f"estimator {self.estimator!r} is unknown: use {' or '.join(ESTIMATORS)}.")
        if self.theta_unit is not None:
            object.__setattr__(self, "theta_unit", unit_of(degrees_per(self.theta_unit)))
        object.__setattr__(self, "points", points)
        object.__setattr__(self, "values", values)
        if self.cov is not None:
            object.__setattr__(self, "cov", symmetric_covariance(self.cov, len(points), "the covariance"))
        if self.nominal_deg is not None:
            nominal = np.array(self.nominal_deg, dtype=float, ndmin=1)
            if nominal.shape != values.shape or not np.isfinite(nominal).all():
                raise InputError(f"nominal_deg must be {len(points)} finite angles. Give one for each point, or None.")
            object.__setattr__(self, "nominal_deg", nominal)
        if self.windows is not None:
            self._check_windows(self.windows)

    def _check_windows(self, windows: Sequence[Array | None]) -> None:
        if len(windows) != len(self):
            raise InputError(f"there are {len(windows)} windows for {len(self)} points. Give one for each, or None.")
        each = zip(windows, self.points, strict=True)
        checked = [None if window is None else checked_window(window, point.filter) for window, point in each]
        object.__setattr__(self, "windows", checked if any(window is not None for window in checked) else None)

    def _blank_empty_bins(self, values: Array) -> None:
        """Writers fill them with zeros, NaN or infinities."""
        empty = np.array(self.empty, dtype=bool, ndmin=1)
        if empty.shape != values.shape:
            raise InputError(f"empty must be {len(values)} flags. Give one for each point, or None.")
        object.__setattr__(self, "empty", empty if empty.any() else None)
        values[empty] = 0
        if self.cov is not None and np.shape(self.cov) == 2 * values.shape:
            object.__setattr__(self, "cov", np.where(empty | empty[:, None], 0, self.cov))

    def __len__(self) -> int:
        return len(self.points)

    @property
    def n_sources(self) -> int:
        """The number of shear fields."""
        return self.spins.count(2)

    @property
    def n_lenses(self) -> int:
        """The number of density fields."""
        return self.spins.count(0)

    def select(self, keep: ArrayLike) -> "Measurement":
        """Some of the points, with their values, covariance, nominal angles and windows. The fields stay as they are.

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
    """``[point, ℓ]``, with zeros where a window has ended, and for a point without one."""
    matrix = np.zeros((len(windows), max(len(window) for window in windows if window is not None)))
    for row, window in zip(matrix, windows, strict=True):
        if window is not None:
            row[: len(window)] = window
    return matrix


def empty_bins(counts: Array, values: Array, series: Sequence[Hashable]) -> Array:
    """Which points have no pairs, by their `counts` or summed weights. Those are NaN where the file gives none.

    `series` labels the points of one pair and statistic. Mock data have counts of 0 throughout, and lack nothing.
    """
    counted = np.zeros(len(counts), dtype=bool)
    for own in members(series).values():
        counted[own] = np.any(counts[own] > 0)
    placeholder = (values == 0) | ~np.isfinite(values)
    return (counts == 0) & (counted | (placeholder & counted.any()))


def without_empty_bins(data: Measurement) -> Measurement:
    """The points that were measured, with a warning that names the others."""
    if data.empty is None:
        return data
    names = [str(point) for point in compress(data.points, data.empty)]
    listed = ", ".join(names[:10]) + (", ..." if len(names) > 10 else "")
    if data.empty.all():
        raise InputError(f"its bins have no pairs: {listed}. Choose other points.")
    logger.warning("Leaving out %d bin(s) with no pairs, whose values are placeholders: %s.", len(names), listed)
    return data.select(~data.empty)


def settings_text(data: Measurement, version: int) -> str:
    """How the `data` were measured, as JSON, for a format that has no keywords of its own for that."""
    settings = {name: np.asarray(value).tolist() for name in _SETTINGS if (value := getattr(data, name)) is not None}
    if edges := edges_by_family(data):
        settings["ell_edges"] = edges
    return json.dumps({"format": version, **settings})


def edges_by_family(data: Measurement) -> dict[str, tuple[int, ...]]:
    """Of all the bands that were decoupled together, which a file must keep even if it has only some of them."""
    found: dict[str, tuple[int, ...]] = {}
    for point in data.points:
        if point.ell_edges and found.setdefault(FAMILIES[point.kind], point.ell_edges) != point.ell_edges:
            raise InputError(f"a file holds one set of ell_edges for {point.kind}. Write each set to its own file.")
    return found


def stored_edges(text: str | None, newest: int) -> dict[str, Sequence[int]]:
    """The `edges_by_family` in a file's `settings_text`, if it has one."""
    return parse_settings(text, newest)[1].get("ell_edges", {})


def parse_settings(text: str | None, newest: int) -> tuple[int, dict[str, Any]]:
    """The version and the settings in a `settings_text`. A file of another code has none, and counts as version 0."""
    if text is None:
        return 0, {}
    try:
        settings = dict(json.loads(text))
        version = settings.pop("format")
        newer = version > newest
    except (ValueError, TypeError, KeyError) as error:
        raise InputError(f"its keyword {SETTINGS_KEY} is damaged ({error!r}). Write the file again.") from None
    if newer or not settings.keys() <= {*_SETTINGS, "ell_edges"}:
        raise InputError("it was written by a newer xiplike_cobaya. Upgrade the package.")
    return version, settings


def with_settings(data: Measurement, text: str | None, newest: int) -> Measurement:
    """The `data` with what a file's `settings_text` states, if it has one of a version up to the `newest`."""
    _, settings = parse_settings(text, newest)
    settings.pop("ell_edges", None)
    if not data.n_lenses:
        settings.pop("integral_constraint", None)
    if "ell_range" in settings:
        settings["ell_range"] = tuple(settings["ell_range"])
    return replace(data, **settings) if settings else data


def require_few_points(count: int, remedy: str = "Measure in wider bins, or keep only the points to be used.") -> None:
    """Readers call this as soon as they know the count, before any work on the points."""
    require_at_most(count, MAX_POINTS, "The number of points", remedy)


def file_point(bin_i: float, bin_j: float, own: Filter, n_sources: int = 0) -> Point:
    """A point whose redshift bins are counted from 1, as in files. The lenses follow `n_sources` sources."""
    if not all(index >= 1 and float(index).is_integer() for index in (bin_i, bin_j)):
        raise InputError(f"the pair ({bin_i:g}, {bin_j:g}) is not valid: in files, bins count 1, 2, 3, ...")
    return point_of_bins((int(bin_i), int(bin_j)), own, n_sources)


def file_spins(pairs: Iterable[tuple[float, float, str]], n_sources: int = 0, n_lenses: int = 0) -> tuple[int, ...]:
    """The fields of a file with these (bin, bin, kind): at least so many sources and lenses, if it uses any."""
    used = {(spin, number) for *bins, kind in pairs for spin, number in zip(SPINS[kind], bins, strict=True)}
    counts = []
    for spin, least in ((2, n_sources), (0, n_lenses)):
        numbers = [int(number) for own, number in used if own == spin and 1 <= number < float("inf")]
        counts.append(max(least, *numbers) if numbers else 0)
    if counts[1]:
        require_at_most(sum(counts), MAX_POINTS, "The number of redshift bins", "In files, bins count 1, 2, 3, ...")
    return sources_then_lenses(*counts)


def _spins_of(points: Sequence[Point], given: Sequence[int] | None, n_nz: int) -> tuple[int, ...]:
    """The `given` spins, or else those that the points' kinds show. Shear alone has at least `n_nz` fields."""
    size = max(point.j for point in points) + 1
    spins = None if given is None else checked_spins(given)
    if all(0 not in SPINS[point.kind] for point in points) and 0 not in (spins or ()):
        return (2,) * max(size, len(spins) if spins else n_nz)
    if spins is None:
        return (0,) * size if all(SPINS[point.kind] == (0, 0) for point in points) else _inferred(points, size)
    if len(spins) < size:
        raise InputError(f"spins has {len(spins)} entries, but the points use {size} fields. Give one for each field.")
    return spins


def _inferred(points: Sequence[Point], size: int) -> tuple[int, ...]:
    """ξ± and w fix their fields' spins, and each γ_t then passes the other spin on."""
    known: dict[int, int] = {}

    def settle(field: int, spin: int) -> None:
        if known.setdefault(field, spin) != spin:
            raise InputError(
                f"the points take field {field} both as a density and as a shear. Number all the fields together: "
                "a sample that is both lens and source is two fields."
            )

    for point in points:
        for field in (point.i, point.j) if SPINS[point.kind] != LENS_WITH_SOURCE else ():
            settle(field, SPINS[point.kind][0])
    crossed = {pair for p in points if SPINS[p.kind] == LENS_WITH_SOURCE for pair in ((p.i, p.j), (p.j, p.i))}
    while ready := {pair for pair in crossed if pair[0] in known}:
        for one, other in sorted(ready):
            settle(other, 2 - known[one])
        crossed -= ready
    if unknown := sorted(set(range(size)) - known.keys()):
        raise InputError(
            f"the points do not show whether field {unknown[0]} is a density or a shear. Give spins, with 0 for each "
            "density field and 2 for each shear field."
        )
    return tuple(known[field] for field in range(size))

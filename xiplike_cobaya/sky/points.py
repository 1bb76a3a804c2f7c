"""The points of a data vector. Each point is a pair of fields and a filter, such as one angular bin of ξ⁺.

A point's *kind* names its statistic: "plus" for ξ⁺, "cosebis" for the E modes of COSEBIs, and so on.
"""

from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, field
from functools import cached_property
from itertools import islice, pairwise, product
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import MAX_SPECTRUM_LMAX, InputError
from .angle_filters import Bin
from .cosebis import MOST_MODES, Cosebi
from .filters import E_MODES, Filter
from .kids_bands import KidsBand
from .map_bands import MapBand

FILTERS: dict[str, type[Filter]] = {
    name: filter_class for filter_class in (Bin, Cosebi, KidsBand, MapBand) for name in filter_class.kinds
}
"""The class of the filter of each kind of point."""
KINDS = {name: filter_class.kinds[name] for name, filter_class in FILTERS.items()}
"""The description of each kind of point."""
SPINS = {name: kind.spins for name, kind in KINDS.items()}
"""The spins of the two fields that each kind of point correlates."""
STATISTICS = {kind.statistic: name for name, kind in KINDS.items()}
"""The kinds, by their names in the option `statistics`."""
XI_KINDS = ("plus", "minus")
"""The kinds of ξ⁺ and ξ⁻."""
LENS_WITH_SOURCE = (0, 2)
"""The spins of the points in which the order of two bins' numbers matters."""


class AngularBin(NamedTuple):
    """A kind and a range of angles, which points of different redshift bins share."""

    kind: str
    theta_deg: tuple[float, float]


@dataclass(frozen=True)
class Point:
    """One entry of a data vector: a two-point statistic of two fields, in one angular bin, mode or band.

    Points compare by value, and can be the keys of a dictionary. `points` makes many at once.

    Parameters
    ----------
    i, j : int
        The survey's fields, counted from 0. With shear alone, those are its redshift bins. Their order does not
        matter, so they are stored with ``i <= j``.
    kind : str
        The statistic, as :doc:`statistics` lists them: "plus", "minus", "gamma_t" or "w" in an angular bin, "cosebis"
        or "cosebis_b", KiDS's "band_powers" or "band_powers_b", or NaMaster's "cl_ee", "cl_bb", "cl_ne" or "cl_nn".
    theta_deg : (float, float), optional
        The lower and the upper edge of the angular bin, in degrees. For COSEBIs and KiDS's band powers they are the
        ends of the whole range. NaMaster's band powers have none.
    mode : int, optional
        For COSEBIs, n, from 1 to 20.
    ell : (float, float), optional
        For band powers, the band low ≤ ℓ < high.
    ell_edges : sequence of int, optional
        For NaMaster's band powers, the edges of all the bands that were decoupled together.
    label : (int, int), optional
        The point's `bins`. A `Measurement` and a `Model` set it, and it plays no part in comparisons.

    Examples
    --------
    >>> point = xl.Point(2, 0, "plus", (2, 3))
    >>> point.i, point.j
    (0, 2)

    In messages, as in files, the bins count from 1:

    >>> print(point)
    xi+ 1-3 at 2-3 deg
    >>> print(xl.Point(0, 1, "cosebis", (0.5, 5), mode=3))
    E_3 1-2 at 0.5-5 deg
    """

    i: int
    j: int
    kind: str
    theta_deg: Any = None
    _: KW_ONLY
    mode: int = 0
    ell: Any = None
    ell_edges: Any = field(default=None, repr=False)
    label: InitVar[tuple[int, int] | None] = None

    def __post_init__(self, label: tuple[int, int] | None) -> None:
        if not all(isinstance(index, Integral) and index >= 0 for index in (self.i, self.j)):
            raise InputError(f"pair ({self.i}, {self.j}): give redshift bins as integers, counted from 0.")

        # Store the fields in rising order, and the bins too unless they are a lens and a source.
        i, j = sorted((int(self.i), int(self.j)))
        if label is not None and self.filter.spins != LENS_WITH_SOURCE:
            label = min(label), max(label)

        # The filter has checked the other arguments, and made them plain numbers.
        stored = {"i": i, "j": j, "_label": label, **self.filter.arguments}
        for name, value in stored.items():
            object.__setattr__(self, name, value)

    @cached_property
    def filter(self) -> Filter:
        """All of the point but its fields. Points of different redshift bins can share a filter."""
        return filter_of(self.kind, self.theta_deg, mode=self.mode, ell=self.ell, ell_edges=self.ell_edges)

    @property
    def bins(self) -> tuple[int, int]:
        """The two redshift bins as files know them: from 1, lenses and sources counted apart, and a lens first."""
        label = getattr(self, "_label", None)
        if label is None:
            return self.i + 1, self.j + 1
        return label

    @property
    def angular_bin(self) -> AngularBin:
        """The pair ``(kind, theta_deg)``, which points of different redshift bins can share."""
        return AngularBin(self.kind, self.theta_deg)

    def __str__(self) -> str:
        """The point's name in messages, with bins counted from 1 as in files."""
        return name_of(self)


def point_of(i: int, j: int, point_filter: Filter, label: tuple[int, int] | None = None) -> Point:
    """The point of the fields `i` and `j` under a filter."""
    return Point(i, j, **point_filter.arguments, label=label)


def name_of(point: Point, unit: str = "deg", degrees: float = 1) -> str:
    """The name of a `point`, as in "xi+ 1-3 at 2-3 deg". Angles are given in a `unit` of so many `degrees`."""
    return f"{series_of(point)} at {point.filter.place(unit, degrees)}"


def series_of(point: Point) -> str:
    """The statistic and the pair of bins of a `point`, as in "xi+ 1-3"."""
    first, second = point.bins
    return f"{point.filter.symbol} {first}-{second}"


def filter_of(kind: str, theta_deg: Any = None, **others: Any) -> Filter:
    """The filter that these arguments of `Point` describe."""
    filter_class = _class_of(kind)
    return filter_class(kind, theta_deg, **others)


def _class_of(kind: Any) -> type[Filter]:
    if not isinstance(kind, str) or kind not in FILTERS:
        raise InputError(f"kind {kind!r} is unknown: use {', '.join(map(repr, FILTERS))}.")
    return FILTERS[kind]


def points(
    pairs: Iterable[Sequence[int]],
    theta_deg: Iterable[Sequence[float]] | None = None,
    kind: str = "plus",
    *,
    modes: int | Iterable[int] = 0,
    ell_edges: ArrayLike | None = None,
) -> list[Point]:
    """One point for each pair of fields and each angular bin, mode of COSEBIs or band.

    Add the lists to mix the kinds, or to give each pair its own angles.

    Parameters
    ----------
    pairs : iterable of (int, int)
        Pairs of the survey's fields, counted from 0. With shear alone, those are its redshift bins.
    theta_deg : iterable of (float, float), optional
        The lower and the upper edge of each angular bin, in degrees. COSEBIs and KiDS's band powers have one, which is
        their whole range. NaMaster's band powers have none.
    kind : str
        As for `Point`.
    modes : int or iterable of int, optional
        For COSEBIs, how many modes there are, or their numbers.
    ell_edges : array_like, optional
        For band powers, all the edges. A band is low ≤ ℓ < high. NaMaster's are decoupled with all these bands, also if
        some of the points are dropped later.

    Returns
    -------
    list of Point
        All the angles, modes or bands of the first pair, then all those of the second, and so on.

    Examples
    --------
    >>> points = xl.points([(0, 0), (0, 1)], [(1, 2), (2, 4)])
    >>> points += xl.points([(1, 1)], [(2, 4)], kind="minus")
    >>> for point in points:
    ...     print(point)
    xi+ 1-1 at 1-2 deg
    xi+ 1-1 at 2-4 deg
    xi+ 1-2 at 1-2 deg
    xi+ 1-2 at 2-4 deg
    xi- 2-2 at 2-4 deg
    >>> len(xl.points([(0, 0), (0, 1)], [(2 / 60, 5)], "cosebis", modes=6))
    12
    >>> print(xl.points([(0, 0)], kind="cl_ee", ell_edges=[2, 12, 22])[0])
    cl_ee 1-1 at l = 2-11
    """
    try:
        indices = [(i, j) for i, j in pairs]
    except (TypeError, ValueError):
        raise InputError(f"pairs {pairs!r}: give a list of pairs of bins, as in [(0, 0), (0, 1)].") from None
    filters = filters_of(kind, theta_deg, modes, ell_edges)
    return [point_of(i, j, point_filter) for (i, j), point_filter in product(indices, filters)]


def filters_of(kind: str, theta_deg: Any = None, modes: Any = 0, ell_edges: Any = None) -> list[Filter]:
    """The filters of each pair of fields, from the arguments of `points`."""
    if ell_edges is not None and (np.ndim(ell_edges) != 1 or len(ell_edges) < 2):
        raise InputError(f"ell_edges is {ell_edges}: give two or more rising multipoles, as in [2, 12, 22].")

    # An argument that is left out becomes a list of its one default value.
    ranges = [None] if theta_deg is None else list(theta_deg)
    numbers = _mode_numbers(modes) or [0]
    bands = [None] if ell_edges is None else list(pairwise(ell_edges))

    # Only a band that is decoupled together with the other bands needs to know all the edges.
    all_edges = ell_edges if "ell_edges" in _class_of(kind).takes else None
    return [
        filter_of(kind, angles, mode=number, ell=band, ell_edges=all_edges)
        for angles, number, band in product(ranges, numbers, bands)
    ]


def _mode_numbers(modes: Any) -> list:
    """The numbers of the modes of COSEBIs, from a count of `modes` or a list of them.

    A list that is too long is cut just past the last mode that there is, for `Point` to refuse.
    """
    if isinstance(modes, Iterable) and not isinstance(modes, str):
        return list(islice(modes, MOST_MODES + 1))
    if modes not in range(MOST_MODES + 1):
        raise InputError(f"modes is {modes!r}: give a whole number from 1 to {MOST_MODES}, or a list of such numbers.")
    return list(range(1, int(modes) + 1))


def centres_deg(points: Iterable[Point]) -> Array:
    """The geometric centre of the angles that each point measures."""
    return np.sqrt([np.prod(point.filter.scale_deg) for point in points])


def multipole_weights(point: Point, lmax: int) -> Array:
    """How much each multipole adds to a point on the full sky, whose mean is ``weights @ cl[:, i, j]``.

    Parameters
    ----------
    point : Point
        Its fields do not matter.
    lmax : int
        The last multipole.

    Returns
    -------
    (lmax + 1,) ndarray
        (2ℓ + 1)/4π times Wigner's d-function of that kind, averaged over the bin with the weight θ. For COSEBIs it is
        (2ℓ + 1)/4π times the usual W_n at ℓ + ½. For a statistic of B modes, it is what leaks in from the E modes.

    Examples
    --------
    >>> cl = xl.shear_cl(xl.read_nz("data/nz.txt"), {"S8": 0.8}, lmax=3000, transfer="eisenstein_hu")
    >>> print(f"{xl.multipole_weights(xl.Point(4, 4, 'plus', (2, 3)), 3000) @ cl[:, 4, 4]:.0e}")
    1e-06
    """
    if not isinstance(lmax, Integral) or not 2 <= lmax <= MAX_SPECTRUM_LMAX:
        raise InputError(f"lmax is {lmax!r}: give an integer from 2 to {MAX_SPECTRUM_LMAX}.")
    return (2 * np.arange(lmax + 1) + 1) * point.filter.full_sky_kernels(lmax)[E_MODES]

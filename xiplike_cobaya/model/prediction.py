"""What is linear in the spectra: the mean, and the band coefficients on which covariances are tabulated."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

from ..arrays import Array
from ..cache import Location
from ..density.layout import Layout
from ..density.wick import Wick
from ..errors import MAX_SPECTRUM_LMAX, InputError, require_at_most, require_memory
from ..files import named
from ..sky.angle_filters import AngleFilter
from ..sky.fields import channels_of, labelled
from ..sky.filters import E_MODES
from ..sky.multipoles import as_spectra, interpolate, lowest_multipoles, require_finite, require_positive, up_to
from ..sky.points import Point
from ..sky.survey import Survey
from .bands import Bands
from .definiteness import require_distinct_bins
from .uncoupled import f_sky_formula
from .windows import GivenWindows, Windows

logger = logging.getLogger(__name__)

LONG_SPECTRA, DENSE_MULTIPOLES = 20_000, 2000
"""Spectra that run beyond the first multipole are read at every ℓ up to the second, and from there in steps of ℓ over
the second. Straight lines between those steps are right to 2 × 10⁻⁷."""


class _Nodes(NamedTuple):
    """What turns spectra at `ell` into those `at_bands`, and into the signal: ``by_pair[parity][pair, node, slot]``."""

    ell: Array
    at_bands: Array
    by_pair: dict[int, Array]


class Prediction:
    """The quick part of a `Model`, and all that a Gaussian likelihood with a given covariance needs.

    It keeps the survey's `fields` that some point uses, in the order of their `groups`. `windows` are those of a data
    file, if it has any.
    """

    def __init__(
        self,
        survey: Survey,
        points: Sequence[Point],
        reference_cl: ArrayLike,
        *,
        windows: GivenWindows | None = None,
        cache: Location = True,
    ) -> None:
        survey.require_points(points)
        self._spins = np.array([group.spin for group in survey.groups])
        self.survey, self.points = survey, labelled(points, self._spins.tolist())
        self.channels, a = channels_of(points, survey.groups)
        self.fields = sorted({i for point in points for i in (point.i, point.j)}, key=lambda i: (survey.groups[i], i))
        own = [survey.groups[i] for i in self.fields]
        self.groups = sorted(set(own))
        i, j = np.sort([[self.fields.index(point.i), self.fields.index(point.j)] for point in points]).T
        self.layout = Layout(i, j, np.array(a), len(own), len(self.channels), tuple(map(own.index, self.groups[1:])))
        self.noise, self._has_density = survey.noise[self.fields], self.groups[0].spin == 0

        on_maps = survey.estimator == "pseudo_cl"
        reference = as_spectra(reference_cl, survey.n_bins, "reference_cl")
        self.lmax = survey.lmax if on_maps else max(len(reference) - 1, 2)
        self._require_room()
        self.reference = up_to(reference, self.lmax, "reference_cl")
        require_positive(used := self._used(self._physical(self.reference)), "reference_cl")
        shapes = np.array([np.trace(used[:, group, group], axis1=1, axis2=2) for group in self.layout.groups])
        self._bands = Bands(self.groups, self.layout.groups, shapes)
        self._smoothing = np.sqrt([survey.signal_window(self.lmax, spin=group.spin) for group in self.groups])
        self.basis = replace(self._bands.basis, amplitudes=self._bands.basis.amplitudes * self._smoothing)
        """Of the signal as the maps hold it."""

        smoothing = self._smoothing[self.basis.sides(self.channels)].prod(axis=0) if survey.pixel_window else None
        self.windows = Windows(survey.statistic, self.channels, self.layout.a, self.lmax, smoothing, windows, cache)
        require_distinct_bins(self.points, self.windows.of_own_parity() if on_maps else None)
        self.noise_bias = self.layout.gather(np.multiply.outer(self.windows.noise, np.diag(self.noise)))
        self._nodes: _Nodes | None = None
        if not on_maps:
            self._warn_of_early_end()

    def observed(self, cl: Array) -> Array:
        """``cl[ell, i, j]`` as the maps hold it, for the fields in use."""
        smoothing = self._smoothing[self.layout.group_of].T
        return self._used(self._physical(cl)) * smoothing[:, :, None] * smoothing[:, None, :]

    def checked_extreme(self, cl: ArrayLike) -> Array:
        """Spectra that a fit can reach. They are refused now if an evaluation would refuse them later."""
        with named("extreme_cl"):
            self.coefficients(cl)
            return self._checked(cl, None)

    def mean(self, cl: ArrayLike, ell: ArrayLike | None = None) -> Array:
        """The mean of each point."""
        return self.signal(cl, ell) + self.noise_bias

    def signal(self, cl: ArrayLike, ell: ArrayLike | None = None) -> Array:
        """The part of the `mean` that is due to the spectra."""
        cl = self._checked(cl, ell)
        if ell is not None:
            require_finite(signal := self.at_nodes(cl, np.asarray(ell)))
            return signal
        windows, row = self.windows.seen(E_MODES)
        multipoles, thinned = self._thinned
        signal = np.tensordot(thinned, cl[multipoles], 1)
        if self._has_density:
            signal += np.tensordot(windows[:, :2], lowest_multipoles(cl, self._spins), 1)
        require_finite(signal := self._used(signal))
        return signal[row, self.layout.i, self.layout.j]

    def at_nodes(self, cl: Array, ell: Array, parity: int = E_MODES) -> Array:
        """`signal` of ``cl[..., node, i, j]`` of one `parity`. In a batch, a row that is not finite spoils no other."""
        (i, j), pair, slot = self._pairs
        spectra = cl.swapaxes(-1, -3)[..., j, i, :].reshape(-1, len(i), len(ell))
        signal = spectra.swapaxes(0, 1).astype(float, copy=False) @ self._by_pair(ell, parity)
        return signal[pair, :, slot].T.reshape(*cl.shape[:-3], -1)

    def windows_at(self, ell: Array) -> Array:
        """``[point, node]``: what turns a point's own spectrum at the nodes `ell` into its signal."""
        _, pair, slot = self._pairs
        return self._by_pair(ell, E_MODES)[pair, :, slot]

    @cached_property
    def _thinned(self) -> tuple[Array | slice, Array]:
        """The multipoles from 2 at which spectra are read, and the windows on those alone."""
        windows = self.windows.seen(E_MODES)[0][:, 2:]
        if self.lmax <= LONG_SPECTRA:
            return slice(2, None), windows
        count = int(np.log(self.lmax / DENSE_MULTIPOLES) * DENSE_MULTIPOLES)
        kept = np.union1d(np.arange(2, DENSE_MULTIPOLES), np.geomspace(DENSE_MULTIPOLES, self.lmax, count).round())
        hats = BSpline.design_matrix(np.arange(2.0, self.lmax + 1), np.pad(kept, 1, mode="edge"), 1)
        return kept.astype(int), np.ascontiguousarray(windows @ hats)

    @cached_property
    def _pairs(self) -> tuple[Array, Array, Array]:
        """The pairs of the survey's fields that occur, the pair of each point, and its place among that pair's."""
        fields = np.array(self.fields)[[self.layout.i, self.layout.j]]
        pairs, pair = np.unique(fields, axis=1, return_inverse=True)
        pair = pair.ravel()
        return pairs, pair, np.array([np.count_nonzero(pair[:k] == own) for k, own in enumerate(pair)])

    def _folded(self, ell: Array) -> _Nodes:
        """The interpolation from the nodes `ell`, folded into the matrices. That of the last nodes is kept."""
        if self._nodes is None or not np.array_equal(ell, self._nodes.ell):
            spline = interpolate(ell, np.eye(len(ell)), self.lmax)
            self._nodes = _Nodes(np.array(ell), spline[self._bands.ell], {E_MODES: self._fold(spline, E_MODES)})
        return self._nodes

    def _by_pair(self, ell: Array, parity: int) -> Array:
        """Few theories have B modes, so their windows are folded only when they are first needed."""
        known = self._folded(ell).by_pair
        if parity not in known:
            known[parity] = self._fold(interpolate(ell, np.eye(len(ell)), self.lmax), parity)
        return known[parity]

    def _fold(self, spline: Array, parity: int) -> Array:
        (pairs, pair, slot), (windows, row) = self._pairs, self.windows.seen(parity)
        by_pair = np.zeros((pairs.shape[1], spline.shape[1], slot.max() + 1))
        by_pair[pair, :, slot] = (windows @ spline)[row]
        return by_pair

    def coefficients(self, cl: ArrayLike, ell: ArrayLike | None = None) -> Array:
        """``c[band, i, j]`` of the fields in use."""
        cl = self._checked(cl, ell)
        sampled = cl[self._bands.ell] if ell is None else np.tensordot(self._folded(np.asarray(ell)).at_bands, cl, 1)
        sampled = self._used(self._physical(sampled) if self._has_density else sampled)
        require_positive(sampled if ell is None else self._used(cl[np.asarray(ell) >= 2]))
        return self._bands.coefficients(sampled, self.noise)

    def f_sky_cov(self, cl: ArrayLike, ell: ArrayLike | None = None) -> Array:
        """The paper's Gaussian covariance, in which the mask enters by its mean alone."""
        return self._f_sky_wick(self.coefficients(cl, ell))

    @cached_property
    def _f_sky_wick(self) -> Wick:
        return Wick(self.layout, f_sky_formula(self.survey.statistic, self.channels, self.lmax).traces(self.basis))

    def _checked(self, cl: ArrayLike, ell: ArrayLike | None) -> Array:
        """The spectra in range."""
        cl = as_spectra(cl, self.survey.n_bins)
        if ell is None:
            if self.survey.estimator == "pair_counts" and len(cl) != self.lmax + 1:
                raise InputError(
                    f"cl ends at ℓ = {len(cl) - 1} and reference_cl at {self.lmax}. "
                    "Pair counts use every multipole: give both the same length."
                )
            return up_to(cl, self.lmax)
        if np.shape(ell) != (len(cl),):
            raise InputError("ell: give at least four increasing multipoles, one for each row of cl.")
        return cl

    def _physical(self, cl: Array) -> Array:
        """Spectra from ℓ = 0, without the monopole and dipole that shear cannot have."""
        return np.concatenate([lowest_multipoles(cl, self._spins), cl[2:]])

    def _used(self, cl: Array) -> Array:
        return cl if self.fields == list(range(cl.shape[-1])) else cl[:, self.fields][:, :, self.fields]

    def _warn_of_early_end(self) -> None:
        smallest = min(cast(AngleFilter, channel.filter).finest_deg for channel in self.channels)
        if self.lmax * np.radians(smallest) < 10:
            logger.warning(
                "The spectra end at ℓ = %d, too soon for pair counts below %.3g°. Extend them to ℓ = %d.",
                *(self.lmax, smallest, 20 / np.radians(smallest)),
            )

    def _require_room(self) -> None:
        require_at_most(self.lmax, MAX_SPECTRUM_LMAX, "The spectra's lmax", "Shorten them.")
        count, largest = len(self.channels), np.bincount(self.layout.group_of).max()
        needed = 64 * (count * self.lmax + (count * max(int(largest) ** 2, 40)) ** 2 + len(self.points) ** 2)
        require_memory(needed, f"A model of {len(self.points)} points", "Use fewer bins, or a lower lmax.")


def f_sky_covariance(survey: Survey, points: Sequence[Point], cl: ArrayLike) -> Array:
    """The textbook Gaussian covariance, in which the mask enters by its sky fraction alone.

    It is what the option ``covariance: f_sky`` uses. `Distribution.cov` is the true one, with the mask's shape.

    Parameters
    ----------
    survey : Survey
        The mask and the noise.
    points : sequence of Point
        The k entries of the data vector.
    cl : (lmax + 1, b, b) array_like
        The signal's spectra, without noise.

    Returns
    -------
    (k, k) ndarray
        The covariance.

    Examples
    --------
    >>> survey, cl = xl.Survey(xl.Mask.cap(5000, 16), noise=[0]), np.full((48, 1, 1), 1e-8)
    >>> xl.f_sky_covariance(survey, xl.points([(0, 0)], [(2, 4), (4, 8)]), cl).shape
    (2, 2)
    """
    return Prediction(survey, points, cl).f_sky_cov(cl)

"""What is linear in the spectra: the mean, and the band coefficients on which covariances are tabulated.

The mean is the sum of each point's window times its spectrum, and takes every multipole as it is. Only spectra that run
beyond ℓ = 20,000 are read in steps of ℓ/2000, which changes the mean by under 10⁻⁶.

A theory usually gives its spectra at a few multipoles, the *nodes*, and a spline fills in the rest. The spline is
linear in the spectra too. So it is *folded* into the windows once, and an evaluation works on the nodes alone.
"""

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

LONG_SPECTRA = 20_000
"""Spectra that run beyond this multipole are read in steps."""
DENSE_MULTIPOLES = 2000
"""Long spectra are read at every ℓ up to this number, and from there in steps of ℓ over this number. Straight lines
between those steps are right to 2 × 10⁻⁷."""
LEAST_ELL_THETA, ADVISED_ELL_THETA = 10, 20
"""For pair counts, the log warns if ℓ_max times the finest angle, in radians, is under the first number. It then
advises the ℓ_max that gives the second."""
BYTES_PER_ENTRY = 64
"""The memory that a model is taken to need for each entry of its windows, its tables and its covariance."""
LEAST_TABLE_SIDE = 40
"""In the estimate of the memory, each channel's part of a table has at least this many rows and columns."""


class _Nodes(NamedTuple):
    """The matrices that act on spectra at the nodes `ell`.

    `at_bands` gives the spectra at the multipoles where the bands are fitted. ``by_pair[parity][pair, node, slot]``
    gives the signal of the points, which `_Pairs` sorts into pairs and slots.
    """

    ell: Array
    at_bands: Array
    by_pair: dict[int, Array]


class _Pairs(NamedTuple):
    """The points, sorted by their pair of fields, so that one product serves all the points that share a spectrum.

    The pair p is of the survey's fields ``i[p]`` and ``j[p]``. The point k belongs to the pair ``pair_of[k]``, and has
    the place ``slot_of[k]`` among that pair's points.
    """

    i: Array
    j: Array
    pair_of: Array
    slot_of: Array


class Prediction:
    """The quick part of a `Model`, and all that a Gaussian likelihood with a given covariance needs.

    It keeps only the survey's `fields` that some point uses, in the order of their `groups`. Its `channels` are the
    distinct combinations of a filter and two groups, and its `layout` gives each point's two fields and channel. The
    argument `windows` holds the windows of a data file, if the file has any.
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
        self.survey = survey
        self._spins = np.array([group.spin for group in survey.groups])
        self.points = labelled(points, self._spins.tolist())

        # Keep the fields that the points use, and say which product of which two fields each point is.
        used_fields = {point.i for point in points} | {point.j for point in points}
        self.fields = sorted(used_fields, key=lambda field: (survey.groups[field], field))
        group_of_field = [survey.groups[field] for field in self.fields]
        self.groups = sorted(set(group_of_field))
        self.channels, channel_of = channels_of(points, survey.groups)
        i, j = np.sort([[self.fields.index(point.i), self.fields.index(point.j)] for point in points]).T
        breaks = tuple(group_of_field.index(group) for group in self.groups[1:])
        self.layout = Layout(i, j, np.array(channel_of), len(self.fields), len(self.channels), breaks)
        self.noise = survey.noise[self.fields]
        self._has_density = any(group.spin == 0 for group in self.groups)

        # Maps have a band limit. Pair counts take as many multipoles as the reference spectra have.
        on_maps = survey.estimator == "pseudo_cl"
        reference = as_spectra(reference_cl, survey.n_bins, "reference_cl")
        self.lmax = survey.lmax if on_maps else max(len(reference) - 1, 2)
        self._require_room()
        self.reference = up_to(reference, self.lmax, "reference_cl")
        used_reference = self._used(self._physical(self.reference))
        require_positive(used_reference, "reference_cl")

        # The bands of each group have the shape of the sum of the group's auto-spectra.
        shapes = np.array([np.trace(used_reference[:, group, group], axis1=1, axis2=2) for group in self.layout.groups])
        self._bands = Bands(self.groups, self.layout.groups, shapes)
        self._smoothing = np.sqrt([survey.signal_window(self.lmax, spin=group.spin) for group in self.groups])
        self.basis = replace(self._bands.basis, amplitudes=self._bands.basis.amplitudes * self._smoothing)
        """The bands of the signal as the maps hold it, which is smoothed by any pixel window."""

        # The windows give the mean.
        smoothing = self._smoothing[self.basis.sides(self.channels)].prod(axis=0) if survey.pixel_window else None
        self.windows = Windows(survey.statistic, self.channels, self.layout.a, self.lmax, smoothing, windows, cache)
        require_distinct_bins(self.points, self.windows.of_own_parity() if on_maps else None)
        self.noise_bias = self.layout.gather(np.multiply.outer(self.windows.noise, np.diag(self.noise)))
        """The part of each point's mean that is due to the noise."""
        self._nodes: _Nodes | None = None
        if not on_maps:
            self._warn_of_early_end()

    def observed(self, cl: Array) -> Array:
        """The spectra ``cl[ell, i, j]`` as the maps hold them, for the fields in use."""
        smoothing = self._smoothing[self.layout.group_of].T
        return self._used(self._physical(cl)) * smoothing[:, :, None] * smoothing[:, None, :]

    def checked_extreme(self, cl: ArrayLike) -> Array:
        """Spectra that a fit can reach, up to `lmax`. They are refused now if an evaluation would refuse them later."""
        with named("extreme_cl"):
            self.coefficients(cl)
            return self._checked(cl, None)

    def mean(self, cl: ArrayLike, ell: ArrayLike | None = None) -> Array:
        """The mean of each point. The spectra are given as to `Model.distribution`."""
        return self.signal(cl, ell) + self.noise_bias

    def signal(self, cl: ArrayLike, ell: ArrayLike | None = None) -> Array:
        """The part of the `mean` that is due to the spectra."""
        cl = self._checked(cl, ell)
        if ell is not None:
            signal = self.at_nodes(cl, np.asarray(ell))
            require_finite(signal)
            return signal

        # Apply every window to every spectrum. Only a density has a monopole and a dipole.
        windows, row_of = self.windows.seen(E_MODES)
        multipoles, thinned_windows = self._thinned
        products = np.tensordot(thinned_windows, cl[multipoles], 1)
        if self._has_density:
            products += np.tensordot(windows[:, :2], lowest_multipoles(cl, self._spins), 1)

        # Pick out the window and the spectrum of each point.
        products = self._used(products)
        require_finite(products)
        return products[row_of, self.layout.i, self.layout.j]

    def at_nodes(self, cl: Array, ell: Array, parity: int = E_MODES) -> Array:
        """The `signal` of the spectra ``cl[..., node, i, j]``, which are of one `parity` and at the nodes `ell`.

        Any leading axes are a batch, in which a row that is not finite spoils no other row.
        """
        i, j, pair_of, slot_of = self._pairs
        spectra = cl.swapaxes(-1, -3)[..., j, i, :].reshape(-1, len(i), len(ell))  # [row, pair, node]
        signal = spectra.swapaxes(0, 1).astype(float, copy=False) @ self._by_pair(ell, parity)  # [pair, row, slot]
        return signal[pair_of, :, slot_of].T.reshape(*cl.shape[:-3], -1)

    def windows_at(self, ell: Array) -> Array:
        """``window[point, node]``, which turns a point's own E-mode spectrum at the nodes `ell` into its signal."""
        pairs = self._pairs
        return self._by_pair(ell, E_MODES)[pairs.pair_of, :, pairs.slot_of]

    def coefficients(self, cl: ArrayLike, ell: ArrayLike | None = None) -> Array:
        """The band coefficients ``c[band, i, j]`` of the fields in use. The last band is the noise."""
        cl = self._checked(cl, ell)

        # Take the spectra at the multipoles where the bands are fitted.
        if ell is None:
            at_bands = cl[self._bands.ell]
        else:
            spline = self._folded(np.asarray(ell)).at_bands
            at_bands = np.tensordot(spline, cl, 1)
        if self._has_density:
            at_bands = self._physical(at_bands)
        at_bands = self._used(at_bands)

        # Check the spectra as they were given, and not the spline's values between the nodes.
        require_positive(at_bands if ell is None else self._used(cl[np.asarray(ell) >= 2]))
        return self._bands.coefficients(at_bands, self.noise)

    def f_sky_cov(self, cl: ArrayLike, ell: ArrayLike | None = None) -> Array:
        """The paper's Gaussian covariance, in which the mask enters by its mean alone."""
        return self._f_sky_wick(self.coefficients(cl, ell))

    @cached_property
    def _f_sky_wick(self) -> Wick:
        formula = f_sky_formula(self.survey.statistic, self.channels, self.lmax)
        return Wick(self.layout, formula.traces(self.basis))

    @cached_property
    def _thinned(self) -> tuple[Array | slice, Array]:
        """The multipoles from 2 at which whole spectra are read, and the E-mode windows on those multipoles alone."""
        windows = self.windows.seen(E_MODES)[0][:, 2:]
        if self.lmax <= LONG_SPECTRA:
            return slice(2, None), windows

        # Keep all the low multipoles, and then equal steps in log ℓ.
        n_steps = int(np.log(self.lmax / DENSE_MULTIPOLES) * DENSE_MULTIPOLES)
        steps = np.geomspace(DENSE_MULTIPOLES, self.lmax, n_steps).round()
        kept = np.union1d(np.arange(2, DENSE_MULTIPOLES), steps)

        # Fold the straight lines between those multipoles into the windows.
        straight_lines = BSpline.design_matrix(np.arange(2.0, self.lmax + 1), np.pad(kept, 1, mode="edge"), 1)
        return kept.astype(int), np.ascontiguousarray(windows @ straight_lines)

    @cached_property
    def _pairs(self) -> _Pairs:
        fields_of_points = np.array(self.fields)[[self.layout.i, self.layout.j]]
        (i, j), pair_of = np.unique(fields_of_points, axis=1, return_inverse=True)
        pair_of = pair_of.ravel()
        slot_of = np.array([np.count_nonzero(pair_of[:k] == pair) for k, pair in enumerate(pair_of)])
        return _Pairs(i, j, pair_of, slot_of)

    def _folded(self, ell: Array) -> _Nodes:
        """The matrices into which the spline from the nodes `ell` is folded. They are kept until the nodes change."""
        if self._nodes is None or not np.array_equal(ell, self._nodes.ell):
            spline = self._spline(ell)
            by_pair = {E_MODES: self._fold(spline, E_MODES)}
            self._nodes = _Nodes(np.array(ell), spline[self._bands.ell], by_pair)
        return self._nodes

    def _by_pair(self, ell: Array, parity: int) -> Array:
        """``windows[pair, node, slot]`` on the spectra of one `parity` at the nodes `ell`.

        Few theories have B modes, so the windows on B modes are folded only when they are first needed.
        """
        by_pair = self._folded(ell).by_pair
        if parity not in by_pair:
            by_pair[parity] = self._fold(self._spline(ell), parity)
        return by_pair[parity]

    def _spline(self, ell: Array) -> Array:
        """``spline[ℓ, node]``, which turns a spectrum at the nodes `ell` into the spectrum at every multipole."""
        return interpolate(ell, np.eye(len(ell)), self.lmax)

    def _fold(self, spline: Array, parity: int) -> Array:
        """The windows of one `parity` times the `spline`, as ``[pair, node, slot]``. Unused slots hold zeros."""
        pairs = self._pairs
        windows, row_of = self.windows.seen(parity)
        by_pair = np.zeros((len(pairs.i), spline.shape[1], pairs.slot_of.max() + 1))
        by_pair[pairs.pair_of, :, pairs.slot_of] = (windows @ spline)[row_of]
        return by_pair

    def _checked(self, cl: ArrayLike, ell: ArrayLike | None) -> Array:
        """The spectra as an array ``cl[ell, i, j]`` of the right shape. Without nodes, they are cut off at `lmax`."""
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
        """Spectra that begin at ℓ = 0, without the monopole and the dipole that shear cannot have."""
        return np.concatenate([lowest_multipoles(cl, self._spins), cl[2:]])

    def _used(self, cl: Array) -> Array:
        """The part of ``cl[:, i, j]`` between the fields in use, in their order. It is a copy only if it has to be."""
        if self.fields == list(range(cl.shape[-1])):
            return cl
        return cl[:, self.fields][:, :, self.fields]

    def _warn_of_early_end(self) -> None:
        """Warn if the spectra end too soon for the finest angle of the pair counts."""
        finest_deg = min(cast(AngleFilter, channel.filter).finest_deg for channel in self.channels)
        if self.lmax * np.radians(finest_deg) < LEAST_ELL_THETA:
            logger.warning(
                "The spectra end at ℓ = %d, too soon for pair counts below %.3g°. Extend them to ℓ = %d.",
                self.lmax,
                finest_deg,
                ADVISED_ELL_THETA / np.radians(finest_deg),
            )

    def _require_room(self) -> None:
        """Refuse spectra that are too long, and a model that would not fit in memory."""
        require_at_most(self.lmax, MAX_SPECTRUM_LMAX, "The spectra's lmax", "Shorten them.")
        largest_group = int(np.bincount(self.layout.group_of).max())
        of_windows = len(self.channels) * self.lmax
        of_tables = (len(self.channels) * max(largest_group**2, LEAST_TABLE_SIDE)) ** 2
        of_covariance = len(self.points) ** 2
        needed = BYTES_PER_ENTRY * (of_windows + of_tables + of_covariance)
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

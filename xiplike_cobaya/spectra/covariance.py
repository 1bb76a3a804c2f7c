"""What a real sky adds to the covariance of a Gaussian field. docs/covariance.md explains the three terms.

A point is a sum over the light cone's cells and over multipoles, ξ = Σ_cell Σ_ℓ sensitivity × P((ℓ + ½)/χ, z). In
Limber's approximation the cells are independent, so each term follows from how the power in one cell scatters.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyccl as ccl
from scipy.interpolate import CubicSpline

from ..arrays import Array
from ..batches import chunks
from ..cache import Location, cached
from ..errors import InputError
from ..sky.estimators import Estimator
from ..sky.mask import resample
from ..sky.multipoles import ell_nodes, interpolate
from ..sky.points import LENS_WITH_SOURCE, Point
from ..sky.survey import Survey
from ..sky.weighting import mask_spectra
from .haloes import TRISPECTRUM_WAVENUMBERS, HaloModel, Response, Trispectrum
from .lightcone import SCALE_FACTORS
from .matter import MatterPower
from .tracers import Lens
from .universe import Universe

POINT_MASS = 1e17
"""The width of its Gaussian prior in solar masses over h, as DES Y3 has it. That is as good as flat."""
CELLS_AT_A_TIME = 32
WINDOW_NSIDE, WINDOW_LMAX = 512, 1024
"""How finely a footprint is resolved, for the variance of its mean density."""


@dataclass(frozen=True, eq=False)
class Regions:
    """The parts of the sky that some points average over, as weights that integrate to 1.

    ``spectra[r, s, L]`` is their cross-spectrum times 2L + 1, and ``overlaps[r, s]`` the integral of their product.
    """

    spectra: Array
    overlaps: Array


def _regions(statistic: Estimator, products: Sequence[tuple[int, ...]]) -> Regions:
    """Each is the product of the masks with these numbers. Two that do not overlap have their pairs along the seam."""
    nside, lmax = min(statistic.nside, WINDOW_NSIDE), min(3 * statistic.nside - 1, WINDOW_LMAX)
    covered = np.flatnonzero(np.any([one.weights > 0 for one in statistic.weightings], axis=0))
    weights = np.array([statistic.signal_weights(m)[covered] for m in range(len(statistic.weightings))], float)
    regions = np.array([weights[list(own)].prod(axis=0) for own in products])
    for region, own in zip(regions, products, strict=True):
        region += 0 if region.any() else weights[list(own)].sum(axis=0)
    pixels = 12 * statistic.nside**2
    regions /= 4 * np.pi / pixels * regions.sum(axis=1, keepdims=True)
    maps = (resample(np.bincount(covered, region, pixels), nside) for region in regions)
    return Regions((2 * np.arange(lmax + 1) + 1) * mask_spectra(maps, lmax), 4 * np.pi / pixels * regions @ regions.T)


class RealSky:
    """The terms for `points` of a `survey`, whose fields are these `fields` of the galaxies of a `universe`.

    ``windows[point, node]`` turns a point's spectrum at the multipoles `ell` into its mean.
    """

    def __init__(
        self,
        universe: Universe,
        fields: Sequence[int],
        survey: Survey,
        points: Sequence[Point],
        ell: Array,
        windows: Array,
        cache: Location,
    ) -> None:
        self._universe, self._background, self._survey, self._cache = universe, universe.background, survey, cache
        self._points, self._ell, self._windows = points, ell, windows
        self._pairs = np.array([(point.i, point.j) for point in points])
        kernels = universe.galaxies.kernels(self._background, universe.values, ell)
        self._kernels = [kernels[field] for field in fields]

    def terms(self, names: Sequence[str]) -> dict[str, Array]:
        """The covariance ``[point, point]`` from each of these terms, which are the methods below."""
        return {name: getattr(self, name)() for name in names}

    def super_sample(self) -> Array:
        """The footprint's mean density differs from the universe's, and all its structure grows the more for it.

        If the lenses are counted against their own mean, that density takes b times the power away again.
        """
        regions, of_pair, of_field = self._footprints
        power, growth = map(self._on_light_cone, (self._response.power, self._response.growth))
        changes = np.zeros((len(regions.overlaps), *self._background.distance.shape, len(self._points)))
        for k, pair in enumerate(self._pairs):
            sensitivity = self._sensitivity(k)
            changes[of_pair[k], :, k] += np.sum(sensitivity * growth, axis=1)
            for field in of_field.keys() & pair.tolist():
                bias = self._kernels[field].bias * np.count_nonzero(pair == field)
                changes[of_field[field], :, k] -= bias * np.sum(sensitivity * power, axis=1)
        lmax = regions.spectra.shape[-1] - 1
        nodes = ell_nodes(lmax, lenses=True)
        linear = self._on_light_cone(self._haloes.linear, nodes) / self._volumes[:, None]
        variance = regions.spectra @ interpolate(nodes, linear.T, lmax)
        return _symmetric(np.tensordot(changes, np.einsum("rsc,sck->rck", variance, changes), ((0, 1), (0, 1))))

    def connected(self) -> Array:
        """The trispectrum within the footprint: a single halo adds power on many scales at once.

        It spans many decades, so it is interpolated in units of the response at both wavenumbers.
        """
        log_k, distance = np.log(TRISPECTRUM_WAVENUMBERS), self._background.transverse
        inputs = self._haloes, TRISPECTRUM_WAVENUMBERS
        table = cached(Trispectrum, HaloModel.trispectrum, inputs, self._cache, quiet=True).values
        unit = np.exp(CubicSpline(np.log(self._haloes.k), np.log(self._response.growth), axis=1)(log_k))
        table = CubicSpline(np.log(SCALE_FACTORS), table / unit[:, :, None] / unit[:, None, :])
        in_k = CubicSpline(log_k, np.eye(len(log_k)), extrapolate=False)
        basis = np.nan_to_num(in_k(np.log((self._ell + 0.5) / distance[:, None])))
        basis *= self._on_light_cone(self._response.growth)[:, :, None]
        weights = np.stack([self._sensitivity(k) for k in range(len(self._points))], axis=1)
        total = np.zeros((len(self._points),) * 2)
        cells = np.flatnonzero(weights.any(axis=(1, 2)))
        for some in (cells[part] for part in chunks(len(cells), CELLS_AT_A_TIME)):
            own = weights[some] @ basis[some]
            per_volume = table(-np.log1p(self._background.grid.z[some])) / self._volumes[some, None, None]
            total += np.tensordot(own @ per_volume, own, ((0, 2), (0, 2)))
        regions, of_pair, _ = self._footprints
        return _symmetric(total * regions.overlaps[np.ix_(of_pair, of_pair)])

    def point_mass(self) -> Array:
        """An unknown mass at the place of each bin's lenses adds M ⟨1/(Σ_crit χ²)⟩/θ² to γ_t (MacCrann et al. 2020)."""
        background, templates = self._background, np.zeros((self._survey.n_bins, len(self._points)))
        h = background.hubble * ccl.physical_constants.CLIGHT / 1e5
        volume = POINT_MASS / h / (ccl.physical_constants.RHO_CRITICAL * background.omega_m * h**2)
        for k in (k for k, point in enumerate(self._points) if point.filter.spins == LENS_WITH_SOURCE):
            lens, source = sorted(self._pairs[k], key=lambda field: self._survey.groups[field].spin)
            strength = self._kernels[lens].shares * self._kernels[source].lensing / background.transverse**2
            templates[lens, k] = volume * strength.sum() * self._inverse_square(k)
        return templates.T @ templates

    def _inverse_square(self, k: int) -> float:
        """1/θ² as point `k` measures it. Maps are band-limited, and see it as the spectrum that is π at every ℓ."""
        if self._survey.estimator == "pseudo_cl":
            return float(np.pi * self._windows[k] @ (self._ell >= 2))
        low, high = np.radians(self._points[k].theta_deg)
        if low == 0:
            raise InputError(f"a point mass is infinite in {self._points[k]}, which starts at 0. Drop it with a cut.")
        return 2 * np.log(high / low) / (high**2 - low**2)

    def _sensitivity(self, k: int) -> Array:
        """``[cell, node]``: how much point `k` gains from a unit of power there."""
        left, right = (self._kernels[field].whole for field in self._pairs[k])
        return self._background.measure[:, None] * left * right * self._windows[k]

    def _on_light_cone(self, table: Array, ell: Array | None = None) -> Array:
        """``[cell, node]``, of one of the halo model's tables."""
        power = MatterPower.from_grid(self._background, 1 / SCALE_FACTORS - 1, self._haloes.k, table)
        return np.exp(power.on_light_cone(self._ell if ell is None else ell))

    @cached_property
    def _volumes(self) -> Array:
        """Of each cell, for one steradian."""
        return self._background.depth * self._background.transverse**2

    @cached_property
    def _haloes(self) -> HaloModel:
        return self._universe.halo_model()

    @cached_property
    def _response(self) -> Response:
        return cached(Response, HaloModel.response, (self._haloes,), self._cache, quiet=True)

    @cached_property
    def _footprints(self) -> tuple[Regions, list[int], dict[int, int]]:
        """The regions, that of each point's pairs, and that in which each lens bin finds its mean density, if it does.

        Pair counts are always divided by those of as many random points.
        """
        groups, counted = self._survey.groups, self._survey.estimator == "pair_counts"
        pairs = [tuple(sorted(groups[field].mask for field in pair)) for pair in self._pairs]
        lenses = {i: (one.mask,) for i, one in enumerate(groups) if one.spin == Lens.spin and (counted or one.centred)}
        products = sorted({*pairs, *lenses.values()})
        regions = cached(Regions, _regions, (self._survey.statistic, products), self._cache, quiet=True)
        return regions, list(map(products.index, pairs)), {i: products.index(own) for i, own in lenses.items()}


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2

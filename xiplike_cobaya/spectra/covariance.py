"""What a real sky adds to the covariance of a Gaussian field: the super-sample, connected and point-mass terms.

A point of the data vector is a sum over the light cone's cells and over multipoles::

    ξ = Σ_cell Σ_ℓ sensitivity × P((ℓ + ½)/χ, z)

Its *sensitivity* weights the multipoles as its mean does, under either estimator. In Limber's approximation the cells
are independent, so each of the first two terms is a sum over cells of how the matter power scatters there. The halo
model of ``haloes`` gives that scatter.

- **Super-sample.** The power in a cell responds to the cell's mean density by (47/21 − ⅓ dlnP/dlnk) P_lin + I¹₂ (Li, Hu
  & Takada 2014, arXiv:1401.0385). The mean is taken where the point's two masks overlap. Its variance comes from the
  spectrum of that region, so separate patches count as separate. Lenses that are counted against their own mean lose
  b P of the response. That is so for all pair counts, and for maps under the integral constraint.
- **Connected.** This term is the trispectrum of one to four haloes, over the area that the two points share, with
  uneven weights counted to the fourth power. It takes about 1% of the variance away from a few directions, which the
  exact likelihood matches as it does a survey's own matrix.
- **Point mass.** Each lens bin has one unknown mass, whose Gaussian prior is 10¹⁷ M☉/h wide, as in DES Y3 (MacCrann et
  al. 2020, arXiv:1903.07101). That prior is as good as flat, and makes the σ of a single γ_t meaningless. So
  ``plot_fit`` and ``check`` leave this term out of their σ.

The terms have these limits:

- They are Gaussian and fixed. They do not follow the sampled parameters, so choose a fiducial within the posterior.
- The response to a large-scale tide is left out, as it is in CCL. So are the baryons' feedback, and the scatter of
  galaxies' alignments beyond the linear model.
- Lenses follow the matter with a linear bias, and their shot noise is Gaussian. On the scale of single haloes, real
  galaxies differ.
- The halo model needs ``CCLShear``. With a theory of your own, write the matrix from a YAML that has ``CCLShear``, and
  give that file as ``data``.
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
from .composition import HUBBLE_UNIT
from .haloes import TRISPECTRUM_WAVENUMBERS, HaloModel, Response, Trispectrum
from .kernels import field_kernels
from .lightcone import SCALE_FACTORS
from .matter import MatterPower
from .tracers import Lens
from .universe import Universe

POINT_MASS = 1e17
"""The width of the point mass's Gaussian prior in solar masses over h, as DES Y3 has it."""
CELLS_AT_A_TIME = 32
"""The connected term is summed over this many cells at once."""
WINDOW_NSIDE, WINDOW_LMAX = 512, 1024
"""How finely a footprint is resolved, for the variance of its mean density."""


@dataclass(frozen=True, eq=False)
class Regions:
    """The parts of the sky over which points average. Each is a map of weights that integrate to 1.

    For two regions r and s, ``spectra[r, s, L]`` is their cross-spectrum times 2L + 1, and ``overlaps[r, s]`` is the
    integral of their product. This class is an entry of the cache.
    """

    spectra: Array
    overlaps: Array


def _regions(statistic: Estimator, products: Sequence[tuple[int, ...]]) -> Regions:
    """One region for each of the `products`, which lists the numbers of the masks that are multiplied to make it."""
    # The masks' weights, in the pixels that any mask covers.
    covered = np.flatnonzero(np.any([weighting.weights > 0 for weighting in statistic.weightings], axis=0))
    n_masks = len(statistic.weightings)
    weights = np.array([statistic.signal_weights(mask)[covered] for mask in range(n_masks)], float)

    # Two masks that do not overlap have their pairs along the seam. Their region is taken to be both masks together.
    regions = np.array([weights[list(masks)].prod(axis=0) for masks in products])
    for region, masks in zip(regions, products, strict=True):
        if not region.any():
            region += weights[list(masks)].sum(axis=0)

    # Make each region integrate to 1.
    n_pixels = 12 * statistic.nside**2
    pixel_area = 4 * np.pi / n_pixels
    regions /= pixel_area * regions.sum(axis=1, keepdims=True)

    # The spectra come from whole maps, at a lower resolution.
    nside = min(statistic.nside, WINDOW_NSIDE)
    lmax = min(3 * statistic.nside - 1, WINDOW_LMAX)
    maps = (resample(np.bincount(covered, region, n_pixels), nside) for region in regions)
    spectra = (2 * np.arange(lmax + 1) + 1) * mask_spectra(maps, lmax)
    return Regions(spectra, (pixel_area * regions) @ regions.T)


class RealSky:
    """The three terms of the covariance for the `points` of a `survey`.

    The survey's fields are these `fields` of the galaxies of a `universe`. ``windows[point, node]`` turns a point's
    spectrum at the multipoles `ell` into its mean.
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
        self._universe = universe
        self._background = universe.background
        self._survey = survey
        self._points = points
        self._ell = ell
        self._windows = windows
        self._cache = cache
        self._pairs = np.array([(point.i, point.j) for point in points])
        kernels = field_kernels(universe.galaxies, self._background, universe.values, ell)
        self._kernels = [kernels[field] for field in fields]

    def terms(self, names: Sequence[str]) -> dict[str, Array]:
        """The covariance ``[point, point]`` from each of the terms with these `names`, which are the methods below."""
        return {name: getattr(self, name)() for name in names}

    def super_sample(self) -> Array:
        """The term that comes from the footprint's mean density, which differs from the universe's.

        In a denser footprint all structure has grown more. If the lenses are counted against their own mean, that same
        density takes b times the power away again.
        """
        regions, region_of_point, region_of_lens = self._footprints
        power = self._on_light_cone(self._response.power)
        power_per_density = self._on_light_cone(self._response.growth)

        # changes[region, cell, point]: how a point changes with the mean density of one region in one cell.
        changes = np.zeros((len(regions.overlaps), *self._background.distance.shape, len(self._points)))
        for point, pair in enumerate(self._pairs):
            sensitivity = self._sensitivity(point)
            changes[region_of_point[point], :, point] += np.sum(sensitivity * power_per_density, axis=1)
            for lens in region_of_lens.keys() & pair.tolist():
                times_in_pair = np.count_nonzero(pair == lens)
                bias = self._kernels[lens].bias * times_in_pair
                changes[region_of_lens[lens], :, point] -= bias * np.sum(sensitivity * power, axis=1)

        # variance[region, region, cell]: the covariance of those mean densities, from the linear power.
        lmax = regions.spectra.shape[-1] - 1
        nodes = ell_nodes(lmax, lenses=True)
        cl_of_cells = self._on_light_cone(self._haloes.linear, nodes) / self._volumes[:, None]
        variance = regions.spectra @ interpolate(nodes, cl_of_cells.T, lmax)

        # Sum over both regions and over the cells.
        weighted_changes = np.einsum("rsc,sck->rck", variance, changes)
        return _symmetric(np.tensordot(changes, weighted_changes, ((0, 1), (0, 1))))

    def connected(self) -> Array:
        """The term that comes from the trispectrum in the footprint: one halo adds power on many scales at once."""
        # The trispectrum spans many decades, so it is interpolated in units of the response at both wavenumbers.
        inputs = self._haloes, TRISPECTRUM_WAVENUMBERS
        table = cached(Trispectrum, HaloModel.trispectrum, inputs, self._cache, quiet=True).values
        log_k = np.log(TRISPECTRUM_WAVENUMBERS)
        log_response = CubicSpline(np.log(self._haloes.k), np.log(self._response.growth), axis=1)
        unit = np.exp(log_response(log_k))
        table_at_log_a = CubicSpline(np.log(SCALE_FACTORS), table / unit[:, :, None] / unit[:, None, :])

        # basis[cell, node, k] interpolates the table to each cell's wavenumbers, and puts the unit back.
        spline_in_k = CubicSpline(log_k, np.eye(len(log_k)), extrapolate=False)
        wavenumbers = (self._ell + 0.5) / self._background.transverse[:, None]
        basis = np.nan_to_num(spline_in_k(np.log(wavenumbers)))  # it is zero beyond the table
        basis *= self._on_light_cone(self._response.growth)[:, :, None]

        # Sum over the cells to which any point is sensitive, and over both wavenumbers.
        n_points = len(self._points)
        sensitivities = np.stack([self._sensitivity(point) for point in range(n_points)], axis=1)
        used_cells = np.flatnonzero(sensitivities.any(axis=(1, 2)))
        total = np.zeros((n_points, n_points))
        for chunk in chunks(len(used_cells), CELLS_AT_A_TIME):
            cells = used_cells[chunk]
            by_wavenumber = sensitivities[cells] @ basis[cells]
            log_a = -np.log1p(self._background.grid.z[cells])
            per_volume = table_at_log_a(log_a) / self._volumes[cells, None, None]
            total += np.tensordot(by_wavenumber @ per_volume, by_wavenumber, ((0, 2), (0, 2)))

        # That sum is for one steradian. The overlap of two equal regions is one over their area.
        regions, region_of_point, _ = self._footprints
        return _symmetric(total * regions.overlaps[np.ix_(region_of_point, region_of_point)])

    def point_mass(self) -> Array:
        """The term that comes from an unknown mass M at each bin's lenses, which adds M ⟨1/(Σ_crit χ²)⟩/θ² to γ_t."""
        # The kernels go with the density contrast, so the mass is given as the volume that holds it on average.
        background = self._background
        h = background.hubble * ccl.physical_constants.CLIGHT / HUBBLE_UNIT
        mean_density = ccl.physical_constants.RHO_CRITICAL * background.omega_m * h**2
        volume = POINT_MASS / h / mean_density

        # templates[lens, point] is what a mass of one σ in that lens bin adds to the point.
        templates = np.zeros((self._survey.n_bins, len(self._points)))
        for point, pair in enumerate(self._pairs):
            if self._points[point].filter.spins != LENS_WITH_SOURCE:
                continue
            lens, source = sorted(pair, key=lambda field: self._survey.groups[field].spin)
            strength = self._kernels[lens].shares * self._kernels[source].lensing / background.transverse**2
            templates[lens, point] = volume * strength.sum() * self._inverse_square(point)
        return templates.T @ templates

    def _inverse_square(self, point: int) -> float:
        """1/θ², as the point with this number measures it."""
        # Maps are band-limited, and see 1/θ² as the spectrum that is π at every ℓ from 2.
        if self._survey.estimator == "pseudo_cl":
            flat_spectrum = np.where(self._ell >= 2, 1.0, 0.0)
            return float((np.pi * self._windows[point]) @ flat_spectrum)

        # Pair counts see its mean over the area of the angular bin.
        low, high = np.radians(self._points[point].theta_deg)
        if low == 0:
            raise InputError(
                f"a point mass is infinite in {self._points[point]}, which starts at 0. Drop it with a cut."
            )
        return 2 * np.log(high / low) / (high**2 - low**2)

    def _sensitivity(self, point: int) -> Array:
        """``sensitivity[cell, node]``: how much the point with this number gains from a unit of power there."""
        i, j = self._pairs[point]
        measure = self._background.measure[:, None]
        return measure * self._kernels[i].whole * self._kernels[j].whole * self._windows[point]

    def _on_light_cone(self, table: Array, ell: Array | None = None) -> Array:
        """A ``table[scale factor, k]`` of the halo model as ``[cell, node]``, at the points' nodes or at `ell`."""
        spline = MatterPower.from_grid(self._background, 1 / SCALE_FACTORS - 1, self._haloes.k, table)
        return np.exp(spline.on_light_cone(self._ell if ell is None else ell))

    @cached_property
    def _volumes(self) -> Array:
        """The comoving volume of each cell, for one steradian."""
        return self._background.depth * self._background.transverse**2

    @cached_property
    def _haloes(self) -> HaloModel:
        return self._universe.halo_model()

    @cached_property
    def _response(self) -> Response:
        return cached(Response, HaloModel.response, (self._haloes,), self._cache, quiet=True)

    @cached_property
    def _footprints(self) -> tuple[Regions, list[int], dict[int, int]]:
        """The survey's regions, the number of each point's region, and the number of each lens bin's region.

        A point's region is where its pairs lie. A lens bin has a region only if it is counted against its own mean.
        """
        groups = self._survey.groups
        masks_of_point = [tuple(sorted([groups[i].mask, groups[j].mask])) for i, j in self._pairs]

        # Pair counts are always divided by the counts of as many random points, and so by the lenses' own mean density.
        counts_pairs = self._survey.estimator == "pair_counts"
        masks_of_lens = {}
        for field, group in enumerate(groups):
            if group.spin == Lens.spin and (counts_pairs or group.centred):
                masks_of_lens[field] = (group.mask,)

        # Each product of masks is one region, however many points and lens bins share it.
        products = sorted({*masks_of_point, *masks_of_lens.values()})
        regions = cached(Regions, _regions, (self._survey.statistic, products), self._cache, quiet=True)
        region_of_point = [products.index(masks) for masks in masks_of_point]
        region_of_lens = {lens: products.index(masks) for lens, masks in masks_of_lens.items()}
        return regions, region_of_point, region_of_lens


def _symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) / 2

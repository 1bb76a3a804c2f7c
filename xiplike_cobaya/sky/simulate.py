"""Two-point statistics measured on simulated Gaussian maps."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError, require_memory
from ..threads import available_cores, parallel_map
from .measure import Instrument
from .multipoles import as_spectra, lowest_multipoles, require_positive, up_to
from .points import Point
from .survey import Survey
from .transforms import multipoles

BYTES_PER_PIXEL, BYTES_PER_HARMONIC = 24, 32
"""The free memory that each thread asks for, for each field."""
BYTES_PER_VALUE = 16
"""The memory that each point of each sky takes. The values are held twice while they are joined into one array."""


class Simulator:
    """Draws correlated maps up to the survey's lmax, adds white pixel noise, and measures the maps.

    Each simulated sky is a *realisation*. It depends on the `seed` and its index alone, so work can be shared out and
    resumed freely.
    """

    def __init__(self, survey: Survey, points: Sequence[Point], cl: ArrayLike, seed: int) -> None:
        if seed < 0:
            raise InputError(f"seed is {seed}: give an integer of 0 or more.")
        n_pixels = 12 * survey.nside**2
        bytes_per_thread = survey.n_bins * (BYTES_PER_PIXEL * n_pixels + BYTES_PER_HARMONIC * survey.lmax**2)
        require_memory(bytes_per_thread * available_cores(), "Simulating", "Lower nside, or OMP_NUM_THREADS.")
        self._instrument = Instrument(survey, points)
        self._seed = seed

        # Copy the spectra of the fields that the points use.
        fields = list(self._instrument.apertures)
        spins = [survey.groups[field].spin for field in fields]
        cl = up_to(as_spectra(cl, survey.n_bins), survey.lmax)
        cl = cl[:, fields][:, :, fields]
        cl[:2] = lowest_multipoles(cl, spins)
        require_positive(cl)

        # The square root of each multipole's matrix turns independent normal numbers into correlated harmonics.
        pixel_window = np.sqrt([survey.signal_window(survey.lmax, spin=spin) for spin in spins]).T
        values, vectors = np.linalg.eigh(cl * pixel_window[:, :, None] * pixel_window[:, None, :])
        self._roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]) @ vectors.swapaxes(1, 2)

        # The variance of white noise in a pixel is its power over the pixel's area.
        self._pixel_sigma = np.sqrt(survey.noise * n_pixels / (4 * np.pi))

    def realisation(self, index: int) -> Array:
        """The value of each point on the sky with this `index`."""
        rng = np.random.default_rng([self._seed, index])
        n_multipoles, n_fields, _ = self._roots.shape
        ell = multipoles(n_multipoles - 1)
        white = rng.standard_normal((n_fields, len(ell)))

        maps = {}
        for row, (field, aperture) in enumerate(self._instrument.apertures.items()):
            # The signal mixes the normal numbers of all fields, by this field's row of the square root.
            harmonics = sum(self._roots[:, row, column].take(ell) * white[column] for column in range(n_fields))
            maps[field] = aperture.rings.synthesise(np.atleast_2d(harmonics))

            # Noise is drawn only for the pixels that are observed.
            sigma = self._pixel_sigma[field]
            if sigma > 0:
                shape = (aperture.rings.n_components, len(aperture.observed))
                maps[field][:, aperture.observed] += rng.normal(0, sigma, shape)
        return self._instrument(maps)

    def realisations(
        self, indices: Iterable[int], *, workers: int | None = None, progress: bool = False
    ) -> Iterator[Array]:
        """Yield the `realisation` of each index, in order. The work runs on `workers` threads, or else on all cores."""
        label = "Simulating" if progress else None
        return parallel_map(self.realisation, indices, label=label, workers=workers)


def simulate(
    survey: Survey,
    points: Sequence[Point],
    cl: ArrayLike,
    n: int = 1000,
    seed: int = 0,
    *,
    workers: int | None = None,
    progress: bool = True,
) -> Array:
    """Measure any kind of point on simulated Gaussian skies.

    Each sky is a set of correlated density and E-mode shear maps, with white noise on the pixels, and is measured as
    `measure` does. None of the approximations of a `Model` enter, so the result can test a model.

    Parameters
    ----------
    survey : Survey
        The mask, the noise and the maps' band limit. Its estimator must be ``"pseudo_cl"``.
    points : sequence of Point
        What to measure.
    cl : (n_ell, n_bins, n_bins) array_like
        The signal's spectra ``cl[ell, i, j]``, from ℓ = 0 to at least the survey's `lmax`.
    n : int
        The number of skies. A larger number only adds rows.
    seed : int
        The seed of the random numbers.
    workers : int, optional
        The number of threads; by default ``OMP_NUM_THREADS``, or all cores. The result does not depend on it.
    progress : bool
        Whether a long run shows a progress bar.

    Returns
    -------
    (n, n_points) ndarray
        The dimensionless points of each sky.

    Examples
    --------
    >>> survey = xl.Survey(xl.Mask.cap(5000, nside=16), noise=[1e-9], lmax=32)
    >>> points = xl.points([(0, 0)], [(5, 10), (10, 20)])
    >>> xl.simulate(survey, points, cl=np.full((33, 1, 1), 1e-8), n=10).shape
    (10, 2)
    """
    if n < 1:
        raise InputError(f"n = {n} simulations were asked for: ask for at least 1.")
    require_memory(BYTES_PER_VALUE * n * len(points), f"The result of {n} simulations", "Ask for fewer.")
    simulator = Simulator(survey, points, cl, seed)
    return np.array(list(simulator.realisations(range(n), workers=workers, progress=progress)))

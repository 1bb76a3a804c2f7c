"""Correlation functions measured on simulated Gaussian maps."""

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


class Simulator:
    """Draws correlated maps up to the survey's lmax, adds white pixel noise, and measures them.

    Realisation `index` depends on `seed` and `index` alone, so work can be shared out and resumed freely.
    """

    def __init__(self, survey: Survey, points: Sequence[Point], cl: ArrayLike, seed: int) -> None:
        if seed < 0:
            raise InputError(f"seed is {seed}: give an integer of 0 or more.")
        n_pixels = 12 * survey.nside**2
        per_worker = survey.n_bins * (24 * n_pixels + 32 * survey.lmax**2)
        require_memory(per_worker * available_cores(), "Simulating", "Lower nside, or OMP_NUM_THREADS.")
        self._measure, self._seed = Instrument(survey, points), seed
        fields = list(self._measure.apertures)
        spins = [survey.groups[i].spin for i in fields]
        cl = up_to(as_spectra(cl, survey.n_bins), survey.lmax)[:, fields][:, :, fields]
        cl[:2] = lowest_multipoles(cl, spins)
        require_positive(cl)
        window = np.sqrt([survey.signal_window(survey.lmax, spin=spin) for spin in spins]).T
        values, vectors = np.linalg.eigh(cl * window[:, :, None] * window[:, None, :])
        self._roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None, :]) @ vectors.swapaxes(1, 2)
        self._pixel_sigma = np.sqrt(survey.noise * n_pixels / (4 * np.pi))

    def realisation(self, index: int) -> Array:
        rng = np.random.default_rng([self._seed, index])
        ell = multipoles(len(self._roots) - 1)
        white = rng.standard_normal((self._roots.shape[1], len(ell)))
        maps = {}
        for row, (i, aperture) in enumerate(self._measure.apertures.items()):
            harmonics = sum(self._roots[:, row, column].take(ell) * z for column, z in enumerate(white))
            maps[i] = aperture.rings.synthesise(np.atleast_2d(harmonics))
            if (sigma := self._pixel_sigma[i]) > 0:
                maps[i][:, aperture.observed] += rng.normal(0, sigma, (len(maps[i]), len(aperture.observed)))
        return self._measure(maps)

    def realisations(
        self, indices: Iterable[int], *, workers: int | None = None, progress: bool = False
    ) -> Iterator[Array]:
        """`realisation` of each index, in order, on `workers` threads or on all cores."""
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
    `measure` does. None of the approximations of a `Model` enter, so the result can test one.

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
        Of the random numbers.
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
    require_memory(16 * n * len(points), f"The result of {n} simulations", "Ask for fewer.")
    simulator = Simulator(survey, points, cl, seed)
    return np.array(list(simulator.realisations(range(n), workers=workers, progress=progress)))

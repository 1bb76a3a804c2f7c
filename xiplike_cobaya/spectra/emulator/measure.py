"""The error of an emulator, measured by what it does to all who take its results."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...batches import chunks
from ..lightcone import FINE, CoarseGrid, Grid, LightCone
from .emulator import Subject
from .training_set import TrainingSet

GRID_SHARE, GRID_SHARE_OF_OTHERS = 0.03, 0.25
"""The share of the tolerance that a coarse grid may take in the signal, and in the other parts. Those are cautious
bounds, which the interpolation hardly uses up."""
GRID_ERROR = 0.005
"""Its error in any spectrum, as a share of its fields'."""
CELLS, SLABS = (80, 200, 400), (12, 16, 20, 24, 32, 48, 64, 100)
"""The coarse grids that are tried."""
STEP = 1e-3


class Ellipsoid(NamedTuple):
    """A Gaussian among the positions of a domain."""

    centre: Array
    cov: Array

    def chi2(self, positions: Array) -> Array:
        offsets = positions - self.centre
        return np.sum(offsets @ np.linalg.inv(self.cov) * offsets, axis=-1)


@dataclass(frozen=True, eq=False)
class ErrorMeasure:
    """Each of `views` gives what a run takes from light cones, for one setting of the nuisance parameters.

    That comes in *parts* ``[..., k]``, each of which must meet the tolerance. They are whitened, so the squared length
    of a difference is a χ². The first part is the signal of the run's `data`, for which that is δᵀC⁻¹δ. `closest`
    gives the signal that says how well a cosmology can fit the data, and `fiducial` is a plausible light cone.
    `spectra` gives the ``cl[node, i, j]`` behind all the views.

    Data that have a sharp posterior come with a `fit`, which finds that posterior with any light cones at the
    domain's positions. The fit depends on the `priors`.
    """

    views: Sequence[Callable[[LightCone], list[Array]]]
    data: Array
    closest: Callable[[LightCone], Array]
    fiducial: LightCone
    spectra: Callable[[LightCone], list[Array]]
    fit: Callable[[Callable[[Array], LightCone]], Ellipsoid | None] | None = None
    priors: tuple = ()

    @cached_property
    def parts(self) -> list[slice]:
        """Where each lies in what is `seen`."""
        ends = np.cumsum([0, *map(len, self.views[0](self.fiducial))]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    def seen(self, cone: LightCone) -> Array:
        """``seen[..., view, k]``, with the parts joined."""
        return np.stack([np.concatenate(view(cone), axis=-1) for view in self.views], axis=-2)

    def signal(self, cone: LightCone) -> Array:
        """The first part of the first view."""
        return self.views[0](cone)[0]

    def totals(self, squares: Array) -> Array:
        """``squares[..., k]``, summed over each part."""
        return np.stack([squares[..., part].sum(axis=-1) for part in self.parts], axis=-1)

    def error(self, seen: Array, true: Array) -> Array:
        """The χ² of the worst part in the worst view."""
        return self.totals((seen - true) ** 2).max(axis=(-2, -1))

    def fingerprint(self) -> tuple[Array, ...]:
        """What tells this measure from another: the data, the fiducial signal, and the size of each part."""
        seen = self.seen(self.fiducial)
        return self.data, seen[:, self.parts[0]], np.sqrt(self.totals(seen**2))

    def slopes(self, subject: Subject, samples: TrainingSet, centre: int, view: int = 0) -> Array:
        """``change[sample, k]`` in what is seen, to first order in each sample's difference from the one at `centre`.

        That is linear in the logarithms, as the emulator is, but weighs them by what they do to the run.
        """
        x, logs = samples.x[centre], samples.logs[centre].astype(float)
        cones = (subject.at(x, logs + STEP * (samples.logs[rows] - logs)) for rows in chunks(len(samples)))
        moved = np.concatenate([np.concatenate(self.views[view](cone), axis=-1) for cone in cones])
        return (moved - moved[centre]) / STEP

    def most_sensitive(self, slopes: Array) -> slice:
        """The part that changes most among the samples. For a real survey that is its signal."""
        return self.parts[self.totals(slopes.var(axis=0)).argmax()]

    def coarsest_grid(self, tolerance: float) -> Grid:
        """The one with the fewest cells, and then slabs, that is good enough at the fiducial."""
        seen, spectra = self.seen(self.fiducial), self.spectra(self.fiducial)
        sizes = [np.sqrt(np.abs(cl.diagonal(0, 1, 2))) for cl in spectra]
        allowed = [GRID_ERROR * size[:, :, None] * size[:, None, :] for size in sizes]
        shares = np.array([GRID_SHARE, *[GRID_SHARE_OF_OTHERS] * (len(self.parts) - 1)])
        for grid in (CoarseGrid(cells, slabs) for cells in CELLS for slabs in SLABS if slabs < cells):
            cone = grid.coarsened(self.fiducial)
            close = (np.all(np.abs(a - b) <= c) for a, b, c in zip(self.spectra(cone), spectra, allowed, strict=True))
            if all(close) and np.all(self.totals((self.seen(cone) - seen) ** 2) <= shares * tolerance):
                return grid
        return FINE

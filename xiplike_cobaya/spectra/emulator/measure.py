"""The error of an emulator, measured by what it does to all who take its results.

The error is a χ². For the data it is δᵀC⁻¹δ, where δ is the emulated mean less the true one and C is the covariance.
Whatever else the run takes from the emulator gets such a χ² too, and each must meet the tolerance by itself.

The same measure chooses the emulator's grid. The true theory sums over 400 cells in redshift. The emulator takes the
coarsest grid that errs at the fiducial by under 3% of the tolerance, and by under 0.5% in any spectrum. In a
likelihood's shape it may take a quarter of the tolerance. That grid usually has 80 cells, with the power summed over 16
to 48 overlapping slabs, in single precision. The check on unseen cosmologies is against the full grid.

The grid's error can be larger far from the fiducial. Where TATT is extreme it reaches 10⁻³, as it does in DES Y3's
posterior at ``eta2_IA`` near 5.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...batches import chunks
from ..lightcone import FINE, CoarseGrid, Grid, LightCone
from .emulator import Subject, consecutive_slices
from .training_set import TrainingSet

GRID_SHARE = 0.03
"""The share of the tolerance that a coarse grid may take."""
GRID_SHARE_OF_SHAPES = 0.25
"""The share that it may take in a likelihood's shape, whose χ² is only a cautious bound."""
GRID_ERROR = 0.005
"""The error that a coarse grid may make in any spectrum C_ij, in units of √(C_ii C_jj)."""
CELLS = 80, 200, 400
"""The numbers of cells that are tried for a coarse grid."""
SLABS = 12, 16, 20, 24, 32, 48, 64, 100
"""The numbers of slabs that are tried with each of them."""
STEP = 1e-3
"""The share of the way from one light cone to another over which a slope is taken."""


class Ellipsoid(NamedTuple):
    """A Gaussian among the positions of a domain."""

    centre: Array
    cov: Array

    def chi2(self, positions: Array) -> Array:
        offsets = positions - self.centre
        return np.sum((offsets @ np.linalg.inv(self.cov)) * offsets, axis=-1)


@dataclass(frozen=True, eq=False)
class ErrorMeasure:
    """What a run takes from light cones, in units in which the squared length of a difference is a χ².

    What the run takes comes in *parts* ``[..., k]``, each of which must meet the tolerance. The first part is the
    signal that is predicted for the data, whose χ² is δᵀC⁻¹δ. The parts also depend on the nuisance parameters, so they
    are judged in a few *views*, each of which has one setting of those parameters.
    """

    views: Sequence[Callable[[LightCone], list[Array]]]
    """Each view is a function that gives the parts of a light cone."""
    data: Array
    """The run's data, in the units of the first part."""
    closest: Callable[[LightCone], Array]
    """A function for the signal with the best biases and factors. It says how well a cosmology can fit the data."""
    fiducial: LightCone
    """A plausible light cone, on the finest grid."""
    spectra: Callable[[LightCone], list[Array]]
    """A function for the spectra ``cl[node, i, j]`` behind all the views."""
    fit: Callable[[Callable[[Array], LightCone]], Ellipsoid | None] | None = None
    """Data with a sharp posterior have this function. It takes any function from positions to light cones, and finds
    the posterior with those light cones."""
    priors: tuple = ()
    """The priors on which the `fit` depends, for the cache's key."""
    n_shapes: int = 0
    """The number of parts, right after the first, that are bounds on the change of a likelihood's shape."""

    @property
    def is_sharp(self) -> bool:
        """Whether the data have a sharp posterior."""
        return self.fit is not None

    @cached_property
    def parts(self) -> list[slice]:
        """Where each part lies in what is `seen`."""
        return consecutive_slices(len(part) for part in self.views[0](self.fiducial))

    def seen(self, cone: LightCone) -> Array:
        """``seen[..., view, k]``: what each view sees of a light cone, with its parts joined."""
        return np.stack([np.concatenate(view(cone), axis=-1) for view in self.views], axis=-2)

    def signal(self, cone: LightCone) -> Array:
        """The first part of the first view."""
        return self.views[0](cone)[0]

    def totals(self, squares: Array) -> Array:
        """``totals[..., part]``: the sum of ``squares[..., k]`` over each part."""
        return np.stack([squares[..., part].sum(axis=-1) for part in self.parts], axis=-1)

    def error(self, seen: Array, true: Array) -> Array:
        """The χ² between what is `seen` and what is `true`, for the worst part in the worst view."""
        return self.totals((seen - true) ** 2).max(axis=(-2, -1))

    def fingerprint(self) -> tuple[Array, ...]:
        """What tells this measure from another: the data, the fiducial signal, and the size of each part."""
        seen = self.seen(self.fiducial)
        signals = seen[:, self.parts[0]]
        sizes = np.sqrt(self.totals(seen**2))
        return self.data, signals, sizes

    def slopes(self, subject: Subject, training_points: TrainingSet, centre: int, view: int = 0) -> Array:
        """``slopes[training point, k]``: how what a `view` sees differs between each point and the one at `centre`.

        The difference is taken to first order. So the slopes are linear in the flattened light cones, as the emulator
        is, but they weigh each output by what it does to the run.
        """
        position = training_points.x[centre]
        central_logs = training_points.logs[centre].astype(float)

        def seen_after_step(rows: slice) -> Array:
            """What is seen after a small step from the central light cone towards each of these."""
            cones = subject.at(position, central_logs + STEP * (training_points.logs[rows] - central_logs))
            return np.concatenate(self.views[view](cones), axis=-1)

        moved = np.concatenate([seen_after_step(rows) for rows in chunks(len(training_points))])
        return (moved - moved[centre]) / STEP

    def most_sensitive(self, slopes: Array) -> slice:
        """The part that changes most among the training points. For a real survey it is the signal."""
        return self.parts[self.totals(slopes.var(axis=0)).argmax()]

    def coarsest_grid(self, tolerance: float) -> Grid:
        """The grid with the fewest cells, and then the fewest slabs, that is good enough at the fiducial."""
        true_seen = self.seen(self.fiducial)
        true_spectra = self.spectra(self.fiducial)
        shares = np.full(len(self.parts), GRID_SHARE)
        shares[1 : 1 + self.n_shapes] = GRID_SHARE_OF_SHAPES

        for grid in _coarse_grids():
            cone = grid.coarsened(self.fiducial)
            if not all(map(_is_within_grid_error, self.spectra(cone), true_spectra)):
                continue
            errors = self.totals((self.seen(cone) - true_seen) ** 2)
            if np.all(errors <= shares * tolerance):
                return grid
        return FINE


def _coarse_grids() -> Iterator[CoarseGrid]:
    """The grids that are tried, from the coarsest."""
    for cells in CELLS:
        for slabs in SLABS:
            if slabs < cells:
                yield CoarseGrid(cells, slabs)


def _is_within_grid_error(cl: Array, true: Array) -> bool:
    """Whether each of the spectra ``cl[node, i, j]`` is within GRID_ERROR of the `true` one."""
    amplitude = np.sqrt(np.abs(true.diagonal(0, 1, 2)))
    allowed = GRID_ERROR * amplitude[:, :, None] * amplitude[:, None, :]
    return bool(np.all(np.abs(cl - true) <= allowed))

"""The trained emulator, which answers where it is sure and nowhere else.

It interpolates the logarithms of the matter power along the light cone, of the distances and of the growth. TATT adds
its one-loop spectra, and ``non_limber`` adds the linear power. Of the derived parameters, only the relation of σ8 to
A_s is interpolated. Alignments, shifts and stretches of n(z), calibration, bias, magnification, a user's factors and
other probes' distances are not emulated.

- Each point gets an estimate of its error. Where the estimate is above ``emulator_tolerance``, the true theory is
  called instead. The true theory is also called beyond the training points in any parameter, and in a universe with
  more baryons than cold matter. Far from the data a chain is therefore slower, and still right. At the end of a run,
  the log counts the calls that its own process made.
- Only the search for the data goes without that estimate. The package's sampler explores the prior with the emulator's
  *rough* answer everywhere, and then corrects its draws with the checked theory.
- A point has one value, whatever the chain did before, on any MPI rank and after a resume. In a batch the value is the
  same but for the rounding of single precision.
- Another version of CAMB or CCL trains a new emulator, which agrees with the old one to within the tolerance.
- The CosmoSIS module ``ccl_shear.py`` has no emulator, and always uses the true theory.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, Self

import camb
import numpy as np
import pyccl
from scipy.stats import qmc

from ...arrays import Array
from ...batches import Values, select
from ...cache import digest
from ...errors import CosmologyError
from .. import tatt
from ..composition import Composition
from ..lightcone import FINE, LINEAR_WAVENUMBERS, REDSHIFTS, Background, CoarseGrid, Grid, LightCone
from ..matter import Recipe
from ..physics import OwnFunction, made_up_power
from .domain import Domain, is_smooth
from .process import Process

FLOOR = 1e-12
"""A power in Mpc³ that is added to the first one-loop spectrum, which ends in zeros, so that it has a logarithm."""
BEHAVIOUR_POINTS = 32
"""A user's function is told from other functions by its values at this many points of the domain."""
STAND_INS = {"S8": 0.8, "sigma8": 0.8, "A_s": 2e-9, "Omega_m": 0.3}
"""The values that a user's function gets there for the derived parameters, which would need the true theory."""
SMALL_GRID = made_up_power(np.geomspace(0.01, 1, 4), np.linspace(0, 1, 4))
"""The arguments with which a user's function is asked whether it rejects a point that the emulator would answer."""
MOST_LOG_GROWTH = 10
"""The bound on the error grows with the signal's size, but only until its logarithm is this far past the `headroom`."""
EDGE_ROUNDING = 1e-9
"""A position that is no further than this beyond the training points still counts as between them."""


def consecutive_slices(lengths: Iterable[int]) -> list[slice]:
    """Where pieces of these `lengths` lie once they are joined end to end."""
    ends = accumulate(lengths, initial=0)
    return [slice(start, stop) for start, stop in pairwise(ends)]


@dataclass(frozen=True, eq=False)
class Subject:
    """The subject of an emulator, which is the function that it imitates.

    That function takes a cosmology of the `domain`, and gives the light cone of the `recipe` at the multipoles `ell`
    and on a `grid`. `power` is a user's own function, if there is one.

    A subject is a part of the cache's keys. There, `behaviour` tells the user's function from any other function, and
    `libraries` holds the versions of CAMB and CCL.
    """

    recipe: Recipe
    domain: Domain
    ell: Array
    power: OwnFunction | None = None
    behaviour: str = ""
    grid: Grid = FINE
    libraries: tuple[str, str] = (camb.__version__, pyccl.__version__)

    @classmethod
    def of(cls, recipe: Recipe, domain: Domain, ell: Array, power: OwnFunction | None) -> Self:
        """The subject on the finest grid, with the behaviour of the user's `power` worked out."""
        behaviour = "" if power is None else _behaviour(power, domain)
        return cls(recipe, domain, ell, power, behaviour)

    def flatten(self, cone: LightCone) -> Array:
        """``logs[..., output]``: all of a light cone that is not known in closed form, as one smooth vector.

        Most outputs are logarithms. The one-loop spectra after the first change sign, so they are divided by the first
        one-loop spectrum instead. Output 0 is the logarithm of σ8²/A_s.
        """
        background = cone.background
        batch = cone.power.shape[:-2]
        sigma8_squared_per_a_s = np.broadcast_to(cone.amplitudes["sigma8"] ** 2 / cone.amplitudes["A_s"], batch)
        positive = [sigma8_squared_per_a_s, background.distance, background.depth, background.growth, cone.power]
        ratios = []
        if cone.linear is not None:
            positive.append(cone.linear)
        if cone.loops is not None:
            first_loop = cone.loops[..., :1, :, :] + FLOOR
            positive.append(first_loop)
            ratios.append(cone.loops[..., 1:, :, :] / first_loop)
        pieces = [np.log(piece) for piece in positive] + ratios
        return np.concatenate([piece.reshape(*batch, -1) for piece in pieces], axis=-1)

    def unflatten(self, logs: Array, composition: Composition, values: Values) -> LightCone:
        """The light cone that `flatten` turns into these `logs`. It has their precision, and takes over their memory.

        The `composition` and the parameters' `values` give what is known in closed form.
        """
        batch = logs.shape[:-1]
        n_nodes = len(self.ell)

        # Undo the logarithms in place, and cut the vector into its pieces.
        positive = logs[..., : self._n_logarithms]
        np.exp(positive, out=positive)
        conversion, distance, depth, growth, power, linear, flat_loops = (logs[..., piece] for piece in self._pieces)

        background = Background(
            self.grid, distance, depth, growth, composition.omega_m, composition.hubble, composition.curvature
        )
        sigma8_squared_per_a_s = conversion[..., 0].astype(float)[()]  # for one point, [()] gives a plain number
        amplitudes = composition.amplitudes(values, sigma8_squared_per_a_s)

        # The later one-loop spectra are ratios to the first. Without the copy, NumPy would copy all for the overlap.
        loops = None
        if flat_loops.shape[-1]:
            loops = flat_loops.reshape(*batch, tatt.N_TERMS, -1, n_nodes)
            loops[..., 1:, :, :] *= loops[..., :1, :, :].copy()

        power = power.reshape(*batch, -1, n_nodes)
        linear_if_any = linear if linear.shape[-1] else None
        return LightCone(background, self.ell, power, amplitudes, loops, linear_if_any, values.get("n_s"))

    def at(self, positions: Array, logs: Array) -> LightCone:
        """The light cones of these `logs` at these `positions` in the domain, in double precision."""
        values = self.domain.parameters(positions)
        return self.unflatten(logs.astype(float), self.recipe.composition(values), values)

    @cached_property
    def _pieces(self) -> list[slice]:
        """Where σ8²/A_s, the distance, the depth, the growth, the power, the linear power and the loops lie."""
        grid = self.grid
        n_power = grid.slabs * len(self.ell)
        n_linear = len(LINEAR_WAVENUMBERS) if self.recipe.non_limber else 0
        n_loops = tatt.N_TERMS * grid.loop_slabs * len(self.ell) if self.recipe.alignments == "tatt" else 0
        return consecutive_slices([1, grid.cells, grid.cells, grid.cells, n_power, n_linear, n_loops])

    @cached_property
    def _n_logarithms(self) -> int:
        """The number of outputs that are logarithms. They end with the first one-loop spectrum."""
        loops = self._pieces[-1]
        return loops.start + (loops.stop - loops.start) // tatt.N_TERMS


def _behaviour(power: OwnFunction, domain: Domain) -> str:
    """A hash of what a user's function gives across the `domain`, for a made-up power.

    The function's text would not do, since the function may call a module or read a file that has changed.
    """
    offered = made_up_power(np.geomspace(1e-4, 1e4, 400), REDSHIFTS[::20])
    results: list[Any] = []
    for position in qmc.Sobol(len(domain.names), seed=0).random(BEHAVIOUR_POINTS):
        try:
            with np.errstate(all="ignore"):
                result = power.unchecked(STAND_INS | domain.parameters(position), **offered)
                results.append(np.asarray(result, np.float32))
        except Exception as error:  # noqa: BLE001  (the training reports a function that fails on the true power)
            results.append(repr(error))
    return digest(results)


@dataclass(frozen=True, eq=False)
class Emulator:
    """A Gaussian `Process`, and the few components of the flattened light cone that it predicts.

    It is a cache entry, so every field is an array. The first four fields are those of the process.
    """

    x: Array
    widths: Array
    noise: Array
    whitener: Array
    cells_and_slabs: Array
    """The size of the light cone's grid."""
    scores: Array
    """A point's responses times the scores give the weight of each component of the `basis`. The last column gives
    the logarithm of the signal's size instead, less its mean."""
    mean: Array
    """The mean of the flattened light cones, to which the components are added."""
    basis: Array
    """``basis[component, output]``."""
    bound: Array
    """This number times the process's variance bounds the error."""
    headroom: Array
    """How far the logarithm of the signal's size may rise above its mean before the `bound` must rise too.

    The error in the signal, as a χ², grows as the square of the signal. But the `bound` is made for the worst part of
    the error measure, which need not be the signal. So the signal has some room to grow before it is the worst part.
    """
    tolerance: Array
    """The largest estimated error at which the emulator answers."""
    checked: Array = field(default_factory=lambda: np.empty(0))
    """The errors that the check found at unseen cosmologies."""
    checked_sigma8: Array = field(default_factory=lambda: np.empty(0))
    """The relative errors of σ8 at fixed A_s, at the same cosmologies."""
    coverage: Array = field(default_factory=lambda: np.array(0.0))
    """The share of the widened posterior in which the emulator answers."""
    asked: Array = field(default_factory=lambda: np.empty(0))
    """All the positions at which the true theory was asked for, group after group."""
    group_sizes: Array = field(default_factory=lambda: np.empty(0, int))
    """The number of positions in each of those groups."""
    unseen_groups: Array = field(default_factory=lambda: np.array(0))
    """This many of the last groups served for the check, and not for the training."""

    @cached_property
    def process(self) -> Process:
        return Process(self.x, self.widths, self.noise, self.whitener)

    @property
    def grid(self) -> Grid:
        cells, slabs = self.cells_and_slabs.tolist()
        return FINE if slabs == FINE.slabs else CoarseGrid(cells, slabs)

    @property
    def groups(self) -> list[Array]:
        """The positions that were `asked` for, divided into their groups."""
        return np.split(self.asked, np.cumsum(self.group_sizes)[:-1])

    def compacted(self, x: Array) -> Self:
        """An emulator that is quicker than this one, and as good at the coordinates `x`."""
        process, kept = self.process.compacted(x)
        return replace(self, whitener=process.whitener, scores=kept.T @ self.scores)

    def logs(self, responses: Array, dtype: type = float) -> Array:
        """The flattened light cones of the points that have these `responses`."""
        weights = (responses @ self.scores)[..., :-1].astype(np.float32)
        logs: Array = (weights @ self.basis).astype(dtype, copy=False)
        logs += self.mean
        return logs

    def error(self, responses: Array) -> Array:
        """The bound on the χ² of each part of the `ErrorMeasure`, at the points that have these `responses`."""
        log_size = responses @ self.scores[:, -1]
        past_headroom = np.minimum(np.maximum(log_size - self.headroom, 0), MOST_LOG_GROWTH)
        return self.bound * self.process.variance(responses) * np.exp(2 * past_headroom)

    def trusts(self, positions: Array, responses: Array) -> Array:
        """Whether the training points lie on both sides in every parameter, and the error is within the tolerance."""
        n_parameters = positions.shape[-1]  # the coordinates may go on with hints
        low, high = self._extent
        is_between = ((low[:n_parameters] <= positions) & (positions <= high[:n_parameters])).all(axis=-1)
        return is_between & (self.error(responses) <= self.tolerance)

    @cached_property
    def _extent(self) -> tuple[Array, Array]:
        """The least and the greatest of each coordinate among the training points."""
        return self.x.min(axis=0) - EDGE_ROUNDING, self.x.max(axis=0) + EDGE_ROUNDING


class Emulation(NamedTuple):
    """An `emulator` with the `subject` that it imitates. Together they turn parameters into light cones."""

    subject: Subject
    emulator: Emulator

    def light_cone(self, values: Values, rough: bool = False) -> tuple[Any, LightCone | None]:
        """Which rows of the resolved parameters the emulator is sure of, and the light cone of those rows.

        The light cone is None if there is no such row. If a `rough` answer will do, the emulator takes no notice of
        its error.
        """
        subject, emulator = self
        composition = subject.recipe.composition(values)
        positions = subject.domain.position(values)
        responses = emulator.process.responses(subject.domain.coordinates(positions))

        # Even a rough answer needs the fixed parameters to be those of the training.
        is_sure = (emulator.trusts(positions, responses) & is_smooth(composition)) | rough
        for name, value in subject.domain.fixed:
            is_sure &= values[name] == value

        # Go on with the sure rows alone.
        if not is_sure.any():
            return is_sure, None
        if not is_sure.all():
            values = select(values, is_sure)
            responses = responses[is_sure]
            composition = subject.recipe.composition(values)

        try:
            cone = subject.unflatten(emulator.logs(responses, subject.grid.dtype), composition, values)
            if subject.power is not None:
                subject.power.require_accepted({**cone.derived, **values}, **SMALL_GRID)
        except CosmologyError as error:
            # The error flags rows among the sure ones, and the caller needs them among all the rows.
            if is_sure.ndim:
                is_rejected = np.zeros_like(is_sure)
                is_rejected[is_sure] = error.rows
                error.rows = is_rejected
            raise
        return is_sure, cone

"""The trained emulator, which answers where it is sure and nowhere else."""

from dataclasses import dataclass, field, replace
from functools import cached_property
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
"""In Mpc³. It is added to the first one-loop spectrum, which ends in zeros, so that it has a logarithm."""
PROBES = 32
"""The points of the domain at which a user's function is told from others."""
SMALL_GRID = made_up_power(np.geomspace(0.01, 1, 4), np.linspace(0, 1, 4))
"""On which a user's function is asked whether it rejects a point that the emulator would answer."""


@dataclass(frozen=True, eq=False)
class Subject:
    """What is emulated: the light cone of `recipe` at the multipoles `ell` and on a `grid`, over `domain`.

    `power` is a user's own function, and `behaviour` tells it from any other in the keys of the cache.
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
        return cls(recipe, domain, ell, power, _behaviour(power, domain) if power else "")

    def flatten(self, cone: LightCone) -> Array:
        """``logs[..., output]``: all that is not known in closed form, in a way that is smooth in the cosmology.

        That is the logarithm, but for the one-loop spectra after the first. They change sign, and are divided by it.
        """
        background, batch = cone.background, cone.power.shape[:-2]
        conversion = np.broadcast_to(cone.amplitudes["sigma8"] ** 2 / cone.amplitudes["A_s"], batch)
        positive, ratios = [conversion, background.distance, background.depth, background.growth, cone.power], []
        if cone.linear is not None:
            positive.append(cone.linear)
        if cone.loops is not None:
            positive.append(first := cone.loops[..., :1, :, :] + FLOOR)
            ratios.append(cone.loops[..., 1:, :, :] / first)
        return np.concatenate([part.reshape(*batch, -1) for part in (*map(np.log, positive), *ratios)], axis=-1)

    def unflatten(self, logs: Array, composition: Composition, values: Values) -> LightCone:
        """The light cone, in the precision of `logs`. It takes over their memory."""
        *parts, loops = (logs[..., part] for part in self._parts)
        positive, batch, n = logs[..., : self._logarithms], logs.shape[:-1], len(self.ell)
        np.exp(positive, out=positive)
        conversion, distance, depth, growth, power, linear = parts
        numbers = composition.omega_m, composition.hubble, composition.curvature
        background = Background(self.grid, distance, depth, growth, *numbers)
        amplitudes = composition.amplitudes(values, conversion[..., 0].astype(float)[()])
        if loops.shape[-1]:
            loops = loops.reshape(*batch, tatt.N_TERMS, -1, n)
            loops[..., 1:, :, :] *= loops[..., :1, :, :].copy()  # else NumPy would copy all, for the overlap
        loops_if_any, linear_if_any = (part if part.shape[-1] else None for part in (loops, linear))
        power = power.reshape(*batch, -1, n)
        return LightCone(background, self.ell, power, amplitudes, loops_if_any, linear_if_any, values.get("n_s"))

    def at(self, positions: Array, logs: Array) -> LightCone:
        """`unflatten` at places in the domain, in double precision."""
        values = self.domain.parameters(positions)
        return self.unflatten(logs.astype(float), self.recipe.composition(values), values)

    @cached_property
    def _parts(self) -> list[slice]:
        grid, n, has_loops = self.grid, len(self.ell), self.recipe.alignments == "tatt"
        optional = self.recipe.non_limber * len(LINEAR_WAVENUMBERS), has_loops * tatt.N_TERMS * grid.loop_slabs * n
        ends = np.cumsum([0, 1, *[grid.cells] * 3, grid.slabs * n, *optional]).tolist()
        return list(map(slice, ends[:-1], ends[1:]))

    @cached_property
    def _logarithms(self) -> int:
        loops = self._parts[-1]
        return loops.start + (loops.stop - loops.start) // tatt.N_TERMS


def _behaviour(power: OwnFunction, domain: Domain) -> str:
    """A hash of what a user's function gives across the `domain`, for a made-up power.

    Its text would not do, since the function may call a module or read a file that has changed.
    """
    offered = made_up_power(np.geomspace(1e-4, 1e4, 400), REDSHIFTS[::20])
    stand_ins = {"S8": 0.8, "sigma8": 0.8, "A_s": 2e-9, "Omega_m": 0.3}
    results: list[Any] = []
    for position in qmc.Sobol(len(domain.names), seed=0).random(PROBES):
        try:
            with np.errstate(all="ignore"):
                results.append(np.asarray(power.unchecked(stand_ins | domain.parameters(position), **offered), "f4"))
        except Exception as error:  # noqa: BLE001  (the training reports a function that fails on the true power)
            results.append(repr(error))
    return digest(results)


@dataclass(frozen=True, eq=False)
class Emulator:
    """A Gaussian `Process`, and the few components of the flattened light cone that it predicts. It is a cache entry.

    The light cone is on the grid of these `cells_and_slabs`. A point's responses times `scores` give the weights of
    the `basis`, to be added to the `mean`. The last score is the log of the signal's size, less its mean. `bound`
    times the process's variance bounds the error. That of the signal also grows as its square, which counts once its
    log is past the `headroom` that the other parts' errors leave. `checked` and `checked_sigma8` are the errors found
    on unseen cosmologies, and `coverage` is the share of a widened posterior that is emulated. `asked` holds the
    positions at which the true theory was computed, and `group_sizes` divides them into their groups.
    """

    x: Array
    widths: Array
    noise: Array
    whitener: Array
    cells_and_slabs: Array
    scores: Array
    mean: Array
    basis: Array
    bound: Array
    headroom: Array
    tolerance: Array
    checked: Array = field(default_factory=lambda: np.empty(0))
    checked_sigma8: Array = field(default_factory=lambda: np.empty(0))
    coverage: Array = field(default_factory=lambda: np.array(0.0))
    asked: Array = field(default_factory=lambda: np.empty(0))
    group_sizes: Array = field(default_factory=lambda: np.empty(0, int))
    unseen_groups: Array = field(default_factory=lambda: np.array(0))
    """So many of the last groups served for the check, and not for the training."""

    @cached_property
    def process(self) -> Process:
        return Process(self.x, self.widths, self.noise, self.whitener)

    @property
    def grid(self) -> Grid:
        cells, slabs = self.cells_and_slabs.tolist()
        return FINE if slabs == FINE.slabs else CoarseGrid(cells, slabs)

    @property
    def groups(self) -> list[Array]:
        return np.split(self.asked, np.cumsum(self.group_sizes)[:-1])

    def compacted(self, x: Array) -> Self:
        """Quicker, and as good at the coordinates `x`."""
        process, kept = self.process.compacted(x)
        return replace(self, whitener=process.whitener, scores=kept.T @ self.scores)

    def logs(self, responses: Array, dtype: type = float) -> Array:
        logs: Array = ((responses @ self.scores)[..., :-1].astype(np.float32) @ self.basis).astype(dtype, copy=False)
        logs += self.mean
        return logs

    def error(self, responses: Array) -> Array:
        """The bound on the χ² of each part of the `ErrorMeasure`."""
        growth = np.exp(2 * np.minimum(np.maximum(responses @ self.scores[:, -1] - self.headroom, 0), 10))
        return self.bound * self.process.variance(responses) * growth

    def trusts(self, positions: Array, responses: Array) -> Array:
        """Whether the training points lie on both sides in every parameter, and the error is within the tolerance."""
        low, high = (ends[: positions.shape[-1]] for ends in self._extent)
        return ((low <= positions) & (positions <= high)).all(axis=-1) & (self.error(responses) <= self.tolerance)

    @cached_property
    def _extent(self) -> tuple[Array, Array]:
        return self.x.min(axis=0) - 1e-9, self.x.max(axis=0) + 1e-9


class Emulation(NamedTuple):
    """An `emulator` with its `subject`."""

    subject: Subject
    emulator: Emulator

    def light_cone(self, values: Values, rough: bool = False) -> tuple[Any, LightCone | None]:
        """Where it is sure, for resolved parameters, and the light cone of those rows if there are any.

        If a `rough` answer will do, it is sure everywhere.
        """
        subject, emulator = self
        composition, positions = subject.recipe.composition(values), subject.domain.position(values)
        responses = emulator.process.responses(subject.domain.coordinates(positions))
        sure = emulator.trusts(positions, responses) & is_smooth(composition) | rough
        for name, value in subject.domain.fixed:
            sure &= values[name] == value
        if not sure.any():
            return sure, None
        if not sure.all():
            values, responses = select(values, sure), responses[sure]
            composition = subject.recipe.composition(values)
        try:
            cone = subject.unflatten(emulator.logs(responses, subject.grid.dtype), composition, values)
            if subject.power is not None:
                subject.power.require_accepted({**cone.derived, **values}, **SMALL_GRID)
        except CosmologyError as error:  # it counts the sure rows alone
            if sure.ndim:
                sure[np.flatnonzero(sure)] = error.rows
                error.rows = sure
            raise
        return sure, cone

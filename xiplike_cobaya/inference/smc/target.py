"""A posterior as the sampler sees it: at *scores* z, in which the prior is a unit normal in every direction.

A prior's edges then lie at infinity, and a parameter that the data do not constrain is as easy as can be. Each density
here is a logarithm, relative to that normal.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...batches import chunks
from ...errors import InputError
from ...threads import serial_blas
from ..outcome import Engine, Outcome
from ..prior import Prior
from ..straight import StraightPrior

HEAT = 4
"""The hot posterior has the rough likelihood to the power of 1 over this number, which makes it twice as wide."""


@dataclass(frozen=True)
class Target:
    """The `prior`, the likelihoods of an `engine`, the `derived` parameters, and the emulator's `tolerance`.

    The likelihoods named in `prior_terms` are parts of the prior that need the theory, such as one on a derived A_s.
    """

    prior: Prior
    engine: Engine
    derived: Sequence[str] = ()
    tolerance: float = 0.0
    prior_terms: Sequence[str] = ()

    @property
    def size(self) -> int:
        """The number of sampled parameters."""
        return len(self.prior.names)

    @cached_property
    def straightened(self) -> "Target":
        """The same posterior, in the scores of a `StraightPrior`."""
        return replace(self, prior=StraightPrior(self.prior))

    def points(self, z: Array) -> Array:
        return self.prior.from_scores(z)

    def nothing(self, z: Array) -> Array:
        """The normal itself, from which the tempering starts."""
        return np.zeros(len(z))

    def remainder(self, z: Array) -> Array:
        """What the map from scores leaves of the prior."""
        if not self.prior_terms:
            return self.prior.remainder(self.points(z))
        points = self.points(z)
        loglikes, _ = self.split(self.table(points, gaussian=True, rough=True))
        terms = loglikes[:, [self.engine.names.index(name) for name in self.prior_terms]]
        return self.prior.remainder(points) + terms.sum(axis=1)

    def rough(self, z: Array) -> Array:
        """The posterior under Gaussian likelihoods, with the emulator's answer wherever it is asked."""
        return self.table(self.points(z), gaussian=True, rough=True)[:, 0]

    def hot(self, z: Array) -> Array:
        """The rough posterior, widened so that it holds the exact posterior's tails."""
        return self.rough(z) / HEAT

    def unchecked(self, z: Array) -> Array:
        """The exact posterior with the emulator's answer wherever it is asked, so that far tails need no CAMB."""
        return self.table(self.points(z), rough=True)[:, 0]

    def exact(self, z: Array) -> Array:
        """The posterior itself."""
        return self.table(self.points(z))[:, 0]

    def columns(self, z: Array) -> Array:
        """``[row, column]``: `exact`, each likelihood's log L, and the derived parameters."""
        return self.table(self.points(z), derive=True)

    def parts(self, z: Array) -> Array:
        """The rough posterior with the normal of the scores, as `fitting` takes it."""
        points = self.points(z)
        remainder = self.prior.remainder(points)
        allowed = remainder > -np.inf
        parts = np.full((len(z), 1 + sum(len(dataset.data) for dataset in self.engine.datasets.values())), np.nan)
        if allowed.any():
            with serial_blas():
                outcome = self.engine(points[allowed], gaussian=True, rough=True)
            parts[allowed] = outcome.parts(self.engine.datasets, (remainder + log_normal(z))[allowed])
        return parts

    def require_within_reach(self, z: Array) -> None:
        """Refuse draws so far out in an endless tail of the prior that a higher score gives no other parameter."""
        extremes = np.array([z.min(axis=0), z.max(axis=0)])
        is_stuck = self.points(extremes) == self.points(extremes + np.array([[-1], [1]]))
        for k in np.flatnonzero((is_stuck & np.isinf(self.prior.bounds.T)).any(axis=0)):
            raise InputError(
                f"the data put {self.prior.names[k]} so far out in its prior's tail that the prior's probability "
                "there cannot be computed. Widen that prior."
            )

    def split(self, table: Array) -> tuple[Array, Array]:
        """The likelihoods' part of a table of `columns`, and the derived parameters' part."""
        first_derived = 1 + len(self.engine.names)
        return table[:, 1:first_derived], table[:, first_derived:]

    def table(self, points: Array, *, gaussian: bool = False, rough: bool = False, derive: bool = False) -> Array:
        """`columns` at the parameters `points`. The options are those of the `Engine`."""
        remainder = self.prior.remainder(points)
        loglikes = np.full((len(points), len(self.engine.names)), -np.inf)
        total = np.full(len(points), -np.inf)
        derived_names = self.derived if derive else ()
        derived = np.full((len(points), len(derived_names)), np.nan)

        # The likelihoods are computed only where the prior allows the point.
        allowed = np.flatnonzero(remainder > -np.inf)
        for part in chunks(len(allowed)):
            rows = allowed[part]
            with serial_blas():
                outcome = self.engine(points[rows], gaussian=gaussian, rough=rough, derive=bool(derived_names))
            self._require_bounded(points[rows], remainder[rows], outcome)
            total[rows] = outcome.total
            for k, name in enumerate(self.engine.names):
                loglikes[rows, k] = outcome.loglikes[name]
            for k, name in enumerate(derived_names):
                derived[rows, k] = outcome.outputs.get(name, np.nan)
        return np.column_stack([remainder + total, loglikes, derived])

    def _require_bounded(self, points: Array, remainder: Array, outcome: Outcome) -> None:
        parts = {f"the likelihood {name}": values for name, values in outcome.loglikes.items()}
        parts["the `prior` block"] = remainder
        for part, values in parts.items():
            if np.isposinf(values).any():
                point = zip(self.prior.names, points[np.isposinf(values)][0], strict=True)
                where = ", ".join(f"{name} = {value:.4g}" for name, value in point)
                raise InputError(
                    f"{part} gives +∞ at {where}. It must give the logarithm of a probability: a finite number, or "
                    "−∞ to exclude a point."
                )


Density = Callable[[Target, Array], Array]
"""One of the target's methods."""


def log_normal(z: Array) -> Array:
    """The log-density of the unit normal."""
    return -(np.einsum("nd,nd->n", z, z) + z.shape[1] * np.log(2 * np.pi)) / 2

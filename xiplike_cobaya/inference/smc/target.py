"""A posterior as the sampler sees it.

The sampler does not move in the parameters themselves, but in *scores* z. The map from scores to parameters is chosen
so that the prior becomes a unit normal in every direction. A prior's edges then lie at infinity, and a parameter that
the data do not constrain is as easy to sample as can be.

A *density* is a function that gives a logarithm for each row of scores: the log of some distribution over that unit
normal. For a posterior under a simple prior, the density is just log L. Add `log_normal` to get the log of the
distribution itself.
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
    """The posterior to be sampled, with a method for each of the densities that the sampler uses.

    The posterior is the `prior` times the likelihoods of the `engine`. `derived` names its derived parameters, and
    `tolerance` is that of its emulator, or 0 without an emulator. The likelihoods that are named in `prior_terms` are
    really parts of the prior that need the theory, such as a prior on a derived A_s.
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
        """The parameters ``points[row, parameter]`` that have the scores `z`."""
        return self.prior.from_scores(z)

    def nothing(self, z: Array) -> Array:
        """The density of the unit normal itself, from which the tempering starts."""
        return np.zeros(len(z))

    def remainder(self, z: Array) -> Array:
        """The density of the prior: the part of the prior that the map from the scores does not account for."""
        points = self.points(z)
        if not self.prior_terms:
            return self.prior.remainder(points)
        loglikes, _ = self.split(self.table(points, gaussian=True, rough=True))
        term_columns = [self.engine.names.index(name) for name in self.prior_terms]
        return self.prior.remainder(points) + loglikes[:, term_columns].sum(axis=1)

    def rough(self, z: Array) -> Array:
        """The posterior under Gaussian likelihoods, with the emulator's answer even where the emulator is not sure."""
        return self.table(self.points(z), gaussian=True, rough=True)[:, 0]

    def hot(self, z: Array) -> Array:
        """The rough posterior, widened so that it holds the exact posterior's tails."""
        return self.rough(z) / HEAT

    def unchecked(self, z: Array) -> Array:
        """The exact posterior, but with the emulator's answer everywhere, so that far tails need no CAMB."""
        return self.table(self.points(z), rough=True)[:, 0]

    def exact(self, z: Array) -> Array:
        """The posterior itself."""
        return self.table(self.points(z))[:, 0]

    def columns(self, z: Array) -> Array:
        """``columns[row, column]``: the `exact` density, each likelihood's log L, and the derived parameters."""
        return self.table(self.points(z), derive=True)

    def parts(self, z: Array) -> Array:
        """The rough posterior times the unit normal, split as `fitting` takes it.

        Each row holds the datasets' whitened residuals, and last what log p holds besides their −χ²/2. A row that the
        prior excludes is NaN.
        """
        points = self.points(z)
        remainder = self.prior.remainder(points)
        is_allowed = remainder > -np.inf
        residual_count = sum(len(dataset.data) for dataset in self.engine.datasets.values())
        parts = np.full((len(z), residual_count + 1), np.nan)
        if is_allowed.any():
            with serial_blas():
                outcome = self.engine(points[is_allowed], gaussian=True, rough=True)
            log_prior = remainder + log_normal(z)
            parts[is_allowed] = outcome.parts(self.engine.datasets, log_prior[is_allowed])
        return parts

    def require_within_reach(self, z: Array) -> None:
        """Refuse draws `z` so far out in an endless tail of the prior that a further score gives the same parameter."""
        # Each of these arrays has a row for the lower tail and a row for the upper tail.
        extremes = np.array([z.min(axis=0), z.max(axis=0)])
        further_out = extremes + np.array([[-1], [1]])
        is_stuck = self.points(extremes) == self.points(further_out)
        is_endless = np.isinf(self.prior.bounds.T)

        is_out_of_reach = (is_stuck & is_endless).any(axis=0)
        if is_out_of_reach.any():
            name = self.prior.names[int(is_out_of_reach.argmax())]
            raise InputError(
                f"the data put {name} so far out in its prior's tail that the prior's probability "
                "there cannot be computed. Widen that prior."
            )

    def split(self, table: Array) -> tuple[Array, Array]:
        """Take a `table` of `columns` apart, into the likelihoods' log L and the derived parameters."""
        first_derived = 1 + len(self.engine.names)
        return table[:, 1:first_derived], table[:, first_derived:]

    def table(self, points: Array, *, gaussian: bool = False, rough: bool = False, derive: bool = False) -> Array:
        """Evaluate the posterior at the parameters `points`, and give a table like that of `columns`.

        The options are those of the `Engine`. Without `derive`, the table has no derived parameters.
        """
        remainder = self.prior.remainder(points)
        derived_names = self.derived if derive else ()

        # Every row starts as a rejected one.
        total = np.full(len(points), -np.inf)
        loglikes = np.full((len(points), len(self.engine.names)), -np.inf)
        derived = np.full((len(points), len(derived_names)), np.nan)

        # The likelihoods are computed only where the prior allows the point.
        allowed_rows = np.flatnonzero(remainder > -np.inf)
        for chunk in chunks(len(allowed_rows)):
            rows = allowed_rows[chunk]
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
        """Stop if a likelihood or the prior gives +∞ at any of the `points`."""
        logs = {f"the likelihood {name}": values for name, values in outcome.loglikes.items()}
        logs["the `prior` block"] = remainder
        for source, values in logs.items():
            is_infinite = np.isposinf(values)
            if is_infinite.any():
                point = points[is_infinite][0]
                where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(self.prior.names, point, strict=True))
                raise InputError(
                    f"{source} gives +∞ at {where}. It must give the logarithm of a probability: a finite number, or "
                    "−∞ to exclude a point."
                )


Density = Callable[[Target, Array], Array]
"""A function of a target and of scores, such as the method `Target.rough`.

It gives the log-density of each row, or else a table whose first column is the log-density."""


def log_normal(z: Array) -> Array:
    """The log of the unit normal distribution, at each row of the scores `z`."""
    squared_lengths = np.einsum("nd,nd->n", z, z)
    return -(squared_lengths + z.shape[1] * np.log(2 * np.pi)) / 2

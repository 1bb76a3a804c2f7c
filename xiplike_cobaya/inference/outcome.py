"""An `Engine` evaluates a posterior's likelihoods at many points, and an `Outcome` holds the results.

The fits and the sampler know the likelihoods only through these two. The package's own engine is a `Pipeline`.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from ..arrays import Array
from ..model.likelihood import Signal
from .dataset import Dataset


class Outcome(NamedTuple):
    """For each row of a batch: each likelihood's log L, each dataset's mean, and the parameters that were computed.

    A rejected row has −∞ in the `loglikes`, and NaN in the `means` and the `outputs`.
    """

    loglikes: dict[str, Array]
    means: dict[str, Array]
    outputs: dict[str, Array]

    @classmethod
    def rejected(cls, count: int, likelihoods: Collection[str], datasets: Mapping[str, Dataset]) -> "Outcome":
        """An outcome of `count` rows, each of which stands as rejected until its results are filled in."""
        loglikes = {name: np.full(count, -np.inf) for name in likelihoods}
        means = {name: np.full((count, len(dataset.analysis.data)), np.nan) for name, dataset in datasets.items()}
        return cls(loglikes, means, {})

    @property
    def size(self) -> int:
        """The number of rows."""
        return len(next(iter(self.loglikes.values())))

    @property
    def total(self) -> Array:
        """Each row's log L, summed over the likelihoods. A sum that is NaN, as that of +∞ and −∞ is, counts as −∞."""
        with np.errstate(invalid="ignore"):
            total = np.sum(list(self.loglikes.values()), axis=0)
        return np.where(np.isnan(total), -np.inf, total)

    def residuals(self, datasets: Mapping[str, Dataset]) -> Array:
        """The whitened ``residuals[row, data point]`` of all the `datasets`, side by side."""
        no_columns = np.empty((self.size, 0))  # which gives a run without datasets the right number of rows
        blocks = [dataset.log_likelihood.residuals(self.means[name]) for name, dataset in datasets.items()]
        return np.hstack([no_columns, *blocks])

    def parts(self, datasets: Mapping[str, Dataset], log_prior: Array | float) -> Array:
        """The log-posterior as `fitting` takes it: the `residuals`, and in a last column all that is not −χ²/2."""
        residuals = self.residuals(datasets)
        chi2 = np.sum(residuals**2, axis=1)
        rest = log_prior + self.total + chi2 / 2
        return np.column_stack([residuals, rest])

    def keep_outputs(self, rows: Any, outputs: Mapping[str, Any]) -> None:
        """Store the parameters that were computed for some `rows`."""
        for name, value in outputs.items():
            if name not in self.outputs:
                self.outputs[name] = np.full(self.size, np.nan)
            self.outputs[name][rows] = value

    def forget(self, rows: Any) -> None:
        """Reject some `rows` after all, whatever results they have."""
        for loglike in self.loglikes.values():
            loglike[rows] = -np.inf
        for values in (*self.means.values(), *self.outputs.values()):
            values[rows] = np.nan


class Engine(Protocol):
    """What evaluates a posterior's likelihoods at ``points[row, parameter]``."""

    @property
    def datasets(self) -> Mapping[str, Dataset]:
        """This package's likelihoods, by name."""

    @property
    def names(self) -> Sequence[str]:
        """The names of all the likelihoods."""

    @property
    def is_batched(self) -> bool:
        """Whether many rows at once cost much less than the same rows one at a time."""

    @property
    def has_other_terms(self) -> bool:
        """Whether log L holds more than what the `datasets` give."""

    def __call__(self, points: Array, *, gaussian: bool = False, rough: bool = False, derive: bool = False) -> Outcome:
        """Evaluate all the likelihoods at the `points`.

        With `gaussian`, each dataset has −χ²/2 in the place of a slower density. With `rough`, an emulator answers even
        where it is not sure. With `derive`, the outputs hold the run's derived parameters.
        """

    def signals(self, point: Array) -> dict[str, Signal]:
        """Each dataset's signal at one point. It raises a `CosmologyError` if the point is rejected."""

    def with_values(self, values: Mapping[str, Array]) -> Self:
        """The same engine, with other measured `values` in some of the datasets."""

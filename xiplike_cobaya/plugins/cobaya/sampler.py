"""The Cobaya sampler."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from cobaya import mpi
from cobaya.collection import SampleCollection
from cobaya.sampler import Sampler as CobayaSampler

from ...files import replacing
from ...formats.evidence import EVIDENCE, write_evidence
from ...inference.progress import Progress, forget
from ...inference.smc.goal import Goal
from ...inference.smc.sampler import Sampler, SamplerResult
from ...inference.smc.target import Target
from ...inference.workers import HasTarget, Workers, sendable, working
from .component import stopping
from .posterior import Posterior

STEPS = ".smc"
"""The ending of the folder of saved steps."""
CHANGEABLE = ("effective_samples", "max_evaluations", "max_hours", "short_cut")
"""The options that may change when a run is resumed."""


class SMC(CobayaSampler):
    """Sequential Monte Carlo in batches: samples of the exact posterior, and its evidence.

    Name it in the `sampler` block of a YAML file. It needs no proposal, reference point or burn-in, and
    :doc:`sampling` explains it. ``cobaya-doc xiplike_cobaya.SMC`` lists its options.

    Examples
    --------
    >>> xl.SMC.get_defaults()["effective_samples"]
    1000
    """

    file_base_name = "smc"
    _at_resume_prefer_new = [*CobayaSampler._at_resume_prefer_new, *CHANGEABLE]  # noqa: RUF012

    def initialize(self) -> None:
        with stopping(self.log):
            self._goal = Goal(**{option.name: getattr(self, option.name) for option in fields(Goal)})
        self.collection: Any = None
        self.logZ = self.logZstd = np.nan

    def _set_rng(self) -> None:
        """Each task has a seed of its own, so Cobaya's generator is not used."""

    def run(self) -> None:
        posterior, found = Posterior(self.model), None
        sharing = _ranks if mpi.more_than_one_process() else working
        with stopping(self.log), sharing({"": posterior}) as workers:
            if mpi.is_main_process():
                progress = Progress(_steps_of(self.output) if self.output else None, posterior.record)
                found = Sampler(self._goal, workers, progress).run()
        found = mpi.share(found)
        self.logZ, self.logZstd = found.log_evidence, found.log_evidence_error
        self.collection = self._collected(found, posterior.target)

    def samples(self, combined: bool = False, skip_samples: float = 0, to_getdist: bool = False) -> Any:
        """The weighted draws, the same on every rank. They have no burn-in, so none are skipped.

        Parameters
        ----------
        combined, skip_samples : optional
            They change nothing, and are taken as Cobaya's own samplers take them.
        to_getdist : bool, optional
            Give GetDist's ``MCSamples`` instead of Cobaya's ``SampleCollection``.

        Returns
        -------
        SampleCollection or MCSamples
            With the derived parameters.
        """
        return self.collection.to_getdist() if to_getdist else self.collection

    def products(self, **options: Any) -> dict[str, Any]:
        """The result, under the names that Cobaya's `polychord` uses.

        Parameters
        ----------
        **options
            As for `samples`.

        Returns
        -------
        dict
            The "sample", the logarithm of the evidence "logZ", and its error "logZstd".
        """
        return {"sample": self.samples(**options), "logZ": self.logZ, "logZstd": self.logZstd}

    @classmethod
    def output_files_regexps(cls, output: Any, info: Any = None, minimal: bool = False) -> list[tuple]:
        """Cobaya's own patterns would also match the files of an output such as PREFIX_smc or PREFIX_1."""
        prefix = re.escape(output.prefix)
        chains = prefix + (r"\." if prefix else "") + r"\d+\.txt"
        patterns = chains, prefix + re.escape(EVIDENCE), prefix + re.escape(STEPS)
        return [(re.compile(pattern + "$"), None) for pattern in patterns]

    @classmethod
    def delete_output_files(cls, output: Any, info: Any = None) -> None:
        """Exactly what a run has written. Cobaya would delete the whole folder of steps, or on macOS none of it."""
        if not (output and mpi.is_main_process()):
            return
        output.check_lock()
        forget(_steps_of(output))
        for pattern, _ in cls.output_files_regexps(output):
            for path in Path(output.folder).glob("*"):
                if pattern.match(path.name) and path.is_file():
                    path.unlink()

    def _collected(self, found: SamplerResult, target: Target) -> SampleCollection:
        """The main rank also writes it. Each file takes its place in one step, so a kill leaves none half written."""
        collection = SampleCollection(self.model, name="1", sample_type="nested")
        loglikes = found.loglikes[:, [target.engine.names.index(name) for name in self.model.likelihood]]
        for point, own, derived, weight in zip(found.points, loglikes, found.derived, found.weights, strict=True):
            collection.add(point, logpriors=self.model.logpriors(point), loglikes=own, derived=derived, weight=weight)
        if self.output and mpi.is_main_process():
            with replacing(self.output.prepare_collection("1")[0]) as partial:
                np.savetxt(partial, collection.data.to_numpy(float), "%.12g", header=" ".join(collection.data.columns))
            write_evidence(self.output.add_suffix("", separator=""), self.logZ, self.logZstd)
        return collection


def _steps_of(output: Any) -> Path:
    return Path(output.add_suffix(STEPS, separator=""))


class Ranks(Workers):
    """MPI's ranks. The main one hands out the tasks, and takes its share of them."""

    def map(self, task: Callable[..., Any], name: str, items: Sequence[tuple]) -> list[Any]:
        shares = self.serve(mpi.share((task, name, items)))
        for error in (share for share in shares if isinstance(share, Exception)):
            raise error
        return [shares[k % self.count][k // self.count] for k in range(len(items))]

    def serve(self, order: tuple) -> Any:
        """Do this rank's share. The main one gets them all."""
        task, name, items = order
        try:
            own: Any = super().map(task, name, items[mpi.rank() :: self.count])
        except Exception as error:  # noqa: BLE001  (the main rank raises it)
            own = sendable(error)
        return mpi.gather(own)


@contextmanager
def _ranks(posteriors: Mapping[str, HasTarget]) -> Iterator[Workers]:
    """The other ranks enter only when the main one has left, and fail if it has."""
    ranks, outcome = Ranks(posteriors, mpi.size()), None
    if not mpi.is_main_process():
        while isinstance(order := mpi.share(None), tuple):
            ranks.serve(order)
        if order is not None:
            raise order
        yield ranks
        return
    try:
        yield ranks
    except Exception as error:
        outcome = sendable(error)
        raise
    finally:
        mpi.share(outcome)

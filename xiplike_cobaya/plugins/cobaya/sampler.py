"""The package's sampler as a component of Cobaya, also under MPI.

The sampling itself is in ``inference/smc``. This module hands it Cobaya's model and options, and writes its result in
Cobaya's formats.
"""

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
"""The ending of the folder in which the sampler saves its steps."""
CHANGEABLE = ("effective_samples", "max_evaluations", "max_hours", "short_cut")
"""The options that may change when a run is resumed."""


class SMC(CobayaSampler):
    """Sequential Monte Carlo in batches: weighted draws of the exact posterior, and its evidence.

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
            options = {option.name: getattr(self, option.name) for option in fields(Goal)}
            self._goal = Goal(**options)
        self.collection: Any = None
        self.logZ = np.nan
        self.logZstd = np.nan

    def _set_rng(self) -> None:
        """Each task has a seed of its own, so Cobaya's generator is not used."""

    def run(self) -> None:
        posterior = Posterior(self.model)

        # Only the main rank runs the sampler. Its workers are the other ranks under MPI, and else this machine's cores.
        result = None
        sharing = _working_with_ranks if mpi.more_than_one_process() else working
        with stopping(self.log), sharing({"": posterior}) as workers:
            if mpi.is_main_process():
                folder = _folder_of_steps(self.output) if self.output else None
                result = Sampler(self._goal, workers, Progress(folder, posterior.record)).run()

        # Every rank gets the result, and the main rank writes it.
        result = mpi.share(result)
        self.logZ = result.log_evidence
        self.logZstd = result.log_evidence_error
        self.collection = self._as_collection(result, posterior.target)
        if self.output and mpi.is_main_process():
            self._write_output()

    def samples(self, combined: bool = False, skip_samples: float = 0, to_getdist: bool = False) -> Any:
        """The weighted draws, the same on every rank. They have no burn-in, so none are skipped.

        Parameters
        ----------
        combined, skip_samples : optional
            These change nothing. They are accepted since Cobaya's own samplers have them.
        to_getdist : bool, optional
            Give GetDist's ``MCSamples`` instead of Cobaya's ``SampleCollection``.

        Returns
        -------
        SampleCollection or MCSamples
            The draws of the sampled and of the derived parameters.
        """
        return self.collection.to_getdist() if to_getdist else self.collection

    def products(self, **options: Any) -> dict[str, Any]:
        """The result, under the names that Cobaya's `polychord` uses.

        Parameters
        ----------
        **options
            The same options as `samples` has.

        Returns
        -------
        dict
            The "sample", the logarithm of the evidence "logZ", and its error "logZstd".
        """
        return {"sample": self.samples(**options), "logZ": self.logZ, "logZstd": self.logZstd}

    @classmethod
    def output_files_regexps(cls, output: Any, info: Any = None, minimal: bool = False) -> list[tuple]:
        """Patterns for the names of a run's chain, its evidence and its folder of steps.

        Cobaya's own patterns would also match the files of another output, such as PREFIX_smc or PREFIX_1.
        """
        prefix = re.escape(output.prefix)
        separator = r"\." if prefix else ""
        chains = prefix + separator + r"\d+\.txt"
        evidence = prefix + re.escape(EVIDENCE)
        steps = prefix + re.escape(STEPS)
        return [(re.compile(pattern + "$"), None) for pattern in (chains, evidence, steps)]

    @classmethod
    def delete_output_files(cls, output: Any, info: Any = None) -> None:
        """Delete exactly what a run has written.

        Cobaya would delete the whole folder of steps with any of the user's files in it, or on macOS none of it.
        """
        if not (output and mpi.is_main_process()):
            return
        output.check_lock()
        forget(_folder_of_steps(output))
        for pattern, _ in cls.output_files_regexps(output):
            for path in Path(output.folder).glob("*"):
                if pattern.match(path.name) and path.is_file():
                    path.unlink()

    def _as_collection(self, result: SamplerResult, target: Target) -> SampleCollection:
        """Put the draws of the sampler's `result` into Cobaya's table."""
        collection = SampleCollection(self.model, name="1", sample_type="nested")
        in_cobayas_order = [target.engine.names.index(name) for name in self.model.likelihood]
        draws = zip(result.points, result.loglikes[:, in_cobayas_order], result.derived, result.weights, strict=True)
        for point, loglikes, derived, weight in draws:
            logpriors = self.model.logpriors(point)
            collection.add(point, logpriors=logpriors, loglikes=loglikes, derived=derived, weight=weight)
        return collection

    def _write_output(self) -> None:
        """Write the chain and the evidence. Each file takes its place at once, so a kill leaves none half written."""
        table = self.collection.data
        chain_path = self.output.prepare_collection("1")[0]
        with replacing(chain_path) as partial:
            np.savetxt(partial, table.to_numpy(float), fmt="%.12g", header=" ".join(table.columns))
        write_evidence(self.output.add_suffix("", separator=""), self.logZ, self.logZstd)


def _folder_of_steps(output: Any) -> Path:
    return Path(output.add_suffix(STEPS, separator=""))


class Ranks(Workers):
    """Shares tasks among MPI's ranks.

    The main rank sends an *order* to all ranks, which is a task with its target's name and its items. The items are
    dealt out like cards, and the main rank takes its share of them too.
    """

    def map(self, task: Callable[..., Any], name: str, items: Sequence[tuple]) -> list[Any]:
        order = mpi.share((task, name, items))
        shares = self.serve(order)
        for share in shares:
            if isinstance(share, Exception):
                raise share

        # Put the results back in the order of the items.
        results = []
        for k in range(len(items)):
            turn, rank = divmod(k, self.count)
            results.append(shares[rank][turn])
        return results

    def serve(self, order: tuple) -> Any:
        """Do this rank's share of an `order`. On the main rank, return each rank's results, or else its error."""
        task, name, items = order
        try:
            share: Any = super().map(task, name, items[mpi.rank() :: self.count])
        except Exception as error:  # noqa: BLE001  (the main rank raises it)
            share = sendable(error)
        return mpi.gather(share)

    def serve_until_done(self) -> None:
        """On any rank but the main one, serve each order. The last message is None, or the main rank's error."""
        message = mpi.share(None)
        while isinstance(message, tuple):
            self.serve(message)
            message = mpi.share(None)
        if message is not None:
            raise message


@contextmanager
def _working_with_ranks(posteriors: Mapping[str, HasTarget]) -> Iterator[Workers]:
    """Provide MPI's ranks as the workers of the main rank.

    The other ranks serve it, and enter the ``with`` block only when the main rank has left it. If the main rank has
    failed, they fail with the same error.
    """
    ranks = Ranks(posteriors, mpi.size())
    if not mpi.is_main_process():
        ranks.serve_until_done()
        yield ranks
        return

    last_message = None
    try:
        yield ranks
    except Exception as error:
        last_message = sendable(error)
        raise
    finally:
        mpi.share(last_message)

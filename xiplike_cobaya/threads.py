"""How many cores the package uses, and how.

An evaluation works on small matrices, where threaded BLAS is slower than one thread and takes cores from
other MPI ranks. Set-up and simulation run independent tasks on a pool of threads, each with serial BLAS, so
their results do not depend on the number of cores.

One exception lies outside this package, and has nothing to do with threads: a very small transform of ducc0 0.42 may
differ in its last bit from call to call. The modes of a set-up with nside 8 then move by up to 2 × 10⁻⁸.
"""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import TypeVar

import joblib
import scipy.linalg  # noqa: F401  (loads scipy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController, threadpool_limits

from .bars import progress_bar

Item = TypeVar("Item")
Result = TypeVar("Result")

RANKS_ON_THIS_MACHINE = ("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE", "SLURM_STEP_TASKS_PER_NODE")
"""The environment variables in which MPICH, Open MPI and SLURM count the ranks on this machine."""


def available_cores() -> int:
    """How many cores this process may use.

    The answer is OMP_NUM_THREADS if that variable is set. Otherwise it is the least of what SLURM grants, what a
    container's *quota* of processor time allows, and the *binding*: the cores to which the system ties this process.
    """
    asked = _count_in("OMP_NUM_THREADS")
    if asked is not None:
        return asked
    allowed = joblib.cpu_count()  # joblib knows the binding and the quota
    granted = _count_in("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE")
    return allowed if granted is None else min(allowed, granted)


def own_cores() -> int:
    """This process's share of the `available_cores`, when it is one of several MPI ranks on a machine."""
    ranks = _count_in(*RANKS_ON_THIS_MACHINE) or 1
    share = max(_shared_cores() // ranks, 1)
    return min(available_cores(), share)


def _shared_cores() -> int:
    """The cores that all ranks on this machine have together. A binding holds for one rank, but a quota for all."""
    on_machine = os.cpu_count() or 1
    in_binding = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else on_machine
    has_quota = joblib.cpu_count() < in_binding
    shared = joblib.cpu_count() if has_quota else on_machine
    granted = _count_in("SLURM_CPUS_ON_NODE")
    return shared if granted is None else min(shared, granted)


def _count_in(*variables: str) -> int | None:
    """The count in the first of these environment variables that holds one. SLURM's "4(x2)" counts as 4."""
    for variable in variables:
        leading_number = re.match(r"[1-9]\d*", os.environ.get(variable, ""))
        if leading_number:
            return int(leading_number[0])
    return None


def single_threaded() -> AbstractContextManager:
    """A context in which BLAS and OpenMP use one thread. CAMB and CCL run on OpenMP, so they do too."""
    return threadpool_limits(1)


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def serial_blas() -> Iterator[None]:
    """A context in which BLAS and LAPACK use one thread. It is entered at every step, so it does the least it can."""
    threaded = []
    for library in _blas().lib_controllers:
        count = library.get_num_threads()
        if count != 1:
            threaded.append((library, count))
    for library, _ in threaded:
        library.set_num_threads(1)
    try:
        yield
    finally:
        for library, count in threaded:
            library.set_num_threads(count)


def parallel_map(
    function: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    label: str | None = None,
    workers: int | None = None,
) -> Iterator[Result]:
    """Apply `function` to each of the `items` on a pool of threads, and yield the results in order.

    With a `label`, work that takes more than a few seconds shows a progress bar.
    """
    items = list(items)
    pool = ThreadPoolExecutor(workers or available_cores())
    try:
        with serial_blas():
            results = pool.map(function, items)
            yield from progress_bar(label, results, total=len(items))
    finally:
        pool.shutdown(cancel_futures=True)

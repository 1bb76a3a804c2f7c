"""Sharing the tasks on a posterior among the cores.

A *worker* is a process that does tasks, with one thread. `working` chooses among three kinds:

- `Forked` workers are copies of this process, which need no set-up. They are used on Linux, if that is safe.
- `Spawned` workers are new processes, each of which first sets the posterior up. They are used on other systems, and
  beside a library with threads of its own, such as JAX or PyTorch.
- Plain `Workers` do all tasks in this process. They are used on one core, or if a posterior cannot be sent to a new
  process.
"""

import logging
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, Protocol, TypeVar

from joblib import Parallel, delayed

from ..errors import InputError
from ..threads import own_cores, single_threaded
from .smc.target import Target

logger = logging.getLogger(__name__)
Result = TypeVar("Result")

THREADED = {"jax", "tensorflow", "torch"}
"""Libraries with threads of their own. A copy of a process that has loaded one may hang."""
UNPICKLABLE = (TypeError, AttributeError, pickle.PickleError)
"""What pickle raises for an object that cannot be sent to another process."""
PARENT_CHECK_S = 0.5
"""A worker looks so often whether its parent is still alive."""
DIED = "a worker process died, perhaps for lack of memory. Resume with OMP_NUM_THREADS=1."
_inherited: dict[str, Target] = {}
"""In a forked worker, the targets that it has inherited from its parent, by name."""


class HasTarget(Protocol):
    """A posterior, of which the workers need only the `target`."""

    target: Target


class Workers:
    """Does tasks on the `targets` of some `posteriors`, which are known by their names, in this process alone.

    A subclass shares the tasks among `count` processes.
    """

    def __init__(self, posteriors: Mapping[str, HasTarget], count: int = 1) -> None:
        self.posteriors = posteriors
        self.count = count
        self.targets = {name: posterior.target for name, posterior in posteriors.items()}

    def map(self, task: Callable[..., Result], name: str, items: Sequence[tuple]) -> list[Result]:
        """Compute ``task(target, *item)`` for each item, on the target of this `name`. The results keep their order."""
        with single_threaded():
            return [task(self.targets[name], *item) for item in items]


class Forked(Workers):
    """Shares tasks among copies of this process, which have its targets already. They start with the first task."""

    def __init__(self, posteriors: Mapping[str, HasTarget], count: int) -> None:
        super().__init__(posteriors, count)
        self.pool = ProcessPoolExecutor(
            count, mp_context=multiprocessing.get_context("fork"), initializer=_inherit, initargs=(self.targets,)
        )

    def map(self, task: Callable[..., Result], name: str, items: Sequence[tuple]) -> list[Result]:
        try:
            # A copy lacks this process's threads, so it must be made in a state in which it never tries to wake them.
            with warnings.catch_warnings(), single_threaded():
                warnings.filterwarnings("ignore", ".*multi-threaded, use of fork", DeprecationWarning)
                return list(self.pool.map(partial(_in_a_copy, task, name), items))
        except BrokenProcessPool:
            raise OSError(DIED) from None


class Spawned(Workers):
    """Shares tasks among new processes, each of which sets up a pickled posterior once.

    The processes are joblib's, which need no ``if __name__ == "__main__"`` in a user's script.
    """

    def map(self, task: Callable[..., Result], name: str, items: Sequence[tuple]) -> list[Result]:
        pickled = pickle.dumps(self.posteriors[name])
        calls = (delayed(_in_a_new_process)(task, pickled, item, os.getpid()) for item in items)
        try:
            return Parallel(self.count, backend="loky", batch_size=1, max_nbytes=None)(calls)
        except BrokenProcessPool:
            raise OSError(DIED) from None


@contextmanager
def working(posteriors: Mapping[str, HasTarget]) -> Iterator[Workers]:
    """Provide workers for the `posteriors`, on all of the cores that this process may use."""
    cores = own_cores()
    is_in_a_pool = multiprocessing.current_process().daemon  # a pool's worker may have no workers of its own
    if cores == 1 or is_in_a_pool:
        yield Workers(posteriors)
    elif _can_fork():
        workers = Forked(posteriors, cores)
        try:
            yield workers
        finally:
            workers.pool.shutdown(wait=False, cancel_futures=True)
    elif _can_be_sent(posteriors):
        yield Spawned(posteriors, cores)
    else:
        yield Workers(posteriors)


def sendable(error: Exception) -> Exception:
    """The `error` itself if it can be sent to another process. Cobaya's errors cannot, so only their text is kept."""
    try:
        pickle.loads(pickle.dumps(error))
    except UNPICKLABLE:
        return InputError(str(error))
    return error


def _can_fork() -> bool:
    return sys.platform == "linux" and THREADED.isdisjoint(sys.modules)


def _can_be_sent(posteriors: Mapping[str, HasTarget]) -> bool:
    """Whether the `posteriors` can be pickled for a new process. If they cannot, the user is warned."""
    try:
        pickle.dumps(dict(posteriors))
    except UNPICKLABLE as error:
        logger.warning("Going on with one core, since a part of the run cannot be pickled (%s). Try mpirun.", error)
        return False
    return True


def _inherit(targets: Mapping[str, Target]) -> None:
    """Prepare a forked worker, before its first task."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # Ctrl-C reaches the workers too, which have nothing to save
    _become_a_worker(os.getppid())
    _inherited.update(targets)


@cache
def _become_a_worker(parent: int) -> None:
    """Keep this process to one thread, and let it end if its `parent` is killed. Only the first call does anything."""

    def end_with_parent() -> None:
        while os.getppid() == parent:
            threading.Event().wait(PARENT_CHECK_S)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
    os.environ["OMP_NUM_THREADS"] = "1"


def _in_a_copy(task: Callable[..., Result], name: str, item: tuple) -> Result:
    """Do one task in a forked worker."""
    with _sending_errors():
        return task(_inherited[name], *item)


def _in_a_new_process(task: Callable[..., Result], pickled: bytes, item: tuple, parent: int) -> Result:
    """Do one task in a spawned worker, on the `pickled` posterior."""
    if os.getppid() == parent:  # where joblib cannot start a process, it calls this in the parent itself
        _become_a_worker(parent)
    with _sending_errors():
        posterior: Any = pickle.loads(pickled)
        with single_threaded():
            return task(posterior.target, *item)


@contextmanager
def _sending_errors() -> Iterator[None]:
    """Raise any error in a form that can be sent to the parent process."""
    try:
        yield
    except Exception as error:  # noqa: BLE001  (it is raised again)
        raise sendable(error) from None

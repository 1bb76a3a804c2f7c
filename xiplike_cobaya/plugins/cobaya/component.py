"""What the Cobaya components share: errors that stop a run or reject a point, and what a resume compares."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from logging import Logger
from typing import Any, ClassVar

from cobaya.component import get_component_class
from cobaya.likelihood import Likelihood
from cobaya.log import LoggedError
from cobaya.model import Model

from ...batches import Rejections
from ...errors import ConvergenceError, CosmologyError, InputError
from ...threads import serial_blas
from .invocation import Block, Post
from .record import checksums


@contextmanager
def stopping(log: Logger) -> Iterator[None]:
    """Turn the package's errors into Cobaya's one-line stop. Cobaya would read others as a rejected point."""
    try:
        yield
    except (InputError, ConvergenceError, OSError) as error:
        raise LoggedError(log, "%s", str(error)) from None


@contextmanager
def advising_post(model: Model) -> Iterator[None]:
    """`post` builds a model of the added likelihoods alone, beside `one`. What is meant for the others looks unused."""
    try:
        yield
    except InputError as error:
        post = Post.current()
        if not (post and "one" in model.likelihood and _resumable(post.kept("likelihood"))):
            raise
        advice = "In a post, remove and add again all of this package's likelihoods: it sees no others."
        raise InputError(f"{error} {advice}") from None


def own_components(info: Mapping[str, Any], block: str, base: type) -> dict[str, Any]:
    """The class of each of this package's components in a block, if it is a `base`. No other package is loaded."""
    found, components = {}, info.get(block)
    for name, options in components.items() if isinstance(components, Mapping) else ():
        written = options.get("class") if isinstance(options, Mapping) else None
        if str(written or name).startswith("xiplike_cobaya"):
            found[name] = get_component_class(name, kind=block, class_name=written)
    return {name: kind for name, kind in found.items() if issubclass(kind, base)}


def overrides(component: object, base: type, methods: Iterable[str]) -> bool:
    """Whether a `component` has its own version of any of these `methods` of its `base` class."""
    return any(getattr(type(component), name) is not getattr(base, name) for name in methods)


class Rejecting:
    """A component that rejects and counts the points that it cannot compute. Any other error stops the run."""

    log: Logger

    @cached_property
    def _rejections(self) -> Rejections:
        return Rejections(self.log)

    def calculate(self, state: dict, want_derived: bool = True, **values: float) -> bool:
        try:
            with stopping(self.log), serial_blas():
                self._compute(state, values)
        except CosmologyError as error:
            self._rejections.add(values, error)
            return False
        return True

    def close(self, *args: Any) -> None:
        self._rejections.report()

    def _compute(self, state: dict, values: Mapping[str, float]) -> None:
        """Fill in Cobaya's `state` of a point."""
        raise NotImplementedError


class Resumable:
    """Decides what of a component is recorded with a chain, which Cobaya compares when the chain resumes.

    Cobaya compares options but not the content of the files that they name, so checksums are added to them. And it
    refuses a chain whose record lacks an option, so the `_later_options`, which 1.0.0 did not have, are recorded
    only when the user sets them.

    A `post` that adds the chain's theory again means to change only what it writes. But Cobaya fills in the defaults
    first, and lays them over the record. So there the record is the default.
    """

    _file_options: ClassVar[tuple[str, ...]]
    _later_options: ClassVar[tuple[str, ...]] = ()
    get_defaults: Any
    checksums: dict

    @classmethod
    def get_modified_defaults(cls, defaults: dict, input_options: Mapping | None = None) -> dict:
        given = input_options or {}
        recorded = {name: value for name, value in defaults.items() if name in given or name not in cls._later_options}
        if not issubclass(cls, Likelihood):
            recorded |= {name: value for name, value in _theory_of_the_chain().items() if name in recorded}
        return {**recorded, "checksums": dict(checksums([given.get(name) for name in cls._file_options]))}

    def set_instance_defaults(self) -> None:
        super().set_instance_defaults()  # type: ignore[misc]  # that of Cobaya's component
        defaults = self.get_defaults()
        vars(self).update({name: defaults[name] for name in self._later_options})

    def _require_unchanged_files(self) -> None:
        for path, checksum in checksums([getattr(self, name) for name in self._file_options]):
            if (self.checksums or {}).get(path, checksum) != checksum:
                raise changed(path)


def _resumable(block: Block) -> Block:
    """This package's components in a block of a chain's record."""
    return {name: options for name, options in block.items() if "checksums" in options}


def _theory_of_the_chain() -> Mapping[str, Any]:
    """Its recorded options, during a `post` that adds it again without removing it."""
    post = Post.current()
    kept = _resumable(post.kept("theory")) if post else {}
    return next((options for name, options in kept.items() if post and name in post.added("theory")), {})


def changed(path: str) -> InputError:
    return InputError(f"{path} has changed since this chain began. Restore it, or start a new chain.")

"""What the Cobaya components share: errors that stop a run or reject a point, and what a resumed chain compares."""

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
from .invocation import Post
from .record import checksums, is_ours

UNIT_LIKELIHOOD = "one"
"""The name of Cobaya's likelihood that is 1 everywhere, and takes any parameter that no other component takes.

Cobaya adds this likelihood to the model of every `post`.
"""


@contextmanager
def stopping(log: Logger) -> Iterator[None]:
    """Turn the package's errors into Cobaya's one-line stop. Cobaya would read other errors as a rejected point."""
    try:
        yield
    except (InputError, ConvergenceError, OSError) as error:
        raise LoggedError(log, "%s", str(error)) from None


@contextmanager
def advising_post(model: Model) -> Iterator[None]:
    """Add advice to an `InputError` that arises in a `post` which keeps some of this package's likelihoods.

    A `post` builds a model of the added likelihoods alone. So a parameter that is meant for a kept likelihood looks
    unused, and the error that says so would puzzle the user.
    """
    try:
        yield
    except InputError as error:
        post = Post.current()
        if post is None or UNIT_LIKELIHOOD not in model.likelihood:
            raise
        if not any(is_ours(options) for options in post.kept("likelihood").values()):
            raise
        advice = "In a post, remove and add again all of this package's likelihoods: it sees no others."
        raise InputError(f"{error} {advice}") from None


def own_components(info: Mapping[str, Any], block: str, base: type) -> dict[str, Any]:
    """Find this package's subclasses of `base` in one `block` of Cobaya's input, and give each class by its name there.

    The components of other packages are not loaded.
    """
    components = info.get(block)
    if not isinstance(components, Mapping):
        return {}

    classes = {}
    for name, options in components.items():
        class_name = options.get("class") if isinstance(options, Mapping) else None
        if str(class_name or name).startswith("xiplike_cobaya"):
            classes[name] = get_component_class(name, kind=block, class_name=class_name)
    return {name: kind for name, kind in classes.items() if issubclass(kind, base)}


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
        """Cobaya calls this at each point, and rejects the point if the result is false."""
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
        """Fill in the `state`, which is the dictionary in which Cobaya keeps a component's results at one point."""
        raise NotImplementedError


class Resumable:
    """A component that decides which of its options are recorded with a chain.

    When a chain resumes, Cobaya compares today's options with the recorded ones. That needs three adjustments:

    - Cobaya does not compare the content of the files that the options name. So the checksums of the files in the
      `_file_options` are recorded too, as the option `checksums`.
    - Cobaya refuses a chain whose record lacks an option. So the `_later_options`, which version 1.0.0 did not have,
      are recorded only when the user sets them.
    - A `post` that adds the chain's theory again means to change only the options that it writes. But Cobaya fills in
      the defaults first, and lays them over the record. So in a `post` the recorded options serve as the defaults.
    """

    _file_options: ClassVar[tuple[str, ...]]
    _later_options: ClassVar[tuple[str, ...]] = ()
    get_defaults: Any
    checksums: dict

    @classmethod
    def get_modified_defaults(cls, defaults: dict, input_options: Mapping | None = None) -> dict:
        """Give the defaults that Cobaya is to fill in and record, when the user has written the `input_options`."""
        given = input_options or {}
        recorded = {name: value for name, value in defaults.items() if name in given or name not in cls._later_options}

        is_theory = not issubclass(cls, Likelihood)
        if is_theory:
            recorded |= {name: value for name, value in _theory_of_the_chain().items() if name in recorded}

        file_options = [given.get(name) for name in cls._file_options]
        return {**recorded, "checksums": dict(checksums(file_options))}

    def set_instance_defaults(self) -> None:
        """Give the `_later_options` their defaults, since Cobaya sets only the options that it records."""
        super().set_instance_defaults()  # type: ignore[misc]  # the method of Cobaya's component
        defaults = self.get_defaults()
        vars(self).update({name: defaults[name] for name in self._later_options})

    def _require_unchanged_files(self) -> None:
        recorded = self.checksums or {}
        file_options = [getattr(self, name) for name in self._file_options]
        for path, checksum in checksums(file_options):
            if path in recorded and recorded[path] != checksum:
                raise changed_file_error(path)


def _theory_of_the_chain() -> Mapping[str, Any]:
    """The recorded options of the chain's theory, if a `post` adds that theory again without removing it."""
    post = Post.current()
    if post is None:
        return {}
    for name, options in post.kept("theory").items():
        if is_ours(options) and name in post.added("theory"):
            return options
    return {}


def changed_file_error(path: str) -> InputError:
    """The error that stops a chain from resuming after the content of the file `path` has changed."""
    return InputError(f"{path} has changed since this chain began. Restore it, or start a new chain.")

"""What Cobaya was asked to do, which it does not tell its components.

A component gets its own options and a model. It is not told which chain a `post` works on, or that a block of the
input was passed over, or what the other blocks hold while it gives its defaults. But the function of Cobaya's that is
setting the component up holds all of this in its local variables. This module finds that function among the running
calls and reads its variables. It changes none of them.
"""

import inspect
import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import FrameType
from typing import Any, Self

import cobaya
from cobaya.input import update_info
from cobaya.model import Model
from cobaya.tools import str_to_list

logger = logging.getLogger(__name__)

ENTRY_POINTS = {("cobaya.run", "run"), ("cobaya.model", "get_model")}
"""The modules and names of the functions through which a user hands Cobaya an input, apart from `post`."""
POST_MODULE = "cobaya.post"

Block = dict[str, Mapping[str, Any]]
"""One block of an input, such as `theory`: the options of each component or parameter, by its name."""


@dataclass(frozen=True)
class Post:
    """A `post`, which is Cobaya's way to reweight a finished chain after removing and adding components.

    `written` is the `post` block as the user wrote it, and `record` is the chain's own input, from OUTPUT.updated.yaml.
    """

    written: Mapping[str, Any]
    record: Mapping[str, Any]

    @classmethod
    def current(cls) -> Self | None:
        """The `post` that Cobaya is setting up, if any."""
        variables = _variables_of_entry_point()
        info = variables.get("info")
        record = variables.get("info_in")
        if not (isinstance(info, Mapping) and isinstance(record, Mapping)):
            return None
        written = info.get("post")
        return cls(written, record) if written else None

    def recorded(self, block: str) -> Block:
        """The entries that the chain has in this `block`."""
        entries = self.record.get(block) or {}
        return {name: options or {} for name, options in entries.items()}

    def removed(self, block: str) -> Block:
        """The chain's entries that the `post` removes from this `block`."""
        removals = self.written.get("remove") or {}
        names = str_to_list(removals.get(block)) or ()
        return {name: options for name, options in self.recorded(block).items() if name in names}

    def kept(self, block: str) -> Block:
        """The chain's entries that stay in this `block`."""
        return {name: options for name, options in self.recorded(block).items() if name not in self.removed(block)}

    def added(self, block: str) -> Block:
        """The entries that the `post` adds to this `block`, as they are written and without their defaults."""
        additions = self.written.get("add") or {}
        entries = additions.get(block) or {}
        return {name: options if isinstance(options, Mapping) else {} for name, options in entries.items()}


def current_input() -> Mapping[str, Any]:
    """The input that Cobaya is setting up, as it is written. For a `post`, that is the input which it adds."""
    post = Post.current()
    if post is not None:
        return post.written.get("add") or {}
    return _variables_of_entry_point().get("info") or {}


def input_being_completed() -> Mapping[str, Any]:
    """The input for which Cobaya is now collecting the components' defaults, as it is written, or an empty one."""
    return _variables_of("cobaya.input", "update_info").get("info", {})


def model_being_set_up() -> Model | None:
    """The model that Cobaya is now building. A component needs this when it has its parameters, but no provider yet."""
    return _variables_of("cobaya.model", "__init__").get("self")


def warn_if_post_is_unreadable() -> None:
    """Warn if a `post` is running whose variables cannot be read, as when a new Cobaya has renamed them.

    Call this while a model is set up. By then a `post` has read its chain's record.
    """
    frame = _innermost_call(_is_entry_point)
    is_in_post = frame is not None and frame.f_globals["__name__"] == POST_MODULE
    if is_in_post and Post.current() is None:
        logger.warning(
            "The `post` of Cobaya %s does not show which chain it works on, so this package's guards for a post are "
            "off. Nothing checks that the chain's files are unchanged, that each of its parameters still has an effect "
            "or that no data are counted twice, and a theory that is added again does not keep the chain's options. "
            "Check those yourself, or use Cobaya 3.6.",
            cobaya.__version__,
        )


def warn_of_auto_params(info: Mapping[str, Any]) -> bool:
    """Warn if `info` has a block `auto_params` that this version of Cobaya ignores, and say whether it warned."""
    block = info.get("auto_params")
    if not block:
        return False
    cobaya_uses_it = update_info({"auto_params": block}).get("params")
    if cobaya_uses_it:
        return False
    logger.warning(
        "Cobaya accepts the block auto_params but ignores it, so %s gives no parameter a prior or a value. Write "
        "each one out in `params`.",
        ", ".join(map(str, block)),
    )
    return True


def _variables_of_entry_point() -> Mapping[str, Any]:
    """The local variables of the innermost of Cobaya's entry points that is running. There are none if none runs."""
    frame = _innermost_call(_is_entry_point)
    return frame.f_locals if frame else {}


def _variables_of(module: str, function: str) -> Mapping[str, Any]:
    """The local variables of the innermost running call of this `function`. There are none if it is not running."""
    frame = _innermost_call(lambda *place: place == (module, function))
    return frame.f_locals if frame else {}


def _is_entry_point(module: str, function: str) -> bool:
    """Any function of the module of `post` counts, so that a `post` is noticed even if Cobaya renames its function."""
    return module == POST_MODULE or (module, function) in ENTRY_POINTS


def _innermost_call(matches: Callable[[str, str], bool]) -> FrameType | None:
    """The latest call that is still running, among those for which ``matches(module, function)`` is true."""
    frame = inspect.currentframe()
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if matches(module, frame.f_code.co_name):
            return frame
        frame = frame.f_back
    return None

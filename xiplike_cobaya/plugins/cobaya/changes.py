"""A variation of a run: some blocks that are merged into its YAML, and some entries that are removed from it."""

from collections.abc import Mapping
from typing import Any

from cobaya.input import merge_params_info
from cobaya.tools import deepcopy_where_possible, recursive_update, str_to_list

from ...errors import InputError

BLOCKS = ("params", "prior", "theory", "likelihood")
REMOVE = "remove"
OF_THE_DATA = {"data", "path", "class"}
"""The options of a likelihood that say which values it reads."""
BOOKKEEPING = ("input_params", "output_params")
"""Cobaya fills these in for a model that it has set up. They would refuse any new parameter."""


def merged(original: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Cobaya's `original` input with the `changes`. The parameters keep their order, and new ones come last."""
    require_variation(changes)
    info, changes = deepcopy_where_possible(dict(original)), deepcopy_where_possible(changes)

    for block, names in (changes.get(REMOVE) or {}).items():
        entries = info.get(block) or {}
        for name in str_to_list(names) or ():
            if name not in entries:
                raise InputError(f"remove: the {block} block has no {name}. It has {', '.join(entries) or 'nothing'}.")
            del entries[name]

    for block in ("prior", "theory", "likelihood"):
        entries = info[block] = dict(info.get(block) or {})
        for name, options in (changes.get(block) or {}).items():
            entries[name] = _merged_entry(entries.get(name), options)
        for options in entries.values():
            for option in BOOKKEEPING if isinstance(options, dict) and "checksums" in options else ():
                options.pop(option, None)

    params = info["params"] = dict(info.get("params") or {})
    for name, options in (changes.get("params") or {}).items():
        params |= merge_params_info([{name: params[name]}, {name: options}]) if name in params else {name: options}
    return info


def require_variation(changes: Any) -> None:
    """Refuse `changes` that are not laid out as a variation."""
    listed = ", ".join(BLOCKS)
    if not isinstance(changes, Mapping):
        raise InputError(f"a variation is a mapping of the blocks {listed} or {REMOVE}, as in params: {{A_IA: 0}}.")
    for block, content in changes.items():
        if block not in (*BLOCKS, REMOVE):
            raise InputError(f"a variation cannot change {block!r}. Give any of the blocks {listed} or {REMOVE}.")
        if not isinstance(content or {}, Mapping):
            raise InputError(f"the block {block} of a variation must be a mapping, as it is in a run's YAML.")
    if unknown := [block for block in changes.get(REMOVE) or {} if block not in BLOCKS]:
        raise InputError(f"remove: {unknown[0]!r} is no block. Name the block first, as in remove: {{params: [A_IA]}}.")


def with_other_data(changes: Mapping[str, Any]) -> set[str]:
    """The likelihoods that the `changes` remove, or point at another file."""
    removed = str_to_list((changes.get(REMOVE) or {}).get("likelihood")) or ()
    changed = (changes.get("likelihood") or {}).items()
    return {*removed, *(name for name, own in changed if isinstance(own, Mapping) and OF_THE_DATA & own.keys())}


def _merged_entry(old: Any, new: Any) -> Any:
    """Of one component or prior. A function that stands alone is Cobaya's short form of its option `external`."""
    if not isinstance(new, Mapping):
        return old if new is None else new
    if old is None:
        return new
    return recursive_update(old if isinstance(old, dict) else {"external": old}, new)

"""A variation of a run: some blocks that are merged into its YAML, and some entries that are removed from it."""

from collections.abc import Mapping
from typing import Any

from cobaya.input import merge_params_info
from cobaya.tools import deepcopy_where_possible, recursive_update, str_to_list

from ...errors import InputError
from .record import is_ours

BLOCKS = ("params", "prior", "theory", "likelihood")
"""The blocks that a variation may change."""
REMOVE = "remove"
"""The further block of a variation, which lists the entries to drop from each of the BLOCKS."""
DATA_OPTIONS = {"data", "path", "class"}
"""The options of a likelihood that say which measured values it reads."""
BOOKKEEPING = ("input_params", "output_params")
"""Options that Cobaya fills in for a model that it has set up. With them, Cobaya would refuse any new parameter."""


def merged(original: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Cobaya's `original` input with the `changes`. The parameters keep their order, and new ones come last."""
    require_variation(changes)
    info = deepcopy_where_possible(dict(original))
    changes = deepcopy_where_possible(changes)

    # Remove entries first, so that a variation can replace an entry by removing and adding it.
    for block, names in (changes.get(REMOVE) or {}).items():
        entries = info.get(block) or {}
        for name in str_to_list(names) or ():
            if name not in entries:
                raise InputError(f"remove: the {block} block has no {name}. It has {', '.join(entries) or 'nothing'}.")
            del entries[name]

    # Merge the priors and the components, option by option.
    for block in ("prior", "theory", "likelihood"):
        entries = dict(info.get(block) or {})
        for name, options in (changes.get(block) or {}).items():
            entries[name] = _merged_entry(entries.get(name), options)
        for options in filter(is_ours, entries.values()):
            for option in BOOKKEEPING:
                options.pop(option, None)
        info[block] = entries

    # Merge the parameters by Cobaya's own rules, under which a new prior replaces an old fixed value.
    params = dict(info.get("params") or {})
    for name, options in (changes.get("params") or {}).items():
        if name in params:
            params |= merge_params_info([{name: params[name]}, {name: options}])
        else:
            params[name] = options
    info["params"] = params
    return info


def require_variation(changes: Any) -> None:
    """Refuse `changes` that are not laid out as a variation."""
    listed = ", ".join(BLOCKS)
    if not isinstance(changes, Mapping):
        raise InputError(f"a variation is a mapping of the blocks {listed} or {REMOVE}, as in params: {{A_IA: 0}}.")
    for block, content in changes.items():
        if block not in (*BLOCKS, REMOVE):
            raise InputError(f"a variation cannot change {block!r}. Give any of the blocks {listed} or {REMOVE}.")
        if content and not isinstance(content, Mapping):
            raise InputError(f"the block {block} of a variation must be a mapping, as it is in a run's YAML.")
    for block in changes.get(REMOVE) or {}:
        if block not in BLOCKS:
            raise InputError(f"remove: {block!r} is no block. Name the block first, as in remove: {{params: [A_IA]}}.")


def with_other_data(changes: Mapping[str, Any]) -> set[str]:
    """The names of the likelihoods that the `changes` remove, or point at another file."""
    removals = changes.get(REMOVE) or {}
    names = set(str_to_list(removals.get("likelihood")) or ())
    for name, options in (changes.get("likelihood") or {}).items():
        if isinstance(options, Mapping) and DATA_OPTIONS & options.keys():
            names.add(name)
    return names


def _merged_entry(old: Any, new: Any) -> Any:
    """Lay the `new` options of one component or prior over its `old` ones."""
    if new is None:
        return old
    if old is None or not isinstance(new, Mapping):
        return new
    if not isinstance(old, dict):
        old = {"external": old}  # a function that stands alone is Cobaya's short form of this option
    return recursive_update(old, new)

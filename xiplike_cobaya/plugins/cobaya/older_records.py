"""The fingerprints that releases up to 1.2 kept in the place of a `Record`. They are needed to go on with such a run.

Users' files hold these hashes, so nothing here may change what it computes.
"""

from collections.abc import Mapping
from typing import Any

from cobaya.input import update_info
from cobaya.yaml import yaml_dump

from ...analysis.cuts import indirect_checksums
from ...cache import digest
from .component import own_components
from .likelihoods import XiLikelihood
from .record import source_checksums

REVISION_OF_1_2 = 2
"""The revision of the exact likelihood's values that version 1.2 put into its fingerprints."""


def of_impact(infos: Mapping[str, Mapping[str, Any]]) -> dict[str, str]:
    """The fingerprints of a run of `impact`, whose two posteriors have the inputs `infos`.

    There is a hash of each block, with its defaults filled in, and a checksum of each file that the blocks name.
    """
    completed = [_with_defaults(info) for info in infos.values()]

    # Move the checksums out of our components' options, and blank the options that may change between runs.
    files = source_checksums(completed[0].get("prior"))
    for block in ("theory", "likelihood"):
        for info in completed:
            for options in (info.get(block) or {}).values():
                if isinstance(options, dict) and "checksums" in options:
                    files |= options.pop("checksums")
                    files |= source_checksums(options.get("additive"))
                    files |= indirect_checksums(options.get("cuts"))
                    options.update(cache=None, path=None, speed=None)

    # Hash the text of each block, in both posteriors at once.
    fingerprints = {}
    for block in ("params", "prior", "theory", "likelihood"):
        texts = [yaml_dump({block: info.get(block)}) for info in completed]
        fingerprints[f"{block} block"] = digest(texts)
    return fingerprints | {f"content of {path}": checksum for path, checksum in files.items()}


def of_walkers(info: Mapping[str, Any], seed: int) -> list[str]:
    """The fingerprints that versions 1.2.0, 1.1.0 and 1.0.0 gave a run of emcee, in that order."""
    # Version 1.0 hashed the options and the seed.
    blocks = {name: block for name, block in _with_defaults(info).items() if name != "packages_path"}
    of_1_0 = digest(yaml_dump(blocks), seed)

    # Version 1.1 added the files that a prior or an additive term reads.
    likelihoods = info.get("likelihood", {})
    additive_terms = [options.get("additive") for options in likelihoods.values() if isinstance(options, dict)]
    files = source_checksums([info.get("prior"), additive_terms])
    of_1_1 = digest(of_1_0, list(files.items())) if files else of_1_0

    # Version 1.2 added its revision, and the cuts that come from included files or from the environment.
    cut_checksums: list[str] = []
    for name in own_components(info, "likelihood", XiLikelihood):
        options = likelihoods[name] or {}
        cut_checksums += indirect_checksums(options.get("cuts")).values()
    of_1_2 = digest(of_1_1, REVISION_OF_1_2, *cut_checksums)
    return [of_1_2, of_1_1, of_1_0]


def _with_defaults(info: Mapping[str, Any]) -> dict[str, Any]:
    """Complete an input as those releases did, which put an empty `version` after each likelihood's `speed`."""
    completed = dict(update_info(dict(info)))
    likelihoods = completed.get("likelihood", {})
    for name in own_components(completed, "likelihood", XiLikelihood):
        after_speed = list(likelihoods[name]).index("speed") + 1
        options = list(likelihoods[name].items())
        options.insert(after_speed, ("version", None))
        likelihoods[name] = dict(options)
    return completed

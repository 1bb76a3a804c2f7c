"""The work of `xiplike vary`: a file lists variations of a run, and each is sampled into a chain with its evidence."""

import logging
import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from cobaya.yaml import yaml_dump, yaml_load_file

from ...cache import digest
from ...errors import InputError
from ...files import PathLike, existing, named, replacing
from ...formats.chains import write_chain
from ...formats.evidence import EVIDENCE, write_evidence
from ...inference.progress import Progress, forget
from ...inference.smc.goal import Goal
from ...studies.folder import GETDIST_ENDINGS
from .changes import merged
from .posterior import Posterior
from .sampler import STEPS
from .study_input import quick_model

logger = logging.getLogger(__name__)

BASELINE = "baseline"
"""The label of the run as it is written."""
INPUT = ".input.yaml"
"""The ending of the file that holds a chain's input."""
CHAIN_ENDINGS = (*GETDIST_ENDINGS, INPUT, EVIDENCE)
"""The endings of all the files of one finished chain."""
LONGEST_NAME = 40
"""At most so many characters of a label go into the names of its files."""
SHORT_HASH = 6
"""So many characters of a label's hash follow them, unless the label is a plain name."""
REMEDY = "Restore it, give it another label, or start it again with --force and its label."
"""The advice for a variation that has changed since its sampling began."""


@dataclass(frozen=True)
class Variation:
    """The GetDist `chain` of one variation, which is kept under a `prefix`, or else the `failure` that stopped it."""

    label: str
    prefix: Path
    chain: Any = None
    failure: str = ""


def read_variations(path: PathLike) -> dict[str, Any]:
    """Read a file of variations into the changes of each, by its label. The baseline comes first, and has no changes.

    A mistake within a variation is not looked for here. It is reported when that variation is sampled.
    """
    written = yaml_load_file(str(existing(path)))
    with named(path):
        if not isinstance(written, Mapping) or not written:
            raise InputError("map each label to its changes, as in `No alignments: {params: {A_IA: 0}}`.")
        for label in written:
            if not isinstance(label, str):
                raise InputError(f"YAML reads the label {label} as no text. Put it in quotes.")
        if written.get(BASELINE):
            raise InputError(f"the label {BASELINE} stands for the run without changes. Choose another.")
    return {BASELINE: {}} | {label: changes or {} for label, changes in written.items()}


def sample_variations(
    model: Mapping[str, Any], variations: Mapping[str, Any], folder: Path, goal: Goal, forced: Collection[str]
) -> Iterator[Variation]:
    """Sample each variation of Cobaya's input `model` in turn.

    Work that the `folder` holds already is not done again, unless the variation's label is among those `forced`.
    """
    baseline = Posterior(model)
    for label, changes in variations.items():
        logger.info("The variation %s.", label)
        prefix = folder / file_name(label)
        if label in forced:
            _delete_files(prefix)
        try:
            if changes:
                chain = _sample_and_save(baseline.varied(_with_emulator(model, changes)), prefix, goal)
            else:
                chain = _sample_and_save(baseline, prefix, goal)
        except Exception as error:  # noqa: BLE001  (a user's own function may raise anything, and must spoil no other)
            logger.error("The variation %s has failed: %s", label, error)
            yield Variation(label, prefix, failure=str(error) or repr(error))
        else:
            yield Variation(label, prefix, chain)


def file_name(label: str) -> str:
    """The name with which a variation's files begin.

    A short and plain label, such as no_alignments, is the name itself. Any other label is made plain and followed by a
    hash, so that no two labels share files.
    """
    plain = re.sub(r"[^a-z0-9]+", "_", label.lower())
    plain = plain.strip("_")[:LONGEST_NAME]
    if plain and plain == label:
        return plain
    return f"{plain or 'variation'}-{digest(label)[:SHORT_HASH]}"


def _with_emulator(model: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Add ``emulate: true`` to the `changes` if the varied model needs it, as when they set the cosmology free."""
    varied = quick_model(merged(model, changes))
    theory_changes = dict(changes.get("theory") or {})
    for name, options in varied["theory"].items():
        if isinstance(options, Mapping) and options.get("emulate"):
            written = theory_changes.get(name) or {}
            theory_changes[name] = {**written, "emulate": True}
    return {**changes, "theory": theory_changes}


def _sample_and_save(posterior: Posterior, prefix: Path, goal: Goal) -> Any:
    """Sample the `posterior`, or go on from its saved steps. Write the chain under the `prefix`, and give it too."""
    progress = Progress(Path(f"{prefix}{STEPS}"), posterior.record, REMEDY)
    chain = posterior.run_sampler(goal, progress)
    if chain.effective_samples < goal.effective_samples:
        raise InputError(f"its sampler stopped with {chain.effective_samples:.0f} effective samples. Run it by itself.")
    write_chain(chain, prefix)

    # The YAML beside a chain tells `compare` whether two evidences give a Bayes factor.
    sampler = {"xiplike_cobaya.SMC": {"effective_samples": goal.effective_samples, "seed": goal.seed}}
    with replacing(f"{prefix}{INPUT}") as partial:
        partial.write_text(yaml_dump({**posterior.model.info(), "sampler": sampler}), encoding="utf-8")
    write_evidence(prefix, chain.logZ, chain.logZstd)
    return chain


def _delete_files(prefix: Path) -> None:
    """Delete a variation's saved steps and its chain."""
    forget(Path(f"{prefix}{STEPS}"))
    for ending in CHAIN_ENDINGS:
        Path(f"{prefix}{ending}").unlink(missing_ok=True)

"""A file of variations of one run, each sampled into a chain with its evidence."""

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
from .changes import merged
from .posterior import Posterior
from .study_input import quick_model

logger = logging.getLogger(__name__)

BASELINE = "baseline"
"""The label of the run as it is written."""
STEPS, INPUT = ".smc", ".input.yaml"
CHAIN_ENDINGS = (".txt", ".paramnames", ".ranges", ".properties.ini", INPUT, EVIDENCE)
LONGEST_NAME, SHORT_HASH = 40, 6
REMEDY = "Restore it, give it another label, or start it again with --force and its label."


@dataclass(frozen=True)
class Variation:
    """The GetDist `chain` of one variation, which is kept under a `prefix`, or else the `failure` that stopped it."""

    label: str
    prefix: Path
    chain: Any = None
    failure: str = ""


def read_variations(path: PathLike) -> dict[str, Any]:
    """The changes by their labels, after the baseline's. A mistake within one is left for its turn."""
    written = yaml_load_file(str(existing(path)))
    with named(path):
        if not isinstance(written, Mapping) or not written:
            raise InputError("map each label to its changes, as in `No alignments: {params: {A_IA: 0}}`.")
        if odd := [label for label in written if not isinstance(label, str)]:
            raise InputError(f"YAML reads the label {odd[0]} as no text. Put it in quotes.")
        if written.get(BASELINE):
            raise InputError(f"the label {BASELINE} stands for the run without changes. Choose another.")
    return {BASELINE: {}} | {label: changes or {} for label, changes in written.items()}


def sample_variations(
    model: Mapping[str, Any], variations: Mapping[str, Any], folder: Path, goal: Goal, forced: Collection[str]
) -> Iterator[Variation]:
    """Each in turn, of Cobaya's input `model`. What the `folder` holds is not done again, unless it is `forced`."""
    baseline = Posterior(model)
    for label, changes in variations.items():
        logger.info("The variation %s.", label)
        prefix = folder / file_name(label)
        if label in forced:
            _drop(prefix)
        try:
            chain = _sampled(baseline.varied(_with_emulator(model, changes)) if changes else baseline, prefix, goal)
        except Exception as error:  # noqa: BLE001  (a user's own function may raise anything, and must spoil no other)
            logger.error("The variation %s has failed: %s", label, error)
            yield Variation(label, prefix, failure=str(error) or repr(error))
        else:
            yield Variation(label, prefix, chain)


def file_name(label: str) -> str:
    """The label if it is a plain name. Else a hash follows its letters, so that no two labels share their files."""
    plain = re.sub(r"[^a-z0-9]+", "_", label.lower()).strip("_")[:LONGEST_NAME]
    return plain if plain and plain == label else f"{plain or 'variation'}-{digest(label)[:SHORT_HASH]}"


def _with_emulator(model: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """The `changes`, which also turn the emulator on if they set more of the cosmology free."""
    varied, theories = quick_model(merged(model, changes)), dict(changes.get("theory") or {})
    for name, options in varied["theory"].items():
        if isinstance(options, Mapping) and options.get("emulate"):
            theories[name] = {**(theories.get(name) or {}), "emulate": True}
    return {**changes, "theory": theories}


def _sampled(posterior: Posterior, prefix: Path, goal: Goal) -> Any:
    chain = posterior.run_sampler(goal, Progress(Path(f"{prefix}{STEPS}"), posterior.record, REMEDY))
    if chain.effective_samples < goal.effective_samples:
        raise InputError(f"its sampler stopped with {chain.effective_samples:.0f} effective samples. Run it by itself.")

    # The YAML beside a chain tells `compare` whether two evidences give a Bayes factor.
    write_chain(chain, prefix)
    with replacing(f"{prefix}{INPUT}") as partial:
        sampler = {"xiplike_cobaya.SMC": {"effective_samples": goal.effective_samples, "seed": goal.seed}}
        partial.write_text(yaml_dump({**posterior.model.info(), "sampler": sampler}), encoding="utf-8")
    write_evidence(prefix, chain.logZ, chain.logZstd)
    return chain


def _drop(prefix: Path) -> None:
    forget(Path(f"{prefix}{STEPS}"))
    for ending in CHAIN_ENDINGS:
        Path(f"{prefix}{ending}").unlink(missing_ok=True)

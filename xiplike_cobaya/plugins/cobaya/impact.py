"""The start of ``xiplike impact``: a YAML for ``cobaya-run`` is made into the two posteriors that are compared.

The two versions of the run are its *twins*. Each of this package's likelihoods is Gaussian in one twin and exact in the
other, and all other likelihoods are kept. The options ``vary_covariance`` and ``normalized`` stay with the Gaussian
likelihood, and ``method`` stays with the exact one. The exact likelihood takes ``covariance: model`` in place of
``f_sky``, and ``data`` in place of ``repaired``. It needs the mask and the noise, even if the Gaussian one does not.

The emulator is turned on if more of the cosmology is free than the amplitude, unless the theory has ``emulate: false``
or ``transfer: cobaya``. The work uses the cores of one machine, and refuses ``mpirun``.

``studies/impact.py`` then compares the twins.
"""

import logging
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from cobaya.input import update_info

from ...cache import digest
from ...errors import InputError
from ...files import PathLike
from ...inference.record import Record
from ...inference.smc.goal import LEAST, Goal
from ...studies.folder import using
from ...studies.impact import EXACT, GAUSSIAN, Impact, study
from . import older_records
from .component import own_components
from .configuration import input_of
from .likelihoods import XiLikelihood
from .posterior import Posterior
from .record import record_of
from .study_input import folder_for, quick_model

logger = logging.getLogger(__name__)

OWN_OPTIONS = {GAUSSIAN: ("vary_covariance", "normalized"), EXACT: ("method",)}
"""The options that only one of the two likelihoods has."""
EXACT_COVARIANCES = {"f_sky": "model", "repaired": "data"}
"""For each `covariance` that only the Gaussian likelihood takes, the value that the exact likelihood gets instead."""
SAMPLES = 1000
"""The default number of effective samples."""
MAX_STEPS = 2_000_000
"""The default limit on the sampler's evaluations."""
SEED = 0
"""The default seed."""


def impact(
    config: PathLike | Mapping[str, Any],
    folder: PathLike | None = None,
    *,
    samples: int = SAMPLES,
    max_steps: int = MAX_STEPS,
    seed: int = SEED,
    params: Sequence[str] = (),
    direct: bool = False,
    force: bool = False,
    packages_path: PathLike | None = None,
) -> Impact:
    """Find out whether the exact likelihood changes the result of a run.

    This is the command ``xiplike impact``, which :doc:`checks` explains.

    Parameters
    ----------
    config : path or mapping
        The YAML that cobaya-run takes, with either likelihood, or the same as a dictionary.
    folder : path, optional
        Where the chains are kept, so that a second call goes on from the first. By default the YAML's `output`, or
        else its own name, followed by "_impact".
    samples : int, optional
        The effective samples that each parameter is to have.
    max_steps : int, optional
        The sampler stops after so many evaluations, even if it has not converged.
    seed : int, optional
        The sampler's seed.
    params : sequence of str, optional
        Parameters that you need. If the run lacks one of them, that is reported before any sampling.
    direct : bool, optional
        Sample the exact posterior, without trying to reweight the Gaussian one.
    force : bool, optional
        Drop an earlier run in the folder.
    packages_path : path, optional
        Where cobaya-install has put the surveys' files.

    Returns
    -------
    Impact
        The change of each parameter, the goodness of fit, the two chains and the verdict.

    Examples
    --------
    >>> found = xl.impact("yaml/paper_gaussian.yaml", samples=100)  # doctest: +SKIP
    >>> found.changes["S8"].shift > 0  # doctest: +SKIP
    True
    """
    _require_at_least("--samples", samples, LEAST["effective_samples"])
    _require_at_least("--max-steps", max_steps, LEAST["max_evaluations"])
    _require_at_least("--seed", seed, LEAST["seed"])
    goal = Goal(effective_samples=samples, seed=seed, max_evaluations=max_steps, max_hours=float("inf"))

    # Make the twins, and the fingerprints by which an earlier run of them is known.
    info = input_of(config, packages_path)
    folder = folder_for("impact", config, info, folder)
    infos = twins(info)
    record = record_of_twins(infos, seed)
    older_fingerprints = older_records.of_impact(infos) | {"--seed": seed}

    # Set both posteriors up, and compare them.
    with using(folder, record, older_fingerprints, force=force) as run_folder, ExitStack() as stack:
        posteriors = {}
        for kind, twin in infos.items():
            logger.info("Setting up the run under the %s likelihood.", kind)
            posteriors[kind] = stack.enter_context(Posterior(twin))
        return study(posteriors, run_folder, record, goal, wanted=params, direct=direct)


def _require_at_least(flag: str, value: int, least: int) -> None:
    if value < least:
        raise InputError(f"{flag} is {value}: give {least} or more.")


def twins(info: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Make an exact and a Gaussian version of the model in Cobaya's input `info`. A slow theory is emulated in both."""
    model = quick_model(info)
    return {kind: _twin(kind, model) for kind in (EXACT, GAUSSIAN)}


def _twin(kind: str, info: Mapping[str, Any]) -> dict[str, Any]:
    """Copy the input `info`, with each ξ± likelihood changed to this `kind`.

    The likelihoods keep their names, which the `params` block may refer to.
    """
    other_kind = GAUSSIAN if kind == EXACT else EXACT
    likelihoods = dict(info["likelihood"])
    for name, written_class in own_components(info, "likelihood", XiLikelihood).items():
        written_options = likelihoods[name] or {}
        options = {key: value for key, value in written_options.items() if key not in OWN_OPTIONS[other_kind]}
        if kind == EXACT and str(options.get("covariance")) in EXACT_COVARIANCES:
            options["covariance"] = EXACT_COVARIANCES[options["covariance"]]
        class_name = written_class.__name__.replace(other_kind, kind)
        likelihoods[name] = {**options, "class": f"xiplike_cobaya.{class_name}"}
    return {**info, "likelihood": likelihoods}


def record_of_twins(infos: Mapping[str, Any], seed: int) -> Record:
    """Make one record for both twins and the `seed`. The twins have the same derived parameters."""
    exact = record_of(update_info(infos[EXACT]))
    gaussian = record_of(update_info(infos[GAUSSIAN]))
    blocks = {name: digest(exact.blocks[name], gaussian.blocks[name]) for name in exact.blocks}
    files = {**exact.files, **gaussian.files}
    return Record(blocks, files, exact.derived).plus({"--seed": seed})

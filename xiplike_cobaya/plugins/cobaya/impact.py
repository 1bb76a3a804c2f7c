"""`impact`: a `cobaya-run` YAML made into the two posteriors that the study compares."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from typing import Any

from cobaya.input import update_info

from ...cache import digest
from ...errors import InputError
from ...files import PathLike
from ...inference.record import Record
from ...inference.smc.goal import Goal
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
EXACT_COVARIANCES = {"f_sky": "model", "repaired": "data"}
"""What the exact likelihood has in place of the Gaussian's covariances."""
SAMPLES, MAX_STEPS, SEED = 1000, 2_000_000, 0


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

    This is the command ``xiplike impact``, which :doc:`impact` explains.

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
        Of the sampler.
    params : sequence of str, optional
        Parameters that you need. One that the run lacks is reported before any sampling.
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
    for flag, value, least in (("samples", samples, 100), ("max-steps", max_steps, 1), ("seed", seed, 0)):
        if value < least:
            raise InputError(f"--{flag} is {value}: give {least} or more.")
    goal, info = Goal(samples, seed, max_evaluations=max_steps, max_hours=float("inf")), input_of(config, packages_path)
    folder = folder_for("impact", config, info, folder)
    infos = twins(info)
    record, older = record_of_twins(infos, seed), older_records.of_impact(infos) | {"--seed": seed}
    with using(folder, record, older, force=force) as own, ExitStack() as stack:
        posteriors = {}
        for kind, model in infos.items():
            logger.info("Setting up the run under the %s likelihood.", kind)
            posteriors[kind] = stack.enter_context(Posterior(model))
        return study(posteriors, own, record, goal, wanted=params, direct=direct)


def twins(info: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The model of Cobaya's input `info` under each likelihood, with its theory emulated if that is slow."""
    model = quick_model(info)
    return {kind: _under(kind, model) for kind in (EXACT, GAUSSIAN)}


def _under(kind: str, info: Mapping[str, Any]) -> dict[str, Any]:
    """`info` with each ξ± likelihood of this `kind`. They keep their names, which `params` may refer to."""
    other = GAUSSIAN if kind == EXACT else EXACT
    likelihoods = dict(info["likelihood"])
    for name, written in own_components(info, "likelihood", XiLikelihood).items():
        options = {key: value for key, value in (likelihoods[name] or {}).items() if key not in OWN_OPTIONS[other]}
        if kind == EXACT and str(options.get("covariance")) in EXACT_COVARIANCES:
            options["covariance"] = EXACT_COVARIANCES[options["covariance"]]
        likelihoods[name] = {**options, "class": f"xiplike_cobaya.{written.__name__.replace(other, kind)}"}
    return {**info, "likelihood": likelihoods}


def record_of_twins(infos: Mapping[str, Any], seed: int) -> Record:
    """One record for both posteriors, which have the same derived parameters."""
    exact, gaussian = (record_of(update_info(infos[kind])) for kind in (EXACT, GAUSSIAN))
    blocks = {name: digest(own, gaussian.blocks[name]) for name, own in exact.blocks.items()}
    return Record(blocks, {**exact.files, **gaussian.files}, exact.derived).plus({"--seed": seed})

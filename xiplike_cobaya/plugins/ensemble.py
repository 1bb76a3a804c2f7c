"""Sampling the posterior of a ``cobaya-run`` YAML with emcee, which is the command ``xiplike emcee``.

emcee is optional: install it with ``pip install ".[emcee]"``. The YAML's priors and reference points are used, and its
``sampler`` block is not.

- The run ends when the chain is 50 autocorrelation times long, or at ``--max-steps``.
- The chain is saved every 25 steps, and ``--resume`` gives the chain that an unbroken run would have given.
- A run refuses to resume with other options or with changed files, and also with other derived parameters.
- The sampler runs in one process, and evaluates half of its walkers as one batch.
- It moves all parameters at once, so it gains nothing from the parameters that are fast to change.
"""

import logging
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.input import update_info
from cobaya.model import Model

from ..arrays import Array
from ..bars import progress_bar
from ..errors import InputError
from ..files import named
from ..formats.walkers import Walkers, read_walkers, state_path, write_walkers
from ..inference.record import Record, changed_values
from ..model.likelihood import CORRECTED
from .cobaya import older_records
from .cobaya.configuration import POSTERIOR_BLOCKS
from .cobaya.likelihoods import our_likelihoods
from .cobaya.posterior import Posterior
from .cobaya.record import record_of

logger = logging.getLogger(__name__)

BLOCK = 25
"""The steps between two saves. Each block is seeded by its position, so a resumed chain equals an unbroken one."""
AUTOCORRELATION_TIMES = 50
"""A chain has converged when it is this many autocorrelation times long, as emcee's authors advise."""
FEWEST_STEPS = 4 * BLOCK
"""No autocorrelation time is estimated from a shorter chain."""

WALKERS_PER_PARAMETER = 4
FEWEST_WALKERS = 16
"""By default there are WALKERS_PER_PARAMETER for each sampled parameter, and at least this many."""
START_TRIES = 1000
"""Cobaya may draw so many reference points for a walker, to find one at which the posterior is not zero."""
START_SCATTER = 1e-3
"""Each walker is moved from its reference point by about this share of each prior's width."""
UNBOUNDED_WIDTH = 0.68
"""For START_SCATTER, a prior without bounds is as wide as the interval that holds this share of its probability."""

BLOB_PADDING = 2
"""emcee carries the derived parameters as "blobs". It squeezes a blob of one number, so each gets this many zeros."""


def sample(info: Any, prefix: Path, *, walkers: int | None, max_steps: int, seed: int, resume: bool) -> bool:
    """Sample Cobaya's input `info` until the chain has converged or has `max_steps`, and say whether it has converged.

    The chain is written under the `prefix`, in GetDist's format.
    """
    try:
        import emcee
    except ImportError:
        raise InputError('emcee is not installed. Run pip install ".[emcee]" in the checkout.') from None

    # Describe the run. A saved chain must belong to the same run, which is checked before the slow set-up.
    info = {block: info[block] for block in POSTERIOR_BLOCKS if block in info}
    record = record_of(update_info(info))
    record = record.plus({"--seed": seed, "set of derived parameters": record.derived})
    chain = read_walkers(prefix) if resume and state_path(prefix).exists() else None
    of_1_2, of_1_1, of_1_0 = older_records.of_walkers(info, seed)
    if chain is not None:
        _require_same_run(prefix, chain, record, walkers, [of_1_2, of_1_1, of_1_0])

    with Posterior(info) as posterior:
        # Start a new chain, or check that the saved one's values still hold.
        n_sampled = len(posterior.names)
        if chain is None:
            default_walkers = max(WALKERS_PER_PARAMETER * n_sampled, FEWEST_WALKERS)
            chain = _start(posterior.model, walkers or default_walkers, seed)
        elif chain.record:
            _require_same_values(prefix, chain, posterior)
        chain = replace(chain, record=str(record), labels=[posterior.labels[name] for name in chain.names])

        # The exact likelihood has been corrected since versions 1.0 and 1.1.
        likelihoods = our_likelihoods(posterior.model).values()
        is_outdated = chain.fingerprint in (of_1_1, of_1_0) and any(like.corrected for like in likelihoods)
        if is_outdated:
            logger.warning(CORRECTED, prefix, "Start again with --force.")

        # Add a block of steps at a time, and save the chain after each.
        n_walkers = chain.rows.shape[1]
        sampler = emcee.EnsembleSampler(n_walkers, n_sampled, partial(_log_posterior, posterior), vectorize=True)
        with progress_bar("emcee", total=max_steps, initial=len(chain.rows), unit="steps") as progress:
            while True:
                tau = _autocorrelation_time(_points_in(chain.rows, n_sampled))
                progress.set_postfix_str(f"autocorrelation time {tau:.0f}", refresh=False)
                converged = len(chain.rows) >= AUTOCORRELATION_TIMES * tau
                if converged or len(chain.rows) >= max_steps:
                    break
                start = _last_state(chain, posterior, seed, is_outdated)
                states = sampler.sample(start, iterations=BLOCK, store=False, skip_initial_state_check=True)
                chain = chain.extended([_rows_of(state) for state in states])
                write_walkers(prefix, chain)
                progress.update(BLOCK)

    report = logger.info if converged else logger.warning
    verdict = "converged" if converged else "not converged: go on with --resume and more --max-steps"
    report("%d steps, with an autocorrelation time of %.0f: %s.", len(chain.rows), tau, verdict)
    return converged


def _log_posterior(posterior: Posterior, points: Array) -> list[tuple[float, Array]]:
    """The log-posterior and the blob of each of the `points`, as emcee takes them."""
    evaluation = posterior.evaluate(points)
    return list(zip(evaluation.logposterior, _as_blobs(evaluation.derived), strict=True))


def _last_state(chain: Walkers, posterior: Posterior, seed: int, is_outdated: bool) -> Any:
    """emcee's state at the `chain`'s last step. Its random numbers depend only on the `seed` and on the chain's length.

    If the chain `is_outdated`, its saved log-posteriors may be an older likelihood's, and are computed again.
    """
    from emcee import State

    n_sampled = len(posterior.names)
    last = chain.rows[-1]
    points = _points_in(last, n_sampled)
    log_p = posterior.logposterior(points) if is_outdated else -last[:, 0]
    derived = last[:, 1 + n_sampled :]

    state = State(points, log_p, _as_blobs(derived))
    state.random_state = np.random.RandomState([seed, len(chain.rows)]).get_state()
    return state


def _points_in(rows: Array, n_sampled: int) -> Array:
    """The sampled parameters in a chain's `rows`. They stand between −log posterior and the derived parameters."""
    return rows[..., 1 : 1 + n_sampled]


def _as_blobs(derived: Array) -> Array:
    return np.pad(derived, ((0, 0), (0, BLOB_PADDING)))


def _rows_of(state: Any) -> Array:
    """The chain's row for each walker, from emcee's `state` after one step."""
    derived = state.blobs[:, :-BLOB_PADDING]
    return np.column_stack([-state.log_prob, state.coords, derived])


def _require_same_run(prefix: Path, chain: Walkers, record: Record, walkers: int | None, older: list[str]) -> None:
    """Refuse a saved `chain` that does not have this `record` and this number of `walkers`.

    A chain of a release up to 1.2 has no record. It must have one of the `older` fingerprints instead.
    """
    if walkers not in (None, chain.rows.shape[1]):
        _refuse(prefix, ["number of walkers"])
    if chain.record:
        with named(state_path(prefix)):
            earlier = Record.parse(chain.record)
        _refuse(prefix, record.changes_since(earlier))
    elif chain.fingerprint not in older:
        _refuse(prefix, ["YAML, file or seed"])


def _require_same_values(prefix: Path, chain: Walkers, posterior: Posterior) -> None:
    """Refuse a saved `chain` if the posterior at its last step has changed, as after an edit to an imported module."""
    last = chain.rows[-1]
    saved = -last[:, 0]
    now = posterior.logposterior(_points_in(last, len(posterior.names)))
    _refuse(prefix, changed_values(now, saved, posterior.tolerance))


def _refuse(prefix: Path, changes: list[str]) -> None:
    """Stop the run if there are any `changes`, and name them."""
    if changes:
        raise InputError(
            f"{prefix} was begun with other options, files, seed or walkers: another {', and another '.join(changes)}. "
            "Restore them, or use --force."
        )


def _start(model: Model, walkers: int, seed: int) -> Walkers:
    """The first step of a new chain, with the walkers near Cobaya's reference points."""
    n_sampled = model.prior.d()
    if n_sampled < 1 or walkers < 2 * n_sampled:
        raise InputError(f"{walkers} walkers cannot sample {n_sampled} parameters. Use twice as many or more.")

    # A `ref` may be a single value, and walkers that all have the same value could never leave it. So each walker is
    # moved a little, unless that takes it to where the posterior is zero.
    rng = np.random.default_rng(seed)
    widths = np.diff(model.prior.bounds(confidence_for_unbounded=UNBOUNDED_WIDTH))[:, 0]
    scatter = START_SCATTER * widths
    rows = []
    for _ in range(walkers):
        point, result = model.get_valid_point(START_TRIES, random_state=rng)
        moved_point = point + scatter * rng.standard_normal(len(point))
        moved_result = model.logposterior(moved_point)
        if np.isfinite(moved_result.logpost):
            point, result = moved_point, moved_result
        rows.append([-result.logpost, *point, *result.derived])

    parameterization = model.parameterization
    names = [*parameterization.sampled_params(), *parameterization.derived_params()]
    labels = [parameterization.labels()[name] for name in names]
    return Walkers(np.array([rows]), names, labels, model.prior.bounds())


def _autocorrelation_time(points: Array) -> float:
    """The longest autocorrelation time of any parameter in ``points[step, walker, parameter]``, or ∞ if it is unknown.

    The first third of the chain is left out as burn-in.
    """
    from emcee.autocorr import integrated_time

    if len(points) < FEWEST_STEPS:
        return np.inf
    after_burn_in = points[len(points) // 3 :]
    longest = integrated_time(after_burn_in, tol=0).max()
    return float(np.nan_to_num(longest, nan=np.inf))

"""Putting the components that Cobaya has set up into a `Pipeline`.

A `Posterior` needs the pipeline of all the likelihoods. The emulator needs a small one, of the *probes*: the quick
likelihoods, such as those of distances, which rule out part of the prior before any matter power is computed.
"""

import logging
from collections.abc import Collection
from functools import partial

import numpy as np
from cobaya.model import Model

from ...analysis.theory import Theory
from ...batches import Rejections
from ...inference.batch import Batch
from ...inference.pipeline import Pipeline
from ...inference.region import Probes
from ...model.likelihood import Signal
from .component import UNIT_LIKELIHOOD
from .likelihoods import XiLikelihood, our_likelihoods
from .priors import RunParameters, families_of
from .steps import FunctionStep, needs_of, steps_of, with_batch

logger = logging.getLogger(__name__)

SLOW_SPEED = 10
"""A likelihood whose option `speed` is under so many calls a second has no say in where the emulator trains."""


def whole_pipeline(model: Model, parameters: RunParameters, theory: Theory | None, rejections: Rejections) -> Pipeline:
    """The pipeline of all the `model`'s likelihoods.

    `theory` is the core of the model's `CCLShear`. It is None unless a `CCLShear` computes its own cosmology.
    """
    ours = our_likelihoods(model)
    with_own_terms = [likelihood for likelihood in ours.values() if likelihood.adds_terms]
    has_other_likelihoods = len(ours) < len(model.likelihood)

    steps = steps_of(model, model.likelihood)
    for likelihood in with_own_terms:
        steps.append(FunctionStep(partial(_fill_in_mean, likelihood), is_batched=False, is_cheap=True))

    pipeline = Pipeline(
        names=list(model.likelihood),
        inputs=parameters.inputs,
        derived=parameters.derived,
        theory=theory,
        need_power=theory is not None and theory.needs_power,
        steps=steps,
        datasets={name: likelihood.dataset for name, likelihood in ours.items()},
        readers={name: partial(_signal, likelihood) for name, likelihood in ours.items()},
        has_other_terms=has_other_likelihoods or bool(with_own_terms),
        rejections=rejections,
    )
    if ours and any(step.is_theory for step in pipeline.steps):
        logger.info("The run has a theory that takes no batches, so what needs it is computed point by point.")
    return pipeline


def probes_of(model: Model, theory: Theory, offered: Collection[str]) -> Probes:
    """The run's prior, with the quick likelihoods that constrain the cosmology without a matter power.

    Such a likelihood may take the run's parameters, and the results of the background that the `theory` has `offered`.
    """
    parameters = RunParameters(model)
    prior = parameters.prior()
    families = families_of(model.parameterization)
    background = {*offered, "Omega_m"}
    available = {*model.parameterization.input_params(), *background}

    def sampled_behind(inputs: Collection[str]) -> set[str]:
        """The sampled parameters on which these `inputs` depend, and any others that the prior ties to them."""
        return prior.tied_to([name for name, family in families.items() if not family.isdisjoint(inputs)])

    # Choose the likelihoods. Their own parameters vary beside the cosmology's.
    cosmological = sampled_behind(theory.inputs)
    free = set(cosmological)
    names = []
    for name, likelihood in model.likelihood.items():
        needs = needs_of(likelihood)
        sampled = sampled_behind(needs)
        is_cosmological = bool(needs & background or sampled & cosmological)
        is_slow = 0 < (likelihood.speed or 0) < SLOW_SPEED  # an unknown speed is None or negative
        if name != UNIT_LIKELIHOOD and needs <= available and is_cosmological and not is_slow:
            names.append(name)
            free |= sampled

    pipeline = None
    if names:
        steps = [step for step in steps_of(model, names) if not step.is_theory]
        pipeline = Pipeline(names, parameters.inputs, parameters.derived, theory, need_power=False, steps=steps)
    return Probes(prior, pipeline, free, lambda points: theory.cosmology(parameters.inputs(points)))


def _fill_in_mean(likelihood: XiLikelihood, row: Batch) -> None:
    """Fill in the mean at one `row` for a subclass of our likelihoods, whose own `logp` may not have computed it."""
    means = row.call.outcome.means[likelihood.get_name()]
    is_missing = np.isnan(means[row.rows, 0])
    if is_missing:
        means[row.rows] = _signal(likelihood, row).mean


def _signal(likelihood: XiLikelihood, row: Batch) -> Signal:
    """The `likelihood`'s calibrated spectra and mean at one `row` of a batch."""
    return with_batch(likelihood.provider, row, lambda: likelihood.signal)

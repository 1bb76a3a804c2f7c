"""A `Pipeline` from the components that Cobaya has set up."""

import logging
from collections.abc import Collection
from functools import partial
from typing import Any

import numpy as np
from cobaya.model import Model

from ...analysis.theory import Theory
from ...batches import Rejections
from ...inference.batch import Batch
from ...inference.pipeline import Pipeline
from ...inference.region import Probes
from ...model.likelihood import Signal
from .likelihoods import XiLikelihood
from .priors import RunParameters
from .steps import needs_of, steps_of, with_batch

logger = logging.getLogger(__name__)

SLOW_SPEED = 10
"""A likelihood whose option `speed` is under so many calls a second has no say in where the emulator trains."""


def whole_pipeline(model: Model, parameters: RunParameters, theory: Theory | None, rejections: Rejections) -> Pipeline:
    """Of all the `model`'s likelihoods. `theory` is that of its `CCLShear`, if that has a cosmology of its own."""
    ours = {name: like for name, like in model.likelihood.items() if isinstance(like, XiLikelihood)}
    pipeline = Pipeline(
        names=list(model.likelihood),
        inputs=parameters.inputs,
        derived=parameters.derived,
        theory=theory,
        need_power=theory is not None and theory.needs_power,
        steps=[*steps_of(model, model.likelihood), *(MeanStep(like) for like in ours.values() if like.adds_terms)],
        datasets={name: like.dataset for name, like in ours.items()},
        readers={name: partial(_signal, like) for name, like in ours.items()},
        has_other_terms=len(ours) < len(model.likelihood) or any(like.adds_terms for like in ours.values()),
        rejections=rejections,
    )
    if ours and any(step.is_theory for step in pipeline.steps):
        logger.info("The run has a theory that takes no batches, so what needs it is computed point by point.")
    return pipeline


def probes_of(model: Model, theory: Theory, offered: Collection[str]) -> Probes:
    """The priors, and the quick likelihoods of the cosmological parameters or of the background that is `offered`."""
    parameters, background = RunParameters(model), {*offered, "Omega_m"}
    prior, reach = parameters.prior(), model.parameterization.sampled_input_dependence()

    def behind(inputs: Collection[str]) -> set[str]:
        """The sampled parameters on which these depend, and those that the prior ties to them."""
        return prior.tied_to([name for name, functions in reach.items() if not {name, *functions}.isdisjoint(inputs)])

    # Choose the likelihoods. Their own parameters vary beside the cosmology's.
    cosmological, known = behind(theory.inputs), {*model.parameterization.input_params(), *background}
    names, free = [], set(cosmological)
    for name, likelihood in model.likelihood.items():
        needs, is_slow = needs_of(likelihood), 0 < (likelihood.speed or 0) < SLOW_SPEED
        is_cosmological = bool(needs & background or behind(needs) & cosmological)
        if name != "one" and needs <= known and is_cosmological and not is_slow:
            names.append(name)
            free |= behind(needs)

    steps = [step for step in steps_of(model, names) if not step.is_theory]
    likelihoods = Pipeline(names, parameters.inputs, parameters.derived, theory, False, steps) if names else None
    return Probes(prior, likelihoods, free, lambda points: theory.cosmology(parameters.inputs(points)))


class MeanStep:
    """The mean of a subclass of our likelihoods, whose own `logp` may not have computed it."""

    is_batched, is_cheap, is_theory = False, True, False

    def __init__(self, likelihood: XiLikelihood) -> None:
        self._likelihood = likelihood

    def __call__(self, batch: Batch) -> None:
        means = batch.call.outcome.means[self._likelihood.get_name()]
        if np.isnan(means[batch.rows, 0]):
            means[batch.rows] = _signal(self._likelihood, batch).mean


def _signal(likelihood: Any, row: Batch) -> Signal:
    return with_batch(likelihood.provider, row, lambda: likelihood.signal)

"""Cobaya's components as the steps of a `Pipeline`.

Under Cobaya, a component finds the current point in ``provider.params``. A step puts its `Batch` there for the time of
one call. The theory's getters then answer from that batch, so a likelihood of any package runs unchanged.

A component tells a step about itself by these attributes. Those of this package alone are private, since Cobaya would
take a public one for an option and record it with each chain.

- `batched`: a likelihood takes many rows at once.
- `_takes_shared_values`: it also takes a fixed parameter as one number, which saves work, where others get an array.
- `_is_served`: the pipeline does a theory's work itself.
"""

import logging
from collections.abc import Callable, Collection
from typing import Any, TypeVar

import numpy as np
from cobaya.likelihood import AbsorbUnusedParamsLikelihood, is_LikelihoodInterface
from cobaya.log import always_stop_exceptions
from cobaya.model import Model, as_requirement_list
from cobaya.theory import Provider
from cobaya.theory import Theory as Component

from ...errors import CosmologyError, InputError
from ...inference.batch import Batch
from ...inference.pipeline import Step

logger = logging.getLogger(__name__)
Result = TypeVar("Result")

NEVER_IGNORED = (*always_stop_exceptions, InputError)
"""The errors that stop a run even if a likelihood does not `stop_at_error`."""


def steps_of(model: Model, likelihoods: Collection[str]) -> list[Step]:
    """For some of a `model`'s `likelihoods`, and for those of its theories that the pipeline does not replace.

    A likelihood takes batches if it says so, and if all the components that it needs do. It gets single rows all the
    same if it has getters of its own, since those would hand the whole batch's results to each row.
    """
    steps: list[Step] = []
    one_by_one: set[Component] = set()
    providers = model.provider.requirement_providers
    with_getters = [supplier for need, supplier in providers.items() if need not in model.requires_derived]
    for component in model._component_order:
        name, suppliers = component.get_name(), model._dependencies[component]
        if not is_LikelihoodInterface(component):
            if not getattr(component, "_is_served", False):
                steps.append(TheoryStep(component, model))
                one_by_one.add(component)
        elif name in likelihoods:
            is_batched = getattr(component, "batched", False) is True
            if suppliers & one_by_one or component in with_getters:
                is_batched = False
            steps.append(LikelihoodStep(component, is_batched, model))
            if not is_batched:
                one_by_one.add(component)
    unused = [name for name in likelihoods if isinstance(model.likelihood[name], AbsorbUnusedParamsLikelihood)]
    return [*map(Unit, unused), *steps]


def needs_of(component: Component) -> set[str]:
    """The names of the results and parameters that a `component` declares that it needs."""
    required = {requirement.name for requirement in as_requirement_list(component.get_requirements())}
    declared = set(getattr(component, "params", None) or ()) - set(component.output_params)
    return required | declared | set(component.input_params)


def current_batch(provider: Provider) -> Batch | None:
    """None if Cobaya itself is evaluating a point."""
    return provider.params if isinstance(provider.params, Batch) else None


def with_batch(provider: Provider, batch: Batch, compute: Callable[[], Result]) -> Result:
    """`compute`, while the `batch` is the `provider`'s current point."""
    earlier, provider.params = provider.params, batch
    try:
        return compute()
    finally:
        provider.params = earlier


class Unit:
    """Cobaya's likelihood `one`, which it never calls."""

    is_batched, is_cheap, is_theory = True, True, False

    def __init__(self, name: str) -> None:
        self._name = name

    def __call__(self, batch: Batch) -> None:
        batch.call.outcome.loglikes[self._name][batch.rows] = 0


class TheoryStep:
    """Another `theory`, one row at a time. Cobaya keeps its last results, as it does in a chain."""

    is_batched, is_cheap, is_theory = False, False, True

    def __init__(self, theory: Component, model: Model) -> None:
        self._theory, self._outputs = theory, _outputs_of(theory, model)
        self._depends_on = dict(zip(model._component_order, model._params_of_dependencies, strict=True))[theory]

    def __call__(self, batch: Batch) -> None:
        theory = self._theory
        params = {name: batch[name] for name in theory.input_params}
        # Cobaya must not take a result from a rough light cone for one of its own.
        others = [*(batch[name] for name in self._depends_on), batch.call.rough]
        if not with_batch(theory.provider, batch, lambda: theory.check_cache_and_compute(params, others, True)):
            raise CosmologyError(f"the theory {theory.get_name()} has no result")
        batch.derive(_among(self._outputs, theory.current_derived))


class LikelihoodStep:
    """A `likelihood`. Its errors are treated as Cobaya treats them, but are counted."""

    is_theory = False

    def __init__(self, likelihood: Any, is_batched: bool, model: Model) -> None:
        self._likelihood, self._name, self.is_batched = likelihood, likelihood.get_name(), is_batched
        self._arguments = [*likelihood.input_params, *likelihood.input_params_extra]
        self.is_cheap = is_batched or needs_of(likelihood) <= {*self._arguments, *model.input_params}
        self._outputs, self._has_warned = _outputs_of(likelihood, model), False

    def __call__(self, batch: Batch) -> None:
        try:
            loglike, outputs = self._computed(batch)
        except NEVER_IGNORED:
            raise
        except Exception as error:
            if not batch.is_single:
                return self._after_failure(batch, error)
            if isinstance(error, CosmologyError) or (self._likelihood.stop_at_error and not batch.call.is_trial):
                raise
            batch.call.report(batch.rows, error)
            loglike, outputs = -np.inf, dict.fromkeys(self._outputs, np.nan)
        batch.call.outcome.loglikes[self._name][batch.rows] = loglike
        if outputs:
            batch.derive(_among(self._outputs, outputs))
        return None

    def _computed(self, batch: Batch) -> tuple[Any, dict[str, Any]]:
        likelihood = self._likelihood
        if not (batch.is_single or getattr(likelihood, "_takes_shared_values", False)):
            batch = batch.spread()
        provider = likelihood.provider
        earlier, provider.params = provider.params, batch  # as `with_batch` does, but this is the innermost loop
        try:
            params = {name: batch[name] if name in batch else provider.get_param(name) for name in self._arguments}
            state = likelihood._current_state = {"params": params, "derived": {}, "logp": -np.inf}
            likelihood.calculate(state, True, **params)
        finally:
            provider.params = earlier
        return self._checked(state["logp"], batch), state["derived"]

    def _checked(self, loglike: Any, batch: Batch) -> Any:
        if isinstance(loglike, float) and batch.is_single:
            return loglike
        found = np.asarray(loglike)
        if found.dtype.kind in "biuf" and found.size == np.size(batch.rows):
            return found.reshape(np.shape(batch.rows))
        raise InputError(
            f"the likelihood {self._name} gives {found.dtype} of shape {found.shape} for {np.size(batch.rows)} "
            "point(s). Its logp must give one number for each. If it cannot take arrays, leave `batched` unset."
        )

    def _after_failure(self, batch: Batch, error: Exception) -> None:
        """Find out which rows of a batch are at fault, unless the `error` says so."""
        if isinstance(error, CosmologyError) and np.ndim(error.rows):
            raise error
        outputs = batch.call.outcome.outputs
        for row in batch.each_row():
            try:
                self(row)
            except CosmologyError as own:
                batch.call.reject(row.rows, own)
        for name in outputs.keys() & self._outputs:
            batch.setdefault(name, outputs[name][batch.rows])
        if np.isfinite(batch.call.outcome.loglikes[self._name][batch.rows]).all() and not self._has_warned:
            self._has_warned = True
            logger.warning(
                "%s is `batched`, but raises %r on a batch and not on its single rows. So it is called for each row.",
                *(self._name, error),
            )


def _outputs_of(component: Component, model: Model) -> set[str]:
    """The derived parameters that the run or its other components take from a `component`."""
    providers = model.provider.requirement_providers
    return {*component.output_params, *(name for name in model.requires_derived if providers[name] is component)}


def _among(names: Collection[str], derived: dict[str, Any]) -> dict[str, Any]:
    return {name: derived[name] for name in names if name in derived}

"""Cobaya's components as the steps of a `Pipeline`.

Under Cobaya, a component finds the current point in ``provider.params``. A step puts its `Batch` there for the time of
one call. The theory's getters then answer from that batch, so a likelihood of any package runs unchanged.

A component tells a step about itself by three attributes. The two that only this package uses are private, since Cobaya
would take a public attribute for an option, and record it with each chain.

- `batched`: the likelihood takes many rows at once.
- `_takes_shared_values`: a batched likelihood also takes a parameter that all rows share as one number, which saves
  work. Other batched likelihoods get an array for every parameter.
- `_is_served`: the pipeline does this theory's work itself, so the theory needs no step.
"""

import logging
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import partial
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
NUMBER_KINDS = "biuf"
"""NumPy's letters for the kinds of array that a likelihood may give: truth values, integers and floats."""


def steps_of(model: Model, likelihoods: Collection[str]) -> list[Step]:
    """Make a step for each of the named `likelihoods`, and for each theory whose work the pipeline does not do itself.

    The steps are in Cobaya's order, in which each component comes after those that it needs.
    """
    providers = model.provider.requirement_providers
    with_getters = [supplier for need, supplier in providers.items() if need not in model.requires_derived]

    # Cobaya's likelihood `one` is not in its order of components.
    steps: list[Step] = []
    for name in likelihoods:
        if isinstance(model.likelihood[name], AbsorbUnusedParamsLikelihood):
            steps.append(FunctionStep(partial(_set_loglike_to_zero, name), is_batched=True, is_cheap=True))

    one_by_one: set[Component] = set()  # the components so far that get single rows
    for component in model._component_order:
        if not is_LikelihoodInterface(component):
            if not getattr(component, "_is_served", False):
                steps.append(_theory_step(component, model))
                one_by_one.add(component)
        elif component.get_name() in likelihoods:
            # A likelihood takes batches if it says so, and if all the components that it needs do. But if others call
            # its getters it gets single rows all the same, since a getter would hand each row the whole batch's result.
            wants_batches = getattr(component, "batched", False) is True
            needs_single_rows = bool(model._dependencies[component] & one_by_one) or component in with_getters
            is_batched = wants_batches and not needs_single_rows
            steps.append(LikelihoodStep(component, is_batched, model))
            if not is_batched:
                one_by_one.add(component)
    return steps


def needs_of(component: Component) -> set[str]:
    """The names of the results and parameters that a `component` declares that it needs."""
    required = {requirement.name for requirement in as_requirement_list(component.get_requirements())}
    listed_params = set(getattr(component, "params", None) or ())
    listed_inputs = listed_params - set(component.output_params)
    return required | listed_inputs | set(component.input_params)


def current_batch(provider: Provider) -> Batch | None:
    """The batch that a pipeline is evaluating, or None if Cobaya itself is evaluating a point."""
    return provider.params if isinstance(provider.params, Batch) else None


def with_batch(provider: Provider, batch: Batch, compute: Callable[[], Result]) -> Result:
    """Call `compute` while the `batch` is the `provider`'s current point."""
    earlier_point = provider.params
    provider.params = batch
    try:
        return compute()
    finally:
        provider.params = earlier_point


@dataclass(frozen=True, eq=False)
class FunctionStep:
    """A `Step` that keeps nothing between its calls: a `function` of the batch, and what a pipeline must know of it."""

    function: Callable[[Batch], None]
    is_batched: bool
    is_cheap: bool
    is_theory: bool = False

    def __call__(self, batch: Batch) -> None:
        self.function(batch)


def _set_loglike_to_zero(name: str, batch: Batch) -> None:
    """Do the work of Cobaya's likelihood `one`, which has this `name` in the run. Cobaya itself never calls it."""
    batch.call.outcome.loglikes[name][batch.rows] = 0


def _theory_step(theory: Component, model: Model) -> Step:
    """The step of a `theory` that gets one row at a time."""
    indirect_params = dict(zip(model._component_order, model._params_of_dependencies, strict=True))
    compute = partial(_compute_theory, theory, indirect_params[theory], _outputs_of(theory, model))
    return FunctionStep(compute, is_batched=False, is_cheap=False, is_theory=True)


def _compute_theory(theory: Component, indirect_params: Sequence[str], outputs: Collection[str], row: Batch) -> None:
    """Compute a `theory` at one `row`, and add its `outputs` to the row. Cobaya keeps its last results, as in a chain.

    The `indirect_params` reach the theory through the components that it needs.
    """
    params = {name: row[name] for name in theory.input_params}

    # Cobaya reuses a result if the direct and the indirect values are those of an earlier call. One more value says
    # whether the light cone is from the unchecked emulator, so that no such rough result is taken for a true one.
    indirect_values = [row[name] for name in indirect_params]
    indirect_values.append(row.call.rough)

    def compute() -> bool:
        return theory.check_cache_and_compute(params, indirect_values, want_derived=True)

    if not with_batch(theory.provider, row, compute):
        raise CosmologyError(f"the theory {theory.get_name()} has no result")
    row.derive(_among(outputs, theory.current_derived))


class LikelihoodStep:
    """The step of a `likelihood`. Its errors are treated as Cobaya treats them, but are also counted."""

    is_theory = False

    def __init__(self, likelihood: Any, is_batched: bool, model: Model) -> None:
        self._likelihood = likelihood
        self._name = likelihood.get_name()
        self._arguments = [*likelihood.input_params, *likelihood.input_params_extra]
        self._outputs = _outputs_of(likelihood, model)
        self._has_warned = False
        self.is_batched = is_batched
        # A likelihood that needs only parameters, and no theory's results, is taken to be a plain function of them.
        self.is_cheap = is_batched or needs_of(likelihood) <= {*self._arguments, *model.input_params}

    def __call__(self, batch: Batch) -> None:
        try:
            loglike, outputs = self._evaluate(batch)
        except NEVER_IGNORED:
            raise
        except Exception as error:
            if not batch.is_single:
                self._retry_each_row(batch, error)
                return

            # The pipeline rejects the row for a `CosmologyError`. Any other error stops the run, or gives log L = −∞.
            must_stop = self._likelihood.stop_at_error and not batch.call.is_trial
            if isinstance(error, CosmologyError) or must_stop:
                raise
            batch.call.report(batch.rows, error)
            loglike = -np.inf
            outputs = dict.fromkeys(self._outputs, np.nan)

        batch.call.outcome.loglikes[self._name][batch.rows] = loglike
        if outputs:
            batch.derive(_among(self._outputs, outputs))

    def _evaluate(self, batch: Batch) -> tuple[Any, dict[str, Any]]:
        """Call the likelihood as Cobaya would. The result is log L and the parameters that the likelihood derives."""
        likelihood = self._likelihood
        if not (batch.is_single or getattr(likelihood, "_takes_shared_values", False)):
            batch = batch.spread()

        # This is what `with_batch` does. It is written out, since this is the innermost loop.
        provider = likelihood.provider
        earlier_point = provider.params
        provider.params = batch
        try:
            params = {name: batch[name] if name in batch else provider.get_param(name) for name in self._arguments}
            state: dict[str, Any] = {"params": params, "derived": {}, "logp": -np.inf}
            likelihood._current_state = state
            likelihood.calculate(state, True, **params)
        finally:
            provider.params = earlier_point
        return self._checked(state["logp"], batch), state["derived"]

    def _checked(self, loglike: Any, batch: Batch) -> Any:
        """Refuse a `loglike` that is not one number for each row of the `batch`."""
        if isinstance(loglike, float) and batch.is_single:
            return loglike
        values = np.asarray(loglike)
        if values.dtype.kind in NUMBER_KINDS and values.size == np.size(batch.rows):
            return values.reshape(np.shape(batch.rows))
        raise InputError(
            f"the likelihood {self._name} gives {values.dtype} of shape {values.shape} for {np.size(batch.rows)} "
            "point(s). Its logp must give one number for each. If it cannot take arrays, leave `batched` unset."
        )

    def _retry_each_row(self, batch: Batch, error: Exception) -> None:
        """After an `error` on a whole batch, find the rows at fault by calling the likelihood for each row."""
        # If the error names its rows, the pipeline drops them and tries the rest as a batch again.
        if isinstance(error, CosmologyError) and np.ndim(error.rows):
            raise error

        for row in batch.each_row():
            try:
                self(row)
            except CosmologyError as row_error:
                batch.call.reject(row.rows, row_error)

        # The rows have put their derived parameters into the outcome. Later steps look for them in the batch.
        outcome = batch.call.outcome
        for name in outcome.outputs.keys() & self._outputs:
            batch.setdefault(name, outcome.outputs[name][batch.rows])

        # If no row fails by itself, then the likelihood's fault is that it cannot take arrays.
        all_rows_work = np.isfinite(outcome.loglikes[self._name][batch.rows]).all()
        if all_rows_work and not self._has_warned:
            self._has_warned = True
            logger.warning(
                "%s is `batched`, but raises %r on a batch and not on its single rows. So it is called for each row.",
                self._name,
                error,
            )


def _outputs_of(component: Component, model: Model) -> set[str]:
    """The derived parameters that the run or its other components take from a `component`."""
    providers = model.provider.requirement_providers
    for_other_components = {name for name in model.requires_derived if providers[name] is component}
    return set(component.output_params) | for_other_components


def _among(names: Collection[str], derived: dict[str, Any]) -> dict[str, Any]:
    """The entries of `derived` that have one of these `names`."""
    return {name: derived[name] for name in names if name in derived}

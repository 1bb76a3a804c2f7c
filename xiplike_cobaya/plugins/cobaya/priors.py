"""A run's `params` and `prior` blocks, as Cobaya has read them: the prior, what is fixed, and how far the rest goes."""

from collections.abc import Collection, Iterable
from copy import deepcopy
from itertools import islice, product
from numbers import Real
from typing import Any

import numpy as np
from cobaya.conventions import get_chi2_name
from cobaya.model import Model
from cobaya.parameterization import Parameterization
from cobaya.prior import Prior as SeparablePrior
from scipy.stats import qmc

from ...arrays import Array
from ...batches import FAILURES, select
from ...inference.outcome import Outcome
from ...inference.prior import TAIL, Function, Prior
from ...spectra.tracers import possible


class RunParameters:
    """The parameters of a `model`, for batches. Cobaya calls the functions among them, row by row."""

    def __init__(self, model: Model) -> None:
        self._model, self._cobaya = model, deepcopy(model.parameterization)  # it remembers its last point
        self._sampled = list(self._cobaya.sampled_params())
        constants = self._cobaya.constant_params().items()
        self._constants = {name: float(value) for name, value in constants if isinstance(value, Real)}
        self._functions = [
            name for name in self._cobaya.input_params() if name not in {*self._sampled, *self._constants}
        ]

    def inputs(self, points: Array) -> dict[str, Any]:
        """The sampled parameters at ``points[row]``, the constants, and the functions of those."""
        with np.errstate(all="ignore"):
            rows = [self._functions_at(point) for point in points] if self._functions else []
        functions = {name: _column([row[k] for row in rows]) for k, name in enumerate(self._functions)}
        return self._constants | dict(zip(self._sampled, np.ascontiguousarray(points.T), strict=True)) | functions

    def derived(self, points: Array, outcome: Outcome) -> dict[str, Array]:
        """From what the components give. Cobaya also offers χ² of each likelihood, and its sum over each type."""
        outputs, names = dict(outcome.outputs), self._model.derived_params
        for name, like in self._model.likelihood.items():
            for label in map(get_chi2_name, {name, *like.type_list}):
                outputs[label] = outputs.get(label, 0) - 2 * outcome.loglikes[name]
        found = np.full((len(names), len(points)), np.nan)
        for k in np.flatnonzero(np.isfinite(list(outcome.loglikes.values())).all(axis=0)):
            self._cobaya.to_input(points[k])
            found[:, k] = list(self._cobaya.to_derived(select(outputs, k)).values())
        return dict(zip(names, found, strict=True))

    def prior(self) -> Prior:
        separable, reach = self._model.prior, self._cobaya.sampled_input_dependence()
        terms, depends = {}, {}
        for name, (call, arguments) in separable.external.items():
            terms[name] = Function(call, arguments, takes_arrays=getattr(call, "takes_arrays", False))
            depends[name] = [own for own in self._sampled if {own, *reach[own]} & {*arguments}]
        return Prior(self._sampled, separable.pdf, np.array(_middle(separable), float), terms, depends, self.inputs)

    def _functions_at(self, point: Array) -> list:
        try:
            values = self._cobaya.to_input(point)
        except FAILURES:
            return [np.nan] * len(self._functions)  # which rejects the row
        return [values[name] for name in self._functions]


def _column(values: list) -> Array:
    """Of floats, or of objects if any of the `values` is no number."""
    return np.fromiter(values, float if all(isinstance(value, Real) for value in values) else object, len(values))


def fixed_parameters(layout: Parameterization, samples: Iterable[str | None] = (None,)) -> dict[str, float]:
    """What completes the fiducial: the constants that reach a component, and a value of what has no default.

    That is the bias of each lens of these `samples`, and whatever else `follows_run`.
    Under `post`, Cobaya lists derived parameters as constant NaNs.
    """
    dropped, constants = layout.dropped_param_set(), layout.constant_params()
    fixed = {name: value for name, value in constants.items() if name not in dropped and value == value}
    declared = {name: one for sample in samples for name, one in possible(sample).items()}
    required = {name for name, one in declared.items() if one.default is None or one.follows_run}
    if varying := [name for name in layout.input_params() if name in required and name not in constants]:
        middle = middle_inputs(layout)
        fixed |= {name: float(middle[name]) for name in varying}
    return fixed


def middle_inputs(layout: Parameterization) -> dict[str, Any]:
    """All the parameters that reach a component, when each sampled one is at the middle of its `ref` or prior."""
    with np.errstate(all="ignore"):
        inputs = deepcopy(layout).to_input(_middle(SeparablePrior(layout)))
    return {name: value for name, value in inputs.items() if name not in layout.dropped_param_set()}


def _middle(prior: SeparablePrior) -> list[float]:
    """The median of each sampled parameter's `ref`, or else of its prior."""
    pairs = zip(prior.pdf, prior.ref_pdf, strict=True)
    return [ref.median() if hasattr(ref, "median") else pdf.median() if np.isnan(ref) else ref for pdf, ref in pairs]


def inputs_at(model: Model, quantiles: Array) -> list[dict[str, float]]:
    """All the input parameters, for each row of ``quantiles[n, sampled]`` of the one-dimensional priors."""
    layout, columns = deepcopy(model.parameterization), []  # it remembers its last point
    for pdf, column in zip(model.prior.pdf, quantiles.T, strict=True):
        ends = np.where(np.isfinite(pdf.support()), (0, 1), (TAIL, 1 - TAIL))
        columns.append(pdf.ppf(np.clip(column, *ends)))
    found = []
    with np.errstate(all="ignore"):  # a function of the parameters may have no value at the prior's edge
        for values in np.reshape(columns, quantiles.shape[::-1]).T:
            found.append(dict(layout.to_input(values)))
    return found


def input_bounds(model: Model, names: Collection[str]) -> dict[str, tuple[float, float]]:
    """The lowest and the highest value of each of `names`, which may be functions of the sampled parameters.

    Those are found at the corners of the priors that they depend on, and at points within.
    """
    dependence = model.parameterization.sampled_input_dependence()
    relevant = [k for k, (name, inputs) in enumerate(dependence.items()) if {name, *inputs} & set(names)]
    quantiles = np.full((1, len(dependence)), 0.5)
    if relevant:
        corners = list(islice(product((0, 1), repeat=len(relevant)), 4096))
        spread = np.vstack([corners, np.ones(len(relevant)), qmc.Sobol(len(relevant), seed=0).random(256)])
        quantiles = np.repeat(quantiles, len(spread), axis=0)
        quantiles[:, relevant] = spread
    found = inputs_at(model, quantiles)
    values = {name: np.array([point[name] for point in found], dtype=float) for name in names}
    return {name: (float(np.nanmin(column)), float(np.nanmax(column))) for name, column in values.items()}

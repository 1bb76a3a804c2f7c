"""A run's `params` and `prior` blocks, as Cobaya has read them: the prior, what is fixed, and how far the rest goes.

Cobaya's `Parameterization` sorts the parameters. The *sampled* ones have a prior. The *inputs* are the sampled ones,
the constants, and the user's functions of both. The components get each input that is not marked as *dropped*.
The *derived* parameters are results, and become further columns of a chain.
"""

from collections.abc import Collection, Iterable
from copy import deepcopy
from itertools import islice, product
from numbers import Real
from typing import Any

import numpy as np
from cobaya.conventions import get_chi2_name
from cobaya.model import Model
from cobaya.parameterization import Parameterization
from cobaya.prior import Prior as CobayaPrior
from scipy.stats import qmc

from ...arrays import Array
from ...batches import FAILURES, select
from ...inference.outcome import Outcome
from ...inference.prior import TAIL, Function, Prior
from ...spectra.tracers import Parameter, possible

MOST_CORNERS = 4096
"""The search for an input's bounds tries at most so many corners of the prior. In 12 dimensions that is all of them."""
INNER_POINTS = 256
"""The search also tries so many points within the prior, since a function need not be most extreme at a corner."""


class RunParameters:
    """The parameters of a `model`, for a batch of points. Cobaya calls the functions among them, row by row."""

    def __init__(self, model: Model) -> None:
        self._model = model
        # A parameterization remembers its last point, so the model's own is left alone.
        self._parameterization = deepcopy(model.parameterization)

        self._sampled = list(self._parameterization.sampled_params())
        constants = self._parameterization.constant_params()
        self._constants = {name: float(value) for name, value in constants.items() if isinstance(value, Real)}
        # The other inputs are left to Cobaya. They are functions, or constants that are no plain numbers.
        plain = {*self._sampled, *self._constants}
        self._functions = [name for name in self._parameterization.input_params() if name not in plain]

    def inputs(self, points: Array) -> dict[str, Any]:
        """All the inputs at ``points[row, sampled]``. A constant is one number, and any other input is an array."""
        columns = np.ascontiguousarray(points.T)
        inputs: dict[str, Any] = self._constants | dict(zip(self._sampled, columns, strict=True))
        if self._functions:
            with np.errstate(all="ignore"):
                rows = [self._functions_at(point) for point in points]
            for k, name in enumerate(self._functions):
                inputs[name] = _column([row[k] for row in rows])
        return inputs

    def derived(self, points: Array, outcome: Outcome) -> dict[str, Array]:
        """The derived parameters at the `points`, from the `outcome` of the components. A rejected row has NaN."""
        # Beside the components' outputs, Cobaya offers χ² of each likelihood, and its sum over each type of likelihood.
        outputs = dict(outcome.outputs)
        for name, likelihood in self._model.likelihood.items():
            for label in map(get_chi2_name, {name, *likelihood.type_list}):
                outputs[label] = outputs.get(label, 0) - 2 * outcome.loglikes[name]

        # Cobaya derives the parameters of one row at a time, from the inputs that it was given last.
        names = self._model.derived_params
        columns = np.full((len(names), len(points)), np.nan)
        is_computed = np.isfinite(list(outcome.loglikes.values())).all(axis=0)
        for row in np.flatnonzero(is_computed):
            self._parameterization.to_input(points[row])
            values = self._parameterization.to_derived(select(outputs, row))
            columns[:, row] = list(values.values())
        return dict(zip(names, columns, strict=True))

    def prior(self) -> Prior:
        """The run's whole prior: that of each sampled parameter, times the terms of the `prior` block."""
        cobaya_prior = self._model.prior
        families = families_of(self._parameterization)
        terms = {}
        depends_on = {}
        for term, (function, arguments) in cobaya_prior.external.items():
            terms[term] = Function(function, arguments, takes_arrays=getattr(function, "takes_arrays", False))
            depends_on[term] = [name for name in self._sampled if families[name].intersection(arguments)]
        middle = np.array(_middle(cobaya_prior), float)
        return Prior(self._sampled, cobaya_prior.pdf, middle, terms, depends_on, self.inputs)

    def _functions_at(self, point: Array) -> list:
        """The value of each function at one point. If a function fails they are all NaN, which rejects the point."""
        try:
            values = self._parameterization.to_input(point)
        except FAILURES:
            return [np.nan] * len(self._functions)
        return [values[name] for name in self._functions]


def _column(values: list) -> Array:
    """Make an array of floats, or of objects if any of the `values` is no number."""
    dtype = float if all(isinstance(value, Real) for value in values) else object
    return np.fromiter(values, dtype, len(values))


def families_of(parameterization: Parameterization) -> dict[str, set[str]]:
    """The *family* of each sampled parameter: its own name, and the names of the inputs that are functions of it."""
    dependence = parameterization.sampled_input_dependence()
    return {name: {name, *functions} for name, functions in dependence.items()}


def fixed_parameters(parameterization: Parameterization, samples: Iterable[str | None] = (None,)) -> dict[str, float]:
    """The values that the run's `params` block contributes to the theory's fiducial.

    Each constant that reaches a component contributes its value. A varying parameter of the galaxies of these `samples`
    contributes its middle value if it has no default, as a lens's bias has none, or is declared with `follows_run`.
    """
    dropped = parameterization.dropped_param_set()
    constants = parameterization.constant_params()

    # Under `post`, Cobaya lists derived parameters as constant NaNs. Only a NaN differs from itself.
    fixed = {name: value for name, value in constants.items() if name not in dropped and value == value}

    declared: dict[str, Parameter] = {}
    for sample in samples:
        declared |= possible(sample)
    needs_value = {name for name, parameter in declared.items() if parameter.default is None or parameter.follows_run}
    varying = [name for name in parameterization.input_params() if name in needs_value and name not in constants]
    if varying:
        middle = middle_inputs(parameterization)
        fixed |= {name: float(middle[name]) for name in varying}
    return fixed


def middle_inputs(parameterization: Parameterization) -> dict[str, Any]:
    """The inputs that reach a component, when each sampled parameter is at the middle of its `ref` or prior."""
    with np.errstate(all="ignore"):
        middle = _middle(CobayaPrior(parameterization))
        inputs = deepcopy(parameterization).to_input(middle)
    dropped = parameterization.dropped_param_set()
    return {name: value for name, value in inputs.items() if name not in dropped}


def _middle(prior: CobayaPrior) -> list[float]:
    """The median of each sampled parameter's `ref`, or else of its prior."""
    middle = []
    for pdf, ref in zip(prior.pdf, prior.ref_pdf, strict=True):
        # Cobaya holds a `ref` as a distribution, as one number, or as NaN if there is none.
        if hasattr(ref, "median"):
            middle.append(ref.median())
        elif np.isnan(ref):
            middle.append(pdf.median())
        else:
            middle.append(ref)
    return middle


def inputs_at(model: Model, quantiles: Array) -> list[dict[str, float]]:
    """All the inputs at some points, which are given as ``quantiles[point, sampled]`` of the one-dimensional priors."""
    # Turn the quantiles into values. A prior without bounds is followed only some way into its tails.
    columns = []
    for pdf, column in zip(model.prior.pdf, quantiles.T, strict=True):
        lowest, highest = np.where(np.isfinite(pdf.support()), (0, 1), (TAIL, 1 - TAIL))
        columns.append(pdf.ppf(np.clip(column, lowest, highest)))
    n_points, n_sampled = quantiles.shape
    points = np.reshape(columns, (n_sampled, n_points)).T  # this holds its shape even if nothing is sampled

    parameterization = deepcopy(model.parameterization)  # it remembers its last point
    with np.errstate(all="ignore"):  # a function of the parameters may have no value at the prior's edge
        return [dict(parameterization.to_input(point)) for point in points]


def input_bounds(model: Model, names: Collection[str]) -> dict[str, tuple[float, float]]:
    """The lowest and the highest value over the prior of each of the inputs `names`.

    An input may be any function of the sampled parameters, so its bounds are found by trying many points.
    """
    # Vary the sampled parameters on which the inputs depend, and leave the others at their medians.
    families = families_of(model.parameterization)
    relevant = [k for k, family in enumerate(families.values()) if family.intersection(names)]
    quantiles = np.full((1, len(families)), 0.5)
    if relevant:
        trials = _corners_and_inner_points(len(relevant))
        quantiles = np.repeat(quantiles, len(trials), axis=0)
        quantiles[:, relevant] = trials
    points = inputs_at(model, quantiles)

    bounds = {}
    for name in names:
        values = np.array([point[name] for point in points], dtype=float)
        bounds[name] = (float(np.nanmin(values)), float(np.nanmax(values)))
    return bounds


def _corners_and_inner_points(dimensions: int) -> Array:
    """Points of the unit cube, one in each row."""
    corners = list(islice(product((0, 1), repeat=dimensions), MOST_CORNERS))
    last_corner = np.ones(dimensions)  # in case the list of corners was cut short
    inner_points = qmc.Sobol(dimensions, seed=0).random(INNER_POINTS)
    return np.vstack([corners, last_corner, inner_points])

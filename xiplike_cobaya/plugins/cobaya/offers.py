"""What `CCLShear` offers to other likelihoods: the background, unless another component of the run offers it.

The *background* is all that follows from the expansion of the universe alone, such as distances and the sound horizon.
"""

import logging
from collections.abc import Iterable

import camb
from cobaya.model import Model
from cobaya.theories.cosmo import BoltzmannBase
from cobaya.theory import Theory as Component

from ...analysis.theory import BACKGROUND
from ...errors import InputError
from ...spectra import expansion
from .steps import needs_of

logger = logging.getLogger(__name__)

CAMB_NAMES = {*camb.model.derived_names, "omegam", "omegab", "omegac", "ombh2", "omch2", "omegamh2", "cosmomc_theta"}
"""Derived parameters that a likelihood may expect of a Boltzmann code."""


def left_to_offer(model: Model, theory: Component) -> set[str]:
    """The results of the background that no component but this `theory` has. Cobaya would not choose between two."""
    others = [component for component in model.components if component is not theory]
    offered_by_others = _offers(others)

    # An "agnostic" component does not list its parameters. Cobaya asks it for any derived one that is left over.
    if any(component.get_allow_agnostic() for component in others):
        offered_by_others |= set(model.parameterization.output_params())
    return BACKGROUND - offered_by_others


def require_served(model: Model, theory: Component, offered: set[str]) -> None:
    """Stop with advice if a likelihood needs a Boltzmann code's result that is not among what `theory` has `offered`.

    It also warns if the run's distances and expansion rate would come from two different theories.
    """
    available = _offers(model.components) | set(model.input_params)
    needed = set()
    for name, likelihood in model.likelihood.items():
        needs = needs_of(likelihood)
        needed |= needs
        for need in sorted(needs - available):
            if need in CAMB_NAMES or hasattr(BoltzmannBase, f"get_{need}"):
                raise InputError(
                    f"{name} needs {need}, which no theory of this run has. Beside the spectra, {theory.get_name()} "
                    f"gives {', '.join([*expansion.FUNCTIONS, *expansion.DERIVED])}, S8, sigma8, A_s and Omega_m. For "
                    "anything else, add Cobaya's camb to the theories, set transfer: cobaya, and use camb's names in "
                    "params. That takes seconds a point."
                )

    functions = needed.intersection(expansion.FUNCTIONS)
    from_this_theory = functions & offered
    from_another = functions - offered
    if from_this_theory and from_another:
        logger.warning(
            "Another theory gives %s, but %s comes from %s, with its own expansion. Let one theory give them all.",
            ", ".join(sorted(from_another)),
            ", ".join(sorted(from_this_theory)),
            theory.get_name(),
        )


def _offers(components: Iterable[Component]) -> set[str]:
    """The names of all results and derived parameters that the `components` offer, in any of Cobaya's ways."""
    names: set[str] = set()
    for component in components:
        names.update(component.get_can_provide())
        names.update(component.get_can_provide_methods())
        names.update(component.get_can_provide_params())
        if isinstance(component.output_params, list):
            names.update(component.output_params)
        params = getattr(component, "params", None) or {}
        names.update(name for name, definition in params.items() if _is_output(definition))
    return names


def _is_output(definition: object) -> bool:
    """Whether a parameter with this `definition`, in a component's `params`, is one that the component computes."""
    if not isinstance(definition, dict):
        return False
    is_input = "value" in definition or "prior" in definition
    return definition.get("derived") is True and not is_input

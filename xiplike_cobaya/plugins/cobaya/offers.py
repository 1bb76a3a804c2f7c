"""What `CCLShear` offers to other likelihoods: the background, unless another component of the run has it."""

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
    """Those of the BACKGROUND's results that no component but this `theory` has. Cobaya would not choose among two."""
    others = [component for component in model.components if component is not theory]
    taken = _offers(others)
    if any(component.get_allow_agnostic() for component in others):  # it gets any derived parameter that is left over
        taken |= set(model.parameterization.output_params())
    return BACKGROUND - taken


def require_served(model: Model, theory: Component, offered: set[str]) -> None:
    """Say what to do about a likelihood that needs of a Boltzmann code more than the `theory` has `offered`."""
    known, asked = _offers(model.components) | set(model.input_params), set()
    for name, likelihood in model.likelihood.items():
        asked |= needs_of(likelihood)
        for need in sorted(needs_of(likelihood) - known):
            if need in CAMB_NAMES or hasattr(BoltzmannBase, f"get_{need}"):
                raise InputError(
                    f"{name} needs {need}, which no theory of this run has. Beside the spectra, {theory.get_name()} "
                    f"gives {', '.join([*expansion.FUNCTIONS, *expansion.DERIVED])}, S8, sigma8, A_s and Omega_m. For "
                    "anything else, add Cobaya's camb to the theories, set transfer: cobaya, and use camb's names in "
                    "params. That takes seconds a point."
                )
    functions = asked.intersection(expansion.FUNCTIONS)
    if functions & offered and functions - offered:
        logger.warning(
            "Another theory gives %s, but %s comes from %s, with its own expansion. Let one theory give them all.",
            *(", ".join(sorted(functions - offered)), ", ".join(sorted(functions & offered)), theory.get_name()),
        )


def _offers(components: Iterable[Component]) -> set[str]:
    found: set[str] = set()
    for one in components:
        found.update(one.get_can_provide(), one.get_can_provide_methods(), one.get_can_provide_params())
        found.update(one.output_params if isinstance(one.output_params, list) else ())
        found.update(name for name, own in (getattr(one, "params", None) or {}).items() if _is_output(own))
    return found


def _is_output(written: object) -> bool:
    return isinstance(written, dict) and written.get("derived") is True and not written.keys() & {"value", "prior"}

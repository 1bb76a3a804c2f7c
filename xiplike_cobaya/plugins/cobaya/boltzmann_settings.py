"""The cosmology that Cobaya's `camb` or `classy` computes: its parameters, its `extra_args`, and else its defaults."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from cobaya.theories.camb import CAMB
from cobaya.theories.classy import classy
from cobaya.theories.cosmo import BoltzmannBase

CLASS_N_UR = 3.044
"""CLASS's default number of massless neutrinos. Adding massive neutrinos does not lower it."""
N_EFF_OF_A_MASSIVE_SPECIES = 1.0132
"""What each massive neutrino adds to N_eff in CLASS, at CLASS's default temperature for it."""

CAMB_DEFAULTS = {
    "ombh2": 0.022,
    "omch2": 0.12,
    "mnu": 0.06,
    "num_massive_neutrinos": 1,
    "w": -1.0,
    "wa": 0.0,
    "As": 2e-9,
    "ns": 0.96,
}
"""The values that CAMB takes for the settings that a run leaves out."""
CLASS_DEFAULTS = {
    "h": 0.6781,
    "Omega_b": 0.048677,
    "Omega_cdm": 0.261206,
    "m_ncdm": 0.0,
    "w0_fld": -1.0,
    "wa_fld": 0.0,
    "A_s": 2.100549e-9,
    "n_s": 0.9660499,
}
"""The values that CLASS takes for the settings that a run leaves out."""


def stated(theory: BoltzmannBase, inputs: Mapping[str, Any]) -> dict[str, float]:
    """The settings that the `theory` is given when its parameters have the values `inputs`, under its code's names.

    A setting that is no number is NaN. CLASS's neutrinos are totalled, as CAMB and the shear count them.
    """
    # Cobaya's `camb` moves some of its `extra_args` into two further mappings.
    written = dict(theory.extra_args)
    written |= getattr(theory, "initial_power_args", {})
    written |= getattr(theory, "nonlin_args", {})
    written |= {theory.translate_param(name): value for name, value in inputs.items()}

    settings = {name: float(_numbers(value).sum()) for name, value in written.items()}
    if isinstance(theory, classy):
        settings |= _class_neutrinos(written)
    return settings


def defaults(theory: BoltzmannBase) -> dict[str, float]:
    """The default settings of the `theory`'s code. None are known of a code other than CAMB and CLASS."""
    if isinstance(theory, CAMB):
        return CAMB_DEFAULTS
    if isinstance(theory, classy):
        n_massive = _neutrinos_per_species(theory.extra_args).sum()
        return CLASS_DEFAULTS | {"Neff": CLASS_N_UR + N_EFF_OF_A_MASSIVE_SPECIES * n_massive}
    return {}


def uses_primordial_power(theory: BoltzmannBase) -> bool:
    """Whether the `theory` is asked for more than the background, which is all that distances need."""
    if isinstance(theory, CAMB):
        return theory.needs_perts and not theory.external_primordial_pk
    return isinstance(theory, classy) and bool(theory.extra_args["output"].strip())


def uses_nonlinear_power(theory: BoltzmannBase) -> bool:
    """Whether the `theory` applies a non-linear model, and so may have a feedback of its own."""
    if isinstance(theory, CAMB):
        return bool(theory.non_linear_pk or theory.non_linear_sources)
    return uses_primordial_power(theory) and theory.extra_args.get("non_linear") != "none"


def _class_neutrinos(written: Mapping[str, Any]) -> dict[str, float]:
    """Turn CLASS's settings for the neutrinos into totals: the sum of the masses, the massive number, and N_eff.

    CLASS itself takes the mass of each species, and counts only the massless neutrinos in `N_ur`.
    """
    per_species = _neutrinos_per_species(written)
    totals = {}
    if "m_ncdm" in written:
        masses = _numbers(written["m_ncdm"])
        totals["m_ncdm"] = np.sum(per_species * masses)
        totals["N_ncdm"] = np.sum(per_species * np.where(masses > 0, 1, 0))
    if "N_ur" in written:
        totals["N_ur"] = _numbers(written["N_ur"]).sum() + N_EFF_OF_A_MASSIVE_SPECIES * per_species.sum()
    return totals


def _neutrinos_per_species(written: Mapping[str, Any]) -> np.ndarray:
    """How many neutrinos each of CLASS's massive species stands for."""
    if "deg_ncdm" in written:
        return _numbers(written["deg_ncdm"])
    return np.ones(int(written.get("N_ncdm", 0)))


def _numbers(value: Any) -> np.ndarray:
    """The numbers in a setting, or one NaN if it holds something else. CLASS takes a list as a text with commas."""
    if isinstance(value, str):
        value = value.split(",")
    try:
        return np.array(value, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        return np.array([np.nan])

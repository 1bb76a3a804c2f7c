"""One cosmology in a run: the shear computes its own, and every other component must have the same.

Cobaya hands out parameters by name, and the codes name them differently. So the values that each side would use are
compared at a few points of the prior. A parameter that the user set and that one side misses stops the run. Where only
the two sides' defaults differ, that is a warning.
"""

import logging
import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from cobaya.likelihood import AbsorbUnusedParamsLikelihood
from cobaya.model import Model
from cobaya.theories.cosmo import BoltzmannBase
from cobaya.theory import HelperTheory
from cobaya.theory import Theory as Component
from cobaya.tools import str_to_list

from ...analysis.theory import Theory
from ...errors import CosmologyError, InputError
from ...spectra.parameters import AMPLITUDES
from . import boltzmann_settings as settings
from .priors import inputs_at

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Quantity:
    """The shear's parameters that set it are `ours`. `theirs` has the shear's word for each name in CAMB and CLASS.

    One that is `minor` is a choice of model on small scales, in which two probes may differ on purpose.
    """

    ours: tuple[str, ...]
    theirs: Mapping[str, str]
    minor: bool = False


def _names(**theirs: str) -> dict[str, str]:
    """From the other codes' names, with spaces between them, for each word of the shear's."""
    return {name: word for word, names in theirs.items() for name in names.split()}


BACKGROUND = (
    Quantity(
        ("Omega_m", "Omega_c", "omega_c"),
        _names(omega_c="omch2 omega_cdm", Omega_c="Omega_cdm Omega_c", Omega_m="omegam Omega_m", omega_m="omega_m"),
    ),
    Quantity(("Omega_b", "omega_b"), _names(omega_b="ombh2 omega_b", Omega_b="Omega_b")),
    Quantity(("h",), _names(H0="H0", h="h", theta="cosmomc_theta thetastar 100*theta_s theta_s_100")),
    Quantity(("m_nu",), _names(m_nu="mnu m_ncdm", omega_nu="omnuh2_active omnuh2 omega_ncdm", Omega_nu="Omega_ncdm")),
    Quantity(("w0",), _names(w0="w w0_fld")),
    Quantity(("wa",), _names(wa="wa wa_fld")),
    Quantity(("Omega_k",), _names(Omega_k="omk Omega_k")),
    Quantity((), _names(N_eff="nnu Neff N_ur")),
    Quantity((), _names(sterile_mass="meffsterile")),
    Quantity((), _names(T_CMB="TCMB T_cmb")),
    Quantity((), _names(massive_neutrinos="num_massive_neutrinos N_ncdm"), minor=True),
)
PRIMORDIAL = (
    Quantity(AMPLITUDES, _names(A_s="As A_s", log_A_s="ln_A_s_1e10 ln10^{10}A_s", sigma8="sigma8", S8="S8")),
    Quantity(("n_s",), _names(n_s="ns n_s")),
    Quantity((), _names(running="nrun alpha_s nrunrun beta_s")),
    Quantity((), _names(pivot="pivot_scalar k_pivot")),
    Quantity((), _names(sound_speed="cs2 cs2_fld")),
)
FEEDBACK = (
    Quantity(("A_bary",), _names(A_bary="HMCode_A_baryon"), minor=True),
    Quantity(("log10_T_AGN",), _names(log10_T_AGN="HMCode_logT_AGN log10T_heat_hmcode"), minor=True),
)
ASSUMED = {
    "running": 0,
    "sterile_mass": 0,
    "sound_speed": 1,
    "N_eff": 3.044,
    "T_CMB": 2.7255,
    "pivot": 0.05,
}
"""What the shear's cosmology has no parameter for."""
UNMISTAKABLE = {"omch2", "ombh2", "omega_cdm", "omegam", "H0", "As", "ns", "mnu", "omk", "w0_fld", "wa_fld"}
"""These are cosmological whichever component takes them."""
CMB_ALONE = {"tau", "tau_reio", "zrei", "z_reio", "r", "nt", "n_t", "ntrun", "Alens", "A_L", "YHe", "deltazrei"}
TOLERANCE = 2e-3
TOLERANCES = {"omega_nu": 0.02, "Omega_nu": 0.02}
"""The codes turn the neutrinos' mass into their density in slightly different ways."""
N_POINTS = 8


@dataclass(frozen=True)
class Difference:
    """At one point, the other component's `name` is `theirs`, where the shear's cosmology has `ours`, or NaN."""

    quantity: Quantity
    name: str
    theirs: float
    ours: float
    is_default: bool


def require_one_cosmology(model: Model, own: set[str], shear: Theory) -> None:
    """Stop unless the `shear`, whose input parameters are `own`, and each other component have one cosmology."""
    for component in model.components:
        if not isinstance(component, AbsorbUnusedParamsLikelihood | HelperTheory):
            _Comparison(model, own, shear, component).check()


class _Comparison:
    """The shear's cosmology beside that of one `other` component."""

    def __init__(self, model: Model, own: set[str], shear: Theory, other: Component) -> None:
        self._model, self._own, self._shear, self._other = model, own, shear, other
        self._taken = set(other.get_attr_list_with_helpers("input_params"))
        self._in_use: tuple[Quantity, ...] = ()
        self._from_elsewhere: set[str] = set()
        if isinstance(other, BoltzmannBase):
            self._taken -= CMB_ALONE
            self._in_use = BACKGROUND
            self._in_use += PRIMORDIAL if settings.uses_primordial_power(other) else ()
            self._in_use += FEEDBACK if settings.uses_nonlinear_power(other) else ()
            required = str_to_list(model.info()["theory"][other.get_name()].get("requires")) or ()
            self._from_elsewhere = set(required) - self._taken
        else:
            self._taken &= UNMISTAKABLE
        # A family is a sampled parameter and the functions of it.
        dependence = model.parameterization.sampled_input_dependence()
        self._families = [{name, *functions} for name, functions in dependence.items()]

    def check(self) -> None:
        if not (self._taken or self._in_use):
            return
        lost = {name for family in self._families if not family & self._own for name in family & self._taken}
        missed = self._unreached(minor=False)
        warnings: dict[str, str] = {}
        written = {self._translated(name): name for name in self._taken}
        for found in self._differences():
            set_for_shear = self._own & {*found.quantity.ours}
            if found.name in written or not (found.is_default or found.quantity.minor):
                lost.add(written.get(found.name, found.name))
            elif set_for_shear and not found.quantity.minor:
                missed |= set_for_shear
            else:
                ours = "does not follow" if np.isnan(found.ours) else f"has {found.ours:.5g}"
                warnings.setdefault(found.name, f"{found.name} is {found.theirs:.5g}, where the shear {ours}")
        for name in self._unreached(minor=True):
            warnings[name] = f"{name} reaches the shear alone"
        self._report(lost, missed, list(warnings.values()))

    def _report(self, lost: Collection[str], missed: Collection[str], warnings: Collection[str]) -> None:
        other = self._other.get_name()
        if lost:
            raise InputError(
                f"another component's {', '.join(sorted(lost))} would not reach the shear, which has a cosmology of "
                "its own. Set transfer: cobaya beside camb or classy, or pass each on, as in h: 'lambda H0: H0 / 100'."
            )
        if missed:
            raise InputError(
                f"the shear's {', '.join(sorted(missed))} would not reach {other}, which has a cosmology of its own. "
                f"Set transfer: cobaya and use {other}'s names, or pass each on, as in w: 'lambda w0: w0'."
            )
        if warnings:
            logger.warning(
                "The shear and %s have different cosmologies: in %s, %s. Set these for both, or set transfer: cobaya.",
                *(other, other, "; ".join(warnings)),
            )

    def _unreached(self, minor: bool) -> set[str]:
        """The shear's parameters that vary while the other's stand still. Those from another theory may not."""
        names = {name for quantity in self._in_use if quantity.minor == minor for name in quantity.ours}
        unseen = [family for family in self._families if not (family & self._taken or self._from_elsewhere)]
        return {name for family in unseen for name in family & names & self._own}

    def _differences(self) -> Iterator[Difference]:
        """At a few points, in which no two parameters are at the same place in their priors."""
        quantiles = np.random.default_rng(0).uniform(0.3, 0.7, (N_POINTS, len(self._families)))
        varying = {self._translated(name) for family in self._families for name in family & self._taken}
        for point in inputs_at(self._model, quantiles):
            try:
                ours = _in_all_words(self._shear, {name: point[name] for name in self._own})
            except CosmologyError:
                continue  # the run rejects such a point too
            for quantity, name, value, is_default in self._settings({name: point[name] for name in self._taken}):
                word = quantity.theirs[name]
                if np.isnan(value) or _is_idle(word, ours):
                    continue
                if word in ours:
                    agrees = math.isclose(value, ours[word], rel_tol=TOLERANCES.get(word, TOLERANCE))
                else:  # as for A_s beside S8, which only the user's own function can tie together
                    agrees = name in varying
                if not agrees:
                    yield Difference(quantity, name, value, ours.get(word, np.nan), is_default)

    def _settings(self, inputs: Mapping[str, float]) -> Iterator[tuple[Quantity, str, float, bool]]:
        """Each of the other's settings that matters: its quantity, its name, its value, and whether it is a default.

        A parameter of the run always matters, since the user takes it to hold for the shear.
        """
        stated, defaults = dict(inputs), {}
        if isinstance(self._other, BoltzmannBase):
            stated = settings.stated(self._other, stated | dict.fromkeys(self._from_elsewhere, np.nan))
            defaults = settings.defaults(self._other)
        parameters = set(map(self._translated, inputs))
        for quantity in (*BACKGROUND, *PRIMORDIAL, *FEEDBACK):
            is_default = not stated.keys() & quantity.theirs.keys()
            for name, value in (defaults if is_default else stated).items():
                if name in quantity.theirs and (quantity in self._in_use or name in parameters):
                    yield quantity, name, value, is_default

    def _translated(self, name: str) -> str:
        return self._other.translate_param(name) if isinstance(self._other, BoltzmannBase) else name


def _is_idle(word: str, ours: Mapping[str, float]) -> bool:
    """Whether a setting cannot matter in the shear's cosmology."""
    if word == "pivot":
        return "A_s" not in ours
    return word == "massive_neutrinos" and ours["m_nu"] == 0


def _in_all_words(shear: Theory, inputs: Mapping[str, float]) -> dict[str, float]:
    """The shear's cosmology at these `inputs`, with each quantity in all the forms that need no Boltzmann code."""
    parameters = shear.cosmology(inputs)
    words = {**parameters, **ASSUMED, "H0": 100 * parameters["h"]}
    words["massive_neutrinos"] = shear.recipe.massive_neutrinos
    matter = shear.recipe.composition(parameters)
    for kind, density in {"c": matter.cold, "b": matter.baryons, "nu": matter.neutrinos, "m": matter.omega_m}.items():
        words |= {f"Omega_{kind}": density, f"omega_{kind}": density * matter.h**2}
    if "A_s" in parameters:
        return words | {"log_A_s": np.log(1e10 * parameters["A_s"])}
    per_sigma8 = np.sqrt(matter.omega_m / 0.3)
    sigma8 = parameters["sigma8"] if "sigma8" in parameters else parameters["S8"] / per_sigma8
    return words | {"sigma8": sigma8, "S8": sigma8 * per_sigma8}

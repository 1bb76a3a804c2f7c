"""One cosmology in a run: the shear computes its own, and every other component must have the same.

Cobaya hands out parameters by name, and the codes name them differently. So beside ``camb`` or ``classy``, either set
``transfer: cobaya``, or pass each parameter on under the other code's name, as in ``w: 'lambda w0: w0'``. Note that
``classy`` gets no parameter that the shear takes, even if it knows the parameter by the same name.

Without ``transfer: cobaya``, the values that each side would use are compared at a few points of the prior. What
follows depends on where the two differ:

- If they differ in a parameter of the run, whether fixed or sampled, or in a value in ``extra_args``, the run stops.
- If they differ in their defaults, such as the shear's ``m_nu`` of 0 and CAMB's of 0.06, or in the ``fiducial`` that
  stands in for a parameter, a warning gives both values.
- If they differ in the number of massive neutrinos, or in a feedback that only the shear has, there is a warning.
- If the shear has an amplitude or a tilt and the other code gives only distances, nothing is said, since that is right.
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
from .priors import families_of, inputs_at

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Quantity:
    """One physical quantity, such as the density of baryons, which each code lets a user set in several forms.

    `ours` are the shear's parameters that set the quantity. `theirs` maps each name for it in CAMB or CLASS to a
    *word*, which is this module's own name for that form: both ``ombh2`` and ``omega_b`` have the word ``omega_b``.

    A quantity that is `minor` is a choice of model on small scales, in which two probes may differ on purpose.
    """

    ours: tuple[str, ...]
    theirs: Mapping[str, str]
    minor: bool = False


def _names(**names_by_word: str) -> dict[str, str]:
    """Make `Quantity.theirs`. Each keyword is a word, and its value has the other codes' names, parted by spaces."""
    words = {}
    for word, names in names_by_word.items():
        for name in names.split():
            words[name] = word
    return words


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
"""The quantities that set the expansion, and so matter to any Boltzmann code."""
PRIMORDIAL = (
    Quantity(AMPLITUDES, _names(A_s="As A_s", log_A_s="ln_A_s_1e10 ln10^{10}A_s", sigma8="sigma8", S8="S8")),
    Quantity(("n_s",), _names(n_s="ns n_s")),
    Quantity((), _names(running="nrun alpha_s nrunrun beta_s")),
    Quantity((), _names(pivot="pivot_scalar k_pivot")),
    Quantity((), _names(sound_speed="cs2 cs2_fld")),
)
"""The quantities that matter only if the code also computes perturbations."""
FEEDBACK = (
    Quantity(("A_bary",), _names(A_bary="HMCode_A_baryon"), minor=True),
    Quantity(("log10_T_AGN",), _names(log10_T_AGN="HMCode_logT_AGN log10T_heat_hmcode"), minor=True),
)
"""The quantities that matter only if the code computes a non-linear power."""
ASSUMED = {
    "running": 0,
    "sterile_mass": 0,
    "sound_speed": 1,
    "N_eff": 3.044,
    "T_CMB": 2.7255,
    "pivot": 0.05,
}
"""The values, by their words, that the shear's cosmology assumes and has no parameter for."""
UNMISTAKABLE = {"omch2", "ombh2", "omega_cdm", "omegam", "H0", "As", "ns", "mnu", "omk", "w0_fld", "wa_fld"}
"""Parameters with these names are cosmological, even if a component that is no Boltzmann code takes them."""
CMB_ALONE = {"tau", "tau_reio", "zrei", "z_reio", "r", "nt", "n_t", "ntrun", "Alens", "A_L", "YHe", "deltazrei"}
"""Parameters of a Boltzmann code that need not reach the shear, since they concern the CMB."""
TOLERANCE = 2e-3
"""Two values agree if they differ by less than this share."""
TOLERANCES = {"omega_nu": 0.02, "Omega_nu": 0.02}
"""Wider shares for some words. The codes turn the neutrinos' mass into their density in slightly different ways."""
N_POINTS = 8
"""The two cosmologies are compared at so many points of the prior."""
QUANTILE_RANGE = (0.3, 0.7)
"""At each of the N_POINTS, each sampled parameter lies between these quantiles of its prior."""


@dataclass(frozen=True)
class Setting:
    """The `value` that the other component has for a `quantity` under the `name`, which may be its code's default."""

    quantity: Quantity
    name: str
    value: float
    is_default: bool


def require_one_cosmology(model: Model, shear_inputs: set[str], shear: Theory) -> None:
    """Stop unless the `shear`, which takes the parameters `shear_inputs`, has the cosmology of each other component."""
    for component in model.components:
        if not isinstance(component, AbsorbUnusedParamsLikelihood | HelperTheory):
            _Comparison(model, shear_inputs, shear, component).check()


class _Comparison:
    """The shear's cosmology beside that of one `other` component.

    A *family* is a sampled parameter together with the functions of it. A sampled parameter reaches a component if the
    component takes any member of its family.
    """

    def __init__(self, model: Model, shear_inputs: set[str], shear: Theory, other: Component) -> None:
        self._model = model
        self._shear = shear
        self._shear_inputs = shear_inputs
        self._other = other
        self._families = list(families_of(model.parameterization).values())

        # Find the other's cosmological parameters, and the quantities on which its results depend.
        inputs = set(other.get_attr_list_with_helpers("input_params"))
        self._quantities_in_use: tuple[Quantity, ...] = ()
        self._from_another_theory: set[str] = set()
        if isinstance(other, BoltzmannBase):
            self._other_inputs = inputs - CMB_ALONE
            self._quantities_in_use = _quantities_used_by(other)

            # Through its option `requires`, a Boltzmann code may get settings that a third theory derives.
            options = model.info()["theory"][other.get_name()]
            required = str_to_list(options.get("requires")) or ()
            self._from_another_theory = set(required) - self._other_inputs
        else:
            self._other_inputs = inputs & UNMISTAKABLE

    def check(self) -> None:
        """Stop if a parameter reaches only one side, and warn of any lesser difference."""
        if not (self._other_inputs or self._quantities_in_use):
            return

        # Start from the names alone: the sampled parameters that reach one side and not the other.
        missed_by_shear = self._varying_in_other_alone()
        missed_by_other = self._varying_in_shear_alone(minor=False)

        # Then compare the values, and sort each difference by which side's setting the user has made.
        name_in_run = {self._name_in_code(name): name for name in self._other_inputs}
        warnings: dict[str, str] = {}
        for setting, shear_value in self._differences():
            name = setting.name
            is_major = not setting.quantity.minor
            set_for_shear = self._shear_inputs.intersection(setting.quantity.ours)
            if name in name_in_run:  # a parameter of the run
                missed_by_shear.add(name_in_run[name])
            elif is_major and not setting.is_default:  # a value in `extra_args`
                missed_by_shear.add(name)
            elif is_major and set_for_shear:
                missed_by_other |= set_for_shear
            else:
                of_shear = "does not follow" if np.isnan(shear_value) else f"has {shear_value:.5g}"
                warnings.setdefault(name, f"{name} is {setting.value:.5g}, where the shear {of_shear}")

        for name in self._varying_in_shear_alone(minor=True):
            warnings[name] = f"{name} reaches the shear alone"
        self._report(missed_by_shear, missed_by_other, list(warnings.values()))

    def _report(
        self, missed_by_shear: Collection[str], missed_by_other: Collection[str], warnings: Collection[str]
    ) -> None:
        other = self._other.get_name()
        if missed_by_shear:
            raise InputError(
                f"another component's {', '.join(sorted(missed_by_shear))} would not reach the shear, which has a "
                "cosmology of its own. Set transfer: cobaya beside camb or classy, or pass each on, as in "
                "h: 'lambda H0: H0 / 100'."
            )
        if missed_by_other:
            raise InputError(
                f"the shear's {', '.join(sorted(missed_by_other))} would not reach {other}, which has a cosmology of "
                f"its own. Set transfer: cobaya and use {other}'s names, or pass each on, as in w: 'lambda w0: w0'."
            )
        if warnings:
            logger.warning(
                "The shear and %s have different cosmologies: in %s, %s. Set these for both, or set transfer: cobaya.",
                other,
                other,
                "; ".join(warnings),
            )

    def _varying_in_other_alone(self) -> set[str]:
        """The other component's parameters that vary while all of the shear's stand still."""
        names: set[str] = set()
        for family in self._families:
            if not family & self._shear_inputs:
                names |= family & self._other_inputs
        return names

    def _varying_in_shear_alone(self, minor: bool) -> set[str]:
        """The shear's parameters, of the `minor` quantities or the others, that vary while the other's stand still."""
        # Settings that come from a third theory may follow any parameter, so nothing can be said then.
        if self._from_another_theory:
            return set()

        relevant: set[str] = set()
        for quantity in self._quantities_in_use:
            if quantity.minor == minor:
                relevant.update(quantity.ours)

        names: set[str] = set()
        for family in self._families:
            if not family & self._other_inputs:
                names |= family & relevant & self._shear_inputs
        return names

    def _differences(self) -> Iterator[tuple[Setting, float]]:
        """Each setting of the other's that the shear does not share at some point, with the shear's value or NaN."""
        # The points are random, so that no two parameters are at the same place in their priors.
        quantiles = np.random.default_rng(0).uniform(*QUANTILE_RANGE, (N_POINTS, len(self._families)))
        varying = {self._name_in_code(name) for family in self._families for name in family & self._other_inputs}

        for point in inputs_at(self._model, quantiles):
            try:
                shear_values = _in_all_words(self._shear, {name: point[name] for name in self._shear_inputs})
            except CosmologyError:
                continue  # the run rejects such a point too

            for setting in self._settings({name: point[name] for name in self._other_inputs}):
                word = setting.quantity.theirs[setting.name]
                if np.isnan(setting.value) or _cannot_matter(word, shear_values):
                    continue
                if word in shear_values:
                    tolerance = TOLERANCES.get(word, TOLERANCE)
                    agrees = math.isclose(setting.value, shear_values[word], rel_tol=tolerance)
                else:
                    # The shear has no value to compare, as for A_s beside S8. Only a function of the user's can tie
                    # the two together, and that is trusted if the setting varies.
                    agrees = setting.name in varying
                if not agrees:
                    yield setting, shear_values.get(word, np.nan)

    def _settings(self, inputs: Mapping[str, float]) -> Iterator[Setting]:
        """Each of the other component's settings that matters, when its parameters have the values `inputs`.

        A setting matters if its quantity is in use. A parameter of the run always matters, since the user takes it to
        hold for the shear too.
        """
        stated = dict(inputs)
        defaults = {}
        if isinstance(self._other, BoltzmannBase):
            unknown = dict.fromkeys(self._from_another_theory, np.nan)
            stated = settings.stated(self._other, stated | unknown)
            defaults = settings.defaults(self._other)
        parameters = {self._name_in_code(name) for name in inputs}

        for quantity in (*BACKGROUND, *PRIMORDIAL, *FEEDBACK):
            # A default holds only if the quantity is stated in none of its forms.
            is_default = stated.keys().isdisjoint(quantity.theirs)
            values = defaults if is_default else stated
            for name, value in values.items():
                if name in quantity.theirs and (quantity in self._quantities_in_use or name in parameters):
                    yield Setting(quantity, name, value, is_default)

    def _name_in_code(self, name: str) -> str:
        """The name that the other component's code has for a parameter of the run. Cobaya lets the two differ."""
        return self._other.translate_param(name) if isinstance(self._other, BoltzmannBase) else name


def _quantities_used_by(theory: BoltzmannBase) -> tuple[Quantity, ...]:
    """The quantities that affect the results which the run asks of a Boltzmann code."""
    quantities: tuple[Quantity, ...] = BACKGROUND
    if settings.uses_primordial_power(theory):
        quantities += PRIMORDIAL
    if settings.uses_nonlinear_power(theory):
        quantities += FEEDBACK
    return quantities


def _cannot_matter(word: str, shear_values: Mapping[str, float]) -> bool:
    """Whether the setting with this `word` would have no effect on the shear's cosmology."""
    if word == "pivot":
        return "A_s" not in shear_values
    if word == "massive_neutrinos":
        return shear_values["m_nu"] == 0
    return False


def _in_all_words(shear: Theory, inputs: Mapping[str, float]) -> dict[str, float]:
    """The shear's cosmology at these `inputs`, with each quantity in all the forms that need no Boltzmann code."""
    parameters = shear.cosmology(inputs)
    values = {**parameters, **ASSUMED}
    values["H0"] = 100 * parameters["h"]
    values["massive_neutrinos"] = shear.recipe.massive_neutrinos

    # Each density, as Ω and as ω = Ω h².
    matter = shear.recipe.composition(parameters)
    densities = {"c": matter.cold, "b": matter.baryons, "nu": matter.neutrinos, "m": matter.omega_m}
    for kind, density in densities.items():
        values[f"Omega_{kind}"] = density
        values[f"omega_{kind}"] = density * matter.h**2

    # The amplitude. Only a Boltzmann code could turn A_s into σ8, or σ8 into A_s.
    if "A_s" in parameters:
        values["log_A_s"] = np.log(1e10 * parameters["A_s"])
    else:
        s8_per_sigma8 = np.sqrt(matter.omega_m / 0.3)
        sigma8 = parameters["sigma8"] if "sigma8" in parameters else parameters["S8"] / s8_per_sigma8
        values["sigma8"] = sigma8
        values["S8"] = sigma8 * s8_per_sigma8
    return values

"""The Cobaya theory."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import pyccl
from cobaya.log import LoggedError
from cobaya.model import Model
from cobaya.parameterization import Parameterization
from cobaya.theory import Provider
from cobaya.theory import Theory as Component
from cobaya.tools import get_external_function
from numpy.typing import ArrayLike

from ...analysis.request import Request
from ...analysis.theory import BACKGROUND, Theory
from ...analysis.theory_options import TheoryOptions
from ...arrays import Array
from ...errors import InputError
from ...files import named
from ...inference.dataset import Dataset
from ...inference.emulation import emulation_for
from ...spectra import expansion, physics
from ...spectra.cosmologies import Cosmologies
from ...spectra.emulator.emulator import Emulation
from ...spectra.galaxies import Spectra
from ...spectra.matter import Recipe
from ...spectra.parameters import resolve
from ...spectra.tracers import Source
from ...spectra.universe import Universe
from .assembly import probes_of
from .component import Rejecting, Resumable, advising_post, overrides, stopping
from .external import ExternalPowerStage
from .inheritance import inherited
from .invocation import Post, model_being_set_up, warn_if_post_is_unreadable
from .likelihoods import XiLikelihood
from .offers import left_to_offer, require_served
from .one_cosmology import require_one_cosmology
from .priors import fixed_parameters, input_bounds, middle_inputs
from .protocol import TracerTheory
from .released_names import GETTERS, OURS, foreign_requests, requests_in
from .stages import EmulatedStage, PowerStage, Stage, TransferStage
from .steps import current_batch

HUBBLE_UNITS = {"1/Mpc": 1, "km/s/Mpc": expansion.LIGHT_KM_S}
EVALUATING = ("calculate", "spectra", *GETTERS, *(f"get_{name}" for name in expansion.FUNCTIONS))
"""A subclass that changes any of these methods has written them for one point."""


class CCLShear(Resumable, Rejecting, TracerTheory):
    """Spectra of shear and of lens galaxies from the Core Cosmology Library, and the background for other probes.

    Name it in the `theory` block of a YAML file. ``cobaya-doc xiplike_cobaya.CCLShear`` lists its options and
    parameters. With ``emulate: true`` it first trains an emulator of the matter power on the run's priors.

    Examples
    --------
    >>> xl.CCLShear.get_defaults()["nonlinear"]
    'halofit'
    """

    file_base_name = "theory"
    _file_options = ("nz", "lens_nz")
    _later_options = (
        "emulate",
        "emulator_tolerance",
        "alignments",
        "massive_neutrinos",
        "lens_nz",
        "non_limber",
        "rsd",
        "alignment_pivot",
        *physics.OFFERED,
    )
    _at_resume_prefer_new = [*Component._at_resume_prefer_new, "speed"]  # noqa: RUF012
    input_params: Sequence[str]
    alignments: str | None

    # Cobaya sets a theory up by calling the methods of this first part, in their order.

    def set_instance_defaults(self) -> None:
        super().set_instance_defaults()
        self.alignments = None  # unless the user sets it, a ready-made likelihood may

    def initialize(self) -> None:
        self._serves_shear = False
        written = {name: getattr(self, name) for name in TheoryOptions.names()}
        for name in physics.OFFERED:
            if isinstance(written[name], str):
                written[name] = get_external_function(written[name], name)
        with stopping(self.log):
            self._require_unchanged_files()
            self.core = Theory(TheoryOptions(**written))
        if inherited().emulation is not None and self.core.options.emulate:
            self.core.reach(inherited().lmax)
        self.ell = self.core.ell
        self._left_to_offer: set[str] | None = set() if self.core.options.external else None

    def get_helper_theories(self) -> dict[str, Component]:
        stages: dict[str, tuple[type[Stage], float]] = {"transfer": (TransferStage, 2), "power": (PowerStage, 20)}
        if self.core.options.external:
            stages = {"power": (ExternalPowerStage, 100)}
        elif self.core.options.emulate:
            stages = {"power": (EmulatedStage, 2000)}
        names = {name: f"{self.get_name()}.{name}" for name in stages}
        return {names[n]: kind(self, names[n], speed, bool(self.timer)) for n, (kind, speed) in stages.items()}

    def update_for_helper_theories(self, helpers: dict[str, Component]) -> None:
        """From a chain's record Cobaya hands each parameter to one stage, but the emulated one shares some."""
        recorded = self.input_params
        super().update_for_helper_theories(helpers)
        if recorded:
            shared = [name for name in recorded if name in self.get_can_support_params()]
            self.input_params = list(dict.fromkeys([*shared, *self.input_params]))

    def get_can_support_params(self) -> list[str]:
        return [*Source.possible(), *self.core.physics.of_factors]

    def get_can_provide_params(self) -> list[str]:
        return [name for name in expansion.DERIVED if name in self._offered]

    def get_can_provide_methods(self) -> dict[str, Any]:
        methods = super().get_can_provide_methods()
        return {name: method for name, method in methods.items() if name in self._offered or name not in BACKGROUND}

    def initialize_with_params(self) -> None:
        model, names = model_being_set_up(), set(self.get_attr_list_with_helpers("input_params"))
        with stopping(self.log):
            if model is not None:
                self.take_parameters(model.parameterization, names)
                require_served(model, self, self._offered)
            with named("params"):
                if not (names or self.core.options.external):
                    raise InputError("Cobaya needs the theory to take a parameter. Fix one here, as in S8: 0.8.")
                resolve(dict.fromkeys(names, 0.0))
                self.core.recipe.require_supported(names, self.core.physics.parameters)
                if model is not None and Post.current() and not self.core.options.external:
                    self._check_added_probes(model, names)

    def take_parameters(self, layout: Parameterization, names: Collection[str]) -> None:
        """Those `names` of the run's `params` block that reach the theory."""
        others = {*layout.input_params(), *layout.sampled_params(), *layout.derived_params()} - set(names)
        self.core.require_arguments(names, others)
        middles = middle_inputs(layout) if self.core.physics.parameters else {}
        self.core.take(names, set(names) - layout.constant_params().keys(), middles)

    def get_requirements(self) -> dict[str, Any]:
        return {"shear_power": OURS}

    def must_provide(self, **requirements: Any) -> Any:
        super().must_provide(**requirements)
        self._serves_shear |= bool(requirements.get("shear_cl"))
        self.core.asked_for.update(requirements)
        with stopping(self.log):
            for request in requests_in(requirements):
                self.core.add(request)
        self.ell = self.core.ell
        return {"shear_power": {**OURS, "deepest": self.core.samples.deepest}} if self.core.options.external else None

    def initialize_with_provider(self, provider: Provider) -> None:
        """Cobaya has initialised the likelihoods by now, so their covariances can judge the emulator."""
        super().initialize_with_provider(provider)
        core, model, own = self.core, provider.model, set(self.get_attr_list_with_helpers("input_params"))
        if not any(isinstance(like, XiLikelihood) for like in model.likelihood.values()):
            warn_if_post_is_unreadable()  # else the first likelihood does
        with stopping(self.log), advising_post(model):
            self.take_parameters(model.parameterization, own)
            core.complete()
            with named("params"):
                names = own | core.parameters_among(set(model.input_params), self.input_params)
                self._bounds = input_bounds(model, names & core.known_parameters)
                core.require_reachable(self._bounds)
                if not core.options.external:
                    require_one_cosmology(model, own, core)
            datasets = [like.dataset for like in model.likelihood.values() if isinstance(like, XiLikelihood)]
            core.emulate(self.emulation_for(datasets, inherited().emulation))

    def emulation_for(self, datasets: Sequence[Dataset], earlier: Emulation | None) -> Emulation | None:
        """For this run with these `datasets`, from an `earlier` emulator if that can serve. None if it needs none."""
        core, model = self.core, self.provider.model
        if not (core.options.emulate and core.needs_power):
            return None
        others = foreign_requests(model, core.whole_requests())
        derived = {name for component in model.components for name in component.input_params_extra}
        fixed = fixed_parameters(model.parameterization, core.samples)
        probes = probes_of(model, core, self._offered)
        return emulation_for(core, datasets, others, derived, fixed, self._bounds, probes, earlier)

    def get_version(self) -> str:
        return pyccl.__version__

    # What it gives at the fiducial, and at the current point or batch.

    @property
    def recipe(self) -> Recipe:
        return self.core.recipe

    @property
    def cosmologies(self) -> Cosmologies:
        return self.core.cosmologies

    @property
    def current_state(self) -> dict:
        """In a pipeline, its state is kept with the batch."""
        batch = current_batch(self.provider)
        if batch is None or not self._is_served:
            return super().current_state
        return batch.kept.setdefault(self, {"params": self._own_values(), "derived": batch})

    def spins(self, request: Request) -> tuple[int, ...]:
        return self.core.samples.galaxies(request.sample, request.spins).spins

    def fiducial_spectra(self, request: Request, fixed: Mapping[str, float]) -> Spectra:
        return self.core.universe(fixed, request.sample, request.spins).spectra(request.ell)

    def fiducial_universe(self, fixed: Mapping[str, float], sample: str | None, lenses: bool) -> Universe:
        """That of the `fiducial_spectra` of a sample, with or without its `lenses`."""
        return self.core.universe(fixed, sample, self._request(sample, lenses).spins)

    def spectra(self, request: Request, params: Mapping[str, float]) -> Spectra:
        return self.core.spectra(self.provider.get_shear_power(), request.sample, request.spins, params)

    def get_angular_diameter_distance(self, z: ArrayLike) -> Array:
        """In Mpc, at any redshifts."""
        return self._background("angular_diameter_distance", z)

    def get_comoving_radial_distance(self, z: ArrayLike) -> Array:
        """In Mpc, at any redshifts."""
        return self._background("comoving_radial_distance", z)

    def get_Hubble(self, z: ArrayLike, units: str = "km/s/Mpc") -> Array:
        """In these `units`, or in "1/Mpc"."""
        if units not in HUBBLE_UNITS:
            raise LoggedError(self.log, "The units %r of H are unknown. Use %s.", units, " or ".join(HUBBLE_UNITS))
        return self._background("Hubble", z) * HUBBLE_UNITS[units]

    def _compute(self, state: dict, values: Mapping[str, float]) -> None:
        """Lenses and named samples are projected when their likelihood asks, so that their steps repeat no other."""
        if self.core.needs_background:
            state["expansion"] = self.core.expansion(self.provider.params)
            derived = state["expansion"].derived({*self.core.asked_for, *self.output_params})
            if state["derived"] is not None:
                state["derived"].update({name: derived[name] for name in derived.keys() & self._offered})
        if self._serves_shear:
            state["shear"] = Spectra(*self.get_sample_cl(None, values))

    def _own_values(self) -> Mapping[str, Any]:
        """From the provider, since they are needed while the point's state is still being made."""
        return {name: self.provider.get_param(name) for name in (*self.input_params, *self.input_params_extra)}

    def _background(self, function: str, z: ArrayLike) -> Array:
        batch = current_batch(self.provider)
        if batch is None:
            return getattr(self.current_state["expansion"], function)(z)
        return batch.background(function, z).copy()

    @cached_property
    def _is_served(self) -> bool:
        """Whether a pipeline may take whole batches through it."""
        return not (self.core.options.external or overrides(self, CCLShear, EVALUATING))

    @property
    def _offered(self) -> set[str]:
        """Of the background. That is all of it, until Cobaya has made the run's other components."""
        if self._left_to_offer is None:
            model = model_being_set_up()
            if model is None or not hasattr(model, "likelihood"):
                return BACKGROUND
            self._left_to_offer = left_to_offer(model, self)
        return self._left_to_offer

    def _check_added_probes(self, model: Model, own: set[str]) -> None:
        """A `post` that adds only probes of another theory skips this one, and never gives it a provider."""
        added = [like for name, like in model.likelihood.items() if name != "one"]
        if added and not any(isinstance(like, XiLikelihood) for like in added):
            require_one_cosmology(model, own, self.core)

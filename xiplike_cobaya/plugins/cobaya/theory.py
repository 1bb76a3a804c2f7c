"""The Cobaya theory `CCLShear`.

The physics is in its `core`, which is the `Theory` of `analysis/theory.py` and knows nothing of Cobaya. This class
tells the core what the run needs, and calls it at each point. The slow work up to the matter power is done by the
stages of `stages.py`, so that Cobaya can skip that work when only the galaxies' parameters change.
"""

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
from .component import UNIT_LIKELIHOOD, Rejecting, Resumable, advising_post, overrides, stopping
from .external import ExternalPowerStage
from .inheritance import inherited
from .invocation import Post, model_being_set_up, warn_if_post_is_unreadable
from .likelihoods import our_likelihoods
from .offers import left_to_offer, require_served
from .one_cosmology import require_one_cosmology
from .priors import fixed_parameters, input_bounds, middle_inputs
from .protocol import TracerTheory
from .released_names import GETTERS, OURS, foreign_requests, requests_in
from .stages import EmulatedStage, PowerStage, Stage, TransferStage
from .steps import current_batch

HUBBLE_UNITS = {"1/Mpc": 1, "km/s/Mpc": expansion.LIGHT_KM_S}
"""The factor from the core's H, which is in 1/Mpc, to each unit that a likelihood may ask for."""
EVALUATING_METHODS = ("calculate", "spectra", *GETTERS, *(f"get_{name}" for name in expansion.FUNCTIONS))
"""A subclass that changes any of these methods has written it for one point, and is not given batches."""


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
        """Make the core from the options."""
        written = {name: getattr(self, name) for name in TheoryOptions.names()}
        for name in physics.OFFERED:
            if isinstance(written[name], str):
                written[name] = get_external_function(written[name], name)
        with stopping(self.log):
            self._require_unchanged_files()
            self.core = Theory(TheoryOptions(**written))

        # An inherited emulator can serve only at the multipoles for which it was trained.
        inheritance = inherited()
        if inheritance.emulation is not None and self.core.options.emulate:
            self.core.reach(inheritance.lmax)
        self.ell = self.core.ell

        self._serves_plain_shear = False
        # With transfer: cobaya the Boltzmann code offers the background. Else `_offered` finds out what is left.
        self._left_to_offer: set[str] | None = set() if self.core.options.external else None

    def get_helper_theories(self) -> dict[str, Component]:
        """Make the stages, which Cobaya treats as theories of their own."""
        stage_classes: dict[str, type[Stage]]
        if self.core.options.external:
            stage_classes = {"power": ExternalPowerStage}
        elif self.core.options.emulate:
            stage_classes = {"power": EmulatedStage}
        else:
            stage_classes = {"transfer": TransferStage, "power": PowerStage}

        stages: dict[str, Component] = {}
        for suffix, stage_class in stage_classes.items():
            name = f"{self.get_name()}.{suffix}"
            stages[name] = stage_class(self, name, timing=bool(self.timer))
        return stages

    def update_for_helper_theories(self, helpers: dict[str, Component]) -> None:
        """Keep the parameters that this theory shares with the emulated stage.

        When Cobaya reads the parameters from a chain's record, it hands each of them to one component only.
        """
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
        """Cobaya has handed out the parameters. Check those that this theory and its stages have got."""
        model = model_being_set_up()
        names = self._all_input_params()
        with stopping(self.log):
            if model is not None:
                self.take_parameters(model.parameterization, names)
                require_served(model, self, self._offered)

            with named("params"):
                if not (names or self.core.options.external):
                    raise InputError("Cobaya needs the theory to take a parameter. Fix one here, as in S8: 0.8.")
                resolve(dict.fromkeys(names, 0.0))  # this refuses two names for one quantity, such as S8 and sigma8
                self.core.recipe.require_supported(names, self.core.physics.parameters)
                if model is not None and Post.current() and not self.core.options.external:
                    self._check_added_probes(model, names)

    def take_parameters(self, parameterization: Parameterization, names: Collection[str]) -> None:
        """Tell the core of the run's parameters, among which those with these `names` reach the theory."""
        all_names = {
            *parameterization.input_params(),
            *parameterization.sampled_params(),
            *parameterization.derived_params(),
        }
        self.core.require_arguments(names, all_names - set(names))

        # The parameters of a user's functions have no defaults, so the fiducial needs a plausible value of each.
        middles = middle_inputs(parameterization) if self.core.physics.parameters else {}
        varying = set(names) - parameterization.constant_params().keys()
        self.core.take(names, varying, middles)

    def get_requirements(self) -> dict[str, Any]:
        return {"shear_power": OURS}

    def must_provide(self, **requirements: Any) -> Any:
        """Take note of what one likelihood asks for. The result is what this theory then needs of its stages."""
        super().must_provide(**requirements)
        if requirements.get("shear_cl"):
            self._serves_plain_shear = True
        self.core.asked_for.update(requirements)
        with stopping(self.log):
            for request in requests_in(requirements):
                self.core.add(request)
        self.ell = self.core.ell

        # Another theory's matter power is asked for only as far as the galaxies reach.
        if self.core.options.external:
            return {"shear_power": {**OURS, "deepest": self.core.samples.deepest}}
        return None

    def initialize_with_provider(self, provider: Provider) -> None:
        """Finish the core, check the priors, and train the emulator.

        Cobaya has initialised the likelihoods by now, so their covariances can judge the emulator.
        """
        super().initialize_with_provider(provider)
        model = provider.model
        likelihoods = our_likelihoods(model)
        if not likelihoods:
            warn_if_post_is_unreadable()  # else the first of our likelihoods gives this warning

        with stopping(self.log), advising_post(model):
            names = self._all_input_params()
            self.take_parameters(model.parameterization, names)
            self.core.complete()

            # Some of the galaxies' parameters are held by the likelihoods. Their priors are checked here too.
            with named("params"):
                of_galaxies = self.core.parameters_among(set(model.input_params), self.input_params)
                self._bounds = input_bounds(model, (names | of_galaxies) & self.core.known_parameters)
                self.core.require_reachable(self._bounds)
                if not self.core.options.external:
                    require_one_cosmology(model, names, self.core)

            datasets = [likelihood.dataset for likelihood in likelihoods.values()]
            self.core.emulate(self.emulation_for(datasets, inherited().emulation))

    def emulation_for(self, datasets: Sequence[Dataset], earlier: Emulation | None) -> Emulation | None:
        """An emulator for this run with these `datasets`, or None if the run needs none.

        An `earlier` emulator is used if it can serve.
        """
        core = self.core
        if not (core.options.emulate and core.needs_power):
            return None

        # Beside the datasets, other components may take spectra, or derived parameters such as σ8.
        model = self.provider.model
        other_requests = foreign_requests(model, core.whole_requests())
        derived_in_use = {name for component in model.components for name in component.input_params_extra}

        fixed = fixed_parameters(model.parameterization, core.samples)
        probes = probes_of(model, core, self._offered)
        return emulation_for(core, datasets, other_requests, derived_in_use, fixed, self._bounds, probes, earlier)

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
        """The theory's results at the current point. In a pipeline they are kept with the batch, and not by Cobaya."""
        batch = current_batch(self.provider)
        if batch is None or not self._is_served:
            return super().current_state
        return batch.kept.setdefault(self, {"params": self._own_values(), "derived": batch})

    def spins(self, request: Request) -> tuple[int, ...]:
        return self.core.samples.galaxies(request.sample, request.spins).spins

    def fiducial_spectra(self, request: Request, fixed: Mapping[str, float]) -> Spectra:
        return self.core.universe(fixed, request.sample, request.spins).spectra(request.ell)

    def fiducial_universe(self, fixed: Mapping[str, float], sample: str | None, lenses: bool) -> Universe:
        """The cosmology and the galaxies behind a sample's `fiducial_spectra`, with or without its `lenses`."""
        return self.core.universe(fixed, sample, self._request(sample, lenses).spins)

    def spectra(self, request: Request, params: Mapping[str, float]) -> Spectra:
        light_cone = self.provider.get_shear_power()
        return self.core.spectra(light_cone, request.sample, request.spins, params)

    def get_angular_diameter_distance(self, z: ArrayLike) -> Array:
        """The angular diameter distance in Mpc, at any redshifts."""
        return self._background("angular_diameter_distance", z)

    def get_comoving_radial_distance(self, z: ArrayLike) -> Array:
        """The comoving radial distance in Mpc, at any redshifts."""
        return self._background("comoving_radial_distance", z)

    def get_Hubble(self, z: ArrayLike, units: str = "km/s/Mpc") -> Array:
        """The Hubble rate at any redshifts. The `units` are "km/s/Mpc" or "1/Mpc"."""
        if units not in HUBBLE_UNITS:
            raise LoggedError(self.log, "The units %r of H are unknown. Use %s.", units, " or ".join(HUBBLE_UNITS))
        return self._background("Hubble", z) * HUBBLE_UNITS[units]

    def _compute(self, state: dict, values: Mapping[str, float]) -> None:
        """Compute the background and the plain shear, as far as they are asked for.

        Lenses and named samples are projected only when their likelihood asks. So a step in their parameters repeats
        none of this work.
        """
        if self.core.needs_background:
            state["expansion"] = self.core.expansion(self.provider.params)
            derived = state["expansion"].derived({*self.core.asked_for, *self.output_params})
            if state["derived"] is not None:
                state["derived"].update({name: derived[name] for name in derived.keys() & self._offered})
        if self._serves_plain_shear:
            state["shear"] = Spectra(*self.get_sample_cl(None, values))

    def _own_values(self) -> Mapping[str, Any]:
        """The theory's parameters. They come from the provider, since the point's state may still be in the making."""
        return {name: self.provider.get_param(name) for name in (*self.input_params, *self.input_params_extra)}

    def _background(self, function: str, z: ArrayLike) -> Array:
        """Evaluate the `function` of the redshift that has this name, at the current point or batch."""
        batch = current_batch(self.provider)
        if batch is None:
            return getattr(self.current_state["expansion"], function)(z)
        return batch.background(function, z).copy()  # the batch keeps the original for other likelihoods

    # What the set-up and the evaluation ask of the run.

    def _all_input_params(self) -> set[str]:
        """The names of the parameters that Cobaya hands to this theory or to its stages."""
        return set(self.get_attr_list_with_helpers("input_params"))

    @cached_property
    def _is_served(self) -> bool:
        """Whether a pipeline may do this theory's work itself, for whole batches. See steps.py."""
        return not (self.core.options.external or overrides(self, CCLShear, EVALUATING_METHODS))

    @property
    def _offered(self) -> set[str]:
        """The part of the background that this theory offers. That is all of it until the other components exist."""
        if self._left_to_offer is None:
            model = model_being_set_up()
            if model is None or not hasattr(model, "likelihood"):
                return BACKGROUND
            self._left_to_offer = left_to_offer(model, self)
        return self._left_to_offer

    def _check_added_probes(self, model: Model, names: set[str]) -> None:
        """Compare the cosmologies already now, if a `post` adds only likelihoods of another theory.

        Cobaya then skips this theory, and never calls `initialize_with_provider`, where that check usually runs.
        """
        adds_likelihoods = any(name != UNIT_LIKELIHOOD for name in model.likelihood)
        if adds_likelihoods and not our_likelihoods(model):
            require_one_cosmology(model, names, self.core)

"""A run's theory, free of any sampler: the background, the matter power and the spectra at any parameters.

Cobaya's components, a `Posterior`, `check` and CosmoSIS all get their theory here, for one point or a batch.
"""

import logging
from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array
from ..batches import Values
from ..errors import CosmologyError, InputError
from ..files import named
from ..sky.multipoles import ell_nodes
from ..spectra import expansion
from ..spectra.cosmologies import Cosmologies, Rejected
from ..spectra.emulator.emulator import Emulation
from ..spectra.galaxies import Galaxies, Spectra
from ..spectra.lightcone import LightCone
from ..spectra.matter import Recipe
from ..spectra.parameters import COSMOLOGY, RANGES, WITH_DEFAULTS, Limits, require_reachable, resolve
from ..spectra.physics import DERIVED, Physics
from ..spectra.tracers import TRACERS, Lens, Parameter, Source, possible, require_known
from ..spectra.universe import Universe
from ..threads import single_threaded
from .galaxy_samples import GalaxySamples
from .request import Request
from .theory_options import TheoryOptions

logger = logging.getLogger(__name__)

BACKGROUND = {*expansion.FUNCTIONS, *expansion.DERIVED}
"""The names of the results that need no matter power."""


class Theory:
    """The theory of one run.

    It is set up in three steps: `take` the run's parameters, `add` each likelihood's request, and `complete`. After
    that, `light_cones` and `spectra` compute it at any parameters, and `universe` gives the fiducial.
    """

    def __init__(self, options: TheoryOptions) -> None:
        self.options = options
        nz_options = {spin: getattr(options, kind.option) for spin, kind in TRACERS.items()}
        self.samples = GalaxySamples(nz_options, options.nz_grid, options.recipe, rsd=options.rsd, physics=self.physics)

        # Divide the option `fiducial` between the cosmology and the galaxies. Both get the parameters of `power`.
        with named("fiducial"):
            fiducial = _checked_fiducial(options.fiducial or {}, self.physics.parameters)
        self._cosmology_names = list(dict.fromkeys([*COSMOLOGY, *self.physics.of_power]))
        self._fiducial_cosmology = {name: value for name, value in fiducial.items() if name in self._cosmology_names}
        self._fiducial_of_galaxies = {name: value for name, value in fiducial.items() if name not in COSMOLOGY}

        # What `take` learns of the run's parameters.
        self.inputs: Collection[str] = self._cosmology_names
        """The run's parameters that reach the cosmology. Another parameter of the same name is the user's business."""
        self._varying: Collection[str] = ()
        self._middles: dict[str, float] = {}

        # What the run's components ask for.
        self.lmax = 2
        """The last multipole that is computed."""
        self.ell = ell_nodes(self.lmax)
        """The multipoles of the light cone, which include the multipoles of every request."""
        self.published: list[Mapping[str, Any]] = []
        """For each request, the theory's options in its published analysis, if it has one."""
        self.asked_for: set[str] = set()
        """The results and derived parameters that the run's components have asked for."""
        self._sees_wiggles = False

        # Results that are kept for the next call.
        self._universes: dict[Galaxies, Universe] = {}
        self._completions: dict[tuple[str, ...], dict[str, float]] = {}
        self._node_indices: dict[Galaxies, Any] = {}

    @property
    def recipe(self) -> Recipe:
        return self.options.recipe

    @property
    def physics(self) -> Physics:
        return self.options.physics

    @property
    def needs_background(self) -> bool:
        """Whether any component has asked for a distance or another result of the background."""
        return not self.asked_for.isdisjoint(BACKGROUND)

    @property
    def needs_power(self) -> bool:
        """Whether the run needs the matter power. A run of distance probes alone does not, and never calls CAMB."""
        if not self.needs_background:
            return True
        beyond_background = self.asked_for - BACKGROUND - {"Omega_m"}
        return len(beyond_background) > 0

    @property
    def known_parameters(self) -> set[str]:
        """The names of all the parameters that the cosmology, the galaxies and the user's functions could take."""
        return {*COSMOLOGY, *self.physics.parameters, *self._possible_of_galaxies()}

    @cached_property
    def cosmologies(self) -> Cosmologies:
        """The object that turns cosmological parameters into light cones. `emulate` replaces it."""
        return Cosmologies(self.recipe, self.ell, self._varying, self.physics.power)

    @property
    def spins(self) -> set[int]:
        """The spins of all the tracers that have been asked for, in any sample."""
        return {spin for sample in self.samples for spin in self.samples.spins(sample)}

    # Setting up.

    def take(self, names: Collection[str], varying: Collection[str], middles: Mapping[str, float]) -> None:
        """Take note of the `names` of the parameters that the run gives to the theory, and of which are `varying`.

        `middles` are plausible values of the parameters. They serve as the fiducial for those parameters of the user's
        functions that have no default.
        """
        self.inputs = [name for name in self._cosmology_names if name in names]
        self._varying = varying
        without_defaults = set(self.physics.parameters) - WITH_DEFAULTS
        self._middles = {name: float(value) for name, value in middles.items() if name in without_defaults}

    def require_arguments(self, names: Collection[str], others: Collection[str]) -> None:
        """Refuse a user's function with an argument that would get no value.

        The run gives the theory the parameters `names`. Its `others` do not reach the theory.
        """
        derived = set(DERIVED)
        if self.options.external:
            derived.discard("A_s")
        for function in self.physics.functions:
            function.require_parameters({*names, *derived}, self._fiducial_of_galaxies, others)

    def reach(self, lmax: int) -> None:
        """Compute the multipoles up to `lmax`, whether or not a request needs them. Call this before any `add`."""
        self.lmax = lmax
        self.ell = ell_nodes(lmax)

    def add(self, request: Request) -> None:
        """Take note of what one likelihood needs."""
        self.options = self.options.following(request.published)
        self.published.append(request.published)
        for spin in dict.fromkeys(request.spins):
            stated_nz = getattr(request, TRACERS[spin].option)
            self.samples.add(request.sample, spin, stated_nz, request.used.get(spin))

        # The multipoles must now serve this request too.
        self.lmax = max(self.lmax, request.lmax)
        self.ell = ell_nodes(self.lmax, lenses=Lens.spin in self.spins)
        self._node_indices.clear()

        # A likelihood of lenses that does not say what it observes may see the baryons' wiggles.
        if Lens.spin in request.spins and request.observe is None:
            self._sees_wiggles = True

    def complete(self) -> None:
        """Check the samples and the options. Call this once every request is added."""
        self.samples.complete()
        self._check_fiducial_samples()
        self.options.compare_with(self.published)
        if self.needs_power:
            self.options.check_suited(self.spins, self._sees_wiggles)

    def whole_requests(self) -> list[Request]:
        """Requests for all that is computed: each sample's tracers at all multipoles, or else plain shear."""
        requests = [Request(self.lmax, self.samples.spins(sample), sample) for sample in self.samples]
        return requests or [Request(self.lmax)]

    def emulate(self, emulation: Emulation | None) -> None:
        """From now on, take light cones from this emulator where it is sure."""
        self.cosmologies = Cosmologies(self.recipe, self.ell, self._varying, self.physics.power, emulation)

    def parameters_among(self, names: set[str], own: Collection[str]) -> set[str]:
        """Pick out the `names` of a run's parameters that belong to the galaxies, and refuse any that has no effect.

        `own` are the parameters that were given to the theory itself, as are the alignments and the shifts of the
        sample without a name.
        """
        samples = list(self.samples)
        of_functions = set(self.physics.parameters)

        # If every sample has a name, then every parameter of the galaxies needs a sample's name in front.
        if samples and None not in samples:
            without_prefix = [name for name in set(own) - of_functions if name in possible()]
            if without_prefix:
                name = without_prefix[0]
                raise InputError(
                    f"{name} has no effect, since every likelihood has a sample. Write {samples[0]}_{name}."
                )

        of_galaxies: set[str] = set()
        for sample in samples:
            spins = self.samples.spins(sample)
            if Source.spin not in spins:
                idle = Source.possible(sample).keys() & (names - of_functions)
                if idle:
                    raise InputError(
                        f"{min(idle)} has no effect, since no likelihood has shear of that sample. Remove it."
                    )
            of_sample = possible(sample, spins).keys()
            mentioned = {*names, *self._fiducial_of_galaxies}
            self.samples.galaxies(sample, spins).require_supported(of_sample & mentioned)
            of_galaxies |= of_sample & names
        return of_galaxies

    def require_reachable(self, bounds: Mapping[str, Limits]) -> None:
        """Refuse a parameter whose `bounds` would have every point rejected, or that the recipe would ignore."""
        declared = self._possible_of_galaxies()
        ranges = RANGES | {name: parameter.limits for name, parameter in declared.items()}
        require_reachable(bounds, ranges)

        # Some parameters need more of the recipe as soon as they can differ from 0.
        def can_be_non_zero(name: str) -> bool:
            return any(bound != 0 for bound in bounds.get(name, ()))

        of_tatt = [name for name, parameter in declared.items() if parameter.needs_tatt]
        self.recipe.require_tatt(name for name in of_tatt if can_be_non_zero(name))
        self.recipe.require_flat_enough(can_be_non_zero("Omega_k"))
        if self.options.external and self.recipe.non_limber and can_be_non_zero("f_NL"):
            raise InputError("f_NL needs the primordial spectrum, which transfer: cobaya does not give. Use camb.")
        if can_be_non_zero("wa") and self.needs_power:
            self.recipe.warn_of_evolving_dark_energy()

    # Computing at a run's parameters.

    def cosmology(self, values: Values) -> dict[str, Any]:
        """The cosmological parameters at a run's `values`. One that they lack has its fiducial or default value."""
        given = {name: values[name] for name in self.inputs if name in values}

        # Which parameters must be added depends only on the names that are given, so that is worked out once.
        names = tuple(given)
        if names not in self._completions:
            self._completions[names] = resolve(dict.fromkeys(names, 0.0), self._fiducial_cosmology)
        return self._completions[names] | given

    def expansion(self, values: Values) -> expansion.Expansion:
        """The background at a run's `values`."""
        return expansion.Expansion(self.recipe.composition(self.cosmology(values)))

    def light_cones(
        self, values: Values, rows: Array, rejected: Rejected, *, rough: bool
    ) -> Iterator[tuple[Array, LightCone | None]]:
        """Yield the `rows` of a run's `values` in parts, each with its light cone. `rejected` gets the failed rows."""
        return self.cosmologies.batch(self.cosmology(values), rows, rejected, rough)

    def spectra(self, cone: LightCone, sample: str | None, spins: tuple[int, ...], values: Values) -> Spectra:
        """The spectra of the tracers that `GalaxySamples.galaxies` gives for this `sample` and these `spins`.

        The multipoles of any request for those tracers are the first multipoles of the result.
        """
        galaxies = self.samples.galaxies(sample, spins)

        # The light cone may have further multipoles, for another likelihood's lenses. Those are left out.
        if galaxies not in self._node_indices:
            is_node = np.isin(self.ell, galaxies.nodes(self.lmax))
            nodes = slice(None) if is_node.all() else is_node  # a slice copies nothing
            self._node_indices[galaxies] = np.s_[..., nodes, :, :]

        spectra = galaxies.spectra(cone, {**self._fiducial_of_galaxies, **values})
        return spectra.at(self._node_indices[galaxies])

    # The fiducial.

    def universe(self, fixed: Mapping[str, float], sample: str | None, spins: tuple[int, ...]) -> Universe:
        """The fiducial universe of a `sample`. The run's `fixed` parameters fill the gaps of the option `fiducial`."""
        galaxies = self.samples.galaxies(sample, spins)
        if galaxies in self._universes:
            return self._universes[galaxies]
        parameters = self._fiducial_parameters(fixed, sample, galaxies)

        # CAMB's last digits depend on the number of threads. With one, every process finds the same cached set-up.
        with named("fiducial"), single_threaded():
            try:
                # The cosmology is computed once, and then shared by all samples.
                first = next(iter(self._universes.values()), None)
                if first is None:
                    cosmology = resolve(self._fiducial_cosmology, self._fixed_cosmology(fixed))
                    first = Universe(galaxies, cosmology | parameters, self.recipe)
                self._universes[galaxies] = first.seen_by(galaxies, parameters)
            except CosmologyError as error:
                raise InputError(f"it cannot be computed ({error}). Choose a plausible cosmology.") from None
        return self._universes[galaxies]

    def _fiducial_parameters(
        self, fixed: Mapping[str, float], sample: str | None, galaxies: Galaxies
    ) -> dict[str, float]:
        """The fiducial values of the parameters of a `sample`'s `galaxies`, and of the user's functions."""
        # For the galaxies, the option `fiducial` overrides the run's fixed values.
        declared = possible(sample, galaxies.spins)
        known_values = {**fixed, **self._fiducial_of_galaxies}
        of_galaxies = {name: value for name, value in known_values.items() if name in declared}
        galaxies.require_supported(of_galaxies)
        self.recipe.require_tatt(name for name, value in of_galaxies.items() if value and declared[name].needs_tatt)

        # For the user's functions, the option `fiducial` overrides the plausible values from `take`.
        middles = {name: value for name, value in self._middles.items() if name not in self._fiducial_cosmology}
        written = {name: value for name, value in self._fiducial_of_galaxies.items() if name in self.physics.parameters}
        return middles | of_galaxies | written

    def _fixed_cosmology(self, fixed: Mapping[str, float]) -> dict[str, float]:
        """The cosmological parameters among a run's `fixed` values, unless another theory has the cosmology."""
        if self.options.external:
            return {}
        return {name: fixed[name] for name in COSMOLOGY if name in fixed}

    def _possible_of_galaxies(self) -> dict[str, Parameter]:
        """Every parameter that the tracers of any sample could have, by its name in a run."""
        declared = {}
        for sample in (None, *self.samples):
            declared.update(possible(sample))
        return declared

    def _check_fiducial_samples(self) -> None:
        """Now that the samples are known, check each parameter of the galaxies in the option `fiducial`."""
        samples = list(self.samples)
        if not samples:
            return

        # Find the kind of tracer that each possible name would belong to, and the names whose tracers the run has.
        kind_of_name = {}
        in_use: set[str] = set()
        for sample in samples:
            for kind in TRACERS.values():
                kind_of_name.update(dict.fromkeys(kind.possible(sample), kind))
            in_use.update(possible(sample, self.samples.spins(sample)))

        for name in self._fiducial_of_galaxies:
            if name in in_use or name in self.physics.parameters:
                continue
            if name in kind_of_name:
                logger.warning("The fiducial %s has no effect without %s.", name, kind_of_name[name].plural)
            elif name in possible():
                logger.warning("The fiducial %s has no effect. Put a sample's name and _ in front of it.", name)
            else:
                raise InputError(
                    f"fiducial: {name} is unknown, since no likelihood has the sample {_sample_in(name)}. Remove it."
                )


def _checked_fiducial(written: Any, of_functions: Collection[str]) -> Mapping[str, float]:
    """The option `fiducial` as plain numbers. `of_functions` are the parameters of the user's functions.

    The samples are not yet known, so a parameter of the galaxies may have any sample's name in front.
    """
    if not isinstance(written, Mapping):
        raise InputError("give a mapping, as in {S8: 0.8, Omega_m: 0.31}.")
    require_known(name for name in written if name not in of_functions and not _sample_in(str(name)))
    resolve(written)  # only to refuse values that it cannot use
    return {name: float(value) for name, value in written.items()}


def _sample_in(name: str) -> str:
    """The sample in the `name` of a tracer's parameter, such as "ngc" in "ngc_dz_1". It is empty if there is none."""
    for plain_name in possible():
        if name.endswith(f"_{plain_name}"):
            return name.removesuffix(f"_{plain_name}")
    return ""

"""A run's theory, free of any sampler: the background, the matter power and the spectra at any parameters.

Cobaya's components, a `Posterior`, `check` and CosmoSIS all get them here, for one point or a batch.
"""

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping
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
from ..spectra.galaxies import Spectra
from ..spectra.lightcone import LightCone
from ..spectra.matter import Recipe
from ..spectra.parameters import COSMOLOGY, RANGES, WITH_DEFAULTS, Limits, require_reachable, resolve
from ..spectra.physics import DERIVED, Physics
from ..spectra.tracers import TRACERS, Lens, Source, possible, require_known
from ..spectra.universe import Universe
from ..threads import single_threaded
from .galaxy_samples import GalaxySamples
from .request import Request
from .theory_options import TheoryOptions

logger = logging.getLogger(__name__)

BACKGROUND = {*expansion.FUNCTIONS, *expansion.DERIVED}
"""What needs no matter power."""


class Theory:
    """It is set up in three steps: `take` the run's parameters, `add` each likelihood's request, and `complete`."""

    def __init__(self, options: TheoryOptions) -> None:
        self.options, self._lmax = options, 2
        files = {spin: getattr(options, kind.option) for spin, kind in TRACERS.items()}
        self.samples = GalaxySamples(files, options.nz_grid, options.recipe, rsd=options.rsd, physics=self.physics)
        with named("fiducial"):
            written = _checked_fiducial(options.fiducial or {}, self.physics.parameters)
        self._cosmology_names = list(dict.fromkeys([*COSMOLOGY, *self.physics.of_power]))
        self._cosmology = {name: value for name, value in written.items() if name in self._cosmology_names}
        self._of_galaxies = {name: value for name, value in written.items() if name not in COSMOLOGY}
        self._middles: dict[str, float] = {}
        self._varying: Collection[str] = ()
        self._sees_wiggles = False
        self._universes: dict[Any, Universe] = {}
        self._completions: dict[tuple[str, ...], dict[str, float]] = {}
        self._rows: dict[Any, Any] = {}
        self.published: list[Mapping[str, Any]] = []
        """The models of the requests' releases."""
        self.ell = ell_nodes(self._lmax)
        """The multipoles of the light cone: those of all requests."""
        self.inputs: Collection[str] = self._cosmology_names
        """The run's parameters that reach the cosmology. Another of the same name is the user's own business."""
        self.asked_for: set[str] = set()
        """The results and derived parameters that the run's components have asked for."""

    @property
    def recipe(self) -> Recipe:
        return self.options.recipe

    @property
    def physics(self) -> Physics:
        return self.options.physics

    @property
    def needs_background(self) -> bool:
        return not self.asked_for.isdisjoint(BACKGROUND)

    @property
    def needs_power(self) -> bool:
        """False for a run of distance probes alone, which then never calls CAMB."""
        beyond_background = self.asked_for - BACKGROUND - {"Omega_m"}
        return bool(beyond_background) if self.needs_background else True

    @property
    def known_parameters(self) -> set[str]:
        """All that the cosmology, the galaxies and the user's functions could take."""
        return {*COSMOLOGY, *self.physics.parameters}.union(*(possible(sample) for sample in (None, *self.samples)))

    @cached_property
    def cosmologies(self) -> Cosmologies:
        return Cosmologies(self.recipe, self.ell, self._varying, self.physics.power)

    @property
    def spins(self) -> set[int]:
        """Of all the tracers asked for."""
        return {spin for sample in self.samples for spin in self.samples.spins(sample)}

    def take(self, names: Collection[str], varying: Collection[str], middles: Mapping[str, float]) -> None:
        """Take note of the `names` of its parameters, of those that are `varying`, and of plausible values."""
        self.inputs = [name for name in self._cosmology_names if name in names]
        self._varying = varying
        own = set(self.physics.parameters) - WITH_DEFAULTS
        self._middles = {name: float(value) for name, value in middles.items() if name in own}

    def require_arguments(self, names: Collection[str], others: Collection[str]) -> None:
        """Each argument of a user's function must get its value. The theory gets the `names`, and no `others`."""
        derived = {*DERIVED} - {"A_s"} if self.options.external else {*DERIVED}
        for function in self.physics.functions:
            function.require_parameters({*names, *derived}, self._of_galaxies, others)

    def emulate(self, emulation: Emulation | None) -> None:
        """From now on, take light cones from this emulator where it is sure."""
        self.cosmologies = Cosmologies(self.recipe, self.ell, self._varying, self.physics.power, emulation)

    @property
    def lmax(self) -> int:
        return self._lmax

    def reach(self, lmax: int) -> None:
        """Before any request is added: compute the multipoles up to `lmax`, whether or not one needs them."""
        self._lmax = lmax
        self.ell = ell_nodes(lmax)

    def add(self, request: Request) -> None:
        self.options = self.options.following(request.published)
        self.published.append(request.published)
        for spin in dict.fromkeys(request.spins):
            self.samples.add(request.sample, spin, getattr(request, TRACERS[spin].option), request.used.get(spin))
        self._lmax = max(self._lmax, request.lmax)
        self.ell = ell_nodes(self._lmax, Lens.spin in self.spins)
        self._rows.clear()
        self._sees_wiggles |= Lens.spin in request.spins and request.observe is None

    def whole_requests(self) -> list[Request]:
        """For all that is computed: each sample's tracers, or plain shear if none is asked for, at all multipoles."""
        return [Request(self._lmax, self.samples.spins(s), s) for s in self.samples] or [Request(self._lmax)]

    def complete(self) -> None:
        """Once every request is added."""
        self.samples.complete()
        self._check_fiducial_samples()
        self.options.compare_with(self.published)
        if self.needs_power:
            self.options.check_suited(self.spins, self._sees_wiggles)

    def parameters_among(self, names: set[str], own: Collection[str]) -> set[str]:
        """Those of a run's parameter `names` that belong to the galaxies. Each must have an effect.

        `own` are those that were given to the theory itself, as the alignments and shifts of the unnamed sample are.
        """
        samples, found = list(self.samples), set()
        of_functions = set(self.physics.parameters)
        own = set(own) - of_functions
        if samples and None not in samples and (plain := [name for name in own if name in possible()]):
            raise InputError(
                f"{plain[0]} has no effect, since every likelihood has a sample. Write {samples[0]}_{plain[0]}."
            )
        for sample in samples:
            spins = self.samples.spins(sample)
            if Source.spin not in spins and (idle := Source.possible(sample).keys() & names - of_functions):
                raise InputError(f"{min(idle)} has no effect, since no likelihood has shear of that sample. Remove it.")
            known = possible(sample, spins).keys()
            self.samples.galaxies(sample, spins).require_supported(known & {*names, *self._of_galaxies})
            found |= known & names
        return found

    def require_reachable(self, bounds: Mapping[str, Limits]) -> None:
        """Refuse a parameter whose `bounds` would have every point rejected, or that the recipe would ignore."""
        declared = {name: one for sample in (None, *self.samples) for name, one in possible(sample).items()}
        require_reachable(bounds, RANGES | {name: one.limits for name, one in declared.items()})
        self.recipe.require_tatt(n for n, one in declared.items() if one.needs_tatt and any(bounds.get(n, ())))
        self.recipe.require_flat_enough(any(bounds.get("Omega_k", ())))
        if self.options.external and self.recipe.non_limber and any(bounds.get("f_NL", ())):
            raise InputError("f_NL needs the primordial spectrum, which transfer: cobaya does not give. Use camb.")
        if any(bounds.get("wa", ())) and self.needs_power:
            self.recipe.warn_of_evolving_dark_energy()

    def cosmology(self, values: Values) -> dict[str, Any]:
        """Among a run's `values`. A parameter that they leave out has its fiducial or default value."""
        own = {name: values[name] for name in self.inputs if name in values}
        if (names := tuple(own)) not in self._completions:
            self._completions[names] = resolve(dict.fromkeys(names, 0.0), self._cosmology)
        return self._completions[names] | own

    def expansion(self, values: Values) -> expansion.Expansion:
        """The background at a run's `values`."""
        return expansion.Expansion(self.recipe.composition(self.cosmology(values)))

    def light_cones(
        self, values: Values, rows: Array, rejected: Rejected, *, rough: bool
    ) -> Iterator[tuple[Array, LightCone | None]]:
        """The `rows` of a run's `values` in groups, each with its light cone. The others are `rejected`."""
        return self.cosmologies.batch(self.cosmology(values), rows, rejected, rough)

    def spectra(self, cone: LightCone, sample: str | None, spins: tuple[int, ...], values: Values) -> Spectra:
        """Of a sample's `GalaxySamples.galaxies`. The first rows are at the multipoles of any request for them."""
        galaxies = self.samples.galaxies(sample, spins)
        if galaxies not in self._rows:
            rows = np.isin(self.ell, galaxies.nodes(self._lmax))
            self._rows[galaxies] = np.s_[..., slice(None) if rows.all() else rows, :, :]
        return galaxies.spectra(cone, {**self._of_galaxies, **values}).at(self._rows[galaxies])

    def universe(self, fixed: Mapping[str, float], sample: str | None, spins: tuple[int, ...]) -> Universe:
        """The fiducial, completed by a run's `fixed` parameters. Its cosmology is computed once for all samples."""
        galaxies = self.samples.galaxies(sample, spins)
        if galaxies not in self._universes:
            names = possible(sample, galaxies.spins)
            own = {name: value for name, value in {**fixed, **self._of_galaxies}.items() if name in names}
            galaxies.require_supported(own)
            self.recipe.require_tatt(name for name, value in own.items() if value and names[name].needs_tatt)
            written = {name: value for name, value in self._of_galaxies.items() if name in self.physics.parameters}
            own = {name: value for name, value in self._middles.items() if name not in self._cosmology} | own | written
            given = {} if self.options.external else {name: fixed[name] for name in COSMOLOGY if name in fixed}
            # CAMB's last digits depend on the number of threads. With one, every process finds the same cached set-up.
            with named("fiducial"), single_threaded():
                try:
                    first = next(iter(self._universes.values()), None)
                    first = first or Universe(galaxies, resolve(self._cosmology, given) | own, self.recipe)
                    self._universes[galaxies] = first.seen_by(galaxies, own)
                except CosmologyError as error:
                    raise InputError(f"it cannot be computed ({error}). Choose a plausible cosmology.") from None
        return self._universes[galaxies]

    def _check_fiducial_samples(self) -> None:
        samples = list(self.samples)
        owners = {name: (s, kind) for s in samples for kind in TRACERS.values() for name in kind.possible(s)}
        for name in self._of_galaxies if samples else ():
            if name in self.physics.parameters:
                continue
            if name in owners:
                sample, kind = owners[name]
                if kind.spin not in self.samples.spins(sample):
                    logger.warning("The fiducial %s has no effect without %s.", name, kind.plural)
            elif name in possible():
                logger.warning("The fiducial %s has no effect. Put a sample's name and _ in front of it.", name)
            else:
                raise InputError(
                    f"fiducial: {name} is unknown, since no likelihood has the sample {_sample_in(name)}. Remove it."
                )


def _checked_fiducial(written: Any, of_functions: Collection[str]) -> Mapping[str, float]:
    """The samples are not yet known, so a parameter of the galaxies may have any name in front."""
    if not isinstance(written, Mapping):
        raise InputError("give a mapping, as in {S8: 0.8, Omega_m: 0.31}.")
    require_known(name for name in written if not (name in of_functions or _sample_in(str(name))))
    resolve(written)
    return {name: float(value) for name, value in written.items()}


def _sample_in(name: str) -> str:
    """What stands before the name of a tracer's parameter, if anything does."""
    ends: Iterable[str] = (f"_{plain}" for plain in possible())
    return next((name.removesuffix(end) for end in ends if name.endswith(end)), "")

"""`Client`: the likelihood's side of its request for spectra."""

from collections.abc import Collection, Mapping
from typing import Any

from cobaya.theory import Provider

from ...analysis.request import Request
from ...arrays import Array
from ...spectra.galaxies import Spectra
from ...spectra.tracers import Lens, Source, possible
from ...spectra.universe import Universe
from .component import overrides
from .protocol import TracerTheory, checked_spectra
from .released_names import GETTERS, ByReleasedNames, requirement_name, requirements_of


class Client:
    """Makes a likelihood's one `request` of whichever theory it is connected to.

    `parameters` are the galaxies' parameters that Cobaya gives to the likelihood, and that the client hands on to the
    theory. Names that are `reserved` mean something else to the likelihood, and are not handed on.
    """

    def __init__(self, request: Request, reserved: Collection[str] = ()) -> None:
        self.request = request
        self._n_fields = 0

        # Cobaya gives the parameters of the unnamed sample's sources to the theory itself.
        spins = set(request.spins)
        if request.sample is None:
            spins.discard(Source.spin)
        else:
            spins.add(Source.spin)
        declared = possible(request.sample, spins)
        self.parameters = {name: parameter for name, parameter in declared.items() if name not in reserved}

    @property
    def requirements(self) -> dict[str, Any]:
        """The request as Cobaya takes it."""
        return requirements_of(self.request)

    def theory_of(self, provider: Provider) -> Any:
        """The theory to which Cobaya has linked the request."""
        return provider.requirement_providers[requirement_name(self.request)]

    def connect(self, theory: Any, fixed: Mapping[str, float]) -> tuple[Array, tuple[int, ...]]:
        """Take all spectra from this `theory` from now on, in a run with these `fixed` parameters.

        The result is the theory's fiducial ``cl[ell, i, j]``, and the spin of each field.
        """
        self._theory = theory

        # A theory that has getters of its own must be asked through them.
        is_direct = isinstance(theory, TracerTheory) and not overrides(theory, TracerTheory, GETTERS)
        self._supplier = theory if is_direct else ByReleasedNames(theory)

        cl, spins = self._supplier._fiducial_cl(self.request, fixed)
        self._n_fields = len(spins)
        return cl, spins

    def universe(self, fixed: Mapping[str, float]) -> Universe | None:
        """The cosmology and the galaxies behind the fiducial spectra, or None if the theory does not tell them."""
        fiducial_universe = getattr(self._theory, "fiducial_universe", None)
        if not fiducial_universe:
            return None
        has_lenses = Lens.spin in self.request.spins
        return fiducial_universe(fixed, self.request.sample, has_lenses)

    def spectra(self, values: Mapping[str, Any]) -> Spectra:
        """The spectra at the run's current point or batch, where the likelihood's parameters have these `values`."""
        of_galaxies = {name: value for name, value in values.items() if name in self.parameters}
        result = self._supplier._current_spectra(self.request, of_galaxies)
        return checked_spectra(result, len(self.request.ell), self._n_fields)

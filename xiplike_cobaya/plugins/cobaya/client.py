"""A likelihood's side of its talk with the theory."""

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
from .released_names import GETTERS, ByReleasedNames, name_of, requirements_of


class Client:
    """It makes one `request` of whichever theory it is connected to.

    `parameters` are those of its galaxies that the likelihood holds and hands on. The sources of the unnamed sample
    have theirs in the theory, and names that are `reserved` mean something else.
    """

    def __init__(self, request: Request, reserved: Collection[str] = ()) -> None:
        self.request, self._fields = request, 0
        spins = {*request.spins} - {Source.spin} if request.sample is None else {*request.spins, Source.spin}
        self.parameters = {name: one for name, one in possible(request.sample, spins).items() if name not in reserved}

    @property
    def requirements(self) -> dict[str, Any]:
        return requirements_of(self.request)

    def theory_of(self, provider: Provider) -> Any:
        """The theory to which Cobaya has linked the request."""
        return provider.requirement_providers[name_of(self.request)]

    def connect(self, theory: Any, fixed: Mapping[str, float]) -> tuple[Array, tuple[int, ...]]:
        """It gives the fiducial ``cl[ell, i, j]`` of a run with these `fixed` parameters, and each field's spin."""
        is_direct = isinstance(theory, TracerTheory) and not overrides(theory, TracerTheory, GETTERS)
        self._theory, self._supplier = theory, theory if is_direct else ByReleasedNames(theory)
        cl, spins = self._supplier._reference(self.request, fixed)
        self._fields = len(spins)
        return cl, spins

    def universe(self, fixed: Mapping[str, float]) -> Universe | None:
        """The cosmology and the galaxies behind the fiducial spectra, if the theory tells them."""
        tell = getattr(self._theory, "fiducial_universe", None)
        return tell(fixed, self.request.sample, Lens.spin in self.request.spins) if tell else None

    def spectra(self, values: Mapping[str, Any]) -> Spectra:
        """At the run's current point or batch, where the likelihood has these `values`."""
        own = {name: value for name, value in values.items() if name in self.parameters}
        return checked_spectra(self._supplier._current_spectra(self.request, own), len(self.request.ell), self._fields)

"""The names under which Cobaya links a likelihood to the theory that gives its spectra.

There are three sets, for plain shear, for the shear of a named sample, and for fields with lenses. Other packages'
likelihoods ask for them, and their theories may offer them. Within the package there is one `Request` and one way to
answer it, and this module alone translates.
"""

from collections.abc import Mapping
from functools import cache
from itertools import chain
from typing import Any

from cobaya.model import Model

from ...analysis.request import Request
from ...arrays import Array
from ...spectra.tracers import Lens, Source, possible

SPECTRA = ("shear_cl", "sample_cl", "field_spectra")
"""The requirements that ask for spectra."""
GETTERS = tuple(f"get_{name}" for name in (*SPECTRA, "shear_b_modes", "fiducial_shear_cl", "fiducial_field_spectra"))
OURS = {"xiplike": True}
"""It marks the requirements whose needs an emulator knows from the likelihood itself."""


def name_of(request: Request) -> str:
    if Lens.spin in request.spins:
        return "field_spectra"
    return "shear_cl" if request.sample is None else "sample_cl"


def requirements_of(request: Request) -> dict[str, Any]:
    """As a likelihood hands them to Cobaya."""
    wanted = {"lmax": request.lmax, "ell": request.ell.tolist(), "nz": request.nz, "spins": request.spins}
    wanted |= {"sample": request.sample, "published": request.published}
    wanted |= OURS if request.observe is None else {"observe": request.observe}
    if Lens.spin not in request.spins:
        return {name_of(request): wanted, "fiducial_shear_cl": {}}
    wanted |= {"sources": Source.spin in request.spins, "lenses": True, "lens_nz": request.lens_nz}
    return {name_of(request): wanted | {"used": request.used}, "fiducial_field_spectra": {}}


def requests_in(requirements: Mapping[str, Any]) -> list[Request]:
    """Those among Cobaya's `requirements` of a theory. Another package's likelihood need give only `lmax`."""
    found = []
    for wanted in filter(None, map(requirements.get, SPECTRA)):
        kinds = (Source.spin,) * bool(wanted.get("sources", True)) + (Lens.spin,) * bool(wanted.get("lenses"))
        stated = {
            name: wanted[name]
            for name in ("sample", "nz", "lens_nz", "published", "used", "observe")
            if wanted.get(name)
        }
        found.append(Request(wanted["lmax"], tuple(wanted.get("spins") or kinds), **stated))
    return found


def foreign_requests(model: Model, whole: list[Request]) -> list[Request]:
    """Those of the components that are no datasets. One that names no multipoles may use the `whole` of the spectra."""
    found = []
    for name, options in chain.from_iterable(model.requested().values()):
        if name in (*SPECTRA, "shear_b_modes", "shear_power") and not OURS.items() <= (options or {}).items():
            found += requests_in({name: options}) or whole
    return found


class ByReleasedNames:
    """A `theory` that offers the released getters, or has changed them, with the methods of a `TracerTheory`."""

    def __init__(self, theory: Any) -> None:
        self._theory = theory

    def _current_spectra(self, request: Request, values: Mapping[str, Any]) -> tuple:
        theory, name = self._theory, name_of(request)
        if name == "shear_cl":
            return theory.get_shear_cl(), theory.get_shear_b_modes() if hasattr(theory, "get_shear_b_modes") else None
        plain = _plain_names(request.sample)
        return tuple(getattr(theory, f"get_{name}")(request.sample, {plain[n]: value for n, value in values.items()}))

    def _reference(self, request: Request, fixed: Mapping[str, float]) -> tuple[Array, tuple[int, ...]]:
        if Lens.spin in request.spins:
            cl, sources, lenses = self._theory.get_fiducial_field_spectra(request.lmax, fixed, request.sample)
            return cl, (Source.spin,) * sources + (Lens.spin,) * lenses
        cl = self._theory.get_fiducial_shear_cl(request.lmax, fixed, *([request.sample] if request.sample else []))
        return cl, (Source.spin,) * cl.shape[1]


@cache
def _plain_names(sample: str | None) -> dict[str, str]:
    """The getters take a sample's parameters without its name in front."""
    return dict(zip(possible(sample), possible(), strict=True))

"""The names under which Cobaya links a likelihood to the theory that gives its spectra.

In Cobaya, a likelihood lists its *requirements* by name. A theory meets the requirement ``x`` if it has a *getter*,
which is a method ``get_x``. Another package's likelihood gets spectra from `CCLShear`, or from any `TracerTheory`,
through the requirements below. A plain Cobaya theory that has the same getters can also stand in for ours.

- ``shear_cl`` is the shear of the galaxy sample without a name. ``get_shear_cl()`` gives ``cl[node, i, j]``. A theory
  may also have ``get_shear_b_modes()``, which gives the B modes or None.
- ``sample_cl`` is the shear of a named sample. ``get_sample_cl(sample, values)`` gives the E and the B modes as a pair.
  The ``values`` are the sample's parameters, without its name in front.
- ``field_spectra`` has lenses too. ``get_field_spectra(sample, values)`` gives the same pair, over the sources and
  then the lenses.
- ``fiducial_shear_cl`` gives plausible spectra, which must be the same in every process.
  ``get_fiducial_shear_cl(lmax, fixed[, sample])`` gives ``cl[ell, i, j]`` from ℓ = 0, and ``fixed`` holds the run's
  constants.
- ``fiducial_field_spectra`` is the same with lenses. ``get_fiducial_field_spectra(lmax, fixed, sample)`` gives the
  spectra, the number of bins of sources and the number of bins of lenses.

Each of the first three requirements is a mapping that holds the last multipole, ``lmax``. This package's likelihoods
also state ``ell`` and ``nz``. With lenses they add ``lens_nz`` and ``sources``, which is false for w alone. If several
likelihoods ask, the longest ``ell`` starts with each of the others.

These names are released, so they must keep working. Within the package there is one ``Request`` and one way to answer
it, and this module alone translates between the two forms.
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
"""The requirements that ask for spectra at the current point."""
GETTERS = tuple(f"get_{name}" for name in (*SPECTRA, "shear_b_modes", "fiducial_shear_cl", "fiducial_field_spectra"))
"""The methods of a theory that give spectra."""
FROM_MATTER_POWER = (*SPECTRA, "shear_b_modes", "shear_power")
"""The requirements whose answers change if the matter power is emulated."""
OPTIONAL_KEYS = ("sample", "nz", "lens_nz", "published", "used", "observe")
"""The fields of a `Request` that a requirement may state, under the same names."""
OURS = {"xiplike": True}
"""This entry marks a requirement that need not guide the emulator, which is judged by our likelihoods themselves."""


def requirement_name(request: Request) -> str:
    """The one of the SPECTRA under which this `request` is made."""
    if Lens.spin in request.spins:
        return "field_spectra"
    return "shear_cl" if request.sample is None else "sample_cl"


def requirements_of(request: Request) -> dict[str, Any]:
    """Write a `request` as the requirements that a likelihood hands to Cobaya."""
    wanted = {
        "lmax": request.lmax,
        "ell": request.ell.tolist(),
        "nz": request.nz,
        "spins": request.spins,
        "sample": request.sample,
        "published": request.published,
    }
    if request.observe is None:
        wanted |= OURS
    else:
        wanted["observe"] = request.observe

    if Lens.spin not in request.spins:
        return {requirement_name(request): wanted, "fiducial_shear_cl": {}}
    wanted |= {
        "sources": Source.spin in request.spins,
        "lenses": True,
        "lens_nz": request.lens_nz,
        "used": request.used,
    }
    return {requirement_name(request): wanted, "fiducial_field_spectra": {}}


def requests_in(requirements: Mapping[str, Any]) -> list[Request]:
    """Read the requests for spectra among the `requirements` that Cobaya hands to a theory.

    Another package's likelihood need state only `lmax`.
    """
    requests = []
    for name in SPECTRA:
        wanted = requirements.get(name)
        if wanted:
            stated = {key: wanted[key] for key in OPTIONAL_KEYS if wanted.get(key)}
            requests.append(Request(wanted["lmax"], _spins_in(wanted), **stated))
    return requests


def _spins_in(wanted: Mapping[str, Any]) -> tuple[int, ...]:
    """The spins that a requirement lists, or else one spin for each kind of galaxy that it asks for."""
    if wanted.get("spins"):
        return tuple(wanted["spins"])
    spins = []
    if wanted.get("sources", True):
        spins.append(Source.spin)
    if wanted.get("lenses"):
        spins.append(Lens.spin)
    return tuple(spins)


def foreign_requests(model: Model, whole_requests: list[Request]) -> list[Request]:
    """The requests of the components other than our likelihoods, for which an emulator must be good enough too.

    A component that names no multipoles may use any of the spectra, so it is taken to make the `whole_requests`.
    """
    requests = []
    for name, wanted in chain.from_iterable(model.requested().values()):
        if name not in FROM_MATTER_POWER:
            continue
        is_marked_ours = OURS.items() <= (wanted or {}).items()
        if not is_marked_ours:
            requests += requests_in({name: wanted}) or whole_requests
    return requests


class ByReleasedNames:
    """Lets a `Client` ask a `theory` through its getters, by the two methods with which it asks a `TracerTheory`.

    This serves another package's theory, and a subclass of ours that has changed a getter.
    """

    def __init__(self, theory: Any) -> None:
        self._theory = theory

    def _current_spectra(self, request: Request, values: Mapping[str, Any]) -> tuple:
        theory = self._theory
        requirement = requirement_name(request)
        if requirement == "shear_cl":
            e_modes = theory.get_shear_cl()
            b_modes = theory.get_shear_b_modes() if hasattr(theory, "get_shear_b_modes") else None
            return e_modes, b_modes

        getter = getattr(theory, f"get_{requirement}")
        plain_names = _plain_names(request.sample)
        plain_values = {plain_names[name]: value for name, value in values.items()}
        return tuple(getter(request.sample, plain_values))

    def _fiducial_cl(self, request: Request, fixed: Mapping[str, float]) -> tuple[Array, tuple[int, ...]]:
        if Lens.spin in request.spins:
            cl, sources, lenses = self._theory.get_fiducial_field_spectra(request.lmax, fixed, request.sample)
            return cl, (Source.spin,) * sources + (Lens.spin,) * lenses

        # A theory that knows no named samples need not take the third argument.
        if request.sample:
            cl = self._theory.get_fiducial_shear_cl(request.lmax, fixed, request.sample)
        else:
            cl = self._theory.get_fiducial_shear_cl(request.lmax, fixed)
        return cl, (Source.spin,) * cl.shape[1]


@cache
def _plain_names(sample: str | None) -> dict[str, str]:
    """For each parameter of a `sample`, its name without the sample's name in front, as the getters take it."""
    return dict(zip(possible(sample), possible(), strict=True))

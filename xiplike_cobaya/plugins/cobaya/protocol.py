"""`TracerTheory`: a theory's side of its talk with the likelihoods.

A subclass writes one method for all spectra. `_current_spectra` and `_reference` answer this package's likelihoods, and
the `get_` methods give the same under the released names. The first two are private, to leave a subclass its names.
"""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from cobaya.theory import Theory

from ...analysis.request import Request
from ...arrays import Array
from ...errors import InputError
from ...sky.multipoles import interpolate
from ...spectra.galaxies import Spectra
from ...spectra.tracers import TRACERS, Lens, Source, prefixed
from .released_names import requests_in
from .steps import current_batch


class TracerTheory(Theory):
    """The base of a Cobaya theory of your own, which gives the spectra of any fields that a likelihood asks for.

    Write `spectra`, list your parameters in ``params`` as for any Cobaya theory, and give plausible values of them in
    ``fiducial``. The same class then serves shear, lenses and named samples.

    Each method gets a ``request``, which holds the multipoles ``ell``, the ``spins`` of the data's fields (2 for a bin
    of sources, and then 0 for a bin of lenses), the likelihood's ``sample``, and its file's ``nz`` and ``lens_nz`` or
    None.

    Examples
    --------
    >>> class PowerLaw(xl.TracerTheory):
    ...     params = {"amplitude": None}
    ...     fiducial = {"amplitude": 1}
    ...     def spectra(self, request, params):
    ...         return np.multiply.outer(1e-6 * params["amplitude"] / (10 + request.ell), np.eye(len(request.spins)))
    """

    fiducial: Any
    _requests: dict[tuple[str | None, bool], Request]

    @abstractmethod
    def spectra(self, request: Request, params: Mapping[str, float]) -> Array | tuple[Array, Array | None]:
        """The spectra at the current point.

        Parameters
        ----------
        request : Request
            What is asked for.
        params : mapping
            The theory's own parameters, and those of the request's galaxies that the run has, such as ``b_1`` or
            ``des_A_IA``. The likelihood applies the calibrations.

        Returns
        -------
        ndarray, or a pair of them
            ``cl[node, i, j]`` of the E modes at ``request.ell``, without noise, or those and the B modes.

        Raises
        ------
        CosmologyError
            To reject the point.
        """

    def fiducial_spectra(self, request: Request, fixed: Mapping[str, float]) -> Array | tuple[Array, Array | None]:
        """Plausible spectra, the same in every run and process. By default they are `spectra` at ``fiducial``.

        It is called before any point, so a theory that needs others to compute must have its own.

        Parameters
        ----------
        request : Request
            What is asked for.
        fixed : mapping
            The run's constant parameters, and the middle of each bias's `ref` or prior.

        Returns
        -------
        ndarray, or a pair of them
            As for `spectra`, whose ratio to these must be smooth in ℓ.
        """
        params = {**fixed, **(getattr(self, "fiducial", None) or {})}
        if missing := [name for name in self.input_params if name not in params]:
            raise InputError(f"the theory {self.get_name()} needs a plausible {missing[0]}. Add it to its `fiducial`.")
        return self.spectra(request, params)

    def spins(self, request: Request) -> tuple[int, ...]:
        """The fields of the spectra. Write your own if there are more than the data have.

        Parameters
        ----------
        request : Request
            What is asked for.

        Returns
        -------
        tuple of int
            2 for each bin of sources, and then 0 for each bin of lenses. By default they are ``request.spins``.
        """
        return request.spins

    def set_instance_defaults(self) -> None:
        super().set_instance_defaults()
        self._requests = {}

    def must_provide(self, **requirements: Any) -> None:
        """Requests that are answered by one method become one, with the most multipoles and fields of any."""
        super().must_provide(**requirements)
        for request in requests_in(requirements):
            earlier = self._requests.setdefault(key := (request.sample, Lens.spin in request.spins), request)
            counts = [max(one.spins.count(spin) for one in (earlier, request)) for spin in TRACERS]
            spins, lmax = tuple(np.repeat(list(TRACERS), counts).tolist()), max(earlier.lmax, request.lmax)
            nz = {
                kind.option: getattr(earlier, kind.option) or getattr(request, kind.option) for kind in TRACERS.values()
            }
            self._requests[key] = replace(earlier, lmax=lmax, spins=spins, used={}, **nz)

    def _current_spectra(self, request: Request, values: Mapping[str, Any]) -> Spectra:
        """At the current point, where the likelihood holds these `values` of its galaxies' parameters."""
        lenses = Lens.spin in request.spins
        if request.sample is None and not lenses:
            return self._plain_shear()
        return self._answer(self._request(request.sample, lenses), values)

    def _reference(self, request: Request, fixed: Mapping[str, float]) -> tuple[Array, tuple[int, ...]]:
        """``cl[ell, i, j]`` from ℓ = 0 at the fiducial parameters, which no chain changes, and each field's spin."""
        request = replace(self._request(request.sample, Lens.spin in request.spins), lmax=request.lmax)
        spins = tuple(self.spins(request))
        spectra = checked_spectra(self.fiducial_spectra(request, fixed), len(request.ell), len(spins))
        return interpolate(request.ell, spectra.possible(spins), request.lmax), spins

    def get_shear_cl(self) -> Array:
        """``cl[node, i, j]`` at the current point. Its first rows are at the multipoles of each request."""
        return self._for_each_row(self._plain_shear()).e_modes

    def get_shear_b_modes(self) -> Array | None:
        """The same for the B modes, or None if there are none."""
        return self._for_each_row(self._plain_shear()).b_modes

    def get_sample_cl(self, sample: str | None, values: Mapping[str, float]) -> Spectra:
        """The E and B modes of a sample's shear, for its parameters `values` without its name in front."""
        return self._for_each_row(self._answer(self._request(sample, False), _named_in(sample, values)))

    def get_field_spectra(self, sample: str | None, values: Mapping[str, float]) -> Spectra:
        """The same for its sources and then its lenses."""
        return self._for_each_row(self._answer(self._request(sample, True), _named_in(sample, values)))

    def get_fiducial_shear_cl(self, lmax: int, fixed: Mapping[str, float], sample: str | None = None) -> Array:
        """``cl[ell, i, j]`` of a sample's shear from ℓ = 0, at the fiducial parameters."""
        return self._reference(Request(lmax, (Source.spin,), sample), fixed)[0]

    def get_fiducial_field_spectra(
        self, lmax: int, fixed: Mapping[str, float], sample: str | None = None
    ) -> tuple[Array, int, int]:
        """The same for its sources and then its lenses, and the number of each."""
        cl, spins = self._reference(Request(lmax, (Lens.spin,), sample), fixed)
        return cl, spins.count(Source.spin), spins.count(Lens.spin)

    def _request(self, sample: str | None, lenses: bool) -> Request:
        return self._requests.get((sample, lenses)) or Request(2, (Lens.spin if lenses else Source.spin,), sample)

    def _plain_shear(self) -> Spectra:
        """Kept with the state of the point, so that a step in a likelihood's own parameter finds it."""
        state = self.current_state
        if "shear" not in state:
            state["shear"] = Spectra(*self.get_sample_cl(None, state["params"]))
        return state["shear"]

    def _answer(self, request: Request, values: Mapping[str, Any]) -> Spectra:
        found = self.spectra(request, {**self._own_values(), **values})
        return Spectra(*found) if isinstance(found, tuple) else Spectra(found)

    def _own_values(self) -> Mapping[str, Any]:
        return self.current_state["params"]

    def _for_each_row(self, spectra: Spectra) -> Spectra:
        """A batch's spectra have the rows' axis, even if all the rows have the same."""
        batch = current_batch(self.provider)
        if batch is None or batch.is_single:
            return spectra
        b_modes = None if spectra.b_modes is None else batch.for_each_row(spectra.b_modes, 3)
        return Spectra(batch.for_each_row(spectra.e_modes, 3), b_modes)


def checked_spectra(found: Any, nodes: int, fields: int) -> Spectra:
    """From what a theory gives: the E modes, or a pair of those and the B modes or None."""
    modes = [None if cl is None else np.asarray(cl) for cl in (found if isinstance(found, tuple) else (found,))]
    for cl in modes:
        if cl is not None and (cl.ndim not in (3, 4) or cl.shape[-2:] != (fields, fields) or cl.shape[-3] < nodes):
            raise InputError(
                f"the theory gives spectra of shape {cl.shape}. They must be cl[node, i, j] of shape "
                f"{(nodes, fields, fields)}, for the multipoles and the fields that were asked for."
            )
    return Spectra(*modes)  # type: ignore[arg-type]


def _named_in(sample: str | None, values: Mapping[str, float]) -> dict[str, float]:
    """A sample's `values` by their names in a run."""
    return {prefixed(sample, name): value for name, value in values.items()}

"""`TracerTheory`: the theory's side of a likelihood's request for spectra.

A subclass writes one method, `spectra`, and the base class serves it in two ways. This package's likelihoods call
`_current_spectra` and `_fiducial_cl`, which are private so that they take no name away from a subclass. Other packages'
likelihoods call the ``get_`` methods, which `released_names` describes.

*Plain shear* is the shear of the galaxy sample that has no name, without lenses.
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

SPECTRA_AXES = 3
"""The number of axes of one point's ``cl[node, i, j]``. A batch has one more axis in front, for its rows."""


class TracerTheory(Theory):
    """The base of a Cobaya theory of your own, which stands in for `CCLShear`.

    Write the method `spectra`, list your parameters in ``params`` as for any Cobaya theory, and give plausible values
    of them in ``fiducial``. That one method then gives the spectra of whatever a likelihood asks for: shear, lenses or
    a named sample of galaxies. It gets a ``request`` and the ``params`` of the current point:

    - ``request.ell`` holds the multipoles. With lenses they start with 0 and 1.
    - ``request.spins`` lists the data's fields: 2 for each bin of sources, and then 0 for each bin of lenses.
    - ``request.sample`` is the name of the likelihood's sample, or None.
    - ``request.nz`` and ``request.lens_nz`` are the n(z) of the likelihood's data file, or None.
    - ``params`` holds the theory's own parameters, and those of the request's galaxies, such as ``b_1`` or
      ``des_A_IA``.

    The result is ``cl[node, i, j]`` of the E modes, without noise or calibration, or else a pair of the E modes and the
    B modes. To reject a point, raise `CosmologyError`.

    The spectra at ``fiducial`` choose the modes that the likelihood treats exactly, and the ratio of all other spectra
    to them must be smooth in ℓ. A theory that needs another theory's results cannot compute spectra at start-up, so it
    writes `fiducial_spectra` too. A theory with more fields than the data have writes `spins`.

    The ``xiplike`` commands need `CCLShear`, and do not take a theory of your own.

    Examples
    --------
    >>> class PowerLaw(xl.TracerTheory):
    ...     params = {"amplitude": None}
    ...     fiducial = {"amplitude": 1}
    ...     def spectra(self, request, params):
    ...         uncorrelated = np.eye(len(request.spins))
    ...         return np.multiply.outer(1e-6 * params["amplitude"] / (10 + request.ell), uncorrelated)
    >>> options = {"data": "data/xi.csv", "mask": {"cap_deg2": 9218, "nside": 256}, "sigma_e": 0, "l_exact": 10}
    >>> run = {
    ...     "theory": {"mine": PowerLaw},
    ...     "likelihood": {"xiplike_cobaya.XiExact": options},
    ...     "params": {"amplitude": {"prior": [0, 5]}},
    ... }
    >>> loglikes = xl.Posterior(run).loglike({"amplitude": [0.5, 1, 2]})  # doctest: +SKIP
    """

    fiducial: Any
    _requests: dict[tuple[str | None, bool], Request]
    """The merged requests of the run's likelihoods, by their sample and by whether they have lenses."""

    # What a subclass writes.

    @abstractmethod
    def spectra(self, request: Request, params: Mapping[str, float]) -> Array | tuple[Array, Array | None]:
        """The spectra at the current point.

        Parameters
        ----------
        request : Request
            What is asked for.
        params : mapping
            The theory's own parameters, and the run's parameters of the request's galaxies, such as ``b_1`` or
            ``des_A_IA``. The likelihood applies the calibrations.

        Returns
        -------
        ndarray, or a pair of them
            ``cl[node, i, j]`` of the E modes at ``request.ell``, without noise, or the E modes and the B modes.

        Raises
        ------
        CosmologyError
            To reject the point.
        """

    def fiducial_spectra(self, request: Request, fixed: Mapping[str, float]) -> Array | tuple[Array, Array | None]:
        """Plausible spectra, the same in every run and process. By default they are `spectra` at ``fiducial``.

        This method is called before any point is evaluated. So a theory whose `spectra` needs the results of other
        theories must write its own.

        Parameters
        ----------
        request : Request
            What is asked for.
        fixed : mapping
            The run's constant parameters, and the middle of each bias's `ref` or prior.

        Returns
        -------
        ndarray, or a pair of them
            As for `spectra`, whose ratio to these fiducial spectra must be smooth in ℓ.
        """
        fiducial = getattr(self, "fiducial", None) or {}
        params = {**fixed, **fiducial}
        for name in self.input_params:
            if name not in params:
                raise InputError(f"the theory {self.get_name()} needs a plausible {name}. Add it to its `fiducial`.")
        return self.spectra(request, params)

    def spins(self, request: Request) -> tuple[int, ...]:
        """The spin of each field of the spectra. Write your own if the theory has more fields than the data.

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

    # What Cobaya calls during the set-up.

    def set_instance_defaults(self) -> None:
        super().set_instance_defaults()
        self._requests = {}

    def must_provide(self, **requirements: Any) -> None:
        """Take note of a likelihood's requests. The requests that one call of a getter must answer are merged."""
        super().must_provide(**requirements)
        for request in requests_in(requirements):
            key = (request.sample, Lens.spin in request.spins)
            earlier = self._requests.get(key, request)
            self._requests[key] = _merged(earlier, request)

    # What this package's likelihoods call.

    def _current_spectra(self, request: Request, values: Mapping[str, Any]) -> Spectra:
        """The spectra at the current point. The `values` are the galaxies' parameters that the likelihood holds."""
        has_lenses = Lens.spin in request.spins
        if request.sample is None and not has_lenses:
            return self._plain_shear()
        return self._answer(self._request(request.sample, has_lenses), values)

    def _fiducial_cl(self, request: Request, fixed: Mapping[str, float]) -> tuple[Array, tuple[int, ...]]:
        """The fiducial ``cl[ell, i, j]`` at every multipole from ℓ = 0, and the spin of each field."""
        merged_request = self._request(request.sample, Lens.spin in request.spins)
        request = replace(merged_request, lmax=request.lmax)
        spins = tuple(self.spins(request))
        spectra = checked_spectra(self.fiducial_spectra(request, fixed), len(request.ell), len(spins))
        cl = interpolate(request.ell, spectra.possible(spins), request.lmax)
        return cl, spins

    # What other packages' likelihoods call.

    def get_shear_cl(self) -> Array:
        """``cl[node, i, j]`` of plain shear at the current point. Each request's multipoles are the first nodes."""
        return self._for_each_row(self._plain_shear()).e_modes

    def get_shear_b_modes(self) -> Array | None:
        """The B modes that go with `get_shear_cl`, or None if there are none."""
        return self._for_each_row(self._plain_shear()).b_modes

    def get_sample_cl(self, sample: str | None, values: Mapping[str, float]) -> Spectra:
        """The E and B modes of a sample's shear. The names in `values` do not have the sample's name in front."""
        request = self._request(sample, has_lenses=False)
        return self._for_each_row(self._answer(request, _with_prefix(sample, values)))

    def get_field_spectra(self, sample: str | None, values: Mapping[str, float]) -> Spectra:
        """The E and B modes of a sample's sources and then its lenses. The `values` are as in `get_sample_cl`."""
        request = self._request(sample, has_lenses=True)
        return self._for_each_row(self._answer(request, _with_prefix(sample, values)))

    def get_fiducial_shear_cl(self, lmax: int, fixed: Mapping[str, float], sample: str | None = None) -> Array:
        """``cl[ell, i, j]`` of a sample's shear from ℓ = 0, at the fiducial parameters."""
        cl, _ = self._fiducial_cl(Request(lmax, (Source.spin,), sample), fixed)
        return cl

    def get_fiducial_field_spectra(
        self, lmax: int, fixed: Mapping[str, float], sample: str | None = None
    ) -> tuple[Array, int, int]:
        """The fiducial ``cl[ell, i, j]`` of a sample's sources and then its lenses, and the number of bins of each."""
        cl, spins = self._fiducial_cl(Request(lmax, (Lens.spin,), sample), fixed)
        return cl, spins.count(Source.spin), spins.count(Lens.spin)

    # What both kinds of call share.

    def _request(self, sample: str | None, has_lenses: bool) -> Request:
        """The merged request for these galaxies, or the smallest possible request if no likelihood has made one."""
        request = self._requests.get((sample, has_lenses))
        if request is not None:
            return request
        spin = Lens.spin if has_lenses else Source.spin
        return Request(lmax=2, spins=(spin,), sample=sample)

    def _plain_shear(self) -> Spectra:
        """The spectra of plain shear.

        They are kept in the state of the current point, so a step in a likelihood's own parameter finds them there.
        """
        state = self.current_state
        if "shear" not in state:
            state["shear"] = Spectra(*self.get_sample_cl(None, state["params"]))
        return state["shear"]

    def _answer(self, request: Request, values: Mapping[str, Any]) -> Spectra:
        """Call the subclass's `spectra`, with the theory's own parameters and the galaxies' `values`."""
        result = self.spectra(request, {**self._own_values(), **values})
        return Spectra(*result) if isinstance(result, tuple) else Spectra(result)

    def _own_values(self) -> Mapping[str, Any]:
        """The parameters that Cobaya has handed to the theory at the current point."""
        return self.current_state["params"]

    def _for_each_row(self, spectra: Spectra) -> Spectra:
        """Within a batch, give the `spectra` the rows' axis, even if all the rows have the same spectra."""
        batch = current_batch(self.provider)
        if batch is None or batch.is_single:
            return spectra
        e_modes = batch.for_each_row(spectra.e_modes, SPECTRA_AXES)
        b_modes = None if spectra.b_modes is None else batch.for_each_row(spectra.b_modes, SPECTRA_AXES)
        return Spectra(e_modes, b_modes)


def checked_spectra(result: Any, nodes: int, fields: int) -> Spectra:
    """Make `Spectra` from a theory's `result`, which must have at least so many `nodes` and exactly so many `fields`.

    The result is the E modes, or a pair of the E modes and the B modes. The B modes may be None.
    """
    parts = result if isinstance(result, tuple) else (result,)
    modes = [None if cl is None else np.asarray(cl) for cl in parts]
    for cl in modes:
        if cl is None:
            continue
        has_right_axes = cl.ndim in (SPECTRA_AXES, SPECTRA_AXES + 1)
        fits = has_right_axes and cl.shape[-2:] == (fields, fields) and cl.shape[-3] >= nodes
        if not fits:
            raise InputError(
                f"the theory gives spectra of shape {cl.shape}. They must be cl[node, i, j] of shape "
                f"{(nodes, fields, fields)}, for the multipoles and the fields that were asked for."
            )
    return Spectra(*modes)  # type: ignore[arg-type]


def _merged(earlier: Request, later: Request) -> Request:
    """One request that covers two, with the most multipoles and fields of either, and the first n(z) that is given."""
    spins: tuple[int, ...] = ()
    redshifts = {}
    for spin, tracer in TRACERS.items():
        bins = max(earlier.spins.count(spin), later.spins.count(spin))
        spins += (spin,) * bins
        redshifts[tracer.option] = getattr(earlier, tracer.option) or getattr(later, tracer.option)
    return replace(earlier, lmax=max(earlier.lmax, later.lmax), spins=spins, used={}, **redshifts)


def _with_prefix(sample: str | None, values: Mapping[str, float]) -> dict[str, float]:
    """A sample's `values` by their names in a run, which have the sample's name in front."""
    return {prefixed(sample, name): value for name, value in values.items()}

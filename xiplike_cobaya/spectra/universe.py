"""One cosmology and its galaxies, with every step of the calculation done: from parameters to spectra in one call."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Self

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..sky.multipoles import interpolate
from .galaxies import Galaxies, Spectra
from .haloes import HaloModel
from .lightcone import Background, LightCone
from .matter import Recipe, Transfer
from .parameters import COSMOLOGY, require_in_range, resolve
from .redshifts import RedshiftDistribution
from .tatt import PIVOT
from .tracers import Factors, Lens, Source, Tracer, possible, require_known


class Universe:
    """The `galaxies` in one cosmology, whose matter power is made by a `recipe`.

    The `parameters` are those of the cosmology and those of the galaxies. Any that is missing takes its default.
    """

    def __init__(self, galaxies: Galaxies, parameters: Mapping[str, float], recipe: Recipe) -> None:
        self.recipe = recipe
        self._set_galaxies(galaxies, parameters)
        if self.parameters["wa"] != 0:
            recipe.warn_of_evolving_dark_energy()
        self._transfer = Transfer(recipe, self.parameters)
        self._amplitudes = self._transfer.amplitudes(self.parameters)
        self._power = self._transfer.power(self._amplitudes["sigma8"], self.parameters)

    def seen_by(self, galaxies: Galaxies, parameters: Mapping[str, float]) -> Self:
        """The same cosmology, with other `galaxies` that have these `parameters`."""
        cosmology = {name: value for name, value in self.parameters.items() if name in COSMOLOGY}
        other = copy(self)
        other._set_galaxies(galaxies, {**cosmology, **parameters})
        return other

    @property
    def values(self) -> dict[str, float]:
        """The `parameters`, and the derived parameters that follow from them."""
        return self._transfer.in_all_forms(self.parameters)

    def cl(self, lmax: int, *, k_min: float = 0) -> Array:
        """``cl[ell, i, j]`` of the E modes from ℓ = 0. Only the matter's wavenumbers above `k_min` in 1/Mpc count."""
        nodes = self.galaxies.nodes(lmax)
        return interpolate(nodes, self.spectra(nodes, k_min=k_min).e_modes, lmax)

    def reference(self, lmax: int) -> Array:
        """The spectra of `cl` as real fields can have them, without any negative eigenvalue."""
        nodes = self.galaxies.nodes(lmax)
        return interpolate(nodes, self.spectra(nodes).possible(self.galaxies.spins), lmax)

    def b_modes(self, lmax: int) -> Array:
        """``cl[ell, i, j]`` of the B modes from ℓ = 0. They are zero if the model has none."""
        nodes = self.galaxies.nodes(lmax)
        at_nodes = self.spectra(nodes).b_modes
        if at_nodes is None:
            return np.zeros((lmax + 1, len(self.galaxies), len(self.galaxies)))
        return interpolate(nodes, at_nodes, lmax)

    def spectra(self, ell: Array, *, k_min: float = 0) -> Spectra:
        """The spectra at the multipoles `ell`, which need not be integers."""
        return self.galaxies.spectra(self.light_cone(ell, k_min=k_min), self.values)

    def light_cone(self, ell: Array, *, k_min: float = 0) -> LightCone:
        """The light cone at the multipoles `ell`, without any power up to the wavenumber `k_min` in 1/Mpc."""
        ell = np.asarray(ell, dtype=float)
        power = self._transfer.on_light_cone(self._power, self.parameters, ell, self.galaxies.physics.power)
        power = np.where(self._power.wavenumbers(ell) > k_min, power, 0.0)
        return self._transfer.completed(ell, power, self._amplitudes, self.parameters["n_s"], k_min)

    @property
    def background(self) -> Background:
        return self._power.background

    def halo_model(self) -> HaloModel:
        return self._transfer.halo_model(self._amplitudes["sigma8"], self.parameters["n_s"])

    def nonlinear_wavenumber(self) -> float:
        """k_NL at the redshift where the strongest kernel peaks, as in the first appendix of Oehl & Tröster.

        The strongest kernel is a lens's density if there are lenses, and else a source's lensing.
        """
        background = self.background
        kernels = []
        for tracer in self.galaxies.tracers:
            terms = tracer.terms(tracer.bin_values(self.parameters), background, kinds=(), factors=Factors())
            kernels.append(terms[0].kernel)
        peak = np.max(kernels, axis=0).argmax()
        z = background.grid.z[peak]
        return self._transfer.nonlinear_wavenumber(self._amplitudes["sigma8"], self.parameters["n_s"], z)

    def _set_galaxies(self, galaxies: Galaxies, parameters: Mapping[str, float]) -> None:
        """Take these `galaxies`, and check and complete the `parameters`."""
        of_functions = galaxies.physics.parameters
        require_known([name for name in parameters if name not in of_functions], galaxies.sample)

        # Fill in the defaults.
        defaults = {
            name: parameter.default for name, parameter in galaxies.parameters.items() if parameter.default is not None
        }
        self.parameters = resolve(parameters, defaults)
        self.galaxies = galaxies

        # Refuse a parameter that would have no effect, or that is missing.
        declared = possible(galaxies.sample)
        of_tatt = (name for name, parameter in declared.items() if parameter.needs_tatt)
        self.recipe.require_supported(parameters, of_functions)
        self.recipe.require_tatt(name for name in of_tatt if parameters.get(name, 0) != 0)
        galaxies.require_supported(parameters)

        # Reject a value that is out of range, first for the cosmology and then for the galaxies.
        require_in_range(self.parameters)
        require_in_range(self.parameters, {name: parameter.limits for name, parameter in declared.items()})


def tracers_of(
    kind: type[Tracer],
    nz: Sequence[RedshiftDistribution],
    recipe: Recipe,
    sample: str | None = None,
    *,
    rsd: bool = False,
) -> list[Tracer]:
    """One tracer of this `kind` for each of the bins `nz`, numbered from 1."""
    if not nz:
        raise InputError(f"{kind.option} holds no redshift bin. Give the n(z) of one at least.")
    lens_options: dict = {"non_limber": recipe.non_limber, "distorted": rsd}
    source_options: dict = {"pivot": recipe.alignment_pivot}
    options = lens_options if kind is Lens else source_options
    return [kind(bin_nz, number, sample, **options) for number, bin_nz in enumerate(nz, 1)]


def shear_cl(
    nz: Sequence[RedshiftDistribution],
    parameters: Mapping[str, float],
    lmax: int,
    *,
    transfer: str = "camb",
    nonlinear: str = "halofit",
    alignments: str = "nla",
    alignment_pivot: float = PIVOT,
    massive_neutrinos: int = 1,
    b_modes: bool = False,
) -> Array:
    """The power spectra of cosmic shear, in the Limber approximation.

    The background and the matter power come from CCL (Chisari et al. 2019) and CAMB.

    Parameters
    ----------
    nz : sequence of RedshiftDistribution
        The source galaxies of each of the b redshift bins, as `read_nz` gives them.
    parameters : mapping
        Any of the parameters of `CCLShear`, such as ``{"S8": 0.8, "Omega_m": 0.3}``. The others take their defaults.
    lmax : int
        The last multipole.
    transfer : str, optional
        "camb", or the quicker and rougher "eisenstein_hu".
    nonlinear : str, optional
        "halofit", "hmcode2016", "hmcode2020" or "linear". HMcode needs CAMB.
    alignments : str, optional
        "nla", or "tatt" (Blazek et al. 2019), which adds the parameters `A2_IA`, `eta2_IA` and `bias_ta`.
    alignment_pivot : float, optional
        The redshift at which the alignments have the amplitudes `A_IA` and `A2_IA`.
    massive_neutrinos : int, optional
        The number of species that share `m_nu` equally, from 1 to 3. With more than one, the halofit of "camb" is
        CAMB's instead of CCL's, which treats `m_nu` and `wa` otherwise.
    b_modes : bool, optional
        Give the B modes instead of the E modes. Only "tatt" has any.

    Returns
    -------
    (lmax + 1, b, b) ndarray
        ``cl[ell, i, j]``, the signal in steradians, without noise. Multipoles 0 and 1 are zero.

    Raises
    ------
    CosmologyError
        If the parameters are out of range, or CCL or CAMB cannot compute them.

    Examples
    --------
    >>> nz = xl.read_nz("data/nz.txt")
    >>> xl.shear_cl(nz, {"S8": 0.76}, lmax=100, transfer="eisenstein_hu").shape
    (101, 5, 5)
    """
    recipe = Recipe(
        transfer, nonlinear, alignments=alignments, alignment_pivot=alignment_pivot, massive_neutrinos=massive_neutrinos
    )
    sources = tracers_of(Source, nz, recipe)
    universe = Universe(Galaxies(sources), parameters, recipe)
    return universe.b_modes(lmax) if b_modes else universe.cl(lmax)


def field_cl(
    nz: Sequence[RedshiftDistribution],
    lens_nz: Sequence[RedshiftDistribution],
    parameters: Mapping[str, float],
    lmax: int,
    *,
    transfer: str = "camb",
    nonlinear: str = "halofit",
    alignments: str = "nla",
    alignment_pivot: float = PIVOT,
    massive_neutrinos: int = 1,
    non_limber: bool = False,
    rsd: bool = False,
    b_modes: bool = False,
) -> Array:
    """The power spectra of cosmic shear, galaxy–galaxy lensing and galaxy clustering.

    The density contrast of lens bin i is ``b_i`` times the matter's, plus ``mag_i`` times the convergence. The spectra
    among the sources are those of `shear_cl`.

    Parameters
    ----------
    nz : sequence of RedshiftDistribution
        The s bins of sources, as `read_nz` gives them. It may be empty.
    lens_nz : sequence of RedshiftDistribution
        The l bins of lenses.
    parameters : mapping
        Those of `shear_cl`, and the linear bias ``b_1``, ``b_2``, ... of every lens bin. The shifts ``dz_lens_1``, ...
        and the magnifications ``mag_1``, ... are 0 by default. The latter are 5s − 2, for the number counts' slope s.
        ``stretch_lens_1``, ... widen n(z) about its mean, and are 1 by default. ``f_NL`` needs `non_limber`, and acts
        through b − p, where ``p_1``, ... are 1 by default. It leaves ℓ = 0 alone, where its effect diverges: use these
        spectra only on a survey with the integral constraint.
    lmax : int
        The last multipole.
    transfer, nonlinear, alignments, alignment_pivot, massive_neutrinos : optional
        As for `shear_cl`.
    non_limber : bool, optional
        Go beyond Limber's approximation in all spectra that involve lenses (Fang et al. 2020), if space is flat.
    rsd : bool, optional
        Give the lenses linear redshift-space distortions. It needs `non_limber`.
    b_modes : bool, optional
        Give the sources' B modes instead. Only "tatt" has any, and lenses have none.

    Returns
    -------
    (lmax + 1, s + l, s + l) ndarray
        ``cl[ell, i, j]`` of the sources and then the lenses: the signal in steradians, without noise. Shear has no
        multipoles 0 and 1.

    Raises
    ------
    CosmologyError
        If the parameters are out of range, or CCL or CAMB cannot compute them.

    Examples
    --------
    >>> nz = xl.read_nz("data/nz.txt")
    >>> lens = xl.RedshiftDistribution([0.2, 0.3, 0.4], [0, 1, 0])
    >>> xl.field_cl(nz, [lens], {"b_1": 1.5}, lmax=100, transfer="eisenstein_hu").shape
    (101, 6, 6)
    """
    recipe = Recipe(
        transfer,
        nonlinear,
        alignments=alignments,
        massive_neutrinos=massive_neutrinos,
        non_limber=non_limber,
        alignment_pivot=alignment_pivot,
    )
    recipe.require_distortions(rsd)
    sources = tracers_of(Source, nz, recipe) if nz else []
    lenses = tracers_of(Lens, lens_nz, recipe, rsd=rsd)
    universe = Universe(Galaxies(sources + lenses), parameters, recipe)
    return universe.b_modes(lmax) if b_modes else universe.cl(lmax)

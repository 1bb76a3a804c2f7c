"""The spectra of a list of tracers on a light cone, for one point or a batch.

A tracer's field is a sum of *terms*, each a kernel along the line of sight times a weight. The spectra are made in two
steps. First each pair of terms is *projected*, by the sum over cells that ``lightcone`` describes. Then the terms'
spectra are weighted and added up. Recent projections are kept, so a step in a weight such as a bias repeats only the
second step. The result is what ``pyccl.angular_cl`` computes, and is tested against it.

The spectra are computed at a few multipoles, the *nodes*, and interpolated between them. With lenses there are more
nodes than for shear alone, to follow the baryons' wiggles. DES Y1 has 94 instead of 43, which lowers the error of
interpolation from 3.5% to 0.07%, and as a χ² from 0.1 to 5 × 10⁻⁷.

Inside this module, spectra are *packed* as ``cl[..., pair, node]``, for the pairs i ≤ j, as ``packing`` describes.
"""

from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache
from itertools import chain, combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..batches import Values, stacked
from ..errors import InputError
from ..sky.multipoles import ell_nodes, nearest_positive
from . import tatt
from .lightcone import Background, LightCone
from .nonlimber import Integrals
from .packing import among_first, mixing_matrix, pair_members, pair_places, pair_products, term_count, unpacked
from .parameters import require_in_range
from .physics import OwnFunction, Physics
from .profiles import Profile
from .terms import BEYOND_LIMBER, Term, TermKind, multipole_factors
from .tracers import TRACERS, Factors, Lens, Source, Tracer

KEPT_PROJECTIONS = 3
"""The projections of this many recent points are kept."""

Kinds = tuple[tuple[TermKind, ...], ...]
"""For each tracer, the kinds of its terms."""


class Spectra(NamedTuple):
    """``cl[..., node, i, j]`` of the E modes, and of the B modes if there are any."""

    e_modes: Array
    b_modes: Array | None = None

    def at(self, index: Any) -> "Spectra":
        """The part of the E modes and of the B modes that the `index` selects."""
        return Spectra(self.e_modes[index], None if self.b_modes is None else self.b_modes[index])

    def possible(self, spins: Collection[int]) -> Array:
        """The E modes as fields of these `spins` can have them: without a negative eigenvalue at any node.

        One-loop and non-Limber terms may leave a matrix slightly indefinite.
        """
        # Shear alone has no non-Limber terms, and has one-loop terms only if it has B modes.
        if Lens.spin not in spins:
            return self.e_modes if self.b_modes is None else nearest_positive(self.e_modes)

        # A density has 10⁴ times the power of shear, so each field is measured in its own amplitude.
        amplitude = np.sqrt(np.abs(self.e_modes.diagonal(0, 1, 2)))
        scale = amplitude[:, :, None] * amplitude[:, None, :]
        correlations = np.broadcast_to(np.eye(scale.shape[1]), scale.shape).copy()  # a field without power keeps this
        np.divide(self.e_modes, scale, out=correlations, where=scale > 0)
        return scale * nearest_positive(correlations)


class Projection(NamedTuple):
    """The spectra of the terms, before their weights.

    `summed` holds the numbers of the terms that enter Limber's sum, and `e_modes` holds the packed spectra of these
    terms. `b_modes` holds the sources' packed B modes, if there are any. `beyond_limber` gives the exact integrals that
    are to be added, if the recipe has them.
    """

    summed: list[int]
    e_modes: Array
    b_modes: Array | None
    beyond_limber: Integrals | None


class Galaxies:
    """The `tracers` of one `sample`, under a user's `physics`. Their fields are numbered in order, sources first."""

    def __init__(self, tracers: Sequence[Tracer], sample: str | None = None, physics: Physics | None = None) -> None:
        self.tracers = tracers
        self.sample = sample
        self.spins = tuple(tracer.spin for tracer in tracers)
        self.physics = physics or Physics()
        self._has_factors = bool(self.physics.factors)

        # The tracers' parameters, by their names in a run.
        self.parameters = {name: parameter for tracer in tracers for name, parameter in tracer.parameters.items()}
        self._limits = {name: parameter.limits for name, parameter in self.parameters.items()}

        # A projection depends on every parameter that is not a mere weight.
        of_kernels = [name for name, parameter in self.parameters.items() if not parameter.weighs]
        self._projected = of_kernels + self.physics.of_factors
        self._recent: deque[tuple[LightCone, list, Projection]] = deque(maxlen=KEPT_PROJECTIONS)

    def __len__(self) -> int:
        return len(self.tracers)

    def nodes(self, lmax: int) -> Array:
        """The multipoles from which these galaxies' spectra are interpolated up to `lmax`."""
        return ell_nodes(lmax, lenses=Lens.spin in self.spins)

    def require_supported(self, names: Iterable[str]) -> None:
        """Refuse the parameter of a bin that does not exist, and the lack of a parameter that has no default."""
        of_functions_alone = set(self.physics.parameters) - self.parameters.keys()
        given = set(names) - of_functions_alone
        for kind in TRACERS.values():
            self._require_bins(kind, given)
            self._require_given(kind, given)

    def spectra(self, cone: LightCone, values: Values) -> Spectra:
        """The spectra at the light cone's multipoles, for a run's `values`. A missing parameter takes its default."""
        require_in_range(values, self._limits)
        bin_values = [tracer.bin_values(values) for tracer in self.tracers]

        # The weights say which terms each tracer has.
        kinds_of_tracers = []
        weights: list[Array] = []
        for tracer, of_bin in zip(self.tracers, bin_values, strict=True):
            weight_of_kind = tracer.weights(of_bin)
            kinds_of_tracers.append(tuple(weight_of_kind))
            weights += weight_of_kind.values()
        kinds = tuple(kinds_of_tracers)

        # Project the terms, unless only their weights have changed since a recent call. A batch is never kept.
        key = [kinds, *(values.get(name) for name in self._projected)]
        is_single = not cone.is_batch and not any(isinstance(value, np.ndarray) for value in key)
        projection = self._recall(cone, key) if is_single else None
        if projection is None:
            with np.errstate(all="ignore"):  # an absurd point overflows, and is rejected for its mean
                factors = self.factors(cone.background, {**cone.derived, **values})
                projection = self._project(cone, bin_values, kinds, factors)
            if is_single:
                self._recent.appendleft((cone, key, projection))
        return self._weighted(projection, stacked(weights), kinds, cone.ell)

    def factors(self, background: Background, values: Values) -> list[Factors]:
        """What the user's functions give for each tracer. A function that takes no `bin` is called once for all."""
        if not self._has_factors:
            return [Factors()] * len(self)
        physics = self.physics
        z = background.grid.z.astype(float)
        known: dict[tuple, Array] = {}

        def factor(function: OwnFunction | None, number: int) -> Array | None:
            if function is None:
                return None
            key = (function, number) if "bin" in function.offered else (function,)
            if key not in known:
                known[key] = function(values, z=z, bin=number).astype(background.distance.dtype, copy=False)
            return known[key]

        factors = []
        for tracer in self.tracers:
            lensing = factor(physics.lensing_factor, tracer.number)
            if tracer.spin == Source.spin:
                factors.append(Factors(lensing, alignment=factor(physics.alignment_factor, tracer.number)))
            else:
                factors.append(Factors(lensing, bias=factor(physics.bias_factor, tracer.number)))
        return factors

    def _require_bins(self, kind: type[Tracer], given: set[str]) -> None:
        """Refuse a `given` parameter that belongs to a bin of this `kind` which these galaxies lack.

        A parameter that all bins share is let pass, since a fit of w alone may get the alignments of a larger model.
        """
        possible = kind.possible(self.sample)
        idle = [name for name in given & possible.keys() if possible[name].per_bin and name not in self.parameters]
        if not idle:
            return
        count = self.spins.count(kind.spin)
        if count == 0:
            raise InputError(f"{min(idle)} belongs to {kind.plural}, and these spectra have none. Remove it.")
        bins = f"n(z) has {count} bin(s)" if kind is Source else f"the {kind.plural} have {count} bin(s)"
        raise InputError(f"{min(idle)} is set, but {bins}. Remove it, or add the bin.")

    def _require_given(self, kind: type[Tracer], given: set[str]) -> None:
        """Refuse to go without a parameter of this `kind` of tracer that has no default."""
        possible = kind.possible(self.sample)
        required = [name for name, parameter in self.parameters.items() if parameter.default is None]
        missing = [name for name in required if name in possible and name not in given]
        if missing:
            raise InputError(
                f"each {kind.noun} needs its {possible[missing[0]].meaning}, which has no default. Give a value or "
                f"a prior to {', '.join(missing)}."
            )

    def _recall(self, cone: LightCone, key: list) -> Projection | None:
        """The projection of a recent call on this very light cone and with this `key`, if there was one."""
        for recent_cone, recent_key, projection in self._recent:
            if recent_cone is cone and recent_key == key:
                return projection
        return None

    def _project(
        self, cone: LightCone, bin_values: Sequence[Values], kinds: Kinds, factors: Sequence[Factors]
    ) -> Projection:
        """The first step: the spectra of all pairs of terms."""
        background = cone.background
        terms = []
        for field, tracer in enumerate(self.tracers):
            terms += tracer.terms(bin_values[field], background, kinds[field], factors[field])
        kernels = [term.kernel for term in terms]

        # Linear alignments add to the kernels of shear. The sources come first, and share the alignments' parameters.
        aligned = _profiles(terms, TermKind.SHEAR)
        alignments = tatt.Alignments.of(bin_values[0], background) if aligned else None
        if alignments is not None:
            for place, profile in aligned.items():
                kernels[place] = kernels[place] + alignments.linear * profile.shares

        # A distortion has no part in Limber's sum. A potential has a place in it, for what `Integrals` adds there.
        summed = [place for place, term in enumerate(terms) if term.kind is not TermKind.DISTORTION]
        summed_terms = [terms[place] for place in summed]
        limber_kernels = stacked([_for_limber(kernels[place], terms[place].kind) for place in summed])

        # Limber's sum: the product of each pair of kernels in each cell, times the power there.
        products = pair_products(limber_kernels)
        if alignments is not None:
            _add_within_cells(products, aligned, alignments.linear)
        _add_within_cells(products, _profiles(summed_terms, TermKind.DENSITY), 1 / background.depth)
        products *= background.measure[..., None, :]
        e_modes = background.grid.fold(products) @ cone.power

        # TATT adds its one-loop spectra, which are all that makes B modes.
        b_modes = None
        if alignments is not None and alignments.has_loops and cone.loops is not None:
            of_shapes, with_matter, b_modes = alignments.project(cone, *_aligned_products(limber_kernels, aligned))
            e_modes = _with_loops(e_modes, of_shapes, with_matter)

        # On large scales, the exact integrals take the place of Limber's in the spectra that have a lens.
        has_lenses = len(aligned) < len(terms)  # each source has one term, and `aligned` holds them all
        if cone.linear is None or not has_lenses:
            return Projection(summed, e_modes, b_modes, None)
        integrals = Integrals(cone, stacked(kernels), [term.kind for term in terms])
        return Projection(summed, e_modes + integrals.in_limber(summed), b_modes, integrals)

    def _weighted(self, projection: Projection, weights: Array, kinds: Kinds, ell: Array) -> Spectra:
        """The second step: the fields' spectra, from the terms' `projection` and their ``weights[..., term, 1]``."""
        kind_of_term, field_of_term, mixing = _arrangement(kinds, tuple(projection.summed))

        # Weight each pair of the terms in Limber's sum, and add up the pairs that belong to one pair of fields.
        at_nodes = (weights * multipole_factors(ell, kind_of_term)).astype(projection.e_modes.dtype, copy=False)
        are_all_summed = len(projection.summed) == len(kind_of_term)
        of_summed = at_nodes if are_all_summed else at_nodes[..., projection.summed, :]
        e_modes = pair_products(of_summed) * projection.e_modes
        if mixing is not None:
            e_modes = mixing @ e_modes
        e_modes = unpacked(e_modes, len(self))

        if projection.beyond_limber is not None:
            e_modes += _exact_part(projection.beyond_limber, weights, field_of_term, len(self))
        if projection.b_modes is None:
            return Spectra(e_modes)

        # Only the sources have B modes. The lenses' rows and columns are filled with zeros.
        n_sources = self.spins.count(Source.spin)
        b_modes = unpacked(pair_products(at_nodes[..., :n_sources, :]) * projection.b_modes, n_sources)
        if n_sources == len(self):
            return Spectra(e_modes, b_modes)
        padded = np.zeros_like(e_modes)
        padded[..., :n_sources, :n_sources] = b_modes
        return Spectra(e_modes, padded)


def _for_limber(kernel: Array, kind: TermKind) -> Array:
    """The kernel with which a term enters Limber's sum over the non-linear power: its own, or else zero."""
    return 0 * kernel if kind in BEYOND_LIMBER else kernel


def _exact_part(integrals: Integrals, weights: Array, field_of_term: Array, n_fields: int) -> Array:
    """``cl[..., node, i, j]`` of the exact `integrals`, for terms that have these ``weights[..., term, 1]``."""
    # A batch adds up each field's terms before their transforms, and so needs fewer of them.
    if integrals.batch:
        return integrals.exact(weights[..., 0], field_of_term)

    # One point keeps the terms apart, so that a later step in the weights can use them again.
    belongs = field_of_term == np.arange(n_fields)[:, None]
    terms_to_fields = (weights.mT * belongs)[..., None, :, :]  # [..., node, field, term]
    return terms_to_fields @ integrals.of_terms @ terms_to_fields.mT


def _profiles(terms: Sequence[Term], kind: TermKind) -> dict[int, Profile]:
    """The profile times the strength of each term of one `kind`, by the term's place among the `terms`."""
    profiles = {}
    for place, term in enumerate(terms):
        if term.kind is kind and term.profile is not None:
            profiles[place] = term.profile.times(term.strength)
    return profiles


def _add_within_cells(products: Array, profiles: Mapping[int, Profile], per_share: Any = 1) -> None:
    """Add to the packed `products` of kernels what the structure of n(z) within each cell contributes.

    The kernels that have such structure are `per_share` times the `profiles`, whose keys are the kernels' places.
    """
    pair_of = pair_places(term_count(products))
    square = per_share**2
    for (i, first), (j, second) in combinations_with_replacement(profiles.items(), 2):
        if first.uneven is not None and second.uneven is not None:
            products[..., pair_of[i, j], :] += square * np.einsum("...kc,...kc->...c", first.uneven, second.uneven)
        if i == j and first.excess is not None:
            products[..., pair_of[i, i], :] += square * first.excess


def _aligned_products(kernels: Array, aligned: Mapping[int, Profile]) -> tuple[Array, Array]:
    """The two packed products that TATT's one-loop spectra need, from the sources' profiles of `aligned` galaxies.

    The first is the product of two sources' shares. The second is that of a source's shares with any term's kernel.
    """
    n_sources, n_terms = len(aligned), kernels.shape[-2]
    shares = stacked([profile.shares for profile in aligned.values()])
    of_shares = pair_products(shares)
    _add_within_cells(of_shares, aligned)

    # The sources come first among the terms, so the pairs that have a source come first among the packed pairs.
    i, j = pair_members(n_terms)
    has_source = i < n_sources
    i, j = i[has_source], j[has_source]
    mixed = shares.take(i, axis=-2) * kernels.take(j, axis=-2)

    # In a pair of two sources, either can be the aligned one.
    of_sources = among_first(n_sources, n_terms)
    mixed[..., of_sources, :] += kernels.take(i[of_sources], axis=-2) * shares.take(j[of_sources], axis=-2)
    return of_shares, mixed


def _with_loops(cl: Array, of_shapes: Array, with_matter: Array) -> Array:
    """The terms' packed `cl`, plus the one-loop spectra of the two `_aligned_products`. It may change `cl`."""
    # The one-loop spectra may be a batch where `cl` is not.
    batch = np.broadcast_shapes(cl.shape[:-2], of_shapes.shape[:-2], with_matter.shape[:-2])
    total = cl if cl.shape[:-2] == batch else np.tile(cl, (*batch, 1, 1))
    total[..., : with_matter.shape[-2], :] += with_matter
    total[..., among_first(term_count(of_shapes), term_count(cl)), :] += of_shapes
    return total


@cache
def _arrangement(kinds: Kinds, summed: tuple[int, ...]) -> tuple[tuple[TermKind, ...], Array, Array | None]:
    """The kind of each term, the field of each term, and the `mixing_matrix` of the terms that are `summed`."""
    kind_of_term = tuple(chain.from_iterable(kinds))
    field_of_term = np.repeat(np.arange(len(kinds)), [len(of_field) for of_field in kinds])
    return kind_of_term, field_of_term, mixing_matrix(field_of_term[list(summed)])

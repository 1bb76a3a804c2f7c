"""The spectra of a list of tracers on a light cone, for one point or a batch.

Each pair of the tracers' terms is projected as `lightcone` describes. This is what ``pyccl.angular_cl`` computes, and
is tested against it. The terms' spectra are kept, so a step in a weight such as a bias only adds them up anew.

Inside, spectra are *packed* as ``cl[..., pair, node]``, for the pairs i ≤ j.
"""

from collections import deque
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import cache
from itertools import combinations_with_replacement
from math import isqrt
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..batches import Values, stacked
from ..errors import InputError
from ..sky.multipoles import ell_nodes, nearest_positive
from . import tatt
from .lightcone import Background, LightCone
from .nonlimber import Integrals
from .parameters import require_in_range
from .physics import OwnFunction, Physics
from .profiles import Profile
from .terms import BEYOND_LIMBER, Term, TermKind, multipole_factors
from .tracers import TRACERS, Factors, Source, Tracer, times

Kinds = tuple[tuple[TermKind, ...], ...]
"""The kinds of each tracer's terms."""


class Spectra(NamedTuple):
    """``cl[..., node, i, j]`` of the E modes, and of the B modes if there are any."""

    e_modes: Array
    b_modes: Array | None = None

    def at(self, index: Any) -> "Spectra":
        """Both, indexed alike."""
        return Spectra(self.e_modes[index], None if self.b_modes is None else self.b_modes[index])

    def possible(self, spins: Collection[int]) -> Array:
        """The E modes as fields can have them. One-loop and non-Limber terms may leave a matrix slightly indefinite.

        A density has 10⁴ times the power of shear, so beside one each field is measured in its own amplitude.
        """
        if 0 not in spins:
            return self.e_modes if self.b_modes is None else nearest_positive(self.e_modes)
        amplitude = np.sqrt(np.abs(self.e_modes.diagonal(0, 1, 2)))
        scale = amplitude[:, :, None] * amplitude[:, None, :]
        unit = np.broadcast_to(np.eye(scale.shape[1]), scale.shape).copy()  # for a field without power
        return scale * nearest_positive(np.divide(self.e_modes, scale, out=unit, where=scale > 0))


class Kernel(NamedTuple):
    """A field is the sum over cells of ``whole[cell, node]`` times the matter's density contrast and the cell's depth.

    ``shares[cell]`` of its galaxies lie there, with this `bias`. ``lensing[cell]`` is the kernel of their convergence.
    """

    whole: Array
    shares: Array
    lensing: Array
    bias: float


class Projection(NamedTuple):
    """The terms' spectra before their weights: Limber's `packed` ones of the `terms` in these places, and the rest.

    `packed` holds those of the E modes, and then those of the sources' B modes if they have any.
    """

    terms: list[int]
    packed: list[Array]
    beyond_limber: Integrals | None


class Galaxies:
    """The `tracers` of one `sample`, whose fields are numbered in their order, under a user's `physics`."""

    def __init__(self, tracers: Sequence[Tracer], sample: str | None = None, physics: Physics | None = None) -> None:
        self.tracers, self.sample, self.spins = tracers, sample, tuple(tracer.spin for tracer in tracers)
        self.physics = physics or Physics()
        self._has_factors = any(function is not self.physics.power for function in self.physics.functions)
        self.parameters = {name: one for tracer in tracers for name, one in tracer.parameters.items()}
        self._limits = {name: one.limits for name, one in self.parameters.items()}
        self._projected = [name for name, one in self.parameters.items() if not one.weighs] + self.physics.of_factors
        self._kept: deque[tuple[LightCone, list, Projection]] = deque(maxlen=3)

    def __len__(self) -> int:
        return len(self.tracers)

    def nodes(self, lmax: int) -> Array:
        """The multipoles from which their spectra are interpolated."""
        return ell_nodes(lmax, 0 in self.spins)

    def require_supported(self, names: Iterable[str]) -> None:
        """Refuse the parameter of a bin that does not exist, and the lack of one that has no default."""
        names = set(names) - (set(self.physics.parameters) - self.parameters.keys())
        for kind in TRACERS.values():
            possible, count = kind.possible(self.sample), self.spins.count(kind.spin)
            # A fit of w alone may be given the alignments of a larger model.
            idle = sorted(n for n in names & possible.keys() if possible[n].per_bin and n not in self.parameters)
            if idle and count:
                bins = f"n(z) has {count} bin(s)" if kind.spin else f"the {kind.plural} have {count} bin(s)"
                raise InputError(f"{idle[0]} is set, but {bins}. Remove it, or add the bin.")
            if idle:
                raise InputError(f"{idle[0]} belongs to {kind.plural}, and these spectra have none. Remove it.")
            if missing := [
                n for n, one in self.parameters.items() if n in possible and one.default is None and n not in names
            ]:
                raise InputError(
                    f"each {kind.noun} needs its {possible[missing[0]].meaning}, which has no default. Give a value or "
                    f"a prior to {', '.join(missing)}."
                )

    def spectra(self, cone: LightCone, values: Values) -> Spectra:
        """At the light cone's multipoles, for a run's `values`. A parameter that they lack takes its default."""
        require_in_range(values, self._limits)
        own = [tracer.own(values) for tracer in self.tracers]
        weights = [tracer.weights(mine) for tracer, mine in zip(self.tracers, own, strict=True)]
        kinds = tuple(tuple(each) for each in weights)

        # Project the terms, unless only their weights have changed since a recent call.
        key = [kinds, *(values.get(name) for name in self._projected)]
        single = cone.power.ndim == 2 and not any(isinstance(part, np.ndarray) for part in key)
        projection = next((kept for on, at, kept in self._kept if single and on is cone and at == key), None)
        if projection is None:
            with np.errstate(all="ignore"):  # an absurd point overflows, and is rejected for its mean
                projection = self._project(cone, own, kinds, self.factors(cone.background, {**cone.derived, **values}))
            if single:
                self._kept.appendleft((cone, key, projection))
        return self._weighted(projection, stacked([one for each in weights for one in each.values()]), kinds, cone.ell)

    def kernels(self, background: Background, values: Values, ell: Array) -> list[Kernel]:
        """Of each field, for one point. They are linear in the density, and in Limber's approximation."""
        found = []
        for tracer, factors in zip(self.tracers, self.factors(background, values), strict=True):
            own = tracer.own(values)
            weights = tracer.weights(own)
            terms = tracer.terms(own, background, weights, factors)
            assert terms[0].profile is not None
            shares, kernels = terms[0].profile.shares, {term.kind: term.kernel for term in terms}
            if TermKind.SHEAR in kernels and (alignments := tatt.Alignments.of(own, background)):
                kernels[TermKind.SHEAR] = kernels[TermKind.SHEAR] + alignments.linear * times(terms[0].strength, shares)
            kinds = tuple(kind for kind in kernels if kind not in BEYOND_LIMBER)
            whole = np.transpose([weights[kind] * kernels[kind] for kind in kinds]) @ multipole_factors(ell, kinds)
            bias = own.get("b", 0.0) * (1 if factors.bias is None else shares @ factors.bias)
            found.append(Kernel(whole, shares, background.lensing(shares), bias))
        return found

    def factors(self, background: Background, values: Values) -> list[Factors]:
        """What the user's functions give for each tracer. One that takes no `bin` is called once for all."""
        if not self._has_factors:
            return [Factors()] * len(self)
        physics, z = self.physics, background.grid.z.astype(float)
        known: dict[tuple, Array] = {}

        def factor(function: OwnFunction | None, number: int) -> Array | None:
            if function is None:
                return None
            key = function, number if "bin" in function.offered else None
            if key not in known:
                known[key] = function(values, z=z, bin=number).astype(background.distance.dtype, copy=False)
            return known[key]

        found = []
        for tracer in self.tracers:
            lensing = factor(physics.lensing_factor, tracer.number)
            if tracer.spin == Source.spin:
                found.append(Factors(lensing, alignment=factor(physics.alignment_factor, tracer.number)))
            else:
                found.append(Factors(lensing, bias=factor(physics.bias_factor, tracer.number)))
        return found

    def _weighted(self, projection: Projection, weights: Array, kinds: Kinds, ell: Array) -> Spectra:
        """The fields' spectra, from those of their terms and each term's ``weights[..., term, 1]``."""
        terms, packed, beyond_limber = projection
        each_kind, field_of, mixing = _arrangement(kinds, tuple(terms))
        weight = (weights * multipole_factors(ell, each_kind)).astype(packed[0].dtype, copy=False)
        e_modes = pair_products(weight if len(terms) == len(field_of) else weight[..., terms, :]) * packed[0]
        e_modes = _unpacked(e_modes if mixing is None else mixing @ e_modes, len(self))

        # A batch adds up each field's terms before their transforms. One point keeps the terms apart, for later steps.
        if beyond_limber is not None and beyond_limber.batch:
            e_modes += beyond_limber.exact(weights[..., 0], field_of)
        elif beyond_limber is not None:
            of_fields = weights.mT * (field_of == np.arange(len(self))[:, None])
            e_modes += of_fields[..., None, :, :] @ beyond_limber.of_terms @ of_fields[..., None, :, :].mT
        if len(packed) == 1:
            return Spectra(e_modes)

        # Only the sources have B modes.
        sources = self.spins.count(Source.spin)
        b_modes = _unpacked(pair_products(weight[..., :sources, :]) * packed[1], sources)
        if sources == len(self):
            return Spectra(e_modes, b_modes)
        padded = np.zeros_like(e_modes)
        padded[..., :sources, :sources] = b_modes
        return Spectra(e_modes, padded)

    def _project(self, cone: LightCone, own: Sequence[Values], kinds: Kinds, factors: Sequence[Factors]) -> Projection:
        # The kernels of all terms. The sources come first, and share their alignments.
        background, terms = cone.background, []
        for k, tracer in enumerate(self.tracers):
            terms += tracer.terms(own[k], background, kinds[k], factors[k])
        shapes = _profiles(terms, TermKind.SHEAR)
        alignments = tatt.Alignments.of(own[0], background) if shapes else None
        kernels = [term.kernel for term in terms]
        if alignments:
            kernels[: len(shapes)] = [kernels[t] + alignments.linear * one.shares for t, one in shapes.items()]

        # Limber's sum over the cells. A distortion has no part in it, and a potential none but what `Integrals` adds.
        summed = [t for t, term in enumerate(terms) if term.kind is not TermKind.DISTORTION]
        limber = stacked([0 * kernels[t] if terms[t].kind in BEYOND_LIMBER else kernels[t] for t in summed])
        weights = pair_products(limber)
        if alignments:
            _add_within_cells(weights, shapes, alignments.linear)
        _add_within_cells(weights, _profiles([terms[t] for t in summed], TermKind.DENSITY), 1 / background.depth)
        weights *= background.measure[..., None, :]
        packed = [background.grid.fold(weights) @ cone.power]
        if alignments and alignments.has_loops and cone.loops is not None:
            of_shapes, with_matter, b_modes = alignments.project(cone, *_aligned_products(limber, shapes))
            packed = [_with_loops(packed[0], of_shapes, with_matter), b_modes]
        if cone.linear is None or len(shapes) == len(terms):
            return Projection(summed, packed, None)

        # On large scales, the exact integrals take the place of Limber's.
        integrals = Integrals(cone, stacked(kernels), [term.kind for term in terms])
        packed[0] = packed[0] + integrals.in_limber(summed)
        return Projection(summed, packed, integrals)


def _profiles(terms: Sequence[Term], kind: TermKind) -> dict[int, Profile]:
    """Of the terms of one `kind`, by their places, and times their strengths."""
    return {t: term.profile.times(term.strength) for t, term in enumerate(terms) if term.kind is kind and term.profile}


def _add_within_cells(products: Array, profiles: Mapping[int, Profile], per_share: Any = 1) -> None:
    """Add what the cells' means leave out of the packed `products` of kernels that are `per_share` times `profiles`."""
    places, square = _places(_count(products)), per_share**2
    for (t, one), (u, other) in combinations_with_replacement(profiles.items(), 2):
        if one.uneven is not None and other.uneven is not None:
            products[..., places[t, u], :] += square * np.einsum("...kc,...kc->...c", one.uneven, other.uneven)
        if t == u and one.excess is not None:
            products[..., places[t, t], :] += square * one.excess


def _aligned_products(kernels: Array, shapes: Mapping[int, Profile]) -> tuple[Array, Array]:
    """The packed products of two sources' shares of aligned galaxies, and of a source's shares with any term's kernel.

    The sources come first among the terms, so the pairs that have one come first among the packed pairs.
    """
    shares = stacked([profile.shares for profile in shapes.values()])
    both = pair_products(shares)
    _add_within_cells(both, shapes)

    i, j = _pairs(kernels.shape[-2])
    i, j = i[i < len(shapes)], j[i < len(shapes)]
    mixed = shares.take(i, axis=-2) * kernels.take(j, axis=-2)
    of_sources = _among_first(len(shapes), kernels.shape[-2])
    mixed[..., of_sources, :] += kernels.take(i[of_sources], axis=-2) * shares.take(j[of_sources], axis=-2)
    return both, mixed


def _with_loops(cl: Array, of_shapes: Array, with_matter: Array) -> Array:
    """The terms' packed `cl`, plus the one-loop spectra of the two `_aligned_products`. It may change `cl`."""
    batch = np.broadcast_shapes(cl.shape[:-2], of_shapes.shape[:-2], with_matter.shape[:-2])
    total = cl if cl.shape[:-2] == batch else np.tile(cl, (*batch, 1, 1))
    total[..., : with_matter.shape[-2], :] += with_matter
    total[..., _among_first(_count(of_shapes), _count(cl)), :] += of_shapes
    return total


def _count(packed: Array) -> int:
    """The number of terms whose pairs are `packed`."""
    return isqrt(2 * packed.shape[-2])


@cache
def _among_first(first: int, count: int) -> Any:
    """Where the pairs of the `first` few of so many terms stand among the packed ones."""
    return slice(None) if first == count else np.flatnonzero(_pairs(count)[1] < first)


def pair_products(terms: Array) -> Array:
    """``terms[..., i, k] * terms[..., j, k]`` for each pair i ≤ j."""
    i, j = _pairs(terms.shape[-2])
    products = terms.take(i, axis=-2)
    return np.multiply(products, terms.take(j, axis=-2), out=products)


@cache
def _pairs(count: int) -> tuple[Array, ...]:
    return np.triu_indices(count)


@cache
def _places(count: int) -> Array:
    """Where the pair [i, j] stands among the packed ones."""
    places, (i, j) = np.empty((count, count), np.intp), _pairs(count)
    places[i, j] = places[j, i] = np.arange(len(i))
    return places


@cache
def _arrangement(kinds: Kinds, summed: tuple[int, ...]) -> tuple[tuple[TermKind, ...], Array, Array | None]:
    """The kind of each term, the field of each term, and the `_mixing` of the terms that are `summed`."""
    field_of = np.repeat(np.arange(len(kinds)), list(map(len, kinds)))
    return tuple(kind for each in kinds for kind in each), field_of, _mixing(field_of[list(summed)])


def _mixing(field_of: Array) -> Array | None:
    """``[pair of fields, pair of terms]``, for terms of these fields. None if each field has one term."""
    n_fields = field_of.max() + 1
    if len(field_of) == n_fields:
        return None
    t, u = _pairs(len(field_of))
    orders = 1.0 + ((field_of[t] == field_of[u]) & (t != u))
    belongs = np.arange(len(_pairs(n_fields)[0]))[:, None] == _places(n_fields)[field_of[t], field_of[u]]
    return (orders * belongs).astype(np.float32)  # which holds them exactly, and keeps the spectra's own precision


def _unpacked(cl: Array, count: int) -> Array:
    """``cl[..., node, i, j]``, with the nodes still next to each other in memory."""
    return cl.take(_places(count), axis=-2).swapaxes(-1, -3)

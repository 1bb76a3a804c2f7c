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
from . import nonlimber, tatt
from .lightcone import Background, LightCone
from .nonlimber import BEYOND_LIMBER, Kind
from .parameters import require_in_range
from .physics import OwnFunction, Physics
from .profiles import Profile
from .tracers import TRACERS, Factors, Source, Term, Tracer, times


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


class Galaxies:
    """The `tracers` of one `sample`, whose fields are numbered in their order, under a user's `physics`."""

    def __init__(self, tracers: Sequence[Tracer], sample: str | None = None, physics: Physics | None = None) -> None:
        self.tracers, self.sample, self.spins = tracers, sample, tuple(tracer.spin for tracer in tracers)
        self.physics = physics or Physics()
        self._has_factors = any(function is not self.physics.power for function in self.physics.functions)
        self.parameters = {name: one for tracer in tracers for name, one in tracer.parameters.items()}
        self._limits = {name: one.limits for name, one in self.parameters.items()}
        self._projected = [name for name, one in self.parameters.items() if not one.weighs] + self.physics.of_factors
        self._kept: deque[tuple[LightCone, list, list[Array]]] = deque(maxlen=3)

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
        weights = [tracer.weights(mine, cone.ell) for tracer, mine in zip(self.tracers, own, strict=True)]
        kinds = [tuple(each) for each in weights]
        key = [*kinds, *(values.get(name) for name in self._projected)]
        single = cone.power.ndim == 2 and not any(isinstance(part, np.ndarray) for part in key)
        packed = next((kept for on, at, kept in self._kept if single and on is cone and at == key), None)
        if packed is None:
            with np.errstate(all="ignore"):  # an absurd point overflows, and is rejected for its mean
                packed = self._project(cone, own, kinds, self.factors(cone.background, {**cone.derived, **values}))
            if single:
                self._kept.appendleft((cone, key, packed))
        return self._weighted(packed, [weight for each in weights for weight in each.values()], kinds)

    def kernels(self, background: Background, values: Values, ell: Array) -> list[Kernel]:
        """Of each field, for one point. They are linear in the density, and in Limber's approximation."""
        found = []
        for tracer, factors in zip(self.tracers, self.factors(background, values), strict=True):
            weights = tracer.weights(own := tracer.own(values), ell)
            terms = tracer.terms(own, background, weights, factors)
            assert terms[0].profile is not None
            shares, kernels = terms[0].profile.shares, {term.kind: term.kernel for term in terms}
            if Kind.SHEAR in kernels and (alignments := tatt.Alignments.of(own, background)):
                kernels[Kind.SHEAR] = kernels[Kind.SHEAR] + alignments.linear * times(terms[0].strength, shares)
            whole = np.sum([np.outer(kernels[kind], weights[kind]) for kind in kernels if kind not in BEYOND_LIMBER], 0)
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

    def _weighted(self, packed: list[Array], weights: list[Array], kinds: Sequence[Collection[Kind]]) -> Spectra:
        """The fields' spectra, from the `packed` ones of their terms and each term's ``weight[..., node]``."""
        weight, mixing = stacked(weights).astype(packed[0].dtype, copy=False), _mixing(tuple(map(len, kinds)))
        e_modes = pair_products(weight) * packed[0]
        e_modes = _unpacked(e_modes if mixing is None else mixing @ e_modes, len(self))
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

    def _project(
        self, cone: LightCone, own: Sequence[Values], kinds: Sequence[Collection[Kind]], factors: Sequence[Factors]
    ) -> list[Array]:
        """The packed spectra of the terms: of the E modes, and of the sources' B modes if they have any."""
        background, terms = cone.background, []
        for k, tracer in enumerate(self.tracers):
            terms += tracer.terms(own[k], background, kinds[k], factors[k])
        shapes, densities = _profiles(terms, Kind.SHEAR), _profiles(terms, Kind.DENSITY)
        alignments = tatt.Alignments.of(own[0], background) if shapes else None  # the sources come first and share it
        kernels = [term.kernel for term in terms]
        if alignments:
            kernels[: len(shapes)] = [kernels[t] + alignments.linear * one.shares for t, one in shapes.items()]
        in_limber = [term.kind not in BEYOND_LIMBER for term in terms]
        limber = stacked([kernel if kept else 0 * kernel for kernel, kept in zip(kernels, in_limber, strict=True)])
        weights = pair_products(limber)
        if alignments:
            _add_within_cells(weights, shapes, alignments.linear)
        _add_within_cells(weights, densities, 1 / background.depth)
        weights *= background.measure[..., None, :]
        found = [background.grid.fold(weights) @ cone.power]
        if alignments and alignments.has_loops and cone.loops is not None:
            of_shapes, with_matter, b_modes = alignments.project(cone, *_aligned_products(limber, shapes))
            found = [_with_loops(found[0], of_shapes, with_matter), b_modes]
        if cone.linear is not None and len(shapes) < len(terms):
            change = nonlimber.correction(cone, stacked(kernels), [term.kind for term in terms])
            i, j = _pairs(len(terms))
            found[0] = found[0] + change[..., i, j, :]
        return found


def _profiles(terms: Sequence[Term], kind: Kind) -> dict[int, Profile]:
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
def _mixing(counts: tuple[int, ...]) -> Array | None:
    """``[pair of fields, pair of terms]``, for fields of so many terms. None if each has one."""
    if max(counts) == 1:
        return None
    field, (t, u) = np.repeat(np.arange(len(counts)), counts), _pairs(sum(counts))
    orders = 1.0 + ((field[t] == field[u]) & (t != u))
    belongs = np.arange(len(_pairs(len(counts))[0]))[:, None] == _places(len(counts))[field[t], field[u]]
    return (orders * belongs).astype(np.float32)  # which holds them exactly, and keeps the spectra's own precision


def _unpacked(cl: Array, count: int) -> Array:
    """``cl[..., node, i, j]``, with the nodes still next to each other in memory."""
    return cl.take(_places(count), axis=-2).swapaxes(-1, -3)

"""Symmetric matrices of spectra, *packed* so that each pair of terms or of fields is held only once.

The pairs i ≤ j stand one after another, as (0, 0), (0, 1), ..., (1, 1), (1, 2), ... A packed array has them along its
last axis but one, as in ``cl[..., pair, node]`` or ``products[..., pair, cell]``.
"""

from functools import cache
from math import isqrt
from typing import Any

import numpy as np

from ..arrays import Array


@cache
def pair_members(count: int) -> tuple[Array, ...]:
    """The i and the j of each packed pair of `count` terms or fields."""
    return np.triu_indices(count)


@cache
def pair_places(count: int) -> Array:
    """``places[i, j]``: where the pair of i and j, in either order, stands among the packed pairs."""
    i, j = pair_members(count)
    places = np.empty((count, count), np.intp)
    places[i, j] = places[j, i] = np.arange(len(i))
    return places


def pair_products(terms: Array) -> Array:
    """``terms[..., i, k] * terms[..., j, k]`` for each pair i ≤ j."""
    i, j = pair_members(terms.shape[-2])
    products = terms.take(i, axis=-2)
    products *= terms.take(j, axis=-2)
    return products


def term_count(packed: Array) -> int:
    """The number of terms whose pairs are `packed`. There are n (n + 1) / 2 pairs of n terms."""
    return isqrt(2 * packed.shape[-2])


@cache
def among_first(n_first: int, n_terms: int) -> Any:
    """An index that picks the pairs of the first `n_first` terms from the packed pairs of all `n_terms`."""
    if n_first == n_terms:
        return slice(None)
    _, j = pair_members(n_terms)
    return np.flatnonzero(j < n_first)


def mixing_matrix(field_of_term: Array) -> Array | None:
    """``mixing[pair of fields, pair of terms]``, which adds up the terms' packed spectra to those of the fields.

    It is None if each field has one term, so that there is nothing to add up.
    """
    n_fields = field_of_term.max() + 1
    if len(field_of_term) == n_fields:
        return None
    i, j = pair_members(len(field_of_term))
    pair_of_fields = pair_places(n_fields)[field_of_term[i], field_of_term[j]]

    # Two different terms of one field enter that field's own spectrum in both orders.
    counts_twice = (field_of_term[i] == field_of_term[j]) & (i != j)

    # Single precision holds 1 and 2 exactly, and lets the spectra keep their own precision.
    mixing = np.zeros((n_fields * (n_fields + 1) // 2, len(i)), np.float32)
    mixing[pair_of_fields, np.arange(len(i))] = np.where(counts_twice, 2, 1)
    return mixing


def unpacked(cl: Array, count: int) -> Array:
    """The packed `cl` of `count` fields as ``cl[..., node, i, j]``, with the nodes still side by side in memory."""
    return cl.take(pair_places(count), axis=-2).swapaxes(-1, -3)

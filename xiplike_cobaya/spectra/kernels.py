"""The kernel of each whole field, which says how the field follows the matter along the line of sight.

The terms of ``covariance`` need these kernels. The spectra of ``galaxies`` do not, since they keep a field's terms
apart.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..batches import Values
from . import tatt
from .galaxies import Galaxies
from .lightcone import Background
from .terms import BEYOND_LIMBER, TermKind, multipole_factors
from .tracers import Factors, Tracer, times


class Kernel(NamedTuple):
    """How one field follows the matter along the line of sight.

    The field is the sum over cells of ``whole[cell, node]`` times the matter's density contrast and the cell's depth.
    ``shares[cell]`` says where its galaxies lie, ``lensing[cell]`` is the kernel of their convergence, and `bias` is
    their mean bias, which is 0 for sources.
    """

    whole: Array
    shares: Array
    lensing: Array
    bias: float


def field_kernels(galaxies: Galaxies, background: Background, values: Values, ell: Array) -> list[Kernel]:
    """The kernel of each field, for one point. The kernels are linear in the density, and in Limber's approximation."""
    factors = galaxies.factors(background, values)
    return [
        _field_kernel(tracer, tracer.bin_values(values), of_bin, background, ell)
        for tracer, of_bin in zip(galaxies.tracers, factors, strict=True)
    ]


def _field_kernel(tracer: Tracer, bin_values: Values, factors: Factors, background: Background, ell: Array) -> Kernel:
    """The kernel of one tracer's whole field, for one point."""
    weights = tracer.weights(bin_values)
    terms = tracer.terms(bin_values, background, weights, factors)
    kernels = {term.kind: term.kernel for term in terms}

    # The first term is a source's shear or a lens's density, and knows where the galaxies lie.
    first = terms[0]
    assert first.profile is not None
    shares = first.profile.shares
    alignments = tatt.Alignments.of(bin_values, background) if TermKind.SHEAR in kernels else None
    if alignments is not None:
        kernels[TermKind.SHEAR] = kernels[TermKind.SHEAR] + alignments.linear * times(first.strength, shares)

    # Add up the terms that Limber's approximation has.
    kinds = tuple(kind for kind in kernels if kind not in BEYOND_LIMBER)
    whole = np.transpose([weights[kind] * kernels[kind] for kind in kinds]) @ multipole_factors(ell, kinds)

    bias = bin_values.get("b", 0.0)
    if factors.bias is not None:
        bias = bias * (shares @ factors.bias)
    return Kernel(whole, shares, background.lensing(shares), bias)

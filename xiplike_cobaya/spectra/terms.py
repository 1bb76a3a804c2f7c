"""The terms of which a tracer's field is the sum. Each is a kernel along the line of sight, times a weight."""

from enum import Enum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .profiles import Profile


class TermKind(Enum):
    """What a term describes. That decides with which Bessel function of x = kχ it sees a wave of the matter."""

    DENSITY = 0
    """The lenses' own density, which has j_ℓ(x)."""
    SHEAR = 1
    """The sources' shear. Lensing has ν² j_ℓ(x)/x², with ν = ℓ + ½."""
    CONVERGENCE = 2
    """The lenses' magnification, which is lensing too."""
    DISTORTION = 3
    """The lenses' redshift-space distortion, which has −f j_ℓ″(x) for the rate of growth f."""
    POTENTIAL = 4
    """The part of the effect of f_NL that goes with p. It follows the primordial potential, with j_ℓ(x)."""
    BIASED_POTENTIAL = 5
    """The part of the effect of f_NL that goes with the bias b."""


POTENTIALS = TermKind.POTENTIAL, TermKind.BIASED_POTENTIAL
BEYOND_LIMBER = TermKind.DISTORTION, *POTENTIALS
"""The terms that Limber's sum over the non-linear power leaves to `nonlimber`."""


class Term(NamedTuple):
    """One term of a field: its `kind`, and its ``kernel[..., cell]``.

    A density and a shear also have the `profile` of their galaxies. The density follows the profile itself, and the
    shear has alignments that follow it. Both do so with a relative ``strength[..., cell]``, where None stands for 1.
    """

    kind: TermKind
    kernel: Array
    profile: Profile | None = None
    strength: Array | None = None


def multipole_factors(ell: Array, kinds: tuple[TermKind, ...]) -> Array:
    """``factor[term, node]`` that terms of these `kinds` have at the multipoles `ell`, besides their weights."""
    as_key = ell.astype(float, copy=False).tobytes()  # an array cannot be the argument of a cached function
    return _multipole_factors(as_key, kinds)


@lru_cache(64)
def _multipole_factors(multipoles: bytes, kinds: tuple[TermKind, ...]) -> Array:
    """Lensing takes two derivatives on the sphere, which Limber's kernels have as (ℓ + ½)². The factors mend that."""
    ell = np.frombuffer(multipoles)
    derivatives = {
        TermKind.SHEAR: np.sqrt((ell + 2) * (ell + 1) * ell * (ell - 1)),
        TermKind.CONVERGENCE: ell * (ell + 1),
    }
    on_flat_sky = (ell + 0.5) ** 2
    return np.array([derivatives.get(kind, on_flat_sky) / on_flat_sky for kind in kinds])

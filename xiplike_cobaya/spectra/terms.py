"""The terms of which a tracer's field is the sum. Each is a kernel along the line of sight, times a weight."""

from enum import Enum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .profiles import Profile


class TermKind(Enum):
    """Of a tracer's term. For the density's j_ℓ(x), lensing has ν² j_ℓ(x)/x², and a distortion −f j_ℓ″(x).

    The last two follow the primordial potential, as the density follows the matter. One of them goes with the bias.
    """

    DENSITY, SHEAR, CONVERGENCE, DISTORTION, POTENTIAL, BIASED_POTENTIAL = range(6)


POTENTIALS = TermKind.POTENTIAL, TermKind.BIASED_POTENTIAL
BEYOND_LIMBER = TermKind.DISTORTION, *POTENTIALS
"""The terms that Limber's sum over the non-linear power leaves to `nonlimber`."""


class Term(NamedTuple):
    """``kernel[..., cell]`` of one `kind`.

    A term that follows the galaxies' own density has their `profile`. A density is the profile itself, and a shear is
    aligned by the profile, with this relative ``strength[..., cell]``, or None for 1.
    """

    kind: TermKind
    kernel: Array
    profile: Profile | None = None
    strength: Array | None = None


def multipole_factors(ell: Array, kinds: tuple[TermKind, ...]) -> Array:
    """``factor[term, node]`` that terms of these `kinds` have at the multipoles `ell`, besides their weights."""
    return _multipole_factors(ell.astype(float, copy=False).tobytes(), kinds)


@lru_cache(64)
def _multipole_factors(multipoles: bytes, kinds: tuple[TermKind, ...]) -> Array:
    """Lensing takes two derivatives on the sphere, which Limber's kernels have as (ℓ + ½)²."""
    ell = np.frombuffer(multipoles)
    derivatives = {
        TermKind.SHEAR: np.sqrt((ell + 2) * (ell + 1) * ell * (ell - 1)),
        TermKind.CONVERGENCE: ell * (ell + 1),
    }
    flat = (ell + 0.5) ** 2
    return np.array([derivatives.get(kind, flat) / flat for kind in kinds])

"""The functions d^ℓ(θ) that link spectra to correlation functions: their sums, and integrals over them.

A shear field has a gradient-like part, the *E modes*, and a curl-like part, the *B modes*. A density field δ has one
spectrum with itself, and one with the E modes. On the full sky, each correlation function is the sum over ℓ of
(2ℓ + 1)/4π times a spectrum times one of Wigner's functions d^ℓ(θ), which take the place of the flat sky's Bessel
functions:

- ξ⁺, called "plus", has the spectrum C^EE + C^BB and the function d^ℓ_22;
- ξ⁻, called "minus", has C^EE − C^BB and d^ℓ_2,−2;
- γ_t, called "gamma_t", has C^δE and d^ℓ_20;
- w has C^δδ and d^ℓ_00, the Legendre polynomial. The name "scalar" gives the same function, and is used for masks.

Each d^ℓ is one m of a spin-weighted harmonic, so ducc0's Legendre transforms give the sums stably up to ℓ = 10⁶.
"""

import ducc0
import numpy as np

from ..arrays import Array

FULL_SKY = np.array([4 * np.pi])
"""The spectrum of a mask that is 1 everywhere."""
DEGREE_PER_RADIAN = 0.7
"""The degree of a bin's quadrature grows by this much for each multipole and each radian of the bin's width."""
LEAST_DEGREE = 64
"""The degree of the quadrature of even the narrowest bin."""

_COMPONENTS = {
    "scalar": np.array([1 + 0j]),
    "w": np.array([1 + 0j]),
    "plus": np.array([-1, -1j]),
    "minus": np.array([-1, 1j]),
    "gamma_t": np.array([-1, 0j]),
}
"""ducc0's transform gives one component for spin 0 and two for spin 2. Each d^ℓ is this combination of them."""


def correlation(kind: str, spectrum: Array, theta: Array) -> Array:
    """The correlation function of a `spectrum`, Σ_ℓ (2ℓ + 1)/(4π) spectrum[ℓ] d^ℓ(θ), at each angle of `theta`."""
    lmax = len(spectrum) - 1
    components = _COMPONENTS[kind]
    alm = np.zeros((len(components), lmax + 1), complex)
    alm[0] = spectrum * _norm(lmax)
    at_angles = ducc0.sht.alm2leg(alm=alm, **_ducc_options(kind, theta, lmax))
    return (components.conj() @ at_angles[:, :, 0]).real


def project(kind: str, theta: Array, values: Array, lmax: int) -> Array:
    """The sum over angles Σ_n values[n] d^ℓ(theta[n]), for each ℓ from 0 to `lmax`."""
    at_angles = np.multiply.outer(_COMPONENTS[kind], values)[:, :, None]
    alm = np.zeros((len(at_angles), lmax + 1), complex)
    ducc0.sht.leg2alm(leg=at_angles, alm=alm, **_ducc_options(kind, theta, lmax))
    return alm[0].real / _norm(lmax)


def sphere_quadrature(degree: int) -> tuple[Array, Array]:
    """Gauss-Legendre angles and weights for ∫ f(θ) sin θ dθ, exact for polynomials of this `degree` in cos θ."""
    n_angles = degree // 2 + 1
    theta = ducc0.misc.GL_thetas(n_angles)
    steps = ducc0.misc.GL_weights(n_angles, 1) / (2 * np.pi)  # ducc0's weights hold the integral over φ too
    return theta, steps


def bin_quadrature(theta_deg: tuple[float, float], lmax: int) -> tuple[Array, Array]:
    """Angles in radians and weights for ∫ f(θ) dθ over a bin, where f holds multipoles up to `lmax`."""
    low, high = np.radians(theta_deg)

    # A range of over two octaves is taken about an octave at a time, so that f may also oscillate in log θ.
    if low > 0 and high > 4 * low:
        n_octaves = int(np.log2(high / low))
        edges = np.geomspace(low, high, n_octaves + 1)
    else:
        edges = np.array([low, high])

    # The sphere's quadrature runs over cos θ from 1 to −1. Move that interval onto each piece of the range.
    pieces = []
    for start, width in zip(edges[:-1], np.diff(edges), strict=True):
        angles, sphere_steps = sphere_quadrature(int(DEGREE_PER_RADIAN * lmax * width) + LEAST_DEGREE)
        from_0_to_1 = np.sin(angles / 2) ** 2
        pieces.append((start + width * from_0_to_1, sphere_steps * width / 2))
    theta, steps = np.hstack(pieces)
    return theta, steps


def _ducc_options(kind: str, theta: Array, lmax: int) -> dict:
    """The arguments that make ducc0's Legendre transforms use the one spin and the one m of this `kind` of d^ℓ."""
    spin = 0 if len(_COMPONENTS[kind]) == 1 else 2
    m = 0 if kind == "gamma_t" else spin
    return {
        "theta": np.ascontiguousarray(theta),
        "lmax": lmax,
        "spin": spin,
        "mval": np.array([m], np.uintp),
        "mstart": np.zeros(1, np.uintp),
    }


def _norm(lmax: int) -> Array:
    """The factor by which a spherical harmonic exceeds its d^ℓ, for each ℓ."""
    return np.sqrt((2 * np.arange(lmax + 1) + 1) / (4 * np.pi))

"""NaMaster's band powers, which are made from the spectra of masked maps.

They follow Alonso, Sanchez & Slosar (2019, arXiv:1809.09603). A mask spreads the power of each multipole over its
neighbours, and turns E modes into B modes. The masked maps' spectra are first averaged within each band low ≤ ℓ < high,
with the same weight for every multipole. Those averages are then *decoupled*: they are multiplied by the inverse of the
*coupling matrix*, which gives the averages if the true spectra are constant within each band. All the bands of
``ell_edges`` take part in the decoupling, whatever the cuts. The noise's mean is subtracted from the result.

The mask multiplies each correlation function by its own ζ(θ), and mixes no two correlation functions. So EE + BB, which
is ξ⁺, and EE − BB, which is ξ⁻, are decoupled apart. Their coupling matrices are integrals over θ, and need no Wigner
3j symbols.

A band's *window* is the weight of each multipole in the band's mean. A data file's own windows take the place of the
mask's, since they hold all that the survey did to its mask. The mask then gives only the shape of the distribution, so
an outline on coarse pixels will do. Without windows, the mask must be the one with which the maps were measured.

- A file's window of ``cl_bb`` is on the sky's B modes. What leaks in from the E modes is always computed from the mask,
  and so is the effect of the integral constraint.
- The option ``pixel_window`` lowers the spectra before any window. Leave it out if the file's windows or values allow
  for the pixels already.

These band powers have some limits:

- Band powers of ℓ(ℓ + 1) C_ℓ, spectra that were not decoupled, and the spectra EB and nB are not supported.
- Purified B modes and deprojected templates scatter otherwise than the model has it, so use the file's covariance for
  such data.
"""

from collections.abc import Mapping
from functools import lru_cache
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np

from ..arrays import Array
from ..errors import MAX_LMAX, InputError
from ..threads import parallel_map
from .filters import B_MODES, MULTIPOLE, Factor, Filter, Kind, MapLimits, MaskPair, on_both_parities
from .kernels import correlation, project, sphere_quadrature

SHARES = {
    "cl_ee": {"plus": 0.5, "minus": 0.5},
    "cl_bb": {"plus": 0.5, "minus": -0.5},
    "cl_ne": {"gamma_t": 1.0},
    "cl_nn": {"w": 1.0},
}
"""Each kind of spectrum, as a sum of the correlation functions' spectra. So EE is ½ (EE + BB) + ½ (EE − BB)."""
WORST_CONDITION = 1e6
"""A coupling matrix is inverted only below this condition number. Bands that a mask just tells apart have about 10."""
EDGE_DECIMALS = 6
"""A band's edge is first rounded to this many decimals, so that 12.0000001 does not become 13."""


class MapBand(Filter):
    """The multipoles low ≤ ℓ < high of `ell`, decoupled together with all the bands of `ell_edges`."""

    kinds: ClassVar[Mapping[str, Kind]] = {
        "cl_ee": Kind("cl_ee", spins=(2, 2), family="cl_ee", symbol="cl_ee", latex=r"C_\ell^{EE}"),
        "cl_bb": Kind("cl_bb", spins=(2, 2), family="cl_ee", symbol="cl_bb", latex=r"C_\ell^{BB}", parity=B_MODES),
        "cl_ne": Kind("cl_ne", spins=(0, 2), family="cl_ne", symbol="cl_ne", latex=r"C_\ell^{nE}"),
        "cl_nn": Kind("cl_nn", spins=(0, 0), family="cl_nn", symbol="cl_nn", latex=r"C_\ell^{nn}"),
    }
    takes = ("ell", "ell_edges")
    axis = MULTIPOLE
    levelling = 1
    is_noise_subtracted = True
    needs_maps = True

    def _checked(self) -> dict[str, Any]:
        if self.ell_edges is None:
            raise InputError(f"{self.kind} needs its bands. Give ell_edges, as in [2, 12, 22, 64].")
        edges = whole_edges(self.ell_edges)
        band = None if self.ell is None else whole_edges(self.ell)
        if band not in set(pairwise(edges)):
            raise InputError(f"ell is {self.ell}: give two neighbours among the ell_edges {list(edges)}.")
        if edges[1] <= self._lowest_ell:
            raise InputError(f"shear has no multipoles below 2, so the first band of {self.kind} is empty. Drop it.")
        return {"ell": band, "ell_edges": edges}

    def place(self, unit: str = "deg", degrees: float = 1) -> str:
        low, high = self.ell
        return f"l = {low}-{high - 1}"

    @property
    def extent(self) -> tuple[float, float]:
        low, high = self.ell
        return max(low - 0.5, 0), high - 0.5

    @property
    def centre(self) -> float:
        """The mean of the band's multipoles, which NaMaster calls the effective multipole."""
        low, high = self.ell
        return (low + high - 1) / 2

    @property
    def grid(self) -> Any:
        return self.ell_edges

    @property
    def scale_deg(self) -> tuple[float, float]:
        low, high = self.ell
        return 180 / high, 180 / max(low, 1)

    @property
    def functions(self) -> tuple[str, ...]:
        return tuple(SHARES[self.kind])

    @property
    def support_deg(self) -> tuple[float, float]:
        """The angles from 0 to about where the waves of the band's multipoles fall out of step."""
        low, high = self.ell
        return 0, 90 / (high - low)

    @property
    def ell_breaks(self) -> tuple[int, ...]:
        return self.ell

    def divisor(self, spectrum: Array, theta: Array) -> float:
        """A band is not divided by ζ, since the decoupling undoes the mask instead."""
        return 1.0

    def full_sky_kernels(self, lmax: int) -> Array:
        n_bands = len(self.ell_edges) - 1
        only_this_band = np.eye(n_bands)[self._index]
        kernel = self._kernel(only_this_band, lmax)
        return self._joined(dict.fromkeys(self.functions, kernel))

    def map_kernels(self, masks: MaskPair, limits: MapLimits, lmax: int, factor: Factor | None) -> Array:
        spectrum = masks.spectrum[: 3 * limits.nside]  # as far as NaMaster takes it
        zeta_at_zero = correlation("scalar", spectrum, np.zeros(1))[0]
        if zeta_at_zero < masks.least:
            raise InputError(f"{self.kind} has no value, since {masks.description} do not overlap. Drop that pair.")

        # Decouple each correlation function apart. This band's row of the inverse says how to mix the bands' averages.
        kernels = {}
        for function in self.functions:
            decoupling = _decoupling(function, self.ell_edges, spectrum.tobytes())
            if decoupling is None:
                raise InputError(
                    f"the bands of {self.kind} are too narrow for {masks.description}, and cannot be decoupled. Widen "
                    "them, or check that this is the maps' mask."
                )
            kernel = self._kernel(decoupling[self._index], limits.lmax)
            kernels[function] = kernel if factor is None else _times(function, kernel, factor)
        return _up_to(self._joined(kernels), lmax)

    @property
    def _index(self) -> int:
        """Which of the bands of `ell_edges` this band is, counted from 0."""
        return self.ell_edges.index(self.ell[0])

    @property
    def _lowest_ell(self) -> int:
        """A field has no multipoles below its spin."""
        return max(self.spins)

    def _kernel(self, band_weights: Array, lmax: int) -> Array:
        """The kernel of a weighted sum of the bands' plain averages."""
        kernel = _up_to(band_weights @ _averages(self.ell_edges), lmax)
        kernel[: self._lowest_ell] = 0
        return kernel

    def _joined(self, kernels: Mapping[str, Array]) -> Array:
        """Add up the `kernels` of the band's correlation functions into its ``kernels[(E, B), ℓ]``."""
        shares = SHARES[self.kind]
        parts = [share * on_both_parities(function, kernels[function]) for function, share in shares.items()]
        return np.sum(parts, axis=0)


def whole_edges(edges: Any) -> tuple[int, ...]:
    """The first multipole at or above each of the `edges`. These whole numbers make the same bands."""
    try:
        whole = np.ceil(np.round(np.array(edges, dtype=float), EDGE_DECIMALS))
    except (TypeError, ValueError):
        whole = np.empty(0)  # which is refused below
    is_rising = whole.ndim == 1 and len(whole) >= 2 and np.all(np.diff(whole) > 0)
    if not (is_rising and whole[0] >= 0 and whole[-1] <= MAX_LMAX):
        raise InputError(
            f"ell_edges is {edges}: give two or more rising multipoles from 0 to {MAX_LMAX}, with a whole number in "
            "each band."
        )
    return tuple(whole.astype(int).tolist())


def checked_window(window: Any, point_filter: Filter) -> Array:
    """The `window` that a file gives to a point with this filter, as an array. A bad window is refused."""
    kind = point_filter.kind
    if not point_filter.needs_maps:
        raise InputError(f"only NaMaster's band powers can have windows of their own. Give None for {kind}.")
    values = np.asarray(window, dtype=float)
    has_shape = values.ndim == 1 and len(values) <= MAX_LMAX + 1
    if not (has_shape and np.isfinite(values).all() and values.any()):
        raise InputError(
            f"the window of {kind} at {point_filter.place()} is empty, too long or not finite. Give a weight for each "
            "ℓ from 0."
        )
    return values


def _top_hats(edges: tuple[int, ...]) -> Array:
    """An array ``[band, ℓ]`` that is 1 where a multipole is in a band, and 0 elsewhere. It reaches at least ℓ = 2."""
    ell = np.arange(max(edges[-1], 3))
    lows = np.array(edges[:-1])[:, None]
    highs = np.array(edges[1:])[:, None]
    return ((lows <= ell) & (ell < highs)).astype(float)


@lru_cache(maxsize=4)
def _averages(edges: tuple[int, ...]) -> Array:
    """The ``kernels[band, ℓ]`` of each band's plain average, which is the mean of Σ_m |a_ℓm|²/(2ℓ + 1) over its ℓ."""
    top_hats = _top_hats(edges)
    widths = np.diff(edges)[:, None]
    ell = np.arange(top_hats.shape[1])
    return top_hats / widths / (2 * ell + 1)


@lru_cache(maxsize=64)
def _decoupling(function: str, edges: tuple[int, ...], spectrum_bytes: bytes) -> Array | None:
    """The inverse of the coupling matrix of one correlation `function`, or None if the matrix is nearly singular.

    The masks' spectrum comes as bytes, since an array cannot be the key of a cache.
    """
    mask_spectrum = np.frombuffer(spectrum_bytes)[: 2 * edges[-1]]
    theta, steps = sphere_quadrature(2 * edges[-1] + len(mask_spectrum))

    def correlations(spectra: Array) -> Array:
        return np.array(list(parallel_map(lambda spectrum: correlation(function, spectrum, theta), spectra)))

    # The entry [a, b] is band a's average, on a masked sky whose true spectrum is 1 in band b and 0 elsewhere.
    masked_steps = 8 * np.pi**2 * steps * correlation("scalar", mask_spectrum, theta)
    coupling = (correlations(_averages(edges)) * masked_steps) @ correlations(_top_hats(edges)).T
    if np.linalg.cond(coupling) < WORST_CONDITION:
        return np.linalg.inv(coupling)
    return None


def _times(function: str, kernel: Array, factor: Factor) -> Array:
    """Multiply a `kernel` by a `factor` at each angle: go to its correlation `function`, multiply, and come back."""
    lmax = len(kernel) - 1
    theta, steps = sphere_quadrature(3 * lmax)
    factors = factor(theta)
    if np.ndim(factors) == 0:
        return factors * kernel
    integrand = steps * factors * correlation(function, kernel, theta)
    return 2 * np.pi * project(function, theta, integrand, lmax)


def _up_to(kernels: Array, lmax: int) -> Array:
    """The ``kernels[..., ℓ]``, cut or padded with zeros so that they end at `lmax`."""
    resized = np.zeros((*kernels.shape[:-1], lmax + 1))
    resized[..., : kernels.shape[-1]] = kernels[..., : lmax + 1]
    return resized

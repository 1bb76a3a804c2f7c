"""NaMaster's band powers, which are made from the spectra of masked maps (Alonso et al. 2019, arXiv:1809.09603).

A mask spreads the power of each multipole over its neighbours, and turns E modes into B modes. The masked maps' spectra
are first averaged within each band. Those averages are then *decoupled*: multiplied by the inverse of the matrix
that gives them if the true spectra are constant within each band.

The mask multiplies each correlation function by its own ζ(θ), and mixes no two of them. So EE + BB, which is ξ⁺, and
EE − BB, which is ξ⁻, are decoupled apart. Their matrices are integrals over θ, and need no Wigner 3j symbols.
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
"""Each spectrum as a sum of those of the correlation functions."""
WORST_CONDITION = 1e6
"""Of a coupling matrix that may be inverted. Bands that the mask just tells apart have about 10."""


class MapBand(Filter):
    """The multipoles low ≤ ℓ < high of `ell`, decoupled together with all the bands of `ell_edges`."""

    kinds: ClassVar[Mapping[str, Kind]] = {
        "cl_ee": Kind("cl_ee", (2, 2), "cl_ee", "cl_ee", r"C_\ell^{EE}"),
        "cl_bb": Kind("cl_bb", (2, 2), "cl_ee", "cl_bb", r"C_\ell^{BB}", B_MODES),
        "cl_ne": Kind("cl_ne", (0, 2), "cl_ne", "cl_ne", r"C_\ell^{nE}"),
        "cl_nn": Kind("cl_nn", (0, 0), "cl_nn", "cl_nn", r"C_\ell^{nn}"),
    }
    takes, axis, levelling = ("ell", "ell_edges"), MULTIPOLE, 1
    is_noise_subtracted = needs_maps = True

    def _checked(self) -> dict[str, Any]:
        if self.ell_edges is None:
            raise InputError(f"{self.kind} needs its bands. Give ell_edges, as in [2, 12, 22, 64].")
        edges = whole_edges(self.ell_edges)
        if self.ell is None or (band := whole_edges(self.ell)) not in set(pairwise(edges)):
            raise InputError(f"ell is {self.ell}: give two neighbours among the ell_edges {list(edges)}.")
        if edges[1] <= max(self.spins):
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
        """The mean of its multipoles, which NaMaster calls the effective one."""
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
        """The waves of a band are in step up to about this angle."""
        low, high = self.ell
        return 0, 90 / (high - low)

    @property
    def ell_breaks(self) -> tuple[int, ...]:
        return self.ell

    def divisor(self, spectrum: Array, theta: Array) -> float:
        """It is decoupled instead."""
        return 1.0

    def full_sky_kernels(self, lmax: int) -> Array:
        alone = np.eye(len(self.ell_edges) - 1)[self._number]
        return self._joined(dict.fromkeys(self.functions, self._kernel(alone, lmax)))

    def map_kernels(self, masks: MaskPair, limits: MapLimits, lmax: int, factor: Factor | None) -> Array:
        spectrum = masks.spectrum[: 3 * limits.nside]  # as far as NaMaster takes it
        if correlation("scalar", spectrum, np.zeros(1))[0] < masks.least:
            raise InputError(f"{self.kind} has no value, since {masks.description} do not overlap. Drop that pair.")
        kernels = {}
        for function in self.functions:
            decoupling = _decoupling(function, self.ell_edges, spectrum.tobytes())
            if decoupling is None:
                raise InputError(
                    f"the bands of {self.kind} are too narrow for {masks.description}, and cannot be decoupled. Widen "
                    "them, or check that this is the maps' mask."
                )
            kernel = self._kernel(decoupling[self._number], limits.lmax)
            kernels[function] = kernel if factor is None else _times(function, kernel, factor)
        return _up_to(self._joined(kernels), lmax)

    @property
    def _number(self) -> int:
        return self.ell_edges.index(self.ell[0])

    def _kernel(self, row: Array, lmax: int) -> Array:
        """Of the sum of the bands' plain averages, each with its weight in `row`."""
        kernel = _up_to(row @ _averages(self.ell_edges), lmax)
        kernel[: max(self.spins)] = 0
        return kernel

    def _joined(self, kernels: Mapping[str, Array]) -> Array:
        """``[(E, B), ℓ]``, from the kernel of each of its functions."""
        shares = SHARES[self.kind]
        return np.sum([share * on_both_parities(function, kernels[function]) for function, share in shares.items()], 0)


def whole_edges(edges: Any) -> tuple[int, ...]:
    """The first multipole at or above each of the `edges`, which makes the same bands."""
    try:
        whole = np.ceil(np.round(np.array(edges, dtype=float), 6))
    except (TypeError, ValueError):
        whole = np.empty(0)
    if whole.ndim != 1 or len(whole) < 2 or not (np.all(np.diff(whole) > 0) and 0 <= whole[0] < whole[-1] <= MAX_LMAX):
        raise InputError(
            f"ell_edges is {edges}: give two or more rising multipoles from 0 to {MAX_LMAX}, with a whole number in "
            "each band."
        )
    return tuple(whole.astype(int).tolist())


def checked_window(window: Any, own: Filter) -> Array:
    """A file's window of a point with this filter."""
    if not own.needs_maps:
        raise InputError(f"only NaMaster's band powers can have windows of their own. Give None for {own.kind}.")
    values = np.asarray(window, dtype=float)
    if values.ndim != 1 or len(values) > MAX_LMAX + 1 or not (np.isfinite(values).all() and values.any()):
        raise InputError(
            f"the window of {own.kind} at {own.place()} is empty, too long or not finite. Give a weight for each "
            "ℓ from 0."
        )
    return values


def _members(edges: tuple[int, ...]) -> Array:
    """``[band, ℓ]``: 1 where a multipole is in a band."""
    ell, ends = np.arange(max(edges[-1], 3)), np.c_[list(edges)]
    return ((ends[:-1] <= ell) & (ell < ends[1:])).astype(float)


@lru_cache(4)
def _averages(edges: tuple[int, ...]) -> Array:
    """``[band, ℓ]``: the kernel of the mean over each band of Σ_m |a_ℓm|²/(2ℓ + 1)."""
    members = _members(edges)
    return members / np.diff(edges)[:, None] / (2 * np.arange(members.shape[1]) + 1)


@lru_cache(64)
def _decoupling(function: str, edges: tuple[int, ...], spectrum: bytes) -> Array | None:
    """The inverse of the bands' coupling by masks with this `spectrum`, or None if there is none."""
    masks = np.frombuffer(spectrum)[: 2 * edges[-1]]
    theta, steps = sphere_quadrature(2 * edges[-1] + len(masks))

    def profiles(rows: Array) -> Array:
        return np.array(list(parallel_map(lambda row: correlation(function, row, theta), rows)))

    steps = 8 * np.pi**2 * steps * correlation("scalar", masks, theta)
    coupling = (profiles(_averages(edges)) * steps) @ profiles(_members(edges)).T
    return np.linalg.inv(coupling) if np.linalg.cond(coupling) < WORST_CONDITION else None


def _times(function: str, kernel: Array, factor: Factor) -> Array:
    """The kernel whose correlation function is `factor` times that of `kernel`."""
    lmax = len(kernel) - 1
    theta, steps = sphere_quadrature(3 * lmax)
    values = factor(theta)
    if np.ndim(values) == 0:
        return values * kernel
    return 2 * np.pi * project(function, theta, steps * values * correlation(function, kernel, theta), lmax)


def _up_to(kernels: Array, lmax: int) -> Array:
    """``kernels[..., ℓ]``, cut or padded with zeros."""
    found = np.zeros((*kernels.shape[:-1], lmax + 1))
    found[..., : kernels.shape[-1]] = kernels[..., : lmax + 1]
    return found

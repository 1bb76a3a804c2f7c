"""Intrinsic alignments by TATT: tidal alignment and tidal torquing (Blazek et al. 2019, arXiv:1708.09247).

A galaxy's own shape is C₁ s + C₁δ δ s + C₂ s², for the tidal field s and the density δ. The first term is the
non-linear alignment model (NLA), and takes the non-linear power. The others add fixed spectra times powers of
the amplitudes, so their parameters need only a new projection. The conventions are those of DES and of
``pyccl.nl_pt.translate_IA_norm``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np

from ..arrays import Array
from ..batches import Values, stacked
from ..errors import CosmologyError
from .lightcone import CELLS_PER_SLAB, Background, Grid, LightCone

CONSTANT = 5e-14 * 2.7753662724583e11
"""C₁ ρ_crit (Bridle & King 2007)."""
PIVOT = 0.62
"""The redshift at which the amplitudes hold by default: DES's."""
DECADES, PER_DECADE = (-4, 3), 48
WAVENUMBERS = np.logspace(*DECADES, PER_DECADE * (DECADES[1] - DECADES[0]))
"""In 1/Mpc. The terms are constant below the first, and zero above the last."""
OF_SHAPES, WITH_MATTER, B_MODES = slice(0, 3), slice(3, 5), slice(5, 8)
"""The terms: the E modes of δs × δs, s² × s² and δs × s²; δ × δs and δ × s²; and the B modes of the first three."""
N_TERMS = B_MODES.stop


def one_loop(linear_power: Callable[[Array], Array]) -> Array:
    """``loops[term, k]`` in Mpc³ from FAST-PT, for today's linear power as a function of k."""
    calculator = _calculator()
    arguments = {"P": linear_power(WAVENUMBERS), "C_window": calculator.fastpt_par["C_window"]}
    a00e, c00e, a0e0e, a0b0b = calculator.pt.IA_ta(**arguments)
    ae2e2, ab2b2 = calculator.pt.IA_tt(**arguments)
    a0e2, b0e2, d0ee2, d0bb2 = calculator.pt.IA_mix(**arguments)
    loops = np.array([a0e0e, ae2e2, d0ee2, a00e + c00e, a0e2 + b0e2, a0b0b, ab2b2, d0bb2])
    if not (np.isfinite(loops).all() and np.all(loops[0] > 0)):
        raise CosmologyError("FAST-PT's alignment spectra are not finite and positive")
    return loops


@cache
def _calculator() -> Any:
    from pyccl.nl_pt import EulerianPTCalculator  # here, so that declaring a tracer does not load CCL

    return EulerianPTCalculator(with_IA=True, log10k_min=DECADES[0], log10k_max=DECADES[1], **_SAMPLING)


_SAMPLING = {"nk_per_decade": PER_DECADE, "low_extrap": DECADES[0] - 1, "high_extrap": DECADES[1] + 1}


def on_light_cone(loops: Array, ell: Array, background: Background) -> Array:
    """``loops[term, slab, node]`` at k = (ℓ + ½)/χ, on the finest grid."""
    middle = background.transverse.reshape(-1, CELLS_PER_SLAB).mean(axis=1)
    last = len(WAVENUMBERS) - 1
    scale = last / np.log(WAVENUMBERS[-1] / WAVENUMBERS[0])
    position = scale * (np.log((ell + 0.5) / WAVENUMBERS[0]) - np.log(middle)[:, None])
    below = np.clip(position, 0, last + 1, out=position).astype(np.intp)
    table = np.pad(loops, ((0, 0), (0, 2)))
    return table.take(below, axis=1) + (position - below) * np.diff(table).take(below, axis=1)


@dataclass(frozen=True, eq=False)
class Alignments:
    """Their strength in each cell, for the parameters `own` of a `Source`. `unit` is C₁ ρ_crit Ω_m over the depth."""

    own: Values
    unit: Array
    linear: Array
    """What a cell's share of the galaxies adds to the kernel of shear."""

    @classmethod
    def of(cls, own: Values, background: Background) -> Self | None:
        """None if the galaxies are not aligned."""
        if not (np.count_nonzero(own["A_IA"]) or np.count_nonzero(own["A2_IA"])):
            return None
        unit = background.column(CONSTANT * background.omega_m) / background.depth
        return cls(
            own, unit, _evolved(-own["A_IA"], own["eta_IA"], own["pivot"], background) * (unit / background.growth)
        )

    @property
    def has_loops(self) -> bool:
        return bool(np.count_nonzero(self.own["A2_IA"]) or np.count_nonzero(self.own["A_IA"] * self.own["bias_ta"]))

    def project(self, cone: LightCone, shapes: Array, mixed: Array) -> tuple[Array, Array, Array]:
        """The one-loop terms' ``cl[..., pair, node]``: the E modes of `shapes` and of `mixed`, and the B modes.

        ``shapes[..., pair, cell]`` is the product of two fields' shares of the galaxies, and `mixed` that of one's
        shares with the other's whole kernel, summed over both orders.
        """
        own, background, loops = self.own, cone.background, cone.loops
        assert loops is not None
        weighted = background.column(own["bias_ta"]) * self.linear * (growth := background.growth**2)
        torqued = _evolved(5 * own["A2_IA"], own["eta2_IA"], own["pivot"], background) * self.unit

        def folded(products: Array, *factors: Array) -> Array:
            strengths = stacked([factor * background.measure for factor in factors])
            weights = background.grid.fold_loops(products[..., None, :] * strengths[..., None, :, :])
            return weights.reshape(*weights.shape[:-2], -1)

        def summed(weights: Array, terms: slice) -> Array:
            return weights @ loops[..., terms, :, :].reshape(*loops.shape[:-3], -1, len(cone.ell))

        of_shapes = folded(shapes, weighted**2, torqued**2, 2 * weighted * torqued)
        with_matter = folded(mixed, growth * weighted, growth * torqued)
        return summed(of_shapes, OF_SHAPES), summed(with_matter, WITH_MATTER), summed(of_shapes, B_MODES)


def _evolved(amplitude: Any, power: Any, pivot: float, background: Background) -> Array:
    return background.column(amplitude) * np.exp(background.column(power) * _log_lever(background.grid, pivot))


@cache
def _log_lever(grid: Grid, pivot: float) -> Array:
    return np.log((1 + grid.z) / (1 + pivot))

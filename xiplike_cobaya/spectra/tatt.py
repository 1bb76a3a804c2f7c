"""Intrinsic alignments by NLA and by TATT: tidal alignment and tidal torquing (Blazek et al. 2019, arXiv:1708.09247).

Galaxies are stretched by the tidal field s in which they form. With the density contrast δ, a galaxy's own shape is::

    C₁ s + b_TA C₁ δ s + C₂ s²

    C₁ = −A₁ c Ω_m x^η₁ / D(z),        C₂ = 5 A₂ c Ω_m x^η₂ / D(z)²,        x = (1 + z) / (1 + z₀)

D is the growth factor, c is 0.013877, and z₀ is the option ``alignment_pivot``, by default 0.62. The parameters A₁, η₁,
A₂, η₂ and b_TA are ``A_IA``, ``eta_IA``, ``A2_IA``, ``eta2_IA`` and ``bias_ta``. ``f_IA_i`` multiplies the whole shape
in bin i. These are the conventions of DES and of ``pyccl.nl_pt.translate_IA_norm``.

The default model, the non-linear alignment model ``nla``, has the first term alone. That term takes the non-linear
power in both models. The further terms of ``tatt`` need *one-loop* spectra, which come from FAST-PT through
``pyccl.nl_pt``. They are computed from today's linear power, and multiplied by D⁴. Each enters as a fixed spectrum
times powers of the parameters, so a step in those parameters costs only a new projection.

TATT also makes B modes, a curl-like pattern that lensing lacks. The mean of ξ± is the transform of C_EE ± C_BB, but the
shape of the exact likelihood takes the E modes alone.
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
"""The c of the formulas above. It is the C₁ ρ_crit of Bridle & King (2007)."""
PIVOT = 0.62
"""The redshift at which the amplitudes hold by default, as in DES."""
FIRST_DECADE, LAST_DECADE = -4, 3
PER_DECADE = 48
WAVENUMBERS = np.logspace(FIRST_DECADE, LAST_DECADE, PER_DECADE * (LAST_DECADE - FIRST_DECADE))
"""The wavenumbers of the one-loop spectra, in 1/Mpc. The spectra are constant below the first, and zero above the
last."""
OF_SHAPES = slice(0, 3)
"""The first one-loop spectra are the E modes of δs × δs, s² × s² and δs × s²."""
WITH_MATTER = slice(3, 5)
"""The next two spectra are δ × δs and δ × s²."""
B_MODES = slice(5, 8)
"""The last three spectra are the B modes of the first three."""
N_TERMS = B_MODES.stop
"""The number of one-loop spectra. In this module's arrays, the axis `term` runs over them."""


def one_loop(linear_power: Callable[[Array], Array]) -> Array:
    """``loops[term, k]`` in Mpc³ from FAST-PT, for today's linear power as a function of k."""
    calculator = _calculator()
    arguments = {"P": linear_power(WAVENUMBERS), "C_window": calculator.fastpt_par["C_window"]}

    # FAST-PT gives the integrals of the tidal alignment, of the tidal torquing, and of the two together.
    a00e, c00e, a0e0e, a0b0b = calculator.pt.IA_ta(**arguments)
    ae2e2, ab2b2 = calculator.pt.IA_tt(**arguments)
    a0e2, b0e2, d0ee2, d0bb2 = calculator.pt.IA_mix(**arguments)
    of_shapes = [a0e0e, ae2e2, d0ee2]
    with_matter = [a00e + c00e, a0e2 + b0e2]
    b_modes = [a0b0b, ab2b2, d0bb2]

    loops = np.array(of_shapes + with_matter + b_modes)
    if not (np.isfinite(loops).all() and np.all(loops[0] > 0)):
        raise CosmologyError("FAST-PT's alignment spectra are not finite and positive")
    return loops


@cache
def _calculator() -> Any:
    """CCL's wrapper of FAST-PT, on the WAVENUMBERS. It extrapolates the linear power by a decade at each end."""
    from pyccl.nl_pt import EulerianPTCalculator  # here, so that declaring a tracer does not load CCL

    return EulerianPTCalculator(
        with_IA=True,
        log10k_min=FIRST_DECADE,
        log10k_max=LAST_DECADE,
        nk_per_decade=PER_DECADE,
        low_extrap=FIRST_DECADE - 1,
        high_extrap=LAST_DECADE + 1,
    )


def on_light_cone(loops: Array, ell: Array, background: Background) -> Array:
    """The spectra ``loops[term, k]`` as ``loops[term, slab, node]``, at k = (ℓ + ½)/χ on the finest grid."""
    # Where each wavenumber lies in the table, counted in the table's own steps of log k.
    slab_distances = background.transverse.reshape(-1, CELLS_PER_SLAB).mean(axis=1)
    last = len(WAVENUMBERS) - 1
    steps_per_log = last / np.log(WAVENUMBERS[-1] / WAVENUMBERS[0])
    place = steps_per_log * (np.log((ell + 0.5) / WAVENUMBERS[0]) - np.log(slab_distances)[:, None])
    np.clip(place, 0, last + 1, out=place)

    # Interpolate linearly. Two zeros after the table serve all the wavenumbers beyond it.
    table = np.pad(loops, ((0, 0), (0, 2)))
    below = place.astype(np.intp)
    return table.take(below, axis=1) + (place - below) * np.diff(table).take(below, axis=1)


@dataclass(frozen=True, eq=False)
class Alignments:
    """The strength of the alignments in each cell."""

    bin_values: Values
    """The parameters of any `Source`, since all the bins of a sample share those of the alignments."""
    unit: Array
    """c Ω_m over the depth of each cell."""
    linear: Array
    """C₁ over the depth of each cell. A cell's share of the galaxies times this adds to the kernel of shear."""

    @classmethod
    def of(cls, bin_values: Values, background: Background) -> Self | None:
        """The alignments that a source's parameters describe, or None if the galaxies are not aligned."""
        if not (np.count_nonzero(bin_values["A_IA"]) or np.count_nonzero(bin_values["A2_IA"])):
            return None
        unit = background.column(CONSTANT * background.omega_m) / background.depth
        amplitude = _evolved(-bin_values["A_IA"], bin_values["eta_IA"], bin_values["pivot"], background)
        return cls(bin_values, unit, amplitude * (unit / background.growth))

    @property
    def has_loops(self) -> bool:
        """Whether any row has torquing, or alignments that are weighted by the density."""
        values = self.bin_values
        return bool(np.count_nonzero(values["A2_IA"]) or np.count_nonzero(values["A_IA"] * values["bias_ta"]))

    def project(self, cone: LightCone, shapes: Array, mixed: Array) -> tuple[Array, Array, Array]:
        """The one-loop terms' ``cl[..., pair, node]``: the E modes of `shapes`, those of `mixed`, and the B modes.

        ``shapes[..., pair, cell]`` is the product of two fields' shares of the galaxies. `mixed` is the product of one
        field's shares with the other field's whole kernel, summed over both orders.
        """
        values = self.bin_values
        background = cone.background
        loops = cone.loops
        assert loops is not None

        # The strengths of δs and of s². Each takes a D² of the one-loop spectra's D⁴, which cancels the D² in C₂.
        growth_squared = background.growth**2
        weighting = background.column(values["bias_ta"]) * self.linear * growth_squared
        torquing = _evolved(5 * values["A2_IA"], values["eta2_IA"], values["pivot"], background) * self.unit

        def slab_weights(products: Array, strengths: list[Array]) -> Array:
            """The weight of each term in each slab, as ``[..., pair, term and slab]``. Each term has one strength."""
            per_cell = stacked([strength * background.measure for strength in strengths])
            weights = background.grid.fold_loops(products[..., None, :] * per_cell[..., None, :, :])
            return weights.reshape(*weights.shape[:-2], -1)

        def summed(weights: Array, terms: slice) -> Array:
            """Limber's sum over these `terms` and over the slabs, as one product of matrices."""
            return weights @ loops[..., terms, :, :].reshape(*loops.shape[:-3], -1, len(cone.ell))

        # In the mixed products the matter takes the other D².
        of_shapes = slab_weights(shapes, [weighting**2, torquing**2, 2 * weighting * torquing])
        with_matter = slab_weights(mixed, [growth_squared * weighting, growth_squared * torquing])
        return summed(of_shapes, OF_SHAPES), summed(with_matter, WITH_MATTER), summed(of_shapes, B_MODES)


def _evolved(amplitude: Any, eta: Any, pivot: float, background: Background) -> Array:
    """The `amplitude` times ((1 + z)/(1 + pivot))^η, in each cell."""
    return background.column(amplitude) * np.exp(background.column(eta) * _log_redshift_ratio(background.grid, pivot))


@cache
def _log_redshift_ratio(grid: Grid, pivot: float) -> Array:
    return np.log((1 + grid.z) / (1 + pivot))

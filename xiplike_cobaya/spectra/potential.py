"""The primordial potential Φ, which the lenses trace if the first fluctuations were not quite Gaussian.

With local non-Gaussianity, a long wave of Φ changes the amplitude of the short waves from which galaxies form. So their
density contrast is b δ + 2 δ_c (b − p) f_NL Φ (Dalal et al. 2008, arXiv:0710.4560; Slosar et al., arXiv:0805.3580).
Φ is 3/5 of the curvature perturbation, and does not grow. That is the convention of the CMB.
"""

import numpy as np

from ..arrays import Array
from ..batches import column
from .lightcone import LINEAR_WAVENUMBERS, Background, LightCone

COLLAPSE_THRESHOLD = 1.686
"""δ_c."""
PIVOT = 0.05
"""The wavenumber of A_s, in 1/Mpc."""


def potential_per_density(cone: LightCone) -> Array:
    """Φ over today's linear δ at LINEAR_WAVENUMBERS. The two are the same random field."""
    assert cone.linear is not None
    k = LINEAR_WAVENUMBERS
    curvature_power = 2 * np.pi**2 / k**3 * column(cone.amplitudes["A_s"]) * (k / PIVOT) ** (column(cone.n_s) - 1)
    return 3 / 5 * np.sqrt(curvature_power / np.where(cone.linear > 0, cone.linear, np.inf))


def primordial_amplitude(background: Background, power_over_k: float) -> float:
    """A_s, if today's linear power tends to `power_over_k` times k on the largest scales, as it does for n_s = 1.

    That follows from Poisson's equation, with a growth that equals the scale factor while matter rules.
    """
    growth_today = 1 / ((1 + background.grid.z[-1]) * background.growth[-1])
    return float(25 / (8 * np.pi**2) * power_over_k * (background.omega_m * background.hubble**2 / growth_today) ** 2)

"""The primordial potential Φ, which the lenses trace if the first fluctuations were not quite Gaussian.

With local non-Gaussianity, a long wave of Φ changes the amplitude of the short waves from which galaxies form. So their
density contrast is b δ + 2 δ_c (b − p) f_NL Φ (Dalal et al. 2008, arXiv:0710.4560; Slosar et al., arXiv:0805.3580).
Here δ_c is 1.686, and Φ is 3/5 of the curvature perturbation and does not grow, which is the convention of the CMB.
Each bin's p is 1 by default, and is about 1.6 for galaxies that have just merged.

- ``f_NL`` needs ``non_limber``, since it acts on the largest scales. It is refused under ``transfer: cobaya``, which
  does not give the primordial spectrum.
- It needs the integral constraint, since its monopole diverges. The spectra's ℓ = 0 is left as it is without ``f_NL``,
  and the constraint removes it.
- All samples of galaxies share ``f_NL``, while ``p_i`` takes a sample's prefix. A ``bias_factor`` also acts on the b in
  b − p.
- The exact likelihood's set-up covers the prior. Its modes are made for the strongest spectra at the ends of the priors
  on ``f_NL`` and on each ``p_i``, and the log warns if it falls short of any. In Python, give those spectra to
  ``Model`` as ``extreme_cl``.
"""

import numpy as np

from ..arrays import Array
from ..batches import column
from .lightcone import LINEAR_WAVENUMBERS, Background, LightCone

COLLAPSE_THRESHOLD = 1.686
"""δ_c, the linear density contrast at which a sphere of matter has collapsed."""
PIVOT_WAVENUMBER = 0.05
"""The wavenumber at which the primordial spectrum has the amplitude A_s, in 1/Mpc."""


def potential_per_density(cone: LightCone) -> Array:
    """Φ over today's linear δ at LINEAR_WAVENUMBERS. The two are the same random field."""
    assert cone.linear is not None
    k = LINEAR_WAVENUMBERS
    tilt = (k / PIVOT_WAVENUMBER) ** (column(cone.n_s) - 1)
    curvature_power = 2 * np.pi**2 / k**3 * column(cone.amplitudes["A_s"]) * tilt

    # Where the linear power has been cut to zero, the potential is left out too.
    density_power = np.where(cone.linear > 0, cone.linear, np.inf)
    return 3 / 5 * np.sqrt(curvature_power / density_power)


def primordial_amplitude(background: Background, power_over_k: float) -> float:
    """The A_s of a linear power with n_s = 1, which today tends to `power_over_k` times k on the largest scales.

    It follows from Poisson's equation, with a growth that equals the scale factor while matter rules.
    """
    growth_today = 1 / ((1 + background.grid.z[-1]) * background.growth[-1])
    poisson_factor = background.omega_m * background.hubble**2 / growth_today
    return float(25 / (8 * np.pi**2) * power_over_k * poisson_factor**2)

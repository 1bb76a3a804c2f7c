"""KiDS's band powers, which are made from ξ± on one range of angles (Joachimi et al. 2021, arXiv:2007.01844).

The band from ℓ₁ to ℓ₂ estimates the mean of ℓ² C_ℓ over log ℓ. Its value is

    (π/N) ∫ θ T(θ) [ξ⁺(θ) g₀(θ) ± ξ⁻(θ) g₄(θ)] dθ,

where g_n(θ) = ∫ ℓ J_n(ℓθ) dℓ over the band, and N = ln(ℓ₂/ℓ₁). The upper sign is for E modes, and the lower for B
modes. T fades the measured range of angles in and out over 0.5 in ln θ, which keeps the band from ringing.

Only the band powers of shear are supported. KiDS's band powers of lenses, ``PneE``, are not.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.special import jv

from ..arrays import Array
from ..errors import MAX_LMAX, InputError
from .angle_filters import AngleFilter, checked_angles
from .filters import B_MODES, MULTIPOLE, Kind, Weights

FADING = 0.5
"""T rises as sin² over this width in ln θ, which is centred on each end of the range."""


class KidsBand(AngleFilter):
    """The band `ell`, from the correlation functions on the range `theta_deg`."""

    kinds: ClassVar[Mapping[str, Kind]] = {
        "band_powers": Kind("band_powers", spins=(2, 2), family="band_powers", symbol="BP_E", latex="C_E"),
        "band_powers_b": Kind(
            "band_powers_b", spins=(2, 2), family="band_powers", symbol="BP_B", latex="C_B", parity=B_MODES
        ),
    }
    takes = ("theta_deg", "ell")
    axis = MULTIPOLE
    levelling = -1

    def _checked(self) -> dict[str, Any]:
        # T must finish fading in before it starts to fade out, and must have faded out by 180°.
        if self.theta_deg is None:
            raise InputError(f"{self.kind} are made from ξ±. Give their range of angles, as in [(0.5 / 60, 5)].")
        smallest, largest = checked_angles(self.theta_deg)
        if not 0 < smallest * np.exp(FADING) <= largest <= 180 * np.exp(-FADING / 2):
            raise InputError(
                f"{self.kind} from {smallest:g}° to {largest:g}° have no room to fade in and out. Give a range within "
                "140° whose ends have a finite ratio of 1.7 or more."
            )

        try:
            low, high = map(float, self.ell)
        except (TypeError, ValueError):
            raise InputError(f"{self.kind} need their bands. Give ell_edges, as in [100, 200, 400].") from None
        if not 0 < low < high <= MAX_LMAX:
            raise InputError(f"the band from ℓ = {low:g} to {high:g} is not valid. Give 0 < low < high <= {MAX_LMAX}.")
        return {"theta_deg": (smallest, largest), "ell": (low, high)}

    def place(self, unit: str = "deg", degrees: float = 1) -> str:
        low, high = self.ell
        return f"l = {low:.4g}-{high:.4g}"

    @property
    def extent(self) -> tuple[float, float]:
        return self.ell

    @property
    def grid(self) -> Any:
        return self.theta_deg

    @property
    def scale_deg(self) -> tuple[float, float]:
        low, high = self.ell
        return 180 / high, 180 / low

    @property
    def functions(self) -> tuple[str, ...]:
        return "plus", "minus"

    @property
    def support_deg(self) -> tuple[float, float]:
        smallest, largest = self.theta_deg
        return smallest * np.exp(-FADING / 2), largest * np.exp(FADING / 2)

    @property
    def bandwidth(self) -> int:
        return int(self.ell[1])

    def weights(self, theta: Array) -> Weights:
        # The fading T rises from each end of the support.
        smallest, largest = np.radians(self.support_deg)
        from_nearer_end = np.minimum(np.log(theta / smallest), np.log(largest / theta))
        fading = np.sin(np.pi / 2 * np.clip(from_nearer_end / FADING, 0, 1)) ** 2

        # With x = ℓθ, each g_n is 1/θ² times ∫ x J_n(x) dx between the band's two ends. Both integrals are known.
        low, high = self.ell
        x = np.outer([low, high], theta)
        antiderivative_0 = x * jv(1, x)
        antiderivative_4 = (x - 8 / x) * jv(1, x) - 8 * jv(2, x)
        integral_0 = antiderivative_0[1] - antiderivative_0[0]
        integral_4 = antiderivative_4[1] - antiderivative_4[0]

        common = np.pi / np.log(high / low) * fading / theta
        sign = -1 if self.parity == B_MODES else 1
        return {"plus": common * integral_0, "minus": sign * common * integral_4}

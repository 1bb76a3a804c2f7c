"""A point's *filter*: all that tells one two-point statistic from another, apart from its two fields.

Every point is a quadratic form in the harmonics of the masked fields, Σ_ℓm (K_ℓ E_i E_j + K′_ℓ B_i B_j). A filter gives
those ``kernels[(E, B), ℓ]``, which are all that the model knows of it. It also knows its label, and its place on the
axis along which it is plotted and cut.

`Filter` says what each must have. `angle_filters`, `cosebis`, `kids_bands` and `map_bands` hold the statistics.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .kernels import bin_quadrature, correlation, project

E_MODES, B_MODES = 0, 1
"""The two *parities*, as indices of kernels and windows."""
B_MODE_SIGNS = {"plus": 1.0, "minus": -1.0}
"""The sign with which B modes enter each correlation function of two shears."""

Weights = Mapping[str, Array]
"""For each of some correlation functions, the weights at some angles."""
Factor = Callable[[Array], Array | float]
"""A function of the angle in radians."""


class Kind(NamedTuple):
    """One statistic: its name in the option `statistics`, the `spins` of its two fields, and how it is shown.

    The kinds of one `family` share their pairs of bins, and a file's grid of angles or bands. `parity` is that of the
    modes which the statistic is made to measure.
    """

    statistic: str
    spins: tuple[int, int]
    family: str
    symbol: str
    latex: str
    parity: int = E_MODES


class Axis(NamedTuple):
    """Along which the points of one pair follow each other. `label` is that of a plot."""

    label: str
    latex: str
    is_logarithmic: bool


ANGLE = Axis("θ [{unit}]", r"\theta", True)
MODE = Axis("Mode n", "n", False)
MULTIPOLE = Axis("ℓ", r"\ell", True)


class MaskPair(NamedTuple):
    """The masks of a point's two fields, with the `spectrum` between them.

    Where their correlation function ζ(θ) is below `least`, they have no pairs to speak of.
    """

    spectrum: Array
    least: float
    description: str
    are_different: bool

    def require_reach(self, own: "Filter", pairs: Array | float) -> None:
        """Refuse a filter if ζ, given as `pairs`, is almost zero at any angle at which the filter divides by it."""
        if np.min(pairs) >= self.least:
            return
        low, high = own.support_deg
        hint = f" This is {own.kind} between two masks: check also that they overlap." if self.are_different else ""
        raise InputError(
            f"{own.kinds[own.kind].symbol} from {low:g}° to {high:g}° is beyond the mask's reach: {self.description} "
            f"has almost no pairs of pixels that far apart. Drop it from the data with a scale cut, or check its "
            f"unit.{hint}"
        )


class MapLimits(NamedTuple):
    """Of maps at `nside`: the band limit `lmax`, and the `ell_range` that is summed into correlation functions."""

    nside: int
    lmax: int
    ell_range: tuple[int, int]


@dataclass(frozen=True)
class Filter(ABC):
    """It has the arguments of `Point` but for the fields. A subclass `takes` some, and the others stay empty.

    A statistic is nearly level along its `axis` when it is multiplied by its `centre` to the power `levelling`.
    """

    kind: str
    theta_deg: Any = None
    mode: Any = 0
    ell: Any = None
    ell_edges: Any = None

    kinds: ClassVar[Mapping[str, Kind]]
    takes: ClassVar[tuple[str, ...]]
    axis: ClassVar[Axis]
    levelling: ClassVar[int]
    is_noise_subtracted: ClassVar[bool] = False
    """Whether the measured value is less the noise's mean."""
    needs_maps: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if "mode" not in self.takes and self.mode != 0:
            raise InputError(f"only COSEBIs have modes. Leave the mode out for {self.kind!r}.")
        for name in ("theta_deg", "ell", "ell_edges"):
            if name not in self.takes and getattr(self, name) is not None:
                raise InputError(f"{self.kind!r} has no {name}. Leave it out, or choose another kind.")
        for name, value in {"kind": str(self.kind), "mode": 0, **self._checked()}.items():
            object.__setattr__(self, name, value)

    @abstractmethod
    def _checked(self) -> dict[str, Any]:
        """The arguments that it `takes`, as plain numbers. Bad ones are refused."""

    @property
    def arguments(self) -> dict[str, Any]:
        return dict(vars(self))

    # How it is named, plotted and cut.

    @property
    def spins(self) -> tuple[int, int]:
        return self.kinds[self.kind].spins

    @property
    def parity(self) -> int:
        return self.kinds[self.kind].parity

    @property
    def symbol(self) -> str:
        return self.kinds[self.kind].symbol

    def place(self, unit: str = "deg", degrees: float = 1) -> str:
        """Where it lies, in words. Angles are in a `unit` of so many `degrees`."""
        low, high = np.divide(self.theta_deg, degrees)
        return f"{low:.4g}-{high:.4g} {unit}"

    @property
    @abstractmethod
    def extent(self) -> tuple[float, float]:
        """Its two ends on its `axis`. Angles are in degrees."""

    @property
    def centre(self) -> float:
        """On its `axis`. Cuts go by it."""
        return float(np.sqrt(np.prod(self.extent)))

    @property
    def grid(self) -> Any:
        """What the filters share whose extents can be compared."""
        return None

    @property
    def scale_deg(self) -> tuple[float, float]:
        """The smallest and the largest angle on the sky that it measures."""
        return self.theta_deg

    # What it measures.

    @property
    @abstractmethod
    def functions(self) -> tuple[str, ...]:
        """The correlation functions that it filters."""

    @property
    def support_deg(self) -> tuple[float, float]:
        """The angles at which it has most or all of its weight."""
        return self.theta_deg

    @property
    def ell_breaks(self) -> tuple[int, ...]:
        """The multipoles at which its kernels jump."""
        return ()

    @abstractmethod
    def full_sky_kernels(self, lmax: int) -> Array:
        """``kernels[(E, B), ℓ]`` for ℓ from 0 to `lmax`."""

    @abstractmethod
    def map_kernels(self, masks: MaskPair, limits: MapLimits, lmax: int, factor: Factor | None) -> Array:
        """The same on masked maps, with the filter times a `factor` at each angle."""

    def windows(self, theta: Array, weights: Weights, lmax: int) -> Array:
        """``[(E, B), ℓ]``: its mean per unit C_ℓ, if it puts these `weights` on the unmasked fields' correlations."""
        return (2 * np.arange(lmax + 1) + 1) * to_kernels(theta, weights, lmax)

    # How it sees masks with some `spectrum`, whose correlation function is ζ(θ).

    def overlap(self, spectrum: Array, theta: Array) -> Array | float:
        """ζ at the angles `theta`, as finely as the filter resolves it."""
        return correlation("scalar", spectrum, theta)

    def divisor(self, spectrum: Array, theta: Array) -> Array | float:
        """What an estimator divides the filter by, to undo the loss of pairs."""
        return self.overlap(spectrum, theta)

    def mean_overlap(self, spectrum: Array) -> float:
        """The mean of ζ over its `support_deg`."""
        theta, weights = bin_quadrature(self.support_deg, len(spectrum))
        return float((weights * np.sin(theta)) @ correlation("scalar", spectrum, theta) / solid(self.support_deg))


def scaled(weights: Weights, factor: Array | float) -> Weights:
    return {function: own * factor for function, own in weights.items()}


def on_both_parities(function: str, kernel: Array) -> Array:
    """``kernels[(E, B), ℓ]`` of a `kernel` on one correlation function."""
    return np.outer([1, B_MODE_SIGNS.get(function, 0)], kernel)


def kernel_of(function: str, kernels: Array) -> Array:
    """The part of ``kernels[(E, B), ℓ]`` that is due to one of a filter's `functions`."""
    sign = B_MODE_SIGNS.get(function, 0)
    return (kernels[E_MODES] + sign * kernels[B_MODES]) / (1 + sign**2)


def to_kernels(theta: Array, weights: Weights, lmax: int) -> Array:
    """``kernels[(E, B), ℓ]`` of a filter that is the sum over `theta` with these `weights`."""
    parts = (on_both_parities(function, project(function, theta, own, lmax)) for function, own in weights.items())
    return sum(parts, np.zeros((2, lmax + 1))) / (4 * np.pi)


def solid(theta_deg: tuple[float, float]) -> float:
    """∫ sin θ dθ between two angles."""
    low, high = np.radians(theta_deg)
    return float(2 * np.sin((high + low) / 2) * np.sin((high - low) / 2))

"""A point's *filter*: all that tells one two-point statistic from another, apart from its two fields.

"ξ⁺ from 1° to 2°" is a filter, and so is "the third mode of COSEBIs from 2′ to 300′".

Every point is a quadratic form in the harmonics of its two masked fields i and j,

    Σ_ℓm (K_ℓ E_i E_j + K′_ℓ B_i B_j).

The weights K and K′ are the point's *kernels*, and are held as one array ``kernels[(E, B), ℓ]``. A filter gives its
kernels, and they are all that the model knows of the filter. So the likelihoods and the simulations take every
statistic as they take ξ±. A filter also knows its label, and its place on the axis along which it is plotted and cut.

A *window* is the weight that each multipole of the true spectra has in a point's mean. A window differs from a kernel,
since a mask mixes the multipoles.

COSEBIs and the band powers of shear each have a twin that measures B modes. Lensing makes almost no B modes, so the
twins test the data. Their mean is what leaks in from the E modes, plus any B modes of the intrinsic alignments (TATT
has some). The twins still scatter more where there is more signal, since a mask's edges mix E and B modes.

The class ``Filter`` says what each filter must have. The modules ``angle_filters``, ``cosebis``, ``kids_bands`` and
``map_bands`` hold the statistics.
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
"""A filter's weights at some angles, for each correlation function that it filters, such as "plus" and "minus"."""
Factor = Callable[[Array], Array | float]
"""A function of the angle in radians, by which a filter's weights are to be multiplied."""


class Kind(NamedTuple):
    """One statistic, such as ξ⁺ or the E modes of COSEBIs.

    `statistic` is its name in the option `statistics`, and `spins` are the spins of its two fields. The kinds of one
    `family` share their pairs of bins, and a file's grid of angles or bands. Messages show the `symbol`, and plots the
    `latex`. `parity` says whether the statistic is made to measure E modes or B modes.
    """

    statistic: str
    spins: tuple[int, int]
    family: str
    symbol: str
    latex: str
    parity: int = E_MODES


class Axis(NamedTuple):
    """The quantity along which the points of one pair of fields follow each other. A plot shows it with the `label`."""

    label: str
    latex: str
    is_logarithmic: bool


ANGLE = Axis("θ [{unit}]", r"\theta", is_logarithmic=True)
MODE = Axis("Mode n", "n", is_logarithmic=False)
MULTIPOLE = Axis("ℓ", r"\ell", is_logarithmic=True)


class MaskPair(NamedTuple):
    """The masks of a point's two fields, with the `spectrum` between them.

    The masks' correlation function ζ(θ) is the share of the full sky's pairs that they keep at each angle. Where ζ is
    below `least`, the masks have no pairs to speak of. Messages call the masks by their `description`.
    """

    spectrum: Array
    least: float
    description: str
    are_different: bool

    def require_reach(self, point_filter: "Filter", zeta: Array | float) -> None:
        """Refuse a filter that would divide by almost zero. `zeta` is ζ at the angles at which the filter divides."""
        if np.min(zeta) >= self.least:
            return
        low, high = point_filter.support_deg
        kind = point_filter.kind
        hint = f" This is {kind} between two masks: check also that they overlap." if self.are_different else ""
        raise InputError(
            f"{point_filter.kinds[kind].symbol} from {low:g}° to {high:g}° is beyond the mask's reach: "
            f"{self.description} has almost no pairs of pixels that far apart. Drop it from the data with a scale cut, "
            f"or check its unit.{hint}"
        )


class MapLimits(NamedTuple):
    """The limits of maps: their `nside`, their last multipole `lmax`, and the `ell_range` that an estimator sums."""

    nside: int
    lmax: int
    ell_range: tuple[int, int]


@dataclass(frozen=True)
class Filter(ABC):
    """What every filter has. Its arguments are those of `Point`, without the two fields."""

    kind: str
    theta_deg: Any = None
    mode: Any = 0
    ell: Any = None
    ell_edges: Any = None

    kinds: ClassVar[Mapping[str, Kind]]
    """The statistics that a subclass serves, by the name that `kind` may have."""
    takes: ClassVar[tuple[str, ...]]
    """The names of the arguments that a subclass uses. The other arguments must keep their defaults."""
    axis: ClassVar[Axis]
    levelling: ClassVar[int]
    """A statistic is nearly level along its `axis` when it is multiplied by its `centre` to this power."""
    is_noise_subtracted: ClassVar[bool] = False
    """Whether the noise's mean has been subtracted from the measured value."""
    needs_maps: ClassVar[bool] = False
    """Whether the statistic can be measured only on maps, and not by counting pairs."""

    def __post_init__(self) -> None:
        # Refuse the arguments that this kind does not take.
        if "mode" not in self.takes and self.mode != 0:
            raise InputError(f"only COSEBIs have modes. Leave the mode out for {self.kind!r}.")
        for name in ("theta_deg", "ell", "ell_edges"):
            if name not in self.takes and getattr(self, name) is not None:
                raise InputError(f"{self.kind!r} has no {name}. Leave it out, or choose another kind.")

        # Store plain values, so that equal filters compare and hash alike however they were written.
        plain = {"kind": str(self.kind), "mode": 0, **self._checked()}
        for name, value in plain.items():
            object.__setattr__(self, name, value)

    @abstractmethod
    def _checked(self) -> dict[str, Any]:
        """The arguments that the filter `takes`, as plain numbers. Bad arguments are refused."""

    @property
    def arguments(self) -> dict[str, Any]:
        """The filter as keyword arguments of `Point`."""
        return dict(vars(self))

    # How the filter is named, plotted and cut.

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
        """Where the filter lies, in words such as "2-3 deg". Angles are given in a `unit` of so many `degrees`."""
        low, high = np.divide(self.theta_deg, degrees)
        return f"{low:.4g}-{high:.4g} {unit}"

    @property
    @abstractmethod
    def extent(self) -> tuple[float, float]:
        """The filter's two ends on its `axis`. Angles are in degrees."""

    @property
    def centre(self) -> float:
        """The filter's place on its `axis`, by default the geometric mean of its ends. Cuts go by this place."""
        return float(np.sqrt(np.prod(self.extent)))

    @property
    def grid(self) -> Any:
        """What two filters of one kind must share for their extents to be comparable, such as the range of COSEBIs."""
        return None

    @property
    def scale_deg(self) -> tuple[float, float]:
        """The smallest and the largest angle on the sky that the filter measures."""
        return self.theta_deg

    # What the filter measures.

    @property
    @abstractmethod
    def functions(self) -> tuple[str, ...]:
        """The names of the correlation functions that are filtered, among "plus", "minus", "gamma_t" and "w"."""

    @property
    def support_deg(self) -> tuple[float, float]:
        """The range of angles in which the filter has most or all of its weight."""
        return self.theta_deg

    @property
    def ell_breaks(self) -> tuple[int, ...]:
        """The multipoles at which the filter's kernels jump."""
        return ()

    @abstractmethod
    def full_sky_kernels(self, lmax: int) -> Array:
        """The ``kernels[(E, B), ℓ]`` without a mask, for ℓ from 0 to `lmax`."""

    @abstractmethod
    def map_kernels(self, masks: MaskPair, limits: MapLimits, lmax: int, factor: Factor | None) -> Array:
        """The ``kernels[(E, B), ℓ]`` on masked maps. Any `factor` first multiplies the filter at each angle."""

    def windows(self, theta: Array, weights: Weights, lmax: int) -> Array:
        """The ``windows[(E, B), ℓ]``, which give a point's mean per unit C_ℓ.

        `weights` are what the estimator in effect puts on the unmasked fields' correlations at the angles `theta`.
        """
        return (2 * np.arange(lmax + 1) + 1) * to_kernels(theta, weights, lmax)

    # How the filter sees two masks. They have some `spectrum`, whose correlation function is ζ(θ).

    def overlap(self, spectrum: Array, theta: Array) -> Array | float:
        """ζ at the angles `theta`, as finely as the filter resolves the angles."""
        return correlation("scalar", spectrum, theta)

    def divisor(self, spectrum: Array, theta: Array) -> Array | float:
        """What an estimator divides the filter by, to undo the loss of pairs."""
        return self.overlap(spectrum, theta)

    def mean_overlap(self, spectrum: Array) -> float:
        """The mean of ζ over the filter's `support_deg`."""
        theta, steps = bin_quadrature(self.support_deg, len(spectrum))
        zeta = correlation("scalar", spectrum, theta)
        integral = (steps * np.sin(theta)) @ zeta
        return float(integral / sine_integral(self.support_deg))


def scaled(weights: Weights, factor: Array | float) -> Weights:
    """The `weights` of each correlation function, times a `factor`."""
    return {function: values * factor for function, values in weights.items()}


def on_both_parities(function: str, kernel: Array) -> Array:
    """Turn a `kernel` on one correlation `function` into the ``kernels[(E, B), ℓ]`` on E and B modes."""
    return np.outer([1, B_MODE_SIGNS.get(function, 0)], kernel)


def kernel_of(function: str, kernels: Array) -> Array:
    """The part of ``kernels[(E, B), ℓ]`` that is due to one correlation `function`. This undoes `on_both_parities`."""
    if function not in B_MODE_SIGNS:
        return kernels[E_MODES]
    return (kernels[E_MODES] + B_MODE_SIGNS[function] * kernels[B_MODES]) / 2


def to_kernels(theta: Array, weights: Weights, lmax: int) -> Array:
    """The ``kernels[(E, B), ℓ]`` of a sum of correlation functions over the angles `theta`, with these `weights`."""
    kernels = np.zeros((2, lmax + 1))
    for function, values in weights.items():
        kernels += on_both_parities(function, project(function, theta, values, lmax))
    return kernels / (4 * np.pi)


def sine_integral(theta_deg: tuple[float, float]) -> float:
    """∫ sin θ dθ between two angles, which is the solid angle of that ring over 2π."""
    low, high = np.radians(theta_deg)
    return float(2 * np.sin((high + low) / 2) * np.sin((high - low) / 2))

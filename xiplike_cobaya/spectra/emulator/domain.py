"""The cosmologies that a run can reach, as a unit cube, and the coordinates in which the emulator sees them.

A *position* is a place in the cube. Each axis of the cube is a parameter that varies, or its logarithm.

Usually the positions are also the *coordinates* of the Gaussian process. If four or more parameters need a new
Boltzmann solution, the process is also given *hints*: rough formulas for the growth, a distance and the density
fractions, in which the light cone is nearly linear.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.stats import qmc

from ...arrays import Array
from ...batches import Values, column, stacked
from ..composition import Composition, dark_energy_density
from ..parameters import AMPLITUDES, POWER, RANGES, TRANSFER

LOGARITHMIC = (*AMPLITUDES, "Omega_m", "Omega_c", "omega_c", "Omega_b", "omega_b", "h")
"""The cube follows the logarithms of these parameters, since the power is nearly a power law in them."""
HARD = 4
"""A domain with this many slow parameters, or more, is called *hard*. The emulator is given hints in such a domain."""
MARGIN = 0.04
"""This share of the candidates lies on each face of the cube, since posteriors often press against a prior's edge."""
BLUR = 0.25
"""The noise on a draw that becomes a candidate, in units of the draws' own spread."""
OVERHANG = 0.1
"""Such candidates may lie beyond the draws' range by this share of it. The range omits a MARGIN at each end."""
GROUPS_AND_MEMBERS = 1024, 64
"""How many positions are offered as candidates."""
GROUPS_AND_MEMBERS_IF_ALL_SLOW = 4096, 1
"""The same if no fast parameter varies, so that the members of a group could not differ."""
FAST_SEED_OFFSET = 1000
"""This is added to the seed of the fast parameters, so that they get another sequence than the slow parameters."""
LEAST_HINT_SPAN = 1e-6
"""Each hint is divided by its range in the domain, or by this number if the hint hardly varies."""
NEUTRINO_EV_PER_DENSITY = 93.14
"""The neutrinos' summed mass in eV over their Ω_ν h², to the accuracy that the hints need."""
GROWTH_INDEX = 0.55
"""The rate of growth is about this power of the matter's share of the density (Linder 2005)."""
_STEPS = (np.arange(12) + 0.5) / 12
"""The centres of twelve equal steps from 0 to 1."""
_EPOCHS = np.array(
    [
        (2 / 3) ** _STEPS,  # even in log a back to z = 0.5, for the recent growth
        (1 / 31) ** _STEPS,  # even in log a back to z = 30, for the whole growth
        1 - 0.375 * _STEPS,  # even in a back to z = 0.6, for the distance
    ]
)
"""The three lists of scale factors over which `hints` takes averages."""


def is_smooth(composition: Composition) -> Any:
    """Whether a universe has more cold matter than baryons.

    In any other universe the baryons' oscillations swamp the power, so it is left to the true theory.
    """
    return composition.cold > composition.baryons


@dataclass(frozen=True, eq=False)
class Domain:
    """A box of cosmologies. The parameters `names` vary from `low` to `high`, and the others are `fixed`.

    The *slow* parameters, which need a new Boltzmann solution, come first. The others are *fast*, and the parameters
    of a user's power are the last among them.
    """

    names: tuple[str, ...]
    low: Array
    high: Array
    fixed: tuple[tuple[str, float], ...]

    @classmethod
    def of(cls, bounds: Mapping[str, tuple[float, float]]) -> Self:
        """The domain within the lowest and the highest value of every parameter, which are equal for a fixed one."""
        names = [name for name in dict.fromkeys((*TRANSFER, *POWER, *bounds)) if name in bounds]
        varied, fixed = {}, []
        for name in names:
            computable = RANGES.get(name, (-np.inf, np.inf))
            ends = np.clip(bounds[name], *computable)
            if ends[0] < ends[1]:
                varied[name] = ends
            else:
                fixed.append((name, float(ends[0])))
        low, high = np.reshape(list(varied.values()), (-1, 2)).T
        return cls(tuple(varied), low, high, tuple(fixed))

    @property
    def n_slow(self) -> int:
        return len([name for name in self.names if name in TRANSFER])

    @property
    def n_fast(self) -> int:
        return len(self.names) - self.n_slow

    @cached_property
    def is_hard(self) -> bool:
        """Whether the number of Boltzmann solutions, and not the number of training points, limits the accuracy."""
        return self.n_slow >= HARD

    def holds(self, other: Self) -> bool:
        """Whether every cosmology of the `other` domain is in this one."""
        outer, inner = self._bounds, other._bounds
        if outer.keys() != inner.keys():
            return False
        return all(outer[name][0] <= low and high <= outer[name][1] for name, (low, high) in inner.items())

    def position(self, values: Values) -> Array:
        """``position[..., d]`` of resolved parameters, which may lie outside the cube.

        The LOGARITHMIC parameters must be positive.
        """
        corner, size = self._corner_and_size
        varied = stacked([np.asarray(values[name], float) for name in self.names], -1)
        return (self._along_axes(varied) - corner) / size

    def parameters(self, positions: Array) -> dict[str, Any]:
        """All the parameters, fixed and varied, at the ``positions[..., d]``. They stay within the box."""
        corner, size = self._corner_and_size
        values = corner + size * positions
        np.exp(values, out=values, where=self._is_logarithmic)
        values = np.clip(values, self.low, self.high)
        varied = dict(zip(self.names, np.moveaxis(values, -1, 0), strict=True))
        return dict(self.fixed) | varied

    def coordinates(self, positions: Array) -> Array:
        """What the process sees of ``positions[..., d]``: the positions, and in a hard domain also their `hints`."""
        if not self.is_hard:
            return positions
        low, span = self._range_of_hints
        scaled_hints = (hints(self.parameters(positions)) - low) / span
        return np.concatenate([positions, scaled_hints], axis=-1)

    def without_hints(self, x: Array) -> Array:
        """The positions of the points that have the coordinates ``x[n, d]``."""
        return x[:, : len(self.names)]

    def candidates(self, seed: int) -> Array:
        """Evenly spread ``positions[group, member, d]``. The members of a group share their slow parameters."""
        n_slow, n_fast = self.n_slow, self.n_fast
        groups, members = self._groups_and_members
        positions = np.empty((groups, members, len(self.names)))
        if n_slow:
            positions[:, :, :n_slow] = qmc.Sobol(n_slow, seed=seed).random(groups)[:, None]
        if n_fast:
            sequence = qmc.Sobol(n_fast, seed=seed + FAST_SEED_OFFSET)
            positions[:, :, n_slow:] = sequence.random(groups * members).reshape(groups, members, n_fast)

        # Stretch the positions beyond the cube, and put those that have left it on its faces.
        return np.clip((positions - MARGIN) / (1 - 2 * MARGIN), 0, 1)

    def candidates_near(self, draws: Array, seed: int) -> Array:
        """``positions[group, member, d]`` that are spread as the positions ``draws[n, d]`` are.

        Each position is a draw with a little noise, so that every seed gives new cosmologies. The members of a group
        take their slow parameters from one draw, and each member takes its fast parameters from a draw of its own.
        """
        rng = np.random.default_rng(seed)
        shape = self._groups_and_members
        noise = rng.multivariate_normal(np.zeros(len(self.names)), np.atleast_2d(np.cov(draws.T)), shape)
        positions = draws[rng.integers(len(draws), size=shape)] + BLUR * noise
        positions[:, :, : self.n_slow] = positions[:, :1, : self.n_slow]

        # The emulator answers only between its training points. So the tails end on faces, as the cube's points do.
        low, high = np.quantile(draws, [MARGIN, 1 - MARGIN], axis=0)
        beyond = OVERHANG * (high - low)
        return np.clip(positions, low - beyond, high + beyond).clip(0, 1)

    @property
    def _bounds(self) -> dict[str, tuple[float, float]]:
        """The lowest and the highest value of every parameter, fixed or varied."""
        fixed = {name: (value, value) for name, value in self.fixed}
        varied = {name: (low, high) for name, low, high in zip(self.names, self.low, self.high, strict=True)}
        return fixed | varied

    @property
    def _groups_and_members(self) -> tuple[int, int]:
        return GROUPS_AND_MEMBERS if self.n_fast else GROUPS_AND_MEMBERS_IF_ALL_SLOW

    @cached_property
    def _range_of_hints(self) -> tuple[Array, Array]:
        """The least value of each hint in the domain, and the span from there to its greatest."""
        first_members = self.candidates(0)[:, 0]
        values = hints(self.parameters(first_members))
        return values.min(axis=0), np.maximum(np.ptp(values, axis=0), LEAST_HINT_SPAN)

    def _along_axes(self, values: Array) -> Array:
        """The varied parameters' ``values[..., d]``, with the logarithm in the place of each LOGARITHMIC one."""
        return np.log(values, out=values.astype(float), where=self._is_logarithmic)

    @cached_property
    def _is_logarithmic(self) -> Array:
        return np.array([name in LOGARITHMIC for name in self.names], dtype=bool)

    @cached_property
    def _corner_and_size(self) -> tuple[Array, Array]:
        corner = self._along_axes(self.low)
        return corner, self._along_axes(self.high) - corner


def hints(parameters: Values) -> Array:
    """``hints[..., 8]``: combinations of the resolved parameters in which the light cone is nearly linear.

    With free neutrinos and dark energy, the power depends on the slow parameters through a few such combinations. As
    further coordinates of the Gaussian process they cut its error to a third. They need only be smooth, not accurate.
    """
    # Today's densities, from whichever forms the run has.
    h = parameters["h"]
    baryons = parameters["Omega_b"] if "Omega_b" in parameters else parameters["omega_b"] / h**2
    neutrinos = parameters["m_nu"] / NEUTRINO_EV_PER_DENSITY / h**2
    if "Omega_m" in parameters:
        matter = parameters["Omega_m"]
    else:
        cold = parameters["Omega_c"] if "Omega_c" in parameters else parameters["omega_c"] / h**2
        matter = baryons + neutrinos + cold

    # The matter's share of the whole density at each of the epochs. The floor keeps it finite in any universe.
    matter_today = column(np.minimum(matter, 1))[..., None]
    w0, wa, curvature = (column(parameters[name])[..., None] for name in ("w0", "wa", "Omega_k"))
    dark_energy = dark_energy_density(_EPOCHS, matter_today, curvature, w0, wa)
    whole_density = np.maximum(matter_today + dark_energy + curvature * _EPOCHS, matter_today / 10)
    matter_share = matter_today / whole_density

    # The averages of that share give the mean rates of growth, and the distance.
    growth_rates = np.mean(matter_share[..., :2, :] ** GROWTH_INDEX, axis=-1)
    distance = np.mean(np.sqrt(matter_share[..., 2, :] / matter_today[..., 0] / _EPOCHS[2]), axis=-1)

    # This goes as σ8 if the run has S8, and as S8 if it has σ8.
    if "S8" in parameters:
        other_amplitude = parameters["S8"] / np.sqrt(matter)
    else:
        other_amplitude = parameters.get("sigma8", 1) * np.sqrt(matter)

    combinations = [
        np.log(matter),
        np.log(matter * h),
        np.log(other_amplitude),
        growth_rates[..., 0],
        growth_rates[..., 1],
        np.log(distance),
        baryons / matter,
        neutrinos / matter,
    ]
    return stacked([np.asarray(value) for value in combinations], -1)

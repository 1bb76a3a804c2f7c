"""The cosmologies that a run can reach, as a unit cube, and the coordinates in which the emulator sees them."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy.stats import qmc

from ...arrays import Array
from ...batches import Values, column, stacked
from ..composition import Composition
from ..parameters import AMPLITUDES, POWER, RANGES, TRANSFER

LOGARITHMIC = (*AMPLITUDES, "Omega_m", "Omega_c", "omega_c", "Omega_b", "omega_b", "h")
"""The power is nearly a power law in these."""
MARGIN = 0.04
"""This share of the candidates lies on each face of the cube, since posteriors often press against a prior's edge."""
BLUR = 0.25
"""The noise on a draw that becomes a candidate, in units of the draws' own spread."""
OVERHANG = 0.1
"""Such candidates reach this share beyond the range that holds all but the MARGIN of the draws on each side."""
_STEPS = (np.arange(12) + 0.5) / 12
_EPOCHS = np.array([(2 / 3) ** _STEPS, (1 / 31) ** _STEPS, 1 - 0.375 * _STEPS])
"""The scale factors over which `hints` average: for the growth since z = 0.5 and 30, and the distance to z = 0.6."""


def is_smooth(composition: Composition) -> Any:
    """With more baryons than cold matter, their oscillations swamp the power. That is left to the true theory."""
    return composition.cold > composition.baryons


@dataclass(frozen=True, eq=False)
class Domain:
    """The parameters `names` vary from `low` to `high`, and the others are `fixed`.

    Those that need a new Boltzmann solution, the *slow* ones, come first. Those of a user's power come last.
    """

    names: tuple[str, ...]
    low: Array
    high: Array
    fixed: tuple[tuple[str, float], ...]

    @classmethod
    def of(cls, bounds: Mapping[str, tuple[float, float]]) -> Self:
        """From the lowest and the highest value of every parameter, which are equal for a fixed one."""
        names = [name for name in dict.fromkeys((*TRANSFER, *POWER, *bounds)) if name in bounds]
        own = {name: np.clip(bounds[name], *RANGES.get(name, (-np.inf, np.inf))) for name in names}
        varied = {name: ends for name, ends in own.items() if ends[0] < ends[1]}
        fixed = tuple((name, float(ends[0])) for name, ends in own.items() if name not in varied)
        low, high = np.reshape(list(varied.values()), (-1, 2)).T
        return cls(tuple(varied), low, high, fixed)

    @property
    def n_slow(self) -> int:
        return sum(name in TRANSFER for name in self.names)

    @property
    def hard(self) -> bool:
        """Whether the number of Boltzmann solutions, and not that of the points, limits the accuracy."""
        return self.n_slow > 3

    def holds(self, other: Self) -> bool:
        """Whether every cosmology of the `other` domain is in this one."""
        own, others = self._bounds, other._bounds
        if own.keys() != others.keys():
            return False
        return all(own[name][0] <= low and high <= own[name][1] for name, (low, high) in others.items())

    def position(self, values: Values) -> Array:
        """The place ``[..., d]`` of positive, resolved parameters in the cube, or outside it."""
        start, size = self._corner_and_size
        return (self._stretched(stacked([np.asarray(values[name], float) for name in self.names], -1)) - start) / size

    def parameters(self, positions: Array) -> dict[str, Any]:
        """At ``positions[..., d]``."""
        start, size = self._corner_and_size
        values = start + size * positions
        values = np.clip(np.exp(values, out=values, where=self._logarithmic), self.low, self.high)
        return {**dict(self.fixed), **dict(zip(self.names, np.moveaxis(values, -1, 0), strict=True))}

    def coordinates(self, positions: Array) -> Array:
        """What the process sees of ``positions[..., d]``: those, followed by `hints` if the domain is `hard`."""
        if not self.hard:
            return positions
        low, span = self._range_of_hints
        return np.concatenate([positions, (hints(self.parameters(positions)) - low) / span], axis=-1)

    def candidates(self, seed: int) -> Array:
        """Evenly spread points ``x[group, member, d]``. The members of a group share their slow parameters."""
        slow, fast = self.n_slow, len(self.names) - self.n_slow
        groups, members = self._groups_and_members
        x = np.empty((groups, members, len(self.names)))
        if slow:
            x[:, :, :slow] = qmc.Sobol(slow, seed=seed).random(groups)[:, None]
        if fast:
            x[:, :, slow:] = qmc.Sobol(fast, seed=seed + 1000).random(groups * members).reshape(groups, members, fast)
        return np.clip((x - MARGIN) / (1 - 2 * MARGIN), 0, 1)

    def candidates_near(self, draws: Array, seed: int) -> Array:
        """As `candidates`, but spread as the positions ``draws[n, d]`` are.

        Each is a draw with a little noise, so that every seed gives new cosmologies. The members of a group have the
        slow parameters of one draw, and the others of as many different ones.
        """
        rng, shape = np.random.default_rng(seed), self._groups_and_members
        noise = rng.multivariate_normal(np.zeros(len(self.names)), np.atleast_2d(np.cov(draws.T)), shape)
        x = draws[rng.integers(len(draws), size=shape)] + BLUR * noise
        x[:, :, : self.n_slow] = x[:, :1, : self.n_slow]

        # The emulator answers only between its training points. So the tails end on faces, as the cube's points do.
        low, high = np.quantile(draws, [MARGIN, 1 - MARGIN], axis=0)
        beyond = OVERHANG * (high - low)
        return np.clip(x, low - beyond, high + beyond).clip(0, 1)

    @property
    def _bounds(self) -> dict[str, tuple[float, float]]:
        varied = zip(self.names, self.low, self.high, strict=True)
        return {name: (value, value) for name, value in self.fixed} | {name: (low, high) for name, low, high in varied}

    @property
    def _groups_and_members(self) -> tuple[int, int]:
        return (1024, 64) if len(self.names) > self.n_slow else (4096, 1)

    @cached_property
    def _range_of_hints(self) -> tuple[Array, Array]:
        found = hints(self.parameters(self.candidates(0)[:, 0]))
        return found.min(axis=0), np.maximum(np.ptp(found, axis=0), 1e-6)

    def _stretched(self, values: Array) -> Array:
        return np.log(values, out=values.astype(float), where=self._logarithmic)

    @cached_property
    def _logarithmic(self) -> Array:
        return np.array([name in LOGARITHMIC for name in self.names], dtype=bool)

    @cached_property
    def _corner_and_size(self) -> tuple[Array, Array]:
        return self._stretched(self.low), self._stretched(self.high) - self._stretched(self.low)


def hints(parameters: Values) -> Array:
    """``hints[..., 8]``: combinations of the resolved parameters in which the light cone is nearly linear.

    With free neutrinos and dark energy, the power depends on the slow parameters through a few such combinations. As
    further coordinates of the Gaussian process they cut its error to a third. They need only be smooth, not accurate.
    """
    p, h2 = parameters, parameters["h"] ** 2
    baryons, neutrinos = p["Omega_b"] if "Omega_b" in p else p["omega_b"] / h2, p["m_nu"] / 93.14 / h2
    if "Omega_m" in p:
        matter = p["Omega_m"]
    else:
        matter = baryons + neutrinos + (p["Omega_c"] if "Omega_c" in p else p["omega_c"] / h2)
    today, w0, wa = (column(value)[..., None] for value in (np.minimum(matter, 1), p["w0"], p["wa"]))
    curvature = column(p["Omega_k"])[..., None]
    dark_energy = (1 - today - curvature) * _EPOCHS ** (-3 * (w0 + wa)) * np.exp(-3 * wa * (1 - _EPOCHS))
    share = today / np.maximum(today + dark_energy + curvature * _EPOCHS, today / 10)
    lost_growth = np.mean(share[..., :2, :] ** 0.55, axis=-1)  # Linder 2005
    distance = np.mean(np.sqrt(share[..., 2, :] / today[..., 0] / _EPOCHS[2]), axis=-1)
    other_amplitude = p["S8"] / np.sqrt(matter) if "S8" in p else p.get("sigma8", 1) * np.sqrt(matter)
    logs = [np.log(value) for value in (matter, matter * p["h"], other_amplitude)]
    found = *logs, lost_growth[..., 0], lost_growth[..., 1], np.log(distance), baryons / matter, neutrinos / matter
    return stacked([np.asarray(value) for value in found], -1)

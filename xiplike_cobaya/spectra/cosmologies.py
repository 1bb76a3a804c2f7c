"""The light cone at each cosmology of a run, by the quickest way that is right.

That is the emulator where there is one and it is sure, a spline if nothing but the amplitude varies, and else the
whole calculation. None of them depends on earlier calls, so a point has one value on any rank and after a resume.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import nullcontext
from functools import cache, lru_cache, partial

import numpy as np
from scipy.interpolate import make_interp_spline

from ..arrays import Array
from ..batches import Values, select, surviving
from ..errors import CosmologyError
from ..threads import single_threaded
from .emulator.emulator import Emulation
from .lightcone import LightCone
from .matter import Recipe, Transfer
from .parameters import AMPLITUDES, COSMOLOGY, TRANSFER
from .physics import OwnFunction

Rejected = Callable[[Array, CosmologyError], None]

SPACING = 0.15
"""Between the spline's nodes, in log σ8."""
_OFFSETS = np.arange(-3, 4)
_SPLINE = make_interp_spline(_OFFSETS, np.eye(len(_OFFSETS)), k=5)


class AmplitudeSpline:
    """`log_power` of σ8, from the seven nearest nodes of a fixed lattice.

    The non-linear power is not proportional to σ8², but its logarithm is very smooth in log σ8. Nodes are computed
    when first needed, so no range has to be stated.
    """

    def __init__(self, log_power: Callable[[float], Array]) -> None:
        self._exact = log_power
        self._node = cache(lambda n: log_power(np.exp(n * SPACING)))

    def __call__(self, sigma8: Array | float) -> Array:
        """For one σ8, or for a batch that lies between the same two nodes."""
        position = np.log(sigma8) / SPACING
        below = np.floor(np.min(position))
        try:
            values = [self._node(n) for n in below + _OFFSETS]
        except CosmologyError:  # a neighbour may fail where this point does not
            if np.ndim(sigma8):
                raise
            return self._exact(float(sigma8))
        return np.tensordot(_SPLINE(position - below), values, 1)


class Cosmologies:
    """Light cones of a `recipe` at the multipoles `ell`, for a run in which the parameters `varying` vary.

    `power` is a user's own function. All methods take resolved parameters. If they may be `rough`, an emulator answers
    everywhere, which will do to find where the data lie. `emulated` and `computed` count the points of each way.
    """

    def __init__(
        self,
        recipe: Recipe,
        ell: Array,
        varying: Collection[str],
        power: OwnFunction | None = None,
        emulation: Emulation | None = None,
    ) -> None:
        self._ell, self._power, self.emulation = ell, power, emulation
        self._names = [*COSMOLOGY, *(power.parameters if power else ())]
        self._varying = [name for name in dict.fromkeys(self._names) if name in varying]
        amplitude_alone = len(self._varying) == 1 and self._varying[0] in AMPLITUDES
        self._splined = amplitude_alone and emulation is None and power is None  # a user's power need not be smooth
        self._spline: AmplitudeSpline | None = None
        self._transfer = lru_cache(2)(lambda slow: Transfer(recipe, dict(slow)))
        self._last: tuple[list, LightCone] | None = None
        self.emulated = self.computed = 0

    def transfer(self, values: Values) -> Transfer:
        """The slow first step of the whole calculation. The last few are kept."""
        return self._transfer(tuple((name, values[name]) for name in TRANSFER if name in values))

    def at(self, values: Values, transfer: Transfer | None = None) -> LightCone:
        """For one point. Its `transfer` may be given, and `values` then need only the power's parameters."""
        key = [transfer, *(values.get(name) for name in self._names)]
        if self._last is None or self._last[0] != key:
            cone = None if self.emulation is None else self.emulation.light_cone(values)[1]
            self.emulated += cone is not None
            self._last = key, cone or self._true(values, transfer)
        return self._last[1]

    def batch(self, values: Values, rows: Array, rejected: Rejected, rough: bool) -> Iterator[tuple[Array, LightCone]]:
        """The `rows` of `values` in groups, each with its light cone. The others are `rejected`."""
        if self.emulation is not None:
            light_cone, tried, rows = partial(self.emulation.light_cone, rough=rough), rows, rows[:0]
            for kept, (sure, cone) in surviving(lambda some: light_cone(select(values, some)), tried, rejected):
                self.emulated, rows = self.emulated + int(sure.sum()), kept[~sure]
                if cone is not None:
                    yield kept[sure], cone
        if self._splined:
            alone: list[Array] = [rows[:0]]
            for group in self._between_nodes(values, rows, rejected):
                yield from surviving(lambda some: self._true(select(values, some)), group, lambda r, _: alone.append(r))
            rows = np.concatenate(alone)
        # Sorted, so that the cosmologies that share a transfer function follow each other.
        for group in _groups(rows, [values[name][rows] for name in self._varying]):
            yield from surviving(lambda same: self.at(select(values, same[0])), group, rejected)

    def _between_nodes(self, values: Values, rows: Array, rejected: Rejected) -> list[Array]:
        def sigma8(some: Array) -> Array:
            return self.transfer(values).amplitudes(select(values, some))["sigma8"]

        found = surviving(sigma8, rows, rejected)
        return [group for kept, own in found for group in _groups(kept, [np.floor(np.log(own) / SPACING)])]

    def _true(self, values: Values, transfer: Transfer | None = None) -> LightCone:
        self.computed += 1
        # Beside an emulator, as in its training: CAMB's last digits depend on the number of threads.
        with nullcontext() if self.emulation is None else single_threaded():
            transfer = transfer or self.transfer(values)
            if not self._splined:
                return transfer.light_cone(values, self._ell, self._power)
            if self._spline is None:
                self._spline = AmplitudeSpline(lambda sigma8: transfer.power(sigma8, values).on_light_cone(self._ell))
            amplitudes = transfer.amplitudes(values)
            return transfer.completed(self._ell, np.exp(self._spline(amplitudes["sigma8"])), amplitudes, values["n_s"])


def _groups(rows: Array, keys: list[Array]) -> list[Array]:
    """The `rows` that are equal in all `keys`, in the order of those."""
    if not (keys and len(rows)):
        return [rows]
    group = np.unique(np.transpose(keys), axis=0, return_inverse=True)[1].ravel()
    return [rows[group == k] for k in range(group.max() + 1)]

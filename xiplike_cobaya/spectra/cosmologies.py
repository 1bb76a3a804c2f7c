"""The light cone at each cosmology of a run, by the quickest way that is right.

The quickest way is the emulator, if the run has one and it is sure. If nothing but the amplitude varies, it is a spline
in σ8. Otherwise it is the whole calculation. None of the three depends on earlier calls, so a point has one value on
any MPI rank and after a resume.
"""

from collections.abc import Callable, Collection, Iterator
from contextlib import nullcontext
from functools import cache, lru_cache
from typing import Any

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
"""A function that is told of rows that cannot be computed, and of the reason."""

SPACING = 0.15
"""The step in log σ8 between the knots of the amplitude's spline."""
_OFFSETS = np.arange(-3, 4)
"""The knots that a point uses, counted from the knot just below it."""
_SPLINE = make_interp_spline(_OFFSETS, np.eye(len(_OFFSETS)), k=5)
"""A function that gives the weight of each of the seven knots, at any place between them."""


def amplitude_spline(log_power: Callable[[float], Array]) -> Callable[[Array | float], Array]:
    """A quick stand-in for the function `log_power` of σ8, which interpolates it between the seven nearest knots.

    The non-linear power is not proportional to σ8², but its logarithm is very smooth in log σ8. A knot is computed
    when it is first needed, so no range has to be stated.

    The stand-in takes one σ8, or a batch of them that lie between the same two knots.
    """

    @cache
    def at_knot(knot: float) -> Array:
        return log_power(np.exp(knot * SPACING))

    def interpolated(sigma8: Array | float) -> Array:
        place = np.log(sigma8) / SPACING
        knot_below = np.floor(np.min(place))
        try:
            at_knots = [at_knot(knot) for knot in knot_below + _OFFSETS]
        except CosmologyError:  # a knot may fail where this point does not
            if np.ndim(sigma8):
                raise
            return log_power(float(sigma8))
        return np.tensordot(_SPLINE(place - knot_below), at_knots, 1)

    return interpolated


class Cosmologies:
    """The light cones of a `recipe` at the multipoles `ell`, for a run in which the parameters `varying` vary.

    `power` is a user's own function. All the methods take resolved parameters. The attributes `emulated` and `computed`
    count the points that the emulator and the true theory have answered.
    """

    def __init__(
        self,
        recipe: Recipe,
        ell: Array,
        varying: Collection[str],
        power: OwnFunction | None = None,
        emulation: Emulation | None = None,
    ) -> None:
        self._ell = ell
        self._power = power
        self.emulation = emulation
        self.emulated = 0
        self.computed = 0

        # The parameters on which a light cone depends, and those of them that vary.
        self._names = [*COSMOLOGY] if power is None else [*COSMOLOGY, *power.parameters]
        self._varying = [name for name in dict.fromkeys(self._names) if name in varying]

        # A user's power need not be smooth in the amplitude, so it gets no spline.
        is_amplitude_alone = len(self._varying) == 1 and self._varying[0] in AMPLITUDES
        self._uses_spline = is_amplitude_alone and emulation is None and power is None

        # What is kept from one call to the next.
        self._spline: Callable[[Array | float], Array] | None = None
        self._transfer = lru_cache(2)(lambda slow: Transfer(recipe, dict(slow)))
        self._last: tuple[list, LightCone] | None = None

    def transfer(self, values: Values) -> Transfer:
        """The slow first step of the whole calculation. The last two results are kept."""
        slow = tuple((name, values[name]) for name in TRANSFER if name in values)
        return self._transfer(slow)

    def at(self, values: Values, transfer: Transfer | None = None) -> LightCone:
        """The light cone of one point. If its `transfer` is given, the `values` need only the power's parameters."""
        key = [transfer, *(values.get(name) for name in self._names)]
        if self._last is not None:
            last_key, last_cone = self._last
            if last_key == key:
                return last_cone

        cone = None
        if self.emulation is not None:
            _, cone = self.emulation.light_cone(values)
        if cone is None:
            cone = self._true(values, transfer)
        else:
            self.emulated += 1
        self._last = key, cone
        return cone

    def batch(self, values: Values, rows: Array, rejected: Rejected, rough: bool) -> Iterator[tuple[Array, LightCone]]:
        """The `rows` of `values` in groups, each group with its light cone. The rows that fail go to `rejected`.

        If the light cones may be `rough`, an emulator answers everywhere, which will do to find where the data lie.
        """
        # The emulator takes all the rows at once, and leaves those of which it is not sure.
        emulation = self.emulation
        if emulation is not None:

            def emulate(chosen: Array) -> tuple[Any, LightCone | None]:
                return emulation.light_cone(select(values, chosen), rough=rough)

            unsure = rows[:0]
            for kept, (is_sure, cone) in surviving(emulate, rows, rejected):
                self.emulated += int(np.count_nonzero(is_sure))
                unsure = kept[~is_sure]
                if cone is not None:
                    yield kept[is_sure], cone
            rows = unsure

        # The spline takes the rows between two knots at once. A row that fails there may yet succeed by itself.
        if self._uses_spline:
            failed: list[Array] = [rows[:0]]

            def interpolate(chosen: Array) -> LightCone:
                return self._true(select(values, chosen))

            def try_later(chosen: Array, _reason: CosmologyError) -> None:
                failed.append(chosen)

            for group in self._between_knots(values, rows, rejected):
                yield from surviving(interpolate, group, try_later)
            rows = np.concatenate(failed)

        # The rest go one cosmology at a time. They are sorted, so rows with one transfer function follow each other.
        def compute(equal_rows: Array) -> LightCone:
            return self.at(select(values, equal_rows[0]))

        for group in _equal_groups(rows, [values[name][rows] for name in self._varying]):
            yield from surviving(compute, group, rejected)

    def _between_knots(self, values: Values, rows: Array, rejected: Rejected) -> list[Array]:
        """The `rows` in groups, each of which lies between two neighbouring knots of the amplitude's spline."""

        def sigma8_of(chosen: Array) -> Array:
            return self.transfer(values).amplitudes(select(values, chosen))["sigma8"]

        groups = []
        for kept, sigma8 in surviving(sigma8_of, rows, rejected):
            knot_below = np.floor(np.log(sigma8) / SPACING)
            groups += _equal_groups(kept, [knot_below])
        return groups

    def _true(self, values: Values, transfer: Transfer | None = None) -> LightCone:
        """The light cone without the emulator: from the whole calculation, or from the spline through it."""
        self.computed += 1

        # CAMB's last digits depend on the number of threads. So beside an emulator it gets one, as in the training.
        threads = nullcontext() if self.emulation is None else single_threaded()
        with threads:
            if transfer is None:
                transfer = self.transfer(values)
            if self._uses_spline:
                return self._from_spline(values, transfer)
            return transfer.light_cone(values, self._ell, self._power)

    def _from_spline(self, values: Values, transfer: Transfer) -> LightCone:
        """The light cone from the spline in σ8, which is made at the first call."""
        # Only the amplitude varies, so the first call's other values serve for all later calls.
        if self._spline is None:
            self._spline = amplitude_spline(lambda sigma8: transfer.power(sigma8, values).on_light_cone(self._ell))
        amplitudes = transfer.amplitudes(values)
        power = np.exp(self._spline(amplitudes["sigma8"]))
        return transfer.completed(self._ell, power, amplitudes, values["n_s"])


def _equal_groups(rows: Array, keys: list[Array]) -> list[Array]:
    """The `rows` in groups, within which each of the ``keys[key][row]`` is equal. The groups are sorted by the keys."""
    if not keys or len(rows) == 0:
        return [rows]
    _, group_of_row = np.unique(np.transpose(keys), axis=0, return_inverse=True)
    group_of_row = group_of_row.ravel()
    return [rows[group_of_row == group] for group in range(group_of_row.max() + 1)]

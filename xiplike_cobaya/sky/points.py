"""Data points: a pair of redshift bins, ξ⁺ or ξ⁻, and an angular bin."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

from ..errors import InputError

KINDS = ("plus", "minus")


class AngularBin(NamedTuple):
    """What fixes a kernel. Points of different redshift bins share it."""

    kind: str
    theta_deg: tuple[float, float]


@dataclass(frozen=True)
class Point:
    """ξ⁺ or ξ⁻ of redshift bins `i` and `j`, counted from 0, between two angles.

    The statistic is symmetric in its bins, so they are stored with ``i <= j``.
    """

    i: int
    j: int
    kind: str
    theta_deg: tuple[float, float]

    def __post_init__(self) -> None:
        if not all(isinstance(index, Integral) and index >= 0 for index in (self.i, self.j)):
            raise InputError(f"pair ({self.i}, {self.j}): give redshift bins as integers, counted from 0.")
        if self.kind not in KINDS:
            raise InputError(f"kind {self.kind!r} is unknown: use 'plus' or 'minus'.")
        try:
            low, high = (float(edge) for edge in self.theta_deg)
        except (TypeError, ValueError):
            raise InputError(
                f"theta_deg {self.theta_deg!r}: give each angular bin as two edges, as in [(2, 3)]."
            ) from None
        if not 0 <= low < high <= 180:
            raise InputError(
                f"the θ bin from {low:g}° to {high:g}° is reversed, empty or out of range: "
                "give theta_deg as (low, high) with 0 <= low < high <= 180."
            )
        i, j = sorted((int(self.i), int(self.j)))
        for name, value in {"i": i, "j": j, "kind": str(self.kind), "theta_deg": (low, high)}.items():
            object.__setattr__(self, name, value)

    @property
    def angular_bin(self) -> AngularBin:
        return AngularBin(self.kind, self.theta_deg)

    def __str__(self) -> str:
        """The point's name in messages, with bins counted from 1 as in files."""
        low, high = self.theta_deg
        sign = "+" if self.kind == "plus" else "-"
        return f"xi{sign} {self.i + 1}-{self.j + 1} at {low:.4g}-{high:.4g} deg"


def points(pairs: Iterable[Sequence[int]], theta_deg: Iterable[Sequence[float]], kind: str = "plus") -> list[Point]:
    """One point for each pair of redshift bins and each angular bin, angles innermost.

    Add lists to mix ξ⁺ with ξ⁻, or to give each pair its own angles.
    """
    edges: list = list(theta_deg)
    try:
        indices = [(i, j) for i, j in pairs]
    except (TypeError, ValueError):
        raise InputError(f"pairs {pairs!r}: give a list of pairs of bins, as in [(0, 0), (0, 1)].") from None
    return [Point(i, j, kind, theta) for i, j in indices for theta in edges]


def angular_bins(points: Sequence[Point]) -> tuple[list[AngularBin], list[int]]:
    """The distinct angular bins of `points`, and each point's index among them."""
    bins = sorted({point.angular_bin for point in points})
    index = {angular_bin: a for a, angular_bin in enumerate(bins)}
    return bins, [index[point.angular_bin] for point in points]

"""Simulated data vectors, in a NumPy .npz archive that records what they were made from."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import PathLike, existing, read_archive, replacing
from ..sky.points import Point

FORMAT = 1


@dataclass(frozen=True, eq=False)
class Simulations:
    """``xi[n, k]`` at `points`, for spectra `cl` and `seed`. `survey` is a hash of the mask, noise and estimator."""

    points: Sequence[Point]
    xi: Array
    cl: Array
    seed: int
    survey: str

    def matches(self, survey: str, cl: Array) -> bool:
        """Whether these are simulations of that survey and, to rounding, of those spectra."""
        return survey == self.survey and cl.shape == self.cl.shape and np.allclose(cl, self.cl, rtol=1e-6, atol=0)

    def at(self, points: Sequence[Point]) -> Array:
        """The columns of these points."""
        columns = {_rounded(point): k for k, point in enumerate(self.points)}
        for point in points:
            if _rounded(point) not in columns:
                raise InputError(f"the simulations lack {point}. Make them again with this configuration.")
        return self.xi[:, [columns[_rounded(point)] for point in points]]


def _rounded(point: Point) -> tuple:
    return point.i, point.j, point.kind, *(f"{edge:.7g}" for edge in point.theta_deg)


def write_simulations(path: PathLike, simulations: Simulations) -> None:
    points = simulations.points
    with replacing(path) as partial, partial.open("wb") as stream:
        np.savez(
            stream,
            format=FORMAT,
            pairs=[(point.i + 1, point.j + 1) for point in points],
            kind=[point.kind for point in points],
            theta_deg=[point.theta_deg for point in points],
            **{name: getattr(simulations, name) for name in ("xi", "cl", "seed", "survey")},
        )


def read_simulations(path: PathLike) -> Simulations:
    """The file that ``xiplike simulate`` wrote."""
    stored = read_archive(existing(path))
    if "survey" not in stored or stored.get("format") != FORMAT:
        raise InputError(f"{path}: it is not from this version of `xiplike simulate`. Upgrade, or make it again.")
    rows = zip(stored["pairs"].tolist(), stored["kind"], stored["theta_deg"], strict=True)
    points = [Point(i - 1, j - 1, kind, theta) for (i, j), kind, theta in rows]
    return Simulations(points, stored["xi"], stored["cl"], int(stored["seed"]), str(stored["survey"]))

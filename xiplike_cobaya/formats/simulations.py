"""Simulated data vectors, in a NumPy .npz archive that records what they were made from."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import PathLike, existing, read_archive, replacing
from ..sky.points import Point

FORMAT = 1
SAME_SPECTRA = 2e-3
NO_ANGLES = np.nan, np.nan


@dataclass(frozen=True, eq=False)
class Simulations:
    """Simulated data vectors, as `read_simulations` returns them.

    Attributes
    ----------
    points : sequence of Point
        The k points of the data vector.
    xi : (n, k) ndarray
        The values at those points on each of n simulated skies.
    cl : (lmax + 1, fields, fields) ndarray
        The spectra that the skies were drawn from.
    seed : int
        The seed of their random numbers.
    survey : str
        A hash of the mask, noise and estimator, by which a likelihood knows that the simulations are its own.
    """

    points: Sequence[Point]
    xi: Array
    cl: Array
    seed: int
    survey: str

    def matches(self, survey: str, cl: Array) -> bool:
        """Whether these are simulations of a given survey and spectra.

        Parameters
        ----------
        survey : str
            A hash, like the attribute `survey`.
        cl : (lmax + 1, bins, bins) ndarray
            Spectra, which need agree only to 0.2%, as versions of the theory do.

        Returns
        -------
        bool
        """
        if survey != self.survey or cl.shape != self.cl.shape:
            return False
        size = np.sqrt(np.abs(self.cl.diagonal(0, 1, 2)))
        return bool(np.all(np.abs(cl - self.cl) <= SAME_SPECTRA * size[:, :, None] * size[:, None, :]))

    def at(self, points: Sequence[Point]) -> Array:
        """The simulated values of some of the points.

        Parameters
        ----------
        points : sequence of Point
            Any m of the simulated points, in any order.

        Returns
        -------
        (n, m) ndarray
            Their values on each sky.
        """
        columns = {_rounded(point): k for k, point in enumerate(self.points)}
        for point in points:
            if _rounded(point) not in columns:
                raise InputError(f"the simulations lack {point}. Make them again with this configuration.")
        return self.xi[:, [columns[_rounded(point)] for point in points]]


def _rounded(point: Point) -> tuple:
    ends = [f"{end:.7g}" for end in (*(point.theta_deg or ()), *(point.ell or ()))]
    return point.i, point.j, point.kind, point.mode, point.ell_edges, *ends


def write_simulations(path: PathLike, simulations: Simulations) -> None:
    points = simulations.points
    renumbered = any(point.bins != (point.i + 1, point.j + 1) for point in points)
    labels: dict[str, Any] = {"bins": [point.bins for point in points]} if renumbered else {}
    if any(point.mode for point in points):
        labels["mode"] = [point.mode for point in points]
    if any(point.ell for point in points):
        labels["bands"] = json.dumps([{"ell": point.ell, "ell_edges": point.ell_edges} for point in points])
    with replacing(path) as partial, partial.open("wb") as stream:
        np.savez(
            stream,
            format=FORMAT,
            pairs=[(point.i + 1, point.j + 1) for point in points],
            kind=[point.kind for point in points],
            theta_deg=[point.theta_deg or NO_ANGLES for point in points],
            **labels,
            **{name: getattr(simulations, name) for name in ("xi", "cl", "seed", "survey")},
        )


def read_simulations(path: PathLike) -> Simulations:
    """Read the simulated data vectors that ``xiplike simulate`` wrote.

    Parameters
    ----------
    path : path-like
        The ``.npz`` file.

    Returns
    -------
    Simulations
        With ``xi[sky, point]``, the `points`, and the spectra `cl` and `seed` that the skies were made from.

    Examples
    --------
    Three made-up skies stand in here for the command's output.

    >>> from xiplike_cobaya.formats.simulations import Simulations, write_simulations
    >>> points = xl.points([(0, 0)], [(1, 2), (2, 4)])
    >>> write_simulations("skies.npz", Simulations(points, np.ones((3, 2)), np.ones((9, 1, 1)), 0, "made up"))
    >>> skies = xl.read_simulations("skies.npz")
    >>> skies.xi.shape, skies.at(points[1:]).shape
    ((3, 2), (3, 1))
    """
    stored = read_archive(existing(path))
    if "survey" not in stored or stored.get("format") != FORMAT:
        raise InputError(f"{path}: it is not from this version of `xiplike simulate`. Upgrade, or make it again.")
    labels = stored.get("bins", stored["pairs"]).tolist()
    modes = stored.get("mode", [0] * len(labels))
    bands = json.loads(str(stored["bands"])) if "bands" in stored else [{}] * len(labels)
    points = []
    for k, (i, j) in enumerate(stored["pairs"].tolist()):
        theta = None if np.isnan(stored["theta_deg"][k]).all() else stored["theta_deg"][k]
        points.append(Point(i - 1, j - 1, stored["kind"][k], theta, mode=modes[k], **bands[k], label=tuple(labels[k])))
    return Simulations(points, stored["xi"], stored["cl"], int(stored["seed"]), str(stored["survey"]))

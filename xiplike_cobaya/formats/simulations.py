"""Simulated data vectors, in a NumPy ``.npz`` archive that records what they were made from.

The archive holds its ``format`` and these arrays:

- ``xi[n, k]`` are the values of k points on n skies.
- ``pairs`` are each point's two fields, counted from 1. ``bins`` are its redshift bins, if those differ from ``pairs``.
- ``kind`` and ``theta_deg`` are each point's statistic and angles. COSEBIs add ``mode``, and band powers add ``bands``,
  as JSON.
- ``cl`` and ``seed`` are the spectra and the seed of the skies, and ``survey`` is a hash of the survey.
"""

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
"""The version of the archive's layout."""
SAME_SPECTRA = 2e-3
"""Spectra count as the same if they agree to this share, as those of different versions of the theory do."""
NO_ANGLES = (np.nan, np.nan)
"""What is stored for the angles of a point that has none."""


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

        # The spectrum between two fields is compared on the scale of the geometric mean of their own spectra.
        amplitudes = np.sqrt(np.abs(self.cl.diagonal(axis1=1, axis2=2)))
        tolerance = SAME_SPECTRA * amplitudes[:, :, None] * amplitudes[:, None, :]
        return bool(np.all(np.abs(cl - self.cl) <= tolerance))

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
        column_of = {_rounded(point): column for column, point in enumerate(self.points)}
        for point in points:
            if _rounded(point) not in column_of:
                raise InputError(f"the simulations lack {point}. Make them again with this configuration.")
        return self.xi[:, [column_of[_rounded(point)] for point in points]]


def _rounded(point: Point) -> tuple:
    """Return what a point is recognised by, with the edges of its angles and its band rounded to seven digits."""
    edges = [*(point.theta_deg or ()), *(point.ell or ())]
    rounded_edges = [f"{edge:.7g}" for edge in edges]
    return point.i, point.j, point.kind, point.mode, point.ell_edges, *rounded_edges


def write_simulations(path: PathLike, simulations: Simulations) -> None:
    points = simulations.points
    pairs = [(point.i + 1, point.j + 1) for point in points]
    bins = [point.bins for point in points]

    # Some arrays are stored only if a point needs them.
    extras: dict[str, Any] = {}
    if bins != pairs:
        extras["bins"] = bins
    if any(point.mode for point in points):
        extras["mode"] = [point.mode for point in points]
    if any(point.ell for point in points):
        extras["bands"] = json.dumps([{"ell": point.ell, "ell_edges": point.ell_edges} for point in points])

    with replacing(path) as partial, partial.open("wb") as stream:
        np.savez(
            stream,
            format=FORMAT,
            pairs=pairs,
            kind=[point.kind for point in points],
            theta_deg=[point.theta_deg or NO_ANGLES for point in points],
            **extras,
            xi=simulations.xi,
            cl=simulations.cl,
            seed=simulations.seed,
            survey=simulations.survey,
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

    # Fill in the arrays that are stored only if a point needs them.
    pairs = stored["pairs"].tolist()
    bins = stored["bins"].tolist() if "bins" in stored else pairs
    modes = stored.get("mode", [0] * len(pairs))
    bands = json.loads(str(stored["bands"])) if "bands" in stored else [{}] * len(pairs)

    points = []
    for k, (i, j) in enumerate(pairs):
        edges = stored["theta_deg"][k]
        theta_deg = None if np.isnan(edges).all() else edges
        point = Point(i - 1, j - 1, stored["kind"][k], theta_deg, mode=modes[k], label=tuple(bins[k]), **bands[k])
        points.append(point)
    return Simulations(points, stored["xi"], stored["cl"], int(stored["seed"]), str(stored["survey"]))

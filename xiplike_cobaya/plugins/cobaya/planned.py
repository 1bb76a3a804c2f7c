"""A survey that is only planned: its likelihood has no `data`, and angular bins stand in for them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import combinations_with_replacement, pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from cobaya.input import update_info
from cobaya.tools import deepcopy_where_possible
from numpy.typing import ArrayLike

from ...analysis.galaxy_samples import GalaxySamples
from ...errors import InputError
from ...files import named
from ...formats.measurement import Measurement
from ...formats.statistics import Wanted
from ...formats.write import write_measurement
from ...sky.points import XI_KINDS, AngularBin, Point
from ...spectra.matter import Recipe
from .configuration import own_components
from .likelihoods import XiLikelihood
from .releases import Released
from .theory import CCLShear

BLOCKS = ("params", "prior", "theory", "likelihood", "packages_path")


def angular_bins(edges_deg: Mapping[str, ArrayLike]) -> list[AngularBin]:
    if not isinstance(edges_deg, Mapping) or not all(
        k in XI_KINDS and np.ndim(v) == 1 and np.size(v) > 1 for k, v in edges_deg.items()
    ):
        raise InputError('edges_deg takes two edges or more for "plus" or "minus", as in {"plus": [0.5, 1, 2]}.')
    return [AngularBin(kind, ends) for kind, edges in edges_deg.items() for ends in pairwise(np.array(edges).tolist())]


@contextmanager
def planning(info: Mapping[str, Any], bins: Sequence[AngularBin]) -> Iterator[tuple[dict[str, Any], list[str]]]:
    """Cobaya's input with its defaults, and the likelihoods that lacked `data`. Those now have zeros in the `bins`."""
    if not info.get("likelihood"):
        raise InputError("the likelihood block is empty. See yaml/tomographic_exact.yaml.")
    complete: Any = update_info({block: deepcopy_where_possible(info[block]) for block in BLOCKS if block in info})
    if not (theories := list(own_components(complete, "theory", CCLShear))):
        raise InputError("the theory block has no xiplike_cobaya.CCLShear. See yaml/tomographic_exact.yaml.")
    theory, likelihoods = complete["theory"][theories[0]], complete["likelihood"]
    theory["emulate"] = False  # training would take longer than the few calls that are needed
    kinds = own_components(complete, "likelihood", XiLikelihood)
    planned = [n for n, kind in kinds.items() if likelihoods[n]["data"] is None and not issubclass(kind, Released)]
    if kinds and bool(planned) != bool(bins):
        raise InputError(
            "the likelihood has no `data`. Give the edges of its angular bins, as in --theta-arcmin 10 30 100 300."
            if planned
            else "the likelihood's data file gives the points. Leave out either `data` or the flags for the angles."
        )
    with TemporaryDirectory() as folder:
        for k, name in enumerate(planned):
            likelihoods[name]["data"] = _placeholder(Path(folder, f"{k}.csv"), likelihoods[name], theory, bins)
        yield complete, planned


def _placeholder(path: Path, options: Mapping[str, Any], theory: Mapping[str, Any], bins: Sequence[AngularBin]) -> str:
    """A data file of zeros, through which the points meet the same cuts and checks as measured ones."""
    if options["estimator"] is None:
        raise InputError(
            "estimator is required without `data`. Use pair_counts for a catalogue, or pseudo_cl for maps."
        )
    if not set(Wanted.of(options.get("statistics")).kinds) <= set(XI_KINDS):
        raise InputError(
            "statistics other than ξ± take their points from `data`. Give a table of them, with any values."
        )
    with named("nz"):
        samples = GalaxySamples({2: theory["nz"]}, theory["nz_grid"], Recipe())
        samples.add(options.get("sample"), 2, None)
        pairs = list(combinations_with_replacement(range(len(samples.galaxies(options.get("sample"), (2,)))), 2))
    points = [Point(i, j, one.kind, one.theta_deg) for i, j in pairs for one in bins]
    points.sort(key=lambda point: point.kind == "minus")
    write_measurement(path, Measurement(points, np.zeros(len(points))))
    return str(path)

"""A survey that is only planned: its likelihood has no `data`, and filters such as angular bins stand in for them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import combinations_with_replacement, pairwise, product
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
from ...formats.statistics import Wanted, names_of
from ...formats.write import write_measurement
from ...sky.fields import members, point_of_bins, sources_then_lenses
from ...sky.filters import ANGLE, Filter
from ...sky.points import FILTERS, LENS_WITH_SOURCE, SPINS, XI_KINDS, filters_of
from ...spectra.matter import Recipe
from ...spectra.tracers import TRACERS
from .configuration import own_components
from .likelihoods import XiLikelihood
from .releases import Released
from .theory import CCLShear

BLOCKS = ("params", "prior", "theory", "likelihood", "packages_path")
Edges = Mapping[str, ArrayLike]
"""For each kind of point."""


def planned_filters(edges_deg: Edges, ell_edges: Edges, modes: int | None) -> list[Filter]:
    """Of each kind that has edges. COSEBIs and KiDS's band powers span all their angles."""
    _require_edges("edges_deg", edges_deg, "theta_deg", '{"plus": [0.5, 1, 2]}')
    _require_edges("ell_edges", ell_edges, "ell", '{"cl_ee": [2, 12, 22]}')
    filters = []
    for kind in {**edges_deg, **ell_edges}:
        own, angles = FILTERS[kind], None
        if kind in edges_deg:
            edges = np.array(edges_deg[kind]).tolist()
            angles = list(pairwise(edges)) if own.axis == ANGLE else [(edges[0], edges[-1])]
        filters += filters_of(kind, angles, modes or 0 if "mode" in own.takes else 0, ell_edges.get(kind))
    return filters


def _require_edges(argument: str, edges: Any, taken: str, example: str) -> None:
    """The kinds of the `edges` must be among those whose filters have the argument `taken`."""
    kinds = [kind for kind, own in FILTERS.items() if taken in own.takes]
    is_mapping = isinstance(edges, Mapping)
    if not (is_mapping and all(k in kinds and np.ndim(own) == 1 and np.size(own) > 1 for k, own in edges.items())):
        raise InputError(f"{argument} takes two edges or more for any of {', '.join(kinds)}, as in {example}.")


def listed_kinds(info: Mapping[str, Any]) -> list[str]:
    """Those in the `statistics` of the likelihoods without `data`, unless they are ξ± alone."""
    written = [info["likelihood"][name] or {} for name in own_components(info, "likelihood", XiLikelihood)]
    listed = (Wanted.of(own["statistics"]).kinds for own in written if own.get("statistics") and not own.get("data"))
    kinds = list(dict.fromkeys(kind for own in listed for kind in own))
    return [] if set(kinds) <= set(XI_KINDS) else kinds


@contextmanager
def planning(info: Mapping[str, Any], filters: Sequence[Filter]) -> Iterator[tuple[dict[str, Any], list[str]]]:
    """Cobaya's input with its defaults, and the likelihoods that lacked `data`. Those now have zeros."""
    if not info.get("likelihood"):
        raise InputError("the likelihood block is empty. See yaml/tomographic_exact.yaml.")
    complete: Any = update_info({block: deepcopy_where_possible(info[block]) for block in BLOCKS if block in info})
    if not (theories := list(own_components(complete, "theory", CCLShear))):
        raise InputError("the theory block has no xiplike_cobaya.CCLShear. See yaml/tomographic_exact.yaml.")
    theory, likelihoods = complete["theory"][theories[0]], complete["likelihood"]
    theory["emulate"] = False  # training would take longer than the few calls that are needed
    kinds = own_components(complete, "likelihood", XiLikelihood)
    planned = [n for n, kind in kinds.items() if likelihoods[n]["data"] is None and not issubclass(kind, Released)]
    if kinds and bool(planned) != bool(filters):
        raise InputError(
            "the likelihood has no `data`. Give the edges of its angular bins, as in --theta-arcmin 10 30 100 300, or "
            "of its bands with --ell-edges."
            if planned
            else "the likelihood's data file gives the points. Leave out either `data` or the flags for the angles."
        )
    with TemporaryDirectory() as folder:
        for k, name in enumerate(planned):
            likelihoods[name] |= _placeholder(Path(folder, f"{k}.csv"), likelihoods[name], theory, filters)
        yield complete, planned


def _placeholder(
    path: Path, options: Mapping[str, Any], theory: Mapping[str, Any], filters: Sequence[Filter]
) -> dict[str, Any]:
    """The options for a data file of zeros, through which the points meet the same cuts and checks as measured ones."""
    # The option `statistics` chooses among the kinds. Without it, all are taken.
    by_kind = members(own.kind for own in filters)
    statistics = options.get("statistics") or names_of(by_kind).split(", ")
    wanted = Wanted.of(statistics)
    lacking = [kind for kind in wanted.kinds if kind not in by_kind]
    if lacking and (wanted.each or len(lacking) == len(wanted.kinds)):
        raise InputError(f"statistics lists {names_of(lacking)}, which has no points. Add {lacking[0]} to --kind.")
    kinds = [kind for kind in wanted.kinds if kind in by_kind]
    is_on_maps = any(own.is_noise_subtracted for own in filters if own.kind in kinds)
    if options["estimator"] is None and not is_on_maps:
        raise InputError(
            "estimator is required without `data`. Use pair_counts for a catalogue, or pseudo_cl for maps."
        )

    counts = {spin: _count_bins(theory, options.get("sample"), spin) if wanted.has(spin) else 0 for spin in TRACERS}
    points = [
        point_of_bins(pair, filters[k], counts[2])
        for kind in kinds
        for pair in _pairs(kind, counts)
        for k in by_kind[kind]
    ]
    spins = sources_then_lenses(counts[2], counts[0])
    write_measurement(path, Measurement(points, np.zeros(len(points)), spins=spins))
    return {"data": str(path), "statistics": statistics}


def _count_bins(theory: Mapping[str, Any], sample: str | None, spin: int) -> int:
    option = TRACERS[spin].option
    with named(option):
        samples = GalaxySamples({spin: theory.get(option)}, theory["nz_grid"], Recipe())
        samples.add(sample, spin, None)
        return len(samples.galaxies(sample, (spin,)))


def _pairs(kind: str, counts: Mapping[int, int]) -> list[tuple[int, ...]]:
    """Of bins, counted from 1. Lenses of different bins hardly overlap, so their clustering is left out."""
    first, second = (range(1, counts[spin] + 1) for spin in SPINS[kind])
    if SPINS[kind] == LENS_WITH_SOURCE:
        return list(product(first, second))
    if SPINS[kind] == (0, 0):
        return [(number, number) for number in first]
    return list(combinations_with_replacement(first, 2))

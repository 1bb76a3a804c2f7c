"""A survey that is only planned, so that its likelihood has no `data`.

The user gives the *filters* instead, such as the angular bins. Each filter makes one point for each pair of redshift
bins. Those points are written to a temporary data file of zeros, and the likelihood reads that file like any other.
"""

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
from ...spectra.tracers import TRACERS, Lens, Source
from .component import own_components
from .configuration import POSTERIOR_BLOCKS
from .likelihoods import XiLikelihood
from .releases import Released
from .theory import CCLShear

Edges = Mapping[str, ArrayLike]
"""The edges of the bins or the bands, for each kind of point."""


def planned_filters(edges_deg: Edges, ell_edges: Edges, modes: int | None) -> list[Filter]:
    """The filters of each kind of point that has edges. `modes` is the number of COSEBIs."""
    _require_edges("edges_deg", edges_deg, "theta_deg", '{"plus": [0.5, 1, 2]}')
    _require_edges("ell_edges", ell_edges, "ell", '{"cl_ee": [2, 12, 22]}')
    filters = []
    for kind in {**edges_deg, **ell_edges}:
        filter_class = FILTERS[kind]

        # Angular bins lie between neighbouring edges. COSEBIs and KiDS's band powers span all the angles.
        angles = None
        if kind in edges_deg:
            edges = np.array(edges_deg[kind]).tolist()
            angles = list(pairwise(edges)) if filter_class.axis == ANGLE else [(edges[0], edges[-1])]

        n_modes = modes if modes and "mode" in filter_class.takes else 0
        filters += filters_of(kind, angles, n_modes, ell_edges.get(kind))
    return filters


def _require_edges(argument: str, edges: Any, filter_argument: str, example: str) -> None:
    """Refuse `edges` unless they give two or more numbers for kinds whose filters take the `filter_argument`."""
    kinds = [kind for kind, filter_class in FILTERS.items() if filter_argument in filter_class.takes]

    def is_valid(kind: str, values: Any) -> bool:
        return kind in kinds and np.ndim(values) == 1 and np.size(values) > 1

    if not (isinstance(edges, Mapping) and all(is_valid(kind, values) for kind, values in edges.items())):
        raise InputError(f"{argument} takes two edges or more for any of {', '.join(kinds)}, as in {example}.")


def listed_kinds(info: Mapping[str, Any]) -> list[str]:
    """The kinds of point in the `statistics` of the likelihoods without `data`. The list is empty for ξ± alone."""
    kinds: list[str] = []
    for name in own_components(info, "likelihood", XiLikelihood):
        options = info["likelihood"][name] or {}
        if options.get("statistics") and not options.get("data"):
            kinds += Wanted.of(options["statistics"]).kinds
    if set(kinds) <= set(XI_KINDS):
        return []
    return list(dict.fromkeys(kinds))


@contextmanager
def planning(info: Mapping[str, Any], filters: Sequence[Filter]) -> Iterator[tuple[dict[str, Any], list[str]]]:
    """Give each likelihood without `data` a file of zeros at the `filters`, which lasts as long as this context.

    The result is Cobaya's input with its defaults and those files, and the names of those likelihoods.
    """
    if not info.get("likelihood"):
        raise InputError("the likelihood block is empty. See yaml/tomographic_exact.yaml.")
    blocks = {block: deepcopy_where_possible(info[block]) for block in POSTERIOR_BLOCKS if block in info}
    completed: Any = update_info(blocks)

    # The theory's n(z) say how many redshift bins there are.
    theory_names = list(own_components(completed, "theory", CCLShear))
    if not theory_names:
        raise InputError("the theory block has no xiplike_cobaya.CCLShear. See yaml/tomographic_exact.yaml.")
    theory = completed["theory"][theory_names[0]]
    theory["emulate"] = False  # training would take longer than the few calls that are needed

    # Find the planned likelihoods. A ready-made likelihood without `data` reads its release's file.
    likelihoods = completed["likelihood"]
    classes = own_components(completed, "likelihood", XiLikelihood)
    planned = []
    for name, likelihood_class in classes.items():
        if likelihoods[name]["data"] is None and not issubclass(likelihood_class, Released):
            planned.append(name)
    if planned and not filters:
        raise InputError(
            "the likelihood has no `data`. Give the edges of its angular bins, as in --theta-arcmin 10 30 100 300, or "
            "of its bands with --ell-edges."
        )
    if classes and filters and not planned:
        raise InputError(
            "the likelihood's data file gives the points. Leave out either `data` or the flags for the angles."
        )

    with TemporaryDirectory() as folder:
        for number, name in enumerate(planned):
            likelihoods[name] |= _write_zeros(Path(folder, f"{number}.csv"), likelihoods[name], theory, filters)
        yield completed, planned


def _write_zeros(
    path: Path, options: Mapping[str, Any], theory: Mapping[str, Any], filters: Sequence[Filter]
) -> dict[str, Any]:
    """Write a data file of zeros for a likelihood with these `options`, and give the new options that name the file.

    Through the file, the planned points meet the same cuts and checks as measured points do.
    """
    # The option `statistics` chooses among the kinds of the filters. Without it, all are taken.
    positions_by_kind = members(point_filter.kind for point_filter in filters)
    statistics = options.get("statistics") or names_of(positions_by_kind).split(", ")
    wanted = Wanted.of(statistics)
    kinds = [kind for kind in wanted.kinds if kind in positions_by_kind]
    lacking = [kind for kind in wanted.kinds if kind not in positions_by_kind]
    if lacking and (wanted.each or not kinds):
        raise InputError(f"statistics lists {names_of(lacking)}, which has no points. Add {lacking[0]} to --kind.")

    # Band powers of maps imply their estimator. For other points, only the options can state it.
    is_on_maps = any(point_filter.is_noise_subtracted for point_filter in filters if point_filter.kind in kinds)
    if options["estimator"] is None and not is_on_maps:
        raise InputError(
            "estimator is required without `data`. Use pair_counts for a catalogue, or pseudo_cl for maps."
        )

    # Make one point for each filter and each pair of redshift bins.
    n_bins = {spin: _count_bins(theory, options.get("sample"), spin) if wanted.has(spin) else 0 for spin in TRACERS}
    points = []
    for kind in kinds:
        for pair in _pairs(kind, n_bins):
            points += [point_of_bins(pair, filters[k], n_bins[Source.spin]) for k in positions_by_kind[kind]]
    spins = sources_then_lenses(n_bins[Source.spin], n_bins[Lens.spin])
    write_measurement(path, Measurement(points, np.zeros(len(points)), spins=spins))
    return {"data": str(path), "statistics": statistics}


def _count_bins(theory: Mapping[str, Any], sample: str | None, spin: int) -> int:
    """The number of redshift bins of a `sample`'s galaxies of this `spin`, from the n(z) in the `theory`'s options."""
    option = TRACERS[spin].option
    with named(option):
        samples = GalaxySamples({spin: theory.get(option)}, theory["nz_grid"], Recipe())
        samples.add(sample, spin, None)
        return len(samples.galaxies(sample, (spin,)))


def _pairs(kind: str, n_bins: Mapping[int, int]) -> list[tuple[int, ...]]:
    """The pairs of redshift bins, counted from 1, that have points of this `kind`. `n_bins` has each spin's count."""
    first_bins, second_bins = (range(1, n_bins[spin] + 1) for spin in SPINS[kind])
    if SPINS[kind] == LENS_WITH_SOURCE:
        return list(product(first_bins, second_bins))
    if SPINS[kind] == (Lens.spin, Lens.spin):
        # Lenses of different bins hardly overlap, so the clustering between bins is left out.
        return [(number, number) for number in first_bins]
    return list(combinations_with_replacement(first_bins, 2))

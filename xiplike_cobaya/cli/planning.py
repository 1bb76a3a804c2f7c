"""The flags that describe a *planned* survey's points. Such a survey has no `data` file yet that lists them."""

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping, Sequence
from typing import Any

from ..errors import InputError
from ..plugins.cobaya.planned import listed_kinds
from ..sky.points import FILTERS
from .flags import BANDS_NEED_EDGES, COSEBIS_NEED_MODES, add_band_edges_flag


def add_point_flags(parser: ArgumentParser) -> None:
    edges = parser.add_mutually_exclusive_group()
    for flag, unit in (("--theta-arcmin", "arcminutes"), ("--theta-deg", "degrees")):
        meaning = f"the edges of the angular bins in {unit}, if the YAML has no `data`"
        edges.add_argument(flag, nargs="+", type=float, metavar="EDGE", help=meaning)
    add_band_edges_flag(parser)
    parser.add_argument("--modes", type=int, help="the number of COSEBIs, which span all the angles")
    parser.add_argument(
        "--kind",
        nargs="+",
        choices=list(FILTERS),
        help="the kinds of point (default: the YAML's `statistics`, or else plus or cl_ee)",
    )


def planned_points(options: Namespace, info: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments `edges_deg`, `ell_edges` and `modes` of a forecast, from the flags and Cobaya's input `info`."""
    angles_deg = _angles_deg(options)
    kinds = _kinds(options, info)
    kinds_with_angles = _kinds_taking("theta_deg", kinds)
    kinds_with_bands = _kinds_taking("ell", kinds)
    kinds_with_modes = _kinds_taking("mode", kinds)

    # Each flag must be given if a kind needs it, and must else be left out.
    if kinds_with_angles and len(angles_deg) < 2:
        raise InputError("give at least two edges, as in --theta-arcmin 10 30 100. With `data`, leave --kind out too.")
    if angles_deg and not kinds_with_angles:
        raise InputError("the cl_ kinds have no angles. Leave those out.")
    if bool(kinds_with_bands) != bool(options.ell_edges):
        raise InputError(BANDS_NEED_EDGES)
    if bool(kinds_with_modes) != (options.modes is not None):
        raise InputError(COSEBIS_NEED_MODES)

    return {
        "edges_deg": dict.fromkeys(kinds_with_angles, angles_deg),
        "ell_edges": dict.fromkeys(kinds_with_bands, options.ell_edges),
        "modes": options.modes,
    }


def _angles_deg(options: Namespace) -> list[float]:
    """The edges of the angular bins, from either flag. The list is empty if neither flag is given."""
    if options.theta_arcmin:
        return [edge / 60 for edge in options.theta_arcmin]
    return options.theta_deg or []


def _kinds(options: Namespace, info: Mapping[str, Any]) -> list[str]:
    """The kinds of the planned points. There are none if no flag describes a point."""
    if options.kind:
        return options.kind
    has_angles = bool(options.theta_deg or options.theta_arcmin)
    if not (has_angles or options.ell_edges or options.modes is not None):
        return []
    usual = "cl_ee" if options.ell_edges and not has_angles else "plus"
    return listed_kinds(info) or [usual]


def _kinds_taking(argument: str, kinds: Sequence[str]) -> list[str]:
    """The `kinds` whose filter is defined by this `argument`, alone or with others."""
    return [kind for kind in kinds if argument in FILTERS[kind].takes]

"""The flags that stand in for the `data` of a survey that has none yet."""

from argparse import ArgumentParser, Namespace
from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..plugins.cobaya.planned import listed_kinds
from ..sky.points import FILTERS


def add_point_flags(parser: ArgumentParser) -> None:
    edges = parser.add_mutually_exclusive_group()
    for unit in ("arcmin", "deg"):
        edges.add_argument(
            f"--theta-{unit}", nargs="+", type=float, metavar="EDGE", help="the bins' edges, if no `data`"
        )
    parser.add_argument("--ell-edges", nargs="+", type=float, metavar="EDGE", help="the edges of band powers")
    parser.add_argument("--modes", type=int, help="how many COSEBIs, which span all the angles")
    parser.add_argument(
        "--kind", nargs="+", choices=list(FILTERS), help="default: the YAML's `statistics`, or else plus or cl_ee"
    )


def planned_points(options: Namespace, info: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments `edges_deg`, `ell_edges` and `modes` of a forecast, from those flags and Cobaya's input."""
    angles = options.theta_deg or [edge / 60 for edge in options.theta_arcmin or ()]
    kinds = options.kind or []
    if not kinds and (angles or options.ell_edges or options.modes is not None):
        kinds = listed_kinds(info) or ["cl_ee" if options.ell_edges and not angles else "plus"]
    with_angles, with_bands, with_modes = (
        [kind for kind in kinds if argument in FILTERS[kind].takes] for argument in ("theta_deg", "ell", "mode")
    )

    if with_angles and len(angles) < 2:
        raise InputError("give at least two edges, as in --theta-arcmin 10 30 100. With `data`, leave --kind out too.")
    if angles and not with_angles:
        raise InputError("the cl_ kinds have no angles. Leave those out.")
    if bool(with_bands) != bool(options.ell_edges):
        raise InputError("band powers and --ell-edges go together, as in --kind cl_ee --ell-edges 2 12 22 64.")
    if bool(with_modes) != (options.modes is not None):
        raise InputError("--kind cosebis and --modes go together, as in --kind cosebis --modes 5 --theta-deg 0.5 5.")
    edges_deg, ell_edges = dict.fromkeys(with_angles, angles), dict.fromkeys(with_bands, options.ell_edges)
    return {"edges_deg": edges_deg, "ell_edges": ell_edges, "modes": options.modes}

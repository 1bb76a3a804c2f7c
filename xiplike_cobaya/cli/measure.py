"""`xiplike measure`: from maps of shear and density to a file that the likelihood reads."""

import logging
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from itertools import combinations_with_replacement, pairwise, product
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..files import named
from ..formats.healpix import require_one_frame
from ..formats.maps import is_centred, read_density, read_shear, require_overdensity
from ..formats.measurement import Measurement
from ..formats.write import WRITERS, write_measurement
from ..model.windows import band_windows
from ..sky.fields import sources_then_lenses
from ..sky.filters import ANGLE
from ..sky.mask import Mask
from ..sky.measure import measure
from ..sky.noise import ARCMIN2
from ..sky.points import FILTERS, KINDS, SPINS, Point, points
from ..sky.survey import Survey

logger = logging.getLogger(__name__)


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("maps", nargs="*", help="a HEALPix FITS file with g1 and g2 for each source bin, in order")
    parser.add_argument(
        "--lenses", nargs="+", default=[], metavar="MAP", help="a map of the overdensity for each lens bin, in order"
    )
    parser.add_argument("--mask", required=True, help="the weights, at the maps' nside")
    parser.add_argument("--lens-mask", help="the lenses' weights, if they are not those of --mask")
    parser.add_argument("--theta-deg", nargs="+", type=float, metavar="EDGE", help="the angular bins' edges")
    parser.add_argument("--ell-edges", nargs="+", type=float, metavar="EDGE", help="the edges of band powers")
    parser.add_argument(
        "--kind",
        nargs="+",
        choices=list(KINDS),
        help="default: plus, gamma_t and w, or with --ell-edges alone cl_ee, cl_ne and cl_nn",
    )
    parser.add_argument("--modes", type=int, help="how many, for --kind cosebis, which spans all of --theta-deg")
    parser.add_argument(
        "--noise",
        nargs="+",
        type=float,
        metavar="N",
        help="for the cl_ kinds: each map's noise power in arcmin², sources first: σ_e²/n_gal, or 1/n_lens",
    )
    parser.add_argument("--lmax", type=int, help="the maps' band limit (default: 3 nside - 1)")
    parser.add_argument("--ell-range", nargs=2, type=int, metavar=("FIRST", "LAST"), help="sum only these multipoles")
    parser.add_argument("--flip-g2", action="store_true", help="g2 is minus healpy's U, as POLCCONV = IAU says")
    parser.add_argument("--pixel-window", action="store_true", help="the maps hold pixel averages, as from a catalogue")
    parser.add_argument(
        "--integral-constraint",
        action=BooleanOptionalAction,
        help="remove each density's mean under its mask (default: if the maps have none)",
    )
    parser.add_argument("--ordering", choices=("ring", "nested"), help="for files whose header does not say")
    parser.add_argument("-o", "--output", type=Path, required=True, help="the file to write")
    parser.add_argument("--format", choices=WRITERS, default="text", help="of that file (default: text, a CSV table)")
    parser.add_argument("--force", action="store_true", help="overwrite it")


def run(options: Namespace) -> None:
    if options.output.exists() and not options.force:
        raise InputError(f"{options.output} exists. Choose another name, or overwrite it with --force.")
    spins = sources_then_lenses(len(options.maps), len(options.lenses))
    wanted = _points(options, spins)
    noise = _noise(options.noise, wanted, len(spins))
    if not options.lenses and (options.lens_mask or options.integral_constraint):
        raise InputError("--lens-mask and --integral-constraint are for density maps. Give those with --lenses.")
    mask_files = [options.mask if spin else options.lens_mask or options.mask for spin in spins]
    masks = {path: Mask.read(path, ordering=options.ordering) for path in dict.fromkeys(mask_files)}
    maps = [
        *((path, *read_shear(path, ordering=options.ordering, flip_g2=options.flip_g2)) for path in options.maps),
        *((path, *read_density(path, ordering=options.ordering)) for path in options.lenses),
    ]
    require_one_frame({path: mask.frame for path, mask in masks.items()} | {path: frame for path, _, frame in maps})
    each, densities = [masks[path] for path in mask_files], []
    for (path, values, _), mask, spin in zip(maps, each, spins, strict=True):
        if values.shape[-1] != len(mask.weights):
            raise InputError(f"{path} is not at the mask's nside, {mask.nside}. Give the mask on the maps' pixels.")
        if not spin:
            with named(path):
                require_overdensity(values, mask.weights)
            densities.append((values, mask.weights))
    ell_range = options.ell_range and tuple(options.ell_range)
    centred = bool(densities) and _has_constraint(options.integral_constraint, densities)
    survey = Survey(each, noise, options.lmax, ell_range=ell_range, spins=spins, integral_constraint=centred)
    data = Measurement(
        wanted,
        measure(survey, wanted, [values for _, values, _ in maps]),
        spins=spins,
        estimator="pseudo_cl",
        lmax=survey.lmax,
        ell_range=ell_range,
        pixel_window=survey.nside if options.pixel_window else 0,
        integral_constraint=centred if options.lenses else None,
        windows=None if options.format == "text" else band_windows(survey, wanted),
    )
    used = " and ".join(map(repr, masks.values()))
    subtracted = "is subtracted only from the cl_ kinds" if noise.any() else "is not subtracted"
    comment = f"Measured with {used}; the noise {subtracted}."
    write_measurement(options.output, data, comment=comment, format=options.format)
    print(f"Wrote {len(data)} points to {options.output}")


def _has_constraint(flag: bool | None, densities: list[tuple[Array, Array]]) -> bool:
    """Whether the mean density comes from the data. The (map, weights) show it if they have no mean left."""
    shown = all(is_centred(values, weights) for values, weights in densities)
    if flag is None and shown:
        print("The densities average to zero under their mask, so the table states the integral constraint.")
    elif flag is None:
        logger.warning(
            "The lenses' mean density is taken to be known, as in a simulation. If it came from the data, that lowers "
            "w: measure with --integral-constraint. Give --no-integral-constraint to go on as now."
        )
    elif shown and not flag:
        logger.warning("The densities average to zero, so their mean came from the data. Use --integral-constraint.")
    return shown if flag is None else flag


def _points(options: Namespace, spins: tuple[int, ...]) -> list[Point]:
    """Every pair of fields that each kind has."""
    if not spins:
        raise InputError("there are no maps. Name a file for each source bin, or give densities with --lenses.")
    usual = ("cl_ee", "cl_ne", "cl_nn") if options.ell_edges and not options.theta_deg else ("plus", "gamma_t", "w")
    kinds = list(dict.fromkeys(options.kind or [kind for kind in usual if set(SPINS[kind]) <= set(spins)]))
    _require_flags(options, {argument for kind in kinds for argument in FILTERS[kind].takes})
    found = []
    for kind in kinds:
        first, second = ([i for i, own in enumerate(spins) if own == spin] for spin in SPINS[kind])
        if not (first and second):
            lacking = "density maps: give them with --lenses" if 0 not in spins else "shear maps: name them first"
            raise InputError(f"--kind {kind} needs {lacking}.")
        pairs = combinations_with_replacement(first, 2) if first == second else product(first, second)
        takes, angles = FILTERS[kind].takes, None
        if "theta_deg" in takes:
            edges = options.theta_deg
            angles = list(pairwise(edges)) if FILTERS[kind].axis == ANGLE else [(edges[0], edges[-1])]
        modes, bands = options.modes if "mode" in takes else 0, options.ell_edges if "ell" in takes else None
        found += points(pairs, angles, kind, modes=modes, ell_edges=bands)
    return found


def _require_flags(options: Namespace, taken: set[str]) -> None:
    """Each flag must be given if one of the kinds has that argument `taken`, and else left out."""
    if "theta_deg" in taken and len(options.theta_deg or ()) < 2:
        raise InputError("--theta-deg needs at least two edges, as in --theta-deg 1 2 4.")
    if "theta_deg" not in taken and options.theta_deg:
        raise InputError("the cl_ kinds have no angles. Leave --theta-deg out.")
    if ("mode" in taken) != (options.modes is not None):
        raise InputError("--kind cosebis and --modes go together, as in --kind cosebis --modes 5 --theta-deg 0.5 5.")
    if ("ell" in taken) != (options.ell_edges is not None):
        raise InputError("band powers and --ell-edges go together, as in --kind cl_ee --ell-edges 2 12 22 64.")


def _noise(arcmin2: list[float] | None, wanted: list[Point], n_fields: int) -> Array:
    """Of each field, in steradians."""
    if not any(point.filter.is_noise_subtracted and point.i == point.j for point in wanted):
        if arcmin2:
            raise InputError("--noise is subtracted only from the auto-spectra of the cl_ kinds. Leave it out.")
        return np.zeros(n_fields)
    if len(arcmin2 or ()) != n_fields:
        raise InputError(
            f"band powers are less the noise's mean. Give --noise for each of the {n_fields} map(s), in arcmin²: "
            "σ_e²/n_gal for the sources, and then 1/n_lens for the lenses. That is 0 for a map without noise."
        )
    return ARCMIN2 * np.array(arcmin2)

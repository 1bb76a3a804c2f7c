"""``xiplike measure``: from maps of shear and density to a file that the likelihood reads.

Each map is a *field*. A map of shear has spin 2, and a map of the lenses' density has spin 0. The fields are in the
order of the command line, with all the sources before the lenses.
"""

import logging
from argparse import ArgumentParser, BooleanOptionalAction, Namespace
from collections.abc import Sequence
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
from .flags import BANDS_NEED_EDGES, COSEBIS_NEED_MODES, add_band_edges_flag

logger = logging.getLogger(__name__)

DENSITY_SPIN = 0
USUAL_CORRELATIONS = ("plus", "gamma_t", "w")
"""Without --kind, these kinds are measured, as far as the maps allow."""
USUAL_BAND_POWERS = ("cl_ee", "cl_ne", "cl_nn")
"""These kinds take the place of the usual correlations if there are edges of bands, and no angles."""


def add_arguments(parser: ArgumentParser) -> None:
    # The maps and their masks
    parser.add_argument("maps", nargs="*", help="a HEALPix FITS file with g1 and g2 for each source bin, in order")
    parser.add_argument(
        "--lenses", nargs="+", default=[], metavar="MAP", help="a map of the overdensity for each lens bin, in order"
    )
    parser.add_argument("--mask", required=True, help="a map of the weights, at the maps' nside")
    parser.add_argument("--lens-mask", help="a map of the lenses' weights, if they are not those of --mask")

    # The points to measure
    parser.add_argument(
        "--theta-deg", nargs="+", type=float, metavar="EDGE", help="the edges of the angular bins, in degrees"
    )
    add_band_edges_flag(parser)
    parser.add_argument(
        "--kind",
        nargs="+",
        choices=list(KINDS),
        help="the kinds of point (default: plus, gamma_t and w, or with --ell-edges alone cl_ee, cl_ne and cl_nn)",
    )
    parser.add_argument(
        "--modes", type=int, help="the number of COSEBIs for --kind cosebis, which span all of --theta-deg"
    )

    # How the maps are to be read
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
        help="remove each density's mean under its mask (default: only if the maps already average to zero there)",
    )
    parser.add_argument(
        "--ordering", choices=("ring", "nested"), help="the order of the pixels, for files whose header does not say"
    )

    # The result
    parser.add_argument("-o", "--output", type=Path, required=True, help="the file to write")
    parser.add_argument(
        "--format", choices=WRITERS, default="text", help="the format of the output (default: text, a CSV table)"
    )
    parser.add_argument("--force", action="store_true", help="overwrite the output if it exists")


def run(options: Namespace) -> None:
    # Check the flags before any file is read.
    if options.output.exists() and not options.force:
        raise InputError(f"{options.output} exists. Choose another name, or overwrite it with --force.")
    spins = sources_then_lenses(len(options.maps), len(options.lenses))
    wanted = _points(options, spins)
    noise = _noise(options.noise, wanted, len(spins))
    if not options.lenses and (options.lens_mask or options.integral_constraint):
        raise InputError("--lens-mask and --integral-constraint are for density maps. Give those with --lenses.")

    # Read each field's mask and map. A mask that several fields share is read once.
    lens_mask_file = options.lens_mask or options.mask
    mask_files = [lens_mask_file if spin == DENSITY_SPIN else options.mask for spin in spins]
    mask_in_file = {path: Mask.read(path, ordering=options.ordering) for path in dict.fromkeys(mask_files)}
    masks = [mask_in_file[path] for path in mask_files]
    maps = _read_maps(options, mask_in_file)
    for path, values, mask, spin in zip([*options.maps, *options.lenses], maps, masks, spins, strict=True):
        _require_fitting_map(path, values, mask, spin)

    # Find out whether the lenses' mean density came from the data. Without lenses, the file says nothing of that.
    has_constraint = None
    if options.lenses:
        first_lens = len(options.maps)
        has_constraint = _has_constraint(options.integral_constraint, maps[first_lens:], masks[first_lens:])

    # Measure the points, and record with them all that the likelihood must know of the estimator.
    ell_range = tuple(options.ell_range) if options.ell_range else None
    survey = Survey(
        masks, noise, options.lmax, ell_range=ell_range, spins=spins, integral_constraint=bool(has_constraint)
    )
    data = Measurement(
        wanted,
        measure(survey, wanted, maps),
        spins=spins,
        estimator="pseudo_cl",
        lmax=survey.lmax,
        ell_range=ell_range,
        pixel_window=survey.nside if options.pixel_window else 0,
        integral_constraint=has_constraint,
        windows=None if options.format == "text" else band_windows(survey, wanted),
    )

    masks_used = " and ".join(repr(mask) for mask in mask_in_file.values())
    subtracted = "is subtracted only from the cl_ kinds" if noise.any() else "is not subtracted"
    comment = f"Measured with {masks_used}; the noise {subtracted}."
    write_measurement(options.output, data, comment=comment, format=options.format)
    print(f"Wrote {len(data)} points to {options.output}")


def _read_maps(options: Namespace, mask_in_file: dict[str, Mask]) -> list[Array]:
    """The map of each field. The maps and the masks must all be in one frame of coordinates."""
    frames = {path: mask.frame for path, mask in mask_in_file.items()}
    maps = []
    for path in options.maps:
        shear, frames[path] = read_shear(path, ordering=options.ordering, flip_g2=options.flip_g2)
        maps.append(shear)
    for path in options.lenses:
        density, frames[path] = read_density(path, ordering=options.ordering)
        maps.append(density)
    require_one_frame(frames)
    return maps


def _require_fitting_map(path: str, values: Array, mask: Mask, spin: int) -> None:
    """A map must have the pixels of its `mask`, and a map of the lenses must hold an overdensity."""
    if values.shape[-1] != len(mask.weights):
        raise InputError(f"{path} is not at the mask's nside, {mask.nside}. Give the mask on the maps' pixels.")
    if spin == DENSITY_SPIN:
        with named(path):
            require_overdensity(values, mask.weights)


def _has_constraint(stated: bool | None, densities: Sequence[Array], masks: Sequence[Mask]) -> bool:
    """Whether the lenses' mean density comes from the data, which is the *integral constraint*.

    What the user has `stated` holds. Else the `densities` decide: they have the constraint if they average to zero.
    """
    average_to_zero = all(is_centred(density, mask.weights) for density, mask in zip(densities, masks, strict=True))
    if stated is not None:
        if average_to_zero and not stated:
            logger.warning(
                "The densities average to zero, so their mean came from the data. Use --integral-constraint."
            )
        return stated

    if average_to_zero:
        print("The densities average to zero under their mask, so the table states the integral constraint.")
    else:
        logger.warning(
            "The lenses' mean density is taken to be known, as in a simulation. If it came from the data, that lowers "
            "w: measure with --integral-constraint. Give --no-integral-constraint to go on as now."
        )
    return average_to_zero


def _points(options: Namespace, spins: tuple[int, ...]) -> list[Point]:
    """The points to measure: those of each kind, for every pair of fields that the kind can join."""
    if not spins:
        raise InputError("there are no maps. Name a file for each source bin, or give densities with --lenses.")
    kinds = _kinds(options, spins)
    _require_flags(options, kinds)

    wanted = []
    for kind in kinds:
        takes = FILTERS[kind].takes
        pairs = _pairs(kind, spins)
        angles = _angles(kind, options.theta_deg) if "theta_deg" in takes else None
        modes = options.modes if "mode" in takes else 0
        ell_edges = options.ell_edges if "ell" in takes else None
        wanted += points(pairs, angles, kind, modes=modes, ell_edges=ell_edges)
    return wanted


def _kinds(options: Namespace, spins: tuple[int, ...]) -> list[str]:
    """The kinds of --kind, each once. By default they are the usual kinds for which there are maps."""
    if options.kind:
        return list(dict.fromkeys(options.kind))
    usual = USUAL_BAND_POWERS if options.ell_edges and not options.theta_deg else USUAL_CORRELATIONS
    return [kind for kind in usual if set(SPINS[kind]) <= set(spins)]


def _pairs(kind: str, spins: tuple[int, ...]) -> list[tuple[int, int]]:
    """Every pair of fields that has the two spins of this `kind`."""
    first_spin, second_spin = SPINS[kind]
    first_fields = [field for field, spin in enumerate(spins) if spin == first_spin]
    second_fields = [field for field, spin in enumerate(spins) if spin == second_spin]
    if not (first_fields and second_fields):
        lacking = "shear maps: name them first" if DENSITY_SPIN in spins else "density maps: give them with --lenses"
        raise InputError(f"--kind {kind} needs {lacking}.")
    if first_spin == second_spin:
        return list(combinations_with_replacement(first_fields, 2))
    return list(product(first_fields, second_fields))


def _angles(kind: str, edges: Sequence[float]) -> list[tuple[float, float]]:
    """A correlation function has a point in each angular bin. A point of any other `kind` spans all the bins."""
    if FILTERS[kind].axis == ANGLE:
        return list(pairwise(edges))
    return [(edges[0], edges[-1])]


def _require_flags(options: Namespace, kinds: Sequence[str]) -> None:
    """The angles, the modes and the bands must each be given if one of the `kinds` needs them, and else be left out."""
    needed = {argument for kind in kinds for argument in FILTERS[kind].takes}
    if "theta_deg" in needed and len(options.theta_deg or ()) < 2:
        raise InputError("--theta-deg needs at least two edges, as in --theta-deg 1 2 4.")
    if "theta_deg" not in needed and options.theta_deg:
        raise InputError("the cl_ kinds have no angles. Leave --theta-deg out.")
    if ("mode" in needed) != (options.modes is not None):
        raise InputError(COSEBIS_NEED_MODES)
    if ("ell" in needed) != (options.ell_edges is not None):
        raise InputError(BANDS_NEED_EDGES)


def _noise(noise_arcmin2: list[float] | None, wanted: list[Point], n_fields: int) -> Array:
    """The noise power of each field in steradians, from the values of --noise. It is zero if no point needs it."""
    is_needed = any(point.filter.is_noise_subtracted and point.i == point.j for point in wanted)
    if not is_needed:
        if noise_arcmin2:
            raise InputError("--noise is subtracted only from the auto-spectra of the cl_ kinds. Leave it out.")
        return np.zeros(n_fields)
    if noise_arcmin2 is None or len(noise_arcmin2) != n_fields:
        raise InputError(
            f"band powers are less the noise's mean. Give --noise for each of the {n_fields} map(s), in arcmin²: "
            "σ_e²/n_gal for the sources, and then 1/n_lens for the lenses. That is 0 for a map without noise."
        )
    return ARCMIN2 * np.array(noise_arcmin2)

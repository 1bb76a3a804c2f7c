"""The scale cuts in a CosmoSIS ini file, as ``2pt_like`` and ``sacc_like`` of its standard library read them.

The option ``cuts`` takes such a file as ``{file: cuts.ini}``. Add ``section`` if several sections hold cuts, and
``theta_unit`` if the limits are not in the data file's unit. CosmoSIS calls each statistic a *data set*, and these keys
are read:

- ``angle_range_xip_1_2 = low high`` keeps the points whose *listed* angle, the data file's ``ANG``, is in that range.
  The listed angle need not be the geometric centre, by which our own cuts go. So published limits must not be copied
  into ``theta_arcmin``.
- ``cut_xip = 1,2 1,3`` drops those pairs.
- ``data_sets = xip xim`` drops the other statistics.
- ``cut_cross`` drops the pairs of two different numbers, and ``cut_zeros`` drops the points whose value is 0.
- ``angle_range_galaxy_shear_xi_plus_src0_src1`` and ``cut_galaxy_density_xi = lens0,lens1`` do the same by SACC's data
  types and tracers.
- ``keep_tracers = src.* lens0`` drops the points of SACC tracers that match none of these regular expressions.

The keys for γ_t and w are ``angle_range_gammat_1_2``, ``angle_range_wtheta_1_1``, ``cut_gammat`` and ``cut_wtheta``, or
the same with ``galaxy_shear_xi`` and ``galaxy_xi``. They count only if ``statistics`` reads those points. The lens of a
γ_t always comes first. A pair of ξ± or w may be in either order, which is more lenient than CosmoSIS.

There is a warning if ``data_sets`` drops one of the ``statistics``, or if a statistic has no key while other keys have
an unknown name.
"""

import logging
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..files import PathLike, named
from ..sky.points import SPINS, XI_KINDS
from .ini import NO_HEADER, Section, read_ini
from .measurement import Measurement
from .sacc_types import DATA_TYPES, SHORT_TYPES
from .statistics import FAMILIES, SOURCE_SPIN, is_lens_with_source, names_of, short_names
from .twopoint_writing import WRITTEN

logger = logging.getLogger(__name__)

_SET_NAMES = {
    "plus": r"xi_?(p|plus|\+)(?![a-z])",
    "minus": r"xi_?(m|minus|-)(?![a-z])",
    "gamma_t": r"((gamma_?t|galaxy_sheardensity_xi_t|xi_0e|xi_e0)(?![a-z])|galaxy_shear_xi(?!_?[a-z]))",
    "w": r"((w_?theta|(?<![a-z])w|galaxy_density_xi|xi_00)(?![a-z])|(?<!shear_)galaxy_xi(?!_?[a-z]))",
    "cosebis": r"((?<![a-z])e_?n|cosebis|galaxy_shear_cosebi_ee)(?![a-z])",
    "cosebis_b": r"((?<![a-z])b_?n|galaxy_shear_cosebi_bb)(?![a-z])",
    "band_powers": r"(peee|galaxy_shear_bandpower_ee)",
    "band_powers_b": r"(peeb|galaxy_shear_bandpower_bb)",
    "cl_bb": r"cl_bb(?![a-z])",
    "cl_ee": r"(cl_ee(?![a-z])|(?<!galaxy_)shear_cl(?!_?[a-z]))",
    "cl_ne": r"((sheardensity_cl_e|cl_0e|cl_e0)(?![a-z])|galaxy_shear_cl(?!_?[a-z]))",
    "cl_nn": r"((galaxy_density_cl|cl_00)(?![a-z])|galaxy_cl(?!_?[a-z]))",
}
"""A pattern for the names of each kind's data sets. It covers the names that surveys choose for their tables, the
sections of CosmoSIS after which the tables are named by default, and SACC's data types."""
_SACC_TYPES = [name.lower() for name in DATA_TYPES | SHORT_TYPES]
_CUT = r"angle_range_|cut_"
"""How the key of a cut begins."""
_SWITCHES = ("cut_zeros", "cut_cross")
"""These keys begin like cuts, but are true or false."""
_CHOICES = ("data_sets", "keep_tracers")
"""These keys choose points without being cuts by name."""

Pair = frozenset[int] | tuple[int, ...]


def pair_key(kind: str, bins: Sequence[int]) -> Pair:
    """Return what a pair of bins is compared by. The order of the bins matters only between a lens and a source."""
    return tuple(bins) if is_lens_with_source(kind) else frozenset(bins)


@dataclass(frozen=True)
class PairRange:
    """A cut on one `kind` and `pair` of redshift bins. It keeps the points whose listed angle is from `low` to `high`.

    The pair is a `pair_key` of bins from 1, and None stands for all pairs. The default range drops all the points.
    """

    kind: str
    pair: Pair | None
    low: float = np.inf
    high: float = np.inf


class ScaleCuts(NamedTuple):
    """What a file asks for: its `ranges`, and whether points whose value is 0 are dropped too."""

    ranges: tuple[PairRange, ...]
    drop_zeros: bool


def read_scale_cuts(path: PathLike, section: str | None, data: Measurement) -> ScaleCuts:
    """Read the cuts in one `section` of an ini file, or by default in the only section that has any.

    As in CosmoSIS, a key is not looked at unless the `data` hold its statistic.
    """
    held = {point.kind for point in data.points}
    held_families = {FAMILIES[kind] for kind in held}
    kinds = [kind for kind in _SET_NAMES if FAMILIES[kind] in held_families]
    with named(path):
        # Find the keys that cut these kinds.
        keys = _chosen_section(read_ini(path), section, kinds)
        _refuse_indented_cuts(keys)
        kind_by_key = {}
        for key in keys:
            kind = _kind_cut_by(key, kinds)
            if kind is not None:
                kind_by_key[key] = kind
        _require_one_set(kind_by_key)
        _warn_of_unknown_keys(path, keys, uncut=held - set(kind_by_key.values()))

        # Turn those keys into ranges, and add an empty range for whatever the other keys drop.
        ranges = []
        for key, kind in kind_by_key.items():
            ranges += _ranges(key, kind, keys.text(key), data)
        for kind in _dropped_kinds(path, keys.text("data_sets").lower(), held):
            ranges.append(PairRange(kind, pair=None))
        ranges += _dropped_pairs(keys, data)
        _require_consistent(ranges)
        return ScaleCuts(tuple(ranges), drop_zeros=keys.is_true("cut_zeros"))


def written_cuts(path: PathLike, section: str | None = None) -> list[tuple[str, str, str]]:
    """List each (section, key, value) that may bear on the cuts, with included files and variables filled in."""
    entries = []
    with named(path):
        for name, keys in read_ini(path).items():
            if section is not None and not _same_section(name, section):
                continue
            for key in keys:
                if _bears_on_cuts(key):
                    with suppress(InputError):  # the error is raised again if the key is used
                        entries.append((name, key, keys.text(key)))
    return sorted(entries)


def _chosen_section(sections: Mapping[str, Section], wanted: str | None, kinds: list[str]) -> Section:
    """Return the section that the user has named as `wanted`, or else the only one that cuts these `kinds`."""
    with_cuts = [name for name, keys in sections.items() if any(_kind_cut_by(key, kinds) for key in keys)]

    # A section may also just choose points. Beside a section with cuts, it counts only if their names are alike.
    choosing = [name for name, keys in sections.items() if name not in with_cuts and _chooses_points(keys)]
    if wanted is None and with_cuts:
        choosing = [name for name in choosing if any(_same_section(name, other) for other in with_cuts)]
    candidates = with_cuts + choosing

    # Cuts in [DEFAULT] appear in every section, also in the one that we add for keys without a header.
    if len(candidates) > 1 and NO_HEADER in candidates and not sections[NO_HEADER].has_own_keys:
        candidates.remove(NO_HEADER)
    if not candidates:
        what = " or ".join(short_names(kinds))
        example = WRITTEN[kinds[0]][0]
        raise InputError(f"it holds no cuts of {what}, such as angle_range_{example}_1_1 = 2.5 250. Check the file.")

    if wanted is None:
        meant = candidates
    elif wanted in sections:
        meant = [name for name in candidates if name == wanted]
    else:
        meant = [name for name in candidates if _same_section(name, wanted)]
    if len(meant) != 1:
        raise InputError(f"its cuts are in the section(s) {', '.join(candidates)}. Name one with the key section.")
    return sections[meant[0]]


def _refuse_indented_cuts(keys: Section) -> None:
    """Refuse a cut that is indented below another key, since it would be lost as a part of that key's value."""
    for key in keys:
        for line in keys.further_lines(key):
            assignment = re.match(r"([^\s=:]+)\s*[=:]", line)
            if assignment and _bears_on_cuts(assignment[1].lower()):
                raise InputError(f"the line {line!r} is indented, so it continues the value of {key}. Unindent it.")


def _bears_on_cuts(key: str) -> bool:
    return bool(re.match(_CUT, key)) or key in _CHOICES


def _same_section(name: str, other: str) -> bool:
    """Say whether two names differ only in case or blanks. CosmoSIS tells such sections apart, and people may not."""
    return name.strip().lower() == str(other).strip().lower()


def _chooses_points(keys: Section) -> bool:
    """Say whether a section has a switch or a choice of points. Other modules have `data_sets` too, such as of n(z)."""
    if any(key in _SWITCHES or key == "keep_tracers" for key in keys):
        return True
    try:
        return bool(_kinds_in(keys.text("data_sets").lower()))
    except InputError:
        return False


def _kinds_in(text: str) -> set[str]:
    """Return the kinds whose data sets are named in a text."""
    return {kind for kind, pattern in _SET_NAMES.items() if re.search(pattern, text)}


def _kind_cut_by(key: str, kinds: Collection[str]) -> str | None:
    """Return the kind of the points that a key cuts, or None if it cuts none of the `kinds`."""
    if not re.match(_CUT, key):
        return None
    set_name, _ = _split_key(key)
    for kind, pattern in _SET_NAMES.items():
        if re.match(rf"(\w+_)?{pattern}", set_name):
            return kind if kind in kinds else None
    return None


def _split_key(key: str) -> tuple[str, str]:
    """Return the name of a key's data set, and the pair that follows it.

    The pair is two bins, as in "1_2". After one of SACC's data types it may be two tracers.
    """
    rest = re.sub(f"^({_CUT})", "", key)
    for data_type in _SACC_TYPES:
        if rest == data_type or rest.startswith(f"{data_type}_"):
            return data_type, rest[len(data_type) + 1 :]
    set_name = re.sub(r"(_\d+)+$", "", rest)
    return set_name, rest[len(set_name) + 1 :]


def _set_name(key: str) -> str:
    return _split_key(key)[0]


def _require_one_set(kind_by_key: Mapping[str, str]) -> None:
    """Refuse keys that cut several data sets of one kind, such as xip_kids and xip_des."""
    cut_sets = {(kind, _set_name(key)) for key, kind in kind_by_key.items()}
    for what in short_names(kind_by_key.values()):
        sets = [(kind, name) for kind, name in cut_sets if short_names([kind]) == [what]]
        distinct_kinds = {kind for kind, _ in sets}
        if len(distinct_kinds) < len(sets):
            listed = ", ".join(sorted(name for _, name in sets))
            raise InputError(f"it cuts several sets of {what} ({listed}). Copy the keys of one to a file of their own.")


def _warn_of_unknown_keys(path: PathLike, keys: Section, uncut: set[str]) -> None:
    """Warn of a cut on an unknown data set, which may be meant for one of the data's kinds that are still `uncut`."""
    if not uncut:
        return
    cuts = [key for key in keys if re.match(_CUT, key) and key not in _SWITCHES]
    unknown = next((key for key in cuts if _kind_cut_by(key, _SET_NAMES) is None), None)
    if unknown is not None:
        logger.warning(
            "%s has no cut of %s, and its key %s is not used. If that is meant for them, name them xip, xim, gammat "
            "or wtheta in the keys.",
            path,
            names_of(uncut),
            unknown,
        )


def _ranges(key: str, kind: str, value: str, data: Measurement) -> list[PairRange]:
    """Turn one key and its value into ranges."""
    if not value:
        return []

    # A key like cut_xip lists the pairs to drop.
    if key.startswith("cut_"):
        written_pairs = [pair.strip("()") for pair in value.split()]
        if not all(re.fullmatch(r"[^,]+,[^,]+", pair) for pair in written_pairs):
            raise InputError(f"{key} is {value!r}. Give pairs of redshift bins, as in 1,2 1,3.")
        return [PairRange(kind, _pair(key, kind, pair, ",", data)) for pair in written_pairs]

    # A key like angle_range_xip_1_2 ends in its pair, and has two limits.
    _, written_pair = _split_key(key)
    try:
        low, high = (float(limit) for limit in value.split())
    except ValueError:
        low = high = np.nan
    if "_" not in written_pair or np.isnan(low) or np.isnan(high):
        raise InputError(f"{key} = {value} is no range. Write it as in angle_range_xip_1_2 = 2.5 250.")
    return [PairRange(kind, _pair(key, kind, written_pair, "_", data), low, high)]


def _pair(key: str, kind: str, written: str, mark: str, data: Measurement) -> Pair:
    """Return the bins that are `written` as two tracers' names or as two numbers, with a `mark` between them.

    Tracers that the data lack give the empty pair, which matches no point.
    """
    first_names, second_names = (_tracer_names(data, spin) for spin in SPINS[kind])
    may_name_tracers = _set_name(key) in _SACC_TYPES

    # Try the names of all the pairs of tracers. The text cannot just be split, since a name may hold the mark too.
    matches = set()
    if may_name_tracers:
        for (i, name_i), (j, name_j) in product(enumerate(first_names, start=1), enumerate(second_names, start=1)):
            if written.lower() in _pair_spellings(name_i, name_j, mark):
                matches.add(pair_key(kind, (i, j)))
    if len(matches) > 1:
        raise InputError(f"{written} of {key} can be several pairs of bins. Cut by their numbers, with gammat or xip.")
    if matches:
        return matches.pop()

    # Try two numbers. Any numbers before them belong to the name of the data set.
    numbers = re.fullmatch(rf"(?:\d+_)*(\d+){mark}(\d+)", written)
    if numbers:
        return pair_key(kind, (int(numbers[1]), int(numbers[2])))

    if not (may_name_tracers and first_names and second_names):
        raise InputError(
            f"{key} names {written}, which is read as tracers only for a SACC file and its data types. Give pairs of "
            "redshift bins counted from 1, as in angle_range_xip_1_2 or cut_xip = 1,2 1,3."
        )
    known_names = dict.fromkeys([*first_names, *second_names])
    logger.warning("%s: %s are not among the tracers %s.", key, written, ", ".join(known_names))
    return ()


def _tracer_names(data: Measurement, spin: int) -> Sequence[str]:
    """Return what the data's file calls its sources or its lenses. Only a SACC file has such names."""
    names = data.source_names if spin == SOURCE_SPIN else data.lens_names
    return names or ()


def _spellings(tracer: str) -> set[str]:
    """Return the names by which a cut may call a tracer.

    Our SACC files of version 1 had src0 for src_0 and lens0 for lens_0, and cuts that were written for them still hold.
    """
    return {tracer, re.sub(r"^(src|lens)_(?=\d+$)", r"\1", tracer)}


def _pair_spellings(first: str, second: str, mark: str) -> set[str]:
    """Return all the ways, in lower case, to write two tracers in either order with a `mark` between them."""
    spellings = set()
    for a, b in product(_spellings(first), _spellings(second)):
        spellings |= {f"{a}{mark}{b}".lower(), f"{b}{mark}{a}".lower()}
    return spellings


def _dropped_kinds(path: PathLike, data_sets: str, held: set[str]) -> list[str]:
    """Return the kinds that the data hold but that the key `data_sets` leaves out."""
    if data_sets in ("", "all"):
        return []
    dropped = held - _kinds_in(data_sets)
    if not dropped:
        return []
    if dropped == held:
        raise InputError(
            f"its data_sets, {data_sets}, name none of {names_of(held)}. Mend them, or check `statistics`."
        )

    # Keeping just one of ξ⁺ and ξ⁻ is no surprise. Any other loss may be a mistake.
    unknown = [name for name in data_sets.split() if not _kinds_in(name)]
    if unknown:
        logger.warning("The data_sets of %s drop %s, and list the unknown %s.", path, names_of(dropped), unknown[0])
    elif not held <= set(XI_KINDS):
        logger.warning("The data_sets of %s drop %s, which `statistics` asks for.", path, names_of(dropped))
    return sorted(dropped)


def _dropped_pairs(keys: Section, data: Measurement) -> Iterator[PairRange]:
    """Yield an empty range for each pair that `cut_cross` drops, or that has a tracer which `keep_tracers` drops."""
    drops_crosses = keys.is_true("cut_cross")
    written_patterns = keys.text("keep_tracers").split() or [""]  # the empty pattern matches every name
    try:
        patterns = [re.compile(pattern) for pattern in written_patterns]
    except re.error as error:
        raise InputError(f"keep_tracers is no list of regular expressions ({error}). Mend it.") from None

    def is_kept(spin: int, number: int) -> bool:
        names = _tracer_names(data, spin)
        if number > len(names):  # a bin without a name cannot be dropped by its name
            return True
        return any(pattern.match(spelling) for pattern in patterns for spelling in _spellings(names[number - 1]))

    for kind, bins in dict.fromkeys((point.kind, point.bins) for point in data.points):
        is_dropped_cross = drops_crosses and bins[0] != bins[1]
        has_kept_tracers = all(is_kept(spin, number) for spin, number in zip(SPINS[kind], bins, strict=True))
        if is_dropped_cross or not has_kept_tracers:
            yield PairRange(kind, pair_key(kind, bins))


def _require_consistent(ranges: Sequence[PairRange]) -> None:
    """Refuse different ranges for the two orders of one pair.

    CosmoSIS takes the key that has the data file's order of a pair. Here both orders are one pair, except for γ_t.
    """
    first_ranges: dict[tuple, PairRange] = {}
    for cut in ranges:
        if not cut.pair or not np.isfinite(cut.low):  # only finite limits on one pair can disagree
            continue
        if first_ranges.setdefault((cut.kind, cut.pair), cut) != cut:
            raise InputError(f"the two orders of the pair {sorted(cut.pair)} have different ranges. Keep one.")

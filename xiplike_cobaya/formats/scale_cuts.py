"""The scale cuts in a CosmoSIS ini file, as its standard library's `2pt_like` and `sacc_like` read them."""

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
from ..sky.points import LENS_WITH_SOURCE, SPINS, XI_KINDS
from .ini import NO_HEADER, Section, read_ini
from .measurement import Measurement
from .sacc_types import DATA_TYPES, SHORT_TYPES
from .statistics import FAMILIES, names_of
from .twopoint_writing import WRITTEN

logger = logging.getLogger(__name__)

_KINDS = {"plus": r"xi_?(p|plus|\+)(?![a-z])", "minus": r"xi_?(m|minus|-)(?![a-z])"}
_KINDS |= {"gamma_t": r"((gamma_?t|galaxy_sheardensity_xi_t|xi_0e|xi_e0)(?![a-z])|galaxy_shear_xi(?!_?[a-z]))"}
_KINDS |= {"w": r"((w_?theta|(?<![a-z])w|galaxy_density_xi|xi_00)(?![a-z])|(?<!shear_)galaxy_xi(?!_?[a-z]))"}
_KINDS |= {"cosebis": r"((?<![a-z])e_?n|cosebis|galaxy_shear_cosebi_ee)(?![a-z])"}
_KINDS |= {"cosebis_b": r"((?<![a-z])b_?n|galaxy_shear_cosebi_bb)(?![a-z])"}
_KINDS |= {"band_powers": r"(peee|galaxy_shear_bandpower_ee)", "band_powers_b": r"(peeb|galaxy_shear_bandpower_bb)"}
_KINDS |= {"cl_bb": r"cl_bb(?![a-z])", "cl_ee": r"(cl_ee(?![a-z])|(?<!galaxy_)shear_cl(?!_?[a-z]))"}
_KINDS |= {"cl_ne": r"((sheardensity_cl_e|cl_0e|cl_e0)(?![a-z])|galaxy_shear_cl(?!_?[a-z]))"}
_KINDS |= {"cl_nn": r"((galaxy_density_cl|cl_00)(?![a-z])|galaxy_cl(?!_?[a-z]))"}
"""The tables' names that surveys choose, the sections of CosmoSIS after which they are named by default, and SACC's."""
_SACC_TYPES = [name.lower() for name in DATA_TYPES | SHORT_TYPES]
_SWITCHES = ("cut_zeros", "cut_cross")
_CHOICES = ("data_sets", "keep_tracers")
_CUT = r"angle_range_|cut_"


Pair = frozenset[int] | tuple[int, ...]


def pair_key(kind: str, bins: Sequence[int]) -> Pair:
    """What a pair of bins is compared by. Only between a lens and a source does their order matter."""
    return tuple(bins) if SPINS[kind] == LENS_WITH_SOURCE else frozenset(bins)


@dataclass(frozen=True)
class PairRange:
    """Of one `kind` and `pair` of redshift bins, keep the points whose listed angle is from `low` to `high`.

    The pair is a `pair_key` of bins from 1, and None stands for all pairs. The default range drops the points.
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
    """The keys ``angle_range_xip_1_2 = low high``, ``cut_xim = 1,2 1,3`` and others of a section, or of the only such.

    As in CosmoSIS, keys are not looked at unless the `data` hold their statistic.
    """
    held = {point.kind for point in data.points}
    kinds = [kind for kind in _KINDS if FAMILIES[kind] in {FAMILIES[own] for own in held}]
    with named(path):
        keys = _section(read_ini(path), section, kinds)
        cuts = {key: kind for key in keys if (kind := _kind(key, kinds))}
        _require_one_set(cuts)
        _warn_of_unknown(path, keys, held - set(cuts.values()))
        ranges = [found for key, kind in cuts.items() for found in _ranges(key, kind, keys.text(key), data)]
        ranges += [PairRange(kind, None) for kind in _unused_kinds(path, keys.text("data_sets").lower(), held)]
        return ScaleCuts(_consistent([*ranges, *_unused_pairs(keys, data)]), keys.is_true("cut_zeros"))


def written_cuts(path: PathLike, section: str | None = None) -> list[tuple[str, str, str]]:
    """Each (section, key, value) that may bear on the cuts, with all that the file takes from elsewhere filled in."""
    found = []
    with named(path):
        for name, keys in read_ini(path).items():
            for key in keys if section is None or _same(name, section) else ():
                with suppress(InputError):  # it is raised again if the key is used
                    found += [(name, key, keys.text(key))] if re.match(_CUT, key) or key in _CHOICES else []
    return sorted(found)


def _section(sections: Mapping[str, Section], wanted: str | None, kinds: list[str]) -> Section:
    found = [name for name, keys in sections.items() if any(_kind(key, kinds) for key in keys)]
    choosing = [name for name, keys in sections.items() if name not in found and _chooses_points(keys)]
    found += [name for name in choosing if wanted is not None or not found or any(_same(name, one) for one in found)]
    if len(found) > 1 and NO_HEADER in found and not sections[NO_HEADER].has_own_keys:
        found.remove(NO_HEADER)
    if not found:
        what, example = " or ".join(dict.fromkeys(map(_called, kinds))), WRITTEN[kinds[0]][0]
        raise InputError(f"it holds no cuts of {what}, such as angle_range_{example}_1_1 = 2.5 250. Check the file.")
    meant = [
        name for name in found if wanted is None or name == wanted or (wanted not in sections and _same(name, wanted))
    ]
    if len(meant) != 1:
        raise InputError(f"its cuts are in the section(s) {', '.join(found)}. Name one with the key section.")
    return sections[meant[0]]


def _same(name: str, other: str) -> bool:
    """CosmoSIS tells such sections apart, and people may not."""
    return name.strip().lower() == str(other).strip().lower()


def _chooses_points(keys: Section) -> bool:
    """Other modules have `data_sets` too, of n(z) for example."""
    with suppress(InputError):
        return bool({*_SWITCHES, "keep_tracers"} & set(keys) or _kinds_in(keys.text("data_sets").lower()))
    return False


def _kinds_in(text: str) -> set[str]:
    return {kind for kind, name in _KINDS.items() if re.search(name, text)}


def _kind(key: str, kinds: Collection[str]) -> str | None:
    """Of the points that a key cuts, or None if it cuts none of the `kinds`."""
    set_name = _split(key)[0]
    found = next((kind for kind, name in _KINDS.items() if re.match(rf"(\w+_)?{name}", set_name)), None)
    return found if found in kinds and re.match(_CUT, key) else None


def _split(key: str) -> tuple[str, str]:
    """The name of a key's data set, and what follows it: two bins, or after one of SACC's types two tracers."""
    name = re.sub(f"^({_CUT})", "", key)
    for data_type in _SACC_TYPES:
        if name == data_type or name.startswith(f"{data_type}_"):
            return data_type, name[len(data_type) + 1 :]
    set_name = re.sub(r"(_\d+)+$", "", name)
    return set_name, name[len(set_name) + 1 :]


def _called(kind: str) -> str:
    return "ξ±" if kind in XI_KINDS else kind


def _require_one_set(cuts: Mapping[str, str]) -> None:
    names = {(kind, _split(key)[0]) for key, kind in cuts.items()}
    for what in dict.fromkeys(map(_called, cuts.values())):
        own = [(kind, name) for kind, name in names if _called(kind) == what]
        if len(dict(own)) < len(own):
            listed = ", ".join(sorted(name for _, name in own))
            raise InputError(f"it cuts several sets of {what} ({listed}). Copy the keys of one to a file of their own.")


def _warn_of_unknown(path: PathLike, keys: Section, uncut: set[str]) -> None:
    """A cut of an unknown name may be meant for one of the data's kinds that are `uncut`."""
    cuts = (key for key in keys if re.match(_CUT, key) and key not in _SWITCHES)
    if uncut and (unknown := next((key for key in cuts if not _kind(key, _KINDS)), None)):
        logger.warning(
            "%s has no cut of %s, and its key %s is not used. If that is meant for them, name them xip, xim, gammat "
            "or wtheta in the keys.",
            *(path, names_of(uncut), unknown),
        )


def _ranges(key: str, kind: str, value: str, data: Measurement) -> list[PairRange]:
    if not value:
        return []
    if key.startswith("cut_"):
        pairs = [pair.strip("()") for pair in value.split()]
        if not all(re.fullmatch(r"[^,]+,[^,]+", pair) for pair in pairs):
            raise InputError(f"{key} is {value!r}. Give pairs of redshift bins, as in 1,2 1,3.")
        return [PairRange(kind, _pair(key, kind, pair, ",", data)) for pair in pairs]
    try:
        low, high = map(float, value.split())
    except ValueError:
        low = high = np.nan
    if "_" not in (pair := _split(key)[1]) or np.isnan([low, high]).any():
        raise InputError(f"{key} = {value} is no range. Write it as in angle_range_xip_1_2 = 2.5 250.")
    return [PairRange(kind, _pair(key, kind, pair, "_", data), low, high)]


def _pair(key: str, kind: str, written: str, mark: str, data: Measurement) -> Pair:
    """The bins of two tracers' names, or of two numbers, that are `written` with a `mark` between them.

    Tracers that the data lack give the empty pair, which matches no point.
    """
    first, second = (_tracers(data, spin) for spin in SPINS[kind])
    by_name = _split(key)[0] in _SACC_TYPES
    found = {
        pair_key(kind, (i, j))
        for (i, name_i), (j, name_j) in product(enumerate(first, 1), enumerate(second, 1))
        for one, other in product(_spellings(name_i), _spellings(name_j))
        if by_name and written.lower() in (f"{one}{mark}{other}".lower(), f"{other}{mark}{one}".lower())
    }
    if len(found) > 1:
        raise InputError(f"{written} of {key} can be several pairs of bins. Cut by their numbers, with gammat or xip.")
    if found:
        return found.pop()
    if numbers := re.fullmatch(rf"(?:\d+_)*(\d+){mark}(\d+)", written):
        return pair_key(kind, (int(numbers[1]), int(numbers[2])))
    if not (by_name and first and second):
        raise InputError(
            f"{key} names {written}, which is read as tracers only for a SACC file and its data types. Give pairs of "
            "redshift bins counted from 1, as in angle_range_xip_1_2 or cut_xip = 1,2 1,3."
        )
    logger.warning("%s: %s are not among the tracers %s.", key, written, ", ".join(dict.fromkeys([*first, *second])))
    return ()


def _tracers(data: Measurement, spin: int) -> Sequence[str]:
    return (data.source_names if spin else data.lens_names) or ()


def _spellings(tracer: str) -> set[str]:
    """Our SACC files of version 1 had src0 for src_0 and lens0 for lens_0, and cuts that were written for them hold."""
    return {tracer, re.sub(r"^(src|lens)_(?=\d+$)", r"\1", tracer)}


def _unused_kinds(path: PathLike, data_sets: str, held: set[str]) -> list[str]:
    if data_sets in ("", "all") or not (unused := held - _kinds_in(data_sets)):
        return []
    if unused == held:
        raise InputError(
            f"its data_sets, {data_sets}, name none of {names_of(held)}. Mend them, or check `statistics`."
        )
    if unknown := [name for name in data_sets.split() if not _kinds_in(name)]:
        logger.warning("The data_sets of %s drop %s, and list the unknown %s.", path, names_of(unused), unknown[0])
    elif not held <= set(XI_KINDS):
        logger.warning("The data_sets of %s drop %s, which `statistics` asks for.", path, names_of(unused))
    return sorted(unused)


def _unused_pairs(keys: Section, data: Measurement) -> Iterator[PairRange]:
    """Those of two different bins under `cut_cross`, and those with a tracer that fits none of `keep_tracers`."""
    only_autos = keys.is_true("cut_cross")
    try:
        patterns = [re.compile(pattern) for pattern in keys.text("keep_tracers").split() or [""]]
    except re.error as error:
        raise InputError(f"keep_tracers is no list of regular expressions ({error}). Mend it.") from None
    for kind, bins in dict.fromkeys((point.kind, point.bins) for point in data.points):
        names = [name for spin, n in zip(SPINS[kind], bins, strict=True) for name in _tracers(data, spin)[n - 1 : n]]
        kept = [any(p.match(spelling) for p in patterns for spelling in _spellings(name)) for name in names]
        if (only_autos and bins[0] != bins[1]) or not all(kept):
            yield PairRange(kind, pair_key(kind, bins))


def _consistent(ranges: list[PairRange]) -> tuple[PairRange, ...]:
    """CosmoSIS takes the key that has the data file's order of a pair. Here, but for γ_t, both are one pair."""
    first: dict[tuple, PairRange] = {}
    for cut in ranges:
        if cut.pair and np.isfinite(cut.low) and first.setdefault((cut.kind, cut.pair), cut) != cut:
            raise InputError(f"the two orders of the pair {sorted(cut.pair or ())} have different ranges. Keep one.")
    return tuple(ranges)

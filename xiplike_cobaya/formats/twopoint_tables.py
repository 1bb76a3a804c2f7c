"""The tables of statistics in a 2pt FITS file: which kind each holds, and which of them are read."""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from astropy.io.fits import BinTableHDU, HDUList

from ..arrays import Array
from ..errors import InputError
from ..sky.points import LENS_WITH_SOURCE, SPINS, XI_KINDS
from . import fits
from .measurement import SETTINGS_KEY
from .statistics import FAMILIES, Wanted, kind_spelled, names_of, refuse_unsupported

SOURCE, LENS = "SOURCE|SRC|SHEAR", "LENS(?!ING)|REDMAGIC|MAGLIM"
"""In the names of n(z) tables."""
B_MODES_OF = {"cosebis": "cosebis_b", "band_powers": "band_powers_b"}
"""KiDS's files of these B modes keep the table names of the E modes."""
_QUANTITIES = {("G+R",): "plus", ("G-R",): "minus", ("G+R", "GPR"): "gamma_t", ("GPR",): "w"}
_QUANTITIES |= {("GEF",): "cl_ee", ("GBF",): "cl_bb", ("GEF", "GPF"): "cl_ne", ("GPF",): "cl_nn"}
_NAMES = {
    "plus": r"XI_?(P|PLUS|\+)(?![A-Z])",
    "minus": r"XI_?(M|MINUS|-)(?![A-Z])",
    "gamma_t": r"GAMMA_?T(?![A-Z])",
    "w": r"W_?THETA|^W$",
}
_OTHERS = r"GAMMA_?(X|CROSS)|CMB|KAPPA"
"""The format has no quantity for the cross shear, so only its name tells it from γ_t."""
_KIDS_LENSES = r"P(NE|NN)[EB]?"
"""KiDS's band powers of lenses have the quantities of spectra, but are made from γ_t and w."""


class Statistic(NamedTuple):
    """A table of this `kind`. If it `is_ambiguous`, it could hold E modes or B modes, and `statistics` has decided."""

    kind: str
    hdu: BinTableHDU
    is_ambiguous: bool = False

    @property
    def sides(self) -> str:
        """The digits of its keywords and columns, with a lens's before a source's."""
        if SPINS[self.kind] != LENS_WITH_SOURCE:
            return "12"
        first, second = (fits.word(self.hdu, f"QUANT{side}") for side in "12")
        if first or second:
            return "12" if first in ("GPR", "GPF") or second in ("G+R", "GEF") else "21"
        first, second = (fits.word(self.hdu, f"KERNEL_{side}") for side in "12")
        return "21" if re.search(SOURCE, first) or re.search(LENS, second) else "12"

    @property
    def pairs(self) -> Array:
        return np.transpose([fits.numbers(self.hdu, f"BIN{side}") for side in self.sides])

    def sides_of(self, spin: int) -> list[str]:
        return [side for side, own in zip(self.sides, SPINS[self.kind], strict=True) if own == spin]


def statistics_in(extensions: HDUList, wanted: Collection[str] = ()) -> list[Statistic]:
    """All that can be read. A table that could hold B modes is taken to do so if those are `wanted`."""
    named = [Statistic(kind, hdu) for hdu in extensions if (kind := _kind(hdu))]
    found = []
    for one in named:
        other = B_MODES_OF.get(one.kind)
        if other is None or SETTINGS_KEY in extensions[0].header or any(table.kind == other for table in named):
            found.append(one)
        elif one.kind in wanted and other in wanted:
            raise InputError(
                f"{one.hdu.name} holds either {one.kind} or {other}, and KiDS names both alike. List one of them in "
                "`statistics`, and give the file of the other to a second likelihood."
            )
        else:
            found.append(Statistic(other if other in wanted else one.kind, one.hdu, is_ambiguous=True))
    return found


def _kind(hdu: BinTableHDU) -> str | None:
    if not is_statistic(hdu):
        return None

    # The format has no quantities for COSEBIs and KiDS's band powers, so only their names tell them from spectra.
    name = hdu.name.upper()
    spelled = kind_spelled(name) or kind_spelled(re.split("[_ ]", name)[0])
    if spelled in B_MODES_OF:
        return B_MODES_OF[spelled] if re.search(r"_B[BN]?$", name) else spelled
    if spelled in B_MODES_OF.values():
        return spelled
    if re.match(_KIDS_LENSES, name):
        return None

    stated = [quantity for side in "12" if (quantity := fits.word(hdu, f"QUANT{side}"))]
    if stated and stated != ["GPR"]:
        kind = _QUANTITIES.get(tuple(sorted(set(stated))))
    else:
        kinds = ("gamma_t", "w") if stated else _NAMES
        kind = next((kind for kind in kinds if re.search(_NAMES[kind], name)), None)
    return None if kind not in XI_KINDS and re.search(_OTHERS, name) else kind


def chosen_tables(extensions: HDUList, wanted: Wanted, names: Sequence[str] | None) -> list[Statistic]:
    """One table of each kind, in the file's order. `names` need list only the families that have several sets."""
    held, what = statistics_in(extensions, wanted.kinds), _called(wanted.kinds)
    kinds = wanted.among({one.kind for one in held})
    if not (found := [one for one in held if one.kind in kinds]):
        refuse_unsupported(hdu.name for hdu in extensions if is_statistic(hdu))
        quantities = "G+R, G-R or GPR" if wanted.has(0) else "G+R or G-R"
        raise InputError(
            f"it holds no {what}: no table has BIN1, BIN2 and VALUE with QUANT1 = {quantities}. Check the file."
        )
    if names is not None:
        named = [one for one in found if one.hdu.name.upper() in {str(name).upper() for name in names}]
        if len(named) != len(names):
            refuse_unsupported(map(str, names))
            raise InputError(
                f"extensions is {names}, but the file's {what} are in {_listed(found)}. Choose among those, or "
                "check `statistics`."
            )
        families = {FAMILIES[one.kind] for one in named}
        kept = [one for one in found if one in named or FAMILIES[one.kind] not in families]
        if wanted.each and (lost := set(kinds) - {one.kind for one in kept}):
            raise InputError(f"extensions is {names}, which leaves out {names_of(lost)}. Add its table.")
    else:
        kept = found
    for kind in kinds:
        if sum(one.kind == kind for one in kept) > 1:
            sets = [one for one in found if FAMILIES[one.kind] == FAMILIES[kind]]
            raise InputError(
                f"it holds several sets of {_called([kind])} ({_listed(sets)}). Name one set with the option "
                "extensions."
            )
    for spin in (2, 0):
        require_one_sample(extensions, kept, spin)
    _require_kernels_in_order(kept)
    return kept


def _require_kernels_in_order(tables: Sequence[Statistic]) -> None:
    for one in (one for one in tables if SPINS[one.kind] == LENS_WITH_SOURCE):
        lens, source = (fits.word(one.hdu, f"KERNEL_{side}") for side in one.sides)
        if re.search(SOURCE, lens) and re.search(LENS, source):
            raise InputError(
                f"by QUANT1 and QUANT2, {one.hdu.name} has its lenses in {lens} and its sources in {source}. Put "
                "QUANTn and KERNEL_n in the order of BIN1 and BIN2."
            )


def _called(kinds: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys("ξ±" if kind in XI_KINDS else kind for kind in kinds))


def _listed(tables: Sequence[Statistic]) -> str:
    return ", ".join(one.hdu.name for one in tables)


def kernels_of(tables: Sequence[Statistic], spin: int) -> list[str]:
    """The distinct names of the n(z) that the tables give for their sources (spin 2), or their lenses (spin 0)."""
    names = (fits.word(one.hdu, f"KERNEL_{side}") for one in tables for side in one.sides_of(spin))
    return list(dict.fromkeys(filter(None, names)))


def require_one_sample(extensions: HDUList, tables: Sequence[Statistic], spin: int) -> None:
    """Two names are one sample only if their tables are the same."""
    if len(names := kernels_of(tables, spin)) < 2:
        return
    found = [extensions[name].data for name in names if name in extensions]
    if len(found) < len(names) or any(table.tolist() != found[0].tolist() for table in found):
        what = _called(one.kind for one in tables if one.sides_of(spin))
        raise InputError(
            f"its {what} are of two samples of {'galaxies' if spin else 'lenses'}: KERNEL_1 and KERNEL_2 name "
            f"{' and '.join(names)}, and only one sample is read. Put the bins of both into one n(z) extension, "
            "number BIN1 and BIN2 to match, and name it in both keywords."
        )


def is_statistic(hdu: BinTableHDU) -> bool:
    return {"BIN1", "BIN2", "VALUE"} <= fits.columns(hdu).keys()

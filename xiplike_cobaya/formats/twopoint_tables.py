"""The tables of statistics in a 2pt FITS file: which kind each table holds, and which tables are read.

A table has two *sides*, 1 and 2, for the two fields that it correlates. Each side n has a column ``BINn`` of redshift
bins, a *quantity* ``QUANTn`` that says what is measured, and a *kernel* ``KERNEL_n``, which is the name of an n(z).
"""

import re
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np
from astropy.io.fits import BinTableHDU, HDUList

from ..arrays import Array
from ..errors import InputError
from ..sky.points import SPINS, XI_KINDS
from . import fits
from .settings import SETTINGS_KEY
from .statistics import (
    FAMILIES,
    LENS_SPIN,
    SOURCE_SPIN,
    Wanted,
    is_lens_with_source,
    kind_spelled,
    names_of,
    refuse_unsupported,
    short_names,
)

SOURCE_NAME = "SOURCE|SRC|SHEAR"
"""The words that show an n(z) table to be of sources."""
LENS_NAME = "LENS(?!ING)|REDMAGIC|MAGLIM"
"""The words that show an n(z) table to be of lenses."""
IN_ORDER, SWAPPED = (1, 2), (2, 1)
"""The two orders in which a table's sides can be read."""
B_MODES_OF = {"cosebis": "cosebis_b", "band_powers": "band_powers_b"}
"""The B modes that go with these E modes. KiDS's files of the B modes keep the table names of the E modes."""
_KIND_OF_QUANTITIES = {
    ("G+R",): "plus",
    ("G-R",): "minus",
    ("G+R", "GPR"): "gamma_t",
    ("GPR",): "w",
    ("GEF",): "cl_ee",
    ("GBF",): "cl_bb",
    ("GEF", "GPF"): "cl_ne",
    ("GPF",): "cl_nn",
}
"""The kind of a table, by its distinct quantities in sorted order."""
_TABLE_NAMES = {
    "plus": r"XI_?(P|PLUS|\+)(?![A-Z])",
    "minus": r"XI_?(M|MINUS|-)(?![A-Z])",
    "gamma_t": r"GAMMA_?T(?![A-Z])",
    "w": r"W_?THETA|^W$",
}
"""The names that show a table's kind if its quantities do not."""
_OTHER_STATISTICS = r"GAMMA_?(X|CROSS)|CMB|KAPPA"
"""Names of tables that are not read. The format has no quantity for the cross shear, so only its name shows it."""
_KIDS_LENSES = r"P(NE|NN)[EB]?"
"""KiDS's band powers of lenses have the quantities of spectra, but are made from γ_t and w."""


class StatisticTable(NamedTuple):
    """A table that holds this `kind`. If it `is_ambiguous`, it could hold E or B modes, and `statistics` decided."""

    kind: str
    hdu: BinTableHDU
    is_ambiguous: bool = False

    @property
    def sides(self) -> tuple[int, int]:
        """The table's sides in the order in which they are read, which puts a lens before a source."""
        if not is_lens_with_source(self.kind):
            return IN_ORDER

        # The quantities show which side is the lens. Without them, the names of the n(z) may.
        quantity_1 = fits.word(self.hdu, "QUANT1")
        quantity_2 = fits.word(self.hdu, "QUANT2")
        if quantity_1 or quantity_2:
            is_lens_first = quantity_1 in ("GPR", "GPF") or quantity_2 in ("G+R", "GEF")
            return IN_ORDER if is_lens_first else SWAPPED
        is_source_first = re.search(SOURCE_NAME, self.kernel(1)) or re.search(LENS_NAME, self.kernel(2))
        return SWAPPED if is_source_first else IN_ORDER

    @property
    def pairs(self) -> Array:
        """The two redshift bins of each row, as ``pairs[row, side]``, with a lens before a source."""
        return np.transpose([fits.numbers(self.hdu, f"BIN{side}") for side in self.sides])

    def sides_of(self, spin: int) -> list[int]:
        """Return the sides that are sources (spin 2), or those that are lenses (spin 0)."""
        return [side for side, side_spin in zip(self.sides, SPINS[self.kind], strict=True) if side_spin == spin]

    def kernel(self, side: int) -> str:
        """Return the name of one side's n(z), or "" if the table states none."""
        return fits.word(self.hdu, f"KERNEL_{side}")


def is_statistic(hdu: BinTableHDU) -> bool:
    """Say whether an extension has the columns of a two-point statistic."""
    return {"BIN1", "BIN2", "VALUE"} <= fits.columns(hdu).keys()


def statistics_in(extensions: HDUList, wanted: Collection[str] = ()) -> list[StatisticTable]:
    """Return all the tables that can be read. A table that could hold B modes is taken to, if those are `wanted`."""
    named = [(_kind(hdu), hdu) for hdu in extensions]
    named_kinds = {kind for kind, _ in named}
    is_our_file = SETTINGS_KEY in extensions[0].header

    tables = []
    for kind, hdu in named:
        if kind is None:
            continue
        # The name of E modes can be trusted in our own files, and where the B modes have a table of their own.
        b_modes = B_MODES_OF.get(kind)
        if b_modes is None or is_our_file or b_modes in named_kinds:
            tables.append(StatisticTable(kind, hdu))
        elif kind in wanted and b_modes in wanted:
            raise InputError(
                f"{hdu.name} holds either {kind} or {b_modes}, and KiDS names both alike. List one of them in "
                "`statistics`, and give the file of the other to a second likelihood."
            )
        else:
            tables.append(StatisticTable(b_modes if b_modes in wanted else kind, hdu, is_ambiguous=True))
    return tables


def _kind(hdu: BinTableHDU) -> str | None:
    """Return the kind that an extension holds by its name and its quantities, or None if it is not read."""
    if not is_statistic(hdu):
        return None

    # The format has no quantities for COSEBIs and KiDS's band powers, so only their names tell them from spectra.
    name = hdu.name.upper()
    first_word = re.split("[_ ]", name)[0]
    spelled = kind_spelled(name) or kind_spelled(first_word)
    if spelled in B_MODES_OF:
        return B_MODES_OF[spelled] if re.search(r"_B[BN]?$", name) else spelled
    if spelled in B_MODES_OF.values():
        return spelled
    if re.match(_KIDS_LENSES, name):
        return None

    # Other tables go by their quantities, and by their names where the quantities say too little.
    quantities = [fits.word(hdu, keyword) for keyword in ("QUANT1", "QUANT2") if fits.word(hdu, keyword)]
    if not quantities:
        kind = _kind_by_name(name, among=_TABLE_NAMES)
    elif quantities == ["GPR"]:  # one side is a lens, and the other is not stated
        kind = _kind_by_name(name, among=("gamma_t", "w"))
    else:
        kind = _KIND_OF_QUANTITIES.get(tuple(sorted(set(quantities))))
    if kind not in XI_KINDS and re.search(_OTHER_STATISTICS, name):
        return None
    return kind


def _kind_by_name(name: str, among: Iterable[str]) -> str | None:
    return next((kind for kind in among if re.search(_TABLE_NAMES[kind], name)), None)


def chosen_tables(extensions: HDUList, wanted: Wanted, names: Sequence[str] | None) -> list[StatisticTable]:
    """Return one table of each kind that is read, in the file's order. `names` is the user's option `extensions`."""
    held = statistics_in(extensions, wanted.kinds)
    kinds = wanted.among({table.kind for table in held})
    candidates = [table for table in held if table.kind in kinds]
    if not candidates:
        refuse_unsupported(hdu.name for hdu in extensions if is_statistic(hdu))
        quantities = "G+R, G-R or GPR" if wanted.has(LENS_SPIN) else "G+R or G-R"
        raise InputError(
            f"it holds no {_called(wanted.kinds)}: no table has BIN1, BIN2 and VALUE with QUANT1 = {quantities}. "
            "Check the file."
        )

    # If the file has several tables of one kind, the user must have named one.
    chosen = candidates if names is None else _chosen_by_name(candidates, names, wanted)
    chosen_kinds = [table.kind for table in chosen]
    for kind in kinds:
        if chosen_kinds.count(kind) > 1:
            of_family = [table for table in candidates if FAMILIES[table.kind] == FAMILIES[kind]]
            raise InputError(
                f"it holds several sets of {_called([kind])} ({_listed(of_family)}). Name one set with the option "
                "extensions."
            )

    require_one_sample(extensions, chosen, SOURCE_SPIN)
    require_one_sample(extensions, chosen, LENS_SPIN)
    _require_kernels_in_order(chosen)
    return chosen


def _chosen_by_name(candidates: list[StatisticTable], names: Sequence[str], wanted: Wanted) -> list[StatisticTable]:
    """Keep the tables that have these `names`, and all the tables of any family that the names do not mention."""
    upper_names = {str(name).upper() for name in names}
    named = [table for table in candidates if table.hdu.name.upper() in upper_names]
    if len(named) != len(names):
        refuse_unsupported(str(name) for name in names)
        raise InputError(
            f"extensions is {names}, but the file's {_called(wanted.kinds)} are in {_listed(candidates)}. Choose "
            "among those, or check `statistics`."
        )

    named_families = {FAMILIES[table.kind] for table in named}
    chosen = [table for table in candidates if table in named or FAMILIES[table.kind] not in named_families]
    lost_kinds = {table.kind for table in candidates} - {table.kind for table in chosen}
    if wanted.each and lost_kinds:
        raise InputError(f"extensions is {names}, which leaves out {names_of(lost_kinds)}. Add its table.")
    return chosen


def kernels_of(tables: Sequence[StatisticTable], spin: int) -> list[str]:
    """Return the distinct names of the n(z) that the tables give for their sources (spin 2) or lenses (spin 0)."""
    names = [table.kernel(side) for table in tables for side in table.sides_of(spin)]
    return [name for name in dict.fromkeys(names) if name]


def require_one_sample(extensions: HDUList, tables: Sequence[StatisticTable], spin: int) -> None:
    """Refuse tables of two samples of sources, or of lenses. Two names are one sample if their n(z) are the same."""
    names = kernels_of(tables, spin)
    if len(names) < 2:
        return
    contents = [extensions[name].data for name in names if name in extensions]
    if len(contents) < len(names) or any(rows.tolist() != contents[0].tolist() for rows in contents):
        what = _called(table.kind for table in tables if table.sides_of(spin))
        galaxies = "galaxies" if spin == SOURCE_SPIN else "lenses"
        raise InputError(
            f"its {what} are of two samples of {galaxies}: KERNEL_1 and KERNEL_2 name "
            f"{' and '.join(names)}, and only one sample is read. Put the bins of both into one n(z) extension, "
            "number BIN1 and BIN2 to match, and name it in both keywords."
        )


def _require_kernels_in_order(tables: Sequence[StatisticTable]) -> None:
    """Refuse a table of lenses with sources if the names of its n(z) contradict its quantities."""
    for table in tables:
        if not is_lens_with_source(table.kind):
            continue
        lens_kernel, source_kernel = (table.kernel(side) for side in table.sides)
        if re.search(SOURCE_NAME, lens_kernel) and re.search(LENS_NAME, source_kernel):
            raise InputError(
                f"by QUANT1 and QUANT2, {table.hdu.name} has its lenses in {lens_kernel} and its sources in "
                f"{source_kernel}. Put QUANTn and KERNEL_n in the order of BIN1 and BIN2."
            )


def _called(kinds: Iterable[str]) -> str:
    return ", ".join(short_names(kinds))


def _listed(tables: Sequence[StatisticTable]) -> str:
    return ", ".join(table.hdu.name for table in tables)

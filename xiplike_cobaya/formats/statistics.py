"""What people call each statistic, and which of a file's statistics are read.

The option ``statistics`` lists what is read, such as ``xi_plus``, ``gamma_t`` and ``w``, and the covariance between
those statistics is read with them. The file must hold each of them. The default is whichever of ξ⁺ and ξ⁻ the file
holds, and its other statistics are then not checked. The cross shear and CMB lensing are never read.

Lenses and sources are each counted from 1, and a γ_t is of the pair (lens, source). With w alone there are no sources.

COSEBIs are the 2pt tables ``En`` and ``Bn``, whose ``ANG`` is the mode. In SACC they are ``galaxy_shear_cosebi_ee`` and
``galaxy_shear_cosebi_bb``, with the tag ``n``. A plain table has a column or a kind ``E_n`` or ``B_n``, and a column
``mode`` or ``n``. Their range of angles stands where an angular bin's edges would, or is given as ``theta_edges``.
Among several ranges, ``theta_edges`` chooses one. Without that option all are read, with a warning.
"""

import logging
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from ..errors import InputError
from ..sky.fields import members
from ..sky.points import KINDS, LENS_WITH_SOURCE, SPINS, STATISTICS, XI_KINDS
from .text import key

logger = logging.getLogger(__name__)

SOURCE_SPIN = 2
"""The spin of a shear field, which stands for the sources."""
LENS_SPIN = 0
"""The spin of a density field, which stands for the lenses."""

SPELLINGS = {
    "plus": r"(xi)?(p|plus|\+)",
    "minus": r"(xi)?(m|minus)",
    "gamma_t": r"(gam(ma)?t|gt|xit)(theta)?|ggl",
    "w": r"w(gg)?(theta)?",
    "cosebis": r"cosebis?(e|ee|en)?|en",
    "cosebis_b": r"cosebis?(b|bb|bn)|bn",
    "band_powers": r"(bandpowers?|bp)(e|ee)?|peee?",
    "band_powers_b": r"(bandpowers?|bp)(b|bb)|peeb",
    "cl_ee": r"(shear)?c(l|ell)ee|shearcl",
    "cl_bb": r"(shear)?c(l|ell)bb",
    "cl_ne": r"c(l|ell)(ne|0e)|galaxyshearcl",
    "cl_nn": r"c(l|ell)(nn|00)|galaxycl",
}
"""What people call each kind, as a pattern for the name's `key`."""
FAMILIES = {name: kind.family for name, kind in KINDS.items()}
"""The family of each kind. The kinds of one family, such as ξ⁺ and ξ⁻, share their angles or bands."""
_OPTION_NAMES = {kind: name for name, kind in STATISTICS.items()}
"""The name of each kind in the option `statistics`."""
_GROUP_NAMES = {
    r"xi|xi(pm|\+)minus|xipm|(cosmic)?shear|1x2(pt)?": "xi_plus, xi_minus",
    r"(galaxy)?clustering": "w",
    r"2x2(pt)?": "gamma_t, w",
    r"3x2(pt)?|all": "xi_plus, xi_minus, gamma_t, w",
    r"(pseudo)?c(l|ell)s?": "cl_ee, cl_ne, cl_nn",
}
"""What people call groups of statistics, and what an error suggests that they write instead."""
_UNSUPPORTED = {
    r"p(ne|nn)[eb]?": "KiDS's band powers of lenses",
    r"(galaxyshear)?c(l|ell)(eb|be|0b|b0|nb)|galaxysheardensityclb": "spectra between B modes and another field",
    r"map2|aperturemass\w*": "aperture masses",
}
"""Statistics that surveys publish and that have no likelihood here, by the patterns of their names."""


def other_spin(spin: int) -> int:
    """Return the lenses' spin for the sources' spin, and the reverse."""
    return LENS_SPIN if spin == SOURCE_SPIN else SOURCE_SPIN


def is_lens_with_source(kind: str) -> bool:
    """Say whether a kind correlates a lens with a source, as γ_t does. The order of its two bins then matters."""
    return SPINS[kind] == LENS_WITH_SOURCE


def is_clustering(kind: str) -> bool:
    """Say whether a kind correlates two lenses, as w does."""
    return SPINS[kind] == (LENS_SPIN, LENS_SPIN)


def indices_by_family(kinds: Iterable[str]) -> dict[str, list[int]]:
    """Return the indices of each family's points, given the kind of each point."""
    return members(FAMILIES[kind] for kind in kinds)


def kind_spelled(word: str) -> str | None:
    """Return the kind that a word stands for, or None."""
    word_key = "minus" if word == "-" else key(word)
    for kind, pattern in SPELLINGS.items():
        if re.fullmatch(pattern, word_key):
            return kind
    return None


def refuse_unsupported(names: Iterable[str]) -> None:
    """Raise an error if any of the names stands for a known statistic that the package lacks."""
    for name in names:
        for pattern, meaning in _UNSUPPORTED.items():
            if re.fullmatch(pattern, key(name)):
                raise InputError(f"{name} are {meaning}, a statistic that is not supported. Use {names_of(KINDS)}.")


def names_of(kinds: Iterable[str]) -> str:
    """List some kinds by their names in the option `statistics`, in the package's usual order."""
    listed = set(kinds)
    return ", ".join(name for kind, name in _OPTION_NAMES.items() if kind in listed)


def short_names(kinds: Iterable[str]) -> list[str]:
    """Return the distinct words for some kinds in a message. ξ⁺ and ξ⁻ share the word "ξ±"."""
    return list(dict.fromkeys("ξ±" if kind in XI_KINDS else kind for kind in kinds))


@dataclass(frozen=True)
class Wanted:
    """The `kinds` that are to be read.

    If `each` is true, a file must hold each of the kinds. Otherwise any one is enough, as for one file among several.
    """

    kinds: tuple[str, ...] = XI_KINDS
    each: bool = False

    @classmethod
    def of(cls, statistics: Sequence[str] | None) -> Self:
        """Check the option `statistics`, and return what it asks for."""
        if statistics is None:
            return cls()
        if not isinstance(statistics, list | tuple) or not statistics:
            raise InputError(f"statistics is {statistics!r}: give a list of one or more of [{names_of(SPINS)}].")
        for name in statistics:
            if not isinstance(name, str) or name not in STATISTICS:
                refuse_unsupported([str(name)])
                raise InputError(f"statistics: {name!r} is unknown.{_suggestion(str(name))} Use {names_of(SPINS)}.")
        if len(set(statistics)) < len(statistics):
            raise InputError(f"statistics is {list(statistics)}: name each only once.")
        kinds = tuple(kind for name, kind in STATISTICS.items() if name in statistics)
        return cls(kinds, each=kinds != XI_KINDS)

    def has(self, spin: int) -> bool:
        """Say whether any of the kinds is of sources (spin 2), or of lenses (spin 0)."""
        return any(spin in SPINS[kind] for kind in self.kinds)

    def among(self, held: Collection[str]) -> list[str]:
        """Return the kinds to read from a file that holds the kinds `held`, or refuse the file if it lacks too many.

        A file that holds no known kind at all gives an empty list, and is left for its reader to refuse.
        """
        present = [kind for kind in self.kinds if kind in held]
        missing = [kind for kind in self.kinds if kind not in held]
        if held and missing and (self.each or not present):
            lacks = "ξ±" if self.kinds == XI_KINDS else names_of(missing)
            raise InputError(
                f"it holds no {lacks}, only {names_of(held)}. Choose among those, as in statistics: "
                f"[{names_of(held)}], or check that it is the right file."
            )
        unread = {kind for kind in held if kind not in self.kinds and kind not in XI_KINDS}
        if unread:
            logger.info("The file also holds %s, which is read only if `statistics` lists it.", names_of(unread))
        return present


def _suggestion(name: str) -> str:
    """Return a sentence on what an unknown name in `statistics` may mean, or "" if nothing is like it."""
    kind = kind_spelled(name)
    if kind is not None:
        return f" Did you mean {_OPTION_NAMES[kind]}?"
    for pattern, statistics in _GROUP_NAMES.items():
        if re.fullmatch(pattern, key(name)):
            return f" Did you mean {statistics}?"
    return ""

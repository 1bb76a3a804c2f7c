"""Which of a file's statistics are read."""

import logging
import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Self

from ..errors import InputError
from ..sky.points import KINDS, SPINS, STATISTICS, XI_KINDS
from .text import key

logger = logging.getLogger(__name__)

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
"""What people call each kind, as a `key`."""
FAMILIES = {name: kind.family for name, kind in KINDS.items()}
_NAMES = {kind: name for name, kind in STATISTICS.items()}
_MEANINGS = {"xi|xi(pm|\\+)minus|xipm|(cosmic)?shear|1x2(pt)?": "xi_plus, xi_minus", "(galaxy)?clustering": "w"}
_MEANINGS |= {"2x2(pt)?": "gamma_t, w", "3x2(pt)?|all": "xi_plus, xi_minus, gamma_t, w"}
_MEANINGS |= {"(pseudo)?c(l|ell)s?": "cl_ee, cl_ne, cl_nn"}
_UNSUPPORTED = {
    r"p(ne|nn)[eb]?": "KiDS's band powers of lenses",
    r"(galaxyshear)?c(l|ell)(eb|be|0b|b0|nb)|galaxysheardensityclb": "spectra between B modes and another field",
    r"map2|aperturemass\w*": "aperture masses",
}
"""Statistics that surveys publish and that have no likelihood here, by the patterns of their names."""


def kind_spelled(word: str) -> str | None:
    label = "minus" if word == "-" else key(word)
    return next((kind for kind, pattern in SPELLINGS.items() if re.fullmatch(pattern, label)), None)


def refuse_unsupported(names: Iterable[str]) -> None:
    """If any of these names is that of a known statistic which the package lacks, say so."""
    for name in names:
        for pattern, meaning in _UNSUPPORTED.items():
            if re.fullmatch(pattern, key(name)):
                raise InputError(f"{name} are {meaning}, a statistic that is not supported. Use {names_of(KINDS)}.")


def names_of(kinds: Iterable[str]) -> str:
    """As the option `statistics` lists them."""
    own = set(kinds)
    return ", ".join(name for kind, name in _NAMES.items() if kind in own)


@dataclass(frozen=True)
class Wanted:
    """The `kinds` to read. If `each` is false, any one of them is enough, as for one file among several."""

    kinds: tuple[str, ...] = XI_KINDS
    each: bool = False

    @classmethod
    def of(cls, statistics: Sequence[str] | None) -> Self:
        """From the option `statistics`."""
        if statistics is None:
            return cls()
        if not isinstance(statistics, list | tuple) or not statistics:
            raise InputError(f"statistics is {statistics!r}: give a list of one or more of [{names_of(SPINS)}].")
        for name in statistics:
            if not isinstance(name, str) or name not in STATISTICS:
                refuse_unsupported([str(name)])
                raise InputError(f"statistics: {name!r} is unknown.{_guess(str(name))} Use {names_of(SPINS)}.")
        if len(set(statistics)) < len(statistics):
            raise InputError(f"statistics is {list(statistics)}: name each only once.")
        kinds = tuple(kind for name, kind in STATISTICS.items() if name in statistics)
        return cls(kinds, kinds != XI_KINDS)

    def has(self, spin: int) -> bool:
        """Whether any of the kinds is of sources (spin 2), or of lenses (spin 0)."""
        return any(spin in SPINS[kind] for kind in self.kinds)

    def among(self, held: Collection[str]) -> list[str]:
        """The kinds to read from a file that holds these. Its reader refuses a file that holds none at all."""
        missing = [kind for kind in self.kinds if kind not in held]
        if held and missing and (self.each or len(missing) == len(self.kinds)):
            lacks = "ξ±" if self.kinds == XI_KINDS else names_of(missing)
            raise InputError(
                f"it holds no {lacks}, only {names_of(held)}. Choose among those, as in statistics: "
                f"[{names_of(held)}], or check that it is the right file."
            )
        if others := {kind for kind in held if kind not in (*self.kinds, *XI_KINDS)}:
            logger.info("The file also holds %s, which is read only if `statistics` lists it.", names_of(others))
        return [kind for kind in self.kinds if kind in held]


def _guess(name: str) -> str:
    meant = next((meaning for pattern, meaning in _MEANINGS.items() if re.fullmatch(pattern, key(name))), None)
    if kind := kind_spelled(name):
        meant = _NAMES[kind]
    return f" Did you mean {meant}?" if meant else ""

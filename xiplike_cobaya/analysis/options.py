"""The options of a likelihood, as one typed object. All that can be checked without opening a file is checked here."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any, Self, TypeVar

import numpy as np

from ..cache import Location
from ..density.distribution import choose_method
from ..errors import InputError
from ..files import PathLike, named
from ..formats.measurement import Measurement
from ..formats.statistics import Wanted
from ..model.setup.problem import Settings
from ..sky.fields import members
from .cuts import AnyCut, parse_cuts

COVARIANCES = ("auto", "data", "model", "f_sky", "repaired")
"""The words that the option `covariance` may be, if it is not a path."""
HALO_TERMS = ("super_sample", "connected")
"""The terms of the option `extra_covariance` that come from the halo model."""
TERMS = (*HALO_TERMS, "point_mass")
"""All the terms that the option `extra_covariance` may list."""
SPLIT = ("l_exact", "tolerance", "rank", "max_rank", "work_nside", "seed")
"""The options that go to the model's set-up, which splits the field into the exact modes and the remainder."""
Entry = TypeVar("Entry", "DataFile", "Footprint")


@dataclass(frozen=True)
class FieldKind:
    """Sources or lenses: what messages call them, and the names of the options that describe them."""

    spin: int
    galaxies: str
    """What messages call these galaxies."""
    bin: str
    """What messages call one of their redshift bins."""
    masks: tuple[str, ...]
    """The options that can give their footprint. The first option that is set holds."""
    nz: str
    """The theory's option for their n(z), which is also the name of that attribute of a `Measurement`."""
    noise: tuple[str, ...]
    """The options that give their noise."""
    noise_symbol: str
    """The formula of their noise, as messages write it."""
    own: tuple[str, ...]
    """The options for which the other kind of field has no use."""

    @property
    def own_mask(self) -> str:
        """The option for the footprint of these galaxies themselves. Only this option can list a mask for each bin."""
        return self.masks[0]


SOURCES = FieldKind(
    spin=2,
    galaxies="sources",
    bin="redshift bin",
    masks=("mask",),
    nz="nz",
    noise=("sigma_e", "n_gal_arcmin2"),
    noise_symbol="σ_e²/n_gal",
    own=("sigma_e", "n_gal_arcmin2"),
)
LENSES = FieldKind(
    spin=0,
    galaxies="lenses",
    bin="lens bin",
    masks=("lens_mask", "mask"),
    nz="lens_nz",
    noise=("n_lens_arcmin2",),
    noise_symbol="1/n_lens",
    own=("lens_mask", "n_lens_arcmin2", "integral_constraint"),
)
FIELD_KINDS = {kind.spin: kind for kind in (SOURCES, LENSES)}
"""The two kinds of field by their spin, in the order in which a survey's fields have them."""


def fields_by_kind(spins: Sequence[int]) -> dict[FieldKind, list[int]]:
    """The fields of each kind that occurs among `spins`."""
    return {FIELD_KINDS[spin]: indices for spin, indices in members(spins).items()}


@dataclass(frozen=True)
class DataFile:
    """One file of the option `data`. The redshift bins of `pair` count from 1, and a lens comes first."""

    file: PathLike = None  # type: ignore[assignment]  # its absence gets a message of its own
    theta_unit: str | None = None
    theta_edges: Sequence[float] | Mapping[str, Sequence[float]] | None = None
    pair: Sequence[int] | None = None
    extensions: Sequence[str] | None = None
    ell_edges: Sequence[float] | Mapping[str, Sequence[float]] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.file, PathLike):
            raise InputError("the key `file` is missing. Give the path of the measurement.")
        if self.pair is not None and np.shape(self.pair) != (2,):
            raise InputError(f"pair is {self.pair}: give two redshift bins, as in [3, 5].")


@dataclass(frozen=True)
class AssembledData(DataFile):
    """The `measurement` that a release has put together from several files. Its values are from the `file`."""

    measurement: Measurement = field(kw_only=True)


@dataclass(frozen=True)
class Footprint:
    """The option `mask` or `lens_mask`, or one entry of its list: a file, a `union` of files or a polar cap."""

    file: PathLike | None = None
    cap_deg2: float | None = None
    nside: int | None = None
    smooth_deg: float = 0
    ordering: str | None = None
    column: str | None = None
    full_coverage: float | None = None
    union: Sequence[PathLike] | None = None

    def __post_init__(self) -> None:
        # A union is stored as a tuple, so that a footprint can be the key of a dictionary.
        if self.union is not None:
            is_list = _is_list_with_entries(self.union)
            is_list_of_paths = is_list and all(isinstance(path, PathLike) for path in self.union)
            if not is_list_of_paths or self.file is not None:
                raise InputError(f"union is {self.union}: give a list of paths, in the place of the key `file`.")
            object.__setattr__(self, "union", tuple(self.union))

        # Every other key has a single value.
        for name, value in vars(self).items():
            if isinstance(value, list | Mapping):
                raise InputError(f"{name} is {value}: give one value. For a mask for each bin, list whole masks.")
        for name in ("cap_deg2", "smooth_deg", "full_coverage"):
            value = getattr(self, name)
            if not isinstance(value, Real | None):
                raise InputError(f"{name} is {value!r}: give a number.")

        # The keys must describe either files or a cap, and not a mixture.
        if self.files:
            is_valid = self.cap_deg2 is None
        else:
            has_keys_of_cap = self.cap_deg2 is not None and self.nside is not None
            has_keys_of_file = self.ordering is not None or self.column is not None
            is_valid = has_keys_of_cap and not has_keys_of_file
        if not is_valid:
            raise InputError("give either a file, or cap_deg2 with nside.")

    @property
    def files(self) -> Sequence[PathLike]:
        """The files whose masks are joined. A cap has none."""
        if self.union:
            return self.union
        return [] if self.file is None else [self.file]


@dataclass(frozen=True)
class Options:
    """The options of a likelihood, which :doc:`options` describes. `split` gathers the options of the set-up."""

    data: tuple[DataFile, ...]
    mask: Footprint | tuple[Footprint, ...] | None = None
    cuts: tuple[AnyCut, ...] = ()
    estimator: str | None = None
    sigma_e: float | Sequence[float] | None = None
    n_gal_arcmin2: float | Sequence[float] | None = None
    lmax: int | None = None
    ell_range: tuple[int, int] | None = None
    pixel_window: bool | None = None
    covariance: PathLike = "auto"
    vary_covariance: bool = False
    normalized: bool = False
    method: str = "auto"
    cache: Location = True
    sample: str | None = None
    realisations: int | None = None
    additive: Callable[..., Any] | None = None
    statistics: Sequence[str] | None = field(default_factory=lambda: ["xi_plus", "xi_minus"])
    lens_mask: Footprint | tuple[Footprint, ...] | None = None
    n_lens_arcmin2: float | Sequence[float] | None = None
    integral_constraint: bool | None = None
    extra_covariance: tuple[str, ...] | None = None
    split: Settings = field(default_factory=Settings)

    def __post_init__(self) -> None:
        if self.covariance not in COVARIANCES and not _is_file_name(self.covariance):
            raise InputError(f"covariance: {self.covariance!r} is unknown. Use {', '.join(COVARIANCES)} or a path.")
        for name in ("pixel_window", "vary_covariance", "normalized", "integral_constraint"):
            value = getattr(self, name)
            if value not in (True, False, None):
                raise InputError(f"{name} is {value!r}: give true or false.")
        if not isinstance(self.cache, bool | PathLike):
            raise InputError(f"cache is {self.cache!r}: give true, false or a folder.")

        # These calls only refuse an unknown method, an unknown statistic and a bad name.
        choose_method(self.method, 1)
        Wanted.of(self.statistics)
        require_sample_name(self.sample)

        if self.realisations is not None and not (isinstance(self.realisations, Integral) and self.realisations > 1):
            raise InputError(f"realisations is {self.realisations!r}: give the number of simulations, such as 1404.")
        if self.additive is not None and not callable(self.additive):
            raise InputError(f"additive is {self.additive!r}: give a function, as in 'lambda kind, c: c**2 * ...'.")

    def mask_option(self, kind: FieldKind) -> str | None:
        """The name of the option that gives this `kind` of field its footprint, if any option does."""
        for name in kind.masks:
            if getattr(self, name) is not None:
                return name
        return None

    @classmethod
    def names(cls) -> list[str]:
        """The names of all the options, as they are written in YAML."""
        plain = [option.name for option in fields(cls) if option.name != "split"]
        return [*plain, *SPLIT]

    @classmethod
    def parse(cls, written: Mapping[str, Any]) -> Self:
        """The options, from the plain values that are `written` in a YAML file."""
        options = dict(written)
        unknown = sorted(options.keys() - cls.names())
        if unknown:
            raise InputError(f"the option {unknown[0]!r} is unknown. Use {', '.join(cls.names())}.")

        # Turn the options that have a structure of their own into objects.
        with named("data"):
            options["data"] = _data_files(options.get("data"))
        for kind in FIELD_KINDS.values():
            if options.get(kind.own_mask) is not None:
                with named(kind.own_mask):
                    options[kind.own_mask] = _footprints(options[kind.own_mask])
        with named("cuts"):
            options["cuts"] = parse_cuts(options.get("cuts") or [])
        if options.get("extra_covariance") is not None:
            with named("extra_covariance"):
                options["extra_covariance"] = checked_terms(options["extra_covariance"])

        # Move the options of the set-up into an object of their own.
        of_set_up = {name: options.pop(name) for name in SPLIT if name in options}
        return cls(**options, split=Settings(**of_set_up))


def checked_terms(terms: Any) -> tuple[str, ...]:
    """The `terms` of the option `extra_covariance`, in the order of `TERMS`. An unknown term is refused."""
    if not isinstance(terms, list | tuple):
        raise InputError(f"{terms!r} is not a list. Write [{', '.join(HALO_TERMS)}], or [] for Gaussian fields.")
    unknown = [term for term in terms if term not in TERMS]
    if unknown:
        raise InputError(f"the term {unknown[0]!r} is unknown. Choose among {', '.join(TERMS)}.")
    return tuple(term for term in TERMS if term in terms)


def require_sample_name(sample: Any) -> None:
    """Refuse the name of a `sample` unless it can be a part of parameters' names. A sample may also have no name."""
    if sample is None:
        return
    if not (isinstance(sample, str) and re.fullmatch(r"[A-Za-z]\w*", sample, re.ASCII)):
        raise InputError(f"sample is {sample!r}: give a name of letters, digits and _ that starts with a letter.")


def _is_file_name(written: Any) -> bool:
    """Whether a value is a path with a suffix, which tells it from a misspelt word."""
    return isinstance(written, PathLike) and Path(written).suffix != ""


def _is_list_with_entries(written: Any) -> bool:
    return isinstance(written, list | tuple) and len(written) > 0


def _data_files(written: Any) -> tuple[DataFile, ...]:
    """The files of the option `data`, which is one file or a list of files."""
    entries = written if _is_list_with_entries(written) else [written]
    return tuple(_entry(DataFile, entry) for entry in entries)


def _footprints(written: Any) -> Footprint | tuple[Footprint, ...]:
    """The option `mask` or `lens_mask`, which is one footprint for all the bins or a list with one for each bin."""
    if not _is_list_with_entries(written):
        return _entry(Footprint, written)
    footprints = []
    for number, entry in enumerate(written, start=1):
        with named(f"entry {number}"):
            footprints.append(_entry(Footprint, entry))
    return tuple(footprints)


def _entry(kind: type[Entry], written: Any) -> Entry:
    """Make a `DataFile` or a `Footprint` from a path, or from a mapping with some of that class's fields."""
    if isinstance(written, kind):
        return written
    if isinstance(written, PathLike):
        return kind(written)

    keys = [option.name for option in fields(kind)]
    if not isinstance(written, Mapping) or not written:
        raise InputError(f"it is required. Give a path, or a mapping with keys among {', '.join(keys)}.")
    unknown = sorted(written.keys() - keys)
    if unknown:
        raise InputError(f"the key {unknown[0]!r} is unknown. Use {', '.join(keys)}.")
    return kind(**{name: value for name, value in written.items() if value is not None})

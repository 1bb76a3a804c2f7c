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
HALO_TERMS = ("super_sample", "connected")
TERMS = (*HALO_TERMS, "point_mass")
SPLIT = ("l_exact", "tolerance", "rank", "max_rank", "work_nside", "seed")
Source = TypeVar("Source", "DataFile", "Footprint")


@dataclass(frozen=True)
class FieldKind:
    """Sources or lenses: what messages call them, and the names of the options that describe them.

    The first of `masks` that is set holds. `nz` is the theory's option, and the attribute of a `Measurement`.
    `own` are the options that the other kind has no use for.
    """

    spin: int
    galaxies: str
    bin: str
    masks: tuple[str, ...]
    nz: str
    noise: tuple[str, ...]
    noise_symbol: str
    own: tuple[str, ...]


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
"""By spin, in the order of the fields."""


def fields_by_kind(spins: Sequence[int]) -> dict[FieldKind, list[int]]:
    """The fields of each kind that occurs among `spins`."""
    return {FIELD_KINDS[spin]: own for spin, own in members(spins).items()}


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
        if self.union is not None:
            listed = isinstance(self.union, list | tuple) and all(isinstance(one, PathLike) for one in self.union)
            if not (listed and self.union) or self.file is not None:
                raise InputError(f"union is {self.union}: give a list of paths, in the place of the key `file`.")
            object.__setattr__(self, "union", tuple(self.union))
        for name, value in vars(self).items():
            if isinstance(value, list | Mapping):
                raise InputError(f"{name} is {value}: give one value. For a mask for each bin, list whole masks.")
        for name in ("cap_deg2", "smooth_deg", "full_coverage"):
            if not isinstance(getattr(self, name), Real | None):
                raise InputError(f"{name} is {getattr(self, name)!r}: give a number.")
        is_cap = None not in (self.cap_deg2, self.nside) and (self.ordering, self.column) == (None, None)
        if not (self.cap_deg2 is None if self.files else is_cap):
            raise InputError("give either a file, or cap_deg2 with nside.")

    @property
    def files(self) -> Sequence[PathLike]:
        return self.union or ([] if self.file is None else [self.file])


@dataclass(frozen=True)
class Options:
    """What docs/options.md describes. `split` gathers those that go to the model's set-up."""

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
        if self.covariance not in COVARIANCES and not (
            isinstance(self.covariance, PathLike) and Path(self.covariance).suffix
        ):
            raise InputError(f"covariance: {self.covariance!r} is unknown. Use {', '.join(COVARIANCES)} or a path.")
        for name in ("pixel_window", "vary_covariance", "normalized", "integral_constraint"):
            if getattr(self, name) not in (True, False, None):
                raise InputError(f"{name} is {getattr(self, name)!r}: give true or false.")
        if not isinstance(self.cache, bool | PathLike):
            raise InputError(f"cache is {self.cache!r}: give true, false or a folder.")
        choose_method(self.method, 1)
        Wanted.of(self.statistics)
        require_sample_name(self.sample)
        if self.realisations is not None and not (isinstance(self.realisations, Integral) and self.realisations > 1):
            raise InputError(f"realisations is {self.realisations!r}: give the number of simulations, such as 1404.")
        if not (self.additive is None or callable(self.additive)):
            raise InputError(f"additive is {self.additive!r}: give a function, as in 'lambda kind, c: c**2 * ...'.")

    def mask_option(self, kind: FieldKind) -> str | None:
        """The name of the option that gives these galaxies their footprint, if any does."""
        return next((name for name in kind.masks if getattr(self, name) is not None), None)

    @classmethod
    def names(cls) -> list[str]:
        """As they are written in YAML."""
        return [*(option.name for option in fields(cls) if option.name != "split"), *SPLIT]

    @classmethod
    def parse(cls, written: Mapping[str, Any]) -> Self:
        """From the plain values of a YAML file."""
        options = dict(written)
        if unknown := sorted(options.keys() - cls.names()):
            raise InputError(f"the option {unknown[0]!r} is unknown. Use {', '.join(cls.names())}.")
        with named("data"):
            data = options.get("data")
            files = data if isinstance(data, list | tuple) and data else [data]
            options["data"] = tuple(_source(DataFile, file) for file in files)
        for name in (kind.masks[0] for kind in FIELD_KINDS.values()):
            with named(name):
                options[name] = None if options.get(name) is None else _footprints(options[name])
        with named("cuts"):
            options["cuts"] = parse_cuts(options.get("cuts") or [])
        if options.get("extra_covariance") is not None:
            with named("extra_covariance"):
                options["extra_covariance"] = checked_terms(options["extra_covariance"])
        options["split"] = Settings(**{name: options.pop(name) for name in SPLIT if name in options})
        return cls(**options)


def checked_terms(terms: Any) -> tuple[str, ...]:
    """A list of some of TERMS, in their own order."""
    if not isinstance(terms, list | tuple):
        raise InputError(f"{terms!r} is not a list. Write [{', '.join(HALO_TERMS)}], or [] for Gaussian fields.")
    if unknown := [term for term in terms if term not in TERMS]:
        raise InputError(f"the term {unknown[0]!r} is unknown. Choose among {', '.join(TERMS)}.")
    return tuple(term for term in TERMS if term in terms)


def require_sample_name(sample: Any) -> None:
    """It becomes a part of parameters' names."""
    if sample is not None and not (isinstance(sample, str) and re.fullmatch(r"[A-Za-z]\w*", sample, re.ASCII)):
        raise InputError(f"sample is {sample!r}: give a name of letters, digits and _ that starts with a letter.")


def _footprints(written: Any) -> Footprint | tuple[Footprint, ...]:
    """One for all the bins, or a list with one for each."""
    if not (isinstance(written, list | tuple) and written):
        return _source(Footprint, written)
    found = []
    for number, entry in enumerate(written, 1):
        with named(f"entry {number}"):
            found.append(_source(Footprint, entry))
    return tuple(found)


def _source(kind: type[Source], written: Any) -> Source:
    """From a path, or from a mapping with some of the fields of `kind`."""
    known = [option.name for option in fields(kind)]
    if isinstance(written, kind):
        return written
    if isinstance(written, PathLike):
        return kind(written)
    if not isinstance(written, Mapping) or not written:
        raise InputError(f"it is required. Give a path, or a mapping with keys among {', '.join(known)}.")
    if unknown := sorted(written.keys() - known):
        raise InputError(f"the key {unknown[0]!r} is unknown. Use {', '.join(known)}.")
    return kind(**{name: value for name, value in written.items() if value is not None})

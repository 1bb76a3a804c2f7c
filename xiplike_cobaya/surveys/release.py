"""What a public release is described by: its files, its options and cuts, and the priors on its nuisance parameters."""

import gzip
import hashlib
import logging
import shutil
import urllib.request
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from itertools import combinations_with_replacement, product
from pathlib import Path
from typing import Any

from ..analysis.cuts import ListedCuts
from ..analysis.options import FIELD_KINDS
from ..errors import InputError, MissingFileError
from ..files import replacing
from ..formats.read import read_nz
from ..formats.scale_cuts import PairRange
from ..formats.statistics import Wanted
from ..sky.filters import B_MODES
from ..sky.points import KINDS
from ..spectra.redshifts import RedshiftDistribution
from ..spectra.tracers import prefixed
from .nuisance import CorrelatedPrior, Params, function_in, params_in

logger = logging.getLogger(__name__)

GITHUB = "https://raw.githubusercontent.com"
COSMOSIS_LIBRARY = f"{GITHUB}/cosmosis-developers/cosmosis-standard-library/3a1760278afb353af2ad638073955fa99d84b150"
OUTLINES = f"{GITHUB}/RuslanBrilenkov/skymap.github.io/f4a503c52d36cd1f2cf21d97f201207b049da7d7/surveys"
"""A third party's outlines of surveys, which are no official products (Apache-2.0 licence)."""


@dataclass(frozen=True)
class PublicFile:
    """A survey's file, pinned by commit and checksum. It is kept under `name`, or gzipped under `name`.gz.

    `sha256` is of the plain content. A file that is `borrowed_from` another release is also sought in that one's
    folder, and in the folder above. If it is in none, its option has the value `otherwise`.
    """

    name: str
    url: str
    sha256: str
    borrowed_from: str | None = None
    otherwise: Any = None

    @property
    def parts(self) -> Sequence["PublicFile"]:
        return [self]

    def find(self, folder: Path) -> Path:
        """The verified copy in `folder`."""
        above = folder.absolute().parent
        places = [folder, above / self.borrowed_from, above] if self.borrowed_from else [folder]
        for place, (suffix, opener) in product(places, (("", open), (".gz", gzip.open))):
            if (path := place / (self.name + suffix)).is_file():
                with opener(path, "rb") as stream:
                    self._verify(stream.read(), path)
                return path
        raise MissingFileError(f"{self.name} is not in {folder}.")

    def option(self, folder: Path) -> Any:
        """The value of the option that it stands in for."""
        try:
            return self.find(folder)
        except MissingFileError:
            if not self.borrowed_from:
                raise
        logger.info("The run goes without %s, which is not in %s. cobaya-install gets it.", self.name, folder)
        if self.otherwise is not None:
            logger.warning("In the place of %s, the run has %s.", self.name, self.otherwise)
        return self.otherwise

    def download(self, folder: Path) -> None:
        """Fetch the file. Nothing is left in `folder` unless the checksum holds."""
        with replacing(folder / self.name) as partial:
            with urllib.request.urlopen(self.url, timeout=60) as response, partial.open("wb") as stream:
                shutil.copyfileobj(response, stream)
            self._verify(partial.read_bytes(), self.url)

    def _verify(self, content: bytes, source: object) -> None:
        if hashlib.sha256(content).hexdigest() != self.sha256:
            raise InputError(f"{source} is not the published {self.name}: its checksum differs.")


@dataclass(frozen=True)
class Combined:
    """Several files that stand in for one option. `make` turns their paths into its value."""

    parts: Sequence[PublicFile]
    make: Callable[..., Any]

    def option(self, folder: Path) -> Any:
        return self.make(*(part.find(folder) for part in self.parts))


@dataclass(frozen=True)
class Release:
    """A published data vector, and what is needed to analyse it as its authors did.

    Its likelihoods are `name` + "Exact" and `name` + "Gaussian", and `title` begins their docstrings. `folder` is that
    of its downloads, and the name of its BibTeX file, which lies beside its description.
    `files` are keyed by the option that each stands in for, and `nz` holds the sources' n(z) if the data file does not.
    `options` are the other defaults, `cuts` the published scale cuts, `params` the sources' nuisance parameters,
    `lens_params` the lenses', `model` the theory's options and `reading` what the data file leaves out, all as they are
    written in YAML. `priors` tie some of `params` together.
    `stand_in` says what the default footprint is, if it is not the survey's own, and `note` what else every user of the
    data should know. A data file that is `already_cut` needs no cuts, but one that the user gives in its place does.
    `b_modes` takes the data file's place if `statistics` lists B modes alone.
    """

    name: str
    title: str
    folder: str
    files: Mapping[str, PublicFile | Combined]
    options: Mapping[str, Any]
    cuts: Sequence[Mapping[str, Any] | ListedCuts]
    stand_in: str | None = None
    already_cut: bool = False
    params: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    model: Mapping[str, Any] = field(default_factory=dict)
    lens_params: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    reading: Mapping[str, Any] = field(default_factory=dict)
    nz: PublicFile | None = None
    priors: Mapping[str, CorrelatedPrior] = field(default_factory=dict)
    note: str | None = None
    b_modes: PublicFile | None = None

    @property
    def downloads(self) -> list[PublicFile]:
        return [part for file in (*self.files.values(), self.nz, self.b_modes) if file for part in file.parts]

    @property
    def bibtex(self) -> str:
        return (resources.files(__package__) / f"{self.folder}.bibtex").read_text(encoding="utf-8")

    def options_of(self, statistics: Sequence[str] | None = None) -> dict[str, Any]:
        """`options`, with None for those that these `statistics` have no use for. By default they are its own."""
        wanted = self._wanted(statistics)
        unused = {name for spin, kind in FIELD_KINDS.items() if not wanted.has(spin) for name in kind.own}
        return {name: None if name in unused else value for name, value in self.options.items()}

    def params_of(self, sample: str | None, statistics: Sequence[str] | None = None) -> Params:
        """The parameters that these `statistics` depend on, named and labelled as in this sample."""
        wanted = self._wanted(statistics)
        params = {**(self.params if wanted.has(2) else {}), **(self.lens_params if wanted.has(0) else {})}
        return params_in(sample, params)

    def priors_of(self, sample: str | None) -> dict[str, str]:
        """Entries of Cobaya's `prior` block."""
        return {prefixed(sample, name): prior.written(sample) for name, prior in self.priors.items()}

    def _wanted(self, statistics: Sequence[str] | None) -> Wanted:
        return Wanted.of(self.options.get("statistics") if statistics is None else statistics)

    def complete(self, written: Mapping[str, Any], folder: Path, published_cuts: bool) -> dict[str, Any]:
        """The user's options, with the files in `folder` where they name none, and the published cuts first."""
        public = dict(self.files)
        if self.b_modes and all(KINDS[kind].parity == B_MODES for kind in self._wanted(written["statistics"]).kinds):
            public["data"] = self.b_modes
        files = {name: option_of(file, folder) for name, file in public.items() if written[name] is None}
        if "additive" in files:
            files["additive"] = function_in(written["sample"], files["additive"], self.params)
        if self.reading and "data" in files:
            files["data"] = {"file": files["data"], **self.reading}
        if self.already_cut and "data" in files and not published_cuts:
            raise InputError(
                "published_cuts: the file holds only the points that pass. Leave the option out, or give `data`."
            )
        cuts = written["cuts"] or []
        return {**written, **files, "cuts": [*self.cuts, *cuts] if published_cuts and isinstance(cuts, list) else cuts}

    def redshifts(self, folder: Path) -> Sequence[RedshiftDistribution] | None:
        """Those of `nz`."""
        return read_nz(option_of(self.nz, folder)) if self.nz else None


def option_of(file: PublicFile | Combined, folder: Path) -> Any:
    """The value for which a `file` in this `folder` stands."""
    try:
        return file.option(folder)
    except InputError as error:
        raise InputError(f"path: {error} Run cobaya-install on this YAML, or set path to a copy.") from None


def smallest_angles(n_bins: int, **arcmin: Sequence[float]) -> ListedCuts:
    """From the smallest listed angle that is kept of `plus` and `minus`, for the pairs 1-1, 1-2, ... in turn."""
    pairs = list(map(frozenset, combinations_with_replacement(range(1, n_bins + 1), 2)))
    ranges = (PairRange(kind, *limit) for kind, lows in arcmin.items() for limit in zip(pairs, lows, strict=True))
    return ListedCuts("the published cuts", tuple(ranges), "arcmin")

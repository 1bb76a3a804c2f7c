"""What describes a public release: its files, its options and cuts, and the priors on its nuisance parameters.

Each file is downloaded from a fixed commit of a repository, and is held to its checksum whenever it is used.

The download does not use the package pooch, which is light but would replace only four lines: the checksums must stay
here, for gzipped copies and for errors that say what to do.
"""

import gzip
import hashlib
import logging
import shutil
import urllib.request
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from itertools import combinations_with_replacement
from pathlib import Path
from typing import Any

from ..analysis.cuts import ListedCuts
from ..analysis.options import FIELD_KINDS, LENSES, SOURCES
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

DOWNLOAD_TIMEOUT_S = 60
"""A download fails if the server is silent for this many seconds."""
OPENERS: dict[str, Callable[..., Any]] = {"": open, ".gz": gzip.open}
"""A copy of a file may have any of these further endings, and is then opened by this function."""


@dataclass(frozen=True)
class PublicFile:
    """One of a survey's files.

    Attributes
    ----------
    name
        The name under which the file is kept. A gzipped copy has this name with ".gz".
    url
        The address of the file, at a fixed commit.
    sha256
        The checksum of the plain content, also for a gzipped copy.
    borrowed_from
        The folder of another release that has the same file. Such a file is also sought in that folder and in the
        folder above, and a run can go without it.
    otherwise
        The value of the file's option, if a borrowed file is in none of those places.
    """

    name: str
    url: str
    sha256: str
    borrowed_from: str | None = None
    otherwise: Any = None

    @property
    def parts(self) -> Sequence["PublicFile"]:
        """The files to download. A `Combined` has several, and a single file is its own only part."""
        return [self]

    def find(self, folder: Path) -> Path:
        """The path of the copy in `folder`, once its checksum holds."""
        places = [folder]
        if self.borrowed_from:
            above = folder.absolute().parent
            places += [above / self.borrowed_from, above]

        for place in places:
            for ending, opener in OPENERS.items():
                path = place / (self.name + ending)
                if path.is_file():
                    with opener(path, "rb") as stream:
                        self._verify(stream.read(), path)
                    return path
        raise MissingFileError(f"{self.name} is not in {folder}.")

    def option(self, folder: Path) -> Any:
        """The value of the option that this file gives: its path, or `otherwise` if a borrowed file is missing."""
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
            with urllib.request.urlopen(self.url, timeout=DOWNLOAD_TIMEOUT_S) as response, partial.open("wb") as stream:
                shutil.copyfileobj(response, stream)
            self._verify(partial.read_bytes(), self.url)

    def _verify(self, content: bytes, source: object) -> None:
        if hashlib.sha256(content).hexdigest() != self.sha256:
            raise InputError(f"{source} is not the published {self.name}: its checksum differs.")


@dataclass(frozen=True)
class Combined:
    """Several files that together give one option. The function `make` turns their paths into the option's value."""

    parts: Sequence[PublicFile]
    make: Callable[..., Any]

    def option(self, folder: Path) -> Any:
        paths = [part.find(folder) for part in self.parts]
        return self.make(*paths)


@dataclass(frozen=True)
class Release:
    """A published data vector, and what is needed to analyse it as its authors did.

    Options, cuts and parameters are all given as a user would write them in YAML.

    Attributes
    ----------
    name
        The release's two likelihoods are `name` + "Exact" and `name` + "Gaussian".
    title
        The words that begin the docstrings of those likelihoods.
    folder
        The name of the folder for the downloads. It also names the BibTeX file, which lies beside this module.
    files
        The files, by the option of the likelihood that each gives.
    options
        The defaults of the likelihood's other options.
    cuts
        The published scale cuts.
    stand_in
        What the default footprint is, for the log, if it is not the survey's own.
    already_cut
        Whether the data file holds only the points that pass the cuts. The cuts are still needed for a file that the
        user gives in its place.
    params
        The nuisance parameters of the sources.
    model
        The theory's options in the published analysis. The log says where a run departs from them.
    lens_params
        The nuisance parameters of the lenses.
    reading
        What the data file leaves out and its reader must be told, such as the edges of the angular bins.
    nz
        The file of the sources' n(z), if the data file does not hold it.
    priors
        The correlated priors that tie some of the `params` together, by their names in Cobaya's `prior` block.
    note
        Anything else that every user of the data should know, for the log.
    b_modes
        The file that takes the data file's place if the option `statistics` lists B modes alone.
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
        """Every file that an installation needs."""
        downloads: list[PublicFile] = []
        for file in (*self.files.values(), self.nz, self.b_modes):
            if file is not None:
                downloads += file.parts
        return downloads

    @property
    def bibtex(self) -> str:
        return (resources.files(__package__) / f"{self.folder}.bibtex").read_text(encoding="utf-8")

    def options_of(self, statistics: Sequence[str] | None = None) -> dict[str, Any]:
        """The release's `options`, with None for any option that these `statistics` have no use for.

        Statistics without lenses, for example, have no use for the lenses' density.
        """
        wanted = self._wanted(statistics)
        unused: set[str] = set()
        for spin, kind in FIELD_KINDS.items():
            if not wanted.has(spin):
                unused.update(kind.own)
        return {name: None if name in unused else value for name, value in self.options.items()}

    def params_of(self, sample: str | None, statistics: Sequence[str] | None = None) -> Params:
        """The parameters that these `statistics` depend on, with the names and the labels of this `sample`."""
        wanted = self._wanted(statistics)
        params: dict[str, Mapping[str, Any]] = {}
        if wanted.has(SOURCES.spin):
            params.update(self.params)
        if wanted.has(LENSES.spin):
            params.update(self.lens_params)
        return params_in(sample, params)

    def priors_of(self, sample: str | None) -> dict[str, str]:
        """The entries of Cobaya's `prior` block, for the parameters of this `sample`."""
        return {prefixed(sample, name): prior.written(sample) for name, prior in self.priors.items()}

    def complete(self, written: Mapping[str, Any], folder: Path, published_cuts: bool) -> dict[str, Any]:
        """Complete the options that the user has `written`, with the files in `folder` and with the published cuts."""
        from_files = self._options_from_files(written, folder)
        if self.already_cut and "data" in from_files and not published_cuts:
            raise InputError(
                "published_cuts: the file holds only the points that pass. Leave the option out, or give `data`."
            )

        # The published cuts come before the user's. Cuts that are no list are passed on, for their parser to judge.
        cuts = written["cuts"] or []
        if published_cuts and isinstance(cuts, list):
            cuts = [*self.cuts, *cuts]
        return {**written, **from_files, "cuts": cuts}

    def redshifts(self, folder: Path) -> Sequence[RedshiftDistribution] | None:
        """The sources' n(z) from the file `nz`, or None if the release has no such file."""
        if self.nz is None:
            return None
        return read_nz(option_of(self.nz, folder))

    def _options_from_files(self, written: Mapping[str, Any], folder: Path) -> dict[str, Any]:
        """The value of each option that one of the release's files gives, unless the user has `written` another."""
        files = dict(self.files)
        if self.b_modes and self._wants_only_b_modes(written["statistics"]):
            files["data"] = self.b_modes
        options = {name: option_of(file, folder) for name, file in files.items() if written[name] is None}

        if "additive" in options:
            options["additive"] = function_in(written["sample"], options["additive"], self.params)
        if "data" in options and self.reading:
            options["data"] = {"file": options["data"], **self.reading}
        return options

    def _wants_only_b_modes(self, statistics: Sequence[str] | None) -> bool:
        return all(KINDS[kind].parity == B_MODES for kind in self._wanted(statistics).kinds)

    def _wanted(self, statistics: Sequence[str] | None) -> Wanted:
        """The kinds of point that these `statistics` ask for. None stands for the release's own statistics."""
        if statistics is None:
            statistics = self.options.get("statistics")
        return Wanted.of(statistics)


def option_of(file: PublicFile | Combined, folder: Path) -> Any:
    """The value of the option that a `file` in this `folder` gives. An error also says how to get the file."""
    try:
        return file.option(folder)
    except InputError as error:
        raise InputError(f"path: {error} Run cobaya-install on this YAML, or set path to a copy.") from None


def smallest_angles(n_bins: int, **arcmin: Sequence[float]) -> ListedCuts:
    """Cuts that keep each pair of redshift bins from a smallest angle upwards, by the angles that the data file lists.

    The keywords `plus` and `minus` each give those smallest angles in arcminutes, for the pairs 1-1, 1-2, ... in turn.
    """
    pairs = [frozenset(pair) for pair in combinations_with_replacement(range(1, n_bins + 1), 2)]
    ranges = []
    for kind, limits in arcmin.items():
        for pair, smallest in zip(pairs, limits, strict=True):
            ranges.append(PairRange(kind, pair, smallest))
    return ListedCuts("the published cuts", tuple(ranges), "arcmin")

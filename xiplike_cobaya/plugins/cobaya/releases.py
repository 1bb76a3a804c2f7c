"""The ready-made likelihoods, such as ``DESY3Exact``, which are made from the descriptions in ``surveys/``.

Each class is ``XiExact`` or ``XiGaussian`` with two additions. ``Installed`` lets ``cobaya-install`` get the release's
files, and ``Released`` makes the release's files, cuts and priors the defaults.
"""

import logging
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

from ...analysis.options import require_sample_name
from ...errors import InputError
from ...spectra.tracers import Source
from ...surveys import READY_MADE
from ...surveys.nuisance import Params
from ...surveys.release import PublicFile, Release
from .component import stopping
from .invocation import Post, input_being_completed
from .likelihoods import XiExact, XiGaussian, XiLikelihood

logger = logging.getLogger(__name__)


class Installed:
    """What Cobaya needs to install and to cite the likelihood of a `_release`.

    The files lie where ``cobaya-install`` has put them, unless the option `path` names another folder. In the methods
    that Cobaya calls, `data` is false if the user wants to install code alone, and a release has no code.
    """

    _release: ClassVar[Release]
    path: str | None
    packages_path: str | None

    @classmethod
    def get_defaults(
        cls, return_yaml: bool = False, yaml_expand_defaults: bool = True, input_options: Any = None
    ) -> Any:
        """The defaults, which are always expanded. Else cobaya-doc would look for a YAML file, and there is none."""
        return super().get_defaults(return_yaml, True, input_options or {})  # type: ignore[misc]

    @classmethod
    def get_bibtex(cls) -> str:
        return f"{XiLikelihood.get_bibtex()}\n{cls._release.bibtex}"

    @classmethod
    def get_path(cls, path: str) -> str:
        """The release's folder, within the `path` of Cobaya's packages."""
        return str(Path(path, "data", cls._release.folder))

    @classmethod
    def is_installed(cls, path: str, data: bool = True, **_: Any) -> bool:
        """Whether the release's folder `path` holds every file, with the right checksum."""
        if not data:
            return True
        try:
            for file in cls._downloads():
                file.find(Path(path))
        except InputError:
            return False
        return True

    @classmethod
    def install(cls, path: str, data: bool = True, **_: Any) -> bool:
        """Download every file into the `path` of Cobaya's packages, and say whether that has succeeded."""
        if not data:
            return True
        for file in cls._downloads():
            logger.info("Downloading %s", file.url)
            try:
                file.download(Path(cls.get_path(path)))
            except (OSError, InputError) as error:
                logger.error("Could not download %s (%s). Try again, or set `path` to a copy.", file.name, error)
                return False
        return True

    @classmethod
    def _downloads(cls) -> list[PublicFile]:
        return cls._release.downloads

    @property
    def _folder(self) -> Path:
        """The folder from which this run reads the release's files."""
        folder = self.path or self.get_path(self.packages_path or "packages")
        return Path(folder).expanduser()


class Released(Installed, XiLikelihood):
    """A likelihood whose defaults are those of its `_release`."""

    _at_resume_prefer_new = [*XiLikelihood._at_resume_prefer_new, "path"]  # noqa: RUF012
    published_cuts: bool

    @classmethod
    def get_class_options(cls, input_options: Any = None) -> dict[str, Any]:
        """The release's options, parameters and priors. They depend on the user's `input_options`."""
        if not hasattr(cls, "_release"):  # Cobaya also asks this base class
            return {}
        release = cls._release
        with stopping(logger):
            # The sample names the parameters, and the statistics decide which options and parameters are needed.
            written = {**release.options, **(input_options or {})}
            sample = written.get("sample")
            require_sample_name(sample)
            statistics = written.get("statistics") or ["xi_plus", "xi_minus"]
            options = {"path": None, "published_cuts": True, **release.options_of(statistics)}
            params = without_idle_tatt(release.params_of(sample, statistics), sample)

            # Only a release that has correlated priors has the option to turn them off.
            if release.priors:
                wants_priors = written.get("correlated_priors", True)
                if wants_priors not in (True, False):
                    raise InputError(f"correlated_priors is {wants_priors!r}: give true or false.")
                options["correlated_priors"] = True
                options["prior"] = release.priors_of(sample) if wants_priors else {}
        if params:
            options["params"] = params
        return deepcopy(options)

    @classmethod
    def get_modified_defaults(cls, defaults: dict, input_options: Mapping | None = None) -> dict:
        """A chain records every option that the release sets, such as the sample that names its parameters."""
        set_by_release = {name: defaults[name] for name in cls._release.options}
        return super().get_modified_defaults(defaults, input_options) | set_by_release

    def initialize(self) -> None:
        super().initialize()

        # If the data file holds no n(z), the release may have a file of it.
        if self.request.nz is None:
            with stopping(self.log):
                self.request = replace(self.request, nz=self._release.redshifts(self._folder))
            self._client = self._new_client()

    def _written_options(self) -> dict[str, Any]:
        """The user's options, completed with the release's files and cuts."""
        written = super()._written_options()
        release = self._release

        # Say what a user of the default mask and of the default data should know.
        if release.stand_in and written["mask"] == release.options.get("mask"):
            self.log.info("The footprint is a stand-in: %s. Set mask to use another.", release.stand_in)
        if release.note and written["data"] is None:
            self.log.info("%s", release.note)

        # The default `realisations` are those behind the release's covariance, and not behind a computed covariance.
        is_computed = written["covariance"] in ("model", "f_sky")
        if is_computed and written["realisations"] == release.options.get("realisations"):
            written["realisations"] = None
        return release.complete(written, self._folder, self.published_cuts)

    def _published_model(self) -> dict[str, Any]:
        return dict(self._release.model)


def without_idle_tatt(params: Params, sample: str | None) -> Params:
    """A release's `params`, less the parameters of TATT if the run's theory has ``alignments: nla``.

    A parameter of TATT that the user has written is kept. A chain that fixes it at 0 has its defaults on record, and
    could not resume without them.
    """
    # In a `post` that does not set the alignments, they are those of the chain that it works on.
    info = input_being_completed()
    post = Post.current()
    alignments = _alignments(info.get("theory"))
    if alignments is None and post:
        alignments = _alignments(post.kept("theory"))
    if alignments != "nla":
        return params

    tatt_names = {name for name, declared in Source.possible(sample).items() if declared.needs_tatt}
    idle = tatt_names - set(info.get("params") or ())
    return {name: definition for name, definition in params.items() if name not in idle}


def _alignments(theories: Any) -> str | None:
    """The option `alignments` in a `theory` block, if any of the `theories` sets it."""
    if not isinstance(theories, Mapping):
        return None
    for options in theories.values():
        if isinstance(options, Mapping) and options.get("alignments"):
            return options["alignments"]
    return None


def _likelihood(name: str, release: Release, form: str) -> type:
    """Make the class of this `name`, for the likelihood of one `release` in the `form` "Exact" or "Gaussian"."""
    base = XiExact if form == "Exact" else XiGaussian
    adjective = "exact" if form == "Exact" else "published Gaussian"

    # The docstring's example shows the first of the release's options.
    option, value = next(iter(release.options.items()))
    docstring = f"""{release.title} under the {adjective} likelihood.

    It has the options of `{base.__name__}`, with the survey's files and scale cuts as their defaults, and its noise and
    nuisance parameters where those are given. What a narrower choice of `statistics` has no use for is left out.

    Examples
    --------
    >>> xl.{name}.get_defaults()["{option}"]
    {value!r}
    """
    return type(name, (Released, base), {"__module__": __name__, "__doc__": docstring, "_release": release})


# Cobaya and pickle look a class up by its module and its name, so each class must be a global of this module.
globals().update({name: _likelihood(name, release, form) for name, (release, form) in READY_MADE.items()})

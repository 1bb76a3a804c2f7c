"""The ready-made likelihoods, made from the descriptions in `surveys`. `cobaya-install` gets their files."""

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
    """A likelihood of a `_release`, whose files `cobaya-install` gets, or its option `path` names."""

    _release: ClassVar[Release]
    path: str | None
    packages_path: str | None

    @classmethod
    def get_defaults(
        cls, return_yaml: bool = False, yaml_expand_defaults: bool = True, input_options: Any = None
    ) -> Any:
        """They are expanded even for cobaya-doc, which has no file to show."""
        return super().get_defaults(return_yaml, True, input_options or {})  # type: ignore[misc]

    @classmethod
    def get_bibtex(cls) -> str:
        return f"{XiLikelihood.get_bibtex()}\n{cls._release.bibtex}"

    @classmethod
    def get_path(cls, path: str) -> str:
        return str(Path(path, "data", cls._release.folder))

    @classmethod
    def is_installed(cls, path: str, data: bool = True, **_: Any) -> bool:
        try:
            return not data or all(file.find(Path(path)) for file in cls._downloads())
        except InputError:
            return False

    @classmethod
    def install(cls, path: str, data: bool = True, **_: Any) -> bool:
        for file in cls._downloads() if data else ():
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
        return Path(self.path or self.get_path(self.packages_path or "packages")).expanduser()


class Released(Installed, XiLikelihood):
    """A likelihood of ξ± whose defaults are those of its `_release`."""

    _at_resume_prefer_new = [*XiLikelihood._at_resume_prefer_new, "path"]  # noqa: RUF012
    published_cuts: bool

    @classmethod
    def get_class_options(cls, input_options: Any = None) -> dict[str, Any]:
        if not hasattr(cls, "_release"):
            return {}
        release = cls._release
        with stopping(logger):
            written = {**release.options, **(input_options or {})}
            require_sample_name(sample := written.get("sample"))
            statistics = written.get("statistics") or ["xi_plus", "xi_minus"]
            options = {"path": None, "published_cuts": True, **release.options_of(statistics)}
            params = without_idle_tatt(release.params_of(sample, statistics), sample)
            if release.priors:
                if (wanted := written.get("correlated_priors", True)) not in (True, False):
                    raise InputError(f"correlated_priors is {wanted!r}: give true or false.")
                options |= {"correlated_priors": True, "prior": release.priors_of(sample) if wanted else {}}
        return deepcopy(options | ({"params": params} if params else {}))

    @classmethod
    def get_modified_defaults(cls, defaults: dict, input_options: Mapping | None = None) -> dict:
        """All of a release's own options are recorded, such as the sample that names its parameters."""
        own = {name: defaults[name] for name in cls._release.options}
        return super().get_modified_defaults(defaults, input_options) | own

    def initialize(self) -> None:
        super().initialize()
        if self.request.nz is None:
            with stopping(self.log):
                self.request = replace(self.request, nz=self._release.redshifts(self._folder))
            self._client = self._new_client()

    def _written_options(self) -> dict[str, Any]:
        written, release = super()._written_options(), self._release
        if release.stand_in and written["mask"] == release.options.get("mask"):
            self.log.info("The footprint is a stand-in: %s. Set mask to use another.", release.stand_in)
        if written["covariance"] in ("model", "f_sky") and written["realisations"] == release.options.get(
            "realisations"
        ):
            written["realisations"] = None  # they are those of the release's own covariance
        if release.note and written["data"] is None:
            self.log.info("%s", release.note)
        return release.complete(written, self._folder, self.published_cuts)

    def _published_model(self) -> dict[str, Any]:
        return dict(self._release.model)


def without_idle_tatt(params: Params, sample: str | None) -> Params:
    """A release's `params`, less those of TATT if the run's theory has ``alignments: nla``.

    One that the user writes keeps its defaults, as the chains that fix it at 0 have them on record.
    """
    info, post = input_being_completed(), Post.current()
    written = _alignments(info.get("theory"))
    if written is None and post:
        written = _alignments(post.kept("theory"))
    if written != "nla":
        return params
    of_tatt = {name for name, declared in Source.possible(sample).items() if declared.needs_tatt}
    idle = of_tatt - set(info.get("params") or ())
    return {name: own for name, own in params.items() if name not in idle}


def _alignments(theories: Any) -> str | None:
    """That option in a `theory` block, if it is set."""
    for options in theories.values() if isinstance(theories, Mapping) else ():
        if isinstance(options, Mapping) and options.get("alignments"):
            return options["alignments"]
    return None


def _likelihood(name: str, release: Release, form: str) -> type:
    """The class of one `release` under the likelihood of one `form`."""
    base, adjective = {"Exact": (XiExact, "exact"), "Gaussian": (XiGaussian, "published Gaussian")}[form]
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


# Cobaya and pickle look a class up by its module and name.
globals().update({name: _likelihood(name, *described) for name, described in READY_MADE.items()})

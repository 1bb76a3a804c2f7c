"""A `cobaya-run` YAML, read without sampling it: for the command line, emcee and CosmoSIS."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, Self

from cobaya.input import load_input, update_info
from cobaya.parameterization import Parameterization

from ...analysis.analysis import Analysis
from ...errors import InputError
from ...files import PathLike, existing
from ...spectra.universe import Universe
from .component import own_components
from .invocation import warn_of_auto_params
from .likelihoods import XiLikelihood
from .priors import fixed_parameters
from .theory import CCLShear

Config = PathLike | Mapping[str, Any]
"""A YAML file, or the same as a dictionary."""


def read_info(path: PathLike) -> Any:
    """Cobaya's input dictionary."""
    if existing(path).suffix not in (".yaml", ".yml"):
        raise InputError(f"{path}: give the YAML file that cobaya-run takes, ending in .yaml.")
    return load_input(str(existing(path)))


def input_of(config: Config, packages_path: PathLike | None = None) -> dict[str, Any]:
    """Cobaya's input dictionary, from a YAML file or as it is given."""
    info = dict(config if isinstance(config, Mapping) else read_info(config))
    if warn_of_auto_params(info):
        del info["auto_params"]  # or the likelihoods would say so again
    return info | {"packages_path": str(packages_path)} if packages_path else info


class Configuration:
    """The theory and one ξ± likelihood of a YAML file, the first by default, with `changes` to its options.

    The two are connected as they are in a run. But no other component is loaded, and no emulator is trained.
    """

    def __init__(self, config: Config, number: int = 0, /, **changes: Any) -> None:
        info = _updated_info(config)
        self.name, kind, options = _components(config, info, "likelihood", XiLikelihood)[number]
        self.likelihood: XiLikelihood = kind({**options, **changes}, packages_path=info.get("packages_path"))
        _, kind, options = _components(config, info, "theory", CCLShear)[0]
        self.theory: CCLShear = kind(options, packages_path=info.get("packages_path"))
        layout = Parameterization(info.get("params") or {}, ignore_unused_sampled=True)
        self.theory.take_parameters(layout, set(layout.input_params()) - layout.dropped_param_set())
        self.theory.must_provide(**self.likelihood.get_requirements())
        self.theory.core.options.compare_with([self.likelihood.request.published])
        self._fixed = fixed_parameters(layout, [self.likelihood.sample])

    @classmethod
    def each(cls, config: Config, **changes: Any) -> list[Self]:
        """One for each ξ± likelihood."""
        count = len(_components(config, _updated_info(config), "likelihood", XiLikelihood))
        return [cls(config, number, **changes) for number in range(count)]

    @property
    def universe(self) -> Universe:
        """The fiducial cosmology, as this likelihood's galaxies see it."""
        return self.theory.core.universe(self._fixed, self.likelihood.sample, self.likelihood.request.spins)

    @cached_property
    def analysis(self) -> Analysis:
        return self.likelihood.analysis_with(self.theory, self._fixed)


def _updated_info(config: Config) -> Any:
    info = input_of(config)
    return update_info({**info, "sampler": None} if "sampler" in info else info)


def _components(config: Config, info: Any, block: str, base: type) -> list[tuple[str, Any, dict]]:
    """Their names, classes and options. There must be one at least."""
    if not (found := own_components(info, block, base)):
        source = "the YAML" if isinstance(config, Mapping) else config
        raise InputError(f"{source}: its {block} block has no component of xiplike_cobaya. See yaml/paper_exact.yaml.")
    return [(name, kind, info[block][name]) for name, kind in found.items()]

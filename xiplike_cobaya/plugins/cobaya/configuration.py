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

POSTERIOR_BLOCKS = ("params", "prior", "theory", "likelihood", "packages_path")
"""The parts of Cobaya's input that define a posterior. Older fingerprints of emcee's runs depend on their order."""


def _read_info(path: PathLike) -> Any:
    """Read a YAML file into Cobaya's input dictionary."""
    file = existing(path)
    if file.suffix not in (".yaml", ".yml"):
        raise InputError(f"{path}: give the YAML file that cobaya-run takes, ending in .yaml.")
    return load_input(str(file))


def input_of(config: Config, packages_path: PathLike | None = None) -> dict[str, Any]:
    """Cobaya's input dictionary, from a YAML file or from a dictionary. A `packages_path` replaces the input's own."""
    info = dict(config if isinstance(config, Mapping) else _read_info(config))
    if warn_of_auto_params(info):
        del info["auto_params"]  # or the likelihoods would warn again
    if packages_path:
        info["packages_path"] = str(packages_path)
    return info


class Configuration:
    """The theory and one ξ± likelihood of a YAML file, connected as they are in a run.

    `number` chooses the likelihood, and the `changes` replace some of its options. Unlike in a run, no other component
    is loaded, and no emulator is trained.
    """

    def __init__(self, config: Config, number: int = 0, /, **changes: Any) -> None:
        info = _completed_input(config)
        packages_path = info.get("packages_path")

        # Make the two components.
        self.name, likelihood_class, options = _components(config, info, "likelihood", XiLikelihood)[number]
        self.likelihood: XiLikelihood = likelihood_class({**options, **changes}, packages_path=packages_path)
        _, theory_class, options = _components(config, info, "theory", CCLShear)[0]
        self.theory: CCLShear = theory_class(options, packages_path=packages_path)

        # Tell the theory what Cobaya would tell it: its parameters, and what the likelihood asks for.
        parameterization = Parameterization(info.get("params") or {}, ignore_unused_sampled=True)
        names = set(parameterization.input_params()) - parameterization.dropped_param_set()
        self.theory.take_parameters(parameterization, names)
        self.theory.must_provide(**self.likelihood.get_requirements())
        self.theory.core.options.compare_with([self.likelihood.request.published])
        self._fixed = fixed_parameters(parameterization, [self.likelihood.sample])

    @classmethod
    def each(cls, config: Config, **changes: Any) -> list[Self]:
        """Make a configuration for each ξ± likelihood of the YAML."""
        count = len(_components(config, _completed_input(config), "likelihood", XiLikelihood))
        return [cls(config, number, **changes) for number in range(count)]

    @property
    def universe(self) -> Universe:
        """The fiducial cosmology, as this likelihood's galaxies see it."""
        return self.theory.core.universe(self._fixed, self.likelihood.sample, self.likelihood.request.spins)

    @cached_property
    def analysis(self) -> Analysis:
        """The likelihood's data and survey, together with the theory's fiducial spectra."""
        return self.likelihood.analysis_with(self.theory, self._fixed)


def _completed_input(config: Config) -> Any:
    """Cobaya's input with its defaults filled in. The sampler is left out, since nothing is sampled."""
    info = input_of(config)
    if "sampler" in info:
        info["sampler"] = None
    return update_info(info)


def _components(config: Config, info: Any, block: str, base: type) -> list[tuple[str, Any, dict]]:
    """The name, the class and the options of each of our components in a `block`, which must have at least one."""
    classes = own_components(info, block, base)
    if not classes:
        source = "the YAML" if isinstance(config, Mapping) else config
        raise InputError(f"{source}: its {block} block has no component of xiplike_cobaya. See yaml/paper_exact.yaml.")
    return [(name, kind, info[block][name]) for name, kind in classes.items()]

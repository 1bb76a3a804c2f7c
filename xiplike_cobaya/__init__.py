"""The exact likelihood of cosmic-shear correlation functions (Oehl & Tröster, arXiv:2407.08718).

The names below are the public interface. Each is imported when first used, so that the core needs neither
Cobaya nor CCL to be loaded.
"""

from importlib import import_module
from typing import Any

_HOMES = {
    "density.distribution": ["Distribution"],
    "errors": ["ConvergenceError", "CosmologyError", "InputError"],
    "formats.mask": ["Mask"],
    "formats.measurement": ["Measurement"],
    "formats.nz": ["read_nz"],
    "formats.read": ["read_measurement"],
    "formats.simulations": ["read_simulations"],
    "formats.table": ["write_measurement"],
    "model.model": ["Model"],
    "plugins.kids": ["KiDS1000Exact", "KiDS1000Gaussian"],
    "plugins.likelihoods": ["XiExact", "XiGaussian"],
    "plugins.priors": ["gaussian_prior"],
    "plugins.theory": ["CCLShear"],
    "sky.measure": ["measure"],
    "sky.points": ["Point", "points"],
    "sky.simulate": ["simulate"],
    "sky.survey": ["Survey", "shape_noise"],
    "spectra.redshifts": ["RedshiftDistribution"],
    "spectra.shear": ["shear_cl"],
}
_HOME_OF = {name: module for module, names in _HOMES.items() for name in names}
__all__ = sorted(_HOME_OF)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOME_OF[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__

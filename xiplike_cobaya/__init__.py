"""The exact likelihood of cosmic-shear and 3×2pt correlation functions (Oehl & Tröster, arXiv:2407.08718).

The names in `__all__` are the public interface. Those that need Cobaya or CCL are imported on first use, so the
core runs without loading either.
"""

from importlib import import_module as _import_module
from importlib.metadata import version as _version
from typing import TYPE_CHECKING

from .density.distribution import Distribution
from .errors import ConvergenceError, CosmologyError, InputError
from .formats import masks as _mask_reader  # noqa: F401  (gives Mask.read its formats)
from .formats.chains import read_chain
from .formats.measurement import Measurement
from .formats.read import read_measurement, read_nz
from .formats.simulations import read_simulations
from .formats.write import write_measurement
from .inference.gaussian_prior import gaussian_prior
from .model.model import Model
from .model.prediction import f_sky_covariance
from .sky.mask import Mask
from .sky.measure import measure
from .sky.noise import shape_noise, shot_noise
from .sky.points import Point, multipole_weights, points
from .sky.simulate import simulate
from .sky.survey import Survey
from .spectra.redshifts import RedshiftDistribution
from .surveys import READY_MADE as _READY_MADE

if TYPE_CHECKING:
    from .analysis.covariance import extra_covariance
    from .plots.posterior import plot_fit
    from .plugins.cobaya.forecast import forecast
    from .plugins.cobaya.impact import impact
    from .plugins.cobaya.likelihoods import XiExact, XiGaussian
    from .plugins.cobaya.posterior import Posterior
    from .plugins.cobaya.protocol import TracerTheory
    from .plugins.cobaya.ratios import DESY3ShearRatios
    from .plugins.cobaya.sampler import SMC
    from .plugins.cobaya.theory import CCLShear
    from .spectra.universe import field_cl, shear_cl
    from .studies.tension import tension

__all__ = [
    "SMC",
    "CCLShear",
    "ConvergenceError",
    "CosmologyError",
    "DESY3ShearRatios",
    "Distribution",
    "InputError",
    "Mask",
    "Measurement",
    "Model",
    "Point",
    "Posterior",
    "RedshiftDistribution",
    "Survey",
    "TracerTheory",
    "XiExact",
    "XiGaussian",
    "extra_covariance",
    "f_sky_covariance",
    "field_cl",
    "forecast",
    "gaussian_prior",
    "impact",
    "measure",
    "multipole_weights",
    "plot_fit",
    "points",
    "read_chain",
    "read_measurement",
    "read_nz",
    "read_simulations",
    "shape_noise",
    "shear_cl",
    "shot_noise",
    "simulate",
    "tension",
    "write_measurement",
]
__all__ += _READY_MADE
__all__.sort()
__version__ = _version(__name__)

_ON_FIRST_USE = {
    "CCLShear": ".plugins.cobaya.theory",
    **dict.fromkeys(_READY_MADE, ".plugins.cobaya.releases"),
    "DESY3ShearRatios": ".plugins.cobaya.ratios",
    "Posterior": ".plugins.cobaya.posterior",
    "SMC": ".plugins.cobaya.sampler",
    "TracerTheory": ".plugins.cobaya.protocol",
    "XiExact": ".plugins.cobaya.likelihoods",
    "XiGaussian": ".plugins.cobaya.likelihoods",
    "extra_covariance": ".analysis.covariance",
    "field_cl": ".spectra.universe",
    "forecast": ".plugins.cobaya.forecast",
    "impact": ".plugins.cobaya.impact",
    "plot_fit": ".plots.posterior",
    "shear_cl": ".spectra.universe",
    "tension": ".studies.tension",
}
"""The module of each public name that is imported only when it is first used."""


def __getattr__(name: str) -> object:
    """Python calls this function for any name that the package has not imported yet."""
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = _import_module(_ON_FIRST_USE[name], __name__)
    return getattr(module, name)


def __dir__() -> list[str]:
    return __all__

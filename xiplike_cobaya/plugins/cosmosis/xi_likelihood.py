"""The CosmoSIS module of the likelihood. It writes ``likelihoods/xi_like``, and χ² and more in `data_vector`.

Its option `config` is a cobaya-run YAML, whose likelihood block is used, with its theory block for the fiducial
spectra. With ``mean = shear_xi`` the mean is the pipeline's own ξ±, and `shear_cl` gives only the shape, so the module
can replace `2pt_like`. By default `shear_cl` gives both. docs/cosmosis.md lists the other options.
"""

import logging
import math
import sys
from typing import Any, NamedTuple

from xiplike_cobaya.batches import Rejections
from xiplike_cobaya.errors import CosmologyError, InputError
from xiplike_cobaya.inference.dataset import Dataset
from xiplike_cobaya.plugins.cobaya.configuration import Configuration
from xiplike_cobaya.plugins.cosmosis.sections import description
from xiplike_cobaya.plugins.cosmosis.signals import FromSpectra, FromTheoryVector
from xiplike_cobaya.sky.points import XI_KINDS
from xiplike_cobaya.threads import serial_blas

logger = logging.getLogger("xiplike_cobaya")  # CosmoSIS loads this file outside the package

_OWN = "module_options"


class Module(NamedTuple):
    dataset: Dataset
    reader: FromSpectra | FromTheoryVector
    name: str
    description: dict[str, Any]
    rejections: Rejections


def setup(options: Any) -> Module:
    if not options.has_value(_OWN, "config"):
        raise InputError("the option config is required. Give it the path of a cobaya-run YAML.")
    if (mean := options.get_string(_OWN, "mean", "shear_cl")) not in ("shear_cl", "shear_xi"):
        raise InputError(f"mean is {mean!r}: give shear_xi for the pipeline's own ξ±, or shear_cl.")
    _show_log()
    configuration = Configuration(options.get_string(_OWN, "config"))
    if configuration.likelihood.additive is not None:
        raise InputError(
            "the likelihood's option additive takes its parameters from Cobaya. Leave it out, add the term to the "
            "pipeline's ξ± with a module, and set mean = shear_xi."
        )
    if configuration.likelihood.inputs.data.n_lenses:
        raise InputError(
            "the CosmoSIS module takes ξ± alone. Leave gamma_t and w out of `statistics`, or sample with Cobaya."
        )
    dataset = configuration.likelihood.dataset_of(configuration.analysis)
    reader, name = _reader(options, configuration, dataset, mean), options.get_string(_OWN, "like_name", "xi")
    fixed = description(dataset.data, dataset.log_likelihood.residuals.factor)
    return Module(dataset, reader, name, fixed, Rejections(logger))


def execute(block: Any, module: Module) -> int:
    chi2 = math.nan
    try:
        with serial_blas():
            signal = module.reader.read(block)
            chi2 = float(module.dataset.log_likelihood.residuals.chi2(signal.mean))
            block["likelihoods", f"{module.name}_like"] = module.dataset.density(signal, module.reader.absurd)
    except CosmologyError as error:
        module.rejections.add({"χ²": chi2}, error)
        return 1  # CosmoSIS rejects the point
    for key, value in {**module.description, "theory": signal.mean, "chi2": chi2}.items():
        block["data_vector", f"{module.name}_{key}"] = value
    return 0


def _reader(options: Any, configuration: Configuration, dataset: Dataset, mean: str) -> FromSpectra | FromTheoryVector:
    suffix = f"_{suffix}" if (suffix := options.get_string(_OWN, "suffix", "")) else ""
    section = options.get_string(_OWN, "input_section", f"shear_cl{suffix}").lower()
    if mean == "shear_xi":
        if any(point.kind not in XI_KINDS for point in dataset.analysis.data.points):
            raise InputError("COSEBIs and band powers are computed from the pipeline's spectra. Set mean = shear_cl.")
        return FromTheoryVector(dataset, section, suffix)
    b_modes = options.get_bool(_OWN, "b_modes") if options.has_value(_OWN, "b_modes") else None
    tatt = configuration.theory.core.recipe.alignments == "tatt"
    return FromSpectra(dataset, section, b_modes=b_modes, tatt=tatt)


def _show_log() -> None:
    """CosmoSIS prints only its own log, and ours says which points are used. A program's own choice is kept."""
    if not logger.hasHandlers():
        handler = logging.StreamHandler(sys.stdout)
        handler.setFormatter(logging.Formatter("[xiplike] %(levelname)s: %(message)s"))
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)

"""The CosmoSIS module of the likelihood, which can take the place of ``2pt_like`` in a pipeline.

A likelihood needs the *mean* of the data vector, and the *shape* of its scatter about that mean. The pipeline's spectra
give the shape, and by default the mean too. With ``mean = shear_xi`` the mean is the pipeline's own ξ±, with whatever
systematics its modules have added.

The data, the cuts, the covariance and the footprint are options of the likelihood in a ``cobaya-run`` YAML. Those of
``2pt_like`` are not read. The YAML's theory block gives only the fixed fiducial spectra, which should be near the best
fit. Run `XiGaussian` first: it must give the χ² of ``2pt_like``.

**Options.**

- ``config`` is the YAML, and is required. Its first ξ± likelihood is used, so give each survey its own file and module.
- ``mean`` is ``shear_cl`` by default, which computes the mean from the spectra and also suits data that were measured
  on maps. ``shear_xi`` takes the mean from the pipeline's ξ±.
- ``suffix`` ends the names of the sections, as ``suffixes`` does in ``2pt_like``. With ``des``, the module reads
  ``shear_cl_des``, ``shear_xi_plus_des`` and so on. By default there is none.
- ``input_section`` names another section of spectra than ``shear_cl``.
- ``b_modes`` says, with ``mean = shear_cl``, whether the B modes in ``shear_cl_bb`` enter the mean. By default they do
  if the YAML's theory has TATT alignments. If they are there and are left out by default, the module warns.
- ``like_name`` starts the names of the values that the module writes. It is ``xi`` by default.

**What it reads.** Each section has an array ``bin_i_j`` for each pair of redshift bins, counted from 1 and in either
order. A point that the pipeline does not supply is an error that names the point.

- ``shear_cl`` holds the spectra at the multipoles ``ell``, which need not be integers. To give the mean, they must
  cover 2 to the likelihood's ``lmax``. For the shape alone, 3 to 1000 will do.
- ``shear_xi_plus`` and ``shear_xi_minus`` with ``bin_avg`` hold averages between the ``theta_edges``, in radians. Each
  point takes the bin that has the point's edges, to 0.1%.
- Without ``bin_avg`` those sections hold values at the angles ``theta``, in radians. They are interpolated as
  ``2pt_like`` does it, to the angle that the data file lists. If the file lists none, they are averaged over the bin.

With ``mean = shear_xi``, the spectra follow the fiducial's beyond their own multipoles. Where they are not a covariance
matrix of the redshift bins, as can happen with TATT, the nearest such matrix is used.

**What it writes.** The log-likelihood is ``xi_like`` in the section ``likelihoods``. The exact one is normalised: it
holds the −(n/2) log 2π that ``include_norm`` leaves out. The rest goes to the section ``data_vector``:

- ``xi_chi2`` is the usual χ², and ``xi_n`` is the number of points.
- ``xi_theory``, ``xi_data``, ``xi_covariance`` and ``xi_inverse_covariance`` are the terms of that χ², after the cuts.
  A covariance that the package computes is the fiducial's.
- ``xi_name`` is each point's ``xip``, ``xim`` or ``En``, and ``xi_bin1`` and ``xi_bin2`` are its redshift bins.
  ``xi_angle`` is its angle in radians, or its mode.

**Rules.**

- The module takes shear alone, and refuses ``gamma_t`` and ``w`` in ``statistics``. Those are correlated with ξ±, so
  they cannot stay behind in a second likelihood either. For 3×2pt, sample with Cobaya or emcee.
- Shear calibration and additive terms belong in earlier modules.
- For `XiExact`, calibrate the spectra as well as ξ±, and start the spectra at ℓ = 3 or lower. Either slip can move
  log L by a tenth or more. In the standard library, add ``shear_cl`` to the ``cl_section`` of ``shear_m_bias``. If ξ±
  has been made from the spectra by then, nothing is calibrated twice.
- A step is rejected by the same rule as under Cobaya. But χ² of the pipeline's own ξ± says nothing of its spectra, so
  with ``mean = shear_xi`` any spectra that give no density reject the step.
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

_OPTIONS = "module_options"
"""The section in which CosmoSIS hands a module its own options."""


class Module(NamedTuple):
    """What `setup` prepares, and CosmoSIS hands to each call of `execute`."""

    dataset: Dataset
    reader: FromSpectra | FromTheoryVector
    like_name: str
    description: dict[str, Any]
    rejections: Rejections


def setup(options: Any) -> Module:
    """Check the options, and build the likelihood that the YAML describes."""
    if not options.has_value(_OPTIONS, "config"):
        raise InputError("the option config is required. Give it the path of a cobaya-run YAML.")
    mean = options.get_string(_OPTIONS, "mean", "shear_cl")
    if mean not in ("shear_cl", "shear_xi"):
        raise InputError(f"mean is {mean!r}: give shear_xi for the pipeline's own ξ±, or shear_cl.")

    # Read the YAML, and refuse what only works under Cobaya.
    _show_log()
    configuration = Configuration(options.get_string(_OPTIONS, "config"))
    likelihood = configuration.likelihood
    if likelihood.additive is not None:
        raise InputError(
            "the likelihood's option additive takes its parameters from Cobaya. Leave it out, add the term to the "
            "pipeline's ξ± with a module, and set mean = shear_xi."
        )
    if likelihood.inputs.data.n_lenses:
        raise InputError(
            "the CosmoSIS module takes ξ± alone. Leave gamma_t and w out of `statistics`, or sample with Cobaya."
        )

    dataset = likelihood.dataset_of(configuration.analysis)
    return Module(
        dataset=dataset,
        reader=_reader(options, configuration, dataset, mean),
        like_name=options.get_string(_OPTIONS, "like_name", "xi"),
        description=description(dataset.data, dataset.log_likelihood.residuals.factor),
        rejections=Rejections(logger),
    )


def execute(block: Any, module: Module) -> int:
    """Write the log-likelihood of the `block`'s prediction. CosmoSIS rejects the point if the result is not 0."""
    dataset = module.dataset
    chi2 = math.nan  # for the log, if the point is rejected before its χ² is known
    try:
        with serial_blas():
            signal = module.reader.read(block)
            chi2 = float(dataset.log_likelihood.residuals.chi2(signal.mean))
            loglike = dataset.density(signal, module.reader.absurd)
    except CosmologyError as error:
        module.rejections.add({"χ²": chi2}, error)
        return 1

    block["likelihoods", f"{module.like_name}_like"] = loglike
    data_vector = {**module.description, "theory": signal.mean, "chi2": chi2}
    for key, value in data_vector.items():
        block["data_vector", f"{module.like_name}_{key}"] = value
    return 0


def _reader(options: Any, configuration: Configuration, dataset: Dataset, mean: str) -> FromSpectra | FromTheoryVector:
    """Choose the way from the data block to the likelihood's arguments."""
    suffix = options.get_string(_OPTIONS, "suffix", "")
    if suffix:
        suffix = f"_{suffix}"
    section = options.get_string(_OPTIONS, "input_section", f"shear_cl{suffix}").lower()

    if mean == "shear_xi":
        if any(point.kind not in XI_KINDS for point in dataset.analysis.data.points):
            raise InputError("COSEBIs and band powers are computed from the pipeline's spectra. Set mean = shear_cl.")
        return FromTheoryVector(dataset, section, suffix)

    b_modes = options.get_bool(_OPTIONS, "b_modes") if options.has_value(_OPTIONS, "b_modes") else None
    has_tatt = configuration.theory.core.recipe.alignments == "tatt"
    return FromSpectra(dataset, section, b_modes=b_modes, tatt=has_tatt)


def _show_log() -> None:
    """Print our log, which says which points are used, since CosmoSIS prints only its own.

    A program that has set up logging by itself keeps its choice.
    """
    if not logger.hasHandlers():
        handler = logging.StreamHandler(sys.stdout)
        handler.setFormatter(logging.Formatter("[xiplike] %(levelname)s: %(message)s"))
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)

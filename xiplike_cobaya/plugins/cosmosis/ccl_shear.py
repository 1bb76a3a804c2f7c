"""A CosmoSIS module that computes the shear's spectra with CCL, for pipelines without the standard library.

Its one option, ``config``, is a ``cobaya-run`` YAML, whose theory block is used.

It reads the parameters of `CCLShear` from the section ``[xiplike]`` of the values file, without a sample's name in
front. CosmoSIS ignores case, so ``omega_b`` and ``omega_c`` mean Ω_b and Ω_c there, and the physical densities are
called ``ombh2`` and ``omch2``.

It writes the section ``shear_cl``. With TATT alignments it also writes their B modes, to ``shear_cl_bb``.
"""

from typing import Any

import numpy as np

from xiplike_cobaya.errors import CosmologyError, InputError
from xiplike_cobaya.plugins.cobaya.configuration import Configuration
from xiplike_cobaya.plugins.cosmosis.sections import write_spectra
from xiplike_cobaya.spectra.parameters import COSMOLOGY, resolve
from xiplike_cobaya.spectra.tracers import possible, prefixed
from xiplike_cobaya.spectra.universe import Universe

N_MULTIPOLES = 60
"""The spectra are written at so many multipoles, evenly spaced in log ℓ from 2 to the likelihood's last."""

_NAMES = {name.lower(): name for name in (*COSMOLOGY, *possible())}
"""Our name for each key of the values file, which CosmoSIS gives in lower case."""
_NAMES |= {"omega_b": "Omega_b", "omega_c": "Omega_c", "ombh2": "omega_b", "omch2": "omega_c"}


def setup(options: Any) -> Configuration:
    return Configuration(options.get_string("module_options", "config"))


def execute(block: Any, configuration: Configuration) -> int:
    """Write the spectra at the `block`'s parameters. CosmoSIS rejects the point if the result is not 0."""
    fiducial = configuration.universe
    values = _read_parameters(block, fiducial)
    ell = np.geomspace(2, configuration.likelihood.inputs.lmax, N_MULTIPOLES)
    try:
        # A parameter that the values file leaves out keeps its fiducial value.
        parameters = resolve(values, fiducial.parameters)
        spectra = Universe(fiducial.galaxies, parameters, fiducial.recipe).spectra(ell)
    except CosmologyError:
        return 1

    write_spectra(block, "shear_cl", ell, spectra.e_modes)
    if spectra.b_modes is not None:
        write_spectra(block, "shear_cl_bb", ell, spectra.b_modes)
    return 0


def _read_parameters(block: Any, fiducial: Universe) -> dict[str, Any]:
    """The values in the section [xiplike], under the names that they would have in a Cobaya run."""
    of_functions = fiducial.galaxies.physics.parameters
    names = {name.lower(): name for name in of_functions} | _NAMES

    values = {}
    for section, key in block.keys("xiplike"):
        name = names.get(key, key)
        is_of_galaxies = name not in COSMOLOGY and name not in of_functions
        if is_of_galaxies:
            name = prefixed(fiducial.galaxies.sample, name)
        values[name] = block[section, key]
    if not values:
        raise InputError("the values file has no section [xiplike]. Put the parameters there.")
    return values

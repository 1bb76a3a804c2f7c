"""A CosmoSIS module that writes `shear_cl` with CCL, for pipelines without the standard library.

Its option `config` is a cobaya-run YAML, whose theory block is used. It reads the parameters of `CCLShear` from
the section [xiplike] of the values file. The B modes of TATT alignments go to `shear_cl_bb`.
"""

from typing import Any

import numpy as np

from xiplike_cobaya.errors import CosmologyError, InputError
from xiplike_cobaya.plugins.cobaya.configuration import Configuration
from xiplike_cobaya.plugins.cosmosis.sections import write_spectra
from xiplike_cobaya.spectra.parameters import COSMOLOGY, resolve
from xiplike_cobaya.spectra.tracers import possible, prefixed
from xiplike_cobaya.spectra.universe import Universe

# CosmoSIS ignores case, so the physical densities omega_b and omega_c take their other usual names.
_NAMES = {name.lower(): name for name in (*COSMOLOGY, *possible())}
_NAMES |= {"omega_b": "Omega_b", "omega_c": "Omega_c", "ombh2": "omega_b", "omch2": "omega_c"}


def setup(options: Any) -> Configuration:
    return Configuration(options.get_string("module_options", "config"))


def execute(block: Any, configuration: Configuration) -> int:
    fiducial = configuration.universe
    of_functions = fiducial.galaxies.physics.parameters
    names = {name.lower(): name for name in of_functions} | _NAMES
    values = {names.get(key, key): block[section, key] for section, key in block.keys("xiplike")}
    if not values:
        raise InputError("the values file has no section [xiplike]. Put the parameters there.")
    sample = fiducial.galaxies.sample
    values = {
        name if name in (*COSMOLOGY, *of_functions) else prefixed(sample, name): value for name, value in values.items()
    }
    ell = np.geomspace(2, configuration.likelihood.inputs.lmax, 60)
    try:
        universe = Universe(fiducial.galaxies, resolve(values, fiducial.parameters), fiducial.recipe)
        spectra = universe.spectra(ell)
    except CosmologyError:
        return 1  # CosmoSIS rejects the point
    write_spectra(block, "shear_cl", ell, spectra.e_modes)
    if spectra.b_modes is not None:
        write_spectra(block, "shear_cl_bb", ell, spectra.b_modes)
    return 0

"""A small configuration for Cobaya, and the commands that users type."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import toys
import yaml

import xiplike_cobaya as xl

EXACT, GAUSSIAN, THEORY = (f"xiplike_cobaya.{name}" for name in ("XiExact", "XiGaussian", "CCLShear"))
SURVEY = xl.Survey(xl.Mask.cap(6000, 16), [xl.shape_noise(0.28, 30)] * 2, 40)
POINTS = xl.points(toys.pairs(2), [(3, 8)])
ENVIRONMENT = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
PATIENCE_S = 1500


def spectra(lmax=40, **parameters):
    return xl.shear_cl(xl.read_nz("nz.txt"), parameters, lmax, transfer="eisenstein_hu")


def write_inputs(points=POINTS):
    """nz.txt and xi.csv in the working directory."""
    z = np.linspace(0, 3, 61)
    np.savetxt("nz.txt", np.transpose([z, *(z * np.exp(-((z - c) ** 2) / 0.1) for c in (0.5, 1))]), header="z n1 n2")
    xl.write_measurement("xi.csv", xl.Measurement(points, xl.simulate(SURVEY, points, spectra(), 1, seed=1)[0]))


def info(name=EXACT, theory=None, params=None, **options):
    likelihood = {"data": "xi.csv", "estimator": "pseudo_cl", "mask": {"cap_deg2": 6000, "nside": 16}, "lmax": 40}
    likelihood["extra_covariance"] = []
    return {
        "theory": {THEORY: {"nz": "nz.txt", "transfer": "eisenstein_hu", "fiducial": {"S8": 0.8}, **(theory or {})}},
        "likelihood": {name: {**likelihood, "sigma_e": 0.28, "n_gal_arcmin2": 30, **options}},
        "params": {"S8": {"prior": {"min": 0.4, "max": 1.1}, "ref": 0.8, "proposal": 0.1}, **(params or {})},
    }


def write_config(content, path="run.yaml", **blocks):
    Path(path).write_text(yaml.safe_dump({**content, **blocks}))
    return path


def shell(command, check=True, **environment):
    """What a command prints. The environment that runs the tests comes first on its PATH."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "timeout": PATIENCE_S}
    try:
        result = subprocess.run(["bash", "-ec", command], env={**os.environ, **ENVIRONMENT, **environment}, **options)
    except subprocess.TimeoutExpired as hung:
        printed = (hung.stdout or b"").decode(errors="replace")  # after a timeout these are bytes, in spite of `text`
        raise AssertionError(f"`{command}` did not end in {PATIENCE_S} s. It printed:\n{printed}") from None
    assert (result.returncode == 0) == check, result.stdout
    return result.stdout

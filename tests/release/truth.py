"""Makes `true.json`: the right values, from the dense oracles, of numbers that a release's split had only roughly.

cd tests
../.venv/bin/python -m release.truth
"""

from pathlib import Path
from unittest.mock import patch

import numpy as np
from cap_oracle import CapOracle
from field_oracle import FieldOracle

import xiplike_cobaya as xl
from xiplike_cobaya.model.covariance import FieldCovariance
from xiplike_cobaya.model.likelihood import Exact
from xiplike_cobaya.sky.multipoles import interpolate

from .make import HERE, in_a_copy, write_json
from .v1_0_0 import program as first
from .v1_0_0 import usage
from .v1_1_0 import components, program
from .v1_2_0 import usage as usage_1_2


def oracle_of(survey, points):
    masks, spins = [mask.weights for mask in survey.masks], survey.spins or [2] * survey.n_bins
    return FieldOracle(masks, spins, survey.lmax, points, centred=survey.integral_constraint)


def full_rank_log_p(exact, cl, ell, mean):
    """In place of the exact likelihood. The saddlepoint's constant is the package's, and the fiducial is skipped."""
    if ell is None:
        return 0.0
    model, survey = exact.model, exact.model.survey
    oracle = oracle_of(survey, model.points).full_rank(survey.noise)
    return oracle.logpdf(interpolate(ell, cl, survey.lmax), exact.residuals.values, mean) + model._offset


def skewness_of_pair_counts():
    """The noise goes on beyond the spectra, and a coverage of 1/0.9 lowers it."""
    oracle = CapOracle(
        first.SURVEY.mask.area_deg2,
        [2],
        200,
        xl.points([(0, 0)], [(3, 8)]),
        0.9 * first.NOISE[1:],
        estimator="pair_counts",
    )
    cl = np.pad(first.CL[:, 1:, 1:] * (first.ELL >= 2)[:, None, None], ((0, 160), (0, 0), (0, 0)))
    variance = oracle.cumulants(cl)[2].item()
    up, down = (oracle.cumulants(cl, np.array([step / variance**0.5]))[2].item() for step in (0.01, -0.01))
    return (up - down) / 0.02 / variance


def distribution():
    """The saddlepoint's constant is the package's, at a rank that holds all but the last modes."""
    oracle, reference = oracle_of(program.SURVEY, program.POINTS), program.power_law(range(41))
    mean, cov, skewness = oracle.moments(cl := 1.1 * reference, program.NOISE)
    offset, whole = (
        xl.Model(program.SURVEY, program.POINTS, reference, rank=128)._offset,
        oracle.full_rank(program.NOISE),
    )
    logs = [whole.logpdf(cl, 0.9 * mean, mean + shift * np.sqrt(cov.diagonal())) + offset for shift in (0, 0.5)]
    return {"skewness": skewness.tolist(), "logpdf": logs}


def tomographic():
    """On a smooth cap in the place of the example's pixels, with the package's mean and saddlepoint's constant."""

    def log_p(exact, cl, ell, mean):
        if ell is None:
            return 0.0
        survey, model = exact.model.survey, exact.model
        oracle = CapOracle(survey.mask.area_deg2, [2] * survey.n_bins, survey.lmax, model.points, survey.noise)
        return oracle.logpdf(interpolate(ell, cl, survey.lmax), exact.residuals.values, mean) + model._offset

    with in_a_copy(HERE / "v1_0_0/examples", Path()), patch.object(Exact, "__call__", log_p):
        return {"loglike": usage.tomographic("exact")["loglike"].value}


def tomographic_gaussian():
    """With the covariance of a smooth cap, and the package's mean."""

    def cov(covariance, cl, ell=None):
        survey, points = covariance._prediction.survey, covariance._prediction.points
        return CapOracle(survey.mask.area_deg2, [2] * survey.n_bins, survey.lmax, points, survey.noise).cumulants(cl)[2]

    with in_a_copy(HERE / "v1_0_0/examples", Path()), patch.object(FieldCovariance, "__call__", cov):
        return {"loglike": usage.tomographic("gaussian")["loglike"].value}


def planned_variance():
    """The dense covariance of the Gaussian field, with the package's terms of the halo model."""

    def cov(covariance, cl, ell=None):
        survey, points = covariance._prediction.survey, covariance._prediction.points
        return oracle_of(survey, points).moments(cl, survey.noise)[1]

    with in_a_copy(HERE / "v1_2_0/stored", Path()), patch.object(FieldCovariance, "__call__", cov):
        return {"planned: variance": usage_1_2.covariance()["planned: variance"].value.tolist()}


def skewness_in_check():
    with in_a_copy(HERE / "v1_1_0/stored", Path()):
        (dataset,) = xl.Posterior("three.yaml").datasets.values()
    survey, points, cl = dataset.analysis.survey, dataset.data.points, dataset.analysis.fiducial
    return {"skew": oracle_of(survey, points).moments(cl, survey.noise)[2].tolist()}


def main():
    found = {"program.model_options": {"pair_counts: skewness": skewness_of_pair_counts()}}
    found |= {"tomographic_exact": tomographic(), "tomographic_gaussian": tomographic_gaussian()}
    write_json(HERE / "v1_0_0/true.json", found)
    found = {"program.distribution": distribution(), "command.check": skewness_in_check()}
    for run in (components.shear, components.b_modes, components.sample, components.lenses, components.subclass):
        with in_a_copy(HERE / "v1_1_0/stored", Path()), patch.object(Exact, "__call__", full_rank_log_p):
            found[f"component.{run.__name__}"] = {"exact": run()["exact"].value}
    write_json(HERE / "v1_1_0/true.json", found)
    write_json(HERE / "v1_2_0/true.json", {"command.covariance": planned_variance()})


if __name__ == "__main__":
    main()

"""A run whose prediction is linear in its parameters, so that all that is asked of it has a closed form."""

from itertools import pairwise

import numpy as np
import runs
import toys
from runs import GAUSSIAN

import xiplike_cobaya as xl

POINTS = xl.points(toys.pairs(2), pairwise([3, 5, 8, 12, 20]))
UNIT = 1e-7
COV = UNIT**2 * 0.6 ** np.abs(np.subtract.outer(*[np.arange(len(POINTS))] * 2))
ADDITIVE = f"lambda theta_deg, bin_j, a, b: {UNIT} * (a + b * bin_j * theta_deg / 10)"
SLOPES = UNIT * np.array([[1, point.bins[1] * np.sqrt(np.prod(point.theta_deg)) / 10] for point in POINTS])
FLAT = {"prior": {"min": -100, "max": 100}}


def info(**params):
    """It also writes the data and their covariance."""
    content = runs.info(GAUSSIAN, params={"S8": 0.8, "a": FLAT, "b": FLAT, **params}, additive=ADDITIVE)
    mean = xl.Model(runs.SURVEY, POINTS, runs.spectra(), rank=4).distribution(runs.spectra()).mean
    noise = np.linalg.cholesky(COV) @ np.random.default_rng(2).standard_normal(len(POINTS))
    xl.write_measurement("xi.csv", xl.Measurement(POINTS, mean + SLOPES @ [1, -2] + noise))
    np.savetxt("cov.txt", COV)
    content["likelihood"][GAUSSIAN]["covariance"] = "cov.txt"
    return content


def offsets(posterior):
    """The data less the prediction at a = b = 0."""
    return posterior.data[GAUSSIAN].values - posterior.predict(dict.fromkeys(posterior.names, 0))[GAUSSIAN]


def least_squares(values, keep=slice(None), slopes=SLOPES):
    """The best parameters for the points to `keep`, their covariance, and χ² there."""
    precision, slopes, values = np.linalg.inv(COV[keep][:, keep]), slopes[keep], values[keep]
    cov = np.linalg.inv(slopes.T @ precision @ slopes)
    best = cov @ slopes.T @ precision @ values
    return best, cov, (values - slopes @ best) @ precision @ (values - slopes @ best)

"""Posteriors for the sampler whose moments and evidence are known in closed form."""

from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import logsumexp

from xiplike_cobaya.inference.outcome import Outcome
from xiplike_cobaya.inference.prior import Function, Prior
from xiplike_cobaya.inference.progress import Progress
from xiplike_cobaya.inference.record import Record
from xiplike_cobaya.inference.smc.goal import Goal
from xiplike_cobaya.inference.smc.sampler import Sampler
from xiplike_cobaya.inference.smc.target import Target
from xiplike_cobaya.inference.workers import Workers


def normal(x, mean=0.0, width=1.0):
    """The log-density, far quicker than SciPy's."""
    return -(((x - mean) / width) ** 2) / 2 - np.log(width * np.sqrt(2 * np.pi))


class Formula:
    """An engine of one likelihood that takes arrays, with another for its Gaussian stand-in. It counts their rows."""

    names, datasets, is_batched = ("like",), {}, True

    def __init__(self, exact, rough=None):
        self.exact, self.rough, self.exact_calls, self.calls = exact, rough or exact, 0, 0

    def __call__(self, points, *, gaussian=False, rough=False, derive=False):
        self.calls += len(points)
        self.exact_calls += 0 if gaussian else len(points)
        return Outcome({"like": np.atleast_1d((self.rough if gaussian else self.exact)(points))}, {}, {})


def target(size, exact, rough=None, pdf=None, term=None):
    """Under a flat prior from −10 to 10 by default, times a `term` of the first two parameters."""
    names = [f"x{k}" for k in range(size)]
    terms = {"term": Function(term, names[:2], takes_arrays=True)} if term else {}
    pdfs, depends = [pdf or stats.uniform(-10, 20)] * size, dict.fromkeys(terms, names[:2])
    prior = Prior(names, pdfs, np.zeros(size), terms, depends, lambda x: dict(zip(names, x.T, strict=True)))
    return Target(prior, Formula(exact, rough))


def run(posterior, seed=1, folder=None, **options):
    workers = Workers({"": SimpleNamespace(target=posterior)})
    return Sampler(Goal(seed=seed, **options), workers, Progress(folder, Record())).run()


def moments(found):
    mean = np.average(found.points, 0, found.weights)
    return mean, np.sqrt(np.average((found.points - mean) ** 2, 0, found.weights))


class Known(NamedTuple):
    """A posterior, its log Z, and each parameter's mean and standard deviation."""

    target: Target
    log_evidence: float
    mean: np.ndarray
    width: np.ndarray


def two_modes(x):
    """A wide one with 70% at +4, and one a third as wide with 30% at −4."""
    return logsumexp([np.log(0.7) + normal(x, 4, 0.6).sum(1), np.log(0.3) + normal(x, -4, 0.2).sum(1)], axis=0)


def funnel(x):
    """Neal's: the first parameter sets the others' width, from 0.05 to 2.7 within its own 2 σ."""
    return normal(x[:, 0], -1, 1) + normal(x[:, 1:], 0, np.exp(x[:, :1])).sum(axis=1)


def correlated(size):
    """A Gaussian whose widths span a factor of 20."""
    rng = np.random.default_rng(0)
    root = stats.ortho_group.rvs(size, random_state=rng) * np.geomspace(0.05, 1, size)
    truth = stats.multivariate_normal(rng.uniform(-3, 3, size), root @ root.T)
    return Known(target(size, truth.logpdf), -size * np.log(20), truth.mean, np.sqrt(truth.cov.diagonal()))


def curved_modes(size=30, pairs=5, bend=0.5):
    """Modes with 70% and 30%, of which the second is a tenth narrower. In each, some `pairs` are bent to parabolas.

    The second of a pair is shifted by `bend` (u² − 1) of its widths, where the first is u of its widths off.
    """
    centre, widths, shares = np.r_[np.zeros(size - 2), 3, 3], np.array([0.5, 0.45]), np.array([0.7, 0.3])
    firsts, seconds = np.s_[0 : 2 * pairs : 2], np.s_[1 : 2 * pairs : 2]

    def mode(x, sign, width):
        u = (x - sign * centre) / width
        u[:, seconds] -= bend * (u[:, firsts] ** 2 - 1)
        return -np.sum(u**2, axis=1) / 2 - size * np.log(width * np.sqrt(2 * np.pi))

    def loglike(x):
        return np.logaddexp(np.log(shares[0]) + mode(x, 1, widths[0]), np.log(shares[1]) + mode(x, -1, widths[1]))

    variance = np.full(size, shares @ widths**2)
    variance[seconds] *= 1 + 2 * bend**2
    mean = (shares[0] - shares[1]) * centre
    return Known(target(size, loglike), -size * np.log(20), mean, np.sqrt(variance + centre**2 - mean**2))


def long_tail(size=1, freedom=15):
    """In the first parameter, an amplitude that scales a χ² of so much `freedom`, as S8 scales a large-scale ξ⁺.

    The Gaussian stand-in has the variance of the amplitude 1, and lacks the tail towards high amplitudes. The other
    parameters are plain normals.
    """

    def others(x):
        return normal(x[:, 1:], 5, 0.5).sum(axis=1)

    def exact(x):
        return stats.invgamma.logpdf(x[:, 0], freedom / 2 - 1, scale=freedom / 2) + others(x)

    def rough(x):
        return normal(x[:, 0], 1, np.sqrt(2 / freedom)) + others(x)

    truth = stats.invgamma(freedom / 2 - 1, scale=freedom / 2)
    mean, width = np.r_[truth.mean(), np.full(size - 1, 5)], np.r_[truth.std(), np.full(size - 1, 0.5)]
    return Known(target(size, exact, rough, stats.uniform(0, 30)), -size * np.log(30), mean, width)

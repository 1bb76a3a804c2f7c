"""The sampler over many seeds, where the truth is known: python -m benchmarks.seeds [CASE ...]

The paper's example and its variants are held against grids. With --tabulate, the two likelihoods of such a case are
splines through their values on the grid, which leaves the posterior as it is and takes a tenth of the time.
"""

import argparse
import logging
from dataclasses import dataclass, replace
from time import perf_counter
from typing import NamedTuple

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.yaml import yaml_load_file
from scipy.interpolate import CubicSpline
from scipy.special import logsumexp, softmax

import xiplike_cobaya as xl
from xiplike_cobaya.inference.outcome import Outcome

from .processes import ROOT

EXACT = "xiplike_cobaya.XiExact"
VARIANTS = {
    "paper": {},
    "default_split": {"l_exact": None},
    **{
        f"cap_{area}": {"l_exact": None, "mask": {"cap_deg2": area, "nside": 256, "smooth_deg": 10}}
        for area in (3000, 6000, 14_000, 20_000)
    },
}
"""Changes to the likelihood of yaml/paper_exact.yaml."""
GRID, FINE_GRID = np.linspace(0.4, 1.2, 161), np.linspace(0.4, 1.2, 8001)


class Truth(NamedTuple):
    """Of each parameter: the mean, the standard deviation, and the fourth moment over the variance's square."""

    log_evidence: float
    mean: np.ndarray
    width: np.ndarray
    kurtosis: np.ndarray


@dataclass(frozen=True)
class Tabulated:
    """In the place of a posterior's engine."""

    rough: CubicSpline
    exact: CubicSpline
    names, is_batched = (EXACT,), True

    @property
    def datasets(self) -> dict:
        return {}

    def __call__(self, points: np.ndarray, *, gaussian: bool = False, **_: bool) -> Outcome:
        return Outcome({EXACT: (self.rough if gaussian else self.exact)(points[:, 0])}, {}, {})


def variant(name: str, tabulate: bool) -> tuple[xl.Posterior, Truth]:
    info = yaml_load_file(str(ROOT / "yaml/paper_exact.yaml"))
    info["likelihood"][EXACT] |= VARIANTS[name]
    posterior = xl.Posterior(info)
    rough, exact = (CubicSpline(GRID, posterior.loglike(GRID[:, None], rough=own)) for own in (True, False))
    if tabulate:
        posterior.target = replace(posterior.target, engine=Tabulated(rough, exact))
    logs = exact(FINE_GRID)
    weights = softmax(logs)
    mean = weights @ FINE_GRID
    variance, fourth = (weights @ (FINE_GRID - mean) ** power for power in (2, 4))
    moments = np.array([[mean], [np.sqrt(variance)], [fourth / variance**2]])
    return posterior, Truth(logsumexp(logs) - np.log(len(logs) - 1), *moments)


class CurvedModes(Likelihood):
    """Two modes in 30 parameters, with 70% and 30%. The second is a tenth narrower, and lies 18 of its widths away.

    In each mode five pairs are bent: where the first of a pair is u widths off, the second is shifted by (u² − 1)/2.
    """

    params = dict.fromkeys(f"x{k}" for k in range(30))
    _shares, _widths = np.array([0.7, 0.3]), np.array([0.5, 0.45])
    _centres = np.outer([1, -1], np.r_[np.zeros(28), 3, 3])
    _firsts, _seconds = np.s_[0:10:2], np.s_[1:10:2]

    def logp(self, _derived: None = None, **values: float) -> float:
        u = (np.array([values[name] for name in self.params]) - self._centres) / self._widths[:, None]
        u[:, self._seconds] -= (u[:, self._firsts] ** 2 - 1) / 2
        logs = np.log(self._shares) - np.sum(u**2, axis=1) / 2 - 30 * np.log(self._widths * np.sqrt(2 * np.pi))
        return np.logaddexp(*logs)

    @classmethod
    def truth(cls) -> Truth:
        """A bent parameter has the variance 3/2 and the fourth moment 39/4, in its mode's widths."""
        second, fourth = np.ones(30), np.full(30, 3.0)
        second[cls._seconds], fourth[cls._seconds] = 3 / 2, 39 / 4
        mean = cls._shares @ cls._centres
        offsets, squares = cls._centres - mean, cls._widths[:, None] ** 2
        variance = cls._shares @ (offsets**2 + second * squares)
        moment = cls._shares @ (offsets**4 + 6 * offsets**2 * second * squares + fourth * squares**2)
        return Truth(-30 * np.log(20), mean, np.sqrt(variance), moment / variance**2)


def curved() -> tuple[xl.Posterior, Truth]:
    params = {name: {"prior": {"min": -10, "max": 10}} for name in CurvedModes.params}
    return xl.Posterior({"likelihood": {"curved": CurvedModes}, "params": params}), CurvedModes.truth()


class Evaluations(logging.Handler):
    """Keeps the count that each run reports."""

    def __init__(self) -> None:
        super().__init__()
        self.counts: list[int] = []

    def emit(self, record: logging.LogRecord) -> None:
        if "evaluations. log Z" in record.msg:
            self.counts.append(record.args[2])


def report(name: str, posterior: xl.Posterior, truth: Truth, seeds: int) -> None:
    """Each error is divided by the quoted one. That of a width is √((kurtosis − 1) / 4n), for n effective samples."""
    log, evaluations, start = logging.getLogger("xiplike_cobaya.inference"), Evaluations(), perf_counter()
    log.handlers, log.propagate = [evaluations], False
    chains = [posterior.sample(seed=seed) for seed in range(seeds)]
    roots = np.sqrt([[chain.effective_samples] for chain in chains])
    sampled = slice(len(posterior.names))  # the derived parameters follow them
    shifts = (np.array([chain.getMeans()[sampled] for chain in chains]) - truth.mean) / truth.width
    widenings = np.sqrt([chain.getVars()[sampled] for chain in chains]) / truth.width - 1
    scores = {
        "means": shifts * roots,
        "widths": widenings * roots / np.sqrt((truth.kurtosis - 1) / 4),
        "log Z": [(chain.logZ - truth.log_evidence) / chain.logZstd for chain in chains],
    }
    scatter = ", ".join(f"{what} {np.sqrt(np.mean(np.square(own))):.2f}" for what, own in scores.items())
    bias = max(widenings.mean(axis=0), key=abs)
    print(
        f"{name}: {seeds} seeds of {(perf_counter() - start) / seeds:.1f} s, with at most {max(evaluations.counts):,} "
        f"evaluations. Scatter over the quoted error: {scatter}. Largest bias of a width: {bias:+.1%}. "
        f"log Z is off by {np.mean([chain.logZ for chain in chains]) - truth.log_evidence:+.3f} on average, "
        f"and its quoted error is {np.mean([chain.logZstd for chain in chains]):.3f}.",
        flush=True,
    )


def main() -> None:
    cases = [*VARIANTS, "curved"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=cases, help=f"default: {' '.join(cases)}")
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--tabulate", action="store_true")
    options = parser.parse_args()
    for name in options.names:
        report(name, *(curved() if name == "curved" else variant(name, options.tabulate)), options.seeds)


if __name__ == "__main__":
    main()

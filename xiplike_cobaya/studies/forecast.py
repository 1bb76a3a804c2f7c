"""How far will the exact likelihood move a posterior, before there are data?

Skies are drawn from the exact distribution at the fiducial, which is their *truth*. With the theory linear, each sky's
Gaussian posterior has a closed form but for the priors. It is then reweighted to the exact likelihood, by a few dozen
well-placed points in place of a chain. `linear` has the mathematics, and `Forecaster.doubts` says where it fails.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
from scipy.linalg import solve_triangular

from ..analysis.analysis import Analysis
from ..arrays import Array
from ..bars import progress_bar
from ..density.distribution import choose_method
from ..errors import ConvergenceError, InputError
from ..inference.posterior import BatchPosterior
from ..threads import serial_blas
from .linear import LinearSignal, LinearTheory, PosteriorMoments, mean_shift

DRAWS, THEORY_CALLS = 1000, 8
WIDE = 0.2
"""The σ of the large-scale power, as a share, above which the checks of docs/forecast.md find the estimate rough."""
CURVED = 1.0
"""The mean χ² between the true and the linear theory, above which the posterior has another shape."""
LARGE = 1.0
"""In σ. A shift beyond this leaves the region in which the likelihoods were compared."""
OTHER_POWER = 0.1
"""The share by which the skies' large-scale power may differ from the fiducial's."""
OTHER_PRIOR, EXCLUDED = 0.3, 0.02
"""The rms error allowed in the log of a prior taken as Gaussian, and the share of a posterior that it may exclude."""
LARGE_SCALES = 100
REMEDY = "Take the numbers as rough, and check them with chains on a mock."


@dataclass(frozen=True, eq=False)
class Shifts:
    """The exact less the Gaussian posterior mean on each sky, in σ of that sky's Gaussian posterior.

    Attributes
    ----------
    names : list of str
        The parameters.
    values : (skies, parameters) ndarray
        The shifts.
    sigma : (parameters,) ndarray
        Each parameter's σ, averaged over the skies.
    theta_max_deg : float
        Only the points that end at or below this angle were used. A band of multipoles ends at 180°/ℓ of its lowest.
    n_points : int
        Their number.
    """

    names: Sequence[str]
    values: Array
    sigma: Array
    theta_max_deg: float
    n_points: int

    @property
    def mean(self) -> tuple[Array, Array]:
        """Over the skies, with its Monte Carlo error."""
        return self.values.mean(axis=0), self._error(self.values)

    @property
    def scatter(self) -> tuple[Array, Array]:
        """The standard deviation over the skies, with its error."""
        count = len(self.values)
        return self._root_mean((self.values - self.mean[0]) ** 2 * count / (count - 1))

    @property
    def rms(self) -> tuple[Array, Array]:
        """The root mean square, which holds both the mean and the scatter, with its error."""
        return self._root_mean(self.values**2)

    @property
    def worst(self) -> tuple[str, float, float]:
        """The parameter with the largest `rms`, that value, and its error."""
        rms, error = self.rms
        k = int(rms.argmax())
        return self.names[k], rms[k], error[k]

    def _root_mean(self, squares: Array) -> tuple[Array, Array]:
        root = np.sqrt(squares.mean(axis=0))
        return root, self._error(squares) / np.where(root > 0, 2 * root, 1)

    @staticmethod
    def _error(values: Array) -> Array:
        return values.std(axis=0, ddof=1) / np.sqrt(len(values))


@dataclass(frozen=True, eq=False)
class Forecast:
    """What `forecast` found.

    Attributes
    ----------
    truth : dict
        The value on the skies of each parameter that is reported.
    skies : dict
        ``skies[likelihood][sky, point]``, the simulated data.
    cuts : list of Shifts
        Those of each scale cut that was tried, by rising angle. The last has all the points.
    threshold : float
        The Gaussian is good enough if no parameter's rms shift is above this, in σ.
    doubts : list of str
        Each reason to distrust the numbers.
    has_bands : bool
        Whether some points are band powers, so that the verdict also gives each cut in ℓ.
    """

    truth: Mapping[str, float]
    skies: Mapping[str, Array]
    cuts: Sequence[Shifts]
    threshold: float
    doubts: Sequence[str]
    has_bands: bool = False

    @property
    def shifts(self) -> Shifts:
        """The `Shifts` from all the points."""
        return self.cuts[-1]

    @property
    def verdict(self) -> str:
        """The answer in words, with the scale cut that would make the Gaussian good enough."""
        passed = [self._limit(cut) for cut in self.cuts if cut.worst[1] <= self.threshold]
        found = "{} moves most, by {:.2f} σ rms".format(*self.shifts.worst)
        found += f", where {self.threshold:g} σ is allowed."
        if self.shifts.worst[1] <= self.threshold:
            text = f"The Gaussian likelihood is good enough for all your points, up to {passed[-1]}: {found}"
        elif passed:
            text = f"Use the exact likelihood: {found} The Gaussian is good enough if you cut at {passed[-1]}."
        else:
            text = f"Use the exact likelihood: {found} No cut that was tried makes the Gaussian good enough."
        if any(abs(cut.worst[1] - self.threshold) < 2 * cut.worst[2] for cut in self.cuts):
            text += " That is a close call, within two Monte Carlo errors: raise --skies to settle it."
        return text

    def _limit(self, cut: Shifts) -> str:
        angle = f"{60 * cut.theta_max_deg:.4g}′"
        return f"{angle} (bands from ℓ = {180 / cut.theta_max_deg:.4g})" if self.has_bands else angle


class LikelihoodPair:
    """Both likelihoods of the points to `keep` of one analysis, for any data and under the linear theory."""

    def __init__(self, whole: Analysis, signal: LinearSignal, method: str, keep: Array) -> None:
        analysis = whole if keep.all() else whole.select(keep)
        self.keep, self.signal, self.model = keep, signal.select(keep), analysis.build_model()
        self._factor, self._method = analysis.gaussian().residuals.factor, choose_method(method, keep.sum())
        self.response = self.whitened(self.signal.mean.slopes)

    def whitened(self, differences: Array) -> Array:
        """In units in which the Gaussian likelihood's covariance is the identity."""
        return solve_triangular(self._factor, differences, lower=True, check_finite=False)

    def skies(self, count: int, seed: int) -> Array:
        """Draws of the exact distribution at the truth. More skies of one seed begin with the same ones."""
        cl, ell, mean = self.signal(np.zeros(self.response.shape[1]))
        distribution, seeds = self.model.distribution(cl, ell=ell, mean=mean), np.random.SeedSequence(seed)
        return np.concatenate([distribution.sample(1, seed=int(own)) for own in seeds.generate_state(count)])

    def score(self, data: Array) -> Array:
        """The gradient of the Gaussian log-likelihood at the truth."""
        return self.whitened(data - self.signal.mean.value) @ self.response

    def log_ratio(self, data: Array, offset: Array) -> float:
        """The exact less the Gaussian log-likelihood, but for a constant."""
        cl, ell, mean = self.signal(offset)
        exact = self.model.distribution(cl, ell=ell, mean=mean).logpdf(data, method=self._method)
        return float(exact + np.sum(self.whitened(data - mean) ** 2) / 2)


class Forecaster:
    """Simulates the likelihoods of a `posterior`, as independent surveys. The values of their data are never used.

    `methods` are those of their exact densities. It reports on the parameters `names`: by default the sampled ones,
    and the derived ones that vary.
    """

    def __init__(
        self, posterior: BatchPosterior, methods: Mapping[str, str], names: Sequence[str] | None = None
    ) -> None:
        if not posterior.names:
            raise InputError("no parameter is sampled. Give one a prior in the `params` block.")
        self._posterior, self._methods, self._truth = posterior, methods, _truth(posterior)
        derived = [name for name in posterior.derived_names if "chi2" not in name]
        self._moments = PosteriorMoments(posterior.prior, self._truth)
        self._theory = LinearTheory.of(posterior, self._truth, derived)
        every, values = [*posterior.names, *derived], np.concatenate([self._truth, self._theory.derived.value])
        slopes = np.vstack([np.eye(len(self._truth)), self._theory.derived.slopes])
        varying = list(compress(every, np.abs(slopes) @ posterior.prior.widths > 1e-8 * np.abs(values)))
        if unknown := [name for name in names or () if name not in varying]:
            raise InputError(f"{unknown[0]!r} is not a parameter that varies. Choose among {', '.join(varying)}.")
        self.truth = {name: float(values[every.index(name)]) for name in names or varying}
        self._reported = slopes[[every.index(name) for name in self.truth]]
        self._ends = {
            name: np.array([p.filter.scale_deg[1] for p in one.points]) for name, one in posterior.data.items()
        }

    def forecast(self, skies: Mapping[str, Array], threshold: float) -> Forecast:
        ends = np.unique(np.concatenate(list(self._ends.values())))
        ends = ends[np.append(ends[1:] > 1.01 * ends[:-1], True)]  # of those within 1%, the largest stands for all
        cuts = search_cuts(lambda end: self.shifts(skies, end), ends.tolist(), threshold)
        has_bands = any(point.ell for data in self._posterior.data.values() for point in data.points)
        return Forecast(self.truth, skies, cuts, threshold, list(self.doubts(cuts[-1])), has_bands)

    def skies(self, count: int, seed: int) -> dict[str, Array]:
        """Each likelihood's ``data[sky, point]``."""
        pairs = self._whole
        return {name: pairs[name].skies(count, seed * len(pairs) + k) for k, name in enumerate(pairs)}

    def shifts(self, skies: Mapping[str, Array], theta_max_deg: float = np.inf) -> Shifts:
        """On `skies`, from the points that end at or below `theta_max_deg`."""
        last = max(ends.max() for ends in self._ends.values())
        pairs = self._whole if theta_max_deg >= last else self._below(theta_max_deg)
        theta_max_deg, rng = float(min(theta_max_deg, last)), np.random.default_rng(0)
        kept = list(zip(*(skies[name][:, pair.keep] for name, pair in pairs.items()), strict=True))
        with serial_blas():
            progress = progress_bar(f"Skies, up to {theta_max_deg:.3g}°", kept)
            shift, sigma = np.swapaxes([self._shift(list(pairs.values()), sky, rng) for sky in progress], 0, 1)
        return Shifts(list(self.truth), shift / sigma, sigma.mean(axis=0), theta_max_deg, sum(map(len, kept[0])))

    def doubts(self, shifts: Shifts) -> Iterator[str]:
        """Each reason to distrust the `shifts`, judged on the posterior of data that equal their mean."""
        pairs = list(self._whole.values())
        mean, cov = self._gaussian_posterior(pairs, [pair.signal.mean.value for pair in pairs])
        offsets = mean + np.random.default_rng(0).standard_normal((DRAWS, len(mean))) @ np.linalg.cholesky(cov).T
        low, high = self._posterior.prior.bounds.T - self._truth
        offsets = offsets[np.all((low < offsets) & (offsets < high), axis=1)]
        if (spread := max(_power_spread(pair.signal, cov) for pair in pairs)) > WIDE:
            yield f"the posterior is wide: the large-scale power varies by {spread:.0%} across it. {REMEDY}"
        if (chi2 := self._curvature(offsets)) > CURVED:
            yield f"the theory is not linear across the posterior: it departs by a χ² of {chi2:.3g}. {REMEDY}"
        if shifts.worst[1] > LARGE:
            yield f"shifts above {LARGE:g} σ are beyond the reach of this estimate. {REMEDY}"
        if not self._prior_is_gaussian(offsets):
            yield f"the `prior` block is taken as a Gaussian, which it is not across the posterior. {REMEDY}"
        datasets, signals = self._posterior.datasets, self._theory.signals
        yield from (dataset.underestimate for dataset in datasets.values() if dataset.underestimate)
        if (change := max(_power_offset(signals[n], datasets[n].analysis.fiducial) for n in signals)) > OTHER_POWER:
            yield (
                f"the skies' spectra differ from the theory's `fiducial` by up to {change:.0%}, so the Gaussian's "
                "covariance may not be theirs. Use the sampled parameters in `fiducial`, or move their `ref` to match."
            )

    @cached_property
    def _whole(self) -> dict[str, LikelihoodPair]:
        return self._below(np.inf)

    def _below(self, theta_max_deg: float) -> dict[str, LikelihoodPair]:
        """Of each likelihood that has any points within the cut."""
        return {
            name: LikelihoodPair(dataset.analysis, self._theory.signals[name], self._methods[name], keep)
            for name, dataset in self._posterior.datasets.items()
            if (keep := self._ends[name] <= theta_max_deg).any()
        }

    def _gaussian_posterior(self, pairs: Sequence[LikelihoodPair], sky: Sequence[Array]) -> tuple[Array, Array]:
        """Its mean offset from the truth, and its covariance."""
        fisher = np.sum([pair.response.T @ pair.response for pair in pairs], axis=0)
        return self._moments(fisher, np.sum([pair.score(data) for pair, data in zip(pairs, sky, strict=True)], axis=0))

    def _shift(self, pairs: Sequence[LikelihoodPair], sky: Sequence[Array], rng: np.random.Generator) -> Array:
        """Each parameter's shift and σ."""
        mean, cov = self._gaussian_posterior(pairs, sky)
        root = np.linalg.cholesky(cov)

        def log_ratio(z: Array) -> float:
            total = sum(pair.log_ratio(data, mean + root @ z) for pair, data in zip(pairs, sky, strict=True))
            if not np.isfinite(total):
                raise ConvergenceError("a sky is impossible there")
            return total

        try:
            shift = mean_shift(log_ratio, len(mean), rng)
        except (ConvergenceError, InputError) as error:
            raise InputError(
                f"the posterior is too wide for a linear forecast: the likelihood fails within it ({error}). "
                "Narrow the priors, or fix the parameters that the data hardly constrain."
            ) from None
        return np.array([self._reported @ root @ shift, np.linalg.norm(self._reported @ root, axis=1)])

    def _curvature(self, offsets: Array) -> float:
        """The mean χ² between the true and the linear theory, at the first few `offsets` that can be computed."""
        offsets = offsets[np.isfinite(self._posterior.prior.log(self._truth + offsets))]
        for start in range(0, len(offsets), THEORY_CALLS):
            batch = offsets[start : start + THEORY_CALLS]
            means, chi2 = self._posterior.predict(self._truth + batch), np.zeros(len(batch))
            for name, pair in self._whole.items():
                linear = np.array([pair.signal.mean(offset) for offset in batch])
                chi2 += np.sum(pair.whitened((means[name] - linear).T) ** 2, axis=0)
            if np.isfinite(chi2).any():
                return float(np.nanmean(chi2))
        return np.inf

    def _prior_is_gaussian(self, offsets: Array) -> bool:
        gaussian = [offset @ self._moments.joint(offset / 2) for offset in offsets]
        errors = self._posterior.prior.log_joint(self._truth + offsets) - gaussian
        allowed = np.isfinite(errors)
        return allowed.sum() > (1 - EXCLUDED) * len(errors) and errors[allowed].std() < OTHER_PRIOR


def search_cuts(shifts_below: Callable[[float], Shifts], ends_deg: Sequence[float], threshold: float) -> list[Shifts]:
    """The forecasts, by rising angle, that bisection needs to find the last of `ends_deg` within `threshold`.

    All the points are tried first, and if they pass nothing else is. Shifts are taken to grow with the angle.
    """
    tried, passed, failed, k = {}, -1, len(ends_deg), len(ends_deg) - 1
    while failed - passed > 1:
        tried[k] = shifts_below(ends_deg[k])
        passed, failed = (k, failed) if tried[k].worst[1] <= threshold else (passed, k)
        k = (passed + failed) // 2
    return [tried[k] for k in sorted(tried)]


def _truth(posterior: BatchPosterior) -> Array:
    """The fiducial, which rounding may have put just outside a prior."""
    truth = np.array([posterior.fiducial[name] for name in posterior.names], float)
    for name, value, (low, high) in zip(posterior.names, truth, posterior.prior.bounds, strict=True):
        if not low - 1e-9 * abs(low) <= value <= high + 1e-9 * abs(high):
            raise InputError(
                f"the skies would have {name} = {value:g}, which is outside its prior. Set it in the theory's "
                "`fiducial` or, if it is not one of the theory's parameters, in its `ref`."
            )
    return np.clip(truth, *posterior.prior.bounds.T)


def _power_spread(signal: LinearSignal, cov: Array) -> float:
    """Of the sum of the auto-spectra, at the large-scale multipole where it is greatest."""
    root, slopes = (part[signal.ell <= LARGE_SCALES] for part in (signal.root.value, signal.root.slopes))
    gradient = 2 * np.einsum("lij,lijp->lp", root, slopes) / np.sum(root**2, axis=(1, 2))[:, None]
    return np.sqrt(np.sum(gradient @ cov * gradient, axis=1).max())


def _power_offset(signal: LinearSignal, fiducial: Array) -> float:
    rows = signal.ell <= min(LARGE_SCALES, len(fiducial) - 1)
    power = np.trace(fiducial[signal.ell[rows].astype(int)], axis1=1, axis2=2)
    return np.abs(np.sum(signal.root.value[rows] ** 2, axis=(1, 2)) / power - 1).max()

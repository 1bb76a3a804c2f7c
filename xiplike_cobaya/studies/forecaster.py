"""The work behind a forecast: simulating skies, finding the shifts on them, and judging how far to trust the shifts.

``forecast.py`` explains the method and holds its results, and ``linear.py`` has the approximations. An *offset* is a
vector of the sampled parameters less their true values.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from ..analysis.analysis import Analysis
from ..arrays import Array
from ..bars import progress_bar
from ..batches import chunks
from ..density.distribution import choose_method
from ..errors import ConvergenceError, InputError
from ..inference.posterior import BatchPosterior
from ..threads import serial_blas
from .forecast import Forecast, Shifts, largest_rms, search_cuts
from .linear import LinearSignal, LinearTheory, PosteriorMoments, mean_shift

DRAWS = 1000
"""The doubts are judged on so many draws of a Gaussian posterior."""
THEORY_CALLS = 8
"""The true theory is compared with the linear theory at so many of the DRAWS."""
LARGE_SCALES = 100
"""The *large-scale power* is the sum of the auto-spectra, at multipoles up to this one."""
WIDE = 0.2
"""A posterior is too wide if the large-scale power has a σ above this share. Real posteriors then show that the
estimate is rough."""
CURVED = 1.0
"""If the mean χ² between the true and the linear theory is above this, the real posterior has another shape."""
LARGE = 1.0
"""A shift of more than so many σ leaves the region in which the likelihoods were compared."""
OTHER_POWER = 0.1
"""The skies' large-scale power may differ from the fiducial's by this share."""
OTHER_PRIOR = 0.3
"""The rms error that is allowed in the logarithm of a `prior` block, when it is taken as a Gaussian."""
EXCLUDED = 0.02
"""The share of a posterior that a `prior` block may exclude."""
CONSTANT = 1e-8
"""A derived parameter is constant if the priors' widths change it by less than this share of its value."""
ROUNDING = 1e-9
"""A true value may lie outside a bound of its prior by this share of the bound."""
SAME_ANGLE = 1.01
"""Of scale cuts that lie within this factor of each other, only the largest is tried."""
REMEDY = "Take the numbers as rough, and check them with chains on a mock."
"""The advice that follows a doubt about the approximations."""


class LikelihoodPair:
    """The exact and the Gaussian likelihood of one analysis, for any data and under the linear theory.

    Both likelihoods use only those data points of the `whole` analysis at which `keep` is true. `method` is the method
    of the exact density. The attribute ``response[data point, parameter]`` holds the slopes of the `whitened` mean.
    """

    def __init__(self, whole: Analysis, signal: LinearSignal, method: str, keep: Array) -> None:
        analysis = whole if keep.all() else whole.select(keep)
        self.keep = keep
        self.signal = signal.select(keep)
        self.model = analysis.build_model()
        self._factor = analysis.gaussian().residuals.factor
        self._method = choose_method(method, keep.sum())
        self.response = self.whitened(self.signal.mean.slopes)

    def whitened(self, differences: Array) -> Array:
        """``differences[data point, ...]``, in units in which the Gaussian likelihood's covariance is the identity."""
        return solve_triangular(self._factor, differences, lower=True, check_finite=False)

    def skies(self, count: int, seed: int) -> Array:
        """Draws of the exact distribution at the truth. More skies of one seed begin with the same skies."""
        no_offset = np.zeros(self.response.shape[1])
        cl, ell, mean = self.signal(no_offset)
        distribution = self.model.distribution(cl, ell=ell, mean=mean)
        sky_seeds = np.random.SeedSequence(seed).generate_state(count)
        return np.concatenate([distribution.sample(1, seed=int(sky_seed)) for sky_seed in sky_seeds])

    def score(self, data: Array) -> Array:
        """The gradient of the Gaussian log-likelihood of these `data`, at the truth."""
        return self.whitened(data - self.signal.mean.value) @ self.response

    def log_ratio(self, data: Array, offset: Array) -> float:
        """The exact less the Gaussian log L of these `data` at an `offset` from the truth, but for a constant."""
        cl, ell, mean = self.signal(offset)
        exact = self.model.distribution(cl, ell=ell, mean=mean).logpdf(data, method=self._method)
        chi2 = np.sum(self.whitened(data - mean) ** 2)
        return float(exact + chi2 / 2)


class Forecaster:
    """Simulates the likelihoods of a `posterior`, as independent surveys. The values of their data are never used.

    `methods` holds the method of each likelihood's exact density. The forecast reports on the parameters `names`. By
    default these are the sampled parameters, and the derived parameters that vary.

    Within this class, a `sky` is a sequence with one data vector for each of the likelihoods' `pairs`.
    """

    def __init__(
        self, posterior: BatchPosterior, methods: Mapping[str, str], names: Sequence[str] | None = None
    ) -> None:
        if not posterior.names:
            raise InputError("no parameter is sampled. Give one a prior in the `params` block.")
        self._posterior = posterior
        self._methods = methods
        self._true_point = _true_point(posterior)
        derived_names = [name for name in posterior.derived_names if "chi2" not in name]
        self._moments = PosteriorMoments(posterior.prior, self._true_point)
        self._theory = LinearTheory.of(posterior, self._true_point, derived_names)

        # Every parameter, sampled or derived, is now a linear function of the sampled parameters.
        all_names = [*posterior.names, *derived_names]
        true_values = np.concatenate([self._true_point, self._theory.derived.value])
        slopes = np.vstack([np.eye(len(posterior.names)), self._theory.derived.slopes])

        # Choose the parameters to report, among those that vary.
        varies = np.abs(slopes) @ posterior.prior.widths > CONSTANT * np.abs(true_values)
        varying = [name for k, name in enumerate(all_names) if varies[k]]
        reported = names or varying
        for name in reported:
            if name not in varying:
                raise InputError(f"{name!r} is not a parameter that varies. Choose among {', '.join(varying)}.")
        self.truth = {name: float(true_values[all_names.index(name)]) for name in reported}
        self._reported_slopes = slopes[[all_names.index(name) for name in self.truth]]

        self._ends_deg = {
            name: np.array([point.filter.scale_deg[1] for point in data.points])
            for name, data in posterior.data.items()
        }
        """For each likelihood, the angle at which each of its data points ends."""

    def forecast(self, skies: Mapping[str, Array], threshold: float) -> Forecast:
        """The shifts on these `skies`. If the shifts are above the `threshold`, scale cuts are tried too."""
        # A cut can lie at any angle at which a data point ends.
        ends = np.unique(np.concatenate(list(self._ends_deg.values())))
        is_apart_from_next = np.append(ends[1:] > SAME_ANGLE * ends[:-1], True)
        cuts = search_cuts(lambda end: self.shifts(skies, end), ends[is_apart_from_next].tolist(), threshold)

        has_bands = any(point.ell for data in self._posterior.data.values() for point in data.points)
        return Forecast(self.truth, skies, cuts, threshold, list(self.doubts(cuts[-1])), has_bands)

    def skies(self, count: int, seed: int) -> dict[str, Array]:
        """Each likelihood's ``data[sky, point]``. The likelihoods have different seeds, and so are independent."""
        pairs = self._uncut_pairs
        return {name: pairs[name].skies(count, seed * len(pairs) + k) for k, name in enumerate(pairs)}

    def shifts(self, skies: Mapping[str, Array], theta_max_deg: float = np.inf) -> Shifts:
        """The shifts on these `skies`, from the data points that end at or below `theta_max_deg`."""
        # Cut the likelihoods and the skies alike.
        last_end = max(ends.max() for ends in self._ends_deg.values())
        pairs = self._uncut_pairs if theta_max_deg >= last_end else self._pairs_below(theta_max_deg)
        theta_max_deg = float(min(theta_max_deg, last_end))
        by_likelihood = [skies[name][:, pair.keep] for name, pair in pairs.items()]
        cut_skies = list(zip(*by_likelihood, strict=True))
        point_count = sum(data.shape[1] for data in by_likelihood)

        rng = np.random.default_rng(0)
        with serial_blas():
            bar = progress_bar(f"Skies, up to {theta_max_deg:.3g}°", cut_skies)
            results = [self._shift_and_sigma(list(pairs.values()), sky, rng) for sky in bar]
        shift, sigma = np.swapaxes(results, 0, 1)  # each is [sky, parameter]
        return Shifts(list(self.truth), shift / sigma, sigma.mean(axis=0), theta_max_deg, point_count)

    def doubts(self, shifts: Shifts) -> Iterator[str]:
        """Each reason to distrust the `shifts`. Most are judged on the posterior of data that equal their mean."""
        pairs = list(self._uncut_pairs.values())
        mean, cov = self._gaussian_posterior(pairs, [pair.signal.mean.value for pair in pairs])
        offsets = self._draws_within_bounds(mean, cov)

        # Do the approximations hold across that posterior?
        spread = max(_power_spread(pair.signal, cov) for pair in pairs)
        if spread > WIDE:
            yield f"the posterior is wide: the large-scale power varies by {spread:.0%} across it. {REMEDY}"
        chi2 = self._departure_from_linear(offsets)
        if chi2 > CURVED:
            yield f"the theory is not linear across the posterior: it departs by a χ² of {chi2:.3g}. {REMEDY}"
        if largest_rms(shifts) > LARGE:
            yield f"shifts above {LARGE:g} σ are beyond the reach of this estimate. {REMEDY}"
        if not self._prior_is_gaussian(offsets):
            yield f"the `prior` block is taken as a Gaussian, which it is not across the posterior. {REMEDY}"

        # Is the Gaussian likelihood's covariance the right one?
        datasets = self._posterior.datasets
        for dataset in datasets.values():
            if dataset.underestimate:
                yield dataset.underestimate
        signals = self._theory.signals
        change = max(_power_offset(signals[name], datasets[name].analysis.fiducial) for name in signals)
        if change > OTHER_POWER:
            yield (
                f"the skies' spectra differ from the theory's `fiducial` by up to {change:.0%}, so the Gaussian's "
                "covariance may not be theirs. Use the sampled parameters in `fiducial`, or move their `ref` to match."
            )

    @cached_property
    def _uncut_pairs(self) -> dict[str, LikelihoodPair]:
        return self._pairs_below(np.inf)

    def _pairs_below(self, theta_max_deg: float) -> dict[str, LikelihoodPair]:
        """A pair for each likelihood that has any data points within the cut."""
        pairs = {}
        for name, dataset in self._posterior.datasets.items():
            keep = self._ends_deg[name] <= theta_max_deg
            if keep.any():
                pairs[name] = LikelihoodPair(dataset.analysis, self._theory.signals[name], self._methods[name], keep)
        return pairs

    def _gaussian_posterior(self, pairs: Sequence[LikelihoodPair], sky: Sequence[Array]) -> tuple[Array, Array]:
        """The mean and the covariance of a `sky`'s Gaussian posterior. The mean is an offset from the truth."""
        fisher = np.sum([pair.response.T @ pair.response for pair in pairs], axis=0)
        score = np.sum([pair.score(data) for pair, data in zip(pairs, sky, strict=True)], axis=0)
        return self._moments(fisher, score)

    def _shift_and_sigma(
        self, pairs: Sequence[LikelihoodPair], sky: Sequence[Array], rng: np.random.Generator
    ) -> Array:
        """Two rows for one `sky`: each reported parameter's shift, and its σ. Both are in the parameter's own units."""
        # Work in the coordinates z in which the sky's Gaussian posterior is a unit normal.
        mean, cov = self._gaussian_posterior(pairs, sky)
        root = np.linalg.cholesky(cov)

        def log_ratio(z: Array) -> float:
            offset = mean + root @ z
            total = sum(pair.log_ratio(data, offset) for pair, data in zip(pairs, sky, strict=True))
            if not np.isfinite(total):
                raise ConvergenceError("a sky is impossible there")
            return total

        try:
            shift_in_z = mean_shift(log_ratio, len(mean), rng)
        except (ConvergenceError, InputError) as error:
            raise InputError(
                f"the posterior is too wide for a linear forecast: the likelihood fails within it ({error}). "
                "Narrow the priors, or fix the parameters that the data hardly constrain."
            ) from None
        slopes_in_z = self._reported_slopes @ root
        return np.array([slopes_in_z @ shift_in_z, np.linalg.norm(slopes_in_z, axis=1)])

    def _draws_within_bounds(self, mean: Array, cov: Array) -> Array:
        """``offsets[draw, parameter]`` from the truth: the draws of a Gaussian that lie within the priors' bounds."""
        z = np.random.default_rng(0).standard_normal((DRAWS, len(mean)))
        offsets = mean + z @ np.linalg.cholesky(cov).T
        low, high = self._posterior.prior.bounds.T - self._true_point
        return offsets[np.all((low < offsets) & (offsets < high), axis=1)]

    def _departure_from_linear(self, offsets: Array) -> float:
        """The mean χ² between the true and the linear theory, at the first few `offsets` that can be computed."""
        offsets = offsets[np.isfinite(self._posterior.prior.log(self._true_point + offsets))]
        for chunk in chunks(len(offsets), THEORY_CALLS):
            batch = offsets[chunk]
            true_means = self._posterior.predict(self._true_point + batch)
            chi2 = np.zeros(len(batch))
            for name, pair in self._uncut_pairs.items():
                linear_means = np.array([pair.signal.mean(offset) for offset in batch])
                chi2 += np.sum(pair.whitened((true_means[name] - linear_means).T) ** 2, axis=0)
            if np.isfinite(chi2).any():
                return float(np.nanmean(chi2))
        return np.inf

    def _prior_is_gaussian(self, offsets: Array) -> bool:
        """Whether the `prior` block is close to the Gaussian that stands for it, at these `offsets` from the truth."""
        # A Gaussian's logarithm changes by the offset times the gradient half-way along the offset.
        gaussian_logs = [offset @ self._moments.joint(offset / 2) for offset in offsets]
        errors = self._posterior.prior.log_joint(self._true_point + offsets) - gaussian_logs
        is_allowed = np.isfinite(errors)
        excludes_little = is_allowed.sum() > (1 - EXCLUDED) * len(errors)
        return excludes_little and errors[is_allowed].std() < OTHER_PRIOR


def _true_point(posterior: BatchPosterior) -> Array:
    """The sampled parameters of the fiducial. A value that rounding has put just outside its prior is moved inside."""
    truth = np.array([posterior.fiducial[name] for name in posterior.names], float)
    for name, value, (low, high) in zip(posterior.names, truth, posterior.prior.bounds, strict=True):
        if not low - ROUNDING * abs(low) <= value <= high + ROUNDING * abs(high):
            raise InputError(
                f"the skies would have {name} = {value:g}, which is outside its prior. Set it in the theory's "
                "`fiducial` or, if it is not one of the theory's parameters, in its `ref`."
            )
    return np.clip(truth, *posterior.prior.bounds.T)


def _power_spread(signal: LinearSignal, cov: Array) -> float:
    """The relative σ of the large-scale power for parameters of this `cov`, at the multipole where it is greatest."""
    is_large_scale = signal.ell <= LARGE_SCALES
    root = signal.root.value[is_large_scale]
    root_slopes = signal.root.slopes[is_large_scale]

    # The sum of the auto-spectra is the sum of the squares of all the root's entries.
    power = np.sum(root**2, axis=(1, 2))
    log_power_slopes = 2 * np.einsum("lij,lijp->lp", root, root_slopes) / power[:, None]
    variances = np.sum(log_power_slopes @ cov * log_power_slopes, axis=1)
    return np.sqrt(variances.max())


def _power_offset(signal: LinearSignal, fiducial: Array) -> float:
    """The largest share by which the skies' large-scale power differs from that of the ``fiducial[ℓ, i, j]``."""
    is_large_scale = signal.ell <= min(LARGE_SCALES, len(fiducial) - 1)
    ell = signal.ell[is_large_scale].astype(int)
    fiducial_power = np.trace(fiducial[ell], axis1=1, axis2=2)
    true_power = np.sum(signal.root.value[is_large_scale] ** 2, axis=(1, 2))
    return np.abs(true_power / fiducial_power - 1).max()

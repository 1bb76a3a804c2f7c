"""A posterior without a chain: the three approximations on which a forecast rests.

1. Near the fiducial the theory is linear in the parameters: `LinearTheory`.
2. The Gaussian likelihood is then Gaussian in the parameters too, and only the priors are not: `PosteriorMoments`.
3. The exact likelihood differs little and smoothly, so a few values show how far it moves the mean: `mean_shift`.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..arrays import Array
from ..bars import progress_bar
from ..errors import CosmologyError, InputError
from ..inference.fitting import curvature, derivatives
from ..inference.posterior import BatchPosterior
from ..inference.prior import Prior
from ..model.likelihood import Signal

TAIL = 1e-9
"""A prior without bounds is followed until its two tails together hold this probability."""
DROP = 30
"""Along one parameter, the likelihood is followed until its logarithm has fallen by this much."""
FLAT = 1e-6
"""A likelihood with a lower precision than this, in units of the prior's width, is followed over the whole prior."""
CELLS = (np.arange(200) + 0.5) / 200
"""The middles of the equal cells over which one parameter's moments are summed, as shares of the parameter's range."""
CELL_OVER_LEAST_VARIANCE = 1e3
"""A parameter's variance is at least the square of a cell's width over this number."""
MOST_SWEEPS = 50
"""Expectation propagation goes through all the parameters at most so many times."""
SETTLED = 1e-3
"""A sweep that moves no mean and no σ by this share of σ is the last sweep."""
LINE = np.sqrt(3) / 2 * np.arange(-5, 6)
"""The distances along a shift at which the likelihoods are compared, in σ. A sum over these distances integrates a
smooth peak that is half to one and a half times as wide as the unit normal."""
MINUS_ROOT_3, PLUS_ROOT_3 = 3, 7
"""The places in LINE of the distances −√3 and +√3."""


@dataclass(frozen=True, eq=False)
class Linear:
    """An array that is `value` at the truth, and changes by ``slopes[..., parameter]``."""

    value: Array
    slopes: Array

    def __call__(self, offset: Array) -> Array:
        """The array at the parameters that lie this `offset` from the truth."""
        return self.value + self.slopes @ offset


@dataclass(frozen=True, eq=False)
class LinearSignal:
    """A likelihood's signal, whose `mean` is linear in the parameters, as is the matrix square `root` of its spectra.

    The spectra themselves are not made linear. They would turn negative, since the spectra of neighbouring redshift
    bins are nearly dependent.
    """

    root: Linear
    ell: Array
    mean: Linear

    def __call__(self, offset: Array) -> Signal:
        root = self.root(offset)
        return Signal(root @ root, self.ell, self.mean(offset))

    def select(self, keep: Array) -> "LinearSignal":
        """The signal of only the data points to `keep`."""
        return LinearSignal(self.root, self.ell, Linear(self.mean.value[keep], self.mean.slopes[keep]))


@dataclass(frozen=True, eq=False)
class LinearTheory:
    """Each likelihood's signal, and the `derived` parameters, as functions of the offset from the truth."""

    signals: Mapping[str, LinearSignal]
    derived: Linear

    @classmethod
    def of(cls, posterior: BatchPosterior, truth: Array, derived: list[str]) -> Self:
        """Make a `posterior`'s theory linear around the `truth`, with two calls of the theory for each parameter.

        Each slope is that of a straight line through two points. `derivatives` is not used for this: it wants all its
        rows in one array, and it steps around a point that the theory rejects, where a forecast stops.
        """
        signals, at_truth = _theory_at(posterior, truth, derived)

        # Step to both sides in each parameter. Where the prior excludes a step, the truth serves as that side.
        moves = np.diag(posterior.prior.steps(truth))
        lower_points = _allowed_or_truth(posterior.prior, truth - moves, truth)
        upper_points = _allowed_or_truth(posterior.prior, truth + moves, truth)

        slopes: list[list[Array]] = [[] for _ in at_truth]  # [array][parameter]
        for k, name in enumerate(progress_bar("Derivatives", posterior.names)):
            step = upper_points[k, k] - lower_points[k, k]
            if step == 0:
                raise InputError(f"the `prior` block leaves {name} no room to vary. Fix its value.")
            _, above = _theory_at(posterior, upper_points[k], derived)
            _, below = _theory_at(posterior, lower_points[k], derived)
            for array_slopes, upper, lower in zip(slopes, above, below, strict=True):
                array_slopes.append((upper - lower) / step)

        # Take the arrays back in the order in which `_theory_at` lists them.
        linear = (Linear(value, np.stack(columns, -1)) for value, columns in zip(at_truth, slopes, strict=True))
        linear_derived = next(linear)
        linear_signals = {}
        for name, signal in signals.items():
            ell = np.arange(len(signal.cl)) if signal.ell is None else signal.ell
            linear_signals[name] = LinearSignal(root=next(linear), ell=ell, mean=next(linear))
        return cls(linear_signals, linear_derived)


def _theory_at(posterior: BatchPosterior, point: Array, derived: list[str]) -> tuple[Mapping[str, Signal], list[Array]]:
    """The likelihoods' signals at a `point`, and a list of the arrays that are to be made linear.

    The list holds the `derived` parameters, and then for each likelihood the root of its spectra and its mean.
    """
    try:
        signals = posterior.signals(point)
    except CosmologyError:
        where = ", ".join(f"{name} = {value:.4g}" for name, value in zip(posterior.names, point, strict=True))
        raise InputError(f"the theory cannot be computed at {where}. Move the fiducial away from there.") from None
    derived_values = posterior.derived(point) if derived else {}
    arrays = [np.array([derived_values[name] for name in derived], float)]
    for signal in signals.values():
        arrays += [_symmetric_root(signal.cl), signal.mean]
    return signals, arrays


def _allowed_or_truth(prior: Prior, points: Array, truth: Array) -> Array:
    """The `points`, with the `truth` in the place of each point that the `prior` excludes."""
    is_allowed = np.isfinite(prior.log(points))
    return np.where(is_allowed[:, None], points, truth)


def _symmetric_root(cl: Array) -> Array:
    """The symmetric square root of ``cl[node, i, j]``. Unlike Cholesky's, it is smooth where cl is nearly singular."""
    values, vectors = np.linalg.eigh(cl)
    return (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.swapaxes(1, 2)


class PosteriorMoments:
    """The mean and covariance of a posterior, when the likelihood is Gaussian in the parameters but the priors are not.

    Shear leaves several parameters to fill their flat priors, so the priors' edges matter. Expectation propagation
    (Minka 2001) gives each prior a Gaussian *stand-in*. It adjusts each stand-in in turn, until the stand-in gives its
    parameter the same mean and variance as the true prior does, with all the other stand-ins in place.

    A Gaussian is written as exp(pull·u − uᵀ precision u / 2), so that in a product the pulls and the precisions add.
    Here u is the offset from the `truth`, in units of the priors' widths.

    The `prior` block is taken to be Gaussian. The attribute `joint` is the gradient of its logarithm.
    """

    def __init__(self, prior: Prior, truth: Array) -> None:
        self._prior = prior
        self._truth = truth
        self.joint = _joint_gradient(prior, truth)
        self._ranges = np.array([pdf.interval(1 - TAIL) for pdf in prior.pdfs])

    def __call__(self, fisher: Array, score: Array) -> tuple[Array, Array]:
        """The mean offset d from the truth and its covariance, for the log-likelihood score·d − dᵀ fisher d / 2."""
        # The likelihood and the `prior` block make one Gaussian. Each stand-in begins as a unit normal.
        widths = self._prior.widths
        precision = (fisher - self.joint.slopes) * np.outer(widths, widths)
        pull = (score + self.joint.value) * widths
        stand_in_precisions = np.ones(len(widths))
        stand_in_pulls = np.zeros(len(widths))

        def moments() -> tuple[Array, Array]:
            cov = np.linalg.inv(precision + np.diag(stand_in_precisions))
            return cov @ (pull + stand_in_pulls), cov

        mean, cov = moments()
        for _ in range(MOST_SWEEPS):
            mean_before = mean
            sigma_before = np.sqrt(cov.diagonal())
            for k in range(len(widths)):
                # Take this parameter's stand-in out, and put its true prior in.
                other_precision = 1 / cov[k, k] - stand_in_precisions[k]
                other_pull = mean[k] / cov[k, k] - stand_in_pulls[k]
                true_mean, true_variance = self._under_true_prior(k, other_precision, other_pull)

                # Choose the stand-in that gives the same mean and variance. It may not have a negative precision.
                stand_in_precisions[k] = max(1 / true_variance - other_precision, 0)
                stand_in_pulls[k] = true_mean * (other_precision + stand_in_precisions[k]) - other_pull
                mean, cov = moments()

            changes = np.abs([mean - mean_before, np.sqrt(cov.diagonal()) - sigma_before])
            if np.all(changes < SETTLED * sigma_before):
                break
        return mean * widths, cov * np.outer(widths, widths)

    def _under_true_prior(self, k: int, precision: float, pull: float) -> tuple[float, float]:
        """The mean and variance of u for the parameter k, under its true prior times exp(pull u − precision u² / 2)."""
        truth = self._truth[k]
        width = self._prior.widths[k]
        low, high = (self._ranges[k] - truth) / width

        # Keep to where the Gaussian's logarithm is within DROP of its highest value in that range. The distance
        # `reach` from the peak solves slope · reach + precision · reach² / 2 = DROP.
        if precision > FLAT:
            peak = np.clip(pull / precision, low, high)
            slope = abs(pull - precision * peak)  # which is not zero if the peak is at an edge
            reach = 2 * DROP / (slope + np.sqrt(slope**2 + 2 * DROP * precision))
            low = max(low, peak - reach)
            high = min(high, peak + reach)

        # Sum over the cells. The variance stays above 0 even if one cell has all the weight.
        u = low + (high - low) * CELLS
        log_density = self._prior.pdfs[k].logpdf(truth + width * u) + pull * u - precision * u**2 / 2
        weights = np.exp(log_density - log_density.max())
        mean = np.average(u, weights=weights)
        least_variance = (u[1] - u[0]) ** 2 / CELL_OVER_LEAST_VARIANCE
        return mean, np.average((u - mean) ** 2, weights=weights) + least_variance


def _joint_gradient(prior: Prior, truth: Array) -> Linear:
    """The gradient of the `prior` block's logarithm, as a linear function of the offset from the `truth`."""
    try:
        slope = derivatives(lambda points: prior.log_joint(points)[:, None], truth, prior.steps(truth), prior).first
        return Linear(slope[:, 0], -curvature(prior.log_joint, truth, prior))
    except CosmologyError:
        raise InputError(
            "the `prior` block excludes points at or beside the fiducial. Move the fiducial inside."
        ) from None


def mean_shift(log_ratio: Callable[[Array], float], size: int, rng: np.random.Generator) -> Array:
    """The mean of z under exp(D(z) − z²/2), in `size` dimensions, where D is the function `log_ratio`.

    To first order in D the mean moves to ⟨z D(z)⟩, which is the gradient of D *averaged over the distribution*. The
    gradient at the centre would give the shift of the peak, and would miss the cubic terms that make a posterior
    lopsided.
    """
    # Take central differences along randomly turned axes. At the one distance √(size + 2), they give the averaged
    # gradient without bias for any polynomial of degree four (as in Genz & Monahan 1998).
    axes = np.linalg.qr(rng.standard_normal((size, size)))[0].T
    radius = np.sqrt(size + 2)
    differences = np.array([log_ratio(radius * axis) - log_ratio(-radius * axis) for axis in axes])
    gradient = differences @ axes / (2 * radius)

    # The gradient gives the shift's direction.
    length = np.linalg.norm(gradient)
    direction = gradient / length if length > 0 else axes[0]
    along_line = np.array([log_ratio(distance * direction) for distance in LINE])

    # In one dimension the same central difference lies at ±√3. The rest of `length` is the other dimensions' pull.
    rise = along_line[PLUS_ROOT_3] - along_line[MINUS_ROOT_3]
    pull = length - rise / (LINE[PLUS_ROOT_3] - LINE[MINUS_ROOT_3])

    # Along that line the reweighting is summed in full, which allows for a change of width.
    log_density = along_line + pull * LINE - LINE**2 / 2
    return direction * np.average(LINE, weights=np.exp(log_density - log_density.max()))

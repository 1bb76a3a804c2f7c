"""How far will the exact likelihood move a posterior, before there are data?

Skies are drawn from the exact distribution at the fiducial, which is their *truth*. A parameter's true value is its
value in the theory's fiducial, or else the middle of its ``ref``, or of its prior. If the run has data, their file
gives the points and the covariance, and its values are ignored. On each sky, a parameter's *shift* is the exact less
the Gaussian posterior mean, in σ of the Gaussian posterior.

No chain is run. The theory is made linear in the parameters, by two calls for each parameter. The mean and the
covariance Σ of a sky's Gaussian posterior then follow from the Fisher matrix and the priors. Let D be the exact less
the Gaussian log-likelihood. Reweighting by D moves the mean by about Σ⟨∇D⟩, where the brackets average over the
Gaussian posterior.

That average matters. At the true parameters the gradient is zero in the mean over skies. But the exact posterior is
lopsided, with a tail towards high amplitudes, where the data would scatter more. For n parameters, 2n points in random
directions give the average. Another 11 points, along the shift, allow for a change of width.

Beside each parameter's truth and σ, ``xiplike forecast`` prints three columns, each with its Monte Carlo error: the
*mean shift* over the skies, the *scatter* of the shifts, and their *rms*. The rms, or root mean square, holds both the
mean and the scatter. The Gaussian is good enough if no parameter's rms shift is above the threshold, 0.3 σ by default.

If the whole data vector fails, bisection finds the largest angle below which the points pass. Each angle that is tried
needs a set-up of its own. Bisection takes the shifts to grow with the angle. They need not, since a cut also loses
information, so read the table of the angles that were tried.

The method has these limits:

- Priors in ``params`` may have any shape, but a ``prior`` block is taken as a Gaussian.
- Several of this package's likelihoods count as independent surveys. Any other likelihood is refused.
- Against real posteriors, the mean shift is good to 0.03 σ, or to 0.12 σ on a small field of 250 deg². The scatter errs
  on the high side.
- The shift on a single sky can be far off. For a measured data vector, use ``xiplike impact``.

A forecast warns that its numbers are rough if:

- the large-scale power varies by over 20% across the posterior;
- the true theory departs from the linear theory by a χ² above 1;
- a shift is above 1 σ;
- a ``prior`` block is far from Gaussian;
- the skies' spectra are not the fiducial's.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array

CLOSE_CALL = 2
"""An rms shift within so many Monte Carlo errors of the threshold gives no firm verdict."""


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
        The number of points that were used.
    """

    names: Sequence[str]
    values: Array
    sigma: Array
    theta_max_deg: float
    n_points: int

    @property
    def mean(self) -> tuple[Array, Array]:
        """Each parameter's mean shift over the skies, and its Monte Carlo error."""
        return self.values.mean(axis=0), _error_of_mean(self.values)

    @property
    def scatter(self) -> tuple[Array, Array]:
        """The standard deviation of each parameter's shifts over the skies, and its error."""
        count = len(self.values)
        mean, _ = self.mean
        return _root_of_mean((self.values - mean) ** 2 * count / (count - 1))

    @property
    def rms(self) -> tuple[Array, Array]:
        """The root mean square of each parameter's shifts, which holds both the mean and the scatter, and its error."""
        return _root_of_mean(self.values**2)

    @property
    def worst(self) -> tuple[str, float, float]:
        """The name of the parameter with the largest `rms`, that rms, and its error."""
        rms, error = self.rms
        k = int(rms.argmax())
        return self.names[k], rms[k], error[k]


def _error_of_mean(values: Array) -> Array:
    """The standard error of the mean of ``values[sky, parameter]`` over the skies."""
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))


def _root_of_mean(squares: Array) -> tuple[Array, Array]:
    """The root of the mean of ``squares[sky, parameter]`` over the skies, and its standard error."""
    root = np.sqrt(squares.mean(axis=0))
    return root, _error_of_mean(squares) / np.where(root > 0, 2 * root, 1)


def largest_rms(shifts: Shifts) -> float:
    """The rms shift of the parameter that moves most."""
    _, rms, _ = shifts.worst
    return rms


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
        The shifts under each scale cut that was tried, by rising angle. The last cut keeps all the points.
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
        name, rms, _ = self.shifts.worst
        finding = f"{name} moves most, by {rms:.2f} σ rms, where {self.threshold:g} σ is allowed."
        passed = [self._limit(cut) for cut in self.cuts if largest_rms(cut) <= self.threshold]
        if rms <= self.threshold:
            text = f"The Gaussian likelihood is good enough for all your points, up to {passed[-1]}: {finding}"
        elif passed:
            text = f"Use the exact likelihood: {finding} The Gaussian is good enough if you cut at {passed[-1]}."
        else:
            text = f"Use the exact likelihood: {finding} No cut that was tried makes the Gaussian good enough."
        if any(self._is_close_call(cut) for cut in self.cuts):
            text += " That is a close call, within two Monte Carlo errors: raise --skies to settle it."
        return text

    def _is_close_call(self, cut: Shifts) -> bool:
        _, rms, error = cut.worst
        return abs(rms - self.threshold) < CLOSE_CALL * error

    def _limit(self, cut: Shifts) -> str:
        """The largest angle that a `cut` keeps, in words."""
        angle = f"{60 * cut.theta_max_deg:.4g}′"
        if self.has_bands:
            return f"{angle} (bands from ℓ = {180 / cut.theta_max_deg:.4g})"
        return angle


def search_cuts(shifts_below: Callable[[float], Shifts], ends_deg: Sequence[float], threshold: float) -> list[Shifts]:
    """Find by bisection the last of the angles `ends_deg` whose shifts are within the `threshold`.

    The shifts are taken to grow with the angle. The last angle is tried first, and if it passes no other angle is. The
    result holds the shifts of each angle that was tried, by rising angle.
    """
    tried = {}
    last_passed = -1
    first_failed = len(ends_deg)
    k = len(ends_deg) - 1
    while first_failed - last_passed > 1:
        tried[k] = shifts_below(ends_deg[k])
        if largest_rms(tried[k]) <= threshold:
            last_passed = k
        else:
            first_failed = k
        k = (last_passed + first_failed) // 2
    return [tried[k] for k in sorted(tried)]

"""From the spectra to the `Forms` of the points: the tables of a `Split`, and what is fixed at the reference."""

import logging

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..density import terms
from ..density.forms import Forms, Rescaling, share_remainder
from ..density.matrices import cholesky, raised
from ..density.terms import Normal
from ..density.wick import Wick
from ..errors import InputError
from .definiteness import require_independent
from .prediction import Prediction
from .reconciliation import reconcile, report_agreement
from .setup.aliasing import warn_of_aliasing
from .setup.problem import Problem
from .setup.split import Split

logger = logging.getLogger(__name__)

LARGE_WIDENING = 0.015
"""The share by which a point's σ may be too large without a warning."""
MANY_POINTS = 300
"""With more points, to look for a negative variance at every evaluation would take longer than the density does."""
MARGIN = 1e-10
"""The share of each variance that is added once, so that rounding leaves none negative at the reference."""


class Assembly:
    """For a `prediction`, the `problem` that it poses, and the `split` that solves the problem.

    At the reference spectra, the forms after their `rescaling` have a survey's `covariance` if one is given, and else
    their own. Any `extra` is added to that.
    """

    def __init__(
        self, prediction: Prediction, problem: Problem, split: Split, covariance: Array | None, extra: Array | None
    ) -> None:
        self._prediction, self._split, layout, c = prediction, split, prediction.layout, problem.coefficients
        self._wick = Wick(layout, split.gaussian)
        self._fixed: Array | None = None
        """What is added to the Gaussian's covariance, whatever the spectra."""
        self.rescaling: Rescaling | None = None

        # Two groups' modes match imperfectly, and so do the Wishart terms of a point that is nearly all exact modes.
        self._keeps_terms = bool(layout.breaks) or problem.has_separate_points
        self.is_unchecked = self._keeps_terms and len(layout) > MANY_POINTS
        """Whether the Gaussian's negative variance is looked for at the reference alone."""
        self._lacking: Array | None = None
        """What then makes up for that variance, in units of the points' σ. So it grows with them."""

        # The paper's remainder lacks the skewness that goes with a changing variance, so a given covariance fixes it.
        self._is_frozen = covariance is not None and problem.settings.l_exact is not None
        modes = split.modes(layout, c)
        if covariance is not None and self._is_frozen:
            self._fixed = raised(covariance - terms.covariance(modes), covariance.diagonal())
        elif self.is_unchecked:
            self._lacking = _lacking(self._wick(c), split.rough_variance(layout, c))
        own = self(prediction.reference).cov

        # Choose the covariance that the model is to have at the reference.
        wanted = covariance
        if wanted is None:
            true = self._wick(c) + terms.covariance(modes, split.wisharts(layout, c))
            wanted = true if problem.has_separate_points or self._lacking is not None else own
        require_independent(prediction.points, wanted, "Drop it, or give the redshift bins noise.")
        if covariance is None:
            warn_of_aliasing(prediction, problem)
            self._report_widening(wanted, true)
        else:
            report_agreement(prediction.points, own, covariance)

        # Match the model to that covariance.
        if wanted is not own or extra is not None:
            found = reconcile(own, wanted, extra)
            self.rescaling, self._fixed = found.rescaling, found.added + (0 if self._fixed is None else self._fixed)

    def __call__(self, cl: ArrayLike, ell: ArrayLike | None = None, mean: ArrayLike | None = None) -> Forms:
        """The arguments are those of `Model.distribution`."""
        prediction, split, layout = self._prediction, self._split, self._prediction.layout
        whole_mean = prediction.mean(cl, ell) if mean is None else np.asarray(mean, dtype=float)
        if whole_mean.shape != (len(layout),) or not np.isfinite(whole_mean).all():
            raise InputError(f"mean must be {len(layout)} finite numbers. Give one for each point.")
        if self.rescaling is not None:
            whole_mean = self.rescaling.inverse @ whole_mean

        # The Gaussian has what the modes and the Wishart terms leave of the mean and of the covariance.
        c = prediction.coefficients(cl, ell)
        modes, wisharts = split.modes(layout, c), split.wisharts(layout, c)
        gaussian = np.zeros((len(layout), len(layout))) if self._is_frozen else self._wick(c)
        if self._lacking is not None:
            sigma = np.sqrt(split.rough_variance(layout, c))
            gaussian += self._lacking * np.outer(sigma, sigma)
        elif not (self._is_frozen or self.is_unchecked):
            variance = split.rough_variance(layout, c)
            wisharts, gaussian = share_remainder(wisharts, gaussian, variance, keep_terms=self._keeps_terms)
        if self._fixed is not None:
            gaussian += self._fixed
        return Forms(modes, wisharts, Normal(whole_mean - modes.mean - wisharts.mean, gaussian))

    def _report_widening(self, cov: Array, true: Array) -> None:
        """Say by how much `cov` exceeds the `true` one, where the modes of two groups left too little room."""
        growth = np.sqrt(cov.diagonal() / true.diagonal()) - 1
        if self._prediction.layout.breaks and growth.max() > 1e-3:
            logger.log(
                logging.WARNING if growth.max() > LARGE_WIDENING else logging.INFO,
                "The modes of fields with different masks or spins match imperfectly, which widens %s by %.1f%%, and "
                "no point by more. A higher rank lessens that.",
                *(self._prediction.points[int(growth.argmax())], 100 * growth.max()),
            )


def _lacking(gaussian: Array, variance: Array) -> Array | None:
    """What makes a Gaussian's covariance positive, in units of the points' whole `variance`. None if it is."""
    if cholesky(gaussian) is not None:
        return None
    sigma = np.sqrt(np.where(variance > 0, variance, 1))
    return (raised(gaussian, variance) - gaussian) / np.outer(sigma, sigma) + MARGIN * np.eye(len(sigma))

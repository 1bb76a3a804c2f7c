"""From the spectra to the ``Forms`` of the points, by way of the set-up's tables.

A point is the sum of three independent terms: the exact modes, the Wishart terms, and a Gaussian. The Gaussian has what
the other two terms leave of the true mean and covariance. Sometimes they leave it a negative variance in some
direction, which no Gaussian can have. What is done then depends on the data:

- With correlation functions of one group of fields, the usual cause is the probes' error, in a direction that the exact
  modes nearly fill. To shrink the Wishart terms for one such direction would lose the skewness of all the small scales.
  So the terms are kept, and the little variance that is lacking is added. The terms shrink until they fit only if much
  is lacking at the reference spectra, and the model is not matched to a survey's covariance.
- With band powers, the exact modes hold nearly all of the lowest bands, and little of the highest. So the remainder can
  lack room for its Wishart terms in one band alone. The terms are then kept, and the lacking variance is added. The
  whole model is shrunk to the true covariance, as ``reconciliation.py`` shrinks it to a survey's.
- With several groups, the exact modes of one group match those of another imperfectly. The terms are kept here too, and
  any variance that is negative is raised to zero. The log says by how much that widens a point, and warns above 1.5%.
- In those last two cases with over 300 points, the negative variance is found only once, at the reference spectra. What
  makes up for it then grows with the points' σ, and the model is shrunk to the true covariance.
"""

import logging

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..density import terms
from ..density.forms import Forms, Rescaling, share_remainder
from ..density.matrices import cholesky, raised, sigma_or_one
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
SMALL_WIDENING = 1e-3
"""The share by which a point's σ may be too large without any mention in the log."""
LITTLE_LACKING = 0.05
"""The share of a direction's variance that may be added to the Gaussian, for the sake of keeping the Wishart terms."""
MANY_POINTS = 300
"""With more points, to look for a negative variance at every evaluation would take longer than the density does."""
MARGIN = 1e-10
"""The share of each variance that is added once, so that rounding leaves no variance negative at the reference."""


class Assembly:
    """Puts the `Forms` together for any spectra.

    It is made from a `prediction`, the `problem` that the prediction poses, and the `split` that solves the problem. At
    the reference spectra, the forms after their `rescaling` have a survey's `covariance` if one is given, and else
    their own covariance. Any `extra` covariance is added on top.
    """

    def __init__(
        self, prediction: Prediction, problem: Problem, split: Split, covariance: Array | None, extra: Array | None
    ) -> None:
        layout = prediction.layout
        c = problem.coefficients
        self._prediction = prediction
        self._split = split
        self._wick = Wick(layout, split.gaussian)
        self._fixed: Array | None = None
        """What is added to the Gaussian's covariance, whatever the spectra."""
        self.rescaling: Rescaling | None = None
        """The linear map that is to be applied to the forms, if they need one."""

        # Two groups' modes match imperfectly, and so do the Wishart terms of a point that is nearly all exact modes.
        matches_imperfectly = layout.has_several_groups or problem.has_separate_points
        self._keeps_terms = matches_imperfectly or covariance is not None or self._lacks_little(c)
        self.is_unchecked = matches_imperfectly and len(layout) > MANY_POINTS
        """Whether the Gaussian's negative variance is looked for at the reference alone."""
        self._lacking: Array | None = None
        """What makes up for the negative variance of unchecked forms. It is in units of σ, and so grows with σ."""

        # The paper's remainder lacks the skewness that goes with a changing variance. So with a survey's covariance,
        # the remainder is *frozen*: its covariance is the same at all spectra.
        self._is_frozen = covariance is not None and problem.settings.is_paper_split
        modes = split.modes(layout, c)
        if covariance is not None and self._is_frozen:
            self._fixed = raised(covariance - terms.covariance(modes), covariance.diagonal())
        elif self.is_unchecked:
            self._lacking = _lacking_variance(self._wick(c), split.rough_variance(layout, c))
        model_cov = self(prediction.reference).cov

        # Choose the covariance that the model is to have at the reference.
        if covariance is None:
            true_cov = self._true_cov(c)
            shrinks_to_truth = problem.has_separate_points or self._lacking is not None
            wanted_cov = true_cov if shrinks_to_truth else model_cov
            require_independent(prediction.points, wanted_cov)
            warn_of_aliasing(prediction, problem)
            self._report_widening(wanted_cov, true_cov)
        else:
            wanted_cov = covariance
            require_independent(prediction.points, wanted_cov)
            report_agreement(prediction.points, model_cov, covariance)

        # Match the model to that covariance.
        if wanted_cov is not model_cov or extra is not None:
            added, self.rescaling = reconcile(model_cov, wanted_cov, extra)
            self._fixed = added if self._fixed is None else added + self._fixed

    def __call__(self, cl: ArrayLike, ell: ArrayLike | None = None, mean: ArrayLike | None = None) -> Forms:
        """The forms at these spectra, before any `rescaling`. The arguments are those of `Model.distribution`."""
        prediction = self._prediction
        split = self._split
        layout = prediction.layout

        # Find the mean that the forms must have, so that they have the wanted mean once they are rescaled.
        whole_mean = prediction.mean(cl, ell) if mean is None else np.asarray(mean, dtype=float)
        if whole_mean.shape != (len(layout),) or not np.isfinite(whole_mean).all():
            raise InputError(f"mean must be {len(layout)} finite numbers. Give one for each point.")
        if self.rescaling is not None:
            whole_mean = self.rescaling.inverse @ whole_mean

        # Sum the set-up's tables with the band coefficients of these spectra.
        c = prediction.coefficients(cl, ell)
        modes = split.modes(layout, c)
        wisharts = split.wisharts(layout, c)
        gaussian_cov = np.zeros((len(layout), len(layout))) if self._is_frozen else self._wick(c)

        # Make up for any negative variance of the Gaussian, and add what is the same for all spectra.
        if self._lacking is not None:
            sigma = np.sqrt(split.rough_variance(layout, c))
            gaussian_cov += self._lacking * np.outer(sigma, sigma)
        elif not (self._is_frozen or self.is_unchecked):
            variance = split.rough_variance(layout, c)
            wisharts, gaussian_cov = share_remainder(wisharts, gaussian_cov, variance, keep_terms=self._keeps_terms)
        if self._fixed is not None:
            gaussian_cov += self._fixed

        gaussian_mean = whole_mean - modes.mean - wisharts.mean
        return Forms(modes, wisharts, Normal(gaussian_mean, gaussian_cov))

    def _lacks_little(self, c: Array) -> bool:
        """Whether LITTLE_LACKING of the whole covariance would make the Gaussian positive, at the coefficients `c`."""
        return cholesky(self._wick(c) + LITTLE_LACKING * self._true_cov(c)) is not None

    def _true_cov(self, c: Array) -> Array:
        """The covariance of all three terms at the coefficients `c`, before any negative variance is made up for."""
        layout = self._prediction.layout
        return self._wick(c) + terms.covariance(self._split.modes(layout, c), self._split.wisharts(layout, c))

    def _report_widening(self, cov: Array, true_cov: Array) -> None:
        """Say by how much `cov` exceeds `true_cov`, if the modes of several groups left too little room."""
        growth = np.sqrt(cov.diagonal() / true_cov.diagonal()) - 1
        if self._prediction.layout.has_several_groups and growth.max() > SMALL_WIDENING:
            logger.log(
                logging.WARNING if growth.max() > LARGE_WIDENING else logging.INFO,
                "The modes of fields with different masks or spins match imperfectly, which widens %s by %.1f%%, and "
                "no point by more. A higher rank lessens that.",
                self._prediction.points[int(growth.argmax())],
                100 * growth.max(),
            )


def _lacking_variance(gaussian_cov: Array, variance: Array) -> Array | None:
    """What must be added to make `gaussian_cov` positive, in units of the points' whole `variance`.

    The result is None if the covariance is positive already.
    """
    if cholesky(gaussian_cov) is not None:
        return None
    sigma = sigma_or_one(variance)
    lacking = (raised(gaussian_cov, variance) - gaussian_cov) / np.outer(sigma, sigma)
    lacking += MARGIN * np.eye(len(sigma))
    return lacking

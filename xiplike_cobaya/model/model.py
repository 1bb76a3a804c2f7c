"""Spectra in, distribution out: the ``Model`` that a user builds once and then evaluates at any spectra.

The work is done elsewhere. ``prediction.py`` gives the mean, ``setup/`` makes the tables of the split, and
``assembly.py`` sums the tables for given spectra.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..cache import Location, cached
from ..density.anchor import Anchors
from ..density.distribution import Distribution
from ..density.forms import Forms
from ..density.gaussian import checked_covariance
from ..density.normalisation import normalising_constant
from ..errors import InputError
from ..sky.points import Point
from ..sky.survey import Survey
from ..threads import serial_blas
from .assembly import Assembly
from .prediction import Prediction
from .reconciliation import checked_extra
from .setup.problem import Settings, pose
from .setup.split import Split, compute_split
from .windows import GivenWindows, warn_of_other_windows

logger = logging.getLogger(__name__)

NOTICEABLE_SHIFT = 0.05
"""The rank may move a parameter by this share of the parameter's σ without a warning."""
NOTICEABLE_SKEWNESS = 0.05
"""The error in a point's skewness that is allowed without a warning, at the ends of the priors."""


@dataclass(frozen=True, eq=False)
class Constant:
    """The constant that normalises the saddlepoint density, as a cache entry."""

    value: Array


class Model:
    """The distribution of measured correlation functions, as a function of the power spectra.

    A measured ξ± is a sum of products of two shears. Even if the shear field is Gaussian, such a sum is not: on
    large angles a survey holds few independent patterns of shear, and ξ⁺ is skewed like a χ² with few degrees of
    freedom. The model splits the point of redshift bins i, j and angular bin a into two independent parts,

        ξ = u_iᵀ B_a u_j + remainder.

    The *exact modes* u are the amplitudes of the few dozen patterns that give most of the skewness, and their
    number in each redshift bin is the *rank*. The *remainder* stands for all other patterns. It is a Gaussian plus
    *Wishart terms*, which are χ² variables generalised to several redshift bins. It makes up the whole mean and
    covariance at any rank, so the rank decides only the shape.

    γ_t and w have the same form, with a density in the place of one shear or both. Each redshift bin of either is a
    *field*, and `n_bins` counts them all.

    Building a model finds the modes, which takes seconds to minutes and is cached. After that, `distribution`
    takes milliseconds for any spectra.

    Parameters
    ----------
    survey : Survey
        The mask, spin and noise of each field, and the estimator that measured the points.
    points : sequence of Point
        The entries of the data vector, in order, as made by `points`.
    reference_cl : array_like, shape (lmax + 1, n_bins, n_bins)
        Dimensionless spectra C_ℓ of a plausible cosmology, from ℓ = 0 and without noise. They choose the
        exact modes, and must be the same for a whole chain. For pair counts their length sets the range of ℓ.
    l_exact : int, optional
        Use the split of [1]_ instead: exact up to this multipole, and above it an independent Gaussian whose
        covariance knows the mask only by its sky fraction.
    covariance : array_like, shape (n_points, n_points), optional
        A survey's own covariance. At `reference_cl` the model then has exactly this covariance. A fixed Gaussian is
        added where the model has less variance, and a fixed linear map shrinks the model where it has more. The rest
        is unchanged.
    extra_covariance : array_like, shape (n_points, n_points), optional
        The covariance of an independent Gaussian that is added to the points, whatever the spectra, and on top of any
        `covariance`. The function `extra_covariance` gives the terms that a real sky adds.
    windows : sequence of array_like, optional
        For NaMaster's band powers, a file's window of each point from ℓ = 0, or None for a point without one, as in
        `Measurement.windows`. They give the mean, while the shape still comes from the survey's mask.
    extreme_cl : sequence of array_like, optional
        Further spectra like `reference_cl`, at the ends of what a fit can reach. The modes and the rank are chosen for
        these spectra too. They are needed only if the power on the largest scales can be over 11 times the
        reference's, or under 0.43 times, as it can with f_NL.
    tolerance : float, optional
        The error allowed in the skewness of a point, as `missing_skewness` estimates it. The rank is raised until
        this is met. By default it is 0.015, and the rank must also keep `posterior_error` small. With `l_exact` the
        default is 0.001.
    rank : int, optional
        A fixed rank, in place of the one that is chosen.
    max_rank : int, optional
        The highest rank that may be chosen. An evaluation costs (n_bins × rank)³, so the default is
        320 / n_bins, and at least 24. It is 512 / n_bins with `l_exact`, and for band powers of up to three fields.
    skewed_remainder : bool, default True
        Whether the remainder has Wishart terms. With `l_exact` it never has.
    work_nside : int, optional
        The HEALPix resolution of the set-up, by default 128, and finer for very small footprints. The mask is
        treated in full up to ℓ ≈ 1.5 work_nside, and at every ℓ if the maps are no finer than this.
    seed : int, default 0
        The seed of the random vectors with which the set-up finds modes and estimates traces.
    cache : bool or path, default True
        A folder for the results of the set-up, True for the user's cache folder, or False for none.

    Attributes
    ----------
    survey : Survey
        As given.
    points : list of Point
        As given.

    Raises
    ------
    InputError
        If the survey cannot measure the points, if some points repeat what others say, or if `reference_cl` or
        either covariance has the wrong shape or is not positive.

    References
    ----------
    .. [1] V. Oehl and T. Tröster, arXiv:2407.08718. They derive the exact distribution of ξ± for a masked Gaussian
       field.

    Examples
    --------
    One redshift bin on a cap of 3000 deg², and ξ⁺ between 5° and 10°:

    >>> survey = xl.Survey(xl.Mask.cap(3000, nside=8), noise=[1e-9], lmax=16)
    >>> cl = 1e-7 / (1 + np.arange(17.0)).reshape(-1, 1, 1)
    >>> model = xl.Model(survey, xl.points([(0, 0)], [(5, 10)]), cl, cache=False)
    >>> print(f"{model.distribution(cl).marginal(0).skewness:.1f}")
    0.9
    """

    def __init__(
        self,
        survey: Survey,
        points: Sequence[Point],
        reference_cl: ArrayLike,
        *,
        l_exact: int | None = None,
        covariance: ArrayLike | None = None,
        extra_covariance: ArrayLike | None = None,
        windows: GivenWindows | None = None,
        extreme_cl: Sequence[ArrayLike] = (),
        tolerance: float | None = None,
        rank: int | None = None,
        max_rank: int | None = None,
        skewed_remainder: bool = True,
        work_nside: int | None = None,
        seed: int = 0,
        cache: Location = True,
    ) -> None:
        settings = Settings(l_exact, rank, tolerance, max_rank, skewed_remainder, work_nside, seed)
        prediction = Prediction(survey, list(points), reference_cl, windows=windows, cache=cache)
        self.survey = survey
        self.points = prediction.points
        self._prediction = prediction
        self._cache = cache

        # Check the rest of the input before the slow step.
        if covariance is not None:
            covariance = checked_covariance(covariance, len(self.points))
        extra = None if extra_covariance is None else checked_extra(extra_covariance, len(self.points))
        problem = pose(prediction, settings, extreme_cl, is_matched=covariance is not None)
        warn_of_other_windows(prediction.points, prediction.windows)

        # Run the set-up, or read its result from the cache.
        self._split = cached(Split, compute_split, (problem,), cache)
        self._report_rank(settings, has_extremes=len(extreme_cl) > 0)

        # Evaluate once at the reference spectra. Later saddlepoints start from there.
        with serial_blas():
            self._assembly = Assembly(prediction, problem, self._split, covariance, extra)
            self._reference = self._assembly(prediction.reference)
        self._anchors = Anchors(self._reference)

    @property
    def rank(self) -> int:
        """The number of exact modes in each redshift bin.

        More modes give a more accurate shape, and a slower evaluation. The mean and covariance do not need them.

        Returns
        -------
        int
            The smallest rank tried that meets `tolerance`, and by default has a small `posterior_error`, unless it was
            fixed or stopped at `max_rank`. A field with few modes in all may give less than was asked for.

        Examples
        --------
        >>> survey = xl.Survey(xl.Mask.cap(3000, nside=8), noise=[1e-9], lmax=16)
        >>> cl = 1e-7 / (1 + np.arange(17.0)).reshape(-1, 1, 1)
        >>> model = xl.Model(survey, xl.points([(0, 0)], [(5, 10)]), cl, rank=12, cache=False)
        >>> model.rank
        12
        """
        return self._split.base.shape[-1]

    @property
    def exact_share(self) -> Array:
        """The share of each point's variance that comes from the exact modes.

        The share is taken for an auto-correlation in the point's angular bin, for the redshift bin with most signal, at
        the reference spectra. A small share is no fault: small angles have many modes, and are nearly Gaussian.

        Returns
        -------
        ndarray, shape (n_points,)
            Numbers from 0 to 1.

        Examples
        --------
        >>> survey = xl.Survey(xl.Mask.cap(3000, nside=8), noise=[1e-9], lmax=16)
        >>> cl = 1e-7 / (1 + np.arange(17.0)).reshape(-1, 1, 1)
        >>> model = xl.Model(survey, xl.points([(0, 0)], [(5, 10)]), cl, rank=12, cache=False)
        >>> model.exact_share.round(1)
        array([0.9])
        """
        return self._split.exact_share[self._prediction.layout.a]

    @property
    def missing_skewness(self) -> Array:
        """An estimate of the error in each point's skewness, which is what `tolerance` limits.

        The skewness is the third central moment over σ³, and is 0 for a Gaussian. The set-up estimates its true value
        with random fields, to about 0.005, for auto-correlations in each angular bin. It does so at the reference
        spectra, and for the redshift bins with most and least signal with 11 times and 0.43 times the power on the
        largest scales. These spectra cover about Ω_m = 0.1 to 0.5 around a reference of 0.3. The largest error is
        given. Between fields of different spins or masks, the most correlated pair is taken. With `l_exact`, only the
        bin with most signal at the reference spectra is looked at.

        The estimate covers the scales up to ℓ ≈ 1.5 `work_nside`. Smaller scales have their skewness from the number
        of modes that the mask holds, whatever the rank.

        Returns
        -------
        ndarray, shape (n_points,)
            Dimensionless numbers of 0 or more. Points in the same angular bin have the same value.

        Examples
        --------
        >>> survey = xl.Survey(xl.Mask.cap(3000, nside=8), noise=[1e-9], lmax=16)
        >>> cl = 1e-7 / (1 + np.arange(17.0)).reshape(-1, 1, 1)
        >>> model = xl.Model(survey, xl.points([(0, 0)], [(5, 10)]), cl, tolerance=0.01, cache=False)
        >>> model.missing_skewness < 0.01
        array([ True])
        """
        return self._split.missing_skewness[self._prediction.layout.a]

    @property
    def posterior_error(self) -> float:
        """An estimate of how much the error in log p that is due to the rank varies across a posterior.

        No parameter's mean can be off by more than this share of its σ. The estimate comes from what the second half
        of the modes changes, at the reference spectra and for the model's own covariance. The default rank aims at
        0.025.

        Returns
        -------
        float
            A standard deviation, or NaN for a remainder without Wishart terms.

        Examples
        --------
        >>> survey = xl.Survey(xl.Mask.cap(3000, nside=8), noise=[1e-9], lmax=16)
        >>> cl = 1e-7 / (1 + np.arange(17.0)).reshape(-1, 1, 1)
        >>> xl.Model(survey, xl.points([(0, 0)], [(5, 10)]), cl, cache=False).posterior_error < 0.025
        True
        """
        return float(self._split.posterior_error)

    def distribution(
        self, cl: ArrayLike, *, ell: ArrayLike | None = None, mean: ArrayLike | None = None
    ) -> Distribution:
        """The distribution of the data vector, if the sky has the spectra `cl`.

        Its mean is linear in the spectra and its covariance is quadratic. Its density at the measured data is the
        likelihood of the spectra (Oehl & Tröster, arXiv:2407.08718).

        Parameters
        ----------
        cl : array_like, shape (n_ell, n_bins, n_bins)
            Dimensionless spectra C_ℓ without noise, one row for each multipole from ℓ = 0. Their ratio to
            `reference_cl` must be smooth in ℓ, as that of any two cosmologies is.
        ell : array_like, shape (n_ell,), optional
            The multipoles of the rows, if the rows hold only some. A spline in log ℓ fills in the others.
            A density's multipoles 0 and 1 are zero unless they are among the rows.
        mean : array_like, shape (n_points,), optional
            The mean of the data vector, if it holds more than `cl` gives, such as B modes or a systematic. The
            distribution is moved there, and keeps its shape.

        Returns
        -------
        Distribution
            The joint distribution of the points, with its density, moments, marginals and random draws.

        Raises
        ------
        InputError
            If `cl` has the wrong shape, is not finite and positive semi-definite, or is too unlike `reference_cl`.

        Examples
        --------
        A skewed distribution peaks below its mean, so a low ξ⁺ is likelier than an equally high one:

        >>> survey = xl.Survey(xl.Mask.cap(3000, nside=8), noise=[1e-9], lmax=16)
        >>> cl = 1e-7 / (1 + np.arange(17.0)).reshape(-1, 1, 1)
        >>> model = xl.Model(survey, xl.points([(0, 0)], [(5, 10)]), cl, cache=False)
        >>> dist = model.distribution(1.2 * cl)
        >>> print(dist.logpdf(0.9 * dist.mean) > dist.logpdf(1.1 * dist.mean))
        True
        """
        with serial_blas():
            forms = self._assembly(cl, ell, mean)
        return Distribution(forms, self._constant, self._anchors, self._assembly.rescaling, self._assembly.is_unchecked)

    def skewness_by_rank(self, ranks: Sequence[int]) -> Array:
        """The skewness that the first few exact modes give by themselves, at the reference spectra.

        The modes' part of a point is a sum Σ λ χ² of independent χ² variables with one degree of freedom each, whose
        third central moment is 8 Σ λ³. This is divided by σ³ of the whole point. Where the result levels off as the
        rank grows, further modes add little. The Wishart terms are left out.

        Parameters
        ----------
        ranks : sequence of int
            Numbers of modes to keep in each redshift bin, from 1 to `rank`.

        Returns
        -------
        ndarray, shape (len(ranks), n_points)
            The dimensionless skewness of each point.

        Examples
        --------
        >>> survey = xl.Survey(xl.Mask.cap(3000, nside=8), noise=[1e-9], lmax=16)
        >>> cl = 1e-7 / (1 + np.arange(17.0)).reshape(-1, 1, 1)
        >>> model = xl.Model(survey, xl.points([(0, 0)], [(5, 10)]), cl, cache=False)
        >>> model.skewness_by_rank([1, 4, 16]).round(1).ravel()
        array([0.2, 0.6, 0.8])
        """
        if any(rank > self.rank for rank in ranks):
            raise InputError(f"ranks go up to {max(ranks)}, but the model has {self.rank} modes. Raise its rank.")
        variance = self._reference.cov.diagonal()
        third_moments = []
        with serial_blas():
            for rank in ranks:
                modes = self._reference.modes.leading(rank)
                for k in range(len(variance)):
                    eigenvalues = modes.select([k]).eigenvalues(np.ones(1))
                    third_moments.append(8 * np.sum(eigenvalues**3))
        return np.reshape(third_moments, (len(ranks), -1)) / variance**1.5

    def _constant(self) -> float:
        """The saddlepoint's constant, which a `Distribution` asks for only when it needs the constant.

        This is a method, and not a lambda, so that the distribution can be pickled.
        """
        return self._constant_at_reference

    @cached_property
    def _constant_at_reference(self) -> float:
        """The constant hardly depends on the spectra and costs many evaluations, so it is taken at the reference."""
        return float(cached(Constant, _compute_constant, (self._reference,), self._cache).value)

    def _report_rank(self, settings: Settings, *, has_extremes: bool) -> None:
        """Log what the rank achieves, and warn where it falls short."""
        missing = self.missing_skewness.max()
        error = self.posterior_error
        logger.info(
            "Rank %d: %.0f%% to %.0f%% of a point's variance is treated exactly, and the skewness estimated to "
            "be missing is at most %.3f.%s",
            self.rank,
            100 * self.exact_share.min(),
            100 * self.exact_share.max(),
            missing,
            "" if np.isnan(error) else f" Across a posterior, the rank makes log p err by about {error:.3f}.",
        )

        # Warn of the error across a posterior.
        if error > NOTICEABLE_SHIFT:
            if settings.rank is not None:
                remedy = "Raise rank, or leave it out,"
            elif settings.tolerance is not None:
                remedy = "Lower tolerance, or raise max_rank,"
            else:
                remedy = "Raise max_rank"
            logger.warning(
                "At rank %d a parameter could move by %.2f σ. %s to trade time for accuracy.", self.rank, error, remedy
            )

        # Warn of the error in the skewness of single points.
        if settings.rank is None and settings.by_tolerance and missing > settings.allowed_skewness:
            logger.warning(
                "The rank stopped at its cap of %d, with a skewness of up to %.3f still missing. The mean and "
                "covariance are unaffected. Raise max_rank to trade time for shape.",
                self.rank,
                missing,
            )
        elif has_extremes and missing > NOTICEABLE_SKEWNESS:
            logger.warning(
                "At rank %d the set-up does not cover all the spectra that the priors reach: at their ends a skewness "
                "may be off by %.2f. Narrow the priors, move the fiducial into the posterior, or raise max_rank.",
                self.rank,
                missing,
            )


def _compute_constant(forms: Forms) -> Constant:
    return Constant(np.array(normalising_constant(forms)))

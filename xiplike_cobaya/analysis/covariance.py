"""The option `extra_covariance`: its terms for a data vector, and the warning that goes with leaving it out."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Array
from ..cache import Location
from ..errors import InputError
from ..model.prediction import Prediction
from ..sky.multipoles import ell_nodes, lmax_of_pair_counts
from ..sky.points import Point
from ..sky.survey import Survey
from ..spectra.covariance import RealSky
from ..spectra.galaxies import Galaxies
from ..spectra.matter import Recipe
from ..spectra.redshifts import RedshiftDistribution
from ..spectra.tracers import TRACERS, Lens
from ..spectra.universe import Universe, tracers_of
from .options import HALO_TERMS, checked_terms

NOTICEABLE = 1.05
"""The factor by which the terms may widen the error on the signal's amplitude without a warning."""
LINE = f"extra_covariance: [{', '.join(HALO_TERMS)}]"
"""The line of YAML that the warnings recommend."""
GAUSSIAN_SKY = "If the fields are Gaussian, as those of a mock may be, say so with extra_covariance: []."
UNKNOWN_WIDENING = (
    "The covariance is that of a Gaussian field, and on a real sky the error bars can be twice as wide. The theory is "
    "not CCLShear, so the factor is unknown. Give the likelihood a covariance, such as `xiplike covariance` writes "
    f"for a YAML with CCLShear and {LINE}. {GAUSSIAN_SKY}"
)


def terms_of(
    prediction: Prediction, universe: Universe, fields: Sequence[int], names: Sequence[str], cache: Location
) -> dict[str, Array]:
    """The covariance that each term of `names` adds to the points of a `prediction`.

    `fields` says, for each field of the prediction's survey, which of the `universe`'s tracers it is.
    """
    has_lenses = any(group.spin == Lens.spin for group in prediction.groups)
    ell = ell_nodes(prediction.lmax, has_lenses)
    sky = RealSky(universe, fields, prediction.survey, prediction.points, ell, prediction.windows_at(ell), cache)
    return sky.terms(names)


def widening(signal: Array, narrow: Array, wide: Array) -> float:
    """The factor by which the error on the `signal`'s amplitude grows, from the covariance `narrow` to `wide`."""
    information_before = signal @ np.linalg.solve(narrow, signal)
    information_after = signal @ np.linalg.solve(wide, signal)
    if not signal.any():
        return 1.0
    return float(np.sqrt(information_before / information_after))


def warning_of_widening(factor: float) -> str | None:
    """The warning that the missing terms would widen the errors by this `factor`, or None if the factor is small."""
    if factor <= NOTICEABLE:
        return None
    return (
        "The error bars are too small for a real sky: the covariance is that of a Gaussian field, and the halo model "
        f"would widen the amplitude by a factor of {factor:.2f}. Add the line `{LINE}` to the "
        f"likelihood. {GAUSSIAN_SKY}"
    )


def extra_covariance(
    survey: Survey,
    points: Sequence[Point],
    nz: Sequence[RedshiftDistribution],
    parameters: Mapping[str, float],
    *,
    lens_nz: Sequence[RedshiftDistribution] = (),
    terms: Sequence[str] = HALO_TERMS,
    lmax: int | None = None,
    transfer: str = "camb",
    massive_neutrinos: int = 1,
    cache: Location = True,
) -> Array:
    """The covariance that a real sky has beyond a Gaussian field's, for the argument of that name of `Model`.

    The likelihoods' option of the same name adds this matrix. :doc:`method` explains its terms.

    Parameters
    ----------
    survey : Survey
        The masks and the estimator. Its noise plays no part.
    points : sequence of Point
        The k entries of the data vector.
    nz : sequence of RedshiftDistribution
        The n(z) of each of the survey's shear fields, in their order.
    parameters : mapping
        The cosmology and the galaxies' parameters, as for `field_cl`.
    lens_nz : sequence of RedshiftDistribution, optional
        The n(z) of each of the survey's density fields.
    terms : list of {"super_sample", "connected", "point_mass"}, optional
        The terms to add up. By default they are the first two.
    lmax : int, optional
        For pair counts, the last multipole of the model's spectra. By default it suits the smallest angle.
    transfer, massive_neutrinos : optional
        As for `shear_cl`.
    cache : bool or path, default True
        As for `Model`.

    Returns
    -------
    (k, k) ndarray
        The sum of the terms. The connected term is no covariance by itself, and has small negative eigenvalues.

    Examples
    --------
    >>> survey = xl.Survey(xl.Mask.cap(500, 64), xl.shape_noise(0.28, [5]), estimator="pair_counts")
    >>> points, nz = xl.points([(0, 0)], [(0.1, 0.2)]), xl.read_nz("data/nz.txt")[-1:]
    >>> extra = xl.extra_covariance(survey, points, nz, {"S8": 0.8}, transfer="eisenstein_hu")
    >>> print(f"{extra[0, 0] ** 0.5:.0e}")
    1e-06
    """
    recipe = Recipe(transfer, "linear", massive_neutrinos=massive_neutrinos)
    names = checked_terms(terms)

    # Make a tracer from each n(z): first the sources, and then the lenses.
    spins = [group.spin for group in survey.groups]
    tracers = []
    for kind, bins in zip(TRACERS.values(), (nz, lens_nz), strict=True):
        if len(bins) != spins.count(kind.spin):
            raise InputError(
                f"{kind.option} has {len(bins)} bin(s), and the survey {spins.count(kind.spin)} field(s) of "
                f"{kind.plural}. Give one n(z) for each."
            )
        if len(bins) > 0:
            tracers += tracers_of(kind, bins, recipe)
    survey.require_points(points)
    universe = Universe(Galaxies(tracers), parameters, recipe)

    # The survey may have its sources and lenses in any order, so find the tracer of each of its fields.
    is_lens = [spin == Lens.spin for spin in spins]
    field_of_tracer = np.argsort(is_lens, kind="stable")
    tracer_of_field = np.argsort(field_of_tracer)

    if survey.estimator == "pseudo_cl":
        lmax = survey.lmax
    elif not lmax:
        lmax = lmax_of_pair_counts(points)
    cl = universe.reference(lmax)[:, tracer_of_field][:, :, tracer_of_field]
    prediction = Prediction(survey, points, cl, cache=cache)
    matrices = terms_of(prediction, universe, tracer_of_field.tolist(), names, cache)
    return sum(matrices.values(), start=np.zeros((len(points), len(points))))

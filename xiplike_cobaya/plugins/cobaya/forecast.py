"""`forecast`: a `cobaya-run` YAML, which need have no data, made into the posterior that the study takes."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from numbers import Integral
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from ...analysis.overlap import placeholders
from ...arrays import Array
from ...errors import InputError
from ...files import PathLike
from ...sky.filters import Filter
from ...studies.forecast import Forecast
from ...studies.forecaster import Forecaster
from .component import own_components
from .configuration import input_of
from .likelihoods import XiExact, XiLikelihood
from .planned import planned_filters, planning
from .posterior import Posterior

FEWEST_SKIES = 2
"""A scatter cannot be measured on fewer skies."""


def forecast(
    config: PathLike | Mapping[str, Any],
    edges_deg: Mapping[str, ArrayLike] | None = None,
    *,
    ell_edges: Mapping[str, ArrayLike] | None = None,
    modes: int | None = None,
    params: Sequence[str] | None = None,
    skies: int | Mapping[str, ArrayLike] = 100,
    seed: int = 0,
    threshold: float = 0.3,
    packages_path: PathLike | None = None,
) -> Forecast:
    """How far the exact likelihood will move the posterior of a survey that has no data yet.

    This is the command ``xiplike forecast``, which :doc:`when` explains.

    Parameters
    ----------
    config : path or mapping
        The YAML that cobaya-run takes, with either likelihood, or the same as a dictionary.
    edges_deg : mapping, optional
        For a likelihood without `data`, the edges of the angular bins of each kind, such as "plus", in degrees.
        Each pair of redshift bins has them all. COSEBIs and KiDS's band powers span from the first to the last.
    ell_edges : mapping, optional
        For a likelihood without `data`, the edges of the bands of each kind of band power.
    modes : int, optional
        The number of COSEBIs.
    params : sequence of str, optional
        The parameters to report and to judge by. By default, all the sampled and derived ones that vary.
    skies : int or mapping, optional
        How many skies to simulate. Or the `skies` of an earlier forecast, to compare two settings on the same data.
    seed : int, optional
        The seed of the simulated skies.
    threshold : float, optional
        The rms shift that is allowed, in σ. Above it, scale cuts are tried. ``np.inf`` tries none.
    packages_path : path, optional
        Where cobaya-install has put the surveys' files.

    Returns
    -------
    Forecast
        The shifts on each sky, the verdict, and any reasons to doubt them.

    Examples
    --------
    >>> import logging; logging.disable(logging.INFO)
    >>> survey = {"mask": {"cap_deg2": 9218, "nside": 16}, "sigma_e": 0.28, "n_gal_arcmin2": 6, "rank": 8}
    >>> config = {
    ...     "theory": {"xiplike_cobaya.CCLShear": {"nz": "data/nz.txt", "transfer": "eisenstein_hu"}},
    ...     "likelihood": {"mine": {"class": "xiplike_cobaya.XiGaussian", "estimator": "pseudo_cl", **survey}},
    ...     "params": {"S8": {"prior": {"min": 0.5, "max": 1.2}}},
    ... }
    >>> found = xl.forecast(config, {"plus": [4, 8]}, skies=10, threshold=0.01)
    >>> found.shifts.values.shape
    (10, 1)
    >>> print(found.verdict)
    Use the exact likelihood: S8 moves most, by ... σ rms, where 0.01 σ is allowed. ...
    >>> logging.disable(logging.NOTSET)
    """
    has_enough_skies = isinstance(skies, Mapping) or (isinstance(skies, Integral) and skies >= FEWEST_SKIES)
    if not (has_enough_skies and seed >= 0 and threshold > 0):
        raise InputError(f"give {FEWEST_SKIES} skies or more, a threshold above 0, and a seed of 0 or more.")

    filters = planned_filters(edges_deg or {}, ell_edges or {}, modes)
    with simulated_run(input_of(config, packages_path), filters) as (posterior, methods):
        given_skies = _checked_skies(skies, posterior) if isinstance(skies, Mapping) else None
        forecaster = Forecaster(posterior, methods, params)
        data_vectors = given_skies or forecaster.skies(cast(int, skies), seed)
        return forecaster.forecast(data_vectors, threshold)


@contextmanager
def simulated_run(
    info: Mapping[str, Any], filters: Sequence[Filter] = ()
) -> Iterator[tuple[Posterior, dict[str, str]]]:
    """The posterior of Cobaya's input, and each likelihood's `method`. The `filters` stand in for missing `data`."""
    with planning(info, filters) as (completed, _), placeholders():
        classes = own_components(completed, "likelihood", XiLikelihood)
        methods = {}
        for name, options in completed["likelihood"].items():
            kind = classes.get(name, object)
            _require_supported(name, kind, options)
            methods[name] = options["method"]

            # The posterior's own data may be mere zeros, at which only the Gaussian method is sure to have a density.
            # The forecast does not use that value: it applies the user's method to the simulated skies.
            if issubclass(kind, XiExact):
                options["method"] = "gaussian"

        with Posterior(completed) as posterior:
            yield posterior, methods


def _checked_skies(skies: Mapping[str, ArrayLike], posterior: Posterior) -> dict[str, Array]:
    """A user's `skies` as arrays ``values[sky, point]``. Each likelihood must have the same number of skies."""
    given = {name: np.array(values, float, ndmin=2) for name, values in skies.items()}
    n_skies = max([FEWEST_SKIES, *map(len, given.values())])
    wanted_shapes = {name: (n_skies, len(data)) for name, data in posterior.data.items()}
    finite_shapes = {name: values.shape for name, values in given.items() if np.isfinite(values).all()}
    if finite_shapes != wanted_shapes:
        raise InputError(
            f"skies must be finite, and have the shapes {wanted_shapes}. Take a forecast's of these points."
        )
    return given


def _require_supported(name: str, kind: type, options: Mapping[str, Any]) -> None:
    """Refuse a likelihood that a forecast cannot treat. `kind` is its class."""
    if not issubclass(kind, XiLikelihood):
        raise InputError(
            f"a forecast cannot simulate the likelihood {name!r}. Remove it, or put a Gaussian of its constraints in "
            "the `prior` block."
        )
    if options["vary_covariance"]:
        raise InputError("a forecast compares with a Gaussian of fixed covariance. Leave vary_covariance out.")

"""A correlated Gaussian prior that a user builds from a covariance, such as that of a survey's redshift shifts."""

from collections.abc import Callable, Sequence
from inspect import Parameter, Signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..density.gaussian import checked_covariance, gaussian_logpdf
from ..errors import InputError
from ..files import PathLike
from ..formats.matrices import read_matrix


def gaussian_prior(
    prefix: str | Sequence[str], cov: ArrayLike | PathLike, mean: ArrayLike | PathLike = 0
) -> Callable[..., float]:
    """A correlated Gaussian prior on a parameter of each redshift bin, for the `prior` block of a YAML file.

    Parameters
    ----------
    prefix : str or sequence of str
        The parameters are ``prefix_1``, ``prefix_2``, ...: "dz" or "dz_lens" for the redshift shifts, or "m" for the
        calibration. A list gives the names of any parameters instead.
    cov : (n, n) array_like or path
        The parameters' covariance, or a file that holds it.
    mean : float, (n,) array_like or path
        The parameters' mean, or a file that holds it.

    Returns
    -------
    callable
        The normalised log-prior, which takes the `n` parameters by name.

    Examples
    --------
    >>> prior = xl.gaussian_prior("dz", cov=[[1e-4, 2e-5], [2e-5, 1e-4]])
    >>> round(prior(dz_1=0.01, dz_2=0.01) - prior(dz_1=0, dz_2=0), 3)
    -0.833
    """
    matrix = _given_or_read(cov)
    centre = _given_or_read(mean)
    size = len(matrix)
    factor = np.linalg.cholesky(checked_covariance(matrix, size, f"the covariance of {prefix}"))
    if centre.size not in (1, size) or not np.isfinite(centre).all():
        raise InputError(f"the mean of {prefix} must be one finite number, or {size} to match its covariance.")
    names = [f"{prefix}_{number + 1}" for number in range(size)] if isinstance(prefix, str) else list(prefix)
    if len(names) != size or len(set(names)) != size:
        raise InputError(f"the covariance of {prefix} has {size} rows. Give as many different names.")

    whitener = np.linalg.inv(factor)
    log_peak = float(gaussian_logpdf(np.zeros(size), factor))

    def log_prior(**values: Any) -> Any:
        offsets = np.array([values[name] for name in names]).T - centre.ravel()
        chi2 = ((offsets @ whitener.T) ** 2).sum(axis=-1)
        logs = log_peak - chi2 / 2
        return logs if logs.ndim else float(logs)

    # Cobaya reads the parameters' names from the function's signature.
    arguments = [Parameter(name, Parameter.POSITIONAL_OR_KEYWORD) for name in names]
    log_prior.__signature__ = Signature(arguments)  # type: ignore[attr-defined]
    log_prior.takes_arrays = True  # type: ignore[attr-defined]
    return log_prior


def _given_or_read(source: ArrayLike | PathLike) -> Array:
    """A matrix of floats, from numbers or from the file that holds them."""
    numbers = read_matrix(source) if isinstance(source, PathLike) else source
    return np.array(numbers, float, ndmin=2)

"""The slow step: splitting the correlations into exact modes and a remainder, for all spectra at once."""

import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...density.layout import Layout
from ...density.terms import Modes, Wisharts
from ...threads import serial_blas
from .problem import Problem
from .rank import choose_rank
from .scales import divide
from .traces import own_traces

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Split:
    """The result of the set-up: the tables from which an evaluation makes its terms. It is a cache entry.

    The indices a and b count the *channels*, each of which is one filter between two groups of fields. The indices g
    and h count the groups. The last of the bands is always white noise.

    - The exact forms B_a are ``mix @ base``.
    - ``mode_cov[g, h, band]`` is the modes' covariance per unit of a band.
    - ``gaussian[a, b, band, band]`` are the traces that the modes and the Wishart terms leave to the Gaussian.
    - ``variance[a, band, band]`` are the whole traces of each channel with itself.
    - `shape_weight`, `shape_dof` and `shape_bands` are the arrays of the `Shape` that holds the Wishart terms.
    - `exact_share` and `missing_skewness` have an entry for each channel. `Model` describes them and `posterior_error`.
    """

    mix: Array
    base: Array
    mode_cov: Array
    gaussian: Array
    variance: Array
    shape_weight: Array
    shape_dof: Array
    shape_bands: Array
    exact_share: Array
    missing_skewness: Array
    posterior_error: Array

    def modes(self, layout: Layout, c: Array) -> Modes:
        """The exact modes' term, for fields with the band coefficients `c`."""
        bands, table = self._large_scales
        return Modes.of_blocks(layout, self.mix, self.base, layout.summed(table, c[bands]))

    def wisharts(self, layout: Layout, c: Array) -> Wisharts:
        """The Wishart terms, for fields with the band coefficients `c`."""
        return Wisharts.of_blocks(layout, self.shape_weight, self.shape_dof, layout.summed(self.shape_bands, c))

    def rough_variance(self, layout: Layout, c: Array) -> Array:
        """Each point's whole variance to a factor of two, for fields with the band coefficients `c`."""
        auto_power = c.diagonal(axis1=1, axis2=2)
        return layout.gather(auto_power.T @ self.variance @ auto_power)

    @cached_property
    def _large_scales(self) -> tuple[Array, Array]:
        """The bands that reach the modes, and those bands' part of `mode_cov`, with each matrix flattened."""
        table = self.mode_cov.reshape(*self.mode_cov.shape[:3], -1)
        bands = np.flatnonzero(table.any(axis=(0, 1, 3)))
        return bands, np.ascontiguousarray(table[:, :, bands])


def compute_split(problem: Problem) -> Split:
    """Run the whole set-up. The docstring of this package has a map of its steps."""
    logger.info("Finding the exact modes of this mask. This is done once.")
    with serial_blas():
        scales = divide(problem)
        chosen = choose_rank(scales)

        shape = chosen.shape
        mix, base = chosen.compressed
        exact_share = np.empty(len(problem.channels))
        for reference, *_ in chosen.search.targets:
            exact_share[reference.pairing.channels] = np.minimum(reference.share_of(chosen.modes), 1)
        return Split(
            mix=mix,
            base=base,
            mode_cov=np.ascontiguousarray(chosen.modes.cov),
            gaussian=chosen.remainder - shape.traces(problem),
            variance=own_traces(chosen.search.total).copy(),
            shape_weight=shape.weight,
            shape_dof=shape.dof,
            shape_bands=shape.bands,
            exact_share=exact_share,
            missing_skewness=chosen.missing_skewness,
            posterior_error=np.array(chosen.posterior_error if problem.settings.has_wishart_terms else np.nan),
        )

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

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Split:
    """All that an evaluation needs. Each band index ends with white noise.

    The exact forms are ``mix @ base``, and ``mode_cov[g, h, band]`` is the modes' covariance per unit of a band.
    ``gaussian[a, b, band, band]`` are the traces that the modes and the Wishart terms leave, and
    ``variance[a, band, band]`` the whole ones of each channel with itself.
    The `shape_` arrays are those of the remainder's `Shape`. `Model` describes the last three, of
    which two are for each channel.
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
        """Of fields with the band coefficients `c`."""
        bands, table = self._large_scales
        return Modes.of_blocks(layout, self.mix, self.base, layout.summed(table, c[bands]))

    def wisharts(self, layout: Layout, c: Array) -> Wisharts:
        return Wisharts.of_blocks(layout, self.shape_weight, self.shape_dof, layout.summed(self.shape_bands, c))

    def rough_variance(self, layout: Layout, c: Array) -> Array:
        """Each point's, to a factor of two."""
        power = c.diagonal(0, 1, 2)
        return layout.gather(power.T @ self.variance @ power)

    @cached_property
    def _large_scales(self) -> tuple[Array, Array]:
        """The bands that reach the modes, and their part of `mode_cov`."""
        table = self.mode_cov.reshape(*self.mode_cov.shape[:3], -1)
        bands = np.flatnonzero(table.any(axis=(0, 1, 3)))
        return bands, np.ascontiguousarray(table[:, :, bands])


def compute_split(problem: Problem) -> Split:
    logger.info("Finding the exact modes of this mask. This is done once.")
    with serial_blas():
        chosen = choose_rank(divide(problem))
        share, shape = np.empty(len(problem.channels)), chosen.shape
        for reference, *_ in chosen.search.targets:
            share[reference.pairing.channels] = np.minimum(reference.share_of(chosen.modes), 1)
        return Split(
            *chosen.compressed,
            np.ascontiguousarray(chosen.modes.cov),
            chosen.remainder - shape.traces(problem),
            np.einsum("aaxy->axy", chosen.search.total[:, : len(share)]).copy(),
            shape.weight,
            shape.dof,
            shape.bands,
            share,
            chosen.missing_skewness,
            np.array(chosen.posterior_error if problem.settings.has_wishart_terms else np.nan),
        )

"""Angular bins without pairs of galaxies, whose values are placeholders.

A bin whose count of pairs is 0 is left out, with a warning unless the cuts drop it anyway. The count is a column or a
SACC tag with a name like ``npairs``, ``npair`` or ``weight``. Counts that are 0 throughout, as in mock data, are
ignored. If a file has no counts, a fitted value of exactly 0 among other values gets a warning.

A covariance in a file of its own must still cover the bins without pairs. In TreeCorr's files such bins are refused,
since ``theta_edges`` can merge them with their neighbours.
"""

from collections.abc import Hashable, Sequence

import numpy as np

from ..arrays import Array
from ..sky.fields import members

PAIR_COUNTS = r"(n|num|number)(of)?pairs?(weighted)?|pairs|paircounts?|weights?"
"""What files call a bin's number of pairs, or the sum of the pairs' weights, as a pattern for the name's `key`."""


def largest_counts(columns: Sequence[Array], n_rows: int) -> Array:
    """Return the largest count of each row, among any number of columns of counts. A row without a count gets NaN."""
    unknown = np.full(n_rows, np.nan)
    return np.fmax.reduce([unknown, *columns])


def empty_bins(counts: Array, values: Array, series: Sequence[Hashable]) -> Array:
    """Flag the points that have no pairs.

    `counts` are their numbers of pairs or summed weights, with NaN where the file gives none. `series` holds a label
    for each point, which the points of one pair and statistic share.
    """
    # A count of 0 is believed if the same series has other counts above 0. Mock data have counts of 0 throughout.
    series_has_pairs = np.zeros(len(counts), dtype=bool)
    for indices in members(series).values():
        series_has_pairs[indices] = np.any(counts[indices] > 0)

    # A whole series can be empty too. It is if other series have pairs, and its own values look like placeholders.
    is_placeholder = (values == 0) | ~np.isfinite(values)
    is_believed = series_has_pairs | (is_placeholder & series_has_pairs.any())
    return (counts == 0) & is_believed

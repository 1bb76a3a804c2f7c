"""Which sampler drew the rows of a chain that CosmoSIS's ``importance`` has reweighted.

``importance`` copies every row and column of its *input*, which is an earlier chain. It adds the input's posterior as
``old_post``, and the logarithm of the ratio of the two posteriors as ``log_weight``, but it keeps none of the input's
header. Yet the rows' weights depend on the sampler that drew them. So the input is asked if it is at hand, and
otherwise the rows themselves must tell:

- A nested sampler's rows, and those of ``poco``, have weights. The old weights are multiplied by the new ones.
- ``pmc`` has the column ``component``. Only its final draws count, or without the input all rows, with a warning.
- ``multinest`` and ``polychord`` before April 2019 left earlier states of the run in the file, and the weights of each
  state add up to 1. Only the last state counts.
- ``metropolis`` and ``emcee`` repeat rows. The new weights apply after the burn-in. So they do for ``zeus`` or a
  thinned chain, which show no sign, and which therefore get a warning without the input.
- ``grid`` and ``snake`` have even steps, and are weighted by the new posterior.
- ``apriori``, ``list`` and ``star`` do not sample the posterior, and are refused.
- A second ``importance`` has two columns ``old_post``, and is treated as its first input is, with every weight.

A derived parameter has the new pipeline's value if that pipeline saved one, and otherwise the old value. A run with
fewer rows than its input gets a warning. Until February 2025, the ``like`` of PolyChord's ``_boosted.txt`` was
−2 log L. A reweighting of such a file has wrong weights, and is refused.
"""

import logging
from contextlib import suppress
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .cosmosis_table import ChainTable, files_of

logger = logging.getLogger(__name__)

ROUNDING = 1e-4
"""The relative error of numbers that have been saved with five digits or more."""
EVEN_STEPS = 0.02
"""The steps of a grid agree to this share, however its values were rounded."""
REPEATED = 0.05
"""A Markov chain repeats a row at each rejection. Rounding alone repeats less than this share of the rows."""
WIDEST_GAP = 1.25
"""How far the mean log p of a posterior's draws may lie below its peak, for each parameter. The gap is ½ for a
Gaussian, and at most 1 for any log-concave density. Draws of a prior lie further below."""


def old_posteriors(table: ChainTable) -> list[str]:
    """Return the old posterior's column from each reweighting, the oldest first. Until 2016 it was `old_like`."""
    return table.names_like("(old_)+(post|like)")


def reweightings(table: ChainTable) -> int:
    """Count how often `importance` has been run on a table's rows."""
    count = len(old_posteriors(table))
    return max(count, 1) if table.sampler == "importance" else count


def first_weights(table: ChainTable) -> str | None:
    """Return the column of the first sampler's weights, if it gave any. Each reweighting has added another column."""
    names = table.weight_names
    return names[0] if len(names) > reweightings(table) else None


def first_sampler(table: ChainTable) -> str:
    """Return the name of the sampler that drew the rows.

    The name is "" if it is unknown. The rows are then a Markov chain, or have weights of their own.
    """
    if not reweightings(table):
        return table.sampler
    return "" if first_weights(table) else _guess_sampler(table)


def earliest(table: ChainTable) -> ChainTable:
    """Follow a table back to its input, and to the input of that, as far as they are at hand. Return the last found."""
    source = _input_of(table)
    if source is None:
        return table
    if len(table) < len(source):
        logger.warning(
            "%s has only %d of the %d rows of its input %s, so the run seems unfinished and its posterior may be "
            "wrong. Resume it.",
            table.path,
            len(table),
            len(source),
            source.path,
        )
    return earliest(source)


def _input_of(table: ChainTable) -> ChainTable | None:
    """Find the chain that a table reweights. It is sought where the ini file named it, and then beside the table."""
    if not (table.input_name and old_posteriors(table)):
        return None
    as_named = Path(table.input_name)
    for prefix in (as_named, table.path.parent / as_named.name):
        with suppress(InputError, OSError, ValueError):  # an input that cannot be read is as good as absent
            for path in files_of(prefix):
                candidate = ChainTable.read(path)
                if _is_input_of(candidate, table):
                    return candidate
    return None


def _is_input_of(candidate: ChainTable, table: ChainTable) -> bool:
    """Say whether the `table` was made from the `candidate`'s rows. A file of that name may have been written anew."""
    if reweightings(candidate) >= reweightings(table):
        return False
    if "post" not in candidate.columns or len(candidate) < len(table):
        return False
    post = candidate.columns["post"][: len(table)]
    copied_post = table.columns[old_posteriors(table)[-1]]
    return np.allclose(post, copied_post, rtol=ROUNDING, atol=ROUNDING, equal_nan=True)


def _guess_sampler(table: ChainTable) -> str:
    """Guess the sampler of rows without weights of their own: "star", "grid", or "" for a Markov chain.

    Rows that seem to be none of those are refused.
    """
    columns = [table.columns[name] for name in table.sampled]
    varying = [column for column in columns if np.isfinite(column).all() and np.ptp(column) > 0]
    if not (varying and old_posteriors(table)):
        return ""
    first_post = table.columns[old_posteriors(table)[0]]
    if _is_star(np.transpose(varying)):
        return "star"

    # Only a Markov chain comes back to a point, and only a grid has even steps.
    if has_repeats([*varying, first_post]):
        return ""
    if all(_has_even_steps(column) for column in varying):
        logger.info("%s: its rows are a grid, so they are weighted by their posterior.", table.path)
        return "grid"

    # What is left may be a chain without rejections, as of zeus, or draws that take no notice of the posterior.
    input_file = Path(table.input_name).name if table.input_name else "its input"
    remedy = f"Put the chain that `importance` started from beside it, as {input_file}"
    if _lie_far_below_the_peak(first_post, len(varying)):
        raise InputError(
            "its rows do not follow their old posterior, so they seem to come from a sampler such as apriori or list, "
            f"which does not sample it. {remedy}, or reweight the chain of another sampler."
        )
    if table.input_name:
        logger.warning("%s: its rows are taken for an MCMC's, though none is repeated. %s.", table.path, remedy)
    return ""


def has_repeats(columns: list[Array]) -> bool:
    """Say whether more rows of these columns are repeated than rounding explains."""
    rows = np.nan_to_num(np.transpose(columns))
    return len(np.unique(rows, axis=0)) < (1 - REPEATED) * len(rows)


def _is_star(points: Array) -> bool:
    """Say whether each of ``points[row, parameter]`` differs from one centre in a single parameter."""
    if points.shape[1] == 1:  # along one parameter, a star is a grid
        return False
    n_moved = np.count_nonzero(points != np.median(points, axis=0), axis=1)
    return bool(n_moved.max() == 1)


def _has_even_steps(values: Array) -> bool:
    steps = np.diff(np.unique(values))
    return bool(np.ptp(steps) < EVEN_STEPS * steps.max())


def _lie_far_below_the_peak(log_posterior: Array, n_parameters: int) -> bool:
    """Say whether the rows lie too far below the posterior's peak to be draws from it."""
    second_half = log_posterior[len(log_posterior) // 2 :]  # the first half may hold a burn-in
    if not np.isfinite(second_half).all():
        return True
    return bool(second_half.max() - second_half.mean() > WIDEST_GAP * n_parameters)

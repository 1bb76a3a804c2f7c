"""CosmoSIS's chains: which rows count and with what weights, the parameters' names, and the evidence.

Give the text file, or the prefix of the MPI ranks' ``chain_1.txt``, ``chain_2.txt`` and so on. The parameters' ranges
come from the chain's copy of the values file. The rows are treated according to the sampler:

- ``emcee``, ``metropolis`` and ``zeus`` lose their burn-in.
- ``multinest``, ``polychord``, ``nautilus``, ``dynesty``, ``poco`` and ``pmc`` keep the last ``nsample`` rows, with
  their ``weight`` or ``log_weight``. Any rows before those are earlier *states* of the run, which some of these
  samplers leave in the file. PolyChord's ``_boosted.txt`` is read whole. The evidence is ``log_z``, where that is
  given. Without ``log_z_error``, ``logZstd`` is NaN.
- ``importance`` is treated as its input would be, with the new weights too, and has no evidence. Keep the input beside
  it.
- ``grid`` and ``snake`` are weighted by the posterior.
- ``maxlike``, ``fisher``, ``apriori`` and others that do not sample the posterior are refused.

Parameters in the usual sections get this package's names. So ``cosmological_parameters--omega_m`` is ``Omega_m``,
``cosmological_parameters--s_8`` is ``S8``, ``intrinsic_alignment_parameters--a1`` is ``A_IA``, and
``wl_photoz_errors--bias_1`` is ``dz_1``. Other parameters keep their ``section--name``, in lower case. The flag
``--params`` takes either name.
"""

import logging
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..spectra.parameters import COSMOLOGY
from ..spectra.tracers import possible
from .cosmosis_importance import ROUNDING, earliest, first_sampler, first_weights, has_repeats, reweightings
from .cosmosis_table import ChainTable
from .text import to_numbers

logger = logging.getLogger(__name__)

_NO_POSTERIOR = r"apriori|fisher|gridmax|latin_hypercube|list|minuit|p?maxlike|star|test"
"""The samplers whose rows are not draws from the posterior."""
_GRIDS = ("grid", "snake")
"""The samplers whose rows are evenly spread."""
_WITH_STATES = ("multinest", "polychord", "pmc")
"""The samplers whose files may hold earlier states of the run, before the last `nsample` rows."""
_WEIGHTED = (*_WITH_STATES, "dynesty", "nautilus")
"""The samplers that always write a column of weights. The first versions of poco wrote none."""
_INDEPENDENT = (*_GRIDS, *_WEIGHTED, "poco")
"""The samplers whose rows are no Markov chain."""

_COSMOLOGY_NAMES = {
    "omega_m": "Omega_m",
    "omega_b": "Omega_b",
    "omega_c": "Omega_c",
    "ombh2": "omega_b",
    "omch2": "omega_c",
    "h0": "h",
    "n_s": "n_s",
    "a_s": "A_s",
    "w": "w0",
    "wa": "wa",
    "mnu": "m_nu",
    "s_?8(_input)?": "S8",
    "sigma_?8(_input)?": "sigma8",
}
_ALIGNMENT_NAMES = {"a1?": "A_IA", "alpha1?": "eta_IA", "a2": "A2_IA", "alpha2": "eta2_IA", "bias_ta": "bias_ta"}
_OUR_NAMES = {
    "cosmological_parameters": _COSMOLOGY_NAMES,
    "halo_model_parameters": {"a": "A_bary", "logt_agn": "log10_T_AGN"},
    "intrinsic_alignment_parameters": _ALIGNMENT_NAMES,
    "shear_calibration_parameters": {r"m(\d+)": r"m_\1"},
    "wl_photoz_errors": {r"bias_(\d+)": r"dz_\1"},
    "lens_photoz_errors": {r"bias_(\d+)": r"dz_lens_\1"},
    "bias_lens": {r"b(\d+)": r"b_\1"},
    "bin_bias": {r"b(\d+)": r"b_\1"},
    "xiplike": {name.lower(): name for name in (*COSMOLOGY, *possible())} | _COSMOLOGY_NAMES,
}
"""Our name for each pattern of CosmoSIS's names, by the sections of its standard library and of our own module."""


@dataclass(frozen=True, eq=False)
class ChainFile:
    """The rows of one file that count, as `columns` by their names in lower case.

    `sampled` are the columns of the sampled parameters, and `ranges` are those of their priors. `is_markov` says
    whether the rows have a burn-in. A row that failed has −∞ among the `log_weights`. `evidence` holds log Z
    and its error.
    """

    columns: dict[str, Array]
    ranges: dict[str, tuple[float, float]]
    sampled: list[str]
    is_markov: bool
    log_weights: Array
    evidence: tuple[float, float] | tuple[None, None]

    @classmethod
    def read(cls, path: Path) -> Self:
        # If `importance` has reweighted the rows, the rules are those of the sampler that first drew them.
        table = ChainTable.read(path)
        source = earliest(table)
        sampler = first_sampler(source)
        if re.fullmatch(_NO_POSTERIOR, sampler):
            origin = "it reweights the rows of another run, and " if reweightings(table) else ""
            raise InputError(f"{origin}CosmoSIS's {sampler} does not sample the posterior. Use another sampler.")
        _require_weights(table, sampler)

        # The first sampler's own file knows best how many rows count, as long as all its rows were copied.
        has_all_rows = len(source) == len(table)
        count = _rows_of_last_state(source if has_all_rows else table)
        table = _with_true_likelihood(table.last(count))
        return cls(
            columns=table.columns,
            ranges=table.ranges,
            sampled=table.sampled,
            is_markov=_is_markov(table, sampler),
            log_weights=_log_weights(table, sampler),
            evidence=_evidence(table),
        )

    @property
    def log_posterior(self) -> Array:
        return _log_posterior(self.columns)

    @property
    def parameters(self) -> dict[str, str]:
        """Our name for each column of a parameter, or else CosmoSIS's name. The sampled parameters come first."""
        names: dict[str, str] = {}
        for column in self.columns:
            if "--" in column:
                name = _our_name(column)
                is_taken = name in names.values()
                names[column] = column if is_taken else name
        return names


def _our_name(column: str) -> str:
    """Return our name for the parameter in a column section--name, or the column's name if we have none."""
    section, _, name = column.partition("--")
    for pattern, our_name in _OUR_NAMES.get(section, {}).items():
        match = re.fullmatch(pattern, name)
        if match:
            return match.expand(our_name)
    return column


def _log_posterior(columns: dict[str, Array]) -> Array:
    """Return the column `post`, which was called `like` until 2016. A file with neither gives zeros."""
    for name in ("post", "like"):
        if name in columns:
            return columns[name]
    first_column = next(iter(columns.values()))
    return np.zeros(len(first_column))


def _require_weights(table: ChainTable, sampler: str) -> None:
    """Refuse a file that has lost a column of weights, or has a negative weight. Either gives another posterior."""
    n_expected = reweightings(table)
    if sampler in _WEIGHTED:
        n_expected += 1
    has_posterior = "post" in table.columns or "like" in table.columns
    if len(table.weight_names) < n_expected or (sampler in _GRIDS and not has_posterior):
        missing = "post" if sampler in _GRIDS else "weight or log_weight"
        raise InputError(f"it lacks a column {missing}, which weights its rows. Use the file as CosmoSIS wrote it.")
    for name in table.weight_names:
        if not _holds_logs(name) and (table.columns[name] < 0).any():
            raise InputError(f"its column {name} has negative values. If they are logarithms, name it log_weight.")


def _is_markov(table: ChainTable, sampler: str) -> bool:
    """Say whether the rows are a Markov chain. Such a chain keeps its burn-in when it is reweighted."""
    if sampler in _INDEPENDENT:
        return False

    # A Markov chain has no weights of its own, or weights that count its repeats.
    name = first_weights(table)
    if name is None:
        return True
    return not _holds_logs(name) and _are_counts(table.columns[name])


def _holds_logs(name: str) -> bool:
    """Say whether the column of weights with this `name` holds their logarithms, as log_weight does."""
    return "log_" in name


def _are_counts(weights: Array) -> bool:
    return bool(np.all(weights == np.round(weights)))


def _log_weights(table: ChainTable, sampler: str) -> Array:
    """Return the logarithm of each row's whole weight, with −∞ for a row that failed."""
    # The points of a grid are evenly spread, so each weighs as much as its posterior.
    log_posterior = _log_posterior(table.columns)
    if sampler in _GRIDS:
        return np.where(np.isfinite(log_posterior), log_posterior, -np.inf)

    # Any other row has the product of all its weights.
    total = np.where(log_posterior > -np.inf, 0, -np.inf)
    with np.errstate(divide="ignore", invalid="ignore"):
        for name in table.weight_names:
            column = table.columns[name]
            total += column if _holds_logs(name) else np.log(column)
    return np.where(np.isfinite(total), total, -np.inf)


def _evidence(table: ChainTable) -> tuple[float, float] | tuple[None, None]:
    """Return log Z and its error, which is NaN if the file states none. Without an evidence both are None."""
    log_z, error = to_numbers([table.stated.get("log_z", ""), table.stated.get("log_z_error", "")]).tolist()
    if not np.isfinite(log_z):
        return None, None
    if reweightings(table):  # `importance` finds no evidence of its own
        logger.info("%s has been reweighted, so its log_z is the old posterior's and is left out.", table.path)
        return None, None
    return log_z, error if np.isfinite(error) else np.nan


def _is_boosted(table: ChainTable) -> bool:
    """Say whether this is PolyChord's *boosted* file of further draws, for which CosmoSIS counts no evaluations."""
    has_note = any("boosted posterior file" in line.lower() for line in table.comments)
    return table.sampler == "polychord" and (has_note or table.stated.get("evaluations") == "0")


def _rows_of_last_state(table: ChainTable) -> int:
    """Return how many rows follow the earlier states of the run. A run without earlier states keeps all."""
    if _is_boosted(table):  # it holds one state, and until May 2025 it had the nsample of the plain file
        return len(table)
    count = table.stated.get("nsample")
    if count is None:
        _warn_of_a_missing_count(table)
        return _count_by_weights(table)
    if not count.isdecimal() or not 0 < int(count) <= len(table):
        logger.warning("%s has %d rows, but its nsample is %s.", table.path, len(table), count)
        return len(table)
    return int(count)


def _warn_of_a_missing_count(table: ChainTable) -> None:
    """Warn if a file needs the `nsample` that it lacks. `importance` never copies the `nsample` of its input."""
    if table.sampler in _WITH_STATES and not reweightings(table):
        logger.warning("%s does not end in its nsample, so the run seems unfinished.", table.path)
    elif "component" in table.columns:  # only pmc writes this column
        logger.warning(
            "%s holds the early iterations of pmc too, which may narrow its posterior. Put the chain that "
            "`importance` started from beside it.",
            table.path,
        )


def _nested_weights(table: ChainTable) -> Array | None:
    """Return the weights that MultiNest or PolyChord gave the rows, or None for the rows of another sampler.

    Only those two write both a column `like` and weights that are neither counts nor logarithms.
    """
    name = first_weights(table)
    if name is None or _holds_logs(name) or "like" not in table.columns or _are_counts(table.columns[name]):
        return None
    return table.columns[name]


def _count_by_weights(table: ChainTable) -> int:
    """Count the rows of the last state of a nested run, from the fact that each state's weights add up to 1."""
    weights = _nested_weights(table)
    if weights is None:
        return len(table)
    sums_from_the_end = np.cumsum(weights[::-1])
    total = sums_from_the_end[-1]
    if total < 1 - ROUNDING and reweightings(table) and "complete" not in table.stated:
        logger.warning(
            "%s: the weights of its input add up to %.4g instead of 1, so rows seem to be missing and its posterior "
            "may be wrong. Resume the run if it is unfinished.",
            table.path,
            total,
        )

    # The file holds several states if its last rows add up to 1, and all its rows to a whole number.
    count = int(np.count_nonzero(sums_from_the_end < 1 + ROUNDING))
    last_sum = weights[len(table) - count :].sum()
    if count < len(table) and np.allclose([total, last_sum], [np.round(total), 1], rtol=ROUNDING):
        logger.info("%s holds %.0f states of a nested run, and only the last is used.", table.path, total)
        return count

    if has_repeats([table.columns[name] for name in (*table.parameters, "like")]):
        logger.warning(
            "%s repeats rows of a nested run, so it seems to hold earlier states, which spoil its posterior. Keep only "
            "the last nsample rows of that run.",
            table.path,
        )
    return len(table)


def _with_true_likelihood(table: ChainTable) -> ChainTable:
    """Mend a boosted file of CosmoSIS 3.13 to 3.16, which has −2 log L as its `like`, and a `post` made from that."""
    if not _holds_minus_two_log_l(table):
        return table
    if not reweightings(table):
        logger.info("%s has −2 log L as its `like`, which is corrected.", table.path)
        log_like = -table.columns["like"] / 2
        return replace(table, columns=table.columns | {"like": log_like, "post": table.columns["prior"] + log_like})
    if table.stated.get("add_to_likelihood") == "true":  # the old posterior then cancels in the weights
        return table
    raise InputError(
        "it reweights a boosted file of PolyChord whose `like` is −2 log L, as CosmoSIS wrote it until February 2025, "
        "so its new weights are wrong. Run `importance` on the plain chain."
    )


def _holds_minus_two_log_l(table: ChainTable) -> bool:
    """Say whether the rows are those of a boosted file whose column `like` holds −2 log L."""
    weights = _nested_weights(table)
    may_be_boosted = _is_boosted(table) or reweightings(table) > 0
    if weights is None or "prior" not in table.columns or not may_be_boosted:
        return False
    like = table.columns["like"]
    if not np.isfinite(like).all() or not np.isclose(weights.max(), 1, rtol=ROUNDING):  # as in every boosted file
        return False

    # The first rows of a nested run lie far below the posterior's log L. With the wrong sign they lie far above.
    offsets = like - np.average(like, weights=weights)
    is_furthest_below = offsets.max() <= -offsets.min()
    return not is_furthest_below

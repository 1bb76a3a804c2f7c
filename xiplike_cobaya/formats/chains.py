"""Chains: reading those in GetDist's or CosmoSIS's format as draws from the posterior itself, and writing ours.

The *burn-in* is the start of a Markov chain (MCMC), before the chain has found the posterior. It must be dropped, but
other samplers have none. What is known of a chain in GetDist's format comes from the ``.input.yaml``, ``.updated.yaml``
or ``.properties.ini`` beside it:

- An MCMC loses the first ``--burn-in`` share of each file.
- A chain with a ``temperature`` is also reweighted to temperature 1.
- Nested sampling, and other independent draws, are kept whole.
- A chain from Cobaya's ``post`` is kept whole if ``skip`` has removed the burn-in. Otherwise it is treated like the
  chain that it came from.
- A chain of an unknown sampler is kept whole if its rows are in the order of their posterior, or if they have uneven
  weights and do not follow each other. Otherwise, or with ``sampler = mcmc`` in its ``.properties.ini``, it is an MCMC.

Cobaya's ``output`` may be a bare folder, such as ``chains/run/``. A ``.logZ`` that an earlier run has left beside an
MCMC is not taken for its evidence. A derived parameter that is NaN in some rows gets a warning, and ``xiplike compare``
refuses to show it.
"""

import io
import logging
import os
import re
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import yaml
from scipy.stats import spearmanr

from ..arrays import Array
from ..errors import InputError, MissingFileError
from ..files import PathLike, named
from .chain_checks import (
    require_columns_in_order,
    require_plain_properties,
    require_plain_ranges,
    require_usable_weights,
)
from .cosmosis_chains import ChainFile
from .cosmosis_table import files_of
from .evidence import read_evidence

logger = logging.getLogger(__name__)

_LABELS = {"S8": "S_8", "sigma8": r"\sigma_8", "Omega_m": r"\Omega_\mathrm{m}", "Omega_b": r"\Omega_\mathrm{b}"}
_NESTED = r"nest|polychord|nautilus"
"""Part of the name of each nested sampler: MultiNest, dynesty, UltraNest and so on."""
_ROWS_TO_JUDGE = 20
"""A chain of an unknown sampler with fewer rows than this is taken for an MCMC."""
_IN_ORDER = -0.95
"""Rows are in the order of their posterior if the rank correlation of −log p with the row's number is below this."""
_MOST_REPEATS = 1e6
"""A weight of this size or more is not taken for a count of repeats."""
_WHOLE_WITHIN = 0.01
"""A weight may be a count of repeats if it is this close to a whole number."""
_SMALL_STEPS = 1
"""Rows follow each other if the variance of their steps is less than this many times the variance of the rows
themselves. For independent rows that ratio is 2."""


def read_chain(prefix: PathLike, burn_in: float = 0.3) -> Any:
    """Read a chain of Cobaya, CosmoSIS, `impact` or ``xiplike emcee``, as draws from the posterior itself.

    Unlike GetDist's own reader, it knows which chains have a burn-in, and cools a chain that was run at a temperature.

    Parameters
    ----------
    prefix : path
        The YAML's `output`, without ".1.txt", or the file of a CosmoSIS chain.
    burn_in : float, optional
        The share to drop from the start of each file, unless the chain has no burn-in or has lost it already.

    Returns
    -------
    getdist.MCSamples
        With its means, intervals and plots. Its ``logZ`` and ``logZstd`` are None unless the sampler gave them.

    Examples
    --------
    >>> np.savetxt("mine.txt", [[1, 0, 0.5], [1, 0, 0.7], [1, 0, 0.8], [2, 0, 0.85]])  # weight, −log p, S8
    >>> np.savetxt("mine.paramnames", ["S8"], fmt="%s")
    >>> print(f"{xl.read_chain('mine').mean('S8'):.2f}")
    0.80
    """
    chain, treatment = read_with_treatment(prefix, burn_in)
    if burn_in:
        logger.info("%s: %s.", prefix, treatment)
    return chain


def read_with_treatment(prefix: PathLike, burn_in: float) -> tuple[Any, str]:
    """Read a chain as `read_chain` does, and return it with a sentence on what was dropped."""
    if not 0 <= burn_in < 1:
        raise InputError(f"the burn-in is {burn_in}: give a share of the chain from 0 to 1, such as 0.3.")
    root = root_of(prefix)
    cosmosis_paths = files_of(Path(root))
    if cosmosis_paths:
        with named(prefix):
            files = [ChainFile.read(path) for path in cosmosis_paths]
            chain = _from_cosmosis(prefix, files, burn_in)
        why_whole = None if files[0].is_markov else "its rows are weighted, and no Markov chain"
    else:
        chain, why_whole = _read_getdist(prefix, root, burn_in)
    if why_whole:
        return chain, f"no burn-in is dropped, since {why_whole}"
    return chain, f"the first {100 * burn_in:.3g}% of each file is dropped as burn-in"


def root_of(prefix: PathLike) -> str:
    """Return a chain's *root*: the absolute path that the names of its files begin with.

    Cobaya's `output` may be a bare folder, such as chains/run/. The root then ends in a slash.
    """
    path = Path(prefix).expanduser().absolute()
    may_be_folder = str(prefix).endswith(("/", os.sep)) or not Path(f"{path}.updated.yaml").exists()
    if may_be_folder and (path / "updated.yaml").is_file():
        return f"{path}{os.sep}"
    return str(path)


def cobaya_info(root: str) -> dict[str, Any]:
    """Return the options that Cobaya saved beside a chain, which are empty for a chain of another code."""
    # Both files are read, since after `post` only input.yaml names the sampler and the skip.
    info: dict[str, Any] = {}
    for name in ("input", "updated"):
        path = _yaml_of(root, name)
        if path.is_file():
            info.update(_read_options(path))
    return info


def _read_options(path: Path) -> dict[str, Any]:
    """Read one of Cobaya's YAML files."""
    from getdist.yaml_tools import InputSyntaxError, yaml_load_file

    try:
        options = yaml_load_file(str(path))
    except InputSyntaxError as error:
        raise InputError(f"{path}: it is not valid YAML ({error}). Mend it, or copy it again.") from error
    if not isinstance(options, dict):
        raise InputError(f"{path}: it holds none of Cobaya's options. Copy it again.")
    return options


def _yaml_of(root: str, name: str) -> Path:
    """Return the path of Cobaya's "input" or "updated" YAML."""
    return Path(f"{root}{name}.yaml" if root.endswith(os.sep) else f"{root}.{name}.yaml")


def _read_getdist(prefix: PathLike, root: str, burn_in: float) -> tuple[Any, str | None]:
    """Read a chain in GetDist's format. Return it with the reason why it is kept whole, if there is one."""
    from getdist.chains import WeightedSampleError  # slow to import
    from getdist.inifile import IniError

    properties = Path(f"{root}.properties.ini")
    try:
        with quiet_getdist(), np.errstate(invalid="ignore"):
            info = cobaya_info(root)
            _require_names(prefix, root, info)
            require_plain_properties(properties)
            why_whole = _why_no_burn_in(root) if burn_in else None
            chain = _load_getdist(root, burn_in=0 if why_whole else burn_in)
            require_plain_ranges(Path(f"{root}.ranges"), chain.paramNames.list())
            temperature = chain.properties.float("temperature", 1)
            if temperature != 1:
                logger.info("%s was sampled at temperature %g: reweighting it to the posterior.", prefix, temperature)
                chain.cool(temperature)
            chain.updateBaseStatistics()  # or GetDist does so at their first use, and remarks on uneven weights
    except InputError:  # it is a ValueError too, but has its message already
        raise
    except IniError as error:
        raise InputError(f"{properties}: GetDist cannot read it ({error}). Mend or remove that line.") from error
    except (OSError, WeightedSampleError) as error:
        raise MissingFileError(
            f"{prefix}: no chain could be read ({error}). Give the YAML's `output` prefix, without .1.txt."
        ) from error
    except (ValueError, IndexError, yaml.YAMLError) as error:
        raise InputError(f"{prefix}: the chain is damaged or too short ({error}). Mend it, or run it on.") from error

    failed = not_finite(chain)
    if failed:
        logger.warning("%s: these parameters hold NaN or infinities in some rows: %s.", prefix, ", ".join(failed))

    # Cobaya writes updated.yaml when a run begins, so an evidence that is older than that file may be another run's.
    updated = _yaml_of(root, "updated")
    begun = updated.stat().st_mtime if updated.is_file() else 0
    chain.logZ, chain.logZstd = read_evidence(root, info, begun)
    return chain, why_whole


def _require_names(prefix: PathLike, root: str, info: Mapping[str, Any]) -> None:
    """Refuse a chain whose files exist, but have nothing beside them that names their columns."""
    from getdist.chains import chainFiles

    has_names = _yaml_of(root, "updated").is_file() or Path(f"{root}.paramnames").is_file()
    if not has_names and (chainFiles(root) or Path(root).is_file()):
        raise InputError(
            f"{prefix}: nothing names its columns. Give a prefix, without .1.txt, that has a .paramnames or "
            "Cobaya's .updated.yaml, or a file whose first line is CosmoSIS's, of #section--name."
        )
    if _is_named_by_yaml(root):
        for block in ("params", "likelihood"):
            if not isinstance(info.get(block), dict):
                raise InputError(
                    f"{_yaml_of(root, 'updated')}: it lacks the block {block}, which names the chain's columns. "
                    "Use the file as Cobaya wrote it."
                )


def _is_named_by_yaml(root: str) -> bool:
    """Say whether GetDist takes the names of a chain's columns from Cobaya's YAML. A .paramnames comes first."""
    return _yaml_of(root, "updated").is_file() and not Path(f"{root}.paramnames").is_file()


def _load_getdist(root: str, burn_in: float) -> Any:
    """Let GetDist load a chain, less the first `burn_in` share of each file."""
    from getdist import MCSamples
    from getdist.chains import chainFiles

    # Cobaya's own files come first, since a PREFIX_1.txt beside its PREFIX.1.txt belongs to another chain. Any other
    # chain is PREFIX.txt, PREFIX_1.txt and so on, or else PREFIX.1.txt and so on.
    cobayas_files = chainFiles(root, separator=".", first_chain=1) if _is_named_by_yaml(root) else []
    files = cobayas_files or chainFiles(root) or chainFiles(root, separator=".")
    if not files:
        raise FileNotFoundError(f"No chains found: {root}")

    chain = MCSamples(root, settings={"ignore_rows": burn_in})
    require_columns_in_order(cobayas_files, chain.paramNames.list())
    require_usable_weights(files)
    chain.readChains(files)
    return chain


def _why_no_burn_in(root: str) -> str | None:
    """Return the reason why a chain in GetDist's format has no burn-in to drop, or None if it has one."""
    from getdist import IniFile

    ini = Path(f"{root}.properties.ini")
    properties = IniFile(str(ini) if ini.is_file() else None)

    # Cobaya's `post` records only its last step, but names its output after the chain that it started from. So the
    # root A.post.B.post.C leads to the options of three runs: A, A.post.B and itself.
    earlier_roots = [root[: match.start()] for match in re.finditer(r"\.post\.", root)]
    infos = [cobaya_info(step_root) for step_root in (*earlier_roots, root)]

    # Collect every name that those files give to the sampler.
    stated_sampler = properties.string("sampler", "")
    is_mcmc = stated_sampler == "mcmc"
    sampler_names = [stated_sampler]
    for info in infos:
        for name, options in (info.get("sampler") or {}).items():
            is_mcmc = is_mcmc or name == "mcmc"
            options = options or {}
            sampler_names += [name, str(options.get("class", "")), str(options.get("sampler_type", ""))]

    if any(re.search(_NESTED, name, re.I) for name in sampler_names):
        return "nested sampling has none"
    if "uncorrelated" in sampler_names:
        return "its samples are independent"
    if properties.bool("burn_removed", False) or any((info.get("post") or {}).get("skip") for info in infos):
        return "it has been removed already"
    if is_mcmc:
        return None

    # The files do not say, so the rows must.
    return _why_no_markov_chain(_load_getdist(root, burn_in=0))


def _why_no_markov_chain(chain: Any) -> str | None:
    """Return the reason why a chain's rows are not those of an MCMC, or None if they may be."""
    if chain.numrows < _ROWS_TO_JUDGE:
        return None

    # A Markov chain settles, while the posterior of a nested run's rows rises to the end. GetDist stores −log p.
    second_half = chain.loglikes[chain.numrows // 2 :]
    if np.ptp(second_half):
        correlation = spearmanr(second_half, np.arange(len(second_half)))[0]
        if correlation < _IN_ORDER:
            return "its rows are in the order of their posterior, as a nested sampler's are"

    # The weights of a Markov chain count its repeats, though they may have been normalised.
    repeats = chain.weights / min(chain.weights.min(), 1)
    if repeats.max() < _MOST_REPEATS and np.allclose(repeats, np.round(repeats), rtol=0, atol=_WHOLE_WITHIN):
        return None

    # A Markov chain that was reweighted has any weights, but its rows still follow each other.
    step_sizes = np.var(np.diff(chain.samples, axis=0), axis=0) / np.var(chain.samples, axis=0)
    if np.median(step_sizes) < _SMALL_STEPS:
        return None
    return "its rows are weighted and seem independent. If they are an MCMC's, put sampler = mcmc in a .properties.ini"


def not_finite(chain: Any) -> list[str]:
    """Return the parameters that are NaN or infinite in any row, as a derived parameter may be."""
    is_finite = np.isfinite(chain.samples).all(axis=0)
    return [name for name, finite in zip(chain.paramNames.list(), is_finite, strict=True) if not finite]


def _from_cosmosis(prefix: PathLike, files: Sequence[ChainFile], burn_in: float) -> Any:
    """Join the files of a CosmoSIS chain into GetDist's `MCSamples`."""
    first = files[0]
    our_names = first.parameters

    # Stack the files, less any burn-in. Each row holds its log weight, its log posterior, and then the parameters.
    parts = []
    for file in files:
        if list(file.columns) != list(first.columns):
            raise InputError("its files have different columns. Name one of them.")
        rows = np.column_stack([file.log_weights, file.log_posterior, *(file.columns[column] for column in our_names)])
        n_dropped = round(burn_in * len(rows)) if first.is_markov else 0
        parts.append(rows[n_dropped:])
    rows = np.concatenate(parts)

    # Leave out the rows without weight, and then the parameters that have failed in any other row.
    rows = rows[rows[:, 0] > -np.inf]
    if len(rows) < 2:
        raise InputError("it has fewer than two rows of any weight. Run it on.")
    log_weights, log_posterior, *parameter_values = rows.T
    values_of = dict(zip(our_names, parameter_values, strict=True))
    failed = [column for column, values in values_of.items() if not np.isfinite(values).all()]
    if failed:
        logger.warning("%s: leaving out the columns that hold NaN or infinities: %s.", prefix, ", ".join(failed))
    kept = {column: name for column, name in our_names.items() if column not in failed}
    if not kept:
        raise InputError("none of its parameters is finite in every row. Mend or remove those rows.")

    bounds = [first.ranges.get(column, (-np.inf, np.inf)) for column in first.sampled if column in kept]
    chain = independent_chain(
        values=np.transpose([values_of[column] for column in kept]),
        weights=np.exp(log_weights - log_weights.max()),
        logposterior=log_posterior,
        labels={name: plain_label(name) for name in kept.values()},
        bounds=np.array(bounds),
    )
    if first.is_markov:
        chain.setSampler("mcmc")

    # A parameter also answers to CosmoSIS's name, with or without its section.
    chain.updateRenames({name: [column, column.partition("--")[2]] for column, name in kept.items()})
    chain.logZ, chain.logZstd = first.evidence
    return chain


def plain_label(name: str) -> str:
    """Return LaTeX for a parameter that has no label of its own."""
    if name in _LABELS:
        return _LABELS[name]
    without_section = name.rpartition("--")[2]
    escaped = without_section.replace("_", r"\_")
    return rf"\mathrm{{{escaped}}}"


def independent_chain(
    values: Array, weights: Array, logposterior: Array, labels: Mapping[str, str], bounds: Array
) -> Any:
    """Make GetDist's `MCSamples` of independent draws ``values[draw, parameter]``.

    `labels` holds the LaTeX of each parameter, by its name. The sampled parameters come first, and only they have
    `bounds`.
    """
    from getdist import MCSamples

    ranges = {}
    for name, ends in zip(labels, bounds.tolist(), strict=False):
        ranges[name] = [end if np.isfinite(end) else None for end in ends]
    names = [name if name in ranges else f"{name}*" for name in labels]  # a star marks a derived parameter
    with quiet_getdist():
        return MCSamples(
            samples=values,
            weights=weights,
            loglikes=-logposterior,
            names=names,
            labels=list(labels.values()),
            ranges=ranges,
            sampler="uncorrelated",
        )


def write_chain(chain: Any, prefix: Path) -> None:
    """Write a chain in GetDist's text format, marked as free of burn-in."""
    prefix.parent.mkdir(parents=True, exist_ok=True)

    # GetDist writes into a hidden folder, from which each finished file takes its place in one step.
    with TemporaryDirectory(prefix=".", dir=prefix.parent) as folder, quiet_getdist():
        partial = str(Path(folder, prefix.name))
        chain.saveAsText(partial)
        chain.saveTextMetadata(partial, {"burn_removed": True})
        for path in Path(folder).iterdir():
            path.replace(prefix.with_name(path.name))


@contextmanager
def quiet_getdist() -> Iterator[None]:
    """Hide GetDist's remarks on its own workings, which it prints or sends to the root logger."""

    def not_from_getdist(record: logging.LogRecord) -> bool:
        return Path(record.pathname).parent.name != "getdist"

    # If the root logger has no handler, a remark of GetDist's makes Python add a lasting handler, which would double
    # Cobaya's log. A stand-in prevents that, and still prints this package's warnings.
    stand_in = logging.StreamHandler()
    stand_in.setLevel(logging.WARNING)
    if not logging.root.handlers:
        logging.root.addHandler(stand_in)

    logging.root.addFilter(not_from_getdist)
    try:
        with redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Unknown sampler type")
            yield
    finally:
        logging.root.removeFilter(not_from_getdist)
        logging.root.removeHandler(stand_in)

"""Chains: reading those in GetDist's or CosmoSIS's format as samples of the posterior itself, and writing ours."""

import io
import logging
import os
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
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
from . import cosmosis_chains
from .evidence import read_evidence

logger = logging.getLogger(__name__)

_ROWS_TO_JUDGE = 20
_LABELS = {"S8": "S_8", "sigma8": r"\sigma_8", "Omega_m": r"\Omega_\mathrm{m}", "Omega_b": r"\Omega_\mathrm{b}"}
_NESTED = r"nest|polychord|nautilus"
"""Part of the name of each nested sampler: MultiNest, dynesty, UltraNest and so on."""


def read_chain(prefix: PathLike, burn_in: float = 0.3) -> Any:
    """Read a chain of Cobaya, CosmoSIS, `impact` or ``xiplike emcee``, as samples of the posterior itself.

    Unlike GetDist's own reader, it knows which chains have a burn-in, and cools one that was run at a temperature.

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
    """As `read_chain`, with a sentence on what was dropped."""
    if not 0 <= burn_in < 1:
        raise InputError(f"the burn-in is {burn_in}: give a share of the chain from 0 to 1, such as 0.3.")
    root = root_of(prefix)
    if paths := cosmosis_chains.files_of(Path(root)):
        with named(prefix):
            files = [cosmosis_chains.ChainFile.read(path) for path in paths]
            chain = _from_cosmosis(prefix, files, burn_in)
        reason = None if files[0].is_markov else "its rows are weighted, and no Markov chain"
    else:
        chain, reason = _read_getdist(prefix, root, burn_in)
    if reason:
        return chain, f"no burn-in is dropped, since {reason}"
    return chain, f"the first {100 * burn_in:.3g}% of each file is dropped as burn-in"


def root_of(prefix: PathLike) -> str:
    """What the names of a chain's files begin with. Cobaya's `output` may be a bare folder, such as chains/run/."""
    path = Path(prefix).expanduser().absolute()
    is_folder = str(prefix).endswith(("/", os.sep)) or not Path(f"{path}.updated.yaml").exists()
    return f"{path}{os.sep}" if is_folder and (path / "updated.yaml").is_file() else str(path)


def _yaml_of(root: str, name: str) -> Path:
    """Cobaya's "input" or "updated" YAML."""
    return Path(f"{root}{name}.yaml" if root.endswith(os.sep) else f"{root}.{name}.yaml")


def _read_getdist(prefix: PathLike, root: str, burn_in: float) -> tuple[Any, str | None]:
    """The chain, and the reason if it has no burn-in."""
    from getdist import MCSamples, chains, loadMCSamples  # slow to import

    updated, paramnames = _yaml_of(root, "updated"), Path(f"{root}.paramnames")

    def load(share: float) -> Any:
        """Beside Cobaya's PREFIX.1.txt, GetDist would rather read another chain's PREFIX_1.txt."""
        is_cobayas = updated.is_file() and not paramnames.is_file()
        files = chains.chainFiles(root, separator=".", first_chain=1) if is_cobayas else []
        if not files:
            return loadMCSamples(root, no_cache=True, settings={"ignore_rows": share})
        samples = MCSamples(root, settings={"ignore_rows": share})
        samples.readChains(files)
        return samples

    has_names = updated.is_file() or paramnames.is_file()
    try:
        with quiet_getdist(), np.errstate(invalid="ignore"):
            if not has_names and (chains.chainFiles(root) or Path(root).is_file()):
                raise InputError(
                    f"{prefix}: nothing names its columns. Give a prefix, without .1.txt, that has a .paramnames or "
                    "Cobaya's .updated.yaml, or a file whose first line is CosmoSIS's, of #section--name."
                )
            reason = _why_no_burn_in(root, lambda: load(0)) if burn_in else None
            samples = load(0 if reason else burn_in)
            if (temperature := samples.properties.float("temperature", 1)) != 1:
                logger.info("%s was sampled at temperature %g: reweighting it to the posterior.", prefix, temperature)
                samples.cool(temperature)
            samples.updateBaseStatistics()  # or GetDist does so at their first use, and remarks on uneven weights
    except InputError:
        raise
    except (OSError, chains.WeightedSampleError) as error:
        raise MissingFileError(
            f"{prefix}: no chain could be read ({error}). Give the YAML's `output` prefix, without .1.txt."
        ) from error
    except (ValueError, IndexError, yaml.YAMLError) as error:
        raise InputError(f"{prefix}: the chain is damaged or too short ({error}). Mend it, or run it on.") from error
    if failed := not_finite(samples):
        logger.warning("%s: these parameters hold NaN or infinities in some rows: %s.", prefix, ", ".join(failed))
    begun = updated.stat().st_mtime if updated.is_file() else 0
    samples.logZ, samples.logZstd = read_evidence(root, cobaya_info(root), begun)
    return samples, reason


def not_finite(chain: Any) -> list[str]:
    """The parameters that are NaN or infinite in any row, as a derived one may be."""
    is_finite = np.isfinite(chain.samples).all(axis=0)
    return [name for name, finite in zip(chain.paramNames.list(), is_finite, strict=True) if not finite]


def _from_cosmosis(prefix: PathLike, files: Sequence[cosmosis_chains.ChainFile], burn_in: float) -> Any:
    first, parts = files[0], []
    for file in files:
        if list(file.columns) != list(first.columns):
            raise InputError("its files have different columns. Name one of them.")
        rows = np.column_stack([file.log_weights, file.log_posterior, *(file.columns[c] for c in first.parameters)])
        parts.append(rows[round(burn_in * len(rows)) :] if first.is_markov else rows)
    rows = np.concatenate(parts)
    if len(rows := rows[rows[:, 0] > -np.inf]) < 2:
        raise InputError("it has fewer than two rows of any weight. Run it on.")
    columns = dict(zip(first.parameters, rows.T[2:], strict=True))
    if failed := [column for column, values in columns.items() if not np.isfinite(values).all()]:
        logger.warning("%s: leaving out the columns that hold NaN or infinities: %s.", prefix, ", ".join(failed))
    names = {column: name for column, name in first.parameters.items() if column not in failed}
    if not names:
        raise InputError("none of its parameters is finite in every row. Mend or remove those rows.")
    bounds = [first.ranges.get(column, (-np.inf, np.inf)) for column in first.sampled if column in names]
    samples = independent_chain(
        np.transpose([columns[column] for column in names]),
        np.exp(rows[:, 0] - rows[:, 0].max()),
        rows[:, 1],
        {name: plain_label(name) for name in names.values()},
        np.array(bounds),
    )
    if first.is_markov:
        samples.setSampler("mcmc")
    samples.updateRenames({name: [column, column.partition("--")[2]] for column, name in names.items()})
    samples.logZ, samples.logZstd = first.evidence
    return samples


def plain_label(name: str) -> str:
    """LaTeX for a parameter that has no label of its own."""
    plain = name.rpartition("--")[2].replace("_", r"\_")
    return _LABELS.get(name, rf"\mathrm{{{plain}}}")


def independent_chain(
    values: Array, weights: Array, logposterior: Array, labels: Mapping[str, str], bounds: Array
) -> Any:
    """GetDist's samples, of the parameters in `labels`. The first are the sampled ones, which have `bounds`."""
    from getdist import MCSamples

    ranges = {
        name: [end if np.isfinite(end) else None for end in ends]
        for name, ends in zip(labels, bounds.tolist(), strict=False)
    }
    names = [name if name in ranges else f"{name}*" for name in labels]
    with quiet_getdist():
        columns = {"samples": values, "weights": weights, "loglikes": -logposterior}
        return MCSamples(**columns, names=names, labels=list(labels.values()), ranges=ranges, sampler="uncorrelated")


def write_chain(chain: Any, prefix: Path) -> None:
    """In GetDist's text format, marked as free of burn-in. Each file takes its place in one step."""
    prefix.parent.mkdir(parents=True, exist_ok=True)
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

    logging.root.addFilter(not_from_getdist)
    try:
        with redirect_stdout(io.StringIO()), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Unknown sampler type")
            yield
    finally:
        logging.root.removeFilter(not_from_getdist)


def _why_no_burn_in(root: str, whole: Callable[[], Any]) -> str | None:
    """By the files beside the chain. Unless those say that it is an MCMC's, the `whole` chain is looked at too."""
    from getdist import IniFile

    ini = Path(f"{root}.properties.ini")
    properties = IniFile(str(ini) if ini.is_file() else None)
    # Cobaya's `post` records only its last step, but names its output after the chain that it started from.
    steps = [cobaya_info(root[: found.start()]) for found in re.finditer(r"\.post\.|$", root)]
    samplers = [properties.string("sampler", "")]
    is_mcmc = "mcmc" in samplers or any("mcmc" in (step.get("sampler") or {}) for step in steps)
    for step in steps:
        for name, options in (step.get("sampler") or {}).items():
            samplers += [name, *(str((options or {}).get(option, "")) for option in ("class", "sampler_type"))]
    if any(re.search(_NESTED, name, re.I) for name in samplers):
        return "nested sampling has none"
    if "uncorrelated" in samplers:
        return "its samples are independent"
    if properties.bool("burn_removed", False) or any((step.get("post") or {}).get("skip") for step in steps):
        return "it has been removed already"
    return None if is_mcmc else _why_no_markov_chain(whole())


def _why_no_markov_chain(chain: Any) -> str | None:
    """A Markov chain settles, and its weights count repeats. If it was reweighted, its rows still follow each other."""
    if chain.numrows < _ROWS_TO_JUDGE:
        return None
    settled = chain.loglikes[chain.numrows // 2 :]
    if np.ptp(settled) and spearmanr(settled, np.arange(len(settled)))[0] < -0.95:
        return "its rows are in the order of their posterior, as a nested sampler's are"
    repeats = chain.weights / min(chain.weights.min(), 1)  # they may have been normalised
    if repeats.max() < 1e6 and np.allclose(repeats, np.round(repeats), rtol=0, atol=0.01):
        return None
    steps = np.var(np.diff(chain.samples, axis=0), axis=0) / np.var(chain.samples, axis=0)  # 2 if independent
    if np.median(steps) < 1:
        return None
    return "its rows are weighted and seem independent. If they are an MCMC's, put sampler = mcmc in a .properties.ini"


def cobaya_info(root: str) -> dict[str, Any]:
    """The options that Cobaya saved beside a chain. After `post`, only input.yaml names the sampler and the skip."""
    from getdist.yaml_tools import yaml_load_file

    paths = [path for name in ("input", "updated") if (path := _yaml_of(root, name)).is_file()]
    return {name: block for path in paths for name, block in yaml_load_file(str(path)).items()}

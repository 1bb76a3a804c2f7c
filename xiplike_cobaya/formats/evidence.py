"""A chain's evidence Z: its file ``OUTPUT.logZ``, and whether it can be compared with another chain's evidence.

Both questions are answered from the YAML that Cobaya keeps beside a chain, which is called the chain's ``info`` here.
"""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from ..files import PathLike, replacing

logger = logging.getLogger(__name__)

EVIDENCE = ".logZ"
"""The ending of the file that holds a chain's evidence."""
PRIOR_TYPE = "prior"
"""The `type` of a likelihood that is a part of the prior. Cobaya's `prior` block takes no derived parameter."""
WITH_EVIDENCE = {"smc", "polychord"}
"""The samplers that are known to write an evidence."""
WITHOUT_EVIDENCE = {"mcmc", "evaluate", "minimize"}
"""The samplers that are known to write none."""
DATA_OPTIONS = {"data": None, "statistics": ["xi_minus", "xi_plus"], "cuts": None, "published_cuts": None}
"""The options of this package's likelihoods that choose the data, and what each is when a chain does not record it."""
COVARIANCE_OPTIONS = (
    "covariance",
    "extra_covariance",
    "realisations",
    "mask",
    "lens_mask",
    "sigma_e",
    "n_gal_arcmin2",
    "n_lens_arcmin2",
)
"""The options of this package's likelihoods that the covariance depends on."""

Info = Mapping[str, Any]


def write_evidence(prefix: PathLike, log_evidence: float, error: float) -> None:
    """Write log Z and its error in the layout of Cobaya's `polychord`."""
    text = yaml.safe_dump({"logZ": log_evidence, "logZstd": error})
    with replacing(f"{prefix}{EVIDENCE}") as partial:
        partial.write_text(f"# log-evidence\n{text}")


def read_evidence(root: str, info: Info, begun: float) -> tuple[float | None, float | None]:
    """Return log Z and its error, if the chain has them. `begun` is when its run began, by the file system's clock."""
    path = Path(f"{root}{EVIDENCE}")
    if not path.is_file():
        return None, None

    # Cobaya's --force deletes only the files that the new sampler would write, so an earlier evidence may be left.
    sampler = _sampler(info)
    if sampler in WITHOUT_EVIDENCE:
        is_left_over = True
    elif sampler in WITH_EVIDENCE or not sampler:
        is_left_over = False
    else:
        is_left_over = path.stat().st_mtime < begun
    if is_left_over:
        logger.warning("%s is left from an earlier run. This chain is one of %s, and has no evidence.", path, sampler)
        return None, None

    try:
        stated = yaml.safe_load(path.read_text(encoding="utf-8"))
        return float(stated["logZ"]), float(stated["logZstd"])
    except (ValueError, TypeError, KeyError, yaml.YAMLError):
        logger.warning("%s holds no logZ and logZstd, so the chain is read without its evidence.", path)
        return None, None


def obstacle(a: Info, b: Info) -> str | None:
    """Return the reason why the ratio of two chains' evidences is no Bayes factor, if their records show a reason."""
    if not (a.get("likelihood") and b.get("likelihood")):
        return None
    return _difference_in_priors(a, b) or _difference_in_likelihoods(a, b) or _difference_in_data(a, b)


def _difference_in_priors(a: Info, b: Info) -> str | None:
    """Describe any difference in how the two chains' priors are normalised."""
    for first, second in ((a, b), (b, a)):
        in_both_roles = sorted(_prior_terms(first).keys() & _likelihoods(second).keys())
        if in_both_roles:
            return (
                f"{in_both_roles[0]} is normalised as a part of the prior in one chain, and not in the other. Give it "
                f"type: {PRIOR_TYPE} in both"
            )

    terms_a = _unnormalised_terms(a)
    terms_b = _unnormalised_terms(b)
    if terms_a == terms_b:
        return None
    letter, info, terms = ("A", a, terms_a) if terms_a else ("B", b, terms_b)
    return (
        f"the sampler of {letter}, {_sampler(info)}, does not normalise the prior's terms ({', '.join(terms)}), "
        "and that constant does not cancel. Run both models with xiplike_cobaya.SMC, which does"
    )


def _difference_in_likelihoods(a: Info, b: Info) -> str | None:
    """Describe any difference in which likelihoods the two chains have.

    A plain function does not tell its data. Two different functions may be two models of the same data, so only the
    number of functions counts.
    """
    likelihoods_a = _likelihoods(a)
    likelihoods_b = _likelihoods(b)
    identities_a = sorted(_identity(name, options) for name, options in likelihoods_a.items())
    identities_b = sorted(_identity(name, options) for name, options in likelihoods_b.items())
    if identities_a == identities_b:
        return None
    return f"the chains fit different data: A has {', '.join(likelihoods_a)}, and B has {', '.join(likelihoods_b)}"


def _difference_in_data(a: Info, b: Info) -> str | None:
    """Describe any difference in the data, or in the normalisation, of this package's likelihoods in the two chains."""
    for first, second in zip(_our_likelihoods(a), _our_likelihoods(b), strict=True):
        differing = [option for option in DATA_OPTIONS if first[option] != second[option]]
        if differing:
            return f"the chains fit different data, as they differ in {' and '.join(differing)}"
        if first["is_bare"] != second["is_bare"]:
            return "one chain's likelihood is normalised, and the other's is −χ²/2. Set normalized: true in that one"
        differing = [option for option in COVARIANCE_OPTIONS if first[option] != second[option]]
        if first["is_bare"] and differing:
            return (
                f"the chains differ in {' and '.join(differing)}, and −χ²/2 leaves out the covariance's determinant. "
                "Set normalized: true in both"
            )
    return None


def _sampler(info: Info) -> str:
    """Return the class of a chain's sampler in lower case, or "" if the `info` names no sampler."""
    samplers = info.get("sampler")
    if not samplers:
        return ""
    name, options = next(iter(samplers.items()))
    return _class_of(name, options or {}).lower()


def _class_of(name: str, options: Info) -> str:
    """Return the class of one of Cobaya's components, without its package."""
    full_name = str(options.get("class") or name)
    return full_name.rpartition(".")[2]


def _components(info: Info) -> dict[str, Info]:
    """Return the entries of the `likelihood` block, each with its options. Cobaya's likelihood `one` is left out."""
    components = {}
    for name, entry in info["likelihood"].items():
        if name != "one":
            components[name] = entry if isinstance(entry, Mapping) else {"external": entry}
    return components


def _prior_terms(info: Info) -> dict[str, Any]:
    """Return the functions in the `likelihood` block that are parts of the prior."""
    terms = {}
    for name, options in _components(info).items():
        types = options.get("type") or []
        if isinstance(types, str):
            types = [types]
        if PRIOR_TYPE in types:
            terms[name] = options.get("external")
    return terms


def _likelihoods(info: Info) -> dict[str, Info]:
    """Return the entries of the `likelihood` block that are not parts of the prior."""
    prior_terms = _prior_terms(info)
    return {name: options for name, options in _components(info).items() if name not in prior_terms}


def _unnormalised_terms(info: Info) -> dict[str, Any]:
    """Return the terms of the prior whose integral is left in the chain's evidence. Our SMC normalises them all."""
    if _sampler(info) == "smc":
        return {}
    prior_block = info.get("prior") or {}
    return {**prior_block, **_prior_terms(info)}


def _is_ours(options: Info) -> bool:
    """Say whether a likelihood is one of this package's, which record the checksums of their files."""
    return "checksums" in options


def _identity(name: str, options: Info) -> str:
    """Say what a likelihood is: one of this package's, another package's class, or a function.

    The exact and the Gaussian form of one of our likelihoods have the same identity.
    """
    is_external = bool(options.get("external"))
    if not _is_ours(options):
        return "function" if is_external else str(options.get("class") or name)
    if is_external:
        return "ours Xi"
    without_form = _class_of(name, options).removesuffix("Exact").removesuffix("Gaussian")
    return f"ours {without_form}"


def _our_likelihoods(info: Info) -> list[dict[str, Any]]:
    """Summarise each of this package's likelihoods in a chain.

    The summaries are sorted by their content, so that those of two chains pair up whatever their names and their order.
    """
    summaries = [_summary(name, options) for name, options in _likelihoods(info).items() if _is_ours(options)]
    return sorted(summaries, key=lambda summary: repr(list(summary.values())))


def _summary(name: str, options: Info) -> dict[str, Any]:
    """Collect what the evidence depends on in one of our likelihoods. It `is_bare` if it is just −χ²/2."""
    checksums = options["checksums"] or {}
    summary: dict[str, Any] = {"identity": _identity(name, options)}
    for option in (*DATA_OPTIONS, *COVARIANCE_OPTIONS):
        value = options.get(option) or DATA_OPTIONS.get(option)
        summary[option] = _by_content(value, checksums)
    summary["statistics"] = sorted(summary["statistics"])

    is_exact = _class_of(name, options).endswith("Exact")
    is_normalised = is_exact or options.get("normalized") or options.get("vary_covariance")
    summary["is_bare"] = not is_normalised
    return summary


def _by_content(value: Any, checksums: Mapping[str, str]) -> Any:
    """Replace each path within an option's value by its file's checksum, so that a file may have moved."""
    if isinstance(value, Mapping):
        return {key: _by_content(item, checksums) for key, item in sorted(value.items())}
    if isinstance(value, list):
        return [_by_content(item, checksums) for item in value]
    if isinstance(value, str):
        return checksums.get(value, value)
    return value

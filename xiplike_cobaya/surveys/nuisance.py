"""The nuisance parameters of a release and their priors, as they are written in Cobaya's YAML.

Besides its ``prior``, a parameter may have a ``ref``, where a Markov chain starts, a ``proposal``, which is the size of
the chain's first steps, and a label in ``latex``.
"""

import inspect
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..spectra.tracers import prefixed

Params = dict[str, dict[str, Any]]
"""Entries of Cobaya's `params` block."""
REACH = 10
"""Cobaya needs a prior on each parameter by itself. So a parameter of a correlated prior also has a flat prior, which
reaches this many σ to either side of the mean."""
DECIMALS = 5
"""The limits and the steps of such a parameter are rounded to this many decimal places."""


@dataclass(frozen=True)
class CorrelatedPrior:
    """A Gaussian prior on several parameters together.

    `labels` maps the name of each parameter to its LaTeX, in the order of the `mean`. `lower` holds the rows of the
    covariance's lower triangle.
    """

    labels: Mapping[str, str]
    mean: Sequence[float]
    lower: Sequence[Sequence[float]]

    @property
    def cov(self) -> Array:
        size = len(self.mean)
        triangle = np.zeros((size, size))
        triangle[np.tril_indices(size)] = np.concatenate(self.lower)
        return triangle + np.tril(triangle, -1).T

    @property
    def params(self) -> Params:
        """The entries of the parameters in Cobaya's `params` block.

        A chain starts at the mean. Its step in each parameter is that parameter's width when the others are fixed.
        """
        reach = REACH * self.cov.diagonal() ** 0.5
        conditional_widths = np.linalg.inv(self.cov).diagonal() ** -0.5
        low = np.round(self.mean - reach, DECIMALS).tolist()
        high = np.round(self.mean + reach, DECIMALS).tolist()
        steps = np.round(conditional_widths, DECIMALS).tolist()
        return {
            name: {"prior": {"min": low[k], "max": high[k]}, "ref": self.mean[k], "proposal": steps[k], "latex": label}
            for k, (name, label) in enumerate(self.labels.items())
        }

    def written(self, sample: str | None) -> str:
        """The entry of this prior in Cobaya's `prior` block, for the parameters of this `sample`."""
        names = [prefixed(sample, name) for name in self.labels]
        return f"import_module('xiplike_cobaya').gaussian_prior({names}, cov={self.cov.tolist()}, mean={[*self.mean]})"


def params_in(sample: str | None, params: Mapping[str, Mapping[str, Any]]) -> Params:
    """The `params` with the names and the labels of this `sample`. In the sample "des", A_IA becomes des_A_IA."""
    label_prefix = ""
    if sample is not None:
        escaped = sample.replace("_", r"\_")
        label_prefix = rf"\mathrm{{{escaped}}}\ "

    def renamed(word: re.Match[str]) -> str:
        return prefixed(sample, word[0]) if word[0] in params else word[0]

    entries = {}
    for name, definition in params.items():
        entry = {**definition, "latex": label_prefix + definition["latex"]}

        # A parameter may be a function of the others, which is written as text. Their names change there too.
        if isinstance(entry.get("value"), str):
            entry["value"] = re.sub(r"\w+", renamed, entry["value"])
        entries[prefixed(sample, name)] = entry
    return entries


def function_in(sample: str | None, function: Callable[..., Any], params: Collection[str]) -> Callable[..., Any]:
    """The same `function`, but any argument that is one of the `params` has its name in this `sample`."""
    if sample is None:
        return function

    original_names = {}
    for name in inspect.signature(function).parameters:
        new_name = prefixed(sample, name) if name in params else name
        original_names[new_name] = name

    def renamed(**values: Any) -> Any:
        return function(**{original_names[name]: value for name, value in values.items()})

    # The likelihood learns from the signature which parameters the function takes.
    arguments = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY) for name in original_names]
    renamed.__signature__ = inspect.Signature(arguments)  # type: ignore[attr-defined]
    return renamed


def nla_priors(limit: float) -> Params:
    """The alignments of the NLA model. Their amplitude and its power of 1 + z have flat priors within ±`limit`."""
    return {
        "A_IA": flat(-limit, limit, step=0.3, latex="A_1"),
        "eta_IA": flat(-limit, limit, step=2, latex=r"\eta_1"),
    }


def tatt_priors(limit: float) -> Params:
    """The alignments of the TATT model, which adds three parameters to NLA.

    The second amplitude and its power of 1 + z have flat priors within ±`limit`, and the density weighting from 0 to 2.
    """
    return nla_priors(limit) | {
        "A2_IA": flat(-limit, limit, step=0.4, latex="A_2"),
        "eta2_IA": flat(-limit, limit, step=2, latex=r"\eta_2"),
        "bias_ta": flat(0, 2, step=0.5, latex=r"b_\mathrm{TA}"),
    }


def calibration_priors(
    dz_widths: Sequence[float], m_means: Sequence[float], m_widths: Sequence[float], dz_means: Sequence[float] = ()
) -> Params:
    """Each source bin's shift in redshift, by default around 0, and its shear calibration, with Gaussian priors."""
    if not dz_means:
        dz_means = [0] * len(dz_widths)
    shifts = normals("dz", r"\delta z", dz_means, dz_widths)
    calibrations = normals("m", "m", m_means, m_widths)
    return shifts | calibrations


def lens_priors(
    dz_means: Sequence[float], dz_widths: Sequence[float], bias_range: tuple[float, float], bias_starts: Sequence[float]
) -> Params:
    """Each lens bin's bias, with a flat prior, and its shift in redshift, with a Gaussian prior."""
    biases = {
        f"b_{i}": flat(*bias_range, step=0.05, latex=f"b_{i}", start=start) for i, start in enumerate(bias_starts, 1)
    }
    shifts = normals("dz_lens", r"\delta z^\mathrm{lens}", dz_means, dz_widths)
    return biases | shifts


def flat(low: float, high: float, step: float, latex: str, start: float | None = None) -> dict[str, Any]:
    """One parameter with a flat prior. A chain begins near `start`, which is by default the middle of the range."""
    if start is None:
        start = (low + high) / 2
    ref = {"dist": "norm", "loc": start, "scale": step / 2}
    return {"prior": {"min": low, "max": high}, "ref": ref, "proposal": step, "latex": latex}


def normals(name: str, latex: str, means: Sequence[float], widths: Sequence[float]) -> Params:
    """The parameters `name`_1, `name`_2, ..., with independent Gaussian priors."""
    params = {}
    for i, (mean, width) in enumerate(zip(means, widths, strict=True), 1):
        prior = {"dist": "norm", "loc": mean, "scale": width}
        params[f"{name}_{i}"] = {"prior": prior, "proposal": width, "latex": f"{latex}_{i}"}
    return params

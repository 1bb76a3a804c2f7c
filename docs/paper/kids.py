"""Reweights a Gaussian chain of KiDS-1000 to the exact likelihood: python -m docs.paper.kids CHAIN [SAMPLES]

The Gaussian with the repaired covariance is evaluated too, which separates the effect of the shape from that of
the repair. One Boltzmann solution serves all three likelihoods.
"""

import sys
from pathlib import Path

import numpy as np
from cobaya import get_model, load_samples
from cobaya.yaml import yaml_load_file
from getdist import MCSamples
from tqdm import tqdm

from xiplike_cobaya.plots.posteriors import plot_posteriors

SHOWN = {"S8": "S_8", "Omega_m": r"\Omega_m", "A_IA": r"A_\mathrm{IA}"}
prefix, count = sys.argv[1], int(sys.argv[2]) if len(sys.argv) > 2 else 1000

info = yaml_load_file(f"{prefix}.input.yaml")
options = info["likelihood"]["xiplike_cobaya.KiDS1000Gaussian"]
info["likelihood"] = {
    "Gaussian": {**options, "class": "xiplike_cobaya.KiDS1000Gaussian"},
    "Repaired Gaussian": {**options, "class": "xiplike_cobaya.KiDS1000Gaussian", "covariance": "repaired"},
    "Exact": {**options, "class": "xiplike_cobaya.KiDS1000Exact"},
}
model = get_model(info)
chain = load_samples(prefix, skip=0.2, combined=True).data
total = chain["weight"].cumsum().to_numpy()
samples = chain.iloc[np.searchsorted(total, np.linspace(1, total[-1], count))]
sampled = samples[list(model.parameterization.sampled_params())].to_numpy()
logs = np.array([model.loglikes(point, return_derived=False) for point in tqdm(sampled, "Reweighting", mininterval=5)])
weights = np.exp(logs - logs[:, :1] - (logs - logs[:, :1]).max(axis=0))

s8 = samples["S8"].to_numpy()
whole = np.average(chain["S8"], weights=chain["weight"])
print(f"Whole Gaussian chain: S8 = {whole:.4f} ± {np.sqrt(np.cov(chain['S8'], aweights=chain['weight'])):.4f}")
blocks = np.array_split(np.arange(count), 20)
left_out = np.array([np.delete(s8, b) @ (w := np.delete(weights, b, axis=0)) / w.sum(axis=0) for b in blocks])
for k, (name, w) in enumerate(zip(info["likelihood"], weights.T, strict=True)):
    mean, error = np.average(s8, weights=w), np.sqrt(19) * np.std(left_out[:, k] - left_out[:, 0])
    print(
        f"{name}: S8 = {mean:.4f} ± {np.sqrt(np.cov(s8, aweights=w)):.4f}, shift {mean - s8.mean():+.4f} ± {error:.4f}"
        f" (jackknife), Omega_m = {np.average(samples['Omega_m'], weights=w):.3f},"
        f" effective samples {w.sum() ** 2 / (w @ w):.0f}"
    )
columns = {"samples": samples[list(SHOWN)].to_numpy(), "names": list(SHOWN), "labels": list(SHOWN.values())}
posteriors = [MCSamples(weights=w, **columns) for w in weights.T[[2, 0, 1]]]
plot_posteriors(
    posteriors,
    ["Exact", "Gaussian", "Repaired Gaussian"],
    list(SHOWN),
    Path(__file__).parents[1] / "figures/kids1000.png",
)

"""Our covariance beside four surveys' own, for docs/validation.md: python -m docs.analyses.real_sky HSC PACKAGES

HSC is the folder that `pull` takes. KiDS's folder must also hold `m_cov.ascii`, from the repository of its data.
"""

import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from tempfile import TemporaryDirectory

import healpy as hp
import numpy as np
from cobaya.yaml import yaml_load_file

import xiplike_cobaya as xl

from .chains import THEORY
from .pull import EDGES_ARCMIN

TERMS = {"a Gaussian field": [], "with super-sample": ["super_sample"], "with both": ["super_sample", "connected"]}
MOCKS = {"sigma8": 0.82, "Omega_m": 0.279, "Omega_b": 0.046, "h": 0.7, "n_s": 0.97, "m_nu": 0}
"""The cosmology of HSC's mocks (Takahashi et al. 2017)."""
HSC_CUTS = {"plus": (7.13, 56.52), "minus": (31.28, 247.75)}
EXAMPLES = {"KiDS-1000": "kids1000_gaussian", "DES Y3": "des_y3_gaussian", "DES Y1": "des_y1_gaussian"}


def changed(info: Mapping, **options: object) -> xl.Posterior:
    """With these options of its first likelihood."""
    name, own = next(iter(info["likelihood"].items()))
    return xl.Posterior({**info, "likelihood": {name: {**(own or {}), **options}}})


def only(entries: Mapping) -> object:
    (entry,) = entries.values()
    return entry


def covariances(info: Mapping, **options: object) -> Iterator[tuple[str, np.ndarray]]:
    """Ours, with each set of TERMS. It does not depend on the rank."""
    for label, terms in TERMS.items():
        yield label, only(changed(info, covariance="model", rank=8, extra_covariance=terms, **options).data).cov


def slopes(posterior: xl.Posterior) -> np.ndarray:
    """Of ``mean[parameter, point]`` at the fiducial, for steps of one prior width."""
    centre, steps = np.array(list(posterior.fiducial.values())), 0.01 * np.diag(posterior.prior.widths)
    rows = np.clip([centre + steps, centre - steps], *posterior.prior.bounds.T)
    means, lengths = only(posterior.predict(rows)), np.diagonal(rows[0] - rows[1]) / posterior.prior.widths
    return (means[0] - means[1]) / lengths[:, None]


def hsc_info(folder: Path, mask: Path) -> dict:
    """The `mask` is written there."""
    outlines = [xl.Mask.read(path, nside=1024).weights for path in sorted(folder.glob("hsc_moc*.fits"))]
    hp.write_map(mask, np.max(outlines, axis=0), dtype=np.float32, overwrite=True)
    data = {"file": str(folder / "hsc_y3_real.fits"), "theta_unit": "arcmin", "theta_edges": EDGES_ARCMIN.tolist()}
    return {
        "theory": {THEORY: {"nz": str(folder / "nz_average.fits"), "fiducial": MOCKS}},
        "likelihood": {"xiplike_cobaya.XiGaussian": {"data": data, "mask": str(mask), "estimator": "pair_counts"}},
        "params": {"sigma8": {"prior": {"min": 0.5, "max": 1.1}}},
    }


def beside_mocks(info: Mapping) -> Iterator[tuple[str, list[float], np.ndarray]]:
    """For each set of TERMS: the mocks' scatter of S8 over our σ, without and with the cuts, and the points' σ."""
    posterior = changed(info)
    data, (slope,), noise = only(posterior.data), slopes(posterior), only(posterior.datasets).analysis.survey.noise
    centres = 60 * np.sqrt([np.prod(point.theta_deg) for point in data.points])
    low, high = np.transpose([HSC_CUTS[point.kind] for point in data.points])
    density = (xl.shape_noise(0.28, 1) / noise).tolist()
    for label, cov in covariances(info, sigma_e=0.28, n_gal_arcmin2=density):
        ratios = []
        for kept in (np.arange(len(data)), np.flatnonzero((low < centres) & (centres < high))):
            weights = np.linalg.solve(cov[np.ix_(kept, kept)], slope[kept])
            ratios.append(np.sqrt(weights @ data.cov[np.ix_(kept, kept)] @ weights / (weights @ slope[kept])))
        yield label, ratios, np.sqrt(cov.diagonal() / data.cov.diagonal())


def beside_published(name: str, packages: Path) -> Iterator[tuple[str, dict[str, float]]]:
    """For each set of TERMS: our σ over the published matrix's, for S8 alone and with all parameters free."""
    info = yaml_load_file(f"yaml/{name}.yaml") | {"packages_path": str(packages)}
    info["theory"][THEORY]["emulate"] = False
    posterior = changed(info)
    data, mean, calibration = only(posterior.data), slopes(posterior), 0
    if name.startswith("kids"):
        signal = only(posterior.predict(posterior.fiducial))
        by_bin = signal * [[point.bins.count(n) for point in data.points] for n in range(1, 6)]
        calibration = by_bin.T @ np.loadtxt(packages / "data/kids1000/m_cov.ascii") @ by_bin
    s8 = posterior.names.index("S8")

    def sigmas(cov: np.ndarray) -> dict[str, float]:
        fisher = mean @ np.linalg.solve(cov, mean.T)
        free = np.linalg.inv(fisher + np.eye(len(mean)))  # each prior as a Gaussian of its width
        shown = {name: k for k, name in enumerate(posterior.names) if name == "S8" or name.startswith("b_")}
        return {"S8 alone": fisher[s8, s8] ** -0.5, **{name: free[k, k] ** 0.5 for name, k in shown.items()}}

    theirs = sigmas(data.cov)
    for label, cov in covariances(info):
        yield label, {key: sigma / theirs[key] for key, sigma in sigmas(cov + calibration).items()}


def main(hsc: Path, packages: Path) -> None:
    with TemporaryDirectory() as folder:
        for label, (whole, cut), points in beside_mocks(hsc_info(hsc, Path(folder, "mask.fits"))):
            print(
                f"HSC Y3, {label}: S8 scatters by {whole:.2f} σ, and {cut:.2f} σ within the cuts.",
                f"{np.mean(abs(points - 1) < 0.07):.0%} of the points' σ are within 7%, and",
                f"the median is {np.median(points):.3f} of the mocks'.",
            )
    for survey, name in EXAMPLES.items():
        for label, ratios in beside_published(name, packages):
            print(f"{survey}, {label}: our σ over theirs is", ", ".join(f"{r:.3f} for {n}" for n, r in ratios.items()))


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

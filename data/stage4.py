"""A mock 3×2pt survey of Stage IV, for yaml/stage4_*.yaml and the benchmarks.

The galaxies follow the LSST DESC's requirements for its first year (arXiv:1809.01669): n(z) ∝ z² exp(−(z/z₀)^α),
cut into bins of photometric redshift.
"""

from itertools import combinations_with_replacement, pairwise, product
from pathlib import Path

import numpy as np
from scipy.stats import norm

import xiplike_cobaya as xl

REDSHIFTS = np.linspace(0, 3.5, 176)
AREA_DEG2, NSIDE = 12_000, 256
SIGMA_E, SOURCES_ARCMIN2, LENSES_ARCMIN2 = 0.26, 12, 18
"""The densities are those of all bins together."""
ANGLES_ARCMIN = 10, 600
LMAX = 10_313
"""The likelihood's default for the smallest angle."""
TRUTH = {"S8": 0.8, "Omega_m": 0.31, "Omega_b": 0.049, "h": 0.68, "n_s": 0.96, "A_IA": 0.5}


def biases(n_lenses: int) -> dict[str, float]:
    return {f"b_{i}": round(bias, 2) for i, bias in enumerate(np.linspace(1.2, 1.8, n_lenses).tolist(), 1)}


def source_bins(count: int) -> np.ndarray:
    """``n[bin, z]``, with as many galaxies in each bin."""
    whole = REDSHIFTS**2 * np.exp(-((REDSHIFTS / 0.13) ** 0.78))
    cuts = np.interp(np.arange(1, count) / count, whole.cumsum() / whole.sum(), REDSHIFTS)
    return _photometric(whole, [-np.inf, *cuts, np.inf], 0.05)


def lens_bins(count: int) -> np.ndarray:
    """``n[bin, z]``, in equal steps of redshift."""
    whole = REDSHIFTS**2 * np.exp(-((REDSHIFTS / 0.26) ** 0.94))
    return _photometric(whole, np.linspace(0.2, 1.2, count + 1), 0.03)


def _photometric(whole: np.ndarray, cuts: object, error: float) -> np.ndarray:
    """The galaxies between each two `cuts` in a redshift that is off by this `error` times 1 + z."""
    return whole * np.diff(norm.cdf(np.array(cuts)[:, None], REDSHIFTS, error * (1 + REDSHIFTS)), axis=0)


def all_points(n_sources: int, n_lenses: int, n_angles: int) -> list[xl.Point]:
    """ξ± of all pairs of sources, γ_t of every lens with every source, and w of each lens bin with itself."""
    angles = list(pairwise(np.geomspace(*ANGLES_ARCMIN, n_angles + 1) / 60))
    sources, lenses = range(n_sources), range(n_sources, n_sources + n_lenses)
    of_sources = list(combinations_with_replacement(sources, 2))
    pairs = {"plus": of_sources, "minus": of_sources, "gamma_t": list(product(lenses, sources))}
    pairs["w"] = [(lens, lens) for lens in lenses]
    return [point for kind, own in pairs.items() for point in xl.points(own, angles, kind=kind)]


def write_mock(folder: Path, n_sources: int, n_lenses: int, n_angles: int, seed: int = 1) -> None:
    """The two n(z), and one draw of the exact distribution with the halo model's covariance."""
    for name, bins in {"nz": source_bins(n_sources), "lens_nz": lens_bins(n_lenses)}.items():
        columns = " ".join(f"bin_{i + 1}" for i in range(len(bins)))
        header = f"Stand-ins, not survey data. Made by data/stage4.py\nz {columns}"
        table = np.transpose([REDSHIFTS, *np.round(bins / bins.max(), 7)])
        np.savetxt(folder / f"stage4_{name}.txt", table, fmt="%.5g", header=header)
    nz, lens_nz = xl.read_nz(folder / "stage4_nz.txt"), xl.read_nz(folder / "stage4_lens_nz.txt")

    spins = [2] * n_sources + [0] * n_lenses
    noise = [xl.shape_noise(SIGMA_E, SOURCES_ARCMIN2 / n_sources)] * n_sources
    noise += [xl.shot_noise(LENSES_ARCMIN2 / n_lenses)] * n_lenses
    survey = xl.Survey(xl.Mask.cap(AREA_DEG2, NSIDE), noise, estimator="pair_counts", spins=spins)
    points, parameters = all_points(n_sources, n_lenses, n_angles), TRUTH | biases(n_lenses)

    cl = xl.field_cl(nz, lens_nz, parameters, LMAX, non_limber=True, rsd=True)
    extra = xl.extra_covariance(survey, points, nz, parameters, lens_nz=lens_nz)
    drawn = xl.Model(survey, points, cl, extra_covariance=extra).distribution(cl).sample(1, seed=seed)[0]
    mock = xl.Measurement(points, [float(f"{value:.7e}") for value in drawn], spins=spins, estimator="pair_counts")
    comment = f"A mock at S8 = {TRUTH['S8']} in ΛCDM, made by data/stage4.py"
    xl.write_measurement(folder / "stage4_3x2pt.csv", mock, comment=comment)


if __name__ == "__main__":
    write_mock(Path(__file__).parent, n_sources=6, n_lenses=4, n_angles=12)

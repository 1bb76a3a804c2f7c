"""Remakes the files in this folder, but for those of stage4.py: python data/make.py"""

from itertools import combinations_with_replacement
from pathlib import Path

import numpy as np
from scipy import stats

import xiplike_cobaya as xl

HERE = Path(__file__).parent
MEAN_REDSHIFTS = (0.257, 0.403, 0.564, 0.792, 0.984)  # of KiDS-1000 (Hildebrandt et al. 2021)
TRUTH = {"S8": 0.8, "Omega_m": 0.31}
SEED = 1


def write_redshifts() -> None:
    z = np.linspace(0, 3, 151)
    widths = 0.12 * (1 + np.array(MEAN_REDSHIFTS))
    curves = [stats.gamma.pdf(z, (m / w) ** 2, scale=w**2 / m) for m, w in zip(MEAN_REDSHIFTS, widths, strict=True)]
    header = (
        "Stand-ins, not survey data. Gamma curves with the mean redshifts of KiDS-1000, made by data/make.py\n"
        "z bin_1 bin_2 bin_3 bin_4 bin_5"
    )
    np.savetxt(HERE / "nz.txt", np.transpose([z, *curves]), fmt=["%.2f"] + ["%.5e"] * 5, header=header)


def write_mock(name: str, survey: xl.Survey, points: list[xl.Point]) -> None:
    cl = xl.shear_cl(xl.read_nz(HERE / "nz.txt"), TRUTH, survey.lmax)
    values = xl.simulate(survey, points, cl, n=1, seed=SEED)[0]
    mock = xl.Measurement(points, [float(f"{value:.6e}") for value in values], estimator="pseudo_cl", lmax=survey.lmax)
    xl.write_measurement(
        HERE / name,
        mock,
        comment=f"A mock from one simulated sky at S8 = {TRUTH['S8']}, made by data/make.py",
    )


def write_lenses() -> None:
    z = np.linspace(0.2, 1.5, 131)
    curves = [stats.norm.pdf(z, mean, 0.1) for mean in (0.7, 0.95)]
    header = "Stand-ins, not survey data. Gaussians, made by data/make.py\nz bin_1 bin_2"
    np.savetxt(HERE / "lens_nz.txt", np.transpose([z, *curves]), fmt=["%.2f"] + ["%.5e"] * 2, header=header)


def write_band_powers() -> None:
    survey = xl.Survey(xl.Mask.cap(4100, 64), [xl.shot_noise(0.05)] * 2, 127, spins=[0, 0], integral_constraint=True)
    points = xl.points([(0, 0), (0, 1), (1, 1)], kind="cl_nn", ell_edges=[2, 10, 20, 32, 48, 68, 94, 128])
    parameters = TRUTH | {"b_1": 2.0, "b_2": 2.2, "f_NL": 100}
    cl = xl.field_cl([], xl.read_nz(HERE / "lens_nz.txt"), parameters, survey.lmax, non_limber=True)
    values = [float(f"{value:.6e}") for value in xl.simulate(survey, points, cl, n=1, seed=SEED)[0]]
    mock = xl.Measurement(points, values, estimator="pseudo_cl", lmax=survey.lmax, integral_constraint=True)
    comment = "A mock from one simulated sky at f_NL = 100, made by data/make.py"
    xl.write_measurement(HERE / "cl_f_nl.csv", mock, comment=comment)


if __name__ == "__main__":
    write_redshifts()
    write_lenses()
    write_band_powers()
    paper = xl.Survey(xl.Mask.cap(9218, 256).smoothed(10), noise=[0] * 5)
    write_mock("xi.csv", paper, xl.points([(4, 4)], [(2, 3)]))
    tomographic = xl.Survey(xl.Mask.cap(1000, 128), noise=[xl.shape_noise(0.28, 1.21)] * 5, lmax=255)
    pairs = combinations_with_replacement(range(5), 2)
    write_mock("xi_tomographic.csv", tomographic, xl.points(pairs, [(0.5, 1), (1, 2), (2, 3), (4, 6)]))

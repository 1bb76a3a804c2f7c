"""The paper's masks, spectra and noise, and simulations that several figures share."""

from functools import cached_property
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import xiplike_cobaya as xl

NZ = xl.read_nz(Path(__file__).parents[2] / "data/nz.txt")
COSMOLOGY = {"Omega_c": 0.25, "Omega_b": 0.05, "sigma8": 0.81}
NOISE = xl.shape_noise(0.28, 1.21)
SMALL, MIDDLE, LARGE = (0.5, 1), (2, 3), (4, 6)
SMALL_CAP, LARGE_CAP, KIDS = "1000 deg² cap", "10000 deg² cap", "KiDS-1000"
XI = r"$\xi^+ \times 10^6$"
POINTS = xl.points([(1, 1)], [MIDDLE, LARGE]) + xl.points([(0, 1)], [LARGE])
"""S5-S5 at two angles, and S3-S5."""


class Setups:
    """Smoothed masks hold no small scales, so they are simulated at nside 64 rather than the paper's 256."""

    def __init__(self, kids: Path, n: int) -> None:
        self.n, self._footprint = n, next(kids.glob("footprint_moc.fits*"), None)
        self._simulated: dict[str, np.ndarray] = {}
        if self._footprint is None:
            print(
                f"The KiDS panels are left out: {kids} lacks the footprint. "
                "Get it with: cobaya-install yaml/kids1000_exact.yaml -p packages"
            )

    @cached_property
    def cl(self) -> np.ndarray:
        """Of the bins S3 and S5."""
        return xl.shear_cl(NZ[2::2], COSMOLOGY, 767)

    @cached_property
    def kids(self) -> xl.Mask | None:
        return self._footprint and xl.Mask.read(self._footprint, nside=128)

    @cached_property
    def surveys(self) -> dict[str, xl.Survey]:
        """The caps have the paper's radius √(A/π), and so less than their nominal areas."""
        masks = {SMALL_CAP: xl.Mask.cap(992, 64), LARGE_CAP: xl.Mask.cap(9218, 64)}
        masks |= {KIDS: self.kids.resampled(64)} if self.kids else {}
        return {name: xl.Survey(mask.smoothed(10), [NOISE] * 2, 191) for name, mask in masks.items()}

    def simulated(self, name: str) -> np.ndarray:
        """``xi[n, k]`` of POINTS."""
        if name not in self._simulated:
            self._simulated[name] = xl.simulate(self.surveys[name], POINTS, self.cl, self.n, seed=1)
        return self._simulated[name]


def panels(rows: int, columns: int, **options: object) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(4.3 * columns + 0.5, 3.2 * rows + 0.3), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options)


def label(theta_deg: tuple[float, float]) -> str:
    return "{:g}°–{:g}°".format(*theta_deg)

"""DES Year 3 cosmic shear as it was first published: 227 points of ξ±, and nine shear ratios.

``DESY3Published`` has the data vector and the covariance of Amon et al. (2022; arXiv:2105.13543) and Secco et al.
(2022; arXiv:2105.13544), after their cuts. The collaboration's own FITS file could not be had. So the data are put
together from the text files in which a run of its pipeline wrote them out. As in that pipeline, n(z) runs in straight
lines between the middles of its cells. The model, the priors, the noise and the footprint are those of ``DESY3``.

The published S8 also rests on nine *shear ratios* (Sánchez et al. 2022; arXiv:2105.13542). Each divides γ_t of one
source bin by γ_t of another around the same lenses, which tells the sources' redshifts and alignments. The likelihood
``DESY3ShearRatios`` adds those ratios. It brings the parameters ``b_i``, ``dz_lens_i``, ``stretch_lens_i`` and a fixed
``mag_i`` for three lens bins. It is a Gaussian under either likelihood of the shear.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..analysis.options import AssembledData
from ..formats.measurement import Measurement, file_point
from ..sky.angle_filters import Bin
from ..spectra.redshifts import RedshiftDistribution
from . import des_y3
from .nuisance import lens_priors, normals
from .release import COSMOSIS_LIBRARY, GITHUB, Combined, PublicFile

_VECTOR = (
    f"{GITHUB}/ssamuroff/y3_shear2pt_stuff/cd0c1030d6456825deb20c954057fdeb73b015db/data/fid_1x2pt_maglim/data_vector"
)
_VECTOR_CHECKSUMS = {
    "2pt_data.txt": "ba91e61afc556a190e67bf6bfb04820ecbc546051524f26bae07baa758d25fc5",
    "2pt_covariance.txt": "cbbe34bd0ded040f2ab43aba18365638f86e3ae9c681d73a1aca7db6934967b6",
    "2pt_angle.txt": "07f1b17925d5b8e22fcc009e34a3f0263c7aa5398bd00731b6da8aa5a207790e",
    "2pt_bin1.txt": "a308c75888b3b559b6dd57e36fe262eaa39fa83e6412efa6e2134b430beea5a2",
    "2pt_bin2.txt": "398a93245bd5c5735f5978abee4af1e3421c4269f7eb44675446fea1ae6245c5",
}
_VECTOR_FILES = [PublicFile(name, f"{_VECTOR}/{name}", checksum) for name, checksum in _VECTOR_CHECKSUMS.items()]
"""The files of the data vector, in the order of the arguments of `_assembled`."""
_REDSHIFTS = f"{GITHUB}/CosmoLike/cocoa_desy1xplanck/b2bf106c9c6a7ddcdf47eef1cc04483508c971d2/data"
_SOURCES = "nz_source_Y3_unblinded_02_26_21.txt"
_LENSES = "nz_maglim_Y3_unblinded_02_26_21.txt"
_RATIOS = "2pt_NG_final_2ptunblind_02_26_21_wnz_maglim_covupdate_sr.pkl"

SOURCES = PublicFile(
    _SOURCES, f"{_REDSHIFTS}/{_SOURCES}", "c0dc83ea8dc125b2c8c6a9a852fda37fddff6c49ed41322119d7f7cb98880abb"
)
LENSES = PublicFile(
    _LENSES, f"{_REDSHIFTS}/{_LENSES}", "6981a3679c4f223c94d679146cbb4ec8987b11c3505f10ed5dc93ff78daeb862"
)
RATIOS = PublicFile(
    _RATIOS,
    f"{COSMOSIS_LIBRARY}/likelihood/des-y3/shear_ratio/{_RATIOS}",
    "bc3c9d16a879f4809478b7c3ff59485ea90c34bdb620bdd7594037ead783b4e1",
)

EDGES_DEG = np.geomspace(2.5, 250, 21) / 60
"""The edges of the angular bins, for ξ± and γ_t alike."""
POINTS_OF_XI_PLUS = 166
"""The data vector begins with this many points of ξ⁺, and the rest are of ξ⁻."""
STEPS_A_CELL = 8
"""Each straight piece of n(z) is tabulated in this many steps."""

RATIO_RANGES_ARCMIN = [
    [(8.47, 25.4), (8.47, 25.4), (2.5, 25.4)],
    [(6.07, 18.26), (6.07, 18.26), (2.5, 18.26)],
    [(4.34, 13.03), (4.34, 13.03), (4.34, 13.03)],
]
"""``[lens bin][source bin]``: the angles over which each ratio is averaged (Sánchez et al. 2022)."""
RATIO_PARAMS = (
    lens_priors(
        dz_means=[-0.009, -0.035, -0.005], dz_widths=[0.007, 0.011, 0.006], bias_range=(0.8, 3), bias_starts=[1.9] * 3
    )
    | normals("stretch_lens", r"\sigma^\mathrm{lens}", means=[0.975, 1.306, 0.87], widths=[0.062, 0.093, 0.054])
    | {f"mag_{i}": {"value": value, "latex": f"C_{i}"} for i, value in enumerate([0.42, 0.30, 1.76], 1)}
)
"""The nuisance parameters of the ratios' lenses, which are the first three bins of DES's MagLim galaxies."""


def redshifts(path: Path) -> list[RedshiftDistribution]:
    """Each bin's n(z), in straight lines between the middles of the table's cells, as in the collaboration's pipeline.

    The sources' n(z) is jagged, so the shear ratios can tell those lines from a smooth curve or a histogram.
    """
    lower_edges, *densities = np.loadtxt(path, unpack=True)
    width = lower_edges[1] - lower_edges[0]

    # The lines begin with n = 0 at z = 0.
    corners = np.append(0, lower_edges + width / 2)
    steps = round(corners[-1] / width * STEPS_A_CELL)
    z = np.linspace(0, corners[-1], steps + 1)
    return [RedshiftDistribution(z, np.interp(z, corners, np.append(0, density))) for density in densities]


def _assembled(values: Path, cov: Path, angles: Path, first_bins: Path, second_bins: Path, nz: Path) -> AssembledData:
    """Put the measurement together from the pipeline's text files, which list the points in the same order."""
    # The file lists one angle within each point's angular bin, in radians. Find the edge above that angle.
    nominal_deg = np.degrees(np.loadtxt(angles))
    upper_edges = np.searchsorted(EDGES_DEG, nominal_deg)

    points = []
    rows = zip(np.loadtxt(first_bins), np.loadtxt(second_bins), upper_edges, strict=True)
    for k, (bin_i, bin_j, upper) in enumerate(rows):
        kind = "plus" if k < POINTS_OF_XI_PLUS else "minus"
        points.append(file_point(bin_i, bin_j, Bin(kind, EDGES_DEG[upper - 1 : upper + 1])))

    measurement = Measurement(
        points, np.loadtxt(values), np.loadtxt(cov), nz=redshifts(nz), nominal_deg=nominal_deg, theta_unit="arcmin"
    )
    return AssembledData(values, measurement=measurement)


DES_Y3_PUBLISHED = replace(
    des_y3.DES_Y3,
    name="DESY3Published",
    title="DES Y3 ξ± as published (Amon et al. 2022; Secco et al. 2022)",
    folder="des_y3_published",
    files={
        # From the DES collaboration
        "data": Combined([*_VECTOR_FILES, SOURCES], _assembled),
        "mask": replace(des_y3.OUTLINE, borrowed_from="des_y3", otherwise={"cap_deg2": 5155, "nside": 256}),
    },
    already_cut=True,
    note="The published posterior also has the shear ratios: add xiplike_cobaya.DESY3ShearRatios to the likelihoods.",
)

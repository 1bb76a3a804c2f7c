"""DES Year 1 3×2pt: 457 points of ξ±, γ_t and w, in four source bins and five lens bins.

The paper is by Abbott et al. (2018; arXiv:1708.01530). Its model has NLA alignments, linear bias and halofit. Like that
model, ``DESY1`` has no integral constraint and is in Limber's approximation.

The data file is LSST DESC's copy from the GitHub repository ``LSSTDESC/firecrown``. It holds only the points that pass
the published cuts. The other numbers have several sources:

- The priors are those of the CosmoSIS standard library, without its outer limits on the Gaussians.
- The densities of the galaxies are from the repository ``LSSTDESC/covariance_testing``.
- σ_e is that of DESI's mock catalogues of the survey.
- The fiducial biases are fitted to the file's variance of w above 2°.
- The footprint is a stand-in: a round cap of the survey's 1321 deg².
"""

from itertools import combinations_with_replacement

import numpy as np

from ..analysis.cuts import ListedCuts
from ..formats.scale_cuts import PairRange, pair_key
from .nuisance import calibration_priors, lens_priors, nla_priors
from .release import GITHUB, PublicFile, Release

EDGES = np.geomspace(2.5, 250, 21)
"""The edges of the angular bins, in arcmin."""
SOURCE_BINS = range(1, 5)

# The published cuts keep the widest angular bins, and these lists say how many.
KEPT_OF_XI = {"plus": [15, 15, 16, 16, 17, 17, 17, 18, 18, 18], "minus": [4, 5, 5, 5, 6, 6, 7, 7, 7, 8]}
"""There is one number for each pair of source bins: 1-1, 1-2, ..."""
KEPT_OF_GAMMA_T = [6, 8, 9, 10, 11]
"""There is one number for each lens bin, which holds with every source bin."""
KEPT_OF_W = [8, 10, 11, 12, 13]
"""There is one number for each lens bin with itself."""


def _published_cuts() -> ListedCuts:
    ranges = []
    source_pairs = list(combinations_with_replacement(SOURCE_BINS, 2))
    for kind, counts in KEPT_OF_XI.items():
        ranges += [_widest(kind, pair, count) for pair, count in zip(source_pairs, counts, strict=True)]
    for lens, count in enumerate(KEPT_OF_GAMMA_T, 1):
        ranges += [_widest("gamma_t", (lens, source), count) for source in SOURCE_BINS]
    for lens, count in enumerate(KEPT_OF_W, 1):
        ranges.append(_widest("w", (lens, lens), count))
    return ListedCuts("the published cuts", tuple(ranges), "arcmin")


def _widest(kind: str, pair: tuple[int, int], count: int) -> PairRange:
    """The cut that keeps the `count` widest angular bins of one `kind` of point and one `pair` of redshift bins."""
    return PairRange(kind, pair_key(kind, pair), EDGES[-count - 1], EDGES[-1])


DES_Y1 = Release(
    name="DESY1",
    title="DES Y1 ξ±, γ_t and w (Abbott et al. 2018)",
    folder="des_y1",
    files={
        # The DES collaboration's 2pt_NG_mcal_1110.fits after the published cuts, as LSST DESC converted it to SACC
        "data": PublicFile(
            "y1_3x2pt_sacc.fits",
            f"{GITHUB}/LSSTDESC/firecrown/25a6259b7139efa1aaac6977ba8dff7320314569/examples/des_y1_3x2pt/"
            "des_y1_3x2pt_sacc_data.fits",
            "c64a1caf0ccce007639f0b6d7f7f1ff7d253fa8dd9f9c20de9f1478aba9f85fa",
        )
    },
    # The file lists the mean of log θ in each bin, and no edges.
    reading={"theta_unit": "arcmin", "theta_edges": EDGES.tolist()},
    options={
        "statistics": ["xi_plus", "xi_minus", "gamma_t", "w"],
        "estimator": "pair_counts",
        "mask": {"cap_deg2": 1321, "nside": 256},
        "sigma_e": [0.26, 0.29, 0.27, 0.29],  # as in DESI's mock catalogues of DES Y1
        # The densities are those of DES Y1's covariance, as LSSTDESC/covariance_testing lists them.
        "n_gal_arcmin2": [1.496, 1.5189, 1.5949, 0.7949],
        "n_lens_arcmin2": [0.0134, 0.0343, 0.0505, 0.0301, 0.0089],
        "integral_constraint": False,  # the published model has none
    },
    cuts=[_published_cuts()],
    already_cut=True,
    stand_in="a round cap of the survey's 1321 deg²",
    params=nla_priors(5)
    | calibration_priors(
        dz_means=[-0.001, -0.019, 0.009, -0.018],
        dz_widths=[0.016, 0.013, 0.011, 0.022],
        m_means=[0.012] * 4,
        m_widths=[0.023] * 4,
    ),
    # As in the CosmoSIS standard library's des-y1-priors.ini. Cobaya's des_y1 has other priors on these shifts.
    lens_params=lens_priors(
        dz_means=[0.008, -0.005, 0.006, 0, 0],
        dz_widths=[0.007, 0.007, 0.006, 0.01, 0.01],
        bias_range=(0.8, 3),
        # These are also the fiducial biases. With the example's cosmology, they give w above 2° the file's variance.
        bias_starts=[1.39, 1.58, 1.56, 1.88, 2.01],
    ),
    model={
        "alignments": "nla",
        "alignment_pivot": 0.62,
        "nonlinear": "halofit",
        "massive_neutrinos": 3,
        "non_limber": False,
    },
)

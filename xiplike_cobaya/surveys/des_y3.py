"""DES Year 3 cosmic shear, as it was analysed again with KiDS-1000: 227 points of ξ± in four redshift bins.

``DESY3`` has the data vector and the covariance of that re-analysis (DES and KiDS Collaborations 2023;
arXiv:2305.17173). The vector differs by 0.4 σ rms from the one first published, which ``DESY3Published`` has. The cuts,
the model and the priors are those of Amon et al. (2022; arXiv:2105.13543) and Secco et al. (2022; arXiv:2105.13544).
Their model has TATT alignments, halofit and three massive neutrinos. TATT's B modes enter the likelihood's mean, and
not its shape.

The data file holds all 400 points. For the optimised cuts, set ``published_cuts: false`` and give their ini file in the
option ``cuts``.

The data file, the cuts and the priors are from the CosmoSIS standard library, and the noise is from the GitHub
repository ``delve-survey/CosmicShearCosmosis``. The footprint is a stand-in from the repository
``RuslanBrilenkov/skymap.github.io``. It is an outline of 5155 deg², without the holes that leave the survey 4143 deg²,
so the density of the galaxies is lowered to match.
"""

from .nuisance import calibration_priors, tatt_priors
from .release import COSMOSIS_LIBRARY, OUTLINES, PublicFile, Release, smallest_angles

_COVERED = 4143 / 5155
"""The share of the outline that the survey covers. The rest is lost to holes."""
OUTLINE = PublicFile(
    "footprint_moc.fits",
    f"{OUTLINES}/des_footprint_moc.fits",
    "57368c8e49b71c3a11644f5aaed3b2e16cc922d84ca20427ac2a0d5054a33964",
)

DES_Y3 = Release(
    name="DESY3",
    title="DES Y3 ξ± of the re-analysis with KiDS-1000 (2023)",
    folder="des_y3",
    files={
        # From the DES collaboration, as distributed with the joint analysis of DES Y3 and KiDS-1000
        "data": PublicFile(
            "y3_xipm_with_kids_cosebis.fits",
            f"{COSMOSIS_LIBRARY}/likelihood/des-y3_and_kids-1000/DES-Y3_xipm_and_KiDS-1000_COSEBIs_2.0_300.0.fits",
            "4c901ab8b8e7e39e5602704f2b6f6ce6a1297c8fb7642421851479831f257d55",
        ),
        "mask": OUTLINE,
    },
    options={
        "estimator": "pair_counts",
        "sigma_e": [0.243, 0.262, 0.259, 0.301],
        "n_gal_arcmin2": [round(_COVERED * n, 3) for n in (1.476, 1.479, 1.484, 1.461)],
    },
    cuts=[
        smallest_angles(
            4,
            plus=[2.475, 6.217, 6.217, 4.938, 6.217, 6.217, 6.217, 6.217, 6.217, 4.938],
            minus=[24.75, 62.17, 62.17, 49.38, 62.17, 78.27, 78.27, 78.27, 78.27, 62.17],
        )
    ],
    stand_in="a third party's outline of 5155 deg², without the holes that leave the survey 4143 deg²",
    note="The data are those of the re-analysis of DES Y3 with KiDS-1000 (arXiv:2305.17173). They are not the vector "
    "of Amon et al. and Secco et al., from which they differ by 0.4 σ rms, so S8 is not quite the published one. "
    "DESY3Published has that vector.",
    params=tatt_priors(5)
    | calibration_priors(
        dz_widths=[0.018, 0.015, 0.011, 0.017],
        m_means=[-0.0063, -0.0198, -0.0241, -0.0369],
        m_widths=[0.0091, 0.0078, 0.0076, 0.0076],
    ),
    model={"alignments": "tatt", "alignment_pivot": 0.62, "nonlinear": "halofit", "massive_neutrinos": 3},
)

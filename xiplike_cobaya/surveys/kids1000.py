"""KiDS-1000 cosmic shear: five redshift bins, as ξ±, as COSEBIs and as band powers.

The analysis is by Asgari et al. (2021; arXiv:2007.15633), with the papers arXiv:2007.01845, 2007.15635 and 2007.01844.
Its model has NLA alignments and HMcode-2016. There is a release for each statistic:

- ``KiDS1000`` has 225 points of ξ±.
- ``KiDS1000COSEBIs`` has 75 COSEBIs, or their B modes with ``statistics: [cosebis_b]``.
- ``KiDS1000BandPowers`` has 120 band powers, or their B modes with ``statistics: [band_powers_b]``.

The calibration of the shear is in the covariance. Unlike the other releases, these three bring no nuisance parameters,
so the published priors stand in the example ``yaml/kids1000_exact.yaml``. That example's fiducial is fitted to the
spectra at which the collaboration computed its covariance. The published best fit has more power on large scales, and
would be a poor fiducial.

The footprint is a stand-in: an outline of 891 deg² from the GitHub repository ``RuslanBrilenkov/skymap.github.io``.
"""

from dataclasses import replace

from .release import GITHUB, OUTLINES, PublicFile, Release

OUTLINE = PublicFile(
    "footprint_moc.fits",
    f"{OUTLINES}/kids_footprint_moc.fits",
    "83b358c2b1c09a23e30c08a54de89a7ac332320a0334ee144e6f7d5e3d04b96b",
)


def _released(name: str, upstream: str, sha256: str) -> PublicFile:
    """A data file that is kept under this `name`. Its name in the collaboration's repository begins with `upstream`.

    The files are by Asgari et al. (2021), Giblin et al. (2021) and Hildebrandt et al. (2021), under the MIT licence.
    """
    folder = "KiDS-WL/Cat_to_Obs_K1000_P1/36676da44471979dacb779155d7e6e7212ae1f4f/data/kids/fits_iterative_covariance"
    ending = "V1.0.0A_ugriZYJHKs_photoz_SG_mask_LF_svn_309c_2Dbins_v2_goldclasses_Flag_SOM_Fid.fits"
    return PublicFile(name, f"{GITHUB}/{folder}/{upstream}_{ending}", sha256)


KIDS1000 = Release(
    name="KiDS1000",
    title="KiDS-1000 ξ± (Asgari et al. 2021)",
    folder="kids1000",
    files={
        "data": _released(
            "xipm_with_m_bias.fits",
            "xipm_KIDS1000_BlindC_with_m_bias",
            "466d1d761fedac02e53b5468cdbab20f622c2f04b830085cccdae5b629ebe66c",
        ),
        "mask": OUTLINE,
    },
    options={
        "estimator": "pair_counts",
        "sigma_e": [0.2696, 0.2579, 0.2726, 0.2539, 0.2703],
        "n_gal_arcmin2": [0.538, 1.031, 1.617, 1.098, 1.143],  # scaled to the outline's 891.2 deg²
    },
    cuts=[{"kind": "minus", "theta_arcmin": [4, None]}],
    stand_in="a third party's outline of 891 deg²",
    model={"alignments": "nla", "nonlinear": "hmcode2016", "massive_neutrinos": 1},
)

COSEBIS = replace(
    KIDS1000,
    name="KiDS1000COSEBIs",
    title="KiDS-1000 COSEBIs (Asgari et al. 2021)",
    files={
        **KIDS1000.files,
        "data": _released(
            "cosebis_with_m_bias.fits",
            "cosebis_KIDS1000_BlindC_with_m_bias",
            "a10bfb74664ff484aec4287e2e915d32cf2380a746e55e6bcf869361c80179c9",
        ),
    },
    b_modes=_released(
        "cosebis_bmodes.fits",
        "cosebis_KIDS1000_BlindC_bmodes",
        "9ca26a56cc145305383cfd003c618327f5213550eec74e15ed6f4a30c0721852",
    ),
    options={**KIDS1000.options, "statistics": ["cosebis"]},
    reading={"theta_edges": [0.5, 300]},
    cuts=[{"modes": [1, 5]}],
)

BAND_POWERS = replace(
    KIDS1000,
    name="KiDS1000BandPowers",
    title="KiDS-1000 band powers (Asgari et al. 2021)",
    files={
        **KIDS1000.files,
        "data": _released(
            "bp_with_m_bias.fits",
            "bp_KIDS1000_BlindC_with_m_bias",
            "e6d60d3b93bcb30a2f850c90651527dcee32a3a2e7f6e4bbe21b18b1cb7ed2b7",
        ),
    },
    b_modes=_released(
        "bp_bmodes.fits",
        "bp_KIDS1000_BlindC_bmodes",
        "c33076470340e6074c85a6c699e4f54b1dfe98495c8c373c775e3f1ed5d4af78",
    ),
    options={**KIDS1000.options, "statistics": ["band_powers"]},
    reading={"theta_edges": [0.5, 300]},
    cuts=[],
)

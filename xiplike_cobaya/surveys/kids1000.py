"""KiDS-1000 cosmic shear (Asgari et al. 2021): five redshift bins, as ξ±, as COSEBIs and as band powers."""

from dataclasses import replace

from .release import GITHUB, OUTLINES, PublicFile, Release


def _released(name: str, upstream: str, sha256: str) -> PublicFile:
    """Of the KiDS collaboration: Asgari et al. 2021, Giblin et al. 2021, Hildebrandt et al. 2021 (MIT licence)."""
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
        "mask": PublicFile(
            "footprint_moc.fits",
            f"{OUTLINES}/kids_footprint_moc.fits",
            "83b358c2b1c09a23e30c08a54de89a7ac332320a0334ee144e6f7d5e3d04b96b",
        ),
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

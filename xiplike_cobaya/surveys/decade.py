"""DECADE cosmic shear: ξ± of the northern and the southern Galactic cap, in four redshift bins each.

The papers are by Anbajagane et al. (2025; arXiv:2502.17677 and 2509.03582). ``DECADENGC`` has the 220 points of the
northern cap, and ``DECADESGC`` has the 234 points of the southern cap. The two caps are the samples ``ngc`` and
``sgc``, so their parameters are ``ngc_A_IA`` and so on. The published model has TATT alignments and HMcode-2020.

The files, the cuts and the priors are from the CosmoSIS standard library. The noise of the northern cap is from the
GitHub repository ``delve-survey/CosmicShearCosmosis``, and the noise of the southern cap is inferred from its
covariance. The footprints are stand-ins: round caps of 5412 deg² and of about 3400 deg².
"""

from .nuisance import calibration_priors, tatt_priors
from .release import COSMOSIS_LIBRARY, PublicFile, Release, smallest_angles

_MODEL = {"alignments": "tatt", "alignment_pivot": 0.62, "nonlinear": "hmcode2020", "massive_neutrinos": 1}

DECADE_NGC = Release(
    name="DECADENGC",
    title="DECADE's northern cap (Anbajagane et al. 2025)",
    folder="decade",
    files={
        "data": PublicFile(
            "2pt_decade_ngc_20241128.fits",
            f"{COSMOSIS_LIBRARY}/likelihood/decade/2pt_decade_ngc_20241128.fits",
            "25e0c10447605601594a22e973ec0fac5b481b3294afee2fd5596d42845d0f91",
        )
    },
    options={
        "sample": "ngc",
        "estimator": "pair_counts",
        "mask": {"cap_deg2": 5412, "nside": 256},
        "sigma_e": [0.233, 0.259, 0.248, 0.289],
        "n_gal_arcmin2": [1.239, 1.150, 1.169, 1.153],
    },
    cuts=[
        smallest_angles(
            4,
            plus=[5.659, 7.124, 7.124, 7.124, 7.124, 7.124, 7.124, 7.124, 7.124, 5.659],
            minus=[56.586, 56.586, 56.586, 56.586, 56.586, 56.586, 56.586, 56.586, 71.238, 56.586],
        )
    ],
    stand_in="a round cap of the survey's 5412 deg²",
    params=tatt_priors(4)
    | calibration_priors(
        dz_widths=[0.01629, 0.01392, 0.01011, 0.01172],
        m_means=[-0.00923, -0.01895, -0.04004, -0.03733],
        m_widths=[0.00296, 0.00421, 0.00428, 0.00462],
    ),
    model=_MODEL,
)

DECADE_SGC = Release(
    name="DECADESGC",
    title="DECADE's southern cap (Anbajagane et al. 2025)",
    folder="decade",
    files={
        "data": PublicFile(
            "2pt_decade_sgc_20250218.fits",
            f"{COSMOSIS_LIBRARY}/likelihood/decade/2pt_decade_sgc_20250218.fits",
            "9f778ae70b6b3d2d62445413f856f24796863d8080f6e49440649f0155f0574d",
        )
    },
    options={"sample": "sgc", "estimator": "pair_counts", "mask": {"cap_deg2": 3400, "nside": 256}},
    cuts=[
        smallest_angles(
            4,
            plus=[5.659, 7.124, 7.124, 7.124, 5.659, 7.124, 7.124, 5.659, 7.124, 5.659],
            minus=[35.703, 35.703, 35.703, 35.703, 35.703, 44.948, 44.948, 44.948, 44.948, 44.948],
        )
    ],
    stand_in="a round cap of 3400 deg², which is about what DES and the northern cap leave of a joint 13,000 deg²",
    params=tatt_priors(4)
    | calibration_priors(
        dz_widths=[0.01614, 0.01403, 0.01009, 0.01168],
        m_means=[-0.0133, -0.0226, -0.0367, -0.0572],
        m_widths=[0.00472, 0.00657, 0.00697, 0.00804],
    ),
    model=_MODEL,
)

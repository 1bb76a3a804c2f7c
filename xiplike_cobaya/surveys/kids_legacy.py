"""KiDS-Legacy cosmic shear: 126 COSEBIs, which are six modes on 2′ to 300′ for each pair of six redshift bins.

The paper is by Wright et al. (2025; arXiv:2503.19441). Its model has HMcode-2020, and NLA alignments that depend on
mass. Only red galaxies are aligned. So bin i has the amplitude ``A_IA * f_i * 10 ** (beta_IA * (log10_M_i - 13.5))``,
where ``f_i`` is its fraction of red galaxies and ``M_i`` is the mass of their haloes. Those eight parameters have one
of the survey's correlated priors, and the six shifts in redshift have the other. The log of a run with ``KiDSLegacy``
gives the acknowledgement that the survey asks for.

The footprint is a stand-in: the outline of KiDS-1000, with more galaxies to make up for its area. It has 891 deg² for
the survey's 1347 deg². It is thus a third too small, and has more skewness than the survey.
"""

from dataclasses import replace

from . import kids1000
from .nuisance import CorrelatedPrior
from .release import GITHUB, PublicFile, Release

_CROWDING = (1347 / 891) ** 0.5
"""The factor on the density n of the galaxies that gives the smaller outline the survey's variance from shape noise.
That variance goes as 1/(n² area)."""
RED_FRACTIONS = (0.158, 0.198, 0.206, 0.258, 0.207, 0.026)
"""The fraction of red galaxies in each redshift bin."""
_FACTORS = {
    f"f_IA_{i}": {
        "value": f"lambda beta_IA, log10_M_{i}: {red} * 10 ** (beta_IA * (log10_M_{i} - 13.5))",
        "derived": False,
        "latex": rf"f_{{\mathrm{{IA}},{i}}}",
    }
    for i, red in enumerate(RED_FRACTIONS, 1)
}
"""Each bin's factor on the alignments, as a parameter that is a function of the sampled parameters."""
_ALIGNMENTS = CorrelatedPrior(  # the collaboration's massdep_means.txt and massdep_cov.txt
    labels={"A_IA": r"A_\mathrm{IA}", "beta_IA": r"\beta_\mathrm{IA}"}
    | {f"log10_M_{i}": rf"\log_{{10}} M_{i}" for i in range(1, 7)},
    mean=[5.74, 0.44, 11.69224599, 12.45768451, 12.76280679, 12.93435839, 13.08446641, 13.21675774],
    lower=[
        [0.08429074],
        [-0.00583287, 0.00114496],
        [0, 0, 0.0696344888596],
        [0, 0, 0.0880149891724, 0.116486952807],
        [0, 0, 0.0856261962478, 0.118715865566, 0.12672688402],
        [0, 0, 0.0749736979159, 0.112077826114, 0.128340416124, 0.143208734722],
        [0, 0, 0.0621784603259, 0.102221854618, 0.126281881361, 0.153905140182, 0.177050140899],
        [0, 0, 0.0423328082993, 0.0861606810033, 0.121683045517, 0.168567366826, 0.210508980808, 0.272585127392],
    ],
)
_SHIFTS = CorrelatedPrior(  # the collaboration's Nz_covariance.txt
    labels={f"dz_{i}": rf"\delta z_{i}" for i in range(1, 7)},
    mean=[0.02583, -0.01347, 0.00151, -0.00822, 0.01141, 0.05428],
    lower=[
        [0.0001035885],
        [3.780159e-05, 0.0001014603],
        [3.606016e-05, -7.090805e-06, 0.0001028228],
        [-1.479548e-06, 1.010401e-05, -2.231539e-06, 0.0001021053],
        [2.73979e-05, 3.871369e-05, 9.903107e-07, 2.430828e-05, 0.000105024],
        [-3.393739e-05, -2.369177e-05, -1.019e-05, -1.446156e-05, -3.612606e-05, 0.0001178888],
    ],
)

KIDS_LEGACY = Release(
    name="KiDSLegacy",
    title="KiDS-Legacy COSEBIs (Wright et al. 2025)",
    folder="kids_legacy",
    files={
        # From the KiDS collaboration
        "data": PublicFile(
            "KiDS_Legacy_cosebis.fits",
            f"{GITHUB}/martin-millon/cosmosis-standard-library/6752ee69f9d1644d53198add21d78367e9b8b626/likelihood/"
            "KiDS-Legacy/KiDS_Legacy_cosebis.fits",
            "7c04e0d37e03f86e822937c20c36fb83b9986e0628db4366642dd5e9280ee028",
        ),
        "mask": replace(kids1000.OUTLINE, borrowed_from="kids1000"),
    },
    reading={"theta_unit": "arcmin", "theta_edges": [2, 300]},
    options={
        "estimator": "pair_counts",
        "statistics": ["cosebis"],
        # The noise is that in the data file's header.
        "sigma_e": [0.2772, 0.2716, 0.2899, 0.2619, 0.2802, 0.3002],
        "n_gal_arcmin2": [round(_CROWDING * n, 3) for n in (1.688, 1.574, 1.429, 1.391, 1.283, 1.019)],
    },
    cuts=[],
    stand_in="a third party's outline of KiDS-1000, 891 deg², with more galaxies to make up for the survey's 1347 deg²",
    note='The survey asks for this acknowledgement: "Based on observations made with ESO Telescopes at the La Silla '
    'Paranal Observatory under programme IDs 179.A-2004, 177.A-3016, 177.A-3017, 177.A-3018, 298.A-5015."',
    params=_ALIGNMENTS.params | _SHIFTS.params | _FACTORS,
    priors={"mass_dependent_alignments": _ALIGNMENTS, "redshift_shifts": _SHIFTS},
    model={"alignments": "nla", "nonlinear": "hmcode2020", "massive_neutrinos": 1},
)

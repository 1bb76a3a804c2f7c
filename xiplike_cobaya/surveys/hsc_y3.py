"""HSC Year 3 cosmic shear: 140 points of ξ± in four redshift bins.

The paper is by Li et al. (2023; arXiv:2304.00702). Its model has TATT alignments and HMcode-2016. ``HSCY3`` follows it
in three further ways:

- The covariance comes from 1404 mocks, so it gets Hartlap's factor.
- The shifts ``dz_3`` and ``dz_4`` have wide, flat priors.
- The survey's model of the point-spread function is the default ``additive`` term, with the parameters ``psf_1`` to
  ``psf_4``.

The collaboration's prediction leaves out the B modes of TATT. Ours has them, which shows in the lowest bin with itself.

The example's prior is flat in σ8, to which the collaboration's ``hsc_utils`` reweights its chains. That code quotes the
mode of S8. We could not confirm that the published value was made in just that way.

The footprint is a stand-in from the GitHub repository ``JeanCHDJdev/desi-y3-hsc``. It joins outlines of 452 deg²,
without the holes that leave the survey 416 deg². The noise is inferred from the covariance.
"""

import logging
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from ..arrays import Array
from .nuisance import flat, normals, tatt_priors
from .release import COSMOSIS_LIBRARY, GITHUB, Combined, PublicFile, Release

logger = logging.getLogger(__name__)

_LIBRARY = f"{COSMOSIS_LIBRARY}/likelihood/hsc_cosmic_shear"
_OUTLINES = f"{GITHUB}/JeanCHDJdev/desi-y3-hsc/4496de4374245b7608043d5c76ae4dccd5926d20/data/mocs"
_OUTLINE_CHECKSUMS = {
    "hsc_moc1.fits": "2f9ea638aa5135e8f63fa199bc3bdeb45bbd9c57c23d6b7a5189f48e2d6e7f8d",
    "hsc_moc2.fits": "fec8c1e482398690696e4d036786448155f8b915a1254ed5962a3593c90de0dd",
    "hsc_moc3.fits": "111fbac91450fe3b188c65a006a69f4d5fb1c44d09a7e427ca561037f4b6e064",
    "hsc_moc4.fits": "3d5fe94cd545711d6e9f11358467fe17915326d8c49fc077b61eea23ddf1d4f8",
}
_PSF_CHECKSUMS = {
    "systematics.npz": "1f5852f6be7a07d81c2d07d40eb6c1043339c9a6641e0ef8dee96cee7ad468ef",
    "coorT_cat0.npz": "de35d4c075a038305a5e5fad6d9553321cda5c61180b8b3c5dc822245b6ac197",
}
PSF_COEFFICIENTS = 4
"""The model of the point-spread function uses this many of the coefficients in its table."""


def psf_term(correlations: Path, transform: Path) -> Callable[..., Array]:
    """The additive term that the point-spread function (PSF) gives to every ξ⁺: a quadratic form in four coefficients.

    The coefficients are the leakage and the modelling error of the PSF's second and fourth moments. The file
    `correlations` tabulates the quadratic form against the angle. Beyond that table the term is held constant.

    The sampled parameters are the combinations of the coefficients whose priors are independent unit Gaussians. The
    file `transform` holds the linear map from the parameters to the coefficients.
    """
    with np.load(correlations) as table:
        angles = table["r"]
        both_parts = table["sys1"] + table["sys2"]
    form = both_parts[:PSF_COEFFICIENTS, :PSF_COEFFICIENTS].T  # [angle, coefficient, coefficient]
    with np.load(transform) as prior:
        jacobian = prior["jacobian"]
        centre = prior["center"]

    @cache  # so that it warns once, and not at each step of a chain
    def warn_of(untabulated: tuple[float, ...]) -> None:
        listed = ", ".join(f"{angle:.3g}′" for angle in sorted(set(untabulated)))
        logger.warning(
            "HSC's model of the point-spread function, the default `additive`, is tabulated from %.3g′ to %.3g′. It is "
            "held constant for %d point(s) of ξ+ beyond, at %s, and may be far off there. Cut those angles, or give an "
            "`additive` of your own.",
            angles[0],
            angles[-1],
            len(untabulated),
            listed,
        )

    def term(kind: Array, theta_arcmin: Array, psf_1: float, psf_2: float, psf_3: float, psf_4: float) -> Array:
        is_plus = kind == "plus"
        is_beyond = is_plus & ((theta_arcmin < angles[0]) | (theta_arcmin > angles[-1]))
        if is_beyond.any():
            warn_of(tuple(theta_arcmin[is_beyond]))

        coefficients = jacobian @ (psf_1, psf_2, psf_3, psf_4) + centre
        tabulated = form @ coefficients @ coefficients
        at_points = np.interp(np.log(theta_arcmin), np.log(angles), tabulated)
        return np.where(is_plus, at_points, 0.0)

    return term


HSC_Y3 = Release(
    name="HSCY3",
    title="HSC Y3 ξ± (Li et al. 2023)",
    folder="hsc_y3",
    files={
        # From the HSC collaboration, as are the model of the point-spread function and n(z)
        "data": PublicFile(
            "hsc_y3_real.fits",
            f"{_LIBRARY}/hsc_y3_real.fits",
            "37c4dd0fe43e89577745fbb5a7293935619a3c4ed96bac0bb908767b6bdb17ea",
        ),
        "additive": Combined(
            [PublicFile(name, f"{_LIBRARY}/additive_systematic/{name}", sha) for name, sha in _PSF_CHECKSUMS.items()],
            psf_term,
        ),
        "mask": Combined(
            [PublicFile(name, f"{_OUTLINES}/{name}", sha) for name, sha in _OUTLINE_CHECKSUMS.items()],
            lambda *paths: {"union": paths},
        ),
    },
    nz=PublicFile(
        "nz_average.fits",
        f"{GITHUB}/mr-superonion/hsc_utils/c2d0ec7b81563238659fbdbe605084e30dfceef0/examples/hscy3/nz_average.fits",
        "a64629cb7aafacc2b3ce174c696c74dedfe657ce29a3566d01e029f8c4a4c4a5",
    ),
    reading={"theta_unit": "arcmin", "theta_edges": np.geomspace(2.188, 332.954, 18).tolist()},
    options={"estimator": "pair_counts", "realisations": 1404},  # the noise is inferred from the covariance
    cuts=[{"kind": "plus", "theta_arcmin": [7.13, 56.52]}, {"kind": "minus", "theta_arcmin": [31.28, 247.75]}],
    stand_in="a third party's outlines of 452 deg², without the holes that leave the survey 416 deg²",
    params=tatt_priors(6)
    | normals("dz", r"\delta z", means=[0, 0], widths=[0.024, 0.022])
    | {"dz_3": flat(-1, 1, step=0.05, latex=r"\delta z_3", start=0.07)}
    | {"dz_4": flat(-1, 1, step=0.08, latex=r"\delta z_4", start=0.15)}
    | normals("m", "m", means=[0] * 4, widths=[0.01] * 4)
    | normals("psf", r"\mathrm{PSF}", means=[0] * 4, widths=[1] * 4),
    model={"alignments": "tatt", "alignment_pivot": 0.62, "nonlinear": "hmcode2016", "massive_neutrinos": 1},
)

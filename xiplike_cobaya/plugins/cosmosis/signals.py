"""The two ways from a CosmoSIS data block to a ``Signal``, which holds the arguments of the likelihood.

A likelihood needs the *mean* of the data vector, and the *shape* of its scatter about that mean. The shape always comes
from the pipeline's spectra. With ``mean = shear_cl`` so does the mean, and ``FromSpectra`` reads the block. With
``mean = shear_xi`` the mean is the pipeline's own ξ±, and ``FromTheoryVector`` reads the block.
"""

import logging
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from ...arrays import Array
from ...batches import reject
from ...errors import InputError
from ...inference.dataset import ABSURD, Dataset
from ...model.likelihood import Signal
from ...sky.multipoles import ell_nodes, nearest_positive
from ...spectra.galaxies import Spectra
from .sections import read_array, read_spectra
from .theory_vector import TheoryVector

logger = logging.getLogger(__name__)

SHAPE_ELL = (3, 1000)
"""Spectra that do not span these multipoles leave enough of the shape to the fiducial that the user is warned."""
FEWEST_MULTIPOLES = 4
"""The cubic spline through a pipeline's spectra needs so many multipoles."""


class _Reader:
    """What both ways share: the `dataset` whose signal is read, and the `section` that holds the spectra."""

    absurd = ABSURD
    """A density that fails rejects the point if χ² per data point is at least this, and else stops the run."""

    def __init__(self, dataset: Dataset, section: str) -> None:
        self._dataset = dataset
        self._section = section
        self._n_bins = dataset.analysis.fiducial.shape[1]
        self._used_bins = sorted({index for point in dataset.data.points for index in (point.i, point.j)})
        self._warnings_given: set[str] = set()

    def _spectra(self, block: Any, section: str, ell: Array) -> Array:
        return read_spectra(block, section, len(ell), self._n_bins, self._used_bins)

    def _warn_once(self, message: str) -> None:
        if message not in self._warnings_given:
            self._warnings_given.add(message)
            logger.warning("%s", message)


class FromSpectra(_Reader):
    """Takes both the shape and the mean from the spectra in `section`.

    `b_modes` says whether the spectra of the B modes must enter the mean, or must not. If it is None, they enter if the
    theory has `tatt` alignments, and otherwise the user is told that they are left out.
    """

    def __init__(self, dataset: Dataset, section: str, *, b_modes: bool | None, tatt: bool) -> None:
        super().__init__(dataset, section)
        self._b_modes = b_modes
        self._tatt = tatt

        # The B modes of shear_cl_des are in shear_cl_bb_des.
        if "shear_cl" in section:
            self._b_section = section.replace("shear_cl", "shear_cl_bb")
        else:
            self._b_section = f"{section}_bb"

    def read(self, block: Any) -> Signal:
        ell = read_array(block, self._section, "ell")
        e_modes = self._spectra(block, self._section, ell)
        b_modes = self._b_mode_spectra(block, ell) if self._takes_b_modes(block) else None
        return self._dataset.signal(Spectra(e_modes, b_modes), {}, ell)

    def _takes_b_modes(self, block: Any) -> bool:
        """Whether the B modes enter the mean. It warns if the block has some that are left out by default."""
        if self._b_modes is not None:
            return self._b_modes
        section = self._b_section
        if not block.has_section(section):
            return False
        if self._tatt:
            return True

        pairs = [name for _, name in block.keys(section) if name.startswith("bin_")]
        if any(np.any(block[section, name]) for name in pairs):
            self._warn_once(
                f"The B modes in {section} are left out of the mean of ξ±. Set b_modes = T to include them, "
                "or b_modes = F to go on without."
            )
        return False

    def _b_mode_spectra(self, block: Any, ell: Array) -> Array:
        """Read the B modes. They share the multipoles `ell` of the E modes, as in the standard library."""
        section = self._b_section
        if block.has_value(section, "ell") and not np.array_equal(block[section, "ell"], ell):
            raise InputError(f"{section} and {self._section} differ in their ell. Give both the same.")
        return self._spectra(block, section, ell)


class FromTheoryVector(_Reader):
    """Takes the mean from the pipeline's ξ±, whose sections end in `suffix`, and the shape from its spectra."""

    absurd = 0  # χ² of the pipeline's ξ± says nothing of its spectra, so any density that fails rejects the point

    def __init__(self, dataset: Dataset, section: str, suffix: str) -> None:
        super().__init__(dataset, section)
        self._theory_vector = TheoryVector(dataset.data, suffix)
        self._fiducial = dataset.analysis.fiducial
        self._lmax = len(self._fiducial) - 1
        self._nodes = shape_multipoles(self._lmax)
        if dataset.analysis.survey.estimator == "pseudo_cl":
            logger.warning(
                "The data were measured on maps, so their mean depends on the mask, the band limit and the noise. "
                "The pipeline's ξ± is taken as it is: unless it allows for those, set mean = shear_cl."
            )

    def read(self, block: Any) -> Signal:
        mean = self._theory_vector.read(block)
        ell = read_array(block, self._section, "ell")
        cl = self._spectra(block, self._section, ell)

        # Shear has no ℓ = 0 and 1. The last multipole between 1 and 2 is kept, so that ℓ = 2 can be interpolated.
        last_up_to_2 = ell[ell <= 2].max(initial=0)
        is_kept = (ell >= 2) | ((ell > 1) & (ell == last_up_to_2))
        ell = ell[is_kept]
        cl = cl[is_kept]

        is_finite = np.isfinite(mean).all() and np.isfinite(cl).all()
        reject(not is_finite, f"the pipeline's ξ± or {self._section} is NaN or infinite")
        shape_cl = shape_spectra(cl, ell, self._fiducial, self._nodes)
        self._warn_of_narrow_range(ell)
        return Signal(shape_cl, self._nodes, mean)

    def _warn_of_narrow_range(self, ell: Array) -> None:
        low = SHAPE_ELL[0]
        high = min(SHAPE_ELL[1], self._lmax)
        if round(ell[0]) > low or round(ell[-1]) < high:
            self._warn_once(
                f"{self._section} covers only ℓ = {ell[0]:.4g} to {ell[-1]:.4g}. Beyond that, the distribution's "
                f"shape rests on the fiducial spectra. Compute it from {low} to {high} at least."
            )


def shape_multipoles(lmax: int) -> Array:
    """The multipoles from 2 to `lmax` at which spectra are tabulated to give a distribution's shape."""
    return np.unique(np.minimum(ell_nodes(lmax), lmax))


def shape_spectra(cl: Array, ell: Array, fiducial: Array, nodes: Array) -> Array:
    """Make a pipeline's spectra fit to give a distribution's shape, when the mean comes from elsewhere.

    The spectra ``cl[k, i, j]`` are moved from the pipeline's multipoles `ell` to the multipoles `nodes`. Beyond the
    ends of `ell`, the redshift bins keep their correlations, and their power follows ``fiducial[ℓ, i, j]``. At each
    node the spectra are then replaced by the nearest matrix that is a possible covariance of the bins.
    """
    if len(ell) < FEWEST_MULTIPOLES or ell[0] <= 0 or not np.all(np.diff(ell) > 0):
        raise InputError("ell: give at least four increasing multipoles from 2 on.")

    # Interpolate ℓ C_ℓ in log ℓ. A node beyond the pipeline's range takes the value at the nearest end.
    nearest_ell = np.clip(nodes, ell[0], ell[-1])
    spline = CubicSpline(np.log(ell), cl * ell[:, None, None])
    ell_cl = spline(np.log(nearest_ell))

    # Divide by ℓ again, and follow the fiducial from that end. Each bin of a pair brings the root of its factor.
    fiducial_ratio = _auto_spectra(fiducial, nodes) / _auto_spectra(fiducial, nearest_ell)
    scale = np.sqrt(fiducial_ratio / nearest_ell).T
    return nearest_positive(ell_cl * scale[:, :, None] * scale[:, None, :])


def _auto_spectra(fiducial: Array, ell: Array) -> Array:
    """``power[bin, node]``: each bin's auto-spectrum in ``fiducial[ℓ, i, j]``, interpolated to the multipoles `ell`."""
    integers = np.arange(2, len(fiducial))
    spectrum_of_each_bin = fiducial[2:].diagonal(axis1=1, axis2=2).T
    return np.array([np.interp(ell, integers, spectrum) for spectrum in spectrum_of_each_bin])

"""One Boltzmann solution from CAMB, and HMcode on top of it.

CAMB is called directly, because CCL would solve the Boltzmann equations again for each new amplitude under HMcode.
"""

import ctypes
from collections.abc import Mapping
from functools import cached_property

import camb
import numpy as np
import pyccl as ccl

from ..arrays import Array
from ..errors import CosmologyError, InputError
from .composition import Composition
from .lightcone import SCALE_FACTORS

UNIT_A_S = 2e-9
SMALLEST_SCALES = 315.0
"""The wavenumber in 1/Mpc up to which HMcode is evaluated: where CAMB ends if asked for 300."""
ADDED_MODES = 8
SOLVED = 5.0
"""The wavenumber in 1/Mpc up to which CAMB is asked to solve. A mode takes time in proportion to its wavenumber, and
beyond this one the transfer function is simple enough to be continued."""
CONTINUED = 40.0
"""The linear power is continued to this wavenumber, and CCL extrapolates it from there."""


class Boltzmann:
    """`linear` is the power for A_s = UNIT_A_S and n_s = 1. `accuracy` is that of a `Recipe`."""

    def __init__(self, composition: Composition, accuracy: float) -> None:
        self._composition, h2 = composition, composition.h**2
        options = camb.CAMBparams(WantCls=False, Want_CMB=False, Want_CMB_lensing=False, DoLensing=False)
        densities = {"ombh2": composition.baryons * h2, "omch2": composition.cold * h2, "mnu": composition.m_nu}
        densities["omk"] = composition.omega_k
        options.set_cosmology(H0=100 * composition.h, num_massive_neutrinos=composition.species, **densities)
        options.set_dark_energy(w=composition.w0, wa=composition.wa, dark_energy_model="ppf")
        options.InitPower.set_params(As=UNIT_A_S, ns=1)
        k_max = SOLVED * max(accuracy, 1) ** 2
        options.set_matter_power(1 / SCALE_FACTORS - 1, kmax=k_max, nonlinear=False, silent=True)
        options.Transfer.high_precision = accuracy > 1
        options.Accuracy.AccuracyBoost = accuracy
        self._results = camb.get_transfer_functions(options)
        self.linear = self._linear()

    def nonlinear(self, model: str, a_s: float, parameters: Mapping[str, float]) -> ccl.Pk2D:
        """The non-linear power under the `model` "halofit", "hmcode2016" or "hmcode2020"."""
        options = self._extended.Params
        options.InitPower.set_params(As=a_s, ns=parameters["n_s"])
        options.NonLinear = camb.model.NonLinear_pk
        options.NonLinearModel.set_params(**_nonlinear_options(model, parameters))
        k, power = _power(self._extended, nonlinear=True)
        if k[-1] < 0.99 * SMALLEST_SCALES:
            raise _unsuited("its non-linear power leaves out the wavenumbers that were added")
        return _spline(k, power)

    def _linear(self) -> ccl.Pk2D:
        k, power = _power(self._results, nonlinear=False)
        step = np.log(k[-1] / k[-2])
        added = np.exp(np.arange(np.log(k[-1]) + step, np.log(CONTINUED), step))
        transfer = self._continued(k, np.sqrt(power / k)[:, :, None], added)[:, :, 0]
        return _spline(np.append(k, added), np.hstack([power, added * transfer**2]))

    @cached_property
    def _extended(self) -> camb.CAMBdata:
        """The solution, with its transfer functions continued to SMALLEST_SCALES.

        CAMB evaluates HMcode only at the wavenumbers that it solved, and solving to 300/Mpc takes far longer.
        Yet the stars of HMcode's feedback bend the power there, so no power law will do. CAMB has no call that sets
        the transfer functions, so they are written into its own table, in the place of a few needless modes on the
        smooth largest scales.
        """
        solved = self._results.get_matter_transfer_data()
        k, transfer = solved.q, solved.transfer_data.T  # [z, k, column]
        added = np.geomspace(k[-1], SMALLEST_SCALES, ADDED_MODES + 1)[1:]
        continued = self._continued(k, transfer, added)
        continued[:, :, 0] = transfer[:, -1:, 0] * added / k[-1]  # the first column is k/h
        dense = np.flatnonzero(np.diff(np.log(k)) < 0.2)[0]
        kept = np.delete(np.arange(len(k)), dense + 1 + 2 * np.arange(ADDED_MODES))
        transfer = np.concatenate([transfer[:, kept], continued], axis=1, dtype=transfer.dtype)
        _overwrite(self._results, np.append(k[kept], added), transfer)
        return self._results

    def _continued(self, k: Array, transfer: Array, added: Array) -> Array:
        """``transfer[z, k, column]`` at the `added` wavenumbers. k² T rises as log k, until pressure smooths it."""
        added = added[:, None]
        before, last = (transfer[:, None, n] * k[n] ** 2 / self._pressure(k[n]) for n in (-2, -1))
        without_pressure = last + (last - before) * np.log(added / k[-1]) / np.log(k[-1] / k[-2])
        return without_pressure * self._pressure(added) / added**2

    def _pressure(self, k: Array) -> Array:
        """What the baryons' pressure leaves of the transfer function. Their Jeans wavenumber goes as √ω_m.

        The two numbers are fitted to CAMB's transfer functions for ω_c = 0.07 and 0.12.
        """
        matter = self._composition.omega_m
        u = k**2 / (matter * self._composition.h**2)
        return np.exp(-self._composition.baryons / matter * 1.55e-6 * u / (1 + u / 1.8e6))


def _overwrite(results: camb.CAMBdata, k: Array, transfer: Array) -> None:
    """Put these in the place of CAMB's own. Its table is private, so they are read back by its public call."""
    try:
        own_k, own_transfer = _private_table(results)
        own_k[:], own_transfer[:] = k, transfer
    except (AttributeError, ValueError) as error:
        raise _unsuited(f"its table of transfer functions has changed ({error})") from None
    found = results.get_matter_transfer_data()
    if not (np.array_equal(found.q, k) and np.array_equal(found.transfer_data.T, transfer, equal_nan=True)):
        raise _unsuited("it does not keep the transfer functions that are written to it")


def _private_table(results: camb.CAMBdata) -> tuple[Array, Array]:
    """The wavenumbers and ``transfer[z, k, column]``, in CAMB's own memory."""
    table = camb.results._MatterTransferData()
    camb.results.CAMBdata_mattertransferdata(ctypes.byref(results), ctypes.byref(table))
    k = np.ctypeslib.as_array(table.q_trans, (table.num_q_trans,))
    return k, np.ctypeslib.as_array(table.TransferData, tuple(table.TransferData_size)[::-1])


def _unsuited(reason: str) -> InputError:
    """It stops the run, where a `CosmologyError` would only reject the point."""
    return InputError(
        f"CAMB {camb.__version__} cannot give the non-linear power on small scales: {reason}. Install a version that "
        'can, with pip install "camb>=1.6,<=2.0.5", or use nonlinear: halofit with massive_neutrinos: 1.'
    )


def _power(results: camb.CAMBdata, nonlinear: bool) -> tuple[Array, Array]:
    """The wavenumbers, and ``power[scale factor, k]`` at SCALE_FACTORS."""
    results.calc_power_spectra()
    k, z, power = results.get_linear_matter_power_spectrum(hubble_units=False, k_hunit=False, nonlinear=nonlinear)
    if not np.all(power > 0):
        raise CosmologyError("CAMB's matter power is not positive")
    return k, power[np.argsort(-z)]


def _spline(k: Array, power: Array) -> ccl.Pk2D:
    return ccl.Pk2D(a_arr=SCALE_FACTORS, lk_arr=np.log(k), pk_arr=np.log(power))


def _nonlinear_options(model: str, parameters: Mapping[str, float]) -> dict:
    if model == "halofit":
        return {"halofit_version": "takahashi"}
    if model == "hmcode2016":
        amplitude = parameters.get("A_bary", 3.13)  # dark matter only; η follows Joudaki et al. (2018)
        return {
            "halofit_version": "mead2016",
            "HMCode_A_baryon": amplitude,
            "HMCode_eta_baryon": 0.98 - 0.12 * amplitude,
        }
    if "log10_T_AGN" in parameters:
        return {"halofit_version": "mead2020_feedback", "HMCode_logT_AGN": parameters["log10_T_AGN"]}
    return {"halofit_version": "mead2020"}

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
"""The amplitude at which the equations are solved. The linear power at any other amplitude is in proportion."""
SOLVED = 5.0
"""The wavenumber in 1/Mpc up to which CAMB is asked to solve. A mode takes time in proportion to its wavenumber, and
beyond this wavenumber the transfer function is simple enough to be continued."""
CONTINUED = 40.0
"""The linear power is continued to this wavenumber in 1/Mpc, and CCL extrapolates it from there."""
SMALLEST_SCALES = 315.0
"""The wavenumber in 1/Mpc up to which HMcode is evaluated. It is where CAMB ends if it is asked for 300."""
ADDED_MODES = 8
"""The number of wavenumbers that are added to CAMB's table to reach SMALLEST_SCALES."""
DENSE_STEP = 0.2
"""Room for the added modes is made where the steps in log k of CAMB's table first fall below this."""
DARK_MATTER_A_BARY = 3.13
"""The `A_bary` at which HMcode 2016 describes dark matter alone."""


class Boltzmann:
    """CAMB's solution for a universe of this `composition`, at the `accuracy` of a `Recipe`.

    Its attribute `linear` is the linear power for A_s = UNIT_A_S and n_s = 1.
    """

    def __init__(self, composition: Composition, accuracy: float) -> None:
        self._composition = composition

        # The cosmology, without the CMB's spectra.
        options = camb.CAMBparams(WantCls=False, Want_CMB=False, Want_CMB_lensing=False, DoLensing=False)
        options.set_cosmology(
            H0=100 * composition.h,
            ombh2=composition.baryons * composition.h**2,
            omch2=composition.cold * composition.h**2,
            omk=composition.omega_k,
            mnu=composition.m_nu,
            num_massive_neutrinos=composition.species,
        )
        options.set_dark_energy(w=composition.w0, wa=composition.wa, dark_energy_model="ppf")
        options.InitPower.set_params(As=UNIT_A_S, ns=1)

        # How far and how finely the matter power is solved for.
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
        """CAMB's linear power, continued in steps of its own last size up to CONTINUED."""
        k, power = _power(self._results, nonlinear=False)
        log_step = np.log(k[-1] / k[-2])
        added_k = np.exp(np.arange(np.log(k[-1]) + log_step, np.log(CONTINUED), log_step))

        # For n_s = 1 the power is k times the square of the transfer function.
        transfer = np.sqrt(power / k)
        added_transfer = self._continued(k, transfer[:, :, None], added_k)[:, :, 0]
        added_power = added_k * added_transfer**2
        return _spline(np.append(k, added_k), np.hstack([power, added_power]))

    @cached_property
    def _extended(self) -> camb.CAMBdata:
        """The solution, with its transfer functions continued to SMALLEST_SCALES.

        CAMB evaluates HMcode only at the wavenumbers that it solved, and solving to 300/Mpc takes far longer.
        Yet the stars of HMcode's feedback bend the power there, so no power law will do. CAMB has no call that sets
        the transfer functions, so they are written into its own table, in the place of a few needless modes on the
        smooth largest scales.
        """
        solved = self._results.get_matter_transfer_data()
        k = solved.q
        transfer = solved.transfer_data.T  # [z, k, column]

        # Continue each column of the table. The first column is not a transfer function, but k/h.
        added_k = np.geomspace(k[-1], SMALLEST_SCALES, ADDED_MODES + 1)[1:]
        added_transfer = self._continued(k, transfer, added_k)
        added_transfer[:, :, 0] = transfer[:, -1:, 0] * added_k / k[-1]

        # The table has a fixed length. So every other mode is dropped for a while, once the modes lie close together.
        first_dense = np.flatnonzero(np.diff(np.log(k)) < DENSE_STEP)[0]
        dropped = first_dense + 1 + 2 * np.arange(ADDED_MODES)
        kept = np.delete(np.arange(len(k)), dropped)

        transfer = np.concatenate([transfer[:, kept], added_transfer], axis=1, dtype=transfer.dtype)
        _overwrite(self._results, np.append(k[kept], added_k), transfer)
        return self._results

    def _continued(self, k: Array, transfer: Array, added_k: Array) -> Array:
        """``transfer[z, k, column]`` at the wavenumbers `added_k`, which lie beyond the last of `k`.

        On small scales k² T rises in a straight line with log k, until the baryons' pressure smooths it.
        """
        added_k = added_k[:, None]
        before = transfer[:, None, -2] * k[-2] ** 2 / self._pressure(k[-2])
        last = transfer[:, None, -1] * k[-1] ** 2 / self._pressure(k[-1])
        without_pressure = last + (last - before) * np.log(added_k / k[-1]) / np.log(k[-1] / k[-2])
        return without_pressure * self._pressure(added_k) / added_k**2

    def _pressure(self, k: Array) -> Array:
        """The share of the transfer function that the baryons' pressure leaves. Their Jeans wavenumber goes as √ω_m.

        The two numbers are fitted to CAMB's transfer functions for ω_c = 0.07 and 0.12.
        """
        composition = self._composition
        baryon_share = composition.baryons / composition.omega_m
        scaled_k_squared = k**2 / (composition.omega_m * composition.h**2)
        return np.exp(-baryon_share * 1.55e-6 * scaled_k_squared / (1 + scaled_k_squared / 1.8e6))


def _overwrite(results: camb.CAMBdata, k: Array, transfer: Array) -> None:
    """Put the wavenumbers `k` and the `transfer` functions in the place of CAMB's own."""
    try:
        table_k, table_transfer = _private_table(results)
        table_k[:] = k
        table_transfer[:] = transfer
    except (AttributeError, ValueError) as error:
        raise _unsuited(f"its table of transfer functions has changed ({error})") from None

    # The table is private to CAMB, so read it back by CAMB's public call.
    stored = results.get_matter_transfer_data()
    if not (np.array_equal(stored.q, k) and np.array_equal(stored.transfer_data.T, transfer, equal_nan=True)):
        raise _unsuited("it does not keep the transfer functions that are written to it")


def _private_table(results: camb.CAMBdata) -> tuple[Array, Array]:
    """The wavenumbers and ``transfer[z, k, column]``, in CAMB's own memory."""
    table = camb.results._MatterTransferData()
    camb.results.CAMBdata_mattertransferdata(ctypes.byref(results), ctypes.byref(table))
    k = np.ctypeslib.as_array(table.q_trans, (table.num_q_trans,))
    shape = tuple(table.TransferData_size)[::-1]  # Fortran orders the axes the other way round
    return k, np.ctypeslib.as_array(table.TransferData, shape)


def _unsuited(reason: str) -> InputError:
    """The error for a version of CAMB that will not do. It stops the run, and does not merely reject the point."""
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
    """``power[scale factor, k]`` in the form that CCL takes."""
    return ccl.Pk2D(a_arr=SCALE_FACTORS, lk_arr=np.log(k), pk_arr=np.log(power))


def _nonlinear_options(model: str, parameters: Mapping[str, float]) -> dict:
    """CAMB's options for a `model` of collapse, with the baryons' feedback if the `parameters` set it."""
    if model == "halofit":
        return {"halofit_version": "takahashi"}
    if model == "hmcode2016":
        amplitude = parameters.get("A_bary", DARK_MATTER_A_BARY)
        eta = 0.98 - 0.12 * amplitude  # Joudaki et al. (2018)
        return {"halofit_version": "mead2016", "HMCode_A_baryon": amplitude, "HMCode_eta_baryon": eta}
    if "log10_T_AGN" in parameters:
        return {"halofit_version": "mead2020_feedback", "HMCode_logT_AGN": parameters["log10_T_AGN"]}
    return {"halofit_version": "mead2020"}
